"""What the models with a life distribution share."""

import math
from typing import Any

import numpy as np

from zfb.core import settings
from zfb.core.life_model import LifeModel
from zfb.data.life import LifeData
from zfb.data.observation import MAX_UNITS_APART
from zfb.errors import InputError
from zfb.integrate.life_distributions import DISTRIBUTIONS, Weibull
from zfb.life.spec import Questions
from zfb.priors.convert import PriorLike
from zfb.values import as_times

MAX_TIMES_LISTED = 30
TIMES_LISTED_OF_MANY = 12
TIMES_SUMMARISED = 4
MAX_ROWS_SAMPLED = 100_000
FAILURES_FOR_LONG_STEPS = 20
MAX_INTERVALS = 200_000  # at worst, each costs a pass at every node of the grid


class DistributionModel(LifeModel):
    """A model with a life distribution, and the settings that put questions to it."""

    _target_accept = 0.95

    distribution: str
    shape: PriorLike | None
    b_lives: tuple[float, ...] = settings.numbers(1.0, 10.0, 50.0)
    mission: float | None = settings.number(None)
    age: float = settings.number(0.0, above=-math.inf)

    def validate(self) -> None:
        if self.age < 0:
            raise InputError(f"age cannot be negative, as {self.age:g} is.")
        if self.mission is None:
            self._refuse_unused("without mission", "age")
        _check_percents(self.b_lives)

    @property
    def _life(self) -> type[Weibull]:
        return DISTRIBUTIONS[self.distribution]

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        times = data.time
        if len(times) > MAX_TIMES_LISTED:
            times = times[np.linspace(0, len(times) - 1, TIMES_LISTED_OF_MANY).astype(int)]
        mission = (self.age, self.mission) if self.mission else None
        return Questions(np.union1d(times, at), np.array(self.b_lives), mission)

    def _validate_data(self, data: LifeData) -> None:
        if np.sum(data.failed & (data.start < data.end)) > MAX_INTERVALS:
            raise InputError(
                f"{self.name} takes at most {MAX_INTERVALS:,} distinct intervals. Round the "
                "times to fewer digits."
            )

    def _validate_sampling(self, data: LifeData) -> None:
        limit_rows(self.name, len(data.count))

    def _validate_simulation(self, data: LifeData) -> None:
        if np.count_nonzero(data.count) > MAX_UNITS_APART:
            raise InputError(
                f"{self.name} simulates at most {MAX_UNITS_APART:,} distinct rows. Round the "
                "times to fewer digits."
            )

    def _target_accept_for(self, data: LifeData) -> float:
        return 0.8 if has_many_failures(data.failures.sum()) else self._target_accept


def _as_times(name: str, value: Any) -> tuple[float, ...] | None:
    return as_times(name, value.split(",") if isinstance(value, str) else value) or None


class SummaryModel(LifeModel):
    """A model of lives by group or mode. Each time costs a row for each, so few are listed."""

    times: tuple[float, ...] | None = settings.setting(None, _as_times)
    b_lives: tuple[float, ...] = settings.numbers(1.0, 10.0, 50.0)

    def validate(self) -> None:
        _check_percents(self.b_lives)

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        shares = np.arange(1, TIMES_SUMMARISED + 1) / TIMES_SUMMARISED
        listed = self.times or data.time[np.ceil(len(data.time) * shares).astype(int) - 1]
        return Questions(np.union1d(listed, at), np.array(self.b_lives))

    def _validate_simulation(self, data: LifeData) -> None:
        limit_units(self.name, data)


def has_many_failures(failures: float) -> bool:
    """With few failures the likelihood is a wall on one side, and needs short steps."""
    return failures >= FAILURES_FOR_LONG_STEPS


def limit_units(model: str, data: LifeData) -> None:
    if data.count.sum() > MAX_UNITS_APART:
        raise InputError(f"{model} simulates at most {MAX_UNITS_APART:,} units.")


def limit_rows(model: str, rows: int, most: int = MAX_ROWS_SAMPLED) -> None:
    if rows > most:
        raise InputError(
            f"{model} takes at most {most:,} distinct rows by MCMC. "
            "Use the exact engine, or round the times to fewer digits."
        )


def _check_percents(b_lives: tuple[float, ...]) -> None:
    if not b_lives or b_lives[-1] >= 100:
        raise InputError("b_lives must be percentages under 100, as in 1,10,50.")
