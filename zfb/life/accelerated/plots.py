"""The plots of an accelerated test."""

from functools import partial

import numpy as np

from zfb.core.marginals import Draws, around_the_median
from zfb.core.plots import ReliabilityChart, reliability_band
from zfb.integrate.life_distributions import standard_quantile
from zfb.life.accelerated.data import Levels
from zfb.life.plots import (
    MAX_LEVELS_DRAWN,
    LevelLine,
    LevelsChart,
    LifeStressChart,
    estimate_points,
)
from zfb.life.posterior import Lives
from zfb.tables import Table
from zfb.values import Array

_POINTS, _MAX_ROWS = 6000, 2000


class Sample:
    """A few thousand equally likely lives in use with their slopes, which is enough to draw."""

    def __init__(self, lives: Lives, slopes: Array, levels: Levels) -> None:
        order = np.argsort(lives.location)
        shares = (np.arange(_POINTS) + 0.5) / _POINTS * lives.weights.sum()
        chosen = order[np.searchsorted(lives.weights[order].cumsum(), shares)]
        self.life, self.levels, self.slopes = lives.life, levels, slopes[chosen]
        self.location, self.spread = lives.location[chosen, None], lives.spread[chosen, None]

    def life_against_stress(self, level: float) -> LifeStressChart:
        levels, term = self.levels, self.levels.terms[0]
        ends = np.r_[levels.values[:, 0], term.use]
        stress = np.linspace(ends.min(), ends.max(), 41)
        location = self.location + self.slopes[:, :1] * term.distance(stress)

        def life(percent: float, probability: float) -> Array:
            log_life = location + self.spread * standard_quantile(self.life, percent / 100)
            return np.exp(np.clip(np.quantile(log_life, probability, axis=0), -600, 600))

        shares = around_the_median(level)
        lines = {name: life(10, share) for name, share in shares.items()}
        moved = levels.log_acceleration(np.r_[0, np.median(self.slopes, axis=0)[1:]])
        shown = slice(None, None, len(levels.level) // _MAX_ROWS + 1)
        factor, at = np.exp(moved)[levels.level[shown]], levels.values[levels.level[shown], 0]
        rows = {"start": levels.start[shown] * factor, "end": levels.end[shown] * factor}
        return LifeStressChart(
            term,
            "".join(other.said(other.use) for other in levels.terms[1:]),
            lines | {"stress": stress, "b50": life(50, 0.5)},
            rows | {"stress": at},
        )

    def by_level(self, level: float, asked: Array) -> LevelsChart:
        levels, lines = self.levels, []
        fullest = np.lexsort((-levels.units, -levels.failures))[:MAX_LEVELS_DRAWN]
        for i in np.sort(fullest):
            part, factor = levels.parts[i], -self.slopes @ levels.distances[i, :, None]
            time = np.geomspace(part.time[0] / 3, part.time[-1] * 2, 20)
            youngest = part.entry.min(keepdims=True)
            unseen = self._failed_by(youngest, factor).quantile(0.5).item() if youngest else 0.0
            median = self._failed_by(time, factor).quantile(0.5)
            lines.append(LevelLine(levels.labels[i], time, median, estimate_points(part, unseen)))
        # In use, go on until a good share have failed even at the lower limit of life.
        far = np.quantile(self.location, 1 - level)
        last = max(asked[-1], np.exp(np.clip(far, -600, 600)))
        time = np.geomspace(min(levels.data.time[0], asked[0]) / 3, last, 60)
        p = self._failed_by(time)
        band = {name: p.quantile(share) for name, share in around_the_median(level).items()}
        straighten = partial(standard_quantile, self.life)
        return LevelsChart(lines, f"use: {levels.use}", band | {"time": time}, straighten)

    def reliability(self, level: float, estimates: Table, ignored: list[str]) -> ReliabilityChart:
        last = estimates["time"][-1]
        time = np.linspace(last / 40, last, 40)
        band = reliability_band(time, self._failed_by(time), level)
        return ReliabilityChart(band, estimates, is_smooth=True, ignored=ignored)

    def _failed_by(self, time: Array, log_acceleration: Array | float = 0.0) -> Draws:
        """The share failed by each time; by default in use."""
        w = (np.log(time) + log_acceleration - self.location) / self.spread
        return Draws(-np.expm1(-np.exp(np.minimum(self.life.log_cumulative_hazard(w), 600)))[None])
