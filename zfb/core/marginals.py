"""Marginal posteriors, asked the same questions whether they are exact or drawn."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from zfb.errors import Notice
from zfb.values import Array


class Marginals(Protocol):
    """The posterior of each element of one variable. A mean that does not exist is NaN."""

    @property
    def mean(self) -> Array: ...
    def quantile(self, probability: float) -> Array: ...
    def cdf(self, value: Array) -> Array: ...


class Counts(Marginals, Protocol):
    @property
    def variance(self) -> Array: ...


Posterior = dict[str, Marginals]

# An exact posterior may hold one more entry, a function that gives its normalising constant.
LOG_EVIDENCE = "log_evidence"


class Draws:
    """Marginals from MCMC draws, in an array (chain, draw, ...)."""

    def __init__(self, values: Array, is_discrete: bool = False) -> None:
        self.runs, self.is_discrete = values.shape[:2], is_discrete or values.dtype.kind != "f"
        self.values = values.reshape(values.shape[0] * values.shape[1], -1)

    def like(self, values: Array, is_discrete: bool = False) -> "Draws":
        """Other variables at the same draws, from an array (draws of all chains, ...)."""
        return Draws(values.reshape(*self.runs, -1), is_discrete)

    @cached_property
    def mean(self) -> Array:
        mean = self.values.mean(axis=0)
        if self.values.dtype.kind != "f" or self.values.max() <= 1:
            return mean
        capped = np.minimum(self.values, self.quantile(0.999)).mean(axis=0)
        is_unsteady = (self.values.max(axis=0) > 1) & (capped > 0) & (mean > 1.1 * capped)
        return np.where(is_unsteady, np.nan, mean)

    @property
    def variance(self) -> Array:
        return self.values.var(axis=0)

    def quantile(self, probability: float) -> Array:
        # A few columns at a time, since np.quantile copies what it is given.
        blocks = (self.values[:, i : i + 64] for i in range(0, self.values.shape[1], 64))
        method: Literal["linear", "inverted_cdf"] = "inverted_cdf" if self.is_discrete else "linear"
        return np.concatenate([np.quantile(x, probability, axis=0, method=method) for x in blocks])

    def cdf(self, value: Array) -> Array:
        return (self.values <= value).mean(axis=0)

    def weighted_sample(self) -> tuple[Array, Array]:
        """Values and weights of a scalar variable, for expectations."""
        return self.values[:, 0], np.full(len(self.values), 1 / len(self.values))


class Frozen:
    """Marginals from a frozen SciPy distribution."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.mean = np.atleast_1d(distribution.mean())

    def quantile(self, probability: float) -> Array:
        return np.atleast_1d(self.distribution.ppf(probability))

    def cdf(self, value: Array) -> Array:
        return np.atleast_1d(self.distribution.cdf(value))


def around_the_median(level: float) -> dict[str, float]:
    """The probabilities of a median and its two one-sided limits, by the name of each column."""
    return {"lower": 1 - level, "median": 0.5, "upper": level}


def at_most(marginals: Marginals, value: float) -> Array:
    """For each element, the probability that it is at most this value."""
    return marginals.cdf(np.full(len(marginals.mean), value))


def as_posterior(solved: Mapping[str, Any]) -> Posterior:
    return {name: Frozen(m) if hasattr(m, "ppf") else m for name, m in solved.items()}


def accuracy_warnings(posterior: Posterior) -> list[Notice]:
    """Where the values taken from the quadrature so far have missed their tolerance."""
    accuracies = [m.accuracy for m in posterior.values() if hasattr(m, "accuracy")]
    return list(dict.fromkeys(filter(None, (accuracy.warning() for accuracy in accuracies))))
