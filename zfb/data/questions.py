"""What both engines are told and asked about a life distribution."""

from dataclasses import dataclass

from zfb.data.ages import LifeRows
from zfb.values import Array


@dataclass(frozen=True)
class Questions:
    times: Array
    percents: Array
    mission: tuple[float, float] | None = None  # age, and further time
    horizon: float | None = None


@dataclass(frozen=True)
class Wall:
    """Near this value a likelihood falls off steeply, over this width on the log scale."""

    value: float
    width: float


@dataclass(frozen=True)
class Anchor:
    """The quantity that has the prior on the length of life.

    `name` is "scale", "rate", "mean_life", a life by which `percent` fail, "reliability" or
    "cumulative_hazard". The last two are at the age t for which t^k is the weighted sum of
    age^k - entry^k over `spans`, where k is `power` / spread. One span from 0 with weight 1 is a
    fixed age.
    """

    name: str
    percent: float = 10.0
    spans: tuple[Array, ...] = ()  # entry, age, weight
    power: float = 1.0
    wall: Wall | None = None


def judged_time(rows: LifeRows, asked: Questions, at: tuple[float, ...]) -> float:
    """The last time asked for, or else the last listed by which at most half had failed."""
    is_early = [rows.count @ (rows.end <= t) <= rows.count.sum() / 2 for t in asked.times]
    return float(max(at or asked.times[is_early], default=asked.times[0]))
