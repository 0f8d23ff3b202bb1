"""The benchmarks behind docs/performance.md. `make bench` runs them all; or name some.

`first_fits` and `limits` also take cases, as in `limits:system,report`. They need Linux.
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from large import simulated_groups, simulated_lives

import zfb
from zfb import datasets
from zfb.data.life import labelled
from zfb.models import BetaHierarchy, FailureModes, Lifetime, PooledBinomial, PooledLifetime
from zfb.sampling.run import CHAINS, DRAWS, TUNE

ENGINE = datasets.engine()
HERE = Path(__file__).parent
BENCHMARKS = {}


def benchmark(function):
    BENCHMARKS[function.__name__] = function
    return function


def seconds(work, repeats=3):
    """The best of a few runs, which leaves out imports and the machine's other work."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(*works, repeats):
    """The best time of each. They take turns, so that a slow spell of the machine falls on all."""
    return np.min([[seconds(work, 1) for work in works] for _ in range(repeats)], axis=0)


def shown(number):
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


def row(*cells):
    print("|", " | ".join(x if isinstance(x, str) else shown(x) for x in cells), "|", flush=True)


def report(what, top, bottom):
    row(what, top, bottom, top / bottom)


def process(script, *arguments, **environment):
    """The CPU seconds and the peak megabytes of a script in a new process."""
    command = [sys.executable, "-W", "ignore", HERE / script, *arguments]
    with tempfile.TemporaryFile("w+") as log:
        child = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | environment)
        _, status, used = os.wait4(child.pid, 0)
        log.seek(0)
        assert not status, log.read()
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def cpu_seconds(work):
    gc.collect()
    start = time.process_time()
    return work(), time.process_time() - start


def report_race(what, model, data, write, seeds=5, target_accept=0.8, both=False):
    """A warm `fit` against a compiled model that does the same job, in effective draws.

    A row has zfb's rate, the baseline's, their ratio, and that of the baseline's sampling alone.
    With `both`, the baseline has every seed under each of nutpie's two mass matrices.
    """
    import arviz as az
    import nutpie
    import xarray as xr

    from zfb.sampling.compat import groups_of
    from zfb.sampling.samplers import _CORRELATED, _FEW

    def ours(seed):
        return model.fit(data, seed=seed, exact=False)

    fit = ours(0)
    posterior = groups_of(fit.idata)["posterior"]
    graph, finish = write(posterior)
    compiled = nutpie.compile_pymc_model(graph)
    options = {"draws": DRAWS, "tune": TUNE, "chains": CHAINS, "target_accept": target_accept}
    # Where zfb has nutpie learn the correlations, so does the baseline.
    adaptation = _CORRELATED if both or compiled.n_dim <= _FEW else {}

    def sample(seed, **more):
        return nutpie.sample(compiled, seed=seed, progress_bar=False, **options, **more)

    def summarise(trace, seed):
        draws = {v.name: trace["posterior"][v.name].values for v in graph.unobserved_RVs}
        draws |= finish(draws, np.random.default_rng(seed))
        found = xr.Dataset({name: (posterior[name].dims, x) for name, x in draws.items()})
        found.mean(("chain", "draw")), found.quantile([0.05, 0.5, 0.95], ("chain", "draw"))
        az.rhat(found)
        return found, min(float(x.min()) for x in az.ess(found).values())

    # Both sides have the same variables, and the same posterior.
    found, ess = summarise(sample(0, **adaptation), 0)
    assert set(found) == set(posterior)
    for name in found:
        share = (posterior[name].values < found[name].median(("chain", "draw")).values).mean((0, 1))
        error = 0.5 * np.sqrt(1 / ess + 1 / fit.check().min_ess_bulk)
        assert np.abs(share - 0.5).max() < 6 * error, name

    def by_hand(seed, **more):
        trace, sampling = cpu_seconds(partial(sample, seed, **more))
        (_, ess), rest = cpu_seconds(partial(summarise, trace, seed))
        return ess / (sampling + rest), ess / sampling

    zfb_rates, rates = [], []
    for seed in range(1, seeds + 1):
        fit, whole = cpu_seconds(partial(ours, seed))
        zfb_rates.append(fit.check().min_ess_bulk / whole)
        rates.append(by_hand(seed, **adaptation))
    baselines = {what + ", low-rank" * bool(adaptation): np.median(rates, axis=0)}
    if adaptation:
        rates = [by_hand(seed) for seed in range(1, 1 + (seeds if both else 1))]  # it is slow
        baselines[f"{what}, nutpie's default"] = np.median(rates, axis=0)
    for name, (same_job, alone) in baselines.items():
        row(name, np.median(zfb_rates), same_job, np.median(zfb_rates) / same_job, alone)


def report_divergences(designs):
    row("design", "divergences in five fits", "least bulk ESS")
    for name, model, data in designs:
        checks = [model.fit(data, seed=seed, exact=False).check() for seed in range(1, 6)]
        row(name, sum(x.divergences for x in checks), min(x.min_ess_bulk for x in checks))


@benchmark
def engine_by_hand():
    import hand_written

    report_race(
        "Engine, generative",
        BetaHierarchy(),
        ENGINE,
        lambda _: hand_written.engine_generative(ENGINE.at_risk),
    )
    report_race(
        "Engine, marginal",
        BetaHierarchy(parameterization="marginal"),
        ENGINE,
        lambda _: hand_written.engine_marginal(ENGINE.at_risk),
    )


@benchmark
def groups_by_hand():
    import hand_written

    data = simulated_groups(300)
    report_race(
        "300 groups, marginal",
        PooledBinomial(a="Exponential(0.2)", b="Exponential(0.01)", parameterization="marginal"),
        data,
        lambda _: hand_written.pooled_marginal(data.units, data.failures),
        seeds=3,
    )


@benchmark
def weibull_by_hand():
    import hand_written

    model = Lifetime(shape="LogNormal(0.5, 0.7)", b10="LogNormal(6, 2)")
    for rows, seeds in (200, 5), (10**4, 3):
        data = simulated_lives(rows)

        def write(draws, data=data):
            asked = draws["time"].values, draws["percent"].values
            return hand_written.weibull(data.start, data.failed, *asked)

        report_race(f"Weibull, {rows:,} rows", model, data, write, seeds)


@benchmark
def accelerated_by_hand():
    import accelerated_speed

    accelerated_speed.race(report_race)


@benchmark
def regression_by_hand():
    import regression_speed

    regression_speed.race(report_race)


@benchmark
def regression_divergences():
    import regression_speed

    report_divergences(regression_speed.designs())


@benchmark
def degradation_by_hand():
    import degradation_speed

    degradation_speed.race(report_race)


@benchmark
def degradation_divergences():
    import degradation_speed

    report_divergences(degradation_speed.designs())


@benchmark
def groups_and_modes_by_hand():
    import hand_written

    def writer(model, data, age):
        return lambda draws: model(
            labelled(data), age, draws["time"].values, draws["percent"].values
        )

    priors = {"shape": "LogNormal(0, 1)", "a": "LogNormal(0, 0.8)", "reliability": "Beta(1, 1)"}
    data, model = datasets.simulated_batches(), PooledLifetime(reference_time=3000, **priors)
    write = writer(hand_written.pooled_weibull, data, 3000)
    report_race("Weibull lives in 6 groups", model, data, write, seeds=3, target_accept=0.9)
    rng = np.random.default_rng(1)
    ends = np.c_[
        20_000 * rng.weibull(0.8, 2000), 2600 * rng.weibull(4, 2000), rng.uniform(500, 2000, 2000)
    ]
    time, mode = ends.min(axis=1), np.array(["seal", "bearing", ""])[ends.argmin(axis=1)]
    fleet = zfb.LifeData(time, np.where(mode == "", np.inf, time), mode=mode)
    for data in datasets.simulated_pumps(), fleet:
        model, write = (
            FailureModes(shape="LogNormal(0.5, 0.7)"),
            writer(hand_written.failure_modes, data, 2000),
        )
        report_race(f"Two failure modes, {len(data.count):,} rows", model, data, write, seeds=3)


@benchmark
def bearing_cage():
    from bearing_cage import compare

    compare(in_turn, report)


@benchmark
def first_fits(*names):
    """CPU seconds of a whole script, with empty caches, and then a second time."""
    from first_fit import cases

    def twice(name, side):
        with tempfile.TemporaryDirectory() as folder:
            caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
            return [process("first_fit.py", name, side, **caches)[0] for _ in range(2)]

    row("model", "first: zfb", "plain", "ratio", "second: zfb", "plain", "ratio")
    for name in names or cases():
        ours, plain = np.array([twice(name, side) for side in ("zfb", "plain")])
        row(name, *np.array([ours, plain, ours / plain]).T.ravel())


@benchmark
def limits(*names):
    """One default fit at each limit of size, after a short one has compiled the model."""
    from large import CASES

    row("work", "CPU seconds", "peak MB")
    for name in names or [*CASES, "report"]:
        process("large.py", name, "compile")
        row(name, *process("large.py", name))


if __name__ == "__main__":
    warnings.simplefilter("ignore", zfb.ZfbWarning)  # they are about the data, which are simulated
    for argument in sys.argv[1:] or BENCHMARKS:
        name, _, chosen = argument.partition(":")
        print(f"\n{name}")
        BENCHMARKS[name](*filter(None, chosen.split(",")))
