"""A life in which only a defective fraction can fail, by the exact engine."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import noted, printed, warned

import zfb
from zfb.core.cross_check import cross_check
from zfb.core.result import findings
from zfb.integrate.life_distributions import numeric
from zfb.integrate.quadrature import Accuracy
from zfb.life.lifetime.defective.likelihood import DefectiveLikelihood
from zfb.life.lifetime.defective.posterior import Sampled
from zfb.models import FailureModes, Lifetime
from zfb.planning.risks import life_risks
from zfb.studies.comparison import alternatives

ANY = Lifetime(defective_fraction="Beta(1, 1)")
# Simulated: the expected counts of 2,000 units, 5 % of which have shape 0.85 and scale 50.
READOUTS = zfb.LifeData(
    [0, 24, 48, 96, 168, 500, 5000],
    [24, 48, 96, 168, 500, 1000, np.inf],
    [38, 27, 20, 10, 4, 1, 1900],
)
# The quantiles of a Weibull life that every unit has, until 40 of 2,000 have failed.
_AGES = 5000 * (-np.log1p(-(np.arange(40) + 0.5) / 2000)) ** (1 / 1.5)
RISING = zfb.LifeData([*_AGES, 372], [*_AGES, np.inf], [1] * 40 + [1960])
ERROR = 0.004  # that the importance sampling allows itself in a probability
SCIPY = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "loglogistic": stats.fisk}


@cache
def levelled():
    return ANY.replace(b_lives=(1, 5, 10), age=48, mission=500).exact(READOUTS)


def log_likelihood(data, fraction, life):
    """By the textbook's formula. The parameters broadcast against the rows."""
    start, end, entry = (fraction * life.cdf(t) for t in (data.start, data.end, data.entry))
    timed = fraction * life.pdf(np.where(data.failed, data.end, 1))
    chance = np.where(data.start == data.end, timed, np.where(data.failed, end, 1) - start)
    with np.errstate(divide="ignore"):
        return np.log(chance / (1 - entry)) @ data.count


@given(
    st.sampled_from(list(SCIPY)),
    st.floats(0.001, 0.999),
    st.floats(0.4, 2),
    st.floats(20, 500),
    st.lists(st.integers(1, 50), min_size=7, max_size=7),
)
@settings(max_examples=25)
def test_the_likelihood_is_the_textbooks_under_any_censoring(name, fraction, shape, scale, counts):
    start, end = [5, 30, 0, 10, 20, 60, 900], [5, 30, 15, 40, 35, np.inf, np.inf]
    data, life = zfb.LifeData(start, end, counts, entry=[0, 8, 0, 0, 12, 0, 50]), numeric(name)
    at = np.array([[fraction, np.log(scale), life.spread(shape)]]).T
    expected = log_likelihood(data, fraction, SCIPY[name](shape, scale=scale))
    assert DefectiveLikelihood(life, data)(*at) == pytest.approx(expected, rel=1e-8)


def test_maximum_likelihood_on_meekers_integrated_circuits(outside):
    result = ANY.exact(outside / "ic_lfp.csv")
    found = result.to_dict()["maximum_likelihood"]
    assert list(found) == ["defective_fraction", "shape", "scale", "log_likelihood"]
    assert list(found.values()) == printed("0.00674445 0.495976 28.3672 -293.0329")
    assert not result.warnings


def test_the_setting_mends_a_poor_fit():
    (warning,) = warned(Lifetime().exact(READOUTS), "poor-fit")
    assert "defective_fraction" in warning
    assert not levelled().warnings
    found = levelled().to_dict()["maximum_likelihood"]
    assert list(found.values()) == printed("0.0500 0.85 50 -545.0")


def test_wear_out_after_the_defective_units_is_a_poor_fit():
    start, end = [*READOUTS.start[:-1], 1000, 4000, 5000], [*READOUTS.end[:-1], 4000, 5000, np.inf]
    data = zfb.LifeData(start, end, [*READOUTS.count[:-1], 2, 60, 1838])
    assert "with a defective fraction" in warned(ANY.exact(data), "poor-fit")[0]


def test_the_posterior_along_the_ridge_is_that_of_a_plain_grid():
    result = ANY.replace(shape=1.5, scale="Between(100, 10000)").exact(RISING)
    edges, log_scale = np.linspace(np.log(0.005), 0, 301), np.linspace(4, 11, 400)
    fraction, prior = np.exp(edges[1:] + edges[:-1]) ** 0.5, stats.norm(np.log(1000), 1.17481)
    life = stats.weibull_min(1.5, scale=np.exp(log_scale)[:, None])
    logs = log_likelihood(RISING, fraction[:, None, None], life) + prior.logpdf(log_scale)
    weights = np.exp(logs - logs.max()) * fraction[:, None] * np.diff(edges)[0] * 7 / 399
    below, shares = np.r_[0, weights.sum(axis=1).cumsum()] / weights.sum(), [0.05, 0.5, 0.95]
    found = np.log(result.parameter("defective_fraction").quantile(shares))
    assert np.interp(found, edges, below) == pytest.approx(shares, abs=ERROR)
    evidence = logs.max() + np.log(weights.sum())
    assert result.quantities["log_evidence"] == pytest.approx(evidence, abs=2 * ERROR)


def test_failures_that_have_not_levelled_off_get_a_warning():
    assert "the priors" in warned(ANY.exact(RISING), "not-levelled-off")[0]
    fixed = Lifetime(defective_fraction=0.03).exact(RISING)
    assert "the number that you gave" in warned(fixed, "not-levelled-off")[0]
    none_failed = ANY.exact(zfb.LifeData.from_table([1000], [100]))
    assert warned(none_failed, "not-levelled-off") and warned(none_failed, "no-failure")
    assert none_failed.to_dict()["maximum_likelihood"] is None


def test_once_all_defective_units_have_failed_the_fraction_is_binomial():
    shares, result = np.array([0.1, 0.5, 0.9]), levelled()
    fraction, late = result.parameter("defective_fraction"), result.reliability(1e6)
    for found in fraction.quantile(shares), 1 - late.quantile(1 - shares):
        # The prior on the defective units' life moves it a little.
        assert stats.beta(101, 1901).cdf(found) == pytest.approx(shares, abs=2 * ERROR)


def test_draws_that_miss_a_rare_tail_pass_the_check_and_shifted_ones_do_not():
    bulk = stats.norm.ppf((np.arange(9999) + 0.5) / 9999, 0.01, 0.001)
    exact = {"p": Sampled(lambda: np.r_[bulk, 0.9], np.full(10_000, 1e-4), Accuracy())}
    drawn = np.random.default_rng(1).normal(0.01, 0.001, (4, 2000))
    for shift in 0, 0.0002:
        draws = xr.Dataset({"p": (("chain", "draw"), drawn + shift)})
        assert cross_check(draws, 0, exact, (0.1, 0.9)).passed == (not shift)


def test_the_survivors_share_and_the_forecast_follow_from_the_parameters():
    known = Lifetime(defective_fraction=0.2, shape=2, scale="Between(99.99, 100.01)")
    data = zfb.LifeData([50, 100], [50, np.inf], [10, 70])
    result = known.replace(horizon=50, age=100, mission=50).exact(data)
    left = 0.2 * np.exp(-((np.array([50, 100]) / 100) ** 2))
    share = left / (0.8 + left)
    assert result.table("survivors").defective_share.tolist() == pytest.approx(share, rel=1e-3)
    count = stats.binom(70, chance := share[1] * -np.expm1(1 - 1.5**2))
    forecast = result.table("forecast").iloc[0]
    assert forecast.expected_failures == pytest.approx(count.mean(), rel=1e-3)
    assert [forecast.lower, forecast.upper] == count.ppf([0.1, 0.9]).tolist()
    assert result.table("mission").reliability[0] == pytest.approx(1 - chance, rel=1e-4)


def test_a_b_life_beyond_the_fraction_does_not_exist():
    result = levelled()
    b1, b5, b10 = json.loads(json.dumps(result.to_dict(), allow_nan=False))["b_lives"]
    assert b1["lower"] < b1["upper"] and b1["probability_exists"] == 1
    assert b5["lower"] > 0 and b5["upper"] is None
    assert b5["probability_exists"] == pytest.approx(stats.beta(101, 1901).sf(0.05), abs=2 * ERROR)
    assert [b10[name] for name in ("lower", "median", "upper")] == [None] * 3
    assert noted(result, "B10 does not exist") and noted(result, "B5 exists only if")

    never, perhaps = result.b_life(10), result.b_life(5)
    assert warned(never, "no-b-life") and warned(perhaps, "no-b-life")
    assert not result.b_life(1).warnings
    assert np.isnan([never.quantile(0.1), never.mean(), perhaps.quantile(0.9)]).all()
    assert never.probability_above(1e300) == pytest.approx(1)
    assert result.reliability(b5["lower"]).quantile(0.1) == pytest.approx(0.95, abs=1e-4)
    perhaps.plot()
    with pytest.raises(zfb.InputError, match="does not exist"):
        never.plot()


def test_batches_in_turn_give_the_answer_of_both_together():
    both = ANY.exact(zfb.LifeData(READOUTS.start, READOUTS.end, 2 * READOUTS.count))
    in_turn = Lifetime(previous=levelled()).exact(READOUTS)
    limit = both.reliability(100).quantile(0.1)
    assert in_turn.reliability(100).probability_above(limit) == pytest.approx(0.9, abs=2 * ERROR)
    assert not warned(in_turn, "previous-conflicts")
    worse = zfb.LifeData([0, 24, 5000], [24, 500, np.inf], [20, 30, 150])
    assert warned(Lifetime(previous=levelled()).exact(worse), "previous-conflicts")


def test_leaving_one_unit_out_is_a_ratio_of_evidences():
    model = ANY.replace(scale="Between(10, 1000)")
    result, fewer = model.exact(READOUTS), READOUTS.count - (READOUTS.start == 500)
    rest = model.exact(zfb.LifeData(READOUTS.start, READOUTS.end, fewer))
    ratio = result.quantities["log_evidence"] - rest.quantities["log_evidence"]
    # The last failure has the most influence, and so the noisiest estimate.
    assert findings(result).posterior["p"].loo()[5] == pytest.approx(ratio, abs=0.1)


def test_compare_tries_more_models_only_with_enough_failures():
    def models(failures):
        data = zfb.LifeData([0, 24, 1000], [24, 168, np.inf], [failures - 2, 2, 500])
        return list(alternatives(Lifetime(), data))

    assert models(4) == ["weibull", "lognormal", "exponential"]
    assert models(9)[3:] == ["loglogistic"]
    assert models(10)[3:] == ["loglogistic", "defective-fraction"]
    assert "strongly favour defective-fraction" in zfb.compare(None, READOUTS).verdict


def test_a_verdict_uses_a_limit_that_assumes_no_distribution(run):
    rows = zip(READOUTS.start, READOUTS.end, READOUTS.count, strict=True)
    with open("a.csv", "w") as file:
        file.write("start,end,count\n" + "".join(f"{a},{b},{n}\n" for a, b, n in rows))
    command = "fit lifetime a.csv --engine exact --json --set defective_fraction=Beta(1,1)"
    within, beyond = (run(command, "--require", f"0.94@{t}").json for t in (1000, 9000))
    assert within["requirement"]["met"] and within["requirement"]["basis"] == "confidence"
    assert within["requirement"]["limit"] == pytest.approx(stats.beta(1900, 101).ppf(0.1))
    assert not beyond["requirement"]["met"]


def test_calibration_and_sensitivity_know_the_fraction():
    truth = "Weibull(shape=1, scale=50, defective_fraction=0.05)"
    study = zfb.calibrate(ANY, READOUTS, truth, replications=3, at=5000, seed=1, workers=1)
    assert study.table.true_value.tolist() == pytest.approx([0.95] * 4)
    assert study.table.bias[0] == pytest.approx(0, abs=4 * np.sqrt(0.05 * 0.95 / 6000))
    assert "defective_fraction" in ANY._default_sweep(READOUTS)
    sweep = zfb.sensitivity(ANY, RISING, {"defective_fraction": [None]}, at=2000).table
    assert sweep.lower.notna().all() and sweep.prior_lower.notna().all()


@pytest.mark.parametrize("kind", ["main", "probability", "survivors", "prior"])
def test_the_plots_are_drawn(kind):
    assert levelled().plot(kind=kind).lines


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: ANY.replace(b10="Between(10, 100)"), "scale of the defective units"),
        (lambda: ANY.replace(mean_life="Between(10, 100)"), "no mean life"),
        (lambda: levelled().parameter("mean_life"), "no mean life"),
        (lambda: Lifetime(defective_fraction=1.5), "between 0 and 1"),
        (lambda: FailureModes(modes={"early": ANY}), "a mode takes only"),
        (lambda: life_risks(levelled()), "cannot be its prior"),
        (lambda: ANY.replace(previous=Lifetime().exact(RISING)), "sets defective_fraction"),
    ],
)
def test_what_cannot_take_a_fraction_says_so(call, words):
    with pytest.raises(zfb.InputError, match=words):
        call()
