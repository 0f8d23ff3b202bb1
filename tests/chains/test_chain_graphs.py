"""The chains' graphs, used as any PyMC model would be."""

from types import SimpleNamespace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats
from support import assert_clean, noted

from zfb import LifeData
from zfb import datasets as shipped
from zfb.chains.exact import PlugInChain
from zfb.core.cross_check import limit_of_z
from zfb.core.model import bind
from zfb.models import ExponentialChain, TruncatedBeta, WeibullChain
from zfb.priors.intervals import Intervals
from zfb.sampling import compiled
from zfb.sampling.compat import IS_ARVIZ_1, groups_of, make_idata

pytestmark = pytest.mark.heavy
DATA = LifeData.from_table([100, 150, 300], [3, 2, 3], [0, 1, 0])
MODELS = {
    "plug-in": TruncatedBeta(method="hierarchical", a="Uniform(0, 1)", b="Uniform(1, 5)"),
    "joint": TruncatedBeta(chain="joint", a="Uniform(0, 1)", b="Uniform(1, 5)"),
}


def quick():
    return {"compile_kwargs": {"mode": compiled.UNCOMPILED}}  # afresh, since PyMC 5 adds to it


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model, is_joint = MODELS[request.param], request.param == "joint"
    fit = model.fit(DATA, seed=1)
    assert_clean(fit)
    groups = groups_of(fit.idata)
    return SimpleNamespace(
        model=model,
        fit=fit,
        p=groups["posterior"]["p"].values,
        mean=fit.exact.summary().failure_probability.to_numpy(),
        failed=DATA.failures if is_joint else DATA.failed_by,
        chance=since_the_time_before if is_joint else lambda p: p,
        few=make_idata(
            {"posterior": groups["posterior"].isel(draw=slice(400))}
            | {"constant_data": groups["constant_data"]}
        ),
    )


def since_the_time_before(p):
    before = np.concatenate([0 * p[..., :1], p[..., :-1]], axis=-1)
    return (p - before) / (1 - before)


def predicted(case, graph, name):
    options = {"var_names": [name], "random_seed": 1, "progressbar": False}
    drawn = pm.sample_posterior_predictive(case.few, model=graph, **options, **quick())
    return drawn["posterior_predictive"][name]


def assert_mean(draws, expected):
    draws = np.asarray(draws, dtype=float)
    errors = [np.asarray(az.mcse(draws[..., i])).item() for i in range(draws.shape[-1])]
    gaps = (draws.mean(axis=(0, 1)) - expected) / errors
    assert np.abs(gaps).max() < limit_of_z(len(errors)), gaps


def test_the_diagram_runs_from_the_priors_through_p_to_the_failures(case):
    graph = case.model.build(DATA)
    parents = pm.model_graph.ModelGraph(graph).make_compute_graph()
    assert parents["failures"] == {"p", "at_risk"}
    assert parents["p"] - {"logit_lower", "logit_upper"} == {"a", "b"}
    assert {v.owner.op.name for v in graph.basic_RVs} - {"uniform", "binomial"} < {
        "TruncatedBeta",
        "TruncatedBetaChain",
    }
    posterior = groups_of(case.fit.idata)["posterior"]
    assert set(posterior.data_vars) - {"shape", "scale"} == {"a", "b", "p", "R"}
    assert posterior["p"].dims == posterior["R"].dims == ("chain", "draw", "time")


def test_the_prior_predictive(case):
    drawn = pm.sample_prior_predictive(600, model=case.model.build(DATA), random_seed=1, **quick())
    p, failures = drawn["prior"]["p"].values, drawn["prior_predictive"]["failures"].values
    first = integrate.dblquad(lambda a, b: a / (a + b) / 4, 1, 5, 0, 1)[0]
    assert_mean(np.dstack([p[..., 0], failures[..., 0]]), [first, DATA.at_risk[0] * first])
    if case.model.chain == "joint":
        assert_mean(p, bind(case.model, DATA).prior()["p"].mean)


def test_the_posterior_predictive_follows_new_data(case):
    graph, chance = case.model.build(DATA), case.chance(case.p[:, :400]).mean(axis=(0, 1))
    assert_mean(predicted(case, graph, "failures"), DATA.at_risk * chance)
    pm.set_data({"at_risk": [1000.0] * 3}, model=graph)
    assert_mean(predicted(case, graph, "failures"), 1000 * chance)


def test_a_new_prediction_on_p(case):
    with case.model.build(DATA) as graph:
        pm.Binomial("next", 1000, graph["p"], dims="time")
    assert_mean(predicted(case, graph, "next"), 1000 * case.mean)


def test_an_intervention_on_p_reaches_the_failures(case):
    p = np.array([0.1, 0.5, 0.9])
    graph = pm.do(case.model.build(DATA), {"p": p})
    drawn = pm.draw(graph["failures"], 1000, random_seed=1, mode=compiled.UNCOMPILED)
    assert_mean(drawn[None], DATA.at_risk * case.chance(p))


def test_an_intervention_on_the_prior_equals_that_setting(case):
    done = pm.do(case.model.build(DATA), {"a": np.full(3, 0.5), "b": np.full(3, 3.0)})
    fixed = case.model.replace(a=0.5, b=3).build(DATA)
    if case.model.chain == "plug-in":  # whose intervals are data, and stay as they were
        pm.set_data({"logit_lower": done["logit_lower"].get_value()}, model=fixed)
    point = {"p_placed__": np.array([0.3, -1, 2])}
    found, expected = (
        graph.compile_logp(mode=compiled.UNCOMPILED)(point) for graph in (done, fixed)
    )
    assert found == pytest.approx(expected)


def test_a_new_likelihood_on_p_has_a_gradient(case):
    graph = case.model.replace(a=0.5, b=3).build(DATA)
    with graph:
        more = pm.Binomial("more", 40, graph["p"][-1], observed=2)
    outputs = [*graph.replace_rvs_by_values([graph["p"]]), graph.logp(more), graph.dlogp()]
    outputs.append(graph.logp())
    function = graph.compile_fn(outputs, inputs=graph.value_vars, mode=compiled.UNCOMPILED)
    w = np.array([0.3, -1, 0.5])
    p, added, gradient, _ = function({"p_placed__": w})
    assert added == pytest.approx(stats.binom.logpmf(2, 40, p[-1]))
    up, down = ([function({"p_placed__": w + h})[3] for h in np.eye(3) * s] for s in (1e-5, -1e-5))
    assert gradient == pytest.approx(np.subtract(up, down) / 2e-5, rel=1e-6)


def test_the_log_likelihood_and_the_deterministics_computed_afresh(case):
    expected = stats.binom.logpmf(case.failed, DATA.at_risk, case.chance(case.p))
    assert np.allclose(case.fit.idata["log_likelihood"]["failures"].values, expected)
    few = groups_of(case.few)["posterior"].isel(draw=slice(10))
    options = {"model": case.model.build(DATA), "progressbar": False}
    again = pm.compute_log_likelihood(make_idata({"posterior": few}), **options, **quick())
    assert np.allclose(again["log_likelihood"]["failures"].values, expected[:, :10])
    found = pm.compute_deterministics(few, **options, **quick())
    assert np.allclose(found["R"], 1 - few["p"])
    if case.model.chain == "joint":
        weights = np.sqrt(DATA.units ** (DATA.failures + 1) * DATA.time)
        heights = np.log(-np.log1p(-case.p[0, :10].T))
        assert np.allclose(
            found["shape"][0], np.polyfit(np.log(DATA.time), heights, 1, w=weights)[0]
        )


def test_loo_pit_against_leaving_the_last_count_out(case):
    # Summed over its values, the last count drops out: this is the chance that it is 0 or 1.
    def evidence(failed):
        data = LifeData.from_table(DATA.time, DATA.units, [0, 1, failed])
        return np.exp(case.model.exact(data).quantities["log_evidence"])

    if case.model.chain == "joint":
        expected = evidence(0) / sum(map(evidence, range(4)))
    else:
        low = special.expit(case.fit.idata["constant_data"]["logit_lower"].values[-1])

        def chance(a, b):
            masses = (
                special.beta(a + k, b + 3 - k) * special.betaincc(a + k, b + 3 - k, low)
                for k in (0, 1)
            )
            return np.dot([1, 3], list(masses)) / special.beta(a, b) / special.betaincc(a, b, low)

        expected = integrate.dblquad(chance, 1, 5, 0, 1, epsabs=1e-4)[0] / 4

    # As floats, or ArviZ 0 smooths them.
    replicated = predicted(case, case.model.build(DATA), "failures").astype(float)
    groups = groups_of(case.fit.idata)
    log_likelihood = groups["log_likelihood"].load().isel(draw=slice(400))
    idata = make_idata(
        groups_of(case.few)
        | {"log_likelihood": log_likelihood, "posterior_predictive": replicated.to_dataset()}
        | {"observed_data": groups["observed_data"] + 0.5}  # ArviZ 1 would split ties by lot
    )
    pit = az.loo_pit(idata)["failures"] if IS_ARVIZ_1 else az.loo_pit(idata, y="failures")
    weights = np.exp(-log_likelihood["failures"].values[..., -1])
    terms = weights / weights.mean() * ((replicated.values[..., -1] <= case.failed[-1]) - expected)
    assert np.ravel(pit)[-1] == pytest.approx(
        expected, abs=limit_of_z(1) * np.asarray(az.mcse(terms)).item()
    )


def test_other_data_need_no_new_compilation(case):
    before = compiled.compilations
    assert compiled.LogDensity(case.model.replace(shape=1).build(shipped.valve())).compiled
    assert compiled.compilations == before


def test_p_underflows_without_bias(case):
    fit = case.model.replace(a="Uniform(0.0005, 0.001)").fit(DATA, seed=1)
    assert_clean(fit)
    # The density of p_1 near 0 goes as p^(a - 1), and its likelihood is nearly flat in log p.
    is_zero = fit.idata["posterior"]["p"].values[..., :1] < 1e-300
    assert_mean(is_zero, bind(fit.model, DATA).posterior()["p"].cdf(np.full(3, 1e-300))[:1])
    assert is_zero.mean() > 0.1
    if case.model.chain == "joint":
        assert noted(fit.mcmc, "parameters are given no posterior")
        assert "shape" not in fit.parameters.index


def test_e_bayes_has_no_likelihood():
    assert not TruncatedBeta().build(DATA).observed_RVs
    assert "log_evidence" not in TruncatedBeta().exact(DATA).quantities


def test_a_wrong_value_plugged_in_on_the_exact_side_fails_the_check(monkeypatch):
    class Wrong(Intervals):
        def at(self, row, previous, ordered=False):
            return super().at(row, special.logit(1.3 * special.expit(previous)), ordered)

    def wrongly(self, chain, data, right=PlugInChain.__init__):
        right(
            self, type(chain)(**vars(chain) | {"intervals": Wrong(**vars(chain.intervals))}), data
        )

    monkeypatch.setattr(PlugInChain, "__init__", wrongly)
    assert (
        "calculations disagree"
        in WeibullChain(shape=1.8).fit(shipped.weibull_18(), seed=1).check().message
    )


@pytest.mark.slow
@pytest.mark.parametrize("chain", ["plug-in", "joint"])
def test_pymcs_sampler_on_a_further_test_equals_the_added_units(chain):
    model, data = ExponentialChain(chain=chain), LifeData.from_table([100, 150], [3, 2])
    with model.build(data) as graph:
        pm.Binomial("more", 40, graph["p"][-1], observed=0)
        drawn = pm.sample(1000, chains=2, cores=1, random_seed=1, nuts_sampler="nutpie")
    assert not drawn["sample_stats"]["diverging"].any()

    # p_1 is uniform up to 1 / 6, and p_2 lies between p and 3 p.
    def moment(k, p):
        prior = ((1 - p) ** 3 - (1 - 3 * p) ** 3) / 3
        return integrate.quad(lambda x: x**k * (1 - x) ** 44, p, 3 * p)[0] / prior * (1 - p) ** 3

    total, first = (
        integrate.quad(lambda p, k=k: moment(k, p), 0, 1 / 6)[0]
        if chain == "joint"
        else moment(k, 1 / 12)
        for k in (0, 1)
    )
    assert_mean(drawn["posterior"]["p"].values[..., 1:], first / total)
