"""Checks on whole columns that name the first bad row."""

import unicodedata
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from zfb.errors import InputError
from zfb.formats import printable, short
from zfb.values import MAX_COUNT, Array


class RowError(InputError):
    """A bad row. The reader turns `index` into the place in the user's file."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(index, problem)
        self.index, self.problem = index, problem

    def __str__(self) -> str:
        return f"Row {self.index + 1}: {self.problem}"


def require(holds: Array, problem: Callable[[int], str]) -> None:
    """Raise for the first row where `holds` is false."""
    if not holds.all():
        index = int(np.argmin(holds))
        raise RowError(index, problem(index))


def column(name: str, values: ArrayLike, length: int | None = None) -> Array:
    """Return a copy as floats; one number is repeated to `length`."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if length is not None and np.ndim(values) == 0:
        array = np.repeat(array, length)
    if array.ndim != 1 or (length is not None and len(array) != length):
        raise InputError(f"{name} must have one value for each row.")
    if not len(array):
        raise InputError("The data have no rows.")
    return array


def counts(name: str, values: ArrayLike, length: int | None = None) -> Array:
    """Return a column of whole numbers that are not negative."""
    array = column(name, values, length)
    require(
        (array >= 0) & (array == np.floor(array)) & (array <= MAX_COUNT),
        lambda i: f"{name} must be a whole number from 0 to 1e12, not {array[i]:.12g}.",
    )
    return array.astype(np.int64)


def positive(name: str, values: ArrayLike, length: int | None = None) -> Array:
    """Return a column of positive, finite numbers."""
    array = column(name, values, length)
    require(
        (array > 0) & np.isfinite(array),
        lambda i: f"{name} must be positive and finite, not {array[i]:g}.",
    )
    return array


def labels(name: str, values: ArrayLike, length: int) -> Array:
    """Return a column of text, with "" for a missing value."""
    cells = np.array(values, dtype=object, ndmin=1)
    if cells.shape != (length,):
        raise InputError(f"{name} must have one value for each row.")
    text = {cell: _label(cell) for cell in set(cells)}
    return np.array([text.get(cell, "") for cell in cells], dtype=object)


def _label(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else short(cell)
    is_missing = cell is None or type(cell).__name__ in ("NAType", "NaTType")  # those of pandas
    return "" if is_missing else unicodedata.normalize("NFC", printable(cell))


def at_most_units(failures: Array, units: Array) -> None:
    """Refuse a row with more failures than units."""
    require(
        failures <= units,
        lambda i: (
            f"more failures ({failures[i]}) than units ({units[i]}). The number of units must "
            "include those that failed."
        ),
    )


def add_by(index: Array, values: Array, length: int) -> Array:
    """Sum whole numbers by index."""
    return np.bincount(index, values, length).astype(np.int64)


def frozen(array: Array) -> Array:
    """Lock an array, so that results cannot drift from the data they hold."""
    array.setflags(write=False)
    return array
