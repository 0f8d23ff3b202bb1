"""Life data as a regression has them: the model matrix, the groups, and the rows of each cell.

A cell is a distinct combination of the covariates and the groups.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from zfb.data.ages import FEW, WeightedRows, condensed, last_seen
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.data.subsets import covariate, labelled_rows, labels
from zfb.data.units import Units
from zfb.errors import InputError
from zfb.life.regression.covariates import (
    Conditions,
    Covariate,
    Factor,
    by_title,
    complete_text,
    read,
)
from zfb.life.regression.formula import MAX_COEFFICIENTS, Formula, Variable
from zfb.values import Array

MAX_GROUPS, MAX_MODES = 1000, 5
SURVIVED = -1
# The graph's own variables and dimensions, which a column's name must not take.
_TAKEN = re.compile(
    r"_.*|Intercept.*|(p|life|hazard)(_new|_mode)?|R|shape|scale|rate|b10|mean_life|reliability|"
    r"lives|last_working|recorded?|stop|entry|inspections|count|index|source_row|previous|"
    r"(time|percent)s?|unit|row|cell|group|mode|term|chain|draw|model_matrix.*|"
    r"log_likelihood|log_evidence|.*_(sd|effect|effect_new|of_cell|of_groups|level)|"
    r".*_(mu|s|sigma|alpha|beta|nu|lam|lower|upper|frame)"
)


@dataclass(frozen=True)
class CellRows(WeightedRows):
    """Distinct rows, sorted by `cell`. `mode` is a failure's index among the modes."""

    cell: Array
    mode: Array

    def only(self, rows: Array) -> "CellRows":
        return CellRows(*(values[rows] for values in vars(self).values()))

    def of_mode(self, mode: int) -> "CellRows":
        """One mode's own test, in which a unit that failed otherwise survived until then.

        For a failure in an interval that time is not known, and its middle stands in.
        """
        is_other = (self.mode != mode) & (self.mode != SURVIVED)
        start = np.where(is_other, (self.start + self.end) / 2, self.start)
        return replace(self, start=start, end=np.where(is_other, np.inf, self.end))

    @property
    def failures(self) -> Array:
        return self.count * np.isfinite(self.end)

    @property
    def has_intervals(self) -> bool:
        return bool(np.any((self.start < self.end) & np.isfinite(self.end)))

    def scaled(self, log_factor: Array) -> WeightedRows:
        """With the ages of each cell multiplied by a factor of its own."""
        factor = np.exp(np.clip(log_factor, -300, 300))[self.cell]
        return WeightedRows(self.start * factor, self.end * factor, self.count, self.entry * factor)


class Coefficient(NamedTuple):
    """A column of the model matrix: a product of variables, each factor at one level."""

    name: str
    term: str
    parts: tuple[tuple[Covariate, str], ...]

    @property
    def is_categorical(self) -> bool:
        return all(isinstance(variable, Factor) for variable, _ in self.parts)

    def at(self, conditions: Conditions) -> Array:
        """In an interaction a number is centred, so that no coefficient depends on its origin."""
        is_centred = len(self.parts) > 1
        return np.asarray(prod(x.encoded(conditions, level, is_centred) for x, level in self.parts))


class Grouping(NamedTuple):
    """The groups of one random intercept."""

    name: str
    levels: Array
    of_cell: Array

    @property
    def dim(self) -> str:
        return f"{self.name}_level"

    def shared(self, values: Array) -> Array | None:
        """Each group's value, if all the cells of each group have the same."""
        own = values[np.unique(self.of_cell, return_index=True)[1]]
        return own if np.array_equal(own[self.of_cell], values) else None


class Cells:
    """The first of the `batches` is the new data, and any others are earlier, with weights.

    Attributes
    ----------
    x : array (cells, coefficients)
    values : dict
        For the title of each covariate, its value in each cell.
    given : CellRows
        The new data, with a row for each of their `labelled_rows`.
    observed, earlier, rows : CellRows
        The new data, the weighted earlier data, and both.
    modes : list of str
        The failure modes, or [""] if there are fewer than two.
    """

    def __init__(
        self, batches: Sequence[tuple[LifeData, float]], formula: Formula, use: Mapping[str, str]
    ) -> None:
        self.data, sources = batches[0][0], [data for data, _ in batches]
        self.variables, self.use, self.notes = read(sources, formula.variables, use)
        self.coefficients = _coefficients(formula, self.variables)
        self.modes, mode = _modes(sources)
        of_groups = {
            covariate(self.data, x).title for columns in formula.groupings for x in columns
        }
        of_groups -= {x.title for x in self.variables.values()}
        for title in of_groups & by_title(self.data, use).keys():
            raise InputError(
                f"{title} names the groups, and the answers are for each of them and for a new "
                "one. Leave it out of use."
            )
        values = {x.key: x.values for x in self.variables.values()}
        groups = [_groups(sources, columns) for columns in formula.groupings]

        given = [labelled_rows(data) for data in sources]
        start, end, entry, count = (
            np.concatenate([getattr(rows, name) for rows in given])
            for name in ("start", "end", "entry", "count")
        )
        sizes = [len(rows.count) for rows in given]
        weight = count * np.repeat([weight for _, weight in batches], sizes)
        kept = np.flatnonzero(count > 0)
        first, cell = _distinct([x[kept] for x in (*values.values(), *groups)], len(kept))
        self.values = {key: x[kept[first]] for key, x in values.items()}
        self.x = self.matrix(self.values, len(first))
        self.groupings = [
            _grouping(":".join(columns), names[kept[first]], len(groups) > 1)
            for columns, names in zip(formula.groupings, groups, strict=True)
        ]
        if (total := sum(len(grouping.levels) for grouping in self.groupings)) > MAX_GROUPS:
            raise InputError(
                f"The random intercepts may have {MAX_GROUPS:,} groups in all, and these have "
                f"{total:,}. Merge small groups, and check that none is a serial number."
            )

        every, is_new = CellRows(start, end, weight, entry, 0 * mode, mode), kept < sizes[0]
        every.cell[kept] = cell
        self.given = every.only(np.arange(sizes[0]))
        self.rows, self.earlier = _merged(every.only(kept)), _merged(every.only(kept[~is_new]))
        observed = _merged(every.only(kept[is_new]))
        self.observed = replace(observed, count=observed.count.astype(np.int64))
        named = [x.column for x in formula.variables] + [x for g in formula.groupings for x in g]
        keys = [key for name in named for key in covariate(self.data, name).keys]
        self.columns_used = list(dict.fromkeys(keys)) + ["mode"] * self.has_modes

    @property
    def has_modes(self) -> bool:
        return len(self.modes) > 1

    @property
    def group(self) -> Array:
        """Each cell's in the first grouping, or 0 with none."""
        return self.groupings[0].of_cell if self.groupings else np.zeros(len(self.x), dtype=int)

    @property
    def suffixes(self) -> list[str]:
        """What follows the name of each mode's parameters."""
        return [f"[{_plain(mode)}]" * bool(mode) for mode in self.modes]

    def matrix(self, conditions: Conditions, size: int = 1) -> Array:
        columns = [np.broadcast_to(x.at(conditions), size) for x in self.coefficients]
        return np.array(columns, dtype=float).reshape(len(columns), size).T

    def each_unit(self) -> Units:
        """Rows are told apart by their cell and their mode."""
        ours, theirs = (x.cell * (MAX_MODES + 1) + x.mode for x in (self.observed, self.given))
        return Units(self.data, self.observed, ours, theirs)

    def total(self, rows: CellRows, values: Array) -> Array:
        """The sum in each cell."""
        return np.bincount(rows.cell, values, len(self.x))

    def said(self, conditions: Conditions) -> str:
        variables = {x.key: x for x in reversed(self.variables.values()) if x.key in conditions}
        return ", ".join(x.said(conditions[key]) for key, x in reversed(variables.items()))

    @cached_property
    def condition(self) -> Array:
        """For each cell, the first cell with the same covariates, whatever its groups."""
        first, index = _distinct(list(self.x.T), len(self.x))
        return first[index]

    @cached_property
    def centre(self) -> Array:
        """The mean row of the model matrix over the failures, or with none over the units."""
        shares = self.total(self.rows, self.rows.failures + 1e-9 * self.rows.count)
        return shares @ self.x / shares.sum()

    @cached_property
    def reference_ages(self) -> tuple[Array, Array, Array]:
        """What the effective age is a mean over: cells, log ages and signed weights.

        Where every unit was found failed, the spans in which they failed stand in.
        """
        rows, cell = self.rows, self.condition[self.rows.cell]
        has_worked = np.bincount(cell, rows.start > rows.entry)[cell] > 0
        age, weight = np.where(has_worked, rows.start, rows.end), rows.count / rows.count.sum()
        return signed_by_cell(cell, rows.entry, age, weight)


def by_cell(cell: Array, x: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Weighted points with the same smooth sums in each cell: merged, and condensed if many."""
    first, index = _distinct([cell, x], len(x))
    cell, x, weight = cell[first], x[first], np.bincount(index, weight, len(first))
    sizes = np.bincount(cell)
    is_sparse, ends = sizes[cell] <= 4 * FEW, sizes.cumsum()
    parts = [(cell[is_sparse], x[is_sparse], weight[is_sparse])]
    for i in np.flatnonzero(sizes > 4 * FEW):
        own = slice(ends[i] - sizes[i], ends[i])
        nodes, weights = condensed(x[own], weight[own])
        parts.append((np.full(len(nodes), i), nodes, weights))
    cell, x, weight = map(np.concatenate, zip(*parts, strict=True))
    return cell, x, weight


def signed_by_cell(
    cell: Array, entry: Array, age: Array, weight: Array, by_density: Array | bool = False
) -> tuple[Array, Array, Array]:
    """Spans from entry to age, as cells, log ages and weights, with a minus sign at each entry.

    Rows that are counted `by_density` have only their entry here.
    """
    left = (age > entry) & np.logical_not(by_density)
    came = (entry > 0) & (age > entry)
    ends = by_cell(cell[left], np.log(age[left]), weight[left])
    starts = by_cell(cell[came], np.log(entry[came]), weight[came])
    return np.r_[ends[0], starts[0]], np.r_[ends[1], starts[1]], np.r_[ends[2], -starts[2]]


def free_name(name: str) -> str:
    """A name that a variable can have in the graph and in a saved fit."""
    name = _plain(name)
    return f"`{name}`" if _TAKEN.fullmatch(name) or re.search(r"^:|::|:$", name) else name


def _plain(name: str) -> str:
    return name.replace("/", "\N{DIVISION SLASH}")  # netCDF takes a slash for a folder


def _distinct(columns: Sequence[Array], size: int) -> tuple[Array, Array]:
    """The first row of each distinct combination, in sorted order, and each row's index there."""
    index = np.zeros(size, dtype=np.int64)
    for column in columns:
        values, own = np.unique(
            column.astype(str) if column.dtype == object else column, False, True
        )
        index = np.unique(index * len(values) + own, return_inverse=True)[1]
    return np.unique(index, return_index=True)[1], index


def _merged(rows: CellRows) -> CellRows:
    keys = rows.cell, last_seen(rows), rows.end, rows.start, rows.entry, rows.mode
    first, index = _distinct(keys, len(rows.cell))
    return replace(rows.only(first), count=np.bincount(index, rows.count, len(first)))


def _coefficients(formula: Formula, variables: Mapping[Variable, Covariate]) -> list[Coefficient]:
    """A factor's first level is the reference, if the term without that factor is present."""
    present, found = {frozenset(term) for term in (*formula.terms, ())}, list[Coefficient]()
    for term in formula.terms:
        name, choices = ":".join(variable.name for variable in term), []
        for variable in term:
            read_as, rest = variables[variable], [other for other in term if other != variable]
            if isinstance(read_as, Factor):
                levels = read_as.levels[int(frozenset(rest) in present) :]
            elif frozenset(rest) in present:
                levels = [""]
            else:
                raise InputError(
                    f"The interaction {name} needs the term {':'.join(x.name for x in rest)} too, "
                    f"or the fit would depend on where {variable.name} is zero. Write * for :."
                )
            choices.append([(read_as, level) for level in levels])
        if len(found) + prod(map(len, choices)) > MAX_COEFFICIENTS:
            raise InputError(
                f"A formula may have {MAX_COEFFICIENTS} coefficients, and {name} alone has "
                f"{prod(map(len, choices)):,}. Write a column with many levels as (1|NAME), or "
                "use fewer terms."
            )
        for parts in product(*choices):
            own = ":".join(x.name + f"[{level}]" * bool(level) for x, level in parts)
            found.append(Coefficient(free_name(own), name, parts))
    return found


def _groups(sources: Sequence[LifeData], columns: Sequence[str]) -> Array:
    first, *others = (complete_text(sources, column) for column in columns)
    for names in others:
        first = first + ":" + names
    return first


def _grouping(name: str, groups: Array, is_one_of_several: bool) -> Grouping:
    levels = np.array(Factor.in_order(groups), dtype=object)
    if NEW_GROUP in levels and not is_one_of_several:
        raise InputError(f"A group of {name} cannot be called {NEW_GROUP}. Rename it.")
    index = {level: i for i, level in enumerate(levels)}
    return Grouping(_plain(name), levels, np.array([index[level] for level in groups]))


def _modes(sources: Sequence[LifeData]) -> tuple[list[str], Array]:
    """The names of the modes, and the index of each row's."""
    given = [labelled_rows(data) for data in sources]
    is_failure = np.concatenate([np.isfinite(rows.end) & (rows.count > 0) for rows in given])
    named = [rows.labels.get("mode", np.full(len(rows.end), "", object)) for rows in given]
    names = sorted(set(np.concatenate(named)[is_failure]) - {""})
    if len(names) < 2:
        return [""], np.where(is_failure, 0, SURVIVED)
    if len(names) > MAX_MODES:
        raise InputError(
            f"A regression takes {MAX_MODES} failure modes at most, and there are {len(names):,}. "
            "Merge the rare ones."
        )
    for data in sources:
        if data.failures.any():
            labels(data, "mode")  # refuses a failure with none
    index = {name: i for i, name in enumerate(names)}
    mode = np.array([index.get(name, SURVIVED) for name in np.concatenate(named)])
    return names, np.where(is_failure, mode, SURVIVED)


class Places(NamedTuple):
    """Where the answers are given: for each group, and last for a new one.

    Attributes
    ----------
    x : array (places, coefficients)
    levels : array (groupings, places)
        The index of the group in each grouping. That of a new one comes after the others.
    conditions : list of dict
    inherited : list of str
        The factors that a group has one level of, and keeps.
    """

    names: Array
    x: Array
    levels: Array
    conditions: list[Conditions]
    inherited: list[str]


def places(cells: Cells, use: Conditions, overruled: Sequence[str] = ()) -> Places:
    """A lot keeps its own supplier and plant, since it has no others. The rest are new."""
    names, x, levels, conditions, inherited = [], [], [], [], []
    news = [len(grouping.levels) for grouping in cells.groupings]
    factors = [f for f in cells.variables.values() if isinstance(f, Factor) and len(f.levels) > 1]
    for grouping in cells.groupings:
        size, prefix = len(grouping.levels), f"{grouping.name} " * (len(news) > 1)
        shared = {f: grouping.shared(cells.values[f.key]) for f in factors}
        own = {f: v for f, v in shared.items() if v is not None and f.key not in overruled}
        parents = [grouping.shared(other.of_cell) for other in cells.groupings]
        names += [prefix + level for level in grouping.levels]
        x.append(cells.matrix({**use, **{f.key: v for f, v in own.items()}}, size))
        levels.append(
            [np.full(size, n) if p is None else p for p, n in zip(parents, news, strict=True)]
        )
        conditions += [{**use, **{f.key: v[i] for f, v in own.items()}} for i in range(size)]
        inherited += [f.name for f in own]
    return Places(
        np.array([*names, NEW_GROUP], dtype=object),
        np.vstack([*x, cells.matrix(use)]),
        np.hstack([*levels, np.array(news, dtype=np.int64)[:, None]]),
        [*conditions, use],
        list(dict.fromkeys(inherited)),
    )
