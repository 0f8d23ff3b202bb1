"""The age at which a prior on reliability sits: a number, or the effective age of the data."""

import numpy as np

from zfb.data.ages import LifeRows, reference_spans, spans
from zfb.errors import InputError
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
    """The `spans` of an `Anchor` at this age."""
    return reference_spans(rows) if age == EFFECTIVE else tuple(np.array([[0], [age], [1.0]]))


def suits_flat_prior(age: Age, rows: LifeRows | None) -> bool:
    """A flat prior needs data that bound the hazard, and at an age far past theirs is not flat."""
    return age == EFFECTIVE and (rows is None or len(spans(rows)[1]) > 0)
