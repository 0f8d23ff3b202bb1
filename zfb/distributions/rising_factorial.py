"""The log rising factorial, log Gamma(x + n) - log Gamma(x), and the beta-binomial built on it."""

import math

import numpy as np

from zfb.distributions.kernels import compiled, inner, operation
from zfb.values import Array

_STIRLING_FROM = 1000.0
_FEW = 8  # most counts are small, and then the plain product is quicker


@inner
def digamma(x: float) -> float:
    shift = 0.0
    while 0 < x < 10:
        shift, x = shift - 1 / x, x + 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return shift + math.log(x) - 0.5 / x - series


@inner
def _log_rising_factorial(x: float, n: float) -> float:
    if 0 <= n <= _FEW and n == int(n) and 1e-30 < x < 1e30:
        product = 1.0
        for i in range(int(n)):
            product *= x + i
        return math.log(product)
    if x < _STIRLING_FROM:
        return math.lgamma(x + n) - math.lgamma(x)
    return (x - 0.5) * math.log1p(n / x) + n * (math.log(x + n) - 1) + (1 / (x + n) - 1 / x) / 12


@inner
def _log_rising_factorial_slope(x: float, n: float) -> float:
    if 0 <= n <= 4 * _FEW and n == int(n):
        total = 0.0
        for i in range(int(n)):
            total += 1 / (x + i)
        return total
    if x < _STIRLING_FROM:
        return digamma(x + n) - digamma(x)
    return math.log1p(n / x) + n / x / (x + n) * (0.5 + (1 / x + 1 / (x + n)) / 12)


@compiled
def _log_rising_factorial_loop(x: Array, n: Array) -> Array:
    result = np.empty((3, len(x)))
    for i in range(len(x)):
        result[0, i] = _log_rising_factorial(x[i], n[i])
        result[1, i] = _log_rising_factorial_slope(x[i], n[i])
        result[2, i] = digamma(x[i] + n[i])
    return result


@compiled
def _beta_binomial_loop(k_all: Array, n_all: Array, alpha_all: Array, beta_all: Array) -> Array:
    result = np.zeros((5, len(k_all)))
    for i in range(len(k_all)):
        k, n, alpha, beta = k_all[i], n_all[i], alpha_all[i], beta_all[i]
        if not (0 <= k <= n and alpha > 0 and beta > 0):
            result[0, i] = -np.inf
            continue
        # The two forms are equal. Each cancels less where it is used.
        if n < alpha + k:
            rest = _log_rising_factorial(beta, n - k) - _log_rising_factorial(alpha + beta, n)
        else:
            rest = _log_rising_factorial(beta, alpha)
            rest -= _log_rising_factorial(beta + (n - k), alpha + k)
        result[0, i] = (
            _log_rising_factorial(n - k + 1, k)
            - _log_rising_factorial(1.0, k)
            + _log_rising_factorial(alpha, k)
            + rest
        )
        total = _log_rising_factorial_slope(alpha + beta, n)
        result[3, i] = _log_rising_factorial_slope(alpha, k) - total
        result[4, i] = _log_rising_factorial_slope(beta, n - k) - total
    return result


log_rising_factorial = operation(_log_rising_factorial_loop)
log_beta_binomial = operation(_beta_binomial_loop)
