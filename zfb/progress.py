"""Progress on standard error, shown only on a terminal. A notebook is told what it waits for."""

import io
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO

from rich.console import Console

_showing = threading.Lock()  # a terminal has room for one live display


def is_terminal(stream: TextIO | None) -> bool:
    """A program with no console has None for its streams, and a daemon may have closed them."""
    try:
        return stream is not None and stream.isatty()
    except (AttributeError, ValueError):
        return False


@contextmanager
def _display() -> Iterator[Console | None]:
    if not is_terminal(sys.stderr) or not _showing.acquire(blocking=False):
        yield None
        return
    try:
        yield Console(stderr=True)
    finally:
        _showing.release()


@contextmanager
def _in_notebook(label: str) -> Iterator[None]:
    """Show a line under the running cell, if there is one. Rich would need ipywidgets for it."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield
        return
    line = ipython.display.display({"text/plain": f"{label}..."}, raw=True, display_id=True)
    try:
        yield
    finally:
        line.update({"text/plain": ""}, raw=True)


@contextmanager
def _stand_in_streams() -> Iterator[None]:
    """Long work may start processes, and loky then flushes both streams, even if they are None."""
    with ExitStack() as stack:
        for stream, redirect in (sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr):
            if stream is None:
                stack.enter_context(redirect(io.StringIO()))
        yield


def is_free() -> bool:
    """Whether a progress bar may be drawn now."""
    return is_terminal(sys.stderr) and sys.stdout is not None and not _showing.locked()


@contextmanager
def status(label: str) -> Iterator[None]:
    """Show a spinner while work of unknown length is done."""
    with _display() as console, console.status(label) if console else _in_notebook(label):
        yield


@contextmanager
def announced(label: str) -> Iterator[None]:
    """Like `status`, but with a plain line, for work that draws a bar of its own later on."""
    if is_free():
        print(f"{label}...", file=sys.stderr, flush=True)
    with _in_notebook(label):
        yield


@contextmanager
def bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar, and give the function that moves it on."""
    with _display() as console, _stand_in_streams():
        if console is None:
            yield lambda steps: None
            return
        from rich.progress import Progress

        with Progress(console=console, transient=True) as progress:
            task = progress.add_task(label, total=total)
            yield lambda steps: progress.advance(task, steps)


def say_if_slow(size: int, limit: int, what: str) -> None:
    """Tell the user before a long wait. The answer will be as good, so this is no warning."""
    if size > limit:
        logging.getLogger("zfb").warning(
            f"These data have {size:,} {what}. With more than {limit:,}, MCMC can take many "
            "minutes and several gigabytes of memory. To avoid that, use the exact engine or ask "
            "for fewer draws."
        )
