"""Cells that carry their unit, such as 130:15:00, 500 h, 85% or 125 °C."""

import re
from collections.abc import Iterable

from zfb.io import cells, names
from zfb.io.sheet import Cell, Duration

_SECONDS = {"s": 1, "min": 60, "h": 3600, "day": 86_400, "week": 604_800}
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_WITH_UNIT = re.compile(r"([-+]?\d[\d.,]*) ?([°º]? ?[^\W\d_]{1,12}|%(?: ?RH)?|℃|℉)")
_HOURS_AND_MINUTES = re.compile(r"\[?h+\]?:mm?(:ss?)?", re.I)


def as_times(column: list[Cell], stated: str) -> tuple[list[Cell], str] | None:
    """Durations as plain numbers, and their unit, which is the `stated` one if that is known.

    A cell that is unlike the rest stays as it is, and is refused where it is used.
    """
    first = next((cell for cell in column if not cells.is_missing(cell)), "")
    if isinstance(first, Duration) or _CLOCK.fullmatch(str(first)):
        is_format = _HOURS_AND_MINUTES.fullmatch(stated)
        return _from_clock(column, "h" if is_format else "min" if stated == "mm:ss" else stated)
    numbers, unit = without_unit(column) or ([], "")
    is_time = re.fullmatch(f"{names.ANY_TIME_UNIT}|s|cyc", unit.lower())
    if is_time and (not stated or names.stem(stated) == names.stem(unit)):
        return numbers, stated or unit
    return None


def _from_clock(column: list[Cell], stated: str) -> tuple[list[Cell], str] | None:
    distinct = set(column)
    if not stated and any(cells.is_number(cell) for cell in distinct):
        return None  # nothing says what the plain numbers are in
    unit = stated or _unit_shown(distinct)
    if (per_unit := _SECONDS.get(names.stem(unit))) is None:
        return None
    seconds = {cell: _seconds(cell, names.stem(unit)) for cell in distinct}
    return [cell if (x := seconds[cell]) is None else x / per_unit for cell in column], unit


def _unit_shown(distinct: Iterable[Cell]) -> str:
    """14:30:00 may be a time of day, and 130:15 minutes and seconds, so neither has a unit."""
    for cell in distinct:
        if isinstance(cell, Duration):
            return cell.unit
    clocks = [clock for cell in distinct if (clock := _CLOCK.fullmatch(str(cell)))]
    if any(clock[1] for clock in clocks):
        return "days"
    return "h" if any(clock[4] and int(clock[2]) >= 24 for clock in clocks) else ""


def _seconds(cell: Cell, unit: str) -> float | None:
    if isinstance(cell, Duration):
        return cell.seconds
    if not (clock := _CLOCK.fullmatch(str(cell))):
        return None
    days, hours, minutes, seconds = (float((x or "0").replace(",", ".")) for x in clock.groups())
    if not (clock[1] or clock[4]) and unit != "h":
        return 60 * hours + minutes if unit == "min" else None
    return 86_400 * days + 3600 * hours + 60 * minutes + seconds


def without_unit(column: list[Cell]) -> tuple[list[Cell], str] | None:
    """The numbers of a column whose cells all end in one unit, and that unit."""
    first = next((cell for cell in column if not cells.is_missing(cell)), "")
    if not (shown := _WITH_UNIT.fullmatch(str(first))):
        return None
    numbers: dict[Cell, Cell] = {}
    for cell in set(column):
        found = _WITH_UNIT.fullmatch(str(cell))
        if found and names.stem(found[2]) == names.stem(shown[2]):
            numbers[cell] = found[1]
        elif not cells.is_missing(cell):
            return None
    return [numbers.get(cell, cell) for cell in column], shown[2]
