"""What was read, as one clean table, in words and in totals."""

import numpy as np

from zfb.data.forms import Data
from zfb.data.groups import GroupData, group_columns, sizes
from zfb.data.subsets import labelled_rows
from zfb.formats import plural
from zfb.io.reader import Reading
from zfb.tables import Table

_LIFE = ("start", "end", "count", "entry")


def clean_table(reading: Reading) -> Table:
    """The rows in the order of their source, with NaN for a survivor's end."""
    if isinstance(reading.data, GroupData):
        return group_columns(reading.data)
    rows = reading.rows or labelled_rows(reading.data)
    end = np.where(np.isinf(rows.end), np.nan, rows.end)
    late = {"entry": rows.entry} if rows.entry.any() else {}
    ignored = {title for title, role in reading.roles if role == "ignored"}
    stresses = {title: values for title, values in rows.stresses.items() if title not in ignored}
    return {"start": rows.start, "end": end, "count": rows.count} | late | rows.labels | stresses


def with_unit(table: Table, unit: str) -> Table:
    times = ("start", "end", "entry", "exposure") if unit else ()
    return {f"{name} ({unit})" if name in times else name: x for name, x in table.items()}


def in_words(reading: Reading, most: int) -> list[str]:
    table = {name: values[:most].tolist() for name, values in clean_table(reading).items()}
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    unit = f" {reading.data.time_unit}".rstrip()
    if isinstance(reading.data, GroupData):
        return [
            f"{row['group']}: {plural(row['failures'], 'failure')} in "
            + (plural(row["units"], "unit") if "units" in row else f"{row['exposure']:.10g}{unit}")
            for row in rows
        ]
    sentences = []
    for row in rows:
        start, end, count, entry = (row.get(name, 0) for name in _LIFE)
        what = f"failed between {start:.10g} and {end:.10g}"
        if not start < end:
            what = f"{'failed at' if start == end else 'survived to'} {start:.10g}"
        labels = [
            f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in row.items()
            if name not in _LIFE and value == value != "" and (name != "mode" or end == end)
        ]
        entered = f", observed from {entry:.10g}{unit}" if entry else ""
        sentences.append(
            f"{count:,} {what}{unit}{entered}" + f" ({', '.join(labels)})" * bool(labels)
        )
    return sentences


def totals(data: Data) -> dict[str, float]:
    if isinstance(data, GroupData):
        size, failures = sizes(data).sum().item(), int(data.failures.sum())
        return {"groups": len(data.group), data.kind: size, "failures": failures}
    is_exact = data.start == data.end
    is_found = data.failed & (data.start == data.entry)
    kinds = {
        "units": data.count > 0,
        "failures": data.failed,
        "exact": is_exact,
        "found_failed": is_found,
        "in_an_interval": data.failed & ~is_exact & ~is_found,
        "survivors": ~data.failed,
        "entered_late": data.entry > 0,
    }
    return {name: int(data.count[rows].sum()) for name, rows in kinds.items()}
