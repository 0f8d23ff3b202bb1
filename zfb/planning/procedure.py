"""Every way that the whole multi-stage test of a lot can go, and the chance of each.

All orders of k defects among the first m units are equally likely, whatever the lot holds. So
one pass finds, for each (m, k), the share of those orders in which the procedure gets there;
its chance for any lot is that share times a hypergeometric probability.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from zfb.planning.rules import Rule
from zfb.values import Array

MAX_STATES = 4_000_000  # lot size times (allowed defects + 1)
MAX_ALLOWED = 300
TOO_LARGE = (
    f"the lot size times (allowed defects + 1) is over {MAX_STATES:,}, or more than "
    f"{MAX_ALLOWED} defects are allowed"
)


def is_feasible(size: int, allowed: int) -> bool:
    return size * (allowed + 1) <= MAX_STATES and allowed <= MAX_ALLOWED


class Procedure:
    """`stages[k]` holds, for k defects found: units tested so far, units to test, and share."""

    def __init__(self, size: int, allowed: int, rule: Rule, sequential: bool) -> None:
        self.size, self.allowed, self.sequential = size, allowed, sequential
        self._log_factorial = gammaln(np.arange(size + 1) + 1.0)
        self.stages: list[tuple[Array, Array, Array]] = []
        self._running: list[Array] = []  # `_still_running` at each stage of a sequential test
        # Row k counts the orders that start a stage at (m, k), over the most there could be.
        shares = np.zeros((allowed + 1, size + 1))
        shares[0, 0] = 1
        reached = shares > 0  # kept apart, since a share can underflow
        for failed in range(allowed + 1):
            tested = np.flatnonzero(reached[failed])
            self.stages.append((tested, rule(tested, failed), shares[failed, tested]))
            if sequential:
                self._running.append(self._still_running(failed))
            following = self._by_unit if sequential else self._by_lot
            for found, ends, share, is_reached in following(failed):
                shares[found] += np.bincount(ends, share, size + 1)
                reached[found, ends[is_reached]] = True

    def acceptance(self, defects: int) -> float:
        """The chance that a lot with this many defects is accepted."""
        total = 0.0
        for failed, (tested, further, share) in enumerate(self.stages[: defects + 1]):
            total += share @ self._chance_of_orders(tested, failed, defects, further)
        return min(float(total), 1.0)

    def expected_units(self, defects: int) -> float:
        """The mean number of units tested in a lot with this many defects."""
        total = 0.0
        for failed, (tested, further, share) in enumerate(self.stages[: defects + 1]):
            if self.sequential:  # each unit is tested if the run is still going before it
                going = self._running[failed]
                tested, further, share = np.flatnonzero(going), np.ones(1), going[going > 0]
            total += (share * further) @ self._chance_of_orders(tested, failed, defects, 0)
        return float(total)

    def _by_lot(self, failed: int) -> Iterator[tuple[int, Array, Array, Array]]:
        tested, further, share = self.stages[failed]
        ends, log_orders = tested + further, self._log_ways(tested, failed)
        for new in range(1, min(self.allowed - failed, further.max(initial=0)) + 1):
            possible = further >= new
            log_share = log_orders + self._log_ways(further, new)
            log_share -= self._log_ways(np.maximum(ends, failed + new), failed + new)
            yield failed + new, ends, share * np.exp(log_share), possible

    def _by_unit(self, failed: int) -> Iterator[tuple[int, Array, Array, Array]]:
        if failed < self.allowed:
            tested, further, _ = self.stages[failed]
            before = np.flatnonzero(self._is_in_a_run(tested, further))
            share = self._running[failed][before] * (failed + 1) / (before + 1)
            yield failed + 1, before + 1, share, before >= 0

    def _still_running(self, failed: int) -> Array:
        """For each m, the share of orders of (m, failed) in which another unit is to be tested."""
        tested, further, share = self.stages[failed]
        if not len(tested):
            return np.zeros(self.size + 1)
        # In logs, since the counts of orders span hundreds of powers of ten.
        with np.errstate(divide="ignore"):
            log_orders = np.log(share * (further > 0)) + self._log_ways(tested, failed)
        started, ended = np.full((2, self.size + 1), -np.inf)
        np.logaddexp.at(started, tested, log_orders)
        np.logaddexp.at(ended, tested + further, log_orders)
        log_all = self._log_ways(np.maximum(np.arange(self.size + 1), failed), failed)
        started, ended = (np.exp(np.logaddexp.accumulate(x) - log_all) for x in (started, ended))
        is_running = self._is_in_a_run(tested, further)
        return np.maximum(started - ended, 0) * is_running

    def _is_in_a_run(self, tested: Array, further: Array) -> Array:
        starts, ends = (np.bincount(x, None, self.size + 1) for x in (tested, tested + further))
        return np.cumsum(starts - ends) > 0

    def _chance_of_orders(
        self, tested: Array, failed: int, defects: int, clean: Array | int
    ) -> Array:
        """P(`failed` defects in the first `tested` units, and none in the next `clean`)."""
        rest = self._log_ways(self.size - tested - clean, defects - failed)
        whole = self._log_ways(np.array(self.size), defects)
        return np.exp(self._log_ways(tested, failed) + rest - whole)

    def _log_ways(self, n: Array, k: int) -> Array:
        table = self._log_factorial
        return np.where(n >= k, table[n] - table[k] - table[np.maximum(n - k, 0)], -np.inf)
