"""The exact posterior of a life distribution with log T = location + spread * W."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from zfb.data.ages import LifeRows, WeightedRows, condensed, joined
from zfb.data.life import LifeData
from zfb.integrate.axes import Axis
from zfb.integrate.grid import SIZES, BaseGrid, Derived, Grid, Outer, sum_over_rows
from zfb.integrate.life_distributions import (
    LifeOnGrid,
    NumericLife,
    hazard_exp,
    log_gain_after,
    standard_quantile,
)
from zfb.integrate.special import log_sum
from zfb.life.likelihood import Exposure, LogLikelihood, log_failing_at, log_likelihood_of_one
from zfb.life.spec import LifePriors, Parameterization, Questions
from zfb.values import Array

OfLife = Callable[[Array, Array], Array]  # a function of location and spread
_MAX_ROUGHNESS = 2e-3  # in the log likelihood across the posterior; quantiles move by far less
_CERTAIN = 3.7  # from this log hazard on p is exactly 1 in float64, so refining changes nothing
# Late in a long-tailed life the hazard depends on the shape alone, so it needs many of those.
_MANY_SHAPES = (1001, 73), (2001, 73), (4001, 73)


class Parameters:
    """Location and spread, from the shape and the value of the quantity that has the prior."""

    def __init__(self, life: NumericLife, parameterization: Parameterization) -> None:
        self.life, self.parameterization = life, parameterization
        self.exposure = Exposure(*parameterization.spans) if parameterization.spans else None

    def __call__(self, shape: Array, value: Array) -> tuple[Array, Array]:
        life, name = self.life, self.parameterization.name
        # Past these, log time over the spread is rounding noise, which a search would chase.
        spread = np.clip(life.spread(shape), 1e-7, 1e7)
        if self.exposure:
            power = self.parameterization.power / spread
            log_age = self.exposure.log_total(power) / power
            hazard = -np.log(value) if name == "reliability" else np.maximum(value, 1e-300)
            return log_age - spread * life.from_hazard(hazard), spread
        if name == "mean_life":
            return np.log(value) - life.log_mean(spread), spread
        if name in ("scale", "rate"):
            return np.log(value) * (1 if name == "scale" else -1) + 0 * spread, spread
        return np.log(value) - spread * standard_quantile(
            life, self.parameterization.percent / 100
        ), spread


class FailureProbability(Derived):
    """The marginals of p at some times, which can give them at others."""

    loo: Callable[[], Array]  # set by `posterior`: see `_loo`

    def __init__(self, grid: BaseGrid, parameters: Parameters, times: Array) -> None:
        def log_cumulative_hazard(shape: Array, value: Array) -> Array:
            location, spread = parameters(shape, value)
            w = (np.log(times)[:, None, None] - location) / spread
            return parameters.life.log_cumulative_hazard(w)

        super().__init__(grid, log_cumulative_hazard, as_probability=True)
        self.grid, self.parameters = grid, parameters
        self.at = partial(FailureProbability, grid, parameters)

    def judged(self, x: Array, probability: float) -> Array:
        return super().judged(np.minimum(x, _CERTAIN), probability)


class Reliability:
    """The marginal of a reliability that is the grid's inner parameter."""

    def __init__(self, grid: BaseGrid) -> None:
        self.grid = grid
        self.p = Derived(grid, lambda _, value: np.log(-np.log(value))[None], as_probability=True)

    @property
    def mean(self) -> Array:
        return 1 - self.p.mean

    def quantile(self, probability: float) -> Array:
        return np.exp(-np.exp(self.p.root(1 - probability)[0]))

    def cdf(self, value: Array) -> Array:
        with np.errstate(divide="ignore"):
            x = np.log(-np.log(value))[:, None]
        return 1 - self.p.refine(lambda w, parts: (w * parts.cdf_and_pdf(x)[0]).sum(axis=-1), True)

    def weighted_sample(self) -> tuple[Array, Array]:
        nodes = self.grid.nodes(self.grid.sample_size)
        return nodes.inner.ravel(), nodes.weights.ravel()


def posterior(
    priors: LifePriors, data: LifeData, asked: Questions, earlier: LifeRows | None = None
) -> dict[str, object]:
    """Marginals of the parameters, and of everything asked about them.

    `earlier` lives have updated the priors already, so the evidence is that of `data` given them.
    """
    parameters = Parameters(priors.life, priors.parameterization)
    axes = Axis(priors.shape), Axis(priors.scale)
    seen = joined([(data, 1), (earlier, 1)] if earlier else [(data, 1)])
    grid = grid_of(axes, parameters, seen)
    found = marginals(priors.life, grid, parameters, data, asked)
    cast(FailureProbability, found["p"]).loo = partial(_loo, grid, parameters, data, seen)
    if earlier:
        found["log_evidence"] = lambda: (
            grid.log_evidence() - grid_of(axes, parameters, earlier).log_evidence()
        )
    return found


def on_grid(priors: LifePriors, rows: LifeRows) -> LifeOnGrid:
    """The posterior on the nodes of one fine grid."""
    parameters = Parameters(priors.life, priors.parameterization)
    nodes = grid_of((Axis(priors.shape), Axis(priors.scale)), parameters, rows).nodes(SIZES[3])
    location = np.clip(parameters(nodes.outer, nodes.inner)[0], -1e6, 1e6)
    return LifeOnGrid(priors.life, location, priors.life.spread(nodes.outer), nodes.weights)


def grid_of(axes: tuple[Axis, Axis], parameters: Parameters, data: LifeRows) -> Grid:
    life, likelihood = parameters.life, LogLikelihood(parameters.life, data)

    def grid_for(log_likelihood: OfLife) -> Grid:
        return Grid(*axes, lambda *x: log_likelihood(*parameters(*x)))

    grid = grid_for(likelihood)
    if likelihood.is_condensed:
        # Hold the condensed rows to all of them, across the posterior.
        points, in_full = parameters(*grid.landmarks()), LogLikelihood(life, data, in_full=True)
        gaps = in_full(*points) - likelihood(*points)
        if np.ptp(gaps) < _MAX_ROUGHNESS:
            grid.log_offset = float(gaps.mean())
        else:
            grid = grid_for(in_full)
    return grid


def _loo(grid: Grid, parameters: Parameters, data: LifeData, seen: WeightedRows) -> Array:
    """The log predictive density of one unit of each row, given all other units.

    It is the harmonic mean of the unit's likelihood. Where the posterior without the unit reaches
    the edge of the grid, it gets a grid of its own. The prior stays where all units put it.
    """
    nodes = grid.nodes(SIZES[0] if len(data.count) > 1000 else SIZES[1])
    location, spread = (
        x.reshape(-1, 1) for x in np.broadcast_arrays(*parameters(nodes.outer, nodes.inner))
    )
    log_weights = nodes.log_weights.reshape(-1, 1) - log_sum(nodes.log_weights.ravel())
    is_far, elpd = log_weights[:, 0] < log_weights.max() - 22, np.empty(len(data.count))
    for rows in (slice(first, first + 500) for first in range(0, len(elpd), 500)):
        without = log_weights - log_likelihood_of_one(parameters.life, data, rows, location, spread)
        elpd[rows] = -log_sum(without, axis=0)
        is_cut = np.exp(without[is_far] + elpd[rows]).sum(axis=0) > 1e-4
        for row in rows.start + np.flatnonzero(is_cut & (data.count[rows] > 0)):
            others = replace(seen, count=seen.count - (np.arange(len(seen.count)) == row))
            elpd[row] = grid.log_evidence() - grid_of(grid.axes, parameters, others).log_evidence()
    return elpd


def marginals(
    life: NumericLife, grid: BaseGrid, parameters: Parameters, data: LifeData, asked: Questions
) -> dict[str, object]:
    """The exact twin of each variable of the graph, on a grid over the shape and the scale."""

    def derived(log_values: OfLife, as_probability: bool = False, is_life: bool = False) -> Derived:
        return Derived(grid, lambda *x: log_values(*parameters(*x)), as_probability, is_life)

    def lives(percent: Array | float) -> Derived:
        w = np.reshape(standard_quantile(life, percent / 100), (-1, 1, 1))
        return derived(lambda m, s: m + s * w, is_life=True)

    log_time, parameterization = np.log(asked.times)[:, None, None], parameters.parameterization
    found: dict[str, object] = {
        "p": FailureProbability(grid, parameters, asked.times),
        "hazard": derived(partial(log_failing_at, life, log_time)),
        "scale": derived(lambda m, s: m[None], is_life=True),
        "b10": lives(10),
        "life": lives(asked.percents),
        "log_evidence": grid.log_evidence,
    }
    if isinstance(grid, Grid):
        cast(Derived, found["hazard"]).refinements = (*SIZES, *_MANY_SHAPES)
    if life.has_mean:
        found["mean_life"] = derived(lambda m, s: (m + life.log_mean(s))[None], is_life=True)
    if parameterization.name == "reliability":
        found["reliability"] = Reliability(grid)
    elif parameterization.name not in found:
        found[parameterization.name] = Derived(grid, lambda _, value: np.log(value)[None])
    if mission := asked.mission:
        found["mission_p"] = derived(lambda m, s: log_gain_after(life, *mission, m, s)[None], True)
    if horizon := asked.horizon:
        log_age, survivors = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])

        def log_expected(location: Array, spread: Array) -> Array:
            def failing(rows: slice) -> Array:
                at = location[..., None], spread[..., None]
                gain = log_gain_after(life, np.exp(log_age[rows]), horizon, *at)
                return -np.expm1(-hazard_exp(gain))

            return np.log(sum_over_rows(failing, survivors, location.size) + 1e-300)[None]

        found["expected_failures"] = derived(log_expected)
    return found | ({} if grid.axes[0].is_fixed else {"shape": Outer(grid)})
