"""The plots of an accelerated test."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from zfb.core.marginals import Draws, around_the_median
from zfb.core.plots import Chart, ReliabilityChart, reliability_band
from zfb.core.style import MARK, MCMC, OTHER, Caption, finish
from zfb.integrate.life_distributions import standard_quantile
from zfb.life.accelerated.data import Levels, Term
from zfb.life.plots import MAX_LEVELS_DRAWN, LevelLine, LevelsChart, estimate_points
from zfb.life.posterior import Lives
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS, _MAX_ROWS = 6000, 2000
_SCALES = {"arrhenius": "Arrhenius scale", "power": "log scale"}
_MAX_DECADES = 4  # that are shown above the data and the lower limit


@dataclass(frozen=True)
class LifeStressChart(Chart):
    """Life against the first stress. Any other is at its value in use, and the data moved there."""

    term: Term
    other: str
    lines: Table  # stress; the lower, median and upper B10; and the median B50
    rows: Table  # stress, start, end

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        from matplotlib.ticker import MaxNLocator

        term, lines, rows, color = self.term, self.lines, self.rows, caption.color

        def place(stress: Array) -> Array:
            """Where the law is a straight line, with more stress to the right."""
            return term.distance(stress) * (1 if term.law == "linear" else -1)

        x, limits = place(lines["stress"]), (lines["lower"], lines["upper"])
        ax.fill_between(x, *limits, color=color, alpha=0.15, label=f"B10, {caption.limits}")
        ax.plot(x, lines["median"], color=color, label=f"B10, {caption.name} median")
        ax.plot(x, lines["b50"], "--", color=color, lw=1, label="B50")
        if mcmc is not None:
            for name in "lower", "median", "upper":
                label = "B10, MCMC" * (name == "median")
                ax.plot(x[::8], mcmc.lines[name][::8], "_", color=MCMC, ms=12, mew=2, label=label)
        at, start, end = place(rows["stress"]), rows["start"], rows["end"]
        survived, is_timed = np.isinf(end), start == end
        kinds = (
            (is_timed, end, "x", "failed"),
            (~survived & ~is_timed, end, "v", "failed by then"),
            (survived, start, "^", "still working"),
        )
        for shown, time, marker, label in kinds:
            if shown.any():
                ax.plot(at[shown], time[shown], marker, color=OTHER, mfc="none", ms=5, label=label)
        ax.axvline(0, color=MARK, ls=":", label="use")
        ax.set_yscale("log")
        seen = np.r_[np.where(survived, start, end), lines["lower"]]
        most = max(seen.max(), lines["upper"].max(), lines["b50"].max())
        ax.set_ylim(seen.min() / 2, min(most * 2, seen.max() * 10**_MAX_DECADES))
        low, high = lines["stress"][[0, -1]]
        ticks = np.asarray(MaxNLocator(7).tick_values(low, high))
        ticks = np.r_[ticks[(ticks >= low) & (ticks <= high)], [low] * int(low == high)]
        ax.set_xticks(place(ticks), [f"{tick:g}" for tick in ticks])
        label = ", ".join(filter(None, (term.title, _SCALES.get(term.law))))
        moved = f"; all moved to {self.other}" * bool(self.other)
        finish(ax, caption.title, label + moved, caption.time, "beside")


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
