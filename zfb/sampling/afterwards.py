"""Variables that NUTS need not sample, because they can be drawn directly once it has finished.

A graph marks a free variable in one of two ways:

- `tag.drawn_afterwards = True`, if no data depend on it;
- `tag.conditional`, its distribution given its parents and the data. Each observed variable
  below it then has `tag.marginal`, its own distribution with that variable integrated out.

Marks that cannot be honoured are ignored, since the graph is right as it stands.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from zfb.sampling.evaluate import over_draws
from zfb.values import Array


@dataclass(frozen=True)
class Division:
    """A model's variables, divided between the sampler and what follows it."""

    free: list[Any]
    observed: dict[Any, Any]  # the distribution that counts for each, and its data
    later: dict[Any, Any]  # each with the distribution to draw it from, parents first


def divide(model: pm.Model) -> Division:
    later: dict[Any, Any] = {}
    for v in model.free_RVs:
        source = v if getattr(v.tag, "drawn_afterwards", 0) else getattr(v.tag, "conditional", None)
        if source is not None and isinstance(source.owner.op, RandomVariable):
            later |= {v: source} if source.owner.op.ndim_supp == 0 else {}
    if len(later) == len(model.free_RVs):
        later.pop(model.free_RVs[0], None)
    while True:
        integrated = {v for v, source in later.items() if source is not v}
        observed = {
            (v if integrated.isdisjoint(ancestors([v])) else getattr(v.tag, "marginal", v)): data
            for v, data in _data(model).items()
        }
        free = [v for v in model.free_RVs if v not in later]
        needed = later.keys() & ancestors([*free, *observed, *model.potentials])
        if not needed:
            return Division(free, observed, later)
        later = {v: source for v, source in later.items() if v not in needed}


@contextmanager
def sampled_part(model: pm.Model, division: Division) -> Iterator[None]:
    """Hide from PyMC what is worked out after sampling."""
    values = {v: model.rvs_to_values[v] for v in division.free} | division.observed
    part = {
        "free_RVs": division.free,
        "observed_RVs": list(division.observed),
        "deterministics": [],
        "rvs_to_values": values,
        "rvs_to_transforms": dict.fromkeys(values) | transforms_for_starting(model, division),
    }
    for v in model.observed_RVs:
        getattr(v.tag, "marginal", v).name = v.name
    whole = {name: getattr(model, name) for name in part}
    vars(model).update(part)
    try:
        yield
    finally:
        vars(model).update(whole)


def transforms_for_starting(model: pm.Model, division: Division) -> dict[Any, Any]:
    """A non-centering transform (named "guided") puts the posterior near 0, so chains start there.

    PyMC would start them at the prior's centre, which can be far enough out to trap one.
    """
    transforms = {v: copy(model.rvs_to_transforms[v]) for v in division.free}
    for transform in transforms.values():
        if getattr(transform, "name", None) == "guided":
            vars(transform)["forward"] = lambda value, *parents: value.zeros_like()
    return transforms


def _data(model: pm.Model) -> dict[Any, Any]:
    return {v: model.rvs_to_values[v] for v in model.observed_RVs}


def at_the_data(model: pm.Model, outputs: list[Any], draws: dict[Any, Array]) -> list[Array]:
    """Evaluate at each draw of the free variables, with the observed ones at their data."""
    return over_draws(outputs, draws, _data(model))


def draw(
    model: pm.Model, variable: Any, draws: dict[Any, Array], rng: np.random.Generator
) -> Array:
    """Draw a variable once for each draw of its parents."""
    node = variable.owner
    parameters, size = list(node.op.dist_params(node)), node.op.size_param(node)
    sized = isinstance(size, TensorVariable)
    # A parameter such as a + failures is as large as the result, so they are made in blocks.
    first = at_the_data(model, parameters + [size] * sized, {v: x[:1] for v, x in draws.items()})
    shape = first.pop()[0] if sized else np.broadcast_shapes(*(x.shape[1:] for x in first))
    result = np.empty((len(next(iter(draws.values()))), *shape), variable.dtype)
    rows = max(2**21 // max(result[0].size, 1), 1)
    for start in range(0, len(result), rows):
        block = slice(start, start + rows)
        values = at_the_data(model, parameters, {v: x[block] for v, x in draws.items()})
        result[block] = node.op.rng_fn(rng, *values, result[block].shape)
    return result
