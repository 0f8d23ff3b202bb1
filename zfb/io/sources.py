"""Turn a file, a workbook, standard input or a DataFrame into rows of cells."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from zfb.advice import option
from zfb.errors import InputError
from zfb.files import unprotected
from zfb.io.sheet import HEAD_ROWS, MAX_ROWS, TOO_LARGE, Row, Sheet, clean, collect, too_many_rows

MAX_BYTES = 200 * 2**20
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]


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
    rows = (clean(row, "days") for row in (list(map(str, table.columns)), *cells))
    return collect(enumerate(rows), "row")


def from_file(
    content: bytes, sheet: str | None, encoding: str | None, score: Callable[[Sheet], int]
) -> Iterator[Sheet]:
    """Read a workbook or delimited text; `score` rates how well a delimiter splits it."""
    if content.startswith(b"PK\x03\x04"):
        from zfb.io.workbook import workbook_sheets

        return workbook_sheets(content, sheet)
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


def _delimiter(text: str, score: Callable[[Sheet], int]) -> str:
    heads = {mark: collect(islice(_split(text, mark), HEAD_ROWS)) for mark in ",;\t| "}
    spaced = heads.pop(" ")
    best = max(heads, key=lambda mark: score(heads[mark]))
    # The words of "Time to failure" look like three headers, so spaces are the last resort.
    last, last_spaced = (sheet.rows[-1] if sheet.rows else [] for sheet in (heads[best], spaced))
    is_spaced = len(last) == 1 < len(last_spaced) and score(spaced) >= score(heads[best])
    only_spaces_work = len(last_spaced) > 1 and score(heads[best]) < 2 <= score(spaced) / 2
    return " " if is_spaced or only_spaces_work else best


def content_of(path: str) -> bytes:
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
        raise InputError(
            f"line {line} is not {encoding}. Name the right encoding with "
            f"{option('encoding', 'NAME')}."
        ) from None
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
        notes = [f"text read as {encoding}, which is a guess ({option('encoding')} changes it)"]
    return text, notes


def _split(text: str, delimiter: str, strict: bool = False) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    start, has_apostrophe = 1, "'" in text
    try:
        for row in reader:
            if strict and reader.line_num > start:
                _refuse_swallowed_rows(row, start, delimiter)
            yield start, [x.strip() for x in (map(unprotected, row) if has_apostrophe else row)]
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {start}: {error}.") from None


def _refuse_swallowed_rows(row: list[str], line: int, delimiter: str) -> None:
    """A quote left open in a note would silently take the rows below into that note."""
    a_row = re.compile(rf"\n(.*{re.escape(delimiter)})? *\d[\d.,]* *{re.escape(delimiter)}")
    if any(a_row.search(cell) for cell in row):
        raise InputError(f"line {line}: a quotation mark is not closed before the next row.")
