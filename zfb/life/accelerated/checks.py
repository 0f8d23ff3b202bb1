"""Warnings for an accelerated test: its slopes, its reach, and whether the levels fit the model."""

import copy
from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import chdtrc

from zfb.errors import Notice
from zfb.integrate.life_distributions import NumericLife
from zfb.life.accelerated.data import Levels
from zfb.life.accelerated.exact import Peak, stress_maximum
from zfb.life.checks import fixed_slope, harsher_use, negative_slope, one_sided, thin_slope
from zfb.life.shapes import MAX_LEVELS_TESTED, TEST_LEVEL, profiles
from zfb.values import Array

MAX_LEVELS_CURVED = 300
FAILURES_FOR_A_SCALE = 3  # at each level, on average
_MAX_GAP = 1.92  # the edge of a 95 % likelihood interval


def one_sided_in_use(levels: Levels) -> list[Notice]:
    if levels.failures.any():
        return one_sided(levels)
    return [
        Notice(
            "no-failure",
            "No unit failed, so the data give only a lower limit on life. Use the lower limit of "
            "reliability, or the upper limit of the failure rate. The other figures come from the "
            "prior.",
        )
    ]


def on_slopes(levels: Levels, slopes: Array, fixed: Collection[str]) -> list[Notice]:
    notices = []
    for term, slope in zip(levels.terms, slopes, strict=True):
        if term.parameter in fixed:
            notices.append(fixed_slope(term.parameter, slope))
        elif slope < 0 and term.law != "linear":
            notices.append(negative_slope(term.parameter, slope, term.name))
    if levels.log_acceleration(slopes).max() < 0:
        largest = zip(levels.terms, levels.values.max(axis=0), strict=True)
        fractions = [term for term, level in largest if level <= 1 < term.use]
        cause = "".join(
            f" {term.title!r} goes no higher than 1: if it holds 0.85 for 85%, its use is "
            f"{term.use / 100:g} and not {term.use:g}."
            for term in fractions
        )
        notices.append(harsher_use(levels.use, cause))
    return notices


def thin_slopes(levels: Levels, stresses: list[int]) -> list[str]:
    terms = ((levels.terms[i], levels.values[:, i]) for i in stresses)
    return [x for t, own in terms for x in thin_slope(t.parameter, t, own, levels.failures)]


def law_misfits(
    life: NumericLife, levels: Levels, peak: Peak | None, fixed: Mapping[str, float]
) -> list[Notice]:
    """Test the law against a scale for each level or, where levels have few failures, a curve."""
    if peak is None or len(levels.parts) > MAX_LEVELS_CURVED:
        return []
    is_sparse = levels.failures.sum() < FAILURES_FOR_A_SCALE * len(levels.parts)
    is_curved = is_sparse or len(levels.parts) > MAX_LEVELS_TESTED
    alternative = (_with_curves if is_curved else _with_own_scales)(life, levels, peak, fixed)
    free = sum(term.parameter not in fixed for term in levels.terms)
    if alternative is None or (spare := alternative[1] - 1 - free) < 1:
        return []
    share = 1.0
    if "shape" not in fixed:  # which is then estimated from the same few failures
        share = max(1 - (alternative[1] + free + 2) / (2 * levels.failures.sum()), 0)
    chance = chdtrc(spare, 2 * share * max(alternative[0] - peak.log_likelihood, 0))
    if chance >= TEST_LEVEL:
        return []
    held = [f"{t.parameter} {fixed[t.parameter]:g}" for t in levels.terms if t.parameter in fixed]
    law = " and ".join(term.law for term in levels.terms)
    advice = " If the stresses interact, use life-regression." * (len(levels.terms) > 1)
    return [
        Notice(
            "stress-law-misfit",
            f"Life at the tested levels does not follow the {law} "
            f"law{' with ' * bool(held)}{' and '.join(held)} (p = {chance:.2g}), so the answer in "
            f"use may be far off. See the plot of life against stress.{advice}",
        )
    ]


def _with_own_scales(
    life: NumericLife, levels: Levels, peak: Peak, fixed: Mapping[str, float]
) -> tuple[float, int]:
    """The highest log likelihood, and the number of parameters besides the shape."""
    # Where none failed, or all were found failed, a free scale makes the likelihood 1.
    parts = [part for part, ok in zip(levels.parts, levels.is_located, strict=True) if ok]
    least, most = (1, 1) if "shape" in fixed else (1 / 8, 1.2)
    apart = profiles(life, parts, least * peak.spread, most * peak.spread)
    return apart.sum(axis=1).max(), len(levels.parts)


def _with_curves(
    life: NumericLife, levels: Levels, peak: Peak, fixed: Mapping[str, float]
) -> tuple[float, int] | None:
    """The same with a free slope and a square for each stress, as far as the data identify them."""
    curved, known = copy.copy(levels), [t.parameter in fixed for t in levels.terms]
    squares = (levels.distances - levels.distances.mean(axis=0)) ** 2
    curved.distances, curved.terms = np.c_[levels.distances, squares], [*levels.terms] * 2
    free = [i for i, is_known in enumerate(known) if not is_known]
    for i in range(len(curved.terms)):
        if i not in free and curved.identifies([*free, i]):
            free.append(i)
    held = {i: x for i, x in enumerate([*peak.slopes, *0 * peak.slopes]) if i not in free}
    found = stress_maximum(life, curved, peak.spread if "shape" in fixed else None, held)
    return found and (found.log_likelihood, 1 + len(free))


def slopes_pulled(
    life: NumericLife,
    levels: Levels,
    peak: Peak | None,
    spread: float | None,
    medians: Array,
    intervals: Mapping[int, Array],
) -> list[Notice]:
    """Warn if the data speak against the posterior's middle slopes, or a default overrules them.

    `intervals` are the posterior ones of the slopes with a default prior. Where two stresses
    change together, the likelihood is too flat to object to any slope, and only these show it.
    """
    if peak is None:
        return []
    if all(low <= peak.slopes[i] <= high for i, (low, high) in intervals.items()):
        held = stress_maximum(life, levels, spread, dict(enumerate(medians)))
        if not held or peak.log_likelihood - held.log_likelihood < _MAX_GAP:
            return []
    moved = zip(levels.terms, peak.slopes, medians, strict=True)
    said = (f"{term.parameter} {a:.3g} against {b:.3g}" for term, a, b in moved if a != b)
    advice = "Check that the priors say what you know."
    if intervals:
        advice = (
            "The data are too few to outweigh the default prior, so give each slope a prior from "
            "what you know."
        )
    return [
        Notice(
            "prior-pulls",
            "The prior pulls the answer away from the data: maximum likelihood and the posterior "
            f"median have {', and '.join(said)}. {advice}",
            "slopes",
        )
    ]
