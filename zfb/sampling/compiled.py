"""A model's log density, compiled once for each structure.

nutpie's own compiler fixes the number of parameters, so a table with one more row would be
compiled again. Here shapes, data and the priors' parameters are all arguments. Two models
share a function only if their graphs are equal, so the cache cannot go stale.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from zfb.values import Array

# Numba needs no C compiler, and PyTensor keeps its machine code on disk between runs.
# Checks on shapes are half the work of compiling; PyMC's checks on values are kept.
# The excluded rewrites search for a BLAS library that these graphs have no use for.
MODE = get_mode("NUMBA").including("local_remove_all_assert").excluding("BlasOpt", "local_usmm")
# For work that is done once, NumPy is quicker than compiling.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")


@dataclass
class _Entry:
    outputs: list[Any]
    inputs: list[Any]
    function: Any

    def matches(self, outputs: list[Any], inputs: list[Any]) -> bool:
        return (
            len(outputs) == len(self.outputs)
            and [x.type for x in inputs] == [x.type for x in self.inputs]
            and equal_computations(outputs, self.outputs, inputs, self.inputs)
        )


_cache: deque[_Entry] = deque(maxlen=64)
compilations = 0


class LogDensity:
    """A model as a function of one flat vector of unconstrained values.

    Calling it gives the log density, its gradient, and then the free variables on their own
    scales, their log priors, and the pointwise log likelihood of each observed variable.
    """

    def __init__(self, model: pm.Model) -> None:
        variables = model.free_RVs + model.observed_RVs
        outputs = [
            model.logp(),
            *model.replace_rvs_by_values(model.free_RVs),
            *model.logp(variables, jacobian=False, sum=False),
        ]
        values = model.value_vars
        shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
        self._function = _compiled(outputs, values, shared)

        point = model.initial_point()
        starts = [point[value.name] for value in values]
        self.start = np.concatenate([start.ravel() for start in starts], dtype=float)
        ends = np.cumsum([start.size for start in starts]).tolist()
        self._parts = [_index(end, start) for start, end in zip(starts, ends, strict=True)]
        self._data = [np.array(x.get_value(), dtype=x.dtype, order="C") for x in shared]

    def __call__(self, position: Array) -> tuple[Array, ...]:
        return self._function(*map(position.__getitem__, self._parts), *self._data)


def _index(end: int, value: Array) -> Any:
    """Picks an array of the value's shape out of a flat vector; a slice is the quickest."""
    if value.ndim == 1:
        return slice(end - value.size, end)
    return np.arange(end - value.size, end).reshape(value.shape), ...


def _compiled(outputs: list[Any], values: list[Any], shared: list[Any]) -> Any:
    global compilations
    for entry in _cache:
        if entry.matches(outputs, values + shared):
            return entry.function
    _cache.append(_Entry(outputs, values + shared, _compile(outputs, values, shared)))
    compilations += 1
    return _cache[-1].function


def _compile(outputs: list[Any], values: list[Any], shared: list[Any]) -> Any:
    floats = [value.type.clone(dtype="float64")() for value in values]
    arguments = [x.type() for x in shared]
    replacements = {v: x.astype(v.dtype) for v, x in zip(values, floats, strict=True)}
    replacements |= dict(zip(shared, arguments, strict=True))
    logp, *recorded = rewrite_pregrad(clone_replace(outputs, replacements))
    gradients = pt.grad(logp, floats, disconnected_inputs="ignore")
    results = [logp, pt.concatenate([gradient.ravel() for gradient in gradients]), *recorded]
    inputs = floats + arguments
    return compile_graph(inputs, results, mode=MODE, on_unused_input="ignore").vm.jit_fn
