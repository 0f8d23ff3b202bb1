"""Atomic writing of files, and folders for the caches."""

import atexit
import configparser
import csv
import io
import os
import re
import shlex
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from zfb.errors import InputError

PathLike = str | os.PathLike[str]
_FORMULA = re.compile(r"'*\s*[=+@-]")  # a label's own apostrophe gets another, and so reads back


def check_writable(path: PathLike, source: PathLike | None = None) -> None:
    """Refuse a bad destination before any long work is done."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {target}: it is not an ordinary file.")
    if source and target.exists() and os.path.exists(source) and target.samefile(source):
        raise InputError(f"Cannot write {target}: it is the input file.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Give a temporary path that replaces `path` only once it is written whole."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        # Private while it is written, if it replaces a file that may be.
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:  # a full network disk may say so only now
            os.fsync(file.fileno())
        if target.exists():
            with suppress(PermissionError, AttributeError):  # not ours to give, or Windows
                os.chown(temporary, target.stat().st_uid, target.stat().st_gid)
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        temporary.unlink(missing_ok=True)


def make_folder(path: PathLike) -> Path:
    """Make a folder for results, unless it is there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None
    return Path(path)


def write_csv(path: PathLike, table: Mapping[str, Iterable[object]]) -> None:
    """Write columns as CSV, with text that a spreadsheet cannot take for a formula."""
    writer = csv.writer(buffer := io.StringIO())
    writer.writerow(map(_inert, table))
    writer.writerows(map(_inert, row) for row in zip(*table.values(), strict=True))
    text = buffer.getvalue()
    with atomic(path) as temporary:
        # Excel on Windows takes a file for UTF-8 only if it starts with a byte-order mark.
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def unprotected(text: str) -> str:
    """A cell's text without the apostrophe that `write_csv` puts before a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _inert(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell):
        return "'" + cell
    return "" if cell != cell else cell  # NaN marks a value that does not exist


def replace_unwritable_caches() -> None:
    """Point each cache that cannot be written at a private folder, which lasts as long as Python.

    PyTensor, Numba and ArviZ read these variables when they are imported, and worker processes
    inherit them.
    """
    compiled = _pytensor_folder()
    general = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache"))
    has_compiled = all(map(_is_writable, (compiled, compiled / "numba")))
    has_general = all(_is_writable(general / name) for name in ("arviz", "numba"))
    if has_compiled and has_general:
        return
    try:
        folder = tempfile.mkdtemp(prefix="zfb-cache-")
    except OSError:
        return  # the exact engine needs no cache
    atexit.register(_remove, folder, os.getpid())
    if not has_compiled:
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={shlex.quote(folder)}".lstrip(",")
    if not has_general:
        os.environ["XDG_CACHE_HOME"] = folder


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child inherits its parent's exit handlers
        shutil.rmtree(folder, ignore_errors=True)


def _pytensor_folder() -> Path:
    """Where PyTensor will keep compiled code. It cannot be asked, since its import is slow."""
    local = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    folder = os.path.join(local, "PyTensor") if local else "~/.pytensor"
    with suppress(configparser.Error, ValueError):  # PyTensor will say what is wrong
        settings = configparser.RawConfigParser()
        files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
        settings.read(map(os.path.expanduser, files))
        folder = settings.get("global", "base_compiledir", fallback=folder)
        flags = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
        flags.whitespace, flags.whitespace_split = ",", True
        folder = dict(flag.strip().partition("=")[::2] for flag in flags).get(
            "base_compiledir", folder
        )
    return Path(os.path.expanduser(folder))


def _is_writable(folder: Path) -> bool:
    """Whether files can be made in this folder, which need not exist yet."""
    nearest = next(filter(os.path.lexists, (folder, *folder.parents)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)
