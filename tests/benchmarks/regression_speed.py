"""The regression of lives: against a model by hand, and its divergences."""

import os
from functools import partial
from pathlib import Path

import numpy as np

import zfb
from zfb.data.life import labelled
from zfb.data.subsets import covariate
from zfb.models import LifeRegression

BOLTZMANN = 8.617333262e-5
STRESSES, USE = "arrhenius(celsius) + log(volts)", "celsius:40,volts:12"
LOTS = LifeRegression(formula=f"{STRESSES} + supplier + (1|lot)", use=f"{USE},supplier:A")
SCALES = {"arrhenius(celsius)": 1.0, "log(volts)": 5.0, "supplier[B]": 2.0}  # of logistic priors


def terms(celsius, volts, supplier):
    return np.c_[1 / (BOLTZMANN * (celsius + 273.15)), np.log(volts), supplier]


def simulated(lots, units, failing=0.5, sd=0.3, shape=2, ovens=None):
    """Weibull lives, until the share `failing` has failed. `ovens` is "nested" or "crossed"."""
    rng, lot = np.random.default_rng(0), np.repeat(np.arange(lots), units)
    celsius = np.resize([85.0, 105.0, 125.0], len(lot))
    volts = rng.choice([16, 24], len(lot))
    location = terms(celsius, volts, lot % 2) @ [0.7, -2.5, -0.4] - 5.5
    location += sd * rng.normal(size=lots)[lot]
    factors = {"lot": lot.astype(str), "supplier": np.array(["A", "B"])[lot % 2]}
    if ovens:
        oven = lot // 4 if ovens == "nested" else rng.integers(0, 5, len(lot))
        location += 0.3 * rng.normal(size=oven.max() + 1)[oven]
        factors["oven"] = oven.astype(str)
    life = np.exp(location) * rng.weibull(shape, len(lot))
    stop = np.quantile(life, failing)
    end, stresses = np.where(life < stop, life, np.inf), {"celsius": celsius, "volts": volts}
    return zfb.LifeData(np.minimum(life, stop), end, stresses=stresses, factors=factors)


def by_hand(data, is_centered, posterior):
    """The same priors and outputs, as a good PyMC user would write them."""
    import pymc as pm
    import pytensor.tensor as pt

    rows, times, percents = labelled(data), posterior["time"].values, posterior["percent"].values
    index = {name: i for i, name in enumerate(posterior["group"].values)}
    lot = np.array([index[name] for name in covariate(data, "lot").text])
    supplier = np.array([int(name) % 2 for name in index])
    x = terms(rows.stresses["celsius"], rows.stresses["volts"], supplier[lot])
    failed, log_time, share = (
        np.isfinite(rows.end),
        np.log(rows.start),
        rows.count / sum(rows.count),
    )
    centre = x[failed].mean(axis=0)
    with pm.Model() as model:
        slopes = pm.Logistic("slopes", 0, list(SCALES.values()))
        shape, sd = pm.LogNormal("shape", 0.5, 0.7), pm.HalfNormal("lot_sd", 1)
        hazard, spread = -pt.log(pm.Beta("reliability", 1, 2)), pt.sqrt(shape**-2 + sd**2)
        at_centre = log_time - (x[:, :2] - centre[:2]) @ slopes[:2]
        of_lot = (supplier - centre[2]) * slopes[2]
        mean = share @ pt.exp((at_centre - of_lot[lot]) / spread)
        level = pm.Deterministic("level", spread * pt.log(mean / hazard))
        if is_centered:
            location = pm.Normal("lots", level + of_lot, sd)
        else:
            location = level + of_lot + sd * pm.Normal("lots", shape=len(index))
        z = shape * (at_centre - location[lot])
        pm.Potential("lives", (rows.count * (failed * (pt.log(shape) + z) - pt.exp(z))).sum())

    def finish(draws, rng):
        slopes, lots, level = draws.pop("slopes"), draws.pop("lots"), draws.pop("level")
        sd, intercept = draws["lot_sd"], level - slopes @ centre
        if is_centered:
            effects = lots - level[..., None] - (supplier - centre[2]) * slopes[..., 2:]
        else:
            effects = sd[..., None] * lots
        found = dict(zip(SCALES, np.moveaxis(slopes, -1, 0), strict=True))
        found |= {
            "Intercept": intercept,
            "lot_effect": effects,
            "lot_effect_new": rng.normal(0, sd),
        }
        in_use = intercept + slopes @ terms(40, 12, 0)[0]
        each = in_use[..., None] + supplier * slopes[..., 2:] + effects
        for new, location in ("", each), ("_new", in_use + found["lot_effect_new"]):
            scale = np.exp(location)[..., None]
            shape = draws["shape"].reshape(scale.shape[:2] + (1,) * (scale.ndim - 2))
            gathered = (times / scale) ** shape
            found[f"p{new}"], found[f"hazard{new}"] = -np.expm1(-gathered), shape * gathered / times
            found[f"life{new}"] = scale * (-np.log1p(-percents / 100)) ** (1 / shape)
        return found

    return model, finish


def race(report_race):
    data, priors = simulated(20, 100), {name: f"Logistic(0, {s})" for name, s in SCALES.items()}
    model = LOTS.replace(
        priors=priors | {"lot_sd": "HalfNormal(1)"},
        shape="LogNormal(0.5, 0.7)",
        reliability="Beta(1, 2)",
    )
    for form in "centered", "non-centered":
        write = partial(by_hand, data, form == "centered")
        report_race(f"Regression, 2,000 rows, {form}", model, data, write, seeds=3, both=True)


def designs():
    """Each name, with its model and data."""
    lots, nested, crossed = (
        LifeRegression(formula=f"{STRESSES} + {effects}", use=USE)
        for effects in ("(1|lot)", "(1|oven/lot)", "(1|oven) + (1|lot)")
    )
    slopes = {"arrhenius(celsius)": "Normal(0.7, 0.2)", "log(volts)": "Normal(-2.5, 1)"}
    yield "Simulated capacitors", LOTS, zfb.datasets.simulated_capacitors()
    yield "3 lots of 30", lots, simulated(3, 30)
    yield "3 lots of 600", lots, simulated(3, 600)
    yield "3 lots that do not differ", lots, simulated(3, 100, sd=0)
    yield "60 lots of 2", lots, simulated(60, 2)
    yield "Lots far apart, some with no failure", lots, simulated(10, 30, 0.25, sd=1.5, shape=8)
    yield "Nested", nested, simulated(16, 18, ovens="nested")
    yield "Crossed", crossed, simulated(8, 36, ovens="crossed")
    lots, nested, crossed = (model.replace(priors=slopes) for model in (lots, nested, crossed))
    yield "3 lots of 3,000, 1 % failed", lots, simulated(3, 3000, 0.01)
    yield "3 lots, 8 failures", lots, simulated(3, 30, 0.08)
    yield "3 lots, 1 failure", lots, simulated(3, 30, 0.01)
    yield "3 lots, no failure", lots, simulated(3, 30, 0)
    yield "Nested, no failure", nested, simulated(8, 9, 0, ovens="nested")
    yield "Crossed, no failure", crossed, simulated(4, 30, 0, ovens="crossed")
    if "ZFB_OUTSIDE_DATA" not in os.environ:
        print("| Regressions on public data | skipped: needs ZFB_OUTSIDE_DATA |")
        return
    springs = "centimeters:20,fahrenheit:600,method:New"
    for name, distribution, formula, use in (
        ("snubber", "weibull", "design", "design:New"),
        ("springs", "weibull", "log(centimeters) + fahrenheit + method", springs),
        ("rats", "weibull", "rx + sex + (1|litter)", "rx:0,sex:f"),
        ("devicea", "lognormal", "arrhenius(celsius)", "celsius:10"),
        ("imotor", "lognormal", "arrhenius(temp)", "temp:130C"),
        ("capacitor", "weibull", "temperature + voltage", "temperature:120,voltage:100"),
    ):
        model = LifeRegression(formula=formula, use=use, distribution=distribution)
        yield name, model, zfb.read(Path(os.environ["ZFB_OUTSIDE_DATA"]) / f"{name}.csv")
