"""Transforms that make a posterior easier for NUTS, without changing it."""

import math
from typing import Any

import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform

from zfb.distributions.inputs import hidden
from zfb.priors.distribution import Boundary

_LINEAR, _CUBIC = 1.6, 0.05  # sigmoid(1.6 u + 0.05 u^3) is within 0.005 of the normal cdf
# A shape near 0 puts real probability beyond what float64 can tell from 0, or from 1. There the
# value stays at these ends, and the log Jacobian makes up what that takes from the density.
_LOG_LEAST = -680.0
_MOST_HAZARD = 33.0


def to_logit(u: Any, bend: Any = 1.0) -> Any:
    """Map a standard normal to nearly a logistic variable. `bend` scales the cubic term."""
    return u * (_LINEAR + _CUBIC * bend * u**2)


def _log_stretch(u: Any, bend: Any = 1.0) -> Any:
    return pt.log(_LINEAR + 3 * _CUBIC * bend * u**2)


def from_logit(w: Any, bend: Any = 1.0) -> Any:
    """The logistic-to-normal transform, which is the one real root of that cubic."""
    reach = (_LINEAR / (3 * _CUBIC * bend)) ** 0.5
    return 2 * reach * pt.sinh(pt.arcsinh(1.5 * w / _LINEAR / reach) / 3)


class NormalInterval(Interval):
    """An interval transform under which a uniform prior is nearly normal, and not logistic.

    NUTS takes longer steps in a normal. The variable's last two parameters must be its bounds.
    """

    def __init__(self) -> None:
        super().__init__(bounds_fn=lambda *inputs: inputs[-2:])

    def forward(self, value: Any, *inputs: Any) -> Any:
        return from_logit(super().forward(value, *inputs))

    def backward(self, value: Any, *inputs: Any) -> Any:
        low, high = inputs[-2:]
        return low + (high - low) * pt.sigmoid(to_logit(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        (low, high), w = inputs[-2:], to_logit(value)
        return pt.log(high - low) - 2 * pt.softplus(-w) - w + _log_stretch(value)


class NonCentered(Transform):
    """A `default_transform` for a `pm.Normal`, under which the sampler sees (x - mu) / sigma."""

    name = "noncentered"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        mu, sigma = inputs[-2:]
        return (value - mu) / sigma

    def backward(self, value: Any, *inputs: Any) -> Any:
        mu, sigma = inputs[-2:]
        return mu + sigma * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(inputs[-1])


class BoundaryTransform(Transform):
    """log(x) = log(boundary.value) + boundary.width * sinh(u).

    After few failures the likelihood is flat for long lives, and falls off for short ones as
    exp(-(age / life)^shape). A greater shape makes the fall steeper, so no one step size suits all
    shapes. But it also brings the fall nearer to the age, and this transform stretches that region.
    """

    name = "wall"
    ndim_supp = 0

    def __init__(self, boundary: Boundary) -> None:
        self.centre = hidden("boundary", math.log(boundary.value))
        self.width = hidden("width", boundary.width)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.arcsinh((pt.log(value) - self.centre) / self.width)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self.centre + self.width * pt.sinh(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.width * pt.sinh(value) + pt.log(self.width * pt.cosh(value))


class _GammaLike:
    """x = width * softplus(offset + logit(sigmoid(w)^(1 / power))) is nearly Gamma(shape, scale).

    Here w is `to_logit` of the sampler's position. The power gives the long left tail of a small
    shape. The softplus makes x linear in w on the right, where a log transform causes divergences.

    Given its parameters and the counts, a Beta or Gamma variable is again Beta or Gamma. The
    non-centering transforms follow that distribution's quantile function, so the sampler sees
    nearly a standard normal. Wrong counts, as after `pm.set_data`, slow it but do not bias it.
    """

    def __init__(self, shape: Any, scale: Any) -> None:
        spread = 0.56 * pt.sqrt(1 + shape)  # a logistic variable's deviation is 1 / 0.55
        self.power, self.offset, self.width = shape / (1 + shape), shape / spread, spread * scale
        self.bend = (1 + self.power) / (1 + shape)  # with a large shape, w is normal already

    def at(self, position: Any) -> tuple[Any, Any, Any]:
        """x as held, the log of its slope, and the log of the true x over the held one."""
        w = to_logit(position, self.bend)
        minus_log_u = pt.softplus(-w)
        v = minus_log_u / self.power
        log_rest, log_width = pt.log(-pt.expm1(-v)), pt.log(self.width)
        y = self.offset - v - log_rest
        held = pt.maximum(y, _LOG_LEAST - pt.minimum(log_width, 0))
        soft = pt.softplus(held)
        log_slope = log_width + (held - soft) - (minus_log_u + w + pt.log(self.power) + log_rest)
        return self.width * soft, log_slope + _log_stretch(position, self.bend), y - held

    def inverse(self, x: Any) -> Any:
        soft = pt.maximum(x / self.width, 1e-300)
        y = soft + pt.log(-pt.expm1(-soft))
        minus_log_u = pt.maximum(self.power * pt.softplus(self.offset - y), 1e-300)
        return from_logit(-minus_log_u - pt.log(-pt.expm1(-minus_log_u)), self.bend)


class GuidedGamma(Transform):
    """A non-centering `default_transform` for a `pm.Gamma` rate with Poisson counts.

    Parameters
    ----------
    failures, exposure : array_like, default 0
        The counts that depend on the rate, and their exposure.
    """

    name = "guided"
    ndim_supp = 0

    def __init__(self, failures: ArrayLike = 0.0, exposure: ArrayLike = 0.0) -> None:
        self.failures, self.exposure = hidden("failures", failures), hidden("exposure", exposure)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._rate(*inputs[-2:]).inverse(value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._rate(*inputs[-2:]).at(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, log_slope, lost = self._rate(*inputs[-2:]).at(value)
        return log_slope + inputs[-2] * lost

    def _rate(self, shape: Any, scale: Any) -> _GammaLike:
        return _GammaLike(shape + self.failures, 1 / (1 / scale + self.exposure))


class GuidedBeta(Transform):
    """A non-centering `default_transform` for a `pm.Beta` probability with binomial counts.

    Parameters
    ----------
    failures, trials : array_like, default 0
        The counts that depend on the probability, and their trials.
    """

    name = "guided"
    ndim_supp = 0

    def __init__(self, failures: ArrayLike = 0.0, trials: ArrayLike = 0.0) -> None:
        self.failures, self.trials = hidden("failures", failures), hidden("trials", trials)

    def forward(self, value: Any, *inputs: Any) -> Any:
        hazard = pt.minimum(-pt.log1p(-value), _MOST_HAZARD)
        return self._hazard(*inputs[-2:]).inverse(hazard)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _probability(self._hazard(*inputs[-2:]).at(value)[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        alpha, beta = inputs[-2:]
        hazard, log_slope, lost = self._hazard(alpha, beta).at(value)
        log_rest = pt.log1p(-_probability(hazard))
        return log_slope + log_rest + alpha * lost - beta * (hazard + log_rest)

    def _hazard(self, alpha: Any, beta: Any) -> _GammaLike:
        """-log(1 - p) is nearly Gamma. Its moments are differences of digamma and trigamma."""
        a, b = alpha + self.failures, beta + (self.trials - self.failures)
        first, rest = a / (a + b) / b, a / (b + 0.5)
        mean = first + pt.log1p(rest)
        scale = (first * (1 / b + 1 / (a + b)) + rest / (a + b + 0.5)) / mean
        return _GammaLike(mean / scale, scale)


def _probability(hazard: Any) -> Any:
    return -pt.expm1(-pt.minimum(hazard, _MOST_HAZARD))
