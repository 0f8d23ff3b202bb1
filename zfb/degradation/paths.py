"""The paths, and the lives that follow from them, in NumPy.

An age is a time over the length of the test, and a unit's change is how far its path moves by age
1. On an exponential path that is the change in the log of the value. So the change is the unit's
rate, in terms that do not depend on the unit of time or on the power.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri

from zfb.logits import time_from_log
from zfb.values import Array

PATHS = ("linear", "power", "exponential")
# Of the standard logistic and Gumbel distributions.
LOGISTIC_SD, GUMBEL_SD, GUMBEL_MEDIAN = np.pi / np.sqrt(3), np.pi / np.sqrt(6), -np.log(np.log(2))
# A trapezoid rule for a normal score. Its error is far below that of either engine.
SCORES = np.linspace(-7, 7, 71)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
LEAST_NEEDED, MOST_NEEDED = 1e-300, 1e30  # they stand for a failure at once, and for none ever
UNKNOWN_HAZARD = 1e300  # stands for a hazard at which the share of survivors underflows


class LogRates(NamedTuple):
    """The distribution of the units' log rates, with median 0 and standard deviation 1."""

    log_density: Callable[[Array], Array]
    below: Callable[[Array], Array]
    above: Callable[[Array], Array]
    at_score: Callable[[Array], Array]
    reversed_hazard: Callable[[Array], Array]  # the density over the share below


def _gumbel(x: Array) -> Array:
    return np.exp(-np.maximum(GUMBEL_SD * x + GUMBEL_MEDIAN, -600))


# By the distribution of life that each gives, if the start is known.
LOG_RATES = {
    "lognormal": LogRates(
        lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        ndtr,
        lambda x: ndtr(-x),
        np.asarray,
        lambda x: np.exp(-(x**2 + np.log(2 * np.pi)) / 2 - log_ndtr(x)),
    ),
    "loglogistic": LogRates(
        lambda x: np.log(LOGISTIC_SD) + LOGISTIC_SD * x - 2 * np.logaddexp(0, LOGISTIC_SD * x),
        lambda x: expit(LOGISTIC_SD * x),
        lambda x: expit(-LOGISTIC_SD * x),
        lambda z: np.sign(-z) * logit(ndtr(-np.abs(z))) / LOGISTIC_SD,
        lambda x: LOGISTIC_SD * expit(-LOGISTIC_SD * x),
    ),
    "weibull": LogRates(
        lambda x: np.log(GUMBEL_SD) - GUMBEL_SD * x - GUMBEL_MEDIAN - _gumbel(x),
        lambda x: np.exp(-_gumbel(x)),
        lambda x: -np.expm1(-_gumbel(x)),
        lambda z: (-np.log(-log_ndtr(z)) - GUMBEL_MEDIAN) / GUMBEL_SD,
        lambda x: GUMBEL_SD * _gumbel(x),
    ),
}


@dataclass(frozen=True)
class Path:
    """The form of every unit's path. Its `sign` is 1 if it rises to the threshold, and else -1."""

    form: str
    threshold: float
    sign: float
    length: float  # of the test

    @property
    def is_exponential(self) -> bool:
        return self.form == "exponential"

    def value(self, start: Array | float, moved: Array) -> Array:
        """Once a unit has `moved` by its change times its age to the power."""
        if self.is_exponential:
            return start * np.exp(np.clip(self.sign * moved, -300, 300))
        return start + self.sign * moved

    def needed(self, start: Array | float) -> Array:
        """How far a unit must move to fail. It is negative for one that starts out failed."""
        if not self.is_exponential:
            return self.sign * (self.threshold - np.asarray(start))
        ratio = self.threshold / np.maximum(start, 1e-200 * self.threshold)
        return self.sign * np.where(np.asarray(start) > 0, np.log(ratio), MOST_NEEDED)

    def log_needed(self, start: Array | float) -> Array:
        return np.log(np.maximum(self.needed(start), LEAST_NEEDED))

    def life(self, log_ratio: Array, power: Array | float) -> Array:
        """From the log of the move that is needed over the change."""
        life = time_from_log(np.log(self.length) + log_ratio / power)
        return np.where(log_ratio < np.log(LEAST_NEEDED) / 2, 0, life)


def start_matters_most(start_sd: Array, rate_sd: Array, room: Array) -> Array:
    """Whether the starts spread the lives enough for an integral over the rates to be smooth.

    If not, the one over the starts is. `room` is what the mean start must gain to fail, were its
    path straight. These are plain operators, so that tensors serve as well as arrays.
    """
    return (start_sd > rate_sd / 4 * room) | (start_sd > 0.18 * room)


@dataclass(frozen=True)
class Population:
    """The units under one condition. Each array has a value for each point of a posterior."""

    path: Path
    rates: LogRates
    log_change: Array  # of the median unit
    rate_sd: Array
    power: Array
    start_mean: Array
    start_sd: Array

    def chosen(self, points: Array) -> Self:
        path, rates, *arrays = vars(self).values()
        return type(self)(path, rates, *(x[points] for x in arrays))

    def answers(self, name: str, x: Array) -> Array:
        """`p` or `hazard` at times x, or `life` at percents x: an array (points, x)."""
        answer = {"p": self.failed_by, "hazard": self._hazard, "life": self._b_life}[name]
        with np.errstate(over="ignore", under="ignore"):
            return np.column_stack([answer(one) for one in x])

    def failed_by(self, time: Array | float) -> Array:
        return self._share(self._log_moved(time))

    def _log_moved(self, time: Array | float) -> Array:
        return self.log_change + self.power * np.log(time / self.path.length)

    def _share(self, log_moved: Array, of_survivors: bool = False) -> Array:
        """The share that has failed, once the median unit has moved so far."""
        path, mean, sd, spread = self.path, self.start_mean, self.start_sd, self.rate_sd
        tail = self.rates.below if of_survivors else self.rates.above
        if not sd.any():
            return tail((path.log_needed(mean) - log_moved) / spread)
        room = path.needed(mean) * (abs(mean) if path.is_exponential else 1)
        by_rate, share = start_matters_most(sd, spread, room), np.empty(len(mean))

        i = np.flatnonzero(~by_rate)[:, None]
        log_needed = path.log_needed(mean[i] + sd[i] * SCORES)
        share[~by_rate] = tail((log_needed - log_moved[i]) / spread[i]) @ WEIGHTS

        i = np.flatnonzero(by_rate)[:, None]
        moved = np.exp(np.minimum(log_moved[i] + spread[i] * self.rates.at_score(SCORES), 300))
        gap = path.sign * (mean[i] - path.value(path.threshold, -moved)) / sd[i]
        share[by_rate] = ndtr(-gap if of_survivors else gap) @ WEIGHTS
        return np.minimum(share, 1)

    def _hazard(self, time: float) -> Array:
        """If the starts vary, it is by a central difference, in whichever tail keeps the digits."""
        log_moved, step = self._log_moved(time), 1e-4 * self.rate_sd
        if not self.start_sd.any():
            x = (self.path.log_needed(self.start_mean) - log_moved) / self.rate_sd
            return self.rates.reversed_hazard(x) * self.power / (self.rate_sd * time)
        is_late = self._share(log_moved) > 0.5
        gathered = np.empty((2, len(step)))
        for rows, late in (is_late, True), (~is_late, False):
            for end, moved in zip(gathered, (log_moved - step, log_moved + step), strict=True):
                share = self.chosen(rows)._share(moved[rows], late)  # noqa: SLF001
                end[rows] = -np.log(np.maximum(share, 1e-300)) if late else -np.log1p(-share)
        slope = np.where(gathered[1] > 690, np.inf, np.diff(gathered, axis=0)[0] / (2 * step))
        return np.clip(slope * self.power / time, 0, UNKNOWN_HAZARD)

    def _b_life(self, percent: float) -> Array:
        """It lies between those of units that all have the nearest start, and the furthest."""
        path, score = self.path, ndtri(percent / 100)
        ends = self.start_mean + path.sign * self.start_sd * SCORES[[-1, 0], None]
        low, high = path.log_needed(ends) - self.rate_sd * self.rates.at_score(-score)
        if self.start_sd.any():
            from scipy.optimize.elementwise import find_root

            def excess(log_moved: Array, points: Array) -> Array:
                share = self.chosen(points)._share(log_moved)  # noqa: SLF001
                return ndtri(share.clip(1e-300, 1 - 1e-16)) - score

            middle = path.log_needed(self.start_mean).clip(-300, 300)
            reach = 30 + 10 * self.rate_sd
            bracket = np.maximum(low, middle - reach), np.minimum(high, middle + reach)
            precision = {"xatol": 1e-7, "fatol": 1e-7}
            root = find_root(excess, bracket, args=(np.arange(len(low)),), tolerances=precision)
            low = np.where(root.success, root.x, np.where(root.f_bracket[0] > 0, low, high))
        return path.life(low - self.log_change, self.power)
