"""The settings that give priors to the parts of a system."""

import os

import numpy as np
from scipy.special import ndtr

from zfb.core.fit import Fit
from zfb.core.load import load
from zfb.core.previous import new_group
from zfb.core.result import Result
from zfb.core.settings import by_name
from zfb.errors import InputError, warn
from zfb.priors.convert import as_prior, call, parse_call, resolved
from zfb.priors.prior import Prior
from zfb.priors.quantiles import Quantiles
from zfb.system.parts import Part
from zfb.system.priors import PartPrior, PartPriors, Share

_SCORES = np.linspace(-6, 6, 37)


def part_prior(name: str, value: object) -> PartPrior:
    """A prior on a part's reliability: any distribution, or a pooled fit or its saved file."""
    if isinstance(value, str) and value.lstrip().startswith("Share("):
        return call(Share, value, *parse_call(value)[1:])
    if isinstance(value, str | os.PathLike) and os.path.isfile(value):
        value = load(value)
    if isinstance(value, Share):
        return value
    if isinstance(value, Fit | Result):
        return _like_a_new_group(value)
    prior = resolved(as_prior(name, value, high=1), is_probability=True)
    if not isinstance(prior, Prior):
        raise InputError(
            f"{name} needs a distribution, not a number. For a value that is well known, use a "
            "narrow Between(LOW, HIGH)."
        )
    return prior


def part_priors(name: str, value: object) -> PartPriors:
    if isinstance(value, PartPriors):
        return value
    given = by_name(name, value, "pump: Beta(9, 1); valve: Beta(20, 1)")
    return PartPriors(tuple((part, part_prior(f"R[{part}]", x)) for part, x in given.items()))


def _like_a_new_group(fit: Fit | Result) -> Prior:
    """As a table of quantiles, so that a saved system needs no other file."""
    prior = new_group(fit, "units", "A part")
    warn(fit.warnings)
    y = Part(prior, 0, 0).posterior.at_score(-_SCORES)
    reliability = np.exp(-np.exp(y))
    kept = (reliability > 1e-12) & (reliability < 1 - 1e-12) & (np.diff(y, append=-np.inf) < 0)
    pairs = zip(ndtr(_SCORES[kept]).tolist(), reliability[kept].tolist(), strict=True)
    return Quantiles(dict(pairs), 0, 1)
