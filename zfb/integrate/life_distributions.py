"""Life distributions in NumPy, with log T = location + spread * W."""

from typing import TypeVar

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri_exp

from zfb.logits import NUMPY, log_p_from_log_hazard
from zfb.values import Array

Real = TypeVar("Real", float, Array)


class Weibull:
    """W has the smallest-extreme-value distribution, and spread = 1 / shape."""

    @staticmethod
    def spread(shape: Real) -> Real:
        return 1 / shape

    @staticmethod
    def from_hazard(cumulative_hazard: Array | float) -> Array:
        return np.log(cumulative_hazard)

    @staticmethod
    def log_mean(spread: Array) -> Array:
        """The log of mean life over the scale."""
        return gammaln(1 + spread)

    @staticmethod
    def log_cumulative_hazard(w: Array) -> Array:
        return w

    @staticmethod
    def log_hazard(w: Array) -> Array:
        return w

    @classmethod
    def log_gain(cls, w: Array, rise: Array) -> Array:
        """The log of the hazard gathered from w - rise to w."""
        return w + NUMPY.log1mexp(-np.maximum(rise, 1e-300))

    @classmethod
    def log_failing(cls, w: Array, rise: Array) -> Array:
        """The log probability that a unit which reached w - rise fails by w."""
        return log_p_from_log_hazard(cls.log_gain(w, rise))


class LogNormal(Weibull):
    """W is standard normal, and spread = shape."""

    @staticmethod
    def spread(shape: Real) -> Real:
        return shape

    @staticmethod
    def from_hazard(cumulative_hazard: Array | float) -> Array:
        return -ndtri_exp(-cumulative_hazard)

    @staticmethod
    def log_mean(spread: Array) -> Array:
        return spread**2 / 2

    @staticmethod
    def log_cumulative_hazard(w: Array) -> Array:
        return np.where(w < -8, log_ndtr(w), np.log(-log_ndtr(-np.maximum(w, -8))))

    @staticmethod
    def log_hazard(w: Array) -> Array:
        tame = np.minimum(w, 1e4)  # past this the hazard is w, and the formula only rounding
        log_hazard = -(tame**2 + np.log(2 * np.pi)) / 2 - log_ndtr(-tame)
        return log_hazard + np.log(np.maximum(w, 1e4) / 1e4)

    @classmethod
    def log_gain(cls, w: Array, rise: Array) -> Array:
        end = cls.log_cumulative_hazard(w)
        fall = cls.log_cumulative_hazard(w - np.minimum(rise, 1e100)) - end
        return end + NUMPY.log1mexp(np.minimum(fall, -1e-300))


DISTRIBUTIONS = {"weibull": Weibull, "lognormal": LogNormal, "exponential": Weibull}


def standard_quantile(distribution: type[Weibull], probability: Array | float) -> Array:
    return distribution.from_hazard(-np.log1p(-np.asarray(probability)))


def hazard_exp(log_hazard: Array) -> Array:
    """exp, except that it goes on rising, slowly, where it would overflow."""
    return np.exp(np.minimum(log_hazard, 500)) * np.maximum(log_hazard - 499, 1)


def log_gain_after(
    life: type[Weibull], age: Array | float, further: Array | float, location: Array, spread: Array
) -> Array:
    """The log of the hazard that a unit of this age gathers in a further time."""
    with np.errstate(divide="ignore"):
        rise = np.log1p(np.divide(further, age)) / spread
    return life.log_gain((np.log(age + further) - location) / spread, rise)
