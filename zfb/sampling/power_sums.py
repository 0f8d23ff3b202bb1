"""The sum of weight * age^power in each cell of a design, and its derivative, in one loop.

As a graph the same takes several passes over the ages, and most of a Weibull regression's time.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from zfb.distributions.kernels import compiled
from zfb.values import Array

_STEPS, _REACH = 64, 64
_TABLE = np.exp(-np.arange(_STEPS * _REACH) / _STEPS)


def power_sums(power: Any, cell: Array, log_age: Array, weight: Array) -> tuple[Array, Array, Any]:
    """The cells that have ages, the log of each one's oldest, and its sum in units of that age."""
    order = np.lexsort((log_age, cell))
    cells, sizes = np.unique(cell, return_counts=True)
    log_age, ends = log_age[order], sizes.cumsum()
    oldest = log_age[ends - 1]
    data = log_age - oldest.repeat(sizes), weight[order].astype(float), ends
    return cells, oldest, _PowerSums()(power[None], *map(pytensor.shared, data))[0, 0]


@compiled
def quick_exp(x: float) -> float:
    """From a table and a short series, which is as exact as the library's and quicker."""
    if not -_REACH < x <= 0:
        return np.exp(x)
    n = int(-x * _STEPS)
    r = x + n / _STEPS
    square = r * r
    rest = (1 / 24 + r * (1 / 120)) + square * (1 / 720)
    return _TABLE[np.uint64(n)] * (1 + (r + square * ((1 / 2 + r * (1 / 6)) + square * rest)))


@compiled
def _loop(powers: Array, log_age: Array, weight: Array, ends: Array) -> Array:
    sums = np.empty((len(powers), 2, len(ends)))
    for k, power in enumerate(powers):
        start = 0
        for cell, end in enumerate(ends):
            total = slope = 0.0
            for i in range(np.uint64(start), np.uint64(end)):  # unsigned indexes need no check
                term = weight[i] * quick_exp(power * log_age[i])
                total += term
                slope += term * log_age[i]
            sums[k, 0, cell], sums[k, 1, cell], start = total, slope, end
    return sums


class _PowerSums(Op):
    """It has a gradient by the powers only, since the rest is data."""

    __props__ = ()

    def make_node(self, *vectors: Any) -> Apply:
        return Apply(self, vectors, [pt.tensor(dtype="float64", shape=(None, None, None))])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[Any]) -> None:
        outputs[0][0] = _loop(inputs[0].copy(), *inputs[1:])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False], [False]]

    def pullback(self, inputs: Any, outputs: list[Any], gradients: list[Any]) -> list[Any]:
        by_power = (gradients[0][:, 0] * outputs[0][:, 1]).sum(axis=1)
        none = [pytensor.gradient.disconnected_type() for _ in inputs[1:]]
        return [pt.specify_shape(by_power, inputs[0].type.shape), *none]

    def L_op(self, *arguments: Any) -> list[Any]:  # its name before PyTensor 3
        return self.pullback(*arguments)


@_vectorize_node.register(_PowerSums)
def _over_many_draws(op: _PowerSums, node: Apply, powers: Any, *data: Any) -> Apply:
    sums = op(powers.ravel(), *data)
    return sums.reshape((*powers.shape, 2, sums.shape[-1])).copy().owner


@register_funcify_default_op_cache_key(_PowerSums)
def _for_numba(op: _PowerSums, **options: Any) -> tuple[Any, int]:
    return _loop, zlib.crc32(Path(__file__).read_bytes())  # renews PyTensor's cache on disk
