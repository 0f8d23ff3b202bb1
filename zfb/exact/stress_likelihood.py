"""The likelihood of lives at several levels of stress, and its maximum."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from zfb.data.ages import WeightedRows
from zfb.data.levels import Levels
from zfb.data.life import LifeData
from zfb.exact.life_families import Weibull, hazard_exp
from zfb.exact.life_likelihood import LogLikelihood
from zfb.exact.newton import climb
from zfb.values import Array


class _Level:
    """A lognormal's timed failures enter by their mean and variance, and so cost no pass each."""

    def __init__(self, life: type[Weibull], part: LifeData) -> None:
        timed = (part.start == part.end) & (part.entry == 0) & (life is not Weibull)
        count, log_time = part.count[timed], np.log(part.end[timed])
        self.timed = count.sum()
        self.mean = count @ log_time / max(self.timed, 1)
        self.squares = count @ (log_time - self.mean) ** 2
        rest = WeightedRows(*(x[~timed] for x in (part.start, part.end, part.count, part.entry)))
        self.rest = LogLikelihood(life, rest)
        self.passes = 1 + 3 * len(self.rest.within)
        if life is not Weibull:
            self.passes += len(self.rest.reached) + len(self.rest.exact)

    def __call__(self, location: Array, spread: Array) -> Array:
        if not self.timed:
            return self.rest(location, spread)
        squares = self.squares + self.timed * (self.mean - location) ** 2
        constant = self.timed * (np.log(spread * np.sqrt(2 * np.pi)) + self.mean)
        return self.rest(location, spread) - squares / (2 * spread**2) - constant


class StressLikelihood:
    """For arrays location in use (J, P), spread (J, 1) and log accelerations (levels, J, P)."""

    def __init__(self, life: type[Weibull], levels: Levels) -> None:
        self.levels = [_Level(life, part) for part in levels.parts]
        self.passes = sum(level.passes for level in self.levels)  # the cost of each point

    def __call__(self, location: Array, spread: Array, log_acceleration: Array) -> Array:
        pairs = zip(self.levels, log_acceleration, strict=True)
        return sum((level(location - x, spread) for level, x in pairs), np.zeros(()))


class Peak(NamedTuple):
    """The maximum of the likelihood."""

    location: float  # in use
    spread: float
    slopes: Array
    log_likelihood: float
    height: Callable[[Array], tuple[Array, Array]]  # W at some times in use, and its error

    def lower(self, life: type[Weibull], time: Array, level: float) -> Array:
        """Wald's lower confidence limit of reliability, taken on the scale of W."""
        w, error = self.height(time)
        return np.exp(-hazard_exp(life.log_cumulative_hazard(w + ndtri(level) * error)))


def stress_maximum(
    life: type[Weibull], levels: Levels, spread: float | None, held: Mapping[int, float]
) -> Peak | None:
    """None if there is no maximum. A given `spread` and the `held` slopes stay as they are."""
    free = [i for i in range(len(levels.terms)) if i not in held]
    if not (levels.is_located.any() and levels.identifies(free)):
        return None
    likelihood, slopes = StressLikelihood(life, levels), np.zeros(len(levels.terms))
    slopes[list(held)] = list(held.values())
    known, failed = levels.log_acceleration(slopes), np.isfinite(levels.end)
    shares = levels.count[failed] / levels.failures.sum()
    log_time = np.log(levels.end[failed]) + known[levels.level[failed]]
    # Everything is measured from the middle of the failures, where the unknowns hardly interact.
    centre, middle = shares @ log_time, levels.failures @ levels.distances / levels.failures.sum()
    ranges = np.ptp(levels.distances[:, free], axis=0)
    x = ((levels.distances - middle)[:, free] / ranges).T
    x_use = -middle[free] / ranges

    def parts(points: Array) -> tuple[Array, Array, Array]:
        """From W at the middle, each slope times its range over the spread, and the log spread."""
        spreads = np.exp(points[:, -1:]) if spread is None else np.full((len(points), 1), spread)
        return centre - spreads * points[:, :1], spreads, spreads * points[:, 1 : 1 + len(free)]

    def values(points: Array) -> Array:
        location, spreads, scaled = parts(points)
        return likelihood(location, spreads, (known - scaled @ x).T[..., None])[:, 0]

    point = np.zeros(1 + len(free) + (spread is None))
    point[0] = life.from_hazard(levels.failures.sum() / levels.units.sum())
    summit = climb(values, point, has_spread=spread is None, width=1e-3)
    if summit is None or not summit.curvatures.min() > 1e-6:
        return None
    point, curvatures, axes = summit
    location, found, scaled = (a[0] for a in parts(point[None]))
    slopes[free] = scaled / ranges
    in_use = float(location[0] + scaled @ x_use)

    def height(time: Array) -> tuple[Array, Array]:
        by_spread = -(np.log(time) - centre)[:, None] / found
        gradients = np.c_[np.tile(np.r_[1, -x_use], (len(time), 1)), by_spread][:, : len(point)]
        return (np.log(time) - in_use) / found, np.sqrt((gradients @ axes) ** 2 @ (1 / curvatures))

    return Peak(in_use, found.item(), slopes, values(point[None]).item(), height)
