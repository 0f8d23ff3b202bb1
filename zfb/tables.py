"""Tables as dicts of columns, and their forms as DataFrames and as JSON."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from zfb.errors import warnings_as_json
from zfb.values import Array

if TYPE_CHECKING:
    import pandas as pd


# DataFrames are made on request: importing pandas takes longer than a run.
Table = dict[str, Array]
Json = dict[str, Any]


def frame(table: Table) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(table)


def columns(frame: "pd.DataFrame") -> Table:
    return {str(name): frame[name].to_numpy() for name in frame}


def stacked(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def from_rows(names: tuple[str, ...], rows: Sequence[Sequence[object]]) -> Table:
    columns = zip(*rows, strict=True) if rows else [()] * len(names)
    return {name: _column(values) for name, values in zip(names, columns, strict=True)}


def _column(values: tuple[object, ...]) -> Array:
    return np.array(values, dtype=object if any(isinstance(v, str) for v in values) else None)


def records(table: Table) -> list[Json]:
    """Rows as dicts of JSON values, with None for a value that does not exist."""
    rows = zip(*(table[name].tolist() for name in table), strict=True)
    return [dict(zip(table, map(json_value, row), strict=True)) for row in rows]


def json_value(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def public_values(instance: object) -> Json:
    """The attributes without an underscore as JSON values, with the codes of any warnings."""
    values = {name: json_value(value) for name, value in vars(instance).items() if name[0] != "_"}
    return values | (warnings_as_json(vars(instance)["warnings"]) if "warnings" in values else {})
