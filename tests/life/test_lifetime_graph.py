"""`lifetime` as a PyMC user meets it. An exponential life under a Gamma prior has known answers."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import assert_clean

import zfb
from zfb import LifeData
from zfb.models import Lifetime
from zfb.sampling import compiled

INF = np.inf
DATA = LifeData([40, 90, 200], [40, 90, INF], [1, 1, 8], entry=[0, 0, 50])
MODEL = Lifetime(distribution="exponential", rate="Gamma(2, 1400)")
A, B = 4, 1400 + 1330  # the posterior of the rate
QUICK = {"compile_kwargs": {"mode": compiled.UNCOMPILED}}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of branches not taken


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, seed=1, predictive=True)


def assert_mean(draws, expected):
    """To four standard errors, with the effective size that `assert_clean` requires."""
    draws = np.asarray(draws, dtype=float).ravel()
    assert draws.mean() == pytest.approx(expected, abs=4 * draws.std() / np.sqrt(draws.size / 8))


def test_predictions_are_lives_under_the_same_censoring(fit):
    assert_clean(fit)
    for group, a, b in ("prior_predictive", 2, 1400), ("posterior_predictive", A, B):
        lives = fit.idata[group]["lives"].values
        assert lives[..., -1].min() > 50 and lives[..., -1].max() == 200
        assert_mean(lives[..., -1] == 200, (b / (b + 150)) ** a)
        assert_mean(lives[..., 0] < 100, 1 - (b / (b + 100)) ** a)
        assert_mean(fit.idata[group]["failures"][..., -1], 8 * (1 - (b / (b + 150)) ** a))
    assert fit.idata["observed_data"]["lives"].values.tolist() == [40, 90] + [200] * 8


def test_loo_leaves_out_one_unit(fit):
    timed = (A - 1) * (B - np.array([40, 90])) ** (A - 1) / B**A
    expected = np.log(np.r_[timed, [((B - 150) / B) ** A] * 8])
    loo = az.loo(fit.idata, pointwise=True)
    assert np.ravel(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i) == pytest.approx(
        expected, abs=0.1
    )
    pit = (
        az.loo_pit(fit.idata, y="lives") if az.__version__ < "1" else az.loo_pit(fit.idata)["lives"]
    )
    assert np.ravel(pit)[0] == pytest.approx(1 - ((B - 40) / B) ** (A - 1), abs=0.02)


@pytest.mark.heavy
def test_computed_groups_and_a_new_variable_on_p(fit):
    rate, draws = fit.idata["posterior"]["rate"].values, fit.idata["posterior"]
    draws = draws.to_dataset() if hasattr(draws, "to_dataset") else draws
    with MODEL.build(DATA) as graph:
        quiet = QUICK | {"progressbar": False}
        p = pm.compute_deterministics(draws[["rate"]], var_names=["p"], **quiet)["p"]
        found = pm.compute_log_likelihood(fit.idata, extend_inferencedata=False, **quiet)["lives"]
        pm.Binomial("next", 1000, graph["p"][-1])
        predicted = pm.sample_posterior_predictive(
            fit.idata, var_names=["next"], random_seed=1, **quiet
        )
    assert p.values[..., -1] == pytest.approx(-np.expm1(-200 * rate))
    assert found.values[..., 0] == pytest.approx(np.log(rate) - 40 * rate)
    assert_mean(predicted["posterior_predictive"]["next"], 1000 * (1 - (B / (B + 200)) ** A))


def log_likelihood(graph):
    with np.errstate(all="ignore"):
        function = graph.compile_fn(graph.observedlogp, inputs=[], mode=compiled.UNCOMPILED)
        return function({})


@pytest.mark.parametrize(
    "name, life", [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)]
)
def test_do_and_set_data_reach_the_lives(name, life):
    graph = pm.do(Lifetime(distribution=name).build(DATA), {"shape": 2.0, "scale": 300.0})
    life = life(2, scale=300)
    survivors = 8 * (life.logsf(200) - life.logsf(50))
    assert log_likelihood(graph) == pytest.approx(life.logpdf([40, 90]).sum() + survivors)
    assert pm.draw(graph["p"], mode=compiled.UNCOMPILED) == pytest.approx(life.cdf(DATA.time))
    pm.set_data({"last_working": [10, 20] + [200] * 8}, model=graph)
    assert log_likelihood(graph) == pytest.approx(life.logpdf([10, 20]).sum() + survivors)


@pytest.mark.heavy
def test_a_new_likelihood_on_p_and_other_data_in_one_compilation(fit):
    before = compiled.compilations
    many = LifeData([0, 70, 200], [30, 70, INF], [5, 1, 10**6])
    other = MODEL.fit(many, seed=1, predictive=True)
    assert compiled.compilations == before
    assert_clean(other)
    assert_mean(other.idata["posterior_predictive"]["failures"][..., -1], 8)
    with MODEL.build(DATA) as graph:
        pm.Binomial("more", 10, graph["p"][-1], observed=0)
    slope = graph.compile_dlogp(mode=compiled.UNCOMPILED)({"rate_log__": np.log(1e-3)})
    assert slope == pytest.approx(A - (B + 2000) * 1e-3)


@pytest.mark.slow
def test_previous_by_mcmc_and_in_a_saved_fit(tmp_path):
    earlier = Lifetime().exact(LifeData([0, 120, 300], [80, 120, INF], [1, 1, 20]))
    model = Lifetime(previous=earlier, previous_weight=0.5)
    fit = model.fit(DATA, seed=1)
    assert_clean(fit)
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    with pytest.raises(zfb.InputError, match="previous"):
        model.fit(DATA, predictive=True)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.heavy
def test_one_failure_under_a_wide_b10_prior(seed):
    model = Lifetime(shape="LogNormal(0.5, 0.7)", b10="LogNormal(6, 2)")
    assert_clean(model.fit(zfb.datasets.sun_gear(), seed=seed))
