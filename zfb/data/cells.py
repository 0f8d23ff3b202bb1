"""Read numbers and status codes as people type them, without guessing."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from zfb.data.headers import plain
from zfb.data.rows import RowError
from zfb.errors import InputError
from zfb.values import Array

FAILED, SURVIVED, FOUND_FAILED = 1, 0, 2
CODES = {
    **dict.fromkeys(("f", "fail", "failed", "failure", "exact", "interval", "i"), FAILED),
    **dict.fromkeys(
        (
            *("s", "c", "censored", "suspended", "suspension", "right", "right censored"),
            *("survived", "survivor", "running", "ok", "pass", "passed"),
        ),
        SURVIVED,
    ),
    **dict.fromkeys(("l", "left", "left censored"), FOUND_FAILED),
}
_YES_OR_NO = {
    **dict.fromkeys(("true", "yes", "y"), True),
    **dict.fromkeys(("false", "no", "n"), False),
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (thousands, " ", "'’"))
    whole = rf"(?:\d+|{grouped}|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.A)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def reading(cell: Any, decimal: str) -> float | None:
    """Return the number that a cell holds under one decimal mark, if it holds one."""
    if not isinstance(cell, str):
        return float(cell) if abs(cell) < 1e308 else np.inf * (1 if cell > 0 else -1)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if cell.lower() in ("inf", "infinity", "∞"):
        return np.inf
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    for mark in (" ", "'", "’", "," if decimal == "." else "."):
        cell = cell.replace(mark, "")
    return float(cell.replace(",", "."))


def decimal_mark(columns: Iterable[tuple[str, list[Any], bool]], delimiter: str) -> str:
    """Settle the decimal mark from the (title, cells, holds counts) of the numeric columns."""
    evidence: dict[str, str] = {}
    open_question = None
    for title, cells, holds_counts in columns:
        for index, cell in enumerate(cells):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                continue
            if "," not in cell and "." in evidence and cell[-4:-3] != ".":
                continue  # nothing new, and this is every cell of a long file
            fits = {mark: reading(cell, mark) for mark in ".,"}
            marks = [mark for mark, value in fits.items() if value is not None]
            if len(marks) == 2 and delimiter == "," and "," not in cell:
                continue  # in comma-separated text, 1.200 is what it seems
            if len(marks) == 2 and holds_counts:
                marks = [mark for mark in marks if float(fits[mark] or 0).is_integer()]
            if len(marks) == 1:
                evidence.setdefault(marks[0], cell)
            elif marks and open_question is None:
                open_question = RowError(
                    index,
                    f"{cell!r} in {title!r} could be {fits['.']:g} or {fits[',']:g}. "
                    "Settle it with --decimal point or --decimal comma.",
                )
    if len(evidence) == 2:
        raise InputError(
            f"{evidence['.']!r} needs a decimal point and {evidence[',']!r} a decimal comma. "
            "Write all numbers one way."
        )
    if open_question and not evidence:
        raise open_question
    return next(iter(evidence), ".")


def numbers(title: str, cells: list[Any], decimal: str, empty: float | None = None) -> Array:
    """Read a column of numbers; `empty` is what an empty cell means, where it has a meaning."""
    values = [empty if cell == "" else reading(cell, decimal) for cell in cells]
    if None in values:
        index = values.index(None)
        raise _bad_cell(index, title, cells[index], "is not a number")
    return np.array(values, dtype=float)


def as_flag(cell: Any) -> bool | None:
    """Read 0 or 1, yes or no, true or false."""
    value = reading(cell, ".")
    value = reading(cell, ",") if value is None else value
    if value is None:
        return _YES_OR_NO.get(plain(cell))
    return bool(value) if value in (0, 1) else None


def statuses(title: str, cells: list[Any], role: str) -> Array:
    """Read a status column. Only the roles `failed` and `censored` say what a 1 means."""
    meaning = {}
    for cell in dict.fromkeys(cells):
        flag = as_flag(cell)
        if flag is None and plain(cell) in CODES:
            meaning[cell] = CODES[plain(cell)]
        elif flag is None:
            problem = "is not a status; use Failed (F), Censored (C), Suspended (S) or Left"
            raise _bad_cell(cells.index(cell), title, cell, problem)
        elif role == "status":
            raise InputError(
                f"the column {title!r} holds {cell!r}, and its name does not say which value is "
                f"a failure. If 1 is a failure, add --column 'failed={title}'; if 1 is a "
                f"survivor, --column 'censored={title}'."
            )
        else:
            meaning[cell] = FAILED if flag == (role == "failed") else SURVIVED
    return np.array([meaning[cell] for cell in cells])


def _bad_cell(index: int, title: str, cell: Any, problem: str) -> RowError:
    if cell == "":
        return RowError(index, f"the cell in {title!r} is empty. Fill it in, or delete the row.")
    return RowError(index, f"{str(cell)[:40]!r} in {title!r} {problem}.")
