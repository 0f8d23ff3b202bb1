"""The error for bad input and the warning for doubtful results."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data or settings that zfb cannot use. The message names the cause and the place."""


class ZfbWarning(UserWarning):
    """A result was given, but there is a reason to doubt it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Make the error for a name that does not exist, with the nearest one that does."""
    names = {option.lower(): option for option in known}
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names.values())}.")


def warn(sentences: Iterable[str]) -> None:
    """Raise each as a `ZfbWarning`, at the line that called the caller."""
    for sentence in sentences:
        warnings.warn(sentence, ZfbWarning, stacklevel=3)


class NoExactMethod(InputError):
    """The exact side cannot follow this model, though MCMC can still run."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"There is no exact answer, because {self.reason}. Use the mcmc engine."
