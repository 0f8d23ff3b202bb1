"""The answers of lives in groups: each group's reliability and B-lives, and a new group's."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.answers import Answers, Findings, MainColumns, Question
from zfb.core.classical import poisson_upper
from zfb.core.marginals import Posterior, around_the_median
from zfb.counts.plots import ShrinkageChart
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.errors import Notice
from zfb.formats import floor_digits, with_unit
from zfb.life import checks as life_cautions
from zfb.life.pooled import checks as group_checks
from zfb.life.pooled.data import GroupedLives
from zfb.life.spec import Questions, judged_time
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


class PooledLifetimeAnswers(Answers[LifeData]):
    main = MainColumns("time", "reliability", "lower", within="group")
    parameters = ("shape", "shape_spread", "a", "b", "reliability")

    def __init__(
        self,
        question: Question[LifeData],
        fixed: dict[str, float],
        lives: GroupedLives,
        observed: GroupedLives,
        asked: Questions,
    ) -> None:
        super().__init__(question, fixed)
        self.observed = observed  # `lives` has the rows of earlier fits too
        self.lives, self.asked, self.names = lives, asked, np.append(lives.names, NEW_GROUP)
        self.judged = judged_time(lives, asked, self.at)

    def columns_used(self) -> list[str]:
        return ["group"]

    def estimates(self, posterior: Posterior) -> Table:
        """A row for each group and time, and after them those of a new group."""
        times, lives = self.asked.times, self.lives
        mean = np.minimum(np.r_[posterior["p"].mean, posterior["p_new"].mean], 1)
        units, failures = (np.r_[x, 0].round().astype(int) for x in (lives.total(), lives.failures))
        return {
            "group": self.names.repeat(len(times)),
            "time": np.tile(times, len(self.names)),
            "units": units.repeat(len(times)),
            "failures": failures.repeat(len(times)),
            "lower": 1 - _quantiles(posterior, "p", self.level),
            "reliability": 1 - mean,
            "failure_probability": mean,
        }

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        lives = self.lives
        found = life_cautions.one_sided(lives, "the shape, and how the groups differ")
        if len(lives.names) < 3 and "a" not in self.fixed:
            found.append(
                Notice(
                    "few-groups",
                    "With fewer than three groups, only the prior of a says how groups differ.",
                )
            )
        return found + life_cautions.unwatched(lives, self.asked.times[-1], "Weibull")

    def complete(self, found: Findings) -> None:
        posterior, level, percents = found.posterior, self.level, self.asked.percents
        table, shape = found.tables["estimates"], self._median_shape(posterior)
        table["classical_lower"] = self._classical_lower(shape)
        table["upper"] = 1 - _quantiles(posterior, "p", 1 - level)
        table["hazard_upper"] = _quantiles(posterior, "hazard", level)
        shares = around_the_median(level)
        b_lives = {
            "group": self.names.repeat(len(percents)),
            "percent": np.tile(percents, len(self.names)),
        } | {column: _quantiles(posterior, "life", share) for column, share in shares.items()}
        kinds = ("estimates", "new_group", table), ("b_lives", "new_group_b_lives", b_lives)
        for name, new, rows in kinds:
            is_new = rows["group"] == NEW_GROUP
            found.tables[name] = {column: values[~is_new] for column, values in rows.items()}
            found.tables[new] = {column: values[is_new] for column, values in rows.items()}
        for column in "units", "failures", "classical_lower":
            del found.tables["new_group"][column]
        found.quantities["classical_shape"] = shape
        if "group_shape" in posterior:
            ends = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
            columns = {name: posterior["group_shape"].quantile(q) for name, q in ends.items()}
            found.tables["shapes"] = {"group": self.lives.names} | columns
        elif self.lives.failures.any():
            found.warnings += group_checks.shapes(self.lives, shape)
            found.warnings += group_checks.rates(
                self.lives, posterior, self.asked.times, shape, level
            )
        judged = {column: values[table["time"] == self.judged] for column, values in table.items()}
        found.headline = self._headline(judged["lower"])
        found.charts["main"] = partial(self._chart, judged, shape)

    def adjust_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        from zfb.life.idata import leave_out_units

        leave_out_units(groups, self.observed)

    def _median_shape(self, posterior: Posterior) -> float:
        return self.fixed.get("shape") or float(posterior["shape"].quantile(0.5)[0])

    def _classical_lower(self, shape: float) -> Array:
        """Weibayes for each group alone. An interval counts up to its start, which errs low."""
        exposure = np.array([self.lives.exposure(shape, t) for t in np.log(self.asked.times)]).T
        hazard = poisson_upper(self.lives.failures, self.level)[:, None] / (exposure + 1e-290)
        return np.r_[np.exp(-hazard).ravel(), np.zeros(len(self.asked.times))]

    def _headline(self, lower: Array) -> str:
        worst = int(np.argmin(lower[:-1]))
        return (
            f"Reliability at {with_unit(self.judged, self.data.time_unit)} is at least "
            f"{floor_digits(lower[-1])} for a new group, with {100 * self.level:g}% "
            f"probability. The lowest limit of a tested group is {floor_digits(lower[worst])} "
            f"({self.names[worst]})."
        )

    def _chart(self, rows: Table, shape: float) -> ShrinkageChart:
        failures, exposure = self.lives.as_counts(shape, np.log(self.judged))
        own = -np.expm1(
            -np.r_[failures, failures.sum()] / (np.r_[exposure, exposure.sum()] + 1e-99)
        )
        groups = {
            "group": self.names,
            "size": np.r_[exposure, np.inf],
            "own": np.r_[own[:-1], np.nan],
            "mean": rows["failure_probability"],
            "lower": 1 - rows["upper"],
            "upper": 1 - rows["lower"],
        }
        quantity = f"share failed by {with_unit(self.judged, self.data.time_unit)}"
        return ShrinkageChart(groups, float(own[-1]), "exposure", quantity)


def _quantiles(posterior: Posterior, name: str, probability: float) -> Array:
    return np.concatenate([posterior[name + new].quantile(probability) for new in ("", "_new")])
