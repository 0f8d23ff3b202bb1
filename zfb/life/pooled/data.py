"""Lives in groups, and what each group has gone through under a Weibull shape."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zfb.data.life import LifeData
from zfb.data.subsets import labelled_rows, labels
from zfb.data.units import Units
from zfb.life.likelihood import log_ratio_of, weibull_gain
from zfb.values import Array

_COLUMNS = ("group", "start", "end", "entry", "count")
_LARGEST_LOG = 300.0


@dataclass(frozen=True)
class GroupedLives:
    """Distinct rows, sorted by `group`, which is each row's index into `names`."""

    names: Array
    group: Array
    start: Array
    end: Array
    entry: Array
    count: Array

    def only(self, rows: Array | slice) -> "GroupedLives":
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def each(self) -> list["GroupedLives"]:
        ends = np.searchsorted(self.group, np.arange(len(self.names) + 1))
        return [self.only(slice(a, b)) for a, b in zip(ends[:-1], ends[1:], strict=True)]

    def each_unit(self, data: LifeData) -> Units:
        """`data` are those that these rows were made from."""
        index = {name: i for i, name in enumerate(self.names)}
        return Units(data, self, self.group, np.array([index[x] for x in labels(data, "group")]))

    def total(self, values: Array | float = 1.0) -> Array:
        """For each group, the sum of `values` over its units."""
        return np.bincount(self.group, self.count * values, len(self.names)).astype(float)

    @cached_property
    def failures(self) -> Array:
        return self.total(np.isfinite(self.end))

    @cached_property
    def timed(self) -> "GroupedLives":
        return self.only(self.start == self.end)

    @cached_property
    def found(self) -> "GroupedLives":
        """The rows that failed within an interval."""
        return self.only((self.start < self.end) & np.isfinite(self.end))

    def exposure(self, shape: float, log_age: float) -> Array:
        """Each group's cumulative hazard while it is known to have worked, if 1 at this age."""
        worked, log_start, log_ratio = self._worked
        return worked.total(_gathered(shape, log_start - log_age, log_ratio))

    def widths(self, shape: float, log_age: float) -> Array:
        """The same within the interval of one unit of each row of `found`."""
        start, end = self.found.start, self.found.end
        return _gathered(shape, np.log(end) - log_age, log_ratio_of(start, end))

    def as_counts(self, shape: float, log_age: float) -> tuple[Array, Array]:
        """Poisson failures and exposures whose likelihood of each group's rate is like the lives'.

        It is the same without intervals. With them it has the same slope and bend near its peak.
        """
        timed, worked, found = self.timed.total(), self.exposure(shape, log_age), self.found
        if not len(found.count):
            return timed, worked
        widths = self.widths(shape, log_age)
        failures, exposure = self.failures, worked + found.total(widths / 2)
        for _ in range(4):
            rate = (failures + 0.1) / (exposure + 0.01)
            y = np.clip(rate[found.group] * widths, 1e-6, 100)
            slope, stretch = y / np.expm1(y), y / -np.expm1(-y)
            failures = timed + found.total(slope * stretch)
            exposure = worked + found.total(slope * (stretch - 1) / y * widths)
        return failures, exposure

    @cached_property
    def _worked(self) -> tuple["GroupedLives", Array, Array | None]:
        worked = self.only(self.start > self.entry)
        log_ratio = log_ratio_of(worked.entry, worked.start) if worked.entry.any() else None
        return worked, np.log(worked.start), log_ratio


def _gathered(shape: float, log_end: Array, log_ratio: Array | None) -> Array:
    w = np.clip(shape * log_end, -_LARGEST_LOG, _LARGEST_LOG)
    return weibull_gain(w, None if log_ratio is None else shape * log_ratio)


def grouped(batches: Iterable[tuple[LifeData, float]]) -> GroupedLives:
    """The rows of some data, each with a weight. Groups come in the order of their first rows."""
    position: dict[str, int] = {}
    keys, counts = [], []
    for data, weight in batches:
        rows = labelled_rows(data)
        group = [position.setdefault(name, len(position)) for name in labels(data, "group")]
        keys.append(np.array([group, rows.start, rows.end, rows.entry]))
        counts.append(rows.count * weight)
    key, count = np.concatenate(keys, axis=1), np.concatenate(counts)
    order = np.lexsort(key[::-1])
    key = key[:, order]
    firsts = np.flatnonzero(np.r_[True, (key[:, 1:] != key[:, :-1]).any(axis=0)])
    (index, start, end, entry), count = key[:, firsts], np.add.reduceat(count[order], firsts)
    names = np.array(list(position), dtype=object)
    return GroupedLives(names, index.astype(np.int64), start, end, entry, count).only(count > 0)
