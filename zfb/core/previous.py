"""An earlier fit as the prior of the next.

Its posterior is its own prior times the likelihood of its data. So a model takes over those priors
and keeps those data, which loses nothing to an approximation and can be saved as text.
"""

import json
import os
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from zfb.core import settings
from zfb.core.fit import Fit
from zfb.core.load import load
from zfb.core.model import Model, SweepValues
from zfb.core.result import Result
from zfb.data.forms import Data, SomeData, has_same_outcome, restored, stored
from zfb.data.groups import GroupData, group_columns
from zfb.data.life import LifeData, labelled, life_columns
from zfb.errors import InputError, Notice
from zfb.files import PathLike
from zfb.integrate.hazards import BetaMixture, GammaMixture
from zfb.io.names import stem
from zfb.values import as_number

_PREFIX = "Previous:"
_KIND = "data_kind", "_prior_settings"  # a model and its subclasses have the same


class Batch(NamedTuple):
    """Earlier data, and the power of their likelihood."""

    data: Data
    weight: float


@dataclass(frozen=True, repr=False)
class Previous:
    """The data behind an earlier fit, those of the fits before it included."""

    text: str  # JSON, so that a model stays comparable and can be saved

    @classmethod
    def of(cls, batches: list[Batch]) -> "Previous":
        records = []
        for data, weight in batches:
            assert isinstance(data, LifeData | GroupData)
            columns = group_columns(data) if isinstance(data, GroupData) else life_columns(data)
            if isinstance(data, LifeData) and labelled(data):
                columns = stored(data)
            rows = {name: values.tolist() for name, values in columns.items()}
            records.append({"name": data.name, "unit": data.time_unit, "weight": weight} | rows)
        return cls(json.dumps(records, separators=(",", ":")))

    @cached_property
    def batches(self) -> list[Batch]:
        try:
            return list(map(_batch, json.loads(self.text)))
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError("previous must be a result, a fit or a saved fit's path.") from None

    def __repr__(self) -> str:
        return _PREFIX + self.text


def _batch(record: dict[str, object]) -> Batch:
    name, unit, weight = (record.pop(key) for key in ("name", "unit", "weight"))
    columns = {key: np.array(values) for key, values in record.items()}
    return Batch(restored(columns, str(name), str(unit)), _as_weight("weight", weight))


def _as_weight(name: str, value: object) -> float:
    weight = as_number(name, value)
    if not 0 <= weight <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {weight:g}.")
    return weight


class Updatable(Model[SomeData]):
    """Gives a model the settings `previous` and `previous_weight`, with their checks."""

    _prior_settings: ClassVar[tuple[str, ...]]  # those that it takes over from the earlier fit

    previous: Result | Fit | PathLike | Previous | None = None
    previous_weight: float = settings.setting(1.0, _as_weight)

    def __post_init__(self) -> None:
        given = self.previous
        if isinstance(given, str) and given.startswith(_PREFIX):
            given = Previous(given.removeprefix(_PREFIX))
        elif isinstance(given, str | os.PathLike):
            given = None if given in ("None", "null") else load(given)
        earlier = given if isinstance(given, Result | Fit) else None
        if earlier is not None:
            given = Previous.of([*self._batches_of(earlier.model), Batch(earlier.data, 1.0)])
        if not (given is None or isinstance(given, Previous) and given.batches):
            raise InputError("previous must be a result, a fit or a saved fit's path.")
        object.__setattr__(self, "previous", given)
        if earlier is not None:
            self._take_over(earlier.model)
        super().__post_init__()
        if given is None:
            self._refuse_unused("without previous", "previous_weight")

    def _batches_of(self, model: Model) -> list[Batch]:
        kinds = {tuple(getattr(one, key, None) for key in _KIND) for one in (self, model)}
        if not isinstance(model, Updatable) or len(kinds) > 1:
            raise InputError(
                f"previous must be an earlier {self.name} fit, not one of {model.name}."
                + f" To continue from it, choose the model {model.name}."
                * isinstance(model, Updatable)
            )
        return earlier_batches(model)

    def _take_over(self, model: Model) -> None:
        for name in (field.name for field in fields(self) if field.name in self._prior_settings):
            theirs = getattr(model, name)
            if self._changed(name) and str(self._as_checked(name)) != str(theirs):
                raise InputError(f"previous is the prior, and sets {name}; leave that out.")
            object.__setattr__(self, name, theirs)

    def _as_checked(self, name: str) -> Any:
        """A setting in the form that it will be kept in, before `__post_init__` has got to it."""
        value, check = getattr(self, name), self.__dataclass_fields__[name].metadata.get("check")
        if str(value) in ("None", "null"):
            return None
        return check(name, value) if check else value

    def _weight_sweep(self) -> SweepValues:
        return {"previous_weight": [0, 0.5]} if self.previous else {}

    def _is_repeated(self, old: Data, data: SomeData) -> bool:
        """Whether the data look like this earlier batch over again."""
        return has_same_outcome(old, data)

    def _validate_simulation(self, data: SomeData) -> None:
        if earlier_batches(self):
            raise InputError(
                "PyMC cannot draw from previous as a prior, so it cannot simulate data."
            )

    def _warnings(self, data: SomeData) -> list[Notice]:
        if not any(self._is_repeated(old, data) for old, _ in earlier_batches(self)):
            return []
        text = (
            "These data are the same as a batch in previous. Unless the test was run twice with "
            "the same outcome, they are counted twice, and the limits are too narrow."
        )
        return [Notice("counted-twice", text)]


def earlier_batches(model: Updatable, data: Data | None = None) -> list[Batch]:
    """The earlier data that count at all, each with its weight. `data` are the new ones."""
    if not isinstance(model.previous, Previous):
        return []
    batches = [Batch(old, w * model.previous_weight) for old, w in model.previous.batches]
    units = {one.time_unit for one in (data, *(old for old, _ in batches)) if one} - {""}
    if len(set(map(stem, units))) > 1:
        raise InputError(
            f"previous and these data have their times in {' and '.join(sorted(units))}. "
            "Give both in one unit."
        )
    return [batch for batch in batches if batch.weight > 0]


def earlier_lines(model: Updatable) -> list[str]:
    """For `hierarchy`."""
    return [
        f"updated by {old.name or 'earlier data'} ({old.describe()})"
        + f", at weight {weight:g}" * (weight < 1)
        for old, weight in earlier_batches(model)
    ]


def new_group(fit: Fit | Result, kind: str, subject: str) -> BetaMixture | GammaMixture:
    """A pooled fit to data of this `kind`, as the prior of something new."""
    found = fit.model._new_group(fit.data) if fit.model.data_kind == kind else None
    if found is None:
        wanted = "pooled-binomial" if kind == "units" else "pooled-rate"
        raise InputError(f"{subject} takes a {wanted} fit as its prior, not {fit.model.name}.")
    return found
