"""Layouts in which each row is one kind of unit: by time, by interval, by date, or side by side."""

from dataclasses import dataclass

import numpy as np

from zfb.advice import option
from zfb.data import rows
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, guards, names, read_points, statuses, unused, words
from zfb.io import series as hidden_series
from zfb.io.columns import Columns, holds_dates, read, written
from zfb.io.names import flag
from zfb.io.statuses import EXACT, FAILED, FOUND_FAILED, INTERVAL, SURVIVED
from zfb.values import Array

ONE_LIFE_A_ROW = ("unit list", "dates", "inspections")


@dataclass
class ReadLives:
    """What a layout says, before sorting and merging."""

    layout: str
    unit: str
    start: Array
    end: Array
    count: Array
    row: Array  # of the table, for each of these
    entry: Array | None = None  # by row of the table, unless a column gives it as it is
    own_start: Array | None = None  # where a group's own inspections differ from the table's

    @property
    def last_seen(self) -> Array:
        return np.where(np.isinf(self.end), self.start, self.end)


def unit_list(columns: Columns, status: Array) -> ReadLives:
    unit = columns.time_unit("time", "entry")
    lives = _by_status(columns, "unit list", unit, columns.ages(), status)
    guards.question_flag(columns, lives.last_seen, status != SURVIVED, lives.count)
    if (status == SURVIVED).all() and _may_be_readings(columns):
        read = read_points.find(columns, lives.start, columns.title("time"), columns.is_time_total)
        lives.count = read.leaving if read else lives.count
    return lives


def _may_be_readings(columns: Columns) -> bool:
    """A sample that passed at 168 hours may go on, but units that were suspended do not."""
    role = columns.first_of(*names.STATUSES)
    if role is None or "units" not in columns:
        return False
    has_passed = role == "failed" or plain(columns.peek(role)[0]) in ("pass", "passed", "ok")
    return has_passed or words.says_sample(columns.title("units"))


def _by_status(columns: Columns, layout: str, unit: str, time: Array, status: Array) -> ReadLives:
    rows.positive("time", np.where((time == 0) & (status == SURVIVED), 1, time))
    if columns.options.inspected_once:
        columns.heeded.add("inspected_once")
        status = np.where(status == SURVIVED, SURVIVED, FOUND_FAILED)
    start = np.where(status == FOUND_FAILED, 0, time)
    if (status == INTERVAL).any():
        is_inspected = (status != FAILED) & (status != EXACT)
        inspections, series = time * is_inspected, unused.series(columns)
        before = time_before(inspections, series)

        def matters(finer: Array) -> bool:
            return bool((time_before(inspections, finer) != before)[status == INTERVAL].any())

        hidden_series.question(columns, hidden_series.hidden(columns, time, series, matters))
        start = np.where(status == INTERVAL, before, start)
        columns.notes.append("each interval starts at the previous inspection")
    return _one_a_row(columns, layout, unit, start, np.where(status == SURVIVED, np.inf, time))


def _one_a_row(columns: Columns, layout: str, unit: str, start: Array, end: Array) -> ReadLives:
    if "units" in columns:
        count = columns.counts("units")
        guards.refuse_row_numbers(columns, "units", count)
    else:
        guards.refuse_hidden_count(columns)
        count = np.ones(len(start), dtype=np.int64)
    return ReadLives(layout, unit, start, end, count, np.arange(len(start)))


def time_before(time: Array, series: Array) -> Array:
    """For each row, the last earlier time in its series, or 0."""
    order = np.lexsort((time, series))
    is_new_series = np.r_[True, np.diff(series[order]) != 0]
    is_new = is_new_series | np.r_[True, np.diff(time[order]) != 0]
    earlier = np.where(is_new_series, 0, np.roll(time[order], 1))
    before = np.empty_like(time)
    before[order] = earlier[is_new][np.cumsum(is_new) - 1]
    return before


def last_inspections(columns: Columns, status: Array) -> ReadLives:
    """Weibull++: a failure lies between the last inspection and the time, a survivor at it."""
    time, start = columns.numbers("time"), columns.numbers("start", missing=np.nan)
    rows.require(~(start > time), lambda i: f"time ({time[i]:g}) is before start ({start[i]:g}).")
    start = np.where(np.isnan(start), np.where(status == FOUND_FAILED, 0, time), start)
    return _intervals(columns, np.where(status == SURVIVED, time, start), time, status)


def intervals(columns: Columns) -> ReadLives:
    start, end = columns.numbers("start", missing=np.nan), columns.numbers("end", missing=np.inf)
    start[start == -np.inf] = np.nan
    rows.require(
        ~(np.isnan(start) & np.isinf(end)), lambda _: "there is no start and no end. Fill one in."
    )
    status = statuses.read(columns, has_failed=np.isfinite(end))
    if status is not None and _is_counting_process(columns, start, end, status):
        columns.recast("start", "entry")
        columns.recast("end", "time")
        columns.notes.append(f"{columns.title('entry')!r} is the age at entry, as in R")
        return unit_list(columns, status)
    return _intervals(columns, start, end, status)


def _is_counting_process(columns: Columns, start: Array, end: Array, status: Array) -> bool:
    """R's start and stop are when a unit was observed, and its event is at the stop."""
    is_r = plain(columns.title("end")).endswith("stop") and "end" not in columns.chosen
    are_spans = np.all(np.isfinite(end) & (start < end) & (status <= FAILED))
    return bool(is_r and are_spans and "entry" not in columns)


def _intervals(columns: Columns, start: Array, end: Array, status: Array | None) -> ReadLives:
    is_open, is_point = np.isinf(end), start == end
    if status is not None:
        has_one_time = is_open | is_point | np.isnan(start)
        time = np.where(is_open, start, end)
        fits_found, is_interval = has_one_time | (start == 0), ~is_open & ~is_point
        fits = np.choose(status, [has_one_time, ~is_open, has_one_time, fits_found, is_interval])
        rows.require(fits, lambda i: _disagreement(columns, status[i], is_open[i]))
        start = np.choose(status, [time, start, time, 0 * time, start])
        end = np.where(status == SURVIVED, np.inf, time)
    unit = columns.time_unit("start", "end", "time", "entry")
    return _one_a_row(columns, "inspections", unit, np.where(np.isnan(start), 0, start), end)


def _disagreement(columns: Columns, status: int, is_open: bool) -> str:
    if status == SURVIVED:
        return (
            "the status disagrees with the end: a survivor has its last time as start and an "
            "empty end. If the start is the age at which observation began, add "
            f"{columns.flags(entry='start', time='end')}. If it is the previous inspection, add "
            f"{columns.flags(start='start', time='end')}."
        )
    need = {
        EXACT: "an exact failure has one time",
        FOUND_FAILED: "a unit found failed has one time, or a start of 0",
        INTERVAL: "an interval has a start before its end",
    }
    problem = "only a survivor has an empty end" if is_open else need[status]
    return f"the status disagrees with the times: {problem}. Correct one."


def side_by_side(columns: Columns) -> ReadLives:
    """A list of failures, a list of survivors, or both, each perhaps with its counts."""
    lists = [role for role in ("failure_time", "survivor_time") if role in columns]
    count_roles = {"failure_time": "failures", "survivor_time": "survivors"}
    parts = []
    for role in lists:
        time = columns.numbers(role, missing=np.nan)
        is_listed = ~np.isnan(time)
        rows.positive("time", np.where(~is_listed | ((time == 0) & (role != lists[0])), 1, time))
        count = np.ones(len(time))
        if counted := columns.first_of(count_roles[role], "units"):
            count = columns.numbers(counted, missing=np.nan)
            is_stray = ~is_listed & (count > 0) & (counted != "units")
            rows.require(~is_stray, lambda _: "there is a count with no time beside it.")
            count = rows.counts("count", np.where(is_listed, count, 0))
        end = time if role == "failure_time" else np.full(len(time), np.inf)
        parts.append([x[is_listed] for x in (time, end, count, np.arange(len(time)))])
    start, end, count, row = map(np.concatenate, zip(*parts, strict=True))
    if "units" not in columns:
        guards.refuse_hidden_count(columns)
    elif len(np.unique(row)) < len(row) and "units" not in columns.chosen:
        raise InputError(
            f"{columns.title('units')!r} could count the failures or the survivors. Add "
            f"{columns.flag('failures', 'units')} or {columns.flag('survivors', 'units')}."
        )
    guards.refuse_hidden_status(columns)
    layout = "failures beside survivors" if len(lists) == 2 else "list of times"
    return ReadLives(layout, columns.time_unit(*lists, "entry"), start, end, count, row)


def dated(columns: Columns) -> ReadLives:
    """Ages in days, from installation to failure, removal or the day of `--as-of`."""
    ends = [role for role in ("failure_time", "removed") if role in columns]
    enters = ["entry"] if "entry" in columns and holds_dates(columns.peek("entry")) else []
    day, as_of = read(columns, ["installed", *ends, *enters])
    installed, none = day["installed"], np.full(len(columns.body), np.nan)
    rows.require(~np.isnan(installed), lambda _: cells.empty(columns.title("installed")))
    failed_on = day.get("failure_time", none)
    last = np.where(np.isnan(failed_on), day.get("removed", none), failed_on)
    status = _dated_status(columns, ~np.isnan(failed_on), ~np.isnan(last))
    latest = written(np.ceil(np.nanmax(np.r_[installed, last])))
    rows.require(
        ~np.isnan(last) | ~np.isnan(as_of),
        lambda _: (
            "this unit has no end date. Give the day on which the survivors were last known to "
            f"work, with {option('as_of', 'YYYY-MM-DD')}. The latest date here is {latest}."
        ),
    )
    rows.require(
        ~(np.floor(np.fmax(last, installed)) > as_of),
        lambda _: f"this row has a date after {option('as_of')}, which must be {latest} or later.",
    )
    age = np.round(np.where(np.isnan(last), np.maximum(as_of, installed), last) - installed, 8)
    rows.require(age >= 0, lambda _: "the end date is before the installation.")
    if (is_first_day := (age == 0) & (status != SURVIVED)).any():
        columns.notes.append("a failure on the day of installation lies between 0 and 1 days")
        age, status = np.where(is_first_day, 1, age), np.where(is_first_day, FOUND_FAILED, status)
    lives = _by_status(columns, "dates", "days", age, status)
    if "failure_time" in columns and words.says_returned(columns.title("failure_time")):
        columns.notes.append("each return was taken as a failure")
        if (status != SURVIVED).all() and len(status) > 1:
            columns.warnings.append(
                "Every unit here was returned. If other units are still in use, the estimated "
                "life will be far too short. Add those units, with an empty date of return."
            )
    if enters:
        rows.require(~np.isnan(day["entry"]), lambda _: cells.empty(columns.title("entry")))
        lives.entry = np.round(np.maximum(day["entry"] - installed, 0), 8)
    elif "entry" in columns and not names.time_unit(columns.title("entry")).startswith("d"):
        raise InputError(
            f"beside dates, {columns.title('entry')!r} must hold dates, or say (days) in its "
            f"header. If it is not about late entry, add {flag('entry')}."
        )
    return lives


def _dated_status(columns: Columns, has_failed: Array, has_ended: Array) -> Array:
    status = statuses.read(columns, has_failed if "failure_time" in columns else None)
    if status is None:
        guards.refuse_hidden_status(columns)
        is_said = "failure_time" in columns or "survivor_time" in columns.chosen
        if has_ended.any() and not is_said:
            raise InputError(
                "nothing says whether the units that were removed had failed. Add a status "
                f"column. Or, if all had failed, add {columns.flag('failure_time', 'removed')}. "
                f"If none had failed, add {columns.flag('survivor_time', 'removed')}."
            )
        return np.where(has_failed, FAILED, SURVIVED)
    rows.require(
        np.where(status == SURVIVED, ~has_failed, has_ended),
        lambda i: (
            "a survivor has a date of failure. Correct one."
            if status[i] == SURVIVED
            else "a unit that failed has no date for it. Fill it in."
        ),
    )
    return status
