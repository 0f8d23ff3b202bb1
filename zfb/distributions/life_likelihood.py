"""Life distributions and the likelihood of censored lives in PyTensor.

A life has log T = location + spread * W. Every unit survives from its entry to the start of its
row, and a failed unit then fails at once, or by the end of its row. Every life model's PyMC
graph is made of these three terms.

They are written through the log of the cumulative hazard H. `pm.Censored` goes through the cdf
instead, and its gradient is NaN past H = 720.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.elemwise import Elemwise

from zfb import logits
from zfb.data.ages import FEW, LifeRows, WeightedRows, condensed
from zfb.data.observation import next_seen
from zfb.errors import InputError
from zfb.life_distribution import (
    BUILT_IN,
    FUNCTIONS,
    METHODS,
    Distribution,
    LifeDistribution,
    definition_of,
    evaluated,
    tails_of,
)
from zfb.values import Array

FROM_BIRTH = 1e6  # stands for log(end / start) where the start is 0


class SymbolicLife(ABC):
    """The distribution of W. It is the exact engine's `NumericLife`, written a second time."""

    definition: LifeDistribution
    has_mean = True

    def spread(self, shape: Any) -> Any:
        return 1 / shape

    @abstractmethod
    def at_reliability(self, reliability: Any) -> Any: ...

    @abstractmethod
    def at_log_hazard(self, log_cumulative_hazard: Any) -> Any: ...

    def log_mean(self, spread: Any) -> Any:
        """The log of mean life over the scale, if it `has_mean`."""
        raise NotImplementedError

    @abstractmethod
    def log_survival(self, w: Any) -> Any: ...

    @abstractmethod
    def log_cumulative_hazard(self, w: Any) -> Any: ...

    @abstractmethod
    def log_hazard(self, w: Any) -> Any: ...

    def log_gain(self, w: Any, rise: Any) -> Any:
        """The log of the hazard gathered from w - rise to w."""
        end = self.log_cumulative_hazard(w)
        return end + pt.log1mexp(pt.minimum(self.log_cumulative_hazard(w - rise) - end, -1e-30))

    def log_failing(self, w: Any, rise: Any) -> Any:
        """The log probability that a unit which reached w - rise fails by w."""
        return logits.log_p_from_log_hazard(self.log_gain(w, rise), pt)


class SymbolicWeibull(SymbolicLife):
    """W has the smallest-extreme-value distribution, and spread = 1 / shape."""

    definition = BUILT_IN["weibull"]

    def at_reliability(self, reliability: Any) -> Any:
        return pt.log(-pt.log(reliability))

    def at_log_hazard(self, log_cumulative_hazard: Any) -> Any:
        return log_cumulative_hazard

    def log_mean(self, spread: Any) -> Any:
        return pt.gammaln(1 + spread)

    def log_survival(self, w: Any) -> Any:
        return -pt.exp(w)

    def log_cumulative_hazard(self, w: Any) -> Any:
        return w

    def log_hazard(self, w: Any) -> Any:
        return w

    def log_gain(self, w: Any, rise: Any) -> Any:
        return w + pt.log1mexp(-rise)


class SymbolicLogNormal(SymbolicLife):
    """W is standard normal, and spread = shape."""

    definition = BUILT_IN["lognormal"]

    def spread(self, shape: Any) -> Any:
        return shape

    def at_reliability(self, reliability: Any) -> Any:
        return np.sqrt(2) * pt.erfcinv(2 * reliability)

    def at_log_hazard(self, log_cumulative_hazard: Any) -> Any:
        hazard = pt.exp(log_cumulative_hazard)
        far = pt.maximum(hazard, 700.0)  # where the reliability underflows
        # From whichever of the two tails has the digits.
        tail = pt.clip(pt.switch(hazard < 0.5, -pt.expm1(-hazard), pt.exp(-hazard)), 1e-305, 1)
        near = pt.switch(hazard < 0.5, -1, 1) * self.at_reliability(tail)
        return pt.switch(hazard < 700, near, pt.sqrt(2 * far - pt.log(4 * np.pi * far)))

    def log_mean(self, spread: Any) -> Any:
        return spread**2 / 2

    def log_survival(self, w: Any) -> Any:
        log_tail = _log_normal_tail(w)
        return pt.switch(w > 0, log_tail, pt.log1p(-pt.exp(log_tail)))

    def log_cumulative_hazard(self, w: Any) -> Any:
        log_tail = _log_normal_tail(w)
        usual = pt.switch(w > 0, -log_tail, -pt.log1p(-pt.exp(pt.maximum(log_tail, -40.0))))
        return pt.switch((w < 0) & (log_tail < -40), log_tail, pt.log(usual))

    def log_hazard(self, w: Any) -> Any:
        return -self.log_survival(w) - (w**2 + np.log(2 * np.pi)) / 2


class SymbolicDescribed(SymbolicLife):
    """Any other distribution, from its description alone."""

    has_mean = False

    def __init__(self, definition: LifeDistribution) -> None:
        self.definition, self._tails = definition, tails_of(definition)
        for method in METHODS:
            self._check(method)

    def at_reliability(self, reliability: Any) -> Any:
        return self.at_log_hazard(pt.log(-pt.log(reliability)))

    def at_log_hazard(self, log_cumulative_hazard: Any) -> Any:
        return self._tails.at_log_hazard(log_cumulative_hazard, pt)

    def log_survival(self, w: Any) -> Any:
        return self._tails.log_survival(w, pt)

    def log_cumulative_hazard(self, w: Any) -> Any:
        return self._tails.log_cumulative_hazard(w, pt)

    def log_hazard(self, w: Any) -> Any:
        return self._tails.log_hazard(w, pt)

    def _check(self, method: str) -> None:
        """A formula must give what it gives in NumPy, and have a gradient, wherever it is used."""
        points = self._tails.probabilities if method == "quantile" else self._tails.points
        formula, x = getattr(self.definition, method), pt.dvector()

        def with_gradient() -> list[Array]:
            value = formula(x, pt)
            both = pytensor.function([x], [value, pt.grad(value.sum(), x)], mode=_PLAIN)
            return both(points)

        with np.errstate(all="ignore"):
            found, gradient = evaluated(self.definition, method, with_gradient, "in PyTensor")
        wanted, name = formula(points, FUNCTIONS), f"{type(self.definition).__name__}.{method}"
        floor = 0 if method == "log_survival" else 1e-5  # only it needs its digits near 0
        for i in np.flatnonzero(~np.isclose(found, wanted, rtol=1e-5, atol=floor))[-1:]:
            raise InputError(
                f"The two engines disagree on {name}: at {points[i]:.6g} NumPy gives "
                f"{wanted[i]:.6g}, and PyTensor {found[i]:.6g}. Write one formula for both, with "
                "the functions of xp."
            )
        for i in np.flatnonzero(~np.isfinite(gradient))[-1:]:
            raise InputError(
                f"{name} has no finite gradient at {points[i]:.6g}, and MCMC needs one. If it "
                "uses xp.where, give the branch that is not taken a safe argument."
            )


SYMBOLIC = {"weibull": SymbolicWeibull(), "lognormal": SymbolicLogNormal()}
SYMBOLIC["exponential"] = SYMBOLIC["weibull"]
_PLAIN = Mode(linker="py", optimizer=None)
_described = lru_cache(maxsize=64)(SymbolicDescribed)


def symbolic(distribution: Distribution) -> SymbolicLife:
    definition = definition_of(distribution)
    is_closed_form = definition.name in SYMBOLIC and definition == BUILT_IN[definition.name]
    return SYMBOLIC[definition.name] if is_closed_form else _described(definition)


def _log_normal_tail(w: Any) -> Any:
    """The nearer tail. `abs` would lose the gradient at 0."""
    return pt.log(pt.erfcx(pt.switch(w > 0, w, -w) / np.sqrt(2)) / 2) - w**2 / 2


def log_ratio(start: Any, length: Any, xp: Any = np) -> Any:
    """log((start + length) / start); `xp` is NumPy or `pytensor.tensor`."""
    return xp.where(start > 0, xp.log1p(length / xp.where(start > 0, start, 1)), FROM_BIRTH)


def log_surviving(life: Any, entry: Any, age: Any, location: Any, spread: Any) -> Any:
    """The log probability that a unit which works at `entry` still works at `age`."""
    worked = age > entry
    return -(worked * pt.exp(life.log_gain(*_span(entry, age, worked, location, spread))))


def log_failing_at(life: Any, log_time: Any, location: Any, spread: Any) -> Any:
    """The log hazard at this time, which is the term of a timed failure."""
    return life.log_hazard((log_time - location) / spread) - pt.log(spread) - log_time


def pointwise_logp(life: SymbolicLife, start: Any, end: Any, entry: Any, *parameters: Any) -> Any:
    """For one unit that ended in (start, end]. The `parameters` are the location and spread."""
    is_found = (start < end) & ~pt.isinf(end)
    at_once = log_failing_at(life, pt.log(pt.switch(start > 0, start, 1)), *parameters)
    within = life.log_failing(*_span(start, end, is_found, *parameters))
    failing = pt.switch(pt.eq(start, end), at_once, pt.switch(is_found, within, 0))
    return failing + log_surviving(life, entry, start, *parameters)


def _span(start: Any, end: Any, is_used: Any, location: Any, spread: Any) -> tuple[Any, Any]:
    """W at the end, and its rise from the start."""
    # A branch that is not taken gets any finite span, since a NaN would spoil the gradient.
    start, end = pt.switch(is_used, start, 0), pt.switch(is_used, end, 1)
    w = pt.switch(is_used, (pt.log(end) - location) / spread, 0)
    return w, log_ratio(start, end - start, pt) / spread


def summed_logp(life: SymbolicLife, rows: LifeRows, location: Any, spread: Any) -> Any:
    """The sum over rows that stay as they are. A vector parameter has a value for each row.

    Each term is worked out on its own rows only, and units that share their parameters are
    condensed to a few hundred points. The graph is the same for all data.
    """
    start, end, entry, count = rows.start, rows.end, rows.entry, rows.count
    parts = [_unindexed(x, len(start)) for x in (location, spread)]
    group = np.zeros(len(start), dtype=int)
    for _, index in parts:
        group = group if index is None else group * (index.max() - index.min() + 1) + index

    def parameters(chosen: Array) -> list[Any]:
        return [x if i is None else x[pytensor.shared(i[chosen])] for x, i in parts]

    def points(time: Array, is_chosen: Array) -> tuple[Array, Array, Array]:
        chosen = np.flatnonzero(is_chosen & (count > 0))
        return _by_group(chosen, group[chosen], np.log(time[chosen]), count[chosen])

    worked = start > entry
    left, came = points(start, worked), points(entry, worked & (entry > 0))
    m, s = parameters(np.r_[left[0], came[0]])
    w = (pytensor.shared(np.r_[left[1], came[1]]) - m) / s
    total = (pytensor.shared(np.r_[left[2], -came[2]]) * life.log_survival(w)).sum()

    chosen, log_time, weight = points(start, start == end)
    at_once = log_failing_at(life, pytensor.shared(log_time), *parameters(chosen))
    total += (pytensor.shared(weight) * at_once).sum()

    chosen = np.flatnonzero((start < end) & np.isfinite(end) & (count > 0))
    chosen, weight = merged(chosen, count[chosen], group[chosen], start[chosen], end[chosen])
    m, s = parameters(chosen)
    w = (pytensor.shared(np.log(end[chosen])) - m) / s
    rise = pytensor.shared(log_ratio(start[chosen], (end - start)[chosen])) / s
    total += (pytensor.shared(weight) * life.log_failing(w, rise)).sum()
    # As a term of its own, the check does not keep the gradient out of the loops above.
    return total + pt.switch(pt.all(parts[1][0] > 0), 0, -np.inf)


def recorded_rows(working: Array, *design: Any) -> WeightedRows | None:
    """The rows behind the last ages known to work; None unless they and the design are valid."""
    entry, stop, inspections, count = map(current, design)
    end = next_seen(working, stop, inspections)
    entry, count = (np.broadcast_to(x, working.shape) for x in (entry, count))
    is_valid = (entry >= 0) & (entry <= working) & (working <= stop) & (end > 0)
    return WeightedRows(working, end, count, entry) if is_valid.all() else None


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
    if x.owner and isinstance(x.owner.op, Elemwise) and len(x.owner.inputs) == 1:
        base, index = _unindexed(x.owner.inputs[0], size)  # such as the log of scale[group]
        return x.owner.op(base), index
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
