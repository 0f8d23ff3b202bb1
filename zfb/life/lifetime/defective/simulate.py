"""A test repeated under a truth in which only a defective fraction can fail."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from zfb.core.simulate import LifeDesign, TrueHazard, TrueLife, true_lives
from zfb.data.life import LifeData
from zfb.life.lifetime.defective.model import FRACTION
from zfb.life.lifetime.defective.posterior import DefectiveLife
from zfb.values import as_probability


@dataclass(frozen=True)
class TrueDefective:
    life: TrueLife  # of the defective units
    fraction: float

    def __str__(self) -> str:
        return f"{str(self.life)[:-1]}, {FRACTION}={self.fraction:g})"


class DefectiveDesign(LifeDesign):
    """A truth may have the keyword `defective_fraction`. Without it, every unit can fail."""

    is_basic = False

    def __init__(self, data: LifeData, at: tuple[float, ...]) -> None:
        super().__init__(data, at)
        self.stop = np.minimum(self.stop, data.time[-1])  # a sound unit cannot be run to its end

    def truths(self, given: object) -> list:
        return [
            TrueDefective(life, as_probability(FRACTION, own[FRACTION])) if own else life
            for life, own in true_lives(given, [FRACTION])
        ]

    def default_truths(self) -> list:
        """About 5 and 20 defective units, of which 99 % or half fail by the last time."""
        fractions = {float(f"{min(units / self.planned.sum(), 0.5):.2g}") for units in (5, 20)}
        return [
            TrueDefective(TrueLife("weibull", 0.7, reliability=left), fraction)
            for left, fraction in product((0.01, 0.5), sorted(fractions))
        ]

    def _on_axis(self, truth: TrueLife | TrueDefective) -> TrueHazard:
        if isinstance(truth, TrueLife):
            return super()._on_axis(truth)
        hazard = TrueHazard(truth.life, math.log(self.data.time[-1]))
        hazard.life = DefectiveLife(hazard.life, np.array(truth.fraction))
        return hazard
