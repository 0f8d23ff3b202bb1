"""Priors as PyMC variables."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats
from support import assert_clean

import zfb
from zfb import Between, Joint, Prior
from zfb.distributions import priors
from zfb.models import Lifetime
from zfb.priors.convert import resolved
from zfb.priors.distribution import Boundary
from zfb.priors.families import FAMILIES
from zfb.priors.prior import dist_of
from zfb.sampling import compiled
from zfb.sampling.compiled import UNCOMPILED

PLAIN = [
    "Uniform(1, 6)",
    "Triangular(1, 6, 2)",
    "Beta(0.5, 0.5)",
    "Gamma(2, 1)",
    "InverseGamma(3, 2)",
    "ChiSquared(3)",
    "Exponential(0.001)",
    "Weibull(1.5, 3)",
    "Pareto(2.5, 3)",
    "Wald(2, 3)",
    "LogNormal(9, 2)",
    "LogitNormal(4, 1.4)",
    "HalfNormal(2)",
    "HalfCauchy(2)",
    "HalfStudentT(3, 2)",
]
TRUNCATED = [
    "Beta(2, 50, lower=0.6)",
    "Beta(1, 2, shift=1, stretch=5)",
    "Gamma(2, 1, lower=60)",
    "InverseGamma(3, 2, upper=1)",
    "ChiSquared(3, lower=1, upper=2)",
    "Exponential(1, lower=200)",
    "Weibull(1.5, 3, lower=1)",
    "Pareto(2.5, 3, upper=5)",
    "Wald(2, 3, lower=1)",
    "Normal(10000, 3000, lower=0)",
    "LogNormal(0, 1, upper=2)",
    "LogitNormal(4, 1.4, lower=0.9)",
    "HalfNormal(2, lower=1)",
    "HalfCauchy(2, upper=100)",
    "Cauchy(2, 1, lower=0)",
    "Logistic(2, 1, lower=0)",
    "Laplace(2, 1, lower=0)",
    "StudentT(3, 2, lam=4, lower=0)",
]
TABULATED = [
    "Mixture([0.8, 0.2], [Between(2000, 3000), Between(100, 1e6)])",
    "Mixture([0.8, 0.2], [Beta(200, 2), Beta(1, 1)])",
    "Gamma(0.1, 0.1)",
    "Beta(3, 0.2)",
    "Gumbel(2, 1, lower=0)",
    "Moyal(2, 1, lower=0)",
    "Kumaraswamy(2, 0.7)",
    "Rice(2, 1)",
    "SkewNormal(3, 1, 2, lower=0)",
    "SkewStudentT(3, 2, 1, 2, lower=0)",
    "ExGaussian(2, 1, 3, lower=0)",
    "AsymmetricLaplace(2, 3, 1, lower=0)",
    "scipy.loguniform(1, 1000)",
    "Quantiles({0.05: 2, 0.5: 8, 0.95: 15})",
    "Mixture([0.3, 0.7], [Between(1, 1.5), Between(100, 150)])",
    "Mixture([0.8, 0.2], [Uniform(0.9, 1), Uniform(0, 1)])",
]


def draws_of(model, name):
    return pm.draw(model[name], random_seed=1, mode=UNCOMPILED)


def many(**stated):
    with pm.Model(coords={"copy": range(4000)}) as model:
        for name, prior in stated.items():
            priors.variable(name, prior, "copy")
    return model


class Known:
    def __init__(self, text):
        dist = dist_of(resolved(text))
        self.cdf, self.quantile = dist.cdf, lambda probability: dist.quantile([probability])
        self.mean = np.array([np.nan])  # several have none


class PriorsAlone(zfb.LifeModel):
    kind: str = "plain"

    def stated(self):
        texts = {"plain": PLAIN, "truncated": TRUNCATED, "tabulated": TABULATED}[self.kind]
        return {f"x{i}": text for i, text in enumerate(texts)} | {"p": "Beta(2, 5)"}

    def graph(self, data, at):
        with pm.Model(coords={"time": data.time}) as model:
            for name, text in self.stated().items():
                priors.variable(name, text, "time" if name == "p" else None)
        return model

    def solve(self, data, at):
        return {name: Known(text) for name, text in self.stated().items()} | {"p": stats.beta(2, 5)}


def test_every_family_is_sampled():
    names = {resolved(text).distribution for text in PLAIN + TRUNCATED + TABULATED}
    assert names >= FAMILIES.keys()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "truncated", "tabulated"])
def test_every_family_samples_with_no_divergence(kind):
    assert_clean(PriorsAlone(kind=kind).fit(zfb.LifeData([100], [np.inf]), seed=1))


@pytest.mark.heavy
def test_between_on_a_reliability_samples_with_no_divergence():
    assert_clean(Lifetime(reliability=Between(0.8, 0.999)).fit(zfb.datasets.engine(), seed=1))


@pytest.mark.parametrize("text", PLAIN + TRUNCATED + TABULATED)
def test_density_and_draws_are_the_priors(text):
    dist, model = dist_of(resolved(text)), many(x=text)
    x = np.resize(dist.quantile([1e-4, 0.2, 0.6, 0.99]), 4000)
    density = pm.logp(model["x"], x).eval(mode=UNCOMPILED)
    # A table's density is level between knots, and changes by under 2 % from one to the next.
    assert density == pytest.approx(dist.log_density(x), abs=0.02 if text in TABULATED else 1e-6)
    assert stats.kstest(draws_of(model, "x"), dist.cdf).pvalue > 0.001
    assert "custom" not in model.str_repr().lower()


@pytest.mark.parametrize("text", TABULATED)
def test_a_table_keeps_the_tails(text):
    dist = dist_of(resolved(text))
    z = np.linspace(-5, 5, 2001)
    x = dist.scale.value(np.interp(z, *dist.knots))
    is_resolved = np.abs(x - dist.support[1]) > 1e-11
    assert dist.score(x)[is_resolved] == pytest.approx(z[is_resolved], abs=1e-4)


@pytest.mark.parametrize("text", [*TABULATED[:3], *TABULATED[-4:], "Between(100, 1e6)"])
def test_the_sampler_sees_the_whole_prior(text):
    with pm.Model(coords={"node": range(40_001)}) as model:
        x = priors.variable(
            "x", text, "node", boundary=Boundary(dist_of(resolved(text)).quantile(0.2).item(), 0.2)
        )
    u, (position,) = np.linspace(-1, 1, 40_001), model.value_vars
    u *= 7 if position.name == "x_wall__" else 20  # as far as floats reach
    outputs = model.logp(sum=False) + model.replace_rvs_by_values([x])
    log_density, values = pytensor.function([position], outputs, mode=UNCOMPILED)(u)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density), u, initial=0)
    assert cdf == pytest.approx(dist_of(resolved(text)).cdf(values), rel=2e-4, abs=1e-7)


def test_draws_follow_new_data():
    model = many(x="Gamma(2, 1, lower=1)")
    pm.set_data({"x_alpha": 30, "x_lower": 28}, model=model)
    wanted = dist_of(Prior("Gamma", 30, 1, lower=28))
    assert stats.kstest(draws_of(model, "x"), wanted.cdf).pvalue > 0.001
    assert np.isfinite(model.compile_logp(mode=UNCOMPILED)(model.initial_point()))


def test_a_diagram_names_each_prior_and_few_data():
    with pm.Model() as model:
        priors.variable("x", "Gamma(2, 1, lower=1)")
        priors.variable("y", resolved(Between(0.8, 0.999), is_probability=True))
        priors.variable("z", "scipy.loguniform(1, 10)")
        priors.pair(Joint("1 / (a + b)", a=(1, 6), b=(0, 1)))
    source = pm.model_to_graphviz(model).source
    for label in "x\n~\nTruncatedGamma", "y\n~\nLogitNormal", "z\n~\nLoguniform", "b\n~\nJoint":
        assert label in source
    assert [v.name for v in model.free_RVs] == ["x", "y", "z", "a", "b"]
    assert len(model.data_vars) == 7


def test_other_values_and_other_tables_need_no_compilation():
    def compile_for(first, second):
        with pm.Model() as model:
            priors.variable("x", first), priors.variable("y", second)
        density = compiled.LogDensity(model)
        assert np.isfinite(density(density.start)[0])
        return compiled.compilations

    before = compile_for("Gamma(2, 1, lower=1)", "scipy.loguniform(1, 10)")
    assert compile_for("Gamma(5, 3, lower=0.2)", TABULATED[-2]) == before


def test_a_joint_is_its_density_and_draws_from_it():
    # a ~ Gamma(3, 1), and b ~ Exponential(a) given a.
    with pm.Model(coords={"copy": range(2000)}) as model:
        a, b = priors.pair(Joint("a ** 3 * exp(-a - a * b)"), "copy")
    x, y = pm.draw([a, b], random_seed=1, mode=UNCOMPILED)
    assert stats.kstest(x, stats.gamma(3).cdf).pvalue > 0.001
    assert stats.kstest(x * y, stats.expon.cdf).pvalue > 0.001
    point = {"a_log__": np.log(x), "b_log__": np.log(y / x)}
    of_a, of_b = model.compile_logp(jacobian=False, sum=False, mode=UNCOMPILED)(point)
    assert of_a + of_b == pytest.approx(3 * np.log(x) - x - x * y, abs=1e-9)
    assert of_b == pytest.approx(np.log(x) - x * y, abs=0.01)
