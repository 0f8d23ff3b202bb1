"""How the units of a life test were observed, and simulated outcomes of such a test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zfb.data.ages import LifeRows
from zfb.data.life import LifeData
from zfb.values import Array, as_count, as_number, as_probability, as_seed

MAX_UNITS_APART = 10_000  # more stay in their rows, with counts
_MAX_INSPECTIONS = 100_000  # over all units


@dataclass(frozen=True)
class ObservationScheme:
    """One entry for each unit, or for each row if the units are very many."""

    dim: str
    row: Array  # of the data
    count: Array
    stop: Array
    inspections: Array  # (entries, times); infinite where a failure is timed


def observation_scheme(rows: LifeRows, order: Array | None = None) -> ObservationScheme:
    """How long a failed unit would have been observed is unknown, so it gets the longest time.

    If no unit survived, timed lives are taken to have been run to their end. `order` has the
    row of each unit; by default the units follow the rows.
    """
    row, dim = np.flatnonzero(rows.count > 0), "row"
    count = rows.count[row]
    if count.sum() <= MAX_UNITS_APART:
        row = np.repeat(row, count) if order is None else order
        count, dim = np.ones(len(row)), "unit"
    start, end = rows.start[row], rows.end[row]
    survived, is_timed = np.isinf(end), start == end
    last = np.where(survived, start, end).max()
    timed_stop = np.nextafter(last, np.inf) if survived.any() else np.inf
    stop = np.select([survived, is_timed], [start, timed_stop], last)
    return ObservationScheme(dim, row, count, stop, _inspections(start, end, rows.entry[row]))


def last_working(time: Any, entry: Any, stop: Any, inspections: Any, xp: Any = np) -> Any:
    """When a unit that fails at `time` is last known to work. `xp` is NumPy or PyTensor's."""
    passed = xp.where(inspections < time[..., None], inspections, 0).max(axis=-1)
    seen = xp.where(xp.isinf(inspections.min(axis=-1)), time, xp.maximum(passed, entry))
    return xp.where(time >= stop, stop, seen)


def next_seen(working: Any, stop: Any, inspections: Any, xp: Any = np) -> Any:
    """When a unit last known to be `working` then was known to have failed."""
    later = xp.where(inspections > working[..., None], inspections, np.inf).min(axis=-1)
    is_timed = xp.isinf(inspections.min(axis=-1))
    return xp.where(working >= stop, np.inf, xp.where(is_timed, working, xp.minimum(later, stop)))


def _inspections(start: Array, end: Array, entry: Array) -> Array:
    survived = np.isinf(end)
    found = ~survived & (start < end)
    if not found.any():
        return np.full((len(start), 1), np.inf)
    inspected = found if (start == end).any() else found | survived
    # As in a test table, all units share one schedule, if no failure's interval spans a time of it.
    for among in inspected, found:
        times = np.union1d(start[among & (start > entry)], end[found])
        is_shared = times[np.searchsorted(times, start[found], "right")] == end[found]
        if is_shared.all() and len(times) * len(start) <= _MAX_INSPECTIONS:
            return np.where(inspected[:, None], times, np.inf)
    return np.where(inspected[:, None], np.c_[start, np.where(survived, start, end)], np.inf)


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
