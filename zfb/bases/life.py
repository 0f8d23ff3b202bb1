"""What the models of a life test share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zfb.bases.model import Model
from zfb.data.life import LifeData, row_name
from zfb.data.simulate import inspected
from zfb.errors import InputError
from zfb.exact.classical import clopper_pearson_lower
from zfb.results import conflict
from zfb.results.marginals import Posterior
from zfb.results.result import Result
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TIMES = 5000
MAX_TIMES_SAMPLED = 1000
USE_LIFETIME = "Use the lifetime model, which takes any life data."


class LifeModel(Model):
    """Base class of models with a failure probability `p` at each tested time.

    A subclass declares its settings as annotated class attributes with defaults, and defines
    `graph`, `solve` or both. It then has `exact`, `fit`, the cross-check, plots and saved
    files, and works in `zfb.sensitivity` and `zfb.calibrate`.
    """

    def _admit(self, data: LifeData) -> None:
        self._limit_times(data, MAX_TIMES, "")
        index = np.searchsorted(data.time, data.end[data.failed])
        spans = data.start[data.failed] < np.r_[0, data.time][index]
        if spans.any():
            start, end = data.start[data.failed][spans][0], data.end[data.failed][spans][0]
            raise InputError(
                f"A failure between {start:g} and {end:g} spans another tested time, so the "
                f"counts of {self.name} are undefined. {USE_LIFETIME}"
            )
        self._admit_counts(data)

    def _admit_counts(self, data: LifeData) -> None:
        for i in np.flatnonzero(data.failed_by > data.at_risk):
            raise InputError(
                f"{row_name(data, i)}: {data.failed_by[i]} failures so far but "
                f"{data.at_risk[i]} at risk, so the count of {self.name} (e_i failures in s_i "
                f"trials) is undefined. {USE_LIFETIME}"
            )

    def _admit_sampling(self, data: LifeData) -> None:
        self._limit_times(data, MAX_TIMES_SAMPLED, " by MCMC")

    def _admit_predicting(self, data: LifeData) -> None:
        if self._is_e_bayes:
            raise InputError("E-Bayes has no likelihood, so it cannot simulate data.")

    @property
    def _is_e_bayes(self) -> bool:
        return False

    def _limit_times(self, data: LifeData, most: int, how: str) -> None:
        if len(data.time) > most:
            other = " The exact engine takes more." if how == " by MCMC" else ""
            raise InputError(
                f"{self.name} takes at most {most:,} distinct times{how}, and these data have "
                f"{len(data.time):,}.{other} {USE_LIFETIME}"
            )

    def _estimates(self, data: LifeData, posterior: Posterior, level: float, at: tuple) -> Table:
        """A time that was not tested takes the values of the next tested one, which err low."""
        if at and max(at) > data.time[-1]:
            raise InputError(
                f"{self.name} assumes no life distribution, so it says nothing after the last "
                f"tested time ({data.time[-1]:g}). For time {max(at):g}, use the lifetime model."
            )
        tested = self._tested(data, posterior, level)
        time = np.union1d(data.time, at)
        following = np.searchsorted(data.time, time)
        table = {name: values[following] for name, values in tested.items()}
        source = np.where(table["time"] == time, "test", "next test").astype(object)
        return table | {"time": time, "source": source}

    def _tested(self, data: LifeData, posterior: Posterior, level: float) -> Table:
        p = posterior["p"]
        # Near p = 1, only a posterior of R itself keeps the digits of a reliability.
        near_one = "R" in posterior and p.mean.max() > 0.999
        return {
            "time": data.time,
            "at_risk": data.at_risk,
            "reliability": posterior["R"].mean if near_one else 1 - p.mean,
            "failure_probability": p.mean,
            "lower": posterior["R"].quantile(1 - level) if near_one else 1 - p.quantile(level),
            "classical_lower": clopper_pearson_lower(data.failed_by, data.at_risk, level),
        }

    def _cautions(self, data: LifeData, posterior: Posterior, at: tuple) -> list[str]:
        return conflict.with_probabilities(data, posterior["p"].mean)

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        from zfb.report.plots import reliability

        reliability(ax, result, mcmc)

    def _replicate(self, design: Any, draw: dict[str, Array], rng: np.random.Generator) -> Any:
        return LifeData.from_table(design.time, *inspected(design.units, draw["p"], rng))
