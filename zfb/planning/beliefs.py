"""The prior of a test plan: a distribution, a pooled fit or a lifetime fit."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from zfb.core.fit import Fit
from zfb.core.previous import new_group
from zfb.core.result import Result
from zfb.errors import InputError
from zfb.integrate.hazards import BetaMixture, Conjugate, HazardPrior, as_hazard_prior
from zfb.integrate.special import log_beta_ratio, normalised
from zfb.planning.risks import HazardRisks, LifeRisks, Risks
from zfb.priors.convert import PriorLike, as_prior, resolved
from zfb.values import Array

PlanPrior: TypeAlias = PriorLike | str | Fit | Result


@dataclass(frozen=True)
class Belief:
    """A mixture of Beta(a, b) on the defect rate of a lot."""

    weights: Array
    a: Array
    b: Array
    text: str = ""

    def after_units(self, failed: float, survived: float) -> "Belief":
        weights = self.weights
        if len(weights) > 1:
            weights = normalised(np.log(weights) + log_beta_ratio(self.a, self.b, failed, survived))
        return Belief(weights, self.a + failed, self.b + survived, self.text)


def as_belief(prior: PlanPrior) -> Belief:
    dist, text = _hazard_prior(prior, "the defect rate", "units")
    if not isinstance(dist, BetaMixture):
        raise InputError(
            "The prior of this plan must be a Beta with no bounds, on the defect rate, or a "
            f"pooled-binomial fit; not {prior}."
        )
    return Belief(dist.weights, dist.a, dist.b, text)


def hazard_risks(prior: PlanPrior | None, quantity: str, kind: str = "") -> Risks:
    """The risks under a prior on `quantity`, or under a pooled fit to data of this `kind`."""
    return Risks() if prior is None else HazardRisks(*_hazard_prior(prior, quantity, kind))


def life_risks(fit: Fit | Result) -> Risks:
    if (grid := fit.model._life_on_grid(fit.data)) is None:
        raise InputError(f"This plan takes a lifetime fit as its prior, not {fit.model.name}.")
    text = f"a {grid.life.name} life like that of {_source(fit)}"
    return LifeRisks(grid.life, grid.location, grid.spread, grid.weights, text)


def _hazard_prior(prior: PlanPrior, quantity: str, kind: str) -> tuple[HazardPrior, str]:
    if isinstance(prior, Fit | Result):
        return new_group(prior, kind, "This plan"), f"a new group like those of {_source(prior)}"
    is_probability = kind == "units"
    checked = as_prior(quantity, prior, high=1 if is_probability else np.inf)
    distribution = resolved(checked, is_probability)
    if isinstance(distribution, float):
        raise InputError(f"The test measures {quantity}, so give it a prior, not a number.")
    dist = as_hazard_prior(distribution, on_reliability=is_probability)
    if not isinstance(dist, Conjugate):
        return dist, f"{quantity} ~ {checked}, with median {float(distribution.quantile(0.5)):.8g}"
    mean = dist.b / (dist.a + dist.b) if is_probability else dist.a / dist.b
    if quantity == "the defect rate":
        dist = BetaMixture(dist.weights, dist.b, dist.a)
    return dist, f"{quantity} ~ {checked}, with mean {dist.weights @ mean:.4g}"


def _source(fit: Fit | Result) -> str:
    return f"{fit.data.name or 'the fit'} ({fit.data.describe()})"
