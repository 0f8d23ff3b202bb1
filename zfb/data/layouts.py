"""Turn named columns into data: a test table, a unit list, inspections or groups."""

import re
from typing import Any

import numpy as np

from zfb.data import cells, headers, rows
from zfb.data.groups import GroupData
from zfb.data.life import LifeData
from zfb.data.sources import Row
from zfb.errors import InputError
from zfb.values import Array, short

_COUNTS = ("units", "at_risk", "failures", "failed_by")
_TIMES = ("time", "start", "end", "exposure")
_ABOUT_FAILURES = re.compile(r"fail|defect|broke|reject|censor|suspen|surviv|status|event|dead")
_ABOUT_COUNTS = re.compile(r"\b(number|num|count|qty|quantity|weight|amount|pcs|pieces)\b")
_ABOUT_IDENTITY = re.compile(r"\b(serial|id|part|unit|lot|batch|rig|test|sample|row)\b")


class Columns:
    """The cells under a header, by role."""

    def __init__(
        self, header: headers.Header, body: list[Row], chosen: dict[str, str], decimal: str | None
    ) -> None:
        self.header, self.body, self.chosen = header, body, chosen
        self.position = dict(header.columns)
        self.used: set[int] = set()
        self.decimal = decimal

    def __contains__(self, role: str) -> bool:
        return role in self.position

    def title(self, role: str) -> str:
        return str(self.header.cells[self.position[role]])

    def at(self, position: int) -> list[Any]:
        return [row[position] if position < len(row) else "" for row in self.body]

    def cells(self, role: str) -> list[Any]:
        if role not in self:
            raise InputError(f"no column for {role}. Add one, or use --column {role}=NAME.")
        if self.position[role] < 0:
            titles = [cell for cell in self.header.cells if headers.role_of(cell) == role]
            raise headers.ambiguous(role, titles)
        self.used.add(self.position[role])
        return self.at(self.position[role])

    def numbers(self, role: str, empty: float | None = None) -> Array:
        column = self.cells(role)
        if self.decimal is None:
            numeric = [r for r in (*_TIMES, *_COUNTS) if self.position.get(r, -1) >= 0]
            self.decimal = cells.decimal_mark(
                ((self.title(r), self.at(self.position[r]), r in _COUNTS) for r in numeric),
                self.header.sheet.delimiter,
            )
        return cells.numbers(self.title(role), column, self.decimal, empty)

    def recast(self, role: str, new_role: str) -> None:
        self.position[new_role] = self.position.pop(role)

    def ignored(self) -> dict[int, str]:
        titles = enumerate(self.header.cells)
        return {p: str(title) for p, title in titles if p not in self.used and title != ""}


def build(columns: Columns, kind: str | None, name: str) -> LifeData | GroupData:
    """Choose the layout from the columns that are there, and from what the model takes."""
    if kind is None:
        sized = "units" in columns or "at_risk" in columns
        if "time" in columns and "group" in columns and "failures" in columns and not sized:
            kind = "exposure"
        elif "time" in columns or "start" in columns:
            kind = "life"
        else:
            kind = "exposure" if "exposure" in columns else "units"
    if kind != "life":
        return _groups(columns, kind, name)
    if "time" not in columns and "start" in columns:
        return _inspections(columns, name)
    time = rows.positive("time", columns.numbers("time"))
    labels = {"time_unit": headers.time_unit(columns.title("time")), "name": name}
    _settle_failed_column(columns)
    status = _status(columns)
    if status is None:
        return _test_table(columns, time, labels)
    _refuse_hidden_interval(columns)
    start = np.where(status == cells.FOUND_FAILED, 0, time)
    end = np.where(status == cells.SURVIVED, np.inf, time)
    return _without_empty_rows(start, end, _count(columns), labels)


def _groups(columns: Columns, measure: str, name: str) -> GroupData:
    if "failures" not in columns and "failed" in columns:
        columns.recast("failed", "failures")
    if measure == "exposure" and "exposure" not in columns and "time" in columns:
        columns.recast("time", "exposure")
    if measure == "units" and "time" in columns and "group" not in columns:
        raise InputError(
            "these are life-test data, and the model takes group,units,failures. "
            "To treat each row as a group, add --column time=none."
        )
    group = None
    if "group" in columns:
        group = [cell if isinstance(cell, str) else short(cell) for cell in columns.cells("group")]
        rows.require(np.array(group) != "", lambda _: "the group's name is empty. Fill it in.")
    size = {measure: columns.numbers(measure)}
    unit = headers.time_unit(columns.title(measure)) if measure == "exposure" else ""
    return GroupData(columns.numbers("failures"), group=group, time_unit=unit, name=name, **size)


def _inspections(columns: Columns, name: str) -> LifeData:
    start, end = columns.numbers("start"), columns.numbers("end", empty=np.inf)
    if "failures" in columns or "at_risk" in columns:
        raise InputError(
            "start,end rows take a count of units and no failures column. "
            "For a test table, add --column 'time=" + columns.title("end") + "'."
        )
    units = {headers.time_unit(columns.title(role)).lower() for role in ("start", "end")} - {""}
    if len(units) > 1:
        raise InputError(f"start and end have different units: {' and '.join(sorted(units))}.")
    status = _status(columns)
    if status is not None:
        survived = status == cells.SURVIVED
        end = np.where(survived & (start == end), np.inf, end)
        rows.require(
            survived == np.isinf(end),
            lambda _: (
                "the status disagrees with the end: a survivor, and only a survivor, "
                "has its last time as start and an empty end."
            ),
        )
    labels = {"time_unit": headers.time_unit(columns.title("start")), "name": name}
    return _without_empty_rows(start, end, _count(columns), labels)


def _without_empty_rows(start: Array, end: Array, count: Any, labels: dict[str, str]) -> LifeData:
    data = LifeData(start, end, count, **labels)
    kept = data.count > 0
    if kept.all():
        return data
    return LifeData(data.start[kept], data.end[kept], data.count[kept], **labels)


def _test_table(columns: Columns, time: Array, labels: dict[str, str]) -> LifeData:
    if "units" not in columns and "at_risk" not in columns:
        raise InputError(
            "a time column needs units, at_risk or status beside it. "
            "Name yours with --column units=NAME or --column status=NAME."
        )
    if "units" in columns:
        units = rows.counts("units", columns.numbers("units"))
        if len(time) > 3 and all(np.isclose(x[-1], x[:-1].sum(), 1e-9, 0) for x in (time, units)):
            raise rows.RowError(
                len(time) - 1,
                "time and units are the sums of the rows above, like a totals row. Delete it, or "
                "if it is data, move it up.",
            )
        if "at_risk" in columns:
            _require_agreement(time, units, rows.counts("at_risk", columns.numbers("at_risk")))
    else:
        units = _units_from_at_risk(time, rows.counts("at_risk", columns.numbers("at_risk")))

    if "failures" in columns:
        failures = columns.numbers("failures")
    elif "failed_by" in columns:
        order = np.argsort(time, kind="stable")
        failures = np.empty(len(time))
        failures[order] = np.diff(columns.numbers("failed_by")[order], prepend=0)
    else:
        _refuse_hidden_failures(columns, units)
        failures = np.zeros(len(time))
        columns.header.sheet.notes.append("no failures column, so none failed")
    data = LifeData.from_table(time, units, failures, **labels)
    tested = data.at_risk > 0  # times after the last unit has left say nothing
    if tested.all():
        return data
    return LifeData.from_table(
        data.time[tested], data.units[tested], data.failures[tested], **labels
    )


def _units_from_at_risk(time: Array, at_risk: Array) -> Array:
    order = np.lexsort((-at_risk, time))
    before = np.empty_like(at_risk)
    before[order] = np.r_[at_risk[order[0]], at_risk[order[:-1]]]
    rows.require(
        at_risk <= before,
        lambda i: (
            f"at_risk rises from {before[i]} to {at_risk[i]} at time {time[i]:g}; "
            "it can only fall. If these units leave the test then, call the column units."
        ),
    )
    units = np.empty_like(at_risk)
    units[order] = -np.diff(at_risk[order], append=0)
    return units


def _require_agreement(time: Array, units: Array, at_risk: Array) -> None:
    distinct, index = np.unique(time, return_inverse=True)
    leaving = rows.add_by(index, units, len(distinct))
    implied = np.cumsum(leaving[::-1])[::-1]
    stated = np.zeros_like(implied)
    np.maximum.at(stated, index, at_risk)
    rows.require(
        (stated == implied)[index],
        lambda i: (
            f"at_risk is {at_risk[i]}, but the units from time {time[i]:g} on add up to "
            f"{implied[index[i]]}. Correct one, or leave one out with --column at_risk=none."
        ),
    )


def _settle_failed_column(columns: Columns) -> None:
    """`failed` beside a count is a number of failures in a table, but a flag in a unit list."""
    if "failed" not in columns or "failures" in columns or "failed" in columns.chosen:
        return
    if "units" not in columns and "at_risk" not in columns:
        return
    values = set(columns.cells("failed")) - {""}
    if any(cells.reading(v, ".") is None and cells.reading(v, ",") is None for v in values):
        return
    title = columns.title("failed")
    if "units" not in columns or any(cells.as_flag(value) is None for value in values):
        return columns.recast("failed", "failures")
    count_name = headers.plain(columns.title("units"))
    if count_name == "count" or headers.plain(title).endswith("event"):
        return
    if "at_risk" in columns or re.search("units|tested|sample", count_name):
        return columns.recast("failed", "failures")
    if any(map(cells.as_flag, values)):
        raise InputError(
            f"a 1 in {title!r} could be one failure, or mean that the whole row failed. "
            f"Add --column 'failures={title}' for the first, --column 'failed={title}' for "
            "the second."
        )


def _status(columns: Columns) -> Array | None:
    roles = [role for role in ("failed", "censored", "status") if role in columns]
    if "failures" in columns or "failed_by" in columns:
        if "censored" in roles and "units" in columns and "at_risk" not in columns:
            _require_sum(columns)
        return None
    if not roles:
        return None
    if "at_risk" in columns:
        raise InputError(
            "at_risk belongs to a test table, and a status to a unit list. "
            "Leave one out: --column at_risk=none or --column status=none."
        )
    first, *others = (cells.statuses(columns.title(r), columns.cells(r), r) for r in roles[:2])
    for other in others:
        rows.require(
            (first == cells.SURVIVED) == (other == cells.SURVIVED),
            lambda _: (
                f"{columns.title(roles[0])!r} and {columns.title(roles[1])!r} disagree. "
                f"Choose one with --column {roles[0]}=NAME."
            ),
        )
    return first


def _require_sum(columns: Columns) -> None:
    """In a life table the count is those at risk, so it would be misread as those leaving."""
    if "failures" in columns:
        rows.require(
            columns.numbers("units") == columns.numbers("failures") + columns.numbers("censored"),
            lambda _: (
                f"{columns.title('units')!r} is not the failures plus the censored units. "
                f"If it counts those on test, add --column 'at_risk={columns.title('units')}'."
            ),
        )


def _count(columns: Columns) -> Any:
    if "units" in columns:
        count, title = columns.numbers("units"), columns.title("units")
        counts_up = len(count) > 3 and np.array_equal(count, np.arange(1, len(count) + 1))
        if counts_up and headers.plain(title) == "n" and "units" not in columns.chosen:
            raise InputError(
                f"{title!r} runs 1, 2, 3 and so on, like row numbers. "
                f"Add --column count=none if it is, --column count={title} if not."
            )
        return count
    for title in columns.ignored().values() if "units" not in columns.chosen else ():
        name = headers.plain(title)
        if _ABOUT_COUNTS.search(name) and not _ABOUT_IDENTITY.search(name):
            raise InputError(
                f"{title!r} may count the units in each row. "
                f"Add --column 'count={title}' if it does, --column count=none if not."
            )
    return 1


def _refuse_hidden_interval(columns: Columns) -> None:
    if "start" in columns and "time" not in columns.chosen and columns.position["start"] >= 0:
        column = columns.at(columns.position["start"])
        if all(cell == "" or cells.reading(cell, ".") is not None for cell in column):
            raise InputError(
                f"{columns.title('start')!r} may be the start of an interval. Add --column "
                f"'end={columns.title('time')}' if it is, --column start=none if not."
            )


def _refuse_hidden_failures(columns: Columns, units: Array) -> None:
    """Reading failures as survivors is the costliest mistake, so look for them in the rest."""
    if any(role in columns.chosen for role in headers.OUTCOMES):
        return
    titles = columns.ignored()
    for position in set(range(max(map(len, columns.body)))) - columns.used:
        title, column = titles.get(position, ""), columns.at(position)
        values = np.array([cells.reading(cell or 0, ".") for cell in column], dtype=float)
        are_counts = np.all((values == np.floor(values)) & (values <= units))
        like_counts = are_counts and values.min() == 0 < values.max()
        words = {headers.plain(cell) for cell in set(column)} - {""}
        like_status = words <= cells.CODES.keys() and any(cells.CODES[word] for word in words)
        if _ABOUT_FAILURES.search(title.lower()) or like_counts or like_status:
            raise InputError(
                f"there is no failures column, but column {position + 1} ({title!r}) may hold "
                f"failures. Add --column 'failures={title}' or --column 'status={title}' if it "
                "does, --column failures=none if no unit failed."
            )
