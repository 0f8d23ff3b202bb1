"""A normal approximation to the posterior of a hierarchical model, given its standard deviations.

The effects are non-centered, so each has a standard normal prior. Their joint mode with the other
parameters is no good centre: with small groups the effects fit every life, and the shape grows
without end. So, as in the EM algorithm, the log density is averaged over the effects' uncertainty,
here at two points on either side of their mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from zfb.values import Array

Density = Callable[[Array], tuple[float, Array]]  # the log density and its gradient
Hyper = Callable[[Array], tuple[Array, float]]  # the standard deviations, and their log prior

_POOLED_STEPS, _STEPS, _ROUNDS, _REFITS = 100, 6, 12, 5
_SETTLED = 0.1  # a step in standard deviations, or a change in the log of one
STEP = 1e-3  # of a difference, in conditional standard deviations


@dataclass(frozen=True)
class Layout:
    """Where each kind of parameter is in the vector of unconstrained values."""

    hyper: Array  # those on which the effects' standard deviations depend
    common: Array
    effects: list[Array]  # the elements of the last are independent, given all else

    @property
    def order(self) -> Array:
        """The rows of the precision matrix."""
        return np.concatenate([self.common, *self.effects])

    @property
    def blocks(self) -> list[slice]:
        """The rows of the common parameters, then of each effect."""
        ends = np.cumsum([0, len(self.common), *map(len, self.effects)])
        return list(map(slice, ends[:-1], ends[1:]))


def pooled_mode(density: Density, x: Array, common: Array) -> Array:
    """The mode of the common parameters, with all else as it is."""
    layout, widths = Layout(common[:0], common, []), np.ones(len(x))
    for _ in range(_POOLED_STEPS if len(common) else 0):
        precision, step = _newton(density, x, layout, widths)
        x = _searched(density, x, layout, step, precision)
        if step @ precision @ step < _SETTLED**2:
            break
    return x


def approximate(density: Density, x: Array, layout: Layout, hyper: Hyper) -> tuple[Array, Array]:
    """From the pooled mode, find the centre, and the precision of all but the hyperparameters.

    Raises `LinAlgError` or `ValueError` if the density is not finite where it is needed.
    """
    widths = np.ones(len(x))
    precision = _newton(density, x, layout, widths)[0]
    if not layout.effects:
        return x, precision
    order, first = layout.order, len(layout.common)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(order) - first)
    offset, ratio = np.zeros(len(x)), np.ones(len(order))
    prior = np.diag(np.arange(len(order)) >= first)
    for rounds_left in reversed(range(_ROUNDS)):
        for _ in range(_STEPS):
            factor = linalg.cholesky(precision[first:, first:])
            offset[order[first:]] = linalg.solve_triangular(factor, signs)
            averaged = _averaged(density, offset)
            precision, step = _newton(averaged, x, layout, widths)
            x = _searched(averaged, x, layout, step, precision)
            if step @ precision @ step < _SETTLED:
                break
        moved = _with_likeliest_sds(x, layout, hyper, precision)
        ratio[first:] = np.repeat(hyper(moved)[0] / hyper(x)[0], list(map(len, layout.effects)))
        if not rounds_left or np.abs(np.log(ratio)).max() < _SETTLED:
            break
        # The effects, and what the likelihood says of them, stay as they are in the new units.
        precision = positive_definite((precision - prior) * np.outer(ratio, ratio) + prior)
        x = moved
        x[order] /= ratio
    return x, precision


def positive_definite(matrix: Array) -> Array:
    """The matrix, with its diagonal raised if it must be (Levenberg and Marquardt)."""
    diagonal = np.diag(np.abs(matrix.diagonal()))
    for damping in 0, *np.logspace(-8, 4, 13):
        raised = matrix + damping * diagonal
        try:
            linalg.cholesky(raised)
        except linalg.LinAlgError:
            continue
        return matrix + 2 * damping * diagonal  # the least that will do may be nearly singular
    raise linalg.LinAlgError("The curvature is not that of a mode.")


def solved(precision: Array, right: Array) -> Array:
    return linalg.cho_solve(linalg.cho_factor(precision), right)


def _averaged(density: Density, offset: Array) -> Density:
    def averaged(x: Array) -> tuple[float, Array]:
        above, below = density(x + offset), density(x - offset)
        return (above[0] + below[0]) / 2, (above[1] + below[1]) / 2

    return averaged


def _newton(density: Density, x: Array, layout: Layout, widths: Array) -> tuple[Array, Array]:
    """The precision at x and Newton's step. `widths` is updated to the conditional deviations."""
    order, (level, gradient) = layout.order, density(x)
    for i in layout.common:
        widths[i] = _width(density, x, level, i, widths[i])

    def column(moved: Array) -> Array:
        step = np.zeros(len(x))
        step[moved] = STEP * widths[moved]
        return (density(x - step)[1] - density(x + step)[1])[order] / (2 * STEP)

    last = layout.effects[-1] if layout.effects else order[:0]
    rest = len(order) - len(last)
    precision = np.zeros((len(order), len(order)))
    for row, i in enumerate(order[:rest]):
        precision[row] = column(i) / widths[i]
    precision[rest:, :rest] = precision[:rest, rest:].T
    precision[rest:, rest:] = np.diag(column(last)[rest:] / widths[last])
    precision = (precision + precision.T) / 2
    # Where the density is flat or convex, its width or an effect's prior stands in.
    least, effects = np.ones(len(order)), slice(len(layout.common), None)
    least[: effects.start] = 0.02 / widths[layout.common] ** 2
    np.fill_diagonal(precision, np.maximum(precision.diagonal(), least))
    widths[order[effects]] = precision.diagonal()[effects] ** -0.5
    precision = positive_definite(precision)
    return precision, solved(precision, gradient[order])


def _width(density: Density, x: Array, level: float, i: int, width: float) -> float:
    """A distance along one axis over which the log density bends by about 1."""
    axis = np.arange(len(x)) == i

    def bend(width: float) -> float:
        return abs(density(x + width * axis)[0] + density(x - width * axis)[0] - 2 * level)

    for _ in range(20):
        if not bend(width) < 0.25:
            break
        width *= 3
    for _ in range(60):
        if bend(width) < 3:
            break
        width /= 3
    return width


def _searched(density: Density, x: Array, layout: Layout, step: Array, precision: Array) -> Array:
    """The best point along a step.

    With many failures the effects offset the other parameters along a narrow, curved ridge. So
    they are fitted again at each point.
    """
    first = len(layout.common)
    effects, factor = layout.order[first:], linalg.cho_factor(precision[first:, first:])

    def tried(length: float) -> tuple[float, Array]:
        point, best = x.copy(), (-np.inf, x)
        point[layout.order] += length * step
        for _ in range(_REFITS if len(effects) else 1):
            level, gradient = density(point)
            if not (level > best[0] and np.isfinite(gradient).all()):
                break
            best = level, point.copy()
            point[effects] += linalg.cho_solve(factor, gradient[effects])
        return best

    length, here = 1.0, tried(0)
    while (best := tried(length))[0] < here[0] and length > 1e-9:
        length /= 2
    # Down the side of an exponential, Newton's steps are far too short.
    while length < 1e3 and (further := tried(2 * length))[0] > best[0]:
        length, best = 2 * length, further
    return best[1] if best[0] >= here[0] else here[1]


def _with_likeliest_sds(x: Array, layout: Layout, hyper: Hyper, precision: Array) -> Array:
    """Move the hyperparameters towards their marginal mode, by MacKay's update."""
    moved, pilots = x.copy(), hyper(x)[0]
    if not len(layout.hyper):
        return moved
    variances = solved(precision, np.eye(len(precision))).diagonal()
    determined = np.array([(1 - variances[block]).clip(0).sum() for block in layout.blocks[1:]])
    squares = np.array([x[effect] @ x[effect] for effect in layout.effects])

    def loss(values: Array) -> float:
        moved[layout.hyper] = values
        sds, log_prior = hyper(moved)
        total = determined @ np.log(sds / pilots) + squares @ (pilots / sds) ** 2 / 2 - log_prior
        return total if np.isfinite(total) else 1e100

    now, options = x[layout.hyper], {"eps": 1e-4, "gtol": 0.02, "maxiter": 10}
    found = optimize.minimize(loss, now, bounds=np.c_[now - 1.5, now + 1.5], options=options)
    moved[layout.hyper] = found.x
    return moved
