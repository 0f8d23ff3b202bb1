from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from support import warned

import zfb
from zfb import datasets
from zfb.data.subsets import labelled_rows
from zfb.models import (
    Accelerated,
    BetaHierarchy,
    FailureModes,
    Lifetime,
    PooledBinomial,
    PooledLifetime,
)

GEAR = datasets.sun_gear()


def test_weights_and_the_averaged_limit_against_conjugate_forms():
    data, shapes = zfb.LifeData.from_table([10], [30], [3]), [(40, 2), (1, 1)]
    models = [Lifetime(shape=1, reliability=stats.beta(a, b)) for a, b in shapes]
    found = zfb.compare(models, data)
    evidence = np.array([stats.betabinom.pmf(27, 30, a, b) for a, b in shapes])
    weights = evidence / evidence.sum()
    assert found.table.weight.tolist() == pytest.approx(weights, rel=1e-5)

    def below(r):
        return weights @ [stats.beta.cdf(r, a + 27, b + 3) for a, b in shapes] - 0.1

    assert 1 - found.limits.averaged[0] == pytest.approx(1 - optimize.brentq(below, 0, 1), rel=1e-3)
    assert not warned(found, "default-priors")


@pytest.mark.parametrize(
    "life, name", [(stats.weibull_min(4), "weibull"), (stats.lognorm(1), "lognormal")]
)
def test_many_failures_pick_the_true_distribution(life, name):
    times = life.ppf((np.arange(500) + 0.5) / 500)  # a log-logistic is very like a lognormal
    found = zfb.compare(None, zfb.LifeData(times, times))
    assert found.verdict.startswith(f"The data strongly favour {name},")
    assert found.table.set_index("model").elpd_loo.idxmax() == name
    assert warned(found, "default-priors")


def test_loo_is_what_refitting_without_each_unit_gives():
    data = zfb.LifeData([90, 200, 300, 500], [90, 400, np.inf, np.inf], [1, 1, 3, 4])
    priors = {"shape": "Between(0.5, 3)", "b10": "Between(20, 2000)"}
    models = {name: Lifetime(distribution=name, **priors) for name in ("weibull", "lognormal")}
    for model, found in zip(models.values(), zfb.compare(models, data).table.elpd_loo, strict=True):

        def log_evidence(count, model=model):
            kept = count > 0
            rest = zfb.LifeData(data.start[kept], data.end[kept], count[kept])
            return model.exact(rest).quantities["log_evidence"]

        without = np.array([log_evidence(data.count - one) for one in np.eye(4, dtype=int)])
        # Nine units, each good to the grid's tolerance.
        assert found == pytest.approx(
            data.count @ (log_evidence(data.count) - without), abs=9 * 5e-4
        )


def test_with_no_failure_the_data_cannot_tell():
    assert "cannot tell these models apart" in zfb.compare(None, datasets.engine()).verdict


def test_a_flat_default_is_not_weighed_in_silence():
    found = zfb.compare([Lifetime(), Lifetime(distribution="exponential")], GEAR)
    assert warned(found, "flat-prior")


def test_pooled_models_compare_on_a_new_group():
    models = {"alike": PooledBinomial(a=50, b=2500), "varied": PooledBinomial(a=1, b=50)}
    limits = zfb.compare(models, datasets.simulated_lots()).limits
    assert limits.varied[0] < limits.averaged[0] < limits.alike[0]


@pytest.mark.parametrize(
    "models, data, message",
    [
        ([Lifetime(), BetaHierarchy()], GEAR, "different data"),
        ([BetaHierarchy(), BetaHierarchy(method="e-bayes")], GEAR, "has no evidence"),
        ([Lifetime()], GEAR, "at least two"),
        (Lifetime(), GEAR, "models must be something like"),
        ([Lifetime, Lifetime()], GEAR, "not the class Lifetime"),
        (None, None, "Give the data"),
    ],
)
def test_what_does_not_compare_is_refused(models, data, message):
    with pytest.raises(zfb.InputError, match=message):
        zfb.compare(models, data)


def test_results_bring_their_own_data():
    results = [Lifetime(shape=shape).exact(GEAR) for shape in (1, 3)]
    evidence = [result.quantities["log_evidence"] for result in results]
    assert zfb.compare(results).table.log_evidence.tolist() == evidence
    with pytest.raises(zfb.InputError, match="fitted to different data"):
        zfb.compare([results[0], Lifetime(shape=3).exact(datasets.engine())])


def relabelled(data, role, names):
    rows = labelled_rows(data)
    labels = [names.get(label, label) for label in rows.labels[role]]
    return zfb.LifeData(rows.start, rows.end, rows.count, **{role: labels})


def test_two_groupings_of_the_same_lives_are_each_weighed_as_fitted():
    by_batch, model = datasets.simulated_batches(), PooledLifetime(shape=2)
    by_plant = relabelled(by_batch, "group", {"B": "A", "E": "C", "F": "C"})
    results = {"batch": model.exact(by_batch), "plant": model.exact(by_plant)}
    evidence = [result.quantities["log_evidence"] for result in results.values()]
    assert abs(evidence[0] - evidence[1]) > 0.1
    assert zfb.compare(results).table.log_evidence.tolist() == evidence
    assert "LOO" not in repr(zfb.compare(results))  # which this model has not got
    with pytest.raises(zfb.InputError, match="given twice"):
        zfb.compare([*results.values(), Lifetime()])


def test_other_modes_are_other_data():
    pumps, model = datasets.simulated_pumps(), FailureModes(shape=2)
    merged = relabelled(pumps, "mode", {"seal": "bearing"})
    with pytest.raises(zfb.InputError, match="fitted to different data"):
        zfb.compare({"two": model.exact(pumps), "one": model.exact(merged)})


OVEN = Accelerated(stress="celsius:arrhenius", use="celsius:40", shape=2)
BOTH = zfb.LifeData(
    [300, 900, 500, 1000],
    [300, 900, 500, np.inf],
    [2, 1, 2, 9],
    stresses={"celsius": [120, 80, 80, 80], "volts": [5, 5, 9, 5]},
)


@pytest.mark.parametrize(
    "model, data, names",
    [
        (
            "accelerated --set stress=celsius:arrhenius --set use=celsius:40",
            "simulated-ovens",
            "weibull lognormal exponential loglogistic",
        ),
        ("failure-modes", "simulated-pumps", "weibull lognormal exponential loglogistic"),
        ("pooled-lifetime", "simulated-batches", "weibull exponential"),
    ],
)
def test_each_life_model_has_its_distributions_weighed(model, data, names, run):
    content = run(f"compare {data} --model {model} --at 1000 --json").json
    assert [row["model"] for row in content["table"]] == names.split()
    assert not warned(content, "flat-prior")
    for row in content["limits"]:
        own = [row[name] for name in names.split()]
        assert min(own) <= row["averaged"] <= max(own)


def test_a_stress_with_no_effect_has_the_evidence_of_one_life():
    priors = {"shape": 2, "b10": "Between(100, 9000)"}
    models = [OVEN.replace(activation_energy=0, **priors), Lifetime(**priors)]
    found = zfb.compare(models, datasets.simulated_ovens(), at=1000)
    assert found.table.weight.tolist() == pytest.approx([0.5, 0.5], abs=1e-3)
    assert "in use (40 C)" in repr(found)


def test_the_limit_of_all_modes_is_averaged_as_a_mixture():
    models = {"steep": FailureModes(shape=2), "gentle": FailureModes(shape=1.8)}
    results = {k: x.exact(datasets.simulated_pumps(), at=100) for k, x in models.items()}
    found = zfb.compare(results, at=100)
    above = [
        x.reliability(100).probability_above(found.limits.averaged[0]) for x in results.values()
    ]
    assert found.table.weight @ above == pytest.approx(0.9, abs=3e-3)  # the points' tolerance


@pytest.mark.parametrize(
    "other, message",
    [
        (OVEN.replace(use="celsius:50"), "Give both the same use"),
        (OVEN.replace(stress="volts:power", use="volts:3"), "different conditions of use"),
        (FailureModes(), "life and failure mode"),
    ],
)
def test_another_question_is_refused(other, message):
    with pytest.raises(zfb.InputError, match=message):
        zfb.compare({"one": OVEN, "other": other}, BOTH)


def test_one_use_may_be_written_in_two_scales():
    found = zfb.compare([OVEN, OVEN.replace(use="celsius:313.15K")], BOTH)
    assert found.table.weight.tolist() == pytest.approx([0.5, 0.5])


def test_the_command_and_the_report(run):
    content = run("compare sun-gear --json --plot limits.png --csv tables").json
    assert [row["model"] for row in content["table"]] == ["weibull", "lognormal", "exponential"]
    assert sum(row["weight"] for row in content["table"]) == pytest.approx(1)
    assert Path("limits.png").exists()
    run("report sun-gear -o page.html --csv report")
    assert "depends on the distribution" in Path("page.html").read_text()
    assert (
        Path("report/lower_by_distribution.csv").read_text()
        == Path("tables/limits.csv").read_text()
    )


@pytest.mark.parametrize("prior", [{"reliability": "Beta(4, 1)"}, {"b10": "Between(20, 2000)"}])
def test_the_shape_that_a_distribution_fixes_is_no_default_prior(prior):
    data = zfb.LifeData([90, 200, 300, 500], [90, 400, np.inf, np.inf], [1, 1, 3, 4])
    models = {
        "constant": Lifetime(distribution="exponential", **prior),
        "own": Lifetime(shape="Between(0.5, 3)", **prior),
    }
    assert not warned(zfb.compare(models, data), "default-priors")
    found = zfb.compare(models | {"usual": Lifetime(**prior)}, data)
    (warning,) = warned(found, "default-priors")
    assert "the default priors of usual." in warning


def test_the_reference_time_is_no_default_prior():
    own = PooledLifetime(shape=2, a="Between(0.5, 5)", b="Between(1e6, 1e9)")
    models = {"own": own, "usual": own.replace(a=None)}
    (warning,) = warned(zfb.compare(models, zfb.datasets.simulated_batches()), "default-priors")
    assert "the default priors of usual." in warning
