"""The posterior with a defective fraction, by importance sampling in its priors' normal scores.

Unless the failures have levelled off, the fraction and the scale trade against each other along a
narrow, bent ridge, for which a grid would need too many nodes. A shear straightens the ridge, and
a mixture of normals follows what is left of its shape.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from zfb.core.marginals import LOG_EVIDENCE
from zfb.data.ages import LifeRows, condensed, joined, mean_log_failure_time
from zfb.data.life import LifeData
from zfb.integrate.grid import sum_over_rows
from zfb.integrate.importance import Normals, adapted, quietly, weighted
from zfb.integrate.life_distributions import NumericLife, standard_quantile
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo, effective_size, sobol_scores
from zfb.integrate.special import log_sum, normalised
from zfb.life.exact import Parameters
from zfb.life.lifetime.defective.likelihood import DefectiveLikelihood, peak_of
from zfb.life.lifetime.defective.model import FRACTION, SHARE_LEFT
from zfb.life.lifetime.defective.posterior import DefectiveLives, FailureProbability, Sampled
from zfb.life.likelihood import log_likelihood_of_one
from zfb.life.spec import LifePriors, Questions
from zfb.logits import time_from_log
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

_POWERS = (13, 15, 17)  # of 2: the points in each of two sets
_ADAPTING_POWER = 9
_MAX_GAP = 0.008  # between the two sets' cdfs, whose mean has half that error
_MAX_ROUGHNESS = 5e-3  # in the log likelihood of condensed rows, across the posterior
_FAILURES_FOR_A_RIDGE = 5  # with fewer, it is wide enough as it is
_LOO_WORK = 2**23  # points times rows


class _Accuracy(Accuracy):
    method = "importance sampling"
    measure = "error in a posterior probability"


class Sample:
    """Weighted points of the joint posterior, as many as the tolerance needs."""

    @quietly()
    def __init__(self, priors: LifePriors, fraction: Prior | float, rows: LifeRows) -> None:
        self.life, self.accuracy = priors.life, _Accuracy()
        self._given = {FRACTION: fraction} | priors.variables
        self._free = {k: dist_of(v) for k, v in self._given.items() if isinstance(v, Prior)}
        self._parameters = Parameters(priors.life, priors.parameterization)
        self._ridge = _ridge(self.life, rows, self._given)
        self._draw(likelihood := DefectiveLikelihood(self.life, rows))
        if likelihood.is_condensed:  # hold the condensed rows to all of them
            few, in_full = self.lives.thinned(16), DefectiveLikelihood(self.life, rows, True)
            at = few.fraction, few.location, few.spread
            if np.ptp(gaps := in_full(*at) - likelihood(*at)) < _MAX_ROUGHNESS:
                self.log_evidence += float(gaps.mean())
            else:
                self._draw(in_full)
        if not self._gap <= _MAX_GAP:
            self.accuracy.misses.append((self._gap / 2, _MAX_GAP / 2))

    def marginals(self, make: Callable[[], Array]) -> QuasiMonteCarlo:
        return Sampled(make, self.lives.weights, self.accuracy)

    def _draw(self, likelihood: DefectiveLikelihood) -> None:
        def log_likelihood(u: Array) -> Array:
            z = self._sheared(u)  # the sampler takes u to have the prior, but it is z that does
            return likelihood(*self._at(z)[1:]) + (u[:, -1] ** 2 - z[:, -1] ** 2) / 2

        size = len(self._free)
        proposal = Normals.one(np.zeros(size), np.eye(size))
        for adapting, power in enumerate(_POWERS, _ADAPTING_POWER):
            proposal = adapted(log_likelihood, proposal, adapting)
            z, log_weights = weighted(log_likelihood, proposal, sobol_scores(size + 1, power))
            weights = normalised(log_weights)
            effective = self.accuracy.effective_size = effective_size(weights)
            # A few heavy points can leave the two sets in agreement by chance.
            gap = QuasiMonteCarlo(z.copy, weights, self.accuracy).gap()
            self._gap = max(gap, 0.5 / np.sqrt(effective))
            if self._gap <= _MAX_GAP:
                break
        self.log_evidence = float(log_sum(log_weights) - np.log(len(z)))
        z[weights < 1e-30] = z[weights.argmax()]  # they count for nothing, but may overflow
        self.variables, fraction, location, spread = self._at(self._sheared(z))
        self.lives = DefectiveLives.of(self.life, fraction, location, spread, weights)

    def _sheared(self, u: Array) -> Array:
        """Scores, from points whose last coordinate is the distance from the ridge."""
        if self._ridge is None:
            return u
        (log_age, failed), parameterization = self._ridge, self._parameters.parameterization
        _, fraction, _, spread = self._at(u)
        location = log_age - spread * standard_quantile(self.life, (failed / fraction).clip(0, 0.9))
        if parameterization.spans:
            w = (np.log(parameterization.spans[1]) - location) / spread
            value = np.exp(self.life.log_survival(w))
        else:
            value = np.exp(location if parameterization.name == "scale" else -location)
        shift = np.nan_to_num(self._free[parameterization.name].score(value)).clip(-6, 6)
        return np.c_[u[:, :-1], u[:, -1] + shift]

    def _at(self, z: Array) -> tuple[dict[str, Array], Array, Array, Array]:
        """The variables that have priors; and the fraction, the location and the spread."""
        free = {k: dist.at_score(x) for (k, dist), x in zip(self._free.items(), z.T, strict=True)}
        fraction, shape, measure = (
            free[name] if name in free else np.full(len(z), x) for name, x in self._given.items()
        )
        return free, fraction, *self._parameters(shape, measure)


def _ridge(
    own: NumericLife, rows: LifeRows, given: Mapping[str, Prior | float]
) -> tuple[float, float] | None:
    """A log age amid the failures and the share failed by then, which the ridge keeps as it is."""
    fixed = {name: x for name, x in given.items() if isinstance(x, float)}
    if FRACTION in fixed or rows.count @ np.isfinite(rows.end) < _FAILURES_FOR_A_RIDGE:
        return None
    if (peak := peak_of(own, rows, fixed)) is None:
        return None
    log_age = mean_log_failure_time(rows)
    w = np.array((log_age - peak.location) / peak.spread)
    return log_age, -peak.fraction * float(np.expm1(own.log_survival(w)))


def posterior(
    priors: LifePriors,
    fraction: Prior | float,
    data: LifeData,
    asked: Questions,
    earlier: LifeRows | None = None,
) -> dict[str, object]:
    """The exact twin of each variable of the graph. The evidence is of `data` given `earlier`."""
    sample = Sample(priors, fraction, joined([(data, 1), (earlier, 1)]) if earlier else data)
    lives = sample.lives

    def log_evidence() -> float:
        if not earlier:
            return sample.log_evidence
        before = Sample(priors, fraction, earlier)
        sample.accuracy.misses += before.accuracy.misses
        return sample.log_evidence - before.log_evidence

    makers: dict[str, Callable[[], Array]] = {k: x.copy for k, x in sample.variables.items()}
    makers["scale"] = partial(time_from_log, lives.location)
    makers |= {x: partial(lives.answers, x, asked.times) for x in ("hazard", SHARE_LEFT)}
    if asked.mission:
        makers["mission_p"] = partial(lives.failing, np.array(asked.mission[:1]), asked.mission[1])
    if asked.horizon:
        makers["expected_failures"] = partial(_expected_failures, lives, data, asked.horizon)
    found = {name: sample.marginals(make) for name, make in makers.items()}
    p = FailureProbability(lives, sample.accuracy, asked.times)
    p.loo = partial(_loo, lives, data)
    return {**found, "p": p, LOG_EVIDENCE: log_evidence}


def _expected_failures(lives: DefectiveLives, data: LifeData, horizon: float) -> Array:
    log_age, survivors = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])
    return sum_over_rows(
        lambda rows: lives.failing(np.exp(log_age[rows]), horizon), survivors, len(lives.weights)
    )


@quietly()
def _loo(lives: DefectiveLives, data: LifeData) -> Array:
    """The log predictive density of one unit of each row, given all other units.

    It is the harmonic mean of the unit's likelihood. The proposal's wide parts reach the posterior
    without the unit. Many rows make do with the first Sobol points, which are still even.
    """
    points = 2 ** int(np.log2(max(_LOO_WORK / len(data.count), 1024)))
    lives, elpd = lives.chosen(np.arange(min(points, len(lives.weights)))), []
    at, step = (lives.location[:, None], lives.spread[:, None]), _LOO_WORK // 16 // points + 1
    for first in range(0, len(data.count), step):
        own = log_likelihood_of_one(lives.life, data, slice(first, first + step), *at)
        elpd.append(-log_sum(np.log(lives.weights)[:, None] - own, axis=0))
    return np.concatenate(elpd)
