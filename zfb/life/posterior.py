"""The joint posterior of a life distribution as weighted points, from either engine."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, cast

import numpy as np

from zfb.core.marginals import Posterior
from zfb.integrate.life_distributions import NumericLife, hazard_exp, standard_quantile
from zfb.logits import time_from_log
from zfb.values import Array


class HasWeightedSample(Protocol):
    def weighted_sample(self) -> tuple[Array, Array]: ...


class Lives(NamedTuple):
    """Lives with log T = location + spread * W, and their posterior weights."""

    life: NumericLife
    location: Array
    spread: Array
    weights: Array

    def cumulative_hazard(self, time: Array) -> Array:
        """An array (lives, times)."""
        w = (np.log(time) - self.location[:, None]) / self.spread[:, None]
        return hazard_exp(self.life.log_cumulative_hazard(w))

    def answers(self, name: str, x: Array) -> Array:
        """`p` at times x, or `life` at percents x; likewise."""
        if name == "p":
            return -np.expm1(-self.cumulative_hazard(x))
        w = standard_quantile(self.life, x / 100)
        return time_from_log(self.location[:, None] + self.spread[:, None] * w)

    def chosen(self, which: Array) -> "Lives":
        weights = self.weights[which] / self.weights[which].sum()
        return Lives(self.life, self.location[which], self.spread[which], weights)


def weighted_sample(posterior: Posterior, name: str) -> tuple[Array, Array]:
    """Values and weights of a variable's first element. All variables have the same points."""
    return cast(HasWeightedSample, posterior[name]).weighted_sample()


def values_of(posterior: Posterior, fixed: Mapping[str, float], name: str) -> Array:
    """A parameter's value at each of those points, even if it was given a number."""
    if name in fixed:
        return np.full(len(weighted_sample(posterior, "p")[0]), fixed[name])
    return weighted_sample(posterior, name)[0]


def lives_of(
    life: NumericLife, posterior: Posterior, fixed: Mapping[str, float], first_time: float
) -> Lives:
    scale, weights = weighted_sample(posterior, "scale")
    shape = values_of(posterior, fixed, "shape")
    spread, location = life.spread(shape), np.log(np.maximum(scale, 1e-305))
    # A scale beyond the range of floats goes with a flat curve, so p tells where it lies.
    p = np.clip(weighted_sample(posterior, "p")[0], 1e-300, 1 - 1e-16)
    from_p = np.log(first_time) - spread * standard_quantile(life, p)
    return Lives(life, np.where(np.abs(location) < 650, location, from_p), spread, weights)


def quantile(values: Array, weights: Array, probability: float) -> float:
    order = np.argsort(values)
    return sorted_quantile(values[order], weights[order], probability)


def sorted_quantile(values: Array, weights: Array, probability: float) -> float:
    below = (weights.cumsum() - weights / 2) / weights.sum()
    return float(np.interp(probability, below, values))


def hazard_through(
    life: NumericLife, spread: float, log_age: float, height: float
) -> Callable[[Array], Array]:
    """The cumulative hazard of the life with this spread, whose W is `height` at that age."""

    def hazard(time: Array) -> Array:
        w = height + (np.log(np.maximum(time, 1e-300)) - log_age) / spread
        return hazard_exp(life.log_cumulative_hazard(w)) * (time > 0)

    return hazard
