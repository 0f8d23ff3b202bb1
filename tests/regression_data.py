"""Simulated tests for life-regression, made with none of zfb's code."""

from itertools import product

import numpy as np
import pandas as pd

import zfb

BOLTZMANN = 8.617333262e-5
FORMULA = "arrhenius(celsius) + log(volts) + supplier + (1|lot)"
USE = "celsius:40,volts:12,supplier:A"


def simulated(seed=1, each=4, lots=4, stop=3000.0, step=0.0, late=False, modes=False):
    """A table with a row for each unit. Lots cross the ovens, and nest in the suppliers."""
    rng = np.random.default_rng(seed)
    cells = product(range(lots), (85.0, 105.0, 125.0), (16.0, 24.0), range(each))
    lot, celsius, volts, place = np.array(list(cells)).T
    lot, oven = lot.astype(int), (place + lot).astype(int) % 4
    heat = (1 / (celsius + 273.15) - 1 / 378.15) / BOLTZMANN
    effects = 0.3 * rng.standard_normal(lots)[lot] + 0.2 * rng.standard_normal(4)[oven]
    location = 8.6 + 0.7 * heat - 2.5 * np.log(volts / 16) - 0.4 * (lot % 2) + effects
    lives = [np.exp(location) * rng.weibull(2, len(lot))]
    lives += [np.exp(9 + 0.2 * heat) * rng.weibull(1, len(lot))] * modes
    end = start = np.min(lives, axis=0)
    if step:
        start, end = np.floor(end / step) * step, np.ceil(end / step) * step
    table = pd.DataFrame(
        {
            "start": np.minimum(start, stop),
            "end": np.where(end > stop, np.inf, end),
            "entry": 200.0 * late * (place % 2),
            "celsius": celsius,
            "volts": volts,
            "supplier": np.array(["A", "B"])[lot % 2],
            "lot": [f"L{i + 1}" for i in lot],
            "oven": [f"O{i + 1}" for i in oven],
            "mode": np.where(end > stop, "", np.array(["wear", "shock"])[np.argmin(lives, axis=0)]),
        }
    )
    table = table[table.start >= table.entry].reset_index(drop=True)
    return table if modes else table.drop(columns="mode")


def as_data(table, factors=("supplier", "lot")):
    return zfb.LifeData(
        table.start,
        table.end,
        entry=table.entry,
        mode=table.get("mode"),
        stresses={name: table[name] for name in ("celsius", "volts") if name in table},
        factors={name: table[name] for name in factors},
        time_unit="h",
    )
