"""The pieces of a PyMC model of Weibull lives in groups, each with a rate at a reference age."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from zfb.counts import graph as conjugate
from zfb.data.ages import signed, spans
from zfb.data.observation import observation_scheme
from zfb.distributions import inputs
from zfb.distributions.censored import CensoredWeibull
from zfb.distributions.life_likelihood import SymbolicWeibull
from zfb.life import graph as lives
from zfb.life.pooled.data import GroupedLives
from zfb.life.spec import Questions


def own_shapes(shape: Any, spread: Any) -> tuple[Any, Any]:
    """Lognormal shapes about `shape`, for the groups and for a new one."""
    score, score_new = pm.Normal("shape_score", dims="group"), pm.Normal("shape_score_new")
    conjugate.draw_afterwards(score_new)
    return (
        pm.Deterministic("group_shape", shape * pt.exp(spread * score), dims="group"),
        pm.Deterministic("shape_new", shape * pt.exp(spread * score_new)),
    )


def observe(rate: Any, shape: Any, log_age: Any, rows: GroupedLives) -> Any:
    return lives.observe(
        SymbolicWeibull, log_age - pt.log(rate) / shape, 1 / shape, rows, rows.group
    )


def integrate_out(
    rate: Any, observed: Any, a: Any, b: Any, shape: Any, log_age: Any, rows: GroupedLives
) -> None:
    """Have `fit` sample without the rates and draw them afterwards. No row may be an interval."""
    points = [signed(*spans(group)) for group in rows.each()]
    ages = np.zeros((2, len(points), max(len(weight) for _, weight in points)))
    ages[0] = np.log(rows.start.min())  # padding has no weight, and must not overflow
    for i, (log_time, weight) in enumerate(points):
        ages[:, i, : len(weight)] = log_time, weight
    log_time, weight = inputs.numbers("_log_ages", ages[0]), inputs.numbers("_weights", ages[1])
    exposure = (weight * pt.exp(shape * (log_time - log_age))).sum(axis=-1)
    k = inputs.numbers("_failures", rows.failures, "group")
    log_times = inputs.numbers("_log_times", rows.timed.count @ np.log(rows.timed.end))
    total = conjugate.log_gamma_evidence(a, b, k, exposure).sum()
    total += k.sum() * (pt.log(shape) - shape * log_age) + (shape - 1) * log_times
    observed.tag.marginal = _Together.dist(total, size=len(observation_scheme(rows).row))
    rate.tag.conditional = pm.Gamma.dist(a + k, b + exposure)


class _TogetherRV(RandomVariable):
    name, signature, dtype = "together", "()->()", "float64"

    def summed_logp(self, value: Any, rng: Any, size: Any, total: Any) -> Any:
        return total.sum()


class _Together(pm.Continuous):
    """Lives that are no longer independent, so that only their total log density is known."""

    rv_op = _TogetherRV()

    @classmethod
    def dist(cls, total: Any, **options: Any) -> Any:
        return super().dist([total], **options)

    def logp(value: Any, total: Any) -> Any:
        return pt.zeros_like(value) + total / value.size


def recall(rate: Any, shape: Any, log_age: Any, rows: GroupedLives) -> None:
    """Add the likelihood of an earlier fit's lives, if there are any, as part of the prior."""
    if not len(rows.count):
        return
    columns = lives.row_by_row(rows)
    design = {name: inputs.numbers(f"earlier_{name}", x) for name, x in columns.items()}
    group = pm.Data("earlier_index", rows.group)
    location, shape = (log_age - pt.log(rate) / shape)[group], shape[group] if shape.ndim else shape
    life = CensoredWeibull.dist(location=location, spread=1 / shape, **design)
    pm.Potential("previous", pm.logp(life, inputs.numbers("earlier_working", rows.start)).sum())


def add_answers(rate: Any, shape: Any, log_age: Any, asked: Questions, suffix: str = "") -> None:
    """Add what is asked of each group's life, or of one group's, as deterministic variables."""
    dims = ("group",) * rate.ndim
    log_rate, shape = pt.log(pt.maximum(rate, 1e-300))[..., None], shape[..., None]
    log_hazard = log_rate + shape * (np.log(asked.times) - log_age)
    pm.Deterministic(f"p{suffix}", lives.failure_probability(log_hazard), dims=(*dims, "time"))
    hazard = pt.exp(pt.minimum(log_hazard, 600.0)) * shape / asked.times
    pm.Deterministic(f"hazard{suffix}", hazard, dims=(*dims, "time"))
    life = lives.life_at(SymbolicWeibull, log_age - log_rate / shape, 1 / shape, asked.percents)
    pm.Deterministic(f"life{suffix}", life, dims=(*dims, "percent"))
