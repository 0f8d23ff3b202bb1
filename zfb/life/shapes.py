"""Whether the levels of a test share one shape, by a likelihood-ratio test."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from zfb.data.life import LifeData
from zfb.errors import Notice
from zfb.integrate.life_distributions import NumericLife
from zfb.life.checks import FAILURES_FOR_A_SHAPE
from zfb.life.likelihood import LogLikelihood, maximum
from zfb.values import Array

TEST_LEVEL = 0.05
MAX_LEVELS_TESTED = 40
_LOST_FAILURES = 1.4  # a ratio from r failures runs large by about r / (r - this)


def shapes_differ(
    life: NumericLife, parts: Sequence[LifeData], names: Sequence[str]
) -> list[Notice]:
    """Each level with a shape of its own, against one shape and a scale for each level."""
    failures = np.array([part.failures.sum() for part in parts])
    enough = np.flatnonzero(failures >= FAILURES_FOR_A_SHAPE)
    rows = sorted(enough[np.argsort(-failures[enough])][:MAX_LEVELS_TESTED].tolist())
    own = {i: peak for i in rows if len(rows) > 1 and (peak := maximum(life, parts[i]))}
    if len(own) < 2:
        return []
    spreads, apart = np.array([peak[1:] for peak in own.values()]).T
    weights = 1 - _LOST_FAILURES / failures[list(own)]
    shared = profiles(life, [parts[i] for i in own], spreads.min(), spreads.max())
    chance = chdtrc(len(own) - 1, 2 * max(((apart - shared) @ weights).min(), 0))
    if chance >= TEST_LEVEL:
        return []
    shapes, labels = life.spread(spreads), [names[i] for i in own]
    low, high = shapes.argmin(), shapes.argmax()
    return [
        Notice(
            "shapes-differ",
            "The levels do not share a shape. Fitted separately, their shapes range from "
            f"{shapes[low]:.3g} at {labels[low]} to {shapes[high]:.3g} at {labels[high]} (p = "
            f"{chance:.2g}). Another mechanism may act at some of them, and then the answer in "
            "use is wrong. See the probability plot.",
        )
    ]


def profiles(life: NumericLife, parts: list[LifeData], low: float, high: float) -> Array:
    """Each level's best log likelihood over its scale, in an array (spreads, levels).

    The spreads close in on the one that suits the levels together.
    """
    likelihoods, rows = [LogLikelihood(life, part) for part in parts], np.arange(13)
    middles = [np.log(part.end[part.failed]).mean() for part in parts]
    for _ in range(1 if low == high else 3):
        spreads, best = np.geomspace(low, high, len(rows))[:, None], []
        for likelihood, middle, part in zip(likelihoods, middles, parts, strict=True):
            centre = np.full_like(spreads, middle)
            reach = 30 * spreads + np.ptp(np.log(part.time))
            for _ in range(6):  # the log likelihood has one peak in the location
                tried = centre + reach * np.linspace(-1, 1, 15)
                values = likelihood(tried, spreads)
                centre, reach = tried[rows, values.argmax(axis=1), None], reach / 7
            best.append(values.max(axis=1))
        top = int(np.sum(best, axis=0).argmax())
        low, high = spreads[max(top - 1, 0), 0], spreads[min(top + 1, rows[-1]), 0]
    return np.transpose(best)
