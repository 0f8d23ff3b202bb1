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
from zfb.distributions.life_likelihood import SYMBOLIC, log_failing_at
from zfb.life import graph
from zfb.life.pooled.data import GroupedLives
from zfb.life.spec import Parameterization


def add_own_shapes(shape: Any, spread: Any) -> tuple[Any, Any]:
    """Lognormal shapes about `shape`, for the groups and for a new one."""
    score, score_new = pm.Normal("shape_score", dims="group"), pm.Normal("shape_score_new")
    conjugate.draw_afterwards(score_new)
    return (
        pm.Deterministic("group_shape", shape * pt.exp(spread * score), dims="group"),
        pm.Deterministic("shape_new", shape * pt.exp(spread * score_new)),
    )


def add_reference_time(reference: Parameterization, shape: Any) -> Any:
    """Add the age at which a group's cumulative hazard is its rate, and return its log."""
    log_age = graph.log_reference_age(reference, 1 / shape)
    return graph.log_of(pm.Deterministic("reference_time", graph.time_from_log(log_age)))


def log_scale_from(rate: Any, shape: Any, log_age: Any) -> Any:
    """The log of the Weibull scale at which the cumulative hazard at this age is `rate`."""
    return log_age - pt.log(pt.maximum(rate, 1e-300)) / shape


def of_groups(x: Any, group: Any) -> Any:
    """The value in each of these groups, of a quantity that they may share."""
    return x[group] if x.ndim else x


def add_previous(shape: Any, log_scale: Any, rows: GroupedLives) -> None:
    graph.add_previous("weibull", of_groups(shape, rows.group), log_scale[rows.group], rows)


def integrate_out(
    rate: Any, observed: Any, a: Any, b: Any, shape: Any, log_age: Any, rows: GroupedLives
) -> None:
    """Have `fit` sample without the rates and draw them afterwards. No row may be an interval."""
    points = [signed(*spans(group)) for group in rows.each()]
    ages = np.zeros((2, len(points), max(len(weight) for _, weight in points)))
    ages[0] = np.log(rows.start.min())  # padding has no weight, and must not overflow
    for i, (log_time, weight) in enumerate(points):
        ages[:, i, : len(weight)] = log_time, weight
    log_time, weight = inputs.helper("_log_ages", ages[0]), inputs.helper("_weights", ages[1])
    exposure = (weight * pt.exp(shape * (log_time - log_age))).sum(axis=-1)
    k = inputs.helper("_failures", rows.failures, "group")
    log_times = inputs.helper("_log_times", rows.timed.count @ np.log(rows.timed.end))
    total = conjugate.log_gamma_evidence(a, b, k, exposure).sum()
    # The log hazard is linear in log time, so the mean stands for all the failures.
    mean = log_times / pt.maximum(k.sum(), 1)
    total += k.sum() * log_failing_at(SYMBOLIC["weibull"], mean, log_age, 1 / shape)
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
