"""A Weibull, lognormal or exponential life, with the full likelihood of censored data."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Solved
from zfb.core.previous import (
    Updatable,
    counted_twice,
    earlier_batches,
    earlier_lines,
    refuse_prior_draws,
)
from zfb.data.ages import LifeRows, WeightedRows, joined
from zfb.data.forms import emptied
from zfb.data.life import LifeData
from zfb.errors import InputError, Notice
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life import exact
from zfb.life.lifetime.tables import LifetimeAnswers
from zfb.life.model import DistributionModel, has_many_failures
from zfb.life.spec import (
    EFFECTIVE,
    Age,
    Parameterization,
    Questions,
    age_in_words,
    as_reference_time,
    longest_survived,
    spans_of,
    suits_flat_prior,
)
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.distribution import Boundary
from zfb.priors.prior import Between, Prior

if TYPE_CHECKING:
    import pymc as pm

# Set by the study in docs/coverage.md. With a known shape, a prior that is flat in the hazard
# gives the classical limit. About one more failure pays for not knowing the shape.
KNOWN_SHAPE_RELIABILITY = Prior("Beta", 0.02, 1)
DEFAULT_RELIABILITY = Prior("Beta", 1, 2)
DEFAULT_SHAPES: dict[str, PriorLike] = {
    "weibull": Between(0.1, 5),
    "lognormal": Between(0.4, 15),
    "exponential": 1.0,
}
# Log life has the same spread in a lognormal and in a Weibull of shape 1.3 / sigma.
LOGNORMAL_POWER = 1.3
SCALE_PARAMETERS = ("b10", "b_life", "scale", "rate", "mean_life", "reliability")
PRIOR_SETTINGS = ("distribution", "shape", *SCALE_PARAMETERS, "b_percent", "reference_time")
# Anywhere but at the effective age, the wall that few failures leave bends with the shape.
SHORT_STEPS = 0.9999


class Lifetime(DistributionModel, Updatable):
    """A life distribution, fitted to exact, right-, left- and interval-censored lives.

    Give at most one of `b10`, `b_life`, `scale`, `rate`, `mean_life` and `reliability`. By
    default the prior is on reliability at the effective age, (mean of age^shape)^(1 / shape).

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "exponential"}
    shape : prior or float, optional
        The Weibull shape, or the standard deviation of log life for a lognormal.
    b10 : prior, optional
        The time by which 10 % fail.
    b_life : prior, optional
        The time by which `b_percent` % fail.
    b_percent : float, default 10
    scale, rate : prior, optional
        The Weibull scale, lognormal median or exponential mean; and its reciprocal.
    mean_life : prior, optional
        The mean time to failure.
    reliability : prior, optional
        Reliability at `reference_time`.
    reference_time : float or "effective", optional
        For a `reliability` of your own, by default the longest time that a unit survived.
    b_lives : list of float, default (1, 10, 50)
        The percentages for the table of B-lives.
    mission, age : float, optional
        Ask for reliability over a further `mission`, for a unit of this `age`.
    horizon : float, optional
        Ask how many of the survivors will fail in this much more time.
    previous : Result, Fit or path, optional
        An earlier `lifetime` fit, whose posterior is this fit's prior.
    previous_weight : float, default 1
        From 0 to 1: the power of the earlier likelihood, which discounts a changed design.
    """

    name = "lifetime"
    _prior_settings = PRIOR_SETTINGS

    horizon: float | None = settings.number(None)
    distribution: str = settings.choice(*DISTRIBUTIONS)
    shape: PriorLike | None = settings.prior()
    b10: PriorLike | None = settings.prior()
    b_life: PriorLike | None = settings.prior()
    b_percent: float = settings.number(10.0, most=99.99)
    scale: PriorLike | None = settings.prior()
    rate: PriorLike | None = settings.prior()
    reliability: PriorLike | None = settings.prior(high=1)
    reference_time: float | str | None = settings.setting(None, as_reference_time)
    mean_life: PriorLike | None = settings.prior()

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.distributions import priors
        from zfb.life import graph as lives

        life = lives.DISTRIBUTIONS[self.distribution]
        parameterization, asked = anchor_of(self, data), self._questions(data, at)
        with pm.Model(coords={"time": asked.times, "percent": asked.percents}) as model:
            # The priors: on the shape, and on one measure of the length of life.
            shape = priors.variable("shape", shape_prior(self))
            length = priors.variable(
                parameterization.name, length_prior(self, data), boundary=parameterization.boundary
            )
            # Together they give the scale. Then log T = log(scale) + spread * W, for a standard W.
            spread = life.spread(shape)
            scale = lives.scale(life, parameterization, length, spread)
            location = lives.log_of(scale)
            if earlier := _earlier(self, data):
                pm.Potential("previous", lives.log_likelihood(life, location, spread, earlier))
            # The data: CensoredWeibull("lives", shape, scale, stop=...), or its like.
            lives.observe(life, location, spread, data)
            lives.add_answers(life, location, spread, data, asked)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, data)

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        name, prior = anchor_prior(self, data)
        if name == "reliability":
            name = f"R({age_in_words(_reference_age(self, data))})"
        elif name == "b_life":
            name = f"b{self.b_percent:g}"
        return [
            hyperpriors.line("shape", shape_prior(self)),
            hyperpriors.line(name, prior),
            *earlier_lines(self),
            f"life ~ {self.distribution.capitalize()}(shape, scale), censored as observed",
        ]

    def validate(self) -> None:
        super().validate()
        given = [name for name in SCALE_PARAMETERS if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set the length of life; give only one.")
        name, prior = anchor_prior(self)
        if isinstance(prior, float):
            raise InputError(f"{name} is what the test measures, so give it a prior, not a number.")
        if self.distribution == "exponential" and self.shape != 1:
            self._refuse_unused("on an exponential life, whose shape is 1", "shape")
        if name != "b_life":
            self._refuse_unused("without b_life", "b_percent")
        if name != "reliability":
            self._refuse_unused(f"with a prior on {name}", "reference_time")

    def _target_accept_for(self, data: LifeData) -> float:
        is_tame = is_at_effective_age(self) or has_many_failures(data.failures.sum())
        return super()._target_accept_for(data) if is_tame else SHORT_STEPS

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        return replace(super()._questions(data, at), horizon=self.horizon)

    def _validate_data(self, data: LifeData) -> None:
        super()._validate_data(data)
        if self.horizon and not data.count[~data.failed].any():
            raise InputError("horizon asks about the survivors, and these data have none.")

    def _validate_simulation(self, data: LifeData) -> None:
        super()._validate_simulation(data)
        refuse_prior_draws(self)

    def _warnings(self, data: LifeData) -> list[Notice]:
        return counted_twice(self, data)

    def _posterior(self, data: LifeData, at: tuple[float, ...], observed: LifeData) -> Solved:
        priors = resolved(shape_prior(self)), anchor_of(self, data), length_prior(self, data)
        asked, earlier = self._questions(data, at), _earlier(self, data)
        return exact.posterior(self._life, *priors, observed, asked, earlier)

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, emptied(data))  # the ages still place the prior

    def _defaults(self, data: LifeData) -> dict[str, object]:
        name, prior = anchor_prior(self, data)
        age = {"reference_time": EFFECTIVE} if is_at_effective_age(self) else {}
        return {"shape": shape_prior(self), name: prior, **age}

    def _answers(self, question: Question[LifeData]) -> LifetimeAnswers:
        data, shape = question.data, shape_prior(self)
        priors = {"shape": resolved(shape), anchor_prior(self)[0]: length_prior(self, data)}
        asked, is_vague = self._questions(data, question.at), has_vague_shape(self)
        earlier = cast(list[tuple[LifeData, float]], earlier_batches(self, data))
        return LifetimeAnswers(question, self.distribution, asked, priors, is_vague, earlier)


def _earlier(model: Lifetime, data: LifeData) -> WeightedRows | None:
    batches = cast(list[tuple[LifeData, float]], earlier_batches(model, data))
    return joined(batches) if batches else None


def _all_rows(model: Lifetime, data: LifeData) -> LifeRows:
    """A prior that follows the data is placed by all batches, so that their order is no matter."""
    earlier = _earlier(model, data)
    return joined([(data, 1), (earlier, 1)]) if earlier else data


def _longest_survived(model: Lifetime, data: LifeData) -> float:
    return longest_survived(_all_rows(model, data))


def shape_prior(model: Lifetime) -> PriorLike:
    return DEFAULT_SHAPES[model.distribution] if model.shape is None else model.shape


def has_vague_shape(model: Lifetime) -> bool:
    shape = shape_prior(model)
    return shape == DEFAULT_SHAPES[model.distribution] and not isinstance(shape, float)


def is_at_effective_age(model: Lifetime) -> bool:
    return anchor_prior(model)[0] == "reliability" and _reference_age(model) == EFFECTIVE


def anchor_prior(model: Lifetime, data: LifeData | None = None) -> tuple[str, PriorLike]:
    """The measure of the length of life that has the prior, and that prior."""
    for name in SCALE_PARAMETERS:
        if getattr(model, name) is not None:
            return name, getattr(model, name)
    rows = None if data is None else _all_rows(model, data)
    is_flat = isinstance(shape_prior(model), float)
    is_flat = is_flat and suits_flat_prior(_reference_age(model), rows)
    return "reliability", KNOWN_SHAPE_RELIABILITY if is_flat else DEFAULT_RELIABILITY


def length_prior(model: Lifetime, data: LifeData) -> Prior:
    """The distribution that `anchor_prior` stands for."""
    name, prior = anchor_prior(model, data)
    return cast(Prior, resolved(prior, is_probability=name == "reliability"))


def _reference_age(model: Lifetime, data: LifeData | None = None) -> Age:
    if model.reference_time is not None:
        return model.reference_time
    if model.reliability is None:
        return EFFECTIVE
    return None if data is None else _longest_survived(model, data)


def reference_time(model: Lifetime, data: LifeData) -> float:
    """A fixed age for the prior, where it must not move with the data."""
    age = _reference_age(model, data)
    return age if isinstance(age, float) else _longest_survived(model, data)


def _wall(model: Lifetime, data: LifeData) -> Boundary | None:
    """Where few failures cut off the short lives, under the steepest shapes that the prior has."""
    shape, age = resolved(shape_prior(model)), _longest_survived(model, data)
    if not isinstance(shape, Prior):
        return None
    spread = (
        DISTRIBUTIONS[model.distribution].spread(shape.quantile(np.array([0.001, 0.999]))).min()
    )
    width = 3 * spread * (1 + 2 * data.failures.sum())  # failures hold the life off the wall
    return Boundary(age if model.rate is None else 1 / age, float(np.clip(width, 0.05, 3)))


def anchor_of(model: Lifetime, data: LifeData) -> Parameterization:
    name, time = anchor_prior(model)[0], _reference_age(model, data)
    if name != "reliability":
        return Parameterization(name, model.b_percent, boundary=_wall(model, data))
    power = LOGNORMAL_POWER if model.distribution == "lognormal" else 1.0
    return Parameterization(name, spans=spans_of(time, _all_rows(model, data)), power=power)
