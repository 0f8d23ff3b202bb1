"""Limits that use no prior."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

from zfb.data.life import LifeData
from zfb.values import Array


def clopper_pearson_lower(failures: Array, trials: Array, level: float) -> Array:
    """The one-sided lower confidence limit of reliability; 0 where no unit survived."""
    survived = trials - failures
    return np.where(survived > 0, betaincinv(np.maximum(survived, 1), failures + 1, 1 - level), 0)


def known_counts(data: LifeData, time: Array) -> tuple[Array, Array]:
    """Failures and trials at each time, for a limit that assumes no life distribution.

    A unit that may have failed by then counts as failed, and one withdrawn earlier not at all.
    Both err on the low side. A unit that entered late was no trial from birth, and is left out.
    """
    count = data.count * (data.entry == 0)
    failed, survived = np.zeros((2, len(time)), dtype=np.int64)
    for i, t in enumerate(time):
        has_survived = (data.start >= t) & (data.end > t)
        survived[i], failed[i] = count @ has_survived, count @ (data.failed & ~has_survived)
    return failed, failed + survived


def distribution_free_lower(data: LifeData, time: Array, level: float) -> Array:
    """The Clopper-Pearson limit of reliability at each time, from the `known_counts`."""
    return clopper_pearson_lower(*known_counts(data, time), level)


def poisson_upper(failures: Array | int, level: float) -> Array:
    """The one-sided upper confidence limit of a Poisson mean."""
    return gammaincinv(failures + 1, level)


def share_and_limit(failed: Array, trials: Array, level: float) -> tuple[Array, Array]:
    """The classical answer: the share that survived, and its Clopper-Pearson limit."""
    return 1 - failed / np.maximum(trials, 1), clopper_pearson_lower(failed, trials, level)
