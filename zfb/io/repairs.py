"""Repair histories, in which one unit has a row for each of its failures."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from zfb.advice import option
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, names, unused, words
from zfb.io.columns import Columns, holds_dates
from zfb.io.listed import ReadLives
from zfb.io.names import flag
from zfb.values import Array

_MACHINES = (
    "unit|asset|equipment|device|system|machine|vehicle|engine|truck|bus|car|aircraft|tail|pump|"
    "motor|turbine|compressor|generator|robot|locomotive"
)
_NAMES_A_UNIT = re.compile(
    rf"(({_MACHINES}|item) )?(id|identifier|tag|serial|s ?n|vin)( (no|number|id))?|"
    rf"unit|asset|({_MACHINES}) (no|number|name)"
)
_A_PLACE = re.compile(
    r"\b(lot|batch|group|plant|site|oven|chamber|rig|test|cell|temp\w*|volt\w*)\b"
)
_ABOUT_AN_EVENT = re.compile(r"fail|repair|event|fault|visit|order|seq")
_FEWEST_UNITS, _FEWEST_REPAIRED = 3, 2  # before a column of any other name is suspected


class _Histories(NamedTuple):
    """The rows of a layout in the order of their units, and within a unit in the order of age."""

    order: Array
    unit: Array
    is_same_unit: Array  # as in the next row
    is_counted_again: Array  # the next row counts the same life again, or one after a repair


def resolve(columns: Columns, lives: ReadLives, entry: Array) -> None:
    """Keep each unit's first failure if that was asked for, and otherwise look for repairs."""
    if columns.is_left_out("unit"):
        return
    candidates = _candidates(columns)
    for position in candidates:
        if not _repeats(columns, position, lives):
            continue
        found = _histories(columns, position, lives, entry)
        if not _is_history(columns, position, lives, found):
            if columns.options.first_failure and _names_a_unit(columns, position):
                _require_one_life_each(columns, position, found)
            continue
        if columns.options.first_failure:
            _keep_first_failures(columns, position, lives, found)
        else:
            _question(columns, position, lives, found)
        return
    if any(_names_a_unit(columns, position) for position in candidates):
        columns.heeded.add("first_failure")  # no unit has a second row


def _require_one_life_each(columns: Columns, position: int, found: _Histories) -> None:
    if found.is_counted_again.any() or "installed" in columns:
        raise InputError(
            f"a unit has several rows in {columns.title_at(position)!r}, but each seems to start "
            f"again at age 0, so {option('first_failure')} cannot tell which came first. Delete "
            "each unit's later rows, or leave that option out to count each row as a separate "
            "life."
        )


def _candidates(columns: Columns) -> list[int]:
    if "unit" in columns:
        return [columns.place("unit")]
    named = [p for p in columns.spare() if _names_a_unit(columns, p)]
    return named or [
        position
        for position in columns.spare()
        if not (unused.is_label(title := columns.title_at(position)) and plain(title) != "machine")
        and not words.may_be_time(title)
    ]


def _names_a_unit(columns: Columns, position: int) -> bool:
    is_chosen = columns.position.get("unit") == position
    return is_chosen or bool(_NAMES_A_UNIT.fullmatch(plain(columns.title_at(position))))


def _repeats(columns: Columns, position: int, lives: ReadLives) -> bool:
    column = columns.at(position)
    distinct = len(set(column))
    if re.fullmatch(f"{names.ANY_TIME_UNIT}|s", plain(column[0])):
        return False  # a column of the unit of time
    if _names_a_unit(columns, position):
        return distinct < len(column)
    ends_in_service = distinct == np.isinf(lives.end).sum()  # once for each unit
    return ends_in_service and _FEWEST_UNITS <= distinct < len(column) and not holds_dates(column)


def _histories(columns: Columns, position: int, lives: ReadLives, entry: Array) -> _Histories:
    # Units may be numbered anew in each lot or oven, and one that is installed again starts anew.
    within = [p for p in columns.spare() if p != position and _numbers_anew(columns, p, position)]
    within += [columns.position[role] for role in ("group", "installed") if role in columns]
    ids = columns.at(position)
    if not set(ids).isdisjoint(cells.MISSING):
        ids = [-1 - i if cells.is_missing(cell) else cell for i, cell in enumerate(ids)]
    unit = cells.row_keys([ids, *map(columns.at, within)], len(ids))[lives.row]
    age, has_failed = lives.last_seen, np.isfinite(lives.end)
    order = np.lexsort((~has_failed, age, unit))
    is_same_unit = np.diff(unit[order]) == 0
    # Spans of observation that follow each other, with no failure between, are one life.
    goes_on = ~has_failed[order][:-1] & (entry[order][1:] >= age[order][:-1])
    return _Histories(order, unit[order], is_same_unit, is_same_unit & ~goes_on)


def _numbers_anew(columns: Columns, position: int, ids: int) -> bool:
    title, column = plain(columns.title_at(position)), columns.at(position)
    if _ABOUT_AN_EVENT.search(title) or "" in (levels := set(column)):
        return False
    # A temperature that is measured at each repair has nearly as many values as there are rows.
    if _A_PLACE.search(title) and len(levels) <= len(column) / 2:
        return True
    # Under any other header, nearly every unit's number must occur once at each level.
    is_counter = set(map(cells.any_reading, islice(levels, 100))) == set(range(1, len(levels) + 1))
    is_full = len(levels) * len(set(columns.at(ids))) <= 1.25 * len(column)
    pairs = zip(column, columns.at(ids), strict=True)
    return is_full and not is_counter and len(set(pairs)) == len(column)


def _is_history(columns: Columns, position: int, lives: ReadLives, found: _Histories) -> bool:
    again, order = found.is_counted_again, found.order
    has_survived, rises = np.isinf(lives.end[order]), np.diff(lives.last_seen[order]) > 0
    if "unit" in columns:
        return bool(again.any())
    if not (again & rises).any() or lives.count[order][has_survived].max(initial=1) > 1:
        return False
    is_last = np.r_[~found.is_same_unit, True]
    ends_in_service = np.array_equal(has_survived, is_last)
    if _names_a_unit(columns, position):
        # Times between failures come in any order, and are each a life of their own.
        direction = np.sign(np.diff(lives.row[order]))[again & rises]
        is_sorted = abs(direction.sum()) == len(direction)
        is_between = "time" in columns and "between" in plain(columns.title("time"))
        return not is_between and bool(is_sorted or ends_in_service)
    repaired = len(np.unique(found.unit[1:][again]))
    return ends_in_service and repaired >= _FEWEST_REPAIRED


def _question(columns: Columns, position: int, lives: ReadLives, found: _Histories) -> None:
    title, first = columns.title_at(position), found.order[found.is_counted_again.argmax()]
    name = names.shown(columns.at(position)[lives.row[first]])
    text = (
        f"{name} in {title!r} has several rows with rising ages, like the history of a unit that "
        "is repaired or seen again. zfb does not model repairs. To use each unit's time to its "
        f"first failure, add {option('first_failure', True)}; if each row is a different unit, "
        f"add {flag('unit')}."
    )
    if _names_a_unit(columns, position):
        raise InputError(text)
    columns.warnings.append(text)
    columns.used[position] = "unit?"


def _keep_first_failures(
    columns: Columns, position: int, lives: ReadLives, found: _Histories
) -> None:
    order, has_failed = found.order, np.isfinite(lives.end[found.order])
    failed_before = np.cumsum(has_failed) - has_failed
    is_first_row = np.r_[True, ~found.is_same_unit]
    is_first_life = failed_before == np.maximum.accumulate(failed_before * is_first_row)
    is_seen_again = np.r_[found.is_counted_again, False] & ~has_failed
    kept = is_first_life & ~is_seen_again
    lives.count = np.zeros_like(lives.count)
    lives.count[order[kept]] = 1
    columns.heeded.add("first_failure")
    columns.used[position] = "unit"
    columns.notes.append(f"each {columns.title_at(position)!r} counts until its first failure")
