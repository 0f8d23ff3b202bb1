"""What a fit of observed `lives` adds to its ArviZ groups."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from zfb.data.ages import LifeRows
from zfb.data.observation import observation_scheme
from zfb.integrate.life_distributions import LifeDistribution, hazard_exp
from zfb.sampling.groups import MAX_POINTWISE


def leave_out_units(groups: dict[str, xr.Dataset], data: LifeRows) -> None:
    """Where units stayed in their rows, give the log likelihood an entry for each unit, for LOO."""
    scheme, sizes = observation_scheme(data), groups["posterior"].sizes
    if scheme.dim == "unit":
        return
    by_row, count = groups.pop("log_likelihood", None), scheme.count
    if by_row and count.sum() * sizes["chain"] * sizes["draw"] <= MAX_POINTWISE:
        rows = np.repeat(np.arange(len(count)), count)
        by_unit = (by_row / by_row["row"].copy(data=count)).isel(row=rows).rename(row="unit")
        groups["log_likelihood"] = by_unit.assign_coords(unit=np.arange(len(rows)))


def count_failures(
    groups: dict[str, xr.Dataset],
    data: LifeRows,
    life: LifeDistribution,
    fixed: Mapping[str, float],
) -> None:
    """Put the `failures` of each row of the data beside the lives, observed and predicted.

    They are coordinates, so that ArviZ 1 takes the lives as the only observed variable.
    """
    scheme = observation_scheme(data)
    firsts = np.flatnonzero(np.diff(scheme.row, prepend=-1))
    for name in groups.keys() & {"observed_data", "prior_predictive", "posterior_predictive"}:
        lives = groups[name]["lives"]
        if scheme.dim == "unit" or name == "observed_data":
            failures = np.add.reduceat((lives.values < scheme.stop) * scheme.count, firsts, -1)
        else:  # one unit was drawn for each row
            drawn = groups[name.removesuffix("_predictive")]
            shape = np.array(fixed.get("shape") or drawn["shape"].values[..., None])
            with np.errstate(divide="ignore"):
                ages = np.log([data.entry[scheme.row], scheme.stop])[:, None, None]
            w = (ages - np.log(drawn["scale"].values[..., None])) / life.spread(shape)
            before, after = hazard_exp(life.log_cumulative_hazard(np.clip(w, -1e6, 1e6)))
            rng = np.random.default_rng(drawn["scale"].values.ravel()[:4].view(np.uint64))
            failures = rng.binomial(scheme.count, -np.expm1(before - after))
        counts = (*lives.dims[:-1], "row"), failures.astype(np.int64)
        groups[name] = groups[name].assign_coords(failures=counts, row=range(len(firsts)))
