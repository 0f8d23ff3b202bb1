"""The censored-life distributions against SciPy, and their quick sum against their own terms."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph.traversal import graph_inputs
from scipy import stats

from zfb import LifeData
from zfb.data.ages import condensed, joined
from zfb.data.units import Units
from zfb.distributions.censored import CensoredExponential, CensoredLogNormal, CensoredWeibull
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life import graph
from zfb.life.likelihood import LogLikelihood, log_likelihood_of_one
from zfb.sampling.compiled import UNCOMPILED

INF = np.inf
KINDS = pytest.mark.parametrize(
    "censored, parameters, reference",
    [
        (CensoredWeibull, (1.7, 90), stats.weibull_min(1.7, scale=90)),
        (CensoredLogNormal, (4.2, 0.8), stats.lognorm(0.8, scale=np.exp(4.2))),
        (CensoredExponential, (0.01,), stats.expon(scale=100)),
    ],
)


def value_of(x):
    with np.errstate(all="ignore"):  # uncompiled, both branches of a switch are evaluated
        return pytensor.function([], x, mode=UNCOMPILED)()


@KINDS
@pytest.mark.parametrize("entry", [0, 20])
def test_each_kind_of_record_has_its_probability(censored, parameters, reference, entry):
    timed = censored.dist(*parameters, entry=entry, stop=150)
    expected = np.r_[reference.pdf([30, 149]), reference.sf(150), 0, 0] / reference.sf(entry)
    found = value_of(pm.logp(timed, [30, 149, 150, 151, entry - 1]))
    assert np.exp(found) == pytest.approx(expected, rel=1e-12)

    inspected = censored.dist(*parameters, entry=entry, stop=150, inspections=[50, 100], count=3)
    expected = -np.diff(reference.sf([entry, 50, 100, 150, INF])) / reference.sf(entry)
    assert value_of(pm.logp(inspected, [entry, 50, 100, 150])) == pytest.approx(
        3 * np.log(expected)
    )


@KINDS
def test_draws_follow_the_design(censored, parameters, reference):
    design = {"entry": [20, 20], "stop": 150, "inspections": [[INF, INF], [50, 100]]}
    with np.errstate(all="ignore"):
        dist = censored.dist(*parameters, **design, size=(4000, 2))
        timed, inspected = pm.draw(dist, random_seed=1, mode=UNCOMPILED).T
    shares = -np.diff(reference.sf([20, 50, 100, 150, INF])) / reference.sf(20)
    records, counts = np.unique(inspected, return_counts=True)
    assert records.tolist() == [20, 50, 100, 150]
    assert stats.chisquare(counts, 4000 * shares).pvalue > 0.001
    assert stats.binomtest(np.sum(timed == 150), 4000, shares[-1]).pvalue > 0.001
    low, high = reference.cdf([20, 150])
    uniform = (reference.cdf(timed[timed < 150]) - low) / (high - low)
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


def mixed_rows(size, rng):
    time, kind = 100 * rng.weibull(1.5, size), rng.integers(5, size=size)
    start = np.select([kind == 0, kind == 1], [0, 0.7 * time], time)
    entry = 0.5 * time * rng.random(size) * rng.integers(2, size=size)
    return LifeData(start, np.where(kind > 2, INF, time), rng.integers(1, 4, size), entry=entry)


@pytest.mark.parametrize(
    "name, size, groups",
    [("weibull", 12, 0), ("weibull", 900, 3), ("weibull", 30, None), ("lognormal", 6000, 0)],
)
def test_the_quick_sum_is_the_sum_and_the_exact_likelihood(name, size, groups):
    rng = np.random.default_rng(1)
    data = mixed_rows(size, rng)
    group = rng.integers(groups, size=size) if groups else None
    offsets = 0.0 if groups == 0 else rng.normal(size=groups or size)
    with pm.Model() as model:
        x = pm.Flat("x", shape=2)
        location, observed = x[0] + offsets, graph.add_data(Units(data, data))
        if groups != 0:
            location = location[
                pm.Data(
                    "index", (group if groups else np.arange(size))[Units(data, data).scheme.row]
                )
            ]
        censored = CensoredWeibull if name == "weibull" else CensoredLogNormal
        rv = censored("lives", location=location, spread=x[1], **observed)
    quick = rv.owner.op.summed_logp(model.rvs_to_values[rv], *rv.owner.inputs)
    totals, (value,) = [*model.replace_rvs_by_values([quick]), model.observedlogp], model.value_vars
    outputs = [pt.concatenate([total[None], pt.grad(total, value)]) for total in totals]
    with np.errstate(all="ignore"):
        found, expected = pytensor.function([value], outputs, mode=UNCOMPILED)([5.0, 0.6])
    assert found == pytest.approx(expected, rel=1e-8)
    if groups == 0:
        likelihood = LogLikelihood(DISTRIBUTIONS[name], data, in_full=True)
        assert likelihood(np.array([[5.0]]), np.array([[0.6]])).item() == pytest.approx(found[0])


def test_units_of_a_group_are_condensed_when_their_scale_is_given_as_it_is():
    data, group = LifeData(np.arange(1.0, 3001), np.arange(1.0, 3001)), np.arange(3000) % 2
    with pm.Model() as model:
        scale, observed = pm.Data("scale", [900.0, 2000.0]), graph.add_data(Units(data, data))
        rv = CensoredWeibull("lives", 1.5, scale[pm.Data("index", group)], **observed)
    quick = rv.owner.op.summed_logp(model.rvs_to_values[rv], *rv.owner.inputs)
    expected = stats.weibull_min(1.5, scale=np.array([900, 2000])[group]).logpdf(data.end).sum()
    assert value_of(quick) == pytest.approx(expected, rel=1e-9)
    assert (
        max(np.size(x.get_value()) for x in graph_inputs([quick]) if hasattr(x, "get_value")) < 900
    )


@given(st.integers(0, 1000), st.sampled_from(list(DISTRIBUTIONS)), st.floats(0.01, 1))
def test_the_summed_likelihood_is_the_sum_over_units_at_any_weight(seed, name, weight):
    rng, life = np.random.default_rng(seed), DISTRIBUTIONS[name]
    rows = joined([(mixed_rows(int(rng.integers(1, 30)), rng), weight)])
    location, spread = rng.uniform(3, 6, (3, 1)), rng.uniform(0.3, 2, (3, 1))
    expected = log_likelihood_of_one(life, rows, slice(None), location, spread) @ rows.count
    assert LogLikelihood(life, rows)(location, spread)[:, 0] == pytest.approx(expected, rel=1e-9)


@given(st.integers(0, 1000), st.floats(-3, 5), st.sampled_from(["normal", "ties", "outlier"]))
def test_condensed_points_keep_a_sum_of_powers(seed, log_power, kind):
    rng = np.random.default_rng(seed)
    x, weight = rng.normal(size=2000), 10 ** rng.uniform(0, 4, 2000)
    x = {"normal": x, "ties": x.round(1) + 1e-13 * x, "outlier": np.r_[x[1:] / 100, 4]}[kind]
    nodes, weights = condensed(x, weight)
    assert len(nodes) < 400
    found, expected = (
        w @ np.exp(10**log_power * (at - x.max())) for at, w in ((nodes, weights), (x, weight))
    )
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_log_of_a_scale_beyond_floats_is_kept():
    with pm.Model():
        location = pm.Data("location", 5000.0)
        scale = pm.Deterministic("scale", graph.time_from_log(location))
    found = value_of([scale, graph.log_of(scale)])
    assert np.isfinite(found[0]) and found[1] == pytest.approx(5000, rel=1e-11)
