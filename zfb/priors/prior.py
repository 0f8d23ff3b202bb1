"""A prior on one quantity."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from zfb.errors import InputError, unknown
from zfb.formats import short
from zfb.priors.distribution import Distribution
from zfb.priors.families import BOUNDED_FORMS, SCIPY, Family, family_of
from zfb.priors.parametric import UNTRUNCATED, ParametricDistribution
from zfb.values import Array, as_number, as_probability


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution, with the names that PyMC uses for it and for its parameters.

    Parameters
    ----------
    distribution : str
        For instance "Gamma", "Beta", "LogNormal" or "Uniform"; or any continuous distribution
        of `scipy.stats`, as in "scipy.loguniform".
    *values, **parameters : float
        The distribution's parameters, with the names and order of PyMC or SciPy. You can also
        give `lower` and `upper`, which truncate the distribution. `shift` and `stretch` change x
        to ``shift + stretch * x`` before it is truncated.

    Examples
    --------
    >>> Prior("Gamma", alpha=2, beta=1, lower=1)
    Gamma(alpha=2, beta=1, lower=1)
    """

    distribution: str
    _dist: Distribution

    def __init__(self, distribution: str, *values: float, **parameters: float | None) -> None:
        dist = _parametric_distribution(str(distribution), values, parameters)
        if math.isnan(dist.support[0]):
            raise InputError(f"SciPy does not allow the parameters of {dist}.")
        if not dist.mass > 1e-200:
            raise InputError(f"{dist} has no probability between its bounds.")
        self.__dict__.update(distribution=dist.name, _dist=dist)

    @property
    def parameters(self) -> dict[str, float]:
        """The distribution's own parameters."""
        return self._dist.parameters if isinstance(self._dist, ParametricDistribution) else {}

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and largest values that the prior allows."""
        return self._dist.support

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the value below which the prior has this probability."""
        return self._dist.quantile(probability)

    def __repr__(self) -> str:
        return repr(self._dist)


def dist_of(prior: Prior) -> Distribution:
    """The prior's density, cdf and quantiles."""
    return prior._dist  # noqa: SLF001


def is_plain(prior: Prior) -> bool:
    """Whether it is its family's own distribution: not truncated, shifted or stretched."""
    dist = dist_of(prior)
    return isinstance(dist, ParametricDistribution) and dist.is_plain


def shifted(prior: Prior, by: float) -> Prior:
    """The prior of x + by, for an engine to use."""
    moved = object.__new__(Prior)
    moved.__dict__.update(distribution=prior.distribution, _dist=dist_of(prior).shifted(by))
    return moved


def _parametric_distribution(
    distribution: str, values: tuple[float, ...], parameters: dict[str, float | None]
) -> ParametricDistribution:
    name, is_folded = BOUNDED_FORMS.get(distribution, distribution), distribution == "HalfStudentT"
    family = family_of(name)
    order = [p for p in family.parameters if not (is_folded and p == "mu")]
    if len(values) > len(order) or parameters.keys() & set(order[: len(values)]):
        raise InputError(f"{distribution} takes {', '.join(order)}, each once.")
    given = {**dict(zip(order, values, strict=False)), **parameters}
    no_bound = [("lower", -math.inf), ("upper", math.inf)]
    numbers = {
        key: as_number(f"{key} of {name}", value)
        for key, value in given.items()
        if value is not None and not (np.isscalar(value) and (key, value) in no_bound)
    }
    bounds = UNTRUNCATED
    if "lower" not in family.parameters:
        bounds = (numbers.pop("lower", bounds[0]), numbers.pop("upper", bounds[1]))
    shift = numbers.pop("shift", 0.0)
    stretch = as_number(f"stretch of {name}", numbers.pop("stretch", 1.0), above=0)
    dist = ParametricDistribution(name, _canonical(name, family, numbers), bounds, shift, stretch)
    if is_folded:
        return replace(
            dist, bounds=(max(bounds[0], shift + stretch * dist.parameters["mu"]), bounds[1])
        )
    return dist


def _canonical(name: str, family: Family, given: dict[str, float]) -> tuple[float, ...]:
    forms = {family.parameters: lambda *values: values, **family.alternatives}
    known = {parameter for form in forms for parameter in form}
    for key in sorted(given.keys() - known):
        raise unknown(f"parameter of {name}", key, [*sorted(known), "lower", "upper"])
    filled = family.defaults | given
    form = next((f for f in forms if given.keys() <= set(f) <= filled.keys()), None)
    if form is None:
        raise InputError(f"{name} takes {', or '.join(' and '.join(f) for f in forms)}.")
    spreads = {"scale"} if name.startswith(SCIPY) else {"sigma", "tau", "scale", "nu", "lam"}
    for key in given.keys() & spreads:
        as_number(f"{key} of {name}", given[key], above=0)
    try:
        values = dict(zip(family.parameters, forms[form](*map(filled.get, form)), strict=True))
        for key in family.positive:
            as_number(f"{key} of {name}", values[key], above=0)
        if "lower" in values and not values["lower"] < values["upper"]:
            raise InputError(f"lower of {name} must be less than upper.")
        if name == "Triangular" and not values["lower"] <= values["c"] <= values["upper"]:
            raise InputError(f"c of {name} must lie between lower and upper.")
        family.to_scipy(*values.values())
    except ArithmeticError:
        raise InputError(f"The parameters of {name} are too large or too small.") from None
    return tuple(map(float, values.values()))


@dataclass(frozen=True, repr=False)
class Between:
    """A prior that says that a quantity is probably between two values.

    The remaining probability is split equally between the two sides. The prior is lognormal for
    a positive quantity, and logit-normal for a probability.

    If one value is an end of the possible range, all the remaining probability lies beyond the
    other value. For a probability, ``Between(0.9, 1)`` is Beta(a, 1) and ``Between(0, 0.1)`` is
    Beta(1, b). For a positive quantity, ``Between(0, 5)`` is exponential.

    Parameters
    ----------
    low, high : float
        The two values.
    mass : float, default 0.95
        The probability that the quantity lies between them.
    """

    low: float
    high: float
    mass: float = 0.95

    def __post_init__(self) -> None:
        low = as_number("low of Between", self.low)
        if low < 0:
            raise InputError(f"low of Between cannot be negative, but it is {low:g}.")
        high = as_number("high of Between", self.high, above=low)
        self.__dict__.update(low=low, high=high, mass=as_probability("mass of Between", self.mass))

    def __repr__(self) -> str:
        return f"Between({short(self.low)}, {short(self.high)}, mass={short(self.mass)})"


def spelled_out(between: Between, is_probability: bool) -> Prior:
    """The distribution that a `Between` stands for."""
    low, high, log_rest = between.low, between.high, math.log1p(-between.mass)
    if is_probability and high > 1:
        raise InputError(f"a probability must lie between 0 and 1, and {between} does not.")
    if is_probability and high == 1:
        if low == 0:
            raise InputError(
                f"{between} leaves no room for the probability outside the range. Use Uniform(0, "
                "1)."
            )
        return Prior("Beta", log_rest / math.log(low), 1)
    if low == 0:
        if is_probability:
            return Prior("Beta", 1, log_rest / math.log1p(-high))
        return Prior("Exponential", -log_rest / high)
    ends = np.array([low, high])
    low, high = np.log(ends / (1 - ends) if is_probability else ends)
    return Prior(
        "LogitNormal" if is_probability else "LogNormal",
        mu=(low + high) / 2,
        sigma=(high - low) / (2 * ndtri(0.5 + between.mass / 2)),
    )
