"""Life distributions in NumPy, with log T = location + spread * W."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri_exp

from zfb.life_distribution import (
    BUILT_IN,
    FUNCTIONS,
    Distribution,
    LifeDistribution,
    default_shape_of,
    definition_of,
    tails_of,
)
from zfb.logits import NUMPY, log_p_from_log_hazard
from zfb.priors.convert import PriorLike
from zfb.priors.prior import Between
from zfb.values import Array

Real = TypeVar("Real", float, Array)


class NumericLife(ABC):
    """The distribution of the standardized log life W.

    Attributes
    ----------
    default_shape : prior or float
        The prior of the shape when the user gives none. It was chosen by a coverage study.
    swept_shapes, true_shapes : tuple
        The shapes that `sensitivity` tries, and those of the default truths of `calibrate`.
    power : float
        The effective age is a power mean of the units' ages, to this power over the spread.
    steepness : float
        This over the spread is the shape of a Weibull whose early failures rise as fast.
    has_mean : bool
        Whether the mean life is known to be finite at every shape.
    """

    definition: LifeDistribution
    default_shape: PriorLike
    swept_shapes: tuple[float | str, ...] = ()
    true_shapes: tuple[float, ...]
    power = steepness = 1.0
    has_mean = True

    @property
    def name(self) -> str:
        return self.definition.name

    def spread(self, shape: Real) -> Real:
        """The spread at this shape. The same function gives the shape at a spread."""
        return 1 / shape

    @abstractmethod
    def from_hazard(self, cumulative_hazard: Array | float) -> Array:
        """The W at which the cumulative hazard has this value."""

    def log_mean(self, spread: Array) -> Array:
        """The log of mean life over the scale, if it `has_mean`."""
        raise NotImplementedError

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

    definition = BUILT_IN["weibull"]
    default_shape: PriorLike = Between(0.1, 5)
    swept_shapes: tuple[float | str, ...] = (0.7, 1, 2, 4, "Between(1, 4)")
    true_shapes: tuple[float, ...] = (0.7, 1.5, 3)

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

    definition = BUILT_IN["exponential"]
    default_shape, swept_shapes, true_shapes = 1.0, (), (1,)


class LogNormal(NumericLife):
    """W is standard normal, and spread = shape."""

    definition = BUILT_IN["lognormal"]
    default_shape = Between(0.4, 15)
    swept_shapes, true_shapes = (0.3, 0.6, 1, 2), (0.5, 1, 2)
    power = steepness = 1.3  # log life has the same spread as in a Weibull of shape 1.3 / sigma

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


class Described(NumericLife):
    """Any other distribution, from its description alone.

    Its shapes are the Weibull's, scaled by how fast its cumulative hazard rises early in life. The
    power follows the rise late in life, or a few old units would set the effective age, though
    in a long tail they say little. That rule was chosen by a coverage study.
    """

    has_mean = False

    def __init__(self, definition: LifeDistribution) -> None:
        self.definition, self._tails = definition, tails_of(definition)
        hazards = -np.log([0.99, 0.5, 0.1])
        slopes = np.diff(np.log(hazards)) / np.diff(self.from_hazard(hazards))
        self.steepness, self.power = map(_two_digits, slopes)

        def scaled(*shapes: float) -> tuple[float, ...]:
            return tuple(_two_digits(shape / self.steepness) for shape in shapes)

        self.default_shape = default_shape_of(definition) or Between(*scaled(0.1, 5))
        self.swept_shapes, self.true_shapes = scaled(0.7, 1, 2, 4), scaled(0.7, 1.5, 3)

    def from_hazard(self, cumulative_hazard: Array | float) -> Array:
        return self._tails.at_log_hazard(np.log(cumulative_hazard), FUNCTIONS)

    def log_cumulative_hazard(self, w: Array) -> Array:
        return self._tails.log_cumulative_hazard(w, FUNCTIONS)

    def log_hazard(self, w: Array) -> Array:
        return self._tails.log_hazard(w, FUNCTIONS)

    def log_survival(self, w: Array) -> Array:
        return self._tails.log_survival(w, FUNCTIONS)


def _two_digits(x: float) -> float:
    return float(f"{x:.2g}")


WEIBULL, LOGNORMAL, EXPONENTIAL = Weibull(), LogNormal(), Exponential()
# Those with closed forms that hold at any w. They are what the studies try by default.
DISTRIBUTIONS = {life.name: life for life in (WEIBULL, LOGNORMAL, EXPONENTIAL)}
_described = lru_cache(maxsize=64)(Described)


def numeric(distribution: Distribution) -> NumericLife:
    definition = definition_of(distribution)
    own = DISTRIBUTIONS.get(definition.name)
    return own if own and own.definition == definition else _described(definition)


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
