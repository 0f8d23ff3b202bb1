"""What each printed number claims about the raw draws.

Both engines make their tables with the same code, so a slip there would agree with itself. This
file says a second time what the columns mean, and must use nothing of that code.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from zfb.data.forms import Data
from zfb.data.life import LifeData
from zfb.formats import short
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Claim:
    """That `values` are the mean of `draws`, or their quantile at `probability`."""

    source: str  # the table and column
    names: list[str]
    draws: Array  # (chain, draw, value)
    values: Array
    probability: float | None = None


def claims(
    tables: dict[str, Table],
    quantities: dict[str, float],
    draws: "xr.Dataset",
    data: Data,
    level: float,
    settings: Json,
) -> Iterator[Claim]:
    from zfb.counts.claims import lot_claims
    from zfb.life.claims import _forecast

    for name, table in tables.items():
        if name == "parameters":
            yield from _parameters(table, draws, level)
        for column, (variable, probability, is_reliability) in _meanings(
            name, table, level
        ).items():
            if column in table and variable in draws:
                rows, names, drawn = _rows(table, draws[variable], data)
                values = table[column][rows].astype(float)
                values = 1 - values if is_reliability else values
                values = values / 1e9 if name == "failure_rate" else values  # FIT
                yield Claim(f"{name}.{column}", names, drawn, values, probability)
    if "distribution" in tables:
        yield from lot_claims(tables, quantities, draws["defects_left"].values[..., None], level)
    if "forecast" in tables and isinstance(data, LifeData):
        yield from _forecast(tables["forecast"], draws, data, level, settings)


def element_names(variable: "xr.DataArray") -> list[str]:
    if variable.ndim == 2:
        return [str(variable.name)]
    axes = (variable[dim].values.tolist() for dim in variable.dims[2:])
    labels = ([x if isinstance(x, str) else short(x) for x in axis] for axis in axes)
    return [f"{variable.name}[{', '.join(label)}]" for label in product(*labels)]


def flat(variable: "xr.DataArray") -> Array:
    return variable.values.reshape(*variable.shape[:2], -1)


def _meanings(
    table: str, columns: Table, level: float
) -> dict[str, tuple[str, float | None, bool]]:
    """For each column: its variable, its quantile or None, and whether it is 1 minus that."""
    new = "_new" if table.startswith("new_group") else ""
    if table.endswith("b_lives"):
        shares = {"lower": 1 - level, "median": 0.5, "upper": level}
        return {column: (f"life{new}", share, False) for column, share in shares.items()}
    if table == "acceleration":
        shares = {"factor_lower": 1 - level, "factor": 0.5, "factor_upper": level}
        return {column: ("acceleration", share, False) for column, share in shares.items()}
    if table == "shares":
        ends = {"share_lower": 1 - level, "share": None, "share_upper": level}
        return {column: ("share", share, False) for column, share in ends.items()}
    if table == "failure_rate":
        return {"fit": ("hazard", 0.5, False), "fit_upper": ("hazard", level, False)}
    if table not in ("estimates", "new_group", "mission", "designed_out"):
        return {}
    if "exposure" in columns:
        return {"rate": (f"rate{new}", None, False), "upper": (f"rate{new}", level, False)}
    p = {"mission": "mission_p", "designed_out": "p_without"}.get(table, f"p{new}")
    return {
        "failure_probability": (p, None, False),
        "reliability": (p, None, True),
        "lower": (p, level, True),  # a low reliability is a high failure probability
        "upper": (p, 1 - level, True),
        "hazard": (f"hazard{new}", 0.5, False),
        "hazard_upper": (f"hazard{new}", level, False),
    }


def _rows(table: Table, variable: "xr.DataArray", data: Data) -> tuple[Array, list[str], Array]:
    """The rows of a table that the variable has draws for, their names, and those draws."""
    dims = [str(dim).removesuffix("_or_all") for dim in variable.dims[2:]]
    labels = [variable[dim].values.tolist() for dim in variable.dims[2:]]
    if dims and dims[0] not in table and isinstance(data, LifeData):  # a user's p has no dims
        dims, labels = ["time"], [data.time.tolist()]
    length = len(next(iter(table.values())))
    columns = {dim: table[dim] for dim in dims}
    if "source" in table and isinstance(data, LifeData):
        following = np.r_[data.time, np.nan][np.searchsorted(data.time, table["time"])]
        columns["time"] = np.where(table["source"] == "curve", np.nan, following)
    position = {key: i for i, key in enumerate(product(*labels))}
    keys = (tuple(column[row] for column in columns.values()) for row in range(length))
    found = np.array([position.get(key, -1) for key in keys])
    rows, names = np.flatnonzero(found >= 0), element_names(variable)
    if np.array_equal(found, range(len(names))):  # no copy, where the draws may be many
        return rows, names, flat(variable)
    return rows, [names[i] for i in found[rows]], flat(variable)[..., found[rows]]


def _parameters(table: Table, draws: "xr.Dataset", level: float) -> Iterator[Claim]:
    row_of = {name: row for row, name in enumerate(table["parameter"])}
    shares = {"mean": None, "median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
    for variable in draws.data_vars.values():
        names = element_names(variable)
        if set(names) <= row_of.keys():
            for column, share in shares.items():
                values = table[column][[row_of[name] for name in names]].astype(float)
                yield Claim(f"parameters.{column}", names, flat(variable), values, share)
