"""How often the pooled models' 90 % limits hold. Prints the tables of docs/coverage-pooled.md.

    python tests/benchmarks/pooled_coverage.py [choose] [report] [verify] [outlier]

`choose` compares candidate defaults on one half of the designs, and `report` judges the default
on the other. Both integrate on one fixed grid, for all runs of a design at once. `verify` holds
that grid to the models' own exact engine, and counts their warnings. `outlier` fits the models
themselves to designs in which one group is far worse than the rest.
"""

import sys
import warnings
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import betainc, betaln, expit, gammainc, gammaln, log_expit

import zfb
from zfb.models import PooledBinomial, PooledLifetime, PooledRate

LEVEL, RUNS = 0.9, (100, 400)  # runs of each design in the first half, and in the second
MODELS = {"pooled-binomial": PooledBinomial, "pooled-rate": PooledRate}
GROUPS = (2, 3, 5, 10, 20, 50)
LAYOUTS = {"small": (10, 10), "large": (200, 200), "lopsided": (2000, 20)}  # first group, the rest
FAILURES = (0.5, 2, 8, 30, 120)  # expected, in all groups together
# The shape of the groups' Gamma distribution of odds or rates; or one group in five is 10 x worse.
SPREADS = ("identical", 5, 1.5, 0.5, 0.25, "one in five")
OF_THE_PRIOR = ("sensitive-to-prior", "two-populations", "no-failure", "few-groups")
CONFLICTS = (
    "too-optimistic",
    "too-pessimistic",
    "groups-worse-than-prior",
    "groups-better-than-prior",
)
WARNINGS = (*OF_THE_PRIOR, *CONFLICTS, "group-differs", "inaccurate")
# The good groups, the size of each, their failure probability, and the size of the bad group.
ONE_BAD = (16, 1000, 0.001, 25), (8, 200, 0.005, 20), (4, 2000, 0.002, 100), (10, 100, 0.01, 100)
BAD_FAILURES = np.array([0.5, 1, 2, 4, 8])  # expected

# x is the log of a group's odds of failure, or of its rate. Each cell of x stands at its middle.
EDGES = np.r_[-np.inf, np.arange(-20, 6, 0.08), np.inf]
X = np.r_[EDGES[1] - 10, EDGES[1:-2] + 0.04, EDGES[-2] + 10]
LOG_A, LOG_RATIO = np.meshgrid(np.arange(-8, 7, 0.45), np.arange(-15, 8, 0.15), indexing="ij")
A, B = np.exp(LOG_A).ravel(), np.exp(LOG_A - LOG_RATIO).ravel()


class Design(NamedTuple):
    model: str
    groups: int
    layout: str
    failures: float
    spread: float | str

    @property
    def sizes(self):
        first, rest = LAYOUTS[self.layout]
        return np.array([first] + [rest] * (self.groups - 1))

    @property
    def is_rate(self):
        return self.model == "pooled-rate"


def designs(half):
    """Alternate cells of the full table, as on a chessboard, so each half has every level."""
    factors = GROUPS, list(LAYOUTS), FAILURES, SPREADS
    for model, cell in product(MODELS, product(*map(enumerate, factors))):
        places, levels = zip(*cell, strict=True)
        design = Design(model, *levels)
        if sum(places) % 2 == half and design.failures <= 0.4 * design.sizes.sum():
            yield design


def log_between(x, low, high):
    """The density of log x under `zfb.Between`."""
    return stats.norm.logpdf(np.log(x), np.log(low * high) / 2, np.log(high / low) / 3.919928)


def candidate(low, high, scale):
    """a ~ Between(low, high), and m / (1 + m) is uniform.

    m is the mean odds of failure, or the failures in the mean exposure over `scale`.
    """

    def log_prior(design):
        m = A / B * (design.sizes.mean() / scale if design.is_rate else 1)
        return log_between(A, low, high) + np.log(m) - 2 * np.log1p(m)

    return log_prior


def earlier(design):
    if not design.is_rate:
        return np.log(A * B) - 2.5 * np.log(A + B)
    return np.log(A) - A + log_between(B, design.sizes.mean() / 300, design.sizes.mean() * 300)


RANGES = (0.1, 3), (0.1, 10), (0.2, 5), (0.3, 10), (0.3, 30)
DEFAULT = candidate(0.2, 5, 100)


@cache
def cells(is_rate):
    """The probability of each cell of x at each node (a, b)."""
    a, b = A[:, None], B[:, None]
    below = gammainc(a, b * np.exp(EDGES)) if is_rate else betainc(a, b, expit(EDGES))
    return (np.diff(below) * (np.diff(below) > 1e-20)).astype("float32")


@cache
def log_evidence(is_rate, k, n):
    if is_rate:
        return gammaln(A + k) - gammaln(A) - A * np.log1p(n / B) - k * np.log(B + n)
    return betaln(A + k, B + n - k) - betaln(A, B)


def likelihood(design, k, n):
    k = k[:, None]
    log = k * X - n * np.exp(X) if design.is_rate else k * X + n * log_expit(-X)
    return scaled(log)


def scaled(log, depth=200):
    relative = log - log.max(axis=-1, keepdims=True)
    return np.exp(relative, where=relative > -depth, out=np.zeros_like(log))


def population(design):
    """The true probability of each cell of x, with about the design's expected failures."""
    mean = design.failures / design.sizes.sum()
    mean = mean if design.is_rate else mean / (1 - mean)
    if not isinstance(design.spread, str):
        return np.diff(gammainc(design.spread, design.spread / mean * np.exp(EDGES)))
    masses = {mean: 1} if design.spread == "identical" else {mean / 2.8: 0.8, mean / 0.28: 0.2}
    return np.bincount(
        np.searchsorted(EDGES, np.log(list(masses))) - 1,
        [*masses.values()],
        len(X),
    )


def simulate(design, runs):
    rng = np.random.default_rng(list(repr(design).encode()))
    x = rng.choice(X, (runs, design.groups), p=population(design))
    n = design.sizes
    return x, rng.poisson(n * np.exp(x)) if design.is_rate else rng.binomial(n, expit(x))


def limits(design, counts, priors):
    """Upper limits on x, as an array (prior, target, run). Targets: first, last and new group."""
    rows = [list(zip(k, design.sizes, strict=True)) for k in counts]
    total = np.array([sum(log_evidence(design.is_rate, *row) for row in run) for run in rows])
    found = np.empty((len(priors), 3, len(counts)))
    for target, group in enumerate((0, -1, None)):
        # A group's posterior is its likelihood times what the other groups say of a new one.
        others, own = total, 1
        if group is not None:
            others = total - [log_evidence(design.is_rate, *run[group]) for run in rows]
            own = likelihood(design, counts[:, group], design.sizes[group])
        others = scaled(others, 35).astype("float32")
        for i, prior in enumerate(priors):
            weights = others * scaled(prior(design), 35).astype("float32")
            top = weights.max(axis=1, keepdims=True)
            kept = (weights > 1e-6 * top).any(axis=0)
            weights = weights[:, kept] / top + np.float32(1e-15)  # subnormal floats are slow
            found[i, target] = quantile(weights @ cells(design.is_rate)[kept] * own)
    return found


def quantile(weights):
    below = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    return np.array([np.interp(LEVEL, row[:-1], EDGES[1:-1]) for row in below])


def judge(design, priors, runs):
    """For each prior, the coverage of each target, and how far its median limit lies out."""
    counts = simulate(design, runs)[1]
    counts[:, 1:-1].sort(axis=1)
    counts, repeats = np.unique(counts, axis=0, return_counts=True)
    truth, found = population(design), limits(design, counts, list(priors.values()))
    # Given a run's counts the chance that a limit holds is known, which takes out most noise.
    given = [truth * likelihood(design, counts[:, g], design.sizes[g]) for g in (0, -1)]
    given.append(np.tile(truth, (len(counts), 1)))
    below = np.array([np.cumsum(w, axis=1) / w.sum(axis=1, keepdims=True) for w in given])
    for name, x in zip(priors, found, strict=True):
        # Gelman's prior refuses data with no failure.
        weights = repeats * (counts.any(axis=1) | design.is_rate | (name != "earlier"))
        held = [
            [np.interp(limit, EDGES[1:-1], cdf[:-1]) for limit, cdf in zip(*pair, strict=True)]
            for pair in zip(x, below, strict=True)
        ]
        first, last, new = np.average(held, axis=1, weights=weights)
        value = np.exp(x) if design.is_rate else expit(x)
        own_ratio, new_ratio = np.median(np.repeat(value[1:], weights, axis=1), axis=1) / (
            design.failures / design.sizes.sum()
        )
        own = min(first, last) if design.layout == "lopsided" else (first + last) / 2
        row = {"own": own, "new": new, "own_ratio": own_ratio, "new_ratio": new_ratio}
        row["is_short"] = min(own, new) < 0.87
        yield design._asdict() | {"prior": name} | row


def study(half, priors_of):
    rows = (row for d in designs(half) for row in judge(d, priors_of(d), RUNS[half]))
    return pd.DataFrame(rows)


def show(title, table, *by):
    def geometric(x):
        return np.exp(np.log(x).mean())

    summary = table.groupby(["model", *by], sort=False).agg(
        designs=("own", "size"),
        short=("is_short", "sum"),
        least_own=("own", "min"),
        least_new=("new", "min"),
        mean_own=("own", "mean"),
        mean_new=("new", "mean"),
        own_limit=("own_ratio", geometric),
        new_limit=("new_ratio", geometric),
    )
    print(f"\n{title}\n{summary.round(3).to_string()}", flush=True)


def choose():
    def candidates(design):
        if not design.is_rate:
            return {f"a in {r}": candidate(*r, 1) for r in RANGES}
        return {f"a in {r}, scale {s}": candidate(*r, s) for r in RANGES for s in (10, 100)}

    table = study(0, candidates)
    show("Candidates, on the first half", table, "prior")


def fit(design, counts):
    """The model's own upper limits for the three targets, and the codes of its warnings."""
    size = {"exposure" if design.is_rate else "units": design.sizes}
    result = MODELS[design.model]().exact(zfb.GroupData(counts, **size))
    table = pd.concat([result.summary().iloc[[0, -1]], result.table("new_group")])
    upper = table.upper if design.is_rate else 1 - table.lower
    return upper.to_numpy(), {notice.code for notice in result.warnings}


def warned_of_misses(design, runs=60, most=5):
    """Of the first runs in which a limit misses, the share that warn about the prior."""
    x, counts = simulate(design, runs)
    found = limits(design, counts, [DEFAULT])[0]
    new = np.random.default_rng(0).choice(X, runs, p=population(design))
    missed = counts[(found < [x[:, 0], x[:, -1], new]).any(axis=0)][:most]
    said = (fit(design, k)[1] for k in missed)
    return np.mean([not codes.isdisjoint(OF_THE_PRIOR) for codes in said])


def report():
    table = study(1, lambda design: {"default": DEFAULT, "earlier": earlier})
    show("On the second half", table, "prior")
    table = table[table.prior == "default"]
    for factor in "groups", "layout", "failures", "spread":
        show(f"The default, by {factor}", table, factor)
    short = table[table.is_short][[*Design._fields, "own", "new"]]
    short["warned"] = [warned_of_misses(Design(*row[:5])) for row in short.itertuples(index=False)]
    print(f"\nDesigns under 0.87\n{short.round(3).to_string(index=False)}")


def verify():
    """One run of every seventh design of the second half, by the grid and by the model itself."""
    rows = []
    for design in list(designs(1))[::7]:
        counts = simulate(design, 1)[1]
        x, (upper, said) = limits(design, counts, [DEFAULT])[0, :, 0], fit(design, counts[0])
        gap = np.abs((np.exp(x) if design.is_rate else expit(x)) / upper - 1).max()
        rows.append(design._asdict() | {"gap": gap} | {code: code in said for code in WARNINGS})
    table = pd.DataFrame(rows)
    print("\nRelative gap between the grid's limits and the model's")
    print(table.groupby("model").gap.describe(percentiles=[0.5, 0.95]).round(4).to_string())
    print("\nShare of runs with each warning")
    print(table.groupby("failures")[list(WARNINGS)].mean().round(2).to_string())


def limits_of_the_last(model, failures, sizes, rng):
    """The last group's upper limit: the pooled one, and the one that a verdict on it uses."""
    if model == "pooled-lifetime":  # lives of shape 2, in a test that stops at 1
        groups = np.arange(len(sizes))
        times = np.r_[np.sqrt(rng.random(failures.sum())), np.ones(len(sizes))]
        data = zfb.LifeData(
            times,
            np.where(times < 1, times, np.inf),
            np.r_[np.ones(failures.sum()), sizes - failures],
            group=np.char.zfill(np.r_[groups.repeat(failures), groups].astype(str), 2),
        )
        result = PooledLifetime(times=1).exact(data, confidence_limits=True)
        row = result.summary().query(f"group == '{groups[-1]:02}'").iloc[-1]
    else:
        size = {"exposure" if model == "pooled-rate" else "units": sizes}
        result = MODELS[model]().exact(zfb.GroupData(failures, **size), confidence_limits=True)
        row = result.summary().iloc[-1]
    if model == "pooled-rate":
        pooled, own = row.upper, row.confidence_upper
    else:
        pooled, own = 1 - row.lower, 1 - row.confidence_lower
    is_named = any(x.code == "group-differs" and f" {row.group} " in x for x in result.warnings)
    return pooled, own if is_named else pooled


def outlier(runs=8):
    """Every count of the bad group is tried, beside simulated counts of the good ones."""
    print(f"\nCoverage, pooled / in a verdict, if the bad group expects {BAD_FAILURES} failures")
    for model, (groups, size, p, bad) in product([*MODELS, "pooled-lifetime"], ONE_BAD):
        rng, sizes = np.random.default_rng(groups), np.array([size] * groups + [bad])
        counts, truths = np.arange(13), BAD_FAILURES / bad
        found = np.array(
            [
                [limits_of_the_last(model, np.r_[good, k], sizes, rng) for k in counts]
                for good in rng.binomial(size, p, (runs, groups))
            ]
        )
        cells = []
        for truth in truths:
            law = stats.poisson(bad * truth) if model == "pooled-rate" else stats.binom(bad, truth)
            chances = np.r_[law.pmf(counts[:-1]), law.sf(counts[-2])]
            pooled, used = chances @ (found >= truth).mean(axis=0)
            cells.append(f"{pooled:.2f} / {used:.2f}" if truth > p else "")
        print(
            f"| {model} | {groups} of {size} at {p}, one of {bad} | {' | '.join(cells)} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", zfb.ZfbWarning)
    steps = {step.__name__: step for step in (choose, report, verify, outlier)}
    for name in sys.argv[1:] or steps:
        steps[name]()
