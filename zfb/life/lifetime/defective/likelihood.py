"""The likelihood of lives with a defective fraction in NumPy, and its maximum."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from zfb.data.ages import LifeRows, mean_log_failure_time, spans
from zfb.integrate.importance import quietly
from zfb.integrate.life_distributions import NumericLife, standard_quantile
from zfb.life.lifetime.defective.model import FRACTION
from zfb.life.lifetime.defective.posterior import DefectiveLife
from zfb.life.likelihood import LogLikelihood, maximum, newton_maximum
from zfb.values import Array

_BLOCK = 2**15  # values in the largest array, so that it stays in the cache
_LEAST_CURVATURE = 1e-3  # of a maximum; less is a ridge that runs on for ever
_TIE = 1e-6  # in the log likelihood


class DefectiveLikelihood:
    """The summed log likelihood, for arrays of fractions, locations and spreads."""

    def __init__(self, own: NumericLife, rows: LifeRows, in_full: bool = False) -> None:
        self.own, self._sum = own, LogLikelihood(DefectiveLife(own, np.ones(1)), rows, in_full)
        self.is_condensed, self.passes = self._sum.is_condensed, self._sum.passes

    def __call__(self, fraction: Array, location: Array, spread: Array) -> Array:
        total, step = np.empty(len(location)), max(_BLOCK // self.passes, 1)
        for block in (slice(first, first + step) for first in range(0, len(total), step)):
            self._sum.life = DefectiveLife(self.own, fraction[block, None, None])
            total[block] = self._sum(location[block, None], spread[block, None])[:, 0]
        return total


class Peak(NamedTuple):
    """The highest point found. Unless it `is_maximum`, the likelihood goes on rising from there."""

    fraction: float
    location: float
    spread: float
    log_likelihood: float
    is_maximum: bool


@quietly()
def peak_of(own: NumericLife, rows: LifeRows, fixed: Mapping[str, float]) -> Peak | None:
    """None with no failure or no survival. The `fixed` shape and fraction are held."""
    failed = np.isfinite(rows.end) & (rows.count > 0)
    if not (failed.any() and len(spans(rows)[1])):
        return None
    likelihood, centre = DefectiveLikelihood(own, rows), mean_log_failure_time(rows)
    spread = own.spread(fixed["shape"]) if "shape" in fixed else None
    is_free = np.array([True, FRACTION not in fixed, spread is None])
    found = [Peak(1.0, centre, 1.0, -np.inf, False)]

    def parameters(x: Array) -> tuple[Array, Array, Array]:
        """From W at the centre of the failures, the logit of the fraction and the log spread."""
        full = np.tile([0, logit(fixed.get(FRACTION, 0.5)), np.log(spread or 1)], (len(x), 1))
        full[:, is_free] = x
        return expit(full[:, 1]), centre - np.exp(full[:, 2]) * full[:, 0], np.exp(full[:, 2])

    def values(x: Array) -> Array:
        heights = np.nan_to_num(likelihood(*(at := parameters(x))), nan=-1e300, neginf=-1e300)
        if heights[best := heights.argmax()] > found[0].log_likelihood:
            found[0] = Peak._make([*(float(x[best]) for x in (*at, heights)), False])
        return heights

    counts = rows.count[failed]
    seen = counts.sum() / (rows.count.sum() + 1)
    scatter = np.sqrt(counts @ (np.log(rows.end[failed]) - centre) ** 2 / counts.sum())
    # One search starts where the failures have levelled off, and one where they have not.
    for start in (fixed[FRACTION],) if FRACTION in fixed else (seen, np.sqrt(seen)):
        w = standard_quantile(own, min(seen / start, 1) / 2)
        x = np.array([w, logit(start), np.log(scatter + 0.2)])[is_free]
        with suppress(np.linalg.LinAlgError):
            top = newton_maximum(values, x, has_spread=spread is None, width=1e-3)
            if top and top.curvatures.min() > _LEAST_CURVATURE:
                at = parameters(top.point[None])
                found.append(Peak._make([*(x.item() for x in (*at, likelihood(*at))), True]))
    if FRACTION not in fixed and (plain := maximum(own, rows, spread)):
        found.append(Peak(1.0, *plain, True))  # the edge, where every unit can fail
    if likelihood.is_condensed:
        in_full = DefectiveLikelihood(own, rows, in_full=True)
        heights = in_full(*np.transpose(found)[:3]).tolist()
        found = [x._replace(log_likelihood=y) for x, y in zip(found, heights, strict=True)]
    return max(found, key=lambda peak: peak.log_likelihood + _TIE * peak.is_maximum)


def estimates_at(own: NumericLife, peak: Peak | None) -> dict[str, float] | None:
    """The estimates under the names of the parameters, or None if there is no maximum."""
    if peak is None or not peak.is_maximum:
        return None
    return {
        FRACTION: peak.fraction,
        "shape": own.spread(peak.spread),
        "scale": float(np.exp(min(peak.location, 700))),
        "log_likelihood": peak.log_likelihood,
    }
