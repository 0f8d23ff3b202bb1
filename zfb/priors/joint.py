"""A prior on (a, b) that does not factorise."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from zfb.errors import InputError
from zfb.formats import short
from zfb.priors.distribution import TINY, inside
from zfb.priors.formula import Formula
from zfb.values import Array, as_number

Ends = tuple[float, float | None]


@dataclass(frozen=True)
class Range:
    """The values that one of the pair can take, laid out along the real line."""

    low: float
    high: float

    def at_score(self, z: Array) -> Array:
        if math.isinf(self.high):
            return inside(self.low + np.exp(2 * np.sinh(z / 2)), self.low, self.high)
        return inside(self.low + (self.high - self.low) * ndtr(z), self.low, self.high)

    def score(self, x: Array) -> Array:
        above = np.maximum(x - self.low, TINY)
        if math.isinf(self.high):
            return 2 * np.arcsinh(np.log(above) / 2)
        return ndtri(np.minimum(above / (self.high - self.low), 1 - 1e-16))

    def log_slope(self, z: Array) -> Array:
        if math.isinf(self.high):
            return 2 * np.sinh(z / 2) + np.log(np.cosh(z / 2))
        return math.log((self.high - self.low) / math.sqrt(2 * math.pi)) - z**2 / 2


@dataclass(frozen=True)
class JointDistribution:
    """What the engines need of a `Joint`."""

    density: Formula
    ranges: tuple[Range, Range]

    def log_density(self, a: Array, b: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            log_density = np.log(self.density(a, b)) + np.zeros(np.broadcast(a, b).shape)
        # Infinity times zero arises only far out, where the density has died away.
        return np.nan_to_num(log_density, nan=-1e300, neginf=-1e300, posinf=710)


@dataclass(frozen=True, init=False, repr=False)
class Joint:
    """A joint prior density on (a, b), known up to a constant.

    Parameters
    ----------
    density : str or callable
        A formula in `a` and `b`, or a function of the two. It may use numbers, ``+ - * / **``
        and NumPy's exp, log, log1p, expm1, sqrt, abs, minimum and maximum.
    a, b : (float, float or None)
        The range of each; None means no upper end.

    Examples
    --------
    >>> Joint(lambda a, b: 1 / (a + b), a=(1, 6), b=(0, 1))
    Joint('1.0 / (a + b)', a=(1, 6), b=(0, 1))
    """

    _dist: JointDistribution

    def __init__(
        self, density: str | Callable[..., object], a: Ends = (0, None), b: Ends = (0, None)
    ) -> None:
        ranges = _range("a", a), _range("b", b)
        self.__dict__.update(_dist=JointDistribution(Formula.of(density, "a", "b"), ranges))
        z = np.linspace(-3, 3, 25)
        values = self._dist.density(ranges[0].at_score(z)[:, None], ranges[1].at_score(z))
        if not (np.all(values >= 0) and np.any(values > 0)):
            raise InputError(
                f"{self} must be a density, not a log density: it is negative or undefined "
                "somewhere in its range, or zero everywhere."
            )

    def __repr__(self) -> str:
        a, b = (
            f"({short(r.low)}, {None if math.isinf(r.high) else short(r.high)})"
            for r in self._dist.ranges
        )
        return f"Joint({self._dist.density.text!r}, a={a}, b={b})"


def joint_distribution(joint: Joint) -> JointDistribution:
    return joint._dist  # noqa: SLF001


def _range(name: str, ends: Ends) -> Range:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"The range of {name} must be a pair such as (1, 6) or (0, None).")
    low = as_number(f"The lower end of {name}", ends[0])
    if low < 0:
        raise InputError(f"{name} is positive, so its range cannot start at {low:g}.")
    if ends[1] is None or ends[1] == math.inf:
        return Range(low, math.inf)
    return Range(low, as_number(f"The upper end of {name}", ends[1], above=low))
