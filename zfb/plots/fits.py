"""Plots of a result's charts."""

from functools import singledispatch

import numpy as np
from matplotlib.axes import Axes

from zfb.answers.base import NEW_GROUP
from zfb.answers.charts import (
    Chart,
    DefectsChart,
    PriorChart,
    ReliabilityChart,
    ShrinkageChart,
)
from zfb.plots.style import EXACT, MCMC, OTHER, Caption, finish, literal
from zfb.values import Array

MAX_GROUPS_NAMED = 40


@singledispatch
def draw(chart: Chart, ax: Axes, caption: Caption, mcmc: Chart | None) -> None:
    """Draw a chart over `mcmc`, which is the same one from the draws."""
    raise NotImplementedError


@draw.register
def reliability(
    chart: ReliabilityChart, ax: Axes, caption: Caption, mcmc: ReliabilityChart | None
) -> None:
    if mcmc is not None:
        band = mcmc.band
        ax.vlines(band["time"], band["lower"], band["upper"], color=MCMC, lw=4, alpha=0.45)
        ax.plot(band["time"], band["mean"], "o", color=MCMC, ms=8, label="MCMC mean and limits")
    time, mean, lower, upper = (chart.band[name] for name in ("time", "mean", "lower", "upper"))
    name, color = caption.name, caption.color
    ax.fill_between(time, lower, upper, color=color, alpha=0.13, label=f"{name} {caption.limits}")
    for limit in (lower, upper):
        ax.plot(time, limit, "-" if chart.is_smooth else "-_", color=color, lw=0.8, ms=9)
    line = "-" if chart.is_smooth else ".-"
    ax.plot(time, mean, line, color=color, label=f"{name} mean", zorder=3)
    if chart.curve is not None:
        curve = chart.curve["time"], chart.curve["reliability"]
        ax.plot(*curve, "--", color="#2e7d32", label="least-squares curve")
    known = chart.estimates["classical_lower"] > 0
    classical = chart.estimates["time"][known], chart.estimates["classical_lower"][known]
    ax.plot(*classical, ":x", color=OTHER, ms=4, label="classical lower limit")
    ax.ticklabel_format(axis="y", useOffset=False)
    finish(ax, caption.title, caption.time, "reliability", "lower left")


@draw.register
def shrinkage(
    chart: ShrinkageChart, ax: Axes, caption: Caption, mcmc: ShrinkageChart | None
) -> None:
    groups, color = chart.groups, caption.color
    own, mean = groups["own"], groups["mean"]
    x = np.argsort(groups["size"], kind="stable").argsort()
    small, limits = 1 if len(x) <= MAX_GROUPS_NAMED else 0.5, (groups["lower"], groups["upper"])
    ax.vlines(x, *limits, color=color, alpha=0.3, lw=4 * small, label=caption.limits)
    ax.vlines(x, own, mean, color=OTHER, lw=0.6)
    ax.plot(x, own, "x", color=OTHER, ms=6 * small, label="the group's own data")
    if mcmc is not None:
        ax.plot(x, mcmc.groups["mean"], "o", color=MCMC, ms=8 * small, label="MCMC mean")
    ax.plot(x, mean, "o", color=color, ms=4 * small, label=f"pooled, {caption.name} mean")
    ax.axhline(chart.together, color=OTHER, ls=":", label="all as one")
    _name_groups(ax, x, groups["group"])
    across = f"groups, from least {chart.size} to most"
    finish(ax, caption.title, across, chart.quantity, "beside")


def _name_groups(ax: Axes, x: Array, groups: Array) -> None:
    """Of many groups, only a new one is named."""
    is_new = groups == NEW_GROUP
    is_named = is_new | (len(x) <= MAX_GROUPS_NAMED)
    slant = 45 * any(len(str(name)) > 3 for name in groups[is_named & ~is_new])
    names = ["(new)" if name == NEW_GROUP else literal(name, 24) for name in groups[is_named]]
    ax.set_xticks(x[is_named], names, rotation=slant, ha="right" if slant else "center")


@draw.register
def defects_left(
    chart: DefectsChart, ax: Axes, caption: Caption, mcmc: DefectsChart | None
) -> None:
    if mcmc is not None:
        ax.plot(*mcmc.distribution.values(), "o", color=MCMC, ms=8, label="MCMC")
    ax.plot(*chart.distribution.values(), ".-", color=caption.color, label=caption.name)
    if chart.most_left is not None:
        ax.axvline(chart.most_left, color=OTHER, ls=":", label="most that may be left")
    finish(ax, caption.title, "defects among the untested units", "probability of no more")


@draw.register
def prior(chart: PriorChart, ax: Axes, caption: Caption, mcmc: None) -> None:
    for shift, (name, band) in enumerate(chart.bands.items()):
        color, limits = (EXACT if shift else OTHER), (band["near"], band["far"])
        if chart.label == "time" and len(x := band["label"]) > 1:
            ax.fill_between(x, *limits, color=color, alpha=0.15, label=f"{name} {caption.limits}")
            ax.plot(x, band["mean"], "-" if shift else "--", color=color, label=f"{name} mean")
            continue
        x = np.arange(len(band["label"]))
        at = x + 0.25 * (shift - (len(chart.bands) - 1) / 2)
        ax.vlines(at, *limits, color=color, alpha=0.35, lw=4, label=f"{name} {caption.limits}")
        ax.plot(at, band["mean"], "o", color=color, ms=4, label=f"{name} mean")
        _name_groups(ax, x, band["label"].astype(object))
        ax.set_xlim(-0.6, len(x) - 0.4)
    if chart.estimate == "rate":  # a prior's limits lie powers of ten apart
        ax.set_yscale("log")
    across = caption.time if chart.label == "time" else chart.label
    quantity = chart.estimate + f" of {chart.subject}" * bool(chart.subject)
    finish(ax, caption.title, across, quantity, "below" if chart.label == "time" else "beside")
