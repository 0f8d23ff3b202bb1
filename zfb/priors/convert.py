"""Priors from text, from PreliZ and from SciPy."""

import ast
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

from zfb.errors import InputError
from zfb.priors.families import FAMILIES
from zfb.priors.formula import syntax_tree
from zfb.priors.joint import Joint
from zfb.priors.prior import Between, Prior
from zfb.values import as_number

# What a model holds once `as_prior` has checked it.
PriorLike = float | Prior | Between


def parse_call(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """Split "Name(1, key=2)" into its parts. The arguments must be literals; nothing is run."""
    node = syntax_tree(text)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise InputError(f"Cannot read {text!r}; write it like 'Gamma(alpha=2, beta=1)'.")

    def literal(argument: ast.expr) -> Any:
        if isinstance(argument, ast.Name) and argument.id == "inf":
            return math.inf
        try:
            return ast.literal_eval(argument)
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"In {text!r}, {ast.unparse(argument)!r} is not a number.") from None

    keywords = {str(keyword.arg): literal(keyword.value) for keyword in node.keywords}
    return node.func.id, list(map(literal, node.args)), keywords


def call(maker: Callable[..., Any], text: str, values: list[Any], keywords: dict[str, Any]) -> Any:
    """Call `maker` with parsed arguments, and blame the text if they do not fit."""
    try:
        return maker(*values, **keywords)
    except TypeError as error:
        raise InputError(f"Cannot read {text!r}: {str(error).partition('() ')[2]}.") from None


def parse(text: str) -> PriorLike | Joint:
    """Read a number, "Gamma(alpha=2, beta=1)", "Between(1, 4)" or "Joint('a * b')"."""
    try:
        return float(text)
    except ValueError:
        name, values, keywords = parse_call(text)
    if name in ("Between", "Joint"):
        return call(Between if name == "Between" else Joint, text, values, keywords)
    return call(Prior, text, values if name == "Prior" else [name, *values], keywords)


def as_prior(name: str, value: Any, low: float = 0, high: float = math.inf) -> PriorLike:
    """Check anything that can stand as the prior of a quantity in (low, high)."""
    try:
        prior = _convert(value)
    except InputError as error:
        raise InputError(f"Prior of {name}: {error}") from None
    if isinstance(prior, float):
        ends = (as_number(name, prior),) * 2
    else:
        ends = (prior.low, prior.high) if isinstance(prior, Between) else prior.support
    # A distribution may reach an end of the range; a value may not sit on it.
    is_inside = low < ends[0] and ends[1] < high
    if not (is_inside or isinstance(prior, Prior) and low <= ends[0] and ends[1] <= high + 1e-12):
        allowed = f"above {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
        bounds = f"lower={low:g}" + ("" if math.isinf(high) else f", upper={high:g}")
        remedy = f" Bound it with {bounds}, or choose another." if isinstance(prior, Prior) else ""
        raise InputError(f"{name} must lie {allowed}, and {prior} does not.{remedy}")
    return prior


def resolved(prior: PriorLike, is_probability: bool = False) -> float | Prior:
    """Return the distribution that a `Between` stands for; anything else as it is."""
    return prior._prior(is_probability) if isinstance(prior, Between) else prior


def _convert(value: Any) -> PriorLike:
    if isinstance(value, str):
        value = parse(value)
    if isinstance(value, Prior | Between):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, Joint):
        raise InputError("a Joint covers both a and b, so give it as the hyperprior.")
    if type(value).__module__.startswith("preliz"):
        return _from_preliz(value)
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _from_scipy(value)
    raise InputError(
        "give a number, zfb.Prior, zfb.Between, or a PreliZ or frozen SciPy distribution, "
        f"not {type(value).__name__}."
    )


def _from_preliz(distribution: Any, **bounds: float) -> Prior:
    name = type(distribution).__name__
    if not distribution.is_frozen:
        raise InputError(f"the PreliZ {name} has no parameter values.")
    if name == "Truncated":
        return _from_preliz(distribution.dist, lower=distribution.lower, upper=distribution.upper)
    values = dict(zip(distribution.param_names, distribution.params, strict=True))
    if name == "BetaScaled":
        low, high = values.pop("lower"), values.pop("upper")
        return Prior("Beta", shift=low, stretch=high - low, **values, **bounds)
    if "lower" in values and bounds:
        raise InputError(f"give the {name} its own bounds, without Truncated.")
    return Prior(name, **values, **bounds)


def _from_scipy(frozen: Any) -> Prior:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    values = [as_number(name, given[name]) for name in names if name in ("loc", "scale")]
    if frozen.dist.name == "truncnorm":
        low, high = frozen.support()
        return Prior("Normal", *values, lower=low, upper=high)
    as_number("scale", values[1], above=0)
    for name, family in FAMILIES.items():
        if family.scipy_name == frozen.dist.name:
            shapes = [as_number(shape, given[shape]) for shape in names[:-2]]
            *parameters, shift, stretch = family.from_scipy(*shapes, *values)
            return Prior(name, *parameters, shift=shift, stretch=stretch)
    supported = ", ".join(sorted([f.scipy_name for f in FAMILIES.values()] + ["truncnorm"]))
    raise InputError(f"scipy.stats.{frozen.dist.name} has no twin here. These do: {supported}.")
