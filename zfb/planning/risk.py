"""Hold the consumer's risk of a lot's whole procedure to a limit, or warn that it is not held."""

import math
from collections.abc import Callable
from fractions import Fraction

from zfb.errors import InputError
from zfb.formats import plural
from zfb.planning.procedure import Procedure


def guarded_risk(whole: Callable[[Fraction], Procedure], risk: Fraction, most: float) -> Fraction:
    """The largest risk per stage, to three digits, that keeps the whole risk within `most`."""

    def is_safe(stage_risk: Fraction) -> bool:
        candidate = whole(stage_risk)
        return candidate.acceptance(candidate.allowed + 1) <= most

    unsafe = safe = risk
    while not is_safe(safe):
        unsafe, safe = safe, safe / 10
        if safe < 1e-12:
            raise InputError(
                f"No plan under this rule and prior has a risk of at most {most:g}. "
                "Use the classical rule, or a weaker prior."
            )
    while (middle := Fraction(f"{math.sqrt(safe * unsafe):.3g}")) > safe and middle < unsafe:
        safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
    return safe


def cost_of_guarding(before: Procedure, after: Procedure, confidence: float) -> str:
    allowed = before.allowed
    return (
        f"Each stage works at {100 * confidence:.10g}% confidence, which takes the consumer's risk "
        f"from {before.acceptance(allowed + 1):.4g} to {after.acceptance(allowed + 1):.4g}. The "
        f"expected units go from {before.expected_units(0):.1f} to {after.expected_units(0):.1f} "
        f"for a perfect lot, and from {before.expected_units(allowed):.1f} to "
        f"{after.expected_units(allowed):.1f} for one with {plural(allowed, 'defect')}."
    )


def risk_warning(rule: str, risk: float, allowed: int, confidence: float) -> str:
    reason = "each retest after a defect spends the risk again"
    if rule != "classical":
        reason = "a Bayesian rule promises a posterior probability, not this risk"
    return (
        f"The whole procedure accepts a lot with {plural(allowed + 1, 'defect')} with chance "
        f"{risk:.4g}, which is above 1 - confidence = {1 - confidence:.4g}: {reason}. "
        "Give max_risk (--max-risk) for a plan that holds it."
    )
