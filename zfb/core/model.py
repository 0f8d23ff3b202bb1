"""What every model is: settings, a PyMC graph, an exact answer, and how it is bound to data."""

from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, cast

import numpy as np

from zfb import markup
from zfb.core.answers import Answers, Findings, Question
from zfb.core.fit import Fit
from zfb.core.marginals import Draws, Posterior, as_posterior
from zfb.core.plots import PriorChart
from zfb.core.queries import Queries
from zfb.core.result import Origin, Result, draw
from zfb.core.settings import Immutable
from zfb.core.simulate import Design, GroupDesign, LifeDesign
from zfb.core.store import Sampled
from zfb.data.forms import Data, SomeData, Source, emptied
from zfb.data.groups import GroupData, with_counts
from zfb.data.life import LifeData
from zfb.data.observation import inspected
from zfb.data.subsets import labelled_rows
from zfb.errors import InputError, NoExactMethod, Notice, warn
from zfb.integrate.hazards import BetaMixture, GammaMixture
from zfb.integrate.life_distributions import LifeOnGrid
from zfb.io.reader import read_quietly
from zfb.priors.convert import Mixture
from zfb.sampling.run import CHAINS, DRAWS, TUNE, Run
from zfb.tables import Json, Table
from zfb.values import Times, as_probability, as_times
from zfb.version import versions

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

DEFINED: dict[str, type["Model"]] = {}  # by name, for opening saved fits
SweepValues = dict[str, list[object]]  # the values to try for each setting
WITH_TIMES = ("life", "degradation")  # the kinds of data whose answers have a time axis
Solved = Mapping[str, object]  # marginals, or frozen SciPy distributions


class Model(Immutable, Generic[SomeData]):
    """Base class of the models. Settings are keyword arguments, and cannot be changed later.

    Use `exact`, `fit` and `build`. To write a model of your own, subclass `LifeModel` or an
    existing model, and define `graph`, `solve` or both.

    Attributes
    ----------
    name : str
        Its name on the command line and in saved fits; by default the class's.
    data_kind : {"life", "units", "exposure", "degradation"}
        The `kind` of data that it takes.
    """

    name: ClassVar[str] = "Model"
    data_kind: ClassVar[str] = "life"
    _query_kind: ClassVar[type[Queries[Any]]] = Queries
    _target_accept: ClassVar[float] = 0.9
    # The settings that state a condition and not a prior, each with its name in a sentence.
    _conditions: ClassVar[Mapping[str, str]] = {"distribution": "the distribution"}
    _outcome_labels: ClassVar[tuple[str, ...]] = ()  # of the rows, which the likelihood explains
    _shown_beside: ClassVar[tuple[str, ...]] = ()  # the models that a report compares it with
    # The settings that put a prior on the length of life; None if the model's own code does.
    _life_priors: ClassVar[tuple[str, ...] | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__
        DEFINED[cls.name] = cls

    def exact(
        self, data: Source, *, level: float = 0.9, at: Times = (), confidence_limits: bool = False
    ) -> Result:
        """Calculate the posterior by formula or numerical integration, without MCMC.

        Parameters
        ----------
        data : LifeData, GroupData, DegradationData, DataFrame or path
            The test results.
        level : float, default 0.9
            The level of the one-sided limits, and of the parameters' central intervals.
        at : float or list of float, optional
            Further times at which to give reliability.
        confidence_limits : bool, default False
            Add the column `confidence_lower`, a frequentist limit that is calibrated on this
            test's own design. It is NaN where zfb has no method, and a footnote says why.

        Returns
        -------
        Result
        """
        result = bind(self, data, level, at, bool(confidence_limits)).exact()
        warn(result.warnings)
        return result

    def build(self, data: Source, *, at: Times = ()) -> "pm.Model":
        """Return the model as a plain `pymc.Model`, to sample or extend.

        Parameters
        ----------
        data, at
            As for `exact`.
        """
        return bind(self, data, 0.9, at).graph()

    def fit(
        self,
        data: Source,
        *,
        level: float = 0.9,
        at: Times = (),
        seed: int | None = None,
        draws: int = DRAWS,
        tune: int = TUNE,
        chains: int = CHAINS,
        target_accept: float | None = None,
        sampler: str = "nutpie",
        predictive: bool = False,
        exact: bool = True,
        confidence_limits: bool = False,
    ) -> Fit:
        """Sample the PyMC model, and check the draws against the exact answer.

        Parameters
        ----------
        data, level, at, confidence_limits
            As for `exact`.
        seed : int, optional
            The random seed. If you give none, one is chosen and kept as ``fit.seed``.
        draws, tune, chains : int
            Draws and tuning steps in each chain, and the number of chains.
        target_accept : float, optional
            The sampler's target acceptance rate. Raise it towards 1 if there are divergences.
        sampler : {"nutpie", "pymc"}
            Which NUTS sampler to use. The default is "nutpie".
        predictive : bool, default False
            Add the prior, prior predictive and posterior predictive groups.
        exact : bool, default True
            False leaves out the exact answer, so that only the diagnostics are checked.

        Returns
        -------
        Fit
        """
        bound = bind(self, data, level, at, bool(confidence_limits))
        run = Run(seed, draws, tune, chains, target_accept, sampler, exact)
        fit = bound.fit(run, predictive)
        warn(fit.warnings)
        return fit

    def plot_prior(
        self, data: Source, ax: "Axes | None" = None, *, level: float = 0.9, at: Times = ()
    ) -> "Axes":
        """Plot the estimates that the priors give with no data, on `ax` or on a new figure.

        Parameters
        ----------
        data, level, at
            As for `exact`. Only the times or groups of the data are used.
        """
        bound = bind(self, data, level, at)
        return draw(bound.prior_chart(with_posterior=False), bound.describe(), "exact", ax)

    def graph(self, data: SomeData, at: tuple[float, ...]) -> "pm.Model":
        """Write the PyMC model. A life-test model needs a variable `p`, one for each time."""
        raise InputError(f"{self.name} has no PyMC model; use the exact engine.")

    def solve(self, data: SomeData, at: tuple[float, ...]) -> Solved:
        """Return each variable's exact posterior, for example as a frozen SciPy distribution."""
        raise InputError(f"{self.name} has no exact answer; use the mcmc engine.")

    def hierarchy(self, data: SomeData | None = None) -> list[str]:
        """Describe the model line by line. Give `data` to see the priors that depend on them."""
        return [f"{name} = {value}" for name, value in self.settings.items()]

    def __str__(self) -> str:
        return "\n  ".join([self.name, *self.hierarchy()])

    def _repr_html_(self) -> str:
        return markup.card(self.name, ["\n".join([*self.hierarchy(), ""])])

    # The methods below are what the library asks of a model. They are not promised to users, and
    # each family overrides those that it must. First come those for one fit.

    def _answers(self, question: Question[SomeData]) -> Answers[SomeData]:
        raise NotImplementedError

    def _validate_data(self, data: SomeData) -> None:
        """Raise `InputError` if the model does not apply to these data."""

    def _way_to_constant_hazard(self) -> str | None:
        """What to do if only the total time on test is known; None if the model needs no more."""
        return "Use lifetime with distribution=exponential"

    def _validate_sampling(self, data: SomeData) -> None:
        """Raise `InputError` if MCMC does not apply."""

    def _validate_simulation(self, data: SomeData) -> None:
        """Raise `InputError` if the model cannot simulate data like these."""

    def _warnings(self, data: SomeData) -> list[Notice]:
        """Warnings that follow from the settings and the data, whatever the posterior."""
        return []

    def _target_accept_for(self, data: SomeData) -> float:
        """The sampler's default for these data. A higher one takes shorter steps."""
        return self._target_accept

    def _solve_prior(self, data: SomeData, at: tuple[float, ...]) -> Solved:
        return self.solve(emptied(data), at)

    def _defaults(self, data: SomeData) -> dict[str, object]:
        """The settings that spell out each prior left at its default, for a saved fit."""
        return {}

    @classmethod
    def _defaults_of_format_1(cls, given: Json, data: SomeData) -> Json:
        """A file of format 1 holds null for a default prior. These are the defaults of its time."""
        return {}

    # For the studies.

    def _default_sweep(self, data: SomeData) -> SweepValues:
        """The values that `sensitivity` tries; by default each number halved and doubled."""
        values = {k: v for k, v in self.settings.items() if type(v) in (int, float) and v}
        return {name: [value / 2, value * 2] for name, value in values.items()}

    def _for_default_sweep(self) -> Self:
        """The same model, with any default spelled out that a swept setting would move."""
        return self

    def _design(self, data: SomeData, at: tuple[float, ...]) -> Design:
        """The test behind these data, for `calibrate` to repeat."""
        if isinstance(data, LifeData):
            return LifeDesign(data, at)
        return GroupDesign(cast(GroupData, data))

    def _generative(self, design: SomeData) -> tuple[Self, SomeData]:
        """For `sbc`: the model and the design under which the prior does not move with the data."""
        return self, design

    def _replicate(self, design: SomeData, draw: Table, rng: np.random.Generator) -> Data:
        """For `sbc`: the data that go with one draw from the prior."""
        if isinstance(design, LifeData):
            return LifeData.from_table(design.time, *inspected(design.units, draw["p"], rng))
        return with_counts(cast(GroupData, design), np.atleast_1d(draw["failures"]))

    def _likelihood_of(self, form: str = "") -> str:
        """What the likelihood is of. `compare` takes only models for which this is the same."""
        # A subclass that changes only defaults counts the data as its parent does.
        author = next(kind for kind in type(self).__mro__ if {"graph", "solve"} & set(vars(kind)))
        counter = f"{form} {getattr(author, 'name', self.name)}".lstrip()
        return f"the data as {counter} counts them"

    def _likelihood_on(self, data: SomeData) -> str:
        """The same, for a model in which that depends on the data."""
        return self._likelihood_of()

    def _alternatives(self) -> dict[str, "Model"]:
        """The models that `compare` weighs when the user names none."""
        return {}

    def _further_alternatives(self, data: SomeData) -> dict[str, "Model"]:
        """Those that it adds when these data can tell them apart."""
        return {}

    def _has_flat_prior(self) -> bool:
        """Whether the prior is so wide that the evidence is low whatever the data."""
        return False

    # For reports and verdicts.

    @classmethod
    def _suits(cls, data: SomeData, settings: Set[str]) -> bool:
        """Whether these data call for this model, given the names of the settings that were set."""
        return False

    def _with_default_priors(self) -> Self:
        """The model under the same conditions, with no prior of the user's."""
        kept = self._conditions.keys() & self.settings.keys()
        return type(self)(**{name: getattr(self, name) for name in kept})

    def _has_life_prior(self) -> bool:
        """Whether the user gave a prior on the length of life, which a verdict then uses."""
        if self._life_priors is None:
            return True
        default = self._with_default_priors()
        return any(self.settings[name] != default.settings[name] for name in self._life_priors)

    # For a fit that serves as the prior of a test plan or of a system's part.

    def _new_group(self, data: SomeData) -> BetaMixture | GammaMixture | None:
        """The posterior of a new group's failure probability or rate, if the model has one."""
        return None

    def _life_on_grid(self, data: SomeData) -> LifeOnGrid | None:
        """The posterior of the one life distribution that the data were tested under, if any."""
        return None


class BoundModel:
    """A model with its data and a question. Warnings are left to the caller to raise."""

    def __init__(self, model: Model, question: Question[Data]) -> None:
        self.model, self.question = model, question
        self.data, self.at = question.data, question.at
        total = labelled_rows(self.data).total if isinstance(self.data, LifeData) else ""
        if total and (remedy := model._way_to_constant_hazard()):
            raise _unknown_ages(self.data, total, remedy)
        model._validate_data(self.data)
        self.answers: Answers[Data] = model._answers(question)
        self.answers.model_warnings += model._warnings(self.data)
        self.answers.mixtures |= {k: v for k, v in vars(model).items() if isinstance(v, Mixture)}

    def graph(self) -> "pm.Model":
        from zfb.sampling.building import built

        return built(partial(self.model.graph, self.data, self.at))

    def posterior(self) -> Posterior:
        return as_posterior(self.model.solve(self.data, self.at))

    def prior(self) -> Posterior:
        return as_posterior(self.model._solve_prior(self.data, self.at))

    def describe(self) -> Origin:
        model, data = self.model, self.data
        in_full = model.replace(**model._defaults(data)).settings
        hierarchy = model.hierarchy(data)
        return Origin(model, model.name, model.settings, in_full, hierarchy, self.question)

    def exact(self) -> Result:
        found = self.answers.findings(self.posterior())
        found.charts["prior"] = partial(self.prior_chart, with_posterior=True)
        return self._result(found)

    def exact_if_possible(self) -> Result | NoExactMethod:
        try:
            return self.exact()
        except NoExactMethod as lack:
            return lack

    def fit(
        self, run: Run, predictive: bool = False, on_exact: Callable[[Result], None] | None = None
    ) -> Fit:
        """`on_exact` is given the exact answer, if there is one, before sampling starts."""
        if predictive:
            self.model._validate_simulation(self.data)
        self.model._validate_sampling(self.data)
        run = replace(run, exact=run.exact and type(self.model).solve is not Model.solve)
        # The exact side goes first, so that what it refuses is refused before any waiting.
        exact = self.exact_if_possible() if run.exact else None
        if on_exact and isinstance(exact, Result):
            on_exact(exact)
        from zfb.sampling.sample import sample

        target_accept = run.target_accept or self.model._target_accept_for(self.data)
        run = replace(run, target_accept=target_accept)
        groups = sample(self.graph, run, predictive)
        self.answers.adjust_groups(groups)
        return self.fit_from(Sampled(run, groups, versions("pymc", "arviz", "nutpie")), exact)

    def fit_from(self, sampled: Sampled, exact: Result | NoExactMethod | None) -> Fit:
        variables = sampled.groups["posterior"].data_vars
        draws: Posterior = {str(name): Draws(v.values) for name, v in variables.items()}
        found = self.answers.findings(draws)
        if isinstance(exact, NoExactMethod):
            text = f"This fit was not cross-checked, because {exact.reason}."
            found.warnings.append(Notice("not-cross-checked", text))
            exact = None
        return Fit(sampled, self._result(found), exact)

    def prior_chart(self, with_posterior: bool) -> PriorChart:
        def chart(at: tuple[float, ...]) -> PriorChart:
            names = ("prior", "posterior") if with_posterior else ("prior",)
            bands = {name: self._band(at, is_prior=name == "prior") for name in names}
            main = self.answers.main
            subject = main.whole_in_words if main.within else ""
            return PriorChart(bands, main.label, main.estimate, subject)

        if last := self.answers.last_time():
            with suppress(InputError):  # not every model answers between the tested times
                return chart(tuple(np.linspace(last / 25, last, 25)))
        return chart(self.at)

    def _result(self, found: Findings) -> Result:
        queries = self.model._query_kind(self.model.name, self.answers, found.posterior)
        return Result(self.describe(), found, queries)

    def _band(self, at: tuple[float, ...], is_prior: bool) -> Table:
        """The main table gives one limit, and the same at 1 - level gives the other."""
        level, main = self.question.level, self.answers.main
        sides = [bind(self.model, self.data, x, at) for x in (level, 1 - level)]
        solved = sides[0].prior() if is_prior else sides[0].posterior()
        near, far = (
            (side.answers.prior_estimates if is_prior else side.answers.estimates)(solved)
            for side in sides
        )
        rows = np.full(len(near[main.limit]), True)
        if "source" in near:
            rows &= near["source"] == "test"
        if main.within:
            rows &= near[main.within] == main.whole
        band = near[main.label], near[main.estimate], near[main.limit], far[main.limit]
        return {k: v[rows] for k, v in zip(("label", "mean", "near", "far"), band, strict=True)}


def _unknown_ages(data: Data, total: str, remedy: str) -> InputError:
    warnings = (text for text in data.warnings if text.startswith(repr(total)))
    return InputError(
        f"{total!r} is a total over the units, which leaves their own ages unknown, so only a "
        f"constant failure rate can be fitted. {remedy}, or use the model pooled-rate."
        + "".join(f" {text}" for text in warnings)
    )


def bind(
    model: Model,
    source: Source,
    level: float = 0.9,
    at: Times = (),
    confidence_limits: bool | str = False,
) -> BoundModel:
    """Read and check the data and the question that a user passed."""
    data, times = read_quietly(source, kind=model.data_kind), as_times("at", at)
    question = Question(data, as_probability("level", level), times, confidence_limits)
    if times and model.data_kind not in WITH_TIMES:
        raise InputError(f"{model.name} has no time axis, so it takes no times to report at.")
    return BoundModel(model, question)
