"""What the models with a failure probability at each tested time share."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, xlog1py, xlogy

from zfb.core.answers import Answers, Findings, Question, conflict
from zfb.core.classical import clopper_pearson_lower, distribution_free_lower
from zfb.core.confidence import ANY_LIFE, Confidence
from zfb.core.marginals import Posterior, at_most
from zfb.core.model import Model
from zfb.core.plots import ReliabilityChart, reliability_band
from zfb.core.quantity import SHARE, Quantity, quantity_of
from zfb.core.queries import Queries
from zfb.data.life import LifeData, at_next_tested, row_name
from zfb.errors import InputError, Notice
from zfb.formats import CLOSED_FORM_DIGITS, floor_digits, with_unit
from zfb.integrate.mixture import Stacked
from zfb.integrate.special import log_choose
from zfb.progress import say_if_slow
from zfb.tables import Table
from zfb.values import Array

MAX_TIMES = 5000
MAX_TIMES_SAMPLED = 1000
USE_LIFETIME = "Use the lifetime model, which takes any life data."
_MAX_FAILURES_SUMMED = 200


class TimeQueries(Queries[Answers[LifeData]]):
    def reliability_at(self, times: Array, subject: None) -> Quantity:
        tested, p, notices = self.answers.data.time, self.posterior["p"], []
        if times[-1] > tested[-1]:
            raise _after_the_test(tested[-1], times[-1])
        following = np.searchsorted(tested, times)
        for i in np.flatnonzero(tested[following] != times)[:1]:
            text = (
                f"Time {times[i]:g} was not tested, and this model assumes no life distribution, "
                f"so it has the values of the next tested time ({tested[following[i]]:g}), which "
                "are conservative."
            )
            notices.append(Notice("untested-time", f"{text} {USE_LIFETIME}"))
        if not isinstance(stacked := p, Stacked):
            return quantity_of(p, len(tested), support=SHARE, notices=notices).chosen(following)
        # These rows are worked out apart, and are independent.
        rows, index = np.unique(following, return_inverse=True)
        own = Stacked(len(rows), lambda i: stacked.row(rows[i.start]), stacked.accuracy, block=1)
        own.mean = stacked.mean[rows]
        return Quantity(own, SHARE, notices=notices, rows=rows, size=len(rows)).chosen(index)


class LifeModel(Model[LifeData]):
    """Base class of models with a failure probability `p` at each tested time.

    A subclass declares its settings as annotated class attributes with defaults, and defines
    `graph`, `solve` or both. It then has `exact`, `fit`, the cross-check, plots and saved
    files, and works in `zfb.sensitivity` and `zfb.calibrate`.
    """

    _query_kind: ClassVar[type[Queries[Any]]] = TimeQueries
    _times_sampled_quickly: ClassVar[int] = 500

    def _validate_data(self, data: LifeData) -> None:
        if data.entry.any():
            raise InputError(
                f"Some units enter late (the first at {data.entry[data.entry > 0].min():g}), and "
                f"{self.name} counts every unit from age 0. {USE_LIFETIME}"
            )
        self._limit_times(data, MAX_TIMES, "")
        index = np.searchsorted(data.time, data.end[data.failed])
        spans = data.start[data.failed] < np.r_[0, data.time][index]
        if spans.any():
            start, end = data.start[data.failed][spans][0], data.end[data.failed][spans][0]
            raise InputError(
                f"A failure between {start:g} and {end:g} spans another tested time, so the "
                f"counts of {self.name} are undefined. {USE_LIFETIME}"
            )
        self._validate_counts(data)

    def _validate_counts(self, data: LifeData) -> None:
        for i in np.flatnonzero(data.failed_by > data.at_risk):
            raise InputError(
                f"{row_name(data, i)}: {data.failed_by[i]} failures so far but "
                f"{data.at_risk[i]} at risk, so the count of {self.name} (e_i failures in s_i "
                f"trials) is undefined. {USE_LIFETIME}"
            )

    def _validate_sampling(self, data: LifeData) -> None:
        self._limit_times(data, MAX_TIMES_SAMPLED, " by MCMC")
        say_if_slow(len(data.time), self._times_sampled_quickly, "distinct times")

    def _validate_simulation(self, data: LifeData) -> None:
        super()._validate_simulation(data)
        if self._is_e_bayes:
            raise InputError("E-Bayes has no likelihood, so it cannot simulate data.")

    @property
    def _is_e_bayes(self) -> bool:
        return False

    def _limit_times(self, data: LifeData, most: int, how: str) -> None:
        if len(data.time) > most:
            other = " The exact engine takes more." if how == " by MCMC" else ""
            raise InputError(
                f"{self.name} takes at most {most:,} distinct times{how}, and these data have "
                f"{len(data.time):,}.{other} {USE_LIFETIME}"
            )

    def _answers(self, question: Question[LifeData]) -> Answers[LifeData]:
        return TimeAnswers(question)


class TimeAnswers(Answers[LifeData]):
    digits = CLOSED_FORM_DIGITS

    def estimates(self, posterior: Posterior) -> Table:
        """A time that was not tested takes the values of the next tested one, which err low."""
        tested = self.data.time
        if self.at and self.at[-1] > tested[-1]:
            raise _after_the_test(tested[-1], self.at[-1])
        time = np.union1d(tested, self.at)
        following = np.searchsorted(tested, time)
        table = {name: values[following] for name, values in self.tested(posterior).items()}
        source = np.where(table["time"] == time, "test", "next test").astype(object)
        return table | {"time": time, "source": source}

    def tested(self, posterior: Posterior) -> Table:
        data, level, p = self.data, self.level, posterior["p"]
        # Near p = 1, only a posterior of R itself keeps the digits of a reliability.
        near_one = "R" in posterior and p.mean.max() > 0.999
        return {
            "time": data.time,
            "at_risk": data.at_risk,
            "reliability": posterior["R"].mean if near_one else 1 - p.mean,
            "failure_probability": p.mean,
            "lower": posterior["R"].quantile(1 - level) if near_one else 1 - p.quantile(level),
            "classical_lower": clopper_pearson_lower(data.failed_by, data.at_risk, level),
        }

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        return conflict_with_probabilities(self.data, posterior["p"].mean)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        return Confidence(distribution_free_lower(self.data, rows["time"], self.level), ANY_LIFE)

    def probability_above(self, posterior: Posterior, reliability: float, time: float) -> Array:
        tested = at_most(posterior["p"], 1 - reliability)
        return at_next_tested(self.data, tested, np.union1d(self.data.time, self.at))

    def complete(self, found: Findings) -> None:
        found.headline = self._headline(found.tables["estimates"])
        found.charts["main"] = lambda: self.chart(found)

    def _headline(self, table: Table) -> str:
        """It claims no probability, because E-Bayes and the chains' curves have no posterior."""
        row = np.searchsorted(table["time"], max(self.at or self.data.time))
        mean, lower, classical = (
            floor_digits(table[name][row]) for name in ("reliability", "lower", "classical_lower")
        )
        return (
            f"Reliability at {with_unit(table['time'][row], self.data.time_unit)} is estimated as "
            f"{mean}, with a {100 * self.level:g}% lower limit of {lower} (classical limit, which "
            f"uses no prior: {classical})."
        )

    def chart(self, found: Findings) -> ReliabilityChart:
        band = reliability_band(self.data.time, found.posterior["p"], self.level)
        return ReliabilityChart(band, found.tables["estimates"])


def _after_the_test(last: float, time: float) -> InputError:
    return InputError(
        "This model assumes no life distribution, so it says nothing after the last tested time "
        f"({last:g}). For time {time:g}, use the lifetime model."
    )


def conflict_with_probabilities(data: LifeData, p: Array) -> list[Notice]:
    """For a failure probability at each tested time."""
    expected, seen = float(data.units @ p), int(data.failures.sum())
    return conflict(expected, seen, _count_tail(data.units, p, expected, seen))


def _count_tail(units: Array, probability: Array, expected: float, seen: int) -> float:
    """The chance of a total of failures as far out as `seen`, on the side where it lies."""
    if seen > _MAX_FAILURES_SUMMED:
        spread = np.sqrt(units @ (probability * (1 - probability))) + 1e-300
        return float(ndtr((0.5 - abs(seen - expected)) / spread))
    total = np.r_[1.0, np.zeros(seen)]
    for n, p in zip(units, probability, strict=True):
        k = np.arange(min(n, seen) + 1)
        log_ways = log_choose(n, k)
        total = np.convolve(total, np.exp(log_ways + xlogy(k, p) + xlog1py(n - k, -p)))[: seen + 1]
    return float(total.sum() if seen < expected else max(1 - total[:-1].sum(), 0))
