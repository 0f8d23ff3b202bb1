"""`poor-fit` comes where the data contradict the life, seldom otherwise, and its advice works."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import warned

from zfb import LifeData
from zfb.core.model import bind
from zfb.integrate.life_distributions import WEIBULL
from zfb.life import goodness_of_fit
from zfb.life.classical import chance_of_survival, observed_survival
from zfb.life.likelihood import maximum
from zfb.life.pooled.checks import poor_fit_of_each
from zfb.life.pooled.data import grouped
from zfb.models import Accelerated, FailureModes, LifeRegression, Lifetime, PooledLifetime

# Invented: about 5 % of the units fail early, and the rest do not fail.
EDGES, FOUND = [0, 24, 48, 96, 168, 500, 1000], [38, 27, 20, 10, 4, 1]
DEFECTIVE = LifeData([*EDGES[:-1], 5000], [*EDGES[1:], np.inf], [*FOUND, 1900])


def evenly(distribution, units):
    return distribution.ppf((np.arange(units) + 0.5) / units)


def stopped(lives, stop=np.inf, **labels):
    return LifeData(np.minimum(lives, stop), np.where(lives < stop, lives, np.inf), **labels)


def inspected(lives, times):
    ends = np.c_[0 * lives, np.broadcast_to(times, (len(lives), np.shape(times)[-1]))]
    ends, step = np.c_[ends, np.inf + lives], (times < lives[:, None]).sum(axis=1)
    return LifeData(*(ends[np.arange(len(lives)), step + i] for i in (0, 1)))


def as_weibull(data):
    """The test by itself, at maximum likelihood."""
    if not (peak := maximum(WEIBULL, data)):
        return []
    return goodness_of_fit.poor_fit(
        data,
        lambda x, ages: np.exp((np.log(ages) - x[0]) / np.exp(x[1])),
        np.array([peak[0], np.log(peak[1])]),
        "It",
        [],
    )


def advised(warning):
    return [shlex.split(text)[0] for text in re.findall(r"--set ('.*?'|[\w=]+)", warning)]


def written(data):
    data.to_frame().to_csv(Path("lives.csv"), index=False)
    return "lives.csv"


def late(rng, lives):
    entry = rng.random(len(lives))
    return stopped(lives[lives > entry], entry[lives > entry] + 0.4, entry=entry[lives > entry])


OBSERVED = {
    "few failures": lambda rng, lives: stopped(lives, 0.3),
    "shared inspections": lambda rng, lives: inspected(lives, np.array([0.2, 0.4, 0.8, 1.2])),
    "own inspections": lambda rng, lives: inspected(lives, rng.random((len(lives), 2)).cumsum(1)),
    "late entry": late,
    "rounded": lambda rng, lives: stopped(np.maximum(np.round(lives * 4), 1) / 4),
    "rounded up": lambda rng, lives: stopped(np.ceil(lives * 4) / 4),
}


@pytest.mark.parametrize("observe", OBSERVED.values(), ids=OBSERVED)
def test_simulated_weibull_lives_are_seldom_warned_of(observe):
    rng = np.random.default_rng(0)
    alarms = sum(bool(as_weibull(observe(rng, rng.weibull(2, 150)))) for _ in range(100))
    assert alarms <= stats.binom.ppf(0.999, 100, goodness_of_fit.LEVEL)


@pytest.mark.parametrize("observe", OBSERVED.values(), ids=OBSERVED)
def test_two_populations_are_found_however_they_are_observed(observe):
    lives = np.r_[evenly(stats.weibull_min(4, 0, 0.15), 300), evenly(stats.weibull_min(6), 700)]
    assert as_weibull(observe(np.random.default_rng(0), lives))


def test_its_chance_is_that_of_the_multinomial_likelihood_ratio(monkeypatch):
    """With two parameters and three inspections, one degree of freedom is left."""
    monkeypatch.setattr(goodness_of_fit, "TOLERANCE", 0)
    counts, times = np.array([60, 110, 60, 770]), np.array([1.0, 2, 3])

    def deviance(x):
        cells = np.diff(np.r_[0, stats.weibull_min.cdf(times, x[0], 0, x[1]), 1])
        return 2 * counts @ np.log(counts / counts.sum() / cells)

    ratio = optimize.minimize(deviance, [1, 8], method="Nelder-Mead").fun
    (warning,) = as_weibull(LifeData([0, *times], [*times, np.inf], counts))
    assert f"(p = {stats.chi2.sf(ratio, 1):.1g})" in warning


def test_a_trivial_misfit_of_very_many_units_is_let_pass():
    def with_hazard_off_by(share):
        gains = 0.01 * (1 + share * np.array([-1, 1, 1, 1, -1, -1]))
        counts = np.round(-1e9 * np.diff(np.exp(-np.r_[0, gains.cumsum(), np.inf])))
        return LifeData(np.arange(7), [*range(1, 7), np.inf], counts)

    assert not as_weibull(with_hazard_off_by(0.02))
    assert as_weibull(with_hazard_off_by(0.2))


AGES = st.sampled_from([0, 1e-6, 0.5, 1, 2, 3, 10, 1e4])
ROWS = st.tuples(AGES, AGES, st.sampled_from([1e-3, 1, 50, 0, np.inf]), st.integers(1, 10**6))


@given(st.lists(ROWS, min_size=1, max_size=12), st.sampled_from([2.0**-20, 2.0**20]))
def test_any_rows_give_the_same_finding_in_any_unit_of_time(rows, unit):
    entry, worked, width, count = np.array(rows).T
    start = entry + np.where((worked == 0) & np.isin(width, [0, np.inf]), 1, worked)
    found = [
        as_weibull(LifeData(start * x, (start + width) * x, count, entry=entry * x))
        for x in (1, unit)
    ]
    assert len(found[0]) == len(found[1])
    assert not re.search(r"\b(nan|inf)\b", " ".join(found[0]))


def test_a_defective_fraction_is_described_and_the_advice_mends_it(run):
    command = f"fit lifetime {written(DEFECTIVE)} --engine exact"
    (warning,) = warned(run(command), "poor-fit")
    assert "From age 24 to 168 the fit expects 14 failures, and the data have 57." in warning
    assert "By age 168 about 4.8% had failed, but the fit gives 3.2%." in warning
    assert "=weibull" not in warning
    assert not warned(run(command, "--set", advised(warning)[0]), "poor-fit")


def test_the_public_circuits_fit_no_weibull_and_the_transformers_do(outside):
    (warning,) = warned(Lifetime().exact(outside / "ic_lfp.csv"), "poor-fit")
    assert "defective_fraction=" in warning
    assert not warned(Lifetime().exact(outside / "transformers.csv"), "poor-fit")


@pytest.mark.parametrize(
    "settings, advice",
    [({"distribution": "exponential"}, "distribution='weibull'"), ({"shape": 2}, "The shape may")],
)
def test_a_wrong_fixed_shape_is_a_poor_fit_and_no_defective_fraction(settings, advice):
    data = stopped(evenly(stats.weibull_min(0.4), 100), 0.5)
    (warning,) = warned(Lifetime(**settings).exact(data), "poor-fit")
    assert advice in warning and "defective" not in warning
    assert not warned(Lifetime().exact(data), "poor-fit")


def test_failures_only_at_the_first_inspection_fit_poorly_though_there_is_no_maximum():
    result = Lifetime().exact(LifeData([0, 5000], [1, np.inf], [60, 940]))
    assert result.to_dict()["maximum_likelihood"] is None and warned(result, "poor-fit")


def test_the_estimates_alone_run_no_test_and_nor_do_five_failures(monkeypatch):
    monkeypatch.delattr(goodness_of_fit, "_misfit")
    bound = bind(Lifetime(), DEFECTIVE, 0.9, ())
    bound.answers.estimates(bound.posterior())
    Lifetime(shape=3).exact(LifeData([1, 1000], [1, np.inf], [5, 95]))
    with pytest.raises(NameError):
        bound.exact()


# Lognormal lives under two conditions, which a Weibull does not fit.
SKEWED = np.tile(evenly(stats.lognorm(1, 0, 100), 150), 2) * np.repeat([1, 3], 150)
VOLTS = np.repeat([20.0, 10.0], 150)


@pytest.mark.parametrize(
    "kind, settings",
    [(Accelerated, {"stress": "volts:power"}), (LifeRegression, {"formula": "log(volts)"})],
)
def test_lives_under_stress_are_judged_at_one_level(kind, settings):
    data, model = stopped(SKEWED, stresses={"volts": VOLTS}), kind(use="volts:5", **settings)
    (warning,) = warned(model.exact(data), "poor-fit")
    assert "distribution='lognormal'" in warning and "These ages are those of volts" in warning
    assert not warned(model.replace(distribution="lognormal").exact(data), "poor-fit")


def test_groups_that_differ_are_no_poor_fit_but_a_wrong_form_is(run):
    lots = np.repeat(["A", "B"], 150)
    lives = np.tile(evenly(stats.weibull_min(3), 150), 2) * np.repeat([1, 2], 150)
    assert not warned(PooledLifetime().exact(stopped(lives, group=lots)), "poor-fit")
    source = written(stopped(SKEWED, group=lots))
    (warning,) = warned(run(f"fit pooled-lifetime {source} --engine exact"), "poor-fit")
    settings = [word for text in advised(warning) for word in ("--set", text)]
    mended = run(f"fit life-regression {source} --engine exact", *settings)
    assert mended.status == 0 and not warned(mended, "poor-fit")


def test_groups_with_shapes_of_their_own_are_judged_one_by_one():
    def found(second):
        lives = np.r_[evenly(stats.weibull_min(5), 200), evenly(second, 200)]
        return poor_fit_of_each(grouped([(stopped(lives, group=np.repeat([1, 2], 200)), 1)]), [])

    assert not found(stats.weibull_min(0.5))
    assert found(stats.lognorm(1))[0].startswith("In group 2,")


def test_only_the_mode_that_fits_poorly_is_named_and_changed(run):
    lives = np.array([evenly(stats.weibull_min(4), 80), evenly(stats.expon(0, 3), 80)])
    lives[1] = np.random.default_rng(0).permutation(lives[1])
    data = stopped(lives.min(axis=0), mode=np.array(["wear", "shock"])[lives.argmin(axis=0)])
    command = f"fit failure-modes {written(data)} --engine exact --set distribution=exponential"
    (warning,) = warned(run(command), "poor-fit")
    assert "of mode wear" in warning
    assert not warned(run(command, "--set", *advised(warning)), "poor-fit")
    assert warned(FailureModes(shape=1).exact(data), "poor-fit")


@given(st.integers(1, 60), st.integers(0, 500), st.floats(0.5, 0.999), st.booleans())
def test_at_one_stop_the_chance_of_the_survival_is_binomial(failed, survived, required, is_timed):
    data = LifeData([0.5 * is_timed, 1], [0.5, np.inf], [failed, survived])
    units = failed + survived
    assert observed_survival(data, 1) == pytest.approx(survived / units, abs=1e-9)
    expected = stats.binom.cdf(survived, units, required) if survived / units < required else 1
    assert chance_of_survival(data, 1, required) == pytest.approx(expected, rel=1e-4, abs=1e-12)


def test_a_failure_that_may_have_come_later_is_not_counted_against_the_survival():
    assert observed_survival(DEFECTIVE, 499) == pytest.approx(1 - sum(FOUND[:4]) / 2000)
    assert observed_survival(DEFECTIVE, 500) == pytest.approx(1 - sum(FOUND[:5]) / 2000)


def test_a_later_question_keeps_the_warning():
    assert warned(Lifetime().exact(DEFECTIVE).reliability(300), "poor-fit")
