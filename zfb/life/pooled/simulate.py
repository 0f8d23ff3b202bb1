"""A life test in groups, repeated under a stated population."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from zfb.core.classical import known_counts, share_and_limit
from zfb.core.simulate import TrueLife, true_lives
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.data.subsets import split
from zfb.life.pooled.data import grouped
from zfb.life.simulate import UnitDesign
from zfb.values import Array, as_number


@dataclass(frozen=True)
class TrueGroups:
    """Each group's hazard is that of `life` times a Gamma(a, a); with no `a` they are alike."""

    life: TrueLife
    a: float | None = None

    def __str__(self) -> str:
        return f"{str(self.life)[:-1]}, a={self.a:g})" if self.a else str(self.life)


class GroupedLifeDesign(UnitDesign):
    """The units of each group, observed as they were. Each run draws the groups afresh."""

    columns_used = ("group",)

    def __init__(self, data: LifeData, at: tuple[float, ...]) -> None:
        lives = grouped([(data, 1)])
        super().__init__(data, lives, at, lives.names, NEW_GROUP)
        self.group = lives.group[self.scheme.row]

    def truths(self, given: object) -> list[TrueGroups]:
        """Text may add `a` to a life's values, as in "Weibull(shape=2, scale=3000, a=[1, 10])"."""
        return [
            TrueGroups(life, as_number("a", extra["a"], above=0) if extra else None)
            for life, extra in true_lives(given, ["a"])
        ]

    def default_truths(self) -> list[TrueGroups]:
        """Varied and alike groups, each of which expects about one failure."""
        reliability = float(f"{max(1 - len(self.names) / len(self.group), 0.3):.4g}")
        return [
            TrueGroups(TrueLife("weibull", shape, reliability=reliability), a)
            for shape, a in product((0.7, 2), (1, 10))
        ]

    def chance_of_no_failure(self, truth: TrueGroups) -> float:
        hazard = self._exposure(truth.life)
        return math.exp(-(truth.a * np.log1p(hazard / truth.a) if truth.a else hazard).sum())

    def run(
        self, truth: TrueGroups, rng: np.random.Generator, survive: bool
    ) -> tuple[tuple[bytes, ...], Array]:
        life, factors = truth.life, np.ones(len(self.names) + 1)
        if truth.a:  # given no failure, the population is its conjugate update
            factors = rng.gamma(truth.a, 1 / (truth.a + np.r_[self._exposure(life), 0] * survive))
        gathered = rng.exponential(size=len(self.group)) / np.maximum(factors[self.group], 1e-200)
        true_hazard = self.on_axis(life)
        outcome = self.seen(self.ends(true_hazard, gathered), survive)
        true = np.exp(-np.outer(factors, true_hazard.hazard(self.labels)))
        return tuple(map(bytes, outcome)), true.ravel()

    def data_of(self, outcome: tuple[bytes, ...]) -> LifeData:
        return self._recorded(*map(np.frombuffer, outcome))

    def drawn(self, lives: Array) -> LifeData:
        return self._recorded(lives, self.scheme.stop)

    def classical(self, data: LifeData, level: float) -> tuple[Array, Array]:
        """Each group's share that survived, and its limit; for a new group, those of all."""
        parts = [*split(data, "group").values(), data]
        failed, trials = np.hstack([known_counts(part, self.labels) for part in parts])
        return share_and_limit(failed, trials, level)

    def _recorded(self, working: Array, stop: Array) -> LifeData:
        end = self.failed_by(working, stop)
        return LifeData(working, end, entry=self.entry, group=self.names[self.group])

    def _exposure(self, life: TrueLife) -> Array:
        return np.bincount(self.group, self.exposure(self.on_axis(life)))
