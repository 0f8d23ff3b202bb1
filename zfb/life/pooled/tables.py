"""The answers of lives in groups: each group's reliability and B-lives, and a new group's."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from zfb.core.answers import Findings, MainColumns, Question
from zfb.core.classical import poisson_upper
from zfb.core.confidence import NEW_GROUP_UNTESTED, Confidence
from zfb.core.marginals import Posterior
from zfb.counts.checks import group_differs
from zfb.counts.plots import ShrinkageChart
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.data.units import Units
from zfb.errors import Notice
from zfb.formats import floor_digits, plural, with_unit
from zfb.integrate.life_distributions import WEIBULL
from zfb.life import checks
from zfb.life.classical import ObservedLives
from zfb.life.confidence import ConfidenceLimit
from zfb.life.goodness_of_fit import has_enough
from zfb.life.pooled import checks as group_checks
from zfb.life.pooled.data import GroupedLives
from zfb.life.spec import Questions
from zfb.life.tables import LifeAnswers, crossed, ignores_uncertainty, reliability_columns
from zfb.priors.prior import Prior
from zfb.tables import Table, stacked
from zfb.values import Array


class PooledLifetimeAnswers(LifeAnswers):
    main = MainColumns("time", "reliability", "lower", within="group")
    hyperparameters = {"rate": ("a", "b", "reliability"), "shape_score": ("shape_spread",)}
    titles = LifeAnswers.titles | {
        "new_group_b_lives": "B-lives of a new group",
        "shapes": "Each group's shape, with central {level} intervals",
    }

    def __init__(
        self,
        question: Question[LifeData],
        asked: Questions,
        observed: GroupedLives,
        priors: Mapping[str, Prior | float],
        lives: GroupedLives,
    ) -> None:
        super().__init__(question, asked, priors)
        listed = ("shape", "shape_spread", "a", "b", "reliability")
        self.parameters = tuple(name for name in listed if name in priors)
        self.lives = lives  # the observed rows, and those of earlier fits
        self.observed_groups, self.given = observed, priors
        self.index_of = {name: i for i, name in enumerate(lives.names)}
        self.names, self.judged = (
            np.append(lives.names, NEW_GROUP),
            asked.judged_time(lives, self.at),
        )

    def units(self) -> Units:
        return self.observed_groups.each_unit(self.data)

    def columns_used(self) -> list[str]:
        return ["group"]

    def estimates(self, posterior: Posterior) -> Table:
        """A row for each group and time, and after them those of a new group."""
        times, lives = self.asked.times, self.lives
        counts = {"units": lives.total(), "failures": lives.failures}
        return (
            crossed("group", self.names, "time", times)
            | {k: np.r_[x, 0].round().astype(int).repeat(len(times)) for k, x in counts.items()}
            | stacked([reliability_columns(posterior[p], self.level) for p in ("p", "p_new")])
        )

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        lives = self.lives
        found = checks.one_sided(lives, "all the parameters")
        if len(lives.names) < 3 and "a" not in self.fixed:
            found.append(
                Notice(
                    "few-groups",
                    "With fewer than three groups, the differences between groups come only from "
                    "the prior of the parameter a. Set it from what you know, or add groups.",
                )
            )
        return found + checks.unobserved(lives, self.asked.times[-1], "Weibull")

    def complete(self, found: Findings) -> None:
        posterior, level = found.posterior, self.level
        table, shape = found.tables["estimates"], self._median_shape(posterior)
        table["classical_lower"] = self._classical_lower(shape)
        table["upper"] = 1 - _quantiles(posterior, "p", 1 - level)
        table["hazard_upper"] = _quantiles(posterior, "hazard", level)
        is_new, of_data = table["group"] == NEW_GROUP, ("units", "failures", "classical_lower")
        found.tables |= {
            "estimates": {k: v[~is_new] for k, v in table.items()},
            "new_group": {k: v[is_new] for k, v in table.items() if k not in of_data},
            "b_lives": self._b_lives(posterior["life"], "group", self.names[:-1]),
            "new_group_b_lives": self._b_lives(posterior["life_new"], "group", self.names[-1:]),
        }
        found.quantities["classical_shape"] = shape
        if "shape" in self.priors:
            found.note("estimates", ignores_uncertainty({"shape": shape}))
        if "group_shape" in posterior:
            ends = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
            columns = {name: posterior["group_shape"].quantile(q) for name, q in ends.items()}
            found.tables["shapes"] = {"group": self.lives.names} | columns
        elif self.lives.failures.any():
            found.warnings += group_checks.shapes(self.lives, shape)
            found.warnings += group_checks.rates(
                self.lives, posterior, self.asked.times, shape, level
            )
        found.warnings += self._poor_fit(found, shape)
        judged = {column: values[table["time"] == self.judged] for column, values in table.items()}
        own = self._add_outlying(found, shape, judged["lower"])
        found.headline = self._headline(judged["lower"], own)
        found.charts["main"] = partial(self._chart, judged, shape)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        if subject == NEW_GROUP:
            return NEW_GROUP_UNTESTED
        own = self.observed_groups.only(self.observed_groups.group == self.index_of[subject])
        if not own.count.any():
            return Confidence(lack="these data have no units of that group")
        found = ConfidenceLimit(WEIBULL, self.given["shape"], own, self.level).at(rows["time"])
        scope = f"from the group's own lives, {found.scope}"
        return replace(found, scope=scope, is_unpooled=len(self.lives.names) > 1)

    def observed(self, posterior: Posterior, subject: str) -> list[ObservedLives]:
        rows = self.observed_groups
        if subject == NEW_GROUP:
            return [ObservedLives(rows, "the units of all groups", rows.group)]
        return [
            ObservedLives(rows.only(rows.group == self.index_of[subject]), "that group's units")
        ]

    def _poor_fit(self, found: Findings, shape: float) -> list[Notice]:
        if not has_enough(self.lives, 1):
            return []
        if "group_shape" in found.posterior:
            return group_checks.poor_fit_of_each(self.lives, found.warnings)
        a = self.fixed.get("a") or float(found.posterior["a"].quantile(0.5)[0])
        return group_checks.poor_fit(self.lives, shape, "shape" in self.fixed, a, found.warnings)

    def _add_outlying(self, found: Findings, shape: float, pooled: Array) -> dict[int, float]:
        """Warn of the groups that stand out, and return their own limits."""
        lives, limits = self.lives, {}
        chances = (
            group_checks.outlying(lives, shape, self.given["a"]) if lives.failures.any() else {}
        )
        for i, chance in chances.items():
            own = self.confidence(lives.names[i], {"time": np.array([self.judged])})
            if not own.lack:
                limits[i] = float(np.max(own.values))
                seen = (
                    f"{plural(lives.failures[i], 'failure')} in {plural(lives.total()[i], 'unit')}"
                )
                when = f" at {with_unit(self.judged, self.data.time_unit)}"
                said = floor_digits(limits[i]), floor_digits(pooled[i]) + when
                found.warnings.append(group_differs(lives.names[i], seen, chance, *said))
        found.outlying = {lives.names[i] for i in limits}
        return limits

    def _classical_lower(self, shape: float) -> Array:
        """Weibayes for each group alone. An interval counts up to its start, which errs low."""
        exposure = np.array([self.lives.exposure(shape, t) for t in np.log(self.asked.times)]).T
        hazard = poisson_upper(self.lives.failures, self.level)[:, None] / (exposure + 1e-290)
        return np.r_[np.exp(-hazard).ravel(), np.zeros(len(self.asked.times))]

    def _headline(self, pooled: Array, own: dict[int, float]) -> str:
        lower = [own.get(i, limit) for i, limit in enumerate(pooled)]
        worst = int(np.argmin(lower[:-1]))
        whose = self.names[worst] + ", from its own data" * (worst in own)
        return (
            f"Reliability {self._at_least(self.judged, lower[-1], ' for a new group')}. The lowest "
            f"limit of a tested group is {floor_digits(lower[worst])} ({whose})."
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
