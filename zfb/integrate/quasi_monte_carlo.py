"""Quasi-Monte Carlo on two fixed sets of Sobol points, whose difference measures the error."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from zfb.integrate.quadrature import Accuracy
from zfb.values import Array

_MEANS_AGREE = 0.01
_SCORES = np.linspace(-4.5, 4.5, 451)


class QuasiMonteCarlo:
    """`make()` gives an array (points, elements), when first asked. The weights add up to 1."""

    def __init__(self, make: Callable[[], Array], weights: Array, accuracy: Accuracy) -> None:
        self._make, self.weights, self.accuracy = make, weights, accuracy

    @cached_property
    def values(self) -> Array:
        return self._make().reshape(len(self.weights), -1)

    @cached_property
    def mean(self) -> Array:
        """NaN where a few points in a long tail would set it."""
        least = self.values.min(axis=0)  # so that a constant keeps every digit
        one, other = (w @ (self.values[half] - least) for half, w in _sets(self.weights))
        mean = least + (one + other) / 2
        is_steady = (self.values.max(axis=0) <= 1) | (np.abs(one - other) <= _MEANS_AGREE * mean)
        if self.accuracy.effective_size < np.inf and not is_steady.all():
            # Adapted points are noisier, so there the far tail is judged by its own share.
            sizes, ends = np.abs(self.values), np.abs(self.quantile(np.array([0.001, 0.999])))
            capped = self.weights @ np.minimum(sizes, ends.max(axis=1))
            is_steady |= self.weights @ sizes <= (1 + 5 * _MEANS_AGREE) * capped
        return np.where(is_steady, mean, np.nan)

    def quantile(self, probability: float | Array) -> Array:
        return np.array([np.interp(probability, below, x) for x, below in self._sorted])

    def cdf(self, value: Array) -> Array:
        return self.weights @ (self.values <= value)

    def weighted_sample(self) -> tuple[Array, Array]:
        return self.values[:, 0], self.weights

    def gap(self) -> float:
        """The most by which the two sets' cdfs differ, in the middle and towards the limits."""
        return cdf_gap(self.values, self.weights, map(self.quantile, (0.1, 0.5, 0.9)))

    @cached_property
    def _sorted(self) -> list[tuple[Array, Array]]:
        if not np.ptp(self.weights):
            below = self.weights.cumsum() - self.weights / 2
            return [(np.sort(x), below) for x in self.values.T]
        orders = ((x, np.argsort(x)) for x in self.values.T)
        return [(x[i], self.weights[i].cumsum() - self.weights[i] / 2) for x, i in orders]


class Tabulated:
    """The same marginals as a table of quantiles, where the points of all would fill the memory."""

    def __init__(self, make: Callable[[], Array], weights: Array, accuracy: Accuracy) -> None:
        self._make, self.weights, self.accuracy = make, weights, accuracy

    @property
    def mean(self) -> Array:
        return self._table[0]

    def quantile(self, probability: float) -> Array:
        return np.array([np.interp(ndtri(probability), _SCORES, x) for x in self._table[1]])

    def cdf(self, value: Array) -> Array:
        pairs = zip(value, self._table[1], strict=True)
        return ndtr([np.interp(x, own, _SCORES, -np.inf, np.inf) for x, own in pairs])

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        points = QuasiMonteCarlo(
            lambda: np.asfortranarray(self._make()), self.weights, self.accuracy
        )
        return points.mean, points.quantile(ndtr(_SCORES))


def effective_size(weights: Array) -> float:
    """Kish's, for weights that add up to 1."""
    return float(1 / (weights @ weights))


def cdf_gap(values: Array, weights: Array, at: Iterable[Array | float]) -> float:
    """The largest difference between the two sets' cdfs at these values."""
    below = [values <= x for x in at]
    one, other = (np.array([w @ x[half] for x in below]) for half, w in _sets(weights))
    return float(np.abs(one - other).max())


def _sets(weights: Array) -> list[tuple[slice, Array]]:
    """The points of each set, and their weights within it."""
    halves = slice(len(weights) // 2), slice(len(weights) // 2, None)
    return [(half, weights[half] / (weights[half].sum() + 1e-300)) for half in halves]


@lru_cache(maxsize=4)
def sobol_scores(dimensions: int, power: int) -> Array:
    """Normal scores (dimensions, points): two sets of 2^power points, one after the other."""
    from scipy.stats import qmc

    sets = [qmc.Sobol(dimensions, seed=seed).random_base2(power) for seed in (0, 1)]
    return ndtri(np.concatenate(sets).T + 2.0**-31)
