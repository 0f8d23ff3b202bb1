"""The accelerated model on public data, against one written by hand."""

import os
from functools import partial
from pathlib import Path

import numpy as np

import zfb
from zfb.data.life import labelled
from zfb.models.accelerated import Accelerated

BOLTZMANN = 8.617333262e-5


def by_hand(data, posterior):
    """The same priors and outputs, as a good PyMC user would write them."""
    import pymc as pm
    import pytensor.tensor as pt

    rows, times, percents = labelled(data), posterior["time"].values, posterior["percent"].values
    x = (1 / 278.15 - 1 / (rows.stresses["celsius"] + 273.15)) / BOLTZMANN
    failed, b10_w = np.isfinite(rows.end), np.log(-np.log(0.9))
    with pm.Model() as model:
        energy = pm.Normal("activation_energy", 0.6, 0.5)
        shape, b10 = pm.LogNormal("shape", 0.5, 0.7), pm.LogNormal("b10", 11, 2)
        z = shape * (np.log(rows.start) + energy * x - pt.log(b10)) + b10_w
        pm.Potential("likelihood", (rows.count * (failed * (pt.log(shape) + z) - pt.exp(z))).sum())

    def finish(draws, rng):
        from scipy.special import gamma

        shape = draws["shape"][..., None]
        scale = draws["b10"][..., None] * np.exp(-b10_w / shape)
        gathered = (times / scale) ** shape
        return {
            "acceleration": np.exp(draws["activation_energy"][..., None] * np.unique(x)),
            "scale": scale[..., 0],
            "mean_life": (scale * gamma(1 + 1 / shape))[..., 0],
            "life": scale * (-np.log1p(-percents / 100)) ** (1 / shape),
            "p": -np.expm1(-gathered),
            "R": np.exp(-gathered),
            "hazard": shape * gathered / times,
        }

    return model, finish


def race(report_race):
    if "ZFB_OUTSIDE_DATA" not in os.environ:
        print("| Accelerated tests | skipped: needs ZFB_OUTSIDE_DATA |")
        return
    data = zfb.read(Path(os.environ["ZFB_OUTSIDE_DATA"]) / "devicea.csv")
    priors = {"shape": "LogNormal(0.5, 0.7)", "b10": "LogNormal(11, 2)"}
    # Use is at no tested level, whose factor of 1 would have no effective sample size.
    model = Accelerated(
        stress="celsius:arrhenius", use="celsius:5", activation_energy="Normal(0.6, 0.5)", **priors
    )
    report_race("Device-A, Weibull and Arrhenius", model, data, partial(by_hand, data), seeds=3)
