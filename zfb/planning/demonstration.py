"""Binomial, Weibull and exponential demonstration tests, solved for whatever is left out."""

import math

from zfb.core.fit import Fit
from zfb.core.result import Result
from zfb.errors import InputError, warn
from zfb.planning.assurance import Request, Values, make_plan
from zfb.planning.plan import Plan
from zfb.planning.risks import PlanPrior, Trial, hazard_risks, life_risks
from zfb.values import as_number, as_probability


def binomial(
    *,
    reliability: float | None = None,
    confidence: float | None = None,
    units: int | None = None,
    failures: int | None = None,
    prior: PlanPrior | None = None,
    true_reliability: float | None = None,
    consumer_risk: float | None = None,
    producer_risk: float | None = None,
    acceptable: float | None = None,
) -> Plan:
    """Plan a pass-or-fail test.

    Leave out one of ``reliability``, ``confidence``, ``units`` and ``failures``. The plan
    calculates it.

    Parameters
    ----------
    reliability : float, optional
        The reliability that the test must demonstrate.
    confidence : float, optional
        The confidence that a test with exactly the allowed number of failures must give.
    units : int, optional
        The number of units to test.
    failures : int, optional
        The largest number of failures with which the test is passed. If you leave out another
        quantity too, it is 0, or as many as ``producer_risk`` needs.
    prior : prior, Fit or Result, optional
        A prior on reliability, or a pooled-binomial fit. Without one the plan is classical.
    true_reliability : float, optional
        Also calculate the probability of passing for a product with this reliability.
    consumer_risk : float, optional
        The largest consumer's risk that you accept, as defined in `Plan`. Give it in place of
        ``confidence``. It counts every result that passes the test.
    producer_risk : float, optional
        The largest producer's risk that you accept, as defined in `Plan`.
    acceptable : float, optional
        The reliability of a good product, which should pass the test. With a prior, the default
        is the required reliability.

    Returns
    -------
    Plan
    """
    risks = hazard_risks(prior, "reliability", "units")

    def trial_of(values: Values) -> Trial:
        return Trial(int(values["failures"]), int(values["units"]))

    given = {"reliability": reliability, "confidence": confidence, "units": units}
    limits = consumer_risk, producer_risk, _hazard("acceptable", acceptable)
    truth = _hazard("true_reliability", true_reliability)
    plan = make_plan(Request("binomial", given, failures, *limits, truth, trial_of), risks)
    warn(plan.warnings)
    return plan


def weibull(
    *,
    shape: float | None = None,
    time: float,
    reliability: float | None = None,
    confidence: float | None = None,
    units: int | None = None,
    test_time: float | None = None,
    failures: int | None = None,
    prior: PlanPrior | None = None,
    true_reliability: float | None = None,
    consumer_risk: float | None = None,
    producer_risk: float | None = None,
    acceptable: float | None = None,
) -> Plan:
    """Plan a test of a Weibull life, in which a longer test needs fewer units.

    Leave out one of ``reliability``, ``confidence``, ``units``, ``test_time`` and ``failures``.
    The plan calculates it.

    Parameters
    ----------
    shape : float, optional
        The known Weibull shape. Leave it out if the prior is a lifetime fit.
    time : float
        The time at which `reliability` is required.
    reliability, confidence, units, failures, true_reliability
        As for `binomial`.
    consumer_risk, producer_risk, acceptable
        As for `binomial`.
    test_time : float, optional
        How long each unit is tested.
    prior : prior, Fit or Result, optional
        A prior on -log(reliability at `time`), or a lifetime fit in the same unit of time.

    Returns
    -------
    Plan
    """
    time = as_number("time", time, above=0)
    if isinstance(prior, Fit | Result):
        risks = life_risks(prior)
        if shape is not None or true_reliability is not None:
            raise InputError(
                "The prior is a lifetime fit, which already gives the shape. Leave out shape and "
                "true_reliability."
            )
    elif shape is None:
        raise InputError("Give the shape, or a lifetime fit as the prior.")
    else:
        shape = as_number("shape", shape, above=0)
        risks = hazard_risks(prior, "-log(reliability)")

    def trial_of(values: Values) -> Trial:
        counts = int(values["failures"]), int(values["units"])
        return Trial(*counts, values["test_time"], time, shape or 1.0)

    def completed(values: Values) -> Values:
        if shape:
            hazard = max(-math.log(values["reliability"]), 1e-300)
            values |= {
                "shape": shape,
                "scale": time * math.exp(min(-math.log(hazard) / shape, 400)),
            }
        return values | {"time": time}

    given = {"reliability": reliability, "confidence": confidence, "units": units}
    given["test_time"] = test_time
    limits = consumer_risk, producer_risk, _hazard("acceptable", acceptable)
    truth = _hazard("true_reliability", true_reliability)
    request = Request("weibull", given, failures, *limits, truth, trial_of, completed)
    plan = make_plan(request, risks, has_classical=shape is not None)
    warn(plan.warnings)
    return plan


def exponential(
    *,
    mtbf: float | None = None,
    reliability: float | None = None,
    time: float | None = None,
    confidence: float | None = None,
    total_time: float | None = None,
    failures: int | None = None,
    prior: PlanPrior | None = None,
    true_reliability: float | None = None,
    true_mtbf: float | None = None,
    consumer_risk: float | None = None,
    producer_risk: float | None = None,
    acceptable: float | None = None,
) -> Plan:
    """Plan the total test time for a constant failure rate.

    Leave out one of ``mtbf``, ``confidence``, ``total_time`` and ``failures``. The plan
    calculates it.

    Parameters
    ----------
    mtbf : float, optional
        The required mean time between failures.
    reliability, time : float, optional
        The required reliability and the time at which it is required, in place of ``mtbf``.
    confidence, failures, consumer_risk, producer_risk
        As for `binomial`.
    total_time : float, optional
        Time on test, summed over the units; a failed unit is repaired or replaced.
    prior : prior, Fit or Result, optional
        A prior on the failure rate, or a pooled-rate fit in the same unit of time.
    true_reliability, true_mtbf : float, optional
        Give one of them to get the probability of passing for such a product.
    acceptable : float, optional
        The MTBF of a good product, which should pass the test. If the requirement is a
        reliability, give a reliability here too.

    Returns
    -------
    Plan
    """
    risks = hazard_risks(prior, "the failure rate", "exposure")
    time = None if time is None else as_number("time", time, above=0)
    given = {"mtbf": _mtbf("", mtbf, reliability, time), "confidence": confidence}
    given["total_time"] = total_time
    true_mtbf = _mtbf("true_", true_mtbf, true_reliability, time)
    truth, good = None if true_mtbf is None else 1 / true_mtbf, None
    if acceptable is not None and reliability is None:
        good = 1 / as_number("acceptable", acceptable, above=0)
    elif acceptable is not None and time:
        good = -math.log(as_probability("acceptable", acceptable)) / time

    def trial_of(values: Values) -> Trial:
        return Trial(int(values["failures"]), time=values["total_time"])

    def completed(values: Values) -> Values:
        if time:
            values |= {"time": time, "reliability": math.exp(-time / values["mtbf"])}
        if reliability is not None:
            values["reliability"] = as_probability("reliability", reliability)
        return values

    limits = consumer_risk, producer_risk, good
    request = Request("exponential", given, failures, *limits, truth, trial_of, completed)
    plan = make_plan(request, risks)
    warn(plan.warnings)
    return plan


def _mtbf(
    prefix: str, mtbf: float | None, reliability: float | None, time: float | None
) -> float | None:
    if reliability is None:
        return None if mtbf is None else as_number(f"{prefix}mtbf", mtbf, above=0)
    if mtbf is not None or time is None:
        raise InputError(f"Give either {prefix}mtbf, or {prefix}reliability and its time.")
    return -time / math.log(as_probability(f"{prefix}reliability", reliability))


def _hazard(name: str, reliability: float | None) -> float | None:
    return None if reliability is None else -math.log(as_probability(name, reliability))
