"""The graph of competing failure modes, sampled and in a PyMC user's hands."""

import copy
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import graph_inputs
from scipy import integrate, stats
from support import assert_clean

import zfb
from zfb import LifeData
from zfb.core.cross_check import limit_of_z
from zfb.core.result import Result, findings, origin
from zfb.data.life import labelled
from zfb.distributions.competing import FirstOfModes, family, in_log_terms
from zfb.life.graph import add_mode_data, log_first_lives
from zfb.life.modes.data import by_mode
from zfb.models import FailureModes
from zfb.sampling.compat import groups_of, make_idata
from zfb.sampling.compiled import UNCOMPILED, LogDensity
from zfb.sampling.evaluate import evaluate, over_draws

PUMPS = zfb.datasets.simulated_pumps()
INSPECTED = LifeData(
    [0, 0, 50, 50, 70, 100, 100],
    [50, 50, 100, 100, 70, np.inf, np.inf],
    [5, 2, 1, 3, 1, 16, 3],
    entry=[0, 0, 0, 20, 0, 0, 40],
    mode=["a/b", "c", "a/b", "c", "c", "", ""],
)
UNLIKE = FailureModes(shape=1.5, modes="c: distribution=lognormal, b10=Between(10, 200)")


def quick():
    return {"compile_kwargs": {"mode": UNCOMPILED}}  # afresh, since PyMC 5 adds to it


@pytest.fixture(scope="module")
def fit():
    return FailureModes(unseen="rust").fit(PUMPS, seed=1)


def test_the_default_passes_its_check_and_is_saved(fit, tmp_path):
    assert_clean(fit)
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").to_dict()["estimates"] == fit.to_dict()["estimates"]
    compared = " ".join(fit.check().table.quantity)
    assert all(name in compared for name in ("p[all", "life[all", "share[rust", "p_without[seal"))


def test_the_check_covers_the_shares_and_a_mode_designed_out(fit):
    wrong = copy.copy(fit)
    vars(wrong).pop("_check", None)
    tables = findings(fit.exact).tables
    changed = {
        name: tables[name] | {column: 0.9 * tables[name][column]}
        for name, column in (("shares", "share"), ("designed_out", "lower"))
    }
    found = replace(findings(fit.exact), tables=tables | changed)
    wrong.exact = Result(origin(fit.exact), found, fit.exact._queries)
    failed = " ".join(wrong.check().table.query("not passed").quantity)
    assert "shares.share" in failed
    assert "designed_out.lower" in failed


def test_the_diagram_runs_from_the_priors_to_the_lives():
    graph = FailureModes().build(PUMPS)
    parents = pm.model_graph.ModelGraph(graph).make_compute_graph()
    assert parents["scale"] == {"shape", "cumulative_hazard"}
    assert parents["lives"] == {"shape", "scale", "stop"}
    assert "FirstOfModes" in graph.str_repr()


def test_each_units_likelihood_against_scipy():
    graph = pm.do(UNLIKE.build(INSPECTED), {"shape_2": 0.8, "scale": np.array([150.0, 120.0])})
    lives = [stats.weibull_min(1.5, scale=150), stats.lognorm(0.8, scale=120)]
    logp = graph.compile_logp([graph["lives"]], sum=False, mode=UNCOMPILED)
    (found,), wanted = logp(graph.initial_point()), 0

    def first(time, mode):
        return lives[mode].pdf(time) * lives[1 - mode].sf(time)

    rows = labelled(INSPECTED)
    columns = rows.start, rows.end, rows.count, rows.entry, rows.labels["mode"]
    for start, end, count, entry, mode in zip(*columns, strict=True):
        chance = lives[0].sf(start) * lives[1].sf(start)
        if mode:
            own = (int(mode == "c"),)
            chance = (
                first(start, *own) if start == end else integrate.quad(first, start, end, own)[0]
            )
        wanted += count * np.log(chance / lives[0].sf(entry) / lives[1].sf(entry))
    assert found.shape == (31,)
    assert found.sum() == pytest.approx(wanted, abs=1e-4)


def test_an_intervention_reaches_the_replicated_lives_and_their_modes():
    given = {"shape": np.array([2.0, 2.0]), "scale": np.array([2000.0, 4000.0])}
    graph = pm.do(FailureModes().build(PUMPS), given)
    drawn = pm.draw(graph["lives"], 300, random_seed=1, mode=UNCOMPILED).reshape(-1, 2)
    wanted = np.array([np.exp(-1.25), *(-np.expm1(-1.25) * np.array([0.8, 0.2]))])
    counts = np.bincount(drawn[:, 1].astype(int) + 1)
    assert stats.chisquare(counts, wanted * len(drawn)).pvalue > 1e-3
    failed = drawn[drawn[:, 1] >= 0, 0]
    share = np.expm1(-1.25 * (failed / 2000) ** 2) / np.expm1(-1.25)
    assert stats.kstest(share, "uniform").pvalue > 1e-3


# ArviZ 0.x overflows harmlessly in the weights of its Pareto fit.
@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:(arviz|numpy)")
def test_predictions_and_what_pymc_computes_afresh(fit):
    groups, graph = groups_of(fit.idata), fit.model.build(PUMPS)
    few = groups["posterior"].isel(draw=slice(None, None, 20))
    idata = make_idata({"posterior": few, "constant_data": groups["constant_data"]})
    with graph:
        pm.Binomial("next", 1000, graph["p"][-1, -1])
        options = {"var_names": ["lives", "next"], "random_seed": 1, "progressbar": False}
        drawn = pm.sample_posterior_predictive(idata, **options, **quick())["posterior_predictive"]
    p = fit.exact.summary().failure_probability.values[-1]
    for share in drawn["next"].values / 1000, (drawn["lives"].values[..., 1] >= 0).mean(axis=-1):
        assert share.mean() == pytest.approx(p, abs=limit_of_z(2) * share.std() / share.size**0.5)

    few, graph = few.isel(draw=slice(5)), fit.model.build(PUMPS)
    options = {"model": graph, "progressbar": False}
    again = pm.compute_log_likelihood(make_idata({"posterior": few}), **options, **quick())
    ours = groups["log_likelihood"]["lives"].values[:, :100:20]
    assert np.allclose(again["log_likelihood"]["lives"].values, ours)
    assert np.allclose(pm.compute_deterministics(few, **options, **quick())["life"], few["life"])
    assert az.loo(fit.idata).n_data_points == 60


@pytest.mark.slow
def test_unlike_modes_with_intervals_and_late_entry(tmp_path):
    fit = UNLIKE.fit(INSPECTED, seed=1)
    assert_clean(fit)
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").check().passed
    graph = UNLIKE.build(INSPECTED)
    density = LogDensity(graph)
    point = dict(zip((v.name for v in density.values), density.starts, strict=True))
    assert density(density.start)[0] == pytest.approx(graph.compile_logp(mode=UNCOMPILED)(point))


@pytest.mark.slow
def test_the_ranks_are_uniform():
    model = FailureModes(shape="Between(0.7, 3)", cumulative_hazard="Gamma(3, 8)")
    ranks = zfb.sbc(model, INSPECTED, replications=60, seed=1, workers=1)
    assert ranks.passed, ranks.message
    assert not ranks.refused


def test_the_draws_fail_the_check_against_another_prior(fit):
    assert not fit.check(against=fit.model.replace(cumulative_hazard="Gamma(2, 1.5)"))


KINDS, SHAPES = ["weibull", "lognormal"], np.array([1.5, 0.8])
SCALES = np.array([[150.0, 120.0], [400.0, 90.0], [60.0, 300.0]])  # (cells, modes)


def lives_of(scales):
    return stats.weibull_min(SHAPES[0], scale=scales[0]), stats.lognorm(SHAPES[1], scale=scales[1])


def with_cells(data, cell):
    """A model in which each row of `data` has the scales of its cell, and each unit's row."""
    rows = by_mode(data, ())
    units = rows.each_unit(data)
    with pm.Model() as model:
        log_scales = pm.Normal("log_scales", shape=SCALES.shape)
        observed = add_mode_data(units, rows.mode)
        index = pm.Data("index", cell(rows)[units.scheme.row], dims="unit")
        FirstOfModes("lives", KINDS, SHAPES, log_scales[index], **observed)
    return model, rows, units.scheme.row


@pytest.mark.heavy
def test_a_row_of_scales_for_each_unit_against_scipy():
    model, rows, row = with_cells(INSPECTED, lambda rows: np.arange(len(rows.end)) % 3)

    def wanted(scales):
        for i, (start, end, mode) in enumerate(zip(rows.start, rows.end, rows.mode, strict=True)):
            lives = lives_of(scales[i % 3])

            def first(time, lives=lives, mode=mode):
                return lives[mode].pdf(time) * lives[1 - mode].sf(time)

            if mode < 0:
                chance = lives[0].sf(start) * lives[1].sf(start)
            else:
                chance = first(start) if start == end else integrate.quad(first, start, end)[0]
            yield np.log(chance / lives[0].sf(rows.entry[i]) / lives[1].sf(rows.entry[i]))

    lives, draws = model["lives"], np.array([SCALES, 2 * SCALES[::-1]])
    value = model.rvs_to_values[lives]
    graphs = [pm.logp(lives, value), lives.owner.op.summed_logp(value, *lives.owner.inputs)]
    each, total = over_draws(graphs, {model["log_scales"]: np.log(draws)})
    assert each == pytest.approx(np.array([list(wanted(x)) for x in draws])[:, row], abs=1e-5)
    assert total == pytest.approx(each.sum(axis=1))
    (point,) = evaluate([support_point(lives)], {model["log_scales"]: np.log(SCALES)})
    assert np.isfinite(
        evaluate([pm.logp(lives, point)], {model["log_scales"]: np.log(SCALES)})
    ).all()


def test_the_rows_of_one_cell_are_condensed():
    rng = np.random.default_rng(0)
    time, mode = rng.uniform(10, 200, 6000), rng.choice(["a", "b", ""], 6000)
    data = LifeData(time, np.where(mode == "", np.inf, time), mode=mode)
    model, _, _ = with_cells(data, lambda rows: np.arange(len(rows.end)) % 3)
    lives = model["lives"]
    value = model.rvs_to_values[lives]
    quick = lives.owner.op.summed_logp(value, *lives.owner.inputs)
    held = [
        x.get_value()
        for x in graph_inputs([quick])
        if isinstance(x, pt.sharedvar.TensorSharedVariable)
    ]
    assert max(map(np.size, held)) < 2000
    each, total = evaluate([pm.logp(lives, value), quick], {model["log_scales"]: np.log(SCALES)})
    assert total == pytest.approx(each.sum(), abs=1e-3)


def test_each_unit_is_drawn_with_the_scales_of_its_cell():
    index, stop = np.arange(6000) % 3, 100.0
    lives = FirstOfModes.dist(KINDS, SHAPES, pt.as_tensor(np.log(SCALES))[index], stop=stop)
    drawn = pm.draw(lives, random_seed=1, mode=UNCOMPILED)
    for cell, scales in enumerate(SCALES):
        one, other = lives_of(scales)
        first = integrate.quad(lambda t, a=one, b=other: a.pdf(t) * b.sf(t), 0, stop)[0]
        survived = one.sf(stop) * other.sf(stop)
        counts = np.bincount(drawn[index == cell, 1].astype(int) + 1)
        wanted = 2000 * np.array([survived, first, 1 - survived - first])
        assert stats.chisquare(counts, wanted).pvalue > 1e-3


def test_the_products_b_lives_against_scipy():
    (kinds, spread), percents = in_log_terms(KINDS, SHAPES), np.array([0.01, 10, 50, 99])
    found = log_first_lives(family(kinds), pt.as_tensor(np.log(SCALES)), spread, percents)
    for scales, times in zip(SCALES, np.exp(evaluate([found])[0]), strict=True):
        one, other = lives_of(scales)
        assert 100 * (1 - one.sf(times) * other.sf(times)) == pytest.approx(percents, rel=1e-8)
