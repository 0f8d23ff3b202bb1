"""Life data by level of stress."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from zfb.data.ages import WeightedRows, joined, reference_spans, signed, spans
from zfb.data.life import MAX_STRESSES, LifeData
from zfb.data.subsets import labelled_rows, stress, subset
from zfb.data.units import Units
from zfb.errors import InputError, Notice, unknown
from zfb.life.stress import SCALES, Term, pairs, read_term, uses
from zfb.life.weighted import Batches, WeightedLives
from zfb.values import Array

PARAMETERS = {"arrhenius": "activation_energy", "power": "exponent", "linear": "slope"}
MAX_LEVELS = 1000
Laws = Mapping[str, tuple[str, str]]  # by column, as `laws` gives them
Uses = Mapping[str, tuple[float, str]]
_COLUMNS = ("start", "end", "count", "entry")


def laws(given: object) -> dict[str, tuple[str, str]]:
    """Each column's law, and the scale of temperature if one is stated."""
    found = {}
    for name, text in pairs("stress", given, "celsius:arrhenius,volts:power").items():
        law, _, scale = (part.strip() for part in str(text).partition(":"))
        if law.lower() not in PARAMETERS:
            raise InputError(
                f"Unknown law {law!r} for {name!r}. Choose from: {', '.join(PARAMETERS)}."
            )
        if scale and (law.lower() != "arrhenius" or scale.upper() not in SCALES):
            raise InputError(
                f"Only arrhenius takes a temperature scale, C, K or F; {name!r} has {text!r}."
            )
        found[name] = law.lower(), scale.upper()
    if len(found) > MAX_STRESSES:
        raise InputError(
            f"stress takes one or two columns, not {len(found)}. The model life-regression takes "
            f"more: give it 'formula={_as_formula(found)}' and the same use."
        )
    return found


def _as_formula(named: Laws) -> str:
    def term(name: str, law: str, scale: str) -> str:
        column = name if name.isidentifier() else f"`{name}`"
        inside = f"{column}, {scale}" if scale else column
        return {"arrhenius": f"arrhenius({inside})", "power": f"log({column})"}.get(law, column)

    return " + ".join(term(name, *law) for name, law in named.items())


def vary_independently(x: Array) -> bool:
    """Whether each column varies, and not in step with the others, so that it has a slope."""
    rows, columns = x.shape
    if not columns or rows <= columns:
        return not columns
    x = (x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0)
    x /= np.linalg.norm(x, axis=0) + 1e-300
    return bool(np.linalg.svd(x, compute_uv=False)[-1] > 1e-6)


def parameter_names(named: Laws) -> dict[str, str]:
    """By column. Two stresses with one law are told apart as in slope[voltage]."""
    plain = [PARAMETERS[law] for law, _ in named.values()]
    labels = [re.sub(r"\W+", "_", name).strip("_") for name in named]
    if len(set(labels)) < len(labels):
        labels = ["1", "2"]
    return {
        name: f"{parameter}[{label}]" if plain.count(parameter) > 1 else parameter
        for name, parameter, label in zip(named, plain, labels, strict=True)
    }


def stress_table(data: LifeData, terms: Sequence[Term]) -> Array:
    """An array (labelled rows, stresses)."""
    return np.column_stack([stress(data, term.name).values for term in terms])


class Levels:
    """The rows of each distinct condition, and all of them end to end.

    `values` and `distances` are arrays (levels, stresses); `level` is each row's index in them.
    The rows are those of `data` at its `weight`, and of any `earlier` batches at theirs.
    """

    def __init__(
        self,
        data: LifeData,
        terms: Sequence[Term],
        notes: Sequence[Notice] = (),
        earlier: Batches = (),
        weight: float = 1,
    ) -> None:
        self.data, self.terms, self.notes, self.earlier = data, terms, list(notes), earlier
        batches = [(data, weight), *earlier]
        given = joined((labelled_rows(batch), w) for batch, w in batches)
        kept = np.flatnonzero(np.concatenate([labelled_rows(x).count for x, _ in batches]) > 0)
        table = np.vstack([stress_table(batch, terms) for batch, _ in batches])[kept]
        self.values, index = np.unique(table, axis=0, return_inverse=True)
        if len(self.values) > MAX_LEVELS:
            raise InputError(
                f"The data have {len(self.values):,} distinct levels of stress, and accelerated "
                f"takes {MAX_LEVELS:,}. Round the stresses to fewer digits."
            )
        columns = zip(terms, self.values.T, strict=True)
        self.distances = np.column_stack([term.distance(values) for term, values in columns])

        def part(rows: Array) -> LifeData:
            if not earlier:
                return subset(data, rows)
            return WeightedLives(WeightedRows(*(getattr(given, name)[rows] for name in _COLUMNS)))

        self.parts = [part(kept[index.ravel() == i]) for i in range(len(self.values))]
        self.start, self.end, self.count, self.entry = (
            np.concatenate([getattr(part, name) for part in self.parts]) for name in _COLUMNS
        )
        self._given_level = np.zeros(len(given.count), dtype=int)
        self._given_level[kept] = index.ravel()
        self.level = np.repeat(np.arange(len(self.parts)), [len(p.count) for p in self.parts])
        self.units = np.array([part.count.sum() for part in self.parts])
        self.failures = np.array([part.failures.sum() for part in self.parts])

    @cached_property
    def new(self) -> "Levels":
        """The new data by themselves, with only their own levels."""
        return Levels(self.data, self.terms) if self.earlier else self

    @cached_property
    def before(self) -> "Levels | None":
        """The same levels and rows, with only the earlier units in them."""
        return Levels(self.data, self.terms, (), self.earlier, 0) if self.earlier else None

    def each_unit(self) -> Units:
        """The new units, each with its place among all the levels."""
        new, given = self.new, self._given_level[: len(labelled_rows(self.data).count)]
        own = np.unique(given[labelled_rows(self.data).count > 0])
        return Units(self.data, new, own[new.level], given)

    @cached_property
    def labels(self) -> list[str]:
        labels = [self.said(values) for values in self.values]
        is_distinct = len(set(labels)) == len(labels)
        return labels if is_distinct else [f"{x} ({i})" for i, x in enumerate(labels, 1)]

    @property
    def use(self) -> str:
        return self.said(np.array([term.use for term in self.terms]))

    def said(self, values: Array) -> str:
        return ", ".join(map(Term.said, self.terms, values))

    @cached_property
    def is_located(self) -> Array:
        """Whether a level bounds life on both sides: a unit failed, and one worked for a time."""
        return (self.failures > 0) & np.array([len(spans(part)[1]) > 0 for part in self.parts])

    def identifies(self, which: Sequence[int], least: float = 1) -> bool:
        """Whether the data alone set the slopes of these stresses, given any others.

        A level counts if its failures weigh at `least` so much, which a discounted one may not.
        """
        return vary_independently(
            self.distances[self.is_located & (self.failures > least - 1e-9)][:, which]
        )

    @cached_property
    def reference_spans(self) -> list[tuple[Array, Array, Array]]:
        """For each level, its part of what the effective age is a mean over."""
        shares = self.units / self.units.sum()
        found = zip(map(reference_spans, self.parts), shares, strict=True)
        return [(entry, age, weight * share) for (entry, age, weight), share in found]

    def reference_ages(self) -> tuple[Array, Array, Array]:
        """The same as log ages, signed weights and the level of each."""
        log_age, weight = zip(*(signed(*part) for part in self.reference_spans), strict=True)
        level = np.repeat(np.arange(len(weight)), list(map(len, weight)))
        return np.concatenate(log_age), np.concatenate(weight), level

    def log_acceleration(self, slopes: Array) -> Array:
        """How much faster each level ages a unit than use does; `slopes` on the last axis."""
        return -slopes @ self.distances.T

    def in_use(self, slopes: Array) -> LifeData:
        """The test as it would have run in use, under these slopes."""
        factor = np.exp(np.clip(self.log_acceleration(slopes), -300, 300))[self.level]
        rows = WeightedRows(self.start * factor, self.end * factor, self.count, self.entry * factor)
        if self.earlier:
            return WeightedLives(rows)
        return LifeData(rows.start, rows.end, rows.count, entry=rows.entry)


def read_levels(data: LifeData, laws: Laws, uses: Uses, earlier: Batches = ()) -> Levels:
    """Find each stress in the data, and hold it and its value in use to the range of its law."""
    terms, notes = read_terms(data, laws, uses)
    for old, _ in earlier:
        try:
            theirs, warnings = read_terms(old, laws, uses)
        except InputError as error:
            raise InputError(f"In previous: {error}") from None
        notes += [warning for warning in warnings if warning not in notes]
        for term, other in zip(terms, theirs, strict=True):
            if not _in_one_unit((data, term), (old, other)):
                raise InputError(
                    f"{term.title!r} in these data and {other.title!r} in previous are not in the "
                    "same unit. Give both in one unit."
                )
    return Levels(data, terms, notes, earlier)


def read_terms(data: LifeData, laws: Laws, uses: Uses) -> tuple[list[Term], list[Notice]]:
    terms, notes = [], []
    for name, parameter in parameter_names(laws).items():
        stating = f"stress={name}:arrhenius:C", f"stress={name}:linear"
        term, warnings = read_term(data, name, *laws[name], uses[name], parameter, stating)
        terms.append(term)
        notes += warnings
    if len({term.title for term in terms}) < len(terms):
        raise InputError(f"stress names the column {terms[0].title!r} twice.")
    return terms, notes


def changed_terms(data: LifeData, terms: Sequence[Term], use: object) -> list[Term]:
    """The terms under other conditions of use. A stress that is not named keeps its value."""
    terms = list(terms)
    if len(terms) == 1 and not isinstance(use, Mapping) and ":" not in str(use):
        use = {terms[0].name: use}
    index = {name.casefold(): i for i, t in enumerate(terms) for name in (t.name, t.title)}
    for name, value in uses(use).items():
        if name.casefold() not in index:
            raise unknown("stress in use", name, (term.name for term in terms))
        term = terms[i := index[name.casefold()]]
        law = term.law, term.unit * (term.law == "arrhenius")
        (read,), _ = read_terms(data, {term.name: law}, {term.name: value})
        terms[i] = term._replace(use=read.use)
    return terms


def _in_one_unit(*columns: tuple[LifeData, Term]) -> bool:
    """Cells written like 85% are held as 0.85, so they do not go with a plain 85."""
    terms = [term for _, term in columns]
    plain = [(data, t) for data, t in columns if t.title not in labelled_rows(data).percentages]
    if len(plain) < len(columns) and any(stress_table(x, [t]).max() > 1 for x, t in plain):
        return False
    return len({t.unit for t in terms} - {""}) <= 1 and len({t.use for t in terms}) == 1
