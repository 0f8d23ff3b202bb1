import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import zfb
from zfb import Between, InputError, Joint, Prior
from zfb.models import BetaHierarchy
from zfb.priors.convert import as_prior, parse, resolved
from zfb.priors.families import FAMILIES
from zfb.priors.parametric import DIRECT

SHARES = np.array([0.001, 0.3, 0.9])
FROZEN = [
    stats.uniform(1, 5),
    stats.triang(0.2, 1, 5),
    stats.beta(2, 3, loc=1, scale=5),
    stats.gamma(2, loc=1, scale=3),
    stats.invgamma(3, scale=2),
    stats.chi2(3, scale=2),
    stats.expon(scale=4),
    stats.weibull_min(1.5, scale=3),
    stats.pareto(2.5, scale=3),
    stats.invgauss(0.5, scale=3),
    stats.norm(1, 2),
    stats.lognorm(0.5, scale=3),
    stats.johnsonsb(1, 2),
    stats.halfnorm(1, 2),
    stats.halfcauchy(scale=2),
    stats.cauchy(1, 2),
    stats.logistic(1, 2),
    stats.laplace(1, 2),
    stats.t(4, 1, 2),
    stats.truncnorm(-1, 3, 2, 1),
]


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda frozen: frozen.dist.name)
def test_scipy_and_pymc_mean_the_same_distribution(frozen):
    import pymc as pm

    from zfb.distributions import priors
    from zfb.sampling.compiled import UNCOMPILED

    prior = as_prior("x", frozen, low=-np.inf)
    x = frozen.ppf(SHARES)
    assert prior.quantile(SHARES) == pytest.approx(x, rel=1e-9)
    assert parse(repr(prior)) == prior
    with pm.Model():
        density = pm.logp(priors.variable("x", prior), x).eval(mode=UNCOMPILED)
    assert density == pytest.approx(frozen.logpdf(x), rel=1e-7)


@pytest.mark.parametrize(
    "name, values",
    [
        ("Uniform", (1, 5)),
        ("Beta", (1, 2, 0, 1)),
        ("Beta", (0.05, 300, 1, 5)),
        ("LogNormal", (0.5, 1, 3)),
    ],
)
def test_the_direct_forms_are_scipys(name, values):
    twin = getattr(stats, FAMILIES[name].scipy_name)(*values)
    shares = np.array([1e-200, 1e-12, 0.3, 0.9])
    inside = twin.ppf([0.4, 0.6, 0.999])
    anywhere = np.r_[-np.inf, -1, inside, 50, np.inf]
    points = {"support": (), "ppf": [shares], "isf": [shares], "logpdf": [inside]}
    for method, function in DIRECT[name].items():
        x = points.get(method, [anywhere])
        with np.errstate(divide="ignore"):
            found = function(*x, *values)
        assert found == pytest.approx(getattr(twin, method)(*x), rel=1e-12, abs=0), method


def test_every_family_is_among_those_tested():
    in_pymc = {family.scipy_name for family in FAMILIES.values() if family.is_in_pymc}
    assert in_pymc <= {frozen.dist.name for frozen in FROZEN}


def test_preliz_distributions():
    pz = pytest.importorskip("preliz", reason="PreliZ is installed from Python 3.12 on")

    for given_prior in (
        pz.Gamma(mu=3, sigma=1),
        pz.Beta(0.5, 2),
        pz.BetaScaled(2, 3, 1, 6),
        pz.Exponential(2),
        pz.Triangular(1, 2, 6),
        pz.TruncatedNormal(2, 1, 1, 6),
        pz.Truncated(pz.Gamma(2, 1), lower=1, upper=np.inf),
    ):
        assert as_prior("a", given_prior).quantile(SHARES) == pytest.approx(given_prior.ppf(SHARES))


def test_a_bound_far_in_the_tail_keeps_its_accuracy():
    prior = Prior("Exponential", lam=1, lower=200)
    assert prior.quantile(SHARES) == pytest.approx(200 - np.log1p(-SHARES), rel=1e-12)


@given(st.floats(1e-6, 1e6), st.floats(1.01, 1e4), st.floats(0.5, 0.999))
def test_between_holds_its_mass(low, ratio, mass):
    ends = resolved(Between(low, low * ratio, mass)).quantile(np.array([1 - mass, 1 + mass]) / 2)
    assert ends == pytest.approx([low, low * ratio], rel=1e-9)


def test_a_function_becomes_text_that_reads_back():
    joint = Joint(lambda a, b: np.exp(-a * b) * (-2 + a + 3) ** -2.5 / 2, a=(1, None), b=(0, 1))
    assert parse(repr(joint)) == joint
    assert joint._dist.density(2.0, 0.5) == pytest.approx(np.exp(-1) * 3**-2.5 / 2)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"a": "Normal(3, 1)"}, "a must lie above 0.*lower=0"),
        ({"b": -1}, "b must lie above 0"),
        ({"b": 0}, "b must lie above 0"),
        ({"a": "Gama(2, 1)"}, "Did you mean 'Gamma'"),
        ({"a": "Gamma(alpah=2, beta=1)"}, "Did you mean 'alpha'"),
        ({"a": "Gamma(alpha=2)"}, "takes alpha and beta, or mu and sigma"),
        ({"a": "Gamma(-2, 1)"}, "alpha of Gamma must be greater than 0"),
        ({"a": "Gamma(2, 1, lower=5, upper=4)"}, "no probability"),
        ({"a": "Between(5, 2)"}, "high of Between"),
        ({"a": "Between(5)"}, "missing"),
        ({"a": stats.poisson(3)}, "poisson is discrete"),
        ({"a": "open('x', 'w')"}, "Unknown distribution"),
        ({"a": "Gamma(len('ab'), 1)"}, "is not a number"),
        ({"hyperprior": "Joint('a.real')"}, "not allowed in a formula"),
        ({"hyperprior": "Joint('-a')"}, "not a log density"),
        ({"hyperprior": "Joint('1 / a')"}, "improper"),
        ({"hyperprior": "unifrom"}, "Did you mean 'uniform'"),
        ({"hyperpior": "uniform"}, "Did you mean 'hyperprior'"),
        ({"c": 1}, "c must be greater than 1"),
        ({"c": 8, "a": 2}, "c has no effect"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        BetaHierarchy(**settings)


def test_a_test_on_a_variable_cannot_be_traced():
    with pytest.raises(InputError, match="may use only"):
        Joint(lambda a, b: a if a > b else b)


@pytest.mark.parametrize("name", zfb.models.__all__)
def test_models_are_immutable_and_rebuilt_from_their_settings(name):
    model = getattr(zfb.models, name)()
    assert type(model)(**model.settings).settings == model.settings
    assert "~" in str(model)
    with pytest.raises(AttributeError):
        setattr(model, next(iter(model.settings)), 1)
