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


def is_plausible(units, stop, shares, reliability):
    """Whether chance explains the failures by 1000 hours. If not, they overrule the plan."""
    early = sum(stop * share <= 1001 for share in shares)
    return stats.binom.sf(early - 1, units, 1 - reliability) > 0.051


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
    assume(is_plausible(units, stop, shares, reliability))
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
            assume(is_plausible(units, stop, shares, reliability))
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
    assert all("does not rest on it" in text for text in (fit.out, Path("page.html").read_text()))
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
    "degradation": ({"threshold": 60}, datasets.simulated_wear(), (4000, None, "posterior")),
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


# Invented: about 5 % of the units fail early, and 0.9505 are seen to survive to 500 hours.
DEFECTIVE = (
    "start,end,count\n0,24,38\n24,48,27\n48,96,20\n96,168,10\n168,500,4\n500,1000,1\n5000,,1900"
)


@pytest.mark.parametrize(
    "required, met, words",
    [
        (0.955, False, "not shown, because the observed survival of the units is only 0.9505."),
        (0.94, True, "shown, but the result depends on a life distribution that fits the data"),
    ],
)
def test_a_poor_fit_gives_no_plain_pass(run, required, met, words):
    Path("test.csv").write_text(DEFECTIVE)
    command = f"fit lifetime test.csv --engine exact --require {required}@500 --json"
    found = run(command).json["requirement"]
    assert found["limit"] > required and found["poor_fit"]
    assert found["met"] is met and words in found["verdict"]
    assert found["observed_survival"] == (None if met else pytest.approx(0.9505))


@pytest.mark.parametrize("failures, met, word", [(1, True, "although"), (3, False, "because")])
def test_a_prior_is_overruled_only_by_a_shortfall_that_chance_cannot_explain(failures, met, word):
    """At a reliability of 0.98, one failure in 20 has a chance of 0.33 and three have 0.007."""
    model = Lifetime(shape=1, reliability="Beta(2000, 10)")
    found = verdict(model, run_to(20, 1000, [0.5] * failures), 0.98, 1000)
    assert found.limit > 0.98 and found.met is met and found.is_qualified is met
    assert f"{word} the observed survival of the units is only {1 - failures / 20}" in found.outcome


def labelled_run(failures, units, **labels):
    """Each pair of labels is that of some failures at 500, and of the survivors at 1000."""
    counts = np.c_[failures, np.subtract(units, failures)].ravel()
    start, end = (np.tile(ages, len(failures)) for ages in ([500, 1000], [500, np.inf]))
    return LifeData(start, end, counts, **labels)


def test_a_group_is_held_to_its_own_survival_and_a_new_one_not_to_the_worst_group():
    model = PooledLifetime(shape=1, a=50, reliability="Beta(4000, 20)")
    data = labelled_run([0, 0, 0, 3], 20, group=np.repeat(list("ABCD"), 2))
    found = {group: verdict(model, data, 0.98, 1000, group) for group in ("A", "D", None)}
    assert [x.met for x in found.values()] == [True, False, True]
    assert [x.is_qualified for x in found.values()] == [False, False, True]
    all_bad = labelled_run([2] * 4, 20, group=np.repeat(list("ABCD"), 2))
    found = verdict(model, all_bad, 0.98, 1000)
    assert found.limit > 0.98 and not found.met


def test_a_mode_is_held_to_its_own_failures_alone():
    data = labelled_run([0, 4], [0, 20], mode=["wear", "", "shock", ""])
    model = models.FailureModes(shape=1, cumulative_hazard="Gamma(10, 5000)", unseen="wear")
    found = [verdict(model, data, 0.98, 1000, mode) for mode in ("wear", "shock", None)]
    assert all(x.limit > 0.98 for x in found)
    assert [x.met for x in found] == [True, False, False]


@pytest.mark.parametrize(
    "model",
    [
        models.Accelerated(stress="volts:power", use="volts:10", exponent=8, shape=1),
        models.LifeRegression(
            formula="log(volts)", use="volts:10", shape=1, priors={"log(volts)": -8}
        ),
    ],
    ids=lambda model: model.name,
)
def test_failures_under_stress_do_not_count_against_use_but_those_in_use_do(model):
    def with_failures(in_use):
        data = labelled_run([in_use, 2], [20, 2000], stresses={"volts": [10, 10, 20, 20]})
        return verdict(model, data, 0.9995, 1000)

    assert with_failures(0).met and not with_failures(0).is_qualified
    found = with_failures(2)
    assert found.limit > 0.9995 and not found.met
    assert "tested under the conditions of use is only 0.9" in found.outcome
