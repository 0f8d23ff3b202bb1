"""Any continuous prior as a table of its quantiles, so that all share one compiled function.

Straight lines join the knots of the table. Its rows are the normal score z, the free value y,
the coordinate u in which the sampler moves, and the log of u's density over a standard normal's.
The first column holds the ends of the range.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform

from zfb.distributions.inputs import NamedRV, add_named, core, helper
from zfb.errors import InputError
from zfb.priors.distribution import LOG_ROOT_TAU, Boundary, Distribution, Scale
from zfb.values import Array

_FROM_TABLE = "from_table"
_STRETCH = 0.5  # more slows the mixing between a narrow part and a vague one


def variable(
    name: str, label: str, dist: Distribution, dims: str | None, boundary: Boundary | None
) -> Any:
    if math.isinf(dist.support[0]):
        raise InputError(f"The prior of {name} needs a lower bound to be sampled.")
    table = helper(f"{name}_table", np.c_[[*dist.support, 0, 0], _rows(dist, boundary)])
    return add_named(TabulatedRV(label, signature="(r,k)->()"), name, [table], _ByTable(), dims)


def _rows(dist: Distribution, boundary: Boundary | None) -> Array:
    """Mostly u is z, where any prior is a standard normal, with no jump and no valley to cross.

    Near a `boundary` it is stretched, as by `BoundaryTransform`.
    """
    z, y = dist.knots
    if boundary is not None and dist.support[0] < boundary.value < dist.support[1]:
        from scipy.interpolate import PchipInterpolator

        fine = np.interp(np.arange(4 * len(z) - 3) / 4, np.arange(len(z)), z)
        z, y = fine, PchipInterpolator(z, y)(fine)
        stretch = _STRETCH * np.arcsinh(
            (y - dist.scale.free(np.array(boundary.value))) / boundary.width
        )
        u = z + stretch - np.interp(0, z, stretch)
        log_slope = np.log(np.gradient(u, z))
        core = log_slope[np.abs(z) < 4]
        is_even = core.max() < 4 and np.abs(np.diff(core)).max() < 0.1  # else it opens a gap
        if is_even and np.all(np.diff(y) > 0):
            return np.array([z, y, u, (u**2 - z**2) / 2 - log_slope])
        z, y = dist.knots
    return np.array([z, y, z, 0 * z])


def along(x: Any, xs: Any, ys: Any) -> tuple[Any, Any]:
    """Linear interpolation that is constant beyond its ends, and the slope of the nearest piece."""
    cell = pt.clip(pt.searchsorted(xs, pt.atleast_1d(x)) - 1, 0, xs.shape[0] - 2)
    cell = cell if x.ndim else cell[0]
    slope = (ys[cell + 1] - ys[cell]) / (xs[cell + 1] - xs[cell])
    return ys[cell] + slope * (pt.clip(x, xs[0], xs[-1]) - xs[cell]), slope


class TabulatedRV(NamedRV):
    @classmethod
    def rng_fn(cls, rng: np.random.Generator, table: Array, size: tuple[int, ...] | None) -> Array:
        table = core(table, 2)
        return Scale(*table[:2, 0]).value(np.interp(rng.standard_normal(size), *table[:2, 1:]))


class _Table:
    def __init__(self, table: Any) -> None:
        table = core(table, 2)
        self.low, self.high = table[0, 0], table[1, 0]
        self.y, self.u, self.excess = table[1, 1:], table[2, 1:], table[3, 1:]
        self.is_closed = self.high < np.inf
        self.width = pt.switch(self.is_closed, self.high - self.low, 1.0)

    def value(self, u: Any) -> Any:
        y = along(u, self.u, self.y)[0]
        near_top = self.low + self.width - self.width * pt.sigmoid(-y)
        rest = self.low + self.width * pt.exp(y - self.is_closed * pt.softplus(y))
        return pt.switch(self.is_closed & (y > 0), near_top, rest)

    def position(self, x: Any) -> Any:
        y = pt.log(x - self.low) - pt.log(pt.switch(self.is_closed, self.high - x, 1.0))
        return along(y, self.y, self.u)[0]

    def log_slope(self, u: Any) -> Any:
        """log(dx / du)."""
        y, slope = along(u, self.u, self.y)
        return pt.log(slope * self.width) + y - 2 * self.is_closed * pt.softplus(y)

    def log_density(self, u: Any) -> Any:
        """The log density of the x at u."""
        return along(u, self.u, self.excess)[0] - u**2 / 2 - LOG_ROOT_TAU - self.log_slope(u)


class _ByTable(Transform):
    name = "table"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _Table(inputs[-1]).position(pt.as_tensor(value))

    def backward(self, value: Any, *inputs: Any) -> Any:
        x = _Table(inputs[-1]).value(pt.as_tensor(value))
        x.name = _FROM_TABLE
        return x

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return _Table(inputs[-1]).log_slope(pt.as_tensor(value))


@_logprob.register(TabulatedRV)
def _logp(op: TabulatedRV, values: list[Any], *inputs: Any, **_: object) -> Any:
    (x,), table = values, _Table(inputs[-1])
    if x.owner and isinstance(x.owner.op, TransformedValue):
        value, u = x.owner.inputs
        if value.name == _FROM_TABLE:  # near an end, x has too few digits to give u back
            return table.log_density(u)
    u = table.position(x)
    is_inside = (table.u[0] < u) & (u < table.u[-1] - 1e-12) & (table.low < x) & (x < table.high)
    return pt.switch(is_inside, table.log_density(u), -np.inf)


@_support_point.register(TabulatedRV)
def _median(op: TabulatedRV, rv: Any, *inputs: Any) -> Any:
    return pt.zeros_like(rv) + _Table(inputs[-1]).value(pt.constant(0.0, dtype="float64"))
