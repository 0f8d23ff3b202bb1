"""The degradation model: against one by hand, and its divergences."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

from zfb.models import Degradation

sys.path.append(str(Path(__file__).parents[1]))
from wear import wear

MODELS = {
    "linear": Degradation(threshold=10),
    "power": Degradation(threshold=10, path="power"),
    "exponential": Degradation(threshold=70, path="exponential"),
}
TRUTHS = {
    "linear": {},
    "power": {"power": 0.5},
    "exponential": {"start": 100, "start_sd": 2, "change": -0.1, "exponential": True},
}


def simulated(path, units, readings, **changes):
    return wear(units, 1000 * np.arange(1, readings + 1) / readings, **TRUTHS[path] | changes)


def by_hand(data, has_power, is_centered, posterior):
    """The same priors and outputs, as a good PyMC user would write them."""
    import pymc as pm

    times, percents, length = posterior["time"].values, posterior["percent"].values, 1000
    age = (data.time / length)[data.index == 0]
    values = data.value.reshape(-1, len(age))  # every unit was read at the same times
    with pm.Model() as model:
        median, sd = pm.HalfNormal("median_change", 30), pm.HalfNormal("rate_sd", 1.5)
        power = pm.LogNormal("power", 0, 0.7) if has_power else 1
        if is_centered:
            log_change = pm.Normal("log_change", pm.math.log(median), sd, shape=len(values))
        else:
            log_change = pm.math.log(median) + sd * pm.Normal("z", shape=len(values))
        path = pm.math.exp(log_change)[:, None] * age**power
        pm.Normal("readings", path, pm.HalfNormal("error_sd", 30), observed=values)

    def finish(draws, rng):
        log_median, sd = np.log(draws["median_change"])[..., None], draws["rate_sd"][..., None]
        power = draws["power"][..., None] if has_power else 1
        own = draws["log_change"] if is_centered else log_median + sd * draws.pop("z")
        p = ndtr((log_median + power * np.log(times / length) - np.log(10)) / sd)
        return {
            "log_change": own,
            "p": p,
            "R": 1 - p,
            "life": length * (10 / np.exp(log_median - sd * ndtri(percents / 100))) ** (1 / power),
            "median_rate": (np.exp(log_median) / length**power)[..., 0],
            "rate": np.exp(own) / length**power,
            "remaining_life": np.maximum(length * (10 / np.exp(own)) ** (1 / power) - length, 0),
        }

    return model, finish


def race(report_race):
    """The baseline has the form that suits its data, and the longest steps that do not diverge."""
    priors = {"median_change": "HalfNormal(30)", "error_sd": "HalfNormal(30)"}
    for path, units, readings, error in (
        ("linear", 15, 16, 0.2),
        ("linear", 15, 16, 5),
        ("linear", 200, 50, 0.2),
        ("power", 15, 16, 0.2),
        ("power", 200, 50, 0.2),
    ):
        data, is_clear = simulated(path, units, readings, error_sd=error), error < 1
        report_race(
            f"{units} {path} paths of {readings} {'precise' if is_clear else 'noisy'} readings",
            MODELS[path].replace(**priors),
            data,
            partial(by_hand, data, path == "power", is_clear),
            seeds=3,
            target_accept=0.8 if is_clear else 0.95,
        )


def designs():
    for path, model in MODELS.items():
        for units in 5, 15, 50:
            for error in 1e-5, 0.3, 10:
                data = simulated(path, units, 6, error_sd=error, seed=units)
                yield f"{units} {path} paths, error {error:g}", model, data
