"""The probability plot of a life distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from zfb.answers.life_charts import ProbabilityPaper
from zfb.plots.fits import draw
from zfb.plots.style import MCMC, OTHER, Caption, finish, probability_paper


@draw.register
def probability(chart: ProbabilityPaper, ax: Axes, caption: Caption, mcmc: None) -> None:
    height = probability_paper(ax, chart.straighten)
    band, points, repeats, time = chart.band, chart.points, chart.repeats, chart.band["time"]
    low, middle, high = (height(band[name]) for name in ("lower", "median", "upper"))
    label = f"{caption.name} {caption.limits}"
    ax.fill_between(time, low, high, color=caption.color, alpha=0.15, label=label)
    ax.plot(time, middle, color=caption.color, label="posterior median")
    if len(shares := points["share"]):
        is_timed = np.all(points["start"] == points["time"])
        label = "middle of the Kaplan-Meier step" if is_timed else "Turnbull's estimate"
        ax.plot(points["time"], height(shares), "o", color=MCMC, ms=5, label=f"failures ({label})")
    if repeats:
        label = "the same limits for these points, in repeats of the test"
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
