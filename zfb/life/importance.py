"""The posterior of a model with random effects, by quadrature and importance sampling.

The effects are integrated out by Gauss-Hermite quadrature. The other parameters are sampled in the
normal scores of their priors.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from zfb.integrate.gauss_hermite import ORDERS
from zfb.integrate.importance import Normals, adapted, weighted
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo, effective_size, sobol_scores
from zfb.integrate.special import log_sum, normalised
from zfb.life.likelihood import newton_maximum
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

# Each of the two sets has 2^power points: as many as the work allows, and more if they disagree.
_LEAST_POWER, _MOST_POWER = 10, 17
_WORK, _MOST_WORK = 2e8, 1e9  # points times the cost of each
_MAX_GAP = 0.015  # between the two sets' cdfs, whose mean has half that error
_MAX_RULE_ERROR = 3e-3  # in the log likelihood, over the posterior
_PILOTS = 128  # the points at which a rule is tried


class MarginalLikelihood(ABC):
    """A likelihood with its effects integrated out, as a function of the priors' normal scores.

    `order` is that of the quadrature rule, or 0 if there are no effects.
    """

    def __init__(self, priors: Mapping[str, Prior | float], has_data: bool, order: int) -> None:
        self.free = {k: dist_of(v) for k, v in priors.items() if isinstance(v, Prior)}
        self._priors, self.has_data, self.order, self.rule_error = priors, has_data, order, 0.0

    @property
    @abstractmethod
    def cost(self) -> float:
        """Of one point, in passes over one number."""

    @abstractmethod
    def log_likelihood(self, z: Array) -> Array: ...

    def first_scores(self) -> Array:
        """Where the search for the posterior's mode begins."""
        return np.zeros(len(self.free))

    def at_scores(self, z: Array) -> dict[str, Array]:
        scores = dict(zip(self.free, z.T, strict=True))
        return {
            name: self.free[name].at_score(scores[name]) if name in scores else np.full(len(z), x)
            for name, x in self._priors.items()
        }

    @cached_property
    def proposal(self) -> Normals:
        size = len(self.free)
        proposal = Normals.one(np.zeros(size), np.eye(size))
        if not (self.has_data and size):
            return proposal
        power = min(10 + size // 6, 13)
        while power > 8 and 2**power * self.cost > _WORK / 10:
            power -= 1
        proposal = adapted(self.log_likelihood, self._laplace() or proposal, power)
        if self.order and self._raise_order(proposal):
            proposal = adapted(self.log_likelihood, proposal, power)
        return proposal

    def _laplace(self) -> Normals | None:
        def log_density(z: Array) -> Array:
            return np.nan_to_num(self.log_likelihood(z) - (z**2).sum(axis=1) / 2, nan=-1e300)

        with suppress(np.linalg.LinAlgError):
            peak = newton_maximum(log_density, self.first_scores(), False, width=1e-3)
            if peak and np.isfinite(peak.curvatures).all():
                return Normals.one(peak.point, peak.axes / peak.curvatures.clip(0.5) @ peak.axes.T)
        return None

    def _raise_order(self, proposal: Normals) -> bool:
        """Until the next rule agrees with this one over the posterior. Says whether it had to."""
        scores = sobol_scores(len(self.free) + 1, 10)[:, :_PILOTS]
        first, values = self.order, []
        z, log_weights = weighted(self.log_likelihood, proposal, scores)
        for self.order in ORDERS:
            values.append(self.log_likelihood(z))
            if len(values) > 1:
                gaps = np.nan_to_num(np.abs(values[-1] - values[-2])).clip(0, 10)
                self.rule_error = float(normalised(log_weights) @ gaps)
                if self.rule_error < _MAX_RULE_ERROR:
                    self.order = ORDERS[len(values) - 2]
                    break
        return self.order > first


class _Accuracy(Accuracy):
    method = "importance sampling"
    measure = "error in a posterior probability"


class WeightedPoints(NamedTuple):
    scores: list[Array]  # for each likelihood, an array (points, free parameters)
    spare: list[Array]  # and one more normal score at each point, as for a new group
    weights: Array
    accuracy: Accuracy
    log_evidence: float


def is_practical(parts: Sequence[MarginalLikelihood]) -> bool:
    searching = sum(30 * len(part.free) ** 2 * part.cost for part in parts)
    return max(2 ** (_LEAST_POWER + 2) * sum(part.cost for part in parts), searching) <= _MOST_WORK


def weighted_points(
    parts: Sequence[MarginalLikelihood], power: int, further_cost: float
) -> WeightedPoints:
    """For likelihoods that are independent, so that each has its own proposal.

    `power` is that of the first try, and `further_cost` that of the answers at one point.
    """
    proposals, accuracy = [part.proposal for part in parts], _Accuracy()
    cost = sum(part.cost for part in parts) + further_cost
    while power > _LEAST_POWER and 2 ** (power + 1) * cost > _WORK:
        power -= 1
    while True:
        # Each takes a score for the part of its proposal, and a spare one.
        ends = np.cumsum([len(part.free) + 2 for part in parts])
        scores = np.split(sobol_scores(int(ends[-1]), power), ends[:-1])
        each = [
            weighted(part.log_likelihood, proposal, own[:-1])
            for part, proposal, own in zip(parts, proposals, scores, strict=True)
        ]
        weights = normalised(np.sum([log_weights for _, log_weights in each], axis=0))
        points = QuasiMonteCarlo(partial(np.hstack, [z for z, _ in each]), weights, accuracy)
        # A few heavy points can leave the two sets in agreement by chance.
        gap = max(points.gap(), 0.5 / np.sqrt(effective_size(weights)))
        if gap < _MAX_GAP / 1.5 or power == _MOST_POWER or 2 ** (power + 2) * cost > _MOST_WORK:
            break
        power += 1
    accuracy.effective_size = effective_size(weights)
    errors = (gap / 2, _MAX_GAP / 2), *((part.rule_error, 10 * _MAX_RULE_ERROR) for part in parts)
    accuracy.misses += [(error, allowed) for error, allowed in errors if not error <= allowed]
    log_evidence = sum(float(log_sum(x)) - np.log(len(x)) for _, x in each)
    spare = [own[-1] for own in scores]
    return WeightedPoints([z for z, _ in each], spare, weights, accuracy, log_evidence)
