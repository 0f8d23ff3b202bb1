"""Arithmetic on probabilities held as logits, which keeps their digits near both 0 and 1.

`xp` is the array library: `NUMPY` below, or `pytensor.tensor`. Each branch of a `where` is
given a safe argument, since a NaN in the branch not taken would still spoil a gradient.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

ONE = 1e15  # stands for the logit of 1, and its negative for that of 0
HELD = 1e-307, 1 - 2.0**-53  # the probabilities that float64 can tell from 0 and from 1
LARGEST_MEAN = 1e250  # a greater mean only measures the cap that keeps lives from overflowing
_NEARLY_ZERO = 1e-150
_LINEAR_BELOW = -30.0
_LARGEST_LOG = 650.0

# The tanh-sinh rule for a mean over (0, 1), which follows a power law at either end.
_STEPS = np.linspace(-3.2, 2.2, 28)
_LOGITS = np.pi * np.sinh(_STEPS)
_WEIGHTS = np.cosh(_STEPS) / np.cosh(_LOGITS / 2) ** 2
LOG_NODES, LOG_WEIGHTS = -np.logaddexp(0, -_LOGITS), np.log(_WEIGHTS / _WEIGHTS.sum())


# A chain asks for one value at a time, where arrays cost ten times more.


def _where(condition: Any, one: Any, other: Any) -> Any:
    if isinstance(one, float) and isinstance(other, float) and isinstance(condition, np.bool_):
        return one if condition else other
    return np.where(condition, one, other)


def _log1mexp(x: Any) -> Any:
    if isinstance(x, float):
        return math.log1p(-math.exp(x)) if x < -1 else np.log(-math.expm1(x))
    x = np.asarray(x)
    is_far, result = x < -1, np.empty(x.shape)  # np.where would work out both forms everywhere
    result[is_far], result[~is_far] = np.log1p(-np.exp(x[is_far])), np.log(-np.expm1(x[~is_far]))
    return result


_SHARED = ["abs", "clip", "exp", "expm1", "log", "log1p", "maximum", "minimum", "sign", "sqrt"]
NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    softplus=lambda x: np.logaddexp(0, x),
    log1mexp=_log1mexp,
    where=_where,
)


def log_p(x: Any, xp: Any = NUMPY) -> Any:
    return -xp.softplus(-x)


def log_add(a: Any, b: Any, xp: Any = NUMPY) -> Any:
    return xp.where(a > b, a + xp.softplus(b - a), b + xp.softplus(a - b))


def log_gap(low: Any, high: Any, xp: Any = NUMPY) -> Any:
    """log(p_high - p_low)."""
    closeness = xp.minimum(low - high, -_NEARLY_ZERO)
    return log_p(high, xp) + log_p(-low, xp) + xp.log1mexp(closeness)


def from_log(log: Any, xp: Any = NUMPY) -> Any:
    """The logit of exp(log), which is capped at 1."""
    return xp.where(log < 0, log - xp.log1mexp(xp.minimum(log, -_NEARLY_ZERO)), ONE)


def log_hazard(x: Any, xp: Any = NUMPY) -> Any:
    """log(-log(1 - p))."""
    return xp.where(x < _LINEAR_BELOW, x, xp.log(xp.softplus(xp.maximum(x, _LINEAR_BELOW))))


def from_log_hazard(y: Any, xp: Any = NUMPY) -> Any:
    hazard = xp.exp(xp.maximum(y, _LINEAR_BELOW))
    return xp.where(y < _LINEAR_BELOW, y, hazard + xp.log1mexp(-hazard))


def log_p_from_log_hazard(y: Any, xp: Any = NUMPY) -> Any:
    hazard = xp.exp(xp.minimum(xp.maximum(y, _LINEAR_BELOW), 6.0))  # e^6 makes p 1 - 1e-175
    return xp.where(y < _LINEAR_BELOW, y, xp.log1mexp(-hazard))


def power(x: Any, exponent: Any, xp: Any = NUMPY) -> Any:
    """The logit of 1 - (1 - p)^exponent."""
    return from_log_hazard(log_hazard(x, xp) + xp.log(exponent), xp)


def between(low: Any, high: Any, log_share: Any, log_rest: Any, xp: Any = NUMPY) -> Any:
    """The logit of rest * p_low + share * p_high, where share + rest = 1."""
    below = log_add(log_rest + log_p(low, xp), log_share + log_p(high, xp), xp)
    above = log_add(log_rest + log_p(-low, xp), log_share + log_p(-high, xp), xp)
    return below - above


def time_from_log(log_time: Any, xp: Any = NUMPY) -> Any:
    """exp, except that it goes on rising, slowly, where it would overflow.

    After no failure a small shape gives a scale beyond 1e308, with an ordinary reliability.
    """
    return xp.exp(_beyond(log_time, xp.log1p, xp))


def log_of(time: Any, xp: Any = NUMPY) -> Any:
    """The inverse of `time_from_log`."""
    return _beyond(xp.log(time), xp.expm1, xp)


def _beyond(x: Any, function: Any, xp: Any) -> Any:
    within = xp.clip(x, -_LARGEST_LOG, _LARGEST_LOG)
    return within + xp.sign(x) * function(abs(x - within))
