"""The sampling package, on small models of its own with answers in closed form."""

import os
import pickle
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import arviz as az
import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numba.core.registry import cpu_target
from scipy import stats

import zfb
from zfb.sampling import compiled, groups, native
from zfb.sampling.afterwards import divide, sampled_part
from zfb.sampling.compat import groups_of, make_idata
from zfb.sampling.diagnostics import ess_mean
from zfb.sampling.evaluate import evaluate, over_draws
from zfb.sampling.run import Run
from zfb.sampling.sample import sample

Y = np.array([0.5, 2.0, 3.5])


def hierarchy(y=Y, centre=1.0, marginal=True):
    """mu ~ N(centre, 1), theta ~ N(mu, 1), y ~ N(theta, 1)."""
    with pm.Model(coords={"group": range(len(y))}) as model:
        data = pm.Data("_y", y, dims="group")
        mu = pm.Normal("mu", pm.Data("_centre", centre))
        theta = pm.Normal("theta", mu, dims="group")
        seen = pm.Normal("y", theta, observed=data, dims="group")
        theta.tag.conditional = pm.Normal.dist((mu + data) / 2, np.sqrt(0.5))
        if marginal:
            seen.tag.marginal = pm.Normal.dist(mu, np.sqrt(2), shape=data.shape)
        new = pm.Normal("new", mu)
        count = pm.Poisson("count", pm.math.exp(new / 4), shape=2)
        new.tag.drawn_afterwards = count.tag.drawn_afterwards = True
        pm.Deterministic("total", pm.Deterministic("_twice", 2 * theta).sum())
    return model


def fit(build=hierarchy, **options):
    return sample(build, Run(**{"seed": 1, "target_accept": 0.8} | options), predictive=False)


def assert_mean(draws, expected):
    values = draws.values.reshape(*draws.shape[:2], -1)
    error = values.std((0, 1)) / np.sqrt(ess_mean(values))
    assert np.abs((values.mean((0, 1)) - expected) / error).max() < 4


def assert_right(posterior, y=Y, centre=1.0):
    variance = 1 / (1 + len(y) / 2)
    mean = variance * (centre + y.sum() / 2)
    assert_mean(posterior["mu"], mean)
    assert_mean((posterior["mu"] - mean) ** 2, variance)
    assert_mean(posterior["theta"], (mean + y) / 2)
    assert_mean((posterior["theta"] - (mean + y) / 2) ** 2, 0.5 + variance / 4)
    assert_mean((posterior["new"] - mean) ** 2, 1 + variance)
    assert_mean(posterior["count"], np.exp(mean / 4 + (1 + variance) / 32))


@pytest.fixture(scope="module")
def found():
    return fit()


def test_marked_variables_are_drawn_afterwards(found):
    assert [v.name for v in divide(hierarchy()).free] == ["mu"]
    assert_right(found["posterior"])
    assert found["posterior"]["count"].dtype.kind == "i"
    xr.testing.assert_allclose(
        found["posterior"]["total"], 2 * found["posterior"]["theta"].sum("group")
    )


def test_marks_that_cannot_be_honoured_are_ignored():
    assert [v.name for v in divide(hierarchy(marginal=False)).free] == ["mu", "theta"]
    with hierarchy() as model:
        pm.Potential("more", -(model["theta"].sum() ** 2))
        pm.Normal("other", model["count"], observed=[1, 2])
    division = divide(model)
    assert not division.later
    assert list(division.observed) == model.observed_RVs


def test_helpers_are_left_out_unless_predictions_need_them(found):
    assert list(found["posterior"]) == ["mu", "theta", "new", "count", "total"]
    assert list(found["constant_data"]) == ["_centre"]
    predicted = pm.sample_posterior_predictive(
        make_idata({name: found[name] for name in ("posterior", "constant_data")}),
        hierarchy(),
        random_seed=1,
        progressbar=False,
        compile_kwargs={"mode": compiled.UNCOMPILED},
    )
    assert_mean(groups_of(predicted)["posterior_predictive"]["y"], (1.6 + Y) / 2)


# Each observation has its own parameter, so ArviZ doubts its LOO estimate.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_log_densities_are_worked_out_once_and_only_if_used(found, monkeypatch, tmp_path):
    again, calls = fit(), []
    xr.testing.assert_identical(again["posterior"], found["posterior"])
    real = over_draws
    monkeypatch.setattr(groups, "over_draws", lambda *given: calls.append(1) or real(*given))
    idata = make_idata(again)
    assert "log_likelihood" in repr(idata) and groups_of(idata.copy())
    assert not calls
    expected = stats.norm.logpdf(Y, again["posterior"]["theta"])
    assert idata["log_likelihood"]["y"][1, 5:7].values == pytest.approx(expected[1, 5:7])
    assert np.isfinite(az.loo(idata, pointwise=True).pareto_k).all()
    assert len(calls) == 1

    expected = stats.norm.logpdf(again["posterior"]["mu"], 1)
    assert pickle.loads(pickle.dumps(again["log_prior"]))["mu"].values == pytest.approx(expected)
    found["log_prior"].to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "a.nc")["mu"].values == pytest.approx(expected)


def test_a_log_likelihood_too_large_to_hold_is_left_out(monkeypatch):
    monkeypatch.setattr(groups, "MAX_POINTWISE", 100)
    assert not fit(draws=10)["log_likelihood"]


@pytest.mark.parametrize("y", [np.array([-3.0]), np.linspace(0, 9, 40)])
def test_other_data_do_not_compile_again(found, y):
    before = compiled.compilations
    assert_right(fit(lambda: hierarchy(y, centre=-2.0))["posterior"], y, centre=-2.0)
    assert compiled.compilations == before


def test_without_the_private_names_the_draws_are_the_same(found, monkeypatch):
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    with pytest.warns(zfb.ZfbWarning) as caught:
        public = fit()
    assert "slow-sampler" in [
        w.message.args[0].code for w in caught if w.category is zfb.ZfbWarning
    ]
    xr.testing.assert_allclose(public["posterior"], found["posterior"])


def test_the_native_route_never_calls_python(found, monkeypatch):
    monkeypatch.delattr(compiled.LogDensity, "through_python")
    assert_right(fit(seed=2)["posterior"])


def test_the_callback_is_found_on_disk(found):
    function = compiled.LogDensity(hierarchy()).compiled.function
    assert native.callback(function).cache_hits == 1


def test_compiling_does_not_search_all_earlier_code():
    class Unsearchable(set):
        def __iter__(self):
            searches.append(self)
            return super().__iter__()

    engine, searches = cpu_target.target_context.codegen()._engine._ee, []
    numba.njit(lambda x: x + 1)(1)  # the first use may set Numba up
    engine._modules = modules = Unsearchable(engine._modules)
    assert numba.njit(lambda x: x + 2)(1) == 3
    assert not searches
    engine._modules = set(modules)


def test_matrices_transforms_and_whole_number_data():
    successes = np.array([[0, 3, 9], [5, 1, 2]])

    def build():
        with pm.Model() as model:
            p = pm.Uniform("p", 0, 1, shape=(2, 3))
            pm.Normal("x", 4)
            k = pm.Data("k", successes)
            pm.Potential("l", k * pm.math.log(p) + (9 - k) * pm.math.log(1 - p))
        return model

    posterior = fit(build)["posterior"]
    assert_mean(posterior["p"], (successes.ravel() + 1) / 11)
    assert_mean(posterior["x"], 4)


def test_a_few_correlated_parameters_mix_well():
    def build():
        with pm.Model() as model:
            pm.Normal("y", pm.Normal("x"), 0.1)
        return model

    posterior = fit(build)["posterior"]
    assert_mean(posterior["x"] ** 2, 1)
    assert_mean((posterior["y"] - posterior["x"]) ** 2, 0.01)
    assert ess_mean(posterior["x"].values[..., None]) > 4000  # of 8,000
    assert np.isfinite(fit(build, tune=10, draws=10)["posterior"]["x"]).all()


def test_a_non_centered_variable_starts_at_zero():
    class Guided(type(pm.distributions.transforms.log)):
        name = "guided"

    with pm.Model() as model:
        pm.LogNormal("x", 5, 1e-6, default_transform=Guided())
        pm.LogNormal("y", 5, 1e-6)
    density = compiled.LogDensity(model)
    assert density.start == pytest.approx([0, 5])
    with sampled_part(model, density.division):
        assert model.initial_point()["x_guided__"] == 0
    assert model.initial_point()["x_guided__"] == pytest.approx(5)


def test_a_likelihood_may_offer_a_cheaper_sum(monkeypatch):
    with pm.Model() as model:
        mu = pm.Normal("mu")
        y = pm.Laplace("y", mu, 1, observed=Y)
    for offer, expected in (None, -6 - 3 * np.log(2)), (7 + mu, 7):
        offered = staticmethod(lambda *_, offer=offer: offer)
        monkeypatch.setattr(type(y.owner.op), "summed_logp", offered, raising=False)
        (logp,) = evaluate([compiled.LogDensity(model)._logp], {model.value_vars[0]: np.zeros(())})
        assert logp == pytest.approx(expected + stats.norm.logpdf(0))


def test_terms_of_the_data_are_worked_out_for_each_data_set():
    def density(trials, failures):
        with pm.Model() as model:
            p = pm.Uniform("p")
            pm.Binomial("k", pm.Data("n", trials), p, observed=pm.Data("seen", failures))
        return compiled.LogDensity(model)

    for trials, failures in ([9, 4], [2, 0]), ([70], [31]), ([3], [4]), ([-1], [0]):
        expected = stats.binom.logpmf(failures, trials, 0.5).sum() + np.log(0.25)
        found = density(np.array(trials), np.array(failures))(np.zeros(1))[0]
        assert found == pytest.approx(-np.inf if np.isnan(expected) else expected)


def test_the_samplers_function_is_the_one_that_python_would_call(found):
    density, x = compiled.LogDensity(hierarchy()), np.array([0.3])
    expected = stats.norm.logpdf(x, 1).sum() + stats.norm.logpdf(Y, x, np.sqrt(2)).sum()
    for logp, gradient in density(x), density.through_python(x):
        assert logp == pytest.approx(expected)
        assert gradient == pytest.approx(1 - x + (Y - x).sum() / 2)


def test_an_array_of_the_wrong_shape_is_still_refused():
    def density(size):
        with pm.Model(coords={"row": range(size)}) as model:
            x = pm.Flat("x", dims="row")
            pm.Potential("l", -(pt.specify_shape(x, 2) ** 2).sum())
        return compiled.LogDensity(model)

    assert density(2)(np.ones(2))[0] == -2
    with pytest.raises(ArithmeticError):
        density(3)(np.ones(3))


def test_a_density_that_is_nowhere_finite_is_reported():
    with pytest.raises(zfb.InputError, match="could not run"):
        fit(lambda: hierarchy(centre=np.inf))


# The threads are pytest-xdist's and BLAS's.
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_the_pymc_sampler(monkeypatch, capsys):
    handler = signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert_right(fit(sampler="pymc", draws=500, tune=200, chains=2)["posterior"])
    assert signal.getsignal(signal.SIGINT) is handler
    assert "Compiling the model and sampling with PyMC..." in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.heavy
def test_ctrl_c_stops_each_sampler(found):
    # Left alone, each run would take many minutes. The benchmarks time the stop.
    script = textwrap.dedent("""
        import multiprocessing, os, signal, threading, test_sample as t
        from zfb.sampling import samplers
        signal.signal(signal.SIGINT, signal.default_int_handler)
        t.fit(draws=10, tune=10, sampler="pymc")
        for sampler, cores in ("nutpie", 2), ("pymc", 2), ("pymc", 1):
            samplers.cpu_count = lambda: cores
            threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                t.fit(draws=10**6, tune=10**6, chains=64 if sampler == "nutpie" else 2,
                      sampler=sampler)
            except KeyboardInterrupt:
                print("stopped", len(multiprocessing.active_children()))
    """)
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.stdout == "stopped 0\n" * 3, done.stderr


def test_the_main_jobs_density_can_be_kept_on_disk():
    from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

    from zfb.sampling.compiled import LogDensity

    density = LogDensity(zfb.models.BetaHierarchy().build(zfb.datasets.engine()))
    assert CACHED_SRC_FUNCTIONS.get(density.compiled.function.vm.jit_fn.py_func)
    point, step = density.start + 0.3, 1e-6 * np.eye(len(density.start))
    slopes = [(density(point + h)[0] - density(point - h)[0]) / 2e-6 for h in step]
    assert density(point)[1] == pytest.approx(slopes, abs=1e-6)


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_before_and_after_the_code_is_on_disk(tmp_path):
    command = ["-m", "zfb", "fit", "beta-hierarchy", "engine", "--seed", "1", "--json"]
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    first, second = (
        subprocess.run([sys.executable, *command], env=environment, capture_output=True).stdout
        for _ in range(2)
    )
    assert b"estimates" in first
    assert first == second
