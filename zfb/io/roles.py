"""Resolve the roles that a header alone leaves open, from the other headers and the cells."""

import re

import numpy as np

from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.io import cells, entry, names, statuses, totals, unused, words
from zfb.io.columns import Columns, holds_dates
from zfb.io.names import OUTCOMES, STATUSES, flag
from zfb.io.sheet import Unreadable

_LIVES = ("time", "start", "failure_time", "survivor_time", "installed")
_SIZES = ("units", "at_risk")
# Whether these fit depends on which of the others do, so they are tried last, in this order.
_LATER = {"failure_time": 1, "removed": 1, "units": 2, "group": 3}


def kind_of(columns: Columns, kind: str | None) -> str:
    """Life data or groups: what the model takes, or else what the columns suggest."""
    found = columns.header.roles
    _find_dates(columns)
    for role in sorted(found.by_second_name, key=lambda role: (_LATER.get(role, 0), role)):
        if role in columns and not _fits(columns, role, kind):
            columns.drop(role)
    totals.resolve(columns, kind)
    is_sized = columns.first_of(*_SIZES)
    is_counted = "failures" in columns or "failed" in columns
    is_grouped = "exposure" in columns or ("group" in columns and is_sized and is_counted)
    if kind == "units" or (kind != "life" and is_grouped and not _has_test_times(columns)):
        for role in found.by_second_name - {"units", "failures", "failed", "failed_by"}:
            if role != "group":
                columns.drop(role)
    if kind is not None:
        return kind
    if "time" in columns and "failures" in columns and not is_sized and _is_exposure(columns):
        return "exposure"
    if columns.first_of(*_LIVES) or not (is_sized or "exposure" in columns):
        return "life"
    if "exposure" in columns:
        return "life" if _needs_a_life_model(columns) else "exposure"
    return "units"


def _has_test_times(columns: Columns) -> bool:
    """Beside counts by group, a rare name for a time counts if it is a test's and it matters."""
    if "time" not in columns.header.roles.by_words or "time" not in columns:
        return False
    position = columns.position["time"]
    return words.says_read_point(columns.title_at(position)) or len(set(columns.at(position))) > 1


def _needs_a_life_model(columns: Columns) -> bool:
    """Device hours at a stress say nothing of use until a model of life brings them there."""
    is_device_hours = "exposure" not in columns.header.roles.positions and "units" in columns
    return is_device_hours and any(unused.is_stress(columns, p) for p in columns.spare())


def _find_dates(columns: Columns) -> None:
    """A header such as Shipped or Returned may stand over counts or over dates."""
    found = columns.header.roles
    for role, as_date in ("units", "installed"), ("failures", "failure_time"):
        is_open = role in found.by_words and role not in columns.rivals and as_date not in columns
        if is_open and not columns.first_of("time", "start") and holds_dates(columns.peek(role)):
            columns.recast(role, as_date)
            found.by_words.add(as_date)
    is_open = (
        "failure_time" in found.by_words & columns.position.keys() and "removed" not in columns
    )
    if is_open and "status" in columns and words.says_returned(columns.title("failure_time")):
        columns.recast("failure_time", "removed")  # the status says whether it had failed


def _fits(columns: Columns, role: str, kind: str | None) -> bool:
    """A rarer name gives a column its role only if its cells and its neighbours agree."""
    column, found = columns.at(columns.position[role]), columns.header.roles
    first_named = found.positions.keys() - found.by_second_name
    if Unreadable in map(type, column[:100]) and role in ("time", *OUTCOMES, "survivors"):
        return True  # to be refused where it is used
    if role in found.by_words and not _fits_by_words(columns, role, kind):
        return False
    if role in ("installed", "removed", "failure_time"):
        first = found.positions.get("start") or columns.claiming("installed")
        has_dates = first and ("start" not in first_named or holds_dates(columns.at(first[0])))
        is_table = "failures" in first_named and not found.positions.keys() & {"removed", "end"}
        return bool(has_dates or "installed" in columns.chosen) and not is_table
    if role == "failed":
        count = (
            plain(columns.title_at(columns.position["units"])) if "units" in columns else "count"
        )
        is_list = count.startswith(("count", "weight", "freq")) and "at_risk" not in columns
        are_flags = None not in map(cells.as_flag, set(column))
        is_list |= role in found.by_words
        return is_list and (are_flags or not ("start" in first_named or holds_dates(column)))
    if role in ("time", "units", "failures", "failed_by", "survivors"):
        is_spare = role == "time" and first_named >= {"start", "end"}
        return not is_spare and any(map(cells.is_number, column[:100]))
    return True


def _fits_by_words(columns: Columns, role: str, kind: str | None) -> bool:
    title, column = columns.first_title(role), columns.at(columns.position[role])
    if role == "installed":
        return bool(columns.first_of("failure_time", "removed", "end"))
    if role == "survivors":
        return not columns.first_of(*_SIZES) and None in map(cells.as_flag, set(column))
    if role == "status":
        known = (plain(c) in statuses.WORDS or cells.as_flag(c) is not None for c in column[:100])
        is_status = any(known) or bool(words.of(title) & {"status", "censoring"})
        return is_status and not columns.first_of("failures", "failed_by")
    if role in ("failures", "failed_by"):
        is_list = "status" in columns or names.says_failed(columns.first_title("time"))
        is_exposure = columns.first_of("exposure", "time") and not is_list
        return bool(columns.first_of(*_SIZES) or is_exposure)
    if role == "units":
        return kind == "units" or not columns.first_of(*_LIVES) or _counts_units(columns, kind)
    if role == "group":  # "Lots" may count them, and in life data a "Part" is most often one unit
        is_exposure = "failures" in columns and not columns.first_of(*_SIZES, *STATUSES)
        is_life = kind == "life" or (kind is None and columns.first_of(*_LIVES) and not is_exposure)
        if words.of(title) & words.PARTS and (is_life or len(set(column)) == 1):
            return False
        return not all(map(cells.is_number, column[:100]))
    return True


def _counts_units(columns: Columns, kind: str | None) -> bool:
    """Whether a count that is known only by its words gives the units that each time is for."""
    title = columns.first_title("units")
    if words.counts_trials(title):
        return False
    if not columns.first_of("failures", "failed_by"):
        return not columns.first_of(*STATUSES) or words.counts_rows_of_a_list(title)
    if kind is None and "group" in columns and "failures" not in columns.header.roles.by_words:
        # Hours and failures by plant are exposure, whatever else is counted beside them.
        return words.says_sample(title) or bool(words.sign_of_total(columns.first_title("time")))
    return True


def _is_exposure(columns: Columns) -> bool:
    if columns.are_failure_times() or "survivors" in columns:
        return False
    if "group" not in columns:
        if columns.first_of(*STATUSES):
            return False
        columns.warnings.append(
            f"{columns.title('time')!r} was read as each row's exposure. Confirm it with "
            f"{columns.flag('exposure', 'time')}, or if the units failed at those times, add "
            f"{columns.flag('failure_time', 'time')}. If it is the age of some units, name their "
            f"number with {flag('units', 'NAME')}."
        )
    return True


def resolve(columns: Columns) -> None:
    """Leave life data with one of: `time`; `start` and `end`; `installed`; lists of times."""
    if "mode" in columns.rivals:
        columns.drop("mode")  # each gets a warning that says how to choose it
    if "exposure" in columns and not columns.first_of(*_LIVES):
        _share_exposure(columns)
    _drop_empty(columns)
    entry.set_flags_aside(columns)
    _resolve_dates(columns)
    if "installed" not in columns:
        _resolve_lists(columns)
        _resolve_interval(columns)
    _resolve_counts(columns)


def _share_exposure(columns: Columns) -> None:
    if not columns.first_of(*_SIZES):
        raise InputError(
            f"{columns.title('exposure')!r} is a total time, and a life model needs the number of "
            f"units too. Name their column with {flag('units', 'NAME')}, or use the model "
            "pooled-rate."
        )
    columns.recast("exposure", "time")
    columns.is_time_total = True


def _drop_empty(columns: Columns) -> None:
    roles = [r for r in (*OUTCOMES, "entry", "mode", "truncation") if r in columns]
    empty = [r for r in roles if r not in columns.rivals and not _has_any(columns, r)]
    has_outcome = any(role in OUTCOMES for role in roles if role not in empty)
    for role in empty:
        if role not in OUTCOMES or (has_outcome and "time" in columns):
            columns.drop(role)


def _has_any(columns: Columns, role: str) -> bool:
    return any(cell != "" for cell in columns.peek(role))


def _has_gaps(columns: Columns, role: str) -> bool:
    return any(map(cells.is_missing, set(columns.peek(role))))


def _resolve_dates(columns: Columns) -> None:
    if "time" in columns and "installed" not in columns.chosen:
        for role in {"installed", "removed", "failure_time"} - columns.chosen.keys():
            columns.drop(role)
        return
    has_only_start = "start" in columns and "installed" not in columns
    if has_only_start and holds_dates(columns.peek("start")):
        columns.recast("start", "installed")
    if "installed" in columns:
        columns.drop("time")
        for role in ("end", "survivor_time"):
            if role in columns and "removed" not in columns:
                columns.recast(role, "removed")
        if "failed" in columns and holds_dates(columns.peek("failed")):
            columns.recast("failed", "failure_time")


def _resolve_lists(columns: Columns) -> None:
    """Times of failure in one column, and perhaps times of survival in the next."""
    if "time" in columns and "time" not in columns.chosen:
        _compare_times(columns)
    survivors = columns.first_of("censored", "survivors")
    if "failures" in columns and not columns.first_of(*_LIVES, *_SIZES):
        _require_times(columns, survivors)
        columns.recast("failures", "failure_time")
    if survivors and "survivor_time" not in columns:
        distinct = set(columns.peek(survivors))
        is_list = None in map(cells.as_flag, distinct) and any(map(cells.any_reading, distinct))
        is_list |= distinct == {""}
        if is_list and "time" in columns and _is_beside_a_list(columns, survivors):
            columns.recast("time", "failure_time")
        if is_list and "failure_time" in columns:
            columns.recast(survivors, "survivor_time")
    has_own_counts = "failures" in columns and not columns.first_of(*_SIZES)
    if "failure_time" in columns and "survivor_time" not in columns and not has_own_counts:
        columns.recast("failure_time", "time")


def _require_times(columns: Columns, survivors: str | None) -> None:
    lists = {"failure_time": "failures"}
    if survivors:
        is_ragged = _has_gaps(columns, "failures") or _has_gaps(columns, survivors)
        if is_ragged or plain(columns.title(survivors)) == "right censored":
            return
        lists["survivor_time"] = survivors
    remedy = (
        f"name the column of units or demands with {flag('units', 'NAME')}, or the column of the "
        f"total time with {flag('exposure', 'NAME')}"
    )
    is_count = re.search(r"\b(no|num|number|count|qty)\b", plain(columns.title("failures")))
    if is_count or 0 in map(cells.any_reading, set(columns.peek("failures"))):
        raise InputError(
            f"there are failures, but no number of units and no total time. To give one, {remedy}."
        )
    raise InputError(
        f"{columns.title('failures')!r} could hold counts or times. If it holds counts, {remedy}. "
        f"If it holds times, add {columns.flags(**lists)}."
    )


def _is_beside_a_list(columns: Columns, survivors: str) -> bool:
    is_ragged = _has_gaps(columns, "time") or _has_gaps(columns, survivors)
    return is_ragged and columns.are_failure_times() and not columns.first_of("failures", *_SIZES)


def _compare_times(columns: Columns) -> None:
    titles = {p: columns.title_at(p) for p in range(len(columns.header.cells))}
    times = [p for p, t in titles.items() if "time" in (names.role_of(t), names.role_of(t, True))]
    others = [p for p in times if re.search("time|exit", plain(titles[p]))]
    if others and "time" not in columns.rivals and plain(columns.title("time")) == "age":
        # Beside a time of follow-up, an age is a covariate or the age at entry.
        if plain(titles[others[0]]) == "futime":
            columns.position["time"] = others[0]
        else:
            columns.rivals["time"] = times
    if "time" not in columns.rivals and (lives := _more_like_lives(columns)):
        columns.rivals["time"] = sorted([columns.position["time"], *lives])
    failed = [p for p in times if names.says_failed(titles[p])]
    survived = [p for p in times if names.says_survived(titles[p])]
    if len(failed) == len(survived) == 1 and len(times) == 2:
        columns.drop("time")
        columns.position |= {"failure_time": failed[0], "survivor_time": survived[0]}
        if not (_has_gaps(columns, "failure_time") or _has_gaps(columns, "survivor_time")):
            raise InputError(
                "each row has a time of failure and a time of censoring. If they are two lists of "
                f"units, add {columns.flags(failure_time=failed[0], survivor_time=survived[0])}. "
                "If not, keep one time in each row."
            )


def _more_like_lives(columns: Columns) -> list[int]:
    """A bare "Duration" may be that of a repair, if another column holds the time in service."""
    title = columns.title("time")
    if words.says_in_use(title) or names.says_failed(title) or columns.is_time_total:
        return []
    is_vague = bool(words.of(title) & {"duration", "time"})
    return [
        position
        for position in columns.spare()
        if (words.is_time_in_use(other := columns.title_at(position)) or names.says_failed(other))
        and (is_vague or words.may_be_time(other))
        and plain(other) != "age"
        and (is_vague or names.stem(words.time_unit(other)) == names.stem(words.time_unit(title)))
        and words.sign_of_total(other) not in ("units", "total")
        and np.any(columns.loose_numbers(position) > columns.loose_numbers(columns.place("time")))
    ]


def _resolve_interval(columns: Columns) -> None:
    if "time" in columns and "end" in columns and "start" not in columns:
        is_its_end = (
            "end" in columns.chosen or plain(columns.title_at(columns.position["end"])) == "time2"
        )
        if is_its_end:
            columns.recast("time", "start")
    if "start" in columns and "time" not in columns and columns.first_of("failures", "at_risk"):
        if not columns.first_of(*_SIZES, "survivors", "censored"):
            raise InputError(
                "start,end rows take a count of units, and an empty end for survivors. If "
                f"{columns.title('failures')!r} is that count, add "
                f"{columns.flag('count', 'failures')}."
            )
        columns.recast("end", "time")


def _resolve_counts(columns: Columns) -> None:
    is_list = columns.first_of(*STATUSES) and not columns.first_of(*_SIZES)
    if is_list and "failures" in columns and plain(columns.title("failures")).endswith("events"):
        columns.recast("failures", "units")  # of either kind, as the status says
    is_resolved = "failures" in columns or "failed" in columns.chosen or columns.options.codes
    if "failed" in columns and not is_resolved and _counts_failures(columns):
        columns.recast("failed", "failures")
    has_both = "failures" in columns and "censored" in columns and "survivors" not in columns
    if has_both and all(map(cells.is_number, set(columns.peek("censored")))):
        columns.recast("censored", "survivors")


def _counts_failures(columns: Columns) -> bool:
    """`failed` beside a count is a number of failures in a table, but a code in a unit list."""
    distinct = set(columns.peek("failed")) - {""}
    values = set(map(cells.any_reading, distinct))
    if None in values or "time" not in columns:
        return False
    title, are_flags = columns.title("failed"), values <= {0, 1}
    is_event = not plain(title).startswith(("fail", "is fail"))
    if not columns.first_of(*_SIZES):
        is_beside_counts = "survivors" in columns or (
            "censored" in columns
            and None in map(cells.as_flag, {*columns.peek("censored"), *distinct})
        )
        return is_beside_counts and not is_event
    count_name = plain(columns.title("units")) if "units" in columns else ""
    is_table = "at_risk" in columns or bool(re.search("units|tested|sample|inspected", count_name))
    is_table |= "units" in columns.header.roles.by_words and words.counts_specimens(count_name)
    if are_flags and count_name and (count_name in ("count", "weights") or is_event):
        return False
    if are_flags and not is_table and 1 in values:
        raise InputError(
            f"a 1 in {title!r} could be one failure, or mean that the whole row failed. If it is "
            f"one failure, add {columns.flag('failures', 'failed')}. If the whole row failed, add "
            f"{columns.flag('failed', 'failed')}."
        )
    if are_flags:
        return is_table
    remedy = (
        f"{statuses.ask_for_codes(distinct)}. "
        f"If it counts failures, add {columns.flag('failures', 'failed')}."
    )
    if is_event and (not is_table or values == {1, 2}):
        raise InputError(f"{title!r} could hold codes or counts. {remedy}")
    if (is_event or values == {1, 2}) and "at_risk" not in columns:
        columns.warnings.append(f"{title!r} was read as a count of failures. {remedy}")
    return True
