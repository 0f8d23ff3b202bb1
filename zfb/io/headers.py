"""Find the header of a sheet, and what each column holds."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from zfb import advice
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, names, quantities, words
from zfb.io.names import NO_COLUMN, OUTCOMES, Dialect, flag
from zfb.io.sheet import HEAD_ROWS, Duration, Row, Sheet, cell_at

Chosen = Mapping[str, str]  # the user's header for each role
_TIMES = {"time", "failure_time", "survivor_time"}
_ESSENTIAL = {*_TIMES, "start", "units", "exposure", "failures", "installed"}
_WITH_UNITS = (*_TIMES, "start", "end", "entry", "exposure")
_LIVES = {*_TIMES - {"failure_time"}, "start", "exposure"}
WIDEST = 200


class NoTable(InputError):
    """Another sheet may have one."""


@dataclass
class Roles:
    """The columns that could play each role."""

    positions: dict[str, list[int]] = field(default_factory=dict)
    by_second_name: set[str] = field(default_factory=set)  # or by their words
    by_words: set[str] = field(default_factory=set)
    dialect: Dialect | None = None


@dataclass
class Header:
    sheet: Sheet
    index: int
    roles: Roles
    typed: Row  # its cells before any units were added
    chosen: Chosen

    @property
    def cells(self) -> Row:
        return self.sheet.rows[self.index]


def absorb_units_row(header: Header) -> None:
    """Move a row of units under the header ("h", "-", "°C") up into it."""
    rows, below = header.sheet.rows, header.index + 1
    found = header.roles.positions
    times = [p for role in (*_TIMES, "start", "end") for p in found.get(role, ())]
    times += [p for p, title in enumerate(header.cells) if words.may_be_time(str(title))]
    if below == len(rows) or any(re.search(r"\d", str(cell)) for cell in rows[below]):
        return
    units = [str(cell).strip("()[]") for cell in rows[below][: len(header.cells)]]
    known = [re.fullmatch(f"{names.TIME_UNITS}|s", unit.lower()) for unit in units]
    if any(known[p] for p in times if p < len(units)) or set(units) <= {"-", ""}:
        for position, unit in enumerate(units):
            if unit.strip("-") and unit != header.cells[position]:
                header.cells[position] = f"{header.cells[position]} ({unit})"
        del rows[below], header.sheet.numbers[below]


def absorb_units_of_cells(header: Header, body: list[Row]) -> None:
    """Turn times such as 130:15:00 or "500 h" into numbers, and put their unit in the header."""
    timed = {p for role in _WITH_UNITS for p in header.roles.positions.get(role, ())}
    for position, title in enumerate(header.cells[:WIDEST]):
        head = [cell_at(row, position) for row in body[:HEAD_ROWS]]
        is_timed = position in timed or Duration in map(type, head)
        if not is_timed or all(cells.is_number(c) or cells.is_missing(c) for c in head):
            continue
        stated = words.time_unit(str(title))
        if converted := quantities.as_times([cell_at(row, position) for row in body], stated):
            for row, cell in zip(body, converted[0], strict=True):
                row[position : position + 1] = [cell] * (position < len(row))
            if converted[1] != stated:
                header.cells[position] = (
                    f"{str(title).replace(f'({stated})', '').strip()} ({converted[1]})"
                )


def score(sheet: Sheet, chosen: Chosen) -> int:
    """Rate a split of the text by the most roles that one row, or the first column, names."""
    if not sheet.rows:
        return 0
    first_cells = [next(cell for cell in row if cell != "") for row in sheet.rows]
    is_split = any(len(row) > 1 for row in sheet.rows)
    counts = [len(_roles(row, chosen, True).positions) for row in sheet.rows]
    most = max(*counts, len(_roles(first_cells, chosen).positions) * is_split)
    header, *body = sheet.rows[counts.index(max(counts)) :]
    if most == 1 and len(header) == 1:  # a list, which its decimal commas must not split
        return 2 + all(len(row) == 1 for row in body)
    return 2 * most + is_split


def find(sheet: Sheet, chosen: Chosen) -> Header:
    """Find the header among the first rows, or down the first column of a sideways table."""
    if not sheet.rows:
        raise NoTable("the file is empty." + sheet.hint)
    if (index := _header_row(sheet, chosen)) is None and len(sheet.rows) <= HEAD_ROWS:
        # A title above a sideways table is narrower than the table.
        widths = [len(row) - row.count("") for row in sheet.rows]
        first = next((i for i, width in enumerate(widths) if width > 1), 0)
        sideways = sheet.transposed(first)
        if _header_row(sideways, chosen) == 0:
            sheet, index = sideways, 0
    if index is None:
        index = _header_row(sheet, chosen, by_second_names=True)
    if index is None:
        index = _list_header(sheet, chosen)
    if index is None:
        index = add_header(sheet, chosen)
    require_chosen(sheet, sheet.rows[index], chosen)
    return Header(sheet, index, roles_in(sheet.rows[index], chosen), [*sheet.rows[index]], chosen)


def _header_row(sheet: Sheet, chosen: Chosen, by_second_names: bool = False) -> int | None:
    """The row that names most roles; the last such, since notes come before a table."""
    best, most = None, 2
    for index, row in enumerate(sheet.rows[:HEAD_ROWS]):
        if best is not None and has_number(row):
            break  # the data have begun
        roles = _roles(row, chosen, by_second_names).positions
        if len(roles) >= most and roles.keys() & _ESSENTIAL:
            best, most = index, len(roles)
    return best


def _list_header(sheet: Sheet, chosen: Chosen) -> int | None:
    """A lone name for times, with a number under it or under its unit."""
    for index, row in enumerate(sheet.rows[:HEAD_ROWS]):
        for role, (position, *_) in _roles(row, chosen, True).positions.items():
            below = [c for r in sheet.rows[index + 1 : index + 3] for c in r[position:][:1]]
            if role in (*_TIMES, "failures") and has_number(below) and not has_number(row):
                return index
    return None


def add_header(sheet: Sheet, chosen: Chosen) -> int:
    """Give numbers with no header an empty one, if the user has named columns by position."""
    widest = max(sheet.rows[:HEAD_ROWS], key=lambda row: len(row) - row.count(""))
    require_chosen(sheet, widest, chosen)
    is_bare = has_number(sheet.rows[0])
    if is_bare and any(position_named(name) is not None for name in chosen.values()):
        sheet.rows.insert(0, [""] * len(sheet.rows[0]))
        sheet.numbers.insert(0, 0)
        return 0
    remedy = (
        "Use the headers time,units[,failures] or time,status[,count] or group,units,failures. "
        "For dates, use installed,removed,status, or a Nevada chart with a month over each column "
        "of returns. To keep your own headers, say what each column holds with "
        f"{advice.columns({'ROLE': 'NAME'})}."
    )
    if len(widest) - widest.count("") == 1 and has_number(sheet.rows[-1]):
        column = f"column {1 + next(p for p, cell in enumerate(widest) if cell != '')}"
        remedy = f"If these are times of failure, add {flag('failure_time', column)}."
    raise NoTable(
        f"no header names the columns that are needed (found: {listed(widest)}). "
        f"{remedy}{sheet.hint}"
    )


def has_number(row: Row) -> bool:
    return any(re.match(r"[-+]?\.?\d", str(cell)) for cell in row)


def position_named(name: str) -> int | None:
    found = re.fullmatch(r"column ([1-9]\d{0,3})", name.strip().lower())
    return int(found[1]) - 1 if found else None


def roles_in(row: Row, chosen: Chosen, taken: Collection[int] = ()) -> Roles:
    """The roles of a header's columns, other than those at the positions `taken`."""
    titles = ["" if position in taken else title for position, title in enumerate(row)]
    return _roles(titles, chosen, by_second_names=True)


def _roles(row: Row, chosen: Chosen, by_second_names: bool = False) -> Roles:
    """The user's choices come first, then a program's own layout, then the usual names."""
    free = {p: cell for p, cell in enumerate(row[:WIDEST]) if isinstance(cell, str) and cell}
    roles = Roles()

    def assign(role: str, position: int) -> None:
        roles.positions.setdefault(role, []).append(position)
        free.pop(position, None)

    for role, name in chosen.items():
        matches = [p for p, title in free.items() if title.casefold() == name.strip().casefold()]
        if not matches and (position := position_named(name)) is not None and not has_number(row):
            matches = [position]
        for position in matches:
            assign(role, position)
    resolved = set(chosen)
    if any(chosen.get(role, NO_COLUMN) != NO_COLUMN for role in OUTCOMES):
        resolved |= set(OUTCOMES)
    if roles.positions.keys() & _TIMES:
        resolved.add("time")

    roles.dialect, claimed = _dialect(row[:WIDEST])
    for position, title in list(free.items()):
        named = claimed.get(plain(title)) or names.role_of(title)
        if named == "failures" and words.says_cumulative(title):
            named = "failed_by"
        if named and named not in resolved:
            assign(named, position)
        elif named:
            del free[position]
    resolved |= roles.positions.keys()
    if resolved & set(OUTCOMES):
        resolved |= {"failed", "failures"}
    for position, title in list(free.items()) if by_second_names else ():
        if (named := names.role_of(title, is_second=True)) and named not in resolved:
            assign(named, position)
            roles.by_second_name.add(named)
    lacking = _lacking(roles, chosen) if by_second_names else set()
    for position, title in list(free.items()):
        if lacking and (named := words.role_of(title)) in lacking:
            assign(named, position)
            roles.by_second_name.add(named)
            roles.by_words.add(named)
    return roles


def _lacking(roles: Roles, chosen: Chosen) -> set[str]:
    """The roles that a header may get by its words alone: those that no other column covers."""
    found = roles.positions.keys() | chosen.keys()
    lacking = {"group"}
    if not found & _LIVES:
        lacking |= {"installed", "failure_time"} if "removed" not in found else {"installed"}
        lacking |= {"time"} if not found & {"installed", "failure_time"} else set()
    if not found & {"units", "at_risk"}:
        lacking |= {"units", "survivors"} if found & {"failures", "failed"} else {"units"}
    if not (found & set(OUTCOMES) - {"status"} or "status" in chosen):
        lacking |= {"failures", "failed_by"} if "status" in found else set(OUTCOMES)
    return lacking - found


def _dialect(row: Row) -> tuple[Dialect | None, dict[str, str]]:
    titles = {plain(cell) for cell in row if isinstance(cell, str)}
    for dialect in names.DIALECTS:
        if all(name in titles for name in dialect.roles if not name.endswith("?")):
            claimed = {name.rstrip("?"): role for name, role in dialect.roles.items()}
            others = {names.role_of(title) for title in titles - claimed.keys()}
            if not others & {"time", "start", *OUTCOMES}:
                return dialect, claimed
    return None, {}


def require_chosen(sheet: Sheet, row: Row, chosen: Chosen) -> None:
    titles = {str(cell).casefold() for cell in row} | {NO_COLUMN}
    width = max(map(len, sheet.rows[:HEAD_ROWS]))
    for role, name in chosen.items():
        position = position_named(name)
        if name.strip().casefold() not in titles and (position is None or position >= width):
            raise NoTable(f"no column {name!r} for {role} (found: {listed(row)}).{sheet.hint}")


def listed(row: Row) -> str:
    return ", ".join(repr(str(cell)[:40]) for cell in row[:12] if cell != "")
