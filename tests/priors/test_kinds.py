"""Every way to state a prior: its meaning, its text, and what is refused."""

import pickle

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from zfb import Between, InputError, Mixture, Prior, Quantiles
from zfb.models import Lifetime
from zfb.priors.convert import as_prior, resolved
from zfb.priors.foreign import truncated
from zfb.priors.prior import dist_of, shifted
from zfb.sampling.compiled import UNCOMPILED

SHARES = np.array([1e-5, 0.02, 0.3, 0.5, 0.9, 0.9999])


def checked(value, low=-np.inf):
    """The prior, once it has been through text, pickle and a hash."""
    prior = as_prior("x", value, low)
    again = as_prior("x", repr(prior), low)
    assert again == prior == pickle.loads(pickle.dumps(prior))
    assert hash(again) == hash(prior)
    return prior


PYMC = [
    "Gamma.dist(4, 3)",
    "Gamma.dist(mu=3, sigma=0.7)",
    "Exponential.dist(0.003)",
    "Uniform.dist(1, 6)",
    "Triangular.dist(1, 6, 2)",
    "Beta.dist(2, 5)",
    "InverseGamma.dist(3, 2)",
    "ChiSquared.dist(3)",
    "Weibull.dist(1.5, 3)",
    "Pareto.dist(2.5, 3)",
    "Wald.dist(2, 3, alpha=1)",
    "Normal.dist(1, tau=4)",
    "TruncatedNormal.dist(2, 1, lower=1)",
    "LogNormal.dist(1, 0.5)",
    "LogitNormal.dist(1, 0.5)",
    "HalfNormal.dist(2)",
    "HalfCauchy.dist(2)",
    "HalfStudentT.dist(3, 2)",
    "StudentT.dist(3, mu=1, lam=4)",
    "Cauchy.dist(1, 2)",
    "Logistic.dist(1, 2)",
    "Laplace.dist(1, 2)",
    "Gumbel.dist(1, 2)",
    "Moyal.dist(1, 2)",
    "Kumaraswamy.dist(2, 3)",
    "Rice.dist(nu=2, sigma=1.5)",
    "SkewNormal.dist(3, 1, 2)",
    "SkewStudentT.dist(3, 2, mu=1, sigma=2)",
    "ExGaussian.dist(2, 1, nu=3)",
    "AsymmetricLaplace.dist(kappa=2, mu=1, b=3)",
    "Truncated.dist(Gamma.dist(4, 2), lower=1, upper=5)",
    "Truncated.dist(Weibull.dist(2, 3), lower=1)",
    "Truncated.dist(Triangular.dist(1, 6, 2), upper=3)",
    "Mixture.dist([0.8, 0.2], [Gamma.dist(40, 20), LogNormal.dist(0, 2)])",
    "Mixture.dist([0.3, 0.7], Beta.dist([2, 20], [5, 3]))",
    "Mixture.dist([0.3, 0.7], [Truncated.dist(Gamma.dist(4, 2), upper=2), HalfNormal.dist(3)])",
    "NormalMixture.dist([0.3, 0.7], mu=[1, 5], sigma=[2, 1])",
]


@pytest.mark.parametrize("text", PYMC)
def test_a_pymc_dist_keeps_its_density(text):
    distribution = eval(text, vars(pm).copy())
    dist = dist_of(checked(distribution))
    x = dist.quantile(SHARES)
    wanted = pm.logp(distribution, x).eval(mode=UNCOMPILED)
    assert dist.log_density(x) == pytest.approx(wanted, abs=1e-5)  # PyMC has single precision here
    assert dist.cdf(x) == pytest.approx(SHARES, rel=1e-7)


def test_truncation_reweighs_the_parts_of_a_mixture():
    whole = resolved("Mixture([0.3, 0.6, 0.1], [Normal(1, 2), Gamma(5, 1), Uniform(-3, -1)])")
    x, dist = checked(truncated(whole, 0, 6)).quantile(SHARES), dist_of(whole)
    assert (dist.cdf(x) - dist.cdf(0)) / (dist.cdf(6) - dist.cdf(0)) == pytest.approx(SHARES)


def test_pymc_parameters_keep_their_digits():
    assert as_prior("x", pm.Gamma.dist(4, 3)) == Prior("Gamma", 4, 3)


class Parabolic(stats.rv_continuous):
    def _cdf(self, x):
        return x**2 * (3 - 2 * x)


HISTOGRAM = stats.rv_histogram(([1, 5, 2], [1, 2, 3, 4]), density=True)


@pytest.mark.parametrize(
    "make, cdf",
    [
        (lambda: Parabolic(a=0, b=1, name="beta")(scale=3), stats.beta(2, 2, scale=3).cdf),
        (lambda: HISTOGRAM, HISTOGRAM.cdf),
        (lambda: stats.truncate(stats.Normal(mu=2), lb=0), stats.truncnorm(-2, np.inf, 2).cdf),
        (lambda: pm.math.exp(pm.Logistic.dist(1, 0.5)), stats.fisk(2, scale=np.e).cdf),
        (
            lambda: pm.Interpolated.dist(np.array([1.0, 2, 6]), np.array([0.0, 1, 0])),
            stats.triang(0.2, 1, 5).cdf,
        ),
    ],
)
def test_what_has_no_name_becomes_a_table(make, cdf):
    z = np.linspace(-5, 5, 777)
    x = checked(make()).quantile(special.ndtr(z))
    assert special.ndtri(cdf(x)) == pytest.approx(z, abs=3e-3)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.loguniform(1e-3, 1e6),
        stats.fisk(3, scale=100),
        stats.gengamma(2, 0.5),
        stats.betaprime(2, 3),
        stats.fatiguelife(0.5, loc=1),
        stats.levy(),
        stats.trapezoid(0.2, 0.8, 1, 4),
        stats.exponnorm(1.5),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_any_scipy_distribution_keeps_its_quantiles(frozen):
    prior = checked(frozen)
    assert prior.distribution == f"scipy.{frozen.dist.name}"
    assert frozen.cdf(prior.quantile(SHARES)) == pytest.approx(SHARES, rel=1e-6)
    assert frozen.sf(prior.quantile(1 - 1e-7)) == pytest.approx(1e-7, rel=1e-4)


def test_preliz_beyond_pymc():
    pz = pytest.importorskip("preliz", reason="PreliZ is installed from Python 3.12 on")

    for stated in (
        pz.LogLogistic(3, 2),
        pz.Kumaraswamy(2, 3),
        pz.AsymmetricLaplace(2, 1, 3),
        pz.StudentT(3, 1, lam=4),
        pz.Truncated(pz.Uniform(0, 5), 1, 3),
        pz.Truncated(pz.HalfStudentT(3, 2), upper=5),
        pz.Mixture([pz.Gamma(40, 20), pz.LogNormal(0, 2)], [0.8, 0.2]),
    ):
        prior = checked(stated)
        assert not isinstance(prior, Quantiles)
        assert stated.cdf(prior.quantile(SHARES)) == pytest.approx(SHARES, abs=1e-6)
    for stated in pz.Poisson(3), pz.Censored(pz.Gamma(2, 1), 1, 3):
        with pytest.raises(InputError, match="must be continuous"):
            as_prior("x", stated)


@pytest.mark.parametrize("shift, lower", [(3, None), (-1, None), (3, 1), (0, -5)])
def test_a_half_student_keeps_its_fold(shift, lower):
    prior = Prior("HalfStudentT", 4, 2, shift=shift, lower=lower)
    assert prior.quantile(SHARES) == pytest.approx(stats.t(4, shift, 2).ppf(0.5 + SHARES / 2))


@pytest.mark.parametrize(
    "between, is_probability", [("0.9, 1", True), ("0, 0.01", True), ("0, 5", False)]
)
def test_between_may_reach_an_end(between, is_probability):
    stated = as_prior("x", f"Between({between}, 0.9)", high=1 if is_probability else np.inf)
    dist = dist_of(resolved(stated, is_probability))
    assert dist.cdf(stated.high) - dist.cdf(stated.low) == pytest.approx(0.9)
    assert dist.support == (0, 1 if is_probability else np.inf)


def test_two_quantiles_are_a_between():
    for is_probability in False, True:
        ours = resolved(Quantiles({"2.5%": 0.8, "97.5%": 0.99}), is_probability)
        wanted = resolved(Between(0.8, 0.99), is_probability)
        assert ours.quantile(SHARES) == pytest.approx(wanted.quantile(SHARES), rel=1e-9)


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(0.1, 1), st.floats(0.01, 3)), min_size=3, max_size=7))
def test_quantiles_are_met_by_a_proper_density(steps):
    shares, logs = np.cumsum(steps, axis=0).T
    shares, values = shares / (shares[-1] + 0.2), np.exp(logs)
    dist = dist_of(checked(Quantiles(dict(zip(shares, values, strict=True)))))
    assert dist.quantile(shares) == pytest.approx(values, rel=1e-7)
    x = dist.at_score(np.linspace(-4, 4, 80_001))
    assert np.all(np.diff(x) > 0)
    mass = integrate.trapezoid(np.exp(dist.log_density(x)) * x, np.log(x))
    assert mass == pytest.approx(1 - 2 * special.ndtr(-4), abs=1e-4)


@pytest.mark.parametrize(
    "source, high",
    [
        ("Gamma(1, 0.001)", np.inf),
        ("Beta(300, 0.8)", 1),
        ("Mixture([0.3, 0.7], [Between(1, 2), Between(50, 60)])", np.inf),
    ],
)
def test_draws_give_back_their_source(source, high):
    dist, count = dist_of(resolved(source)), 8000
    draws = dist.at_score(np.random.default_rng(1).standard_normal((4, count // 4)))
    prior = as_prior("x", draws, high=high)
    assert as_prior("x", repr(prior), high=high) == prior
    assert as_prior("x", str(draws.ravel().tolist()), high=high) == prior
    shares = np.r_[0.002, np.arange(0.01, 1, 0.01), 0.998]
    errors = np.sqrt(shares * (1 - shares) / count)
    assert np.abs((dist.cdf(prior.quantile(shares)) - shares) / errors).max() < 4


def test_a_mixture_takes_its_parts_as_the_parameter_would():
    mixture = Mixture(["80%", 0.2], [Between(0.9, 1), Between(0.1, 0.9)])
    model = Lifetime(reliability=mixture)
    assert Lifetime(**model.settings) == model == pickle.loads(pickle.dumps(model))
    assert dist_of(model.reliability).cdf(0.9) == pytest.approx(0.8 * 0.05 + 0.2 * 0.975)


@pytest.mark.parametrize(
    "text",
    ["Quantiles({0.1: 1, 0.5: 2, 0.9: 7})", "Mixture([0.5, 0.5], [Beta(2, 2), Gamma(5, 1)])"],
)
def test_any_prior_can_be_shifted(text):
    prior = resolved(text)
    assert shifted(prior, 1).quantile(SHARES) == pytest.approx(prior.quantile(SHARES) + 1)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: pm.Poisson.dist(3), "is discrete"),
        (lambda: pm.Censored.dist(pm.Gamma.dist(2, 1), 1, 3), "single values"),
        (lambda: pm.Gamma.dist(pm.HalfNormal.dist(), 1), "random parents"),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(pm.HalfNormal.dist(), 1), 1), "random parents"),
        (lambda: pm.Mixture.dist(pm.Dirichlet.dist([1, 1]), pm.Beta.dist([1, 2], 1)), "random par"),
        (lambda: pm.Gamma.dist([1, 2], 1), "several values"),
        (lambda: pm.HalfFlat.dist(), "improper"),
        (lambda: pm.Normal.dist(5, 1), "b10 must lie above 0"),
        (lambda: stats.gumbel_r(5), "b10 must lie above 0"),
        (lambda: stats.loguniform(5, 1), "does not allow"),
        (lambda: stats.gamma([1, 2]), "several values"),
        (lambda: stats.gamma, "frozen"),
        (lambda: "Poisson(3)", "is discrete"),
        (lambda: "scipy.poisson(3)", "is discrete"),
        (lambda: "scipy.describe(3)", "no continuous distribution"),
        (lambda: "Mixture([0.5, 0.6], [Beta(1, 1), Beta(2, 2)])", "sum to 1"),
        (lambda: "Mixture([0.5, 0.5], [Beta(1, 1), 3])", "must be continuous"),
        (lambda: "Mixture([0.5, 0.5], [Beta(1, 1)])", "as many priors"),
        (lambda: "Mixture([0.5, 0.5], [Beta(1, 1), Normal(1, 1)])", "must lie above 0"),
        (lambda: "Quantiles({0.1: 5, 0.9: 2})", "must rise"),
        (lambda: "Quantiles({0.5: 5})", "from 2 to"),
        (lambda: "Quantiles({0.1: -1, 0.9: 2})", "strictly between 0 and inf"),
        (lambda: [1000, 5000], "too few.*Between"),
        (lambda: np.arange(200) % 5 + 1, "must be continuous"),
        (lambda: np.linspace(-1, 5, 200), "above 0"),
        (lambda: np.linspace(1, 5, 400).reshape(200, 2), "several quantities"),
    ],
)
def test_what_cannot_be_a_prior_gets_one_line(make, message):
    with pytest.raises(InputError, match=message) as caught:
        Lifetime(b10=make())
    assert "\n" not in str(caught.value) and "b10" in str(caught.value)


@pytest.mark.parametrize("stated", ["Between(0.9, 2)", "Between(0, 1)", np.linspace(0.5, 2, 200)])
def test_a_probability_stays_under_one(stated):
    with pytest.raises(InputError, match="reliability"):
        Lifetime(reliability=stated)
