"""Turn a sampler's positions, and a model's data, into ArviZ groups."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import vectorize_graph

from zfb.sampling.compiled import UNCOMPILED, LogDensity
from zfb.values import Array

MAX_POINTWISE = 30_000_000  # values of the log likelihood kept, over all draws


def draw_groups(model: pm.Model, density: LogDensity, positions: Array) -> dict[str, xr.Dataset]:
    runs, free = positions.shape[:2], model.free_RVs
    flat = np.array(positions.reshape(-1, positions.shape[-1]), order="C")
    pointwise = sum(np.size(x) for x in density(flat[0])[2 + 2 * len(free) :])
    observed = model.observed_RVs if len(flat) * pointwise <= MAX_POINTWISE else []
    records = (density(position)[2 : 2 + 2 * len(free) + len(observed)] for position in flat)
    parts = map(np.array, zip(*records, strict=True))
    draws, *log_densities = (
        {v.name: next(parts) for v in group} for group in (free, free, observed)
    )
    values = [draws | _deterministics(model, draws), *log_densities]
    return {
        name: _dataset(model, {k: x.reshape(*runs, *x.shape[1:]) for k, x in group.items()}, runs)
        for name, group in zip(("posterior", "log_prior", "log_likelihood"), values, strict=True)
    }


def data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    values = _function([], [model.rvs_to_values[v] for v in model.observed_RVs])()
    observed = {v.name: x for v, x in zip(model.observed_RVs, values, strict=True)}
    constant = {v.name: v.get_value() for v in model.data_vars}
    return {"observed_data": _dataset(model, observed), "constant_data": _dataset(model, constant)}


def _deterministics(model: pm.Model, draws: dict[str, Array]) -> dict[str, Array]:
    """Evaluate on many draws at once, so that nothing but the log density is compiled."""
    batches = {v: v.type.clone(shape=(None, *v.type.shape))() for v in model.free_RVs}
    observed = {v: model.rvs_to_values[v] for v in model.observed_RVs}
    outputs = vectorize_graph(model.deterministics, batches | observed)
    function = _function(list(batches.values()), outputs)
    total = len(next(iter(draws.values())))
    blocks = []
    largest = max((v.get_value().size for v in model.data_vars), default=1)
    for rows in np.array_split(np.arange(total), min(total * largest // 2**20 + 1, total)):
        with np.errstate(all="ignore"):  # both branches of a switch are evaluated
            results = function(*(draws[v.name][rows] for v in batches))
        pairs = zip(results, model.deterministics, strict=True)
        blocks.append(
            [np.broadcast_to(x, (len(rows), *x.shape[x.ndim - v.ndim :])) for x, v in pairs]
        )
    columns = map(np.concatenate, zip(*blocks, strict=True))
    return {v.name: column for v, column in zip(model.deterministics, columns, strict=True)}


def _function(inputs: list[Any], outputs: list[Any]) -> Any:
    return pytensor.function(inputs, outputs, mode=UNCOMPILED, on_unused_input="ignore")


def _dataset(model: pm.Model, arrays: dict[str, Array], runs: tuple[int, ...] = ()) -> xr.Dataset:
    coords: dict[str, Any] = dict(zip(("chain", "draw"), map(np.arange, runs), strict=False))
    variables = {}
    for name, values in arrays.items():
        named = list(model.named_vars_to_dims.get(name, ())) + [None] * values.ndim
        dims = [named[i] or f"{name}_dim_{i}" for i in range(values.ndim - len(runs))]
        variables[name] = (["chain", "draw"][: len(runs)] + dims, values)
        coords |= {dim: np.array(model.coords[dim]) for dim in dims if model.coords.get(dim)}
    return xr.Dataset(variables, coords)
