"""The lives that a regression's posterior gives at any conditions, from either engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from zfb.integrate.life_distributions import hazard_exp
from zfb.life.competing import Competing
from zfb.life.posterior import Lives
from zfb.life.regression.data import Places
from zfb.life.regression.spec import INTERCEPT, RegressionSpec
from zfb.logits import time_from_log
from zfb.values import Array

_POINTS = 4000


class Sample:
    """The parameters at each draw of MCMC, or at each weighted point of the exact engine."""

    def __init__(self, spec: RegressionSpec, posterior: Mapping[str, Any]) -> None:
        self.spec, self.cells, self.posterior = spec, spec.cells, posterior
        self.life = spec.life.life
        self.weights: Array = posterior[next(iter(spec.free))].weighted_sample()[1]
        self.modes = range(len(spec.priors))
        self.coefficients = [  # the intercept first
            np.column_stack([self.values(name) for name in (INTERCEPT + x.suffix, *x.coefficients)])
            for x in spec.priors
        ]
        self.spread = np.column_stack(
            [self.life.spread(self.values(x.shape[0])) for x in spec.priors]
        )

    def values(self, name: str) -> Array:
        if name in self.spec.fixed:
            return np.full(len(self.weights), self.spec.fixed[name])
        return cast(Array, self.posterior[name].values[:, 0])

    def effects(self, mode: int, grouping: int, level: int | slice = slice(None)) -> Array:
        """Those of the groups of a grouping. A level past them stands for a new group."""
        own, suffix = self.cells.groupings[grouping], self.cells.suffixes[mode]
        if level == len(own.levels):
            return self.values(f"{own.name}_effect_new{suffix}")
        return cast(Array, self.posterior[f"{own.name}_effect{suffix}"].values[:, level])

    def lives(self, x: Array, levels: Array, mode: int | None = None) -> "FirstLives":
        """For one row of the model matrix and one level of each grouping; by default all modes."""
        modes = list(self.modes) if mode is None else [mode]
        location = [
            self.coefficients[m] @ np.r_[1, x]
            + sum(self.effects(m, i, level) for i, level in enumerate(levels))
            for m in modes
        ]
        return FirstLives([self.life] * len(modes), np.transpose(location), self.spread[:, modes])

    def at(self, places: Places, place: int, mode: int | None = None) -> "FirstLives":
        return self.lives(places.x[place], places.levels[:, place], mode)

    def tested(self, mode: int) -> tuple[Lives, Array]:
        """Equally likely lives in the middle of the test, and each cell's log factor to get there.

        The test is judged where it was run: life in use moves with the coefficients, and that
        does not.
        """
        cells, rows, chosen = self.cells, self.cells.rows.of_mode(mode), self.thinned(_POINTS)
        shares = cells.total(rows, rows.failures + 1e-9 * rows.count)
        shares, x = shares / shares.sum(), np.c_[np.ones(len(cells.x)), cells.x]
        middle = self.coefficients[mode][chosen] @ (shares @ x)
        location = x @ (self.weights @ self.coefficients[mode])
        for i, grouping in enumerate(cells.groupings):
            effects = self.effects(mode, i)
            middle += effects[chosen] @ np.bincount(grouping.of_cell, shares)
            location += (self.weights @ effects)[grouping.of_cell]
        lives = Lives(self.life, middle, self.spread[chosen, mode], np.full(_POINTS, 1 / _POINTS))
        return lives, shares @ location - location

    def thinned(self, size: int) -> Array:
        """The indices of so many equally likely points."""
        return np.searchsorted(self.weights.cumsum(), (np.arange(size) + 0.5) / size)


@dataclass(frozen=True)
class FirstLives(Competing):
    """The life of a unit that fails of whichever mode comes first."""

    def answers(self, name: str, x: Array) -> Array:
        """`p` or `hazard` at times x, or `life` at percents x: an array (points, x)."""
        if name == "p":
            return -np.expm1(-self.hazards(x).sum(axis=1))
        if name == "life":
            is_alone = len(self.lives) == 1
            return time_from_log(self.log_lives(x)[:, 0] if is_alone else self.log_first_lives(x))
        spread = self.spread[..., None]
        log_hazard = self.lives[0].log_hazard((np.log(x) - self.location[..., None]) / spread)
        return (hazard_exp(log_hazard) / spread).sum(axis=1) / x
