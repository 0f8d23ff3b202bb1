"""Data, settings and named variables of a PyMC model.

Data and settings are `pm.Data`, so that changing them needs no new compilation.
"""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import njit
from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting.basic import register_specialize

from zfb.distributions.diagram import undrawn
from zfb.values import Array


class NamedRV(RandomVariable):
    """Prints as its `name`. Instances may differ in that, so one class serves a kind of prior."""

    dtype = "floatX"

    @property
    def _print_name(self) -> tuple[str, str]:
        return self.name, f"\\operatorname{{{self.name}}}"


def numbers(name: str, value: object, dims: str | tuple[str, ...] | None = None) -> Any:
    """Hold numbers as float data."""
    return pm.Data(name, np.array(value, dtype=float), dims=dims)


def helper(name: str, value: object, dims: str | None = None) -> Any:
    """The same for numbers that the diagram does without, such as a prior's parameters."""
    return undrawn(numbers(name, value, dims))


def counts(name: str, value: ArrayLike, dims: str | None = None) -> Any:
    """Hold whole numbers as data; `pm.Data` alone would narrow them to 32 bits."""
    return numbers(name, value, dims).astype("int64")


def hidden(label: str, value: ArrayLike) -> Any:
    """Hold numbers that PyMC is to take as constants, though they need no new compilation.

    A transform may not bring data of its own into a graph. And where data differ from a fit's,
    predictive sampling works out afresh what depends on them, which is not always right.
    """
    return _Hidden(label)(pt.constant(np.array(value, dtype=float)))


def revealed(graph: Any) -> Any:
    """Turn hidden numbers into shared variables, so that one compilation serves any values."""
    found = [x for x in ancestors([graph]) if x.owner and isinstance(x.owner.op, _Hidden)]
    shared = {x: pytensor.shared(x.owner.inputs[0].data) for x in found}
    return graph_replace(graph, shared) if shared else graph


class _Hidden(Op):
    """A constant whose value and length no rewrite can see."""

    __props__ = ("label",)  # two whose values happen to be equal are not merged

    def __init__(self, label: str) -> None:
        self.label = label

    def make_node(self, value: Any) -> Apply:
        return Apply(self, [value], [pt.tensor(dtype="float64", shape=[None] * value.ndim)])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[Any]) -> None:
        outputs[0][0] = inputs[0].copy()

    def do_constant_folding(self, *_: object) -> bool:
        return False


@register_specialize
@node_rewriter([_Hidden])
def zfb_hidden_as_constant(graph: Any, node: Apply) -> list[Any]:
    """For the compilers of others, which need not know the operation."""
    return [node.inputs[0]]


@register_funcify_default_op_cache_key(_Hidden)
def _for_numba(op: _Hidden, **options: object) -> Any:
    @njit
    def hidden_numbers(value: Array) -> Array:
        return value.copy()

    return hidden_numbers


def add_named(
    op: NamedRV, name: str, inputs: list[Any], transform: Transform, dims: str | None
) -> Any:
    return _distribution(op)(name, inputs, default_transform=transform, dims=dims)


def core(parameter: Any, ndim: int) -> Any:
    """Undo the leading axes that PyTensor gives a parameter, to broadcast it against a size."""
    return parameter[(0,) * (parameter.ndim - ndim)] if parameter.ndim > ndim else parameter


@cache
def _distribution(op: NamedRV) -> type:
    return type(pm.Continuous)(op.name, (pm.Continuous,), {"rv_op": op})
