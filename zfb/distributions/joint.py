"""A joint prior on (a, b) as two variables: a by its marginal, then b given a.

The marginal is a table. Whatever its error, b's density takes the same table out again, so the
two together are exactly the joint density.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from zfb.distributions.inputs import NamedRV, add_named
from zfb.distributions.tabulated import along
from zfb.priors.joint import JointDistribution, Range
from zfb.values import Array

_SCORES = np.linspace(-8, 8, 801)
_BLOCK = 500


def variables(dist: JointDistribution, dims: str | None) -> tuple[Any, Any]:
    first, second = dist.ranges
    a = add_named(JointRV("Joint", dist, "->()"), "a", [], _Free(first), dims)
    # Data fix a / b far better than a, so with two open ranges b is measured against a.
    against = first if math.isinf(first.high) and math.isinf(second.high) else None
    return a, add_named(JointRV("Joint", dist, "()->()"), "b", [a], _Free(second, against), dims)


class JointRV(NamedRV):
    """With no input it is a; with a as its input it is b."""

    __props__ = ("name", "dist", "signature", "dtype", "inplace")

    def __init__(self, name: str, dist: JointDistribution, signature: str, **options: Any) -> None:
        super().__init__(name, signature=signature, **options)
        self.dist = dist

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> Array:
        first, second = self.dist.ranges
        *given, size = inputs
        if not given:
            shares = rng.random(size)
            log_weights = _log_marginal(self.dist) + first.log_slope(_SCORES)
            scores = _inverted(log_weights[None], np.ravel(shares))
            return first.at_score(scores).reshape(size or ())
        a = np.broadcast_to(given[0], np.shape(given[0]) if size is None else size)
        blocks = np.array_split(a.ravel(), a.size // _BLOCK + 1)
        z = [_inverted(_log_slices(self.dist, x), rng.random(len(x))) for x in blocks]
        return second.at_score(np.concatenate(z)).reshape(a.shape)


def _log_slices(dist: JointDistribution, a: Array) -> Array:
    """For each a, the log density along the scores of b."""
    second = dist.ranges[1]
    return dist.log_density(a[:, None], second.at_score(_SCORES)) + second.log_slope(_SCORES)


@lru_cache(maxsize=16)
def _log_marginal(dist: JointDistribution) -> Array:
    slices = _log_slices(dist, dist.ranges[0].at_score(_SCORES))
    log_marginal = np.logaddexp.reduce(slices, axis=1) + math.log(_SCORES[1] - _SCORES[0])
    return np.maximum(log_marginal, log_marginal.max() - 2000)


def _inverted(log_weights: Array, shares: Array) -> Array:
    """The score at which each row's distribution reaches its share."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    cells = np.cumsum(weights[:, 1:] + weights[:, :-1], axis=1)
    rows = np.broadcast_to(np.c_[0 * cells[:, 0], cells], (len(shares), len(_SCORES)))
    pairs = zip(shares, rows, strict=True)
    return np.array([np.interp(share * row[-1], row, _SCORES) for share, row in pairs])


class _Free(Transform):
    """The logit for a range with two ends, and the log for a range with one."""

    def __init__(self, span: Range, against: Range | None = None) -> None:
        self.span, self.against, self.is_open = span, against, math.isinf(span.high)
        self.name = "log" if self.is_open else "interval"

    def forward(self, value: Any, *inputs: Any) -> Any:
        free = pt.log(value - self.span.low) - self._offset(inputs)
        return free if self.is_open else free - pt.log(self.span.high - value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        if self.is_open:
            return self.span.low + pt.exp(value + self._offset(inputs))
        return self.span.low + (self.span.high - self.span.low) * pt.sigmoid(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        if self.is_open:
            return value + self._offset(inputs)
        return math.log(self.span.high - self.span.low) + value - 2 * pt.softplus(value)

    def _offset(self, inputs: tuple[Any, ...]) -> Any:
        return pt.log(inputs[-1] - self.against.low) if self.against else 0.0


@_logprob.register(JointRV)
def _logp(op: JointRV, values: list[Any], rng: Any, size: Any, *given: Any, **_: object) -> Any:
    (x,), dist = values, op.dist
    points, kept = np.unique(dist.ranges[0].at_score(_SCORES), return_index=True)
    table = pt.constant(points), pt.constant(_log_marginal(dist)[kept])
    log_density = along(given[0] if given else x, *table)[0]
    if given:
        log_density = pt.log(dist.density(given[0], x, library=pt)) - log_density
    span = dist.ranges[len(given)]
    return pt.switch((x >= span.low) & (x <= span.high), log_density, -np.inf)


@_support_point.register(JointRV)
def _start(op: JointRV, rv: Any, rng: Any, size: Any, *given: Any) -> Any:
    return pt.zeros_like(rv) + float(op.dist.ranges[len(given)].at_score(np.array(0.0)))
