"""Everything that a report says, worked out before any of it is laid out."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from zfb import progress
from zfb.core.answers import Question
from zfb.core.classical import distribution_free_lower
from zfb.core.cross_check import failure_of
from zfb.core.fit import Fit, best
from zfb.core.model import WITH_TIMES, BoundModel, Model, bind
from zfb.core.result import Result, findings
from zfb.data.forms import Data, shown
from zfb.data.life import LifeData
from zfb.errors import InputError, NoExactMethod, Notice, attributed, topic_of
from zfb.models import BY_NAME, GENERAL, SIDE_BY_SIDE, SPECIALISED
from zfb.sampling.run import Run
from zfb.studies.comparison import alternatives, weighed
from zfb.studies.requirement import Requirement
from zfb.studies.sensitivity import run_sweep
from zfb.studies.verdict import Judge
from zfb.tables import Table, from_rows

MAX_TIMES_COMPARED = 200
_NO_ANSWER = ("at_risk", "failure_probability", "upper", "hazard", "hazard_upper", "source")


def candidates(data: Data, settings: Collection[str], chosen: str | None) -> list[str]:
    """The names of the models, the leading one first. `settings` are the names that were set."""
    suited = (
        model
        for model in SPECIALISED
        if model.data_kind == data.kind
        and model._suits(data, {name.removeprefix(f"{model.name}.") for name in settings})
    )
    lead = BY_NAME[chosen] if chosen else next(suited, GENERAL[data.kind])
    if lead in SIDE_BY_SIDE:
        return [lead.name, *(model.name for model in SIDE_BY_SIDE if model is not lead)]
    return [lead.name, *lead._shown_beside]


@dataclass
class Entry:
    """One model's part of the report."""

    label: str
    result: Result
    fit: Fit | None = None
    remark: Notice | None = None

    @property
    def warnings(self) -> list[Notice]:
        return (self.fit or self.result).warnings + ([self.remark] if self.remark else [])


class Analysis:
    """The first model leads, whatever the others say. With a seed, each is sampled too.

    A model with no exact answer needs the seed, and its draws then stand in.
    """

    def __init__(
        self,
        models: list[Model],
        asked: Question[Data],
        requirement: Requirement | None,
        seed: int | None,
        saved: Fit | None,
    ) -> None:
        first, data, level, limits = (
            models[0],
            asked.data,
            asked.level,
            bool(asked.confidence_limits),
        )
        judge = requirement and Judge(requirement, first, data, level, asked.at, limits)
        bound = judge.bound if judge else bind(first, data, level, asked.at, limits)
        at, answers, requirement = bound.at, bound.answers, judge.requirement if judge else None
        self.data, self.level, self.at = data, level, at
        self.requirement, self.seed = requirement, seed
        self.is_life = first.data_kind in WITH_TIMES
        self.columns_used = answers.columns_used()
        default = first._with_default_priors() if self.is_life else first
        self.has_own_priors = self.is_life and first.hierarchy(data) != default.hierarchy(data)
        self.saved = Entry(f"{saved.model.name} (saved fit)", best(saved), saved) if saved else None
        self.lead = self._entry(first.name, bound, sample=not (saved and saved.model == first))
        sweep = partial(run_sweep, first, data, requirement=requirement, level=level, at=at)
        with progress.status("Sweeping the priors"):
            self.sensitivity = sweep(engine=self.lead.result.engine, seed=seed)
            # A prior's grid can be large, so it comes before the results that are kept.
            self._swept = self.sensitivity.tidy

        self.distributions = None
        if first.settings.get("previous") is None and (forms := alternatives(first, data)):
            with suppress(InputError):  # such a variant is listed among the sweep's refusals
                self.distributions = weighed(forms, data, level, at)

        self.found = findings(self.lead.result)
        self.verdict = judge.verdict(self.lead.result) if judge else None
        self.entries, self.refusals = [self.lead], {}
        others = {model.name: model for model in models[1:]}
        if self.has_own_priors:
            others = {f"{first.name} (default priors)": default} | others
        for label, model in others.items():
            try:
                self.entries.append(self._compared(label, model))
            except InputError as error:
                self.refusals[label] = str(error)
        if self.saved:
            self.entries.append(self.saved)

    @property
    def is_sound(self) -> bool:
        checks = (entry.fit.check().passed for entry in self.entries if entry.fit)
        return all(checks) and self.found.is_accurate

    @property
    def warnings(self) -> list[Notice]:
        """What bears on the answer; the other models' own warnings stand beside them."""
        warnings = list(self.lead.warnings)
        if self.sensitivity.holds is False and self.verdict and self.verdict.basis == "posterior":
            warnings.append(Notice("verdict-changes", str(self.sensitivity.verdict)))
        if self.has_own_priors:
            warnings.append(
                Notice(
                    "own-priors",
                    "The main model has priors of your own. The coverage study applies only to "
                    "its defaults, which are among the models compared. Compare the two answers.",
                )
            )
        for entry in self.entries[1:]:
            if entry.fit:
                warnings += [attributed(entry.label, x) for x in failure_of(entry.fit.check())]
        return warnings

    def answer(self) -> Table:
        """The estimates at the times asked for; for several groups or modes, at one time."""
        table, main = self.found.tables["estimates"], self.found.main
        if new := self.found.tables.get("new_group"):
            table = {k: np.r_[v, new[k]] for k, v in table.items() if k in new}
        if "time" not in table:
            return table
        times = self.at or (table["time"].max() if main.within else table["time"])
        rows = np.isin(table["time"], times)
        return {name: values[rows] for name, values in table.items() if name not in _NO_ANSWER}

    def comparison(self, column: str) -> Table:
        """Each model's values at the times of the answer; NaN where it has none."""
        time = np.unique(self.answer()["time"])
        compared = {"time": time}
        for entry in self.entries:
            found = findings(entry.result)
            table = found.tables.get("new_group", found.tables["estimates"])
            whole = table[found.main.within] == found.main.whole if found.main.within else ...
            values = dict(zip(table["time"][whole], table[column][whole], strict=True))
            compared[entry.label] = np.array([values.get(t, np.nan) for t in time])
        if column == "lower" and isinstance(self.data, LifeData):
            classical = distribution_free_lower(self.data, time, self.level)
            compared["classical (Clopper-Pearson)"] = classical
        return compared

    @property
    def is_compared(self) -> bool:
        return self.is_life and len(self.entries) > 1

    def gathered_warnings(self) -> list[tuple[str, str]]:
        """The other models' warnings, with those that differ only in their figures made one."""
        entries = [entry for entry in self.entries[1:] if entry is not self.saved]
        alike: dict[tuple[str, str], dict[str, Notice]] = {}
        for entry in entries:
            for warning in (x for x in entry.warnings if x not in self.lead.warnings):
                alike.setdefault(topic_of(warning), {})[entry.label] = warning
        return [
            (", ".join(said), next(iter(said.values())) + _figures_of(said))
            for _, said in sorted(alike.items())
        ]

    def checks(self) -> Table:
        names = ("passed", "max_z", "z_limit", "divergences", "min_ess_bulk", "max_r_hat")
        fits = [(entry.label, entry.fit.check()) for entry in self.entries if entry.fit]
        rows = [(label, *(getattr(check, name) for name in names)) for label, check in fits]
        return from_rows(("model", *names), rows)

    def tables(self) -> dict[str, Table]:
        tables = {"answer": self.answer(), "data": shown(self.data)}
        if self.is_compared:
            tables |= {
                f"{name}_by_model": self.comparison(name) for name in ("lower", "reliability")
            }
        if self.distributions:
            tables["lower_by_distribution"] = self.distributions.limits
        tables |= self.found.tables | {"sensitivity": self._swept}
        return tables | ({"checks": self.checks()} if len(self.checks()["model"]) else {})

    def _compared(self, label: str, model: Model) -> Entry:
        is_long = isinstance(self.data, LifeData) and len(self.data.time) > MAX_TIMES_COMPARED
        if is_long and model.name not in (self.lead.label, GENERAL["life"].name):
            raise InputError(
                f"A report runs it on at most {MAX_TIMES_COMPARED} distinct times; use zfb fit."
            )
        try:
            return self._entry(label, bind(model, self.data, self.level, self.at))
        except InputError as error:
            # It may still answer at the tested times.
            entry = self._entry(label, bind(model, self.data, self.level))
            entry.remark = Notice("refused", str(error), str(error))
            return entry

    def _entry(self, label: str, bound: BoundModel, sample: bool = True) -> Entry:
        try:
            entry = Entry(label, bound.exact())
        except NoExactMethod:
            if self.seed is None:
                raise
            fit = bound.fit(Run(self.seed))
            return Entry(label, fit.mcmc, fit)
        if self.seed is not None and sample:
            try:
                entry.fit = bound.fit(Run(self.seed))
            except InputError as error:
                entry.remark = Notice("not-sampled", f"It was not sampled: {error}")
        return entry


def _figures_of(said: dict[str, Notice]) -> str:
    return f" (These figures are {next(iter(said))}'s.)" if len(set(said.values())) > 1 else ""
