"""The sheets of an .xlsx workbook, with what openpyxl's stream of values leaves out.

Importing openpyxl takes a tenth of a second, so this file is imported only for a workbook.
"""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.xml.constants import ARC_STYLE
from openpyxl.xml.functions import iterparse

from zfb.advice import option
from zfb.errors import InputError, unknown
from zfb.io.sheet import Percentage, Row, Sheet, Unreadable, clean, collect

MAX_UNPACKED_BYTES = 400 * 2**20
MAX_LOADED_BYTES = 60 * 2**20  # the parts of a workbook that are not streamed
MAX_PACKING_RATIO = 100


_WORTH_A_LOOK = re.compile(rb"""[<:]f[ />]|mergeCell|hidden=.[1t]|t=["']e["']""")
_PERCENT_STYLE = re.compile(rb"""numFmtId=.(9|10)["']|formatCode=[^>]*%""")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_NO_VALUE = (
    "is a formula with no stored value. Open the workbook in a spreadsheet program, "
    "recalculate it and save it, or type the value in."
)


@dataclass
class _Marks:
    """What openpyxl's values leave out of a sheet. Rows and columns count from 1."""

    faults: dict[int, dict[int, str]] = field(default_factory=dict)
    merges: list[tuple[int, int, int, int]] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)


def workbook_sheets(content: bytes, name: str | None) -> Iterator[Sheet]:
    """The sheet of that name, or else each visible one."""
    with _reading():
        _refuse_bomb(content)
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
        reader.read()
        paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        book = reader.archive.read(reader.parser.workbook_part_name)
        is_uncalculated = bool(re.search(rb"fullCalcOnLoad=.[1t]", book))
        pages, has_percentages = reader.wb.worksheets, _has_percentages(reader)
    titles = [page.title for page in pages]
    if name is not None and name not in titles:
        raise unknown("sheet", name, titles)
    for page in pages:
        if page.title == name or (name is None and page.sheet_state == "visible"):
            with _reading():
                page.reset_dimensions()  # some programs record a size that is too small
                marks = _marks(reader.archive.read(paths[page.title]), is_uncalculated)
                sheet = collect(_with_faults(_values(page, has_percentages), marks), "row")
                _fill_merged(sheet, marks)
            sheet.hidden = marks.hidden
            if len(titles) > 1:
                sheet.notes.append(f"sheet {page.title!r} of {len(titles)}")
                sheet.hint = (
                    f" This was sheet {page.title!r}; {option('sheet')} chooses among {titles}."
                )
            yield sheet


def _has_percentages(reader: ExcelReader) -> bool:
    """Whether any style may show one. Only then is each cell's format worth looking up."""
    has_styles = ARC_STYLE in reader.archive.namelist()
    return has_styles and bool(_PERCENT_STYLE.search(reader.archive.read(ARC_STYLE)))


def _values(page: Any, has_percentages: bool) -> Iterator[Iterable[object]]:
    if not has_percentages:
        return page.values
    return ([_value(cell) for cell in row] for row in page.iter_rows())


def _value(cell: Any) -> object:
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    is_share = type(cell.value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format)
    return Percentage(cell.value) if is_share else cell.value


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions that it would drop on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have errors of their own
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None


def _marks(xml: bytes, is_uncalculated: bool) -> _Marks:
    marks = _Marks()
    formulas: dict[tuple[int, int], str] = {}
    row = 0
    for _, element in iterparse(io.BytesIO(xml)) if _WORTH_A_LOOK.search(xml) else ():
        if element.tag.endswith("}mergeCell"):
            marks.merges.append(range_boundaries(element.get("ref")))
        if not element.tag.endswith("}row"):
            continue
        row, column = int(float(element.get("r", row + 1))), 0
        if element.get("hidden") in ("1", "true"):
            marks.hidden.add(row)
        for cell in element:
            column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                marks.faults.setdefault(row, {})[column] = f"holds the error {value}. Correct it."
            elif cell.find("{*}f") is not None and cell.get("t") != "inlineStr":
                is_text = cell.get("t") == "str" and value is not None
                formulas[row, column] = "text" if is_text else value or ""
        element.clear()
    # A program that cannot calculate may store 0 for every formula, and ask for a recalculation.
    are_stand_ins = is_uncalculated and set(formulas.values()) == {"0"}
    for (row, column), value in formulas.items():
        if not value or are_stand_ins:
            marks.faults.setdefault(row, {})[column] = _NO_VALUE
    return marks


def _with_faults(values: Iterable[Iterable[object]], marks: _Marks) -> Iterator[tuple[int, Row]]:
    for number, row in enumerate((clean(row, "h") for row in values), 1):
        for column, problem in marks.faults.get(number, {}).items():
            _put(row, column - 1, Unreadable(f"cell {get_column_letter(column)}{number} {problem}"))
        yield number, row


def _fill_merged(sheet: Sheet, marks: _Marks) -> None:
    """A merged cell holds for each of its rows that has anything else in it."""
    for left, top, right, bottom in marks.merges:
        first, last = bisect_left(sheet.numbers, top), bisect_right(sheet.numbers, bottom)
        if first == last or sheet.numbers[first] != top or len(sheet.rows[first]) < left:
            continue
        value = sheet.rows[first][left - 1]
        for index in range(first + 1, last):
            _put(sheet.rows[index], left - 1, value)
            sheet.merged.setdefault(left - 1, set()).add(sheet.numbers[index])
        if right > left and not isinstance(value, str):
            cell = f"cell {get_column_letter(left)}{top}"
            problem = Unreadable(f"{cell} is merged across columns. Give each its own value.")
            for row in sheet.rows[first:last]:
                _put(row, left, problem)


def _put(row: Row, position: int, cell: str | float) -> None:
    row.extend([""] * (position + 1 - len(row)))
    row[position] = cell


def _refuse_bomb(content: bytes) -> None:
    parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    unpacked = sum(part.file_size for part in parts)
    loaded = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    allowed = min(MAX_UNPACKED_BYTES, max(MAX_PACKING_RATIO * len(content), 2**23))
    if unpacked > allowed or loaded > MAX_LOADED_BYTES:
        raise InputError(
            f"the workbook unpacks to {unpacked >> 20} MB, which is too much. "
            "Save the sheet as CSV."
        )
