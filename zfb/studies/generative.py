"""Each model as a maker of data, for simulation-based calibration."""

from functools import singledispatch

import numpy as np

from zfb import models
from zfb.chains.model import ChainModel
from zfb.core.model import Model
from zfb.data.forms import Data
from zfb.data.groups import GroupData, with_counts
from zfb.data.life import LifeData
from zfb.data.observation import inspected
from zfb.errors import InputError
from zfb.life.accelerated.simulate import replicate as stress_replicate
from zfb.life.accelerated.simulate import with_fixed_priors
from zfb.life.modes.simulate import ModeDesign
from zfb.life.pooled.simulate import GroupedLifeDesign
from zfb.models import failure_modes, pooled_lifetime
from zfb.models.lifetime import anchor_prior, reference_time
from zfb.values import Array


@singledispatch
def generative(model: Model, design: Data) -> tuple[Model, Data]:
    """The model and the design under which the prior is a model of the data."""
    return model, design


@generative.register
def _(model: models.BetaHierarchy, design: LifeData) -> tuple[Model, Data]:
    # The counts of the rows overlap, so only one row at a time is a model of data.
    return model, LifeData.from_table(design.time[:1], design.at_risk[:1])


@generative.register
def _(model: ChainModel, design: LifeData) -> tuple[Model, Data]:
    if model.chain == "plug-in":
        raise InputError(
            "A plug-in chain takes its intervals from the data, so it is no model of the "
            "data. Set chain=joint."
        )
    return model, design


@generative.register
def _(model: models.FiniteLot, design: GroupData) -> tuple[Model, Data]:
    return model.replace(parameterization="marginal"), GroupData([0], units=[design.units.sum()])


@generative.register
def _(model: models.Lifetime, design: LifeData) -> tuple[Model, Data]:
    # The prior must not move with the simulated data.
    fixed = {"reference_time": reference_time(model, design)}
    changes = fixed if anchor_prior(model)[0] == "reliability" else {}
    return model.replace(horizon=None, **changes), design


@generative.register
def _(model: models.PooledLifetime, design: LifeData) -> tuple[Model, Data]:
    return pooled_lifetime.held_still(model, design), design


@singledispatch
def replicate(model: Model, design: Data, draw: dict[str, Array], rng: np.random.Generator) -> Data:
    """The data that go with one draw from the prior."""
    if isinstance(design, LifeData):
        return LifeData.from_table(design.time, *inspected(design.units, draw["p"], rng))
    return with_counts(design, np.atleast_1d(draw["failures"]))


@generative.register
def _(model: models.Accelerated, design: LifeData) -> tuple[Model, Data]:
    return with_fixed_priors(model, design), design


replicate.register(models.Accelerated, stress_replicate)


@replicate.register
def _(
    model: models.PooledLifetime, design: LifeData, draw: dict[str, Array], rng: np.random.Generator
) -> Data:
    return GroupedLifeDesign(design, ()).drawn(draw["lives"])


@generative.register
def _(model: models.FailureModes, design: LifeData) -> tuple[Model, Data]:
    return failure_modes.held_still(model, design), design


@replicate.register
def _(
    model: models.FailureModes, design: LifeData, draw: dict[str, Array], rng: np.random.Generator
) -> Data:
    return ModeDesign(design, failure_modes.mode_rows(model, design), ()).drawn(draw["lives"])
