"""`zfb models` and `zfb read`, which describe a model or a file."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument

from zfb import datasets
from zfb.cli import options as o
from zfb.cli import output
from zfb.cli.options import Reader, check_outputs, model_class, reads_data
from zfb.data.degradation import ROLES, DegradationData, reading_columns
from zfb.data.forms import Data, warnings_for
from zfb.data.groups import GroupData, group_columns, sizes
from zfb.data.life import life_columns
from zfb.data.subsets import labelled_rows
from zfb.errors import warnings_as_json
from zfb.formats import plural
from zfb.io.layouts import Reading
from zfb.io.reading_roles import use_the_model
from zfb.models import BY_NAME
from zfb.tables import Table, records

_SHOWN = 10
_LIFE = ("start", "end", "count", "entry")


def models(
    name: Annotated[
        o.Text, Argument(metavar="[MODEL]", help="Show the settings of this model.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """List the models and the example data sets."""
    chosen = [model_class(name)] if name else list(BY_NAME.values())
    if as_json:
        listed = {model.name: model().settings for model in chosen}
        return output.as_json({"models": listed, "datasets": list(datasets.SHIPPED)})
    if name:
        print(inspect.getdoc(chosen[0]), chosen[0](), sep="\n\n")
        return
    output.say("Models (zfb models MODEL gives the settings)")
    output.say(*(f"  {model.name:20} {_first_line(model)}" for model in chosen))
    output.say(
        "",
        "Example data sets",
        *(f"  {k:20} {_first_line(v)}" for k, v in datasets.SHIPPED.items()),
    )


def _first_line(documented: Any) -> str:
    return (documented.__doc__ or "").partition("\n")[0]


@reads_data
def read(
    source: o.Source,
    as_json: o.Json = False,
    csv: Annotated[
        Path | None, o.text("PATH", "Write the data, as they were read, to a .csv file.")
    ] = None,
    *,
    reader: Reader,
) -> None:
    """Show how zfb reads a data file, without fitting anything."""
    check_outputs(source, csv=csv)
    reading = reader.interpret(source, None)
    data, table = reading.data, _clean_table(reading)
    sentences, totals = _in_words(data, table), _totals(data)
    output.announce(data, as_json)
    if as_json:
        output.as_json(
            {
                "name": data.name,
                "kind": data.kind,
                "layout": reading.layout,
                "time_unit": data.time_unit,
                "columns": [{"column": title, "role": role} for title, role in reading.roles],
                "first_rows": sentences,
                "totals": totals,
                "rows": records(table),
                "notes": data.notes,
                **(
                    {"value_name": data.value_name, "model": "degradation"}
                    if isinstance(data, DegradationData)
                    else {}
                ),
                **warnings_as_json(warnings_for(data)),
            }
        )
    else:
        output.say(f"Layout: {reading.layout}.")
        if reading.roles:
            titles, roles = np.array(reading.roles, dtype=object).T
            output.show({"column": titles, "role": roles})
        more = len(next(iter(table.values()))) - len(sentences)
        output.say("", *sentences, *[f"and {plural(more, 'more row')}"] * (more > 0), "")
        counts = (f"{name.replace('_', ' ')} {n:,.12g}" for name, n in totals.items())
        output.say(f"Totals: {', '.join(counts)}.")
        if isinstance(data, DegradationData):
            output.say(f"These data are for {use_the_model()}.")
    output.write_tables(csv, {"data": _with_unit(_to_write(reading, table), data)})
    output.warn(warnings_for(data))


def _clean_table(reading: Reading) -> Table:
    """The rows in the order of their source, with NaN for a survivor's end."""
    if isinstance(reading.data, GroupData):
        return group_columns(reading.data)
    if isinstance(reading.data, DegradationData):
        return reading_columns(reading.data)
    rows = reading.rows or labelled_rows(reading.data)
    end = np.where(np.isinf(rows.end), np.nan, rows.end)
    ignored = {title for title, role in reading.roles if role == "ignored"}
    stresses = {title: values for title, values in rows.stresses.items() if title not in ignored}
    return life_columns(rows) | {"end": end} | rows.labels | stresses


def _to_write(reading: Reading, table: Table) -> Table:
    """Mean ages must not pass for the units' own, so they go back to totals."""
    if not (reading.rows and reading.rows.total):
        return table
    units, has_failed = table["count"], np.isfinite(table["end"])
    totals = {"exposure": units * table["start"], "units": units, "failures": units * has_failed}
    return totals | {name: values for name, values in table.items() if name not in _LIFE}


def _with_unit(table: Table, data: Data) -> Table:
    unit, has_readings = data.time_unit, isinstance(data, DegradationData)
    times = ("time",) if has_readings else ("start", "end", "entry", "exposure")
    return {f"{name} ({unit})" if unit and name in times else name: x for name, x in table.items()}


def _in_words(data: Data, table: Table) -> list[str]:
    """The first rows of the clean table, as sentences."""
    columns = (values[:_SHOWN].tolist() for values in table.values())
    rows = [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
    unit = f" {data.time_unit}".rstrip()
    if isinstance(data, GroupData):
        return [
            f"{row['group']}: {plural(row['failures'], 'failure')} in "
            + (plural(row["units"], "unit") if "units" in row else f"{row['exposure']:.10g}{unit}")
            for row in rows
        ]
    if isinstance(data, DegradationData):
        return [_reading_in_words(row, data.value_name or "value", unit) for row in rows]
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


def _reading_in_words(row: dict[str, Any], value_name: str, time_unit: str) -> str:
    stresses = ", ".join(f"{k} {x:g}" for k, x in row.items() if k not in ROLES and x == x)
    when = f"unit {row['unit']} at {row['time']:.10g}{time_unit}"
    return f"{when}: {value_name} {row['value']:.10g}" + f" ({stresses})" * bool(stresses)


def _totals(data: Data) -> dict[str, float]:
    if isinstance(data, DegradationData):
        return {"units": len(data.units), "readings": len(data.time)}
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
