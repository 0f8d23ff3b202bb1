"""Choose between models of the same data, or average over them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from zfb import markup
from zfb.core import style
from zfb.core.fit import Fit
from zfb.core.model import Model, bind
from zfb.core.result import Part, Result, findings, lines_of
from zfb.data.forms import Data, Source, has_same_outcome
from zfb.data.life import LifeData
from zfb.data.subsets import labelled_rows
from zfb.errors import InputError, NoExactMethod, Notice, warn
from zfb.formats import GRID_DIGITS, Section, printable
from zfb.io.reader import read_quietly
from zfb.models import GENERAL
from zfb.studies import evidence
from zfb.studies.evidence import AVERAGED, averaged_limits
from zfb.tables import Json, frame, public_values, records
from zfb.values import Times, require_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Candidate = Model | Result | Fit


@dataclass(frozen=True, repr=False)
class Comparison:
    """A comparison of several models of the same data, as returned by `zfb.compare`.

    Attributes
    ----------
    level : float
        The level of the one-sided limits.
    verdict : str
        A sentence that says which model the data favour, if any.
    warnings : list of Notice
        Reasons why the comparison may mislead.
    """

    level: float
    verdict: str
    warnings: list[Notice]
    _weighed: "Weighed" = field(compare=False)

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each model, with its scores and weights.

        ``weight`` comes from ``log_evidence``, the log marginal likelihood. ``loo_weight`` comes
        from ``elpd_loo``, the leave-one-out score. ``elpd_difference`` is the difference from the
        best model, and ``difference_se`` is its standard error.
        """
        return frame(self._weighed.models)

    @property
    def limits(self) -> "pd.DataFrame":
        """Each model's one-sided limit, and the limit of their weighted mixture (``averaged``)."""
        return frame(self._weighed.limits)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each model's limit and the averaged one, on `ax` or on a new figure."""
        return self._weighed.plot(ax)

    def to_dict(self) -> Json:
        """Return everything in plain Python values."""
        tables = {"table": records(self._weighed.models), "limits": records(self._weighed.limits)}
        return public_values(self) | tables

    def __repr__(self) -> str:
        return "\n".join(lines_of(self._weighed.parts(), self._weighed.data.time_unit)[1:])

    def _repr_html_(self) -> str:
        weighed = self._weighed
        return markup.card("Comparison", weighed.parts(), self.warnings, weighed.data.time_unit)


class Weighed:
    """Exact results on the same data, weighed by their evidence. They hold under `conditions`."""

    def __init__(self, results: dict[str, Result], conditions: str = "") -> None:
        first, self.conditions = next(iter(results.values())), conditions
        self.data, self.level, self.main = first.data, first.level, findings(first).main
        mains = (findings(result).main for result in results.values())
        self.subject = next((f", for {x.whole_in_words}" for x in mains if x.within), "")
        self.is_sound = all(findings(result).is_accurate for result in results.values())
        self.models = evidence.weigh(results)
        self.limits = averaged_limits(results, self.models["weight"])
        self.verdict = evidence.verdict(self.models, self.data)
        if any(result.model.settings.get("previous") for result in results.values()):
            self.verdict += (
                " The weights use only the new data, and not the data in the setting previous."
            )
        self.warnings = evidence.warnings_of(results)

    def parts(self) -> list[Part]:
        limit = f"{self.main.limit.capitalize()} limits of {self.main.estimate} {self.conditions}"
        title = f"{limit.rstrip()}{self.subject}, one-sided at {100 * self.level:g}%"
        known = {name: x for name, x in self.models.items() if (x == x).any()}  # LOO may be NaN
        return [
            Section("Model weights, if all models are equally probable before the test", known, 3),
            Section(title, self.limits, GRID_DIGITS, self.main.limit),
            self.verdict,
        ]

    def plot(self, ax: "Axes | None") -> "Axes":
        from zfb.studies import plots

        ax = style.axes(ax)
        caption = style.Caption(self.data.name, "exact", self.level, self.data.time_unit)
        plots.comparison(ax, self.limits, self.models, self.main, caption)
        return ax


def compare(
    models: Iterable[Candidate] | Mapping[str, Candidate] | None,
    data: "Source | None" = None,
    *,
    level: float = 0.9,
    at: Times = (),
) -> Comparison:
    """Compare models of the same data, and average their limits.

    The models are scored by their evidence (marginal likelihood) and by leave-one-out
    cross-validation (LOO). This uses the exact engine, and does not need PyMC.

    Parameters
    ----------
    models : list or dict of Model, Result or Fit, or None
        The models must have proper priors, the same observations and the same conditions of use.
        None compares a Weibull, a lognormal and an exponential life, with the same prior on
        reliability. With 5 or more failures it adds a log-logistic life, and with 10 or more a
        Weibull life with a defective fraction.
    data : LifeData, GroupData, DegradationData, DataFrame or path, optional
        The default is the data of the results or fits. Each of them keeps its own groups.
    level, at
        As for `Model.exact`.

    Returns
    -------
    Comparison
    """
    comparison = as_comparison(weighed(models, data, level, at))
    warn(comparison.warnings)
    return comparison


def alternatives(model: Model, data: Data) -> dict[str, Model]:
    """The models to weigh when the user names none. Few failures cannot tell many apart."""
    usual = model._alternatives()
    return usual | model._further_alternatives(data) if usual else {}


def as_comparison(found: Weighed) -> Comparison:
    return Comparison(found.level, found.verdict, found.warnings, found)


def weighed(
    models: Iterable[Candidate] | Mapping[str, Candidate] | None,
    source: "Source | None",
    level: float,
    at: Times,
) -> Weighed:
    """`compare`, for callers that report its warnings themselves."""
    given = models
    if given is None:
        if source is None:
            raise InputError("Give the data to compare the models on.")
        source = read_quietly(source, kind="life")
        given = alternatives(GENERAL["life"](), source)
    require_type("models", given, Iterable, "[Lifetime(), Lifetime(distribution='lognormal')]")
    candidates = list(given.values() if isinstance(given, Mapping) else given)
    bare = [one.model if isinstance(one, Result | Fit) else one for one in candidates]
    pairs = with_labels(dict(zip(given, bare, strict=True)) if isinstance(given, Mapping) else bare)
    named = dict(pairs)
    if len(named) < 2:
        raise InputError("Give at least two different models to compare, or name them in a dict.")
    fitted = [one.data for one in candidates if isinstance(one, Result | Fit)]
    if source is None and not fitted:
        raise InputError("Give the data to compare the models on.")
    data = fitted[0] if source is None else read_quietly(source, kind=bare[0].data_kind)
    own: dict[str, Data] = {}  # a fit keeps its data, which may group the same lives otherwise
    for (label, model), one in zip(pairs, candidates, strict=True):
        theirs = one.data if isinstance(one, Result | Fit) else data
        if not _counts_alike(model, theirs, data):
            raise InputError(
                "These were fitted to different data, so their evidence cannot be compared."
            )
        if own.setdefault(label, theirs) is not theirs:
            raise InputError(f"{label} is given twice. Name the models in a dict.")
    evidence.require_one_likelihood(named, own)
    bound = {label: bind(model, own[label], level, at) for label, model in named.items()}
    answers = {label: one.answers for label, one in bound.items()}
    evidence.require_one_question(answers)
    for one in answers.values():
        one.tabulates_parameters = False
    try:
        results = {label: one.exact() for label, one in bound.items()}
    except NoExactMethod as lack:
        raise InputError(
            f"The evidence needs an exact answer, and there is none, because {lack.reason}. Fit "
            "each model, and give their idata to arviz.compare."
        ) from None
    columns = {AVERAGED, findings(next(iter(results.values()))).main.label}
    if taken := named.keys() & columns:
        raise InputError(
            f"A model cannot have the name {taken.pop()!r}, which is the name of a column."
        )
    return Weighed(results, max(answers.values(), key=lambda one: len(one.use)).conditions)


def _counts_alike(model: Model, one: Data, other: Data) -> bool:
    """Groups and stresses are conditions of a test, but other labels can be its outcome."""

    def labels(data: Data) -> list[list[str]]:
        given = labelled_rows(data).labels if isinstance(data, LifeData) else {}
        return [list(given.get(role, ())) for role in model._outcome_labels]

    return has_same_outcome(one, other) and labels(one) == labels(other)


def with_labels(models: Model | Iterable[Model] | Mapping[str, Model]) -> list[tuple[str, Model]]:
    """Each under its key, its name or, where names repeat, its settings."""
    listed = list(models) if isinstance(models, Iterable) else [models]
    for model in models.values() if isinstance(models, Mapping) else listed:
        require_type("each model", model, Model, "Lifetime()")
    if isinstance(models, Mapping):
        return [(printable(name), model) for name, model in models.items()]
    checked = [model for model in listed if isinstance(model, Model)]
    names = Counter(model.name for model in checked)
    return [(model.name if names[model.name] == 1 else repr(model), model) for model in checked]
