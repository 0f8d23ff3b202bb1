"""What both engines and the plans need to know of a prior, in NumPy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtri

from zfb.values import Array

MAX_SCORE = 37.0  # a tail of 1e-300
LOG_ROOT_TAU = math.log(2 * math.pi) / 2
_MAX_KNOTS = 20_000
TINY = 1e-300
Curve = Callable[..., Array]


@dataclass(frozen=True)
class Scale:
    """An increasing map from x in (low, high) to an unconstrained, or free, value y."""

    low: float
    high: float

    def free(self, x: Array) -> Array:
        x = inside(x, self.low, self.high)
        if math.isinf(self.low):
            return np.arcsinh(x) if math.isinf(self.high) else -np.log(self.high - x)
        return np.log(x - self.low) - (0 if math.isinf(self.high) else np.log(self.high - x))

    def value(self, y: Array) -> Array:
        y = np.clip(y, -700, 700)
        if math.isinf(self.low):
            x = np.sinh(y) if math.isinf(self.high) else self.high - np.exp(-y)
        elif math.isinf(self.high):
            x = self.low + np.exp(y)
        else:
            near = (self.high - self.low) * expit(-np.abs(y))
            x = np.where(y < 0, self.low + near, self.high - near)
        return inside(x, self.low, self.high)

    def log_slope(self, y: Array) -> Array:
        """log(dx / dy)."""
        if math.isinf(self.low):
            return np.logaddexp(y, -y) - math.log(2) if math.isinf(self.high) else -y
        if math.isinf(self.high):
            return y
        return math.log(self.high - self.low) + y - 2 * np.logaddexp(0, y)


class Distribution:
    """A continuous distribution. The normal score of x is the z at which Phi(z) = cdf(x).

    A subclass gives `support`, `cdf`, `sf`, `log_density`, `shifted` and `seeds`. Quantiles
    then come from a table, unless it has a formula for `at_score`.
    """

    @property
    def support(self) -> tuple[float, float]:
        raise NotImplementedError

    def cdf(self, x: ArrayLike) -> Array:
        raise NotImplementedError

    def sf(self, x: ArrayLike) -> Array:
        raise NotImplementedError

    def log_density(self, x: ArrayLike) -> Array:
        raise NotImplementedError

    def shifted(self, by: float) -> "Distribution":
        raise NotImplementedError

    def seeds(self) -> Array:
        """Values that span the distribution and pass over no peak of it."""
        return self.at_score(np.linspace(-MAX_SCORE, MAX_SCORE, 297))

    def quantile(self, probability: ArrayLike) -> Array:
        return self.at_score(ndtri(probability))

    def at_score(self, z: ArrayLike) -> Array:
        """The quantile at a normal score, which keeps its accuracy in both tails."""
        return self.scale.value(self._free_at(np.clip(z, *self.knots[0][[0, -1]])))

    def score(self, x: ArrayLike) -> Array:
        return score_of_tails(self.cdf(x), self.sf(x))

    @property
    def reach(self) -> float:
        """The score up to which `at_score` can be trusted."""
        return MAX_SCORE

    @property
    def scale(self) -> Scale:
        return Scale(*self.support)

    @cached_property
    def knots(self) -> tuple[Array, Array]:
        """Increasing scores and their free values, so close that straight lines can join them."""
        scale = self.scale
        y = np.unique(scale.free(self.seeds()))
        z = self.score(scale.value(y))
        found, (y0, y1, z0, z1) = [(z, y)], (y[:-1], y[1:], z[:-1], z[1:])
        for _ in range(60):
            x = scale.value((y0 + y1) / 2)
            y, z = scale.free(x), self.score(x)
            is_new = (y0 < y) & (y < y1)
            # A tail that was worked out as 1 - cdf is known only to the last digit of 1.
            noise = 1e-15 * np.exp(np.minimum(z**2 / 2, 31)) + 1e-12
            is_bent = np.abs(z - (z0 + z1) / 2) > 0.002 * np.abs(z1 - z0) + noise
            split = is_new & (is_bent | (z1 - z0 > np.where(np.abs(z) < 8, 0.025, 0.25)))
            found.append((z[split], y[split]))
            if not split.any() or sum(len(z) for z, _ in found) > _MAX_KNOTS:
                break
            halves = (y0, y), (y, y1), (z0, z), (z, z1)
            y0, y1, z0, z1 = (np.r_[left[split], right[split]] for left, right in halves)
        z, y = np.concatenate(found, axis=1)
        return _increasing(z[np.argsort(y)], np.sort(y))

    @cached_property
    def _free_at(self) -> Curve:
        z, y = self.knots
        log_density = self.log_density(self.scale.value(y)) + self.scale.log_slope(y)
        return monotone_curve(
            z, y, np.exp(np.minimum(-(z**2) / 2 - LOG_ROOT_TAU - log_density, 600))
        )


def score_of_tails(below: Array, above: Array) -> Array:
    """The normal score, from whichever tail has the digits."""
    score = ndtri(np.clip(np.minimum(below, above), TINY, 0.5))
    return np.where(below < above, score, -score)


def monotone_curve(x: Array, y: Array, slopes: Array) -> Curve:
    """A cubic spline through increasing points, with its slopes limited to keep it monotone."""
    from scipy.interpolate import CubicHermiteSpline

    secants = np.diff(y) / np.diff(x)
    most = 3 * np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
    return CubicHermiteSpline(x, y, np.fmin(slopes, most))


def _increasing(z: Array, y: Array) -> tuple[Array, Array]:
    """Drop the knots at which rounding has stopped the score from moving outwards."""
    z, y = z[np.abs(z) < MAX_SCORE], y[np.abs(z) < MAX_SCORE]
    middle = np.abs(z).argmin()
    upper, lower = z[middle:], -z[middle::-1]
    up, down = (side[1:] > np.maximum.accumulate(side)[:-1] + 1e-14 for side in (upper, lower))
    kept = np.r_[down[::-1], True, up]
    return z[kept], y[kept]


def inside(x: Array, low: float, high: float) -> Array:
    """Keep values off the ends of a range, where a density may be infinite."""
    least = max(np.nextafter(low, high) + TINY, -1 / TINY)
    return np.clip(x, least, min(np.nextafter(high, low), 1 / TINY))


@dataclass(frozen=True)
class Boundary:
    """Near this value a likelihood falls off steeply, over this width on the log scale."""

    value: float
    width: float
