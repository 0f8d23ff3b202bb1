"""An earlier fit as the prior of `accelerated` and `failure-modes`."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import assert_clean, noted, warned

import zfb
from zfb import datasets
from zfb.core.previous import Batch, Previous
from zfb.data.subsets import labelled_rows
from zfb.models import Accelerated, FailureModes

INF = np.inf
SAVED = Path(__file__).parents[1] / "core" / "saved"
SAVED_OVENS = SAVED / "format2-accelerated.nc"
OVEN = {"stress": "celsius:arrhenius", "use": "celsius:40"}
# The second batch has no failure, and the third a level or a mode of its own.
OVENS = [
    {
        "start": [900, 1500, 2000, 200, 350, 600, 800],
        "end": [900, 1500, INF, 200, 350, 700, INF],
        "count": [1, 1, 8, 1, 2, 2, 3],
        "celsius": [100, 100, 100, 140, 140, 140, 140],
    },
    {"start": [3000], "end": [INF], "count": [10], "celsius": [80]},
    {
        "start": [700, 1100, 1200, 300],
        "end": [700, 1100, INF, 300],
        "count": [1, 1, 4, 1],
        "celsius": [120, 120, 120, 140],
    },
]
PUMPS = [
    {
        "start": [100, 400, 700, 900, 1000],
        "end": [100, 400, 700, 900, INF],
        "count": [1, 1, 2, 2, 14],
        "mode": ["seal", "seal", "wear", "wear", ""],
    },
    {"start": [600], "end": [INF], "count": [10], "mode": [""]},
    {
        "start": [300, 1100, 1200],
        "end": [300, 1100, INF],
        "count": [1, 2, 7],
        "mode": ["rust", "wear", ""],
    },
]
CASES = {Accelerated: (OVEN, OVENS), FailureModes: ({}, PUMPS)}


def lives(*batches, copies=1):
    rows = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    stresses = {name: rows.pop(name) for name in ("celsius", "volts") if name in rows}
    return zfb.LifeData(**rows | {"count": copies * rows["count"]}, stresses=stresses)


def answer(result):
    return np.array([1 - result.reliability(800).quantile(0.1), result.b_life(10).quantile(0.5)])


def evidence(result):
    return result.quantities["log_evidence"]


@pytest.mark.parametrize(
    "kind, settings",
    [
        (Accelerated, {}),
        (Accelerated, {"distribution": "lognormal"}),
        (Accelerated, {"shape": 2, "activation_energy": 0.5, "b10": "Between(1e3, 1e6)"}),
        (FailureModes, {"distribution": "exponential"}),
        (FailureModes, {"shape": 2, "modes": "wear: shape=Between(2, 5), b10=Between(300, 3000)"}),
    ],
)
def test_three_batches_in_turn_give_the_answer_of_all_together(kind, settings):
    usual, batches = CASES[kind]
    model = kind(**usual, **settings)
    result = model.exact(lives(batches[0]))
    for batch in batches[1:]:
        result = kind(previous=result).exact(lives(batch), at=800)
    together = model.exact(lives(*batches), at=800)
    assert answer(result) == pytest.approx(answer(together), rel=1e-3)
    assert not warned(result, "previous-conflicts", "counted-twice")
    assert noted(result, "use the new data alone")


@pytest.mark.parametrize(
    "kind, priors",
    [
        (Accelerated, {"activation_energy": "Between(0.2, 1)", "b10": "Between(1e3, 1e6)"}),
        (
            Accelerated,
            {"activation_energy": 0.5, "distribution": "lognormal", "reference_time": 1e4},
        ),
        (FailureModes, {"shape": 2, "reference_time": 1000, "unseen": "rust"}),
    ],
)
def test_the_evidence_is_that_of_the_new_data_given_the_earlier(kind, priors):
    usual, (old, _, new) = CASES[kind]
    model = kind(**usual, **priors)  # none of these priors follows the data
    first, both = model.exact(lives(old)), model.exact(lives(old, new))
    found = evidence(kind(previous=first).exact(lives(new)))
    assert found == pytest.approx(evidence(both) - evidence(first), abs=2e-3)


def test_a_discounted_test_against_the_conjugate_form():
    def burn(hours, celsius):
        return zfb.LifeData([hours, 50], [INF, 50], [20, 1], stresses={"celsius": [celsius] * 2})

    settings = {"stress": "celsius:linear", "use": "celsius:40", "slope": -np.log(2) / 10}
    first = Accelerated(**settings, distribution="exponential", rate="Gamma(2, 1e5)")
    model = Accelerated(previous=first.exact(burn(1000, 70)), previous_weight=0.3)
    result = model.exact(burn(500, 60), at=1000)
    a, b, exposure = 2.3, 1e5 + 0.3 * 8 * 20_050, 4 * 10_050
    rate = stats.gamma.ppf(0.9, a + 1, scale=1 / (b + exposure))
    assert -np.log(result.reliability(1000).quantile(0.1)) == pytest.approx(1000 * rate, rel=1e-3)
    expected = np.log(4 * a) + a * np.log(b) - (a + 1) * np.log(b + exposure)
    assert evidence(result) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("kind", CASES)
def test_the_weight_is_a_power_of_the_likelihood(kind):
    usual, (old, _, new) = CASES[kind]
    model = kind(**usual, shape=2)
    twice = model.exact(lives(old, copies=2))
    halved = kind(previous=twice, previous_weight=0.5).exact(lives(new))
    assert answer(halved) == pytest.approx(answer(model.exact(lives(old, new))), rel=1e-3)
    without = kind(previous=twice, previous_weight=0).exact(lives(new))
    assert answer(without) == pytest.approx(answer(model.exact(lives(new))), rel=1e-9)


@pytest.mark.parametrize("kind", CASES)
def test_what_uses_no_prior_is_of_the_new_data(kind):
    usual, (old, _, new) = CASES[kind]
    model = kind(**usual, shape=2)
    updated = kind(previous=model.exact(lives(old))).exact(lives(new))
    ours, alone = (x.to_dict()["maximum_likelihood"] for x in (updated, model.exact(lives(new))))
    assert ours == pytest.approx(alone)


@pytest.mark.parametrize("kind", CASES)
def test_batches_that_conflict_get_a_warning(kind):
    usual, (old, *_) = CASES[kind]
    sooner = old | {name: np.array(old[name]) / 10 for name in ("start", "end")}
    model = kind(previous=kind(**usual, shape=2).exact(lives(old)))
    assert warned(model.exact(lives(sooner)), "previous-conflicts")


@pytest.mark.heavy
@pytest.mark.parametrize("kind", CASES)
def test_mcmc_agrees_through_a_chain_of_saved_fits(kind, tmp_path):
    usual, batches = CASES[kind]
    model, path = kind(**usual), tmp_path / "fit.nc"
    result = model.exact(lives(batches[0]))
    for batch, weight in zip(batches[1:], (1, 0.6), strict=True):
        fit = kind(previous=path if path.exists() else result, previous_weight=weight).fit(
            lives(batch), seed=1, at=800
        )
        assert_clean(fit)
        fit.save(path)
        result = kind(previous=result, previous_weight=weight).exact(lives(batch), at=800)
    loaded = zfb.load(path)
    assert loaded.model == result.model
    assert answer(loaded.exact) == pytest.approx(answer(result), rel=1e-9)
    assert loaded.idata["log_likelihood"]["lives"].shape[-1] == sum(batches[2]["count"])
    with pytest.raises(zfb.InputError, match="cannot draw from previous"):
        result.model.fit(result.data, predictive=True)


@pytest.mark.parametrize("name", ["accelerated", "modes"])
def test_a_fit_of_an_earlier_release_serves_as_previous(name):
    old = zfb.load(SAVED / f"format2-{name}.nc")
    again = type(old.model)(previous=old).exact(old.data)
    assert warned(again, "counted-twice")


def test_every_labelled_column_is_kept():
    columns = {"group": ["a", "b"], "mode": ["wear", ""]}
    columns |= {"stresses": {"Tj (C)": [85, np.nan]}, "factors": {"supplier": ["X", "Y"]}}
    data = zfb.LifeData([5, 9], [5, INF], [1, 3], entry=[0, 2], **columns, time_unit="h")
    ((kept, weight),) = Previous(Previous.of([Batch(data, 0.5)]).text).batches
    assert (weight, kept.time_unit) == (0.5, "h")
    assert kept.to_frame().equals(data.to_frame())
    assert list(labelled_rows(kept).factors) == ["supplier"]


@pytest.fixture(scope="module")
def first():
    return Accelerated(**OVEN, shape=2).exact(lives(OVENS[0]))


def test_another_use_is_what_the_result_gives_when_asked(first):
    new = lives(OVENS[2])
    warmer = Accelerated(previous=first, use="celsius:60").exact(new).b_life(10)
    asked = Accelerated(previous=first).exact(new).b_life(10, use="celsius:60")
    assert warmer.quantile(0.1) == pytest.approx(asked.quantile(0.1), rel=2e-3)


def test_a_prior_on_life_in_use_keeps_its_use(first):
    own = first.model.replace(b10="Between(1e3, 1e6)").exact(first.data)
    with pytest.raises(zfb.InputError, match="prior on life in use at celsius:40"):
        Accelerated(previous=own, use="celsius:60")


def test_the_law_is_the_earlier_one(first):
    assert Accelerated(previous=first, **OVEN) == Accelerated(previous=first)
    with pytest.raises(zfb.InputError, match="sets stress"):
        Accelerated(previous=first, stress="celsius:linear")


def test_too_light_a_batch_does_not_identify_the_slope(first):
    with pytest.raises(zfb.InputError, match="at this previous_weight"):
        Accelerated(previous=first, previous_weight=0.1).exact(lives(OVENS[1]))


def test_batches_in_two_scales_of_temperature_are_refused():
    def tested(title, value):
        return zfb.LifeData([1000], [INF], 20, stresses={title: [value]})

    model = Accelerated(stress="T:arrhenius", use="T:40C", activation_energy=0.7, shape=1)
    with pytest.raises(zfb.InputError, match="not in the same unit"):
        Accelerated(previous=model.exact(tested("T (C)", 125))).exact(tested("T (K)", 398))


def test_the_same_lives_at_another_level_are_no_repeat(first):
    second = Accelerated(previous=first).exact(lives(OVENS[1]))
    model = Accelerated(previous=second)
    assert warned(model.exact(lives(OVENS[1])), "counted-twice")
    assert not warned(model.exact(lives(OVENS[1] | {"celsius": [70]})), "counted-twice")


def test_a_column_that_changes_only_between_batches_is_not_pooled_in_silence():
    def at(volts, batch):
        return lives(batch | {"volts": [volts] * len(batch["count"])})

    model = Accelerated(previous=Accelerated(**OVEN, shape=2).exact(at(5, OVENS[0])))
    assert not warned(model.exact(at(5, OVENS[1])), "pooled-column")
    (said,) = warned(model.exact(at(9, OVENS[1])), "pooled-column")
    assert said.startswith("'volts' has other values in previous")


def test_new_data_with_no_failure_need_no_mode_column():
    model = FailureModes(previous=FailureModes(shape=2).exact(lives(PUMPS[0])))
    bare = model.exact(zfb.LifeData([600], [INF], 10))
    assert answer(bare) == pytest.approx(answer(model.exact(lives(PUMPS[1]))))


def test_earlier_failures_in_an_interval_tie_the_modes():
    old, model = PUMPS[0] | {"end": [100, 400, 800, 900, INF]}, FailureModes(shape=2)
    updated = FailureModes(previous=model.exact(lives(old))).exact(lives(PUMPS[1]))
    assert answer(updated) == pytest.approx(answer(model.exact(lives(old, PUMPS[1]))), rel=1e-3)


def test_a_unit_of_time_may_be_spelled_otherwise():
    model = Accelerated(previous=Accelerated(**OVEN, shape=2).exact(datasets.simulated_ovens()))

    def tested(unit):
        return zfb.LifeData([900], [INF], 9, stresses={"celsius": [70]}, time_unit=unit)

    assert evidence(model.exact(tested("hours"))) == evidence(model.exact(tested("h")))
    with pytest.raises(zfb.InputError, match="days and h"):
        model.exact(tested("days"))


def test_calibration_takes_the_slope_from_the_earlier_data(run):
    Path("new.csv").write_text("hours,units,failures,celsius\n3000,20,0,70\n")
    options = "--at 50000 --replications 2 --workers 1 --seed 1 --truth Weibull(shape=2,scale=3e5)"
    outcome = run(f"calibrate accelerated new.csv {options} --set", f"previous={SAVED_OVENS}")
    assert outcome.status == 0
    assert "activation_energy=0." in outcome.out


@pytest.mark.parametrize("kind", CASES)
def test_the_sweep_tries_other_weights(kind):
    usual, (old, _, new) = CASES[kind]
    model = kind(previous=kind(**usual, shape=2).exact(lives(old)))
    sweep = {"previous_weight": model._default_sweep(lives(new))["previous_weight"]}
    found = zfb.sensitivity(model, lives(new), sweep, at=800)
    assert "previous_weight=0.5" in str(found.to_dict())
    assert not found.refusals


def test_a_comparison_says_that_it_weighs_only_the_new_data(first):
    model, new = Accelerated(previous=first), lives(OVENS[2])
    found = zfb.compare({"kept": model, "halved": model.replace(previous_weight=0.5)}, new)
    assert found.table.log_evidence[0] == evidence(model.exact(new))
    assert "only the new data" in found.verdict


def test_a_report_says_which_model_to_choose(run):
    outcome = run("report simulated-ovens -o page.html --set", f"previous={SAVED_OVENS}")
    assert outcome.status == 2
    assert "choose the model accelerated" in outcome.err
