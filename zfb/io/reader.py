"""The one reader behind every command and every model."""

import gc
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

from zfb.advice import option
from zfb.data.forms import AMBIGUOUS, Data, Source, from_own_frame, warnings_for
from zfb.data.rows import RowError
from zfb.errors import InputError, Notice, warn
from zfb.formats import plural, printable
from zfb.io import (
    guards,
    headers,
    layouts,
    names,
    nevada,
    reading_roles,
    readings,
    reshape,
    sources,
    statuses,
)
from zfb.io.columns import ORDERS, Columns, Options
from zfb.io.layouts import Reading
from zfb.io.sheet import Sheet, Unreadable
from zfb.values import as_choice

KINDS = {
    "life": "life-test data (time,units[,failures] or time,status[,count])",
    "units": "counts by group (group,units,failures)",
    "exposure": "exposure by group (group,exposure,failures)",
    "degradation": "degradation data (unit,time,value)",
}
# The sheets of a source, given a way to rate a delimiter. Each call reads them afresh.
_Sheets = Callable[[Callable[[Sheet], int]], Iterator[Sheet]]
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_AN_ARGUMENT = re.compile(
    r"\b(columns|codes|decimal|as_of|dates|sheet|encoding|inspected_once|first_failure)="
)
_NEEDS = {
    "codes": "no status column holds those codes. Name it with {status}.",
    "as_of": "these rows have no dates of installation to count from.",
    "dates": "these rows have no dates of installation to count from.",
    "inspected_once": "it is for time,units,failures and time,status.",
    "first_failure": "it is for a list of times with a column that names the unit. Name that "
    "column with {unit}.",
}


def read(
    source: Source,
    *,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    kind: str | None = None,
    codes: str | Mapping[object, str] | None = None,
    as_of: str | date | None = None,
    dates: str | None = None,
    inspected_once: bool = False,
    encoding: str | None = None,
    first_failure: bool = False,
) -> Data:
    """Read life data, counts by group, or degradation data.

    Parameters
    ----------
    source : path, "-", DataFrame or dict of columns
        A CSV, TSV or xlsx file; "-" is standard input.
    sheet : str, optional
        The sheet of a workbook. The default is the first sheet, or the only one with a table.
    columns : dict, optional
        Says what a column holds (its role), as in ``{"time": "Laufzeit"}``. The header "none"
        means that no column has that role.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the file leaves it ambiguous.
    kind : {"life", "units", "exposure", "degradation"}, optional
        The kind of data in the file. By default it is recognised from the columns.
    codes : dict or str, optional
        What each status code means, as in ``{1: "censored", 2: "failed"}``. The other
        meanings are "left", "interval" and "exact".
    as_of : str or datetime.date, optional
        The day on which units with no end date were last known to work.
    dates : {"day-first", "month-first"}, optional
        How to read 03/04/2024, where the file leaves it ambiguous.
    inspected_once : bool, default False
        Each unit was inspected only once, so a failure may have happened at any earlier time.
    encoding : str, optional
        The code page of a text file, such as "cp1251".
    first_failure : bool, default False
        The rows are histories of units that were repaired. Keep each unit's time to its first
        failure, or its last age if it never failed.

    Returns
    -------
    LifeData, GroupData or DegradationData

    Raises
    ------
    InputError
        If a cell is wrong, or could be read in two ways that give different answers.

    Warns
    -----
    ZfbWarning
        If a meaning was assumed, or the rows differ in a group, a failure mode or a stress.
    """
    options = resolve_options(columns, decimal, codes, as_of, dates, inspected_once, first_failure)
    data = interpret(source, kind, options, sheet, encoding).data
    if data is not source:
        warn(warnings_for(data))
    return data


def read_quietly(source: Source, *, kind: str | None = None) -> Data:
    """For callers that raise `warnings_for` the data themselves."""
    try:
        return interpret(source, kind, Options()).data
    except InputError as error:
        if not _AN_ARGUMENT.search(str(error)):
            raise
        raise InputError(
            f"{error} Give that argument to zfb.read, and use the data that it returns."
        ) from None


def resolve_options(
    columns: Mapping[str, str] | None,
    decimal: str | None,
    codes: str | Mapping[object, str] | None,
    as_of: str | date | None,
    dates: str | None,
    inspected_once: bool,
    first_failure: bool,
) -> Options:
    for name, value in {"inspected_once": inspected_once, "first_failure": first_failure}.items():
        if not isinstance(value, bool):
            raise InputError(f"{name} must be True or False, not {value!r}.")
    if decimal is not None:
        decimal = _DECIMAL_MARKS[as_choice("decimal mark", decimal, _DECIMAL_MARKS)]
    return Options(
        _chosen(columns or {}),
        decimal,
        {} if codes is None else statuses.parse_codes(codes),
        None if as_of is None else str(as_of),
        None if dates is None else as_choice("order of dates", dates, ORDERS),
        inspected_once,
        first_failure,
        frozenset(names.CONFIRMATIONS.keys() & (columns or {})),
    )


def _chosen(columns: Mapping[str, str]) -> dict[str, str]:
    """The header for each role. What a message advised adding overrules what it was added to."""
    roles, chosen = names.ALIASES | names.CONFIRMATIONS, dict[str, str]()
    for name in sorted(columns, key=names.CONFIRMATIONS.__contains__):
        title = str(columns[as_choice("column role", name, [*names.ROLES, *roles])]).strip()
        chosen[roles.get(name, name)] = title.lower() if title.lower() == names.NO_COLUMN else title
    if {"sample", "leaving"} <= columns.keys():
        raise InputError("The roles sample and leaving contradict each other. Give one.")
    for narrower, wider in names.NARROWER.items():
        if narrower in chosen and chosen[narrower] == chosen.get(wider) != names.NO_COLUMN:
            del chosen[wider]
    titles = [title.casefold() for title in chosen.values() if title != names.NO_COLUMN]
    for title in chosen.values():
        if titles.count(title.casefold()) > 1:
            raise InputError(f"The column {title!r} is given two roles.")
    return chosen


def interpret(
    source: Source,
    kind: str | None,
    options: Options,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Reading:
    if kind is not None:
        as_choice("kind", kind, KINDS)
    if isinstance(source, Data):
        if kind not in (None, source.kind):
            remedy = f" Use {reading_roles.use_the_model()}." * (source.kind == "degradation")
            raise InputError(
                f"This needs {KINDS[kind]}, but was given {KINDS[source.kind]}.{remedy}"
            )
        _require_heeded(options, set())
        return Reading(source)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    name = "table" if path is None else "standard input" if path == "-" else Path(path).name
    # Rows hold no cycles, and sweeping millions of them would make reading slower than linear.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        if path is None:
            is_plain = kind in (None, "life") and options == Options()
            if is_plain and (data := from_own_frame(source)):
                return Reading(data)
            return _any_table(lambda _: iter([sources.from_frame(source)]), options, kind, name)
        sheets = partial(sources.from_file, sources.content_of(path), sheet, encoding)
        return _any_table(sheets, options, kind, name)
    except InputError as error:
        raise InputError(printable(f"{name}: {error}")) from None
    finally:
        if was_collecting:
            gc.enable()


def _any_table(sheets: _Sheets, options: Options, kind: str | None, name: str) -> Reading:
    """Unless they are asked for, readings are looked for only in what cannot be read otherwise."""
    chosen = options.chosen

    def of_readings() -> headers.Header:
        split = sheets(partial(reading_roles.score, chosen=chosen))
        return _only_table(split, partial(reading_roles.find, chosen=chosen))

    has_values = chosen.get("value", names.NO_COLUMN) != names.NO_COLUMN
    if has_values and kind not in (None, "degradation"):
        raise InputError(f"the role value is for {reading_roles.use_the_model()}.")
    if has_values or kind == "degradation":
        return _interpret(of_readings(), options, partial(_readings, name=name, is_asked_for=True))
    split = sheets(partial(headers.score, chosen=chosen))
    try:
        header = _only_table(split, partial(_table_in, chosen=chosen))
        return _interpret(header, options, partial(layouts.build, kind=kind, name=name))
    except InputError as error:
        verdict = None
        if chosen.keys() <= {"unit", "time", "stress", "group"}:
            with suppress(InputError):
                verdict = reading_roles.recognise(header := of_readings(), options)
        if verdict is None:
            raise
        model = reading_roles.use_the_model()
        if kind is not None and verdict == "surely":
            raise InputError(
                f"these are measurements that were repeated on each unit, not {KINDS[kind]}. "
                f"Use {model}."
            ) from None
        if kind is not None or verdict == "beside lives":
            raise InputError(f"{error} For repeated measurements, use {model}.") from None
    return _interpret(header, options, partial(_readings, name=name, is_asked_for=False))


def _readings(columns: Columns, name: str, is_asked_for: bool) -> Reading:
    return Reading(*readings.read(columns, name, is_asked_for))


def _only_table(
    sheets: Iterator[Sheet], table_in: Callable[[Sheet], headers.Header]
) -> headers.Header:
    """The first sheet's table, or if it has none, that of the one other sheet that has."""
    try:
        return table_in(next(sheets, Sheet([], [])))
    except headers.NoTable:
        found = []
        for sheet in sheets:
            with suppress(headers.NoTable):
                found.append(table_in(sheet))
            if len(found) > 1:
                break
        if len(found) != 1:
            raise
    found[0].sheet.notes[0] += ", the only one with a table"
    return found[0]


def _table_in(sheet: Sheet, chosen: headers.Chosen) -> headers.Header:
    for rewrite in nevada.unfold, reshape.unfold_read_points, reshape.split_results:
        sheet = rewrite(sheet, chosen)
        chosen = {role: title for role, title in chosen.items() if role not in sheet.roles_used}
    for role in chosen.keys() & names.RATIOS:
        raise headers.NoTable(f"no column {chosen[role]!r} holds results such as 1/77.{sheet.hint}")
    return headers.find(sheet, chosen)


def _interpret(
    header: headers.Header, options: Options, build: Callable[[Columns], Reading]
) -> Reading:
    for cell in header.cells:
        if isinstance(cell, Unreadable):
            raise InputError(cell)
    headers.absorb_units_row(header)
    sheet = header.sheet
    # Files joined end to end repeat their header.
    kept = [i for i in range(header.index + 1, len(sheet.rows)) if sheet.rows[i] != header.typed]
    if not kept:
        raise InputError("there is a header but no rows of data.")
    body, lines = [sheet.rows[i] for i in kept], [sheet.numbers[i] for i in kept]
    if hidden := len(sheet.hidden.intersection(lines)):
        sheet.notes.append(f"counted {plural(hidden, 'hidden row')}")
    try:
        guards.refuse_totals(body)
        if sheet.delimiter and sheet.place == "line":
            guards.refuse_ragged(body, len(header.cells))
        headers.absorb_units_of_cells(header, body)
        columns = Columns(header, body, lines, options)
        built = build(columns)
    except RowError as error:
        raise InputError(f"{sheet.place} {lines[error.index]}: {error.problem}") from None
    _require_heeded(options, columns.heeded)

    ignored = columns.ignored()
    titled = {p: repr(columns.title_at(p)) for p in ignored if p or header.cells[0] != ""}
    notes = [*columns.notes, *["each unit inspected once"] * options.inspected_once]
    for is_kept, unless in (False, ""), (True, " unless a setting names {}"):
        if titles := [title for p, title in titled.items() if (p in columns.kept) == is_kept]:
            which = "it" if len(titles) == 1 else "them"
            notes.append(f"ignored {', '.join(titles)}{unless.format(which)}")
    built.data.notes = tuple(map(printable, notes))
    built.data.warnings = tuple(Notice(AMBIGUOUS, printable(text)) for text in columns.warnings)
    roles = columns.used | dict.fromkeys(ignored, "ignored")
    return Reading(
        built.data,
        (sheet.layout or built.layout)
        + (f", as in {columns.dialect.name}" if columns.dialect else ""),
        [(printable(columns.title_at(p)), roles[p]) for p in sorted(roles)],
        built.rows,
    )


def _require_heeded(options: Options, heeded: set[str]) -> None:
    for name, need in _NEEDS.items():
        if getattr(options, name) and name not in heeded:
            need = need.format_map({role: names.flag(role, "NAME") for role in ("status", "unit")})
            raise InputError(f"{option(name)} does not apply: {need}")
