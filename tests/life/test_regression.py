"""life-regression without a sampler: its likelihood, its exact posterior, and its answers."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from regression_data import BOLTZMANN, FORMULA, USE, as_data, simulated
from scipy import optimize, special, stats
from support import noted, printed, warned

import zfb
from zfb import datasets
from zfb.core.model import bind
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.regression.likelihood import CellLikelihood
from zfb.models import Accelerated, FailureModes, LifeRegression, Lifetime

CAPACITORS = datasets.simulated_capacitors()
MODEL = LifeRegression(formula=FORMULA, use=USE)
# The importance sampler's tolerance in a posterior probability. Its log evidence is as close.
ERROR = 0.0075


@pytest.fixture(scope="module")
def result():
    return MODEL.exact(CAPACITORS, at=50000)


@pytest.fixture(scope="module")
def healthy():
    return MODEL.exact(as_data(simulated(stop=1e5)))


def likeliest(result):
    return result.to_dict()["maximum_likelihood"]


def assert_alike(one, other):
    """Two estimates have the same posterior."""
    for share in 0.1, 0.5, 0.9:
        assert other.probability_above(one.quantile(share)) == pytest.approx(1 - share, abs=ERROR)


def by_scipy(table, distribution, location, spread):
    """Each unit's log likelihood. `location` may have leading axes."""
    kind = stats.lognorm(spread) if distribution == "lognormal" else stats.weibull_min(1 / spread)
    start, end, entry = (table[x].values / np.exp(location) for x in ("start", "end", "entry"))
    with np.errstate(all="ignore"):
        within = kind.logsf(start) + np.log(-np.expm1(kind.logsf(end) - kind.logsf(start)))
        return np.where(start == end, kind.logpdf(end) - location, within) - kind.logsf(entry)


def model_matrix(table):
    heat = 1 / (BOLTZMANN * (table.celsius + 273.15))
    return np.c_[heat, np.log(table.volts), table.supplier == "B"]


def integrated(table, distribution, location, spread, sd):
    scores = np.linspace(-9, 9, 1801)[:, None]
    each = by_scipy(table, distribution, location + sd * scores, spread)
    by_lot = each @ pd.get_dummies(table.lot).values + stats.norm.logpdf(scores) + np.log(0.01)
    return special.logsumexp(by_lot, axis=0).sum()


@given(
    st.sampled_from(["weibull", "lognormal"]),
    st.sampled_from([0, 250]),
    st.booleans(),
    st.sampled_from([1, 3, 30]),
    st.floats(0.3, 2),
    st.floats(0.02, 1),
    st.floats(-1, 1),
)
@settings(max_examples=25)
def test_the_likelihood_is_scipys_with_the_lots_integrated_out(
    distribution, step, late, each, spread, sd, shift
):
    table = simulated(each=each, lots=2, step=step, late=late)
    cells, slopes = MODEL._cells(as_data(table)), np.array([0.7, -2.5, -0.4])
    likelihood = CellLikelihood(DISTRIBUTIONS[distribution], cells.rows, cells.group)
    at = (shift - 6 + cells.x @ slopes)[None], np.array([[spread]])
    location = shift - 6 + model_matrix(table) @ slopes
    plain = by_scipy(table, distribution, location, spread).sum()
    assert likelihood.plain(*at).item() == pytest.approx(plain, abs=1e-6)
    found = likelihood.effects(*at, np.array([[sd]])).log_integral(65).sum()
    assert found == pytest.approx(integrated(table, distribution, location, spread, sd), abs=1e-4)


@pytest.mark.parametrize("distribution, step", [("weibull", 0), ("lognormal", 250)])
def test_maximum_likelihood_is_a_maximum_of_scipys_likelihood(distribution, step):
    table = simulated(step=step, late=True, lots=6)
    found = bind(
        MODEL.replace(distribution=distribution), as_data(table)
    ).answers._maximum_likelihood()
    x, life = model_matrix(table), DISTRIBUTIONS[distribution]

    def value(point):
        location = point[0] + (x - x.mean(axis=0)) @ point[1:4]
        return integrated(table, distribution, location, life.spread(point[5]), point[4])

    point = np.array(list(found.values())[:6])
    point[0] += x.mean(axis=0) @ point[1:4]
    assert value(point) == pytest.approx(found["log_likelihood"], abs=1e-5)
    assert optimize.approx_fprime(point, value, 1e-6) == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize(
    "file, formula, use, distribution, known",
    [
        ("snubber", "design", "design:New", "weibull", "design[Old] -0.164418 shape 1.80896"),
        (
            "springs",
            "log(centimeters) + fahrenheit + method",
            "centimeters:50,fahrenheit:600,method:New",
            "weibull",
            "Intercept 32.0269 log(centimeters) -5.50957 fahrenheit -0.000882972 "
            "method[Old] -1.27239 shape 1.75595 log_likelihood -625.7562",
        ),
        (
            "rats",
            "rx + sex + (1|litter)",
            "rx:0,sex:f",
            "weibull",
            "Intercept 4.99215 rx -0.205191 sex[m] 0.814493 litter_sd 0.169687 shape 3.89386 "
            "log_likelihood -260.8619",
        ),
        (
            "devicea",
            "arrhenius(celsius)",
            "celsius:10",
            "lognormal",
            "arrhenius(celsius) 0.6279 shape 0.97782 log_likelihood -321.7028",
        ),
        (
            "capacitor",
            "temperature + voltage",
            "temperature:150,voltage:100",
            "weibull",
            "Intercept 13.407017 temperature -0.028905 voltage -0.005911",
        ),
        ("mylarsub", "log(ratio)", "ratio:50", "lognormal", "log(ratio) -4.28911 shape 1.04979"),
    ],
)
def test_maximum_likelihood_on_other_peoples_data(outside, file, formula, use, distribution, known):
    columns = {"failure_time": "minutes"} if file == "mylarsub" else None
    data = zfb.read(outside / f"{file}.csv", columns=columns)
    found = likeliest(
        LifeRegression(formula=formula, use=use, distribution=distribution).exact(data)
    )
    names, values = known.split()[::2], " ".join(known.split()[1::2])
    assert [found[name] for name in names] == printed(values)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_one_stress_gives_the_answers_of_accelerated(distribution):
    data, shared = datasets.simulated_ovens(), {"use": "celsius:40", "distribution": distribution}
    ours = LifeRegression(formula="arrhenius(celsius)", **shared).exact(data)
    theirs = Accelerated(stress="celsius:arrhenius", **shared).exact(data)
    (thin,) = noted(ours, "depends on only") + warned(ours, "low-coverage")
    assert noted(theirs, "depends on only")[0].partition("activation_energy")[2] in thin
    assert_alike(theirs.b_life(10), ours.b_life(10))
    assert_alike(theirs.reliability(5000, use=70), ours.reliability(5000, use=70))
    assert_alike(theirs.parameter("activation_energy"), ours.parameter("arrhenius(celsius)"))
    evidence = theirs.quantities["log_evidence"]
    assert ours.quantities["log_evidence"] == pytest.approx(evidence, abs=ERROR)
    assert likeliest(ours)["b10"] == pytest.approx(likeliest(theirs)["b10"], rel=1e-4)


@pytest.mark.parametrize(
    "prior", [{}, {"shape": 2}, {"b10": "Between(500, 5000)"}, {"mean_life": "Between(1e3, 1e5)"}]
)
@pytest.mark.parametrize("data", [datasets.engine(), datasets.sun_gear()], ids=["none", "some"])
def test_no_terms_give_the_answers_of_lifetime(data, prior):
    ours, theirs = LifeRegression(formula="1", **prior).exact(data), Lifetime(**prior).exact(data)
    assert_alike(theirs.b_life(10), ours.b_life(10))


def test_modes_with_no_terms_give_the_answers_of_failure_modes():
    data, prior = as_data(simulated(modes=True)), "Beta(1, 2)"
    ours = LifeRegression(formula="1", reliability=prior).exact(data)
    own = dict.fromkeys(("wear", "shock"), Lifetime(reliability=prior, reference_time="effective"))
    theirs = FailureModes(modes=own).exact(data)
    for mode in "wear", "shock", None:
        assert_alike(theirs.reliability(900, mode=mode), ours.reliability(900, mode=mode))
    assert_alike(theirs.b_life(10), ours.b_life(10))
    assert zfb.compare({"a": ours, "b": theirs}).table.weight[0] == pytest.approx(0.5, abs=ERROR)
    with pytest.raises(zfb.InputError, match=r"evidence.* cannot be compared"):
        zfb.compare([ours.model, Lifetime()], data)


def test_lots_agree_with_a_grid():
    """With the shape and the sd known, the intercept and each lot's effect have two dimensions."""
    table = simulated(each=1, lots=3)
    priors = {"Intercept": "Normal(8, 1)", "lot_sd": 0.6}
    found = LifeRegression(formula="(1|lot)", priors=priors, shape=2).exact(as_data(table))
    grid, step = np.linspace(3, 13, 1001), 0.01
    by_lot = np.exp(
        by_scipy(table, "weibull", grid[:, None], 0.5) @ pd.get_dummies(table.lot).values
    )
    kernel = stats.norm.pdf(grid[:, None], grid, 0.6) * step  # (a lot's location, the intercept)
    each = by_lot.T @ kernel
    joint = stats.norm.pdf(grid, 8, 1) * each.prod(axis=0) * step
    assert found.quantities["log_evidence"] == pytest.approx(np.log(joint.sum()), abs=ERROR)
    for group, density in (
        ("L2", by_lot[:, 1] * (kernel @ (joint / each[1]))),
        (None, kernel @ joint),
    ):
        for share in 0.1, 0.9:
            limit = np.log(found.parameter("scale", group=group).quantile(share))
            below = np.interp(limit, grid + step / 2, density.cumsum() / density.sum())
            assert below == pytest.approx(share, abs=ERROR)


def test_the_answers_do_not_depend_on_the_units_of_measurement(result):
    frame = CAPACITORS.to_frame()
    other = zfb.LifeData(
        frame.start / 24,
        frame.end.fillna(np.inf) / 24,
        frame["count"],
        stresses={"Oven (F)": frame.celsius * 1.8 + 32, "mV": frame.volts * 1000},
        factors={"supplier": frame.supplier, "lot": frame.lot},
    )
    formula = "arrhenius(`Oven (F)`) + log(mV) + C(supplier, B) + (1|lot)"
    use = {"Oven (F)": "40C", "mV": 12000, "supplier": "A"}
    again = LifeRegression(formula=formula, use=use).exact(other)
    assert_alike(result.reliability(48000), again.reliability(2000))
    assert_alike(result.reliability(48000, group="L5"), again.reliability(2000, group="L5"))


def test_the_tables_say_what_the_estimates_do(result):
    rows = pd.concat([result.summary(), result.table("new_group")]).set_index("group")
    lives = pd.concat([result.table("b_lives"), result.table("new_group_b_lives")])
    lives = lives[lives.percent == 10].set_index("group")
    for group in "L1", "L5", "(new group)":
        r, life = result.reliability(50000, group=group), result.b_life(10, group=group)
        assert r.probability_above(rows.lower[group]) == pytest.approx(0.9, abs=1e-3)
        assert r.mean() == pytest.approx(rows.reliability[group])
        assert life.probability_above(lives.lower[group]) == pytest.approx(0.9, abs=1e-3)
    assert noted(result, "that group's own supplier")
    assert result.table("failure_rate").fit_upper.tolist() == (1e9 * rows.hazard_upper).tolist()
    assert not result.warnings
    assert "R(effective age) ~ Beta(alpha=1, beta=1)" in set(MODEL.hierarchy()) & set(
        MODEL.hierarchy(CAPACITORS)
    )


def test_life_ratios_are_over_the_tested_range(result):
    ratios, median = result.table("life_ratios").set_index("term"), result.parameters["median"]
    heat = (1 / 398.15 - 1 / 358.15) / BOLTZMANN
    steps = {"arrhenius(celsius)": heat, "log(volts)": np.log(1.5), "supplier[B]": 1, "lot_sd": 1}
    for name, step in steps.items():
        assert ratios["median"][name] == pytest.approx(np.exp(step * median[name]))
    assert ratios.lower["arrhenius(celsius)"] == pytest.approx(
        np.exp(heat * result.parameters.upper["arrhenius(celsius)"])
    )
    assert ratios.change["supplier[B]"] == "B against A"


def test_other_conditions_need_no_refit(result):
    use = {"celsius": 60, "supplier": "B"}
    refit = MODEL.replace(use="celsius:60,volts:12,supplier:B").exact(CAPACITORS)
    assert_alike(result.b_life(10, use=use), refit.b_life(10))
    assert warned(result.reliability(10, use={"celsius": 170, "volts": 30}), "use-harsher")
    assert warned(result.reliability(1e8), "extrapolation")


def test_lots_are_compared_jointly(result):
    """Life in use is very uncertain, but two lots share that."""
    worse, better = (result.b_life(10, group=name) for name in ("L5", "L1"))
    assert worse.quantile(0.9) > better.quantile(0.5)
    assert zfb.probability_better(better, worse) > 0.99


def test_an_earlier_fit_at_full_weight_is_the_joined_data():
    table = simulated()
    first, second = as_data(table[::2]), as_data(table[1::2])
    priors = {"arrhenius(celsius)": "Normal(0.7, 0.2)"}
    earlier = MODEL.replace(priors=priors).exact(first)
    updated = LifeRegression(previous=earlier).exact(second)
    joined = MODEL.replace(priors=priors).exact(as_data(table))
    assert_alike(joined.b_life(10, group="L2"), updated.b_life(10, group="L2"))
    assert likeliest(updated) == pytest.approx(likeliest(MODEL.exact(second)), abs=1e-4, rel=1e-5)
    assert not updated.warnings
    assert warned(LifeRegression(previous=earlier).exact(first), "counted-twice")


def test_a_level_with_no_failure_gets_its_lower_limit_by_the_advice():
    table = simulated()
    table.loc[table.supplier == "B", ["start", "end"]] = 500.0, np.inf
    data, model = as_data(table), MODEL.replace(use="celsius:40,volts:12,supplier:B")
    with pytest.raises(zfb.InputError, match=r"supplier\[B\], because no unit of supplier B") as e:
        model.exact(data)
    advised = model.replace(priors=str(e.value).split("'priors=")[1].split("'")[0]).exact(data)
    assert "supplier B" in warned(advised, "no-failure")[0]
    assert likeliest(advised) is None
    wider = model.replace(priors="supplier:Logistic(0, 15)").exact(data)
    assert 0 < advised.b_life(10).quantile(0.1) < wider.b_life(10).quantile(0.1)


def test_lots_that_are_confounded_with_a_stress_need_a_prior():
    table = simulated(each=12, stop=2e4)
    data, model = as_data(table.assign(lot=table.celsius)), MODEL
    with pytest.raises(zfb.InputError, match=r"arrhenius\(celsius\) is confounded with lot"):
        model.exact(data)
    assert warned(model.replace(priors="lot_sd:HalfNormal(0.3)").exact(data), "confounded")
    known = model.replace(priors="arrhenius(celsius):Normal(0.7, 0.1)").exact(data)
    assert not warned(known, "confounded")


@pytest.mark.parametrize(
    "changes, said",
    [
        ({"formula": None}, "needs a formula"),
        ({"formula": "arrhenius(celcius)"}, "Unknown column 'celcius'. Did you mean 'celsius'"),
        ({"formula": "exp(volts)"}, "Unknown function 'exp'"),
        ({"formula": "log(print(1))"}, r"log\(\) takes the name of one column"),
        ({"formula": "np.log(volts)"}, "Unknown function 'np.log'"),
        ({"formula": "volts supplier"}, "lacks an operator"),
        ({"formula": "life ~ volts"}, "only what follows the ~"),
        ({"formula": "0 + volts"}, "needs its intercept"),
        ({"formula": "(volts|lot)"}, "random slope"),
        ({"formula": "log(supplier)"}, "Row 1: the cell in 'supplier' is not a number"),
        ({"formula": "volts:supplier"}, "needs the term supplier too"),
        ({"formula": "volts + log(volts)"}, r"volts and log\(volts\) are collinear"),
        ({"formula": "*".join("abcdefghijkl")}, "may have 8 products"),
        ({"formula": "+".join(f"x{i}" for i in range(31))}, "may have 30 terms"),
        (
            {"formula": "lot*C(celsius)*C(volts)", "use": "lot:L1,celsius:85,volts:16"},
            "may have 30 coefficients",
        ),
        ({"use": "celsius:40,volts:12,supplier:C"}, "level 'C' of supplier, which is not in"),
        ({"use": "celsius:40"}, "What is volts and supplier in use"),
        ({"use": f"{USE},lot:L1"}, "lot names the groups"),
        ({"priors": "suplier:0"}, "Unknown parameter in priors 'suplier'"),
        ({"priors": "lot_sd:Normal(0, 1)"}, "lot_sd"),
        ({"priors": "Intercept:Normal(0, 9)", "b10": "Between(1, 9)"}, "give only one"),
        ({"priors": "shape:2", "shape": 3}, "give only one"),
    ],
)
def test_bad_settings_get_one_clear_message(changes, said):
    with pytest.raises(zfb.InputError, match=said):
        MODEL.replace(**changes).exact(CAPACITORS)


def test_a_missing_covariate_names_its_line(run):
    table = CAPACITORS.to_frame()
    table.loc[4, "supplier"] = None
    table.to_csv("test.csv", index=False)
    outcome = run("fit life-regression test.csv --set", f"formula={FORMULA}", "--set", f"use={USE}")
    assert outcome.status and "test.csv: line 6: the cell in 'supplier' is empty" in outcome.err


def test_too_many_groups_are_refused():
    data = zfb.LifeData(
        np.arange(1, 2003), np.arange(1, 2003), factors={"lot": np.arange(2002) // 2}
    )
    with pytest.raises(zfb.InputError, match="may have 1,000 groups in all"):
        LifeRegression(formula="(1|lot)").exact(data)


@given(
    st.lists(st.sampled_from([*"+*:/|()`1 ,-'", "volts", "lot", "log", "C", "open"]), max_size=9)
)
@settings(max_examples=400)
def test_any_text_is_a_formula_or_is_refused(pieces):
    try:
        formula = LifeRegression(formula="".join(pieces)).formula
    except zfb.InputError as error:
        assert str(error).endswith(".")
    else:
        assert "open(" not in formula.replace(" ", "") or "`" in formula


@pytest.mark.parametrize(
    "code, change, settings",
    [
        ("stress-law-misfit", lambda t: np.where(t.celsius == 105, 0.3, 1), {}),
        ("shapes-differ", lambda t: np.where(t.volts == 16, (t.start / 3000) ** 2, 1), {}),
        ("slope-negative", lambda t: np.exp((t.celsius - 125) / 9), {}),
        ("slope-fixed", lambda t: 1, {"priors": "log(volts):-2.5"}),
        ("prior-pulls", lambda t: 1, {"priors": "log(volts):Normal(-5, 0.1)"}),
        ("prior-pulls", lambda t: 1, {"reliability": "Beta(900, 10)"}),
        ("too-optimistic", lambda t: 1, {"reliability": "Beta(900, 10)", "priors": "lot_sd:0.03"}),
        ("group-differs", lambda t: np.where(t.lot == "L1", 0.1, 1), {"priors": "lot_sd:0.03"}),
        ("pooled-column", lambda t: 1, {"formula": "arrhenius(celsius) + (1|lot)"}),
    ],
)
def test_each_fault_gets_its_warning(healthy, code, change, settings):
    table = simulated(stop=1e5)
    assert not warned(healthy, code)
    factor = change(table)
    data = as_data(table.assign(start=table.start * factor, end=table.end * factor))
    assert warned(MODEL.replace(**settings).exact(data), code)


def test_a_slope_from_few_failures_gets_a_warning_if_the_life_is_steep():
    data, model = datasets.simulated_ovens(), LifeRegression(formula="celsius", use="celsius:40")
    assert warned(model.replace(shape=3).exact(data), "low-coverage")
    assert not warned(model.replace(shape=1.5).exact(data), "low-coverage")
    known = model.replace(shape=3, priors="celsius:Normal(-0.06, 0.01)")
    assert not warned(known.exact(data), "low-coverage")


def test_one_inspection_leaves_the_effects_to_the_prior_of_the_shape():
    table = simulated()
    has_failed = table.end < np.inf
    data = as_data(table.assign(start=3000.0 * ~has_failed, end=np.where(has_failed, 3000, np.inf)))
    model = MODEL.replace(formula="arrhenius(celsius) + log(volts)")
    assert "only at time 3000" in warned(model.exact(data), "sensitive-to-prior")[0]
    assert not warned(model.replace(shape=2).exact(data), "sensitive-to-prior")


@pytest.mark.parametrize(
    "prior",
    [
        "Mixture([0.5, 0.5], [Gamma(50, 70), Gamma(50, 70)])",
        stats.gamma(50, scale=1 / 70),
        zfb.Quantiles({i / 100: stats.gamma(50, scale=1 / 70).ppf(i / 100) for i in range(1, 100)}),
        stats.gamma(50, scale=1 / 70).ppf(np.arange(0.5, 50000) / 50000),
    ],
    ids=["mixture", "scipy", "quantiles", "draws"],
)
def test_any_form_of_a_prior_works_by_name_and_survives_as_text(prior):
    name, data = "arrhenius(celsius)", datasets.simulated_ovens()
    model = LifeRegression(formula=name, use="celsius:40", priors={name: prior})
    again = LifeRegression(**json.loads(json.dumps(model.settings)))
    found, known = again.exact(data), model.replace(priors=f"{name}:Gamma(50, 70)").exact(data)
    assert again == model
    assert_alike(known.parameter(name), found.parameter(name))
    assert ("mixture_weights" in found.to_dict()) == isinstance(prior, str)


def test_each_plot_is_drawn(result):
    effects = result.plot(kind="effects")
    assert effects.lines[0].get_xdata().tolist() == result.table("life_ratios")["median"].tolist()
    assert "Arrhenius" in result.plot().get_xlabel()
    assert "volts, log scale" in result.plot(kind="stress log(volts)").get_xlabel()
    assert result.plot(kind="reliability").lines[0].get_xdata()[-1] == 50000
    residual, height = result.probability_plot().lines[0].get_data()
    assert len(residual) == 66 and np.median(np.abs(residual - height)) < 0.2
    with pytest.raises(zfb.InputError, match="Choose from: stress"):
        result.plot(kind="forest")


def test_a_sweep_changes_each_kind_of_prior():
    model = LifeRegression(formula="supplier + (1|lot)", use="supplier:B", priors="shape:2")
    table = zfb.sensitivity(model, as_data(simulated(each=1)), at=500).table
    lower = table[table.group == "(new group)"].set_index("variant").lower
    assert lower["priors=lot_sd:HalfNormal(3)"] < lower["priors=lot_sd:HalfNormal(0.3)"]
    assert lower["priors=shape:0.7"] < lower["as given"] < lower["priors=shape:4"]


def test_the_command_line_compares_and_reports(run):
    given = "--at", 50000, "--set", "formula=arrhenius(celsius)", "--set", "use=celsius:40"
    compared = run("compare simulated-ovens --model life-regression --json", *given).json
    assert [row["model"] for row in compared["table"]] == [*DISTRIBUTIONS, "loglogistic"]
    outcome = run("report simulated-ovens -o page.html --require 0.5", *given)
    assert outcome.status == 0 and "In use (40 C)" in outcome.out
    with open("page.html") as page:
        assert 'alt="The effects plot"' in page.read()


def test_a_verdict_on_a_lot_names_its_own_supplier(run):
    given = "--set", f"formula={FORMULA}", "--set", f"use={USE}", "--group", "L5", "--at", 50000
    outcome = run("fit life-regression simulated-capacitors --engine exact --require 0.99", *given)
    assert "not shown for group L5 in use (40 C, volts 12, supplier B)" in " ".join(
        outcome.out.split()
    )


@pytest.mark.parametrize("modes", [False, True])
def test_a_repeated_test_follows_its_truth(modes):
    design = MODEL._design(as_data(simulated(modes=modes, each=12)), (1e5,))
    text = (
        "Weibull(shape=2, scale=1e6, arrhenius_celsius=0.7, log_volts=-2, supplier_B=-1, lot_sd=0)"
    )
    (truth,), rng = design.truths(text), np.random.default_rng(1)
    outcome, true = design.run(truth, rng, False)
    hazards = (1 + modes) * 0.01 * np.exp([0, 2, 0, 2, 0])
    assert true == pytest.approx(np.exp(-hazards))
    found = MODEL.exact(design.data_of(outcome))
    for name, value in ("arrhenius(celsius)", 0.7), ("log(volts)", -2):
        estimate = found.parameter(name, mode="wear" if modes else None)
        assert 0.001 < estimate.probability_above(value) < 0.999


def test_the_chance_of_no_failure_is_that_of_the_runs():
    design = MODEL._design(CAPACITORS, ())
    (truth,), rng = (
        design.truths("Weibull(shape=2, scale=4e7, lot_sd=0.8)"),
        np.random.default_rng(1),
    )
    runs = [design.run(truth, rng, False) for _ in range(2000)]
    clean = [true[0] for outcome, true in runs if outcome[0] == outcome[2]]
    chance = design.chance_of_no_failure(truth)
    assert stats.binomtest(len(clean), len(runs), chance).pvalue > 0.001 and 0.1 < chance < 0.9
    given_none = [design.run(truth, rng, True)[1][0] for _ in range(500)]
    assert stats.ks_2samp(clean, given_none).pvalue > 0.001
