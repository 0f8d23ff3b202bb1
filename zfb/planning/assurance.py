"""Solve a test for the quantity that was left out, and work out its risks."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from zfb.errors import InputError, Notice
from zfb.formats import plural
from zfb.integrate.quadrature import LOG_RANGE, smallest_count, smallest_positive
from zfb.planning.plan import Plan, RiskCurve
from zfb.planning.risks import MAX_FAILURES, Risks, Trial
from zfb.values import MAX_COUNT, as_count, as_number, as_probability

SIZES = ("units", "test_time", "total_time")
_TIE = 1e-13  # a confidence this near the level is on it, and passes
Given = dict[str, float | None]
Values = dict[str, float]


@dataclass(frozen=True)
class Request:
    """`given` holds the quantities of which one is left out."""

    name: str
    given: Given
    failures: int | None
    consumer_risk: float | None
    producer_risk: float | None
    acceptable: float | None  # as a hazard
    truth: float | None  # the hazard at which to give the chance of passing
    trial_of: Callable[[Values], Trial]
    completed: Callable[[Values], Values] = dict  # adds the quantities that only this kind has


def make_plan(request: Request, risks: Risks, has_classical: bool = True) -> Plan:
    request = _checked(request)
    plan = _plan(request, risks)
    if risks.text is None or not has_classical:
        return plan
    # Classical risks are taken at two points, so with one point only the consumer's can be held.
    one_risk = replace(request, producer_risk=None)
    if request.producer_risk and plan.solved_for in SIZES:
        one_risk = replace(one_risk, failures=plan.failures)
    for classical in [request] * bool(request.producer_risk and request.acceptable) + [one_risk]:
        with suppress(InputError):
            return replace(plan, classical=_plan(classical, Risks()))
    return plan


def solve(
    given: Given,
    failures: int | None,
    achieved: Callable[[Values], float],
    risk: float | None = None,
) -> tuple[str, Values]:
    """Name and fill in the missing quantity, given the confidence that any full set achieves.

    `risk` is the consumer's, where that was asked for in place of the confidence.
    """
    missing = [name for name, value in given.items() if value is None]
    if len(missing) > 1 or (not missing and failures is not None):
        count = f"{' and '.join(missing)} are" if missing else "nothing is"
        names = [name for name in given if not (risk and name == "confidence")]
        raise InputError(
            f"Leave out exactly one of {', '.join(names)} or failures; {count} left out."
        )
    wanted = missing[0] if missing else "failures"
    values: Values = {k: _checked_size(k, value) for k, value in given.items() if value is not None}
    values["failures"] = as_count("failures", failures or 0)
    if values["failures"] >= values.get("units", math.inf):
        raise InputError(f"failures ({values['failures']}) must be fewer than units.")
    if "reliability" in values:
        values["hazard"] = -math.log(values["reliability"])

    def passes(name: str, value: float) -> bool:
        return achieved(values | {name: value}) >= values["confidence"] - _TIE

    if wanted == "confidence":
        values[wanted] = achieved(values)
    elif wanted == "units":
        fewest = int(values["failures"])
        values[wanted] = smallest_count(lambda n: passes(wanted, n), fewest, MAX_COUNT)
    elif wanted == "failures":
        most = int(values.get("units", MAX_COUNT))
        values[wanted] = max(smallest_count(lambda k: not passes(wanted, k), 0, most) - 1, 0)
    elif wanted == "reliability":
        values["hazard"] = smallest_positive(lambda hazard: passes("hazard", hazard))
        values[wanted] = max(math.exp(-values["hazard"]), 1e-300)
    elif wanted == "mtbf":
        values[wanted] = 1 / smallest_positive(lambda rate: passes(wanted, 1 / rate))
    else:
        values[wanted] = smallest_positive(lambda time: passes(wanted, time))
    reached = achieved(values)
    if not reached >= values["confidence"] - 10 * _TIE:
        goal = f"{100 * values['confidence']:g}% confidence"
        best = f"the most is {100 * reached:.4g}%"
        if risk:
            goal, best = f"a consumer's risk of {risk:g}", f"the least is {1 - reached:.4g}"
        if wanted in SIZES:
            raise InputError(
                f"No test can show this requirement: no value of {wanted} gives {goal}. Lower the "
                "requirement, or check the prior and the other quantities."
            )
        raise InputError(
            f"No value of {wanted} gives {goal}; {best}. Plan a larger test, or lower the "
            "requirement."
        )
    if wanted.endswith("_time") and math.log(values[wanted]) < 1 - LOG_RANGE:
        values[wanted] = 0.0  # the prior alone is enough
    return wanted, values | {"achieved_confidence": reached}


def _checked_size(name: str, value: float) -> float:
    if name in ("reliability", "confidence"):
        return as_probability(name, value)
    return as_count(name, value, least=1) if name == "units" else as_number(name, value, above=0)


def _checked(request: Request) -> Request:
    if request.consumer_risk is None:
        if request.producer_risk is not None:
            raise InputError(
                "producer_risk needs consumer_risk. Give consumer_risk in place of confidence."
            )
        return request
    if request.given["confidence"] is not None:
        raise InputError(
            "Give either confidence or consumer_risk, not both. The confidence is for a test with "
            "exactly the allowed number of failures. The consumer's risk is for any test that is "
            "passed."
        )
    consumer, producer = as_probability("consumer_risk", request.consumer_risk), None
    if request.producer_risk is not None:
        producer = as_probability("producer_risk", request.producer_risk)
    return replace(request, consumer_risk=consumer, producer_risk=producer)


def _plan(request: Request, risks: Risks) -> Plan:
    on_passing = request.consumer_risk is not None
    if on_passing:
        wanted, values = _on_passing(request, risks)
    else:
        wanted, values = solve(
            request.given,
            request.failures,
            lambda v: risks.confidence(request.trial_of(v), _hazard(v)),
        )
    trial, hazard = request.trial_of(values), _hazard(values)
    risks.validate(trial, hazard, on_passing)
    acceptable = _acceptable(request, risks, values)
    consumer = producer = assurance = curve = None
    with suppress(InputError):  # a closed form reaches further than the quadrature of the risks
        risks.validate(trial, hazard, on_passing=True)
        consumer, assurance = risks.consumer(trial, hazard), risks.assurance(trial, hazard)
        producer = None if acceptable is None else risks.producer(trial, acceptable)
        along = "time" if wanted == "test_time" or trial.units is None else "units"
        limits = request.consumer_risk, request.producer_risk
        curve = RiskCurve(risks, trial, along, hazard, acceptable, limits)

    warnings, notes = risks.warnings(trial, hazard), []
    for name, risk, most, remedy in [
        ("consumer", consumer, request.consumer_risk, "Plan a larger test."),
        ("producer", producer, request.producer_risk, "Allow more failures in a larger test."),
    ]:
        if risk and most and risk > most + 1e-12:
            warnings.append(
                Notice(
                    "risk-too-high",
                    f"The {name}'s risk is {risk:.4g}, above the {most:g} that you asked for. "
                    f"{remedy}",
                    name,
                )
            )
    if risks.text and wanted not in ("confidence", "consumer_risk", "reliability", "mtbf"):
        notes += _prior_alone(risks, trial, hazard, 1 - values["confidence"])
    if risks.text and on_passing and trial.failures:
        notes.append(
            "The consumer's risk is an average over all the results that pass the test. After "
            f"exactly {plural(trial.failures, 'failure')} it is "
            f"{1 - risks.confidence(trial, hazard):.4g}."
        )
    values.pop("hazard", None)
    return Plan(
        request.name,
        wanted,
        prior=risks.text,
        pass_probability=None if request.truth is None else Risks().consumer(trial, request.truth),
        criterion="passing" if on_passing else "failures",
        consumer_risk=consumer,
        producer_risk=producer,
        assurance=assurance,
        warnings=warnings,
        notes=notes,
        _curve=curve,
        **{"reliability": None} | request.completed(values),  # type: ignore[arg-type]
    )


def _on_passing(request: Request, risks: Risks) -> tuple[str, Values]:
    most = request.consumer_risk or 0.0
    given = request.given | {"confidence": 1 - most}
    missing = [name for name, value in given.items() if value is None]

    def solved(failures: int | None, given: Given = given) -> tuple[str, Values]:
        return solve(
            given, failures, lambda v: 1 - risks.consumer(request.trial_of(v), _hazard(v)), most
        )

    if not missing and request.failures is not None:  # a whole test, to be judged
        values = solved(request.failures, request.given)[1]
        return "consumer_risk", values | {"confidence": 1 - most}
    if len(missing) != 1 or missing[0] not in SIZES:
        return solved(request.failures)
    size, values = solved(0)
    if values[size] == 0:
        as_count("failures", request.failures or 0)
        return size, values
    if request.failures is not None:
        size, values = solved(request.failures)
    if request.producer_risk is None:
        return size, values

    # A larger test raises the producer's risk and more failures lower it; the consumer's goes the
    # other way. So neither of these two steps can pass over a test that holds both.
    acceptable = _acceptable(request, risks, values) or 0.0
    most_failures = MAX_FAILURES if size == "units" else values.get("units", math.inf) - 1
    most_failures = int(min(most_failures, MAX_FAILURES))
    while True:
        trial = request.trial_of(values)
        risks.validate(trial, _hazard(values), on_passing=True)
        failures = _fewest_failures(risks, trial, acceptable, request.producer_risk)
        if failures == trial.failures:
            return size, values
        if request.failures is not None:
            raise InputError(
                f"No test that allows {plural(trial.failures, 'failure')} keeps both risks within "
                "their limits: the producer's risk is at least "
                f"{risks.producer(trial, acceptable):.4g}. Leave out failures, so that the plan "
                "can choose their number."
            )
        if failures > most_failures:
            raise InputError(
                f"No test that allows up to {plural(most_failures, 'failure')} keeps both risks "
                "within their limits. Set acceptable further above the requirement, or allow a "
                "higher risk."
            )
        size, values = solved(failures)


def _fewest_failures(risks: Risks, trial: Trial, acceptable: float, most: float) -> int:
    def holds(failures: int) -> bool:
        return risks.producer(replace(trial, failures=failures), acceptable) <= most + 1e-13

    return smallest_count(holds, trial.failures, MAX_FAILURES + 1)


def _hazard(values: Values) -> float:
    return 1 / values["mtbf"] if "mtbf" in values else values["hazard"]


def _acceptable(request: Request, risks: Risks, values: Values) -> float | None:
    """The hazard at which a product deserves to pass. With a prior, the requirement will do."""
    if request.acceptable is None:
        if request.producer_risk and risks.text is None:
            raise InputError(
                "With no prior, producer_risk needs acceptable, which is the reliability or MTBF "
                "of a good product that should pass."
            )
        return _hazard(values) if risks.text else None
    hazard = request.acceptable
    if hazard > _hazard(values) * (1 + 1e-12):
        raise InputError(
            "acceptable describes a good product that should pass, so it cannot be below the "
            "requirement."
        )
    return hazard


def _prior_alone(risks: Risks, trial: Trial, hazard: float, most: float) -> list[str]:
    risk = risks.consumer(replace(trial, failures=0, units=0), hazard)
    if risk > most + 1e-13:
        return []
    return [
        f"With no test at all, the prior gives a probability of {risk:.4g} that the product does "
        "not meet the requirement."
    ]
