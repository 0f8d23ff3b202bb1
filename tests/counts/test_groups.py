import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_clean, printed, warned

import zfb
from zfb import GroupData, InputError, datasets
from zfb.core.result import findings, origin
from zfb.data.groups import sizes
from zfb.integrate import beta_binomial
from zfb.models import FiniteLot, PooledBinomial, PooledRate


@pytest.mark.heavy
def test_rat_tumours(outside):
    data = zfb.read(outside / "rat_tumours.csv", columns={"units": "rats", "failures": "tumours"})
    fit = PooledBinomial(hyperprior="gelman").fit(data, seed=1)
    p = fit.summary().failure_probability
    found = [*fit.parameters["mean"], p.iloc[0], p.iloc[-1]]
    assert found == pytest.approx([2.403, 14.32, 0.06357, 0.21086], rel=0.002)
    assert_clean(fit)


@pytest.mark.heavy
def test_pumps(outside):
    data = zfb.read(outside / "pumps.csv", columns={"exposure": "thousand_hours"})
    fit = PooledRate(a="Exponential(1)", b="Gamma(0.1, 1)").fit(data, seed=1)
    rate = fit.summary().rate
    found = [*fit.parameters["mean"], rate.iloc[0], rate.iloc[-1]]
    assert found == printed("0.6972 0.9268 0.05982 1.9898")
    assert_clean(fit)


@pytest.mark.parametrize(
    "model, data",
    [(PooledBinomial(), datasets.simulated_lots()), (PooledRate(), datasets.simulated_plants())],
)
def test_groups_shrink_and_sample_cleanly(model, data):
    fit = model.fit(data, seed=1)
    assert_clean(fit)
    assert not fit.check(
        against=model.replace(a="Between(1, 3)", b=float(fit.parameters["median"]["b"]))
    )
    assert findings(fit.exact).is_accurate
    pooled = findings(fit.exact).posterior["p" if data.kind == "units" else "rate"].mean
    assert np.all(pooled > 0)
    assert np.ptp(pooled) < np.ptp(data.failures / sizes(data))
    assert len(fit.table("new_group")) == 1
    assert [label.get_text() for label in fit.plot().get_xticklabels()] == list(data.group)


def test_fixed_hyperparameters_are_conjugate():
    data = GroupData([0, 3], units=[10, 20])
    result = PooledBinomial(a=2, b=30).exact(data)
    assert result.summary().lower.tolist() == pytest.approx(stats.beta.ppf(0.1, [40, 47], [2, 5]))
    assert result.table("new_group").lower[0] == pytest.approx(stats.beta.ppf(0.1, 30, 2))


def test_the_default_rate_prior_follows_the_unit():
    plants = datasets.simulated_plants()
    hours, years = (
        PooledRate().exact(GroupData(plants.failures, exposure=plants.exposure / k)).summary().upper
        / k
        for k in (1, 8760)
    )
    assert years.tolist() == pytest.approx(hours.tolist(), rel=1e-6)


def test_an_improper_posterior_is_refused_by_both_engines():
    clean = GroupData([0, 0, 0], units=[10, 20, 30])
    gelman = PooledBinomial(hyperprior="gelman")
    for method in gelman.exact, gelman.fit:
        with pytest.raises(InputError, match="No group has failed.*improper"):
            method(clean)
    with pytest.raises(InputError, match="improper"):
        PooledBinomial(hyperprior=zfb.Joint("1")).fit(datasets.simulated_lots(), exact=False)
    with pytest.warns(zfb.ZfbWarning) as raised:
        PooledBinomial(a="Exponential(1)", b="Between(1, 200)").exact(clean)
    assert warned(raised, "no-failure")


LOTS, PLANTS = datasets.simulated_lots(), datasets.simulated_plants()
ONE_FAILURE = GroupData([1, 0, 0, 0, 0], units=[200] * 5)


CONFLICTS = (
    "too-optimistic",
    "too-pessimistic",
    "groups-worse-than-prior",
    "groups-better-than-prior",
)


def test_one_failure_does_not_make_the_clean_lots_perfect():
    result = PooledBinomial().exact(ONE_FAILURE)
    assert result.summary().lower[1] < 0.1 ** (1 / 1000)  # had none of all 1,000 units failed
    assert 0.98 < result.table("new_group").lower[0] < result.summary().lower[1]
    assert "under a ~ Between(0.07, 1.7)" in warned(result, "sensitive-to-prior")[0]
    gelman = PooledBinomial(hyperprior="gelman").exact(ONE_FAILURE)
    assert gelman.summary().lower[1:2].tolist() == printed("0.999989")
    assert "under the default prior" in warned(gelman, "sensitive-to-prior")[0]


@pytest.mark.parametrize("model, kind", [(PooledBinomial, "units"), (PooledRate, "exposure")])
def test_the_defaults_answer_from_no_failure_up(model, kind):
    sizes = {kind: [20, 200, 2000]}
    results = [model().exact(GroupData([0, 0, k], **sizes)) for k in (0, 1, 5, 50)]
    variable = "p" if kind == "units" else "rate"
    limits = np.array([findings(r).posterior[variable].quantile(0.9) for r in results])
    assert np.all(np.diff(limits[:, -1]) > 0)
    assert np.all(limits[0] > 0.5 / 2220)
    assert all(findings(result).is_accurate for result in results)
    assert [bool(warned(result, "no-failure")) for result in results] == [True] + [False] * 3


@pytest.mark.parametrize("model, data", [(PooledBinomial, LOTS), (PooledRate, PLANTS)])
def test_priors_that_conflict_with_the_data(model, data):
    assert not warned(model().exact(data), *CONFLICTS)
    assert warned(model(a=1, b=1e7).exact(data), "too-optimistic")
    assert warned(model(a=1000, b=5000).exact(data), "too-pessimistic")


def test_a_prior_that_makes_unlike_groups_alike_conflicts():
    data = GroupData([0, 0, 0, 30, 35, 40], units=[100] * 6)
    (warning,) = warned(PooledBinomial(a=175, b=825).exact(data), "groups-worse-than-prior")
    assert "3 of the 6 groups had far more" in warning
    assert not warned(PooledBinomial().exact(data), *CONFLICTS)


@pytest.mark.parametrize("model, kind", [(PooledBinomial, "units"), (PooledRate, "exposure")])
def test_two_kinds_of_group_are_pointed_out(model, kind):
    data = GroupData([1, 2, 1, 0, 11, 1, 2, 1, 1, 10] * 3, **{kind: [200] * 30})
    (warning,) = warned(model().exact(data), "two-populations")
    assert "one group in five is of a worse kind, with a failure" in warning


def test_many_failures_leave_nothing_sensitive_to_the_prior():
    data = GroupData(stats.betabinom.ppf(np.arange(0.025, 1, 0.05), 100, 2, 25), units=[100] * 20)
    assert PooledBinomial().exact(data).warnings == []


@pytest.mark.parametrize(
    "model, data",
    [
        (PooledBinomial(), LOTS),
        (PooledBinomial(hyperprior="gelman"), LOTS),
        (PooledRate(), PLANTS),
        (PooledRate(a=2), PLANTS),
        (PooledRate(b=8000), PLANTS),
    ],
)
def test_the_priors_spelled_out_give_the_same_answer(model, data):
    result = model.exact(data)
    in_full = origin(result).settings_in_full
    assert in_full["hyperprior"] or None not in (in_full["a"], in_full["b"])
    again = type(model)(**in_full).exact(data)
    assert again.summary().equals(result.summary())
    assert again.warnings == result.warnings


def test_a_or_b_alone_keeps_its_partner():
    mean = PLANTS.exposure.mean()
    assert PooledRate(a=2).hierarchy(PLANTS)[1] == f"b ~ {zfb.Between(mean / 300, mean * 300)}"
    assert PooledRate(b=8000).hierarchy(PLANTS)[0] == "a ~ Exponential(lam=1)"


def test_evidence_in_closed_form():
    lots = stats.betabinom.logpmf(LOTS.failures, LOTS.units, 2, 50).sum()
    plants = stats.nbinom.logpmf(PLANTS.failures, 2, 8000 / (8000 + PLANTS.exposure)).sum()
    stages = stats.betabinom.logpmf([1, 0], [31, 19], [2, 3], [9, 39]).sum()
    for model, data, expected in [
        (PooledBinomial(a=2, b=50), LOTS, lots),
        (PooledRate(a=2, b=8000), PLANTS, plants),
        (FiniteLot(size=100, a=2, b=9), datasets.lot_stages(), stages),
    ]:
        assert model.exact(data).quantities["log_evidence"] == pytest.approx(expected, abs=1e-9)
    assert "log_evidence" not in PooledBinomial(hyperprior="gelman").exact(LOTS).quantities


def test_evidence_against_scipys_integral():
    def integral(log_likelihood):
        """Over log a, which is normal, and log(b / a), which is logistic."""

        def density(x):
            a, b = np.exp(x[:, :1]), np.exp(x.sum(axis=1, keepdims=True))
            prior = stats.norm.pdf(x[:, 0], 0, np.log(5) / 1.959964) * stats.logistic.pdf(x[:, 1])
            return np.exp(log_likelihood(a, b).sum(axis=1)) * prior

        return np.log(integrate.cubature(density, [-6, -12], [6, 14], rtol=1e-7).estimate)

    scale = PLANTS.exposure / PLANTS.exposure.mean() * 100
    lots = integral(lambda a, b: stats.betabinom.logpmf(LOTS.failures, LOTS.units, a, b))
    plants = integral(lambda a, b: stats.nbinom.logpmf(PLANTS.failures, a, b / (b + scale)))
    lot = integrate.quad(lambda a: stats.betabinom.pmf(1, 31, a, 20) * stats.expon.pdf(a), 0, 50)
    for model, data, expected in [
        (PooledBinomial(), LOTS, lots),
        (PooledRate(), PLANTS, plants),
        (FiniteLot(size=50, a="Exponential(1)", b=20), GroupData([1], units=[31]), np.log(lot[0])),
    ]:
        assert model.exact(data).quantities["log_evidence"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("model, kind", [(PooledBinomial, "units"), (PooledRate, "exposure")])
def test_default_sampling_from_no_failure_up(model, kind):
    for failures in [0] * 5, [1, 0, 0, 0, 0], [0, 3, 40, 7, 150]:
        assert_clean(model().fit(GroupData(failures, **{kind: [200] * 5}), seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["generative", "marginal"])
@pytest.mark.parametrize("model, data", [(PooledBinomial, LOTS), (PooledRate, PLANTS)])
def test_five_seeds(model, data, form):
    for seed in range(5):
        assert_clean(model(parameterization=form).fit(data, seed=seed))


@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0.05, 3000), st.floats(0.05, 3000))
def test_the_beta_binomial_cdf_against_scipy(n, share, a, b):
    x = int(share * n)
    found = beta_binomial.cdf(x, n, np.array([a]), np.array([b]))
    assert found == pytest.approx(stats.betabinom.cdf(x, n, a, b), abs=1e-9)


def test_the_lot_against_bayes_rule_on_the_hypergeometric():
    lot = np.arange(101)
    weights = stats.betabinom.pmf(lot, 100, 2, 9) * stats.hypergeom.pmf(1, 100, lot, 31)
    weights *= np.nan_to_num(stats.hypergeom.pmf(0, 69, lot - 1, 19))
    weights /= weights.sum()
    mean = weights @ (lot - 1)
    found = FiniteLot(size=100, reliability=0.95, a=2, b=9).exact(datasets.lot_stages()).quantities
    expected = [mean, weights @ (lot - 1 - mean) ** 2, 5, weights[:6].sum()]
    assert list(found.values())[:4] == pytest.approx(expected)


@pytest.mark.parametrize(
    "settings",
    [
        {"size": 100},
        {"size": 10**6},
        pytest.param({"size": 500, "a": "Gamma(2, 2)", "b": 20}, marks=pytest.mark.heavy),
    ],
)
def test_sampling_the_lot(settings):
    fit = FiniteLot(**settings).fit(datasets.lot_stages(), seed=1)
    assert_clean(fit)
    assert fit.quantities == fit.exact.quantities
    assert (fit.check().table.quantity == "defects_left").sum() > 5
    assert not fit.check(against=FiniteLot(size=settings["size"], a=3))
    assert "untested" in fit.plot().get_xlabel()


@pytest.mark.slow
def test_the_explicit_form_confirms_the_conjugacy():
    model = FiniteLot(size=100, parameterization="explicit")
    assert_clean(model.fit(datasets.lot_stages(), seed=1), ess=400)


def test_a_lot_needs_its_size():
    with pytest.raises(InputError, match="set size"):
        FiniteLot().exact(datasets.lot_stages())
    with pytest.raises(InputError, match="the lot holds 40"):
        FiniteLot(size=40).exact(datasets.lot_stages())


@pytest.mark.slow
def test_hundreds_of_groups_are_kept_from_nuts():
    fit = PooledBinomial().fit(GroupData([0, 1, 4] * 70, units=[50] * 210), seed=1)
    assert_clean(fit)
    assert set(fit.idata["log_prior"].data_vars) == {"a", "b"}
