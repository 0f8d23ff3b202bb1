"""PyMC pieces for competing failure modes. Vectors run over the modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant

from zfb import logits
from zfb.data.ages import WeightedRows
from zfb.data.observation import last_working, next_seen
from zfb.data.units import Units
from zfb.distributions import inputs
from zfb.distributions.censored import as_floats, drawing_inputs, failing_at
from zfb.distributions.life_likelihood import (
    SYMBOLIC,
    current,
    is_data,
    log_failing_at,
    log_ratio,
    log_surviving,
    merged,
    recorded_rows,
    summed_logp,
)
from zfb.life import graph
from zfb.life.modes.data import SURVIVED
from zfb.life.spec import Questions

_NEWTON_STEPS = 7


class _Either:
    """A Weibull or a lognormal, element by element."""

    def __init__(self, is_lognormal: Any) -> None:
        self.is_lognormal = is_lognormal

    def __getattr__(self, name: str) -> Any:
        def either(*arguments: Any) -> Any:
            # The branch that is not taken gets 1, since an overflow would spoil the gradient.
            mask = self.is_lognormal
            lognormal = getattr(SYMBOLIC["lognormal"], name)(
                *(pt.switch(mask, x, 1.0) for x in arguments)
            )
            weibull = getattr(SYMBOLIC["weibull"], name)(
                *(pt.switch(mask, 1.0, x) for x in arguments)
            )
            return pt.switch(mask, lognormal, weibull)

        return either


def family(is_lognormal: Any, mode: Any = slice(None)) -> Any:
    """The life of these modes; by default of all, along the last axis."""
    if isinstance(is_lognormal, Constant) and not np.ptp(is_lognormal.data):
        return SYMBOLIC["lognormal" if is_lognormal.data[0] else "weibull"]
    return _Either(is_lognormal[mode])


def log_sum(x: Any) -> Any:
    """Over the last axis. PyTensor's own would be evaluated one draw at a time."""
    top = disconnected_grad(x.max(axis=-1))
    return top + pt.log(pt.exp(x - top[..., None]).sum(axis=-1))


def log_first_within(
    location: Any, spread: Any, is_lognormal: Any, mode: Any, start: Any, end: Any
) -> Any:
    """The log chance that a unit which works at `start` fails by `end`, of this mode.

    It is the mode's own chance, times the mean survival of the others at the mode's quantiles.
    """
    index, log_end = mode[..., None], pt.log(end)[..., None]
    life, own, m, s = (
        family(is_lognormal),
        family(is_lognormal, index),
        location[index],
        spread[index],
    )
    log_start = log_end - log_ratio(start, end - start, pt)[..., None]
    log_p = own.log_failing((log_end - m) / s, (log_end - log_start) / s)
    gathered = logits.log_hazard(logits.from_log(log_p + logits.LOG_NODES, pt), pt)
    reached = logits.log_add(own.log_cumulative_hazard((log_start - m) / s), gathered, pt)
    log_time = pt.minimum(m + s * own.at_log_hazard(reached), log_end)

    def hazards(log_time: Any) -> Any:
        w = (log_time[..., None] - location) / spread
        return pt.exp(pt.minimum(life.log_cumulative_hazard(w), 600.0))

    is_other = pt.neq(index[..., None], pt.arange(is_lognormal.shape[0]))
    others = (is_other * (hazards(log_time) - hazards(log_start))).sum(axis=-1)
    return log_p[..., 0] + log_sum(logits.LOG_WEIGHTS - others)


def _record(hazards: Any, *parameters: Any) -> Any:
    location, spread, is_lognormal, entry, stop, inspections, _ = parameters
    times = failing_at(family(is_lognormal), hazards, location, spread, entry[..., None])
    time = times.min(axis=-1)
    mode = pt.switch(time >= stop, SURVIVED, times.argmin(axis=-1))
    return pt.stack([last_working(time, entry, stop, inspections, pt), mode], axis=-1)


class FirstOfModesRV(SymbolicRandomVariable):
    name = "FirstOfModes"
    extended_signature = "[rng],[size],(k),(k),(k),(),(),(m),()->[rng],(r)"
    _print_name = (name, rf"\operatorname{{{name}}}")

    @classmethod
    def rv_op(cls, *given: Any, rng: Any = None, size: Any = None) -> Any:
        rng, size, parameters, inner = drawing_inputs(cls, given, rng, size)
        each = pt.concatenate([size, inner[0].shape])
        next_rng, hazards = pt.random.exponential.make_node(rng, each, pt.constant(1.0)).outputs
        draws = _record(hazards.astype("float64"), *inner)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)

    def summed_logp(self, value: Any, rng: Any, size: Any, *parameters: Any) -> Any:
        """The sum of the log density, quickly, for the data as they are now; or None."""
        location, spread, is_lognormal, *design = parameters
        if value.ndim != 2 or not all(map(is_data, (value, is_lognormal, *design))):
            return None
        record, kinds = current(value), current(is_lognormal)
        rows, mode = recorded_rows(record[:, 0], *design), record[:, 1].astype("int64")
        if (
            rows is None
            or np.any((mode == SURVIVED) != np.isinf(rows.end))
            or mode.max() >= len(kinds)
        ):
            return None
        start, end, count = rows.start, rows.end, rows.count

        # Every mode is survived to the start of each row. A timed failure is its own mode's.
        terms = []
        for kind in np.unique(kinds):
            row, of = np.indices((len(start), len(kinds)))[..., kinds == kind].reshape(2, -1)
            ends = np.where((start == end)[row] & (mode[row] == of), end[row], np.inf)
            each, index = (
                WeightedRows(start[row], ends, count[row], rows.entry[row]),
                pytensor.shared(of),
            )
            life = SYMBOLIC["lognormal" if kind else "weibull"]
            terms.append(summed_logp(life, each, location[index], spread[index]))
        if len(found := np.flatnonzero((start < end) & np.isfinite(end))):
            found, weight = merged(found, count[found], *(x[found] for x in (mode, start, end)))
            columns = (pytensor.shared(x[found]) for x in (mode, start, end))
            terms.append(pytensor.shared(weight) * log_first_within(*parameters[:3], *columns))
        return sum(term.sum() for term in terms)


class FirstOfModes(pm.Continuous):
    """A pair: the last age at which a unit was known to work, and its mode's index, or -1.

    Each mode has its distribution by name, its shape and the log of its scale. The rest is as for
    `CensoredWeibull`.
    """

    rv_type, rv_op = FirstOfModesRV, FirstOfModesRV.rv_op

    @classmethod
    def dist(
        cls,
        distributions: Sequence[str],
        shapes: Any,
        log_scales: Any,
        *,
        entry: Any = 0.0,
        stop: Any = np.inf,
        inspections: Any = (np.inf,),
        count: Any = 1.0,
        **kwargs: Any,
    ) -> Any:
        is_lognormal, spread = _in_log_terms(distributions, shapes)
        given = log_scales, spread, is_lognormal, entry, stop, inspections, count
        return super().dist(list(map(as_floats, given)), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return _record(
            pt.full(pt.concatenate([rv.shape[:-1], parameters[0].shape]), 0.7), *parameters
        )

    def logp(value: Any, *parameters: Any) -> Any:
        location, spread, is_lognormal, entry, stop, inspections, count = parameters
        start, given = value[..., 0], value[..., 1].astype("int64")
        mode, end = (
            pt.clip(given, 0, location.shape[0] - 1),
            next_seen(start, stop, inspections, pt),
        )

        ages = entry[..., None], start[..., None]
        logp = log_surviving(family(is_lognormal), *ages, location, spread).sum(axis=-1)

        log_time = pt.log(pt.switch(start > 0, start, 1))
        at_once = log_failing_at(family(is_lognormal, mode), log_time, location[mode], spread[mode])
        logp += pt.switch(pt.eq(end, start), at_once, 0)
        if not (isinstance(inspections, Constant) and np.isinf(inspections.data).all()):
            is_found = (start < end) & (start < stop)
            span = pt.switch(is_found, start, 0), pt.switch(is_found, end, 1)
            logp += pt.switch(
                is_found, log_first_within(location, spread, is_lognormal, mode, *span), 0
            )
        is_valid = pt.eq(given, pt.switch(start < stop, mode, SURVIVED))
        is_valid &= (start >= entry) & (start <= stop) & (end > 0)
        return check_parameters(pt.switch(is_valid, count * logp, -np.inf), spread > 0)


def for_each(values: Sequence[Any], modes: int) -> Any:
    """A vector, from a value for each mode or from one for all."""
    return pt.stack(values) if len(values) > 1 else values[0] * pt.ones(modes)


def _in_log_terms(distributions: Sequence[str], shapes: Any) -> tuple[Any, Any]:
    """Which modes are lognormal, and the spread of each."""
    is_lognormal = as_floats([name == "lognormal" for name in distributions])
    return is_lognormal, family(is_lognormal).spread(as_floats(shapes))


def add_mode_data(units: Units) -> dict[str, Any]:
    """Add the lives with their modes, and return them as keywords of `FirstOfModes`."""
    design, records = graph.add_design(units), np.c_[units.rows.start, np.asarray(units.label)]
    pm.modelcontext(None).add_coord("record", ["last_working", "mode"])
    dims = design["dims"], "record"
    observed = inputs.numbers("recorded", records[units.scheme.row], dims)
    return design | {"observed": observed, "dims": dims}


def add_mode_answers(
    distributions: Sequence[str], shapes: Any, location: Any, asked: Questions, shares_by: float
) -> None:
    """Add what is asked of each mode and of the product, as deterministic variables."""
    (kinds, spread), modes = _in_log_terms(distributions, shapes), len(distributions)
    life, times = family(kinds), graph.asked_for("times", asked.times, "time")

    def standard(log_time: Any) -> Any:
        return (log_time[:, None] - location) / spread

    hazards = pt.exp(pt.minimum(life.log_cumulative_hazard(standard(pt.log(times))), 600.0)).T
    with_all = pt.concatenate([hazards, hazards.sum(axis=0, keepdims=True)])
    pm.Deterministic("p", -pt.expm1(-with_all), dims=("mode_or_all", "time"))
    if modes > 1:
        others = ((1 - np.eye(modes))[..., None] * hazards).sum(axis=1)
        graph.add_answer("p_without", -pt.expm1(-others), dims=("mode", "time"))

    def log_lives(log_hazard: Any) -> Any:
        return location + spread * life.at_log_hazard(pt.as_tensor(log_hazard)[..., None])

    graph.add_answer("b10", graph.time_from_log(log_lives(np.log(-np.log(0.9)))), "mode")
    # The product's B-lives, by Newton's method on the log of the total hazard.
    target = pt.log(-pt.log1p(-graph.asked_for("percents", asked.percents, "percent") / 100))
    own = log_lives(target)
    first = own.min(axis=-1)
    for _ in range(_NEWTON_STEPS * (modes > 1)):
        total = pt.exp(life.log_cumulative_hazard(standard(first))).sum(axis=-1)
        slope = (pt.exp(life.log_hazard(standard(first))) / spread).sum(axis=-1)
        first -= (pt.log(total) - target) * total / slope
    with_all = pt.concatenate([own.T, first[None]])
    graph.add_answer("life", graph.time_from_log(with_all), dims=("mode_or_all", "percent"))

    span = pt.zeros(modes), pt.full(modes, graph.asked_for("shares_by", shares_by))
    chances = log_first_within(location, spread, kinds, pt.arange(modes), *span)
    graph.add_answer("share", pt.exp(chances - log_sum(chances)), dims="mode")
