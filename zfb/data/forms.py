"""Either kind of data as columns to show or save, and with nothing tested."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

import numpy as np

from zfb.data.groups import GroupData, group_columns, with_counts
from zfb.data.life import (
    LifeData,
    by_label,
    by_time,
    flattened,
    label,
    labelled,
    life_columns,
    unflattened,
    unused,
    without_units,
)
from zfb.errors import Notice
from zfb.tables import Table

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd
    from numpy.typing import ArrayLike

    from zfb.files import PathLike

Data = LifeData | GroupData
# Data, a path, a DataFrame or a dict of columns.
Source: TypeAlias = "Data | PathLike | pd.DataFrame | Mapping[str, ArrayLike]"
SomeData = TypeVar("SomeData", bound=Data)
AMBIGUOUS = "ambiguous-data"  # the code of the reader's warnings, which a file keeps as text
_LABELLED = "labelled_"


def stored(data: Data) -> Table:
    """Arrays, not all of one length, that make the same data again, by `restored`."""
    texts: dict[str, list[str]] = {"warnings": list(data.warnings)}
    if isinstance(data, GroupData):
        arrays = group_columns(data)
    else:
        arrays = life_columns(data)
        texts |= {"unused": list(unused(data)), "unused_warnings": list(unused(data).values())}
        if given := labelled(data):
            arrays |= {_LABELLED + k: v for k, v in flattened(given).items()}
    return arrays | {name: np.array(text, dtype=object) for name, text in texts.items() if text}


def restored(columns: Table, name: str, time_unit: str) -> Data:
    own = {k: v for k, v in columns.items() if not k.startswith(_LABELLED)}
    given = {k.removeprefix(_LABELLED): v for k, v in columns.items() if k not in own}
    warnings, pooled, sentences = (
        tuple(map(str, own.pop(key, ()))) for key in ("warnings", "unused", "unused_warnings")
    )
    maker: Callable[..., Data] = LifeData if "start" in own else GroupData
    data = maker(**own, name=name, time_unit=time_unit)
    data.warnings = tuple(Notice(AMBIGUOUS, text) for text in warnings)
    if isinstance(data, LifeData):
        pairs = zip(pooled, sentences, strict=True)
        notices = {column: Notice("pooled-column", text, column) for column, text in pairs}
        label(data, unflattened(given) if given else None, notices)
    return data


def has_same_outcome(one: Data, other: Data) -> bool:
    """Whether both hold the same lives, however labelled, or the same counts by group."""
    ours, theirs = (
        group_columns(data) if isinstance(data, GroupData) else life_columns(data)
        for data in (one, other)
    )
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def shown(data: Data, using: Collection[str] = ()) -> Table:
    """As a table, with those of "group", "mode" and the stresses that a model is `using`."""
    if isinstance(data, GroupData):
        return group_columns(data)
    rows = labelled(data)
    return by_label(rows, using) if rows and using else by_time(data)


def emptied(data: SomeData) -> SomeData:
    """The same times or groups with no units, under which a posterior is its prior."""
    if isinstance(data, GroupData):
        return cast(SomeData, with_counts(data, 0 * data.failures, tested=False))
    return cast(SomeData, without_units(data))


def warnings_for(data: Data, using: Collection[str] = ()) -> list[Notice]:
    """The reader's warnings, for a model that uses "group", "mode" or stresses of these titles."""
    pooled = unused(data) if isinstance(data, LifeData) else {}
    return [*data.warnings, *(text for column, text in pooled.items() if column not in using)]
