"""Evaluate graphs with NumPy, on many draws at once, with nothing compiled or rewritten."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.elemwise import Elemwise
from scipy.special import polygamma

from zfb.values import Array

_BLOCK = 2**15  # values in the largest array of a block of draws, so that it stays in the cache


def _log1mexp(x: Array) -> Array:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


# PyTensor would call Python once for each element of these.
_WHOLE_ARRAYS: dict[type, Any] = {
    scalar.Add: lambda *terms: reduce(np.add, terms),
    scalar.Mul: lambda *factors: reduce(np.multiply, factors),
    scalar.Cast: lambda x: x,
    scalar.Clip: lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    scalar.Identity: lambda x: x,
    scalar.Second: lambda x, y: np.broadcast_arrays(x, y)[1],
    scalar.Softplus: lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    scalar.Log1mexp: _log1mexp,
    scalar.TriGamma: lambda x: polygamma(1, x),
}


def evaluate(outputs: Sequence[Any], given: Mapping[Any, Array] | None = None) -> list[Array]:
    """Return the value of each output."""
    program = Program(outputs, list(given or {}))
    return program(*(given or {}).values())


def over_draws(
    outputs: Sequence[Any], draws: Mapping[Any, Array], fixed: Mapping[Any, Any] | None = None
) -> list[Array]:
    """Return the value of each output at each draw, with `fixed` tensors put in for others.

    Draws run along the first axis.
    """
    if not outputs:
        return []
    total = len(next(iter(draws.values())))
    batches = {x: x.type.clone(shape=(None, *x.type.shape))() for x in draws}
    batched = vectorize_graph(list(outputs), batches | dict(fixed or {}))
    program = Program(batched, list(batches.values()))
    arrays = [np.asarray(values, dtype=x.dtype) for x, values in draws.items()]
    first = program(*(x[:1] for x in arrays))
    results = [
        np.empty((total, *value.shape[value.ndim - x.ndim :]), value.dtype)
        for x, value in zip(outputs, first, strict=True)
    ]
    rows = max(_BLOCK // program.largest(), 1)
    for start in range(0, total, rows):
        block = slice(start, start + rows)
        for result, value in zip(results, program(*(x[block] for x in arrays)), strict=True):
            result[block] = value
    return results


class Program:
    """A graph's operations in order. Those that do not depend on the inputs are run once."""

    def __init__(self, outputs: Sequence[Any], inputs: list[Any]) -> None:
        self._inputs, self._outputs = inputs, outputs
        self._cells: dict[Any, list[Any]] = {x: [None] for x in inputs}
        for x in graph_inputs(outputs, blockers=inputs):
            if x not in self._cells:
                self._cells[x] = [x.get_value() if isinstance(x, SharedVariable) else x.data]
        self._varying, self._steps = set(inputs), []
        for node in toposort(outputs, blockers=inputs):
            self._cells |= {x: [None] for x in node.outputs}
            step = _step(node, self._cells)
            if self._varying.isdisjoint(node.inputs):
                with np.errstate(all="ignore"):
                    step()
            else:
                self._varying.update(node.outputs)
                self._steps.append(step)

    def __call__(self, *values: Array) -> list[Array]:
        for x, value in zip(self._inputs, values, strict=True):
            self._cells[x][0] = value
        with np.errstate(all="ignore"):  # both branches of a switch are evaluated
            for step in self._steps:
                step()
        return [np.asarray(self._cells[x][0]) for x in self._outputs]

    def largest(self) -> int:
        """The size of the largest array that the last call made."""
        return max(1, *(np.size(self._cells[x][0]) for x in self._varying))


def _step(node: Any, cells: dict[Any, list[Any]]) -> Callable[[], object]:
    function = _WHOLE_ARRAYS.get(type(node.op.scalar_op)) if type(node.op) is Elemwise else None
    if isinstance(getattr(node.op, "core_op", None), ViewOp):  # every pm.Deterministic is one
        function = np.asarray
    if function is None:
        done = {x: [True] for x in node.inputs + node.outputs}
        return node.op.make_thunk(node, cells, done, [], impl="py")
    arguments, (result,) = [cells[x] for x in node.inputs], node.outputs

    def step() -> None:
        cells[result][0] = function(*(np.asarray(x[0], result.dtype) for x in arguments))
        cells[result][0] = np.asarray(cells[result][0], result.dtype)

    return step
