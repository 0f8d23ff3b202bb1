"""What every result says about a mixture, and a fit that the exact side cannot follow."""

import numpy as np
import pytest
from scipy import stats
from support import warned

import zfb
from zfb.errors import NoExactMethod
from zfb.models import BetaHierarchy, Lifetime


def test_the_weight_left_on_each_part_is_the_conjugate_one():
    prior = zfb.Mixture([0.8, 0.2], ["Beta(200, 2)", "Beta(1, 1)"])
    model = Lifetime(shape=1, reliability=prior, reference_time=10)
    table = model.exact(zfb.LifeData.from_table([10], [30], [3])).table("mixture_weights")
    odds = np.array([0.8, 0.2]) * stats.betabinom.pmf(27, 30, [200, 1], [2, 1])
    assert table.prior_weight.tolist() == [0.8, 0.2]
    assert table.posterior_weight.tolist() == pytest.approx(odds / odds.sum(), abs=1e-3)


class Unsolvable(BetaHierarchy):
    def solve(self, data, at):
        raise NoExactMethod("this test says so")


def test_a_fit_goes_on_by_mcmc_and_says_that_it_was_not_cross_checked(tmp_path):
    with pytest.raises(zfb.InputError, match="no exact answer, because this test says so"):
        Unsolvable().exact(zfb.datasets.engine())
    with pytest.warns(zfb.ZfbWarning) as raised:
        fit = Unsolvable().fit(zfb.datasets.engine(), seed=1)
    assert "because this test says so" in warned(raised, "not-cross-checked")[0]
    assert (fit.exact, fit.check().max_z, fit.to_dict()["engine"]) == (None, None, "mcmc")
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").warnings == fit.warnings
