"""Simulated data at the models' limits of size."""

import numpy as np

import zfb
from zfb.models import System

VOTE = System(structure=f"k_of_n(25, {', '.join(f'p{i}' for i in range(50))})")
TWO_STRESSES = ["--set", "stress=celsius:arrhenius,volts:power", "--set", "use=celsius:50,volts:5"]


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
