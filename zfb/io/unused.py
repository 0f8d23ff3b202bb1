"""The columns that a layout of life data does not use: refused, kept with a warning, or ignored."""

import re

import numpy as np

from zfb.data.subsets import bracketed, plain
from zfb.errors import InputError, Notice
from zfb.formats import printable
from zfb.io import cells, names
from zfb.io.columns import Columns, holds_dates
from zfb.io.names import flag
from zfb.io.sheet import Unreadable
from zfb.tables import Table
from zfb.values import Array

_LOOKS = {
    "stress": re.compile(
        r"\b(temp\w*|celsius|kelvin|fahrenheit|deg\w*|tj|volt\w*|k?v|vdd|current|amps?|amperes?|"
        r"humidity|rh|stress\w*|strain|load|pressure|psi|ksi|[km]pa|bar|force|torque|speed|rpm|"
        r"vibration|grms|power|watts?|field|dose|amplitude)\b"
    ),
    "mode": re.compile(r"\b(modes?|causes?|mechanism)\b"),
    "group": re.compile(
        r"\b(group|lot|batch|supplier|vendor|manufacturer|plant|factory|site|location|stage|"
        r"subset|tester|rig|machine|line|cohort|design|material|model|type|variant|version|"
        r"treatment|customer|fleet|region)\b"
    ),
}
_MODELS = {"group": "pooled-lifetime", "mode": "failure-modes", "stress": "accelerated"}
_NO_LABEL = re.compile(
    r"^(column 1|rownames|index|(unit |item |row )?(id|no|number)|unit|item|row|s ?n|i)$|"
    r"\b(serial|notes?|comments?|remarks?|date)\b"
)
_EARLIER = r"start\w*|begin\w*|from|since|lower|left|initial|prior|previous|first|before"
_AGE = (
    f"{names.TIME_UNITS}|age|time|life|mileage|odometer|usage|use|service|bound|limit|interval|"
    r"inspect\w*|obs\w*|records?|study|test|window|monitor\w*|seen|date|at|of|in|on|to"
)
_ABOUT_ENTRY = re.compile(
    r"\b(entry|entered|entrance|enter|delayed|t0|tl|last (inspect\w*|seen ok|ok|good)|"
    rf"(age|{names.TIME_UNITS}|mileage) (at|when|before))\b|trun|"
    rf"^(({_AGE}) )*({_EARLIER})( ({_AGE}|{_EARLIER}))*$"
)
_ABOUT_CENSORING = re.compile(r"\bcens|suspen|surviv|\bstatus\b|\binterval\b")
_FEW_LEVELS = 12


def refuse_hidden_times(columns: Columns, last_seen: Array) -> None:
    """Entry ages, truncation or interval ends change every likelihood, so none may be ignored."""
    for position in columns.ignored():
        title = columns.title_at(position)
        role = next((r for r, p in columns.position.items() if p == position), None)
        role = role or names.any_role_of(title)
        is_lifelines = title == "W" and "T" in columns.header.cells
        is_like_entry = role == "start" or is_lifelines or _ABOUT_ENTRY.search(plain(title))
        if role in columns.chosen or not (is_like_entry or role in ("end", "truncation")):
            continue
        values = columns.loose_numbers(position)
        if plain(title) == "entrance" and columns.dialect:
            if np.any((values > 0) & (last_seen > 0)) and "entry" not in columns.chosen:
                raise InputError(
                    f"{title!r} counts units that entered late. Give a row for each unit, with "
                    "its age at entry, in place of this summary."
                )
        elif role == "truncation":
            limits = (cell for cell in set(columns.at(position)) if not cells.is_missing(cell))
            if any(cells.any_reading(cell) != np.inf for cell in limits):
                raise InputError(
                    f"{title!r} seems to hold truncation, and zfb allows only for left truncation, "
                    "in a column called entry. To leave it out, which biases the answer if "
                    f"some units went unrecorded, add {flag('truncation')}."
                )
        elif role == "end":
            if np.isfinite(values).any() and not np.array_equal(values, last_seen):
                raise InputError(
                    f"{title!r} may be the end of an interval. Add {columns.flag('end', position)} "
                    f"if it is, {flag('end')} if not."
                )
        elif "entry" not in columns.chosen and _may_be_ages(columns, position, values, last_seen):
            as_start = f"{columns.flag('start', position)} for the second, "
            raise InputError(
                f"{title!r} may be the age at which observation began, or the start of an "
                f"interval. Add {columns.flag('entry', position)} for the first, "
                f"{as_start * ('time' in columns)}{flag('entry')} if it is neither."
            )


def _may_be_ages(columns: Columns, position: int, values: Array, last_seen: Array) -> bool:
    title = columns.title_at(position)
    if _look(title) == "stress" or names.says_failed(title):
        return False
    if Unreadable in map(type, columns.at(position)):
        return True
    if "installed" in columns and holds_dates(columns.at(position)):
        return True
    is_named = re.search("entry|trun", plain(title))
    are_earlier = np.sum(values < last_seen) > np.sum(values > last_seen)
    return bool(np.any(values > 0) and (is_named or are_earlier))


def series(columns: Columns) -> Array:
    """A number for each row, the same where the group and the stresses are."""
    taken = {p for role, p in columns.position.items() if role not in ("group", "stress")}
    spare = (p for p in range(columns.width) if p not in taken)
    keys = [columns.at(p) for p in spare if _kind(columns, p) in ("group", "stress")]
    if not keys:
        return np.zeros(len(columns.body), dtype=int)
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in zip(*keys, strict=True)])


def keep(columns: Columns, has_failed: Array) -> tuple[Table, Table, dict[str, Notice]]:
    """The labels, the possible stresses, and the warning for each if a model pools its rows."""
    labels, stresses, unused = {}, {}, {}
    for role in ("group", "mode"):
        if role in columns and role not in columns.rivals:
            labels[role] = columns.labels(role)
            values = set(labels[role][has_failed] if role == "mode" else labels[role]) - {""}
            is_serial = plain(columns.title(role)) == "name" and len(values) == len(has_failed)
            if len(values) > 1 and not is_serial:
                unused[role] = _warning(columns, columns.place(role), role, len(values))
            columns.used[columns.place(role)] = role
    for position in columns.ignored():
        title, kind = printable(columns.title_at(position)), _kind(columns, position)
        if kind is None and _NO_LABEL.search(plain(title)):
            continue
        title += f" (column {position + 1})" * (title in stresses)
        numbers = columns.loose_numbers(position)
        if kind == "stress" or np.isfinite(numbers).any():
            stresses[title] = numbers
        is_varied = len(levels := set(columns.at(position)) - {""}) > 1
        is_resolved = kind in columns.chosen and position != columns.position.get(kind or "")
        if _may_be_an_outcome(columns, position, is_varied):
            columns.warnings.append(
                f"{title!r} seems to say which units failed, and was not used. Check the rows "
                f"with `zfb read`, and if they are right, add {flag('censored')}."
            )
        elif kind and is_varied and not is_resolved:
            unused[title] = _warning(columns, position, kind, len(levels))
        if kind == "stress":
            columns.used[position] = kind
    return labels, stresses, unused


def _may_be_an_outcome(columns: Columns, position: int, is_varied: bool) -> bool:
    title = columns.title_at(position)
    role = names.any_role_of(title) or ""
    if columns.is_left_out("censored") or columns.is_left_out(role):
        return False
    is_counted = any(columns.position.get(r) == position for r in (*names.OUTCOMES, "survivors"))
    return is_counted or (is_varied and bool(_ABOUT_CENSORING.search(plain(title))))


def _look(title: str) -> str | None:
    words = plain(title) + " " + plain(bracketed(title))
    if "°" in title or bracketed(title) in ("C", "K", "F"):
        return "stress"
    if plain(title) == "name" or _NO_LABEL.search(plain(title)):
        return None
    return next((kind for kind, pattern in _LOOKS.items() if pattern.search(words)), None)


def _kind(columns: Columns, position: int) -> str | None:
    """Whether a column is a stress, a mode or a group: by its header, or by its few levels."""
    for role in ("stress", "group"):
        if columns.position.get(role) == position:
            return role
    title, column = columns.title_at(position), columns.at(position)
    if look := _look(title):
        return look
    if _NO_LABEL.search(plain(title)) or names.any_role_of(title):
        return None
    levels = set(column[:1000])
    if "" in levels or not 1 < len(levels) <= min(_FEW_LEVELS, len(column) / 3):
        return None
    return "stress" if all(map(cells.is_number, levels)) else "group"


def _warning(columns: Columns, position: int, kind: str, levels: int) -> Notice:
    title = columns.title_at(position)
    is_taken = kind == "stress" or (
        columns.position.get(kind) == position and kind not in columns.rivals
    )
    how = "" if is_taken else f" with {columns.flag(kind, position)}"
    is_the_status = position in columns.used  # modes with Censored among them
    quiet = "" if is_the_status else f"; {flag(kind)} pools them with no warning"
    noun = "failure mode" if kind == "mode" else kind
    return Notice(
        "pooled-column",
        f"{title!r} looks like a {noun} and has {levels:,} values, whose rows are pooled into one "
        f"life. The model {_MODELS[kind]} uses it{how}{quiet}.",
        title,
    )


def is_label(title: str) -> bool:
    return _look(title) is not None
