"""A model's settings. Each takes a Python value or its text, is checked once, and cannot change."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from zfb.errors import InputError, unknown
from zfb.formats import short
from zfb.life_distribution import as_distribution
from zfb.priors.convert import as_prior, parse
from zfb.priors.joint import Joint
from zfb.tables import Json
from zfb.values import as_choice, as_count, as_number, as_probability, as_times

QUOTED = r"""'[^']*'|"[^"]*\""""
_ENTRY = re.compile(rf"\s*({QUOTED}|[^:;]+)\s*:([^;]+);?")


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Immutable:
    """Makes each subclass a frozen dataclass whose fields are checked settings."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, kw_only=True, repr=False)(cls)

    def __new__(cls, *values: object, **given: object) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        if values:
            raise InputError(f"Give each setting of {cls.__name__} by name: {', '.join(known)}.")
        for name in given:
            if name not in known:
                raise unknown("setting", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.default is None and (value is None or str(value) in ("None", "null")):
                value = None
            elif "check" in field.metadata:
                value = field.metadata["check"](field.name, value)
            elif isinstance(value, str):
                value = _from_text(field.name, value, field.default)
            object.__setattr__(self, field.name, value)
        self.validate()

    @property
    def settings(self) -> Json:
        """Every setting, defaults included, as a number or as text that can be given back."""
        return {f.name: _plain(getattr(self, f.name)) for f in dataclasses.fields(self)}

    def replace(self, **changes: object) -> Self:
        """Return a model like this one, with some settings changed."""
        current = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        return type(self)(**(current | changes))

    @classmethod
    def _takes(cls, names: Iterable[str]) -> bool:
        return set(names) <= cls.__dataclass_fields__.keys()

    def validate(self) -> None:
        """Raise `InputError` if the settings do not fit together."""

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" for k, v in self.settings.items() if self._changed(k))
        return f"{type(self).__name__}({', '.join(shown)})"

    def _changed(self, name: str) -> bool:
        value, default = getattr(self, name), self.__dataclass_fields__[name].default
        return str(value) != str(default) and value != default

    def _refuse_unused(self, reason: str, *names: str) -> None:
        """A setting that is silently ignored would pass for one that does not matter."""
        for name in filter(self._changed, names):
            raise InputError(f"{name} has no effect {reason}; leave it out.")


def _from_text(name: str, text: str, default: object) -> object:
    """Read a setting of a user's own model, from the command line or a file, as its default is."""
    if isinstance(default, bool):
        return as_choice(name, text.lower(), ("true", "false")) == "true"
    if isinstance(default, tuple):
        return tuple(as_number(name, part) for part in text.split(",") if part)
    if isinstance(default, int | float):
        number = as_number(name, text)
        return int(number) if isinstance(default, int) and number % 1 == 0 else number
    return text


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return ",".join(map(short, value))
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def setting(default: Any, check: Callable[[str, Any], Any]) -> Any:
    return dataclasses.field(default=default, metadata={"check": check})


def number(default: float | None, above: float = 0, most: float = math.inf) -> Any:
    return setting(default, lambda name, value: as_number(name, value, above, most))


def as_numbers(name: str, value: Any) -> tuple[float, ...]:
    return as_times(name, value.split(",") if isinstance(value, str) else value)


def b_lives() -> Any:
    def check(name: str, value: Any) -> tuple[float, ...]:
        if not (percents := as_numbers(name, value)) or percents[-1] >= 100:
            raise InputError(f"{name} must be percentages under 100, as in 1,10,50.")
        return percents

    return setting((1.0, 10.0, 50.0), check)


def count(default: int | None, least: int = 0) -> Any:
    return setting(default, lambda name, value: as_count(name, value, least))


def probability(default: float | None, up_to_one: bool = False) -> Any:
    def check(name: str, value: Any) -> float:
        is_one = up_to_one and str(value).strip() in ("1", "1.0", "100%")
        return 1.0 if is_one else as_probability(name, value)

    return setting(default, check)


def choice(*options: str) -> Any:
    """One of a few words; the first is the default."""
    return setting(options[0], lambda name, value: as_choice(name, value, options))


def distribution() -> Any:
    return setting("weibull", as_distribution)


def prior(default: Any = None, low: float = 0, high: float = math.inf) -> Any:
    return setting(default, lambda name, value: as_prior(name, value, low, high))


def joint(*options: str) -> Any:
    """A joint prior on (a, b), or the name of one; the first name is the default."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith("Joint"):
            value = parse(value)
        return (
            value if isinstance(value, Joint) else as_choice(name, value, [*options, "Joint(...)"])
        )

    return setting(options[0] if options else None, check)


def quoted(name: str) -> str:
    if name == name.strip() and re.fullmatch(r"""[^(),:;'"][^(),:;]*""", name):
        return name
    return f'"{name}"' if "'" in name else f"'{name}'"


def unquoted(word: str) -> str:
    return word[1:-1] if re.fullmatch(QUOTED, word) else word


def by_name(name: str, value: object, example: str, kind: str = "part") -> dict[str, object]:
    """Read a dict, or text like the example."""
    entries: list[tuple[str, object]] = []
    if isinstance(value, Mapping):
        entries = [(str(part), given) for part, given in value.items()]
    elif isinstance(value, str):
        text, start = value.strip(), 0
        while match := _ENTRY.match(text, start):
            entries.append((unquoted(match[1].strip()), match[2].strip()))
            start = match.end()
        entries = entries if start == len(text) else []
    if not entries:
        raise InputError(f"Write {name} like {example!r}, or as a dict.")
    if len(dict(entries)) < len(entries):
        raise InputError(f"A {kind} is named twice in {name}.")
    return dict(entries)


class Described(str):
    """The text of a setting that is too long to read, with a `label` to show in its place."""

    label: str


def described(value: object, label: str) -> Described:
    text = Described(value)
    text.label = label
    return text
