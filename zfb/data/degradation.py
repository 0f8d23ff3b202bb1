"""Readings of wear, drift or growth, by unit and time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from zfb import markup
from zfb.data import rows
from zfb.errors import InputError, Notice
from zfb.formats import Section, plural, printable, short
from zfb.tables import Table, frame
from zfb.values import Array

if TYPE_CHECKING:
    import pandas as pd

ROLES = ("unit", "time", "value")


class DegradationData:
    """Measurements that were repeated on each unit as it aged, as returned by `zfb.read`.

    The readings are sorted by unit, in the order in which the units first appear, and then by
    time. A missing reading is left out, and one that is listed twice is kept once.

    Parameters
    ----------
    unit : array_like of str
        The unit on which each reading was taken.
    time : array_like
        The age of the unit at that reading. It cannot be negative.
    value : array_like
        The reading, or NaN if it is missing.
    stresses : dict of array_like, optional
        The conditions at each reading, as in ``{"Temperature (C)": [85, 85, 125, 125]}``.
    time_unit, value_name, name : str
        Labels for tables and plots.

    Attributes
    ----------
    units : numpy.ndarray
        The names of the units, each once.
    index : numpy.ndarray
        For each reading, the position of its unit in `units`.
    notes : tuple of str
        What zfb ignored or assumed when it read the file.
    warnings : tuple of Notice
        The places where zfb may have misread the file.
    """

    kind = "degradation"

    def __init__(
        self,
        unit: ArrayLike,
        time: ArrayLike,
        value: ArrayLike,
        *,
        stresses: Mapping[str, ArrayLike] | None = None,
        time_unit: str = "",
        value_name: str = "",
        name: str = "",
    ) -> None:
        value = rows.column("value", value)
        time, unit = rows.column("time", time, len(value)), rows.labels("unit", unit, len(value))
        levels = {printable(k): rows.column(k, v, len(value)) for k, v in (stresses or {}).items()}
        for title in levels.keys() & ROLES:
            raise InputError(f"A stress cannot be called {title!r}. Rename it.")
        is_missing = np.isnan(value)
        rows.require(~np.isinf(value), lambda i: f"a reading must be finite, not {value[i]:g}.")
        rows.require(is_missing | (unit != ""), lambda i: "the reading has no unit. Fill it in.")
        rows.require(
            is_missing | ((time >= 0) & np.isfinite(time)),
            lambda i: f"the time of a reading must be finite and 0 or more, not {time[i]:g}.",
        )
        if not (time[~is_missing] > 0).any():
            raise InputError("The data have no reading after time 0.")

        position: dict[str, int] = {}
        kept = np.flatnonzero(~is_missing)
        index = np.array([position.setdefault(x, len(position)) for x in unit[kept]])
        order = np.lexsort((time[kept], index))
        kept, index = kept[order], index[order]
        is_repeat = np.r_[False, (np.diff(index) == 0) & (np.diff(time[kept]) == 0)]
        for i in np.flatnonzero(is_repeat & (value[kept] != np.roll(value[kept], 1))):
            row, before = kept[i], kept[i - 1]
            raise rows.RowError(
                int(row),
                f"unit {unit[row]!r} has two different readings at time {short(time[row])}: "
                f"{short(value[before])} and {short(value[row])}. Keep one or their mean; if they "
                "are of two units, give each its own name.",
            )
        kept, index = kept[~is_repeat], index[~is_repeat]

        self.units = rows.frozen(np.array(list(position), dtype=object))
        self.index = rows.frozen(index)
        self.unit, self.time, self.value = (rows.frozen(x[kept]) for x in (unit, time, value))
        self.stresses = {title: rows.frozen(x[kept]) for title, x in levels.items()}
        self.time_unit, self.value_name, self.name = map(printable, (time_unit, value_name, name))
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[Notice, ...] = ()

    def describe(self) -> str:
        """Say in one line what the data hold."""
        return (
            f"{plural(len(self.units), 'unit')}, {plural(len(self.time), 'reading')}, "
            f"times {self.time.min():g} to {self.time.max():g} {self.time_unit}"
        ).rstrip()

    def to_frame(self) -> "pd.DataFrame":
        """Return the readings as a long table that `zfb.read` reads back."""
        return frame(reading_columns(self))

    def _repr_html_(self) -> str:
        title = f"{self.name}: {self.describe()}".removeprefix(": ")
        parts: list[Section | str] = [Section("", by_unit(self)), *self.notes]
        return markup.card(title, parts, self.warnings, self.time_unit)

    def __repr__(self) -> str:
        return f"<DegradationData {self.name}: {self.describe()}>"


def reading_columns(data: DegradationData) -> Table:
    return {"unit": data.unit, "time": data.time, "value": data.value, **data.stresses}


def first_and_last(data: DegradationData) -> tuple[Array, Array]:
    """The positions of each unit's first reading and of its last."""
    first = np.searchsorted(data.index, np.arange(len(data.units)))
    return first, np.r_[first[1:], len(data.index)] - 1


def unit_stresses(data: DegradationData) -> Table:
    """The stresses that keep one value, which may be missing, through each unit's readings."""
    first = first_and_last(data)[0]
    return {
        title: values[first]
        for title, values in data.stresses.items()
        if np.array_equal(values, values[first][data.index], equal_nan=True)
    }


def by_unit(data: DegradationData) -> Table:
    """One row for each unit."""
    first, last = first_and_last(data)
    table = {"unit": data.units, "readings": last - first + 1, "first_value": data.value[first]}
    table |= {"last_time": data.time[last], "last_value": data.value[last]}
    return table | {k: v for k, v in unit_stresses(data).items() if k not in table}
