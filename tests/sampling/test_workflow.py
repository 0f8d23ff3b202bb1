"""Every model, with both samplers, through the steps that an analyst takes in ArviZ and PyMC."""

import copy
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import zfb
from zfb import datasets, models
from zfb.sampling.compat import IS_ARVIZ_1, groups_of, make_idata
from zfb.sampling.compiled import UNCOMPILED

pytestmark = pytest.mark.heavy

# Simulated. One table, in no order, that all the life models take.
AGES = [940, 1400, 210, 1000, 560, 730, 1200, 150, 810, 480, 1330, 330, 890, 1150, 640]
COUNT = np.array([1, 16, 1, 16, 1, 1, 16, 1, 1, 1, 1, 1, 1, 1, 1])
LOT = np.array(list("ACAABABCBACBCBC"))
VOLTS = np.select([LOT == "A", LOT == "B"], [30, 20], 10)
MODE = np.where(COUNT > 1, "", ["wear", "crack", "wear"] * 5)
LIVES = zfb.LifeData(
    AGES, np.where(COUNT > 1, np.inf, AGES), COUNT, group=LOT, mode=MODE, stresses={"volts": VOLTS}
)
LIVES_OF_ONE_MODE = zfb.LifeData(
    AGES, np.where(COUNT > 1, np.inf, AGES), COUNT, group=LOT, stresses={"volts": VOLTS}
)
GEAR, ENGINE = datasets.sun_gear(), datasets.engine()
STRUCTURE = "series(pump, parallel(a, b), k_of_n(2, x, y, z))"
# The settings, the data, a question, and the element of the graph that answers it.
CASES = {
    "lifetime": ({}, LIVES, {"time": 777}, None),
    "pooled-lifetime": ({}, LIVES, {"time": 777, "group": "B"}, {"group": "B"}),
    "accelerated": ({"stress": "volts:power", "use": "volts:15"}, LIVES, {"time": 777}, None),
    "failure-modes": ({}, LIVES, {"time": 777, "mode": "wear"}, {"mode_or_all": "wear"}),
    "life-regression": (
        {
            "formula": "log(volts) + (1|group)",
            "use": "volts:15",
            "priors": "log(volts):Normal(-1, 1)",
        },
        LIVES_OF_ONE_MODE,
        {"time": 777, "group": "B"},
        {"group": "B"},
    ),
    "beta-hierarchy": ({}, GEAR, {"time": 2500}, None),
    "exponential-chain": ({}, ENGINE, {"time": 1050}, None),
    "weibull-chain": ({}, ENGINE, {"time": 1050}, None),
    "truncated-beta": ({"method": "hierarchical"}, GEAR, {"time": 2500}, None),
    "finite-lot": ({"size": 100}, datasets.lot_stages(), {}, None),
    "pooled-binomial": ({}, datasets.simulated_lots(), {"group": "C"}, None),
    "pooled-rate": ({}, datasets.simulated_plants(), {"time": 777, "group": "C"}, None),
    "system": ({"structure": STRUCTURE}, datasets.simulated_system(), {}, None),
    "degradation": ({"threshold": 60}, datasets.simulated_wear(), {"time": 4000}, None),
}
OF_LIVES = list(CASES)[:5]
LOT_A = {"pooled-lifetime": {"group": "A"}, "accelerated": {"use": 30}}
LOT_A["life-regression"] = {"group": "A", "use": 30}
QUICKLY = {"progressbar": False, "random_seed": 1, "compile_kwargs": {"mode": UNCOMPILED}}
Z = 4.5  # standard errors; about 200 comparisons are made

every_model = pytest.mark.parametrize("name", models.BY_NAME)
every_life_model = pytest.mark.parametrize("name", OF_LIVES)
both_samplers = pytest.mark.parametrize("sampler", ["nutpie", "pymc"])


def model_of(name):
    return models.BY_NAME[name](**CASES[name][0])


def fitted(name, sampler):
    """The fit, and a user's own model within which it was made."""
    with pm.Model() as outer:
        pm.Normal("shape")
        options = {"seed": 1, "draws": 400, "tune": 300, "chains": 2, "sampler": sampler}
        return model_of(name).fit(CASES[name][1], predictive=name in OF_LIVES, **options), outer


def error_of(draws):
    return float(az.mcse(xr.Dataset({"x": draws.astype(float)}))["x"])


def assert_mean(draws, known):
    assert float(draws.mean()) == pytest.approx(known, abs=Z * error_of(draws))


def known_log_likelihood(name, draw, rows):
    """By SciPy, for units from these rows of the table."""
    age, failed, shape = np.array(AGES)[rows], COUNT[rows] == 1, draw["shape"].values
    if name == "failure-modes":
        life = stats.weibull_min(shape, scale=draw["scale"].values)
        is_cause = MODE[rows, None] == draw["mode"].values
        return np.where(is_cause, life.logpdf(age[:, None]), life.logsf(age[:, None])).sum(axis=1)
    if name == "pooled-lifetime":
        effective = np.average(np.array(AGES) ** shape, weights=COUNT) ** (1 / shape)
        scale = effective * draw["rate"].sel(group=LOT[rows]).values ** (-1 / shape)
    elif name == "life-regression":
        effect = draw["group_effect"].sel(group_level=LOT[rows]).values
        scale = np.exp(draw["Intercept"].values + effect) * VOLTS[rows] ** draw["log(volts)"].values
    else:
        scale = draw["scale"].values * (15 / VOLTS[rows]) ** float(draw.get("exponent", 0))
    life = stats.weibull_min(shape, scale=scale)
    return np.where(failed, life.logpdf(age), life.logsf(age))


@every_model
@both_samplers
def test_each_step_gives_its_known_value(name, sampler, tmp_path, subtests):
    """One test for each fit, so that it is sampled once."""
    (fit, outer), (_, data, question, _) = fitted(name, sampler), CASES[name]
    drawn, exact = fit.reliability(**question), fit.exact.reliability(**question)

    with subtests.test("an open model is left alone"):
        with outer:
            graph = fit.model.build(data)
        assert list(outer.named_vars) == ["shape"]
        assert {v.name for v in graph.free_RVs} <= set(fit.idata["posterior"].data_vars)

    with subtests.test("the two engines give one estimate"):
        assert drawn.draws.dims == ("chain", "draw")
        assert_mean(drawn.draws, exact.mean())
        for share in 0.1, 0.5:
            limit = exact.quantile(share)
            assert_mean(drawn.draws > limit, exact.probability_above(limit))
            assert drawn.probability_above(limit) == pytest.approx((drawn.draws > limit).mean())

    with subtests.test("a saved fit gives the same"):
        fit.save(tmp_path / "fit.nc")
        assert zfb.load(tmp_path / "fit.nc").reliability(**question).draws.equals(drawn.draws)

    with subtests.test("a deep copy is apart"):
        before = groups_of(fit.idata)["log_likelihood"].to_dataarray().values.copy()
        for values in copy.deepcopy(fit.idata)["log_likelihood"].data_vars.values():
            values.values[...] = 0
        assert np.array_equal(groups_of(fit.idata)["log_likelihood"].to_dataarray().values, before)

    with subtests.test("predictions use the posterior"):
        groups = groups_of(fit.idata)
        if not IS_ARVIZ_1:  # as PyMC 5 stores single numbers after an outside sampler
            widened = {
                k: (f"{k}_0", [v.item()]) for k, v in groups["constant_data"].items() if not v.ndim
            }
            groups["constant_data"] = groups["constant_data"].assign(widened)
        variable = {"finite-lot": "q", "pooled-rate": "rate"}.get(name, "p")
        with fit.model.build(data) as graph:
            pm.Normal("again", graph[variable], 1e-12)
            again = pm.sample_posterior_predictive(
                make_idata(groups), var_names=["again"], **QUICKLY
            )
        stored = groups["posterior"][variable].values
        assert np.abs(again["posterior_predictive"]["again"].values - stored).max() < 1e-9

    if name.startswith("pooled"):
        with subtests.test("power-scaling reaches the top level alone"):
            check_power_scaling(name, fit)
    if name in OF_LIVES:
        for step in check_units, check_another_time, check_other_units, check_survival_curves:
            with subtests.test(step.__name__):
                step(name, fit)
    if name == "system":
        with subtests.test("an intervention on one part reaches the predictions"):
            check_a_worse_part(fit)


def check_power_scaling(name, fit):
    terms, draws = fit.idata["log_prior"], fit.idata["posterior"]
    a, total = draws["a"].values, sum(terms[x].values for x in terms.data_vars)
    known = stats.lognorm(np.log(5) / stats.norm.ppf(0.975)).logpdf(a)  # Between(0.2, 5)
    if name == "pooled-lifetime":  # with a uniform reliability, and Between(0.1, 5)
        shape = stats.lognorm(np.log(50) / 2 / stats.norm.ppf(0.975), scale=0.5**0.5)
        known += shape.logpdf(draws["shape"].values)
    else:
        scale = a * fit.idata["constant_data"].get("b_scale", np.array(1.0)).item()
        known += stats.lomax(1, scale=scale).logpdf(draws["b"].values)
    assert total == pytest.approx(known, abs=1e-6)
    assert "group" in terms["p" if name == "pooled-binomial" else "rate"].dims
    if IS_ARVIZ_1:
        names = ["a", *(["shape", "reliability"] if name == "pooled-lifetime" else ["b"])]
        plain, named = (az.psense(fit.idata, ["a"], group_var_names=x) for x in (None, names))
        assert float(plain["a"]) == pytest.approx(float(named["a"]))


def check_units(name, fit):
    """Every model lists them by age, so `az.compare` pairs like with like."""
    rows = np.argsort(AGES).repeat(COUNT[np.argsort(AGES)])
    pointwise = fit.idata["log_likelihood"]["lives"]
    assert pointwise["source_row"].values.tolist() == list(rows + 1)
    draw = groups_of(fit.idata)["posterior"].isel(chain=1, draw=7)
    assert pointwise.values[1, 7] == pytest.approx(known_log_likelihood(name, draw, rows))


def check_another_time(name, fit):
    """The new times are as many as the fit's, so stale values would fit under them."""
    _, data, question, element = CASES[name]
    first = fit.model.fit(data, at=500, seed=1, draws=300, chains=2, exact=False)
    with fit.model.build(data, at=777):
        p = pm.sample_posterior_predictive(first.idata, var_names=["p"], **QUICKLY)
    found = 1 - p["posterior_predictive"]["p"].sel(time=777).sel(element or {})
    assert found.values == pytest.approx(first.reliability(**question).draws.values)
    assert_mean(found, fit.exact.reliability(**question).mean())


def check_other_units(name, fit):
    """Five units of lot A, at 30 V, survive for 3,000 h, in place of the 60 that were fitted."""
    graph, age = fit.model.build(fit.data), np.full(5, 3000.0)
    new = {"recorded": np.c_[age, [-1] * 5]} if name == "failure-modes" else {"last_working": age}
    if "index" in graph:
        first_of_a = np.flatnonzero(LOT[graph["source_row"].get_value() - 1] == "A")[0]
        new["index"] = graph["index"].get_value()[[first_of_a] * 5]
    pm.set_data(new | {"stop": age}, coords={"unit": range(5)}, model=graph)
    known = fit.reliability(3000, **LOT_A.get(name, {})).draws
    options = {"model": graph, "extend_inferencedata": False, "progressbar": False}
    held_out = pm.compute_log_likelihood(fit.idata, compile_kwargs={"mode": UNCOMPILED}, **options)
    assert np.exp(held_out["lives"].values[..., 4]) == pytest.approx(known.values)
    drawn = pm.sample_posterior_predictive(fit.idata, graph, **QUICKLY)["posterior_predictive"]
    lives = drawn["lives"].isel(record=0, missing_dims="ignore")
    assert_mean((lives == 3000).mean("unit") - known, 0)


def check_a_worse_part(fit):
    """The pump is in series, so its reliability is a factor of the system's."""
    with fit.model.build(fit.data) as graph:
        forced = graph["p_part"][0].set(pm.Data("forced", 0.1))
    with pytest.warns(UserWarning, match="references the variable"):  # as it is meant to
        changed = pm.do(graph, {"p_part": forced})
    drawn = pm.sample_posterior_predictive(fit.idata, changed, var_names=["p"], **QUICKLY)
    p, of_parts = (fit.idata["posterior"][name].values for name in ("p", "p_part"))
    known = 1 - 0.9 * (1 - p) / (1 - of_parts[..., :1])
    assert drawn["posterior_predictive"]["p"].values == pytest.approx(known, abs=1e-12)


def check_survival_curves(name, fit):
    groups = {
        k: v.sel(record="last_working") if "record" in v.dims else v
        for k, v in groups_of(fit.idata).items()
    }
    ages, status = groups["observed_data"]["lives"].values, groups["constant_data"]["lives"].values
    assert set(ages[status == 0]) == {1000, 1200, 1400} and status.sum() == 12
    # Past the end of the test, uncensored lives still follow the model's reliability.
    lives = groups["uncensored_predictive"]["lives"]
    of_a = lives.isel(unit=LOT[lives["source_row"].values - 1] == "A")
    known = fit.exact.reliability(2500, **LOT_A.get(name, {}))
    assert_mean((of_a > 2500).mean("unit"), known.mean())
    if IS_ARVIZ_1:
        from arviz_stats.survival import kaplan_meier

        idata = fit.idata.sel(record="last_working") if name == "failure-modes" else fit.idata
        time, survival = kaplan_meier(idata, "lives")["lives"].values
        known = stats.ecdf(stats.CensoredData.right_censored(ages, status == 0)).sf
        assert survival == pytest.approx(known.evaluate(time))
        options = {"extrapolation_factor": None, "num_samples": 5, "backend": "matplotlib"}
        az.plot_ppc_censored(idata, group="uncensored_predictive", **options)


def test_predictions_after_pymcs_own_call_of_nutpie_use_the_posterior():
    model = models.PooledBinomial(a="Exponential(1)", b="Exponential(0.02)")
    data = zfb.GroupData([0, 2, 7, 1], units=[250, 180, 160, 90])
    with model.build(data) as graph:
        draws = pm.sample(nuts_sampler="nutpie", chains=2, random_seed=1, progressbar=False)
        pm.Binomial("next", 1000, graph["p"], dims="group")
        drawn = pm.sample_posterior_predictive(draws, var_names=["next"], **QUICKLY)
    known = 1000 * model.exact(data).summary()["failure_probability"]
    for i, failures in enumerate(known):
        assert_mean(drawn["posterior_predictive"]["next"].isel(group=i), failures)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("core/saved/*.nc")), ids=lambda path: path.name
)
def test_predictions_from_a_saved_fit_use_its_posterior(path):
    """Another release made these, on another machine."""
    fit = zfb.load(path)
    with fit.model.build(fit.data, at=fit.at) as graph:
        names = [v.name for v in graph.free_RVs]
        for name in names:
            pm.Normal(f"{name}_again", graph[name], 1e-12)
        again = [f"{name}_again" for name in names]
        drawn = pm.sample_posterior_predictive(fit.idata, var_names=again, **QUICKLY)
    for name in names:
        stored = fit.idata["posterior"][name].values
        assert drawn["posterior_predictive"][f"{name}_again"].values == pytest.approx(
            stored, abs=1e-9
        )


def test_a_deep_copy_made_before_the_log_likelihood_is_worked_out_is_apart_too():
    idata = models.Lifetime().fit(LIVES, seed=1, draws=50).idata
    twin = copy.deepcopy(idata)
    twin["log_likelihood"]["lives"].values[...] *= 2
    ours, theirs = (x["log_likelihood"]["lives"].values for x in (idata, twin))
    assert np.array_equal(2 * ours, theirs) and ours.max() < 0


@pytest.mark.parametrize(
    "name, edges",
    {
        "system": "part_hazard>p_part p_part>p p_part>failures p>failures units>failures "
        "failures>failed",
        "pooled-lifetime": "reliability>b a>b a>rate b>rate a>rate_new b>rate_new "
        "shape>reference_time shape>lives rate>lives reference_time>lives stop>lives index>lives "
        "lives>last_working shape>p rate>p reference_time>p shape>p_new rate_new>p_new "
        "reference_time>p_new",
        "accelerated": "exponent>acceleration distance>acceleration acceleration>scale "
        "reliability>scale shape>scale acceleration>lives scale>lives shape>lives stop>lives "
        "index>lives lives>last_working scale>p shape>p p>R",
        "weibull-chain": "exponent>p p>failures at_risk>failures failures>failed_by p>R",
        "exponential-chain": "exponent>p p>failures at_risk>failures failures>failed_by p>R",
        "truncated-beta": "a>p b>p p>failures at_risk>failures failures>failed_by p>R",
    }.items(),
)
def test_a_diagram_is_the_hierarchy(name, edges):
    lines = pm.model_to_graphviz(model_of(name).build(CASES[name][1])).source.splitlines()
    drawn = {line.strip().replace(" -> ", ">") for line in lines if " -> " in line}
    assert drawn == set(edges.split())
    nodes = {line.split()[0] for line in lines if "[label=" in line}
    assert nodes == set(edges.replace(">", " ").split())


def test_an_intervention_on_the_parts_reaches_the_system_and_its_tests():
    graph = model_of("system").build(CASES["system"][1])
    changed = pm.do(graph, {"p_part": np.array([0.1, 0.2, 0.3, 0.5, 0.5, 0.5])})
    known = 1 - 0.9 * (1 - 0.2 * 0.3) * 0.5
    assert pm.draw(changed["p"], mode=UNCOMPILED) == pytest.approx([known])
    failures = pm.draw(changed["failures"], 1000, random_seed=1, mode=UNCOMPILED)[:, -1]
    assert failures.mean() == pytest.approx(10 * known, abs=Z * failures.std() / 1000**0.5)
