"""The families of the default priors, with `scipy.stats`'s methods and arguments.

They are here only to avoid importing `scipy.stats`. That import takes 0.8 s, which is five times
the exact fit of the engine data, and every command and every worker process would pay for it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from zfb.values import Array


def _share(x: Array, loc: float, scale: float) -> Array:
    return np.clip((x - loc) / scale, 0, 1)


def _beta_logpdf(x: Array, a: float, b: float, loc: float, scale: float) -> Array:
    share = _share(x, loc, scale)
    kernel = special.xlogy(a - 1, share) + special.xlog1py(b - 1, -share)
    return kernel - special.betaln(a, b) - math.log(scale)


def _score(x: Array, s: float, loc: float, scale: float) -> Array:
    return np.log(np.maximum(x - loc, 0) / scale) / s


def _lognormal_logpdf(x: Array, s: float, loc: float, scale: float) -> Array:
    return -(_score(x, s, loc, scale) ** 2) / 2 - np.log((x - loc) * s * math.sqrt(2 * math.pi))


def _kumaraswamy_log_sf(x: Array, a: float, b: float, loc: float, scale: float) -> Array:
    log_power = a * np.log(_share(x, loc, scale))
    return b * np.where(log_power < -1, np.log1p(-np.exp(log_power)), np.log(-np.expm1(log_power)))


def _kumaraswamy_logpdf(x: Array, a: float, b: float, loc: float, scale: float) -> Array:
    rest = _kumaraswamy_log_sf(x, a, b, loc, scale) * (b - 1) / b
    return math.log(a * b / scale) + special.xlogy(a - 1, _share(x, loc, scale)) + rest


def _kumaraswamy_isf(q: Array, a: float, b: float, loc: float, scale: float) -> Array:
    return loc + scale * (-np.expm1(np.log(q) / b)) ** (1 / a)


DIRECT: dict[str, dict[str, Callable]] = {
    "Uniform": {
        "support": lambda loc, scale: (loc, loc + scale),
        "ppf": lambda q, loc, scale: loc + scale * q,
        "isf": lambda q, loc, scale: loc + scale - scale * q,
        "cdf": _share,
        "sf": lambda x, loc, scale: np.clip((loc + scale - x) / scale, 0, 1),
        "logpdf": lambda x, loc, scale: np.full(np.shape(x), -math.log(scale)),
    },
    "Beta": {
        "support": lambda a, b, loc, scale: (loc, loc + scale),
        "ppf": lambda q, a, b, loc, scale: loc + scale * special.betaincinv(a, b, q),
        "isf": lambda q, a, b, loc, scale: loc + scale * special.betainccinv(a, b, q),
        "cdf": lambda x, a, b, *frame: special.betainc(a, b, _share(x, *frame)),
        "sf": lambda x, a, b, *frame: special.betaincc(a, b, _share(x, *frame)),
        "logpdf": _beta_logpdf,
    },
    "LogNormal": {
        "support": lambda *values: (values[1], math.inf),
        "cdf": lambda *arguments: special.ndtr(_score(*arguments)),
        "sf": lambda *arguments: special.ndtr(-_score(*arguments)),
        "logpdf": _lognormal_logpdf,
    },
    "Kumaraswamy": {  # SciPy has none
        "support": lambda a, b, loc, scale: (loc, loc + scale),
        "ppf": lambda q, a, b, loc, scale: _kumaraswamy_isf(1 - q, a, b, loc, scale),
        "isf": _kumaraswamy_isf,
        "cdf": lambda *arguments: -np.expm1(_kumaraswamy_log_sf(*arguments)),
        "sf": lambda *arguments: np.exp(_kumaraswamy_log_sf(*arguments)),
        "logpdf": _kumaraswamy_logpdf,
    },
}
