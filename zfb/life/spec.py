"""One life distribution with its priors, as every life model states it.

A life has a prior on its shape, and one on its scale. The second may be put on any one measure of
the scale, such as B10 or the reliability at some age. That choice is the parameterization.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from zfb.data.ages import LifeRows, reference_spans, spans
from zfb.errors import InputError
from zfb.integrate.life_distributions import EXPONENTIAL, WEIBULL, NumericLife
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.distribution import Boundary
from zfb.priors.prior import Prior
from zfb.values import Array, as_number

# Set by the study in docs/coverage.md. With a known shape, a prior that is flat in the hazard
# gives the classical limit. With an unknown shape, the default counts as one extra failure.
KNOWN_SHAPE_RELIABILITY = Prior("Beta", 0.02, 1)
DEFAULT_RELIABILITY = Prior("Beta", 1, 2)
# The measures of the scale that need no reference time, and all those that `Lifetime` takes.
_TIMES = ("b10", "b_life", "scale", "rate", "mean_life")
SCALE_PARAMETERS = (*_TIMES, "reliability")
EFFECTIVE = "effective"  # as a reference time: (mean of age^shape)^(1 / shape)
Age = float | str | None  # None stands for the longest time survived, until there are data
HAZARD = "cumulative_hazard"


@dataclass(frozen=True)
class Parameterization:
    """The measure of the scale that has the prior.

    `name` is "scale", "rate", "mean_life", a life by which `percent` fail, "reliability" or
    "cumulative_hazard". The last two are at the age t for which t^k is the weighted sum of
    age^k - entry^k over `spans`, where k is `power` / spread. One span from 0 with weight 1 is a
    fixed age.
    """

    name: str
    percent: float = 10.0
    spans: tuple[Array, ...] = ()  # entry, age, weight
    power: float = 1.0


@dataclass(frozen=True)
class LifePriors:
    """A `LifeSpec` with its defaults resolved from the data. Both engines are given this.

    `scale` is the prior of the quantity that `parameterization` names. Where a model has several
    lives, the names of their variables end in `suffix`.
    """

    life: NumericLife
    shape: Prior | float
    parameterization: Parameterization
    scale: Prior
    has_vague_shape: bool  # that is, the default prior on it
    boundary: Boundary | None = None  # of the scale's likelihood; it only guides the sampler
    suffix: str = ""

    @property
    def variables(self) -> dict[str, Prior | float]:
        return {
            f"shape{self.suffix}": self.shape,
            self.parameterization.name + self.suffix: self.scale,
        }


@dataclass(frozen=True)
class LifeSpec:
    """A life distribution and its two priors, as the user gave them. None is the default.

    Some defaults follow the data. The methods that take `rows` want those of every batch, so
    that the order of the batches does not matter, or None before there are any data.
    """

    life: NumericLife
    shape: PriorLike | None = None
    measure: str = "reliability"  # of the scale
    scale: PriorLike | None = None  # the prior of that measure
    reference_time: Age = None
    percent: float = 10.0  # of the measure "b_life"
    default_reliability: Prior = DEFAULT_RELIABILITY

    @property
    def has_constant_hazard(self) -> bool:
        return self.life is EXPONENTIAL or (self.life is WEIBULL and self.shape == 1)

    @property
    def shape_prior(self) -> PriorLike:
        return self.life.default_shape if self.shape is None else self.shape

    @property
    def is_shape_known(self) -> bool:
        return isinstance(self.shape_prior, float)

    @property
    def has_reference_time(self) -> bool:
        return self.measure not in _TIMES

    @property
    def is_at_effective_age(self) -> bool:
        return self.has_reference_time and self.reference_age(None) == EFFECTIVE

    def reference_age(self, rows: LifeRows | None) -> Age:
        if self.reference_time is not None:
            return self.reference_time
        if self.scale is None:
            return EFFECTIVE
        return None if rows is None else _longest_survived(rows)

    def fixed_age(self, rows: LifeRows) -> float:
        """The reference time where it must not move with the outcome of the test."""
        age = self.reference_age(rows)
        return age if isinstance(age, float) else _longest_survived(rows)

    def can_be_flat(self, rows: LifeRows | None) -> bool:
        """A flat prior needs data that bound the hazard, and far past their age it is not flat."""
        is_bounded = rows is None or len(spans(rows)[1]) > 0
        return self.is_shape_known and self.is_at_effective_age and is_bounded

    def scale_prior(self, rows: LifeRows | None) -> PriorLike:
        if self.scale is not None:
            return self.scale
        return KNOWN_SHAPE_RELIABILITY if self.can_be_flat(rows) else self.default_reliability

    def in_full(self, rows: LifeRows | None) -> dict[str, PriorLike]:
        """Both priors, defaults included, under the names of their settings."""
        return {"shape": self.shape_prior, self.measure: self.scale_prior(rows)}

    def parameterization(self, rows: LifeRows) -> Parameterization:
        if not self.has_reference_time:
            return Parameterization(self.measure, self.percent)
        age = self.reference_age(rows)
        ages = reference_spans(rows) if age == EFFECTIVE else tuple(np.array([[0], [age], [1.0]]))
        return Parameterization(self.measure, spans=ages, power=self.life.power)

    def priors(self, rows: LifeRows, suffix: str = "") -> LifePriors:
        shape = resolved(self.shape_prior)
        scale = cast(Prior, resolved(self.scale_prior(rows), self.measure == "reliability"))
        is_vague = self.shape_prior == self.life.default_shape and not self.is_shape_known
        parameterization, boundary = self.parameterization(rows), self._boundary(shape, rows)
        return LifePriors(self.life, shape, parameterization, scale, is_vague, boundary, suffix)

    def hierarchy(self, rows: LifeRows | None) -> list[str]:
        """A line for the prior of the shape, and one for that of the scale."""
        name = f"b{self.percent:g}" if self.measure == "b_life" else self.measure
        if self.has_reference_time:
            name = f"{'R' if name == 'reliability' else 'H'}({self.age_in_words(rows)})"
        return [
            hyperpriors.line("shape", self.shape_prior),
            hyperpriors.line(name, self.scale_prior(rows)),
        ]

    def age_in_words(self, rows: LifeRows | None) -> str:
        if (age := self.reference_age(rows)) == EFFECTIVE:
            return "effective age"
        return f"{age:g}" if age else "longest time survived"

    def scale_sweep(self) -> dict[str, list[object]]:
        """Other priors on the scale, for a sensitivity study."""
        if self.has_reference_time:
            return {self.measure: ["Beta(1, 1)", "Beta(0.5, 0.5)", "Beta(4, 1)"]}
        low, high = cast(Prior, resolved(self.scale_prior(None))).quantile(np.array([0.025, 0.975]))
        ranges = (low / 3, high / 3), (low * 3, high * 3), (low / 3, high * 3)
        rounded = ([float(f"{end:.2g}") for end in ends] for ends in ranges)
        return {self.measure: [f"Between({a:g}, {b:g})" for a, b in rounded]}

    def _boundary(self, shape: Prior | float, rows: LifeRows) -> Boundary | None:
        """Where few failures rule out short lives, under the steepest shapes of the prior."""
        if self.has_reference_time or not isinstance(shape, Prior):
            return None
        spread = self.life.spread(shape.quantile(np.array([0.001, 0.999]))).min()
        age, failures = _longest_survived(rows), rows.count[np.isfinite(rows.end)].sum()
        width = 3 * spread * (1 + 2 * failures)  # failures keep the posterior off the boundary
        return Boundary(1 / age if self.measure == "rate" else age, float(np.clip(width, 0.05, 3)))


def given_scale(settings: object, names: tuple[str, ...]) -> tuple[str, PriorLike | None]:
    """Which of these settings has the prior on the scale, and that prior."""
    given = {name: x for name in names if (x := getattr(settings, name, None)) is not None}
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each set the length of life; give only one.")
    return next(iter(given.items()), ("reliability", None))


def as_reference_time(name: str, value: object) -> float | str:
    try:
        return EFFECTIVE if str(value) == EFFECTIVE else as_number(name, value, above=0)
    except InputError as error:
        raise InputError(f"{error} It may also be '{EFFECTIVE}'.") from None


def _longest_survived(rows: LifeRows) -> float:
    return float(rows.start.max() or rows.end.min())


@dataclass(frozen=True)
class Questions:
    """What both engines are asked about a life."""

    times: Array
    percents: Array
    mission: tuple[float, float] | None = None  # age, and further time
    horizon: float | None = None

    @property
    def coords(self) -> dict[str, Array]:
        return {"time": self.times, "percent": self.percents}

    def judged_time(self, rows: LifeRows, at: tuple[float, ...]) -> float:
        """The last time asked for, or else the last listed by which at most half had failed."""
        is_early = [rows.count @ (rows.end <= t) <= rows.count.sum() / 2 for t in self.times]
        return float(max(at or self.times[is_early], default=self.times[0]))
