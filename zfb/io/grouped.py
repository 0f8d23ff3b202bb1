"""Counts of failures by group, out of so many units or over so much exposure."""

import numpy as np

from zfb.data import rows
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.io import read_points, totals, words
from zfb.io.columns import Columns
from zfb.io.names import flag
from zfb.io.sheet import Cell
from zfb.values import Array

_WHOLE = "system"  # the name of the row that tests a whole system


def read(columns: Columns, kind: str, name: str) -> GroupData:
    if "failures" not in columns and "failed" in columns:
        columns.recast("failed", "failures")
    group = _names(columns)
    _require_columns(columns, kind)
    size = totals.exposure(columns) if kind == "exposure" else columns.numbers("units")
    unit = columns.time_unit(columns.first_of("exposure") or "time") if kind == "exposure" else ""
    if found := _read_points(columns, kind, size):
        read, age = found
        kept = read.leaving > 0
        size = (read.leaving * age if kind == "exposure" else read.leaving)[kept]
        failures, group = read.failures[kept], (1 + read.sample if group is None else group)[kept]
    else:
        failures = columns.numbers("failures")
    return GroupData(failures, group=group, time_unit=unit, name=name, **{kind: size})


def _require_columns(columns: Columns, kind: str) -> None:
    if kind == "units" and "time" in columns and "group" not in columns:
        raise InputError(
            "these are life-test data, and the model takes group,units,failures. "
            f"To treat each row as a group, add {flag('time')}."
        )
    has_time = columns.first_of("exposure", "time")
    if kind == "exposure" and not has_time and "units" in columns:
        raise InputError(
            "no column for exposure. Name the column of the total time with "
            f"{flag('exposure', 'NAME')}. For failures out of a number of units or demands, use "
            "the model pooled-binomial."
        )
    if kind == "units" and has_time and "units" not in columns:
        raise InputError(
            f"no column for units. Name it with {flag('units', 'NAME')}. For failures in a total "
            "operating time, use the model pooled-rate."
        )


def _names(columns: Columns) -> Array | None:
    found = columns.header.roles
    if "group" in found.by_second_name - found.by_words:
        columns.drop("group")  # a vendor or a tester may have several groups
    is_named = any(_names_parts(columns.at(p)) for p in columns.claiming("group"))
    whole = [p for p in columns.spare() if not is_named and _names_parts(columns.at(p))]
    if whole and "group" not in columns and not columns.is_left_out("group"):
        columns.assign("group", whole)
    elif whole and "group" not in columns.chosen:
        columns.warnings.append(
            f"The groups were taken from {columns.title('group')!r}, but "
            f"{columns.title_at(whole[0])!r} seems to name the parts of a system. Confirm the "
            f"groups with {columns.flag('group', 'group')}, or use the other column with "
            f"{columns.flag('group', whole[0])}."
        )
    if "group" not in columns:
        return None
    columns.cells("group")
    group = columns.labels("group")
    rows.require(group != "", lambda _: "the group's name is empty. Fill it in.")
    return group


def _names_parts(column: list[Cell]) -> bool:
    """Whether the system is among several names, and not one of two levels, part and system."""
    head = column[:1000]
    found = {str(cell).lower() for cell in head}
    return _WHOLE in found and (len(found) > 2 or len(head) == len(found) == 2)


def _read_points(
    columns: Columns, kind: str, size: Array
) -> tuple[read_points.ReadPoints, Array] | None:
    """A sample that is read several times must count once, in groups as in life data."""
    if "units" not in columns or "units" in columns.rivals:
        return None
    units = columns.loose_numbers(columns.place("units"))
    if not np.all((units > 0) & np.isfinite(units) & (units == np.floor(units))):
        return None
    times = [
        p
        for p in (*columns.claiming("time"), *columns.spare())
        if words.may_be_time(columns.title_at(p))
    ]
    title = columns.title_at(times[0]) if times else ""
    if kind == "exposure":
        age = size / units
    elif times:
        age = columns.loose_numbers(times[0])
        age = age / units if words.sign_of_total(title) == "units" else age
    else:
        return None
    found = read_points.find(columns, age, title, is_mean_age=kind == "exposure")
    return None if found is None else (found, age)
