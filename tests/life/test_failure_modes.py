"""Competing failure modes: the exact side, the answers, and bad input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import noted, printed, warned

import zfb
from zfb import InputError, LifeData
from zfb.core.model import bind
from zfb.data.life import labelled
from zfb.integrate.life_distributions import LOGNORMAL, WEIBULL
from zfb.life.competing import Competing
from zfb.models import FailureModes, Lifetime

PUMPS = zfb.datasets.simulated_pumps()
SHARE = 3e-3  # the stated tolerance of the points, in probability
# Exponential modes, seen at inspections and timed, with late entry.
MIXED = LifeData(
    [0, 0, 50, 50, 70, 100, 100],
    [50, 50, 100, 100, 70, np.inf, np.inf],
    [5, 2, 1, 3, 1, 6, 3],
    entry=[0, 0, 0, 20, 0, 0, 40],
    mode=["a", "b", "a", "b", "b", "", ""],
)


def rows_of(result, mode, table="estimates"):
    rows = result.table(table)
    return rows[rows["mode"] == mode]


def alone(data, mode):
    rows = labelled(data)
    end = np.where(rows.labels["mode"] == mode, rows.end, np.inf)
    return LifeData(rows.start, end, rows.count, entry=rows.entry)


def scipy_life(life, location, spread):
    if life is WEIBULL:
        return stats.weibull_min(1 / spread, scale=np.exp(location))
    return stats.lognorm(spread, scale=np.exp(location))


def test_each_mode_is_a_lifetime_fit_with_the_others_censored():
    own = {
        "seal": Lifetime(distribution="lognormal", b10="Between(200, 5000)"),
        "bearing": Lifetime(shape="Between(2, 8)", reliability="Beta(3, 1)"),
    }
    result, evidence = FailureModes(modes=own, times=[500, 2000]).exact(PUMPS), 0
    for mode, model in own.items():
        apart = bind(model, alone(PUMPS, mode), at=[500, 2000])
        listed, posterior = apart.answers.asked.times, apart.posterior()
        p = np.interp(listed, [500, 2000], 1 - rows_of(result, mode).lower)
        assert posterior["p"].cdf(p)[np.isin(listed, [500, 2000])] == pytest.approx(0.9, abs=SHARE)
        lives = rows_of(result, mode, "b_lives").lower.values
        assert posterior["life"].cdf(lives) == pytest.approx(0.1, abs=SHARE)
        evidence += posterior["log_evidence"]()
    assert result.quantities["log_evidence"] == pytest.approx(evidence, abs=1e-3)


@pytest.mark.parametrize("modes", [1, 2, pytest.param(6, marks=pytest.mark.slow)])
def test_exponential_modes_give_the_classical_limit_however_the_failures_are_split(modes):
    times = [100, 250, 400, 620, 700, 910]
    labels = [f"m{i % modes}" for i in range(6)]
    data = LifeData([*times, 1000], [*times, np.inf], [1] * 6 + [40], mode=[*labels, ""])
    result = FailureModes(distribution="exponential", unseen="rust").exact(data, at=500)
    total, whole = sum(times) + 40_000, rows_of(result, "all")
    rate = stats.gamma(7, scale=1 / (total * (1 + 0.02 / 46)))
    assert rate.cdf(-np.log(whole.lower) / whole.time) == pytest.approx(0.9, abs=SHARE)
    b10 = rows_of(result, "all", "b_lives").lower.values[1]
    assert rate.cdf(-np.log(0.9) / b10) == pytest.approx(0.9, abs=SHARE)
    # The shares are Dirichlet, and the product without a mode loses its part of the Gamma.
    first = 6 / modes + 1 / (modes + 1)
    row = rows_of(result, "m0", "shares")
    assert row.share.item() == pytest.approx(first / 7, abs=SHARE)
    assert stats.beta(first, 7 - first).cdf(row.share_lower) == pytest.approx(0.1, abs=SHARE)
    left, rest = (
        rows_of(result, "m0", "designed_out"),
        stats.gamma(7 - first, scale=rate.mean() / 7),
    )
    assert rest.cdf(-np.log(left.lower) / left.time) == pytest.approx(0.9, abs=SHARE)


def test_splitting_failures_of_unknown_shape_leaves_the_limit_at_the_end_of_the_test():
    times = [400, 550, 620, 700, 850, 910]
    rows = [*times, 1000], [*times, np.inf], [1] * 6 + [94]
    hazard = -np.log(Lifetime().exact(LifeData(*rows)).summary().lower.values[-1])
    for modes in 1, 2, 3, 6:
        data = LifeData(*rows, mode=[*(f"m{i % modes}" for i in range(6)), ""])
        lower = rows_of(FailureModes().exact(data), "all").lower.values[-1]
        assert -np.log(lower) == pytest.approx(hazard, rel=0.02)  # a prior for each: 50 % and more


def test_intervals_and_late_entry_against_a_double_integral():
    model = FailureModes(
        distribution="exponential", cumulative_hazard="Gamma(2, 3)", reference_time=100, times=100
    )
    result, rows = model.exact(MIXED), labelled(MIXED)
    a, b = np.meshgrid(*[np.linspace(0.001, 3, 1500)] * 2)
    log = stats.gamma(2, scale=1 / 3).logpdf([a, b]).sum(axis=0)
    columns = rows.start, rows.end, rows.count, rows.entry, rows.labels["mode"]
    for start, end, count, entry, mode in zip(*columns, strict=True):
        log -= count * (a + b) * (start - entry) / 100
        if mode:
            within = 0.01 if start == end else -np.expm1(-(a + b) * (end - start) / 100) / (a + b)
            log += count * np.log(within * {"a": a, "b": b}[mode])
    weights = np.exp(log) / np.exp(log).sum()
    for mode, hazard in {"a": a, "b": b, "all": a + b}.items():
        limit = -np.log(rows_of(result, mode).lower.item())
        below = np.clip((limit - hazard) / 0.002 + 0.5, 0, 1)
        assert (weights * below).sum() == pytest.approx(0.9, abs=SHARE)
    evidence = np.log(np.exp(log).sum() * (2.999 / 1499) ** 2)
    assert result.quantities["log_evidence"] == pytest.approx(evidence, abs=SHARE)
    peak = result.to_dict()["maximum_likelihood"]
    likelihood = log - stats.gamma(2, scale=1 / 3).logpdf([a, b]).sum(axis=0)
    assert peak["log_likelihood"] == pytest.approx(likelihood.max(), abs=1e-4)
    assert 100 / peak["scale[a]"] == pytest.approx(a.flat[likelihood.argmax()], abs=0.002)


lives = st.tuples(st.sampled_from([WEIBULL, LOGNORMAL]), st.floats(-0.5, 2), st.floats(0.2, 2))


@given(lives, lives, st.sampled_from([0, 0.3, 0.9]))
def test_coming_first_and_the_first_life_against_scipy(one, other, start):
    kinds, location, spread = zip(one, other, strict=True)
    modes = Competing(list(kinds), np.array([location]), np.array([spread]))
    own, rival = scipy_life(*one), scipy_life(*other)
    below, above = own.cdf([start, 1])
    mean = integrate.quad(lambda u: rival.sf(own.ppf(below + u * (above - below))), 0, 1)[0]
    assert np.exp(modes.log_first(0, start, 1)) == pytest.approx(mean / rival.sf(start), rel=1e-3)
    b10 = optimize.brentq(lambda t: own.sf(t) * rival.sf(t) - 0.9, 1e-9, 1e3)
    assert np.exp(modes.log_first_lives(np.array([10.0]))) == pytest.approx(b10, rel=1e-6)


@pytest.mark.parametrize(
    "file, estimates",
    [
        ("deviceg.csv", {"Surge": "0.670993 449.469", "Wearout": "4.337282 340.384"}),
        ("shockabsorber.csv", {"Mode1": "3.383946 31205.8", "Mode2": "2.822211 40865.9"}),
    ],
)
def test_published_maximum_likelihood(outside, file, estimates):
    result = FailureModes().exact(outside / file)
    peak = result.to_dict()["maximum_likelihood"]
    for mode, text in estimates.items():
        assert [peak[f"shape[{mode}]"], peak[f"scale[{mode}]"]] == printed(text)
    assert peak.keys() - {"log_likelihood"} == set(result.parameters.index)
    assert not warned(result, "pooled-column", "inaccurate")


def test_a_test_with_no_failure_takes_named_modes():
    result = FailureModes(unseen=["wear", "rust, external"]).exact(zfb.datasets.engine())
    assert set(result.summary()["mode"]) == {"wear", "rust, external", "all"}
    assert result.table("shares").share.values == pytest.approx(0.5, abs=0.01)
    assert result.warnings[0].code == "no-failure"
    assert result.to_dict()["maximum_likelihood"] is None


def test_the_footnote_for_a_sparse_mode_has_a_remedy_that_works():
    def said(model):
        result = model.exact(PUMPS)
        return noted(result, "share one prior"), rows_of(result, "rust").lower.values[-1]

    (note,), hopeful = said(FailureModes(unseen="rust"))
    assert "rust, seal" in note
    name, prior = note.removesuffix(".").split(" set ")[1].split("=")
    left, lower = said(FailureModes(unseen="rust", **{name: prior}))
    assert not left
    assert lower < stats.beta(60, 1).ppf(0.1) < hopeful


def test_a_modes_prior_that_conflicts_with_its_failures_is_named():
    result = FailureModes(modes="seal: b10=Between(1e5, 2e5), shape=1").exact(PUMPS)
    assert warned(result, "too-optimistic")[0].startswith("Mode seal: ")
    assert not any(text.startswith("Mode bearing") for text in result.warnings)


def test_a_mixture_is_weighed_for_its_own_mode():
    prior = "Mixture([0.8, 0.2], [Between(3000, 6000), Between(100, 1e4)])"
    result = FailureModes(modes={"seal": Lifetime(b10=prior)}).exact(PUMPS)
    apart = Lifetime(b10=prior).exact(alone(PUMPS, "seal"))
    found, wanted = (one.table("mixture_weights") for one in (result, apart))
    assert set(found.parameter) == {"b10[seal]"}
    assert found.posterior_weight.values == pytest.approx(wanted.posterior_weight, abs=SHARE)


def test_settings_go_through_text():
    model = FailureModes(
        modes={"a: b": Lifetime(shape=zfb.Quantiles({0.1: 1, 0.9: 3})), "c": Lifetime()},
        unseen=["a: b", "c"],
    )
    assert FailureModes(**model.settings) == model


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"modes": "sael: shape=2"}, "sael.*named in unseen"),
        ({"modes": "seal: shpe=2"}, "Mode seal: .*shpe"),
        ({"modes": "seal: mission=2"}, "Mode seal: a mode takes only"),
        ({"modes": "seal: Between(1, 2)"}, "Mode seal: Cannot read"),
        ({"modes": {"seal": 2}}, "Mode seal: give a Lifetime"),
        ({"modes": "seal"}, "Write modes like"),
        ({"unseen": "all"}, "other than all"),
        ({"unseen": list("abcdefghijklmnopqrs")}, "20 failure modes at most"),
        ({"cumulative_hazard": 0.1}, "give it a prior"),
        ({"distribution": "exponential", "shape": 2}, "no effect"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        FailureModes(**settings).exact(PUMPS)


@pytest.mark.parametrize(
    "text, message",
    [
        ("hours,status,mode\n5,F,wear\n7,F,\n9,S,\n", "line 3: the mode is empty"),
        ("hours,status,mode\n5,F,wear\n7,F,all\n9,S,\n", "line 3: a mode cannot be called all"),
        ("hours,status\n5,F\n9,S\n", "no mode column"),
    ],
)
def test_bad_data_name_the_place(run, tmp_path, text, message):
    (tmp_path / "lives.csv").write_text(text)
    outcome = run("fit failure-modes lives.csv --engine exact")
    assert outcome.status == 2
    assert message in outcome.err


def test_a_requirement_is_on_the_product_unless_it_names_a_mode(run):
    command = "sensitivity failure-modes simulated-pumps --sweep shape=3 --require 0.7@2000 --json"
    assert "not met" in run(command).json["verdict"]
    assert "not met" not in run(command, "--group", "seal").json["verdict"]


def test_distributions_are_compared_and_averaged():
    models = [FailureModes(), FailureModes(distribution="exponential")]
    limits = zfb.compare(models, PUMPS).to_dict()["limits"][-1]
    lower = rows_of(models[0].exact(PUMPS), "all").lower.values[-1]
    assert limits["averaged"] == pytest.approx(lower, rel=1e-3)  # wear-out is no exponential


def test_the_plots_show_each_mode():
    result = FailureModes().exact(PUMPS)
    for ax in result.plot(), result.probability_plot():
        assert {"seal", "bearing"} < {x.split()[0] for x in ax.get_legend_handles_labels()[1]}
    assert "prior mean" in result.plot(prior=True).get_legend_handles_labels()[1]


def test_calibration_repeats_each_mode():
    truth = "seal: Exponential(scale=8000); bearing: Exponential(scale=4000)"
    model = FailureModes(distribution="exponential")
    table = zfb.calibrate(model, PUMPS, truth, replications=30, seed=1, workers=1).table
    rows = table[(table.outcomes == "as they come") & (table.method != "classical")]
    assert rows["mode"].tolist() == ["bearing", "seal", "all"]
    assert rows.true_value.values == pytest.approx(np.exp([-0.5, -0.25, -0.75]))
    assert (rows.bias.abs() < 4 * rows.bias_se).all()
    assert not rows.refused.any()


def test_an_evidence_that_misses_its_tolerance_is_said(monkeypatch):
    monkeypatch.setattr("zfb.integrate.grid.GRID_TOLERANCE", -1.0)  # which no rule can meet
    assert warned(FailureModes().exact(PUMPS), "inaccurate")


def test_the_tables_that_stand_for_many_points_give_the_closed_forms(monkeypatch):
    data = LifeData([20, 50, 100], [20, 50, np.inf], [2, 5, 30], mode=["a", "b", ""])
    model = FailureModes(shape=1, cumulative_hazard="Gamma(1, 2)", reference_time=100, times=[100])
    by_sorting = model.exact(data)
    monkeypatch.setattr("zfb.life.modes.exact._MAX_SORTED", 0)
    result, exposure = model.exact(data), 2 + 0.4 + 2.5 + 30
    for table in "estimates", "designed_out", "b_lives":
        expected = by_sorting.table(table).lower.values
        assert result.table(table).lower.values == pytest.approx(expected, rel=2e-4)
    # Each hazard by that time is a Gamma, and so is their sum.
    a, both = (stats.gamma(shape, scale=1 / exposure) for shape in (3, 9))
    b10 = rows_of(result, "all", "b_lives").set_index("percent").lower[10]
    shares = [
        both.cdf(-np.log(rows_of(result, "all").lower.item())),
        a.cdf(-np.log(rows_of(result, "b", "designed_out").lower.item())),
        both.cdf(-100 * np.log(0.9) / b10),
        stats.beta(3, 6).cdf(rows_of(result, "a", "shares").share_upper.item()),
    ]
    assert shares == pytest.approx([0.9] * 4, abs=SHARE)
