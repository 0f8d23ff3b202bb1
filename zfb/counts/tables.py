"""The answers of the models of counts: pooled groups, the Beta hierarchy and a finite lot."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np

from zfb.core.answers import Answers, Findings, MainColumns, Question
from zfb.core.claims import Claim, claims_of
from zfb.core.classical import clopper_pearson_lower, poisson_upper
from zfb.core.confidence import NEW_GROUP_UNTESTED, Confidence
from zfb.core.life_model import TimeAnswers
from zfb.core.marginals import Counts, Marginals, Posterior, at_most
from zfb.counts import checks
from zfb.counts.claims import lot_claims, rate_meanings
from zfb.counts.exact import Pool, m_bayes_lower
from zfb.counts.plots import DefectsChart, ShrinkageChart
from zfb.data.groups import NEW_GROUP, GroupData, sizes
from zfb.data.life import LifeData, at_next_tested
from zfb.errors import Notice, attributed
from zfb.formats import CLOSED_FORM_DIGITS, cell, floor_digits, plural, safe_side, short, with_unit
from zfb.integrate.beta_binomial import allowed_defects, most_defects
from zfb.priors.hyperpriors import Pair
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


class PooledAnswers(Answers[GroupData]):
    """`failed` has every group's failures, earlier batches included.

    `rival_limits` gives other priors by name, each with the upper limits that it would give.
    """

    variable: ClassVar[str]
    quantity: ClassVar[str]
    parameters = ("a", "b")
    hyperparameters = {"p": parameters, "rate": parameters}

    def __init__(
        self,
        question: Question[GroupData],
        fixed: dict[str, float],
        failed: Array,
        rival_limits: Callable[[], Iterable[tuple[str, Array]]],
        pool: Callable[[], Pool],
    ) -> None:
        super().__init__(question, fixed)
        self.failed = failed
        self._rival_limits = cache(lambda: list(rival_limits()))  # a fit asks for each engine
        self._outlying = cache(lambda: pool().outlying())

    def columns(self, failures: Array, size: Array, posterior: Marginals) -> Table:
        raise NotImplementedError

    def estimates(self, posterior: Posterior) -> Table:
        """The groups, and after them a new one with no data."""
        zero = np.zeros(1, dtype=int)
        seen = self.columns(self.data.failures, sizes(self.data), posterior[self.variable])
        new = self.columns(zero, zero, posterior[f"{self.variable}_new"])
        columns = {name: np.r_[seen[name], new[name]] for name in seen}
        return {"group": np.append(self.data.group, NEW_GROUP)} | columns

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        found = checks.conflicts(self.data, *self._marginals(posterior))
        if not self.failed.any():
            found.append(
                Notice(
                    "no-failure",
                    "No group has failed, so every estimate and limit depends on the hyperprior "
                    "(the prior on how the groups vary). Set it from what you know, or use each "
                    "group's classical limit.",
                )
            )
        elif len(self.failed) < 3 and len(self.fixed) < 2:
            found.append(
                Notice(
                    "few-groups",
                    "With fewer than three groups, the differences between groups come only from "
                    "the hyperprior. Set it from what you know, or add groups.",
                )
            )
        return found

    def complete(self, found: Findings) -> None:
        table = found.tables["estimates"]
        found.tables["estimates"] = {name: values[:-1] for name, values in table.items()}
        found.tables["new_group"] = {name: values[-1:] for name, values in table.items()}
        if np.isnan(table[self.main.estimate]).any():
            found.note("new_group", "No mean is given, because rare extreme values would set it.")
        if self.failed.any():
            found.outlying = {self.data.group[i] for i in self._outlying()}
            found.warnings += [self._differs(table, *group) for group in self._outlying().items()]
            found.warnings += self._prior_sensitivity(found.posterior)
        found.headline = self._headline(table)
        found.charts["main"] = lambda: self._chart(found.posterior[self.variable])

    def confidence(self, subject: str, rows: Table) -> Confidence:
        if subject == NEW_GROUP:
            return NEW_GROUP_UNTESTED
        own = rows[f"classical_{self.main.limit}"]
        if np.isnan(own).any():
            return Confidence(lack="the group has no exposure")
        return Confidence(own, "from the group's own counts", is_unpooled=len(self.failed) > 1)

    def _said(self, limit: float) -> str:
        is_rate = self.main.estimate == "rate"
        return (
            cell(float(limit), self.digits, safe_side("upper")) if is_rate else floor_digits(limit)
        )

    def _differs(self, table: Table, row: int, chance: float) -> Notice:
        data, side = self.data, self.main.limit
        size = plural(sizes(data)[row], "unit")
        if data.kind == "exposure":
            size = f"an exposure of {with_unit(sizes(data)[row], data.time_unit)}"
        seen = f"{plural(data.failures[row], 'failure')} in {size}"
        own, pooled = (self._said(table[name][row]) for name in (f"classical_{side}", side))
        return checks.group_differs(data.group[row], seen, chance, own, pooled)

    def _headline(self, table: Table) -> str:
        """The last row is a new group's. A group that stands out has the limit of its own data."""
        side, is_rate = self.main.limit, self.main.estimate == "rate"
        limits, apart = table[side].copy(), list(self._outlying() if self.failed.any() else ())
        limits[apart] = table[f"classical_{side}"][apart]
        worst = int((np.argmax if is_rate else np.argmin)(limits[:-1]))
        new, tested = map(self._said, limits[[-1, worst]])
        claim = f"Reliability is at least {new}"
        if is_rate:
            claim = f"The rate is at most {new} per {self.data.time_unit or 'unit of exposure'}"
        return (
            f"{claim} for a new group, with {100 * self.level:g}% probability. The "
            f"{'highest' if is_rate else 'lowest'} limit of a tested group is {tested} "
            f"({self.data.group[worst]}{', from its own data' * (worst in apart)})."
        )

    def _marginals(self, posterior: Posterior) -> tuple[Marginals, Marginals]:
        return posterior[self.variable], posterior[f"{self.variable}_new"]

    def _prior_sensitivity(self, posterior: Posterior) -> list[Notice]:
        names = [f"group {name}" for name in self.data.group] + ["a new group"]
        limits = np.concatenate([part.quantile(self.level) for part in self._marginals(posterior)])
        return [
            *checks.prior_sensitivity(names, limits, self._rival_limits(), self.quantity),
            *checks.two_kinds(self.data, limits[-1], self.level, self.quantity),
        ]

    def _chart(self, posterior: Marginals) -> ShrinkageChart:
        data, level = self.data, self.level
        size = sizes(data)
        groups = {
            "group": data.group,
            "size": size,
            "own": data.failures / np.where(size > 0, size, np.nan),
            "mean": posterior.mean,
            "lower": posterior.quantile(1 - level),
            "upper": posterior.quantile(level),
        }
        per = f"failures per {data.time_unit or 'unit of exposure'}"
        quantity = self.quantity if data.kind == "units" else per
        return ShrinkageChart(groups, data.failures.sum() / size.sum(), data.kind, quantity)


class BinomialAnswers(PooledAnswers):
    variable, quantity = "p", "failure probability"
    main = MainColumns("group", "reliability", "lower")

    def columns(self, failures: Array, size: Array, posterior: Marginals) -> Table:
        return {
            "units": size,
            "failures": failures,
            "reliability": 1 - posterior.mean,
            "failure_probability": posterior.mean,
            "lower": 1 - posterior.quantile(self.level),
            "classical_lower": clopper_pearson_lower(failures, size, self.level),
        }


class RateAnswers(PooledAnswers):
    variable, quantity = "rate", "failure rate"
    main = MainColumns("group", "rate", "upper")

    def columns(self, failures: Array, size: Array, posterior: Marginals) -> Table:
        most_failures = poisson_upper(failures, self.level)
        return {
            "exposure": size,
            "failures": failures,
            "rate": posterior.mean,
            "upper": posterior.quantile(self.level),
            "classical_upper": most_failures / np.where(size > 0, size, np.nan),
        }

    def probability_above(self, posterior: Posterior, reliability: float, time: float) -> Array:
        rate = -np.log(reliability) / time
        return np.concatenate([at_most(rates, rate) for rates in self._marginals(posterior)])

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterable[Claim]:
        return claims_of(found.tables, rate_meanings(self.level), draws, self.data, self.level)


class HierarchyAnswers(TimeAnswers):
    """`closed_form` gives p from the units at risk, where the paper has one for no failure."""

    parameters = ("a", "b")

    def __init__(
        self, question: Question[LifeData], pair: Pair, closed_form: Callable[[int], float] | None
    ) -> None:
        super().__init__(question)
        self.pair, self.closed_form = pair, closed_form

    def parameter_labels(self) -> list[str]:
        return list(map(short, self.data.time))

    def complete(self, found: Findings) -> None:
        super().complete(found)
        table = found.tables["estimates"]
        failed = at_next_tested(self.data, self.data.failed_by, table["time"])
        counts = tuple(zip(failed, table["at_risk"], strict=True))
        table["m_bayes_lower"], warning = m_bayes_lower(self.pair, counts, self.level)
        if warning:
            found.warnings.append(attributed("For m_bayes_lower only", warning))
        if self.closed_form and not failed.any():
            table["closed_form"] = 1 - np.array(list(map(self.closed_form, table["at_risk"])))


class LotAnswers(Answers[GroupData]):
    main = MainColumns("size", "reliability", "lower")
    parameters = ("q", "defects_left", "a", "b")
    digits = CLOSED_FORM_DIGITS
    titles = {"distribution": "Distribution of the defects left in the untested part of the lot"}

    def __init__(self, question: Question[GroupData], size: int, required: float | None) -> None:
        super().__init__(question)
        self.size, self.required = size, required

    def estimates(self, posterior: Posterior) -> Table:
        return self._row(posterior, self.data.units.sum(), self.data.failures.sum())

    def prior_estimates(self, prior: Posterior) -> Table:
        return self._row(prior, 0, 0)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        tested, failed = int(self.data.units.sum()), int(self.data.failures.sum())
        most = most_defects(self.size, tested, failed, self.level)
        return Confidence((self.size - most) / self.size, "for a sample whose size was fixed")

    def probability_above(self, posterior: Posterior, reliability: float, time: float) -> Array:
        spare = allowed_defects(self.size, reliability) - self.data.failures.sum()
        return posterior["defects_left"].cdf(np.array([spare]))

    def checked_probabilities(self) -> tuple[float, ...]:
        return 0.01, *np.arange(1, 10) / 10, 0.99  # the whole distribution

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterable[Claim]:
        yield from super().claims(found, draws, settings)
        left = draws["defects_left"].values[..., None]
        yield from lot_claims(found.tables, found.quantities, left, self.level)

    def complete(self, found: Findings) -> None:
        left, spare = cast(Counts, found.posterior["defects_left"]), None
        found.quantities["defects_left_mean"] = float(left.mean[0])
        found.quantities["defects_left_variance"] = float(left.variance[0])
        lower = floor_digits(found.tables["estimates"]["lower"][0])
        found.headline = (
            f"The reliability of the lot (its share of good units) is at least {lower}, with "
            f"{100 * self.level:g}% probability."
        )
        if self.required:
            allowed = allowed_defects(self.size, self.required)
            spare = allowed - self.data.failures.sum()
            chance = float(left.cdf(np.array([spare]))[0])
            found.quantities |= {"allowed_defects": allowed, "probability_acceptable": chance}
            found.headline += (
                f" A reliability of {short(self.required)} allows {plural(allowed, 'defect')}, and "
                f"the lot meets that with probability {floor_digits(chance)}."
            )
        ends = left.quantile(0.001)[0], left.quantile(0.999)[0]
        counts = np.unique(np.linspace(*ends, 30).astype(int))
        cumulative = np.array([left.cdf(np.array([x]))[0] for x in counts])
        table = found.tables["distribution"] = {"defects_left": counts, "cumulative": cumulative}
        found.charts["main"] = lambda: DefectsChart(table, spare)

    def _row(self, posterior: Posterior, tested: int, failed: int) -> Table:
        left = posterior["defects_left"]
        return {
            "size": np.array([self.size]),
            "units": np.array([tested]),
            "failures": np.array([failed]),
            "reliability": 1 - (failed + left.mean) / self.size,
            "failure_probability": (failed + left.mean) / self.size,
            # One division, so that 93 of 100 equals a requirement of 0.93; 1 - 7 / 100 is less.
            "lower": (self.size - failed - left.quantile(self.level)) / self.size,
        }
