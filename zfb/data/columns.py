"""The cells under a header, by role."""

from typing import Any

from zfb.data import cells, headers
from zfb.data.sources import Row
from zfb.errors import InputError
from zfb.values import Array

_COUNTS = ("units", "at_risk", "failures", "failed_by")
_TIMES = ("time", "start", "end", "exposure")


class Columns:
    """Remembers which columns were read, so that the rest can be named as ignored."""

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
