"""The reliability of a product, and of each of its failure modes."""

from matplotlib.axes import Axes

from zfb.answers.mode_charts import ModesChart
from zfb.plots.fits import draw
from zfb.plots.style import MCMC, Caption, finish, line_colors, literal


@draw.register
def by_mode(chart: ModesChart, ax: Axes, caption: Caption, mcmc: ModesChart | None) -> None:
    band, time, color = chart.band, chart.band["time"], caption.color
    ax.fill_between(
        time, band["lower"], band["upper"], color=color, alpha=0.15, label=caption.limits
    )
    ax.plot(time, band["mean"], color=color, lw=2, label=f"all modes, {caption.name} mean")
    colors = line_colors(len(chart.modes))
    for (name, mean), own in zip(chart.modes.items(), colors, strict=True):
        ax.plot(time, mean, "--", color=own, lw=1.2, label=f"{literal(name, 24)} alone")
    if mcmc is not None:
        rows = mcmc.listed
        ax.vlines(rows["time"], rows["lower"], rows["upper"], color=MCMC, lw=4, alpha=0.45)
        ax.plot(rows["time"], rows["reliability"], "o", color=MCMC, label="MCMC mean and limits")
    ax.ticklabel_format(axis="y", useOffset=False)
    finish(ax, caption.title, caption.time, "reliability", "lower left")
