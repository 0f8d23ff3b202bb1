"""A posterior as a mixture, over quadrature nodes, of distributions known in closed form."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.special import betainc, expit, gammainc, gammaln, log_expit, logit

from zfb.integrate.quadrature import TOLERANCE, Accuracy, invert, steady_mean
from zfb.integrate.special import log_beta
from zfb.values import Array

EDGE = 745.0  # exp(-EDGE) is zero in float64


class Components(Protocol):
    """Distributions in an array (rows, nodes). The cdf and pdf are on an unbounded scale x."""

    def mean(self, weights: Array) -> Array: ...
    def start(self, weights: Array, probability: float) -> Array: ...
    def bracket(self) -> tuple[Array | float, Array | float]: ...
    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]: ...
    def to_value(self, x: Array) -> Array: ...
    def from_value(self, value: Array) -> Array: ...


class Betas:
    """Beta(a, b), on the logit scale."""

    to_value, from_value = staticmethod(expit), staticmethod(logit)

    def __init__(self, a: Array, b: Array) -> None:
        self.a, self.b = np.broadcast_arrays(a, b)

    def mean(self, weights: Array) -> Array:
        return (weights * self.a / (self.a + self.b)).sum(axis=-1)

    def start(self, weights: Array, probability: float) -> Array:
        odds = (weights * (self.a + probability)).sum(axis=-1) / (weights * self.b).sum(axis=-1)
        return np.log(odds)

    def bracket(self) -> tuple[Array | float, Array | float]:
        return -EDGE, EDGE

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        flip = x > 0  # so that the argument is the smaller of p and 1 - p
        a, b = np.where(flip, self.b, self.a), np.where(flip, self.a, self.b)
        tail = betainc(a, b, expit(-np.abs(x)))
        x = np.clip(x, -EDGE, EDGE)
        log_pdf = self.a * log_expit(x) + self.b * log_expit(-x) - self._log_normaliser
        return np.where(flip, 1 - tail, tail), np.exp(np.minimum(log_pdf, 700))

    @cached_property
    def _log_normaliser(self) -> Array:
        return log_beta(self.a, self.b)


class Gammas:
    """Gamma(a, rate b), on the log scale."""

    def __init__(self, a: Array, b: Array) -> None:
        self.a, self.log_b = np.broadcast_arrays(a, np.log(b))

    def to_value(self, x: Array) -> Array:
        return np.exp(x)

    def from_value(self, value: Array) -> Array:
        return np.log(value)

    def mean(self, weights: Array) -> Array:
        return steady_mean(self.a * np.exp(-self.log_b), weights)

    def start(self, weights: Array, probability: float) -> Array:
        return (weights * (np.log(self.a + probability) - self.log_b)).sum(axis=-1)

    def bracket(self) -> tuple[Array | float, Array | float]:
        return -EDGE, 700.0

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        y = np.clip(x + self.log_b, -2 * EDGE, 700)
        log_pdf = self.a * y - np.exp(y) - gammaln(self.a)
        return gammainc(self.a, np.exp(y)), np.exp(np.minimum(log_pdf, 700))


class OnLogScale:
    """Components whose x is the log of a value, or of the cumulative hazard of a probability."""

    as_probability: bool

    def to_value(self, x: Array) -> Array:
        value = np.exp(np.minimum(x, 700))
        return -np.expm1(-value) if self.as_probability else value

    def from_value(self, value: Array) -> Array:
        return np.log(-np.log1p(-value) if self.as_probability else value)


class MixturePosterior:
    """A marginal for each row. `components(refinement)` gives weights and distributions."""

    def __init__(
        self,
        components: Callable[[Any], tuple[Array, Components]],
        refinements: Sequence[Any],
        accuracy: Accuracy,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.components, self.refinements = components, refinements
        self.accuracy, self.tolerance = accuracy, tolerance
        self._roots: dict[float, tuple[Array, Array]] = {}

    @cached_property
    def mean(self) -> Array:
        return self.refine(lambda weights, parts: parts.mean(weights))

    def quantile(self, probability: float) -> Array:
        return self.root(probability)[1]

    def root(self, probability: float) -> tuple[Array, Array]:
        """A quantile on the components' unbounded scale, and as a value."""
        if probability not in self._roots:
            self._roots[probability] = self._search(probability)
        return self._roots[probability]

    def cdf(self, value: Array) -> Array:
        def cdf(weights: Array, parts: Components) -> Array:
            with np.errstate(divide="ignore"):
                return _mixed(weights, parts, parts.from_value(value))[0]

        return self.refine(cdf, absolute=True)

    def refine(self, statistic: Callable[[Array, Any], Array], absolute: bool = False) -> Array:
        def at_level(refinement: Any) -> Array:
            return statistic(*self.components(refinement))

        return self.accuracy.refine(at_level, self.refinements, self.tolerance, absolute)

    def judged(self, x: Array, probability: float) -> Array:
        """The scale on which a quantile's error is judged: relative to the value, less far out."""
        return 20 * np.arcsinh(x / 20)

    def _search(self, probability: float) -> tuple[Array, Array]:
        found: list[Any] = []

        def solve(weights: Array, parts: Components) -> Array:
            start = found[0] if found else parts.start(weights, probability)
            low, high = map(np.asarray, parts.bracket())
            x = invert(lambda x: _mixed(weights, parts, x), probability, start, low, high)
            found[:] = x, parts
            return self.judged(x, probability)

        self.refine(solve, absolute=True)
        return found[0], found[1].to_value(found[0])


def _mixed(weights: Array, parts: Components, x: Array) -> tuple[Array, Array]:
    cdf, pdf = parts.cdf_and_pdf(x[:, None])
    return (weights * cdf).sum(axis=-1), (weights * pdf).sum(axis=-1)


class Stacked:
    """Marginals worked out a block of rows at a time, so that memory stays bounded.

    Unless `keep` is set, each block is made afresh for every statistic.
    """

    def __init__(
        self,
        rows: int,
        make: Callable[[slice], Any],
        accuracy: Accuracy,
        block: int = 32,
        keep: bool = True,
    ) -> None:
        self.blocks = [slice(i, i + block) for i in range(0, rows, block)]
        self._make, self.accuracy = make, accuracy
        self._kept = list(map(make, self.blocks)) if keep else []

    def row(self, index: int) -> Any:
        return self._make(slice(index, index + 1))

    @property
    def parts(self) -> Iterable[Any]:
        return self._kept or map(self._make, self.blocks)

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([part.mean for part in self.parts])

    def quantile(self, probability: float) -> Array:
        return np.concatenate([part.quantile(probability) for part in self.parts])

    def cdf(self, value: Array) -> Array:
        pairs = zip(self.parts, self.blocks, strict=True)
        return np.concatenate([part.cdf(value[block]) for part, block in pairs])
