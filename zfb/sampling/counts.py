"""Count distributions whose log densities hold up at very large parameters.

PyMC's own subtract log-gamma terms. Under a long-tailed hyperprior those reach 1e17, the
difference is rounding noise, and a chain can stick on a spike of that noise.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

_STIRLING_FROM = 1000.0


def log_rising(x: Any, n: Any) -> Any:
    """log Gamma(x + n) - log Gamma(x)."""
    is_large = x > _STIRLING_FROM
    large, small = pt.switch(is_large, x, _STIRLING_FROM), pt.switch(is_large, 1.0, x)
    stirling = (large - 0.5) * pt.log1p(n / large) + n * (pt.log(large + n) - 1)
    stirling += (1 / (large + n) - 1 / large) / 12
    return pt.switch(is_large, stirling, pt.gammaln(small + n) - pt.gammaln(small))


def beta_binomial(name: str, n: Any, alpha: Any, beta: Any, **options: Any) -> Any:
    """Add a `pm.BetaBinomial`."""

    def logp(k: Any, n: Any, alpha: Any, beta: Any) -> Any:
        k, n = k.astype("float64"), n.astype("float64")
        ways = log_rising(n - k + 1, k) - pt.gammaln(k + 1)
        few_trials = log_rising(beta, n - k) - log_rising(alpha + beta, n)
        many_trials = log_rising(beta, alpha) - log_rising(beta + n - k, alpha + k)
        rest = pt.switch(n < alpha + k, few_trials, many_trials)  # equal; one cancels less
        return pt.switch((k >= 0) & (k <= n), ways + log_rising(alpha, k) + rest, -np.inf)

    def random(n: Any, alpha: Any, beta: Any, rng: np.random.Generator, size: Any) -> Any:
        return rng.binomial(n, rng.beta(np.maximum(alpha, 1e-300), np.maximum(beta, 1e-300), size))

    return pm.CustomDist(name, n, alpha, beta, logp=logp, random=random, dtype="int64", **options)


def gamma_poisson(name: str, exposure: Any, shape: Any, rate: Any, **options: Any) -> Any:
    """Add a Poisson count whose rate per unit of exposure is Gamma(shape, rate)."""

    def logp(k: Any, exposure: Any, shape: Any, rate: Any) -> Any:
        k = k.astype("float64")
        ways = log_rising(shape, k) - pt.gammaln(k + 1)
        odds = shape * pt.log1p(exposure / rate) + k * pt.log1p(rate / exposure)
        return pt.switch(k >= 0, ways - odds, -np.inf)

    def random(exposure: Any, shape: Any, rate: Any, rng: np.random.Generator, size: Any) -> Any:
        mean = exposure * rng.gamma(shape, 1 / rate, size)
        return rng.poisson(np.minimum(mean, 1e18))  # the most that 64 bits can count

    arguments = (exposure, shape, rate)
    return pm.CustomDist(name, *arguments, logp=logp, random=random, dtype="int64", **options)


def log_binomial(name: str, n: Any, log_p: Any, log_q: Any, **options: Any) -> Any:
    """Add a `pm.Binomial` given log p and log (1 - p), either of which may be too small to exp."""

    def logp(k: Any, n: Any, log_p: Any, log_q: Any) -> Any:
        k, n = k.astype("float64"), n.astype("float64")
        ways = log_rising(n - k + 1, k) - pt.gammaln(k + 1)
        return pt.switch((k >= 0) & (k <= n), ways + k * log_p + (n - k) * log_q, -np.inf)

    def random(n: Any, log_p: Any, log_q: Any, rng: np.random.Generator, size: Any) -> Any:
        return rng.binomial(n, np.exp(np.minimum(log_p, 0)), size)

    return pm.CustomDist(name, n, log_p, log_q, logp=logp, random=random, dtype="int64", **options)
