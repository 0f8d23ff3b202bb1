"""Normal random effects, integrated out group by group by adaptive Gauss-Hermite quadrature.

An effect is its standard deviation times a score. Arrays of scores are (points, groups), where the
points are values of the other parameters.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

from zfb.values import Array

ORDERS = (5, 9, 17, 33, 65, 129, 257)
_NEWTON_STEPS, _METROPOLIS_STEPS = 10, 16
_LEAST_WEIGHT = 1e-40  # a node beyond adds nothing


class Effects:
    """The posterior of each group's score. The search for its mode begins at `start`."""

    def __init__(
        self, log_likelihood: Callable[[Array], Array], start: Array, width: Array
    ) -> None:
        self._log_likelihood, self.mode, self.width = log_likelihood, start, width
        for _ in range(_NEWTON_STEPS):
            half = self.width / 10
            low, middle, high = (self.log_density(self.mode + i * half) for i in (-1, 0, 1))
            # No posterior is wider than the prior, though late entry can bend it that way.
            precision = np.clip(np.nan_to_num((2 * middle - low - high) / half**2), 1, 1e20)
            step = np.nan_to_num((high - low) / (2 * half) / precision).clip(-5, 5)
            self.mode, self.width = self.mode + step, precision**-0.5
            if np.abs(step / self.width).max() < 0.3:
                break

    def log_density(self, scores: Array) -> Array:
        return self._log_likelihood(scores) - scores**2 / 2

    def log_integral(self, order: int) -> Array:
        """Each group's log likelihood, with its effect integrated out."""
        peak, total = self.log_density(self.mode), 0.0
        for node, log_weight in zip(*_rule(order), strict=True):
            height = self.log_density(self.mode + self.width * node) - peak
            total += np.exp(np.minimum(height + log_weight, 600))
        return peak + np.log(total * self.width)

    def drawn(self, rng: np.random.Generator) -> Array:
        """One score for each point and group, by Metropolis steps from a t around the mode."""
        scores, log_ratio = self.mode, np.full(self.mode.shape, -np.inf)
        for _ in range(_METROPOLIS_STEPS):
            u = rng.uniform(-1, 1, scores.shape)
            t = u * np.sqrt(2 / (1 - u**2))  # with 2 degrees of freedom
            tried = self.mode + self.width * t
            ratio = self.log_density(tried) + 1.5 * np.log(2 + t**2)
            is_taken = ratio + rng.standard_exponential(scores.shape) > log_ratio
            scores, log_ratio = np.where(is_taken, (tried, ratio), (scores, log_ratio))
        return scores


@cache
def _rule(order: int) -> tuple[Array, Array]:
    """Nodes, and log weights for an integrand that includes the normal kernel."""
    nodes, weights = roots_hermitenorm(order)
    nodes, weights = nodes[weights > _LEAST_WEIGHT], weights[weights > _LEAST_WEIGHT]
    return nodes, np.log(weights / np.sqrt(2 * np.pi)) + nodes**2 / 2
