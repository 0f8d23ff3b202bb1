"""The likelihood of censored and truncated lives, and its maximum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from zfb.data.ages import FEW, LifeRows, condensed, condensed_pairs, signed, spans
from zfb.integrate.grid import sum_over_rows
from zfb.integrate.life_distributions import Weibull, hazard_exp, log_gain_after
from zfb.logits import log_p_from_log_hazard
from zfb.values import Array

_MAX_INTERVALS = 600  # more are condensed
_LOG_SPREADS = (-14.0, 6.0)  # a maximum beyond these is one at infinity
_LENGTHS = np.r_[4, 0.25 ** np.arange(6), 0][:, None]  # of the steps that are tried


class Exposure:
    """The weighted sum of age^k - entry^k, which is a Weibull's total hazard at scale 1."""

    def __init__(self, entry: Array, age: Array, weight: Array) -> None:
        self.log_age, self.weight = np.log(age), weight
        self.top = self.log_age.max(initial=-np.inf)
        with np.errstate(divide="ignore"):
            self.log_ratio = np.log1p((age - entry) / entry) if entry.any() else None
        self._known: dict[bytes, Array] = {}  # a grid asks for the same powers over and over

    def log_total(self, power: Array) -> Array:
        key, k = power.tobytes(), power.reshape(-1, 1)
        if key not in self._known:

            def gathered(rows: slice) -> Array:
                share = 1 if self.log_ratio is None else -np.expm1(-k * self.log_ratio[rows])
                return np.exp(k * (self.log_age[rows] - self.top)) * share

            with np.errstate(divide="ignore"):
                total = np.log(sum_over_rows(gathered, self.weight, len(k)))
            self._known[key] = total + k[:, 0] * self.top
        return self._known[key].reshape(power.shape)


class LogLikelihood:
    """The log likelihood of life data, for arrays location (J, M) and spread (J, 1).

    Rows that cost a pass at every point are condensed when they are many, unless `in_full`.
    """

    def __init__(self, life: type[Weibull], data: LifeRows, in_full: bool = False) -> None:
        self.life, start, end, count = life, data.start, data.end, data.count.astype(float)
        # Every unit survives from its entry to its start. A failed one then fails at once, or
        # by its end.
        entry, age, worked = spans(data)
        self.exposure, timed = Exposure(entry, age, worked), start == end
        self.log_exact, self.exact = np.log(end[timed]), count[timed]
        self.failures, self.log_times = self.exact.sum(), self.exact @ self.log_exact
        if life is not Weibull and in_full:
            self.log_reached = np.log(np.r_[age, entry[entry > 0]])
            self.reached = np.r_[worked, -worked[entry > 0]]
        elif life is not Weibull:
            self.log_reached, self.reached = signed(entry, age, worked)
            self.log_exact, self.exact = condensed(self.log_exact, self.exact)
        within = np.isfinite(end) & (start < end) & (count > 0)
        with np.errstate(divide="ignore"):
            ratio = np.log1p((end - start)[within] / start[within])
        intervals: tuple[Array, Array, Array] = np.log(end[within]), ratio, count[within]
        is_crowded = not in_full and within.sum() > _MAX_INTERVALS
        self.is_condensed = is_crowded or (life is not Weibull and len(count) > FEW and not in_full)
        if is_crowded:
            intervals = _condensed_intervals(*intervals)
        self.log_end, self.log_ratio, self.within = intervals

    def __call__(self, location: Array, spread: Array) -> Array:
        life, nodes = self.life, location.size

        def w(log_time: Array) -> Array:
            return (log_time - location[..., None]) / spread[..., None]

        def log_failing(rows: slice) -> Array:
            return life.log_failing(w(self.log_end[rows]), self.log_ratio[rows] / spread[..., None])

        if life is Weibull:  # both sums factorise, so they cost one pass for each shape
            hazards = (self.log_times - self.failures * location) / spread
            survival = -hazard_exp(self.exposure.log_total(1 / spread) - location / spread)
        else:
            hazards = sum_over_rows(
                lambda r: life.log_hazard(w(self.log_exact[r])), self.exact, nodes
            )
            survival = sum_over_rows(
                lambda r: log_ndtr(-w(self.log_reached[r])), self.reached, nodes
            )
        hazards = hazards - self.failures * np.log(spread) - self.log_times
        return 0 * location + survival + hazards + sum_over_rows(log_failing, self.within, nodes)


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
    life: type[Weibull], data: LifeRows, rows: slice, location: Array, spread: Array
) -> Array:
    """For one unit of each of these rows, at parameters (nodes, 1): an array (nodes, rows)."""
    start, end, entry = data.start[rows], data.end[rows], data.entry[rows]
    total = np.zeros((len(location), len(start)))
    worked, timed, found = start > entry, start == end, (start < end) & np.isfinite(end)
    gain = log_gain_after(life, entry[worked], (start - entry)[worked], location, spread)
    total[:, worked] -= hazard_exp(gain)
    log_time = np.log(end[timed])
    total[:, timed] += life.log_hazard((log_time - location) / spread) - np.log(spread) - log_time
    gain = log_gain_after(life, start[found], (end - start)[found], location, spread)
    total[:, found] += log_p_from_log_hazard(gain)
    return total


def maximum(
    life: type[Weibull], data: LifeRows, spread: float | None = None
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
    centre = failures @ np.log(data.end[failed]) / failures.sum()

    def parameters(x: Array) -> tuple[Array, Array]:
        """From W at the centre of the failures, and the log spread: these two hardly interact."""
        spreads = np.exp(x[:, 1:]) if spread is None else np.full((len(x), 1), spread)
        return centre - spreads * x[:, :1], spreads

    def values(x: Array) -> Array:
        return likelihood(*parameters(x))[:, 0]

    x = np.zeros(2 if spread is None else 1)
    x[0] = life.from_hazard(failures.sum() / data.count.sum())
    if life is Weibull:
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
    values: Callable[[Array], Array], point: Array, has_spread: bool, width: float
) -> Maximum | None:
    """None if there is no maximum. `values` takes rows of points, which are `width` apart.

    If the point `has_spread`, its last element is the log of that.
    """
    for _ in range(200):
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
