"""The settings `use` and `priors`, which give a value for each of some names."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from zfb.data import rows
from zfb.errors import InputError
from zfb.priors.convert import Checked, as_prior

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_PIECE = re.compile(rf"(?<!\w)(?:{_QUOTED.pattern})|.", re.DOTALL)
_EXAMPLES = {"use": "celsius:40,supplier:A", "priors": "log(volts):Normal(-3, 1),lot_sd:0.2"}


@dataclass(frozen=True, repr=False)
class NamedPriors:
    """The setting `priors`."""

    pairs: tuple[tuple[str, Checked], ...]

    def __repr__(self) -> str:
        return as_text(dict(self.pairs))


def as_priors(name: str, value: object) -> NamedPriors | None:
    if isinstance(value, NamedPriors):
        return value
    given = entries(name, value).items()
    pairs = tuple((key, as_prior(key, prior, -math.inf)) for key, prior in given)
    return NamedPriors(pairs) if pairs else None


def as_use(name: str, value: object) -> str | None:
    given = entries(name, value)
    texts = {key: as_label(f"use of {key}", x) for key, x in given.items()}
    return as_text({key: _quoted(text, ",;:") for key, text in texts.items()}) or None


def as_label(name: str, value: Any) -> str:
    """A number is written as the reader writes it."""
    return rows.labels(name, [value], 1)[0].strip()


def entries(name: str, value: object) -> dict[str, object]:
    """From a dict, or from text. A name may hold colons, and brackets or quotes anything."""
    if isinstance(value, Mapping):
        found = [(str(key).strip(), given) for key, given in value.items()]
    else:
        pieces = (_split(entry, ":") for entry in _split(str(value), ",;") if entry.strip())
        found = [(_unquoted(":".join(key)), _unquoted(given)) for *key, given in pieces]
        if not (found and all(key and given for key, given in found)):
            raise InputError(
                f"Cannot read {name} {str(value)[:80]!r}; write it like '{_EXAMPLES[name]}'."
            )
    if len(dict(found)) < len(found):
        raise InputError(f"{name} gives one name twice.")
    return dict(found)


def as_text(given: Mapping[str, object]) -> str:
    texts = {name: x if isinstance(x, str) else repr(x) for name, x in given.items()}
    return ",".join(f"{_quoted(name, ',;')}:{text}" for name, text in texts.items())


def _split(text: str, separators: str) -> list[str]:
    cuts = [-1, *_outside_brackets(text, separators), len(text)]
    return [text[a + 1 : b] for a, b in zip(cuts, cuts[1:], strict=False)]


def _outside_brackets(text: str, separators: str) -> Iterator[int]:
    depth = 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
        if not depth and piece[0] in tuple(separators):
            yield piece.start()


def _unquoted(text: str) -> str:
    return text.strip()[1:-1] if _QUOTED.fullmatch(text.strip()) else text.strip()


def _quoted(text: str, separators: str) -> str:
    if _split(f"{text},", separators) == [text, ""] and not re.search("""['"`]""", text):
        return text
    for mark in (mark for mark in "`\"'" if mark not in text):
        return f"{mark}{text}{mark}"
    raise InputError(f"{text!r} has all three kinds of quotation mark. Rename it.")
