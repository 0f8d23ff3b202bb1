"""Life distributions as a user describes them, and the checks on such a description."""

import math
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from zfb.errors import InputError, unknown
from zfb.logits import NUMPY
from zfb.priors.convert import PriorLike, as_prior, parse_call
from zfb.values import Array

METHODS = ("log_density", "log_survival", "quantile")
_DEFINED: dict[str, type["LifeDistribution"]] = {}  # by class name, for settings given as text

# The logits of the failure probabilities at which a description is checked.
_LOGITS = np.r_[-230, -115, -70, -45, -35, np.arange(-30, 20.5, 1.0) + 0.1]
_NEEDED = np.abs(_LOGITS) < 14  # from about 1e-6 to 1 - 1e-6
_TOLERANCE = 1e-4
_STEEPEST = 1e4  # a tail so much steeper than the middle runs into a bound


class LifeDistribution:
    """Base class of the life distributions, which a model takes as `distribution=`.

    A life T has log T = log(scale) + W / shape. A subclass describes the standardized log life
    W, which has no free parameter and can take any value, in the three methods below. Each gets
    `xp`, which holds NumPy's and SciPy's functions for the exact engine and is
    `pytensor.tensor` for MCMC. The methods are checked against each other at their first use.

    Attributes
    ----------
    name : str
        The name that messages use. The default is the name of the class, in lower case.
    default_shape : prior or float, optional
        The shape's prior when the user gives none. By default it allows the early failure
        probability to rise as slowly or as steeply as the Weibull's default prior does.
    """

    name: ClassVar[str]
    default_shape: ClassVar[PriorLike | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        if cls.__module__ != __name__:
            _DEFINED[cls.__name__] = cls

    def log_density(self, w: Any, xp: Any) -> Any:
        """Return the log of the density of W at each `w`."""
        raise NotImplementedError

    def log_survival(self, w: Any, xp: Any) -> Any:
        """Return the log of the probability that W exceeds each `w`."""
        raise NotImplementedError

    def quantile(self, p: Any, xp: Any) -> Any:
        """Return the value below which W lies with each probability `p`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({given})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *sorted(vars(self))))


class Weibull(LifeDistribution):
    """W has the smallest-extreme-value distribution."""

    def log_density(self, w: Any, xp: Any) -> Any:
        return w - xp.exp(w)

    def log_survival(self, w: Any, xp: Any) -> Any:
        return -xp.exp(w)

    def quantile(self, p: Any, xp: Any) -> Any:
        return xp.log(-xp.log1p(-p))


class LogNormal(LifeDistribution):
    """W is standard normal. By custom, both engines take its shape to be the spread."""

    def log_density(self, w: Any, xp: Any) -> Any:
        return -(w**2 + math.log(2 * math.pi)) / 2

    def log_survival(self, w: Any, xp: Any) -> Any:
        return xp.log(xp.erfc(w / math.sqrt(2)) / 2)

    def quantile(self, p: Any, xp: Any) -> Any:
        return -math.sqrt(2) * xp.erfcinv(2 * p)


class Exponential(Weibull):
    """A Weibull whose shape is 1."""


class LogLogistic(LifeDistribution):
    """W is standard logistic."""

    default_shape = "Between(0.1, 5)"

    def log_density(self, w: Any, xp: Any) -> Any:
        return w - 2 * xp.softplus(w)

    def log_survival(self, w: Any, xp: Any) -> Any:
        return -xp.softplus(w)

    def quantile(self, p: Any, xp: Any) -> Any:
        return xp.log(p) - xp.log1p(-p)


BUILT_IN = {kind.name: kind() for kind in (Weibull, LogNormal, Exponential, LogLogistic)}
Distribution = str | LifeDistribution  # a built-in one goes by its name


def definition_of(distribution: Distribution) -> LifeDistribution:
    return BUILT_IN[distribution] if isinstance(distribution, str) else distribution


def as_distribution(name: str, value: object) -> Distribution:
    """Read and check a setting: a built-in name, a user's class or instance, or the text of one."""
    if isinstance(value, type) and issubclass(value, LifeDistribution):
        value = _made(value, {})
    if not isinstance(value, LifeDistribution | str):
        raise InputError(
            f"{name} must be one of {', '.join(BUILT_IN)}, or a zfb.LifeDistribution, not "
            f"{value!r}."
        )
    if isinstance(value, str):
        if value in BUILT_IN:
            return value
        value = _from_text(name, value.strip())
    if value in BUILT_IN.values():
        return value.name
    # A copy cannot change under the model, and shows that a saved fit can make one too.
    own = _made(type(value), {key: _as_constant(value, key) for key in vars(value)})
    tails_of(own)
    return own


def _from_text(name: str, text: str) -> LifeDistribution:
    by_name = {kind.name: kind for kind in _DEFINED.values()} | _DEFINED
    if text in by_name:
        return _made(by_name[text], {})
    if not text.endswith(")"):
        raise unknown(name, text, [*BUILT_IN, *_DEFINED])
    kind, values, keywords = parse_call(text)
    if kind not in _DEFINED:
        raise InputError(
            f"The distribution {kind} is not defined. Import its class first, or on the command "
            f"line give --set distribution=FILE.py:{kind}."
        )
    if values:
        raise InputError(f"Name each value in {text!r}.")
    return _made(_DEFINED[kind], keywords)


def _made(kind: type[LifeDistribution], constants: dict[str, Any]) -> LifeDistribution:
    try:
        return kind(**constants)
    except TypeError as error:
        raise InputError(
            f"{kind.__name__} must take each of its attributes as a keyword of the same name, and "
            f"no other, so that a saved fit can make it again: {error}."
        ) from None


def _as_constant(distribution: LifeDistribution, key: str) -> object:
    value = vars(distribution)[key]
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, int | float):
        raise InputError(
            f"{type(distribution).__name__}.{key} must be a number, so that a fit can be saved "
            "with it. Anything else can be an attribute of the class."
        )
    return value


class _Functions(SimpleNamespace):
    """NumPy's and SciPy's functions, under the names that they have in `pytensor.tensor`."""

    def __getattr__(self, name: str) -> Any:
        for library in np, special:
            if hasattr(library, name):
                return getattr(library, name)
        raise AttributeError(f"xp has no function {name!r}")


def _softplus(x: Any) -> Any:
    """On large arrays this is several times as fast as np.logaddexp."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


FUNCTIONS = _Functions(
    **vars(NUMPY) | {"softplus": _softplus}, sigmoid=special.expit, switch=np.where
)


class Tails:
    """A described distribution, made safe at any w. The engines use it in place of the formulas.

    A plain formula overflows, or loses its digits, far out in a tail. So the formulas are used
    only over the range in which they agree with each other. Below it the log of the cumulative
    hazard goes on in a straight line, and above it the hazard stays as it is.
    """

    def __init__(self, definition: LifeDistribution) -> None:
        self.definition = definition
        self.probabilities, self.points, slopes = _checked(definition)
        self._low, self._high = self.points[[0, -1]].tolist()
        hazards = -definition.log_survival(self.points[[0, -1]], FUNCTIONS)
        self._least, self._most = hazards.tolist()
        self._slope, self._rate = float(slopes[0]), float(slopes[-1]) * self._most

    def log_cumulative_hazard(self, w: Any, xp: Any) -> Any:
        return xp.log(self._hazard_from_low(w, xp)) + self._below(w, xp)

    def log_survival(self, w: Any, xp: Any) -> Any:
        return -self._hazard_from_low(w, xp) * xp.exp(self._below(w, xp))

    def log_hazard(self, w: Any, xp: Any) -> Any:
        own, within = self.definition, xp.clip(w, self._low, self._high)
        return own.log_density(within, xp) - own.log_survival(within, xp) + self._below(w, xp)

    def at_log_hazard(self, log_cumulative_hazard: Any, xp: Any) -> Any:
        """The inverse of `log_cumulative_hazard`."""
        hazard = xp.exp(xp.minimum(log_cumulative_hazard, 600.0))
        w = self.definition.quantile(-xp.expm1(-xp.clip(hazard, self._least, self._most)), xp)
        below = xp.minimum(log_cumulative_hazard - math.log(self._least), 0) / self._slope
        return w + below + xp.maximum(hazard - self._most, 0) / self._rate

    def _hazard_from_low(self, w: Any, xp: Any) -> Any:
        within = -self.definition.log_survival(xp.clip(w, self._low, self._high), xp)
        return within + self._rate * xp.maximum(w - self._high, 0)

    def _below(self, w: Any, xp: Any) -> Any:
        return self._slope * xp.minimum(w - self._low, 0)


@lru_cache(maxsize=64)
def tails_of(definition: LifeDistribution) -> Tails:
    return Tails(definition)


def default_shape_of(definition: LifeDistribution) -> PriorLike | None:
    given, name = definition.default_shape, f"{type(definition).__name__}.default_shape"
    return None if given is None else as_prior(name, given, 0, math.inf)


def evaluated(definition: LifeDistribution, method: str, call: Callable[[], Any], how: str) -> Any:
    """Run a user's formula, and turn whatever it raises into one clear line."""
    try:
        return call()
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{type(definition).__name__}.{method} fails {how} ({type(error).__name__}: {cause}). "
            "It takes an array and xp, and must use only arithmetic and the functions of xp, as "
            "in xp.exp(w)."
        ) from None


def _checked(definition: LifeDistribution) -> tuple[Array, Array, Array]:
    """The points at which the three methods agree: their p, their w, and the slope of log H."""
    kind, own = type(definition), type(definition).__name__
    if missing := [x for x in METHODS if getattr(kind, x) is getattr(LifeDistribution, x)]:
        calls = (f"{x}(self, {'p' if x == 'quantile' else 'w'}, xp)" for x in missing)
        raise InputError(f"The life distribution {own} must define {' and '.join(calls)}.")
    default_shape_of(definition)

    def at(method: str, x: Array) -> Array:
        def call() -> Array:
            return np.asarray(getattr(definition, method)(x, FUNCTIONS), float).reshape(x.shape)

        return evaluated(definition, method, call, "in NumPy")

    p, hazard = special.expit(_LOGITS), np.logaddexp(0, _LOGITS)
    with np.errstate(all="ignore"):
        w = at("quantile", p)
        log_survival, log_density = at("log_survival", w), at("log_density", w)
        is_inverse = np.abs(log_survival / hazard + 1) < _TOLERANCE / 100
        gaps = np.abs(np.diff(w) / np.diff(_LOGITS))
        step = _TOLERANCE * np.fmin(np.r_[gaps, np.nan], np.r_[np.nan, gaps])
        rise = np.log(at("log_survival", w + step) / at("log_survival", w - step)) / (2 * step)
        slope = np.exp(log_density - log_survival) / hazard
        is_slope = np.abs(rise / slope - 1) < _TOLERANCE
    nearest = np.argsort(np.abs(_LOGITS))[: _NEEDED.sum()]  # the plainest example comes first
    for i in nearest[~is_inverse[nearest]][:1]:
        raise InputError(
            f"{own}.quantile does not match its log_survival. The quantile at {p[i]:.6g} is "
            f"{w[i]:.6g}, but there log_survival gives a failure probability of "
            f"{-math.expm1(min(log_survival[i], 700)):.6g}. {_ADVICE}"
        )
    for i in nearest[~is_slope[nearest]][:1]:
        raise InputError(
            f"{own}.log_density does not match its log_survival. At w = {w[i]:.6g} the density is "
            f"{math.exp(min(log_density[i], 700)):.6g}, but the survival function falls at "
            f"{rise[i] * hazard[i] * (1 - p[i]):.6g}. {_ADVICE}"
        )
    middle, bad = nearest[0], np.flatnonzero(~(is_inverse & is_slope))
    kept = slice(bad[bad < middle].max(initial=-1) + 1, bad[bad > middle].min(initial=len(w)))
    if slope[kept].max() > _STEEPEST * slope[middle]:
        raise InputError(
            f"{own} has a smallest or a largest value, but W must be able to take any value. W is "
            "the standardized log of the life, and not the life itself."
        )
    return p[kept], w[kept], slope[kept]


_ADVICE = "Check both formulas, and use xp.log1p and xp.expm1 where a tail would lose its digits."
