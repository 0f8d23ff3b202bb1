"""PyMC pieces for the models of counts: conjugate updates, and distributions that stay stable.

PyMC's beta-binomial and negative binomial subtract log-gamma terms. Under a long-tailed hyperprior
these reach 1e17, so the difference is rounding noise, and a chain can stick on a spike of it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform

from zfb.distributions.inputs import NamedRV, helper
from zfb.distributions.rising_factorial import log_beta_binomial, log_rising_factorial
from zfb.values import Array

Size = tuple[int, ...] | None


def integrate_out_beta(p: Any, failures: Any, alpha: Any, beta: Any, k: Any, n: Any) -> None:
    """Have `fit` sample without p ~ Beta(alpha, beta), and then draw it given k failures in n."""
    failures.tag.marginal = BetaBinomial.dist(n, alpha, beta)
    p.tag.conditional = pm.Beta.dist(alpha + k, beta + (n - k))


def integrate_out_gamma(rate: Any, failures: Any, alpha: Any, beta: Any, k: Any, t: Any) -> None:
    """The same for a rate ~ Gamma(alpha, beta), given k failures in the exposure t."""
    failures.tag.marginal = GammaPoisson.dist(t, alpha, beta)
    rate.tag.conditional = pm.Gamma.dist(alpha + k, beta + t)


def draw_afterwards(variable: Any) -> None:
    """Have `fit` draw a variable directly from its parents, if nothing observed depends on it."""
    variable.tag.drawn_afterwards = True


def beta_after(a: Any, b: Any, earlier: Array, groups: int) -> tuple[Any, Any]:
    """The Beta of each of the first `groups`, after earlier failures and units (two rows).

    What those counts say of a and b goes into a potential. They need not be whole.
    """
    if not earlier.any():
        return a, b
    k, n = helper("earlier_failed", earlier[0]), helper("earlier_units", earlier[1])
    pm.Potential("previous", log_beta_binomial(k, n, a, b).sum())
    return a + k[:groups], b + (n - k)[:groups]


def gamma_after(a: Any, b: Any, earlier: Array, groups: int) -> tuple[Any, Any]:
    """The same for a Gamma, after earlier failures and exposures."""
    if not earlier.any():
        return a, b
    k, t = helper("earlier_failed", earlier[0]), helper("earlier_exposure", earlier[1])
    pm.Potential("previous", log_gamma_evidence(a, b, k, t).sum())
    return a + k[:groups], b + t[:groups]


def log_gamma_evidence(a: Any, b: Any, k: Any, t: Any) -> Any:
    """What k failures in the exposure t say of a and b, with the rate integrated out."""
    return log_rising_factorial(a, k) - a * pt.log1p(t / b) - k * pt.log(b + t)


class BetaBinomialRV(NamedRV):
    name, signature, dtype = "BetaBinomial", "(),(),()->()", "int64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, n: Array, a: Array, b: Array, size: Size) -> Array:
        n, a, b = np.broadcast_arrays(n, np.maximum(a, 1e-300), np.maximum(b, 1e-300))
        return np.asarray(rng.binomial(n, rng.beta(a, b, size)))


class BetaBinomial(pm.Discrete):
    """`pm.BetaBinomial`, with a log density that keeps its digits for any n, alpha and beta.

    Parameters
    ----------
    n : tensor_like of int
        Trials.
    alpha, beta : tensor_like of float
        The Beta distribution of the probability that a trial counts.
    """

    rv_op = BetaBinomialRV()

    @classmethod
    def dist(cls, n: Any, alpha: Any, beta: Any, **options: Any) -> Any:
        return super().dist([pt.as_tensor(n).astype("int64"), alpha, beta], **options)

    def support_point(rv: Any, size: Any, n: Any, alpha: Any, beta: Any) -> Any:
        return pt.zeros_like(rv) + pt.round(n * alpha / (alpha + beta))

    def logp(value: Any, n: Any, alpha: Any, beta: Any) -> Any:
        density = log_beta_binomial(value, n, alpha, beta)
        return check_parameters(density, n >= 0, alpha > 0, beta > 0, msg="n >= 0, alpha, beta > 0")


class GammaPoissonRV(NamedRV):
    name, signature, dtype = "GammaPoisson", "(),(),()->()", "int64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, t: Array, a: Array, b: Array, size: Size) -> Array:
        mean = rng.gamma(a, t / b, size)
        return np.asarray(rng.poisson(np.minimum(mean, 1e18)))  # the most that 64 bits can count


class GammaPoisson(pm.Discrete):
    """A Poisson count whose rate is Gamma: the negative binomial, in a failure rate's terms.

    Parameters
    ----------
    exposure : tensor_like of float
    alpha, beta : tensor_like of float
        The shape and the rate of the Gamma distribution of failures per unit of exposure.
    """

    rv_op = GammaPoissonRV()

    @classmethod
    def dist(cls, exposure: Any, alpha: Any, beta: Any, **options: Any) -> Any:
        return super().dist([exposure, alpha, beta], **options)

    def support_point(rv: Any, size: Any, exposure: Any, alpha: Any, beta: Any) -> Any:
        return pt.zeros_like(rv) + pt.floor(exposure * alpha / beta)

    def logp(value: Any, exposure: Any, alpha: Any, beta: Any) -> Any:
        k = value.astype("float64")
        ways = log_rising_factorial(alpha, k) - log_rising_factorial(1.0, k)
        odds = alpha * pt.log1p(exposure / beta) + k * pt.log1p(beta / exposure)
        density = pt.switch(k >= 0, ways - odds, -np.inf)
        return check_parameters(
            density, exposure > 0, alpha > 0, beta > 0, msg="exposure, alpha, beta > 0"
        )


class StartedBinomialRV(NamedRV):
    name, signature, dtype = "Binomial", "(),(),()->()", "int64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, n: Array, p: Array, _: Array, size: Size) -> Array:
        return np.asarray(rng.binomial(n, p, size))


class StartedBinomial(pm.Discrete):
    """`pm.Binomial` with its own start. An `initval` would rule out `pm.do` and its like."""

    rv_op = StartedBinomialRV()

    @classmethod
    def dist(cls, n: Any, p: Any, start: int, **options: Any) -> Any:
        return super().dist([n, p, start], **options)

    def support_point(rv: Any, size: Any, n: Any, p: Any, start: Any) -> Any:
        return pt.zeros_like(rv) + start

    def logp(value: Any, n: Any, p: Any, start: Any) -> Any:
        return pm.logp(pm.Binomial.dist(n, p), value)


class LomaxRV(NamedRV):
    name, signature, dtype = "Lomax", "()->()", "float64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, scale: Array, size: Size) -> Array:
        return np.asarray(np.exp(rng.logistic(np.log(scale), size=size)))


class Lomax(pm.Continuous):
    """The Lomax distribution of shape 1, under which scale / (scale + x) is uniform."""

    rv_op = LomaxRV()

    @classmethod
    def dist(cls, scale: Any, **options: Any) -> Any:
        return super().dist([scale], **options)

    def support_point(rv: Any, size: Any, scale: Any) -> Any:
        return pt.zeros_like(rv) + scale

    def logp(value: Any, scale: Any) -> Any:
        density = pt.switch(value >= 0, pt.log(scale) - 2 * pt.log(scale + value), -np.inf)
        return check_parameters(density, scale > 0, msg="scale > 0")


class _LogRatio(Transform):
    """log(x / scale). Data fix b / a far better than b, so this takes out their ridge."""

    name = "ratio"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value / inputs[-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-1] * pt.exp(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1]) + value


@_default_transform.register(LomaxRV)
def _(op: LomaxRV, rv: Any) -> Transform:
    return _LogRatio()
