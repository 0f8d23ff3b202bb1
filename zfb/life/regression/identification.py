"""Which parameters of a regression the data identify. The others need a prior or a number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zfb.errors import InputError
from zfb.formats import plural, some_of
from zfb.life.regression.covariates import Factor
from zfb.life.regression.data import CellRows, Cells, Coefficient, Grouping
from zfb.life.regression.settings import as_text
from zfb.values import Array

WIDE = "Logistic(0, 1.5)"  # the default of a factor's coefficient
_GROUPS_FOR_A_TREND = 5  # beyond those that the line needs, where no two groups share a stress
_TOLERANCE = 1e-7


def unidentified(cells: Cells, rows: CellRows, free: Sequence[int]) -> list[int]:
    """Those of the `free` coefficients whose likelihood has no maximum, given the others.

    As in `accelerated`, a condition counts if a unit failed there and one worked for a time.
    """
    x = np.c_[np.ones(len(cells.x)), _standardized(cells.x[:, free])]
    failed, worked = (
        np.bincount(cells.condition[rows.cell], is_so, len(x)) > 0
        for is_so in (rows.failures > 0, rows.start > rows.entry)
    )
    directions = _null_space(x[failed & worked])
    if directions.size and np.any(failed & ~worked):  # as when each unit is inspected once
        bounds = np.r_[x[worked & ~failed], -x[failed & ~worked]] @ directions
        if _overlap(bounds):
            return []
    return _involved(free, directions[1:])


def require_identified(cells: Cells, mode: int, free: Sequence[int]) -> None:
    """`free` are the coefficients that have neither a prior nor a number."""
    suffix, rows = cells.suffixes[mode], cells.rows.of_mode(mode)
    if collinear := _involved(free, _null_space(_standardized(cells.x[:, free]))):
        raise _collinear(cells, collinear)
    if not (found := [cells.coefficients[i] for i in unidentified(cells, rows, free)]):
        return
    names, of_mode = [x.name + suffix for x in found], f" of {cells.modes[mode]}" * bool(suffix)
    reason = _reason(cells, rows, found, of_mode)
    said = f"The data do not identify {some_of(names)}, because {reason}."
    advice = {x.name + suffix: WIDE if x.is_categorical else "Normal(MEAN, SD)" for x in found}
    setting = f"'priors={as_text(advice)}'"
    if all(x.is_categorical for x in found):
        raise InputError(
            f"{said} Give a number or a prior. With a wide one, such as {setting}, the survivors "
            "still give a lower limit."
        )
    raise InputError(
        f"{said} Life in use would then depend on a default prior. Give a number or a prior from "
        f"what you know of the mechanism, in the form {setting}."
    )


class BetweenGroups(NamedTuple):
    """The coefficients that only differences between groups can show."""

    coefficients: list[Coefficient]
    spare_groups: int  # the degrees of freedom that are left for the standard deviation
    is_replicated: bool  # whether two groups share their conditions

    @property
    def stresses(self) -> list[str]:
        return [x.name for x in self.coefficients if not x.is_categorical]


def between_groups(cells: Cells, grouping: Grouping, free: Sequence[int]) -> BetweenGroups:
    x, group = _standardized(cells.x[:, free]), grouping.of_cell
    first = x[np.unique(group, return_index=True)[1]]
    directions = _null_space(x - first[group])
    distinct = np.unique(np.c_[(first @ directions).round(6), np.ones(len(first))], axis=0)
    found = [cells.coefficients[i] for i in _involved(free, directions)]
    return BetweenGroups(found, len(first) - 1 - directions.shape[1], len(distinct) < len(first))


def is_confounded(between: BetweenGroups) -> bool:
    is_bare = bool(between.stresses) and not between.is_replicated
    return between.spare_groups < (_GROUPS_FOR_A_TREND if is_bare else 1)


def require_unconfounded(
    cells: Cells, grouping: Grouping, free: Sequence[int], is_shape_known: bool
) -> None:
    """For a random intercept whose standard deviation has neither a prior nor a number."""
    name, between = grouping.name, between_groups(cells, grouping, free)
    form = as_text({f"{name}_sd": "HalfNormal(SD)"})
    advice = f"Give {name}_sd a number or a prior from what you know, in the form 'priors={form}'"
    if len(grouping.levels) == 1:
        raise InputError(
            f"The data do not identify {name}_sd, because they have one {name}. {advice}."
        )
    if is_confounded(between):
        terms = " and ".join(dict.fromkeys(x.term for x in between.coefficients))
        raise InputError(
            f"{terms} is confounded with {name}: each {name} was tested at one value of it, and "
            f"{plural(len(grouping.levels), 'group')} cannot separate the two effects. {advice}; "
            f"or give {terms} a prior; or test one {name} at several values."
        )
    if len(grouping.levels) == cells.rows.count.sum() and not is_shape_known:
        raise InputError(
            f"The data do not identify {name}_sd, because each {name} has one unit. Leave "
            f"(1|{name}) out. {advice} if you keep it."
        )


def levels_without_failure(cells: Cells, rows: CellRows) -> list[tuple[Factor, str]]:
    has_failed = cells.total(rows, rows.failures) > 0
    factors = (x for x in cells.variables.values() if isinstance(x, Factor))
    seen = {x: set(cells.values[x.key][has_failed]) for x in factors}
    return [(x, level) for x, own in seen.items() for level in x.levels if level not in own]


def _reason(cells: Cells, rows: CellRows, found: Sequence[Coefficient], of_mode: str) -> str:
    has_failed = cells.total(rows, rows.failures) > 0
    variables = list(dict.fromkeys(x for coefficient in found for x, _ in coefficient.parts))
    if not has_failed.any():
        return "no unit failed"
    if empty := [
        x.said(level) for x, level in levels_without_failure(cells, rows) if x in variables
    ]:
        return f"no unit of {some_of(empty)} failed{of_mode}"
    for x in variables:
        if len(seen := set(cells.values[x.key][has_failed])) == 1:
            return f"all failures{of_mode} are at {x.said(seen.pop())}"
    return f"too few combinations of the terms have both a failure{of_mode} and a unit that worked"


def _collinear(cells: Cells, involved: Sequence[int]) -> InputError:
    for i in (i for i in involved if not np.ptp(cells.x[:, i])):
        one = cells.coefficients[i]
        x = one.parts[0][0]
        reason = f"every unit was tested at {x.said(cells.values[x.key][0])}"
        if len(one.parts) > 1:
            reason = "the test lacks a combination that this interaction needs"
        return InputError(
            f"The data do not identify {one.name}, because {reason}. Give it a number or a prior "
            f"from what you know, in the form 'priors={as_text({one.name: 'Normal(MEAN, SD)'})}'."
        )
    terms = list(dict.fromkeys(cells.coefficients[i].term for i in involved))
    if len(terms) == 1:
        return InputError(f"The columns of {terms[0]} are collinear. Write * for : in it.")
    return InputError(
        f"The terms {', '.join(terms[:-1])} and {terms[-1]} are collinear in these data, so their "
        "effects cannot be separated. Leave one out, or give one a number or a prior in priors."
    )


def _standardized(x: Array) -> Array:
    ranges = np.ptp(x, axis=0)
    return (x - x.mean(axis=0)) / np.where(ranges > 0, ranges, np.inf)


def _null_space(x: Array) -> Array:
    """An orthonormal basis, in columns, of the directions in which no row changes."""
    _, sizes, axes = np.linalg.svd(np.linalg.qr(np.r_[x, np.zeros((1, x.shape[1]))], "r"))
    return axes[np.sum(sizes > _TOLERANCE * np.sqrt(len(x) + 1)) :].T


def _involved(free: Sequence[int], directions: Array) -> list[int]:
    return [i for i, row in zip(free, directions, strict=True) if np.linalg.norm(row) > 1e-5]


def _overlap(bounds: Array) -> bool:
    """Whether every direction lowers the likelihood of some row, so that none separates them."""
    from scipy.optimize import linprog

    if _null_space(bounds).size:
        return False
    best = linprog(-bounds.sum(axis=0), -bounds, np.zeros(len(bounds)), bounds=(-1, 1))
    return bool(best.success and best.fun > -1e-6)
