"""The check covers what is printed, and anyone's draws."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import zfb
from zfb import datasets
from zfb.core import life_model as by_time
from zfb.core.answers import Answers
from zfb.core.cross_check import cross_check
from zfb.core.fit import sampled
from zfb.core.model import bind
from zfb.core.result import findings
from zfb.counts import tables as lot
from zfb.counts import tables as pooled
from zfb.life.lifetime import tables as lifetime
from zfb.models import BetaHierarchy, FiniteLot, Lifetime, PooledBinomial, PooledRate
from zfb.sampling.compat import make_idata

CASES = {
    "hierarchy": (BetaHierarchy(), datasets.engine(), by_time.TimeAnswers),
    "lifetime": (Lifetime(mission=300, horizon=900), datasets.sun_gear(), lifetime.LifetimeAnswers),
    "binomial": (PooledBinomial(), datasets.simulated_lots(), pooled.PooledAnswers),
    "rate": (PooledRate(), datasets.simulated_plants(), pooled.PooledAnswers),
    "lot": (FiniteLot(size=100, reliability=0.95), datasets.lot_stages(), lot.LotAnswers),
}
# Labels and data, and what no posterior draw bears on.
NOT_FROM_THE_POSTERIOR = {
    *("time", "at_risk", "source", "group", "units", "exposure", "failures", "size", "percent"),
    *("age", "mission", "horizon", "survivors", "parameter", "defects_left"),
    *("classical_lower", "classical_upper", "any_shape_lower", "m_bayes_lower"),
}


@pytest.fixture(scope="module", params=CASES)
def fit(request):
    model, data, _ = CASES[request.param]
    return model.fit(data, seed=1, draws=1000)


def checked_again(fit, exact=True):
    bound = bind(fit.model, fit.data)
    return bound.fit_from(sampled(fit), bound.exact() if exact else None).check()


def test_a_slip_in_any_printed_column_fails_the_check(fit, monkeypatch):
    assert fit.check(), fit.check().message
    tables, right = findings(fit.exact).tables, Answers.findings
    columns = [(t, c) for t in tables for c in tables[t] if c not in NOT_FROM_THE_POSTERIOR]
    columns = [(t, c) for t, c in columns if t != "maximum_likelihood"]
    columns = [(t, c) for t, c in columns if np.isfinite(findings(fit.mcmc).tables[t][c]).any()]
    assert len(columns) >= 7
    for table, column in columns:

        def slipped(self, posterior, table=table, column=column):
            found = right(self, posterior)
            values = found.tables[table][column]
            found.tables[table][column] = values / 10 if values.any() else values + 5
            return found

        monkeypatch.setattr(Answers, "findings", slipped)
        check = checked_again(fit, exact=False)
        assert f"in {table}.{column}" in check.message
        assert not check


def test_the_wrong_tail_fails_the_check(fit, monkeypatch):
    kind = next(kind for model, _, kind in CASES.values() if model == fit.model)
    right = kind.estimates

    def other_tail(self, posterior):
        self.level = 1 - self.level
        table = right(self, posterior)
        self.level = 1 - self.level
        return table

    monkeypatch.setattr(kind, "estimates", other_tail)
    assert "a table does not follow from the draws" in checked_again(fit).message


def test_a_slip_in_the_exact_table_alone_fails_the_check(fit):
    bound = bind(fit.model, fit.data)
    exact = bound.exact()
    findings(exact).tables["parameters"]["median"] *= 1.3
    assert "parameters.median" in bound.fit_from(sampled(fit), exact).check().message


@pytest.mark.parametrize("dtype", [int, float])
def test_r_hat_judges_a_variable_of_zeros_and_ones(dtype):
    rng = np.random.default_rng(1)

    def check(chances):
        flag = rng.random((4, 1000)) < np.array(chances)[:, None]
        variables = {"x": rng.normal(size=flag.shape), "flag": flag.astype(dtype)}
        draws = xr.Dataset({name: (("chain", "draw"), v) for name, v in variables.items()})
        return cross_check(draws, 0, {}, ())

    assert check([0.3] * 4)
    assert "R-hat reaches" in check([0.1, 0.1, 0.9, 0.9]).message
    assert "R-hat reaches" in check([0, 0, 1, 1]).message


@pytest.mark.heavy
def test_a_students_own_model_is_held_to_the_exact_answer():
    import pymc as pm

    data = zfb.LifeData.from_table([10], [20], [2])
    with pm.Model():
        reliability = pm.Beta("R", 3, 2)
        pm.Binomial("survived", 20, reliability, observed=18)
        idata = pm.sample(
            chains=2, cores=1, random_seed=1, nuts_sampler="nutpie", progressbar=False
        )
    check = BetaHierarchy(a=3, b=2).exact(data).check(idata)
    assert check, check.message
    assert check.message.endswith("Compared: p.")
    assert not BetaHierarchy(a=3, b=1).exact(data).check(idata)
    with pytest.raises(zfb.InputError, match="p has 1 values in the draws, but 9"):
        BetaHierarchy().exact(datasets.engine()).check(idata)


def test_draws_that_cannot_be_checked_are_refused():
    result = BetaHierarchy(a=3, b=2).exact(zfb.LifeData.from_table([10], [20], [2]))
    values = ("chain", "draw"), stats.beta(4, 21).rvs((2, 1000), random_state=1)
    assert "not recorded" in str(result.check(make_idata({"posterior": xr.Dataset({"p": values})})))
    with pytest.raises(zfb.InputError, match="none of this model's variables: p"):
        result.check(make_idata({"posterior": xr.Dataset({"theta": values})}))
    with pytest.raises(zfb.InputError, match="what pm.sample returned"):
        result.check(values)
