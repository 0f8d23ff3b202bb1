"""Any kind of data as columns to show or save, and with nothing tested."""

import copy
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np

from zfb.advice import columns as columns_option
from zfb.data.degradation import ROLES, DegradationData, reading_columns, unit_stresses
from zfb.data.groups import GroupData, group_columns, with_counts
from zfb.data.life import (
    FRAME_KEY,
    LABELS,
    MAX_STRESSES,
    MODELS,
    LifeData,
    by_label,
    by_time,
    flattened,
    inspection_before,
    label,
    labelled,
    life_columns,
    unflattened,
    unused,
    used_by,
    with_group_title,
    without_units,
)
from zfb.data.subsets import labelled_rows
from zfb.data.suggestion import first_formula
from zfb.errors import Notice, topic_of
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd
    from numpy.typing import ArrayLike

    from zfb.files import PathLike

Data = LifeData | GroupData | DegradationData
# Data, a path, a DataFrame or a dict of columns.
Source: TypeAlias = "Data | PathLike | pd.DataFrame | Mapping[str, ArrayLike]"
SomeData = TypeVar("SomeData", bound=Data)
AMBIGUOUS = "ambiguous-data"  # the code of the reader's warnings, which a file keeps as text
POOLED = "pooled-column"
# The ending with a semicolon is that of warnings in older saved fits.
_NAMES_A_MODEL = re.compile(
    r"The model [a-z-]+ uses it( with .*?)?(?=\. To pool them|; \S+ \S+ pools them|\.$)"
)
_COUNT_OF_VALUES = re.compile(r"[\d,]+(?= values, whose rows are pooled)")
_ADD_STRESS = "Also name it in the settings stress and use"
_FIT_APART = (
    "No model uses all the columns that vary here, so fit the rows of each value separately"
)
_LABELLED = "labelled_"


def stored(data: Data) -> Table:
    """Arrays, not all of one length, that make the same data again, by `restored`."""
    texts: dict[str, list[str]] = {"warnings": list(data.warnings)}
    if isinstance(data, GroupData):
        arrays = group_columns(data)
    elif isinstance(data, DegradationData):
        # A header may hold characters that the name of an array in a file cannot.
        arrays = {role: getattr(data, role) for role in ROLES}
        arrays |= {f"stress_{i}": values for i, values in enumerate(data.stresses.values())}
        texts |= {"stresses": list(data.stresses), "value_name": [data.value_name]}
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
    if "value" in own:
        maker = _restored_readings
    data = maker(**own, name=name, time_unit=time_unit)
    data.warnings = tuple(Notice(AMBIGUOUS, text) for text in warnings)
    if isinstance(data, LifeData):
        pairs = zip(pooled, sentences, strict=True)
        notices = {column: Notice(POOLED, text, column) for column, text in pairs}
        label(data, unflattened(given) if given else None, notices)
    return data


def _restored_readings(name: str, time_unit: str, **columns: Array) -> DegradationData:
    titles = columns.get("stresses", ())
    return DegradationData(
        *(columns[role] for role in ROLES),
        stresses={str(title): columns[f"stress_{i}"] for i, title in enumerate(titles)},
        time_unit=time_unit,
        value_name=str(columns["value_name"][0]),
        name=name,
    )


def from_own_frame(source: Any) -> LifeData | None:
    """The data behind `LifeData.to_frame`, if the frame still has the columns that it was given."""
    about = getattr(source, "attrs", {}).get(FRAME_KEY)
    if not isinstance(about, dict) or list(source.columns) != about.get("columns"):
        return None
    columns = {name: source[name].to_numpy() for name in source}
    columns["end"] = source["end"].fillna(np.inf).to_numpy()
    stresses = {title: columns.pop(name) for name, title in about.get("stresses", {}).items()}
    factors = {title: columns.pop(name) for name, title in about.get("factors", {}).items()}
    texts = {"time_unit": about["time_unit"], "name": about["name"]}
    data = LifeData(**columns, stresses=stresses, factors=factors, **texts)
    if "stresses" not in about:
        return data
    rows, start, empty = labelled_rows(data), data.start, np.array(about["empty_rows"])
    if about["inspections"]:
        before = inspection_before(np.array(about["inspections"]), data.end, data.entry)
        start = np.where(data.failed & (data.start < data.end), before, start)
    pooled = LifeData(
        np.r_[start, empty],
        np.r_[data.end, np.inf + empty],
        np.r_[data.count, 0 * empty],
        entry=np.r_[data.entry, 0 * empty],
        **texts,
    )
    notices = _current_warnings(data, about["warnings"], about.get("varying", unused(data)))
    marks = {"percentages": tuple(about["percentages"]), "total": about["total"]}
    label(pooled, with_group_title(replace(rows, **marks), about.get("group_title", "")), notices)
    return pooled


def _current_warnings(
    data: LifeData, said: dict[str, str], varied: Collection[str]
) -> dict[str, Notice]:
    """The pooling warnings of a frame that may have been filtered, edited or joined to another.

    An earlier warning keeps its text, which says what kind of column it is. A column that varied
    with no warning stays quiet, as its user asked.
    """
    notices = {}
    for column, now in unused(data).items():
        if column in said:
            count = _COUNT_OF_VALUES.findall(now)[-1]
            notices[column] = Notice(POOLED, _COUNT_OF_VALUES.sub(count, said[column]), column)
        elif column not in varied:
            notices[column] = now
    return notices


def has_same_outcome(one: Data, other: Data) -> bool:
    """Whether both hold the same lives, however labelled, or the same counts or readings."""
    ours, theirs = _outcome(one), _outcome(other)
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def _outcome(data: Data) -> Table:
    if isinstance(data, DegradationData):
        return {"index": data.index, "time": data.time, "value": data.value}
    return group_columns(data) if isinstance(data, GroupData) else life_columns(data)


def shown(data: Data, using: Collection[str] = ()) -> Table:
    """As a table, with those of "group", "mode" and the other columns that a model is `using`."""
    if isinstance(data, GroupData):
        return group_columns(data)
    if isinstance(data, DegradationData):
        return reading_columns(data)
    rows = labelled(data)
    if rows and (rows.labels | rows.stresses | rows.factors).keys() & using:
        return by_label(rows, using)
    return by_time(data)


def emptied(data: SomeData) -> SomeData:
    """The same times or groups with no units, under which a posterior is its prior."""
    if isinstance(data, GroupData):
        return cast(SomeData, with_counts(data, 0 * data.failures, tested=False))
    if isinstance(data, DegradationData):
        unread = copy.copy(data)
        unread.value = np.full(len(data.value), np.nan)
        return cast(SomeData, unread)
    return cast(SomeData, without_units(data))


def warnings_for(data: Data, using: Collection[str] = (), remedy: str = "") -> list[Notice]:
    """The reader's warnings, for a model that uses "group", "mode" or columns of these titles.

    A `remedy` replaces the clause that names another model for each column that is pooled. A
    column of modes keeps its own advice, since an outcome must not become a term.
    """
    if isinstance(data, GroupData):
        return list(data.warnings)
    if isinstance(data, DegradationData):
        return [*data.warnings, *_pooled_stresses(data, using)]
    left = {column: text for column, text in unused(data).items() if column not in using}
    # The data keep the advice for each column alone, which also says what kind of column it is.
    kinds = {column: column if column in LABELS else "stress" for column in using}
    kinds |= {column: _kind(text) for column, text in unused(data).items() if column not in kinds}
    needs_formula = bool(left) and not remedy and _needs_formula(list(kinds.values()))
    example = first_formula(data, kinds) if needs_formula else ""
    for column, text in left.items():
        if not (clause := _NAMES_A_MODEL.search(text)):
            continue
        if remedy and kinds[column] != "mode":
            advice = remedy[0].upper() + remedy[1:].removesuffix(".")
        elif remedy or needs_formula:
            advice = _in_formula(kinds[column], clause[1] or "")
        elif using:
            advice = _ADD_STRESS if kinds[column] == "stress" else _FIT_APART
        else:
            continue
        rest = text[clause.end() :]
        rest = f".{example}{rest[1:]}" if rest.startswith(".") else rest + example
        advised = text[: clause.start()] + advice + rest
        example = ""  # once is enough
        left[column] = Notice(POOLED, advised, column if using else topic_of(text)[1])
    return [*data.warnings, *left.values()]


def _pooled_stresses(data: DegradationData, using: Collection[str]) -> list[Notice]:
    levels = {k: len(np.unique(x[~np.isnan(x)])) for k, x in unit_stresses(data).items()}
    # That option leaves out every stress, so it is no advice where another is in use.
    quiet = (
        "" if using else f". To pool them with no warning, add {columns_option({'stress': 'none'})}"
    )
    return [
        Notice(
            POOLED,
            f"{title!r} has {count:,} values, whose units are pooled into one population. If it "
            f"may change the rate, name it in the settings stress and use{quiet}.",
            title,
        )
        for title, count in levels.items()
        if count > 1 and title not in using
    ]


def _kind(warning: str) -> str:
    return next((kind for kind in MODELS if used_by(kind) in warning), "factor")


def _needs_formula(kinds: list[str]) -> bool:
    """Whether the model for one of these columns would leave out another."""
    if set(kinds) == {"stress"}:
        return len(kinds) > MAX_STRESSES
    return "factor" in kinds or (len(kinds) > 1 and set(kinds) != {"mode"})


def _in_formula(kind: str, with_role: str) -> str:
    model = f"The model {MODELS['factor']}"
    if kind == "mode":
        return (
            f"{model} fits each mode separately{with_role}, and takes the other columns in a "
            "formula"
        )
    return f"{model} takes all the columns that vary here in one formula"
