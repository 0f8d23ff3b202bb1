"""A reliability requirement, and the row of a model's estimates that answers it."""

import math
from dataclasses import dataclass

from zfb.bases.model import Model
from zfb.errors import InputError
from zfb.values import as_number, as_probability


@dataclass(frozen=True)
class Requirement:
    """A reliability that the lower limit must reach.

    Parameters
    ----------
    reliability : float
    time : float, optional
        When it must hold. Life-test models and pooled-rate need it.
    group : str, optional
        For a pooled model, the group that must meet it; by default a new one.
    """

    reliability: float
    time: float | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        self.__dict__["reliability"] = as_probability("the required reliability", self.reliability)
        if self.time is not None:
            self.__dict__["time"] = as_number("the time of the requirement", self.time, above=0)

    def __str__(self) -> str:
        when = f" at time {self.time:g}" if self.time else ""
        return f"reliability of at least {self.reliability:.12g}{when}"

    def _threshold(self, model: Model) -> float:
        """The requirement on the scale of the model's limit."""
        needs_time = model.data_kind != "units"
        if needs_time != (self.time is not None):
            needs = "needs a time" if needs_time else "takes no time"
            raise InputError(f"A requirement on {model.name} {needs}.")
        if model.data_kind == "exposure" and self.time:
            return -math.log(self.reliability) / self.time
        return self.reliability
