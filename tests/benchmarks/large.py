"""Simulated data at the models' limits of size. `run.py limits` measures a fit of each."""

import sys
import tempfile
from pathlib import Path

import degradation_speed
import numpy as np
import regression_speed

import zfb
from zfb import models


def simulated_groups(groups):
    rng = np.random.default_rng(1)
    units = rng.integers(10, 100, groups)
    return zfb.GroupData(rng.binomial(units, rng.beta(2, 60, groups)), units=units)


def simulated_exposures(groups):
    rng = np.random.default_rng(1)
    hours = rng.uniform(1000, 10_000, groups)
    return zfb.GroupData(rng.poisson(hours * rng.gamma(2, 2e-4, groups)), exposure=hours)


def simulated_lives(rows):
    rng = np.random.default_rng(1)
    life, scheme = 1000 * rng.weibull(1.8, rows), rng.uniform(200, 1200, rows)
    return zfb.LifeData(np.minimum(life, scheme), np.where(life < scheme, life, np.inf))


def intervals(rows):
    rng = np.random.default_rng(1)
    life, early = 1000 * rng.weibull(1.8, rows), rng.random(rows)
    return zfb.LifeData(life * 0.9**early, life / 0.9 ** (1 - early))


def plants(groups, units):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(groups), units)
    rate, stop = 0.05 * rng.gamma(2, 1 / 2, groups)[group], rng.uniform(500, 3000, len(group))
    life = 3000 * (rng.exponential(size=len(group)) / rate) ** (1 / 1.8)
    end = np.where(life < stop, life, np.inf)
    return zfb.LifeData(np.minimum(life, stop), end, group=group.astype(str))


def levels(count, units):
    rng, volts = np.random.default_rng(0), np.repeat(np.linspace(10, 30, count), units)
    life = 3000 * (20 / volts) ** 2 * rng.weibull(2, len(volts))
    stop = rng.uniform(1000, 3000, len(volts))
    end = np.where(life < stop, life, np.inf)
    return zfb.LifeData(np.minimum(life, stop), end, stresses={"volts": volts})


def times(count):
    return zfb.LifeData.from_table(np.linspace(100, 1000, count), 5)


def pairs(count):
    blocks = ", ".join(f"parallel(p{2 * i}, p{2 * i + 1})" for i in range(count // 2))
    return models.System(structure=f"series({blocks})"), parts(count)


def vote(count):
    voters = ", ".join(f"p{i}" for i in range(count))
    return models.System(structure=f"k_of_n({count // 2}, {voters})"), parts(count)


def wear(path, units, readings):
    return degradation_speed.MODELS[path], degradation_speed.simulated(path, units, readings)


def parts(count):
    failures = np.random.default_rng(0).binomial(30, 0.05, count)
    return zfb.GroupData(failures, units=30, group=[f"p{i}" for i in range(count)])


def modes(count=20, units=500):
    rng = np.random.default_rng(0)
    lives = rng.uniform(2000, 6000, count) * rng.weibull(rng.uniform(1, 3, count), (units, count))
    first, stop = lives.min(axis=1), rng.uniform(300, 1500, units)
    mode = np.where(first < stop, np.char.add("m", lives.argmin(axis=1).astype(str)), "")
    return zfb.LifeData(np.minimum(first, stop), np.where(first < stop, first, np.inf), mode=mode)


def two_stresses():
    """The text of a file: ten units at each of nine levels, for 3,000 hours."""
    rng, lines = np.random.default_rng(0), ["hours,status,celsius,volts"]
    for celsius in 85, 105, 125:
        for volts in 10, 15, 20:
            slower = np.exp(0.5 * 11605 * (1 / (celsius + 273.15) - 1 / 378.15)) * (15 / volts) ** 2
            for life in 3000 * slower * rng.weibull(2, 10):
                status = "failed" if life < 3000 else "suspended"
                lines.append(f"{min(life, 3000):.0f},{status},{celsius},{volts}")
    return "\n".join(lines) + "\n"


def report():
    from zfb.cli.main import main

    settings = ["--set", "stress=celsius:arrhenius,volts:power", "--set", "use=celsius:50,volts:5"]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "test.csv").write_text(two_stresses())
        sys.argv[1:] = ["report", str(path), *settings, "-o", str(path.with_suffix(".html"))]
        assert not main()


VOLTS = models.Accelerated(stress="volts:power", use="volts:5")
# Each gives a model and its data. A name that starts with "exact" is for the exact engine alone.
CASES = {
    "lifetime": lambda: (models.Lifetime(), simulated_lives(100_000)),
    "lifetime-intervals": lambda: (models.Lifetime(), intervals(100_000)),
    "exact-intervals": lambda: (models.Lifetime(), intervals(200_000)),
    "pooled-lifetime-rows": lambda: (models.PooledLifetime(), plants(200, 1000)),
    "pooled-lifetime-groups": lambda: (models.PooledLifetime(), plants(1000, 10)),
    "exact-pooled-lifetime": lambda: (models.PooledLifetime(), plants(2000, 10)),
    "accelerated": lambda: (VOLTS, levels(1000, 100)),
    "failure-modes": lambda: (models.FailureModes(), modes()),
    "failure-modes-rows": lambda: (models.FailureModes(), modes(2, 100_000)),
    "regression-rows": lambda: (regression_speed.LOTS, regression_speed.simulated(200, 500)),
    "regression-groups": lambda: (regression_speed.LOTS, regression_speed.simulated(1000, 10)),
    "linear-paths": lambda: wear("linear", 1500, 66),
    "power-paths": lambda: wear("power", 1500, 66),
    "exponential-paths": lambda: wear("exponential", 1500, 66),
    "beta-hierarchy": lambda: (models.BetaHierarchy(), times(500)),
    "exact-beta-hierarchy": lambda: (models.BetaHierarchy(), times(5000)),
    "truncated-beta": lambda: (models.TruncatedBeta(), times(100)),
    "exact-truncated-beta": lambda: (models.TruncatedBeta(), times(5000)),
    "weibull-chain": lambda: (models.WeibullChain(shape=1), times(100)),
    "joint-chain": lambda: (models.WeibullChain(chain="joint", shape=1), times(50)),
    "exact-joint-chain": lambda: (models.WeibullChain(chain="joint", shape=1), times(1000)),
    "pooled-binomial": lambda: (models.PooledBinomial(), simulated_groups(2000)),
    "exact-pooled-binomial": lambda: (models.PooledBinomial(), simulated_groups(20_000)),
    "pooled-rate": lambda: (models.PooledRate(), simulated_exposures(2000)),
    "system-vote": lambda: vote(50),
    "system": lambda: pairs(400),
    "exact-system": lambda: pairs(1000),
}

if __name__ == "__main__":
    name, is_compiling = sys.argv[1], len(sys.argv) > 2
    if name == "report":
        report()
        sys.exit()
    model, data = CASES[name]()
    if name.startswith("exact"):
        is_compiling or str(model.exact(data))
    elif is_compiling:
        model.fit(data, draws=10, tune=10, exact=False)
    else:
        assert (check := model.fit(data, seed=1).check()), check
