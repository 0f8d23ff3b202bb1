"""What the tables claim about the draws, with a defective fraction. See `zfb.core.claims`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.claims import Claim, Meaning, claims_of
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import numeric
from zfb.life.claims import life_claims
from zfb.life_distribution import as_distribution
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr

_MAX_SIMULATED = 5_000_000  # draws times rows of survivors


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
        yield from _forecast(tables["forecast"], draws, data, level, settings)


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
    return (then - now) / (1 - now)


def _b_lives(table: Table, draws: "xr.Dataset", level: float, settings: Json) -> Iterator[Claim]:
    """A B-life lies under a time just when more than its percent have failed by that time."""
    for column, share in ("lower", level), ("median", 0.5), ("upper", 1 - level):
        percent, time = (table[name][~np.isnan(table[column])] for name in ("percent", column))
        names = [f"the share failed by the {column} B{x:g}" for x in percent]
        yield Claim("b_lives", names, _failing(0, time, draws, settings), percent / 100, share)


def _forecast(
    table: Table, draws: "xr.Dataset", data: LifeData, level: float, settings: Json
) -> Iterator[Claim]:
    """Live out each survivor's future under each draw of the life."""
    age, count = data.start[~data.failed], data.count[~data.failed]
    total = draws.sizes["chain"] * draws.sizes["draw"]
    step = min(total * len(age) // _MAX_SIMULATED + 1, max(draws.sizes["draw"] // 25, 1))
    chance = _failing(age, settings["horizon"], draws.isel(draw=slice(None, None, step)), settings)
    failures = np.random.default_rng(0).binomial(count, chance.clip(0, 1)).sum(-1, keepdims=True)
    expected, name = (chance @ count)[..., None], "expected_failures"
    yield Claim(f"forecast.{name}", [name], expected, table[name])
    for column, share in ("lower", 1 - level), ("upper", level):
        yield Claim(f"forecast.{column}", ["forecast"], failures, table[column], share)
