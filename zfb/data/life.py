"""Life data: sorted and merged for the likelihood, and also as given, with their labels."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from zfb import markup
from zfb.data import rows
from zfb.data.rows import add_by
from zfb.errors import InputError, Notice
from zfb.formats import Section, plural, printable, short
from zfb.tables import Table, frame
from zfb.values import MAX_COUNT, Array

if TYPE_CHECKING:
    import pandas as pd

LABELS = ("group", "mode")
MAX_STRESSES = 2  # that a model takes at once
FRAME_KEY = "zfb"  # in the attrs of a DataFrame
MODELS = {  # the model that uses each kind of column
    "group": "pooled-lifetime",
    "mode": "failure-modes",
    "stress": "accelerated",
    "factor": "life-regression",
}
_ARRAYS = ("start", "end", "count", "entry", "numbers")


class LifeData:
    """Life-test or field data, in which each unit's life is known to lie in an interval.

    `zfb.read` usually makes this object. The rows are sorted, and equal rows are merged.

    Parameters
    ----------
    start, end : array_like
        The life lies in (start, end]. If the two are equal, the unit failed at that time. A start
        of 0 means that it was found failed (left-censored). An infinite end means that it
        survived (right-censored).
    count : array_like, default 1
        Units in each row.
    entry : array_like, default 0
        The age at which observation of the units began. Units that failed before this age are
        not in the data (left truncation). A unit that was found failed has failed after this age.
    group, mode : array_like of str, optional
        Each row's lot or plant, and the way in which it failed.
    stresses : dict of array_like, optional
        Each row's conditions, as in ``{"Temperature (C)": [85, 125]}``.
    factors : dict of array_like, optional
        Each row's categories, as in ``{"supplier": ["A", "B"], "lot": [7, 8]}``. They are kept
        as text, for the terms of a regression.
    time_unit, name : str
        Labels for tables and plots.

    Attributes
    ----------
    time, units, failures : numpy.ndarray
        The same data as a test table: at each time, the units that leave the test and
        how many of those had failed.
    failed : numpy.ndarray
        Whether the units of each row failed.
    notes : tuple of str
        What zfb ignored or assumed when it read the file.
    warnings : tuple of Notice
        The places where zfb may have misread the file.
    """

    kind = "life"

    def __init__(
        self,
        start: ArrayLike,
        end: ArrayLike,
        count: ArrayLike = 1,
        *,
        entry: ArrayLike = 0,
        group: ArrayLike | None = None,
        mode: ArrayLike | None = None,
        stresses: Mapping[str, ArrayLike] | None = None,
        factors: Mapping[str, ArrayLike] | None = None,
        time_unit: str = "",
        name: str = "",
    ) -> None:
        start = rows.column("start", start)
        end = rows.column("end", end, len(start))
        count = rows.counts("count", count, len(start))
        last_seen = _last_seen(start, end)
        if not 0 < count.sum(dtype=float) <= MAX_COUNT:
            raise InputError(
                f"The data must hold from 1 to 1e12 units, not {count.sum(dtype=float):g}."
            )

        entry = rows.column("entry", entry, len(start))
        start = _start_after_entry(start, last_seen, entry)

        given = {"group": group, "mode": mode}
        labels = {k: rows.labels(k, v, len(start)) for k, v in given.items() if v is not None}
        levels = {printable(k): rows.column(k, v, len(start)) for k, v in (stresses or {}).items()}
        texts = {printable(k): rows.labels(k, v, len(start)) for k, v in (factors or {}).items()}
        for role in texts.keys() & LABELS:
            raise InputError(
                f"A factor cannot be called {role!r}. Give it as {role}=, or rename it."
            )
        self._labelled: LabelledRows | None = None
        if labels or levels or texts:
            numbers = 1 + np.arange(len(start))
            self._labelled = LabelledRows(
                start, end, count, entry, numbers, "Row", labels, levels, factors=texts
            )

        order = np.lexsort((entry, start, end, last_seen))
        keys = start[order], end[order], entry[order]
        first = np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)]
        self.start, self.end, self.entry = (rows.frozen(key[first]) for key in keys)
        self.count = rows.frozen(np.add.reduceat(count[order], np.flatnonzero(first)))
        self.failed = rows.frozen(np.isfinite(self.end))
        self._source_rows = 1 + order, count[order]
        time, self._time_index = np.unique(last_seen[order][first], return_inverse=True)
        self.time = rows.frozen(time)
        self.time_unit, self.name = printable(time_unit), printable(name)
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[Notice, ...] = ()
        self._unused = pooling_warnings(self._labelled) if self._labelled else {}
        self._left_out: dict[str, str] = {}

    @classmethod
    def from_table(
        cls,
        time: ArrayLike,
        units: ArrayLike,
        failures: ArrayLike = 0,
        *,
        time_unit: str = "",
        name: str = "",
    ) -> "LifeData":
        """Make life data from a test table.

        Parameters
        ----------
        time : array_like
            Times at which the units were inspected.
        units : array_like
            The number of units that leave the test at each time, including those that failed.
        failures : array_like, default 0
            How many of them failed since the previous time.
        time_unit, name : str
            Labels for tables and plots.
        """
        time = rows.positive("time", time)
        units = rows.counts("units", units, len(time))
        failures = rows.counts("failures", failures, len(time))
        rows.at_most_units(failures, units)
        distinct, index = np.unique(time, return_inverse=True)
        previous, failed = np.r_[0, distinct][index], failures > 0
        return cls(
            np.r_[time, previous[failed]],
            np.r_[np.full(len(time), np.inf), time[failed]],
            np.r_[units - failures, failures[failed]],
            time_unit=time_unit,
            name=name,
        )

    @cached_property
    def units(self) -> Array:
        """The number of units that leave the test at each time, including those that failed."""
        return rows.frozen(rows.add_by(self._time_index, self.count, len(self.time)))

    @cached_property
    def failures(self) -> Array:
        """The number of failures that were recorded at each time."""
        return rows.frozen(rows.add_by(self._time_index, self.count * self.failed, len(self.time)))

    @property
    def at_risk(self) -> Array:
        """The number of units that entered before each time and leave then or later (s_i)."""
        return np.cumsum(entered(self) - self.units) + self.units

    @property
    def failed_by(self) -> Array:
        """The cumulative number of failures at each time (e_i)."""
        return np.cumsum(self.failures)

    def describe(self) -> str:
        """Say in one line what the data hold."""
        span = f"times {self.time[0]:g} to {self.time[-1]:g}"
        if len(self.time) == 1:
            span = f"time {self.time[0]:g}"
        late = self.count[self.entry > 0].sum()
        return (
            f"{plural(self.units.sum(), 'unit')}, {plural(self.failures.sum(), 'failure')}, "
            f"{plural(len(self.time), 'row')}, {span} {self.time_unit}"
        ).rstrip() + (f", {late:,} entered late" if late else "")

    def to_frame(self) -> "pd.DataFrame":
        """Return the rows as a table that `zfb.read` reads back as the same data.

        Its columns are `start`, `end` and `count`, and any `entry`, `group`, `mode`, stresses and
        factors. Other information, such as the unit of time, is kept in the frame's `attrs`.
        """
        table, given = life_columns(self._labelled or self), self._labelled
        about: dict[str, object] = {"time_unit": self.time_unit, "name": self.name}
        if given:
            table |= given.labels
            # A stress may bear the name of another column.
            titles = {
                t: t + " (stress)" * (t in (*table, "entry", *LABELS)) for t in given.stresses
            }
            table |= {titles[title]: values for title, values in given.stresses.items()}
            factors = {}
            for title, values in _other_factors(given).items():
                column = title
                while column in (*table, "entry"):
                    column += " (factor)"
                table[column], factors[column] = values, title
            about |= {
                "factors": factors,
                "group_title": given.group_title,
                "stresses": {column: title for title, column in titles.items()},
                "percentages": list(given.percentages),
                "total": given.total,
                "warnings": {column: str(text) for column, text in self._unused.items()},
                "varying": list(pooling_warnings(given)),
                "inspections": self.time.tolist() * pools_inspections(self, given),
                "empty_rows": self.start[(self.count == 0) & ~self.failed].tolist(),
            }
        rows = frame(table)
        rows.attrs[FRAME_KEY] = about | {"columns": list(table)}
        return rows

    def _repr_html_(self) -> str:
        title = f"{self.name}: {self.describe()}".removeprefix(": ")
        given, varying = self._labelled, self._unused
        table = by_label(given, varying) if given and varying else by_time(self)
        parts: list[Section | str] = [Section("", table), *self.notes]
        return markup.card(title, parts, [*self.warnings, *self._unused.values()], self.time_unit)

    def __repr__(self) -> str:
        return f"<LifeData {self.name}: {self.describe()}>"


@dataclass(frozen=True)
class LabelledRows:
    """Neither sorted nor merged. A missing label or factor is "", and a missing stress NaN."""

    start: Array
    end: Array
    count: Array
    entry: Array
    numbers: Array  # of each row in its source
    place: str = "row"  # what those numbers count, as in "gears.csv: line"
    labels: Table = field(default_factory=dict)  # by role
    stresses: Table = field(default_factory=dict)  # by header
    percentages: tuple[str, ...] = ()  # the stresses that were shown as 85% and are held as 0.85
    total: str = ""  # the header of a total time, if the ages are only its mean over the units
    factors: Table = field(default_factory=dict)  # text, by header; a mixed column is a stress too
    group_title: str = ""  # the header under which the group is also a factor

    def require(self, holds: Array, problem: str) -> None:
        """Raise for the first row where `holds` is false, naming its place in the source."""
        if not holds.all():
            raise InputError(f"{self.place} {self.numbers[np.argmin(holds)]}: {problem}")


def _other_factors(rows: LabelledRows) -> Table:
    """All but the group, which is written once, under its role."""
    return {title: text for title, text in rows.factors.items() if title != rows.group_title}


def with_group_title(rows: LabelledRows, title: str) -> LabelledRows:
    """Make the group a factor too, if its header is known."""
    if not title:
        return rows
    return replace(rows, factors={title: rows.labels["group"]} | rows.factors, group_title=title)


def _last_seen(start: Array, end: Array) -> Array:
    rows.require(
        (start >= 0) & np.isfinite(start),
        lambda i: f"start must be finite and not negative, not {start[i]:g}.",
    )
    rows.require(end >= start, lambda i: f"end ({end[i]:g}) is before start ({start[i]:g}).")
    return rows.positive("time", np.where(np.isinf(end), start, end))


def _start_after_entry(start: Array, last_seen: Array, entry: Array) -> Array:
    rows.require(entry >= 0, lambda i: f"entry must not be negative, and is {entry[i]:g}.")
    rows.require(
        entry < last_seen,
        lambda i: f"entry ({entry[i]:g}) must be before the time last seen ({last_seen[i]:g}).",
    )
    rows.require(
        (entry <= start) | (start == 0),
        lambda i: f"entry ({entry[i]:g}) is after start ({start[i]:g}).",
    )
    return np.maximum(start, entry)


def inspection_before(inspections: Array, end: Array, entry: Array) -> Array:
    return np.maximum(np.r_[0, inspections][np.searchsorted(inspections, end)], entry)


def pools_inspections(data: LifeData, given: LabelledRows) -> bool:
    """Whether failures lie since the table's last inspection, and by group since an earlier one."""
    pooled, own = (
        np.all((x.start == inspection_before(data.time, x.end, x.entry)) | np.isinf(x.end))
        for x in (data, given)
    )
    return bool(pooled and not own)


def labelled(data: LifeData) -> LabelledRows | None:
    """The rows as they were given, if they have groups, modes, stresses or factors."""
    return data._labelled  # noqa: SLF001


def source_rows(data: LifeData) -> tuple[Array, Array]:
    """The rows as they were given, in the sorted order: their numbers, and their units."""
    return data._source_rows  # noqa: SLF001


def number_rows(data: LifeData, numbers: Array, count: Array) -> None:
    vars(data).update(_source_rows=(numbers, count))


def unused(data: LifeData) -> dict[str, Notice]:
    """For "group", "mode" and each other column that varies: the warning if a model pools it."""
    return data._unused  # noqa: SLF001


def used_by(kind: str) -> str:
    """How a warning names the model for a "group", a "mode", a "stress" or a "factor"."""
    return f"The model {MODELS[kind]} uses it"


def left_out(data: LifeData) -> dict[str, str]:
    """For each column of the file that is neither a stress nor a factor: its role, or why not."""
    return data._left_out  # noqa: SLF001


def leave_out(data: LifeData, reasons: dict[str, str]) -> None:
    vars(data).update(_left_out=reasons)


def varying_stresses(data: LifeData) -> list[str]:
    """Those that `unused` lists. Only its text tells them from columns that look like groups."""
    return [title for title, text in unused(data).items() if used_by("stress") in text]


def label(data: LifeData, given: LabelledRows | None, warnings: dict[str, Notice]) -> None:
    vars(data).update(_labelled=given, _unused=warnings)


def entered(data: LifeData) -> Array:
    """Units that came under observation before each time, and not before the previous one."""
    return rows.add_by(np.searchsorted(data.time, data.entry, "right"), data.count, len(data.time))


def without_units(data: LifeData) -> LifeData:
    empty = copy.copy(data)
    vars(empty).update({name: 0 * getattr(data, name) for name in ("count", "units", "failures")})
    if given := labelled(data):
        label(empty, replace(given, count=0 * given.count), unused(data))
    return empty


def row_name(data: LifeData, index: int | np.integer) -> str:
    return f"Row {index + 1} (time {data.time[index]:g})"


def by_time(data: LifeData) -> dict[str, Array]:
    table = {name: getattr(data, name) for name in ("time", "units", "failures", "at_risk")}
    return table | ({"entered": entered(data)} if data.entry.any() else {})


def life_columns(data: LifeData | LabelledRows) -> Table:
    late = {"entry": data.entry} if data.entry.any() else {}
    return {"start": data.start, "end": data.end, "count": data.count, **late}


def at_next_tested(data: LifeData, values: Array, time: Array) -> Array:
    """For each time, the value at the first tested time from then on; 0 after the last."""
    return np.r_[values, 0][np.searchsorted(data.time, time)]


def by_label(rows: LabelledRows, names: Collection[str]) -> Table:
    """Units and failures at each time, apart for each value of these labelled columns."""
    failed, given = np.isfinite(rows.end), rows.stresses | rows.factors | rows.labels
    if rows.group_title in names and rows.group_title != "group":
        del given["group"]  # it is shown under its header
    columns = {
        name + " (column)" * (name in ("time", "units", "failures")): given[name]
        for name in names
        if name in given
    }
    if "mode" in columns:
        columns["mode"] = np.where(failed, columns["mode"], "")
    columns["time"] = np.where(failed, rows.end, rows.start)
    ranks = np.transpose([np.unique(x, return_inverse=True)[1] for x in columns.values()])
    _, first, index = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
    table = {name: values[first] for name, values in columns.items()}
    for name, values in table.items():
        if name != "time" and values.dtype == float:  # a stress as text, which no format rounds
            table[name] = np.array([short(x) if x == x else "" for x in values], dtype=object)
    counts = {"units": rows.count, "failures": rows.count * failed}
    return table | {name: add_by(index.ravel(), x, len(first)) for name, x in counts.items()}


def flattened(rows: LabelledRows) -> Table:
    """As arrays whose names can stand in a netCDF file, which users' headers cannot."""
    arrays = {name: getattr(rows, name) for name in _ARRAYS} | rows.labels
    arrays |= {f"stress{i}": values for i, values in enumerate(rows.stresses.values())}
    factors = _other_factors(rows)
    arrays |= {f"factor{i}": values for i, values in enumerate(factors.values())}
    texts = {
        "percentages": rows.percentages,
        "total": [rows.total] * bool(rows.total),
        "factor_titles": list(factors),
        "group_title": [rows.group_title] * bool(rows.group_title),
    }
    arrays |= {name: np.array(text, dtype=object) for name, text in texts.items() if text}
    return arrays | {"titles": np.array([rows.place, *rows.stresses], dtype=object)}


def unflattened(arrays: Table) -> LabelledRows:
    place, *titles = map(str, arrays["titles"])
    factors = enumerate(map(str, arrays.get("factor_titles", ())))
    given = LabelledRows(
        start=arrays["start"],
        end=arrays["end"],
        count=arrays["count"],
        entry=arrays["entry"],
        numbers=arrays["numbers"],
        place=place,
        labels={role: arrays[role].astype(object) for role in LABELS if role in arrays},
        stresses={title: arrays[f"stress{i}"] for i, title in enumerate(titles)},
        percentages=tuple(map(str, arrays.get("percentages", ()))),
        total="".join(map(str, arrays.get("total", ()))),
        factors={title: arrays[f"factor{i}"].astype(object) for i, title in factors},
    )
    return with_group_title(given, "".join(map(str, arrays.get("group_title", ()))))


def pooling_warnings(rows: LabelledRows) -> dict[str, Notice]:
    """For data that were made in Python. A file's warnings name its columns and the flags."""
    columns = {name: set(values) - {""} for name, values in rows.labels.items()}
    columns |= {name: set(values[~np.isnan(values)]) for name, values in rows.stresses.items()}
    columns |= {name: set(values) - {""} for name, values in rows.factors.items()}
    kinds = dict.fromkeys(rows.factors, "factor") | {role: role for role in rows.labels}
    return {
        name: Notice(
            "pooled-column",
            f"{name!r} has {len(values):,} values, whose rows are pooled into one life "
            f"distribution. {used_by(kinds.get(name, 'stress'))}.",
            name,
        )
        for name, values in columns.items()
        if len(values) > 1
    }
