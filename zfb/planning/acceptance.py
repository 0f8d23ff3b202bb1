"""Plan the test of a finite lot, or its next stage, with the real risk of the whole procedure."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from zfb.core import style
from zfb.core.style import EXACT, MARK, MCMC, OTHER, finish
from zfb.errors import InputError, Notice, warn
from zfb.formats import plural
from zfb.integrate.beta_binomial import allowed_defects, fraction
from zfb.planning import procedure
from zfb.planning.procedure import RULES, TOO_LARGE, Procedure, Rule, as_belief, make_rule
from zfb.planning.risks import PlanPrior
from zfb.tables import Json, Table, frame, from_rows, public_values
from zfb.values import as_choice, as_count, as_probability

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_SIZE = 10**9


@dataclass(frozen=True)
class LotPlan:
    """The next step in the acceptance test of a lot, as returned by `zfb.planning.lot`.

    Attributes
    ----------
    allowed_defects : int
        The most defects that an acceptable lot may hold.
    decision : {"test", "accept", "reject"}
        Whether to test more units, accept the lot or reject it.
    sample_size : int
        The number of further units to test. The lot is accepted if they all pass.
    consumer_risk : float or None
        The chance that the whole procedure, from its start, accepts a lot with one defect
        more than allowed. It is None if the lot is too large for this calculation.
    producer_risk : float or None
        The chance that it rejects a lot with as many defects as allowed.
    working_confidence : float
        The confidence that each stage uses. ``max_risk`` can raise it above ``confidence``.
    warnings : list of Notice
        Reasons why the plan may mislead.
    notes : list of str
        Further remarks on the plan.
    """

    size: int
    reliability: float
    confidence: float
    rule: str
    sampling: str
    prior: str | None
    tested: int
    failed: int
    max_risk: float | None
    allowed_defects: int
    decision: str
    sample_size: int
    consumer_risk: float | None
    producer_risk: float | None
    working_confidence: float
    warnings: list[Notice]
    notes: list[str]
    _procedure: Procedure | None = field(repr=False, compare=False)
    _unguarded: Procedure | None = field(repr=False, compare=False)

    def decision_table(self) -> "pd.DataFrame":
        """Return a table that says when to accept the lot.

        Find the row with the number of ``defects`` so far, in which the position of the latest
        defect is between ``found_from`` and ``found_to``. With lot sampling, that position is the
        last unit of its sample. Accept the lot when ``accept_at`` units have been tested in total
        with no further defect.
        """
        return frame(decisions(self))

    def operating_characteristic(
        self, defects: Iterable[int] | int | None = None
    ) -> "pd.DataFrame":
        """Return the probability of acceptance and the expected number of units tested.

        Parameters
        ----------
        defects : list of int, optional
            The true numbers of defects in the lot, one for each row. By default they run from 0
            to well above the allowed number.
        """
        return frame(characteristic(self, defects))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the operating characteristic, on `ax` or on a new figure."""
        table, ax = characteristic(self), style.axes(ax)
        defects, risk, size = table["defects"], self.consumer_risk or 0.0, self.size
        ax.plot(defects, table["acceptance"], ".-", color=EXACT, label="chance of acceptance")
        too_many = self.allowed_defects + 1
        ax.plot(too_many, risk, "o", color=MARK, label=f"consumer's risk {risk:.3g}")
        ax.axhline(1 - self.confidence, color=OTHER, ls=":", label="1 - confidence")
        share = table["expected_units"] / size
        ax.plot(defects, share, ".--", color=MCMC, label="expected units tested (right)")
        right = ax.secondary_yaxis(
            "right", (lambda y: np.multiply(y, size), lambda n: np.divide(n, size))
        )
        right.set_ylabel("expected units tested")
        title = f"Lot of {size:,}: {self.rule} rule, {self.sampling} sampling"
        finish(ax, title, "defects in the lot", "chance of acceptance", "below")
        return ax

    def to_dict(self) -> Json:
        """Return the plan, without its tables, in plain Python values."""
        return public_values(self)

    def __str__(self) -> str:
        if self.decision == "test":
            more = " more" if self.tested else ""
            return (
                f"Test {plural(self.sample_size, f'{more} unit'.strip())}. Accept the lot if none "
                "fails."
            )
        found = f"{plural(self.failed, 'defect')} in {plural(self.tested, 'unit')}"
        return (
            f"{self.decision.capitalize()} the lot. The test found {found}, and the whole lot may "
            f"contain at most {self.allowed_defects}."
        )


def lot(
    size: int,
    reliability: float,
    confidence: float,
    *,
    rule: str = "beta-binomial",
    sampling: str = "lot",
    tested: int = 0,
    failed: int = 0,
    last_defect: int | None = None,
    prior: PlanPrior | None = None,
    max_risk: float | None = None,
) -> LotPlan:
    """Plan the test of a finite lot, or its next stage (Jeon and Ahn 2018).

    Parameters
    ----------
    size : int
        Units in the lot.
    reliability, confidence : float
        The fraction of the lot that must be good, and the confidence that each stage must give.
    rule : {"beta-binomial", "classical", "uniform"}
        The rule that sets the sample size of each stage. Only "beta-binomial" takes a prior.
    sampling : {"lot", "sequential"}
        With "lot", every unit of a sample is tested. With "sequential", a sample stops at its
        first defect.
    tested, failed : int
        The number of units tested so far, and the number of defects among them.
    last_defect : int, optional
        The position of the latest defect among the units tested. With lot sampling, give the
        last unit of its sample. The default is the latest unit tested, unless the results show
        that a later stage has already been passed.
    prior : Prior, str, Fit or Result, optional
        For the beta-binomial rule: a Beta on the defect rate, or a pooled-binomial fit.
    max_risk : float, optional
        Raise the confidence of each stage until the consumer's risk is at most this.

    Returns
    -------
    LotPlan
    """
    size = as_count("size", size, least=1, most=MAX_SIZE)
    reliability = as_probability("reliability", reliability)
    confidence = as_probability("confidence", confidence)
    as_choice("rule", rule, RULES)
    sequential = as_choice("sampling", sampling, ("lot", "sequential")) == "sequential"
    tested, failed, last_defect = _results(size, tested, failed, last_defect)
    belief = as_belief("Beta(1, 1)" if prior is None else prior)
    is_uniform = list(belief.a) == list(belief.b) == [1]
    if rule != "beta-binomial" and not is_uniform:
        raise InputError(f"The {rule} rule takes no prior; use the beta-binomial rule.")
    allowed = allowed_defects(size, reliability)

    def whole(risk: Fraction) -> Procedure:
        return Procedure(size, allowed, make_rule(rule, size, allowed, risk, belief), sequential)

    risk, warnings, notes = 1 - fraction(confidence), [], []
    actual = whole(risk) if procedure.is_feasible(size, allowed) else None
    unguarded = consumer_risk = producer_risk = None
    if max_risk is not None:
        max_risk = as_probability("max_risk", max_risk)
        if actual is None:
            raise InputError(
                "max_risk needs the risk of the whole procedure, which cannot be calculated "
                f"because {TOO_LARGE}."
            )
        unguarded, risk = actual, guarded_risk(whole, risk, max_risk)
        actual = whole(risk)
        notes.append(cost_of_guarding(unguarded, actual, float(1 - risk)))
    if actual is None:
        notes.append(
            f"The risk of the whole procedure is left out, because {TOO_LARGE}. If you test again "
            "after a defect, this risk can be much higher than 1 - confidence."
        )
    else:
        consumer_risk = actual.acceptance(allowed + 1)
        producer_risk = abs(round(1 - actual.acceptance(allowed), 8))
        if max_risk is None and consumer_risk > 1 - confidence + 1e-12:
            warnings.append(risk_warning(rule, consumer_risk, allowed, confidence))

    further = 0
    if failed <= allowed:
        stage_rule = make_rule(rule, size, allowed, risk, belief)
        further = _further(stage_rule, actual, tested, failed, last_defect)
        if further and failed and last_defect is None and rule != "beta-binomial":
            place = "unit" if sequential else "sample"
            notes.append(
                f"This plan assumes that the latest defect was in the latest {place} tested. If "
                "it came earlier, give last_defect (--last-defect). You may then need fewer units."
            )
    warn(warnings)
    return LotPlan(
        size=size,
        reliability=reliability,
        confidence=confidence,
        rule=rule,
        sampling=sampling,
        prior=belief.text if rule == "beta-binomial" else None,
        tested=tested,
        failed=failed,
        max_risk=max_risk,
        allowed_defects=allowed,
        decision="reject" if failed > allowed else "test" if further else "accept",
        sample_size=further,
        consumer_risk=consumer_risk,
        producer_risk=producer_risk,
        working_confidence=float(1 - risk),
        warnings=warnings,
        notes=notes,
        _procedure=actual,
        _unguarded=unguarded,
    )


def _procedures(plan: LotPlan) -> tuple[Procedure, Procedure | None]:
    """The whole procedure; and what it would be without `max_risk`, if that was given."""
    whole, unguarded = plan._procedure, plan._unguarded  # noqa: SLF001
    if whole is None:
        raise InputError(f"The whole procedure was not calculated, because {TOO_LARGE}.")
    return whole, unguarded


def decisions(plan: LotPlan) -> Table:
    rows: list[tuple[int, ...]] = []
    for failed, (tested, further, _) in enumerate(_procedures(plan)[0].stages):
        total = tested + further
        first = np.flatnonzero(np.diff(total, prepend=-1))
        last = np.r_[first[1:], len(total)][: len(first)] - 1
        rows += zip([failed] * len(first), tested[first], tested[last], total[first], strict=True)
    return from_rows(("defects", "found_from", "found_to", "accept_at"), rows)


def characteristic(plan: LotPlan, defects: Iterable[int] | int | None = None) -> Table:
    whole, unguarded = _procedures(plan)
    if defects is None:
        allowed = plan.allowed_defects
        beyond = allowed + np.geomspace(1, max(allowed, 8), 8).round()
        chosen = np.unique(np.r_[np.linspace(0, allowed, 7).round(), beyond, allowed + 2])
        defects = chosen[chosen <= plan.size]
    listed = defects if isinstance(defects, Iterable) else [defects]
    counts = [as_count("defects", x, most=plan.size) for x in listed]
    table = {
        "defects": np.array(counts),
        "acceptance": np.array([whole.acceptance(x) for x in counts]),
        "expected_units": np.array([whole.expected_units(x) for x in counts]),
    }
    if unguarded:
        units = [unguarded.expected_units(x) for x in counts]
        table["extra_units"] = table["expected_units"] - units
    return table


def _results(
    size: int, tested: int, failed: int, last_defect: int | None
) -> tuple[int, int, int | None]:
    tested, failed = as_count("tested", tested), as_count("failed", failed)
    if tested > size:
        raise InputError(f"tested ({tested}) is more than the lot holds ({size}).")
    if failed > tested:
        raise InputError(f"failed ({failed}) is more than tested ({tested}).")
    if last_defect is not None:
        if not failed:
            raise InputError("last_defect was given, but no unit has failed.")
        last_defect = as_count("last_defect", last_defect, least=failed, most=tested)
    return tested, failed, last_defect


def _further(
    rule: Rule, whole: Procedure | None, tested: int, failed: int, last: int | None
) -> int:
    def total_from(start: int, defects: int) -> int:
        return start + int(rule(np.array([start]), defects)[0])

    if last is None and failed:
        # The plan may have reached these results only by passing a stage.
        if whole is not None and not whole.sequential:
            starts, further, _ = whole.stages[failed]
            if tested in starts + further and tested not in starts:
                return 0
        latest = 0
        for defects in range(min(failed, procedure.MAX_ALLOWED) + 1):
            latest = total_from(latest, defects)
        if failed <= procedure.MAX_ALLOWED and tested >= latest:
            return 0
        last = tested
    return max(total_from(last or 0, failed) - tested, 0)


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
        f"Each stage uses {100 * confidence:.10g}% confidence, which changes the consumer's risk "
        f"from {before.acceptance(allowed + 1):.4g} to {after.acceptance(allowed + 1):.4g}. The "
        f"expected number of units tested goes from {before.expected_units(0):.1f} to "
        f"{after.expected_units(0):.1f} for a perfect lot, and from "
        f"{before.expected_units(allowed):.1f} to {after.expected_units(allowed):.1f} for one "
        f"with {plural(allowed, 'defect')}."
    )


def risk_warning(rule: str, risk: float, allowed: int, confidence: float) -> Notice:
    reason = "Each retest after a defect gives a bad lot another chance to pass"
    if rule != "classical":
        reason = (
            "A Bayesian rule controls the posterior probability that the lot is good, and does "
            "not control this risk"
        )
    return Notice(
        "risk-too-high",
        f"The whole procedure accepts a lot with {plural(allowed + 1, 'defect')} with probability "
        f"{risk:.4g}, which is above 1 - confidence = {1 - confidence:.4g}. {reason}. To limit "
        "the risk, give max_risk (--max-risk).",
    )
