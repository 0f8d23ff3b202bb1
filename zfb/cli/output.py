"""What the commands print: results to standard output, the rest to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import typer

from zfb import formats
from zfb.core import style
from zfb.data.forms import Data
from zfb.files import make_folder, write_csv
from zfb.formats import printable
from zfb.tables import Table

BAD_INPUT, CHECK_FAILED = 2, 3


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def tell(line: str) -> None:
    sys.stdout.flush()
    print(printable(line), file=sys.stderr)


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
        figure = style.figure(size or style.SIZE)
        draw(figure.add_subplot())
        style.save(figure, path)


def finish(warnings: Iterable[str], is_sound: bool = True) -> None:
    warn(warnings)
    if not is_sound:
        raise typer.Exit(CHECK_FAILED)
