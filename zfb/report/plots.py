"""Plots of fits and plans. Users' text is drawn as it is, never as mathtext."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from zfb.files import PathLike, atomic
from zfb.results.marginals import Marginals
from zfb.results.result import Result
from zfb.tables import Table
from zfb.values import Array

EXACT, MCMC, OTHER, MARK = "#0b5394", "#e07b00", "#555555", "#b3261e"
SIZE = (7.2, 4.2)
MAX_GROUPS_NAMED = 40


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def figure(size: tuple[float, float] = SIZE) -> Figure:
    """A figure that pyplot knows nothing of, so it needs no screen."""
    return Figure(figsize=size, layout="constrained")


def save(drawn: Any, path: PathLike) -> None:
    with atomic(path) as temporary:
        drawn.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower())


def literal(text: object) -> str:
    return str(text).replace("$", r"\$")


def finish(ax: Axes, title: str, x: str, y: str, **legend: Any) -> None:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.set_title(literal(title), fontsize=11)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8, **legend)


def time_label(data: Any) -> str:
    return f"time ({data.time_unit})" if data.time_unit else "time"


def _title(result: Result) -> str:
    return ": ".join(filter(None, (result.model.name, result.data.name)))


def _engine(result: Result) -> tuple[str, str]:
    return ("exact", EXACT) if result.engine == "exact" else ("MCMC", MCMC)


def _band(result: Result, smooth: tuple[Array, Marginals] | None = None) -> tuple[Array, ...]:
    """Times, mean reliability, and its lower and upper one-sided limits."""
    p, listed = result._posterior["p"], result._tables["estimates"]["time"]
    time, p = smooth or (listed if len(listed) == len(p.mean) else result.data.time, p)
    return time, 1 - p.mean, 1 - p.quantile(result.level), 1 - p.quantile(1 - result.level)


def reliability(
    ax: Axes,
    result: Result,
    mcmc: Result | None,
    curve: tuple[Array, Array] | None = None,
    smooth: tuple[Array, Marginals] | None = None,
) -> None:
    """`curve` holds times and reliabilities; `smooth` close times and the posterior of p there."""
    limits = f"{100 * result.level:g}% limits, each one-sided"
    if mcmc is not None:
        time, mean, lower, upper = _band(mcmc)
        ax.vlines(time, lower, upper, color=MCMC, lw=4, alpha=0.45)
        ax.plot(time, mean, "o", color=MCMC, ms=8, label="MCMC mean and limits")
    name, color = _engine(result)
    time, mean, lower, upper = _band(result, smooth)
    ax.fill_between(time, lower, upper, color=color, alpha=0.13, label=f"{name} {limits}")
    for limit in (lower, upper):
        ax.plot(time, limit, "-" if smooth else "-_", color=color, lw=0.8, ms=9)
    ax.plot(time, mean, "-" if smooth else ".-", color=color, label=f"{name} mean", zorder=3)
    if curve is not None:
        ax.plot(*curve, "--", color="#2e7d32", label="least-squares curve")
    table = result._tables["estimates"]
    known = table["classical_lower"] > 0
    classical = table["time"][known], table["classical_lower"][known]
    ax.plot(*classical, ":x", color=OTHER, ms=4, label="classical lower limit")
    ax.ticklabel_format(axis="y", useOffset=False)
    finish(ax, _title(result), time_label(result.data), "reliability", loc="lower left")


def probability_paper(
    ax: Axes, result: Result, time: Array, p: Marginals, scale: Callable[[Any], Array]
) -> None:
    """`p` is the posterior of the failure probability at `time`; `scale` straightens the cdf."""
    band = [p.quantile(q) for q in (1 - result.level, 0.5, result.level)]
    low, middle, high = (scale(np.clip(line, 1e-300, 1 - 1e-12)) for line in band)
    name, color = _engine(result)
    label = f"{name} {100 * result.level:g}% limits, each one-sided"
    ax.fill_between(time, low, high, color=color, alpha=0.15, label=label)
    ax.plot(time, middle, color=color, label="posterior median")

    data = result.data
    after = 1 - np.cumprod(1 - data.failures / np.maximum(data.at_risk, 1))
    failing = np.flatnonzero(data.failures)
    failing = failing[:: len(failing) // 2000 + 1]
    points = ((after + np.r_[0, after[:-1]]) / 2)[failing]
    if len(points):
        label = "failures (middle of the Kaplan-Meier step)"
        ax.plot(data.time[failing], scale(points), "o", color=MCMC, ms=5, label=label)

    smallest = max(min([band[1][0], *points[:1]]) / 10, band[2][0] / 1e4, 1e-12)
    bottom, top = float(scale(min(smallest, 0.5))), float(high.max()) + 0.2
    ticks = np.r_[10.0 ** np.arange(-12, -1), 0.03, 0.1, 0.3, 0.632, 0.9, 0.999]
    ax.set_yticks(scale(ticks), [f"{100 * tick:g}%" for tick in ticks])
    ax.set(xscale="log", ylim=(bottom, top))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if time[-1] < 1e3 * time[0] else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    finish(ax, _title(result), time_label(data), "share failed", loc="upper left")


def shrinkage(ax: Axes, result: Result, mcmc: Result | None, variable: str) -> None:
    data, posterior, level = result.data, result._posterior[variable], result.level
    raw = data.failures / np.where(data._size > 0, data._size, np.nan)
    order = np.argsort(data._size, kind="stable")
    x, small = np.argsort(order), 1 if len(order) <= MAX_GROUPS_NAMED else 0.5
    name, color = _engine(result)
    limits = posterior.quantile(1 - level), posterior.quantile(level)
    label = f"{100 * level:g}% limits, each one-sided"
    ax.vlines(x, *limits, color=color, alpha=0.3, lw=4 * small, label=label)
    ax.vlines(x, raw, posterior.mean, color=OTHER, lw=0.6)
    ax.plot(x, raw, "x", color=OTHER, ms=6 * small, label="the group's own data")
    if mcmc is not None:
        ax.plot(x, mcmc._posterior[variable].mean, "o", color=MCMC, ms=8 * small, label="MCMC mean")
    ax.plot(x, posterior.mean, "o", color=color, ms=4 * small, label=f"pooled, {name} mean")
    ax.axhline(data.failures.sum() / data._size.sum(), color=OTHER, ls=":", label="all as one")
    names = [literal(group[:24]) for group in data.group] if small == 1 else []
    ax.set_xticks(x[: len(names)], names, rotation=45 * any(len(name) > 3 for name in names))
    per = f"failures per {data.time_unit or 'unit of exposure'}"
    y = "failure probability" if variable == "p" else per
    finish(ax, _title(result), f"groups, from least {data.kind} to most", y)


def defects_left(ax: Axes, result: Result, mcmc: Result | None) -> None:
    table = result._tables["distribution"]
    counts = table["defects_left"]
    if mcmc is not None:
        drawn = [mcmc._posterior["defects_left"].cdf(count)[0] for count in counts]
        ax.plot(counts, drawn, "o", color=MCMC, ms=8, label="MCMC")
    name, color = _engine(result)
    ax.plot(counts, table["cumulative"], ".-", color=color, label=name)
    if "allowed_defects" in result.quantities:
        spare = result.quantities["allowed_defects"] - result.data.failures.sum()
        ax.axvline(spare, color=OTHER, ls=":", label="most that may be left")
    finish(ax, _title(result), "defects among the untested units", "probability of no more")


def operating_characteristic(ax: Axes, plan: Any, table: Table) -> None:
    ax.plot(table["defects"], table["acceptance"], ".-", color=EXACT, label="chance of acceptance")
    label = f"consumer's risk {plan.consumer_risk:.3g}"
    ax.plot(plan.allowed_defects + 1, plan.consumer_risk, "o", color=MARK, label=label)
    ax.axhline(1 - plan.confidence, color=OTHER, ls=":", label="1 - confidence")
    share = table["expected_units"] / plan.size
    ax.plot(table["defects"], share, ".--", color=MCMC, label="expected units tested (right)")
    right = ax.secondary_yaxis("right", (lambda y: y * plan.size, lambda n: n / plan.size))
    right.set_ylabel("expected units tested")
    title = f"Lot of {plan.size:,}: {plan.rule} rule, {plan.sampling} sampling"
    finish(ax, title, "defects in the lot", "chance of acceptance")
