"""Take out the correlation between two variables of each unit, such as its start and its rate.

A graph marks one with `tag.correlated = (other, slopes)`. nutpie then samples its unconstrained
value less `slopes` times the other's. That has a Jacobian of 1, so poor slopes only cost speed.
"""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import clone_replace

from zfb.distributions.inputs import hidden
from zfb.sampling.compiled import LogDensity
from zfb.values import Array


def pairs(model: pm.Model) -> list[tuple[Any, Any, Array]]:
    """The two value variables of each pair, and the slopes."""
    marked = ((v, *v.tag.correlated) for v in model.free_RVs if hasattr(v.tag, "correlated"))
    return [(model.rvs_to_values[v], model.rvs_to_values[other], x) for v, other, x in marked]


class PairedDensity(LogDensity):
    def _graph(self, model: pm.Model) -> Any:
        self._pairs = pairs(model)
        logp = super()._graph(model)
        for own, other, slopes in self._pairs:
            apart = own.type()  # a variable cannot be replaced by a function of itself
            shifted = own.type.filter_variable(apart + hidden(f"{own}_slopes", slopes) * other)
            logp = clone_replace(clone_replace(logp, {own: shifted}), {apart: own})
        return logp

    def values_at(self, positions: Array) -> Array:
        ends = np.cumsum([0, *(start.size for start in self.starts)])
        place = {v: slice(a, b) for v, a, b in zip(self.values, ends, ends[1:], strict=False)}
        for own, other, slopes in self._pairs:
            positions[..., place[own]] += slopes * positions[..., place[other]]
        return positions
