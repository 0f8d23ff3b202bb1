import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_clean, printed, warned

import zfb
from zfb import datasets
from zfb.core.model import bind
from zfb.data.life import labelled
from zfb.models import Lifetime, PooledLifetime, PooledRate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BATCHES = datasets.simulated_batches()
# Timed, found failed, failed in an interval, survived; and some entered late.
MIXED = zfb.LifeData(
    [3, 0, 4, 9, 2, 5, 8, 6, 7],
    [3, 2, 7, np.inf, 6, 5, np.inf, np.inf, np.inf],
    [1, 2, 3, 12, 2, 1, 9, 4, 10],
    entry=[0, 0, 1, 0, 2, 3, 0, 4, 0],
    group=list("aaaabbbbc"),
)


def simulated(shapes, hazards, units, seed=0):
    group = np.repeat(np.arange(len(hazards)), units)
    gathered = np.random.default_rng(seed).exponential(size=len(group)) / np.array(hazards)[group]
    time = 100 * gathered ** (1 / np.resize(shapes, len(hazards))[group])
    end = np.where(time < 100, time, np.inf)
    return zfb.LifeData(np.minimum(time, 100), end, group=group.astype(str))


def pumps_as_lives(failures, exposure):
    """Equal lives for the failures, and a survivor for the rest of each exposure."""
    time, names = (
        np.array(exposure) / (np.array(failures) + 1),
        list(map(str, range(len(failures)))),
    )
    ends, count = np.r_[time, np.inf * time], np.r_[failures, np.ones(len(time))]
    return zfb.LifeData(np.r_[time, time], ends, count, group=names * 2)


def test_the_pumps_give_the_published_posterior(outside):
    pumps = pd.read_csv(outside / "pumps.csv")
    model = PooledLifetime(shape=1, a="Exponential(1)", b="Gamma(0.1, 1)")
    found = bind(model, pumps_as_lives(pumps.failures, pumps.thousand_hours)).posterior()
    means = [found["a"].mean[0], found["b"].mean[0], *found["rate"].mean[[0, -1]]]
    assert means == printed("0.6972 0.9268 0.05982 1.9898")


def test_with_shape_one_it_is_pooled_rate():
    plants, priors = datasets.simulated_plants(), {"a": "Between(0.5, 4)", "b": "Between(1e3, 1e5)"}
    rates = PooledRate(**priors).exact(plants)
    lives = pumps_as_lives(plants.failures, plants.exposure)
    result = PooledLifetime(shape=1, times=[1], **priors).exact(lives)
    for table in "estimates", "new_group":
        upper = result.table(table).hazard_upper
        np.testing.assert_allclose(upper, rates.table(table).upper, rtol=1e-3)


@pytest.mark.parametrize("data", [BATCHES, MIXED], ids=["timed", "mixed"])
def test_with_no_spread_it_is_lifetime(data):
    priors = {"shape": "Between(0.5, 4)", "reliability": "Beta(3, 1)"}
    one, pooled = Lifetime(**priors).exact(data), PooledLifetime(a=1e4, **priors).exact(data)
    new = pooled.table("new_group")
    same = one.summary().set_index("time").loc[new.time]
    # The spread that is left adds 1e-4 to the variance of the log rate.
    np.testing.assert_allclose(1 - new.lower, 1 - same.lower, rtol=3e-3)
    lives = pooled.table("new_group_b_lives").lower
    np.testing.assert_allclose(lives, one.table("b_lives").lower, rtol=3e-3)
    evidence = (result.to_dict()["quantities"]["log_evidence"] for result in (one, pooled))
    assert np.ptp(list(evidence)) < 5e-3


def test_each_kind_of_row_against_direct_integration():
    model = PooledLifetime(shape=1.7, a=2, b=5, reference_time=6, times=[6])
    result, rows, evidence = model.exact(MIXED), labelled(MIXED), 0

    def density(rate, name, weigh):
        life, own = (
            stats.weibull_min(1.7, scale=6 / rate ** (1 / 1.7)),
            rows.labels["group"] == name,
        )
        timed, within = life.pdf(rows.start), life.sf(rows.start) - life.sf(rows.end)
        terms = np.where(rows.start == rows.end, timed, within) / life.sf(rows.entry)
        return (terms**rows.count)[own].prod() * stats.gamma.pdf(rate, 2, scale=0.2) * weigh(rate)

    for row in result.summary().itertuples():
        total, mean, below = (
            integrate.fixed_quad(np.vectorize(density), 0, top, (row.group, weigh), n=50)[0]
            for top, weigh in [
                (3, np.ones_like),
                (3, lambda rate: np.exp(-rate)),
                (-np.log(row.lower), np.ones_like),
            ]
        )
        assert [mean / total, below / total] == pytest.approx([row.reliability, 0.9], abs=2e-4)
        evidence += np.log(total)
    assert result.to_dict()["quantities"]["log_evidence"] == pytest.approx(evidence, abs=1e-3)


@pytest.mark.parametrize("data", [BATCHES, MIXED], ids=["timed", "mixed"])
def test_mcmc_agrees(data, tmp_path):
    fit = PooledLifetime().fit(data, seed=1)
    assert_clean(fit)
    assert "(new)" in [label.get_text() for label in fit.plot().get_xticklabels()]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(zfb.load(tmp_path / "fit.nc").summary(), fit.summary())


@pytest.mark.parametrize(
    ("file", "columns"), [("heatexchanger", {}), ("bearings_by_tester", {"group": "tester"})]
)
def test_public_data_fit_cleanly(outside, file, columns):
    fit = PooledLifetime().fit(zfb.read(outside / f"{file}.csv", columns=columns), seed=1)
    assert_clean(fit)
    assert not fit.warnings


@pytest.mark.slow
def test_a_shape_for_each_group():
    data = simulated([0.7, 1.5, 3, 1.5], [1, 2, 1, 1.5], 60)
    assert warned(PooledLifetime().exact(data), "shapes-differ")
    model = PooledLifetime(shape_spread="HalfNormal(0.5)")
    with pytest.raises(zfb.InputError, match="no exact answer"):
        model.exact(data)
    fit = model.fit(data, seed=1)
    assert warned(fit, "not-cross-checked")
    assert fit.check().passed
    shapes = fit.mcmc.table("shapes")
    assert shapes.upper[0] < 1.2 and shapes.lower[2] > 2


@pytest.mark.slow
def test_mcmc_agrees_with_the_rates_integrated_out(monkeypatch):
    monkeypatch.setattr("zfb.models.pooled_lifetime.ROWS_INTEGRATED", 1)
    rows = labelled(BATCHES)
    entry = rows.start * np.resize([0, 0.5], len(rows.start))
    data = zfb.LifeData(rows.start, rows.end, rows.count, entry=entry, group=rows.labels["group"])
    fit = PooledLifetime().fit(data, seed=1, draws=1000)
    assert_clean(fit, ess=400)
    assert "rate" not in fit.idata.log_prior


def test_an_earlier_fit_is_the_same_as_all_the_data():
    rows = labelled(MIXED)

    def part(index):
        labels = {"entry": rows.entry[index], "group": rows.labels["group"][index]}
        return zfb.LifeData(rows.start[index], rows.end[index], rows.count[index], **labels)

    model = PooledLifetime(shape="Between(1, 3)", reliability="Beta(2, 1)", reference_time=5)
    first, whole = model.exact(part([1, 2, 4, 8])), model.replace(times=[5]).exact(MIXED)
    second = PooledLifetime(previous=first, times=[5]).exact(part([0, 3, 5, 6, 7]))
    pd.testing.assert_frame_equal(second.summary(), whole.summary())
    a, b, both = (r.to_dict()["quantities"]["log_evidence"] for r in (first, second, whole))
    assert a + b == pytest.approx(both, abs=3e-3)
    with pytest.raises(zfb.InputError, match="earlier pooled-lifetime fit"):
        PooledLifetime(previous=Lifetime().exact(MIXED))


@pytest.mark.slow
def test_mcmc_agrees_after_an_earlier_fit():
    model = PooledLifetime(previous=PooledLifetime().exact(MIXED), previous_weight=0.5)
    assert_clean(
        model.fit(zfb.LifeData([4, 8, 5], [4, np.inf, np.inf], 3, group=list("aad")), seed=1)
    )


def test_calibration_judges_each_group_and_a_new_one():
    truth = "Weibull(shape=2, reliability=0.8, a=2)"
    study = zfb.calibrate(
        PooledLifetime(shape=2), BATCHES, truth, replications=10, seed=1, workers=1
    )
    assert set(study.table.group) == {*"ABCDEF", "(new group)"}
    assert not study.refusals and not study.warnings


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 7.0, 1e9]))
def test_the_unit_of_time_changes_nothing(seed, unit):
    data = simulated([2], [0.02, 0.3, 0.1], 10, seed)
    rows, model = labelled(data), PooledLifetime(shape="Between(1, 4)")
    scaled = zfb.LifeData(rows.start * unit, rows.end * unit, group=rows.labels["group"])
    problems = [bind(model, one) for one in (data, scaled)]
    first, second = (p.answers.estimates(p.posterior())["lower"] for p in problems)
    np.testing.assert_allclose(1 - first, 1 - second, rtol=1e-3)


def test_a_prior_in_conflict_with_the_data_is_told():
    result = PooledLifetime(a=20, reliability="Beta(3000, 10)").exact(BATCHES)
    assert warned(result, "too-optimistic")
    assert not PooledLifetime().exact(BATCHES).warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status,lot\n5,F,a\n6,S,\n7,S,b\n", "line 3: the group is empty"),
        ("time,status,lot\n5,F,a\n6,S,(new group)\n", "line 3: a group cannot be called"),
        ("time,status\n5,F\n6,S\n", "no group column"),
    ],
)
def test_bad_groups_get_one_line(run, tmp_path, text, message):
    (tmp_path / "lots.csv").write_text(text)
    outcome = run("fit pooled-lifetime lots.csv --engine exact")
    assert outcome.status and message in outcome.err and outcome.err.count("\n") == 1


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"b": 3, "reliability": "Beta(1, 1)"}, "only one"),
        ({"b": 3}, "needs a reference_time"),
        ({"reliability": 0.9}, "give it a prior"),
    ],
)
def test_bad_settings(priors, message):
    with pytest.raises(zfb.InputError, match=message):
        PooledLifetime(**priors)


@pytest.mark.slow
def test_the_ranks_are_uniform():
    model = PooledLifetime(shape="Between(0.7, 3)", a="Between(1, 6)", reliability="Beta(6, 3)")
    design = zfb.LifeData([600, 1000, 1000], np.inf, [6, 10, 4], group=list("abc"))
    ranks = zfb.sbc(model, design, replications=60, seed=1, workers=1)
    assert ranks.passed, ranks.message
    assert not ranks.refused
