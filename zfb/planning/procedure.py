"""The rules for how many more units of a lot must pass, and every way that the test can go.

The rules are Jeon and Ahn's equations A8 to A10. Floats find each size, and exact fractions resolve
it where a probability is within rounding of the confidence level. One exactly on the level passes.

All orders of k defects among the first m units are equally likely, whatever the lot holds. So
one pass finds, for each (m, k), the share of those orders in which the procedure gets there;
its chance for any lot is that share times a hypergeometric probability.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.special import gammaln

from zfb.errors import InputError
from zfb.integrate import beta_binomial
from zfb.integrate.beta_binomial import fraction
from zfb.integrate.hazards import BetaMixture
from zfb.integrate.quadrature import smallest_count
from zfb.integrate.special import log_rising_factorial
from zfb.planning.risks import PlanPrior, hazard_prior
from zfb.values import Array

RULES = ("beta-binomial", "classical", "uniform")
_TIE = 1e-10
_MAX_EXACT_TERMS = 3000
# (tested, failed) -> further units. `tested` is an array, counted at the latest defect.
Rule = Callable[[Array, int], Array]
MAX_STATES = 4_000_000  # lot size times (allowed defects + 1)
MAX_ALLOWED = 300
TOO_LARGE = (
    f"the lot size times (allowed defects + 1) is over {MAX_STATES:,}, or more than "
    f"{MAX_ALLOWED} defects are allowed"
)


@dataclass(frozen=True, eq=False)
class Belief(BetaMixture):
    """The prior of a lot's defect rate, with its description."""

    text: str


def as_belief(prior: PlanPrior) -> Belief:
    dist, text = hazard_prior(prior, "the defect rate", "units")
    if not isinstance(dist, BetaMixture):
        raise InputError(
            "The prior of this plan must be a Beta distribution of the defect rate, with no "
            f"bounds, or a pooled-binomial fit. It cannot be {prior}."
        )
    return Belief(dist.weights, dist.a, dist.b, text)


def make_rule(name: str, size: int, allowed: int, risk: Fraction, belief: Belief) -> Rule:
    """`risk` is 1 - confidence."""

    def classical(tested: Array, failed: int) -> Array:
        left, spare = size - tested, allowed - failed
        # With no defect to spare, A8 has no solution, and the rest of the lot is inspected.
        further = left if spare == 0 else _draws_to_find(np.maximum(left, spare), spare, risk)
        return np.where(left <= spare, 0, further)

    def uniform(tested: Array, failed: int) -> Array:
        # The sum in A9 is the chance that n + 1 of N + 1 units hold one of X_0 + 1 marked ones.
        spare = allowed - failed
        return _draws_to_find(np.maximum(size - tested, spare) + 1, spare + 1, risk) - 1

    @cache
    def total(failed: int) -> int:
        """The posterior depends on the units tested in all, not on when the defects came."""
        spare = allowed - failed

        def is_enough(tested: int) -> bool:
            after = belief.after(failed, tested - failed)
            left = size - tested
            margin = after.weights @ beta_binomial.cdf(spare, left, after.a, after.b) - (1 - risk)
            terms = spare + (after.a[0] if after.a[0] % 1 == 0 else left)
            if abs(margin) > _TIE or len(after.a) > 1 or terms > _MAX_EXACT_TERMS:
                return margin >= 0
            a, b = fraction(belief.a[0]) + failed, fraction(belief.b[0]) + tested - failed
            return beta_binomial.exact_cdf(spare, left, a, b) >= 1 - risk

        return smallest_count(is_enough, failed, size - spare)

    def learning(tested: Array, failed: int) -> Array:
        return np.maximum(total(failed) - tested, 0)

    return {"classical": classical, "uniform": uniform, "beta-binomial": learning}[name]


def _draws_to_find(lot: Array, marked: int, risk: Fraction) -> Array:
    """The fewest draws from each lot that miss all the marked units with at most this chance."""
    log_risk = math.log(risk)
    guess = (lot - (marked - 1) / 2) * -math.expm1(log_risk / marked)
    most = lot - marked + 1
    draws = np.clip(np.ceil(guess).astype(np.int64), 1, most)

    def is_enough(rows: Array, n: Array) -> Array:
        fewer, units = np.minimum(n, marked), lot[rows]
        spare = np.maximum(units - n - marked + 1.0, 1)
        log_miss = log_rising_factorial(spare, fewer)
        log_miss -= log_rising_factorial(units - fewer + 1.0, fewer)
        enough = (log_miss <= log_risk) | (n >= most[rows])
        for i in np.flatnonzero((np.abs(log_miss - log_risk) < _TIE) & (n < most[rows])):
            total, m = int(units[i]), int(fewer[i])
            if m <= _MAX_EXACT_TERMS:
                missing = math.comb(total - max(int(n[i]), marked), m)
                enough[i] = Fraction(missing, math.comb(total, m)) <= risk
        return enough

    rows = np.arange(len(lot))
    while len(rows := rows[~is_enough(rows, draws[rows])]):
        draws[rows] += 1
    rows = np.arange(len(lot))
    while len(rows := rows[is_enough(rows, draws[rows] - 1)]):
        draws[rows] -= 1
    return draws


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
