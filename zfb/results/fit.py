"""A sampled model, with its exact answer beside it."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zfb.errors import InputError
from zfb.files import PathLike
from zfb.results.check import Check, cross_check
from zfb.results.marginals import Draws
from zfb.results.result import Result, exact_result
from zfb.sampling.run import Run
from zfb.tables import Table, frame
from zfb.values import as_choice, require_type
from zfb.version import versions

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from zfb.bases.model import Model


class Fit:
    """MCMC draws with the exact answer beside them. Made by `Model.fit` and `zfb.load`.

    Attributes
    ----------
    model, data, level, at, seed
        What was asked.
    idata : arviz.InferenceData or xarray.DataTree
        The draws, in the form native to the installed ArviZ.
    exact : Result or None
        The exact estimates.
    mcmc : Result
        The same estimates from the draws.
    """

    def __init__(
        self,
        model: "Model",
        data: Any,
        level: float,
        at: tuple[float, ...],
        run: Run,
        groups: dict[str, Any],
        made_with: dict[str, str],
        exact: Result | None,
    ) -> None:
        from zfb.sampling.compat import make_idata

        self.model, self.data, self.level, self.at, self.seed = model, data, level, at, run.seed
        self._run, self._made_with = run, made_with
        self.idata = make_idata(groups)
        self.exact = exact
        draws: Any = {name: Draws(v.values) for name, v in groups["posterior"].data_vars.items()}
        self.mcmc = Result(model, data, draws, level, at, "mcmc")

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the numbers, a failed check among them."""
        return self._best.warnings + [self._check.message] * (not self._check.passed)

    @property
    def parameters(self) -> "pd.DataFrame":
        """Mean, median and central interval of each parameter; exact where possible."""
        return self._with_parameters.parameters

    @property
    def curve(self) -> dict[str, float] | None:
        """As in `Result`; exact where possible."""
        return self._best.curve

    @property
    def quantities(self) -> dict[str, Any]:
        """As in `Result`; exact where possible."""
        return self._best.quantities

    def summary(self) -> "pd.DataFrame":
        """Return the exact estimates, with MCMC's in the columns that end in `_mcmc`."""
        return frame(self._side_by_side())

    def table(self, name: str) -> "pd.DataFrame":
        """Return one of the fit's tables, named as in `to_dict`; exact where possible."""
        tables = self._all_tables()
        return frame(tables[as_choice("table", name, tables)])

    def check(self, against: "Model | None" = None) -> Check:
        """Compare the draws with the exact answer, and judge R-hat, ESS and divergences.

        Parameters
        ----------
        against : Model, optional
            Hold the draws against another model's exact answer instead.

        Returns
        -------
        Check
        """
        if against is None:
            return self._check
        from zfb.bases.model import Model

        require_type("against", against, Model, "Lifetime()")
        data, _, at = against._request(self.data, self.level, self.at)
        posterior = against._solved(data, at)
        shared = posterior.keys() & self.mcmc._posterior.keys()
        sizes = ((len(posterior[n].mean), len(self.mcmc._posterior[n].mean)) for n in shared)
        if not shared or any(one != other for one, other in sizes):
            raise InputError(f"{against.name} and {self.model.name} have different variables.")
        return self._compare(posterior)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the estimates with their band, exact over MCMC, on `ax` or on a new figure."""
        return self._best._plot(ax, self.mcmc if self.exact else None)

    def probability_plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot a lifetime model and its band on the probability paper of its distribution."""
        return self._best.probability_plot(ax)

    def save(self, path: PathLike) -> None:
        """Write the draws, data, settings and seed to one netCDF file, for `zfb.load`."""
        from zfb.results.store import save

        save(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return everything in plain Python values, as `zfb fit --json` prints it."""
        sampled = self.mcmc.to_dict()
        return self._best.to_dict() | {
            "engine": "both" if self.exact else "mcmc",
            "parameters": self._with_parameters.to_dict()["parameters"],
            "seed": self.seed,
            "mcmc": {name: sampled[name] for name in (*self.mcmc._tables, "curve", "quantities")},
            "check": self._check.to_dict(),
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return f"{self.model.name}, level {self.level:g}\n{self.summary()}\n{self._check}"

    @property
    def _best(self) -> Result:
        return self.exact or self.mcmc

    @property
    def _with_parameters(self) -> Result:
        """The curve of a joint chain has a posterior only in the draws."""
        return self._best if len(self._best._tables["parameters"]["mean"]) else self.mcmc

    @cached_property
    def _check(self) -> Check:
        return self._compare(self.exact._posterior if self.exact else {})

    def _compare(self, posterior: Any) -> Check:
        from zfb.sampling.compat import groups_of

        groups = groups_of(self.idata)
        stats = groups["sample_stats"]
        divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
        probabilities = self.model._checked_probabilities(self.level)
        return cross_check(groups["posterior"], divergences, posterior, probabilities)

    def _all_tables(self) -> dict[str, Table]:
        return self._best._tables | {
            "estimates": self._side_by_side(),
            "parameters": self._with_parameters._tables["parameters"],
            "check": self._check._table,
        }

    def _side_by_side(self) -> Table:
        table = {}
        for column, values in self._best._tables["estimates"].items():
            table[column] = values
            if self.exact and column in (self.model._main.estimate, self.model._main.limit):
                table[f"{column}_mcmc"] = self.mcmc._tables["estimates"][column]
        return table


def sampled_fit(
    model: "Model", data: Any, level: float, at: tuple, run: Run, predictive: bool = False
) -> Fit:
    """A fit, for callers that report its warnings themselves."""
    if predictive:
        model._admit_predicting(data)
    model._admit_sampling(data)
    # The exact side goes first, so that what it refuses is refused before any waiting.
    exact = exact_result(model, data, level, at) if run.exact else None
    from zfb.sampling.sample import sample

    run = replace(run, target_accept=run.target_accept or model._target_accept)
    groups = sample(lambda: model.graph(data, at), run, predictive)
    model._adjust_groups(data, groups)
    return Fit(model, data, level, at, run, groups, versions("pymc", "arviz", "nutpie"), exact)
