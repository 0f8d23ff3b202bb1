"""How much of an answer is the prior: the same data under other settings."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from zfb import progress
from zfb.core import style
from zfb.core.cross_check import failure_of
from zfb.core.marginals import accuracy_warnings
from zfb.core.model import BoundModel, Model, bind
from zfb.core.result import findings
from zfb.data.forms import Source
from zfb.errors import InputError, Notice, attributed, topic_of, unknown, warn
from zfb.formats import MCMC_DIGITS
from zfb.sampling.run import Run
from zfb.studies.requirement import Focus, Requirement, with_time_of
from zfb.studies.variants import Changes, Flip, differs, find_flips, sentence, variants_of
from zfb.tables import Json, Table, frame, public_values, records, stacked
from zfb.values import Times, as_choice, require_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BASELINE = "as given"


class Sweep:
    """Runs the variants, and holds what they gave."""

    def __init__(
        self, model: Model, bound: BoundModel, requirement: Requirement | None, run: Run | None
    ) -> None:
        self.model, self.requirement, self.run = model, requirement, run
        self.asked = bound.question
        self.focus = Focus(model, bound.answers, requirement)
        self.holds: bool | None = None
        self.verdict: str | None = None
        self.flips: list[Flip] = []
        self.refusals: dict[str, str] = {}
        self.warnings = bound.answers.about_the_data()
        self.digits = MCMC_DIGITS if run else bound.answers.digits
        self.is_sound = True
        self.variants: dict[str, Changes] = {}  # those that ran
        self._estimates: dict[str, Table] = {}

    @property
    def plot_size(self) -> tuple[float, float]:
        return 7.2, min(1.8 + 0.28 * len(self.variants), 9)

    def plot(self, ax: "Axes | None") -> "Axes":
        from zfb.studies import plots

        ax, focus = style.axes(ax, self.plot_size), self.focus
        title = f"{self.model.name}, {focus}"
        plots.sensitivity(
            ax, self.at_focus, focus.columns, focus.threshold, title, self.asked.level
        )
        return ax

    @property
    def at_focus(self) -> Table:
        columns = self.focus.columns.values
        names = "variant", *columns, *(f"prior_{name}" for name in columns), "meets"
        rows = self.focus.rows(self.tidy)
        return {name: self.tidy[name][rows] for name in names if name in self.tidy}

    @cached_property
    def ranges(self) -> Table:
        tables, ranges = list(self._estimates.values()), {}
        for key in self.focus.columns.labels:
            # A sweep of a lot's size has no one label for its row.
            is_shared = all(np.array_equal(table[key], tables[0][key]) for table in tables)
            ranges[key] = (
                tables[0][key] if is_shared else np.full(len(tables[0][key]), "any", object)
            )
        for column in self.focus.columns.values:
            values = np.array([table[column] for table in tables])
            ranges |= {
                f"{column}_min": np.fmin.reduce(values),
                f"{column}_max": np.fmax.reduce(values),
            }
        return ranges

    @cached_property
    def tidy(self) -> Table:
        key, columns = self.focus.columns.label, self.focus.columns.values
        swept = dict.fromkeys(name for changes in self.variants.values() for name in changes)
        parts = []
        for label, table in self._estimates.items():
            model = self.model.replace(**self.variants[label])
            # A setting such as `reliability` must not take the place of a result.
            named = {f"setting_{n}" if n in table else n: model.settings[n] for n in swept}
            part = {
                n: np.full(len(table[key]), v, object)
                for n, v in ({"variant": label} | named).items()
            }
            prior = self._prior(model)
            part |= {name: table[name] for name in (*self.focus.columns.labels, *columns)}
            part |= {f"prior_{n}": prior.get(n, np.nan * table[n]) for n in columns}
            if self.requirement:
                part["meets"] = np.full(len(table[key]), None)
                part["meets"][self.focus.rows(table)] = self.focus.is_met(table)
            parts.append(part)
        return stacked(parts)

    def _bind(self, model: Model) -> BoundModel:
        return bind(model, self.asked.data, self.asked.level, self.asked.at)

    def _prior(self, model: Model) -> Table:
        with suppress(InputError):  # an improper prior, or a model with no exact side
            bound = self._bind(model)
            table = bound.answers.prior_estimates(prior := bound.prior())
            return {} if accuracy_warnings(prior) else table
        return {}

    def _evaluate(self, changes: Changes) -> tuple[Table, list[Notice]]:
        bound = self._bind(self.model.replace(**changes))
        if self.run is None:
            bound.answers.tabulates_parameters = False
            posterior, failures = bound.posterior(), []
        else:
            fit = bound.fit(self.run)
            posterior = findings(fit.mcmc).posterior
            failures = failure_of(fit.check())
        table = bound.answers.estimates(posterior)
        failures += accuracy_warnings(posterior)
        self.is_sound &= not failures
        return table, bound.answers.main_warnings(posterior) + failures

    def sweep(self, variants: dict[str, Changes]) -> None:
        raised: dict[tuple[str, str], dict[str, Notice]] = {}  # by topic, and then by variant
        with progress.bar("Sweeping", len(variants)) as advance:
            for label, changes in variants.items():
                try:
                    table, warnings = self._evaluate(changes)
                except InputError as error:
                    self.refusals[label] = str(error)
                else:
                    self.variants[label], self._estimates[label] = changes, table
                    for warning in warnings:
                        raised.setdefault(topic_of(warning), {})[label] = warning
                advance(1)
        if not self.variants:
            raise InputError(self.refusals[BASELINE])
        # This fixes the time, or refuses the group.
        self.focus.rows(next(iter(self._estimates.values())))
        for (label, warning), *rest in map(dict.items, raised.values()):
            others = f" (and likewise {len(rest)} more)" if rest else ""
            self.warnings.append(attributed(label + others, warning))
        self.warnings += [
            Notice("refused", f"{label} was refused: {why}", label)
            for label, why in self.refusals.items()
        ]

    def judge(self) -> None:
        def is_met(changes: Changes) -> bool:
            return self.focus.is_met(self._evaluate(changes)[0])

        met = {label: self.focus.is_met(table) for label, table in self._estimates.items()}
        self.holds = len(set(met.values())) == 1
        # Draws are too noisy to bisect.
        self.flips = find_flips(self.model, self.variants, met, None if self.run else is_met)
        self.verdict = (
            f"The requirement ({self.requirement}, at {100 * self.asked.level:g}% posterior "
            "probability) "
            + sentence(self.model, met, self.flips, self.variants)
            + f" {len(self.refusals)} more were refused." * bool(self.refusals)
        )


def run_sweep(
    model: Model,
    data: Source,
    sweep: Mapping[str, Iterable[object]] | None = None,
    grid: bool = False,
    alternatives: Mapping[str, Mapping[str, object]] | None = None,
    requirement: Requirement | None = None,
    level: float = 0.9,
    at: Times = (),
    engine: str = "exact",
    seed: object = None,
) -> Sweep:
    """`sensitivity`, for callers that report its warnings themselves."""
    bound = bind(model, data, level, with_time_of(requirement, model, at))
    run = None
    if as_choice("engine", engine, ("exact", "mcmc")) == "mcmc":
        run = Run(seed, exact=False)
    is_default = not sweep and not alternatives
    if is_default:
        sweep = model._default_sweep(bound.data)
    variants = variants_of(sweep or {}, grid)
    variants |= {str(label): dict(changes) for label, changes in (alternatives or {}).items()}
    for name in {name for changes in variants.values() for name in changes} - set(model.settings):
        raise unknown("setting", name, model.settings)
    if is_default:
        model = model._for_default_sweep()
        variants = {k: c for k, c in variants.items() if differs(model, c)}
    else:
        for changes in variants.values():
            model.replace(**changes)  # a mistyped value is an error, not a refused variant

    study = Sweep(model, bound, requirement, run)
    study.sweep({BASELINE: {}} | variants)
    if requirement:
        study.judge()
    return study


class Sensitivity:
    """One model's estimates under many settings. Made by `zfb.sensitivity`.

    Attributes
    ----------
    level : float
    seed : int or None
        The seed of the mcmc engine.
    holds : bool or None
        Whether the verdict on the requirement is the same for every variant that ran.
    verdict : str or None
        The same in a sentence.
    flips : list of dict
        Each place where the verdict changes: `setting`, `between`, and for a number `at`.
    refusals : dict
        The variants that the model refused, each with the reason.
    warnings : list of Notice
    """

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self.level, self.seed = sweep.asked.level, sweep.run.seed if sweep.run else None
        self.holds, self.verdict, self.flips = sweep.holds, sweep.verdict, sweep.flips
        self.refusals, self.warnings = sweep.refusals, sweep.warnings

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each variant and time or group, with the prior's values beside the rest.

        The prior's values are worked out on first use. They are NaN if the prior is improper, or
        if they cannot be computed to the usual accuracy.
        """
        return frame(self._sweep.tidy)

    @property
    def ranges(self) -> "pd.DataFrame":
        """The least and the greatest estimate and limit, for each time or group."""
        return frame(self._sweep.ranges)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each variant's prior and posterior at the requirement, or else the last row."""
        return self._sweep.plot(ax)

    def to_dict(self) -> Json:
        """Return everything in plain Python values."""
        asked = {"model": self._sweep.model.name, "settings": self._sweep.model.settings}
        tables = {"table": records(self._sweep.tidy), "ranges": records(self._sweep.ranges)}
        return asked | public_values(self) | tables

    def __repr__(self) -> str:
        return "\n".join(filter(None, (str(self.ranges), self.verdict)))


def sensitivity(
    model: Model,
    data: Source,
    sweep: Mapping[str, Iterable[object]] | None = None,
    *,
    grid: bool = False,
    alternatives: Mapping[str, Mapping[str, object]] | None = None,
    requirement: Requirement | None = None,
    level: float = 0.9,
    at: Times = (),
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
    require_type("model", model, Model, "Lifetime()")
    require_type("sweep", sweep or {}, Mapping, "{'c': [2, 8]}")
    require_type("alternatives", alternatives or {}, Mapping, "{'sceptic': {'b': 1}}")
    for changes in (alternatives or {}).values():
        require_type("each alternative", changes, Mapping, "{'b': 1}")
    if requirement is not None:
        require_type("requirement", requirement, Requirement, "zfb.Requirement(0.9, time=1000)")
    study = run_sweep(model, data, sweep, grid, alternatives, requirement, level, at, engine, seed)
    warn(study.warnings)
    return Sensitivity(study)
