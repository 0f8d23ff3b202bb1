"""Life data by group, by failure mode or by stress."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from zfb import advice
from zfb.data.life import LabelledRows, LifeData, labelled, without_units
from zfb.errors import InputError, unknown
from zfb.values import Array

_SCALES = {
    "C": "c|celsius|centigrade|degc|degreesc|tempc",
    "K": "k|kelvins?|degk|tempk",
    "F": "f|fahrenheit|degf|degreesf|tempf",
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Stress(NamedTuple):
    """A column with a value for each row of `labelled_rows`."""

    title: str
    unit: str  # C, K or F where the header says so; else what it has in brackets, or ""
    values: Array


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
        raise InputError(f"The data have no column {name!r}, nor another that could be a stress.")
    if len(titles) != 1:
        raise unknown("column", name, rows.stresses)
    title = titles[0]
    rows.require(
        np.isfinite(rows.stresses[title]), f"the cell in {title!r} is empty or not a number."
    )
    return Stress(title, _unit(title), rows.stresses[title])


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
