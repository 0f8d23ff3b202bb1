"""The posterior of a quantity that was asked for, and the chance that it exceeds another."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.errors import Notice
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.values import Array

POSITIVE, SHARE, REAL = (0.0, math.inf), (0.0, 1.0), (-math.inf, math.inf)
ZERO = -1  # as an index: an element that is certain to be 0
_LARGEST_CELL = 2.5e-4  # the product of two probabilities; the error is then about 1e-4
_LARGEST_DISCRETE_CELL = 1e-6
_UNDECIDED = 1e-4


class Points(NamedTuple):
    """A weighted sample. All quantities of one result have theirs at the same points."""

    values: Callable[[int], Array]  # of each element
    weights: Array
    is_grid: bool = False  # its nodes serve for means, but are too few to measure a region


@dataclass(frozen=True)
class Quantity:
    """It has an element for each time asked. For a reliability it is the failure probability.

    Attributes
    ----------
    whose
        Words that follow its name, such as "of group B".
    group
        The name of its group, if it has one.
    step
        The distance between its values, if they are discrete.
    points, rows
        What an exact result knows of the joint posterior: a sample, or a number for each element,
        such that elements of different numbers are independent.
    """

    marginals: Marginals
    support: tuple[float, float] = POSITIVE
    whose: str = ""
    group: str = ""
    notices: Sequence[Notice] = ()
    step: float = 0.0
    points: Callable[[], Points] | None = None
    rows: Array | None = None
    size: int = 1

    def chosen(self, index: Sequence[int] | Array) -> Self:
        """These elements, in this order."""
        index, marginals = np.asarray(index), self.marginals
        if isinstance(marginals, Draws):
            marginals = marginals.like(
                np.where(index == ZERO, 0, marginals.values[:, index]), marginals.is_discrete
            )
        elif not np.array_equal(index, np.arange(self.size)):
            marginals = _Chosen(marginals, self.size, index)
        points = partial(_chosen_points, self.points, index) if self.points else None
        rows = None if self.rows is None else np.where(index == ZERO, ZERO, self.rows[index])
        return replace(self, marginals=marginals, points=points, rows=rows, size=len(index))

    def at_most(self, value: Array) -> Array:
        """The cdf of each element, at any value."""
        low, high = self.support
        if isinstance(self.marginals, Draws | Constant):
            return self.marginals.cdf(value)
        inside = np.clip(value, np.nextafter(low, high), np.nextafter(high, low))
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            below = np.clip(self.marginals.cdf(inside), 0, 1)
        return np.select([value < low, value >= high], [0.0, 1.0], below)

    def under(self, value: Array) -> Array:
        """The probability that each element is less than this. A step allows for rounding."""
        return self.at_most(np.nextafter(value - self.step / 1000, -np.inf))

    def sample(self) -> Points | None:
        if isinstance(drawn := self.marginals, Draws):
            return Points(drawn.values.T.__getitem__, drawn.weighted_sample()[1])
        return self.points() if self.points else None


def quantity_of(marginals: Marginals, size: int = 0, **known: Any) -> Quantity:
    """Give the `size` where it is known, since otherwise the mean is worked out to find it."""
    if isinstance(sampled := marginals, QuasiMonteCarlo):
        known["points"] = lambda: Points(sampled.values.T.__getitem__, sampled.weights)
    size = marginals.values.shape[1] if isinstance(marginals, Draws) else size
    return Quantity(marginals, size=size or len(marginals.mean), **known)


class Constant:
    """The marginal of a parameter that was given a number."""

    def __init__(self, value: float) -> None:
        self.mean = np.array([value])

    def quantile(self, probability: float) -> Array:
        return self.mean

    def cdf(self, value: Array) -> Array:
        return 1.0 * (value >= self.mean)


class _Chosen:
    def __init__(self, marginals: Marginals, size: int, index: Array) -> None:
        self.marginals, self.size, self.index = marginals, size, index
        self.accuracy = getattr(marginals, "accuracy", Accuracy())

    @property
    def mean(self) -> Array:
        return np.r_[self.marginals.mean, 0][self.index]

    def quantile(self, probability: float) -> Array:
        return np.r_[self.marginals.quantile(probability), 0][self.index]

    def cdf(self, value: Array) -> Array:
        found, left = np.ones(len(value)), self.index != ZERO
        while left.any():  # an element that was chosen twice may be asked at two values
            asked = np.full(self.size, value[left][0])
            asked[self.index[left]] = value[left]
            now = left & (asked[self.index] == value)
            found[now], left = self.marginals.cdf(asked)[self.index[now]], left & ~now
        return found


def _chosen_points(make: Callable[[], Points], index: Array) -> Points:
    points = make()
    return points._replace(
        values=lambda i: 0 * points.weights if index[i] == ZERO else points.values(index[i])
    )


def exceeding_jointly(one: Quantity, other: Quantity) -> tuple[Array, Array] | None:
    """For each element, the chances that `one` is greater and that both are equal, if known."""
    ours, theirs = one.sample(), other.sample()
    if ours and theirs:
        pairs = ((ours.values(i), theirs.values(i)) for i in range(one.size))
        greater, equal = np.transpose(
            [(ours.weights @ (x > y), ours.weights @ (x == y)) for x, y in pairs]
        )
        is_open = (greater > _UNDECIDED) & (greater < 1 - _UNDECIDED)
        return None if ours.is_grid and is_open.any() else (greater, equal)
    if one.rows is not None and other.rows is not None:
        greater, equal = exceeding_independently(one, other)
        return np.where(one.rows == other.rows, 0, greater), np.maximum(
            equal, one.rows == other.rows
        )
    if isinstance(one.marginals, Constant) or isinstance(other.marginals, Constant):
        return exceeding_independently(one, other)
    return None


def exceeding_independently(one: Quantity, other: Quantity) -> tuple[Array, Array]:
    if isinstance(one.marginals, Draws) and isinstance(other.marginals, Draws):
        ours, theirs = one.marginals.values.T, np.sort(other.marginals.values.T)
        less, at_most = (
            np.array(
                [y.searchsorted(x, side).mean() / len(y) for x, y in zip(ours, theirs, strict=True)]
            )
            for side in ("left", "right")
        )
        return less, at_most - less
    return _by_bisection(one, other)


def _by_bisection(one: Quantity, other: Quantity) -> tuple[Array, Array]:
    """Integrate one cdf against the other, halving the cell in which both are likeliest to lie.

    Cells are halved by their count of floats, so any scale is found in a few steps. A cell
    that is left with one float holds a tie.
    """
    largest = _LARGEST_DISCRETE_CELL if one.step and other.step else _LARGEST_CELL
    lowest, rows = min(one.support[0], other.support[0]), np.arange(one.size)
    ends = _place(np.array([lowest, max(one.support[1], other.support[1])])) - [1, 0]
    places = np.tile(ends, (one.size, 1))
    cdfs = np.tile([0.0, 1.0], (2, one.size, 1))
    while True:
        both, is_tie = np.abs(np.diff(cdfs).prod(axis=0)), places[:, 1:] <= places[:, :-1] + 1
        cell = np.where(is_tie, 0, both).argmax(axis=1)
        if np.where(is_tie, 0, both).max() <= largest:
            greater = np.diff(cdfs[0]) * cdfs[1, :, :-1] + np.where(is_tie, 0, both / 2)
            return greater.sum(axis=1).clip(0, 1), (both * is_tie).sum(axis=1)
        low, high = places[rows, cell], places[rows, cell + 1]
        middle = (low >> 1) + (high >> 1) + ((low | high) & 1)
        value = np.sign(middle) * np.abs(middle).view(np.float64)
        places = np.c_[places, middle]
        cdfs = np.dstack([cdfs, np.array([one.at_most(value), other.at_most(value)])])
        order = np.argsort(places, kind="stable")
        places, cdfs = places[rows[:, None], order], cdfs[:, rows[:, None], order]


def _place(value: Array) -> Array:
    """How many floats lie between 0 and each of these, with its sign."""
    return np.where(value < 0, -1, 1) * np.abs(value).view(np.int64)
