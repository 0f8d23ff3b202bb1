from functools import cache

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logit

import zfb
from zfb.chains.truncated_beta import log_mass
from zfb.data.units import Units
from zfb.distributions import CensoredLogNormal, CensoredWeibull
from zfb.distributions import interval_transform as placement
from zfb.distributions import truncated_beta as truncated_logit
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.graph import add_data
from zfb.life.likelihood import LogLikelihood
from zfb.logits import ONE
from zfb.sampling import compiled
from zfb.sampling.compiled import UNCOMPILED

# a, b, low, high and a point between, as probabilities.
BETAS = [
    (2, 20, 0.9, 1, 0.91),
    (0.01, 3, 0, 1, 1e-40),
    (0.3, 1e6, 0.01, 0.5, 0.010001),
    (500, 3, 0, 0.01, 0.0099),
    (0.5, 5, 0.3, 0.3 + 1e-7, 0.3 + 5e-8),
    (0.5, 5, 1 - 1e-9, 1, 1 - 5e-10),
    (1e-4, 40, 1e-200, 0.9, 1e-3),
    (300, 700, 0.1, 0.9, 0.3),
]


def reference_log_mass(a, b, low, high):
    low, high = (1 / (1 + mp.exp(-x)) if abs(x) < ONE else int(x > 0) for x in (low, high))
    if b > 1e5:  # the series is too slow here; all but e^-100 of the mass is next to the lower end
        ends = [low + k / mp.mpf(b) for k in (0, 1, 3, 10, 30, 100)]
        top = (b - 1) * mp.log1p(-low)
        return top + mp.log(
            mp.quad(lambda p: p ** (a - 1) * mp.exp((b - 1) * mp.log1p(-p) - top), ends)
        )
    return mp.log(mp.betainc(b, a, 1 - high, 1 - low) if low > 0.5 else mp.betainc(a, b, low, high))


@pytest.fixture(scope="module")
def beta_density():
    inputs = pt.dscalars("x", "a", "b", "low", "high")
    density = truncated_logit.logp(*inputs)
    return pytensor.function(inputs, [density, *pt.grad(density, inputs)], mode=UNCOMPILED)


@pytest.mark.parametrize("a, b, low, high, p", BETAS)
def test_the_truncated_beta_and_its_gradient_against_mpmath(beta_density, a, b, low, high, p):
    low, high, x = np.clip(logit([low, high, p]), -ONE, ONE)

    def density(x, a, b, low, high):
        kernel = -a * mp.log1p(mp.exp(-x)) - b * mp.log1p(mp.exp(x))
        return kernel - reference_log_mass(a, b, low, high)

    with mp.workdps(50):
        point, h = [mp.mpf(float(v)) for v in (x, a, b, low, high)], mp.mpf(10) ** -20
        expected = [float(density(*point))]
        for i, value in enumerate(point):
            up, down = ([*point[:i], value + step, *point[i + 1 :]] for step in (h, -h))
            expected.append(
                float((density(*up) - density(*down)) / (2 * h)) if abs(value) < ONE else 0
            )
        mass = float(reference_log_mass(*point[1:]))
    assert beta_density(x, a, b, low, high) == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert log_mass(np.array([a]), b, low, high) == pytest.approx(mass, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("a, b, low, high, p", BETAS[:4])
def test_the_placements_slope_is_its_derivative(a, b, low, high, p):
    w = np.linspace(-12, 12, 9)
    rest = [np.full(9, float(v)) for v in (a, b, *np.clip(logit([low, high]), -ONE, ONE))]
    derivative, log_slope = placement.to_interval_loop(w, *rest)[[1, 6]]
    assert np.exp(log_slope) == pytest.approx(derivative, rel=1e-8)


@cache
def life_density(name, start, end):
    data = zfb.LifeData([start], [end])
    with pm.Model() as model:
        censored = CensoredWeibull if name == "weibull" else CensoredLogNormal
        censored("lives", location=pm.Flat("location"), spread=1.0, **add_data(Units(data, data)))
    (value,), logp = model.value_vars, model.observedlogp
    return pytensor.function([value], [logp, pt.grad(logp, value)], mode=UNCOMPILED)


@pytest.mark.parametrize("hazard", [1e-15, 1, 1e4])
@pytest.mark.parametrize("name", ["weibull", "lognormal"])
@pytest.mark.parametrize("start, end", [(1, np.inf), (1, 1), (0, 1), (1, 1.5)])
def test_life_densities_at_extreme_hazards(name, start, end, hazard):
    data, life = zfb.LifeData([start], [end]), DISTRIBUTIONS[name]
    at = -float(life.from_hazard(hazard))  # the location that gives this hazard at time 1

    def reference(location):
        def survival(t):
            if t in (0, np.inf):
                return int(t == 0)
            w = mp.log(t) - location
            return mp.exp(-mp.exp(w)) if name == "weibull" else mp.erfc(w / mp.sqrt(2)) / 2

        if start == end:
            return mp.log(
                mp.exp(-location) * survival(1) if name == "weibull" else mp.npdf(location)
            )
        return mp.log(survival(start) - survival(end))

    with np.errstate(all="ignore"):  # uncompiled, both branches of a switch are evaluated
        found = life_density(name, start, end)(at)
    with mp.workdps(60):
        expected = [float(reference(mp.mpf(at))), float(mp.diff(reference, mp.mpf(at)))]
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-100)
    exact = LogLikelihood(life, data)(np.array([[at]]), np.array([[1.0]]))
    assert exact.item() == pytest.approx(expected[0], rel=1e-8, abs=1e-100)


@pytest.mark.heavy
def test_other_data_and_other_values_do_not_compile_again():
    def at_the_origin(data, **settings):
        model = zfb.models.BetaHierarchy(parameterization="marginal", **settings)
        density = compiled.LogDensity(model.build(data))
        return density(np.zeros(len(density.start)))

    first, before = at_the_origin(zfb.datasets.engine()), compiled.compilations
    second = at_the_origin(zfb.LifeData.from_table([1], [7], [2]), c=9)
    assert compiled.compilations == before
    assert len(first[1]) == 18
    # At the origin a = 5 and b = 1 / 2, and each of two maps has a slope of 1.6 / 4.
    assert second[0] == pytest.approx(stats.betabinom.logpmf(2, 7, 0.5, 5) + 2 * np.log(0.4))
