"""Each kind of prior through both engines, the check, and a saved file."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import assert_clean

import zfb
from zfb import Between, Mixture, Quantiles
from zfb.core.model import bind
from zfb.errors import NoExactMethod
from zfb.models import BetaHierarchy, ExponentialChain, FiniteLot, Lifetime, PooledRate
from zfb.priors.convert import resolved
from zfb.priors.prior import dist_of

ENGINE = zfb.datasets.engine()
# These are all tables, so they share one compiled model.
RELIABILITIES = {
    "mixture": lambda: Mixture([0.8, 0.2], [Between(0.9, 0.99), "Beta(1, 1)"]),
    "pymc": lambda: pm.Mixture.dist([0.8, 0.2], [pm.Beta.dist(3, 20), pm.Beta.dist(1, 1)]),
    "scipy": lambda: stats.loguniform(0.3, 1),
    "preliz": lambda: pytest.importorskip("preliz").Kumaraswamy(8, 2),
    "quantiles": lambda: Quantiles({0.05: 0.6, 0.5: 0.93, 0.95: 0.99}),
    "draws": lambda: np.random.default_rng(1).beta(20, 2, 4000),
}


def weights(result):
    return result.table("mixture_weights").posterior_weight.to_numpy()


def survived(total_time, failures):
    """Exponential lives, for which only these two numbers matter."""
    time = total_time / (failures + 1)
    if not failures:
        return zfb.LifeData([time], [np.inf])
    return zfb.LifeData([time, time], [time, np.inf], [failures, 1])


@pytest.mark.parametrize("kind", RELIABILITIES)
@pytest.mark.heavy
def test_each_kind_is_fitted_checked_saved_and_loaded(kind, tmp_path):
    model = Lifetime(reliability=RELIABILITIES[kind](), reference_time=1000)
    fit = model.fit(ENGINE, seed=1)
    assert_clean(fit)
    assert not any(warning.code == "inaccurate" for warning in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    loaded = zfb.load(tmp_path / "fit.nc")
    assert loaded.model.reliability == model.reliability
    assert loaded.summary().equals(fit.summary())
    assert loaded.check().passed


@pytest.mark.parametrize(
    "first, second, total_time, failures",
    [
        ((400, 4e5), (1, 100), 3e4, 0),  # a spike in conflict, under a vague part
        ((400, 4e5), (1, 100), 3e4, 25),
        ((400, 4e5), (400, 4e4), 256, 1),  # far apart, and both alive
        ((400, 4e5), (400, 1e5), 2.3e5, 500),  # two narrow peaks, each far out in its part's tail
    ],
)
def test_a_mixture_of_gammas_has_its_conjugate_posterior(first, second, total_time, failures):
    (a, b), prior_weights = np.array([first, second]).T, np.array([0.7, 0.3])
    prior = Mixture(prior_weights, [zfb.Prior("Gamma", *part) for part in (first, second)])
    result = Lifetime(distribution="exponential", rate=prior).exact(survived(total_time, failures))
    after = stats.gamma(a + failures, scale=1 / (b + total_time))
    logs = special.gammaln(a + failures) - special.gammaln(a) + a * np.log(b)
    logs += np.log(prior_weights) - (a + failures) * np.log(b + total_time)
    wanted = special.softmax(logs)
    assert weights(result) == pytest.approx(wanted, abs=1e-3)
    assert result.quantities["log_evidence"] == pytest.approx(special.logsumexp(logs), abs=5e-4)
    row = result.summary().iloc[0]
    limit = -np.log(row.lower) / row.time
    assert after.cdf(limit * (1 - 5e-4)) @ wanted < 0.9 < after.cdf(limit * (1 + 5e-4)) @ wanted


def test_parts_with_a_gap_between_them():
    prior = "Mixture([0.5, 0.5], [Uniform(0.001, 0.002), Uniform(0.004, 0.008)])"
    result = Lifetime(distribution="exponential", rate=prior).exact(survived(3500, 10))
    cdf = stats.gamma(11, scale=1 / 3500).cdf([0.001, 0.002, 0.004, 0.008])
    wanted = np.diff(cdf)[::2] / [0.001, 0.004]
    assert weights(result) == pytest.approx(wanted / wanted.sum(), abs=1e-3)


def test_a_hyperprior_that_is_a_mixture_is_its_parts_weighed_by_their_evidence():
    parts = ["Between(1.5, 2)", "Between(300, 500)"]
    data = zfb.LifeData([100, 100], [100, np.inf], [1, 99])
    whole = BetaHierarchy(a=Mixture([0.6, 0.4], parts), b=0.5).exact(data)
    z = np.linspace(-9, 9, 1001)
    a = np.array([dist_of(resolved(part)).at_score(z) for part in parts])
    terms = [[0.6], [0.4]] * stats.norm.pdf(z) * stats.betabinom.pmf(1, 100, 0.5, a)
    terms /= terms.sum()
    assert weights(whole) == pytest.approx(terms.sum(axis=1), abs=1e-3)
    mean = (terms * 1.5 / (a + 100.5)).sum()
    assert whole.summary().failure_probability[0] == pytest.approx(mean, rel=1e-8)
    assert not any(warning.code == "inaccurate" for warning in whole.warnings)


@pytest.mark.parametrize(
    "make, data",
    [
        (lambda prior: BetaHierarchy(a=prior), ENGINE),
        (lambda prior: ExponentialChain(exponent=prior), ENGINE),
        (lambda prior: FiniteLot(size=500, b=prior), zfb.datasets.lot_stages()),
        (lambda prior: PooledRate(a=prior), zfb.datasets.simulated_plants()),
        (lambda prior: Lifetime(shape=prior), ENGINE),
    ],
)
def test_one_prior_stated_in_three_ways_gives_one_answer(make, data):
    def answer(prior):
        bound = bind(make(prior), data)
        table = bound.answers.estimates(bound.posterior())
        return np.r_[table[bound.answers.main.estimate], table[bound.answers.main.limit]]

    wanted = answer(Between(1, 4))
    for same in Quantiles({0.025: 1, 0.975: 4}), Mixture([0.3, 0.7], [Between(1, 4)] * 2):
        assert answer(same) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    "prior", ["Between(100, 1e6)", "Mixture([0.8, 0.2], [Between(2000, 3000), Between(100, 1e6)])"]
)
@pytest.mark.heavy
def test_a_vague_life_and_no_failure_do_not_diverge_at_the_boundary(prior):
    assert_clean(Lifetime(b10=prior).fit(ENGINE, seed=1), ess=400)


@pytest.mark.heavy
def test_nuts_crosses_between_separate_parts():
    prior = Mixture([0.7, 0.3], [Between(0.9, 0.92), Between(0.98, 0.985)])
    fit = Lifetime(reliability=prior, reference_time=1000).fit(survived(1000, 0), seed=1)
    assert_clean(fit, ess=400)
    in_first = (fit.idata["posterior"]["reliability"] < 0.95).mean("draw").values
    assert in_first == pytest.approx(weights(fit.exact)[0], abs=4 * np.sqrt(0.21 / 100))


def test_what_the_exact_side_cannot_follow_is_said():
    model = Lifetime(reliability="Mixture([0.5, 0.5], [Beta(5, 0.1), Beta(1, 1)])")
    with pytest.raises(NoExactMethod, match="within rounding of its own bound"):
        model.exact(ENGINE)
    fit = model.fit(ENGINE, seed=1)
    assert fit.exact is None
    assert any(warning.code == "not-cross-checked" for warning in fit.warnings)
