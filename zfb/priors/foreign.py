"""Priors from SciPy and from PreliZ. Their objects have no common type, hence `Any`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from zfb.errors import InputError
from zfb.priors.families import BOUNDED_FORMS, DISCRETE, FAMILIES, SCIPY
from zfb.priors.mixture import MixedPrior
from zfb.priors.parametric import ParametricDistribution
from zfb.priors.prior import Prior, dist_of
from zfb.priors.quantiles import from_quantile_function
from zfb.values import as_number

_SHARES = np.array([0.02, 0.3, 0.6, 0.98])
# PreliZ's families that PyMC lacks, or gives other parameters.
_PRELIZ = {
    "BetaPrime": lambda d: Prior("scipy.betaprime", d.alpha, d.beta),
    "Frechet": lambda d: Prior("scipy.invweibull", d.alpha, scale=d.sigma),
    "LogLogistic": lambda d: Prior("scipy.fisk", d.beta, scale=d.alpha),
    "AsymmetricLaplace": lambda d: Prior("AsymmetricLaplace", d.kappa, d.mu, 1 / d.b),
    "BetaScaled": lambda d: Prior(
        "Beta", d.alpha, d.beta, shift=d.lower, stretch=d.upper - d.lower
    ),
    "HalfStudentT": lambda d: Prior("HalfStudentT", d.nu, d.sigma),
    "TruncatedNormal": lambda d: Prior("Normal", d.mu, d.sigma, lower=d.lower, upper=d.upper),
}


def truncated(prior: Prior, lower: float, upper: float) -> Prior:
    """The prior, given that the value lies between two bounds."""
    dist = dist_of(prior)
    if lower <= prior.support[0] and prior.support[1] <= upper:
        return prior
    low, high = max(lower, prior.support[0]), min(upper, prior.support[1])
    if not (mass := _mass(prior, low, high)) > 0:
        raise InputError(f"{prior} has no probability between {lower:g} and {upper:g}.")
    if isinstance(prior, MixedPrior):
        parts = [part for part in prior.parts if isinstance(part, Prior)]
        masses = np.multiply(prior.weights, [_mass(part, low, high) for part in parts])
        kept = [
            truncated(part, low, high) if m else part for part, m in zip(parts, masses, strict=True)
        ]
        return mixed(masses, kept)
    if not isinstance(dist, ParametricDistribution):
        below = float(dist.cdf(low))
        return from_quantile_function(
            prior.distribution, lambda p: dist.quantile(below + mass * p), low, high
        )
    if dist.name == "Uniform":
        return Prior("Uniform", low, high)
    name, values = dist.name, dist.values
    if name == "Triangular":  # its own parameters are called lower and upper
        name, values = "scipy.triang", dist.family.to_scipy(*values)
    bounds = {"lower": max(lower, dist.bounds[0]), "upper": min(upper, dist.bounds[1])}
    return Prior(name, *values, shift=dist.shift, stretch=dist.stretch, **bounds)


def mixed(weights: Iterable[float], parts: Iterable[Prior]) -> Prior:
    """A mixture, without the parts that have next to no weight."""
    shares = np.array(weights, dtype=float)
    kept = shares > 1e-15 * shares.sum()
    chosen = [part for part, is_kept in zip(parts, kept, strict=True) if is_kept]
    return MixedPrior(shares[kept] / shares[kept].sum(), chosen) if kept.sum() > 1 else chosen[0]


def from_preliz(distribution: Any) -> Prior:
    name = type(distribution).__name__
    if not getattr(distribution, "is_frozen", False):
        raise InputError(f"the PreliZ {name} has no parameter values.")
    if distribution.kind != "continuous" or name in ("Censored", "Hurdle"):
        raise InputError(f"the PreliZ {name} puts weight on single values: it {DISCRETE}.")
    if name == "Truncated":
        bounds = float(distribution.lower), float(distribution.upper)
        return truncated(from_preliz(distribution.dist), *bounds)
    if name == "Mixture":
        return mixed(distribution.weights, map(from_preliz, distribution.dist))
    if any(np.ndim(value) for value in distribution.params):
        raise InputError(
            f"the PreliZ {name} has several values, but a prior must describe a single number."
        )
    twin = None
    if name in _PRELIZ:
        twin = _PRELIZ[name](distribution)
    elif name in FAMILIES.keys() | BOUNDED_FORMS.keys():
        twin = Prior(name, *(getattr(distribution, key) for key in FAMILIES[name].parameters))
    # The same name may hide other parameters, so the twin has to prove itself.
    if twin and np.allclose(distribution.cdf(twin.quantile(_SHARES)), _SHARES, atol=1e-4):
        return twin
    return from_quantile_function(name, distribution.ppf, *map(float, distribution.support))


def from_scipy(given: Any) -> Prior:
    from scipy import stats

    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.numargs:
            raise InputError(
                f"call scipy.stats.{given.name} with its parameters, to make a frozen distribution."
            )
        given = given()
    if hasattr(given, "icdf"):
        return _from_random_variable(given)
    if not isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"SciPy's {type(given).__name__} is not a continuous distribution of one quantity. "
            "Give one that is, or the draws themselves."
        )
    name = given.dist.name
    if not isinstance(given.dist, stats.rv_continuous):
        raise InputError(f"scipy.stats.{name} {DISCRETE}.")
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    stated = {"loc": 0, "scale": 1, **dict(zip(names, given.args, strict=False)), **given.kwds}
    loc, scale = as_number("loc", stated["loc"]), as_number("scale", stated["scale"], above=0)
    low, high = (_end(end) for end in given.support())
    # A user's own class can bear any name, and one of SciPy's can be given other ends.
    stock = vars(stats).get(name)
    if type(given.dist) is not type(stock) or (given.dist.a, given.dist.b) != (stock.a, stock.b):
        return from_quantile_function("this SciPy distribution", given.ppf, low, high)
    if name == "truncnorm":
        return Prior("Normal", loc, scale, lower=low, upper=high)
    shapes = [as_number(shape, stated[shape]) for shape in names[:-2]]
    for twin, family in FAMILIES.items():
        if family.scipy_name == name and family.from_scipy:
            *parameters, shift, stretch = family.from_scipy(*shapes, loc, scale)
            return Prior(twin, *parameters, shift=shift, stretch=stretch)
    return Prior(SCIPY + name, *shapes, loc, scale)


def _end(end: Any) -> float:
    if np.ndim(end):
        raise InputError(
            "this distribution has several values, but a prior must describe a single number."
        )
    if math.isnan(end):
        raise InputError("SciPy does not allow the parameters of this distribution.")
    return float(end)


def _from_random_variable(given: Any) -> Prior:
    """SciPy's newer kind: `stats.Uniform(a=1, b=2)`, `stats.truncate(...)` and the like."""
    if any("Discrete" in kind.__name__ for kind in type(given).__mro__):
        raise InputError(f"{given} {DISCRETE}.")
    if type(given).__name__ == "Mixture":
        return mixed(given.weights, map(_from_random_variable, given.components))
    return from_quantile_function(str(given), given.icdf, *map(_end, given.support()))


def _mass(prior: Prior, low: float, high: float) -> float:
    dist = dist_of(prior)
    mass = dist.sf(low) - dist.sf(high) if dist.cdf(low) > 0.5 else dist.cdf(high) - dist.cdf(low)
    return max(float(mass), 0)
