"""Rows of cells, whatever they came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Self

from zfb.errors import InputError

Cell = str | float  # stripped text, or a number where the source has them
Row = list[Cell]

HEAD_ROWS = 60  # the header and the delimiter are looked for in these
MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000
TOO_LARGE = "Merge equal rows and give their number in a count column."
MERGED = (
    "is merged with the one above, so it could be for each row or for all together. Give each row "
    "its own value."
)
_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")


class Unreadable(str):
    """A workbook's cell with no value to trust. The text says why, and what to do."""


class Percentage(float):
    """A workbook's cell that holds 0.85 and shows 85%."""


class Duration(str):
    """A length of time from a workbook or a DataFrame, with the unit in which that shows it."""

    seconds: float
    unit: str

    def __new__(cls, length: timedelta, unit: str) -> Self:
        duration = super().__new__(cls, length)
        duration.seconds, duration.unit = length.total_seconds(), unit
        return duration


@dataclass
class Sheet:
    """The rows that are not blank, each with its number in the source."""

    rows: list[Row]
    numbers: list[int]
    place: str = "row"
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    hint: str = ""  # what to try if no table is found here
    merged: dict[int, set[int]] = field(default_factory=dict)  # by column, rows filled from above
    hidden: set[int] = field(default_factory=set)
    # Of a table that was rewritten: what it was, what is in doubt, and the user's roles it took.
    layout: str = ""
    warnings: list[str] = field(default_factory=list)
    roles_used: set[str] = field(default_factory=set)

    def transposed(self, first: int) -> "Sheet":
        rows = self.rows[first:]
        width = max(map(len, rows))
        columns = zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)
        return collect(enumerate(map(list, columns), 1), "column", self.delimiter, self.notes)


def cell_at(row: Row, position: int) -> Cell:
    return row[position] if position < len(row) else ""


def clean(row: Iterable[object], unit_of_durations: str) -> Row:
    return [
        cell if type(cell) in (int, float, Percentage) else _as_text(cell, unit_of_durations)  # type: ignore[misc]
        for cell in row
    ]


def _as_text(cell: object, unit_of_durations: str) -> str:
    if isinstance(cell, timedelta):
        return Duration(cell, unit_of_durations)
    return "" if cell is None else str(cell).strip()


def collect(
    numbered: Iterable[tuple[int, Row]],
    place: str = "line",
    delimiter: str = "",
    notes: Iterable[str] = (),
) -> Sheet:
    sheet = Sheet([], [], place, delimiter, list(notes))
    cells = 0
    for number, row in numbered:
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise too_many_rows()
        filled = len(row) - row.count("")
        if filled > 1 or (filled and not _is_comment(str(row[0]))):
            sheet.rows.append(row)
            sheet.numbers.append(number)
    return sheet


def _is_comment(text: str) -> bool:
    return text.startswith(("#", "```")) and text not in _ERRORS


def too_many_rows() -> InputError:
    return InputError(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. {TOO_LARGE}")
