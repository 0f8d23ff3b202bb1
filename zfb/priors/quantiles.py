"""A prior through given quantiles: an expert's, those of some draws, or another library's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from zfb.errors import InputError
from zfb.formats import short
from zfb.priors.distribution import (
    LOG_ROOT_TAU,
    MAX_SCORE,
    Curve,
    Distribution,
    Scale,
    monotone_curve,
)
from zfb.priors.prior import Prior
from zfb.values import Array, as_number, as_probability

MIN_DRAWS = 100
MAX_QUANTILES = 300
_MOST_SHOWN = 9


@dataclass(frozen=True, repr=False)
class QuantileDistribution(Distribution):
    """The free value is piecewise linear in the normal score, with its corners rounded off."""

    probabilities: tuple[float, ...]
    values: tuple[float, ...]
    ends: tuple[float, float]

    @property
    def support(self) -> tuple[float, float]:
        return self.ends

    def at_score(self, z: ArrayLike) -> Array:
        return self.scale.value(self._curves[0](np.clip(z, -MAX_SCORE, MAX_SCORE)))

    def score(self, x: ArrayLike) -> Array:
        return self._curves[1](np.clip(self.scale.free(np.asarray(x)), *self._line[1][[0, -1]]))

    def cdf(self, x: ArrayLike) -> Array:
        return ndtr(self.score(x))

    def sf(self, x: ArrayLike) -> Array:
        return ndtr(-self.score(x))

    def log_density(self, x: ArrayLike) -> Array:
        x, z = np.asarray(x), self.score(x)
        log_slope = np.log(self._curves[0](z, 1)) + self.scale.log_slope(self.scale.free(x))
        is_inside = (self.ends[0] < x) & (x < self.ends[1]) & (np.abs(z) < MAX_SCORE - 1e-6)
        return np.where(is_inside, -(z**2) / 2 - LOG_ROOT_TAU - log_slope, -np.inf)

    def shifted(self, by: float) -> "QuantileDistribution":
        values = tuple(value + by for value in self.values)
        return replace(self, values=values, ends=(self.ends[0] + by, self.ends[1] + by))

    def __repr__(self) -> str:
        pairs = zip(self.probabilities, self.values, strict=True)
        points = ", ".join(f"{short(p)}: {short(x)}" for p, x in pairs)
        lower = f", lower={short(self.ends[0])}" if self.ends[0] else ""
        upper = f", upper={short(self.ends[1])}" if self.ends[1] < math.inf else ""
        return f"Quantiles({{{points}}}{lower}{upper})"

    @cached_property
    def _line(self) -> tuple[Array, Array, Array]:
        given = ndtri(self.probabilities)
        line, width = _smooth_line(given, self.scale.free(np.array(self.values)))
        around = given[1:-1, None] + width * np.linspace(-6, 6, 241 if len(given) < 20 else 25)
        z = np.r_[np.linspace(-MAX_SCORE, MAX_SCORE, 297), around.ravel(), given]
        z = np.unique(z.clip(-MAX_SCORE, MAX_SCORE).round(9))
        return z, *line(z)

    @cached_property
    def _curves(self) -> tuple[Curve, Curve]:
        z, y, slopes = self._line
        return monotone_curve(z, y, slopes), monotone_curve(y, z, 1 / slopes)


@dataclass(frozen=True, init=False, repr=False)
class Quantiles(Prior):
    """A smooth prior with the given quantiles.

    Its tails are lognormal, or logit-normal if it has an upper end, as a probability does.

    Parameters
    ----------
    points : dict
        Two or more probabilities, each with the value below which the quantity lies.
    lower, upper : float, optional
        The ends of the range, by default those of a positive quantity or of a probability.

    Examples
    --------
    >>> Quantiles({"5%": 2000, "50%": 8000, "95%": 15000})
    Quantiles({0.05: 2000, 0.5: 8000, 0.95: 15000})
    """

    _dist: QuantileDistribution

    def __init__(
        self,
        points: Mapping[float, float] | Mapping[str, float],
        lower: float = 0,
        upper: float | None = None,
    ) -> None:
        if not isinstance(points, Mapping) or not 2 <= len(points) <= MAX_QUANTILES:
            raise InputError(
                f"Quantiles takes from 2 to {MAX_QUANTILES} probabilities with their values, "
                "as in Quantiles({0.05: 2000, 0.5: 8000, 0.95: 15000})."
            )
        low = as_number("lower of Quantiles", lower)
        high = math.inf
        if upper is not None and upper != math.inf:
            high = as_number("upper of Quantiles", upper, above=low)
        pairs = sorted(
            (as_probability("a probability of Quantiles", p), as_number("a value of Quantiles", x))
            for p, x in points.items()
        )
        probabilities, values = zip(*pairs, strict=True)
        dist = QuantileDistribution(probabilities, values, (low, high))
        if not (low < min(values) and max(values) < high):
            raise InputError(
                f"the values of {dist} must lie strictly between {low:g} and {high:g}."
            )
        steps = np.diff([ndtri(probabilities), dist.scale.free(np.array(values))])
        if not steps.min() > 1e-9:
            raise InputError(f"the values of {dist} must rise with their probabilities.")
        self.__dict__.update(distribution="Quantiles", _dist=dist)

    def __str__(self) -> str:
        if len(self._dist.values) <= _MOST_SHOWN:
            return repr(self)
        low, median, high = self.quantile([0.05, 0.5, 0.95])
        count = len(self._dist.values)
        return f"Quantiles({count} points; 5 %: {low:.6g}, 50 %: {median:.6g}, 95 %: {high:.6g})"


def from_draws(values: Array, lower: float = 0) -> Quantiles:
    """A few quantiles that describe the draws as well as the draws describe their source."""
    if len(values) < MIN_DRAWS:
        raise InputError(
            f"a list is taken as draws, and {len(values)} are too few: give at least "
            f"{MIN_DRAWS}, or use Between or Quantiles."
        )
    if not np.all(np.isfinite(values) & (values > lower)):
        raise InputError(f"every draw must be a finite number above {lower:g}.")
    x, counts = np.unique(values, return_counts=True)
    if len(x) < 20 or counts.max() > 0.1 * len(values):
        raise InputError("these draws repeat a few values, and a prior must be continuous.")
    shares = (counts.cumsum() - counts / 2) / len(values)
    kept = np.minimum(shares, 1 - shares) * len(values) > 5  # the last few are too noisy
    x, shares, z = x[kept], shares[kept], ndtri(shares[kept])
    errors = np.sqrt(shares * (1 - shares) / len(values)) * np.exp(z**2 / 2 + LOG_ROOT_TAU)
    scale = Scale(lower, 1.0 if values.max() < 1 else math.inf)
    chosen = _needed(z, scale.free(x), 2.5 * errors, spacing=0.9)
    return Quantiles(_rounded(shares[chosen], x[chosen], scale), lower)


def from_quantile_function(
    name: str, quantile: Callable[[Array], Array], low: float, high: float
) -> Quantiles:
    """Tabulate a distribution that cannot be named in text."""
    if not math.isfinite(low):
        raise InputError(f"{name} has no lower end; truncate it to the range of the parameter.")
    z, scale = np.linspace(-6, 6, 1201), Scale(low, high)
    with np.errstate(all="ignore"):
        x = np.asarray(quantile(ndtr(z)), dtype=float)
    kept = (low < x) & (x < high)
    z, x = z[kept], x[kept]
    kept = np.diff(np.maximum.accumulate(scale.free(x)), prepend=-np.inf) > 1e-8
    z, x = z[kept], x[kept]
    if len(z) < 100 or np.diff(z[np.abs(z) < 3]).max(initial=0) > 0.015:
        raise InputError(f"{name} puts weight on single values, and a prior must be continuous.")
    chosen = _needed(z, scale.free(x), np.full(len(z), 5e-4), spacing=0.25)
    return Quantiles(dict(zip(ndtr(z[chosen]), x[chosen], strict=True)), low, high)


def _needed(z: Array, y: Array, errors: Array, spacing: float) -> Array:
    """The indices of points through which a smooth line passes within `errors` of the rest."""
    evenly = np.linspace(z[0], z[-1], round((z[-1] - z[0]) / spacing) + 1)
    chosen = np.unique(np.abs(z - evenly[:, None]).argmin(axis=1))
    while True:
        fitted = _smooth_line(z[chosen], y[chosen])[0](z)[0]
        misses = np.abs(np.interp(y, fitted, z) - z) / errors
        cells = zip(chosen[:-1], chosen[1:], strict=True)
        worst = [i + 1 + misses[i + 1 : j].argmax() for i, j in cells if j > i + 1]
        added = [i for i in worst if misses[i] > 1]
        if not added:
            return chosen
        chosen = np.union1d(chosen, added)
        if len(chosen) > MAX_QUANTILES:
            raise InputError(
                "this distribution is too irregular to be stored as a table of quantiles."
            )


def _rounded(shares: Array, x: Array, scale: Scale) -> dict[float, float]:
    """The points in few digits, for people to read."""
    gaps = [np.diff(np.r_[0, shares, 1]), np.diff(np.r_[scale.low, x, scale.high])]
    for_shares = 2 - math.floor(math.log10(gaps[0].min()))
    for_values = 3 - np.floor(np.log10(np.minimum(gaps[1][1:], gaps[1][:-1]))).astype(int)
    points = zip(shares.tolist(), x.tolist(), for_values.tolist(), strict=True)
    return {round(p, for_shares): round(value, digits) for p, value, digits in points}


def _smooth_line(z: Array, y: Array) -> tuple[Callable[[Array], tuple[Array, Array]], float]:
    """An increasing curve through the points, with its slope, and the width of its rounded corners.

    The exact side converges quickly only on a smooth curve, so a piecewise linear one is blurred
    by a normal kernel, and its slopes are solved for so that it still meets the points.
    """
    secants, width = np.diff(y) / np.diff(z), 0.6 * float(np.median(np.diff(z)))

    def basis(at: Array) -> tuple[Array, Array]:
        t = (at[:, None] - z[1:-1]) / width
        ramps = width * (t * ndtr(t) + np.exp(-(t**2) / 2 - LOG_ROOT_TAU))
        return np.c_[np.ones(len(at)), at, ramps], np.c_[0 * at, np.ones(len(at)), ndtr(t)]

    while True:
        coefficients = np.linalg.lstsq(basis(z)[0], y - y[0])[0]
        ratios = np.cumsum(coefficients[1:]) / secants
        gaps = np.abs(basis(z)[0] @ coefficients - (y - y[0]))
        if width < 1e-12 or ratios.min() > 0.3 and gaps.max() < 1e-9 * (y[-1] - y[0]):
            break
        width /= 1.5

    def line(at: Array) -> tuple[Array, Array]:
        values, slopes = basis(at)
        return y[0] + values @ coefficients, slopes @ coefficients

    return line, width
