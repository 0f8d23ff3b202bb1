"""The joint chain, which is Markov in p, by a forward-backward pass on a grid.

Each row has its own grid, in y = asinh(logit p / 4): under a hyperprior that lets a approach 0,
the logit has a tail as long as a Cauchy's. The prior mass that a node sends to each cell of
the next grid is exact, and is shared between the cell's two ends so as to keep its mean. The
error is of second order in the step, and Richardson's extrapolation removes most of it.
"""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, log_expit, logit

from zfb import logits
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.exact.hyper import Hyperprior
from zfb.exact.quadrature import Accuracy, gauss_legendre
from zfb.exact.special import log_sum, normalised
from zfb.exact.truncated_beta import log_mass
from zfb.logits import ONE
from zfb.priors.chain import Chain
from zfb.values import Array

TOLERANCE = 1e-3
CELLS = (50, 100, 200, 400, 800)
_HYPER_RUNGS = (0, 0, 1, 2, 2)
_LOWEST, _HIGHEST = -1e7, 1e3


def _to_grid(x: Any) -> Array:
    return np.arcsinh(np.asarray(x) / 4)


def _to_logit(y: Array) -> Array:
    return 4 * np.sinh(y)


class JointChain:
    """Marginals of p in each row."""

    def __init__(self, chain: Chain, data: LifeData) -> None:
        self.accuracy, self._chain, self._data = Accuracy(), chain, data
        self._hyperprior = Hyperprior(chain.pair)
        self._ceilings = chain.intervals.ceilings(data)
        tops = _to_grid(np.minimum(self._ceilings, _HIGHEST))
        self._guides = [np.linspace(_to_grid(_LOWEST), top, CELLS[0] + 1) for top in tops]
        for _ in range(4):  # move the nodes to where the posterior is
            masses = self._pass(self._guides, 0)
            self._guides = list(map(_regrid, self._guides, masses))
            if max(mass.max() for mass in masses) < 0.2:
                break
        self._solution = cache(self._solve)

    @cached_property
    def mean(self) -> Array:
        return self._refine(lambda y, mass, _: mass @ expit(_to_logit(y)))

    def quantile(self, probability: float) -> Array:
        def solve(y: Array, mass: Array, _: int) -> float:
            fine = np.interp(np.linspace(0, 1, 16 * len(y)), np.linspace(0, 1, len(y)), y)
            return np.interp(probability, _cdf(y, mass)(fine), fine).item()

        # Judged in y, since a low quantile can lie at a logit of minus some thousands.
        return expit(_to_logit(self._refine(solve, absolute=True)))

    def cdf(self, value: Array) -> Array:
        at = _to_grid(logit(value))
        return self._refine(
            lambda y, mass, i: _cdf(y, mass)(np.clip(at[i], y[0], y[-1])), absolute=True
        )

    def _refine(
        self, statistic: Callable[[Array, Array, int], Any], absolute: bool = False
    ) -> Array:
        @cache
        def plain(rung: int) -> Array:
            rows = enumerate(zip(*self._solution(rung), strict=True))
            return np.array([statistic(y, mass, i) for i, (y, mass) in rows], dtype=float)

        def extrapolated(rung: int) -> Array:
            fine, coarse = plain(rung), plain(rung - 1)
            step = (fine - coarse) / 3
            return np.where(np.abs(step) < 0.1 * np.abs(fine), fine + step, fine)

        return self.accuracy.refine(extrapolated, range(1, len(CELLS)), TOLERANCE, absolute)

    def _solve(self, rung: int) -> tuple[list[Array], list[Array]]:
        share, coarse = np.linspace(0, 1, CELLS[rung] + 1), np.linspace(0, 1, CELLS[0] + 1)
        grids = [PchipInterpolator(coarse, guide)(share) for guide in self._guides]
        return grids, self._pass(grids, _HYPER_RUNGS[rung])

    def _pass(self, grids: list[Array], hyper_rung: int) -> list[Array]:
        """The posterior mass at each node of each row."""

        @lru_cache(maxsize=50)  # a longer chain works its steps out twice, in bounded memory
        def step(row: int) -> Array:
            previous = _to_logit(grids[row - 1]) if row else np.array([-ONE])
            return self._log_step(row, previous, grids[row], hyper_rung)

        backward = [np.zeros(len(grids[-1]))]
        for row in range(len(grids) - 1, 0, -1):
            backward.append(log_sum(step(row) + backward[-1]))
        forward, masses = np.zeros(1), []
        for row, later in enumerate(reversed(backward)):
            forward = log_sum(forward[:, None] + step(row), axis=0)
            if not np.isfinite((forward + later).max()):
                raise InputError(
                    "No chain of probabilities both obeys the interval rule and explains the "
                    f"data. {self._chain.intervals.remedy}"
                )
            masses.append(normalised(forward + later))
        return masses

    def _log_step(self, row: int, previous: Array, y: Array, hyper_rung: int) -> Array:
        """log(prior times likelihood) of going from each previous node to each of this row's."""
        low, high = self._chain.intervals.at(row, previous, ordered=True)
        is_open = low < np.minimum(high, self._ceilings[row])
        result = np.full((len(previous), len(y)), -np.inf)
        if not is_open.any():
            return result
        previous, low, high = previous[is_open, None], low[is_open], high[is_open]
        edges = np.r_[-ONE, _to_logit(y[1:-1]), self._ceilings[row]]
        failed = self._data.failures[row]
        survived = self._data.units[row] - failed

        a, b, log_weights = self._shapes(row, hyper_rung)
        whole_cells = log_mass(a[:, None], b[:, None], edges[:-1], edges[1:])
        total = result[is_open]
        for end, log_weight in self._upper_ends(row, low, high, hyper_rung):
            mass = _log_cell_masses(a, b, log_weights + log_weight, whole_cells, edges, low, end)
            inside = np.clip(y, _to_grid(low)[:, None], _to_grid(end)[:, None])
            middle = (inside[:, 1:] + inside[:, :-1]) / 2
            x = _to_logit(middle)
            mass += survived * log_expit(-x)
            if failed:
                mass += failed * logits.log_gap(previous, x)
            share = np.clip((middle - y[:-1]) / np.diff(y), 1e-12, 1 - 1e-12)
            total[:, :-1] = np.logaddexp(total[:, :-1], mass + np.log1p(-share))
            total[:, 1:] = np.logaddexp(total[:, 1:], mass + np.log(share))
        result[is_open] = total
        return result

    def _shapes(self, row: int, rung: int) -> tuple[Array, Array, Array]:
        if row == 0 and self._chain.uniform_first:
            return np.ones(1), np.ones(1), np.zeros(1)
        rule = self._hyperprior.rule(rung)
        weights = normalised(rule.log_weights)
        kept = weights > 1e-12
        return rule.values[0][kept], rule.values[1][kept], np.log(weights[kept])

    def _upper_ends(self, row: int, low: Array, high: Array, rung: int) -> list[tuple[Array, Any]]:
        if not self._chain.two_level or (row == 0 and self._chain.uniform_first):
            return [(high, 0.0)]
        # The share is a square, which crowds the nodes where survivors push the posterior.
        roots, weights = gauss_legendre(12 + 4 * rung)
        ends = (logits.between(low, high, 2 * np.log(r), np.log1p(-(r**2))) for r in roots)
        ends = (np.maximum(end, np.nextafter(low, np.inf)) for end in ends)
        return list(zip(ends, np.log(2 * roots * weights), strict=True))


def _log_cell_masses(
    a: Array,
    b: Array,
    log_weights: Array,
    whole_cells: Array,
    edges: Array,
    low: Array,
    high: Array,
) -> Array:
    """The prior probability of each cell given each interval, averaged over (a, b)."""
    scaled = log_weights - log_mass(a, b, low[:, None], high[:, None])
    by_interval, by_cell = scaled.max(axis=1, keepdims=True), whole_cells.max(axis=0)
    with np.errstate(divide="ignore"):
        mass = np.log(np.exp(scaled - by_interval) @ np.exp(whole_cells - by_cell))
    is_inside = (edges[:-1] >= low[:, None]) & (edges[1:] <= high[:, None])
    mass = np.where(is_inside, mass + by_interval + by_cell, -np.inf)
    for cell in np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high) - 1:
        cell = np.clip(cell, 0, len(edges) - 2)
        cut = np.flatnonzero(~is_inside[np.arange(len(low)), cell])
        start = np.maximum(edges[cell], low)[cut, None]
        end = np.minimum(edges[cell + 1], high)[cut, None]
        mass[cut, cell[cut]] = log_sum(scaled[cut] + log_mass(a, b, start, end))
    return mass


def _regrid(y: Array, mass: Array) -> Array:
    """Space the nodes by the cube root of the density, which makes the error least."""
    width = np.diff(y)
    need = np.cbrt((mass[1:] + mass[:-1]) * width**2)
    need = np.convolve(np.pad(need, 1, mode="edge"), [1, 2, 1], mode="valid")
    cumulative = np.r_[0, np.cumsum(0.9 * need / need.sum() + 0.1 * width / width.sum())]
    return np.interp(np.linspace(0, cumulative[-1], len(y)), cumulative, y)


def _cdf(y: Array, mass: Array) -> PchipInterpolator:
    with np.errstate(over="ignore"):  # its harmonic means meet the flat tails
        return PchipInterpolator(np.r_[y[0], (y[1:] + y[:-1]) / 2, y[-1]], np.r_[0, mass.cumsum()])
