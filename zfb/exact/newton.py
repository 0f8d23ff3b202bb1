"""The maximum of a life's log likelihood, by Newton's method on central differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zfb.values import Array

_LOG_SPREADS = (-14.0, 6.0)  # a maximum beyond these is one at infinity
_LENGTHS = np.r_[4, 0.25 ** np.arange(6), 0][:, None]  # of the steps that are tried


class Summit(NamedTuple):
    point: Array
    curvatures: Array  # the eigenvalues of minus the Hessian
    axes: Array  # its eigenvectors


def climb(
    values: Callable[[Array], Array], point: Array, has_spread: bool, width: float
) -> Summit | None:
    """None if there is no maximum. `values` takes rows of points, which are `width` apart.

    If the point `has_spread`, its last element is the log of that.
    """
    for _ in range(200):
        gradient, hessian = _derivatives(values, point, width)
        curvatures, axes = np.linalg.eigh(-hessian)
        step = axes @ (gradient @ axes / (np.abs(curvatures) + 1e-12))
        tried = point + _LENGTHS * step / max(1, abs(step[-1]) * has_spread)
        best = 1 if np.abs(step).max() < 1e-4 else int(np.nanargmax(values(tried)))
        point = tried[best]
        if has_spread and not _LOG_SPREADS[0] < point[-1] < _LOG_SPREADS[1]:
            return None
        if np.abs(step).max() < 1e-6 or not _LENGTHS[best]:
            break
    return Summit(point, curvatures, axes) if np.abs(step).max() < 1e-2 else None


def _derivatives(values: Callable[[Array], Array], x: Array, width: float) -> tuple[Array, Array]:
    steps = width * np.eye(len(x))
    sums, differences = steps[:, None] + steps, steps[:, None] - steps
    offsets = np.stack([sums, -sums, differences, -differences])
    f = values(x + offsets.reshape(-1, len(x)) / 2).reshape(offsets.shape[:-1])
    return (f[0] - f[1]).diagonal() / (2 * width), (f[0] + f[1] - f[2] - f[3]) / width**2
