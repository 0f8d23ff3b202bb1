"""What the degradation model refuses and warns of, and how the studies take it."""

import json

import numpy as np
import pytest
from support import warned
from wear import wear

import zfb
from zfb.degradation.checks import about_residuals, about_the_rates
from zfb.degradation.posterior import Sample
from zfb.models import Degradation
from zfb.studies.verdict import Judge

TEN = Degradation(threshold=10)
TIMES = np.arange(1, 11) * 100
HOT = {"stress": "Temperature:arrhenius", "use": "Temperature:40"}


def changed(data, value=None, **stresses):
    value = data.value if value is None else value
    return zfb.DegradationData(data.unit, data.time, value, stresses=stresses)


def verdict(model, data, reliability, time):
    judge = Judge(zfb.Requirement(reliability, time), model, data, 0.9, ())
    return judge.verdict(judge.bound.exact())


@pytest.mark.parametrize(
    ("settings", "data", "words"),
    [
        ({"threshold": None}, wear(), "Set threshold"),
        ({"threshold": -10}, wear(), "move away from the threshold of -10"),
        ({"threshold": 70}, wear(start=100, change=-4), "took them to start at 0.*start=varies"),
        ({"threshold": 70, "start": "varies"}, wear(start=100), "move away"),
        ({"threshold": 0}, wear(), "already reached the threshold"),
        ({"direction": "down"}, wear(), "already reached the threshold"),
        ({"path": "exponential", "start": 0}, wear(), "must be above 0"),
        ({}, wear(error_sd=0), "Set error_sd to a number"),
        ({"start": "Normal(0, 1)"}, wear(), "start_mean and start_sd"),
        ({"power": 0.5}, wear(), "power has no effect"),
        ({"start": 0, "start_sd": 1}, wear(), "start_sd has no effect"),
        ({"median_rate": 0.004}, wear(), "a prior, not a number"),
        ({"use": "Temperature:40"}, wear(), "use has no effect"),
        (HOT, wear(), "no column 'Temperature'"),
        (HOT, wear(celsius=[85]), "every unit was tested at 85 C"),
        (HOT | {"use": None}, wear(celsius=[85, 95]), "What is Temperature in use"),
        (
            HOT,
            changed(wear(), Temperature=85 + wear().time / 100),
            "changes at time 500 of unit 'U1'",
        ),
        ({}, wear(1501, [1]), "at most 1,500 units"),
    ],
)
def test_a_refusal_names_its_cause(settings, data, words):
    with pytest.raises(zfb.InputError, match=words):
        Degradation(**{"threshold": 10} | settings).exact(data)


@pytest.mark.parametrize(
    ("code", "data", "remedy"),
    [
        ("curved-residuals", wear(times=TIMES, power=1.5), {"path": "power"}),
        ("curved-residuals", wear(times=TIMES, power=0.7), {"path": "power"}),
        ("start-contradicted", wear(times=TIMES, start=1), {"start": "varies"}),
        ("start-contradicted", wear(times=[0, 500, 1000], start_sd=1), {"start": "varies"}),
        ("autocorrelated", wear(times=TIMES, start_sd=1), {"start": "varies"}),
        ("few-units", wear(3), {"rate_sd": "Between(0.2, 0.5)"}),
        ("few-readings", wear(20, [1000]), {"error_sd": 0.1}),
    ],
)
def test_a_warning_goes_when_its_advice_is_followed(code, data, remedy):
    (text,) = warned(TEN.exact(data), code)
    assert all(name in text for name in remedy)
    assert not TEN.replace(**remedy).exact(data).warnings


def test_errors_that_build_up_are_autocorrelated():
    data = wear(times=TIMES, error_sd=0)
    drift = np.random.default_rng(0).normal(0, 0.1, (12, 10)).cumsum(axis=1)
    assert warned(TEN.exact(changed(data, data.value + drift.ravel())), "autocorrelated")


def test_a_few_fast_units_and_a_wrong_stress_law_are_warned_of():
    data = wear(40, rate_sd=0.15, change=2)
    fast = changed(data, data.value * np.where(np.isin(data.unit, ["U3", "U9"]), 2.5, 1))
    assert "'U" in warned(TEN.exact(fast), "fast-units")[0]
    data = wear(15, celsius=(85, 105, 125), change=1, rate_sd=0.15, error_sd=0.01)
    celsius = data.stresses["Temperature (C)"]
    bent = changed(data, data.value * np.where(celsius == 125, 3, 1), Temperature=celsius)
    assert warned(TEN.replace(**HOT).exact(bent), "stress-law-misfit")
    assert not warned(TEN.replace(**HOT).exact(data), "stress-law-misfit", "fast-units")


def test_a_far_threshold_and_readings_with_no_trend_are_warned_of():
    assert not TEN.exact(wear()).warnings
    assert warned(TEN.replace(threshold=100).exact(wear()), "far-threshold")
    level = wear(change=1e-9, error_sd=0)
    assert warned(TEN.exact(changed(level, np.resize([1, -1, -1, 1], 48))), "no-trend")


def test_the_tests_of_the_residuals_are_rare_on_healthy_data():
    """Three have the level 0.005, so more than 10 alarms in 200 has a chance under 0.001."""
    alarms, values = 0, dict.fromkeys(("median_change", "rate_sd", "error_sd"), np.ones(1))
    for seed in range(200):
        spec = TEN._spec(wear(times=TIMES, missing=0.2, seed=seed))
        alarms += bool(about_residuals(Sample(spec, values, np.ones(1))) + about_the_rates(spec))
    assert alarms <= 10


def test_stress_has_the_warnings_of_an_accelerated_test():
    data = wear(celsius=(85, 125), change=1)
    assert warned(TEN.exact(data), "pooled-column")
    assert not TEN.replace(**HOT).exact(data).warnings
    assert warned(TEN.replace(**HOT, activation_energy=0.5).exact(data), "slope-fixed")
    result = TEN.replace(**HOT | {"use": "Temperature:150"}).exact(data)
    assert warned(result, "use-harsher")
    assert result.summary()["classical_lower"].item() == 0  # milder tests show nothing there


def test_a_fraction_is_not_taken_for_a_percentage():
    data = wear()
    data = changed(data, **{"RH (%)": np.where(data.index % 2, 85, 65)})
    model = TEN.replace(stress="RH:power", use="RH:40%")
    with pytest.raises(zfb.InputError, match="RH:40% or RH:0.4%"):
        model.replace(use="RH:0.4").exact(data)
    with pytest.raises(zfb.InputError, match="percent sign"):
        model.exact(data).reliability(100, use=0.4)


def test_a_pass_on_a_path_that_misfits_says_so():
    found = verdict(TEN, wear(times=TIMES, power=1.5), 0.5, 1500)
    assert found.met and "a model that fits the data poorly" in str(found)
    assert not verdict(TEN, wear(), 0.5, 1500).is_qualified


def test_units_that_crossed_overrule_a_prior_that_denies_it():
    model = TEN.replace(median_change="LogNormal(0, 0.001)", rate_sd=0.01)
    found = verdict(model, wear(change=12), 0.9, 1000)
    assert found.limit > 0.9 and not found.met


def test_compare_finds_the_true_path_and_needs_one_threshold():
    data = wear(times=TIMES, power=0.7)
    table = zfb.compare(TEN._alternatives(), data).table.set_index("model")
    assert table.loc["power", "weight"] > 0.999 and table.loc["power", "loo_weight"] > 0.999
    with pytest.raises(zfb.InputError, match="a reading of 10 for .* a reading of 12"):
        zfb.compare([TEN, TEN.replace(threshold=12)], data)


def test_the_default_sweep_keeps_the_start_and_tries_each_path():
    data = wear(start=100, start_sd=2, change=-0.15, exponential=True, error_sd=0.5)
    study = zfb.sensitivity(Degradation(threshold=70, path="exponential"), data, at=2000)
    assert not study.refusals
    assert {"path=linear", "path=power", "distribution=weibull"} <= set(study.table["variant"])


@pytest.mark.parametrize("survive", [False, True])
def test_a_repeated_test_has_the_true_share_of_failures(survive):
    data = wear(200, start=2, start_sd=1)
    design = TEN.replace(start="varies")._design(data, (1000,))
    (truth,) = design.truths(
        "Power(median_change=6, rate_sd=0.4, power=2, start_mean=2, start_sd=1, error_sd=1e-9)"
    )
    runs = [design.run(truth, np.random.default_rng(i), survive) for i in range(20)]
    survived = np.mean([design.classical(design.data_of(x), 0.9)[0] for x, _ in runs])
    true = runs[0][1].item()
    assert survived == (1 if survive else pytest.approx(true, abs=4.5 * 0.5 / 4000**0.5))
    assert design.chance_of_no_failure(truth) == pytest.approx(true**200)


def test_calibrate_judges_the_limit_beside_that_of_survival():
    truth = "Linear(median_rate=0.004, rate_sd=0.3)"
    study = zfb.calibrate(TEN, wear(), truth, replications=3, at=2000, seed=1, workers=1)
    assert set(study.table["method"]) == {"degradation", "classical"}
    assert study.table["true_value"].tolist() == pytest.approx([0.7715] * 4, abs=1e-4)


def test_the_command_line_fits_judges_and_reports(run, tmp_path):
    options = "simulated-wear --set threshold=60 --at 3500"
    found = json.loads(run(f"fit degradation {options} --engine exact --json").out)
    assert [row["time"] for row in found["estimates"]] == [3000, 3500]
    assert len(found["remaining_life"]) == 12
    assert run(f"report {options} --require 0.5 -o report.html").status == 0
    page = (tmp_path / "report.html").read_text()
    assert "PASS" in page and "depends on the path" in page


@pytest.mark.parametrize(
    "setting",
    [
        {"rate_sd": 0.01},
        {"rate_sd": "HalfNormal(0.01)"},
        {"median_change": "LogNormal(0, 0.01)"},
        {"median_rate": "LogNormal(-7, 0.01)"},
        {"error_sd": 0.03},
    ],
    ids=str,
)
def test_a_setting_that_the_readings_contradict_is_named(setting):
    (warning,) = [
        x for x in TEN.replace(**setting).exact(wear()).warnings if x.code == "prior-pulls"
    ]
    assert f"your setting of {next(iter(setting))}," in warning


@pytest.mark.parametrize("units", [1, 2, 12])
def test_true_settings_are_seldom_taken_for_contradicted(units):
    model = TEN.replace(rate_sd=0.3, error_sd=0.1)
    results = (model.exact(wear(units, seed=seed)) for seed in range(10))
    assert sum(x.code == "prior-pulls" for result in results for x in result.warnings) <= 1
