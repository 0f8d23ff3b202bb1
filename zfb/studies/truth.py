"""The true life under which a test is repeated."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import product

import numpy as np

from zfb.errors import InputError
from zfb.exact.life_families import DISTRIBUTIONS, hazard_exp
from zfb.priors.convert import call, parse_call
from zfb.tables import Json
from zfb.values import Array, as_choice, as_number, as_probability


@dataclass(frozen=True)
class TrueLife:
    """A true life distribution, for `zfb.calibrate`.

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "exponential"}
    shape : float, default 1
        As in the lifetime model.
    scale : float, optional
    reliability : float, optional
        In place of `scale`: the reliability at the design's last time.
    """

    distribution: str
    shape: float = 1.0
    scale: float | None = None
    reliability: float | None = None

    def __post_init__(self) -> None:
        as_choice("true life", self.distribution, DISTRIBUTIONS)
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
        return f"{self.distribution.capitalize()}({shape}{size})"


class Placed:
    """A true life on the time axis of a test, which ends at `last`."""

    def __init__(self, truth: TrueLife, last: float) -> None:
        self.life = DISTRIBUTIONS[truth.distribution]
        self.spread = self.life.spread(truth.shape)
        w = self.life.from_hazard(-math.log(truth.reliability or 0.5))
        self.location = math.log(truth.scale) if truth.scale else math.log(last) - self.spread * w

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
