"""What the two partial-pooling models share."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from zfb.bases import settings
from zfb.bases.model import Model
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.exact.hyper import Hyperprior
from zfb.priors import hyperpriors
from zfb.priors.joint import Joint
from zfb.results.marginals import Posterior
from zfb.results.result import Result
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NEW_GROUP = "(new group)"
MAX_GROUPS = 20_000
MAX_GROUPS_SAMPLED = 2000


class PooledModel(Model):
    """Groups whose failure probabilities or rates come from one distribution, set by (a, b)."""

    _variable: ClassVar[str]
    _parameters = ("a", "b")
    _target_accept = 0.95

    a: Any = settings.prior()
    b: Any = settings.prior()
    hyperprior: Any = settings.joint()

    def validate(self) -> None:
        if self.hyperprior is not None:
            self._refuse_unused("with a joint hyperprior", "a", "b")

    def _pair(self, data: Any) -> hyperpriors.Pair:
        raise NotImplementedError

    def _group_columns(self, failures: Array, size: Array, posterior: Any, level: float) -> Table:
        raise NotImplementedError

    def _is_improper(self, data: GroupData) -> bool:
        pair = self._pair(data)
        return isinstance(pair, Joint) and not Hyperprior(pair).is_proper()

    def _admit(self, data: GroupData) -> None:
        self._limit_groups(data, MAX_GROUPS, ". Merge small groups")
        is_mixed = (data.failures > 0) & ((data.failures < data._size) | (data.kind != "units"))
        if not is_mixed.any() and self._is_improper(data):
            seen = "has both failures and survivors" if data.failures.any() else "has failed"
            raise InputError(
                f"No group {seen}, and the hyperprior {self._pair(data)} is improper, so the "
                "posterior is improper too. Give a and b proper priors, such as "
                "a=Exponential(1) and b=Between(1, 200), from what you know of the product."
            )

    def _admit_sampling(self, data: GroupData) -> None:
        self._limit_groups(data, MAX_GROUPS_SAMPLED, " by MCMC. Use the exact engine")
        if self._is_improper(data):
            self.solve(data, ())  # refuses an improper posterior, which MCMC would not notice

    def _admit_predicting(self, data: GroupData) -> None:
        if self._is_improper(data):
            raise InputError(
                "An improper hyperprior cannot simulate data. Give a and b proper priors."
            )

    def _limit_groups(self, data: GroupData, most: int, remedy: str) -> None:
        if len(data.group) > most:
            raise InputError(f"{self.name} takes at most {most:,} groups{remedy}.")

    def _fixed_parameters(self) -> dict[str, float]:
        return {name: value for name in "ab" if isinstance(value := getattr(self, name), float)}

    def _estimates(self, data: GroupData, posterior: Posterior, level: float, at: tuple) -> Table:
        """The groups, and after them a new one with no data."""
        zero = np.zeros(1, dtype=int)
        seen = self._group_columns(data.failures, data._size, posterior[self._variable], level)
        new = self._group_columns(zero, zero, posterior[f"{self._variable}_new"], level)
        columns = {name: np.r_[seen[name], new[name]] for name in seen}
        return {"group": np.append(data.group, NEW_GROUP)} | columns

    def _cautions(self, data: GroupData, posterior: Posterior, at: tuple) -> list[str]:
        if not data.failures.any():
            return ["No group has failed, so every estimate and limit rests on the hyperprior."]
        if len(data.group) < 3 and len(self._fixed_parameters()) < 2:
            return ["With fewer than three groups, only the hyperprior says how groups differ."]
        return []

    def _complete(self, result: Result) -> None:
        table = result._tables["estimates"]
        result._tables["estimates"] = {name: values[:-1] for name, values in table.items()}
        result._tables["new_group"] = {name: values[-1:] for name, values in table.items()}
        if np.isnan(table[self._main.estimate]).any():
            result.warnings.append("A mean that its far tail would set is left out; use the limit.")

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        from zfb.report.plots import shrinkage

        shrinkage(ax, result, mcmc, self._variable)
