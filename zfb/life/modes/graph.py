"""PyMC pieces for competing failure modes. Vectors run over the modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zfb.distributions.competing import family, in_log_terms, log_first_within, log_sum
from zfb.life import graph
from zfb.life.spec import Questions
from zfb.life_distribution import Distribution


def for_each(values: Sequence[Any], modes: int) -> Any:
    """A vector, from a value for each mode or from one for all."""
    return pt.stack(values) if len(values) > 1 else values[0] * pt.ones(modes)


def add_mode_answers(
    distributions: Sequence[Distribution],
    shapes: Any,
    location: Any,
    asked: Questions,
    shares_by: float,
) -> None:
    """Add what is asked of each mode and of the product, as deterministic variables."""
    (lives, spread), modes = in_log_terms(distributions, shapes), len(distributions)
    life, times = family(lives), graph.asked_for("times", asked.times, "time")

    w = (pt.log(times)[:, None] - location) / spread
    hazards = pt.exp(pt.minimum(life.log_cumulative_hazard(w), 600.0)).T
    with_all = pt.concatenate([hazards, hazards.sum(axis=0, keepdims=True)])
    pm.Deterministic("p", -pt.expm1(-with_all), dims=("mode_or_all", "time"))
    if modes > 1:
        others = ((1 - np.eye(modes))[..., None] * hazards).sum(axis=1)
        graph.add_answer("p_without", -pt.expm1(-others), dims=("mode", "time"))

    def log_lives(log_hazard: Any) -> Any:
        return location + spread * life.at_log_hazard(pt.as_tensor(log_hazard)[..., None])

    graph.add_answer("b10", graph.time_from_log(log_lives(np.log(-np.log(0.9)))), "mode")
    percents = graph.asked_for("percents", asked.percents, "percent")
    own = log_lives(pt.log(-pt.log1p(-percents / 100)))
    first = graph.log_first_lives(life, location, spread, percents) if modes > 1 else own[:, 0]
    with_all = pt.concatenate([own.T, first[None]])
    graph.add_answer("life", graph.time_from_log(with_all), dims=("mode_or_all", "percent"))

    span = pt.zeros(modes), pt.full(modes, graph.asked_for("shares_by", shares_by))
    chances = log_first_within(location, spread, lives, pt.arange(modes), *span)
    graph.add_answer("share", pt.exp(chances - log_sum(chances)), dims="mode")
