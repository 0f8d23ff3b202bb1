"""Conjugate updates: marks that tell `fit` what NUTS need not meet, and earlier batches of data."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from zfb.distributions.counts import BetaBinomial, GammaPoisson
from zfb.distributions.inputs import numbers
from zfb.distributions.rising import log_beta_binomial, log_rising
from zfb.values import Array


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
    k, n = numbers("earlier_failed", earlier[0]), numbers("earlier_units", earlier[1])
    pm.Potential("previous", log_beta_binomial(k, n, a, b).sum())
    return a + k[:groups], b + (n - k)[:groups]


def gamma_after(a: Any, b: Any, earlier: Array, groups: int) -> tuple[Any, Any]:
    """The same for a Gamma, after earlier failures and exposures."""
    if not earlier.any():
        return a, b
    k, t = numbers("earlier_failed", earlier[0]), numbers("earlier_exposure", earlier[1])
    pm.Potential("previous", log_gamma_evidence(a, b, k, t).sum())
    return a + k[:groups], b + t[:groups]


def log_gamma_evidence(a: Any, b: Any, k: Any, t: Any) -> Any:
    """What k failures in the exposure t say of a and b, with the rate integrated out."""
    return log_rising(a, k) - a * pt.log1p(t / b) - k * pt.log(b + t)
