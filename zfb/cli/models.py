"""`zfb models`."""

import inspect
from typing import Annotated, Any

from typer import Argument

from zfb import datasets
from zfb.cli import inputs, output
from zfb.cli import options as o
from zfb.models import BY_NAME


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
