import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import assert_clean, failure_probabilities, noted, printed, warned

import zfb
from zfb import InputError, IntervalRule, LifeData
from zfb import datasets as shipped
from zfb.chains.truncated_beta import log_mass
from zfb.core.model import bind
from zfb.core.result import findings
from zfb.data.observation import censored_sample
from zfb.models import ExponentialChain, TruncatedBeta, WeibullChain
from zfb.studies.gini import gini_cdf

VALVE, GEAR = shipped.valve(), shipped.sun_gear()
PAPERS = [
    (ExponentialChain(), VALVE),
    (WeibullChain(shape=0.8), shipped.weibull_08()),
    (WeibullChain(shape=1.8), shipped.weibull_18()),
    (WeibullChain(shape=3.8, first_bound="scaled"), shipped.weibull_38()),
    (TruncatedBeta(), GEAR),
    (TruncatedBeta(), shipped.liu_simulated()),
]


@pytest.mark.parametrize(
    "prior, values",
    [("kernel", "0.0468 0.3910 904.455 3868.52"), ("two-level", "0.0353 0.1577 593.489 12555.4")],
)
def test_both_priors_of_the_exponential_chain(prior, values):
    result = ExponentialChain(prior=prior).exact(VALVE, at=500.5)
    p = failure_probabilities(result)
    assert [p[2], p[-1], result.curve["location"], result.curve["scale"]] == printed(values)
    assert p[1] == 0  # before the location


@pytest.mark.parametrize(
    "case, errors",
    list(zip(PAPERS[1:4], ["0.00138 0.0196", "0.00293 0.0148", "0.00374 0.0146"], strict=True)),
)
def test_the_weibull_chain_beats_its_baseline(case, errors):
    model, data = case
    table = model.exact(data).summary()
    true = stats.weibull_min.cdf(data.time, model.shape, scale=2800)
    columns = table.failure_probability, table.baseline_failure_probability
    assert [((column - true) ** 2).mean() for column in columns] == printed(errors)


def test_the_sun_gear_curve():
    result = TruncatedBeta().exact(GEAR, level=0.8, at=1200)
    assert list(result.curve.values()) == printed("2.865998 3501.369 3203.364")
    row = result.table("curve_estimates").iloc[0]
    lower = stats.weibull_min(result.curve["shape"], scale=result.curve["scale_lower"])
    assert row.lower == pytest.approx(lower.sf(1200))
    assert row.hazard_upper == pytest.approx(lower.pdf(1200) / lower.sf(1200))


def test_the_shape_test():
    tests = [zfb.shape_test(data) for _, data in PAPERS[1:4]]
    assert [test.best_shape for test in tests] == printed("0.7865 1.9430 2.1240")
    assert zfb.shape_test(VALVE, shape=30).p_value < 0.001
    for k, g in (3, 0.2), (6, 0.37), (80, 0.45):
        assert gini_cdf(g, k) == pytest.approx(stats.irwinhall(k - 1).cdf(g * (k - 1)))


@pytest.mark.parametrize(
    "model, data, values, error",
    [
        (ExponentialChain, VALVE, "0.0051 0.0090 0.0145 0.0223 0.0336 0.0503 0.0745 0.1090", 1e-4),
        (TruncatedBeta, GEAR, "0.0063 0.0323 0.0908 0.2421 0.3713", 4e-4),
    ],
)
def test_joint_chains_against_importance_sampling(model, data, values, error):
    result = model(chain="joint").exact(data)
    expected = [float(value) for value in values.split()]
    assert failure_probabilities(result) == pytest.approx(expected, abs=3 * error + 5e-5)
    assert findings(result).is_accurate


def test_a_joint_chain_gives_no_weight_to_an_empty_interval():
    data, rng, draws = shipped.weibull_38(), np.random.default_rng(1), 400_000
    p, weight, chain = np.zeros(draws), np.ones(draws), []
    low, high = p, p + 0.25 * data.time[0] / data.time[-1]
    for units, ratio in zip(data.units, np.r_[data.time[1:] / data.time[:-1], 1], strict=True):
        weight = weight * (low < high)
        p = 1 - np.cbrt((1 - low) ** 3 + rng.random(draws) * ((1 - high) ** 3 - (1 - low) ** 3))
        weight = weight * (1 - p) ** units
        chain.append(p)
        low, high = np.minimum(p * ratio, 1), np.minimum(p + 0.1, 1)
    weight /= weight.sum()
    mean = np.array(chain) @ weight
    error = np.sqrt((np.array(chain) - mean[:, None]) ** 2 @ weight**2)
    result = WeibullChain(shape=3.8, first_bound="scaled", chain="joint").exact(data)
    assert np.all(np.abs(failure_probabilities(result) - mean) < 4 * error)


@pytest.mark.parametrize("chain", ["plug-in", "joint"])
def test_a_rule_of_ones_own(chain):
    rule = IntervalRule("p", lambda p, t, t_prev: 2 * p * t / t_prev)
    own = ExponentialChain(chain=chain, bounds=repr(rule)).exact(VALVE)
    paper = ExponentialChain(chain=chain).exact(VALVE)
    assert failure_probabilities(own) == pytest.approx(failure_probabilities(paper), rel=1e-6)


@pytest.mark.parametrize("rows, last, conflicts", [(1, "0.011", False), (40, "0.907", True)])
def test_a_chain_that_climbs_says_so(rows, last, conflicts):
    data = LifeData.from_table(np.linspace(990, 1000, rows), 40 // rows)
    result = TruncatedBeta().exact(data)
    assert failure_probabilities(result)[-1:] == printed(last)
    assert bool(warned(result, "too-pessimistic")) == conflicts
    assert not warned(result, "too-optimistic")


def test_the_valve_example_conflicts_with_its_own_data():
    with pytest.warns(zfb.ZfbWarning) as raised:
        ExponentialChain().exact(VALVE)
    assert "expect 3.76 failures, but 0 were seen" in warned(raised, "too-pessimistic")[0]


@pytest.mark.parametrize(
    "model, data, message",
    [
        (WeibullChain(shape=3.8), shipped.weibull_38(), r"Row 2 .* is empty.*first_bound=scaled"),
        (TruncatedBeta(p_upp=0.1), GEAR, r"Row 4 .* is empty.*p_upp"),
        (ExponentialChain(), GEAR, r"Row 4 \(time 2500\) has a failure.*lifetime"),
        (TruncatedBeta(), LifeData.from_table([1, 2], [5, 1], [3, 0]), r"Row 2 .*lifetime"),
        (TruncatedBeta(), LifeData([1, 0], [np.inf, 2]), "spans another tested time"),
        (TruncatedBeta(), LifeData.from_table(range(1, 5002), 1), "at most 5,000"),
    ],
)
def test_data_that_do_not_fit_are_refused_by_row(model, data, message):
    with pytest.raises(InputError, match=message):
        model.exact(data)


def test_a_joint_chain_is_never_e_bayes():
    with pytest.raises(InputError, match="always hierarchical"):
        TruncatedBeta(chain="joint", method="e-bayes")


def test_no_curve_comes_with_its_reason():
    single = TruncatedBeta().exact(LifeData.from_table([5], [3]))
    assert single.curve is None
    assert noted(single, "One row gives no curve")
    falling = TruncatedBeta(bounds=IntervalRule(0, "p / 2")).exact(VALVE)
    assert falling.curve is None
    assert noted(falling, "does not rise at row")


@pytest.mark.parametrize(
    "time, units, model",
    [
        ([1, 1 + 1e-11], [5, 5], WeibullChain(shape=0.5, p_upper=1)),  # very narrow
        ([1, 500], [5, 5], TruncatedBeta(a=1, b=3)),  # very near 1
        ([1, 1e5], [1, 10**6], TruncatedBeta(a=1, b=3)),  # far in the tail
    ],
)
def test_extreme_intervals_keep_their_accuracy(time, units, model):
    found = model.exact(LifeData.from_table(time, units)).summary().reliability.tolist()
    with mp.workdps(60):
        p, ratio, k = 1 / mp.mpf(sum(units) + 4), mp.mpf(time[1]), units[1] + 3
        near, far = (1 - p, 1 - p * ratio) if ratio < 2 else ((1 - p) ** ratio, 0)
        expected = k * (near ** (k + 1) - far ** (k + 1)) / ((k + 1) * (near**k - far**k))
    assert found[1] == pytest.approx(float(expected), rel=1e-8, abs=0)


TABLES = st.lists(
    st.tuples(st.floats(-6, 6), st.sampled_from([1, 2, 30, 10**4, 10**8])), min_size=1, max_size=6
)
MODELS = [ExponentialChain(), ExponentialChain(prior="two-level", bounds="wide"), TruncatedBeta()]
MODELS += [WeibullChain(shape=m) for m in (0.5, 2, 4)] + [
    TruncatedBeta(shape=1, method="hierarchical")
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@given(TABLES)
def test_any_table_gives_ordered_probabilities_or_a_message(model, rows):
    logs, units = zip(*rows, strict=True)
    try:
        table = model.exact(LifeData.from_table(10 ** np.array(logs), units)).summary()
    except InputError as error:
        assert "Row" in str(error)
        return
    values = table[["reliability", "failure_probability", "lower"]].to_numpy()
    assert np.all((values >= 0) & (values <= 1))
    assert np.all(np.diff(table.failure_probability) >= 0)


def test_the_papers_generator():
    data = censored_sample(200, 2.2, 2400, failed_share=0.1, rows=5, seed=1)
    assert (data.units.sum(), len(data.time)) == (200, 5)
    assert 0 < data.failures.sum() <= 20
    assert censored_sample(200, 2.2, 2400, seed=1).time.tolist() == data.time.tolist()


@pytest.mark.parametrize("chain", ["plug-in", pytest.param("joint", marks=pytest.mark.heavy)])
@pytest.mark.parametrize("model, data", PAPERS, ids=lambda x: x.name)
def test_sampling_each_papers_data(model, data, chain):
    fit = model.replace(chain=chain).fit(data, seed=1)
    assert_clean(fit)
    assert fit.curve == fit.exact.curve
    wrong = {"c": 12} if isinstance(model, TruncatedBeta) else {"exponent": 8}
    assert not fit.check(against=fit.model.replace(**wrong))
    if chain == "joint":
        assert "scale" in fit.parameters.index


@pytest.mark.parametrize(
    "model, data",
    [
        (ExponentialChain(prior="two-level"), VALVE),
        (TruncatedBeta(method="hierarchical", bounds="none"), shipped.liu_simulated()),
    ],
)
@pytest.mark.slow
def test_sampling_the_other_priors(model, data):
    assert_clean(model.fit(data, seed=1))


def test_prior_draws_of_a_joint_chain_match_its_exact_prior():
    from zfb.sampling.sample import draw_prior

    model, data = WeibullChain(shape=1.8, chain="joint"), shipped.weibull_18()
    drawn = draw_prior(model.build(data), 500, 1)["prior"]["p"].values[0]
    gap = drawn.mean(axis=0) - bind(model, data).prior()["p"].mean
    assert np.all(np.abs(gap) < -special.ndtri(1e-4) * drawn.std(axis=0) / np.sqrt(500))


@pytest.mark.slow
def test_sampling_a_joint_chain_under_a_rule_of_ones_own():
    rule = IntervalRule("p", "p * (t / t_prev) ** 2")
    model = ExponentialChain(chain="joint", bounds=rule, prior="two-level", exponent="Gamma(2, 1)")
    assert_clean(model.fit(VALVE, seed=1))


def test_late_entry_is_refused():
    class Mine(zfb.LifeModel):
        pass

    data = LifeData([5, 9], [np.inf, np.inf], entry=[0, 2])
    for model in (ExponentialChain(), WeibullChain(chain="joint"), TruncatedBeta(), Mine()):
        with pytest.raises(InputError, match=r"enter late \(the first at 2\).*lifetime"):
            model.exact(data)


def test_a_saved_fit_spells_out_a_and_b():
    model = TruncatedBeta(c=9)
    in_full = bind(model, GEAR).describe().settings_in_full
    assert [zfb.Prior("Uniform", 0, 1), zfb.Prior("Uniform", 1, 9)] == [
        getattr(TruncatedBeta(**in_full), name) for name in "ab"
    ]


def beta_density(a, b, low, high):
    mass = special.beta(a, b) * (special.betaincc(a, b, low) - special.betaincc(a, b, high))
    return lambda p: p ** (a - 1) * (1 - p) ** (b - 1) / mass


def test_the_evidence_of_a_plug_in_chain():
    data = LifeData.from_table([1, 2], [4, 6], [1, 1])
    result = TruncatedBeta(method="hierarchical", a=2).exact(data)
    low = 1 - (1 - failure_probabilities(result)[0]) ** 2

    def row(failed, at_risk, low):
        def joint(p, b):
            return beta_density(2, b, low, 1)(p) * stats.binom.pmf(failed, at_risk, p) / 4

        return np.log(integrate.dblquad(joint, 1, 5, low, 1)[0])

    assert result.quantities["log_evidence"] == pytest.approx(
        row(1, 10, 0) + row(2, 6, low), abs=1e-6
    )


def test_the_evidence_of_the_two_level_prior():
    # The first row has no likelihood. Its estimate is 1 / 22, and the second interval 4 times that.
    def joint(p, end):
        return beta_density(1, 3, 1 / 22, end)(p) * (1 - p) ** 6 / (3 / 22)

    expected = np.log(integrate.dblquad(joint, 1 / 22, 4 / 22, 1 / 22, lambda end: end)[0])
    result = ExponentialChain(prior="two-level").exact(LifeData.from_table([1, 2], [4, 6]))
    assert result.quantities["log_evidence"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("p_upp", [1, 0.5])  # at 0.5, a large p_1 leaves no room for p_2
def test_the_evidence_of_a_joint_chain(p_upp):
    def joint(p, first):
        prior = beta_density(2, 3, 0, top)(first) * beta_density(2, 3, low(first), p_upp)(p)
        counts = special.comb(10, 1) * first * special.comb(6, 2) * (p - first) ** 2
        return prior * counts * (1 - first) ** 3 * (1 - p) ** 4

    def low(first):
        return 1 - (1 - first) ** 2

    top = 1 - np.sqrt(1 - p_upp)
    expected = np.log(integrate.dblquad(joint, 0, top, low, p_upp)[0])
    model = TruncatedBeta(chain="joint", a=2, b=3, p_upp=p_upp)
    result = model.exact(LifeData.from_table([1, 2], [4, 6], [1, 2]))
    assert result.quantities["log_evidence"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rows, units", [(3, 10**6), (120, 5)])
def test_a_long_or_sharp_joint_chain_against_its_closed_form(rows, units):
    # With a = 1 and only p < p_i, each step's 1 - p_i over 1 - p is an independent Beta.
    data = LifeData.from_table(
        np.arange(1, rows + 1), units, np.arange(rows) % 7 * units // 100 + 1
    )
    result = TruncatedBeta(chain="joint", a=1, b=3, bounds=IntervalRule("p", 1)).exact(data)
    failed, passed = data.failures + 1, data.at_risk - data.failures + 3
    expected = 1 - np.cumprod(passed / (passed + failed))
    assert findings(result).is_accurate
    assert failure_probabilities(result) == pytest.approx(expected, rel=1e-3)
    assert 1 - result.summary().lower[0] == pytest.approx(
        stats.beta.ppf(0.9, failed[0], passed[0]), rel=1e-3
    )
    evidence = stats.betabinom.logpmf(data.failures, data.at_risk, 1, 3).sum()
    assert result.quantities["log_evidence"] == pytest.approx(evidence, abs=1e-3, rel=1e-5)


@given(st.floats(0.01, 50), st.floats(3, 8), st.floats(0.2, 0.99), st.floats(-1, 3))
def test_masses_far_above_the_mode_against_quadrature(a, log_b, lower, log_fall):
    b, hazard = 10**log_b, -np.log1p(-lower)
    fall = 10**log_fall * 1.01

    def kernel(t):
        return np.exp((a - 1) * np.log(-np.expm1(-hazard - t / b) / lower) - t)

    expected = np.log(integrate.quad(kernel, 0, min(fall, 60), epsabs=0, epsrel=1e-12)[0] / b)
    expected += (a - 1) * np.log(lower) - b * hazard
    low, high = np.log(np.expm1([hazard, hazard + fall / b])).tolist()
    found = log_mass(np.array([a]), np.array([b]), low, high)
    assert found == pytest.approx(expected, rel=1e-13, abs=1e-9)
