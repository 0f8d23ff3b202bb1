"""Turn named columns into data, by the layout that they have."""

from dataclasses import dataclass, field

import numpy as np

from zfb.data import rows
from zfb.data.forms import Data
from zfb.data.groups import GroupData
from zfb.data.life import LabelledRows, LifeData, label
from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.formats import plural
from zfb.io import counted, guards, listed, roles, statuses, unused
from zfb.io.columns import Columns, holds_dates
from zfb.io.listed import ReadLives
from zfb.io.names import flag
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
        return Reading(_groups(columns, kind, name), "groups" if kind == "units" else kind)
    roles.resolve(columns)
    return _life(columns, _lives(columns), name)


def _groups(columns: Columns, kind: str, name: str) -> GroupData:
    if "failures" not in columns and "failed" in columns:
        columns.recast("failed", "failures")
    if kind == "exposure" and "exposure" not in columns and "time" in columns:
        columns.recast("time", "exposure")
    if kind == "units" and "time" in columns and "group" not in columns:
        raise InputError(
            "these are life-test data, and the model takes group,units,failures. "
            f"To treat each row as a group, add {flag('time')}."
        )
    group = None
    if "group" in columns and "group" not in columns.header.roles.by_second_name:
        columns.cells("group")
        group = columns.labels("group")
        rows.require(group != "", lambda _: "the group's name is empty. Fill it in.")
    size = {kind: columns.numbers(kind)}
    unit = columns.time_unit(kind) if kind == "exposure" else ""
    return GroupData(columns.numbers("failures"), group=group, time_unit=unit, name=name, **size)


def _lives(columns: Columns) -> ReadLives:
    if "installed" in columns:
        return listed.dated(columns)
    if "failure_time" in columns or "survivor_time" in columns:
        return listed.side_by_side(columns)
    if "time" not in columns and "start" in columns:
        return listed.intervals(columns)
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
            "at_risk belongs to a test table, and a status to a unit list. "
            f"Leave it out with {flag('at_risk')}."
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


def _no_outcome(columns: Columns) -> InputError:
    all_failed = columns.flag("failure_time", "time")
    if "failures" in columns or "failed_by" in columns:
        return InputError(
            "there are failures, but no units. Name those with --column units=NAME, or if there "
            f"were no survivors and the times are exact, add {all_failed}."
        )
    guards.refuse_hidden_status(columns)
    return InputError(
        f"nothing says whether the units failed at these times. Add {all_failed} if all did, "
        f"{columns.flag('survivor_time', 'time')} if none did, or else a status column."
    )


def _life(columns: Columns, lives: ReadLives, name: str) -> Reading:
    entry = (_entry(columns) if lives.entry is None else lives.entry)[lives.row]
    last_seen = np.where(np.isinf(lives.end), lives.start, lives.end)
    by_row, has_failed = np.zeros(len(columns.body)), np.zeros(len(columns.body), dtype=bool)
    by_row[lives.row] = last_seen
    has_failed[lives.row[np.isfinite(lives.end) & (lives.count > 0)]] = True
    unused.refuse_hidden_times(columns, by_row)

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
        remedy = f" If it is no age at entry, add {flag('entry')}." * ("entry" in error.problem)
        raise RowError(lives.row[kept[error.index]], error.problem + remedy) from None

    labels, stresses, pooled = unused.keep(columns, has_failed)
    kept = kept[lives.count[kept] > 0]
    kept = kept[np.argsort(lives.row[kept], kind="stable")]
    row = lives.row[kept]
    given = LabelledRows(
        np.maximum(own_start, entry)[kept],
        lives.end[kept],
        lives.count[kept].astype(np.int64),
        entry[kept],
        np.array(columns.lines)[row],
        f"{data.name}: {columns.header.sheet.place}",
        {role: values[row] for role, values in labels.items()},
        {title: values[row] for title, values in stresses.items()},
    )
    label(data, given if labels or stresses else None, pooled)
    return Reading(data, lives.layout, rows=given)


def _entry(columns: Columns) -> Array:
    if "entry" not in columns:
        return np.zeros(len(columns.body))
    try:
        entry = columns.numbers("entry")
    except RowError as error:
        remedy = f" If the column is no age at entry, add {flag('entry')}."
        raise RowError(error.index, error.problem + remedy) from None
    guards.refuse_row_numbers(columns, "entry", entry)
    return np.where(entry == -np.inf, 0, entry)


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
