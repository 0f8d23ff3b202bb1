"""A grid that finds and follows a posterior in two parameters, however narrow or curved.

Each parameter's coordinate is its prior's normal score. The outer one gets the range where
its marginal has any mass, and at each of its nodes the inner one gets a range of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import ndtri

from zfb.integrate.axes import Axis
from zfb.integrate.mixture import MixturePosterior, OnLogScale
from zfb.integrate.quadrature import Accuracy, Tabulated, steady_mean
from zfb.integrate.special import log_sum, normalised
from zfb.logits import LARGEST_MEAN
from zfb.values import Array

GRID_TOLERANCE = 5e-4
SIZES = ((25, 49), (37, 73), (55, 109), (83, 163), (125, 245), (187, 367), (281, 551))
_DEPTH = 26.0  # a log density this far under its peak counts as nothing
_NEAR = 2.0  # on the log scale
_MAX_VALUES = 2_000_000
_TABLE_SCORES = np.linspace(-5, 5, 401)


@dataclass(frozen=True)
class Nodes:
    outer: Array  # (J, 1)
    inner: Array  # (J, M)
    log_weights: Array  # (J, M)

    @cached_property
    def weights(self) -> Array:
        return normalised(self.log_weights.ravel()).reshape(self.log_weights.shape)

    @cached_property
    def conditional(self) -> Tabulated:
        return Tabulated(normalised(self.log_weights))


@dataclass(eq=False)
class BaseGrid(ABC):
    """What the marginals need of a grid: nodes at each of the `SIZES`, and their outer axis.

    The outer scores are centre + width * sinh(u), for evenly spaced u within `span`. This crowds
    the nodes round the peak, and lets them spread over a long tail.
    """

    axes: tuple[Axis, ...]  # the outer one first
    centre: float
    width: float
    span: Array
    sample_size: tuple[int, int]  # the size whose nodes serve as a weighted sample
    accuracy: Accuracy

    @abstractmethod
    def nodes(self, size: tuple[int, int]) -> Nodes: ...

    @abstractmethod
    def log_evidence(self) -> float: ...

    def outer_score(self, share: Array) -> Array:
        return self.centre + self.width * np.sinh(self.span[0] + share * np.ptp(self.span))

    def outer_share(self, score: Array) -> Array:
        warped = np.arcsinh((score - self.centre) / self.width)
        return (warped - self.span[0]) / np.ptp(self.span)


class Grid(BaseGrid):
    """`log_density(outer, inner)` is what multiplies the two axes' own priors."""

    axes: tuple[Axis, Axis]

    def __init__(self, outer: Axis, inner: Axis, log_density: Callable[..., Array]) -> None:
        self.axes, self._log_density = (outer, inner), log_density
        self._nodes: dict[tuple[int, int], Nodes] = {}
        self._scores: dict[tuple[int, int], Array] = {}  # of the inner nodes
        self.log_offset = 0.0  # a constant that `log_density` leaves out

        def marginal(z: Array) -> Array:
            return outer.log_weight(z) + log_sum(self._slices(z[0], inner.probes)[1])[None]

        centre, width, span = 0.0, 1.0, np.zeros(2)
        if not outer.is_fixed:
            z, values = (x[0] for x in zoom(marginal, 1, outer))
            weights = normalised(values)
            centre = float(weights @ z)
            width = 2 * max(np.sqrt(weights @ (z - centre) ** 2), (z[1] - z[0]) / 4)
            span = np.arcsinh((z[[0, -1]] - centre) / width)
        sample_size = SIZES[-1] if outer.is_fixed else SIZES[2]
        super().__init__(self.axes, centre, width, span, sample_size, Accuracy())
        weights = self.nodes(SIZES[0]).weights
        at_edge = [weights[:, [0, -1]].sum() * (not inner.is_fixed)]
        at_edge.append(weights[[0, -1]].sum() * (not outer.is_fixed))
        self.accuracy.require_contained(max(at_edge), 1e-6)

    def nodes(self, size: tuple[int, int]) -> Nodes:
        if size not in self._nodes:
            outer, inner = self.axes
            warped = np.linspace(self.span[0], self.span[1], 1 if outer.is_fixed else size[0])
            z = self.centre + self.width * np.sinh(warped)
            inner_z, log_weights = self._slices(z, size[1])
            log_weights += (outer.log_weight(z) + np.log(np.cosh(warped)))[:, None]
            values = outer.at_score(z)[:, None], inner.at_score(inner_z)
            self._nodes[size], self._scores[size] = Nodes(*values, log_weights), inner_z
        return self._nodes[size]

    def log_evidence(self) -> float:
        """The log of the integral of `log_density` over the priors."""
        free = sum(not axis.is_fixed for axis in self.axes)

        def log_integral(size: tuple[int, int]) -> Array:
            step = 1 if self.axes[0].is_fixed else self.width * np.ptp(self.span) / (size[0] - 1)
            return log_sum(self.nodes(size).log_weights.ravel()) + np.log(step)

        rough = log_integral(SIZES[0])
        tolerance = GRID_TOLERANCE + 1e-13 * abs(float(rough))
        total = self.accuracy.refine(log_integral, SIZES[1:], tolerance, absolute=True)
        return float(total + self.log_offset - free * np.log(2 * np.pi) / 2)

    def landmarks(self) -> tuple[Array, Array]:
        """Outer (3, 1) and inner (3, 3) values at the posterior's middle, and towards its edges."""
        nodes, shares = self.nodes(SIZES[0]), np.array([0.05, 0.5, 0.95])
        rows = np.searchsorted(nodes.weights.sum(axis=1).cumsum(), shares)
        columns = (nodes.conditional.cumulative[rows, None] < shares[:, None]).sum(axis=-1)
        return nodes.outer[rows], nodes.inner[rows[:, None], columns]

    def at_scores(self, size: tuple[int, int], outer: Array, inner: Array) -> tuple[Array, Array]:
        """The values at these normal scores of the outer marginal, and of the inner given it."""
        from scipy.ndimage import map_coordinates

        nodes, last = self.nodes(size), size[0] - 1
        row = np.zeros(len(outer))
        if not self.axes[0].is_fixed:
            marginal = Tabulated(nodes.weights.sum(axis=1)[None]).cumulative[0]
            row = np.interp(outer, _as_scores(marginal), np.arange(last + 1))
        slices = zip(_as_scores(nodes.conditional.cumulative), self._scores[size], strict=True)
        table = np.array([np.interp(_TABLE_SCORES, *pair) for pair in slices])
        column = np.interp(inner, _TABLE_SCORES, np.arange(len(_TABLE_SCORES)))
        z = map_coordinates(table, [row, column], order=1, mode="nearest")
        knots = np.linspace(z.min(), z.max(), 4097)  # some priors' quantiles are slow
        values = np.interp(z, knots, self.axes[1].at_score(knots))
        return self.axes[0].at_score(self.outer_score(row / last)), values

    def _slices(self, outer_z: Array, size: int) -> tuple[Array, Array]:
        """Inner scores for each outer one, and their log weights."""
        outer, inner = self.axes
        x = outer.at_score(outer_z)[:, None]

        def log_density(z: Array) -> Array:
            values = self._log_density(x, inner.at_score(z)) + inner.log_weight(z)
            return np.maximum(values, -1e300)

        if inner.is_fixed:
            return 0 * x, log_density(0 * x)
        z, values = zoom(log_density, len(x), inner)
        if size != inner.probes:
            z = np.linspace(*bracket(z, values), size, axis=-1)
            values = log_density(z)
        return z, values + np.log(np.maximum(z[:, 1:2] - z[:, :1], 1e-300))


def _as_scores(cumulative: Array) -> Array:
    return ndtri(np.clip(np.maximum.accumulate(cumulative, axis=-1), 1e-12, 1 - 1e-12))


def zoom(log_density: Callable[[Array], Array], rows: int, axis: Axis) -> tuple[Array, Array]:
    """Narrow a range for each row to where it has any mass."""
    low, high = np.full(rows, -axis.limit), np.full(rows, axis.limit)
    for _ in range(30):
        z = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, axis.probes)
        values = log_density(z)
        low, high = bracket(z, values)
        peak = values.max(axis=1)
        # Beyond 1e9, a log density has too few digits left to say where its peak is.
        is_hopeless = peak < peak.max() - 1e9
        if np.all((high - low > 0.6 * (z[:, -1] - z[:, 0])) | is_hopeless):
            break
    return z, values


def bracket(z: Array, values: Array, depth: float = _DEPTH) -> tuple[Array, Array]:
    matters = values >= values.max(axis=1, keepdims=True) - depth
    first, last = matters.argmax(axis=1), z.shape[1] - 1 - matters[:, ::-1].argmax(axis=1)
    rows = np.arange(len(z))
    return z[rows, np.maximum(first - 1, 0)], z[rows, np.minimum(last + 1, z.shape[1] - 1)]


def sum_over_rows(term: Callable[[slice], Array], counts: Array, nodes: int) -> Array:
    """Sum counts * term(rows) over the last axis, in blocks, so that memory stays bounded."""
    block = max(_MAX_VALUES // nodes, 1)
    blocks = (slice(start, start + block) for start in range(0, len(counts), block))
    return sum((term(rows) @ counts[rows] for rows in blocks), np.zeros(()))


class Outer:
    """The marginal of the outer parameter."""

    def __init__(self, grid: BaseGrid, sizes: tuple[tuple[int, int], ...] = SIZES) -> None:
        self.grid, self.sizes, self.accuracy = grid, sizes, grid.accuracy

    @cached_property
    def mean(self) -> Array:
        def mean(size: tuple[int, int]) -> Array:
            nodes = self.grid.nodes(size)
            return steady_mean(nodes.outer.T, nodes.weights.sum(axis=1)[None])

        return self.accuracy.refine(mean, self.sizes, 4 * GRID_TOLERANCE)

    def quantile(self, probability: float) -> Array:
        def quantile(size: tuple[int, int]) -> Array:
            table = self._table(size)
            score = self.grid.outer_score(table.quantile(probability) / table.last)
            return self.grid.axes[0].at_score(score)

        return self.accuracy.refine(quantile, self.sizes, GRID_TOLERANCE)

    def cdf(self, value: Array) -> Array:
        share = self.grid.outer_share(self.grid.axes[0].score(value))

        def cdf(size: tuple[int, int]) -> Array:
            table = self._table(size)
            return table.cdf_and_pdf(share * table.last)[0]

        return self.accuracy.refine(cdf, self.sizes, GRID_TOLERANCE, absolute=True)

    def weighted_sample(self) -> tuple[Array, Array]:
        """Values and weights, on the same nodes as those of every `Derived`."""
        nodes = self.grid.nodes(self.grid.sample_size)
        return np.broadcast_to(nodes.outer, nodes.weights.shape).ravel(), nodes.weights.ravel()

    def _table(self, size: tuple[int, int]) -> Tabulated:
        return Tabulated(self.grid.nodes(size).weights.sum(axis=1)[None])


class Derived(MixturePosterior):
    """Positive quantities that, for each outer value, rise or fall with the inner one.

    `log_values(outer, inner)` gives an array (quantities, J, M). With `as_probability` they are
    cumulative hazards H, and the marginals are those of 1 - exp(-H). `is_life` says that more
    is better.
    """

    def __init__(
        self,
        grid: BaseGrid,
        log_values: Callable[..., Array],
        as_probability: bool = False,
        is_life: bool = False,
    ) -> None:
        self.is_life, self._sample_size = is_life, grid.sample_size
        made: dict[tuple[int, int], tuple[Array, _Slices]] = {}

        def components(size: tuple[int, int]) -> tuple[Array, _Slices]:
            if size not in made:
                nodes = grid.nodes(size)
                slices = _Slices(nodes, log_values(nodes.outer, nodes.inner), as_probability)
                made[size] = nodes.weights.sum(axis=1)[None], slices
            return made[size]

        super().__init__(components, SIZES, grid.accuracy, GRID_TOLERANCE)

    @cached_property
    def mean(self) -> Array:
        def mean(size: tuple[int, int]) -> Array:
            weights, slices = self.components(size)
            return slices.mean(weights)

        return self.accuracy.refine(mean, self.refinements, 4 * GRID_TOLERANCE)

    def judged(self, x: Array, probability: float) -> Array:
        """After no failure, an optimistic limit can lie dozens of powers of ten from the centre.

        There it is the prior's and its digits mean nothing, so fewer are asked for. The limits
        that a decision rests on, at the other end, are always held to the full tolerance.
        """
        if (probability > 0.5) != self.is_life or probability == 0.5:
            return super().judged(x, probability)
        weights, slices = self.components(SIZES[0])
        distance = x - slices.start(weights, 0.5)
        far = np.maximum(np.abs(distance), _NEAR)
        return np.where(
            far > _NEAR, np.sign(distance) * _NEAR * (4 - (_NEAR / far) ** 3) / 3, distance
        )

    def weighted_sample(self) -> tuple[Array, Array]:
        """Values and weights of the first quantity, for expectations."""
        slices = cast(_Slices, self.components(self._sample_size)[1])
        return slices.to_value(slices.x[0].ravel()), slices.nodes.weights.ravel()


def _weighted_sum(values: Array, weights: Array) -> Array:
    """values @ weights, without BLAS, whose threads would spin for longer than this takes."""
    return np.einsum("...j,j", values, weights)


class _Slices(OnLogScale):
    def __init__(self, nodes: Nodes, x: Array, as_probability: bool) -> None:
        self.nodes, self.x, self.as_probability = nodes, np.clip(x, -1e6, 1e6), as_probability
        self.sign = 1 if (self.x[..., -1] - self.x[..., 0]).sum() >= 0 else -1
        self._flat = self.x.reshape(len(x), -1)

    @cached_property
    def _increasing(self) -> Array:
        return self.x if self.sign > 0 else -self.x

    def mean(self, weights: Array) -> Array:
        weights = self.nodes.weights.ravel()
        if self.as_probability:  # one quantity at a time, since a grid can have millions of nodes
            return np.array([_weighted_sum(self.to_value(x), weights) for x in self._flat])
        mean = steady_mean(self.to_value(self._flat), weights)
        return np.where(mean < LARGEST_MEAN, mean, np.nan)

    def start(self, weights: Array, probability: float) -> Array:
        weights = self.nodes.weights.ravel()
        centre = _weighted_sum(self._flat, weights)
        variance = _weighted_sum((self._flat - centre[:, None]) ** 2, weights)
        return centre + ndtri(probability) * np.sqrt(variance)

    def bracket(self) -> tuple[Array, Array]:
        return self.x[..., [0, -1]].min(axis=(1, 2)), self.x[..., [0, -1]].max(axis=(1, 2))

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        target, increasing = self.sign * x, self._increasing
        below = (increasing < target[..., None]).sum(axis=-1)
        cell = np.clip(below - 1, 1, increasing.shape[-1] - 2)
        around = np.take_along_axis(increasing, cell[..., None] + np.array([-1, 0, 1]), axis=-1)
        step = np.maximum(around[..., 2] - around[..., 1], 1e-12)
        share = np.clip((target - around[..., 1]) / step, -1, 1)
        bend = np.clip(1 - (around[..., 1] - around[..., 0]) / step, -1, 1)
        share += np.where(share > 0, share * (1 - share) * bend / 2, 0)
        cdf, pdf = self.nodes.conditional.cdf_and_pdf(cell + share)
        return cdf if self.sign > 0 else 1 - cdf, pdf / step
