"""life-regression's PyMC model: sampled, checked against the exact engine, and calibrated."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.fgraph import clone_model
from regression_data import FORMULA, USE, as_data, simulated
from scipy import stats
from support import assert_clean, warned

import zfb
from zfb import datasets
from zfb.models import LifeRegression
from zfb.sampling.compiled import UNCOMPILED

pytestmark = pytest.mark.heavy

MODEL = LifeRegression(formula=FORMULA, use=USE)
KNOWN = "arrhenius(celsius):Normal(0.7, 0.1),log(volts):Normal(-2.5, 0.5),supplier:Normal(0, 0.3)"
CROSSED = "arrhenius(celsius) + (1|supplier/lot) + (1|oven)"


@pytest.mark.parametrize(
    "data",
    [
        datasets.simulated_capacitors(),
        as_data(simulated(lots=3, stop=900.0)),
        pytest.param(as_data(simulated(step=250, late=True)), marks=pytest.mark.slow),
    ],
    ids=["six lots", "three lots and cells with no failure", "inspections and late entry"],
)
def test_the_two_engines_agree(data):
    assert_clean(MODEL.fit(data, at=50000, seed=1))


@pytest.mark.slow
def test_they_agree_with_no_failure():
    fit = MODEL.replace(priors=KNOWN).fit(as_data(simulated(stop=30.0)), at=5000, seed=1)
    assert_clean(fit)
    assert warned(fit, "no-failure")


def test_they_agree_on_an_interaction_under_a_prior_on_life_in_use():
    model = MODEL.replace(formula="arrhenius(celsius) * supplier", distribution="lognormal")
    assert_clean(model.replace(b10="Between(1e4, 1e7)").fit(as_data(simulated()), seed=1))


@pytest.mark.slow
def test_they_agree_on_modes_and_a_saved_fit_is_the_prior_of_the_next(tmp_path):
    table = simulated(modes=True, each=8)
    model = LifeRegression(formula="arrhenius(celsius) + (1|lot)", use="celsius:40")
    fit = LifeRegression(previous=model.exact(as_data(table[::2]))).fit(
        as_data(table[1::2]), seed=1
    )
    assert_clean(fit)
    asked = {"time": 5000, "group": "L2", "use": {"celsius": 60}}
    wear, shock = (fit.reliability(**asked, mode=mode).draws for mode in ("wear", "shock"))
    assert fit.reliability(**asked).draws.values == pytest.approx((wear * shock).values)
    fit.save(tmp_path / "fit.nc")
    again = zfb.load(tmp_path / "fit.nc")
    assert again.to_dict()["estimates"] == fit.to_dict()["estimates"]
    assert again.parameter("shape", mode="wear").draws.equals(fit.parameter("shape[wear]").draws)
    assert LifeRegression(previous=again).formula == model.formula


@pytest.mark.filterwarnings("error::xarray.SerializationWarning")
def test_any_names_survive_saving(tmp_path):
    table, names = simulated(), ["Temp (C)", "Field (kV/mm)", "Made by"]
    data = zfb.LifeData(
        table.start,
        table.end,
        stresses=dict(zip(names[:2], (table.celsius, table.volts), strict=True)),
        factors={"Made by": table.supplier + ", Inc.", "Lot no.": table.lot},
    )
    formula = "arrhenius(`Temp (C)`) + log(`Field (kV/mm)`) + `Made by` + (1|`Lot no.`)"
    use = dict(zip(names, (40, 12, "A, Inc."), strict=True))
    fit = LifeRegression(formula=formula, use=use).fit(data, seed=1, draws=300)
    fit.save(tmp_path / "fit.nc")
    again = zfb.load(tmp_path / "fit.nc")
    assert again.model == fit.model and again.idata["log_prior"].equals(fit.idata["log_prior"])
    for name in "log(Field (kV/mm))", "Made by[B, Inc.]", "Lot no._sd":
        assert again.parameter(name).draws.equals(fit.parameter(name).draws)


def test_a_subclass_that_changes_the_graph_gets_draws_of_its_own_graph():
    class Narrowed(LifeRegression):
        def graph(self, data, at):
            with clone_model(super().graph(data, at)) as model:
                pm.Potential("narrower", -1.5 * pm.math.log(model["shape"]) ** 2)
            return model

    given, data = {"formula": "celsius", "use": "celsius:40"}, datasets.simulated_ovens()
    draws = Narrowed(**given, shape="LogNormal(0, 1)").fit(data, seed=1, exact=False).idata
    assert LifeRegression(**given, shape="LogNormal(0, 0.5)").exact(data).check(draws)


def test_the_check_fails_against_another_model():
    data = datasets.simulated_capacitors()
    fit = MODEL.fit(data, seed=1, exact=False)
    assert not fit.check(against=MODEL.replace(priors="lot_sd:HalfNormal(0.3)"))


def test_the_graph_of_nested_and_crossed_effects_is_the_textbook_model():
    table, rng = simulated(), np.random.default_rng(1)
    priors = "Intercept:Normal(0, 9),arrhenius(celsius):0.7,supplier_sd:0.1"
    model = LifeRegression(formula=CROSSED, use="celsius:40", priors=priors, shape=2)
    graph = model.build(as_data(table, ("supplier", "lot", "oven")))
    values, location = {"Intercept": -13.0}, -13 + 0.7 * 11604.518 / (table.celsius + 273.15)
    table["supplier:lot"] = table.supplier + ":" + table.lot
    for name in "supplier", "supplier:lot", "oven":
        levels = graph.coords[f"{name}_level"]
        values[f"{name}_effect"] = effects = rng.normal(size=len(levels))
        location += table[name].map(dict(zip(levels, effects, strict=True)))
    life = stats.weibull_min(2, scale=np.exp(location))
    known = np.where(table.end < np.inf, life.logpdf(table.start), life.logsf(table.start))
    fixed = pm.do(graph, values)
    found = pm.logp(fixed["lives"], fixed["last_working"]).eval(mode=UNCOMPILED)
    assert found == pytest.approx(known[graph["source_row"].get_value() - 1], rel=1e-5)


@pytest.mark.slow
def test_crossed_effects_are_sampled_and_said_not_to_be_cross_checked():
    model = LifeRegression(formula=CROSSED, use="celsius:40")
    data = as_data(simulated(lots=6), ("supplier", "lot", "oven"))
    fit = model.fit(data, seed=1)
    assert fit.check().passed and fit.check().max_z is None and fit.exact is None
    assert "one random intercept" in warned(fit, "not-cross-checked")[0]
    # A lot keeps its own supplier's effect, and takes that of a new oven.
    draws = fit.idata["posterior"]
    own = draws["supplier_effect"].sel(supplier_level="B") + draws["oven_effect_new"]
    own = own + draws["supplier:lot_effect"].sel({"supplier:lot_level": "B:L2"})
    location = draws["Intercept"] + draws["arrhenius(celsius)"] * 11604.518 / 313.15 + own
    scale = fit.parameter("scale", group="supplier:lot B:L2").draws
    assert scale.values == pytest.approx(np.exp(location.values), rel=1e-5)
    with pytest.raises(zfb.InputError, match=r"arviz\.compare"):
        zfb.compare([model, model.replace(shape=2)], data)


@pytest.mark.slow
def test_a_report_with_no_exact_answer_uses_mcmc(run, monkeypatch):
    """Crossed effects go the same way, but each of their variants takes a minute to compile."""
    monkeypatch.setattr("zfb.life.importance._MOST_WORK", 0)
    given = "--set", "formula=celsius", "--set", "use=celsius:40", "--set", "priors=shape:2"
    outcome = run("report simulated-ovens -o page.html --seed 1", *given)
    assert outcome.status == 0 and "The report uses MCMC" in outcome.out
    assert "not-cross-checked" in [notice.code for notice in outcome.warnings]


@pytest.mark.slow
def test_simulation_based_calibration_passes_and_can_fail():
    model = MODEL.replace(priors=KNOWN, shape="Between(1, 3)")
    design, how = as_data(simulated(each=2, lots=3)), {"seed": 1, "workers": 1}
    check = zfb.sbc(model, design, replications=100, **how)
    assert check.passed and not check.refused, check.message
    assert {"lot_sd", "Intercept", "lot_effect[L1]"} <= set(check.table.quantity)
    narrow = model.replace(priors=f"{KNOWN},lot_sd:HalfNormal(0.1)")
    assert not zfb.sbc(narrow, design, generator=model, replications=50, **how)
