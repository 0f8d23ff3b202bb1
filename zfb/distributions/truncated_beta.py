"""The truncated Beta as a PyMC distribution, and what it shares with its chain.

The variable is p, but the arithmetic is done on its logit. The transform writes p as
sigmoid(x), and the density takes x back out of that graph, so the sampler loses nothing where
p rounds to 0 or to 1.

`pm.Truncated` subtracts two cdfs, which is all rounding in the upper tail. Here the normaliser
is a fixed Gauss-Legendre rule, accurate anywhere, and its gradient is in closed form.
"""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform
from pytensor.scalar import Identity, Sigmoid
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import SpecifyShape
from scipy.special import expit

from zfb import logits
from zfb.distributions import inputs
from zfb.distributions.interval_transform import from_interval, log_slope, to_interval
from zfb.distributions.kernels import compiled, inner, operation
from zfb.errors import InputError
from zfb.logits import ONE
from zfb.priors.intervals import to_logit
from zfb.values import Array

Guide = tuple[ArrayLike, ArrayLike] | None
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_DEPTH = 36.0  # how far the log kernel falls before the rest counts as nothing


def logit_of(p: Any, is_end: bool = False) -> Any:
    """The logit of p. Only the end of an interval is ever taken for exactly 0 or 1."""
    source = p = pt.as_tensor(p)
    while source.owner:
        op = getattr(source.owner.op, "scalar_op", source.owner.op)
        if not isinstance(op, Sigmoid | Identity | SpecifyShape | TransformedValue):
            break
        source = source.owner.inputs[0]
        if isinstance(op, Sigmoid):
            return source
    held = pt.clip(p.astype("float64"), *logits.HELD)
    x = pt.log(held) - pt.log1p(-held)
    if is_end:
        return pt.switch(p <= 0, -ONE, pt.switch(p >= 1, ONE, x))
    return pt.switch(p < 0, -2 * ONE, pt.switch(p > 1, 2 * ONE, x))


def log_stretch(x: Any) -> Any:
    """log(dp / dx)."""
    return logits.log_p(x, pt) + logits.log_p(-x, pt)


class IntervalTransform(Transform):
    """Maps the real line onto p's interval. Its inputs are a generator, a size and parameters.

    The guide's counts change how well NUTS mixes, not what it converges to.
    """

    name = "placed"

    def __init__(self, guide: Guide) -> None:
        self.failed = self.survived = 0.0
        if guide is not None:
            failed, trials = np.broadcast_arrays(*guide)
            if failed.dtype == object or not np.all((failed >= 0) & (failed <= trials)):
                raise InputError("A guide takes plain numbers, with no more failures than trials.")
            self.failed = inputs.hidden("failed", failed)
            self.survived = inputs.hidden("survived", trials - failed)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sigmoid(pt.specify_shape(self.logit(value, *inputs[2:]), value.type.shape))

    def forward(self, value: Any, *inputs: Any) -> Any:
        x = logit_of(value)
        return from_interval(x, *self.approximation(x, *inputs[2:]))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        x = logit_of(self.backward(value, *inputs))
        slope = log_slope(value, *self.approximation(x, *inputs[2:]))
        return self.total(pt.specify_shape(slope, value.type.shape)) + self.total(log_stretch(x))

    def logit(self, value: Any, *parameters: Any) -> Any:
        return to_interval(value, *self.approximation(None, *parameters))

    def approximation(self, x: Any, *parameters: Any) -> tuple[Any, ...]:
        """The shapes and the ends, as logits, of a truncated Beta that is near the posterior."""
        a, b, *ends = parameters
        return a + self.failed, b + self.survived, *(logit_of(end, is_end=True) for end in ends)

    def total(self, terms: Any) -> Any:
        return terms


class IntervalRV(inputs.NamedRV):
    """A random variable that carries its own transform."""

    __props__ = (*RandomVariable.__props__, "transform")
    dtype = "float64"

    def __init__(self, transform: IntervalTransform, **props: object) -> None:
        super().__init__(**props)
        self.transform = transform

    @classmethod
    def rv_op(
        cls, *parameters: Any, transform: IntervalTransform, size: Any = None, rng: Any = None
    ) -> Any:
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        return cls(transform).make_node(rng, size, *parameters).outputs[1]


@_default_transform.register(IntervalRV)
def _own_transform(op: IntervalRV, rv: Any) -> IntervalTransform:
    return op.transform


@_support_point.register(IntervalRV)
def _centre(op: IntervalRV, rv: Any, *inputs: Any) -> Any:
    return op.transform.backward(pt.zeros_like(rv), *inputs)


class TruncatedBetaRV(IntervalRV):
    name, signature = "TruncatedBeta", "(),(),(),()->()"

    def rng_fn(
        self, rng: np.random.Generator, a: Array, b: Array, lower: Array, upper: Array, size: Any
    ) -> Array:
        a = a if size is None else np.broadcast_to(a, size)
        ends = (np.maximum(to_logit(np.clip(end, 0, 1)), -ONE) for end in (lower, upper))
        return np.asarray(expit(draw(rng, a, b, *ends)))


class TruncatedBeta(Continuous):
    """A Beta(alpha, beta) truncated to (lower, upper), however far in a tail that is.

    Parameters
    ----------
    alpha, beta : tensor_like of float
        The shapes, above 0.
    lower, upper : tensor_like of float, default 0 and 1
        The ends. One that is written as `pm.math.sigmoid(x)` keeps all the digits of x.
    guide : (failures, trials), optional
        Numbers, not tensors: the counts that will be observed on this variable. They help the
        sampler to mix, and do not change the distribution.
    """

    rv_type, rv_op = TruncatedBetaRV, TruncatedBetaRV.rv_op

    @classmethod
    def dist(
        cls,
        alpha: Any,
        beta: Any,
        lower: Any = 0.0,
        upper: Any = 1.0,
        *,
        guide: Guide = None,
        **options: object,
    ) -> Any:
        """Return the distribution as a tensor that belongs to no model."""
        parameters = [pt.as_tensor(x).astype("float64") for x in (alpha, beta, lower, upper)]
        return super().dist(parameters, transform=IntervalTransform(guide), **options)

    def logp(value: Any, alpha: Any, beta: Any, lower: Any, upper: Any) -> Any:
        """Return the log density; call it through `pm.logp`."""
        x, low, high = logit_of(value), logit_of(lower, is_end=True), logit_of(upper, is_end=True)
        density = logp(x, alpha, beta, low, high)
        message = "alpha > 0, beta > 0, lower < upper"
        checked = check_parameters(density, alpha > 0, beta > 0, low < high, msg=message)
        return checked - log_stretch(x)  # last, so that it cancels against the transform's


def logp(x: Any, a: Any, b: Any, low: Any, high: Any) -> Any:
    """The log density of x = logit p, where p is Beta(a, b) truncated to the logits (low, high)."""
    kernel = a * logits.log_p(x, pt) + b * logits.log_p(-x, pt)
    density = kernel - operation(_log_normaliser_loop)(a, b, low, high)
    return pt.switch((x >= low) & (x <= high) & (low < high), density, -np.inf)


def draw(rng: np.random.Generator, *parameters: Array | float) -> Array:
    """Draw a logit for each (a, b, low, high), by inverting the cdf."""
    arrays = np.broadcast_arrays(*parameters)
    a, b, low, high = (np.array(x, dtype=float).ravel() for x in arrays)
    if not np.all((a > 0) & (b > 0) & (low <= high)):
        raise ValueError("A truncated Beta needs alpha > 0, beta > 0 and lower < upper.")
    return _quantile_loop(rng.random(len(a)), a, b, low, high).reshape(arrays[0].shape)


@compiled
def _quantile_loop(share: Array, a: Array, b: Array, low: Array, high: Array) -> Array:
    whole, x = _log_normaliser_loop(a, b, low, high), np.empty(len(a))
    for i in range(len(a)):  # by element, since whole arrays take longer to compile
        target, j = math.log(share[i]) + whole[0, i], i + 1
        below, above = math.asinh(low[i]), math.asinh(high[i])
        for _ in range(50):
            middle = (below + above) / 2
            x[i] = math.sinh(middle)
            is_short = _log_normaliser_loop(a[i:j], b[i:j], low[i:j], x[i:j])[0, 0] < target
            below, above = (middle, above) if is_short else (below, middle)
    return x


@inner
def _logs(x: float) -> tuple[float, float]:
    """log p and log (1 - p) at the logit x."""
    rest = math.log1p(math.exp(-abs(x)))
    return min(x, 0.0) - rest, min(-x, 0.0) - rest


@compiled
def _log_normaliser_loop(a_all: Array, b_all: Array, low_all: Array, high_all: Array) -> Array:
    """Five rows: the log normaliser, and its derivatives by a, b, low and high."""
    result = np.zeros((5, len(a_all)))
    for i in range(len(a_all)):
        a, b, low, high = a_all[i], b_all[i], low_all[i], high_all[i]
        if not low < high:
            continue
        # Go outwards from near the mode, on steps that widen as the kernel falls.
        pivot = min(max(math.log1p(a) - math.log1p(b), low), high)
        top_p, top_q = _logs(pivot)
        slope = a * math.exp(top_q) - b * math.exp(top_p)
        step = 1 / (1 + abs(slope) + math.sqrt((a + b) * math.exp(top_p + top_q)))
        mass = sum_p = sum_q = 0.0
        for side, near, far, room in ((-1.0, b + 1, a, pivot - low), (1.0, a + 1, b, high - pivot)):
            reach = _DEPTH / far + math.sqrt(2 * _DEPTH / far)
            reach += math.log1p(_DEPTH / near + math.sqrt(2 * _DEPTH / near))
            span = math.log1p(min(room, reach, _DEPTH / max(-slope * side, 1e-300)) / step)
            for j in range(len(_NODES) if span > 0 else 0):
                growth = span * _NODES[j]
                log_p, log_q = _logs(pivot + side * step * math.expm1(growth))
                fall = a * (log_p - top_p) + b * (log_q - top_q)
                term = math.exp(fall + growth) * _WEIGHTS[j] * span * step
                mass, sum_p, sum_q = mass + term, sum_p + term * log_p, sum_q + term * log_q
        result[0, i] = math.log(mass) + a * top_p + b * top_q
        result[1, i], result[2, i] = sum_p / mass, sum_q / mass
        for row, end, sign in ((3, low, -1.0), (4, high, 1.0)):
            log_p, log_q = _logs(end)
            result[row, i] = sign * math.exp(a * (log_p - top_p) + b * (log_q - top_q)) / mass
    return result
