"""What the answers of `lifetime` and of `accelerated` share: both describe one life."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.answers import Answers, Question
from zfb.core.marginals import Posterior, around_the_median
from zfb.data.ages import LifeRows
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.spec import Questions
from zfb.priors.prior import Prior
from zfb.tables import Table

if TYPE_CHECKING:
    import xarray as xr


class OneLifeAnswers(Answers[LifeData]):
    """`priors` go by their variables' names, and `observed` are the rows of the graph's `lives`.

    With no failure, the classical limit takes the shape as 1 if its prior `is_vague`.
    """

    def __init__(
        self,
        question: Question[LifeData],
        distribution: str,
        asked: Questions,
        priors: Mapping[str, Prior | float],
        is_vague: bool,
        observed: LifeRows,
    ) -> None:
        super().__init__(question, {k: v for k, v in priors.items() if isinstance(v, float)})
        self.priors = {k: v for k, v in priors.items() if not isinstance(v, float)}
        self.distribution, self.life = distribution, DISTRIBUTIONS[distribution]
        self.asked, self.is_vague, self.observed = asked, is_vague, observed

    def adjust_groups(self, groups: "dict[str, xr.Dataset]") -> None:
        from zfb.life.idata import count_failures, leave_out_units

        leave_out_units(groups, self.observed)
        count_failures(groups, self.observed, self.life, self.fixed)

    def _further_columns(self, posterior: Posterior) -> Table:
        return {
            "upper": 1 - posterior["p"].quantile(1 - self.level),
            "hazard": posterior["hazard"].quantile(0.5),
            "hazard_upper": posterior["hazard"].quantile(self.level),
        }

    def _further_tables(self, posterior: Posterior) -> dict[str, Table]:
        shares = around_the_median(self.level).items()
        lives = {name: posterior["life"].quantile(share) for name, share in shares}
        tables = {"b_lives": {"percent": self.asked.percents} | lives}
        if mission := self.asked.mission:
            tables["mission"] = {
                "age": np.array(mission[:1]),
                "mission": np.array(mission[1:]),
                "lower": 1 - posterior["mission_p"].quantile(self.level),
                "reliability": 1 - posterior["mission_p"].mean,
            }
        return tables
