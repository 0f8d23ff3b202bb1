"""The tables of docs/coverage.md for `lifetime`; it prints Markdown.

Arguments: a distribution of `life_designs.SHAPES`, and the number of runs for each true life. The
search's stand-in settles the runs that are far from the limit, and the product's exact side all
others.
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
from coverage_study import markdown
from default_search import DISTRIBUTION, LEVEL, LIFE, MODEL, Candidates
from life_designs import REPORTING, cases, true_hazard

from zfb.core.model import bind
from zfb.life.checks import falling_short
from zfb.life.spec import DEFAULT_RELIABILITY

MARGIN = 0.015  # of posterior probability; the stand-in's largest error is printed
SHAPES = LIFE.default_shape
DEFAULT = Candidates(
    [tuple(DEFAULT_RELIABILITY.parameters.values())], [(SHAPES.low, SHAPES.high)], 216
)


def judge(data, times, hazards, errors):
    """At each time, whether the limit holds; and whether it does, or the fit says it may not."""
    below = DEFAULT.below(data, times, hazards)[:, 0, 0]
    if (is_close := np.abs(below - LEVEL) < MARGIN).any():
        exact = (
            bind(MODEL, data)
            .posterior()["p"]
            .at(times[is_close])
            .cdf(-np.expm1(-hazards[is_close]))
        )
        errors += list(np.abs(exact - below[is_close]))
        below[is_close] = exact
    holds = below <= LEVEL
    told = [
        ok or bool(falling_short(data, np.array([time]), LEVEL))
        for ok, time in zip(holds, times, strict=True)
    ]
    return np.array([holds, told])


def main(runs):
    rng, rows, errors = np.random.default_rng(2), [], []
    for (kind, name), data in REPORTING.items():
        for truth, design in cases(data, DISTRIBUTION):
            hazards = true_hazard(truth, design.labels)
            kept = (hazards < 14) & (hazards > 1e-200)  # a reliability under 1e-6 is not judged
            asked = design.labels[kept], hazards[kept]
            repeats = Counter(design.run(truth, rng, False)[0] for _ in range(runs)).items()
            shares = sum(n / runs * judge(design.data_of(x), *asked, errors) for x, n in repeats)
            rows += [
                (f"{kind}: {name}", truth.shape, *x) for x in zip(*asked, *shares, strict=True)
            ]
        print(f"<!-- {kind}: {name} -->", flush=True)
    table = pd.DataFrame(rows, columns=["design", "shape", "time", "hazard", "holds", "told"])
    for title, column, how in (
        ("Least coverage", "holds", "min"),
        ("Mean coverage", "holds", "mean"),
        ("Least share of runs that hold or warn", "told", "min"),
    ):
        markdown(title, table.pivot_table(column, "design", "shape", how, sort=False))
    print(f"\nIn {len(errors)} exact answers the stand-in was off by at most {max(errors):.4f}.")
    print(f"{np.sum(table.holds < 0.87)} of {len(table)} cells are under 0.87:\n")
    print(table[table.holds < 0.87].to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main(int(sys.argv[2]))
