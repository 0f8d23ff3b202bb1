"""Each unit degrades at its own rate, and fails when its path crosses a threshold."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues
from zfb.data.degradation import DegradationData
from zfb.degradation import exact
from zfb.degradation.paths import LOG_RATES, PATHS
from zfb.degradation.queries import DegradationQueries
from zfb.degradation.simulate import DegradationDesign, with_values
from zfb.degradation.spec import VARIES, DegradationSpec, Given, as_direction, as_start
from zfb.degradation.tables import DegradationAnswers
from zfb.errors import InputError
from zfb.life.accelerated.model import ByStress, StressSpec, as_slope, as_stress, as_use
from zfb.life.spec import Questions
from zfb.priors.convert import PriorLike
from zfb.tables import Table

if TYPE_CHECKING:
    import pymc as pm

_STARTS = ("start_mean", "start_sd")
_PRIORS = ("median_rate", "median_change", "rate_sd", "power", *_STARTS, "error_sd")
_SLOPES = ("activation_energy", "exponent", "slope")


class Degradation(Model[DegradationData]):
    """Reliability from repeated readings of wear or drift, even if no unit has failed.

    Each unit follows a path with its own random rate, and each reading has a normal error. A unit
    fails when its true path crosses the threshold. Every parameter takes a prior, and all except
    the median also take a number. The default priors are scaled to the readings, so the answers do
    not depend on the unit of measurement.

    Parameters
    ----------
    threshold : float
        The reading at which a unit has failed.
    path : {"linear", "power", "exponential"}
        A rising path is ``start + rate * time`` (the default), ``start + rate * time ** power`` or
        ``start * exp(rate * time)``. In a falling path, the rate has a minus sign.
    start : float or "varies", optional
        The known value at time 0. The default is 0, or "varies" for an exponential path.
    direction : {"up", "down"}, optional
        The direction of the paths. By default they move from the start towards the threshold.
    distribution : {"lognormal", "weibull", "loglogistic"}
        The distribution of 1 / rate among the units. The default is "lognormal". If the start is
        known, life has this distribution too.
    median_rate : prior, optional
        The rate of the median unit in use.
    median_change : prior, optional
        How far the median unit's path moves during the test, at the middle of the tested stresses.
        Give at most one of `median_rate` and `median_change`.
    rate_sd : prior or float, optional
        The standard deviation of the units' log rates.
    power : prior or float, optional
        The power of a power path. It is the same for all units.
    start_mean, start_sd : prior or float, optional
        The mean and standard deviation of the starting values, if these vary. They are normal.
    error_sd : prior or float, optional
        The standard deviation of the measurement error.
    stress, use, activation_energy, exponent, slope : optional
        As for `Accelerated`, but they act on the rate. A change of stress that would double the
        life in `Accelerated` halves the rate here.
    b_lives : list of float, default (1, 10, 50)
        The percentages of failed units for which B-lives are given.
    """

    name = "degradation"
    data_kind = "degradation"
    _query_kind = DegradationQueries
    _conditions = {
        "threshold": "the threshold",
        "direction": "the direction",
        "path": "the form of the path",
        "start": "the start",
        "distribution": "the distribution",
        "stress": "the law of the stress",
        "use": "the conditions of use",
    }
    _life_priors = ("median_rate", "median_change")

    threshold: float | None = settings.number(None, above=-math.inf)
    path: str = settings.choice(*PATHS)
    start: float | str | None = settings.setting(None, as_start)
    direction: str | None = settings.setting(None, as_direction)
    distribution: str = settings.choice(*LOG_RATES)
    median_rate: PriorLike | None = settings.prior()
    median_change: PriorLike | None = settings.prior()
    rate_sd: PriorLike | None = settings.prior()
    power: PriorLike | None = settings.prior()
    start_mean: PriorLike | None = settings.prior(low=-math.inf)
    start_sd: PriorLike | None = settings.prior()
    error_sd: PriorLike | None = settings.prior()
    stress: str | Mapping[str, str] | None = settings.setting(None, as_stress)
    use: str | Mapping[str, float | str] | None = settings.setting(None, as_use)
    activation_energy: PriorLike | ByStress | None = settings.setting(None, as_slope)
    exponent: PriorLike | ByStress | None = settings.setting(None, as_slope)
    slope: PriorLike | ByStress | None = settings.setting(None, as_slope)
    b_lives: tuple[float, ...] = settings.b_lives()

    def graph(self, data: DegradationData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.degradation import graph
        from zfb.degradation.squares import summed_logp
        from zfb.distributions import inputs, priors

        spec, asked = self._spec(data), self._questions(data, at)
        given = spec.checked
        coords = {"unit": spec.readings.units, "reading": np.arange(len(spec.readings.time))}
        with pm.Model(coords=coords | asked.coords) as model:
            unit, age, values = graph.add_data(spec)  # age = time / length of the test

            # The priors of the population of units.
            slopes = [priors.variable(name, given[name], has_unit=True) for name in spec.slopes]
            power = priors.variable("power", given["power"]) if self.path == "power" else 1.0
            median = priors.variable(spec.median, given[spec.median])
            rate_sd = priors.variable("rate_sd", given["rate_sd"])
            in_use, at_stress = graph.log_median_change(spec, median, power, slopes)

            # Each unit's own path. Its change is how far that moves over the whole test.
            each: dict[str, Any] = {
                "dims": "unit",
                "default_transform": graph.change_transform(spec),
            }
            if self.distribution == "lognormal":
                log_change = pm.Normal("log_change", mu=at_stress, sigma=rate_sd, **each)
            elif self.distribution == "loglogistic":
                log_change = pm.Logistic("log_change", **graph.logistic(at_stress, rate_sd), **each)
            else:
                log_change = pm.Gumbel("log_change", **graph.gumbel(at_stress, rate_sd), **each)
            if spec.start is None:
                start = pm.Normal(
                    "start",
                    mu=priors.variable("start_mean", given["start_mean"], has_unit=True),
                    sigma=priors.variable("start_sd", given["start_sd"]),
                    dims="unit",
                    default_transform=graph.GuidedStart(spec.guides[1]),
                )
            else:
                start = inputs.numbers("start", spec.start)

            # The data: each reading is its unit's path plus a normal error.
            begun = start[unit] if spec.start is None else start
            change = spec.path.sign * pm.math.exp(log_change)
            moved = change[unit] * age**power
            path = begun * pm.math.exp(moved) if self.path == "exponential" else begun + moved
            error_sd = priors.variable("error_sd", given["error_sd"])
            readings = pm.Normal("readings", path, error_sd, observed=values, dims="reading")

            # Faster forms for the sampler. They would be wrong if a subclass changed the model.
            if type(self).graph is Degradation.graph:
                readings.tag.summed_logp = summed_logp(spec, change, start, power, error_sd)
                if spec.start is None:
                    start.tag.correlated = log_change, spec.start_correlation

            graph.add_answers(spec, asked, in_use, power, log_change, start)
        return model

    def solve(self, data: DegradationData, at: tuple[float, ...]) -> Solved:
        return exact.posterior(self._spec(data), self._questions(data, at))

    def hierarchy(self, data: DegradationData | None = None) -> list[str]:
        return self._given.hierarchy(self._spec(data) if data else None)

    def validate(self) -> None:
        given = self._given
        if self.median_rate is not None and self.median_change is not None:
            raise InputError("Give a prior on median_rate or on median_change, not on both.")
        if isinstance(given.priors.get(given.names[0]), float):
            raise InputError(
                f"{given.names[0]} is what the test measures, so give it a prior, not a number."
            )
        if self.path != "power":
            self._refuse_unused("unless the path is power", "power")
        if given.start is not None:
            self._refuse_unused("with a known start", *_STARTS)
        if self.stress is None:
            self._refuse_unused("without stress", "use", *_SLOPES)
        else:
            given.stress.validate()

    @property
    def _given(self) -> Given:
        own = vars(self)
        priors = {name: own[name] for name in _PRIORS if own[name] is not None}
        start = self.start
        if start is None:
            start = VARIES if self.path == "exponential" or priors.keys() & _STARTS else 0.0
        stress = StressSpec(own["stress"], own["use"], {name: own[name] for name in _SLOPES})
        known = None if start == VARIES else float(start)
        return Given(
            self.threshold, self.path, self.direction, known, self.distribution, stress, priors
        )

    def _spec(self, data: DegradationData) -> DegradationSpec:
        return _spec(self, data)

    def _questions(self, data: DegradationData, at: tuple[float, ...]) -> Questions:
        """The end of the test, and the times asked for."""
        return Questions(np.union1d(data.time.max(), at), np.array(self.b_lives))

    def _answers(self, question: Question[DegradationData]) -> DegradationAnswers:
        asked = self._questions(question.data, question.at)
        return DegradationAnswers(question, asked, self._spec(question.data))

    def _solve_prior(self, data: DegradationData, at: tuple[float, ...]) -> Solved:
        return exact.posterior(self._spec(data), self._questions(data, at), is_prior=True)

    def _target_accept_for(self, data: DegradationData) -> float:
        return self._spec(data).target_accept

    def _defaults(self, data: DegradationData) -> dict[str, object]:
        return self._spec(data).in_full()

    def _default_sweep(self, data: DegradationData) -> SweepValues:
        paths = [model.path for model in self._other_paths(self._spec(data).usual_start > 0)]
        is_free = self.power is None and self.median_rate is None
        return self._spec(data).sweep() | {"path": cast(list[object], paths * is_free)}

    def _design(self, data: DegradationData, at: tuple[float, ...]) -> DegradationDesign:
        return DegradationDesign(self._spec(data), self._questions(data, at), at)

    def _generative(self, design: DegradationData) -> tuple[Self, DegradationData]:
        return self.replace(**self._defaults(design)), design

    def _replicate(
        self, design: DegradationData, draw: Table, rng: np.random.Generator
    ) -> DegradationData:
        return with_values(self._spec(design).readings, draw["readings"])

    def _likelihood_of(self, form: str = "") -> str:
        return "each reading"

    def _alternatives(self) -> dict[str, Model]:
        return {model.path: model for model in self._other_paths(self.path == "exponential")}

    def _further_alternatives(self, data: DegradationData) -> dict[str, Model]:
        return {x.path: x for x in self._other_paths(self._spec(data).usual_start > 0)}

    def _other_paths(self, has_level: bool) -> list[Self]:
        """The model on each path that can reach its threshold, from the same start.

        A rate has a different meaning on each path, so the other paths get default priors.
        """
        start = VARIES if self._given.start is None else self._given.start
        blank = dict.fromkeys(("power", "median_rate", "median_change"))
        return [
            self if path == self.path else self.replace(path=path, start=start, **blank)
            for path in PATHS
            if path != "exponential" or (has_level and (self.threshold or 0) > 0)
        ]

    def _for_default_sweep(self) -> Self:
        return self.replace(start=VARIES) if self._given.start is None else self

    def _with_default_priors(self) -> Self:
        # The slopes are kept, since they may have no default to go back to.
        return self._for_default_sweep().replace(**dict.fromkeys(_PRIORS))


@lru_cache(maxsize=4)  # one fit asks for it many times
def _spec(model: Degradation, data: DegradationData) -> DegradationSpec:
    return DegradationSpec(model._given, data)  # noqa: SLF001
