"""Questions that are put to a result or a fit afterwards."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import warned

import zfb
from zfb import datasets, models, probability_better
from zfb.models import (
    Accelerated,
    BetaHierarchy,
    ExponentialChain,
    FailureModes,
    FiniteLot,
    Lifetime,
    PooledBinomial,
    PooledLifetime,
    PooledRate,
    System,
)
from zfb.studies.verdict import Judge

GEAR, BATCHES, LOTS = datasets.sun_gear(), datasets.simulated_batches(), datasets.simulated_lots()
OVENS, PUMPS = datasets.simulated_ovens(), datasets.simulated_pumps()
HOT = {"stress": "celsius:arrhenius", "use": "celsius:40"}
SAVED = sorted((Path(__file__).parent / "saved").glob("*.nc"))
GRID = 2e-3  # the grids' tolerance, of 5e-4 on a log scale, on two sides and with room
SAMPLED = 4 * 0.001  # standard errors of an exact joint sample
CASES = {
    "lifetime": (Lifetime(), GEAR),
    "pooled": (PooledLifetime(), BATCHES),
    "modes": (FailureModes(), PUMPS),
    "hot": (Accelerated(**HOT), OVENS),
    "lots": (PooledBinomial(), LOTS),
    "rates": (PooledRate(), datasets.simulated_plants()),
    "rows": (BetaHierarchy(), GEAR),
    "chain": (ExponentialChain(chain="joint"), datasets.valve()),
    "lot": (FiniteLot(size=100), datasets.lot_stages()),
    "system": (System(), zfb.GroupData([0, 2], units=[30, 50], group=["pump", "valve"])),
}


@cache
def exact(name):
    return CASES[name][0].exact(CASES[name][1])


def assert_share(hits, known, own_error=0.0):
    error = float(az.mcse(xr.Dataset({"x": hits.astype(float)}))["x"])
    assert float(hits.mean()) == pytest.approx(known, abs=4 * error + own_error)


def test_a_conjugate_life_has_its_closed_forms():
    """Two failures in 8,300 hours turn a Gamma(2, 1000) rate into a Gamma(4, 9300)."""
    data = zfb.LifeData([100, 200, 1000], [100, 200, np.inf], [1, 1, 8])
    life = Lifetime(distribution="exponential", rate="Gamma(2, 1000)").exact(data)
    counts = PooledRate(a=2, b=1000).exact(zfb.GroupData([2], exposure=[8300], group=["A"]))
    rate, times = stats.gamma(4, scale=1 / 9300), np.array([700, 0, 50, 700])
    for result, whose in (life, {}), (counts, {"group": "A"}):
        r, b10 = result.reliability(times, **whose), result.b_life(10, **whose)
        assert 1 - r.mean() == pytest.approx(1 - (1 + times / 9300) ** -4, rel=GRID)
        assert -np.log(r.quantile(0.1)) == pytest.approx(times * rate.ppf(0.9), rel=GRID)
        above = rate.cdf(-np.log(0.8) / np.maximum(times, 1e-9))
        assert r.probability_above(0.8) == pytest.approx(above, abs=GRID)
        assert b10.quantile(0.1) == pytest.approx(-np.log(0.9) / rate.ppf(0.9), rel=GRID)
        assert b10.mean() == pytest.approx(-np.log(0.9) * 9300 / 3, rel=GRID)
        assert b10.probability_above([-1, 200]) == pytest.approx(
            [1, rate.cdf(-np.log(0.9) / 200)], abs=GRID
        )
        assert result.parameter("rate", **whose).mean() == pytest.approx(rate.mean(), rel=GRID)


@pytest.mark.parametrize(
    "name, whose",
    [
        ("lifetime", {}),
        ("pooled", {"group": "D"}),
        ("pooled", {"group": "(new group)"}),
        ("modes", {"mode": "seal"}),
        ("modes", {"mode": "all"}),
        ("hot", {}),
    ],
)
def test_a_later_question_has_the_answer_of_an_earlier_one(name, whose):
    model, data = CASES[name]
    asked = model.replace(b_lives=[2.5]).exact(data, at=1234)
    is_new = whose.get("group") == "(new group)"
    names = ("new_group", "new_group_b_lives") if is_new else ("estimates", "b_lives")
    table, lives = map(asked.table, names)
    for column, label in whose.items():
        table, lives = table[table[column] == label], lives[lives[column] == label]
    row, r = table[table.time == 1234].iloc[0], exact(name).reliability(1234, **whose)
    assert 1 - r.mean() == pytest.approx(row.failure_probability, rel=GRID)
    assert 1 - r.quantile(0.1) == pytest.approx(1 - row.lower, rel=GRID)
    b = exact(name).b_life(2.5, **whose)
    assert b.quantile([0.1, 0.5]) == pytest.approx([*lives.lower, *lives["median"]], rel=2 * GRID)


@pytest.mark.parametrize("name", ["lots", "system", "lot", "rows", "chain"])
def test_a_tested_row_has_the_values_of_its_table(name):
    for row in exact(name).summary().to_dict("records"):
        r = exact(name).reliability(**{k: row[k] for k in ("time", "group") if k in row})
        assert r.mean() == pytest.approx(row["reliability"], abs=1e-5)
        assert r.quantile(0.1) == pytest.approx(row["lower"], abs=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_each_parameter_has_the_values_of_its_table_and_is_as_good_as_its_twin(name):
    result, twin = exact(name), CASES[name][0].exact(CASES[name][1])
    for label, row in result.parameters.iterrows():
        found = result.parameter(label)
        assert found.quantile([0.5, 0.05]) == pytest.approx([row["median"], row.lower], rel=GRID)
        assert found.probability_above([-1e9, 1e305]) == pytest.approx([1, 0], abs=0.02)
        if label != "defects_left":  # which has ties
            assert probability_better(found, twin.parameter(label)) == pytest.approx(0.5, abs=GRID)


@pytest.mark.parametrize("slope", [None, 0.7])
def test_other_conditions_are_those_of_a_refit_whose_priors_do_not_depend_on_use(slope):
    model = Accelerated(**HOT, activation_energy=slope)
    result, refit = model.exact(OVENS), model.replace(use="celsius:70").exact(OVENS)
    for use in 70, {"Celsius": "343.15K"}, "celsius:70":
        moved = result.reliability(9000, use=use), result.parameter("scale", use=use)
        for ours, theirs in zip(
            moved, (refit.reliability(9000), refit.parameter("scale")), strict=True
        ):
            assert ours.quantile([0.1, 0.5]) == pytest.approx(theirs.quantile([0.1, 0.5]), rel=GRID)
    assert warned(result.reliability(100, use=150), "use-harsher")
    assert warned(result.reliability(9000, use=125), "extrapolation")
    assert not warned(result.reliability(9000), "use-harsher", "extrapolation")


def test_a_lot_is_counted_in_whole_units():
    left, r = stats.betabinom(50, 2, 50), exact("lot").reliability()
    assert r.probability_above([0.95, 0.9499, 0.93]) == pytest.approx(left.cdf([3, 4, 5]))
    other = FiniteLot(size=50).exact(zfb.GroupData([0], units=[20])).reliability()
    ours, theirs = np.ogrid[:51, :31]
    joint = left.pmf(ours) * stats.betabinom(30, 1, 21).pmf(theirs)
    known = joint[1 + ours < 2 * theirs].sum()
    assert probability_better(r, other) == pytest.approx(known, abs=1e-4)


def two_betas(first, second):
    """The probability that the first is the smaller."""
    one, other = stats.beta(*first), stats.beta(*second)
    return integrate.quad(lambda u: other.sf(one.ppf(u)), 0, 1)[0]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(5, 10**6)), min_size=2, max_size=2))
def test_separate_tests_are_compared_as_two_betas(counts):
    model = PooledBinomial(a=1, b=2)
    a, b = (model.exact(zfb.GroupData([k], units=[n])).reliability(group=1) for k, n in counts)
    known = two_betas(*((1 + k, 2 + n - k) for k, n in counts))
    assert probability_better(a, b) == pytest.approx(known, abs=3e-4)
    assert probability_better(b, a) == pytest.approx(1 - known, abs=3e-4)


def test_independent_rows_of_one_result_are_compared_as_two_betas():
    parts = (exact("system").reliability(group=name) for name in ("pump", "valve"))
    assert probability_better(*parts) == pytest.approx(two_betas((1, 31), (3, 49)), abs=3e-4)


def test_pooled_groups_are_compared_jointly():
    """Groups that are nearly alike, with little data: their common level cancels."""
    data = zfb.GroupData([0, 3], exposure=[1, 1], group=["A", "B"])
    result = PooledRate(a=30, b="Exponential(0.05)").exact(data)
    a, b = (result.reliability(1, group=name) for name in "AB")
    known = stats.beta(30, 33).cdf(0.5)  # of two Gammas with one rate, whatever that is
    assert probability_better(a, b) == pytest.approx(known, abs=SAMPLED)
    apart = PooledRate(a=30, b="Exponential(0.05)").exact(data).reliability(1, group="B")
    with pytest.warns(zfb.ZfbWarning) as raised:
        assert probability_better(a, apart) < known - 0.05
    assert warned(raised, "same-data")


def inspected_lots():
    start, end = [0, 500, 1000] * 3, [500, 1000, np.inf] * 3
    return zfb.LifeData(start, end, [1, 2, 7, 3, 5, 4, 0, 1, 11], group=np.repeat(list("ABC"), 3))


@pytest.mark.heavy
@pytest.mark.parametrize(
    "model, data, keyword, names, time",
    [
        (PooledLifetime(), BATCHES, "group", ["D", "E", "(new group)"], 2500),
        (PooledLifetime(), inspected_lots(), "group", ["A", "B", "C"], 800),
        (FailureModes(), PUMPS, "mode", ["seal", "bearing"], 1600),
        (PooledRate(), datasets.simulated_plants(), "group", ["A", "G", "(new group)"], 1000),
        (PooledBinomial(), LOTS, "group", ["A", "J", "(new group)"], None),
    ],
)
def test_both_engines_give_one_comparison(model, data, keyword, names, time):
    fit = model.fit(data, seed=1)
    questions = [lambda x, name: x.reliability(time, **{keyword: name})]
    questions += [lambda x, name: x.b_life(5, **{keyword: name})] * bool(time)
    for ask in questions:
        for name in names[1:]:
            a, b = ask(fit, names[0]), ask(fit, name)
            known = probability_better(ask(fit.exact, names[0]), ask(fit.exact, name))
            assert probability_better(a, b) == pytest.approx((a.draws > b.draws).mean())
            assert_share(a.draws > b.draws, known, SAMPLED)
            assert_share(b.draws > ask(fit.exact, name).quantile(0.1), 0.9)
    with pytest.raises(zfb.InputError, match="both estimates from the fit"):
        probability_better(a, ask(fit.exact, name))


@pytest.mark.heavy
def test_separate_fits_are_compared_over_all_pairs_of_draws():
    model, tests = (
        Lifetime(),
        [zfb.LifeData.from_table([500, 900], [3, 17], [k, 1]) for k in (0, 2)],
    )
    fits = [
        model.fit(data, seed=1, draws=draws) for data, draws in zip(tests, (500, 400), strict=True)
    ]
    a, b = (fit.reliability([800, 600]) for fit in fits)
    pairs = a.draws.values.reshape(-1, 1, 2) > b.draws.values.reshape(1, -1, 2)
    assert probability_better(a, b) == pytest.approx(pairs.mean(axis=(0, 1)))
    known = fits[1].exact.reliability(800)
    against_exact = 1 - np.mean([known.probability_above(x) for x in a.draws.values[..., 0]])
    assert probability_better(a, known)[0] == pytest.approx(against_exact, abs=GRID)
    assert a.draws.dims == ("chain", "draw", "time") and list(a.draws.time) == [800, 600]
    assert len(az.summary(a.draws.to_dataset())) == 2
    with pytest.warns(zfb.ZfbWarning) as raised:
        a.quantile(0.001)
    assert warned(raised, "few-draws") and warned(a, "few-draws")


@pytest.mark.heavy
def test_a_group_with_a_shape_of_its_own_is_answered_from_it():
    fit = PooledLifetime(shape_spread="HalfNormal(0.3)").fit(BATCHES, seed=1, draws=100, at=777)
    draws = fit.idata["posterior"]
    own = fit.reliability(777, group="D").draws.values
    assert own == pytest.approx(1 - draws["p"].sel(group="D", time=777).values)
    assert fit.b_life(50).draws.values == pytest.approx(draws["life_new"].sel(percent=50).values)
    shape = fit.parameter("shape", group="D").draws.values
    assert np.array_equal(shape, draws["group_shape"].sel(group="D"))


@pytest.mark.heavy
def test_a_graph_with_another_life_is_not_answered_as_a_weibull():
    class Halved(Lifetime):
        def graph(self, data, at):
            import pymc as pm

            with pm.modelcontext(super().graph(data, at)) as model:
                model.deterministics.remove(p := model.named_vars.pop("p"))
                p.name = None
                pm.Deterministic("p", p / 2, dims="time")
            return model

    fit = Halved().fit(GEAR, seed=1, draws=100, exact=False)
    stored = fit.idata["posterior"]["p"].sel(time=2000).values
    assert fit.reliability(2000).draws.values == pytest.approx(1 - stored)
    with pytest.raises(zfb.InputError, match="only at the times in its tables"):
        fit.reliability(2001)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_a_saved_fit_of_any_format_answers(path):
    fit = zfb.load(path)
    row = fit.mcmc.summary().iloc[0]
    whose = {k: row[k] for k in ("group", "mode") if k in row}
    if "rate" in row:
        assert fit.parameter("rate", **whose).mean() == pytest.approx(row["rate"])
        return
    r = fit.reliability(row.get("time"), **whose)
    assert [r.mean(), r.quantile(1 - fit.level)] == pytest.approx([row.reliability, row.lower])
    if "b_lives" in fit.to_dict():
        life = fit.mcmc.table("b_lives").iloc[0]
        assert fit.b_life(life.percent, **whose).quantile(0.5) == pytest.approx(life["median"])


@given(
    st.sampled_from(["lifetime", "pooled", "modes", "hot", "rates"]),
    st.lists(st.floats(0, 1e6).map(round), min_size=1, max_size=12),
    st.floats(0.02, 0.98),
)
def test_reliability_falls_with_time_and_a_quantile_has_its_probability(name, times, share):
    r = exact(name).reliability(times)
    limits, order = r.quantile(share), np.argsort(times)
    assert np.all((limits >= 0) & (limits <= 1)) and np.all(np.diff(limits[order]) <= GRID)
    assert exact(name).reliability(times[0]).quantile(share) == pytest.approx(limits[0], abs=GRID)
    if 1e-9 < limits[0] < 1 - 1e-9:
        assert r.probability_above(limits[0])[0] == pytest.approx(1 - share, abs=GRID)


@given(st.sampled_from(["lifetime", "pooled", "modes", "hot", "rates"]), st.floats(0.01, 60))
def test_a_b_life_is_where_reliability_reaches_its_percent(name, percent):
    time = exact(name).b_life(percent).quantile(0.1)
    above = exact(name).reliability(time).probability_above(1 - percent / 100)
    assert above == pytest.approx(0.9, abs=GRID)


def test_a_question_has_its_own_warnings_and_raises_only_the_new():
    result = Lifetime().exact(datasets.engine(), at=9000)
    assert warned(result, "extrapolation")
    assert [notice.code for notice in result.reliability(1000).warnings] == ["no-failure"]
    with pytest.warns(zfb.ZfbWarning) as raised:
        far = result.reliability([100, 6000])
    assert "Time 6000" in warned(raised, "extrapolation")[0] and not warned(raised, "no-failure")
    assert "at=" in warned(far, "low-coverage")[0]
    with pytest.warns(zfb.ZfbWarning) as raised:
        assert np.isnan(result.b_life(10).mean())
    assert warned(raised, "no-mean")
    assert warned(exact("pooled").b_life(90, group="D"), "extrapolation")


def test_a_b_life_has_the_warnings_of_the_time_of_its_own_limit():
    result = Lifetime().exact(datasets.engine())
    assert warned(result, "sensitive-to-prior")  # at 1,850 h, the end of the test
    assert not warned(result.b_life(10), "sensitive-to-prior")  # near the effective age
    early = exact("lifetime").b_life([0.01, 10])
    assert not warned(exact("lifetime"), "sensitive-to-prior")
    text = warned(early, "sensitive-to-prior")[0]
    assert text.startswith(f"The lower limit of B0.01 is about {early.quantile(0.1)[0]:.3g}.")


@pytest.mark.parametrize(
    "name, required, question",
    [
        ("lifetime", 0.8, {"time": 2345}),
        ("pooled", 0.9, {"time": 2345, "group": "F"}),
        ("pooled", 0.9, {"time": 2345}),
        ("modes", 0.9, {"time": 1234, "mode": "seal"}),
        ("hot", 0.9, {"time": 90_000}),
        ("lots", 0.99, {"group": "C"}),
        ("rates", 0.99, {"time": 100, "group": "C"}),
        ("rows", 0.8, {"time": 2500}),
        ("lot", 0.955, {}),
        ("system", 0.93, {}),
        ("system", 0.93, {"group": "valve"}),
    ],
)
def test_a_verdict_gives_the_probability_of_the_estimate(name, required, question):
    subject = question.get("group", question.get("mode"))
    requirement = zfb.Requirement(required, question.get("time"), subject)
    judge = Judge(requirement, *CASES[name], 0.9, ())
    known = exact(name).reliability(**question).probability_above(required)
    assert 0.01 < known < 0.99
    assert judge.verdict(judge.bound.exact()).probability == pytest.approx(known, abs=GRID)


def test_a_group_that_stands_out_is_warned_of_whenever_it_is_asked_for():
    result = PooledBinomial().exact(zfb.GroupData([0] * 12 + [4], units=[500] * 12 + [10]))
    with pytest.warns(zfb.ZfbWarning) as raised:
        result.reliability(group=13)
    assert warned(raised, "group-differs")
    assert not warned(result.reliability(group=1), "group-differs")


def test_between_tested_times_the_later_one_is_given_with_a_warning():
    between, later = exact("rows").reliability(2200), exact("rows").reliability(2500)
    assert between.mean() == later.mean()
    assert warned(between, "untested-time") and not warned(later, "untested-time")
    with pytest.warns(zfb.ZfbWarning) as raised:
        assert probability_better(between, later) == 0
    assert warned(raised, "ties")


def test_copies_of_a_fit_are_compared_with_a_warning_unless_they_could_be_two_designs():
    one, other = (Lifetime().exact(GEAR) for _ in range(2))
    with pytest.warns(zfb.ZfbWarning) as raised:
        probability_better(one.reliability(1000), other.reliability(1001))
        assert probability_better(one.b_life(1), other.b_life(1)) == pytest.approx(0.5, abs=GRID)
    assert len(warned(raised, "same-data")) == 1


def test_a_share_says_by_when():
    assert "failures by 500 h" in repr(FailureModes().exact(PUMPS, at=500).parameter("share[seal]"))


def test_a_fit_gives_no_mean_where_the_exact_side_sees_a_long_tail():
    fit = zfb.load(SAVED[0].with_name("format1-lognormal.nc"))
    assert np.isfinite(fit.mcmc.parameter("scale").mean())
    assert np.isnan([fit.exact.parameter("scale").mean(), fit.parameter("scale").mean()]).all()
    assert_share(
        fit.parameter("mean_life").draws > fit.exact.parameter("mean_life").quantile(0.5), 0.5
    )


def test_lives_in_two_units_are_compared_with_a_warning():
    hours, days = (
        Lifetime(shape=2).exact(zfb.LifeData([5, 9], [5, np.inf], time_unit=unit)).b_life(10)
        for unit in ("h", "days")
    )
    with pytest.warns(zfb.ZfbWarning) as raised:
        probability_better(hours, days)
    assert warned(raised, "units-differ")


@pytest.mark.parametrize(
    "name, ask, words",
    [
        ("lifetime", lambda x: x.reliability(), "depends on the time"),
        ("lifetime", lambda x: x.reliability(-1), "cannot be negative"),
        ("lifetime", lambda x: x.reliability([1, np.nan]), "finite number"),
        ("lifetime", lambda x: x.reliability([]), "1 to 1,000"),
        ("lifetime", lambda x: x.reliability(1, group="A"), "takes no group="),
        ("lifetime", lambda x: x.reliability(1).probability_above(95), "write 95%"),
        ("lifetime", lambda x: x.reliability(1).quantile(0), "strictly between"),
        ("lifetime", lambda x: x.b_life(100), "between 0 and 100"),
        ("lifetime", lambda x: x.parameter("shap"), "Did you mean 'shape'"),
        ("lifetime", lambda x: probability_better(x.b_life(1), x.reliability(1)), "only with"),
        ("lifetime", lambda x: probability_better(x, x), "must be something like"),
        ("lifetime", lambda x: probability_better(x.b_life([1, 2]), x.b_life([1, 2, 3])), "has 3"),
        ("lifetime", lambda x: probability_better(x.b_life(50), x.parameter("mean_life")), "a fit"),
        ("lifetime", lambda x: probability_better(x.b_life(1), x.parameter("shape")), "only with"),
        ("lifetime", lambda x: x.parameter("shape[1]"), "takes no label"),
        ("modes", lambda x: x.parameter("shape[seal]", mode="bearing"), "disagree"),
        ("pooled", lambda x: x.reliability(1, group="Z"), "Unknown group 'Z'"),
        ("pooled", lambda x: x.reliability(1, group=["A", "B"]), "one group at a time"),
        ("pooled", lambda x: x.parameter("a", group="A"), "All groups share a"),
        ("modes", lambda x: x.reliability(1, group="seal"), "It takes mode="),
        ("modes", lambda x: x.parameter("shape"), r"shape\[seal\]"),
        ("hot", lambda x: x.reliability(1, use={"volts": 3}), "Unknown stress"),
        ("hot", lambda x: x.reliability(1, use=-300), "absolute zero"),
        ("rows", lambda x: x.reliability(3001), "says nothing after"),
        ("rows", lambda x: x.b_life(10), "no B-life"),
        ("chain", lambda x: x.reliability(1.5), "was not tested"),
        ("lots", lambda x: x.reliability(100), "no time axis"),
        ("system", lambda x: x.parameter("p"), "no parameter"),
        (
            "system",
            lambda x: probability_better(x.reliability(), x.reliability(group="pump")),
            "a fit",
        ),
    ],
)
def test_a_question_with_no_answer_says_why(name, ask, words):
    with pytest.raises(zfb.InputError, match=words):
        ask(exact(name))


def test_an_estimate_prints_and_plots_its_own_numbers_and_keeps_text_as_text():
    data = zfb.GroupData([1, 0], exposure=[900, 700], group=["<b>$x$", "B"], time_unit="h")
    result = models.PooledRate(a=2, b=1000).exact(data)
    one, several = (result.reliability(t, group="<b>$x$") for t in (100, [300, 100]))
    assert "Reliability of group <b>$x$ at 100 h" in repr(one)
    assert f"{one.mean():.3f}" in repr(one) and f"{one.mean():.3f}" in several._repr_html_()
    assert "&lt;b&gt;$x$" in one._repr_html_()
    assert one.draws is None and one.engine == "exact"
    x, y = one.plot().lines[0].get_data()
    assert y == pytest.approx(one.probability_above(x))
    x, y = several.plot().lines[0].get_data()
    assert list(x) == [100, 300] and y == pytest.approx(several.quantile(0.5)[::-1])


def test_an_exact_estimate_needs_no_pymc():
    code = """
import sys, zfb
result = zfb.models.PooledLifetime().exact(zfb.datasets.simulated_batches())
a, b = (result.reliability(2500, group=name) for name in "DE")
print(a, zfb.probability_better(a, b))
sys.exit(bool({"pymc", "pytensor", "xarray", "arviz"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
