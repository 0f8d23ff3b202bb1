"""A sampled model, with its exact answer beside it."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from zfb.core import store
from zfb.core.answerable import Answerable, source_of
from zfb.core.claims import Claim
from zfb.core.cross_check import Check, comparisons, count_divergences, cross_check, failure_of
from zfb.core.estimate import Source
from zfb.core.marginals import Posterior
from zfb.core.result import Result, as_html, as_text, chart_name, findings, origin, plot_chart
from zfb.data.forms import Data
from zfb.errors import InputError, Notice, warnings_as_json
from zfb.files import PathLike
from zfb.tables import Json, Table, frame
from zfb.values import as_choice, require_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@runtime_checkable
class Solver(Protocol):
    """Any model."""

    def exact(self, data: Data, *, level: float, at: tuple[float, ...]) -> Result: ...


class Fit(Answerable):
    """MCMC draws with the exact answer beside them. Made by `Model.fit` and `zfb.load`.

    Attributes
    ----------
    model, data, level, at, seed
        The model, the data, the level of the limits, the further times and the random seed.
    idata : arviz.InferenceData or xarray.DataTree
        The draws, in the type that the installed version of ArviZ uses.
    exact : Result or None
        The exact estimates.
    mcmc : Result
        The same estimates from the draws.
    """

    def __init__(self, sampled: store.Sampled, mcmc: Result, exact: Result | None) -> None:
        from zfb.sampling.compat import make_idata

        self._sampled, self.mcmc, self.exact = sampled, mcmc, exact
        self.model, self.data, self.level, self.at = mcmc.model, mcmc.data, mcmc.level, mcmc.at
        self.seed: int = sampled.run.seed
        self.idata = make_idata(sampled.groups)

    @property
    def warnings(self) -> list[Notice]:
        """The reasons why the numbers may be misleading, including a failed check."""
        return best(self).warnings + failure_of(self._check)

    @property
    def parameters(self) -> "pd.DataFrame":
        """Mean, median and central interval of each parameter; exact where possible."""
        return _with_parameters(self).parameters

    @property
    def curve(self) -> dict[str, float] | None:
        """The parameters of the least-squares curve, as in `Result`; exact where possible."""
        return best(self).curve

    @property
    def quantities(self) -> dict[str, float]:
        """The model's further figures, as in `Result`; exact where possible."""
        return best(self).quantities

    def summary(self) -> "pd.DataFrame":
        """Return the exact estimates, with those from MCMC in columns that end in ``_mcmc``."""
        return frame(side_by_side(self))

    def table(self, name: str) -> "pd.DataFrame":
        """Return one of the fit's tables, named as in `to_dict`; exact where possible."""
        tables = all_tables(self)
        return frame(tables[as_choice("table", name, tables)])

    def check(self, against: Solver | None = None) -> Check:
        """Compare the draws with the exact answer, and judge R-hat, ESS and divergences.

        Parameters
        ----------
        against : Model, optional
            Compare the draws with the exact answer of this other model instead.

        Returns
        -------
        Check
        """
        if against is None:
            return self._check
        require_type("against", against, Solver, "Lifetime()")
        other = against.exact(self.data, level=self.level, at=self.at)
        posterior, drawn = findings(other).posterior, findings(self.mcmc).posterior
        shared = posterior.keys() & drawn.keys()
        if not shared or any(len(posterior[n].mean) != len(drawn[n].mean) for n in shared):
            names = origin(other).name, origin(self.mcmc).name
            raise InputError(f"{' and '.join(names)} have different variables.")
        return self._compare(posterior)

    def plot(
        self, ax: "Axes | None" = None, *, prior: bool = False, kind: str | None = None
    ) -> "Axes":
        """Plot the exact estimates over those from MCMC. See `Result.plot` for the arguments."""
        name = chart_name(best(self), prior, kind)
        is_in_both = self.exact and name in findings(self.mcmc).charts
        return plot_chart(best(self), name, ax, self.mcmc if is_in_both else None)

    def probability_plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot a lifetime model and its band on the probability paper of its distribution."""
        return best(self).probability_plot(ax)

    def save(self, path: PathLike) -> None:
        """Write the draws, data, settings and seed to one netCDF file, for `zfb.load`."""
        store.write(path, origin(self.mcmc), sampled(self))

    def to_dict(self) -> Json:
        """Return everything in plain Python values, as `zfb fit --json` prints it."""
        drawn, names = self.mcmc.to_dict(), (*findings(self.mcmc).tables, "curve", "quantities")
        return best(self).to_dict() | {
            "engine": "both" if self.exact else "mcmc",
            "parameters": _with_parameters(self).to_dict()["parameters"],
            "seed": self.seed,
            "mcmc": {name: drawn[name] for name in names},
            "check": self._check.to_dict(),
            **warnings_as_json(self.warnings),
        }

    def __repr__(self) -> str:
        return as_text(best(self), all_tables(self), self.warnings, self._passed_check())

    def _repr_html_(self) -> str:
        return as_html(best(self), all_tables(self), self.warnings, self._passed_check())

    def _passed_check(self) -> str:
        """A check that failed is among the warnings."""
        return self._check.message * self._check.passed

    def _source(self) -> Source:
        warnings = [x for x in self.warnings if x.code != "inaccurate"]  # that is the exact side's
        exact = source_of(self.exact).queries if self.exact else None
        return dataclasses.replace(source_of(self.mcmc), warnings=warnings, exact=exact)

    @cached_property
    def _check(self) -> Check:
        draws, settings = sampled(self).groups["posterior"], origin(self.mcmc).settings
        shown = map(findings, filter(None, (self.exact, self.mcmc)))
        printed = (claim for found in shown for claim in found.claims(found, draws, settings))
        return self._compare(findings(self.exact).posterior if self.exact else {}, printed)

    def _compare(self, posterior: Posterior, printed: Iterable[Claim] = ()) -> Check:
        groups, probabilities = sampled(self).groups, findings(self.mcmc).checked_probabilities
        divergences = count_divergences(groups["sample_stats"])
        return cross_check(groups["posterior"], divergences, posterior, probabilities, printed)


def sampled(fit: Fit) -> store.Sampled:
    """How it was sampled, and its groups as they are now: users add to `idata`."""
    from zfb.sampling.compat import groups_of

    return dataclasses.replace(fit._sampled, groups=groups_of(fit.idata))  # noqa: SLF001


def best(answer: Fit | Result) -> Result:
    return answer if isinstance(answer, Result) else answer.exact or answer.mcmc


def all_tables(answer: Fit | Result) -> dict[str, Table]:
    if isinstance(answer, Result):
        return dict(findings(answer).tables)
    # What only the draws give goes last.
    tables, drawn = findings(best(answer)).tables, findings(answer.mcmc).tables
    return (
        tables
        | {name: drawn[name] for name in drawn if name not in tables}
        | {
            "estimates": side_by_side(answer),
            "parameters": findings(_with_parameters(answer)).tables["parameters"],
            "check": comparisons(answer.check()),
        }
    )


def side_by_side(fit: Fit) -> Table:
    found, table = findings(best(fit)), {}
    for column, values in found.tables["estimates"].items():
        table[column] = values
        if fit.exact and column in (found.main.estimate, found.main.limit):
            table[f"{column}_mcmc"] = findings(fit.mcmc).tables["estimates"][column]
    return table


def _with_parameters(fit: Fit) -> Result:
    """The curve of a joint chain has a posterior only in the draws."""
    return best(fit) if len(findings(best(fit)).tables["parameters"]["mean"]) else fit.mcmc
