"""The exact engine of the degradation model, against values that were found in other ways."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from wear import wear

import zfb
from zfb.core.model import bind
from zfb.degradation import exact
from zfb.degradation.paths import LOG_RATES, Path, Population
from zfb.degradation.posterior import Sample
from zfb.models import Degradation

TEN = Degradation(threshold=10)
# The log rate with median 0 and standard deviation 1, by SciPy.
GUMBEL = stats.gumbel_r(scale=6**0.5 / np.pi)
STANDARD = {
    "lognormal": stats.norm(),
    "loglogistic": stats.logistic(scale=3**0.5 / np.pi),
    "weibull": stats.gumbel_r(-GUMBEL.median(), 6**0.5 / np.pi),
}


def until(data, last, without=None):
    kept = (data.time <= last) & (data.unit != without)
    return zfb.DegradationData(data.unit[kept], data.time[kept], data.value[kept])


def printed(text):
    return pytest.approx(float(text), abs=0.51 * 10 ** -len(text.partition(".")[2]))


@pytest.mark.parametrize(
    ("last", "known"),
    [
        (4000, ("0.694459", "0.203958", "0.205427", "0.1384", "3845")),
        (2000, ("0.705435", "0.210003", "0.155432", "0.1577", "3774")),
    ],
)
def test_maximum_likelihood_on_the_lasers(outside, last, known):
    data = until(zfb.read(outside / "gaas_laser.csv"), last)
    peak = TEN.exact(data).to_dict()["maximum_likelihood"]
    failed = stats.norm.cdf(np.log(4000 * peak["median_rate"] / 10) / peak["rate_sd"])
    found = np.log(1000 * peak["median_rate"]), peak["rate_sd"], peak["error_sd"], failed
    assert [*found, peak["b10"]] == list(map(printed, known))


def test_lasers_with_no_failure_yet_foresee_the_b10_of_the_whole_test(outside):
    result = TEN.exact(until(zfb.read(outside / "gaas_laser.csv"), 2000))
    assert result.b_life(10).quantile(0.05) < 3845 < result.b_life(10).quantile(0.95)
    assert result.summary()["classical_lower"].item() == pytest.approx(0.1 ** (1 / 15))


def test_maximum_likelihood_on_the_resistors(outside):
    model = Degradation(threshold=5, path="power", stress="celsius:arrhenius", use="celsius:50")
    found = model.exact(outside / "carbon_resistor.csv").to_dict()
    known = {"power": "0.5151", "activation_energy": "0.3252", "rate_sd": "0.3044"}
    known |= {"activation_energy_on_life": "0.6314", "error_sd": "0.2416"}
    for name, text in (known | {"log_likelihood": "-36.874"}).items():
        assert found["maximum_likelihood"][name] == printed(text), name
    assert any("activation_energy applies to the rate" in note for note in found["footnotes"])


@pytest.mark.parametrize("distribution", STANDARD)
@pytest.mark.parametrize("path", ["linear", "power", "exponential"])
@pytest.mark.parametrize(("start", "error"), [(100, 0.5), ("varies", 0.5), ("varies", 20)])
def test_a_units_likelihood_is_the_integral_over_its_rate(distribution, path, start, error):
    size = 0.2 if path == "exponential" else 20
    truth = {"change": -size, "start": 100, "exponential": path == "exponential"}
    data = wear(3, (0, 300, 450, 1000), error_sd=error, missing=0.2, seed=3, **truth)
    model = Degradation(threshold=60, path=path, start=start, distribution=distribution)
    values = {"median_change": 1.2 * size, "rate_sd": 0.5, "error_sd": error}
    values |= {"power": 0.8} if path == "power" else {}
    values |= {"start_mean": 99.0, "start_sd": 2.0} if start == "varies" else {}
    sample = Sample(model._spec(data), {k: np.array([x]) for k, x in values.items()}, np.ones(1))

    x = np.linspace(-12, 8, 8001)
    for unit, found in zip(data.units, exact.log_likelihood_by_unit(sample)[0], strict=True):
        time, reading = data.time[data.unit == unit], data.value[data.unit == unit]
        moved = 1.2 * size * np.exp(0.5 * x)[:, None] * (time / 1000) ** values.get("power", 1)
        factor = np.exp(-moved) if path == "exponential" else np.ones_like(moved)
        gap = reading - values.get("start_mean", 100) * factor + moved * (path != "exponential")
        covariance = values.get("start_sd", 0) ** 2 * factor[:, None] * factor[..., None]
        covariance += error**2 * np.eye(len(time))
        squares = (gap * np.linalg.solve(covariance, gap[..., None])[..., 0]).sum(axis=1)
        density = np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))
        known = integrate.simpson(density * STANDARD[distribution].pdf(x), x=x)
        assert found == pytest.approx(np.log(known), abs=3e-3)  # the rule's own tolerance


@settings(max_examples=30)
@given(
    st.sampled_from(list(STANDARD)),
    st.sampled_from(["power", "exponential"]),
    st.sampled_from([70.0, 130.0]),
    st.floats(0.02, 1.2),
    st.sampled_from([0, 0.01, 1, 4, 12]),
    st.floats(2, 60),
)
def test_so_many_simulated_units_fail_by_a_b_life(
    distribution, form, threshold, rate_sd, start_sd, percent
):
    sign, power, rng = (
        np.sign(threshold - 100),
        1 - 0.4 * (form == "power"),
        np.random.default_rng(0),
    )
    values = (np.array([x]) for x in (-1.0, rate_sd, power, 100.0, start_sd))
    population = Population(Path(form, threshold, sign, 50.0), LOG_RATES[distribution], *values)
    time = population.answers("life", np.array([percent]))[0]
    assert population.answers("p", time).item() == pytest.approx(percent / 100, rel=1e-5)

    size = 100_000
    change = np.exp(-1 + rate_sd * STANDARD[distribution].rvs(size, random_state=rng))
    moved, start = sign * change * (time / 50) ** power, rng.normal(100, start_sd, size)
    value = start + moved if form == "power" else start * np.exp(moved.clip(-50, 50))
    failed = np.mean(sign * (value - threshold) >= 0)
    assert failed == pytest.approx(percent / 100, abs=4.5 * np.sqrt(failed * (1 - failed) / size))

    step = np.array([1 - 1e-3 * rate_sd, 1 + 1e-3 * rate_sd]) * time
    slope = np.diff(-np.log1p(-population.answers("p", step)[0])) / np.diff(step)
    assert population.answers("hazard", time).item() == pytest.approx(slope.item(), rel=1e-3)


def test_no_hazard_is_given_once_the_share_of_survivors_underflows():
    data = wear(units=30, rate_sd=0.03, start=1.0, start_sd=0.2)
    result = TEN.replace(start="varies").exact(data, at=[2200, 1e6])
    _, usual, late = result.to_dict()["estimates"]
    assert 0 < usual["hazard"] < usual["hazard_upper"] < 1
    assert late["hazard"] is late["hazard_upper"] is None
    assert "No hazard is given" in repr(result) and "e+300" not in repr(result)


def test_units_that_start_beyond_the_threshold_have_failed_at_once():
    values = (np.array([x]) for x in (0.0, 0.3, 1.0, 9.0, 1.0))
    population = Population(Path("linear", 10.0, 1.0, 1.0), LOG_RATES["lognormal"], *values)
    assert population.answers("p", np.array([1e-12])).item() == pytest.approx(stats.norm.cdf(-1))
    early, late = population.answers("life", np.array([10.0, 20.0]))[0]
    assert early == 0 < late


def test_precise_readings_give_the_classical_tolerance_limit():
    """With flat priors on the logs, the limit of B10 is that of the noncentral t."""
    data = wear(8, error_sd=1e-4)
    flat = {"median_change": "LogNormal(1, 30)", "rate_sd": "LogNormal(0, 30)"}
    life = TEN.replace(**flat).exact(data).b_life(10)
    logs = np.log(1000 * 10 / data.value[data.time == 1000])
    factor = stats.nct.ppf(0.9, 7, stats.norm.ppf(0.9) * 8**0.5) / 8**0.5
    limit = np.exp(logs.mean() - factor * logs.std(ddof=1))
    assert life.probability_above(limit) == pytest.approx(0.9, abs=0.0075)  # its stated accuracy


@pytest.mark.parametrize("path", ["linear", "power", "exponential"])
def test_the_answers_do_not_depend_on_the_units(path):
    data = wear(start=50, start_sd=1, change=8, error_sd=0.3)
    model = Degradation(threshold=70, path=path, start="varies")
    shift = 0 if path == "exponential" else 1e3
    scale = 1e-4 if path == "exponential" else -1e-4
    other = zfb.DegradationData(data.unit, data.time / 24, shift + scale * data.value)
    limit = model.exact(data).b_life(10).quantile(0.1)
    again = model.replace(threshold=shift + scale * 70).exact(other).b_life(10)
    assert again.probability_above(limit / 24) == pytest.approx(0.9, abs=0.015)


def test_readings_at_time_0_that_hold_by_definition_change_nothing():
    data = wear()
    zeros = np.zeros(len(data.units))
    more = zfb.DegradationData(
        np.r_[data.units, data.unit], np.r_[zeros, data.time], np.r_[zeros, data.value]
    )
    assert TEN.exact(more).parameters.equals(TEN.exact(data).parameters)


def test_loo_leaves_out_a_whole_unit():
    """A unit's term is the evidence with it, over that without it."""
    data = wear(6, error_sd=0.5)
    model = TEN.replace(**TEN._defaults(data))
    whole = bind(model, data).posterior()
    for unit, term in list(zip(data.units, whole["p"].loo(), strict=True))[:3]:
        without = model.exact(until(data, 1000, unit)).quantities["log_evidence"]
        assert term == pytest.approx(whole["log_evidence"]() - without, abs=0.05)


def test_other_conditions_of_use_need_no_new_fit():
    data = wear(15, celsius=(85, 105, 125), power=0.5, change=1)
    model = TEN.replace(path="power", stress="Temperature:arrhenius", use="Temperature:40")
    first, again = model.exact(data), model.replace(use="Temperature:60").exact(data)
    for name in "b10", "median_rate":
        limit = again.parameter(name).quantile(0.1)
        moved = first.parameter(name, use=60)
        assert moved.probability_above(limit) == pytest.approx(0.9, abs=0.015)
    low, high = map(first.parameter("activation_energy_on_life").quantile, (0.001, 0.999))
    assert 0.5 < low < 0.5 / 0.5 < high  # the true energy of the rate, and of the life


def test_a_remaining_life_is_from_the_units_last_reading():
    data = wear(error_sd=1e-4, change=8)
    last = data.value[data.time == 1000]
    known = np.maximum(1000 * 10 / last - 1000, 0)
    assert 0 < (known == 0).sum() < len(known)
    assert TEN.exact(data).table("remaining_life")["median"].tolist() == pytest.approx(
        known, abs=0.2
    )
