"""The interval transform, which maps the real line onto an interval of logits.

Under it a truncated Beta(a, b) is nearly logistic; without it, the logit's scale of 1 / a makes
a funnel. It is the quantile function of an approximation that has the same two tails and a cdf
in closed form, (1 - (1 - p)^rate)^power.

Derivatives come by the complex step: a tiny imaginary part carries each one through.
"""

import math

import numpy as np

from zfb.distributions.kernels import compiled, inner, operation
from zfb.logits import ONE
from zfb.values import Array

_STEP = 1e-30
_LINEAR_BELOW = -300.0  # where the logit is log p, and exp is about to underflow


@inner
def _exp(z: complex) -> complex:
    return math.exp(z.real) * complex(1, z.imag)


@inner
def _log(z: complex) -> complex:
    return complex(math.log(z.real), z.imag / z.real)


@inner
def _expm1(z: complex) -> complex:
    return complex(math.expm1(z.real), math.exp(z.real) * z.imag)


@inner
def _log1p(z: complex) -> complex:
    return complex(math.log1p(z.real), z.imag / (1 + z.real))


@inner
def _log1mexp(z: complex) -> complex:
    return _log1p(-_exp(z)) if z.real < -1 else _log(-_expm1(z))


@inner
def _softplus(z: complex) -> complex:
    return z + _log1p(_exp(-z)) if z.real > 0 else _log1p(_exp(z))


@inner
def _log_base(x: complex, rate: complex) -> complex:
    """log(1 - (1 - p)^rate) at the logit x."""
    return x + _log(rate) if x.real < _LINEAR_BELOW else _log1mexp(-rate * _softplus(x))


@inner
def _to_interval(v: Array) -> tuple[complex, complex]:
    """The logit, and the log of its slope, for v = (w, a, b, low, high)."""
    w, a, b, low, high = v[0], v[1], v[2], v[3], v[4]
    power, failures = (a, 1 + 0j) if a.real < 1 else (1 + 0j, a)
    # The second term keeps the approximate cdf short of 1 when the interval is far out.
    rate = 1 / (failures / b + _softplus(low) / 4)
    top = _log_base(high, rate)
    depth = power * (_log_base(low, rate) - top) - 1e-100

    if w.real > 0 or depth.real > -1:
        base = top + _log1p(_exp(-_softplus(w)) * _expm1(depth)) / power
    else:
        base = top + (_log(_exp(w) + _exp(depth)) - _softplus(w)) / power
    x = base - _log(rate)
    if base.real > _LINEAR_BELOW:
        hazard = -_log1mexp(base) / rate
        x = hazard + _log1mexp(-hazard)
    if not low.real <= x.real <= high.real:  # by rounding
        x = low if x.real < low.real else high

    log_density = _log(power * rate) + (power - 1) * base - _softplus(-x) - rate * _softplus(x)
    log_mass = power * top + _log1mexp(depth)
    return x, log_mass - log_density - _softplus(w) - _softplus(-w)


@compiled
def to_interval_loop(w: Array, a: Array, b: Array, low: Array, high: Array) -> Array:
    """Six rows for the logit and its derivatives, then six for the log of its slope."""
    result, v = np.empty((12, len(w))), np.empty(5, np.complex128)
    for i in range(len(w)):
        for j in range(5):
            v[0], v[1], v[2], v[3], v[4] = w[i], a[i], b[i], low[i], high[i]
            v[j] += _STEP * 1j
            x, slope = _to_interval(v)
            result[0, i], result[1 + j, i] = x.real, x.imag / _STEP
            result[6, i], result[7 + j, i] = slope.real, slope.imag / _STEP
    return result


@compiled
def _from_interval_loop(x: Array, a: Array, b: Array, low: Array, high: Array) -> Array:
    """The inverse, by bisection. It sets starting values only, so it has no derivatives."""
    result, v = np.empty((6, len(x))), np.empty(5, np.complex128)
    for i in range(len(x)):
        v[0], v[1], v[2], v[3], v[4] = 0.0, a[i], b[i], low[i], high[i]
        step = 30.0
        for _ in range(50):
            v[0] += step if _to_interval(v)[0].real < x[i] else -step
            step /= 2
        for row in range(6):
            result[row, i] = np.nan if row else v[0].real
    return result


@inner
def _from_log(log: complex) -> complex:
    return log - _log1mexp(log) if log.real < 0 else complex(ONE)


@inner
def _log_add(a: complex, b: complex) -> complex:
    return a + _softplus(b - a) if a.real > b.real else b + _softplus(a - b)


@inner
def _papers_interval(before: complex, rule: tuple[float, ...]) -> tuple[complex, complex]:
    """`intervals.lower_bound` and `intervals.upper_bound`, with a derivative."""
    lower_factor, hazard_factor, upper_factor, step = rule
    log_p = -_softplus(-before)
    low = before if lower_factor == 0 else _from_log(lower_factor + log_p)
    if hazard_factor > 1:
        low = _log_base(low, complex(hazard_factor)) + hazard_factor * _softplus(low)
    return low, _from_log(_log_add(upper_factor + log_p, complex(step)))


@compiled
def _chain_loop(
    w: Array,
    a: Array,
    b: Array,
    share: Array,
    is_first: Array,
    first_upper: Array,
    ceiling: Array,
    lower_factor: Array,
    hazard_factor: Array,
    upper_factor: Array,
    step: Array,
) -> Array:
    """Transform a whole chain. The papers' rules set each interval from the logit before it."""
    result = np.zeros((13, len(w)))
    v = np.empty(5, np.complex128)
    for i in range(len(w)):
        rule = lower_factor[i], hazard_factor[i], upper_factor[i], step[i]
        for row in (1, 2, 3, 4, 12):  # by w, a, b, share, and the logit before
            v[0], v[1] = complex(w[i], _STEP * (row == 1)), complex(a[i], _STEP * (row == 2))
            v[2], part = complex(b[i], _STEP * (row == 3)), complex(share[i], _STEP * (row == 4))
            low, high = complex(-ONE), complex(first_upper[i])
            if not is_first[i]:
                low, high = _papers_interval(complex(result[0, i - 1], _STEP * (row == 12)), rule)
            if share[i] < 1:
                below = _log_add(_log1p(-part) - _softplus(-low), _log(part) - _softplus(-high))
                high = below - _log_add(
                    _log1p(-part) - _softplus(low), _log(part) - _softplus(high)
                )
            v[3], v[4] = low, high if high.real < ceiling[i] else complex(ceiling[i])
            x = _to_interval(v)[0]
            result[0, i], result[row, i] = x.real, x.imag / _STEP
    return result


to_interval, log_slope = (operation(to_interval_loop, row=row, rows=(0, 6)) for row in (0, 6))
from_interval = operation(_from_interval_loop)
chain_to_intervals = operation(_chain_loop, linked=True)
