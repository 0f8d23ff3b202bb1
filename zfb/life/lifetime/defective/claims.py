"""What the tables claim about the draws, with a defective fraction. See `zfb.core.claims`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.claims import Claim, Meaning, claims_of
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import numeric
from zfb.life.claims import forecast_claims, life_claims
from zfb.life_distribution import as_distribution
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


def defective_claims(
    tables: dict[str, Table], draws: "xr.Dataset", data: LifeData, level: float, settings: Json
) -> Iterator[Claim]:
    usual = {name: tables[name] for name in ("estimates", "parameters")}
    yield from life_claims(usual, draws, data, level, settings)
    shares = {"defective_share": 0.5, "defective_share_upper": level}
    meanings = {"survivors": {k: Meaning("defective_share", x) for k, x in shares.items()}}
    yield from claims_of({"survivors": tables["survivors"]}, meanings, draws, data, level)
    yield from _b_lives(tables["b_lives"], draws, level, settings)
    if "mission" in tables:
        table = tables["mission"]
        chance = _failing(settings["age"], settings["mission"], draws, settings)
        yield Claim("mission.lower", ["the mission"], chance, 1 - table["lower"], level, True)
        yield Claim(
            "mission.reliability", ["mission_p"], chance, 1 - table["reliability"], None, True
        )
    if "forecast" in tables:
        mean, *limits = forecast_claims(tables["forecast"], draws, data, level, settings, _failing)
        # Under its variable's name, the mean is judged with the exact side's standard deviation.
        yield from (replace(mean, names=["expected_failures"]), *limits)


def _failing(age: Array | float, further: Array, draws: "xr.Dataset", settings: Json) -> Array:
    """Under each draw, the chance that a unit of this age fails in a further time."""
    life = numeric(as_distribution("distribution", settings["distribution"]))
    given: Json = settings | {"shape": settings["shape"] or life.default_shape}
    fraction, shape, scale = (
        draws[name].values[..., None] if name in draws else given[name]
        for name in ("defective_fraction", "shape", "scale")
    )
    with np.errstate(all="ignore"):
        now, then = (
            fraction * -np.expm1(life.log_survival(np.log(t / scale) / life.spread(shape)))
            for t in (age, age + further)
        )
    return ((then - now) / (1 - now)).clip(0, 1)


def _b_lives(table: Table, draws: "xr.Dataset", level: float, settings: Json) -> Iterator[Claim]:
    """A B-life lies under a time just when more than its percent have failed by that time."""
    for column, share in ("lower", level), ("median", 0.5), ("upper", 1 - level):
        percent, time = (table[name][~np.isnan(table[column])] for name in ("percent", column))
        names = [f"the share failed by the {column} B{x:g}" for x in percent]
        yield Claim("b_lives", names, _failing(0, time, draws, settings), percent / 100, share)
