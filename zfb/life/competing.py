"""Lives of independent failure modes, of which the first ends the unit, in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zfb import logits
from zfb.integrate.life_distributions import (
    NumericLife,
    hazard_exp,
    log_gain_after,
    standard_quantile,
)
from zfb.integrate.quadrature import invert
from zfb.integrate.special import log_sum
from zfb.values import Array

_BLOCK = 2048  # points at a time


@dataclass(frozen=True)
class Competing:
    """Each mode has log T = location + spread * W. The arrays are (points, modes)."""

    lives: list[NumericLife]
    location: Array
    spread: Array

    def chosen(self, points: Array | slice) -> Self:
        return replace(self, location=self.location[points], spread=self.spread[points])

    def in_blocks(self, function: Callable[[Self], Array]) -> Array:
        """The function's values (points, elements), with no other array of that size made."""
        size = len(self.location)
        found = np.empty((size, function(self.chosen(slice(1))).size), order="F")
        for block in (slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)):
            found[block] = function(self.chosen(block)).reshape(found[block].shape)
        return found

    def hazard(self, mode: int, log_time: Array) -> Array:
        """A mode's cumulative hazard (points, times), at times of its own for each point or not."""
        w = (log_time - self.location[:, mode, None]) / self.spread[:, mode, None]
        return hazard_exp(self.lives[mode].log_cumulative_hazard(w))

    def hazards(self, time: Array) -> Array:
        """An array (points, modes, times)."""
        return np.stack([self.hazard(m, np.log(time)) for m in range(len(self.lives))], axis=1)

    def log_lives(self, percents: Array) -> Array:
        """The log times by which so many percent would fail of each mode alone, likewise."""
        w = np.array([standard_quantile(life, percents / 100) for life in self.lives])
        return self.location[..., None] + self.spread[..., None] * w

    def log_first_lives(self, percents: Array) -> Array:
        """The same for the product: an array (points, percents)."""
        target = -np.log1p(-percents / 100)
        split = -100 * np.expm1(-target / len(self.lives))
        low, high = (self.log_lives(x).min(axis=1) for x in (split, percents))

        def share_of_target(log_time: Array) -> tuple[Array, Array]:
            total, slope = np.zeros((2, *log_time.shape))
            for m, life in enumerate(self.lives):
                total += self.hazard(m, log_time)
                w = (log_time - self.location[:, m, None]) / self.spread[:, m, None]
                slope += np.exp(life.log_hazard(w)) / self.spread[:, m, None]
            return total / target / 2, slope / target / 2

        return invert(share_of_target, 0.5, high, low, high)

    def log_first(self, mode: int, start: float, end: float) -> Array:
        """The log chance that no other mode comes first, given that this one ends in (start, end].

        It is the mean of the others' survival, over the mode's own quantiles in the interval.
        """
        life, location, spread = self.lives[mode], *self.of(mode)
        log_p = self._log_failing(mode, start, end)[:, None] + logits.LOG_NODES
        gathered = np.exp(logits.log_hazard(logits.from_log(log_p)))
        log_start = np.log([start or 1e-300])
        reached = np.maximum(gathered + self.hazard(mode, log_start) * (start > 0), 1e-300)
        log_time = np.minimum(location + spread * life.from_hazard(reached), np.log(end))
        log_terms = logits.LOG_WEIGHTS + 0 * log_time
        for other in set(range(len(self.lives))) - {mode}:
            before = self.hazard(other, log_start) * (start > 0)
            log_terms -= np.maximum(self.hazard(other, log_time) - before, 0)
        return log_sum(log_terms)

    def shares(self, time: float) -> Array:
        """Each mode's share of the failures by this time: an array (points, modes)."""
        modes = range(len(self.lives))
        logs = np.transpose(
            [self._log_failing(m, 0, time) + self.log_first(m, 0, time) for m in modes]
        )
        return np.exp(logs - log_sum(logs)[:, None])

    def _log_failing(self, mode: int, start: float, end: float) -> Array:
        gain = log_gain_after(self.lives[mode], start, end - start, *self.of(mode))
        return logits.log_p_from_log_hazard(gain[:, 0])

    def of(self, mode: int) -> tuple[Array, Array]:
        return self.location[:, mode, None], self.spread[:, mode, None]
