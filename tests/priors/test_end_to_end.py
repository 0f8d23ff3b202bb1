"""Each kind of prior through the exact side, MCMC, the check, saving and loading."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_clean

import zfb
from zfb.integrate.axes import Axis
from zfb.models import Lifetime, PooledBinomial

GEAR = zfb.datasets.sun_gear()
PARTS = [pm.LogNormal.dist(7.5, 0.2), pm.LogNormal.dist(7, 1.5)]
KINDS = {
    "pymc": {"b10": pm.Gamma.dist(4, 0.002)},
    "pymc truncated": {"b10": pm.Truncated.dist(pm.Normal.dist(2000, 900), lower=300)},
    "pymc mixed": {"b10": pm.Mixture.dist([0.8, 0.2], PARTS)},
    "scipy": {"b10": stats.loguniform(300, 9000)},
    "mixture": {"b10": zfb.Mixture([0.8, 0.2], ["Between(4000, 7000)", "Between(100, 1e4)"])},
    "quantiles": {"b10": zfb.Quantiles({0.05: 600, 0.5: 2500, 0.95: 5000})},
    "draws": {"b10": stats.gamma(4, scale=500).rvs(4000, random_state=1)},
    "to an end": {"reliability": zfb.Between(0.6, 1)},
}
QUICK = ("mixture", "quantiles", "draws")


@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
@pytest.mark.heavy
def test_a_prior_on_a_life(kind, tmp_path):
    fit = Lifetime(shape="Between(1, 4)", **KINDS[kind]).fit(GEAR, seed=1)
    assert_clean(fit, ess=400)
    fit.save(tmp_path / "fit.nc")
    loaded = zfb.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.to_dict() == fit.to_dict()


def test_a_mixtures_posterior_is_that_of_its_parts_weighed_by_their_evidence():
    parts, data = ["Between(300, 3000)", "Between(5, 200)"], zfb.datasets.simulated_lots()
    whole = PooledBinomial(a=2, b=zfb.Mixture([0.8, 0.2], parts)).exact(data)
    apart = [PooledBinomial(a=2, b=part).exact(data) for part in parts]
    odds = np.array([0.8, 0.2]) * np.exp([part.quantities["log_evidence"] for part in apart])
    weights = odds / odds.sum()
    assert whole.table("mixture_weights").posterior_weight.values == pytest.approx(
        weights, abs=1e-3
    )
    means = weights @ [part.summary().failure_probability for part in apart]
    assert whole.summary().failure_probability.values == pytest.approx(means, rel=1e-3)


@given(st.floats(0.05, 2000), st.floats(0.05, 2000))
def test_a_beta_has_a_quantile_however_far_out(a, b):
    assert np.isfinite(Axis(zfb.Prior("Beta", a, b)).at_score(np.linspace(-37, 37, 75))).all()


def test_a_confident_prior_on_reliability_is_conjugate():
    result = Lifetime(shape=1, reliability="Beta(40, 2)").exact(
        zfb.LifeData.from_table([10], 30, 3)
    )
    assert 1 - result.summary().lower[0] == pytest.approx(stats.beta(5, 67).ppf(0.9), rel=5e-4)
