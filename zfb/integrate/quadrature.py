"""What all the exact methods share: refinement with an error check, tables and root finding."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import cache
from typing import TypeVar

import numpy as np

from zfb.errors import InputError, Notice
from zfb.values import Array

TOLERANCE = 1e-8  # relative, for failure probabilities and their limits
COARSE_TOLERANCE = 2e-4  # for what is read off a grid
LOG_RANGE = 200.0  # `smallest_positive` searches from exp(-200) to exp(200)
Refinement = TypeVar("Refinement")


class Accuracy:
    """Runs a computation on finer and finer rules, and remembers where that was not enough."""

    method, measure = "quadrature", "relative error"
    effective_size = np.inf  # of a rule that samples

    def __init__(self) -> None:
        self.misses: list[tuple[float, float]] = []

    def refine(
        self,
        compute: Callable[[Refinement], Array],
        refinements: Iterable[Refinement],
        tolerance: float,
        absolute: bool = False,
    ) -> Array:
        """Return the first value that is within the tolerance of the one before."""
        previous, error = None, 0.0
        for refinement in refinements:
            value = compute(refinement)
            if previous is not None:
                change = np.abs(value - previous) / (1 if absolute else np.abs(value) + 1e-290)
                # NaN stands for a mean that does not exist; two rules may agree on that.
                error = float(np.maximum.reduce(change, None, initial=0, where=~np.isnan(value)))
                if error <= tolerance:
                    return value
            previous = value
        if not error <= tolerance:
            self.misses.append((error, tolerance))
        return value

    def require_contained(self, share_at_edge: float | Array, tolerance: float) -> None:
        """Judge the posterior probability at the outermost nodes of a rule."""
        if not share_at_edge < 1e-3:
            raise InputError(
                "The posterior runs off the far end of the prior: it is improper, or the data "
                "lie where the prior has next to no probability. Choose a proper prior that "
                "covers the data, and check the unit of time."
            )
        if share_at_edge > tolerance:
            self.misses.append((float(share_at_edge), tolerance))

    def warning(self) -> Notice | None:
        if not self.misses:
            return None
        error, tolerance = max(self.misses)
        return Notice(
            "inaccurate",
            f"The {self.method} did not reach its tolerance of {tolerance:.0e}: its {self.measure} "
            f"is about {error:.0e}. A prior with a kink, a spike or a very long tail does this. "
            "Leave a margin for the error, or compare with MCMC.",
        )


@cache
def gauss_legendre(n: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def steady_mean(values: Array, weights: Array) -> Array:
    """Mean over the last axis, or NaN where it is set by the far tail and may not exist."""
    share = weights / weights.max(axis=-1, keepdims=True)
    wide, core = (np.where(share > least, weights, 0) for least in (1e-8, 1e-4))
    mean, core_mean = ((w * values).sum(axis=-1) / w.sum(axis=-1) for w in (wide, core))
    return np.where(mean <= 1.1 * core_mean, mean, np.nan)


class Tabulated:
    """Distributions given by their densities at positions 0, 1, 2, ...; one to a row."""

    def __init__(self, density: Array) -> None:
        # The trapezoid rule with its end correction, then cubic pieces: both of fourth order.
        cumulative = np.cumsum(density, axis=-1) - (density + density[:, :1]) / 2
        slope = np.gradient(density, axis=-1)
        cumulative -= (slope - slope[:, :1]) / 12
        total = cumulative[:, -1:]
        self.density, self.cumulative = density / total, cumulative / total
        self.last = density.shape[-1] - 1

    def cdf_and_pdf(self, position: Array) -> tuple[Array, Array]:
        """Evaluate at one position for each row; leading axes are carried along."""
        clipped = np.clip(position, 0, self.last)
        cell = np.minimum(clipped.astype(int), self.last - 1)
        t, row = clipped - cell, np.arange(len(self.density))
        start = self.cumulative[row, cell]
        left, right = self.density[row, cell], self.density[row, cell + 1]
        rise = self.cumulative[row, cell + 1] - start
        square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
        cdf = start + t * (left + t * (square + t * cube))
        return cdf, (left + t * (2 * square + 3 * t * cube)) * (clipped == position)

    def quantile(self, probability: float) -> Array:
        start = (self.cumulative < probability).sum(axis=-1) - 0.5
        return invert(self.cdf_and_pdf, probability, start, 0 * start, 0 * start + self.last)


def smallest_count(holds: Callable[[int], bool | np.bool_], low: int, high: int) -> int:
    """The first whole number from `low` for which `holds`, which is taken to hold at `high`."""
    step = 8  # the answer is usually far nearer to `low`
    while low + step < high and not holds(low + step):
        low, step = low + step + 1, step * 4
    high = min(high, low + step)
    return low + bisect_left(range(low, high), True, key=lambda n: bool(holds(n)))


def smallest_positive(passes: Callable[[float], bool]) -> float:
    """The least positive number that passes, approached from the side that does."""
    low, high = -LOG_RANGE, LOG_RANGE
    for _ in range(62):
        middle = (low + high) / 2
        low, high = (low, middle) if passes(math.exp(middle)) else (middle, high)
    return math.exp(high)


def invert(
    cdf_and_pdf: Callable[[Array], tuple[Array, Array]],
    probability: float,
    start: Array,
    low: Array,
    high: Array,
) -> Array:
    """Solve cdf(x) = probability for each row, by Newton steps kept inside a bracket."""
    x = np.clip(start, low, high)
    for step in range(200):
        cdf, pdf = cdf_and_pdf(x)
        gap = cdf - probability
        low, high = np.where(gap < 0, x, low), np.where(gap < 0, high, x)
        with np.errstate(all="ignore"):
            newton = x - gap / pdf
        is_safe = (newton >= low) & (newton <= high)
        close = np.abs(gap) <= 1e-7 * min(probability, 1 - probability)
        done = close | (high - low <= 1e-13 * np.maximum(np.abs(x), 1))
        if step > 10 and step % 2:  # Newton can circle, or creep down a long tail
            is_safe &= done
        halfway = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        x = np.where(is_safe, newton, np.where(done, x, halfway))
        if done.all():
            return x
    raise ArithmeticError("A quantile search did not converge.")
