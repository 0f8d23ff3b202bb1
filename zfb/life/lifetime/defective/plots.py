"""The plots of a defective fraction. That of the survivors tells how long to burn in."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from zfb.core.plots import Chart, ReliabilityChart
from zfb.core.style import MCMC, Caption, finish
from zfb.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES = 5  # that are shown at most


class PlateauChart(ReliabilityChart):
    """Reliability falls at once and then levels off, so the legend moves out of its way."""

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        super().draw(ax, caption, mcmc)
        finish(ax, caption.title, caption.time, "reliability", "upper right")


@dataclass(frozen=True)
class SurvivorsChart(Chart):
    shares: Table  # time, and the median and upper share of the survivors that are defective

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        time, median, upper = self.shares.values()
        label = f"{caption.name} {100 * caption.level:g}% upper limit"
        ax.plot(time, upper, "--", color=caption.color, label=label)
        ax.plot(time, median, color=caption.color, label=f"{caption.name} median")
        if mcmc is not None:
            ages, *drawn = (x[::3] for x in mcmc.shares.values())
            for share, label in zip(drawn, ("MCMC", ""), strict=True):
                ax.plot(ages, share, "o", color=MCMC, ms=4, label=label)
        top = min(2 * max(upper[0], 1e-100), 1)
        ax.set(xscale="log", yscale="log", ylim=(max(median[-1] / 2, top / 10**_DECADES), top))
        finish(ax, caption.title, caption.time, "defective share of the survivors", "lower left")
