"""What ArviZ is told about the units of a life test, beside their lives."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from zfb.data.life import labelled, number_rows
from zfb.data.units import Units
from zfb.integrate.life_distributions import NumericLife, hazard_exp
from zfb.sampling.run import MAX_POINTWISE

Groups = dict[str, xr.Dataset]


def leave_out_units(groups: Groups, units: Units) -> None:
    """Where units stayed in their rows, give the log likelihood an entry for each unit, for LOO."""
    scheme, sizes = units.scheme, groups["posterior"].sizes
    if scheme.dim == "unit":
        return
    by_row, count = groups.pop("log_likelihood", None), scheme.count
    if by_row and count.sum() * sizes["chain"] * sizes["draw"] <= MAX_POINTWISE:
        rows = np.searchsorted(scheme.row, units.each()[0])
        by_unit = (by_row / by_row["row"].copy(data=count)).isel(row=rows).rename(row="unit")
        groups["log_likelihood"] = by_unit.assign_coords(unit=np.arange(len(rows)))


def describe_units(groups: Groups, units: Units) -> None:
    """Give each unit its row in the source, and the status by which ArviZ knows a censored life."""
    scheme, rows, constant = units.scheme, units.rows, groups["constant_data"]
    groups["constant_data"] = constant.assign(source_row=(scheme.dim, units.source_rows()))
    for name in _by_unit(groups, units) - {"constant_data"}:
        groups[name] = groups[name].assign_coords(source_row=("unit", units.each()[1]))
    # ArviZ's Kaplan-Meier estimate counts every entry as one unit, at risk from age 0.
    if scheme.dim == "unit" and not rows.entry.any():
        status = np.isfinite(rows.end[scheme.row]).astype(np.int64)
        groups["constant_data"] = groups["constant_data"].assign(lives=("unit", status))


def restore_units(groups: Groups, units: Units) -> None:
    """For a saved fit. One with no `source_row` lists its units by group, mode or level."""
    scheme, constant = units.scheme, groups["constant_data"]
    if "source_row" in constant:
        is_whole = constant["source_row"].size == len(scheme.row)
        if is_whole and not labelled(units.data):  # such data are saved merged
            number_rows(units.data, constant["source_row"].values, scheme.count.astype(np.int64))
        return
    if constant.sizes.get(scheme.dim, len(scheme.row)) != len(scheme.row):
        return  # the user has chosen among the units
    for name in _by_unit(groups, units):
        place, group = np.argsort(np.argsort(units.each()[0], kind="stable")), groups[name]
        order = dict.fromkeys({"unit", "inspections_dim_0"} & set(group.dims), place)
        groups[name] = group.isel(order).assign_coords({dim: group[dim] for dim in order})
    describe_units(groups, units)


def _by_unit(groups: Groups, units: Units) -> set[str]:
    """The names of the groups that have an entry for each unit."""
    total = units.rows.count.sum()
    return {name for name, group in groups.items() if group.sizes.get("unit") == total}


def count_failures(
    groups: Groups, units: Units, life: NumericLife, fixed: Mapping[str, float]
) -> None:
    """Put the `failures` of each row of the data beside the lives, observed and predicted.

    They are coordinates, so that ArviZ 1 takes the lives as the only observed variable.
    """
    scheme = units.scheme
    order = np.argsort(scheme.row, kind="stable")
    firsts = np.flatnonzero(np.diff(scheme.row[order], prepend=-1))
    for name in groups.keys() & {"observed_data", "prior_predictive", "posterior_predictive"}:
        lives = groups[name]["lives"]
        if scheme.dim == "unit" or name == "observed_data":
            failed = (lives.values < scheme.stop) * scheme.count
            failures = np.add.reduceat(failed[..., order], firsts, -1)
        else:  # one unit was drawn for each row
            drawn = groups[name.removesuffix("_predictive")]
            shape = np.array(fixed.get("shape") or drawn["shape"].values[..., None])
            with np.errstate(divide="ignore"):
                ages = np.log([units.rows.entry[scheme.row], scheme.stop])[:, None, None]
            w = (ages - np.log(drawn["scale"].values[..., None])) / life.spread(shape)
            before, after = hazard_exp(life.log_cumulative_hazard(np.clip(w, -1e6, 1e6)))
            chance = -np.expm1(before - after)
            if (key := "defective_fraction") in fixed or key in drawn:
                fraction = fixed.get(key) or drawn[key].values[..., None]
                left = fraction * np.exp(-before)  # of all units: defective, and working at entry
                chance = chance * left / (1 - fraction + left)
            rng = np.random.default_rng(drawn["scale"].values.ravel()[:4].view(np.uint64))
            failures = rng.binomial(scheme.count, chance)
        counts = (*lives.dims[:-1], "row"), failures.astype(np.int64)
        groups[name] = groups[name].assign_coords(failures=counts, row=range(len(firsts)))
