"""What each plot of a result shows, as tables. `zfb.plots` draws them."""

from dataclasses import dataclass

from zfb.answers.marginals import Marginals
from zfb.tables import Table
from zfb.values import Array


class Chart:
    """Each kind is registered with `zfb.plots.fits.draw`."""


@dataclass(frozen=True)
class ReliabilityChart(Chart):
    band: Table  # time, mean, lower, upper
    estimates: Table
    is_smooth: bool = False
    curve: Table | None = None  # time, reliability


@dataclass(frozen=True)
class ShrinkageChart(Chart):
    groups: Table  # group, size, own, mean, lower, upper; a new group's size is infinite
    together: float  # the estimate from all groups as one
    size: str  # "units" or "exposure"
    quantity: str


@dataclass(frozen=True)
class DefectsChart(Chart):
    distribution: Table
    most_left: float | None


@dataclass(frozen=True)
class PriorChart(Chart):
    bands: dict[str, Table]  # for the prior, and perhaps the posterior: label, mean, near, far
    label: str
    estimate: str
    subject: str  # whose it is, where there is a choice


def reliability_band(time: Array, p: Marginals, level: float) -> Table:
    lower, upper = 1 - p.quantile(level), 1 - p.quantile(1 - level)
    return {"time": time, "mean": 1 - p.mean, "lower": lower, "upper": upper}
