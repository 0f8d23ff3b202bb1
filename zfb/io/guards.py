"""Refuse a table that could be read in two ways, and say how to resolve it."""

import re

import numpy as np

from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, names, statuses, unused
from zfb.io.columns import Columns, holds_dates
from zfb.io.names import flag
from zfb.io.sheet import Cell, Row
from zfb.values import Array

_MANY_CODES = 1000
_TOTAL = re.compile(r"(grand |sub-?)?totals?( units)?:?|sum(me)?:?|gesamt|all|Σ", re.I)
_ABOUT_FAILURES = re.compile(
    r"fail|defect|broke|reject|censor|suspen|surviv|status|event|dead|\bcens\b"
)
_ABOUT_SURVIVORS = re.compile(r"\b(pass\w*|surviv\w*|good|ok|working|accepted)\b")
_SURVIVAL = re.compile(r"\b(not?|without) fail|suspen|censor|surviv|still running|run ?out")
_ABOUT_COUNTS = re.compile(
    r"\b(number|num|count|qty|quantity|weights?|wt|freq\w*|amount|pcs|pieces)\b"
)
_ABOUT_IDENTITY = re.compile(r"\b(serial|id|part|unit|lot|batch|rig|test|sample|row)\b")


def refuse_unlabelled_totals(time: Array, units: Array) -> None:
    if len(time) > 3 and all(np.isclose(x[-1], x[:-1].sum(), 1e-9, 0) for x in (time, units)):
        raise RowError(
            len(time) - 1,
            "time and units are the sums of the rows above, like a totals row. Delete it, or "
            "if it is data, move it up.",
        )


def refuse_row_numbers(columns: Columns, role: str, values: Array) -> None:
    title = columns.title(role)
    counts_up = len(values) > 3 and np.array_equal(values, np.arange(1, len(values) + 1))
    if counts_up and plain(title) in ("n", "entry") and role not in columns.chosen:
        name = "count" if role == "units" else role
        raise InputError(
            f"{title!r} runs 1, 2, 3 and so on, like row numbers. If it holds row numbers, add "
            f"{flag(name)}. If not, add {columns.flag(name, role)}."
        )


def refuse_hidden_count(columns: Columns) -> None:
    for position in columns.ignored() if "units" not in columns.chosen else ():
        title = columns.title_at(position)
        is_label = _ABOUT_IDENTITY.search(plain(title)) or position in columns.position.values()
        if _ABOUT_COUNTS.search(plain(title)) and not is_label:
            raise InputError(
                f"{title!r} may count the units in each row. If it does, add "
                f"{columns.flag('count', position)}. If not, add {flag('count')}."
            )


def refuse_hidden_failures(columns: Columns, units: Array) -> None:
    """Reading failures as survivors is the costliest mistake, so look for them in the rest."""
    if "mode" in columns:
        raise InputError(
            f"there is no failures column, but {columns.title('mode')!r} may name failures. If "
            f"all units failed, add {columns.flag('failure_time', 'time')}. If none failed, add "
            f"{flag('failures')}. Otherwise, write Censored as the mode of each survivor."
        )
    for spare in columns.ignored():
        title, values = columns.title_at(spare), columns.loose_numbers(spare)
        are_fewer = np.all(values <= units) and np.any(values < units) and values.max() > 1
        is_share = re.search("%|percent|rate", title.lower()) and np.any(values > 0)
        if (are_fewer and _ABOUT_SURVIVORS.search(plain(title))) or (
            is_share and _ABOUT_FAILURES.search(title.lower())
        ):
            raise InputError(
                f"there is no failures column, but {title!r} suggests that some units failed. If "
                f"they did, add a column with their number; if not, add {flag('failures')}."
            )
    if (position := _hidden_outcome(columns, units, statuses.SURVIVED)) is not None:
        raise InputError(
            f"there is no failures column, but column {position + 1} "
            f"({columns.title_at(position)!r}) may hold failures. Add "
            f"{columns.flag(_likely_role(columns, position), position)} if it does, or "
            f"{flag('failures')} if no unit failed."
        )


def refuse_hidden_status(columns: Columns) -> None:
    """Where the headers of the times say which units failed, no other column may differ."""
    if not columns.is_left_out("status"):
        position = _hidden_outcome(columns, np.ones(len(columns.body)), statuses.FAILED)
        if position is not None:
            has_one_time = "time" in columns or "installed" in columns
            remedy = (
                f"Add {columns.flag('status', position)}" if has_one_time else "Use one time column"
            )
            raise InputError(
                f"{columns.title_at(position)!r} may say which units failed. {remedy} if it does. "
                f"If not, add {flag('status')}."
            )


def _likely_role(columns: Columns, position: int) -> str:
    are_numbers = all(cells.is_number(cell or 0) for cell in columns.at(position))
    return "failures" if are_numbers else "status"


def _hidden_outcome(columns: Columns, units: Array, assumed: int) -> int | None:
    """An unused column that may contradict the status that is about to be assumed."""
    outcomes = (*names.OUTCOMES, "survivors")
    roles = {position: role for role, position in columns.position.items()}
    for position in columns.ignored():
        if position in roles and roles[position] not in outcomes:
            continue
        title, column = columns.title_at(position), columns.at(position)
        distinct = set(column) - {""}
        if len(distinct) > _MANY_CODES:
            distinct = set(column[:_MANY_CODES]) - {""}
        said = {plain(cell): statuses.WORDS.get(plain(cell)) for cell in distinct}
        others = [word for word, status in said.items() if status not in (None, assumed)]
        is_remarked = assumed == statuses.FAILED and any(map(_SURVIVAL.search, said))
        if is_remarked or any(len(word) > 2 for word in others) or position in roles:
            return position
        if assumed == statuses.FAILED and (unused.is_label(title) or holds_dates(column)):
            continue
        if _ABOUT_FAILURES.search(title.lower()) or (others and None not in said.values()):
            return position
        flags = set(map(cells.as_flag, distinct))
        if flags == {True, False} or (
            all(map(cells.is_number, distinct)) and _like_counts(column, units)
        ):
            return position
    return None


def _like_counts(column: list[Cell], units: Array) -> bool:
    values = cells.readings([cell or "0" for cell in column], ".")
    are_counts = np.all((values == np.floor(values)) & (values <= units))
    return bool(are_counts and values.min() == 0 < values.max())


def question_flag(columns: Columns, time: Array, has_failed: Array, count: Array) -> None:
    """Tests stop at fixed times and units fail at any, so tied failures suggest an inversion."""
    failures, is_last = count[has_failed].sum(), time == time.max()
    tied_last, survived_last = (count[is_last & x].sum() for x in (has_failed, ~has_failed))
    if tied_last < 2 or survived_last > tied_last / 5 or columns.options.inspected_once:
        return
    if (role := statuses.is_flag(columns)) is None:
        return
    series = unused.series(columns)
    longest = np.zeros(series.max() + 1)
    np.maximum.at(longest, series, time)
    is_at_end = (time == longest[series]) & np.isin(series, series[has_failed])
    stops, tied = np.unique(time[has_failed], return_inverse=True)
    survivors = time[~has_failed]
    is_plain = np.array_equal(has_failed, is_at_end) and failures >= 2 * len(stops)
    is_staggered = (
        np.bincount(tied, count[has_failed]).min() >= 3
        and len(np.unique(survivors)) == count[~has_failed].sum() >= len(stops)
        and not np.isin(survivors, stops).any()
    )
    # A unit withdrawn early, or one found failed at the end, breaks the plain pattern.
    is_near = tied_last >= max(5, 0.8 * failures) and len(survivors) > 1
    if not (is_plain or is_staggered or is_near) or (role in columns.chosen and not len(survivors)):
        return
    as_read, inverted = (
        statuses.codes_of(columns.peek(role), has_failed, x) for x in (False, True)
    )
    text = (
        f"{columns.title(role)!r} is probably inverted. With its usual meaning, the failures "
        "share the times at which the test stopped, and the survivors left earlier. If it is "
        f"inverted, add {inverted}. If not, add {as_read}."
    )
    if is_plain and failures > 2 and len(survivors) and role not in columns.chosen:
        raise InputError(text)
    columns.warnings.append(text)


def refuse_totals(body: list[Row]) -> None:
    for index, row in enumerate(body):
        # A label may stand anywhere in the last row; elsewhere only the first cell is worth a look.
        labels = row if index == len(body) - 1 else [row[0] or next(c for c in row if c != "")]
        for label in labels:
            if isinstance(label, str) and label[:1] > "9" and _TOTAL.fullmatch(label):
                raise RowError(index, f"{label!r} looks like a totals row. Delete it.")


def refuse_ragged(body: list[Row], width: int) -> None:
    """An unquoted 1,200 shifts the cells after it, and shows only as a row that is too long."""
    shortest = max(width, min(map(len, body)))
    for index, row in enumerate(body):
        if len(row) > width and (any(row[width:]) or (len(row) > shortest and row[width - 1])):
            raise RowError(
                index,
                f"{len(row)} cells under a header of {width}. Put quotation marks around a number "
                "such as 1,200, or give every column a name.",
            )
