"""A demonstration test, with its risks."""

from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import TYPE_CHECKING

import numpy as np

from zfb.core import style
from zfb.core.style import EXACT, MARK, MCMC, OTHER, finish
from zfb.errors import InputError, Notice
from zfb.formats import cell, plural
from zfb.planning.risks import MAX_FAILURES, Risks, Trial
from zfb.tables import Json, Table, public_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class RiskCurve:
    """The risks of tests like `trial`, but with other `units` or another `time`."""

    risks: Risks
    trial: Trial
    along: str
    hazard: float
    acceptable: float | None
    limits: tuple[float | None, float | None]  # asked for: the consumer's, the producer's

    def table(self, largest: float) -> Table:
        if self.along == "units":
            first = self.trial.failures + 1
            sizes = np.unique(np.linspace(first, max(largest, first + 9), 80).astype(int))
        else:
            sizes = np.linspace(0, largest, 81)[1:]
        trials = [replace(self.trial, **{self.along: size}) for size in sizes.tolist()]
        chances = np.array([self.risks.assurance(t, self.hazard) for t in trials], dtype=float)
        table = {"size": sizes}
        table["consumer_risk"] = np.array([self.risks.consumer(t, self.hazard) for t in trials])
        if good := self.acceptable:
            table["producer_risk"] = np.array([self.risks.producer(t, good) for t in trials])
        if self.risks.text:
            table["assurance"] = chances
        return {name: values[~(chances < 1e-6)] for name, values in table.items()}

    def draw(self, ax: "Axes", marks: dict[str, float]) -> None:
        """`marks` are the sizes to point out: that of "this plan", and perhaps another."""
        largest = 1.3 * min(max(marks.values()), 3 * marks["this plan"] or np.inf)
        table = self.table(largest or self.trial.reference)
        sides = zip(("consumer", "producer"), (EXACT, MCMC), self.limits, strict=True)
        for who, color, limit in sides:
            if f"{who}_risk" in table:
                ax.plot(table["size"], table[f"{who}_risk"], color=color, label=f"{who}'s risk")
            if limit:
                ax.axhline(limit, color=color, ls=":", label=f"limit on that risk: {limit:g}")
        if "assurance" in table:
            ax.plot(table["size"], table["assurance"], color=OTHER, lw=1, label="chance of passing")
        ax.set_xlim(ax.get_xlim())  # a mark far to the right is left to the legend
        styles = (MARK, "-"), (OTHER, "--")
        for (label, at), (color, line) in zip(marks.items(), styles, strict=False):
            ax.axvline(at, color=color, ls=line, lw=1, label=f"{label}: {_up(at)}")
        ax.set_yscale("log")
        lowest = min([*table["consumer_risk"][:1], *filter(None, self.limits)], default=1)
        ax.set_ylim(max(ax.get_ylim()[0], lowest / 300, 1e-12), 1.1)
        ax.yaxis.set_major_formatter("{x:g}")


@dataclass(frozen=True)
class Plan:
    """A demonstration test plan, as returned by `binomial`, `weibull` and `exponential`.

    A quantity that does not apply to this kind of plan is None.

    Attributes
    ----------
    solved_for : str
        The quantity that you left out, and that the plan calculated.
    criterion : {"failures", "passing"}
        With "failures", the confidence is for a test that ends with exactly the allowed number
        of failures. With "passing", it is for a test that is passed with any allowed number.
    achieved_confidence : float
        The confidence that the plan gives. It can be higher than the one you asked for, because
        units and failures are whole numbers.
    pass_probability : float or None
        The chance of passing at the stated true reliability.
    consumer_risk, producer_risk : float or None
        With a prior, the consumer's risk is the probability that a product that passed does not
        meet the requirement. The producer's risk is the probability that a product that failed
        is acceptable. Without a prior, they are the probability of passing when the reliability
        equals the requirement, and the probability of failing when it equals ``acceptable``.
    assurance : float or None
        The probability of passing the test, according to the prior.
    classical : Plan or None
        The answer to the same question with no prior.
    warnings : list of Notice
        Reasons why the plan may mislead.
    notes : list of str
        Further remarks on the plan.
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
    criterion: str = "failures"
    consumer_risk: float | None = None
    producer_risk: float | None = None
    assurance: float | None = None
    classical: "Plan | None" = None
    warnings: list[Notice] = field(default_factory=list, hash=False)
    notes: list[str] = field(default_factory=list, hash=False)
    _curve: RiskCurve | None = field(default=None, repr=False, compare=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot both risks against the size of the test, on `ax` or on a new figure."""
        if (curve := self._curve) is None:
            raise InputError(
                "The risks of this test cannot be plotted. Either it allows more than "
                f"{MAX_FAILURES:,} failures, or the prior gives it almost no chance of passing."
            )
        timed = "test_time" if self.total_time is None else "total_time"
        name = "units" if curve.along == "units" else timed
        marks = {"this plan": getattr(self, name)}
        if self.classical and self.solved_for == name:
            label = f"classical plan, {plural(self.classical.failures, 'failure')}"
            marks[label] = getattr(self.classical, name)
        ax = style.axes(ax)
        curve.draw(ax, marks)
        kind = "Posterior" if self.prior else "Classical"
        title = f"{kind} risks of tests that allow {plural(self.failures, 'failure')}"
        finish(ax, title, name.replace("_", " "), "probability", "beside")
        return ax

    def to_dict(self) -> Json:
        """Return the plan in plain Python values."""
        return public_values(self) | {"classical": self.classical and self.classical.to_dict()}

    def __str__(self) -> str:
        if self.prior and 0 in (self.units, self.test_time, self.total_time):
            return (
                "No test is needed: the prior alone meets the requirement. Check that you have "
                "evidence for this prior."
            )
        effort = f"Test {plural(self.units or 0, 'unit')}"
        if self.test_time is not None:
            effort += f" for a time of {_up(self.test_time)} each"
        elif self.total_time is not None:
            effort = f"Test for a total time of {_up(self.total_time)}"
        allowed = f"at most {plural(self.failures, 'failure')}" if self.failures else "no failure"
        claims = [f"an MTBF of {_down(self.mtbf)}"] if self.mtbf else []
        if self.reliability is not None:
            when = f" at time {self.time:g}" if self.time else ""
            claims.insert(0, f"a reliability of {_down(self.reliability, 10)}{when}")
        return (
            f"{effort}. To pass, the test must have {allowed}. "
            f"{'A pass' if self.criterion == 'passing' else 'That result'} shows "
            f"{' and '.join(claims)} with {_down(round(100 * self.achieved_confidence, 9))}% "
            f"{'probability' if self.prior else 'confidence'}."
        )


def _up(effort: float) -> str:
    return cell(effort, side=ROUND_CEILING)


def _down(shown: float, digits: int = 6) -> str:
    return cell(shown, digits, ROUND_FLOOR)
