"""What a result shows by default, and under which headers.

Only the display is decided here. JSON, CSV files and DataFrames have every column, under its
released name.
"""

from collections.abc import Mapping

import numpy as np

from zfb.advice import either
from zfb.core.answers import Findings
from zfb.errors import topic_of
from zfb.formats import GRID_DIGITS, Section, cell, heading, readable, safe_side
from zfb.tables import Table
from zfb.values import Array

# A terminal breaks a header at its first space.
_HEADERS = {
    "at_risk": "units at risk",
    "reliability": "mean reliability",
    "rate": "mean rate",
    "lower": "lower limit",
    "upper": "upper limit",
    "classical_lower": "classical lower limit",
    "classical_upper": "classical upper limit",
    "confidence_lower": "confidence lower limit",
    "confidence_upper": "confidence upper limit",
    "any_shape_lower": "worst-shape lower limit",
    "m_bayes_lower": "M-Bayes lower limit",
    "closed_form": "closed-form reliability",
    "baseline_failure_probability": "baseline failure prob.",
    "hazard": "median hazard",
    "hazard_upper": "hazard upper limit",
    "classical_hazard_upper": "classical upper limit",
    "fit": "median FIT",
    "fit_upper": "upper limit",
    "classical_fit_upper": "classical upper limit",
    "percent": "percent failed",
    "probability_exists": "probability that it exists",
    "age": "starting age",
    "mission": "mission length",
    "horizon": "further time",
    "size": "lot size",
    "cumulative": "probability of at most this",
    "share": "mean share",
    "share_lower": "lower limit",
    "share_upper": "upper limit",
    "defective_share": "median share",
    "defective_share_upper": "upper limit",
    "factor_lower": "lower limit",
    "factor_upper": "upper limit",
    "reading": "last reading",
    "further_clean_units": "further units passed",
    "system_lower": "system's lower limit",
    "source": "taken from",
    "prior_reliability": "prior mean",
    "prior_rate": "prior mean",
    "prior_lower": "prior lower limit",
    "prior_upper": "prior upper limit",
    "meets": "meets the requirement",
}
_LEGENDS = {
    "any_shape_lower": "The worst-shape limit is the lowest classical limit for any shape in the "
    "central 95% of the shape's prior.",
    "m_bayes_lower": "The M-Bayes limit follows the formula of Jiang and Feng (2024). It is not a "
    "quantile of the posterior.",
    "baseline_failure_probability": "The baseline is 0.5 / (units at risk + 1), the estimate with "
    "which Jiang et al. (2015) compare theirs.",
}
_TITLES = {
    "estimates": "{quantity}, with one-sided {level} limits ({engine})",
    "new_group": "{quantity} of a new group, with one-sided {level} limits",
    "hazard": "Hazard rate (failures per unit of time), with its one-sided {level} limit",
    "parameters": "Parameters, with central {level} intervals",
    "curve_estimates": "Values on the least-squares curve",
    "mixture_weights": "Weights of the parts of each mixture prior",
}
_FIGURES = {
    "b10": "B10",
    "scale_lower": "lower limit of the scale",
    "log_evidence": "Log evidence (for comparing models)",
    "reliability_variance": "Variance of the system's reliability",
    "defects_left_mean": "Mean of the defects left",
    "defects_left_variance": "Variance of the defects left",
}
# The headline or a footnote gives these.
_SAID_ELSEWHERE = (
    "classical_shape",
    "mtbf_lower",
    "classical_mtbf_lower",
    "allowed_defects",
    "probability_acceptable",
)
_FIRST = ("estimates", "new_group", "mission", "forecast")
_HAZARDS = ("hazard", "hazard_upper", "classical_hazard_upper")

# With no failure, the data bound life from below only, and the prior sets all of these.
_PRIOR_TABLES = ("parameters", "life_ratios", "shapes")
_PRIOR_COLUMNS = {
    *("reliability", "reliability_mcmc", "failure_probability", "rate", "rate_mcmc", "median"),
    *("hazard", "fit", "expected_failures", "share", "share_lower", "defective_share"),
    "probability_exists",
}
_LIVES = ("scale", "b10", "mean_life")
_UNBOUNDED = 50  # times the next lower figure of the same life


class Explained(Section):
    """A result's table, under headers that say what each column is."""

    def heading(self, name: str, time_unit: str) -> str:
        if name not in _HEADERS:
            return super().heading(name, time_unit)
        has_rival = self.table.keys() & {f"classical_{name}", f"confidence_{name}"}
        return "posterior " * bool(has_rival and name in ("lower", "upper")) + _HEADERS[name]


class _OnCurve(Explained):
    """A chain's least-squares curve has no posterior, so its values are no means or medians."""

    def heading(self, name: str, time_unit: str) -> str:
        plain = {"reliability": "reliability", "hazard": "hazard", "lower": "lower limit"}
        return plain.get(name) or super().heading(name, time_unit)


def sections(
    found: Findings, tables: Mapping[str, Table], level: float, has_times: bool
) -> dict[str, Explained]:
    """The tables to show, by name, with the answer first and the parameters last.

    `has_times` is whether the user asked for any.
    """
    hidden = {"check"} | ({"curve_estimates"} if not has_times else set())
    hidden |= {"parameters"} if found.has_long_parameters else set()
    tables = _with_hazard_apart({k: v for k, v in tables.items() if k not in hidden})
    words = {
        "level": f"{100 * level:g}%",
        "quantity": "Failure rate" if found.main.estimate == "rate" else "Reliability",
        "engine": "exact calculation" if found.engine == "exact" else "from MCMC",
    }
    titles, shown, said = _TITLES | dict(found.titles), {}, set[str]()
    for name in sorted(tables, key=lambda name: (name not in _FIRST, name == "parameters")):
        title = titles.get(name, name.replace("_", " ").capitalize()).format(**words)
        if part := section(found, name, tables[name], title):
            shown[name] = part._replace(footnotes=[x for x in part.footnotes if x not in said])
            said.update(part.footnotes)
    return shown


def section(found: Findings, name: str, table: Table, title: str = "") -> Explained | None:
    """One table with its footnotes; None if it is empty, or comes wholly from the prior."""
    if not len(next(iter(table.values()))):
        return None
    table, notes = _without_repeats(table), list(found.footnotes.get(name, ()))
    notes += [legend for column, legend in _LEGENDS.items() if column in table]
    if _has_no_failure(found):
        if name in _PRIOR_TABLES or name == "shares" or "factor_lower" in table:
            return None
        from_prior = _prior_columns(table)
        table = {column: x for column, x in table.items() if column not in from_prior}
        if name == "estimates":
            notes.append(
                "No unit failed, so the mean, the parameters and similar figures come only from "
                f"the prior. They are left out here. {_how_to_see()}"
            )
    elif gaps := _undetermined(found, name, table):
        table = table | {k: np.where(rows, np.nan, table[k]) for k, rows in gaps.items()}
        notes.append(
            "Figures that come only from the prior, or that the data leave almost unbounded, are "
            f"shown as a dash. {_how_to_see()}"
        )
    digits = min(found.digits, GRID_DIGITS) if name == "parameters" else found.digits
    is_on_curve = name == "curve_estimates" or "curve" in table.get("source", ())
    return (_OnCurve if is_on_curve else Explained)(title, table, digits, footnotes=notes)


def single_figures(found: Findings) -> list[str]:
    """A line for the curve, for maximum likelihood, and for each of the model's quantities."""
    lines = []
    for title, values, digits in (
        ("Least-squares curve", found.curve, found.digits),
        ("Maximum likelihood estimates (no prior)", found.maximum_likelihood, 5),
    ):
        if values:
            listed = (f"{_name(k)} {_number(k, v, digits)}" for k, v in values.items())
            lines.append(f"{title}: {', '.join(listed)}")
    quantities = {k: v for k, v in found.quantities.items() if k not in _SAID_ELSEWHERE}
    return lines + [f"{_name(k)}: {_number(k, v, found.digits)}" for k, v in quantities.items()]


def _name(figure: str) -> str:
    return _FIGURES.get(figure) or heading(figure)


def _number(name: str, value: float, digits: int) -> str:
    # Logs are compared by their differences, so they need their decimals.
    return f"{value:.2f}" if name.startswith("log_") else cell(value, digits, safe_side(name))


def _how_to_see() -> str:
    return f"To see them, use {either('--csv FOLDER', 'summary(), table() or to_dict()')}."


def _with_hazard_apart(tables: dict[str, Table]) -> dict[str, Table]:
    """Keep the main table narrow. A table in FIT already gives the hazard."""
    main, is_in_fit = tables.get("estimates", {}), "failure_rate" in tables
    if "hazard" not in main or ("new_group" in tables and not is_in_fit):
        return tables
    tables = tables | {
        name: {k: v for k, v in readable(tables[name]).items() if k not in _HAZARDS}
        for name in ("estimates", "new_group")
        if name in tables
    }
    hazard = {name: main[name] for name in ("time", *_HAZARDS) if name in main}
    return tables if is_in_fit else tables | {"hazard": hazard}


def _without_repeats(table: Table) -> Table:
    table = readable(table)
    if "upper" in table:
        table.pop("failure_probability", None)
    for name in table.keys() & {"confidence_lower", "confidence_upper"}:
        if np.isnan(table[name]).all():  # a footnote says why
            del table[name]
    worst = table.pop("any_shape_lower", None)
    if worst is None or np.array_equal(worst, table["classical_lower"]):
        return table
    columns = list(table.items())
    columns.insert(list(table).index("classical_lower") + 1, ("any_shape_lower", worst))
    return dict(columns)


def _has_no_failure(found: Findings) -> bool:
    """A warning that only one level of a factor had no failure names that level as its subject."""
    return ("no-failure", "") in map(topic_of, found.warnings)


def _prior_columns(table: Table) -> set[str]:
    """The limit that the data do set is the upper one for a rate or a count of failures."""
    optimistic = "lower" if table.keys() & {"rate", "expected_failures"} else "upper"
    return (_PRIOR_COLUMNS | {optimistic}) & table.keys()


def _undetermined(found: Findings, name: str, table: Table) -> dict[str, Array]:
    """By column, the rows of a mode that never occurred, and of lives with almost no bound."""
    estimates, gaps = found.tables["estimates"], dict[str, Array]()
    if "mode" in estimates:
        unseen = set(estimates["mode"][estimates["failures"] == 0])
        if name == "parameters":
            rows = np.array([x.partition("[")[2][:-1] in unseen for x in table["parameter"]])
            gaps = dict.fromkeys(("mean", "median", "lower", "upper"), rows)
        elif name in ("estimates", "b_lives", "shares"):
            gaps = dict.fromkeys(_prior_columns(table), np.isin(table["mode"], list(unseen)))
    if "time" in estimates and ("percent" in table or name == "parameters"):
        names = table.get("parameter", ())
        is_life = np.array([x.partition("[")[0] in _LIVES for x in names] or True)
        lower, median = (np.maximum(table[x], estimates["time"].max()) for x in ("lower", "median"))
        is_far = median > _UNBOUNDED * lower
        for column in table.keys() & {"mean", "median", "upper"}:
            rows = is_life & (is_far | (table[column] > _UNBOUNDED * median))
            gaps[column] = gaps.get(column, False) | rows
    return {k: rows for k, rows in gaps.items() if np.isfinite(table[k][rows]).any()}
