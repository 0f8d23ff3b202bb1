"""The settings of an accelerated life: the stresses, their values in use, and their slopes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from zfb.core.model import SweepValues
from zfb.data.life import LifeData
from zfb.data.subsets import Stress, labelled_rows, plain
from zfb.data.subsets import stress as stress_column
from zfb.errors import InputError, unknown
from zfb.formats import plural, short
from zfb.integrate.life_distributions import NumericLife
from zfb.life.accelerated.data import (
    PARAMETERS,
    Levels,
    Uses,
    laws,
    parameter_names,
    read_levels,
)
from zfb.life.accelerated.exact import stress_maximum
from zfb.life.checks import TO_REGRESSION
from zfb.life.stress import Term, other_slopes, pairs, uses, vague_slope
from zfb.life.weighted import Batches
from zfb.priors import hyperpriors
from zfb.priors.convert import Checked, as_prior, resolved
from zfb.values import Array

_LAWS = {"arrhenius": "(1/kT - 1/kT in use)", "power": "log(use / {})", "linear": "({} - use)"}


@dataclass(frozen=True, repr=False)
class ByStress:
    """Priors for two stresses that have one law."""

    priors: tuple[tuple[str, Checked], ...]

    def __repr__(self) -> str:
        return ",".join(f"{name}:{prior}" for name, prior in self.priors)


def as_stress(_: str, value: object) -> str:
    return ",".join(":".join(filter(None, (name, *law))) for name, law in laws(value).items())


def as_use(_: str, value: object) -> str:
    return ",".join(f"{name}:{short(x)}{scale}" for name, (x, scale) in uses(value).items())


def as_slope(name: str, value: object) -> Checked | ByStress:
    """A number or a prior of either sign; or one for each stress, by name."""
    if isinstance(value, ByStress):
        return value
    is_named = isinstance(value, str) and ":" in value and "{" not in value.partition(":")[0]
    if not (is_named or isinstance(value, Mapping)):
        return as_prior(name, value, -math.inf)
    given = pairs(name, value, "volts:Normal(-0.1, 0.05),load:-2").items()
    return ByStress(tuple((key, as_prior(f"{name}[{key}]", x, -math.inf)) for key, x in given))


@dataclass(frozen=True)
class StressSpec:
    """The settings `stress` and `use` as text, and those of the slopes by their names."""

    stress: str | None
    use: str | None
    slopes: Mapping[str, Checked | ByStress | None]

    def validate(self) -> None:
        if self.stress is None:
            return
        named = laws(self.stress)
        for law, setting in PARAMETERS.items():
            columns = [name for name, (own, _) in named.items() if own == law]
            if (given := self.slopes[setting]) is not None and not columns:
                raise InputError(
                    f"{setting} has no effect, because no stress has the {law} law; leave it out."
                )
            if isinstance(given, ByStress):
                for name in dict(given.priors).keys() - columns:
                    raise unknown(f"stress of {setting}", name, columns)
        for name in uses(self.use).keys() - named if self.use else ():
            raise unknown("stress in use", name, named)

    def levels(self, data: LifeData, earlier: Batches = ()) -> Levels:
        if self.stress is None:
            raise _ask_for_stress(data)
        columns = [_column(data, name) for name in laws(self.stress)]
        used = self.values_in_use({column.title: column.values for column in columns})
        return read_levels(data, laws(self.stress), used, earlier)

    def values_in_use(self, tested: Mapping[str, Array]) -> Uses:
        """Every stress must have one. `tested` has the test's values, by the columns' titles."""
        named, used = laws(self.stress), uses(self.use) if self.use else {}
        if missing := [name for name in named if name not in used]:
            ranges = (f"{title} from {x.min():g} to {x.max():g}" for title, x in tested.items())
            raise InputError(
                f"What is {' and '.join(missing)} in use? Set use="
                f"{','.join(f'{name}:NUMBER' for name in named)}. The test has {', '.join(ranges)}."
            )
        return used

    @property
    def given(self) -> list[Checked | None]:
        """Each stress's slope as the user gave it."""
        found = ((k, self.slopes[PARAMETERS[law]]) for k, (law, _) in laws(self.stress).items())
        return [dict(x.priors).get(name) if isinstance(x, ByStress) else x for name, x in found]

    @property
    def missing(self) -> list[int]:
        """The stresses whose slope was given neither a number nor a prior."""
        return [i for i, prior in enumerate(self.given) if prior is None]

    def priors(self, levels: Levels) -> dict[str, Checked]:
        """Each slope's number or prior, under the name of its variable.

        A slope with neither gets a vague prior, but only where the data can overrule it.
        """
        if not levels.identifies(self.missing):
            raise _ask_for_prior(levels, self.missing)
        return self.with_defaults(levels.terms, levels.distances)

    def with_defaults(self, terms: Sequence[Term], distances: Array) -> dict[str, Checked]:
        return {
            term.parameter: vague_slope(np.ptp(x)) if prior is None else prior
            for term, prior, x in zip(terms, self.given, distances.T, strict=True)
        }

    def in_full(self, levels: Levels) -> dict[str, object]:
        """The settings that spell out those priors."""
        return as_settings(levels.terms, list(self.priors(levels).values()))

    def hierarchy(self, data: LifeData | None, earlier: Batches) -> tuple[list[str], str]:
        """The lines of the slopes' priors, and the line of the law."""
        if self.stress is None:
            return ["each slope ~ its prior"], "log scale is linear in the stresses"
        named, names = laws(self.stress), parameter_names(laws(self.stress))
        slopes: Mapping[str, Checked | None] = dict(zip(names.values(), self.given, strict=True))
        if data and (levels := self.levels(data, earlier)).identifies(self.missing):
            slopes = self.priors(levels)
        terms = (f" + {names[s]} * {_LAWS[law].format(s)}" for s, (law, _) in named.items())
        return (
            [hyperpriors.line(k, "vague" if v is None else v) for k, v in slopes.items()],
            f"log scale at a level = log scale in use ({self.use or 'not set'}){''.join(terms)}",
        )

    def central_slopes(self, life: NumericLife, levels: Levels) -> Array:
        """Each slope's number or its prior's median; with neither, its maximum likelihood value."""
        given = {i: resolved(x) for i, x in enumerate(self.given) if x is not None}
        held = {i: x if isinstance(x, float) else float(x.quantile(0.5)) for i, x in given.items()}
        if len(held) == len(levels.terms):
            return np.array(list(held.values()))
        if peak := stress_maximum(life, levels, None, held):
            return peak.slopes
        names = " and ".join(t.parameter for i, t in enumerate(levels.terms) if i not in held)
        raise InputError(f"These data give no estimate of {names}. Give the model a prior on it.")

    def sweep(self, terms: Sequence[Term], priors: Mapping[str, Checked]) -> SweepValues:
        own, sweep = list(priors.values()), SweepValues()
        for i, given in enumerate(self.given):
            for other in other_slopes(resolved(own[i]), is_default=given is None):
                changed = list(as_settings(terms, [*own[:i], other, *own[i + 1 :]]).items())
                name, value = changed[min(i, len(changed) - 1)]
                sweep.setdefault(name, []).append(value)
        return sweep


def as_settings(terms: Sequence[Term], priors: list[Checked]) -> dict[str, object]:
    names = [PARAMETERS[term.law] for term in terms]
    if len(set(names)) == len(names):
        return dict(zip(names, priors, strict=True))
    by_stress = zip((term.name for term in terms), priors, strict=True)
    return {names[0]: ByStress(tuple(by_stress))}


def _column(data: LifeData, name: str) -> Stress:
    try:
        return stress_column(data, name)
    except InputError:
        rows = labelled_rows(data)
        texts = (title for title in rows.factors if title not in rows.stresses)
        if plain(name) not in map(plain, texts):
            raise
    raise InputError(
        f"The column {name!r} holds categories, so it cannot be a stress. {TO_REGRESSION}"
    )


def _ask_for_stress(data: LifeData) -> InputError:
    rows = labelled_rows(data)
    if not (titles := list(rows.stresses)):
        advice = TO_REGRESSION if rows.factors else "Use lifetime."
        return InputError(f"The data have no column that could be a stress. {advice}")
    return InputError(
        f"Which column is the stress, and by which law? Set it as in stress={titles[0]}:LAW, with "
        f"arrhenius, power or linear. The data have: {', '.join(titles)}."
    )


def at_default(levels: Levels, priors: Mapping[str, object]) -> list[int]:
    """The stresses whose slope has the default prior, be it spelled out as in a saved fit."""
    ranges = enumerate(np.ptp(levels.distances, axis=0))
    return [
        i for i, x in ranges if x and str(priors[levels.terms[i].parameter]) == str(vague_slope(x))
    ]


def _ask_for_prior(levels: Levels, missing: list[int]) -> InputError:
    alone = [i for i in missing if not levels.identifies([i])]
    index = (alone or missing)[0]
    term, located = levels.terms[index], levels.values[levels.is_located, index]
    if levels.identifies(missing, least=0):
        reason = "at this previous_weight too few levels have as much as one failure"
    elif not alone:
        reason = "the two stresses change together over the levels that have failures"
    elif np.ptp(levels.values[:, index]) == 0:
        reason = f"every unit was tested at {term.said(levels.values[0, index])}"
    elif not levels.failures.any():
        reason = "no unit failed"
    elif len(np.unique(levels.values[levels.failures > 0, index])) == 1:
        reason = f"all failures are at {term.said(levels.values[levels.failures > 0, index][0])}"
    else:
        count = plural(len(np.unique(located)), "level")
        reason = f"at all but {count} of {term.name}, none failed or all were found failed"
    return unidentified_slope(term, reason)


def unidentified_slope(term: Term, reason: str, remark: str = "") -> InputError:
    setting, _, label = term.parameter.partition("[")
    named = f"{term.name}:" * bool(label)
    form = "Normal(MEAN, SD)" if term.law == "linear" else "Between(LOW, HIGH)"
    return InputError(
        f"The data do not identify {term.parameter}, because {reason}. Life in use would then "
        f"depend on a default prior. Give {setting} a number or a prior from what you know of the "
        f"mechanism, in the form '{setting}={named}{form}'.{remark}"
    )
