"""Life data by level of stress, and the laws by which life depends on a stress."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zfb.data.ages import reference_spans, signed, spans
from zfb.data.life import MAX_STRESSES, LifeData
from zfb.data.subsets import Stress, labelled_rows, stress, subset
from zfb.data.units import Units
from zfb.errors import InputError, Notice
from zfb.values import Array

BOLTZMANN = 8.617333262e-5  # eV / K
PARAMETERS = {"arrhenius": "activation_energy", "power": "exponent", "linear": "slope"}
# Each scale of temperature: its absolute zero, and its degrees in one kelvin.
SCALES = {"C": (-273.15, 1.0), "K": (0.0, 1.0), "F": (-459.67, 1.8)}
MAX_LEVELS = 1000
_AMBIGUOUS = 250  # from here on, a temperature is as likely to be in K or F as in C
_LARGEST_FRACTION = 5  # a column that goes higher holds 85 for 85%, and not 0.85
_COLDEST_USE = 150  # kelvin; below it the number was probably meant in C


class Term(NamedTuple):
    """One stress: log life there = log life in use + its parameter * `distance`."""

    name: str  # as the user wrote it
    title: str  # the column's header
    law: str
    unit: str
    use: float
    parameter: str  # the name of its variable

    def distance(self, values: Array) -> Array:
        if self.law == "arrhenius":
            return (1 / kelvin(values, self.unit) - 1 / kelvin(self.use, self.unit)) / BOLTZMANN
        return np.log(self.use / values) if self.law == "power" else values - self.use

    def said(self, value: float) -> str:
        return f"{value:g} {self.unit}" if self.unit else f"{self.name} {value:g}"


def kelvin(values: Array | float, scale: str) -> Array:
    zero, degrees = SCALES[scale]
    return (np.asarray(values) - zero) / degrees


def from_kelvin(value: Array | float, scale: str) -> float:
    zero, degrees = SCALES[scale]
    return round(float(value * degrees + zero), 10)


def pairs(setting: str, given: object, example: str) -> dict[str, object]:
    """From a dict, or from text such as "celsius:40,volts:35"."""
    if isinstance(given, Mapping):
        found = [(str(name).strip(), value) for name, value in given.items()]
    else:
        # A value is a word, a number or a call; a header may hold commas and colons.
        value = r"\w[\w.]*\(.*?\)|\[.*?\]|[^,:()\[\]]+(?::\s*[CKFckf])?"
        pair = rf"\s*(.+?)\s*:\s*({value})\s*(?:,(?=[^:]*[^\W\d][^:]*:)|$)"
        text, found = str(given), []
        while len(text) < 100_000 and (match := re.match(pair, text)):
            found.append((match[1], match[2].strip()))
            text = text[match.end() :]
        if text:
            found = []
    if not found:
        raise InputError(f"Cannot read {setting} {str(given)[:80]!r}; write it like '{example}'.")
    if len({name.casefold() for name, _ in found}) < len(found):
        raise InputError(f"{setting} names a column twice.")
    return dict(found)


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


def uses(use: object) -> dict[str, tuple[float, str]]:
    """Each column's value in use, and the scale of temperature or the % if one is stated."""
    found = {}
    for name, given in pairs("use", use, "celsius:40,volts:35").items():
        match = re.fullmatch(r"(.*?)\s*°?([CKF%]?)", str(given).strip().upper(), re.DOTALL)
        assert match
        try:
            value = float(match[1])
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            raise InputError(f"use of {name!r} must be a number, not {str(given)[:80]!r}.")
        found[name] = value, match[2]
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
    rows, terms, notes = labelled_rows(data), [], []
    for name, parameter in parameter_names(laws).items():
        (law, stated), (use, scale), column = laws[name], uses[name], stress(data, name)
        unit, title, values = column.unit, column.title, column.values
        if law != "arrhenius" and (scale == "%" or title in rows.percentages):
            is_shown = title in rows.percentages
            use, scale = _percentage_in_use(name, use, scale, column, is_shown), ""
            unit = "" if is_shown else unit  # 0.4 is not 0.4 %
        elif scale == "%":
            raise InputError(f"use of {name!r} is a temperature, so it cannot be a percentage.")
        if law == "arrhenius":
            unit = _scale(name, column, stated, 0 if scale else use)
            if not (stated or column.unit):
                notes.append(
                    Notice(
                        "temperature-scale",
                        f"{title!r} does not say its scale, and was read as degrees C. To confirm "
                        f"or change that, write stress={name}:arrhenius:C, or K or F.",
                        name,
                    )
                )
            rows.require(kelvin(values, unit) > 0, f"{title!r} is at or below absolute zero.")
            use = _temperature_of_use(name, use, scale, column, unit)
        elif scale and scale != unit:
            raise InputError(f"Give use of {name!r} as a plain number, in its column's unit.")
        elif law == "power":
            rows.require(values > 0, f"{title!r} must be above 0 under a power law.")
            if use <= 0:
                raise InputError(f"use of {name!r} must be above 0 under a power law, not {use:g}.")
        terms.append(Term(name, title, law, unit, use, parameter))
    if len({term.title for term in terms}) < len(terms):
        raise InputError(f"stress names the column {terms[0].title!r} twice.")
    return Levels(data, terms, notes)


def _percentage_in_use(name: str, use: float, scale: str, column: Stress, is_shown: bool) -> float:
    """On the column's own scale. `is_shown` says that its cells were written like 85%."""
    largest, fraction = column.values.max(), round(use / 100, 14)
    if scale == "%":
        is_humidity = re.search(r"humid|\brh\b", column.title.lower())
        if is_shown or (is_humidity and largest <= 1):
            return fraction
        if "%" in column.title or largest > _LARGEST_FRACTION:
            return use
    elif not scale and use <= 2 * largest:
        return use
    elif not scale and use > 1:
        return fraction
    if is_shown:
        raise InputError(
            f"{column.title!r} holds percentages, up to {100 * largest:g}%. Write its use with a "
            f"percent sign, as {name}:NUMBER%."
        )
    raise InputError(f"Give use of {name!r} as a plain number, in its column's unit.")


def _scale(name: str, column: Stress, stated: str, use: float) -> str:
    title, unit = column.title, column.unit
    if "/" in title and not stated:
        raise InputError(
            f"{title!r} seems to hold a reciprocal, and arrhenius takes temperatures. Use "
            f"stress={name}:linear; or if they are temperatures, {name}:arrhenius:C, or K or F."
        )
    if stated and unit in SCALES and stated != unit:
        raise InputError(f"The header {title!r} says {unit}, and stress says {stated}.")
    if stated or unit in SCALES:
        return stated or unit
    if unit or max(column.values.max(), use) >= _AMBIGUOUS:
        raise InputError(
            f"Is {title!r} in C, K or F? Its header does not say. Write "
            f"stress={name}:arrhenius:C, or K or F."
        )
    return "C"


def _temperature_of_use(name: str, use: float, scale: str, column: Stress, unit: str) -> float:
    absolute = kelvin(use, scale or unit)
    if absolute <= 0:
        raise InputError(f"use of {name!r} is at or below absolute zero.")
    if not scale and unit == "K" and use < _COLDEST_USE and column.values.min() > _AMBIGUOUS:
        raise InputError(
            f"{column.title!r} is in kelvin, so is use really {use:g} K? Write "
            f"use={name}:{use:g}K if so, or {name}:{use:g}C."
        )
    return from_kelvin(absolute, unit)
