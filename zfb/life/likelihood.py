"""The likelihood of censored and truncated lives in NumPy, and its maximum.

Every unit survives from its entry to the start of its row. A failed unit then fails at once, or
by the end of its row. Every life model's exact answer is made of these three terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zfb.data.ages import (
    FEW,
    LifeRows,
    WeightedRows,
    condensed,
    condensed_pairs,
    mean_log_failure_time,
    signed,
    spans,
)
from zfb.integrate.grid import sum_over_rows
from zfb.integrate.life_distributions import (
    LogNormal,
    NumericLife,
    Weibull,
    hazard_exp,
    log_gain_after,
)
from zfb.logits import log_p_from_log_hazard
from zfb.values import Array

MAX_INTERVALS_IN_FULL = 600  # more are condensed
_LOG_SPREADS = (-14.0, 6.0)  # a maximum beyond these is one at infinity
_LENGTHS = np.r_[4, 0.25 ** np.arange(6), 0][:, None]  # of the steps that are tried


def log_failing_at(life: NumericLife, log_time: Array, location: Array, spread: Array) -> Array:
    """The log hazard at this time, which is the term of a timed failure."""
    return life.log_hazard((log_time - location) / spread) - np.log(spread) - log_time


def log_ratio_of(start: Array, end: Array) -> Array:
    """log(end / start), which keeps its digits in a short span and is infinite from birth."""
    with np.errstate(divide="ignore"):
        return np.log1p((end - start) / start)


def weibull_gain(w: Array, rise: Array | None) -> Array:
    """The hazard that a Weibull life gathers from w - rise to w. With no `rise`, from birth."""
    return np.exp(w) * (1 if rise is None else -np.expm1(-rise))


class Exposure:
    """The weighted sum of age^k - entry^k, which is a Weibull's total hazard at scale 1."""

    def __init__(self, entry: Array, age: Array, weight: Array) -> None:
        self.log_age, self.weight = np.log(age), weight
        self.top = self.log_age.max(initial=-np.inf)
        self.log_ratio = log_ratio_of(entry, age) if entry.any() else None
        self._known: dict[bytes, Array] = {}  # a grid asks for the same powers over and over

    def log_total(self, power: Array) -> Array:
        key, k = power.tobytes(), power.reshape(-1, 1)
        if key not in self._known:

            def gathered(rows: slice) -> Array:
                rise = None if self.log_ratio is None else k * self.log_ratio[rows]
                return weibull_gain(k * (self.log_age[rows] - self.top), rise)

            with np.errstate(divide="ignore"):
                total = np.log(sum_over_rows(gathered, self.weight, len(k)))
            self._known[key] = total + k[:, 0] * self.top
        return self._known[key].reshape(power.shape)


class LogLikelihood:
    """The summed log likelihood of life data, for arrays location (J, M) and spread (J, 1).

    Sufficient statistics stand for the rows where the distribution has them. Other rows cost a
    pass at every point, and are condensed when they are many, unless `in_full`.
    """

    def __init__(self, life: NumericLife, data: LifeRows, in_full: bool = False) -> None:
        self.life, self.is_weibull = life, isinstance(life, Weibull)
        start, end, count = data.start, data.end, data.count.astype(float)
        is_complete = (start == end) & (data.entry == 0) & isinstance(life, LogNormal)
        self._complete = _moments(np.log(end[is_complete]), count[is_complete])
        kept = ~is_complete if is_complete.any() else slice(None)  # a slice makes no copy
        rest = WeightedRows(*(x[kept] for x in (start, end, count, data.entry)))

        entry, age, worked = spans(rest)
        self.exposure, timed = Exposure(entry, age, worked), rest.start == rest.end
        self._timed = np.log(rest.end[timed]), rest.count[timed]
        self._survived = np.zeros(0), np.zeros(0)  # log ages, with negative weights at entry
        if self.is_weibull:  # its log hazard is linear in log time, so the mean stands for all
            failures, mean, _ = _moments(*self._timed)
            self._timed = np.array([mean]), np.array([failures])
        elif in_full:
            late = entry > 0
            self._survived = np.log(np.r_[age, entry[late]]), np.r_[worked, -worked[late]]
        else:
            self._survived, self._timed = signed(entry, age, worked), condensed(*self._timed)

        within = np.isfinite(end) & (start < end) & (count > 0)
        ratio = log_ratio_of(start[within], end[within])
        self._intervals: tuple[Array, Array, Array] = np.log(end[within]), ratio, count[within]
        is_crowded = not in_full and within.sum() > MAX_INTERVALS_IN_FULL
        if is_crowded:
            self._intervals = _condensed_intervals(*self._intervals)
        has_many = not self.is_weibull and len(rest.count) > FEW
        self.is_condensed = is_crowded or (has_many and not in_full)

    @property
    def passes(self) -> int:
        """A measure of the work at each point."""
        rows = 0 if self.is_weibull else len(self._survived[0]) + len(self._timed[0])
        return 1 + rows + 3 * len(self._intervals[0])

    def __call__(self, location: Array, spread: Array) -> Array:
        terms = self._surviving, self.failing_at, self._failing_within
        total = sum((term(location, spread) for term in terms), 0 * location)
        units, mean, squares = self._complete
        if units:  # the normal density of the log lives
            total -= (squares + units * (mean - location) ** 2) / (2 * spread**2)
            total -= units * (np.log(spread * np.sqrt(2 * np.pi)) + mean)
        return total

    def failing_at(self, location: Array, spread: Array) -> Array:
        """The sum of the timed failures' log hazards."""
        log_time, count = self._timed
        if self.is_weibull:
            return count[0] * log_failing_at(self.life, log_time[0], location, spread)
        at = location[..., None], spread[..., None]
        return sum_over_rows(
            lambda rows: log_failing_at(self.life, log_time[rows], *at), count, location.size
        )

    def _surviving(self, location: Array, spread: Array) -> Array:
        if self.is_weibull:  # the sum factorises, so it costs one pass for each shape
            return -hazard_exp(self.exposure.log_total(1 / spread) - location / spread)
        (log_age, weight), m, s = self._survived, location[..., None], spread[..., None]
        return sum_over_rows(
            lambda rows: self.life.log_survival((log_age[rows] - m) / s), weight, location.size
        )

    def _failing_within(self, location: Array, spread: Array) -> Array:
        (log_end, log_ratio, count), m, s = self._intervals, location[..., None], spread[..., None]
        return sum_over_rows(
            lambda rows: self.life.log_failing((log_end[rows] - m) / s, log_ratio[rows] / s),
            count,
            location.size,
        )


def _moments(x: Array, count: Array) -> tuple[float, float, float]:
    """The number of units, the mean of x, and the sum of squares about that mean."""
    units = count.sum()
    mean = count @ x / (units or 1)
    return units, mean, count @ (x - mean) ** 2


def _condensed_intervals(
    log_end: Array, log_ratio: Array, count: Array
) -> tuple[Array, Array, Array]:
    """Intervals as weighted points (log end, log ratio), with the same smooth sums."""
    found = np.isinf(log_ratio)  # failed since birth
    ends, weights = condensed(log_end[found], count[found])
    points, shares = condensed_pairs(np.c_[log_end, np.log(log_ratio)][~found], count[~found])
    ratios = np.r_[np.full(len(ends), np.inf), np.exp(points[:, 1])]
    return np.r_[ends, points[:, 0]], ratios, np.r_[weights, shares]


def log_likelihood_of_one(
    life: NumericLife, data: LifeRows, rows: slice, location: Array, spread: Array
) -> Array:
    """For one unit of each of these rows, at parameters (nodes, 1): an array (nodes, rows)."""
    start, end, entry = data.start[rows], data.end[rows], data.entry[rows]
    total = np.zeros((len(location), len(start)))
    worked, timed, found = start > entry, start == end, (start < end) & np.isfinite(end)
    gain = log_gain_after(life, entry[worked], (start - entry)[worked], location, spread)
    total[:, worked] -= hazard_exp(gain)
    total[:, timed] += log_failing_at(life, np.log(end[timed]), location, spread)
    gain = log_gain_after(life, start[found], (end - start)[found], location, spread)
    total[:, found] += log_p_from_log_hazard(gain)
    return total


def maximum(
    life: NumericLife, data: LifeRows, spread: float | None = None
) -> tuple[float, float, float] | None:
    """The location, spread and log likelihood at its maximum; None if it has none.

    A given `spread` is held fixed.
    """
    rows = data.count > 0
    failed = rows & np.isfinite(data.end)
    if not (failed.any() and len(spans(data)[1])):
        return None
    if spread is None and data.start[rows].max() <= data.end[failed].min():
        return None  # one instant of failure fits every unit
    likelihood, failures = LogLikelihood(life, data), data.count[failed]
    centre = mean_log_failure_time(data)

    def parameters(x: Array) -> tuple[Array, Array]:
        """From W at the centre of the failures, and the log spread: these two hardly interact."""
        spreads = np.exp(x[:, 1:]) if spread is None else np.full((len(x), 1), spread)
        return centre - spreads * x[:, :1], spreads

    def values(x: Array) -> Array:
        return likelihood(*parameters(x))[:, 0]

    x = np.zeros(2 if spread is None else 1)
    x[0] = life.from_hazard(failures.sum() / data.count.sum())
    if isinstance(life, Weibull):
        power = np.array(1 / (spread or 1.0))
        x[0] = np.log(failures.sum()) + power * centre - likelihood.exposure.log_total(power)
    if (optimum := newton_maximum(values, x, has_spread=spread is None, width=1e-4)) is None:
        return None
    found = parameters(optimum.point[None])
    peak = LogLikelihood(life, data, in_full=True) if likelihood.is_condensed else likelihood
    return found[0].item(), found[1].item(), peak(*found).item()


class Maximum(NamedTuple):
    point: Array
    curvatures: Array  # the eigenvalues of minus the Hessian
    axes: Array  # its eigenvectors


def newton_maximum(
    values: Callable[[Array], Array], point: Array, has_spread: bool, width: float, steps: int = 200
) -> Maximum | None:
    """None if there is no maximum. `values` takes rows of points, which are `width` apart.

    If the point `has_spread`, its last element is the log of that.

    This is Newton's method on central differences, with all the points of a step in one call.
    `scipy.optimize.minimize` takes three times as long, a fit can need a hundred maxima, and
    importing it would add 0.15 s to every exact run.
    """
    for _ in range(steps):
        gradient, hessian = _derivatives(values, point, width)
        curvatures, axes = np.linalg.eigh(-hessian)
        step = axes @ (gradient @ axes / (np.abs(curvatures) + 1e-12))
        tried = point + _LENGTHS * step / max(1, abs(step[-1]) * has_spread)
        best = 1 if np.abs(step).max() < 1e-4 else int(np.nanargmax(values(tried)))
        point = tried[best]
        if has_spread and not _LOG_SPREADS[0] < point[-1] < _LOG_SPREADS[1]:
            return None
        if np.abs(step).max() < 1e-6 or not _LENGTHS[best]:
            break
    return Maximum(point, curvatures, axes) if np.abs(step).max() < 1e-2 else None


def _derivatives(values: Callable[[Array], Array], x: Array, width: float) -> tuple[Array, Array]:
    steps = width * np.eye(len(x))
    sums, differences = steps[:, None] + steps, steps[:, None] - steps
    offsets = np.stack([sums, -sums, differences, -differences])
    f = values(x + offsets.reshape(-1, len(x)) / 2).reshape(offsets.shape[:-1])
    return (f[0] - f[1]).diagonal() / (2 * width), (f[0] + f[1] - f[2] - f[3]) / width**2
