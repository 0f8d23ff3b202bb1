"""The two NUTS samplers. Each gives unconstrained positions, and its statistics."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from zfb.errors import InputError
from zfb.progress import is_free
from zfb.sampling.compat import groups_of
from zfb.sampling.compiled import MODE, LogDensity
from zfb.sampling.quiet import quiet_pymc
from zfb.sampling.run import Run
from zfb.values import Array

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


def with_nutpie(density: LogDensity, run: Run) -> tuple[Array, xr.Dataset]:
    size = len(density.start)

    def logp(position: Array) -> tuple[float, Array]:
        results = density(position)
        return float(results[0]), results[1]

    def make_logp() -> Callable[[Array], tuple[float, Array]]:
        # Python sets up a state for nutpie's thread at every call, and tears it down after, which
        # is near half the time of a small model. This further claim keeps the state (a few
        # kilobytes) until the process ends.
        ctypes.pythonapi.PyGILState_Ensure()
        return logp

    target = from_pyfunc(
        size,
        make_logp,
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


def with_pymc(model: pm.Model, run: Run) -> tuple[Array, xr.Dataset]:
    with quiet_pymc(), _without_deterministics(model):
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
    sizes = trace["posterior"].sizes
    if sizes["chain"] < run.chains or sizes["draw"] < run.draws:
        raise KeyboardInterrupt  # PyMC answers Ctrl-C with what it has so far
    parts = [trace["posterior"][value.name].values for value in model.value_vars]
    flat = [part.reshape(run.chains, run.draws, -1) for part in parts]
    return np.concatenate(flat, axis=-1, dtype=float), trace["sample_stats"]


@contextmanager
def _without_deterministics(model: pm.Model) -> Iterator[None]:
    """Spare PyMC from compiling them; they are evaluated afterwards, on all draws at once."""
    deterministics, model.deterministics = model.deterministics, []
    try:
        yield
    finally:
        model.deterministics = deterministics
