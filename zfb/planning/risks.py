"""A test, what it shows and what it risks: with no prior, or averaged over one."""

import math
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from zfb.core.fit import Fit
from zfb.core.previous import new_group
from zfb.core.result import Result
from zfb.errors import InputError, Notice
from zfb.integrate import hazards
from zfb.integrate.hazards import BetaMixture, GammaMixture, HazardPrior, log_binomial
from zfb.integrate.life_distributions import NumericLife
from zfb.integrate.special import log_choose, log_gamma_ratio, log_sum, normalised
from zfb.priors.convert import PriorLike, as_prior, resolved
from zfb.values import Array

PlanPrior: TypeAlias = PriorLike | str | Fit | Result
Nodes = tuple[Array, Array, Array]
MAX_FAILURES = 2000  # with more, the chance of passing is too steep a step for the panels
# Panel edges, as distances from the log hazard of the requirement.
_OFFSETS = np.r_[0.1 * 0.6 ** np.arange(1, 10), np.arange(0.1, 8, 0.1), 8 * 1.07 ** np.arange(68)]


@dataclass(frozen=True)
class Trial:
    """`units` run for `time` each; with no units, `time` is the total and failures are replaced.

    The requirement is at the time `reference`, and `shape` is that of a Weibull life.
    """

    failures: int
    units: int | None = None
    time: float = 1.0
    reference: float = 1.0
    shape: float = 1.0

    @property
    def log_stretch(self) -> float:
        """Turns the log hazard of the requirement into the one that the test meets."""
        log_ratio = math.log(max(self.time / self.reference, 1e-300))
        return max(min(self.shape * log_ratio, 400), -400)

    @property
    def cannot_fail(self) -> bool:
        return self.time == 0 or self.units is not None and self.units <= self.failures

    def passing(self, y: Array) -> Array:
        """The chance of at most `failures`, at the test's log hazard y."""
        if self.cannot_fail:
            return np.ones_like(y)
        hazard = np.exp(np.minimum(y, 600))
        if self.units is None:
            return gammaincc(self.failures + 1, hazard)
        # A reliability near 1 has lost its digits, so there the other tail is used.
        failing = self.failing(y)
        passing, rare = 1 - failing, failing > 0.999
        passing[rare] = betainc(
            self.units - self.failures, self.failures + 1, np.exp(-hazard[rare])
        )
        return passing

    def failing(self, y: Array) -> Array:
        if self.cannot_fail:
            return np.zeros_like(y)
        hazard = np.exp(np.minimum(y, 600))
        if self.units is None:
            return gammainc(self.failures + 1, hazard)
        return betainc(self.failures + 1, self.units - self.failures, -np.expm1(-hazard))

    def log_exactly(self, y: Array) -> Array:
        """The log chance of exactly `failures`."""
        k = self.failures
        if self.units is None:
            return k * y - np.exp(np.minimum(y, 600)) - math.lgamma(k + 1)
        ways = log_choose(self.units, k)
        return ways + log_binomial(k, self.units - k, y)


class Risks:
    """The classical risks: of passing at the required hazard, and of failing at a lower one."""

    text: str | None = None

    def confidence(self, trial: Trial, hazard: float) -> float:
        """How sure exactly the allowed failures make it that the hazard is at most this."""
        return self.producer(trial, hazard)

    def consumer(self, trial: Trial, hazard: float) -> float:
        return float(trial.passing(np.array([_log(hazard) + trial.log_stretch]))[0])

    def producer(self, trial: Trial, hazard: float) -> float:
        return float(trial.failing(np.array([_log(hazard) + trial.log_stretch]))[0])

    def assurance(self, trial: Trial, hazard: float) -> float | None:
        return None

    def validate(self, trial: Trial, hazard: float, on_passing: bool) -> None:
        """Raise `InputError` if the figures for this test cannot be trusted."""

    def warnings(self, trial: Trial, hazard: float) -> list[Notice]:
        return []


class PosteriorRisks(Risks):
    """The chance that a product that passed is bad, and that one that failed is good."""

    least_chance = 1e-200  # of an outcome whose posterior the nodes still cover

    def nodes(self, trial: Trial, hazard: float) -> Nodes:
        """At each node: the test's log hazard, and the weights below and above `hazard`."""
        raise NotImplementedError

    def confidence(self, trial: Trial, hazard: float) -> float:
        y, good, bad = self.nodes(trial, hazard)
        posterior = normalised(np.log(good + bad) + trial.log_exactly(y))
        return _share(posterior @ (good / (good + bad)), 1)

    def consumer(self, trial: Trial, hazard: float) -> float:
        y, good, bad = self.nodes(trial, hazard)
        passing = trial.passing(y)
        return _share(bad @ passing, (good + bad) @ passing)

    def producer(self, trial: Trial, hazard: float) -> float:
        y, good, bad = self.nodes(trial, hazard)
        failing = trial.failing(y)
        return _share(good @ failing, (good + bad) @ failing)

    def assurance(self, trial: Trial, hazard: float) -> float:
        y, good, bad = self.nodes(trial, hazard)
        return _share((good + bad) @ trial.passing(y), 1)

    def validate(self, trial: Trial, hazard: float, on_passing: bool) -> None:
        if trial.failures > MAX_FAILURES:
            raise InputError(f"With this prior, a plan allows at most {MAX_FAILURES:,} failures.")
        y, good, bad = self.nodes(trial, hazard)
        chance = self.assurance(trial, hazard)
        if not on_passing:
            chance = math.exp(log_sum(np.log(good + bad) + trial.log_exactly(y)))
        if chance < self.least_chance and not trial.cannot_fail:
            raise InputError(
                "No test can show this requirement. According to the prior, the test result that "
                f"it needs has a probability below {self.least_chance:g}. Lower the requirement, "
                "or check the prior."
            )


@dataclass
class HazardRisks(PosteriorRisks):
    """Under a prior on the hazard of the requirement."""

    dist: HazardPrior
    text: str
    _made: dict[float, Nodes] = field(default_factory=dict)

    def nodes(self, trial: Trial, hazard: float) -> Nodes:
        if hazard not in self._made:
            centre = _log(hazard)
            edges = np.unique(np.clip(centre + np.r_[-_OFFSETS, 0, _OFFSETS], -700, 700))
            y, weights = hazards.panel_nodes(self.dist, hazards.refined(self.dist, edges))
            y, weights = y[weights > 0], weights[weights > 0]
            self._made[hazard] = y, weights * (y <= centre), weights * (y > centre)
        y, good, bad = self._made[hazard]
        return y + trial.log_stretch, good, bad

    def confidence(self, trial: Trial, hazard: float) -> float:
        dist, failed = self.dist, trial.failures
        if not self._is_conjugate(trial):
            return super().confidence(trial, hazard)
        if isinstance(dist, BetaMixture):
            after = dist.after(failed, (trial.units or 0) - failed)
            return float(after.weights @ betainc(after.a, after.b, -math.expm1(-hazard)))
        assert isinstance(dist, GammaMixture)
        exposure = (1 if trial.units is None else trial.units) * math.exp(trial.log_stretch)
        evidence = log_gamma_ratio(dist.a, dist.b, failed, exposure)
        sure = gammainc(dist.a + failed, (dist.b + exposure) * hazard)
        return float(normalised(np.log(dist.weights) + evidence) @ sure)

    def validate(self, trial: Trial, hazard: float, on_passing: bool) -> None:
        if on_passing or not self._is_conjugate(trial):
            super().validate(trial, hazard, on_passing)

    def _is_conjugate(self, trial: Trial) -> bool:
        is_poisson = trial.units is None or not trial.failures
        return (
            isinstance(self.dist, BetaMixture) or isinstance(self.dist, GammaMixture) and is_poisson
        )


@dataclass
class LifeRisks(PosteriorRisks):
    """Under a posterior of log T = location + spread * W, on a grid with a row for each spread."""

    life: NumericLife
    location: Array
    spread: Array
    weights: Array
    text: str
    least_chance = 1e-6

    def nodes(self, trial: Trial, hazard: float) -> Nodes:
        past = self._log_hazard(trial.reference) - _log(hazard)
        bad = _smooth_step(past / np.maximum(np.abs(np.gradient(past, axis=1)), 1e-300))
        kept = self.weights > 1e-16
        weights, bad = self.weights[kept], bad[kept]
        return self._log_hazard(trial.time)[kept], weights * (1 - bad), weights * bad

    def warnings(self, trial: Trial, hazard: float) -> list[Notice]:
        location, weights = self.location[::2, ::2], self.weights[::2, ::2]
        coarse = replace(self, location=location, spread=self.spread[::2], weights=weights)
        risk, other = self.consumer(trial, hazard), coarse.consumer(trial, hazard)
        if abs(risk - other) <= 0.03 * risk + 1e-6:
            return []
        return [
            Notice(
                "inaccurate",
                "The consumer's risk may be inaccurate, because the integration grid of the fit "
                f"is too coarse for this test. It is {risk:.3g} on the full grid and {other:.3g} "
                "on a grid with twice the spacing. Plan a larger test to leave a margin.",
            )
        ]

    def _log_hazard(self, time: float) -> Array:
        return self.life.log_cumulative_hazard((_log(time) - self.location) / self.spread)


def hazard_risks(prior: PlanPrior | None, quantity: str, kind: str = "") -> Risks:
    """The risks under a prior on `quantity`, or under a pooled fit to data of this `kind`."""
    return Risks() if prior is None else HazardRisks(*hazard_prior(prior, quantity, kind))


def life_risks(fit: Fit | Result) -> Risks:
    if (grid := fit.model._life_on_grid(fit.data)) is None:
        raise InputError(f"This plan takes a lifetime fit as its prior, not {fit.model.name}.")
    text = f"a {grid.life.name} life like that of {_source(fit)}"
    return LifeRisks(grid.life, grid.location, grid.spread, grid.weights, text)


def hazard_prior(prior: PlanPrior, quantity: str, kind: str) -> tuple[HazardPrior, str]:
    """A distribution or a pooled fit as the prior of a plan, and its description."""
    if isinstance(prior, Fit | Result):
        return new_group(prior, kind, "This plan"), f"a new group like those of {_source(prior)}"
    is_probability = kind == "units"
    checked = as_prior(quantity, prior, high=1 if is_probability else np.inf)
    distribution = resolved(checked, is_probability)
    if isinstance(distribution, float):
        raise InputError(f"The test measures {quantity}, so give it a prior, not a number.")
    dist = hazards.as_hazard_prior(distribution, on_reliability=is_probability)
    if not isinstance(dist, hazards.Conjugate):
        return dist, f"{quantity} ~ {checked}, with median {float(distribution.quantile(0.5)):.8g}"
    mean = dist.b / (dist.a + dist.b) if is_probability else dist.a / dist.b
    if quantity == "the defect rate":
        dist = BetaMixture(dist.weights, dist.b, dist.a)
    return dist, f"{quantity} ~ {checked}, with mean {dist.weights @ mean:.4g}"


def _source(fit: Fit | Result) -> str:
    return f"{fit.data.name or 'the fit'} ({fit.data.describe()})"


def _smooth_step(cells: Array) -> Array:
    """The share of a node that counts when an integral starts this many cells before it.

    It is the integral of the cubic interpolation kernel, which keeps the rule of fourth order.
    """
    d = np.minimum(np.abs(cells), 2)
    near = d - d**2 / 4 - d**3 / 3 + d**4 / 8
    far = 0.5 + (2 - d) ** 2 / 12 - (2 - d) ** 4 / 24
    return 0.5 + np.sign(cells) * np.where(d < 1, near, far)


def _log(x: float) -> float:
    return math.log(max(x, 1e-300))


def _share(part: Array | float, whole: Array | float) -> float:
    """Rounded to the digits that hold, so that a risk exactly on its limit meets it."""
    return float(f"{min(max(float(part / whole), 0), 1):.11g}") if whole > 0 else 0.0
