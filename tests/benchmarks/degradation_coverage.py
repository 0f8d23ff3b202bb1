"""The real coverage of degradation's default 90 % lower limit of reliability, at the true B10.

    python tests/benchmarks/degradation_coverage.py choose [RUNS]   # rival priors
    python tests/benchmarks/degradation_coverage.py report [RUNS]   # the defaults, on other designs

The data are simulated with none of zfb's code. The exact engine starts from fewer points than
usual, which adds far less error than the number of runs does. The report also counts warnings.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

import zfb
from zfb.core.model import bind
from zfb.degradation import exact
from zfb.life import importance
from zfb.models import Degradation

sys.path.append(str(Path(__file__).parents[1]))
from wear import wear

exact._POWER, importance._MAX_GAP = 10, 0.06
TEN = {"threshold": 10}
SIX, LATE = np.arange(1, 7) * 200, (800, 900, 1000)
HOT = {"stress": "Temperature:arrhenius", "use": "Temperature:40"}

# Each has the model's settings and the truth.
CHOOSING = {
    "8 units, precise, narrow": (TEN, {"units": 8, "rate_sd": 0.15}),
    "8 units, precise, wide": (TEN, {"units": 8, "rate_sd": 1.2}),
    "25 units, change lost in the noise": (TEN, {"units": 25, "error_sd": 30}),
}
RIVALS = {
    "the defaults": {},
    "rate_sd ~ HalfNormal(0.5)": {"rate_sd": "HalfNormal(0.5)"},
    "median_change ~ LogNormal(0, 5)": {"median_change": "LogNormal(0, 5)"},
}
FORMS = {
    "linear, rate_sd 0.4": (TEN, {"times": SIX, "rate_sd": 0.4, "error_sd": 0.3}),
    "linear, rate_sd 1.5, 3 late readings": (TEN, {"times": LATE, "rate_sd": 1.5, "change": 1}),
    "linear, error as large as the change": (TEN, {"times": SIX, "rate_sd": 0.6, "error_sd": 4}),
    "power 0.5, 40 % of readings missing": (
        TEN | {"path": "power"},
        {"times": SIX, "power": 0.5, "rate_sd": 0.25, "change": 2, "missing": 0.4},
    ),
    "exponential, falling from starts that vary": (
        {"threshold": 70, "path": "exponential"},
        {"times": (0, 400, 1000), "exponential": True, "change": -0.1, "error_sd": 0.5}
        | {"start": 100, "start_sd": 3},
    ),
    "linear, a fifth at the lower of 2 temperatures": (
        TEN | HOT,
        {"celsius": (85, 125, 125, 125, 125), "change": 1, "rate_sd": 0.5},
    ),
}


def true_b10(settings, truth):
    """From a million simulated units in use."""
    rng, change = np.random.default_rng(0), abs(truth.get("change", 4.0))
    change *= rng.lognormal(0, truth.get("rate_sd", 0.3), 10**6)
    if "celsius" in truth:
        change *= np.exp(0.5 * 11604.518 * (1 / (85 + 273.15) - 1 / (40 + 273.15)))
    start = rng.normal(truth.get("start", 0), truth.get("start_sd", 0), 10**6)
    threshold = settings["threshold"]
    needed = np.log(start / threshold) if truth.get("exponential") else threshold - start
    lives = max(truth.get("times", [1000])) * (needed / change) ** (1 / truth.get("power", 1))
    return float(np.quantile(lives, 0.1))


def study(name, settings, truth, runs):
    model, time, limits, codes = Degradation(**settings), true_b10(settings, truth), [], Counter()
    for seed in range(runs):
        try:
            bound = bind(model, wear(**truth, seed=seed), 0.9, time)
        except zfb.InputError:
            codes["refused"] += 1
            continue
        posterior = bound.posterior()
        limits.append(1 - posterior["p"].quantile(0.9)[bound.answers.asked.times == time][0])
        codes.update({x.code for x in bound.answers.main_warnings(posterior)})
    shares = ", ".join(f"{code} {count / runs:.3f}" for code, count in codes.most_common())
    covered = np.mean(np.array(limits) <= 0.9)
    print(f"| {name} | {covered:.3f} | {np.median(limits):.3f} | {shares} |", flush=True)


if __name__ == "__main__":
    runs = int(sys.argv[2]) if len(sys.argv) > 2 else 500
    print("| design | coverage | median limit | warnings |")
    if sys.argv[1] == "choose":
        for name, (settings, truth) in CHOOSING.items():
            for label, priors in RIVALS.items():
                study(f"{name}; {label}", settings | priors, truth, runs)
    else:
        for name, (settings, truth) in FORMS.items():
            for units in 5, 15, 50:
                study(f"{name}; {units} units", settings, truth | {"units": units}, runs)
