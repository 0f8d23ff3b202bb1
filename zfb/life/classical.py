"""Estimates and limits of a life that use no prior."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from zfb.core.answers import Shortfall
from zfb.core.classical import poisson_upper
from zfb.data.ages import LifeRows, WeightedRows, joined, signed, spans
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import (
    NumericLife,
    Weibull,
    hazard_exp,
    standard_quantile,
)
from zfb.life.likelihood import Exposure, maximum
from zfb.values import Array

_MAX_STEPS, _TOLERANCE = 2000, 1e-7
_ROUNDING = 1e-12


def maximum_likelihood(
    life: NumericLife, data: LifeRows, shape: float | None
) -> dict[str, float] | None:
    """The estimates under the names of the parameters, or None if there is no maximum."""
    found = maximum(life, data, life.spread(shape) if shape else None)
    if found is None:
        return None
    location, spread, log_likelihood = found
    estimates = {"shape": shape or life.spread(spread)} | scale_measures(life, location, spread)
    return estimates | {"log_likelihood": log_likelihood}


def scale_measures(life: NumericLife, location: float, spread: float) -> dict[str, float]:
    """The measures of the scale of one life, under the names of the parameters."""
    offsets: dict[str, Array | float] = {"scale": 0, "b10": spread * standard_quantile(life, 0.1)}
    if life.has_mean:
        offsets["mean_life"] = life.log_mean(np.array(spread))
    return {name: float(np.exp(min(location + x, 700))) for name, x in offsets.items()}


def has_weibayes(life: NumericLife, data: LifeRows) -> bool:
    """It needs a Weibull or exponential life, and a unit that was seen to work for some time."""
    return isinstance(life, Weibull) and len(spans(data)[1]) > 0


def weibayes_lower(data: LifeRows, shape: float, time: Array, level: float) -> Array:
    """The lower confidence limit of reliability, for a Weibull life of known shape."""
    return np.exp(-weibayes_hazard(data, shape, time, level))


def weibayes_hazard(data: LifeRows, shape: float, time: Array, level: float) -> Array:
    """The upper confidence limit of the cumulative hazard, likewise.

    A unit that failed in an interval counts up to its start, which errs low.
    """
    log_exposure = Exposure(*spans(data)).log_total(np.array(shape))
    return _upper_hazard(data, shape * np.log(time) - log_exposure, level)


def any_shape_lower(
    data: LifeData, shapes: tuple[float, float], time: Array, level: float
) -> Array:
    """The least Weibayes limit over a range of shapes, which may be inside the range."""
    log_age, weight = signed(*spans(data))
    top, rows = log_age.max(), np.arange(len(time))
    low, high = (np.full(len(time), end) for end in shapes)
    for _ in range(4):
        k = np.geomspace(low, high, 17, axis=-1)
        log_exposure = np.log(np.exp(k[..., None] * (log_age - top)) @ weight)
        log_share = k * (np.log(time) - top)[:, None] - log_exposure
        worst = log_share.argmax(axis=1)
        low, high = k[rows, np.maximum(worst - 1, 0)], k[rows, np.minimum(worst + 1, 16)]
    return np.exp(-_upper_hazard(data, log_share.max(axis=1), level))


def _upper_hazard(data: LifeRows, log_share: Array, level: float) -> Array:
    """From one unit's cumulative hazard, as a share of what all units gathered."""
    failures = data.count[np.isfinite(data.end)].sum()
    return poisson_upper(failures, level) * hazard_exp(log_share)


def turnbull(data: LifeRows) -> tuple[Array, Array, Array]:
    """The intervals (start, end] that get probability, and the share failed after each.

    It is Turnbull's (1976) estimate, found by EM on the hazards. For timed failures the first
    step gives Kaplan-Meier's, and the intervals are points.
    """
    rows = data.count > 0
    start, end, entry, count = (x[rows] for x in (data.start, data.end, data.entry, data.count))
    failed = np.isfinite(end)
    # Every failure lies in (left, end], a timed one too.
    left = np.where(start == end, np.nextafter(start, 0), start)
    lefts, rights = np.unique(left), np.union1d(end[failed], entry[entry > 0])
    before = lefts[np.searchsorted(lefts, rights) - 1]
    is_innermost = (before < rights) & (before >= np.r_[0, rights[:-1]])
    lefts, rights = before[is_innermost], rights[is_innermost]
    size = len(rights) + 1

    def total(index: Array, weights: Array) -> Array:
        return np.bincount(index, weights, size)[:-1]

    entered, first = (np.searchsorted(rights, x, "right") for x in (entry, left))
    after = np.searchsorted(rights, end, "right")
    scheme = np.cumsum(total(entered, count) - total(first[~failed], count[~failed]))
    is_sure = failed & (after == first + 1)
    sure = total(first[is_sure], count[is_sure])
    first, after, count = (x[failed & ~is_sure] for x in (first, after, count))
    hazard = 1 / np.arange(size, 1, -1)
    for _ in range(_MAX_STEPS):
        survival = np.r_[1, np.cumprod(1 - np.minimum(hazard, 1 - 1e-6))]
        weight = count / np.maximum(survival[first] - survival[after], 1e-300)
        shares = np.maximum(np.cumsum(total(first, weight) - total(after, weight)), 0)
        failing = sure - np.diff(survival) * shares
        at_risk = scheme - np.cumsum(failing) + failing
        previous, hazard = hazard, np.clip(failing / np.maximum(at_risk, 1e-9), 0, 1)
        if np.allclose(hazard, previous, rtol=0, atol=_TOLERANCE * hazard.max(initial=0)):
            break
    kept = failing > 1e-3  # of one unit; EM only creeps towards 0
    lefts = np.where(np.nextafter(lefts, np.inf) == rights, rights, lefts)
    return lefts[kept], rights[kept], (1 - np.cumprod(1 - hazard))[kept]


class ObservedLives(NamedTuple):
    """Lives to hold a requirement against.

    `units` says in words which they are. If they are of several groups and stand for a new one,
    `group` has the index of each row's.
    """

    rows: LifeRows
    units: str = "the units"
    group: Array | None = None

    def shortfall(self, reliability: float, time: float, level: float) -> Shortfall | None:
        rows, group = self.rows, self.group
        if (survival := observed_survival(rows, time)) >= reliability - _ROUNDING:
            return None
        if group is not None:  # a new group's limit allows for a share of worse groups
            failures, groups = np.bincount(group, rows.count * (rows.end <= time)), len(set(group))
            worst = np.argsort(-failures, kind="stable")[
                : min(ceil((1 - level) * groups), groups - 1)
            ]
            rows = WeightedRows(
                rows.start, rows.end, rows.count * ~np.isin(group, worst), rows.entry
            )
        return Shortfall(chance_of_survival(rows, time, reliability), survival, self.units)


def observed_survival(data: LifeRows, time: float) -> float:
    """Turnbull's estimate at its highest: failures that may have come later count as later."""
    if not data.count[data.end <= time].any():
        return 1.0
    _, ends, failed = turnbull(data)
    return float(1 - failed[ends <= time].max(initial=0))


def chance_of_survival(data: LifeRows, time: float, reliability: float) -> float:
    """The chance of so low an `observed_survival`, if this is the true reliability.

    It is binomial, with an effective number of units. That is found by adding survivors: k more
    among n units lower the share failed by the factor n / (n + k), whatever the censoring.
    """
    failed, allowed = 1 - observed_survival(data, time), 1 - reliability
    if failed <= allowed:
        return 1.0
    added = 3 * reliability / (failed - allowed)  # it closes a gap that is just significant
    survivors = WeightedRows(np.array([time]), np.array([np.inf]), np.array([added]), np.zeros(1))
    then = 1 - observed_survival(joined([(data, 1), (survivors, 1)]), time)
    units = max(added * then / max(failed - then, 1e-12 * failed), 1 / failed)
    return float(betainc(units * failed, units * (1 - failed) + 1, allowed))
