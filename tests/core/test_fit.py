import json
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import zfb
from zfb.core.cross_check import cross_check
from zfb.core.marginals import Frozen
from zfb.core.model import bind
from zfb.models import BetaHierarchy, PooledBinomial, PooledRate
from zfb.sampling.compat import IS_ARVIZ_1, groups_of

ENGINE = zfb.datasets.engine()
SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def fit():
    return BetaHierarchy(c=5).fit(ENGINE, seed=3, at=1000, predictive=True, draws=500)


# ArviZ remarks on these data: each count has its own parameter, and all the counts are 0.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
@pytest.mark.filterwarnings("ignore:Variables failures in 'observed_data' look binary")
@pytest.mark.filterwarnings("ignore:Found chain dimension to be longer than draw")
def test_arviz_takes_the_draws_as_they_are(fit):
    idata, first = fit.idata, {"var_names": ["R"], "coords": {"time": [250.0]}}
    assert isinstance(idata, xr.DataTree if IS_ARVIZ_1 else az.InferenceData)
    assert "R[250.0]" in az.summary(idata).index
    assert az.loo(idata, pointwise=True).pareto_k.shape == (9,)
    az.plot_trace(idata, **first)
    az.plot_rank(idata, **first)
    az.plot_energy(idata)
    if IS_ARVIZ_1:
        az.plot_ppc_rootogram(idata)
        assert az.psense(idata, var_names=["p"], group="likelihood")["p"].min() > 0
    else:
        az.plot_ppc(idata, num_pp_samples=10)
        assert az.psens(idata, var_names=["p"], component="likelihood").min() > 0


def test_log_densities_and_predictions_are_those_of_the_model(fit):
    groups = groups_of(fit.idata)
    no_failure = stats.binom.logpmf(0, ENGINE.at_risk, groups["posterior"].p.values)
    assert groups["log_likelihood"].failures.values == pytest.approx(no_failure, abs=1e-9)
    assert groups["log_prior"].a.values == pytest.approx(-np.log(4))
    assert list(groups["posterior_predictive"]) == ["failures"]
    predicted = groups["posterior_predictive"].failures.values == 0
    assert abs(predicted.mean() - np.exp(no_failure).mean()) < 4 * 0.5 / np.sqrt(predicted.size)
    prior = groups["prior"].p.values
    expected = bind(fit.model, ENGINE).prior()["p"].mean.mean()
    assert abs(prior.mean() - expected) < 4 * prior.std() / np.sqrt(prior.size)


def test_a_seed_repeats_a_run():
    first = BetaHierarchy().fit(ENGINE, draws=20)
    again, other = (BetaHierarchy().fit(ENGINE, draws=20, seed=first.seed + k) for k in (0, 1))
    assert again.summary().equals(first.summary())
    assert not other.summary().equals(first.summary())
    assert "bulk ESS" in first.check().message
    assert not first.check()


def test_e_bayes_cannot_predict():
    with pytest.raises(zfb.InputError, match="no likelihood"):
        BetaHierarchy(method="e-bayes").fit(ENGINE, predictive=True)


def test_a_saved_fit_opens_whole_here_and_in_arviz(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = zfb.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.seed) == (fit.model, 3)
    assert loaded.to_dict() == fit.to_dict()
    for name, group in groups_of(fit.idata).items():
        assert groups_of(loaded.idata)[name].equals(group)
    assert "p[250.0]" in az.summary(az.from_netcdf(tmp_path / "fit.nc")).index
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_names_and_joint_priors_are_saved(tmp_path):
    data = zfb.GroupData([1, 0, 2], units=[9, 8, 7], group=["é", "<b>", "=1"])
    PooledBinomial().fit(data, seed=1, draws=50).save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").data.group.tolist() == ["é", "<b>", "=1"]


@pytest.mark.parametrize("generation", ["pymc5", "pymc6"])
def test_format_1_from_either_generation_still_opens(generation):
    fit = zfb.load(SAVED / f"format1-{generation}.nc")
    a = zfb.Prior("Gamma", alpha=2, beta=1, lower=1)
    assert fit.model == BetaHierarchy(a=a, b=0.5, parameterization="marginal")
    assert (fit.seed, fit.level, fit.data.time_unit) == (7, 0.8, "h")
    assert fit.data.failures.tolist() == [0, 1]
    assert fit.idata["posterior"]["p"].shape == (2, 50, 2)
    assert az.summary(fit.idata).shape[0] == 8


@pytest.mark.parametrize(
    "name, data",
    [("lifetime", zfb.datasets.sun_gear()), ("pooled", zfb.datasets.simulated_plants())],
)
def test_format_1_opens_with_the_default_priors_it_was_sampled_under(name, data):
    path = SAVED / f"format1-{name}.nc"
    fit = zfb.load(path)
    assert fit.data.to_frame().equals(data.to_frame())
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert fit.to_dict()["hierarchy"] == json.loads(tree.attrs["zfb"])["hierarchy"]


def test_the_earlier_default_of_pooled_rate_is_a_alone():
    fit = zfb.load(SAVED / "format1-pooled.nc")
    assert fit.exact.summary().equals(PooledRate(a="Exponential(1)").exact(fit.data).summary())


def test_files_that_are_no_fit_of_ours(tmp_path):
    (tmp_path / "text.nc").write_text("time,units")
    with pytest.raises(zfb.InputError, match="not a zfb fit"):
        zfb.load(tmp_path / "text.nc")
    xr.Dataset(attrs={"zfb_format": 99}).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    with pytest.raises(zfb.InputError, match="format version 99"):
        zfb.load(tmp_path / "new.nc")


def test_the_plot_draws_exact_over_mcmc(fit):
    lines = {line.get_label(): line for line in fit.plot().lines}
    table = fit.summary().query("source == 'test'")
    assert lines["exact mean"].get_ydata() == pytest.approx(table.reliability)
    assert lines["MCMC mean and limits"].get_ydata() == pytest.approx(table.reliability_mcmc)


@pytest.mark.parametrize("truth", [stats.norm(), stats.beta(0.05, 30), stats.lognorm(2)])
def test_the_gaps_are_standard_normal_even_for_skewed_draws(truth):
    size = 150
    draws = xr.Dataset({"x": (("chain", "draw", "i"), truth.rvs((4, 1000, size), random_state=1))})
    exact = Frozen(truth.dist(*(np.full(size, v) for v in truth.args), loc=np.zeros(size)))
    check = cross_check(draws.assign_coords(i=range(size)), 0, {"x": exact}, (0.1, 0.9))
    assert check.passed
    z = check.table.z[check.table.z != 0]  # a very skewed mean is judged on one side only
    assert z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(z)))


def test_a_stuck_chain_fails_without_an_exact_answer():
    values = np.random.default_rng(1).normal(size=(4, 500))
    values[0] = 3
    check = cross_check(xr.Dataset({"x": (("chain", "draw"), values)}), 0, {}, ())
    assert "R-hat" in check.message
    assert not check.passed
