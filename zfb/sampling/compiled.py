"""A model's log density, compiled once for each structure.

nutpie's own compiler fixes the number of parameters, so a table with one more row would be
compiled again. Here shapes, data and the priors' parameters are all arguments. Two models
share a function only if their graphs are equal, so the cache cannot go stale.
"""

from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.core.ccallback import CFunc
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.basic import transformed_conditional_logp
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.basic import Constant, equal_computations
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.graph.traversal import ancestors, graph_inputs, toposort, walk
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorType
from pytensor.tensor.elemwise import CAReduce, Elemwise

from zfb.distributions.inputs import revealed
from zfb.distributions.kernels import Loop
from zfb.sampling import native
from zfb.sampling.afterwards import Division, divide, transforms_for_starting
from zfb.sampling.evaluate import evaluate
from zfb.sampling.stand_ins import cacheable, check_shapes_tersely
from zfb.values import Array

# Numba needs no C compiler, and PyTensor keeps its machine code on disk between runs.
# Checks on shapes are half the work of compiling; PyMC's checks on values are kept.
# The excluded rewrites search for a BLAS library that these graphs have no use for.
MODE = get_mode("NUMBA").including("local_remove_all_assert").excluding("BlasOpt", "local_usmm")
MODE = MODE.register((in2out(check_shapes_tersely), 49.2))  # after the rewrites that add checks
# For work that is done once, NumPy is quicker than compiling.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")


class Compiled:
    """A function from values, then data, to the log density and its gradient by each value.

    Terms of the data alone, such as a binomial coefficient, are worked out once for a fit, and
    it is these that the function takes.
    """

    def __init__(self, logp: Any, values: list[Any], shared: list[Any]) -> None:
        self.logp, self.inputs = logp, values + shared
        floats = [value.type.clone(dtype="float64")() for value in values]
        self._data = [x.type() for x in shared]
        replacements = {v: x.astype(v.dtype) for v, x in zip(values, floats, strict=True)}
        replacements |= dict(zip(shared, self._data, strict=True))
        logp = rewrite_pregrad(clone_replace(logp, replacements))
        self._terms = _fixed_terms(logp, floats)
        arguments = [x.type() for x in self._terms]
        logp = clone_replace(logp, dict(zip(self._terms, arguments, strict=True)))
        gradients = pt.grad(logp, floats, disconnected_inputs="ignore")
        results = [logp, *(x.ravel() if x.ndim > 1 else x for x in gradients)]
        with native.compiling():
            self.function = compile_graph(
                floats + arguments, cacheable(results), mode=MODE, on_unused_input="ignore"
            )

    def terms(self, data: list[Array]) -> list[Array]:
        values = evaluate(self._terms, dict(zip(self._data, data, strict=True)))
        return [np.array(x, t.dtype, order="C") for x, t in zip(values, self._terms, strict=True)]

    def matches(self, logp: Any, inputs: list[Any]) -> bool:
        return [x.type for x in inputs] == [x.type for x in self.inputs] and equal_computations(
            [logp], [self.logp], inputs, self.inputs
        )

    @cached_property
    def callback(self) -> CFunc:
        with native.compiling():
            return native.callback(self.function)


_cache: deque[Compiled] = deque(maxlen=64)
compilations = 0


class LogDensity:
    """A model as a function of one flat vector of unconstrained values.

    Calling it gives the log density and its gradient. Variables drawn afterwards are left out.
    """

    is_whitened = False

    def __init__(self, model: pm.Model) -> None:
        self.division = divide(model)
        self.values = [model.rvs_to_values[v] for v in self.division.free]
        self.starts = evaluate(
            make_initial_point_expression(
                free_rvs=self.division.free,
                rvs_to_transforms=transforms_for_starting(model, self.division),
                initval_strategies=model.rvs_to_initial_values,
                return_transformed=True,
            )
        )
        self.start = np.concatenate([start.ravel() for start in self.starts], dtype=float)
        self._logp = revealed(_merged(self._graph(model)))
        self._shared = [x for x in graph_inputs([self._logp]) if isinstance(x, SharedVariable)]

    def _graph(self, model: pm.Model) -> Any:
        return log_density(model, self.division, {})

    def adapt(self) -> None:
        """Prepare for sampling. A subclass fits its change of variables here."""

    def values_at(self, positions: Array) -> Array:
        """The unconstrained values that a sampler's positions stand for."""
        return positions

    @cached_property
    def compiled(self) -> Compiled:
        global compilations
        inputs = self.values + self._shared
        for entry in _cache:
            if entry.matches(self._logp, inputs):
                return entry
        _cache.append(Compiled(self._logp, self.values, self._shared))
        compilations += 1
        return _cache[-1]

    @cached_property
    def data(self) -> list[Array]:
        return self.compiled.terms([np.asarray(x.get_value(), x.dtype) for x in self._shared])

    def split(self, positions: Array) -> list[Array]:
        """Cut the last axis into an array for each variable."""
        parts, end = [], 0
        for start in self.starts:
            part = positions[..., end : (end := end + start.size)]
            parts.append(part.reshape(positions.shape[:-1] + start.shape))
        return parts

    def __call__(self, position: Array) -> tuple[float, Array]:
        try:  # the sampler's own function, which saves compiling another for Python
            callback = self.compiled.callback
        except native.GONE:
            return self.through_python(position)
        return native.call(callback, position, self.starts, self.data)

    def through_python(self, position: Array) -> tuple[float, Array]:
        logp, *gradients = self.compiled.function.vm.jit_fn(*self.split(position), *self.data)
        return float(logp), np.concatenate(gradients, axis=None)


def log_density(model: pm.Model, division: Division, summed: dict[Any, Any]) -> Any:
    """The model's log density, without the variables that are drawn afterwards.

    An observed variable's operation may offer `summed_logp(value, *inputs)`: a cheaper graph
    for the sum of its log density at today's data, or None. A graph may instead put one in the
    variable's `tag.summed_logp`. One in `summed` goes before both.
    """
    values, terms = {v: model.rvs_to_values[v] for v in division.free} | division.observed, []
    above = set(ancestors(x for v in values for x in v.owner.inputs))
    for v in division.observed:
        term = summed.get(v, getattr(v.tag, "summed_logp", None))
        if term is None and hasattr(v.owner.op, "summed_logp"):
            term = v.owner.op.summed_logp(values[v], *v.owner.inputs)
        if term is not None and v not in above:
            terms.append(term)
            del values[v]
    terms = (
        model.replace_rvs_by_values(terms + model.potentials) if terms + model.potentials else []
    )
    transforms = {v: model.rvs_to_transforms[v] for v in division.free}
    terms += transformed_conditional_logp(
        list(values), rvs_to_values=values, rvs_to_transforms=transforms
    )
    return pt.add(*(term.sum() for term in terms)) if len(terms) > 1 else terms[0].sum()


def _merged(logp: Any) -> Any:
    """PyMC builds a transform twice, for its value and its Jacobian. Make the copies one."""
    graph = FunctionGraph(outputs=[logp], copy_inputs=False, copy_orphans=False)
    MergeOptimizer().rewrite(graph)
    return graph.outputs[0]


def _fixed_terms(logp: Any, values: list[Any]) -> list[Any]:
    """The largest parts of the graph that depend on the data and on no value."""
    varying = set(values)
    for node in toposort([logp]):
        # A failed check is to give -inf, which only the compiled function does.
        if isinstance(node.op, CheckAndRaise) or not varying.isdisjoint(node.inputs):
            varying.update(node.outputs)

    def is_term(x: Any) -> bool:
        if x in varying or isinstance(x, Constant) or not isinstance(x.type, TensorType):
            return False
        # Shapes stay in view.
        return not x.owner or isinstance(x.owner.op, Elemwise | CAReduce | Loop)

    parts = walk([logp], lambda x: x.owner.inputs if x.owner and not is_term(x) else None)
    return list(dict.fromkeys(filter(is_term, parts)))
