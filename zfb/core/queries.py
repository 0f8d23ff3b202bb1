"""What can be asked of a posterior afterwards. Each family of models fills in its own part."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from zfb.core.answers import Answers
from zfb.core.marginals import LOG_EVIDENCE, Draws, Frozen, Posterior
from zfb.core.quantity import POSITIVE, REAL, SHARE, Constant, Quantity, quantity_of
from zfb.data import rows
from zfb.errors import InputError, unknown
from zfb.formats import some_of
from zfb.values import Array

A = TypeVar("A", bound=Answers[Any], covariant=True)
SAMPLE_SIZE = 2**18  # of an exact joint posterior; a probability then has an error under 0.001
_SHARES = ("reliability", "q", "p", "p_new", "share", "mission_p")
_ASKED_OTHERWISE = ("p", "R", "hazard", "life", "acceleration", LOG_EVIDENCE)


class Queries(Generic[A]):
    """A `subject` is what the user gave for the one `keyword` that the model takes, or None.

    Times and percents are positive, sorted and distinct.
    """

    keyword: ClassVar[str] = ""
    keywords: ClassVar[tuple[str, ...]] = ()  # of a model with several; its subject is a dict
    # The codes of the result's warnings that are about the times in its tables.
    about_listed_times: ClassVar[tuple[str, ...]] = ("extrapolation",)

    def __init__(self, name: str, answers: A, posterior: Posterior) -> None:
        self.name, self.answers, self.posterior = name, answers, posterior

    def reliability(self, subject: Any) -> Quantity:
        """The failure probability, in a model with no time axis."""
        raise InputError(f"The reliability of {self.name} depends on the time. Give one or more.")

    def reliability_at(self, times: Array, subject: Any) -> Quantity:
        """The failure probability by each time."""
        raise InputError(f"{self.name} has no time axis. Ask for reliability with no time.")

    def b_life(self, percents: Array, subject: Any) -> Quantity:
        raise InputError(
            f"{self.name} assumes no life distribution, so it has no B-life. For lives, use the "
            "lifetime model."
        )

    def parameter(self, name: str, subject: Any) -> Quantity:
        """One of those in the table of parameters, or another variable that is one number."""
        answers, known = self.answers, self.parameters()
        variable, _, label = name.removesuffix("]").partition("[")
        variable, label = (name, "") if name in known else (variable, label)
        if variable not in known:
            lack = InputError(f"{self.name} has no parameter to ask for. Ask for reliability.")
            raise unknown("parameter", name, known) if known else lack
        labels, kind = known[variable], self.keyword or "label"
        if label and not labels:
            raise InputError(f"{variable} has one value, so it takes no label in brackets.")
        chosen = {
            position(kind, x, labels) for x in (label or None, subject) if x is not None and labels
        }
        if len(chosen) > 1:
            raise InputError(f"{name} and {kind}={subject!r} disagree. Give one of them.")
        if variable in answers.fixed:
            return self.constant(answers.fixed[variable])
        found = self.variable(variable)
        if chosen:
            return found.chosen(list(chosen))
        if len(labels) > 1:
            choices = some_of([f"{name}[{label}]" for label in labels])
            raise InputError(f"{self.name} has several of {name}. Ask for one of {choices}.")
        return found

    def parameters(self) -> Mapping[str, Sequence[str]]:
        """Their names, each with its labels if it has several values."""
        answers = self.answers
        listed = [x for x in answers.parameters if x in answers.fixed or x in self.posterior]
        others = [
            name
            for name, marginals in self.posterior.items()
            if name.removesuffix("_new") not in _ASKED_OTHERWISE and self._is_scalar(marginals)
        ]
        return dict.fromkeys(others, ()) | dict.fromkeys(listed, answers.parameter_labels())

    def variable(self, name: str, size: int = 0) -> Quantity:
        marginals = self.posterior[name]
        is_unknown = isinstance(marginals, Draws | Frozen)
        support = SHARE if name in _SHARES else REAL if is_unknown else POSITIVE
        return quantity_of(marginals, size, support=support)

    def constant(self, value: float) -> Quantity:
        drawn = next((x for x in self.posterior.values() if isinstance(x, Draws)), None)
        marginals = drawn.like(np.full(len(drawn.values), value)) if drawn else Constant(value)
        return Quantity(marginals, REAL)

    def _is_scalar(self, marginals: object) -> bool:
        if isinstance(marginals, Draws):
            return marginals.values.shape[1] == 1
        return isinstance(marginals, Frozen) and len(marginals.mean) == 1


def position(kind: str, label: Any, labels: Sequence[str] | Array) -> int:
    """The index of a group or a mode. A number is written as the reader writes it."""
    if np.ndim(label):
        raise InputError(f"Ask for one {kind} at a time, not {str(label)[:60]}.")
    listed, text = list(labels), rows.labels(kind, [label], 1)[0]
    if text in listed:
        return listed.index(text)
    if len(listed) > 20:
        raise InputError(f"Unknown {kind} {text!r}. The data have {some_of(listed)}.")
    raise unknown(kind, text, listed)


def evenly_chosen(weights: Array) -> Array:
    """The indices of `SAMPLE_SIZE` nodes, each as often as its weight says."""
    shares = (np.arange(SAMPLE_SIZE) + 0.5) / SAMPLE_SIZE
    return np.searchsorted(weights.cumsum() / weights.sum(), shares)
