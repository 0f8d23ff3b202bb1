"""What the tables of the life models claim about the draws. See `zfb.core.claims`."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.claims import Claim, Meaning, claims_of, of_reliability
from zfb.data.forms import Data
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import numeric
from zfb.life_distribution import as_distribution
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


_MAX_SIMULATED = 5_000_000  # draws times rows of survivors
_LARGEST_POWER = 240  # of ten; a scale beyond it has been capped, and no longer gives the life


def life_claims(
    tables: dict[str, Table], draws: "xr.Dataset", data: Data, level: float, settings: Json
) -> Iterator[Claim]:
    def limits(variable: str, *columns: str, middle: float | None = 0.5) -> dict[str, Meaning]:
        shares = zip(columns, (1 - level, middle, level), strict=True)
        return {column: Meaning(variable, share) for column, share in shares}

    def estimates(new: str) -> dict[str, Meaning]:
        hazard = f"hazard{new}"
        hazards = {"hazard": Meaning(hazard, 0.5), "hazard_upper": Meaning(hazard, level)}
        return of_reliability(f"p{new}", level) | hazards

    meanings = {
        "estimates": estimates(""),
        "new_group": estimates("_new"),
        "mission": of_reliability("mission_p", level),
        "designed_out": of_reliability("p_without", level),
        "b_lives": limits("life", "lower", "median", "upper"),
        "new_group_b_lives": limits("life_new", "lower", "median", "upper"),
        "remaining_life": limits("remaining_life", "lower", "median", "upper"),
        "acceleration": limits("acceleration", "factor_lower", "factor", "factor_upper"),
        "shares": limits("share", "share_lower", "share", "share_upper", middle=None),
        "failure_rate": {
            "fit": Meaning("hazard", 0.5, unit=1e9),
            "fit_upper": Meaning("hazard", level, unit=1e9),
        },
    }
    yield from claims_of(tables, meanings, draws, data, level)
    if "mission" in tables:
        yield from _mission(tables["mission"], draws, level, settings)
    if "forecast" in tables and isinstance(data, LifeData):
        yield from forecast_claims(tables["forecast"], draws, data, level, settings, _failing)


def _failing(age: Array | float, further: float, draws: "xr.Dataset", settings: Json) -> Array:
    """Under each draw, the chance that a unit of this age fails in a further time.

    It is by SciPy for the distributions that have closed forms here.
    """
    from scipy import stats

    life = numeric(as_distribution("distribution", settings["distribution"]))
    scale, shape = draws["scale"].values[..., None], settings["shape"] or life.default_shape
    shape = draws["shape"].values[..., None] if "shape" in draws else shape
    name = {"lognormal": "lognorm", "weibull": "weibull_min", "exponential": "weibull_min"}

    def log_survival(time: Array | float) -> Array:
        if (distribution := settings["distribution"]) in name:
            return getattr(stats, name[distribution]).logsf(time, shape, scale=scale)
        return life.log_survival(shape * np.log(time / scale))

    with np.errstate(all="ignore"):  # none lives to an age of infinite hazard
        now, then = log_survival(age), log_survival(age + further)
        return np.nan_to_num(-np.expm1(then - now), nan=1.0).clip(0, 1)


def _mission(table: Table, draws: "xr.Dataset", level: float, settings: Json) -> Iterator[Claim]:
    """From the settings, since both engines are handed the same age and mission."""
    if (np.abs(np.log10(draws["scale"].values + 1e-300)) > _LARGEST_POWER).mean() < 0.001:
        chance = _failing(settings["age"], settings["mission"], draws, settings)
        yield Claim("mission.lower", ["the mission"], chance, 1 - table["lower"], level, True)


def forecast_claims(
    table: Table,
    draws: "xr.Dataset",
    data: LifeData,
    level: float,
    settings: Json,
    failing: Callable[..., Array],
) -> Iterator[Claim]:
    """Live out each survivor's future under each draw of the life."""
    age, count = data.start[~data.failed], data.count[~data.failed]
    total = draws.sizes["chain"] * draws.sizes["draw"]
    step = min(total * len(age) // _MAX_SIMULATED + 1, max(draws.sizes["draw"] // 25, 1))
    chance = failing(age, settings["horizon"], draws.isel(draw=slice(None, None, step)), settings)
    failures = np.random.default_rng(0).binomial(count, chance).sum(axis=-1, keepdims=True)
    expected = (chance @ count)[..., None]
    yield Claim("forecast.expected_failures", ["forecast"], expected, table["expected_failures"])
    for column, share in ("lower", 1 - level), ("upper", level):
        yield Claim(f"forecast.{column}", ["forecast"], failures, table[column], share)
