"""Life distributions in NumPy, with log T = location + spread * W."""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri_exp

from zfb.logits import NUMPY, log_p_from_log_hazard
from zfb.priors.prior import Between
from zfb.values import Array

Real = TypeVar("Real", float, Array)


class NumericLife(ABC):
    """The distribution of the standardized log life W.

    Attributes
    ----------
    default_shape : Between or float
        The prior of the shape when the user gives none. It was chosen by a coverage study.
    swept_shapes, true_shapes : tuple
        The shapes that `sensitivity` tries, and those of the default truths of `calibrate`.
    power : float
        The effective age is a power mean of the units' ages, to this power over the spread.
    """

    name: str
    default_shape: Between | float
    swept_shapes: tuple[float | str, ...] = ()
    true_shapes: tuple[float, ...]
    power = 1.0

    @abstractmethod
    def spread(self, shape: Real) -> Real:
        """The spread at this shape. The same function gives the shape at a spread."""

    @abstractmethod
    def from_hazard(self, cumulative_hazard: Array | float) -> Array:
        """The W at which the cumulative hazard has this value."""

    @abstractmethod
    def log_mean(self, spread: Array) -> Array:
        """The log of mean life over the scale."""

    @abstractmethod
    def log_cumulative_hazard(self, w: Array) -> Array: ...

    @abstractmethod
    def log_hazard(self, w: Array) -> Array: ...

    def log_survival(self, w: Array) -> Array:
        return -hazard_exp(self.log_cumulative_hazard(w))

    def log_gain(self, w: Array, rise: Array) -> Array:
        """The log of the hazard gathered from w - rise to w."""
        end = self.log_cumulative_hazard(w)
        fall = self.log_cumulative_hazard(w - np.minimum(rise, 1e100)) - end
        return end + NUMPY.log1mexp(np.minimum(fall, -1e-300))

    def log_failing(self, w: Array, rise: Array) -> Array:
        """The log probability that a unit which reached w - rise fails by w."""
        return log_p_from_log_hazard(self.log_gain(w, rise))


class Weibull(NumericLife):
    """W has the smallest-extreme-value distribution, and spread = 1 / shape."""

    name = "weibull"
    default_shape: Between | float = Between(0.1, 5)
    swept_shapes: tuple[float | str, ...] = (0.7, 1, 2, 4, "Between(1, 4)")
    true_shapes: tuple[float, ...] = (0.7, 1.5, 3)

    def spread(self, shape: Real) -> Real:
        return 1 / shape

    def from_hazard(self, cumulative_hazard: Array | float) -> Array:
        return np.log(cumulative_hazard)

    def log_mean(self, spread: Array) -> Array:
        return gammaln(1 + spread)

    def log_cumulative_hazard(self, w: Array) -> Array:
        return w

    def log_hazard(self, w: Array) -> Array:
        return w

    def log_gain(self, w: Array, rise: Array) -> Array:
        return w + NUMPY.log1mexp(-np.maximum(rise, 1e-300))


class Exponential(Weibull):
    """A Weibull whose shape is 1."""

    name = "exponential"
    default_shape, swept_shapes, true_shapes = 1.0, (), (1,)


class LogNormal(NumericLife):
    """W is standard normal, and spread = shape."""

    name = "lognormal"
    default_shape = Between(0.4, 15)
    swept_shapes, true_shapes = (0.3, 0.6, 1, 2), (0.5, 1, 2)
    power = 1.3  # log life has the same spread as in a Weibull of shape 1.3 / sigma

    def spread(self, shape: Real) -> Real:
        return shape

    def from_hazard(self, cumulative_hazard: Array | float) -> Array:
        return -ndtri_exp(-cumulative_hazard)

    def log_mean(self, spread: Array) -> Array:
        return spread**2 / 2

    def log_cumulative_hazard(self, w: Array) -> Array:
        return np.where(w < -8, log_ndtr(w), np.log(-log_ndtr(-np.maximum(w, -8))))

    def log_hazard(self, w: Array) -> Array:
        tame = np.minimum(w, 1e4)  # past this the hazard is w, and the formula only rounding
        log_hazard = -(tame**2 + np.log(2 * np.pi)) / 2 - log_ndtr(-tame)
        return log_hazard + np.log(np.maximum(w, 1e4) / 1e4)

    def log_survival(self, w: Array) -> Array:
        return log_ndtr(-w)


WEIBULL, LOGNORMAL, EXPONENTIAL = Weibull(), LogNormal(), Exponential()
DISTRIBUTIONS = {life.name: life for life in (WEIBULL, LOGNORMAL, EXPONENTIAL)}


class LifeOnGrid(NamedTuple):
    """A posterior: the locations and weights (J, M) at each of the spreads (J, 1)."""

    life: NumericLife
    location: Array
    spread: Array
    weights: Array


def standard_quantile(distribution: NumericLife, probability: Array | float) -> Array:
    return distribution.from_hazard(-np.log1p(-np.asarray(probability)))


def hazard_exp(log_hazard: Array) -> Array:
    """exp, except that it goes on rising, slowly, where it would overflow."""
    return np.exp(np.minimum(log_hazard, 500)) * np.maximum(log_hazard - 499, 1)


def log_gain_after(
    life: NumericLife,
    age: Array | float,
    further: Array | float,
    location: Array,
    spread: Array,
) -> Array:
    """The log of the hazard that a unit of this age gathers in a further time."""
    with np.errstate(divide="ignore"):
        rise = np.log1p(np.divide(further, age)) / spread
    return life.log_gain((np.log(age + further) - location) / spread, rise)
