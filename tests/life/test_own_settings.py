"""Settings of a user's own must not be mistaken for the library's, nor the other way round."""

import numpy as np
import pytest
from scipy import stats

import zfb
from zfb import datasets
from zfb.models import Accelerated, PooledLifetime

pytestmark = pytest.mark.filterwarnings("ignore")


class TwoForms(zfb.LifeModel):
    distribution: str = "flat"

    def solve(self, data, at):
        b = 1 if self.distribution == "flat" else 5000
        return {"p": stats.beta(1 + data.failed_by, b + data.at_risk - data.failed_by)}


class Labelled(PooledLifetime):
    distribution: str = "supplier"


def test_a_verdict_names_the_distribution_of_a_users_model():
    requirement = zfb.Requirement(0.99, time=3000)
    sweep = {"distribution": ["hopeful"]}
    study = zfb.sensitivity(TwoForms(), datasets.sun_gear(), sweep, requirement=requirement)
    assert "sensitive to the distribution" in study.verdict


def test_a_pooled_life_is_not_swept_over_distributions():
    assert "distribution" not in Labelled()._default_sweep(datasets.simulated_batches())


def test_a_weibull_with_the_lognormals_default_has_a_prior_of_its_own():
    data = zfb.LifeData([100, 100], [np.inf] * 2, [10, 10], stresses={"celsius": [100, 120]})
    model = Accelerated(stress="celsius:arrhenius", use="celsius:40", activation_energy=0.7)
    one, other = (
        model.replace(shape=shape).exact(data).to_dict()["estimates"][0]["classical_lower"]
        for shape in ("Between(0.4, 15)", "Between(0.4, 15.001)")
    )
    assert 1 - one == pytest.approx(1 - other, rel=0.01)
