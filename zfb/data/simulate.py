"""Simulated outcomes of a test."""

import numpy as np

from zfb.values import Array


def inspected(planned: Array, failed_by: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Simulate the units and failures of a test table.

    `planned[i]` units are to stop at time i, where the life's cdf is `failed_by[i]`. All units
    are inspected at every time, and one that is found failed leaves then.
    """
    units, failures = np.zeros_like(planned), np.zeros_like(planned)
    running, before = planned.copy(), 0.0
    for i, now in enumerate(failed_by):
        hazard = min(max((now - before) / (1 - before), 0), 1) if before < 1 else 1
        failing = rng.binomial(running[i:], hazard)
        running[i:] -= failing
        failures[i] = failing.sum()
        units[i] = running[i] + failures[i]
        before = now
    return units, failures
