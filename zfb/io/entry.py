"""Ages at entry, and the flags that only say which units entered late."""

import re

import numpy as np

from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, guards, words
from zfb.io.columns import Columns
from zfb.io.names import flag
from zfb.values import Array

_LATE = "late entry"  # the role that a flag is shown with
_ABOUT_LATE_ENTRY = re.compile(
    r"\b((left |is )?trunc\w*|(late|delayed) entry|entered( late)?|entry)\b"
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
        remedy = f" If the column is no age at entry, add {flag('entry')}."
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
