"""Limits and tests that use no prior."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr, xlog1py, xlogy

from zfb.data.life import LifeData
from zfb.exact.special import log_rising
from zfb.values import Array

_MOST_FAILURES_SUMMED = 200


def clopper_pearson_lower(failures: Array, trials: Array, level: float) -> Array:
    """The one-sided lower confidence limit of reliability; 0 where no unit survived."""
    survived = trials - failures
    return np.where(survived > 0, betaincinv(np.maximum(survived, 1), failures + 1, 1 - level), 0)


def known_counts(data: LifeData, time: Array) -> tuple[Array, Array]:
    """Failures and trials at each time, for a limit that assumes no life distribution.

    A unit that may have failed by then counts as failed, and one withdrawn earlier not at all.
    Both err on the low side.
    """
    failed, survived = np.zeros((2, len(time)), dtype=np.int64)
    for i, t in enumerate(time):
        has_survived = (data.start >= t) & (data.end > t)
        survived[i], failed[i] = (
            data.count @ has_survived,
            data.count @ (data.failed & ~has_survived),
        )
    return failed, failed + survived


def poisson_upper(failures: Array | int, level: float) -> Array:
    """The one-sided upper confidence limit of a Poisson mean."""
    return gammaincinv(failures + 1, level)


def count_tail(units: Array, probability: Array, seen: int) -> float:
    """The chance of a total of failures as far out as `seen`, on the side where it lies."""
    expected = float(units @ probability)
    if seen > _MOST_FAILURES_SUMMED:
        spread = np.sqrt(units @ (probability * (1 - probability))) + 1e-300
        return float(ndtr((0.5 - abs(seen - expected)) / spread))
    total = np.r_[1.0, np.zeros(seen)]
    for n, p in zip(units, probability, strict=True):
        k = np.arange(min(n, seen) + 1)
        log_ways = log_rising(n - k + 1.0, k) - log_rising(1.0, k)
        total = np.convolve(total, np.exp(log_ways + xlogy(k, p) + xlog1py(n - k, -p)))[: seen + 1]
    return float(total.sum() if seen < expected else max(1 - total[:-1].sum(), 0))


def smallest_count(holds: Callable[[int], Any], low: int, high: int) -> int:
    """The first whole number from `low` for which `holds`, which is taken to hold at `high`."""
    step = 8  # the answer is usually far nearer to `low`
    while low + step < high and not holds(low + step):
        low, step = low + step + 1, step * 4
    high = min(high, low + step)
    return low + bisect_left(range(low, high), True, key=lambda n: bool(holds(n)))
