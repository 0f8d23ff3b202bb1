"""Warn if the failures seen are not those that the estimates expect."""

import numpy as np
from scipy.special import ndtr, xlog1py, xlogy

from zfb.data.life import LifeData
from zfb.errors import Notice
from zfb.integrate.special import log_choose
from zfb.values import Array

CONFLICT_LEVEL = 0.05
_MAX_FAILURES_SUMMED = 200


def conflict_with_probabilities(data: LifeData, p: Array) -> list[Notice]:
    """For a failure probability at each tested time."""
    expected, seen = float(data.units @ p), int(data.failures.sum())
    return conflict(expected, seen, _count_tail(data.units, p, expected, seen))


def conflict(expected: float, seen: int, tail: float) -> list[Notice]:
    """`tail` is the chance of a count as far from the expected one, on the side where it lies."""
    if tail >= CONFLICT_LEVEL:
        return []
    is_low = seen < expected
    return [
        Notice(
            "too-pessimistic" if is_low else "too-optimistic",
            f"The estimates conflict with the data: they expect {expected:.3g} failures, but "
            f"{seen} {'was' if seen == 1 else 'were'} seen (the chance of so "
            f"{'few' if is_low else 'many'} is {tail:.2g}). The reliabilities are probably too "
            f"{'low' if is_low else 'high'}, and come from the prior or the method more than from "
            "the test.",
        )
    ]


def _count_tail(units: Array, probability: Array, expected: float, seen: int) -> float:
    """The chance of a total of failures as far out as `seen`, on the side where it lies."""
    if seen > _MAX_FAILURES_SUMMED:
        spread = np.sqrt(units @ (probability * (1 - probability))) + 1e-300
        return float(ndtr((0.5 - abs(seen - expected)) / spread))
    total = np.r_[1.0, np.zeros(seen)]
    for n, p in zip(units, probability, strict=True):
        k = np.arange(min(n, seen) + 1)
        log_ways = log_choose(n, k)
        total = np.convolve(total, np.exp(log_ways + xlogy(k, p) + xlog1py(n - k, -p)))[: seen + 1]
    return float(total.sum() if seen < expected else max(1 - total[:-1].sum(), 0))
