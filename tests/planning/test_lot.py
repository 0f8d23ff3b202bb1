from fractions import Fraction
from functools import cache
from math import comb, floor, prod

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import printed, warned

import zfb
from zfb.planning import lot

RULES = ["classical", "uniform", "beta-binomial"]
SAMPLINGS = ["lot", "sequential"]


@cache
def rising(x, n):
    return prod((x + j for j in range(n)), start=Fraction(1))


def brute_size(rule, left, spare, confidence, a, b):
    """Equations A8 to A10 as printed, in fractions."""

    def is_enough(n):
        if rule == "classical":
            return Fraction(comb(left - spare, n), comb(left, n)) <= 1 - confidence
        if rule == "uniform":
            total = sum(
                Fraction(comb(left - x, n), comb(left + 1, n + 1)) for x in range(spare + 1)
            )
            return total >= confidence
        rest = left - n
        terms = (comb(rest, x) * rising(a, x) * rising(b + n, rest - x) for x in range(spare + 1))
        return sum(terms) / rising(a + b + n, rest) >= confidence

    return 0 if left <= spare else next((n for n in range(left) if is_enough(n)), left)


def brute_acceptance(rule, sampling, size, allowed, confidence, defects):
    @cache
    def accept(tested, failed):
        if failed > allowed:
            return 0
        left, hidden = size - tested, defects - failed
        n = brute_size(rule, left, allowed - failed, confidence, 1 + failed, 1 + tested - failed)
        ways = comb(left - n, hidden)
        for j in range(1, n + 1 if sampling == "sequential" and hidden else 0):
            if orders := comb(left - j, hidden - 1):
                ways += orders * accept(tested + j, failed + 1)
        for k in range(1, hidden + 1 if sampling == "lot" else 0):
            if orders := comb(n, k) * comb(left - n, hidden - k):
                ways += orders * accept(tested + n, failed + k)
        return Fraction(ways, comb(left, hidden))

    return float(accept(0, 0))


@settings(max_examples=150)
@given(
    st.sampled_from(RULES),
    st.integers(1, 40),
    st.sampled_from(["0.5", "0.7", "0.8", "0.9", "0.95"]),
    st.sampled_from(["0.5", "0.75", "0.8", "0.9", "0.95"]),
    st.sampled_from([("1", "1"), ("0.5", "0.5"), ("2", "7.5")]),
    st.floats(0, 1),
    st.integers(0, 3),
)
@example("classical", 10, "0.9", "0.9", ("1", "1"), 0, 0)
@example("uniform", 9, "0.95", "0.9", ("1", "1"), 0, 0)
@example("beta-binomial", 9, "0.95", "0.9", ("1", "1"), 0, 0)
def test_sizes_equal_brute_force(rule, size, reliability, confidence, prior, share, failed):
    allowed = floor(size * (1 - Fraction(reliability)))
    failed = min(failed, allowed)
    tested = max(int(share * size), failed) if failed else 0
    a, b = map(Fraction, prior)
    plan = lot(
        size,
        reliability,
        confidence,
        rule=rule,
        tested=tested,
        failed=failed,
        last_defect=tested or None,
        prior=f"Beta({prior[0]}, {prior[1]})" if rule == "beta-binomial" else None,
    )
    state = size - tested, allowed - failed, Fraction(confidence), a + failed, b + tested - failed
    assert (plan.allowed_defects, plan.sample_size) == (allowed, brute_size(rule, *state))


@pytest.mark.parametrize(
    "rule, risks",
    [
        ("classical", "0.096645 0.172310"),
        # Exact ties pass, such as 63 / 70 against 90 %. Lost to rounding, they give 0.297537.
        ("uniform", "0.297679 0.461707"),
        ("beta-binomial", "0.293407 0.293407"),
    ],
)
def test_the_risk_of_the_whole_procedure(rule, risks):
    found = [lot(100, 0.95, 0.9, rule=rule, sampling=s).consumer_risk for s in SAMPLINGS]
    assert found == printed(risks)
    exact = [brute_acceptance(rule, s, 100, 5, Fraction(9, 10), 6) for s in SAMPLINGS]
    assert found == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("rule", RULES)
def test_the_operating_characteristic_against_following_the_table(rule, sampling):
    plan, rng, runs = (
        lot(60, 0.93, 0.85, rule=rule, sampling=sampling),
        np.random.default_rng(1),
        3000,
    )
    accept_at = {
        (row.defects, found): row.accept_at
        for row in plan.decision_table().itertuples()
        for found in range(row.found_from, row.found_to + 1)
    }

    def follow(units):
        tested = failed = 0
        while failed <= plan.allowed_defects:
            sample = units[tested : accept_at[failed, tested]]
            if not sample.any():
                return 1, tested + len(sample)
            sample = sample[: sample.argmax() + 1] if sampling == "sequential" else sample
            tested, failed = tested + len(sample), failed + sample.sum()
        return 0, tested

    for row in plan.operating_characteristic([0, 2, 5, 7]).itertuples():
        seen = np.array([follow(rng.permutation(60) < row.defects) for _ in range(runs)])
        gap = np.abs(seen.mean(axis=0) - [row.acceptance, row.expected_units])
        assert np.all(gap <= 4 * seen.std(axis=0) / np.sqrt(runs) + 1e-9)


@pytest.mark.parametrize(
    "results, decision, further",
    [
        ({"tested": 10}, "test", 27),
        ({"tested": 37}, "accept", 0),
        ({"tested": 37, "failed": 3}, "test", 43),
        ({"tested": 37, "failed": 6}, "reject", 0),
        ({"tested": 64, "failed": 1}, "accept", 0),
        ({"tested": 37, "failed": 5}, "test", 63),
        ({"tested": 100, "failed": 5}, "accept", 0),
        ({"tested": 57, "failed": 1, "last_defect": 23, "sampling": "sequential"}, "accept", 0),
        ({"tested": 50, "failed": 1, "last_defect": 23, "sampling": "sequential"}, "test", 7),
    ],
)
def test_what_to_do_next(results, decision, further):
    plan = lot(100, 0.95, 0.9, rule="classical", **results)
    assert (plan.decision, plan.sample_size) == (decision, further)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("rule", RULES)
def test_max_risk_is_held_and_has_its_cost(rule, sampling):
    plan = lot(100, 0.95, 0.9, rule=rule, sampling=sampling, max_risk=0.05)
    confidence = Fraction(str(plan.working_confidence))
    assert plan.consumer_risk == pytest.approx(
        brute_acceptance(rule, sampling, 100, 5, confidence, 6)
    )
    assert 0.03 < plan.consumer_risk <= 0.05
    assert plan.operating_characteristic([0]).extra_units[0] > 0
    assert plan.warnings == []


def test_a_classical_plan_says_when_its_risk_is_above_its_promise():
    assert lot(100, 0.95, 0.9, rule="classical").warnings == []
    with pytest.warns(zfb.ZfbWarning) as raised:
        assert lot(100, 0.95, 0.9, rule="classical", sampling="sequential").warnings
    assert "0.1723" in warned(raised, "risk-too-high")[0]


@pytest.mark.parametrize("rule, size", list(zip(RULES, [45, 44, 44], strict=True)))
def test_a_huge_lot_gives_the_binomial_size_and_no_risk(rule, size):
    plan = lot(10**7, 0.95, 0.9, rule=rule)
    assert (plan.sample_size, plan.consumer_risk) == (size, None)
    assert "left out" in plan.notes[0]


def test_a_pooled_fit_lowers_the_sample_size():
    pooled = zfb.models.PooledBinomial().exact(zfb.datasets.simulated_lots())
    assert 0 < lot(200, 0.97, 0.9, prior=pooled).sample_size < lot(200, 0.97, 0.9).sample_size
