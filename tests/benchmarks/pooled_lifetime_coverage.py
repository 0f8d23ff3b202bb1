"""Coverage of pooled-lifetime's 90 % lower limits: python pooled_lifetime_coverage.py [choose].

`choose` compares priors on designs of its own. Otherwise the default is reported on the others.
"""

import sys

import numpy as np
from scipy.special import gammainc

import zfb
from zfb.core.model import bind
from zfb.life.pooled.simulate import GroupedLifeDesign
from zfb.models.pooled_lifetime import PooledLifetime

AT = (300.0, 1000.0)
# Groups, units in each, the stops that the groups take in turn, and the true population.
CHOOSING = [
    (4, 20, [1000], "shape=1.5, reliability=0.95, a=1"),
    (8, 10, [600, 1000], "shape=0.8, reliability=0.9, a=3"),
    (3, 60, [1000], "shape=3, reliability=0.9, a=0.7"),
    (12, 15, [500, 1000], "shape=2, reliability=0.97, a=30"),
]
REPORTED = [
    (3, 100, [1000, 700, 350], "shape=1.3, reliability=0.92, a=10"),
    (5, 8, [1000], "shape=0.7, reliability=0.95, a=2"),
    (6, 25, [400, 1000], "shape=4, reliability=0.9, a=0.5"),
    (6, 30, [800, 1000], "shape=1, reliability=0.7, a=1"),
    (10, 10, [1000], "shape=2.5, reliability=0.4, a=4"),
    (10, 40, [300, 600, 1000], "shape=0.5, reliability=0.98, a=0.3"),
    (20, 5, [1000, 500], "shape=1.8, reliability=0.93, a=100"),
    (20, 20, [700, 1000], "shape=1, reliability=0.95, a=1.5"),
]


def coverage(model, groups, units, stops, truth, runs):
    """For tested groups and a new one: coverage at each time, its error, and the mean limit."""
    stop = np.resize(np.array(stops, dtype=float), groups)
    data = zfb.LifeData(stop, np.inf, units, group=np.arange(groups).astype(str))
    design, rng, found = GroupedLifeDesign(data, AT), np.random.default_rng(groups * units), []
    (true,) = design.truths(f"Weibull({truth})")
    mean_hazard = -np.log(true.life.reliability) * (np.array(AT) / 1000) ** true.life.shape
    for _ in range(runs):
        outcome, reliability = design.run(true, rng, survive=False)
        bound = bind(model.replace(times=AT), design.data_of(outcome))
        lower = bound.answers.estimates(bound.posterior())["lower"].reshape(-1, len(AT))
        tested = (lower <= reliability.reshape(lower.shape))[:-1].mean(axis=0)
        # A new group is independent of the data, so its chance needs no draw.
        new = gammainc(true.a, true.a * -np.log(lower[-1] + 1e-300) / mean_hazard)
        found.append([*tested, *new, lower[:-1, -1].mean(), lower[-1, -1]])
    return np.mean(found, axis=0), np.std(found, axis=0)[:4].max() / np.sqrt(runs)


if __name__ == "__main__":
    priors, designs, runs = [None], REPORTED, 100
    if "choose" in sys.argv:
        priors, designs, runs = ["Beta(1, 2)", "Beta(1, 1)"], CHOOSING, 40
    print("prior | design | tested at 300, 1000 | new at 300, 1000 | mean limits | error")
    for design in designs:
        for prior in priors:
            model = PooledLifetime(reliability=prior, reference_time="effective")
            means, error = coverage(model, *design, runs)
            print(prior or "default", design, means.round(3), f"{error:.3f}", flush=True)
