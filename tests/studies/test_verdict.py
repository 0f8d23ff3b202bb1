"""A verdict agrees with the plan that was tested, and says which limit it uses."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from support import warned

import zfb
from zfb import GroupData, LifeData, Requirement, datasets, models, planning
from zfb.formats import floor_digits
from zfb.integrate.beta_binomial import most_defects
from zfb.models import FiniteLot, Lifetime, PooledBinomial, PooledLifetime, PooledRate, System
from zfb.studies.verdict import Judge

RELIABILITIES = st.sampled_from([0.5, 0.8, 0.9, 0.95, 0.99, 0.999])
LEVELS = st.sampled_from([0.6, 0.8, 0.9, 0.95, 0.99])
SHARES = st.lists(st.floats(0.01, 0.99), max_size=3)  # of the test, at which units fail
CLEAN = "hours,status,count\n1000,S,22\n"
LOTS = GroupData(
    [4, 6, 5, 3, 7, 5, 4, 6, 5, 2, 8, 5, 6, 4, 5, 7, 2],
    units=[1000] * 16 + [25],
    group=list("ABCDEFGHIJKLMNOPQ"),
)


def verdict(model, data, reliability, time=None, group=None, level=0.9):
    judge = Judge(Requirement(reliability, time, group), model, data, level, ())
    return judge.verdict(judge.bound.exact())


def run_to(units, stop, shares):
    ages = [stop * share for share in shares]
    return LifeData([*ages, stop], [*ages, np.inf], [1] * len(ages) + [units - len(ages)])


@given(RELIABILITIES, LEVELS, SHARES, st.sampled_from(["weibull", "lognormal", "counts"]))
def test_data_that_just_pass_a_binomial_plan_pass_and_one_unit_fewer_fails(
    reliability, level, shares, kind
):
    units = planning.binomial(reliability=reliability, confidence=level, failures=len(shares)).units
    assume(units - 1 > len(shares))

    def is_met(units):
        if kind == "counts":
            data = GroupData([len(shares)], units=[units])
            return verdict(PooledBinomial(), data, reliability, level=level).met
        model, data = Lifetime(distribution=kind), run_to(units, 1000, shares)
        return verdict(model, data, reliability, 1000, level=level).met

    assert is_met(units) and not is_met(units - 1)


@given(RELIABILITIES, LEVELS, SHARES, st.floats(0.5, 4), st.integers(5, 200))
def test_data_that_just_pass_a_weibull_plan_pass_and_a_shorter_test_fails(
    reliability, level, shares, shape, units
):
    asked = {"reliability": reliability, "confidence": level, "failures": len(shares)}
    stop = planning.weibull(shape=shape, time=1000, units=units, **asked).test_time
    met = [
        verdict(Lifetime(shape=shape), run_to(units, x, shares), reliability, 1000, level=level).met
        for x in (stop, 0.9999 * stop)
    ]
    assert met == [True, False]


@given(RELIABILITIES, LEVELS, SHARES, st.integers(5, 200), st.booleans())
def test_data_that_just_pass_an_exponential_plan_pass_and_less_time_fails(
    reliability, level, shares, units, as_rate
):
    asked = {"reliability": reliability, "confidence": level, "failures": len(shares)}
    total = planning.exponential(time=1000, **asked).total_time

    def is_met(total):
        model, data = PooledRate(), GroupData([len(shares)], exposure=[total])
        if not as_rate:
            stop = total / (units - len(shares) + sum(shares))
            model, data = Lifetime(distribution="exponential"), run_to(units, stop, shares)
        return verdict(model, data, reliability, 1000, level=level).met

    assert is_met(total) and not is_met(0.9999 * total)


@pytest.mark.parametrize("shape", ["Between(0.1, 5)", "Between(1.99, 2.01)", "2"])
def test_the_planned_22_units_pass_whatever_is_known_of_the_shape(run, shape):
    Path("test.csv").write_text(CLEAN)
    command = "fit lifetime test.csv --engine exact --require 0.9@1000 --json --set"
    content = run(command, f"shape={shape}").json
    found = content["requirement"]
    assert (found["reliability"], found["time"], found["level"]) == (0.9, 1000, 0.9)
    assert (found["basis"], found["met"]) == ("confidence", True)
    assert found["limit"] == pytest.approx(0.1 ** (1 / 22))
    assert found["limit"] == content["estimates"][0]["confidence_lower"]
    assert found["posterior_limit"] == content["estimates"][0]["lower"]


def test_the_report_and_the_fit_give_one_verdict_with_both_limits(run):
    Path("test.csv").write_text(CLEAN)
    report = run("report test.csv --require 0.9@1000 -o page.html")
    fit = run("fit lifetime test.csv --engine exact --require 0.9@1000")
    for text in report.out, fit.out, Path("page.html").read_text():
        assert "PASS" in text and "confidence limit. It is 0.9006" in text
        assert "The posterior limit is 0.847" in text
    assert not warned(report, "verdict-changes")
    assert run("fit lifetime test.csv --engine exact --json").json["requirement"] is None


def test_a_prior_on_the_length_of_life_makes_the_posterior_decide():
    data = LifeData([1000], [np.inf], [10])
    found = verdict(Lifetime(shape=2, reliability="Beta(30, 1)"), data, 0.9, 1000).to_dict()
    assert (found["basis"], found["met"]) == ("posterior", True)
    assert found["limit"] == pytest.approx(0.1 ** (1 / 40), rel=1e-4)
    assert found["probability"] == pytest.approx(1 - 0.9**40, abs=1e-3)
    assert found["confidence_limit"] == pytest.approx(0.1 ** (1 / 10))
    earlier = Lifetime().exact(LifeData([900], [np.inf], [50]))
    assert verdict(Lifetime(previous=earlier), data, 0.9, 1000).basis == "posterior"


def test_a_test_that_fails_only_for_the_shape_names_the_shapes_that_pass():
    data = LifeData([2000], [np.inf], [10])
    low, high = verdict(Lifetime(), data, 0.9, 1000).to_dict()["passing_shapes"]
    assert 0 <= low - np.log2(np.log(0.1) / np.log(0.9) / 10) < 0.01 and high == 5
    assert verdict(Lifetime(), data, 0.9, 2000).to_dict()["passing_shapes"] is None


@pytest.mark.parametrize(("distribution", "time"), [("weibull", 3000), ("lognormal", 3000)])
def test_the_shapes_that_are_advised_do_pass(distribution, time):
    data = LifeData(
        [637, 717, 731, 1000, 3000], [637, 717, 731, np.inf, np.inf], [1, 1, 1, 4997, 20]
    )
    failed = verdict(Lifetime(distribution=distribution), data, 0.97, time)
    advice = re.search(r"shape=(Between\(.*?\))", str(failed))[1]
    assert not failed.met
    assert verdict(Lifetime(distribution=distribution, shape=advice), data, 0.97, time).met


CASES = {
    "accelerated": (
        {"stress": "celsius:arrhenius", "use": "celsius:40"},
        datasets.simulated_ovens(),
        (5000, None, "posterior"),
    ),
    "beta-hierarchy": ({}, datasets.engine(), (1000, None, "confidence")),
    "exponential-chain": ({}, datasets.valve(), (datasets.valve().time[1], None, "confidence")),
    "failure-modes": ({}, datasets.simulated_pumps(), (500, "seal", "confidence")),
    "finite-lot": ({"size": 10**5}, GroupData([1], units=[60]), (None, None, "confidence")),
    "life-regression": (
        {"formula": "arrhenius(celsius) + (1|lot)", "use": "celsius:60"},
        datasets.simulated_capacitors(),
        (5000, "L2", "posterior"),
    ),
    "lifetime": ({}, datasets.sun_gear(), (900, None, "confidence")),
    "pooled-binomial": ({}, LOTS, (None, "B", "posterior")),
    "pooled-lifetime": ({"shape": 2}, datasets.simulated_batches(), (700, None, "posterior")),
    "pooled-rate": ({}, datasets.simulated_plants(), (10, None, "posterior")),
    "system": ({}, datasets.simulated_system(), (None, "pump", "confidence")),
    "truncated-beta": ({"c": 8}, datasets.valve(), (datasets.valve().time[1], None, "posterior")),
    "weibull-chain": (
        {},
        datasets.weibull_18(),
        (datasets.weibull_18().time[2], None, "confidence"),
    ),
}


@pytest.mark.parametrize("name", models.BY_NAME)
def test_at_every_models_posterior_limit_the_probability_is_the_level(name):
    settings, data, (time, group, basis) = CASES[name]
    model = models.BY_NAME[name](**settings)
    first = verdict(model, data, 0.5, time, group).to_dict()
    at_limit = verdict(model, data, first["posterior_limit"], time, group)
    assert first["basis"] == basis and first["limit"] == first[f"{basis}_limit"]
    assert f"uses the 90% {basis} limit" in first["verdict"]
    assert at_limit.probability == pytest.approx(0.9, abs=0.002)  # the quadrature's tolerance


@given(st.integers(1, 400), st.data())
def test_a_lot_has_the_hypergeometric_limit(size, draws):
    units = draws.draw(st.integers(1, size))
    failed = draws.draw(st.integers(0, units))
    chances = stats.hypergeom.cdf(failed, size, np.arange(size + 1), units)
    assert most_defects(size, units, failed, 0.9) == np.flatnonzero(chances > 0.1 + 1e-11).max()


def test_a_lot_that_passes_the_classical_plan_passes():
    for units, met in (
        (32, True),
        (31, False),
    ):  # a lot of 100 with 6 defects passes 10 % of the time
        assert verdict(FiniteLot(size=100), GroupData([0], units=[units]), 0.95).met is met


def test_a_series_with_no_failure_has_the_limit_of_its_least_tested_part():
    clean, failed = (GroupData([0, k], units=[22, 90], group=["a", "b"]) for k in (0, 1))
    assert verdict(System(), clean, 0.9).to_dict()["limit"] == pytest.approx(0.1 ** (1 / 22))
    assert "There is no confidence limit" in str(verdict(System(), failed, 0.9))


@pytest.mark.parametrize("settings", [{}, {"a": "Between(5, 50)", "b": "Between(500, 20000)"}])
def test_a_small_bad_lot_is_named_and_judged_on_its_own_data(settings):
    model, own = PooledBinomial(**settings), stats.beta(23, 3).ppf(0.1)
    (warning,) = warned(model.exact(LOTS), "group-differs")
    assert "Group Q" in warning and floor_digits(own) in warning
    found = verdict(model, LOTS, 0.95, group="Q")
    assert (found.basis, found.met, found.limit) == ("confidence", False, pytest.approx(own))
    without = GroupData([*LOTS.failures[:-1], 0], units=LOTS.units)
    assert not warned(model.exact(without), "group-differs")


def test_a_small_bad_plant_is_named_in_its_rate_and_in_its_lives():
    failures, units = [2, 1, 2, 3, 1, 2, 2, 1, 2], np.array([1000] * 8 + [20])
    names = np.array(list("ABCDEFGHI"))
    ages = np.linspace(100, 990, sum(failures))
    lives = LifeData(
        [*ages, *[1000] * 9],
        [*ages, *[np.inf] * 9],
        [*[1] * len(ages), *(units - failures)],
        group=[*names.repeat(failures), *names],
    )
    rates = GroupData(failures, exposure=1000 * units, group=names)
    own = stats.beta(18, 3).ppf(0.1), np.exp(-stats.gamma(3).ppf(0.9) / 20)
    for model, data, limit in zip(
        (PooledLifetime(), PooledRate()), (lives, rates), own, strict=True
    ):
        (warning,) = warned(model.exact(data), "group-differs")
        assert "Group I" in warning
        assert verdict(model, data, 0.95, 1000, "I").limit == pytest.approx(limit)


def test_a_printed_limit_is_never_on_the_wrong_side_of_the_requirement():
    text = str(verdict(Lifetime(), LifeData([1000], [np.inf], [22]), 0.90062, 1000))
    assert text.startswith("PASS") and "It is 0.90062," in text


def test_a_requirement_that_cannot_be_judged_is_refused(run):
    assert "needs a time" in run("fit lifetime engine --engine exact --require 0.9").err
    unknown = run("fit pooled-lifetime simulated-batches --engine exact --require 0.9@5 --group Z")
    assert unknown.status == 2 and "Unknown group 'Z'" in unknown.err
    with pytest.raises(zfb.InputError, match="has no groups"):
        verdict(Lifetime(), datasets.engine(), 0.9, 1000, "A")
