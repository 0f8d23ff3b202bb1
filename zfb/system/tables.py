"""The answers about a system: its limit, its parts', and what to test next."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import betainc, betaincinv

from zfb.core.answers import Answers, Findings, MainColumns, Question
from zfb.core.classical import clopper_pearson_lower
from zfb.core.marginals import Counts, Posterior
from zfb.data.groups import GroupData
from zfb.errors import InputError, Notice
from zfb.formats import cell, floor_digits, plural
from zfb.integrate.quadrature import smallest_count
from zfb.system.convolution import system_log_hazard
from zfb.system.exact import Assembly, lindstrom_madden
from zfb.system.parts import Probabilities, log_hazard
from zfb.system.plots import BlockChart
from zfb.system.priors import SHARE_RULES, Share
from zfb.system.structure import SYSTEM
from zfb.tables import Table, from_rows

_FEWEST_FURTHER = 10  # units
_MOST_MISSES = 1.28  # times what the level allows: a coverage of 0.872, at 90%
_DRIVES = 1.5  # the factor by which a prior must move the limit of the failure probability
_ALL_TRIED_UP_TO, _SHORTLIST = 8, 3


class SystemAnswers(Answers[GroupData]):
    main = MainColumns("group", "reliability", "lower", whole="system")

    def __init__(self, question: Question[GroupData], assembly: Assembly) -> None:
        super().__init__(question)
        self.assembly = assembly

    def estimates(self, posterior: Posterior) -> Table:
        return self._table(posterior, self.assembly)

    def prior_estimates(self, prior: Posterior) -> Table:
        return self._table(prior, self.assembly.untested())

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        return list(self._warnings)

    def complete(self, found: Findings) -> None:
        table, posterior = found.tables["estimates"], found.posterior
        limit, (mean, lower) = float(table["lower"][0]), self._implied
        found.tables["prior_of_the_system"] = from_rows(("reliability", "lower"), [(mean, lower)])
        found.quantities["reliability_variance"] = float(cast(Counts, posterior["p"]).variance[0])
        found.headline = (
            f"The system's {100 * self.level:g}% lower limit is {floor_digits(limit)}; before any "
            f"test, its parts' priors put that at {cell(lower, 3)}."
        )
        if self._further is not None:
            found.tables["further_tests"] = self._further
            found.headline += f" {self._advice(self._further)}"
        found.charts["main"] = lambda: BlockChart(self.assembly.structure, table)

    def _table(self, posterior: Posterior, assembly: Assembly) -> Table:
        failed, tested = np.array([assembly.whole, *assembly.tests.values()]).T
        whole, parts = posterior["p"], posterior["p_part"]
        p = np.r_[whole.mean, parts.mean]
        upper = np.r_[whole.quantile(self.level), parts.quantile(self.level)]
        # A share of a prior serves the system. For the part itself it would be far too hopeful,
        # so the part is judged as the system is: under a whole uniform prior.
        is_shared = [isinstance(x, Share) and x != Share(1) for x in assembly.priors.values()]
        alone, a, b = np.array([False, *is_shared]), failed + 1.0, tested - failed + 1.0
        p, upper = np.where(alone, [a / (a + b), betaincinv(a, b, self.level)], [p, upper])
        classical = clopper_pearson_lower(failed, tested, self.level)
        return {
            "group": np.array([SYSTEM, *assembly.tests], dtype=object),
            "units": tested,
            "failures": failed,
            "reliability": 1 - p,
            "failure_probability": p,
            "lower": 1 - upper,
            "classical_lower": np.r_[lindstrom_madden(assembly, self.level), classical[1:]],
        }

    @cached_property
    def _implied(self) -> tuple[float, float]:
        """The prior mean and limit of the system. With no data, even a rough rule is good."""
        prior = Probabilities(lambda: [self.assembly.untested().attempt[0].system])
        return 1 - float(prior.mean[0]), 1 - float(prior.quantile(self.level)[0])

    def _upper(self, assembly: Assembly) -> float | None:
        """The exact limit of the system's failure probability, where there is one."""
        with suppress(InputError):
            return float(cast(Counts, assembly.posterior()["p"]).quantile(self.level)[0])
        return None

    @cached_property
    def _warnings(self) -> list[Notice]:
        assembly, notices = self.assembly, []
        implied = f"they give the system a prior mean of {cell(self._implied[0], 3)}"
        shared = {n: prior for n, prior in assembly.priors.items() if isinstance(prior, Share)}
        if assembly.given or assembly.rule != SHARE_RULES[0]:
            default = replace(assembly, given={}, rule=SHARE_RULES[0])
            own, usual = self._upper(assembly), self._upper(default)
            if own is None or usual is None:
                notices.append(
                    Notice(
                        "priors-may-decide",
                        f"The parts' priors may drive the answer: {implied}. Compare the defaults.",
                    )
                )
            elif not usual / _DRIVES <= own <= usual * _DRIVES:
                notices.append(
                    Notice(
                        "priors-decide",
                        f"The parts' priors drive the answer: {implied}. The limit is "
                        f"{floor_digits(1 - own)} with them, and {floor_digits(1 - usual)} with "
                        "the defaults.",
                    )
                )
        notices += self._too_few_tests(shared)
        assumed = sum(prior.share for prior in shared.values())
        seen = sum(failed for failed, _ in assembly.tests.values())
        if self._implied[0] < 0.2 and assumed > max(seen, 2):
            notices.append(
                Notice(
                    "redundancy-pessimistic",
                    f"The default priors drive the answer: {implied}, since each redundant branch "
                    f"is charged one failure ({assumed:.0f} in all). The limit errs low.",
                )
            )
        return notices

    def _too_few_tests(self, shared: dict[str, Share]) -> list[Notice]:
        """A uniform prior is also worth one success, which tells in a small test or a bad part."""
        assembly, level, coverage = self.assembly, self.level, {}
        is_series = not assembly.structure.has_redundancy
        seen, whole = assembly.whole if is_series else (0, 0)
        sets = {name: assembly.tests[name][1] / x.copies + whole for name, x in shared.items()}
        upper = self._upper(assembly) if is_series else None
        for name in sorted(sets, key=sets.__getitem__)[: 1 if upper else None]:
            failed = assembly.tests[name][0] + seen
            if upper:  # the failures that would give the system's limit, if all were this part's
                failed = _failures_for(upper, sets[name], level)
            if is_series or not assembly.whole[1] or assembly.tests[name][1]:
                coverage[name] = _uniform_coverage(failed, sets[name], level)
        name = min(coverage, key=coverage.__getitem__, default="")
        if not coverage or 1 - coverage[name] <= _MOST_MISSES * (1 - level):
            return []
        return [
            Notice(
                "low-coverage",
                f"Part {name!r} has so few tests, for the failures seen, that the prior counts "
                "for much: limits like this one may hold as seldom as "
                f"{100 * coverage[name]:.0f}% of the time. Test it more, or use the classical "
                "limit.",
                name,
            )
        ]

    @cached_property
    def _further(self) -> Table | None:
        """The limit after more clean tests of one part, for the parts likeliest to raise it."""
        units = max(min(tested for _, tested in self.assembly.tests.values()), _FEWEST_FURTHER)
        if self._upper(self.assembly) is None:
            return None
        rows = [
            (name, units, 1 - upper)
            for name in self._shortlist(units)
            if (upper := self._upper(self.assembly.with_clean_tests(name, units))) is not None
        ]
        rows.sort(key=lambda row: -row[2])
        return from_rows(("group", "further_clean_units", "system_lower"), rows) if rows else None

    def _shortlist(self, units: int) -> list[str]:
        """The least tested part, and those whose falling means would move the system most."""
        tests, names = self.assembly.tests, list(self.assembly.tests)
        if len(names) <= _ALL_TRIED_UP_TO:
            return names
        means = np.array([part.mean for part in self.assembly.parts.values()])
        tested = np.array([tests[name][1] for name in names])
        y = log_hazard(means) - np.diag(np.log1p(units / (tested + 1)))
        column = {name: i for i, name in enumerate(names)}
        order = np.argsort(system_log_hazard(self.assembly.structure, column, y), kind="stable")
        return [names[i] for i in dict.fromkeys([*order[:_SHORTLIST], tested.argmin()])]

    def _advice(self, further: Table) -> str:
        name, units, lower = (column[0] for column in further.values())
        if 1 - lower > 0.99 * (self._upper(self.assembly) or 0):
            return "More tests of any one part would barely raise it: test several, or the whole."
        return (
            f"More tests of {name} would raise it most: to {floor_digits(lower)} with "
            f"{plural(units, 'more clean unit')}."
        )


def _uniform_coverage(failed: int, tested: float, level: float) -> float:
    """That of one binomial's limit under a uniform prior, when the truth is just past it."""
    if failed >= tested:
        return 0.0
    upper = betaincinv(failed + 1, tested - failed + 1, level)
    return float(betainc(failed + 1, tested - failed, upper))


def _failures_for(upper: float, tested: float, level: float) -> int:
    def is_past(failed: int) -> bool:
        return betaincinv(failed + 1, tested - failed + 1, level) > 1.02 * upper

    return max(smallest_count(is_past, 0, int(tested) + 1) - 1, 0)
