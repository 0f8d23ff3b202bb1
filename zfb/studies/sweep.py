"""How much of an answer is the prior: the same data under other settings."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from zfb import progress
from zfb.bases.model import Model, warn
from zfb.bases.pooled import NEW_GROUP
from zfb.errors import InputError, unknown
from zfb.results.fit import Fit
from zfb.results.marginals import Posterior, accuracy_warnings
from zfb.sampling.run import Run
from zfb.studies.requirement import Requirement
from zfb.studies.variants import Changes, differs, variants_of
from zfb.tables import Table, frame, records
from zfb.values import as_choice, as_seed, as_times

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BASELINE = "as given"


class Sensitivity:
    """One model's estimates under many settings. Made by `zfb.sensitivity`.

    Attributes
    ----------
    level : float
    holds : bool or None
        Whether the verdict on the requirement is the same for every variant that ran.
    verdict : str or None
        The same in a sentence.
    flips : list of dict
        Each place where the verdict changes: `setting`, `between`, and for a number `at`.
    refused : dict
        The variants that the model refused, each with the reason.
    warnings : list of str
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        level: float,
        at: tuple[float, ...],
        requirement: Requirement | None,
        run: Run | None,
    ) -> None:
        self.level, self._model, self._data, self._at, self._run = level, model, data, at, run
        self._threshold = requirement._threshold(model) if requirement else None
        self._requirement = requirement
        self.holds: bool | None = None
        self.verdict: str | None = None
        self.flips: list[dict[str, Any]] = []
        self.refused: dict[str, str] = {}
        self.warnings: list[str] = []
        self._is_sound = True
        self._answers: dict[str, tuple[Changes, Table]] = {}

    @cached_property
    def table(self) -> "pd.DataFrame":
        """One row for each variant and time or group, with the prior's values beside the rest.

        The prior's are worked out on first use, and are NaN for an improper prior.
        """
        return frame(self._tidy)

    @property
    def ranges(self) -> "pd.DataFrame":
        """The least and the greatest estimate and limit, for each time or group."""
        return frame(self._ranges)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each variant's prior and posterior at the requirement, or else the last row."""
        from zfb.report import plots, study_plots

        ax = plots.axes(ax, self._plot_size)
        study_plots.sensitivity(ax, self)
        return ax

    def to_dict(self) -> dict[str, Any]:
        """Return everything in plain Python values."""
        public = {k: v for k, v in vars(self).items() if not k.startswith("_") and k != "table"}
        tables = {"table": records(self._tidy), "ranges": records(self._ranges)}
        return {"model": self._model.name, "settings": self._model.settings} | public | tables

    def __repr__(self) -> str:
        return "\n".join(filter(None, (str(self.ranges), self.verdict)))

    @property
    def _plot_size(self) -> tuple[float, float]:
        return 7.2, min(1.8 + 0.28 * len(self._answers), 9)

    @cached_property
    def _focus(self) -> Any:
        key, requirement = self._model._columns[0], self._requirement
        labels = next(iter(self._answers.values()))[1][key]
        if key == "time" and (requirement or self._at):
            return requirement.time if requirement else self._at[-1]
        if key == "group":
            return as_choice("group", (requirement and requirement.group) or NEW_GROUP, labels)
        return labels[-1]

    @property
    def _focus_text(self) -> str:
        key = self._model._columns[0]
        return f"group {self._focus}" if key == "group" else f"{key} {self._focus:g}"

    @property
    def _at_focus(self) -> Table:
        key, *columns = self._model._columns
        names = "variant", *columns, *(f"prior_{name}" for name in columns), "meets"
        rows = self._tidy[key] == self._focus
        return {name: self._tidy[name][rows] for name in names if name in self._tidy}

    @cached_property
    def _ranges(self) -> Table:
        key, *columns = self._model._columns
        tables = [table for _, table in self._answers.values()]
        ranges = {key: tables[0][key]}
        for column in columns:
            values = np.array([table[column] for table in tables])
            ranges |= {
                f"{column}_min": np.fmin.reduce(values),
                f"{column}_max": np.fmax.reduce(values),
            }
        return ranges

    @cached_property
    def _tidy(self) -> Table:
        key, *columns = self._model._columns
        swept = dict.fromkeys(name for changes, _ in self._answers.values() for name in changes)
        parts = []
        for label, (changes, table) in self._answers.items():
            model = self._model.replace(**changes)
            # A setting such as `reliability` must not take the place of a result.
            named = {f"setting_{n}" if n in table else n: model.settings[n] for n in swept}
            part = {
                n: np.full(len(table[key]), v, object)
                for n, v in ({"variant": label} | named).items()
            }
            prior = self._prior(model)
            part |= {name: table[name] for name in (key, *columns)}
            part |= {f"prior_{n}": prior.get(n, np.nan * table[n]) for n in columns}
            if self._threshold is not None:
                part["meets"] = np.full(len(table[key]), None)
                part["meets"][table[key] == self._focus] = self._meets(table)
            parts.append(part)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _prior(self, model: Model) -> Table:
        with suppress(InputError):  # an improper prior, or a model with no exact side
            prior = model._solved_prior(self._data, self._at)
            return model._prior_estimates(self._data, prior, self.level, self._at)
        return {}

    def _evaluate(self, changes: Changes) -> tuple[Table, list[str]]:
        model, data, at = self._model.replace(**changes), self._data, self._at
        model._admit(data, at)
        posterior: Posterior
        if self._run is None:
            posterior, failures = model._solved(data, at), []
        else:
            fit = Fit._sample(model, data, self.level, at, self._run, predictive=False)
            posterior = fit.mcmc._posterior
            failures = [] if fit.check() else [fit.check().message]
        table = model._estimates(data, posterior, self.level, at)
        failures += accuracy_warnings(posterior)
        self._is_sound &= not failures
        return table, model._cautions(data, posterior) + failures

    def _sweep(self, variants: dict[str, Changes]) -> None:
        raised: dict[str, list[str]] = {}
        with progress.bar("Sweeping", len(variants)) as advance:
            for label, changes in variants.items():
                try:
                    table, warnings = self._evaluate(changes)
                except InputError as error:
                    self.refused[label] = str(error)
                else:
                    self._answers[label] = changes, table
                    for warning in warnings:
                        raised.setdefault(warning[:40], [warning]).append(label)
                advance(1)
        if not self._answers:
            raise InputError(self.refused[BASELINE])
        for warning, *labels in raised.values():
            others = f" (and likewise {len(labels) - 1} more)" if len(labels) > 1 else ""
            self.warnings.append(f"{labels[0]}{others}: {warning}")
        self.warnings += [f"{label} was refused: {why}" for label, why in self.refused.items()]

    def _meets(self, table: Table) -> bool:
        key, _, limit = self._model._columns
        value = table[limit][table[key] == self._focus][0]
        return bool(value >= self._threshold if limit == "lower" else value <= self._threshold)

    def _judge(self) -> None:
        met = {label: self._meets(table) for label, (_, table) in self._answers.items()}
        self.holds = len(set(met.values())) == 1
        subject = f"The requirement ({self._requirement}, at {100 * self.level:g}%)"
        refused = f" {len(self.refused)} more were refused." if self.refused else ""
        if self.holds:
            verdict = "met" if all(met.values()) else "not met"
            self.verdict = f"{subject} is {verdict} under all {len(met)} variants.{refused}"
            return
        self._find_flips(met)
        first = next(iter(met))
        against = [label for label in met if met[label] != met[first]]
        places = [f"{f['setting']} = {f['at']:.4g}" for f in self.flips if f["at"] is not None]
        self.verdict = (
            f"{subject} is met under {sum(met.values())} of {len(met)} variants, so the verdict "
            f"hangs on the prior. It is {'met' if met[first] else 'not met'} {first}, and the "
            f"opposite under {'; '.join(against[:6])}{' and more' * (len(against) > 6)}."
            + f" It flips at {'; '.join(places[:6])}." * bool(places)
            + refused
        )

    def _find_flips(self, met: dict[str, bool]) -> None:
        """Follow each setting along every line of variants that differ in it alone."""
        settings = {k: self._model.replace(**c).settings for k, (c, _) in self._answers.items()}
        for name in dict.fromkeys(n for changes, _ in self._answers.values() for n in changes):
            lines: dict[str, list[str]] = {}
            for label, values in settings.items():
                lines.setdefault(repr(values | {name: None}), []).append(label)
            for labels in lines.values():
                value = {label: settings[label][name] for label in labels}
                numeric = sorted(
                    (k for k in labels if type(value[k]) is float), key=value.__getitem__
                )
                steps = [*pairwise(numeric), *((labels[0], k) for k in labels if k not in numeric)]
                for one, other in (step for step in steps if met[step[0]] != met[step[1]]):
                    at = None
                    if one in numeric and other in numeric and self._run is None:
                        others = self._answers[one][0]
                        at = self._bisect(others, name, value[one], value[other], met[one])
                    self.flips.append({"setting": name, "between": [one, other], "at": at})

    def _bisect(self, others: Changes, name: str, low: float, high: float, at_low: bool) -> Any:
        try:
            for _ in range(20):
                middle = (low + high) / 2
                same = self._meets(self._evaluate(others | {name: middle})[0]) == at_low
                low, high = (middle, high) if same else (low, middle)
        except InputError:
            return None
        return (low + high) / 2


def sensitivity(
    model: Model,
    data: Any,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    *,
    grid: bool = False,
    alternatives: Mapping[str, Mapping[str, Any]] | None = None,
    requirement: Requirement | None = None,
    level: float = 0.9,
    at: Iterable[float] | float = (),
    engine: str = "exact",
    seed: int | None = None,
) -> Sensitivity:
    """Refit a model under other settings and priors.

    Parameters
    ----------
    model : Model
    data, level, at
        As for `Model.exact`.
    sweep : dict, optional
        The values to try for each setting, as in ``{"c": [2, 4, 8]}``. With neither this nor
        `alternatives`, the model chooses a sweep.
    grid : bool, default False
        Try every combination, instead of one setting at a time.
    alternatives : dict, optional
        Named sets of settings, as in ``{"sceptic": {"b": 1}}``.
    requirement : Requirement, optional
        Asks whether the verdict holds over the whole sweep, and where it flips.
    engine : {"exact", "mcmc"}
    seed : int, optional
        For the mcmc engine.

    Returns
    -------
    Sensitivity
    """
    study = run_sweep(model, data, sweep, grid, alternatives, requirement, level, at, engine, seed)
    warn(study.warnings)
    return study


def run_sweep(
    model: Model,
    data: Any,
    sweep: Any = None,
    grid: bool = False,
    alternatives: Any = None,
    requirement: Requirement | None = None,
    level: Any = 0.9,
    at: Any = (),
    engine: str = "exact",
    seed: Any = None,
    is_default: bool = False,
) -> Sensitivity:
    """`sensitivity`, for callers that report its warnings themselves."""
    if requirement and requirement.time and model.data_kind == "life":
        at = (*as_times("at", at), requirement.time)
    data, level, at = model._request(data, level, at)
    run = None
    if as_choice("engine", engine, ("exact", "mcmc")) == "mcmc":
        run = Run(as_seed(seed), target_accept=model._target_accept, exact=False)
    if not sweep and not alternatives:
        sweep, is_default = model._sweep(data), True
    variants = variants_of(sweep or {}, grid)
    variants |= {str(label): dict(changes) for label, changes in (alternatives or {}).items()}
    for name in {name for changes in variants.values() for name in changes} - set(model.settings):
        raise unknown("setting", name, model.settings)
    if is_default:
        variants = {k: c for k, c in variants.items() if differs(model, c)}
    else:
        for changes in variants.values():
            model.replace(**changes)  # a mistyped value is an error, not a refused variant

    study = Sensitivity(model, data, level, at, requirement, run)
    study._sweep({BASELINE: {}} | variants)
    if requirement:
        study._judge()
    return study
