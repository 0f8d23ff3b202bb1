"""Life data by group, by failure mode, by stress or by any other column."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from zfb import advice
from zfb.data.life import LabelledRows, LifeData, labelled, left_out, without_units
from zfb.data.rows import labels as as_text
from zfb.errors import InputError, unknown
from zfb.values import Array

_SCALES = {
    "C": "c|celsius|centigrade|degc|degreesc|tempc",
    "K": "k|kelvins?|degk|tempk",
    "F": "f|fahrenheit|degf|degreesf|tempf",
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.A)
_WHOLE = re.compile(r"(-?\d+)\.0+", re.A)
# Why the reader left a column out, other than for its role.
IDENTIFIER, MANY_VALUES, EMPTY, DECIMAL = "identifier", "many values", "empty", "decimal"
MAX_LEVELS = 2000  # of a factor


class Stress(NamedTuple):
    """A column with a value for each row of `labelled_rows`."""

    title: str
    unit: str  # C, K or F where the header says so; else what it has in brackets, or ""
    values: Array


class Covariate(NamedTuple):
    """A column of any kind, with a value for each row of `labelled_rows`."""

    title: str
    numbers: Array | None  # NaN where a cell is no number, and None if none is
    text: Array  # "" where a cell is missing
    keys: tuple[str, ...]  # what a model that uses it puts in `using`


def labelled_rows(data: LifeData) -> LabelledRows:
    if given := labelled(data):
        return given
    return LabelledRows(data.start, data.end, data.count, data.entry, 1 + np.arange(len(data.end)))


def labels(data: LifeData, role: str) -> Array:
    """The group or the mode of each row of `labelled_rows`. A survivor's mode is ""."""
    rows = labelled_rows(data)
    if role not in rows.labels:
        how = advice.columns({role: "NAME"})
        how = advice.either(how, f"zfb.read(..., {how}), or LifeData(..., {role}=...)")
        raise InputError(f"The data have no {role} column. Name one with {how}.")
    is_exempt = np.isinf(rows.end) & (role == "mode")
    rows.require((rows.labels[role] != "") | is_exempt, f"the {role} is empty. Fill it in.")
    return np.where(is_exempt, "", rows.labels[role])


def split(data: LifeData, role: str) -> dict[str, LifeData]:
    """The rows of each group or mode, in the order in which they first appear."""
    members: dict[str, list[int]] = {}
    for index, label in enumerate(labels(data, role)):
        members.setdefault(label, []).append(index)
    return {label: subset(data, np.array(index), label) for label, index in members.items()}


def subset(data: LifeData, index: Array, name: str = "") -> LifeData:
    """Some rows of `labelled_rows`, by index or mask, merged and with no labels."""
    rows = labelled_rows(data)
    has_units = rows.count[index].any()
    part = LifeData(
        rows.start[index],
        rows.end[index],
        rows.count[index] if has_units else 1,
        entry=rows.entry[index],
        time_unit=data.time_unit,
        name=name,
    )
    return part if has_units else without_units(part)


def stress(data: LifeData, name: str) -> Stress:
    """The column of that header, whatever its case, with or without its unit in brackets."""
    rows = labelled_rows(data)
    titles = [title for title in rows.stresses if title.casefold() == name.strip().casefold()]
    titles = titles or [t for t in rows.stresses if plain(t) == plain(name)]
    if not rows.stresses:
        raise InputError(
            f"The data have no column {name!r}, and no other column could be a stress."
        )
    if len(titles) != 1:
        raise unknown("column", name, rows.stresses)
    title = titles[0]
    rows.require(
        np.isfinite(rows.stresses[title]), f"the cell in {title!r} is empty or not a number."
    )
    return Stress(title, _unit(title), rows.stresses[title])


def covariate(data: LifeData, name: str) -> Covariate:
    """The stress, factor or group of that header, matched as by `stress`. Cells may be missing."""
    rows = labelled_rows(data)
    group = rows.group_title or "group" * ("group" in rows.labels)
    texts = rows.factors | ({group: rows.labels["group"]} if group else {})
    others = {"mode": "mode"} if "mode" in rows.labels else {}
    others |= left_out(data)
    known = [title for title in rows.stresses | texts if title in texts or title not in others]
    titles = _matching(name, [*known, *(title for title in others if title not in known)])
    if not titles and group and plain(name) == "group":
        titles = [group]
    titles = [title for title in titles if title in known] or titles[:1]
    if len(titles) != 1 or titles[0] not in known:
        raise _no_covariate(name, titles, known, others)

    title = titles[0]
    numbers = rows.stresses.get(title)
    if title in texts:
        text, parsed = _parsed(texts[title])
        numbers = parsed if numbers is None or title == group else numbers
    else:
        numbers = rows.stresses[title]
        levels, index = np.unique(numbers, return_inverse=True)
        text = as_text(title, levels, len(levels))[index]
    keys = [title] * (title not in rows.labels) + ["group"] * (title == group)
    return Covariate(title, None if np.isnan(numbers).all() else numbers, text, tuple(keys))


def _matching(name: str, titles: Collection[str]) -> list[str]:
    name = name.strip()
    return (
        [title for title in titles if title == name]
        or [title for title in titles if title.casefold() == name.casefold()]
        or [title for title in titles if plain(title) == plain(name) != ""]
    )


def _parsed(labels: Array) -> tuple[Array, Array]:
    """Labels with a text file's 7.0 written as a workbook's is, and the numbers among them."""
    text = {x: whole[1] if (whole := _WHOLE.fullmatch(x)) else x for x in set(labels)}
    number = {x: float(x) if _NUMBER.fullmatch(x) else np.nan for x in text}
    return np.array([text[x] for x in labels], dtype=object), np.array([number[x] for x in labels])


def _no_covariate(
    name: str, titles: list[str], known: list[str], others: dict[str, str]
) -> InputError:
    if len(titles) > 1:
        return InputError(f"{name!r} could be {' or '.join(map(repr, titles))}. Write it in full.")
    if titles:
        choices = f" The columns that can be terms are: {', '.join(known)}." * bool(known)
        return InputError(
            f"The column {titles[0]!r} {_why(titles[0], others[titles[0]])}.{choices}"
        )
    if known:
        return unknown("column", name, known)
    return InputError(f"The data have no column {name!r}, and no other column could be a term.")


def _why(title: str, reason: str) -> str:
    def read_with(option: str) -> str:
        return advice.either(f"add {option}", f"read the data with {option}")

    as_group = read_with(advice.columns({"group": title}))
    marks = " or ".join(advice.option("decimal", mark) for mark in ("point", "comma"))
    reasons = {
        "mode": "holds the failure modes. Modes are fitted separately, and cannot be a term of "
        "a formula",
        IDENTIFIER: "was left out, because it looks like serial numbers, notes or dates. To use "
        f"it, {as_group}",
        MANY_VALUES: f"was left out, because it has over {MAX_LEVELS:,} different texts. To use "
        f"it, {as_group}",
        EMPTY: "is empty",
        DECIMAL: f"has numbers whose decimal mark is unclear. Write them one way, or "
        f"{read_with(marks)}",
    }
    return reasons.get(
        reason,
        f"was read in the role {reason}, so it cannot be a term. If that is not its role, "
        "give it another header",
    )


def _unit(title: str) -> str:
    unit = bracketed(title)
    words = plain(unit or title.replace("º", " ")).split()
    for scale, pattern in _SCALES.items():
        # In 1/K or 1000/T (K) the numbers are no temperatures.
        if words and re.fullmatch(pattern, words[-1]) and "/" not in title:
            return scale
    return unit


@lru_cache(4096, typed=True)
def plain(cell: object) -> str:
    """Reduce a header to lower-case words, without the part in brackets."""
    text = unicodedata.normalize("NFKC", str(cell)[:200]).replace("ᵢ", "i")
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _BRACKETED.sub(" ", text))
    return " ".join(re.findall(r"[^\W_]+|%", text.lower()))


def bracketed(title: str) -> str:
    found = _BRACKETED.search(title)
    return found[1].strip() if found else ""
