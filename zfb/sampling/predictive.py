"""Draws from the prior, and predictions."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from zfb.sampling.compat import groups_of, make_idata
from zfb.sampling.compiled import UNCOMPILED
from zfb.sampling.quiet import quiet_pymc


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
