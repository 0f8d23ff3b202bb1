"""Confidence limits beside the posterior ones: their column, and the footnotes that explain it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from zfb.formats import some_of
from zfb.tables import Table
from zfb.values import Array


@dataclass(frozen=True)
class Confidence:
    """The limits in the rows of one group, mode or part, or else of the whole table.

    `scope` ends the sentence "The limit holds ...", and `lack` ends "There is none, because ...".
    `shapes_that_pass` takes a time and a reliability, and gives a range of shapes if any will do.
    """

    values: Array | float = np.nan
    scope: str = ""
    lack: str = ""
    is_unpooled: bool = False  # if so, it leaves out what other groups say
    shapes_that_pass: Callable[[float, float], tuple[float, float] | None] | None = None


ANY_LIFE = "for any life distribution"
NEW_GROUP_UNTESTED = Confidence(lack="a new group has no test of its own")


def subjects(table: Table, column: str) -> Iterator[tuple[str, slice]]:
    """Each name in this column with its rows, which are together. With no column, all the rows."""
    names = table.get(column, np.array([""]))
    firsts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]]).tolist()
    for first, after in zip(firsts, [*firsts[1:], None], strict=True):
        yield str(names[first]), slice(first, after)


def with_column(table: Table, limit: str, column: str, found: Mapping[str, Confidence]) -> Table:
    """The table with the confidence limits after the posterior's `limit`."""
    values = np.empty(len(table[limit]))
    for name, rows in subjects(table, column):
        values[rows] = found[name].values
    items = list(table.items())
    items.insert(list(table).index(limit) + 1, (f"confidence_{limit}", values))
    return dict(items)


def footnotes(found: Mapping[str, Confidence]) -> list[str]:
    said: dict[tuple[str, str], list[str]] = {}
    for name, confidence in found.items():
        said.setdefault((confidence.scope, confidence.lack), []).append(name)
    notes = []
    for (scope, lack), names in said.items():
        whose = f" for {some_of(names)}" * (len(said) > 1)
        notes.append(
            f"There is no confidence limit{whose}, because {lack}."
            if lack
            else f"The confidence limit{whose} uses no prior, and is valid {scope}."
        )
    return notes
