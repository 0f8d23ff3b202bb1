"""The degradation model's graph: its density, its draws, and simulation-based calibration."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import assert_clean
from wear import wear

import zfb
from zfb.core.model import bind
from zfb.models import Degradation
from zfb.sampling.compat import groups_of
from zfb.sampling.compiled import UNCOMPILED, LogDensity

TIMES = (0, 200, 450, 700, 1000)
FALLING = {"start": 100, "start_sd": 2, "change": -0.15, "exponential": True}
HOT = {"stress": "Temperature:arrhenius", "use": "Temperature:40"}
CASES = {
    "linear": (Degradation(threshold=10), {}),
    "power": (
        Degradation(threshold=-10, path="power", distribution="weibull", **HOT),
        {"power": 0.5, "celsius": (85, 125), "change": -2},
    ),
    "exponential": (Degradation(threshold=70, path="exponential"), FALLING),
}


def case(name, **changes):
    model, truth = CASES[name]
    return model, wear(times=TIMES, missing=0.2, **truth | changes)


@pytest.mark.heavy
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("error", [1e-5, 8])
def test_very_precise_and_very_noisy_readings_sample_cleanly(name, error, subtests):
    model, data = case(name, error_sd=error)
    assert_clean(model.fit(data, seed=0, at=2000), ess=400)
    for seed in range(1, 5):
        check = model.fit(data, seed=seed, exact=False).check()
        assert check.passed and not check.divergences, check.message

    with subtests.test("the sampler's sum of squares gives PyMC's density and gradient"):
        graph = model.build(data)
        density = LogDensity(graph)
        position = density.start + np.random.default_rng(0).uniform(-0.3, 0.3, len(density.start))
        parts = density.split(position[None])
        point = {v.name: x[0] for v, x in zip(density.values, parts, strict=True)}
        known = graph.compile_fn([graph.logp(), graph.dlogp()], mode=UNCOMPILED)(point)
        found = density(position)
        assert found[0] == pytest.approx(known[0], rel=1e-9)
        assert found[1] == pytest.approx(known[1], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("distribution", ["lognormal", "loglogistic", "weibull"])
def test_pymc_draws_units_that_fail_as_often_as_p_says(distribution):
    model = Degradation(
        threshold=10,
        path="power",
        distribution=distribution,
        median_rate="LogNormal(-1.5, 1e-9)",
        **{"power": 0.5, "rate_sd": 0.4, "start_mean": 1.0, "start_sd": 1.0, "error_sd": 1e-9},
    )
    data = wear(1000, [1000])
    with model.build(data):
        idata = pm.sample_prior_predictive(20, random_seed=1, compile_kwargs={"mode": UNCOMPILED})
    p, rates = idata["prior"]["p"].values.mean(), idata["prior"]["rate"].values
    failed = (idata["prior_predictive"]["readings"].values >= 10).mean()
    assert failed == pytest.approx(p, abs=4.5 * np.sqrt(p * (1 - p) / rates.size))
    assert (idata["prior"]["remaining_life"].values == 0).mean() == pytest.approx(failed)
    assert (rates < np.exp(-1.5)).mean() == pytest.approx(0.5, abs=4.5 * 0.5 / rates.size**0.5)
    assert np.log(rates).std() == pytest.approx(0.4, rel=4.5 * np.sqrt(4.4 / 4 / rates.size))


@pytest.mark.heavy
def test_arviz_leaves_out_a_whole_unit_also_after_saving(tmp_path):
    model, data = case("linear", error_sd=0.01)
    fit = model.fit(data, seed=1, predictive=True)
    fit.save(tmp_path / "fit.nc")
    idata = zfb.load(tmp_path / "fit.nc").idata
    assert groups_of(idata)["log_likelihood"]["readings"].dims == ("chain", "draw", "unit")
    loo = az.loo(idata, pointwise=True)
    found = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i
    # Importance weights with a Pareto shape of 0.7 leave about this error in 8,000 draws.
    assert found.values == pytest.approx(bind(model, data).posterior()["p"].loo(), abs=0.2)

    again = groups_of(idata)["posterior_predictive"]["readings"]
    ranks = (again < data.value).mean(("chain", "draw"))
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


PRIORS = {"rate_sd": "Between(0.1, 1)", "error_sd": "Between(0.1, 3)"}
CALIBRATED = {
    "linear": {},  # the default priors
    "power": PRIORS | {"median_rate": "Between(0.003, 0.03)", "power": "Between(0.4, 0.7)"},
    "exponential": PRIORS
    | {"median_change": "Between(0.05, 0.3)", "start_mean": "Normal(100, 5)"}
    | {"start_sd": "Between(0.5, 8)"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_simulation_based_calibration_passes(name):
    model, data = case(name, units=6)
    check = zfb.sbc(model.replace(**CALIBRATED[name]), data, replications=150, seed=1, workers=1)
    assert check.passed and check.refused <= 2, check.message


@pytest.mark.slow
def test_it_rejects_a_model_with_the_wrong_error():
    model, data = case("linear", units=6)
    wrong, true = model.replace(error_sd=0.02), model.replace(error_sd=0.2)
    assert not zfb.sbc(wrong, data, generator=true, replications=60, seed=1, workers=1)
