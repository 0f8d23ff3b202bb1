"""What the commands print: results to standard output, the rest to standard error."""

import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import typer

from zfb import formats
from zfb.core import style
from zfb.data.forms import Data
from zfb.errors import ZfbWarning
from zfb.files import make_folder, write_csv
from zfb.formats import printable
from zfb.tables import Table

BAD_INPUT, CHECK_FAILED = 2, 3


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def tell(line: str) -> None:
    flush()
    if sys.stderr is not None:  # `print` would then mix the line into the results
        print(printable(line), file=sys.stderr)


def flush() -> None:
    if sys.stdout is not None and not sys.stdout.closed:
        sys.stdout.flush()


def warn(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        tell(f"Warning: {sentence}")


def announce(data: Data, as_json: bool) -> None:
    notes = f" ({'; '.join(data.notes)})" if data.notes else ""
    (tell if as_json else say)(f"Read {data.name}: {data.describe()}{notes}.")


def show(
    table: Table, title: str = "", time_unit: str = "", digits: int = formats.CLOSED_FORM_DIGITS
) -> None:
    say("", *formats.table_lines(formats.Section(title, table, digits), time_unit))


def as_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def is_one_table(path: Path) -> bool:
    """Whether `--csv` names a file, and not a folder."""
    return path.suffix.lower() == ".csv"


def write_tables(path: Path | None, tables: Mapping[str, Table]) -> None:
    """Write the first table to a .csv file, or all of them into a folder."""
    if path is None:
        return
    if is_one_table(path):
        return write_csv(path, next(iter(tables.values())))
    folder = make_folder(path)
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)


def write_plot(
    path: Path | None, draw: Callable[..., object], size: tuple[float, float] | None = None
) -> None:
    if path is not None:
        with drawing():
            figure = style.figure(size or style.SIZE)
            draw(figure.add_subplot())
            style.save(figure, path)


@contextmanager
def drawing() -> Iterator[None]:
    """Say once that a font is missing, in place of Matplotlib's two lines for each character."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        warnings.filterwarnings("always", style.NO_FONT, ZfbWarning)
        yield
    warn([x.message.args[0] for x in caught if isinstance(x.message, ZfbWarning)][:1])
    for other in caught:
        if not isinstance(other.message, ZfbWarning):
            warnings.showwarning(other.message, other.category, other.filename, other.lineno)


def finish(notices: Iterable[str], is_sound: bool = True) -> None:
    warn(notices)
    if not is_sound:
        raise typer.Exit(CHECK_FAILED)
