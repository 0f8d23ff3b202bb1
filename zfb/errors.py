"""The errors for bad input, and the warnings for results that may mislead."""

import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Self


class InputError(ValueError):
    """Data or settings that zfb cannot use. The message names the cause and the place."""


class ZfbWarning(UserWarning):
    """A result was given, but it may mislead. The warning's argument is a `Notice`."""


class Notice(str):
    """The text of a warning, with a code that says which kind of warning it is.

    The wording may improve in a later release, but the code stays the same. Programs should
    therefore test the code.

    Attributes
    ----------
    code : str
        Such as "no-failure". The manual's page on warnings lists them all.
    """

    code: str
    _subject: str  # tells apart two warnings with one code, such as those of two stresses

    def __new__(cls, code: str, text: str, subject: str = "") -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice._subject = code, subject
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def topic_of(notice: Notice) -> tuple[str, str]:
    """Two warnings on one topic say the same thing, though perhaps with other figures."""
    return notice.code, notice._subject  # noqa: SLF001


def attributed(source: str, notice: Notice) -> Notice:
    """The same warning, under the name of the model, variant or mode that it is about."""
    return Notice(notice.code, f"{source}: {notice}", ": ".join((source, topic_of(notice)[1])))


def warnings_as_json(notices: Sequence[str]) -> dict[str, list[str]]:
    """The JSON keys of some warnings. Text that a user has added to them has no code."""
    codes = [getattr(notice, "code", "other") for notice in notices]
    return {"warnings": list(notices), "warning_codes": codes}


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Make the error for a name that does not exist, with the nearest one that does."""
    names = {option.lower(): option for option in known}
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names.values())}.")


def warn(notices: Iterable[str]) -> None:
    """Raise each as a `ZfbWarning`, at the line that called the caller."""
    for notice in notices:
        warnings.warn(notice, ZfbWarning, stacklevel=3)


class NoExactMethod(InputError):
    """The exact side cannot follow this model, though MCMC can still run."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"There is no exact answer, because {self.reason}. Use the mcmc engine."
