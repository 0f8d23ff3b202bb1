"""A life test with competing failure modes, repeated under stated lives."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from zfb.core.classical import known_counts, share_and_limit
from zfb.core.settings import by_name, quoted
from zfb.core.simulate import TrueLife, true_lives
from zfb.data.life import LifeData
from zfb.errors import InputError, unknown
from zfb.life.modes.data import ALL, ModeRows
from zfb.life.simulate import UnitDesign
from zfb.values import Array


@dataclass(frozen=True)
class TrueModes:
    """A life for each mode. `parts` is the number of them that share each hazard."""

    lives: tuple[TrueLife, ...]
    text: str
    parts: int = 1

    def __str__(self) -> str:
        return self.text


class ModeDesign(UnitDesign):
    """The units, observed as they were."""

    columns_used = ("mode",)

    def __init__(self, data: LifeData, rows: ModeRows, at: tuple[float, ...]) -> None:
        super().__init__(data, rows, at, rows.names, ALL)

    def truths(self, given: object) -> list[TrueModes]:
        """One life is the product's, in equal parts. Or each mode is given its own."""
        if isinstance(given, TrueLife) or (isinstance(given, str) and ":" not in given):
            modes = len(self.names)
            return [TrueModes((life,) * modes, str(life), modes) for life in _lives(given)]
        named = by_name("the truth", given, "wear: Weibull(shape=3, scale=900); shock: ...", "mode")
        for name in named.keys() - set(self.names):
            raise unknown("mode", name, self.names)
        for name in set(self.names) - named.keys():
            raise InputError(f"The truth has no life for the mode {name}.")
        found = []
        for lives in product(*(_lives(named[name]) for name in self.names)):
            pairs = zip(self.names, lives, strict=True)
            found.append(TrueModes(lives, "; ".join(f"{quoted(k)}: {v}" for k, v in pairs)))
        return found

    def default_truths(self) -> list[TrueModes]:
        """Each mode expects about one failure or three, and they take three shapes in turn."""
        truths = []
        for failures, first in product((1, 3), (0, 1)):
            kept = max(1 - failures / len(self.entry), 0.3 ** (1 / len(self.names)))
            shapes = np.resize(np.roll([0.7, 3, 1.5], -first), len(self.names))
            lives = (TrueLife("weibull", k, reliability=float(f"{kept:.6g}")) for k in shapes)
            truths += self.truths(dict(zip(self.names, lives, strict=True)))
        return truths

    def chance_of_no_failure(self, truth: TrueModes) -> float:
        hazard = sum(self.exposure(self.on_axis(life)).sum() for life in truth.lives)
        return math.exp(-hazard / truth.parts)

    def run(
        self, truth: TrueModes, rng: np.random.Generator, survive: bool
    ) -> tuple[tuple[bytes, ...], Array]:
        lives, size = [self.on_axis(life) for life in truth.lives], len(self.entry)
        times = [self.ends(x, truth.parts * rng.exponential(size=size)) for x in lives]
        working, stop = self.seen(np.min(times, axis=0), survive)
        mode = np.where(working < stop, np.argmin(times, axis=0), -1.0)
        hazards = np.array([life.hazard(self.labels) for life in lives]) / truth.parts
        true = np.exp(-np.r_[hazards.ravel(), hazards.sum(axis=0)])
        return (bytes(working), bytes(mode), bytes(stop)), true

    def data_of(self, outcome: tuple[bytes, ...]) -> LifeData:
        return self._recorded(*map(np.frombuffer, outcome))

    def drawn(self, lives: Array) -> LifeData:
        return self._recorded(lives[:, 0], lives[:, 1], self.scheme.stop)

    def classical(self, data: LifeData, level: float) -> tuple[Array, Array]:
        """The share that survived all modes, and its limit, which bounds each mode's too."""
        failed, trials = np.tile(known_counts(data, self.labels), len(self.names) + 1)
        return share_and_limit(failed, trials, level)

    def _recorded(self, working: Array, mode: Array, stop: Array) -> LifeData:
        # A row with no units for each mode keeps those that did not occur in the model.
        none, last = np.zeros(len(self.names)), np.full(len(self.names), self.last)
        return LifeData(
            np.r_[working, last],
            np.r_[self.failed_by(working, stop), last],
            np.r_[np.ones(len(working)), none],
            entry=np.r_[self.entry, none],
            mode=np.r_[np.append(self.names, "")[mode.astype(int)], self.names],
        )


def _lives(given: object) -> list[TrueLife]:
    return [life for life, _ in true_lives(given)]
