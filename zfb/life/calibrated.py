"""A confidence limit of reliability, calibrated by simulating the user's own test.

Outcomes are ordered by a rough limit: the mean of W at the age asked about plus some standard
deviations, under the likelihood and a flat prior. A life is ruled out if an outcome as good as the
one seen would have a probability under 1 - level. The limit is the worst life that is left, as in
Buehler (1957). So the rough limit affects how tight the limit is, but not how often it holds.

Lives that the likelihood all but excludes are ruled out too, as in Berger and Boos (1994). All the
others share one set of simulated tests, by importance sampling.
"""

import numpy as np
from scipy.special import ndtri

from zfb.data.ages import LifeRows, last_seen, mean_log_failure_time
from zfb.integrate.life_distributions import NumericLife
from zfb.life.likelihood import LogLikelihood
from zfb.life.posterior import Lives
from zfb.life.schedule import schedule_of
from zfb.values import Array

RUNS, BATCH = 16_384, 2048
_SPREADS, _HEIGHTS = 25, 19  # the size of the grid of lives
_EXCLUDED = 1 / 40  # the chance of excluding the true life, as a share of 1 - level
_REACH = 2.0  # of the grid past the lives that are not excluded, in standard deviations
_TIE = 0.03  # outcomes within so many standard deviations of the one seen count as equal to it
_OFFSETS = np.geomspace(1e-7, 1e4, 56)  # in W, at which the likelihood is read


class Profile:
    """The log likelihood of data with failures, by the spread and by W at the failures' mean."""

    def __init__(self, life: NumericLife, rows: LifeRows) -> None:
        self.life, self.likelihood = life, LogLikelihood(life, rows)
        self.centre = mean_log_failure_time(rows)
        self._span = np.abs(np.log(last_seen(rows)[rows.count > 0]) - self.centre).max()

    def __call__(self, heights: Array, spreads: Array) -> Array:
        """For arrays (J, M) and (J, 1)."""
        with np.errstate(over="ignore", invalid="ignore"):  # far from the peak
            values = self.likelihood(self.centre - spreads * heights, spreads)
        return np.nan_to_num(values, nan=-1e300, neginf=-1e300)

    def peaks(self, spreads: Array) -> tuple[Array, Array]:
        """At each of the spreads (J, 1): the best W, and the log likelihood there."""
        best, reach = 0 * spreads, 40 + self._span / spreads
        while reach.max() > 1e-5:
            tried = best + reach * np.linspace(-1, 1, 9)
            best = np.take_along_axis(tried, self(tried, spreads).argmax(axis=1)[:, None], axis=1)
            reach = reach / 4
        return best, self(best, spreads)

    def highest(self, low: float, high: float) -> float:
        """The maximum over a range of spreads."""
        return float(self.peaks(self.spreads_within(1.0, low, high))[1].max())

    def spreads_within(self, drop: float, low: float, high: float) -> Array:
        """A grid (J, 1) over the spreads from low to high that are within `drop` of their best."""
        while True:
            spreads = np.geomspace(low, high, _SPREADS if low < high else 1)[:, None]
            values = self.peaks(spreads)[1][:, 0]
            kept = np.flatnonzero(values >= values.max() - drop)
            first, last = max(kept[0] - 1, 0), min(kept[-1] + 1, len(values) - 1)
            if last - first >= 0.8 * (len(values) - 1) or high < low * (1 + 1e-9):
                return spreads
            low, high = spreads[first, 0], spreads[last, 0]

    def grid(self, reach: float, low: float, high: float) -> tuple[Array, Array]:
        """Spreads (J, 1) and W (J, M), out to `reach` standard deviations from the peak."""
        spreads = self.spreads_within(reach**2 / 2, low, high)
        best, peak = self.peaks(spreads)
        wanted, sides = np.linspace(0, reach, _HEIGHTS // 2 + 1)[1:], []
        for sign in -1, 1:
            drops = np.maximum(peak - self(best + sign * _OFFSETS, spreads), 1e-300)
            log_roots = np.maximum.accumulate(np.log(2 * drops) / 2, axis=1)
            found = [np.interp(np.log(wanted), row, np.log(_OFFSETS)) for row in log_roots]
            sides.append(best + sign * np.exp(found)[:, ::sign])
        return spreads, np.hstack([sides[0], best, sides[1]])


def calibrated_upper(
    profile: Profile,
    rows: LifeRows,
    spreads: tuple[float, float],
    times: Array,
    level: float,
    runs: int,
) -> Array:
    """The upper confidence limit of W at each time, for any spread in this range."""
    most_drop = -np.log(_EXCLUDED * min(level, 1 - level))  # chi-square, with two parameters
    spread, height = profile.grid(np.sqrt(2 * most_drop) + _REACH, *spreads)
    seen = profile(height, spread)
    drop, shape = (seen.max() - seen).ravel(), seen.shape
    lives = Lives(
        profile.life,
        (profile.centre - spread * height).ravel(),
        np.broadcast_to(spread, shape).ravel(),
        np.ones(seen.size),
    )
    log_ages = _log_ages(rows, spread.min(), times.max())
    w = (log_ages - lives.location[:, None]) / lives.spread[:, None]
    chance = _chances(lives, drop, drop <= most_drop + 1, shape, rows, w, level, runs)
    margin = np.minimum(
        ndtri(np.clip(chance, 1e-12, 1 - 1e-12)) + ndtri(level),
        (np.sqrt(2 * most_drop) - np.sqrt(2 * drop))[:, None],
    )
    highest = _highest(w.reshape(*shape, -1), margin.reshape(*shape, -1))
    highest = np.maximum(highest, w[drop.argmin()])  # data that fit no life would rule out all
    return np.interp(np.log(times), log_ages, np.maximum.accumulate(highest))


def _log_ages(rows: LifeRows, spread: float, last: float) -> Array:
    """Where the limit is worked out, so that it falls with age whichever times are asked for."""
    shares = np.linspace(0, 1, 5)
    main = np.log(np.quantile(last_seen(rows), shares, weights=rows.count, method="inverted_cdf"))
    offsets = np.r_[-1500, spread * np.sinh(np.linspace(-6, 6, 41)), 1500]
    log_ages = np.union1d(main, main[2] + offsets)
    return log_ages[: np.searchsorted(log_ages, np.log(last)) + 1]


def _chances(
    lives: Lives,
    drop: Array,
    is_plausible: Array,
    shape: tuple[int, ...],
    rows: LifeRows,
    w: Array,
    level: float,
    runs: int,
) -> Array:
    """For each life and time, the probability of an outcome as good as the one seen."""
    sources = np.flatnonzero(is_plausible)
    examples = np.r_[drop.argmin(), sources[0], sources[-1]]
    schedule = schedule_of(rows, lives.chosen(examples))
    hazards = schedule.hazards(lives)
    terms = np.hstack([np.log(-np.expm1(-hazards)), -hazards]).T
    # The rough limit's prior is flat in the log spread, and in the failures to expect.
    log_expected = np.log(hazards @ schedule.at_risk).reshape(shape)
    prior = (np.exp(log_expected) * np.gradient(log_expected, axis=1)).ravel() + 1e-300
    w = w - w[drop.argmin()]
    moments = prior[:, None] * np.c_[np.ones(len(w)), w, w**2]

    def rough(likelihood: Array) -> tuple[Array, Array]:
        sums = likelihood @ moments
        mean, square = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        return mean + ndtri(level) * deviation, deviation

    limit, deviation = rough(np.exp(-drop)[None])
    truths, rng = np.resize(sources, runs), np.random.default_rng(0)
    shares, totals = np.bincount(truths, minlength=len(w)), np.zeros((len(w), 1 + w.shape[1]))
    for batch in truths.reshape(-1, BATCH):
        failures, survivors = schedule.simulate(hazards[batch], rng)
        log_likelihood = np.hstack([failures, survivors]) @ terms
        log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum(log_likelihood, -300, out=log_likelihood))
        is_as_good = rough(likelihood)[0] <= limit + _TIE * deviation
        is_as_good |= ~failures.any(axis=1, keepdims=True)  # that outcome has its exact limit
        weights = 1 / (likelihood @ shares)[:, None]
        totals += likelihood.T @ np.hstack([weights, weights * is_as_good])
    return totals[:, 1:] / totals[:, :1]


def _highest(w: Array, margin: Array) -> Array:
    """For arrays (J, M, times): the highest w with a margin of 0 or more, between nodes too."""
    highest = np.where(margin >= 0, w, -np.inf).max(axis=(0, 1))
    for x, m in (w, margin), (w.swapaxes(0, 1), margin.swapaxes(0, 1)):
        crosses = (m[:-1] >= 0) != (m[1:] >= 0)
        share = m[:-1] / np.where(crosses, m[:-1] - m[1:], 1)
        between = np.where(crosses, x[:-1] + share * (x[1:] - x[:-1]), -np.inf)
        highest = np.maximum(highest, between.max(axis=(0, 1), initial=-np.inf))
    return highest
