"""Months, quarters and weeks as people write them, such as 2025-02, Feb-25, Q1 2025 or Month 3."""

import calendar
import re
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from zfb.data.subsets import plain
from zfb.formats import short
from zfb.io.cells import is_number
from zfb.io.columns import days, written
from zfb.io.sheet import Cell

PER_YEAR = {"months": 12, "quarters": 4}
_MONTHS = {
    name.lower(): number
    for spelling in (calendar.month_name, calendar.month_abbr)
    for number, name in enumerate(spelling[1:])
} | {"sept": 8}
_REMARKS = re.compile(r"\b(returns?|returned|ret|claims?|failures?|cum|cumulative|in|fy)\b")
_YEAR, _SHORT_YEAR = r"(?P<year>(?:19|20)\d\d)", r"(?P<year>(?:19|20)?\d\d)"
_FORMS = [
    ("months", rf"{_YEAR} ?m?(?P<number>0[1-9]|1[0-2])"),
    ("months", rf"{_YEAR} m?(?P<number>[1-9])"),
    ("months", rf"(?P<number>0?[1-9]|1[0-2]) {_YEAR}"),
    ("months", rf"(?P<name>{'|'.join(_MONTHS)}) ?{_SHORT_YEAR}?"),
    ("months", rf"{_SHORT_YEAR} ?(?P<name>{'|'.join(_MONTHS)})"),
    ("quarters", rf"{_SHORT_YEAR} ?q(?P<number>[1-4])"),
    ("quarters", rf"q(?P<number>[1-4]) ?{_SHORT_YEAR}?"),
]
_WEEK = re.compile(rf"{_YEAR} ?[ck]?w ?(0?[1-9]|[1-4]\d|5[0-3])")
_NUMBERED = re.compile(r"(?:(month|m|mis|week|w|quarter|year|period) ?)?(\d{1,4})(?: (mis))?")
_UNITS = {"m": "months", "mis": "months", "w": "weeks", "period": "", None: ""}


class Period(NamedTuple):
    """`number` rises by 1 from each period to the next."""

    unit: str
    number: int
    has_year: bool = True


@lru_cache(4096, typed=True)
def dated(cell: Cell, order: str, unit_of_dates: str) -> Period | None:
    """A period of the calendar. A full date stands for its month, or else for its week."""
    text = _words(cell)
    for unit, form in _FORMS:
        if found := re.fullmatch(form, text):
            parts = found.groupdict()
            within = _MONTHS[parts["name"]] if "name" in parts else int(parts["number"]) - 1
            year = int(parts["year"] or 0)
            year += 2000 * (len(parts["year"] or "") == 2)
            return Period(unit, year * PER_YEAR[unit] + within, bool(year))
    if week := _WEEK.fullmatch(text):
        return Period("weeks", _week(date(int(week[1]), 1, 4)) + int(week[2]) - 1)
    if not isinstance(cell, str) or (day := days(cell, order)) is None:
        return None
    when = date.fromisoformat(written(day))
    if unit_of_dates == "weeks":
        return Period("weeks", _week(when))
    return Period("months", 12 * when.year + when.month - 1)


def unit_of_dates(row: list[Cell], order: str) -> str | None:
    """What the full dates in a row stand for, by how far apart they are; None if neither fits."""
    found = (days(cell, order) for cell in row if isinstance(cell, str) and not is_number(cell))
    gaps = [b - a for a, b in pairwise(sorted(day for day in found if day is not None))]
    if min(gaps, default=28) >= 28:
        return "months"
    return None if any(gap % 7 for gap in gaps) else "weeks"


def numbered(cell: Cell) -> Period | None:
    """A period that is only counted, or a year."""
    if not (found := _NUMBERED.fullmatch(_words(cell))):
        return None
    word, number = found[1] or found[3], int(found[2])
    return Period("years" if 1900 < number < 2100 else _UNITS.get(word, f"{word}s"), number)


def in_sequence(periods: list[Period], earliest: int) -> list[int]:
    """The periods' numbers. One with no year is the next of its name, from `earliest` on."""
    numbers = []
    for period in periods:
        if not period.has_year:
            earliest += (period.number - earliest) % PER_YEAR[period.unit]
        numbers.append(period.number if period.has_year else earliest)
    return numbers


def _words(cell: Cell) -> str:
    return " ".join(_REMARKS.sub("", plain(cell if isinstance(cell, str) else short(cell))).split())


def _week(day: date) -> int:
    return (day.toordinal() - 1) // 7
