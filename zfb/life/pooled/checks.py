"""Warnings for lives in groups that do not support one shape, or one smooth spread of rates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from zfb.core.marginals import Marginals, Posterior
from zfb.counts import checks as count_checks
from zfb.counts.exact import RATE, GroupCounts, Pool
from zfb.data.ages import last_seen, mean_log_failure_time
from zfb.data.groups import GroupData
from zfb.errors import Notice
from zfb.integrate.axes import Hyperprior
from zfb.integrate.life_distributions import WEIBULL
from zfb.life import goodness_of_fit as gof
from zfb.life.likelihood import maximum
from zfb.life.pooled.data import GroupedLives
from zfb.priors.prior import Between, Prior
from zfb.values import Array

_LEAST_FAILURES = 4  # for a group to have a say on its shape
_MOST_TESTED = 50
_SHAPE_LEVEL = 0.01
_VAGUE = 1000
_MOST_FITS_TESTED = 10


def shapes(lives: GroupedLives, shape: float) -> list[Notice]:
    """A likelihood-ratio test of each group's own shape against the fitted one."""
    each, own, statistic = lives.each(), {}, 0.0
    for index in np.argsort(-lives.failures, kind="stable")[:_MOST_TESTED]:
        failures = lives.failures[index]
        free = maximum(WEIBULL, each[index]) if failures >= _LEAST_FAILURES else None
        if free and (held := maximum(WEIBULL, each[index], 1 / shape)):
            own[lives.names[index]] = 1 / free[1]
            statistic += 2 * (free[2] - held[2]) / (1 + 1.5 / failures)  # as Bartlett's correction
    if not own or (chance := chdtrc(len(own), max(statistic, 0))) >= _SHAPE_LEVEL:
        return []
    ends = dict.fromkeys(choose(own, key=own.__getitem__) for choose in (min, max))
    seen = " and ".join(f"{own[name]:.3g} in group {name}" for name in ends)
    return [
        Notice(
            "shapes-differ",
            f"The groups do not support one shape of {shape:.3g} (p = {chance:.2g}). Fitted to "
            f"each group alone, it is {seen}. Check the prior on the shape, or set shape_spread, "
            "as in HalfNormal(0.3).",
        )
    ]


@dataclass(frozen=True)
class _Rates:
    """The cumulative hazards at one of the listed times, from the hazards at all of them."""

    hazard: Marginals
    rows: slice
    factor: float

    @property
    def mean(self) -> Array:
        """By Swanson's rule, which a far tail cannot upset."""
        return 0.3 * (self.quantile(0.1) + self.quantile(0.9)) + 0.4 * self.quantile(0.5)

    def quantile(self, probability: float) -> Array:
        return self.hazard.quantile(probability)[self.rows] * self.factor

    def cdf(self, value: Array) -> Array:
        return self.hazard.cdf(value.repeat(self.rows.step) / self.factor)[self.rows]


def rates(
    lives: GroupedLives, posterior: Posterior, times: Array, shape: float, level: float
) -> list[Notice]:
    """Judge the groups as `pooled-rate` would, at the listed time nearest the effective age."""
    totals = np.array([lives.as_counts(shape, t)[1].sum() for t in np.log(times)])
    nearest = int(np.argmin(np.abs(np.log(totals / lives.count.sum() + 1e-300))))
    counts, exposure = lives.as_counts(shape, np.log(times[nearest]))
    exposure = exposure * (lives.failures + 1e-9) / (counts + 1e-9)
    data = GroupData(lives.failures.round(), exposure=exposure.clip(1e-100, 1e100))
    rows, factor = slice(nearest, None, len(times)), times[nearest] / shape
    groups, new = (_Rates(posterior[name], rows, factor) for name in ("hazard", "hazard_new"))
    quantity = f"cumulative hazard at {times[nearest]:g}"
    return [
        *count_checks.conflicts(data, groups, new),
        *count_checks.two_kinds(data, new.quantile(level)[0], level, quantity),
    ]


def outlying(lives: GroupedLives, shape: float, a: Prior | float) -> dict[int, float]:
    """As `pooled-rate` would find them, from each group's exposure under this shape."""
    log_age = np.log(last_seen(lives).max())
    counts, exposure = lives.as_counts(shape, log_age)
    exposure = exposure * (lives.failures + 1e-9) / (counts + 1e-9)
    exposure = (exposure * lives.failures.sum() / exposure.sum()).clip(1e-100, 1e100)
    # The mean rate is now near 1, so this prior of b is vague, whatever a is.
    middle = a if isinstance(a, float) else float(a.quantile(0.5))
    b = Between(middle / _VAGUE, middle * _VAGUE)
    both = np.array([lives.failures, exposure])
    return Pool(RATE, Hyperprior((a, b)), GroupCounts(both, 0 * both)).outlying()


def poor_fit(
    lives: GroupedLives, shape: float, is_fixed: bool, a: float, warnings: list[Notice]
) -> list[Notice]:
    """Test the shared Weibull form, with each group's rate at its posterior mean."""
    centre = mean_log_failure_time(lives)
    counts, exposure = lives.as_counts(shape, centre)
    rates = np.full(len(counts), counts.sum() / (exposure.sum() + 1e-300))
    for _ in range(20):  # EM for the mean rate
        rates = (a + counts) / (a / rates.mean() + exposure)
    mean = counts.sum() / (exposure @ rates / rates.mean() + 1e-300)
    fitted = np.log([mean, shape])[: 2 - is_fixed]

    def hazard(x: Array, ages: Array) -> Array:
        return np.exp(x[0] + (shape if is_fixed else np.exp(x[1])) * (np.log(ages) - centre))

    return gof.poor_fit(
        lives,
        hazard,
        fitted,
        gof.named(WEIBULL, shape if is_fixed else None),
        _advice(is_fixed, warnings),
        if_failures_stop=gof.some_defective("each group") * (not is_fixed),
        frailty=(rates / rates.mean())[lives.group],
    )


def poor_fit_of_each(lives: GroupedLives, warnings: list[Notice]) -> list[Notice]:
    """Where the groups have shapes of their own, each is tested by itself."""
    each, found = lives.each(), []
    fullest = np.argsort(-lives.failures, kind="stable")[:_MOST_FITS_TESTED]
    for i in fullest:
        if gof.has_enough(each[i], 2) and (peak := maximum(WEIBULL, each[i])):
            found += gof.poor_fit(
                each[i],
                lambda x, ages: np.exp((np.log(ages) - x[0]) / np.exp(x[1])),
                np.array([peak[0], np.log(peak[1])]),
                f"In group {lives.names[i]}, the weibull distribution",
                _advice(False, warnings),
                if_failures_stop=gof.some_defective("that group"),
                tests=gof.testable(lives.failures[fullest]),
            )
    return found[:1]


def _advice(is_fixed: bool, warnings: list[Notice]) -> list[str]:
    other = (
        "For another distribution, use the model life-regression with "
        f"{gof.setting('formula', '(1|group)')} and {gof.setting('distribution', 'lognormal')}."
    )
    first = gof.FREE_THE_SHAPE if is_fixed else other
    return [gof.other_causes(warnings), first, gof.by_mode("life-regression")]
