"""Simulated degradation tests, written apart from the package's own simulation."""

import numpy as np

import zfb


def wear(
    units=12,
    times=(250, 500, 750, 1000),
    *,
    change=4.0,
    rate_sd=0.3,
    error_sd=0.1,
    power=1.0,
    start=0.0,
    start_sd=0.0,
    exponential=False,
    celsius=None,
    activation_energy=0.5,
    missing=0.0,
    seed=0,
):
    """`change` is the median unit's by the last time, at the lowest stress. It may be negative."""
    rng, times = np.random.default_rng(seed), np.asarray(times, float)
    own = change * rng.lognormal(0, rate_sd, units)
    stresses = {}
    if celsius is not None:
        level = np.resize(celsius, units).astype(float)
        inverse = 11604.518 / (level + 273.15)
        own = own * np.exp(activation_energy * (inverse.max() - inverse))
        stresses = {"Temperature (C)": level.repeat(len(times))}
    first = rng.normal(start, start_sd, units)[:, None]
    moved = own[:, None] * (times / times.max()) ** power
    values = rng.normal(first * np.exp(moved) if exponential else first + moved, error_sd)
    values[:, :-1][rng.random((units, len(times) - 1)) < missing] = np.nan
    names = np.repeat([f"U{i + 1}" for i in range(units)], len(times))
    return zfb.DegradationData(
        names, np.tile(times, units), values.ravel(), stresses=stresses, time_unit="h"
    )
