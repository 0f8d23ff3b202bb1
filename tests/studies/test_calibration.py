from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import warned

import zfb
from zfb import LifeData, TrueLife, datasets
from zfb.core.marginals import Frozen
from zfb.core.simulate import LifeDesign
from zfb.models import (
    BetaHierarchy,
    ExponentialChain,
    FiniteLot,
    Lifetime,
    PooledBinomial,
    PooledRate,
    TruncatedBeta,
)
from zfb.studies.ranks import rank

GEAR, TRUTH = datasets.sun_gear(), TrueLife("weibull", 2, 5000)
SMALL = LifeData.from_table([1, 2], [4, 4])


def test_coverage_bias_and_error_against_their_binomial_sums():
    design, k = LifeData.from_table([10], [20]), np.arange(21)
    truth = TrueLife("lognormal", 0.8, reliability=0.85)
    table = zfb.calibrate(
        BetaHierarchy(a=1, b=1), design, truth, replications=4000, seed=1, workers=1
    ).table
    chance = stats.binom.pmf(k, 20, 0.15)
    own, classical, *given_none = (row for _, row in table.iterrows())
    error = (21 - k) / 22 - 0.85
    assert abs(own.bias - chance @ error) < 4 * own.bias_se
    assert abs(own.rmse - np.sqrt(chance @ error**2)) < 4 * own.rmse_se
    for row, survivors in (own, 21 - k), (classical, np.maximum(20 - k, 1e-9)):
        covered = stats.beta.ppf(0.1, survivors, k + 1) <= 0.85
        assert abs(row.coverage - chance @ covered) < 4 * row.coverage_se
    for row in given_none:
        assert (row.outcomes, row.coverage) == ("no failure", 0)
        assert row.chance == pytest.approx(chance[0])


@pytest.mark.parametrize(
    "design", [GEAR, LifeData([500, 1000, 3000], [500, np.inf, np.inf], [1, 6, 8])]
)
def test_simulated_tests_fail_as_the_truth_says(design):
    plan, rng = LifeDesign(design, ()), np.random.default_rng(1)
    runs = [plan.data_of(plan.run(TRUTH, rng, False)[0]) for _ in range(1500)]
    assert {data.units.sum() for data in runs} == {15}
    for time in 1000, 3000:
        failed = np.array([data.count[data.end <= time].sum() for data in runs])
        expected = plan.planned @ stats.weibull_min.cdf(np.minimum(plan.stop, time), 2, scale=5000)
        assert abs(failed.mean() - expected) < 4 * failed.std() / np.sqrt(len(runs))


def test_refused_runs_are_counted():
    with pytest.warns(zfb.ZfbWarning) as raised:
        study = zfb.calibrate(ExponentialChain(), GEAR, TRUTH, replications=500, seed=1, workers=1)
    assert warned(raised, "refused")
    row = study.table.iloc[0]
    none = study.table.query("outcomes == 'no failure'").chance.iloc[0]
    assert abs(row.refused / 500 - (1 - none)) < 4 * np.sqrt(none * (1 - none) / 500)
    assert study.refusals["exponential-chain"]["runs"] == row.refused
    assert "has a failure" in warned(study, "refused")[0]
    assert "refused" in study.plot().get_yticklabels()[0].get_text()


def test_the_same_seed_gives_the_same_result_on_any_executor(run):
    from distributed import Client, LocalCluster

    class Local(BetaHierarchy):  # cannot be imported by a worker, like a class in a notebook
        pass

    def table(**where):
        return zfb.calibrate(Local(), GEAR, TRUTH, replications=60, seed=5, **where).table

    alone = table(workers=1)
    assert table(workers=2).equals(alone)
    with ThreadPoolExecutor(3) as threads:
        assert table(executor=threads).equals(alone)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        assert table(executor=client.get_executor()).equals(alone)
        command = "calibrate beta-hierarchy sun-gear --replications 10 --seed 5 --json"
        on_cluster = run(command, "--scheduler", cluster.scheduler_address)
    assert on_cluster.json == run(command, "--workers", 1).json


@pytest.mark.parametrize(
    "model, data, truth",
    [
        (PooledBinomial(a=2, b=30), zfb.GroupData([0, 0], units=[20, 50]), "Beta(2, 30)"),
        (PooledRate(a=2, b=30), zfb.GroupData([0, 0], exposure=[20, 50]), "Gamma(2, 30)"),
    ],
)
def test_the_true_prior_covers_at_its_level_even_given_no_failure(model, data, truth):
    table = zfb.calibrate(model, data, truth, replications=2000, seed=1, workers=1).table
    own = table[table.method == model.name]
    assert np.all(abs(own.coverage - 0.9) < 4 * own.coverage_se)


@pytest.mark.parametrize("shape", [0.7, 1, 2, 3])
def test_the_default_lifetime_limit_holds_at_the_worst_truth_for_no_failure(shape):
    for units, rows in (12, 1), (12, 6), (120, 3), (120, 12):
        design = LifeData.from_table(np.arange(1, rows + 1), units // rows)
        hazard = -np.log(Lifetime().exact(design).summary().lower)
        expected_failures = (hazard / design.time**shape).min() * (
            design.units @ design.time**shape
        )
        assert -np.expm1(-expected_failures) >= 0.88


@pytest.mark.parametrize(
    "model, design",
    [
        (BetaHierarchy(), GEAR),
        (Lifetime(shape="Between(0.7, 3)"), SMALL),
        (ExponentialChain(chain="joint"), SMALL),
        (TruncatedBeta(chain="joint", a=0.7, b=3), LifeData.from_table([1, 2], [2, 2])),
        (PooledBinomial(a="Between(1, 3)", b=20), zfb.GroupData([0, 0], units=[20, 50])),
        (PooledRate(a=2, b="Between(10, 50)"), zfb.GroupData([0, 0], exposure=[20, 50])),
        (FiniteLot(size=60, b=8), datasets.lot_stages()),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_generative_models_have_uniform_ranks(model, design):
    check = zfb.sbc(model, design, replications=120, seed=1, workers=1)
    assert check.passed, check.message


@pytest.mark.slow
def test_mcmc_has_uniform_ranks():
    check = zfb.sbc(BetaHierarchy(), GEAR, engine="mcmc", replications=50, seed=1, workers=1)
    assert check.passed, check.message
    assert {"a[1000]", "b[1000]", "p[1000]"} <= set(check.table.quantity)


def test_ranks_reject_a_wrong_model():
    wrong = BetaHierarchy(method="hierarchical", b="Uniform(0, 3)")
    check = zfb.sbc(wrong, GEAR, generator=BetaHierarchy(), replications=200, seed=1, workers=1)
    assert not check
    assert "not uniform" in check.message
    assert len(check.plot().axes) == 3


def test_ranks_of_ties_are_uniform():
    rng, truth = np.random.default_rng(1), stats.poisson(0.3)
    ranks = rank(Frozen(truth), truth.rvs(5000, random_state=rng), rng)
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "model, data, message",
    [
        (BetaHierarchy(method="e-bayes"), GEAR, "no likelihood"),
        (TruncatedBeta(), GEAR, "plug-in chain"),
        (PooledBinomial(hyperprior="gelman"), datasets.simulated_lots(), "improper"),
    ],
)
def test_what_is_not_generative_is_refused(model, data, message):
    with pytest.raises(zfb.InputError, match=message):
        zfb.sbc(model, data)
