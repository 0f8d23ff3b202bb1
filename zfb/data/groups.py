"""Counts of failures by lot, supplier, plant or stage."""

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from zfb import markup
from zfb.data import rows
from zfb.errors import InputError, Notice
from zfb.formats import Section, plural, printable
from zfb.tables import frame
from zfb.values import Array

if TYPE_CHECKING:
    import pandas as pd

NEW_GROUP = "(new group)"


class GroupData:
    """The failures in each group, with its number of units or its total operating time.

    Rows that name the same group are added up.

    Parameters
    ----------
    failures : array_like
        Failures in each group.
    units, exposure : array_like
        Units tested, or time in service. Give one of the two.
    group : array_like of str, optional
        The name of each group. The default is the row number.
    time_unit, name : str
        Labels for tables and plots.

    Attributes
    ----------
    kind : {"units", "exposure"}
        Which of the two the groups have.
    notes : tuple of str
        What zfb ignored or assumed when it read the file.
    warnings : tuple of Notice
        The places where zfb may have misread the file.
    """

    def __init__(
        self,
        failures: ArrayLike,
        *,
        units: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        group: Iterable[object] | None = None,
        time_unit: str = "",
        name: str = "",
    ) -> None:
        failures = rows.counts("failures", failures)
        if (units is None) == (exposure is None):
            raise InputError("Group data need either units or exposure.")
        if exposure is not None:
            self.kind, size = "exposure", rows.positive("exposure", exposure, len(failures))
        elif units is not None:
            self.kind, size = "units", rows.counts("units", units, len(failures))
            rows.at_most_units(failures, size)
            if not size.any():
                raise InputError("The data hold no units.")
        names = range(1, len(failures) + 1) if group is None else list(group)
        if len(names) != len(failures):
            raise InputError("group must have one value for each row.")

        position: dict[str, int] = {}
        index = np.array([position.setdefault(printable(g), len(position)) for g in names])
        self.group = rows.frozen(np.array(list(position), dtype=object))
        self.failures = rows.frozen(rows.add_by(index, failures, len(position)))
        self._size = rows.frozen(np.bincount(index, size).astype(size.dtype))
        self.time_unit, self.name = printable(time_unit), printable(name)
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[Notice, ...] = ()

    @property
    def units(self) -> Array:
        """Units tested in each group."""
        return self._size_as("units")

    @property
    def exposure(self) -> Array:
        """Time in service of each group."""
        return self._size_as("exposure")

    def describe(self) -> str:
        """Say in one line what the data hold."""
        total = self._size.sum()
        size = f"exposure {total:g} {self.time_unit}".rstrip()
        if self.kind == "units":
            size = plural(total, "unit")
        failures = plural(self.failures.sum(), "failure")
        return f"{size}, {failures}, {plural(len(self.group), 'row')}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the rows as a table that `zfb.read` reads back."""
        return frame(group_columns(self))

    def _size_as(self, kind: str) -> Array:
        if kind != self.kind:
            raise AttributeError(f"These groups have {self.kind}, not {kind}.")
        return self._size

    def _repr_html_(self) -> str:
        title = f"{self.name}: {self.describe()}".removeprefix(": ")
        parts: list[Section | str] = [Section("", group_columns(self)), *self.notes]
        return markup.card(title, parts, self.warnings, self.time_unit)

    def __repr__(self) -> str:
        return f"<GroupData {self.name}: {self.describe()}>"


def sizes(data: GroupData) -> Array:
    """Each group's units or exposure, whichever it has."""
    return getattr(data, data.kind)


def group_columns(data: GroupData) -> dict[str, Array]:
    return {"group": data.group, data.kind: sizes(data), "failures": data.failures}


def with_counts(data: GroupData, failures: Array, tested: bool = True) -> GroupData:
    """The same groups with another outcome; or, unless `tested`, with nothing tested."""
    other = copy.copy(data)
    vars(other).update(failures=np.asarray(failures, dtype=np.int64), _size=sizes(data) * tested)
    return other
