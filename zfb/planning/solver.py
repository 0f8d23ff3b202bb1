"""Solve a demonstration test for the one quantity that was left out."""

import math
from collections.abc import Callable
from typing import Any

from zfb.errors import InputError
from zfb.exact.search import LOG_RANGE, smallest_count, smallest_positive
from zfb.values import MAX_COUNT, as_count, as_number, as_probability

_TIE = 1e-13  # a confidence this near the level is on it, and passes
Values = dict[str, Any]


def solve(given: Values, failures: Any, achieved: Callable[[Values], float]) -> Values:
    """Fill in the missing quantity, given the confidence that any full set of them achieves."""
    missing = [name for name, value in given.items() if value is None]
    if len(missing) > 1 or (not missing and failures is not None):
        count = f"{' and '.join(missing)} are" if missing else "nothing is"
        raise InputError(
            f"Leave out exactly one of {', '.join(given)} or failures; {count} left out."
        )
    wanted = missing[0] if missing else "failures"
    values: Values = {k: _checked(k, value) for k, value in given.items() if value is not None}
    values["failures"] = as_count("failures", failures or 0)
    if values["failures"] >= values.get("units", math.inf):
        raise InputError(f"failures ({values['failures']}) must be fewer than units.")
    if "reliability" in values:
        values["hazard"] = -math.log(values["reliability"])

    def passes(name: str, value: float) -> bool:
        return achieved(values | {name: value}) >= values["confidence"] - _TIE

    if wanted == "confidence":
        values[wanted] = achieved(values)
    elif wanted == "units":
        values[wanted] = smallest_count(lambda n: passes(wanted, n), values["failures"], MAX_COUNT)
    elif wanted == "failures":
        most = values.get("units", MAX_COUNT)
        values[wanted] = max(smallest_count(lambda k: not passes(wanted, k), 0, most) - 1, 0)
    elif wanted == "reliability":
        values["hazard"] = smallest_positive(lambda hazard: passes("hazard", hazard))
        values[wanted] = max(math.exp(-values["hazard"]), 1e-300)
    elif wanted == "mtbf":
        values[wanted] = 1 / smallest_positive(lambda rate: passes(wanted, 1 / rate))
    else:
        values[wanted] = smallest_positive(lambda time: passes(wanted, time))
    reached = achieved(values)
    if not reached >= values["confidence"] - 10 * _TIE:
        raise InputError(
            f"No value of {wanted} gives {100 * values['confidence']:g}% confidence; the most is "
            f"{100 * reached:.4g}%. Test more, or ask for less."
        )
    if wanted.endswith("_time") and math.log(values[wanted]) < 1 - LOG_RANGE:
        values[wanted] = 0.0  # the prior alone is enough
    values.pop("hazard", None)
    return values | {"solved_for": wanted, "achieved_confidence": reached}


def _checked(name: str, value: Any) -> float:
    if name in ("reliability", "confidence"):
        return as_probability(name, value)
    return as_count(name, value, least=1) if name == "units" else as_number(name, value, above=0)
