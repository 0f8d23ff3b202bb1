"""The parts of the degradation model's graph that are not its hierarchy."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.special import ndtri

from zfb.degradation.paths import (
    GUMBEL_MEDIAN,
    GUMBEL_SD,
    LEAST_NEEDED,
    LOGISTIC_SD,
    MOST_NEEDED,
    SCORES,
    WEIGHTS,
    Path,
    start_matters_most,
)
from zfb.degradation.posterior import ON_LIFE
from zfb.degradation.spec import DegradationSpec, Guide
from zfb.distributions.inputs import helper, hidden, numbers
from zfb.life.graph import add_answer, time_from_log
from zfb.life.spec import Questions


class GuidedStart(Transform):
    """A `default_transform` for a unit's start, under which the sampler sees nearly a N(0, 1).

    It standardizes by the posterior that the population and the unit's own estimate would give. So
    it is centered for precise readings and non-centered for noisy ones. A wrong estimate, as after
    `pm.set_data`, slows the sampler but does not bias it.
    """

    name = "guided"
    ndim_supp = 0

    def __init__(self, guide: Guide) -> None:
        self.estimate = hidden("own_start", guide.estimate)
        self.precision = hidden("start_precision", guide.error**-2.0)

    def _frame(self, mu: Any, sigma: Any) -> tuple[Any, Any]:
        weight = sigma**2 * self.precision
        return self.estimate + (mu - self.estimate) / (1 + weight), sigma / pt.sqrt(1 + weight)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, width = self._frame(*inputs[-2:])
        return (value - centre) / width

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, width = self._frame(*inputs[-2:])
        return centre + width * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(self._frame(*inputs[-2:])[1])


class GuidedChange(Transform):
    """The same for a unit's log change: change = error / sigma * softplus(offset + sigma * u).

    Where the change is within its error of 0, a step in u is one of sigma in its log, as the
    population has it. Well above, it is one error in the change itself, as the readings have it.
    """

    name = "guided"
    ndim_supp = 0

    def __init__(self, guide: Guide) -> None:
        ratio = np.maximum(guide.estimate / guide.error, 0)
        self.log_error = hidden("log_error", np.log(guide.error))
        self.log_ratio = hidden("log_ratio", np.log(np.maximum(ratio, 1)))
        self.precision = hidden("change_precision", ratio**2)
        # Readings that show no change still bound it, to a few errors.
        self.damping = hidden("damping", 0.3 / (1 + ratio**6))

    def _offset(self, mu: Any, sigma: Any) -> Any:
        centre = (mu - self.log_error - self.log_ratio) / (1 + sigma**2 * self.precision)
        soft = sigma * pt.exp(self.log_ratio + centre)
        return _inverse_softplus(soft / pt.sqrt(1 + self.damping * soft**2))

    def forward(self, value: Any, *inputs: Any) -> Any:
        mu, sigma = inputs[-2:]
        at = _inverse_softplus(sigma * pt.exp(value - self.log_error))
        return (at - self._offset(mu, sigma)) / sigma

    def backward(self, value: Any, *inputs: Any) -> Any:
        mu, sigma = inputs[-2:]
        soft = pt.softplus(self._offset(mu, sigma) + sigma * value)
        return pt.log(soft) + (self.log_error - pt.log(sigma))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        mu, sigma = inputs[-2:]
        at = self._offset(mu, sigma) + sigma * value
        soft = pt.softplus(at)
        return pt.log(sigma) + (at - soft) - pt.log(soft)


class CenteredChange(Transform):
    """The sampler sees the distance from the unit's own estimate, in standard errors."""

    name = "guided"
    ndim_supp = 0

    def __init__(self, guide: Guide) -> None:
        self.centre = hidden("own_log_change", np.log(guide.estimate))
        self.width = hidden("relative_error", guide.error / guide.estimate)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.width

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.width * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self.width)


def change_transform(spec: DegradationSpec) -> Transform:
    """The cheaper one serves where the population moves no unit far from its own estimate."""
    return (CenteredChange if spec.is_precise else GuidedChange)(spec.guides[0])


def _inverse_softplus(x: Any) -> Any:
    return x + pt.log(-pt.expm1(-x))


def add_data(spec: DegradationSpec) -> tuple[Any, Any, Any]:
    """Each reading's unit, its time as a share of the longest, and its value."""
    readings = spec.readings
    return (
        pm.Data("unit_index", readings.unit, dims="reading"),
        numbers("age", readings.age, "reading"),
        helper("value", readings.value, "reading"),
    )


def log_median_change(
    spec: DegradationSpec, median: Any, power: Any, slopes: list[Any]
) -> tuple[Any, Any]:
    """In use, and at each unit's stress. `median` is the rate or the change that has the prior."""
    if "median_rate" in spec.priors:
        in_use = pt.log(median) + power * pt.log(helper("test_length", spec.path.length))
    else:
        middle = hidden("middle", spec.middle)
        in_use = pt.log(median) + sum(slope * middle[i] for i, slope in enumerate(slopes))
    tested = in_use
    for name, slope, distance in zip(spec.slopes, slopes, spec.distances.T, strict=True):
        tested = tested - slope * numbers(f"{name}_distance", distance, "unit")
    return in_use, tested


def logistic(median: Any, sd: Any) -> dict[str, Any]:
    return {"mu": median, "s": sd / LOGISTIC_SD}


def gumbel(median: Any, sd: Any) -> dict[str, Any]:
    return {"mu": median - GUMBEL_MEDIAN * sd / GUMBEL_SD, "beta": sd / GUMBEL_SD}


def add_answers(
    spec: DegradationSpec, asked: Questions, in_use: Any, power: Any, log_change: Any, start: Any
) -> None:
    """The failure probability in use, and the other variables that the tables report."""
    path, readings, own = spec.path, spec.readings, pm.modelcontext(None).named_vars
    threshold, log_length = helper("threshold", path.threshold), np.log(path.length)
    rate_sd, times = own["rate_sd"], helper("_times", asked.times, "time")
    log_moved = in_use + power * (pt.log(times) - log_length)
    if spec.start is None:
        p = _failed_from_any_start(spec, threshold, log_moved)
    else:
        log_needed = _log_needed(path, threshold, start)
        x = (log_needed - log_moved) / rate_sd
        p = _above(spec.given.distribution, x)
        add_answer("hazard", _hazard(spec.given.distribution, x, power / (rate_sd * times)), "time")
        fastest = spec.rates.at_score(-ndtri(asked.percents / 100))
        log_age = (log_needed - in_use - rate_sd * helper("_fastest", fastest, "percent")) / power
        add_answer("life", time_from_log(log_length + log_age), "percent")
    pm.Deterministic("p", p, dims="time")
    add_answer("R", 1 - own["p"], "time")

    middle = sum(own[name] * x for name, x in zip(spec.slopes, spec.middle, strict=True))
    add_answer("median_rate", time_from_log(in_use - power * log_length))
    add_answer("median_change", time_from_log(in_use - middle))
    for name in spec.slopes if path.form == "power" else ():
        add_answer(name + ON_LIFE, own[name] / power)
    add_answer("rate", time_from_log(log_change - power * log_length), "unit")
    life = time_from_log(log_length + (_log_needed(path, threshold, start) - log_change) / power)
    last = helper("_last_time", readings.time[readings.last], "unit")
    add_answer("remaining_life", pt.maximum(life - last, 0), "unit")


def _needed(path: Path, threshold: Any, start: Any) -> Any:
    if path.is_exponential:
        return path.sign * pt.switch(start > 0, pt.log(threshold / abs(start)), MOST_NEEDED)
    return path.sign * (threshold - start)


def _log_needed(path: Path, threshold: Any, start: Any) -> Any:
    return pt.log(pt.maximum(_needed(path, threshold, start), LEAST_NEEDED))


def _above(distribution: str, x: Any) -> Any:
    """The share of the units whose log rate is over x standard deviations above the median."""
    if distribution == "loglogistic":
        return pt.sigmoid(-LOGISTIC_SD * x)
    if distribution == "weibull":
        return -pt.expm1(-pt.exp(pt.minimum(-GUMBEL_SD * x - GUMBEL_MEDIAN, 600)))
    return pt.erfc(x / np.sqrt(2)) / 2


def _hazard(distribution: str, x: Any, speed: Any) -> Any:
    """The units that survive are those below x, which falls at this speed."""
    if distribution == "loglogistic":
        return speed * LOGISTIC_SD * _above(distribution, x)
    if distribution == "weibull":
        return speed * GUMBEL_SD * pt.exp(pt.minimum(-GUMBEL_SD * x - GUMBEL_MEDIAN, 600))
    return speed * np.sqrt(2 / np.pi) / pt.erfcx(-x / np.sqrt(2))


def _failed_from_any_start(spec: DegradationSpec, threshold: Any, log_moved: Any) -> Any:
    """A mean over the starts or over the rates, whichever is of the smoother function."""
    own, path, log_moved = pm.modelcontext(None).named_vars, spec.path, log_moved[:, None]
    mean, sd, rate_sd = own["start_mean"], own["start_sd"], own["rate_sd"]
    log_needed = _log_needed(path, threshold, mean + sd * SCORES)
    by_start = _above(spec.given.distribution, (log_needed - log_moved) / rate_sd)
    moved = path.sign * pt.exp(pt.minimum(log_moved + rate_sd * spec.rates.at_score(SCORES), 300))
    edge = threshold * pt.exp(-moved.clip(-300, 300)) if path.is_exponential else threshold - moved
    by_rate = _above("lognormal", path.sign * (edge - mean) / sd)
    room = _needed(path, threshold, mean)
    room *= abs(mean) if path.is_exponential else 1
    shares = pt.switch(start_matters_most(sd, rate_sd, room), by_rate, by_start)
    return pt.minimum((shares * WEIGHTS).sum(axis=-1), 1)
