"""The columns that a layout of life data does not use: kept with a warning, or ignored."""

import re
import unicodedata
from dataclasses import dataclass, field
from itertools import compress, islice

import numpy as np

from zfb.data import rows
from zfb.data.life import LABELS, used_by
from zfb.data.subsets import DECIMAL, EMPTY, IDENTIFIER, MANY_VALUES, MAX_LEVELS, bracketed, plain
from zfb.errors import Notice
from zfb.formats import printable
from zfb.io import cells, names, quantities, words
from zfb.io.columns import Columns, holds_dates
from zfb.io.names import flag
from zfb.io.separation import Lives, Separation
from zfb.io.sheet import Cell, Percentage, Unreadable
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
_NO_LABEL = re.compile(
    r"^(column 1|rownames|index|(unit |item |row )?(id|no|number)|unit|item|row|s ?n|i)$|"
    r"\b(serial|notes?|comments?|remarks?|date)\b"
)
_ABOUT_CENSORING = re.compile(r"\bcens|suspen|surviv|\bstatus\b|\binterval\b")
_OF_THE_OUTCOME = re.compile(
    r"cost|price|invoice|paid|rank|order|prob|cdf|percentile|reliab|hazard|\blo?[gn]\b|total|cum|"
    r"fail|fault|defect|damage|crack|wear|repair|replac|action|dispos|finding|symptom|reason|"
    r"descr|verdict|result|outcome|condition at|final|claim|return|warrant|\bid\b|\btag\b"
)
_FEW_LEVELS = 12


def series(columns: Columns) -> Array:
    """A number for each row, the same where the group and the stresses are."""
    taken = {p for role, p in columns.position.items() if role not in ("group", "stress")}
    spare = (p for p in range(columns.width) if p not in taken)
    keys = [columns.at(p) for p in spare if kind_of(columns, p) in ("group", "stress")]
    return cells.row_keys(keys, len(columns.body))


@dataclass
class Spare:
    """What is kept of the other columns, and the warning for each if a model pools its rows."""

    labels: Table = field(default_factory=dict)  # by role
    stresses: Table = field(default_factory=dict)  # by header
    factors: Table = field(default_factory=dict)  # by header
    group_title: str = ""
    left_out: dict[str, str] = field(default_factory=dict)  # by header: its role, or the reason
    percentages: list[str] = field(default_factory=list)
    warnings: dict[str, Notice] = field(default_factory=dict)


def keep(columns: Columns, lives: Lives) -> Spare:
    spare, has_failed = Spare(), np.zeros(len(columns.body), dtype=bool)
    has_failed[lives.row[lives.has_failed & (lives.units > 0)]] = True
    kinds = {position: kind_of(columns, position) for position in columns.ignored()}
    unknown = [p for p, kind in kinds.items() if not kind and _may_separate(columns, p, has_failed)]
    test = Separation(lives, len(unknown)) if unknown else None
    separating = {p: kind for p in unknown if test and (kind := _separates(columns, p, test))}
    kinds |= separating | dict.fromkeys(columns.series, "group")
    if columns.options.finds_group and "group" not in columns.chosen and "group" not in columns:
        groups = [p for p, kind in kinds.items() if kind == "group" and _are_names(columns.at(p))]
        if len(groups) == 1:
            columns.assign("group", groups)
    for role in ("group", "mode"):
        if role in columns and role not in columns.rivals:
            labels = spare.labels[role] = columns.labels(role)
            values = set(labels[has_failed] if role == "mode" else labels) - {""}
            is_serial = plain(columns.title(role)) == "name" and len(values) == len(has_failed)
            if len(values) > 1 and not is_serial:
                spare.warnings[role] = _warning(columns, columns.place(role), role, len(values))
                question_spellings(columns, columns.title(role), values)
            columns.used[columns.place(role)] = role
    if "group" in spare.labels:
        spare.group_title = printable(columns.title("group"))
        spare.factors[spare.group_title] = spare.labels["group"]
    for position, role in columns.used.items():
        if role != "group":
            reason = IDENTIFIER if role.startswith("unit") and role != "units" else role
            spare.left_out[printable(columns.title_at(position))] = reason
    for position in columns.ignored():
        if kinds[position] or not _NO_LABEL.search(plain(columns.title_at(position))):
            _keep_column(columns, position, kinds[position], position in separating, spare)
        else:
            spare.left_out[printable(columns.title_at(position))] = IDENTIFIER
    return spare


def _keep_column(
    columns: Columns, position: int, kind: str | None, separates: bool, spare: Spare
) -> None:
    title, numbers, is_percentage = _as_stress(columns, position)
    has_numbers = kind == "stress" or np.isfinite(numbers).any()
    is_taken = title in spare.stresses or title in spare.factors
    title += f" (column {position + 1})" * (is_taken or (title in LABELS and not has_numbers))
    spare.left_out.pop(title, None)
    if has_numbers:
        spare.stresses[title] = numbers
        if is_percentage:
            spare.percentages.append(title)
            columns.notes += [f"{title!r} holds percentages, so 50% is 0.5"] * (kind == "stress")
    is_varied = len(levels := set(columns.at(position)) - {""}) > 1
    if len(levels) > MAX_LEVELS and np.isnan(numbers).all():
        spare.left_out[title] = MANY_VALUES
    elif np.isnan(numbers).any() and len(levels) <= MAX_LEVELS:
        _keep_text(columns.at(position), numbers, title, kind, spare)
    if title not in (*spare.factors, *LABELS) and _are_versions(title, levels):
        column = ["" if _is_gap(cell) else cell for cell in columns.at(position)]
        spare.factors[title] = rows.labels(title, np.array(column, dtype=object), len(column))
    if title not in spare.left_out:
        columns.kept.add(position)
    is_resolved = kind in columns.chosen and position != columns.position.get(kind or "")
    if _may_be_an_outcome(columns, position, is_varied):
        columns.warnings.append(
            f"{title!r} seems to say which units failed, and was not used. Check the rows "
            f"with `zfb read`, and if they are right, add {flag('censored')}."
        )
    elif kind and is_varied and not is_resolved:
        spare.warnings[title] = _warning(columns, position, kind, len(levels), separates)
        if kind == "group" and title in spare.factors:
            question_spellings(columns, title, set(spare.factors[title]))
    if kind == "stress":
        columns.used[position] = kind


def question_spellings(columns: Columns, title: str, labels: set[str]) -> None:
    """A slip of the keyboard would split a lot or a mode in two."""
    first: dict[str, str] = {}
    for label in sorted(labels):
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(". ").split())
        if first.setdefault(key, label) != label:
            columns.warnings.append(
                f"{first[key]!r} and {label!r} in {title!r} were read as two values. If they are "
                "the same, spell them the same way. If not, rename one."
            )
            return


def _keep_text(
    column: list[Cell], numbers: Array, title: str, kind: str | None, spare: Spare
) -> None:
    """Keep a column as a factor if it has words. Among numbers, NA or * is only a gap."""
    unread = set(compress(column, np.isnan(numbers).tolist()))
    unread = {cell for cell in unread if not _is_gap(cell)}
    if not unread:
        reason = EMPTY
    elif all(map(cells.is_number, unread)):
        reason = DECIMAL
    elif not kind and holds_dates(column):
        reason = IDENTIFIER
    else:
        if Unreadable in map(type, column):
            column = ["" if isinstance(cell, Unreadable) else cell for cell in column]
        if title not in LABELS:
            spare.factors[title] = rows.labels(title, np.array(column, dtype=object), len(column))
        return
    if np.isnan(numbers).all():
        spare.left_out[title] = reason


def _are_versions(title: str, levels: set[Cell]) -> bool:
    """Whether labels such as 1.1 and 1.10 would become one level if they were kept as numbers."""
    if len(levels) > MAX_LEVELS or look(title) == "stress":
        return False
    numbers = [x for x in map(cells.any_reading, levels) if x is not None]
    return len(set(numbers)) < len(numbers)


def _is_gap(cell: Cell) -> bool:
    """The word none is no gap, since it is often a level, as of a coating."""
    return isinstance(cell, Unreadable) or (cells.is_missing(cell) and plain(cell) != "none")


def _as_stress(columns: Columns, position: int) -> tuple[str, Array, bool]:
    """A column's header and numbers, and whether they are percentages, held as fractions."""
    title, column = printable(columns.title_at(position)), columns.at(position)
    numbers, unit = quantities.without_unit(column) or (column, "")
    if unit.startswith("%"):
        # In decimal, so that 85% is the same float as 0.85.
        return title, np.round(columns.loose_numbers(position, numbers) / 100, 14), True
    if unit and (look(title) == "stress" or look(f"({unit}) {unit}") == "stress"):
        title += f" ({unit})" * (not bracketed(title))
        return title, columns.loose_numbers(position, numbers), False
    return title, columns.loose_numbers(position), Percentage in map(type, column[:100])


def _are_names(column: list[Cell]) -> bool:
    levels = set(column)
    return "" not in levels and len(levels) > 1 and not any(map(cells.is_number, levels))


def _may_separate(columns: Columns, position: int, has_failed: Array) -> bool:
    """A cost, a finding or a second measure of age follows from the life, and explains nothing."""
    title = columns.title_at(position)
    if not has_failed.any() or _NO_LABEL.search(plain(title)):
        return False
    has_unit = words.time_unit(title).lower() in names.TIME_UNITS.split("|")
    is_time = has_unit or words.may_be_time(title)
    if is_time or names.any_role_of(title) or _OF_THE_OUTCOME.search(plain(title)):
        return False
    of_survivors = set(islice(compress(columns.at(position), ~has_failed), 1000))
    is_unfilled = [cells.is_missing(cell) or cells.as_flag(cell) is False for cell in of_survivors]
    return not (is_unfilled and all(is_unfilled))


def _separates(columns: Columns, position: int, test: Separation) -> str | None:
    """The kind of a column whose values go with clearly different lives."""
    column = columns.at(position)
    if _holds_numbers(column):
        values = _as_stress(columns, position)[1][test.row]
        if (is_known := np.isfinite(values)).mean() < 2 / 3:
            return None
        values = np.where(is_known, values, np.median(values[is_known]))
        return "stress" if test.by_number(values) else None
    level = cells.row_keys([[column[row] for row in test.row]], len(test.row))
    return "group" if 0 < level.max() < _FEW_LEVELS and test.by_level(level) else None


def _holds_numbers(column: list[Cell]) -> bool:
    head = [cell for cell in column[:100] if not cells.is_missing(cell)]
    is_quantity = quantities.without_unit(head) is not None
    return is_quantity or 2 * sum(map(cells.is_number, head)) >= len(head)


def _may_be_an_outcome(columns: Columns, position: int, is_varied: bool) -> bool:
    title = columns.title_at(position)
    role = names.any_role_of(title) or ""
    if columns.is_left_out("censored") or columns.is_left_out(role):
        return False
    is_counted = any(columns.position.get(r) == position for r in (*names.OUTCOMES, "survivors"))
    return is_counted or (is_varied and bool(_ABOUT_CENSORING.search(plain(title))))


def look(title: str) -> str | None:
    """Whether a header looks like that of a stress, a mode or a group."""
    text = plain(title) + " " + plain(bracketed(title))
    if "°" in title or bracketed(title) in ("C", "K", "F"):
        return "stress"
    if plain(title) == "name" or _NO_LABEL.search(plain(title)):
        return None
    return next((kind for kind, pattern in _LOOKS.items() if pattern.search(text)), None)


def kind_of(columns: Columns, position: int) -> str | None:
    """Whether a column is a stress, a mode or a group: by its header, or by its few levels."""
    for role in ("stress", "group"):
        if columns.position.get(role) == position:
            return role
    title, column = columns.title_at(position), columns.at(position)
    is_total = words.may_be_time(title) and words.sign_of_total(title)
    if not is_total and (kind := look(title)):
        return "group" if kind == "stress" and not _holds_numbers(column) else kind
    if _NO_LABEL.search(plain(title)) or names.any_role_of(title) or is_total:
        return None
    levels = set(column[:1000])
    if "" in levels or not 1 < len(levels) <= min(_FEW_LEVELS, len(column) / 3):
        return None
    return "stress" if all(map(cells.is_number, levels)) else "group"


def _warning(
    columns: Columns, position: int, kind: str, levels: int, separates: bool = False
) -> Notice:
    title = columns.title_at(position)
    is_taken = kind == "stress" or (
        columns.position.get(kind) == position and kind not in columns.rivals
    )
    how = "" if is_taken else f" with {columns.flag(kind, position)}"
    is_the_status = position in columns.used  # modes with Censored among them
    quiet = "" if is_the_status else f". To pool them with no warning, add {flag(kind)}"
    noun = "failure mode" if kind == "mode" else kind
    why = "separates long lives from short ones, so it " * separates
    return Notice(
        "pooled-column",
        f"{title!r} {why}looks like a {noun} and has {levels:,} values, whose rows are pooled "
        f"into one life distribution. {used_by(kind)}{how}{quiet}.",
        title,
    )


def may_explain(title: str) -> bool:
    """Whether a header is neither that of an identifier nor that of an outcome."""
    return not (_NO_LABEL.search(plain(title)) or _OF_THE_OUTCOME.search(plain(title)))


def is_condition(columns: Columns, position: int) -> bool:
    """Whether a column is kept as a group, a mode or a stress, or could be named as a stress."""
    if _NO_LABEL.search(plain(columns.title_at(position))):
        return False
    return bool(kind_of(columns, position) or np.isfinite(_as_stress(columns, position)[1]).any())


def is_label(title: str) -> bool:
    return look(title) is not None


def is_stress(columns: Columns, position: int) -> bool:
    return look(columns.title_at(position)) == "stress" and _holds_numbers(columns.at(position))
