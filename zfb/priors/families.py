"""The distributions that a prior can have, under PyMC's names, with their SciPy equivalents."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from zfb.errors import InputError, unknown

Convert = Callable[..., tuple[float, ...]]


@dataclass(frozen=True)
class Family:
    parameters: tuple[str, ...]
    scipy_name: str
    to_scipy: Convert  # to SciPy's (*shapes, loc, scale)
    # From SciPy's (*shapes, loc, scale) to (*parameters, shift, stretch). A family without it
    # is sampled from a table of its quantiles, and not by PyMC's own density.
    from_scipy: Convert | None
    positive: tuple[str, ...] = ()
    defaults: dict[str, float] = field(default_factory=dict)
    alternatives: dict[tuple[str, ...], Convert] = field(default_factory=dict)

    @property
    def is_in_pymc(self) -> bool:
        return self.from_scipy is not None


def _same(*values: float) -> tuple[float, ...]:
    return values


def _from_located(loc: float, scale: float) -> tuple[float, ...]:
    return loc, scale, 0, 1


def _scaled(scale: float) -> tuple[float, ...]:
    return 0, scale


def _from_scaled(loc: float, scale: float) -> tuple[float, ...]:
    return scale, loc, 1


def _shaped(shape: float, scale: float) -> tuple[float, ...]:
    return shape, 0, scale


def _from_shaped(shape: float, loc: float, scale: float) -> tuple[float, ...]:
    return shape, scale, loc, 1


def _beta_from_mean(mu: float, nu: float) -> tuple[float, ...]:
    return mu * nu, (1 - mu) * nu


def _normal_like(name: str, to_scipy: Convert, from_scipy: Convert) -> Family:
    by_precision: dict[tuple[str, ...], Convert] = {
        ("mu", "tau"): lambda mu, tau: (mu, math.sqrt(1 / tau))
    }
    defaults = {"mu": 0.0, "sigma": 1.0}
    return Family(("mu", "sigma"), name, to_scipy, from_scipy, ("sigma",), defaults, by_precision)


_BOTH = ("alpha", "beta")
FAMILIES = {
    "Uniform": Family(
        ("lower", "upper"),
        "uniform",
        lambda lower, upper: (lower, upper - lower),
        lambda loc, scale: (loc, loc + scale, 0, 1),
        defaults={"lower": 0, "upper": 1},
    ),
    "Triangular": Family(
        ("lower", "upper", "c"),
        "triang",
        lambda lower, upper, c: ((c - lower) / (upper - lower), lower, upper - lower),
        lambda c, loc, scale: (loc, loc + scale, loc + c * scale, 0, 1),
        defaults={"lower": 0, "upper": 1, "c": 0.5},
    ),
    "Beta": Family(
        _BOTH,
        "beta",
        lambda alpha, beta: (alpha, beta, 0, 1),
        lambda a, b, loc, scale: (a, b, loc, scale),
        _BOTH,
        alternatives={
            ("mu", "nu"): _beta_from_mean,
            ("mu", "sigma"): lambda mu, sigma: _beta_from_mean(mu, mu * (1 - mu) / sigma**2 - 1),
        },
    ),
    "Gamma": Family(
        _BOTH,
        "gamma",
        lambda alpha, beta: (alpha, 0, 1 / beta),
        lambda a, loc, scale: (a, 1 / scale, loc, 1),
        _BOTH,
        alternatives={("mu", "sigma"): lambda mu, sigma: (mu**2 / sigma**2, mu / sigma**2)},
    ),
    "InverseGamma": Family(
        _BOTH,
        "invgamma",
        lambda alpha, beta: _shaped(alpha, beta),
        _from_shaped,
        _BOTH,
        alternatives={
            ("mu", "sigma"): lambda mu, sigma: (2 + (mu / sigma) ** 2, mu + mu**3 / sigma**2)
        },
    ),
    "ChiSquared": Family(
        ("nu",), "chi2", lambda nu: (nu, 0, 1), lambda df, loc, scale: (df, loc, scale), ("nu",)
    ),
    "Exponential": Family(
        ("lam",),
        "expon",
        lambda lam: (0, 1 / lam),
        lambda loc, scale: (1 / scale, loc, 1),
        ("lam",),
        {"lam": 1},
        {("scale",): lambda scale: (1 / scale,)},
    ),
    "Weibull": Family(_BOTH, "weibull_min", _shaped, _from_shaped, _BOTH),
    "Pareto": Family(("alpha", "m"), "pareto", _shaped, _from_shaped, ("alpha", "m")),
    "Wald": Family(
        ("mu", "lam"),
        "invgauss",
        lambda mu, lam: (mu / lam, 0, lam),
        lambda mu, loc, scale: (mu * scale, scale, loc, 1),
        ("mu", "lam"),
    ),
    "Normal": _normal_like("norm", _same, _from_located),
    "LogNormal": _normal_like(
        "lognorm",
        lambda mu, sigma: (sigma, 0, math.exp(mu)),
        lambda s, loc, scale: (math.log(scale), s, loc, 1),
    ),
    "LogitNormal": _normal_like(
        "johnsonsb",
        lambda mu, sigma: (-mu / sigma, 1 / sigma, 0, 1),
        lambda a, b, loc, scale: (-a / b, 1 / b, loc, scale),
    ),
    "HalfNormal": Family(
        ("sigma",),
        "halfnorm",
        _scaled,
        _from_scaled,
        ("sigma",),
        {"sigma": 1},
        {("tau",): lambda tau: (math.sqrt(1 / tau),)},
    ),
    "HalfCauchy": Family(("beta",), "halfcauchy", _scaled, _from_scaled, ("beta",)),
    "Cauchy": Family(_BOTH, "cauchy", _same, _from_located, ("beta",)),
    "Logistic": Family(("mu", "s"), "logistic", _same, _from_located, ("s",), {"mu": 0, "s": 1}),
    "Laplace": Family(("mu", "b"), "laplace", _same, _from_located, ("b",)),
    "StudentT": Family(
        ("nu", "mu", "sigma"),
        "t",
        lambda nu, mu, sigma: (nu, mu, sigma),
        lambda df, loc, scale: (df, loc, scale, 0, 1),
        ("nu", "sigma"),
        {"mu": 0, "sigma": 1},
        {("nu", "mu", "lam"): lambda nu, mu, lam: (nu, mu, math.sqrt(1 / lam))},
    ),
    "Gumbel": Family(("mu", "beta"), "gumbel_r", _same, None, ("beta",)),
    "Moyal": Family(("mu", "sigma"), "moyal", _same, None, ("sigma",), {"mu": 0, "sigma": 1}),
    "Kumaraswamy": Family(("a", "b"), "", lambda a, b: (a, b, 0, 1), None, ("a", "b")),
    "Rice": Family(("nu", "sigma"), "rice", lambda nu, sigma: (nu / sigma, 0, sigma), None),
    "SkewNormal": Family(
        ("alpha", "mu", "sigma"), "skewnorm", _same, None, (), {"alpha": 1, "mu": 0, "sigma": 1}
    ),
    "SkewStudentT": Family(
        ("a", "b", "mu", "sigma"), "jf_skew_t", _same, None, ("a", "b"), {"mu": 0, "sigma": 1}
    ),
    "ExGaussian": Family(
        ("mu", "sigma", "nu"), "exponnorm", lambda mu, sigma, nu: (nu / sigma, mu, sigma), None
    ),
    "AsymmetricLaplace": Family(
        ("kappa", "mu", "b"),
        "laplace_asymmetric",
        lambda kappa, mu, b: (kappa, mu, 1 / b),
        None,
        ("kappa", "b"),
    ),
}
# Names that are another family with a bound.
BOUNDED_FORMS = {"TruncatedNormal": "Normal", "HalfStudentT": "StudentT"}
SCIPY = "scipy."
DISCRETE = "is discrete, and a prior must be continuous"


@cache
def family_of(name: str) -> Family:
    """A family by PyMC's name, or by SciPy's, as in "scipy.loguniform"."""
    if name in FAMILIES:
        return FAMILIES[name]
    if name in ("Poisson", "Binomial", "Bernoulli", "Geometric", "DiscreteUniform"):
        raise InputError(f"{name} {DISCRETE}.")
    if not name.startswith(SCIPY):
        raise unknown("distribution", name, [*FAMILIES, *BOUNDED_FORMS, f"{SCIPY}NAME"])
    from scipy import stats

    own = name.removeprefix(SCIPY)
    found = vars(stats).get(own)
    if isinstance(found, stats.rv_discrete):
        raise InputError(f"{name} {DISCRETE}.")
    if not isinstance(found, stats.rv_continuous):
        raise InputError(f"scipy.stats has no continuous distribution {own!r}.")
    shapes = (found.shapes or "").replace(",", " ").split()
    return Family((*shapes, "loc", "scale"), own, _same, None, defaults={"loc": 0, "scale": 1})
