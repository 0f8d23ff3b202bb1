"""The differences between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1, and PyMC's logging."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

IS_ARVIZ_1 = not az.__version__.startswith("0.")


def make_idata(groups: dict[str, xr.Dataset]) -> Any:
    """Gather groups in the container that the installed ArviZ takes."""
    groups = {name: group for name, group in groups.items() if group.data_vars}
    return xr.DataTree.from_dict(groups) if IS_ARVIZ_1 else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def diagnostic_figures(idata: Any, variables: list[str], coords: dict[str, Any]) -> dict[str, Any]:
    """Draw ArviZ's trace, rank and energy plots, and return the figures by title."""
    chosen = {"var_names": variables, "coords": coords}
    if IS_ARVIZ_1:
        plots = {
            "Trace": az.plot_trace(idata, backend="matplotlib", **chosen),
            "Ranks": az.plot_rank(idata, backend="matplotlib", **chosen),
            "Energy": az.plot_energy(idata, backend="matplotlib"),
        }
        return {title: plot.viz["figure"].item() for title, plot in plots.items()}
    plots = {
        "Trace": az.plot_trace(idata, compact=False, **chosen),
        "Ranks": az.plot_rank(idata, **chosen),
        "Energy": az.plot_energy(idata),
    }
    return {title: np.ravel(axes)[0].figure for title, axes in plots.items()}


@contextmanager
def quiet_pymc() -> Iterator[None]:
    """Hold back PyMC's running commentary; its warnings still come through."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
