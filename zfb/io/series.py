"""Columns of any header that may tell apart series with inspections of their own."""

from collections.abc import Callable

import numpy as np

from zfb.data.subsets import MAX_LEVELS, plain
from zfb.io import cells, names, read_points, unused
from zfb.io.columns import Columns, holds_dates
from zfb.io.names import flag
from zfb.values import Array


def hidden(
    columns: Columns, time: Array, series: Array, matters: Callable[[Array], bool]
) -> list[int]:
    """The columns that `series` leaves out, if it `matters` whether they split it further."""
    found = [p for p in columns.spare() if _may_be_series(columns, p, time, series)]
    if not found or not matters(split(columns, series, found)):
        return []
    return [p for p in found if matters(split(columns, series, [p]))] or found


def split(columns: Columns, series: Array, positions: list[int]) -> Array:
    return cells.row_keys([series.tolist(), *map(columns.at, positions)], len(series))


def are_the_only_labels(columns: Columns, positions: list[int]) -> bool:
    """Whether these hold words that repeat, and the table has no group, mode or stress besides."""
    if columns.options.finds_group or columns.first_of("group", "mode", "stress"):
        return False
    others = (p for p in columns.spare() if p not in positions)
    if any(unused.is_condition(columns, p) for p in others):
        return False
    levels = [set(columns.at(p)) for p in positions]
    return all(len(x) < len(columns.body) and not all(map(cells.is_number, x)) for x in levels)


def question(columns: Columns, positions: list[int]) -> None:
    if columns.is_left_out("group"):
        return
    for position in positions:
        title = columns.title_at(position)
        remedy = f"add {columns.flag('group', position)}; if not, add {flag('group')}"
        if "group" in columns.chosen or len(columns.claiming("group")) == 1:
            remedy = f"rename the column {title + ' group'!r}; if not, delete it"
        columns.warnings.append(
            f"The rows were read as one series of inspections, and {title!r} was not used. If "
            f"each of its values was inspected or counted separately, {remedy}."
        )


def _may_be_series(columns: Columns, position: int, time: Array, series: Array) -> bool:
    column, title = columns.at(position), columns.title_at(position)
    levels = set(column)
    # A measurement has nearly as many values as there are rows.
    most = len(column) / 2 if all(map(cells.is_number, column[:100])) else len(column)
    if "" in levels or not 1 < len(levels) <= min(most, MAX_LEVELS):
        return False
    if unused.kind_of(columns, position) or names.any_role_of(title) or holds_dates(column):
        return False
    if unused.may_explain(title) and not read_points.OF_A_READING.search(plain(title)):
        return True
    # Whatever the header says, a block of rows for each value, with times that start again.
    is_new = np.diff(split(columns, series, [position])) != 0
    starts_again = (np.diff(time) <= 0) & (np.diff(series) == 0)
    is_in_blocks = is_new.sum() < len(levels) * (series.max() + 1) <= len(column) / 2
    return bool(is_in_blocks and starts_again.any() and is_new[starts_again].all())
