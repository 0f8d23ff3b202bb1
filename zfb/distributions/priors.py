"""Priors as PyMC random variables, with their parameters in `pm.Data`.

`pm.Truncated` loses its normaliser in a far tail, and needs functions that Numba cannot cache,
so SciPy supplies the normaliser as data. It is the one number that `pm.set_data` on a parameter
leaves behind, and no draw depends on it.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import Interval
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from zfb.distributions import tabulated
from zfb.distributions.inputs import NamedRV, add_named, core, helper, numbers
from zfb.distributions.transforms import BoundaryTransform, NonCentered, NormalInterval
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.distribution import Boundary
from zfb.priors.families import FAMILIES
from zfb.priors.joint import Joint, JointDistribution, Range, joint_distribution
from zfb.priors.parametric import UNTRUNCATED, ParametricDistribution
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

_MOST_LOPSIDED = 12
_SCORES = np.linspace(-8, 8, 801)  # at which a joint prior is tabulated
_BLOCK = 500
_LOCATION_SCALE = ("Normal", "Logistic", "Laplace", "Cauchy", "StudentT")


def variable(
    name: str,
    prior: PriorLike,
    dims: str | None = None,
    boundary: Boundary | None = None,
    has_unit: bool = False,
) -> Any:
    """Add a random variable with this prior to the model, or a constant for a number.

    The `boundary` of its likelihood affects only the sampler's transform. So does `has_unit`, for
    a variable in the user's own unit, where a step of 1 may be vast or nothing.
    """
    prior = resolved(prior)
    if not isinstance(prior, Prior):
        return numbers(name, prior)
    dist = dist_of(prior)
    if not (isinstance(dist, ParametricDistribution) and dist.family.is_in_pymc and _is_tame(dist)):
        label = prior.distribution.removeprefix("scipy.")
        return tabulated.variable(name, label, dist, dims, boundary)
    family, parameters, options = dist.name, dist.parameters, {}
    is_positive_t = dist == ParametricDistribution("StudentT", dist.values, (0, math.inf))
    if "lower" in parameters:  # a shifted or stretched Uniform or Triangular is still one
        parameters = {key: dist.shift + dist.stretch * value for key, value in parameters.items()}
        options = {"default_transform": NormalInterval()} if family == "Uniform" else {}
    elif is_positive_t and not parameters.pop("mu"):
        family = "HalfStudentT"
    elif not dist.is_plain:
        return _truncated_variable(name, dist, dims)
    elif family == "LogitNormal":  # PyMC gives it no transform, so NUTS would diverge at 0 and 1
        options = {"default_transform": pm.distributions.transforms.logodds}
    elif has_unit and family in _LOCATION_SCALE:
        options = {"default_transform": NonCentered()}
    if boundary and dist.support == (0, math.inf):
        options = {"default_transform": BoundaryTransform(boundary)}
    data = {key: helper(f"{name}_{key}", value) for key, value in parameters.items()}
    return getattr(pm, family)(name, **data, **options, dims=dims)


def pair(prior: Joint | tuple[PriorLike, PriorLike], dims: str | None = None) -> tuple[Any, Any]:
    """Add the hyperparameters a and b, from a joint density or from a prior for each."""
    if isinstance(prior, Joint):
        return _joint_variables(joint_distribution(prior), dims)
    return variable("a", prior[0], dims), variable("b", prior[1], dims)


@lru_cache(maxsize=256)
def _is_tame(dist: ParametricDistribution) -> bool:
    """Whether NUTS can follow the density on the log or logit scale.

    It cannot if rounding puts draws on a bound, or if one tail is long and the other steep, as
    with Gamma(0.1, 0.1): no one step size suits both.
    """
    if math.isinf(dist.support[0]):
        return True
    x = dist.at_score(np.array([-4.7, -3.25, -2.75, -0.25, 0.25, 2.75, 3.25, 4.7]))
    room = np.abs(x[[0, -1]] - dist.support)
    if np.any(room < 4e-16 * np.abs(x[[0, -1]]) + 1e-250):
        return False
    slopes = np.diff(dist.scale.free(x))[1::2]
    return bool(slopes.max() < _MOST_LOPSIDED * slopes.min())


def _truncated_variable(name: str, dist: ParametricDistribution, dims: str | None) -> Any:
    parameters = [helper(f"{name}_{key}", value) for key, value in dist.parameters.items()]
    untruncated = ParametricDistribution(
        dist.name, dist.values, UNTRUNCATED, dist.shift, dist.stretch
    )
    frame = helper(
        f"{name}_frame",
        [dist.shift, dist.stretch, dist.mass, dist.quantile(0.5), *untruncated.support],
    )
    low, high = frame[4], frame[5]
    if dist.name == "Pareto":
        low = frame[0] + frame[1] * parameters[1]
    if dist.bounds[0] > -math.inf:
        low = pt.maximum(low, helper(f"{name}_lower", dist.bounds[0]))
    if dist.bounds[1] < math.inf:
        high = pt.minimum(high, helper(f"{name}_upper", dist.bounds[1]))
    inputs = [low, high, *(frame[i] for i in range(4)), *parameters]
    label = ("Scaled" if dist.bounds == UNTRUNCATED else "Truncated") + dist.name
    op = TruncatedPriorRV(label, signature=f"{','.join(['()'] * len(inputs))}->()")
    has_end = [math.isfinite(end) for end in dist.support]

    def bounds(rng: Any, size: Any, low: Any, high: Any, *rest: Any) -> tuple[Any, Any]:
        return low if has_end[0] else None, high if has_end[1] else None

    return add_named(op, name, inputs, Interval(bounds_fn=bounds) if any(has_end) else None, dims)


class TruncatedPriorRV(NamedRV):
    """Its inputs are low, high, shift, stretch, mass, median, and the family's parameters."""

    @property
    def family(self) -> str:
        return self.name.removeprefix("Scaled").removeprefix("Truncated")

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> Array:
        low, high, shift, stretch, _, _, *values = (np.asarray(x).item() for x in inputs[:-1])
        dist = ParametricDistribution(self.family, tuple(values), (low, high), shift, stretch)
        return dist.at_score(rng.standard_normal(inputs[-1]))


@_logprob.register(TruncatedPriorRV)
def _truncated_logp(
    op: TruncatedPriorRV, values: list[Any], rng: Any, size: Any, *inputs: Any, **_: object
) -> Any:
    (x,), (low, high, shift, stretch, mass, _median, *parameters) = values, inputs
    scalars = (core(parameter, 0) for parameter in parameters)
    given = dict(zip(FAMILIES[op.family].parameters, scalars, strict=True))
    density = pm.logp(getattr(pm, op.family).dist(**given), (x - shift) / stretch)
    return pt.switch((x >= low) & (x <= high), density - pt.log(stretch * mass), -np.inf)


@_support_point.register(TruncatedPriorRV)
def _truncated_start(
    op: TruncatedPriorRV, rv: Any, rng: Any, size: Any, low: Any, high: Any, *rest: Any
) -> Any:
    median, step = rest[3], pt.minimum((high - low) / 2, rest[1])  # a bound may have been moved
    start = pt.switch(median <= low, low + step, pt.switch(median >= high, high - step, median))
    return pt.zeros_like(rv) + start


def _joint_variables(dist: JointDistribution, dims: str | None) -> tuple[Any, Any]:
    """A joint prior on (a, b) as two variables: a by its marginal, then b given a.

    The marginal is a table. Whatever its error, b's density takes the same table out again, so the
    two together are exactly the joint density.
    """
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
def _joint_logp(
    op: JointRV, values: list[Any], rng: Any, size: Any, *given: Any, **_: object
) -> Any:
    (x,), dist = values, op.dist
    points, kept = np.unique(dist.ranges[0].at_score(_SCORES), return_index=True)
    table = pt.constant(points), pt.constant(_log_marginal(dist)[kept])
    log_density = tabulated.along(given[0] if given else x, *table)[0]
    if given:
        log_density = pt.log(dist.density(given[0], x, library=pt)) - log_density
    span = dist.ranges[len(given)]
    return pt.switch((x >= span.low) & (x <= span.high), log_density, -np.inf)


@_support_point.register(JointRV)
def _joint_start(op: JointRV, rv: Any, rng: Any, size: Any, *given: Any) -> Any:
    return pt.zeros_like(rv) + float(op.dist.ranges[len(given)].at_score(np.array(0.0)))
