"""Tables in which one sample is read again and again, as at 168, 500 and 1,000 hours."""

import re
from typing import NamedTuple

import numpy as np

from zfb.data import rows
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, names, words
from zfb.io.columns import Columns, holds_dates
from zfb.io.sheet import Cell
from zfb.values import Array

_STANDARD_SAMPLES = (22, 32, 38, 45, 77, 116, 231)  # those of the usual qualification plans
_STANDARD_READ_POINTS = (96, 168, 504, 1008)
_LARGE_SAMPLE = 20
_MANY_ROWS = 5000
_SIGNS_TO_WARN, _SIGNS_TO_READ = 2, 3
_LOST_SHARE = 0.04  # of a sample, which may go missing between two readings
# A column with one of these words changes from reading to reading. Any other tells samples apart.
OF_A_READING = re.compile(
    rf"\b({names.ANY_TIME_UNIT}|time|date(?! code)|read\w*|step|interval|point|phase|"
    r"inspect\w*|operator|"
    r"notes?|comments?|remarks?|total|cum\w*|rate|fit|mt[bt]f|yield|pass\w*|good|fail\w*|rej\w*|"
    r"result|status|mode|cause|drift|shift|mean|max|min|row|index|i|column 1)\b|%|^(no|number|)$"
)


class ReadPoints(NamedTuple):
    """For each row: its sample, the units that leave then, and those that failed since before."""

    sample: Array
    leaving: Array
    failures: Array


class _Readings:
    """The rows in the order of their samples, and within a sample in the order of time."""

    def __init__(self, columns: Columns, role: str, time: Array, failures: Array) -> None:
        key = _sample_keys(columns, time)
        self.order = np.lexsort((time, key))
        self.time, self.size = time[self.order], columns.counts(role)[self.order]
        self.failures = failures[self.order]
        # Each of these is about the step from one row to the next.
        self.has_same_key, self.fall = np.diff(key[self.order]) == 0, -np.diff(self.size)
        self.goes_on = self.has_same_key & (self.fall >= 0)
        failed = self.failures[:-1]
        self.before = np.r_[0, failed * self.goes_on]  # the failures in the sample's row before
        self.has_three = bool((self.goes_on[1:] & self.goes_on[:-1]).any())
        direction = np.sign(np.diff(self.order))[self.goes_on]
        self.are_in_order = abs(direction.sum()) == len(direction)

    def falls_by_at_most(self, lost_share: float) -> Array:
        """For each step, whether the sample loses only its failures and this share."""
        size, failed = self.size[:-1], self.failures[:-1]
        return self.goes_on & (self.fall <= failed + lost_share * size) & (failed < size)

    def falls_by(self, failures: Array) -> bool:
        fall = self.fall[self.goes_on]
        return bool(fall.any() and np.array_equal(fall, failures[:-1][self.goes_on]))

    def read_points(self, new_failures: Array) -> ReadPoints:
        sample = np.cumsum(np.r_[0, ~self.goes_on])
        # A size that does not fall by the failures is that of the sample at its start.
        withdrawn = np.maximum(self.fall - new_failures[:-1], 0) * self.goes_on
        leaving = new_failures + np.r_[withdrawn, 0]
        started = self.size[np.r_[True, ~self.goes_on]]
        survivors = started - rows.add_by(sample, leaving, len(started))
        leaving[np.r_[~self.goes_on, True]] += survivors
        back = np.argsort(self.order)
        rows.require(
            survivors[sample][back] >= 0,
            lambda _: "the failures of this sample add up to more than its size.",
        )
        return ReadPoints(sample[back], leaving[back], new_failures[back])


def find(columns: Columns, time: Array, time_title: str, is_mean_age: bool) -> ReadPoints | None:
    """The samples, if the same units are counted in several rows. If in doubt, this warns."""
    role = _size_role(columns)
    if role is None or len(time) < 2 or not np.all((time >= 0) & np.isfinite(time)):
        return None
    if len(time) > _MANY_ROWS and _is_plainly_a_list(columns, role, time):
        return None
    if is_mean_age and np.any(time % 24 * (time % 50)):
        return None  # a fleet's days in one quarter after another are no read points
    was_used = dict(columns.used)
    outcome = columns.first_of("failures", "failed_by")
    failures = columns.counts(outcome) if outcome else np.zeros(len(time), dtype=np.int64)
    readings = _Readings(columns, role, time, failures)
    if not readings.goes_on.any() or not _is_one_sample(columns, role, readings, time_title):
        columns.used = was_used
        return None
    found = readings.read_points(_new_failures(columns, role, readings))
    columns.used[columns.place(role)] = "sample"
    columns.used |= dict.fromkeys(columns.claiming("survivors"), "survivors")
    return found


def _is_plainly_a_list(columns: Columns, role: str, time: Array) -> bool:
    """Spares a long table the sorting, if its first times differ and its counts go up and down."""
    size = columns.loose_numbers(columns.place(role), columns.peek(role)[:_MANY_ROWS])
    rises, falls = np.mean(np.diff(size) > 0), np.mean(np.diff(size) < 0)
    is_irregular = min(rises, falls) > 0.02 and not columns.options.confirmed
    return bool(is_irregular and len(np.unique(time[:_MANY_ROWS])) > _MANY_ROWS / 2)


def _size_role(columns: Columns) -> str | None:
    are_suspended = any(
        "surviv" not in plain(columns.title_at(p)) for p in columns.claiming("survivors")
    )
    if are_suspended or "entry" in columns or columns.dialect or columns.options.inspected_once:
        return None
    if "at_risk" in columns:
        return "at_risk" if "at_risk" in columns.chosen and "units" not in columns else None
    return "units" if "units" in columns and "leaving" not in columns.options.confirmed else None


def _is_one_sample(columns: Columns, role: str, readings: _Readings, time_title: str) -> bool:
    steps = readings.has_same_key
    if role == "at_risk":  # units at risk fall by the failures at least, and a sample need not
        return bool(np.any(readings.goes_on & (readings.fall < readings.failures[:-1])))
    if "sample" in columns.options.confirmed:
        return True
    is_known = names.any_role_of(columns.title(role)) == role
    if is_known and role in columns.chosen and readings.falls_by(readings.failures):
        return False  # released versions advised this choice to confirm that such counts leave
    has_lots = "group" in columns or bool(columns.header.sheet.layout)
    has_lots |= any(words.of(columns.title_at(p)) & {"lot", "batch"} for p in columns.spare())
    if not (has_lots or readings.are_in_order):
        return False
    # Device hours are listed to be added up, so with no lot to say otherwise each row is a lot.
    is_summed = not has_lots and any(
        words.may_be_time(title) and words.sign_of_total(title) and title != time_title
        for title in map(str, columns.header.cells)
    )
    is_named = words.says_read_point(time_title) and not is_summed
    # Units that are drawn from storage over the years are mostly used up by their test.
    is_storage = not has_lots and names.stem(words.time_unit(time_title)) in ("month", "year")
    signs = 2 * is_named + has_lots - is_storage + _other_signs(columns, readings)
    is_steady = readings.falls_by_at_most(_LOST_SHARE * has_lots)[steps].all()
    as_sample, as_leaving = columns.flag("sample", role), columns.flag("leaving", role)
    if is_steady and signs >= _SIGNS_TO_READ and not is_summed:
        if has_lots or (is_named and readings.has_three):
            columns.notes.append(f"the same units are read at each time; if not, add {as_leaving}")
        else:
            columns.warnings.append(
                f"{columns.title(role)!r} was read as one sample that is counted again at each "
                f"time. Confirm it with {as_sample}, or if each row has different units, add "
                f"{as_leaving}."
            )
        return True
    is_likely = readings.goes_on[steps].mean() > 0.5
    if not has_lots:
        is_mostly_steady = readings.falls_by_at_most(0)[steps].mean() >= 0.5
        is_likely = readings.goes_on[steps].all() and (is_named or is_mostly_steady)
    if signs >= (_SIGNS_TO_WARN if is_steady else _SIGNS_TO_READ) + is_summed and is_likely:
        columns.warnings.append(
            f"{columns.title(role)!r} was read as different units in each row, but it looks like "
            "one sample that is counted again at each time. If the units are different, add "
            f"{as_leaving}. If they are one sample, add {as_sample}."
        )
    return False


def _other_signs(columns: Columns, readings: _Readings) -> int:
    """Equal counts alone say little, since many tests take a few units off at each time."""
    size = readings.size[:-1][readings.goes_on]
    title = columns.title("units")
    tells_new_from_old = "failed_by" in columns or (
        "failures" in columns and words.says_new(columns.title("failures"))
    )
    signs = [
        words.says_sample(title),
        np.isin(size, _STANDARD_SAMPLES).any(),
        np.isin(readings.time, _STANDARD_READ_POINTS).any(),
        readings.has_three and size.min() >= _LARGE_SAMPLE,
        tells_new_from_old and size.min() >= _LARGE_SAMPLE,
    ]
    return int(sum(signs)) + _SIGNS_TO_WARN * readings.falls_by(readings.failures)


def _new_failures(columns: Columns, role: str, readings: _Readings) -> Array:
    given, steps = readings.failures, readings.failures - readings.before
    if "failures" not in columns:
        back = np.argsort(readings.order)
        rows.require(steps[back] >= 0, lambda _: "the cumulative failures decrease. Correct them.")
        return steps
    title = columns.title("failures")
    if "failed_by" in columns:
        columns.cells("failed_by")
        return given
    is_said = "new_failures" in columns.options.confirmed or words.says_new(title)
    if is_said or steps.min() < 0 or not readings.before.any() or readings.falls_by(given):
        return given
    if readings.falls_by(steps):
        columns.notes.append(f"{title!r} is cumulative, because the sample shrinks as it grows")
        return steps
    raise InputError(
        f"{title!r} could count new failures or cumulative failures. If it counts those since the "
        f"previous reading, add {columns.flag('new_failures', 'failures')}. If it counts all "
        f"failures so far, add {columns.flag('failed_by', 'failures')}. If each row has different "
        f"units, add {columns.flag('leaving', role)}."
    )


def _sample_keys(columns: Columns, time: Array) -> Array:
    """A number for each row, the same where nothing tells the samples apart."""
    named = [*columns.claiming("group"), *columns.claiming("stress")]
    spare = [
        position
        for position in columns.spare()
        if not OF_A_READING.search(plain(columns.title_at(position)))
        and columns.at(position)[0] != ""
        and not holds_dates(columns.at(position))
    ]
    key = cells.row_keys([_filled_down(columns.at(p)) for p in (*named, *spare)], len(time))
    # Two rows of one time are two samples.
    order = np.lexsort((time, key))
    is_new = np.r_[True, (np.diff(key[order]) != 0) | (np.diff(time[order]) != 0)]
    index, repeat = np.arange(len(time)), np.empty_like(key)
    repeat[order] = index - np.maximum.accumulate(index * is_new)
    return key * len(time) + repeat


def _filled_down(column: list[Cell]) -> list[Cell]:
    """A report often names a lot in its first row only."""
    if "" not in column:
        return column
    filled = column[:1]
    for cell in column[1:]:
        filled.append(filled[-1] if cell == "" else cell)
    return filled
