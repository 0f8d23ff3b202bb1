"""The plots of an accelerated test."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zfb.answers.stress_charts import LevelsChart, LifeStressChart
from zfb.plots.fits import draw
from zfb.plots.style import (
    MARK,
    MCMC,
    OTHER,
    Caption,
    finish,
    line_colors,
    literal,
    probability_paper,
)
from zfb.values import Array

_SCALES = {"arrhenius": "Arrhenius scale", "power": "log scale"}
_MAX_DECADES = 4  # that are shown above the data and the lower limit


@draw.register
def life_against_stress(
    chart: LifeStressChart, ax: Axes, caption: Caption, mcmc: LifeStressChart | None
) -> None:
    term, lines, rows, color = chart.term, chart.lines, chart.rows, caption.color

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
    moved = f"; all moved to {chart.other}" * bool(chart.other)
    finish(ax, caption.title, label + moved, caption.time, "beside")


@draw.register
def probability_by_level(chart: LevelsChart, ax: Axes, caption: Caption, mcmc: None) -> None:
    height = probability_paper(ax, chart.straighten)
    band, colors = chart.band, line_colors(len(chart.levels))
    limits = height(band["lower"]), height(band["upper"])
    ax.fill_between(band["time"], *limits, color=caption.color, alpha=0.15, label=caption.limits)
    label = literal(chart.label)
    ax.plot(band["time"], height(band["median"]), color=caption.color, lw=2, label=label)
    for level, color in zip(chart.levels, colors, strict=True):
        ax.plot(level.time, height(level.share), color=color, lw=1, label=literal(level.label))
        ax.plot(level.points["time"], height(level.points["share"]), "o", color=color, ms=4)
    shares = np.concatenate([level.points["share"] for level in chart.levels])
    least = shares.min() / 10 if len(shares) else 1e-5
    ax.set(
        xscale="log", ylim=height(np.array([min(least, 1e-3), shares.max(initial=0.99)])) + [0, 0.1]
    )
    finish(ax, caption.title, caption.time, "share failed", "beside")
