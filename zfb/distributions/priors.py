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

from zfb.distributions import joint, tabulated
from zfb.distributions.inputs import NamedRV, add_named, core, numbers
from zfb.distributions.transforms import BoundaryTransform, NormalInterval
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.distribution import Boundary
from zfb.priors.families import FAMILIES
from zfb.priors.joint import Joint, joint_distribution
from zfb.priors.parametric import UNTRUNCATED, ParametricDistribution
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

_MOST_LOPSIDED = 12


def variable(
    name: str, prior: PriorLike, dims: str | None = None, boundary: Boundary | None = None
) -> Any:
    """Add a random variable with this prior to the model, or a constant for a number.

    The `boundary` of its likelihood affects only the sampler's transform.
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
    if boundary and dist.support == (0, math.inf):
        options = {"default_transform": BoundaryTransform(boundary)}
    data = {key: numbers(f"{name}_{key}", value) for key, value in parameters.items()}
    return getattr(pm, family)(name, **data, **options, dims=dims)


def pair(prior: Joint | tuple[PriorLike, PriorLike], dims: str | None = None) -> tuple[Any, Any]:
    """Add the hyperparameters a and b, from a joint density or from a prior for each."""
    if isinstance(prior, Joint):
        return joint.variables(joint_distribution(prior), dims)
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
    parameters = [numbers(f"{name}_{key}", value) for key, value in dist.parameters.items()]
    untruncated = ParametricDistribution(
        dist.name, dist.values, UNTRUNCATED, dist.shift, dist.stretch
    )
    frame = numbers(
        f"{name}_frame",
        [dist.shift, dist.stretch, dist.mass, dist.quantile(0.5), *untruncated.support],
    )
    low, high = frame[4], frame[5]
    if dist.name == "Pareto":
        low = frame[0] + frame[1] * parameters[1]
    if dist.bounds[0] > -math.inf:
        low = pt.maximum(low, numbers(f"{name}_lower", dist.bounds[0]))
    if dist.bounds[1] < math.inf:
        high = pt.minimum(high, numbers(f"{name}_upper", dist.bounds[1]))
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
def _logp(
    op: TruncatedPriorRV, values: list[Any], rng: Any, size: Any, *inputs: Any, **_: object
) -> Any:
    (x,), (low, high, shift, stretch, mass, _median, *parameters) = values, inputs
    scalars = (core(parameter, 0) for parameter in parameters)
    given = dict(zip(FAMILIES[op.family].parameters, scalars, strict=True))
    density = pm.logp(getattr(pm, op.family).dist(**given), (x - shift) / stretch)
    return pt.switch((x >= low) & (x <= high), density - pt.log(stretch * mass), -np.inf)


@_support_point.register(TruncatedPriorRV)
def _start(
    op: TruncatedPriorRV, rv: Any, rng: Any, size: Any, low: Any, high: Any, *rest: Any
) -> Any:
    median, step = rest[3], pt.minimum((high - low) / 2, rest[1])  # a bound may have been moved
    start = pt.switch(median <= low, low + step, pt.switch(median >= high, high - step, median))
    return pt.zeros_like(rv) + start
