"""The exact marginals of lives whose groups share a shape, as mixtures over a `LifePool`."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import ndtri

from zfb.integrate.axes import Axis
from zfb.integrate.grid import GRID_TOLERANCE
from zfb.integrate.life_distributions import WEIBULL
from zfb.integrate.mixture import MixturePosterior, OnLogScale
from zfb.integrate.quadrature import Tabulated, steady_mean
from zfb.life.likelihood import Exposure, maximum
from zfb.life.pooled.data import GroupedLives
from zfb.life.pooled.quadrature import LifePool, PoolNodes
from zfb.life.spec import Parameterization, Questions
from zfb.priors.prior import Prior
from zfb.values import Array

Linear = Callable[[Array, Array], tuple[Array, Array]]  # see `_LinearInLogRate`
_FINER = 4
_LOOSER = 20  # times the tolerance, for a hopeful limit


class _LinearInLogRate(OnLogScale):
    """Quantities whose log is offset + slope * x, for each shape and each of some groups.

    The offsets are (quantities, shapes). Rows run over groups, and within them over quantities.
    """

    def __init__(self, nodes: PoolNodes, rates: Tabulated, line: Linear, name: str) -> None:
        self.rate_axis, self.rates, self.as_probability = nodes.rate_axis, rates, name == "p"
        self.name = name
        self.offset, self.slope = line(nodes.shape, nodes.log_age)
        self.size = len(rates.density) // len(nodes.shape), *self.offset.shape
        self.density = rates.density.reshape(*self.size[::2], -1)

    def mean(self, weights: Array) -> Array:
        # A life's mean is infinite where a < 1 / shape, and rare steep shapes set a hazard's.
        if self.name in ("life", "hazard"):
            return np.full(self.size[0] * self.size[1], np.nan)
        values = self.to_value(self.offset[..., None] + self.slope[:, None] * self.rate_axis.x)
        if self.name == "b_life":  # of one group, whose failures may make that tail negligible
            mass = weights[0, :, None] * self.density[0]
            return steady_mean(values.reshape(len(values), -1), mass.ravel())
        means = (self.density.swapaxes(0, 1) @ values.transpose(1, 2, 0)).transpose(1, 2, 0)
        means = means.reshape(-1, self.size[2])
        return means @ weights[0] if self.as_probability else steady_mean(means, weights)

    def start(self, weights: Array, probability: float) -> Array:
        share = probability if (self.slope > 0).all() else 1 - probability
        passed = (self.rates.cumulative < share).sum(axis=-1).reshape(self.size[::2])
        x = self.rate_axis.x[np.minimum(passed, len(self.rate_axis.x) - 1)]
        return ((self.offset + self.slope * x[:, None]) @ weights[0]).ravel()

    def bracket(self) -> tuple[float, float]:
        return -1e7, 1e7

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        log_rate = (x.reshape(*self.size[:2], 1) - self.offset) / self.slope
        position, rise = self.rate_axis.position(log_rate)
        found = self.rates.cdf_and_pdf(position.swapaxes(0, 1).reshape(self.size[1], -1))
        cdf, pdf = (y.reshape(self.size[1], self.size[0], -1).swapaxes(0, 1) for y in found)
        cdf, pdf = np.where(self.slope > 0, cdf, 1 - cdf), pdf * rise / np.abs(self.slope)
        return cdf.reshape(len(x), -1), pdf.reshape(len(x), -1)


class _Scores:
    """One parameter, with an even row of scores and of weights for each node of the others."""

    def __init__(self, axis: Axis, scores: Array, weights: Array) -> None:
        self.to_value, self.from_value = axis.at_score, axis.score
        # The weights vanish at both ends, so a Fourier series fills in between the nodes.
        finer = np.fft.irfft(np.fft.rfft(weights), _FINER * weights.shape[1])
        self.scores, self.weights = scores, weights.reshape(1, -1)
        self.table = Tabulated(np.maximum(finer, 1e-300))
        self.step = np.maximum(scores[:, 1] - scores[:, 0], 1e-300) / _FINER

    def mean(self, weights: Array) -> Array:
        return steady_mean(self.to_value(self.scores).ravel(), self.weights)

    def start(self, weights: Array, probability: float) -> Array:
        weights, scores = self.weights, self.scores.ravel()
        centre = weights @ scores
        return centre + ndtri(probability) * np.sqrt(weights @ (scores - centre) ** 2)

    def bracket(self) -> tuple[float, float]:
        return self.scores.min(), self.scores.max()

    def cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        cdf, pdf = self.table.cdf_and_pdf((x - self.scores[:, 0]) / self.step)
        return cdf, pdf / self.step


class PoolMarginals(MixturePosterior):
    """`hopeful` is the side, -1 or 1, on which a limit is good news; 0 for a parameter."""

    def __init__(
        self,
        pool: LifePool,
        components: Callable[[int], tuple[Array, _LinearInLogRate | _Scores]],
        hopeful: int = 0,
    ) -> None:
        super().__init__(cache(components), pool.refinements, pool.accuracy, GRID_TOLERANCE)
        self.pool, self.hopeful = pool, hopeful

    @cached_property
    def mean(self) -> Array:
        def mean(refinement: int) -> Array:
            weights, parts = self.components(refinement)
            return parts.mean(weights)

        return self.accuracy.refine(mean, self.refinements, 4 * GRID_TOLERANCE)

    def judged(self, x: Array, probability: float) -> Array:
        """With few failures a hopeful limit is the prior's, and its last digits mean nothing."""
        if not self.hopeful:
            return x / 4  # in the prior's standard deviations
        if self.hopeful * (probability - 0.5) < 0:
            return super().judged(x, probability)
        return np.arcsinh(x / 2) * 2 / (_LOOSER if probability != 0.5 else 2)


def linear_forms(pool: LifePool, asked: Questions) -> dict[str, Linear]:
    log_time = np.log(asked.times)[:, None]
    log_hazard = np.log(-np.log1p(-asked.percents / 100))[:, None]
    return {
        "p": lambda k, log_age: (k * (log_time - log_age), 1 + 0 * k),
        "hazard": lambda k, log_age: (k * (log_time - log_age) + np.log(k) - log_time, 1 + 0 * k),
        "life": lambda k, log_age: (log_age + log_hazard / k, -1 / k),
        "rate": lambda k, log_age: (pool.log_shift(k, log_age)[None], 1 + 0 * k),
    }


def of_groups(pool: LifePool, name: str, line: Linear, group: int | None = None) -> PoolMarginals:
    """For all groups or for one. An index after the last group's stands for a new one."""

    def components(refinement: int) -> tuple[Array, _LinearInLogRate]:
        nodes = pool.nodes(refinement)
        rates, shapes = nodes.groups, len(nodes.shape)
        if group == len(pool.lives.names):
            rates = nodes.new_group
        elif group is not None:
            rates = Tabulated(rates.density[group * shapes :][:shapes])
        return nodes.weights.sum(axis=(1, 2))[None], _LinearInLogRate(nodes, rates, line, name)

    return PoolMarginals(pool, components, 1 if name.endswith("life") else -1)


def posterior(pool: LifePool, asked: Questions) -> dict[str, object]:
    """The exact twin of each variable of the graph."""

    def of_parameter(index: int, axis: Axis, refinement: int) -> tuple[Array, _Scores]:
        nodes = pool.nodes(refinement)
        weights = nodes.weights if index == 2 else nodes.weights.sum(axis=(1 - index, 2))
        scores, weights = (x.reshape(-1, x.shape[-1]) for x in (nodes.scores[index], weights))
        return weights.sum(axis=1)[None], _Scores(axis, scores, weights)

    found, priors = dict[str, object](), pool.priors
    for suffix, group in ("", None), ("_new", len(pool.lives.names)):
        for name, line in linear_forms(pool, asked).items():
            found[name + suffix] = of_groups(pool, name, line, group)
    third = "b" if priors.is_on_b else "reliability"
    axes = {"shape": priors.shape, "a": priors.a, third: priors.third}
    for index, (name, axis) in enumerate(axes.items()):
        if not axis.is_fixed:
            found[name] = PoolMarginals(pool, partial(of_parameter, index, axis))
    return found


def log_evidence(pool: LifePool) -> float:
    def at(refinement: int) -> Array:
        return np.array(pool.nodes(refinement).log_evidence)

    return float(pool.accuracy.refine(at, pool.refinements, 2 * GRID_TOLERANCE, absolute=True))


def likely_counts(
    lives: GroupedLives, shape: Prior | float, parameterization: Parameterization
) -> tuple[Array, Array]:
    """Each group as failures in an exposure, at a guess of the shape. This only guides MCMC."""
    if isinstance(shape, Prior):
        low, middle, high = shape.quantile(np.array([0.005, 0.5, 0.995]))
        found = maximum(WEIBULL, lives) if lives.failures.sum() > 2 else None
        shape = float(np.clip(1 / found[1], low, high) if found else middle)
    return lives.as_counts(
        shape, float(Exposure(*parameterization.spans).log_total(np.array(shape))) / shape
    )
