"""The tables and sentences that the answers of the life models share."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.answers import Answers, D, Findings, Question
from zfb.core.claims import Claim
from zfb.core.marginals import Marginals, Posterior, around_the_median
from zfb.data.life import LifeData
from zfb.data.units import Units
from zfb.formats import GRID_DIGITS, cell, floor_digits, safe_side, with_unit
from zfb.integrate.life_distributions import EXPONENTIAL
from zfb.life.claims import life_claims
from zfb.life.spec import LifePriors, Questions
from zfb.priors.prior import Prior
from zfb.tables import Json, Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


FIT_HOURS = 1e9
_HOURS = re.compile(r"h|hrs?|hours?", re.IGNORECASE)
_QUOTED_DIGITS = 5  # of a classical MTBF or FIT, which reports copy


def is_in_hours(data: LifeData) -> bool:
    return bool(_HOURS.fullmatch(data.time_unit))


def ignores_uncertainty(known: Mapping[str, float]) -> str:
    """The footnote to a classical limit that takes these estimates as known."""
    said = " and ".join(f"{name} {value:.3g}" for name, value in known.items())
    return (
        f"The classical limit takes {said} as known. It ignores the uncertainty in the "
        f"{' and the '.join(known)}, so it may be too high."
    )


def reliability_columns(p: Marginals, level: float) -> Table:
    mean = np.minimum(p.mean, 1)
    return {"lower": 1 - p.quantile(level), "reliability": 1 - mean, "failure_probability": mean}


def crossed(name: str, labels: Array, inner_name: str, inner: Array) -> Table:
    """The labels of a table with a row for each group or mode, at each time or percent."""
    return {name: labels.repeat(len(inner)), inner_name: np.tile(inner, len(labels))}


class CurveAnswers(Answers[D]):
    """The answers that a reliability curve gives. The `priors` go by their variables' names."""

    titles = {
        "b_lives": "B-lives (times by which a percentage fails), with one-sided {level} limits",
        "mission": "Reliability over the mission, with its one-sided {level} limit",
    }

    def __init__(
        self, question: Question[D], asked: Questions, priors: Mapping[str, Prior | float]
    ) -> None:
        super().__init__(question, {k: v for k, v in priors.items() if isinstance(v, float)})
        self.priors = {k: v for k, v in priors.items() if not isinstance(v, float)}
        self.asked = asked

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterable[Claim]:
        return life_claims(found.tables, draws, self.data, self.level, settings)

    def _b_lives(self, life: Marginals, name: str = "", labels: Array | None = None) -> Table:
        """`labels` are any groups or modes, and `name` is that of their column."""
        table = {"percent": self.asked.percents}
        if labels is not None:
            table = crossed(name, labels, "percent", self.asked.percents)
        return table | {k: life.quantile(x) for k, x in around_the_median(self.level).items()}

    def _at_least(self, time: float, lower: float, whose: str = "") -> str:
        """What a headline says after the word "reliability"."""
        return (
            f"at {with_unit(time, self.data.time_unit)} is at least "
            f"{floor_digits(lower)}{whose}, with {100 * self.level:g}% probability"
        )


class LifeAnswers(CurveAnswers[LifeData]):
    """Those of a test that observed lives."""

    def units(self) -> Units:
        """Those of the graph's `lives`."""
        return Units(self.data, self.data)

    def adjust_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        from zfb.life.groups import describe_units, leave_out_units

        super().adjust_groups(groups)
        leave_out_units(groups, units := self.units())
        describe_units(groups, units)

    def restore_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        from zfb.life.groups import restore_units

        super().restore_groups(groups)
        restore_units(groups, self.units())

    def _median_shape(self, posterior: Posterior) -> float:
        return self.fixed.get("shape") or float(posterior["shape"].quantile(0.5)[0])


class OneLifeAnswers(LifeAnswers):
    """The answers about one life, with any `slopes` that lead to it.

    With no failure, the classical limit takes the shape as 1 if its prior is the vague default.
    """

    def __init__(
        self,
        question: Question[LifeData],
        asked: Questions,
        priors: LifePriors,
        slopes: Mapping[str, Prior | float] | None = None,
    ) -> None:
        super().__init__(question, asked, priors.variables | dict(slopes or {}))
        self.life, self.has_vague_shape = priors.life, priors.has_vague_shape
        self.shape = priors.shape
        self.is_in_hours = is_in_hours(self.data)

    def last_time(self) -> float:
        return float(self.asked.times[-1])

    def adjust_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        from zfb.life.groups import count_failures

        super().adjust_groups(groups)
        count_failures(groups, self.units(), self.life, self.fixed)

    def _estimates(self, p: Marginals, classical_lower: Array, **counts: Array) -> Table:
        columns = reliability_columns(p, self.level)
        limits = {"lower": columns.pop("lower"), "classical_lower": classical_lower}
        return {"time": self.asked.times} | counts | limits | columns

    def _add_mtbf(self, found: Findings, classical_hazard: float | None) -> None:
        """An exponential life's one-sided limits, from those of its constant hazard."""
        if self.life is not EXPONENTIAL:
            return
        hazard, unit = float(found.tables["estimates"]["hazard_upper"][0]), self.data.time_unit
        found.quantities["mtbf_lower"] = mtbf = 1 / max(hazard, 1e-300)
        said = f"{cell(mtbf, GRID_DIGITS, safe_side('lower'))} {unit}".rstrip()
        found.headline += f" The MTBF is at least {said}."
        if classical_hazard:
            found.quantities["classical_mtbf_lower"] = mtbf = 1 / classical_hazard
            said = f"{_quoted(mtbf, 'lower')} {unit}".rstrip()
            found.headline += f" Its classical {100 * self.level:g}% lower limit is {said}"
            fit = f", or at most {_quoted(FIT_HOURS * classical_hazard, 'upper')} FIT"
            found.headline += f"{fit * self.is_in_hours}."

    def _further_columns(self, posterior: Posterior) -> Table:
        return {
            "upper": 1 - posterior["p"].quantile(1 - self.level),
            "hazard": posterior["hazard"].quantile(0.5),
            "hazard_upper": posterior["hazard"].quantile(self.level),
        }

    def _further_tables(self, posterior: Posterior) -> dict[str, Table]:
        tables = {"b_lives": self._b_lives(posterior["life"])}
        if mission := self.asked.mission:
            tables["mission"] = {
                "age": np.array(mission[:1]),
                "mission": np.array(mission[1:]),
                "lower": 1 - posterior["mission_p"].quantile(self.level),
                "reliability": 1 - posterior["mission_p"].mean,
            }
        return tables


def _quoted(limit: float, side: str) -> str:
    text = cell(limit, _QUOTED_DIGITS, safe_side(side))
    return f"{int(text):,}" if text.isdigit() else text
