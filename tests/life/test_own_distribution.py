"""The log-logistic life, and those that a user describes."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_distributions import TWINS, Burr, Frechet
from regression_data import FORMULA, USE, as_data, simulated
from scipy import stats
from support import assert_clean, warned

import zfb
from zfb import datasets, life_distribution
from zfb.integrate.life_distributions import Described, numeric, standard_quantile
from zfb.life_distribution import BUILT_IN
from zfb.models import Accelerated, FailureModes, LifeRegression, Lifetime

PAGE = Path(__file__).parents[2] / "docs" / "life-distributions.md"
EXAMPLE = re.search(r"title=frechet.py\n(.*?)```", PAGE.read_text(), re.S)[1]
INF = np.inf
# Timed failures, failures found at inspections, survivors, and late entry.
MIXED = zfb.LifeData(
    start=[210, 340, 560, 730, 0, 400, 800, 1000],
    end=[210, 340, 560, 730, 400, 800, INF, INF],
    count=[1, 1, 1, 1, 2, 3, 4, 6],
    entry=[0, 0, 100, 0, 0, 0, 300, 0],
)
REGRESSION = {"formula": FORMULA, "use": USE}
OVENS = {"stress": "celsius:arrhenius", "use": "celsius:55"}


def modes(step):
    table = simulated(each=2, lots=2, step=step, modes=True)
    return as_data(table.drop(columns=["celsius", "volts"]), ())


class MyWeibull(life_distribution.Weibull):
    """It gets none of the built-in one's closed forms."""


@pytest.mark.parametrize("distribution", TWINS, ids=str)
@given(st.floats(-18, 18), st.floats(0.3, 6))
def test_the_functions_against_scipy(distribution, logit, shape):
    life, twin, p = (
        numeric(distribution),
        TWINS[distribution](shape, scale=70),
        stats.logistic.cdf(logit),
    )
    w = standard_quantile(life, np.array([p]))
    time = 70 * np.exp(w / shape)
    assert twin.cdf(time) == pytest.approx(p, rel=1e-6)
    assert life.log_survival(w) == pytest.approx(np.log1p(-p), rel=1e-6)
    density = life.log_hazard(w) + life.log_survival(w) + np.log(shape / time)
    assert density == pytest.approx(twin.logpdf(time), abs=1e-6)


@pytest.mark.parametrize("distribution", TWINS, ids=str)
@given(st.floats(-1e7, 1e7))
def test_the_tails_stay_finite_and_can_be_inverted(distribution, w):
    life, w = numeric(distribution), np.array([w])
    log_hazard = life.log_cumulative_hazard(w)
    assert np.isfinite([log_hazard, life.log_hazard(w), life.log_survival(w)]).all()
    assert life.log_cumulative_hazard(w + 0.01) > log_hazard
    if log_hazard > -700:
        assert life.from_hazard(np.exp(log_hazard)) == pytest.approx(w, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", ["weibull", "lognormal", "exponential"])
def test_the_closed_forms_are_those_of_the_descriptions(name):
    closed, described = numeric(name), Described(BUILT_IN[name])
    assert isinstance(closed.definition, zfb.LifeDistribution) and closed is not described
    w = standard_quantile(closed, stats.logistic.cdf(np.linspace(-15, 15, 31)))
    for method in "log_cumulative_hazard", "log_hazard", "log_survival":
        assert getattr(described, method)(w) == pytest.approx(
            getattr(closed, method)(w), 1e-6, 1e-8
        )


@pytest.mark.parametrize("distribution", TWINS, ids=str)
def test_the_posterior_and_its_maximum_against_a_plain_grid(distribution):
    shape, scale = np.geomspace(0.15, 12, 301)[:, None], np.geomspace(100, 2e4, 401)
    twin = TWINS[distribution]

    def log_likelihood(shape, scale):
        life, total = twin(shape, scale=scale), 0
        for start, end, count, entry in zip(
            MIXED.start, MIXED.end, MIXED.count, MIXED.entry, strict=True
        ):
            chance = life.pdf(end) if start == end else life.sf(start) - life.sf(end)
            total = total + count * np.log(np.maximum(chance / life.sf(entry), 1e-300))
        return total

    values = log_likelihood(shape, scale)
    prior = stats.norm.pdf(np.log(shape), 0.3, 0.5) * stats.norm.pdf(np.log(scale), 7, 0.6)
    weights = prior * np.exp(values - values.max())
    wanted = (weights * twin(shape, scale=scale).sf(600)).sum() / weights.sum()

    model = Lifetime(
        distribution=distribution, shape="LogNormal(0.3, 0.5)", scale="LogNormal(7, 0.6)"
    )
    result = model.exact(MIXED)
    assert result.reliability(600).mean() == pytest.approx(wanted, abs=1e-4)
    peak = result.to_dict()["maximum_likelihood"]
    assert peak["log_likelihood"] == pytest.approx(log_likelihood(peak["shape"], peak["scale"]))
    assert peak["log_likelihood"] >= values.max()
    assert twin(peak["shape"], scale=peak["scale"]).cdf(peak["b10"]) == pytest.approx(0.1)


@pytest.mark.parametrize(
    "model, data",
    [
        (Lifetime(horizon=300), MIXED),
        (Accelerated(**OVENS), datasets.simulated_ovens()),
        (FailureModes(), modes(step=0.0)),
        (LifeRegression(**REGRESSION), as_data(simulated(each=2, late=True))),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_a_described_weibull_gives_the_built_in_ones_answers(model, data):
    usual, own = (model.replace(distribution=x).exact(data) for x in ("weibull", MyWeibull()))
    # The regression's importance sampling allows an error of 0.0075 in a probability.
    error = 0.0075 * np.sqrt(2) if isinstance(model, LifeRegression) else 1e-3
    for share in 0.1, 0.5:
        above = own.b_life(10).probability_above(usual.b_life(10).quantile(share))
        assert above == pytest.approx(1 - share, abs=error)
    evidence = own.quantities["log_evidence"]
    assert evidence == pytest.approx(usual.quantities["log_evidence"], abs=error)
    wanted = usual.to_dict()["maximum_likelihood"]
    for name, value in own.to_dict()["maximum_likelihood"].items():
        assert value == pytest.approx(wanted[name], rel=1e-3, abs=1e-3)
    assert own.probability_plot().has_data()


def described(**methods):
    return type("Mine", (zfb.LifeDistribution,), methods)


RIGHT = {name: getattr(Frechet, name) for name in life_distribution.METHODS}


@pytest.mark.parametrize(
    "methods, words",
    [
        ({"log_density": RIGHT["log_density"]}, r"define log_survival\(self, w, xp\) and quantile"),
        (RIGHT | {"log_density": lambda s, w, xp: w - xp.exp(w)}, "log_density does not match"),
        (RIGHT | {"log_density": lambda s, w, xp: 0.001 - w - xp.exp(-w)}, "log_density does not"),
        (RIGHT | {"quantile": lambda s, p, xp: -xp.log(-xp.log1p(-p))}, "quantile does not match"),
        (RIGHT | {"log_survival": lambda s, w, xp: -xp.exp(-w)}, "quantile does not match"),
        (RIGHT | {"log_survival": lambda s, w, xp: w * np.nan}, "quantile does not match"),
        (RIGHT | {"quantile": lambda s, p: p}, r"Mine.quantile fails in NumPy \(TypeError"),
        (RIGHT | {"quantile": lambda s, p, xp: xp.ln(p)}, "xp has no function 'ln'"),
        (RIGHT | {"default_shape": "Normal(0, 1)x"}, "Cannot read"),
        (RIGHT | {"__init__": lambda s: setattr(s, "k", 1)}, "keyword of the same name"),
        (RIGHT | {"__init__": lambda s: setattr(s, "k", [])}, "Mine.k must be a number"),
        (
            {
                "log_density": lambda s, w, xp: -w,
                "log_survival": lambda s, w, xp: -w,
                "quantile": lambda s, p, xp: -xp.log1p(-p),
            },
            "not the life itself",
        ),
    ],
)
def test_a_wrong_description_is_refused_with_its_cause(methods, words):
    with pytest.raises(zfb.InputError, match=words):
        Lifetime(distribution=described(**methods)())


def only_in_numpy(self, w, xp):
    return stats.gumbel_r.logpdf(w)


def differs_by_engine(self, w, xp):
    return Frechet().log_density(w, xp) + 0.01 * (not isinstance(w, np.ndarray))


def with_no_gradient(self, w, xp):
    return Frechet().log_density(w, xp) + xp.sqrt(w - xp.abs(w) + xp.abs(w - xp.abs(w)))


@pytest.mark.parametrize(
    "formula, words",
    [
        (only_in_numpy, "log_density fails in PyTensor"),
        (differs_by_engine, "two engines disagree on Mine.log_density"),
        (with_no_gradient, "log_density has no finite gradient"),
    ],
)
def test_a_formula_that_mcmc_cannot_use_is_refused(formula, words):
    model = Lifetime(distribution=described(**RIGHT | {"log_density": formula})())
    with pytest.raises(zfb.InputError, match=words):
        model.build(MIXED)


def test_a_setting_that_is_no_distribution_is_refused():
    with pytest.raises(zfb.InputError, match="Did you mean 'loglogistic'"):
        Lifetime(distribution="log-logistic")
    with pytest.raises(zfb.InputError, match="or a zfb.LifeDistribution"):
        Lifetime(distribution=stats.fisk)


def test_a_life_whose_mean_may_be_infinite_gives_none():
    result = Lifetime(distribution="loglogistic").exact(MIXED)
    assert result.parameters.index.tolist() == ["shape", "scale", "b10"]
    with pytest.raises(zfb.InputError, match="Unknown parameter"):
        result.parameter("mean_life")
    with pytest.raises(zfb.InputError, match="may be infinite"):
        Lifetime(distribution="loglogistic", mean_life="Between(1, 9)")


def test_settings_give_the_same_distribution_back():
    model = FailureModes(distribution=Burr(3.0), modes={"wear": Lifetime(distribution=Frechet)})
    assert model.settings["distribution"] == "Burr(k=3.0)"
    assert FailureModes(**model.settings) == model != model.replace(distribution=Burr(4.0))


def test_a_class_that_is_written_again_or_takes_a_built_in_name_changes_no_other_model():
    first = Lifetime(distribution=described(**RIGHT, name="weibull")())
    burr = {name: getattr(Burr, name) for name in life_distribution.METHODS}
    second = Lifetime(distribution=described(**burr, k=2.0, name="weibull")())
    for model, like in (first, Frechet()), (second, Burr(2.0)):
        assert (
            model.exact(MIXED).summary().equals(Lifetime(distribution=like).exact(MIXED).summary())
        )
    assert Lifetime(**Lifetime().settings).distribution == "weibull"


def test_the_studies_take_a_users_distribution():
    model = Lifetime(distribution=Frechet())
    names = zfb.compare(model._alternatives(), MIXED).table.model.tolist()
    assert sorted(names) == ["Frechet()", "exponential", "lognormal", "weibull"]
    assert len(zfb.sensitivity(model, MIXED, {"distribution": ["weibull", Burr()]}).table)
    truth = zfb.TrueLife(Frechet(), shape=1, reliability=0.6)
    study = zfb.calibrate(model, MIXED, truth, at=600, replications=30, seed=1, workers=1)
    covers = study.table.set_index(["outcomes", "method"]).coverage
    assert covers["as they come", "lifetime"] > 0.9 - 3 * np.sqrt(0.09 / 30)


def test_the_commands_take_a_file(run):
    Path("frechet.py").write_text(EXAMPLE.replace("Frechet", "Extreme"))
    own = "--set", "distribution=frechet.py:Extreme"
    outcome = run("fit lifetime sun-gear --engine exact --require 0.5@500 --json", *own)
    wanted = Lifetime(distribution=Frechet()).exact(datasets.sun_gear(), at=500).summary().lower
    assert [row["lower"] for row in outcome.json["estimates"]] == pytest.approx(wanted.tolist())
    assert outcome.json["requirement"]["basis"] == "confidence"
    assert run("calibrate lifetime sun-gear --replications 4 --workers 2", *own).status == 0
    assert (
        "no distribution class 'Other'"
        in run("fit lifetime sun-gear --set distribution=frechet.py:Other").err
    )


@pytest.mark.heavy
def test_the_manuals_example_passes_the_cross_check_and_can_be_saved(tmp_path, monkeypatch):
    names = {"__name__": "example"}
    exec(EXAMPLE, names)
    model = Lifetime(distribution=names["Frechet"](), age=300, mission=200, horizon=200)
    assert_clean(model.fit(datasets.sun_gear(), seed=1))
    fit = model.fit(MIXED, seed=1, predictive=True)
    assert_clean(fit)
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    monkeypatch.delitem(life_distribution._DEFINED, "Frechet")
    with pytest.raises(zfb.InputError, match="Frechet is not defined. Import its class"):
        zfb.load(tmp_path / "fit.nc")
    monkeypatch.setitem(life_distribution._DEFINED, "Frechet", type("Other", (Burr,), {}))
    assert not zfb.load(tmp_path / "fit.nc").check()


@pytest.mark.slow
def test_the_manuals_example_passes_simulation_based_calibration():
    model = Lifetime(distribution=Frechet(), shape="Between(0.5, 3)")
    assert (check := zfb.sbc(model, MIXED, replications=200, seed=1, workers=1)), check.message
    other = model.replace(distribution="weibull")
    assert not zfb.sbc(other, MIXED, generator=model, replications=200, seed=1, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, data",
    [
        (Accelerated(**OVENS, distribution=Frechet()), datasets.simulated_ovens()),
        (
            FailureModes(distribution=Frechet(), modes="wear: distribution=loglogistic"),
            modes(500.0),
        ),
        (LifeRegression(**REGRESSION, distribution="loglogistic"), as_data(simulated(each=2))),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_each_model_passes_the_cross_check(model, data):
    assert_clean(model.fit(data, seed=1), ess=400)


def test_a_hazard_that_depends_on_the_shape_alone_is_accurate():
    lives = stats.fisk(10, scale=100).ppf((np.arange(15) + 0.5) / 15)
    result = Lifetime(distribution="loglogistic").exact(zfb.LifeData(lives, lives), at=1000)
    assert not warned(result, "inaccurate")
    late = result.summary().iloc[-1]
    assert late.hazard_upper == pytest.approx(result.parameter("shape").quantile(0.9) / 1000, 1e-3)


@pytest.mark.heavy
def test_a_graph_keeps_its_density_in_another_process():
    import cloudpickle

    models = [
        Lifetime(distribution="loglogistic").build(MIXED),
        Lifetime(distribution="lognormal", defective_fraction=0.7).build(MIXED),
        FailureModes(modes="wear: distribution=lognormal").build(modes(step=0.0)),
    ]

    def density(model):
        return float(model.compile_logp(mode="FAST_COMPILE")(model.initial_point(1)))

    script = "import pickle, sys; f, models = pickle.load(sys.stdin.buffer); print(*map(f, models))"
    sent = cloudpickle.dumps((density, models))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert list(map(float, done.stdout.split())) == list(map(density, models)), done.stderr
