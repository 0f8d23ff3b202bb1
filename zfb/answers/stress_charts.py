"""What the plots of an accelerated test show."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from zfb.answers.charts import Chart
from zfb.answers.life_atoms import Lives
from zfb.answers.life_charts import estimate_points
from zfb.answers.marginals import around_the_median
from zfb.data.levels import Levels
from zfb.data.stress_laws import Term
from zfb.exact.life_families import standard_quantile
from zfb.tables import Table
from zfb.values import Array

MAX_LEVELS_DRAWN = 10
_POINTS, _MAX_ROWS = 6000, 2000


@dataclass(frozen=True)
class LifeStressChart(Chart):
    """Life against the first stress. Any other is at its value in use, and the data moved there."""

    term: Term
    other: str
    lines: Table  # stress; the lower, median and upper B10; and the median B50
    rows: Table  # stress, start, end


class LevelLine(NamedTuple):
    label: str
    time: Array
    share: Array  # the posterior median
    points: Table  # time, share


@dataclass(frozen=True)
class LevelsChart(Chart):
    levels: list[LevelLine]
    label: str  # of the band
    band: Table  # time, and the lower, median and upper share failed
    straighten: Callable[[Array], Array]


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
            unseen = self._share(youngest, 0.5, factor).item() if youngest else 0.0
            points = estimate_points(part, unseen)
            lines.append(LevelLine(levels.labels[i], time, self._share(time, 0.5, factor), points))
        # In use, go on until a good share have failed even at the lower limit of life.
        far = np.quantile(self.location, 1 - level)
        last = max(asked[-1], np.exp(np.clip(far, -600, 600)))
        time = np.geomspace(min(levels.data.time[0], asked[0]) / 3, last, 60)
        shares = around_the_median(level)
        band = {name: self._share(time, share, np.zeros(1)) for name, share in shares.items()}
        straighten = partial(standard_quantile, self.life)
        return LevelsChart(lines, f"use: {levels.use}", band | {"time": time}, straighten)

    def reliability_band(self, last: float, level: float) -> Table:
        time = np.linspace(last / 40, last, 40)
        reliability = 1 - self._shares(time, np.zeros(1))
        lower, upper = np.quantile(reliability, [1 - level, level], axis=0)
        return {"time": time, "mean": reliability.mean(axis=0), "lower": lower, "upper": upper}

    def _shares(self, time: Array, log_acceleration: Array) -> Array:
        w = (np.log(time) + log_acceleration - self.location) / self.spread
        return -np.expm1(-np.exp(np.minimum(self.life.log_cumulative_hazard(w), 600)))

    def _share(self, time: Array, probability: float, log_acceleration: Array) -> Array:
        return np.quantile(self._shares(time, log_acceleration), probability, axis=0)
