"""The variants of a sweep, and where among them the verdict on a requirement changes."""

from collections.abc import Callable, Mapping
from itertools import pairwise, product
from typing import Any

import numpy as np

from zfb.core.model import Model
from zfb.core.settings import Described
from zfb.errors import InputError

MAX_VARIANTS = 10_000
Changes = dict[str, Any]
Flip = dict[str, Any]
_MAX_NAMED = 6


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


def find_flips(
    model: Model,
    variants: dict[str, Changes],
    met: dict[str, bool],
    is_met: Callable[[Changes], bool] | None,
) -> list[Flip]:
    """Follow each setting along every line of variants that differ in it alone.

    Given `is_met`, a flip between two numbers is also placed by bisection.
    """
    flips = []
    settings = {label: model.replace(**changes).settings for label, changes in variants.items()}
    for name in dict.fromkeys(name for changes in variants.values() for name in changes):
        lines: dict[str, list[str]] = {}
        for label, values in settings.items():
            lines.setdefault(repr(values | {name: None}), []).append(label)
        for labels in lines.values():
            value = {label: settings[label][name] for label in labels}
            numeric = sorted((k for k in labels if type(value[k]) is float), key=value.__getitem__)
            steps = [*pairwise(numeric), *((labels[0], k) for k in labels if k not in numeric)]
            for one, other in (step for step in steps if met[step[0]] != met[step[1]]):
                at = None
                if is_met and one in numeric and other in numeric:
                    passing, failing = (one, other) if met[one] else (other, one)
                    at = _bisect(is_met, variants[one], name, value[passing], value[failing])
                flips.append({"setting": name, "between": [one, other], "at": at})
    return flips


def _bisect(
    is_met: Callable[[Changes], bool], others: Changes, name: str, passing: float, failing: float
) -> float | None:
    try:
        for _ in range(20):
            middle = (passing + failing) / 2
            passes = is_met(others | {name: middle})
            passing, failing = (middle, failing) if passes else (passing, middle)
    except InputError:
        return None
    return (passing + failing) / 2


def sentence(
    model: Model, met: dict[str, bool], flips: list[Flip], variants: dict[str, Changes]
) -> str:
    """What follows "The requirement"."""
    first = next(iter(met))
    verdict = "met" if met[first] else "not met"
    against = [label for label in met if met[label] != met[first]]
    if not against:
        return f"is {verdict} under all {len(met)} variants."
    named = "; ".join(against[:_MAX_NAMED]) + " and more" * (len(against) > _MAX_NAMED)
    changed = dict.fromkeys(name for label in against for name in variants[label])
    cause = " and ".join(
        dict.fromkeys(model._conditions.get(name, "the prior") for name in changed)
    )
    places = [f"{flip['setting']} = {flip['at']:.4g}" for flip in flips if flip["at"] is not None]
    return (
        f"is met under {sum(met.values())} of {len(met)} variants, so the verdict is sensitive to "
        f"{cause}. It is {verdict} {first}, but {'not met' if met[first] else 'met'} under "
        f"{named}." + f" The verdict changes at {'; '.join(places[:_MAX_NAMED])}." * bool(places)
    )
