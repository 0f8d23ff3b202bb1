"""A test with stresses, factors and groups, repeated under a stated truth."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from zfb.core.classical import known_counts, share_and_limit
from zfb.core.settings import by_name, quoted
from zfb.core.simulate import Design, TrueHazard, TrueLife, true_lives
from zfb.data.ages import last_seen
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData, label
from zfb.data.subsets import labelled_rows
from zfb.errors import InputError, unknown
from zfb.integrate.special import log_sum, normalised
from zfb.life.regression.data import SURVIVED, places
from zfb.life.regression.maximum import Held, maximum
from zfb.life.regression.spec import RegressionSpec
from zfb.life.simulate import UnitDesign
from zfb.tables import Table
from zfb.values import Array, as_number

_SCORES = np.linspace(-7, 7, 561)  # of a group's effect
_SD = 0.3  # of the groups in a default truth, where the data give none


@dataclass(frozen=True)
class TrueMode:
    """The median group's life in use; and the coefficients, followed by any standard deviation."""

    life: TrueLife
    values: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        return f"{str(self.life)[:-1]}{''.join(f', {k}={v:.4g}' for k, v in self.values)})"


@dataclass(frozen=True)
class TrueRegression:
    modes: tuple[tuple[str, TrueMode], ...]

    def __str__(self) -> str:
        return "; ".join(f"{quoted(name)}: " * bool(name) + str(own) for name, own in self.modes)


class RegressionDesign(UnitDesign):
    """The units of each cell, observed as they were. Each run draws the groups afresh."""

    columns_used: Sequence[str] = ("group",)  # until the design is known to be small enough

    def __init__(self, spec: RegressionSpec, at: tuple[float, ...]) -> None:
        self.spec, self.cells = spec, (cells := spec.cells)
        self.places = places(cells, cells.use)
        super().__init__(cells.data, cells.observed, at, self.places.names[:-1], NEW_GROUP)
        self.cell, self.columns_used = cells.observed.cell[self.scheme.row], cells.columns_used
        self._known: dict[TrueMode, Array] = {}

    @property
    def rows(self) -> Table:
        times = {"time": np.tile(self.labels, len(self.places.names))}
        return (
            {"group": self.places.names.repeat(len(self.labels))} | times
            if len(self.names)
            else times
        )

    @property
    def longest_in_use(self) -> float:
        """What the longest test is worth there, at the model's own coefficients."""
        return float(f"{np.exp(min(self._reach(self._own(0)), 600)):.3g}")

    def require_alike(self, other: Design) -> None:
        if isinstance(other, RegressionDesign):
            ours, theirs = self.cells.use, other.cells.use
            if any(ours[key] != theirs[key] for key in ours.keys() & theirs.keys()):
                raise InputError("The truth is a life in use, so give every model the same use.")

    def truths(self, given: object) -> list[TrueRegression]:
        """A value that the truth leaves out is the model's own. One life serves for each mode."""
        modes = self.cells.modes
        if isinstance(given, TrueLife) or (isinstance(given, str) and ":" not in given):
            each = zip(*(self._of_mode(given, mode) for mode in range(len(modes))), strict=True)
            return [TrueRegression(tuple(zip(modes, own, strict=True))) for own in each]
        named = by_name("the truth", given, "wear: Weibull(shape=3, scale=900); shock: ...", "mode")
        for name in named.keys() - set(modes):
            raise unknown("mode", name, modes)
        for name in set(modes) - named.keys():
            raise InputError(f"The truth has no life for the mode {name}.")
        grid = product(*(self._of_mode(named[name], mode) for mode, name in enumerate(modes)))
        return [TrueRegression(tuple(zip(modes, own, strict=True))) for own in grid]

    def default_truths(self) -> list[TrueRegression]:
        """Lives under which the test expects about the failures it had, or a few."""
        life, rows, modes = self.spec.life.life, self.cells.observed, self.cells.modes
        seen = [rows.of_mode(mode).failures.sum() for mode in range(len(modes))]
        counts = [seen] if sum(seen) > 3 else [[1] * len(modes), [3] * len(modes)]
        return [
            TrueRegression(
                tuple((x, self._expecting(shape, own[m], m)) for m, x in enumerate(modes))
            )
            for shape, own in product(life.true_shapes, counts)
        ]

    def chance_of_no_failure(self, truth: TrueRegression) -> float:
        prior = log_sum(-(_SCORES**2) / 2)
        return math.exp(sum((log_sum(self._surviving(x)) - prior).sum() for _, x in truth.modes))

    def run(
        self, truth: TrueRegression, rng: np.random.Generator, survive: bool
    ) -> tuple[tuple[bytes, ...], Array]:
        times, hazard, cells = [], np.zeros(()), self.cells
        for _, own in truth.modes:
            scores = rng.standard_normal(len(self.places.names))
            if survive and cells.groupings:  # the groups are then likelier to be good ones
                below = normalised(self._surviving(own)).cumsum(axis=1)
                scores[:-1] = _SCORES[
                    (below < rng.random((len(below), 1))).sum(axis=1).clip(0, len(_SCORES) - 1)
                ]
            effects = self._sd(own) * scores
            life = self._life(own, cells.x[self.cell], effects[cells.group[self.cell]])
            times.append(self.ends(life, rng.exponential(size=len(self.cell))))
            hazard = hazard + self._life(own, self.places.x, effects).hazard(self.labels[:, None]).T
        working, stop = self.seen(np.min(times, axis=0), survive)
        mode = np.where(working < stop, np.argmin(times, axis=0), float(SURVIVED))
        return (bytes(working), bytes(mode), bytes(stop)), np.exp(-np.ravel(hazard))

    def data_of(self, outcome: tuple[bytes, ...]) -> LifeData:
        return self._recorded(*map(np.frombuffer, outcome))

    def drawn(self, lives: Array) -> LifeData:
        working, mode = lives.T if lives.ndim == 2 else (lives, np.zeros(len(lives)))
        return self._recorded(working, mode, self.scheme.stop)

    def classical(self, data: LifeData, level: float) -> tuple[Array, Array]:
        """The share of all units that survived, and its limit, at the model's own coefficients."""
        given, slopes = labelled_rows(data), np.array(self._own(0)[: len(self.cells.coefficients)])
        factor = np.exp(((self.places.x[-1] - self.cells.x[self.cell]) @ slopes).clip(-300, 300))
        as_used = LifeData(given.start * factor, given.end * factor, entry=given.entry * factor)
        failed, trials = np.tile(known_counts(as_used, self.labels), len(self.places.names))
        return share_and_limit(failed, trials, level)

    def _recorded(self, working: Array, mode: Array, stop: Array) -> LifeData:
        """Each unit has the covariates of a row of its cell."""
        cells, given, end = (
            self.cells,
            labelled_rows(self.cells.data),
            self.failed_by(working, stop),
        )
        source = np.zeros(len(cells.x), dtype=int)
        source[cells.given.cell[given.count > 0]] = np.flatnonzero(given.count > 0)
        labels, stresses, factors = (
            {title: values[source[self.cell]] for title, values in table.items()}
            for table in (given.labels, given.stresses, given.factors)
        )
        labels.pop("mode", None)
        if cells.has_modes:
            names = np.array(cells.modes, dtype=object)
            labels["mode"] = np.where(np.isfinite(end), names[mode.astype(int)], "")
        data, count = LifeData(working, end, entry=self.entry), np.ones(len(end), dtype=np.int64)
        rows = replace(given, start=working, end=end, count=count, entry=self.entry)
        rows = replace(rows, numbers=count.cumsum(), labels=labels)
        label(data, replace(rows, stresses=stresses, factors=factors), {})
        return data

    @cached_property
    def _keywords(self) -> list[str]:
        """arrhenius(celsius) is written arrhenius_celsius, and supplier[B] is supplier_B."""
        if len(self.cells.groupings) > 1:
            raise InputError("calibrate needs an exact answer, which takes one random intercept.")
        names = [x.name for x in self.cells.coefficients] + [
            f"{g.name}_sd" for g in self.cells.groupings
        ]
        return ["_".join(re.findall(r"\w+", name)) for name in names]

    def _own(self, mode: int) -> list[float]:
        """By maximum likelihood; or else the middle of each prior."""
        priors, cells = self.spec.priors[mode], self.cells
        if peak := maximum(priors.life.life, cells, cells.rows.of_mode(mode), Held.of(priors)):
            values = [*peak.coefficients[1:], *[peak.sd or _SD] * len(cells.groupings)]
        else:
            given = (priors.coefficients | priors.deviations).values()
            values = [x if isinstance(x, float) else x.quantile(0.5) for x in given]
        return [float(f"{x:.4g}") for x in values]

    def _of_mode(self, given: object, mode: int) -> list[TrueMode]:
        own, found = dict(zip(self._keywords, self._own(mode), strict=True)), []
        for life, values in true_lives(given, self._keywords):
            found.append(
                TrueMode(life, tuple((k, as_number(k, v)) for k, v in (own | values).items()))
            )
        return found

    def _expecting(self, shape: float, failures: float, mode: int) -> TrueMode:
        from scipy.optimize import brentq

        (unit,) = self._of_mode(TrueLife(self.spec.life.life.definition, shape, 1.0), mode)
        wanted, middle = min(failures, 0.95 * len(self.cell)), self._reach(self._own(mode))

        def excess(location: float) -> float:
            life = self._life(unit, self.cells.x[self.cell], location)
            return float(-np.expm1(-self.exposure(life)).sum() - wanted)

        location = np.clip(brentq(excess, middle - 500, middle + 500), -600, 600)
        return replace(unit, life=replace(unit.life, scale=float(f"{np.exp(location):.3g}")))

    def _reach(self, values: list[float]) -> float:
        """The log of what the longest test is worth in use."""
        rows, slopes = self.cells.observed, np.array(values[: len(self.cells.coefficients)])
        moved = (self.places.x[-1] - self.cells.x) @ slopes
        return float((np.log(last_seen(rows)) + moved[rows.cell]).max())

    def _sd(self, truth: TrueMode) -> float:
        return truth.values[-1][1] if self.cells.groupings else 0.0

    def _life(self, truth: TrueMode, x: Array, effects: Array | float) -> TrueHazard:
        """Under these conditions. A true `reliability` is that of the units aged most."""
        values = [value for _, value in truth.values]
        life = TrueHazard(truth.life, self._reach(values))
        life.location += (x - self.places.x[-1]) @ np.array(values[: x.shape[1]]) + effects
        return life

    def _surviving(self, truth: TrueMode) -> Array:
        """The log density of each group's score together with no failure: (groups, scores)."""
        if truth not in self._known:
            group, x = self.cells.group[self.cell], self.cells.x[self.cell]
            lives = (self._life(truth, x, self._sd(truth) * score) for score in _SCORES)
            gathered = [np.bincount(group, self.exposure(life), len(self.names)) for life in lives]
            self._known[truth] = -np.transpose(gathered) - _SCORES**2 / 2
        return self._known[truth]
