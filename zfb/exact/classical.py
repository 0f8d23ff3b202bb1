"""Limits that use no prior."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

from zfb.data.life import LifeData
from zfb.exact.lifetime import hazard_exp
from zfb.exact.special import log_sum
from zfb.values import Array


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


def weibayes_lower(data: LifeData, shape: float, time: Array, level: float) -> Array:
    """The lower confidence limit of reliability, for a Weibull life of known shape.

    A unit that failed in an interval counts up to its start, which errs low.
    """
    rows = (data.start > 0) & (data.count > 0)
    log_exposure = log_sum(np.log(data.count[rows]) + shape * np.log(data.start[rows]))
    most_failures = poisson_upper(data.failures.sum(), level)
    return np.exp(-most_failures * hazard_exp(shape * np.log(time) - log_exposure))
