"""A chain's answers: its own estimates, and the papers' curve through them."""

from dataclasses import asdict, replace

import numpy as np

from zfb.chains.curves import Curve, Line
from zfb.core.answers import Findings, Question
from zfb.core.life_model import USE_LIFETIME, TimeAnswers, TimeQueries
from zfb.core.marginals import Posterior
from zfb.core.plots import ReliabilityChart
from zfb.core.quantity import Quantity
from zfb.data.life import LifeData, at_next_tested, row_name
from zfb.errors import InputError, Notice
from zfb.formats import short, some_of
from zfb.tables import Table
from zfb.values import Array


class ChainAnswers(TimeAnswers):
    """`line` is None where too few rows have units to draw one through."""

    parameters = ("shape", "location", "scale")

    def __init__(self, question: Question[LifeData], kind: type[Curve], line: Line | None) -> None:
        super().__init__(question)
        self.kind, self.line = kind, line

    def findings(self, posterior: Posterior) -> Findings:
        """A curve through a draw that has rounded to 0 or to 1 is not that draw's curve."""
        p = posterior["p"]
        if "scale" not in posterior or (p.quantile(0.01).min() > 0 and p.quantile(0.99).max() < 1):
            return super().findings(posterior)
        found = super().findings({k: v for k, v in posterior.items() if k not in self.parameters})
        found.note(
            "estimates",
            "The curve's parameters are given no posterior, because p is too close to 0 or 1 in "
            "over 1% of the draws.",
        )
        return found

    def estimates(self, posterior: Posterior) -> Table:
        """Tested times have the chain's own estimates, and other times the curve's."""
        data, tested = self.data, self.tested(posterior)
        tested["source"] = np.full(len(data.time), "test", dtype=object)
        time = np.setdiff1d(self.at, data.time)
        if not len(time):
            return tested
        if isinstance(curve := self._curve(tested), str):
            raise InputError(f"Time {time[0]:g} was not tested. {curve}")
        untested = curve.at(time, data.time, tested["lower"]) | {
            "time": time,
            "at_risk": at_next_tested(data, data.at_risk, time),
            "classical_lower": at_next_tested(data, tested["classical_lower"], time),
            "source": np.full(len(time), "curve", dtype=object),
        }
        order = np.argsort(np.r_[data.time, time])
        return {name: np.r_[values, untested[name]][order] for name, values in tested.items()}

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        notices, last = super().main_warnings(posterior), self.data.time[-1]
        if self.at and self.at[-1] > last:
            notices.append(
                Notice(
                    "extrapolation",
                    f"Time {self.at[-1]:g} lies past the last tested time ({last:g}), so its "
                    "values depend on the form of the curve. The limit does not allow for an "
                    f"error in that form. {USE_LIFETIME}",
                    "curve",
                )
            )
        return notices

    def complete(self, found: Findings) -> None:
        super().complete(found)
        tested = self.tested(found.posterior)
        if isinstance(curve := self._curve(tested), str):
            found.note("estimates", curve)
            return
        found.curve = asdict(curve)
        time = np.array(self.at) if self.at else self.data.time
        values = curve.at(time, self.data.time, tested["lower"])
        found.tables["curve_estimates"] = {"time": time} | values

    def probability_above(self, posterior: Posterior, reliability: float, time: float) -> Array:
        """The curve has no posterior."""
        is_tested = np.isin(np.union1d(self.data.time, self.at), self.data.time)
        return np.where(is_tested, super().probability_above(posterior, reliability, time), np.nan)

    def chart(self, found: Findings) -> ReliabilityChart:
        if not found.curve:
            return super().chart(found)
        tested, last = self.data.time, max((self.data.time[-1], *self.at))
        time = np.linspace(last / 200, last, 200)
        curve = self.kind(**found.curve).at(time, tested, np.ones(len(tested)))
        return replace(super().chart(found), curve={"time": time} | curve)

    def _curve(self, tested: Table) -> Curve | str:
        """The curve through the estimates, or a sentence on why there is none."""
        data, line = self.data, self.line
        if line is None:
            return "One row gives no curve: a line needs estimates at two times."
        p, reliability = tested["failure_probability"], tested["reliability"]
        smallest = np.minimum.reduce([p, reliability, tested["lower"]])
        for lost in np.flatnonzero(smallest < 1e-300):
            return (
                f"No curve is given, because at {row_name(data, lost).lower()} the estimate or "
                f"its limit is too close to 0 or 1. {USE_LIFETIME}"
            )
        hazard = np.where(p < 0.5, -np.log1p(-np.minimum(p, 0.5)), -np.log(reliability))
        heights = self.kind.straightened(hazard)
        rise = line.slope(heights) * np.ptp(self.kind.straightened(data.time))
        if not rise > 1e-9 * abs(heights).max():  # a flat line rises by rounding alone
            row = int(np.argmin(np.diff(hazard))) + 1
            return (
                "No curve is given, because the least-squares slope is not positive: the failure "
                f"probability does not rise at {row_name(data, row).lower()}. Choose bounds that "
                "make it rise, or use the lifetime model."
            )
        return self.kind.through(line, hazard, np.maximum(-np.log(tested["lower"]), 1e-16))


class AnswersWithBaseline(ChainAnswers):
    """Adds the estimate that Jiang et al. (2015) compare theirs with, their equation 7."""

    def complete(self, found: Findings) -> None:
        super().complete(found)
        table = found.tables["estimates"]
        table["baseline_failure_probability"] = 0.5 / (table["at_risk"] + 1)


class ChainQueries(TimeQueries):
    def reliability_at(self, times: Array, subject: None) -> Quantity:
        tested = self.answers.data.time
        for time in np.setdiff1d(times, tested):
            raise InputError(
                f"Time {time:g} was not tested, and the least-squares curve has no posterior. Ask "
                f"at a tested time ({some_of(list(map(short, tested)))}); or for the curve's "
                f"values, give exact or fit at={short(time)}. {USE_LIFETIME}"
            )
        return super().reliability_at(times, subject)
