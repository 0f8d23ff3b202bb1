"""A life distribution, such as the Weibull, with the full likelihood of censored data."""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues
from zfb.core.previous import Updatable, earlier_lines
from zfb.core.simulate import Design
from zfb.data.ages import LifeRows, joined
from zfb.data.forms import emptied
from zfb.data.life import LifeData
from zfb.data.observation import MAX_UNITS_APART
from zfb.data.units import Units
from zfb.errors import InputError
from zfb.integrate.life_distributions import LifeOnGrid, numeric
from zfb.life import exact
from zfb.life.lifetime.defective import exact as defective_exact
from zfb.life.lifetime.defective.model import (
    ANY_FRACTION,
    FAILURES_FOR_A_FRACTION,
    FRACTION,
    RIDGE_STEPS,
    DefectiveSpec,
)
from zfb.life.lifetime.defective.queries import DefectiveQueries
from zfb.life.lifetime.defective.simulate import DefectiveDesign
from zfb.life.lifetime.defective.tables import DefectiveAnswers
from zfb.life.lifetime.queries import LifetimeQueries
from zfb.life.lifetime.tables import LifetimeAnswers
from zfb.life.model import EACH_LIFE, FAILURES_FOR_LONG_STEPS, SHORT_STEPS, OneLifeModel
from zfb.life.spec import (
    EFFECTIVE,
    SCALE_PARAMETERS,
    LifePriors,
    LifeSpec,
    Questions,
    as_reference_time,
    given_scale,
)
from zfb.life_distribution import Distribution
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.prior import Between, Prior
from zfb.tables import Json

if TYPE_CHECKING:
    import pymc as pm

PRIOR_SETTINGS = ("distribution", "shape", *SCALE_PARAMETERS, "b_percent", "reference_time")
_OF_THE_PRODUCT = ("b10", "b_life", "mean_life")  # these describe all units, not the defective


class Lifetime(OneLifeModel, Updatable[LifeData]):
    """A life distribution, fitted to exact, right-censored, left-censored or interval data.

    The model has one prior on the shape and one on the length of life. For the second, give at most
    one of `b10`, `b_life`, `scale`, `rate`, `mean_life` and `reliability`. By default it is on the
    reliability at the effective age, which is ``mean(age ** shape) ** (1 / shape)`` over the units.

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "exponential", "loglogistic"} or LifeDistribution
        The life distribution. The default is "weibull".
    shape : prior or float, optional
        The shape parameter. For a lognormal, it is the standard deviation of log life.
    b10 : prior, optional
        The time by which 10% of the units fail.
    b_life : prior, optional
        The time by which `b_percent` percent of the units fail.
    b_percent : float, default 10
        The percentage that `b_life` refers to.
    scale : prior, optional
        The Weibull scale, the lognormal or log-logistic median, or the exponential mean.
    rate : prior, optional
        The reciprocal of the scale.
    mean_life : prior, optional
        The mean time to failure.
    reliability : prior, optional
        The reliability at `reference_time`.
    reference_time : float or "effective", optional
        The time that `reliability` refers to. If you give a prior on `reliability`, the default is
        the longest time that a unit survived.
    defective_fraction : prior or float, optional
        The share of the units that can fail at all, such as "Beta(1, 1)". The distribution,
        `shape`, `scale`, `rate` and `reliability` then describe the defective units only. Their
        effective age is the geometric mean of the ages at failure.
    b_lives : list of float, default (1, 10, 50)
        The percentages of failed units for which B-lives are given.
    mission : float, optional
        Also give the reliability over a mission of this length.
    age : float, default 0
        The age of the unit when the mission starts.
    horizon : float, optional
        Also forecast how many of the survivors will fail in this much more time.
    previous : Result, Fit or path, optional
        An earlier fit of this model. Its posterior becomes the prior of this fit.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
        The earlier likelihood is raised to this power. Lower it if the design has changed.
    """

    name = "lifetime"
    _prior_settings = (*PRIOR_SETTINGS, FRACTION)
    _conditions = {**OneLifeModel._conditions, FRACTION: "the defective fraction"}

    horizon: float | None = settings.number(None)
    distribution: Distribution = settings.distribution()
    shape: PriorLike | None = settings.prior()
    b10: PriorLike | None = settings.prior()
    b_life: PriorLike | None = settings.prior()
    b_percent: float = settings.number(10.0, most=99.99)
    scale: PriorLike | None = settings.prior()
    rate: PriorLike | None = settings.prior()
    reliability: PriorLike | None = settings.prior(high=1)
    reference_time: float | str | None = settings.setting(None, as_reference_time)
    mean_life: PriorLike | None = settings.prior()
    defective_fraction: PriorLike | None = settings.prior(high=1)

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        if self.defective_fraction is not None:
            return self._defective_graph(data, at)
        import pymc as pm

        from zfb.distributions import (
            CensoredExponential,
            CensoredLife,
            CensoredLogNormal,
            CensoredWeibull,
            priors,
        )
        from zfb.life import graph

        life, asked = self._priors(data), self._questions(data, at)
        with pm.Model(coords=asked.coords) as model:
            # The priors: on the shape, and on one measure of the scale, such as B10.
            shape = priors.variable("shape", life.shape)
            measure = priors.variable(
                life.parameterization.name, life.scale, boundary=life.boundary
            )

            # Together they give the scale. The data of a previous fit, if any, update both.
            log_scale = graph.log_of(graph.add_scale(life, shape, measure))
            graph.add_previous(self.distribution, shape, log_scale, self._earlier(data))

            # The data: each unit's life, censored as it was observed.
            observed = graph.add_data(Units(data, data))
            if self.distribution == "weibull":
                CensoredWeibull("lives", alpha=shape, location=log_scale, **observed)
            elif self.distribution == "lognormal":
                CensoredLogNormal("lives", sigma=shape, mu=log_scale, **observed)
            elif self.distribution == "exponential":
                CensoredExponential("lives", location=log_scale, **observed)
            else:
                CensoredLife("lives", self.distribution, shape, location=log_scale, **observed)

            graph.add_answers_of_one_life(self.distribution, shape, log_scale, asked, data)
        return model

    def _defective_graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.distributions import priors
        from zfb.distributions.defective import CensoredDefective
        from zfb.life import graph
        from zfb.life.lifetime.defective.graph import add_answers, add_previous

        life, asked = self._priors(data), self._questions(data, at)
        with pm.Model(coords={"time": asked.times}) as model:
            # The priors: on the share of the units that can fail, and on the life of those units.
            fraction = priors.variable("defective_fraction", self._fraction)
            shape = priors.variable("shape", life.shape)
            measure = priors.variable(life.parameterization.name, life.scale)

            # The last two give the scale. The data of a previous fit, if any, update all three.
            log_scale = graph.log_of(graph.add_scale(life, shape, measure))
            add_previous(fraction, self.distribution, shape, log_scale, self._earlier(data))

            # The data: each unit's life, censored as it was observed. A sound unit never fails.
            observed = graph.add_data(Units(data, data))
            CensoredDefective("lives", fraction, self.distribution, shape, log_scale, **observed)

            add_answers(fraction, self.distribution, shape, log_scale, asked, data)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, data, at)

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        rows = None if data is None else self._all_rows(data)
        priors, life = self._spec.hierarchy(rows), self._life_line()
        if self.defective_fraction is not None:
            own = (f"a defective unit's {line}" for line in priors)
            priors = [hyperpriors.line(FRACTION, self.defective_fraction), *own]
            life = f"a defective unit's {life}; the others never fail"
        return [*priors, *earlier_lines(self), life]

    def validate(self) -> None:
        super().validate()
        if self.b_life is None:
            self._refuse_unused("without b_life", "b_percent")
        if self.defective_fraction is not None and self._spec.measure in _OF_THE_PRODUCT:
            raise InputError(
                f"With {FRACTION}, the product has no mean life and may have no B-life. In place "
                f"of {self._spec.measure}, give a prior on the scale of the defective units."
            )

    @property
    def _query_kind(self) -> type:  # type: ignore[override]
        return LifetimeQueries if self.defective_fraction is None else DefectiveQueries

    @property
    def _fraction(self) -> Prior | float:
        assert self.defective_fraction is not None
        return resolved(self.defective_fraction, is_probability=True)

    @property
    def _spec(self) -> LifeSpec:
        life, scale = numeric(self.distribution), given_scale(self, SCALE_PARAMETERS)
        kind = LifeSpec if self.defective_fraction is None else DefectiveSpec
        return kind(life, self.shape, *scale, self.reference_time, self.b_percent)

    def _priors(self, data: LifeData) -> LifePriors:
        return self._spec.priors(self._all_rows(data))

    def _earlier(self, data: LifeData) -> LifeRows | None:
        return joined(batches) if (batches := self._batches(data)) else None

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        return replace(super()._questions(data, at), horizon=self.horizon)

    def _answers(self, question: Question[LifeData]) -> LifetimeAnswers:
        data, asked = question.data, self._questions(question.data, question.at)
        priors, batches = self._priors(data), self._batches(data)
        if self.defective_fraction is None:
            return LifetimeAnswers(question, asked, priors, batches)
        return DefectiveAnswers(question, asked, priors, self._fraction, batches)

    def _posterior(self, data: LifeData, counted: LifeData, at: tuple[float, ...]) -> Solved:
        """The posterior given the `counted` units. The default priors use the ages in `data`."""
        priors, asked, earlier = self._priors(data), self._questions(data, at), self._earlier(data)
        if self.defective_fraction is None:
            return exact.posterior(priors, counted, asked, earlier)
        return defective_exact.posterior(priors, self._fraction, counted, asked, earlier)

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, emptied(data), at)

    def _way_to_constant_hazard(self) -> str | None:
        if self.defective_fraction is None:
            return super()._way_to_constant_hazard()
        return f"Leave out {FRACTION} and set distribution=exponential"

    def _validate_data(self, data: LifeData) -> None:
        super()._validate_data(data)
        if self.horizon and not data.count[~data.failed].any():
            raise InputError("horizon asks about the survivors, and these data have none.")

    def _validate_simulation(self, data: LifeData) -> None:
        if np.count_nonzero(data.count) > MAX_UNITS_APART:
            raise InputError(
                f"{self.name} simulates at most {MAX_UNITS_APART:,} distinct rows. Round the "
                "times to fewer digits."
            )
        # The parent's limit on units is skipped, since the one on rows replaces it.
        Updatable._validate_simulation(self, data)

    def _target_accept_for(self, data: LifeData) -> float:
        if self.defective_fraction is not None:
            return RIDGE_STEPS
        if self._spec.is_at_effective_age or data.failures.sum() >= FAILURES_FOR_LONG_STEPS:
            return super()._target_accept_for(data)
        return SHORT_STEPS

    def _defaults(self, data: LifeData) -> dict[str, object]:
        age = {"reference_time": EFFECTIVE} if self._spec.is_at_effective_age else {}
        return {**self._spec.in_full(self._all_rows(data)), **age}

    @classmethod
    def _defaults_of_format_1(cls, given: Json, data: LifeData) -> Json:
        shapes = {"weibull": Between(0.1, 5), "lognormal": Between(0.2, 10)}
        defaults: Json = {"shape": shapes.get(given["distribution"])}
        if not given.keys() & {"b10", "b_life", "scale", "rate"}:
            defaults["reliability"] = "Beta(1, 2)"
        return defaults

    def _default_sweep(self, data: LifeData) -> SweepValues:
        sweep = super()._default_sweep(data)
        if isinstance(fraction := self.defective_fraction, float):
            return sweep | {FRACTION: [fraction / 2, min(2 * fraction, (1 + fraction) / 2)]}
        return sweep | (
            {FRACTION: [ANY_FRACTION, "Beta(0.5, 0.5)", "Beta(1, 9)"]} if fraction else {}
        )

    def _design(self, data: LifeData, at: tuple[float, ...]) -> Design:
        return DefectiveDesign(data, at) if self.defective_fraction else super()._design(data, at)

    def _further_alternatives(self, data: LifeData) -> dict[str, Model]:
        """Priors on the product's life do not describe defective units, which get the defaults."""
        further = super()._further_alternatives(data)
        has_survivors = data.count[~data.failed].any()
        is_enough = has_survivors and data.failures.sum() >= FAILURES_FOR_A_FRACTION
        can_take_one = type(self).solve is Lifetime.solve  # a subclass may ignore the fraction
        if is_enough and can_take_one and self.defective_fraction is None:
            defaults = dict.fromkeys(("shape", *SCALE_PARAMETERS, "reference_time"))
            further["defective-fraction"] = self.replace(
                **defaults, b_percent=10, defective_fraction=ANY_FRACTION
            )
        return further

    def _with_default_priors(self) -> Self:
        default = super()._with_default_priors()
        return default.replace(defective_fraction=self.defective_fraction and ANY_FRACTION)

    def _for_default_sweep(self) -> Self:
        return self.replace(reference_time=EFFECTIVE) if self._spec.is_at_effective_age else self

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        spec = self._spec
        age = spec.fixed_age(self._all_rows(design)) if spec.has_reference_time else None
        return self.replace(horizon=None, reference_time=age), design

    def _likelihood_of(self, form: str = "") -> str:
        return EACH_LIFE

    def _life_on_grid(self, data: LifeData) -> LifeOnGrid:
        if self.defective_fraction is not None:
            raise InputError(
                f"This plan assumes that every unit can fail, so a fit with {FRACTION} cannot be "
                "its prior. Plan a pass-or-fail test with a prior on reliability instead."
            )
        return exact.on_grid(self._priors(data), self._all_rows(data))
