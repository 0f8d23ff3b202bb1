"""Turn a file, a workbook, standard input or a DataFrame into rows of cells."""

import codecs
import csv
import io
import re
import sys
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.xml.functions import iterparse

from zfb.errors import InputError, unknown

Cell = str | float  # stripped text, or a number where the source has them
Row = list[Cell]

HEAD_ROWS = 60  # the header and the delimiter are looked for in these
MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000
MAX_BYTES = 200 * 2**20
TOO_LARGE = "Merge equal rows and give their number in a count column."
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]

MAX_UNPACKED_BYTES = 400 * 2**20
MAX_LOADED_BYTES = 60 * 2**20  # the parts of a workbook that are not streamed
MAX_PACKING_RATIO = 100
_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")
_WORTH_A_LOOK = re.compile(rb"""[<:]f[ />]|mergeCell|hidden=.[1t]|t=["']e["']""")
_NO_VALUE = (
    "is a formula with no stored value. Open the workbook in a spreadsheet program, "
    "recalculate it and save it, or type the value in."
)


class Unreadable(str):
    """A workbook's cell with no value to trust. The text says why, and what to do."""


@dataclass
class Sheet:
    """The rows that are not blank, each with its number in the source."""

    rows: list[Row]
    numbers: list[int]
    place: str = "row"
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    hint: str = ""  # what to try if no table is found here
    merged: dict[int, set[int]] = field(default_factory=dict)  # by column, rows filled from above
    hidden: set[int] = field(default_factory=set)

    def transposed(self, first: int) -> "Sheet":
        rows = self.rows[first:]
        width = max(map(len, rows))
        columns = zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)
        return collect(enumerate(map(list, columns), 1), "column", self.delimiter, self.notes)


def from_frame(frame: object) -> Sheet:
    """Take the cells of a DataFrame, or of a dict of columns."""
    import pandas as pd

    if not isinstance(frame, Iterable):
        raise InputError(f"give a path, a DataFrame or a dict of columns, not {frame!r}.")
    try:
        table = pd.DataFrame(frame)
    except (TypeError, ValueError) as error:
        raise InputError(f"the columns do not make a table ({error}).") from None
    if isinstance(table.columns, pd.RangeIndex):
        table.columns = [f"column {number + 1}" for number in range(table.shape[1])]
    if not pd.api.types.is_integer_dtype(table.index) or any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
    return collect(enumerate(map(clean, [list(map(str, table.columns)), *cells])), "row")


def from_file(
    path: str, sheet: str | None, encoding: str | None, score: Callable[[Sheet], int]
) -> Iterator[Sheet]:
    """Read a workbook or delimited text; `score` rates how well a delimiter splits it."""
    content = _content(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheets(content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an .xls or a password-protected workbook. Save it as .xlsx.")
    if sheet is not None:
        raise InputError("only a workbook has sheets, and this is a text file.")
    text, notes = _guess_text(content) if encoding is None else (_text(content, encoding), [])
    if "\0" in text:
        raise InputError("this is neither text (CSV, TSV) nor an .xlsx workbook.")
    text = re.sub("[\ufeff\u200b]", "", text)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.count("\n") > MAX_ROWS:
        raise too_many_rows()
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else _delimiter(text, score)
    return iter([collect(_split(text, delimiter, strict=True), "line", delimiter, notes)])


def clean(row: Iterable[object]) -> Row:
    return [
        cell if type(cell) in (int, float) else "" if cell is None else str(cell).strip()  # type: ignore[misc]
        for cell in row
    ]


def collect(
    numbered: Iterable[tuple[int, Row]],
    place: str = "line",
    delimiter: str = "",
    notes: Iterable[str] = (),
) -> Sheet:
    sheet = Sheet([], [], place, delimiter, list(notes))
    cells = 0
    for number, row in numbered:
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise too_many_rows()
        filled = len(row) - row.count("")
        if filled > 1 or (filled and not _is_comment(str(row[0]))):
            sheet.rows.append(row)
            sheet.numbers.append(number)
    return sheet


def _is_comment(text: str) -> bool:
    return text.startswith(("#", "```")) and text not in _ERRORS


def too_many_rows() -> InputError:
    return InputError(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. {TOO_LARGE}")


def _delimiter(text: str, score: Callable[[Sheet], int]) -> str:
    heads = {mark: collect(islice(_split(text, mark), HEAD_ROWS)) for mark in ",;\t| "}
    spaced = heads.pop(" ")
    best = max(heads, key=lambda mark: score(heads[mark]))
    # The words of "Time to failure" look like three headers, so spaces are the last resort.
    last, last_spaced = (sheet.rows[-1] if sheet.rows else [] for sheet in (heads[best], spaced))
    is_spaced = len(last) == 1 < len(last_spaced) and score(spaced) >= score(heads[best])
    only_spaces_work = len(last_spaced) > 1 and score(heads[best]) < 2 <= score(spaced) / 2
    return " " if is_spaced or only_spaces_work else best


def _content(path: str) -> bytes:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than {MAX_BYTES >> 20} MB. {TOO_LARGE}")
    return content


def _text(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding}. Try another --encoding.") from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"unknown encoding {encoding!r}. Common ones are utf-8, {', '.join(CODE_PAGES)}."
        ) from None


def _guess_text(content: bytes) -> tuple[str, list[str]]:
    head = content[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    notes = []
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # A few letters cannot tell code pages apart, so the commonest one wins a near tie.
        matches = list(from_bytes(content, cp_isolation=CODE_PAGES, threshold=1.0))
        least_chaos = min((match.chaos for match in matches), default=0)
        fitting = {
            page
            for match in matches
            if match.chaos <= least_chaos + 0.1
            for page in match.could_be_from_charset
        }
        encoding = next((page for page in CODE_PAGES if page in fitting), "latin-1")
        text = content.decode(encoding, errors="replace")
        notes = [f"text read as {encoding}, a guess that --encoding overrules"]
    return text, notes


def _split(text: str, delimiter: str, strict: bool = False) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if strict and reader.line_num > start:
                _refuse_swallowed_rows(row, start, delimiter)
            yield start, [cell.strip() for cell in row]
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {start}: {error}.") from None


def _refuse_swallowed_rows(row: list[str], line: int, delimiter: str) -> None:
    """A quote left open in a note would silently take the rows below into that note."""
    a_row = re.compile(rf"\n(.*{re.escape(delimiter)})? *\d[\d.,]* *{re.escape(delimiter)}")
    if any(a_row.search(cell) for cell in row):
        raise InputError(f"line {line}: a quotation mark is not closed before the next row.")


@dataclass
class _Marks:
    """What openpyxl's values leave out of a sheet. Rows and columns count from 1."""

    faults: dict[int, dict[int, str]] = field(default_factory=dict)
    merges: list[tuple[int, int, int, int]] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)


def _workbook_sheets(content: bytes, name: str | None) -> Iterator[Sheet]:
    """The sheet of that name, or else each visible one."""
    with _reading():
        _refuse_bomb(content)
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
        reader.read()
        paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        book = reader.archive.read(reader.parser.workbook_part_name)
        is_uncalculated = bool(re.search(rb"fullCalcOnLoad=.[1t]", book))
        pages = reader.wb.worksheets
    titles = [page.title for page in pages]
    if name is not None and name not in titles:
        raise unknown("sheet", name, titles)
    for page in pages:
        if page.title == name or (name is None and page.sheet_state == "visible"):
            with _reading():
                page.reset_dimensions()  # some programs record a size that is too small
                marks = _marks(reader.archive.read(paths[page.title]), is_uncalculated)
                sheet = collect(_with_faults(page.values, marks), "row")
                _fill_merged(sheet, marks)
            sheet.hidden = marks.hidden
            if len(titles) > 1:
                sheet.notes.append(f"sheet {page.title!r} of {len(titles)}")
                sheet.hint = f" This was sheet {page.title!r}; --sheet chooses among {titles}."
            yield sheet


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
    for number, row in enumerate(map(clean, values), 1):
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
