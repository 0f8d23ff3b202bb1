"""The plots of competing failure modes."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from zfb.core.marginals import Draws, around_the_median
from zfb.core.plots import Chart, reliability_band
from zfb.core.style import MCMC, Caption, finish, line_colors, literal
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import WEIBULL, Weibull, standard_quantile
from zfb.life.competing import Competing
from zfb.life.modes.data import ALL, ModeRows
from zfb.life.plots import MAX_LEVELS_DRAWN, LevelLine, LevelsChart, estimate_points
from zfb.life.weighted import WeightedLives
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 8000


@dataclass(frozen=True)
class ModesChart(Chart):
    band: Table  # of the product: time, mean, lower, upper
    modes: dict[str, Array]  # the mean reliability of each, at the same times
    listed: Table  # the product's rows of the estimates

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        band, time, color = self.band, self.band["time"], caption.color
        ax.fill_between(
            time, band["lower"], band["upper"], color=color, alpha=0.15, label=caption.limits
        )
        ax.plot(time, band["mean"], color=color, lw=2, label=f"all modes, {caption.name} mean")
        colors = line_colors(len(self.modes))
        for (name, mean), own in zip(self.modes.items(), colors, strict=True):
            ax.plot(time, mean, "--", color=own, lw=1.2, label=f"{literal(name, 24)} alone")
        if mcmc is not None:
            rows = mcmc.listed
            ax.vlines(rows["time"], rows["lower"], rows["upper"], color=MCMC, lw=4, alpha=0.45)
            ax.plot(
                rows["time"], rows["reliability"], "o", color=MCMC, label="MCMC mean and limits"
            )
        ax.ticklabel_format(axis="y", useOffset=False)
        finish(ax, caption.title, caption.time, "reliability", "lower left")


@dataclass(frozen=True)
class ModeSample:
    """Weighted points of the posterior. A few thousand of them are enough to draw."""

    modes: Competing
    weights: Array
    rows: ModeRows
    level: float

    def reliability(self, listed: Array, estimates: Table) -> ModesChart:
        time = np.linspace(listed[-1] / 60, listed[-1], 60)
        hazards = self._hazards(time)
        whole = -np.expm1(-hazards.sum(axis=1))
        band = reliability_band(time, Draws(whole[None]), self.level)
        means = {self.rows.names[m]: np.exp(-hazards[:, m]).mean(axis=0) for m in self._drawn()}
        return ModesChart(
            band, means, {k: v[estimates["mode"] == ALL] for k, v in estimates.items()}
        )

    def probability(self, data: LifeData) -> LevelsChart:
        youngest = data.entry.min(keepdims=True)
        time = np.geomspace(data.time[0] / 2, data.time[-1] * 1.5, 60)
        hazards, lines = self._hazards(np.r_[time, np.maximum(youngest, 1e-300)]), []
        for m in self._drawn():
            *median, unseen = -np.expm1(-np.median(hazards[:, m], axis=0))
            own = WeightedLives(self.rows.alone(m))
            points = estimate_points(own, unseen * (youngest[0] > 0))
            lines.append(LevelLine(self.rows.names[m], time, np.array(median), points))
        whole = -np.expm1(-hazards.sum(axis=1)[:, :-1])
        shares = around_the_median(self.level)
        band = {name: np.quantile(whole, share, axis=0) for name, share in shares.items()}
        lives = self.modes.lives
        paper = WEIBULL if any(isinstance(x, Weibull) for x in lives) else lives[0]
        straighten = partial(standard_quantile, paper)
        return LevelsChart(lines, "all modes", band | {"time": time}, straighten)

    def _drawn(self) -> Array:
        return np.sort(np.argsort(-self.rows.failures, kind="stable")[:MAX_LEVELS_DRAWN])

    def _hazards(self, time: Array) -> Array:
        chosen = np.random.default_rng(0).choice(len(self.weights), _POINTS, p=self.weights)
        return self.modes.chosen(chosen).hazards(time)
