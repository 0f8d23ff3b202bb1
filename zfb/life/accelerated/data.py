"""Life data by level of stress."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from zfb.data.ages import reference_spans, signed, spans
from zfb.data.life import MAX_STRESSES, LifeData
from zfb.data.subsets import labelled_rows, subset
from zfb.data.units import Units
from zfb.errors import InputError, Notice
from zfb.life.stress import SCALES, Term, pairs, read_term
from zfb.values import Array

PARAMETERS = {"arrhenius": "activation_energy", "power": "exponent", "linear": "slope"}
MAX_LEVELS = 1000


def laws(stress: object) -> dict[str, tuple[str, str]]:
    """Each column's law, and the scale of temperature if one is stated."""
    found = {}
    for name, text in pairs("stress", stress, "celsius:arrhenius,volts:power").items():
        law, _, scale = (part.strip() for part in str(text).partition(":"))
        if law.lower() not in PARAMETERS:
            raise InputError(
                f"Unknown law {law!r} for {name!r}. Choose from: {', '.join(PARAMETERS)}."
            )
        if scale and (law.lower() != "arrhenius" or scale.upper() not in SCALES):
            raise InputError(f"Only arrhenius takes a scale, C, K or F; {name!r} has {text!r}.")
        found[name] = law.lower(), scale.upper()
    if len(found) > MAX_STRESSES:
        raise InputError(f"stress takes one or two columns, not {len(found)}.")
    return found


def parameter_names(stress: Mapping[str, tuple[str, str]]) -> dict[str, str]:
    """By column. Two stresses with one law are told apart as in slope[voltage]."""
    plain = [PARAMETERS[law] for law, _ in stress.values()]
    labels = [re.sub(r"\W+", "_", name).strip("_") for name in stress]
    if len(set(labels)) < len(labels):
        labels = ["1", "2"]
    return {
        name: f"{parameter}[{label}]" if plain.count(parameter) > 1 else parameter
        for name, parameter, label in zip(stress, plain, labels, strict=True)
    }


class Levels:
    """The rows of each distinct condition, and all of them end to end.

    `values` and `distances` are arrays (levels, stresses); `level` is each row's index in them.
    """

    def __init__(self, data: LifeData, terms: Sequence[Term], notes: Sequence[Notice] = ()) -> None:
        rows, self.data, self.terms, self.notes = labelled_rows(data), data, terms, list(notes)
        kept = np.flatnonzero(rows.count > 0)
        table = np.column_stack([rows.stresses[term.title][kept] for term in terms])
        self.values, index = np.unique(table, axis=0, return_inverse=True)
        if len(self.values) > MAX_LEVELS:
            raise InputError(
                f"The data have {len(self.values):,} distinct levels of stress, and accelerated "
                f"takes {MAX_LEVELS:,}. Round the stresses to fewer digits."
            )
        columns = zip(terms, self.values.T, strict=True)
        self.distances = np.column_stack([term.distance(values) for term, values in columns])
        self.parts = [subset(data, kept[index.ravel() == i]) for i in range(len(self.values))]
        self.start, self.end, self.count, self.entry = (
            np.concatenate([getattr(part, name) for part in self.parts])
            for name in ("start", "end", "count", "entry")
        )
        self._given_level = np.zeros(len(rows.count), dtype=int)
        self._given_level[kept] = index.ravel()
        self.level = np.repeat(np.arange(len(self.parts)), [len(p.count) for p in self.parts])
        self.units = np.array([part.count.sum() for part in self.parts])
        self.failures = np.array([part.failures.sum() for part in self.parts])

    def each_unit(self) -> Units:
        return Units(self.data, self, self.level, self._given_level)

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

    def identifies(self, which: Sequence[int]) -> bool:
        """Whether the data alone set the slopes of these stresses, given any others."""
        x = self.distances[self.is_located][:, which]
        if not len(which) or len(x) <= len(which):
            return not len(which)
        x = (x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0)
        x /= np.linalg.norm(x, axis=0) + 1e-300
        return bool(np.linalg.svd(x, compute_uv=False)[-1] > 1e-6)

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
        return LifeData(
            self.start * factor, self.end * factor, self.count, entry=self.entry * factor
        )


def read_levels(
    data: LifeData, laws: Mapping[str, tuple[str, str]], uses: Mapping[str, tuple[float, str]]
) -> Levels:
    """Find each stress in the data, and hold it and its value in use to the range of its law."""
    terms, notes = [], []
    for name, parameter in parameter_names(laws).items():
        stating = f"stress={name}:arrhenius:C", f"stress={name}:linear"
        term, doubts = read_term(data, name, *laws[name], uses[name], parameter, stating)
        terms.append(term)
        notes += doubts
    if len({term.title for term in terms}) < len(terms):
        raise InputError(f"stress names the column {terms[0].title!r} twice.")
    return Levels(data, terms, notes)
