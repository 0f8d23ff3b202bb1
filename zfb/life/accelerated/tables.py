"""What an accelerated test says of life in use."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from zfb.core.answers import Findings, Question
from zfb.core.classical import distribution_free_lower
from zfb.core.confidence import Confidence
from zfb.core.marginals import Posterior
from zfb.data.life import LifeData
from zfb.data.units import Units
from zfb.errors import Notice
from zfb.formats import GRID_DIGITS, cell, floor_digits, safe_side
from zfb.life import checks
from zfb.life import goodness_of_fit as gof
from zfb.life.accelerated import checks as stress_checks
from zfb.life.accelerated.data import Levels
from zfb.life.accelerated.exact import Peak, stress_maximum
from zfb.life.accelerated.model import at_default
from zfb.life.accelerated.plots import Sample
from zfb.life.classical import (
    ObservedLives,
    has_weibayes,
    maximum_likelihood,
    scale_measures,
    weibayes_hazard,
)
from zfb.life.confidence import ConfidenceLimit, central_range, in_words
from zfb.life.posterior import Lives, lives_of, quantile, values_of, weighted_sample
from zfb.life.shapes import shapes_differ
from zfb.life.spec import LifePriors, Questions
from zfb.life.tables import FIT_HOURS, OneLifeAnswers, ignores_uncertainty
from zfb.priors.prior import Prior
from zfb.tables import Table
from zfb.values import Array

_BY_WALD = (
    "The classical limit is Wald's approximation from maximum likelihood. With few failures it "
    "may be too high."
)
_SLOPES_TRIED = 5  # over the range of each slope's prior


class AcceleratedAnswers(OneLifeAnswers):
    """Earlier batches are in `levels`. What uses no prior is worked out from `levels.new`."""

    titles = OneLifeAnswers.titles | {
        "failure_rate": "Failure rate in FIT (per 1e9 hours), with its one-sided {level} limit",
        "acceleration": "Acceleration factors: the life in use divided by the life at each level",
    }

    def __init__(
        self,
        question: Question[LifeData],
        asked: Questions,
        levels: Levels,
        priors: LifePriors,
        slopes: Mapping[str, Prior | float],
    ) -> None:
        super().__init__(question, asked, priors, slopes)
        self.levels, self.slopes, self.life_priors = levels, list(slopes), priors
        self.vague_slopes = at_default(levels, slopes)
        self.conditions = f"in use ({levels.use})"
        self.use = {term.title: term.use for term in levels.terms}
        self.has_free_slope = not self.priors.keys().isdisjoint(self.slopes)
        self.parameters = (*self.slopes, "shape", "scale", "b10", "mean_life")
        self.spread = self.life.spread(self.fixed["shape"]) if "shape" in self.fixed else None

    def units(self) -> Units:
        return self.levels.each_unit()

    def columns_used(self) -> list[str]:
        return [term.title for term in self.levels.terms]

    def estimates(self, posterior: Posterior) -> Table:
        return self._estimates(posterior["p"], self._classical(posterior)[0]["classical_lower"])

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        levels, slopes = self.levels, self.middle_slopes(posterior)
        furthest = max(self.asked.times[-1], sum(self.asked.mission or ()))
        return [
            *levels.notes,
            *stress_checks.one_sided_in_use(levels),
            *stress_checks.on_slopes(levels, slopes, self.fixed),
            *checks.unobserved_in_use(levels.in_use(slopes), furthest, self.life.name),
            *self._misfits,
        ]

    def complete(self, found: Findings) -> None:
        posterior, estimates = found.posterior, found.tables["estimates"]
        limits, known = self._classical(posterior)
        estimates |= self._further_columns(posterior)
        if self.is_in_hours:
            table = {f"fit{end}": FIT_HOURS * estimates[f"hazard{end}"] for end in ("", "_upper")}
            if "hazard" in limits:
                table["classical_fit_upper"] = FIT_HOURS * limits["hazard"]
            found.tables["failure_rate"] = {"time": self.asked.times} | table
        elif "hazard" in limits:
            estimates["classical_hazard_upper"] = limits["hazard"]
        found.tables |= self._further_tables(posterior)
        if self.tabulates_parameters:
            found.tables["acceleration"] = self._acceleration(posterior)
        found.maximum_likelihood = self._maximum_likelihood()
        self._add_headline(found, limits, known)
        found.note("estimates", *stress_checks.thin_slopes(self.levels, self.vague_slopes))
        if self.levels.earlier:
            found.note("estimates", checks.NEW_DATA_ALONE)
        lives = lives_of(self.life, posterior, self.fixed, self.asked.times[0])
        found.warnings += self._about_priors(posterior, lives)
        found.warnings += self._poor_fit(found, lives)
        self._add_charts(found, lives, [name for name in known if name in self.priors])

    def confidence(self, subject: str, rows: Table) -> Confidence:
        """The limit of the test as it would have run in use, at the worst of the slopes."""
        if self.has_free_slope and self.levels.failures.any():
            return Confidence(lack="zfb has no method for a slope that failures help to estimate")
        ranges = {name: central_range((self.fixed | self.priors)[name]) for name in self.slopes}
        tried = (np.unique(np.linspace(*ends, _SLOPES_TRIED)) for ends in ranges.values())
        tests = (self.levels.new.in_use(np.array(slopes)) for slopes in product(*tried))
        limits = [ConfidenceLimit(self.life, self.shape, test, self.level) for test in tests]
        scope = limits[0].scope + "".join(f", and {in_words(*item)}" for item in ranges.items())
        if len(limits) == 1:
            return replace(limits[0].at(rows["time"]), scope=scope)
        return Confidence(np.min([limit.lower(rows["time"]) for limit in limits], axis=0), scope)

    def observed(self, posterior: Posterior, subject: str) -> list[ObservedLives]:
        new = self.levels.new
        parts = zip(new.parts, new.distances, strict=True)
        found = [
            ObservedLives(part, checks.TESTED_IN_USE) for part, x in parts if np.allclose(x, 0)
        ]
        return [
            *found,
            ObservedLives(new.in_use(self.middle_slopes(posterior)), checks.MOVED_TO_USE),
        ]

    def _poor_fit(self, found: Findings, lives: Lives) -> list[Notice]:
        """All ages are moved to the level with the most failures, by the likeliest slopes."""
        levels, priors, fullest = self.levels, self.life_priors, self.levels.failures.argmax()
        if not gof.has_enough(levels, 1):
            return []
        slopes = self._peak.slopes if self._peak else self.middle_slopes(found.posterior)
        faster = levels.log_acceleration(slopes)
        factor = np.exp(np.clip(faster - faster[fullest], -300, 300))[levels.level]
        there = levels.log_acceleration(self.sampled_slopes(found.posterior))[:, fullest]
        return gof.poor_fit_of_life(
            lives._replace(location=lives.location - there),
            levels,
            maximum_likelihood(self.life, gof.accelerated(levels, factor), self.fixed.get("shape")),
            priors,
            [
                gof.other_causes(found.warnings),
                gof.other_lives(priors),
                gof.by_mode("life-regression"),
            ],
            if_failures_stop=gof.some_defective("each level"),
            ages=checks.ages_at(levels.labels[fullest]) * (len(levels.parts) > 1),
            acceleration=factor,
        )

    def _peak_of(self, levels: Levels) -> Peak | None:
        held = {i: self.fixed[name] for i, name in enumerate(self.slopes) if name in self.fixed}
        return stress_maximum(self.life, levels, self.spread, held)

    @cached_property
    def _peak(self) -> Peak | None:
        return self._peak_of(self.levels)

    @cached_property
    def _new_peak(self) -> Peak | None:
        return self._peak_of(self.levels.new) if self.levels.earlier else self._peak

    @cached_property
    def _misfits(self) -> list[Notice]:
        shapes = shapes_differ(self.life, self.levels.parts, self.levels.labels)
        return shapes + stress_checks.law_misfits(self.life, self.levels, self._peak, self.fixed)

    def _middle(self, posterior: Posterior, name: str) -> float:
        """A number as given; else the median, which with no failure is taken from the prior."""
        if name in self.fixed:
            return self.fixed[name]
        if not self.levels.failures.any():
            return float(self.priors[name].quantile(0.5))
        return self._quantile(posterior, name, 0.5)

    def _quantile(self, posterior: Posterior, name: str, probability: float) -> float:
        """A slope's takes a grid of its own. For the warnings alone, the main grid's will do."""
        if name in self.slopes and not self.tabulates_parameters:
            return quantile(*weighted_sample(posterior, name), probability)
        return float(posterior[name].quantile(probability)[0])

    def middle_slopes(self, posterior: Posterior) -> Array:
        return np.array([self._middle(posterior, name) for name in self.slopes])

    def _classical(self, posterior: Posterior) -> tuple[Table, dict[str, float]]:
        """Limits that use no prior, and the values that they take as known."""
        time, level = self.asked.times, self.level
        if self.has_free_slope and self._new_peak:
            return {"classical_lower": self._new_peak.lower(self.life, time, level)}, {}
        known = dict(zip(self.slopes, self.middle_slopes(posterior), strict=True))
        data = self.levels.new.in_use(np.array(list(known.values())))
        if not has_weibayes(self.life, data):
            return {"classical_lower": distribution_free_lower(data, time, level)}, known
        is_blind = self.has_vague_shape and not data.failures.any()
        known["shape"] = shape = 1.0 if is_blind else self._middle(posterior, "shape")
        gathered = weibayes_hazard(data, shape, time, level)
        return {"classical_lower": np.exp(-gathered), "hazard": shape * gathered / time}, known

    def _acceleration(self, posterior: Posterior) -> Table:
        levels, labels = self.levels, np.array(self.levels.labels, dtype=object)
        table = {"level": labels, "units": levels.units, "failures": levels.failures}
        if not self.has_free_slope:
            log_factor = levels.log_acceleration(self.middle_slopes(posterior))
            return table | {"factor": np.exp(np.minimum(log_factor, 700))}
        shares = {"factor_lower": 1 - self.level, "factor": 0.5, "factor_upper": self.level}
        return table | {name: posterior["acceleration"].quantile(p) for name, p in shares.items()}

    def _maximum_likelihood(self) -> dict[str, float] | None:
        if (peak := self._new_peak) is None:
            return None
        found = dict(zip(self.slopes, peak.slopes.tolist(), strict=True))
        found["shape"] = self.fixed.get("shape") or self.life.spread(peak.spread)
        found |= scale_measures(self.life, peak.location, peak.spread)
        return found | {"log_likelihood": peak.log_likelihood}

    def _add_headline(self, found: Findings, limits: Table, known: dict[str, float]) -> None:
        """The classical limit is quoted only if the user gave all that it takes as known."""
        row, estimated = -1 if self.at else 0, {k: v for k, v in known.items() if k in self.priors}
        estimates, rates = found.tables["estimates"], found.tables.get("failure_rate", {})
        claim = self._at_least(estimates["time"][row], estimates["lower"][row])
        if is_quoted := bool(known) and not estimated:
            said = " and ".join(f"{name} {value:.3g}" for name, value in known.items())
            beside = floor_digits(estimates["classical_lower"][row])
            claim += f" (classical limit with {said} taken as known: {beside})"
        else:
            found.note("estimates", ignores_uncertainty(estimated) if known else _BY_WALD)
        found.headline = f"In use ({self.levels.use}), reliability {claim}."
        fits = {k: cell(float(v[row]), GRID_DIGITS, safe_side(k)) for k, v in rates.items()}
        if fits:
            classical = fits.get("classical_fit_upper") if is_quoted else None
            beside = f" (classical: {classical})" if classical else ""
            found.headline += (
                f" The failure rate at that time is at most {fits['fit_upper']} FIT{beside}."
            )
        self._add_mtbf(found, limits["hazard"][0] if is_quoted and "hazard" in limits else None)

    def _about_priors(self, posterior: Posterior, lives: Lives) -> list[Notice]:
        life, slopes = self.life, self.middle_slopes(posterior)
        data, warnings = self.levels.in_use(slopes), []
        # The test is judged where it was run: life in use moves with the slopes, and that does not.
        shares = self.levels.failures + 1e-9 * self.levels.units
        middle = shares @ self.levels.distances / shares.sum()
        tested = lives._replace(
            location=lives.location + (self.sampled_slopes(posterior) - slopes) @ middle
        )
        if data.failures.any():
            own = maximum_likelihood(life, data, self.fixed.get("shape"))
            warnings += checks.pulling(tested, data, own)
        before = self.levels.before
        new = self.levels.new.in_use(slopes) if before else data
        warnings += checks.conflict_with_hazard(new, checks.middle(tested, new))
        if before:
            warnings += checks.against_earlier(tested, new, [(before.in_use(slopes), 1)])
        if self.has_free_slope:
            intervals = {
                i: np.array([self._quantile(posterior, self.slopes[i], q) for q in (0.05, 0.95)])
                for i in self.vague_slopes
            }
            warnings += stress_checks.slopes_pulled(
                life, self.levels, self._peak, self.spread, slopes, intervals
            )
        judged = self.asked.times if self.at else self.asked.times[:1]
        priors = {name: prior for name, prior in self.priors.items() if name in posterior}
        return warnings + checks.prior_sensitivity(lives, posterior, priors, judged, self.level)

    def sampled_slopes(self, posterior: Posterior) -> Array:
        """The slopes at each point of the posterior."""
        return np.column_stack([values_of(posterior, self.fixed, name) for name in self.slopes])

    def _add_charts(self, found: Findings, lives: Lives, ignored: list[str]) -> None:
        @cache
        def sample() -> Sample:
            return Sample(lives, self.sampled_slopes(found.posterior), self.levels)

        found.charts["main"] = lambda: sample().life_against_stress(self.level)
        found.charts["probability"] = lambda: sample().by_level(self.level, self.asked.times)
        found.charts["reliability"] = lambda: sample().reliability(
            self.level, found.tables["estimates"], ignored
        )
