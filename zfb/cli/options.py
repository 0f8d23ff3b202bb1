"""Options that several commands share.

Numbers arrive as text, so that the library checks them and words the errors.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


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
Level = Annotated[str, text("P", "Probability for the one-sided limits.")]
At = Annotated[Texts, text("TIME", "A time to report at; may be repeated.")]
Seed = Annotated[Text, text("N", "Repeats a run.")]
Sheet = Annotated[Text, text("NAME", "The sheet of a workbook.")]
Column = Annotated[Texts, text("ROLE=NAME", "The column that plays a role, as in time=Age.")]
Decimal = Annotated[Text, text("point|comma", "The decimal mark, if the file leaves it open.")]
Require = Annotated[Text, text("R[@TIME]", "A reliability for the lower limit to reach.")]
Group = Annotated[Text, text("NAME", "The group that the requirement is on; by default a new one.")]
ExactOrBoth = Annotated[str, text("exact|both", "both adds MCMC and its cross-check.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
Csv = Annotated[Path | None, text("PATH", "A .csv file for the main table, or a folder for all.")]
Plot = Annotated[Path | None, text("FILE", "Write a plot (.png, .svg or .pdf).")]
