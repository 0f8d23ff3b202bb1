"""Maximum likelihood for a regression with at most one random intercept."""

from typing import NamedTuple

import numpy as np

from zfb.data.ages import last_seen
from zfb.integrate.importance import quietly
from zfb.integrate.life_distributions import NumericLife
from zfb.life.likelihood import newton_maximum
from zfb.life.regression.data import CellRows, Cells
from zfb.life.regression.identification import unidentified
from zfb.life.regression.likelihood import CellLikelihood
from zfb.life.regression.spec import RegressionPriors
from zfb.values import Array

_ORDERS = 17, 65  # of the quadrature: for the search, and for its last steps
_MAX_WORK = 1e8  # in one step of Newton's method
_FIRST_SD = 0.5  # over the spread


class Peak(NamedTuple):
    """`coefficients` begin with the intercept, and `errors` are their standard errors."""

    coefficients: Array
    errors: Array
    spread: float
    sd: float
    log_likelihood: float


class Held(NamedTuple):
    """The parameters that were given a number. The others are NaN."""

    coefficients: Array
    spread: float
    sd: float

    @classmethod
    def of(cls, priors: RegressionPriors) -> "Held":
        def number(prior: object) -> float:
            return prior if isinstance(prior, float) else np.nan

        coefficients = np.array(
            list(map(number, (priors.intercept, *priors.coefficients.values())))
        )
        sd = next(map(number, priors.deviations.values()), 0.0)
        return cls(coefficients, priors.life.life.spread(number(priors.shape[1])), sd)


def maximum(life: NumericLife, cells: Cells, rows: CellRows, held: Held) -> Peak | None:
    """None if there is no maximum, or if it would take too long to find."""
    is_free, tested = np.isnan(held.coefficients), cells.total(rows, rows.count)
    if (
        len(cells.groupings) > 1
        or not (rows.failures.any() and np.any(rows.start > rows.entry))
        or unidentified(cells, rows, list(np.flatnonzero(is_free[1:])))
    ):
        return None
    likelihood, x = CellLikelihood(life, rows, cells.group), np.c_[np.ones(len(cells.x)), cells.x]
    has_sd, has_spread, size = np.isnan(held.sd), bool(np.isnan(held.spread)), is_free.sum()
    order = _ORDERS[0] * bool(cells.groupings)
    if 4 * (size + has_sd + has_spread) ** 2 * likelihood.cost(order) > _MAX_WORK:
        return None

    # The unknowns are steps from least squares, in spreads, along orthonormal columns.
    coefficients, root = np.nan_to_num(held.coefficients), np.sqrt(tested / tested.sum())
    orthonormal, triangle = np.linalg.qr(root[:, None] * x[:, is_free])
    if triangle.shape[0] < size or np.linalg.cond(triangle if size else [[1]]) > 1e12:
        return None
    axes, log_time = np.linalg.inv(triangle), np.log(last_seen(rows))
    means = cells.total(rows, rows.count * log_time) / np.maximum(tested, 1e-300)
    coefficients[is_free] = axes @ (root * (means - x @ coefficients) @ orthonormal)
    residuals = log_time - (x @ coefficients)[rows.cell]

    def parameters(points: Array) -> tuple[Array, Array, Array]:
        spread = np.exp(points[:, -1:]) if has_spread else np.full((len(points), 1), held.spread)
        found = np.tile(coefficients, (len(points), 1))
        found[:, is_free] += spread * points[:, :size] @ axes.T
        return found, spread, spread * points[:, size, None] if has_sd else held.sd + 0 * spread

    def values(points: Array) -> Array:
        parts = []
        for block in likelihood.blocks(len(points)):
            found, spread, sd = parameters(points[block])
            if order:
                effects = likelihood.effects(found @ x.T, spread, sd)
                parts.append(effects.log_integral(order).sum(axis=1))
            else:
                parts.append(likelihood.plain(found @ x.T, spread))
        return np.nan_to_num(np.concatenate(parts), nan=-1e300)

    height = life.from_hazard(rows.failures.sum() / rows.count.sum())
    scatter = np.log(max(np.sqrt(rows.count @ residuals**2 / rows.count.sum()), 0.5))
    point = np.r_[-height * root @ orthonormal, [_FIRST_SD][: int(has_sd)], [scatter][:has_spread]]
    if not len(point):
        return None
    with quietly():
        optimum = newton_maximum(values, point, has_spread, width=1e-3)
        if optimum and order and likelihood.groups * len(point) ** 2 < 20_000:
            order = _ORDERS[1]
            optimum = newton_maximum(values, optimum.point, has_spread, width=1e-3)
        if optimum is None or not optimum.curvatures.min() > 1e-6:
            return None
        point, peak = optimum.point[None], values(optimum.point[None]).item()
    found, spread, sd = parameters(point)
    steps = 1e-6 * (optimum.axes / np.sqrt(optimum.curvatures)).T
    errors = np.linalg.norm(parameters(point + steps)[0] - found, axis=0) / 1e-6
    return Peak(found[0], errors, spread.item(), round(abs(sd.item()), 7), peak)
