"""The coverage study of docs/models/accelerated.md. It prints Markdown.

With `all`, it also runs the designs on which the default was chosen.
"""

import sys

import numpy as np

import zfb
from zfb.core.marginals import accuracy_warnings
from zfb.core.model import bind
from zfb.integrate.life_distributions import DISTRIBUTIONS, standard_quantile
from zfb.life.accelerated.checks import thin_slopes
from zfb.models.accelerated import Accelerated

RUNS, SEED, LEVEL, PERCENTS = 300, 1, 0.9, np.array([1, 10])
HEAT = {"stress": "celsius:arrhenius", "use": "celsius:40"}


def scheme(units, hours=1000, **stresses):
    """Failures are timed. The one failure here only says so."""
    stresses = {name: [*values, values[-1]] for name, values in stresses.items()}
    start, end = [hours] * len(units) + [1], [np.inf] * len(units) + [1]
    return zfb.LifeData(start, end, [*units[:-1], units[-1] - 1, 1], stresses=stresses)


def inspected(units, volts):
    start, end = [1000] * len(units) + [0, 250, 500], [np.inf] * len(units) + [250, 500, 1000]
    parts = [
        (start[i], end[i], n - 3, v) for i, (n, v) in enumerate(zip(units, volts, strict=True))
    ]
    parts += [(a, b, 1, v) for v in volts for a, b in zip(start[-3:], end[-3:], strict=True)]
    start, end, count, volts = zip(*parts, strict=True)
    return zfb.LifeData(start, end, count, stresses={"volts": volts})


OVENS = scheme([30, 15, 10], celsius=[85, 105, 125])
# The default prior on a slope was chosen with these in view.
CHOSEN_ON = {
    "3 temperatures, 55 units, Weibull 0.7": (
        Accelerated(**HEAT),
        OVENS,
        "Weibull(shape=0.7, scale=300000, activation_energy=0.7)",
    ),
    "the same, Weibull 2": (
        Accelerated(**HEAT),
        OVENS,
        "Weibull(shape=2, scale=170000, activation_energy=0.7)",
    ),
    "the same, lognormal 1": (
        Accelerated(**HEAT, distribution="lognormal"),
        OVENS,
        "Lognormal(shape=1, scale=250000, activation_energy=0.7)",
    ),
    "2 temperatures, 16 units, most fail, Weibull 3": (
        Accelerated(**HEAT),
        scheme([8, 8], celsius=[110, 130]),
        "Weibull(shape=3, scale=100000, activation_energy=0.7)",
    ),
    "2 voltages, 60 units, inspected, exponential": (
        Accelerated(stress="volts:power", use="volts:10", distribution="exponential"),
        inspected([40, 20], [20, 30]),
        "Exponential(scale=80000, exponent=3)",
    ),
    "2 stresses, 60 units, exponential": (
        Accelerated(
            stress="celsius:arrhenius,volts:power",
            use="celsius:40,volts:10",
            distribution="exponential",
        ),
        scheme([20, 20, 20], celsius=[85, 110, 110], volts=[20, 12, 20]),
        "Exponential(scale=250000, activation_energy=0.5, exponent=2)",
    ),
    "1 temperature, 77 units, energy known, Weibull 1.5": (
        Accelerated(**HEAT, activation_energy=0.7),
        scheme([77], celsius=[125]),
        "Weibull(shape=1.5, scale=2200000)",
    ),
    "the same, exponential": (
        Accelerated(**HEAT, activation_energy=0.7, distribution="exponential"),
        scheme([77], celsius=[125]),
        "Exponential(scale=6000000)",
    ),
}
TWO = {"stress": "celsius:arrhenius,volts:power", "use": "celsius:40,volts:10"}
LOAD = {"stress": "load:power", "use": "load:1"}
OTHERS = {
    "4 temperatures, 165 units, lognormal 1": (
        Accelerated(stress="celsius:arrhenius", use="celsius:10", distribution="lognormal"),
        scheme([30, 100, 20, 15], 5000, celsius=[10, 40, 60, 80]),
        "Lognormal(shape=1, scale=210000, activation_energy=0.63)",
    ),
    "2 temperatures, 40 units, lognormal 0.5": (
        Accelerated(**HEAT, distribution="lognormal"),
        scheme([25, 15], celsius=[100, 120]),
        "Lognormal(shape=0.5, scale=200000, activation_energy=0.8)",
    ),
    "3 loads, 30 units, Weibull 1.5": (
        Accelerated(**LOAD),
        scheme([10, 10, 10], load=[2, 2.5, 3]),
        "Weibull(shape=1.5, scale=30000, exponent=3)",
    ),
    "3 loads, 36 units, Weibull 4": (
        Accelerated(**LOAD),
        scheme([18, 12, 6], load=[1.5, 1.75, 2]),
        "Weibull(shape=4, scale=3500, exponent=2)",
    ),
    "3 voltages, 90 units, inspected, Weibull 1": (
        Accelerated(stress="volts:linear", use="volts:5"),
        inspected([40, 30, 20], [10, 15, 20]),
        "Weibull(shape=1, scale=60000, slope=-0.22)",
    ),
    "2 stresses, 4 levels, 120 units, exponential": (
        Accelerated(**TWO, distribution="exponential"),
        scheme([30] * 4, celsius=[90, 90, 120, 120], volts=[15, 25, 15, 25]),
        "Exponential(scale=2000000, activation_energy=0.6, exponent=2)",
    ),
    "1 temperature, 231 units, energy known, Weibull 0.6": (
        Accelerated(**HEAT, activation_energy=0.5),
        scheme([231], celsius=[150]),
        "Weibull(shape=0.6, scale=100000000)",
    ),
}


def study(model, data, text, runs):
    model = model.replace(b_lives=PERCENTS)
    design, rng = model._design(data, ()), np.random.default_rng(SEED)
    (truth,) = design.truths(text)
    life = DISTRIBUTIONS[truth.life.distribution]
    w = standard_quantile(life, PERCENTS / 100)
    true = truth.life.scale * np.exp(life.spread(truth.life.shape) * w)
    covered, failures, noted, inaccurate = [], [], [], 0
    for _ in range(runs):
        data = design.data_of(design.run(truth, rng, False)[0])
        failures.append(data.failures.sum())
        try:
            bound = bind(model, data)
        except zfb.InputError:  # the failures are at too few levels
            continue
        posterior, answers = bound.posterior(), bound.answers
        noted.append(bool(thin_slopes(answers.levels, answers.vague_slopes)))
        covered.append(posterior["life"].cdf(true) >= 1 - LEVEL)
        inaccurate += bool(accuracy_warnings(posterior))
    shares = " | ".join(f"{share:.3f}" for share in np.mean(covered, axis=0))
    counts = f"{np.mean(failures):.1f} | {len(covered)}"
    return f"{counts} | {shares} | {np.mean(noted):.2f} | {inaccurate}"


if __name__ == "__main__":
    print(
        "| design and truth | failures | answered | B1 | B10 | noted | inaccurate |\n"
        + "| --- " * 7
        + "|"
    )
    for name, case in (OTHERS | (CHOSEN_ON if "all" in sys.argv else {})).items():
        print(f"| {name} | {study(*case, RUNS)} |", flush=True)
