"""Dates as days, without guessing whether the day or the month comes first."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from zfb.data.rows import RowError
from zfb.errors import InputError
from zfb.io import cells
from zfb.io.columns import Columns
from zfb.io.sources import Cell
from zfb.values import Array

ORDERS = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_CLOCK = re.compile(r"(.*?)[ ,]+(\d\d?):([0-5]\d)(?::([0-5]\d))? ?([ap]m)?", re.I)
_ORIGIN = datetime(1970, 1, 1)


def days(cell: Cell, order: str) -> float | None:
    """Days since 1970, if the cell is a date when read in that order."""
    text = str(cell)
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        return (moment - _ORIGIN).total_seconds() / 86400
    seconds = 0
    if clock := _CLOCK.fullmatch(text):
        text, hour = clock[1], int(clock[2])
        hour = hour % 12 + 12 * (clock[5].lower() == "pm") if clock[5] else hour
        seconds = 3600 * hour + 60 * int(clock[3]) + int(clock[4] or 0)
    day = _day(" ".join(re.split(r"[-/., ]+", text)), order)
    return None if day is None else day + seconds / 86400


@lru_cache(2**16)
def _day(words: str, order: str) -> int | None:
    for form in (*_PLAIN, *ORDERS[order]):
        with suppress(ValueError):
            return (datetime.strptime(words, form) - _ORIGIN).days
    return None


def holds_dates(column: list[Cell]) -> bool:
    first = next((cell for cell in column if not cells.is_missing(cell)), "")
    return cells.any_reading(first) is None and any(days(first, o) is not None for o in ORDERS)


def read(columns: Columns, roles: list[str]) -> tuple[dict[str, Array], float]:
    """The columns as days, NaN where there is none, and the day of `--as-of` or NaN."""
    given = {role: columns.cells(role) for role in roles}
    distinct = {cell for column in given.values() for cell in column if not cells.is_missing(cell)}
    orders = [columns.options.dates] if columns.options.dates else list(ORDERS)
    readings = {order: {cell: days(cell, order) for cell in distinct} for order in orders}
    fewest = min(list(reading.values()).count(None) for reading in readings.values())
    orders = [o for o in orders if list(readings[o].values()).count(None) == fewest]
    first, last = readings[orders[0]], readings[orders[-1]]
    for role, column in given.items():
        for index, cell in enumerate(column if fewest or first != last else ()):
            what = f"{cell!r:.40} in {columns.title(role)!r}"
            if first.get(cell, 0) is None:
                raise RowError(index, f"{what} is not a date like the rest. Write 2024-03-31.")
            if not fewest and first.get(cell) != last.get(cell):
                raise RowError(
                    index,
                    f"{what} could be {written(first[cell])} or {written(last[cell])}. "
                    "Resolve it with --dates day-first or --dates month-first.",
                )
    columns.heeded |= {"as_of", "dates"}
    read = {
        role: cells.mapped(c, lambda cell: first.get(cell, np.nan)) for role, c in given.items()
    }
    return read, _as_of(columns.options.as_of, orders)


def _as_of(text: str | None, orders: list[str]) -> float:
    if text is None:
        return np.nan
    found = {day for order in orders if (day := days(text, order)) is not None}
    if len(found) != 1:
        raise InputError(
            f"--as-of takes a date with its year first, like 2024-03-31, not {text!r}."
        )
    return found.pop()


def written(day: float | None) -> str:
    return date.fromordinal(_ORIGIN.toordinal() + int(np.floor(day or 0))).isoformat()
