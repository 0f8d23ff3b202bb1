"""Degradation data: a row for each reading, or a column for each unit or each time."""

import numpy as np

from zfb.data import rows
from zfb.data.degradation import ROLES, DegradationData, unit_stresses
from zfb.data.rows import RowError
from zfb.data.subsets import bracketed, plain
from zfb.errors import InputError
from zfb.formats import printable
from zfb.io import cells, names, quantities, reading_roles, unused, words
from zfb.io.columns import Columns
from zfb.io.names import flag
from zfb.io.reading_roles import BY_TIME, BY_UNIT, SUMMARY
from zfb.io.sheet import Cell, Percentage, Unreadable
from zfb.tables import Table
from zfb.values import Array

_OTHER_ROLES = ("stress", "group")


def read(columns: Columns, name: str, is_asked_for: bool) -> tuple[DegradationData, str]:
    """The data, and the name of their layout."""
    for role, title in columns.chosen.items():
        if role not in (*ROLES, *_OTHER_ROLES) and title != names.NO_COLUMN:
            raise InputError(f"degradation data have no role {role}. Use unit, time and value.")
    if columns.options.inspected_once:
        raise InputError(
            "the option for units that were inspected once does not apply to degradation data."
        )
    layout = reading_roles.resolve(columns)
    columns.warnings += layout.warnings
    if layout.ambiguity not in ("", *layout.warnings) and not is_asked_for:
        columns.warnings.append(layout.ambiguity)

    positions = layout.positions or [columns.place("value")]
    shown = [_as_shown(columns, position) for position in positions]
    titles = [columns.title_at(position) for position in positions]
    texts = [(title, column, False) for title, (column, _) in zip(titles, shown, strict=True)]
    if layout.name != BY_TIME:
        texts.append((columns.title("time"), columns.peek("time"), False))
    mark = columns.resolve_mark(texts)
    values = np.column_stack([cells.numbers(t, c, mark, np.nan) for t, c, _ in texts[: len(shown)]])
    columns.used |= dict.fromkeys(positions, "value")

    # Unit by unit, so that a missing reading does not change their order.
    row, column = (
        x.ravel("F" if layout.name == BY_UNIT else "C") for x in np.indices(values.shape)
    )
    value_name = titles[0] if plain(titles[0]) != "value" or bracketed(titles[0]) else ""
    if layout.name == BY_TIME:
        times, time_unit = _times_in_headers(columns, titles)
        time, value_name = times[column], ""
    else:
        time, time_unit = _times(columns, values)[row], columns.time_unit("time")
    if layout.name == BY_UNIT:
        units, value_name = _units_in_headers(columns, positions)
        unit = units[column]
    else:
        unit = _units(columns)[row]
    value_name = _with_unit(value_name, _one_unit(titles, [x for _, x in shown]))

    stresses = {title: levels[row] for title, levels in _stresses(columns).items()}
    labels = {"time_unit": time_unit, "value_name": value_name, "name": name}
    try:
        data = DegradationData(unit, time, values[row, column], stresses=stresses, **labels)
    except RowError as error:
        where = f"under {titles[column[error.index]]!r}, " * bool(layout.positions)
        raise RowError(int(row[error.index]), where + error.problem) from None
    if missing := int(np.isnan(values).sum()):
        columns.notes.append(f"{missing:,} of {values.size:,} readings missing")
    _question_conditions(columns, data)
    return data, layout.name


def _as_shown(columns: Columns, position: int) -> tuple[list[Cell], str]:
    """A column without the unit in its cells, and that unit. 5% is 5, as a threshold is typed."""
    column = columns.at(position)
    if Unreadable in map(type, column):
        raise InputError(next(cell for cell in column if isinstance(cell, Unreadable)))
    if Percentage in map(type, column):
        return [x if isinstance(x, str) else round(100 * x, 12) for x in column], "%"
    return quantities.without_unit(column) or (column, "")


def _one_unit(titles: list[str], units: list[str]) -> str:
    stated = {unit: title for title, unit in zip(titles, units, strict=True) if unit}
    if len(stated) > 1:
        (one, first), (other, second), *_ = stated.items()
        raise InputError(f"{first!r} is in {one} and {second!r} in {other}. Use one unit.")
    return next(iter(stated), "")


def _with_unit(title: str, unit: str) -> str:
    if not unit or unit in (title, bracketed(title)):
        return title
    return f"{title} ({unit})" if title else unit


def _times(columns: Columns, values: Array) -> Array:
    """A row with no reading needs no time."""
    time = columns.numbers("time", np.nan)
    is_known = ~np.isnan(time) | np.isnan(values).all(axis=1)
    rows.require(is_known, lambda _: f"the reading has no {columns.title('time')!r}. Fill it in.")
    return time


def _units(columns: Columns) -> Array:
    columns.cells("unit")
    unit, title = columns.labels("unit"), columns.title("unit")
    is_unit = cells.mapped(unit, lambda name: not SUMMARY.fullmatch(plain(name)))
    rows.require(is_unit, lambda i: f"{unit[i]!r} in {title!r} looks like a summary. Delete it.")
    unused.question_spellings(columns, title, set(unit))
    return unit


def _units_in_headers(columns: Columns, positions: list[int]) -> tuple[Array, str]:
    """The units' names, and the unit of measurement if they all end in one, as "A (mm)" does."""
    titles = [columns.header.cells[p] for p in positions]
    units = rows.labels("unit", np.array(titles, dtype=object), len(titles))
    suffix = bracketed(units[0])
    if suffix and all(x.endswith(f"({suffix})") and x[0] != "(" for x in units):
        return np.array([x.removesuffix(f"({suffix})").strip() for x in units], object), suffix
    return units, ""


def _times_in_headers(columns: Columns, titles: list[str]) -> tuple[Array, str]:
    texts, units = zip(*(reading_roles.time_in(t) or ("", "") for t in titles), strict=True)
    _one_unit(titles, [names.stem(unit) for unit in units])
    try:
        mark = columns.resolve_mark([("the header", list(texts), False)])
        times = cells.numbers("the header", list(texts), mark)
    except RowError as error:
        raise InputError(error.problem) from None
    corner = columns.title("unit")
    of_corner = words.time_unit(corner) if words.may_be_time(corner) else ""
    return times, next(filter(None, units), of_corner)


def _stresses(columns: Columns) -> Table:
    stresses: Table = {}
    for position in [] if columns.is_left_out("stress") else columns.ignored():
        title = printable(columns.title_at(position))
        if position != columns.position.get("stress") and not _may_be_stress(columns, position):
            continue
        column, unit = columns.at(position), ""
        if Unreadable not in map(type, column):
            column, unit = _as_shown(columns, position)
        if np.isfinite(levels := columns.loose_numbers(position, column)).any():
            title = title if bracketed(title) else _with_unit(title, unit)
            title += f" (column {position + 1})" * (title in (*stresses, *ROLES))
            stresses[title], columns.used[position] = levels, "stress"
    return stresses


def _may_be_stress(columns: Columns, position: int) -> bool:
    title = columns.title_at(position)
    is_label = reading_roles.is_identifier(title) or _is_group(columns, position)
    return not (
        is_label or SUMMARY.fullmatch(plain(title)) or names.role_of(title) in names.STATUSES
    )


def _is_group(columns: Columns, position: int) -> bool:
    is_chosen = "group" in columns.chosen and position == columns.position.get("group")
    return is_chosen or unused.look(columns.title_at(position)) == "group"


def _question_conditions(columns: Columns, data: DegradationData) -> None:
    """The model takes each unit to be under one condition, and all to be of one population."""
    for title in sorted(data.stresses.keys() - unit_stresses(data).keys()):
        if unused.look(title) == "stress" and "stress" not in columns.chosen:
            columns.warnings.append(
                f"{title!r} changes or is missing within a unit, so it cannot be used as a "
                "stress. If the same unit names are used at each level, give each unit its own "
                f"name. To ignore the stresses, add {flag('stress')}."
            )
    for position in [] if columns.is_left_out("group") else columns.ignored():
        levels = set(columns.at(position)) - {""}
        is_group = _is_group(columns, position) or unused.kind_of(columns, position) == "group"
        if len(levels) > 1 and is_group:
            columns.warnings.append(
                f"{columns.title_at(position)!r} has {len(levels):,} values, whose units are "
                "pooled into one population. Fit the rows of each value separately, or add "
                f"{flag('group')} to pool them with no warning."
            )
