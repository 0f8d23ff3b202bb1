"""The estimates that one engine gives."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zfb.results.marginals import Posterior, accuracy_warnings
from zfb.tables import Table, frame, from_rows, records
from zfb.values import as_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from zfb.bases.model import Model


class Result:
    """Estimates and limits from one engine. Made by `Model.exact` and `Model.fit`.

    Attributes
    ----------
    model, data, level, at
        What was asked.
    engine : {"exact", "mcmc"}
    curve : dict or None
        Parameters of the papers' least-squares curve, for the models that have one.
    quantities : dict
        Single numbers that belong to this model.
    warnings : list of str
        Reasons to doubt the numbers.
    """

    def __init__(
        self,
        model: "Model",
        data: Any,
        posterior: Posterior,
        level: float,
        at: tuple[float, ...],
        engine: str,
    ) -> None:
        self.model, self.data, self.level, self.at, self.engine = model, data, level, at, engine
        self.curve: dict[str, float] | None = None
        self.quantities: dict[str, Any] = {}
        self._posterior = posterior
        self._headline = ""
        self._tables = {"estimates": model._estimates(data, posterior, level, at)}
        self._tables["parameters"] = self._parameter_table()
        self.warnings = model._cautions(data, posterior, at)
        model._complete(self)
        misses = accuracy_warnings(posterior)
        self._is_accurate = not misses
        self.warnings += self._missing_means() + misses

    def summary(self) -> "pd.DataFrame":
        """Return the estimates and limits, one row for each time or group."""
        return self.table("estimates")

    @property
    def parameters(self) -> "pd.DataFrame":
        """Mean, median and central interval of each parameter."""
        return self.table("parameters").set_index("parameter")

    def table(self, name: str) -> "pd.DataFrame":
        """Return one of the result's tables, named as in `to_dict`."""
        return frame(self._tables[as_choice("table", name, self._tables)])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the estimates with their band, on `ax` or on a new figure."""
        return self._plot(ax, None)

    def probability_plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot a lifetime model and its band on the probability paper of its distribution."""
        from zfb.report import plots

        ax = plots.axes(ax)
        self.model._draw_probability(ax, self)
        return ax

    def to_dict(self) -> dict[str, Any]:
        """Return everything in plain Python values, as `zfb fit --json` prints it."""
        tables = {name: records(table) for name, table in self._tables.items()}
        return {
            "model": self.model.name,
            "settings": self.model.settings,
            "hierarchy": self.model.hierarchy(self.data),
            "data": self.data.describe(),
            "engine": self.engine,
            "level": self.level,
            **tables,
            "parameters": {row.pop("parameter"): row for row in tables["parameters"]},
            "curve": self.curve,
            "quantities": self.quantities,
            "check": None,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return f"{self.model.name}, {self.engine}, level {self.level:g}\n{self.summary()}"

    def _all_tables(self) -> dict[str, Table]:
        return dict(self._tables)

    def _plot(self, ax: "Axes | None", mcmc: "Result | None") -> "Axes":
        from zfb.report import plots

        ax = plots.axes(ax)
        self.model._draw(ax, self, mcmc)
        return ax

    def _parameter_table(self) -> Table:
        rows, fixed = [], self.model._fixed_parameters()
        for name in self.model._parameters:
            if name in fixed:
                rows.append((name, *[fixed[name]] * 4))
            elif name in self._posterior:
                marginals = self._posterior[name]
                ends = map(marginals.quantile, (0.5, 0.5 - self.level / 2, 0.5 + self.level / 2))
                labels = self.model._parameter_labels(self.data)
                names = [f"{name}[{label}]" for label in labels] or [name]
                rows += zip(names, marginals.mean, *ends, strict=True)
        return from_rows(("parameter", "mean", "median", "lower", "upper"), rows)

    def _missing_means(self) -> list[str]:
        table = self._tables["parameters"]
        missing = table["parameter"][np.isnan(table["mean"].astype(float))]
        names = ", ".join(dict.fromkeys(name.partition("[")[0] for name in missing))
        if not names:
            return []
        return [f"No mean is given for {names}: the far tail would set it. Use the median."]


def exact_result(model: "Model", data: Any, level: float, at: tuple[float, ...]) -> Result:
    """The exact result, for callers that report its warnings themselves."""
    return Result(model, data, model._solved(data, at), level, at, "exact")
