import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from zfb.counts.graph import BetaBinomial, GammaPoisson, Lomax
from zfb.distributions.transforms import GuidedBeta, GuidedGamma
from zfb.sampling.compiled import UNCOMPILED

SHAPES = st.floats(-3, 3).map(lambda x: 10**x)


@pytest.mark.parametrize(
    "ours, theirs",
    [
        (lambda: BetaBinomial.dist(20, 2.5, 14.0, size=4000), stats.betabinom(20, 2.5, 14)),
        (lambda: GammaPoisson.dist(30.0, 0.7, 10.0, size=4000), stats.nbinom(0.7, 10 / 40)),
        (lambda: Lomax.dist(3.0, size=4000), stats.lomax(1, scale=3)),
    ],
)
def test_densities_and_draws_against_scipy(ours, theirs):
    values = np.resize([-1, 0, 1, 5, 20, 21], 4000)
    density = getattr(theirs, "logpmf" if ours().dtype == "int64" else "logpdf")
    assert pm.logp(ours(), values).eval(mode=UNCOMPILED) == pytest.approx(density(values))
    draws = pm.draw(ours(), random_seed=1, mode=UNCOMPILED)
    for value in 1, 3, 8:
        assert stats.binomtest((draws <= value).sum(), 4000, theirs.cdf(value)).pvalue > 1e-4


def test_parameters_are_checked():
    for wrong in BetaBinomial.dist(3, -1, 1), GammaPoisson.dist(1, 1, -2), Lomax.dist(-3):
        with pytest.raises(ValueError, match="> 0"):
            pm.logp(wrong, 1).eval(mode=UNCOMPILED)


@pytest.mark.parametrize("n, k, a, b", [(20, 3, 2.5, 14), (10**9, 0, 0.3, 4), (20, 3, 1e17, 9e17)])
def test_the_beta_binomial_against_mpmath(n, k, a, b):
    shapes = pt.dscalars("a", "b")
    density = pm.logp(BetaBinomial.dist(n, *shapes), k)
    found = pytensor.function(shapes, [density, *pt.grad(density, shapes)], mode=UNCOMPILED)(a, b)

    def reference(a, b):
        return mp.log(mp.binomial(n, k) * mp.beta(a + k, b + n - k) / mp.beta(a, b))

    with mp.workdps(70):
        point = mp.mpf(a), mp.mpf(b)
        expected = [float(mp.diff(reference, point, order)) for order in ((0, 0), (1, 0), (0, 1))]
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


W, STEP = np.linspace(-12, 12, 1921, retstep=True)


def guided(family, guide):
    """From (a, b): the log density of each w, its value, and that value's way back to w."""
    a, b = pt.dscalars("a", "b")
    with pm.Model() as model:
        x = family("x", a, b, shape=len(W), default_transform=guide)
    (value,) = model.replace_rvs_by_values([x])
    outputs = [model.logp(sum=False)[0], value, guide.forward(value, *x.owner.inputs)]
    function = pytensor.function([a, b, *model.value_vars], outputs, mode=UNCOMPILED)
    return lambda a, b: function(a, b, W)


@pytest.fixture(scope="module", params=["beta", "gamma"])
def family(request):
    if request.param == "beta":
        return guided(pm.Beta, GuidedBeta()), stats.beta
    return guided(pm.Gamma, GuidedGamma()), lambda a, b: stats.gamma(a, scale=1 / b)


@given(SHAPES, SHAPES)
def test_the_transform_keeps_the_distribution(family, a, b):
    evaluate, reference = family
    log_density, value, back = evaluate(a, b + 0.5)
    density = np.exp(log_density)
    below = (np.cumsum(density) - density / 2) * STEP
    assert below[-1] == pytest.approx(1, abs=1e-4)  # what float64 cannot hold is counted too
    clear = (value > 1e-280) & (np.abs(1 - value) > 1e-6)
    assert below[clear] == pytest.approx(reference(a, b + 0.5).cdf(value[clear]), abs=1e-3)
    assert back[clear] == pytest.approx(W[clear], abs=1e-6)


@given(SHAPES, SHAPES)
def test_the_sampler_meets_one_shape_whatever_the_parameters(family, a, b):
    weights = special.softmax(family[0](a, b + 1)[0])
    assert abs(weights @ W) < 0.3
    assert 0.7 < np.sqrt(weights @ W**2) < 1.3


def test_a_shape_lost_beside_1_still_has_a_proper_density(family):
    # There (a - 1) log x is -log x in float64, and a chain would drift off for good.
    assert np.exp(family[0](1e-18, 5.0)[0]).sum() * STEP == pytest.approx(1, abs=1e-4)


def test_probability_too_near_1_for_float64_is_counted():
    log_density, value, _ = guided(pm.Beta, GuidedBeta())(3.0, 0.01)
    assert value.max() < 1
    assert np.exp(log_density).sum() * STEP == pytest.approx(1, abs=1e-4)
