"""A life test at raised stresses, answered at the conditions of use."""

from collections.abc import Mapping, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues
from zfb.core.previous import Updatable, earlier_lines
from zfb.core.simulate import Design
from zfb.data.forms import Data
from zfb.data.life import MAX_STRESSES, LifeData, unused, varying_stresses
from zfb.errors import InputError
from zfb.integrate.life_distributions import numeric
from zfb.life.accelerated import exact, simulate
from zfb.life.accelerated.data import PARAMETERS, Levels, stress_table
from zfb.life.accelerated.model import ByStress, StressSpec, as_slope, as_stress, as_use
from zfb.life.accelerated.queries import AcceleratedQueries
from zfb.life.accelerated.tables import AcceleratedAnswers
from zfb.life.checks import TO_REGRESSION
from zfb.life.model import EACH_LIFE, OneLifeModel
from zfb.life.spec import EFFECTIVE, LifePriors, LifeSpec, Questions, given_scale
from zfb.life.stress import uses
from zfb.life_distribution import Distribution
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.prior import Prior
from zfb.tables import Table

if TYPE_CHECKING:
    import pymc as pm

Slope = PriorLike | Mapping[str, PriorLike] | ByStress | None
_MEASURES = ("b10", "scale", "rate", "mean_life", "reliability")  # of the scale


class Accelerated(OneLifeModel, Updatable[LifeData]):
    """An accelerated life test, in which log life is linear in one or two stresses.

    Every answer is for the conditions of use. Each stress has a slope. You must give that slope a
    number or a prior, unless there are failures at enough levels to estimate it.

    Parameters
    ----------
    stress : str or dict
        Each stress column and its law, as in "celsius:arrhenius,volts:power". The laws are
        arrhenius, power and linear. If the header does not give the temperature scale, add it, as
        in "temp:arrhenius:K".
    use : str or dict
        The value of each stress in use, in the unit of its column, as in "celsius:40,volts:35".
    activation_energy : prior or float, optional
        The slope of the arrhenius law, in eV.
    exponent : prior or float, optional
        The slope of the power law. Life is proportional to ``stress ** -exponent``.
    slope : prior or float, optional
        The slope of the linear law: the change in log life for each unit of stress. If two stresses
        have the same law, give that law's setting as a dict with an entry for each column.
    distribution : {"weibull", "lognormal", "exponential", "loglogistic"} or LifeDistribution
        The life distribution. The default is "weibull".
    shape : prior or float, optional
        As for `Lifetime`. It is the same at every level of stress.
    b10, scale, rate, mean_life, reliability : prior, optional
        At most one prior on the length of life in use, as for `Lifetime`.
    reference_time : float, optional
        The time in use that `reliability` refers to. The default is the effective age of the test.
    b_lives, mission, age : optional
        As for `Lifetime`, under the conditions of use.
    previous : Result, Fit or path, optional
        An earlier fit of this model, used as the prior. It sets `stress`, and the default of `use`.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
    """

    name = "accelerated"
    _query_kind = AcceleratedQueries
    _beyond = ("formula",)
    _conditions = {
        **OneLifeModel._conditions,
        "stress": "the stress law",
        "use": "the conditions of use",
    }
    _prior_settings = (
        "stress",
        *PARAMETERS.values(),
        "distribution",
        "shape",
        *_MEASURES,
        "reference_time",
    )

    stress: str | Mapping[str, str] | None = settings.setting(None, as_stress)
    use: str | Mapping[str, float | str] | None = settings.setting(None, as_use)
    activation_energy: Slope = settings.setting(None, as_slope)
    exponent: Slope = settings.setting(None, as_slope)
    slope: Slope = settings.setting(None, as_slope)
    distribution: Distribution = settings.distribution()
    shape: PriorLike | None = settings.prior()
    b10: PriorLike | None = settings.prior()
    scale: PriorLike | None = settings.prior()
    rate: PriorLike | None = settings.prior()
    mean_life: PriorLike | None = settings.prior()
    reliability: PriorLike | None = settings.prior(high=1)
    reference_time: float | None = settings.number(None)

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.distributions import (
            CensoredExponential,
            CensoredLife,
            CensoredLogNormal,
            CensoredWeibull,
            priors,
        )
        from zfb.life import graph
        from zfb.life.accelerated.graph import add_acceleration, add_scale_in_use

        levels, life, asked = self._levels(data), self._priors(data), self._questions(data, at)
        with pm.Model(coords={"level": levels.labels} | asked.coords) as model:
            # The priors: on each slope, on the shape, and on one measure of the scale in use.
            slopes = [priors.variable(*named) for named in self._slopes(levels).items()]
            shape = priors.variable("shape", life.shape)
            measure = priors.variable(life.parameterization.name, life.scale)

            # Each level's acceleration factor is exp(-slopes @ its distance from use).
            factor = add_acceleration(levels, slopes)
            log_scale = graph.log_of(add_scale_in_use(life, shape, measure, levels, factor))
            log_scale_at = log_scale - graph.log_of(factor)
            if before := levels.before:
                graph.add_previous(self.distribution, shape, log_scale_at[before.level], before)

            # The data: each unit's life at its level, censored as it was observed.
            units = levels.each_unit()
            observed, level = graph.add_data(units), graph.add_index(units)
            if self.distribution == "weibull":
                CensoredWeibull("lives", alpha=shape, location=log_scale_at[level], **observed)
            elif self.distribution == "lognormal":
                CensoredLogNormal("lives", sigma=shape, mu=log_scale_at[level], **observed)
            elif self.distribution == "exponential":
                CensoredExponential("lives", location=log_scale_at[level], **observed)
            else:
                location = log_scale_at[level]
                CensoredLife("lives", self.distribution, shape, location=location, **observed)

            graph.add_answers_of_one_life(self.distribution, shape, log_scale, asked, data)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, is_prior=False)

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        slopes, law = self._stresses.hierarchy(data, self._batches(data))
        priors = self._spec.hierarchy(None if data is None else self._all_rows(data))
        last = [law, self._life_line()]
        return [*slopes, *priors, *earlier_lines(self), *(last if self.stress else reversed(last))]

    def validate(self) -> None:
        super().validate()
        self._stresses.validate()

    def _take_over(self, model: Model) -> None:
        super()._take_over(model)
        earlier, use = cast(Accelerated, model).use, self._as_checked("use")
        self._take_over_use(earlier, use is None or uses(use) == uses(earlier))

    def _is_repeated(self, old: Data, data: LifeData) -> bool:
        """Tests with no failure often have the same lives, at different levels."""
        terms = self._stresses.levels(data).terms
        was, now = (np.unique(stress_table(cast(LifeData, x), terms), axis=0) for x in (old, data))
        return super()._is_repeated(old, data) and np.array_equal(was, now)

    @property
    def _spec(self) -> LifeSpec:
        """The life in use."""
        measure, scale = given_scale(self, _MEASURES)
        age = self.reference_time or EFFECTIVE
        return LifeSpec(numeric(self.distribution), self.shape, measure, scale, age)

    @property
    def _stresses(self) -> StressSpec:
        slopes = {name: getattr(self, name) for name in PARAMETERS.values()}
        return StressSpec(cast(str | None, self.stress), cast(str | None, self.use), slopes)

    def _levels(self, data: LifeData) -> Levels:
        return self._stresses.levels(data, self._batches(data))

    def _slopes(self, levels: Levels) -> dict[str, Prior | float]:
        return {name: resolved(prior) for name, prior in self._stresses.priors(levels).items()}

    def _priors(self, data: LifeData) -> LifePriors:
        priors = self._spec.priors(self._all_rows(data))
        if self.reference_time:
            return priors
        # The effective age moves with the slopes, so each engine works it out for itself.
        return replace(priors, parameterization=replace(priors.parameterization, spans=()))

    def _posterior(self, data: LifeData, at: tuple[float, ...], is_prior: bool) -> Solved:
        levels, asked = self._levels(data), self._questions(data, at)
        slopes = list(self._slopes(levels).values())
        return exact.posterior(self._priors(data), slopes, levels, asked, is_prior)

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, is_prior=True)

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        """The tested times mean little in use, so only the longest is listed."""
        times = np.array(at) if at else data.time[-1] * np.array([1, 3, 10])
        return replace(super()._questions(data, ()), times=times)

    def _validate_data(self, data: LifeData) -> None:
        super()._validate_data(data)
        self._slopes(self._levels(data))

    def _defaults(self, data: LifeData) -> dict[str, object]:
        life = self._spec.in_full(self._all_rows(data))
        return {**life, **self._stresses.in_full(self._levels(data))}

    def _answers(self, question: Question[LifeData]) -> AcceleratedAnswers:
        data = question.data
        levels, asked = self._levels(data), self._questions(data, question.at)
        return AcceleratedAnswers(question, asked, levels, self._priors(data), self._slopes(levels))

    def _default_sweep(self, data: LifeData) -> SweepValues:
        levels = self._levels(data)
        slopes = self._stresses.sweep(levels.terms, self._stresses.priors(levels))
        return slopes | super()._default_sweep(data) | self._weight_sweep()

    def _design(self, data: LifeData, at: tuple[float, ...]) -> Design:
        return simulate.StressDesign(self._spec.life, self._stresses, data, at, self._batches(data))

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        levels = self._levels(design)
        model = self.replace(**self._stresses.in_full(levels))
        if self._spec.is_at_effective_age:
            slopes = model._stresses.central_slopes(self._spec.life, levels)  # noqa: SLF001
            model = model.replace(reference_time=levels.in_use(slopes).time[-1])
        return model, design

    def _replicate(self, design: LifeData, draw: Table, rng: np.random.Generator) -> LifeData:
        return simulate.replicate(self._spec, self._levels(design), draw, rng)

    def _likelihood_of(self, form: str = "") -> str:
        return EACH_LIFE

    def _without_flat_prior(self) -> Self:
        return self.replace(reliability=self._spec.default_reliability)

    @classmethod
    def _suits(cls, data: LifeData, settings: Set[str]) -> bool:
        if settings & {"stress", "use"}:
            return True
        stresses = varying_stresses(data)
        # A setting of another model asks for that one, and previous may be any model's.
        if stresses and cls._takes(settings) and "previous" not in settings:
            needs_more = len(stresses) > MAX_STRESSES or len(unused(data)) > len(stresses)
            raise InputError(
                f"The units were tested at several levels of {stresses[0]!r}, so the report needs "
                f"the conditions of use. Give --set 'stress={stresses[0]}:LAW' (arrhenius, power "
                f"or linear) and --set 'use={stresses[0]}:VALUE'; or --model lifetime to pool "
                "the levels." + f" {TO_REGRESSION}" * needs_more
            )
        return False

    def _with_default_priors(self) -> Self:
        # The slopes are kept, since they may have no default to go back to.
        return super()._with_default_priors().replace(**self._stresses.slopes)
