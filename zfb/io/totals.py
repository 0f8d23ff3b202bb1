"""Tell a total over the units of a row, such as device hours, from the age of each unit."""

from itertools import compress
from typing import Literal

import numpy as np

from zfb.errors import InputError
from zfb.io import cells, names, unused, words
from zfb.io.columns import Columns
from zfb.io.sheet import cell_at
from zfb.values import MAX_COUNT, Array

_ROWS = 1000  # enough to tell what a column is
_OF_A_LIST = {"count", "weight", "freq", "frequency"}  # beside these, `failed` is a flag
_ROUNDING = 0.005
# No unit is this old. It is a century, or two where ages are so long that they are kept in years.
_TOO_OLD = {"h": 876_600, "day": 36_525, "week": 5218, "month": 1200, "year": 200}
_LONGEST_STANDARD_TEST, _SHORTEST_MEAN_AGE = 2000, 50  # in hours or cycles
_UNLIKELY_DIVISOR = 70  # a whole number is a multiple of this by chance once in 70 times


def resolve(columns: Columns, kind: str | None) -> None:
    """Give a total the role `exposure`, and leave the role `time` only to an age."""
    if "time" not in columns.chosen:
        _drop_calendar_years(columns)
        if "exposure" in columns.chosen and "exposure" in columns and "units" in columns:
            columns.drop("time")
    if "exposure" in columns or "installed" in columns.chosen:
        return
    table = _Table(columns)
    totals = [position for position in table.times if table.is_total(position)]
    claimed = columns.claiming("time")
    if "time" in columns.chosen:
        if claimed and kind in (None, "life") and "age" not in columns.options.confirmed:
            _question_choice(table, claimed[0], claimed[0] in totals)
    elif totals and (kind == "exposure" or set(claimed) <= set(totals) or table.units is None):
        _use_total(table, totals, kind)
    elif set(totals) & set(claimed):
        _use_age(table, totals, [position for position in claimed if position not in totals])
    elif len(claimed) == 1 and kind in (None, "life") and claimed[0] in table.times:
        _question(table, claimed[0])


def _drop_calendar_years(columns: Columns) -> None:
    claiming = columns.claiming("time")
    if years := [position for position in claiming if _holds_years(columns, position)]:
        columns.drop("time")
        if others := [position for position in claiming if position not in years]:
            columns.assign("time", others)


def _holds_years(columns: Columns, position: int) -> bool:
    if names.stem(words.time_unit(columns.title_at(position))) != "year":
        return False
    values = columns.loose_numbers(position)
    return bool(np.all((values > 1900) & (values < 2200)))


class _Table:
    """The first rows of the columns that may hold times, and of the counts beside them."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        is_flag = "failed" in columns and bool(words.of(columns.first_title("units")) & _OF_A_LIST)
        is_list = is_flag or columns.first_of("status", "censored")
        self.has_counted_failures = not is_list or bool(columns.first_of("failures", "failed_by"))
        self.rows = columns.body[:_ROWS]
        if (units := self._of_role("units", "at_risk")) is not None:
            self.rows = list(compress(self.rows, (units > 0) & (units <= MAX_COUNT)))
        self.units = self._of_role("units", "at_risk")
        self.failures = self._of_role("failures")
        self.spare = [p for p in columns.spare() if not _holds_years(columns, p)]
        titled = (p for p in self.spare if words.may_be_time(columns.title_at(p)))
        found = {p: self.numbers(p) for p in sorted([*titled, *columns.claiming("time")])}
        self.times = {
            p: values for p, values in found.items() if 0 < np.nanmax(np.r_[0, values]) < np.inf
        }

    def numbers(self, position: int) -> Array:
        head = [cell_at(row, position) for row in self.rows]
        values = self.columns.loose_numbers(position, head)
        if not np.isnan(values).all():
            return values
        # 77,000 alone could be two numbers, and the larger may be a total.
        return np.fmax(cells.readings(head, "."), cells.readings(head, ","))

    def _of_role(self, *roles: str) -> Array | None:
        role = self.columns.first_of(*roles)
        return self.numbers(self.columns.position[role]) if role else None

    @property
    def has_several(self) -> bool:
        return self.units is not None and bool(np.any(self.units > 1))

    def is_product(self, total: Array, age: Array) -> bool:
        """Whether the total is units times age, less any time that the failures did not run."""
        if self.units is None or not self.has_several:
            return False
        lost = 0 if self.failures is None else np.minimum(self.failures, self.units / 4)
        least, most = (self.units - lost) * age, self.units * age
        return bool(np.all((total >= least * (1 - _ROUNDING)) & (total <= most * (1 + _ROUNDING))))

    def sign(self, position: int) -> str | None:
        """Years of time beside a count such as "Population" suggest a total as a header can."""
        columns, found = self.columns, self.columns.header.roles.by_words
        is_fleet = "units" in found and not words.says_sample(columns.first_title("units"))
        is_long = is_fleet and self.has_several and self._is_older_than(position, 0.05)
        return words.sign_of_total(columns.title_at(position)) or ("total" if is_long else None)

    def is_total(self, position: int) -> bool:
        time, sign = self.times[position], self.sign(position)
        if self.units is None:
            return sign == "units" and "failures" in self.columns and self.has_counted_failures
        if not self.has_several:
            return False
        if any(self.is_product(time, age) for p, age in self.times.items() if p != position):
            return True
        if sign == "units" and self.has_counted_failures:
            return True
        is_too_old = sign == "total" and self._is_older_than(position, 0.2)
        return bool(sign) and (
            is_too_old or self.looks_multiplied(position) or self._grows_with_units(time)
        )

    def _is_older_than(self, position: int, share: float) -> bool:
        limit = share * _TOO_OLD.get(self._unit(position), np.inf)
        return self.has_counted_failures and bool(np.nanmax(self.times[position]) > limit)

    def looks_multiplied(self, position: int) -> bool:
        """Whether the times are too long for one unit, or are round multiples of odd counts."""
        assert self.units is not None
        if self._is_older_than(position, 1):
            return True
        each = self.times[position] / self.units
        if not np.all((each >= 24) & ((each % 24 == 0) | (each % 50 == 0))):
            return False
        # Round times are often multiples of 2, 3 and 5 anyway.
        odd = np.unique(self.units).astype(np.int64)
        odd //= np.gcd(odd, 30**8)
        return bool(np.log(np.maximum(odd, 1)).sum() >= np.log(_UNLIKELY_DIVISOR))

    def _grows_with_units(self, time: Array) -> bool:
        assert self.units is not None
        if len(time) < 3 or self.units.max() < 3 * self.units.min() or not np.all(time > 0):
            return False
        return bool(3 * np.log(time / self.units).std() < np.log(time).std())

    def could_be_total(self, position: int) -> bool:
        """Whether sharing the times among the units would leave each a likely age."""
        assert self.units is not None
        time = self.times[position]
        each, is_single = time / self.units, self.units == 1
        if not self.has_counted_failures and is_single.any():
            return bool(each[self.units.argmax()] >= time[is_single].max() / 2)
        is_short = time.max() <= _LONGEST_STANDARD_TEST and each.min() < _SHORTEST_MEAN_AGE
        return not is_short or self._unit(position) in ("day", "week", "month", "year")

    def _unit(self, position: int) -> str:
        return names.stem(words.time_unit(self.columns.title_at(position)))

    def factor_of(self, position: int) -> int | None:
        """A column with an unknown header that gives this time when multiplied by the units."""
        for other in self.spare if len(np.unique(self.times[position])) > 1 else ():
            title = self.columns.title_at(other)
            is_unknown = other not in self.times and not unused.is_label(title)
            if is_unknown and self.is_product(self.times[position], self.numbers(other)):
                return other
        return None


def _use_total(table: _Table, totals: list[int], kind: str | None) -> None:
    columns = table.columns
    others = [position for position in table.times if position not in totals]
    ages = [
        position
        for position in others
        if any(table.is_product(table.times[total], table.times[position]) for total in totals)
    ]
    if kind != "exposure" and table.units is not None:
        if ages:
            return _use_age(table, totals, ages)
        if others:
            raise InputError(
                f"{columns.title_at(totals[0])!r} is a total over the units of each row, but it "
                f"does not equal the number of units times {columns.title_at(others[0])!r}. If "
                f"that column is each unit's age, add {columns.flag('age', others[0])}. To use "
                f"the total instead, add {columns.flag('exposure', totals[0])}."
            )
    columns.drop("time")
    columns.assign("exposure", totals)
    columns.notes.append(f"{columns.title('exposure')!r} is the total time of each row's units")


def _use_age(table: _Table, totals: list[int], ages: list[int]) -> None:
    table.columns.assign("time", ages)
    table.columns.used |= dict.fromkeys(totals, "total time")


def _question(table: _Table, position: int) -> None:
    """Nothing proves that this time is a total, but something may suggest it."""
    columns = table.columns
    if not table.has_several:
        return
    if (factor := table.factor_of(position)) is not None:
        raise InputError(
            f"{columns.title_at(position)!r} is the number of units times "
            f"{columns.title_at(factor)!r}, like a total. Say which column is each unit's age, "
            f"with {columns.flag('age', factor)} or {columns.flag('age', position)}."
        )
    sign, could_be = table.sign(position), table.could_be_total(position)
    if sign == "total" and could_be and table.has_counted_failures:
        _warn(columns, position, "total")
        columns.drop("time")
        columns.assign("exposure", [position])
    elif table.looks_multiplied(position) or (could_be and _is_suggested(table, position)):
        _warn(columns, position, "age")


def _is_suggested(table: _Table, position: int) -> bool:
    sign = words.sign_of_total(table.columns.title_at(position))
    if sign != "cumulative":
        return bool(sign)
    # A cumulative time is most often the age at a read point.
    return table.has_counted_failures and table.times[position].max() > 5 * _LONGEST_STANDARD_TEST


def _question_choice(table: _Table, position: int, is_total: bool) -> None:
    """Naming a column as the time does not say that it is no total."""
    if position in table.times and table.has_several:
        is_product = table.factor_of(position) is not None
        if is_total or is_product or table.looks_multiplied(position):
            _warn(table.columns, position, "age")


def _warn(columns: Columns, position: int, reading: Literal["age", "total"]) -> None:
    readings = {
        "age": ("the age of each unit", columns.flag("age", position)),
        "total": ("the total time of each row's units", columns.flag("exposure", position)),
    }
    (taken, confirm), (other, change) = readings.pop(reading), readings.popitem()[1]
    columns.warnings.append(
        f"{columns.title_at(position)!r} was read as {taken}, but may be {other}. If it was read "
        f"correctly, add {confirm}. If not, add {change}."
    )


def exposure(columns: Columns) -> Array:
    """Each row's total time, from a column of totals or from the units and their age."""
    if "exposure" in columns or "time" not in columns:
        return columns.numbers("exposure")
    position, table = columns.place("time"), _Table(columns)
    is_age = "age" in columns.options.confirmed or words.says_read_point(columns.title("time"))
    if is_age and "units" in columns:
        return columns.numbers("time") * columns.counts("units")
    is_open = "units" in columns and table.has_several and position in table.times
    if is_open and (
        words.says_sample(columns.title("units")) or not table.could_be_total(position)
    ):
        _warn(columns, position, "total")
    columns.recast("time", "exposure")
    return columns.numbers("exposure")
