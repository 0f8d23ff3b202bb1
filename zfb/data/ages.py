"""Condense many ages into a few weighted ones, to speed up the sums in a life's likelihood."""

import heapq
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from zfb.values import Array

_NODES = 6  # in each panel, which is then exact for polynomials of degree 11
_RANKS = 8
FEW = 64  # so many points are left as they are


class LifeRows(Protocol):
    """Lives in (start, end], of units that came under observation at `entry`."""

    @property
    def start(self) -> Array: ...
    @property
    def end(self) -> Array: ...
    @property
    def count(self) -> Array: ...
    @property
    def entry(self) -> Array: ...


@dataclass(frozen=True)
class WeightedRows:
    """`LifeRows` whose counts need not be whole."""

    start: Array
    end: Array
    count: Array
    entry: Array


def joined(batches: Iterable[tuple[LifeRows, float]]) -> WeightedRows:
    """Several batches as one, each unit counting for its batch's weight."""
    columns = [(rows.start, rows.end, weight * rows.count, rows.entry) for rows, weight in batches]
    return WeightedRows(*map(np.concatenate, zip(*columns, strict=True)))


def last_seen(rows: LifeRows) -> Array:
    """The age by which each row's units had failed, or at which they were last known to work."""
    return np.where(np.isinf(rows.end), rows.start, rows.end)


def mean_log_failure_time(rows: LifeRows) -> float:
    """A failure within an interval counts at its end."""
    failed = np.isfinite(rows.end) & (rows.count > 0)
    return rows.count[failed] @ np.log(rows.end[failed]) / rows.count[failed].sum()


def condensed(x: Array, weight: Array) -> tuple[Array, Array]:
    """A few hundred points at most, whose weighted sum of a smooth function is the same.

    The points are split into panels, and each crowded panel is replaced by its Gauss rule. Panels
    halve towards both ends, so a sum of exp(k x) keeps about nine digits whatever k is.
    """
    x, index = np.unique(x[weight > 0], return_inverse=True)
    weight = np.bincount(index, weight[weight > 0]).astype(float)
    if len(x) <= FEW:
        return x, weight
    steps = np.ptp(x) * 0.5 ** np.arange(1, 50)
    halves = np.searchsorted(x, np.r_[x[0] + steps, x[-1] - steps])
    cuts = np.union1d(halves, np.linspace(0, len(x), _RANKS + 1).astype(int))
    nodes, weights = zip(
        *(_gauss(x[a:b], weight[a:b]) for a, b in itertools.pairwise(cuts)), strict=True
    )
    return np.concatenate(nodes), np.concatenate(weights)


def _gauss(x: Array, weight: Array, size: int = _NODES) -> tuple[Array, Array]:
    """Gauss's rule for these weighted points, by the Lanczos iteration."""
    if len(x) <= size:
        return x, weight
    offset, basis = x - x.min(), np.sqrt(weight / weight.sum())[None]
    for _ in range(size - 1):
        new = offset * basis[-1]
        for _ in range(2):  # once leaves rounding errors where points nearly tie
            new -= basis @ new @ basis
        if (length := np.linalg.norm(new)) <= 1e-12 * offset.max():
            break
        basis = np.vstack([basis, new / length])
    nodes, vectors = np.linalg.eigh((basis * offset) @ basis.T)
    return x.min() + nodes, weight.sum() * vectors[0] ** 2


def condensed_pairs(points: Array, weight: Array, cells: int = 128) -> tuple[Array, Array]:
    """The same for points (n, 2), to fewer digits, so its users must check what they get.

    The cell with the largest error is halved until there are `cells`. Each is then replaced by
    four points with its mean and covariance, and its skewness along each of its axes.
    """
    if len(weight) <= 4 * cells:
        return points, weight.astype(float)
    units = np.sqrt(np.cov(points.T, aweights=weight, ddof=0).diagonal()).clip(1e-9, (np.inf, 1))
    points, order = points / units, itertools.count()

    def cell(x: Array, w: Array) -> tuple[float, int, Array, Array, Array]:
        offsets = x - w @ x / w.sum()
        error = w @ np.einsum("ij,ij->i", offsets, offsets) ** 2
        return -error, next(order), x, w, offsets

    heap = [cell(points, weight)]
    while len(heap) < cells and heap[0][0] < 0:
        _, _, x, w, offsets = heapq.heappop(heap)
        is_low = offsets[:, np.argmax(w @ offsets**4)] < 0
        for half in filter(np.any, (is_low, ~is_low)):
            heapq.heappush(heap, cell(x[half], w[half]))
        if is_low.all() or not is_low.any():  # what error is left is rounding
            break
    nodes, weights = zip(*(_four_points(x, w) for _, _, x, w, _ in heap), strict=True)
    return np.concatenate(nodes) * units, np.concatenate(weights)


def _four_points(x: Array, weight: Array) -> tuple[Array, Array]:
    if len(x) <= 4:
        return x, weight
    share = weight / weight.sum()
    offsets = x - share @ x
    axes = np.linalg.eigh((offsets.T * share) @ offsets)[1]
    (u, a), (v, b) = (_gauss(offsets @ axis, share, 2) for axis in axes.T)
    nodes = u[:, None, None] * axes[:, 0] + v[:, None] * axes[:, 1]
    return share @ x + nodes.reshape(-1, 2), weight.sum() * np.outer(a, b).ravel()


def spans(rows: LifeRows) -> tuple[Array, Array, Array]:
    """The ages from and to which units are known to have worked, and how many did."""
    worked = (rows.start > rows.entry) & (rows.count > 0)
    return rows.entry[worked], rows.start[worked], rows.count[worked].astype(float)


def reference_spans(rows: LifeRows) -> tuple[Array, Array, Array]:
    """What the effective age is a mean over: the spans worked, with weights for each unit.

    If every unit was found failed, the spans in which they failed stand in.
    """
    entry, age, count = spans(rows)
    if not len(age):
        entry, age, count = rows.entry, rows.end, rows.count
    return entry, age, count / rows.count.sum()


def signed(entry: Array, age: Array, weight: Array) -> tuple[Array, Array]:
    """Condensed log ages and weights, for a sum of weight * (f(age) - f(entry)) with f(0) = 0."""
    left, leaving = condensed(np.log(age), weight)
    came, coming = condensed(np.log(entry[entry > 0]), weight[entry > 0])
    return np.r_[left, came], np.r_[leaving, -coming]
