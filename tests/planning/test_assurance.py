import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import printed, warned

import zfb
from zfb.planning import binomial, exponential, weibull

BRDT = {"reliability": 0.8, "failures": 2, "prior": "Beta(1, 1)"}


def test_published_plans():
    """From the README of the R package BRDT, and Medlin (IDA 2023)."""
    plan = binomial(consumer_risk=0.05, **BRDT)
    assert [plan.units, plan.consumer_risk] == printed("24 0.043131")
    assert plan.assurance == pytest.approx(3 / 25)
    assert [binomial(units=10, **BRDT).consumer_risk] == printed("0.341808")
    assert (binomial(confidence=0.95, **BRDT).units, plan.classical.units) == (29, 30)
    prior = "Gamma(65.001, 300.001)"
    plan = exponential(mtbf=4.2, acceptable=6, total_time=50, failures=8, prior=prior)
    assert [plan.consumer_risk, plan.producer_risk] == printed("0.0907 0.0128")


def beta_risks(n, a, b, required, acceptable):
    """Both risks for every number of allowed failures, from the beta-binomial sums."""
    k = np.arange(n + 1)
    chance, after = stats.betabinom.pmf(k, n, b, a), stats.beta(a + n - k, b + k)
    consumer = np.cumsum(chance * after.cdf(required)) / np.cumsum(chance)
    good, failing = (np.cumsum(x[::-1])[-2::-1] for x in (chance * after.sf(acceptable), chance))
    return consumer[:-1], good / failing


@settings(max_examples=12)
@given(st.floats(1, 6), st.floats(0.6, 2), st.floats(0.03, 0.12), st.floats(0.03, 0.2))
def test_the_smallest_binomial_test_equals_brute_force(a, b, consumer, producer):
    limits = {"consumer_risk": consumer, "producer_risk": producer}
    plan = binomial(reliability=0.8, acceptable=0.85, prior=f"Beta({a}, {b})", **limits)
    for n in range(1, 200):
        risks = beta_risks(n, a, b, 0.8, 0.85)
        if len(held := np.flatnonzero((risks[0] <= consumer) & (risks[1] <= producer))):
            break
    assert (plan.units, plan.failures) == (n, held[0])
    found = [risk[held[0]] for risk in risks]
    assert [plan.consumer_risk, plan.producer_risk] == pytest.approx(found, rel=1e-8)


def test_the_classical_plan_with_two_risks_equals_brute_force():
    asked = {"reliability": 0.8, "acceptable": 0.95, "consumer_risk": 0.1, "producer_risk": 0.05}
    n, k = np.mgrid[1:80, 0:10]
    holds = (stats.binom.cdf(k, n, 0.2) <= 0.1) & (stats.binom.sf(k, n, 0.05) <= 0.05)
    plan = binomial(**asked)
    assert (plan.units, plan.failures) == (n[holds][0], k[holds][0])
    assert binomial(prior="Beta(3, 1)", **asked).classical == plan


def test_the_shortest_exponential_test_equals_brute_force():
    limits = {"consumer_risk": 0.05, "producer_risk": 0.05}
    plan = exponential(mtbf=500, acceptable=700, prior="Gamma(2, 1400)", **limits)
    k, time = np.arange(30), np.arange(1.0, 7000)[:, None]
    chance = stats.nbinom.pmf(k, 2, 1400 / (1400 + time))
    after, passing = stats.gamma(2 + k, scale=1 / (1400 + time)), chance.cumsum(axis=1)
    consumer = (chance * after.sf(1 / 500)).cumsum(axis=1) / passing
    good = stats.gamma.cdf(1400 / 700, 2) - (chance * after.cdf(1 / 700)).cumsum(axis=1)
    holds = (consumer <= 0.05) & (good <= 0.05 * (1 - passing))
    row, failures = np.argwhere(holds)[0]
    assert plan.failures == failures > 0
    assert time[row, 0] - 1 < plan.total_time <= time[row, 0]


def assert_as_simulated(plan, passed, is_bad, is_good):
    for value, happened in [
        (plan.assurance, passed),
        (plan.consumer_risk, is_bad[passed]),
        (plan.producer_risk, is_good[~passed]),
    ]:
        assert abs(happened.mean() - value) < 4 * np.sqrt(value * (1 - value) / len(happened))


@pytest.mark.parametrize(
    "prior",
    [
        stats.uniform(0.85, 0.14),
        stats.beta(0.5, 0.2),
        stats.truncnorm(-6, 1, 0.95, 0.05),
        stats.triang(0.9, 0.7, 0.3),
    ],
)
def test_risks_under_any_prior_equal_simulation_and_quadrature(prior):
    plan = binomial(
        reliability=0.9, acceptable=0.93, consumer_risk=0.03, producer_risk=0.15, prior=prior
    )
    rng = np.random.default_rng(1)
    true = prior.rvs(200_000, random_state=rng)
    passed = rng.binomial(plan.units, 1 - true) <= plan.failures
    assert_as_simulated(plan, passed, true < 0.9, true >= 0.93)

    def joint(share):
        return stats.binom.pmf(1, 40, 1 - prior.ppf(share))

    bad, good = (integrate.quad(joint, *sorted((end, prior.cdf(0.9))))[0] for end in (0, 1))
    plan = binomial(reliability=0.9, units=40, failures=1, prior=prior)
    assert plan.confidence == pytest.approx(good / (good + bad), abs=2e-6)


def test_a_narrow_prior_far_from_the_requirement():
    plan = binomial(reliability=0.5, units=3000, failures=30, prior="Beta(990000, 10000)")
    assert plan.assurance == pytest.approx(stats.betabinom.cdf(30, 3000, 1e4, 99e4), rel=1e-7)


def test_a_risk_exactly_on_its_limit_meets_it():
    assert binomial(reliability=0.5, consumer_risk=0.125, prior="Beta(1, 1)").units == 2


def test_a_pooled_prior_averages_the_other_criterion_over_the_ways_to_pass():
    asked = {"reliability": 0.95, "units": 60}
    asked["prior"] = zfb.models.PooledBinomial().exact(zfb.datasets.simulated_lots())
    plans = [binomial(failures=k, **asked) for k in range(3)]
    chances = np.diff([0] + [plan.assurance for plan in plans])
    risks = [1 - plan.confidence for plan in plans]
    assert plans[2].consumer_risk == pytest.approx(np.average(risks, weights=chances), rel=1e-4)


@pytest.fixture(scope="module")
def life_fit():
    model = zfb.models.Lifetime(shape="LogNormal(0.7, 0.3)", scale="LogNormal(8, 0.5)")
    return model.exact(zfb.LifeData.from_table([1000], [10]))


def test_a_lifetime_fit_as_the_prior_against_simulation(life_fit):
    limits = {"consumer_risk": 0.03, "producer_risk": 0.4}
    plan = weibull(time=1000, reliability=0.9, test_time=1500, prior=life_fit, **limits)
    assert plan.consumer_risk <= 0.03 and plan.producer_risk <= 0.4 and plan.failures > 0
    rng = np.random.default_rng(2)
    shape, scale = rng.lognormal([0.7, 8], [0.3, 0.5], (1_000_000, 2)).T
    seen = rng.exponential(size=len(shape)) > 10 * (1000 / scale) ** shape
    at_time, at_test = (np.exp(-((t / scale[seen]) ** shape[seen])) for t in (1000, 1500))
    passed = rng.binomial(plan.units, 1 - at_test) <= plan.failures
    assert_as_simulated(plan, passed, at_time < 0.9, at_time >= 0.9)


def test_a_lifetime_prior_is_the_fit_with_the_new_test_added(life_fit):
    plan = weibull(time=1000, confidence=0.9, units=12, test_time=2000, failures=0, prior=life_fit)
    refit = life_fit.model.exact(zfb.LifeData.from_table([1000, 2000], [10, 12]))
    assert 1 - plan.reliability == pytest.approx(1 - refit.summary().lower[0], rel=1e-3)


def test_a_test_too_sharp_for_the_grid_of_a_lifetime_fit_gets_a_warning(life_fit):
    asked = {"time": 1000, "reliability": 0.9, "test_time": 1000, "prior": life_fit}
    assert not weibull(units=30, failures=1, **asked).warnings
    assert warned(weibull(units=20_000, failures=1990, **asked), "inaccurate")


def test_a_short_test_cannot_make_up_for_an_unknown_shape(life_fit):
    with pytest.raises(zfb.InputError, match="No test can show this"):
        weibull(time=6000, reliability=0.9, test_time=100, consumer_risk=0.05, prior=life_fit)


def test_the_prior_alone_may_be_enough():
    plans = [
        binomial(reliability=0.8, consumer_risk=0.1, failures=2, prior="Beta(30, 1)"),
        exponential(mtbf=10, consumer_risk=0.1, producer_risk=0.1, prior="Gamma(1, 100)"),
    ]
    for plan, risk in zip(plans, (0.8**30, np.exp(-10)), strict=True):
        assert str(plan).startswith("No test is needed")
        assert (plan.consumer_risk, plan.assurance) == pytest.approx((risk, 1))
    assert (
        "With no test at all" in binomial(confidence=0.5, **BRDT | {"prior": "Beta(9, 1)"}).notes[0]
    )


def test_a_whole_test_is_judged_against_the_risks_asked_for():
    with pytest.warns(zfb.ZfbWarning) as raised:
        binomial(units=10, consumer_risk=0.05, **BRDT)
    assert "0.3418, above the 0.05" in warned(raised, "risk-too-high")[0]
    most = binomial(reliability=0.8, units=24, consumer_risk=0.05, prior="Beta(1, 1)")
    assert most.failures == 2


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"prior": "Uniform(0.5, 0.79)"}, "No test can show this"),
        ({"producer_risk": 0.001, "failures": 0}, "No test that allows 0 failures keeps both"),
        ({"producer_risk": 0.1, "acceptable": 0.8001, "prior": None}, "up to 2,000 failures"),
        ({"producer_risk": 0.1, "prior": None}, "needs acceptable"),
        ({"acceptable": 0.7}, "cannot be below the requirement"),
        ({"confidence": 0.9}, "not both"),
        ({"consumer_risk": None, "producer_risk": 0.1}, "needs consumer_risk"),
        ({"consumer_risk": 5}, "write 5% or 0.05"),
        ({"prior": 0.9}, "not a number"),
        ({"reliability": None}, "reliability and units are left out"),
    ],
)
def test_plans_that_cannot_be_made(changes, message):
    with pytest.raises(zfb.InputError, match=message):
        binomial(**{"reliability": 0.8, "consumer_risk": 0.05, "prior": "Beta(1, 1)"} | changes)


def test_the_plot_passes_through_the_plan():
    plan = binomial(consumer_risk=0.05, **BRDT)
    lines = {line.get_label(): dict(line.get_xydata()) for line in plan.plot().lines}
    assert lines["consumer's risk"][24] == plan.consumer_risk
    assert lines["producer's risk"][24] == plan.producer_risk


def test_the_command(run):
    command = "plan binomial --reliability 0.8 --failures 2 --consumer-risk 5% --prior Beta(1,1)"
    found = run(command, "--json").json
    assert (found["units"], found["classical"]["units"], found["assurance"]) == (24, 30, 0.12)
