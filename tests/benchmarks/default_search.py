"""The search that chose the default priors of `lifetime`; docs/coverage.md describes it.

One coarse grid for each simulated data set serves every candidate prior. The first lines printed
hold this stand-in to the product. Give "weibull" or "lognormal" as the argument.
"""

import sys
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
from life_designs import CHOOSING, EVEN, cases, even_cases, true_hazard
from scipy.special import ndtri

from zfb.core.model import bind
from zfb.integrate.life_distributions import numeric
from zfb.life.exact import Parameters
from zfb.life.likelihood import LogLikelihood
from zfb.models.lifetime import Lifetime

DISTRIBUTION = sys.argv[1] if len(sys.argv) > 1 else "weibull"
MODEL = Lifetime(distribution=DISTRIBUTION)
LIFE, LEVEL = numeric(MODEL.distribution), 0.9
REPLICATIONS = 300 if DISTRIBUTION == "weibull" else 80
BETAS = list(product((0.5, 1), (1.5, 1.75, 2, 2.25, 2.5)))
RANGES = {
    "weibull": list(product((0.05, 0.1, 0.15, 0.2, 0.3), (4, 5, 6.5, 8, 12, 20))),
    "lognormal": list(product((0.1, 0.15, 0.2, 0.3, 0.4), (5, 10, 15, 25))),
}.get(DISTRIBUTION, [(0.1, 5)])
LADDER = np.geomspace(0.3, 300, 25)


class Candidates:
    """Each Beta prior on reliability at the effective age, with each range of the shape."""

    def __init__(self, betas, ranges, shapes=72):
        self.shape = np.geomspace(0.015, 80, shapes)[:, None]
        self.a, self.b = np.transpose(betas)[..., None, None]
        ends = np.log(ranges)
        scores = (np.log(self.shape) - ends.mean(axis=1)) / np.ptp(ends, axis=1) * 2 * ndtri(0.975)
        self.shape_priors = np.exp(-(scores**2) / 2)

    def below(self, data, times, hazards):
        """The posterior probability that H(time) < hazard: an array (pair, beta, range)."""
        failures = data.failures.sum() + 2
        steps = np.linspace(-4.5, 3, 28) * failures**-0.5 * (1 + 1 / failures)
        if DISTRIBUTION != "weibull":  # then the hazard at the effective age moves with the shape
            steps = np.linspace(steps[0] - 6, steps[-1] + 1, 48)
        usual = np.minimum(failures / (data.count.sum() + 1.5), 1.5)
        if not LIFE.has_mean:  # in a long tail, old units survive whatever that hazard is
            steps = np.linspace(steps[0], np.log(15 / usual), 72)
        hazard = usual * np.exp(steps)
        parameterization = MODEL._spec.parameterization(data)
        location, spread = Parameters(LIFE, parameterization)(self.shape, np.exp(-hazard))
        log_likelihood = LogLikelihood(LIFE, data)(location, spread)
        prior = hazard * np.exp(-self.a * hazard) * (-np.expm1(-hazard)) ** (self.b - 1)
        weights = np.exp(log_likelihood - log_likelihood.max()) * prior
        # For each shape, the place on the grid of hazards at which H(time) is the one given.
        shift = (location[:, :1] - np.log(times)) / spread + LIFE.from_hazard(hazards)
        log_hazard = LIFE.log_cumulative_hazard(LIFE.from_hazard(hazard[0]) + shift)
        place = (log_hazard - np.log(hazard[0])) / (steps[1] - steps[0])
        share = np.clip(place[:, None] - np.arange(len(steps))[:, None] + 0.5, 0, 1)
        inside = (weights.transpose(1, 0, 2) @ share).T @ self.shape_priors
        return inside / (weights.sum(axis=2) @ self.shape_priors)


below = Candidates(BETAS, RANGES).below


def outcomes(truth, design, rng):
    runs = Counter(design.run(truth, rng, False)[0] for _ in range(REPLICATIONS))
    return [(design.data_of(outcome), count / REPLICATIONS) for outcome, count in runs.items()]


def coverage(truth, design, rng):
    """The least over the times, for each candidate. A reliability under 1e-6 is not judged."""
    hazards = true_hazard(truth, design.labels)
    asked = design.labels[hazards < 14], hazards[hazards < 14]
    runs = outcomes(truth, design, rng)
    return sum(share * (below(data, *asked) <= LEVEL) for data, share in runs).min(axis=0)


def distance(truth, design, rng):
    """The mean limit of p over the true p, at each time and for each candidate."""
    hazards, total = true_hazard(truth, design.labels), 0
    ladder = np.outer(hazards, LADDER)
    for data, share in outcomes(truth, design, rng):
        cdf = below(data, np.repeat(design.labels, len(LADDER)), ladder.ravel())
        z = ndtri(cdf.clip(1e-9, 1 - 1e-9)).reshape(*ladder.shape, *cdf.shape[1:])
        passed = np.clip((ndtri(LEVEL) - z[:, :-1]) / (np.diff(z, axis=1) + 1e-12), 0, 1).sum(
            axis=1
        )
        limit = ladder[:, :1, None] * (LADDER[1] / LADDER[0]) ** passed
        total = total + share * np.expm1(-limit) / np.expm1(-hazards)[:, None, None]
    return total


def verify(rng):
    model = Lifetime(
        distribution=DISTRIBUTION,
        shape=f"Between{RANGES[7]}",
        reliability=f"Beta{BETAS[7]}",
        reference_time="effective",
    )
    gaps = []
    for data in CHOOSING.values():
        for truth, design in list(cases(data, DISTRIBUTION))[::4]:
            run = design.data_of(design.run(truth, rng, False)[0])
            p = bind(model, run).posterior()["p"].at(design.labels).quantile(LEVEL)
            kept = (p > 1e-200) & (p < 0.999)
            gaps += list(below(run, design.labels[kept], -np.log1p(-p[kept]))[:, 7, 7] - LEVEL)
    print(f"At the product's limits the stand-in is off by {np.mean(gaps):.4f} on average,")
    print(f"and by at most {np.abs(gaps).max():.4f}.", flush=True)


def main():
    rng = np.random.default_rng(1)
    verify(rng)
    columns = {}
    for (kind, _), data in CHOOSING.items():
        for truth, design in cases(data, DISTRIBUTION):
            if LIFE.spread(truth.shape) >= 0.25:  # up to a Weibull shape of 4
                least = columns.get((kind, truth.shape), 1)
                columns[kind, truth.shape] = np.minimum(least, coverage(truth, design, rng).ravel())
    table = pd.DataFrame(columns, [f"Beta{b}, Between{r}" for b, r in product(BETAS, RANGES)])
    summary = pd.concat([table.T.groupby(level=n).min().T for n in (0, 1)], axis=1)
    summary["least"], summary["shortfall"] = table.min(axis=1), (0.9 - table).clip(0).mean(axis=1)
    if DISTRIBUTION == "weibull":
        for rows in 1, 3, 6:
            designs = (data for (_, n), data in EVEN.items() if n == rows)
            runs = (case for data in designs for case in even_cases(data, (0.7, 1, 2, 3)))
            ratios = np.concatenate([distance(*case, rng) for case in runs])
            summary[f"limit / p, {rows} rows"] = np.median(ratios, axis=0).ravel()
    print(summary.sort_values("shortfall").round(3).to_csv())


if __name__ == "__main__":
    main()
