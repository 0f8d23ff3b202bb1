"""Priors as distributions of y = log hazard, and quadrature over them.

The hazard is -log(reliability), or a failure rate. Its log keeps the digits of a reliability
near 1, and on it every binomial or Poisson likelihood is a smooth bump or step.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import betainc, betaincc, gammainc, gammaincc, gammaln

from zfb.integrate.quadrature import gauss_legendre
from zfb.integrate.special import log_beta, log_beta_ratio, log_sum, normalised
from zfb.logits import log_p_from_log_hazard
from zfb.priors.distribution import score_of_tails
from zfb.priors.prior import Prior, dist_of, is_plain
from zfb.values import Array

_POINTS = 5


class HazardPrior(Protocol):
    def tails(self, y: Array) -> tuple[Array, Array]:
        """The probabilities below and above y."""

    def log_density(self, y: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Conjugate:
    weights: Array
    a: Array
    b: Array


class BetaMixture(Conjugate):
    """A mixture of Beta(a, b) on the failure probability."""

    def tails(self, y: Array) -> tuple[Array, Array]:
        hazard = np.exp(y)[:, None]
        is_small = -np.expm1(-hazard) < np.clip(self.a / (self.a + self.b), 1e-3, 0.999)
        a, b = np.where(is_small, self.a, self.b), np.where(is_small, self.b, self.a)
        x = np.where(is_small, -np.expm1(-hazard), np.exp(-hazard))
        tail = betainc(a, b, x)
        rest, is_rounded = 1 - tail, tail > 0.999  # there the subtraction would lose the far tail
        rest[is_rounded] = betaincc(a[is_rounded], b[is_rounded], x[is_rounded])
        below, above = np.where(is_small, tail, rest), np.where(is_small, rest, tail)
        return below @ self.weights, above @ self.weights

    def log_density(self, y: Array) -> Array:
        log_p, hazard = log_p_from_log_hazard(y)[:, None], np.exp(np.minimum(y, 100))[:, None]
        constant = np.log(self.weights) - log_beta(self.a, self.b)
        return y + log_sum(constant + (self.a - 1) * log_p - self.b * hazard)

    def after(self, failed: float, survived: float) -> "BetaMixture":
        """The posterior, given the results of pass-or-fail tests."""
        weights = self.weights
        if len(weights) > 1:
            weights = normalised(np.log(weights) + log_beta_ratio(self.a, self.b, failed, survived))
        return BetaMixture(weights, self.a + failed, self.b + survived)


class GammaMixture(Conjugate):
    """A mixture of Gamma(a, rate b) on the hazard."""

    def tails(self, y: Array) -> tuple[Array, Array]:
        x = np.exp(self._scaled(y))
        return gammainc(self.a, x) @ self.weights, gammaincc(self.a, x) @ self.weights

    def log_density(self, y: Array) -> Array:
        x = self._scaled(y)
        return log_sum(np.log(self.weights) - gammaln(self.a) + self.a * x - np.exp(x))

    def _scaled(self, y: Array) -> Array:
        return np.minimum(y[:, None] + np.log(self.b), 600)


@dataclass(frozen=True)
class HazardOfPrior:
    """Any prior, on the reliability or on the hazard itself."""

    prior: Prior
    on_reliability: bool

    def tails(self, y: Array) -> tuple[Array, Array]:
        dist, x = dist_of(self.prior), self._value(y)
        return (dist.sf(x), dist.cdf(x)) if self.on_reliability else (dist.cdf(x), dist.sf(x))

    def log_density(self, y: Array) -> Array:
        slope = y - np.exp(y) * self.on_reliability
        return dist_of(self.prior).log_density(self._value(y)) + slope

    def _value(self, y: Array) -> Array:
        return np.exp(-np.exp(y)) if self.on_reliability else np.exp(y)


def as_hazard_prior(prior: Prior, on_reliability: bool) -> HazardPrior:
    """A conjugate prior gets its own form, which also holds within rounding of R = 1."""
    if is_plain(prior):
        one, values = np.ones(1), [np.array([v]) for v in prior.parameters.values()]
        if on_reliability and prior.distribution == "Beta":
            return BetaMixture(one, values[1], values[0])
        if not on_reliability and prior.distribution == "Gamma":
            return GammaMixture(one, *values)
        if not on_reliability and prior.distribution == "Exponential":
            return GammaMixture(one, one, *values)
    return HazardOfPrior(prior, on_reliability)


def refined(dist: HazardPrior, edges: Array) -> Array:
    """Add edges until they follow the prior, however narrow it is and wherever it ends."""

    def score(y: Array) -> Array:
        return np.clip(score_of_tails(*dist.tails(y)), -7, 7)

    z = score(edges)
    for _ in range(30):
        wide = np.flatnonzero(np.diff(z) > 0.5)
        if not len(wide):
            break
        middle = (edges[wide] + edges[wide + 1]) / 2
        edges, z = np.insert(edges, wide + 1, middle), np.insert(z, wide + 1, score(middle))
    return edges


def panel_nodes(dist: HazardPrior, edges: Array) -> tuple[Array, Array]:
    """Gauss nodes and weights, a row for each panel between two edges.

    Each panel has its exact probability, and the outermost two also have all that lies beyond.
    """
    below, above = dist.tails(edges)
    below[[0, -1]], above[[0, -1]] = (0, 1), (1, 0)
    mass = np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0)
    unit, weights = gauss_legendre(_POINTS)
    y = edges[:-1, None] + np.diff(edges)[:, None] * unit
    with np.errstate(invalid="ignore"):  # a density may be infinite at the end of its range
        log_density = np.nan_to_num(dist.log_density(y.ravel()), nan=0, posinf=0, neginf=-1e300)
    return y, mass[:, None] * normalised(log_density.reshape(y.shape) + np.log(weights))


def log_binomial(failed: float, survived: float, y: Array) -> Array:
    """The log likelihood of pass-or-fail tests, without its binomial coefficient."""
    return failed * log_p_from_log_hazard(y) - survived * np.exp(np.minimum(y, 600))
