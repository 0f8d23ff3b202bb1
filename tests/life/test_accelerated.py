import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import assert_clean, noted, printed, warned

import zfb
from zfb import InputError, LifeData
from zfb.core.model import bind
from zfb.core.result import findings
from zfb.integrate.life_distributions import WEIBULL
from zfb.life.shapes import shapes_differ
from zfb.models import Lifetime
from zfb.models.accelerated import Accelerated

pytestmark = pytest.mark.filterwarnings("ignore::zfb.ZfbWarning")
K, INF = 8.617333262e-5, np.inf
HEAT = {"stress": "celsius:arrhenius", "use": "celsius:25"}
CLEAN = LifeData([2000], [INF], 360, stresses={"celsius": [125]}, time_unit="h")
# Timed, found in an interval, found failed and surviving; some entered late.
MIXED = {
    "start": np.array([700, 1500, 2000, 300, 0, 900, 1200, 90, 150, 200, 600.0]),
    "end": np.array([700, 1800, INF, 300, 400, 900, INF, 90, 260, 200, INF]),
    "count": np.array([1, 2, 20, 1, 2, 1, 6, 1, 3, 2, 2]),
    "entry": np.array([0, 500, 100, 0, 0, 250, 0, 0, 0, 50, 0.0]),
}
CELSIUS = np.repeat([85, 105, 125.0], [3, 4, 4])
VOLTS = np.array([10, 20, 10, 20, 20, 10, 10, 10, 20, 20, 10.0])


def mixed(**stresses):
    return LifeData(**MIXED, stresses=stresses or {"celsius": CELSIUS}, time_unit="h")


def log_likelihood(life, shape, scale):
    """Of the mixed rows, by SciPy; the last axis of `scale` is the rows'."""
    start, end, count, entry = MIXED.values()
    with np.errstate(all="ignore"):
        before, after, come = (life.logsf(t, shape, scale=scale) for t in (start, end, entry))
        within = before + np.log1p(-np.exp(after - before))
        terms = np.where(start == end, life.logpdf(start, shape, scale=scale), within) - come
    return np.nan_to_num(terms, nan=-1e9, neginf=-1e9) @ count


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "devicea",
            {"stress": "celsius:arrhenius", "use": "celsius:10", "distribution": "lognormal"},
            {"activation_energy": "0.6279", "shape": "0.97782", "log_likelihood": "-321.7028"},
        ),
        (
            "mylarsub",
            {"stress": "ratio:power", "use": "ratio:50", "distribution": "lognormal"},
            {"exponent": "4.28911", "shape": "1.04979"},
        ),
        (
            "capacitor",
            {"stress": "temperature:linear,voltage:linear", "use": "temperature:0,voltage:0"},
            {"slope[temperature]": "-0.028905", "slope[voltage]": "-0.005911"},
        ),
    ],
)
def test_published_maximum_likelihood(outside, name, options, expected):
    columns = {"failure_time": "minutes"} if name == "mylarsub" else {}
    result = Accelerated(**options).exact(zfb.read(outside / f"{name}.csv", columns=columns))
    found = result.to_dict()["maximum_likelihood"]
    assert [found[key] for key in expected] == printed(" ".join(expected.values()))
    if name == "capacitor":
        assert [np.log(found["scale"]), 1 / found["shape"]] == printed("13.4070 0.36381")
    assert findings(result).is_accurate
    assert not warned(result, "pooled-column")


def test_motor_insulation(outside):
    import pandas as pd

    rows = pd.read_csv(outside / "imotor.csv").query("temp > 150")
    rows = rows.assign(x=1000 / (273.2 + rows.temp))
    model = Accelerated(stress="x:linear", use="x:0", distribution="lognormal")
    found = model.exact(rows).to_dict()["maximum_likelihood"]
    estimates = [np.log(found["scale"]), found["slope"], found["shape"]]
    assert estimates == printed("-10.4706 8.3221 0.60404")


def test_the_published_life_test_gives_its_chi_square_limit():
    model = Accelerated(**HEAT, activation_energy=0.4, distribution="exponential")
    result = model.exact(CLEAN, level=0.6)
    rate = result.table("failure_rate").iloc[0]
    assert [result.table("acceleration").factor[0]] == printed("49.91")
    assert [rate.classical_fit_upper, rate.fit_upper] == printed("25.5 25.5")
    assert "25.5 FIT" in repr(result)
    assert "as known to be 0.4" in warned(result, "slope-fixed")[0]
    in_cycles = LifeData([2000], [INF], 360, stresses={"celsius": [125]}, time_unit="cycles")
    assert "FIT" not in repr(model.exact(in_cycles))


@pytest.mark.parametrize(
    ("prior", "density", "ends"),
    [
        ("Uniform(0.2, 0.6)", stats.uniform(0.2, 0.4).pdf, (0.2, 0.6)),
        ("Normal(0.4, 0.15)", stats.norm(0.4, 0.15).pdf, (-1, 2)),
        (
            "Mixture([0.5, 0.5], [Normal(0.3, 0.03), Normal(0.7, 0.05)])",
            lambda e: (stats.norm.pdf(e, 0.3, 0.03) + stats.norm.pdf(e, 0.7, 0.05)) / 2,
            (0, 1.1),
        ),
    ],
)
def test_a_prior_on_the_energy_gives_a_limit_that_allows_for_it(prior, density, ends):
    result = Accelerated(**HEAT, activation_energy=prior, distribution="exponential").exact(CLEAN)
    limit = result.table("failure_rate").fit_upper[0] / 1e9

    def below(energy):  # given the energy, the rate is exponential
        hours = 360.02 * 2000 * np.exp(energy / K * (1 / 298.15 - 1 / 398.15))
        return density(energy) * -np.expm1(-limit * hours)

    assert integrate.quad(below, *ends, limit=200)[0] == pytest.approx(0.9, abs=2e-4)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_exact_values_against_a_plain_grid(distribution):
    """Every kind of row, with SciPy's densities and no code of zfb."""
    priors = {"shape": "LogNormal(0.2, 0.3)", "scale": "LogNormal(13, 2)"}
    model = Accelerated(**HEAT, activation_energy="Normal(0.7, 0.2)", **priors)
    result = model.replace(distribution=distribution).exact(mixed(), at=50_000)
    axes = np.linspace(-1.3, 1.7, 41), np.linspace(-0.1, 1.5, 81), np.linspace(5, 10, 61)
    log_shape, energy, at_105 = np.meshgrid(*axes, indexing="ij")
    x, x_105 = ((1 / (c + 273.15) - 1 / 298.15) / K for c in (CELSIUS, 105))
    in_use, shape = at_105 - energy * x_105, np.exp(log_shape)
    life = stats.weibull_min if distribution == "weibull" else stats.lognorm
    scales = np.exp(in_use[..., None] + energy[..., None] * x)
    log_density = log_likelihood(life, shape[..., None], scales) + stats.norm.logpdf(in_use, 13, 2)
    log_density += stats.norm.logpdf(log_shape, 0.2, 0.3) + stats.norm.logpdf(energy, 0.7, 0.2)
    volume = np.prod([axis[1] - axis[0] for axis in axes])
    evidence = special.logsumexp(log_density) + np.log(volume)
    weights = special.softmax(log_density)
    assert result.quantities["log_evidence"] == pytest.approx(evidence, abs=2e-3)
    means, p = result.parameters["mean"], life.cdf(50_000, shape, scale=np.exp(in_use))
    assert means["activation_energy"] == pytest.approx((weights * energy).sum(), rel=5e-4)
    assert means["shape"] == pytest.approx((weights * shape).sum(), rel=2e-3)
    row = result.summary().iloc[0]
    assert row.failure_probability == pytest.approx((weights * p).sum(), rel=2e-3)
    # A plain grid's own steps limit how well it places a quantile.
    assert weights[p <= 1 - row.lower].sum() == pytest.approx(0.9, abs=2e-3)


@pytest.mark.parametrize("use", [(25, 5), (100, 15), (140, 5)])
def test_factors_of_two_stresses_against_a_plain_grid(use):
    """With a skewed prior and correlated slopes, a factor turns back along a line."""
    model = Accelerated(
        stress="celsius:arrhenius,volts:power",
        use={"celsius": use[0], "volts": use[1]},
        activation_energy="Normal(0.7, 0.3)",
        exponent="LogNormal(0, 0.6)",
        scale="LogNormal(10, 4)",
        shape=1,
    )
    result = model.exact(mixed(celsius=CELSIUS, volts=VOLTS))
    cube = stats.qmc.Sobol(3, seed=0).random(2**16)
    energy, log_exponent, at_105 = stats.qmc.scale(cube, [-0.2, -2, 6], [1.7, 2.3, 9.5]).T

    def log_factor(celsius, volts):
        x = (1 / (use[0] + 273.15) - 1 / (np.array(celsius) + 273.15)) / K
        return np.outer(energy, x) + np.outer(
            np.exp(log_exponent), np.log(np.divide(volts, use[1]))
        )

    in_use = at_105[:, None] + log_factor([105], [14])
    density = log_likelihood(stats.weibull_min, 1, np.exp(in_use - log_factor(CELSIUS, VOLTS)))
    density += stats.norm.logpdf(energy, 0.7, 0.3) + stats.norm.logpdf(log_exponent, 0, 0.6)
    weights = special.softmax(density + stats.norm.logpdf(in_use[:, 0], 10, 4))
    factors = np.exp(log_factor(np.repeat([85, 105, 125], 2), [10, 20] * 3))
    table, error = result.table("acceleration"), 0.3 * np.sqrt(weights @ weights)
    for column, share in ("factor_lower", 0.1), ("factor_upper", 0.9):
        np.testing.assert_allclose(weights @ (factors < table[column].values), share, atol=error)
    assert findings(result).is_accurate


def test_maximum_likelihood_with_two_stresses_and_every_kind_of_row():
    model = Accelerated(stress="celsius:arrhenius,volts:power", use="celsius:25,volts:5", shape=1.5)
    found = model.exact(mixed(celsius=CELSIUS, volts=VOLTS)).to_dict()["maximum_likelihood"]
    x = np.array([1 + 0 * VOLTS, (1 / (CELSIUS + 273.15) - 1 / 298.15) / K, np.log(5 / VOLTS)])
    peak = np.array([np.log(found["scale"]), found["activation_energy"], found["exponent"]])
    points = peak + 1e-3 * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
    values = log_likelihood(stats.weibull_min, 1.5, np.exp(points @ x))
    assert values[0] == pytest.approx(found["log_likelihood"], abs=1e-8)
    assert values.argmax() == 0


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "exponential"])
def test_with_a_known_slope_it_is_lifetime_on_the_times_in_use(distribution):
    factor = (VOLTS / 5) ** 3
    as_used = LifeData(**{k: v if k == "count" else v * factor for k, v in MIXED.items()})
    model = Accelerated(stress="volts:power", use="volts:5", exponent=3, distribution=distribution)
    ours = model.exact(mixed(volts=VOLTS), at=3000)
    theirs = Lifetime(distribution=distribution).exact(as_used, at=3000)
    np.testing.assert_allclose(ours.table("b_lives"), theirs.table("b_lives"), rtol=2e-3)


@settings(max_examples=6)
@given(st.sampled_from(["K", "F"]), st.floats(-20, 70), st.floats(1e-3, 1e3))
def test_answers_follow_the_scale_of_temperature_and_the_unit_of_time(scale, use, unit):
    def convert(celsius):
        return celsius + 273.15 if scale == "K" else celsius * 1.8 + 32

    model = Accelerated(stress="celsius:arrhenius", use={"celsius": use}, shape=2)
    other = model.replace(stress={"T": "arrhenius"}, use={"T": convert(use)})
    rows = {k: v if k == "count" else v * unit for k, v in MIXED.items()}
    data = LifeData(**rows, stresses={f"T (°{scale})": convert(CELSIUS)})
    ours = bind(other, data).posterior()["b10"].quantile(0.1)
    theirs = bind(model, mixed()).posterior()["b10"].quantile(0.1)
    np.testing.assert_allclose(ours, unit * theirs, rtol=1e-3)


def test_use_may_be_on_another_scale():
    data = mixed(kelvin=CELSIUS + 273.15)
    assert Accelerated(stress="kelvin:arrhenius", use="kelvin:77F")._levels(data).use == "298.15 K"


def test_a_temperature_with_no_scale_is_queried():
    model = Accelerated(stress="temp:arrhenius", use="temp:25", shape=2)
    assert "read as degrees C" in warned(model.exact(mixed(temp=CELSIUS)), "temperature-scale")[0]
    assert not warned(
        model.replace(stress="temp:arrhenius:C").exact(mixed(temp=CELSIUS)), "temperature-scale"
    )
    with pytest.raises(InputError, match="Is 'temp' in C, K or F"):
        model.exact(mixed(temp=CELSIUS + 273))


HOT_ONLY = LifeData([900, 400, 900], [INF, 400, INF], stresses={"celsius": [85, 125, 125]})
ALL_FOUND = LifeData([900, 400, 0], [INF, 400, 500], stresses={"celsius": [85, 85, 125]})
TWO = {"stress": "celsius:arrhenius,volts:power", "use": "celsius:25,volts:5"}


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        (HEAT, CLEAN, "activation_energy, because every unit was tested at 125 C"),
        (HEAT, HOT_ONLY, "all failures are at 125 C"),
        (HEAT, ALL_FOUND, "all were found failed"),
        (
            {"stress": "a:linear,b:linear", "use": "a:0,b:0"},
            mixed(a=CELSIUS, b=2 * CELSIUS),
            "change together",
        ),
        ({}, CLEAN, "Which column is the stress.*celsius"),
        ({"stress": "celsius:arrhenius"}, mixed(), "What is celsius in use.*85 to 125"),
        ({"stress": "celcius:arrhenius", "use": "celcius:25"}, CLEAN, "Did you mean 'celsius'"),
        ({"stress": "celsius:eyring"}, CLEAN, "Unknown law 'eyring'"),
        ({"stress": "celsius"}, CLEAN, "write it like"),
        ({"stress": "a:power,b:power,c:power"}, CLEAN, "one or two"),
        (HEAT | {"use": "volts:3"}, CLEAN, "Unknown stress in use 'volts'"),
        (HEAT | {"use": "celsius:warm"}, CLEAN, "must be a number"),
        (HEAT | {"use": "celsius:-300"}, mixed(), "absolute zero"),
        (HEAT | {"exponent": 3}, CLEAN, "exponent has no effect"),
        (HEAT | {"horizon": 3}, CLEAN, "Unknown setting 'horizon'"),
        (HEAT | {"stress": "celsius:arrhenius:K"}, CLEAN, "says C"),
        (TWO, mixed(celsius=CELSIUS, volts=VOLTS - 10), "Row 1: 'volts' must be above 0"),
        (TWO | {"use": "celsius:25,volts:0"}, mixed(celsius=CELSIUS, volts=VOLTS), "above 0"),
        ({"stress": "K:arrhenius", "use": "K:25"}, mixed(K=CELSIUS + 273), "really 25 K"),
    ],
)
def test_what_cannot_be_answered_is_refused(options, data, message):
    with pytest.raises(InputError, match=message) as caught:
        Accelerated(**options).exact(data)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(("cell", "message"), [("", "empty"), ("-400", "absolute zero")])
def test_a_bad_stress_names_its_line(tmp_path, cell, message):
    (path := tmp_path / "test.csv").write_text(
        f"hours,event,celsius\n5,failed,80\n9,failed,{cell}\n"
    )
    with pytest.raises(InputError, match=f"test.csv: line 3: .*{message}"):
        Accelerated(**HEAT, activation_energy=0.7).exact(path)


def test_settings_read_back_from_their_text():
    model = Accelerated(
        stress={"Load, axial (kN)": "linear", "rh": "linear"},
        use={"Load, axial (kN)": 2.5, "rh": 40},
        slope={"Load, axial (kN)": zfb.Prior("Normal", -1, 0.5), "rh": -0.02},
    )
    assert Accelerated(**model.settings) == model


def at_three_volts(hazards, shapes, scales):
    lives = (np.array(scales) * hazards ** (1 / np.array(shapes))).ravel()
    return LifeData(lives, lives, stresses={"volts": np.tile([10, 20, 40], len(hazards))})


def test_levels_that_do_not_bear_out_the_model_are_warned_of():
    model = Accelerated(stress="volts:power", use="volts:5")
    even = -np.log((np.arange(25)[:, None] + 0.5) / 25)
    sound = at_three_volts(even, [2, 2, 2], [1600, 400, 100])
    assert not [w for w in model.exact(sound).warnings if w.code != "extrapolation"]
    assert warned(model.exact(at_three_volts(even, [4, 2, 1], [1600, 400, 100])), "shapes-differ")
    bent = model.exact(at_three_volts(even, 2, [1600, 1000, 100]))
    assert "the power law" in warned(bent, "stress-law-misfit")[0]
    too_steep = model.replace(exponent=3).exact(sound)
    assert "law with exponent 3" in warned(too_steep, "stress-law-misfit")[0]
    assert warned(model.replace(exponent="Normal(4, 0.1)").exact(sound), "prior-pulls")


def test_the_warning_on_shapes_is_seldom_false_with_few_failures():
    model = Accelerated(stress="volts:power", use="volts:5")
    drawn = np.random.default_rng(0).exponential(size=(100, 4, 3))
    tests = (model._levels(at_three_volts(hazards, 2, [9, 3, 1])) for hazards in drawn)
    alarms = sum(bool(shapes_differ(WEIBULL, x.parts, x.labels)) for x in tests)
    assert alarms <= stats.binom.ppf(0.99, 100, 0.05)


def test_a_default_slope_on_few_failures_has_a_footnote():
    model = Accelerated(**HEAT, shape=2)
    assert noted(model.exact(mixed()), "depends on only 7 failures at levels other than 125 C")
    informed = model.replace(activation_energy="Between(0.4, 1)")
    assert not noted(informed.exact(mixed()), "activation_energy depends on only")


def test_too_many_levels_have_no_exact_answer():
    lives = np.random.default_rng(0).weibull(2, 200)
    data = LifeData(lives, lives, stresses={"volts": np.linspace(10, 20, 200)})
    with pytest.raises(InputError, match="no exact answer.*200 levels"):
        Accelerated(stress="volts:power", use="volts:5").exact(data)


@pytest.fixture(scope="module")
def fit():
    return Accelerated(**HEAT, mission=1000, age=5000).fit(mixed(), seed=1, at=20_000)


def test_mcmc_agrees_with_the_exact_answer(fit):
    assert_clean(fit)
    compared = " ".join(fit.check().table.quantity)
    assert all(name in compared for name in ("activation_energy", "acceleration[125 C]", "hazard"))


def test_a_fit_is_saved_and_plotted(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = zfb.load(tmp_path / "fit.nc")
    assert again.exact.to_dict()["acceleration"] == fit.exact.to_dict()["acceleration"]
    assert again.warnings == fit.warnings
    assert "Arrhenius" in again.plot().get_xlabel()
    labels = again.probability_plot().get_legend_handles_labels()[1]
    assert {"use: 25 C", "85 C", "105 C", "125 C"} <= set(labels)


@pytest.mark.slow
def test_mcmc_agrees_with_two_stresses_and_a_lognormal_life():
    model = Accelerated(**TWO, distribution="lognormal", exponent="Between(0.5, 4)")
    end = MIXED["end"]
    timed = np.where(np.isinf(end), MIXED["start"], end)
    data = LifeData(timed, end, MIXED["count"], stresses={"celsius": CELSIUS, "volts": VOLTS})
    fit = model.fit(data, seed=1)
    assert_clean(fit)
    assert not warned(fit, "inaccurate", "not-cross-checked")


def test_a_grid_is_the_same_whatever_its_blocks(monkeypatch):
    def limits(block):
        monkeypatch.setattr("zfb.integrate.conditional._BLOCK", block)
        return bind(Accelerated(**HEAT), mixed()).posterior()["p"].quantile(0.9)

    assert limits(1) == pytest.approx(limits(10**9), rel=1e-12)
