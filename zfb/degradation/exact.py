"""The posterior of a degradation model without PyMC, and its maximum likelihood estimates.

Given its change, a unit's path is linear in its start, so a start that varies is integrated out in
closed form. The change is integrated out by quadrature, as a regression's random intercept is.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from zfb.core.marginals import LOG_EVIDENCE
from zfb.degradation.posterior import Sample
from zfb.degradation.spec import DegradationSpec
from zfb.errors import NoExactMethod
from zfb.integrate.gauss_hermite import ORDERS, Effects
from zfb.integrate.importance import quietly
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.integrate.special import log_sum
from zfb.life.importance import MarginalLikelihood, is_practical, weighted_points
from zfb.life.likelihood import newton_maximum
from zfb.life.spec import Questions
from zfb.values import Array

_POWER = 12  # of the number of points
_BLOCK = 2**16  # values in an array, so that it stays in the cache
_SEARCH = 10  # passes that finding the units' modes takes
_COST_OF_A_UNIT = 30  # for its effects and its row in the tables
_SIGNED = ("start_mean", "activation_energy", "exponent", "slope")


class _Units:
    """Each unit's likelihood at each point of a sample, as a function of its change.

    Its sum of squares is `within + weight * (own start - start)^2`, where the first three depend
    on the change. Arrays are (points, units).
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, self.spec = sample, (spec := sample.spec)
        self.readings, self.path = readings, path = spec.readings, spec.path
        self.median, self.rate_sd = sample.log_change(spec.distances), sample.rate_sd[:, None]
        self.variance, self.between = sample.error_sd[:, None] ** 2, sample.start_sd[:, None] ** 2
        self.mean = sample.start_mean[:, None]
        if path.is_exponential:
            self.estimate, error = spec.guides[0]
            self.precision = (spec.error / error) ** 2 / self.variance
            return
        # The readings enter through each unit's own straight line in age^power.
        power = sample.power[: None if np.ptp(sample.power) else 1, None]
        ages, index = readings.distinct_ages
        x, unit = path.sign * (ages**power)[:, index], readings.unit
        self.x_mean, self.y_mean = (
            readings.total(v) / readings.counts for v in (x, readings.value)
        )
        x, y = x - self.x_mean[:, unit], readings.value - self.y_mean[unit]
        self.spread = readings.total(x * x)
        self.slope = readings.total(x * y) / (self.spread + 1e-300)
        self.residual = readings.total((y - self.slope[:, unit] * x) ** 2)
        of_mean = 1 / (self.variance / readings.counts + self.between)
        self.precision = self.spread / self.variance + self.x_mean**2 * of_mean
        pull = self.spread * self.slope / self.variance
        self.estimate = (pull + self.x_mean * (self.y_mean - self.mean) * of_mean) / self.precision

    def squares(self, change: Array) -> tuple[Array, Array, Array]:
        """Within, weight and own start."""
        readings = self.readings
        if not self.path.is_exponential:
            within = self.residual + self.spread * (change - self.slope) ** 2
            return within, readings.counts, self.y_mean - change * self.x_mean
        factor = self.path.value(1.0, change[:, readings.unit] * readings.age)
        weight = readings.total(factor * factor)
        start = readings.total(factor * readings.value) / weight
        within = readings.total((readings.value - start[:, readings.unit] * factor) ** 2)
        return within, weight, start

    def change(self, scores: Array) -> Array:
        return np.exp(np.minimum(self.median + self.rate_sd * scores, 300))

    def log_likelihood(self, scores: Array) -> Array:
        """Less a constant. `Effects` takes scores as normal, so another density is made up here."""
        within, weight, start = self.squares(self.change(scores))
        widening = 1 + weight * self.between / self.variance
        squares = within + weight * (start - self.mean) ** 2 / widening
        found = -(squares / self.variance + np.log(widening)) / 2
        if self.spec.given.distribution == "lognormal":
            return found
        return found + self.spec.rates.log_density(scores) + (scores**2 + np.log(2 * np.pi)) / 2

    def effects(self) -> Effects:
        """The search begins between the median and the unit's own estimate, by their precisions."""
        least = self.precision**-0.5
        estimate = np.maximum(self.estimate, least)
        own = (np.log(estimate) - self.median) / self.rate_sd
        weight = (estimate * self.rate_sd / least) ** 2
        # An estimate within its error of 0 only bounds the change from above.
        weight = np.where((self.estimate > least) | (own < 0), weight, 0)
        return Effects(self.log_likelihood, own * weight / (1 + weight), (1 + weight) ** -0.5)

    def integrated(self, order: int) -> Array:
        constant = self.readings.counts * np.log(2 * np.pi * self.variance) / 2
        return self.effects().log_integral(order) - constant

    def drawn(self, rng: np.random.Generator) -> Array:
        """Each unit's log change and start: an array (points, 2, units)."""
        change = self.change(self.effects().drawn(rng))
        _, weight, own = self.squares(change)
        share = weight * self.between / (weight * self.between + self.variance)
        noise = np.sqrt(share * self.variance / weight) * rng.standard_normal(change.shape)
        return np.stack([np.log(change + 1e-300), self.mean + share * (own - self.mean) + noise], 1)


def _by_block(compute: Callable[[_Units], Array], sample: Sample) -> Array:
    readings, is_linear = sample.spec.readings, sample.spec.path.form == "linear"
    size = max(_BLOCK // len(readings.units if is_linear else readings.time), 1)
    blocks = (slice(i, i + size) for i in range(0, len(sample.weights), size))
    return np.concatenate([compute(_Units(sample.chosen(block))) for block in blocks])


@quietly()
def log_likelihood_by_unit(sample: Sample, order: int = ORDERS[3]) -> Array:
    """With each unit's own rate and start integrated out: an array (points, units)."""
    return _by_block(lambda units: units.integrated(order), sample)


class _Likelihood(MarginalLikelihood):
    def __init__(self, spec: DegradationSpec, has_data: bool = True) -> None:
        super().__init__(spec.priors, has_data, ORDERS[0])
        self.spec = spec

    @property
    def cost(self) -> float:
        readings, form = self.spec.readings, self.spec.path.form
        passes = len(readings.time if form == "exponential" else readings.units)
        return self.has_data * (
            passes * (self.order + _SEARCH) + len(readings.time) * (form == "power")
        )

    def sample(self, z: Array) -> Sample:
        return Sample(self.spec, self.at_scores(z), np.ones(len(z)))

    def log_likelihood(self, z: Array) -> Array:
        if not self.has_data:
            return np.zeros(len(z))
        return _by_block(lambda units: units.integrated(self.order).sum(axis=1), self.sample(z))

    def first_scores(self) -> Array:
        first = self.spec.first_estimates
        return np.clip([dist.score(first[name]) for name, dist in self.free.items()], -7, 7)


class _FailureProbability(QuasiMonteCarlo):
    loo: Callable[[], Array]


@quietly()
def posterior(spec: DegradationSpec, asked: Questions, is_prior: bool = False) -> dict[str, object]:
    """The marginals of the graph's variables."""
    likelihood, units = _Likelihood(spec, not is_prior), len(spec.readings.units)
    if not (is_practical([likelihood]) and likelihood.proposal and is_practical([likelihood])):
        raise NoExactMethod(
            f"{len(spec.readings.time):,} readings of {units:,} units are too many for importance "
            f"sampling on {'an' if spec.path.is_exponential else 'a'} {spec.path.form} path"
        )
    found = weighted_points([likelihood], _POWER, _COST_OF_A_UNIT * units * (not is_prior))
    sample = Sample(spec, likelihood.at_scores(found.scores[0]), found.weights)
    values = {name: sample.values[name] for name in likelihood.free} | sample.derived()
    makers: dict[str, Callable[[], Array]] = {k: partial(np.asarray, x) for k, x in values.items()}
    for name, x in ("hazard", asked.times), ("life", asked.percents):
        makers[name] = partial(sample.population().answers, name, x)

    @cache
    @quietly()
    def own() -> tuple[Array, Array]:
        rng = np.random.default_rng(0)
        drawn = _by_block(lambda units: units.drawn(rng), sample)
        return drawn[:, 0], drawn[:, 1]

    if not is_prior:
        makers["log_change"] = lambda: own()[0]
        makers["rate"] = lambda: sample.rate(own()[0])
        makers["remaining_life"] = lambda: sample.remaining_life(*own())
        makers |= {"start": lambda: own()[1]} if spec.start is None else {}

    def loo() -> Array:
        """The proposal is wide enough to serve for the posterior without any one unit."""
        kept = sample.chosen(np.flatnonzero(found.weights))
        by_unit = log_likelihood_by_unit(kept, likelihood.order)
        return -log_sum(np.log(kept.weights)[:, None] - by_unit, axis=0)

    shared = found.weights, found.accuracy
    p = _FailureProbability(partial(sample.population().answers, "p", asked.times), *shared)
    p.loo = loo
    marginals = {name: QuasiMonteCarlo(make, *shared) for name, make in makers.items()}
    return {**marginals, "p": p, LOG_EVIDENCE: lambda: found.log_evidence}


@quietly()
def maximum(sample: Sample) -> tuple[Sample, float] | None:
    """The estimates and their log likelihood, by a search from the posterior.

    It is None if there is no maximum inside the range, or if the search would take too long.
    """
    spec, likelihood = sample.spec, _Likelihood(sample.spec)
    names, likelihood.order = list(likelihood.free), ORDERS[3]
    if 40 * len(names) ** 2 * likelihood.cost > 1e8:
        return None
    is_log = np.array([not name.startswith(_SIGNED) for name in names])
    points = np.column_stack([sample.values[name] for name in names])[sample.thinned(2000)]
    points = np.where(is_log, np.log(np.abs(points)), points)
    centre, size = np.median(points, axis=0), np.std(points, axis=0)

    def at(steps: Array) -> Sample:
        x = centre + steps @ root.T * size
        values = {name: np.full(len(x), own[0]) for name, own in sample.values.items()}
        values |= dict(zip(names, np.where(is_log, np.exp(x), x).T, strict=True))
        return Sample(spec, values, np.ones(len(x)))

    def height(steps: Array) -> Array:
        return np.nan_to_num(log_likelihood_by_unit(at(steps)).sum(axis=1), nan=-1e300)

    with suppress(np.linalg.LinAlgError, OverflowError):
        root = np.linalg.cholesky(np.atleast_2d(np.corrcoef(points.T)))
        peak = newton_maximum(height, 0 * centre, False, width=2e-3, steps=15)
        if peak and peak.curvatures.min() > 1e-3:
            return at(peak.point[None]), float(height(peak.point[None])[0])
    return None
