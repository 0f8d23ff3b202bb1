"""What a result shows, in the terminal, in Python and in Jupyter."""

from zfb.answers.base import Findings
from zfb.formats import GRID_DIGITS, Section, as_text, cell, heading, readable, safe_side
from zfb.tables import Table

Part = Section | str


def parts(found: Findings, tables: dict[str, Table], level: float, at: bool) -> list[Part]:
    """`at` says whether times were asked for."""
    limits = f"{100 * level:g}%"
    engine = "Exact values" if found.engine == "exact" else "MCMC values"
    titles = {
        "estimates": f"{engine}; limits are one-sided, at {limits}",
        "parameters": f"Parameters, with central {limits} intervals",
        "b_lives": f"B-lives, by which so many percent fail; limits are one-sided, at {limits}",
        "curve_estimates": "From the least-squares curve",
        "failure_rate": f"Failures in 1e9 hours of use (FIT); limits are one-sided, at {limits}",
        "acceleration": "Acceleration factors: life in use over life at each level",
        "shares": f"Each mode's share of the failures by then; limits are one-sided, at {limits}",
        "designed_out": "The product with one mode designed out, and the others as they are",
        "new_group_b_lives": "B-lives of a new group",
        "shapes": f"Each group's shape, with central {limits} intervals",
        "prior_of_the_system": "What the parts' priors say of the system, before any test",
        "further_tests": "The system's limit after more clean tests of one part",
        "mission": "Reliability over the mission",
        "forecast": f"Failures to expect among the survivors; limits are one-sided, at {limits}",
    }
    shown: list[Part] = [found.headline] * bool(found.headline)
    for name, table in tables.items():
        is_detail = name == "check" or (name == "curve_estimates" and not at)
        digits = found.digits
        if name == "parameters":  # one (a, b) for each time is for JSON and CSV
            is_detail = sum("[" in label for label in table["parameter"]) > 8
            digits = min(digits, GRID_DIGITS)
        if len(next(iter(table.values()))) and not is_detail:
            title = titles.get(name, name.replace("_", " ").capitalize())
            shown.append(Section(title, readable(table), digits))
    for title, values, digits in (
        ("Least-squares curve", found.curve, found.digits),
        ("Maximum likelihood", found.maximum_likelihood, 5),
        ("Also", found.quantities, found.digits),
    ):
        if values:
            listed = (f"{heading(k)} {_number(k, v, digits)}" for k, v in values.items())
            shown.append(f"{title}: {', '.join(listed)}")
    return shown


def _number(name: str, value: float, digits: int) -> str:
    # Logs are compared by their differences, so they need their decimals.
    return f"{value:.2f}" if name.startswith("log_") else cell(value, digits, safe_side(name))


def text(shown: list[Part], time_unit: str) -> list[str]:
    """Lines, with an empty one before each part."""
    blocks = ([part] if isinstance(part, str) else as_text(part, time_unit) for part in shown)
    return [line for block in blocks for line in ("", *block)]
