"""The plots of pooled groups and of a finite lot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from zfb.core.plots import MAX_GROUPS_NAMED, Chart, name_groups
from zfb.core.style import MCMC, OTHER, Caption, finish
from zfb.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ShrinkageChart(Chart):
    groups: Table  # group, size, own, mean, lower, upper; a new group's size is infinite
    together: float  # the estimate from all groups as one
    size: str  # "units" or "exposure"
    quantity: str

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        groups, color = self.groups, caption.color
        own, mean = groups["own"], groups["mean"]
        x = np.argsort(groups["size"], kind="stable").argsort()
        small, limits = 1 if len(x) <= MAX_GROUPS_NAMED else 0.5, (groups["lower"], groups["upper"])
        ax.vlines(x, *limits, color=color, alpha=0.3, lw=4 * small, label=caption.limits)
        ax.vlines(x, own, mean, color=OTHER, lw=0.6)
        ax.plot(x, own, "x", color=OTHER, ms=6 * small, label="the group's own data")
        if mcmc is not None:
            ax.plot(x, mcmc.groups["mean"], "o", color=MCMC, ms=8 * small, label="MCMC mean")
        ax.plot(x, mean, "o", color=color, ms=4 * small, label=f"pooled, {caption.name} mean")
        ax.axhline(self.together, color=OTHER, ls=":", label="all as one")
        name_groups(ax, x, groups["group"])
        across = f"groups, from least {self.size} to most"
        finish(ax, caption.title, across, self.quantity, "beside")


@dataclass(frozen=True)
class DefectsChart(Chart):
    distribution: Table
    most_left: float | None

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        if mcmc is not None:
            ax.plot(*mcmc.distribution.values(), "o", color=MCMC, ms=8, label="MCMC")
        ax.plot(*self.distribution.values(), ".-", color=caption.color, label=caption.name)
        if self.most_left is not None:
            ax.axvline(self.most_left, color=OTHER, ls=":", label="most defects allowed")
        finish(
            ax,
            caption.title,
            "defects among the untested units",
            "probability of at most this many",
        )
