"""The rows of life data as they were given, with their groups, modes and stresses."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from zfb.data.rows import add_by
from zfb.errors import InputError
from zfb.formats import short
from zfb.tables import Table
from zfb.values import Array

LABELS = ("group", "mode")
_ARRAYS = ("start", "end", "count", "entry", "numbers")


@dataclass(frozen=True)
class LabelledRows:
    """Neither sorted nor merged. A missing label is "", and a missing stress NaN."""

    start: Array
    end: Array
    count: Array
    entry: Array
    numbers: Array  # of each row in its source
    place: str = "row"  # what those numbers count, as in "gears.csv: line"
    labels: Table = field(default_factory=dict)  # by role
    stresses: Table = field(default_factory=dict)  # by header

    def require(self, holds: Array, problem: str) -> None:
        """Raise for the first row where `holds` is false, naming its place in the source."""
        if not holds.all():
            raise InputError(f"{self.place} {self.numbers[np.argmin(holds)]}: {problem}")


def by_label(rows: LabelledRows, names: Collection[str]) -> Table:
    """Units and failures at each time, apart for each value of these labels and stresses."""
    failed, given = np.isfinite(rows.end), rows.stresses | rows.labels
    columns = {name: given[name] for name in names if name in given}
    if "mode" in columns:
        columns["mode"] = np.where(failed, columns["mode"], "")
    columns["time"] = np.where(failed, rows.end, rows.start)
    ranks = np.transpose([np.unique(x, return_inverse=True)[1] for x in columns.values()])
    _, first, index = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
    table = {name: values[first] for name, values in columns.items()}
    for name in table.keys() & rows.stresses.keys():  # as text, which no format rounds
        table[name] = np.array([short(x) if x == x else "" for x in table[name]], dtype=object)
    counts = {"units": rows.count, "failures": rows.count * failed}
    return table | {name: add_by(index.ravel(), x, len(first)) for name, x in counts.items()}


def flattened(rows: LabelledRows) -> Table:
    """As arrays whose names can stand in a netCDF file, which users' headers cannot."""
    arrays = {name: getattr(rows, name) for name in _ARRAYS} | rows.labels
    arrays |= {f"stress{i}": values for i, values in enumerate(rows.stresses.values())}
    return arrays | {"titles": np.array([rows.place, *rows.stresses], dtype=object)}


def unflattened(arrays: Table) -> LabelledRows:
    place, *titles = map(str, arrays["titles"])
    return LabelledRows(
        **{name: arrays[name] for name in _ARRAYS},
        place=place,
        labels={role: arrays[role].astype(object) for role in LABELS if role in arrays},
        stresses={title: arrays[f"stress{i}"] for i, title in enumerate(titles)},
    )


def pooling_warnings(rows: LabelledRows) -> dict[str, str]:
    """For data that were made in Python. A file's warnings name its columns and the flags."""
    columns = {name: set(values) - {""} for name, values in rows.labels.items()}
    columns |= {name: set(values[~np.isnan(values)]) for name, values in rows.stresses.items()}
    uses = {"group": "pooled-lifetime", "mode": "failure-modes"}
    return {
        name: f"{name!r} has {len(values):,} values, whose rows are pooled into one life. "
        f"The model {uses.get(name, 'accelerated')} uses it."
        for name, values in columns.items()
        if len(values) > 1
    }
