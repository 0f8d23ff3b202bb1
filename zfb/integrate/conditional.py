"""Conditional quadrature of a posterior in up to four parameters.

Each parameter's coordinate is its prior's normal score. For each value of the outer one, the
others are centred and whitened by their own moments. They are then rotated, so that the grid's
lines run in the direction in which the quantity of interest changes fastest. Its distribution is
an integral along each line and a smooth sum across them, however far it is extrapolated.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from zfb.integrate.axes import Axis
from zfb.integrate.grid import GRID_TOLERANCE, SIZES, BaseGrid, Derived, Nodes, Outer
from zfb.integrate.importance import quietly
from zfb.integrate.quadrature import Accuracy, Tabulated
from zfb.integrate.special import log_sum, normalised
from zfb.priors.prior import Prior
from zfb.values import Array

# From the outer value (J, 1) and the inner ones (k, J, P): the log likelihood, and the quantity.
Density = Callable[[Array, Array], tuple[Array, Array]]
QUANTITY = 0  # among the targets, the inner parameters follow it

# Nodes on the outer axis, across the lines and along them. Across them the integrand is smooth.
_FIRST_SIZES = np.array([21, 12, 37])
# Their growth with each refinement level, by the number of free parameters.
_GROWTH = {1: [1, 1, 1.7], 2: [1.5, 1.5, 1.5], 3: [1.4, 1.25, 1.33], 4: [1.33, 1.09, 1.18]}
_SAMPLE_LEVEL = {1: 6, 2: 3, 3: 1, 4: 0}
_REACH, _DEPTH, _STEP = 14.0, 20.0, 0.004  # in standard deviations, log density and scores
_BLOCK = 16_000  # points at a time, so that the density's arrays stay in the processor's cache


class Frames(NamedTuple):
    """For each outer score, the inner scores are about mean + root @ (a standard normal)."""

    mean: Array  # (J, k)
    root: Array  # (J, k, k)
    log_mass: Array  # (J,)
    gradients: Array  # (targets, J, k), in whitened terms


class Space:
    """Locates the posterior. A `ConditionalGrid` then covers it, for one target at a time."""

    def __init__(self, outer: float | Prior, inner: Sequence[Prior], density: Density) -> None:
        self.outer, self.inner, self._density = Axis(outer), list(map(_tabulated, inner)), density
        self.free, self.accuracy = len(inner) + (not self.outer.is_fixed), Accuracy()
        self._rows: dict[int, tuple[Array, Array, Frames]] = {}
        for limit in min(8, self.outer.limit), self.outer.limit:
            self._z, self._frames = self._zoom(limit)
            if np.abs(self._z).max() < limit:
                break
        weights, z = normalised(self._frames.log_mass), self._z
        self.centre = float(weights @ z)
        self.width = 2 * max(np.sqrt(weights @ (z - self.centre) ** 2), np.ptp(z) / 56, 1e-300)
        self.span = np.arcsinh((z[[0, -1]] - self.centre) / self.width)

    def sizes(self, size: tuple[int, int]) -> list[int]:
        growth = np.array(_GROWTH[self.free]) ** SIZES.index(size)
        return np.round(_FIRST_SIZES * growth).astype(int).tolist()

    def rows(self, count: int) -> tuple[Array, Array, Frames]:
        """Outer scores, their log weights, and their frames."""
        if self.outer.is_fixed:
            return self._z, np.zeros(1), self._frames
        if count not in self._rows:
            warped, step = np.linspace(self.span[0], self.span[1], count, retstep=True)
            z = self.centre + self.width * np.sinh(warped)
            log_steps = np.log(self.width * step * np.cosh(warped) / np.sqrt(2 * np.pi))
            nearest = np.abs(z[:, None] - self._z).argmin(axis=1)
            start = self._frames.mean[nearest], self._frames.root[nearest]
            self._rows[count] = z, log_steps, self._standardize(z, *start)
        return self._rows[count]

    def evaluate(self, z: Array, mean: Array, root: Array, u: Array) -> tuple[Array, Array, Array]:
        """At the whitened points u (k, P): the log density, the scores, and the values.

        The values are an array (targets, J, P).
        """
        scores = (mean[..., None] + root @ u).swapaxes(0, 1)
        values = np.array([axis.at(x) for axis, x in zip(self.inner, scores, strict=True)])
        log_density, quantity = self._density(self.outer.at_score(z)[:, None], values)
        log_prior = sum(axis.log_prior(x) for axis, x in zip(self.inner, scores, strict=True))
        by_row = self.outer.log_weight(z) + np.linalg.slogdet(root)[1]
        log_density = np.fmax(log_density + log_prior + by_row[:, None], -1e300)
        return log_density, scores, np.concatenate([quantity[None], values])

    def _zoom(self, limit: float) -> tuple[Array, Frames]:
        z = np.zeros(1) if self.outer.is_fixed else np.linspace(-limit, limit, self.outer.probes)
        roots = np.diag([1.0 if axis.probes <= 15 else axis.limit / 4 for axis in self.inner])
        start = np.zeros((len(z), len(roots))), np.tile(roots, (len(z), 1, 1))
        for _ in range(30):
            frames = self._standardize(z, *start)
            kept = np.flatnonzero(frames.log_mass > frames.log_mass.max() - _DEPTH)
            low, high = z[max(kept[0] - 1, 0)], z[min(kept[-1] + 1, len(z) - 1)]
            if high - low >= 0.75 * np.ptp(z) or not len(z) > 1:
                break
            before, z = z, np.linspace(low, high, len(z))
            nearest = kept[np.abs(z[:, None] - before[kept]).argmin(axis=1)]
            start = frames.mean[nearest], frames.root[nearest]
        return z, frames

    @quietly()
    def _standardize(self, z: Array, mean: Array, root: Array) -> Frames:
        """Move and shrink a small grid until the posterior on it is about standard normal."""
        k, log_mass = len(self.inner), np.full(len(z), -np.inf)
        u, log_steps = _product(6.0, [(25, 13, 9)[k - 1]] * k)
        for _ in range(60):
            log_weights, _, values = self.evaluate(z, mean, root, u)
            before, log_mass = log_mass, log_sum(log_weights + log_steps)
            weights = normalised(log_weights + log_steps)
            shift = weights @ u.T
            # The floor keeps a step from shrinking too far, and more of it is kept when moving.
            spread = (u * weights[:, None]) @ u.T - 0.7 * shift[:, None] * shift[..., None]
            spread += 0.08 * np.eye(k)
            is_off = np.abs(np.c_[shift, (spread - np.eye(k)).reshape(len(z), -1)]).max(1) > 0.3
            gap = log_mass.max() - log_mass
            if not np.any(is_off & ((gap < _DEPTH + 10) | (log_mass - before > gap / 5))):
                break
            mean, root = mean + (root @ shift[..., None])[..., 0], root @ np.linalg.cholesky(spread)
        targets = np.clip(values, -1e50, 1e50) * weights
        gradients = targets @ u.T - targets.sum(axis=-1, keepdims=True) * shift
        return Frames(mean, root, log_mass, gradients)


class ConditionalGrid(BaseGrid):
    """A grid whose inner values are an array (targets, lines, nodes), increasing in one target.

    With `mix`, a weight for each target, the lines follow that sum of them instead.
    """

    def __init__(self, space: Space, target: int = QUANTITY, mix: Array | None = None) -> None:
        sample_size = SIZES[_SAMPLE_LEVEL[space.free]]
        axes, width = (space.outer, *space.inner), float(space.width)
        super().__init__(axes, space.centre, width, space.span, sample_size, space.accuracy)
        self.space = space
        self._nodes: dict[tuple[int, int], Nodes] = {}
        self.target = target if mix is None else None
        self.mix = np.eye(len(space.inner) + 1)[target] if mix is None else mix

    def nodes(self, size: tuple[int, int]) -> Nodes:
        if size not in self._nodes:
            self._nodes[size] = nodes = self._lines(size)
            if self.target == QUANTITY:
                nodes.inner[QUANTITY] = self.increasing(nodes, nodes.inner[QUANTITY])
        return self._nodes[size]

    @quietly()
    def _lines(self, size: tuple[int, int]) -> Nodes:
        """Most lines pass far from the posterior, and are dropped as soon as that is known."""
        space, (count, across, along) = self.space, self.space.sizes(size)
        z, log_row_steps, frames = space.rows(count)
        u, log_steps = _product(_REACH, [across] * (len(space.inner) - 1) + [along])
        root = frames.root @ _rotation(np.tensordot(self.mix, frames.gradients, 1))
        step, least, blocks, whole = max(_BLOCK // u.shape[1], 1), -np.inf, [], []
        for rows in (slice(start, start + step) for start in range(0, len(z), step)):
            log_weights, scores, values = space.evaluate(z[rows], frames.mean[rows], root[rows], u)
            log_weights += log_steps + log_row_steps[rows, None]
            if size == SIZES[0]:
                whole.append((log_weights, scores))
            outer = np.repeat(space.outer.at_score(z[rows]), u.shape[1] // along)[:, None]
            least = max(least, log_weights.max() - _DEPTH - 6)
            values = values.reshape(len(values), -1, along)
            blocks.append(_above(Nodes(outer, values, log_weights.reshape(-1, along)), least))
        if whole:
            log_weights, scores = (np.concatenate(x, axis=-2) for x in zip(*whole, strict=True))
            self._require_contained(log_weights, scores, u)
        blocks = [_above(block, least) for block in blocks]
        return Nodes(
            np.concatenate([block.outer for block in blocks]),
            np.concatenate([block.inner for block in blocks], axis=1),
            np.concatenate([block.log_weights for block in blocks]),
        )

    def along(self, inner: Array, mix: Array) -> Array:
        """The sum mix @ targets at the nodes that have these values, rising along each line."""
        nodes = next(n for n in self._nodes.values() if n.inner is inner)
        return self.increasing(nodes, np.tensordot(mix, inner, 1))

    def increasing(self, nodes: Nodes, x: Array) -> Array:
        """Far out, a quantity can turn back along a line. It is held there instead."""
        peak, x = nodes.log_weights.argmax(axis=1)[:, None], np.clip(x, -1e6, 1e6)
        is_after = np.arange(x.shape[1]) >= peak
        up = np.maximum.accumulate(np.where(is_after, x, -np.inf), axis=1)
        down = np.minimum.accumulate(np.where(is_after, up, x)[:, ::-1], axis=1)[:, ::-1]
        centre = (nodes.weights * x).sum()
        moved = (nodes.weights * np.abs(down - x)).sum() / (nodes.weights * abs(x - centre)).sum()
        if moved > GRID_TOLERANCE:
            self.accuracy.misses.append((float(moved), GRID_TOLERANCE))
        return down

    def log_evidence(self) -> float:
        def log_integral(size: tuple[int, int]) -> Array:
            return log_sum(self.nodes(size).log_weights.ravel())

        tolerance = 2 * GRID_TOLERANCE + 1e-13 * abs(float(log_integral(SIZES[0])))
        return float(self.accuracy.refine(log_integral, SIZES, tolerance, absolute=True))

    def _require_contained(self, log_weights: Array, scores: Array, u: Array) -> None:
        space, weights = self.space, normalised(log_weights.ravel()).reshape(log_weights.shape)
        limits = np.array([axis.limit for axis in space.inner])[:, None, None]
        beyond = weights[(np.abs(scores) > limits).any(axis=0)].sum()
        at_ends = weights[[0, -1]].sum() * (not space.outer.is_fixed)
        self.accuracy.require_contained(max(beyond, at_ends), 1e-5)
        if (at_edge := weights[:, np.abs(u).max(axis=0) > _REACH - 0.01].sum()) > 1e-4:
            self.accuracy.misses.append((float(at_edge), 1e-4))


class Sum(Derived):
    """The marginal of exp(offset + mix @ targets), on lines along which it rises or falls."""

    def __init__(self, grid: ConditionalGrid, offset: float, mix: Array, sign: float) -> None:
        def log_values(outer: Array, inner: Array) -> Array:
            return offset + sign * grid.along(inner, sign * mix)[None]

        super().__init__(grid, log_values)


class ConditionalOuter(Outer):
    """The marginal of the outer parameter."""

    def __init__(self, grid: ConditionalGrid) -> None:
        super().__init__(grid)
        self.space = grid.space

    def _table(self, size: tuple[int, int]) -> Tabulated:
        nodes, space = self.grid.nodes(size), self.space
        values = space.outer.at_score(space.rows(space.sizes(size)[0])[0])
        row = np.searchsorted(values, nodes.outer[:, 0])
        return Tabulated(np.bincount(row, nodes.weights.sum(axis=1), len(values))[None])


class Inner:
    """The marginal of an inner parameter, which may have either sign."""

    def __init__(self, main: ConditionalGrid, target: int) -> None:
        self.main, self.target, self.accuracy = main, target, main.accuracy
        self.grid = ConditionalGrid(main.space, target)

    @cached_property
    def _standard(self) -> tuple[float, float]:
        """Errors are judged against about four standard deviations."""
        values, weights = self.weighted_sample()
        centre = float(weights @ values)
        return centre, 5 * float(weights @ np.abs(values - centre)) + 1e-300

    @cached_property
    def _derived(self) -> Derived:
        centre, unit = self._standard
        return Derived(self.grid, lambda _, inner: (inner[self.target, None] - centre) / unit)

    @cached_property
    def mean(self) -> Array:
        centre, unit = self._standard

        def mean(size: tuple[int, int]) -> Array:
            nodes = self.grid.nodes(size)
            return np.array([(nodes.weights * (nodes.inner[self.target] - centre)).sum() / unit])

        return centre + unit * self.accuracy.refine(mean, SIZES, GRID_TOLERANCE, absolute=True)

    def quantile(self, probability: float) -> Array:
        centre, unit = self._standard
        return centre + unit * self._derived.root(probability)[0]

    def cdf(self, value: Array) -> Array:
        centre, unit = self._standard
        return self._derived.cdf(np.exp(np.clip((value - centre) / unit, -600, 600)))

    def weighted_sample(self) -> tuple[Array, Array]:
        nodes = self.main.nodes(self.main.sample_size)
        return nodes.inner[self.target].ravel(), nodes.weights.ravel()


class _Tabulated(Axis):
    """An axis whose quantiles are looked up, since millions are needed."""

    def __init__(self, prior: Prior) -> None:
        super().__init__(prior)
        self._values = self.at_score(np.arange(-self.limit, self.limit + 2 * _STEP, _STEP))
        self._rises = np.diff(self._values)

    def at(self, z: Array) -> Array:
        position = (np.clip(z, -self.limit, self.limit) + self.limit) / _STEP
        cell = np.minimum(position.astype(np.intp), len(self._rises) - 1)
        return self._values[cell] + (position - cell) * self._rises[cell]

    def log_prior(self, z: Array) -> Array:
        log_weight = self.log_weight(z) - np.log(2 * np.pi) / 2
        return log_weight if self.probes <= 15 else log_weight - 1e3 * (np.abs(z) > self.limit)


_tabulated = lru_cache(maxsize=32)(_Tabulated)


def _above(nodes: Nodes, least: float) -> Nodes:
    """The lines on which some log weight reaches this."""
    kept = nodes.log_weights.max(axis=1) >= least
    if kept.all():
        return nodes
    return Nodes(nodes.outer[kept], nodes.inner[:, kept], nodes.log_weights[kept])


def _product(reach: float, sizes: Sequence[int]) -> tuple[Array, Array]:
    """Points (k, P) that crowd round 0 and reach far, and the log volume of each."""
    end = np.arcsinh(reach / 2)
    warped = np.array(np.meshgrid(*(np.linspace(-end, end, n) for n in sizes), indexing="ij"))
    warped, steps = warped.reshape(len(sizes), -1), 2 * end / (np.array(sizes) - 1)
    return 2 * np.sinh(warped), np.log(2 * np.cosh(warped) * steps[:, None]).sum(axis=0)


def _rotation(direction: Array) -> Array:
    """For each row, an orthogonal matrix whose last column points that way (Householder's)."""
    unit = direction / (np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300)
    identity, sign = np.eye(unit.shape[1]), np.where(unit[:, -1:] < 0, -1, 1)
    v = unit + sign * identity[-1]
    mirror = identity - 2 * v[:, None] * v[..., None] / (v**2).sum(axis=1)[:, None, None]
    return -sign[..., None] * mirror
