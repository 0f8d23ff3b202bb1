"""What `lifetime` reports from its exact side, each against a separate calculation."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import gammaln
from support import printed, warned

import zfb
from zfb import Between, LifeData
from zfb.core.result import findings
from zfb.life import exact
from zfb.life.classical import turnbull
from zfb.life.lifetime.tables import PoissonBinomial
from zfb.models import Lifetime

INF = np.inf
MIXED = LifeData(
    [0, 50, 120, 100, 300], [80, 150, 120, INF, INF], [1, 2, 1, 10, 20], entry=[0, 0, 40, 0, 90]
)
LATER = LifeData([210, 500], [210, INF], [1, 12])
ENGINE = zfb.datasets.engine()


def lower(model, data, **asked):
    table = model.exact(data, **asked).summary().set_index("time")
    return table.lower[asked["at"]] if "at" in asked else table.lower


def scipy_log_likelihood(life, data):
    start, end = data.start, data.end
    each = life.sf(start) - life.sf(end)
    each[start == end] = life.pdf(start[start == end])
    return data.count @ np.log(each / life.sf(data.entry))


def test_one_old_survivor_hardly_moves_an_early_limit():
    rows = [300, 550, 900, 1000, 20_000], [300, 550, 900, INF, INF], [1, 1, 1, 4997, 1]
    with_it, without = (LifeData(*(x[:n] for x in rows)) for n in (5, 4))
    p = [1 - lower(Lifetime(), data, at=50) for data in (with_it, without)]
    assert p[0] == pytest.approx(p[1], rel=0.1)
    earlier = Lifetime(reliability="Beta(1, 2)")  # an explicit prior stays at the longest time
    assert lower(earlier, with_it, at=50) == pytest.approx(0.999995, abs=1e-6)


def test_the_limit_covers_with_one_very_old_survivor():
    design, truth = LifeData.from_table([1000, 50_000], [100, 1]), "Weibull(shape=1, scale=120000)"
    study = zfb.calibrate(Lifetime(), design, truth, at=1000, seed=1, workers=1)
    assert study.table.coverage[0] >= 0.87
    assert "fewer than 90%" in warned(Lifetime().exact(design), "low-coverage")[0]
    assert not warned(Lifetime().exact(design, at=1000), "low-coverage")


@pytest.mark.parametrize("entry", [0, [0, 150, 250]])
def test_with_no_failure_the_shape_keeps_its_prior(entry):
    shape = Lifetime().exact(
        LifeData([100, 200, 900], [INF] * 3, [9, 5, 1], entry=entry), level=0.95
    )
    assert shape.parameters.loc["shape", ["lower", "upper"]].tolist() == pytest.approx(
        [0.1, 5], rel=2e-3
    )


@pytest.mark.parametrize("settings", [{"distribution": "exponential"}, {"shape": 2.5}])
@pytest.mark.parametrize("level", [0.6, 0.9])
@pytest.mark.parametrize("data", [ENGINE, LifeData([210, 500], [210, INF], [1, 30], entry=100)])
def test_a_known_shape_gives_the_classical_limit(settings, level, data):
    table = Lifetime(**settings).exact(data, level=level).summary()
    k, failures = settings.get("shape", 1), data.failures.sum()
    exposure = data.count @ (data.start**k - data.entry**k)
    hazard = stats.chi2.ppf(level, 2 * failures + 2) / 2 * table.time**k / exposure
    assert -np.log(table.classical_lower).values == pytest.approx(hazard.values)
    assert -np.log(table.lower).values == pytest.approx(hazard.values, rel=0.02 / 31 + 5e-4)


@pytest.mark.parametrize("settings", [{}, {"distribution": "lognormal"}, {"shape": 2}])
def test_the_defaults_can_be_spelled_out(settings):
    model = Lifetime(**settings)
    spelled = model.replace(**model._defaults(ENGINE))
    assert spelled.reference_time == "effective"
    assert spelled.exact(ENGINE).summary().equals(model.exact(ENGINE).summary())


def test_any_shape_lower_is_the_least_weibayes_limit_and_leads_the_headline():
    result = Lifetime().exact(ENGINE)
    k = np.geomspace(0.1, 5, 4001)[:, None]
    shares = ENGINE.time**k / (ENGINE.time**k @ ENGINE.units)[:, None]
    assert result.summary().any_shape_lower.values == pytest.approx(0.1 ** shares.max(axis=0))
    assert "for any shape from 0.1 to 5: 0.758" in findings(result).headline
    assert any("prior of shape" in text for text in warned(result, "sensitive-to-prior"))
    assert not warned(Lifetime(shape=Between(1.8, 2.2)).exact(ENGINE), "sensitive-to-prior")


def test_a_steep_shape_shows_the_pull_of_the_prior():
    lives = [962, 985, 1001, 1014, 1030]
    result = Lifetime().exact(LifeData(lives, lives))
    assert [result.to_dict()["maximum_likelihood"]["shape"]] == printed("50.0")
    assert warned(result, "prior-pulls")
    assert not warned(Lifetime(shape=Between(10, 200)).exact(LifeData(lives, lives)), "prior-pulls")


@pytest.mark.parametrize(
    "name, life",
    [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)],
)
def test_maximum_likelihood_with_every_censoring(name, life):
    best = optimize.minimize(
        lambda x: -scipy_log_likelihood(life(np.exp(x[0]), scale=np.exp(x[1])), MIXED),
        [0, 7],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-13},
    )
    fitted = life(np.exp(best.x[0]), scale=np.exp(best.x[1]))
    expected = [*np.exp(best.x), fitted.ppf(0.1), fitted.mean(), -best.fun]
    found = Lifetime(distribution=name).exact(MIXED).to_dict()["maximum_likelihood"]
    assert list(found.values()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "data",
    [ENGINE, LifeData([5, 9], [INF, 9]), LifeData([0, 1, 0, 2], [1, INF, 2, INF], [5, 5, 1, 9])],
)
def test_no_maximum_is_null(data):
    assert Lifetime().exact(data).to_dict()["maximum_likelihood"] is None


@pytest.mark.parametrize(
    "name, estimates",
    [
        ("transformers", "3.465972 81.4432"),
        ("shockabsorber", "3.160470 27718.7"),
        ("heatexchanger", "1.345515 23.6199"),
    ],
)
def test_published_estimates(outside, name, estimates):
    found = Lifetime().exact(Path(outside, f"{name}.csv")).to_dict()["maximum_likelihood"]
    assert [found["shape"], found["scale"]] == printed(estimates)


def test_evidence_against_a_closed_form_and_a_prior_on_mean_life():
    expected = 2 * np.log(1400) + gammaln(3) - gammaln(2) - 3 * np.log(1400 + 6210)
    for prior in {"rate": "Gamma(2, 1400)"}, {"mean_life": "InverseGamma(2, 1400)"}:
        result = Lifetime(distribution="exponential", **prior).exact(LATER)
        assert result.quantities["log_evidence"] == pytest.approx(expected, abs=1e-6)
        median = 7610 / stats.gamma.median(3)
        assert result.parameters["median"]["mean_life"] == pytest.approx(median, rel=5e-4)


@pytest.mark.parametrize(
    "name, life", [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)]
)
def test_evidence_against_scipy(name, life):
    z = np.linspace(-7, 7, 141)
    shape, mean = np.exp(0.3 * z)[:, None, None], np.exp(7 + 0.6 * z)[:, None]
    fitted = life(shape, scale=mean / life(shape).mean())
    each = np.where(
        MIXED.start == MIXED.end, fitted.pdf(120), fitted.sf(MIXED.start) - fitted.sf(MIXED.end)
    )
    with np.errstate(all="ignore"):
        density = np.nan_to_num(np.prod((each / fitted.sf(MIXED.entry)) ** MIXED.count, axis=-1))
    weights = stats.norm.pdf(z)
    expected = integrate.simpson(integrate.simpson(density * weights, x=z) * weights, x=z)
    model = Lifetime(distribution=name, shape="LogNormal(0, 0.3)", mean_life="LogNormal(7, 0.6)")
    assert model.exact(MIXED).quantities["log_evidence"] == pytest.approx(
        np.log(expected), abs=1e-6
    )


def test_the_forecast_knows_that_old_survivors_differ_from_young():
    data = LifeData([10, 1050], [INF, INF], [40, 30])
    model = Lifetime(shape=6, scale=Between(1300, 1400), horizon=500)
    row, rng = model.exact(data).table("forecast").iloc[0], np.random.default_rng(1)
    scale = np.exp(rng.normal(np.log(1300 * 1400) / 2, np.log(14 / 13) / 3.92, 200_000))[:, None]
    weights = np.exp(-((data.start / scale) ** 6) @ data.count)
    p = -np.expm1((data.start / scale) ** 6 - ((data.start + 500) / scale) ** 6)
    count = rng.binomial(data.count, p).sum(axis=1)
    limits = np.quantile(count, [0.1, 0.9], weights=weights, method="inverted_cdf")
    assert [row.lower, row.upper] == limits.tolist()


@pytest.mark.parametrize("units, tolerance", [([40, 30], 1e-9), ([3000, 10], 1e-3)])
def test_a_sum_of_unlike_binomials(units, tolerance):
    p, k = np.array([0.01, 0.9]), np.arange(100)
    expected = np.convolve(*stats.binom.pmf(k, np.c_[units], p[:, None])).cumsum()[:100]
    count = PoissonBinomial(np.array(units), p[None])
    assert [count.cdf(i)[0] for i in k] == pytest.approx(expected, abs=tolerance)


def test_turnbull_against_scipy():
    intervals = [[0, 2], [1, 3], [2.5, 5], [4, 6], [1, 2], [5.5, 7]]
    data = LifeData(*np.transpose([*intervals, [3.5, 3.5], [4.5, INF], [8, INF]]))
    start, end, failed = turnbull(data)
    covers = (data.start[:, None] <= start) & (end <= data.end[:, None])
    covers = np.c_[covers, np.isinf(data.end)]
    mass = np.diff(np.r_[0, failed, 1])
    # At the maximum, no interval can gain by taking mass from the others.
    assert (1 / (covers @ mass)) @ covers == pytest.approx(9, rel=1e-3)

    timed = LifeData([2, 3, 3, 5, 7], [2, 3, INF, 5, INF])
    reference = stats.ecdf(stats.CensoredData([2, 3, 5], right=[3, 7])).cdf
    assert turnbull(timed)[2] == pytest.approx(reference.evaluate([2, 3, 5]))
    late = LifeData([2, 3, 5, 7], [2, INF, 5, INF], entry=[0, 0, 4, 1])
    assert turnbull(late)[2] == pytest.approx([1 / 3, 2 / 3])


def test_the_predictive_band_holds_a_fitting_life_and_not_a_wrong_one():
    lives = stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, 4)

    def outside(model):
        chart = findings(model.exact(LifeData(lives, lives))).charts["probability"]()
        share = chart.points["share"]
        return np.mean((share < chart.repeats["lower"]) | (share > chart.repeats["upper"]))

    assert outside(Lifetime()) < 0.1 and outside(Lifetime(distribution="exponential")) > 0.5


@pytest.mark.parametrize("name", ["weibull", "lognormal"])
def test_condensed_intervals_give_the_answer_of_all_rows(name, monkeypatch):
    rng = np.random.default_rng(1)
    start = np.maximum(500 * rng.weibull(2, 900) - 60, 0)
    data = LifeData(start, start + rng.uniform(20, 200, 900))
    model = Lifetime(distribution=name, shape=2 if name == "weibull" else 0.6)
    quick = model.exact(data)
    monkeypatch.setattr(exact, "_MAX_ROUGHNESS", 0)
    full = model.exact(data)
    assert quick.parameters.values == pytest.approx(full.parameters.values, rel=1e-4)
    assert quick.quantities == pytest.approx(full.quantities, abs=2e-3)


def together(*batches):
    columns = ("start", "end", "count", "entry")
    start, end, count, entry = (np.concatenate([getattr(b, c) for b in batches]) for c in columns)
    return LifeData(start, end, count, entry=entry)


@pytest.mark.parametrize("settings", [{}, {"reliability": "Beta(3, 1)", "shape": 1.5}])
def test_batches_in_turn_are_the_batches_together(settings):
    model, third = Lifetime(**settings), LifeData([700], [INF], [4])
    second = Lifetime(previous=model.exact(MIXED)).exact(LATER)
    last, whole = Lifetime(previous=second), together(MIXED, LATER, third)
    assert lower(last, third, at=400) == pytest.approx(lower(model, whole, at=400), rel=1e-6)
    assert not warned(last.exact(third), "no-failure")


def test_the_weight_of_previous_and_its_evidence():
    first = Lifetime(distribution="exponential", rate="Gamma(2, 1400)").exact(LATER)
    result = Lifetime(previous=first, previous_weight=0.5).exact(LifeData([300], [INF], [5]))
    a, b = 2.5, 1400 + 6210 / 2
    assert result.summary().hazard_upper[0] == pytest.approx(
        stats.gamma.ppf(0.9, a) / (b + 1500), 5e-4
    )
    assert result.quantities["log_evidence"] == pytest.approx(a * np.log(b / (b + 1500)), abs=1e-6)
    unweighted = Lifetime(previous=Lifetime().exact(LATER), previous_weight=0)
    assert lower(unweighted, MIXED).equals(lower(Lifetime(), MIXED))


def test_previous_that_repeats_or_conflicts_is_reported():
    model = Lifetime(previous=Lifetime().exact(LATER))
    assert warned(model.exact(LATER), "counted-twice")
    assert warned(model.exact(LifeData([20, 35, 50, 60], [20, 35, 50, 60])), "previous-conflicts")
    assert not warned(model.exact(MIXED), "counted-twice", "previous-conflicts")


def test_calibration_repeats_late_entry():
    design = LifeData([100, 200], [INF, INF], [30, 30], entry=[50, 150])
    model, truth = Lifetime(distribution="exponential"), "Exponential(scale=1000)"
    table = zfb.calibrate(model, design, truth, replications=60, seed=1, workers=1).table
    assert table.chance.min() == pytest.approx(np.exp(-3))
    assert table.coverage[0] > 0.9 - 3 * np.sqrt(0.09 / 60)
