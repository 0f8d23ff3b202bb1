"""Turn named columns into data, by the layout that they have."""

from dataclasses import dataclass, field

import numpy as np

from zfb.data.forms import Data
from zfb.data.life import LabelledRows, LifeData, label, leave_out, number_rows, source_rows
from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.formats import plural, printable
from zfb.io import (
    cells,
    counted,
    grouped,
    guards,
    listed,
    reading_roles,
    repairs,
    roles,
    statuses,
    unused,
)
from zfb.io import entry as late_entry
from zfb.io.columns import Columns, holds_dates
from zfb.io.listed import ReadLives
from zfb.io.names import flag
from zfb.io.separation import Lives
from zfb.values import Array


@dataclass(frozen=True)
class Reading:
    """The data, and how they were found."""

    data: Data
    layout: str = "data set"
    roles: list[tuple[str, str]] = field(default_factory=list)  # of each header
    rows: LabelledRows | None = None  # of life data, in the order of the table


def build(columns: Columns, kind: str | None, name: str) -> Reading:
    """Choose the layout from the columns that are there, and from what the model takes."""
    kind = roles.kind_of(columns, kind)
    if kind != "life":
        groups = grouped.read(columns, kind, name)
        reading_roles.question_letters(columns)
        return Reading(groups, "groups" if kind == "units" else kind)
    roles.resolve(columns)
    return _life(columns, _lives(columns), name)


def _lives(columns: Columns) -> ReadLives:
    if "installed" in columns:
        return listed.dated(columns)
    if "failure_time" in columns or "survivor_time" in columns:
        return listed.side_by_side(columns)
    if "time" not in columns and "start" in columns:
        return listed.intervals(columns)
    if "time" not in columns:
        raise _no_time(columns)
    is_sized = "units" in columns or "at_risk" in columns
    if "failures" in columns or "failed_by" in columns:
        if is_sized or "survivors" in columns:
            return counted.table(columns)
        if not columns.are_failure_times() or "failures" not in columns:
            raise _no_outcome(columns)
        columns.recast("failures", "units")
    status = statuses.read(columns)
    if status is not None and "at_risk" in columns:
        raise InputError(
            "a table cannot have both an at_risk column and a status column. Leave at_risk out "
            f"with {flag('at_risk')}."
        )
    if status is None and columns.are_failure_times() and "at_risk" not in columns:
        guards.refuse_hidden_status(columns)
        columns.notes.append(f"every unit failed, at its {columns.title('time')!r}")
        status = np.full(len(columns.body), statuses.FAILED)
    if status is None:
        if not is_sized:
            raise _no_outcome(columns)
        return counted.table(columns)
    if _has_last_inspections(columns):
        return listed.last_inspections(columns, status)
    return listed.unit_list(columns, status)


def _has_last_inspections(columns: Columns) -> bool:
    if "start" not in columns or "start" in columns.rivals:
        return False
    is_named = plain(columns.title("start")).startswith(("last inspect", "interval"))
    return "start" in columns.chosen or (is_named and not holds_dates(columns.peek("start")))


def _no_time(columns: Columns) -> InputError:
    is_counted = "units" in columns and columns.first_of("failures", "failed")
    return InputError(
        f"no column for time. Name the column of each unit's age with {flag('time', 'NAME')}, or "
        f"the column of the total time of a row's units with {flag('exposure', 'NAME')}."
        + " For counts with no time, use the model pooled-binomial."
        * bool(is_counted)
    )


def _no_outcome(columns: Columns) -> InputError:
    all_failed = columns.flag("failure_time", "time")
    if counted_by := columns.first_of("failures", "failed_by"):
        return InputError(
            "there are failures, but no units. Name the column that counts the units with "
            f"{flag('units', 'NAME')}. If the times are totals, use the model pooled-rate"
            + f". If there were no survivors and the times are exact, add {all_failed}"
            * (0 not in map(cells.any_reading, set(columns.peek(counted_by))))
            + "."
        )
    guards.refuse_hidden_status(columns)
    return InputError(
        f"nothing says whether the units failed at these times. If all failed, add {all_failed}. "
        f"If none failed, add {columns.flag('survivor_time', 'time')}. Otherwise, name a status "
        f"column with {flag('status', 'NAME')}."
    )


def _life(columns: Columns, lives: ReadLives, name: str) -> Reading:
    entry = (late_entry.read(columns) if lives.entry is None else lives.entry)[lives.row]
    last_seen, by_row = lives.last_seen, np.zeros(len(columns.body))
    by_row[lives.row] = last_seen
    late_entry.refuse_hidden_times(columns, by_row)
    if lives.layout in listed.ONE_LIFE_A_ROW:
        repairs.resolve(columns, lives, entry)
    reading_roles.question_lives(columns, int(np.isfinite(lives.end).sum()))

    own_start = lives.start if lives.own_start is None else lives.own_start
    if lives.layout == counted.LAYOUT or "entry" in columns and "start" not in columns:
        # An inspection before a unit's entry says nothing of that unit.
        lives.start, own_start = (
            np.where(start < last_seen, np.maximum(start, entry), start)
            for start in (lives.start, own_start)
        )
    kept = _informative(columns, lives, last_seen, entry)
    try:
        data = LifeData(
            lives.start[kept],
            lives.end[kept],
            lives.count[kept],
            entry=entry[kept],
            time_unit=lives.unit,
            name=name,
        )
    except RowError as error:
        remedy = f" If the column does not hold ages at entry, add {flag('entry')}." * (
            "entry" in error.problem
        )
        raise RowError(lives.row[kept[error.index]], error.problem + remedy) from None

    place, count = source_rows(data)
    lines = np.array(columns.lines)
    number_rows(data, lines[lives.row[kept[place - 1]]], count)
    spare = unused.keep(
        columns, Lives(lives.row, last_seen, np.isfinite(lives.end), lives.count, entry)
    )
    kept = kept[lives.count[kept] > 0]
    kept = kept[np.argsort(lives.row[kept], kind="stable")]
    row = lives.row[kept]
    given = LabelledRows(
        np.maximum(own_start, entry)[kept],
        lives.end[kept],
        lives.count[kept].astype(np.int64),
        entry[kept],
        lines[row],
        f"{data.name}: {columns.header.sheet.place}",
        {role: values[row] for role, values in spare.labels.items()},
        {title: values[row] for title, values in spare.stresses.items()},
        tuple(spare.percentages),
        printable(columns.title("time")) if columns.is_time_total else "",
        {title: values[row] for title, values in spare.factors.items()},
        spare.group_title,
    )
    is_labelled = given.labels or given.stresses or given.factors or given.total
    label(data, given if is_labelled else None, spare.warnings)
    leave_out(data, spare.left_out)
    return Reading(data, lives.layout, rows=given)


def _informative(columns: Columns, lives: ReadLives, last_seen: Array, entry: Array) -> Array:
    """The rows that say something. A test table's empty rows are inspections, up to its last."""
    is_unobserved = np.isinf(lives.end) & (last_seen == entry)
    has_units = (lives.count > 0) & ~is_unobserved
    if not has_units.any():
        return np.arange(len(entry))  # for LifeData to say what is wrong
    if dropped := lives.count[is_unobserved].sum():
        when = "at entry" if entry[is_unobserved].any() else "at time 0"
        columns.notes.append(f"dropped {plural(dropped, 'survivor')} last seen {when}")
    if lives.layout == counted.LAYOUT:
        return np.flatnonzero(~is_unobserved & (last_seen <= last_seen[has_units].max()))
    return np.flatnonzero(has_units)
