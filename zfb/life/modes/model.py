"""The names of failure modes, and the default prior that they share."""

import re
from functools import lru_cache
from typing import Any

from zfb.core.settings import QUOTED, quoted, unquoted
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.formats import printable
from zfb.life.modes.data import ALL, ModeRows, by_mode
from zfb.priors.prior import Prior

HAZARD = "cumulative_hazard"


def shared_hazard(modes: int, is_shape_known: bool) -> Prior:
    """Each mode's part of the lifetime model's default, which is worth one failure or two.

    Hazards add, and so do the first parameters of Gammas. So the product's prior is the same
    however many modes there are. Near zero hazard, Gamma(2, 1.5) is the Beta(1, 2) on reliability.
    """
    failures, rate = (1, 0.02) if is_shape_known else (2, 1.5)
    return Prior("Gamma", float(f"{failures / modes:.6g}"), rate)


def names_in(text: str | None) -> list[str]:
    words = re.findall(rf"\s*({QUOTED}|[^,]+)", text or "")
    return [name for word in words if (name := unquoted(word.strip()))]


def as_names(name: str, value: Any) -> str | None:
    names = names_in(value) if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or ALL in names or "" in names:
        raise InputError(f"{name} takes names of modes, other than {ALL}, as in 'wear, rust'.")
    return ", ".join(quoted(mode) for mode in sorted(map(printable, set(names)))) or None


@lru_cache(maxsize=2)  # a fit asks for them many times
def mode_rows(data: LifeData, unseen: str | None) -> ModeRows:
    return by_mode(data, names_in(unseen))
