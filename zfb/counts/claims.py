"""What the tables of rates and of a finite lot claim about the draws. See `zfb.core.claims`."""

from collections.abc import Iterator

import numpy as np

from zfb.core.claims import Claim, Meaning, Meanings
from zfb.tables import Table
from zfb.values import Array


def rate_meanings(level: float) -> Meanings:
    variables = {"estimates": "rate", "new_group": "rate_new"}
    return {name: {"rate": Meaning(x), "upper": Meaning(x, level)} for name, x in variables.items()}


def lot_claims(
    tables: dict[str, Table], quantities: dict[str, float], left: Array, level: float
) -> Iterator[Claim]:
    row, distribution = tables["estimates"], tables["distribution"]
    good = (row["size"] - row["failures"] - left) / row["size"]
    yield Claim("estimates.reliability", ["share good"], good, row["reliability"])
    yield Claim(
        "estimates.failure_probability", ["share bad"], 1 - good, row["failure_probability"]
    )
    yield Claim("estimates.lower", ["share good"], good, row["lower"], 1 - level)
    names = [f"defects_left <= {count}" for count in distribution["defects_left"]]
    within = 1.0 * (left <= distribution["defects_left"])
    yield Claim("distribution.cumulative", names, within, distribution["cumulative"])
    means = {"defects_left_mean": left, "defects_left_variance": (left - left.mean()) ** 2}
    if "allowed_defects" in quantities:
        means["probability_acceptable"] = left + row["failures"] <= quantities["allowed_defects"]
    for name, drawn in means.items():
        yield Claim(f"quantities.{name}", [name], 1.0 * drawn, np.array([quantities[name]]))
