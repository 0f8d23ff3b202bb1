"""The first of several independent lives, with its mode. The last axis runs over the modes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import Elemwise

from zfb import logits
from zfb.data.ages import LifeRows, WeightedRows
from zfb.data.observation import last_working, next_seen
from zfb.distributions.censored import as_floats, drawing_inputs, failing_at, for_life, register
from zfb.distributions.life_likelihood import (
    SymbolicLife,
    current,
    is_data,
    log_failing_at,
    log_ratio,
    log_surviving,
    merged,
    recorded_rows,
    summed_logp,
    symbolic,
)
from zfb.life_distribution import Distribution
from zfb.values import Array

SURVIVED = -1  # in place of a mode's index
Lives = tuple[SymbolicLife, ...]  # one for each mode


class _Each:
    """The life of each mode, element by element. `mode` has their indices."""

    def __init__(self, lives: Lives, mode: Any) -> None:
        self._masks = {
            life: pt.constant([other is life for other in lives])[mode]
            for life in dict.fromkeys(lives)
        }

    def __getattr__(self, name: str) -> Any:
        def each(*arguments: Any) -> Any:
            # A branch that is not taken gets 1, since an overflow would spoil the gradient.
            found = 0.0
            for life, mask in self._masks.items():
                own = getattr(life, name)(*(pt.switch(mask, x, 1.0) for x in arguments))
                found = pt.switch(mask, own, found)
            return found

        return each


def family(lives: Lives, mode: Any = slice(None)) -> Any:
    """The life of these modes; by default of all, along the last axis."""
    return _Each(lives, mode) if len(set(lives)) > 1 else lives[0]


def in_log_terms(distributions: Sequence[Distribution], shapes: Any) -> tuple[Lives, Any]:
    """The life of each mode, and its spread."""
    lives = tuple(map(symbolic, distributions))
    return lives, family(lives).spread(as_floats(shapes))


def log_sum(x: Any) -> Any:
    """Over the last axis. PyTensor's own would be evaluated one draw at a time."""
    top = disconnected_grad(x.max(axis=-1))
    return top + pt.log(pt.exp(x - top[..., None]).sum(axis=-1))


def _of_mode(values: Any, mode: Any) -> Any:
    """Each unit's value for its own mode. Indexing by row would not vectorize over draws."""
    if values.ndim == 1:
        return values[mode]
    return pt.switch(pt.eq(mode[..., None], pt.arange(values.shape[-1])), values, 0).sum(axis=-1)


def log_first_within(
    location: Any, spread: Any, lives: Lives, mode: Any, start: Any, end: Any
) -> Any:
    """The log chance that a unit which works at `start` fails by `end`, of this mode.

    It is the mode's own chance, times the mean survival of the others at the mode's quantiles.
    Any leading axes of `location` and `spread` broadcast against `mode`, `start` and `end`.
    """
    index, log_end = mode[..., None], pt.log(end)[..., None]
    life, own = family(lives), family(lives, index)
    m, s = (_of_mode(x, mode)[..., None] for x in (location, spread))
    log_start = log_end - log_ratio(start, end - start, pt)[..., None]
    log_p = own.log_failing((log_end - m) / s, (log_end - log_start) / s)
    gathered = logits.log_hazard(logits.from_log(log_p + logits.LOG_NODES, pt), pt)
    reached = logits.log_add(own.log_cumulative_hazard((log_start - m) / s), gathered, pt)
    log_time = pt.minimum(m + s * own.at_log_hazard(reached), log_end)

    def hazards(log_time: Any) -> Any:
        w = (log_time[..., None] - location[..., None, :]) / spread[..., None, :]
        return pt.exp(pt.minimum(life.log_cumulative_hazard(w), 600.0))

    is_other = pt.neq(index[..., None], pt.arange(len(lives)))
    others = (is_other * (hazards(log_time) - hazards(log_start))).sum(axis=-1)
    return log_p[..., 0] + log_sum(logits.LOG_WEIGHTS - others)


def summed_first_logp(rows: LifeRows, mode: Array, location: Any, spread: Any, lives: Lives) -> Any:
    """The sum over rows that stay as they are. `location` may have a row for each of them.

    If it is some `cells[index]`, the rows of one cell are condensed.
    """
    start, end, count = rows.start, rows.end, rows.count
    cells, cell = _cells(location, len(start))
    first = np.zeros(len(start), "int64") if cell is None else cell * len(lives)

    # Every mode is survived to the start of each row. A timed failure is its own mode's.
    terms = []
    for life in dict.fromkeys(lives):
        is_own = [other is life for other in lives]
        row, of = np.indices((len(start), len(lives)))[..., is_own].reshape(2, -1)
        ends = np.where((start == end)[row] & (mode[row] == of), end[row], np.inf)
        each = WeightedRows(start[row], ends, count[row], rows.entry[row])
        own = cells.ravel()[pytensor.shared(first[row] + of)], spread[pytensor.shared(of)]
        terms.append(summed_logp(life, each, *own))
    if len(found := np.flatnonzero((start < end) & np.isfinite(end) & (count > 0))):
        found, weight = merged(found, count[found], *(x[found] for x in (first, mode, start, end)))
        location = cells if cell is None else cells[pytensor.shared(cell[found])]
        columns = (pytensor.shared(x[found]) for x in (mode, start, end))
        chances = log_first_within(location, spread, lives, *columns)
        terms.append(pytensor.shared(weight) * chances)
    return sum(term.sum() for term in terms)


def _cells(x: Any, size: int) -> tuple[Any, Array | None]:
    """The distinct rows of a parameter, and each unit's place among them; None for one row."""
    if x.ndim == 1 or x.type.broadcastable[0]:
        return x.ravel(), None
    op, parents = (x.owner.op, x.owner.inputs) if x.owner else (None, [])
    if isinstance(op, Elemwise) and len(parents) == 1:
        cells, cell = _cells(parents[0], size)
        return op(cells), cell
    # A newer PyTensor keeps the slice of cells[:, index] in the operation, not among its inputs.
    is_by_row = len(parents) == 2 and len(getattr(op, "idx_list", ())) <= 1
    if is_by_row and type(op).__name__ in ("AdvancedSubtensor", "AdvancedSubtensor1"):
        cells, index = parents
        if cells.ndim == 2 and index.dtype != "bool" and is_data(index):
            return cells, current(index).astype("int64")
    return x, np.arange(size)


def _record(lives: Lives, hazards: Any, *parameters: Any) -> Any:
    location, spread, entry, stop, inspections, _ = parameters
    times = failing_at(family(lives), hazards, location, spread, entry[..., None])
    time = times.min(axis=-1)
    mode = pt.switch(time >= stop, SURVIVED, times.argmin(axis=-1))
    return pt.stack([last_working(time, entry, stop, inspections, pt), mode], axis=-1)


class FirstOfModesRV(SymbolicRandomVariable):
    extended_signature = "[rng],[size],(k),(k),(),(),(m),()->[rng],(r)"
    life: Lives

    @classmethod
    def rv_op(cls, *given: Any, rng: Any = None, size: Any = None) -> Any:
        rng, size, parameters, inner = drawing_inputs(cls, given, rng, size)
        each = pt.concatenate([size, [len(cls.life)]])
        next_rng, hazards = pt.random.exponential.make_node(rng, each, pt.constant(1.0)).outputs
        draws = _record(cls.life, hazards.astype("float64"), *inner)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)

    def summed_logp(self, value: Any, rng: Any, size: Any, *parameters: Any) -> Any:
        """The sum of the log density, quickly, for the data as they are now; or None."""
        location, spread, *design = parameters
        is_usual = value.ndim == 2 and location.ndim <= 2 and spread.ndim == 1
        if not is_usual or not all(map(is_data, (value, *design))):
            return None
        record = current(value)
        rows, mode = recorded_rows(record[:, 0], *design), record[:, 1].astype("int64")
        if (
            rows is None
            or np.any((mode == SURVIVED) != np.isinf(rows.end))
            or mode.max() >= len(self.life)
        ):
            return None
        return summed_first_logp(rows, mode, location, spread, self.life)


def _logp(lives: Lives, value: Any, *parameters: Any) -> Any:
    location, spread, entry, stop, inspections, count = parameters
    start, given = value[..., 0], value[..., 1].astype("int64")
    mode = pt.clip(given, 0, len(lives) - 1)
    end = next_seen(start, stop, inspections, pt)

    ages = entry[..., None], start[..., None]
    logp = log_surviving(family(lives), *ages, location, spread).sum(axis=-1)

    log_time = pt.log(pt.switch(start > 0, start, 1))
    own = _of_mode(location, mode), _of_mode(spread, mode)
    at_once = log_failing_at(family(lives, mode), log_time, *own)
    logp += pt.switch(pt.eq(end, start), at_once, 0)
    if not (isinstance(inspections, Constant) and np.isinf(inspections.data).all()):
        is_found = (start < end) & (start < stop)
        span = pt.switch(is_found, start, 0), pt.switch(is_found, end, 1)
        logp += pt.switch(is_found, log_first_within(location, spread, lives, mode, *span), 0)
    is_valid = pt.eq(given, pt.switch(start < stop, mode, SURVIVED))
    is_valid &= (start >= entry) & (start <= stop) & (end > 0)
    return check_parameters(pt.switch(is_valid, count * logp, -np.inf), spread > 0)


def _support_point(lives: Lives, rv: Any, size: Any, *parameters: Any) -> Any:
    return _record(lives, pt.full(pt.concatenate([rv.shape[:-1], [len(lives)]]), 0.7), *parameters)


register(FirstOfModesRV, _logp, _support_point)


@lru_cache(maxsize=64)
def _first_of(lives: Lives) -> Any:
    return for_life(lives, "FirstOfModes", pm.Continuous, FirstOfModesRV)


class FirstOfModes(pm.Continuous):
    """A pair: the last age at which a unit was known to work, and its mode's index, or -1.

    Each mode has its distribution, its shape and the log of its scale. `log_scales` may
    have a row for each unit, as `log_scales[index]` has. The rest is as for `CensoredWeibull`.
    """

    @classmethod
    def dist(
        cls,
        distributions: Sequence[Distribution],
        shapes: Any,
        log_scales: Any,
        *,
        entry: Any = 0.0,
        stop: Any = np.inf,
        inspections: Any = (np.inf,),
        count: Any = 1.0,
        **kwargs: Any,
    ) -> Any:
        lives, spread = in_log_terms(distributions, shapes)
        given = log_scales, spread, entry, stop, inspections, count
        return _first_of(lives).dist(list(map(as_floats, given)), **kwargs)
