"""The designs and true lives of the coverage study. A typical unit's age is 1.

The defaults of `lifetime` were chosen on `CHOOSING` and `EVEN`, and are reported on `REPORTING`.
"""

import runpy
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import zfb
from zfb import LifeData, TrueLife
from zfb.core.simulate import LifeDesign
from zfb.integrate.life_distributions import hazard_exp, numeric, standard_quantile
from zfb.life_distribution import as_distribution

SHAPES = {"weibull": (0.5, 1, 2, 4, 8), "lognormal": (3, 1.5, 0.7, 0.35, 0.17)}
SHAPES |= {"loglogistic": SHAPES["weibull"], "frechet": (0.25, 0.5, 1, 2, 4)}
FAILURES = (1.5, 3, 10)

runpy.run_path(str(Path(__file__).parents[1] / "own_distributions.py"))  # defines "frechet"


def timed(ages, units, entry=0):
    """A design whose failures are timed; one failure in it says so."""
    ages, units, entry = np.broadcast_arrays(ages, units, entry)
    end = np.r_[np.full(len(ages), np.inf), ages[-1]]
    count = np.r_[units[:-1], units[-1] - 1, 1]
    if not count[:-1].any():
        raise ValueError("A design needs a survivor.")
    return LifeData(np.r_[ages, ages[-1]], end, count, entry=np.r_[entry, entry[-1]])


def fleet(ages, units, scheme=1.0):
    """Twelve cohorts at the quantiles of a distribution, seen for the last share of their ages."""
    age = ages.ppf((np.arange(12) + 0.5) / 12) / ages.median()
    return timed(age, units // 12, (1 - scheme) * age)


def complete(units):
    return LifeData([1], [1], [units])


def inspections(times, units):
    return LifeData.from_table(times, np.r_[np.zeros(len(times) - 1), units])


def as_timed(data):
    return timed(data.time / np.median(np.repeat(data.time, data.units)), data.units)


CHOOSING = {
    ("old survivors", "2,000 units at 1, one at 20"): timed([1, 20], [2000, 1]),
    ("old survivors", "40 units at 1, three at 4"): timed([1, 4], [40, 3]),
    ("young fleets", "240 units, exponential ages"): fleet(stats.expon(), 240),
    ("one stop", "20 units"): timed([1], [20]),
    ("staggered stops", "the sun gear's 15 units"): as_timed(zfb.datasets.sun_gear()),
    ("complete data", "8 units"): complete(8),
    ("inspections", "50 units at 4 even times"): inspections([0.25, 0.5, 0.75, 1], 50),
    ("late entry", "120 units, the last half of their ages"): fleet(stats.uniform(), 120, 0.5),
}
REPORTING = {
    ("old survivors", "100 units at 1, one at 50"): timed([1, 50], [100, 1]),
    ("old survivors", "500 units at 1, five at 8"): timed([1, 8], [500, 5]),
    ("young fleets", "1,200 units, lognormal ages"): fleet(stats.lognorm(1), 1200),
    ("one stop", "300 units"): timed([1], [300]),
    ("staggered stops", "the engine's 32 units"): as_timed(zfb.datasets.engine()),
    ("complete data", "20 units"): complete(20),
    ("inspections", "200 units at doubling times"): inspections([0.125, 0.25, 0.5, 1], 200),
    ("late entry", "360 units, the last third of their ages"): fleet(stats.gamma(3), 360, 1 / 3),
}
# The designs on which the papers' models are compared: test tables with evenly spaced stops.
EVEN = {
    (units, rows): LifeData.from_table(np.arange(1, rows + 1) / rows, units // rows)
    for units, rows in product((12, 36, 120), (1, 3, 6))
}


def cases(data, distribution):
    """Each true life, with the design that judges it at its times."""
    life, plan = numeric(as_distribution("distribution", distribution)), LifeDesign(data, ())
    for shape in SHAPES[distribution]:
        spread = life.spread(shape)
        if np.isinf(plan.stop).all():
            times = np.exp(spread * standard_quantile(life, np.array([0.01, 0.1, 0.5, 0.9])))
            yield TrueLife(distribution, shape, 1), LifeDesign(data, tuple(times))
            continue

        def excess(location, failures, spread=spread):
            w = (np.log([plan.stop, plan.entry + 1e-300]) - location) / spread
            after, before = hazard_exp(life.log_cumulative_hazard(w))
            return -plan.planned @ np.expm1(before - after) - failures

        times = tuple(np.unique([0.05, 0.25, 1, data.time[-1]]))
        for failures in FAILURES:
            if excess(-3, failures) < 0:  # in a long tail, units that enter late seldom fail
                continue
            location = optimize.brentq(excess, -3, 60, args=(failures,))
            yield TrueLife(distribution, shape, np.exp(location)), LifeDesign(data, times)


def even_cases(data, shapes, failures=(1.5, 4)):
    for shape, expected in product(shapes, failures):
        scale = (data.units @ data.time**shape / expected) ** (1 / shape)
        yield TrueLife("weibull", shape, scale), LifeDesign(data, ())


def true_hazard(truth, times):
    life = numeric(truth.distribution)
    w = np.log(np.array(times) / truth.scale) / life.spread(truth.shape)
    return hazard_exp(life.log_cumulative_hazard(w))
