"""The exact posterior of a system and its parts.

It is found by convolution where the structure allows that, and otherwise by quasi-Monte Carlo.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from zfb.data.groups import GroupData
from zfb.errors import InputError, NoExactMethod
from zfb.integrate.hazards import log_binomial
from zfb.integrate.quasi_monte_carlo import cdf_gap, sobol_scores
from zfb.integrate.special import log_choose, log_sum, normalised
from zfb.system.convolution import Solution, convolve, separated, system_log_hazard
from zfb.system.parts import Part, Probabilities, Weighted, part
from zfb.system.priors import PartPrior, shares
from zfb.system.structure import Block, is_system

Counts = tuple[int, int]  # failed, tested
_POWERS = (15, 17)  # of 2: the points in each set
_MAX_VALUES = 2**23
_BLOCK = 2**18  # values at a time, since a structure makes many arrays of that size
_MOST_GAP = 1.5e-3  # between the two sets' cdfs
_FEWEST_POINTS = 10_000  # effective ones, once the system's tests have weighted them


@dataclass(frozen=True, eq=False)
class Assembly:
    """A structure, its tests, and the priors that were given. The other parts follow `rule`."""

    structure: Block
    tests: Mapping[str, Counts]
    whole: Counts
    given: Mapping[str, PartPrior]
    rule: str

    @cached_property
    def priors(self) -> dict[str, PartPrior]:
        left = {name: tested for name, (_, tested) in self.tests.items() if name not in self.given}
        found = {**shares(self.structure, left, self.rule), **self.given}
        return {name: found[name] for name in self.tests}

    @cached_property
    def parts(self) -> dict[str, Part]:
        parts = {}
        for name, prior in self.priors.items():
            try:
                parts[name] = part(prior, *self.tests[name])
            except InputError as error:
                raise InputError(f"Part {name!r}: {error}") from None
        return parts

    def untested(self) -> "Assembly":
        """The same priors with no data."""
        no_tests = dict.fromkeys(self.tests, (0, 0))
        return replace(self, tests=no_tests, whole=(0, 0), given=self.priors)

    def with_clean_tests(self, name: str, units: int) -> "Assembly":
        failed, tested = self.tests[name]
        return replace(self, tests={**self.tests, name: (failed, tested + units)})

    def guides(self) -> dict[str, Counts]:
        """Each part's own counts, with the clean tests that it passed within a whole series."""
        passed = self.whole[1] - self.whole[0] if self.structure.is_series else 0
        return {
            name: (failed, tested + passed * self.structure.children.count(name))
            for name, (failed, tested) in self.tests.items()
        }

    @cached_property
    def attempt(self) -> tuple[Solution, bool]:
        """The best solution to be had, and whether it is within the tolerance."""
        tree = separated(self.structure)
        if tree is None or (found := convolve(tree, self.parts, *self.whole)) is None:
            return integrate(self.structure, self.parts, *self.whole)
        return found, True

    def posterior(self) -> dict[str, object]:
        solution, is_accurate = self.attempt
        if not is_accurate:
            cause = (
                ("the tests of the system outweigh those of its parts")
                if self.whole[1]
                else "it is too large"
            )
            raise NoExactMethod(f"the quadrature of this structure does not converge: {cause}")
        system = solution.system
        if not self.whole[1] and not self.structure.has_redundancy:
            system = _Series(system, self.structure, self.parts)

        def parts() -> list[Weighted]:
            if not self.whole[1]:
                return [part.posterior for part in self.parts.values()]
            return list(map(solution.parts().__getitem__, self.parts))

        return {"p": Probabilities(lambda: [system]), "p_part": Probabilities(parts)}

    def log_evidence(self, data: GroupData) -> float:
        ways = float(log_choose(data.units, data.failures).sum())
        own = sum(part.log_evidence for part in self.parts.values())
        return ways + own + self.attempt[0].log_evidence


def tests_of(data: GroupData) -> tuple[dict[str, Counts], Counts]:
    """The tests of each part, and of the whole."""
    rows = zip(data.group, data.failures.tolist(), data.units.tolist(), strict=True)
    parts = {name: (failed, tested) for name, failed, tested in rows if not is_system(name)}
    whole = [is_system(name) for name in data.group]
    return parts, (int(data.failures[whole].sum()), int(data.units[whole].sum()))


class _Series(Weighted):
    """The moments of a product of independent reliabilities are products of theirs."""

    def __init__(self, system: Weighted, structure: Block, parts: Mapping[str, Part]) -> None:
        self.system, self.structure, self.parts = system, structure, parts

    def quantile(self, share: float) -> float:
        return self.system.quantile(share)

    def cdf(self, y: float) -> float:
        return self.system.cdf(y)

    def moments(self) -> tuple[float, float]:
        log_mean = log_ratio = 0.0  # of the mean of R; of the mean of its square to that squared
        for name, copies in self.structure.places.items():
            own = self.parts[name].posterior
            p, variance = Weighted(own.y + math.log(copies), own.weights).moments()
            mean = max(1 - p, 1e-150)
            log_mean += math.log1p(-p) if p < 0.5 else math.log(mean)
            log_ratio += math.log1p(variance / mean**2)
        variance = math.exp(2 * log_mean + log_ratio) * -math.expm1(-log_ratio)
        return -math.expm1(log_mean), variance


def lindstrom_madden(assembly: Assembly, level: float) -> float:
    """The classical limit of a series: its estimate, as if from the fewest whole sets tested.

    The system's own tests are added to those. With redundancy, they are all that counts.
    """
    failed, tested = map(float, assembly.whole)
    if not assembly.structure.has_redundancy:
        k, n = np.array(list(assembly.tests.values()), dtype=float).T
        copies = np.array([assembly.structure.places[name] for name in assembly.tests])
        if sets := float((n / copies).min()):
            failed, tested = failed + sets * (1 - np.prod((1 - k / n) ** copies)), tested + sets
    if not tested:
        return math.nan
    return float(betaincinv(tested - failed, failed + 1, 1 - level)) if tested > failed else 0.0


def integrate(
    structure: Block, parts: Mapping[str, Part], failed: int, tested: int
) -> tuple[Solution, bool]:
    """The solution by quasi-Monte Carlo, and whether it is within the tolerance."""
    column = {name: i for i, name in enumerate(parts)}
    most = int(math.log2(_MAX_VALUES / len(parts)))
    for power in sorted({min(power, most) for power in _POWERS}):
        pairs = zip(parts.values(), sobol_scores(len(parts), power), strict=True)
        y = np.array([part.posterior.at_score(z) for part, z in pairs])
        blocks = np.array_split(y.T, y.size // _BLOCK + 1)
        whole = np.concatenate([system_log_hazard(structure, column, x) for x in blocks])
        log_weights = log_binomial(failed, tested - failed, whole)
        weights = normalised(log_weights)
        system = Weighted(whole, weights)
        gap = cdf_gap(whole, weights, map(system.quantile, (0.1, 0.5, 0.9, 0.99)))
        is_close = gap <= _MOST_GAP and 1 / (weights @ weights) >= _FEWEST_POINTS
        if is_close:
            break

    def given() -> dict[str, Weighted]:
        return {name: Weighted(y[i], weights) for name, i in column.items()}

    log_evidence = float(log_sum(log_weights)) - math.log(len(whole))
    return Solution(system, given, log_evidence), bool(is_close)
