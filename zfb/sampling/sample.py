"""Sample a PyMC model into ArviZ groups."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

from zfb.errors import InputError
from zfb.progress import is_free, status
from zfb.results.fit import Run
from zfb.sampling.compat import groups_of, make_idata
from zfb.sampling.compiled import MODE, LogDensity
from zfb.values import Array

MAX_POINTWISE = 30_000_000  # values of the log likelihood kept, over all draws
PRIOR_DRAWS = 1000
# For work that is done once, NumPy is quicker than compiling.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def sample(build: Callable[[], pm.Model], run: Run, predictive: bool) -> dict[str, xr.Dataset]:
    """Return the posterior, its statistics, log densities and data, and predictions if asked."""
    with status("Compiling the model"):
        model = build()
        density = LogDensity(model)
    if run.sampler == "nutpie" and not model.discrete_value_vars:
        positions, statistics = _nutpie(density, run)
    else:
        positions, statistics = _pymc(model, run)
    with status("Collecting the draws"):
        groups = _unpack(model, density, positions) | _data_groups(model)
        groups["sample_stats"] = statistics
        if predictive:
            groups |= draw_prior(model, PRIOR_DRAWS, run.seed)
            groups |= _posterior_predictive(model, groups, run.seed)
    for name in ("posterior", "sample_stats"):
        groups[name].attrs = {"inference_library": "pymc", "tuning_steps": run.tune}
    return groups


def draw_prior(model: pm.Model, draws: int, seed: Any) -> dict[str, xr.Dataset]:
    """Return the groups `prior` and `prior_predictive`."""
    with _quiet_pymc():
        idata = pm.sample_prior_predictive(
            draws,
            model=model,
            random_seed=np.random.default_rng(seed),
            compile_kwargs={"mode": UNCOMPILED},
        )
    return {name: group for name, group in groups_of(idata).items() if name.startswith("prior")}


def _nutpie(density: LogDensity, run: Run) -> tuple[Array, xr.Dataset]:
    size = len(density.start)

    def logp(position: Array) -> tuple[float, Array]:
        results = density(position)
        return float(results[0]), results[1]

    target = from_pyfunc(
        size,
        lambda: logp,
        lambda *seeds: lambda position: {"position": position},
        [np.dtype("float64")],
        [(size,)],
        ["position"],
        make_initial_point_fn=lambda seed: (
            density.start + np.random.default_rng(seed).uniform(-1, 1, size)
        ),
    )
    # One core: the chains would only queue for Python's interpreter lock.
    sampler = nutpie.sample(
        target,
        draws=run.draws,
        tune=run.tune,
        chains=run.chains,
        cores=1,
        seed=run.seed,
        target_accept=run.target_accept,
        save_warmup=False,
        progress_bar=is_free(),
        blocking=False,  # a blocking run answers Ctrl-C with half a trace
    )
    try:
        trace = groups_of(sampler.wait())
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise InputError(
            f"The sampler could not run ({str(error).splitlines()[0]}). Check that the priors "
            "allow the data."
        ) from error
    statistics = trace["sample_stats"][list(_STATISTICS)].rename(_STATISTICS)
    return trace["posterior"]["position"].values, statistics


def _pymc(model: pm.Model, run: Run) -> tuple[Array, xr.Dataset]:
    with _quiet_pymc(), _without_deterministics(model):
        idata = pm.sample(
            run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=1,
            random_seed=run.seed,
            nuts_sampler="pymc",
            target_accept=run.target_accept,
            model=model,
            idata_kwargs={"include_transformed": True},
            compute_convergence_checks=False,  # `Fit.check` does, and reports them
            compile_kwargs={"mode": MODE},
            progressbar=is_free() and sys.stdout.isatty(),
        )
    trace = groups_of(idata)
    if (trace["posterior"].sizes["chain"], trace["posterior"].sizes["draw"]) != (
        run.chains,
        run.draws,
    ):
        raise KeyboardInterrupt  # PyMC answers Ctrl-C with what it has so far
    parts = [trace["posterior"][value.name].values for value in model.value_vars]
    flat = [part.reshape(run.chains, run.draws, -1) for part in parts]
    return np.concatenate(flat, axis=-1, dtype=float), trace["sample_stats"]


def _unpack(model: pm.Model, density: LogDensity, positions: Array) -> dict[str, xr.Dataset]:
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


def _data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    values = _function([], [model.rvs_to_values[v] for v in model.observed_RVs])()
    observed = {v.name: x for v, x in zip(model.observed_RVs, values, strict=True)}
    constant = {v.name: v.get_value() for v in model.data_vars}
    return {"observed_data": _dataset(model, observed), "constant_data": _dataset(model, constant)}


def _dataset(model: pm.Model, arrays: dict[str, Array], runs: tuple[int, ...] = ()) -> xr.Dataset:
    coords: dict[str, Any] = dict(zip(("chain", "draw"), map(np.arange, runs), strict=False))
    variables = {}
    for name, values in arrays.items():
        named = list(model.named_vars_to_dims.get(name, ())) + [None] * values.ndim
        dims = [named[i] or f"{name}_dim_{i}" for i in range(values.ndim - len(runs))]
        variables[name] = (["chain", "draw"][: len(runs)] + dims, values)
        coords |= {dim: np.array(model.coords[dim]) for dim in dims if model.coords.get(dim)}
    return xr.Dataset(variables, coords)


def _posterior_predictive(model: pm.Model, groups: dict[str, Any], seed: int) -> dict[str, Any]:
    # Without the data beside the draws, PyMC takes them as changed and redraws from the prior.
    fitted = make_idata({name: groups[name] for name in ("posterior", "constant_data")})
    with _quiet_pymc():
        idata = pm.sample_posterior_predictive(
            fitted,
            var_names=[v.name for v in model.observed_RVs],
            model=model,
            random_seed=seed,
            progressbar=False,
            compile_kwargs={"mode": UNCOMPILED},
        )
    return {"posterior_predictive": groups_of(idata)["posterior_predictive"]}


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    """Hold back PyMC's running commentary; its warnings still come through."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _without_deterministics(model: pm.Model) -> Iterator[None]:
    """Spare PyMC from compiling them; they are evaluated afterwards, on all draws at once."""
    deterministics, model.deterministics = model.deterministics, []
    try:
        yield
    finally:
        model.deterministics = deterministics
