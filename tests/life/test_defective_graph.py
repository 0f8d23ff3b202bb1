"""The PyMC model with a defective fraction, against SciPy and the exact engine."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import assert_clean, warned

import zfb
from zfb.distributions.defective import CensoredDefective
from zfb.models import Lifetime
from zfb.sampling.compiled import UNCOMPILED

ANY = Lifetime(defective_fraction="Beta(1, 1)")
# Simulated, with each kind of censoring and with late entry.
MIXED = zfb.LifeData(
    [3, 11, 26, 70, 140, 0, 20, 50, 100, 60, 2000, 3000],
    [3, 11, 26, 70, 140, 20, 50, 100, 300, np.inf, np.inf, np.inf],
    [1, 2, 1, 1, 1, 9, 7, 5, 3, 10, 60, 40],
    entry=[0, 0, 10, 0, 30, 0, 0, 25, 0, 0, 0, 40],
)


def test_draws_and_their_density_are_those_of_the_mixture():
    life, size = stats.lognorm(0.8, scale=50), 2000
    lives = CensoredDefective.dist(0.3, "lognormal", 0.8, np.log(50), entry=30, stop=200, size=size)
    drawn, at_entry = pm.draw(lives, random_seed=1, mode=UNCOMPILED), 1 - 0.3 * life.cdf(30)
    for age in 50, 199:
        chance = 0.3 * (life.cdf(age) - life.cdf(30)) / at_entry
        assert stats.binomtest((drawn <= age).sum(), size, chance).pvalue > 0.001
    one = CensoredDefective.dist(0.3, "lognormal", 0.8, np.log(50), entry=30, stop=200)
    found = np.exp(pm.logp(one, np.array([60.0, 200.0])).eval(mode=UNCOMPILED)) * at_entry
    assert found == pytest.approx([0.3 * life.pdf(60), 1 - 0.3 * life.cdf(200)])


@pytest.mark.heavy
def test_the_engines_agree_and_a_saved_fit_opens(tmp_path):
    fit = ANY.replace(age=24, mission=100, horizon=500, b_lives=(1, 22, 50)).fit(MIXED, seed=1)
    assert_clean(fit)
    compared = " ".join(fit.check().table.quantity)
    for name in "defective_share", "mission_p", "b_lives", "expected_failures":
        assert name in compared
    never = fit.b_life(50)
    assert warned(never, "no-b-life") and np.isnan(never.quantile(0.1))
    assert not fit.check(against=Lifetime())
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()


@pytest.mark.heavy
def test_predictions_for_very_many_units_count_only_the_defective_ones():
    data = zfb.LifeData([0, 24, 100, 1000], [24, 100, 1000, np.inf], [80, 90, 30, 19_800])
    fit = ANY.fit(data, seed=1, draws=500, predictive=True)
    assert_clean(fit, ess=400)
    failures = fit.idata["posterior_predictive"]["failures"].sum("row")
    # Under a uniform prior the mean is 201, and a replicate's deviation is sqrt(2 * 200).
    assert float(failures.mean()) == pytest.approx(201, abs=4 * 20 / np.sqrt(400))


@pytest.mark.slow
def test_the_engines_agree_with_an_earlier_fit_and_another_distribution():
    earlier = ANY.replace(distribution="loglogistic", scale="Between(5, 500)").exact(MIXED)
    data = zfb.LifeData([0, 24, 500], [24, 100, np.inf], [4, 5, 40])
    assert_clean(Lifetime(previous=earlier, previous_weight=0.5).fit(data, seed=1))


@pytest.mark.slow
def test_simulation_based_calibration():
    design = zfb.LifeData.from_table([24, 168, 1000], [0, 0, 100])
    check = zfb.sbc(ANY, design, replications=100, seed=1, workers=1)
    assert check, check.message
