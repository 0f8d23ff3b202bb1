"""The pieces of a PyMC model of lives: the scale, the data, and what is asked of the life."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zfb import logits
from zfb.data.ages import LifeRows, condensed, signed
from zfb.data.life import LifeData
from zfb.data.observation import ObservationScheme, observation_scheme
from zfb.distributions import inputs
from zfb.distributions.censored import CensoredExponential, CensoredLogNormal, CensoredWeibull
from zfb.distributions.life_likelihood import (
    SymbolicExponential,
    SymbolicLogNormal,
    SymbolicWeibull,
    log_ratio,
    summed_logp,
)
from zfb.life.spec import Parameterization, Questions
from zfb.values import Array

DISTRIBUTIONS = {
    "weibull": SymbolicWeibull,
    "lognormal": SymbolicLogNormal,
    "exponential": SymbolicExponential,
}
time_from_log, log_of = partial(logits.time_from_log, xp=pt), partial(logits.log_of, xp=pt)


def log_reference_age(parameterization: Parameterization, spread: Any, suffix: str = "") -> Any:
    ages = inputs.numbers(f"reference_ages{suffix}", signed(*parameterization.spans))
    power, top = pt.as_tensor(parameterization.power / spread), ages[0].max()
    return top + pt.log((ages[1] * pt.exp(power[..., None] * (ages[0] - top))).sum(axis=-1)) / power


def location(
    life: type[SymbolicWeibull],
    parameterization: Parameterization,
    value: Any,
    spread: Any,
    suffix: str = "",
) -> Any:
    """The log of the scale at which the anchor has this value. `suffix` ends the data's name."""
    if parameterization.spans:
        is_reliability = parameterization.name == "reliability"
        w = life.at_reliability(value) if is_reliability else life.at_log_hazard(pt.log(value))
        return log_reference_age(parameterization, spread, suffix) - spread * w
    if parameterization.name == "mean_life":
        return pt.log(value) - life.log_mean(spread)
    if parameterization.name in ("scale", "rate"):
        return pt.log(value) if parameterization.name == "scale" else -pt.log(value)
    return pt.log(value) - spread * life.at_reliability(
        np.float64(1 - parameterization.percent / 100)
    )


def scale(
    life: type[SymbolicWeibull], parameterization: Parameterization, value: Any, spread: Any
) -> Any:
    """The model's variable `scale`, given the anchor's value."""
    return named("scale", time_from_log(location(life, parameterization, value, spread)))


def named(name: str, value: Any, dims: str | None = None) -> Any:
    """The model's variable of this name, if it has a prior; else `value` under this name."""
    variables = pm.modelcontext(None).named_vars
    return variables[name] if name in variables else pm.Deterministic(name, value, dims=dims)


def design_of(data: LifeRows) -> tuple[ObservationScheme, dict[str, Any]]:
    """Add how the units were watched, as data. What is alike for all stays out of the diagram."""
    scheme = observation_scheme(data)
    row, dim = scheme.row, scheme.dim
    pm.modelcontext(None).add_coord(dim, np.arange(len(row)))
    design = {"stop": inputs.numbers("stop", scheme.stop, dim)}
    if data.entry.any():
        design["entry"] = inputs.numbers("entry", data.entry[row], dim)
    if np.isfinite(scheme.inspections).any():
        design["inspections"] = inputs.numbers("inspections", scheme.inspections)
    if dim == "row":
        design["count"] = inputs.numbers("count", scheme.count, dim)
    return scheme, design


def observe(
    life: type[SymbolicWeibull],
    location: Any,
    spread: Any,
    data: LifeRows,
    group: Array | None = None,
) -> Any:
    """Add the observed lives. A vector `location` or `spread` has a value for each group.

    `group` is each row's index into them; by default each row is its own group.
    """
    scheme, design = design_of(data)
    row, dim = scheme.row, scheme.dim
    location, spread = pt.as_tensor(location), pt.as_tensor(spread)
    if location.ndim or spread.ndim:
        index = pm.Data("index", row if group is None else group[row], dims=dim)
        location, spread = (x[index] if x.ndim else x for x in (location, spread))
    censored: Any = {
        SymbolicWeibull: partial(CensoredWeibull, spread=spread),
        SymbolicLogNormal: partial(CensoredLogNormal, spread=spread),
        SymbolicExponential: CensoredExponential,
    }[life]
    observed = inputs.numbers("last_working", data.start[row], dim)
    return censored("lives", location=location, **design, observed=observed, dims=dim)


def row_by_row(rows: LifeRows) -> dict[str, Array]:
    """A design under which each row's `start` says all of it. It serves no simulation."""
    return {
        "entry": rows.entry,
        "stop": np.where(np.isinf(rows.end), rows.start, np.inf),
        "inspections": np.where(rows.start < rows.end, rows.end, np.inf)[:, None],
        "count": rows.count,
    }


def log_likelihood(life: type[SymbolicWeibull], location: Any, spread: Any, rows: LifeRows) -> Any:
    """The summed log likelihood of weighted rows, for a `pm.Potential`."""
    columns = rows.start, *row_by_row(rows).values()
    value, *design = (pt.constant(x[rows.count > 0], dtype="float64") for x in columns)
    return summed_logp(life, value, location, spread, *design)


def failure_probability(log_cumulative_hazard: Any) -> Any:
    return -pt.expm1(-pt.exp(log_cumulative_hazard))


def life_at(life: type[SymbolicWeibull], location: Any, spread: Any, percent: Any) -> Any:
    """The time by which so many percent fail."""
    w = life.at_reliability(pt.as_tensor(1 - np.asarray(percent, dtype=float) / 100))
    return time_from_log(location + spread * w)


def add_answers(
    life: type[SymbolicWeibull], location: Any, spread: Any, data: LifeData, asked: Questions
) -> None:
    """Add what is asked about the life distribution, as deterministic variables."""

    def failing(age: Any, further: float) -> Any:
        w = (np.log(age + further) - location) / spread
        return failure_probability(life.log_gain(w, log_ratio(age, further) / spread))

    named("scale", time_from_log(location))
    named("b10", life_at(life, location, spread, 10))
    named("mean_life", time_from_log(location + life.log_mean(spread)))
    pm.Deterministic("life", life_at(life, location, spread, asked.percents), dims="percent")
    w = (np.log(asked.times) - location) / spread
    p = pm.Deterministic("p", failure_probability(life.log_cumulative_hazard(w)), dims="time")
    pm.Deterministic("R", 1 - p, dims="time")
    hazard = pt.exp(pt.minimum(life.log_hazard(w), 600.0)) / (spread * asked.times)
    pm.Deterministic("hazard", hazard, dims="time")
    if asked.mission:
        pm.Deterministic("mission_p", failing(*asked.mission))
    if asked.horizon:
        log_age, survivors = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])
        expected = (survivors * failing(np.exp(log_age), asked.horizon)).sum()
        pm.Deterministic("expected_failures", expected)
