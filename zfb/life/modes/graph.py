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
from zfb.data.observation import last_working, next_seen
from zfb.distributions import inputs
from zfb.distributions.censored import as_floats, drawing_inputs, failing_at
from zfb.distributions.life_likelihood import (
    SymbolicLogNormal,
    SymbolicWeibull,
    current,
    is_data,
    log_ratio,
    merged,
    summed_logp,
)
from zfb.life import graph as lives
from zfb.life.modes.data import SURVIVED, ModeRows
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
            lognormal = getattr(SymbolicLogNormal, name)(
                *(pt.switch(mask, x, 1.0) for x in arguments)
            )
            weibull = getattr(SymbolicWeibull, name)(*(pt.switch(mask, 1.0, x) for x in arguments))
            return pt.switch(mask, lognormal, weibull)

        return either


def family(is_lognormal: Any, mode: Any = slice(None)) -> Any:
    """The life of these modes; by default of all, along the last axis."""
    if isinstance(is_lognormal, Constant) and not np.ptp(is_lognormal.data):
        return SymbolicLogNormal if is_lognormal.data[0] else SymbolicWeibull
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
        record, kinds, entry, stop, inspections, count = map(
            current, (value, is_lognormal, *design)
        )
        start, mode = record[:, 0], record[:, 1].astype("int64")
        end = next_seen(start, stop, inspections)
        entry, count = (np.broadcast_to(x, start.shape) for x in (entry, count))
        if np.any((mode == SURVIVED) != np.isinf(end)) or mode.max() >= len(kinds):
            return None
        # Every mode is survived to the start of each row. A timed failure is its own mode's.
        terms = []
        for kind in np.unique(kinds):
            row, of = np.indices((len(start), len(kinds)))[..., kinds == kind].reshape(2, -1)
            is_timed = (start == end)[row] & (mode[row] == of)
            row, of, is_timed = (x[is_timed | (start > entry)[row]] for x in (row, of, is_timed))
            stops = np.where(is_timed, np.inf, start[row])
            age, *rest = map(as_floats, (start[row], entry[row], stops, [np.inf], count[row]))
            index = pytensor.shared(of)
            life = SymbolicLogNormal if kind else SymbolicWeibull
            terms.append(summed_logp(life, age, location[index], spread[index], *rest))
        if len(found := np.flatnonzero((start < end) & np.isfinite(end))):
            found, weight = merged(found, count[found], *(x[found] for x in (mode, start, end)))
            rows = (pytensor.shared(x[found]) for x in (mode, start, end))
            terms.append(pytensor.shared(weight) * log_first_within(*parameters[:3], *rows))
        return None if any(term is None for term in terms) else sum(term.sum() for term in terms)


class FirstOfModes(pm.Continuous):
    """A pair: the last age at which a unit was known to work, and its mode's index, or -1.

    `location`, `spread` and `is_lognormal` are vectors over the modes. The rest is as for
    `CensoredWeibull`.
    """

    rv_type, rv_op = FirstOfModesRV, FirstOfModesRV.rv_op

    @classmethod
    def dist(
        cls,
        location: Any,
        spread: Any,
        is_lognormal: Any,
        *,
        entry: Any = 0.0,
        stop: Any = np.inf,
        inspections: Any = (np.inf,),
        count: Any = 1.0,
        **kwargs: Any,
    ) -> Any:
        given = location, spread, is_lognormal, entry, stop, inspections, count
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

        # A branch that is not taken gets any finite span, since a NaN would spoil the gradient.
        worked = start > entry
        came, left = pt.switch(worked, entry, 0)[..., None], pt.switch(worked, start, 1)[..., None]
        w = pt.switch(worked[..., None], (pt.log(left) - location) / spread, 0)
        gains = family(is_lognormal).log_gain(w, log_ratio(came, left - came, pt) / spread)
        logp = -pt.exp(gains).sum(axis=-1) * worked

        log_time = pt.log(pt.switch(start > 0, start, 1))
        w = (log_time - location[mode]) / spread[mode]
        at_once = family(is_lognormal, mode).log_hazard(w) - pt.log(spread[mode]) - log_time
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


def observe(location: Any, spread: Any, is_lognormal: Sequence[bool], rows: ModeRows) -> Any:
    scheme, design = lives.design_of(rows)
    pm.modelcontext(None).add_coord("record", ["last_working", "mode"])
    dims = scheme.dim, "record"
    observed = inputs.numbers("recorded", np.c_[rows.start, rows.mode][scheme.row], dims)
    return FirstOfModes(
        "lives", location, spread, is_lognormal, **design, observed=observed, dims=dims
    )


def add_answers(
    location: Any, spread: Any, is_lognormal: Sequence[bool], asked: Questions, shares_by: float
) -> None:
    """Add what is asked of each mode and of the product, as deterministic variables."""
    kinds, modes = as_floats(is_lognormal), len(is_lognormal)
    life = family(kinds)

    def standard(log_time: Any) -> Any:
        return (log_time[:, None] - location) / spread

    hazards = pt.exp(pt.minimum(life.log_cumulative_hazard(standard(np.log(asked.times))), 600.0)).T
    with_all = pt.concatenate([hazards, hazards.sum(axis=0, keepdims=True)])
    pm.Deterministic("p", -pt.expm1(-with_all), dims=("mode_or_all", "time"))
    if modes > 1:
        others = ((1 - np.eye(modes))[..., None] * hazards).sum(axis=1)
        pm.Deterministic("p_without", -pt.expm1(-others), dims=("mode", "time"))

    def log_lives(log_hazard: Any) -> Any:
        return location + spread * life.at_log_hazard(pt.as_tensor(log_hazard)[..., None])

    lives.named("b10", lives.time_from_log(log_lives(np.log(-np.log(0.9)))), "mode")
    # The product's B-lives, by Newton's method on the log of the total hazard.
    target = np.log(-np.log1p(-asked.percents / 100))
    own = log_lives(target)
    first = own.min(axis=-1)
    for _ in range(_NEWTON_STEPS * (modes > 1)):
        total = pt.exp(life.log_cumulative_hazard(standard(first))).sum(axis=-1)
        slope = (pt.exp(life.log_hazard(standard(first))) / spread).sum(axis=-1)
        first -= (pt.log(total) - target) * total / slope
    with_all = pt.concatenate([own.T, first[None]])
    pm.Deterministic("life", lives.time_from_log(with_all), dims=("mode_or_all", "percent"))

    span = pt.zeros(modes), pt.full(modes, np.float64(shares_by))
    chances = log_first_within(location, spread, kinds, pt.arange(modes), *span)
    pm.Deterministic("share", pt.exp(chances - log_sum(chances)), dims="mode")
