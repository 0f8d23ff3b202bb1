"""A user's test design, repeated under a stated truth."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from zfb.core.classical import known_counts, poisson_upper, share_and_limit
from zfb.data.forms import Data
from zfb.data.groups import GroupData, sizes, with_counts
from zfb.data.life import LifeData
from zfb.data.observation import inspected
from zfb.errors import InputError
from zfb.integrate.life_distributions import hazard_exp, numeric
from zfb.integrate.special import log_beta_ratio, log_gamma_ratio
from zfb.life_distribution import Distribution, as_distribution
from zfb.priors.convert import as_prior, call, parse_call
from zfb.priors.prior import Prior, is_plain
from zfb.tables import Json, Table
from zfb.values import Array, as_number, as_probability

MAX_UNITS_TIMED = 100_000
MAX_TIMES_REPORTED = 30


class Design(ABC):
    """A test that can be repeated. Each kind of design has its own kind of truth.

    It is judged at the `labels` of the column `key`, and the models are asked for the times `at`.
    """

    key = "time"
    labels: Array
    at: tuple[float, ...] = ()
    columns_used: Sequence[str] = ()  # as in `Answers`
    is_rate = False  # if so, the limit is an upper one
    is_basic = False  # if so, its models can be judged on another model's design instead

    @property
    def rows(self) -> Table:
        """The labels of the rows that are judged."""
        return {self.key: self.labels}

    def require_alike(self, other: "Design") -> None:  # noqa: B027
        """Raise `InputError` if one truth cannot serve the models of both designs."""

    @abstractmethod
    def truths(self, given: Any) -> list[Any]:
        """Read what the user gave as the truth."""

    @abstractmethod
    def default_truths(self) -> list[Any]: ...

    @abstractmethod
    def chance_of_no_failure(self, truth: Any) -> float: ...

    @abstractmethod
    def run(self, truth: Any, rng: np.random.Generator, survive: bool) -> tuple[tuple, Array]:
        """An outcome, which can be hashed, and the true values. With `survive`, none fails."""

    @abstractmethod
    def data_of(self, outcome: tuple) -> Data: ...

    @abstractmethod
    def classical(self, data: Any, level: float) -> tuple[Array, Array]:
        """The estimates and limits that use no prior."""


@dataclass(frozen=True)
class TrueLife:
    """A true life distribution, for `zfb.calibrate`.

    Parameters
    ----------
    distribution : str or LifeDistribution
        As in the lifetime model.
    shape : float, default 1
        As in the lifetime model.
    scale : float, optional
        As in the lifetime model.
    reliability : float, optional
        The reliability at the last time of the test. Give it instead of `scale`.
    """

    distribution: Distribution
    shape: float = 1.0
    scale: float | None = None
    reliability: float | None = None

    def __post_init__(self) -> None:
        self.__dict__["distribution"] = as_distribution("true life", self.distribution)
        self.__dict__["shape"] = as_number("shape", self.shape, above=0)
        if self.distribution == "exponential" and self.shape != 1:
            raise InputError("An exponential life has no shape to set.")
        if (self.scale is None) == (self.reliability is None):
            raise InputError("A true life needs either its scale or its reliability.")
        if self.scale is None:
            self.__dict__["reliability"] = as_probability("reliability", self.reliability)
        else:
            self.__dict__["scale"] = as_number("scale", self.scale, above=0)

    def __str__(self) -> str:
        shape = f"shape={self.shape:g}, " * (self.distribution != "exponential")
        size = f"scale={self.scale:g}" if self.scale else f"reliability={self.reliability:g}"
        return f"{numeric(self.distribution).name.capitalize()}({shape}{size})"


class TrueHazard:
    """A true life on the time axis of a test, which ends at exp(`log_last`)."""

    def __init__(self, truth: TrueLife, log_last: float) -> None:
        self.life = numeric(truth.distribution)
        self.spread = self.life.spread(truth.shape)
        w = self.life.from_hazard(-math.log(truth.reliability or 0.5))
        self.location = math.log(truth.scale) if truth.scale else log_last - self.spread * w

    def hazard(self, time: Array) -> Array:
        with np.errstate(divide="ignore"):
            w = np.clip((np.log(time) - self.location) / self.spread, -1e6, 1e6)
        return hazard_exp(self.life.log_cumulative_hazard(w))

    def time_at(self, hazard: Array) -> Array:
        return np.exp(
            np.clip(self.location + self.spread * self.life.from_hazard(hazard), -690, 690)
        )


def true_lives(given: object, extras: Collection[str] = ()) -> list[tuple[TrueLife, Json]]:
    """Read a `TrueLife`, or text such as "Weibull(shape=[1, 2], scale=3000)"; lists make a grid.

    Each life comes with the values that the text gives to any of the `extras`.
    """
    example = "'Weibull(shape=2, scale=3000)'"
    if isinstance(given, TrueLife):
        return [(given, {})]
    if not isinstance(given, str):
        raise InputError(f"A true life is a zfb.TrueLife or text such as {example}, not {given!r}.")
    name, values, keywords = parse_call(given)
    if values:
        raise InputError(f"Name each value in {given!r}, as in {example}.")
    found = []
    for point in product(*(v if isinstance(v, list | tuple) else [v] for v in keywords.values())):
        own = dict(zip(keywords, point, strict=True))
        further = {key: own.pop(key) for key in extras if key in own}
        found.append((call(TrueLife, given, [name.lower()], own), further))
    return found


class LifeDesign(Design):
    """The units and stopping times of a life test.

    A test table is repeated as inspections. If failures were timed exactly they are so again.
    So they are with late entry, where the times are the ages of a fleet and no schedule. A timed
    unit that failed is taken to have been meant to run to the last time; if all failed, to its end.
    """

    is_basic = True

    def __init__(self, data: LifeData, at: tuple[float, ...]) -> None:
        self.data, self.is_timed = data, bool((data.start == data.end).any() or data.entry.any())
        # Cohorts: the planned units that enter and stop together.
        self.entry, self.stop, self.planned = 0 * data.time, data.time, data.units.copy()
        times = data.time
        if self.is_timed:
            if self.planned.sum() > MAX_UNITS_TIMED:
                raise InputError(
                    f"A design with timed failures may have {MAX_UNITS_TIMED:,} units."
                )
            last = data.time[-1] if data.count[~data.failed].any() else np.inf
            spans = np.c_[np.where(data.failed, last, data.start), data.entry]
            spans, cohort = np.unique(spans, axis=0, return_inverse=True)
            self.stop, self.entry = spans.T
            self.planned = np.bincount(cohort.ravel(), data.count).astype(np.int64)
            times = np.unique(np.minimum(self.stop, data.time[-1])[self.planned > 0])
        else:
            times = times[self.planned > 0]
        if len(times) > MAX_TIMES_REPORTED:
            times = times[np.linspace(0, len(times) - 1, 10).astype(int)]
        self.labels = np.array(at) if at else times
        self.at = tuple(self.labels.tolist())

    def truths(self, given: object) -> list[TrueLife]:
        return [life for life, _ in true_lives(given)]

    def default_truths(self) -> list[TrueLife]:
        """Lives for which the test expects about one failure, and about three."""
        units = self.planned.sum()
        return [
            TrueLife("weibull", shape, reliability=float(f"{max(1 - failures / units, 0.3):.4g}"))
            for shape, failures in product((0.7, 1.5, 3), (1, 3))
            if 1 - failures / units < 0.9999
        ] or [TrueLife("weibull", 1.5, reliability=1 - 3 / units)]

    def chance_of_no_failure(self, truth: TrueLife) -> float:
        life = self._on_axis(truth)
        return math.exp(-self.planned @ (life.hazard(self.stop) - life.hazard(self.entry)))

    def run(self, truth: TrueLife, rng: np.random.Generator, survive: bool) -> tuple[tuple, Array]:
        life = self._on_axis(truth)
        true, before = np.exp(-life.hazard(self.labels)), life.hazard(self.entry)
        failed_by = -np.expm1(before - life.hazard(self.stop)) * (not survive)
        if not self.is_timed:
            return tuple(map(bytes, inspected(self.planned, failed_by, rng))), true
        failures = rng.binomial(self.planned, failed_by)
        share = np.repeat(failed_by, failures) * (1 - rng.random(failures.sum()))
        hazard = np.repeat(before, failures) - np.log1p(-share)
        earliest = np.nextafter(np.repeat(self.entry, failures), np.inf)
        lives = np.maximum(life.time_at(hazard), earliest)
        return (bytes(self.planned - failures), bytes(lives)), true

    def data_of(self, outcome: tuple) -> LifeData:
        counts = np.frombuffer(outcome[0], np.int64)
        if not self.is_timed:
            return LifeData.from_table(self.stop, counts, np.frombuffer(outcome[1], np.int64))
        lives, kept = np.frombuffer(outcome[1]), counts > 0
        stop = np.minimum(self.stop[kept], self.data.time[-1])
        start, end = np.r_[stop, lives], np.r_[np.full(kept.sum(), np.inf), lives]
        entry = np.r_[self.entry[kept], np.repeat(self.entry, self.planned - counts)]
        return LifeData(start, end, np.r_[counts[kept], np.ones(len(lives))], entry=entry)

    def classical(self, data: LifeData, level: float) -> tuple[Array, Array]:
        return share_and_limit(*known_counts(data, self.labels), level)

    def _on_axis(self, truth: TrueLife) -> TrueHazard:
        return TrueHazard(truth, math.log(self.data.time[-1]))


class GroupDesign(Design):
    """The sizes of the groups. Each run draws their true values afresh from a population."""

    key = "group"
    is_basic = True

    def __init__(self, data: GroupData) -> None:
        self.data, self.labels = data, data.group
        self.is_rate = data.kind == "exposure"

    def truths(self, given: object) -> list[Prior | float]:
        family = "Gamma" if self.is_rate else "Beta"
        if not isinstance(given, TrueLife):
            truth = as_prior("the truth", given, high=math.inf if self.is_rate else 1)
            if isinstance(truth, float):
                return [truth]
            if isinstance(truth, Prior) and truth.distribution == family and is_plain(truth):
                return [truth]
        what = "failure rate" if self.is_rate else "failure probability"
        raise InputError(f"The truth of these groups is their {what}: a number or a {family}.")

    def default_truths(self) -> list[Prior | float]:
        """Populations with about the mean that was seen: alike, and varied."""
        odds = float(f"{sizes(self.data).sum() / (self.data.failures.sum() + 1):.2g}")
        return [Prior("Gamma" if self.is_rate else "Beta", a, a * odds) for a in (1, 10)]

    def chance_of_no_failure(self, truth: Prior | float) -> float:
        size = sizes(self.data)
        if isinstance(truth, float):
            return math.exp(size.sum() * (-truth if self.is_rate else math.log1p(-truth)))
        a, b = (np.full(len(size), value) for value in truth.parameters.values())
        logs = (log_gamma_ratio if self.is_rate else log_beta_ratio)(a, b, 0.0, size)
        return math.exp(logs.sum())

    def run(
        self, truth: Prior | float, rng: np.random.Generator, survive: bool
    ) -> tuple[tuple, Array]:
        size = sizes(self.data)
        values = np.full(len(size), truth if isinstance(truth, float) else 0.0)
        if isinstance(truth, Prior):
            a, b = truth.parameters.values()
            b = b + size * survive  # given no failure, the population is its conjugate update
            values = rng.gamma(a, 1 / b) if self.is_rate else rng.beta(a, b)
        failures = rng.poisson(size * values) if self.is_rate else rng.binomial(size, values)
        return (bytes(failures * (not survive)),), values if self.is_rate else 1 - values

    def data_of(self, outcome: tuple) -> GroupData:
        return with_counts(self.data, np.frombuffer(outcome[0], np.int64))

    def classical(self, data: GroupData, level: float) -> tuple[Array, Array]:
        if self.is_rate:
            return data.failures / sizes(data), poisson_upper(data.failures, level) / sizes(data)
        return share_and_limit(data.failures, sizes(data), level)
