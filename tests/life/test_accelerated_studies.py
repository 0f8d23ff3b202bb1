import re

import numpy as np
import pytest

import zfb
from zfb import datasets
from zfb.models import Accelerated

pytestmark = pytest.mark.filterwarnings("ignore::zfb.ZfbWarning")
HEAT = {"stress": "celsius:arrhenius", "use": "celsius:40"}
OVENS = datasets.simulated_ovens()
CLEAN = zfb.LifeData([1000], [np.inf], 77, stresses={"celsius": [125]}, time_unit="h")


@pytest.mark.slow
def test_ranks_are_uniform():
    check = zfb.sbc(
        Accelerated(**HEAT, shape="Between(1, 3)"), OVENS, replications=100, seed=1, workers=1
    )
    assert check.passed, check.message
    assert not check.refused
    assert {"activation_energy", "shape", "b10", "acceleration[125 C]"} <= set(check.table.quantity)


def test_ranks_reject_the_wrong_prior_on_the_energy():
    model = Accelerated(**HEAT, distribution="exponential", scale="Between(1e5, 1e7)")
    maker, other = (model.replace(activation_energy=f"Normal({e}, 0.1)") for e in (0.6, 0.9))
    options = {"replications": 60, "seed": 1, "workers": 1, "generator": maker}
    assert zfb.sbc(maker, CLEAN, **options)
    assert not zfb.sbc(other, CLEAN, **options)


def test_calibration_shows_the_cost_of_a_wrong_energy():
    model = Accelerated(**HEAT, activation_energy=0.7, distribution="exponential")
    truth = "Exponential(reliability=0.95, activation_energy=[0.7, 0.4])"
    study = zfb.calibrate(model, CLEAN, truth, replications=300, seed=1, workers=1)
    rows = study.table.query("method == 'accelerated' and outcomes == 'as they come'")
    right, wrong = rows.coverage
    assert right >= 0.9 - 3 * rows.coverage_se.iloc[0]
    assert wrong < 0.1
    assert study.table.chance.min() == pytest.approx(0.95**77)


def test_the_default_sweep_puts_a_known_energy_in_doubt():
    model = Accelerated(**HEAT, activation_energy=0.7, distribution="exponential")
    study = zfb.sensitivity(model, CLEAN, requirement=zfb.Requirement(0.99, time=50_000))
    assert not study.refusals
    assert study.holds is False
    assert "activation_energy" in [flip["setting"] for flip in study.flips]


def test_sweeps_and_comparisons_warn_of_the_slope_that_a_fit_prints():
    lives = [90, 150, 210, 260, 400, 610, 820, 1100]
    cooler_is_harsher = zfb.LifeData(lives, lives, stresses={"celsius": [85] * 4 + [125] * 4})
    model = Accelerated(**HEAT, activation_energy="Normal(0, 1)")
    energy = model.exact(cooler_is_harsher).parameters.loc["activation_energy"]
    studies = (
        zfb.sensitivity(model, cooler_is_harsher, {"shape": [2]}),
        zfb.compare({"free": model, "fixed": model.replace(shape=2)}, cooler_is_harsher),
    )
    for study in studies:
        said = next(x for x in study.warnings if x.code == "slope-negative")
        slope = float(re.search(r"negative \((.*?)\)", said)[1])
        assert slope == pytest.approx(energy["median"], abs=(energy.upper - energy.lower) / 50)


def test_the_command_line(run):
    command = "fit accelerated simulated-ovens --engine exact --json --set stress=celsius:arrhenius"
    asked = run(command)
    assert asked.status
    assert "What is celsius in use?" in asked.err
    found = run(command + " --set use=celsius:40").json
    energy = found["parameters"]["activation_energy"]
    assert energy["lower"] < 0.7 < energy["upper"]
    assert found["failure_rate"][0]["fit_upper"] == pytest.approx(
        1e9 * found["estimates"][0]["hazard_upper"]
    )


def test_models_are_calibrated_together_only_at_one_use():
    cool = Accelerated(**HEAT, activation_energy=0.7, shape=2)
    options = {"truth": "Weibull(shape=2, scale=3e5)", "replications": 1, "workers": 1}
    with pytest.raises(zfb.InputError, match="the same use"):
        zfb.calibrate([cool, cool.replace(use="celsius:80")], OVENS, **options)
    study = zfb.calibrate([cool, cool.replace(use="celsius:313.15K")], OVENS, **options)
    assert not study.refusals
