"""How a message names an option: as a flag on the command line, and as an argument in Python."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@contextmanager
def on_command_line() -> Iterator[None]:
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def either(command_line: str, python: str) -> str:
    return command_line if _ON_COMMAND_LINE.get() else python


def option(name: str, value: str | bool | None = None) -> str:
    """The option by its name alone, switched on by True, or with a value."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return either(flag, f"{name}=")
    return either(flag if value is True else f"{flag} {value}", f"{name}={value!r}")


def columns(headers: Mapping[str, str]) -> str:
    """The option that gives these roles to these headers."""
    flags = (
        f"{role}={name}" if name in ("none", "NAME") else _quoted(f"{role}={name}")
        for role, name in headers.items()
    )
    return either(" ".join(f"--column {pair}" for pair in flags), f"columns={dict(headers)!r}")


def codes(meanings: Mapping[str, str]) -> str:
    pairs = ",".join(f"{code}={meaning}" for code, meaning in meanings.items())
    return either(f"--codes {shlex.quote(pairs)}", f"codes={dict(meanings)!r}")


def _quoted(text: str) -> str:
    return shlex.quote(text) if "'" in text else f"'{text}'"
