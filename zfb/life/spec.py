"""The age at which a prior on reliability sits: a number, or the effective age of the data."""

from dataclasses import dataclass

import numpy as np

from zfb.data.ages import LifeRows, reference_spans, spans
from zfb.errors import InputError
from zfb.priors.distribution import Boundary
from zfb.priors.prior import Prior
from zfb.values import Array, as_number

EFFECTIVE = "effective"
Age = float | str | None  # None stands for the longest time survived, until there are data


def as_reference_time(name: str, value: object) -> float | str:
    try:
        return EFFECTIVE if str(value) == EFFECTIVE else as_number(name, value, above=0)
    except InputError as error:
        raise InputError(f"{error} It may also be '{EFFECTIVE}'.") from None


def longest_survived(rows: LifeRows) -> float:
    return float(rows.start.max() or rows.end.min())


def age_in_words(age: Age) -> str:
    return "effective age" if age == EFFECTIVE else f"{age:g}" if age else "longest time survived"


def spans_of(age: Age, rows: LifeRows) -> tuple[Array, ...]:
    """The `spans` of an `Parameterization` at this age."""
    return reference_spans(rows) if age == EFFECTIVE else tuple(np.array([[0], [age], [1.0]]))


def suits_flat_prior(age: Age, rows: LifeRows | None) -> bool:
    """A flat prior needs data that bound the hazard, and at an age far past theirs is not flat."""
    return age == EFFECTIVE and (rows is None or len(spans(rows)[1]) > 0)


@dataclass(frozen=True)
class Questions:
    times: Array
    percents: Array
    mission: tuple[float, float] | None = None  # age, and further time
    horizon: float | None = None


@dataclass(frozen=True)
class Parameterization:
    """The quantity that has the prior on the length of life.

    `name` is "scale", "rate", "mean_life", a life by which `percent` fail, "reliability" or
    "cumulative_hazard". The last two are at the age t for which t^k is the weighted sum of
    age^k - entry^k over `spans`, where k is `power` / spread. One span from 0 with weight 1 is a
    fixed age.
    """

    name: str
    percent: float = 10.0
    spans: tuple[Array, ...] = ()  # entry, age, weight
    power: float = 1.0
    boundary: Boundary | None = None


def judged_time(rows: LifeRows, asked: Questions, at: tuple[float, ...]) -> float:
    """The last time asked for, or else the last listed by which at most half had failed."""
    is_early = [rows.count @ (rows.end <= t) <= rows.count.sum() / 2 for t in asked.times]
    return float(max(at or asked.times[is_early], default=asked.times[0]))


@dataclass(frozen=True)
class ModePrior:
    """One mode's life distribution, with a prior on its shape and one on its `parameterization`.

    The names of its two variables end in `suffix`, which is empty where all modes are alike.
    """

    distribution: str
    shape: Prior | float
    parameterization: Parameterization
    length: Prior
    suffix: str = ""

    @property
    def variables(self) -> dict[str, Prior | float]:
        return {
            f"shape{self.suffix}": self.shape,
            self.parameterization.name + self.suffix: self.length,
        }
