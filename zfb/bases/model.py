"""What every model is: immutable settings, a PyMC graph and an exact answer."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import numpy as np

from zfb.data.reader import read
from zfb.errors import InputError, ZfbWarning, unknown
from zfb.formats import short
from zfb.results.fit import Fit, exact_result
from zfb.results.marginals import Posterior, as_posterior
from zfb.results.result import Result
from zfb.sampling.run import CHAINS, DRAWS, TUNE, Run
from zfb.tables import Table
from zfb.values import Array, as_number, as_probability, as_times

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

DEFINED: dict[str, type["Model"]] = {}  # by name, for opening saved fits


@dataclass_transform(frozen_default=True, kw_only_default=True)
class _Settings:
    """Makes each subclass a frozen dataclass whose fields are checked settings."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, repr=False)(cls)

    def __new__(cls, *values: Any, **given: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        if values:
            raise InputError(f"Give each setting of {cls.__name__} by name: {', '.join(known)}.")
        for name in given:
            if name not in known:
                raise unknown("setting", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.default is None and (value is None or str(value) in ("None", "null")):
                value = None
            elif "check" in field.metadata:
                value = field.metadata["check"](field.name, value)
            elif isinstance(value, str) and type(field.default) in (int, float):
                number = as_number(field.name, value)
                value = int(number) if type(field.default) is int and number % 1 == 0 else number
            object.__setattr__(self, field.name, value)
        self.validate()

    def validate(self) -> None:
        """Raise `InputError` if the settings do not fit together."""

    def _changed(self, name: str) -> bool:
        value, default = getattr(self, name), self.__dataclass_fields__[name].default
        return str(value) != str(default) and value != default

    def _refuse_unused(self, reason: str, *names: str) -> None:
        """A setting that is silently ignored would pass for one that does not matter."""
        for name in filter(self._changed, names):
            raise InputError(f"{name} has no effect {reason}; leave it out.")


class Model(_Settings):
    """Base class of the models. Settings are keyword arguments, and cannot be changed later.

    Use `exact`, `fit` and `build`. To write a model of your own, subclass `LifeModel` or an
    existing model, and define `graph`, `solve` or both.
    """

    name: ClassVar[str]
    data_kind: ClassVar[str] = "life"
    # The columns of `estimates` that hold a row's label, its estimate and its limit.
    _columns: ClassVar[tuple[str, str, str]] = ("time", "reliability", "lower")
    _parameters: ClassVar[tuple[str, ...]] = ()
    _target_accept: ClassVar[float] = 0.9

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__
        DEFINED[cls.name] = cls

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting, defaults included, as a number or as text that can be given back."""
        return {f.name: _plain(getattr(self, f.name)) for f in dataclasses.fields(self)}

    def replace(self, **changes: Any) -> Self:
        """Return a model like this one, with some settings changed."""
        current = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        return type(self)(**(current | changes))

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
        if target_accept is None:
            target_accept = self._target_accept
        has_exact = exact and type(self).solve is not Model.solve
        run = Run(seed, draws, tune, chains, target_accept, sampler, has_exact)
        fit = Fit._sample(self, data, level, at, run, predictive)
        warn(fit.warnings)
        return fit

    def graph(self, data: Any, at: tuple[float, ...]) -> "pm.Model":
        """Write the PyMC model. A life-test model needs a variable `p`, one for each time."""
        raise InputError(f"{self.name} has no PyMC model; use the exact engine.")

    def solve(self, data: Any, at: tuple[float, ...]) -> dict[str, Any]:
        """Give the exact posterior of the graph's variables; frozen SciPy distributions do."""
        raise InputError(f"{self.name} has no exact answer; use the mcmc engine.")

    def hierarchy(self, data: Any = None) -> list[str]:
        """Describe the model line by line. Priors that follow the data need `data`."""
        return [f"{name} = {value}" for name, value in self.settings.items()]

    def __str__(self) -> str:
        return "\n  ".join([self.name, *self.hierarchy()])

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" for k, v in self.settings.items() if self._changed(k))
        return f"{type(self).__name__}({', '.join(shown)})"

    # What follows is for the library: each kind of model overrides what it must.

    def _request(self, data: Any, level: Any, at: Any) -> tuple[Any, float, tuple[float, ...]]:
        data, at = read(data, kind=self.data_kind), as_times("at", at)
        level = as_probability("level", level)
        self._admit(data, at)
        return data, level, at

    def _admit(self, data: Any, at: tuple[float, ...]) -> None:
        """Raise `InputError` if the model does not apply to these data."""

    def _admit_sampling(self, data: Any, predictive: bool) -> None:
        """Raise `InputError` if MCMC, or predictive sampling, does not apply."""

    def _solved(self, data: Any, at: tuple[float, ...]) -> Posterior:
        return as_posterior(self.solve(data, at))

    def _solved_prior(self, data: Any, at: tuple[float, ...]) -> Posterior:
        return self._solved(data._emptied(), at)

    def _estimates(self, data: Any, posterior: Posterior, level: float, at: tuple) -> Table:
        raise NotImplementedError

    def _prior_estimates(self, data: Any, prior: Posterior, level: float, at: tuple) -> Table:
        return self._estimates(data, prior, level, at)

    def _cautions(self, data: Any, posterior: Posterior) -> list[str]:
        return []

    def _complete(self, result: Result) -> None:
        """Add the model's own columns, tables and figures to a result."""

    def _fixed_parameters(self) -> dict[str, float]:
        return {}

    def _labels(self, data: Any, at: tuple[float, ...]) -> list[str]:
        """The labels of a parameter that has one value for each row."""
        return list(map(short, data.time))

    def _checked_probabilities(self, level: float) -> tuple[float, ...]:
        return 1 - level, level

    def _adjust_groups(self, data: Any, groups: dict[str, Any]) -> None:
        """Change the ArviZ groups of a new fit, in place."""

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        raise NotImplementedError

    def _sweep(self, data: Any) -> dict[str, list[Any]]:
        """The settings to vary when the user names none: here, each number halved and doubled."""
        values = {k: v for k, v in self.settings.items() if type(v) in (int, float) and v}
        return {name: [value / 2, value * 2] for name, value in values.items()}

    def _generative(self, design: Any) -> tuple["Model", Any]:
        """The model and design for simulation-based calibration."""
        self._admit_sampling(design, predictive=True)
        return self, design

    def _replicate(self, design: Any, draw: dict[str, Array], rng: np.random.Generator) -> Any:
        """The data that go with one draw from the prior."""
        return design._with_failures(np.atleast_1d(draw["failures"]))


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return ",".join(map(short, value))
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def warn(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, ZfbWarning, stacklevel=3)
