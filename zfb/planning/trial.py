"""A test, and its chances when the hazard is known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from zfb.exact.hazards import log_binomial
from zfb.exact.special import log_choose
from zfb.values import Array


@dataclass(frozen=True)
class Trial:
    """`units` run for `time` each; with no units, `time` is the total and failures are replaced.

    The requirement is at the time `reference`, and `shape` is that of a Weibull life.
    """

    failures: int
    units: int | None = None
    time: float = 1.0
    reference: float = 1.0
    shape: float = 1.0

    @property
    def log_stretch(self) -> float:
        """Turns the log hazard of the requirement into the one that the test meets."""
        log_ratio = math.log(max(self.time / self.reference, 1e-300))
        return max(min(self.shape * log_ratio, 400), -400)

    @property
    def cannot_fail(self) -> bool:
        return self.time == 0 or self.units is not None and self.units <= self.failures

    def passing(self, y: Array) -> Array:
        """The chance of at most `failures`, at the test's log hazard y."""
        if self.cannot_fail:
            return np.ones_like(y)
        hazard = np.exp(np.minimum(y, 600))
        if self.units is None:
            return gammaincc(self.failures + 1, hazard)
        # A reliability near 1 has lost its digits, so there the other tail is used.
        failing = self.failing(y)
        passing, rare = 1 - failing, failing > 0.999
        passing[rare] = betainc(
            self.units - self.failures, self.failures + 1, np.exp(-hazard[rare])
        )
        return passing

    def failing(self, y: Array) -> Array:
        if self.cannot_fail:
            return np.zeros_like(y)
        hazard = np.exp(np.minimum(y, 600))
        if self.units is None:
            return gammainc(self.failures + 1, hazard)
        return betainc(self.failures + 1, self.units - self.failures, -np.expm1(-hazard))

    def log_exactly(self, y: Array) -> Array:
        """The log chance of exactly `failures`."""
        k = self.failures
        if self.units is None:
            return k * y - np.exp(np.minimum(y, 600)) - math.lgamma(k + 1)
        ways = log_choose(self.units, k)
        return ways + log_binomial(k, self.units - k, y)
