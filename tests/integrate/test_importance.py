"""Importance sampling and Gauss-Hermite quadrature, against integrals that are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from zfb.integrate.gauss_hermite import Effects
from zfb.integrate.importance import Normals, adapted, weighted
from zfb.integrate.quasi_monte_carlo import effective_size, sobol_scores
from zfb.integrate.special import normalised


@given(st.integers(1, 8), st.floats(-3, 0), st.floats(-4, 4))
@settings(max_examples=15)
def test_a_narrow_normal_likelihood_is_found_from_the_prior(size, log_width, centre):
    widths, seen = np.logspace(log_width, 0, size), np.full(size, centre)

    def log_likelihood(z):
        return stats.norm.logpdf(seen, z, widths).sum(axis=1)

    proposal = adapted(log_likelihood, Normals.one(np.zeros(size), np.eye(size)), 10)
    z, log_weights = weighted(log_likelihood, proposal, sobol_scores(size + 1, 12))
    weights = normalised(log_weights)
    error = 4 / np.sqrt(effective_size(weights))
    assert error < 0.07
    evidence = special.logsumexp(log_weights) - np.log(len(z))
    known = stats.norm.logpdf(seen, 0, np.hypot(1, widths)).sum()
    assert evidence == pytest.approx(known, abs=error)
    gaps = (weights @ z - seen / (1 + widths**2)) * np.hypot(1, 1 / widths)
    assert gaps == pytest.approx(0, abs=error)


@given(st.floats(0.1, 6), st.floats(-3, 3), st.integers(0, 20))
@settings(max_examples=15)
def test_an_effect_is_integrated_out_and_drawn_from_its_posterior(sd, log_exposure, failures):
    """With no failure and a large sd, the posterior is a normal with one side cut off."""

    def log_likelihood(score):
        return failures * sd * score - np.exp(np.minimum(log_exposure + sd * score, 200))

    grid = np.linspace(-12, 12, 48001)
    density = np.exp(log_likelihood(grid) + stats.norm.logpdf(grid)) * (grid[1] - grid[0])
    start = np.full((4000, 1), grid[density.argmax()] + 0.1)
    effects = Effects(log_likelihood, start, np.full_like(start, 0.1))
    assert effects.log_integral(257)[0, 0] == pytest.approx(np.log(density.sum()), abs=1e-3)
    shares = np.interp(effects.drawn(np.random.default_rng(1))[:, 0], grid, density.cumsum())
    assert stats.kstest(shares / density.sum(), "uniform").pvalue > 1e-4
