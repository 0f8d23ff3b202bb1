"""The questions that can be put to a fitted life distribution, and their answers."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betainc

from zfb.bases import settings
from zfb.bases.life import LifeModel
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.exact import lifetime as exact
from zfb.exact.classical import clopper_pearson_lower, known_counts, weibayes_lower
from zfb.exact.search import smallest_count
from zfb.formats import floor_digits
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.prior import Prior
from zfb.results import conflict
from zfb.results.marginals import Marginals, Posterior
from zfb.results.result import Result
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TIMES_LISTED = 30
TIMES_LISTED_OF_MANY = 12
MAX_ROWS_SAMPLED = 100_000
MAX_ROWS_UNFACTORISED = 200_000  # rows that cost a pass at every node of the grid


class DistributionModel(LifeModel):
    """Turns the posterior of a life distribution into tables, warnings and plots."""

    _parameters = ("shape", "scale", "b10")
    _target_accept = 0.95

    distribution: str
    shape: Any
    b_lives: Any = settings.numbers(1.0, 10.0, 50.0)
    mission: Any = settings.number(None)
    age: float = settings.number(0.0, above=-math.inf)
    horizon: Any = settings.number(None)

    def validate(self) -> None:
        if self.age < 0:
            raise InputError(f"age cannot be negative, as {self.age:g} is.")
        if self.mission is None:
            self._refuse_unused("without mission", "age")
        if not self.b_lives or self.b_lives[-1] >= 100:
            raise InputError("b_lives must be percentages under 100, as in 1,10,50.")

    def _shape(self) -> PriorLike:
        raise NotImplementedError

    @property
    def _life(self) -> type[exact.Weibull]:
        return exact.DISTRIBUTIONS[self.distribution]

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> exact.Questions:
        times = data.time
        if len(times) > MAX_TIMES_LISTED:
            times = times[np.linspace(0, len(times) - 1, TIMES_LISTED_OF_MANY).astype(int)]
        mission = (self.age, self.mission) if self.mission else None
        return exact.Questions(np.union1d(times, at), np.array(self.b_lives), mission, self.horizon)

    def _admit(self, data: LifeData) -> None:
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

    def _admit_sampling(self, data: LifeData) -> None:
        if len(data.count) > MAX_ROWS_SAMPLED:
            raise InputError(
                f"lifetime takes at most {MAX_ROWS_SAMPLED:,} distinct rows by MCMC. "
                "Use the exact engine, or round the times to fewer digits."
            )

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
            "at_risk": data._at_next_tested(data.at_risk, time),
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
        return weibayes_lower(data, self._classical_shape(data, posterior), time, level)

    def _cautions(self, data: LifeData, posterior: Posterior, at: tuple) -> list[str]:
        cautions = []
        if not data.failures.any():
            cautions.append(
                "No unit failed, so the data bound life from below only. Use the lower limit: "
                "the mean and the upper limit are the prior's, and so is the shape."
            )
        elif not data.start[data.count > 0].any():
            cautions.append(
                "Every unit was found failed, so the data bound life from above only. The mean "
                "and the lower limit are the prior's, and so is the shape."
            )
        cautions += conflict.with_hazard(data, self._median_hazard(data, posterior, at))
        furthest = max((*at, self.age + (self.mission or 0), self._forecast_age(data)))
        if furthest > data.time[-1]:
            cautions.append(
                f"Time {furthest:g} lies past the last tested time ({data.time[-1]:g}). There "
                f"the values rest on the {self.distribution} form and the shape, not on the test."
            )
        return cautions

    def _forecast_age(self, data: LifeData) -> float:
        """The age that the oldest survivor reaches at the horizon."""
        if not self.horizon:
            return 0
        return data.start[~data.failed & (data.count > 0)].max() + self.horizon

    def _median_hazard(
        self, data: LifeData, posterior: Posterior, at: tuple
    ) -> Callable[[Array], Array]:
        """The cumulative hazard with the median shape, through the best-known median of p."""
        listed, life, p = self._questions(data, at).times, self._life, posterior["p"].quantile(0.5)
        pivot = np.argmax((data._at_next_tested(data.at_risk, listed) + 1) * p * (1 - p))
        spread = life.spread(self._median_shape(posterior))
        height = exact.standard_quantile(life, np.clip(p[pivot], 1e-300, 1 - 1e-16))

        def hazard(time: Array) -> Array:
            w = height + np.log(np.maximum(time, 1e-300) / listed[pivot]) / spread
            return exact.hazard_exp(life.log_cumulative_hazard(w)) * (time > 0)

        return hazard

    def _complete(self, result: Result) -> None:
        data, posterior, level = result.data, result._posterior, result.level
        estimates = result._tables["estimates"]
        life, hazard = posterior["life"], posterior["hazard"]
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
            result.quantities["classical_shape"] = self._classical_shape(data, posterior)

        shown = np.searchsorted(estimates["time"], max(result.at or [data.time[-1]]))
        result._headline = (
            f"Reliability at {estimates['time'][shown]:g} {data.time_unit}".rstrip()
            + f" is at least {floor_digits(estimates['lower'][shown])}, with {100 * level:g}% "
            f"probability (classical limit {floor_digits(estimates['classical_lower'][shown])})."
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

    def _curve_of_p(self, result: Result, time: Array) -> tuple[Array, Marginals]:
        """The posterior of p at these times; draws have it only at the listed ones."""
        if result.engine != "exact":
            return result._tables["estimates"]["time"], result._posterior["p"]
        at = tuple(time)
        return self._questions(result.data, at).times, self._solved(result.data, at)["p"]

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        from zfb.report import plots

        last = result._tables["estimates"]["time"][-1]
        smooth = self._curve_of_p(result, np.linspace(last / 40, last, 40))
        plots.reliability(ax, result, mcmc, smooth=smooth)

    def _draw_probability(self, ax: "Axes", result: Result) -> None:
        from zfb.report import plots

        listed = result._tables["estimates"]["time"]
        time, p = self._curve_of_p(result, np.geomspace(listed[0] / 2, listed[-1] * 2, 30))
        plots.probability_paper(ax, result, time, p, partial(exact.standard_quantile, self._life))
