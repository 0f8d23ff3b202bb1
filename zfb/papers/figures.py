"""The papers' result figures, drawn from our numbers."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from zfb import datasets, planning
from zfb.chains.curves import Line, WeibullCurve
from zfb.chains.exact import PluggedIn
from zfb.core import style
from zfb.core.model import Model, bind
from zfb.core.result import findings
from zfb.models import BetaHierarchy, ExponentialChain, TruncatedBeta, WeibullChain
from zfb.tables import Table

# A figure's number, title and axis labels, and its lines as {label: (x, y)}.
Drawing = tuple[str, str, str, str, dict[str, tuple[Any, Any]]]
_HYPERPRIORS = ("decreasing", "uniform", "increasing")
_LEVELS = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99)


def draw_all(papers: list[str], folder: Path) -> int:
    drawings = [(paper, drawing) for paper in papers for drawing in _FIGURES[paper]()]
    for paper, (number, title, x_label, y_label, lines) in drawings:
        figure = style.figure()
        ax = figure.add_subplot()
        for i, (label, (x, y)) in enumerate(lines.items()):
            marker = "os^vD"[i % 5] if len(x) < 20 else ""
            ax.plot(x, y, marker=marker, ms=4, ls="--" if "true" in label else "-", label=label)
        style.finish(ax, title, x_label, y_label)
        style.save(figure, folder / f"{paper}-{number}.png")
    return len(drawings)


def _table(model: Model, data: Any, level: float = 0.9, at: Any = ()) -> Table:
    result = bind(model, data, level, at).exact()
    return findings(result).tables["curve_estimates" if len(at) else "estimates"]


def _jiang_feng() -> Iterator[Drawing]:
    data = datasets.engine()
    lines = {
        f"{method}, {shape}": (
            data.time,
            _table(BetaHierarchy(method=method, hyperprior=shape), data)["reliability"],
        )
        for method in ("e-bayes", "hierarchical")
        for shape in _HYPERPRIORS
    }
    yield "figure-1", "Engine: E-Bayes and hierarchical estimates", "time (h)", "reliability", lines
    limits = np.array([_table(BetaHierarchy(), data, level)["m_bayes_lower"] for level in _LEVELS])
    title = "Engine: M-Bayes lower limits, uniform hyperprior"
    by_level = {
        f"{level:.0%}": (data.time, row) for level, row in zip(_LEVELS, limits, strict=True)
    }
    yield "figure-2", title, "time (h)", "lower limit", by_level
    by_time = {f"{t:g} h": (_LEVELS, row) for t, row in zip(data.time, limits.T, strict=True)}
    yield "figure-3", title, "level", "lower limit", by_time


def _yang() -> Iterator[Drawing]:
    data, p = datasets.valve(), "failure probability"
    over_time, over_bound = {}, {}
    for bounds in ("ratio", "narrow", "wide"):
        chain = cast(PluggedIn, ExponentialChain(bounds=bounds).solve(data, ())["p"])
        over_time[bounds] = data.time, chain.mean
        over_bound[bounds] = chain.upper, over_time[bounds][1]
    yield "figures-1-2", "Valve: the three bound rules", "time (s)", p, over_time
    yield "figure-3", "Valve: the estimate against its upper bound", "b", p, over_bound
    time = np.linspace(100, 15_000, 150)
    curve = {"fitted curve": (time, _table(ExponentialChain(), data, at=time)["reliability"])}
    yield "figure-4", "Valve: two-parameter exponential curve", "time (s)", "reliability", curve


def _jiang() -> Iterator[Drawing]:
    m = np.linspace(1.01, 10, 200)
    lines = {"median": (m, np.log(2) ** (1 / m)), "inflexion": (m, (1 - 1 / m) ** (1 / m))}
    yield "figure-1", "The median and the inflexion cross at 3.2589", "shape", "time / scale", lines
    cases: list[tuple[float, Any, list[dict[str, Any]]]] = [
        (0.8, datasets.weibull_08(), [{"p_upper": 0.3}, {"p_upper": 0.25}]),
        (1.8, datasets.weibull_18(), [{"p_con": 0.1}, {"p_con": 0.11}]),
        (3.8, datasets.weibull_38(), [{"p_con": c, "first_bound": "scaled"} for c in (0.1, 0.11)]),
    ]
    for number, (shape, data, variants) in enumerate(cases, 2):
        true = -np.expm1(-((data.time / 2800) ** shape))
        estimates = {"0.5 / (s + 1)": 0.5 / (data.at_risk + 1)}
        for settings in variants:
            label = ", ".join(f"{name} {value}" for name, value in settings.items())
            model = WeibullChain(shape=shape, **settings)
            estimates[label] = _table(model, data)["failure_probability"]
        title = f"Simulated data, shape {shape}"
        lines = {label: (data.time, p) for label, p in (estimates | {"true": true}).items()}
        yield f"figure-{number}-left", title, "time (h)", "failure probability", lines
        errors = {label: (data.time, abs(p - true)) for label, p in estimates.items()}
        yield f"figure-{number}-right", title, "time (h)", "absolute error", errors


def _liu() -> Iterator[Drawing]:
    data, time = datasets.liu_simulated(), np.linspace(50, 5000, 100)
    true = {"true": (time, np.exp(-((time / 2400) ** 2.2)))}
    tables = {
        "E-Bayes": _table(TruncatedBeta(), data, at=time),
        "hierarchical, no bounds": _table(
            TruncatedBeta(method="hierarchical", bounds="none"), data, at=time
        ),
    }
    hazard = -np.log1p(-0.5 / (data.at_risk + 1))
    simple = WeibullCurve.through(
        Line(np.log(data.time), np.log(data.units * data.time)), hazard, hazard
    )
    lines = {label: (time, table["reliability"]) for label, table in tables.items()}
    lines["0.5 / (s + 1)"] = time, np.exp(-((time / simple.scale) ** simple.shape))
    yield "figure-1", "Simulated data: estimates", "time", "reliability", lines | true
    lines = {label: (time, table["lower"]) for label, table in tables.items()}
    yield "figure-2", "Simulated data: 90% lower limits", "time", "reliability", lines | true
    gear = _table(TruncatedBeta(), datasets.sun_gear(), 0.8, time)
    lines = {"estimate": (time, gear["reliability"]), "80% lower limit": (time, gear["lower"])}
    yield "figure-3", "Sun gear", "time", "reliability", lines
    lines = {"80% upper limit": (time, gear["hazard_upper"])}
    yield "figure-4", "Sun gear", "time", "failure rate", lines


def _jeon_ahn() -> Iterator[Drawing]:
    """The paper's figures are diagrams, so this shows what its Table 1 leaves out."""
    lines = {}
    for rule in ("classical", "uniform", "beta-binomial"):
        for sampling in ("lot", "sequential"):
            plan = planning.lot(100, 0.95, 0.9, rule=rule, sampling=sampling)
            lines[f"{rule}, {sampling}"] = (
                range(16),
                plan.operating_characteristic(range(16))["acceptance"],
            )
    title = "Table 1's procedures"
    yield "risks", title, "defects in the lot of 100", "chance of acceptance", lines


_FIGURES: dict[str, Callable[[], Iterator[Drawing]]] = {
    "beta-hierarchy": _jiang_feng,
    "exponential-chain": _yang,
    "weibull-chain": _jiang,
    "truncated-beta": _liu,
    "finite-lot": _jeon_ahn,
}
