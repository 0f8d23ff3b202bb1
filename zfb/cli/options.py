"""Options that several commands share, and how their text becomes models, data and requirements.

Numbers arrive as text, so that the library checks them and words the errors.
"""

import functools
import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from zfb import datasets
from zfb.cli import output
from zfb.core.model import Model
from zfb.data.forms import Data
from zfb.errors import InputError, unknown
from zfb.files import check_writable
from zfb.io.layouts import Reading
from zfb.io.reader import interpret, resolve_options
from zfb.life_distribution import LifeDistribution
from zfb.models import BY_NAME
from zfb.studies.requirement import Requirement
from zfb.values import as_choice

Command = Callable[..., None]
T = TypeVar("T")
_USERS_CLASS = re.compile(r"([^=,;]+\.py):(\w+)")


def text(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help)


Text = str | None
Texts = list[str] | None
ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL", help="A name that 'zfb models' lists, or FILE.py:CLASS for your own model."
    ),
]
Source = Annotated[
    str,
    Argument(
        metavar="DATA",
        help="A CSV, TSV or xlsx file, the name of an example data set, or - for standard input.",
    ),
]
Settings = Annotated[
    Texts,
    text(
        "NAME=VALUE",
        "A setting or prior of the model. May be repeated. 'zfb models MODEL' lists them.",
        "--set",
    ),
]
Alternatives = Annotated[
    Texts,
    text(
        "'LABEL: NAME=VALUE; ...'",
        "A variant of the model, with a label and its settings. May be repeated.",
    ),
]
Level = Annotated[str, text("P", "The level of the one-sided limits, as 0.9 or 90%.")]
At = Annotated[Texts, text("TIME", "Also give the reliability at this time. May be repeated.")]
Seed = Annotated[Text, text("N", "The random seed. Give the same seed to repeat a run.")]
Require = Annotated[
    Text, text("R[@TIME]", "The reliability that the test must show, as in 0.95@1000.")
]
Group = Annotated[
    Text,
    text(
        "NAME",
        "The group, part or failure mode that the requirement applies to. The default is a new "
        "group or the whole product.",
    ),
]
ConfidenceLimits = Annotated[
    bool,
    Option(
        "--confidence-limits",
        help="Add frequentist confidence limits, calculated for the design of this test.",
    ),
]
ExactOrBoth = Annotated[
    str,
    text("exact|both", "With both, MCMC also runs and is checked against the exact calculation."),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
Csv = Annotated[
    Path | None, text("PATH", "Write the main table to a .csv file, or all tables to a folder.")
]
Plot = Annotated[Path | None, text("FILE", "Write a plot (.png, .svg or .pdf).")]


def pairs(flag: str, items: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
        if flag != "--column" and "distribution" in item:
            value = _USERS_CLASS.sub(_users_distribution, value)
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


def model_class(name: str) -> type[Model]:
    path, _, class_name = name.rpartition(":")
    if path.endswith(".py"):
        return _users_class(Path(path), class_name, Model, "model")
    if name not in BY_NAME:
        raise unknown("model", name, BY_NAME)
    return BY_NAME[name]


def make_model(name: str, settings: Texts) -> Model:
    return model_class(name)(**pairs("--set", settings))


def make_models(names: list[str], settings: Texts) -> list[Model]:
    """Make several models. With more than one, each setting names its model: MODEL.NAME."""
    classes = [model_class(name.strip()) for name in names]
    given: dict[str, dict[str, str]] = {model.name: {} for model in classes}
    for key, value in pairs("--set", settings).items():
        owner, _, name = key.rpartition(".")
        if not owner and len(classes) > 1:
            raise InputError(f"Say which model {name} is for, as in {classes[0].name}.{name}=...")
        given[as_choice("model", owner or classes[0].name, given)][name] = value
    return [model(**given[model.name]) for model in classes]


def _users_distribution(match: re.Match[str]) -> str:
    """Run the file of FILE.py:CLASS, after which the class is known by its name."""
    return _users_class(Path(match[1].strip()), match[2], LifeDistribution, "distribution").__name__


def _users_class(path: Path, name: str, base: type[T], kind: str) -> type[T]:
    import cloudpickle

    specification = importlib.util.spec_from_file_location(f"zfb_user_{path.stem}", path)
    if not (path.is_file() and specification and specification.loader):
        raise InputError(f"Cannot read {path}: there is no such file.")
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it by name
    found = getattr(module, name, None)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{path} defines no {kind} class {name!r}.")
    return found


def check_outputs(
    source: Text, file: Path | None = None, *, csv: Path | None = None, plot: Path | None = None
) -> None:
    """Refuse a bad destination before the work, not after it."""
    is_one_table = csv is not None and output.is_one_table(csv)
    paths = [path for path in (file, plot, csv if is_one_table else None) if path]
    for path in paths:
        check_writable(path, source)
        if [other.resolve() for other in paths].count(path.resolve()) > 1:
            raise InputError(f"Cannot write {path}: it is named for two results.")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot write {plot}: name a plot .png, .svg or .pdf.")
    if csv and not is_one_table and csv.exists() and not csv.is_dir():
        raise InputError(f"Cannot write {csv}: --csv takes a .csv file or a folder.")
    if csv and source and csv.is_dir() and is_file(source) and csv.samefile(Path(source).parent):
        raise InputError(f"The tables could overwrite {source}; give --csv another folder.")


def requirement(require: Text, at: Texts, group: Text) -> Requirement | None:
    if require is None:
        if group is not None:
            raise InputError("--group belongs to a requirement; give --require too.")
        return None
    reliability, _, time = require.partition("@")
    if not time and at and len(at) > 1:
        raise InputError(f"Say when the requirement must hold, as in --require {require}@{at[-1]}.")
    values: Any = reliability, time or (at[0] if at else None), group
    return Requirement(*values)


@dataclass(frozen=True)
class Reader:
    """Each field is a flag."""

    sheet: Annotated[Text, text("NAME", "The sheet to read from a workbook.")] = None
    column: Annotated[
        Texts, text("ROLE=NAME", "Say which column holds what, as in time=Age. May be repeated.")
    ] = None
    decimal: Annotated[Text, text("point|comma", "The decimal mark, if the file is ambiguous.")] = (
        None
    )
    codes: Annotated[
        Text, text("CODE=MEANING,...", "What status codes mean, as in 1=censored,2=failed.")
    ] = None
    as_of: Annotated[
        Text, text("DATE", "The day on which units with no end date were last known to work.")
    ] = None
    dates: Annotated[
        Text, text("day-first|month-first", "The order of day and month, if the file is ambiguous.")
    ] = None
    inspected_once: Annotated[
        bool,
        Option(
            "--inspected-once",
            help="Each unit was inspected only once, so any failure was before its time.",
        ),
    ] = False
    encoding: Annotated[Text, text("NAME", "The text encoding of the file, as in cp1251.")] = None
    first_failure: Annotated[
        bool,
        Option(
            "--first-failure",
            help="The file is a repair history. Keep only the first failure of each unit.",
        ),
    ] = False

    def load(self, source: str, kind: str | None, finds_group: bool = False) -> Data:
        return self.interpret(source, kind, finds_group).data

    def interpret(self, source: str, kind: str | None, finds_group: bool = False) -> Reading:
        """A file comes before a data set of the same name."""
        columns = pairs("--column", self.column)
        switches = self.inspected_once, self.first_failure
        options = resolve_options(
            columns, self.decimal, self.codes, self.as_of, self.dates, *switches
        )
        options = replace(options, finds_group=finds_group)
        if source != "-" and not is_file(source):
            name = source.replace("_", "-")
            if name in datasets.SHIPPED:
                return interpret(datasets.SHIPPED[name](), kind, options)
            if not Path(source).suffix:
                raise InputError(
                    f"There is no such file. {unknown('data set', source, datasets.SHIPPED)}"
                )
        return interpret(source, kind, options, self.sheet, self.encoding)


def is_file(source: str) -> bool:
    return os.path.exists(source) and not os.path.isdir(source)


def reads_data(command: Command) -> Command:
    """Give a command the reader's flags in place of its argument `reader`."""

    @functools.wraps(command)
    def with_reader(**given: object) -> None:
        flags = {field.name: given.pop(field.name) for field in fields(Reader)}
        command(reader=Reader(**flags), **given)  # type: ignore[arg-type]

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reader"]
    parameters = [*own, *inspect.signature(Reader).parameters.values()]
    with_reader.__dict__["__signature__"] = inspect.Signature(parameters)
    with_reader.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_reader
