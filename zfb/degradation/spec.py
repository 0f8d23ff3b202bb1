"""The settings of a degradation model, resolved against its data. Both engines are given this."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.special import stdtr

from zfb.core.model import SweepValues
from zfb.data.degradation import DegradationData, unit_stresses
from zfb.data.life import LifeData
from zfb.data.subsets import plain
from zfb.degradation.paths import LOG_RATES, Path
from zfb.degradation.readings import Readings, UnitFits
from zfb.errors import InputError, Notice, unknown
from zfb.formats import short
from zfb.life.accelerated.data import laws, read_terms, vary_independently
from zfb.life.accelerated.model import StressSpec, as_settings, unidentified_slope
from zfb.life.stress import Term, rounded
from zfb.priors import hyperpriors
from zfb.priors.convert import Checked, PriorLike, parse, resolved
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array, as_choice, as_number

VARIES = "varies"
MAX_UNITS, MAX_READINGS = 1500, 100_000
# See the coverage in docs/models/degradation.md. The other defaults are flat where the data lie.
DEFAULTS = {"rate_sd": "HalfNormal(1.5)", "power": "LogNormal(0, 0.7)"}
_WIDTH = 3  # of those, in terms of the greatest change
_MOVES_AWAY = 0.001  # the level of that test


def as_start(name: str, value: object) -> float | str:
    if str(value).strip().lower() == VARIES:
        return VARIES
    try:
        return as_number(name, value)
    except InputError:
        raise InputError(
            f"start must be a number or {VARIES!r}, not {str(value)[:60]!r}. Starts that vary take "
            "their priors as start_mean and start_sd."
        ) from None


def as_direction(name: str, value: object) -> str:
    return as_choice(name, value, ("up", "down"))


@dataclass(frozen=True)
class Given:
    """The model's settings. `priors` has those that the user gave, and a `start` of None varies."""

    threshold: float | None
    path: str
    direction: str | None
    start: float | None
    distribution: str
    stress: StressSpec
    priors: Mapping[str, Checked]

    def hierarchy(self, spec: "DegradationSpec | None") -> list[str]:
        given = {name: self.priors.get(name, DEFAULTS.get(name, "vague")) for name in self.names}
        priors: Mapping[str, PriorLike] = spec.checked if spec else given
        sign = spec.path.sign if spec else 0
        step = "rate * time" + "^power" * (self.path == "power")
        towards = {1: "+", -1: "-", 0: "+/-"}[int(sign)]
        path = f"start {towards} {step}"
        if self.path == "exponential":
            path = f"start * exp({towards.strip('+') if sign else towards}{step})"
        family = {"lognormal": "Normal", "loglogistic": "Logistic", "weibull": "Gumbel"}
        faster = " + log acceleration" * bool(self.stress.stress)
        known = self.start is not None and f"start = {short(self.start)}"
        threshold = "the threshold" if self.threshold is None else short(self.threshold)
        return [
            *(hyperpriors.line(name, prior) for name, prior in priors.items()),
            *[f"the acceleration is by {self.stress.stress}, from use at {self.stress.use}"]
            * bool(faster),
            f"each unit's log rate ~ {family[self.distribution]}(log median_rate{faster}, rate_sd)",
            known or "each unit's start ~ Normal(start_mean, start_sd)",
            f"each reading ~ Normal({path}, error_sd)",
            f"a unit fails when its path crosses {threshold}",
        ]

    @property
    def names(self) -> list[str]:
        """Of the parameters that have a prior, apart from the slopes."""
        return [
            "median_rate" if "median_rate" in self.priors else "median_change",
            "rate_sd",
            *["power"] * (self.path == "power"),
            *["start_mean", "start_sd"] * (self.start is None),
            "error_sd",
        ]


class Guide(NamedTuple):
    """What each unit's own readings say of its change or its start."""

    estimate: Array
    error: Array


class DegradationSpec:
    """Log rate at a stress = log rate in use - slopes @ distances, so that life has +slopes.

    `median_change` is at the `middle` of the units' distances, where the data say most.
    """

    def __init__(self, given: Given, data: DegradationData) -> None:
        self.given, self.data, self.readings = given, data, (readings := Readings(data))
        self.start, self.rates = given.start, LOG_RATES[given.distribution]
        if len(readings.units) > MAX_UNITS or len(readings.time) > MAX_READINGS:
            raise InputError(
                f"degradation takes at most {MAX_UNITS:,} units and {MAX_READINGS:,} readings. "
                "Fit a random sample of the units, or keep fewer readings of each."
            )
        self.usual_start = readings.usual_start if given.start is None else given.start
        self.path = self._path()
        self._require_approach()
        self.terms, self.notes, self.stresses = self._read_stresses()
        columns = [term.distance(x) for term, x in zip(self.terms, self.stresses, strict=True)]
        self.distances = np.reshape(columns, (len(columns), len(readings.units))).T
        self.middle = self.distances.mean(axis=0)
        self.slopes, self.median = self._slope_priors(), given.names[0]
        own = {name: given.priors.get(name, self.defaults.get(name)) for name in given.names}
        self.checked: dict[str, Checked] = {k: v for k, v in own.items() if v is not None}
        self.checked |= self.slopes
        self.priors = {name: resolved(prior) for name, prior in self.checked.items()}
        self._require_error()

    @cached_property
    def defaults(self) -> dict[str, Prior]:
        """They are in proportion to the readings, so that the answers do not depend on units."""
        readings, start = self.readings, self.usual_start
        span = readings.age[readings.last]
        if self.start is None:  # readings close together say little of the start
            span = span - readings.age[readings.first] * (readings.counts > 1)
        moved = np.abs(readings.value - start)
        size = change = float((moved / span[readings.unit]).max())
        if self.path.is_exponential:
            logs = np.log(np.maximum(readings.value / start, 0.01))
            change = float((np.abs(logs) / span[readings.unit]).max())
        if not size:  # no reading differs from the start
            size, change = abs(self.path.threshold - start), float(self.path.needed(start))
        size, change = rounded(_WIDTH * size), rounded(_WIDTH * change)
        return {name: cast(Prior, parse(text)) for name, text in DEFAULTS.items()} | {
            "median_change": Prior("HalfNormal", change),
            "start_mean": Prior("Normal", round(start, 3 - math.floor(math.log10(size))), size),
            "start_sd": Prior("HalfNormal", size),
            "error_sd": Prior("HalfNormal", size),
        }

    def has_default(self, name: str) -> bool:
        """Be it spelled out, as in a saved fit."""
        return str(self.checked.get(name)) == str(self.defaults[name])

    def in_full(self) -> dict[str, object]:
        """The settings that leave nothing to a default."""
        own = {name: self.checked[name] for name in self.given.names}
        start = VARIES if self.start is None else self.start
        slopes = as_settings(self.terms, list(self.slopes.values())) if self.terms else {}
        return own | slopes | {"start": start, "direction": "up" if self.path.sign > 0 else "down"}

    def fits_at(self, power: float) -> UnitFits:
        return UnitFits(self.readings, self.path, power, self.start)

    @cached_property
    def fits(self) -> UnitFits:
        """At about the likeliest power."""
        power = self.priors.get("power", 1.0)
        if isinstance(power, float):
            return self.fits_at(power)
        from scipy.optimize import minimize_scalar

        def misfit(score: float) -> float:
            fits = self.fits_at(float(at_score(score)))
            return fits.freedom * math.log(fits.squares + 1e-300) + score**2

        at_score = dist_of(power).at_score
        best = minimize_scalar(misfit, bounds=(-6, 6), options={"xatol": 1e-10})
        return self.fits_at(float(at_score(best.x)))

    @cached_property
    def error(self) -> float:
        """A first estimate of error_sd."""
        prior, fits = self.priors["error_sd"], self.fits
        if isinstance(prior, float):
            return prior
        freedom = fits.freedom - isinstance(self.priors.get("power"), Prior)
        if freedom < 1:
            return min(float(prior.quantile(0.5)), np.std(self.readings.value) / 2) or 1e-100
        least, most = prior.quantile(np.array([1e-15, 1 - 1e-9]))
        return float(np.clip(math.sqrt(fits.squares / freedom), least, most))

    @cached_property
    def guides(self) -> tuple[Guide, Guide]:
        """For the changes and for the starts. A unit that says nothing gets a vast error."""
        change, size = (self.defaults[x].parameters["sigma"] for x in ("median_change", "start_sd"))
        fits = self.fits
        return (
            Guide(fits.change, 1 / (fits.change_weight / self.error + 1e-3 / change)),
            Guide(fits.start, 1 / (fits.start_weight / self.error + 1e-3 / size)),
        )

    @cached_property
    def first_estimates(self) -> dict[str, float]:
        """Rough ones, from the units' own fits."""
        fits, (changes, starts) = self.fits, self.guides
        logs = np.log(np.maximum(changes.estimate, np.minimum(changes.error, self.error)))
        x = np.c_[np.ones(len(logs)), self.middle - self.distances]
        median, *slopes = coefficients = np.linalg.lstsq(x, logs, rcond=None)[0]
        log_rate = median + self.middle @ slopes - fits.power * math.log(self.path.length)
        return dict(zip(self.slopes, slopes, strict=True)) | {
            "median_change": math.exp(median),
            "median_rate": math.exp(np.clip(log_rate, -600, 600)),
            "rate_sd": max(float(np.std(logs - x @ coefficients)), 1e-12),
            "power": fits.power,
            "start_mean": float(np.mean(starts.estimate)),
            "start_sd": max(float(np.std(starts.estimate)), self.error / 3),
            "error_sd": self.error,
        }

    @property
    def is_precise(self) -> bool:
        """Whether every unit's own readings give its rate, well within the spread of the rates."""
        changes = self.guides[0]
        least = float(np.min(changes.estimate / changes.error))
        return least > 5 and least * self.first_estimates["rate_sd"] > 3

    @property
    def start_correlation(self) -> Array:
        """About that between each unit's start and its change, in the posterior."""
        fits, first, total = self.fits, self.first_estimates, self.readings.total
        change_sd = first["rate_sd"] * np.maximum(np.abs(fits.change), 1e-100)
        start = total(fits.by_start**2) + (self.error / first["start_sd"]) ** 2
        change = total(fits.by_change**2) + (self.error / change_sd) ** 2
        return -total(fits.by_start * fits.by_change) / np.sqrt(start * change)

    @property
    def target_accept(self) -> float:
        """Long steps suit many units whose own readings each give their rate."""
        changes = self.guides[0]
        is_clear = np.median(changes.estimate / changes.error) > 10
        if len(self.readings.units) < 10:
            return 0.999
        is_normal = self.given.distribution == "lognormal"
        has_enough = len(self.readings.units) >= 15 * (1 + len(self.slopes))
        return 0.99 if not is_clear else 0.8 if is_normal and has_enough else 0.97

    def sweep(self) -> SweepValues:
        """The other distributions, and narrower and wider priors on the spread of the rates."""
        sweep: SweepValues = {"distribution": list(LOG_RATES)}
        if isinstance(prior := self.priors["rate_sd"], float):
            sweep["rate_sd"] = [rounded(0.75 * prior), rounded(1.5 * prior)]
        else:
            sweep["rate_sd"] = [Prior("HalfNormal", 0.5), Prior("HalfNormal", 3)]
        return sweep | (self.given.stress.sweep(self.terms, self.slopes) if self.terms else {})

    def said(self, values: Iterable[float]) -> str:
        return ", ".join(map(Term.said, self.terms, values))

    def _path(self) -> Path:
        given, readings, start = self.given, self.readings, self.usual_start
        if given.threshold is None:
            raise InputError(
                "At what reading has a unit failed? Set threshold to it, as in threshold=10. The "
                f"readings go from {readings.value.min():g} to {readings.value.max():g}."
            )
        if given.path == "exponential" and not (start > 0 and given.threshold > 0):
            raise InputError(
                "An exponential path multiplies its start, so the start and the threshold must be "
                f"above 0, and they are {start:g} and {given.threshold:g}. If the readings are "
                "changes, add the level that they are changes from, or use path=power."
            )
        side = np.sign(given.threshold - start)
        sign = {"up": 1.0, "down": -1.0}.get(given.direction or "", float(side))
        if not sign or (given.start is not None and sign != side):
            advice = "Check the threshold" + " and the direction" * bool(given.direction)
            raise InputError(
                f"The paths start at {start:g}, where they have already reached the threshold of "
                f"{given.threshold:g}. {advice}, or set start to a number or to {VARIES}."
            )
        return Path(given.path, given.threshold, sign, readings.length)

    def trend(self, start: float | None) -> float:
        """The p-value against straight paths that stay level: small if they move away."""
        fits = UnitFits(self.readings, replace(self.path, form="linear"), 1.0, start)
        if not fits.change_weight.any():
            return 0.5
        weights = fits.change_weight**2
        error = math.sqrt(fits.squares / fits.freedom) if fits.freedom else None
        if error is None:  # only the differences between units are left to judge by
            error = float(np.std(fits.change * fits.change_weight))
        t = weights @ fits.change / math.sqrt(weights.sum()) / (error + 1e-300)
        return float(stdtr(fits.freedom or max(len(weights) - 1, 1), t))

    def _require_approach(self) -> None:
        """The test is within units, so that it does not rest on the start."""
        readings, path = self.readings, self.path
        starts = [None, *[self.start] * (self.start is not None)]
        if min(map(self.trend, starts)) >= _MOVES_AWAY:
            return
        first, last = (np.median(readings.value[x]) for x in (readings.first, readings.last))
        advice = "Check its sign and its unit"
        if self.start is not None and self.trend(None) >= _MOVES_AWAY:
            advice = f"If they do not start at {self.start:g}, set start to a number or to {VARIES}"
        elif self.start is not None and path.sign * (first - path.threshold) > 0:
            advice = f"The model took them to start at {self.start:g}. If not, set start={VARIES}"
        raise InputError(
            f"The paths move away from the threshold of {path.threshold:g}, so no unit would ever "
            f"fail: the median reading goes from {first:.6g} to {last:.6g}. {advice}."
        )

    def _require_error(self) -> None:
        fits, size = self.fits, np.abs(self.readings.value).max()
        is_exact = math.sqrt(fits.squares / len(fits.x)) <= 1e-13 * size + 1e-9 * np.abs(
            self.readings.value - self.usual_start
        ).max(initial=0)
        if is_exact and fits.freedom > 1 and self.has_default("error_sd"):
            raise InputError(
                "Every reading lies exactly on its unit's path, so the data cannot give error_sd. "
                "Set error_sd to a number, such as the resolution of the gauge."
            )

    def _read_stresses(self) -> tuple[list[Term], list[Notice], list[Array]]:
        """The terms, the warnings about them, and each one's value for each unit."""
        stress, readings, data = self.given.stress, self.readings, self.data
        if stress.stress is None:
            return [], [], []
        steady = {k: v[readings.has_aged] for k, v in unit_stresses(data).items()}
        named, tested = laws(stress.stress), {}
        for name in named:
            titles = [title for title in data.stresses if plain(title) == plain(name)]
            if not titles:
                lack = InputError(f"The data have no column {name!r}, nor another for a stress.")
                raise unknown("column", name, data.stresses) if data.stresses else lack
            values = tested[titles[0]] = data.stresses[titles[0]]
            is_changed = (values != np.roll(values, 1)) & np.r_[False, np.diff(data.index) == 0]
            for row in np.flatnonzero(~np.isfinite(values) | is_changed)[:1]:
                problem = "changes" if np.isfinite(values[row]) else "is missing"
                raise InputError(
                    f"{titles[0]!r} {problem} at time {short(data.time[row])} of unit "
                    f"{data.unit[row]!r}. Each unit must keep one level of each stress."
                )
        used = stress.values_in_use(tested)
        # The life models' reader of stresses takes a row for each unit.
        ones = np.ones(len(readings.units))
        self.by_unit = LifeData(ones, np.inf * ones, ones, stresses=steady)
        terms, notes = read_terms(self.by_unit, named, used)
        self.require_percent_sign(terms, stress.use)
        return terms, notes, [steady[term.title] for term in terms]

    def require_percent_sign(self, terms: list[Term], use: object) -> None:
        """Cells written like 85% are held as 85 here, so 0.4 may be meant as 40%."""
        for term in terms:
            is_open = term.unit == "%" and 0 < term.use < 1 < self.data.stresses[term.title].max()
            if is_open and "%" not in str(use).replace(term.name, ""):
                raise InputError(
                    f"{term.title!r} holds percentages, so write its use with a percent sign, as "
                    f"{term.name}:{100 * term.use:g}% or {term.name}:{term.use:g}%."
                )

    def _slope_priors(self) -> dict[str, Checked]:
        """A slope with no prior gets a vague one, but only where the data can overrule it."""
        if not self.terms:
            return {}
        stress = self.given.stress
        if not vary_independently(self.distances[:, stress.missing]):
            constant = [i for i in stress.missing if not np.ptp(self.distances[:, i])]
            index, reason = (constant or stress.missing)[0], "the two stresses change together"
            if constant:
                reason = (
                    f"every unit was tested at {self.terms[index].said(self.stresses[index][0])}"
                )
            raise unidentified_slope(self.terms[index], reason, " It acts on the degradation rate.")
        return stress.with_defaults(self.terms, self.distances)
