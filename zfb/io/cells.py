"""Read numbers and status codes as people type them, without guessing."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar, cast

import numpy as np

from zfb.advice import option
from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io.sheet import Cell
from zfb.values import Array

_Key = TypeVar("_Key")
MISSING = ("", "*", ".", "-", "na", "n/a", "nan", "null", "none")
_DIGITS = re.compile(r"[-+.\deE]*", re.A)
_YES_OR_NO = {
    **dict.fromkeys(("true", "yes", "y"), True),
    **dict.fromkeys(("false", "no", "n"), False),
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (thousands, " ", "'’"))
    whole = rf"(?:\d+|{grouped}|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.A)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def reading(cell: Cell, decimal: str) -> float | None:
    """Return the number that a cell holds under one decimal mark, if it holds one."""
    if not isinstance(cell, str):
        return float(cell) if abs(cell) < 1e308 else np.inf * (1 if cell > 0 else -1)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if cell.lower() in ("inf", "infinity", "∞", "+inf", "-inf"):
        return -np.inf if cell[0] == "-" else np.inf
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    for mark in (" ", "'", "’", "," if decimal == "." else "."):
        cell = cell.replace(mark, "")
    return float(cell.replace(",", "."))


def decimal_mark(columns: Iterable[tuple[str, list[Cell], bool]], delimiter: str) -> str:
    """The decimal mark that these (title, cells, holds counts) show, or "" if none matters."""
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
                    f"{cell!r} in {title!r} could be {fits['.']:g} or {fits[',']:g}. Say which "
                    f"mark is the decimal one, with {option('decimal', 'point')} or "
                    f"{option('decimal', 'comma')}.",
                )
    if len(evidence) == 2:
        raise InputError(
            f"{evidence['.']!r} needs a decimal point and {evidence[',']!r} a decimal comma. "
            "Write all numbers one way."
        )
    if open_question and not evidence:
        raise open_question
    return next(iter(evidence), "")


def any_reading(cell: Cell) -> float | None:
    value = reading(cell, ".")
    return reading(cell, ",") if value is None else value


def is_number(cell: Cell) -> bool:
    return any_reading(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def mapped(cells: Iterable[_Key], meaning: Callable[[_Key], object]) -> Array:
    """Work out each distinct cell once."""
    known = {cell: meaning(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def readings(cells: list[Cell], decimal: str) -> Array:
    """A column as numbers, with NaN for a cell that holds none."""
    with suppress(TypeError, ValueError):
        if decimal == "." and _DIGITS.fullmatch("".join(cast(list[str], cells))):
            return np.array(cells, dtype=float)
    return mapped(cells, lambda cell: reading(cell, decimal)).astype(float)


def numbers(title: str, cells: list[Cell], decimal: str, missing: float | None = None) -> Array:
    """Read a column of numbers; `missing` is what an empty cell, * or NA means, if anything."""
    values = readings(cells, decimal)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        cell = cells[index]
        if missing is None or not is_missing(cell):
            problem = f"{str(cell)[:40]!r} in {title!r} is not a number."
            raise RowError(index, empty(title) if cell == "" else problem)
        values[index] = missing
    return values


def empty(title: str) -> str:
    return f"the cell in {title!r} is empty. Fill it in, or delete the row."


def as_flag(cell: Cell) -> bool | None:
    """Read 0 or 1, yes or no, true or false."""
    value = any_reading(cell)
    if value is None:
        return _YES_OR_NO.get(plain(cell))
    return bool(value) if value in (0, 1) else None


def row_keys(columns: list[list[Cell]], length: int) -> Array:
    """A number for each row, the same where all these columns are."""
    if not columns:
        return np.zeros(length, dtype=np.int64)
    known: dict[object, int] = {}
    columns = list(map(_composed, columns))
    keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return np.array([known.setdefault(key, len(known)) for key in keys], dtype=np.int64)


def _composed(column: list[Cell]) -> list[Cell]:
    """An accent may be a character of its own, and the label is still the same."""
    accented = (cell for cell in set(column) if isinstance(cell, str) and not cell.isascii())
    same: dict[Cell, Cell] = {cell: unicodedata.normalize("NFC", cell) for cell in accented}
    return [same.get(cell, cell) for cell in column] if same else column
