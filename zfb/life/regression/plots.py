"""The plots of a regression: life against stress, the effects, and the residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from zfb.core.marginals import Draws, around_the_median
from zfb.core.plots import Chart, ReliabilityChart, reliability_band
from zfb.core.style import MARK, MCMC, Caption, finish, line_colors, literal, probability_paper
from zfb.integrate.life_distributions import standard_quantile
from zfb.life.plots import LifeStressChart, estimate_points
from zfb.life.regression.covariates import Numeric
from zfb.life.regression.data import places
from zfb.life.regression.posterior import Sample
from zfb.life.weighted import WeightedLives
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MAX_ROWS = 6000, 2000


@dataclass(frozen=True)
class EffectsChart(Chart):
    ratios: Table  # the table life_ratios

    def draw(self, ax: "Axes", caption: Caption, mcmc: Self | None) -> None:
        from matplotlib.ticker import LogLocator

        ratios, y = self.ratios, -np.arange(len(self.ratios["term"]))
        if mcmc is not None:
            ends = mcmc.ratios["lower"], mcmc.ratios["upper"]
            ax.hlines(y, *ends, color=MCMC, lw=6, alpha=0.45, label="MCMC")
        label = f"{caption.name} median and central {100 * caption.level:g}% interval"
        ax.hlines(y, ratios["lower"], ratios["upper"], color=caption.color)
        ax.plot(ratios["median"], y, "o", color=caption.color, label=label)
        ax.axvline(1, color=MARK, ls=":")
        between = "\n" if len(y) <= 8 else ": "
        pairs = zip(ratios["term"], ratios["change"], strict=True)
        names = [literal(term, 40) + between + literal(change, 40) for term, change in pairs]
        ax.set_yticks(y, names, fontsize=8 if len(y) <= 20 else 5)
        ax.set(xscale="log", ylim=(y[-1] - 0.6, 0.6))
        low, high = ax.get_xlim()
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("{x:g}" if high < 4 * low else "")
        finish(ax, caption.title, "ratio of lives", "", "below")


@dataclass(frozen=True)
class ResidualChart(Chart):
    points: dict[str, Table]  # by mode: the standardized residuals of failures, and their shares
    straighten: Callable[[Array], Array]

    def draw(self, ax: "Axes", caption: Caption, mcmc: None) -> None:
        height = probability_paper(ax, self.straighten)
        seen = [height(np.array([0.01, 0.9]))]
        for (mode, own), color in zip(
            self.points.items(), line_colors(len(self.points)), strict=True
        ):
            seen += [own["residual"], height(own["share"])]
            ax.plot(*seen[-2:], "o", color=color, ms=4, label=literal(mode) or "failures")
        ends = np.quantile(np.concatenate(seen), [0, 1]) + [-0.2, 0.2]
        ax.plot(ends, ends, color=caption.color, label="the model")
        ax.set(xlim=ends, ylim=ends)
        finish(ax, caption.title, "standardized residual of log life", "share failed", "upper left")


def charts(
    sample: Sample, tables: dict[str, Table], times: Array, level: float
) -> dict[str, Callable[[], Chart]]:
    """By name. The first is also the main one."""
    found: dict[str, Callable[[], Chart]] = {}
    stresses = [x for x in sample.cells.variables.values() if isinstance(x, Numeric)]
    for i, stress in enumerate(stresses):
        found[f"stress {stress.name}" if i else "stress"] = partial(_against, sample, stress, level)
    if len(tables["life_ratios"]["term"]):
        found["effects"] = partial(EffectsChart, tables["life_ratios"])
    found["reliability"] = partial(_reliability, sample, times[-1], level)
    return found | {"probability": partial(_residuals, sample), "main": next(iter(found.values()))}


def _against(sample: Sample, stress: Numeric, level: float) -> LifeStressChart:
    """For a new group. The data are moved to the other terms' values in use, mode by mode."""
    cells, rows, chosen = sample.cells, sample.cells.rows, sample.thinned(_POINTS)
    ends, new = np.r_[stress.ends, stress.term.use], places(cells, cells.use).levels[:, -1]
    values = np.linspace(ends.min(), ends.max(), 41)
    lives = np.array(
        [
            sample.lives(x, new).chosen(chosen).answers("life", np.array([10.0, 50.0]))
            for x in cells.matrix(cells.use | {stress.key: values}, len(values))
        ]
    ).clip(1e-250, 1e250)
    lines = {k: np.quantile(lives[..., 0], q, axis=1) for k, q in around_the_median(level).items()}
    there = cells.matrix(cells.use | {stress.key: cells.values[stress.key]}, len(cells.x))
    moved = np.array([(there - cells.x) @ sample.weights.dot(x)[1:] for x in sample.coefficients])
    shown = rows.only(np.arange(0, len(rows.cell), len(rows.cell) // _MAX_ROWS + 1))
    by_mode = np.where(shown.mode < 0, moved.min(axis=0)[shown.cell], moved[shown.mode, shown.cell])
    factor = np.exp(by_mode.clip(-300, 300))
    others = {key: value for key, value in cells.use.items() if key != stress.key}
    return LifeStressChart(
        stress.term,
        cells.said(others),
        lines | {"stress": values, "b50": np.median(lives[..., 1], axis=1)},
        {
            "stress": cells.values[stress.key][shown.cell],
            "start": shown.start * factor,
            "end": shown.end * factor,
        },
    )


def _reliability(sample: Sample, last: float, level: float) -> ReliabilityChart:
    time, lives = (
        np.linspace(last / 40, last, 40),
        sample.at(places(sample.cells, sample.cells.use), -1),
    )
    p = Draws(lives.chosen(sample.thinned(_POINTS)).answers("p", time)[None])
    return ReliabilityChart(reliability_band(time, p, level), {"time": time}, is_smooth=True)


def _residuals(sample: Sample) -> ResidualChart:
    points = {}
    for mode, name in enumerate(sample.cells.modes):
        lives, factor = sample.tested(mode)
        location, spread = (np.median(x) for x in (lives.location, lives.spread))
        data = WeightedLives(sample.cells.rows.of_mode(mode).scaled(factor))
        youngest, life = data.entry.min(keepdims=True), lives.life
        unseen = np.median(lives.answers("p", youngest)) if youngest else 0.0
        own = estimate_points(data, float(unseen))
        points[name] = {
            "residual": (np.log(own["time"]) - location) / spread,
            "share": own["share"],
        }
    return ResidualChart(points, partial(standard_quantile, life))
