"""Mixtures of priors that have been converted already. `zfb.Mixture` converts its parts first."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from zfb.errors import InputError
from zfb.formats import short
from zfb.priors.distribution import Distribution
from zfb.priors.prior import Between, Prior, dist_of, spelled_out
from zfb.priors.quantiles import QuantileDistribution, Quantiles
from zfb.values import Array, as_probability

MAX_PARTS = 10


@dataclass(frozen=True)
class MixtureDistribution(Distribution):
    weights: tuple[float, ...]
    parts: tuple[Distribution, ...]

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support for part in self.parts), strict=True)
        return min(lows), max(highs)

    def cdf(self, x: ArrayLike) -> Array:
        return np.stack([part.cdf(x) for part in self.parts], axis=-1) @ self.weights

    def sf(self, x: ArrayLike) -> Array:
        return np.stack([part.sf(x) for part in self.parts], axis=-1) @ self.weights

    def log_density(self, x: ArrayLike) -> Array:
        return np.logaddexp.reduce(self.log_terms(x), axis=-1)

    def log_terms(self, x: ArrayLike) -> Array:
        """log(weight times density) of each part, along a new last axis."""
        densities = np.stack([part.log_density(x) for part in self.parts], axis=-1)
        return densities + np.log(self.weights)

    def seeds(self) -> Array:
        return np.concatenate([part.seeds() for part in self.parts])

    def shifted(self, by: float) -> "MixtureDistribution":
        return MixtureDistribution(self.weights, tuple(part.shifted(by) for part in self.parts))


@dataclass(frozen=True, init=False, repr=False)
class MixedPrior(Prior):
    """Weighted priors. A part that is itself a mixture is replaced by its own parts."""

    weights: tuple[float, ...]
    parts: tuple[Prior | Between, ...]
    _dist: MixtureDistribution = field(repr=False)

    def __init__(
        self, weights: Iterable[float | str], parts: Iterable[float | Prior | Between]
    ) -> None:
        shares = [as_probability("a weight of Mixture", weight) for weight in weights]
        if abs((total := math.fsum(shares)) - 1) > 1e-6:
            raise InputError(f"the weights of a Mixture must sum to 1, not {total:.7g}.")
        if abs(total - 1) > 1e-14:
            shares = [share / total for share in shares]
        pairs: list[tuple[float, Prior | Between]] = []
        for share, part in zip(shares, parts, strict=True):
            if isinstance(part, MixedPrior):
                pairs += zip((share * weight for weight in part.weights), part.parts, strict=True)
            elif isinstance(part, Prior | Between):
                pairs.append((share, part))
            else:
                raise InputError(
                    f"a part of a Mixture must be continuous, not the number {part:g}."
                )
        if len(pairs) > MAX_PARTS:
            raise InputError(f"a Mixture may have {MAX_PARTS} parts at most.")
        _fill(self, tuple(w for w, _ in pairs), tuple(p for _, p in pairs), is_probability=False)

    def __repr__(self) -> str:
        return f"Mixture([{', '.join(map(short, self.weights))}], {list(self.parts)})"

    def __str__(self) -> str:
        weights = ", ".join(f"{weight:.6g}" for weight in self.weights)
        return f"Mixture([{weights}], [{', '.join(map(str, self.parts))}])"


def distribution_of(prior: Prior | Between, is_probability: bool = False) -> Prior:
    """Some priors take their range from the quantity: positive, or a probability."""
    if isinstance(prior, Between):
        return spelled_out(prior, is_probability)
    if is_probability and isinstance(prior, MixedPrior):
        return _fill(object.__new__(type(prior)), prior.weights, prior.parts, is_probability=True)
    dist = dist_of(prior)
    if is_probability and isinstance(dist, QuantileDistribution) and math.isinf(dist.ends[1]):
        return Quantiles(dict(zip(dist.probabilities, dist.values, strict=True)), dist.ends[0], 1)
    return prior


def _fill(
    mixture: MixedPrior,
    weights: tuple[float, ...],
    parts: tuple[Prior | Between, ...],
    is_probability: bool,
) -> MixedPrior:
    dists = tuple(dist_of(distribution_of(part, is_probability)) for part in parts)
    dist = MixtureDistribution(weights, dists)
    mixture.__dict__.update(distribution="Mixture", weights=weights, parts=parts, _dist=dist)
    return mixture
