"""The pieces of a PyMC model of lives at several levels of stress."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from zfb.distributions import inputs
from zfb.distributions.life_likelihood import symbolic
from zfb.life import graph
from zfb.life.accelerated.data import Levels
from zfb.life.spec import LifePriors


def add_acceleration(levels: Levels, slopes: Sequence[Any]) -> Any:
    """The model's variable `acceleration`: life in use over life at each level."""
    distances = [
        inputs.numbers("distance" + f"_{i + 1}" * (len(slopes) > 1), x, "level")
        for i, x in enumerate(levels.distances.T)
    ]
    log_factor = -sum(slope * x for slope, x in zip(slopes, distances, strict=True))
    return pm.Deterministic("acceleration", graph.time_from_log(log_factor), dims="level")


def add_scale_in_use(
    priors: LifePriors, shape: Any, value: Any, levels: Levels, factor: Any
) -> Any:
    """The model's variable `scale`.

    A reliability with no age of its own is at the effective age of the test as it would have run
    in use, which moves with the acceleration factors.
    """
    parameterization = priors.parameterization
    if parameterization.name != "reliability" or parameterization.spans:
        return graph.add_scale(priors, shape, value)
    log_age, weight, level = levels.reference_ages()
    ages = inputs.hidden("reference_ages", np.array([log_age, weight]))
    in_use = (
        ages[0] + graph.log_of(factor)[inputs.hidden("reference_levels", level).astype("int64")]
    )
    power = parameterization.power / symbolic(priors.life.definition).spread(shape)
    return graph.add_scale(priors, shape, value, graph.log_power_mean(in_use, ages[1], power))
