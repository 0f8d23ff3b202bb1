"""Priors from a PyMC `.dist()`. Only a caller who already has PyMC loaded comes here."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.op import RandomVariable

from zfb.errors import InputError
from zfb.priors.families import DISCRETE
from zfb.priors.foreign import mixed, truncated
from zfb.priors.prior import Prior
from zfb.priors.quantiles import from_quantile_function
from zfb.values import Array

# PyTensor's settings belong to the process, and it changes them while it works on a graph. So
# threads take turns, here and in a fit.
PYTENSOR_LOCK = threading.RLock()
_NUMPY = Mode(linker="py", optimizer=None)
_WITH_POINT_MASSES = ("CensoredRV", "_HurdleRV", "DiracDeltaRV")
# By the name of the Op, whose inputs are not always the parameters that a user writes.
_TWINS: dict[str, Callable[..., Prior]] = {
    **{
        name.lower(): partial(Prior, name)
        for name in (
            *("Uniform", "Normal", "LogNormal", "Beta", "Kumaraswamy", "Laplace", "Pareto"),
            *("Cauchy", "HalfCauchy", "Weibull", "HalfStudentT", "SkewStudentT", "ExGaussian"),
            *("Gumbel", "Logistic", "Moyal"),
        )
    },
    "t": partial(Prior, "StudentT"),
    "invgamma": partial(Prior, "InverseGamma"),
    "gamma": lambda alpha, scale: Prior("Gamma", alpha, _reciprocal(scale)),
    "exponential": lambda scale: Prior("Exponential", _reciprocal(scale)),
    "halfnormal": lambda shift, sigma: Prior("HalfNormal", sigma, shift=shift),
    "wald": lambda mu, lam, shift: Prior("Wald", mu, lam, shift=shift),
    "triangular": lambda lower, c, upper: Prior("Triangular", lower, upper, c),
    "truncated_normal": lambda mu, sigma, a, b: Prior("Normal", mu, sigma, lower=a, upper=b),
    "skewnormal": lambda mu, sigma, alpha: Prior("SkewNormal", alpha, mu, sigma),
    "asymmetriclaplace": lambda b, kappa, mu: Prior("AsymmetricLaplace", kappa, mu, b),
    "rice": lambda b, sigma: Prior("scipy.rice", b, scale=sigma),
}


def from_pymc(variable: Any) -> Prior:
    if not any(map(_is_random, ancestors([variable]))):
        raise InputError("this tensor is not a distribution; give a number, or a PyMC .dist().")
    if variable.ndim and variable.type.shape != (1,):
        raise InputError(
            "this PyMC distribution has several values, but a prior must describe a single number."
        )
    with PYTENSOR_LOCK:
        return _parts(variable, 1)[0]


def _parts(variable: Any, count: int) -> list[Prior]:
    """The priors along a variable's one axis; a mixture's parts can come as one such variable."""
    op, inputs = variable.owner.op, variable.owner.inputs
    kind = type(op).__name__
    if not variable.dtype.startswith("float") or kind in _WITH_POINT_MASSES:
        raise InputError(f"this PyMC distribution puts weight on single values: it {DISCRETE}.")
    if kind in ("FlatRV", "HalfFlatRV"):
        raise InputError(f"{kind[:-2]} is improper; give a wide prior, such as Between(1, 1e6).")
    if kind == "MixtureRV":
        weights, parts = _constant(inputs[1]).ravel(), inputs[2:]
        each = len(weights) // len(parts)
        return [mixed(weights, [prior for part in parts for prior in _parts(part, each)])]
    if kind == "TruncatedRV":
        bases = _parts(op.base_rv_op.make_node(*inputs[:-2]).default_output(), count)
        return list(map(truncated, bases, *_columns(inputs[-2:], count)))
    if kind == "InterpolatedRV":
        return [_interpolated(*(_constant(x).ravel() for x in op.dist_params(variable.owner)[:2]))]
    if kind == "LogitNormal":
        given = [x for x in inputs[1:] if isinstance(x.type, pt.TensorType)]
        return list(map(partial(Prior, "LogitNormal"), *_columns(given, count)))
    if _is_random(variable) and op.name in _TWINS:
        return list(map(_TWINS[op.name], *_columns(op.dist_params(variable.owner), count)))
    return [_by_quantiles(variable)]


def _by_quantiles(variable: Any) -> Prior:
    """For anything else that PyMC can invert, such as the exponential of a distribution."""
    if sum(map(_is_random, ancestors([variable]))) > 1:
        raise _random_parents()

    def quantile(probability: Array) -> Array:
        return pm.icdf(variable, pt.as_tensor(probability), warn_rvs=False).eval(mode=_NUMPY)

    try:
        with np.errstate(all="ignore"):
            low, high = quantile(np.array([0.0, 1.0]))
    except (NotImplementedError, RuntimeError):
        raise InputError(
            "PyMC gives no quantiles for this distribution. Give its draws instead: "
            "pm.draw(distribution, 10_000)."
        ) from None
    high = math.inf if math.isnan(high) else high
    return from_quantile_function("this PyMC distribution", quantile, float(low), float(high))


def _interpolated(x: Array, density: Array) -> Prior:
    """The density is piecewise linear, so each quantile is the root of a quadratic."""
    cdf = np.r_[0, np.cumsum((density[1:] + density[:-1]) * np.diff(x) / 2)]

    def quantile(probability: Array) -> Array:
        cell = np.searchsorted(cdf, probability * cdf[-1]) - 1
        rest, start = probability * cdf[-1] - cdf[cell], density[cell]
        slope = (np.diff(density) / np.diff(x))[cell]
        return x[cell] + 2 * rest / (start + np.sqrt(start**2 + 2 * slope * rest))

    low, high = x[cdf == 0][-1], x[cdf == cdf[-1]][0]
    return from_quantile_function("Interpolated", quantile, float(low), float(high))


def _is_random(variable: Any) -> bool:
    op = variable.owner.op if variable.owner else None
    is_drawn = isinstance(op, RandomVariable | SymbolicRandomVariable)
    return is_drawn and isinstance(variable.type, pt.TensorType)


def _columns(parameters: list[Any], count: int) -> list[list[float]]:
    return [np.broadcast_to(_constant(x).ravel(), count).tolist() for x in parameters]


def _constant(parameter: Any) -> Array:
    leaves = list(graph_inputs([parameter]))
    if not all(isinstance(leaf, Constant) for leaf in leaves):
        raise _random_parents()
    if parameter.dtype == "float32":  # PyTensor takes 1 / 3 in single precision
        wide = {x: pt.constant(x.data, dtype="float64") for x in leaves if x.ndim == 0}
        parameter = clone_replace(parameter, wide, rebuild_strict=False)
    return np.asarray(parameter.eval(mode=_NUMPY), dtype=float)


def _random_parents() -> InputError:
    return InputError(
        "this PyMC distribution has random parents or data among its parameters, and they must be "
        "constants. To add a level to the hierarchy, write a model of your own."
    )


def _reciprocal(scale: float) -> float:
    return float(f"{1 / scale:.15g}")
