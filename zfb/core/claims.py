"""What each printed number claims about the raw draws.

Both engines make their tables with the same code, so a slip there would agree with itself. This
file and each family's `claims.py` say a second time what the columns mean, and must use nothing
of that code.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zfb.data.forms import Data
from zfb.data.life import LifeData
from zfb.formats import short
from zfb.tables import Table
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
    is_probability: bool = False  # whether the draws cannot exceed 1


class Meaning(NamedTuple):
    """A column is the mean of `variable`, or its quantile at `probability`, times `unit`."""

    variable: str
    probability: float | None = None
    is_complement: bool = False  # if so, it is 1 minus that
    unit: float = 1.0


Meanings = dict[str, dict[str, Meaning]]  # by table, and then by column


def of_reliability(p: str, level: float) -> dict[str, Meaning]:
    """The columns that are made from the failure probability `p`."""
    return {
        "failure_probability": Meaning(p),
        "reliability": Meaning(p, is_complement=True),
        "lower": Meaning(p, level, True),  # a low reliability is a high failure probability
        "upper": Meaning(p, 1 - level, True),
    }


def of_estimates(level: float) -> Meanings:
    return {"estimates": of_reliability("p", level), "new_group": of_reliability("p_new", level)}


def claims_of(
    tables: dict[str, Table], meanings: Meanings, draws: "xr.Dataset", data: Data, level: float
) -> Iterator[Claim]:
    for name, table in tables.items():
        if name == "parameters":
            yield from _parameters(table, draws, level)
        for column, meaning in meanings.get(name, {}).items():
            if column in table and meaning.variable in draws:
                rows, names, drawn = _rows(table, draws[meaning.variable], data)
                values = table[column][rows].astype(float) / meaning.unit
                values = 1 - values if meaning.is_complement else values
                is_probability = meaning.is_complement or column == "failure_probability"
                source = f"{name}.{column}"
                yield Claim(source, names, drawn, values, meaning.probability, is_probability)


def element_names(variable: "xr.DataArray") -> list[str]:
    if variable.ndim == 2:
        return [str(variable.name)]
    axes = (variable[dim].values.tolist() for dim in variable.dims[2:])
    labels = ([x if isinstance(x, str) else short(x) for x in axis] for axis in axes)
    return [f"{variable.name}[{', '.join(label)}]" for label in product(*labels)]


def flat(variable: "xr.DataArray") -> Array:
    return variable.values.reshape(*variable.shape[:2], -1)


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
