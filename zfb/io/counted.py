"""Test tables: at each time, the units that leave and how many of them had failed."""

import re

import numpy as np

from zfb.advice import option
from zfb.data import rows
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, guards, names, read_points, statuses, unused
from zfb.io import series as hidden_series
from zfb.io.columns import Columns
from zfb.io.listed import ReadLives, time_before
from zfb.io.names import flag
from zfb.values import Array

LAYOUT = "test table"


def table(columns: Columns) -> ReadLives:
    time = columns.ages()
    is_start = (time == 0) & (time.max() > 0)
    rows.positive("time", np.where(is_start, 1, time))
    if read := read_points.find(columns, time, columns.title("time"), columns.is_time_total):
        series = tally = read.sample
        units, failures = read.leaving, read.failures
    else:
        series, whole = unused.series(columns), np.zeros(len(time), dtype=int)
        tally = series if _is_kept_by_series(columns, time, series) else whole
        counted = _failures(columns, time, tally)
        units = _units(columns, time, tally, counted)
        failures = 0 * units if counted is None else counted
    if not columns.first_of("failures", "failed_by"):
        _allow_no_failures(columns, columns.counts("units") if read else units)
    rows.at_most_units(failures, units)
    rows.require(~is_start | (failures == 0), lambda _: "time must be positive for a failure.")
    _check_status(columns, failures)

    if not read and _is_inspected_once(columns, failures):
        start = own_start = 0 * time
    elif columns.is_time_total or (columns.dialect and columns.dialect.has_exact_times):
        start = own_start = time
    else:
        start, own_start = time_before(time, tally), time_before(time, series)
    if "start" in columns and "start" not in columns.rivals:
        _heed_starts(columns, start, own_start)
    failed = np.flatnonzero(failures)
    if not read:
        is_implied = start is not own_start and "start" not in columns.used.values()
        finer = _with_hidden_series(
            columns, time, series, tally, failed if is_implied else failed[:0]
        )
        own_start = own_start if finer is None else time_before(time, finer)
    return ReadLives(
        LAYOUT,
        columns.time_unit("time", "entry"),
        np.r_[time, start[failed]],
        np.r_[np.full(len(time), np.inf), time[failed]],
        np.r_[units - failures, failures[failed]],
        np.r_[np.arange(len(time)), failed],
        own_start=np.r_[time, own_start[failed]],
    )


def _with_hidden_series(
    columns: Columns, time: Array, series: Array, tally: Array, failed: Array
) -> Array | None:
    """The series, if a column of an unusual header clearly splits them. If in doubt, this warns.

    `failed` are the rows whose failures lie since the inspection before.
    """

    def changes_counts(finer: Array) -> bool:
        is_running = "at_risk" in columns or "failed_by" in columns
        return is_running and finer.max() > tally.max() and _is_kept_by_series(columns, time, finer)

    def matters(finer: Array) -> bool:
        is_moved = time_before(time, finer) != time_before(time, series)
        return finer.max() > series.max() and (is_moved[failed].any() or changes_counts(finer))

    if not (found := hidden_series.hidden(columns, time, series, matters)):
        return None
    finer = hidden_series.split(columns, series, found)
    if changes_counts(finer) or not hidden_series.are_the_only_labels(columns, found):
        hidden_series.question(columns, found)
        return None
    columns.series = found
    return finer


def _heed_starts(columns: Columns, start: Array, own_start: Array) -> None:
    """A column of starts is used if it was chosen, or says what a test table means anyway."""
    stated = columns.loose_numbers(columns.place("start"))
    if "start" in columns.chosen or any(np.array_equal(stated, x) for x in (start, own_start)):
        start[:] = own_start[:] = columns.numbers("start")


def _is_kept_by_series(columns: Columns, time: Array, series: Array) -> bool:
    """Whether a running total is kept for each group or stress, and not for the whole table."""
    if not series.any():
        return False
    order = np.argsort(time, kind="stable")
    is_shared = (np.diff(time[order]) == 0) & (np.diff(series[order]) != 0)
    if "at_risk" in columns:
        at_risk = columns.counts("at_risk")
        if "units" in columns:
            return not _at_risk_gap(time, 0 * series, columns.counts("units"), at_risk)[0].all()
        return bool(is_shared.any() or (np.diff(at_risk[order]) > 0).any())
    if "failed_by" in columns and "failures" not in columns:
        return bool(is_shared.any() or (np.diff(columns.counts("failed_by")[order]) < 0).any())
    return False


def _failures(columns: Columns, time: Array, series: Array) -> Array | None:
    if "failed_by" not in columns:
        return columns.counts("failures") if "failures" in columns else None
    is_spare = "failures" in columns
    stated = (
        columns.loose_numbers(columns.place("failed_by"))
        if is_spare
        else columns.counts("failed_by")
    )
    order, steps = np.lexsort((time, series)), np.empty(len(time))
    total = stated[order]
    steps[order] = total - np.r_[0, total[:-1] * (np.diff(series[order]) == 0)]
    if not is_spare:
        return rows.counts("failures", steps)
    failures = columns.counts("failures")
    if np.array_equal(steps, failures):
        columns.cells("failed_by")
    return failures


def _units(columns: Columns, time: Array, series: Array, failures: Array | None) -> Array:
    if "units" in columns:
        units = columns.counts("units")
        guards.refuse_unlabelled_totals(time, units)
        if "at_risk" in columns:
            _require_at_risk(time, series, units, columns.counts("at_risk"))
    elif "at_risk" in columns:
        units = _units_from_at_risk(time, series, columns.counts("at_risk"))
    elif failures is not None:
        return failures + _leaving_survivors(columns, time)
    if "survivors" in columns and failures is not None:
        _check_survivors(columns, units - failures, time)
    return units


def _leaving_survivors(columns: Columns, time: Array) -> Array:
    survivors, title = columns.counts("survivors"), columns.title("survivors")
    only_fall = len(time) > 1 and np.all(np.diff(survivors[np.argsort(time)]) <= 0)
    if only_fall and re.search("surviv|pass", plain(title)) and "survivors" not in columns.chosen:
        raise InputError(
            f"{title!r} could count the units that leave the test, or those still on it. If they "
            f"leave, add {columns.flag('survivors', 'survivors')}. If they are still on test, add "
            "each row's failures to that column and rename it at_risk."
        )
    return survivors


def _check_survivors(columns: Columns, implied: Array, time: Array) -> None:
    """In a life table the count is those at risk, so it would be misread as those leaving."""
    if "at_risk" in columns:
        stated = columns.loose_numbers(columns.place("survivors"))
        if np.all((stated == implied) | (time == time.max())):
            columns.cells("survivors")
        return
    rows.require(
        columns.numbers("survivors") == implied,
        lambda _: (
            f"{columns.title('units')!r} is not the failures plus the censored units. If it "
            f"counts the units on test, add {columns.flag('at_risk', 'units')}."
        ),
    )


def _at_risk_gap(time: Array, series: Array, units: Array, at_risk: Array) -> tuple[Array, Array]:
    """For each row, whether the largest at_risk at its time is right, and what would be."""
    keys, index = np.unique(np.c_[series, time], axis=0, return_inverse=True)
    later = np.r_[np.cumsum(rows.add_by(index, units, len(keys))[::-1])[::-1], 0]
    implied = later[:-1] - later[np.searchsorted(keys[:, 0], keys[:, 0], "right")]
    stated = np.zeros_like(implied)
    np.maximum.at(stated, index, at_risk)
    return (stated == implied)[index], implied[index]


def _require_at_risk(time: Array, series: Array, units: Array, at_risk: Array) -> None:
    agrees, implied = _at_risk_gap(time, series, units, at_risk)
    rows.require(
        agrees,
        lambda i: (
            f"at_risk is {at_risk[i]}, but the units from time {time[i]:g} on add up to "
            f"{implied[i]}. Correct one, or leave one out with {flag('at_risk')}."
        ),
    )


def _units_from_at_risk(time: Array, series: Array, at_risk: Array) -> Array:
    order = np.lexsort((-at_risk, time, series))
    goes_on = np.diff(series[order]) == 0
    before, after = at_risk.copy(), np.zeros_like(at_risk)
    before[order[1:][goes_on]] = at_risk[order[:-1][goes_on]]
    after[order[:-1][goes_on]] = at_risk[order[1:][goes_on]]
    rows.require(
        at_risk <= before,
        lambda i: (
            f"at_risk rises from {before[i]} to {at_risk[i]} at time {time[i]:g}, but it can only "
            "decrease. If these units leave the test at that time, rename the column to units. If "
            "some entered late, list the units with a column entry."
        ),
    )
    return at_risk - after


def _allow_no_failures(columns: Columns, units: Array) -> None:
    columns.notes.append("no failures column, so none failed")
    if columns.is_left_out("failures"):
        return
    guards.refuse_hidden_failures(columns, units)
    title = columns.title("time")
    if columns.are_failure_times():
        raise InputError(
            f"{title!r} holds times of failure, but nothing says how many failed at each. "
            "Add a failures column."
        )
    if not names.says_survived(title):
        all_failed = (
            f", or if all failed at those times, add {columns.flag('failure_time', 'time')}"
        ) * ("at_risk" not in columns and not columns.is_time_total)
        columns.warnings.append(
            "Nothing in the data says whether the units failed, so all were read as survivors. "
            f"Confirm it with {flag('failures')}{all_failed}."
        )


def _check_status(columns: Columns, failures: Array) -> None:
    """A status beside the counts must not say more than they do."""
    for role in (role for role in names.STATUSES if role in columns):
        is_flag = role == "failed"
        said = cells.mapped(
            columns.cells(role),
            lambda cell, is_flag=is_flag: statuses.WORDS.get(  # type: ignore[misc]
                plain(cell), statuses.FAILED if is_flag and cells.as_flag(cell) else -1
            ),
        )
        title, remedy = columns.title(role), f"leave it out with {flag(role)}"
        is_more = (said == statuses.EXACT) | (said == statuses.FOUND_FAILED)
        if (clash := is_more | ((said >= statuses.FAILED) & (failures == 0))).any():
            raise rows.RowError(
                int(clash.argmax()),
                f"{title!r} gives a status that the count of failures does not show. If the "
                f"status applies to all units of a row, add {columns.flag(role, role)}. "
                f"Otherwise, {remedy}.",
            )
        if np.any((said < 0) & (not is_flag)) or np.any((said == 0) & (failures > 0)):
            columns.warnings.append(
                f"The failures were taken from their count, and {title!r} was not used. "
                f"If that is right, {remedy}."
            )


def _is_inspected_once(columns: Columns, failures: Array) -> bool:
    if "at_risk" in columns or "failed_by" in columns:
        return False
    if columns.options.inspected_once:
        columns.heeded.add("inspected_once")
        return True
    is_suggested = "units" in columns and re.search("inspected", plain(columns.title("units")))
    if is_suggested and failures.any() and "units" not in columns.chosen:
        raise InputError(
            f"{columns.title('units')!r} may count units that were each inspected only once. If "
            f"so, add {option('inspected_once', True)}. If all units were inspected at every "
            "time, and this column counts those that then left the test, add "
            f"{columns.flag('units', 'units')}."
        )
    return False
