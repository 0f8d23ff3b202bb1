"""A system of series and parallel blocks, by convolution on one grid of log hazard.

Two blocks are joined by working out the result of every pair of nodes, and spreading it over the
four nearest nodes as cubic interpolation would. That is linear in each block, so its transpose
carries the system's own tests back to the parts.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zfb.integrate.hazards import log_binomial
from zfb.integrate.quadrature import COARSE_TOLERANCE, Tabulated
from zfb.logits import log_p_from_log_hazard
from zfb.system.parts import LEAST, MOST, Panels, Part, Weighted
from zfb.system.structure import Block, combined, complement
from zfb.values import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


_STEPS = 0.2 * 0.7 ** np.arange(9)
_MAX_NODES = 900


class Solution(NamedTuple):
    system: Weighted
    parts: Callable[[], Mapping[str, Weighted]]  # given the system's tests as well as their own
    log_evidence: float  # of the system's tests, without the binomial coefficient


def system_log_hazard(block: Block, column: Mapping[str, int], y: Array) -> Array:
    log_p, log_r = combined(block, column, log_p_from_log_hazard(y), -np.exp(y))
    return np.clip(np.where(log_p < -30, log_p, np.log(np.maximum(-log_r, 1e-300))), LEAST, MOST)


def separated(block: Block | str) -> Block | None:
    """The same block with all the places of a part in one leaf, or None if that cannot be done.

    A leaf is a block of one part alone, and every other block is a series or a parallel one.
    """
    if isinstance(block, str):
        return Block(1, (block,))
    if len(block.places) == 1:
        return block
    groups: dict[frozenset[str], list[Block | str]] = {}
    for child in block.children:
        names = frozenset([child] if isinstance(child, str) else child.places)
        groups.setdefault(names, []).append(child)
    if sum(map(len, groups)) > len(block.places) or not (block.is_series or block.is_parallel):
        return None
    children = []
    for names, group in groups.items():
        if len(group) > 1 and len(names) > 1:
            return None
        together = Block(len(group) if block.is_series else 1, tuple(group))
        if (inner := separated(together if len(group) > 1 else group[0])) is None:
            return None
        children.append(inner)
    return Block(len(children) if block.is_series else 1, tuple(children))


@dataclass(frozen=True)
class HazardGrid:
    """Nodes `step` times `width` apart from `low` to `high`, and ever further apart beyond."""

    low: float
    high: float
    width: float
    step: float

    @cached_property
    def steps(self) -> range:
        """From `low` to each node; there are spare nodes at both ends."""
        gaps = self.low - LEAST, MOST - self.high
        first, last = (math.log(max(gap / self.width, 0) + 2) for gap in gaps)
        last += (self.high - self.low) / self.width
        return range(-math.ceil(first / self.step) - 4, math.ceil(last / self.step) + 5)

    @cached_property
    def y(self) -> Array:
        return self._at(np.array(self.steps))

    @cached_property
    def _fine(self) -> tuple[Array, Array]:
        positions = np.arange(0, len(self.steps) - 1, 1 / 64)
        return self._at(positions + self.steps[0]), positions

    def _at(self, steps: Array) -> Array:
        u, span = steps * self.step, (self.high - self.low) / self.width
        return self.low + self.width * (u - np.exp(-u) + np.exp(u - span))

    def position(self, y: Array) -> Array:
        return np.interp(np.clip(y, LEAST, MOST), *self._fine)

    def value(self, position: Array) -> Array:
        return np.interp(position, *self._fine[::-1])

    def spread(self, y: Array) -> "csr_array":
        """The matrix that interpolates from the nodes to y."""
        from scipy.sparse import csr_array

        cell, t = np.divmod(self.position(y.ravel()), 1)
        a, b, c = t + 1, t - 1, t - 2
        weights = np.stack([-t * b * c / 6, a * b * c / 2, -a * t * c / 2, a * t * b / 6], axis=1)
        columns = cell.astype(np.int32)[:, None] + np.arange(-1, 3, dtype=np.int32)
        starts = np.arange(0, weights.size + 1, 4, dtype=np.int32)
        return csr_array((weights.ravel(), columns.ravel(), starts), shape=(y.size, len(self.y)))


@lru_cache(maxsize=8)
def _pairs(grid: HazardGrid, is_series: bool) -> "csr_array":
    y = np.clip(grid.y, LEAST, MOST)
    if is_series:
        return grid.spread(np.logaddexp.outer(y, y))
    log_p = np.add.outer(*[log_p_from_log_hazard(y)] * 2)
    return grid.spread(np.where(log_p < -30, log_p, np.log(-complement(np.maximum(log_p, -30)))))


class _Leaf:
    """One part, or a `block` of its copies, and the probability that it puts on each node."""

    def __init__(self, grid: HazardGrid, part: Part, block: Block | None) -> None:
        self.grid, self.part, self.block = grid, part, block
        # A part that adds little needs only the right moments, which its own nodes give.
        is_light = not block and part.mean < 0.05 * math.exp(grid.low + 2 * grid.width)
        panels = part.posterior if is_light else self._aligned()
        self.mass = panels.weights.ravel() @ self._spread(panels.y)

    def given(self, likelihood: Array) -> Iterator[Weighted]:
        """The part's posterior, if all the other tests have this likelihood at each node."""
        own = self._aligned()
        tilt = np.maximum(self._spread(own.y) @ likelihood, 0).reshape(own.y.shape)
        yield Panels(own.edges, own.y, own.weights * tilt)

    def _aligned(self) -> Panels:
        """Panels that end at the grid's nodes, so that the two make no ripple between them."""
        nodes = np.clip(self.grid.y, LEAST + 1, MOST)
        return self.part.on(np.union1d(self.part.posterior.edges, nodes))[0]

    def _spread(self, y: Array) -> "csr_array":
        if self.block:
            y = system_log_hazard(self.block, dict.fromkeys(self.block.places, 0), y[..., None])
        return self.grid.spread(y)


class _Join:
    def __init__(self, grid: HazardGrid, is_series: bool, one: "_Node", other: "_Node") -> None:
        self.grid, self.is_series, self.one, self.other = grid, is_series, one, other
        self.mass: Array = np.outer(one.mass, other.mass).ravel() @ _pairs(grid, is_series)

    def given(self, likelihood: Array) -> Iterator[Weighted]:
        table = (_pairs(self.grid, self.is_series) @ likelihood).reshape(len(self.mass), -1)
        yield from self.one.given(table @ self.other.mass)
        yield from self.other.given(self.one.mass @ table)


_Node = _Leaf | _Join

# Like parts, and systems that differ in one part, then share nearly all their work.
_leaf, _join = lru_cache(maxsize=2048)(_Leaf), lru_cache(maxsize=2048)(_Join)


def _node(grid: HazardGrid, block: Block, parts: Mapping[str, Part]) -> _Node:
    if len(block.places) == 1:
        ((name, copies),) = block.places.items()
        return _leaf(grid, parts[name], block if copies > 1 else None)
    nodes = [_node(grid, child, parts) for child in block.children if isinstance(child, Block)]
    while len(nodes) > 1:
        pairs = zip(nodes[::2], nodes[1::2], strict=False)
        odd = nodes[-1:] * (len(nodes) % 2)
        nodes = [*(_join(grid, block.is_series, *pair) for pair in pairs), *odd]
    return nodes[0]


class OnGrid(Weighted):
    def __init__(self, grid: HazardGrid, mass: Array) -> None:
        super().__init__(grid.y, mass)
        self.grid, self.table = grid, Tabulated(self.weights[None])

    def quantile(self, share: float) -> float:
        return float(self.grid.value(self.table.quantile(share))[0])

    def cdf(self, y: float) -> float:
        return float(self.table.cdf_and_pdf(self.grid.position(np.array([y])))[0][0])


def convolve(tree: Block, parts: Mapping[str, Part], failed: int, tested: int) -> Solution | None:
    """Refine until two grids agree, or give up. `tree` comes from `separated`."""
    means = np.log([max(part.mean, 1e-290) for part in parts.values()])
    middle = float(system_log_hazard(tree, {name: i for i, name in enumerate(parts)}, means))
    middle = min(middle, math.log((failed + 1) / (tested + 1))) if tested else middle
    highest = -math.inf  # a redundant part may be far worse than the system
    if any(block.is_parallel and len(block.places) > 1 for block in tree.blocks()):
        highest = max(part.posterior.quantile(0.9) for part in parts.values())
    top, previous = middle + 2, np.full(5, np.inf)
    for step in _STEPS:
        # Round numbers, so that similar problems share their grids.
        width = 2.0 ** min(round(math.log2(max(top - middle, 1e-6))), 0)
        low = width * (math.floor(max(middle, top - 6) / width) - 2)
        grid = HazardGrid(low, width * math.ceil(max(top, highest) / width), width, step)
        if len(grid.steps) > _MAX_NODES:
            return None
        node = _node(grid, tree, parts)
        log_likelihood = log_binomial(failed, tested - failed, grid.y)
        likelihood = np.exp(log_likelihood - log_likelihood.max())
        if not (evidence := float(node.mass @ likelihood)) > 1e-200:
            return None
        system = OnGrid(grid, node.mass * likelihood)
        least, middle, upper, top = map(system.quantile, (0.1, 0.5, 0.9, 0.99))
        log_evidence = math.log(evidence) + float(log_likelihood.max())
        limits = np.minimum([least, upper, top], 2.6)  # past this, R is under 1e-6
        values = np.r_[math.log(max(system.moments()[0], 1e-300)), limits, log_evidence]
        leeway = np.array([1, 1 + upper - least, 1, 2, 1])  # optimistic limits need fewer digits
        if np.all(np.abs(values - previous) <= COARSE_TOLERANCE * leeway):
            return Solution(system, partial(_parts_given, tree, node, likelihood), log_evidence)
        previous = values
    return None


def _parts_given(tree: Block, node: _Node, likelihood: Array) -> dict[str, Weighted]:
    leaves = (block for block in tree.blocks() if len(block.places) == 1)
    names = dict.fromkeys(name for leaf in leaves for name in leaf.places)
    return dict(zip(names, node.given(likelihood), strict=True))
