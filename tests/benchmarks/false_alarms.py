"""How often each warning is given on healthy data, simulated from the model that is fitted.

    python tests/benchmarks/false_alarms.py [RUNS] [WORDS OF A DESIGN'S NAME]

Warnings that only state what the data hold, such as `no-failure`, cannot be false. They are left
out, and so are the runs with no failure or that the model refuses. `lack_of_fit.py` counts
`poor-fit`.
"""

import os
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import zfb
from zfb import models

STATEMENTS = {"no-failure", "extrapolation"}
BOLTZMANN = 8.617333262e-5


def censored(lives, stop, **labels):
    stop = np.broadcast_to(stop, lives.shape)
    return zfb.LifeData(np.minimum(lives, stop), np.where(lives < stop, lives, np.inf), **labels)


def one_life(rng, units, stop, scale, distribution="weibull"):
    lives = rng.weibull(2, units) if distribution == "weibull" else rng.lognormal(0, 0.8, units)
    data = censored(scale * lives, np.resize(stop, units))
    return models.Lifetime(distribution=distribution), data, 500


def inspected(rng):
    lives, times = 3000 * rng.weibull(1.5, 77), [168, 500, 1000]
    failures = np.histogram(lives, [0, *times])[0]
    units = failures + [0, 0, 77 - failures.sum()]
    return models.Lifetime(), zfb.LifeData.from_table(times, units, failures), 1000


def ovens(rng, celsius, units, scale, volts=None):
    """`scale` is that at 125 C."""
    stresses = {"celsius (C)": np.repeat(celsius, units)}
    kelvin = stresses["celsius (C)"] + 273.15
    scale = scale * np.exp(0.7 / BOLTZMANN * (1 / kelvin - 1 / 398.15))
    stress, use = "celsius:arrhenius", "celsius:55"
    if volts:
        stresses["volts"] = np.repeat(volts, units)
        scale = scale * (stresses["volts"] / 10) ** -2.0
        stress, use = f"{stress},volts:power", f"{use},volts:5"
    data = censored(scale * rng.weibull(1.5, len(kelvin)), 1000, stresses=stresses)
    return models.Accelerated(stress=stress, use=use), data, 10_000


def lots(rng, units, mean, a=3):
    p = rng.beta(a, a * (1 / mean - 1), len(units))
    return models.PooledBinomial(), zfb.GroupData(rng.binomial(units, p), units=units), ()


def plants(rng, exposure, mean, a=3):
    failures = rng.poisson(rng.gamma(a, mean / a, len(exposure)) * exposure)
    return models.PooledRate(), zfb.GroupData(failures, exposure=exposure), ()


def batches(rng, units, mean, a=3):
    rates = np.repeat(rng.gamma(a, mean / a, len(units)), units)
    lives = 1000 * (rng.exponential(size=len(rates)) / rates) ** 0.5
    data = censored(lives, 1000, group=np.repeat(np.arange(len(units)), units).astype(str))
    return models.PooledLifetime(times=1000), data, 1000


def modes(rng, units):
    lives = np.array([1800 * rng.weibull(3, units), 8000 * rng.weibull(1, units)])
    first = lives.min(axis=0)
    names = np.where(first < 1000, np.array(["wear", "shock"])[lives.argmin(axis=0)], "")
    return models.FailureModes(), censored(first, 1000, mode=names), 1000


def series(rng):
    units = np.array([60, 100, 150])
    data = zfb.GroupData(rng.binomial(units, 0.01), units=units, group=["pump", "valve", "seal"])
    return models.System(), data, ()


DESIGNS = {
    "`lifetime`: 10 units run to failure": partial(one_life, units=10, stop=np.inf, scale=1000),
    "`lifetime`: 30 units, 3 failures": partial(one_life, units=30, stop=1000, scale=3000),
    "`lifetime`: 60 units at three stops, 10 failures": partial(
        one_life, units=60, stop=[500, 750, 1000], scale=1800
    ),
    "`lifetime`: 40 lognormal lives, 8 failures": partial(
        one_life, units=40, stop=1000, scale=2000, distribution="lognormal"
    ),
    "`lifetime`: 77 units inspected, 13 failures": inspected,
    "`accelerated`: three ovens, 12 failures": partial(
        ovens, celsius=[85, 105, 125], units=15, scale=1000
    ),
    "`accelerated`: three ovens, 50 failures": partial(
        ovens, celsius=[85, 105, 125], units=30, scale=350
    ),
    "`accelerated`: 25 levels of one unit": partial(
        ovens, celsius=np.linspace(80, 160, 25), units=1, scale=300
    ),
    "`accelerated`: two stresses, 35 failures": partial(
        ovens, celsius=[100, 100, 125, 125], units=15, scale=800, volts=[10, 15, 10, 15]
    ),
    "`pooled-binomial`: 8 lots of 100, 16 failures": partial(lots, units=[100] * 8, mean=0.02),
    "`pooled-binomial`: 16 lots of 1,000 and 4 of 25": partial(
        lots, units=[1000] * 16 + [25] * 4, mean=0.005
    ),
    "`pooled-rate`: 10 uneven plants, 20 failures": partial(
        plants, exposure=np.geomspace(100, 3000, 10), mean=0.002
    ),
    "`pooled-lifetime`: 6 batches of 30, 17 failures": partial(batches, units=[30] * 6, mean=0.1),
    "`pooled-lifetime`: 8 plants of 1,000 and one of 20": partial(
        batches, units=[1000] * 8 + [20], mean=0.002
    ),
    "`failure-modes`: 60 units, 15 failures": partial(modes, units=60),
    "`system`: three parts, 3 failures": series,
}


def codes(job):
    name, run = job
    warnings.simplefilter("ignore", zfb.ZfbWarning)
    model, data, at = DESIGNS[name](np.random.default_rng([list(DESIGNS).index(name), run]))
    try:
        result = model.exact(data, at=at) if data.failures.any() else None
    except zfb.InputError:
        return None
    return result and {notice.code for notice in result.warnings} - STATEMENTS - {"poor-fit"}


def main(runs=200, words=""):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| design | fits | any warning | each warning |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in (name for name in DESIGNS if words in name):
            found = pool.map(codes, [(name, run) for run in range(int(runs))], chunksize=5)
            fits = [given for given in found if given is not None]
            counts = Counter(code for given in fits for code in given).most_common()
            each = ", ".join(f"`{code}` {100 * n / len(fits):.0f} %" for code, n in counts)
            some = 100 * np.mean([bool(given) for given in fits])
            print(f"| {name} | {len(fits)} | {some:.0f} % | {each} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
