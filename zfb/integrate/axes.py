"""Quadrature rules over hyperparameters, whatever their prior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from zfb.errors import InputError, NoExactMethod
from zfb.integrate.quadrature import (
    COARSE_TOLERANCE,
    Accuracy,
    Tabulated,
    gauss_legendre,
    steady_mean,
)
from zfb.integrate.special import log_sum, normalised
from zfb.priors.convert import Mixture, resolved
from zfb.priors.distribution import LOG_ROOT_TAU, MAX_SCORE, Distribution, monotone_curve
from zfb.priors.hyperpriors import Pair
from zfb.priors.joint import Joint, Range, joint_distribution
from zfb.priors.mixture import MixtureDistribution
from zfb.priors.parametric import ParametricDistribution
from zfb.priors.prior import Prior, dist_of
from zfb.tables import Table
from zfb.values import Array

GAUSS_SIZES = (6, 9, 14, 21, 32)
SCORE_SIZES = (37, 55, 83, 127, 199)
SCORE_LIMIT = 9.0
Nodes = tuple[Array, Array, Array]  # values, log weights, and whether each is outermost


class MixtureCoordinate:
    """A smooth coordinate u in which every part of a mixture is a few units wide.

    The mixture's own normal score would jump across the space between two parts. Here u is a
    sum of asinh terms in the free value y: one for each part, and one that crowds the nodes
    into each place where a part ends and the density jumps.
    """

    def __init__(self, dist: MixtureDistribution) -> None:
        self.dist, self.scale = dist, dist.scale
        scores = np.array([-MAX_SCORE, -4.3, -1, 0, 1, 4.3, MAX_SCORE])
        marks = np.array([self.scale.free(part.at_score(scores)) for part in dist.parts])
        terms = [(y[3], max(y[4] - y[2], 1e-12), 2.0) for y in marks]
        edges: dict[float, float] = {}
        for part, y in zip(dist.parts, marks, strict=True):
            for end, near in zip(part.support, y[[1, -2]], strict=True):
                if end not in dist.support:
                    edge = float(self.scale.free(np.array(end)))
                    width = min(abs(near - edge), 1e-5 * (y[4] - y[2]), edges.get(edge, 1))
                    edges[edge] = max(width, 1e-13)
        terms += [(edge, width, 0.5) for edge, width in edges.items()]
        self._centres, self._widths, self._heights = np.array(terms).T
        margin = 1000 * max(edges.values(), default=0)  # so that no part ends on the last node
        self._ends = np.array([marks.min() - margin, marks.max() + margin])
        first, last = self._sum(self._ends)
        self._middle, self.limit = (first + last) / 2, float(last - first) / 2

        y = self._centres + self._widths * np.sinh(np.linspace(-40, 40, 3201))[:, None]
        y = np.unique(np.clip(y, *self._ends))
        u = self._sum(y) - self._middle
        kept = np.diff(u, prepend=-np.inf) > 1e-9
        self._free_at = monotone_curve(u[kept], y[kept], 1 / self._slope(y[kept]))
        low, high = self.scale.value(self._ends)
        self.left_out = float(dist.cdf(low) + dist.sf(high))

    def at_score(self, u: Array) -> Array:
        return self.scale.value(self._free_at(np.clip(u, -self.limit, self.limit)))

    def score(self, x: Array) -> Array:
        return self._sum(self.scale.free(x)) - self._middle

    def log_weight(self, u: Array) -> Array:
        y = self._free_at(np.clip(u, -self.limit, self.limit))
        log_density = self.dist.log_density(self.scale.value(y)) + self.scale.log_slope(y)
        return np.maximum(log_density - np.log(self._slope(y)) + LOG_ROOT_TAU, -1e100)

    def _sum(self, y: Array) -> Array:
        return np.arcsinh((y[..., None] - self._centres) / self._widths) @ self._heights

    def _slope(self, y: Array) -> Array:
        return (1 / np.hypot(y[..., None] - self._centres, self._widths)) @ self._heights


class Axis:
    """One hyperparameter, whose coordinate z is its normal score: its prior's cdf is Phi(z).

    In z every prior is a standard normal, so an infinite range or an infinite density at an
    end needs no care, and the trapezoid rule converges faster than any power of its step.
    A mixture has a `MixtureCoordinate` in place of its score. For any prior, `log_weight` is
    the log density in z, times sqrt(2 pi).
    """

    def __init__(self, source: float | Prior | Distribution | Range) -> None:
        self.source = dist_of(source) if isinstance(source, Prior) else source
        self.is_fixed = isinstance(source, float)

    @property
    def limit(self) -> float:
        """How far out a grid may search."""
        if isinstance(self._map, MixtureCoordinate):
            return self._map.limit
        return self._map.reach if isinstance(self._map, Distribution) else SCORE_LIMIT

    @property
    def probes(self) -> int:
        """The points that a search needs. Under a mixture the posterior can have several peaks."""
        return math.ceil(5 * self.limit) if isinstance(self._map, MixtureCoordinate) else 15

    @property
    def span(self) -> float:
        """How far out a fixed rule goes."""
        is_mixture = isinstance(self._map, MixtureCoordinate)
        return self.limit if is_mixture else min(self.limit, SCORE_LIMIT)

    def at_score(self, z: Array) -> Array:
        return 0 * z + self._map if isinstance(self._map, float) else self._map.at_score(z)

    def score(self, x: Array) -> Array:
        return 0 * x if isinstance(self._map, float) else self._map.score(x)

    def log_weight(self, z: Array) -> Array:
        if isinstance(self._map, MixtureCoordinate):
            return self._map.log_weight(z)
        return self._map.log_slope(z) if isinstance(self._map, Range) else -(z**2) / 2

    @cached_property
    def suits_gauss(self) -> bool:
        """A polynomial density on a finite range needs far fewer nodes by Gauss's rule."""
        if isinstance(self.source, Range):
            return math.isfinite(self.source.high)
        source = self.source
        if not isinstance(source, ParametricDistribution) or math.isinf(source.support[1]):
            return False
        totals = [np.exp(self.by_gauss(n)[1]).sum() for n in GAUSS_SIZES[:2]]
        return all(abs(total - 1) < 1e-12 for total in totals)

    def nodes(self, refinement: int) -> Nodes:
        if self.is_fixed:
            return np.array([self.source]), np.zeros(1), np.zeros(1, bool)
        if isinstance(self.source, MixtureDistribution):
            return self._by_parts(self.source, refinement % len(SCORE_SIZES))
        if refinement < len(GAUSS_SIZES) and self.suits_gauss:
            return self.by_gauss(GAUSS_SIZES[refinement])
        return self.by_score(SCORE_SIZES[refinement % len(SCORE_SIZES)])

    def by_score(self, size: int) -> Nodes:
        z = np.linspace(-self.span, self.span, size * math.ceil(self.span / SCORE_LIMIT))
        return self.at_score(z), self.log_weight(z), np.abs(z) > self.span - 0.4

    def by_gauss(self, size: int) -> Nodes:
        source = self.source
        assert not isinstance(source, float)
        low, high = (source.low, source.high) if isinstance(source, Range) else source.support
        unit, weights = gauss_legendre(size)
        x = low + (high - low) * unit
        log_density = 0 if isinstance(source, Range) else source.log_density(x)
        return x, np.log(weights * (high - low)) + log_density, np.zeros(size, bool)

    @cached_property
    def _map(self) -> float | Distribution | Range | MixtureCoordinate:
        if isinstance(self.source, MixtureDistribution):
            return _mixture_coordinate(self.source)
        return self.source

    @staticmethod
    def _by_parts(mixture: MixtureDistribution, refinement: int) -> Nodes:
        """Each part's own rule, scaled to that part's weight."""
        rules = [_axis(part).by_score(SCORE_SIZES[refinement]) for part in mixture.parts]
        values, log_weights, outermost = map(np.array, zip(*rules, strict=True))
        log_weights += (np.log(mixture.weights) - log_sum(log_weights))[:, None]
        return values.ravel(), log_weights.ravel(), outermost.ravel()


@dataclass(frozen=True)
class Rule:
    values: tuple[Array, ...]  # one flat array for each hyperparameter
    log_weights: Array
    outermost: Array


class Hyperprior:
    """The prior of (a, b), with a quadrature rule for each refinement level."""

    def __init__(self, pair: Pair) -> None:
        self.joint = pair if isinstance(pair, Joint) else None
        sources = (
            joint_distribution(pair).ranges if isinstance(pair, Joint) else map(resolved, pair)
        )
        self.axes = list(map(_axis, sources))
        self.free = {name: i for i, name in enumerate("ab") if not self.axes[i].is_fixed}
        self._rules: dict[int, Rule] = {}
        # Gauss's rule comes first where it suits, with normal scores to fall back on.
        count = len(SCORE_SIZES) * (1 + any(axis.suits_gauss for axis in self.axes))
        self.refinements = range(count if self.free else 1)

    def rule(self, refinement: int) -> Rule:
        if refinement not in self._rules:
            self._rules[refinement] = self.product([axis.nodes(refinement) for axis in self.axes])
        return self._rules[refinement]

    def gauss_rule(self, *sizes: int) -> Rule:
        return self.product([axis.by_gauss(n) for axis, n in zip(self.axes, sizes, strict=True)])

    def product(self, nodes: Sequence[Nodes]) -> Rule:
        (a, log_a, outer_a), (b, log_b, outer_b) = nodes
        i, j = np.divmod(np.arange(len(a) * len(b)), len(b))
        log_weights = log_a[i] + log_b[j] + self.log_coupling(a[i], b[j])
        return Rule((a[i], b[j]), log_weights, outer_a[i] | outer_b[j])

    def log_coupling(self, a: Array, b: Array) -> Array | float:
        return joint_distribution(self.joint).log_density(a, b) if self.joint else 0.0

    def is_proper(self) -> bool:
        rule = self.product([axis.by_score(SCORE_SIZES[2]) for axis in self.axes])
        return self.joint is None or normalised(rule.log_weights)[rule.outermost].sum() < 1e-6


def require_proper(joint: Joint) -> None:
    if not Hyperprior(joint).is_proper():
        raise InputError(
            f"{joint} is improper, or nearly so, and one count cannot make its posterior "
            "proper. Give a and b finite ranges, or a density that falls faster."
        )


_axis = lru_cache(maxsize=256)(Axis)


@lru_cache(maxsize=32)
def _mixture_coordinate(dist: MixtureDistribution) -> MixtureCoordinate:
    coordinate = MixtureCoordinate(dist)
    if coordinate.left_out > 1e-5:
        raise NoExactMethod("a part of the mixture lies within rounding of its own bound")
    return coordinate


class HyperMarginals:
    """The posterior of one hyperparameter in each row, given that row's log evidence."""

    def __init__(
        self,
        hyperprior: Hyperprior,
        index: int,
        log_evidence: Callable[[Rule], Array],
        accuracy: Accuracy,
    ) -> None:
        self.hyperprior, self.index, self.log_evidence = hyperprior, index, log_evidence
        self.axis, self.accuracy = hyperprior.axes[index], accuracy
        self._tables: dict[int, tuple[Array, Tabulated]] = {}

    @cached_property
    def mean(self) -> Array:
        return self._refine(lambda x, table: steady_mean(x, table.density), tolerance=1e-3)

    def quantile(self, probability: float) -> Array:
        def score(_: Array, table: Tabulated) -> Array:
            return (2 * table.quantile(probability) / table.last - 1) * self.axis.span

        return self.axis.at_score(self._refine(score, absolute=True))

    def cdf(self, x: Array) -> Array:
        share = (self.axis.score(x) / self.axis.span + 1) / 2
        return self._refine(
            lambda _, table: table.cdf_and_pdf(share * table.last)[0], absolute=True
        )

    def _refine(
        self,
        statistic: Callable[[Array, Tabulated], Array],
        tolerance: float = COARSE_TOLERANCE,
        absolute: bool = False,
    ) -> Array:
        refinements = range(max(len(self.hyperprior.refinements), len(SCORE_SIZES)))
        return self.accuracy.refine(
            lambda r: statistic(*self._table(r)), refinements, tolerance, absolute
        )

    def _table(self, refinement: int) -> tuple[Array, Tabulated]:
        if refinement not in self._tables:
            nodes = [axis.nodes(refinement) for axis in self.hyperprior.axes]
            nodes[self.index] = self.axis.by_score(81 + 48 * refinement)
            rule = self.hyperprior.product(nodes)
            weights = normalised(rule.log_weights + self.log_evidence(rule))
            weights = weights.reshape(len(weights), *(len(x) for x, _, _ in nodes))
            table = Tabulated(weights.sum(axis=2 - self.index))
            self._tables[refinement] = nodes[self.index][0], table
        return self._tables[refinement]


class HasCdf(Protocol):
    def cdf(self, value: Array) -> Array: ...


def part_weights(prior: Mixture, posterior: HasCdf, labels: list[str]) -> Table:
    """The prior and posterior weight of each part, for each of the variable's elements.

    Given the value, a part's weight is its share of the prior density there, whatever the data.
    So its posterior weight is the posterior mean of that share. `prior` must be `resolved`.
    """
    dist = dist_of(prior)
    assert isinstance(dist, MixtureDistribution)
    coordinate = MixtureCoordinate(dist)
    edges = coordinate.at_score(np.linspace(-coordinate.limit, coordinate.limit, 2**13 + 1))
    shares = normalised(np.maximum(dist.log_terms((edges[1:] + edges[:-1]) / 2), -1e300))

    def weigh(first: int, last: int, below: Array, above: Array) -> Array:
        """Halve a range until the shares hardly change in it, or the posterior is not there."""
        within, middle = shares[first:last], (first + last) // 2
        if last - first == 1 or np.ptp(within, axis=0).max() * (above - below).max() < 5e-5:
            return (above - below)[:, None] * within.mean(axis=0)
        cdf = np.clip(posterior.cdf(np.full(len(labels), edges[middle])), below, above)
        return weigh(first, middle, below, cdf) + weigh(middle, last, cdf, above)

    weights = weigh(0, len(shares), np.zeros(len(labels)), np.ones(len(labels)))
    return {
        "parameter": np.repeat(np.array(labels, dtype=object), len(dist.parts)),
        "part": np.array([str(part) for part in prior.parts] * len(labels), dtype=object),
        "prior_weight": np.tile(dist.weights, len(labels)),
        "posterior_weight": weights.ravel(),
    }
