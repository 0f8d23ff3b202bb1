import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import assert_clean, failure_probabilities, printed, warned

import zfb
from zfb.core.result import findings
from zfb.counts.exact import e_bayes_closed_form
from zfb.models import BetaHierarchy

ENGINE = zfb.datasets.engine()
HYPERPRIORS = ["decreasing", "uniform", "increasing"]
METHODS = ["hierarchical", "e-bayes"]


def one_row(units, failures=0):
    return zfb.LifeData.from_table([1], [units], [failures])


def test_the_three_limits_differ_as_they_should():
    row = BetaHierarchy().exact(ENGINE).summary().iloc[0]
    values = row.reliability, row.m_bayes_lower, row.lower, row.classical_lower
    assert list(values) == printed("0.991199 0.964643 0.972293 0.930572")


@pytest.mark.parametrize("hyperprior", HYPERPRIORS)
@pytest.mark.parametrize("s", [1, 32, 10**3, 10**5, 10**7, 10**9])
def test_the_closed_form_and_the_quadrature_agree(s, hyperprior):
    result = BetaHierarchy(method="e-bayes", hyperprior=hyperprior).exact(one_row(s))
    expected = e_bayes_closed_form(s, 6, hyperprior)
    assert failure_probabilities(result) == [pytest.approx(expected, rel=1e-8, abs=0)]
    assert result.warnings == []


@pytest.mark.parametrize("s", [1, 10**3, 10**6, 10**9])
def test_the_hierarchy_against_mpmath(s):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    total = moment = 0
    with mp.workdps(30):
        for a, wa in zip(3.5 + 2.5 * nodes, weights, strict=True):
            for b, wb in zip(0.5 + 0.5 * nodes, weights, strict=True):
                weight = wa * wb * mp.rf(a, b) / mp.rf(mp.mpf(a) + s, b)
                total, moment = total + weight, moment + weight * b / (mp.mpf(a) + b + s)
    expected = pytest.approx(float(moment / total), rel=1e-8, abs=0)
    assert failure_probabilities(BetaHierarchy().exact(one_row(s))) == [expected]


def test_a_million_survivors():
    found = [BetaHierarchy(method=m).exact(one_row(10**6)).summary() for m in METHODS]
    assert [t.failure_probability[0] for t in found] == printed("7.84493287e-8 4.999979167e-7")


@given(st.floats(0.1, 50), st.floats(0.05, 5), st.integers(1, 10**6), st.floats(0, 1))
def test_fixed_hyperparameters_give_the_conjugate_answer(a, b, units, share):
    failures = int(share * units)
    row = BetaHierarchy(a=a, b=b).exact(one_row(units, failures)).summary().iloc[0]
    posterior = stats.beta(a + units - failures, b + failures)
    assert row.reliability == pytest.approx(posterior.mean(), abs=1e-12)
    assert [row.lower, row.m_bayes_lower] == pytest.approx([posterior.ppf(0.1)] * 2, abs=1e-10)


@pytest.mark.parametrize(
    "a, b",
    [
        (stats.gamma(2, loc=1), stats.beta(0.5, 0.5)),
        (stats.lognorm(1.5, scale=3), stats.gamma(0.3)),
        (stats.halfcauchy(1), stats.uniform()),
    ],
)
def test_unbounded_priors_and_infinite_densities(a, b):
    # The tanh-sinh rule in each prior's quantile, which the library does not use.
    t = np.linspace(-3, 3, 301)
    u = special.expit(np.pi * np.sinh(t))
    x, y, step = a.ppf(u)[:, None], b.ppf(u), u * (1 - u) * np.cosh(t)
    evidence = np.prod([(x + k) / (x + y + k) for k in range(7)], axis=0) * y / (x + y + 7)
    expected = step @ (evidence * (y + 1) / (x + y + 8)) @ step / (step @ evidence @ step)
    result = BetaHierarchy(a=a, b=b).exact(one_row(8, 1))
    assert failure_probabilities(result) == [pytest.approx(expected, rel=1e-7)]
    assert findings(result).is_accurate


def test_a_joint_density_that_is_the_papers_gives_the_papers_answer():
    joint = BetaHierarchy(hyperprior=zfb.Joint("6 - a", a=(1, 6), b=(0, 1))).exact(ENGINE)
    named = BetaHierarchy(hyperprior="decreasing").exact(ENGINE)
    assert failure_probabilities(joint) == pytest.approx(failure_probabilities(named), rel=1e-8)


def test_the_evidence():
    gear = zfb.datasets.sun_gear()

    def log_integral(e, s):
        def density(x):
            return stats.betabinom.pmf(e, s, x[:, 1], x[:, 0]) * 2 * (6 - x[:, 0]) / 25

        return np.log(integrate.cubature(density, [1, 0], [6, 1], rtol=1e-9).estimate)

    mixed = sum(map(log_integral, gear.failed_by, gear.at_risk))
    for settings, expected in [
        ({"a": 3, "b": 0.5}, stats.betabinom.logpmf(gear.failed_by, gear.at_risk, 0.5, 3).sum()),
        ({"hyperprior": "decreasing"}, mixed),
        ({"hyperprior": zfb.Joint("6 - a", a=(1, 6), b=(0, 1))}, mixed),
    ]:
        found = BetaHierarchy(**settings).exact(gear).quantities["log_evidence"]
        assert found == pytest.approx(expected, abs=1e-6)


def test_the_quadrature_says_when_it_falls_short():
    kinked = zfb.Joint("abs(a - 3.1) ** -0.7", a=(1, 6), b=(0, 1))
    with pytest.warns(zfb.ZfbWarning) as raised:
        BetaHierarchy(hyperprior=kinked).exact(one_row(4))
    assert warned(raised, "inaccurate")


def test_an_untested_time_takes_the_next_tested_one():
    table = BetaHierarchy().exact(ENGINE, at=1000).summary().set_index("time")
    assert table.lower[1000] == table.lower[1050]
    with pytest.raises(zfb.InputError, match="says nothing after the last"):
        BetaHierarchy().exact(ENGINE, at=2000)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "hyperprior",
    ["uniform", *(pytest.param(h, marks=pytest.mark.slow) for h in ("decreasing", "increasing"))],
)
def test_default_sampling_of_the_engine_data(hyperprior, method):
    for seed in range(5):
        assert_clean(BetaHierarchy(hyperprior=hyperprior, method=method).fit(ENGINE, seed=seed))


@pytest.mark.parametrize(
    "settings",
    [
        {"a": "Gamma(alpha=2, beta=1, lower=1)", "b": "Beta(0.5, 0.5)"},
        {"hyperprior": "Joint('(a + b) ** -2.5', a=(1, None), b=(0, 1))"},
    ],
)
@pytest.mark.heavy
def test_the_cross_check_follows_a_new_prior(settings):
    assert_clean(BetaHierarchy(**settings).fit(zfb.datasets.sun_gear(), seed=1))


@pytest.mark.parametrize("units, failures", [(1, 0), (200, 200), (10**9, 0), (10**9, 10**6)])
def test_extreme_counts_sample_cleanly(units, failures):
    assert_clean(BetaHierarchy().fit(one_row(units, failures), seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_marginal_form(method):
    assert_clean(BetaHierarchy(method=method, parameterization="marginal").fit(ENGINE, seed=1))


def test_the_printed_hierarchy_diverges_and_the_check_says_so():
    with pytest.warns(zfb.ZfbWarning) as raised:
        fit = BetaHierarchy(parameterization="centered").fit(ENGINE, seed=1, draws=500)
    assert "divergences" in warned(raised, "check-failed")[0]
    assert fit.check().divergences > 0
    assert not fit.check()


def test_the_check_fails_on_a_wrong_model():
    fit = BetaHierarchy().fit(ENGINE, seed=1)
    for wrong in {"hyperprior": "increasing"}, {"method": "e-bayes"}, {"c": 6.5}:
        check = fit.check(against=BetaHierarchy(**wrong))
        assert not check.passed
        assert "differ by" in check.message
        assert not check.table.passed.all()


@pytest.mark.heavy
def test_pymcs_own_sampler():
    assert_clean(BetaHierarchy().fit(one_row(32), seed=1, sampler="pymc", chains=2, draws=1500))
