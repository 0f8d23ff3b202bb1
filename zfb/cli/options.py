"""Options that several commands share.

Numbers arrive as text, so that the library checks them and words the errors.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from zfb.errors import InputError


def text(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help)


Text = str | None
Texts = list[str] | None
ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A name from `zfb models`, or FILE.py:CLASS for your own.")
]
Source = Annotated[
    str,
    Argument(metavar="DATA", help="A CSV, TSV or xlsx file, - for standard input, or a data set."),
]
Settings = Annotated[Texts, text("NAME=VALUE", "A setting or prior of the model.", "--set")]
Alternatives = Annotated[Texts, text("'LABEL: NAME=VALUE; ...'", "Named settings.")]
Level = Annotated[str, text("P", "Probability for the one-sided limits.")]
At = Annotated[Texts, text("TIME", "A time to report at; may be repeated.")]
Seed = Annotated[Text, text("N", "Repeats a run.")]
Require = Annotated[Text, text("R[@TIME]", "A reliability for the lower limit to reach.")]
Group = Annotated[Text, text("NAME", "The group that the requirement is on; by default a new one.")]
ExactOrBoth = Annotated[str, text("exact|both", "both adds MCMC and its cross-check.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
Csv = Annotated[Path | None, text("PATH", "A .csv file for the main table, or a folder for all.")]
Plot = Annotated[Path | None, text("FILE", "Write a plot (.png, .svg or .pdf).")]


def pairs(flag: str, items: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice.")
    return found


def alternatives(items: Iterable[str] | None) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for item in items or ():
        label, colon, settings = item.partition(":")
        if not colon or "=" in label:
            raise InputError(f"--alternative takes 'LABEL: NAME=VALUE; ...', not {item!r}.")
        if label.strip() in found:
            raise InputError(f"--alternative gives {label.strip()!r} twice.")
        found[label.strip()] = pairs("--alternative", filter(str.strip, settings.split(";")))
    return found
