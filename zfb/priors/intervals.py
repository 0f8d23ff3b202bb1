"""Rules that bound a failure probability by the one before it: the papers', and a user's own.

All bounds are logits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from zfb import logits
from zfb.data.life import LifeData, row_name
from zfb.errors import InputError
from zfb.formats import short
from zfb.logits import NUMPY, ONE
from zfb.priors.formula import Formula
from zfb.values import Array, as_probability

_SMALLEST_LOGIT = -300.0
_VARIABLES = "p", "t", "t_prev"
End = str | float | Callable[..., object]


@dataclass(frozen=True, init=False, repr=False)
class IntervalRule:
    """Your own rule for the bounds on each failure probability in a chain model.

    Give it as the setting `bounds`.

    Parameters
    ----------
    lower, upper : str, float or callable
        The ends of the interval of each p after the first, as formulas in `p` (the failure
        probability at the time before), `t` and `t_prev`, or as functions of those three.
        They may use the same operations as a `Joint`. Their values are limited to 0 to 1.
    first_upper : float, optional
        The upper end for the first p; by default the model's own.

    Examples
    --------
    >>> IntervalRule("p", lambda p, t, t_prev: p * (t / t_prev) ** 2)
    IntervalRule('p', 'p * (t / t_prev) ** 2.0')
    """

    lower: str
    upper: str
    first_upper: float | None

    def __init__(self, lower: End, upper: End, first_upper: float | None = None) -> None:
        if first_upper not in (None, 1):
            first_upper = as_probability("first_upper", first_upper)
        lower, upper = (Formula.of(end, *_VARIABLES).text for end in (lower, upper))
        self.__dict__.update(lower=lower, upper=upper, first_upper=first_upper)

    def __repr__(self) -> str:
        first = "" if self.first_upper is None else f", first_upper={short(self.first_upper)}"
        return f"IntervalRule({self.lower!r}, {self.upper!r}{first})"


@dataclass(frozen=True)
class Bound:
    """`function(previous, *values, xp)`, where `values` has an array with one entry a row."""

    function: Callable[..., Any]
    values: tuple[Array, ...] = ()

    def at(self, row: int, previous: Any) -> Any:
        return self.function(previous, *(values[row] for values in self.values), NUMPY)


# The papers' bounds have two forms between them, so that their chains share one compiled graph.


def lower_bound(data: LifeData, factor: Any = 1.0, hazard_factor: Any = 1.0) -> Bound:
    """1 - (1 - factor p)^hazard_factor."""
    return Bound(_scaled_hazard, _by_row(data, _log(factor), hazard_factor))


def upper_bound(data: LifeData, factor: Any = 1.0, step: Any = 0.0) -> Bound:
    """factor p + step, capped at 1."""
    return Bound(_scaled_and_raised, _by_row(data, _log(factor), _log(step)))


def _scaled_hazard(x: Any, log_factor: Any, hazard_factor: Any, xp: Any) -> Any:
    scaled = xp.where(abs(log_factor) > 0, logits.from_log(log_factor + logits.log_p(x, xp), xp), x)
    return xp.where(hazard_factor > 1, logits.power(scaled, hazard_factor, xp), scaled)


def _scaled_and_raised(x: Any, log_factor: Any, log_step: Any, xp: Any) -> Any:
    return logits.from_log(logits.log_add(log_factor + logits.log_p(x, xp), log_step, xp), xp)


def _by_row(data: LifeData, *values: Any) -> tuple[Array, ...]:
    return tuple(value + np.zeros(len(data.time)) for value in values)


def _log(value: Any) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(value), -ONE)


def to_logit(probability: Any) -> Array:
    return logits.from_log(_log(probability))


def time_ratio(data: LifeData) -> Array:
    """t_i / t_(i-1); the first entry is never used."""
    return data.time / np.r_[data.time[0] / 2, data.time[:-1]]


@dataclass(frozen=True)
class Intervals:
    """p_1 lies in (0, first_upper), and each later p between two bounds."""

    first_upper: float
    lower: Bound
    upper: Bound
    remedy: str = "Widen the rule, or use the lifetime model."

    @property
    def has_papers_form(self) -> bool:
        return (self.lower.function, self.upper.function) == (_scaled_hazard, _scaled_and_raised)

    def at(self, row: int, previous: Any, ordered: bool = False) -> tuple[Any, Any]:
        """The interval of one row. `ordered` keeps it above the previous p, as a life's cdf is."""
        if row == 0:
            return -ONE + 0 * previous, to_logit(self.first_upper) + 0 * previous
        lower = self.lower.at(row, previous)
        return np.maximum(lower, previous) if ordered else lower, self.upper.at(row, previous)

    def empty(self, data: LifeData, row: int, lower: float, upper: float) -> InputError:
        return InputError(
            f"{row_name(data, row)}: the interval of p is empty; the rule puts it above "
            f"{'1' if lower >= ONE else format(expit(lower), '.4g')} and below "
            f"{expit(upper):.4g}. {self.remedy}"
        )

    def ceilings(self, data: LifeData) -> Array:
        """The largest p in each row that can be reached and leaves no later interval empty."""
        rows = len(data.time)
        tops = np.full(rows, to_logit(self.first_upper))
        for row in range(1, rows):
            x = _probe(tops[row - 1])
            lower, upper = self.at(row, x, ordered=True)
            if not (lower < upper).any():
                raise self.empty(data, row, lower[0], upper[0])
            highest = self.at(row, self._last_open(row, x, ONE))[1]
            tops[row] = min(max(upper[lower < upper].max(), highest), ONE)
        for row in range(rows - 1, 0, -1):
            x = _probe(tops[row - 1])
            if not self._is_open(row, x, tops[row]).any():
                raise self.empty(data, row, self.at(row, x[0], ordered=True)[0], tops[row])
            if not self._is_open(row, x[-1], tops[row]):
                tops[row - 1] = self._last_open(row, x, tops[row]) - 1e-7
        return tops

    def _is_open(self, row: int, x: Any, top: float) -> Any:
        lower, upper = self.at(row, x, ordered=True)
        return lower < np.minimum(upper, top)

    def _last_open(self, row: int, x: Array, top: float) -> float:
        for _ in range(4):  # each pass narrows the crossing 400 times
            last = np.flatnonzero(self._is_open(row, x, top))[-1]
            if last == len(x) - 1:
                return float(x[-1])
            x = np.linspace(x[last], x[last + 1], 400)
        return float(x[0])


def _probe(top: float) -> Array:
    top = min(top, 30.0)
    return np.linspace(min(top, 0) - 40, top, 1400)


def intervals_of(rule: IntervalRule, data: LifeData, first_upper: float = 1.0) -> Intervals:
    """The rule at the data's times. `first_upper` serves if the rule gives none."""
    values = data.time, data.time / time_ratio(data)
    lower, upper = (Bound(_in_logits(end), values) for end in (rule.lower, rule.upper))
    return Intervals(rule.first_upper or first_upper, lower, upper)


def _in_logits(text: str) -> Callable[..., Any]:
    formula = Formula.of(text, *_VARIABLES)

    def function(x: Any, t: Any, t_prev: Any, xp: Any) -> Any:
        near = xp.maximum(x, _SMALLEST_LOGIT)
        value = formula(xp.exp(logits.log_p(near, xp)), t, t_prev, library=xp) + 0 * near
        if xp is NUMPY and np.isnan(value).any():
            raise InputError(f"The bound {formula.text!r} is undefined at time {t:g}.")
        bound = logits.from_log(xp.log(xp.maximum(value, 1e-300)), xp)
        # Below what float64 can hold, a bound that shrinks with p goes on as the same power.
        is_shrinking = (bound < _SMALLEST_LOGIT / 2) & (x < _SMALLEST_LOGIT)
        bound = xp.where(is_shrinking, bound * x / _SMALLEST_LOGIT, bound)
        return xp.where(value > 0, bound, -ONE)

    return function
