"""What every model is: immutable settings, a PyMC graph and an exact answer."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Generic, cast

import numpy as np

from zfb import markup
from zfb.core.answers import WHOLES, Answers, Question
from zfb.core.fit import Fit
from zfb.core.marginals import Draws, Posterior, as_posterior
from zfb.core.plots import PriorChart
from zfb.core.result import Origin, Result, draw
from zfb.core.settings import Immutable
from zfb.core.store import Sampled
from zfb.data.forms import Data, SomeData, Source, emptied
from zfb.data.life import LifeData
from zfb.errors import InputError, NoExactMethod, Notice, warn
from zfb.io.reader import read_quietly
from zfb.life.tables import OneLifeAnswers
from zfb.priors.mixture import Mixture
from zfb.sampling.run import CHAINS, DRAWS, TUNE, Run
from zfb.tables import Table
from zfb.values import Times, as_probability, as_times
from zfb.version import versions

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

DEFINED: dict[str, type["Model"]] = {}  # by name, for opening saved fits
Solved = Mapping[str, object]  # marginals, or frozen SciPy distributions
# From a level and times, to the answers there and a function that gives the prior or posterior.
Asked = tuple[Answers[Data], Callable[[], Posterior]]
Ask = Callable[[float, tuple[float, ...]], Asked]


@dataclass(frozen=True)
class BoundModel:
    """Made by `zfb.model.base.pose`. Its results' warnings are left to the caller to raise."""

    answers: Answers[Data]
    describe: Callable[[], Origin]
    graph: Callable[[], "pm.Model"]
    solve: Callable[[], Solved]
    solve_prior: Callable[[], Solved]
    validate_sampling: Callable[[], None]
    validate_simulation: Callable[[], None]
    pose_again: Callable[[float, tuple[float, ...]], "BoundModel"]  # at another level and times
    target_accept: float

    def posterior(self) -> Posterior:
        return as_posterior(self.solve())

    def prior(self) -> Posterior:
        return as_posterior(self.solve_prior())

    def exact(self) -> Result:
        found = self.answers.findings(self.posterior())
        found.charts["prior"] = partial(self.prior_chart, with_posterior=True)
        return Result(self.describe(), found)

    def exact_if_possible(self) -> Result | NoExactMethod:
        try:
            return self.exact()
        except NoExactMethod as lack:
            return lack

    def prior_chart(self, with_posterior: bool) -> PriorChart:
        def ask(solve: Callable[[BoundModel], Posterior]) -> Ask:
            def asked(level: float, at: tuple[float, ...]) -> Asked:
                bound = self.pose_again(level, at)
                return bound.answers, partial(solve, bound)

            return asked

        posterior = ask(BoundModel.posterior) if with_posterior else None
        return prior_chart(self.answers, ask(BoundModel.prior), posterior)

    def fit(self, run: Run, predictive: bool = False) -> Fit:
        if predictive:
            self.validate_simulation()
        self.validate_sampling()
        # The exact side goes first, so that what it refuses is refused before any waiting.
        exact = self.exact_if_possible() if run.exact else None
        from zfb.sampling.sample import sample

        run = replace(run, target_accept=run.target_accept or self.target_accept)
        groups = sample(self.graph, run, predictive)
        self.answers.adjust_groups(groups)
        return self.fit_from(Sampled(run, groups, versions("pymc", "arviz", "nutpie")), exact)

    def fit_from(self, sampled: Sampled, exact: Result | NoExactMethod | None) -> Fit:
        variables = sampled.groups["posterior"].data_vars
        draws: Posterior = {str(name): Draws(v.values) for name, v in variables.items()}
        found = self.answers.findings(draws)
        if isinstance(exact, NoExactMethod):
            found.warnings.append(
                Notice(
                    "not-cross-checked", f"This fit was not cross-checked, because {exact.reason}."
                )
            )
            exact = None
        return Fit(sampled, Result(self.describe(), found), exact)


class Model(Immutable, Generic[SomeData]):
    """Base class of the models. Settings are keyword arguments, and cannot be changed later.

    Use `exact`, `fit` and `build`. To write a model of your own, subclass `LifeModel` or an
    existing model, and define `graph`, `solve` or both.

    Attributes
    ----------
    name : str
        Its name on the command line and in saved fits; by default the class's.
    data_kind : {"life", "units", "exposure"}
        The `kind` of data that it takes.
    """

    name: ClassVar[str] = "Model"
    data_kind: ClassVar[str] = "life"
    _target_accept: ClassVar[float] = 0.9

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__
        DEFINED[cls.name] = cls

    def exact(self, data: Source, *, level: float = 0.9, at: Times = ()) -> Result:
        """Answer by closed form or quadrature, without PyMC.

        Parameters
        ----------
        data : LifeData, GroupData, DataFrame or path
        level : float, default 0.9
            Probability for one-sided limits, and for the parameters' central intervals.
        at : float or list of float, optional
            Further times at which to give reliability.

        Returns
        -------
        Result
        """
        result = self._bind(data, level, at).exact()
        warn(result.warnings)
        return result

    def build(self, data: Source, *, at: Times = ()) -> "pm.Model":
        """Return the model as a plain `pymc.Model`, to sample or extend.

        Parameters
        ----------
        data, at
            As for `exact`.
        """
        return self._bind(data, 0.9, at).graph()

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
    ) -> Fit:
        """Sample the PyMC model, and check the draws against the exact answer.

        Parameters
        ----------
        data, level, at
            As for `exact`.
        seed : int, optional
            Repeats a run. If there is none, one is drawn and kept as `fit.seed`.
        draws, tune, chains : int
            Draws and tuning steps in each chain, and the number of chains.
        target_accept : float, optional
            Raise it towards 1 against divergences.
        sampler : {"nutpie", "pymc"}
        predictive : bool, default False
            Add the prior, prior predictive and posterior predictive groups.
        exact : bool, default True
            False leaves out the exact answer, so that only the diagnostics are checked.

        Returns
        -------
        Fit
        """
        bound = self._bind(data, level, at)
        has_exact = exact and type(self).solve is not Model.solve
        run = Run(seed, draws, tune, chains, target_accept, sampler, has_exact)
        fit = bound.fit(run, predictive)
        warn(fit.warnings)
        return fit

    def plot_prior(
        self, data: Source, ax: "Axes | None" = None, *, level: float = 0.9, at: Times = ()
    ) -> "Axes":
        """Plot what the priors claim before any data, on `ax` or on a new figure.

        Parameters
        ----------
        data, level, at
            As for `exact`. Only the times or groups of the data are used.
        """
        bound = self._bind(data, level, at)
        return draw(bound.prior_chart(with_posterior=False), bound.describe(), "exact", ax)

    def graph(self, data: SomeData, at: tuple[float, ...]) -> "pm.Model":
        """Write the PyMC model. A life-test model needs a variable `p`, one for each time."""
        raise InputError(f"{self.name} has no PyMC model; use the exact engine.")

    def solve(self, data: SomeData, at: tuple[float, ...]) -> Solved:
        """Give the exact posterior of the graph's variables; frozen SciPy distributions do."""
        raise InputError(f"{self.name} has no exact answer; use the mcmc engine.")

    def hierarchy(self, data: SomeData | None = None) -> list[str]:
        """Describe the model line by line. Priors that follow the data need `zfb.read`'s data."""
        return [f"{name} = {value}" for name, value in self.settings.items()]

    def __str__(self) -> str:
        return "\n  ".join([self.name, *self.hierarchy()])

    def _repr_html_(self) -> str:
        return markup.card(self.name, ["\n".join([*self.hierarchy(), ""])])

    # What follows is for the library: each kind of model overrides what it must.

    def _answers(self, question: Question[SomeData]) -> Answers[SomeData]:
        raise NotImplementedError

    def _validate_data(self, data: SomeData) -> None:
        """Raise `InputError` if the model does not apply to these data."""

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

    def _origin(self, question: Question[SomeData]) -> Origin:
        in_full = self.replace(**self._defaults(question.data)).settings
        hierarchy = self.hierarchy(question.data)
        return Origin(self, self.name, self.settings, in_full, hierarchy, question)

    def _bind(self, source: Source, level: float, times: Times) -> BoundModel:
        data, at = cast(SomeData, read_quietly(source, kind=self.data_kind)), as_times("at", times)
        question = Question(data, as_probability("level", level), at)
        if at and self.data_kind != "life":
            raise InputError(f"{self.name} has no time axis, so it takes no times to report at.")
        self._validate_data(data)
        answers = self._answers(question)
        answers.warnings += self._warnings(data)
        answers.mixtures |= {k: v for k, v in vars(self).items() if isinstance(v, Mixture)}
        return BoundModel(
            answers,
            partial(self._origin, question),
            graph=partial(self.graph, data, at),
            solve=partial(self.solve, data, at),
            solve_prior=partial(self._solve_prior, data, at),
            validate_sampling=partial(self._validate_sampling, data),
            validate_simulation=partial(self._validate_simulation, data),
            pose_again=partial(self._bind, data),
            target_accept=self._target_accept_for(answers.data),
        )


def bind(model: Model, data: Source, level: float = 0.9, at: Times = ()) -> BoundModel:
    """Read and check what a user passed. This is the library's one way into a model."""
    return model._bind(data, level, at)  # noqa: SLF001


def prior_chart(asked: Answers[Data], prior: Ask, posterior: Ask | None) -> PriorChart:
    def chart(at: tuple[float, ...]) -> PriorChart:
        bands = {"prior": _band(prior, asked.level, at, is_prior=True)}
        if posterior:
            bands["posterior"] = _band(posterior, asked.level, at, is_prior=False)
        main = asked.main
        return PriorChart(bands, main.label, main.estimate, WHOLES[main.whole] * bool(main.within))

    if isinstance(asked.data, LifeData):
        times = asked.asked.times if isinstance(asked, OneLifeAnswers) else asked.data.time
        last = max((times[-1], *asked.at))
        with suppress(InputError):  # not every model answers between the tested times
            return chart(tuple(np.linspace(last / 25, last, 25)))
    return chart(asked.at)


def _band(ask: Ask, level: float, at: tuple[float, ...], is_prior: bool) -> Table:
    """The main table gives one limit, and the same at 1 - level gives the other."""
    (answers, solve), (opposite, _) = ask(level, at), ask(1 - level, at)
    solved, main = solve(), answers.main
    near, far = (
        (a.prior_estimates if is_prior else a.estimates)(solved) for a in (answers, opposite)
    )
    rows = near["source"] == "test" if "source" in near else np.full(len(near[main.limit]), True)
    if main.within:
        rows &= near[main.within] == main.whole
    band = near[main.label], near[main.estimate], near[main.limit], far[main.limit]
    return {k: v[rows] for k, v in zip(("label", "mean", "near", "far"), band, strict=True)}
