"""The likelihood of a regression in NumPy, with one random intercept integrated out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import wrightomega

from zfb.integrate.gauss_hermite import Effects
from zfb.integrate.life_distributions import LogNormal, NumericLife, Weibull, hazard_exp
from zfb.life.likelihood import log_ratio_of
from zfb.life.regression.data import CellRows, by_cell, signed_by_cell
from zfb.values import Array

_BLOCK = 200_000  # values at a time
_NODES = 24  # of an interpolation in the log shape
_ROWS_TO_INTERPOLATE = 8  # in each cell, on average


class Terms(NamedTuple):
    """Weighted log ages, each in a cell. `summed` adds up the terms of each group."""

    cell: Array
    log_age: Array
    weight: Array
    group: Array
    matrix: Any

    def summed(self, values: Array) -> Array:
        return (self.matrix @ values.T).T


class CellLikelihood:
    """The log likelihood of one mode's lives, at many points at once.

    A `location` is an array (points, cells) with no random effect, and a `spread` is (points, 1).
    `group` is that of each cell; with no random intercept, all are in group 0.
    """

    def __init__(self, life: NumericLife, rows: CellRows, group: Array) -> None:
        self.life, self.group, self.groups = life, group, int(group.max()) + 1
        self.is_weibull, is_normal = isinstance(life, Weibull), isinstance(life, LogNormal)
        cell, start, end, entry, count = (
            rows.cell,
            rows.start,
            rows.end,
            rows.entry,
            1.0 * rows.count,
        )
        is_timed, is_found = start == end, (start < end) & np.isfinite(end)

        # A timed failure enters through its hazard, or for a lognormal through its density.
        signed = signed_by_cell(cell, entry, start, count, by_density=is_normal & is_timed)
        self.survived = self._terms(*signed)
        self.exposure = Exposures(*signed) if self.is_weibull else None

        # For these two that is a polynomial in log time, so each cell's moments stand for its
        # failures. Any other life needs each of them.
        self.each_timed = None
        if not (self.is_weibull or is_normal):
            each = by_cell(cell[is_timed], np.log(end[is_timed]), count[is_timed])
            self.each_timed = self._terms(*each)
        own, index = np.unique(cell[is_timed], return_inverse=True)
        failures, log_time = np.bincount(index, count[is_timed], len(own)), np.log(end[is_timed])
        mean = np.bincount(index, count[is_timed] * log_time, len(own)) / failures
        squares = count[is_timed] * (log_time - mean[index]) ** 2
        self.timed = self._terms(own, mean, failures)
        self.failures, self.squares, self.log_times = (
            np.bincount(group[cell[is_timed]], x, self.groups)
            for x in (count[is_timed], squares, count[is_timed] * log_time)
        )
        self.found = self._terms(cell[is_found], np.log(end[is_found]), count[is_found])
        self.log_ratio = log_ratio_of(start[is_found], end[is_found])

    def cost(self, order: int) -> float:
        """A measure of the work at each point, for a rule of this order, or 0 for none."""
        passes = order + 10 if order else 1
        surviving = self.exposure.cost if self.exposure else 4 * passes * len(self.survived.cell)
        surviving += 4 * passes * len(self.each_timed.cell) if self.each_timed else 0
        within = (8 if self.is_weibull else 24) * len(self.found.cell)
        return len(self.group) + surviving + passes * (self.groups + within)

    def blocks(self, points: int) -> list[slice]:
        widest = max(len(self.group), len(self.found.cell))
        widest = max(widest, self.exposure.cost if self.exposure else len(self.survived.cell))
        step = max(_BLOCK // widest, 1)
        return [slice(i, i + step) for i in range(0, points, step)]

    def plain(self, location: Array, spread: Array) -> Array:
        """With no random effect."""
        return self._given(location, spread)[0](np.zeros((1, self.groups))).sum(axis=1)

    def effects(self, location: Array, spread: Array, sd: Array) -> Effects:
        of_shift, guess = self._given(location, spread)
        ratio = np.maximum(np.abs(sd) / spread, 1e-8)
        shift, precision = guess(ratio**2)
        width = (1 + precision * ratio**2) ** -0.5
        return Effects(lambda scores: of_shift(ratio * scores), shift / ratio, width)

    def _given(self, location: Array, spread: Array) -> tuple[Callable, Callable]:
        """Each group's log likelihood, as a function of its effect over the spread.

        Also a guess at the mode of that shift and at the likelihood's curvature there, as a
        function of its prior variance.
        """
        life, timed, found, survived = self.life, self.timed, self.found, self.survived

        def standardized(terms: Terms) -> Array:
            return (terms.log_age - location[:, terms.cell]) / spread

        at_failure, at_end, rise = standardized(timed), standardized(found), self.log_ratio / spread
        total, failures = timed.summed(at_failure), self.failures
        constant = -failures * np.log(spread) - self.log_times
        all_failures = failures + np.bincount(found.group, found.weight, self.groups)

        def within(shift: Array) -> Array | float:
            if not len(found.cell):
                return 0.0
            return found.summed(life.log_failing(at_end - shift[:, found.group], rise))

        if self.exposure:
            log_hazard = self.exposure.by_group(location, 1 / spread, self.group)

            def weibull(shift: Array) -> Array:
                gathered = hazard_exp(log_hazard - shift)
                return constant + total - failures * shift - gathered + within(shift)

            def weibull_mode(variance: Array) -> tuple[Array, Array]:
                omega = wrightomega(log_hazard + np.log(variance) + all_failures * variance)
                shift = np.where(np.isfinite(log_hazard), omega - all_failures * variance, 0)
                return shift, omega / variance

            return weibull, weibull_mode

        at_leaving = standardized(survived)
        if each := self.each_timed:
            at_each = standardized(each)

            def failing(shift: Array) -> Array:
                return each.summed(life.log_hazard(at_each - shift[:, each.group]))

        else:
            squares = self.squares / spread**2 + timed.summed(at_failure**2)
            constant -= squares / 2 + failures * np.log(2 * np.pi) / 2

            def failing(shift: Array) -> Array:
                return shift * (total - failures * shift / 2)

        def other(shift: Array) -> Array:
            surviving = survived.summed(life.log_survival(at_leaving - shift[:, survived.group]))
            return constant + failing(shift) + surviving + within(shift)

        return other, lambda variance: (total / (failures + 1 / variance), all_failures)

    def _terms(self, cell: Array, log_age: Array, weight: Array) -> Terms:
        group = self.group[cell]
        matrix = _summing(weight, group, self.groups)
        return Terms(cell, log_age, weight, group, matrix)


class Exposures:
    """Each cell's weighted sum of age^power, which is a Weibull's total hazard at scale 1.

    Where cells hold many ages, its log is interpolated over the powers, in pieces that are kept.
    """

    def __init__(self, cell: Array, log_age: Array, weight: Array) -> None:
        self.cells, index = np.unique(cell, return_inverse=True)
        self.top = np.full(len(self.cells), -np.inf)
        np.maximum.at(self.top, index, log_age)
        self._below = log_age - self.top[index]
        self._sums = _summing(weight, index, len(self.top))
        self._is_crowded = len(cell) > _ROWS_TO_INTERPOLATE * len(self.cells)
        self._pieces: dict[int, Array] = {}
        self.cost = 2 * len(self.cells) + len(cell) * (not self._is_crowded)

    def by_group(self, location: Array, power: Array, group: Array) -> Array:
        """The log of each group's sum of weight * (age / scale)^power: (points, groups)."""
        found = np.full((len(power), group.max() + 1), -np.inf)
        if not len(self.cells):
            return found
        order = np.argsort(group[self.cells], kind="stable")
        groups, firsts, own = np.unique(group[self.cells][order], True, True)
        logs = (self._log_sums(power) + power * (self.top - location[:, self.cells]))[:, order]
        top = np.maximum.reduceat(logs, firsts, axis=1)
        found[:, groups] = top + np.log(np.add.reduceat(np.exp(logs - top[:, own]), firsts, axis=1))
        return found

    def _log_sums(self, power: Array) -> Array:
        if not self._is_crowded:
            return self._summed(power)
        found, x = np.empty((len(power), len(self.cells))), np.log(power[:, 0])
        chebyshev = np.polynomial.chebyshev
        for piece in np.unique(np.floor(x)).astype(int):
            if piece not in self._pieces:
                nodes = chebyshev.chebpts1(_NODES)
                at_nodes = self._summed(np.exp(piece + (nodes[:, None] + 1) / 2))
                self._pieces[piece] = np.linalg.solve(
                    chebyshev.chebvander(nodes, _NODES - 1), at_nodes
                )
            own = np.floor(x) == piece
            basis = chebyshev.chebvander(2 * (x[own] - piece) - 1, _NODES - 1)
            found[own] = basis @ self._pieces[piece]
        return found

    def _summed(self, power: Array) -> Array:
        sums = self._sums @ np.exp(self._below[:, None] * power.T)
        return np.log(np.maximum(sums.T, 1e-300))


def _summing(weight: Array, index: Array, size: int) -> Any:
    """The sparse matrix that gives the weighted sum at each index."""
    from scipy.sparse import csr_array

    return csr_array((weight, (index, np.arange(len(index)))), (size, len(index)))
