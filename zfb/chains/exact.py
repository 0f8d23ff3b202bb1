"""The papers' chain: each interval is set by the estimate of the row before."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from zfb.chains.truncated_beta import TruncatedBetas, TwoLevelBetas
from zfb.data.life import LifeData
from zfb.integrate.axes import Hyperprior
from zfb.integrate.mixture import MixturePosterior, Stacked
from zfb.integrate.quadrature import TOLERANCE, Accuracy
from zfb.integrate.special import log_sum, normalised
from zfb.priors.hyperpriors import Pair
from zfb.priors.intervals import Intervals
from zfb.values import Array


@dataclass(frozen=True)
class Chain:
    """p_i is Beta(a_i, b_i), truncated to an interval that depends on p_(i-1).

    Attributes
    ----------
    pair
        The prior of (a_i, b_i). The kernel (1 - p)^k is Beta(1, k + 1).
    two_level
        The upper end is uniform on the interval.
    uniform_first
        p_1 is uniform instead, and in a plug-in chain the data do not update it.
    hierarchical
        The data reweight (a_i, b_i); if not, this is E-Bayes.
    """

    intervals: Intervals
    pair: Pair
    two_level: bool = False
    uniform_first: bool = False
    hierarchical: bool = True


class PlugInChain:
    """Attributes `lower` and `upper` hold the logits of the intervals that the chain used."""

    def __init__(self, chain: Chain, data: LifeData) -> None:
        self.accuracy = Accuracy()
        self._rows: list[_Row] = []
        hyperprior = Hyperprior(chain.pair)
        rows = len(data.time)
        self.lower, self.upper, self._means = np.zeros((3, rows))
        for i, (e, s) in enumerate(zip(data.failed_by, data.at_risk, strict=True)):
            low, high = map(float, chain.intervals.at(i, self._means[i - 1]))
            if not low < high:
                raise chain.intervals.empty(data, i, low, high)
            prior, kind = hyperprior, TwoLevelBetas if chain.two_level else TruncatedBetas
            if i == 0 and chain.uniform_first:
                prior, kind, s = Hyperprior((1.0, 1.0)), TruncatedBetas, 0
            make = partial(kind, failed=e, survived=s - e, low=low, high=high)
            row = _Row(prior, make, chain.hierarchical, self.accuracy)
            self._rows.append(row)
            mean = row.refine(lambda weights, parts: parts.mean(weights), absolute=True)
            self.lower[i], self.upper[i], self._means[i] = low, high, mean[0]

    def posterior(self) -> dict[str, Any]:
        p = PluggedIn(len(self._rows), lambda rows: self._rows[rows.start], self.accuracy, block=1)
        p.mean, p.lower, p.upper = map(expit, (self._means, self.lower, self.upper))
        return {"p": p, "R": _Reliability(self._rows, expit(-self._means))}

    def log_evidence(self) -> float:
        """Summed over the rows, each given its interval; with no binomial coefficients."""
        return sum(row.log_evidence() for row in self._rows)


class PluggedIn(Stacked):
    """The marginals of p, with the ends of the intervals that the chain used."""

    lower: Array
    upper: Array


class _Row(MixturePosterior):
    """One row's posterior. `make` gives its parts at arrays of a and b."""

    def __init__(
        self,
        hyperprior: Hyperprior,
        make: Callable[[Array, Array], TruncatedBetas],
        hierarchical: bool,
        accuracy: Accuracy,
    ) -> None:
        self._log_evidence: dict[int, Array] = {}
        made: dict[int, tuple[Array, TruncatedBetas]] = {}

        def components(refinement: int) -> tuple[Array, TruncatedBetas]:
            if refinement not in made:
                rule = hyperprior.rule(refinement)
                parts, logs = make(*rule.values), rule.log_weights
                if hierarchical:
                    logs = logs + parts.log_evidence()
                    self._log_evidence[refinement] = log_sum(logs) - log_sum(rule.log_weights)
                weights = normalised(logs)
                accuracy.require_contained(weights @ rule.outermost, TOLERANCE)
                made[refinement] = weights[None], parts
            return made[refinement]

        super().__init__(components, hyperprior.refinements, accuracy)

    def log_evidence(self) -> float:
        def at_refinement(refinement: int) -> Array:
            self.components(refinement)
            return self._log_evidence[refinement]

        return float(self.accuracy.refine(at_refinement, self.refinements, 1e-6, absolute=True))


class _Reliability:
    """R = 1 - p, from the logits, so that it keeps its digits where p is nearly 1."""

    def __init__(self, rows: list[_Row], mean: Array) -> None:
        self._rows, self.mean = rows, mean

    def quantile(self, probability: float) -> Array:
        return expit(-np.concatenate([row.root(1 - probability)[0] for row in self._rows]))

    def cdf(self, value: Array) -> Array:
        rows = zip(self._rows, 1 - value[:, None], strict=True)
        return 1 - np.concatenate([row.cdf(p) for row, p in rows])
