"""The variables of a formula as they are found in the data, and their values in use."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zfb.data.life import LifeData
from zfb.data.subsets import covariate, labelled_rows, stress
from zfb.errors import InputError, Notice
from zfb.formats import some_of
from zfb.life.regression.formula import Variable, quoted
from zfb.life.regression.settings import as_label
from zfb.life.stress import BOLTZMANN, Term, kelvin, read_term, uses
from zfb.values import Array

Conditions = Mapping[str, Any]  # by the `key` of each variable: one value, or an array of them
_LAWS = {"arrhenius": "arrhenius", "log": "power", "": "linear"}


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical variable. The first of its `levels` is the reference."""

    name: str
    title: str
    levels: list[str]
    values: Array  # in each row
    step = 1.0  # of its columns, from the first level to another

    @property
    def key(self) -> str:
        return f"C({self.title})"

    def encoded(self, conditions: Conditions, level: str, is_centred: bool) -> Array:
        return 1.0 * (np.asarray(conditions[self.key], dtype=object) == level)

    def said(self, value: str) -> str:
        return f"{self.name} {value}"

    def change(self, level: str) -> str:
        return f"{level} against {self.levels[0]}"

    def in_use(self, given: object) -> str:
        text = as_label(self.name, given)
        alike = [x for x in self.levels if x == text] or [
            x for x in self.levels if _number(x) == _number(text) or x.casefold() == text.casefold()
        ]
        if len(alike) != 1:
            raise InputError(
                f"use names the level {text!r} of {self.name}, which is not in the data. They "
                f"have {some_of(self.levels, 12)}."
            )
        return alike[0]

    @staticmethod
    def in_order(names: Iterable[str]) -> list[str]:
        """The distinct names as people sort them, with L2 before L10."""

        def key(name: str) -> tuple[object, ...]:
            parts, number = re.split(r"([0-9]{1,18})", name.casefold()), _number(name)
            natural = [int(part) if i % 2 else part for i, part in enumerate(parts)]
            return (0, number, name) if number == number else (1, natural, name)

        return sorted(set(names), key=key)


@dataclass(frozen=True, eq=False)
class Numeric:
    """A numeric variable, with the stress and the law behind it."""

    name: str
    term: Term
    values: Array  # in each row, as the column has them
    ends: Array  # the least and the greatest that were tested
    data: LifeData

    @property
    def title(self) -> str:
        return self.term.title

    key = title

    @property
    def step(self) -> float:
        """Of its column, across the tested range; with one level, from there to use."""
        return float(np.diff(self.transformed(self._compared))[0])

    @property
    def _compared(self) -> Array:
        return self.ends if np.ptp(self.ends) else np.r_[self.term.use, self.ends[0]]

    def transformed(self, values: Array) -> Array:
        if self.term.law == "arrhenius":
            return 1 / (BOLTZMANN * kelvin(values, self.term.unit))
        return np.log(values) if self.term.law == "power" else np.asarray(values)

    def encoded(self, conditions: Conditions, level: str, is_centred: bool) -> Array:
        middle = self.transformed(self.ends).mean()
        return self.transformed(conditions[self.key]) - middle * is_centred

    def said(self, value: float) -> str:
        return self.term.said(value)

    def change(self, level: str) -> str:
        return f"{self.said(self._compared[1])} against {self._compared[0]:g}"

    def in_use(self, given: object) -> float:
        scale = self.term.unit * (self.term.law == "arrhenius")
        return _term(self.data, self.term.name, self.term.law, scale, given)[0].use


Covariate = Factor | Numeric


def read(
    sources: Sequence[LifeData], variables: Sequence[Variable], use: Mapping[str, str]
) -> tuple[dict[Variable, Covariate], dict[str, Any], list[Notice]]:
    """The variables over the rows of all the `sources`, the conditions of use, and warnings."""
    data, found, notes = sources[0], dict[Variable, Covariate](), []
    columns = {variable: covariate(data, variable.column) for variable in variables}
    given = by_title(data, use)
    if missing := {x.column: own for x, own in columns.items() if own.title not in given}:
        tested = (
            f"{name} {some_of(Factor.in_order(own.text))}"
            if own.numbers is None
            else f"{name} from {np.nanmin(own.numbers):g} to {np.nanmax(own.numbers):g}"
            for name, own in missing.items()
        )
        form = ",".join(f"{name}:VALUE" for name in dict.fromkeys(x.column for x in variables))
        raise InputError(
            f"What is {' and '.join(missing)} in use? Set 'use={form}'. The test has "
            f"{'; '.join(tested)}."
        )
    for variable, own in columns.items():
        if variable.function == "C" or (own.numbers is None and not variable.function):
            found[variable] = _factor(sources, variable, own.title)
        else:
            found[variable], warnings = _numeric(sources, variable, given[own.title])
            notes += warnings
    return found, in_use(found.values(), given), notes


def by_title(data: LifeData, use: Mapping[str, Any]) -> dict[str, Any]:
    given = {covariate(data, name).title: value for name, value in use.items()}
    if len(given) < len(use):
        raise InputError("use names a column twice.")
    return given


def in_use(variables: Iterable[Covariate], given: Mapping[str, Any]) -> dict[str, Any]:
    """The conditions, from the values that the user gave for some titles."""
    # A temperature that appears under two laws gets its scale from the first.
    ordered = sorted(variables, key=lambda x: not x.name.startswith("arrhenius("))
    conditions: dict[str, Any] = {}
    for x in (x for x in ordered if x.title in given and x.key not in conditions):
        conditions[x.key] = x.in_use(given[x.title])
    return conditions


def complete_text(sources: Sequence[LifeData], column: str) -> Array:
    """A column's labels in the rows of all the sources. None may be missing."""
    parts = []
    for data in sources:
        own = covariate(data, column)
        labelled_rows(data).require(own.text != "", f"the cell in {own.title!r} is empty.")
        parts.append(own.text)
    return np.concatenate(parts)


def _tested(sources: Sequence[LifeData]) -> Array:
    return np.concatenate([labelled_rows(data).count > 0 for data in sources])


def _factor(sources: Sequence[LifeData], variable: Variable, title: str) -> Factor:
    values = complete_text(sources, variable.column)
    levels = Factor.in_order(values[_tested(sources)])
    if first := variable.option:
        if first not in levels:
            raise InputError(
                f"The reference level {first!r} of {variable.name} is not in the data. They have "
                f"{some_of(levels, 12)}."
            )
        levels.insert(0, levels.pop(levels.index(first)))
    return Factor(variable.name, title, levels, values)


def _numeric(
    sources: Sequence[LifeData], variable: Variable, use: object
) -> tuple[Numeric, list[Notice]]:
    name, law, found = variable.column, _LAWS[variable.function], []
    for data in sources:
        own, given = covariate(data, name), labelled_rows(data)
        given.require(own.text != "", f"the cell in {own.title!r} is empty.")
        is_number = np.isfinite(np.nan * given.start if own.numbers is None else own.numbers)
        advice = f" If the column holds categories, write C({quoted(name)})." * (law == "linear")
        given.require(is_number, f"the cell in {own.title!r} is not a number.{advice}")
        if own.title not in given.stresses:
            raise InputError(f"{own.title!r} names groups. Write (1|{name}) or C({name}).")
        found.append(_term(data, name, law, variable.option, use))
    (term, notes), *earlier = found
    if any((other.unit, other.use) != (term.unit, term.use) for other, _ in earlier):
        raise InputError(f"previous and these data have {name} in different units. Use one.")
    values = np.concatenate([stress(data, name).values for data in sources])
    ends = np.quantile(values[_tested(sources)], [0, 1])
    return Numeric(variable.name, term, values, ends, sources[0]), notes


def _term(
    data: LifeData, name: str, law: str, scale: str, use: object
) -> tuple[Term, list[Notice]]:
    stating = f"arrhenius({quoted(name)}, C)", f"the plain term {quoted(name)}"
    return read_term(data, name, law, scale, uses({name: use})[name], "", stating)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
