"""Plots of test plans."""

from decimal import ROUND_CEILING

import numpy as np
from matplotlib.axes import Axes

from zfb.core.style import EXACT, MARK, MCMC, OTHER, finish
from zfb.formats import cell
from zfb.tables import Table


def operating_characteristic(
    ax: Axes, table: Table, title: str, size: int, risk: tuple[int, float], confidence: float
) -> None:
    """`risk` holds the fewest defects that a lot may not have, and its chance of acceptance."""
    ax.plot(table["defects"], table["acceptance"], ".-", color=EXACT, label="chance of acceptance")
    ax.plot(*risk, "o", color=MARK, label=f"consumer's risk {risk[1]:.3g}")
    ax.axhline(1 - confidence, color=OTHER, ls=":", label="1 - confidence")
    share = table["expected_units"] / size
    ax.plot(table["defects"], share, ".--", color=MCMC, label="expected units tested (right)")
    right = ax.secondary_yaxis(
        "right", (lambda y: np.multiply(y, size), lambda n: np.divide(n, size))
    )
    right.set_ylabel("expected units tested")
    finish(ax, title, "defects in the lot", "chance of acceptance", "below")


def risks(
    ax: Axes,
    table: Table,
    title: str,
    size: str,
    marks: dict[str, float],
    limits: tuple[float | None, float | None],
) -> None:
    """`marks` are sizes to point out, and `limits` the two risks that were asked for."""
    for who, color, limit in zip(("consumer", "producer"), (EXACT, MCMC), limits, strict=True):
        if f"{who}_risk" in table:
            ax.plot(table["size"], table[f"{who}_risk"], color=color, label=f"{who}'s risk")
        if limit:
            ax.axhline(limit, color=color, ls=":", label=f"its limit, {limit:g}")
    if "assurance" in table:
        ax.plot(table["size"], table["assurance"], color=OTHER, lw=1, label="chance of passing")
    ax.set_xlim(ax.get_xlim())  # a mark far to the right is left to the legend
    for (label, at), color, line in zip(marks.items(), (MARK, OTHER), ("-", "--"), strict=False):
        ax.axvline(at, color=color, ls=line, lw=1, label=f"{label}: {cell(at, side=ROUND_CEILING)}")
    ax.set_yscale("log")
    lowest = min([*table["consumer_risk"][:1], *filter(None, limits)], default=1)
    ax.set_ylim(max(ax.get_ylim()[0], lowest / 300, 1e-12), 1.1)
    ax.yaxis.set_major_formatter("{x:g}")
    finish(ax, title, size, "probability", "beside")
