"""What every model is: immutable settings, a PyMC graph and an exact answer."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from zfb.bases.immutable import Immutable
from zfb.data.reader import read
from zfb.errors import InputError, warn
from zfb.results.fit import Fit, sampled_fit
from zfb.results.marginals import Posterior, as_posterior
from zfb.results.result import Result, exact_result
from zfb.sampling.run import CHAINS, DRAWS, TUNE, Run
from zfb.tables import Table
from zfb.values import Array, as_probability, as_times

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

DEFINED: dict[str, type["Model"]] = {}  # by name, for opening saved fits


class MainColumns(NamedTuple):
    """The columns of a model's estimates that studies and plots work with."""

    label: str
    estimate: str
    limit: str


class Model(Immutable):
    """Base class of the models. Settings are keyword arguments, and cannot be changed later.

    Use `exact`, `fit` and `build`. To write a model of your own, subclass `LifeModel` or an
    existing model, and define `graph`, `solve` or both.

    Attributes
    ----------
    name : str
        Its name on the command line and in saved fits; by default the class's.
    data_kind : {"life", "units", "exposure"}
        The `kind` of data that it takes.
    """

    name: ClassVar[str] = "Model"
    data_kind: ClassVar[str] = "life"
    _main: ClassVar[MainColumns] = MainColumns("time", "reliability", "lower")
    _parameters: ClassVar[tuple[str, ...]] = ()  # the variables that `Result.parameters` lists
    _target_accept: ClassVar[float] = 0.9

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__
        DEFINED[cls.name] = cls

    def exact(self, data: Any, *, level: float = 0.9, at: Iterable[float] | float = ()) -> Result:
        """Answer by closed form or quadrature, without PyMC.

        Parameters
        ----------
        data : LifeData, GroupData, DataFrame or path
        level : float, default 0.9
            Probability for one-sided limits, and for the parameters' central intervals.
        at : float or list of float, optional
            Further times at which to give reliability.

        Returns
        -------
        Result
        """
        data, level, at = self._request(data, level, at)
        result = exact_result(self, data, level, at)
        warn(result.warnings)
        return result

    def build(self, data: Any, *, at: Iterable[float] | float = ()) -> "pm.Model":
        """Return the model as a plain `pymc.Model`, to sample or extend.

        Parameters
        ----------
        data, at
            As for `exact`.
        """
        data, _, at = self._request(data, 0.9, at)
        return self.graph(data, at)

    def fit(
        self,
        data: Any,
        *,
        level: float = 0.9,
        at: Iterable[float] | float = (),
        seed: int | None = None,
        draws: int = DRAWS,
        tune: int = TUNE,
        chains: int = CHAINS,
        target_accept: float | None = None,
        sampler: str = "nutpie",
        predictive: bool = False,
        exact: bool = True,
    ) -> Fit:
        """Sample the PyMC model, and check the draws against the exact answer.

        Parameters
        ----------
        data, level, at
            As for `exact`.
        seed : int, optional
            Repeats a run. If there is none, one is drawn and kept as `fit.seed`.
        draws, tune, chains : int
            Draws and tuning steps in each chain, and the number of chains.
        target_accept : float, optional
            Raise it towards 1 against divergences.
        sampler : {"nutpie", "pymc"}
        predictive : bool, default False
            Add the prior, prior predictive and posterior predictive groups.
        exact : bool, default True
            False leaves out the exact answer, so that only the diagnostics are checked.

        Returns
        -------
        Fit
        """
        data, level, at = self._request(data, level, at)
        has_exact = exact and type(self).solve is not Model.solve
        run = Run(seed, draws, tune, chains, target_accept, sampler, has_exact)
        fit = sampled_fit(self, data, level, at, run, predictive)
        warn(fit.warnings)
        return fit

    def graph(self, data: Any, at: tuple[float, ...]) -> "pm.Model":
        """Write the PyMC model. A life-test model needs a variable `p`, one for each time."""
        raise InputError(f"{self.name} has no PyMC model; use the exact engine.")

    def solve(self, data: Any, at: tuple[float, ...]) -> dict[str, Any]:
        """Give the exact posterior of the graph's variables; frozen SciPy distributions do."""
        raise InputError(f"{self.name} has no exact answer; use the mcmc engine.")

    def hierarchy(self, data: Any = None) -> list[str]:
        """Describe the model line by line. Priors that follow the data need `zfb.read`'s data."""
        return [f"{name} = {value}" for name, value in self.settings.items()]

    def __str__(self) -> str:
        return "\n  ".join([self.name, *self.hierarchy()])

    # What follows is for the library: each kind of model overrides what it must.

    def _request(self, data: Any, level: Any, at: Any) -> tuple[Any, float, tuple[float, ...]]:
        """Read and check what a user passed."""
        data, at = read(data, kind=self.data_kind), as_times("at", at)
        level = as_probability("level", level)
        if at and self.data_kind != "life":
            raise InputError(f"{self.name} has no time axis, so it takes no times to report at.")
        self._admit(data)
        return data, level, at

    def _admit(self, data: Any) -> None:
        """Raise `InputError` if the model does not apply to these data."""

    def _admit_sampling(self, data: Any) -> None:
        """Raise `InputError` if MCMC does not apply."""

    def _admit_predicting(self, data: Any) -> None:
        """Raise `InputError` if the model cannot simulate data like these."""

    def _solved(self, data: Any, at: tuple[float, ...]) -> Posterior:
        return as_posterior(self.solve(data, at))

    def _solved_prior(self, data: Any, at: tuple[float, ...]) -> Posterior:
        return self._solved(data._emptied(), at)

    def _estimates(self, data: Any, posterior: Posterior, level: float, at: tuple) -> Table:
        """The main table. Studies ask for it thousands of times, so the rest is in `_complete`."""
        raise NotImplementedError

    def _prior_estimates(self, data: Any, prior: Posterior, level: float, at: tuple) -> Table:
        return self._estimates(data, prior, level, at)

    def _cautions(self, data: Any, posterior: Posterior, at: tuple) -> list[str]:
        """Reasons to doubt the main table. Fits and sweeps both give them."""
        return []

    def _complete(self, result: Result) -> None:
        """Add the model's own columns, tables and quantities to a result."""

    def _fixed_parameters(self) -> dict[str, float]:
        """Those of `_parameters` that were given a number, and so have no posterior."""
        return {}

    def _parameter_labels(self, data: Any) -> list[str]:
        """The rows' labels, if each parameter has a value for each row."""
        return []

    def _checked_probabilities(self, level: float) -> tuple[float, ...]:
        """The quantiles that the cross-check compares."""
        return 1 - level, level

    def _adjust_groups(self, data: Any, groups: dict[str, Any]) -> None:
        """Change the ArviZ groups of a new fit, in place."""

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        raise NotImplementedError

    def _draw_probability(self, ax: "Axes", result: Result) -> None:
        raise InputError(f"{self.name} has no probability plot; lifetime has.")

    def _default_sweep(self, data: Any) -> dict[str, list[Any]]:
        """The settings to vary when the user names none: here, each number halved and doubled."""
        values = {k: v for k, v in self.settings.items() if type(v) in (int, float) and v}
        return {name: [value / 2, value * 2] for name, value in values.items()}

    def _generative(self, design: Any) -> tuple["Model", Any]:
        """The model and design for simulation-based calibration."""
        return self, design

    def _replicate(self, design: Any, draw: dict[str, Array], rng: np.random.Generator) -> Any:
        """The data that go with one draw from the prior."""
        return design._with_failures(np.atleast_1d(draw["failures"]))
