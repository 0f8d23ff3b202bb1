"""Whether a column that has no role clearly separates long lives from short ones."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from zfb.values import Array

_FALSE_ALARMS = 0.005  # the chance, in a file whose spare columns have no effect
_LEAST_RATIO = 3  # of the hazards at the two ends of the column
_MOST_ROWS = 2000  # of the failures, and of the survivors
_LOG_RATIOS = np.r_[0, np.outer([-1, 1], np.geomspace(0.25, 30, 18)).ravel()]


class Lives(NamedTuple):
    """Each with its row of the table, which may hold several."""

    row: Array
    age: Array
    has_failed: Array
    units: Array
    entry: Array


class Separation:
    """Cox's partial likelihood with one score for each row, and Breslow's handling of ties."""

    def __init__(self, lives: Lives, columns_tried: int) -> None:
        self.threshold = _FALSE_ALARMS / columns_tried
        has_failed, count = lives.has_failed, lives.units.astype(float)
        kinds = [np.flatnonzero((has_failed == kind) & (count > 0)) for kind in (True, False)]
        strides = [max(1, len(rows) // _MOST_ROWS) for rows in kinds]
        kept = [rows[::stride] for rows, stride in zip(kinds, strides, strict=True)]
        chosen = np.concatenate(kept)
        self.row, self.age, self.entry = (x[chosen] for x in (lives.row, lives.age, lives.entry))
        self.failures = (count * has_failed)[chosen]
        self.weight = count[chosen] * np.repeat(strides, list(map(len, kept)))

    def by_number(self, values: Array) -> bool:
        """`values` has one number for each of `row`."""
        levels, index = np.unique(values, return_inverse=True)
        if len(levels) < 2 or self._follows_the_ages(values, len(levels)):
            return False
        return self._is_clear(index / (len(levels) - 1), 1)

    def by_level(self, index: Array) -> bool:
        """Levels have no order, so they are put in that of their risk, and the test pays for it."""
        levels = index.max() + 1
        at_risk = self._at_risk(self.weight)
        hazard = np.divide(self.failures, at_risk, np.zeros(len(index)), where=at_risk > 0)
        order = np.argsort(self.age)
        total = np.r_[0, np.cumsum(hazard[order])]
        left, entered = (
            np.searchsorted(self.age[order], x, "right") for x in (self.age, self.entry)
        )
        expected = np.bincount(index, self.weight * (total[left] - total[entered]))
        risk = np.log((np.bincount(index, self.failures) + 0.5) / (expected + 0.5))
        return bool(np.ptp(risk)) and self._is_clear(
            ((risk - risk.min()) / np.ptp(risk))[index], levels - 1
        )

    def _follows_the_ages(self, values: Array, levels: int) -> bool:
        """A rank, a row number or the age on another scale rises with the age, row by row."""
        if levels <= len(values) / 2 or np.ptp(self.age) == 0:
            return False
        if np.ptp(values - self.row) == 0:
            return True
        for rows in slice(None), self.failures > 0:
            own, of_age = (np.searchsorted(np.sort(x[rows]), x[rows]) for x in (values, self.age))
            steps = np.diff(self.age[rows][np.argsort(own)])
            is_monotone = np.all(steps >= 0) or np.all(steps <= 0)
            if (
                np.ptp(of_age)
                and np.ptp(own)
                and (is_monotone or abs(np.corrcoef(own, of_age)[0, 1]) > 0.95)
            ):
                return True
        return False

    def _at_risk(self, risk: Array) -> Array:
        """For each row's age, the sum of `risk` over the rows that are then under observation."""
        sums = []
        for time in self.age, self.entry:
            order = np.argsort(time)
            from_here = np.r_[np.cumsum(risk[order][::-1])[::-1], 0]
            sums.append(from_here[np.searchsorted(time[order], self.age)])
        return np.maximum(sums[0] - sums[1], risk)

    def _is_clear(self, score: Array, degrees: int) -> bool:
        fits = [
            self.failures @ (b * score - np.log(self._at_risk(self.weight * np.exp(b * score))))
            for b in _LOG_RATIOS
        ]
        is_large = abs(_LOG_RATIOS[np.argmax(fits)]) >= np.log(_LEAST_RATIO)
        return bool(is_large and chdtrc(degrees, 2 * (max(fits) - fits[0])) < self.threshold)
