"""What the PyMC models of lives share: the scale, the data, the answers and the ArviZ groups.

The pieces take the log of the scale, because after no failure a small shape can put the scale
itself beyond the range of floats. The variable `scale` goes on rising there, slowly, and `log_of`
gives its true log back.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from zfb import logits
from zfb.data.ages import LifeRows, condensed, signed
from zfb.data.life import LifeData
from zfb.data.observation import observation_scheme
from zfb.distributions import inputs
from zfb.distributions.life_likelihood import SYMBOLIC, log_ratio, summed_logp
from zfb.integrate.life_distributions import LifeDistribution, hazard_exp
from zfb.life.spec import LifePriors, Parameterization, Questions
from zfb.sampling.groups import MAX_POINTWISE
from zfb.values import Array

time_from_log, log_of = partial(logits.time_from_log, xp=pt), partial(logits.log_of, xp=pt)


def named(name: str, value: Any, dims: str | None = None) -> Any:
    """The model's variable of this name, if it has a prior; else `value` under this name."""
    variables = pm.modelcontext(None).named_vars
    return variables[name] if name in variables else pm.Deterministic(name, value, dims=dims)


def log_reference_age(parameterization: Parameterization, spread: Any, suffix: str = "") -> Any:
    ages = inputs.numbers(f"reference_ages{suffix}", signed(*parameterization.spans))
    return log_power_mean(ages[0], ages[1], parameterization.power / spread)


def log_power_mean(log_age: Any, weight: Any, power: Any) -> Any:
    """The log of (sum of weight * age^power)^(1 / power), for one power or several."""
    power, top = pt.as_tensor(power), log_age.max()
    return top + pt.log((weight * pt.exp(power[..., None] * (log_age - top))).sum(axis=-1)) / power


def log_scale_from(priors: LifePriors, shape: Any, value: Any, log_age: Any = None) -> Any:
    """The log of the scale at which the measure that has the prior takes this value.

    A reliability or a hazard is at `log_age`, or else at the parameterization's own age.
    """
    life, parameterization = SYMBOLIC[priors.life.name], priors.parameterization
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


def add_design(rows: LifeRows) -> tuple[Array, dict[str, Any]]:
    """Add how the units were observed, as data. What is alike for all stays out of the diagram.

    Returns each unit's row, and the keywords of a censored distribution.
    """
    scheme = observation_scheme(rows)
    row, dim = scheme.row, scheme.dim
    pm.modelcontext(None).add_coord(dim, np.arange(len(row)))
    design = {"dims": dim, "stop": inputs.numbers("stop", scheme.stop, dim)}
    if rows.entry.any():
        design["entry"] = inputs.numbers("entry", rows.entry[row], dim)
    if np.isfinite(scheme.inspections).any():
        design["inspections"] = inputs.numbers("inspections", scheme.inspections)
    if dim == "row":
        design["count"] = inputs.numbers("count", scheme.count, dim)
    return row, design


def add_data(rows: LifeRows) -> dict[str, Any]:
    """Add the lives and their design, and return them as keywords of a censored distribution."""
    row, design = add_design(rows)
    return design | {"observed": inputs.numbers("last_working", rows.start[row], design["dims"])}


def add_index(rows: LifeRows, group: Array) -> Any:
    """Add each unit's group or level, from each row's. It follows `add_data`."""
    scheme = observation_scheme(rows)
    return pm.Data("index", group[scheme.row], dims=scheme.dim)


def add_previous(distribution: str, shape: Any, log_scale: Any, rows: LifeRows | None) -> None:
    """Add the likelihood of an earlier fit's lives, if there are any, as part of the prior."""
    if rows is not None and len(rows.count):
        life = SYMBOLIC[distribution]
        pm.Potential("previous", summed_logp(life, rows, log_scale, life.spread(shape)))


def add_answers(
    distribution: str, shape: Any, log_scale: Any, asked: Questions, suffix: str = ""
) -> Any:
    """Add the failure probability, the hazard and the B-lives of one life, or of each group's."""
    life, dims = SYMBOLIC[distribution], ("group",) * log_scale.ndim
    location, spread = log_scale[..., None], life.spread(shape)[..., None]
    w = (np.log(asked.times) - location) / spread
    p = _probability(life.log_cumulative_hazard(w))
    hazard = pt.exp(pt.minimum(life.log_hazard(w), 600.0)) / (spread * asked.times)
    lives = time_from_log(location + spread * life.at_reliability(1 - asked.percents / 100))
    pm.Deterministic(f"life{suffix}", lives, dims=(*dims, "percent"))
    pm.Deterministic(f"hazard{suffix}", hazard, dims=(*dims, "time"))
    return pm.Deterministic(f"p{suffix}", p, dims=(*dims, "time"))


def add_answers_of_one_life(
    distribution: str, shape: Any, log_scale: Any, asked: Questions, data: LifeData
) -> None:
    """Add those, the other measures of the scale, and any mission or forecast."""
    life = SYMBOLIC[distribution]
    spread = life.spread(shape)

    def failing(age: Any, further: float) -> Any:
        w = (np.log(age + further) - log_scale) / spread
        return _probability(life.log_gain(w, log_ratio(age, further) / spread))

    named("b10", time_from_log(log_scale + spread * life.at_reliability(np.float64(0.9))))
    named("mean_life", time_from_log(log_scale + life.log_mean(spread)))
    pm.Deterministic("R", 1 - add_answers(distribution, shape, log_scale, asked), dims="time")
    if asked.mission:
        pm.Deterministic("mission_p", failing(*asked.mission))
    if asked.horizon:
        log_age, survivors = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])
        expected = (survivors * failing(np.exp(log_age), asked.horizon)).sum()
        pm.Deterministic("expected_failures", expected)


def _probability(log_cumulative_hazard: Any) -> Any:
    return -pt.expm1(-pt.exp(log_cumulative_hazard))


def leave_out_units(groups: dict[str, xr.Dataset], data: LifeRows) -> None:
    """Where units stayed in their rows, give the log likelihood an entry for each unit, for LOO."""
    scheme, sizes = observation_scheme(data), groups["posterior"].sizes
    if scheme.dim == "unit":
        return
    by_row, count = groups.pop("log_likelihood", None), scheme.count
    if by_row and count.sum() * sizes["chain"] * sizes["draw"] <= MAX_POINTWISE:
        rows = np.repeat(np.arange(len(count)), count)
        by_unit = (by_row / by_row["row"].copy(data=count)).isel(row=rows).rename(row="unit")
        groups["log_likelihood"] = by_unit.assign_coords(unit=np.arange(len(rows)))


def count_failures(
    groups: dict[str, xr.Dataset],
    data: LifeRows,
    life: LifeDistribution,
    fixed: Mapping[str, float],
) -> None:
    """Put the `failures` of each row of the data beside the lives, observed and predicted.

    They are coordinates, so that ArviZ 1 takes the lives as the only observed variable.
    """
    scheme = observation_scheme(data)
    firsts = np.flatnonzero(np.diff(scheme.row, prepend=-1))
    for name in groups.keys() & {"observed_data", "prior_predictive", "posterior_predictive"}:
        lives = groups[name]["lives"]
        if scheme.dim == "unit" or name == "observed_data":
            failures = np.add.reduceat((lives.values < scheme.stop) * scheme.count, firsts, -1)
        else:  # one unit was drawn for each row
            drawn = groups[name.removesuffix("_predictive")]
            shape = np.array(fixed.get("shape") or drawn["shape"].values[..., None])
            with np.errstate(divide="ignore"):
                ages = np.log([data.entry[scheme.row], scheme.stop])[:, None, None]
            w = (ages - np.log(drawn["scale"].values[..., None])) / life.spread(shape)
            before, after = hazard_exp(life.log_cumulative_hazard(np.clip(w, -1e6, 1e6)))
            rng = np.random.default_rng(drawn["scale"].values.ravel()[:4].view(np.uint64))
            failures = rng.binomial(scheme.count, -np.expm1(before - after))
        counts = (*lives.dims[:-1], "row"), failures.astype(np.int64)
        groups[name] = groups[name].assign_coords(failures=counts, row=range(len(firsts)))
