"""Binomial, Weibull and exponential demonstration tests, solved for whatever is left out."""

import math
from dataclasses import dataclass
from typing import Any

from scipy.special import betainc, gammainc, gammaincc

from zfb.errors import InputError
from zfb.formats import plural
from zfb.planning.beliefs import Belief, as_belief
from zfb.planning.solver import Values, solve
from zfb.values import as_number, as_probability

# The classical limits are the Bayesian ones under these improper priors.
_CLASSICAL = Belief.single(1, 0)


@dataclass(frozen=True)
class Plan:
    """A demonstration test. Made by `binomial`, `weibull` and `exponential`.

    A quantity that is no part of the plan is None.

    Attributes
    ----------
    solved_for : str
        The quantity that was left out.
    achieved_confidence : float
        What the plan gives, once units and failures are whole numbers.
    pass_probability : float or None
        The chance of passing at the stated true reliability.
    """

    plan: str
    solved_for: str
    reliability: float | None
    confidence: float
    failures: int
    achieved_confidence: float
    prior: str | None
    pass_probability: float | None
    units: int | None = None
    time: float | None = None
    shape: float | None = None
    test_time: float | None = None
    scale: float | None = None
    total_time: float | None = None
    mtbf: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the plan in plain Python values."""
        return dict(vars(self))

    def __str__(self) -> str:
        if self.prior and 0 in (self.units, self.test_time, self.total_time):
            return "No test is needed: the prior alone meets the requirement. Be sure of the prior."
        effort = f"Test {plural(self.units or 0, 'unit')}"
        if self.test_time is not None:
            effort += f" for a time of {self.test_time:.6g} each"
        elif self.total_time is not None:
            effort = f"Test for a total time of {self.total_time:.6g}"
        claims = [f"an MTBF of {self.mtbf:.6g}"] if self.mtbf else []
        if self.reliability is not None:
            when = f" at time {self.time:g}" if self.time else ""
            claims.insert(0, f"a reliability of {self.reliability:.10g}{when}")
        return (
            f"{effort}, and pass with at most {plural(self.failures, 'failure')}. That shows "
            f"{' and '.join(claims)} with {100 * self.achieved_confidence:.6g}% "
            f"{'probability' if self.prior else 'confidence'}."
        )


def binomial(
    *,
    reliability: float | None = None,
    confidence: float | None = None,
    units: int | None = None,
    failures: int | None = None,
    prior: Any = None,
    true_reliability: float | None = None,
) -> Plan:
    """Plan a pass-or-fail test. Leave out the one quantity that you want.

    Parameters
    ----------
    reliability, confidence : float, optional
    units : int, optional
    failures : int, optional
        The most that a passing test may have. It is 0 unless all the others are given.
    prior : Prior, str, Fit or Result, optional
        A Beta on reliability, or a pooled-binomial fit. Without one the plan is classical.
    true_reliability : float, optional
        Asks for the chance of passing if this is the truth.

    Returns
    -------
    Plan
    """
    belief = _CLASSICAL if prior is None else as_belief(prior, "Beta", "reliability")
    given = {"reliability": reliability, "confidence": confidence, "units": units}
    values = solve(given, failures, lambda v: _after_units(belief, v, v["hazard"]))
    passing = _passing_units(values, true_reliability, 1)
    return Plan("binomial", prior=belief.text or None, pass_probability=passing, **values)


def weibull(
    *,
    shape: float,
    time: float,
    reliability: float | None = None,
    confidence: float | None = None,
    units: int | None = None,
    test_time: float | None = None,
    failures: int | None = None,
    prior: Any = None,
    true_reliability: float | None = None,
) -> Plan:
    """Trade units against test time, for a known Weibull shape. Leave out what you want.

    Parameters
    ----------
    shape : float
    time : float
        The time at which `reliability` is required.
    reliability, confidence, units, failures, true_reliability
        As for `binomial`.
    test_time : float, optional
        How long each unit is tested.
    prior : Prior or str, optional
        A Gamma on -log(reliability at `time`). It is conjugate only if no failure is allowed.

    Returns
    -------
    Plan
    """
    shape, time = as_number("shape", shape, above=0), as_number("time", time, above=0)
    given = {"reliability": reliability, "confidence": confidence, "units": units}
    given["test_time"] = test_time

    def stretch(values: Values) -> float:
        log_ratio = math.log(max(values["test_time"] / time, 1e-300))
        return math.exp(max(min(shape * log_ratio, 400), -400))

    def achieved(values: Values) -> float:
        if prior is None:
            return _after_units(_CLASSICAL, values, values["hazard"] * stretch(values))
        return _after_exposure(belief, 0, values["units"] * stretch(values), values["hazard"])

    belief = _CLASSICAL
    if prior is not None:
        if hasattr(prior, "model"):
            raise InputError("A pooled fit is no prior for a Weibull plan; give a Gamma.")
        belief = as_belief(prior, "Gamma", "-log(reliability)")
        if failures or (failures is None and None not in given.values()):
            raise InputError(
                "With failures, a Gamma prior is conjugate only if their times are known. Allow "
                "none and leave out one other quantity, or leave out the prior."
            )
    values = solve(given, failures, achieved)
    passing = _passing_units(values, true_reliability, stretch(values))
    hazard = max(-math.log(values["reliability"]), 1e-300)
    values |= {"time": time, "shape": shape}
    values["scale"] = time * math.exp(min(-math.log(hazard) / shape, 400))
    return Plan("weibull", prior=belief.text or None, pass_probability=passing, **values)


def exponential(
    *,
    mtbf: float | None = None,
    reliability: float | None = None,
    time: float | None = None,
    confidence: float | None = None,
    total_time: float | None = None,
    failures: int | None = None,
    prior: Any = None,
    true_reliability: float | None = None,
    true_mtbf: float | None = None,
) -> Plan:
    """Plan the total test time for a constant failure rate. Leave out what you want.

    Parameters
    ----------
    mtbf : float, optional
        The required mean time between failures.
    reliability, time : float, optional
        The requirement in its other form.
    confidence, failures
        As for `binomial`.
    total_time : float, optional
        Time on test, summed over the units; a failed unit is repaired or replaced.
    prior : Prior, str, Fit or Result, optional
        A Gamma on the failure rate, or a pooled-rate fit in the same unit of time.
    true_reliability, true_mtbf : float, optional
        Either asks for the chance of passing if it is the truth.

    Returns
    -------
    Plan
    """
    belief = _CLASSICAL if prior is None else as_belief(prior, "Gamma", "the failure rate")
    time = None if time is None else as_number("time", time, above=0)
    given = {"mtbf": _mtbf("", mtbf, reliability, time), "confidence": confidence}
    given["total_time"] = total_time
    values = solve(
        given,
        failures,
        lambda v: _after_exposure(belief, v["failures"], v["total_time"], 1 / v["mtbf"]),
    )
    if reliability is not None:
        values["reliability"] = as_probability("reliability", reliability)
    else:
        values["reliability"] = time and math.exp(-time / values["mtbf"])
    passing = None
    if truth := _mtbf("true_", true_mtbf, true_reliability, time):
        passing = float(gammaincc(values["failures"] + 1, values["total_time"] / truth))
    values["time"] = time
    return Plan("exponential", prior=belief.text or None, pass_probability=passing, **values)


def _mtbf(prefix: str, mtbf: Any, reliability: Any, time: float | None) -> float | None:
    if reliability is None:
        return None if mtbf is None else as_number(f"{prefix}mtbf", mtbf, above=0)
    if mtbf is not None or time is None:
        raise InputError(f"Give either {prefix}mtbf, or {prefix}reliability and its time.")
    return -time / math.log(as_probability(f"{prefix}reliability", reliability))


def _after_units(belief: Belief, values: Values, hazard: float) -> float:
    if values["failures"] >= values["units"] and belief is _CLASSICAL:
        return 0.0
    after = belief.after_units(values["failures"], values["units"] - values["failures"])
    return float(after.weights @ betainc(after.a, after.b, -math.expm1(-hazard)))


def _after_exposure(belief: Belief, failures: int, exposure: float, rate: float) -> float:
    after = belief.after_exposure(failures, exposure)
    return float(after.weights @ gammainc(after.a, after.b * rate))


def _passing_units(values: Values, true_reliability: Any, stretch: float) -> float | None:
    if true_reliability is None:
        return None
    survival = as_probability("true_reliability", true_reliability) ** stretch
    survivors = values["units"] - values["failures"]
    return float(betainc(survivors, values["failures"] + 1, survival)) if survivors else 1.0
