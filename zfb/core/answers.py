"""What is asked of a model, and what every kind of answer has in common."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from zfb import progress
from zfb.advice import option
from zfb.core.claims import Claim, claims_of, of_estimates
from zfb.core.confidence import Confidence, footnotes, subjects, with_column
from zfb.core.marginals import LOG_EVIDENCE, Draws, Posterior, accuracy_warnings, at_most
from zfb.core.plots import Chart
from zfb.data.forms import Data, warnings_for
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.errors import Notice
from zfb.formats import GRID_DIGITS, MCMC_DIGITS
from zfb.integrate.axes import part_weights
from zfb.logits import LARGEST_MEAN
from zfb.priors.convert import Mixture
from zfb.tables import Json, Table, from_rows, stacked
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr

D = TypeVar("D", bound=Data, covariant=True)
CONFLICT_LEVEL = 0.05


@dataclass(frozen=True)
class Question(Generic[D]):
    data: D
    level: float = 0.9
    at: tuple[float, ...] = ()
    confidence_limits: bool | str = False  # or the one group or mode for which they are needed


class MainColumns(NamedTuple):
    """The columns of the estimates that studies and plots work with."""

    label: str
    estimate: str
    limit: str
    within: str = ""  # a second label, where each group or mode has a row for each time
    whole: str = NEW_GROUP  # the group or mode that a requirement is on, unless it names one
    whole_in_words: str = "a new group"

    @property
    def labels(self) -> list[str]:
        return [*filter(None, (self.within, self.label))]

    @property
    def subject(self) -> str:
        """The column that names the groups, parts or modes, if there are any."""
        return next((name for name in self.labels if name in ("group", "mode")), "")

    @property
    def values(self) -> tuple[str, str]:
        return self.estimate, self.limit


class Shortfall(NamedTuple):
    """An observed survival under a requirement, and its chance if the requirement is just met."""

    chance: float
    survival: float
    units: str  # in words


class Observed(Protocol):
    """Lives that show a survival with no life distribution."""

    def shortfall(self, reliability: float, time: float, level: float) -> Shortfall | None: ...


@dataclass
class Findings:
    """All that one posterior says. A chart is worked out only when it is drawn."""

    posterior: Posterior
    main: MainColumns
    checked_probabilities: tuple[float, ...]
    tables: dict[str, Table]
    warnings: list[Notice]
    engine: str
    digits: int
    titles: Mapping[str, str]
    claims: "Callable[[Findings, xr.Dataset, Json], Iterable[Claim]]"
    headline: str = ""
    curve: dict[str, float] | None = None
    maximum_likelihood: dict[str, float] | None = None
    quantities: dict[str, float] = field(default_factory=dict)
    charts: dict[str, Callable[[], Chart]] = field(default_factory=dict)
    is_accurate: bool = True
    footnotes: dict[str, list[str]] = field(default_factory=dict)  # by table
    confidence: Mapping[str, Confidence] = field(default_factory=dict)  # by group, mode or part
    has_long_parameters: bool = False  # if so, that table is for JSON and CSV
    outlying: Collection[str] = ()  # the groups that stand out from the others

    def note(self, table: str, *sentences: str) -> None:
        """Add footnotes: facts about a table that are no reason to distrust it."""
        if sentences:
            self.footnotes.setdefault(table, []).extend(sentences)


class Answers(Generic[D]):
    """Turns a posterior, exact or drawn, into the answers to one question.

    `fixed` holds the parameters that were given a number, and so have no posterior.
    """

    main: MainColumns = MainColumns("time", "reliability", "lower")
    parameters: tuple[str, ...] = ()
    hyperparameters: Mapping[str, tuple[str, ...]] = {}  # of each group-level variable
    titles: ClassVar[dict[str, str]] = {}  # of its own tables; {level} stands for the level
    digits = GRID_DIGITS  # that its exact answers are good for
    tabulates_parameters = True  # sweeps and comparisons do not, which saves them much time
    conditions = ""  # under which they hold, where these are not the test's
    use: Mapping[str, float | str] = {}  # the same by the title of each column, in its own unit
    failure = ""  # what counts as one, where the model decides that
    # The codes of the warnings that the model fits the data poorly, and what it is that misfits.
    misfits: ClassVar[tuple[str, ...]] = ("poor-fit",)
    fitted_form: ClassVar[str] = "a life distribution"

    def __init__(self, question: Question[D], fixed: dict[str, float] | None = None) -> None:
        self.question, self.fixed = question, fixed or {}
        self.data, self.level, self.at = question.data, question.level, question.at
        self.mixtures: dict[str, Mixture] = {}  # the priors that are, by their variable
        self.model_warnings: list[Notice] = []  # those that follow from the settings and the data
        self._confidence: dict[str, Confidence] = {}  # a fit asks once for each engine

    def findings(self, posterior: Posterior) -> Findings:
        tables = {"estimates": self.estimates(posterior), "parameters": self._parameters(posterior)}
        checked = self.checked_probabilities()
        warnings = self.about_the_data() + self.main_warnings(posterior)
        is_drawn = any(isinstance(marginals, Draws) for marginals in posterior.values())
        engine, digits = ("mcmc", MCMC_DIGITS) if is_drawn else ("exact", self.digits)
        found = Findings(
            posterior,
            self.main,
            checked,
            tables,
            warnings,
            engine,
            digits,
            self.titles,
            self.claims,
        )
        labelled = sum(name not in self.parameters for name in tables["parameters"]["parameter"])
        found.has_long_parameters = labelled > 8  # such as one (a, b) for each time
        self.complete(found)
        if self.question.confidence_limits:
            self._add_confidence_limits(found)
        self._weigh_parts(found)
        if callable(evidence := posterior.get(LOG_EVIDENCE)):
            found.quantities[LOG_EVIDENCE] = float(evidence())
        misses = accuracy_warnings(posterior)
        found.is_accurate = not misses
        found.warnings += misses
        found.note("parameters", *_missing_means(tables["parameters"]))
        return found

    def estimates(self, posterior: Posterior) -> Table:
        """The main table. Studies ask for it thousands of times, so the rest is in `complete`."""
        raise NotImplementedError

    def prior_estimates(self, prior: Posterior) -> Table:
        return self.estimates(prior)

    def about_the_data(self) -> list[Notice]:
        return warnings_for(self.data, self.columns_used()) + self.model_warnings

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        """The warnings that bear on the main table. Fits and sweeps both give them."""
        return []

    def complete(self, found: Findings) -> None:
        """Add this kind's own columns, tables, quantities and charts."""

    def confidence(self, subject: str, rows: Table) -> Confidence:
        """The confidence limits of these rows of the estimates, which are one group's or mode's."""
        return Confidence(lack="zfb has no method for this model")

    def probability_above(self, posterior: Posterior, reliability: float, time: float) -> Array:
        """For each row of `estimates`, the probability that reliability is at least this.

        `time` is that of the requirement, which a model of rates needs.
        """
        variables = (posterior[name] for name in ("p", "p_new") if name in posterior)
        return np.concatenate([at_most(p, 1 - reliability) for p in variables])

    def observed(self, posterior: Posterior, subject: str) -> Sequence[Observed]:
        """What a verdict on this group or mode is held against, if the model fits a curve."""
        return []

    def conditions_of(self, group: str) -> str:
        """Those under which the answers of one group hold."""
        return self.conditions

    def columns_used(self) -> list[str]:
        """Those of "group", "mode" and the stresses' titles that the model makes use of."""
        return []

    def parameter_labels(self) -> list[str]:
        """The rows' labels, if each parameter has a value for each row."""
        return []

    def checked_probabilities(self) -> tuple[float, ...]:
        """The quantiles that the cross-check compares."""
        return 1 - self.level, self.level

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterable[Claim]:
        """What the printed numbers claim about the draws, for the cross-check."""
        return claims_of(found.tables, of_estimates(self.level), draws, self.data, self.level)

    def last_time(self) -> float | None:
        """The last time in the estimates; None if they have no time axis."""
        return max((self.data.time[-1], *self.at)) if isinstance(self.data, LifeData) else None

    def adjust_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        """Change the ArviZ groups of a new fit, in place."""
        self._keep_top_level(groups)

    def restore_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        """Bring those of a saved fit up to date, likewise."""
        self._keep_top_level(groups)

    def _keep_top_level(self, groups: "dict[str, xr.Dataset]") -> None:
        """Power-scaling takes each variable of `log_prior`, so the groups' become coordinates."""
        terms = set(groups.get("log_prior", ()))
        for name, above in self.hyperparameters.items():
            if name in terms and any(parameter in terms for parameter in above):
                groups["log_prior"] = groups["log_prior"].set_coords(name)

    def _add_confidence_limits(self, found: Findings) -> None:
        column, asked, known = self.main.subject, self.question.confidence_limits, self._confidence
        for name in filter(found.tables.__contains__, ("estimates", "new_group")):
            table = found.tables[name]
            rows_of = dict(subjects(table, column))
            with progress.bar("Finding confidence limits", len(rows_of)) as advance:
                for subject, rows in rows_of.items():
                    if asked not in (True, subject) and subject != NEW_GROUP:
                        lack = f"{option('confidence_limits', True)} was not given"
                        known[subject] = Confidence(lack=lack)
                    elif subject not in known:
                        own = {key: values[rows] for key, values in table.items()}
                        known[subject] = self.confidence(subject, own)
                    advance(1)
            found.tables[name] = with_column(table, self.main.limit, column, known)
            found.note(name, *footnotes({subject: known[subject] for subject in rows_of}))
        found.confidence = known

    def _weigh_parts(self, found: Findings) -> None:
        tables = []
        for name, mixture in self.mixtures.items():
            if name not in found.posterior:
                found.note(
                    "estimates",
                    f"Only MCMC gives the weights of the parts of the mixture prior on {name}.",
                )
                continue
            marginals = found.posterior[name]
            labels = self.parameter_labels() or list(map(str, range(1, len(marginals.mean) + 1)))
            names = [f"{name}[{label}]" for label in labels] if len(labels) > 1 else [name]
            tables.append(part_weights(mixture, marginals, names))
        if tables:
            found.tables["mixture_weights"] = stacked(tables)

    def _parameters(self, posterior: Posterior) -> Table:
        rows: list[tuple[object, ...]] = []
        for name in self.parameters if self.tabulates_parameters else ():
            if name in self.fixed:
                rows.append((name, *[self.fixed[name]] * 4))
            elif name in posterior:
                marginals = posterior[name]
                ends = map(marginals.quantile, (0.5, 0.5 - self.level / 2, 0.5 + self.level / 2))
                names = [f"{name}[{label}]" for label in self.parameter_labels()] or [name]
                rows += zip(names, marginals.mean, *ends, strict=True)
        table = from_rows(("parameter", "mean", "median", "lower", "upper"), rows)
        table["mean"] = np.where(table["mean"] > LARGEST_MEAN, np.nan, table["mean"])
        return table


def _missing_means(parameters: Table) -> list[str]:
    missing = parameters["parameter"][np.isnan(parameters["mean"].astype(float))]
    names = ", ".join(dict.fromkeys(name.partition("[")[0] for name in missing))
    sentence = f"No mean is given for {names}, because rare extreme values would dominate it."
    return [f"{sentence} Use the median."] * bool(names)


def conflict(expected: float, seen: int, tail: float) -> list[Notice]:
    """`tail` is the chance of a count as far from the expected one, on the side where it lies."""
    if tail >= CONFLICT_LEVEL:
        return []
    is_low = seen < expected
    return [
        Notice(
            "too-pessimistic" if is_low else "too-optimistic",
            f"The estimates conflict with the data: they expect {expected:.3g} failures, but "
            f"{seen} {'was' if seen == 1 else 'were'} seen (the probability of so "
            f"{'few' if is_low else 'many'} is {tail:.2g}). The reliabilities are probably too "
            f"{'low' if is_low else 'high'}, and come from the prior or the method more than from "
            "the test. Check the priors and the choice of model.",
        )
    ]
