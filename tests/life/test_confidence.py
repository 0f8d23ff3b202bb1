"""The confidence limit of a life: exact where it can be, and calibrated where it cannot."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

import zfb
from zfb import LifeData, datasets
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.calibrated import BATCH, RUNS
from zfb.life.confidence import ConfidenceLimit
from zfb.models import Accelerated, FailureModes, Lifetime, PooledLifetime
from zfb.priors.convert import resolved


def timed(failures, stops, units, **more):
    start, end = [*failures, *stops], [*failures, *[np.inf] * len(stops)]
    return LifeData(start, end, [*[1] * len(failures), *units], **more)


def limit(data, at, level=0.9, distribution="weibull", shape=None, runs=RUNS):
    life = DISTRIBUTIONS[distribution]
    prior = resolved(life.default_shape if shape is None else shape)
    return ConfidenceLimit(life, prior, data, level).lower(np.atleast_1d(at) * 1.0, runs=runs)


FEW_OLD = timed([637, 717, 731], [1000, 3000], [4997, 20])
CLEAN = timed([], [1000], [22])


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_with_no_failure_it_is_the_binomial_limit_at_the_stop(distribution):
    assert limit(CLEAN, 1000, distribution=distribution) == pytest.approx(0.1 ** (1 / 22))


def test_with_no_failure_it_is_weibayes_at_the_worst_shape():
    ages, units, at = np.array([400, 1000, 2500]), np.array([30, 10, 2]), [100, 800, 5000]
    shapes = np.geomspace(0.1, 5, 5001)[:, None]
    worst = [np.exp(np.log(0.1) / ((ages / t) ** shapes @ units).min()) for t in at]
    # The worst shape at 800 is inside the range, where the grid of 129 costs the fifth digit.
    assert limit(timed([], ages, units), at) == pytest.approx(worst, rel=2e-5)


def test_with_no_failure_a_lognormal_life_that_entered_late_has_its_exact_limit():
    data = timed([], [500, 900], [40, 15], entry=[100, 600])

    def log_chance(median):
        life = stats.lognorm(0.8, scale=median)
        return [40, 15] @ (life.logsf([500, 900]) - life.logsf([100, 600]))

    median = optimize.brentq(lambda x: log_chance(x) - np.log(0.1), 10, 1e6)
    expected = stats.lognorm(0.8, scale=median).sf(700)
    assert limit(data, 700, distribution="lognormal", shape=0.8) == pytest.approx(expected)


@pytest.mark.parametrize("failure", [10, 999])
@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_at_a_common_stop_it_is_clopper_and_pearsons(distribution, failure):
    found = limit(timed([failure], [1000], [37]), 1000, distribution=distribution)
    assert found == pytest.approx(stats.beta(37, 2).ppf(0.1))


def test_with_a_known_shape_and_uneven_stops_it_is_weibayes():
    exposure = (np.array([637, 717, 731]) ** 2).sum() + 4997 * 1000**2 + 20 * 3000**2
    hazard = stats.chi2(8).ppf(0.9) / 2 * 3000**2 / exposure
    assert limit(FEW_OLD, 3000, shape=2.0) == pytest.approx(np.exp(-hazard))


def test_the_simulation_finds_weibayes_when_the_shape_is_all_but_known():
    narrow = -np.log(limit(FEW_OLD, 3000, shape=zfb.Between(1.999, 2.001)))
    # The chance of 0.1 has an error of about 0.004, which is 1.2 % of this hazard; and the grid
    # is interpolated.
    assert narrow == pytest.approx(-np.log(limit(FEW_OLD, 3000, shape=2.0)), rel=0.04)


def test_a_few_old_units_get_a_limit_that_allows_for_a_steep_shape():
    row = Lifetime().exact(FEW_OLD, at=3000, confidence_limits=True).summary().iloc[-1]
    steepest = limit(FEW_OLD, 3000, shape=5.0)[0]
    assert row.lower == pytest.approx(0.9778, abs=1e-4)
    assert 0.9 < row.confidence_lower < 0.95 and steepest < 0.95


def test_with_many_failures_it_is_the_likelihood_ratio_limit():
    rng = np.random.default_rng(1)
    lives, stops = 2 * rng.weibull(2, 5000), rng.uniform(0.5, 1.5, 5000)
    time, failed = np.minimum(lives, stops), lives < stops

    def profile(log_hazard):  # at age 2
        def minus(k):
            w = log_hazard + k * np.log(time / 2)
            return np.exp(w).sum() - (w[failed] + np.log(k)).sum()

        return -optimize.minimize_scalar(minus, bounds=(0.5, 5), method="bounded").fun

    peak = optimize.minimize_scalar(lambda x: -profile(x), bounds=(-2, 2), method="bounded")
    drop = stats.norm.ppf(0.9) ** 2 / 2
    upper = optimize.brentq(lambda x: profile(x) + peak.fun + drop, peak.x, 2)
    found = np.log(-np.log(limit(LifeData(time, np.where(failed, time, np.inf)), 2)[0]))
    # In standard errors: 0.03 for ties, 0.03 for the simulation, and 1 / sqrt(1,100 failures).
    assert abs(found - upper) < 0.12 * (upper - peak.x) / stats.norm.ppf(0.9)


@pytest.mark.parametrize(
    ("distribution", "life", "inspected"),
    [
        ("weibull", stats.weibull_min(5, scale=4.5), False),
        ("lognormal", stats.lognorm(0.4, scale=3.6), True),
    ],
)
def test_it_covers_on_an_uneven_design(distribution, life, inspected):
    """The posterior limit covers about 0.4 on the first. The benchmark has the whole study."""
    rng, stops, runs, held = np.random.default_rng(2), np.repeat([1, 3], [5000, 20]), 100, 0
    for _ in range(runs):
        lives = life.rvs(len(stops), random_state=rng)
        start, end = (np.floor(2 * lives) / 2, np.ceil(2 * lives) / 2) if inspected else [lives] * 2
        data = LifeData(np.minimum(start, stops), np.where(lives < stops, end, np.inf))
        held += limit(data, 3, distribution=distribution, runs=BATCH)[0] <= life.sf(3)
    assert held >= stats.binom(runs, 0.9).ppf(0.001)


@pytest.mark.parametrize(("distribution", "shape"), [("weibull", 5), ("lognormal", 0.4)])
def test_a_limit_is_not_rounded_up_to_certainty(distribution, shape):
    data = timed([900], [500, 1000], [20, 20])
    assert 1 - 1e-14 < limit(data, 0.01, distribution=distribution, shape=shape)[0] < 1


def test_the_default_range_of_shapes_yields_to_the_data_and_a_users_own_does_not():
    lives = 100 * stats.weibull_min(12).ppf((np.arange(30) + 0.5) / 30)
    data = LifeData(lives, lives)
    default, own = (
        Lifetime(shape=shape).exact(data, at=115, confidence_limits=True)
        for shape in (None, "Between(1, 4)")
    )
    assert default.summary().confidence_lower.iloc[-1] <= stats.weibull_min(12).sf(1.15)
    assert "any shape from 0.1 to 1" in default.to_dict()["footnotes"][1]
    assert "any shape from 1 to 4" in own.to_dict()["footnotes"][1]


def test_data_that_contradict_every_shape_in_the_range_do_not_get_a_perfect_limit():
    # Inspected once: young units had failed and older ones had not.
    data = LifeData([0, 0, 0, 0.2, 3, 8, 20], [0.3, 1, 2, *[np.inf] * 4])
    assert limit(data, 100, distribution="lognormal", shape=zfb.Between(0.01, 0.02)) < 0.01


@st.composite
def life_tests(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    units, spread = draw(st.sampled_from([1, 3, 12, 300])), draw(st.sampled_from([0, 0.3, 3]))
    stop = rng.lognormal(0, spread, units)
    entry = stop * draw(st.sampled_from([0, 0, 0.5, 0.999]))
    scale, shape = draw(st.sampled_from([0.01, 1, 5])), draw(st.sampled_from([0.1, 1, 30]))
    life = entry + scale * rng.weibull(shape, units) + 1e-9 * stop
    start = end = life
    if steps := draw(st.sampled_from([0, 1, 4])):
        step = (stop - entry) / steps
        start = entry + np.floor((life - entry) / step) * step
        end = start + step
    failed = life < stop
    return np.where(failed, start, stop), np.where(failed, end, np.inf), entry


@settings(max_examples=30)
@given(life_tests(), st.sampled_from(list(DISTRIBUTIONS)))
def test_it_is_a_reliability_that_falls_with_age_whatever_is_asked(rows, distribution):
    data, times = LifeData(*rows[:2], entry=rows[2]), np.geomspace(1e-3, 1e3, 25)
    found = limit(data, times, distribution=distribution)
    assert ((found >= 0) & (found <= 1)).all() and (np.diff(found) <= 1e-12).all()
    assert limit(data, times[11], distribution=distribution) == pytest.approx(found[11])


def test_it_does_not_depend_on_the_unit_of_time_and_falls_as_the_level_rises():
    seconds = LifeData(3600 * FEW_OLD.start, 3600 * FEW_OLD.end, FEW_OLD.count)
    assert limit(seconds, 3600 * 3000) == pytest.approx(limit(FEW_OLD, 3000), rel=1e-4)
    by_level = [limit(FEW_OLD, 3000, level)[0] for level in (0.1, 0.6, 0.9, 0.99, 0.9999)]
    assert by_level == sorted(by_level, reverse=True)


def test_it_is_given_on_request_only_and_changes_no_other_column():
    plain, asked = (Lifetime().exact(FEW_OLD, confidence_limits=x).summary() for x in (False, True))
    assert asked.drop(columns="confidence_lower").equals(plain)


def test_a_saved_fit_keeps_its_confidence_limits(tmp_path):
    model = Lifetime(mission=300, horizon=900)
    fit = model.fit(datasets.sun_gear(), seed=1, draws=1000, confidence_limits=True)
    fit.save(tmp_path / "fit.nc")
    assert fit.check() and fit.summary().confidence_lower.notna().all()
    assert zfb.load(tmp_path / "fit.nc").summary().equals(fit.summary())


def test_an_accelerated_test_with_no_failure_takes_the_worst_slope_and_shape():
    data = timed([], [1000], [77], stresses={"T (C)": [125]})
    model = Accelerated(stress="T:arrhenius", use="T:55", activation_energy="Between(0.5, 0.9)")
    found = model.exact(data, at=10_000, confidence_limits=True).summary().confidence_lower
    factor = np.exp(0.5 / 8.617333262e-5 * (1 / 328.15 - 1 / 398.15))
    assert found.tolist() == pytest.approx([0.1 ** ((10 / factor) ** 0.1 / 77)])


def test_where_there_is_no_method_the_limit_is_null_and_a_footnote_says_why():
    model = Accelerated(stress="celsius:arrhenius", use="celsius:40")
    content = model.exact(datasets.simulated_ovens(), confidence_limits=True).to_dict()
    assert {row["confidence_lower"] for row in content["estimates"]} == {None}
    assert any("no confidence limit, because" in note for note in content["footnotes"])


def test_a_group_and_a_mode_have_the_limit_of_their_own_lives():
    start, end = [300, 700, 500, 1000, 1000], [300, 700, 500, np.inf, np.inf]
    rows = {"start": start, "end": end, "count": [1, 1, 1, 20, 30]}
    groups = LifeData(**rows, group=["A", "A", "B", "A", "B"])
    modes = LifeData(**rows, mode=["wear", "wear", "rust", "", ""])
    by_group, by_mode = (
        model(times=800).exact(data, confidence_limits=True).summary().confidence_lower
        for model, data in ((PooledLifetime, groups), (FailureModes, modes))
    )
    assert by_group[0] == pytest.approx(limit(timed([300, 700], [1000], [20]), 800)[0])
    assert by_mode[1] == pytest.approx(limit(timed([300, 700], [500, 1000], [1, 50]), 800)[0])
    assert by_mode[2] == pytest.approx(stats.beta(50, 4).ppf(0.1))


def test_an_exponential_life_quotes_its_mtbf():
    data = timed([], [1000], [77], time_unit="hours")
    result = Lifetime(distribution="exponential").exact(data)
    assert "33,440 hours, or at most 29,904 FIT" in str(result)
    assert result.quantities["classical_mtbf_lower"] == pytest.approx(77_000 / np.log(10))
    assert result.quantities["mtbf_lower"] == pytest.approx(77_000 / np.log(10), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (Lifetime(), timed(np.arange(1, 13) * 70, [1000], [40])),
        (PooledLifetime(), datasets.simulated_batches()),
        (FailureModes(), datasets.simulated_pumps()),
        (
            Accelerated(
                stress="T:arrhenius", use="T:55", activation_energy=0.7, shape="Gamma(4, 2)"
            ),
            timed([], [1000], [77], stresses={"T (C)": [125]}),
        ),
    ],
)
def test_a_classical_limit_with_an_estimated_shape_has_a_footnote_and_no_headline(model, data):
    text = str(model.exact(data))
    assert "ignores the uncertainty in the shape" in text
    assert "classical" not in text.split("\n\n")[1]


@pytest.mark.parametrize("shape", [2, "Between(1, 4)"])
def test_the_plot_has_the_confidence_limit_and_says_what_the_classical_one_ignores(shape):
    result = Lifetime(shape=shape).exact(datasets.sun_gear(), confidence_limits=True)
    lines = {line.get_label(): line for line in result.plot(Figure().subplots()).lines}
    assert list(lines["confidence limit"].get_ydata()) == list(result.summary().confidence_lower)
    assert any("ignoring the uncertainty in shape" in label for label in lines) == (shape != 2)
