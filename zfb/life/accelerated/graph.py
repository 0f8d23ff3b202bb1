"""The pieces of a PyMC model of lives at several levels of stress."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zfb.distributions import inputs
from zfb.distributions.life_likelihood import SymbolicWeibull
from zfb.life import graph as lives
from zfb.life.accelerated.data import Levels
from zfb.life.spec import Parameterization


def acceleration(levels: Levels, slopes: Sequence[Any]) -> Any:
    """The model's variable `acceleration`: life in use over life at each level."""
    distances = [
        inputs.numbers("distance" + f"_{i + 1}" * (len(slopes) > 1), x, "level")
        for i, x in enumerate(levels.distances.T)
    ]
    log_factor = -sum(slope * x for slope, x in zip(slopes, distances, strict=True))
    return pm.Deterministic("acceleration", lives.time_from_log(log_factor), dims="level")


def scale_in_use(
    life: type[SymbolicWeibull],
    parameterization: Parameterization,
    value: Any,
    spread: Any,
    levels: Levels,
    factor: Any,
) -> Any:
    """The model's variable `scale`.

    That is the effective age of the test as it would have run in use.
    """
    if parameterization.name != "reliability" or parameterization.spans:
        return lives.scale(life, parameterization, value, spread)
    log_age, weight, level = levels.reference_ages()
    ages = inputs.numbers("reference_ages", np.array([log_age, weight]))
    in_use = ages[0] + lives.log_of(factor)[pm.Data("reference_levels", level)]
    power, top = parameterization.power / spread, in_use.max()
    effective = top + pt.log((ages[1] * pt.exp(power * (in_use - top))).sum()) / power
    return lives.named(
        "scale", lives.time_from_log(effective - spread * life.at_reliability(value))
    )
