"""A member of a named family, perhaps shifted, stretched and truncated.

The families of the default priors have their formulas here, only to avoid importing `scipy.stats`.
That import takes 0.8 s, which is five times the exact fit of the engine data, and every command
and every worker process would pay for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.special import ndtr

from zfb.formats import short
from zfb.priors.distribution import MAX_SCORE, Distribution, inside
from zfb.priors.families import Family, family_of
from zfb.values import Array

UNTRUNCATED = (-math.inf, math.inf)


@dataclass(frozen=True, repr=False)
class ParametricDistribution(Distribution):
    """shift + stretch * x, truncated to `bounds`, where x is of the family `name`."""

    name: str
    values: tuple[float, ...]
    bounds: tuple[float, float] = UNTRUNCATED
    shift: float = 0.0
    stretch: float = 1.0

    @property
    def family(self) -> Family:
        return family_of(self.name)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.family.parameters, self.values, strict=True))

    @property
    def is_plain(self) -> bool:
        return (self.bounds, self.shift, self.stretch) == (UNTRUNCATED, 0, 1)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._call("support")
        return max(float(low), self.bounds[0]), min(float(high), self.bounds[1])

    @cached_property
    def mass(self) -> float:
        """The probability that lies within the bounds."""
        if self.bounds == UNTRUNCATED:
            return 1.0
        if self._outside[0] < 0.5:
            return float(self._call("cdf", self.bounds[1])) - self._outside[0]
        return float(self._call("sf", self.bounds[0])) - self._outside[1]

    def cdf(self, x: ArrayLike) -> Array:
        return self._share(x, "cdf", "sf", 0)

    def sf(self, x: ArrayLike) -> Array:
        return self._share(x, "sf", "cdf", 1)

    def log_density(self, x: ArrayLike) -> Array:
        x, (low, high) = np.asarray(x, float), self.support
        density = self._call("logpdf", inside(x, low, high)) - math.log(self.mass)
        return np.where((low <= x) & (x <= high), density, -np.inf)

    def at_score(self, z: ArrayLike) -> Array:
        if not self.family.is_in_pymc:  # SciPy may have to search for each quantile
            return super().at_score(z)
        z = np.asarray(z)
        if self.name == "LogNormal" and self.is_plain:
            return np.exp(np.clip(self.values[0] + self.values[1] * z, -690, 690))
        return self._by_formula(z)

    def seeds(self) -> Array:
        if self.family.is_in_pymc:
            return super().seeds()
        # Step out from the median for as long as SciPy's tail keeps falling.
        found = [self._by_formula(np.zeros(1))]
        middle = self.scale.free(found[0])
        for sign, tail in (-1, self.cdf), (1, self.sf):
            last = 1.0
            for step in 2.0 ** np.arange(-10, 11, 0.5):
                x = self.scale.value(middle + sign * step)
                if not 0 <= (share := tail(x)[0]) <= last or last == 0:
                    break
                last = share
                found.append(x)
        return np.concatenate(found)

    @cached_property
    def reach(self) -> float:
        if self.family.is_in_pymc:
            return MAX_SCORE
        (z, y), ends = self.knots, self.support
        open_ends = [abs(z[i]) for i in (0, -1) if math.isinf(ends[i]) and abs(y[i]) < 600]
        return max(min(open_ends, default=MAX_SCORE), 6.0)

    def shifted(self, by: float) -> "ParametricDistribution":
        return replace(
            self, bounds=(self.bounds[0] + by, self.bounds[1] + by), shift=self.shift + by
        )

    def __repr__(self) -> str:
        extras = [
            ("shift", self.shift, 0),
            ("stretch", self.stretch, 1),
            ("lower", self.bounds[0], -math.inf),
            ("upper", self.bounds[1], math.inf),
        ]
        shown = self.parameters | {key: value for key, value, usual in extras if value != usual}
        return f"{self.name}({', '.join(f'{k}={short(v)}' for k, v in shown.items())})"

    def _by_formula(self, z: Array) -> Array:
        below = np.asarray(self._outside[0] + self.mass * ndtr(z))
        above = np.asarray(self._outside[1] + self.mass * ndtr(-z))
        is_low, x = below < above, np.empty(below.shape)
        x[is_low], x[~is_low] = self._call("ppf", below[is_low]), self._call("isf", above[~is_low])
        # Some of SciPy's inverses give up far out in a tail, where the end of the range will do.
        gave_up = np.isnan(x) & (np.minimum(below, above) < 1e-30)
        x = np.where(gave_up, np.where(is_low, *self.support), x)
        return inside(x, *self.support)

    def _share(self, x: ArrayLike, tail: str, other: str, end: int) -> Array:
        """The probability between one end and x, from the tail that is the smaller at that end."""
        x = np.clip(x, *self.support)
        if self._outside[end] < 0.5:
            share = self._call(tail, x) - self._outside[end]
        else:
            share = self._call(other, self.bounds[end]) - self._call(other, x)
        return np.clip(share / self.mass, 0, 1)

    @cached_property
    def _outside(self) -> tuple[float, float]:
        """The probabilities below the lower bound and above the upper one."""
        return float(self._call("cdf", self.bounds[0])), float(self._call("sf", self.bounds[1]))

    def _call(self, method: str, *x: ArrayLike) -> Array:
        *shapes, loc, scale = self.family.to_scipy(*self.values)
        loc, scale = self.shift + self.stretch * loc, self.stretch * scale
        function = DIRECT.get(self.name, {}).get(method)
        if function is None:
            from scipy import stats

            function = getattr(getattr(stats, self.family.scipy_name), method)
        with np.errstate(all="ignore"):
            return function(*x, *shapes, loc, scale)


def _share(x: Array, loc: float, scale: float) -> Array:
    return np.clip((x - loc) / scale, 0, 1)


def _beta_logpdf(x: Array, a: float, b: float, loc: float, scale: float) -> Array:
    share = _share(x, loc, scale)
    kernel = special.xlogy(a - 1, share) + special.xlog1py(b - 1, -share)
    return kernel - special.betaln(a, b) - math.log(scale)


def _score(x: Array, s: float, loc: float, scale: float) -> Array:
    return np.log(np.maximum(x - loc, 0) / scale) / s


def _lognormal_logpdf(x: Array, s: float, loc: float, scale: float) -> Array:
    return -(_score(x, s, loc, scale) ** 2) / 2 - np.log((x - loc) * s * math.sqrt(2 * math.pi))


def _kumaraswamy_log_sf(x: Array, a: float, b: float, loc: float, scale: float) -> Array:
    log_power = a * np.log(_share(x, loc, scale))
    return b * np.where(log_power < -1, np.log1p(-np.exp(log_power)), np.log(-np.expm1(log_power)))


def _kumaraswamy_logpdf(x: Array, a: float, b: float, loc: float, scale: float) -> Array:
    rest = _kumaraswamy_log_sf(x, a, b, loc, scale) * (b - 1) / b
    return math.log(a * b / scale) + special.xlogy(a - 1, _share(x, loc, scale)) + rest


def _kumaraswamy_isf(q: Array, a: float, b: float, loc: float, scale: float) -> Array:
    return loc + scale * (-np.expm1(np.log(q) / b)) ** (1 / a)


DIRECT: dict[str, dict[str, Callable]] = {
    "Uniform": {
        "support": lambda loc, scale: (loc, loc + scale),
        "ppf": lambda q, loc, scale: loc + scale * q,
        "isf": lambda q, loc, scale: loc + scale - scale * q,
        "cdf": _share,
        "sf": lambda x, loc, scale: np.clip((loc + scale - x) / scale, 0, 1),
        "logpdf": lambda x, loc, scale: np.full(np.shape(x), -math.log(scale)),
    },
    "Beta": {
        "support": lambda a, b, loc, scale: (loc, loc + scale),
        "ppf": lambda q, a, b, loc, scale: loc + scale * special.betaincinv(a, b, q),
        "isf": lambda q, a, b, loc, scale: loc + scale * special.betainccinv(a, b, q),
        "cdf": lambda x, a, b, *frame: special.betainc(a, b, _share(x, *frame)),
        "sf": lambda x, a, b, *frame: special.betaincc(a, b, _share(x, *frame)),
        "logpdf": _beta_logpdf,
    },
    "LogNormal": {
        "support": lambda *values: (values[1], math.inf),
        "cdf": lambda *arguments: special.ndtr(_score(*arguments)),
        "sf": lambda *arguments: special.ndtr(-_score(*arguments)),
        "logpdf": _lognormal_logpdf,
    },
    "Kumaraswamy": {  # SciPy has none
        "support": lambda a, b, loc, scale: (loc, loc + scale),
        "ppf": lambda q, a, b, loc, scale: _kumaraswamy_isf(1 - q, a, b, loc, scale),
        "isf": _kumaraswamy_isf,
        "cdf": lambda *arguments: -np.expm1(_kumaraswamy_log_sf(*arguments)),
        "sf": lambda *arguments: np.exp(_kumaraswamy_log_sf(*arguments)),
        "logpdf": _kumaraswamy_logpdf,
    },
}
