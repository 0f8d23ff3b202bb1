import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_clean, printed, warned

import zfb
from zfb import Between, InputError, LifeData
from zfb.core.result import findings
from zfb.models import Lifetime

INF = np.inf
WIDE = Lifetime(shape=Between(1, 4, 0.99), b10=Between(100, 20_000, 0.99))
# Ends of the central 95 % intervals of shape and B10, by a separate grid and by surpyval 0.30.
REFERENCES = [
    (LifeData([5200, 2900, 3050, 4400, 5100], [5200] + [INF] * 4), [1.202, 3.443, 1268, 8157]),
    (
        LifeData([110, 190, 320, 380, 600], [110, 190, 320, 380, INF], [1, 1, 1, 1, 140]),
        [1.031, 2.420, 824.8, 3434],
    ),
    (LifeData.from_table([800], [1000]), [1.600, 4.002, 2969, 29470]),
]
MIXED = LifeData([0, 50, 120, 100, 300], [80, 150, 120, INF, INF], [1, 2, 1, 10, 20])


def intervals(result):
    return result.parameters.loc[["shape", "b10"], ["lower", "upper"]].to_numpy().ravel()


@pytest.mark.parametrize("data, expected", REFERENCES)
def test_reference_posteriors(data, expected):
    fit = WIDE.fit(data, level=0.95, seed=1)
    assert intervals(fit) == pytest.approx(expected, rel=0.002)
    assert_clean(fit)
    assert not fit.check(against=WIDE.replace(shape=Between(1.2, 4.8, 0.99)))


def test_the_bearing_cage(outside):
    data = zfb.read(outside / "bearingcage.csv")
    model = Lifetime(shape=Between(1.5, 3, 0.99), b10=Between(1000, 50_000, 0.99))
    fit = model.fit(data, level=0.95, seed=1)
    assert intervals(fit) == pytest.approx([1.6029, 2.5874, 2683.6, 7675.1], rel=0.002)
    assert_clean(fit)
    assert fit.idata["log_likelihood"].sizes["unit"] == 1703

    peak = fit.to_dict()["maximum_likelihood"]
    assert [peak["scale"], peak["shape"]] == printed("11792.178 2.035319")


def test_every_answer_is_conjugate_for_an_exponential_life():
    data = LifeData([40, 90, 200], [40, 90, INF], [1, 1, 8])
    model = Lifetime(
        distribution="exponential", rate="Gamma(2, 1400)", mission=50, age=70, horizon=300
    )
    result = model.exact(data, at=500)
    shape, exposure = 4, 1400 + 1730
    upper = stats.gamma.ppf(0.9, shape) / exposure

    def mean_survival(time):
        return (exposure / (exposure + time)) ** shape

    row, mission = result.summary().iloc[-1], result.table("mission").iloc[0]
    found = [row.reliability, row.lower, row.hazard_upper, mission.reliability, mission.lower]
    expected = [
        mean_survival(500),
        np.exp(-500 * upper),
        upper,
        mean_survival(50),
        np.exp(-50 * upper),
    ]
    assert found == pytest.approx(expected, rel=5e-4)
    assert result.table("b_lives").lower[1] == pytest.approx(-np.log(0.9) / upper, rel=5e-4)
    forecast = result.table("forecast").iloc[0]
    assert forecast.expected_failures == pytest.approx(8 * (1 - mean_survival(300)), rel=5e-4)
    assert (forecast.lower, forecast.upper) == (0, 5)


def test_no_failure_leads_with_the_limit_beside_weibayes():
    with pytest.warns(zfb.ZfbWarning) as raised:
        result = Lifetime(shape=2).exact(LifeData.from_table([100, 200], [4, 6]), at=50)
    assert "the upper limit and the shape come from the prior" in warned(raised, "no-failure")[0]
    table = result.summary()
    assert list(table.columns[2:4]) == ["lower", "classical_lower"]
    assert table.classical_lower[0] == pytest.approx(0.1 ** (50**2 / (4 * 100**2 + 6 * 200**2)))


def test_only_left_censored_rows():
    with pytest.warns(zfb.ZfbWarning) as raised:
        assert_clean(Lifetime().fit(LifeData([0, 0], [100, 200], [2, 1]), seed=1))
    assert warned(raised, "all-failed")


def test_a_prior_that_the_data_contradict_is_reported():
    with pytest.warns(zfb.ZfbWarning) as raised:
        Lifetime(shape=2, b10=Between(5000, 6000)).exact(MIXED)
    assert warned(raised, "too-optimistic")


def test_the_same_prior_in_other_terms_gives_the_same_answer():
    lives = {"b10": -np.log(0.9), "scale": 1, "b_life": -np.log(0.99)}
    models = [
        Lifetime(
            shape=2,
            b_percent=1 if name == "b_life" else 10,
            **{name: Between(100 * h**0.5, 900 * h**0.5)},
        )
        for name, h in lives.items()
    ] + [Lifetime(shape=2, rate=Between(1 / 900, 1 / 100))]
    first, *others = (model.exact(MIXED).summary().lower.tolist() for model in models)
    for other in others:
        assert other == pytest.approx(first, rel=1e-4)


ROWS = st.tuples(st.floats(-3, 3), st.sampled_from("rrrxli"), st.sampled_from([1, 3, 500]))


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "exponential"])
@settings(max_examples=12)
@given(st.lists(ROWS, min_size=1, max_size=5))
def test_hours_and_seconds_give_the_same_reliabilities(distribution, rows):
    time, kind, count = map(np.array, zip(*rows, strict=True))
    time = np.exp(time.round(2))
    start = np.select([kind == "l", kind == "i"], [0, time * 0.77], time)
    end = np.where(kind == "r", INF, time)
    model = Lifetime(distribution=distribution)
    hours, seconds = (model.exact(LifeData(start * k, end * k, count)).summary() for k in (1, 3600))
    for column in "reliability", "lower", "classical_lower":
        assert hours[column].between(0, 1).all()
        assert seconds[column].tolist() == pytest.approx(hours[column].tolist(), abs=1e-3)


@pytest.mark.parametrize(
    "distribution",
    [
        "weibull",
        pytest.param("lognormal", marks=pytest.mark.heavy),
        pytest.param("exponential", marks=pytest.mark.slow),
    ],
)
def test_sampling_mixed_censoring_under_the_defaults(distribution):
    model = Lifetime(distribution=distribution, mission=50, age=100, horizon=200)
    fit = model.fit(MIXED, seed=1, at=400, predictive=True)
    assert_clean(fit)
    assert {"mission_p", "expected_failures", "b10"} <= set(fit.check().table.quantity)
    assert list(fit.parameters.index) == ["shape", "scale", "b10", "mean_life"]
    assert fit.idata["log_likelihood"].sizes["unit"] == 34
    assert fit.plot().get_ylabel() == "reliability"
    assert fit.probability_plot().get_xscale() == "log"


def test_sampling_no_failure_under_the_defaults():
    assert_clean(Lifetime().fit(zfb.datasets.engine(), seed=1))


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"b10": "Between(1, 2)", "scale": "Between(1, 2)"}, "give only one"),
        ({"b10": 100}, "a prior, not a number"),
        ({"distribution": "exponential", "shape": 2}, "shape has no effect"),
        ({"reliability": "Gamma(2, 1)"}, "between 0 and 1"),
        ({"age": 5}, "without mission"),
    ],
)
def test_settings_that_do_not_go_together(settings, message):
    with pytest.raises(InputError, match=message):
        Lifetime(**settings)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
@pytest.mark.parametrize("units, failures", [(12, 0), (10**9, 0), (10**9, 5 * 10**8)])
def test_one_row_is_the_beta_posterior_at_any_size(distribution, units, failures):
    data = LifeData.from_table([10], [units], [failures])
    row = Lifetime(distribution=distribution, reference_time=10).exact(data).summary().iloc[0]
    p = stats.beta(2 + failures, 1 + units - failures)
    assert [row.failure_probability, 1 - row.lower] == pytest.approx(
        [p.mean(), p.ppf(0.9)], rel=5e-4, abs=0
    )


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_a_hopeful_limit_far_out_raises_no_false_alarm(distribution):
    data = LifeData.from_table([18, 60, 200, 627], 6)
    assert findings(Lifetime(distribution=distribution).exact(data, level=0.99)).is_accurate
