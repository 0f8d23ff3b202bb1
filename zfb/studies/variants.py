"""The variants of a sweep: each a label, and the settings that it changes."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from zfb.errors import InputError
from zfb.model.base import Model

MAX_VARIANTS = 10_000
Changes = dict[str, Any]


class Described(str):
    """The text of a setting that is too long to read, with a `label` to show in its place."""

    label: str


def described(value: object, label: str) -> Described:
    text = Described(value)
    text.label = label
    return text


def variants_of(sweep: Mapping[str, Any], grid: bool) -> dict[str, Changes]:
    values = {
        name: [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        for name, given in sweep.items()
    }
    sizes = [float(len(given)) for given in values.values()]
    if (np.prod(sizes) if grid else sum(sizes)) > MAX_VARIANTS:
        raise InputError(f"A sweep may have {MAX_VARIANTS:,} variants at most.")
    changes = [{name: value} for name, given in values.items() for value in given]
    if grid and values:
        changes = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
    variants: dict[str, Changes] = {}
    for change in changes:
        label = ", ".join(f"{name}={_shown(value)}" for name, value in change.items())
        if variants.setdefault(label, change) is not change:  # two priors that print alike
            variants[f"{label} ({len(variants) + 1})"] = change
    return variants


def _shown(value: Any) -> str:
    if isinstance(value, Described):
        return value.label
    if hasattr(value, "kwds"):  # a frozen SciPy distribution has no readable form
        return f"{value.dist.name}{(*value.args, *value.kwds.values())}"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def differs(model: Model, changes: Changes) -> bool:
    try:
        return model.replace(**changes).settings != model.settings
    except InputError:
        return False
