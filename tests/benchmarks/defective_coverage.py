"""Coverage of 90 % limits with a defective fraction: python defective_coverage.py [RUNS].

The fraction's prior is Beta(1, 1), and the others are the defaults. They were not tuned on these
simulated tests, each of which ends at 1,000 h.
"""

import sys

import numpy as np

import zfb
from zfb.core.model import bind
from zfb.core.result import findings
from zfb.life.lifetime.defective.simulate import TrueDefective
from zfb.models import Lifetime

AT = (100.0, 1000.0, 5000.0)
READOUTS = [24, 48, 168, 500, 1000]
FLEET = np.geomspace(100, 1000, 10)


def timed(stops, units):
    """The one failure says that failures are timed."""
    return zfb.LifeData([1, *stops], [1] + [np.inf] * len(stops), [1, *units])


# The design, the fraction, and the defective units' Weibull shape and scale.
DESIGNS = {
    "4,000 timed": (timed([1000], [3999]), 0.007, 0.5, 30),
    "2,000 inspected": (zfb.LifeData.from_table(READOUTS, [0, 0, 0, 0, 2000]), 0.05, 0.85, 50),
    "1,000 in a fleet": (timed(FLEET, [100] * 10), 0.03, 2, 150),
    "200 timed, few defective": (timed([1000], [199]), 0.015, 1, 100),
    "50 timed, half defective": (timed([1000], [49]), 0.5, 3, 400),
    "1,000 timed, stopped early": (timed([1000], [999]), 0.05, 1, 1500),
    "1,000 timed, all can fail": (timed([1000], [999]), 0.999, 1.5, 12000),
}


def rates(data, fraction, shape, scale, runs):
    model, rng = Lifetime(defective_fraction="Beta(1, 1)"), np.random.default_rng(int(scale))
    design = model._design(data, AT)
    truth = TrueDefective(zfb.TrueLife("weibull", shape, scale), fraction)
    left = fraction * np.exp(-((1000 / scale) ** shape))
    found = []
    for _ in range(runs):
        outcome, reliability = design.run(truth, rng, survive=False)
        result = bind(model, design.data_of(outcome), at=AT).exact()
        tables, codes = findings(result).tables, {notice.code for notice in result.warnings}
        rows = np.isin(tables["estimates"]["time"], AT)
        covered = tables["estimates"]["lower"][rows] <= reliability
        bounded = tables["survivors"]["defective_share_upper"][rows][1] >= left / reliability[1]
        warned = [code in codes for code in ("not-levelled-off", "poor-fit", "inaccurate")]
        found.append([*covered, bounded, not (covered[-1] or warned[0]), *warned])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(
        f"design | reliability at {AT} | survivors' share at 1000 | missed at 5000 with no "
        "not-levelled-off | not-levelled-off | poor-fit | inaccurate"
    )
    for name, case in DESIGNS.items():
        print(name, case[1:], rates(*case, runs).round(3), flush=True)
