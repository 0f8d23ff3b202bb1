"""The whitened variables of a regression: exact, shared between data, and safe to do without."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import zfb
from zfb.distributions.transforms import NonCentered
from zfb.models import LifeRegression
from zfb.sampling import compiled, laplace
from zfb.sampling.compiled import LogDensity
from zfb.sampling.diagnostics import ess_mean
from zfb.sampling.evaluate import Program, evaluate
from zfb.sampling.power_sums import power_sums
from zfb.sampling.run import Run
from zfb.sampling.sample import sample
from zfb.sampling.whitening import Guide, Regression, WhitenedDensity, regressions

LOTS = LifeRegression(
    formula="log(volts) + (1|lot)", use="volts:1", priors="log(volts):Normal(0,2)"
)


def lives(failures, units=20, has_modes=False, entry=0.0):
    """A lot for each number of failures."""
    rng, lot = np.random.default_rng(len(failures)), np.repeat(np.arange(len(failures)), units)
    is_failed = np.arange(len(lot)) % units < np.repeat(failures, units)
    time = np.where(is_failed, 1000 * rng.random(len(lot)) ** 0.5, 1000)
    return zfb.LifeData(
        time,
        np.where(is_failed, time, np.inf),
        entry=entry * time * (lot % 2),
        mode=np.where(is_failed, rng.choice(["a", "b"], len(lot)), "") if has_modes else None,
        stresses={"volts": rng.choice([2, 3], len(lot))},
        factors={"lot": lot.astype(str), "oven": rng.choice(list("xyz"), len(lot))},
    )


def uncompiled(density):
    program = Program([density._logp], density.values)
    return lambda x: float(program(*density.split(x))[0])


def assert_exact(model):
    """The whitened density is the plain one times the Jacobian's determinant, up to a constant."""
    density, plain = WhitenedDensity(model), uncompiled(LogDensity(model))
    density.adapt()
    size, step, gaps = len(density.start), 1e-5, []
    for x in density.start + np.random.default_rng(0).normal(size=(6, size)):
        above, below = (density.values_at(x + h * np.eye(size)) for h in (step, -step))
        log_jacobian = np.linalg.slogdet((above - below) / (2 * step))[1]
        assert not np.allclose(density.values_at(x), x, atol=0.01)  # it has adapted
        gaps.append(density(x)[0] - plain(density.values_at(x)) - log_jacobian)
    assert np.ptp(gaps) < 1e-6
    slopes = [(density(x + h)[0] - density(x - h)[0]) / (2 * step) for h in step * np.eye(size)]
    np.testing.assert_allclose(density(x)[1], slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.heavy
def test_the_change_is_exact_and_one_compilation_serves_all_data():
    assert_exact(LOTS.build(lives([0, 2, 15, 9])))
    before = compiled.compilations
    assert_exact(LOTS.build(lives([12, 18, 7], entry=0.4)))
    assert_exact(LOTS.build(lives([0, 3, 1, 0, 4, 2], units=5)))
    assert compiled.compilations == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "data"),
    [
        ({}, lives([0, 0, 0])),
        ({"formula": "log(volts) + (1|lot) + (1|oven)"}, lives([0, 1, 15, 9, 2])),
        ({"formula": "log(volts) + (1|oven/lot)", "distribution": "lognormal"}, lives([0, 18])),
        ({"formula": "log(volts)", "b10": "LogNormal(6, 2)"}, lives([5, 9])),
        ({"priors": "log(volts):-1,Intercept:8", "shape": 2}, lives([0, 9, 12])),
        ({"priors": "lot_sd:0.5"}, lives([0, 9, 12])),
        (
            {"formula": "(1|lot)", "use": None, "priors": None, "distribution": "exponential"},
            lives([0, 9, 12]),
        ),
        ({}, lives([2, 18, 15], has_modes=True)),
    ],
    ids=["no failure", "crossed", "nested", "no effects", "fixed", "known sd", "no terms", "modes"],
)
def test_the_change_is_exact_for_other_structures(settings, data):
    assert_exact(LOTS.replace(**settings).build(data))


def test_a_density_keeps_its_own_numbers_when_another_adapts():
    first, second = (WhitenedDensity(LOTS.build(lives(x))) for x in ([0, 2, 15], [19, 1, 8]))
    first.adapt()
    x = first.start + 0.3
    level, values = first(x)[0], first.values_at(x)
    second.adapt()
    assert second.compiled is first.compiled
    assert first(x)[0] == level != second(x)[0]
    assert np.array_equal(first.values_at(x), values)


@pytest.mark.parametrize("outcome", ["error", "not finite"])
def test_with_no_approximation_it_stays_the_identity(monkeypatch, outcome):
    def failing(density, x, layout, hyper):
        if outcome == "error":
            raise np.linalg.LinAlgError
        return x * np.nan, np.eye(len(layout.order))

    monkeypatch.setattr(laplace, "approximate", failing)
    model = LOTS.build(lives([0, 2, 15, 9]))
    density, plain = WhitenedDensity(model), LogDensity(model)
    density.adapt()
    assert np.array_equal(density.start, plain.start)
    x = density.start + np.random.default_rng(0).normal(size=len(density.start))
    np.testing.assert_allclose(density.values_at(x), x, rtol=1e-12)
    assert density(x)[0] == pytest.approx(uncompiled(plain)(x), rel=1e-12)


@pytest.mark.parametrize("power", [0.0, 0.01, 1.0, 7.3, 300.0])
def test_power_sums_keep_every_digit(power):
    rng = np.random.default_rng(0)
    cell, log_age, weight = 2 * rng.integers(0, 300, 900), rng.normal(size=900), rng.random(900)
    cells, oldest, sums = power_sums(pt.constant(np.array(power)), cell, log_age, weight)
    own = np.searchsorted(cells, cell)
    expected = np.bincount(own, weight * np.exp(power * (log_age - oldest[own])))
    np.testing.assert_allclose(evaluate([sums])[0], expected, rtol=2e-15)


def test_a_graph_that_does_not_ask_is_left_alone():
    assert not regressions(zfb.models.Lifetime().build(zfb.datasets.sun_gear()))


@pytest.mark.heavy
def test_the_posterior_is_the_known_one_even_under_a_wrong_guide():
    """mu ~ N(0, 3), sd ~ HalfNormal(1), u ~ N(0, sd), y ~ N(mu + u, noise)."""
    y, noise = np.array([0.4, 1.9, -0.3, 1.0]), np.array([0.02, 0.1, 1.0, 1.0])

    def build():
        with pm.Model() as model:
            mu, sd = pm.Normal("mu", 0, 3), pm.HalfNormal("sd", 1)
            u = pm.Normal("u", 0, sd, shape=4, default_transform=NonCentered())
            guide = Guide(np.array([2, 3]), np.array([0.0, 1.0]), -mu - np.array([1.0, -1]), 1.0)
            seen = pm.Normal("y", mu + u, noise, observed=y)
            seen.tag.whitened = [Regression([mu], [mu], [sd], [u], [guide])]
        return model

    sds = np.arange(0.005, 6, 0.01)
    covariances = [9 + np.diag(sd**2 + noise**2) for sd in sds]
    weight = stats.norm.pdf(sds) * [stats.multivariate_normal(cov=c).pdf(y) for c in covariances]
    weight /= weight.sum()
    scores = np.array([np.linalg.solve(c, y) for c in covariances])
    known = {"sd": sds, "mu": 9 * scores.sum(axis=1), "u": sds[:, None] ** 2 * scores}

    groups = sample(build, Run(1, target_accept=0.9), predictive=False)
    assert not groups["sample_stats"]["diverging"].any()
    for name, means in known.items():
        draws = groups["posterior"][name].values.reshape(4, 2000, -1)
        error = draws.std((0, 1)) / np.sqrt(ess_mean(draws))
        assert np.all(np.abs(draws.mean((0, 1)) - weight @ means) < 4 * error)


def test_a_fit_agrees_with_the_exact_answer_and_repeats_with_its_seed():
    data = lives([0, 2, 15, 9])
    fit, again = LOTS.fit(data, seed=1), LOTS.fit(data, seed=1, exact=False)
    assert fit.exact is not None
    assert fit.check(), fit.check()
    assert np.array_equal(fit.idata["posterior"]["lot_sd"], again.idata["posterior"]["lot_sd"])
