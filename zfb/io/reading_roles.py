"""Recognise a table of degradation data, and find its units, times and readings."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import filterfalse, islice

import numpy as np

from zfb import advice
from zfb.data.degradation import ROLES
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, headers, names, quantities, unused, words
from zfb.io.columns import Columns, Options
from zfb.io.headers import Chosen, Header, NoTable
from zfb.io.names import flag
from zfb.io.sheet import HEAD_ROWS, Cell, Row, Sheet, cell_at
from zfb.values import Array

LONG, BY_UNIT, BY_TIME = (
    "a row for each reading",
    "a column for each unit",
    "a column for each time",
)
SUMMARY = re.compile(
    r"mean|average|avg|median|min(imum)?|max(imum)?|s(t?d|t?dev|td dev|tandard deviation)|"
    r"total|sum|threshold|(spec )?limit|spec|[ul]sl"
)
_THINGS = (
    "unit|specimen|sample|device|dut|item|part|piece|coupon|subject|component|module|board|chip|"
    "cell|battery|laser|led|lamp|resistor|capacitor|sensor|bearing|asset|path"
)
_NUMBERED = "(?: (?:id|no|nr|num|number|name|code))?"
_UNIT = re.compile(rf"(?:test )?(?:{_THINGS})s?{_NUMBERED}|(?:\w+ )?(?:id|serial|s ?n){_NUMBERED}")
_ROW_NUMBER = re.compile(
    r"column 1|unnamed 0|rownames|index|row|no|i|(reading|measurement|inspection) (no|number)"
)
_MEASUREMENT = re.compile(
    r"\b(values?|readings?|measure\w*|response|y|degrad\w*|drift|wear|crack|length|depth|width|"
    r"thickness|diameter|increase|decrease|change|shift|delta|loss|growth|percent|resistance|"
    r"capacit\w+|leakage|output|lum[ei]n\w*|flux|intensity|strength|mass)\b"
)
_TIME_IN_A_HEADER = re.compile(
    r"(\D*?)((?:\d(?:[\d.,'’ ]*\d)?|(?<!\w)\.\d+)(?:[eE][-+]?\d+)?)(\D*)"
)
_OF_LIVES = (*names.OUTCOMES, "survivors", "units", "at_risk", "mode")
_LETTERED = re.compile(rf"((?:{_THINGS}) )?([a-z])")
_LEAST_TREND = 0.9  # the rank correlation with time of a column that looks like a unit's readings
_FORMS = (
    "Use the headers unit,time,value. A table can also have a time column and a column for each "
    "unit, or a unit column and a column for each time."
)


@dataclass
class Layout:
    name: str
    positions: list[int] = field(default_factory=list)  # of a wide table's readings
    warnings: list[str] = field(default_factory=list)
    ambiguity: str = ""  # a warning to give unless the user said that the table holds readings


def use_the_model() -> str:
    example = advice.either(
        "zfb fit degradation FILE --set threshold=NUMBER",
        "zfb.models.Degradation(threshold=NUMBER)",
    )
    return f"the model degradation, as in `{example}`"


def score(sheet: Sheet, chosen: Chosen) -> int:
    """Rate a split of the text, on the scale of `headers.score`."""
    is_split = any(len(row) > 1 for row in sheet.rows)
    return 4 * (_header_row(sheet, chosen) is not None) + is_split


def find(sheet: Sheet, chosen: Chosen) -> Header:
    if not sheet.rows:
        raise NoTable("the file is empty." + sheet.hint)
    positions = [headers.position_named(chosen.get(role, "")) for role in ROLES]
    if None not in positions and cells.is_number(cell_at(sheet.rows[0], positions[1] or 0)):
        index: int | None = headers.add_header(sheet, chosen)
    else:
        index = _header_row(sheet, chosen)
    row = max(sheet.rows[:HEAD_ROWS], key=_width) if index is None else sheet.rows[index]
    headers.require_chosen(sheet, row, chosen)
    if index is None:
        raise NoTable(
            f"no header names the units or the times of readings (found: {headers.listed(row)}). "
            f"{_FORMS} To keep your own headers, say what each column holds with "
            f"{flag('ROLE', 'NAME')}.{sheet.hint}"
        )
    return Header(sheet, index, headers.Roles(_named(row, chosen)), [*row], chosen)


def _width(row: Row) -> int:
    """Up to the last cell that is filled, or 0 for a title in one cell."""
    filled = [position for position, cell in enumerate(row) if cell != ""]
    return filled[-1] + 1 if len(filled) > 1 else 0


def _header_row(sheet: Sheet, chosen: Chosen) -> int | None:
    """The widest row that names a unit or a time, since a title above it may name one too."""
    head = sheet.rows[:HEAD_ROWS]
    by_name = {k: name for k, name in chosen.items() if headers.position_named(name) is None}
    widths = list(map(_width, head))
    found = [
        index
        for index, row in enumerate(head)
        if widths[index]
        and (_named(row, by_name).keys() & {"unit", "time"} or _has_timed_columns(row))
    ]
    if found or not any(widths):
        return max(found, key=widths.__getitem__, default=None)
    first = widths.index(max(widths))
    corner, numbers = head[first][0], cells.readings(head[first], ".")
    if cells.is_number(corner) or any(row[0] == corner for row in head[first + 1 :]):
        return None  # a row of data
    has_times = _look_like_times(numbers) and not np.any(numbers % 1 > 0)
    return first if has_times or by_name != chosen else None


def _has_timed_columns(row: Row) -> bool:
    return sum(bool(found and found[1]) for found in map(time_in, row)) > 1


def _named(row: Row, chosen: Chosen) -> dict[str, list[int]]:
    """The columns that could play each role, by the user's choice or else by their headers."""
    titles = {p: cell for p, cell in enumerate(row) if not cells.is_number(cell)}
    named = {}
    for role, name in chosen.items():
        matches = [p for p, title in titles.items() if str(title).casefold() == name.casefold()]
        named[role] = matches or [p for p in titles if p == headers.position_named(name)]
    free = {p: str(title) for p, title in titles.items() if [p] not in named.values()}
    times = [p for p, title in free.items() if words.may_be_time(title)]
    lettered = _lettered(row) if len(times) > 1 else set()  # unit H does not hold hours
    named.setdefault("time", [p for p in times if p not in lettered] or times)
    named.setdefault("unit", [p for p, title in free.items() if _UNIT.fullmatch(plain(title))])
    return {role: positions for role, positions in named.items() if positions}


def _lettered(titles: Iterable[Cell]) -> set[int]:
    """The columns in a run such as A, B, C, in which E, H, N or V is only a name."""
    runs: list[list[int]] = []
    before = None
    for position, title in enumerate(titles):
        found = _LETTERED.fullmatch(plain(title))
        step = ord(found[2]) - ord(before[2]) if found and before and found[1] == before[1] else 0
        if 0 < abs(step) <= 3:  # a few letters may be skipped, as I and O often are
            runs[-1].append(position)
        elif found:
            runs.append([position])
        before = found
    return {position for run in runs if len(run) > 2 for position in run}


def time_in(title: Cell) -> tuple[str, str] | None:
    """The number and the unit in a header such as 250, "250 h", "t=250" or "Wear at week 2"."""
    found = _TIME_IN_A_HEADER.fullmatch(unicodedata.normalize("NFKC", str(title)[:200]))
    if not found or found[1].strip() == "-":
        return None
    before, after = (re.findall(r"[^\W_]+", found[i].lower()) for i in (1, 3))
    for word in (*after[:1], *before[-1:]):
        if re.fullmatch(f"{names.ANY_TIME_UNIT}|cyc", word) or [word] == after == ["s"]:
            return found[2], word
    return (found[2], "") if not after and before in ([], ["t"], ["time"]) else None


def is_identifier(title: str) -> bool:
    return bool(_UNIT.fullmatch(plain(title)) or _ROW_NUMBER.fullmatch(plain(title)))


def resolve(columns: Columns) -> Layout:
    """Assign the roles. `NoTable` means that these do not seem to be readings at all."""
    if "time" not in columns.chosen:
        times = [p for p in columns.claiming("time") if _holds_numbers(columns, p)]
        if times:
            columns.assign("time", times)
    timed = [p for p in columns.spare() if time_in(columns.title_at(p))]
    if len(timed) > 1 and "value" not in columns and _has_times_across(columns, timed):
        return _by_time(columns, timed)
    if "time" not in columns:
        raise _not_readings(columns, "time")
    if names.says_failed(columns.first_title("time")) and "value" not in columns:
        raise _life_data(columns.first_title("time"), flag("value", "NAME"))
    if "unit" not in columns and "value" not in columns and (layout := _by_unit(columns)):
        return layout
    return _long(columns)


def _holds_numbers(columns: Columns, position: int) -> bool:
    head = list(islice(filterfalse(cells.is_missing, columns.at(position)), 100))
    is_quantity = quantities.without_unit(head) or quantities.as_times(head, "")
    return bool(head and (is_quantity or 2 * sum(map(cells.is_number, head)) >= len(head)))


def _outcomes(columns: Columns) -> list[int]:
    """The columns of a life table. A "Result" or an "R" with fractions is a measurement."""
    found = []
    for position in columns.spare():
        title = columns.title_at(position)
        if (names.any_role_of(title) or words.role_of(title)) in _OF_LIVES:
            numbers = map(cells.any_reading, set(columns.at(position)[:1000]))
            found += [position] * all(x is None or x.is_integer() for x in numbers)
    return found


def _life_data(title: str, remedy: str) -> NoTable:
    return NoTable(
        f"{title!r} suggests life data or counts, which need a model such as lifetime. "
        f"Degradation data are measurements that were repeated on each unit. {_FORMS} If these "
        f"are degradation data, add {remedy}."
    )


def _not_readings(columns: Columns, role: str) -> NoTable:
    if "value" not in columns and (outcomes := _outcomes(columns)):
        return _life_data(columns.title_at(outcomes[0]), flag("value", "NAME"))
    return NoTable(
        f"no column for the {role} of each reading (found: {headers.listed(columns.header.cells)})"
        f". Name it with {flag(role, 'NAME')}. {_FORMS}"
    )


def _has_times_across(columns: Columns, timed: list[int]) -> bool:
    """Numbers in the header are times or the names of units, and the corner may name either."""
    if "time" in columns.chosen:
        return columns.is_left_out("time")
    if "unit" in columns.chosen:
        return "unit" in columns and "time" not in columns
    if "time" in columns and ("unit" in columns or not _holds_numbers(columns, _first(columns))):
        return "unit" not in columns
    corner = _first(columns)
    if _has_timed_columns(columns.header.cells) or not _holds_numbers(columns, corner):
        return True
    across = np.array([cells.any_reading(columns.title_at(p)) for p in timed], dtype=float)
    down = columns.loose_numbers(corner)
    units, times = (across, down) if "time" in columns else (down, across)
    if _look_like_times(units) and not _look_like_times(times):
        raise InputError(
            f"the numbers under {columns.title_at(corner)!r} could be the times or the units. Say "
            f"which, with {columns.flag('time', corner)} or {columns.flag('unit', corner)}."
        )
    return "time" not in columns


def _first(columns: Columns) -> int:
    """The column of a wide table that names its rows."""
    role = columns.first_of("unit", "time")
    return columns.position[role] if role else 0


def _look_like_times(numbers: Array) -> bool:
    """Times start at 0, have fractions or are round, and units are numbered one by one."""
    numbers = numbers[np.isfinite(numbers)]
    steps = np.diff(numbers)
    if not len(steps) or np.any(steps <= 0) or np.all(steps == 1):
        return False
    return bool(numbers[0] == 0 or np.any(numbers % 1) or np.gcd.reduce(steps.astype(int)) > 1)


def _by_time(columns: Columns, timed: list[int]) -> Layout:
    corner, layout = _first(columns), Layout(BY_TIME, timed)
    title = columns.title_at(corner)
    if "unit" not in columns:
        if corner in timed or unused.look(title) or corner in _outcomes(columns):
            raise _not_readings(columns, "unit")
        if "time" not in columns and not _has_timed_columns(columns.header.cells):
            layout.warnings.append(
                f"{title!r} was read as names of units, and the numbers beside it as times. "
                f"Confirm it with {columns.flag('unit', corner)}."
            )
        columns.assign("unit", [corner])
    elif _may_count(title):
        layout.warnings += _if_not_chosen(columns, "unit", "names of units, not as a count")
    columns.drop("time")
    _refuse_counts(columns, timed)
    if not any(_holds_numbers(columns, p) for p in timed):
        raise _not_readings(columns, "value")
    for position in columns.spare():
        title = columns.title_at(position)
        if position in timed or not _holds_numbers(columns, position):
            continue
        is_next = timed[0] - 1 <= position <= timed[-1] + 1 and position > 0
        is_mistyped = is_next and re.match(r"\d|column \d", title)
        if timed[0] < position < timed[-1] or is_mistyped:
            raise InputError(
                f"{title!r} stands among the times, but is not one. Correct it, or if it is a "
                f"condition, add {columns.flag('stress', position)}."
            )
        if re.fullmatch("initial|baseline|start|pre|before|final|post", plain(title)):
            raise InputError(
                f"{title!r} seems to hold readings. Replace this header with the time of the "
                f"readings, or if it is a condition, add {columns.flag('stress', position)}."
            )
    return layout


def _may_count(title: str) -> bool:
    """In a life table, "Units" or "Samples" is their number."""
    return (names.role_of(title) or words.role_of(title)) == "units"


def _refuse_counts(columns: Columns, timed: list[int]) -> None:
    """Tables of failures may have times in their header too: read points, or a sideways table."""
    titles = [columns.title_at(p) for p in _outcomes(columns) if _holds_numbers(columns, p)]
    titles += [t for t in map(columns.title_at, timed) if re.search("fail|rej|defect", t.lower())]
    labels = list(map(str, columns.at(columns.position["unit"])[:HEAD_ROWS]))
    of_rows = (*_OF_LIVES, "time")
    if "a" not in map(plain, labels):  # or else N, R and S are units
        titles += [x for x in labels if (names.any_role_of(x) or words.role_of(x)) in of_rows]
    if titles and "unit" not in columns.chosen:
        raise _life_data(titles[0], flag("unit", "NAME"))


def _by_unit(columns: Columns) -> Layout | None:
    titles = {p: columns.title_at(p) for p in columns.ignored() if p in columns.spare()}
    has_letters = {"a", "b"} <= set(map(plain, titles.values()))
    lettered = _lettered(titles.get(p, "") for p in range(columns.width))
    numbered = [p for p, x in titles.items() if p in lettered or _names_one_unit(x, has_letters)]
    others = [
        p
        for p, title in titles.items()
        if p not in numbered
        and _holds_numbers(columns, p)
        and not words.may_be_time(title)
        and not (unused.look(title) or is_identifier(title) or SUMMARY.fullmatch(plain(title)))
    ]
    positions, time = sorted(numbered + others), columns.at(columns.position["time"])
    is_long = 3 * len(set(time)) <= 2 * len(time) or any(
        _MEASUREMENT.search(plain(titles[p])) for p in others
    )
    if (others and is_long) or set(_outcomes(columns)) - set(numbered):
        return None
    if len(positions) < 2 - bool(numbered) or not any(
        _holds_numbers(columns, p) for p in positions
    ):
        return None
    for position in positions:
        if position >= len(columns.header.cells) or columns.header.cells[position] == "":
            raise NoTable(f"column {position + 1} has no header. Give it the name of its unit.")
    for position in range(positions[0], positions[-1]):
        if words.may_be_time(columns.title_at(position)) and position not in numbered:
            raise NoTable(
                f"column {position + 1} holds times among the units' columns. Give all units one "
                "column of times, with empty cells where a unit was not read."
            )
    layout = Layout(BY_UNIT, positions)
    if others and not columns.is_left_out("unit"):
        layout.warnings.append(
            f"{titles[others[0]]!r} was read as the name of a unit, with its readings below. If "
            f"that is right for all such columns, confirm it with {flag('unit')}. If one column "
            f"lists the units, name it with {flag('unit', 'NAME')}."
        )
    return layout


def _names_one_unit(title: str, has_letters: bool) -> bool:
    """Whether a header is like 101, "Unit 3" or "B", and not like "Time 2" or "Temp 2"."""
    text = plain(title)
    stem = re.sub(r"\d+", "", text).strip()
    if re.fullmatch(rf"(?:{_THINGS}) \w+", text) or (has_letters and len(text) == 1):
        return not is_identifier(title) and not _MEASUREMENT.search(text) and not unused.look(title)
    is_other = len(stem) > 2 and (words.may_be_time(stem) or unused.look(stem) == "stress")
    is_other |= bool(re.fullmatch(r"\d+ ?(c|k|k?v|ma|%)", text))  # the level of a stress
    return stem != text and not (is_other or is_identifier(title) or stem == "column")


def _long(columns: Columns) -> Layout:
    layout = Layout(LONG)
    if "unit" not in columns.chosen and _find_units(columns):
        layout.warnings += _if_not_chosen(columns, "unit", "names of units")
    if "unit" not in columns:
        raise _not_readings(columns, "unit")
    if "value" in columns:
        return layout
    unit = cells.row_keys([columns.at(columns.position["unit"])], len(columns.body))
    outcomes, is_repeated = _outcomes(columns), unit.max() + 1 < len(unit)
    values = _measurements(columns, unit, outcomes)
    is_named = any(_MEASUREMENT.search(plain(columns.title_at(p))) for p in values)
    if not values or not (is_named or is_repeated) or (outcomes and not (is_named and is_repeated)):
        raise _not_readings(columns, "value")
    if "unit" not in columns.chosen and _may_count(title := columns.first_title("unit")):
        if not is_named:
            raise _life_data(title, flag("value", "NAME"))
        layout.warnings += _if_not_chosen(columns, "unit", "names of units, not as a count")
    columns.assign("value", values)
    question = _if_not_chosen(columns, "value", "measurements of degradation")
    if not is_repeated and plain(columns.first_title("value")) != "value":
        layout.warnings += question
        layout.ambiguity = question[0]
    elif not is_named:
        layout.ambiguity = question[0]
    return layout


def _if_not_chosen(columns: Columns, role: str, meaning: str) -> list[str]:
    position = columns.position[role]
    text = (
        f"{columns.title_at(position)!r} was read as {meaning}. Confirm it with "
        f"{columns.flag(role, position)}."
    )
    return [text] * (role not in columns.chosen)


def _find_units(columns: Columns) -> bool:
    """Choose the column of units. Return whether only its cells showed it."""
    length, time = len(columns.body), columns.at(columns.position["time"])
    titled = columns.header.roles.positions.get("unit", [])
    keys = {p: cells.row_keys([columns.at(p)], length) for p in titled}
    # An "ID" may number the rows, and a "Unit" may be that of the measurement.
    if named := [p for p, key in keys.items() if 0 < key.max() < length - 1]:
        is_same = all(np.array_equal(keys[p], keys[named[0]]) for p in named)
        columns.assign("unit", named[:1] if is_same else named)
        return False
    outcomes = _outcomes(columns)
    found = [
        p
        for p in columns.spare()
        if p not in outcomes
        and not (unused.look(title := columns.title_at(p)) or _MEASUREMENT.search(plain(title)))
        and 1 < len(levels := set(columns.at(p))) <= length / 2
        and all((cells.any_reading(cell) or 0.0).is_integer() for cell in levels)
        and len(set(zip(columns.at(p), time, strict=True))) == length
    ]
    if len(found) == 1:
        columns.assign("unit", found)
    return len(found) == 1


def _measurements(columns: Columns, unit: Array, outcomes: list[int]) -> list[int]:
    """The columns that could hold the readings: those of numbers that change within a unit."""
    titles = {p: columns.title_at(p) for p in columns.spare() if p not in outcomes}
    if own := [p for p, title in titles.items() if plain(title) == "value"]:
        return own
    found, conditions, is_repeated = [], [], unit.max() + 1 < len(unit)
    for position, title in titles.items():
        if is_identifier(title) or not _holds_numbers(columns, position):
            continue
        if is_repeated and not _changes(columns, position, unit):
            continue
        if _MEASUREMENT.search(plain(title)) or not (
            unused.look(title) or words.may_be_time(title)
        ):
            found.append(position)
        elif unused.look(title) == "stress" and 2 * len(set(columns.at(position))) > len(unit):
            conditions.append(position)  # a voltage may be what was measured
    return found or conditions


def recognise(header: Header, options: Options) -> str | None:
    """Whether a table holds readings: "surely", "perhaps", "beside lives", or None."""
    sheet, below = header.sheet, header.index + 1
    if not sheet.rows[below:]:
        return None
    columns = Columns(header, sheet.rows[below:], sheet.numbers[below:], options)
    try:
        layout = resolve(columns)
    except NoTable:
        return None
    except InputError:
        return "surely"
    if layout.name == LONG and _outcomes(columns):
        return "beside lives"
    if layout.name == BY_UNIT:
        time = columns.loose_numbers(columns.position["time"])
        rises = not np.any(np.diff(time) < 0) or not np.any(np.diff(time) > 0)
        is_plain = len(layout.positions) > 1 and not layout.warnings and (rises or 0 in time)
        return "surely" if is_plain or columns.is_left_out("unit") else None
    if layout.name == BY_TIME and layout.warnings:
        return "perhaps"
    if layout.ambiguity:
        return None if layout.warnings else "perhaps"
    return "surely"


def question_lives(lives: Columns, failures: int) -> None:
    """Warn if the rows that were read as lives seem to be readings of a few units."""
    if lives.is_left_out("unit") or "unit" in lives.used.values() or "time" not in lives:
        return
    is_counted = lives.first_of("units", "at_risk") and lives.first_of(*names.OUTCOMES, "survivors")
    if not question_letters(lives) and not is_counted and not _question_long(lives, failures):
        _question_trends(lives)


def question_letters(lives: Columns) -> bool:
    """E, N, R and S are short for statuses and counts, but are also names of units."""
    if lives.is_left_out("unit"):
        return False
    lettered = _lettered(lives.header.cells)
    others = [p for p in lives.spare() if p in lettered and _holds_numbers(lives, p)]
    for position, role in lives.used.items():
        is_guessed = role in _OF_LIVES and role not in lives.chosen
        if is_guessed and position in lettered and len(others) > 1:
            meaning = "a status" if role in names.STATUSES else "a count"
            lives.warnings.append(
                f"The column {lives.title_at(position)!r} was read as {meaning}. But the columns "
                "beside it are named by letters too, so each may hold the readings of one unit. "
                f"If so, use {use_the_model()}. If the table was read correctly, add "
                f"{flag('unit')}."
            )
            return True
    return False


def _question_trends(lives: Columns) -> None:
    """A wide table of readings has each time once, and its other columns follow the time."""
    titles = {p: lives.title_at(p) for p in lives.spare()}
    if not titles:
        return
    time = lives.loose_numbers(lives.place("time"), lives.peek("time")[:1000])
    if len(time) < 5 or np.isnan(time).any() or len(set(time)) < len(time):
        return
    steps = np.diff(np.sort(time))
    is_schedule = time.min() == 0 or np.allclose(steps, steps[0])
    letters = [p for p in lives.used if len(plain(lives.title_at(p))) == 1]
    has_letter = any(lives.used[p] in _OF_LIVES for p in letters)
    has_letters = has_letter or {"a", "b"} <= set(map(plain, titles.values()))

    def may_be_unit(title: str) -> bool:
        is_other = unused.look(title) or is_identifier(title) or words.may_be_time(title)
        is_free = unused.may_explain(title) and not is_other
        return _names_one_unit(title, has_letters) or (is_schedule and is_free)

    paths = [
        title
        for p, title in titles.items()
        if may_be_unit(title) and _follows(lives.loose_numbers(p, lives.at(p)[:1000]), time)
    ]
    if len(paths) + (has_letter and is_schedule) > 1:
        lives.warnings.append(
            f"Each row was read as a life, but {paths[0]!r} changes steadily with time, like the "
            "readings of one unit. If the table has a column for each unit, give those columns "
            "headers such as 'Unit 1', delete any column of statuses or counts, and use "
            f"{use_the_model()}. If the rows are lives, add {flag('unit')}."
        )


def _follows(values: Array, time: Array) -> bool:
    is_known = np.isfinite(values)
    if is_known.sum() < 5 or len(set(values[is_known])) < 3:
        return False
    one, other = (np.searchsorted(np.sort(x), x) for x in (values[is_known], time[is_known]))
    return bool(abs(np.corrcoef(one, other)[0, 1]) >= _LEAST_TREND)


def _question_long(lives: Columns, failures: int) -> bool:
    """A long table of readings has a few units, each at several times."""
    titles = {p: lives.title_at(p) for p in lives.spare()}
    values = [p for p, title in titles.items() if _MEASUREMENT.search(plain(title))]
    others = [p for p, title in titles.items() if not (unused.look(title) or p in values)]
    # One of the two must have a header that says what it is.
    named = _named(lives.header.cells, lives.chosen).get("unit", [])
    units = [*named, *others] if values else named
    time, half = lives.peek("time"), len(lives.body) / 2
    for position in (p for p in units if 1 < len(set(lives.at(p))) <= half):
        # Units may be numbered anew in each lot, or at each level of a stress.
        within = [lives.at(p) for p in range(lives.width) if unused.look(lives.title_at(p))]
        within = [column for column in within if len(set(column)) <= half]
        unit = cells.row_keys([lives.at(position), *within], len(time))
        count = unit.max() + 1
        has_schedule = len(set(time)) <= half or (position in named and failures <= count)
        if count > half or not has_schedule or len(set(zip(unit, time, strict=True))) < len(time):
            continue
        for value in values or [p for p in others if np.any(lives.loose_numbers(p) % 1 > 0)]:
            if _changes(lives, value, unit):
                lives.warnings.append(
                    f"Each row was read as a life, but {titles[value]!r} seems to be measured "
                    f"repeatedly on the units in {lives.title_at(position)!r}. If so, use "
                    f"{use_the_model()}. If not, add {flag('unit')}."
                )
                return True
    return False


def _changes(columns: Columns, position: int, unit: Array) -> bool:
    """Whether a column has two different numbers for some unit."""
    pairs = zip(unit.tolist(), columns.at(position), strict=True)
    filled = {pair for pair in pairs if not cells.is_missing(pair[1])}
    return _holds_numbers(columns, position) and len(filled) > len({pair[0] for pair in filled})
