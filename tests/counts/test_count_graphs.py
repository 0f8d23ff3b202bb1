"""The graphs of the count models in a PyMC user's hands. Each use is held to a known value."""

from dataclasses import dataclass
from functools import cache

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from support import assert_clean

import zfb
from zfb import GroupData, LifeData
from zfb.core.cross_check import limit_of_z
from zfb.core.model import bind
from zfb.models import BetaHierarchy, FiniteLot, PooledBinomial, PooledRate
from zfb.sampling.compat import IS_ARVIZ_1, groups_of, make_idata
from zfb.sampling.compiled import UNCOMPILED

SEEDED = {"compile_kwargs": {"mode": UNCOMPILED}, "random_seed": 1}
# Small counts, so that leaving one out by importance sampling is reliable.
FAILED = np.array([1, 0, 0, 0, 0, 0, 0, 0] * 3)


@dataclass(frozen=True, eq=False)
class Case:
    model: zfb.Model
    data: object
    variable: str
    size_name: str
    size: np.ndarray
    failed: np.ndarray
    prior_below: tuple[float, float]  # a value of the variable, and its prior probability

    def count(self, name, size, value, **options):
        if self.variable == "rate":
            return pm.Poisson(name, size * value, **options)
        return pm.Binomial(name, size, value, **options)

    def log_pmf(self, failed, size, value):
        if self.variable == "rate":
            return stats.poisson.logpmf(failed, size * value)
        return stats.binom.logpmf(failed, size, value)


def case_of(name, form):
    two = np.full(len(FAILED), 2)
    if name == "hierarchy":
        data = LifeData.from_table([250, 450], [1, 1])
        # LOO's weights, R^-2, need a > 6 for a fourth moment, and so for a usable standard error.
        model = BetaHierarchy(a="Uniform(9, 11)", b="Uniform(0.5, 1)", parameterization=form)
        a, b = np.linspace(9.01, 10.99, 100)[:, None], np.linspace(0.5025, 0.9975, 100)
        below = 0.1, stats.beta.cdf(0.1, b, a).mean()
        return Case(model, data, "p", "at_risk", data.at_risk, data.failed_by, below)
    if name == "lot":
        model = FiniteLot(size=12, a=3, b=12, parameterization=form)
        below = 0.2, stats.beta.cdf(0.2, 3, 12)
        return Case(model, GroupData([1], units=[4]), "q", "units", np.array(4), np.array(1), below)
    if name == "binomial":
        model, data = PooledBinomial(parameterization=form), GroupData(FAILED, units=two)
        return Case(model, data, "p", "units", two, FAILED, (0.1, default_below(stats.beta, 0.1)))
    model, data = PooledRate(parameterization=form), GroupData(FAILED, exposure=two)
    return Case(model, data, "rate", "exposure", two, FAILED, (9, default_below(stats.gamma, 9)))


def default_below(family, value):
    shares = (np.arange(300) + 0.5) / 300
    a = stats.lognorm.ppf(shares, np.log(5) / 1.959964)[:, None]
    b = a * shares / (1 - shares)
    if family is stats.beta:
        return family.cdf(value, a, b).mean()
    return family.cdf(value, a, scale=100 / 2 / b).mean()


OTHER_FORMS = [(n, f) for n in ("hierarchy", "binomial", "rate") for f in ("marginal", "centered")]
FORMS = [(name, "generative") for name in ("hierarchy", "binomial", "rate")] + [("lot", "marginal")]
FORMS += [pytest.param(form, marks=pytest.mark.slow) for form in OTHER_FORMS]


@pytest.fixture(scope="module", params=FORMS, ids="-".join)
def case(request):
    return case_of(*request.param)


@cache
def fitted(case):
    return case.model.fit(case.data, seed=1, draws=400)


def draws_of(case):
    """A fresh copy of what PyMC reads: its functions write into the object that they are given."""
    groups = groups_of(fitted(case).idata)
    return make_idata({name: groups[name] for name in ("posterior", "constant_data")})


def exact_mean(case):
    return bind(case.model, case.data).posterior()[case.variable].mean


def predicted(case, graph, name):
    options = SEEDED | {"model": graph, "var_names": [name], "progressbar": False}
    return pm.sample_posterior_predictive(draws_of(case), **options)["posterior_predictive"][name]


def sampled_name(case, graph):
    return "R" if "R" in [v.name for v in graph.free_RVs] else case.variable


def assert_mean(draws, expected):
    draws = np.asarray(draws, dtype=float)
    columns = draws.reshape(*draws.shape[:2], -1).transpose(2, 0, 1)
    errors = np.array([x.std() / np.sqrt(float(az.ess(x, method="mean"))) for x in columns])
    gaps = np.abs(columns.mean(axis=(1, 2)) - np.ravel(expected))
    assert np.all(gaps < limit_of_z(len(gaps)) * errors), (gaps / errors).max()


def test_the_diagram_runs_from_the_priors_through_p_to_the_data(case):
    graph = case.model.build(case.data)
    parents = pm.model_graph.ModelGraph(graph).make_compute_graph()
    assert parents["failures"] == {case.variable, case.size_name}
    assert parents[sampled_name(case, graph)] == {"a", "b"}
    assert "CustomDist" not in graph.str_repr()


def test_the_fit_holds_the_documented_variables_and_no_others(case):
    dims = {name: v.dims[2:] for name, v in fitted(case).idata["posterior"].data_vars.items()}
    expected = {
        "beta-hierarchy": dict.fromkeys(["a", "b", "p", "R"], ("time",)),
        "pooled-binomial": {"a": (), "b": (), "p_new": (), "p": ("group",), "R": ("group",)},
        "pooled-rate": {"a": (), "b": (), "rate_new": (), "rate": ("group",)},
        "finite-lot": {"q": (), "defects_left": ()},
    }
    assert dims == expected[case.model.name]


def test_the_prior_ignores_the_data(case):
    idata = pm.sample_prior_predictive(1500, model=case.model.build(case.data), **SEEDED)
    values, (value, probability) = idata["prior"][case.variable].values, case.prior_below
    assert_mean(values < value, probability)
    chance_of_none = np.exp(case.log_pmf(0, case.size, values))
    assert_mean((idata["prior_predictive"]["failures"].values == 0) - chance_of_none, 0)


def test_replicated_failures_and_a_new_prediction(case):
    with case.model.build(case.data) as graph:
        case.count("next", 1000, graph[case.variable])
    # One group's count is too skewed for a normal error, so groups with equal data are averaged.
    _, kind = np.unique(
        np.c_[np.ravel(case.size), np.ravel(case.failed)], axis=0, return_inverse=True
    )
    alike = np.eye(kind.max() + 1)[kind.ravel()] / np.bincount(kind.ravel())
    replicated = predicted(case, graph, "failures").values.reshape(4, 400, -1)
    if case.model.parameterization == "centered":
        # Its chains mix too slowly to pass the check, so each draw is held to its own p.
        own = draws_of(case)["posterior"][case.variable].values
        assert_mean((replicated - case.size * own) @ alike, 0)
    else:
        assert_mean(replicated @ alike, case.size * exact_mean(case) @ alike)
    assert_mean(predicted(case, graph, "next"), 1000 * exact_mean(case))


# Keeping the fitted values is what is tested.
@pytest.mark.filterwarnings("ignore:The following trace variables were implicitly frozen")
def test_new_sizes_keep_the_posterior(case):
    graph = case.model.build(case.data)
    pm.set_data({case.size_name: 500.0 * case.size}, model=graph)
    assert_mean(predicted(case, graph, "failures"), 500 * case.size * exact_mean(case))


def test_an_intervention_reaches_the_failures(case):
    graph = case.model.build(case.data)
    forced = pm.do(graph, {case.variable: np.full(case.size.shape, 0.6)})
    idata = pm.sample_prior_predictive(400, model=forced, **SEEDED)
    assert_mean(idata["prior_predictive"]["failures"], 0.6 * case.size)
    density = forced.logp([forced["failures"]]).eval(mode=UNCOMPILED)
    assert density == pytest.approx(case.log_pmf(case.failed, case.size, 0.6).sum())


def test_a_new_observation_adds_its_density_and_its_gradient(case):
    with pm.do(case.model.build(case.data), {}) as graph:  # a copy, as PyMC's own tools make
        before = graph.logp()
        case.count("more", 20, graph[case.variable], observed=0 * case.failed + 3)
    added, (value,) = graph.logp() - before, graph.replace_rvs_by_values([graph[case.variable]])
    free = graph.rvs_to_values[graph[sampled_name(case, graph)]]
    outputs = [added, pytensor.grad(added, free).sum(), value]
    function = graph.compile_fn(
        outputs, inputs=graph.value_vars, mode=UNCOMPILED, on_unused_input="ignore"
    )
    point = graph.initial_point()
    density, slope, value = function(point)
    assert density == pytest.approx(case.log_pmf(3, 20, value).sum())
    up, down = (function(point | {free.name: point[free.name] + h})[0] for h in (1e-5, -1e-5))
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_pymc_recomputes_the_likelihood_and_the_deterministics(case):
    graph, fit = case.model.build(case.data), fitted(case)
    posterior = groups_of(fit.idata)["posterior"]
    expected = case.log_pmf(case.failed, case.size, posterior[case.variable].values)
    assert np.allclose(fit.idata["log_likelihood"]["failures"].values, expected)
    few, options = posterior.isel(draw=slice(10)), {"model": graph, "progressbar": False}
    options["compile_kwargs"] = {"mode": UNCOMPILED}  # PyMC 5 has written into SEEDED's
    again = pm.compute_log_likelihood(make_idata({"posterior": few}), **options)
    assert np.allclose(again["log_likelihood"]["failures"].values, expected[:, :10])
    if graph.deterministics:
        (found,) = pm.compute_deterministics(few, **options).data_vars.values()
        assert np.allclose(found, 1 - few["p" if found.name == "R" else "R"])


def test_loo_pit_against_leaving_a_count_out(case):
    def evidence(size, failed):
        if case.model.data_kind == "life":
            data = LifeData.from_table([1], size[:1], failed[:1])
        else:
            data = GroupData(failed, **{case.size_name: size})
        return np.exp(bind(case.model, data).posterior()["log_evidence"]())

    size, failed = np.atleast_1d(case.size), np.atleast_1d(case.failed)
    rest = evidence(size[1:], failed[1:]) if case.model.name.startswith("pooled") else 1
    expected = sum(evidence(size, np.r_[k, failed[1:]]) for k in range(failed[0] + 1)) / rest

    groups = groups_of(fitted(case).idata)
    replicated = predicted(case, case.model.build(case.data), "failures")
    groups["posterior_predictive"] = replicated.astype(float).to_dataset()  # or ArviZ 0 smooths
    groups["observed_data"] = groups["observed_data"] + 0.5  # no ties: ArviZ 1 splits them by lot
    groups["log_likelihood"] = groups["log_likelihood"].load()
    if not case.size.ndim:  # ArviZ wants a dimension of observations
        for name in "posterior_predictive", "observed_data", "log_likelihood":
            groups[name] = groups[name].expand_dims(count=[0], axis=-1)
    idata = make_idata(groups)
    pit = az.loo_pit(idata)["failures"] if IS_ARVIZ_1 else az.loo_pit(idata, y="failures")

    def first(x):
        return x.values.reshape(*x.shape[:2], -1)[..., 0]

    weights = np.exp(-first(groups["log_likelihood"]["failures"]))
    terms = weights / weights.mean() * ((first(replicated) <= failed[0]) - expected)
    error = terms.std() / np.sqrt(float(az.ess(terms, method="mean")))
    assert np.ravel(pit)[0] == pytest.approx(expected, abs=limit_of_z(1) * error)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["generative", "marginal"])
def test_a_further_test_in_a_subclass_equals_the_added_counts(form):
    class Extended(BetaHierarchy):
        def graph(self, data, at):
            with super().graph(data, at) as model:
                pm.Binomial("more", 20, model["p"], observed=[2])
            return model

        def solve(self, data, at):
            return super().solve(LifeData.from_table([1], [52], [2]), at)

    assert_clean(Extended(parameterization=form).fit(LifeData.from_table([1], [32]), seed=1))


@pytest.mark.slow
def test_plain_pymc_samples_the_graph_after_an_intervention_and_new_data():
    graph = pm.do(BetaHierarchy().build(LifeData.from_table([1], [32])), {"a": [3.0]})
    pm.set_data({"at_risk": [60.0], "failed_by": [2.0]}, model=graph)
    idata = pm.sample(
        model=graph, nuts_sampler="nutpie", random_seed=1, target_accept=0.9, progressbar=False
    )
    exact = BetaHierarchy(a=3).exact(LifeData.from_table([1], [60], [2])).summary()
    assert_mean(idata["posterior"]["p"], exact.failure_probability)


def test_the_explicit_lot():
    model, data = FiniteLot(size=100, parameterization="explicit"), zfb.datasets.lot_stages()
    forced = pm.do(model.build(data), {"defects": 4})
    density = forced.logp([forced["failures"]]).eval(mode=UNCOMPILED)
    assert density == pytest.approx(
        stats.hypergeom.logpmf([1, 0], [100, 69], [4, 3], [31, 19]).sum()
    )
    with pytest.raises(zfb.InputError, match="cannot simulate several stages"):
        model.fit(data, predictive=True)


def test_e_bayes_says_what_it_lacks():
    model, data = BetaHierarchy(method="e-bayes"), LifeData.from_table([1], [32])
    graph, result = model.build(data), model.exact(data)
    assert not graph.observed_RVs
    assert "no likelihood" in str(model)
    assert "log_evidence" not in result.quantities
    drawn = pm.sample_prior_predictive(1500, model=graph, **SEEDED)["prior"]["p"]
    assert_mean(drawn, result.summary().failure_probability)
