"""Refuse a table that could be read in two ways, and say how to settle it."""

import re

import numpy as np

from zfb.data import cells, headers, rows
from zfb.data.columns import Columns
from zfb.data.rows import RowError
from zfb.data.sources import Row
from zfb.errors import InputError
from zfb.values import Array

_TOTAL = re.compile(r"(grand |sub-?)?totals?( units)?:?|sum(me)?:?|gesamt|all|Σ", re.I)
_ABOUT_FAILURES = re.compile(r"fail|defect|broke|reject|censor|suspen|surviv|status|event|dead")
_ABOUT_COUNTS = re.compile(r"\b(number|num|count|qty|quantity|weight|amount|pcs|pieces)\b")
_ABOUT_IDENTITY = re.compile(r"\b(serial|id|part|unit|lot|batch|rig|test|sample|row)\b")


def require_agreement(time: Array, units: Array, at_risk: Array) -> None:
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


def require_sum(columns: Columns) -> None:
    """In a life table the count is those at risk, so it would be misread as those leaving."""
    if "failures" in columns:
        rows.require(
            columns.numbers("units") == columns.numbers("failures") + columns.numbers("censored"),
            lambda _: (
                f"{columns.title('units')!r} is not the failures plus the censored units. "
                f"If it counts those on test, add --column 'at_risk={columns.title('units')}'."
            ),
        )


def settle_failed_column(columns: Columns) -> None:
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


def refuse_unlabelled_totals(time: Array, units: Array) -> None:
    if len(time) > 3 and all(np.isclose(x[-1], x[:-1].sum(), 1e-9, 0) for x in (time, units)):
        raise RowError(
            len(time) - 1,
            "time and units are the sums of the rows above, like a totals row. Delete it, or "
            "if it is data, move it up.",
        )


def refuse_row_numbers(columns: Columns, count: Array) -> None:
    title = columns.title("units")
    counts_up = len(count) > 3 and np.array_equal(count, np.arange(1, len(count) + 1))
    if counts_up and headers.plain(title) == "n" and "units" not in columns.chosen:
        raise InputError(
            f"{title!r} runs 1, 2, 3 and so on, like row numbers. "
            f"Add --column count=none if it is, --column count={title} if not."
        )


def refuse_hidden_count(columns: Columns) -> None:
    for title in columns.ignored().values() if "units" not in columns.chosen else ():
        name = headers.plain(title)
        if _ABOUT_COUNTS.search(name) and not _ABOUT_IDENTITY.search(name):
            raise InputError(
                f"{title!r} may count the units in each row. "
                f"Add --column 'count={title}' if it does, --column count=none if not."
            )


def refuse_hidden_interval(columns: Columns) -> None:
    if "start" in columns and "time" not in columns.chosen and columns.position["start"] >= 0:
        column = columns.at(columns.position["start"])
        if all(cell == "" or cells.reading(cell, ".") is not None for cell in column):
            raise InputError(
                f"{columns.title('start')!r} may be the start of an interval. Add --column "
                f"'end={columns.title('time')}' if it is, --column start=none if not."
            )


def refuse_hidden_failures(columns: Columns, units: Array) -> None:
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


def refuse_totals(body: list[Row]) -> None:
    for index, row in enumerate(body):
        # A label may stand anywhere in the last row; elsewhere only the first cell is worth a look.
        labels = row if index == len(body) - 1 else [row[0] or next(c for c in row if c != "")]
        for label in labels:
            if isinstance(label, str) and label[:1] > "9" and _TOTAL.fullmatch(label):
                raise RowError(index, f"{label!r} looks like a totals row. Delete it.")


def refuse_ragged(body: list[Row], width: int) -> None:
    """An unquoted 1,200 shifts the cells after it, and shows only as a row that is too long."""
    shortest = max(width, min(map(len, body)))
    for index, row in enumerate(body):
        if len(row) > width and (any(row[width:]) or (len(row) > shortest and row[width - 1])):
            raise RowError(
                index,
                f"{len(row)} cells under a header of {width}. "
                "Put quotes round a number such as 1,200, or give every column a name.",
            )
