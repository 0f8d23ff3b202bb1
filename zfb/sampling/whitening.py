"""A change of variables under which a hierarchical regression is nearly a standard normal.

A graph asks for it by setting `tag.whitened`, on an observed variable, to a list of `Regression`.
Given the standard deviations, the posterior of each is nearly normal. It is standardized in turn:

1. the common parameters, with the effects integrated out;
2. each effect, given what came before it and with the later effects integrated out.

So each effect is as centered as its data warrant. That of a group with few failures is far from
normal, and follows a `Guide` instead. The change of variables is exact, and a poor approximation
costs only speed. Its numbers are shared variables, so one compilation serves all data. They start
as the identity, under which the same function finds the approximation.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from zfb.sampling import laplace
from zfb.sampling.compiled import LogDensity, log_density
from zfb.sampling.evaluate import Program, over_draws
from zfb.values import Array

_VAGUE = 1e-3  # the prior precision of an effect whose standard deviation is all but infinite
_BEND = 1.5  # how sharply the stretch sets in at a wall


class Guide(NamedTuple):
    """For some groups, the log likelihood of an effect u, given the earlier effects.

    It is about -failures * power * u - exp(log_hazard - power * u).
    """

    groups: Array
    failures: Array
    log_hazard: Any
    power: Any


class Regression(NamedTuple):
    """A part of a model that is all but independent of the other parts.

    Attributes
    ----------
    common : list
        The scalar parameters besides the `sds`. Any that is fixed is ignored.
    predictors : list
        The scalars, such as the intercept, through which those reach the data. With many failures
        the effects must offset the intercept closely. They are linear in it, but not in the logit
        of a reliability from which it may have been worked out.
    sds, effects, guides : list
        For each grouping; it is quickest if the one with the most groups is last. An effect is a
        normal vector with the transform `NonCentered`.
    spread : tensor, optional
        Given if the data fix the intercept, which is the last predictor, and the last of `common`
        sets it in units of sqrt(spread^2 + the sum of sd^2).
    log_likelihood : tensor, optional
        If this is the only part: a cheaper graph for the sum of the observed variable's density.
    """

    common: list[Any]
    predictors: list[Any]
    sds: list[Any]
    effects: list[Any]
    guides: list[Guide]
    spread: Any = None
    log_likelihood: Any = None


def regressions(model: pm.Model) -> list[Regression]:
    return [part for v in model.observed_RVs for part in getattr(v.tag, "whitened", ())]


class WhitenedDensity(LogDensity):
    """The log density of the whitened position. Until `adapt`, that is the values themselves."""

    is_whitened = True

    def _graph(self, model: pm.Model) -> Any:
        self._parts = [_Part(model, regression, self) for regression in regressions(model)]
        mapped = {v: x for part in self._parts for v, x in part.mapped.items()}
        self._mapped = [mapped.get(v, v) for v in self.values]
        log_jacobian = sum(part.log_jacobian for part in self._parts)
        summed = {
            v: part.log_likelihood
            for v in model.observed_RVs
            for part in getattr(v.tag, "whitened", ())
            if part.log_likelihood is not None
        }
        return _substituted([log_density(model, self.division, summed)], mapped)[0] + log_jacobian

    def adapt(self) -> None:
        """Fit the change of variables to the posterior, and start at its centre.

        Where there is no approximation to be had, it stays the identity.
        """
        common = np.concatenate([part.layout.common for part in self._parts])
        numbers: dict[Any, Array] = {}
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):  # or LinAlgError
            centre = laplace.pooled_mode(self, self.start, common)
            for part in self._parts:
                centre, precision = laplace.approximate(self, centre, part.layout, part.hyper)
                numbers |= part.numbers(centre, precision)
            if all(np.isfinite(x).all() for x in numbers.values()):
                for variable, value in numbers.items():
                    variable.set_value(np.array(value, variable.dtype, order="C"))
                del self.data
                self.start = centre.copy()
                self.start[np.concatenate([part.layout.order for part in self._parts])] = 0

    def values_at(self, positions: Array) -> Array:
        flat = positions.reshape(-1, positions.shape[-1])
        parts = over_draws(self._mapped, dict(zip(self.values, self.split(flat), strict=True)))
        return np.hstack([x.reshape(len(flat), -1) for x in parts]).reshape(positions.shape)

    def places(self, values: list[Any]) -> Array:
        """Where these values are in the position."""
        own = dict(zip(self.values, self.split(np.arange(len(self.start))), strict=True))
        return np.concatenate([np.empty(0, int), *(own[v].ravel() for v in values)])

    def function(self, outputs: list[Any]) -> Callable[[Array], Array]:
        """These scalars as one vector, as a function of the flat vector of values."""
        program = Program(outputs, self.values)
        return lambda x: np.array(program(*self.split(x)), dtype=float)


class _Part:
    """One regression's change of variables. `mapped` has each value in terms of the position."""

    def __init__(self, model: pm.Model, given: Regression, density: WhitenedDensity) -> None:
        def in_values(graphs: list[Any]) -> list[Any]:
            return model.replace_rvs_by_values(list(map(pt.as_tensor, graphs))) if graphs else []

        hyper, common, effects = (
            [model.rvs_to_values[v] for v in variables if v in density.division.free]
            for variables in (given.sds, given.common, given.effects)
        )
        self.layout = laplace.Layout(
            density.places(hyper), density.places(common), [density.places([v]) for v in effects]
        )
        self._common = _Common(len(common), len(effects))
        self._pilots = [pytensor.shared(np.array(1.0)) for _ in effects]
        sds = in_values(given.sds)
        ratios = [sd / pilot for sd, pilot in zip(sds, self._pilots, strict=True)]
        self.mapped, self.log_jacobian = self._common.mapped(common, ratios)
        self._level = None
        if hyper and given.spread is not None:
            own = [*in_values([given.predictors[-1], given.spread]), model.logp(given.common[-1])]
            self._level = _Level(density.function([*own, *sds]))
            self.mapped[common[-1]], term = self._level.mapped(self.mapped[common[-1]], sds)
            self.log_jacobian += term

        priors = [model.logp(v) for v in given.sds if v in density.division.free]
        self._hyper = density.function([*sds, sum(priors, pt.zeros(()))])
        predictors = in_values(given.predictors) if effects else []
        self._predictors = density.function(predictors)
        self._origin = pytensor.shared(np.zeros(len(predictors)))
        self._effects: list[_Effect] = []
        if not effects:
            return
        moved = pt.stack(_substituted(predictors, self.mapped)) - self._origin
        earlier: list[Any] = []
        for k, (v, guide) in enumerate(zip(effects, given.guides, strict=True)):
            effect = _Effect(len(self.layout.effects[k]), len(predictors), ratios[k:], guide)
            log_hazard, power = _substituted(in_values(list(guide[2:])), self.mapped)
            value, linear = effect.mapped(v, moved, earlier)
            value, guided = effect.guided(value, log_hazard, power * sds[k])
            self.mapped[v] = v.type.filter_variable(value)
            self.log_jacobian += linear + guided
            earlier.append(ratios[k] * value)
            self._effects.append(effect)

    def hyper(self, x: Array) -> tuple[Array, float]:
        found = self._hyper(x)
        return found[:-1], found[-1]

    def numbers(self, centre: Array, precision: Array) -> dict[Any, Array]:
        """What each shared variable is to hold."""
        layout = self.layout
        numbers = dict(zip(self._pilots, self.hyper(centre)[0], strict=True))
        numbers |= self._common.numbers(centre[layout.common], precision, layout.blocks)
        if self._level:
            numbers |= self._level.numbers(centre, precision, layout)
        if self._effects:
            numbers[self._origin], inverse = self._linearized(centre, precision)
        for k, effect in enumerate(self._effects, 1):
            numbers |= effect.numbers(centre[layout.order], precision, layout.blocks, k, inverse)
        return numbers

    def _linearized(self, centre: Array, precision: Array) -> tuple[Array, Array]:
        """The predictors at the centre, and the common parameters' derivatives by them."""
        predictors, common = self._predictors, self.layout.common
        origin, widths = predictors(centre), precision.diagonal()[: len(common)] ** -0.5
        slopes = np.zeros((len(origin), len(common)))
        for column, i, width in zip(slopes.T, common, widths, strict=True):
            step = laplace.STEP * width * (np.arange(len(centre)) == i)
            column[:] = (predictors(centre + step) - predictors(centre - step)) / (2 * laplace.STEP)
        lengths = np.linalg.norm(slopes, axis=1)
        lengths[lengths == 0] = 1  # a predictor that is fixed
        return origin, widths[:, None] * linalg.pinv(slopes / lengths[:, None], rtol=1e-8) / lengths


class _Pooling:
    """How the information in each direction of a block changes with the later effects' spread.

    Of that at the pilot standard deviations, one part is safe from those effects. The rest is the
    inverse of a sum of variance components, as it is exactly in a balanced design.
    """

    def __init__(self, size: int, later: int) -> None:
        self._safe = pytensor.shared(np.ones(size))
        self._shares = [pytensor.shared(np.zeros(size)) for _ in range(later)]

    def factor(self, ratios: list[Any]) -> Any:
        """`ratios` are the later effects' standard deviations, over their pilots."""
        changes = [share * (r**2 - 1) for share, r in zip(self._shares, ratios, strict=True)]
        return self._safe + (1 - self._safe) / (1 + sum(changes))

    def numbers(
        self, information: Array, safe: Array, shifts: Array, sizes: list[int]
    ) -> dict[Any, Array]:
        """`shifts` has a column for each direction: how the later effects move to absorb it."""
        parts = np.split(shifts**2, np.cumsum(sizes))[:-1]
        components = np.reshape([part.sum(axis=0) for part in parts], (len(sizes), len(safe)))
        information = information.clip(1e-12)
        safe = safe.clip(_VAGUE * information, information)
        whole = np.maximum(information - safe, components.sum(axis=0) * (1 + 1e-6)).clip(1e-300)
        shares = zip(self._shares, components / whole, strict=True)
        return {self._safe: safe / information, **dict(shares)}


class _Common:
    """value = centre + axes @ (position / sqrt(information))."""

    def __init__(self, size: int, effects: int) -> None:
        self._centre, self._axes = pytensor.shared(np.zeros(size)), pytensor.shared(np.eye(size))
        self._pooling = _Pooling(size, effects)

    def mapped(self, values: list[Any], ratios: list[Any]) -> tuple[dict[Any, Any], Any]:
        """Each value in terms of the position, and the log Jacobian up to a constant."""
        if not values:
            return {}, 0
        factor = self._pooling.factor(ratios)
        vector = self._centre + _times(self._axes, pt.stack(values) / pt.sqrt(factor))
        mapped = {v: vector[i] for i, v in enumerate(values)}
        return mapped, -pt.log(factor).sum() / 2

    def numbers(self, centre: Array, precision: Array, blocks: list[slice]) -> dict[Any, Array]:
        if not len(centre):
            return {}
        marginal, vague, shifts = _integrated(precision, blocks[0])
        widths = marginal.diagonal() ** -0.5
        marginal, vague = (x * np.outer(widths, widths) for x in (marginal, vague))
        if len(blocks) > 1:
            safe, axes = linalg.eigh(vague, marginal)
        else:  # of all square roots, the symmetric one keeps the axes nearest to the parameters
            information, axes = linalg.eigh(marginal)
            safe, axes = np.ones(len(centre)), axes / np.sqrt(information) @ axes.T
        axes = widths[:, None] * axes
        pooling = self._pooling.numbers(np.ones(len(safe)), safe, shifts @ axes, _sizes(blocks[1:]))
        return {self._centre: centre, self._axes: axes, **pooling}


class _Level:
    """Where the data fix the intercept, it must hold still as the standard deviations change.

    So its measure is drawn in, as its unit grows, towards the value at which the unit matters not.
    """

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function  # the intercept, the spread, the measure's log prior, the sds
        self._still, self._share = (pytensor.shared(np.array(0.0)) for _ in range(2))
        self._spread, self._unit = (pytensor.shared(np.array(1.0)) for _ in range(2))

    def mapped(self, value: Any, sds: list[Any]) -> tuple[Any, Any]:
        """The new value, and the log Jacobian."""
        growth = (self._spread**2 + sum(sd**2 for sd in sds)) / self._unit**2
        log_factor = -self._share * pt.log(growth) / 2
        return self._still + pt.exp(log_factor) * (value - self._still), log_factor

    def numbers(self, centre: Array, precision: Array, layout: laplace.Layout) -> dict[Any, Array]:
        def at(places: Array, step: float) -> Array:
            moved = centre.copy()
            moved[places] += step
            intercept, spread, log_prior, *sds = self._function(moved)
            return np.array([intercept, np.log(np.linalg.norm([spread, *sds])), log_prior])

        own, row, step = layout.common[-1], len(layout.common) - 1, laplace.STEP
        here, above, below = at(own, 0), at(own, step), at(own, -step)
        by_sds, slope = at(layout.hyper, step) - here, (above[0] - below[0]) / (2 * step)
        variance = laplace.solved(precision, np.eye(len(precision))[row])[row]
        of_prior = variance * (2 * here - above - below)[2] / step**2  # its share of the precision
        return {
            self._still: centre[own] - by_sds[0] / slope / max(by_sds[1], 1e-12),
            self._spread: self._function(centre)[1],
            self._unit: np.exp(here[1]),
            self._share: np.clip(1 - of_prior, 0, 1),
        }


class _Effect:
    """A non-centered effect, from its normal distribution given the blocks before it.

    Along each of its axes the likelihood has some information and a score, at the pilot standard
    deviation. `ratios` are this effect's standard deviation and the later ones', over their pilots.
    """

    def __init__(self, size: int, predictors: int, ratios: list[Any], guide: Guide) -> None:
        self._ratio, *self._later = ratios
        self._information, self._score = (pytensor.shared(np.zeros(size)) for _ in range(2))
        self._on_predictors = pytensor.shared(np.zeros((size, predictors)))
        self._on_earlier, self._axes = _Sparse(np.empty((size, 0))), _Sparse(np.eye(size))
        self._pooling = _Pooling(size, len(ratios) - 1)
        self._guide, self._is_guided = guide, pytensor.shared(np.array(0.0))

    def mapped(self, position: Any, predictors: Any, earlier: list[Any]) -> tuple[Any, Any]:
        """The value in terms of the position, and the log Jacobian."""
        score = self._score - _times(self._on_predictors, predictors)
        information = self._information
        if earlier:
            score -= self._on_earlier.times(pt.concatenate(earlier), score)
        if self._later:  # the last effect's axes are its elements
            factor = self._pooling.factor(self._later)
            score = factor * self._axes.times(score, score, is_transposed=True)
            information = factor * information
        precision = 1 + information * self._ratio**2
        value = score * self._ratio / precision + position / pt.sqrt(precision)
        return self._axes.times(value, score) if self._later else value, -pt.log(
            precision
        ).sum() / 2

    def guided(self, value: Any, log_hazard: Any, steepness: Any) -> tuple[Any, Any]:
        """The same for the guide's groups, which `mapped` leaves as they are.

        After failures an effect is put where they say. After none its prior is cut off by a wall,
        which NUTS would overshoot if it is steep. So all beyond the wall is stretched.
        """
        groups, failures = map(pytensor.shared, self._guide[:2])
        x, precision = value[groups], 1 + failures * steepness**2
        pull = failures * steepness * (log_hazard - pt.log(failures + pt.eq(failures, 0)))
        kept = 1 / pt.sqrt(1 + pt.eq(failures, 0) * steepness**2)
        beyond = _BEND * (log_hazard / steepness - x)
        new = pull / precision + x / pt.sqrt(precision) + (1 - kept) * pt.softplus(beyond) / _BEND
        log_slope = pt.log(kept + (1 - kept) * pt.sigmoid(-beyond)) - pt.log(precision) / 2
        return value[groups].inc(self._is_guided * (new - x)), self._is_guided * log_slope.sum()

    def numbers(
        self, centre: Array, precision: Array, blocks: list[slice], k: int, inverse: Array
    ) -> dict[Any, Array]:
        """For block k. `inverse` has the common parameters' derivatives by the predictors."""
        own, common = blocks[k], blocks[0]
        marginal, vague, shifts = _integrated(precision, own)
        rows, effects = marginal[own].copy(), slice(common.stop, own.stop)
        rows[self._guide.groups] = 0
        likelihood = rows[:, own] - np.eye(len(rows))
        likelihood[:, self._guide.groups] = 0
        information, axes = _eigen(likelihood)
        safe = (axes * (vague[own, own] @ axes)).sum(axis=0) - 1
        sizes = _sizes(blocks[k + 1 :])
        return {
            self._is_guided: np.array(1.0),
            self._information: information.clip(0),
            self._score: rows[:, effects] @ centre[effects],
            self._on_predictors: rows[:, common] @ inverse,
            **self._on_earlier.numbers(rows[:, common.stop : own.start]),
            **self._axes.numbers(axes),
            **self._pooling.numbers(information, safe, shifts[:, own] @ axes, sizes),
        }


class _Sparse:
    """A matrix by its nonzero entries. Most pairs of levels have no data in common."""

    def __init__(self, matrix: Array) -> None:
        self._entries = [pytensor.shared(x) for x in self._nonzero(matrix)]

    def numbers(self, matrix: Array) -> dict[Any, Array]:
        return dict(zip(self._entries, self._nonzero(matrix), strict=True))

    def times(self, vector: Any, like: Any, is_transposed: bool = False) -> Any:
        rows, columns, entries = self._entries
        rows, columns = (columns, rows) if is_transposed else (rows, columns)
        return pt.zeros_like(like)[rows].inc(entries * vector[columns])

    @staticmethod
    def _nonzero(matrix: Array) -> list[Array]:
        return [*map(np.ascontiguousarray, np.nonzero(matrix)), matrix[matrix != 0]]


def _integrated(precision: Array, block: slice) -> tuple[Array, Array, Array]:
    """The precision up to the end of a block, with the later effects integrated out.

    Also the same if their priors were vague, and their regression on what is kept.
    """
    kept, later = slice(block.stop), slice(block.stop, None)
    own, cross, theirs = precision[kept, kept], precision[later, kept], precision[later, later]
    if not len(theirs):
        return own, own, cross
    shifts = laplace.solved(theirs, cross)
    vague = laplace.positive_definite(theirs - (1 - _VAGUE) * np.eye(len(theirs)))
    return own - cross.T @ shifts, own - cross.T @ laplace.solved(vague, cross), shifts


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, as sparse as the blocks of the matrix allow."""
    values, vectors = matrix.diagonal().copy(), np.eye(len(matrix))
    labels = connected_components(matrix != 0, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        block = np.ix_(labels == label, labels == label)
        values[labels == label], vectors[block] = linalg.eigh(matrix[block])
    return values, vectors


def _times(matrix: Any, vector: Any) -> Any:
    """With so few columns a call to BLAS gains nothing, and takes seconds to compile."""
    return (matrix * vector).sum(axis=1)


def _sizes(blocks: list[slice]) -> list[int]:
    return [block.stop - block.start for block in blocks]


def _substituted(graphs: Sequence[Any], mapped: dict[Any, Any]) -> list[Any]:
    """Replace variables by expressions in those same variables."""
    stand_ins = {v: v.type() for v in mapped}
    graphs = clone_replace(list(graphs), stand_ins)
    return clone_replace(graphs, {stand_ins[v]: x for v, x in mapped.items()})
