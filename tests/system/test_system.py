import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import assert_clean, printed, warned

import zfb
from zfb.core.result import origin
from zfb.errors import NoExactMethod
from zfb.models.system import System, assembly
from zfb.system import convolution
from zfb.system import exact as sobol
from zfb.system.parts import log_hazard, probability
from zfb.system.structure import MAX_DEPTH, Block, as_structure

UNIFORM = "Beta(1, 1)"
NESTED = "series(pump, parallel(a, b), k_of_n(2, x, y, z))"


def tested(**rows):
    failures, units = zip(*rows.values(), strict=True)
    return zfb.GroupData(failures, units=units, group=list(rows))


tested.__test__ = False


def clean(parts, units=30):
    return zfb.GroupData([0] * parts, units=units)


def rows(result):
    return result.summary().set_index("group")


def whole(result):
    return rows(result).loc["system"]


def works(block, state):
    """Whether it works, given each place's state in turn."""
    if isinstance(block, str):
        return next(state)
    return sum(works(child, state) for child in block.children) >= block.needed


def places(block):
    return [block] if isinstance(block, str) else [n for c in block.children for n in places(c)]


def by_truth_table(block, p):
    total = 0
    for state in itertools.product((0, 1), repeat=len(places(block))):
        if not works(block, iter(state)):
            pairs = zip(places(block), state, strict=True)
            total = total + math.prod(1 - p[name] if up else p[name] for name, up in pairs)
    return total


@pytest.mark.parametrize("parts, limit", [(1, "0.928"), (3, "0.842"), (10, "0.632"), (20, "0.434")])
def test_uniform_parts_sink_a_series_and_the_default_does_not(parts, limit):
    uniform, default = System(prior=UNIFORM).exact(clean(parts)), System().exact(clean(parts))
    assert [whole(uniform).lower] == printed(limit)
    assert -math.log(whole(uniform).lower) == pytest.approx(stats.gamma.ppf(0.9, parts) / 31, 2e-4)
    assert bool(
        warned(uniform, "priors-decide", "priors-may-decide", "redundancy-pessimistic")
    ) == (parts > 1)
    assert uniform.table("prior_of_the_system").reliability[0] == pytest.approx(
        0.5**parts, abs=1e-4
    )

    assert rows(default).lower.tolist() == pytest.approx([0.1 ** (1 / 31)] * (parts + 1), abs=1e-5)
    assert default.table("prior_of_the_system").iloc[0].tolist() == pytest.approx([0.5, 0.1], 1e-3)
    assert not default.warnings


def test_published_moments():
    """ReliaWiki takes each reliability as Beta(survivors, failures + 1)."""
    result = System(prior="Beta(1e-12, 1)").exact(tested(a=(0, 20), b=(1, 30), c=(4, 100)))
    found = [whole(result).reliability, result.quantities["reliability_variance"]]
    assert found == printed("0.846831227 0.003546663")
    failures = 20 * (1 - 29 / 30 * 96 / 100)
    assert whole(result).classical_lower == pytest.approx(
        stats.beta.ppf(0.1, 20 - failures, failures + 1)
    )


@pytest.mark.parametrize("units, failures", [(30, 0), (10**9, 0), (2000, 40), (5, 5)])
def test_tests_of_the_whole_update_a_uniform_system(units, failures):
    data = tested(a=(0, 0), b=(0, 0), c=(0, 0), System=(failures, units))
    result = System().exact(data, level=0.95)
    expected = stats.beta(failures + 1, units - failures + 1)
    assert 1 - whole(result).lower == pytest.approx(expected.ppf(0.95), rel=2e-4)
    assert result.quantities["log_evidence"] == pytest.approx(-math.log(units + 1), abs=3e-4)


def test_tests_of_the_whole_too_sharp_for_the_grid_are_left_to_mcmc():
    with pytest.raises(zfb.InputError, match="no exact answer.*outweigh"):
        System().exact(tested(a=(0, 0), b=(0, 0), c=(0, 0), System=(20_000, 10**6)))


def test_a_part_far_in_the_tail_of_a_confident_prior():
    result = System(parts="a: Beta(1e6, 1)").exact(tested(a=(100, 1000), b=(0, 10)))
    assert result.summary().failure_probability[1] == pytest.approx(101 / 1_001_001, rel=2e-4)


def test_the_least_tested_part_sets_the_default_limit():
    data = zfb.GroupData([0] * 20, units=[15] + [500] * 19)
    assert whole(System().exact(data)).lower == pytest.approx(0.1 ** (1 / 16), abs=2e-3)
    equal = System(shares="equal").exact(data)
    assert whole(equal).lower > 0.98 and equal.warnings[0].code == "priors-decide"


def test_a_part_used_twice_has_one_reliability():
    data, upper = tested(a=(1, 20)), stats.beta.ppf(0.9, 2, 20)
    for structure, expected in [
        ("series(a, a)", 1 - (1 - upper) ** 2),
        ("parallel(a, a, a)", upper**3),
        ("k_of_n(2, a, a, a)", 3 * upper**2 - 2 * upper**3),
    ]:
        found = whole(System(structure=structure, prior=UNIFORM).exact(data))
        assert 1 - found.lower == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize(
    "structure",
    [
        "series(a, parallel(b, c), a)",
        "parallel(series(a, b), c)",
        "k_of_n(2, a, b, c)",
        "parallel(series(a, b), series(a, c))",
    ],
)
def test_the_posterior_and_the_evidence_against_simulation(structure):
    data = tested(a=(1, 12), b=(0, 5), system=(1, 9), c=(2, 8))
    model = System(
        structure=structure, parts={"a": "Beta(3, 1)", "b": "Uniform(0.6, 1)"}, prior=UNIFORM
    )
    result, rng, draws = model.exact(data), np.random.default_rng(1), 400_000
    p = {"a": rng.beta(1, 3, draws), "b": rng.uniform(0, 0.4, draws), "c": rng.random(draws)}
    p["system"] = by_truth_table(model.structure, p)
    counts = zip(data.group, data.failures, data.units, strict=True)
    weights = math.prod(
        special.comb(n, k) * p[g] ** k * (1 - p[g]) ** (n - k) for g, k, n in counts
    )

    def assert_mean_is_zero(values):
        assert abs(values.mean()) < 4 * values.std() / math.sqrt(draws)

    assert_mean_is_zero(weights - math.exp(result.quantities["log_evidence"]))
    for name, row in rows(result).iterrows():
        assert_mean_is_zero(weights * (p[name] - row.failure_probability))
        assert_mean_is_zero(weights * ((p[name] < 1 - row.lower) - 0.9))


NAMES = st.sampled_from(["a", "b", "fuel pump", "it's (new)", "7", "series"])
BLOCKS = st.recursive(
    NAMES,
    lambda inner: st.lists(inner, min_size=2, max_size=4).flatmap(
        lambda children: st.integers(1, len(children)).map(lambda k: Block(k, tuple(children)))
    ),
    max_leaves=7,
).filter(lambda block: isinstance(block, Block))


@given(BLOCKS, st.lists(st.floats(1e-12, 0.999), min_size=6, max_size=6))
def test_a_structure_reads_back_and_agrees_with_its_truth_table(block, values):
    read, p = as_structure("structure", repr(block)), dict(zip(block.places, values, strict=False))
    assert as_structure("structure", repr(read)) == read
    column, y = {name: i for i, name in enumerate(p)}, log_hazard(np.array(list(p.values())))
    for form in filter(None, (read, convolution.separated(read))):
        found = probability(convolution.system_log_hazard(form, column, y))
        assert found == pytest.approx(by_truth_table(block, p), rel=1e-9, abs=0)


def by_graph(block, p):
    """The system's p and R, by the graph of a large structure."""
    from zfb.sampling.evaluate import evaluate
    from zfb.system.graph import _in_stages, logs_of

    column = {name: i for i, name in enumerate(p)}
    return np.exp(evaluate(_in_stages(block, column, *logs_of(np.array(list(p.values()))))))


@settings(max_examples=30, deadline=None)
@given(BLOCKS, st.lists(st.floats(1e-12, 0.999), min_size=6, max_size=6))
def test_the_graph_agrees_with_the_truth_table(block, values):
    p = dict(zip(block.places, values, strict=False))
    assert by_graph(block, p)[0] == pytest.approx(by_truth_table(block, p), rel=1e-9, abs=0)


@pytest.mark.parametrize("p", [1e-4, 0.4, 0.99])
def test_the_graph_of_wide_votes_keeps_the_digits_of_both_tails(p):
    votes = (25, 50), (2, 33), (49, 50), (3, 4)
    block = Block(4, tuple(Block(k, ("a",) * n) for k, n in votes))
    log_r = sum(stats.binom.logcdf(n - k, n, p) for k, n in votes)
    assert by_graph(block, {"a": p}) == pytest.approx([-np.expm1(log_r), np.exp(log_r)], 1e-9, 0)
    found = by_graph(block.children[0], {"a": p})
    assert found == pytest.approx([stats.binom.sf(25, 50, p), stats.binom.cdf(25, 50, p)], 1e-9, 0)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(6, 3000)), min_size=4, max_size=4))
def test_the_two_exact_methods_agree(counts):
    model = System(structure="series(a, b, parallel(c, d))")
    built = assembly(model, tested(**dict(zip("abcd", counts, strict=True))))
    grid = convolution.convolve(convolution.separated(model.structure), built.parts, 0, 0)
    points, is_close = sobol.integrate(model.structure, built.parts, 0, 0)
    assert is_close
    assert points.system.cdf(grid.system.quantile(0.9)) == pytest.approx(0.9, abs=1.5e-3)


def test_the_part_to_test_next_is_the_best_of_all():
    units, failures = np.arange(40, 160, 10), np.array([0, 0, 0, 4, 0, 0, 1, 0, 0, 0, 0, 6])
    result = System().exact(zfb.GroupData(failures, units=units))
    models = (assembly(System(), zfb.GroupData(failures, units=units + 40 * x)) for x in np.eye(12))
    limits = [1 - built.posterior()["p"].quantile(0.9)[0] for built in models]
    best = result.table("further_tests").iloc[0]
    assert best.tolist() == [str(np.argmax(limits) + 1), 40, pytest.approx(max(limits))]


def test_a_pooled_fit_as_the_prior_of_a_part():
    pooled = zfb.models.PooledBinomial().exact(zfb.datasets.simulated_lots())
    model = System(parts={"a": pooled})
    expected = zfb.planning.binomial(confidence=0.9, units=40, failures=1, prior=pooled)
    found = whole(System(**model.settings).exact(tested(a=(1, 40))))
    assert 1 - found.lower == pytest.approx(1 - expected.reliability, rel=1e-3)


def test_the_default_warns_where_it_drives_the_answer():
    for failed, units in (0, 5), (3, 12):
        result = System().exact(tested(a=(failed, units), b=(0, 500)))
        coverage = stats.binom.sf(
            failed, units, stats.beta.ppf(0.9, failed + 1, units - failed + 1)
        )
        assert f"in as few as {100 * coverage:.0f}%" in warned(result, "low-coverage")[0]
    pairs = ", ".join(f"parallel({i}, {i + 1})" for i in range(1, 17, 2))
    assert warned(System(structure=f"series({pairs})").exact(clean(16)), "redundancy-pessimistic")


@pytest.mark.parametrize(
    "given_settings, message",
    [
        ({"structure": "series(a, bb)"}, "Unknown part 'bb'. Did you mean 'b'"),
        ({"structure": "a"}, "does not use 'b'"),
        ({"structure": "series(a, b"}, r"expected ',' or '\)', and found its end"),
        ({"structure": "series(a,, b)"}, "found ',' at character 10"),
        ({"structure": "series(a, b) c"}, "expected nothing more"),
        ({"structure": "series()"}, "expected a part"),
        ({"structure": "__import__('os')"}, "Unknown block"),
        ({"structure": "k_of_n(3, a, b)"}, "only 2 to choose from"),
        ({"structure": "k_of_n(a, b)"}, "the number needed"),
        ({"structure": "series(a, b, system)"}, "is the whole"),
        ({"structure": "series(" * 10**5}, f"more than {MAX_DEPTH} blocks deep"),
        ({"structure": ["a", "b"]}, "must be text"),
        ({"parts": "c: Beta(1, 1)"}, "Unknown part 'c'"),
        ({"parts": "Beta(1, 1)"}, "Write parts like"),
        ({"parts": "a: Beta(1, 1); a: Beta(2, 1)"}, "named twice"),
        ({"parts": "a: 0.9"}, "not a number"),
        ({"parts": "a: Beta(1e9, 1)"}, "Part 'a': its tests lie where"),
        ({"prior": "Gamma(1, 1)"}, "between 0 and 1"),
        ({"prior": UNIFORM, "shares": "equal"}, "no effect"),
    ],
)
def test_bad_settings(given_settings, message):
    with pytest.raises(zfb.InputError, match=message):
        System(**given_settings).exact(tested(a=(900, 1000), b=(0, 10)))


@pytest.fixture(scope="module")
def fit():
    return System(structure=NESTED).fit(zfb.datasets.simulated_system(), seed=1)


def test_mcmc_agrees(fit):
    assert_clean(fit)
    assert not fit.check(against=System(structure=NESTED, prior="Beta(1, 3)"))


def test_a_saved_fit_answers_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = zfb.load(tmp_path / "fit.nc")
    assert again.summary().equals(fit.summary())


def test_the_defaults_spelled_out_answer_the_same():
    result = System().exact(tested(a=(0, 20), b=(1, 30)))
    in_full = origin(result).settings_in_full
    assert in_full["parts"] == "a: Share(0.995); b: Share(0.005)"
    again = System(**in_full).exact(result.data)
    assert again.to_dict() | {"settings": None} == result.to_dict() | {"settings": None}


def test_the_diagram_shows_each_place_with_its_limit(fit):
    labels = [text.get_text() for text in fit.plot().texts]
    assert len(labels) == 7 and "2 of 3 needed" in labels
    lower = rows(fit.exact).lower["pump"]
    assert lower - 1e-3 < float(labels[0].split()[-1]) <= lower


def test_with_no_exact_method_mcmc_still_runs(fit):
    data = zfb.GroupData([0] * 7, units=[10] * 6 + [20_000], group=fit.data.group)
    with pytest.raises(NoExactMethod, match="outweigh"):
        fit.model.exact(data)
    unchecked = fit.model.fit(data, seed=1)
    assert unchecked.exact is None and unchecked.check().max_z is None
    assert whole(unchecked).lower > 0.9995


@pytest.mark.slow
@pytest.mark.parametrize(
    "given_settings, data",
    [
        ({}, zfb.GroupData([0] * 28 + [1, 2], units=np.arange(20, 50))),
        ({}, tested(a=(0, 20), b=(0, 20), c=(1, 50), system=(2, 30))),
        ({"parts": "c: Between(0.9, 0.999)"}, tested(c=(1, 50), a=(0, 20), b=(0, 30))),
    ],
)
def test_mcmc_agrees_with_small_shares_and_other_priors(given_settings, data):
    assert_clean(System(**given_settings).fit(data, seed=1), ess=400)


@pytest.mark.slow
def test_mcmc_agrees_on_a_wide_vote():
    data = tested(a=(3, 30), b=(6, 30), system=(1, 10))
    assert_clean(System(structure=f"k_of_n(25, {', '.join('ab' * 16)})").fit(data, seed=1), ess=400)


def test_sensitivity_judges_the_whole():
    study = zfb.sensitivity(System(), clean(5), requirement=zfb.Requirement(0.9))
    table = study.table[study.table.group == "system"].set_index("variant")
    assert table.meets["as given"] and not table.meets[f"prior={UNIFORM}"]
    assert table.prior_lower["as given"] == pytest.approx(0.1, rel=1e-3)


def test_calibration_finds_the_coverage_that_can_be_worked_out():
    """Only no failure in the weak part misses under the default; equal shares miss far more."""
    models = {"default": System(), "equal": System(shares="equal")}
    data = zfb.GroupData([0] * 6, units=[20] + [400] * 5)
    truth = {"1": 0.13} | dict.fromkeys("23456", 1e-9)
    table = zfb.calibrate(models, data, truth, replications=4000, seed=1, workers=1).table
    table = table[table.outcomes == "as they come"].set_index("method")
    default = table.loc["default"]
    assert abs(default.coverage - (1 - 0.87**20)) < 4 * default.coverage_se
    assert table.coverage["equal"] < 0.87


@pytest.mark.slow
def test_simulation_based_calibration():
    model = System(structure="series(a, b, parallel(c, c))")
    design = tested(a=(0, 4), b=(0, 4), c=(0, 3), system=(0, 2))
    assert zfb.sbc(model, design, replications=200, seed=1, workers=1)
    wrong = model.replace(prior="Beta(1, 3)")
    assert not zfb.sbc(model, design, generator=wrong, replications=100, seed=1, workers=1)
