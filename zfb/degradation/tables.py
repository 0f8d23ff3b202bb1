"""The answers of the degradation model."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.answers import Findings, Observed, Question
from zfb.core.classical import distribution_free_lower
from zfb.core.confidence import Confidence
from zfb.core.marginals import Draws, Marginals, Posterior, around_the_median
from zfb.data.degradation import DegradationData
from zfb.data.life import LifeData
from zfb.degradation import checks, exact, plots
from zfb.degradation.paths import UNKNOWN_HAZARD
from zfb.degradation.posterior import ON_LIFE, Sample
from zfb.degradation.spec import DegradationSpec
from zfb.errors import Notice
from zfb.formats import floor_digits, plural, short, with_unit
from zfb.life.classical import ObservedLives
from zfb.life.spec import Questions
from zfb.life.tables import CurveAnswers, reliability_columns
from zfb.sampling.run import MAX_POINTWISE
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


class DegradationAnswers(CurveAnswers[DegradationData]):
    titles = CurveAnswers.titles | {
        "remaining_life": "Each unit's remaining life after its last reading, with one-sided "
        "{level} limits"
    }
    hyperparameters = {
        "log_change": ("median_change", "median_rate"),
        "start": ("median_change", "median_rate"),
    }
    misfits, fitted_form = checks.MISFITS, "a model"

    def __init__(
        self, question: Question[DegradationData], asked: Questions, spec: DegradationSpec
    ) -> None:
        super().__init__(question, asked, spec.priors)
        self.spec, self.failure = spec, f"a reading of {short(spec.path.threshold)}"
        self.use = {term.title: term.use for term in spec.terms}
        self.said = spec.said(self.use.values())
        self.conditions = f"in use ({self.said})" * bool(spec.terms)
        on_life = [name + ON_LIFE for name in spec.slopes if spec.path.form == "power"]
        own = dict.fromkeys(("median_rate", "median_change", *spec.given.names))
        self.parameters = (*own, *spec.slopes, *on_life)

    def columns_used(self) -> list[str]:
        return [term.title for term in self.spec.terms]

    def last_time(self) -> float:
        return float(self.asked.times[-1])

    def about_the_data(self) -> list[Notice]:
        return super().about_the_data() + self.spec.notes

    def estimates(self, posterior: Posterior) -> Table:
        columns, times = reliability_columns(posterior["p"], self.level), self.asked.times
        lives = self.lives(Sample.of(self.spec, posterior), harsher=True)
        alone = distribution_free_lower(lives, times, self.level) if lives else 0 * times
        return {"time": times, "lower": columns.pop("lower"), "classical_lower": alone} | columns

    def lives(self, sample: Sample, harsher: bool) -> LifeData | None:
        """The test as a life test, of the units at no milder a stress than use, or no harsher."""
        spec = self.spec
        slower = spec.distances @ sample.median(sample.slopes)
        kept = (slower if harsher else -slower) <= 1e-9
        start, end = (x[kept] for x in spec.readings.survival(spec.path))
        return LifeData(start, end, np.ones(len(end))) if kept.any() else None

    def observed(self, posterior: Posterior, subject: str) -> Sequence[Observed]:
        lives = self.lives(Sample.of(self.spec, posterior), harsher=False)
        return [ObservedLives(lives, "the units")] if lives else []

    def confidence(self, subject: str, rows: Table) -> Confidence:
        return Confidence(lack="zfb has no method for one that uses the readings")

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        sample = Sample.of(self.spec, posterior)
        stress = checks.about_stress(sample, 0 * self.spec.middle, self.said)
        misfits = checks.about_residuals(sample) + checks.about_the_rates(self.spec)
        return misfits + checks.about_the_priors(sample) + checks.about_the_test(sample) + stress

    def complete(self, found: Findings) -> None:
        posterior, readings = found.posterior, self.spec.readings
        sample, table = Sample.of(self.spec, posterior), found.tables["estimates"]
        hazard = _or_from_draws(posterior, sample, "hazard", self.asked.times)
        table["upper"] = 1 - posterior["p"].quantile(1 - self.level)
        for column, share in ("hazard", 0.5), ("hazard_upper", self.level):
            # A quantile may lie between a real hazard and the stand-in for an unknown one.
            rates = hazard.quantile(share)
            table[column] = np.where(rates < 1e-20 * UNKNOWN_HAZARD, rates, np.nan)
        if np.isnan(table["hazard_upper"]).any():
            found.note("estimates", "No hazard is given at a time when almost no unit survives.")
        life = _or_from_draws(posterior, sample, "life", self.asked.percents)
        found.tables["b_lives"] = self._b_lives(life)
        remaining, shares = posterior["remaining_life"], around_the_median(self.level)
        found.tables["remaining_life"] = {
            "unit": readings.units,
            "time": readings.time[readings.last],
            "reading": readings.value[readings.last],
        } | {name: remaining.quantile(share) for name, share in shares.items()}
        found.headline = self._headline(table)
        self._add_footnotes(found)
        if peak := exact.maximum(sample):
            at_peak, log_likelihood = peak
            values = at_peak.values | at_peak.derived()
            found.maximum_likelihood = {
                name: float(values[name][0]) for name in self.parameters if name not in self.fixed
            } | {
                "b10": float(at_peak.population().answers("life", np.array([10.0]))[0, 0]),
                "log_likelihood": log_likelihood,
            }
        found.charts |= plots.charts(sample, posterior, table, self.level)

    def _headline(self, table: Table) -> str:
        row = int(np.searchsorted(table["time"], max(self.at, default=table["time"][-1])))
        time, alone = table["time"][row], table["classical_lower"][row]
        counted = f"gives a limit of {floor_digits(alone)}" if alone else "gives no limit there"
        return (
            f"Reliability {self.conditions}".rstrip()
            + f" {self._at_least(time, table['lower'][row])}. This uses the readings, and assumes "
            f"the {self.spec.path.form} path and the {self.spec.given.distribution} distribution. "
            f"Counting only which units survived {counted}."
        )

    def _add_footnotes(self, found: Findings) -> None:
        spec, readings, unit = self.spec, self.spec.readings, self.data.time_unit
        failed = int(np.isfinite(readings.survival(spec.path)[1]).sum())
        found.note(
            "estimates",
            f"The classical limit (Clopper-Pearson) counts only which units survived: {failed} of "
            f"{plural(len(readings.units), 'unit')} had a reading beyond the threshold."
            + " It counts time at a harsher stress as the same time in use."
            * bool(spec.terms),
        )
        if readings.at_zero is not None:
            same = f"The readings at time 0 are all {readings.at_zero:g}"
            found.note("estimates", f"{same}, so they were not taken as measurements.")
        if idle := int((~readings.has_aged).sum()):
            found.note(
                "estimates", f"Left out: {plural(idle, 'unit')} with no reading after time 0."
            )
        moved = "log of the median path" if spec.path.is_exponential else "median path"
        found.note(
            "parameters",
            f"median_change is how far the {moved} moves in {with_unit(spec.path.length, unit)}"
            + ", at the middle of the tested stresses; median_rate is in use" * bool(spec.terms)
            + ". rate_sd is the standard deviation of the units' log rates.",
        )
        for name in spec.slopes:
            said = f"{name} applies to the rate, and on this path equally to the life."
            if spec.path.form == "power":
                said = (
                    f"{name} applies to the rate. {name}{ON_LIFE} is that divided by the power, "
                    "and is the one to compare with a life test's."
                )
            found.note("parameters", said)
        own = " Each is at the unit's own stress." * bool(spec.terms)
        found.note(
            "remaining_life",
            f"A remaining life of 0 means that the path has reached the threshold.{own}",
        )

    def adjust_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        """A unit's readings are not independent tests, so LOO is to leave out a whole unit."""
        import xarray as xr

        from zfb.sampling.groups import deferred

        super().adjust_groups(groups)
        drawn = groups["posterior"]
        coords = {name: drawn[name].values for name in ("chain", "draw", "unit")}
        shape = tuple(map(len, coords.values()))
        others = groups.pop("log_likelihood", xr.Dataset()).drop_vars("readings", errors="ignore")
        if np.prod(shape) <= MAX_POINTWISE and not others:
            posterior = {str(name): Draws(x.values) for name, x in drawn.data_vars.items()}
            compute = cache(lambda: exact.log_likelihood_by_unit(Sample.of(self.spec, posterior)))
            by_unit = deferred(list(coords), shape, compute)
            groups["log_likelihood"] = xr.Dataset({"readings": by_unit}, coords)


def _or_from_draws(posterior: Posterior, sample: Sample, name: str, x: Array) -> Marginals:
    """If the starts vary, the graph leaves out the hazard and the B-lives."""
    p = posterior["p"]
    if name not in posterior and isinstance(p, Draws):
        return p.like(sample.population().answers(name, x))
    return posterior[name]
