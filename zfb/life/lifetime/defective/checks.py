"""Warnings about a defective fraction. Those that judge the data use no prior."""

from collections.abc import Mapping, Sequence

import numpy as np

from zfb.data.ages import LifeRows, joined, last_seen, mean_log_failure_time
from zfb.errors import Notice
from zfb.integrate.life_distributions import NumericLife
from zfb.life import goodness_of_fit
from zfb.life.checks import previous_conflicts
from zfb.life.lifetime.defective.likelihood import DefectiveLikelihood, Peak, peak_of
from zfb.life.lifetime.defective.model import FRACTION
from zfb.life.lifetime.defective.posterior import DefectiveLife, DefectiveLives
from zfb.life.likelihood import maximum
from zfb.life.posterior import quantile
from zfb.values import Array

FAILURES_FOR_A_PLATEAU = 5
MIN_PLATEAU_GAP = 1.92  # in the log likelihood: the end of a 95 % interval
MAX_LIKELIHOOD_GAP = 3.1  # the edge of a 90 % likelihood region in three parameters
MAX_BATCH_GAP = 4.6  # a likelihood-ratio test at 1 %, of the fraction and the scale
_NEGLIGIBLE = 0.001


def has_levelled_off(own: NumericLife, rows: LifeRows, shape: float | None) -> bool:
    """Whether the data rule out that as many units are still to fail as have failed so far."""
    failed, held = np.isfinite(rows.end) & (rows.count > 0), {"shape": shape} if shape else {}
    if rows.count[failed].sum() < FAILURES_FOR_A_PLATEAU or not (peak := peak_of(own, rows, held)):
        return False
    is_timed = (rows.start == rows.end)[failed].any()
    if not shape and is_timed and rows.start[failed].max() <= rows.end[failed].min():
        return False  # one instant fits every failure, and the likelihood has no bound
    best = DefectiveLives.of(own, *np.array([[*peak[:3], 1.0]]).T)
    doubled = 2 * best.answers("p", last_seen(rows).max(keepdims=True)).item()
    if peak.fraction >= doubled:
        return False
    rival = peak_of(own, rows, held | {FRACTION: min(doubled, 1 - 1e-9)})
    plain = maximum(own, rows, own.spread(shape) if shape else None)
    height = max(rival.log_likelihood if rival else -np.inf, plain[2] if plain else -np.inf)
    return peak.log_likelihood - height > MIN_PLATEAU_GAP


def not_levelled_off(own: NumericLife, rows: LifeRows, fixed: Mapping[str, float]) -> list[Notice]:
    if has_levelled_off(own, rows, fixed.get("shape")):
        return []
    source = "the number that you gave" if FRACTION in fixed else "the priors"
    return [
        Notice(
            "not-levelled-off",
            "The data do not show that the failures have levelled off by "
            f"{last_seen(rows).max():g}, so many more units may be able to fail. The defective "
            "fraction, its share of the survivors and all answers past the end of the test depend "
            f"on {source}, and may be far too optimistic. Test for longer, or fit without "
            f"{FRACTION} as well and use the lower of the two limits.",
        )
    ]


def poor_fit(
    own: NumericLife,
    rows: LifeRows,
    peak: Peak | None,
    fixed: Mapping[str, float],
    advice: Sequence[str],
) -> list[Notice]:
    if peak is None:
        return []
    centre, is_free = (
        mean_log_failure_time(rows),
        [True, FRACTION not in fixed, "shape" not in fixed],
    )
    # The fraction may lie at 1, so its coordinate rises away from there.
    best = np.r_[
        (centre - peak.location) / peak.spread, -np.log(peak.fraction), np.log(peak.spread)
    ]

    def hazard(free: Array, ages: Array) -> Array:
        x = best.copy()
        x[is_free] = free
        w = x[0] + (np.log(ages) - centre) / np.exp(x[2])
        return -DefectiveLife(own, np.exp(-x[1])).log_survival(w)

    name = f"The {own.name} distribution with a defective fraction"
    return goodness_of_fit.poor_fit(rows, hazard, best[is_free], name, advice)


def pulling(lives: DefectiveLives, rows: LifeRows, peak: Peak | None) -> list[Notice]:
    """Warn if nine tenths of the posterior lie far from the maximum of the likelihood."""
    if peak is None or not peak.is_maximum:
        return []
    own, few = lives.life.own, lives.thinned(64)
    heights = DefectiveLikelihood(own, rows, in_full=True)(few.fraction, few.location, few.spread)
    if peak.log_likelihood - np.quantile(heights, 0.9) < MAX_LIKELIHOOD_GAP:
        return []

    def said(fraction: float, spread: float, location: float) -> str:
        scale = np.exp(min(location, 700))
        return f"fraction {fraction:.3g}, shape {own.spread(spread):.3g} and scale {scale:.4g}"

    middle = (
        quantile(x, lives.weights, 0.5) for x in (lives.fraction, lives.spread, lives.location)
    )
    return [
        Notice(
            "prior-pulls",
            "The prior pulls the answer away from the data: maximum likelihood has "
            f"{said(peak.fraction, peak.spread, peak.location)}, and the posterior median has "
            f"{said(*middle)}. Check that the priors say what you know.",
        )
    ]


def against_earlier(
    lives: DefectiveLives,
    data: LifeRows,
    earlier: Sequence[tuple[LifeRows, float]],
    fixed: Mapping[str, float],
) -> list[Notice]:
    """Warn if the data need another fraction or scale than the earlier ones."""
    if not earlier:
        return []
    own = lives.life.own
    held = {"shape": own.spread(quantile(lives.spread, lives.weights, 0.5)), **fixed}
    peaks = (peak_of(own, x, held) for x in (data, joined(earlier), joined([(data, 1), *earlier])))
    # With no failure, the likelihood rises towards 1.
    apart, before, together = (peak.log_likelihood if peak else 0 for peak in peaks)
    if apart + before - together < MAX_BATCH_GAP:
        return []
    return [previous_conflicts("defective fraction and life")]


def chance_of_reaching(lives: DefectiveLives, percents: Array) -> Array:
    """The probability that each B-life exists, to the decimals that either engine can give."""
    return (lives.weights @ (lives.fraction[:, None] > percents / 100)).round(4)


def missing_b_lives(percents: Array, chances: Array) -> list[str]:
    """Sentences on the B-lives that do not exist, or may not."""
    never = percents[chances < _NEGLIGIBLE]
    is_open = (chances >= _NEGLIGIBLE) & (chances <= 1 - _NEGLIGIBLE)
    said = []
    for percent in never[:1]:
        said.append(
            f"B{percent:g} does not exist, nor does any later B-life, because fewer than "
            f"{percent:g}% of the units can fail."
        )
    for percent, chance in zip(percents[is_open][:1], chances[is_open], strict=False):
        said.append(
            f"B{percent:g} exists only if over {percent:g}% of the units are defective, which has "
            f"probability {chance:.3g}. Where that probability is too low, the median or the "
            "limit is not given."
        )
    return said[::-1]
