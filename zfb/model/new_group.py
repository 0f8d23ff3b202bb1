"""A pooled fit as the prior of something new."""

import numpy as np

from zfb.core.model import Model, bind
from zfb.counts.model import PooledModel
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.integrate.hazards import BetaMixture, GammaMixture
from zfb.integrate.mixture import Betas, Gammas, MixturePosterior

_NAMES = {"units": "pooled-binomial", "exposure": "pooled-rate"}
_REFINEMENT = 3


def require_pooled(model: Model, kind: str, subject: str) -> None:
    if not (isinstance(model, PooledModel) and model.data_kind == kind):
        raise InputError(f"{subject} takes a {_NAMES[kind]} fit as its prior, not {model.name}.")


def new_group(model: Model, data: GroupData) -> BetaMixture | GammaMixture:
    """The mixture as it is: one Beta or Gamma with its moments would have a thinner tail."""
    mixture = bind(model, data).solve()["p_new" if data.kind == "units" else "rate_new"]
    assert isinstance(mixture, MixturePosterior)
    weights, parts = mixture.components(mixture.refinements[_REFINEMENT])
    if isinstance(parts, Betas):
        return BetaMixture(weights[0] / weights.sum(), parts.a[0], parts.b[0])
    assert isinstance(parts, Gammas)
    return GammaMixture(weights[0] / weights.sum(), parts.a[0], np.exp(parts.log_b[0]))
