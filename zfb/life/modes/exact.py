"""The posterior of competing failure modes: a grid for each, and quasi-Monte Carlo across them.

With timed failures the modes' posteriors are independent. A failure in an interval ties them,
since it is not known how long the other modes were survived. The points are then weighted.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from zfb.data.ages import signed
from zfb.errors import NoExactMethod
from zfb.integrate.axes import Axis
from zfb.integrate.grid import SIZES
from zfb.integrate.life_distributions import (
    NumericLife,
    hazard_exp,
    log_gain_after,
)
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo, Tabulated, sobol_scores
from zfb.integrate.special import log_sum, normalised
from zfb.life.competing import Competing
from zfb.life.exact import Parameters, grid_of
from zfb.life.likelihood import LogLikelihood, maximum
from zfb.life.modes.data import ModeRows
from zfb.life.spec import LifePriors, Questions
from zfb.logits import time_from_log
from zfb.values import Array

_POWERS = (13, 15, 17)  # of 2: the points in each of two sets
_MOST_GAP = 3e-3  # between the two sets' cdfs, so about twice the error
_MAX_COUPLING = 2**24  # points times intervals times modes
_FEWEST_POINTS = 10_000  # effective ones, once weighted
_MAX_SORTED = 2**21  # points times modes; with more, quantiles come from a table


def log_coupling(modes: Competing, rows: ModeRows) -> Array:
    """The log likelihood, less that of each mode's data `alone`. Only intervals have any."""
    total = np.zeros(len(modes.location))
    for start, end, mode, count in zip(*_intervals(rows), strict=True):
        total += count * modes.log_first(mode, start, end)
        for other in set(range(len(modes.lives))) - {mode}:
            gain = log_gain_after(modes.lives[other], start, (end - start) / 2, *modes.of(other))
            total += count * hazard_exp(gain[:, 0])
    return total


def _intervals(rows: ModeRows) -> tuple[Array, Array, Array, Array]:
    """Start, end, mode and count. Rows that differ only in their entry are one."""
    found = rows.found
    keys, row = np.unique(
        np.c_[rows.start, rows.end, rows.mode][found], return_inverse=True, axis=0
    )
    return (
        keys[:, 0],
        keys[:, 1],
        keys[:, 2].astype(int),
        np.bincount(row.ravel(), rows.count[found]),
    )


class _Unsorted(QuasiMonteCarlo):
    """Keeps a table of quantiles, in place of a sorted copy of the points."""

    def quantile(self, probability: float | Array) -> Array:
        return self._table.quantile(cast(float, probability))

    @cached_property
    def _table(self) -> Tabulated:
        return Tabulated(self.values.view, self.weights, self.accuracy)


class JointSample:
    """Weighted points of the joint posterior, as many as its tolerance needs at these times."""

    def __init__(self, priors: Sequence[LifePriors], rows: ModeRows, times: Array) -> None:
        self.rows, self.accuracy = rows, Accuracy()
        self.parameters = list(map(_parameters, priors))
        self.grids = [
            grid_of((Axis(prior.shape), Axis(prior.scale)), parameters, rows.alone(m))
            for m, (prior, parameters) in enumerate(zip(priors, self.parameters, strict=True))
        ]
        for grid in self.grids:  # one record, since a grid can also miss later, in its evidence
            self.accuracy.misses += grid.accuracy.misses
            grid.accuracy = self.accuracy
        work = len(rows.found) * len(priors) * (len(priors) > 1)
        powers = [power for power in _POWERS if work * 2 ** (power + 1) <= _MAX_COUPLING]
        if not powers:
            raise NoExactMethod(
                "with failures in so many intervals, the modes cannot be integrated separately"
            )
        for power in powers:
            self._draw(power)
            probabilities = partial(_failure_probabilities, times=times)
            self.p = self.points(partial(self.modes.in_blocks, probabilities))
            gap, is_enough = self.p.gap(), self.weights @ self.weights < 1 / _FEWEST_POINTS
            if gap <= _MOST_GAP and is_enough:
                return
        if not is_enough:
            raise NoExactMethod(
                "with failures in wide intervals, the modes cannot be integrated separately"
            )
        self.accuracy.misses.append((gap, _MOST_GAP))

    def points(self, make: Callable[[], Array]) -> QuasiMonteCarlo:
        return (_Unsorted if self._is_large else QuasiMonteCarlo)(make, self.weights, self.accuracy)

    def summary(self, of_modes: Callable[[Competing], Array]) -> QuasiMonteCarlo | Tabulated:
        """The marginals of a quantity whose points nothing else needs."""
        kind = Tabulated if self._is_large else QuasiMonteCarlo
        return kind(partial(self.modes.in_blocks, of_modes), self.weights, self.accuracy)

    @property
    def _is_large(self) -> bool:
        return self.modes.location.size > _MAX_SORTED

    def log_evidence(self) -> float:
        return sum(grid.log_evidence() for grid in self.grids) + self._log_mean_weight

    def _draw(self, power: int) -> None:
        # The two sets use grids of two sizes, so that their gap has the grids' error too.
        z, drawn = sobol_scores(2 * len(self.grids), power), []
        for grid, pair in zip(self.grids, np.split(z, len(self.grids)), strict=True):
            halves = zip(SIZES[2:4], np.split(pair, 2, axis=1), strict=True)
            drawn.append(np.hstack([grid.at_scores(size, *half) for size, half in halves]))
        self.shape, self.scale = np.transpose(drawn, (1, 2, 0))
        lives = [parameters(*x) for parameters, x in zip(self.parameters, drawn, strict=True)]
        self.modes = Competing([p.life for p in self.parameters], *np.transpose(lives, (1, 2, 0)))
        log_weights = log_coupling(self.modes, self.rows) if len(self.grids) > 1 else 0 * z[0]
        self.weights = normalised(log_weights)
        self._log_mean_weight = float(log_sum(log_weights) - np.log(len(log_weights)))


def _failure_probabilities(modes: Competing, times: Array) -> Array:
    """Each mode's, and then the product's."""
    hazards = modes.hazards(times)
    return -np.expm1(-np.hstack([hazards, hazards.sum(axis=1, keepdims=True)]))


def _parameters(prior: LifePriors) -> Parameters:
    parameterization = prior.parameterization
    if parameterization.spans:  # every point has a shape of its own, and so costs a pass over these
        log_age, weight = signed(*parameterization.spans)
        parameterization = replace(parameterization, spans=(0 * log_age, np.exp(log_age), weight))
    return Parameters(prior.life, parameterization)


def posterior(
    priors: Sequence[LifePriors],
    rows: ModeRows,
    asked: Questions,
    shares_by: float,
    before: ModeRows,
) -> dict[str, object]:
    """The exact twin of each variable of the graph.

    The `rows` include any that came `before`, and the evidence is that of the rest given those.
    """
    joint = JointSample(priors, rows, asked.times)
    modes, points = joint.modes, joint.points

    def log_evidence() -> float:
        if not before.count.any():
            return joint.log_evidence()
        earlier = JointSample(priors, before, asked.times)
        difference = joint.log_evidence() - earlier.log_evidence()
        joint.accuracy.misses += earlier.accuracy.misses
        return difference

    def lives(modes: Competing) -> Array:
        first = modes.log_first_lives(asked.percents)[:, None]
        return time_from_log(np.hstack([modes.log_lives(asked.percents), first]))

    def without(modes: Competing) -> Array:
        others = 1 - np.eye(len(priors))  # a subtraction would lose the digits of what is left
        return -np.expm1(-others @ modes.hazards(asked.times))

    found: dict[str, object] = {
        "p": joint.p,
        "life": joint.summary(lives),
        "scale": points(lambda: time_from_log(modes.location)),
        "b10": points(lambda: time_from_log(modes.log_lives(np.array([10.0])))),
        "share": points(lambda: modes.in_blocks(lambda block: block.shares(shares_by))),
        "log_evidence": log_evidence,
    }
    if len(priors) > 1:
        found["p_without"] = joint.summary(without)
    if priors[0].suffix or not isinstance(priors[0].shape, float):
        found["shape"] = points(lambda: joint.shape)
    for m, prior in enumerate(priors):
        own = slice(m, m + 1) if prior.suffix else slice(None)
        for (name, given), x in zip(
            prior.variables.items(), (joint.shape, joint.scale), strict=True
        ):
            if not isinstance(given, float):
                found.setdefault(name, points(x[:, own].copy))
    return found


def maximum_of_modes(
    lives: list[NumericLife], rows: ModeRows, spreads: Sequence[float | None]
) -> tuple[dict[int, tuple[float, float]], float] | None:
    """The location and spread of each mode that was seen, and the log likelihood; or None.

    A mode that was never seen is likeliest to have no hazard at all. Given `spreads` are fixed.
    """
    seen = np.flatnonzero(rows.failures).tolist()
    peaks = [maximum(lives[m], rows.alone(m), spreads[m]) for m in seen]
    if not peaks or None in peaks:
        return None
    location, spread, heights = np.transpose(np.array(peaks))
    height = float(heights.sum())
    if len(seen) > 1 and len(rows.found):
        is_free = np.array([spreads[m] is None for m in seen])
        start = Competing([lives[m] for m in seen], location[None], spread[None])
        if not (found := _coupled_maximum(start, rows, seen, is_free)):
            return None
        location, spread, height = found
    return {m: (float(location[i]), float(spread[i])) for i, m in enumerate(seen)}, height


def _coupled_maximum(
    start: Competing, rows: ModeRows, seen: list[int], is_free: Array
) -> tuple[Array, Array, float] | None:
    from scipy.optimize import minimize

    pairs = zip(start.lives, seen, strict=True)
    alone = [LogLikelihood(life, rows.alone(m), in_full=True) for life, m in pairs]
    renumbered = replace(rows, mode=np.searchsorted(seen, rows.mode))
    centre, size = np.log(rows.end[rows.mode >= 0]).mean(), rows.failures.sum()

    def modes_at(x: Array) -> Competing:
        """From W at the centre of the failures, and the log spread, as in `maximum`."""
        w, change = np.split(x, 2)
        spread = start.spread * np.exp(np.clip(change * is_free, -20, 20))
        return Competing(start.lives, centre - spread * w, spread)

    def loss(x: Array) -> float:
        at = modes_at(x)
        own = (f(at.location[:, [i]], at.spread[:, [i]]).item() for i, f in enumerate(alone))
        return -(sum(own) + log_coupling(at, renumbered).item()) / size

    w = (centre - start.location[0]) / start.spread[0]
    found = minimize(loss, np.r_[w, 0 * w], method="BFGS", jac="3-point", options={"gtol": 1e-7})
    if not np.abs(found.jac).max() < 1e-5:
        return None
    peak = modes_at(found.x)
    return peak.location[0], peak.spread[0], -float(found.fun * size)
