"""The beta-binomial distribution, at a cost that does not grow with the size of the lot."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.special import betainc, betaincinv, ndtr

from zfb.integrate.axes import Hyperprior, Rule
from zfb.integrate.quadrature import Accuracy, smallest_count
from zfb.integrate.special import log_beta_ratio, log_sum, normalised
from zfb.values import Array

_MAX_TERMS = 300
_SCORES = np.linspace(-7.5, 7.5, 31)
_WEIGHTS = normalised(-(_SCORES**2) / 2)


def fraction(value: float) -> Fraction:
    """The decimal that the user wrote, not the float nearest to it."""
    return Fraction(repr(float(value)))


def allowed_defects(size: int, reliability: float) -> int:
    return math.floor(size * (1 - fraction(reliability)))


def cdf(x: int, n: int, a: Array, b: Array) -> Array:
    """P(X <= x) for X ~ BetaBinomial(n, a, b), for arrays of a and b."""
    if not 0 <= x < n:
        return np.full(np.shape(a), float(x >= 0))
    if x > _MAX_TERMS and n - x <= _MAX_TERMS:
        return 1 - cdf(n - x - 1, n, b, a)
    if x <= _MAX_TERMS:
        k, first = np.arange(x), log_beta_ratio(a, b, 0.0, float(n))
        steps = np.log((n - k) / (k + 1) * (a[:, None] + k) / (b[:, None] + (n - k - 1)))
        return np.exp(first) + np.exp(first[:, None] + np.cumsum(steps, axis=1)).sum(axis=1)
    # X <= x when q is under the (x + 1)th of n uniforms. Average over the narrower of the two.
    order = x + 1.0, float(n - x)
    result = betainc(a[:, None], b[:, None], betaincinv(*order, ndtr(_SCORES))) @ _WEIGHTS
    narrow = beta_variance(a, b) < beta_variance(*order)
    q = betaincinv(a[narrow, None], b[narrow, None], ndtr(_SCORES))
    result[narrow] = 1 - betainc(*order, q) @ _WEIGHTS
    return result


def most_defects(size: int, tested: int, failed: int, level: float) -> int:
    """The exact upper confidence limit of the defects in a lot, from a sample of it."""
    left = size - tested
    if failed == tested:
        return failed + left
    # The hypergeometric tail in the sample is this beta-binomial's tail in the rest of the lot.
    a, b = np.array([[failed + 1.0], [tested - failed]])
    return failed + smallest_count(lambda x: cdf(x, left, a, b)[0] >= level - 1e-12, 0, left)


def beta_variance(a: Array | float, b: Array | float) -> Array | float:
    return a / (a + b) * b / (a + b) / (a + b + 1)


def exact_cdf(x: int, n: int, a: Fraction, b: Fraction) -> Fraction:
    """The same in exact fractions, to resolve ties."""
    term = Fraction(1)
    if a.denominator == 1:  # the product over the lot telescopes
        for j in range(int(a)):
            term *= (b + j) / (b + n + j)
    else:
        for j in range(n):
            term *= (b + j) / (a + b + j)
    total = term
    for k in range(min(x, n)):
        term *= (n - k) * (a + k) / ((k + 1) * (b + n - k - 1))
        total += term
    return total


def log_mixed_evidence(
    hyperprior: Hyperprior, log_evidence: Callable[[Rule], Array], accuracy: Accuracy
) -> float:
    """The sum over rows of the log of each row's evidence, averaged over the hyperprior."""

    def by_row(refinement: int) -> Array:
        rule = hyperprior.rule(refinement)
        return log_sum(rule.log_weights + log_evidence(rule)) - log_sum(rule.log_weights)

    tolerance = 1e-6 + 1e-13 * np.abs(by_row(0)).max()
    return float(accuracy.refine(by_row, hyperprior.refinements, tolerance, absolute=True).sum())
