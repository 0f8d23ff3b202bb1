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
from zfb.distributions.transforms import AroundWall, BellInterval
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.distribution import Wall
from zfb.priors.families import FAMILIES
from zfb.priors.joint import Joint, joint_law
from zfb.priors.parametric import UNCUT, FamilyLaw
from zfb.priors.prior import Prior, law_of
from zfb.values import Array

_MOST_LOPSIDED = 12


def variable(name: str, prior: PriorLike, dims: str | None = None, wall: Wall | None = None) -> Any:
    """Add a random variable with this prior to the model, or a constant for a number.

    The `wall` of its likelihood only guides the sampler.
    """
    prior = resolved(prior)
    if not isinstance(prior, Prior):
        return numbers(name, prior)
    law = law_of(prior)
    if not (isinstance(law, FamilyLaw) and law.family.is_in_pymc and _is_tame(law)):
        return tabulated.variable(name, prior.distribution.removeprefix("scipy."), law, dims, wall)
    family, parameters, options = law.name, law.parameters, {}
    if "lower" in parameters:  # Uniform and Triangular, which moving leaves in the family
        parameters = {key: law.shift + law.stretch * value for key, value in parameters.items()}
        options = {"default_transform": BellInterval()} if family == "Uniform" else {}
    elif law == FamilyLaw("StudentT", law.values, (0, math.inf)) and not parameters.pop("mu"):
        family = "HalfStudentT"
    elif not law.is_plain:
        return _truncated_variable(name, law, dims)
    elif family == "LogitNormal":  # PyMC gives it no transform, so NUTS would meet walls
        options = {"default_transform": pm.distributions.transforms.logodds}
    if wall and law.support == (0, math.inf):
        options = {"default_transform": AroundWall(wall)}
    data = {key: numbers(f"{name}_{key}", value) for key, value in parameters.items()}
    return getattr(pm, family)(name, **data, **options, dims=dims)


def pair(prior: Joint | tuple[PriorLike, PriorLike], dims: str | None = None) -> tuple[Any, Any]:
    """Add the hyperparameters a and b, from a joint density or from a prior for each."""
    if isinstance(prior, Joint):
        return joint.variables(joint_law(prior), dims)
    return variable("a", prior[0], dims), variable("b", prior[1], dims)


@lru_cache(maxsize=256)
def _is_tame(law: FamilyLaw) -> bool:
    """Whether NUTS can follow the density on the log or logit scale.

    It cannot if rounding puts draws on a bound, or if a long tail sits beside a steep wall, as
    with Gamma(0.1, 0.1): no one step size suits both.
    """
    if math.isinf(law.support[0]):
        return True
    x = law.at_score(np.array([-4.7, -3.25, -2.75, -0.25, 0.25, 2.75, 3.25, 4.7]))
    room = np.abs(x[[0, -1]] - law.support)
    if np.any(room < 4e-16 * np.abs(x[[0, -1]]) + 1e-250):
        return False
    slopes = np.diff(law.scale.free(x))[1::2]
    return bool(slopes.max() < _MOST_LOPSIDED * slopes.min())


def _truncated_variable(name: str, law: FamilyLaw, dims: str | None) -> Any:
    parameters = [numbers(f"{name}_{key}", value) for key, value in law.parameters.items()]
    uncut = FamilyLaw(law.name, law.values, UNCUT, law.shift, law.stretch)
    frame = numbers(
        f"{name}_frame", [law.shift, law.stretch, law.mass, law.quantile(0.5), *uncut.support]
    )
    low, high = frame[4], frame[5]
    if law.name == "Pareto":
        low = frame[0] + frame[1] * parameters[1]
    if law.cut[0] > -math.inf:
        low = pt.maximum(low, numbers(f"{name}_lower", law.cut[0]))
    if law.cut[1] < math.inf:
        high = pt.minimum(high, numbers(f"{name}_upper", law.cut[1]))
    inputs = [low, high, *(frame[i] for i in range(4)), *parameters]
    label = ("Scaled" if law.cut == UNCUT else "Truncated") + law.name
    op = CutRV(label, signature=f"{','.join(['()'] * len(inputs))}->()")
    has_end = [math.isfinite(end) for end in law.support]

    def bounds(rng: Any, size: Any, low: Any, high: Any, *rest: Any) -> tuple[Any, Any]:
        return low if has_end[0] else None, high if has_end[1] else None

    return add_named(op, name, inputs, Interval(bounds_fn=bounds) if any(has_end) else None, dims)


class CutRV(NamedRV):
    """Its inputs are low, high, shift, stretch, mass, median, and the family's parameters."""

    @property
    def family(self) -> str:
        return self.name.removeprefix("Scaled").removeprefix("Truncated")

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> Array:
        low, high, shift, stretch, _, _, *values = (np.asarray(x).item() for x in inputs[:-1])
        law = FamilyLaw(self.family, tuple(values), (low, high), shift, stretch)
        return law.at_score(rng.standard_normal(inputs[-1]))


@_logprob.register(CutRV)
def _logp(op: CutRV, values: list[Any], rng: Any, size: Any, *inputs: Any, **_: object) -> Any:
    (x,), (low, high, shift, stretch, mass, _median, *parameters) = values, inputs
    scalars = (core(parameter, 0) for parameter in parameters)
    given = dict(zip(FAMILIES[op.family].parameters, scalars, strict=True))
    density = pm.logp(getattr(pm, op.family).dist(**given), (x - shift) / stretch)
    return pt.switch((x >= low) & (x <= high), density - pt.log(stretch * mass), -np.inf)


@_support_point.register(CutRV)
def _start(op: CutRV, rv: Any, rng: Any, size: Any, low: Any, high: Any, *rest: Any) -> Any:
    median, step = rest[3], pt.minimum((high - low) / 2, rest[1])  # a bound may have been moved
    start = pt.switch(median <= low, low + step, pt.switch(median >= high, high - step, median))
    return pt.zeros_like(rv) + start
