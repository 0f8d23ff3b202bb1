"""Life distributions and the likelihood of censored lives, in PyTensor.

Everything is written through the log of the cumulative hazard H. `pm.Censored` goes through the
cdf instead, and its gradient is NaN past H = 720.

Each kind of censoring is worked out on its own rows only, and units that share their parameters
are condensed to a few hundred points. The graph is the same for all data.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs

from zfb import logits
from zfb.data.ages import FEW, condensed
from zfb.data.observation import next_seen
from zfb.values import Array

FROM_BIRTH = 1e6  # stands for log(end / start) where the start is 0


class SymbolicWeibull:
    """W has the smallest-extreme-value distribution, and spread = 1 / shape."""

    @staticmethod
    def spread(shape: Any) -> Any:
        return 1 / shape

    @staticmethod
    def at_reliability(reliability: Any) -> Any:
        return pt.log(-pt.log(reliability))

    @staticmethod
    def at_log_hazard(log_cumulative_hazard: Any) -> Any:
        return log_cumulative_hazard

    @staticmethod
    def log_mean(spread: Any) -> Any:
        """The log of mean life over the scale."""
        return pt.gammaln(1 + spread)

    @staticmethod
    def log_survival(w: Any) -> Any:
        return -pt.exp(w)

    @staticmethod
    def log_cumulative_hazard(w: Any) -> Any:
        return w

    @classmethod
    def log_hazard(cls, w: Any) -> Any:
        return w

    @classmethod
    def log_gain(cls, w: Any, rise: Any) -> Any:
        """The log of the hazard gathered from w - rise to w."""
        return w + pt.log1mexp(-rise)

    @classmethod
    def log_failing(cls, w: Any, rise: Any) -> Any:
        """The log probability that a unit which reached w - rise fails by w."""
        return logits.log_p_from_log_hazard(cls.log_gain(w, rise), pt)


class SymbolicExponential(SymbolicWeibull):
    """A Weibull whose spread is 1."""


class SymbolicLogNormal(SymbolicWeibull):
    """W is standard normal, and spread = shape."""

    @staticmethod
    def spread(shape: Any) -> Any:
        return shape

    @staticmethod
    def at_reliability(reliability: Any) -> Any:
        return np.sqrt(2) * pt.erfcinv(2 * reliability)

    @staticmethod
    def at_log_hazard(log_cumulative_hazard: Any) -> Any:
        hazard = pt.exp(log_cumulative_hazard)
        far = pt.maximum(hazard, 700.0)  # where the reliability underflows
        # From whichever of the two tails has the digits.
        tail = pt.clip(pt.switch(hazard < 0.5, -pt.expm1(-hazard), pt.exp(-hazard)), 1e-305, 1)
        near = pt.switch(hazard < 0.5, -1, 1) * SymbolicLogNormal.at_reliability(tail)
        return pt.switch(hazard < 700, near, pt.sqrt(2 * far - pt.log(4 * np.pi * far)))

    @staticmethod
    def log_mean(spread: Any) -> Any:
        return spread**2 / 2

    @staticmethod
    def log_survival(w: Any) -> Any:
        log_tail = _log_normal_tail(w)
        return pt.switch(w > 0, log_tail, pt.log1p(-pt.exp(log_tail)))

    @staticmethod
    def log_cumulative_hazard(w: Any) -> Any:
        log_tail = _log_normal_tail(w)
        usual = pt.switch(w > 0, -log_tail, -pt.log1p(-pt.exp(pt.maximum(log_tail, -40.0))))
        return pt.switch((w < 0) & (log_tail < -40), log_tail, pt.log(usual))

    @classmethod
    def log_hazard(cls, w: Any) -> Any:
        return -cls.log_survival(w) - (w**2 + np.log(2 * np.pi)) / 2

    @classmethod
    def log_gain(cls, w: Any, rise: Any) -> Any:
        end = cls.log_cumulative_hazard(w)
        return end + pt.log1mexp(pt.minimum(cls.log_cumulative_hazard(w - rise) - end, -1e-30))


def _log_normal_tail(w: Any) -> Any:
    """The nearer tail. `abs` would lose the gradient at 0."""
    return pt.log(pt.erfcx(pt.switch(w > 0, w, -w) / np.sqrt(2)) / 2) - w**2 / 2


def log_ratio(start: Any, length: Any, xp: Any = np) -> Any:
    """log((start + length) / start); `xp` is NumPy or `pytensor.tensor`."""
    return xp.where(start > 0, xp.log1p(length / xp.where(start > 0, start, 1)), FROM_BIRTH)


def summed_logp(
    life: type[SymbolicWeibull], value: Any, location: Any, spread: Any, *design: Any
) -> Any:
    """None unless the observations and their design are valid data."""
    if value.ndim != 1 or not all(map(is_data, (value, *design))):
        return None
    start, entry, stop, inspections, count = map(current, (value, *design))
    end = next_seen(start, stop, inspections)
    entry, count = (np.broadcast_to(x, start.shape) for x in (entry, count))
    if not np.all((entry >= 0) & (entry <= start) & (start <= stop) & (end > 0)):
        return None
    parts = [_unindexed(x, len(start)) for x in (location, spread)]
    group = np.zeros(len(start), dtype=int)
    for _, index in parts:
        group = group if index is None else group * (index.max() - index.min() + 1) + index

    def standard(rows: Array, log_time: Array) -> tuple[Any, Any]:
        location, spread = (x if i is None else x[pytensor.shared(i[rows])] for x, i in parts)
        return (pytensor.shared(log_time) - location) / spread, spread

    def points(time: Array, chosen: Array) -> tuple[Array, Array, Array]:
        rows = np.flatnonzero(chosen)
        return _by_group(rows, group[rows], np.log(time[rows]), count[rows])

    # Every unit works from its entry to its start. A failed one then fails at once, or by its end.
    worked = start > entry
    left, came = points(start, worked), points(entry, worked & (entry > 0))
    w, _ = standard(np.r_[left[0], came[0]], np.r_[left[1], came[1]])
    total = (pytensor.shared(np.r_[left[2], -came[2]]) * life.log_survival(w)).sum()

    rows, log_time, weight = points(start, start == end)
    w, spreads = standard(rows, log_time)
    total += (pytensor.shared(weight) * (life.log_hazard(w) - pt.log(spreads))).sum()
    total -= pytensor.shared(np.array(weight @ log_time))

    rows = np.flatnonzero((start < end) & np.isfinite(end))
    rows, weight = merged(rows, count[rows], group[rows], start[rows], end[rows])
    w, spreads = standard(rows, np.log(end[rows]))
    rise = pytensor.shared(log_ratio(start[rows], (end - start)[rows])) / spreads
    total += (pytensor.shared(weight) * life.log_failing(w, rise)).sum()
    return pt.switch(pt.all(parts[1][0] > 0), total, -np.inf)


def merged(rows: Array, weight: Array, *keys: Array) -> tuple[Array, Array]:
    """One row for each distinct set of keys, sorted by them, with the weight of all like it."""
    order = np.lexsort(keys[::-1])
    is_first = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in keys], axis=0)
    total = np.bincount(np.cumsum(is_first) - 1, weight[order])
    return rows[order][is_first], total.astype(float)


def _by_group(rows: Array, group: Array, x: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Condense each crowded group. Returns a row of each point's group, the points, and weights."""
    kept, weight = merged(np.arange(len(rows)), weight, group, x)
    rows, x = rows[kept], x[kept]
    _, firsts, sizes = np.unique(group[kept], return_index=True, return_counts=True)
    is_sparse = np.repeat(sizes <= FEW, sizes)
    pieces = [(rows[is_sparse], x[is_sparse], weight[is_sparse])]
    for first, size in zip(firsts[sizes > FEW], sizes[sizes > FEW], strict=True):
        nodes, weights = condensed(x[first : first + size], weight[first : first + size])
        pieces.append((np.full(len(nodes), rows[first]), nodes, weights))
    rows, x, weight = map(np.concatenate, zip(*pieces, strict=True))
    return rows, x, weight


def _unindexed(x: Any, size: int) -> tuple[Any, Array | None]:
    """A parameter as its distinct values, and each unit's place among them; None for a scalar."""
    if all(x.type.broadcastable):
        return x.squeeze(), None
    if x.owner and type(x.owner.op).__name__ in ("AdvancedSubtensor", "AdvancedSubtensor1"):
        base, index, *more = x.owner.inputs
        if not more and base.ndim == 1 and index.dtype != "bool" and is_data(index):
            return base, current(index).astype("int64")
    return x, np.arange(size)


def is_data(x: Any) -> bool:
    return all(
        isinstance(leaf, Constant)
        or (isinstance(leaf, SharedVariable) and isinstance(leaf.type, pt.TensorType))
        for leaf in graph_inputs([x])
    )


def current(x: Any) -> Array:
    if isinstance(x, SharedVariable):
        return x.get_value()
    return x.data if isinstance(x, Constant) else x.eval(mode="FAST_COMPILE")
