"""Stand-ins for two operations of PyTensor that make a log density slow to compile."""

import math
from typing import Any

import pytensor
from numba import njit
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.scalar import upgrade_to_float
from pytensor.scalar.math import Psi
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import SpecifyShape

from zfb.distributions.rising_factorial import digamma


class _Digamma(Psi):
    """A digamma that can be kept on disk. PyTensor 3 has its own.

    PyTensor 2 calls SciPy's through a pointer, so a graph with the gradient of a Beta or a Gamma
    would be compiled again in every process.
    """


@register_funcify_and_cache_key(_Digamma)
def _for_numba(op: _Digamma, **options: Any) -> tuple[Any, str]:
    @njit(error_model="numpy")
    def anywhere(x: float) -> float:
        return digamma(x) if x > 0 else digamma(1 - x) - math.pi / math.tan(math.pi * x)

    # Cached code imports the module by name, so the key must change if the function moves.
    return anywhere, f"{digamma.__module__} digamma 1"


@node_rewriter([Elemwise])
def _swap(graph: Any, node: Any) -> list[Any] | None:
    if type(node.op.scalar_op) is not Psi:
        return None
    return [Elemwise(_Digamma(upgrade_to_float, name="digamma"))(*node.inputs)]


def cacheable(outputs: list[Any]) -> list[Any]:
    if not pytensor.__version__.startswith("2."):
        return outputs
    return rewrite_graph(outputs, include=(), custom_rewrite=in2out(_swap), clone=False)


class _FixedShape(SpecifyShape):
    """The same check, with no numbers in its message: code for strings takes seconds to compile."""


@register_funcify_and_cache_key(_FixedShape)
def _check_for_numba(op: _FixedShape, node: Apply, **options: Any) -> tuple[Any, str]:
    shape = tuple(-1 if size is None else size for size in node.outputs[0].type.shape)

    @njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def checked(x: Any, *_: Any) -> Any:
        for axis in range(x.ndim):
            if shape[axis] >= 0 and shape[axis] != x.shape[axis]:
                raise ValueError("An array does not have the shape that the model gives it.")
        return x

    return checked, f"{__name__} shape {shape}"


@node_rewriter([SpecifyShape])
def check_shapes_tersely(graph: Any, node: Any) -> list[Any] | None:
    if type(node.op) is SpecifyShape and all(isinstance(x, Constant) for x in node.inputs[1:]):
        return Apply(_FixedShape(), node.inputs, [node.outputs[0].type()]).outputs
    return None
