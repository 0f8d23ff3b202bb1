"""Warnings for a pooled fit whose prior conflicts with the data, or decides its limits."""

from collections.abc import Iterable

import numpy as np
from scipy.special import bdtrc, betainc, gammainc, xlog1py, xlogy

from zfb.core.answers import CONFLICT_LEVEL, conflict
from zfb.core.marginals import Marginals
from zfb.data.groups import GroupData, sizes
from zfb.errors import Notice
from zfb.integrate.special import log_beta_ratio, log_gamma_ratio
from zfb.values import Array

SENSITIVE_FROM = 1.6  # times the limit on the failure probability or rate
_GROUP_TAIL, _COUNT_TAIL = 0.05, 0.01
_WORSE_SHARE, _LEAST_GROUPS = 0.2, 10


def conflicts(data: GroupData, groups: Marginals, new_group: Marginals) -> list[Notice]:
    """Hold the total of failures to the groups' estimates, and each group to the population."""
    size, seen = sizes(data), data.failures.sum()
    expected = float(size @ groups.mean)
    more, fewer = _tails(data, seen, size.sum(), expected / size.sum())
    if found := conflict(expected, seen, float(min(more, fewer))):
        return found
    # A group is that far out only if its true value or its count is in a tail.
    worse = _tails(data, data.failures, size, new_group.quantile(1 - _GROUP_TAIL))[0]
    better = _tails(data, data.failures, size, new_group.quantile(_GROUP_TAIL))[1]
    for side, chances in ("more", worse), ("fewer", better):
        count = int((chances < _COUNT_TAIL).sum())
        if count and bdtrc(count - 1, len(size), _GROUP_TAIL + _COUNT_TAIL) < CONFLICT_LEVEL:
            return [
                Notice(
                    "groups-worse-than-prior" if side == "more" else "groups-better-than-prior",
                    f"The estimates conflict with the data: {count} of the {len(size)} groups had "
                    f"far {side} failures than the fit predicts for a new group. The prior on a "
                    "and b does not describe these groups; widen it.",
                )
            ]
    return []


def _tails(data: GroupData, k: Array, size: Array, value: Array | float) -> tuple[Array, Array]:
    """The chances of at least k failures, and of at most k."""

    def at_least(k: Array) -> Array:
        if data.kind == "units":
            chance = betainc(np.maximum(k, 1), np.maximum(size - k + 1, 1), value)
            return np.where(k > size, 0, chance)
        return gammainc(np.maximum(k, 1), size * value)

    return np.where(k > 0, at_least(k), 1), 1 - at_least(k + 1)


def prior_sensitivity(
    names: list[str], limits: Array, rivals: Iterable[tuple[str, Array]], quantity: str
) -> list[Notice]:
    """Compare upper limits with those under other priors, each given with its description."""
    ratios = {prior: others / np.maximum(limits, 1e-300) for prior, others in rivals}
    prior = max(ratios, key=lambda prior: ratios[prior].max(), default=None)
    if prior is None or ratios[prior].max() < SENSITIVE_FROM:
        return []
    worst, count = ratios[prior].argmax(), (ratios[prior] >= SENSITIVE_FROM).sum()
    ratio = ratios[prior][worst]
    others = f", and {count - 1} more rise by {SENSITIVE_FROM - 1:.0%} or more" if count > 1 else ""
    return [
        Notice(
            "sensitive-to-prior",
            f"The limits are sensitive to the prior: under {prior}, the upper limit on the "
            f"{quantity} of {names[worst]} is {f'{ratio:.1f}' if ratio < 100 else 'over 100'} "
            f"times as high{others}. Set the prior of the parameter a from what you know about "
            "the differences between groups.",
        )
    ]


def two_kinds(data: GroupData, new_limit: float, level: float, quantity: str) -> list[Notice]:
    """Warn if good groups with a few bad ones fit better, and the bad lie beyond the new limit.

    Both pictures have two parameters, and each is taken at its best on a coarse grid.
    """
    if len(data.group) < _LEAST_GROUPS or level <= 1 - _WORSE_SHARE:
        return []
    (k, size), repeats = np.unique([data.failures, sizes(data)], axis=1, return_counts=True)
    values = k @ repeats / (size @ repeats) * np.geomspace(1 / 20, 8, 61)[:, None]
    shapes = np.geomspace(0.05, 500, 17)
    if data.kind == "units":
        values = np.minimum(values, 1 - 1e-9)
        alone = xlogy(k, values) + xlog1py(size - k, -values)
        spread = (log_beta_ratio(a + 0 * values, a / values - a, k, size - k) for a in shapes)
    else:
        alone = xlogy(k, values) - size * values
        spread = (log_gamma_ratio(a, a / values, k, size) for a in shapes)
    good = alone + np.log1p(-_WORSE_SHARE)
    fits = [(np.logaddexp(good, bad + np.log(_WORSE_SHARE)) @ repeats).max() for bad in alone]
    worse = values[np.argmax(fits), 0]
    if worse <= new_limit or max(fits) <= max((terms @ repeats).max() for terms in spread):
        return []
    return [
        Notice(
            "two-populations",
            "A new group's limit assumes that the groups vary smoothly. The counts fit better if "
            f"one group in five is of a worse kind, with a {quantity} near {worse:.2g}, which is "
            "beyond that limit. Find out why the worst groups differ.",
        )
    ]


def group_differs(name: str, seen: str, chance: float, own: str, pooled: str) -> Notice:
    """`seen` says what happened in the group, and `own` and `pooled` are its two limits."""
    odds = f"{chance:.2g}" if chance > 1e-6 else "under 1e-06"
    return Notice(
        "group-differs",
        f"Group {name} stands out: it had {seen}. Judged by the other groups, the probability of "
        f"so many is {odds}. Do not rely on its pooled limit of {pooled}. Use the limit from its "
        f"own data, which is {own}, and find out why it differs.",
        name,
    )
