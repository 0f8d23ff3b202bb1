"""One part's posterior, given its own tests, as a distribution of log hazard."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from zfb.errors import InputError
from zfb.integrate.hazards import (
    GammaMixture,
    HazardPrior,
    as_hazard_prior,
    log_binomial,
    panel_nodes,
)
from zfb.integrate.special import log_sum
from zfb.priors.distribution import score_of_tails
from zfb.system.priors import PartPrior, Share
from zfb.values import Array

LEAST, MOST = -690.0, 6.6  # log hazards at which p, and then R, is next to nothing
_EDGES = np.r_[LEAST, -np.geomspace(-LEAST - 1, 20, 30), np.arange(-19.5, MOST, 0.5), MOST]
_AROUND = np.sinh(np.linspace(-3, 3, 25))
_WIDEST = 0.3  # of a panel, in normal scores of the posterior


def probability(y: Array) -> Array:
    return -np.expm1(-np.exp(y))


def log_hazard(p: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(-np.log1p(-p)), LEAST, MOST)


class Weighted:
    """A distribution of log hazard, held as nodes with weights that add up to 1."""

    def __init__(self, y: Array, weights: Array) -> None:
        self.y, self.weights = y, weights / weights.sum()

    def moments(self) -> tuple[float, float]:
        """The mean and the variance of the failure probability."""
        p = probability(self.y)
        mean = float((self.weights * p).sum())
        return mean, float((self.weights * (p - mean) ** 2).sum())

    def quantile(self, share: float) -> float:
        y, below = self._sorted
        return float(np.interp(share, below, y))

    def cdf(self, y: float) -> float:
        return float(np.interp(y, *self._sorted))

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        order = np.argsort(self.y)
        weights = self.weights[order]
        return self.y[order], np.cumsum(weights) - weights / 2


class Panels(Weighted):
    """Nodes in a row for each panel, so that the cdf is exact at the panels' edges."""

    def __init__(self, edges: Array, y: Array, weights: Array) -> None:
        super().__init__(y, weights)
        mass = self.weights.sum(axis=1)
        below, above = np.r_[0, np.cumsum(mass)], np.r_[np.cumsum(mass[::-1])[::-1], 0]
        self.edges, self.scores = edges, score_of_tails(below, above)

    def at_score(self, z: Array) -> Array:
        known, _ = self._knots
        return self._curve(np.clip(z, known[0], known[-1]))

    def quantile(self, share: float) -> float:
        return float(self.at_score(ndtri(share)))

    def cdf(self, y: float) -> float:
        from scipy.interpolate import PchipInterpolator

        z, edges = self._knots
        return float(ndtr(PchipInterpolator(edges, z)(np.clip(y, edges[0], edges[-1]))))

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        """The edges beside which there is any probability; one that ends a gap counts too."""
        z = np.clip(self.scores, -8, 8)
        rises = np.diff(z) > 1e-12
        kept = np.r_[rises, False] | np.r_[False, rises]
        return z[kept] + 1e-13 * np.arange(kept.sum()), self.edges[kept]

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(*self._knots)


class Part:
    """`log_evidence` leaves out the binomial coefficient."""

    def __init__(self, dist: HazardPrior, failed: int, tested: int) -> None:
        self.dist, self.failed, self.survived = dist, failed, tested - failed
        centre = math.log(math.log1p((failed + 1) / (self.survived + 1)))
        around = centre + _AROUND / math.sqrt(min(failed, self.survived) + 1)
        edges = np.union1d(_EDGES, np.minimum(around, MOST))
        for _ in range(12):
            self.posterior, self.log_evidence = self.on(edges)
            rise = np.diff(np.clip(self.posterior.scores, -6, 6))[1:-1]
            pieces = np.r_[1, np.clip(np.ceil(rise / _WIDEST), 1, 8), 1].astype(int)
            if pieces.max() == 1:
                break
            ends = np.r_[0, np.cumsum(pieces)]
            edges = np.unique(np.interp(np.arange(ends[-1] + 1), ends, edges))
        self.mean = self.posterior.moments()[0]

    def on(self, edges: Array) -> tuple[Panels, float]:
        y, prior = panel_nodes(self.dist, edges)
        with np.errstate(divide="ignore"):
            log_weights = np.log(prior) + log_binomial(self.failed, self.survived, y)
        best = log_weights.argmax()
        if not prior.flat[best] > 1e-250:
            raise InputError("its tests lie where its prior has next to no probability.")
        total = float(log_sum(log_weights.ravel()))
        return Panels(edges, y, np.exp(log_weights - total)), total


@lru_cache(maxsize=1024)
def part(prior: PartPrior, failed: int, tested: int) -> Part:
    if isinstance(prior, Share):
        return Part(GammaMixture(*np.array([[1.0], [prior.share], [prior.copies]])), failed, tested)
    return Part(as_hazard_prior(prior, on_reliability=True), failed, tested)


class Probabilities:
    """The marginals of some failure probabilities. They are made when first asked for."""

    def __init__(self, make: Callable[[], Sequence[Weighted]]) -> None:
        self._make = make

    @cached_property
    def rows(self) -> Sequence[Weighted]:
        return self._make()

    @cached_property
    def mean(self) -> Array:
        return np.array([row.moments()[0] for row in self.rows])

    @property
    def variance(self) -> Array:
        return np.array([row.moments()[1] for row in self.rows])

    def quantile(self, share: float) -> Array:
        return probability(np.array([row.quantile(share) for row in self.rows]))

    def cdf(self, value: Array) -> Array:
        pairs = zip(self.rows, log_hazard(value), strict=True)
        return np.array([row.cdf(y) for row, y in pairs])
