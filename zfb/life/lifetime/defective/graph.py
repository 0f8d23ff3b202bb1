"""The pieces of the PyMC model that a defective fraction changes."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from zfb.data.ages import LifeRows
from zfb.data.life import LifeData
from zfb.distributions.defective import SymbolicDefective
from zfb.distributions.life_likelihood import log_failing_at, log_ratio, summed_logp, symbolic
from zfb.life.graph import add_answer, add_further_failures, asked_for
from zfb.life.lifetime.defective.model import SHARE_LEFT
from zfb.life.spec import Questions
from zfb.life_distribution import Distribution


def add_previous(
    fraction: Any, distribution: Distribution, shape: Any, log_scale: Any, rows: LifeRows | None
) -> None:
    """Add the likelihood of an earlier fit's lives, if there are any, as part of the prior."""
    if rows is not None and len(rows.count):
        life: Any = SymbolicDefective(symbolic(distribution), fraction)
        pm.Potential("previous", summed_logp(life, rows, log_scale, life.own.spread(shape)))


def add_answers(
    fraction: Any,
    distribution: Distribution,
    shape: Any,
    log_scale: Any,
    asked: Questions,
    data: LifeData,
) -> None:
    """Add those of the whole product. B-lives are left out, since they can be infinite."""
    life = SymbolicDefective(symbolic(distribution), fraction)
    spread, log_time = life.own.spread(shape), pt.log(asked_for("times", asked.times, "time"))

    def failing(age: Any, further: Any) -> Any:
        w = (pt.log(age + further) - log_scale) / spread
        return pt.exp(life.log_failing(w, log_ratio(age, further, pt) / spread))

    w = (log_time - log_scale) / spread
    pm.Deterministic("R", 1 - pm.Deterministic("p", life.failed_by(w), dims="time"), dims="time")
    add_answer("hazard", pt.exp(log_failing_at(life, log_time, log_scale, spread)), dims="time")
    add_answer(SHARE_LEFT, pt.exp(life.log_share_left(w)), dims="time")
    add_further_failures(failing, asked, data)
