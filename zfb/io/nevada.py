"""Nevada charts: a row for each period of shipment, and a column for each period of returns."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import gcd
from typing import Any

from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.formats import plural
from zfb.io import cells, headers, names, periods, unused, words
from zfb.io.columns import ORDERS
from zfb.io.headers import Chosen
from zfb.io.periods import Period
from zfb.io.sheet import HEAD_ROWS, MERGED, Cell, Row, Sheet, Unreadable, cell_at

_ABOUT_SHIPMENTS = re.compile(r"ship|sale|sold|produc|build|cohort|deliver|month|period|year|week")
_TOTAL = re.compile(r"(grand )?totals?\b|sum\b")
_WIDEST = 400
_RISES_OF_A_RUNNING_TOTAL = 10  # returns per period seldom go this long without a fall


@dataclass
class _Chart:
    index: int  # of the header in the sheet
    shipped: int  # the position of the periods of shipment
    returns: dict[int, int]  # for each position, the period of its returns or their age
    unit: str
    period_of: Callable[[Cell], Period | None]
    is_by_age: bool = False

    @property
    def step(self) -> int:
        return gcd(*(b - a for a, b in pairwise(self.returns.values())))


@dataclass
class _Shipment:
    line: int
    period: int
    units: int
    returns: dict[int, int]  # by age, for the cells that are filled in
    labels: tuple[Cell, ...]


def unfold(sheet: Sheet, chosen: Chosen) -> Sheet:
    """Turn a Nevada chart into rows of start, end and count. Any other table stays as it is."""
    head = sheet.rows[:HEAD_ROWS]
    chart = next(filter(None, (_chart_at(head, index) for index in range(len(head) - 1))), None)
    if chart is None:
        return sheet
    header = sheet.rows[chart.index]
    body = [row for row in sheet.rows[chart.index + 1 :] if row != header and _is_shipment(row)]
    labels = [p for p, title in enumerate(header) if _is_label(chart, p, str(title), chosen, body)]
    shipments = _shipments(sheet, chart, chosen, labels)
    is_cumulative = "failed_by" in chosen or (
        "failures" not in chosen and _says_cumulative(sheet, chart)
    )
    warnings = _about_gaps(chart, shipments)
    if is_cumulative:
        _take_steps(shipments)
        sheet.notes.append("the returns are cumulative")
    elif "failures" not in chosen:
        warnings += _about_running_totals(shipments)
    lives = _lives(sheet, chart, shipments)
    keys = sorted(lives, key=lambda key: (key[1] == "", key[0]))
    unit = f" ({chart.unit})" * bool(chart.unit)
    rows: list[Row] = [[f"start{unit}", f"end{unit}", "count", *(header[p] for p in labels)]]
    rows += [[*key[:2], lives[key].total(), *key[2:]] for key in keys]
    return replace(
        sheet,
        rows=rows,
        numbers=[sheet.numbers[chart.index], *(min(lives[key]) for key in keys)],
        merged={},
        layout="Nevada chart",
        warnings=warnings,
        roles_used={"units", "installed", "failures", "failed_by"},
    )


def _chart_at(head: list[Row], index: int) -> _Chart | None:
    header, body = head[index][:_WIDEST], list(filter(_is_shipment, head[index + 1 :]))
    readers: list[Callable[[Cell], Period | None]] = [
        partial(periods.dated, order=order, unit_of_dates=unit)
        for order in ORDERS
        if (unit := periods.unit_of_dates(header, order))
    ]
    for period_of in (*readers, periods.numbered) if body else ():
        found = {p: period for p, cell in enumerate(header) if (period := period_of(cell))}
        if len(found) < 2 or len({period.unit for period in found.values()}) > 1:
            continue
        if all(period.has_year for period in found.values()):
            found = dict(sorted(found.items(), key=lambda item: item[1]))
        numbers = periods.in_sequence([*found.values()], 0)
        steps = {b - a for a, b in pairwise(numbers)}
        filled = [c for row in body for p in found if not cells.is_missing(c := cell_at(row, p))]
        are_counts = 2 * sum(map(cells.is_number, filled)) > len(filled)
        if not (are_counts and min(steps) > 0 and max(steps) <= 12):
            continue
        returns, unit = dict(zip(found, numbers, strict=True)), found[min(found)].unit
        if period_of is periods.numbered:
            return _numbered_chart(header, body, index, returns, unit) if len(steps) == 1 else None
        for p in (p for p in range(len(header)) if p not in found):
            if (first := period_of(cell_at(body[0], p))) and first.unit == unit:
                return _Chart(index, p, returns, unit, period_of)
    return None


def _numbered_chart(
    header: Row, body: list[Row], index: int, returns: dict[int, int], unit: str
) -> _Chart | None:
    """Numbers over the columns count periods of the calendar, or periods in service."""
    as_dated = partial(periods.dated, order="day-first", unit_of_dates="months")
    titled = [p for p in range(min(returns)) if _ABOUT_SHIPMENTS.search(str(header[p]).lower())]
    for p in titled:
        if first := as_dated(cell_at(body[0], p)):
            return _Chart(index, p, returns, unit or first.unit, as_dated, is_by_age=True)
    for p in titled[:1] if min(returns) > 1 else ():
        shipped = [periods.numbered(cell_at(row, p)) for row in body]
        if None in shipped or names.any_role_of(str(header[p])) == "units":
            return None
        is_by_age = any(
            cells.any_reading(cell_at(row, position))
            or cells.is_missing(cell_at(row, max(returns)))
            for row, period in zip(body, shipped, strict=True)
            for position, number in returns.items()
            if period and number < period.number and not cells.is_missing(cell_at(row, position))
        )
        unit = unit or names.time_unit(str(header[p]))
        return _Chart(index, p, returns, unit, periods.numbered, is_by_age)
    return None


def _is_shipment(row: Row) -> bool:
    """Not a row of totals, of units or of remarks."""
    is_total = any(_TOTAL.match(plain(cell)) for cell in row if isinstance(cell, str))
    return headers.has_number(row) and not is_total


def _is_label(chart: _Chart, position: int, title: str, chosen: Chosen, body: list[Row]) -> bool:
    if position == chart.shipped or position in chart.returns:
        return False
    given = {name.casefold() for role, name in chosen.items() if role in ("group", "stress")}
    if title.casefold() in given or unused.is_label(title):
        return True
    is_time = _ABOUT_SHIPMENTS.search(plain(title)) or "quarter" in plain(title)
    if not title or is_time or names.any_role_of(title) or not unused.may_explain(title):
        return False
    # Under any other header, words that repeat are a factor.
    levels = {cell_at(row, position) for row in body}
    are_words = all(isinstance(x, str) and x and not cells.is_number(x) for x in levels)
    return are_words and 1 < len(levels) < len(body)


def _quantity(header: Row, first: Row, chart: _Chart, chosen: Chosen) -> int:
    """The position of the units shipped."""
    taken = {chart.shipped, *chart.returns}
    named = headers.roles_in(header, {"units": chosen["units"]} if "units" in chosen else {}, taken)
    numeric = [p for p in range(min(chart.returns)) if cells.is_number(cell_at(first, p))]
    numeric = [p for p in numeric if p not in taken and not unused.is_label(str(header[p]))]
    found = named.positions.get("units", numeric * ("units" not in chosen))
    if len(found) != 1:
        raise InputError(
            "this looks like a Nevada chart, which needs one column with the number of units "
            f"shipped. Add it, or name it with {names.flag('units', 'NAME')}."
        )
    return found[0]


def _shipments(sheet: Sheet, chart: _Chart, chosen: Chosen, labels: list[int]) -> list[_Shipment]:
    header, after = sheet.rows[chart.index], chart.index + 1
    below = zip(sheet.numbers[after:], sheet.rows[after:], strict=True)
    body = [(line, row) for line, row in below if row != header and _is_shipment(row)]
    quantity = _quantity(header, body[0][1], chart, chosen)

    def refusal(line: int, row: Row, position: int, problem: str) -> InputError:
        cell, title = cell_at(row, position), header[position] or f"column {position + 1}"
        what = f"{names.shown(cell)} under {names.shown(title)} {problem}"
        return InputError(cell if isinstance(cell, Unreadable) else f"{sheet.place} {line}: {what}")

    def count(line: int, row: Row, position: int) -> int:
        if line in sheet.merged.get(position, ()):
            raise refusal(line, row, position, MERGED)
        read = (cells.reading(cell_at(row, position), mark) for mark in ".,")
        whole = [x for x in read if x is not None and x.is_integer() and x >= 0]
        if not whole:
            raise refusal(line, row, position, "is not a number of units.")
        return int(max(whole))  # 1,000 is a thousand

    shipped = []
    for line, row in body:
        period = chart.period_of(cell_at(row, chart.shipped))
        if period is None or not (chart.is_by_age or period.unit in (chart.unit, "")):
            raise refusal(line, row, chart.shipped, "is not a period like the rest.")
        shipped.append(period)
    first = min(chart.returns.values())
    is_dated = not chart.is_by_age and chart.period_of is not periods.numbered
    if is_dated and first < periods.PER_YEAR.get(chart.unit, 0):  # the header has no years
        shipped = [period._replace(has_year=False) for period in shipped]
    earliest = first + 1 - periods.PER_YEAR.get(shipped[0].unit, 0)

    shipments = []
    for (line, row), number in zip(body, periods.in_sequence(shipped, earliest), strict=True):
        returns = {}
        for position, when in chart.returns.items():
            if not cells.is_missing(cell_at(row, position)):
                age, n = when - number * (not chart.is_by_age), count(line, row, position)
                if age < 0 < n:
                    raise refusal(line, row, position, "counts returns before the shipment.")
                returns[age] = n
        own = tuple(cell_at(row, p) for p in labels)
        shipments.append(_Shipment(line, number, count(line, row, quantity), returns, own))
    return shipments


def _says_cumulative(sheet: Sheet, chart: _Chart) -> bool:
    """By a title or a header, or by a column of totals that repeats each row's last cell."""
    header = sheet.rows[chart.index]
    texts = [cell for row in sheet.rows[: chart.index] for cell in row]
    if any(
        words.says_cumulative(str(cell)) for cell in (*texts, *(header[p] for p in chart.returns))
    ):
        return True
    body = list(filter(_is_shipment, sheet.rows[chart.index + 1 : HEAD_ROWS]))
    counts = [
        [n for p in chart.returns if (n := cells.any_reading(cell_at(row, p)))] for row in body
    ]
    return any(len(row) > 1 for row in counts) and any(
        [cells.any_reading(cell_at(row, p)) or 0 for row in body]
        == [(0, *row)[-1] for row in counts]
        for p, title in enumerate(header)
        if _TOTAL.match(plain(title))
    )


def _steps(shipments: list[_Shipment]) -> list[int]:
    return [b - a for one in shipments for a, b in pairwise(one.returns.values()) if a]


def _take_steps(shipments: list[_Shipment]) -> None:
    if min(_steps(shipments), default=0) < 0:
        raise InputError(
            "the returns decrease along a row, so they cannot be cumulative. Correct them, or add "
            f"{names.flag('new_failures', 'returns')} if each cell counts the returns of one "
            "period."
        )
    for one in shipments:
        totals = [0, *one.returns.values()]
        one.returns = dict(zip(one.returns, (b - a for a, b in pairwise(totals)), strict=True))


def _about_running_totals(shipments: list[_Shipment]) -> list[str]:
    steps = _steps(shipments)
    if len(steps) < _RISES_OF_A_RUNNING_TOTAL or min(steps) < 0:
        return []
    return [
        "Each cell was read as the returns of one period. But the numbers never decrease along a "
        "row, so they may be running totals. If they are for one period, add "
        f"{names.flag('new_failures', 'returns')}. If they are running totals, add "
        f"{names.flag('failed_by', 'returns')}."
    ]


def _about_gaps(chart: _Chart, shipments: list[_Shipment]) -> list[str]:
    first = 0 if chart.is_by_age else min(one.period for one in shipments)
    expected = range(first + chart.step, max(chart.returns.values()) - chart.step + 1, chart.step)
    missing = len(expected) + 1 - sum(when > first for when in chart.returns.values())
    if missing > 0:
        return [
            f"The chart has no column for {plural(missing, 'period')} in which units were in "
            "service, and was read as having no returns then. If so, add columns of zeros; if "
            "not, add the returns, or delete the shipments that they belong to."
        ]
    ages = [[age for age, n in one.returns.items() if n] for one in shipments]
    is_full = all(len(one.returns) == len(chart.returns) for one in shipments)
    last = max(chart.returns.values())
    if chart.is_by_age and is_full and len(ages) > 1 and max(ages[-1], default=0) < last:
        return [
            "Every shipment was read as having reached the last age in the chart. Empty the cells "
            "of the ages that a shipment has not reached, if there are any."
        ]
    return []


def _lives(
    sheet: Sheet, chart: _Chart, shipments: list[_Shipment]
) -> dict[tuple[Cell, ...], Counter[int]]:
    """For each start, end and labels, the units from each line of the chart."""
    # A column with nothing in it is a period to come.
    last = max((one.period + age for one in shipments for age in one.returns), default=0)
    lives: dict[tuple[Cell, ...], Counter[int]] = {}
    too_new, counts_first_period = 0, any(one.returns.get(0) for one in shipments)
    for one in shipments:
        reached: float = max(one.returns, default=0) if chart.is_by_age else last - one.period
        if (survivors := one.units - sum(one.returns.values())) < 0:
            raise InputError(f"{sheet.place} {one.line}: more units were returned than shipped.")
        if reached == 0 and counts_first_period:
            reached = chart.step / 2  # shipped in the course of the last period
        if reached <= 0:
            too_new += one.units
            continue
        ends = {age: min(age or chart.step, reached) for age, n in one.returns.items() if n}
        failed = [(max(age - chart.step, 0), end, one.returns[age]) for age, end in ends.items()]
        for start, end, count in (*failed, (reached, "", survivors)):
            key: tuple[Any, ...] = (start, end, *one.labels)
            lives.setdefault(key, Counter())[one.line] += count
    sheet.notes.append("each return was taken as a failure")
    if counts_first_period:
        sheet.notes.append(
            "a return in the period of shipment counts as one in the first period of service"
        )
    if too_new:
        sheet.notes.append(
            f"{plural(too_new, 'unit')} with no time in service yet are left out of the data and "
            "of any forecast"
        )
    return lives
