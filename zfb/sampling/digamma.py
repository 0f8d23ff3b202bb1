"""A digamma that can be kept on disk.

PyTensor 2 calls SciPy's through a pointer, so a graph with the gradient of a Beta or a Gamma
would be compiled again in every process. PyTensor 3 needs none of this.
"""

import math
from typing import Any

import pytensor
from numba import njit
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.scalar import upgrade_to_float
from pytensor.scalar.math import Psi
from pytensor.tensor.elemwise import Elemwise

from zfb.distributions.rising_factorial import digamma


class _Digamma(Psi):
    pass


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
