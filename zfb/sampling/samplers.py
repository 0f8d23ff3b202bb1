"""The two NUTS samplers. Each gives unconstrained positions, and its statistics."""

import inspect
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import xarray as xr
from loky import cpu_count
from nutpie.compiled_pyfunc import from_pyfunc

from zfb.errors import InputError, Notice, ZfbWarning
from zfb.progress import announced, is_free, status
from zfb.sampling import native
from zfb.sampling.afterwards import sampled_part
from zfb.sampling.building import untraced
from zfb.sampling.compat import groups_of, quiet_pymc
from zfb.sampling.compiled import MODE, LogDensity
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
# Learning the correlations of a few parameters costs little, and can triple the effective draws.
_FEW = 4
_CORRELATED = (
    {"adaptation": "low_rank"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"low_rank_modified_mass_matrix": True}  # its earlier name
)


def nutpie_target(density: LogDensity) -> tuple[Any, int | None]:
    """Compile for nutpie. Return its model, and the cores to use; None is all of them."""
    size, compiled, data = len(density.start), density.compiled, density.data

    def start(seed: int) -> Array:
        return density.start + np.random.default_rng(seed).uniform(-1, 1, size)

    try:
        return native.target(compiled.callback, density.starts, data, start), None
    except native.GONE as error:
        warnings.warn(
            Notice(
                "slow-sampler",
                "Sampling goes through Python, on one core, because zfb's faster way does not work "
                f"with this nutpie or PyTensor ({type(error).__name__}). The draws are as good.",
            ),
            ZfbWarning,
            stacklevel=2,
        )
    target = from_pyfunc(
        size,
        lambda: density.through_python,
        lambda *seeds: lambda position: {"position": position},
        [np.dtype("float64")],
        [(size,)],
        ["position"],
        make_initial_point_fn=start,
    )
    return target, 1  # more chains at once would only queue for Python's lock


def with_nutpie(density: LogDensity, run: Run) -> tuple[Array, xr.Dataset]:
    with status("Compiling the model"), untraced():
        density.adapt()
        target, cores = nutpie_target(density)
    sampler = nutpie.sample(
        target,
        draws=run.draws,
        tune=run.tune,
        chains=run.chains,
        cores=cores,
        seed=run.seed,
        target_accept=run.target_accept,
        progress_bar=is_free(),
        return_raw_trace=True,  # nutpie's own conversion copies everything twice
        blocking=False,  # a blocking run answers Ctrl-C with half a trace
        **(_CORRELATED if 2 <= len(density.start) <= _FEW and not density.is_whitened else {}),
    )
    try:
        draws, statistics = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise InputError(
            f"The sampler could not run ({str(error).splitlines()[0]}). Check that the priors "
            "allow the data."
        ) from error

    def column(chain: Any, name: str) -> Any:
        return pyarrow.array(chain.column(name))[run.tune :]

    positions = np.empty((run.chains, run.draws, len(density.start)))
    for chain in positions:  # each is let go as soon as it is copied
        chain.ravel()[:] = column(draws.pop(0), "position").flatten().to_numpy()
    columns = {
        ours: (("chain", "draw"), np.array([np.asarray(column(x, name)) for x in statistics]))
        for name, ours in _STATISTICS.items()
    }
    coords = {"chain": range(run.chains), "draw": range(run.draws)}
    return density.values_at(positions), xr.Dataset(columns, coords)


def with_pymc(model: pm.Model, density: LogDensity, run: Run) -> tuple[Array, xr.Dataset]:
    # Any other way of starting a process would run an unguarded script again.
    forks = sys.platform == "linux" and multiprocessing.parent_process() is None
    with (
        announced("Compiling the model and sampling with PyMC"),
        quiet_pymc(),
        sampled_part(model, density.division),
        _interruptible(),
        native.compiling(),
    ):
        idata = pm.sample(
            run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=min(run.chains, cpu_count()) if forks else 1,
            mp_ctx="fork" if forks else None,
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
    parts = [trace["posterior"][value.name].values for value in density.values]
    flat = [part.reshape(run.chains, run.draws, -1) for part in parts]
    return np.concatenate(flat, axis=-1, dtype=float), trace["sample_stats"]


class _Interrupted(BaseException):
    pass


@contextmanager
def _interruptible() -> Iterator[None]:
    """Carry Ctrl-C past PyMC, which would catch it and go on to the next chain."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    parent, pressed = os.getpid(), threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        raise _Interrupted if os.getpid() == parent else KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():  # by now it may be another error: Numba makes it a SystemError
            raise KeyboardInterrupt from None
