"""Coverage of failure-modes' default 90 % lower limits: python failure_modes_coverage.py [RUNS].

The default is the lifetime model's, shared out, so none of these designs chose it.
"""

import sys

import numpy as np

import zfb
from zfb.core.model import bind
from zfb.life.checks import falling_short
from zfb.models.failure_modes import FailureModes

AT = (300.0, 1000.0)
FLEET = np.geomspace(100, 1000, 10)
# The stops, the units at each, and each mode's Weibull shape and reliability at 1,000 h.
DESIGNS = [
    ([1000], [30], [(0.7, 0.95), (3, 0.9)]),
    ([1000], [200], [(0.5, 0.99), (4, 0.98)]),
    ([1000], [100], [(1, 0.9), (2, 0.998)]),
    ([400, 1000], [60, 20], [(0.8, 0.93), (2.5, 0.85)]),
    (FLEET, [30] * 10, [(0.6, 0.98), (3.5, 0.9)]),
    ([150, 1000], [300, 3], [(0.7, 0.95), (2, 0.8)]),
    ([1000], [15], [(0.7, 0.5), (4, 0.1)]),
    ([1000], [80], [(0.7, 0.97), (1.5, 0.97), (3, 0.97)]),
    ([500, 1000], [50, 50], [(1, 0.9), (2, 0.99), (4, 0.995)]),
    ([1000], [150], [(0.5, 0.99), (1, 0.99), (1.5, 0.99), (2.5, 0.99), (4, 0.99)]),
]


def coverage(model, stops, units, lives, runs):
    """Each mode's coverage and the product's, at each time; and the share of runs that warn."""
    names = [f"m{i}" for i in range(len(lives))]
    model, data = model.replace(unseen=names, times=AT), zfb.LifeData(stops, np.inf, units)
    design, rng = model._design(data, AT), np.random.default_rng(sum(units))
    truths = (zfb.TrueLife("weibull", shape, reliability=kept) for shape, kept in lives)
    (truth,) = design.truths(dict(zip(names, truths, strict=True)))
    covered, warned = [], []
    for _ in range(runs):
        outcome, reliability = design.run(truth, rng, survive=False)
        bound = bind(model, design.data_of(outcome))
        covered.append(bound.answers.estimates(bound.posterior())["lower"] <= reliability)
        warned.append([bool(falling_short(bound.answers.rows, np.array([t]), 0.9)) for t in AT])
    return np.mean(covered, axis=0).reshape(-1, len(AT)), np.mean(warned, axis=0)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 150
    print(f"units, lives | at {AT}: the product | the least of a mode | runs that warn")
    for stops, units, lives in DESIGNS:
        covered, warned = coverage(FailureModes(), stops, units, lives, runs)
        found = (x.round(2) for x in (covered[-1], covered[:-1].min(axis=0), warned))
        print(units, lives, *found, flush=True)
