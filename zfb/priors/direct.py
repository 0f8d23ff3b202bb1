"""The families of the default priors, with `scipy.stats`'s methods and arguments.

Importing `scipy.stats` takes longer than a whole exact run, and again in every worker.
"""

import math
from typing import Any

import numpy as np
from scipy import special


def _share(x: Any, loc: float, scale: float) -> Any:
    return np.clip((x - loc) / scale, 0, 1)


def _beta_logpdf(x: Any, a: float, b: float, loc: float, scale: float) -> Any:
    share = _share(x, loc, scale)
    kernel = special.xlogy(a - 1, share) + special.xlog1py(b - 1, -share)
    return kernel - special.betaln(a, b) - math.log(scale)


def _score(x: Any, s: float, loc: float, scale: float) -> Any:
    return np.log(np.maximum(x - loc, 0) / scale) / s


DIRECT: dict[str, dict[str, Any]] = {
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
        "support": lambda s, loc, scale: (loc, math.inf),
        "cdf": lambda *arguments: special.ndtr(_score(*arguments)),
        "sf": lambda *arguments: special.ndtr(-_score(*arguments)),
    },
}
