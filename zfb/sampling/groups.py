"""Turn a sampler's positions, and a model's data, into ArviZ groups.

A deterministic variable or data whose name starts with an underscore is left out.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.graph import clone_replace, rewrite_graph
from xarray.core import indexing

from zfb.sampling import afterwards
from zfb.sampling.building import data_of_priors, outside_any_model
from zfb.sampling.compiled import LogDensity
from zfb.sampling.evaluate import evaluate, over_draws
from zfb.sampling.run import MAX_POINTWISE
from zfb.values import Array


def draw_groups(
    model: pm.Model, density: LogDensity, positions: Array, seed: int
) -> dict[str, xr.Dataset]:
    """Return the posterior, and the log densities, which are worked out when first used."""
    runs = positions.shape[:2]
    flat = positions.reshape(-1, positions.shape[-1])
    values = dict(zip(density.values, density.split(flat), strict=True))
    free, later = density.division.free, density.division.later
    draws = dict(zip(free, over_draws(model.replace_rvs_by_values(free), values), strict=True))
    rng = np.random.default_rng([seed, 1])  # not the stream of the starting points
    for variable, source in later.items():
        draws[variable] = afterwards.draw(model, source, draws, rng)
    shown = [v for v in model.deterministics if not _is_helper(v)]
    draws |= zip(shown, afterwards.at_the_data(model, shown, draws), strict=True)
    posterior = {
        v.name: draws[v].reshape(runs + draws[v].shape[1:]) for v in model.free_RVs + shown
    }

    observed = dict(zip(model.observed_RVs, _observed(model), strict=True))
    if len(flat) * sum(x.size for x in observed.values()) > MAX_POINTWISE:
        observed = {}
    # The sampler's variables enter by their unconstrained values, so that a probability that
    # rounds to 0 keeps a finite density.
    inputs = {v: model.rvs_to_values[v] for v in free + model.observed_RVs}
    inputs |= {v: v.type() for v in later}
    values |= {inputs[v]: draws[v] for v in later}

    @outside_any_model()  # it runs later, perhaps beside a fit in another thread
    def log_densities(variables: list[Any]) -> list[Array]:
        transforms = {v: model.rvs_to_transforms[v] for v in free}
        terms = transformed_conditional_logp(
            variables, rvs_to_values=inputs, rvs_to_transforms=transforms, jacobian=False
        )
        stable = ("canonicalize", "stabilize", "local_check_parameter_to_ninf_switch")
        return over_draws(rewrite_graph(clone_replace(terms), include=stable), values)

    return {
        "posterior": _dataset(model, posterior, runs),
        "log_prior": _deferred(model, {v: draws[v][0] for v in free}, log_densities, runs),
        "log_likelihood": _deferred(model, observed, log_densities, runs),
    }


def data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    observed = {v.name: x for v, x in zip(model.observed_RVs, _observed(model), strict=True)}
    # PyMC takes data that it does not find here as changed, and redraws what depends on it.
    needed = set(data_of_priors(model))
    constant = {v.name: v.get_value() for v in model.data_vars if v in needed or not _is_helper(v)}
    return {"observed_data": _dataset(model, observed), "constant_data": _dataset(model, constant)}


def with_data_of_priors(constant: xr.Dataset, model: pm.Model) -> xr.Dataset:
    """Add any that a saved fit lacks."""
    missing = {v.name: v.get_value() for v in data_of_priors(model) if v.name not in constant}
    return constant.assign(_dataset(model, missing).data_vars)


def _is_helper(variable: Any) -> bool:
    return variable.name.startswith("_")


def _observed(model: pm.Model) -> list[Array]:
    return evaluate([model.rvs_to_values[v] for v in model.observed_RVs])


def _deferred(
    model: pm.Model,
    examples: dict[Any, Array],
    log_densities: Callable[[list[Any]], list[Array]],
    runs: tuple[int, ...],
) -> xr.Dataset:
    compute = cache(lambda: dict(zip(examples, log_densities(list(examples)), strict=True)))
    arrays = {}
    for v, example in examples.items():
        shape = runs + example.shape[: example.ndim - getattr(v.owner.op, "ndim_supp", 0)]
        dims = _dims(model, v.name, len(shape), runs)
        arrays[v.name] = deferred(dims, shape, partial(lambda v: compute()[v], v))
    return _dataset(model, arrays, runs)


def _dims(model: pm.Model, name: str, ndim: int, runs: tuple[int, ...]) -> list[str]:
    named = list(model.named_vars_to_dims.get(name, ())) + [None] * ndim
    own = [named[i] or f"{name}_dim_{i}" for i in range(ndim - len(runs))]
    return ["chain", "draw"][: len(runs)] + own


def _dataset(
    model: pm.Model, arrays: Mapping[str, Array | xr.Variable], runs: tuple[int, ...] = ()
) -> xr.Dataset:
    coords: dict[str, Array] = dict(zip(("chain", "draw"), map(np.arange, runs), strict=False))
    variables = {}
    for name, values in arrays.items():
        dims = _dims(model, name, values.ndim, runs)
        variables[name] = values if isinstance(values, xr.Variable) else xr.Variable(dims, values)
        for dim in dims:
            if dim not in coords and model.coords.get(dim):
                coords[dim] = np.array(model.coords[dim])
    return xr.Dataset(variables, coords)


def deferred(
    dims: Sequence[Hashable], shape: Sequence[int], compute: Callable[[], Array]
) -> xr.Variable:
    """Return a variable of floats, which calls `compute` once, when a value is first needed."""
    array: Any = indexing.LazilyIndexedArray(_Deferred(tuple(shape), compute))
    return xr.Variable(dims, indexing.MemoryCachedArray(array))


class _Deferred(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[[], Array]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute
        self._values = cache(lambda: np.array(compute(), dtype=float).reshape(shape))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda part: self._values()[part]
        )

    def __setitem__(self, key: indexing.ExplicitIndexer, value: Array) -> None:
        self._values()[key.tuple] = value

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Deferred":
        is_known = self._values.cache_info().currsize
        return _Deferred(self.shape, self._values().copy().view if is_known else self._compute)

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._values(),)
