"""Lives whose units may count for less than one, as those of a discounted earlier fit do."""

from collections.abc import Sequence

import numpy as np

from zfb.data.ages import LifeRows, last_seen
from zfb.data.life import LifeData
from zfb.values import Array

Batches = Sequence[tuple[LifeData, float]]  # each with its weight


class WeightedLives(LifeData):
    """Sorted and merged like any life data, for the likelihood, the checks and the plots."""

    def __init__(self, rows: LifeRows) -> None:
        columns = np.c_[last_seen(rows), rows.end, rows.start, rows.entry]
        keys, row = np.unique(columns, axis=0, return_inverse=True)
        last, end, start, entry = keys.T
        super().__init__(start, end, entry=entry)
        self.count = totals(row.ravel(), rows.count)
        time = np.searchsorted(self.time, last)
        self.units, self.failures = (totals(time, self.count * x) for x in (1, self.failed))


def totals(index: Array, count: Array, length: int = 0) -> Array:
    """The units at each index. They are integers if all are whole, so that they print as such."""
    total = np.bincount(index, count, length)
    return total if (total % 1).any() else total.astype(np.int64)
