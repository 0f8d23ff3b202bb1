"""The answers about a product of which only a defective fraction can fail."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.answers import Findings, Question
from zfb.core.claims import Claim
from zfb.core.classical import distribution_free_lower
from zfb.core.confidence import ANY_LIFE, Confidence
from zfb.core.marginals import Marginals, Posterior
from zfb.data.ages import last_seen
from zfb.data.life import LifeData
from zfb.errors import Notice
from zfb.formats import GRID_DIGITS, cell, safe_side
from zfb.life import checks as life_checks
from zfb.life import goodness_of_fit as gof
from zfb.life.lifetime.defective import checks
from zfb.life.lifetime.defective.claims import defective_claims
from zfb.life.lifetime.defective.likelihood import estimates_at, peak_of
from zfb.life.lifetime.defective.model import FRACTION, SHARE_LEFT
from zfb.life.lifetime.defective.plots import PlateauChart, SurvivorsChart
from zfb.life.lifetime.defective.posterior import (
    DefectiveLives,
    FailureProbability,
    at_the_points,
    defective_lives,
)
from zfb.life.lifetime.tables import LifetimeAnswers, forecast
from zfb.life.posterior import weighted_sample
from zfb.life.spec import LifePriors, Questions
from zfb.priors.prior import Prior
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr

_LIVES_FORECAST, _LIVES_CHECKED = 4096, 256


class DefectiveAnswers(LifetimeAnswers):
    """The `life` is that of the defective units. The tables are about the whole product."""

    parameters = (FRACTION, "shape", "scale")  # type: ignore[assignment]
    titles = LifetimeAnswers.titles | {
        "survivors": "Share of the survivors that are defective, with its one-sided {level} limit"
    }

    def __init__(
        self,
        question: Question[LifeData],
        asked: Questions,
        priors: LifePriors,
        fraction: Prior | float,
        earlier: Sequence[tuple[LifeData, float]] = (),
    ) -> None:
        super().__init__(question, asked, priors, earlier)
        self.has_weibayes = False  # it takes every unit to be able to fail
        if isinstance(fraction, float):
            self.fixed[FRACTION] = fraction
        else:
            self.priors[FRACTION] = fraction

    def lives(self, posterior: Posterior) -> DefectiveLives:
        return defective_lives(self.life, posterior, self.fixed)

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        return super().main_warnings(posterior) + self._not_levelled_off

    def complete(self, found: Findings) -> None:
        posterior, level, lives = found.posterior, self.level, self.lives(found.posterior)
        data, estimates = self.data, found.tables["estimates"]
        estimates |= self._further_columns(posterior)
        found.tables["survivors"] = self._survivors(self.asked.times, posterior[SHARE_LEFT])
        b_lives = at_the_points(posterior, lives.answers("life", self.asked.percents))
        found.tables |= self._further_tables(posterior | {"life": b_lives})
        self._mark_missing_b_lives(found, lives)
        if self.asked.horizon:
            found.tables["forecast"] = self._forecast(posterior, lives, self.asked.horizon)
        found.note(
            "parameters",
            "The shape, the scale and their priors describe the defective units alone. The other "
            "units never fail in this model, so it has no mean life and does not include wear-out.",
        )
        found.note("estimates", "The classical limit assumes no life distribution.")
        peak = peak_of(self.life, data, self.fixed)
        found.maximum_likelihood = estimates_at(self.life, peak)
        peak = peak_of(self.life, self.seen, self.fixed) if self.earlier else peak
        found.warnings += checks.pulling(lives, self.seen, peak)
        found.warnings += checks.against_earlier(lives, data, self.earlier, self.fixed)
        found.warnings += checks.poor_fit(
            self.life, self.seen, peak, self.fixed, self._advice(found)
        )
        judged = np.array(self.at or data.time[-1:])
        found.warnings += life_checks.prior_sensitivity(
            lives, posterior, self.priors, judged, level
        )
        found.headline = self._headline(found, judged.max())
        found.charts["main"] = partial(self._reliability_chart, found)
        found.charts["probability"] = partial(self._probability_chart, posterior["p"], lives)
        found.charts["survivors"] = partial(self._survivors_chart, posterior, lives)

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterable[Claim]:
        return defective_claims(found.tables, draws, self.data, self.level, settings)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        return self._confidence_limits

    @cached_property
    def _confidence_limits(self) -> Confidence:
        lower = distribution_free_lower(self.data, self.asked.times, self.level)
        return Confidence(lower, ANY_LIFE)

    @cached_property
    def _not_levelled_off(self) -> list[Notice]:
        return checks.not_levelled_off(self.life, self.seen, self.fixed)

    def _headline(self, found: Findings, time: float) -> str:
        table = found.tables["survivors"]
        upper = table[f"{SHARE_LEFT}_upper"][np.searchsorted(table["time"], time)]
        said = cell(max(100 * float(upper), 1e-4), GRID_DIGITS, safe_side("upper"))
        claim = super()._headline(found, time)
        return f"{claim} With the same probability, at most {said}% of the survivors are defective."

    def _advice(self, found: Findings) -> list[str]:
        """What to try if the fit is poor."""
        return [
            gof.other_causes(found.warnings),
            f"Give {FRACTION} a prior in place of the number." * (FRACTION in self.fixed),
            gof.other_lives(self.life_priors),
            "If the sound units wear out too, this model is too optimistic about late ages.",
            gof.by_mode("failure-modes"),
        ]

    def _survivors(self, time: Array, share: Marginals) -> Table:
        limit = {f"{SHARE_LEFT}_upper": share.quantile(self.level)}
        return {"time": time, SHARE_LEFT: share.quantile(0.5)} | limit

    def _mark_missing_b_lives(self, found: Findings, lives: DefectiveLives) -> None:
        table = found.tables["b_lives"]
        chances = checks.chance_of_reaching(lives, self.asked.percents)
        table |= {name: np.where(np.isfinite(x), x, np.nan) for name, x in table.items()}
        table["probability_exists"] = chances
        found.note("b_lives", *checks.missing_b_lives(self.asked.percents, chances))

    def _median_hazard(self, posterior: Posterior) -> Callable[[Array], Array]:
        """The median of the cumulative hazard at each age."""
        ages = np.unique(np.r_[self.data.start, self.data.entry, last_seen(self.data)])
        ages = ages[ages > 0]
        ages = ages[:: len(ages) // 500 + 1].tolist() + ages[-1:].tolist()
        hazards = self.lives(posterior).thinned(_LIVES_CHECKED).cumulative_hazard(np.array(ages))
        return lambda time: np.interp(time, [0, *ages], [0, *np.median(hazards, axis=0)])

    def _forecast(self, posterior: Posterior, lives: DefectiveLives, horizon: float) -> Table:
        """Fewer lives do for the limits, but a long tail can set the mean."""
        values, weights = weighted_sample(posterior, "expected_failures")
        table = forecast(lives.thinned(_LIVES_FORECAST, values), self.data, horizon, self.level)
        mean = posterior["expected_failures"].mean  # NaN where it is unsteady, though it exists
        return table | {"expected_failures": np.where(np.isnan(mean), weights @ values, mean)}

    def _over_time(self, p: Marginals, time: Array) -> tuple[Array, Marginals]:
        if not isinstance(p, FailureProbability):
            return self.asked.times, p
        time = np.union1d(self.asked.times, time)
        return time, p.at(time)

    def _reliability_chart(self, found: Findings) -> PlateauChart:
        return PlateauChart(**vars(super()._reliability_chart(found)))

    def _survivors_chart(self, posterior: Posterior, lives: DefectiveLives) -> SurvivorsChart:
        time = np.geomspace(self.asked.times[0] / 2, self.asked.times[-1], 40)
        share = at_the_points(posterior, lives.answers(SHARE_LEFT, time))
        return SurvivorsChart(self._survivors(time, share))
