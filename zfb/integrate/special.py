"""Special functions in forms that keep their accuracy with very large counts."""

import numpy as np
from scipy.special import betaln, gammaln

from zfb.values import Array

_STIRLING_FROM = 100.0


def log_rising_factorial(x: Array | float, n: Array | float) -> Array:
    """log Gamma(x + n) - log Gamma(x), without the cancellation at large x."""
    large = np.maximum(x, _STIRLING_FROM)
    stirling = (
        (large - 0.5) * np.log1p(n / large)
        + n * (np.log(large + n) - 1)
        + (_stirling_tail(large + n) - _stirling_tail(large))
    )
    small = np.minimum(x, _STIRLING_FROM)
    return np.where(x > _STIRLING_FROM, stirling, gammaln(small + n) - gammaln(small))


def _stirling_tail(x: Array) -> Array:
    y = 1 / x
    return y * (1 / 12 - y * y * (1 / 360 - y * y / 1260))


def log_beta(a: Array, b: Array) -> Array:
    """log B(a, b), accurate when one argument is far larger than the other."""
    smaller, larger = np.minimum(a, b), np.maximum(a, b)
    if larger.max(initial=0) < 1e4:  # SciPy's is good to 1e-11 here, and quicker
        return betaln(a, b)
    return gammaln(smaller) - log_rising_factorial(larger, smaller)


def log_choose(n: Array | float, k: Array | float) -> Array:
    return log_rising_factorial(n - k + 1.0, k) - gammaln(k + 1.0)


def log_beta_ratio(a: Array, b: Array, add_a: Array | float, add_b: Array | float) -> Array:
    """log B(a + add_a, b + add_b) - log B(a, b): the evidence in a beta-binomial update."""
    ratio = log_beta(a + add_a, b + add_b) - log_beta(a, b)
    # Where the prior outweighs the data, the two terms above are huge and nearly equal.
    strong = np.minimum(a, b) > np.maximum(add_a + add_b, 1e3)
    if strong.any():
        by_factorials = (
            log_rising_factorial(a, add_a)
            + log_rising_factorial(b, add_b)
            - log_rising_factorial(a + b, add_a + add_b)
        )
        return np.where(strong, by_factorials, ratio)
    return ratio


def log_gamma_ratio(a: Array, b: Array, failed: Array | float, exposure: Array | float) -> Array:
    """The evidence in a gamma-Poisson update, without the factor that is free of a and b."""
    with np.errstate(over="ignore"):
        return (
            log_rising_factorial(a, failed)
            - a * np.log1p(exposure / b)
            - failed * np.log(b + exposure)
        )


def normalised(log_weights: Array) -> Array:
    """Turn log weights into weights that add up to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def log_sum(terms: Array, axis: int = -1) -> Array:
    """log(sum(exp(terms))), with a tenth of the overhead of SciPy's logsumexp."""
    top = terms.max(axis=axis, keepdims=True)
    below = terms - np.maximum(top, -1e300)
    np.maximum(below, -100, out=below)  # such terms add nothing, and exp is slow to underflow
    return np.log(np.exp(below, out=below).sum(axis=axis)) + top.squeeze(axis)
