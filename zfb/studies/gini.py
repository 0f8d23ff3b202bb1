"""The Gini test of a Weibull shape (Jiang et al. 2015, eq. 18 and 19)."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from zfb.data.forms import Source
from zfb.data.life import LifeData
from zfb.errors import InputError, Notice
from zfb.io.reader import read
from zfb.values import Array, as_number

CAUTION = Notice(
    "times-not-lives",
    "This test treats the stopping times as if they were lifetimes. If an engineer chose the "
    "stopping times, it says nothing about the shape.",
)
_MAX_TIMES = 5000


@dataclass(frozen=True)
class ShapeTest:
    """The result of `shape_test`.

    Attributes
    ----------
    shape : float
        The shape that was tested.
    statistic, p_value : float
        Gini's G, and its exact two-sided p-value.
    best_shape : float
        The shape at which G = 0.5 and the p-value is 1.
    caution : str
        A reminder of what this test assumes.
    """

    shape: float
    statistic: float
    p_value: float
    best_shape: float
    caution: str = CAUTION


def shape_test(data: Source, shape: float | None = None) -> ShapeTest:
    """Test a Weibull shape from the spacing of the tested times.

    The test treats the stopping times as if they were lifetimes. If an engineer chose the
    stopping times, it says nothing about the shape. No model uses it by default.

    Parameters
    ----------
    data : LifeData, DataFrame or path
        The life test. It needs at least three different times.
    shape : float, optional
        The shape to test; by default the one that fits best.

    Returns
    -------
    ShapeTest
    """
    from scipy.optimize import brentq

    life = cast(LifeData, read(data, kind="life"))
    if not 3 <= len(life.time) <= _MAX_TIMES:
        raise InputError(f"The shape test needs from 3 to {_MAX_TIMES:,} distinct times.")
    best = float(np.exp(brentq(lambda x: gini(life.time, np.exp(x)) - 0.5, -20, 50, xtol=1e-12)))
    shape = best if shape is None else as_number("shape", shape, above=0)
    statistic = gini(life.time, shape)
    tail = gini_cdf(min(statistic, 1 - statistic), len(life.time))
    return ShapeTest(shape, statistic, min(2 * tail, 1.0), best)


def gini(time: Array, shape: float) -> float:
    k = len(time)
    spacings = np.arange(k, 0, -1) * np.diff((time / time[-1]) ** shape, prepend=0)
    return float(np.arange(k) @ spacings / ((k - 1) * spacings.sum()))


def gini_cdf(g: float, k: int) -> float:
    """G is the mean of k - 1 uniforms. Equation 19 cancels for large k; this recursion does not."""
    x = g * (k - 1) - np.arange(k)
    cdf = (x >= 0).astype(float)
    for n in range(1, k):
        share = np.clip(x[: k - n] / n, 0, 1)
        cdf = share * cdf[:-1] + (1 - share) * cdf[1:]
    return float(cdf[0])
