"""Every benchmark of the project, as ratios taken in one run. `make bench`, or name some.

Each prints what it measured beside its target. A miss is reported, and is no failure.
"""

import compileall
import contextlib
import gc
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import integrate, special

import zfb
from zfb import datasets, planning
from zfb.data.life import labelled
from zfb.models import (
    BetaHierarchy,
    ExponentialChain,
    FailureModes,
    Lifetime,
    PooledBinomial,
    PooledLifetime,
    TruncatedBeta,
    WeibullChain,
)
from zfb.sampling.run import CHAINS, DRAWS, TUNE, Run

ENGINE, GEAR = datasets.engine(), datasets.sun_gear()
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


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def shown(number):
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


def report(what, top, bottom, least=None, most=None, unit="s"):
    ratio = top / bottom
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if (ratio >= least if least else ratio <= most) else "MISSED"
    print(
        f"| {what} | {shown(top)} / {shown(bottom)} {unit} | {ratio:.3g} | {target} | {verdict} |",
        flush=True,
    )


def peak_megabytes(code):
    """Peak memory of a fresh process that runs `code`."""
    probe = "print(next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1])"
    return int(python("-W", "ignore", "-c", f"{code}\n{probe}").stdout.split()[-1]) / 1024


def cpu_seconds(work):
    gc.collect()
    start = time.process_time()
    return work(), time.process_time() - start


def report_race(what, model, data, write, least=1, seeds=5, target_accept=0.8, both=False):
    """A warm `fit` against a compiled model that does the same job, in effective draws.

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
        name = f"{name} (by hand, sampling alone: {shown(alone)})"
        report(name, np.median(zfb_rates), same_job, least=least, unit="/s")


def report_divergences(designs):
    for name, model, data in designs:
        checks = [model.fit(data, seed=seed, exact=False).check() for seed in range(1, 6)]
        what = f"{name} (least bulk ESS {min(x.min_ess_bulk for x in checks):,.0f})"
        count = sum(x.divergences for x in checks)
        report(f"{what}: divergences, over fits", count, len(checks), most=0, unit="")


def simulated_groups(groups):
    rng = np.random.default_rng(1)
    units = rng.integers(10, 100, groups)
    return zfb.GroupData(rng.binomial(units, rng.beta(2, 60, groups)), units=units)


def simulated_lives(rows):
    rng = np.random.default_rng(1)
    life, scheme = 1000 * rng.weibull(1.8, rows), rng.uniform(200, 1200, rows)
    return zfb.LifeData(np.minimum(life, scheme), np.where(life < scheme, life, np.inf))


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
    for rows, least, seeds in (200, 1, 5), (10**4, 2, 3):
        data = simulated_lives(rows)

        def write(draws, data=data):
            asked = draws["time"].values, draws["percent"].values
            return hand_written.weibull(data.start, data.failed, *asked)

        report_race(f"Weibull, {rows:,} rows", model, data, write, least, seeds)


@benchmark
def accelerated_by_hand():
    import accelerated_speed

    accelerated_speed.measure(cpu_seconds, report, report_race)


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
def exact_groups_and_modes():
    if "ZFB_OUTSIDE_DATA" not in os.environ:
        print("| Lives by group and by mode | needs ZFB_OUTSIDE_DATA | | | skipped |")
        return
    for model, name in (
        (PooledLifetime(), "heatexchanger"),
        (PooledLifetime(), "bearings_by_tester"),
        (FailureModes(), "deviceg"),
        (FailureModes(), "shockabsorber"),
    ):
        data = zfb.read(Path(os.environ["ZFB_OUTSIDE_DATA"]) / f"{name}.csv")
        report(f"Exact answer, {name}", seconds(partial(model.exact, data), 2), 1, most=1)


def simulated_plants(groups=200, units=500):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(groups), units)
    rate, stop = 0.05 * rng.gamma(2, 1 / 2, groups)[group], rng.uniform(500, 3000, len(group))
    life = 3000 * (rng.exponential(size=len(group)) / rate) ** (1 / 1.8)
    end = np.where(life < stop, life, np.inf)
    return zfb.LifeData(np.minimum(life, stop), end, group=group.astype(str))


@benchmark
def cores():
    """Needs Linux, and two idle cores."""
    from zfb.sampling.compiled import LogDensity
    from zfb.sampling.samplers import with_nutpie

    allowed, density = sorted(os.sched_getaffinity(0)), LogDensity(BetaHierarchy().build(ENGINE))

    def on(count):
        os.sched_setaffinity(0, allowed[:count])  # new threads inherit it
        with_nutpie(density, Run(1, target_accept=0.9))

    times = in_turn(partial(on, 1), partial(on, 2), repeats=3)
    os.sched_setaffinity(0, allowed)
    report("Sampling the engine data, one core over two", *times, least=1.6)


@benchmark
def interrupting():
    for sampler in "nutpie", "pymc":
        fit = partial(BetaHierarchy().fit, ENGINE, seed=1, sampler=sampler)
        wait = seconds(partial(fit, draws=10, tune=10), 2) + 2
        threading.Timer(wait, os.kill, (os.getpid(), signal.SIGINT)).start()
        start = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            fit(draws=200_000)
        delay = time.perf_counter() - start - wait
        report(f"Ctrl-C until `{sampler}` has stopped, over one second", delay, 1, most=1)


@benchmark
def recompiling():
    from zfb.sampling import compiled

    BetaHierarchy().fit(ENGINE, seed=0, draws=20)
    before = compiled.compilations
    BetaHierarchy(c=4).fit(GEAR, seed=0, draws=20)
    what = "Compilations for other data and another c, over fits"
    report(what, compiled.compilations - before, 1, most=0, unit="")


@benchmark
def start_up():
    # pip compiles what it installs, PyMC included, but not a checkout.
    for package in zfb, zfb.models:
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)
    job = partial(python, "-m", "zfb", "fit", "beta-hierarchy", "engine")
    importing, plain = partial(python, "-c", "import pymc"), partial(python, HERE / "plain_pymc.py")
    times = in_turn(partial(job, "--engine", "exact"), importing, repeats=7)
    report("Exact run of the engine data, over `import pymc`", *times, most=0.5)
    times = in_turn(partial(job, "--seed", "1"), plain, repeats=3)
    report("Second run of the main job, over a plain PyMC script's", *times, most=0.5)


@benchmark
def liu_table_2():
    data = datasets.liu_simulated()

    def by_dblquad(c):
        low, ratios = 0.0, np.r_[data.time[1:] / data.time[:-1], 1]
        for e, s, ratio in zip(data.failed_by, data.at_risk, ratios, strict=True):

            def mean(a, b, e=e, s=s, low=low):
                a, b = a + e, b + s - e
                tail = special.betainc(b, a + 1, 1 - low) / special.betainc(b, a, 1 - low)
                return a / (a + b) * tail

            p = integrate.dblquad(mean, 1, c, 0, 1, epsabs=1e-9, epsrel=1e-9)[0] / (c - 1)
            low = 1 - (1 - p) ** ratio
        return p

    def ours():
        return [TruncatedBeta(c=c).solve(data, ())["p"].mean[-1] for c in range(2, 9)]

    def theirs():
        return [by_dblquad(c) for c in range(2, 9)]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    report("Liu's Table 2, dblquad over ours", *in_turn(theirs, ours, repeats=30), least=10)


@benchmark
def chain_rows():
    long, short = (zfb.LifeData.from_table(np.linspace(100, 1000, n), 5) for n in (1000, 10))
    # The short table is fitted many times, so that both sides run for seconds.
    for model, fits, repeats in (
        (TruncatedBeta(), 100, 5),
        (WeibullChain(chain="joint", shape=1), 10, 1),
    ):
        times = in_turn(
            partial(model.exact, long),
            lambda model=model, fits=fits: [model.exact(short) for _ in range(fits)],
            repeats=repeats,
        )
        what = f"Exact {model.chain} chain, time per row at 1,000 rows over 10"
        report(what, *(1000 * times / [1000, 10 * fits]), most=1.5, unit="ms")


@benchmark
def lot_plans():
    from zfb.integrate.beta_binomial import allowed_defects, fraction
    from zfb.planning.procedure import RULES, as_belief, make_rule

    def next_size(size):
        allowed, belief = allowed_defects(size, 0.95), as_belief("Beta(1, 1)")
        for rule in RULES:
            make_rule(rule, size, allowed, fraction(0.1), belief)(np.array([37]), 1)

    times = 1000 * in_turn(partial(next_size, 10**7), partial(next_size, 100), repeats=20)
    report("Next sample size, lot of 1e7 over 100", *times, most=20, unit="ms")
    slowest = max(
        seconds(lambda r=rule, s=sampling: planning.lot(10**4, 0.99, 0.9, rule=r, sampling=s), 1)
        for rule in RULES
        for sampling in ("lot", "sequential")
    )
    report("Whole-procedure risk for a lot of 1e4, over one second", slowest, 1, most=1)


@benchmark
def bearing_cage():
    from bearing_cage import compare

    compare(in_turn, report)


def lifetime_rows(rows):
    rng = np.random.default_rng(1)
    time = 1000 * rng.random(rows)
    return zfb.LifeData(time, np.where(rng.random(rows) < 0.01, time, np.inf))


@benchmark
def lifetime_scaling():
    sizes = np.array([10**5, 10**4])
    times = in_turn(*(partial(Lifetime().exact, lifetime_rows(n)) for n in sizes), repeats=5)
    what = "Lifetime, time per row at 1e5 rows over 1e4"
    report(what, *(1e6 * times / sizes), most=1.5, unit="µs")
    code = f"import sys; sys.path.insert(0, {str(HERE)!r})\nfrom run import *\n"
    memory = peak_megabytes(code + "Lifetime().exact(lifetime_rows(10**5))")
    report("Lifetime, memory at 1e5 rows over 1 GB", memory, 1024, most=1, unit="MB")
    few, many = (zfb.LifeData.from_table(GEAR.time, 30 * k, 3 * k) for k in (1, 10**6))
    times = in_turn(partial(Lifetime().exact, many), partial(Lifetime().exact, few), repeats=10)
    report("Lifetime, a million times the units in the same rows", *times, most=1.5)


def report_fit(what, model, data, imports="", gigabytes=1):
    """A whole default fit in a new process, imports included. The arguments are code."""
    code = f"import sys; sys.path.insert(0, {str(HERE)!r})\nfrom run import *\n{imports}\n"
    python("-W", "ignore", "-c", f"{code}{model}.fit({data}, draws=10, tune=10, exact=False)")
    start = resource.getrusage(resource.RUSAGE_CHILDREN)
    memory = peak_megabytes(f"{code}assert (check := {model}.fit({data}, seed=1).check()), check")
    end = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = end.ru_utime + end.ru_stime - start.ru_utime - start.ru_stime
    report(f"{what}: CPU time, over a minute of two cores", used, 120, most=1)
    report(f"{what}: memory, over {gigabytes} GB", memory, 1024 * gigabytes, most=1, unit="MB")


@benchmark
def most_rows():
    report_fit("Weibull, 100,000 rows", "Lifetime()", "simulated_lives(10**5)")
    report_fit("200 groups of lives, 100,000 rows", "PooledLifetime()", "simulated_plants()")


@benchmark
def regression_rows():
    what, imports = "Regression, 100,000 rows in 200 lots", "from regression_speed import *"
    report_fit(what, "LOTS", "simulated(200, 500)", imports, gigabytes=1.5)


@benchmark
def most_readings():
    for path in "linear", "power", "exponential":
        what, imports = f"1,000 {path} paths of 50 readings", "from degradation_speed import *"
        report_fit(what, f"MODELS[{path!r}]", f"large({path!r})", imports, gigabytes=1.5)


@benchmark
def most_voters():
    report_fit("System, 25 of 50 parts", "VOTE", "parts(50)", "from limits import *", gigabytes=1.5)


@benchmark
def most_modes():
    report_fit(
        "20 failure modes", "FailureModes()", "modes()", "from limits import *", gigabytes=1.5
    )


@benchmark
def most_groups_of_lives():
    data = "simulated_plants(2000, 10)"
    report_fit("2,000 groups of lives", "PooledLifetime()", data, gigabytes=1.5)


@benchmark
def report_on_two_stresses():
    from limits import TWO_STRESSES, two_stresses

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "test.csv").write_text(two_stresses())
        arguments = ["report", str(path), *TWO_STRESSES, "-o", str(path.with_suffix(".html"))]
        code = f"import sys, zfb.cli.main as c; sys.argv[1:] = {arguments}; assert not c.main()"
        start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        memory = peak_megabytes(code)
        used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start
    report("A report on two stresses: CPU time, over 15 s", used, 15, most=1)
    report("A report on two stresses: memory, over 700 MB", memory, 700, most=1, unit="MB")


@benchmark
def most_groups():
    for form in "marginal", "generative":
        model = f"PooledBinomial(parameterization={form!r})"
        report_fit(f"2,000 groups, {form}", model, "simulated_groups(2000)")


@benchmark
def exact_lives():
    data = simulated_lives(10**5)
    end = np.where(data.failed, 1.1 * data.start, np.inf)
    weibull = partial(Lifetime().exact, data)
    for what, work in (
        ("lognormal", partial(Lifetime(distribution="lognormal").exact, data)),
        ("Weibull with intervals", partial(Lifetime().exact, zfb.LifeData(data.start, end))),
    ):
        times = in_turn(work, weibull, repeats=3)
        report(f"Exact {what} at 100,000 rows, over the plain Weibull", *times, most=10)


@benchmark
def sweep():
    times = in_turn(
        lambda: zfb.sensitivity(BetaHierarchy(), ENGINE, {"c": np.linspace(2, 8, 100)}).table,
        lambda: BetaHierarchy().fit(ENGINE, seed=1),
        repeats=3,
    )
    report("100-point exact sweep, over one warm MCMC fit", *times, most=1)


@benchmark
def later_questions():
    """A time that was not asked before, with a mean, a limit and a probability; the first run."""
    ovens = zfb.models.Accelerated(stress="celsius:arrhenius", use="celsius:40")
    cases = [
        (Lifetime(), GEAR, 1234, {}),
        (Lifetime(), simulated_lives(10**5), 777, {}),
        (PooledLifetime(), datasets.simulated_batches(), 5000, {"group": "B"}),
        (FailureModes(), datasets.simulated_pumps(), 1234, {}),
        (ovens, datasets.simulated_ovens(), 20_000, {"use": 60}),
        (zfb.models.PooledRate(), datasets.simulated_plants(), 1000, {"group": "B"}),
        (BetaHierarchy(), ENGINE, 1000, {}),
    ]
    for model, data, when, whose in cases:

        def ask(source, when=when, whose=whose):
            r = source.reliability(when, **whose)
            return r.mean(), r.quantile(0.1), r.probability_above(0.95)

        fit, what = model.fit(data, seed=1), f"{model.name}, {data.describe().split(', ')[0]}"
        for name, source, most in ("a fit", fit, 0.1), ("an exact result", fit.exact, 1):
            asking = seconds(partial(ask, source), 1)
            report(f"{what}: asking {name}, over {most} s", asking, most, most=1)
        if model.data_kind == "life":
            refit = seconds(partial(model.exact, data, at=when))
            report(f"{what}: an exact refit with at=, over that", refit, asking, least=1)


@benchmark
def verdict():
    """A whole command in a fresh process. A FAIL also searches for the shapes that would pass."""
    folder = tempfile.TemporaryDirectory()
    for units, failures in (100, 4), (100_000, 4), (100_000, 2000):
        rng = np.random.default_rng(units)
        stops = rng.uniform(200, 1000, units)
        failed = rng.choice(units, failures, replace=False, p=stops**2 / (stops @ stops))
        stops[failed] *= np.sqrt(rng.random(failures))
        status = np.where(np.isin(np.arange(units), failed), "failed", "suspended")
        lines = (f"{time:.3f},{state}\n" for time, state in zip(stops, status, strict=True))
        (path := Path(folder.name) / "test.csv").write_text("hours,status\n" + "".join(lines))
        for distribution in "weibull", "lognormal":
            model = Lifetime(distribution=distribution)
            table = model.exact(path, at=1500, confidence_limits=True).summary()
            limit = table.confidence_lower.iloc[-1]
            for outcome, required in ("PASS", limit**1.1), ("FAIL", limit**0.95):
                arguments = ["fit", "lifetime", str(path), "--engine", "exact", "--require"]
                arguments += [f"{required:.12f}@1500", "--set", f"distribution={distribution}"]
                code = f"import sys, zfb.cli.main as c; sys.argv[1:] = {arguments}; c.main()"
                memory, start = peak_megabytes(code), time.perf_counter()
                assert outcome in python("-c", code).stdout
                elapsed = time.perf_counter() - start
                what = f"{outcome}, {distribution}, {failures:,} of {units:,} failed"
                report(f"{what}, over 5 s", elapsed, 5, most=1)
                report(f"{what}, over 500 MB", memory, 500, most=1, unit="MB")


@benchmark
def defective_fraction():
    """5,000 simulated units, each with its own stopping time."""
    for name, fraction, scale in ("levelled off", 0.05, 50), ("still rising", 0.5, 4000):
        rng = np.random.default_rng(1)
        lives = np.where(rng.random(5000) < fraction, scale * rng.weibull(0.8, 5000), np.inf)
        stops = rng.uniform(100, 1000, 5000)
        data = zfb.LifeData(np.minimum(lives, stops), np.where(lives < stops, lives, np.inf))
        elapsed = seconds(partial(Lifetime(defective_fraction="Beta(1, 1)").exact, data))
        report(f"Exact, a defective fraction, {name}, over 1 s", elapsed, 1, most=1.5)


@benchmark
def calibration():
    models = [
        Lifetime(),
        BetaHierarchy(),
        TruncatedBeta(),
        WeibullChain(),
        ExponentialChain(),
    ]
    truth = zfb.TrueLife("weibull", 2, 8000)
    elapsed = seconds(lambda: zfb.calibrate(models, GEAR, truth, replications=10_000, seed=1), 1)
    report("10,000 runs of the sun gear design, five models, over a minute", elapsed, 60, most=1)

    timed = zfb.LifeData([500, 1000], [500, np.inf], [1, 60])  # no outcome repeats
    truth = zfb.TrueLife("weibull", 2, 2500)
    study = partial(zfb.calibrate, Lifetime(), timed, truth, replications=3000, seed=1)
    times = in_turn(partial(study, workers=1), partial(study, workers=2), repeats=2)
    report("Calibration, one core over two", *times, least=1.6)
    code = (
        "import zfb; zfb.calibrate(zfb.models.BetaHierarchy(), zfb.datasets.sun_gear(), "
        "'Weibull(shape=2, scale=8000)', replications={}, seed=1, workers=1)"
    )
    memory = (peak_megabytes(code.format(n)) for n in (50_000, 5000))
    report("Calibration, memory at 50,000 runs over 5,000", *memory, most=1.2, unit="MB")


@benchmark
def reading():
    def written(folder, rows):
        lines = (f"{t:.2f},{'CF'[i % 50 == 0]}\n" for i, t in enumerate(np.linspace(1, 1e5, rows)))
        (path := Path(folder) / f"{rows}.csv").write_text("time,status\n" + "".join(lines))
        return path

    sizes = np.array([10**6, 10**5])
    with tempfile.TemporaryDirectory() as folder:
        times = in_turn(*(partial(zfb.read, written(folder, n)) for n in sizes), repeats=3)
    what = "Reading, time per row at 1e6 rows over 1e5"
    report(what, *(1e6 * times / sizes), most=1.5, unit="µs")


if __name__ == "__main__":
    warnings.simplefilter("ignore", zfb.ZfbWarning)  # the centered model is meant to diverge
    print("| benchmark | measured | ratio | target | verdict |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
