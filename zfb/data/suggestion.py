"""A first regression formula for the columns that vary, to be offered in a warning."""

import re
import shlex
from collections.abc import Mapping

import numpy as np

from zfb import advice
from zfb.data.life import LifeData
from zfb.data.subsets import Covariate, covariate, labelled_rows, plain, stress
from zfb.errors import InputError
from zfb.formats import short, some_of
from zfb.values import Array

_TEMPERATURE = re.compile(r"\b(temp|temperature|t[aj]|tcase)\b")
_DRAWN_AT_RANDOM = re.compile(r"\b(lot|batch|wafer|heat|litter)(e?s)?\b")
_ZERO = {"C": -273.15, "K": 0.0, "F": -459.67}
_SURELY_CELSIUS = 250  # a bare temperature from here on may be in K or F
_FEW_LEVELS = 4  # of a factor that gets a coefficient for each
_MAX_COLUMNS = 12  # more are a list to choose from, and no model


def first_formula(data: LifeData, kinds: Mapping[str, str]) -> str:
    """Sentences with the settings `formula` and `use` for these columns, or "" if there are none.

    `kinds` says of each column whether it looks like a "stress", a "mode" or something else.
    """
    stresses, factors, left = _columns(data, kinds)
    if not 0 < len(stresses) + len(factors) <= _MAX_COLUMNS:
        return ""
    terms, random, use, seen = [], [], {}, list[Array]()
    x = np.ones((len(labelled_rows(data).end), 1))
    for column in stresses:
        term, values, use_text = _stress_term(data, column.title)
        if _is_independent(wider := np.c_[x, values]):
            x, use[column.title] = wider, use_text
            terms.append(term)
        else:
            left.append(column.title)
    # A supplier comes before its lots.
    for column in sorted(factors, key=lambda column: len(set(column.text))):
        known: dict[str, int] = {}
        level = np.array([known.setdefault(text, len(known)) for text in column.text])
        name, size = _quoted(column.title), len(known)
        is_few = size <= (2 if _DRAWN_AT_RANDOM.search(plain(column.title)) else _FEW_LEVELS)
        if size < 2 or any(np.array_equal(level, other) for other in seen):
            left.append(column.title)
        elif is_few and _is_independent(wider := np.c_[x, np.eye(size)[level, 1:]]):
            x, use[column.title] = wider, _quoted(min(known), r"[\w.+-]+")
            terms.append(name if column.numbers is None else f"C({name})")
        else:
            random.append(f"(1|{name})")
        seen.append(level)
    conditions = ",".join(f"{_quoted(title)}:{value}" for title, value in use.items())
    return _said(" + ".join(terms + random), conditions, left) if terms or random else ""


def _columns(
    data: LifeData, kinds: Mapping[str, str]
) -> tuple[list[Covariate], list[Covariate], list[str]]:
    """The stresses, the factors, and the titles of those that no formula could take."""
    stresses, factors, left = {}, {}, []
    for name in (name for name, kind in kinds.items() if kind != "mode"):
        try:
            column = covariate(data, name)
        except InputError:  # a saved fit of an earlier release has no text columns
            continue
        is_stress = kinds[name] == "stress" and column.title in labelled_rows(data).stresses
        is_mixed = is_stress and (column.numbers is None or not np.isfinite(column.numbers).all())
        if is_mixed or "" in column.text or "`" in column.title:
            left.append(column.title)
        elif is_stress:
            stresses[column.title] = column
        else:
            factors[column.title] = column
    return list(stresses.values()), list(factors.values()), left


def _stress_term(data: LifeData, title: str) -> tuple[str, Array, str]:
    """The term under the usual stress law, its values, and the lowest level as `use` takes it."""
    _, unit, values = stress(data, title)
    name, lowest = _quoted(title), values.min()
    is_bare = not unit and "/" not in title and _TEMPERATURE.search(plain(title))
    scale = "C" if is_bare and values.max() < _SURELY_CELSIUS else unit
    if scale in _ZERO and "/" not in title and lowest > _ZERO[scale]:
        return f"arrhenius({name})", 1 / (values - _ZERO[scale]), short(lowest)
    is_percentage = title in labelled_rows(data).percentages
    use = f"{100 * lowest:.12g}%" if is_percentage else short(lowest)
    if lowest > 0 and not is_bare:
        return f"log({name})", np.log(values), use
    return name, values, use


def _is_independent(x: Array) -> bool:
    """Whether the columns after the first, which is the intercept, all say something new."""
    ranges = np.ptp(x[:, 1:], axis=0)
    scaled = (x[:, 1:] - x[:, 1:].mean(axis=0)) / np.where(ranges > 0, ranges, np.inf)
    return bool(np.linalg.matrix_rank(scaled, 1e-6 * np.sqrt(len(x))) == len(ranges))


def _quoted(text: str, bare: str = r"[^\W\d_]\w*") -> str:
    return text if re.fullmatch(bare, text) else f"`{text}`"


def _said(formula: str, use: str, left: list[str]) -> str:
    settings = {"formula": formula} | ({"use": use} if use else {})
    flags = " ".join(f"--set {_in_quotes(f'{key}={text}')}" for key, text in settings.items())
    arguments = ", ".join(f"{key}={text!r}" for key, text in settings.items())
    said = f" Start from {advice.either(flags, arguments)}."
    said += " Check the terms, and change use from these tested values to your own." * bool(use)
    if left:
        said += (
            f" That leaves out {some_of([*map(repr, left)])}: a term needs a value in every row, "
            "and must not repeat the information in another term."
        )
    return said


def _in_quotes(text: str) -> str:
    """Even where a shell needs none, so that the sentence's full stop is not copied with it."""
    return shlex.quote(text) if "'" in text else f"'{text}'"
