"""The one order in which every life model lists the units of its data.

ArviZ compares models unit by unit, by position. So the order follows from the lives alone: by the
age at which a unit was last seen, and among equal lives by the row of the source.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zfb.data.ages import LifeRows, last_seen
from zfb.data.life import LifeData, inspection_before, labelled, pools_inspections, source_rows
from zfb.data.observation import MAX_UNITS_APART, ObservationScheme, observation_scheme
from zfb.values import Array


@dataclass(frozen=True)
class Units:
    """The units of `data`, which a model holds in `rows` of its own.

    If those are split by group, mode or level, `label` is that of each of them, and `given` that
    of each of the data's `labelled_rows`.
    """

    data: LifeData
    rows: LifeRows
    label: Array | None = None
    given: Array | None = None

    @cached_property
    def scheme(self) -> ObservationScheme:
        is_few = self.rows.count.sum() <= MAX_UNITS_APART
        return observation_scheme(self.rows, self.each()[0] if is_few else None)

    def each(self) -> tuple[Array, Array]:
        """For each unit in order: its index in `rows`, and the number of its row in the source."""
        row, number, count = self._runs
        return row.repeat(count), number.repeat(count)

    def source_rows(self) -> Array:
        """For each entry of the scheme. Of a row that holds many units, it is the first one's."""
        if self.scheme.dim == "unit":
            return self.each()[1]
        row, number, count = self._runs
        return number[count > 0][np.unique(row[count > 0], return_index=True)[1]]

    @cached_property
    def _runs(self) -> tuple[Array, Array, Array]:
        """Those two for each row of the source, and its units."""
        data, rows, given = self.data, self.rows, labelled(self.data)
        if given is None:
            number, count = source_rows(data)
            return _row_of_each(count, rows.count), number, count
        start = given.start
        if pools_inspections(data, given):  # as a model that ignores the groups has them
            before = inspection_before(data.time, given.end, given.entry)
            start = np.where(np.isinf(given.end), start, before)
        order = np.lexsort((given.numbers, given.entry, start, given.end, last_seen(given)))
        if self.label is None or self.given is None:
            row = _row_of_each(given.count[order], rows.count)
        else:
            theirs = np.lexsort((given.entry, given.start, given.end, self.given))
            ours = np.lexsort((rows.entry, rows.start, rows.end, self.label))
            row = np.empty_like(order)
            row[theirs] = ours[_row_of_each(given.count[theirs], rows.count[ours])]
            row = row[order]
        return row, given.numbers[order], given.count[order]


def _row_of_each(parts: Array, merged: Array) -> Array:
    """Both count the same units in one order. Return the merged row that each part went into."""
    found = np.searchsorted(merged.cumsum(), parts.cumsum() - parts, "right")
    return np.minimum(found, len(merged) - 1)
