"""The cells under a header, by role, and those that hold dates."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import filterfalse, islice

import numpy as np

from zfb import advice
from zfb.data import rows
from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, headers, names, words
from zfb.io.sheet import MERGED, Cell, Row, Unreadable
from zfb.values import Array

_COUNTS = ("units", "at_risk", "failures", "failed_by", "survivors")
_TIMES = ("time", "start", "end", "exposure", "entry", "failure_time", "survivor_time")
ORDERS = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_CLOCK = re.compile(r"(.*?)[ ,]+(\d\d?):([0-5]\d)(?::([0-5]\d))? ?([ap]m)?", re.I)
_ORIGIN = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Options:
    """The user's choices about how to read the table."""

    chosen: dict[str, str] = field(default_factory=dict)
    decimal: str | None = None
    codes: dict[str, int] = field(default_factory=dict)
    as_of: str | None = None
    dates: str | None = None
    inspected_once: bool = False
    first_failure: bool = False
    confirmed: frozenset[str] = frozenset()  # the keys of `names.CONFIRMATIONS` that were given
    finds_group: bool = False  # whether a column that only looks like a group becomes the group


class Columns:
    """Remembers which columns and options were used, so that none is dropped in silence."""

    def __init__(
        self, header: headers.Header, body: list[Row], lines: list[int], options: Options
    ) -> None:
        self.header, self.body, self.lines, self.options = header, body, lines, options
        self.chosen, self.dialect = header.chosen, header.roles.dialect
        self.width = max(len(header.cells), max(map(len, body)))
        self.rivals: dict[str, list[int]] = {}  # an error only if the layout needs the role
        self.position = {role: self._pick(role, p) for role, p in header.roles.positions.items()}
        self.used: dict[int, str] = {}
        self.heeded: set[str] = set()
        self.notes, self.warnings = header.sheet.notes, header.sheet.warnings
        self.is_time_total = False  # whether the column of the role `time` is each row's total
        self.kept: set[int] = set()  # columns with no role that a model may name
        self.series: list[int] = []  # columns that only their inspections show to be groups
        self._cells: dict[int, list[Cell]] = {}
        self._decimal = options.decimal

    def __contains__(self, role: str) -> bool:
        return role in self.position

    def first_of(self, *roles: str) -> str | None:
        return next((role for role in roles if role in self), None)

    def title_at(self, position: int) -> str:
        title = self.header.cells[position] if position < len(self.header.cells) else ""
        return str(title) or f"column {position + 1}"

    def title(self, role: str) -> str:
        return self.title_at(self.place(role))

    def first_title(self, role: str) -> str:
        """That of the first column that could play the role, or "" if none could."""
        return self.title_at(self.position[role]) if role in self else ""

    def place(self, role: str) -> int:
        if role not in self:
            raise InputError(
                f"no column for {role}. Add one, or name it with {names.flag(role, 'NAME')}."
            )
        if role in self.rivals:
            choices = " or ".join(self.flag(role, p) for p in self.rivals[role][:6])
            total = f" If one is a total over a row's units, add {names.flag('exposure', 'NAME')}."
            may_be_total = role == "time" and "units" in self and "failures" in self
            raise InputError(
                f"more than one column could be {role}. Choose with {choices}."
                + total * may_be_total
            )
        return self.position[role]

    def flag(self, new_role: str, column: str | int) -> str:
        """The option that gives a new role to the column of a role or a position."""
        return self.flags(**{new_role: column})

    def flags(self, **columns: str | int) -> str:
        return advice.columns({role: self._to_type(column) for role, column in columns.items()})

    def _to_type(self, column: str | int) -> str:
        position = self.place(column) if isinstance(column, str) else column
        title = self.title_at(position)
        titles = [str(cell).casefold() for cell in self.header.cells]
        # A row of units may have been added to the header that the user would have to type.
        is_typed = title.isprintable() and title in self.header.typed
        is_its_own = is_typed and titles.count(title.casefold()) == 1
        return title if is_its_own else f"column {position + 1}"

    def at(self, position: int) -> list[Cell]:
        if position not in self._cells:
            self._cells[position] = [r[position] if position < len(r) else "" for r in self.body]
        return self._cells[position]

    def peek(self, role: str) -> list[Cell]:
        return self.at(self.place(role))

    def cells(self, role: str) -> list[Cell]:
        column, position = self.peek(role), self.place(role)
        self.used[position] = role
        if Unreadable in map(type, column):
            raise InputError(next(cell for cell in column if isinstance(cell, Unreadable)))
        if role in (*_COUNTS, "exposure") and (merged := self.header.sheet.merged.get(position)):
            rows.require(
                np.array([line not in merged for line in self.lines]),
                lambda _: f"the cell in {self.title(role)!r} {MERGED}",
            )
        return column

    def numbers(self, role: str, missing: float | None = None) -> Array:
        return cells.numbers(self.title(role), self.cells(role), self._mark(), missing)

    def ages(self) -> Array:
        """Each row's time; or if that is a total over its units, their mean age."""
        time = self.numbers("time")
        if self.is_time_total:
            self.used[self.place("time")] = "exposure"
            time = time / rows.positive("units", self.counts(self.first_of("at_risk") or "units"))
        return time

    def counts(self, role: str) -> Array:
        return rows.counts(role, self.numbers(role))

    def labels(self, role: str) -> Array:
        column = ["" if isinstance(cell, Unreadable) else cell for cell in self.peek(role)]
        return rows.labels(role, np.array(column, dtype=object), len(column))

    def loose_numbers(self, position: int, column: list[Cell] | None = None) -> Array:
        """A column with no role, with NaN for a cell that is no number or could be two."""
        column = self.at(position) if column is None else column
        if any(map(cells.is_number, islice(filterfalse(cells.is_missing, column), 100))):
            with suppress(InputError):
                own = [(self.title_at(position), column, False)]
                mark = self._decimal or cells.decimal_mark(own, self.header.sheet.delimiter)
                return cells.readings(column, mark or ".")
        return np.full(len(column), np.nan)

    def time_unit(self, *roles: str) -> str:
        """The unit in the headers of these roles, which must not differ."""
        units = [u for role in roles if role in self and (u := words.time_unit(self.title(role)))]
        if len(set(map(names.stem, units))) > 1:
            which = " and ".join(role for role in roles if role in self)
            raise InputError(f"{which} have different units: {' and '.join(sorted(set(units)))}.")
        return units[0] if units else ""

    def are_failure_times(self) -> bool:
        is_said = names.says_failed(self.title("time")) and not self.is_left_out("failures")
        return is_said or "failure_time" in self.chosen

    def is_left_out(self, role: str) -> bool:
        return self.chosen.get(role) == names.NO_COLUMN

    def claiming(self, role: str) -> list[int]:
        """The columns that could play this role."""
        return self.rivals.get(role, [self.position[role]] if role in self else [])

    def assign(self, role: str, positions: list[int]) -> None:
        self.drop(role)
        self.position[role] = self._pick(role, positions)

    def spare(self) -> list[int]:
        """The columns that have no role."""
        taken = {*self.position.values(), *self.used, *(p for x in self.rivals.values() for p in x)}
        return [p for p in range(self.width) if p not in taken]

    def recast(self, role: str, new_role: str) -> None:
        self.position[new_role] = self.place(role)
        self.rivals.pop(new_role, None)
        self.drop(role)

    def drop(self, role: str) -> None:
        self.used.pop(self.position.pop(role, -1), None)
        self.rivals.pop(role, None)

    def ignored(self) -> list[int]:
        """The unused columns that have a header or any cell."""
        titled = {p for p, title in enumerate(self.header.cells) if title != ""}
        unused = (p for p in range(self.width) if p not in self.used)
        return [p for p in unused if p in titled or any(cell != "" for cell in self.at(p))]

    def _pick(self, role: str, positions: list[int]) -> int:
        own_names = [role, *(alias for alias, meant in names.ALIASES.items() if meant == role)]
        own = [p for p in positions if plain(self.title_at(p)).replace(" ", "_") in own_names]
        if len(positions) > 1 and len(own) != 1:
            self.rivals[role] = positions
        return (own or positions)[0]

    def resolve_mark(self, texts: Iterable[tuple[str, list[Cell], bool]]) -> str:
        """The decimal mark, from these (title, cells, holds counts) unless it is known."""
        self._decimal = self._decimal or cells.decimal_mark(texts, self.header.sheet.delimiter)
        return self._decimal or "."

    def _mark(self) -> str:
        if self._decimal is None:
            numeric = [r for r in (*_TIMES, *_COUNTS) if r in self and r not in self.rivals]
            return self.resolve_mark((self.title(r), self.peek(r), r in _COUNTS) for r in numeric)
        return self._decimal or "."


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
    return not cells.is_number(first) and any(days(first, o) is not None for o in ORDERS)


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
                    f"Resolve it with {' or '.join(advice.option('dates', o) for o in ORDERS)}.",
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
            f"{advice.option('as_of')} takes a date with its year first, like 2024-03-31, "
            f"not {text!r}."
        )
    return found.pop()


def written(day: float | None) -> str:
    return date.fromordinal(_ORIGIN.toordinal() + int(np.floor(day or 0))).isoformat()
