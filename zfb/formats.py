"""Numbers and text as people read them, the same in the terminal and on the page."""

import math
from collections.abc import Collection, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from itertools import islice
from typing import NamedTuple

import numpy as np

from zfb.tables import Table
from zfb.values import Array

# Significant digits that each way of answering is good for.
CLOSED_FORM_DIGITS, GRID_DIGITS, MCMC_DIGITS = 6, 3, 3
_GIVEN = ("time", "exposure", "age", "mission", "horizon", "percent", "stress")
_RELIABILITIES = {"reliability", "lower", "upper", "closed"}
_LABELS = {"mcmc": "(MCMC)", "m": "M", "bayes": "Bayes", "se": "s.e.", "rmse": "RMSE", "loo": "LOO"}
_LABELS["fit"] = "FIT"
_HEADINGS = {"classical_shape": "shape taken as known by the classical (Weibayes) limit:"}


class Section(NamedTuple):
    """A table to show, and the significant digits that its numbers are good for."""

    title: str
    table: Table
    digits: int = CLOSED_FORM_DIGITS
    kind: str = ""  # where the headings are labels: the column that all but the first are like
    footnotes: Sequence[str] = ()

    def column(self, name: str, most: int | None = None) -> list[str]:
        is_first = name == next(iter(self.table))
        like = name if is_first or not self.kind else self.kind
        return cells(like, self.table[name][:most], self.digits)

    def heading(self, name: str, time_unit: str) -> str:
        is_label = self.kind and name != next(iter(self.table))
        return printable(name if is_label else heading(name, time_unit))


def heading(column: str, time_unit: str = "") -> str:
    words = _HEADINGS.get(column) or " ".join(_LABELS.get(word, word) for word in column.split("_"))
    return f"time ({time_unit})" if column == "time" and time_unit else words.replace("M B", "M-B")


def cells(column: str, array: Array, digits: int = CLOSED_FORM_DIGITS) -> list[str]:
    """Write a column. Limits are rounded outwards, and a reliability is told from 1."""
    values, words = np.asarray(array).tolist(), set(column.split("_"))
    if column in _GIVEN:
        return [f"{v:.10g}" if isinstance(v, float) else cell(v) for v in values]
    if words & {"log", "elpd"} or column == "difference_se":  # logs are compared by differences
        return [f"{v:.2f}" if v == v else "-" for v in values]
    digits = min(digits, MCMC_DIGITS) if "mcmc" in words and len(words) > 1 else digits
    side = safe_side(column)
    numbers = [v for v in values if isinstance(v, float) and math.isfinite(v)]
    is_share = numbers and min(numbers) >= 0 and 0.1 < max(numbers) <= 1
    if not (is_share and words & _RELIABILITIES and "hazard" not in words):
        return [cell(v, digits, side) for v in values]
    plain = [isinstance(v, float) and (v == 0 or v >= 1e-3) for v in values]
    places = [_places(v, digits) if ok else 0 for v, ok in zip(values, plain, strict=True)]
    if digits >= CLOSED_FORM_DIGITS:
        places = [max(places) * ok for ok in plain]
    return [
        f"{_rounded(v, n, side):f}" + " " * (max(places) - n) if n else cell(v, digits, side)
        for v, n in zip(values, places, strict=True)
    ]


def safe_side(name: str) -> str | None:
    """The way to round. The M-Bayes limit is there to be compared with the paper's print."""
    words = () if name.startswith("m_bayes") else name.split("_")
    return ROUND_FLOOR if "lower" in words else ROUND_CEILING if "upper" in words else None


def cell(value: object, digits: int = CLOSED_FORM_DIGITS, side: str | None = None) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(value)
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    number = float(_rounded(value, digits - 1 - math.floor(math.log10(abs(value))), side))
    return f"{number:,.0f}" if 10**digits <= abs(number) < 1e7 else f"{number:.{digits}g}"


def floor_digits(reliability: float, beside: float | None = None) -> str:
    """Write a lower limit without rounding it up.

    It has digits enough to tell it from 1, and from a smaller number that it stands `beside`.
    """
    places = _places(reliability, GRID_DIGITS)
    if beside is not None and beside < reliability:
        while places < 15 and _rounded(reliability, places, ROUND_FLOOR) < Decimal(short(beside)):
            places += 1
    if 0 < reliability < 1e-3:
        return cell(float(reliability), GRID_DIGITS, ROUND_FLOOR)
    return f"{_rounded(reliability, places, ROUND_FLOOR):f}"


def _places(reliability: float, digits: int) -> int:
    """Decimal places that show the failure probability to its digits."""
    nines = math.ceil(-math.log10(1 - reliability)) - 1 if 0 < reliability < 1 else 0
    return min(max(digits, nines + min(digits, GRID_DIGITS)), 15)


def _rounded(value: float, places: int, side: str | None) -> Decimal:
    # Fifteen digits, so that 0.93 held as 0.92999... is not rounded down.
    return Decimal(f"{value:.15g}").quantize(Decimal(1).scaleb(-places), side or ROUND_HALF_EVEN)


def readable(table: Table) -> Table:
    """Drop the columns that only repeat another, or say the same in every row."""
    dropped = set()
    if table.keys() & {"reliability_mcmc", "hazard", "size"}:
        dropped.add("failure_probability")
    if set(table.get("source", ())) == {"test"}:
        dropped.add("source")
    return {name: values for name, values in table.items() if name not in dropped}


def table_lines(section: Section, time_unit: str = "") -> list[str]:
    """The lines of a table. It is never cut to fit, since a number cut short is a wrong one."""
    from rich.cells import cell_len

    columns = []
    for name, values in section.table.items():
        top, _, rest = section.heading(name, time_unit).partition(" ")
        lines = [*([top, rest] if rest else ["", top]), *section.column(name)]
        width = max(map(cell_len, lines))
        gaps = (" " * (width - cell_len(line)) for line in lines)
        is_text = any(isinstance(value, str) for value in values[:1])
        padded = [a + b if is_text else b + a for a, b in zip(lines, gaps, strict=True)]
        columns.append([*padded[:2], "-" * width, *padded[2:]])
    rows = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    notes = (f"Note: {printable(note)}" for note in section.footnotes)
    return list(filter(None, (printable(section.title), *rows, *notes)))


def short(number: float) -> str:
    """Write a number in the fewest digits that read back the same."""
    return repr(float(number)).removesuffix(".0")


def plural(count: float, noun: str) -> str:
    """Write "1 unit" or "1,200 units"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def printable(text: object) -> str:
    """Replace the characters in users' text that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def with_unit(time: float, unit: str) -> str:
    return f"{time:g} {unit}".rstrip()


def some_of(names: Collection[str], most: int = 6) -> str:
    """The first few names, and how many are left."""
    return ", ".join(islice(names, most)) + f" and {len(names) - most} more" * (len(names) > most)
