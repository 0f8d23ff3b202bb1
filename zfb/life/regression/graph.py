"""The pieces of a PyMC model of a regression of lives."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from zfb.counts.graph import draw_afterwards
from zfb.distributions import inputs
from zfb.distributions.life_likelihood import symbolic
from zfb.distributions.transforms import NonCentered
from zfb.integrate.life_distributions import Weibull, numeric
from zfb.life import graph
from zfb.life.regression.data import CellRows, Cells, Grouping, places, signed_by_cell
from zfb.life.regression.spec import INTERCEPT, RegressionPriors
from zfb.life.spec import Questions
from zfb.life_distribution import Distribution
from zfb.sampling.power_sums import power_sums
from zfb.sampling.whitening import Guide, Regression
from zfb.values import Array

_FEW_FAILURES = 5  # in a group, after which its effect is nearly normal


class Mode(NamedTuple):
    """The variables of one failure mode, or of the only one."""

    intercept: Any
    coefficients: list[Any]
    shape: Any
    sds: list[Any]
    effects: list[Any]
    suffix: str


def coords(cells: Cells) -> dict[str, Any]:
    found: dict[str, Any] = {"cell": np.arange(len(cells.x))}
    found |= {grouping.dim: grouping.levels for grouping in cells.groupings}
    if cells.coefficients:
        found["term"] = [x.name for x in cells.coefficients]
    if cells.groupings:
        found["group"] = places(cells, cells.use).names[:-1]
    return found | ({"mode": cells.modes} if cells.has_modes else {})


def add_covariates(cells: Cells) -> tuple[Any, list[Any]]:
    """Add the model matrix, and each cell's group in each grouping."""
    x = inputs.numbers("model_matrix", cells.x, ("cell", "term")) if cells.coefficients else cells.x
    return x, [pm.Data(f"{g.name}_of_cell", g.of_cell, dims="cell") for g in cells.groupings]


def linear(x: Any, coefficients: Sequence[Any]) -> Any:
    """x @ coefficients, for a matrix or for one row."""
    terms = (x[..., i] * coefficient for i, coefficient in enumerate(coefficients))
    return sum(terms, pt.zeros(x.shape[:-1]))


def add_intercept(
    priors: RegressionPriors,
    cells: Cells,
    value: Any,
    shape: Any,
    slopes: list[Any],
    sds: list[Any],
) -> Any:
    """The model's `Intercept`, at which the measure that has the prior takes this value.

    A reliability with no age of its own is that of a unit from any group, at the effective age.
    """
    if priors.intercept is not None:
        return value
    if priors.is_at_effective_age:
        intercept = _at_effective_age(priors, value, shape, sds, partial(_log_age, cells, slopes))
    else:
        in_use = inputs.hidden("reference_use", cells.matrix(cells.use)[0])
        intercept = graph.log_scale_from(priors.life, shape, value) - linear(in_use, slopes)
    return pm.Deterministic(INTERCEPT + priors.suffix, intercept)


def _at_effective_age(
    priors: RegressionPriors, reliability: Any, shape: Any, sds: list[Any], log_age: Callable
) -> Any:
    """The intercept. `log_age` gives the log of the effective age, for a power."""
    life = symbolic(priors.life.life.definition)
    spread = life.spread(shape)
    spread = pt.sqrt(spread**2 + sum(sd**2 for sd in sds)) if sds else spread
    return log_age(priors.life.life.power / spread) - spread * life.at_reliability(reliability)


def _log_age(cells: Cells, slopes: list[Any], power: Any) -> Any:
    """The log of the effective age, as the test would have run with every covariate at 0."""
    cell, log_age, weight = cells.reference_ages
    conditions, index = np.unique(cell, return_inverse=True)
    moved = linear(inputs.hidden("reference_x", cells.x[conditions]), slopes)
    ages = inputs.hidden("reference_ages", np.array([log_age, weight]))
    at_zero = ages[0] - moved[inputs.hidden("reference_cells", index).astype("int64")]
    return graph.log_power_mean(at_zero, ages[1], power)


def add_answers(
    distribution: Distribution, modes: list[Mode], cells: Cells, asked: Questions
) -> None:
    """Add what is asked of the product in use: for each group, and for a new one."""
    where, life = places(cells, cells.use), symbolic(distribution)
    news = [[_add_new_effect(g, sd, m) for g, sd in _sds(cells, m)] for m in modes]
    x_new = _matrix("model_matrix_new", where.x[-1], "term")
    of_new = [
        mode.intercept + linear(x_new, mode.coefficients) + sum(new)
        for mode, new in zip(modes, news, strict=True)
    ]
    locations = {"_new" * bool(cells.groupings): of_new}
    if cells.groupings:
        x = _matrix("model_matrix_of_groups", where.x[:-1], ("group", "term"))
        levels = [
            inputs.helper(f"{grouping.name}_of_groups", own[:-1], "group").astype("int64")
            for grouping, own in zip(cells.groupings, where.levels, strict=True)
        ]
        locations[""] = [
            mode.intercept
            + linear(x, mode.coefficients)
            + sum(map(_known_or_new, mode.effects, new, levels))
            for mode, new in zip(modes, news, strict=True)
        ]
    if not cells.has_modes:
        for suffix, (location,) in locations.items():
            graph.add_answers(distribution, modes[0].shape, location, asked, suffix)
        return
    spread = life.spread(pt.stack([mode.shape for mode in modes]))
    for suffix, each in locations.items():
        _add_first_of_modes(life, pt.stack(each, axis=-1), spread, asked, suffix)
    graph.add_answers(distribution, life.spread(spread), pt.stack(of_new), asked, "_mode", "mode")


def _sds(cells: Cells, mode: Mode) -> list[tuple[Grouping, Any]]:
    return list(zip(cells.groupings, mode.sds, strict=True))


def _matrix(name: str, x: Array, dims: Any) -> Any:
    return inputs.helper(name, x, dims) if x.size else x


def _add_new_effect(grouping: Grouping, sd: Any, mode: Mode) -> Any:
    name = f"{grouping.name}_effect_new{mode.suffix}"
    effect = pm.Normal(name, 0, sd, default_transform=NonCentered())
    draw_afterwards(effect)
    return effect


def _known_or_new(effects: Any, new: Any, level: Any) -> Any:
    """A level past the known ones stands for a new group."""
    last = effects.shape[0] - 1
    return pt.switch(level > last, new, effects[pt.minimum(level, last)])


def _add_first_of_modes(
    life: Any, location: Any, spread: Any, asked: Questions, suffix: str
) -> None:
    """The last axis of `location` runs over the modes, whose hazards add up."""
    dims = ("group",) * (location.ndim - 1)
    times = graph.asked_for("times", asked.times, "time")
    percents = graph.asked_for("percents", asked.percents, "percent")
    w = (pt.log(times)[:, None] - location[..., None, :]) / spread
    gathered = pt.exp(pt.minimum(life.log_cumulative_hazard(w), 600.0)).sum(axis=-1)
    hazard = (pt.exp(pt.minimum(life.log_hazard(w), 600.0)) / spread).sum(axis=-1) / times
    lives = graph.time_from_log(graph.log_first_lives(life, location, spread, percents))
    graph.add_answer(f"life{suffix}", lives, dims=(*dims, "percent"))
    graph.add_answer(f"hazard{suffix}", hazard, dims=(*dims, "time"))
    pm.Deterministic(f"p{suffix}", -pt.expm1(-gathered), dims=(*dims, "time"))


def for_sampler(
    distribution: Distribution, modes: list[Mode], priors: Sequence[RegressionPriors], cells: Cells
) -> list[Regression]:
    """What zfb's sampler needs to take out the correlations and funnels. It changes no density."""
    order, found = np.argsort([len(g.levels) for g in cells.groupings], kind="stable"), []
    for i, (mode, given) in enumerate(zip(modes, priors, strict=True)):
        measure = pm.modelcontext(None)[given.measure[0]]
        spread = symbolic(distribution).spread(mode.shape)
        is_fixed_by_data = cells.rows.of_mode(i).failures.sum() > _FEW_FAILURES
        log_likelihood = None
        is_weibull = isinstance(numeric(distribution), Weibull)
        if is_weibull and len(modes) == 1 and _is_timed(cells.observed):
            if given.is_at_effective_age:
                log_age = partial(_quick_log_age, cells, mode.coefficients)
                intercept = _at_effective_age(given, measure, mode.shape, mode.sds, log_age)
                mode = mode._replace(intercept=intercept)
            log_likelihood = _weibull_log_likelihood(mode, cells)
        found.append(
            Regression(
                common=[*mode.coefficients, mode.shape, measure],
                predictors=[*mode.coefficients, mode.shape, mode.intercept],
                sds=[mode.sds[k] for k in order],
                effects=[mode.effects[k] for k in order],
                guides=[_guide(distribution, mode, cells, i, order, n) for n in range(len(order))],
                spread=spread if given.is_at_effective_age and is_fixed_by_data else None,
                log_likelihood=log_likelihood,
            )
        )
    return found


def _is_timed(rows: CellRows) -> bool:
    return bool(np.all((rows.start == rows.end) | np.isinf(rows.end)))


def _quick_log_age(cells: Cells, slopes: list[Any], power: Any) -> Any:
    """`_log_age` by a compiled loop, which a graph for other samplers must do without."""
    cell, oldest, sums = power_sums(power, *cells.reference_ages)
    at_zero = pytensor.shared(oldest) - _moved(cells, cell, slopes)
    top = disconnected_grad(at_zero.max())  # it cancels
    return top + pt.log((sums * pt.exp(power * (at_zero - top))).sum()) / power


def _weibull_log_likelihood(mode: Mode, cells: Cells) -> Any:
    """Of timed failures and survivors. Only the hazard gathered needs more than a sum by cell."""
    rows, shape, data = cells.observed, mode.shape, pytensor.shared
    rows = rows.only(rows.start > 0)
    came = rows.entry > 0
    cell, oldest, sums = power_sums(
        shape,
        np.r_[rows.cell, rows.cell[came]],
        np.log(np.r_[rows.start, rows.entry[came]]),
        np.r_[rows.count, -rows.count[came]],
    )
    location = _location(mode, cells, cell, range(len(mode.effects)))
    failures = data(cells.total(rows, rows.failures)[cell].astype(float))
    log_times = data(np.array(rows.failures @ np.log(rows.start), dtype=float))
    gathered = sums * pt.exp(shape * (data(oldest) - location))
    terms = failures * (pt.log(shape) - shape * location) - gathered
    return terms.sum() + (shape - 1) * log_times


def _moved(cells: Cells, cell: Array, slopes: list[Any]) -> Any:
    return sum(pytensor.shared(x[cell]) * b for x, b in zip(cells.x.T, slopes, strict=True))


def _location(mode: Mode, cells: Cells, cell: Array, groupings: Iterable[int]) -> Any:
    """That of log life in these cells, with the effects of these groupings."""
    location = mode.intercept + _moved(cells, cell, mode.coefficients)
    for k in groupings:
        location += mode.effects[k][pytensor.shared(cells.groupings[k].of_cell[cell])]
    return location


def _guide(
    distribution: Distribution, mode: Mode, cells: Cells, index: int, order: Array, n: int
) -> Guide:
    """The hazard gathered by each group with few failures, in the nth grouping of the `order`.

    It is given the earlier groupings' effects, and the later ones add to the spread.
    """
    rows, grouping = cells.rows.of_mode(index), cells.groupings[order[n]]
    failures = np.bincount(grouping.of_cell, cells.total(rows, rows.failures))
    groups = np.flatnonzero(failures <= _FEW_FAILURES)
    rows = rows.only(np.isin(grouping.of_cell[rows.cell], groups))
    age = np.where(np.isinf(rows.end), rows.start, (rows.start + rows.end) / 2)
    cell, log_age, weight = signed_by_cell(rows.cell, rows.entry, age, rows.count)

    data = pytensor.shared
    location = _location(mode, cells, cell, order[:n])
    spread = symbolic(distribution).spread(mode.shape)
    spread = pt.sqrt(spread**2 + sum(mode.sds[k] ** 2 for k in order[n + 1 :]))
    power = numeric(distribution).steepness / spread
    hazards = pt.exp(pt.minimum(power * (data(log_age) - location), 300.0))
    own = data(np.searchsorted(groups, grouping.of_cell[cell]))
    total = data(np.zeros(len(groups)))[own].inc(data(weight.astype(float)) * hazards)
    return Guide(groups, failures[groups], pt.log(pt.maximum(total, 1e-150)), power)
