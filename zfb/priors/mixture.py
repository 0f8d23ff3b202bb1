"""A weighted mixture of priors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from zfb.errors import InputError
from zfb.formats import short
from zfb.priors.distribution import Distribution
from zfb.priors.prior import Between, Prior, dist_of
from zfb.values import Array, as_probability

if TYPE_CHECKING:
    from zfb.priors.convert import PriorLike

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
class Mixture(Prior):
    """A prior that is one of several, each with a given probability.

    A vague part guards against an informative one that turns out to conflict with the test.

    Parameters
    ----------
    weights : list of float
        They sum to 1.
    parts : list of prior
        Anything that can be a prior, but for a number.

    Examples
    --------
    >>> Mixture([0.8, 0.2], ["Beta(200, 2)", "Beta(1, 1)"])
    Mixture([0.8, 0.2], [Beta(alpha=200, beta=2), Beta(alpha=1, beta=1)])
    """

    weights: tuple[float, ...]
    parts: tuple[Prior | Between, ...]
    _dist: MixtureDistribution = field(repr=False)

    def __init__(self, weights: Iterable[float | str], parts: Iterable["PriorLike"]) -> None:
        from zfb.priors.convert import converted

        listed = [
            list(given) if np.iterable(given) and not isinstance(given, str) else []
            for given in (weights, parts)
        ]
        if not 2 <= len(listed[0]) == len(listed[1]):
            raise InputError(
                "Mixture takes two or more weights and as many priors, as in "
                "Mixture([0.8, 0.2], [Between(5000, 20000), Between(100, 1e6)])."
            )
        shares = [as_probability("a weight of Mixture", weight) for weight in listed[0]]
        if abs((total := math.fsum(shares)) - 1) > 1e-6:
            raise InputError(f"the weights of a Mixture must sum to 1, not {total:.7g}.")
        if abs(total - 1) > 1e-14:
            shares = [share / total for share in shares]
        pairs: list[tuple[float, Prior | Between]] = []
        for share, part in zip(shares, map(converted, listed[1]), strict=True):
            if isinstance(part, Mixture):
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


def on_probability(mixture: Mixture) -> Mixture:
    """The same mixture, with each `Between` and `Quantiles` read as a prior on a probability."""
    return _fill(object.__new__(Mixture), mixture.weights, mixture.parts, is_probability=True)


def _fill(
    mixture: Mixture,
    weights: tuple[float, ...],
    parts: tuple[Prior | Between, ...],
    is_probability: bool,
) -> Mixture:
    from zfb.priors.convert import distribution_of

    dist = MixtureDistribution(
        weights, tuple(dist_of(distribution_of(p, is_probability)) for p in parts)
    )
    mixture.__dict__.update(distribution="Mixture", weights=weights, parts=parts, _dist=dist)
    return mixture
