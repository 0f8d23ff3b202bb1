"""Plots of the sensitivity and calibration studies."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom

from zfb.core.answers import MainColumns
from zfb.core.style import EXACT, MARK, MCMC, OTHER, Caption, finish, literal
from zfb.tables import Table
from zfb.values import Array

MAX_VARIANTS_NAMED = 30


def sensitivity(
    ax: Axes, rows: Table, columns: MainColumns, threshold: float | None, title: str, level: float
) -> None:
    """Each variant's estimate and limit in one row of the results, with its prior's beside it."""
    point, limit = columns.values
    y = np.arange(len(rows["variant"]))
    for prefix, color, shift, name in (
        ("prior_", OTHER, 0.18, "prior"),
        ("", EXACT, 0, "posterior"),
    ):
        if np.isfinite(rows[prefix + limit]).any():
            mean, end = rows[prefix + point], rows[prefix + limit]
            alpha = 0.4 if prefix else 1
            ax.hlines(y + shift, end, mean, color=color, alpha=alpha)
            ax.plot(mean, y + shift, "o", color=color, ms=4, alpha=alpha, label=f"{name} mean")
            ax.plot(end, y + shift, "|", color=color, ms=9, alpha=alpha, label=f"{name} limit")
    if threshold is not None:
        ax.axvline(threshold, color=MARK, label="requirement")
    if point == "rate":  # a prior's limit can be a hundred times the posterior's
        ax.set_xscale("log")
    step = len(y) // MAX_VARIANTS_NAMED + 1
    ax.set_yticks(y[::step], [literal(name, 48) for name in rows["variant"]][::step], fontsize=8)
    ax.invert_yaxis()
    finish(ax, title, f"{point}: mean and {100 * level:g}% {limit} limit", "", "beside")


def coverage(ax: Axes, runs: pd.DataFrame, level: float) -> None:
    """Each method's coverage in every row and truth, as outcomes come."""
    table = runs[runs["outcomes"] == "as they come"]
    methods = list(dict.fromkeys(table["method"]))
    for i, method in enumerate(methods):
        rows = table[table["method"] == method]
        y = i + np.linspace(-0.3, 0.3, len(rows) + 2)[1:-1]
        color = MCMC if method == "classical" else EXACT
        ax.errorbar(rows["coverage"], y, xerr=2 * rows["coverage_se"], fmt=".", color=color, lw=0.8)
    refused = table.groupby("method")["refused"].sum() / table.groupby("method")["runs"].sum()
    names = [literal(m, 40) + f"\n({refused[m]:.0%} refused)" * bool(refused[m]) for m in methods]
    ax.set_yticks(range(len(methods)), names, fontsize=8)
    ax.axvline(level, color=MARK, label="the limit's stated level")
    ax.invert_yaxis()
    x = "fraction of answered runs in which the limit was correct (bars: 2 standard errors)"
    finish(ax, "Coverage: one point for each truth and each time or group", x, "")


def ranks(figure: Figure, histograms: dict[str, Array]) -> None:
    """A histogram of ranks for each quantity, with the band that 99 % of bars should lie in."""
    names = list(histograms)[:12]
    columns = min(len(names), 4)
    figure.set_size_inches(2.6 * columns + 0.5, 2.3 * -(-len(names) // columns))
    for i, name in enumerate(names):
        counts = histograms[name]
        ax = figure.add_subplot(-(-len(names) // columns), columns, i + 1)
        ax.axhspan(*binom.interval(0.99, counts.sum(), 1 / len(counts)), color=OTHER, alpha=0.2)
        ax.stairs(counts, np.linspace(0, 1, len(counts) + 1), color=EXACT, fill=True, alpha=0.7)
        finish(ax, name, "rank of the true value", "runs" * (i % columns == 0))


def comparison(ax: Axes, limits: Table, models: Table, main: MainColumns, caption: Caption) -> None:
    """Each model's limit and the averaged one: against time, or side by side."""
    names = [
        f"{literal(m, 40)} (weight {w:.2f})"
        for m, w in zip(models["model"], models["weight"], strict=True)
    ]
    labels, *columns = limits.values()
    title = ": ".join(filter(None, (caption.title, "the limit under each model")))
    what = f"{100 * caption.level:g}% {main.limit} limit of {main.estimate}"
    if main.label == "time" and len(labels) > 1:
        for i, name in enumerate(names):
            ax.plot(labels, columns[i], marker="os^vD"[i % 5], ms=3, lw=1, label=name)
        ax.plot(labels, columns[-1], color="black", lw=2.5, alpha=0.6, label="averaged")
        ax.ticklabel_format(axis="y", useOffset=False)
        return finish(ax, title, caption.time, what)
    y, values = np.arange(len(columns)), [column[-1] for column in columns]
    ax.scatter(values, y, color=[EXACT] * len(names) + ["black"])
    ax.set_yticks(y, [*names, "averaged"], fontsize=8)
    ax.invert_yaxis()
    finish(ax, title, what, "")
