"""Lives with the mode of each failure, and the names of the modes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from zfb.core.settings import QUOTED, quoted, unquoted
from zfb.data.ages import LifeRows, WeightedRows, joined
from zfb.data.life import LifeData
from zfb.data.subsets import labelled_rows, labels
from zfb.data.units import Units
from zfb.errors import InputError
from zfb.formats import printable
from zfb.life.weighted import Batches, totals
from zfb.values import Array

ALL = "all"  # the product, which fails by whichever mode comes first
SURVIVED = -1
MAX_MODES = 20


@dataclass(frozen=True)
class ModeRows(WeightedRows):
    """Distinct rows. `mode` is an index into `names`, or `SURVIVED`."""

    mode: Array
    names: Array

    @property
    def failures(self) -> Array:
        return totals(self.mode + 1, self.count * (self.mode >= 0), len(self.names) + 1)[1:]

    @property
    def found(self) -> Array:
        """The rows of failures that are known only to lie in an interval."""
        return np.flatnonzero((self.start < self.end) & np.isfinite(self.end) & (self.count > 0))

    def each_unit(self, data: LifeData) -> Units:
        """`data` are those that these rows were made from."""
        given, index = labelled_rows(data), {name: i for i, name in enumerate(self.names)}
        named = np.where(np.isinf(given.end), "", given.labels.get("mode", ""))
        return Units(data, self, self.mode, np.array([index.get(x, SURVIVED) for x in named]))

    def alone(self, mode: int) -> WeightedRows:
        """One mode's own test: a unit that failed otherwise survived it until then.

        For a failure in an interval that time is not known, and its middle stands in.
        """
        is_own, is_found = self.mode == mode, np.isfinite(self.end)
        left = np.where(is_found, (self.start + self.end) / 2, self.start)
        start, end = np.where(is_own, self.start, left), np.where(is_own, self.end, np.inf)
        return WeightedRows(start, end, self.count, self.entry)


class ModeBatches(NamedTuple):
    """All three have the modes of every batch. An earlier unit counts for its batch's weight."""

    new: ModeRows
    before: ModeRows  # with no rows if there is no earlier fit
    seen: ModeRows  # both together


def _modes_of(data: LifeData, are_named: bool) -> Array:
    """Of each labelled row. Data with no failure need no column, if the modes are named."""
    rows = labelled_rows(data)
    needs_labels = "mode" in rows.labels or data.failures.any() or not are_named
    given = labels(data, "mode") if needs_labels else np.full(len(rows.end), "", object)
    rows.require(given != ALL, f"a mode cannot be called {ALL}. Rename it.")
    return given


def named_in(batches: Batches) -> set[str]:
    """The modes that these data name."""
    return {name for old, _ in batches for name in _modes_of(old, True).tolist()} - {""}


def by_mode(data: LifeData, unseen: Collection[str] = ()) -> ModeRows:
    given = _modes_of(data, bool(unseen))
    names = sorted({*given.tolist(), *unseen} - {""})
    if not names:
        raise InputError("No unit failed, so name the modes that could occur, as in unseen=wear.")
    if len(names) > MAX_MODES:
        raise InputError(
            f"There may be {MAX_MODES} failure modes at most, and there are {len(names):,}. Merge "
            "the rare ones, and check that the mode column holds no free text."
        )
    index = {name: i for i, name in enumerate(names)}
    mode = np.array([index.get(name, SURVIVED) for name in given])
    return _merged([(labelled_rows(data), 1)], [mode], np.array(names, object))


def _merged(
    batches: Sequence[tuple[LifeRows, float]], modes: list[Array], names: Array
) -> ModeRows:
    rows = joined(batches)
    columns = np.c_[rows.start, rows.end, rows.entry, np.concatenate(modes)]
    keys, row = np.unique(columns, axis=0, return_inverse=True)
    start, end, entry, mode = keys.T
    return ModeRows(
        start, end, totals(row.ravel(), rows.count), entry, mode.astype(np.int64), names
    )


def names_in(text: str | None) -> list[str]:
    words = re.findall(rf"\s*({QUOTED}|[^,]+)", text or "")
    return [name for word in words if (name := unquoted(word.strip()))]


def as_names(name: str, value: Any) -> str | None:
    names = names_in(value) if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or ALL in names or "" in names:
        raise InputError(f"{name} takes names of modes, other than {ALL}, as in 'wear, rust'.")
    return ", ".join(quoted(mode) for mode in sorted(map(printable, set(names)))) or None


@lru_cache(maxsize=2)  # a fit asks for them many times
def mode_rows(data: LifeData, unseen: str | None, earlier: Batches = ()) -> ModeBatches:
    """`earlier` must be a tuple."""
    new = by_mode(data, named_in(earlier) | set(names_in(unseen)))
    if not earlier:
        empty = {name: x[:0] for name, x in vars(new).items() if name != "names"}
        return ModeBatches(new, replace(new, **empty), new)
    batches = [(new, 1.0), *((by_mode(old, new.names.tolist()), w) for old, w in earlier)]
    modes = [rows.mode for rows, _ in batches]
    return ModeBatches(new, *(_merged(batches[i:], modes[i:], new.names) for i in (1, 0)))
