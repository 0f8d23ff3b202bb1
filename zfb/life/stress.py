"""The laws by which life depends on a stress, its value in use, and the prior of its slope."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zfb.data.life import LifeData
from zfb.data.subsets import Stress, labelled_rows, stress
from zfb.errors import InputError, Notice
from zfb.priors.convert import Checked
from zfb.priors.prior import Prior
from zfb.values import Array

BOLTZMANN = 8.617333262e-5  # eV / K
# Each scale of temperature: its absolute zero, and its degrees in one kelvin.
SCALES = {"C": (-273.15, 1.0), "K": (0.0, 1.0), "F": (-459.67, 1.8)}
# The scale of the default's logistic, as a change of log life across the tested levels. It is
# centred on no acceleration, and has about as much weight as one observed failure.
DEFAULT_CHANGE = 1.5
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


def read_term(
    data: LifeData,
    name: str,
    law: str,
    stated: str,
    in_use: tuple[float, str],
    parameter: str,
    stating: tuple[str, str],
) -> tuple[Term, list[Notice]]:
    """Find a stress in the data, and hold it and its value in use to the range of its law.

    `stated` is any scale of temperature that the user gave. `stating` is how the model is told
    that the column is in degrees C, and how that its law is linear.
    """
    rows, column, (use, scale), notes = labelled_rows(data), stress(data, name), in_use, []
    unit, title, values = column.unit, column.title, column.values
    if law != "arrhenius" and (scale == "%" or title in rows.percentages):
        is_shown = title in rows.percentages
        use, scale = _percentage_in_use(name, use, scale, column, is_shown), ""
        unit = "" if is_shown else unit  # 0.4 is not 0.4 %
    elif scale == "%":
        raise InputError(f"use of {name!r} is a temperature, so it cannot be a percentage.")
    if law == "arrhenius":
        unit = _scale(column, stated, 0 if scale else use, stating)
        if not (stated or column.unit):
            notes.append(
                Notice(
                    "temperature-scale",
                    f"{title!r} does not say its scale, and was read as degrees C. To confirm "
                    f"or change that, write {stating[0]}, or K or F.",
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
    return Term(name, title, law, unit, use, parameter), notes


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


def _scale(column: Stress, stated: str, use: float, stating: tuple[str, str]) -> str:
    title, unit = column.title, column.unit
    if "/" in title and not stated:
        raise InputError(
            f"{title!r} seems to hold a reciprocal, and arrhenius takes temperatures. Use "
            f"{stating[1]}; or if they are temperatures, {stating[0]}, or K or F."
        )
    if stated and unit in SCALES and stated != unit:
        raise InputError(f"The header {title!r} says {unit}, but it was given as {stated}.")
    if stated or unit in SCALES:
        return stated or unit
    if unit or max(column.values.max(), use) >= _AMBIGUOUS:
        raise InputError(
            f"Is {title!r} in C, K or F? Its header does not say. Write {stating[0]}, or K or F."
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


def vague_slope(tested_range: float) -> Prior:
    return Prior("Logistic", 0, float(f"{DEFAULT_CHANGE / tested_range:.2g}"))


def other_slopes(prior: float | Prior, is_default: bool) -> list[Checked]:
    """A number is made uncertain, a prior is fixed at three quantiles, and a default is resized."""
    if isinstance(prior, float):
        uncertain = [Prior("Normal", prior, rounded(abs(prior) / 5))] if prior else []
        return [rounded(0.75 * prior), rounded(1.25 * prior), *uncertain]
    if is_default:
        return [Prior("Logistic", 0, rounded(prior.parameters["s"] * x)) for x in (0.5, 5)]
    return list(map(rounded, prior.quantile(np.array([0.05, 0.5, 0.95]))))


def rounded(value: float) -> float:
    return float(f"{value:.3g}")
