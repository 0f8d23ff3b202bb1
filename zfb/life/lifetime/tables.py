"""The answers about one life distribution, with the forecast of the survivors' failures."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from zfb.core.answers import Findings, Question
from zfb.core.classical import distribution_free_lower
from zfb.core.confidence import Confidence
from zfb.core.marginals import Marginals, Posterior, around_the_median
from zfb.core.plots import ReliabilityChart, reliability_band
from zfb.data.ages import condensed, joined, last_seen
from zfb.data.life import LifeData, at_next_tested
from zfb.errors import Notice
from zfb.formats import floor_digits
from zfb.integrate.life_distributions import Weibull, hazard_exp, log_gain_after, standard_quantile
from zfb.integrate.quadrature import smallest_count
from zfb.life import checks, exact
from zfb.life import goodness_of_fit as gof
from zfb.life.classical import (
    ObservedLives,
    any_shape_lower,
    has_weibayes,
    maximum_likelihood,
    weibayes_hazard,
    weibayes_lower,
)
from zfb.life.confidence import ConfidenceLimit, central_range
from zfb.life.plots import ProbabilityPaper, estimate_points, repeats_band
from zfb.life.posterior import Lives, hazard_through, lives_of, quantile
from zfb.life.spec import LifePriors, Questions
from zfb.life.tables import OneLifeAnswers, ignores_uncertainty
from zfb.tables import Table, from_rows
from zfb.values import Array

FEW_FAILURES = 10  # with more, the worst of all shapes is too cautious to quote
_WINDOW = 64  # counts around the mean that are worked out
_MAX_VARIANCE = 25  # of a count that fits in the window


class LifetimeAnswers(OneLifeAnswers):
    """`earlier` batches, with their weights, are in the posterior but not the classical limits."""

    parameters = ("shape", "scale", "b10", "mean_life")
    titles = OneLifeAnswers.titles | {
        "forecast": "Failures to expect among the survivors, with one-sided {level} limits"
    }

    def __init__(
        self,
        question: Question[LifeData],
        asked: Questions,
        priors: LifePriors,
        earlier: Sequence[tuple[LifeData, float]] = (),
    ) -> None:
        super().__init__(question, asked, priors)
        self.earlier, self.life_priors = earlier, priors
        self.seen = joined([(self.data, 1), *earlier])
        self.has_weibayes = has_weibayes(self.life, self.data)

    def estimates(self, posterior: Posterior) -> Table:
        classical_lower = self._classical_lower(posterior)
        return self._estimates(posterior["p"], classical_lower, at_risk=self._at_risk())

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        furthest = max((*self.at, sum(self.asked.mission or ()), self._forecast_age()))
        return [
            *checks.one_sided(self.seen),
            *checks.conflict_with_hazard(self.data, self._median_hazard(posterior)),
            *checks.unobserved(self.seen, furthest, self.life.name, has_mission=True),
        ]

    def complete(self, found: Findings) -> None:
        posterior, level, estimates = found.posterior, self.level, found.tables["estimates"]
        data, lives = self.data, lives_of(self.life, posterior, self.fixed, self.asked.times[0])
        estimates |= self._further_columns(posterior)
        estimates["any_shape_lower"] = self._any_shape_lower(estimates["classical_lower"])
        found.tables |= self._further_tables(posterior)
        if self.asked.horizon:
            found.tables["forecast"] = forecast(lives, data, self.asked.horizon, level)
        if isinstance(self.life, Weibull):
            found.quantities["classical_shape"] = shape = self._classical_shape(posterior)
            if self.has_weibayes and not self.fixed:
                found.note("estimates", ignores_uncertainty({"shape": shape}))
        peak_of = partial(maximum_likelihood, self.life, shape=self.fixed.get("shape"))
        found.maximum_likelihood = peak_of(data)
        peak = peak_of(self.seen) if self.earlier else found.maximum_likelihood
        found.warnings += checks.pulling(lives, self.seen, peak)
        found.warnings += checks.against_earlier(lives, data, self.earlier)
        found.warnings += self._poor_fit(lives, peak, found.warnings)
        judged = np.array(self.at or data.time[-1:])
        found.warnings += checks.prior_sensitivity(lives, posterior, self.priors, judged, level)
        if self.has_vague_shape and not self.question.confidence_limits:
            found.warnings += checks.falling_short(self.seen, judged, level)
        found.headline = self._headline(found, judged.max())
        time = self.asked.times[:1]
        classical = weibayes_hazard(data, 1.0, time, level) / time if self.has_weibayes else None
        self._add_mtbf(found, None if classical is None else float(classical[0]))
        found.charts["main"] = partial(self._reliability_chart, found)
        found.charts["probability"] = partial(self._probability_chart, posterior["p"], lives)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        return self._confidence_limits

    def observed(self, posterior: Posterior, subject: str) -> list[ObservedLives]:
        with_earlier = ObservedLives(self.seen, "these units and those of previous")
        return [ObservedLives(self.data), *[with_earlier] * bool(self.earlier)]

    def _poor_fit(
        self, lives: Lives, peak: dict[str, float] | None, warnings: list[Notice]
    ) -> list[Notice]:
        priors, stop = self.life_priors, gof.some_defective()
        advice = gof.other_causes(warnings), gof.other_lives(priors), gof.by_mode("failure-modes")
        return gof.poor_fit_of_life(lives, self.seen, peak, priors, advice, if_failures_stop=stop)

    @cached_property
    def _confidence_limits(self) -> Confidence:
        return ConfidenceLimit(self.life, self.shape, self.data, self.level).at(self.asked.times)

    def _headline(self, found: Findings, time: float) -> str:
        """A limit that takes an estimated shape as known is never quoted here."""
        estimates, (low, high) = found.tables["estimates"], self._shape_range
        shown = np.searchsorted(estimates["time"], time)
        claim = f"Reliability {self._at_least(time, estimates['lower'][shown])}"
        if self.question.confidence_limits:
            confidence = self._confidence_limits
            kind, limits = f"confidence limit {confidence.scope}", np.asarray(confidence.values)
        elif not self.has_weibayes:
            kind = "classical limit that assumes no life distribution"
            limits = estimates["classical_lower"]
        elif self.fixed:
            kind = f"classical limit if the shape is known to be {self.fixed['shape']:.3g}"
            limits = estimates["classical_lower"]
        elif self._failures < FEW_FAILURES and low <= found.quantities["classical_shape"] <= high:
            kind = f"classical limit for any shape from {low:.3g} to {high:.3g}"
            limits = estimates["any_shape_lower"]
        else:
            return f"{claim}."
        return f"{claim} ({kind}: {floor_digits(limits[shown])})."

    @property
    def _failures(self) -> int:
        return int(self.data.failures.sum())

    def _at_risk(self) -> Array:
        data, time = self.data, self.asked.times
        if not data.entry.any():
            return at_next_tested(data, data.at_risk, time)
        ages = last_seen(data)
        return np.array([data.count @ ((data.entry < t) & (ages >= t)) for t in time])

    @property
    def _shape_range(self) -> tuple[float, float]:
        return central_range(self.shape)

    def _classical_shape(self, posterior: Posterior) -> float:
        if self._failures or self.fixed:
            return self._median_shape(posterior)
        return 1.0 if self.has_vague_shape else float(self.priors["shape"].quantile(0.5))

    def _classical_lower(self, posterior: Posterior) -> Array:
        data, time, level = self.data, self.asked.times, self.level
        if not self.has_weibayes:
            return distribution_free_lower(data, time, level)
        return weibayes_lower(data, self._classical_shape(posterior), time, level)

    def _any_shape_lower(self, classical_lower: Array) -> Array:
        if self.fixed or not self.has_weibayes:
            return classical_lower
        return any_shape_lower(self.data, self._shape_range, self.asked.times, self.level)

    def _forecast_age(self) -> float:
        """The age that the oldest survivor reaches at the horizon."""
        data, horizon = self.data, self.asked.horizon
        return data.start[~data.failed & (data.count > 0)].max() + horizon if horizon else 0

    def _median_hazard(self, posterior: Posterior) -> Callable[[Array], Array]:
        """The cumulative hazard with the median shape, through the best-known median of p."""
        listed, life, p = self.asked.times, self.life, posterior["p"].quantile(0.5)
        pivot = np.argmax((self._at_risk() + 1) * p * (1 - p))
        spread = life.spread(self._median_shape(posterior))
        height = standard_quantile(life, np.clip(p[pivot], 1e-300, 1 - 1e-16))
        return hazard_through(life, spread, np.log(listed[pivot]), float(height))

    def _over_time(self, p: Marginals, time: Array) -> tuple[Array, Marginals]:
        """The posterior of p at these times too; draws have it only at the listed ones."""
        if not isinstance(p, exact.FailureProbability):
            return self.asked.times, p
        time = np.union1d(self.asked.times, time)
        return time, p.at(time)

    def _reliability_chart(self, found: Findings) -> ReliabilityChart:
        p, estimates, last = found.posterior["p"], found.tables["estimates"], self.asked.times[-1]
        band = reliability_band(*self._over_time(p, np.linspace(last / 40, last, 40)), self.level)
        ignored = ["shape"] * (self.has_weibayes and not self.fixed)
        return ReliabilityChart(band, estimates, is_smooth=True, ignored=ignored)

    def _probability_chart(self, p: Marginals, lives: Lives) -> ProbabilityPaper:
        data, listed = self.data, self.asked.times
        # A steep life needs little room on either side.
        room = min(2, np.exp(3 * quantile(lives.spread, lives.weights, 0.5)))
        time, p = self._over_time(p, np.geomspace(listed[0] / room, listed[-1] * room, 30))
        shares = around_the_median(self.level)
        band = {"time": time} | {name: p.quantile(share) for name, share in shares.items()}
        unseen = 0.0  # the data cannot say what share failed before the first unit entered
        if (youngest := data.entry[data.count > 0].min()) > 0:
            hazard = lives.cumulative_hazard(np.array([youngest]))[:, 0]
            unseen = -np.expm1(-quantile(hazard, lives.weights, 0.5))
        points = estimate_points(data, unseen)
        repeats = repeats_band(lives, data, self.level, unseen)
        return ProbabilityPaper(band, points, partial(standard_quantile, self.life), repeats)


def forecast(lives: Lives, data: LifeData, horizon: float, level: float) -> Table:
    """How many survivors will fail: a sum of unlike binomials, mixed over the posterior."""
    lives, survivors = lives.chosen(lives.weights > 1e-10), int(data.count[~data.failed].sum())
    log_age, units = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])
    at = lives.location[:, None], lives.spread[:, None]
    p = -np.expm1(-hazard_exp(log_gain_after(lives.life, np.exp(log_age), horizon, *at)))
    count = PoissonBinomial(units, p)

    def limit(probability: float) -> int:
        return smallest_count(
            lambda k: float(lives.weights @ count.cdf(k)) >= probability, 0, survivors
        )

    row = horizon, survivors, lives.weights @ count.mean, limit(1 - level), limit(level)
    return from_rows(("horizon", "survivors", "expected_failures", "lower", "upper"), [row])


class PoissonBinomial:
    """For each row of p, the total of Binomial(units, p) over its columns.

    A narrow count is found exactly from its characteristic function. A wide one is normal with
    a correction for skewness, which is good to 0.001.
    """

    def __init__(self, units: Array, p: Array) -> None:
        both = p * (1 - p)
        self.mean, self.sd = p @ units, np.sqrt(both @ units) + 1e-50
        self.skewness = (both * (1 - 2 * p)) @ units / self.sd**3
        self.is_narrow = self.sd**2 < _MAX_VARIANCE
        p, both = p[self.is_narrow], both[self.is_narrow]
        self.first = np.maximum(np.round(self.mean[self.is_narrow]) - _WINDOW // 2, 0)

        def characteristic(t: float) -> Array:
            with np.errstate(divide="ignore"):
                log_size = np.log1p(-2 * both * (1 - np.cos(t))) @ units / 2
            angle = np.arctan2(p * np.sin(t), 1 - p + p * np.cos(t)) @ units
            return np.exp(log_size) * np.exp(1j * (t * self.first - angle))

        spectrum = [characteristic(t) for t in np.linspace(0, np.pi, _WINDOW // 2 + 1)]
        self.cumulative = np.fft.irfft(np.transpose(spectrum)).cumsum(axis=1)

    def cdf(self, k: int) -> Array:
        z = np.clip((k + 0.5 - self.mean) / self.sd, -30, 30)
        cdf = ndtr(z) + self.skewness * (1 - z**2) * np.exp(-(z**2) / 2) / np.sqrt(72 * np.pi)
        place = np.clip(k - self.first, 0, _WINDOW - 1).astype(int)
        cdf[self.is_narrow] = self.cumulative[np.arange(len(place)), place] * (k >= self.first)
        return cdf
