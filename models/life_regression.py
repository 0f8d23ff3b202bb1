"""A regression of log life on stresses and factors, with random intercepts for lots."""

from collections.abc import Mapping, Set
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues
from zfb.core.previous import Updatable, earlier_lines
from zfb.data.forms import Data
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.integrate.life_distributions import numeric
from zfb.life.model import EACH_LIFE, EACH_LIFE_AND_MODE, FAILURES_FOR_LONG_STEPS, SeveralLivesModel
from zfb.life.regression import exact
from zfb.life.regression.data import Cells
from zfb.life.regression.formula import EXAMPLE, as_formula, parse
from zfb.life.regression.queries import RegressionQueries
from zfb.life.regression.settings import NamedPriors, as_priors, as_use, entries
from zfb.life.regression.simulate import RegressionDesign
from zfb.life.regression.spec import UNIFORM, RegressionSpec, in_words, is_shape
from zfb.life.regression.tables import RegressionAnswers
from zfb.life.spec import EFFECTIVE, LifeSpec, Questions, given_scale
from zfb.life_distribution import Distribution
from zfb.priors.convert import Checked, PriorLike

if TYPE_CHECKING:
    import pymc as pm

_MEASURES = ("b10", "scale", "rate", "mean_life", "reliability")  # of the scale


class LifeRegression(SeveralLivesModel, Updatable[LifeData]):
    """A regression of log life on stresses, factors and random groups such as lots.

    The answers are for the conditions of use. With a random intercept, they are given for each
    group and for a new group. If the data have a `mode` column, each failure mode has its own
    regression. You must give a number or a prior for any parameter that the data do not identify.

    Parameters
    ----------
    formula : str
        Such as ``"arrhenius(celsius) + log(volts) + supplier + (1|lot)"``. It can have columns,
        their interactions, random intercepts, and the functions arrhenius, log and C.
    use : str or dict
        The value of each stress and factor in use, as in "celsius:40,volts:12,supplier:A".
    priors : dict or str, optional
        A prior or a number for any parameter, by its name, as in
        ``{"arrhenius(celsius)": 0.7, "lot_sd": "HalfNormal(0.3)"}``. The name of a term applies to
        all its coefficients. With failure modes, "shape[wear]" is the shape of the mode wear.
    distribution : {"weibull", "lognormal", "exponential", "loglogistic"} or LifeDistribution
        The life distribution. The default is "weibull".
    shape : prior or float, optional
        As for `Lifetime`. It is the same under all conditions.
    b10, scale, rate, mean_life, reliability : prior, optional
        At most one prior on the length of life in use, for the median group.
    reference_time : float, optional
        The time in use that `reliability` refers to. The default is the effective age of the test.
    times : list of float, optional
        The times in the tables, in addition to `at`. The default is the longest tested time.
    b_lives : list of float, default (1, 10, 50)
        The percentages of failed units for which B-lives are given.
    previous : Result, Fit or path, optional
        An earlier fit of this model, used as the prior. It sets the formula, the priors and the
        default of `use`. Groups with the same name in both fits are treated as one group.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
    """

    name = "life-regression"
    _query_kind = RegressionQueries
    _conditions = {
        **SeveralLivesModel._conditions,
        "formula": "the formula",
        "use": "the conditions of use",
    }
    _prior_settings = ("formula", "priors", "distribution", "shape", *_MEASURES, "reference_time")
    _outcome_labels = ("mode",)
    _shown_beside = ()

    formula: str | None = settings.setting(None, as_formula)
    use: str | Mapping[str, float | str] | None = settings.setting(None, as_use)
    priors: str | Mapping[str, PriorLike] | NamedPriors | None = settings.setting(None, as_priors)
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
        from zfb.distributions.competing import FirstOfModes
        from zfb.distributions.transforms import NonCentered
        from zfb.life import graph
        from zfb.life.regression import graph as regression

        spec, asked = self._regression(data), self._questions(data, at)
        cells, modes, locations = spec.cells, [], []
        with pm.Model(coords=regression.coords(cells) | asked.coords) as model:
            x, groups = regression.add_covariates(cells)
            for given in spec.priors:  # one regression, or one for each failure mode
                # The priors. That of the intercept may be put on any measure of the scale.
                coefficients = [priors.variable(*named) for named in given.coefficients.items()]
                sds = [priors.variable(*named) for named in given.deviations.items()]
                shape, measure = priors.variable(*given.shape), priors.variable(*given.measure)
                intercept = regression.add_intercept(
                    given, cells, measure, shape, coefficients, sds
                )

                # Each group's effect on log life.
                effects = [
                    pm.Normal(
                        f"{grouping.name}_effect{given.suffix}",
                        mu=0,
                        sigma=sd,
                        dims=grouping.dim,
                        default_transform=NonCentered(),
                    )
                    for grouping, sd in zip(cells.groupings, sds, strict=True)
                ]

                # The location of log life in each cell, or combination of conditions and groups.
                location = intercept + regression.linear(x, coefficients)
                for effect, group in zip(effects, groups, strict=True):
                    location += effect[group]
                locations.append(location)
                modes.append(
                    regression.Mode(intercept, coefficients, shape, sds, effects, given.suffix)
                )

            # The data: each unit's life in its cell, censored as it was observed.
            units, before = cells.each_unit(), cells.earlier
            if cells.has_modes:
                kinds, location = [self.distribution] * len(modes), pm.math.stack(locations, axis=1)
                shape = pm.math.stack([mode.shape for mode in modes])
                graph.add_previous_modes(kinds, shape, location[before.cell], before, before.mode)
                observed = graph.add_mode_data(units, cells.observed.mode)
            else:
                graph.add_previous(self.distribution, shape, location[before.cell], before)
                observed = graph.add_data(units)
            cell = pm.Data("index", cells.observed.cell[units.scheme.row], dims=units.scheme.dim)
            if cells.has_modes:
                lives = FirstOfModes("lives", kinds, shape, location[cell], **observed)
            elif self.distribution == "weibull":
                lives = CensoredWeibull("lives", alpha=shape, location=location[cell], **observed)
            elif self.distribution == "lognormal":
                lives = CensoredLogNormal("lives", sigma=shape, mu=location[cell], **observed)
            elif self.distribution == "exponential":
                lives = CensoredExponential("lives", location=location[cell], **observed)
            else:
                lives = CensoredLife(
                    "lives", self.distribution, shape, location=location[cell], **observed
                )

            # A faster form for the sampler. It would be wrong if a subclass changed the model.
            if type(self).graph is LifeRegression.graph:
                parts = regression.for_sampler(self.distribution, modes, spec.priors, cells)
                lives.tag.whitened = parts

            regression.add_answers(self.distribution, modes, cells, asked)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return exact.posterior(self._regression(data), self._questions(data, at))

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        if data is None:
            life = replace(self._spec, scale=self._spec.scale or self._scale_of_groups)
            priors = [*in_words(self._given), *life.hierarchy(None)]
        else:
            priors = self._regression(data).hierarchy()
        last = f"life ~ {self._spec.life.name.capitalize()}(shape, scale), censored as observed"
        return [*priors, *earlier_lines(self), f"log scale ~ {self.formula or 'formula'}", last]

    def _take_over(self, model: Model) -> None:
        super()._take_over(model)
        earlier = cast(LifeRegression, model).use
        self._take_over_use(earlier, self._as_checked("use") in (None, earlier))

    def _is_repeated(self, old: Data, data: LifeData) -> bool:
        """Tests with no failure often have the same lives, in different cells."""
        cells = self._regression(data).cells
        is_tested = np.isin(cells.observed.cell, cells.earlier.cell)
        return super()._is_repeated(old, data) and bool(is_tested.all())

    @property
    def _spec(self) -> LifeSpec:
        """The life in use."""
        measure, scale = given_scale(self, _MEASURES)
        age = self.reference_time or EFFECTIVE
        return LifeSpec(numeric(self.distribution), self.shape, measure, scale, age)

    @property
    def _given(self) -> dict[str, Checked]:
        return dict(cast(NamedPriors, self.priors).pairs) if self.priors else {}

    @property
    def _scale_of_groups(self) -> PriorLike | None:
        """The default prior on reliability, if the formula has a random intercept."""
        return UNIFORM if self.formula and parse(self.formula).groupings else None

    def _cells(self, data: LifeData) -> Cells:
        if self.formula is None:
            raise InputError(
                f"{self.name} needs a formula and the conditions of use, such as "
                f"'formula={EXAMPLE}' and 'use=celsius:40,volts:12,supplier:A'."
            )
        return _cells(((data, 1.0), *self._batches(data)), self.formula, cast(str, self.use))

    def _regression(self, data: LifeData) -> RegressionSpec:
        return RegressionSpec(self._spec, self._given, self._cells(data))

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return exact.posterior(self._regression(data), self._questions(data, at), is_prior=True)

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        """The tested times mean little in use, so only the longest is listed."""
        times = np.union1d(self.times or (), at) if self.times or at else data.time[-1:]
        return replace(super()._questions(data, ()), times=times)

    def _validate_data(self, data: LifeData) -> None:
        self._regression(data)

    def _target_accept_for(self, data: LifeData) -> float:
        """A low target suits a nearly normal posterior: many failures in each of many groups."""
        cells, many = self._cells(data), FAILURES_FOR_LONG_STEPS
        failures = min(cells.rows.of_mode(i).failures.sum() for i in range(len(cells.modes)))
        if failures < many:
            return 0.99 if cells.groupings else self._target_accept
        is_normal = all(many <= len(g.levels) <= failures / many for g in cells.groupings)
        return 0.8 if is_normal else self._target_accept

    def _rows_sampled(self, data: LifeData) -> int:
        return len(self._cells(data).rows.count)

    def _defaults(self, data: LifeData) -> dict[str, object]:
        return self._regression(data).in_full()

    def _has_life_prior(self) -> bool:
        return super()._has_life_prior() or any(x.startswith("Intercept") for x in self._given)

    def _answers(self, question: Question[LifeData]) -> RegressionAnswers:
        asked = self._questions(question.data, question.at)
        return RegressionAnswers(question, asked, self._regression(question.data))

    def _default_sweep(self, data: LifeData) -> SweepValues:
        shapes = {} if any(map(is_shape, self._given)) else self._shape_sweep()
        return self._regression(data).sweep() | shapes | self._weight_sweep()

    def _design(self, data: LifeData, at: tuple[float, ...]) -> RegressionDesign:
        return RegressionDesign(self._regression(data), at)

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        spec = self._regression(design)
        model = self.replace(**spec.in_full(), times=self.times or design.time[-1:])
        if any(own.is_at_effective_age for own in spec.priors):
            model = model.replace(reference_time=self._design(design, ()).longest_in_use)
        return model, design

    def _likelihood_on(self, data: LifeData) -> str:
        return EACH_LIFE_AND_MODE if self._cells(data).has_modes else EACH_LIFE

    def _under(self, distribution: Distribution) -> Self:
        if distribution == self.distribution:
            return self
        kept = {name: prior for name, prior in self._given.items() if not is_shape(name)}
        return self.replace(distribution=distribution, shape=None, priors=kept)

    def _has_flat_prior(self) -> bool:
        return super()._has_flat_prior() and self._scale_of_groups is None

    def _without_flat_prior(self) -> Self:
        return self.replace(reliability=self._spec.default_reliability)

    @classmethod
    def _suits(cls, data: LifeData, settings: Set[str]) -> bool:
        return "formula" in settings

    def _with_default_priors(self) -> Self:
        # The named priors are kept, since they may have no default to go back to.
        return super()._with_default_priors().replace(priors=self.priors)


@lru_cache(maxsize=2)  # one fit asks for them many times
def _cells(batches: tuple[tuple[LifeData, float], ...], formula: str, use: str | None) -> Cells:
    given = cast(dict[str, str], entries("use", use)) if use else {}
    return Cells(batches, parse(formula), given)
