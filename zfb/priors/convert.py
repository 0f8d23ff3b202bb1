"""Whatever a user gives as a prior, checked and in one form.

`Mixture` is defined here because it both calls the conversion and is one of its results.
"""

import ast
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, TypeVar

import numpy as np

from zfb.errors import InputError
from zfb.priors.foreign import from_preliz, from_scipy
from zfb.priors.formula import syntax_tree
from zfb.priors.joint import Joint
from zfb.priors.mixture import MixedPrior, distribution_of
from zfb.priors.prior import Between, Prior
from zfb.priors.quantiles import Quantiles, from_draws
from zfb.values import Array, as_number

MAX_TEXT = 500_000  # room for a list of draws
T = TypeVar("T")


class FrozenDistribution(Protocol):
    """A SciPy or PreliZ distribution with values for its parameters."""

    @property
    def cdf(self) -> Callable[..., object]: ...


class PyMCDistribution(Protocol):
    """What a PyMC `.dist()` returns."""

    @property
    def owner(self) -> object: ...


class PriorDraws(Protocol):
    """A list, an array, a Series or a DataArray."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> object: ...


# What a user may pass. `Mixture` and `Quantiles` are kinds of `Prior`.
PriorLike = float | str | Prior | Between | FrozenDistribution | PyMCDistribution | PriorDraws
# What a model holds once `as_prior` has checked it.
Checked = float | Prior | Between


@dataclass(frozen=True, init=False, repr=False)
class Mixture(MixedPrior):
    """A prior that is one of several, each with a given probability.

    Mix an informative prior with a wide one, so that the data can overrule it if they disagree.

    Parameters
    ----------
    weights : list of float
        The probability of each part. They must sum to 1.
    parts : list of prior
        The priors to mix. A part cannot be a fixed number.

    Examples
    --------
    >>> Mixture([0.8, 0.2], ["Beta(200, 2)", "Beta(1, 1)"])
    Mixture([0.8, 0.2], [Beta(alpha=200, beta=2), Beta(alpha=1, beta=1)])
    """

    def __init__(self, weights: Iterable[float | str], parts: Iterable[PriorLike]) -> None:
        listed: list[list[Any]] = [
            list(given) if np.iterable(given) and not isinstance(given, str) else []
            for given in (weights, parts)
        ]
        if not 2 <= len(listed[0]) == len(listed[1]):
            raise InputError(
                "Mixture takes two or more weights and as many priors, as in "
                "Mixture([0.8, 0.2], [Between(5000, 20000), Between(100, 1e6)])."
            )
        super().__init__(listed[0], map(converted, listed[1]))


def as_prior(name: str, value: object, low: float = 0, high: float = math.inf) -> Checked:
    """Check anything that can stand as the prior of a quantity in (low, high)."""
    try:
        prior = converted(value, low if math.isfinite(low) else 0)
        if isinstance(prior, float):
            is_inside = low < as_number(name, prior) < high
        else:
            # A distribution may reach an end of the range; a value may not sit on it.
            distribution = distribution_of(prior, is_probability=high == 1)
            is_inside = low <= distribution.support[0] and distribution.support[1] <= high + 1e-12
            prior = prior if isinstance(prior, Between) else distribution
    except InputError as error:
        raise InputError(f"Prior of {name}: {error}") from None
    if not is_inside:
        allowed = f"above {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
        bounds = f"lower={low:g}" + ("" if math.isinf(high) else f", upper={high:g}")
        remedy = f" Bound it with {bounds}, or choose another." if isinstance(prior, Prior) else ""
        raise InputError(f"{name} must lie {allowed}, and {prior} does not.{remedy}")
    return prior


def resolved(prior: PriorLike, is_probability: bool = False) -> float | Prior:
    """Return a number as it is, and the distribution that anything else stands for."""
    checked = converted(prior)
    return checked if isinstance(checked, float) else distribution_of(checked, is_probability)


def converted(value: object, least_draw: float = 0) -> Checked:
    """Turn any form of prior into a number, a `Prior` or a `Between`."""
    if isinstance(value, str):
        value = parse(value)
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if "preliz" in libraries:
        value = from_preliz(value)
    elif "scipy" in libraries and hasattr(value, "cdf"):
        value = from_scipy(value)
    elif "pytensor" in libraries and hasattr(value, "owner"):
        from zfb.priors.from_pymc import from_pymc  # the exact path must not import PyMC

        value = from_pymc(value)
    if type(value) is MixedPrior:
        return Mixture(value.weights, value.parts)
    if isinstance(value, Prior | Between):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, Joint):
        raise InputError("a Joint covers both a and b, so give it as the hyperprior.")
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        return from_draws(_one_quantity(value), least_draw)
    raise InputError(
        "give a number, zfb.Prior, Between, Quantiles or Mixture, a PyMC .dist(), a PreliZ or "
        f"frozen SciPy distribution, or an array of draws, not {type(value).__name__}."
    )


def parse_call(text: str) -> tuple[str, list[object], dict[str, object]]:
    """Split "Name(1, key=2)" into its parts. The arguments must be literals; nothing is run."""
    return _split(syntax_tree(text), text)


def keywords_as_text(text: str) -> dict[str, str]:
    """Split "shape=Between(1, 2), distribution=weibull" into names and texts; nothing is run."""
    source = f"f({text})"
    node = syntax_tree(source, MAX_TEXT)
    if not isinstance(node, ast.Call) or node.args or not isinstance(node.func, ast.Name):
        raise InputError(f"Cannot read {_brief(text)}; write it like 'shape=Between(1, 2)'.")
    return {
        str(k.arg): str(ast.get_source_segment(source, k.value)).strip("'\"") for k in node.keywords
    }


def call(
    maker: Callable[..., T], text: str, values: list[object], keywords: dict[str, object]
) -> T:
    """Call `maker` with parsed arguments, and blame the text if they do not fit."""
    try:
        return maker(*values, **keywords)
    except TypeError as error:
        raise InputError(f"Cannot read {_brief(text)}: {str(error).partition('() ')[2]}.") from None


def parse(text: str) -> Checked | Joint:
    """Read a number, a list of draws, or a call such as "Gamma(alpha=2, beta=1)"."""
    try:
        return float(text)
    except ValueError:
        node = syntax_tree(text, MAX_TEXT)
    if isinstance(node, ast.List):
        return converted(_literal(node, text))
    return _made(node, text)


def _one_quantity(draws: object) -> Array:
    """Draws come as a list, or by chain and draw; anything else may hold several quantities."""
    try:
        values = np.asarray(draws, dtype=float).squeeze()
    except (TypeError, ValueError, OverflowError):
        raise InputError("draws must be numbers.") from None
    is_by_chain = values.ndim == 2 and len(values) < values.shape[1]
    has_other_dims = set(getattr(draws, "dims", ())) - {"chain", "draw"}
    if values.ndim > 1 and (has_other_dims or not is_by_chain):
        raise InputError(
            f"draws of shape {values.shape} may hold several quantities. Give the draws of one."
        )
    return values.ravel()


def _made(node: ast.expr, text: str) -> Prior | Between | Joint:
    name, values, keywords = _split(node, text, takes_priors=True)
    makers: dict[str, Callable[..., Prior | Between | Joint]] = {
        maker.__name__: maker for maker in (Between, Joint, Mixture, Prior, Quantiles)
    }
    return call(
        makers.get(name, Prior), text, values if name in makers else [name, *values], keywords
    )


def _split(
    node: ast.expr, text: str, takes_priors: bool = False
) -> tuple[str, list[object], dict[str, object]]:
    match node:
        case ast.Call(ast.Name(name), arguments, named):
            pass
        case ast.Call(ast.Attribute(ast.Name("scipy"), own), arguments, named) if takes_priors:
            name = f"scipy.{own}"
        case _:
            raise InputError(f"Cannot read {_brief(text)}; write it like 'Gamma(alpha=2, beta=1)'.")

    def read(argument: ast.expr) -> object:
        if takes_priors and name == "Mixture" and isinstance(argument, ast.List | ast.Tuple):
            items = argument.elts
            return [_made(x, text) if isinstance(x, ast.Call) else _literal(x, text) for x in items]
        return _literal(argument, text)

    return name, list(map(read, arguments)), {str(word.arg): read(word.value) for word in named}


def _literal(node: ast.expr, text: str) -> object:
    match node:
        case ast.Name("inf"):
            return math.inf
        case ast.UnaryOp(ast.USub(), ast.Name("inf")):
            return -math.inf
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError, RecursionError):
        part = ast.get_source_segment(text.strip(), node) or ""
        raise InputError(f"In {_brief(text)}, {_brief(part)} is not a number.") from None


def _brief(text: str) -> str:
    return repr(text if len(text) <= 200 else f"{text[:60]}...")
