"""A reliability requirement, and the row of a model's estimates that answers it."""

import math
from dataclasses import dataclass

import numpy as np

from zfb.core.answers import Answers
from zfb.core.model import WITH_TIMES, Model
from zfb.data.forms import Data
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.tables import Table
from zfb.values import Array, Times, as_choice, as_number, as_probability, as_times


@dataclass(frozen=True)
class Requirement:
    """A reliability that the lower limit must reach.

    Parameters
    ----------
    reliability : float
        The required reliability, between 0 and 1.
    time : float, optional
        The time at which it is required. Life-test models and pooled-rate need it.
    group : str, optional
        The group, part or failure mode that must meet it. The default is a new group, or the
        whole product.
    """

    reliability: float
    time: float | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        self.__dict__["reliability"] = as_probability("the required reliability", self.reliability)
        if self.time is not None:
            self.__dict__["time"] = as_number("the time of the requirement", self.time, above=0)
        if self.group is not None:
            self.__dict__["group"] = str(self.group)  # lots are often numbered

    def __str__(self) -> str:
        when = f" at time {self.time:g}" if self.time else ""
        return f"reliability of at least {self.reliability:.12g}{when}"


def with_time_of(requirement: Requirement | None, model: Model, at: Times) -> tuple[float, ...]:
    """The times asked for, and the requirement's among them."""
    at = as_times("at", at)
    if requirement and requirement.time and model.data_kind in WITH_TIMES:
        return as_times("at", (*at, requirement.time))
    return at


class Focus:
    """The row of a model's estimates that a study is about, and what its limit must reach.

    It is the requirement's, or else the last time asked for or tested, or a new group.
    """

    def __init__(
        self, model: Model, answers: Answers[Data], requirement: Requirement | None
    ) -> None:
        self.columns, data, at = answers.main, answers.data, answers.at
        self.threshold = _threshold(requirement, model) if requirement else None
        self.kind = self.columns.subject
        group = requirement.group if requirement else None
        if group and not self.kind:
            raise InputError(f"{model.name} has no groups, so the requirement cannot name a group.")
        self.group = group or self.columns.whole
        self.time: float | None = None
        if not isinstance(data, GroupData):
            self.time = requirement.time if requirement else max(at, default=None)

    def group_rows(self, table: Table) -> Array:
        if self.kind not in table:
            return np.full(len(table[self.columns.limit]), True)
        return table[self.kind] == as_choice(self.kind, self.group, table[self.kind])

    def rows(self, table: Table) -> Array:
        if self.columns.label != "time":
            return self.group_rows(table)
        self.time = self.time or float(table["time"].max())
        return self.group_rows(table) & (table["time"] == self.time)

    def limit(self, table: Table) -> float:
        return float(table[self.columns.limit][self.rows(table)][0])

    def is_met(self, table: Table) -> bool:
        sign = 1 if self.columns.limit == "lower" else -1
        return self.threshold is not None and sign * self.limit(table) >= sign * self.threshold

    @property
    def subject(self) -> str:
        """Whose reliability it is, where there is a choice."""
        if not self.kind:
            return ""
        is_whole = self.group == self.columns.whole
        return self.columns.whole_in_words if is_whole else f"{self.kind} {self.group}"

    def __str__(self) -> str:
        when = f"time {self.time:g}" if self.time else ""
        return " at ".join(filter(None, (self.subject, when))) or "the whole lot"


def _threshold(requirement: Requirement, model: Model) -> float:
    """The requirement on the scale of the model's limit."""
    needs_time = model.data_kind != "units"
    if needs_time != (requirement.time is not None):
        needs = "needs a time" if needs_time else "takes no time"
        raise InputError(f"A requirement on {model.name} {needs}.")
    if model.data_kind == "exposure" and requirement.time:
        return -math.log(requirement.reliability) / requirement.time
    return requirement.reliability
