"""How often `confidence_lower` holds, and how cautious it is beside the posterior limit.

    python tests/benchmarks/confidence_coverage.py [weibull|lognormal] [RUNS] [building|reporting]

The method was built on the designs in `BUILDING`, and is reported on the others. It is given only
the data of each simulated test, and never the planned stops of the units that failed.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import zfb
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.confidence import ConfidenceLimit
from zfb.priors.convert import resolved

SHAPES = {"weibull": (0.1, 0.5, 1.5, 3.5, 5), "lognormal": (15, 4, 1.5, 0.7, 0.4)}
FAILURES = (1, 3, 8, 30)  # expected; no more than half of the units, unless the data are complete
AGES = ("a fifth of the typical", "typical", "oldest", "twice the oldest")
POSTERIORS = 16  # of the runs of each cell, for the comparison


class Design(NamedTuple):
    """Each unit's planned stop and its entry. `every` is the time between its inspections."""

    stop: np.ndarray
    entry: np.ndarray | float = 0.0
    every: np.ndarray | float = 0.0


def stops(ages, units):
    return np.repeat(np.array(ages, float), units)


def quantiles(distribution, units):
    return distribution.ppf((np.arange(units) + 0.5) / units) / distribution.median()


def window(ages, share):
    return Design(ages, (1 - share) * ages)


def once(ages):
    return Design(ages, every=ages)


BUILDING = {
    "one stop: 40 units": Design(stops([1], 40)),
    "5,000 units at 1, twenty at 3": Design(stops([1, 3], [5000, 20])),
    "young fleet: 240 units": Design(quantiles(stats.expon(), 240)),
    "complete data: 8 units": Design(stops([np.inf], 8)),
    "inspections: 50 units, 4 times": Design(stops([1], 50), every=0.25),
    "late entry: 120 units": window(quantiles(stats.uniform(), 120), 0.5),
    "inspected once: 3 ages": once(stops([0.5, 1, 2], 30)),
}
REPORTING = {
    "one stop: 150 units": Design(stops([1], 150)),
    "staggered: 36 units at six stops": Design(stops([0.3, 0.6, 1, 1, 1.5, 2.5], 6)),
    "uneven: 2,000 units at 1, 300 at 1.5, ten at 4": Design(stops([1, 1.5, 4], [2000, 300, 10])),
    "old survivors: 100 units at 1, two at 10": Design(stops([1, 10], [100, 2])),
    "young fleet: 1,200 units, lognormal ages": Design(quantiles(stats.lognorm(1), 1200)),
    "complete data: 15 units": Design(stops([np.inf], 15)),
    "inspections every 0.5: 200 units to 1, twenty to 3": Design(
        stops([1, 3], [200, 20]), every=0.5
    ),
    "inspected once: 80 units, each at its own age": once(quantiles(stats.gamma(3), 80)),
    "own inspections: 90 units, three each": Design(
        ages := quantiles(stats.gamma(5), 90), every=ages / 3
    ),
    "late entry: 360 units, the last third of their ages": window(
        quantiles(stats.gamma(3), 360), 1 / 3
    ),
}


def cumulative_hazard(life, spread, location, age):
    with np.errstate(divide="ignore"):
        return -life.log_survival((np.log(age) - location) / spread)


def location_for(life, spread, design, failures):
    def excess(location):
        late, early = (cumulative_hazard(life, spread, location, x) for x in design[:2])
        return -np.expm1(early - late).sum() - min(failures, len(design.stop) / 2)

    if np.isinf(design.stop).all():
        return 0.0
    return optimize.brentq(excess, -30 * spread, 30 * spread + 5)


def simulated(life, spread, location, design, rng):
    stop, entry, every = np.broadcast_arrays(*design)
    hazard = cumulative_hazard(life, spread, location, entry) + rng.exponential(size=len(stop))
    time = np.exp(location + spread * life.from_hazard(hazard))
    start = end = time
    if every.any():
        passed = np.ceil(time / every) - 1
        start, end = passed * every, (passed + 1) * every
    failed = time < stop
    end = np.where(np.isclose(end, stop), stop, end)
    return zfb.LifeData(np.where(failed, start, stop), np.where(failed, end, np.inf), entry=entry)


def ages_of(life, spread, design):
    if np.isinf(design.stop).all():
        return np.exp(spread * life.from_hazard(-np.log1p(-np.array([0.01, 0.1, 0.5, 0.9]))))
    typical = np.quantile(design.stop, 0.5, method="lower")
    return np.array([typical / 5, typical, design.stop.max(), 2 * design.stop.max()])


def cell(job):
    """The failure probabilities: true, at the confidence limits, and at the posterior ones."""
    distribution, design, shape, runs, seed = job
    warnings.simplefilter("ignore", zfb.ZfbWarning)
    life, rng = DISTRIBUTIONS[distribution], np.random.default_rng(seed)
    spread, prior = life.spread(shape), resolved(life.default_shape)
    ages, true, limits, posteriors = ages_of(life, spread, design), [], [], []
    model = zfb.models.Lifetime(distribution=distribution)
    for run in range(runs):
        location = location_for(life, spread, design, FAILURES[run % len(FAILURES)])
        data = simulated(life, spread, location, design, rng)
        true.append(cumulative_hazard(life, spread, location, ages))
        limits.append(ConfidenceLimit(life, prior, data, 0.9).lower(ages))
        if run < POSTERIORS:
            p = model.solve(data, tuple(ages))["p"].at(ages).quantile(0.9)
            posteriors.append(p)
    return -np.expm1(-np.array(true)), 1 - np.array(limits), np.array(posteriors)


def caution(limits, true):
    """The limit of the failure probability over its true value, as a geometric mean."""
    return np.exp(np.log(np.maximum(limits, 1e-16) / true[: len(limits)]).mean(axis=0))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main(distribution="weibull", runs=200, half="reporting"):
    designs = {"building": BUILDING, "reporting": REPORTING}[half]
    shapes, os.environ["OPENBLAS_NUM_THREADS"] = SHAPES[distribution], "1"
    pairs = list(product(designs, shapes))
    jobs = [(distribution, designs[d], s, int(runs), i) for i, (d, s) in enumerate(pairs)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = dict(zip(pairs, pool.map(cell, jobs), strict=True))
    covered = {key: (limit >= true).mean(axis=0) for key, (true, limit, _) in found.items()}
    print(f"{distribution}: least coverage over the four ages, by true shape ({runs} runs)\n")
    row("design", *map(str, shapes))
    for name in designs:
        row(name, *(f"{covered[name, shape].min():.2f}" for shape in shapes))
    print("\nBy age: least and mean coverage, and the caution of this limit and of the posterior\n")
    shares = np.array(list(covered.values()))
    ours = np.log([caution(limit[:POSTERIORS], true) for true, limit, _ in found.values()])
    theirs = np.log([caution(posterior, true) for true, _, posterior in found.values()])
    for i, age in enumerate(AGES):
        figures = (f"{np.exp(x[:, i].mean()):.3g}" for x in (ours, theirs))
        row(age, f"{shares[:, i].min():.2f}", f"{shares[:, i].mean():.2f}", *figures)
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
