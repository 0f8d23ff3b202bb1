"""The plots that the life models share: probability plots, and life against stress."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from zfb.core.plots import Chart
from zfb.core.style import (
    MARK,
    MCMC,
    OTHER,
    Caption,
    finish,
    line_colors,
    literal,
    probability_paper,
)
from zfb.data.life import LifeData
from zfb.life.classical import turnbull
from zfb.life.posterior import Lives
from zfb.life.stress import Term
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MAX_POINTS, _REPEATS = 2000, 1000
MAX_LEVELS_DRAWN = 10
_SCALES = {"arrhenius": "Arrhenius scale", "power": "log scale"}
_MAX_DECADES = 4  # that are shown above the data and the lower limit


@dataclass(frozen=True)
class ProbabilityPaper(Chart):
    band: Table  # time, and the lower, median and upper share failed
    points: Table  # as from `estimate_points`
    straighten: Callable[[Array], Array]
    repeats: Table  # as from `repeats_band`; empty with no failure

    def draw(self, ax: "Axes", caption: Caption, mcmc: None) -> None:
        from matplotlib.ticker import LogLocator, MaxNLocator

        height = probability_paper(ax, self.straighten)
        band, points, repeats, time = self.band, self.points, self.repeats, self.band["time"]
        low, middle, high = (height(band[name]) for name in ("lower", "median", "upper"))
        label = f"{caption.name} {caption.limits}"
        ax.fill_between(time, low, high, color=caption.color, alpha=0.15, label=label)
        ax.plot(time, middle, color=caption.color, label="posterior median")
        if len(shares := points["share"]):
            is_timed = np.all(points["start"] == points["time"])
            label = "middle of the Kaplan-Meier step" if is_timed else "Turnbull's estimate"
            ax.plot(
                points["time"], height(shares), "o", color=MCMC, ms=5, label=f"failures ({label})"
            )
        if repeats:
            label = "range of these points if the test were repeated"
            for name in "lower", "upper":
                share = np.where(repeats[name] % 1 > 0, repeats[name], np.nan)
                line, shown = ":_" if len(share) < 30 else ":", label * (name == "lower")
                ax.plot(repeats["time"], height(share), line, color=OTHER, lw=0.9, label=shown)

        smallest = max(min([band["median"][0], *shares[:1]]) / 10, band["upper"][0] / 1e4, 1e-12)
        smallest = max([smallest, *shares[:1] / 30])
        bottom = float(height(np.minimum(smallest, 0.5)))
        top = float(min(np.r_[high, height(shares)].max() + 0.2, height(np.array(1 - 1e-9))))
        ax.set(xscale="log", xlim=(time[0], time[-1]), ylim=(bottom, top))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if time[-1] < 1e3 * time[0] else (1,)))
        if time[-1] < 5 * time[0]:
            ax.xaxis.set_major_locator(MaxNLocator(6))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        finish(ax, caption.title, caption.time, "share failed", "below")


def estimate_points(data: LifeData, start_share: float = 0.0) -> Table:
    """The non-parametric share failed: `start` and `time` of each step, and a `share` to plot.

    A timed failure is plotted at the middle of its step, and an interval at its end, where the
    estimate is known. `start_share` is the share taken to fail before the first unit entered.
    """
    start, end, after = turnbull(data)
    share = np.where(start == end, (after + np.r_[0, after[:-1]]) / 2, after)
    rows = np.flatnonzero(share < 1 - 1e-9)
    rows = rows[:: len(rows) // _MAX_POINTS + 1]
    share = 1 - (1 - start_share) * (1 - share)
    return {"start": start[rows], "time": end[rows], "share": share[rows]}


def repeats_band(lives: Lives, data: LifeData, level: float, start_share: float = 0.0) -> Table:
    """One-sided limits of the non-parametric estimate, over repeats of the test.

    Each repeat takes a life from the posterior. Units enter as they did, and of those still
    running at each time the same share is withdrawn as in the test.
    """
    if not data.failures.any():
        return {}
    rng = np.random.default_rng(0)  # the same result always gives the same plot
    lives = lives.chosen(rng.choice(len(lives.weights), _REPEATS, p=lives.weights))
    time = np.union1d(data.time, data.entry[data.entry > 0])
    time = time[np.unique(np.linspace(0, len(time) - 1, _MAX_POINTS).astype(int))]
    coming = np.bincount(np.searchsorted(time, data.entry, "right"), data.count, len(time))
    failing, leaving = (
        np.bincount(np.searchsorted(time, data.time), x, len(time))
        for x in (data.failures, data.units)
    )
    running_on = np.cumsum(coming - leaving)
    staying = np.where(
        leaving > failing, running_on / np.maximum(running_on + leaving - failing, 1), 1
    )
    gains = np.diff(lives.cumulative_hazard(time), prepend=0).T
    running, survival = np.zeros(_REPEATS, dtype=np.int64), np.full(_REPEATS, 1 - start_share)
    limits = []
    for new, gain, share in zip(coming.astype(np.int64), gains, staying, strict=True):
        running += new
        failures = rng.binomial(running, -np.expm1(-np.maximum(gain, 0)))
        survival = survival * (1 - failures / np.maximum(running, 1))
        running = rng.binomial(running - failures, share)
        limits.append(np.quantile(1 - survival, [1 - level, level]))
    return dict(zip(("time", "lower", "upper"), (time, *np.transpose(limits)), strict=True))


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

    def draw(self, ax: "Axes", caption: Caption, mcmc: None) -> None:
        height = probability_paper(ax, self.straighten)
        band, colors = self.band, line_colors(len(self.levels))
        limits = height(band["lower"]), height(band["upper"])
        ax.fill_between(
            band["time"], *limits, color=caption.color, alpha=0.15, label=caption.limits
        )
        label = literal(self.label)
        ax.plot(band["time"], height(band["median"]), color=caption.color, lw=2, label=label)
        for level, color in zip(self.levels, colors, strict=True):
            ax.plot(level.time, height(level.share), color=color, lw=1, label=literal(level.label))
            ax.plot(level.points["time"], height(level.points["share"]), "o", color=color, ms=4)
        shares = np.concatenate([level.points["share"] for level in self.levels])
        least = shares.min() / 10 if len(shares) else 1e-5
        ax.set(
            xscale="log",
            ylim=height(np.array([min(least, 1e-3), shares.max(initial=0.99)])) + [0, 0.1],
        )
        finish(ax, caption.title, caption.time, "share failed", "beside")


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
