"""A life test at raised stresses, answered at the conditions of use."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Solved
from zfb.data.life import LifeData
from zfb.data.subsets import stress as stress_column
from zfb.errors import InputError, unknown
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.accelerated import exact
from zfb.life.accelerated import model as stresses
from zfb.life.accelerated.data import PARAMETERS, Levels, laws, parameter_names, read_levels, uses
from zfb.life.accelerated.tables import AcceleratedAnswers
from zfb.life.model import DistributionModel, limit_units
from zfb.life.spec import EFFECTIVE, Parameterization, Questions
from zfb.models.lifetime import (
    DEFAULT_SHAPES,
    Lifetime,
    anchor_of,
    anchor_prior,
    length_prior,
    shape_prior,
)
from zfb.priors import hyperpriors
from zfb.priors.convert import Checked, PriorLike, resolved
from zfb.priors.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

Slope = PriorLike | Mapping[str, PriorLike] | stresses.ByStress | None
_OF_LIFE = ("distribution", "shape", "b10", "scale", "rate", "mean_life", "reliability")
_LAWS = {"arrhenius": "(1/kT - 1/kT in use)", "power": "log(use / {})", "linear": "({} - use)"}


class Accelerated(DistributionModel):
    """A Weibull, lognormal or exponential life whose log scale is linear in one or two stresses.

    Every answer is for the conditions of use. A slope needs a number or a prior unless there are
    failures at levels enough to tell it.

    Parameters
    ----------
    stress : str or dict
        Each column and its law, as in "celsius:arrhenius,volts:power". The laws are arrhenius,
        power and linear. "temp:arrhenius:K" states a scale that the header does not.
    use : str or dict
        Each stress in use, as in "celsius:40,volts:35", in the unit of its column.
    activation_energy, exponent, slope : prior or float, optional
        For the three laws: in eV; the power of the stress as which life falls; and the change
        of log life for each unit. For two stresses with one law, a dict by column.
    distribution : {"weibull", "lognormal", "exponential"}
    shape : prior or float, optional
        As for `Lifetime`; the same at every level.
    b10, scale, rate, mean_life, reliability : prior, optional
        At most one prior on the length of life in use, as for `Lifetime`.
    reference_time : float, optional
        The time in use that `reliability` is for; by default the effective age of the test.
    b_lives, mission, age
        As for `Lifetime`, in use.
    """

    name = "accelerated"

    stress: str | Mapping[str, str] | None = settings.setting(None, stresses.as_stress)
    use: str | Mapping[str, float | str] | None = settings.setting(None, stresses.as_use)
    activation_energy: Slope = settings.setting(None, stresses.as_slope)
    exponent: Slope = settings.setting(None, stresses.as_slope)
    slope: Slope = settings.setting(None, stresses.as_slope)
    distribution: str = settings.choice(*DISTRIBUTIONS)
    shape: PriorLike | None = settings.prior()
    b10: PriorLike | None = settings.prior()
    scale: PriorLike | None = settings.prior()
    rate: PriorLike | None = settings.prior()
    mean_life: PriorLike | None = settings.prior()
    reliability: PriorLike | None = settings.prior(high=1)
    reference_time: float | None = settings.number(None)

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.distributions import priors
        from zfb.life import graph as lives
        from zfb.life.accelerated import graph as by_level

        life, levels = lives.DISTRIBUTIONS[self.distribution], levels_of(self, data)
        (parameterization, prior), asked = self._anchor(data), self._questions(data, at)
        coords = {"level": levels.labels, "time": asked.times, "percent": asked.percents}
        with pm.Model(coords=coords) as model:
            # The priors: on each stress's slope, on the shape, and on the length of life.
            slopes = [priors.variable(*named) for named in slope_priors(self, levels).items()]
            spread = life.spread(priors.variable("shape", shape_prior(in_use(self))))
            length = priors.variable(parameterization.name, prior)
            # A level ages a unit faster than use does, by exp(-slopes @ its distance from use).
            factor = by_level.acceleration(levels, slopes)
            scale = by_level.scale_in_use(life, parameterization, length, spread, levels, factor)
            # The data: at each level, a censored life whose scale is scale / factor.
            location = lives.log_of(scale)
            lives.observe(life, location - lives.log_of(factor), spread, levels, levels.level)
            lives.add_answers(life, location, spread, data, asked)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, is_prior=False)

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        lines = in_use(self).hierarchy(data)
        if self.stress is None:
            return ["each slope ~ its prior", *lines, "log scale is linear in the stresses"]
        named, names = laws(self.stress), parameter_names(laws(self.stress))
        given = zip(names.values(), given_slopes(self), strict=True)
        slopes = slope_priors(self, levels_of(self, data)) if data else dict(given)
        terms = (f" + {names[s]} * {_LAWS[law].format(s)}" for s, (law, _) in named.items())
        return [
            *(hyperpriors.line(k, "vague" if v is None else v) for k, v in slopes.items()),
            *lines[:-1],
            f"log scale at a level = log scale in use ({self.use or 'not set'}){''.join(terms)}",
            lines[-1],
        ]

    def validate(self) -> None:
        super().validate()
        in_use(self)
        if self.stress is None:
            return
        named = laws(self.stress)
        for law, setting in PARAMETERS.items():
            columns = [name for name, (own, _) in named.items() if own == law]
            if not columns:
                self._refuse_unused(f"with no stress under the {law} law", setting)
            elif isinstance(given := getattr(self, setting), stresses.ByStress):
                for name in dict(given.priors).keys() - columns:
                    raise unknown(f"stress of {setting}", name, columns)
        for name in uses(self.use).keys() - named if self.use else ():
            raise unknown("stress in use", name, named)

    def _anchor(self, data: LifeData) -> tuple[Parameterization, Prior]:
        life = in_use(self)
        parameterization = anchor_of(life, data)
        if self.reference_time is None:
            parameterization = replace(
                parameterization, spans=()
            )  # the effective age moves with the slopes
        return parameterization, length_prior(life, data)

    def _posterior(self, data: LifeData, at: tuple[float, ...], is_prior: bool) -> Solved:
        levels, asked = levels_of(self, data), self._questions(data, at)
        slopes = list(map(resolved, slope_priors(self, levels).values()))
        priors = resolved(shape_prior(in_use(self))), slopes, *self._anchor(data)
        return exact.posterior(self._life, *priors, levels, asked, is_prior)

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, is_prior=True)

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        """The tested times mean little in use, so only the longest is listed."""
        times = np.array(at) if at else data.time[-1] * np.array([1, 3, 10])
        return replace(super()._questions(data, ()), times=times)

    def _validate_data(self, data: LifeData) -> None:
        super()._validate_data(data)
        slope_priors(self, levels_of(self, data))

    def _validate_simulation(self, data: LifeData) -> None:
        limit_units(self.name, data)

    def _defaults(self, data: LifeData) -> dict[str, object]:
        life, levels = in_use(self), levels_of(self, data)
        name, prior = anchor_prior(life, data)
        slopes = slope_settings(levels, list(slope_priors(self, levels).values()))
        return {"shape": shape_prior(life), name: prior, **slopes}

    def _answers(self, question: Question[LifeData]) -> AcceleratedAnswers:
        data, shape = question.data, shape_prior(in_use(self))
        levels, (parameterization, length) = levels_of(self, data), self._anchor(data)
        given = {"shape": shape, parameterization.name: length} | slope_priors(self, levels)
        priors = {name: resolved(prior) for name, prior in given.items()}
        asked, is_vague = self._questions(data, question.at), shape in DEFAULT_SHAPES.values()
        vague = stresses.at_default(levels, priors)
        return AcceleratedAnswers(
            question, self.distribution, asked, priors, is_vague, levels, vague
        )


def in_use(model: Accelerated) -> Lifetime:
    """The life in use, which has the priors and the defaults of `Lifetime`."""
    given = {name: getattr(model, name) for name in _OF_LIFE}
    is_effective = model.reliability is not None and model.reference_time is None
    return Lifetime(**given, reference_time=EFFECTIVE if is_effective else model.reference_time)


def levels_of(model: Accelerated, data: LifeData) -> Levels:
    if model.stress is None:
        raise stresses.ask_for_stress(data)
    named, used = laws(model.stress), uses(model.use) if model.use else {}
    columns = [stress_column(data, name) for name in named]
    if missing := [name for name in named if name not in used]:
        tested = (f"{c.title} from {c.values.min():g} to {c.values.max():g}" for c in columns)
        raise InputError(
            f"What is {' and '.join(missing)} in use? Set use="
            f"{','.join(f'{name}:NUMBER' for name in named)}. The test has {', '.join(tested)}."
        )
    return read_levels(data, named, used)


def given_slopes(model: Accelerated) -> list[Checked | None]:
    found = [
        (name, getattr(model, PARAMETERS[law])) for name, (law, _) in laws(model.stress).items()
    ]
    return [
        dict(x.priors).get(name) if isinstance(x, stresses.ByStress) else x for name, x in found
    ]


def slope_priors(model: Accelerated, levels: Levels) -> dict[str, Checked]:
    """Each slope's number or prior, under the name of its variable."""
    priors = stresses.with_defaults(levels, given_slopes(model))
    return {term.parameter: prior for term, prior in zip(levels.terms, priors, strict=True)}


def slope_settings(levels: Levels, priors: list[Checked]) -> dict[str, object]:
    """The settings that give the slopes these priors."""
    names = [PARAMETERS[term.law] for term in levels.terms]
    if len(set(names)) == len(names):
        return dict(zip(names, priors, strict=True))
    by_stress = zip((term.name for term in levels.terms), priors, strict=True)
    return {names[0]: stresses.ByStress(tuple(by_stress))}
