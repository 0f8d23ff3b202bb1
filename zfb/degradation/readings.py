"""The readings that a fit uses, and each unit's own least-squares path through them."""

from functools import cached_property

import numpy as np

from zfb.data.degradation import DegradationData, first_and_last
from zfb.degradation.paths import Path
from zfb.values import Array

_STEPS = 60  # of Gauss and Newton, for an exponential path


class Readings:
    """The data, less what holds by definition.

    Readings at time 0 that are all the same, as in data recorded as a change, are no measurements.
    Counted as such, they would make the error look smaller than it is. Their value is `at_zero`.
    A unit with no later reading says nothing of its rate, and is left out too.
    """

    def __init__(self, data: DegradationData) -> None:
        self.given, at_zero = data, data.value[data.time == 0]
        is_defined = len(at_zero) and not np.ptp(at_zero) and (len(at_zero) > 1 or not at_zero[0])
        self.at_zero = float(at_zero[0]) if is_defined else None
        has_aged = data.time[first_and_last(data)[1]] > 0
        self.kept = has_aged[data.index] & ((data.time > 0) | (not is_defined))
        self.units, self.has_aged = data.units[has_aged], has_aged
        self.unit = (np.cumsum(has_aged) - 1)[data.index[self.kept]]
        self.time, self.value = data.time[self.kept], data.value[self.kept]
        self.counts = np.bincount(self.unit)
        self.last = np.cumsum(self.counts) - 1
        self.first = self.last - self.counts + 1
        self.length = float(self.time.max())
        self.age = self.time / self.length

    @property
    def usual_start(self) -> float:
        return float(np.median(self.value[self.first])) if self.at_zero is None else self.at_zero

    @cached_property
    def distinct_ages(self) -> tuple[Array, Array]:
        return np.unique(self.age, return_inverse=True)

    def survival(self, path: Path) -> tuple[Array, Array]:
        """For each unit, its last time before a reading beyond the threshold, and that one's."""
        is_beyond = path.sign * (self.value - path.threshold) >= 0
        found = np.minimum.reduceat(np.where(is_beyond, self.time, np.inf), self.first)
        before = np.where(self.time < found[self.unit], self.time, 0)
        return np.maximum.reduceat(before, self.first), np.maximum(found, 1e-300)

    def total(self, values: Array) -> Array:
        """Each unit's sum, along the last axis."""
        return np.add.reduceat(values, self.first, axis=-1)

    def unit_length(self, column: Array, whole: Array | None = None) -> tuple[Array, Array]:
        """A column scaled to length 1 within each unit, and the lengths that it had.

        One that is only the rounding error of a `whole` column counts as 0.
        """
        lengths = np.sqrt(self.total(column**2))
        if whole is not None:
            lengths *= lengths > 1e-10 * np.sqrt(self.total(whole**2))
        return column / np.where(lengths > 0, lengths, np.inf)[self.unit], lengths

    def without(self, column: Array, *directions: Array) -> Array:
        """Its residuals in each unit, on orthogonal columns of length 1."""
        for direction in directions:
            column = column - direction * self.total(direction * column)[self.unit]
        return column


class UnitFits:
    """Each unit's path by least squares, at one power. A `start` of None is fitted too.

    They check the form of the path, and tell both engines where to look. A change may come out
    negative. `change_weight` and `start_weight` are the error's standard deviation over theirs.
    """

    def __init__(self, readings: Readings, path: Path, power: float, start: float | None) -> None:
        self.readings, self.path, self.has_starts = readings, path, start is None
        self.power, self.x, unit = power, readings.age**power, readings.unit
        self.change = np.zeros(len(readings.units))
        self.start = self.change + (readings.usual_start if start is None else start)
        for _ in range(_STEPS if path.is_exponential else 1):
            self._linearize()
            step = readings.total(self._along_change * self.residuals)
            step /= np.where(self.change_weight > 0, self.change_weight, np.inf)
            step = step.clip(-0.5, 0.5) if path.is_exponential else step
            left = self.residuals - step[unit] * self.by_change
            self.change = self.change + step
            if self.has_starts:
                self.start += readings.total(self.by_start * left) / readings.total(
                    self.by_start**2
                )
            if np.abs(step).max() < 1e-13:
                break
        self._linearize()

    def _linearize(self) -> None:
        """The residuals, and the derivatives of the path by its start and by its change."""
        readings, path = self.readings, self.path
        self.moved = self.change[readings.unit] * self.x
        fitted = path.value(self.start[readings.unit], self.moved)
        self.residuals = readings.value - fitted
        self.by_start = path.value(1.0, self.moved * path.is_exponential)
        self.by_change = path.sign * self.x * (fitted if path.is_exponential else 1)
        self._along_start = readings.unit_length(self.by_start * self.has_starts)[0]
        self._along_change, self.change_weight = readings.unit_length(
            readings.without(self.by_change, self._along_start), self.by_change
        )

    @cached_property
    def start_weight(self) -> Array:
        readings = self.readings
        rest = readings.without(self.by_start, readings.unit_length(self.by_change)[0])
        return readings.unit_length(rest, self.by_start)[1]

    @property
    def parameters(self) -> Array:
        """How many each unit's fit has."""
        return self.has_starts + 1 * (self.change_weight > 0)

    @property
    def freedom(self) -> int:
        return int((self.readings.counts - self.parameters).sum())

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    def unexplained(self, column: Array) -> Array:
        """The part of a further column that no unit's own fit could take up."""
        rest = self.readings.without(column, self._along_start, self._along_change)
        return rest * (self.readings.unit_length(rest, column)[1] > 0)[self.readings.unit]
