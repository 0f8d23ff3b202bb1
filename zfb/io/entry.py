"""Ages at entry: their column, the flags that only repeat it, and columns that may hide them."""

import re

import numpy as np

from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, guards, names, unused, words
from zfb.io.columns import Columns, holds_dates
from zfb.io.names import flag
from zfb.io.sheet import Unreadable
from zfb.values import Array

_LATE = "late entry"  # the role that a flag is shown with
_ABOUT_LATE_ENTRY = re.compile(
    r"\b((left |is )?trunc\w*|(late|delayed) entry|entered( late)?|entry)\b"
)
_EARLIER = r"start\w*|begin\w*|from|since|lower|left|initial|prior|previous|first|before"
_AGE = (
    f"{names.TIME_UNITS}|age|time|life|mileage|odometer|usage|use|service|bound|limit|interval|"
    r"inspect\w*|obs\w*|records?|study|test|window|monitor\w*|seen|date|at|of|in|on|to"
)
_ABOUT_ENTRY = re.compile(
    r"\b(entry|entered|entrance|enter|delayed|t0|tl|last (inspect\w*|seen ok|ok|good)|"
    rf"(age|{names.TIME_UNITS}|mileage) (at|when|before))\b|trun|"
    rf"^(({_AGE}) )*({_EARLIER})( ({_AGE}|{_EARLIER}))*$"
)


def set_flags_aside(columns: Columns) -> None:
    """A column of 0 and 1 is no age, so it must not take the role `entry`."""
    claiming = columns.claiming("entry")
    flags = [p for p in (*claiming, *columns.spare()) if _is_flag(columns, p)]
    if set(flags) & set(claiming):
        columns.drop("entry")
        if ages := [position for position in claiming if position not in flags]:
            columns.assign("entry", ages)
    columns.used |= dict.fromkeys(flags, _LATE)


def _is_flag(columns: Columns, position: int) -> bool:
    title = columns.title_at(position)
    if not _ABOUT_LATE_ENTRY.search(plain(title)) or re.search("right|upper", plain(title)):
        return False
    says_age = words.time_unit(title) or words.of(title) & {"age", "time"}
    said = {cells.as_flag(cell) for cell in set(columns.at(position)) - {""}}
    if says_age or None in said or True not in said:
        return False
    return plain(title) != "entry" or _ages_behind(columns, position) is not None


def _is_late(columns: Columns, position: int) -> Array:
    return cells.mapped(columns.at(position), lambda cell: bool(cells.as_flag(cell)))


def _ages_behind(columns: Columns, position: int) -> int | None:
    """A spare column that is above 0 just where the flag is set."""
    is_late = _is_late(columns, position)
    others = (p for p in columns.spare() if p != position)
    found = ((p, columns.loose_numbers(p)) for p in others)
    return next((p for p, x in found if np.array_equal(x > 0, is_late) and (x > 1).any()), None)


def read(columns: Columns) -> Array:
    """The age at entry of each row."""
    flags = [position for position, role in columns.used.items() if role == _LATE]
    if "entry" not in columns:
        if flags and not columns.is_left_out("entry"):
            raise _no_ages(columns, flags[0])
        return np.zeros(len(columns.body))
    try:
        entry = columns.numbers("entry", missing=0 if flags else None)
    except RowError as error:
        remedy = f" If the column does not hold ages at entry, add {flag('entry')}."
        raise RowError(error.index, error.problem + remedy) from None
    guards.refuse_row_numbers(columns, "entry", entry)
    for position in flags:
        if (lacks_age := _is_late(columns, position) & (entry <= 0)).any():
            raise RowError(
                int(lacks_age.argmax()),
                f"{columns.title_at(position)!r} says that this unit entered late, but "
                f"{columns.title('entry')!r} gives no age. Fill it in.",
            )
    return np.where(entry == -np.inf, 0, entry)


def _no_ages(columns: Columns, position: int) -> InputError:
    ages = _ages_behind(columns, position)
    remedy = f"Name the column of those ages with {flag('entry', 'NAME')}"
    if ages is not None:
        remedy = f"If {columns.title_at(ages)!r} holds them, add {columns.flag('entry', ages)}"
    return InputError(
        f"{columns.title_at(position)!r} seems to say which units entered late, but not at what "
        f"ages. {remedy}. If it has nothing to do with late entry, add {flag('entry')}."
    )


def refuse_hidden_times(columns: Columns, last_seen: Array) -> None:
    """Entry ages, truncation or interval ends change every likelihood, so none may be ignored."""
    for position in columns.ignored():
        title = columns.title_at(position)
        role = next((r for r, p in columns.position.items() if p == position), None)
        role = role or names.any_role_of(title)
        is_lifelines = title == "W" and "T" in columns.header.cells
        is_like_entry = role == "start" or is_lifelines or _ABOUT_ENTRY.search(plain(title))
        if role in columns.chosen or not (is_like_entry or role in ("end", "truncation")):
            continue
        values = columns.loose_numbers(position)
        if plain(title) == "entrance" and columns.dialect:
            if np.any((values > 0) & (last_seen > 0)) and "entry" not in columns.chosen:
                raise InputError(
                    f"{title!r} counts units that entered late. Give a row for each unit, with "
                    "its age at entry, in place of this summary."
                )
        elif role == "truncation":
            limits = (cell for cell in set(columns.at(position)) if not cells.is_missing(cell))
            if any(cells.any_reading(cell) != np.inf for cell in limits):
                raise InputError(
                    f"{title!r} seems to hold truncation times. zfb supports only left "
                    "truncation, in a column called entry. To ignore this column, add "
                    f"{flag('truncation')}. That biases the answer if some units were never "
                    "recorded."
                )
        elif role == "end":
            if np.isfinite(values).any() and not np.array_equal(values, last_seen):
                raise InputError(
                    f"{title!r} may be the end of an interval. If it is, add "
                    f"{columns.flag('end', position)}. If not, add {flag('end')}."
                )
        elif "entry" not in columns.chosen and _may_be_ages(columns, position, values, last_seen):
            as_start = f"If it starts an interval, add {columns.flag('start', position)}. "
            raise InputError(
                f"{title!r} may be the age at which observation began, or the start of an "
                f"interval. If observation began then, add {columns.flag('entry', position)}. "
                f"{as_start * ('time' in columns)}If it is neither, add {flag('entry')}."
            )


def _may_be_ages(columns: Columns, position: int, values: Array, last_seen: Array) -> bool:
    title = columns.title_at(position)
    if unused.look(title) == "stress" or names.says_failed(title):
        return False
    if Unreadable in map(type, columns.at(position)):
        return True
    if "installed" in columns and holds_dates(columns.at(position)):
        return True
    is_named = re.search("entry|trun", plain(title))
    are_earlier = np.sum(values < last_seen) > np.sum(values > last_seen)
    return bool(np.any(values > 0) and (is_named or are_earlier))
