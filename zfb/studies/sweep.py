"""How much of an answer is the prior: the same data under other settings."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from zfb import progress
from zfb.bases.model import Model
from zfb.errors import InputError, unknown, warn
from zfb.results.fit import sampled_fit
from zfb.results.marginals import Posterior, accuracy_warnings
from zfb.sampling.run import Run
from zfb.studies.requirement import Focus, Requirement, with_time_of
from zfb.studies.variants import Changes, differs, variants_of
from zfb.studies.verdict import find_flips, sentence
from zfb.tables import Table, frame, public_values, records
from zfb.values import as_choice, require_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BASELINE = "as given"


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
        self._requirement, self._focus = requirement, Focus(model, data, at, requirement)
        self.seed = run.seed if run else None
        self.holds: bool | None = None
        self.verdict: str | None = None
        self.flips: list[dict[str, Any]] = []
        self.refusals: dict[str, str] = {}
        self.warnings: list[str] = []
        self._is_sound = True
        self._variants: dict[str, Changes] = {}  # those that ran
        self._estimates: dict[str, Table] = {}

    @property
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
        asked = {"model": self._model.name, "settings": self._model.settings}
        tables = {"table": records(self._tidy), "ranges": records(self._ranges)}
        return asked | public_values(self) | tables

    def __repr__(self) -> str:
        return "\n".join(filter(None, (str(self.ranges), self.verdict)))

    @property
    def _plot_size(self) -> tuple[float, float]:
        return 7.2, min(1.8 + 0.28 * len(self._variants), 9)

    @property
    def _at_focus(self) -> Table:
        _, *columns = self._model._main
        names = "variant", *columns, *(f"prior_{name}" for name in columns), "meets"
        rows = self._focus.rows(self._tidy)
        return {name: self._tidy[name][rows] for name in names if name in self._tidy}

    @cached_property
    def _ranges(self) -> Table:
        key, *columns = self._model._main
        tables = list(self._estimates.values())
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
        key, *columns = self._model._main
        swept = dict.fromkeys(name for changes in self._variants.values() for name in changes)
        parts = []
        for label, table in self._estimates.items():
            model = self._model.replace(**self._variants[label])
            # A setting such as `reliability` must not take the place of a result.
            named = {f"setting_{n}" if n in table else n: model.settings[n] for n in swept}
            part = {
                n: np.full(len(table[key]), v, object)
                for n, v in ({"variant": label} | named).items()
            }
            prior = self._prior(model)
            part |= {name: table[name] for name in (key, *columns)}
            part |= {f"prior_{n}": prior.get(n, np.nan * table[n]) for n in columns}
            if self._requirement:
                part["meets"] = np.full(len(table[key]), None)
                part["meets"][self._focus.rows(table)] = self._focus.is_met(table)
            parts.append(part)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _prior(self, model: Model) -> Table:
        with suppress(InputError):  # an improper prior, or a model with no exact side
            prior = model._solved_prior(self._data, self._at)
            return model._prior_estimates(self._data, prior, self.level, self._at)
        return {}

    def _evaluate(self, changes: Changes) -> tuple[Table, list[str]]:
        model, data, at = self._model.replace(**changes), self._data, self._at
        model._admit(data)
        posterior: Posterior
        if self._run is None:
            posterior, failures = model._solved(data, at), []
        else:
            fit = sampled_fit(model, data, self.level, at, self._run)
            posterior = fit.mcmc._posterior
            failures = [] if fit.check() else [fit.check().message]
        table = model._estimates(data, posterior, self.level, at)
        failures += accuracy_warnings(posterior)
        self._is_sound &= not failures
        return table, model._cautions(data, posterior, at) + failures

    def _sweep(self, variants: dict[str, Changes]) -> None:
        raised: dict[str, list[str]] = {}
        with progress.bar("Sweeping", len(variants)) as advance:
            for label, changes in variants.items():
                try:
                    table, warnings = self._evaluate(changes)
                except InputError as error:
                    self.refusals[label] = str(error)
                else:
                    self._variants[label], self._estimates[label] = changes, table
                    for warning in warnings:
                        raised.setdefault(warning[:40], [warning]).append(label)
                advance(1)
        if not self._variants:
            raise InputError(self.refusals[BASELINE])
        for warning, *labels in raised.values():
            others = f" (and likewise {len(labels) - 1} more)" if len(labels) > 1 else ""
            self.warnings.append(f"{labels[0]}{others}: {warning}")
        self.warnings += [f"{label} was refused: {why}" for label, why in self.refusals.items()]

    def _judge(self) -> None:
        def is_met(changes: Changes) -> bool:
            return self._focus.is_met(self._evaluate(changes)[0])

        met = {label: self._focus.is_met(table) for label, table in self._estimates.items()}
        self.holds = len(set(met.values())) == 1
        # Draws are too noisy to bisect.
        self.flips = find_flips(self._model, self._variants, met, None if self._run else is_met)
        self.verdict = (
            f"The requirement ({self._requirement}, at {100 * self.level:g}%) "
            + sentence(met, self.flips)
            + f" {len(self.refusals)} more were refused." * bool(self.refusals)
        )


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
    require_type("model", model, Model, "Lifetime()")
    require_type("sweep", sweep or {}, Mapping, "{'c': [2, 8]}")
    require_type("alternatives", alternatives or {}, Mapping, "{'sceptic': {'b': 1}}")
    for changes in (alternatives or {}).values():
        require_type("each alternative", changes, Mapping, "{'b': 1}")
    if requirement is not None:
        require_type("requirement", requirement, Requirement, "zfb.Requirement(0.9, time=1000)")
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
    data, level, at = model._request(data, level, with_time_of(requirement, model, at))
    run = None
    if as_choice("engine", engine, ("exact", "mcmc")) == "mcmc":
        run = Run(seed, exact=False)
    if not sweep and not alternatives:
        sweep, is_default = model._default_sweep(data), True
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
