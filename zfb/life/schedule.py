"""A life test as a run of intervals with units at risk, so that it is quick to simulate again.

The data do not say how long a failed unit would have stayed on test. Here it runs the same risk
of being withdrawn as the other units of its age, as in the reverse Kaplan-Meier estimate.
"""

from dataclasses import dataclass

import numpy as np

from zfb.data.ages import LifeRows, last_seen
from zfb.integrate.life_distributions import hazard_exp, log_gain_after
from zfb.life.posterior import Lives
from zfb.values import Array

_MAX_AGES = 48  # of entry, inspection and withdrawal; more are moved to their neighbours
_SHARES = np.linspace(0, 1, 18)[1:-1] ** 1.5  # early failures say most about the shape


@dataclass(frozen=True)
class Schedule:
    """Intervals (start, end] of age, with the units that were at risk in each.

    At the start of each, a share of the last one's survivors are `staying`, and new units are
    `entering`.
    """

    start: Array
    end: Array
    at_risk: Array
    staying: Array
    entering: Array

    def hazards(self, lives: Lives) -> Array:
        """The hazard that a unit gathers in each interval: an array (lives, intervals)."""
        at = lives.location[:, None], lives.spread[:, None]
        log_gain = log_gain_after(lives.life, self.start, self.end - self.start, *at)
        return hazard_exp(np.clip(log_gain, -600, 15))

    def simulate(self, hazards: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The failures and the survivors of each interval, in a test for each row of `hazards`."""
        chances = -np.expm1(-hazards.T)
        failures, survivors = np.zeros((2, *chances.shape))
        units = np.zeros(len(hazards))
        for i, chance in enumerate(chances):
            units = units * self.staying[i] + self.entering[i]
            whole = np.floor(units + rng.random(len(units))).astype(np.int64)
            failures[i] = rng.binomial(whole, chance)
            survivors[i] = whole - failures[i]
            units = np.maximum(units - failures[i], 0)
        return failures.T, survivors.T


def schedule_of(rows: LifeRows, plausible: Lives) -> Schedule:
    """The `plausible` lives, the likeliest first, say where timed failures need short intervals."""
    failed = np.isfinite(rows.end) & (rows.count > 0)
    ages = np.unique(np.r_[0, rows.entry, rows.start[rows.start < rows.end], last_seen(rows).max()])
    ages = np.union1d(ages, rows.end[failed & (rows.start < rows.end)])
    start, end = rows.start[failed], rows.end[failed]
    is_shared = (start < end).all() and (ages[np.searchsorted(ages, start, "right")] == end).all()
    if not is_shared and not start.any() and not rows.entry.any():
        return _inspected_once(rows)
    if len(ages) > _MAX_AGES:
        ages, is_shared = _main_ages(rows), False
    if not is_shared:
        ages = np.union1d(ages, _failure_ages(rows, plausible))
    return _between(ages, rows, plausible)


def _inspected_once(rows: LifeRows) -> Schedule:
    """Current status data: each unit was seen at one age only, and had failed or had not."""
    ages, index = np.unique(last_seen(rows), return_inverse=True)
    units = np.bincount(index, rows.count)
    if len(ages) > _MAX_AGES:
        index = np.searchsorted(_main_ages(rows), ages)
        log_ages, units = np.bincount(index, units * np.log(ages)), np.bincount(index, units)
        ages, units = np.exp(log_ages[units > 0] / units[units > 0]), units[units > 0]
    return Schedule(0 * ages, ages, units, 0 * ages, units)


def _main_ages(rows: LifeRows) -> Array:
    """Those at which many units come or go, and those of the few oldest, who weigh the most."""
    ages, counts = np.r_[rows.entry, last_seen(rows)], np.tile(rows.count, 2)
    counts = counts * (ages > 0)
    shares = np.r_[np.linspace(0, 1, 17), 1 - np.geomspace(1 / counts.sum(), 1 / 16, 8)]
    return np.union1d(0, np.quantile(ages, shares, weights=counts, method="inverted_cdf"))


def _failure_ages(rows: LifeRows, plausible: Lives) -> Array:
    """Quantiles of the ages of failure, up to the typical unit's age and up to the oldest's."""
    ages, life = last_seen(rows), plausible.life
    typical = np.quantile(ages, 0.5, weights=rows.count, method="inverted_cdf")
    limits = np.array([max(rows.entry.min(), 1e-300), typical, ages.max()])
    each = np.arange(len(_SHARES)) % len(plausible.spread)
    first, *lasts = plausible.cumulative_hazard(limits)[each].T
    hazards = first - np.log1p(_SHARES * np.expm1(first - np.array(lasts)))
    w = life.from_hazard(np.clip(hazards, 1e-300, 1e300))
    log_ages = plausible.location[each] + plausible.spread[each] * w
    return np.exp(np.clip(log_ages, -600, np.log(ages.max()) - 1e-9)).ravel()


def _between(ages: Array, rows: LifeRows, plausible: Lives) -> Schedule:
    """A unit that comes or goes within an interval is split so that it gathers the same hazard."""
    likeliest, size = plausible.chosen(np.arange(1)), len(ages)

    def hazard(age: Array) -> Array:
        return likeliest.cumulative_hazard(np.maximum(age, 1e-300))[0] * (age > 0)

    def spread_over_ages(age: Array, count: Array) -> Array:
        before = np.minimum(np.searchsorted(ages, age, "right") - 1, size - 2)
        low, high = hazard(ages)[before], hazard(ages)[before + 1]
        past = np.clip((hazard(age) - low) / np.maximum(high - low, 1e-300), 0, 1) * count
        return (np.bincount(before, count - past, size) + np.bincount(before + 1, past, size))[:-1]

    failed = np.isfinite(rows.end)
    came = spread_over_ages(rows.entry, rows.count)
    left = spread_over_ages(rows.start[~failed], rows.count[~failed])
    interval = np.minimum(np.searchsorted(ages, rows.end[failed]) - 1, size - 2)
    failures = np.bincount(interval, rows.count[failed], size - 1)
    at_risk = np.maximum(np.cumsum(came - left - failures) + failures, 0)
    staying = at_risk / np.maximum(at_risk + left, 1e-300)
    return Schedule(ages[:-1], ages[1:], at_risk, staying, came * staying)
