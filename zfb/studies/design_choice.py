"""The design under which each kind of model is calibrated."""

from functools import singledispatch

from zfb import models
from zfb.core.model import Model
from zfb.core.simulate import Design, GroupDesign, LifeDesign
from zfb.data.forms import Data
from zfb.data.groups import GroupData
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.life.accelerated.simulate import StressDesign
from zfb.life.modes.simulate import ModeDesign
from zfb.life.pooled.simulate import GroupedLifeDesign
from zfb.models.failure_modes import mode_rows
from zfb.system.simulate import SystemDesign


@singledispatch
def design_for(model: Model, data: Data, at: tuple[float, ...]) -> Design:
    return LifeDesign(data, at) if isinstance(data, LifeData) else GroupDesign(data)


@design_for.register
def _(model: models.FiniteLot, data: Data, at: tuple[float, ...]) -> Design:
    raise InputError("Give life-test models, or pooled models of one kind.")


@design_for.register
def _(model: models.Accelerated, data: LifeData, at: tuple[float, ...]) -> Design:
    return StressDesign(model, data, at)


@design_for.register
def _(model: models.PooledLifetime, data: LifeData, at: tuple[float, ...]) -> Design:
    return GroupedLifeDesign(data, at)


@design_for.register
def _(model: models.System, data: GroupData, at: tuple[float, ...]) -> Design:
    return SystemDesign(data, model)


@design_for.register
def _(model: models.FailureModes, data: LifeData, at: tuple[float, ...]) -> Design:
    return ModeDesign(data, mode_rows(model, data), at)
