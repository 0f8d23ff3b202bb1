"""Later questions to the models of counts: pooled groups and a finite lot."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, cast

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import POSITIVE, SHARE, Points, Quantity, quantity_of
from zfb.core.queries import SAMPLE_SIZE, Queries, evenly_chosen, position
from zfb.counts.tables import LotAnswers, PooledAnswers
from zfb.data.groups import NEW_GROUP
from zfb.errors import InputError
from zfb.integrate.mixture import Betas, Gammas, MixturePosterior, Stacked
from zfb.integrate.quadrature import steady_mean
from zfb.values import Array

_SAMPLED_REFINEMENT = 2


class PooledQueries(Queries[PooledAnswers]):
    keyword = "group"

    def parameter(self, name: str, subject: Any) -> Quantity:
        if name == self.answers.variable:
            return self._of_group(subject)
        if subject is not None and name in self.answers.parameters:
            raise InputError(f"All groups share {name}. Leave group= out.")
        return super().parameter(name, subject)

    def parameters(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys((self.answers.variable, *self.answers.parameters), ())

    def _of_group(self, subject: Any) -> Quantity:
        """Its failure probability, or its rate."""
        variable, names = self.answers.variable, [*self.answers.data.group, NEW_GROUP]
        i = position("group", NEW_GROUP if subject is None else subject, names)
        is_new, support = names[i] == NEW_GROUP, SHARE if variable == "p" else POSITIVE
        marginals = self.posterior[variable + "_new" * is_new]
        if isinstance(marginals, Stacked):
            marginals = marginals.row(i)
        elif not is_new:
            marginals = quantity_of(marginals).chosen([i]).marginals
        points = None
        if isinstance(mixture := marginals, MixturePosterior):
            points = cache(lambda: _sampled(mixture, i))
        whose = "of a new group" if is_new else f"of group {names[i]}"
        return Quantity(marginals, support, whose, names[i], points=points)


class BinomialQueries(PooledQueries):
    def reliability(self, subject: Any) -> Quantity:
        return self._of_group(subject)


class RateQueries(PooledQueries):
    """A constant rate makes life exponential, in the unit of the exposure."""

    def reliability_at(self, times: Array, subject: Any) -> Quantity:
        return self._from_rate(subject, _Failing, times, SHARE)

    def b_life(self, percents: Array, subject: Any) -> Quantity:
        return self._from_rate(subject, _Lives, -np.log1p(-percents / 100), POSITIVE)

    def _from_rate(
        self, subject: Any, kind: type["_OfRate"], x: Array, support: tuple[float, float]
    ) -> Quantity:
        rate = self._of_group(subject)
        found = replace(rate, support=support, size=len(x))
        if isinstance(drawn := rate.marginals, Draws):
            return replace(found, marginals=drawn.like(kind.of(drawn.values, x)))
        if not rate.points:
            raise InputError(f"{self.name} has an exact answer of its own. Ask a fit instead.")
        sample = rate.points

        def points() -> Points:
            return sample()._replace(values=lambda i: kind.of(sample().values(0), x[i]))

        return replace(found, marginals=kind(cast(MixturePosterior, drawn), x), points=points)


class _OfRate:
    """The exact marginals of a function of one rate, at each x."""

    of: Callable[[Array, Array], Array]
    mean: Any
    quantile: Any
    cdf: Any

    def __init__(self, rate: MixturePosterior, x: Array) -> None:
        self.rate, self.x, self.accuracy = rate, x, rate.accuracy


class _Failing(_OfRate):
    """The failure probability by time x."""

    @staticmethod
    def of(rate: Array, x: Array) -> Array:
        return -np.expm1(-rate * x)

    @cached_property
    def mean(self) -> Array:
        def mean(weights: Array, rates: Gammas) -> Array:
            log_time = np.log(self.x)[:, None]
            return -np.expm1(-rates.a * np.logaddexp(0, log_time - rates.log_b)) @ weights[0]

        return self.rate.refine(mean)

    def quantile(self, probability: float) -> Array:
        return self.of(self.rate.quantile(probability), self.x)

    def cdf(self, value: Array) -> Array:
        return self.rate.cdf(-np.log1p(-value) / self.x)


class _Lives(_OfRate):
    """The time by which the cumulative hazard is x."""

    @staticmethod
    def of(rate: Array, x: Array) -> Array:
        return x / np.maximum(rate, 1e-300)

    @cached_property
    def mean(self) -> Array:
        def mean(weights: Array, rates: Gammas) -> Array:
            if (rates.a <= 1).any():
                return np.full(1, np.nan)
            return steady_mean(np.exp(rates.log_b) / (rates.a - 1), weights)

        return self.x * self.rate.refine(mean)

    def quantile(self, probability: float) -> Array:
        return self.of(self.rate.quantile(1 - probability), self.x)

    def cdf(self, value: Array) -> Array:
        return 1 - self.rate.cdf(self.x / value)


def _sampled(mixture: MixturePosterior, group: int) -> Points:
    """Given (a, b) the groups are independent, and all of them are drawn at the same (a, b)."""
    weights, parts = mixture.components(mixture.refinements[_SAMPLED_REFINEMENT])
    node, rng = evenly_chosen(weights[0]), np.random.default_rng(group)
    if isinstance(parts, Betas):
        values = rng.beta(parts.a[0, node], parts.b[0, node])
    else:
        gammas = cast(Gammas, parts)
        values = rng.gamma(gammas.a[0, node]) * np.exp(-gammas.log_b[0, node])
    return Points(lambda _: values, np.full(SAMPLE_SIZE, 1 / SAMPLE_SIZE))


class LotQueries(Queries[LotAnswers]):
    def reliability(self, subject: None) -> Quantity:
        """The defective share of the whole lot."""
        found = self._counted(int(self.answers.data.failures.sum()), self.answers.size)
        return replace(found, whose="of the lot")

    def parameter(self, name: str, subject: None) -> Quantity:
        return self._counted(0, 1) if name == "defects_left" else super().parameter(name, subject)

    def _counted(self, found: int, size: int) -> Quantity:
        left, most = self.posterior["defects_left"], self.answers.size / size
        if isinstance(left, Draws):
            return Quantity(left.like((found + left.values) / size, True), (0, most), step=1 / size)
        return Quantity(_Defects(left, found, size), (0, most), step=1 / size)


class _Defects:
    """The marginal of (found + left) / size."""

    def __init__(self, left: Marginals, found: int, size: int) -> None:
        self.left, self.found, self.size = left, found, size
        self.mean = (found + left.mean) / size
        self._at_most = cache(lambda count: left.cdf(np.array([count]))[0] if count >= 0 else 0.0)

    def quantile(self, probability: float) -> Array:
        return (self.found + self.left.quantile(probability)) / self.size

    def cdf(self, value: Array) -> Array:
        count = math.floor(value.item() * self.size + 0.5)
        return np.array([self._at_most(count - (count / self.size > value.item()) - self.found)])
