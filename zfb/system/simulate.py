"""The tests of a system and its parts, repeated under a stated truth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from zfb.core.settings import by_name
from zfb.core.simulate import Design
from zfb.data.groups import GroupData, with_counts
from zfb.errors import InputError, unknown
from zfb.integrate.quadrature import smallest_positive
from zfb.system.convolution import system_log_hazard
from zfb.system.exact import Assembly, lindstrom_madden, tests_of
from zfb.system.parts import log_hazard, probability
from zfb.system.priors import SHARE_RULES
from zfb.system.structure import SYSTEM, Block, structure_for
from zfb.values import Array, as_probability

_WORSE = 1000  # how many times the hazard of the others a weak part has


@dataclass(frozen=True)
class TrueParts:
    label: str
    p: tuple[float, ...]

    def __str__(self) -> str:
        return self.label


class SystemDesign(Design):
    """The units tested of each part and of the whole. Only the system's limit is judged."""

    key = "group"
    labels = np.array([SYSTEM], dtype=object)

    def __init__(self, data: GroupData, structure: Block | None) -> None:
        structure = structure_for(structure, data)
        self.data, self.structure, self.tests = data, structure, tests_of(data)[0]
        self.column = {name: i for i, name in enumerate(self.tests)}
        self.weakest = min(self.tests, key=lambda name: self.tests[name][1])

    def require_alike(self, other: Design) -> None:
        if not isinstance(other, SystemDesign) or other.structure != self.structure:
            raise InputError("A system is calibrated only beside systems of the same structure.")

    def truths(self, given: object) -> list[TrueParts]:
        """Each part's failure probability; or the system's, which is shared out in two ways."""
        if isinstance(given, Mapping) or isinstance(given, str) and ":" in given:
            named = by_name("the truth", given, "pump: 0.01; valve: 0.002")
            for name in named.keys() - self.tests.keys():
                raise unknown("part", name, self.tests)
            for name in self.tests.keys() - named.keys():
                raise InputError(f"The truth gives no failure probability for {name!r}.")
            p = {name: as_probability(f"the truth of {name}", named[name]) for name in self.tests}
            return [TrueParts("; ".join(f"{k}: {v:g}" for k, v in p.items()), tuple(p.values()))]
        whole = as_probability("the system's true failure probability", given)
        weak = np.array([_WORSE if name == self.weakest else 1 for name in self.tests])
        return [
            TrueParts(f"{whole:g}, parts alike", self.scaled(np.ones(len(weak)), whole)),
            TrueParts(f"{whole:g}, {self.weakest} the worst", self.scaled(weak, whole)),
        ]

    def default_truths(self) -> list[TrueParts]:
        """Systems that fail as often as the limit after no failure allows, and more."""
        tests, whole = tests_of(with_counts(self.data, 0 * self.data.units))
        clean = Assembly(self.structure, tests, whole, {}, SHARE_RULES[0]).posterior()
        limit = float(clean["p"].quantile(0.9)[0])  # type: ignore[attr-defined]
        wholes = (float(f"{1 - (1 - limit) ** times:.2g}") for times in (1.1, 2.5))
        return [truth for whole in wholes for truth in self.truths(min(whole, 0.99))]

    def scaled(self, hazards: Array, whole: float) -> tuple[float, ...]:
        """The parts' failure probabilities, in these ratios of hazard, that give the system's."""

        def parts(scale: float) -> Array:
            return np.minimum(-np.expm1(-scale * hazards), 1 - 1e-12)

        return tuple(parts(smallest_positive(lambda scale: self.whole(parts(scale)) >= whole)))

    def whole(self, p: Array) -> float:
        return float(probability(system_log_hazard(self.structure, self.column, log_hazard(p))))

    def chance_of_no_failure(self, truth: TrueParts) -> float:
        return math.exp(self.data.units @ np.log1p(-self._by_row(truth)[0]))

    def run(self, truth: TrueParts, rng: np.random.Generator, survive: bool) -> tuple[tuple, Array]:
        p, whole = self._by_row(truth)
        return (bytes(rng.binomial(self.data.units, p) * (not survive)),), np.array([1 - whole])

    def data_of(self, outcome: tuple) -> GroupData:
        return with_counts(self.data, np.frombuffer(outcome[0], np.int64))

    def classical(self, data: GroupData, level: float) -> tuple[Array, Array]:
        """The shares that failed, put together; and the classical limit, or 0 if there is none."""
        tests, whole = tests_of(data)
        estimate = 1 - self.whole(np.array([k / max(n, 1) for k, n in tests.values()]))
        lower = lindstrom_madden(Assembly(self.structure, tests, whole, {}, SHARE_RULES[0]), level)
        return np.array([estimate]), np.nan_to_num([lower])

    def _by_row(self, truth: TrueParts) -> tuple[Array, float]:
        whole, by_name = self.whole(np.array(truth.p)), dict(zip(self.tests, truth.p, strict=True))
        return np.array([by_name.get(name, whole) for name in self.data.group]), whole
