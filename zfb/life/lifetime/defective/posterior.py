"""The life of a product of which only a fraction can fail, in NumPy: F(t) = fraction * G(t)."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import cast

import numpy as np

from zfb import logits
from zfb.core.marginals import Draws, Marginals, Posterior
from zfb.integrate.life_distributions import NumericLife, Real, hazard_exp, log_gain_after
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.life.lifetime.defective.model import FRACTION
from zfb.life.likelihood import log_failing_at
from zfb.life.posterior import Lives, values_of, weighted_sample
from zfb.values import Array

_MOST = 1 - 1e-12  # so that some unit survives, and the logs stay finite


class DefectiveLife(NumericLife):
    """The W of any unit, where a defective one's is `own`. The fraction broadcasts against w."""

    has_mean = False

    def __init__(self, own: NumericLife, fraction: Array) -> None:
        self.own, self.definition = own, own.definition
        self.fraction = np.clip(fraction, 1e-300, _MOST)

    def spread(self, shape: Real) -> Real:
        return self.own.spread(shape)

    def from_hazard(self, cumulative_hazard: Array | float) -> Array:
        """It is infinite beyond the fraction."""
        share = -np.expm1(-cumulative_hazard) / self.fraction
        w = self.own.from_hazard(-np.log1p(-np.where(share < 1, share, 0.5)))
        return np.where(share < 1, w, np.inf)

    def log_survival(self, w: Array) -> Array:
        return np.log1p(self.fraction * np.expm1(self.own.log_survival(w)))

    def log_share_left(self, w: Array) -> Array:
        """The log of the share of the survivors that are defective."""
        own = self.own.log_survival(w)
        return np.log(self.fraction) + own - np.log1p(self.fraction * np.expm1(own))

    def log_cumulative_hazard(self, w: Array) -> Array:
        own = logits.log_p_from_log_hazard(self.own.log_cumulative_hazard(w))
        return logits.log_hazard(logits.from_log(np.log(self.fraction) + own))

    def log_hazard(self, w: Array) -> Array:
        return self.log_share_left(w) + self.own.log_hazard(w)

    def log_failing(self, w: Array, rise: Array) -> Array:
        return self.log_share_left(w - np.minimum(rise, 1e100)) + self.own.log_failing(w, rise)

    def log_gain(self, w: Array, rise: Array) -> Array:
        return logits.log_hazard(logits.from_log(self.log_failing(w, rise)))


class DefectiveLives(Lives):
    """The location and the spread are those of the defective units."""

    life: DefectiveLife

    @classmethod
    def of(
        cls, own: NumericLife, fraction: Array, location: Array, spread: Array, weights: Array
    ) -> "DefectiveLives":
        return cls(DefectiveLife(own, fraction[:, None]), location, spread, weights)

    @property
    def fraction(self) -> Array:
        return self.life.fraction[:, 0]

    def answers(self, name: str, x: Array) -> Array:
        """Also the hazard, and the survivors' defective share. A B-life never reached is inf."""
        life, at = self.life, (self.location[:, None], self.spread[:, None])
        if name == "life":
            log_life = at[0] + at[1] * life.from_hazard(-np.log1p(-x / 100))
            return logits.time_from_log(log_life)
        if name == "hazard":
            return np.exp(np.minimum(log_failing_at(life, np.log(x), *at), 600))
        w = (np.log(x) - at[0]) / at[1]
        return -np.expm1(life.log_survival(w)) if name == "p" else np.exp(life.log_share_left(w))

    def cumulative_hazard(self, time: Array) -> Array:
        return -np.log1p(-self.answers("p", time))

    def failing(self, age: Array, further: float) -> Array:
        """The chance that a unit of each age fails in a further time: an array (lives, ages)."""
        gain = log_gain_after(self.life, age, further, self.location[:, None], self.spread[:, None])
        return -np.expm1(-hazard_exp(gain))

    def chosen(self, which: Array) -> "DefectiveLives":
        _, *rest = super().chosen(which)
        return self.of(self.life.own, self.fraction[which], *rest)

    def thinned(self, size: int, along: Array | None = None) -> "DefectiveLives":
        """So many lives of equal weight, at even quantiles of `along` or else of the fraction."""
        order = np.argsort(self.fraction if along is None else along, kind="stable")
        index = order[np.searchsorted(self.weights[order].cumsum(), (np.arange(size) + 0.5) / size)]
        return self.chosen(index)._replace(weights=np.full(size, 1 / size))


def defective_lives(
    own: NumericLife, posterior: Posterior, fixed: Mapping[str, float]
) -> DefectiveLives:
    scale, weights = weighted_sample(posterior, "scale")
    fraction, shape = (values_of(posterior, fixed, name) for name in (FRACTION, "shape"))
    return DefectiveLives.of(own, fraction, logits.log_of(scale), own.spread(shape), weights)


def at_the_points(posterior: Posterior, values: Array) -> Marginals:
    """The marginals of other quantities at either engine's points. They may be infinite."""
    if isinstance(p := posterior["p"], Draws):
        return p.like(values, is_discrete=bool(np.isinf(values).any()))  # so not interpolated
    sample = cast(QuasiMonteCarlo, p)
    return Sampled(lambda: values, sample.weights, sample.accuracy)


class Sampled(QuasiMonteCarlo):
    """Exact marginals that can be infinite, or have a rare and far tail along the ridge."""

    @cached_property
    def mean(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(self.values).any(axis=0), np.nan, super().mean)

    @cached_property
    def deviation(self) -> Array:
        """The standard deviation, for the cross-check."""
        with np.errstate(over="ignore"):
            return np.sqrt(self.weights @ (self.values - self.mean) ** 2)


class FailureProbability(Sampled):
    """The exact marginals of p at some times, which can give them at others."""

    loo: Callable[[], Array]

    def __init__(self, lives: DefectiveLives, accuracy: Accuracy, times: Array) -> None:
        super().__init__(partial(lives.answers, "p", times), lives.weights, accuracy)
        self.at = partial(FailureProbability, lives, accuracy)
