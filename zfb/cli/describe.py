"""`zfb models` and `zfb read`, which describe a model or a file."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument

from zfb import datasets
from zfb.cli import inputs, output
from zfb.cli import options as o
from zfb.cli.inputs import Reader, check_outputs, reads_data
from zfb.data.forms import warnings_for
from zfb.errors import warnings_as_json
from zfb.formats import plural
from zfb.io import summary
from zfb.models import BY_NAME
from zfb.tables import records

_SHOWN = 10


def models(
    name: Annotated[o.Text, Argument(metavar="[MODEL]", help="Show this one in full.")] = None,
    as_json: o.Json = False,
) -> None:
    """List the models and the shipped data sets."""
    chosen = [inputs.model_class(name)] if name else list(BY_NAME.values())
    if as_json:
        listed = {model.name: model().settings for model in chosen}
        return output.as_json({"models": listed, "datasets": list(datasets.SHIPPED)})
    if name:
        print(inspect.getdoc(chosen[0]), chosen[0](), sep="\n\n")
        return
    output.say("Models (zfb models MODEL gives the settings)")
    output.say(*(f"  {model.name:18} {_first_line(model)}" for model in chosen))
    output.say(
        "", "Data sets", *(f"  {k:18} {_first_line(v)}" for k, v in datasets.SHIPPED.items())
    )


def _first_line(documented: Any) -> str:
    return (documented.__doc__ or "").partition("\n")[0]


@reads_data
def read(
    source: o.Source,
    as_json: o.Json = False,
    csv: Annotated[Path | None, o.text("PATH", "Write the clean table.")] = None,
    *,
    reader: Reader,
) -> None:
    """Show how a file is understood, without fitting anything."""
    check_outputs(source, csv=csv)
    reading = reader.interpret(source, None)
    data, table = reading.data, summary.clean_table(reading)
    sentences, totals = summary.in_words(reading, _SHOWN), summary.totals(data)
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
    output.write_tables(csv, {"data": summary.with_unit(table, data.time_unit)})
    output.warn(warnings_for(data))
