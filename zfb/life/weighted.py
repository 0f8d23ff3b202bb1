"""Lives whose units may count for less than one, as those of a discounted earlier fit do."""

from collections.abc import Sequence

import numpy as np

from zfb.data.ages import LifeRows, last_seen
from zfb.data.life import LifeData, unused
from zfb.data.subsets import labelled_rows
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
        time = np.asarray(np.searchsorted(self.time, last))
        self.units, self.failures = (totals(time, self.count * x) for x in (1, self.failed))


def changed_columns(data: LifeData, earlier: Batches) -> list[str]:
    """The group, stresses and factors that have one value in `data`, and had another earlier."""
    if not earlier:
        return []
    new, before = _values(data), [_values(old) for old, _ in earlier]
    single = (title for title, values in new.items() if len(values) == 1)
    changed = (x for x in single if any(old.get(x, set()) - new[x] for old in before))
    return [title for title in changed if title not in unused(data)]


def _values(data: LifeData) -> dict[str, set[object]]:
    rows = labelled_rows(data)
    columns = rows.stresses | rows.factors
    if "group" in rows.labels:
        columns.pop(rows.group_title, None)
        columns["group"] = rows.labels["group"]
    return {title: set(x[x == x].tolist()) - {""} for title, x in columns.items()}


def totals(index: Array, count: Array, length: int = 0) -> Array:
    """The units at each index. They are integers if all are whole, so that they print as such."""
    total = np.bincount(index, count, length)
    return total if (total % 1).any() else total.astype(np.int64)
