"""Coverage of the system's 90% limit: `python tests/benchmarks/system_coverage.py [choose]`.

`choose` compares priors on the designs that the default was chosen on. Without it, the default
is measured on other designs. The outcomes whose limit misses are listed, so there is no
simulation error. Each truth lies just past a limit, which is where coverage is lowest.
"""

import sys
from functools import cache

import numpy as np
from scipy.stats import binom

import zfb
from zfb.core.model import bind
from zfb.data.groups import with_counts
from zfb.models.system import System

CHOSEN_ON = {
    "3 in series, 30 each": (None, [30] * 3),
    "2 in series, 15 and 60": (None, [15, 60]),
    "10 in series, one 20, nine 100": (None, [20] + [100] * 9),
}
REPORTED_ON = {
    "2 in series, 50 each": (None, [50] * 2),
    "6 in series, 20 each": (None, [20] * 6),
    "30 in series, 30 each": (None, [30] * 30),
    "3 in series, 12, 25 and 200": (None, [12, 25, 200]),
    "12 in series, six 40, six 41": (None, [40] * 6 + [41] * 6),
    "30 in series, one 25, the rest 50": (None, [25] + [50] * 29),
    "series(a, a, a, b), 60 and 40": ("series(a, a, a, b)", [60, 40]),
    "parallel(a, b), 15 and 40": ("parallel(a, b)", [15, 40]),
    "parallel(a, a), 25": ("parallel(a, a)", [25]),
    "series(a, parallel(b, c)), 100, 20, 20": ("series(a, parallel(b, c))", [100, 20, 20]),
    "parallel(series(a, b), c), 20 each": ("parallel(series(a, b), c)", [20] * 3),
    "k_of_n(2, a, b, c), 20 each": ("k_of_n(2, a, b, c)", [20] * 3),
    "2 in series, 5 and 30": (None, [5, 30]),
}


def study(model, units):
    """The least and the mean coverage over truths just past each of the lowest limits."""
    names = [chr(97 + i) if i < 26 else f"z{i}" for i in range(len(units))]
    data = zfb.GroupData([0] * len(units), units=units, group=names)
    design, units = model._design(data, ()), np.array(units)

    @cache
    def upper(failures):
        return float(model.solve(with_counts(data, failures), ())["p"].quantile(0.9)[0])

    @cache
    def warns(failures):
        return bool(bind(model, with_counts(data, failures)).answers.main_warnings({}))

    def canonical(failures):
        if model.structure:
            return tuple(failures)
        return tuple(k for _, k in sorted(zip(units, failures, strict=True)))  # equals may swap

    first = np.arange(len(units)) == 0
    found = []
    for hazards in np.ones(len(units)), np.where(first, 1e4, 1), 1 / units:
        for failures in 0, 1, 2:
            whole = 1.0001 * upper(canonical(failures * first))
            p = np.array(design.scaled(hazards, whole))
            missed = misses(lambda k, w=whole: upper(canonical(k)) < w, units)
            chances = binom.pmf(missed, units, p).prod(axis=1)
            silent = [not warns(canonical(k)) for k in missed]
            found.append((1 - chances.sum(), 1 - chances[silent].sum()))
    covered, or_warned = np.transpose(found)
    return covered.min(), covered.mean(), or_warned.min(), 1 - upper((0,) * len(units))


def misses(is_miss, units):
    """A limit that covers still does with one more failure, so the misses are few to list."""
    found, level = [], {(0,) * len(units)}
    steps = np.eye(len(units), dtype=int)
    while level := list(filter(is_miss, level)):
        found += level
        following = (np.array(level)[:, None] + steps).reshape(-1, len(units))
        level = set(map(tuple, following[(following <= units).all(axis=1)].tolist()))
    return found


def main():
    choosing = sys.argv[1:] == ["choose"]
    settings = {"default": {}}
    if choosing:
        settings |= {"equal shares": {"shares": "equal"}, "uniform": {"prior": "Beta(1, 1)"}}
    print("| design | prior | least coverage | mean | least, or warned | limit with no failure |")
    print("| --- " * 6 + "|")
    for name, (structure, units) in (CHOSEN_ON if choosing else REPORTED_ON).items():
        for label, chosen in settings.items():
            if label == "uniform" and len(units) > 3:
                continue  # its limits are so low that the misses are too many to list
            figures = study(System(structure=structure, **chosen), units)
            print(f"| {name} | {label} |", *(f"{x:.3f} |" for x in figures), flush=True)


if __name__ == "__main__":
    main()
