"""PyMC distributions that stay stable where the stock ones do not, for use in any model."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zfb.distributions.censored import (
        CensoredExponential,
        CensoredLife,
        CensoredLogNormal,
        CensoredWeibull,
    )
    from zfb.distributions.chain import TruncatedBetaChain, since_last_time
    from zfb.distributions.transforms import GuidedBeta, GuidedGamma
    from zfb.distributions.truncated_beta import TruncatedBeta

__all__ = [
    "CensoredExponential",
    "CensoredLife",
    "CensoredLogNormal",
    "CensoredWeibull",
    "GuidedBeta",
    "GuidedGamma",
    "TruncatedBeta",
    "TruncatedBetaChain",
    "since_last_time",
]

# Each is imported at its first use, so that a model loads only the compiled loops it needs.
_MODULES = {
    **dict.fromkeys((name for name in __all__ if name.startswith("Censored")), "censored"),
    **dict.fromkeys(("GuidedBeta", "GuidedGamma"), "transforms"),
    **dict.fromkeys(("TruncatedBetaChain", "since_last_time"), "chain"),
    "TruncatedBeta": "truncated_beta",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
