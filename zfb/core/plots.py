"""The plots that every kind of result can have."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zfb.core.marginals import Marginals
from zfb.core.style import EXACT, MARK, MCMC, OTHER, Caption, finish, literal
from zfb.data.groups import NEW_GROUP
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MAX_GROUPS_NAMED = 40


class Chart:
    """The numbers that a plot shows. Matplotlib is imported only when it is drawn."""

    def draw(self, ax: "Axes", caption: Caption, mcmc: Any) -> None:
        """Draw it over `mcmc`, which is the same chart from the draws, or None."""
        raise NotImplementedError


@dataclass(frozen=True)
class ReliabilityChart(Chart):
    band: Table  # time, mean, lower, upper
    estimates: Table
    is_smooth: bool = False
    curve: Table | None = None  # time, reliability
    ignored: Collection[str] = ()  # estimates that the classical limit takes as known

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        if mcmc is not None:
            band = mcmc.band
            ax.vlines(band["time"], band["lower"], band["upper"], color=MCMC, lw=4, alpha=0.45)
            ax.plot(band["time"], band["mean"], "o", color=MCMC, ms=8, label="MCMC mean and limits")
        time, mean, lower, upper = (self.band[name] for name in ("time", "mean", "lower", "upper"))
        name, color = caption.name, caption.color
        ax.fill_between(
            time, lower, upper, color=color, alpha=0.13, label=f"{name} {caption.limits}"
        )
        for limit in (lower, upper):
            ax.plot(time, limit, "-" if self.is_smooth else "-_", color=color, lw=0.8, ms=9)
        line = "-" if self.is_smooth else ".-"
        ax.plot(time, mean, line, color=color, label=f"{name} mean", zorder=3)
        if self.curve is not None:
            curve = self.curve["time"], self.curve["reliability"]
            ax.plot(*curve, "--", color="#2e7d32", label="least-squares curve")
        if "classical_lower" in self.estimates:
            known, ignored = self.estimates["classical_lower"] > 0, " and ".join(self.ignored)
            classical = self.estimates["time"][known], self.estimates["classical_lower"][known]
            caveat = f",\nignoring the uncertainty in {ignored}" * bool(ignored)
            ax.plot(*classical, ":x", color=OTHER, ms=4, label=f"classical lower limit{caveat}")
        if np.isfinite(confidence := self.estimates.get("confidence_lower", np.nan)).any():
            ax.plot(self.estimates["time"], confidence, "^", color="k", label="confidence limit")
        ax.ticklabel_format(axis="y", useOffset=False)
        finish(ax, caption.title, caption.time, "reliability", "lower left")


@dataclass(frozen=True)
class PriorChart(Chart):
    bands: dict[str, Table]  # for the prior, and perhaps the posterior: label, mean, near, far
    label: str
    estimate: str
    subject: str  # whose it is, where there is a choice

    def draw(self, ax: "Axes", caption: Caption, mcmc: None) -> None:
        for shift, (name, band) in enumerate(self.bands.items()):
            color, limits = (EXACT if shift else OTHER), (band["near"], band["far"])
            if self.label == "time" and len(x := band["label"]) > 1:
                ax.fill_between(
                    x, *limits, color=color, alpha=0.15, label=f"{name} {caption.limits}"
                )
                ax.plot(x, band["mean"], "-" if shift else "--", color=color, label=f"{name} mean")
                continue
            x = np.arange(len(band["label"]))
            at = x + 0.25 * (shift - (len(self.bands) - 1) / 2)
            ax.vlines(at, *limits, color=color, alpha=0.35, lw=4, label=f"{name} {caption.limits}")
            ax.plot(at, band["mean"], "o", color=color, ms=4, label=f"{name} mean")
            name_groups(ax, x, band["label"].astype(object))
            ax.set_xlim(-0.6, len(x) - 0.4)
        if self.estimate == "rate":  # a prior's limits lie powers of ten apart
            ax.set_yscale("log")
        across = caption.time if self.label == "time" else self.label
        quantity = self.estimate + f" of {self.subject}" * bool(self.subject)
        finish(ax, caption.title, across, quantity, "below" if self.label == "time" else "beside")


@dataclass(frozen=True)
class EstimateChart(Chart):
    curve: Table  # value and above; or time or percent, with lower, median and upper
    words: str
    lower: float
    is_log: bool  # the axis of the quantity

    def draw(self, ax: "Axes", caption: Caption, mcmc: None = None) -> None:
        name, color, (along, x) = caption.name, caption.color, next(iter(self.curve.items()))
        if along == "value":
            ax.plot(x, self.curve["above"], color=color, label=name)
            label = f"{100 * caption.level:g}% lower limit"
            ax.plot(self.lower, caption.level, "o", color=MARK, label=label)
            labels = self.words, "probability of a greater value"
        else:
            order = np.argsort(x)
            x, low, median, high = (v[order] for v in self.curve.values())
            ax.fill_between(x, low, high, color=color, alpha=0.13, label=f"{name} {caption.limits}")
            ax.plot(x, median, ".-" if len(x) <= 20 else "-", color=color, label=f"{name} median")
            labels = caption.time if along == "time" else "percent failed", self.words
        ax.ticklabel_format(useOffset=False)
        if self.is_log:
            (ax.set_xscale if along == "value" else ax.set_yscale)("log")
        finish(ax, caption.title, *labels)


def reliability_band(time: Array, p: Marginals, level: float) -> Table:
    lower, upper = 1 - p.quantile(level), 1 - p.quantile(1 - level)
    return {"time": time, "mean": 1 - p.mean, "lower": lower, "upper": upper}


def name_groups(ax: "Axes", x: Array, groups: Array) -> None:
    """Of many groups, only a new one is named."""
    is_new = groups == NEW_GROUP
    is_named = is_new | (len(x) <= MAX_GROUPS_NAMED)
    slant = 45 * any(len(str(name)) > 3 for name in groups[is_named & ~is_new])
    names = ["(new)" if name == NEW_GROUP else literal(name, 24) for name in groups[is_named]]
    ax.set_xticks(x[is_named], names, rotation=slant, ha="right" if slant else "center")
