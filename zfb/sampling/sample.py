"""Sample a PyMC model into ArviZ groups: its posterior, its prior and its predictions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from zfb.progress import status
from zfb.sampling.building import outside_any_model, untraced
from zfb.sampling.compat import groups_of, make_idata, quiet_pymc
from zfb.sampling.compiled import UNCOMPILED, LogDensity
from zfb.sampling.groups import data_groups, draw_groups
from zfb.sampling.paired import PairedDensity, pairs
from zfb.sampling.run import Run
from zfb.sampling.samplers import with_nutpie, with_pymc
from zfb.sampling.whitening import WhitenedDensity, regressions

PRIOR_DRAWS = 1000
UNCENSORED_DRAWS = 1000  # at most, over all chains


@outside_any_model()
def sample(build: Callable[[], pm.Model], run: Run, predictive: bool) -> dict[str, xr.Dataset]:
    """Return the posterior, its statistics, log densities and data, and predictions if asked."""
    with status("Building the model"), untraced():
        model = build()
        kind = WhitenedDensity if regressions(model) else LogDensity
        kind = PairedDensity if pairs(model) else kind
        density = (kind if run.sampler == "nutpie" else LogDensity)(model)
    if run.sampler == "nutpie" and all(v.dtype.startswith("float") for v in density.values):
        positions, statistics = with_nutpie(density, run)
    else:
        positions, statistics = with_pymc(model, density, run)
    with status("Collecting the draws"), untraced():
        groups = draw_groups(model, density, positions, run.seed) | data_groups(model)
        groups["sample_stats"] = statistics
    if predictive:
        with status("Predicting"):
            groups |= draw_prior(model, PRIOR_DRAWS, run.seed)
            groups |= draw_posterior_predictive(model, groups, run.seed)
            groups |= draw_uncensored(model, groups, run.seed)
    for name in ("posterior", "sample_stats"):
        groups[name].attrs = {"inference_library": "pymc", "tuning_steps": run.tune}
    return groups


@outside_any_model()
def draw_prior(model: pm.Model, draws: int, seed: Any) -> dict[str, xr.Dataset]:
    """Return the groups `prior` and `prior_predictive`."""
    with quiet_pymc():
        idata = pm.sample_prior_predictive(
            draws,
            model=model,
            random_seed=np.random.default_rng(seed),
            compile_kwargs={"mode": UNCOMPILED},
        )
    return {name: group for name, group in groups_of(idata).items() if name.startswith("prior")}


def draw_posterior_predictive(model: pm.Model, groups: dict[str, Any], seed: int) -> dict[str, Any]:
    # Without the data beside the draws, PyMC takes them as changed and redraws from the prior.
    fitted = make_idata({name: groups[name] for name in ("posterior", "constant_data")})
    with quiet_pymc():
        idata = pm.sample_posterior_predictive(
            fitted,
            var_names=[v.name for v in model.observed_RVs],
            model=model,
            random_seed=seed,
            progressbar=False,
            compile_kwargs={"mode": UNCOMPILED},
        )
    return {"posterior_predictive": groups_of(idata)["posterior_predictive"]}


def draw_uncensored(model: pm.Model, groups: dict[str, Any], seed: int) -> dict[str, Any]:
    """Predict as if every unit were watched until it failed. The graph tags what censors."""
    censoring = {v: v.get_value() for v in model.data_vars if getattr(v.tag, "censors", False)}
    if not censoring:
        return {}
    sizes = groups["posterior"].sizes
    step = math.ceil(sizes["chain"] * sizes["draw"] / UNCENSORED_DRAWS)
    thinned = {"posterior": groups["posterior"].isel(draw=slice(None, None, step))}
    try:
        for variable, value in censoring.items():
            variable.set_value(np.full_like(value, np.inf))
        drawn = draw_posterior_predictive(model, thinned | data_groups(model), seed)
    finally:
        for variable, value in censoring.items():
            variable.set_value(value)
    return {"uncensored_predictive": drawn["posterior_predictive"]}
