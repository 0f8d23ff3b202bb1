"""The warning `poor-fit`, and the verdicts that the observed survival overrules.

    python tests/benchmarks/lack_of_fit.py STUDY [RUNS] [WORDS OF A DESIGN'S NAME]

`choosing` and `reporting` count false alarms for `lifetime`, and `models` for the other four.
The method was chosen on the first. `power` counts true alarms, `verdicts` counts the honest passes
that are lost, and `time` gives the test's cost beside the rest of an exact fit.
"""

import sys
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from false_alarms import batches, censored, modes, ovens

import zfb
from zfb import LifeData, models
from zfb.core.confidence import Confidence
from zfb.core.model import bind
from zfb.life import goodness_of_fit
from zfb.life.classical import maximum_likelihood
from zfb.life.modes.checks import poor_fit
from zfb.life.posterior import Lives
from zfb.studies.verdict import Judge

# True lives, each from a generator and a number of units.


def weibull(shape, scale):
    return lambda rng, units: scale * rng.weibull(shape, units)


def lognormal(sigma, median):
    return lambda rng, units: median * rng.lognormal(0, sigma, units)


def loglogistic(shape, median):
    return lambda rng, units: median * np.exp(rng.logistic(size=units) / shape)


def mixed(share, weak, strong=lambda rng, units: np.inf):
    return lambda rng, n: np.where(rng.random(n) < share, weak(rng, n), strong(rng, n))


# Ways to observe them, each from a generator and the lives.


def stops(*ages):
    return lambda rng, lives, **labels: censored(lives, np.resize(ages, len(lives)), **labels)


def fleet(rng, lives):
    return censored(lives, rng.lognormal(0, 1, len(lives)))


def few_old(old, age):
    return lambda rng, lives: censored(lives, np.where(np.arange(len(lives)) < old, age, 1))


def between(lives, times, **labels):
    """`times` has the inspections of each unit."""
    ends = np.c_[0 * lives, times, np.inf + 0 * lives]
    rows, step = np.arange(len(lives)), (times < lives[:, None]).sum(axis=1)
    return LifeData(ends[rows, step], ends[rows, step + 1], **labels)


def shared(*times):
    def observe(rng, lives, **labels):
        return between(np.minimum(lives, 1e300), np.tile(times, (len(lives), 1)), **labels)

    return observe


def own(inspections):
    def observe(rng, lives):
        gaps = rng.uniform(0.1, 1.9, (len(lives), inspections)) / inspections
        return between(np.minimum(lives, 1e300), gaps.cumsum(axis=1))

    return observe


def late(span):
    def observe(rng, lives):
        entry = rng.uniform(0, 1, len(lives))
        lives, entry = lives[lives > entry], entry[lives > entry]
        return censored(lives, entry + span, entry=entry)

    return observe


def rounded(step, stop, how=np.round):
    def observe(rng, lives):
        recorded = np.maximum(how(lives / step), 1) * step
        return LifeData(np.minimum(recorded, stop), np.where(lives < stop, recorded, np.inf))

    return observe


def partly_timed(rng, lives):
    found = (rng.random(len(lives)) < 0.5) & (lives < 1)
    start = np.where(found, np.floor(4 * lives) / 4, np.minimum(lives, 1))
    return LifeData(start, np.where(found, start + 0.25, np.where(lives < 1, lives, np.inf)))


def one(truth, units, observe, **settings):
    model = models.Lifetime(**settings)
    return lambda rng: (model, observe(rng, truth(rng, units)), 1)


CHOOSING = {
    "10 units run to failure": one(weibull(2, 1), 10, stops(np.inf)),
    "200 units run to failure": one(weibull(2, 1), 200, stops(np.inf)),
    "300 units, one stop, 12 failures": one(weibull(1, 25), 300, stops(1)),
    "exponential, 8 failures": one(weibull(1, 12), 100, stops(1), distribution="exponential"),
    "lognormal fleet": one(lognormal(1, 8), 400, fleet, distribution="lognormal"),
    "2,000 young and 5 old": one(weibull(1.5, 35), 2000, few_old(5, 20)),
    "4 shared inspections, 15 failures": one(weibull(1.5, 3), 80, shared(0.25, 0.5, 0.75, 1)),
    "20 shared inspections": one(weibull(2, 1), 40, shared(*np.arange(1, 21) / 10)),
    "one inspection each": one(weibull(2, 1), 60, own(1)),
    "3 inspections each": one(weibull(1, 3), 100, own(3)),
    "late entry": one(weibull(3, 1.2), 150, late(0.3)),
    "rounded to 10 steps": one(weibull(0.7, 2), 1000, rounded(0.1, 1)),
    "rounded up to 5 steps": one(weibull(2, 1), 300, rounded(0.2, 1, np.ceil)),
    "rounded to 8 steps": one(weibull(3, 1), 2000, rounded(0.25, 2)),
}
REPORTING = {
    "15 units run to failure": one(weibull(0.7, 1), 15, stops(np.inf)),
    "40 lognormal units run to failure": one(
        lognormal(0.5, 1), 40, stops(np.inf), distribution="lognormal"
    ),
    "60 units at three stops, 10 failures": one(weibull(2, 1.8), 60, stops(0.5, 0.75, 1)),
    "a known shape, 7 failures": one(weibull(3, 2), 60, stops(1), shape=3),
    "a log-logistic fleet of 300": one(loglogistic(2, 4), 300, fleet, distribution="loglogistic"),
    "a fleet of 20,000": one(weibull(1.3, 10), 20_000, fleet),
    "5,000 young units and 20 old": one(weibull(4, 5), 5000, few_old(20, 4)),
    "500 young units and 2 old": one(weibull(0.5, 1500), 500, few_old(2, 50)),
    "3 shared inspections, 13 failures": one(weibull(1.5, 3), 77, shared(0.168, 0.5, 1)),
    "6 shared inspections, 100 failures": one(
        weibull(0.4, 1500), 2000, shared(*0.5 ** np.arange(5, -1, -1))
    ),
    "an exponential, 5 shared inspections": one(
        weibull(1, 0.4), 12, shared(0.2, 0.4, 0.6, 0.8, 1), distribution="exponential"
    ),
    "500 units, each inspected once": one(lognormal(1, 2), 500, own(1), distribution="lognormal"),
    "40 units, each inspected 6 times": one(weibull(3, 0.8), 40, own(6)),
    "half the failures timed": one(weibull(1.5, 1.5), 100, partly_timed),
    "late entry, 25 failures": one(weibull(1.5, 2), 600, late(0.1)),
    "times rounded to 6 steps": one(
        lognormal(0.3, 1), 800, rounded(0.4, np.inf), distribution="lognormal"
    ),
    "times rounded to 20 steps": one(weibull(1, 3), 60, rounded(0.05, 1)),
    "times rounded up to 12 steps": one(weibull(0.6, 9), 3000, rounded(1 / 12, 1, np.ceil)),
}


def regression(rng, groups, units, sd, distribution="weibull", observe=None):
    lot = np.repeat(np.arange(groups), units)
    volts, supplier = rng.choice([10.0, 14, 20], len(lot)), rng.choice(["A", "B"], len(lot))
    lives = (weibull(2, 1) if distribution == "weibull" else lognormal(0.5, 1))(rng, len(lot))
    lives *= (volts / 14) ** -2 * np.exp(0.4 * (supplier == "B") + rng.normal(0, sd, groups)[lot])
    labels = {"stresses": {"volts": volts}, "factors": {"supplier": supplier, "lot": lot}}
    formula = "log(volts) + supplier" + " + (1|lot)" * (groups > 1)
    model = models.LifeRegression(
        formula=formula, use="volts:10,supplier:A", distribution=distribution
    )
    return model, (observe or stops(1.5))(rng, lives, **labels), 0.5


def inspected_modes(rng, units):
    lives = np.array([weibull(3, 0.8)(rng, units), weibull(1, 1.5)(rng, units)])
    first = lives.min(axis=0)
    names = np.where(first < 1, np.array(["wear", "shock"])[lives.argmin(axis=0)], "")
    return models.FailureModes(), shared(0.25, 0.5, 0.75, 1)(rng, first, mode=names), 1


MODELS = {
    "`accelerated`: 12 failures": partial(ovens, celsius=[85, 105, 125], units=15, scale=1000),
    "`accelerated`: 50 failures": partial(ovens, celsius=[85, 105, 125], units=30, scale=350),
    "`accelerated`: 25 levels of one unit": partial(
        ovens, celsius=np.linspace(80, 160, 25), units=1, scale=300
    ),
    "`pooled-lifetime`: 6 batches of 30": partial(batches, units=[30] * 6, mean=0.3),
    "`pooled-lifetime`: 40 unlike batches of 4": partial(batches, units=[4] * 40, mean=2, a=1),
    "`failure-modes`: 150 units": partial(modes, units=150),
    "`failure-modes`: 300 inspected units": partial(inspected_modes, units=300),
    "`life-regression`: 24 units": partial(regression, groups=1, units=24, sd=0),
    "`life-regression`: 100 inspected lognormal units": partial(
        regression, groups=1, units=100, sd=0, distribution="lognormal", observe=shared(0.5, 1, 2)
    ),
    "`life-regression`: 20 lots of 4": partial(regression, groups=20, units=4, sd=0.5),
}
EARLY, WEAK = weibull(0.85, 0.01), mixed(0.15, weibull(1.5, 0.05), weibull(4, 1))
POWER = {
    "a defective fraction, 15 failures": one(mixed(0.015, EARLY), 1000, stops(1)),
    "a defective fraction, 30 failures": one(mixed(0.03, EARLY), 1000, stops(1)),
    "a defective fraction, 30 failures at 5 inspections": one(
        mixed(0.03, EARLY), 1000, shared(0.005, 0.02, 0.1, 0.3, 1)
    ),
    "a mixture with 15 % weak, 30 failures": one(WEAK, 30, stops(np.inf)),
    "a mixture with 15 % weak, 100 failures": one(WEAK, 100, stops(np.inf)),
    "a lognormal as a Weibull, 50 failures": one(lognormal(1, 1), 50, stops(np.inf)),
    "a lognormal as a Weibull, 200 failures": one(lognormal(1, 1), 200, stops(np.inf)),
    "a lognormal as a Weibull, 200 failures in 1,000": one(lognormal(1, 2.32), 1000, stops(1)),
    "a shape of 2 as an exponential, 20 failures": one(
        weibull(2, 1), 20, stops(np.inf), distribution="exponential"
    ),
}


def is_warned(model, data, at):
    """Where one life has a maximum of the likelihood, its test needs no posterior."""
    if isinstance(model, models.FailureModes):
        answers = bind(model, data, 0.9, ()).answers
        rows, lives = answers.rows, Lives(answers.lives[0], None, None, None)
        peaks = [
            maximum_likelihood(lives.life, rows.alone(m), None) for m in range(len(rows.names))
        ]
        if all(peaks):
            return any(
                poor_fit(lives, rows, m, x, answers.modes[m], []) for m, x in enumerate(peaks)
            )
    if isinstance(model, models.Lifetime):
        answers = bind(model, data, 0.9, ()).answers
        if not goodness_of_fit.has_enough(data, 2 - len(answers.fixed)):
            return False
        if peak := maximum_likelihood(answers.life, data, answers.fixed.get("shape")):
            return bool(answers._poor_fit(Lives(answers.life, None, None, None), peak, []))
    return any(notice.code == "poor-fit" for notice in model.exact(data, at=at).warnings)


def alarms(design, generators):
    found = []
    for rng in generators:
        try:
            found.append(is_warned(*design(rng)))
        except zfb.InputError:
            continue
    return f"{100 * np.mean(found):.1f} % of {len(found)}"


def known_prior(rng):
    """The prior is tight and right, and the test is too small to show much."""
    model = models.Lifetime(shape=2, reliability="Beta(970, 30)", reference_time=1)
    return model, stops(1)(rng, weibull(2, (-np.log(0.97)) ** -0.5)(rng, 20)), 1, 0.97, None


def at_age(design, age, reliability, group=None):
    return lambda rng: (*design(rng)[:2], age, reliability, group)


def worse_or_better(rng, group):
    """The groups' cumulative hazards at 1,000 are Gamma(3, rate 30). The first is at its mean."""
    rates = np.repeat(np.r_[0.1, rng.gamma(3, 0.1 / 3, 7)], 25)
    lives = 1000 * (rng.exponential(size=200) / rates) ** 0.5
    data = censored(lives, 1000, group=np.repeat(np.arange(8), 25).astype(str))
    return models.PooledLifetime(times=1000), data, 1000, np.exp(-0.1 if group else -0.177), group


VERDICTS = {  # each gives a model, data, a time, the true reliability then, and a group
    "early in a test of 60": at_age(one(weibull(2, 1), 60, stops(1)), 0.15, np.exp(-(0.15**2))),
    "200 units, each inspected once": at_age(one(weibull(2, 1), 200, own(1)), 0.4, np.exp(-0.16)),
    "late entry": at_age(one(weibull(2, 1), 300, late(0.3)), 0.3, np.exp(-0.09)),
    "a tight prior and 20 units": known_prior,
    "one of 8 groups": partial(worse_or_better, group="0"),
    "a new group": partial(worse_or_better, group=None),
    "one mode": at_age(partial(modes, units=150), 600, np.exp(-((1 / 3) ** 3)), "wear"),
    "in use, from three ovens": at_age(
        MODELS["`accelerated`: 50 failures"], 3000, np.exp(-((3000 / 27_178) ** 1.5))
    ),
    "in use, from a regression": at_age(
        partial(regression, groups=1, units=90, sd=0), 0.5, np.exp(-((0.5 / 1.96) ** 2))
    ),
}


def verdicts(design, generators):
    """The requirement is the most that both the truth and the posterior limit meet."""
    outcomes = []
    for rng in generators:
        model, data, age, truth, group = design(rng)
        judge = Judge(zfb.Requirement(0.01, age, group), model, data, 0.9, ())
        judge.bound.answers.confidence = lambda *_: Confidence(lack="it takes too long")
        result = judge.bound.exact()
        judge.requirement = zfb.Requirement(min(truth, judge.verdict(result).limit), age, group)
        verdict = judge.verdict(result)
        outcomes.append((not verdict.met, verdict.is_qualified))
    lost, qualified = 100 * np.mean(outcomes, axis=0)
    return f"{lost:.1f} % lost and {qualified:.1f} % qualified, of {len(outcomes)}"


TIMES = {
    "30 timed units": one(weibull(2, 1), 30, fleet),
    "30 exponential units": one(weibull(1, 1), 30, stops(2), distribution="exponential"),
    "2,000 units at 5 inspections": one(mixed(0.05, EARLY), 2000, shared(0.005, 0.02, 0.1, 0.3, 1)),
    "300 rounded times that fit poorly": one(WEAK, 300, rounded(0.01, 2)),
    "100,000 timed units": one(weibull(2, 1), 100_000, fleet),
    "100,000 exponential units": one(weibull(1, 1), 100_000, fleet, distribution="exponential"),
    "100,000 lognormal units": one(lognormal(1, 1), 100_000, fleet, distribution="lognormal"),
    "100,000 units with inspections of their own": one(weibull(2, 1), 100_000, own(3)),
    "100,000 inspected exponential units": one(
        weibull(1, 1), 100_000, own(3), distribution="exponential"
    ),
    "100,000 rounded exponential times that fit poorly": one(
        weibull(2, 1), 100_000, rounded(1e-4, 2), distribution="exponential"
    ),
    "1,000,000 timed units": one(weibull(2, 1), 1_000_000, fleet),
    **MODELS,
    "`accelerated`: 100,000 units": partial(ovens, celsius=[85, 105, 125], units=33_334, scale=350),
    "`pooled-lifetime`: 100,000 units": partial(batches, units=[5000] * 20, mean=1),
    "`failure-modes`: 100,000 units": partial(modes, units=100_000),
    "`life-regression`: 100,000 units": partial(regression, groups=1, units=100_000, sd=0),
}


def cost(design, generators):
    spent, seconds = [], []

    def timed(function):
        def run(*args):
            start, found = time.process_time(), function(*args)
            spent.append(time.process_time() - start)
            return found

        return run

    for rng in generators:
        model, data, at = design(rng)
        answers = type(bind(model, data, 0.9, at).answers)
        module = sys.modules[answers.__module__]
        owner = answers if hasattr(answers, "_poor_fit") else vars(module).get("regression_checks")
        name = "_poor_fit" if owner is answers else "poor_fit"
        with mock.patch.object(owner or module, name, timed(getattr(owner or module, name))):
            spent.clear()
            start, _ = time.process_time(), model.exact(data, at=at)
            seconds.append((sum(spent), time.process_time() - start - sum(spent)))
    test, rest = np.median(seconds, axis=0)
    return f"{100 * test / rest:.0f} % ({1000 * test:.1f} ms on {1000 * rest:.0f} ms)"


STUDIES = {
    "choosing": (CHOOSING, alarms),
    "reporting": (REPORTING, alarms),
    "models": (MODELS, alarms),
    "power": (POWER, alarms),
    "verdicts": (VERDICTS, verdicts),
    "time": (TIMES, cost),
}


def main(study, runs=200, words=""):
    warnings.simplefilter("ignore", zfb.ZfbWarning)
    designs, measure = STUDIES[study]
    for i, (name, design) in enumerate(designs.items()):
        if words in name:
            generators = (np.random.default_rng([i, run]) for run in range(int(runs)))
            print(f"| {name} | {measure(design, generators)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
