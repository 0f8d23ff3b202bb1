"""Progress on standard error, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

_showing = False  # a terminal has room for one live display


@contextmanager
def _display() -> Iterator[Console | None]:
    global _showing
    if _showing or not sys.stderr.isatty():
        yield None
        return
    _showing = True
    try:
        yield Console(stderr=True)
    finally:
        _showing = False


def is_free() -> bool:
    """Whether a progress bar may be drawn now."""
    return sys.stderr.isatty() and not _showing


@contextmanager
def status(label: str) -> Iterator[None]:
    """Show a spinner while work of unknown length is done."""
    with _display() as console:
        if console is None:
            yield
        else:
            with console.status(label):
                yield


@contextmanager
def bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar, and give the function that moves it on."""
    with _display() as console:
        if console is None:
            yield lambda steps: None
            return
        from rich.progress import Progress

        with Progress(console=console, transient=True) as progress:
            task = progress.add_task(label, total=total)
            yield lambda steps: progress.advance(task, steps)
