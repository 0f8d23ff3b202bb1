"""The real coverage of life-regression's default 90 % lower limit of B10 in use.

    python tests/benchmarks/regression_coverage.py choose [RUNS]   # rival priors of lot_sd
    python tests/benchmarks/regression_coverage.py report [RUNS]   # the default, on other designs
    python tests/benchmarks/regression_coverage.py alarms [RUNS]   # how often each warning comes

The data are simulated here, with none of zfb's code. The exact engine starts from fewer points than
usual, which adds far less error than the number of runs does.
"""

import sys
import warnings
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import zfb
from zfb.core.model import bind
from zfb.life import importance
from zfb.life.regression import exact
from zfb.models import LifeRegression

exact._POWER, importance._MAX_GAP = 10, 0.06
BOLTZMANN, STOP = 8.617333262e-5, 1000.0
TRUE = {"celsius": 0.7, "volts": -2.5, "supplier": -0.4}
USE = {"celsius": 40, "volts": 12, "supplier": "A"}
TERMS = {"celsius": "arrhenius(celsius)", "volts": "log(volts)", "supplier": "supplier"}


class Design(NamedTuple):
    units: list[dict]
    failures: float  # expected of median lots
    shape: float = 2.0
    distribution: str = "weibull"
    inspections: int = 0


def crossed(each, lots=0, suppliers=False, **levels):
    """So many units of each lot at each condition. `each` may differ by condition or by lot."""
    units = []
    cells = product(range(lots or 1), product(*levels.values()))
    for i, (lot, values) in enumerate(cells):
        unit = dict(zip(levels, values, strict=True)) | ({"lot": lot} if lots else {})
        unit |= {"supplier": "AB"[lot % 2]} if suppliers else {}
        units += [unit] * (each(lot, i) if callable(each) else each)
    return units


def nested(each, lots, levels):
    return [{"lot": i, "celsius": levels[i % len(levels)]} for i in range(lots)] * each


HOT = (85, 105, 125)
CHOOSING = {
    "4 lots, 2 temperatures": Design(crossed(8, 4, celsius=(100, 130)), 30),
    "3 lots, no stress": Design(crossed(15, 3), 20, 3.0),
    "8 lots, 2 voltages": Design(crossed(5, 8, volts=(18, 30)), 25, 1.0),
}
REPORTED = {
    "3 lots at 3 temperatures": Design(crossed(10, 3, celsius=HOT), 40),
    "3 lots, most cells with no failure": Design(crossed(10, 3, celsius=(85, 115, 125)), 10, 1.5),
    "3 lots of 90, 9 and 9 units": Design(
        crossed(lambda lot, _: 3 if lot else 30, 3, celsius=HOT), 30, 1.5
    ),
    "6 lots, 2 stresses, 2 suppliers": Design(crossed(4, 6, True, celsius=HOT, volts=(16, 24)), 60),
    "9 lots, each at one temperature": Design(nested(10, 9, HOT), 40),
    "20 lots of 4 units": Design(crossed(2, 20, celsius=(105, 125)), 30, 3.0),
    "5 lots, no stress, 3 failures": Design(crossed(20, 5), 3, 1.5),
    "3 lots, lognormal": Design(crossed(8, 3, celsius=HOT), 30, 0.8, "lognormal"),
    "4 lots, inspected 4 times": Design(crossed(12, 4, celsius=(105, 125)), 35, 1.5, inspections=4),
    "no lots, 2 stresses": Design(crossed(12, celsius=HOT, volts=(16, 24)), 25, 0.8),
    "no lots, 60, 20 and 6 units": Design(
        crossed(lambda _, i: (60, 20, 6)[i], celsius=HOT), 15, 3.0
    ),
}


def effect(unit):
    """On log life, from use."""
    x = USE | unit
    return (
        TRUE["celsius"] / BOLTZMANN * (1 / (x["celsius"] + 273.15) - 1 / (USE["celsius"] + 273.15))
        + TRUE["volts"] * np.log(x["volts"] / USE["volts"])
        + TRUE["supplier"] * (x["supplier"] == "B")
    )


def runs_of(design, sd, runs):
    """Each run's data and its lots' true log B10 in use, with that of the median lot last."""
    is_weibull, rng = design.distribution == "weibull", np.random.default_rng(2026)
    error = stats.gumbel_l(0, 1 / design.shape) if is_weibull else stats.norm(0, design.shape)
    units, moved = design.units, np.array(list(map(effect, design.units)))
    columns = {name: [unit[name] for unit in units] for name in units[0]}
    lot, suppliers = np.array(columns.get("lot", [0] * len(units))), columns.get("supplier")
    location = optimize.brentq(
        lambda x: error.cdf(np.log(STOP) - x - moved).sum() - design.failures, -50, 50
    )
    own = np.array(
        [effect({"supplier": "AB"[i % 2 * bool(suppliers)]}) for i in range(max(lot) + 1)]
    )
    for _ in range(runs):
        effects = sd * rng.standard_normal(len(own))
        end = start = np.exp(location + moved + effects[lot] + error.rvs(len(lot), rng))
        if step := design.inspections and STOP / design.inspections:
            start, end = np.floor(end / step) * step, np.ceil(end / step) * step
        data = zfb.LifeData(
            np.minimum(start, STOP),
            np.where(end > STOP, np.inf, end),
            stresses={name: x for name, x in columns.items() if name in ("celsius", "volts")},
            factors={name: x for name, x in columns.items() if name in ("lot", "supplier")},
        )
        yield data, location + error.ppf(0.1) + np.r_[own + effects, 0]


def model_of(design, **settings):
    names = [name for name in TERMS if name in design.units[0]]
    formula = " + ".join([*map(TERMS.get, names), *["(1|lot)"] * ("lot" in design.units[0])])
    use = {name: USE[name] for name in names} or None
    return LifeRegression(
        formula=formula, use=use, distribution=design.distribution, b_lives=[10], **settings
    )


def coverage(design, sd, runs, **settings):
    model, found = model_of(design, **settings), []
    for data, true in runs_of(design, sd, runs):
        try:
            posterior = bind(model, data).posterior()
        except zfb.InputError:
            continue
        limits = np.log(posterior["life"].quantile(0.1))
        new = np.log(posterior["life_new"].quantile(0.1)[0]) if sd else limits[0]
        # The chance that a new lot is covered is known, so none need be drawn.
        chance = stats.norm.sf(new, true[-1], sd) if sd else new <= true[-1]
        found.append((chance, np.mean(limits <= true[:-1]), np.exp(new - true[-1])))
    new, tested, ratios = np.transpose(found)
    return (
        f"new {new.mean():.3f} ({stats.sem(new):.3f}), tested {tested.mean():.3f} "
        f"({stats.sem(tested):.3f}), limit / median lot's {np.median(ratios):.2f}, "
        f"refused {runs - len(found)}"
    )


def sds_of(design):
    return (0.1, 0.4, 0.8) if "lot" in design.units[0] else (0,)


def main(task="report", runs="300"):
    warnings.simplefilter("ignore", zfb.ZfbWarning)
    for name, design in (CHOOSING if task == "choose" else REPORTED).items():
        if task == "choose":
            for sd, scale in product((0.4, 0.8), (0.3, 0.5, 1)):
                found = coverage(design, sd, int(runs), priors={"lot_sd": f"HalfNormal({scale})"})
                print(f"{name}, sd {sd}, HalfNormal({scale}): {found}", flush=True)
        elif task == "report":
            for sd in sds_of(design):
                many = int(runs) * (1 if sd else 4)
                print(f"{name}, sd {sd}: {coverage(design, sd, many)}", flush=True)
        else:
            codes = Counter()
            for data, _ in runs_of(design, sds_of(design)[-1] / 2, int(runs)):
                try:
                    codes.update({x.code for x in model_of(design).exact(data).warnings})
                except zfb.InputError:
                    codes["refused"] += 1
            print(f"{name}, in {runs} runs: {dict(codes)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
