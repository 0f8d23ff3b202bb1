"""What the PyMC models of lives share: the scale, the data and the answers.

The pieces take the log of the scale, because after no failure a small shape can put the scale
itself beyond the range of floats. The variable `scale` goes on rising there, slowly, and `log_of`
gives its true log back.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zfb import logits
from zfb.data.ages import LifeRows, condensed, signed
from zfb.data.life import LifeData
from zfb.data.units import Units
from zfb.distributions import inputs
from zfb.distributions.competing import in_log_terms, summed_first_logp
from zfb.distributions.diagram import undrawn
from zfb.distributions.life_likelihood import log_ratio, summed_logp, symbolic
from zfb.life.spec import LifePriors, Parameterization, Questions
from zfb.life_distribution import Distribution
from zfb.values import Array

_NEWTON_STEPS = 7

time_from_log, log_of = partial(logits.time_from_log, xp=pt), partial(logits.log_of, xp=pt)


def named(name: str, value: Any, dims: str | None = None) -> Any:
    """The model's variable of this name, if it has a prior; else `value` under this name."""
    variables = pm.modelcontext(None).named_vars
    return variables[name] if name in variables else pm.Deterministic(name, value, dims=dims)


def add_answer(name: str, value: Any, dims: str | tuple[str, ...] | None = None) -> None:
    """Add a variable that only the tables need, unless it is one that has a prior."""
    if name not in pm.modelcontext(None).named_vars:
        undrawn(pm.Deterministic(name, value, dims=dims))


def log_reference_age(parameterization: Parameterization, spread: Any, suffix: str = "") -> Any:
    """The ages are no data to PyMC, so a fit keeps its own when it predicts for other units."""
    ages = inputs.hidden(f"reference_ages{suffix}", signed(*parameterization.spans))
    return log_power_mean(ages[0], ages[1], parameterization.power / spread)


def log_power_mean(log_age: Any, weight: Any, power: Any) -> Any:
    """The log of (sum of weight * age^power)^(1 / power), for one power or several."""
    power, top = pt.as_tensor(power), log_age.max()
    return top + pt.log((weight * pt.exp(power[..., None] * (log_age - top))).sum(axis=-1)) / power


def log_scale_from(priors: LifePriors, shape: Any, value: Any, log_age: Any = None) -> Any:
    """The log of the scale at which the measure that has the prior takes this value.

    A reliability or a hazard is at `log_age`, or else at the parameterization's own age.
    """
    life, parameterization = symbolic(priors.life.definition), priors.parameterization
    name, spread = parameterization.name, life.spread(shape)
    if log_age is None and parameterization.spans:
        log_age = log_reference_age(parameterization, spread, priors.suffix)
    if log_age is not None:
        is_reliability = name == "reliability"
        w = life.at_reliability(value) if is_reliability else life.at_log_hazard(pt.log(value))
        return log_age - spread * w
    if name == "mean_life":
        return pt.log(value) - life.log_mean(spread)
    if name in ("scale", "rate"):
        return pt.log(value) if name == "scale" else -pt.log(value)
    w = life.at_reliability(np.float64(1 - parameterization.percent / 100))
    return pt.log(value) - spread * w


def add_scale(priors: LifePriors, shape: Any, value: Any, log_age: Any = None) -> Any:
    """The model's variable `scale`, from the same."""
    return named("scale", time_from_log(log_scale_from(priors, shape, value, log_age)))


def add_design(units: Units) -> dict[str, Any]:
    """Add how the units were observed, as data. What is alike for all stays out of the diagram.

    Returns the keywords of a censored distribution.
    """
    rows, scheme = units.rows, units.scheme
    row, dim = scheme.row, scheme.dim
    pm.modelcontext(None).add_coord(dim, np.arange(len(row)))
    # With no dimension, so that `pm.set_data` can change the number of units without it.
    undrawn(pm.Data("source_row", units.source_rows()))
    design = {"dims": dim, "stop": inputs.numbers("stop", scheme.stop, dim)}
    if rows.entry.any():
        design["entry"] = inputs.numbers("entry", rows.entry[row], dim)
    if np.isfinite(scheme.inspections).any():
        design["inspections"] = inputs.numbers("inspections", scheme.inspections)
    for name in design.keys() & {"stop", "inspections"}:
        design[name].tag.censors = True
    if dim == "row":
        design["count"] = inputs.numbers("count", scheme.count, dim)
    return design


def add_data(units: Units) -> dict[str, Any]:
    """Add the lives and their design, and return them as keywords of a censored distribution."""
    design, working = add_design(units), units.rows.start[units.scheme.row]
    return design | {"observed": inputs.numbers("last_working", working, design["dims"])}


def add_mode_data(units: Units, mode: Array) -> dict[str, Any]:
    """Add the lives with their modes, and return them as keywords of `FirstOfModes`.

    `mode` has the index of the mode of each of `units.rows`, or -1 for a survivor.
    """
    design, records = add_design(units), np.c_[units.rows.start, mode]
    pm.modelcontext(None).add_coord("record", ["last_working", "mode"])
    dims = design["dims"], "record"
    observed = inputs.numbers("recorded", records[units.scheme.row], dims)
    return design | {"observed": observed, "dims": dims}


def add_index(units: Units) -> Any:
    """Add each unit's group or level. It follows `add_data`."""
    return pm.Data("index", np.asarray(units.label)[units.scheme.row], dims=units.scheme.dim)


def add_previous(
    distribution: Distribution, shape: Any, log_scale: Any, rows: LifeRows | None
) -> None:
    """Add the likelihood of an earlier fit's lives, if there are any, as part of the prior."""
    if rows is not None and len(rows.count):
        life = symbolic(distribution)
        pm.Potential("previous", summed_logp(life, rows, log_scale, life.spread(shape)))


def add_previous_modes(
    distributions: Sequence[Distribution], shapes: Any, log_scales: Any, rows: LifeRows, mode: Array
) -> None:
    """The same for competing modes, with the parameters of `FirstOfModes` and each row's mode."""
    if len(rows.count):
        lives, spread = in_log_terms(distributions, shapes)
        pm.Potential("previous", summed_first_logp(rows, mode, log_scales, spread, lives))


def asked_for(name: str, value: object, dims: str | None = None) -> Any:
    """Hold part of a question as data. PyMC then sees that a fit's answers are to another one."""
    variables = pm.modelcontext(None).named_vars
    return variables[name] if name in variables else inputs.helper(name, value, dims)


def add_answers(
    distribution: Distribution,
    shape: Any,
    log_scale: Any,
    asked: Questions,
    suffix: str = "",
    dim: str = "group",
) -> Any:
    """Add the failure probability, the hazard and the B-lives of one life, or of each group's."""
    life, dims = symbolic(distribution), (dim,) * log_scale.ndim
    location, spread = log_scale[..., None], life.spread(shape)[..., None]
    times = asked_for("times", asked.times, "time")
    percents = asked_for("percents", asked.percents, "percent")
    w = (pt.log(times) - location) / spread
    p = _probability(life.log_cumulative_hazard(w))
    hazard = pt.exp(pt.minimum(life.log_hazard(w), 600.0)) / (spread * times)
    lives = time_from_log(location + spread * life.at_reliability(1 - percents / 100))
    add_answer(f"life{suffix}", lives, dims=(*dims, "percent"))
    add_answer(f"hazard{suffix}", hazard, dims=(*dims, "time"))
    return pm.Deterministic(f"p{suffix}", p, dims=(*dims, "time"))


def add_answers_of_one_life(
    distribution: Distribution, shape: Any, log_scale: Any, asked: Questions, data: LifeData
) -> None:
    """Add those, the other measures of the scale, and any mission or forecast."""
    life = symbolic(distribution)
    spread = life.spread(shape)

    def failing(age: Any, further: Any) -> Any:
        w = (pt.log(age + further) - log_scale) / spread
        return _probability(life.log_gain(w, log_ratio(age, further, pt) / spread))

    add_answer("b10", time_from_log(log_scale + spread * life.at_reliability(np.float64(0.9))))
    if life.has_mean:
        add_answer("mean_life", time_from_log(log_scale + life.log_mean(spread)))
    pm.Deterministic("R", 1 - add_answers(distribution, shape, log_scale, asked), dims="time")
    add_further_failures(failing, asked, data)


def add_further_failures(failing: Callable, asked: Questions, data: LifeData) -> None:
    """Add any mission or forecast, from the chance of `failing` at an age in a further time."""
    if asked.mission:
        mission = asked_for("age_and_mission", asked.mission)
        pm.Deterministic("mission_p", failing(mission[0], mission[1]))
    if asked.horizon:
        log_age, survivors = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])
        left = asked_for("survivors_by_age", [np.exp(log_age), survivors])
        expected = (left[1] * failing(left[0], asked_for("horizon", asked.horizon))).sum()
        pm.Deterministic("expected_failures", expected)


def log_first_lives(life: Any, location: Any, spread: Any, percents: Any) -> Any:
    """The log B-lives (..., percents) of the first of the modes along the last axis of `location`.

    They come from Newton's method on the log of the total hazard.
    """
    target, location = pt.log(-pt.log1p(-pt.as_tensor(percents) / 100)), location[..., None, :]
    first = (location + spread * life.at_log_hazard(target[:, None])).min(axis=-1)
    for _ in range(_NEWTON_STEPS):
        w = (first[..., None] - location) / spread
        total = pt.exp(life.log_cumulative_hazard(w)).sum(axis=-1)
        slope = (pt.exp(life.log_hazard(w)) / spread).sum(axis=-1)
        first -= (pt.log(total) - target) * total / slope
    return first


def _probability(log_cumulative_hazard: Any) -> Any:
    return -pt.expm1(-pt.exp(log_cumulative_hazard))
