"""The settings that each model is swept over when the user names none."""

from functools import singledispatch

import numpy as np

from zfb import models
from zfb.core.model import Model
from zfb.core.settings import described
from zfb.counts.model import DEFAULT_A, RIVALS_OF_A, flat_in_mean
from zfb.data.forms import Data
from zfb.data.groups import GroupData
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.spec import EFFECTIVE
from zfb.models.accelerated import in_use
from zfb.models.beta_hierarchy import HYPERPRIORS
from zfb.models.failure_modes import mode_rows
from zfb.models.lifetime import SCALE_PARAMETERS, anchor_prior
from zfb.models.pooled_rate import FLAT_UP_TO, around_exposure
from zfb.priors.convert import resolved
from zfb.priors.prior import Between, Prior
from zfb.studies.stress_sweeps import slope_sweep

Values = dict[str, list[object]]
_PRIORS_OF_A = *RIVALS_OF_A, Between(3, 300)


def _other_spreads(b_scale: float = 1.0) -> list[object]:
    """The pooled counts' default, with other priors on a."""
    labels = (f"default, a ~ Between({a.low:g}, {a.high:g})" for a in _PRIORS_OF_A)
    return list(map(described, (flat_in_mean(a, b_scale) for a in _PRIORS_OF_A), labels))


def starting_point(model: Model) -> Model:
    """The same model. A swept `reliability` must stay at the age where the default one is."""
    if isinstance(model, models.Lifetime) and all(
        getattr(model, name) is None for name in (*SCALE_PARAMETERS, "reference_time")
    ):
        return model.replace(reference_time=EFFECTIVE)
    return model


@singledispatch
def default_sweep(model: Model, data: Data) -> Values:
    """For a user's own model, each number halved and doubled."""
    values = {k: v for k, v in model.settings.items() if type(v) in (int, float) and v}
    return {name: [value / 2, value * 2] for name, value in values.items()}


@default_sweep.register
def _(model: models.BetaHierarchy, data: Data) -> Values:
    sweep: Values = {"method": ["hierarchical", "e-bayes"]}
    if model.hyperprior in HYPERPRIORS:
        if model.a is None:
            sweep |= {"c": [2, 4, 6, 8, 12], "hyperprior": list(HYPERPRIORS)}
        sweep["b"] = ["Beta(1, 2)", "Beta(2, 1)", 1]
    return sweep


@default_sweep.register
def _(model: models.ExponentialChain, data: Data) -> Values:
    bounds: list[object] = ["ratio", "narrow", "wide"]
    return {"bounds": bounds, "prior": ["kernel", "two-level"], "exponent": [0, 2, 5]}


@default_sweep.register
def _(model: models.WeibullChain, data: Data) -> Values:
    sweep: Values = {"p_upper": [0.1, 0.25, 0.5], "exponent": [0, 2, 5]}
    if model.bounds == "shape":
        sweep["shape"] = [0.8, 2, 4]
        if model.shape > 1:
            sweep["p_con"] = [0.05, 0.1, 0.2]
    return sweep


@default_sweep.register
def _(model: models.TruncatedBeta, data: Data) -> Values:
    sweep: Values = {}
    if model.hyperprior is None and model.b is None:
        sweep["c"] = [2, 3, 5, 8]
    if model.chain == "plug-in":
        sweep["method"] = ["e-bayes", "hierarchical"]
    if model.bounds == "shape":
        sweep["shape"] = [0.8, 2]
    return sweep or {"p_lim": [0.1, 0.5, 1]}


@default_sweep.register
def _(model: models.FiniteLot, data: Data) -> Values:
    if model.hyperprior is not None:
        return {"hyperprior": [None]}
    return {"a": [0.5, 1, 2], "b": [0.5, 1, 5, 20]}


@default_sweep.register
def _(model: models.Lifetime, data: Data) -> Values:
    name, given = anchor_prior(model)
    sweep: Values = {name: ["Beta(1, 1)", "Beta(0.5, 0.5)", "Beta(4, 1)"]}
    if name != "reliability" and isinstance(prior := resolved(given), Prior):
        low, high = prior.quantile(np.array([0.025, 0.975]))
        ranges = (low / 3, high / 3), (low * 3, high * 3), (low / 3, high * 3)
        rounded = ([float(f"{end:.2g}") for end in ends] for ends in ranges)
        sweep[name] = [f"Between({a:g}, {b:g})" for a, b in rounded]
    if model.distribution == "weibull":
        sweep["shape"] = [0.7, 1, 2, 4, "Between(1, 4)"]
    elif model.distribution == "lognormal":
        sweep["shape"] = [0.3, 0.6, 1, 2]
    if model.shape is None:
        sweep["distribution"] = list(DISTRIBUTIONS)
    return sweep


@default_sweep.register
def _(model: models.PooledBinomial, data: Data) -> Values:
    if model.a is not None:
        return {"a": ["Exponential(1)", "Between(0.1, 10)"], "b": ["Between(1, 1000)"]}
    return {"hyperprior": _other_spreads()}


@default_sweep.register
def _(model: models.PooledRate, data: GroupData) -> Values:
    if model.hyperprior is not None:
        return {"hyperprior": [None]}
    if model.a is None and model.b is None:
        scale = float(data.exposure.mean()) / FLAT_UP_TO
        label = f"flat up to {FLAT_UP_TO / 10:g} failures"
        lower = described(flat_in_mean(DEFAULT_A, 10 * scale), label)
        return {"hyperprior": [*_other_spreads(scale), lower]}
    b: list[object] = [str(around_exposure(data, spread)) for spread in (10, 10_000)]
    return {"a": ["Exponential(3)", "Exponential(0.1)", "Between(0.1, 100)"], "b": b}


@default_sweep.register
def _(model: models.Accelerated, data: LifeData) -> Values:
    return slope_sweep(model, data) | default_sweep(in_use(model), data)


@default_sweep.register
def _(model: models.PooledLifetime, data: Data) -> Values:
    sweep: Values = {"a": [f"Between({a.low:g}, {a.high:g})" for a in RIVALS_OF_A]}
    sweep["shape"] = [0.7, 1, 2, 4, "Between(1, 4)"]
    if model.b is None:
        sweep["reliability"] = ["Beta(1, 2)", "Beta(4, 1)"]
    return {"previous_weight": [0, 0.5]} if model.previous else sweep


@default_sweep.register
def _(model: models.FailureModes, data: LifeData) -> Values:
    # Half a failure among the modes; and for each mode, one failure and two.
    half = f"Gamma({0.5 / len(mode_rows(model, data).names):.3g}, 1)"
    sweep = default_sweep(models.Lifetime(distribution=model.distribution, shape=model.shape), data)
    del sweep["reliability"]
    sweep["cumulative_hazard"] = [half, "Gamma(1, 1)", "Gamma(2, 1.5)"]
    if model.modes:
        sweep["modes"] = [None]
    return sweep


@default_sweep.register
def _(model: models.System, data: GroupData) -> Values:
    # Each of the first two puts the defaults in place of the user's own priors.
    priors: list[object] = [None, "Beta(1, 1)", "Beta(0.5, 0.5)"]
    return {"parts": [None], "prior": priors, "shares": ["least-tested", "equal"]}
