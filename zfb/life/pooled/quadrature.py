"""The posterior of a Weibull shape, and of the Gamma(a, b) from which groups draw their rates.

The three lie on a grid of their priors' normal scores. Inside this file a rate is the cumulative
hazard at the effective age, so that it hardly moves with the shape, and x is its log. For each
shape, the posterior of every group's x is tabulated on one axis.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln

from zfb.data.ages import reference_spans
from zfb.errors import NoExactMethod
from zfb.integrate.axes import Axis
from zfb.integrate.grid import bracket, sum_over_rows, zoom
from zfb.integrate.life_distributions import WEIBULL
from zfb.integrate.quadrature import Accuracy, Tabulated
from zfb.integrate.special import log_gamma_ratio, log_rising_factorial, log_sum, normalised
from zfb.life.likelihood import Exposure, LogLikelihood
from zfb.life.pooled.data import GroupedLives
from zfb.values import Array

# Each row has the nodes for the shape, for a and at least for the third parameter, and then the
# steps of the rate axis in one standard deviation.
REFINEMENTS = (
    (21, 17, 27, 1.7),
    (31, 23, 35, 2.2),
    (47, 29, 43, 2.7),
    (71, 35, 51, 3.2),
    (107, 41, 59, 3.7),
    (161, 47, 67, 4.2),
    (241, 53, 75, 4.7),
)
_DEPTH = 18.0  # a log density this far under its peak counts as nothing
_PROBES = 13
_MAX_WORK, _MAX_TABULATED = 1.5e9, 2.5e7


@dataclass(frozen=True)
class Priors:
    """`third` is the prior of b, or of the reliability exp(-a / b). `age` None is effective."""

    shape: Axis
    a: Axis
    third: Axis
    is_on_b: bool
    age: float | None


@dataclass(frozen=True)
class RateAxis:
    """Values of x at positions 0, 1, 2, ...: `step` apart above `knee`, and ever wider below."""

    knee: float
    top: float
    step: float
    _BEND = 8  # positions

    @cached_property
    def x(self) -> Array:
        soft = np.logaddexp(0, self._s)
        return self.knee + self.step * self._BEND * (soft - 1 / soft)

    @cached_property
    def slope(self) -> Array:
        return self.step * (1 + np.logaddexp(0, self._s) ** -2) * expit(self._s)

    def position(self, x: Array) -> tuple[Array, Array]:
        """The position of x, and its derivative."""
        v = np.clip((x - self.knee) / (self.step * self._BEND), -1e12, 1e12)
        soft = np.exp(np.arcsinh(v / 2))
        rise = -np.expm1(-soft)
        position = (soft + np.log(rise) - self._s[0]) * self._BEND
        return position, 1 / (self.step * (1 + soft**-2) * rise)

    @cached_property
    def _s(self) -> Array:
        width = self.step * self._BEND
        return np.arange(-np.log(1e5 / width), (self.top - self.knee) / width + 1, 1 / self._BEND)


@dataclass(frozen=True)
class PoolNodes:
    scores: tuple[Array, Array, Array]  # of the shape (K), a (A) and the third (K, A, B)
    shape: Array  # (K)
    log_age: Array  # (K): the effective age
    weights: Array  # (K, A, B)
    log_evidence: float
    rate_axis: RateAxis
    groups: Tabulated  # x on the rate axis: a row for each group, and within that for each shape
    new_group: Tabulated
    a: Array  # (A)
    log_b: Array  # (K, A, B)


class LifePool:
    """The rows of `basis` place the effective age; `lives` are those observed."""

    def __init__(self, priors: Priors, lives: GroupedLives, basis: GroupedLives) -> None:
        self.priors, self.lives, self.accuracy = priors, lives, Accuracy()
        self._basis, self._nodes = Exposure(*reference_spans(basis)), dict[int, PoolNodes]()
        self._likelihood = LogLikelihood(WEIBULL, lives.timed)
        # Where intervals are only likened to counts, the search allows for a wider posterior.
        self._depth = _DEPTH * (1.3 if len(lives.found.count) else 1)
        self._search()
        self.refinements = [
            refinement for refinement in range(len(REFINEMENTS)) if self._is_affordable(refinement)
        ]
        if len(self.refinements) < 2:
            raise NoExactMethod(
                "the grid would be too large: the groups or their intervals are very many, or a "
                "is so high that the groups are alike, as the lifetime model takes them to be"
            )
        weights = self.nodes(0).weights
        at_edge = max(weights.take([0, -1], i).sum() * (weights.shape[i] > 1) for i in range(3))
        if len(lives.found.count) and at_edge > 1e-5:
            raise NoExactMethod("the grid could not enclose the posterior of these intervals")
        self.accuracy.require_contained(at_edge, 1e-5)

    def log_shift(self, shape: Array, log_age: Array) -> Array:
        """From x to the log of the cumulative hazard at the age of the prior."""
        return 0 * shape if self.priors.age is None else shape * (np.log(self.priors.age) - log_age)

    def nodes(self, refinement: int) -> PoolNodes:
        if refinement not in self._nodes:
            self._nodes[refinement] = self._integrate(*self._sizes(refinement))
        return self._nodes[refinement]

    def _search(self) -> None:
        """Narrow the ranges of the shape and of a, and see how fine the grid must be."""
        axes = self.priors.shape, self.priors.a
        self._ranges = [np.array([-axis.limit, axis.limit]) for axis in axes]
        for _ in range(30):
            rough = self._rough(_PROBES, _PROBES)
            values, before = log_sum(rough.log_weights), self._ranges
            self._ranges = [
                self._range(rough.scores[i], values.max(axis=1 - i)).clip(-axis.limit, axis.limit)
                for i, axis in enumerate(axes)
            ]
            pairs = zip(self._ranges, before, strict=True)
            if all(np.abs(new - old).max() <= np.ptp(old) / 5 for new, old in pairs):
                break
        weights = normalised(rough.log_weights.ravel()).reshape(rough.log_weights.shape)
        k, i, j = np.nonzero(weights > 1e-6)
        a, b = rough.a[i, None], np.exp(rough.log_b[k, i, j, None])
        counts = a + np.c_[rough.failures[k], 0 * k]
        centres = np.log(counts + 0.5) - np.log(b + np.c_[rough.exposure[k], 0 * k])
        self._knee = float(centres.min())
        self._top = float((centres + np.log1p(np.sqrt(40 / (counts + 0.5)) + 20 / counts)).max())
        k, i = np.nonzero(weights.sum(axis=2) > 3e-3)
        self._narrowest = (rough.a[i].max() + self.lives.failures.max() + 1) ** -0.5
        # Each node gives a rate a Gamma of its own, and neighbours' Gammas must overlap.
        self._overlap = float((np.ptp(rough.log_b[k, i], axis=-1) * np.sqrt(rough.a[i])).max())

    def _range(self, z: Array, values: Array) -> Array:
        """An end that was narrowed too far, before the other range was known, moves out."""
        is_cut = values[[0, -1]] > values.max() - self._depth
        ends = np.ravel(bracket(z[None], values[None], self._depth))
        return ends + is_cut * np.ptp(z) * np.array([-0.25, 0.25])

    def _sizes(self, refinement: int) -> tuple[int, int, int, RateAxis]:
        shapes, spreads, thirds, fineness = REFINEMENTS[refinement]
        thirds = max(thirds, int(self._overlap * fineness / 4))
        return shapes, spreads, thirds, RateAxis(self._knee, self._top, self._narrowest / fineness)

    def _is_affordable(self, refinement: int) -> bool:
        *sizes, rate_axis = self._sizes(refinement)
        axes, groups = (self.priors.shape, self.priors.a, self.priors.third), len(self.lives.names)
        k, a, b = (1 if axis.is_fixed else n for axis, n in zip(axes, sizes, strict=True))
        values = k * ((rate_axis.top - rate_axis.knee) / rate_axis.step + 100)
        work = values * (a * b * (1 + groups / 50) + 4 * len(self.lives.found.count))
        return work < _MAX_WORK and values * groups < _MAX_TABULATED

    def _rough(self, shapes: int, spreads: int, thirds: int = 0) -> "_Rough":
        """The grid with the rates integrated out in closed form, as if intervals were counts."""
        priors, lives, (timed, found) = (
            self.priors,
            self.lives,
            (self.lives.timed, self.lives.found),
        )
        z_shape, z_a = (
            np.zeros(1) if axis.is_fixed else np.linspace(ends[0], ends[1], n)
            for axis, ends, n in zip(
                (priors.shape, priors.a), self._ranges, (shapes, spreads), strict=True
            )
        )
        shape, a = priors.shape.at_score(z_shape).clip(1e-7, 1e7), priors.a.at_score(z_a)
        a, log_age = a.clip(1e-300, 1e300), self._basis.log_total(shape) / shape
        pairs = list(zip(shape, log_age, strict=True))
        failures, exposure = np.stack([lives.as_counts(*pair) for pair in pairs], axis=1)
        # What the lives' likelihood has beside that of the counts.
        rest = self._likelihood.failing_at(log_age, 1 / shape)
        likened = np.zeros(len(shape))
        for k, pair in enumerate(pairs if len(found.count) else ()):
            rate = (failures[k] + 0.1) / (exposure[k] + 0.01)
            y = np.maximum(rate[found.group] * lives.widths(*pair), 1e-300)
            likened[k] = found.count @ np.log(-np.expm1(-y))
            likened[k] -= (failures[k] - timed.total()) @ np.log(rate)
            likened[k] += (exposure[k] - lives.exposure(*pair)) @ rate
        outer = (priors.shape.log_weight(z_shape) + rest)[:, None] + priors.a.log_weight(z_a)
        shift, along = self.log_shift(shape, log_age)[:, None, None], a[:, None]
        rising = log_rising_factorial(along, failures[:, None]).sum(axis=-1) + likened[:, None]

        def log_b(z: Array) -> Array:
            third = np.maximum(priors.third.at_score(z), 1e-320)
            b = third if priors.is_on_b else along / np.maximum(-np.log(third), 1e-100)
            return (np.log(b) + shift).clip(-300, 300)

        def inner(z: Array) -> Array:
            z = z.reshape(len(shape), len(a), -1)
            at = log_b(z)[..., None]
            b = np.exp(at)

            def terms(rows: slice) -> Array:
                d, t = failures[:, None, None, rows], exposure[:, None, None, rows]
                return -(along[..., None] + d) * np.log1p(t / b) - d * at

            total = sum_over_rows(terms, np.ones(len(lives.names)), 2 * z.size)
            total = total + priors.third.log_weight(z) + rising[..., None]
            # Far out in a prior's tail its quantile may be NaN, and there is no mass.
            return np.fmax(total, -1e300).reshape(-1, z.shape[-1])

        z = np.zeros((outer.size, 1))
        if priors.third.is_fixed:
            values, step = inner(z), 1 + z
        else:
            z, values = zoom(inner, outer.size, priors.third)
            if thirds:
                z = np.linspace(*bracket(z, values, self._depth), thirds, axis=-1)
                values = inner(z)
            step = np.maximum(z[:, 1:2] - z[:, :1], 1e-300) / np.sqrt(2 * np.pi)
        size = (len(shape), len(a), -1)
        log_weights = (values + np.log(step)).reshape(size) + outer[..., None]
        for scores in z_shape, z_a:
            log_weights += np.log(np.diff(scores[:2]) / np.sqrt(2 * np.pi)).sum()
        z = z.reshape(size)
        counts = failures, exposure, likened
        return _Rough((z_shape, z_a, z), shape, log_age, a, log_b(z), log_weights, *counts)

    def _integrate(self, shapes: int, spreads: int, thirds: int, rate_axis: RateAxis) -> PoolNodes:
        rough, lives, found = self._rough(shapes, spreads, thirds), self.lives, self.lives.found
        x, log_weights, groups = rate_axis.x, rough.log_weights, len(lives.names)
        least, has_intervals = log_weights.max() - self._depth - 3, np.unique(found.group)
        densities = np.ones((groups + 1, len(rough.shape), len(x)))
        for k, pair in enumerate(zip(rough.shape, rough.log_age, strict=True)):
            i, j = np.nonzero(log_weights[k] > least)
            log_weight, log_weights[k] = log_weights[k, i, j], -np.inf
            if not len(i):
                continue
            a, log_b = rough.a[i, None], rough.log_b[k, i, j, None]
            prior, own = _prior_density(a, log_b, x), _log_likelihoods(lives, *pair, x)
            peak = own.max(axis=1)
            likelihood = (
                np.exp(np.maximum(own - peak[:, None], -300)) * rate_axis.slope
            )  # (groups, x)
            evidence = prior @ likelihood.T
            if len(found.count):  # the true evidence of these groups replaces its likeness
                counts = rough.failures[k, has_intervals], rough.exposure[k, has_intervals]
                true = np.log(evidence[:, has_intervals]) + peak[has_intervals]
                likeness = log_gamma_ratio(a, np.exp(log_b), *counts)
                log_weight += (true - likeness).sum(axis=1) - rough.likened[k]
            log_weights[k, i, j], weight = log_weight, normalised(log_weight)
            densities[:-1, k] = likelihood * ((weight / evidence.T) @ prior)
            densities[-1, k] = rate_axis.slope * (weight @ prior)
        total = float(log_sum(log_weights.ravel()))
        weights = np.exp(log_weights - total)
        rates = Tabulated(densities[:-1].reshape(-1, len(x))), Tabulated(densities[-1])
        return PoolNodes(
            rough.scores,
            rough.shape,
            rough.log_age,
            weights,
            total,
            rate_axis,
            *rates,
            rough.a,
            rough.log_b,
        )

    def drawn(self, nodes: PoolNodes, chosen: Array, group: int) -> Array:
        """A seeded draw of a group's x at each of these nodes, which are sorted.

        An index after the last group's stands for a new one.
        """
        own, rng = self.lives.only(self.lives.group == group), np.random.default_rng(group)
        k, i, j = np.unravel_index(chosen, nodes.weights.shape)
        if not len(own.found.count):  # then its rate is a Gamma
            pairs = zip(nodes.shape, nodes.log_age, strict=True)
            exposure = np.array([own.exposure(*pair).sum() for pair in pairs])
            a = nodes.a[i] + own.failures.sum()
            # A Gamma(a) is a Gamma(a + 1) times U^(1 / a), whose log does not underflow.
            log_gamma = np.log(rng.gamma(a + 1)) - rng.exponential(size=len(a)) / a
            return log_gamma - np.log(np.exp(nodes.log_b[k, i, j]) + exposure[k])
        axis, found = replace(nodes.rate_axis, step=nodes.rate_axis.step / 4), []
        own = replace(own, names=own.names[:1], group=0 * own.group)
        for shape in np.unique(k):
            distinct, row = np.unique(chosen[k == shape], return_inverse=True)
            place = np.unravel_index(distinct, nodes.weights.shape)
            prior = _prior_density(nodes.a[place[1], None], nodes.log_b[place][:, None], axis.x)
            (logs,) = _log_likelihoods(own, nodes.shape[shape], nodes.log_age[shape], axis.x)
            table = Tabulated(prior * np.exp(np.maximum(logs - logs.max(), -300)) * axis.slope)
            # All rows are inverted at once, laid end to end.
            ends = np.maximum.accumulate(table.cumulative.clip(0, 1), axis=1)
            ends += 2 * np.arange(len(ends))[:, None]
            shares = 2 * row + rng.random(len(row))
            found.append(np.interp(shares, ends.ravel(), np.tile(axis.x, len(ends))))
        return np.concatenate(found)


def _prior_density(a: Array, log_b: Array, x: Array) -> Array:
    """An array (nodes, x)."""
    y = np.minimum(x + log_b, 700)
    return np.exp(np.maximum(a * y - np.exp(y) - gammaln(a), -300))


def _log_likelihoods(lives: GroupedLives, shape: float, log_age: float, x: Array) -> Array:
    """An array (groups, x), without the terms that are free of x."""
    rate, found = np.exp(x), lives.found
    own = np.outer(lives.timed.total(), x) - np.outer(lives.exposure(shape, log_age), rate)
    if len(found.count):
        has_intervals, firsts = np.unique(found.group, return_index=True)
        y = np.maximum(np.outer(lives.widths(shape, log_age), rate), 1e-300)
        own[has_intervals] += np.add.reduceat(found.count[:, None] * np.log(-np.expm1(-y)), firsts)
    return own


@dataclass(frozen=True)
class _Rough:
    scores: tuple[Array, Array, Array]
    shape: Array
    log_age: Array
    a: Array
    log_b: Array  # (K, A, B)
    log_weights: Array
    failures: Array  # (K, groups), as is `exposure`
    exposure: Array
    likened: Array  # (K): the log likelihood's constant that makes counts like the intervals
