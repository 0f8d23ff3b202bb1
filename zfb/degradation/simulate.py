"""A degradation test, repeated under a stated truth."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import ndtri

from zfb.core.classical import known_counts, share_and_limit
from zfb.core.simulate import Design
from zfb.data.degradation import DegradationData
from zfb.data.life import LifeData
from zfb.degradation import exact
from zfb.degradation.paths import LOG_RATES, PATHS, Population
from zfb.degradation.posterior import Sample
from zfb.degradation.readings import Readings
from zfb.degradation.spec import DegradationSpec
from zfb.errors import InputError
from zfb.life.spec import Questions
from zfb.priors.convert import parse_call
from zfb.values import Array, as_choice, as_number

_EXAMPLE = "'Linear(median_rate=0.002, rate_sd=[0.2, 0.5], error_sd=0.2)'"
_CANDIDATES = 256  # starts for each unit, of which one that survives is chosen


@dataclass(frozen=True)
class TruePaths:
    """The form of the paths, the distribution of the rates, and a number for each parameter."""

    form: str
    distribution: str
    values: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        other = f", distribution={self.distribution!r}" * (self.distribution != "lognormal")
        listed = ", ".join(f"{name}={value:.6g}" for name, value in self.values)
        return f"{self.form.capitalize()}({listed}{other})"


def with_values(readings: Readings, values: Array) -> DegradationData:
    """The same test, with other values for the readings that were measured."""
    data, kept = readings.given, readings.kept
    return DegradationData(
        data.unit[kept],
        data.time[kept],
        values,
        stresses={title: x[kept] for title, x in data.stresses.items()},
        time_unit=data.time_unit,
    )


class DegradationDesign(Design):
    """The units, their stresses and the times of their readings. Each run draws new units."""

    def __init__(self, spec: DegradationSpec, asked: Questions, at: tuple[float, ...]) -> None:
        self.spec, self.asked, self.readings = spec, asked, spec.readings
        self.labels = np.array(at) if at else asked.times
        self.at, self.columns_used = tuple(self.labels.tolist()), [x.title for x in spec.terms]
        self._own: dict[str, float] = {}

    def require_alike(self, other: Design) -> None:
        if isinstance(other, DegradationDesign):
            ours, theirs = ((x.path.threshold, x.terms) for x in (self.spec, other.spec))
            if ours != theirs:
                raise InputError("Give every model the same threshold, stress and use.")

    def truths(self, given: object) -> list[TruePaths]:
        """A value that the truth leaves out is the model's own estimate from the design's data."""
        if not isinstance(given, str) or (call := parse_call(given))[1]:
            raise InputError(f"Write the truth of a degradation test like {_EXAMPLE}.")
        form, keywords = as_choice("true path", call[0].lower(), PATHS), call[2]
        grid = product(*(x if isinstance(x, list | tuple) else [x] for x in keywords.values()))
        return [self._truth(form, dict(zip(keywords, point, strict=True))) for point in grid]

    def default_truths(self) -> list[TruePaths]:
        return [self._truth(self.spec.path.form, {})]

    def _truth(self, form: str, given: dict[str, object]) -> TruePaths:
        spec, own = self.spec, self.spec.given
        distribution = as_choice(
            "distribution", given.pop("distribution", own.distribution), LOG_RATES
        )
        has_starts = spec.start is None or bool(given.keys() & {"start_mean", "start_sd"})
        median = "median_rate" if "median_rate" in given else "median_change"
        names = [median, "rate_sd", *["power"] * (form == "power")]
        names += [*["start_mean", "start_sd"] * has_starts, "error_sd", *spec.slopes]
        values = {}
        for name, value in given.items():
            is_signed = name in ("start_mean", *spec.slopes)
            as_choice("parameter of the truth", name, names)
            values[name] = as_number(name, value, above=-math.inf if is_signed else 0)
        for name in names if values.keys() < set(names) else ():
            is_alike = name != median or (form == "exponential") == spec.path.is_exponential
            if name not in values and not (is_alike and name in self._estimates()):
                raise InputError(f"The truth needs a number for {name}.")
            values.setdefault(name, self._estimates().get(name, 0))
        if form == "exponential" and min(spec.usual_start, spec.path.threshold) <= 0:
            raise InputError("An exponential path needs a start and a threshold above 0.")
        return TruePaths(form, distribution, tuple((name, values[name]) for name in names))

    def _estimates(self) -> dict[str, float]:
        if not self._own:
            sample = Sample.of(self.spec, exact.posterior(self.spec, self.asked))
            medians = {
                k: float(sample.median(x)) for k, x in (sample.values | sample.derived()).items()
            }
            self._own = {"start_mean": self.spec.usual_start} | {
                k: x if k == "start_mean" else float(f"{x:.3g}") for k, x in medians.items()
            }
        return self._own

    def _populations(self, truth: TruePaths) -> tuple[Population, Population]:
        """The one in use, and one with a point for each unit's stress."""
        spec = self.spec
        sample = Sample(spec, {name: np.array([x]) for name, x in truth.values}, np.ones(1))
        path, rates = replace(spec.path, form=truth.form), LOG_RATES[truth.distribution]
        in_use = replace(sample.population(), path=path, rates=rates)
        each = in_use.chosen(np.zeros(len(spec.distances), dtype=int))
        return in_use, replace(each, log_change=sample.log_change(spec.distances)[0])

    def chance_of_no_failure(self, truth: TruePaths) -> float:
        last = self.readings.time[self.readings.last]
        return float(np.prod(1 - self._populations(truth)[1].failed_by(last)))

    def run(self, truth: TruePaths, rng: np.random.Generator, survive: bool) -> tuple[tuple, Array]:
        readings, (in_use, each) = self.readings, self._populations(truth)
        path, units, power = each.path, np.arange(len(readings.units)), each.power[0]
        starts = each.start_mean + each.start_sd * rng.standard_normal((_CANDIDATES, len(units)))
        fastest = path.log_needed(starts) - power * np.log(readings.age[readings.last])
        allowed = each.rates.below((fastest - each.log_change) / each.rate_sd) ** survive + 1e-300
        chosen = np.argmax(np.log(allowed) + rng.gumbel(size=allowed.shape), axis=0), units
        scores = ndtri(allowed[chosen] * (1 - rng.random(len(units))))
        change = np.exp(each.log_change + each.rate_sd * each.rates.at_score(scores))
        values = path.value(
            starts[chosen][readings.unit], change[readings.unit] * readings.age**power
        )
        values = rng.normal(values, dict(truth.values)["error_sd"])
        return (bytes(values),), 1 - in_use.answers("p", self.labels)[0]

    def data_of(self, outcome: tuple) -> DegradationData:
        return with_values(self.readings, np.frombuffer(outcome[0]))

    def classical(self, data: DegradationData, level: float) -> tuple[Array, Array]:
        """From survival alone, as if every unit had been tested in use."""
        start, end = Readings(data).survival(self.spec.path)
        lives = LifeData(start, end, np.ones(len(end)))
        return share_and_limit(*known_counts(lives, self.labels), level)
