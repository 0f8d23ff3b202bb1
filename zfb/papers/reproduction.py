"""Recompute the papers' tables, and judge each printed cell.

`published.csv` has a row for each cell: how to compute it, what the paper printed, and for a
misprint the right value and the key of its reason.
"""

import csv
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from zfb import datasets, planning, progress
from zfb.core.cross_check import limit_of_z, sampler_problems
from zfb.core.model import bind
from zfb.core.result import Result, findings
from zfb.data.life import LifeData
from zfb.models import BY_NAME
from zfb.sampling.run import Run
from zfb.tables import Table, from_rows

PAPERS = {
    "beta-hierarchy": "Jiang and Feng (2024)",
    "exponential-chain": "Yang, Zhao, Li and Wang (2015)",
    "weibull-chain": "Jiang, Xing, Jia and Guo (2015)",
    "truncated-beta": "Liu, Zhang, Jin and Pan (2022)",
    "finite-lot": "Jeon and Ahn (2018)",
}
AGREES, MISPRINT, DIFFERS = VERDICTS = "agrees", "misprint", "DIFFERS"
REASONS = {
    "noise": "The paper used Monte Carlo integration, and the difference is simulation error.",
    "outlier": "It differs by 1e-4 or more, far more than the Monte Carlo error of other cells.",
    "slip": "A typing error.",
    "range": "The paper integrated b over (0.01, 1) without renormalising, which loses about 0.01.",
    "rounded": "The paper carried rounded values from one step to the next.",
    "copied": "The paper repeats this row from its Table 2, though the rule differs.",
    "search": "The paper's search for this limit stopped too early. It differs by up to 9e-4.",
    "short": "79 units give only 89.75% confidence, so one more is needed.",
    "digit": "The last digit is too low by one: the paper's own parameters give 0.9756.",
}
_SAMPLED = ("reliability", "failure_probability", "upper_p")
_COMPARISONS = 5000  # more than all the fits make together
Cell = dict[str, str]


def published() -> list[Cell]:
    with (files(__package__) / "published.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def reproduce(papers: list[str], seed: int | None = None, cells: list[Cell] | None = None) -> Table:
    """Judge each cell of these papers. With a seed, MCMC must agree too, where it applies."""
    chosen = [cell for cell in cells or published() if cell["paper"] in papers]
    exact, sampled, rows = cache(_exact), cache(_sampled), []
    with progress.bar("Recomputing", len(chosen)) as advance:
        for cell in chosen:
            case = cell["paper"], cell["settings"], cell["data"], float(cell["level"] or 0.9)
            if cell["paper"] == "finite-lot":
                computed: float = _plan(cell)
            elif cell["quantity"] in ("at_risk", "failed_by"):
                computed = getattr(_data(cell["data"]), cell["quantity"])[int(cell["row"]) - 1]
            else:
                computed = _value(exact(*case), cell)
            verdict, mcmc = judge(computed, cell), np.nan
            if seed is not None and cell["quantity"] in _SAMPLED:
                result, agrees = sampled(*case, seed)
                verdict, mcmc = verdict if agrees else DIFFERS, _value(result, cell)
            reason = REASONS[cell["reason"]] if verdict == MISPRINT else ""
            label = cell["paper"], cell["table"], cell["cell"], cell["printed"]
            rows.append((*label, float(computed), mcmc, verdict, reason))
            advance(1)
    names = "paper", "table", "cell", "printed", "computed", "mcmc", "verdict", "reason"
    return {k: v for k, v in from_rows(names, rows).items() if k != "mcmc" or seed is not None}


def judge(computed: float, cell: Cell) -> str:
    """A recorded misprint is still held to its right value."""
    if cell["right"] and not _rounds_to(computed, cell["right"]):
        return DIFFERS
    if not cell["printed"] or _rounds_to(computed, cell["printed"]):
        return AGREES
    return MISPRINT if cell["right"] and cell["reason"] else DIFFERS


def _rounds_to(value: float, text: str) -> bool:
    half_a_digit = 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)
    return abs(value - float(text)) <= half_a_digit + 1e-10


def _settings(text: str) -> dict[str, Any]:
    return dict(item.split("=") for item in text.split(";") if item)


def _data(name: str) -> Any:
    if name == "at-risk-ladder":  # Tables 1 and 2 of Jiang and Feng give counts, and no times
        return LifeData.from_table(range(1, 7), [500, 400, 50, 30, 10, 10])
    return datasets.SHIPPED[name]()


def _exact(paper: str, settings: str, data: str, level: float) -> Result:
    return bind(BY_NAME[paper](**_settings(settings)), _data(data), level).exact()


def _sampled(paper: str, settings: str, data: str, level: float, seed: int) -> tuple[Result, bool]:
    """The limit on z allows for all the fits of a run, not just for one."""
    model = BY_NAME[paper](**_settings(settings))
    fit = bind(model, _data(data), level).fit(Run(seed))
    check = fit.check()
    problems = sampler_problems(check.divergences, check.min_ess_bulk, check.max_r_hat)
    return fit.mcmc, not problems and (check.max_z or 0) <= limit_of_z(_COMPARISONS)


def _value(result: Result, cell: Cell) -> float:
    quantity, table = cell["quantity"], findings(result).tables["estimates"]
    model = result.model
    if result.curve and quantity in result.curve:
        return result.curve[quantity]
    if quantity in ("curve_reliability", "hazard"):
        curve = bind(model, result.data, result.level, float(cell["row"])).exact()
        return findings(curve).tables["curve_estimates"][quantity.removeprefix("curve_")][0]
    if quantity == "range_over_c":
        ends = (model.replace(c=c).solve(result.data, ())["p"].mean[-1] for c in (2, 8))
        return float(np.ptp(list(ends)))
    if quantity == "true_value":
        return float(-np.expm1(-((table["time"][-1] / 2400) ** 2.2)))
    row = int(cell["row"]) - 1
    if quantity in ("interval_lower", "interval_upper"):
        return getattr(findings(result).posterior["p"], quantity.removeprefix("interval_"))[row]
    if quantity == "baseline":
        return 0.5 / (table["at_risk"][row] + 1)
    return 1 - table["lower"][row] if quantity == "upper_p" else table[quantity][row]


def _plan(cell: Cell) -> int:
    plan = planning.lot(100, 0.95, 0.9, **_settings(cell["settings"]))
    return plan.sample_size + (plan.tested if cell["quantity"] == "total" else 0)
