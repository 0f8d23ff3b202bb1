"""Turn a file, standard input or a DataFrame into rows of cells."""

import codecs
import csv
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from zfb.errors import InputError, unknown

MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000
MAX_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 400 * 2**20
MAX_LOADED_BYTES = 60 * 2**20  # the parts of a workbook that are not streamed
MAX_PACKING_RATIO = 100
HEAD_ROWS = 60
TOO_LARGE = "Merge equal rows and give their number in a count column."
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]

Row = list[Any]  # stripped text, or numbers where the source has them


@dataclass
class Sheet:
    """The rows that are not blank, each with its number in the source."""

    rows: list[Row]
    numbers: list[int]
    place: str = "row"
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    hint: str = ""  # what to try if no table is found here

    def transposed(self, first: int) -> "Sheet":
        rows = self.rows[first:]
        width = max(map(len, rows))
        columns = zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)
        return _sheet(enumerate(map(list, columns), 1), "column", self.delimiter, self.notes)


def from_frame(frame: Any) -> Sheet:
    """Take the cells of a DataFrame, or of a dict of columns."""
    import pandas as pd

    if not isinstance(frame, Iterable):
        raise InputError(f"give a path, a DataFrame or a dict of columns, not {frame!r}.")
    try:
        frame = pd.DataFrame(frame)
    except (TypeError, ValueError) as error:
        raise InputError(f"the columns do not make a table ({error}).") from None
    if not pd.api.types.is_integer_dtype(frame.index) or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return _sheet(enumerate(map(_clean, [list(map(str, frame.columns)), *cells])), "row")


def from_file(path: str, sheet: str | None, score: Callable[[Sheet], int]) -> Sheet:
    """Read a workbook or delimited text; `score` rates how well a delimiter splits it."""
    content = _content(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an .xls or a password-protected workbook. Save it as .xlsx.")
    if sheet is not None:
        raise InputError("only a workbook has sheets, and this is a text file.")
    text, notes = _decode(content)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.count("\n") > MAX_ROWS:
        raise _too_many_rows()
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiters = declared[1] if declared else ",;\t| "
    delimiter = max(delimiters, key=lambda d: score(_sheet(islice(_split(text, d), HEAD_ROWS))))
    return _sheet(_split(text, delimiter, strict=True), "line", delimiter, notes)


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


def _decode(content: bytes) -> tuple[str, list[str]]:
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
        notes = [f"text read as {encoding}"]
    if "\0" in text:
        raise InputError("this is neither text (CSV, TSV) nor an .xlsx workbook.")
    return re.sub("[\ufeff\u200b]", "", text), notes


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


def _refuse_swallowed_rows(row: Row, line: int, delimiter: str) -> None:
    """A quote left open in a note would silently take the rows below into that note."""
    a_row = re.compile(rf"\n(.*{re.escape(delimiter)})? *\d[\d.,]* *{re.escape(delimiter)}")
    if any(a_row.search(cell) for cell in row):
        raise InputError(f"line {line}: a quotation mark is not closed before the next row.")


def _workbook(content: bytes, name: str | None) -> Sheet:
    import openpyxl

    try:
        _refuse_bomb(content)
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions that it would drop on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if name is not None and name not in titles:
                raise unknown("sheet", name, titles)
            visible = [page for page in book.worksheets if page.sheet_state == "visible"]
            page = visible[0] if name is None else book[name]
            page.reset_dimensions()  # some programs record a size that is too small
            sheet = _sheet(enumerate(map(_clean, page.values), 1), "row")
            if len(titles) > 1:
                sheet.notes.append(f"sheet {page.title!r} of {len(titles)}")
                sheet.hint = f" This was sheet {page.title!r}; --sheet chooses among {titles}."
            return sheet
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have errors of their own
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None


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


def _clean(row: Iterable[Any]) -> Row:
    return [
        cell if type(cell) in (int, float) else "" if cell is None else str(cell).strip()
        for cell in row
    ]


def _sheet(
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
            raise _too_many_rows()
        filled = len(row) - row.count("")
        is_comment = filled == 1 and str(row[0]).startswith("#")
        if filled and not is_comment:
            sheet.rows.append(row)
            sheet.numbers.append(number)
    return sheet


def _too_many_rows() -> InputError:
    return InputError(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. {TOO_LARGE}")
