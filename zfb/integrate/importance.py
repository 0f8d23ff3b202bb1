"""Adaptive importance sampling on Sobol points, for parameters with standard normal priors.

The proposal is a mixture of normals, fitted to its own weighted points in rounds. While the weights
are too uneven for that, they are tempered. A widened normal and the prior are mixed in, so that
the weights are bounded wherever the likelihood is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from zfb.integrate.quasi_monte_carlo import effective_size, sobol_scores
from zfb.integrate.special import log_sum, normalised
from zfb.values import Array

LogLikelihood = Callable[[Array], Array]  # of normal scores (points, dimensions)
_WIDENED, _OF_THE_PRIOR = 0.1, 0.03  # the shares of the two defensive parts
_MAX_ROUNDS, _MAX_PARTS, _EM_STEPS = 80, 6, 12
_LEAST_EVEN, _EVEN = 0.25, 0.7  # effective shares of the points: to fit to, and to stop at
_UNTEMPERED_ROUNDS = 4


class Normals(NamedTuple):
    """A mixture. Each of the `roots` is the lower Cholesky factor of a covariance."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def one(cls, mean: Array, covariance: Array) -> "Normals":
        return cls(np.ones(1), mean[None], np.linalg.cholesky(covariance)[None])

    def log_parts(self, z: Array) -> Array:
        """Each part's term of the density, less a constant: an array (points, parts)."""
        terms = []
        for share, mean, root in zip(*self, strict=True):
            standard = (z - mean) @ np.linalg.inv(root).T
            height = np.log(share) - np.log(root.diagonal()).sum()
            terms.append(height - np.einsum("ij,ij->i", standard, standard) / 2)
        return np.transpose(terms)

    def at_scores(self, scores: Array) -> Array:
        """The first row of `scores` chooses the part."""
        part, z = np.searchsorted(self.shares.cumsum()[:-1], ndtr(scores[0])), scores[1:].T.copy()
        for i, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            z[part == i] = mean + z[part == i] @ root.T
        return z

    def defended(self) -> "Normals":
        mean, size = self.shares @ self.means, self.means.shape[1]
        apart = self.means - mean
        each = self.roots @ self.roots.transpose(0, 2, 1) + apart[:, None] * apart[..., None]
        wide = np.linalg.cholesky(np.tensordot(self.shares, each, 1)) * (1 + 2 / np.sqrt(size))
        return Normals(
            np.r_[self.shares * (1 - _WIDENED - _OF_THE_PRIOR), _WIDENED, _OF_THE_PRIOR],
            np.vstack([self.means, mean, 0 * mean]),
            np.concatenate([self.roots, [wide, np.eye(size)]]),
        )


@contextmanager
def quietly() -> Iterator[None]:
    """For work on many points. Far ones overflow, and BLAS threads only spin on small products."""
    with np.errstate(all="ignore"), _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def weighted(
    log_likelihood: LogLikelihood, proposal: Normals, scores: Array
) -> tuple[Array, Array]:
    """Points and their log weights. The mean of the weights is the evidence."""
    proposal = proposal.defended()
    z = proposal.at_scores(scores)
    log_weights = log_likelihood(z) - (z**2).sum(axis=1) / 2 - log_sum(proposal.log_parts(z))
    return z, np.where(np.isnan(log_weights), -np.inf, log_weights)


def adapted(log_likelihood: LogLikelihood, proposal: Normals, power: int) -> Normals:
    """Improve a proposal, in rounds of 2^(power + 1) points."""
    scores, untempered = sobol_scores(proposal.means.shape[1] + 1, power), 0
    for _ in range(_MAX_ROUNDS):
        z, log_weights = weighted(log_likelihood, proposal, scores)
        if (even := _evenness(log_weights)) > _EVEN:
            break
        exponent = 1.0
        while _evenness(exponent * log_weights) < _LEAST_EVEN and exponent > 1e-12:
            exponent *= 0.7
        proposal = _fitted(z, normalised(exponent * log_weights), is_near=even > _LEAST_EVEN / 5)
        untempered += exponent > 0.6
        if untempered == _UNTEMPERED_ROUNDS:
            break
    return proposal


def _evenness(log_weights: Array) -> float:
    return effective_size(normalised(log_weights)) / len(log_weights)


def _fitted(z: Array, weights: Array, is_near: bool) -> Normals:
    """By the EM algorithm, with as many parts as the points can support."""
    size, effective = z.shape[1], effective_size(weights)
    mean, whole = _moments(z, weights)
    whole += np.diag(1e-9 * whole.diagonal() + 1e-20)
    parts = int(np.clip(effective / (2 * size * (size + 3)), 1, _MAX_PARTS)) if is_near else 1
    mixture = Normals.one(mean, whole)
    if parts == 1:
        return mixture
    # The parts start as slices across the direction in which the points are most skewed.
    standard = (z - mean) @ np.linalg.inv(mixture.roots[0]).T
    order = np.argsort(standard @ ((weights * (standard**2).sum(axis=1)) @ standard))
    members = np.zeros((len(z), parts))
    members[order, np.minimum(weights[order].cumsum() * parts, parts - 1).astype(int)] = 1
    for _ in range(_EM_STEPS):
        shares = weights @ members + 1e-12
        each = [_moments(z, weights * own / x) for own, x in zip(members.T, shares, strict=True)]
        # A part with few points borrows from the whole, and so cannot collapse.
        borrowed = (size / (size + shares * effective))[:, None, None]
        covariances = np.array([own for _, own in each]) * (1 - borrowed) + whole * borrowed
        means = np.array([centre for centre, _ in each])
        mixture = Normals(shares / shares.sum(), means, np.linalg.cholesky(covariances))
        terms = mixture.log_parts(z)
        members = np.exp(terms - log_sum(terms)[:, None])
    return mixture._replace(roots=1.05 * mixture.roots)


def _moments(z: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ z
    return mean, (weights * (z - mean).T) @ (z - mean)
