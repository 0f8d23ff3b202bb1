"""An accelerated test, repeated under a stated truth or under a draw from the prior."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import cast

import numpy as np

from zfb.core.classical import known_counts, share_and_limit
from zfb.core.simulate import Design, LifeDesign, TrueHazard, TrueLife, true_lives
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.integrate.life_distributions import NumericLife
from zfb.life.accelerated.data import Levels
from zfb.life.accelerated.model import StressSpec
from zfb.life.spec import LifeSpec
from zfb.life.weighted import Batches
from zfb.life_distribution import Distribution
from zfb.tables import Table
from zfb.values import Array, as_number


@dataclass(frozen=True)
class TrueAcceleration:
    """A true life in use, and its slopes. A `reliability` is that of the units aged most."""

    life: TrueLife
    slopes: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        return f"{str(self.life)[:-1]}{''.join(f', {k}={v:.4g}' for k, v in self.slopes)})"


class StressDesign(Design):
    """The units and stopping times at each level, as in `LifeDesign`. Times judged are in use."""

    def __init__(
        self,
        life: NumericLife,
        stresses: StressSpec,
        data: LifeData,
        at: tuple[float, ...],
        earlier: Batches,
    ) -> None:
        self.life, self.stresses, self.levels = life, stresses, stresses.levels(data)
        self.earlier = earlier  # they are not repeated, but have a say in the model's own slopes
        has_survivors = data.count[~data.failed].any()
        self.plans = _plans(self.levels, data.time[-1] if has_survivors else np.inf)
        self.columns_used = [term.title for term in self.levels.terms]
        self.use = frozenset((term.title, term.use) for term in self.levels.terms)
        self.labels = np.array(at or data.time[-1:])
        self.at = tuple(self.labels.tolist())

    def require_alike(self, other: Design) -> None:
        if isinstance(other, StressDesign) and other.use != self.use:
            raise InputError("The truth is a life in use, so give every model the same use.")

    def truths(self, given: object) -> list[TrueAcceleration]:
        """A slope that the truth leaves out is the model's own."""
        return [self._truth(*found) for found in true_lives(given, self._keywords)]

    def default_truths(self) -> list[TrueAcceleration]:
        """Lives under which the harshest level expects about the failures it had, or a few."""
        levels, kind = self.levels, self.life.definition
        harshest = int(np.argmax(self._reach(self._truth(TrueLife(kind, scale=1), {}))))
        seen = levels.failures[harshest]
        shares = np.array([seen] if seen > 3 else [1, 3]) / levels.units[harshest]
        shapes = self.life.true_shapes
        kept = dict.fromkeys(float(f"{np.clip(1 - x, 0.05, 1 - 1e-9):.10g}") for x in shares)
        return [self._truth(TrueLife(kind, k, reliability=r), {}) for k, r in product(shapes, kept)]

    def chance_of_no_failure(self, truth: TrueAcceleration) -> float:
        pairs = zip(self.plans, self._lives(truth), strict=True)
        return math.prod(plan.chance_of_no_failure(life) for plan, life in pairs)

    def run(
        self, truth: TrueAcceleration, rng: np.random.Generator, survive: bool
    ) -> tuple[tuple, Array]:
        pairs = zip(self.plans, self._lives(truth), strict=True)
        true = np.exp(-self._in_use(truth).hazard(self.labels))
        return tuple(plan.run(own, rng, survive)[0] for plan, own in pairs), true

    def data_of(self, outcome: tuple) -> LifeData:
        return _joined(self.levels, list(map(LifeDesign.data_of, self.plans, outcome)))

    def classical(self, data: LifeData, level: float) -> tuple[Array, Array]:
        """The share that survived and its Clopper-Pearson limit, at the model's own slopes."""
        as_used = self.stresses.levels(data).in_use(self._own_slopes)
        return share_and_limit(*known_counts(as_used, self.labels), level)

    @property
    def _keywords(self) -> list[str]:
        """slope[volts] is written slope_volts."""
        return [term.parameter.replace("[", "_").rstrip("]") for term in self.levels.terms]

    @cached_property
    def _own_slopes(self) -> Array:
        return self.stresses.central_slopes(
            self.life, self.stresses.levels(self.levels.data, self.earlier)
        )

    def _truth(self, life: TrueLife, given: dict[str, object]) -> TrueAcceleration:
        own = dict.fromkeys(self._keywords, 0.0)
        if own.keys() - given:
            own = dict(zip(own, self._own_slopes, strict=True))
        return TrueAcceleration(life, tuple((k, as_number(k, v)) for k, v in (own | given).items()))

    def _log_acceleration(self, truth: TrueAcceleration) -> Array:
        return self.levels.log_acceleration(np.array([slope for _, slope in truth.slopes]))

    def _reach(self, truth: TrueAcceleration) -> Array:
        """The log of what each level's test is worth in use."""
        return self._log_acceleration(truth) + np.log([part.time[-1] for part in self.levels.parts])

    def _in_use(self, truth: TrueAcceleration) -> TrueHazard:
        return TrueHazard(truth.life, self._reach(truth).max())

    def _lives(self, truth: TrueAcceleration) -> list[TrueLife]:
        locations = self._in_use(truth).location - self._log_acceleration(truth)
        return _lives(truth.life.distribution, truth.life.shape, locations)


def replicate(spec: LifeSpec, levels: Levels, draw: Table, rng: np.random.Generator) -> LifeData:
    """The data that go with one draw from the prior."""
    design, shape = levels.data, cast(float, draw.get("shape", spec.shape_prior))
    with np.errstate(divide="ignore"):
        locations = np.log(draw["scale"]) - np.log(draw["acceleration"])
    plans, last = _plans(levels, design.time[-1]), design.time[-1:]
    pairs = zip(plans, _lives(spec.life.definition, float(shape), locations), strict=True)
    parts = [plan.data_of(plan.run(life, rng, False)[0]) for plan, life in pairs]
    # A row with no units keeps the last time, and with it the times that are answered.
    first = parts[0]
    rows = np.r_[first.start, last], np.r_[first.end, np.inf], np.r_[first.count, 0]
    return _joined(levels, [LifeData(*rows, entry=np.r_[first.entry, 0]), *parts[1:]])


def _plans(levels: Levels, last: float) -> list[LifeDesign]:
    """A level at which all failed would have been stopped at `last`."""
    plans = [LifeDesign(part, ()) for part in levels.parts]
    is_timed = any(plan.is_timed for plan in plans)
    for plan, failures in zip(plans, levels.failures, strict=True):
        plan.is_timed |= is_timed and not failures  # such a level does not show how it was observed
        plan.stop, plan.data = np.minimum(plan.stop, last), levels.data
    return plans


def _lives(distribution: Distribution, shape: float, locations: Array) -> list[TrueLife]:
    return [TrueLife(distribution, shape, scale) for scale in np.exp(locations.clip(-690, 690))]


def _joined(levels: Levels, parts: list[LifeData]) -> LifeData:
    start, end, count, entry = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("start", "end", "count", "entry")
    )
    values = np.repeat(levels.values, [len(part.count) for part in parts], axis=0)
    stresses = {term.title: column for term, column in zip(levels.terms, values.T, strict=True)}
    return LifeData(start, end, count, entry=entry, stresses=stresses)
