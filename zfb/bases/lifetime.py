"""The tables, warnings and plots of the lifetime model."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from zfb.bases.life import LifeModel
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.exact import lifetime as exact
from zfb.exact.classical import clopper_pearson_lower, known_counts, poisson_upper
from zfb.exact.search import smallest_count
from zfb.exact.special import log_sum
from zfb.formats import floor_digits
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.prior import Prior
from zfb.results.conflict import conflict
from zfb.results.marginals import Posterior
from zfb.results.result import Result
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TIMES_LISTED = 30
TIMES_SAMPLED_FROM_MANY = 12
MAX_ROWS_SAMPLED = 100_000
MAX_ROWS_UNFACTORISED = 200_000


class LifetimeResults(LifeModel):
    """The half of `Lifetime` that turns a posterior into answers."""

    _parameters = ("shape", "scale", "b10")
    _target_accept = 0.95

    if TYPE_CHECKING:
        distribution: str = ""
        shape: Any = None
        b_lives: Any = None
        mission: Any = None
        age: float = 0
        horizon: Any = None

    def _shape(self) -> PriorLike:
        raise NotImplementedError

    @property
    def _life(self) -> type[exact.Weibull]:
        return exact.DISTRIBUTIONS[self.distribution]

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> exact.Questions:
        times = data.time
        if len(times) > MAX_TIMES_LISTED:
            times = times[np.linspace(0, len(times) - 1, TIMES_SAMPLED_FROM_MANY).astype(int)]
        mission = (self.age, self.mission) if self.mission else None
        return exact.Questions(np.union1d(times, at), np.array(self.b_lives), mission, self.horizon)

    def _admit(self, data: LifeData, at: tuple[float, ...]) -> None:
        if self.horizon and not data.count[~data.failed].any():
            raise InputError("horizon asks about the survivors, and these data have none.")
        costly = data.failed & (data.start < data.end)
        if self._life is not exact.Weibull or self.horizon:
            costly = data.count > 0
        if costly.sum() > MAX_ROWS_UNFACTORISED:
            raise InputError(
                f"With intervals, a lognormal life or a horizon, lifetime takes at most "
                f"{MAX_ROWS_UNFACTORISED:,} distinct rows. Round the times to fewer digits."
            )

    def _admit_sampling(self, data: LifeData, predictive: bool) -> None:
        if len(data.count) > MAX_ROWS_SAMPLED:
            raise InputError(
                f"lifetime takes at most {MAX_ROWS_SAMPLED:,} distinct rows by MCMC. "
                "Use the exact engine, or round the times to fewer digits."
            )

    def _labels(self, data: Any, at: tuple[float, ...]) -> list[str]:
        return []

    def _fixed_parameters(self) -> dict[str, float]:
        shape = self._shape()
        return {"shape": shape} if isinstance(shape, float) else {}

    def _median_shape(self, posterior: Posterior) -> float:
        return self._fixed_parameters().get("shape") or float(posterior["shape"].quantile(0.5)[0])

    def _classical_shape(self, data: LifeData, posterior: Posterior) -> float:
        """Weibayes takes the shape as known. With no failure, it is the user's, or else 1."""
        if data.failures.any():
            return self._median_shape(posterior)
        prior = resolved(self.shape or 1.0)
        return float(prior.quantile(0.5)) if isinstance(prior, Prior) else prior

    def _estimates(self, data: LifeData, posterior: Posterior, level: float, at: tuple) -> Table:
        time, p = self._questions(data, at).times, posterior["p"]
        return {
            "time": time,
            "at_risk": np.r_[data.at_risk, 0][np.searchsorted(data.time, time)],
            "lower": 1 - p.quantile(level),
            "classical_lower": self._classical_lower(data, posterior, time, level),
            "reliability": 1 - np.minimum(p.mean, 1),
            "failure_probability": np.minimum(p.mean, 1),
        }

    def _classical_lower(
        self, data: LifeData, posterior: Posterior, time: Array, level: float
    ) -> Array:
        if self.distribution == "lognormal" or not data.start[data.count > 0].any():
            return clopper_pearson_lower(*known_counts(data, time), level)
        # Weibayes. A unit that failed in an interval counts up to its start, which errs low.
        shape, rows = self._classical_shape(data, posterior), (data.start > 0) & (data.count > 0)
        log_exposure = log_sum(np.log(data.count[rows]) + shape * np.log(data.start[rows]))
        most_failures = poisson_upper(data.failures.sum(), level)
        return np.exp(-most_failures * exact.hazard_exp(shape * np.log(time) - log_exposure))

    def _cautions(self, data: LifeData, posterior: Posterior) -> list[str]:
        if not data.failures.any():
            return [
                "No unit failed, so the data bound life from below only. Use the lower limit: "
                "the mean and the upper limit are the prior's, and so is the shape."
            ]
        if not data.start[data.count > 0].any():
            return [
                "Every unit was found failed, so the data bound life from above only. The mean "
                "and the lower limit are the prior's, and so is the shape."
            ]
        return []

    def _conflict(self, result: Result) -> list[str]:
        """Hold the failures against the hazard gathered on a curve through the medians."""
        data, life, table = result.data, self._life, result._tables["estimates"]
        p = result._posterior["p"].quantile(0.5)
        pivot = int(np.argmax((table["at_risk"] + 1) * p * (1 - p)))
        spread = life.spread(self._median_shape(result._posterior))
        height = exact.standard_quantile(life, np.clip(p[pivot], 1e-300, 1 - 1e-16))

        def hazard(time: Array) -> Array:
            w = height + np.log(np.maximum(time, 1e-300) / table["time"][pivot]) / spread
            return exact.hazard_exp(life.log_cumulative_hazard(w)) * (time > 0)

        reached = hazard(data.start)
        gain = np.clip(hazard(np.where(data.failed, data.end, 0)) - reached, 1e-8, 600)
        expected = float(data.count @ (reached + data.failed * (1 - gain / np.expm1(gain))))
        seen = int(data.failures.sum())
        tail = gammaincc(seen + 1, expected) if seen <= expected else gammainc(seen, expected)
        return conflict(expected, seen, float(tail))

    def _complete(self, result: Result) -> None:
        data, posterior, level = result.data, result._posterior, result.level
        estimates, life, hazard = (
            result._tables["estimates"],
            posterior["life"],
            posterior["hazard"],
        )
        estimates["upper"] = 1 - posterior["p"].quantile(1 - level)
        estimates["hazard"], estimates["hazard_upper"] = map(hazard.quantile, (0.5, level))
        result._tables["b_lives"] = {
            "percent": np.array(self.b_lives),
            "lower": life.quantile(1 - level),
            "median": life.quantile(0.5),
            "upper": life.quantile(level),
        }
        if self.mission:
            result._tables["mission"] = {
                "age": np.array([self.age]),
                "mission": np.array([self.mission]),
                "lower": 1 - posterior["mission_p"].quantile(level),
                "reliability": 1 - posterior["mission_p"].mean,
            }
        if self.horizon:
            result._tables["forecast"] = self._forecast(data, posterior["expected_failures"], level)
        if self.distribution != "lognormal":
            result.figures["classical_shape"] = self._classical_shape(data, posterior)

        shown = np.searchsorted(estimates["time"], max(result.at or [data.time[-1]]))
        result._headline = (
            f"Reliability at {estimates['time'][shown]:g} {data.time_unit}".rstrip()
            + f" is at least {floor_digits(estimates['lower'][shown])}, with {100 * level:g}% "
            f"probability (classical limit {floor_digits(estimates['classical_lower'][shown])})."
        )
        result.warnings += self._conflict(result)
        furthest = max(estimates["time"][-1], self.age + (self.mission or 0))
        if furthest > data.time[-1]:
            result.warnings.append(
                f"Time {furthest:g} lies past the last tested time ({data.time[-1]:g}). There "
                f"the values rest on the {self.distribution} form and the shape, not on the test."
            )

    def _forecast(self, data: LifeData, expected: Any, level: float) -> Table:
        """Limits for the count itself. Treating the survivors as alike widens them a little."""
        survivors = int(data.count[~data.failed].sum())
        values, weights = expected.atoms()
        share = np.minimum(values / survivors, 1)

        def limit(probability: float) -> int:
            def is_enough(k: int) -> bool:
                return weights @ betainc(survivors - k, k + 1, 1 - share) >= probability

            return smallest_count(is_enough, 0, survivors)

        row = self.horizon, survivors, values @ weights, limit(1 - level), limit(level)
        names = "horizon", "survivors", "expected_failures", "lower", "upper"
        return {name: np.array([value]) for name, value in zip(names, row, strict=True)}

    def _adjust_groups(self, data: LifeData, groups: dict[str, Any]) -> None:
        """Give the log likelihood one entry for each unit, so that LOO leaves out a unit."""
        from zfb.sampling.groups import MAX_POINTWISE

        by_row, count = groups.pop("log_likelihood"), data.count[data.count > 0]
        sizes = groups["posterior"].sizes
        if by_row and count.sum() * sizes["chain"] * sizes["draw"] <= MAX_POINTWISE:
            rows = np.repeat(np.arange(len(count)), count)
            by_unit = (by_row / by_row["row"].copy(data=count)).isel(row=rows).rename(row="unit")
            groups["log_likelihood"] = by_unit.assign_coords(unit=np.arange(len(rows)))

    def _band(self, result: Result, time: Array) -> tuple[Array, list[Array]]:
        """The 1 - level, middle and level quantiles of p; from draws, at the listed times."""
        at = tuple(time) if result.engine == "exact" else result.at
        p = (
            self._solved(result.data, at)["p"]
            if result.engine == "exact"
            else result._posterior["p"]
        )
        quantiles = [p.quantile(q) for q in (1 - result.level, 0.5, result.level)]
        return self._questions(result.data, at).times, [*quantiles, p.mean]

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        from zfb.report import plots

        last = result._tables["estimates"]["time"][-1]
        time, (low, _, high, mean) = self._band(result, np.linspace(last / 40, last, 40))
        plots.reliability(ax, result, mcmc, smooth=(time, 1 - mean, 1 - high, 1 - low))

    def _draw_probability(self, ax: "Axes", result: Result) -> None:
        from zfb.report import plots

        listed = result._tables["estimates"]["time"]
        time, quantiles = self._band(result, np.geomspace(listed[0] / 2, listed[-1] * 2, 30))
        plots.probability_paper(
            ax, result, time, quantiles[:3], lambda p: exact.standard_quantile(self._life, p)
        )
