"""The estimates that one engine gives, and how they are shown."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from zfb import markup
from zfb.core import display
from zfb.core.answerable import Answerable
from zfb.core.answers import Findings, Question
from zfb.core.cross_check import Check, check_users_draws
from zfb.core.estimate import Source
from zfb.core.plots import Chart
from zfb.core.queries import Queries
from zfb.core.style import Caption, axes
from zfb.data.forms import Data
from zfb.errors import InputError, Notice, warnings_as_json
from zfb.formats import Section, table_lines
from zfb.tables import Json, Table, frame, records
from zfb.values import as_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Part = Section | str


@dataclass(frozen=True)
class Origin:
    """What was asked of which model. The model is handed on to the user, and never called."""

    model: Any
    name: str
    settings: Json
    settings_in_full: Json  # with no prior left to a default
    hierarchy: list[str]
    question: Question[Data]

    @property
    def title(self) -> str:
        return ": ".join(filter(None, (self.name, self.question.data.name)))


class Result(Answerable):
    """Estimates and limits from one engine. Made by `Model.exact` and `Model.fit`.

    Printing a result shows the answer and its main tables. Figures that come only from the prior
    are left out of that view. `summary`, `table` and `to_dict` give every figure.

    Attributes
    ----------
    model, data, level, at
        The model, the data, the level of the limits and the further times that you gave.
    engine : {"exact", "mcmc"}
        How the estimates were calculated.
    curve : dict or None
        Parameters of the papers' least-squares curve, for the models that have one.
    quantities : dict
        Further figures that this model gives, such as the log evidence.
    warnings : list of Notice
        The reasons why the numbers may be misleading.
    """

    def __init__(self, origin: Origin, found: Findings, queries: Queries[Any]) -> None:
        self._origin, self._found, self._queries = origin, found, queries
        self.model, self.engine, asked = origin.model, found.engine, origin.question
        self.data, self.level, self.at = asked.data, asked.level, asked.at
        self.curve, self.quantities, self.warnings = found.curve, found.quantities, found.warnings

    def summary(self) -> "pd.DataFrame":
        """Return the estimates and limits, one row for each time or group."""
        return self.table("estimates")

    @property
    def parameters(self) -> "pd.DataFrame":
        """Mean, median and central interval of each parameter."""
        return self.table("parameters").set_index("parameter")

    def table(self, name: str) -> "pd.DataFrame":
        """Return one of the result's tables, named as in `to_dict`."""
        return frame(self._found.tables[as_choice("table", name, self._found.tables)])

    def check(self, idata: object) -> Check:
        """Compare the draws of a model that you wrote yourself with this exact answer.

        Variables are matched by name, such as `p` (or `R`), `a`, `b`, `shape` and `scale`, and
        their elements by position, in the order of the result's own times or groups. Other
        variables are checked only for R-hat and effective sample size.

        Parameters
        ----------
        idata : arviz.InferenceData or xarray.DataTree
            What `pymc.sample` returned.

        Returns
        -------
        Check
        """
        if self.engine != "exact":
            raise InputError("Only an exact result can check other draws; use model.exact(data).")
        return check_users_draws(idata, self._found.posterior, self._found.checked_probabilities)

    def plot(
        self, ax: "Axes | None" = None, *, prior: bool = False, kind: str | None = None
    ) -> "Axes":
        """Plot the estimates with their band, on `ax` or on a new figure.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        prior : bool, default False
            Draw the prior together with the posterior.
        kind : str, optional
            Another of the model's plots, such as "effects" for a regression.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_chart(self, chart_name(self, prior, kind), ax)

    def probability_plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot a lifetime model and its band on the probability paper of its distribution."""
        return plot_chart(self, "probability", ax)

    def to_dict(self) -> Json:
        """Return everything in plain Python values, as `zfb fit --json` prints it."""
        tables = {name: records(table) for name, table in self._found.tables.items()}
        return {
            "model": self._origin.name,
            "settings": dict(self._origin.settings),
            "hierarchy": list(self._origin.hierarchy),
            "data": self.data.describe(),
            "engine": self.engine,
            "level": self.level,
            **tables,
            "parameters": {row.pop("parameter"): row for row in tables["parameters"]},
            "curve": self.curve,
            "maximum_likelihood": self._found.maximum_likelihood,
            "quantities": self.quantities,
            "footnotes": [note for notes in self._found.footnotes.values() for note in notes],
            "check": None,
            **warnings_as_json(self.warnings),
        }

    def __repr__(self) -> str:
        return as_text(self, self._found.tables, self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self, self._found.tables, self.warnings)

    def _source(self) -> Source:
        return Source(self._origin.title, self._origin.question, self._queries, self.warnings)


# These are functions, and not attributes, to keep them out of the public interface.


def findings(result: Result) -> Findings:
    return result._found  # noqa: SLF001


def origin(result: Result) -> Origin:
    return result._origin  # noqa: SLF001


def sections(result: Result, tables: dict[str, Table]) -> dict[str, display.Explained]:
    return display.sections(findings(result), tables, result.level, bool(result.at))


def shown(
    result: Result, tables: dict[str, Table], warnings: list[Notice], *closing: str
) -> list[Part]:
    """The answer first. The caller prints the warnings after these parts."""
    found = findings(result)
    pointer = "Read the warnings at the end before you use these numbers." * bool(warnings)
    figures = display.single_figures(found)
    parts: list[Part] = [found.headline, pointer, *sections(result, tables).values()]
    parts += [*figures, *closing]
    return [part for part in parts if part]


def as_text(result: Result, tables: dict[str, Table], warnings: list[Notice], *closing: str) -> str:
    said = (f"Warning: {text}" for text in warnings)
    lines = lines_of([*shown(result, tables, warnings, *closing), *said], result.data.time_unit)
    return "\n".join([origin(result).title, *lines])


def as_html(result: Result, tables: dict[str, Table], warnings: list[Notice], *closing: str) -> str:
    parts = shown(result, tables, warnings, *closing)
    return markup.card(origin(result).title, parts, warnings, result.data.time_unit)


def chart_name(result: Result, prior: bool, kind: str | None) -> str:
    if prior and kind is not None:
        raise InputError("Give prior or kind, not both.")
    if kind is None:
        return "prior" if prior else "main"
    return as_choice("kind of plot", kind, findings(result).charts)


def plot_chart(result: Result, name: str, ax: "Axes | None", mcmc: Result | None = None) -> "Axes":
    charts = findings(result).charts
    if name not in charts:
        remedy = "it needs an exact answer" if name == "prior" else "the model lifetime has one"
        raise InputError(f"This {origin(result).name} result has no {name} plot; {remedy}.")
    beneath = findings(mcmc).charts[name]() if mcmc else None
    return draw(charts[name](), origin(result), result.engine, ax, beneath)


def draw(
    chart: Chart, source: Origin, engine: str, ax: "Axes | None", mcmc: Chart | None = None
) -> "Axes":
    asked, ax = source.question, axes(ax)
    chart.draw(ax, Caption(source.title, engine, asked.level, asked.data.time_unit), mcmc)
    return ax


def lines_of(shown: list[Part], time_unit: str) -> list[str]:
    """Lines, with an empty one before each part."""
    blocks = ([part] if isinstance(part, str) else table_lines(part, time_unit) for part in shown)
    return [line for block in blocks for line in ("", *block)]
