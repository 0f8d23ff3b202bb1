"""Whether, and how, the units of each row failed."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from zfb import advice
from zfb.data import rows
from zfb.data.rows import RowError
from zfb.data.subsets import plain
from zfb.errors import InputError, unknown
from zfb.formats import printable, short
from zfb.io import cells, names
from zfb.io.columns import Columns
from zfb.io.names import flag
from zfb.io.sheet import Cell
from zfb.values import Array

# From FAILED on, each says more than that the unit failed.
SURVIVED, FAILED, EXACT, FOUND_FAILED, INTERVAL = range(5)
_WORDS = {
    SURVIVED: "s|c|rc|cens|censored|susp|suspended|suspension|right|right censored|survived|"
    "survivor|running|still running|working|operating|in service|alive|ok|pass|passed|runout|"
    "run out|unfailed|not failed|no failure|no fail",
    FAILED: "f|fail|failed|failure|broken|dead|died",
    EXACT: "exact",
    FOUND_FAILED: "l|left|left censored|found failed",
    INTERVAL: "i|interval|interval censored",
}
WORDS = {word: status for status, words in _WORDS.items() for word in words.split("|")}
_MEANINGS = ("failed", "censored", "left", "interval", "exact")
_R_INTERVAL = {"0": SURVIVED, "1": EXACT, "2": FOUND_FAILED, "3": INTERVAL}
_BLANK = "blank"


def parse_codes(codes: str | Mapping[object, str]) -> dict[str, int]:
    """From ``"1=censored,2=failed"`` or a dict."""
    if isinstance(codes, str):
        pairs: Iterable[tuple[object, str]] = [p.rpartition("=")[::2] for p in codes.split(",")]
    elif isinstance(codes, Mapping):
        pairs = codes.items()
    else:
        pairs = [("", "")]
    parsed: dict[str, int] = {}
    for code, meaning in pairs:
        if not str(code).strip():
            example = advice.codes({"1": "censored", "2": "failed"})
            raise InputError(
                f"{advice.option('codes')} takes pairs, as in {example}, not {codes!r}."
            )
        if plain(meaning) not in WORDS:
            raise unknown("meaning of a code", meaning, _MEANINGS)
        status = WORDS[plain(meaning)]
        if parsed.setdefault(_key(str(code).strip()), status) != status:
            raise InputError(f"{advice.option('codes')} gives {code} two meanings.")
    return parsed


def read(columns: Columns, has_failed: Array | None = None) -> Array | None:
    """What the status columns say, which must agree; failing those, what the modes say.

    `has_failed` is what the times imply, where they do. A mode can then only overrule it.
    """
    roles = [role for role in names.STATUSES if role in columns]
    if not roles and "mode" not in columns:
        return None
    if not roles:
        if has_failed is None:
            return _from_modes(columns)
        says_survived = _mode_says_survived(columns)
        return (
            np.where(has_failed & ~says_survived, FAILED, SURVIVED) if says_survived.any() else None
        )
    status, *others = (_column(columns, role) for role in roles)
    for role, other in zip(roles[1:], others, strict=True):
        are_compatible = (status == other) | (np.minimum(status, other) == FAILED)
        _require_agreement(columns, are_compatible, roles[0], role)
        status = np.maximum(status, other)
    if "mode" in columns:
        says_survived = _mode_says_survived(columns)
        _require_agreement(columns, ~says_survived | (status == SURVIVED), roles[0], "mode")
    return status


def _mode_says_survived(columns: Columns) -> Array:
    # A lone letter may be mode C of A, B and C.
    words = {word for word, status in WORDS.items() if status == SURVIVED and len(word) > 1}
    return cells.mapped(columns.labels("mode"), lambda mode: plain(mode) in words)


def ask_for_codes(column: Iterable[Cell]) -> str:
    """How to give each unknown code its meaning. Only one or two codes have few enough readings."""
    keys = sorted({_key(cell) for cell in column})
    unknown = [key for key in keys if plain(key) not in WORDS]
    if len(unknown) == 1 or len(unknown) == len(keys) == 2:
        first, second = (
            advice.codes(dict(zip(unknown, meanings, strict=False)))
            for meanings in (("censored", "failed"), ("failed", "censored"))
        )
        other = f" and {unknown[-1]} a failure" * (len(unknown) == 2)
        reverse = "it is the reverse" if other else "it marks a failure"
        return (
            f"If {unknown[0]} marks a survivor{other}, add {first}. If {reverse}, add {second}. A "
            "code can also mean left (found failed), interval or exact"
        )
    return (
        f"Say what each code means, with {advice.codes(dict.fromkeys(unknown[:12], 'MEANING'))}. "
        "A meaning is failed, censored, left (found failed), interval or exact"
    )


def is_flag(columns: Columns) -> str | None:
    """The role of the one column whose 0 and 1 decided the status, unless that is confirmed."""
    roles = [role for role in names.STATUSES if role in columns]
    if len(roles) != 1 or columns.options.codes:
        return None
    if roles[0] in columns.chosen and names.any_role_of(columns.title(roles[0])) == roles[0]:
        return None  # the header gave it that role anyway, so the choice confirms it
    return roles[0] if None not in map(cells.as_flag, set(columns.peek(roles[0]))) else None


def codes_of(column: list[Cell], status: Array, is_reversed: bool) -> str:
    """The option that gives the codes of a flag the meanings that they have, or the reverse."""
    first_rows = {_key(cell): column.index(cell) for cell in dict.fromkeys(column)}
    return advice.codes(
        {k: "failed" if status[i] != is_reversed else "censored" for k, i in first_rows.items()}
    )


def _key(cell: Cell) -> str:
    """A code as it can be typed in --codes."""
    if (number := cells.any_reading(cell)) is not None:
        return short(number)
    text = unicodedata.normalize("NFKC", printable(cell)).replace(",", " ")
    return " ".join(text.casefold().split()) or _BLANK


def _given(columns: Columns, distinct: Iterable[Cell]) -> dict[str, int]:
    """The user's codes, if they are for this column."""
    codes = columns.options.codes
    if not any(_key(cell) in codes for cell in distinct):
        return {}
    columns.heeded.add("codes")
    return codes


def _column(columns: Columns, role: str) -> Array:
    column = columns.cells(role)
    distinct = list(dict.fromkeys(column))
    codes = _given(columns, distinct) or _convention(columns, role, distinct)
    meaning = {cell: codes.get(_key(cell), WORDS.get(plain(cell))) for cell in distinct}
    for cell in distinct:
        if meaning[cell] is None:
            raise _unknown_status(columns, role, column, cell)
    return cells.mapped(column, meaning.get)


def _convention(columns: Columns, role: str, distinct: list[Cell]) -> dict[str, int]:
    """What the header, or the program that it comes from, means by its codes."""
    if role == "status" and columns.dialect:
        return {code: WORDS[word] for code, word in columns.dialect.codes.items()}
    if "end" in columns and plain(columns.title("end")) == "time2" and "3" in map(_key, distinct):
        return _R_INTERVAL
    flags = {_key(cell): cells.as_flag(cell) for cell in distinct}
    if "t" in flags:  # R's TRUE, beside which F is no failure
        flags |= {"t": True, "f": False}
    if role == "status":
        if None in flags.values() or not (program := _program(columns)):
            return {}
        role, other = ("failed", "censored") if program == "R" else ("censored", "failed")
        columns.warnings.append(
            f"A 1 in {columns.title('status')!r} was read as {role}, as in {program}, but some "
            f"files mean the opposite. Confirm it with {columns.flag(role, 'status')}, or "
            f"reverse it with {columns.flag(other, 'status')}."
        )
    is_failure = role == "failed"
    return {k: FAILED if v == is_failure else SURVIVED for k, v in flags.items() if v is not None}


def _program(columns: Columns) -> str | None:
    """Whose 0 and 1 these are, where the headers show it. Minitab's are the reverse of JMP's."""
    titles = [str(cell) for cell in columns.header.cells]
    title = columns.title("status")
    if plain(title) in ("censor", "censor code") and "frequency" not in map(plain, titles):
        return "JMP"
    spare = set(range(len(titles))) - set(columns.position.values())
    has_covariate = any(cells.is_number(columns.at(p)[0]) for p in spare)
    is_surv = {"time", "status"} <= set(titles) and has_covariate
    return "R" if is_surv or (title == "status" and {"stop", "tstop"} & set(titles)) else None


def _unknown_status(columns: Columns, role: str, column: list[Cell], cell: Cell) -> InputError:
    title, distinct = columns.title(role), set(column)
    if role == "status" and all(cells.as_flag(value) is not None for value in distinct):
        return InputError(
            f"the column {title!r} holds {cell!r}, and its name does not say which value is a "
            f"failure. If 1 is a failure, add {columns.flag('failed', role)}. If 1 is a survivor, "
            f"add {columns.flag('censored', role)}."
        )
    if re.search(r"\d ?/ ?\d", str(cell)):  # no code can say how many of a row's units failed
        problem = "Write each result as failures over units, as in 1/77."
        return RowError(column.index(cell), f"{cell!r:.40} in {title!r} is not a status. {problem}")
    what = f"the cell in {title!r} is empty" if cell == "" else f"{cell!r:.40} in {title!r} is"
    problem = "" if cell == "" else " not a status such as Failed, Censored or Left"
    return RowError(column.index(cell), f"{what}{problem}. {ask_for_codes(distinct)}.")


def _from_modes(columns: Columns) -> Array | None:
    """Meeker's tables name the mode of a failure, and write Censored in its place otherwise."""
    column, title = columns.cells("mode"), columns.title("mode")
    distinct = list(dict.fromkeys(column))
    codes = _given(columns, distinct)
    survivors = set(itertools.compress(column, _mode_says_survived(columns)))
    meaning = {c: codes.get(_key(c), SURVIVED if c in survivors else FAILED) for c in distinct}
    are_failure_times = "time" in columns and columns.are_failure_times()
    for cell in () if are_failure_times else distinct:
        if _key(cell) in ("0", "c", "s", _BLANK, *cells.MISSING) and _key(cell) not in codes:
            code = _key(cell)
            raise RowError(
                column.index(cell),
                f"{cell!r} in {title!r} may mark a survivor, or a failure. "
                f"Add {advice.codes({code: 'censored'})} or {advice.codes({code: 'failed'})}.",
            )
    if not codes and SURVIVED not in meaning.values():
        return None  # they may be modes of operation, or some may mean that nothing failed
    modes = [repr(cell) for cell in distinct if meaning[cell] != SURVIVED]
    columns.notes.append(f"failures are the rows with {', '.join(modes[:8]) or 'a mode'}")
    return cells.mapped(column, meaning.get)


def _require_agreement(columns: Columns, holds: Array, role: str, other: str) -> None:
    rows.require(
        holds,
        lambda _: (
            f"{columns.title(role)!r} and {columns.title(other)!r} disagree. "
            f"Correct one, or leave the second out with {flag(other)}."
        ),
    )
