"""The answers about a system: its limit, its parts', and what to test next."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.special import betainc, betaincinv

from zfb.core.answers import Answers, Findings, MainColumns, Question
from zfb.core.claims import Claim
from zfb.core.classical import clopper_pearson_lower
from zfb.core.confidence import Confidence
from zfb.core.marginals import Counts, Posterior, at_most
from zfb.data.groups import GroupData
from zfb.errors import Notice
from zfb.formats import floor_digits, plural
from zfb.system import checks
from zfb.system.claims import system_claims
from zfb.system.convolution import system_log_hazard
from zfb.system.exact import Assembly, lindstrom_madden
from zfb.system.parts import Probabilities, log_hazard
from zfb.system.plots import BlockChart
from zfb.system.priors import Share
from zfb.system.structure import SYSTEM
from zfb.tables import Json, Table, from_rows
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_FURTHER = 10  # units
_ALL_TRIED_UP_TO, _SHORTLIST = 8, 3


class SystemAnswers(Answers[GroupData]):
    main = MainColumns("group", "reliability", "lower", whole=SYSTEM, whole_in_words="the system")
    titles = {
        "prior_of_the_system": "The system's reliability before any test, from the priors alone",
        "further_tests": "The system's limit if further units of one part are tested and all pass",
    }

    def __init__(self, question: Question[GroupData], assembly: Assembly) -> None:
        super().__init__(question)
        self.assembly = assembly

    def estimates(self, posterior: Posterior) -> Table:
        return self._table(posterior, self.assembly)

    def prior_estimates(self, prior: Posterior) -> Table:
        return self._table(prior, self.assembly.untested())

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        return list(self._notices)

    def complete(self, found: Findings) -> None:
        table, posterior = found.tables["estimates"], found.posterior
        limit, (mean, lower) = float(table["lower"][0]), self._implied
        found.tables["prior_of_the_system"] = from_rows(("reliability", "lower"), [(mean, lower)])
        found.quantities["reliability_variance"] = float(cast(Counts, posterior["p"]).variance[0])
        found.headline = (
            f"The system's reliability is at least {floor_digits(limit)}, with "
            f"{100 * self.level:g}% probability."
        )
        if self._further is not None:
            found.tables["further_tests"] = self._further
            found.headline += f" {self._advice(self._further)}"
        found.charts["main"] = lambda: BlockChart(self.assembly.structure, table)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        if subject != SYSTEM:
            return Confidence(rows["classical_lower"], "from the part's own tests")
        failed, tested = np.array(list(self.assembly.tests.values())).T
        if not tested.any() and self.assembly.whole[1]:
            return Confidence(rows["classical_lower"], "from the tests of the whole")
        # Only then is the limit of Lindstrom and Madden exact.
        is_single = sum(self.assembly.structure.places.values()) == 1
        if self.assembly.structure.has_redundancy or (failed.any() and not is_single):
            return Confidence(lack="zfb has an exact one only for a series in which no part failed")
        if np.isnan(rows["classical_lower"]).any():
            return Confidence(lack="neither the whole nor every part was tested")
        return Confidence(rows["classical_lower"], "even if one part causes every failure")

    def probability_above(self, posterior: Posterior, reliability: float, time: float) -> Array:
        shares = np.concatenate([at_most(posterior[p], 1 - reliability) for p in ("p", "p_part")])
        alone, a, b = judged_alone(self.assembly)
        return np.where(alone, betainc(a, b, 1 - reliability), shares)

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterable[Claim]:
        table, structure = found.tables["estimates"], self.assembly.structure
        alone = table["group"][judged_alone(self.assembly)[0]]
        return system_claims(table, draws, self.data, structure, alone, self.level)

    def _table(self, posterior: Posterior, assembly: Assembly) -> Table:
        failed, tested = np.array([assembly.whole, *assembly.tests.values()]).T
        whole, parts = posterior["p"], posterior["p_part"]
        p = np.r_[whole.mean, parts.mean]
        upper = np.r_[whole.quantile(self.level), parts.quantile(self.level)]
        alone, a, b = judged_alone(assembly)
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

    @cached_property
    def _notices(self) -> list[Notice]:
        return checks.on_priors(self.assembly, self._implied[0], self.level)

    @cached_property
    def _further(self) -> Table | None:
        """The limit after more clean tests of one part, for the parts likeliest to raise it."""
        units = max(min(tested for _, tested in self.assembly.tests.values()), _FEWEST_FURTHER)
        if checks.upper_limit(self.assembly, self.level) is None:
            return None
        rows = [
            (name, units, 1 - upper)
            for name in self._shortlist(units)
            if (
                upper := checks.upper_limit(self.assembly.with_clean_tests(name, units), self.level)
            )
            is not None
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
        if 1 - lower > 0.99 * (checks.upper_limit(self.assembly, self.level) or 0):
            return (
                "More tests of any one part would barely raise this limit. Test several parts, or "
                "the whole system."
            )
        return (
            f"More tests of {name} would raise this limit most: to {floor_digits(lower)}, if "
            f"{plural(units, 'more unit')} all pass."
        )


def judged_alone(assembly: Assembly) -> tuple[Array, Array, Array]:
    """For the system and each part: whether its row is from a Beta(a, b) of its own, and a and b.

    A share of a prior serves the system. For the part itself it would be far too hopeful, so the
    part is judged as the system is: under a whole uniform prior.
    """
    failed, tested = np.array([assembly.whole, *assembly.tests.values()]).T
    is_shared = [isinstance(x, Share) and x != Share(1) for x in assembly.priors.values()]
    return np.array([False, *is_shared]), failed + 1.0, tested - failed + 1.0
