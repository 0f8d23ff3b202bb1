"""Simulated outcomes of a test."""

import numpy as np

from zfb.data.life import LifeData
from zfb.values import Array, as_count, as_number, as_probability, as_seed


def inspected(planned: Array, failed_by: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Simulate the units and failures of a test table.

    `planned[i]` units are to stop at time i, where the life's cdf is `failed_by[i]`. All units
    are inspected at every time, and one that is found failed leaves then.
    """
    units, failures = np.zeros_like(planned), np.zeros_like(planned)
    running, before = planned.copy(), 0.0
    for i, now in enumerate(failed_by):
        hazard = min(max((now - before) / (1 - before), 0), 1) if before < 1 else 1
        failing = rng.binomial(running[i:], hazard)
        running[i:] -= failing
        failures[i] = failing.sum()
        units[i] = running[i] + failures[i]
        before = now
    return units, failures


def censored_sample(
    units: int,
    shape: float,
    scale: float,
    *,
    failed_share: float = 0.1,
    rows: int = 5,
    seed: int | None = None,
) -> LifeData:
    """Simulate a heavily censored test as Liu et al. (2022, section 6) do.

    A share of the Weibull lives stay failures. Each of the others is cut short by a uniform
    factor. The cut times are split into `rows` runs, and each run stops at its smallest time.
    The paper does not say how it forms the runs; here they are as equal as they can be. A
    failure after the last stop is never seen, and counts as a survivor there.

    The censoring depends on the lives, so use `zfb.calibrate` to judge a method.

    Parameters
    ----------
    units : int
        Units on test.
    shape, scale : float
        The true Weibull life.
    failed_share : float, default 0.1
        The paper's truncation level CL.
    rows : int, default 5
        Number of stopping times.
    seed : int, optional

    Returns
    -------
    LifeData
    """
    units = as_count("units", units, least=1, most=10**7)
    share = 0 if failed_share == 0 else as_probability("failed_share", failed_share)
    failing = round(units * share)
    rows = as_count("rows", rows, least=1, most=units - failing)
    rng = np.random.default_rng(as_seed(seed))
    lives = as_number("scale", scale, 0) * rng.weibull(as_number("shape", shape, 0), units)
    runs = np.array_split(np.sort(lives[failing:] * rng.random(units - failing)), rows)
    time = np.array([run[0] for run in runs])
    found = np.bincount(np.searchsorted(time, lives[:failing]), minlength=rows + 1)
    leaving = np.array([len(run) for run in runs]) + found[:rows]
    leaving[-1] += found[rows]
    return LifeData.from_table(time, leaving, found[:rows], name="simulated")
