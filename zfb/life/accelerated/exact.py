"""The likelihood, its maximum and the exact posterior of lives at several levels of stress."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from zfb.errors import NoExactMethod
from zfb.integrate.conditional import QUANTITY, ConditionalGrid, ConditionalOuter, Inner, Space, Sum
from zfb.integrate.life_distributions import NumericLife, Weibull, hazard_exp
from zfb.integrate.mixture import Stacked
from zfb.integrate.special import log_sum
from zfb.life.accelerated.data import Levels
from zfb.life.exact import Parameters, marginals
from zfb.life.likelihood import MAX_INTERVALS_IN_FULL, Exposure, LogLikelihood, newton_maximum
from zfb.life.spec import LifePriors, Parameterization, Questions
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

_MAX_LEVELS = {1: 1000, 2: 300, 3: 60, 4: 30}  # by the number of free parameters
_MAX_PASSES = {1: 100_000, 2: 5000, 3: 1500, 4: 250}
_HEIGHT_SD = 3.0
_CLOSE = 0.8  # a correlation
_FIRST_SLOPE = 2  # among the targets, after the location and the measure of the scale


class StressLikelihood:
    """For arrays location in use (J, P), spread (J, 1) and log accelerations (levels, J, P)."""

    def __init__(self, life: NumericLife, levels: Levels) -> None:
        self.levels = [LogLikelihood(life, part) for part in levels.parts]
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

    def lower(self, life: NumericLife, time: Array, level: float) -> Array:
        """Wald's lower confidence limit of reliability, taken on the scale of W."""
        w, error = self.height(time)
        return np.exp(-hazard_exp(life.log_cumulative_hazard(w + ndtri(level) * error)))


def stress_maximum(
    life: NumericLife, levels: Levels, spread: float | None, held: Mapping[int, float]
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
    optimum = newton_maximum(values, point, has_spread=spread is None, width=1e-3)
    if optimum is None or not optimum.curvatures.min() > 1e-6:
        return None
    point, curvatures, axes = optimum
    location, found, scaled = (a[0] for a in parts(point[None]))
    slopes[free] = scaled / ranges
    in_use = float(location[0] + scaled @ x_use)

    def height(time: Array) -> tuple[Array, Array]:
        by_spread = -(np.log(time) - centre)[:, None] / found
        gradients = np.c_[np.tile(np.r_[1, -x_use], (len(time), 1)), by_spread][:, : len(point)]
        return (np.log(time) - in_use) / found, np.sqrt((gradients @ axes) ** 2 @ (1 / curvatures))

    return Peak(in_use, found.item(), slopes, values(point[None]).item(), height)


class _InUse(Parameters):
    """The grid carries the location in use as its quantity."""

    def __call__(self, shape: Array, value: Array) -> tuple[Array, Array]:
        return value[QUANTITY], np.clip(self.life.spread(shape), 1e-7, 1e7)


class _Moved(_InUse):
    """The same under other conditions, where the location is `known` more than the grid's sum."""

    def __init__(self, life: NumericLife, grid: ConditionalGrid, known: float) -> None:
        super().__init__(life, Parameterization("scale"))
        self.grid, self.known = grid, known

    def __call__(self, shape: Array, value: Array) -> tuple[Array, Array]:
        return self.known + self.grid.along(value, self.grid.mix), super().__call__(shape, value)[1]


def moved(
    grid: ConditionalGrid, parameters: Parameters, known: float, distances: Array
) -> tuple[ConditionalGrid, Parameters]:
    """For conditions at these distances from use in the stresses whose slopes are free."""
    if distances.any():
        grid = ConditionalGrid(grid.space, mix=np.r_[1, 0, distances])
    return grid, _Moved(parameters.life, grid, known)


def posterior(
    priors: LifePriors,
    slopes: Sequence[float | Prior],
    levels: Levels,
    asked: Questions,
    is_prior: bool = False,
) -> dict[str, object]:
    """The marginals in use. A reliability with no age of its own is at the effective age.

    Earlier batches are part of the prior, so the evidence is that of the new data given them.
    """
    life, name, before = priors.life, priors.parameterization.name, levels.before
    free, known, by_slope = _split(slopes, levels)
    grid, is_straightened = _grid(priors, slopes, levels, before if is_prior else levels)
    found = marginals(life, grid, _InUse(life, Parameterization("scale")), levels.data, asked)
    if isinstance(priors.shape, Prior):
        found["shape"] = ConditionalOuter(grid)
    if name not in found and not is_straightened:
        found[name] = Inner(grid, 1)
    inners = [Inner(grid, _FIRST_SLOPE + i) for i in range(len(free))]
    found |= {levels.terms[i].parameter: inner for i, inner in zip(free, inners, strict=True)}
    if free:
        found["acceleration"] = Stacked(
            len(known),
            lambda rows: _Acceleration(known[rows.start], by_slope[rows.start], inners),
            grid.accuracy,
            block=1,
        )

    def log_evidence() -> float:
        earlier = _grid(priors, slopes, levels, before)[0]
        difference = grid.log_evidence() - earlier.log_evidence()
        grid.accuracy.misses += earlier.accuracy.misses
        return difference

    return found | ({"log_evidence": log_evidence} if before else {})


def _split(
    slopes: Sequence[float | Prior], levels: Levels
) -> tuple[dict[int, Prior], Array, Array]:
    """The free slopes; and the log acceleration at each level as known + by_slope @ those."""
    free = {i: slope for i, slope in enumerate(slopes) if isinstance(slope, Prior)}
    known = levels.log_acceleration(np.array([s if isinstance(s, float) else 0 for s in slopes]))
    return free, known, -levels.distances[:, list(free)]


def _grid(
    priors: LifePriors, slopes: Sequence[float | Prior], levels: Levels, seen: Levels | None
) -> tuple[ConditionalGrid, bool]:
    """The posterior given the units `seen`, if any, under priors that are placed on `levels`.

    Also returns whether the grid is straightened, and so has no axis for the scale's own prior.
    """
    life, shape, prior = priors.life, priors.shape, priors.scale
    parameterization, is_prior, seen = priors.parameterization, seen is None, seen or levels
    (free, known, by_slope), likelihood = _split(slopes, levels), StressLikelihood(life, seen)
    _require_practical(levels, likelihood, 1 + len(free) + isinstance(shape, Prior))
    is_effective = parameterization.name == "reliability" and not parameterization.spans
    at_age_one = replace(parameterization, spans=tuple(np.array([[0], [1], [1.0]])))
    parameters = Parameters(life, at_age_one if is_effective else parameterization)
    exposures = [Exposure(*spans) for spans in levels.reference_spans]

    # The effective age bends with the slopes. A Weibull's likelihood bends with it, and
    # another's does not, so its grid is laid from the middle of the failures instead.
    failed = np.isfinite(seen.end) & (seen.count > 0)
    can_bend = (
        is_effective and not isinstance(life, Weibull) and len(free) > 0 and len(levels.parts) > 1
    )
    is_straightened = can_bend and failed.any() and not is_prior and prior.support == (0, 1)
    failures = seen.failures.sum() or 1
    centre = seen.count[failed] / failures @ np.log(seen.end[failed])

    def density(shape: Array, values: Array) -> tuple[Array, Array]:
        log_acceleration = known[:, None, None] + np.tensordot(by_slope, values[1:], 1)
        spread, log_age = parameters(shape, np.array(0.5))[1], np.zeros(())
        if is_effective:
            power = parameterization.power / spread
            gathered = np.array([exposure.log_total(power) for exposure in exposures])
            log_age = log_sum(gathered + power * log_acceleration, axis=0) / power
        if is_straightened:
            faster = np.tensordot(seen.failures / failures, log_acceleration, 1)
            location = centre + faster - spread * values[0]
            log_weight = _reweighed(life, prior, (log_age - location) / spread, values[0])
        else:
            location = parameters(shape, values[0])[0] + log_age
            log_weight = np.zeros(location.shape)
        if is_prior:
            return log_weight, location
        with np.errstate(over="ignore", invalid="ignore"):  # far from the posterior
            return log_weight + likelihood(location, spread, log_acceleration), location

    length = Prior("Normal", 0, _HEIGHT_SD) if is_straightened else prior
    return ConditionalGrid(Space(shape, [length, *free.values()], density)), is_straightened


def _reweighed(life: NumericLife, prior: Prior, w: Array, height: Array) -> Array:
    """From a normal on W at the failures, to the prior on reliability, at which W is `w`."""
    log_survival = life.log_survival(w)
    log_density = dist_of(prior).log_density(np.clip(np.exp(log_survival), 1e-300, 1 - 1e-16))
    log_density += life.log_hazard(w) + log_survival
    return log_density + (height / _HEIGHT_SD) ** 2 / 2 + np.log(_HEIGHT_SD * np.sqrt(2 * np.pi))


def _require_practical(levels: Levels, likelihood: StressLikelihood, free: int) -> None:
    is_found = np.isfinite(levels.end) & (levels.start < levels.end)
    if (
        len(levels.parts) > _MAX_LEVELS[free]
        or likelihood.passes > _MAX_PASSES[free]
        or np.bincount(levels.level, is_found).max() > MAX_INTERVALS_IN_FULL
    ):
        raise NoExactMethod(
            f"{len(levels.count):,} distinct rows at {len(levels.parts):,} levels of stress are "
            f"too many for a grid over {free} parameters"
        )


class _Acceleration:
    """The marginal of exp(known + weights @ slopes), for one level."""

    def __init__(self, known: float, weights: Array, slopes: Sequence[Inner]) -> None:
        self.known = known
        self.terms = [(w, slope) for w, slope in zip(weights, slopes, strict=True) if w]

    @cached_property
    def _derived(self) -> Sum:
        """On a slope's grid if it follows that slope closely, and else on a grid of its own."""
        main, weights = self.terms[0][1].main, self.terms[0][1].weighted_sample()[1]
        mix, slopes = np.zeros(len(main.mix)), [slope for _, slope in self.terms]
        mix[[slope.target for slope in slopes]] = [w for w, _ in self.terms]
        values = np.array([slope.weighted_sample()[0] for slope in slopes])
        covariance = np.cov(
            np.vstack([values, mix[_FIRST_SLOPE:] @ values]), aweights=weights, ddof=0
        )
        deviations = np.sqrt(covariance.diagonal())
        correlations = (covariance / deviations / deviations[:, None])[-1, :-1]
        best = int(np.abs(correlations).argmax())
        if abs(correlations[best]) > _CLOSE:
            return Sum(slopes[best].grid, self.known, mix, np.sign(correlations[best]))
        return Sum(ConditionalGrid(main.space, mix=mix), self.known, mix, 1)

    @property
    def mean(self) -> Array:
        return np.full(1, np.nan)  # the far tail sets it, and nothing prints it

    def quantile(self, probability: float) -> Array:
        if len(self.terms) > 1:
            return self._derived.quantile(probability)
        shares = ((w, s, probability if w > 0 else 1 - probability) for w, s in self.terms)
        log_value = sum((w * s.quantile(share) for w, s, share in shares), np.full(1, self.known))
        return np.exp(np.minimum(log_value, 700))

    def cdf(self, value: Array) -> Array:
        if len(self.terms) > 1:
            return self._derived.cdf(value)
        if not self.terms:
            return 1.0 * (value >= np.exp(self.known))
        weight, slope = self.terms[0]
        below = slope.cdf((np.log(value) - self.known) / weight)
        return below if weight > 0 else 1 - below
