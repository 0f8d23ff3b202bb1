"""The joint chain, which is Markov in p, by a backward and a forward pass on a grid.

Each row has its own grid, which is even about that row's posterior and widens geometrically
away from it. The cells are halved until the answer converges.

In a long chain a step is far shorter than a cell, and an error of low order would add up over
the rows. So the log likelihood of the later rows is interpolated by cubics, and the same cubics
share the mass at each point of the quadrature among the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, log_expit, logit

from zfb import logits
from zfb.chains.exact import Chain
from zfb.chains.truncated_beta import log_mass
from zfb.data.forms import emptied
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.integrate.axes import Hyperprior
from zfb.integrate.quadrature import Accuracy, Tabulated, gauss_legendre
from zfb.integrate.special import log_sum, normalised
from zfb.logits import ONE
from zfb.values import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TOLERANCE = 1e-3
CELLS = (60, 120, 240, 480, 960)
_HYPER_LEVELS = (0, 1, 1, 2, 2)  # the hyperprior's refinement level for each of those
_MOST_NODES = 500_000  # over all the rows, which bounds the memory
_UNIFORM = np.ones(1), np.ones(1), np.zeros(1)
# What cubics give the last four nodes of a grid, for a density of 1.
_END_WEIGHTS = np.array([8, 31, 20, 25]) / 24
NOTHING, NEXT_TO_NOTHING = -1e200, -1e100  # the log of 0, kept finite for the arithmetic
_IN_A_CELL, _IN_AN_END = 3, 5  # points of Gauss's rule


@dataclass(frozen=True)
class _Grids:
    """For each row, y = centre + spread * sinh(u), with u in even steps."""

    centre: Array
    spread: Array
    top: Array

    def nodes(self, cells: int) -> Array:
        return self.at(np.linspace(0, 1, cells + 1)[:, None]).T

    def at(self, share: Array) -> Array:
        first, last = self._u(to_grid(-ONE)), self._u(self.top)
        return self.centre + self.spread * np.sinh(first + share * (last - first))

    def share(self, y: Array) -> Array:
        first, last = self._u(to_grid(-ONE)), self._u(self.top)
        return (self._u(y) - first) / (last - first)

    def _u(self, y: Array) -> Array:
        return np.arcsinh((y - self.centre) / self.spread)


@dataclass(frozen=True)
class _Solution:
    y: Array
    mass: Array  # of the posterior, at each node of each row
    rough_mass: Array  # the same, kept from going below 0 where a grid is too coarse
    log_total: float

    @cached_property
    def mean(self) -> Array:
        return (self.mass * expit(to_logit(self.y))).sum(axis=1)

    @cached_property
    def table(self) -> Tabulated:
        weights = np.r_[_END_WEIGHTS, np.ones(self.y.shape[1] - 8), _END_WEIGHTS[::-1]]
        return Tabulated(self.mass / weights)


class JointChain:
    """Marginals of p in each row."""

    def __init__(self, chain: Chain, data: LifeData) -> None:
        self.accuracy, self._chain, self._data = Accuracy(), chain, data
        self._hyperprior, self._shapes = Hyperprior(chain.pair), cache(self._shapes_at)
        self._ceilings, self._loses_mass = chain.intervals.ceilings(data), False
        top = to_grid(self._ceilings)
        guess = to_grid(logit((data.failed_by + 0.5) / (data.units.sum() + 1)))
        following = _Grids(np.minimum(guess, top), np.full(len(top), 0.25), top)
        for _ in range(12):  # move the nodes to where the posterior is
            self._grids = now = following
            self._solutions = [self._pass(0)]
            following = _around(self._solutions[0], top)
            is_near = np.abs(following.centre - now.centre) < 1.5 * following.spread
            if np.all(is_near & (now.spread < 3 * following.spread)):
                break

    @cached_property
    def mean(self) -> Array:
        return self._refine(lambda solution: solution.mean, absolute=False)

    def quantile(self, probability: float) -> Array:
        def y(solution: _Solution) -> Array:
            return self._grids.at(solution.table.quantile(probability) / solution.table.last)

        # Judged in y, since a low quantile can lie at a logit of minus some thousands.
        return expit(to_logit(self._refine(y)))

    def cdf(self, value: Array) -> Array:
        share = self._grids.share(to_grid(np.clip(logit(value), -ONE, ONE)))
        found = self._refine(lambda s: s.table.cdf_and_pdf(share * s.table.last)[0])
        return np.clip(found, 0, 1)

    def log_total(self) -> float:
        """The log of the integral of prior times likelihood."""
        unit = max(abs(self._solutions[0].log_total) / 100, 1)  # five digits of a large one do
        return unit * float(self._refine(lambda solution: np.array(solution.log_total / unit)))

    def log_evidence(self) -> float:
        """With no binomial coefficients."""
        evidence = self.log_total()
        if self._loses_mass:  # to empty intervals, so that the prior has to be scaled up
            prior = JointChain(self._chain, emptied(self._data))
            prior.accuracy = self.accuracy
            evidence -= prior.log_total()
        return evidence

    def _refine(self, statistic: Callable[[_Solution], Array], absolute: bool = True) -> Array:
        def at_level(level: int) -> Array:
            if level == len(self._solutions):
                self._solutions.append(self._pass(level))
            return statistic(self._solutions[level])

        levels = [i for i, cells in enumerate(CELLS) if cells * len(self._ceilings) <= _MOST_NODES]
        return self.accuracy.refine(at_level, levels, TOLERANCE, absolute)

    def _pass(self, level: int) -> _Solution:
        y = self._grids.nodes(CELLS[level])
        log_later, steps = np.zeros(y.shape[1]), []
        for row in reversed(range(len(y))):
            before = to_logit(y[row - 1]) if row else np.array([-ONE])
            log_later, moves = self._step(row, before, y[row], log_later, _HYPER_LEVELS[level])
            source, target = np.nonzero(np.abs(moves) > 1e-13)
            steps.append((source.astype(np.int16), target.astype(np.int16), moves[source, target]))
        if not log_later[0] > NEXT_TO_NOTHING:
            raise InputError(
                "No chain of probabilities both obeys the interval rule and explains the "
                f"data. {self._chain.intervals.remedy}"
            )

        def forward(least: float) -> Array:
            masses = [np.ones(1)]
            for sources, targets, moved in reversed(steps):
                mass = np.bincount(targets, masses[-1][sources] * moved, y.shape[1]).clip(least)
                masses.append(mass / mass.sum())
            return np.array(masses[1:])

        return _Solution(y, forward(-np.inf), forward(0), float(log_later[0]))

    def _step(
        self, row: int, before: Array, y: Array, log_later: Array, hyper_level: int
    ) -> tuple[Array, Array]:
        """The log likelihood from this row on at each node before, and where its mass goes."""
        low, high = self._chain.intervals.at(row, before, ordered=True)
        ceiling, failed = self._ceilings[row], self._data.failures[row]
        is_open = low < np.minimum(high, ceiling)
        is_lost = ~is_open | (np.minimum(high, 30) > ceiling + 1e-6)
        self._loses_mass |= bool(np.any(is_lost & ((np.abs(before) < 30) | (row == 0))))
        total, moves = np.full(len(before), NOTHING), np.zeros((len(before), len(y)))
        if not is_open.any():
            return total, moves
        is_uniform = row == 0 and self._chain.uniform_first
        a, b, log_weights = _UNIFORM if is_uniform else self._shapes(hyper_level)
        step = _Step(
            y, log_later, a, b, log_weights, failed, self._data.units[row] - failed, ceiling
        )
        before, low, high = before[is_open], low[is_open], high[is_open]
        if is_uniform or not self._chain.two_level:
            total[is_open], moves[is_open] = step.back(before, low, high)
            return total, moves
        # The upper end's share is a square, which crowds the nodes where survivors push p.
        for root, weight in zip(*gauss_legendre(12 + 4 * hyper_level), strict=True):
            end = logits.between(low, high, 2 * np.log(root), np.log1p(-(root**2)))
            part, moved = step.back(before, low, np.maximum(end, np.nextafter(low, np.inf)))
            part += np.log(2 * root * weight)
            total[is_open] = np.logaddexp(total[is_open], part)
            moves[is_open] += np.exp(part - total[is_open])[:, None] * (moved - moves[is_open])
        return total, moves

    def _shapes_at(self, level: int) -> tuple[Array, Array, Array]:
        rule = self._hyperprior.rule(level)
        weights = normalised(rule.log_weights)
        kept = weights > 1e-12
        return rule.values[0][kept], rule.values[1][kept], np.log(weights[kept])


def _around(solution: _Solution, top: Array) -> _Grids:
    """Grids that span the middle of each posterior, and reach to its mean."""
    mass = solution.rough_mass
    rows = zip(mass.cumsum(axis=1) - mass / 2, solution.y, strict=True)
    low, high = np.transpose([np.interp([0.2, 0.9], *row) for row in rows])
    mean = np.clip((mass * expit(to_logit(solution.y))).sum(axis=1), *logits.HELD)
    high = np.maximum(high, to_grid(logit(mean)))
    return _Grids((low + high) / 2, np.maximum((high - low) / 2, 1e-9), top)


def to_grid(x: Array | float) -> Array:
    """As a approaches 0 the logit gets a tail as long as a Cauchy's, which this draws in."""
    return np.arcsinh(np.asarray(x) / 4)


def to_logit(y: Array) -> Array:
    return 4 * np.sinh(y)


@dataclass(frozen=True)
class _GaussPoints:
    """Quadrature points between the nodes of one row's grid."""

    x: Array
    log_p: Array
    log_q: Array
    log_rest: Array  # the likelihood of this row's survivors, and of the later rows
    nodes: Array  # the four around each point, along the first axis
    shares: Array  # their weights in the cubic


@dataclass(frozen=True)
class _Step:
    """One row of the backward pass."""

    y: Array  # this row's nodes
    log_later: Array  # at each of them
    a: Array
    b: Array
    log_weights: Array  # of each (a, b)
    failed: float
    survived: float
    ceiling: float

    def back(self, before: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """For each logit before: the log likelihood from this row on, and where its mass goes."""
        scaled = self.log_weights - log_mass(self.a, self.b, low[:, None], high[:, None])
        high = np.minimum(high, self.ceiling)
        # Each end of an interval takes a cell or two, and leaves whole cells between them.
        first = np.searchsorted(self.y, to_grid(low)) + 1
        last = np.searchsorted(self.y, to_grid(high)) - 2
        inner = self.y.take([first, last], mode="clip")
        inner = np.where(first < last, inner, (to_grid(low) + to_grid(high)) / 2)
        inner = np.clip(to_logit(inner), low, high)
        ends, terms = self._ends(
            before, scaled, np.array([low, inner[1]]), np.array([inner[0], high])
        )
        total = log_sum(terms, axis=0)
        wide = np.flatnonzero(first < last)
        if wide.size:
            between = self._between(before[wide], scaled[wide], first[wide], last[wide])
            total[wide] = np.logaddexp(total[wide], log_sum(between))
        total = np.maximum(total, NOTHING)

        size = len(low), len(self.y)
        places = ends.nodes + np.arange(size[0]) * size[1]
        masses = ends.shares * np.exp(terms - total)
        moves = np.bincount(places.ravel(), masses.ravel(), size[0] * size[1]).reshape(size)
        if wide.size:
            moves[wide] += np.exp(between - total[wide, None]) @ self._cells[2]
        return total, moves

    def _ends(
        self, before: Array, scaled: Array, start: Array, end: Array
    ) -> tuple[_GaussPoints, Array]:
        """Points, and their log terms, on pieces over which the integrand may be very steep."""
        width = end - start

        def at(share: Array) -> tuple[_GaussPoints, Array]:
            points = self._points((start + width * share).reshape(-1, len(before)))
            kernels = points.log_p[..., None] * self.a + points.log_q[..., None] * self.b
            return points, log_sum(kernels + scaled) + self._log_likelihood(before, points)

        # The points follow a third of the exponential trend, and Gauss's rule takes the rest.
        early, late = at(np.array([0.25, 0.75])[:, None, None])[1].reshape(2, 2, -1)
        trend = np.where(np.minimum(early, late) > NEXT_TO_NOTHING, (late - early) * 2 / 3, 0)
        rate = np.maximum(np.abs(trend), 1e-9)
        unit, weights = (x[:, None, None] for x in gauss_legendre(_IN_AN_END))
        fall = -np.log1p(unit * np.expm1(-rate))
        points, terms = at(np.where(trend > 0, 1 - fall / rate, fall / rate))
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights * width * -np.expm1(-rate) / rate) + fall
        return points, terms + log_weights.reshape(terms.shape)

    def _between(self, before: Array, scaled: Array, first: Array, last: Array) -> Array:
        """The log terms of the whole cells, whose points all intervals share."""
        points, kernels, _ = self._cells
        by_interval, by_point = scaled.max(axis=1, keepdims=True), kernels.max(axis=0)
        with np.errstate(divide="ignore"):
            terms = np.log(np.exp(scaled - by_interval) @ np.exp(kernels - by_point))
        terms += by_interval + (by_point + self._log_likelihood(before[:, None], points))
        cell = np.arange(len(points.x)) // _IN_A_CELL
        return np.where((cell >= first[:, None]) & (cell < last[:, None]), terms, -np.inf)

    @cached_property
    def _cells(self) -> tuple[_GaussPoints, Array, "csr_array"]:
        """The points, each (a, b)'s log kernel times their weights, and their nodes' shares."""
        from scipy.sparse import csr_array  # which other models need not wait for

        (unit, weights), width = gauss_legendre(_IN_A_CELL), np.diff(self.y)[:, None]
        y = self.y[:-1, None] + width * unit
        points = self._points(to_logit(y).ravel())
        kernels = self.a[:, None] * points.log_p + self.b[:, None] * points.log_q
        entries = points.shares.T.ravel(), points.nodes.T.ravel(), 4 * np.arange(y.size + 1)
        shares = csr_array(entries, shape=(y.size, len(self.y)))
        return points, kernels + np.log(4 * np.cosh(y) * width * weights).ravel(), shares

    def _log_likelihood(self, before: Array, points: _GaussPoints) -> Array:
        if not self.failed:
            return points.log_rest
        return points.log_rest + self.failed * logits.log_gap(before, points.x)

    def _points(self, x: Array) -> _GaussPoints:
        y = to_grid(x)
        cell = np.searchsorted(self.y[1:-1], y)
        nodes = np.add.outer(np.arange(4), np.clip(cell - 1, 0, len(self.y) - 4))
        shares = self._cubics.weights(nodes[0], x, y)
        # A cubic overshoots beside a cliff, so it may leave its cell's range only at a peak.
        later, sides = self.log_later[nodes], self.log_later[[cell, cell + 1]]
        peak = np.clip(np.minimum(later[1] - later[0], later[2] - later[3]), 0, 1) / 4
        cubic = (shares * later).sum(axis=0)
        right = np.clip((y - self.y[cell]) / np.diff(self.y)[cell], 1e-12, 1 - 1e-12)
        overshoots = (cubic < sides.min(axis=0) - 1e-3) | (cubic > sides.max(axis=0) + peak + 1e-3)
        cubic = np.where(overshoots, (1 - right) * sides[0] + right * sides[1], cubic)
        if (dead := later.min(axis=0) < NEXT_TO_NOTHING).any():
            # Beside a node that leads nowhere, the likelihood itself is taken to be straight.
            sides = sides[:, dead] + np.log([1 - right[dead], right[dead]])
            cubic[dead] = np.logaddexp(*sides)
            nodes[:, dead] = cell[dead] + np.array([[0], [1], [1], [1]])
            shares[:2, dead], shares[2:, dead] = np.exp(sides - cubic[dead]), 0
        log_q = log_expit(-x)
        return _GaussPoints(x, log_expit(x), log_q, cubic + self.survived * log_q, nodes, shares)

    @cached_property
    def _cubics(self) -> "_Cubics":
        return _Cubics(self.y)


class _Cubics:
    """Interpolation through each four nodes in a row.

    Where the hazard grows fast, it takes the place of y^3. A log likelihood is nearly
    proportional to it, and so is a small mean, and no polynomial could follow them.
    """

    def __init__(self, nodes: Array) -> None:
        self._y = y = np.array([nodes[:-3], nodes[1:-2], nodes[2:-1], nodes[3:]])
        self._spans = (y[:3] - y[[1, 0, 0]]) * (y[:3] - y[[2, 2, 1]])
        self._third = 1 / np.vstack([self._spans * (y[:3] - y[3]), (y[3] - y[:3]).prod(axis=0)])
        self._log_hazard = logs = logits.log_hazard(to_logit(y))
        self._hazard, growth = np.exp(logs - logs[3]), logs[3] - logs[0]
        # The hazard's third difference must stand clear of 0, which it passes near p = 0.7.
        terms = self._hazard * self._third
        least = np.minimum(growth**3 / 1000, 0.05) * np.abs(terms).sum(axis=0)
        self._by_hazard = (growth > 0.03) & (terms.sum(axis=0) > least)
        self._scale = np.where(self._by_hazard, terms.sum(axis=0), 1)

    def weights(self, first: Array, x: Array, y: Array) -> Array:
        """Those of the parabola through three nodes, plus a multiple of the third difference."""
        gaps = y - self._y[:3, first]
        parabola = gaps[[1, 0, 0]] * gaps[[2, 2, 1]] / self._spans[:, first]
        hazard = np.exp(np.minimum(logits.log_hazard(x) - self._log_hazard[3, first], 0))
        missed = (hazard - (parabola * self._hazard[:3, first]).sum(axis=0)) / self._scale[first]
        weights = self._third[:, first] * np.where(
            self._by_hazard[first], missed, gaps.prod(axis=0)
        )
        weights[:3] += parabola
        return weights
