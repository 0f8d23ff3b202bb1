"""Compiled loops as PyTensor operations with a gradient.

The same arithmetic as a graph takes minutes to compile, for each model that uses it. A loop
is compiled once, and kept on disk.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from numba.extending import register_jitable
from pytensor.graph import Apply, Op
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from zfb.values import Array

compiled = njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
# For what only compiled code calls. The wrapper for Python is much of a small function's cost.
inner = register_jitable(error_model="numpy")
_LOOPS: dict[str, Any] = {}


def operation(
    loop: Any, linked: bool = False, row: int = 0, rows: tuple[int, ...] = (0,)
) -> Callable[..., Any]:
    """Wrap a loop from vectors to a matrix: a row of values, then their partial derivatives.

    If each value is `linked` to the one before, a last row holds the derivative by that one.
    A loop that computes several functions in one call has their values in `rows`, each followed
    by its derivatives. `row` chooses among them.
    """
    op = Loop(loop.__name__, linked, rows)
    _LOOPS[loop.__name__] = loop

    def apply(*arguments: Any) -> Any:
        arrays = pt.broadcast_arrays(*(pt.as_tensor(x).astype("float64") for x in arguments))
        if arrays[0].ndim == 0:
            return op(*(x[None] for x in arrays))[row, 0]
        values = op(*(x.ravel() for x in arrays))[row]
        values = values if arrays[0].ndim == 1 else values.reshape(arrays[0].shape)
        return pt.specify_shape(values, arrays[0].type.shape)  # so that a length of 1 broadcasts

    return apply


class Loop(Op):
    __props__ = ("loop_name", "linked", "rows")

    def __init__(self, loop_name: str, linked: bool, rows: tuple[int, ...]) -> None:
        self.loop_name, self.linked, self.rows = loop_name, linked, rows

    def make_node(self, *vectors: Any) -> Apply:
        return Apply(self, vectors, [pt.tensor(dtype="float64", shape=(None, None))])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[Any]) -> None:
        outputs[0][0] = _LOOPS[self.loop_name](*(x.copy() for x in inputs))

    def pullback(self, inputs: Any, outputs: list[Any], gradients: list[Any]) -> list[Any]:
        def chained(row: int) -> Any:
            gradient = gradients[0][row]
            if self.linked:
                gradient = operation(_carry_back)(gradient, outputs[0][len(inputs) + 1])
            return gradient * outputs[0][row : row + len(inputs) + 1]

        products = sum(map(chained, self.rows[1:]), chained(self.rows[0]))
        return [pt.specify_shape(products[i + 1], x.type.shape) for i, x in enumerate(inputs)]

    def L_op(self, *arguments: Any) -> list[Any]:  # its name before PyTensor 3
        return self.pullback(*arguments)


@_vectorize_node.register(Loop)
def _over_many_draws(op: Loop, node: Apply, *batches: Any) -> Apply:
    """One long loop, in place of a call from Python for each draw."""
    arrays = pt.broadcast_arrays(*batches)
    rows = op(*(x.ravel() for x in arrays))
    rows = rows.reshape((rows.shape[0], *arrays[0].shape))
    return pt.moveaxis(rows, 0, -2).copy().owner


@compiled
def _carry_back(gradient: Array, link: Array) -> Array:
    """Add to each value's gradient what it gains through the values after it."""
    total = np.empty((1, len(gradient)))
    carried = 0.0
    for i in range(len(gradient) - 1, -1, -1):
        total[0, i] = gradient[i] + carried
        carried = total[0, i] * link[i]
    return total


@register_funcify_default_op_cache_key(Loop)
def _for_numba(op: Loop, **options: Any) -> tuple[Any, int]:
    loop = _LOOPS[op.loop_name]
    # The checksum renews PyTensor's cache on disk whenever the loop changes or moves.
    source = Path(loop.py_func.__code__.co_filename).read_bytes()
    return loop, zlib.crc32(source + loop.__module__.encode())
