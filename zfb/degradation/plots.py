"""The plots of a degradation model: the paths, their residuals, and the reliability."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zfb.core.marginals import Draws
from zfb.core.plots import Chart, ReliabilityChart, reliability_band
from zfb.core.style import MARK, MCMC, OTHER, Caption, finish, line_colors, literal
from zfb.degradation.posterior import Sample
from zfb.degradation.spec import DegradationSpec
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MAX_UNITS, _MAX_LEVELS = 1000, 50, 8
_FURTHEST = 3  # test lengths, so that the readings stay visible


@dataclass(frozen=True)
class PathChart(Chart):
    spec: DegradationSpec
    units: Array
    time: Array
    bands: Array  # (units, 3, times): the lower limit, the median and the upper limit

    def draw(self, ax: "Axes", caption: Caption, mcmc: Self | None) -> None:
        readings, threshold = self.spec.readings, self.spec.path.threshold
        colors, labels = _colors(self.spec, caption.color)
        for unit, (lower, median, upper) in zip(self.units, self.bands, strict=True):
            own = slice(readings.first[unit], readings.last[unit] + 1)
            ax.fill_between(self.time, lower, upper, color=colors[unit], alpha=0.13, lw=0)
            ax.plot(self.time, median, color=colors[unit], lw=0.7)
            ax.plot(readings.time[own], readings.value[own], ".", color=colors[unit], ms=3)
        label = f"each unit's {caption.name} median and {caption.limits}"
        ax.plot([], [], color=OTHER if labels else caption.color, label=label)
        for name, color in labels.items():
            ax.plot([], [], ".", color=color, label=literal(name))
        if mcmc is not None:
            ax.plot(mcmc.time, mcmc.bands[:, 1].T, color=MCMC, lw=2.5, alpha=0.3, zorder=0)
            ax.plot([], [], color=MCMC, lw=2.5, alpha=0.3, label="MCMC median")
        ax.axhline(threshold, color=MARK, ls="--", label="threshold")
        ends = np.quantile(np.r_[readings.value, threshold, self.spec.usual_start], [0, 1])
        ax.set(xlim=(0, self.time[-1]), ylim=ends + np.array([-0.05, 0.05]) * np.ptp(ends))
        some = f" ({len(self.units)} of {len(readings.units):,} units)"
        title = caption.title + some * (len(self.units) < len(readings.units))
        finish(ax, title, caption.time, self.spec.data.value_name or "reading", "below")


@dataclass(frozen=True)
class ResidualChart(Chart):
    spec: DegradationSpec
    residuals: Array

    def draw(self, ax: "Axes", caption: Caption, mcmc: Self | None) -> None:
        readings, (colors, labels) = self.spec.readings, _colors(self.spec, caption.color)
        for unit in _shown(self.spec):
            own = slice(readings.first[unit], readings.last[unit] + 1)
            ax.plot(readings.time[own], self.residuals[own], ".-", color=colors[unit], lw=0.4, ms=3)
        for name, color in labels.items():
            ax.plot([], [], ".", color=color, label=literal(name))
        ax.axhline(0, color=MARK, ls=":")
        finish(ax, caption.title, caption.time, "reading minus the unit's least-squares path")


def charts(
    sample: Sample, posterior: Mapping[str, Any], estimates: Table, level: float
) -> dict[str, Callable[[], Chart]]:
    spec = sample.spec
    paths = partial(_paths, sample, posterior, estimates["time"][-1], level)
    return {
        "main": paths,
        "paths": paths,
        "reliability": partial(_reliability, sample, estimates, level),
        "residuals": lambda: ResidualChart(spec, sample.fits.residuals),
    }


def _shown(spec: DegradationSpec) -> Array:
    """Of many units, an even choice from the slowest to the fastest."""
    order = np.argsort(spec.fits.change)
    return np.unique(order[np.linspace(0, len(order) - 1, _MAX_UNITS).round().astype(int)])


def _colors(spec: DegradationSpec, plain: str) -> tuple[list[Any], dict[str, Any]]:
    """Each unit's, and the legend's entries for the levels of stress."""
    if not spec.terms:
        return [plain] * len(spec.readings.units), {}
    levels, index = np.unique(np.column_stack(spec.stresses), axis=0, return_inverse=True)
    colors = line_colors(len(levels))
    named = np.unique(np.linspace(0, len(levels) - 1, _MAX_LEVELS).round().astype(int))
    labels = {spec.said(levels[i]): colors[i] for i in named}
    return list(colors[index.ravel()]), labels


def _paths(sample: Sample, posterior: Mapping[str, Any], last: float, level: float) -> PathChart:
    spec, points, units = sample.spec, sample.thinned(_POINTS), _shown(sample.spec)
    ages = np.linspace(0, np.clip(last / spec.path.length, 1.25, _FURTHEST), 60)
    x, bands = ages ** sample.power[points, None], []
    for unit in units:
        start = spec.start
        if start is None:
            start = posterior["start"].values[points, unit, None]
        values = spec.path.value(
            start, np.exp(posterior["log_change"].values[points, unit, None]) * x
        )
        bands.append(np.quantile(values, [1 - level, 0.5, level], axis=0))
    return PathChart(spec, units, ages * spec.path.length, np.array(bands))


def _reliability(sample: Sample, estimates: Table, level: float) -> ReliabilityChart:
    last, population = estimates["time"][-1], sample.population().chosen(sample.thinned(4000))
    time = np.linspace(last / 40, last, 40)
    band = reliability_band(time, Draws(population.answers("p", time)[None]), level)
    return ReliabilityChart(band, estimates, is_smooth=True)
