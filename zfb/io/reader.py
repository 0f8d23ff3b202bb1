"""The one reader behind every command and every model."""

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path

from zfb.data.forms import AMBIGUOUS, Data, Source, warnings_for
from zfb.data.rows import RowError
from zfb.errors import InputError, Notice, warn
from zfb.formats import plural, printable
from zfb.io import guards, headers, layouts, names, sources, statuses
from zfb.io.columns import ORDERS, Columns, Options
from zfb.io.layouts import Reading
from zfb.io.sheet import Sheet, Unreadable
from zfb.values import as_choice

KINDS = {
    "life": "life-test data (time,units[,failures] or time,status[,count])",
    "units": "counts by group (group,units,failures)",
    "exposure": "exposure by group (group,exposure,failures)",
}
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_NEEDS = {
    "codes": "no status column holds those codes. Name it with --column status=NAME.",
    "as_of": "these rows have no dates of installation to count from.",
    "dates": "these rows have no dates of installation to count from.",
    "inspected_once": "it is for time,units,failures and time,status.",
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
) -> Data:
    """Read life data, or counts by group.

    Parameters
    ----------
    source : path, "-", DataFrame or dict of columns
        A CSV, TSV or xlsx file; "-" is standard input.
    sheet : str, optional
        The sheet of a workbook; by default the first, or the only one with a table.
    columns : dict, optional
        The header for a role, as in ``{"time": "Laufzeit"}``; "none" leaves a role out.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the file leaves it ambiguous.
    kind : {"life", "units", "exposure"}, optional
        What to read the file as; by default the columns decide.
    codes : dict or str, optional
        What each status code means, as in ``{1: "censored", 2: "failed"}``. The other
        meanings are "left", "interval" and "exact".
    as_of : str or datetime.date, optional
        The day on which units with no end date were last known to work.
    dates : {"day-first", "month-first"}, optional
        How to read 03/04/2024, where the file leaves it ambiguous.
    inspected_once : bool, default False
        Each unit was seen only at its time, so a failure lies anywhere before that.
    encoding : str, optional
        The code page of a text file, such as "cp1251".

    Returns
    -------
    LifeData or GroupData

    Raises
    ------
    InputError
        If a cell is wrong, or could be read in two ways that give different answers.

    Warns
    -----
    ZfbWarning
        If a meaning was assumed, or the rows differ in a group, a failure mode or a stress.
    """
    options = resolve_options(columns, decimal, codes, as_of, dates, inspected_once)
    data = interpret(source, kind, options, sheet, encoding).data
    if data is not source:
        warn(warnings_for(data))
    return data


def read_quietly(source: Source, *, kind: str | None = None) -> Data:
    """For callers that raise `warnings_for` the data themselves."""
    return interpret(source, kind, Options()).data


def resolve_options(
    columns: Mapping[str, str] | None,
    decimal: str | None,
    codes: str | Mapping[object, str] | None,
    as_of: str | date | None,
    dates: str | None,
    inspected_once: bool,
) -> Options:
    chosen: dict[str, str] = {}
    for role, given in (columns or {}).items():
        as_choice("column role", role, [*names.ROLES, *names.ALIASES])
        title = str(given).strip()
        if title.lower() == names.NO_COLUMN:
            title = names.NO_COLUMN
        elif title.casefold() in map(str.casefold, chosen.values()):
            raise InputError(f"The column {title!r} is given two roles.")
        chosen[names.ALIASES.get(role, role)] = title
    if not isinstance(inspected_once, bool):
        raise InputError(f"inspected_once must be True or False, not {inspected_once!r}.")
    if decimal is not None:
        decimal = _DECIMAL_MARKS[as_choice("decimal mark", decimal, _DECIMAL_MARKS)]
    return Options(
        chosen,
        decimal,
        {} if codes is None else statuses.parse_codes(codes),
        None if as_of is None else str(as_of),
        None if dates is None else as_choice("order of dates", dates, ORDERS),
        inspected_once,
    )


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
            raise InputError(f"This needs {KINDS[kind]}, but was given {KINDS[source.kind]}.")
        _require_heeded(options, set())
        return Reading(source)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    name = "table" if path is None else "standard input" if path == "-" else Path(path).name
    # Rows hold no cycles, and sweeping millions of them would make reading slower than linear.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        if path is None:
            sheets = iter([sources.from_frame(source)])
        else:
            sheets = sources.from_file(
                path, sheet, encoding, lambda s: headers.score(s, options.chosen)
            )
        return _interpret(_only_table(sheets, options.chosen), options, kind, name)
    except InputError as error:
        raise InputError(printable(f"{name}: {error}")) from None
    finally:
        if was_collecting:
            gc.enable()


def _only_table(sheets: Iterator[Sheet], chosen: headers.Chosen) -> headers.Header:
    """The first sheet's table, or if it has none, that of the one other sheet that has."""
    try:
        return headers.find(next(sheets, Sheet([], [])), chosen)
    except headers.NoTable:
        found = []
        for sheet in sheets:
            with suppress(headers.NoTable):
                found.append(headers.find(sheet, chosen))
            if len(found) > 1:
                break
        if len(found) != 1:
            raise
    found[0].sheet.notes[-1] += ", the only one with a table"
    return found[0]


def _interpret(header: headers.Header, options: Options, kind: str | None, name: str) -> Reading:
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
        columns = Columns(header, body, lines, options)
        built = layouts.build(columns, kind, name)
    except RowError as error:
        raise InputError(f"{sheet.place} {lines[error.index]}: {error.problem}") from None
    _require_heeded(options, columns.heeded)

    ignored = columns.ignored()
    titled = [repr(columns.title_at(p)) for p in ignored if p or header.cells[0] != ""]
    notes = [*columns.notes, *["each unit inspected once"] * options.inspected_once]
    notes += [f"ignored {', '.join(titled)}"] * bool(titled)
    built.data.notes = tuple(map(printable, notes))
    built.data.warnings = tuple(Notice(AMBIGUOUS, printable(text)) for text in columns.warnings)
    roles = columns.used | dict.fromkeys(ignored, "ignored")
    return Reading(
        built.data,
        built.layout + (f", as in {columns.dialect.name}" if columns.dialect else ""),
        [(printable(columns.title_at(p)), roles[p]) for p in sorted(roles)],
        built.rows,
    )


def _require_heeded(options: Options, heeded: set[str]) -> None:
    for option, need in _NEEDS.items():
        if getattr(options, option) and option not in heeded:
            raise InputError(f"--{option.replace('_', '-')} does not apply: {need}")
