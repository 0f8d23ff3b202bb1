"""The Beta distribution truncated to an interval, whose ends are given as logits."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betainc, expit, log_expit, logit

from zfb import logits
from zfb.integrate.mixture import EDGE
from zfb.integrate.quadrature import gauss_legendre
from zfb.integrate.special import log_beta, log_sum
from zfb.logits import ONE
from zfb.values import Array

_ROUNDED_FROM = 12.0  # past this logit, p has lost too many of the digits of 1 - p
_LAGUERRE = np.polynomial.laguerre.laggauss(6)


def log_kernel(a: Any, b: Any, x: Any) -> Array:
    """log p^a (1 - p)^b: the density of the logit, unnormalised."""
    return a * log_expit(x) + b * log_expit(-x)


def log_mass(a: Any, b: Any, low: Any, high: Any) -> Array:
    """log of the integral of p^(a-1) (1 - p)^(b-1) over the interval; -inf if it is empty."""
    if isinstance(low, float) and (far := _far_above(a, b, low, high)) is not None:
        return far
    # Mirror an interval in the upper tail, where the cdf is too near 1 to subtract; and one that
    # runs up to 1, which then needs no subtraction.
    runs_to_one = isinstance(low + high, float) and high >= ONE and low > -_ROUNDED_FROM
    if runs_to_one or (mirror := low > np.log(a) - np.log(b)).all():
        a, b, low, high = b, a, -high, -low
    elif mirror.any():
        a, b = np.where(mirror, b, a), np.where(mirror, a, b)
        low, high = np.where(mirror, -high, low), np.where(mirror, -low, high)
    whole = betainc(a, b, expit(high))
    is_from_zero = isinstance(low, float) and low <= -ONE
    mass = whole if is_from_zero else whole - betainc(a, b, expit(low))
    result = np.log(np.maximum(mass, 1e-300)) + log_beta(a, b)

    rounded = ((high > _ROUNDED_FROM) & (high < ONE)) | ((low < -700) & (low > -ONE))
    is_inaccurate = rounded | (mass < 1e-4 * whole + 1e-280)
    if is_inaccurate.any():
        arrays = np.broadcast_arrays(a, b, low, high)
        result[is_inaccurate] = _by_quadrature(*(x[is_inaccurate] for x in arrays))
    return result


def _far_above(a: Array, b: Array, low: float, high: Array | float) -> Array | None:
    """Far above the mode, the kernel is nearly exponential in the hazard -log(1 - p)."""
    fall, start = np.min(b), np.logaddexp(0, low)
    if fall * expit(low) < 100 or fall * expit(low) < 20 * np.max(a):
        return None
    end = np.logaddexp(0, high)
    if fall * (np.min(end) - start) < 0.1:
        return None

    def log_tail(hazard: Array) -> Array:
        log_p = np.log(-np.expm1(-hazard[..., None] - _LAGUERRE[0] / np.asarray(b)[..., None]))
        log_p, at_start = log_p - log_p[..., :1], log_p[..., 0]
        rest = np.exp(np.asarray(a - 1)[..., None] * log_p) @ _LAGUERRE[1]
        return np.log(rest / b) + (a - 1) * at_start - b * hazard

    above = log_tail(start)
    return above if np.min(high) >= ONE else above + np.log(-np.expm1(log_tail(end) - above))


def _by_quadrature(a: Array, b: Array, low: Array, high: Array) -> Array:
    """For intervals that are narrow, or so far out that the incomplete beta underflows."""
    pivot = np.clip(np.log1p(a) - np.log1p(b), low, high)
    slope = a * expit(-pivot) - b * expit(pivot)
    rate = 1 + np.abs(slope) + np.sqrt((a + b) * expit(pivot) * expit(-pivot))
    width = np.maximum(high - low, 0)
    nodes, weights = gauss_legendre(4)
    terms = log_kernel(a[:, None], b[:, None], low[:, None] + width[:, None] * nodes)
    with np.errstate(divide="ignore"):
        result = log_sum(terms + np.log(weights)) + np.log(width)

    wide = width * rate > 0.3
    if wide.any():
        a, b, low, high, pivot, slope, rate = (
            x[wide, None] for x in (a, b, low, high, pivot, slope, rate)
        )
        right = _one_side(a, b, pivot, high, slope, rate)
        result[wide] = np.logaddexp(right, _one_side(b, a, -pivot, -low, -slope, rate))
    return result


def _one_side(a: Array, b: Array, start: Array, end: Array, slope: Array, rate: Array) -> Array:
    """Integrate up from the pivot on ever wider steps, until the kernel has fallen by e^40."""
    if not (end > start).any():  # in a tail, the pivot is an end of the interval
        return np.full(len(start), -np.inf)
    reach = 40 / b + np.sqrt(80 / b) + np.log1p(40 / (a + 1) + np.sqrt(80 / (a + 1)))
    reach = np.minimum(reach, 40 / np.maximum(-slope, 1e-300))
    span = np.log1p(np.minimum(end - start, reach) * rate)
    nodes, weights = gauss_legendre(48)
    terms = log_kernel(a, b, start + np.expm1(span * nodes) / rate) + span * nodes
    with np.errstate(divide="ignore"):
        return log_sum(terms + np.log(weights * span / rate))


class TruncatedBetas:
    """Posteriors of p in one row: Beta(a, b) on an interval, updated by the row's counts."""

    to_value, from_value = staticmethod(expit), staticmethod(logit)

    def __init__(
        self, a: Array, b: Array, failed: float, survived: float, low: float, high: float
    ) -> None:
        self.prior, self.low, self.high = (a, b), low, high
        self.a, self.b = a + failed, b + survived

    def log_evidence(self) -> Array:
        return self.log_normaliser - log_mass(*self.prior, self.low, self.high)

    @cached_property
    def log_normaliser(self) -> Array:
        return self.log_moment(0, 0)

    def log_moment(self, of_p: int, of_q: int) -> Array:
        return log_mass(self.a + of_p, self.b + of_q, self.low, self.high)

    def mean(self, weights: Array) -> Array:
        """The logit of the mean."""
        if self.high >= ONE and self.low <= 0 and (self.a < self.b).all():
            # With no upper end, integration by parts spares a second incomplete beta.
            edge = np.exp(log_kernel(self.a, self.b, self.low) - self.log_normaliser)
            return np.maximum(logit(weights @ ((self.a + edge) / (self.a + self.b))), self.low)
        return self._mean_by_moments(weights)

    def _mean_by_moments(self, weights: Array) -> Array:
        """Worked out from whichever of p and 1 - p is the smaller."""
        near_one = self.start(weights, 0.5)[0] > 0
        ratio = self.log_moment(int(not near_one), int(near_one)) - self.log_normaliser
        top = ratio.max()
        x = logits.from_log(top + np.log(weights @ np.exp(ratio - top)))
        return np.minimum(np.maximum(-x if near_one else x, self.low), self.high)

    def start(self, weights: Array, probability: float) -> Array:
        x = np.log((weights @ self.a + probability) / (weights @ self.b))
        return np.minimum(np.maximum(x, self.low), self.high)

    def bracket(self) -> tuple[float, float]:
        return max(self.low, min(self.high, 0) - EDGE), min(self.high, max(self.low, 0) + EDGE)

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        x = np.clip(x, *self.bracket())
        cdf = np.exp(log_mass(self.a, self.b, self.low, x) - self.log_normaliser)
        return cdf, np.exp(np.minimum(log_kernel(self.a, self.b, x) - self.log_normaliser, 700))


class TwoLevelBetas(TruncatedBetas):
    """The same, when the prior's upper end is itself uniform on the interval.

    The end is integrated here, not on the hyperprior's nodes, because the cdf at x has a kink
    where the end passes x.
    """

    def log_evidence(self) -> Array:
        return self.log_normaliser

    def mean(self, weights: Array) -> Array:
        return self._mean_by_moments(weights)

    def log_moment(self, of_p: int, of_q: int) -> Array:
        return self._log_integral(0, 1, lambda end: self._mass(end, of_p, of_q))

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        at = float(np.clip(x, *self.bracket()).item())
        share = np.exp(logits.log_gap(self.low, at) - logits.log_gap(self.low, self.high))
        share = min(max(share, 1e-12), 1 - 1e-12)
        ends_below = self._log_integral(0, share, self._mass)
        ends_above = self._log_integral(share, 1, lambda end: 0) - self.log_normaliser
        cdf = np.exp(ends_below - self.log_normaliser) + np.exp(ends_above + self._mass(at))
        return cdf[None], np.exp(ends_above + log_kernel(self.a, self.b, at))[None]

    def _mass(self, end: Any, of_p: int = 0, of_q: int = 0) -> Array:
        return log_mass(self.a + of_p, self.b + of_q, self.low, end)

    def _log_integral(self, first: float, last: float, log_numerator: Any) -> Array:
        """Integrate numerator / prior mass over the end's share of the interval."""
        scale = first or 1 / (1 + self.b.max() * np.exp(logits.log_gap(self.low, self.high)))
        span = np.log1p((last - first) / scale)
        nodes, weights = (x[:, None] for x in gauss_legendre(48))
        share = first + scale * np.expm1(span * nodes)
        end = logits.between(self.low, self.high, np.log(share), np.log1p(-share))
        end = np.maximum(end, np.nextafter(self.low, np.inf))
        terms = log_numerator(end) - log_mass(*self.prior, self.low, end)
        return log_sum(terms + np.log(weights * span * scale) + span * nodes, axis=0)
