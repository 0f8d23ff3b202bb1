"""The priors of a regression: the user's by name, and the defaults."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from zfb.core.model import SweepValues
from zfb.core.settings import described
from zfb.errors import InputError, unknown
from zfb.integrate.life_distributions import EXPONENTIAL
from zfb.life.regression.data import Cells
from zfb.life.regression.identification import require_identified, require_unconfounded
from zfb.life.regression.settings import as_text
from zfb.life.spec import LifePriors, LifeSpec
from zfb.life.stress import other_slopes, vague_slope
from zfb.priors import hyperpriors
from zfb.priors.convert import Checked, PriorLike, as_prior, resolved
from zfb.priors.prior import Prior

INTERCEPT = "Intercept"
# Set by the study in docs/models/life-regression.md. It is on log life, and so has no unit.
DEFAULT_SD = "HalfNormal(1)"  # as text, since making it imports scipy.stats
# With random intercepts, a more cautious prior would be met by a larger standard deviation.
UNIFORM = Prior("Beta", 1, 1)
_SWEPT_SDS = ("HalfNormal(0.3)", "HalfNormal(3)")
_MAX_SWEPT = 4  # priors of the user's


@dataclass(frozen=True)
class RegressionPriors:
    """One failure mode's priors, under the names of their variables. Both engines get these.

    The intercept has a prior of its own, or else follows from that of `life` on its scale.
    """

    life: LifePriors
    coefficients: dict[str, Prior | float]
    deviations: dict[str, Prior | float]  # the standard deviation of each random intercept
    intercept: Prior | float | None

    @property
    def suffix(self) -> str:
        return self.life.suffix

    @property
    def is_at_effective_age(self) -> bool:
        measure = self.life.parameterization
        return self.intercept is None and measure.name == "reliability" and not measure.spans

    @property
    def shape(self) -> tuple[str, Prior | float]:
        return f"shape{self.suffix}", self.life.shape

    @property
    def measure(self) -> tuple[str, Prior | float]:
        """The variable that sets the length of life."""
        if self.intercept is not None:
            return INTERCEPT + self.suffix, self.intercept
        return self.life.parameterization.name + self.suffix, self.life.scale

    @property
    def variables(self) -> dict[str, Prior | float]:
        return self.deviations | dict([self.shape, self.measure]) | self.coefficients


class RegressionSpec:
    """The priors of every mode, from the settings and the data."""

    def __init__(self, life: LifeSpec, given: Mapping[str, Checked], cells: Cells) -> None:
        self.life, self.cells, self.given = life, cells, dict(given)
        self._keys = {as_typed(name): name for name in given}
        terms = dict.fromkeys(x.term for x in cells.coefficients)
        names = [INTERCEPT, *self._defaults, *terms, "shape"]
        known = dict.fromkeys(name + end for end in ("", *cells.suffixes) for name in names)
        for key in sorted(self._keys.keys() - set(map(as_typed, known))):
            raise unknown("parameter in priors", self._keys[key], known)
        self.named = [self._of_mode(mode) for mode in range(len(cells.modes))]
        self.has_intercepts = all(INTERCEPT in own for own in self.named)
        if self.has_intercepts and (life.scale is not None or not life.is_at_effective_age):
            other = "reference_time" if life.scale is None else life.measure
            raise InputError(f"Intercept and {other} each set the length of life; give only one.")
        self.has_shapes = all("shape" in own for own in self.named)
        if self.has_shapes and life.shape is not None:
            raise InputError("shape is given both in priors and as a setting; give only one.")
        self.life = replace(life, scale=self._scale_prior())
        self.priors = [self._resolved(*own) for own in zip(self.named, cells.suffixes, strict=True)]
        variables = {name: x for own in self.priors for name, x in own.variables.items()}
        self.fixed = {name: x for name, x in variables.items() if isinstance(x, float)}
        self.free = {name: x for name, x in variables.items() if isinstance(x, Prior)}
        if not self.free:
            raise InputError("Every parameter was given a number, so there is nothing to fit.")

    def hierarchy(self) -> list[str]:
        lines = []
        for own, named in zip(self.priors, self.named, strict=True):
            shape = {own.shape[0]: named.get("shape", self.life.shape_prior)}  # as it was written
            lines += in_words({**own.coefficients, **own.deviations, **shape})
            if own.intercept is not None:
                lines += in_words(dict([own.measure]))
            else:
                name, _, prior = self.life.hierarchy(self.cells.rows)[1].partition(" ~ ")
                lines.append(f"{name}{own.suffix} ~ {prior}")
            pairs = zip(self.cells.groupings, own.deviations, strict=True)
            lines += [f"{x.name}_effect{own.suffix} ~ Normal(0, {sd})" for x, sd in pairs]
        return lines

    def is_default(self, name: str, mode: int) -> bool:
        """Also where a saved fit has it spelled out."""
        return str(self.named[mode][name]) == str(self._defaults.get(name))

    def in_full(self) -> dict[str, object]:
        """The model's settings, with every default spelled out."""
        life = self.life.in_full(self.cells.rows)
        if self.has_intercepts:
            del life[self.life.measure]
        if self.has_shapes:
            del life["shape"]
        return {**life, "priors": self._all_named}

    def sweep(self) -> SweepValues:
        """The default coefficients' priors are resized together, and the others changed singly."""
        names, changes = [x.name for x in self.cells.coefficients], {}
        each = [(name, mode, end) for mode, end in enumerate(self.cells.suffixes) for name in names]
        vague = {name + end: name for name, mode, end in each if self.is_default(name, mode)}
        for i, size in enumerate(("half", "five times") * bool(vague)):
            resized = {key: other_slopes(self._defaults[x], True)[i] for key, x in vague.items()}
            changes[f"defaults {size} as wide"] = resized
        own = [(x + end, self.named[mode][x]) for x, mode, end in each if x + end not in vague]
        for name, prior in own[:_MAX_SWEPT]:
            for other in other_slopes(resolved(prior), False):
                changes[f"{name}:{other}"] = {name: other}
        for name in (f"{grouping.name}_sd" for grouping in self.cells.groupings):
            for text in _SWEPT_SDS:
                other = as_prior(name, text)
                changes[f"{name}:{text}"] = {name + end: other for end in self.cells.suffixes}
        for shape in self.life.life.swept_shapes * any(map(is_shape, self.given)):
            ends = (
                end for end, x in zip(self.cells.suffixes, self.named, strict=True) if "shape" in x
            )
            changes[f"shape:{shape}"] = {f"shape{end}": as_prior("shape", shape) for end in ends}
        texts = [described(as_text(self._all_named | x), label) for label, x in changes.items()]
        of_scale = {} if self.has_intercepts else self.life.scale_sweep()
        return {"priors": [*texts], **of_scale} if texts else of_scale

    @property
    def _all_named(self) -> dict[str, Checked]:
        pairs = zip(self.named, self.cells.suffixes, strict=True)
        return {name + end: prior for own, end in pairs for name, prior in own.items()}

    def _scale_prior(self) -> PriorLike:
        """The same for every mode. It is flat only if every shape is known."""
        if self.cells.groupings and self.life.scale is None:
            return UNIFORM
        lives = (replace(self.life, shape=own.get("shape", self.life.shape)) for own in self.named)
        least_known = min(lives, key=lambda life: life.is_shape_known)
        return least_known.scale_prior(self.cells.rows)

    @cached_property
    def _defaults(self) -> dict[str, Prior]:
        """A coefficient's is on the change of log life over the tested range, so it has no unit."""
        ranges = zip(self.cells.coefficients, np.ptp(self.cells.x, axis=0), strict=True)
        slopes = {x.name: vague_slope(tested or 1.0) for x, tested in ranges}
        sd = cast(Prior, as_prior("sd", DEFAULT_SD))
        return slopes | {f"{grouping.name}_sd": sd for grouping in self.cells.groupings}

    def _own(self, suffix: str, *names: str) -> Checked | None:
        """The prior under the most specific of the names that the user gave."""
        keys = (as_typed(name + end) for name in names for end in (suffix, ""))
        return next((self.given[self._keys[key]] for key in keys if key in self._keys), None)

    def _of_mode(self, mode: int) -> dict[str, Checked]:
        cells, suffix = self.cells, self.cells.suffixes[mode]
        own = {x.name: self._own(suffix, x.name, x.term) for x in cells.coefficients}
        free = [i for i, prior in enumerate(own.values()) if prior is None]
        require_identified(cells, mode, free)
        shape = self._own(suffix, "shape")
        is_shape_known = self.life.is_shape_known if shape is None else isinstance(shape, float)
        for grouping in cells.groupings:
            name = f"{grouping.name}_sd"
            prior = own[name] = self._own(suffix, name)
            if prior is None:
                require_unconfounded(cells, grouping, free, is_shape_known)
            else:
                as_prior(name, prior)  # it must be positive
        own |= {INTERCEPT: self._own(suffix, INTERCEPT), "shape": shape}
        found = self._defaults | {name: x for name, x in own.items() if x is not None}
        return dict(found)

    def _resolved(self, named: dict[str, Checked], suffix: str) -> RegressionPriors:
        life = self.life
        if "shape" in named:
            if life.life is EXPONENTIAL:
                raise InputError("An exponential life has no shape to give a prior.")
            life = replace(life, shape=as_prior("shape", named["shape"], 0, math.inf))
        priors = replace(life.priors(self.cells.rows, suffix), boundary=None)
        if life.is_at_effective_age:  # which moves with the coefficients, in each engine
            priors = replace(priors, parameterization=replace(priors.parameterization, spans=()))
        slopes = [x.name for x in self.cells.coefficients]
        deviations = [name for name in self._defaults if name not in slopes]
        return RegressionPriors(
            priors,
            {name + suffix: resolved(named[name]) for name in slopes},
            {name + suffix: resolved(named[name]) for name in deviations},
            resolved(named[INTERCEPT]) if INTERCEPT in named else None,
        )


def in_words(priors: Mapping[str, PriorLike]) -> list[str]:
    return [hyperpriors.line(name, prior) for name, prior in priors.items()]


def is_shape(name: str) -> bool:
    """Whether a name in `priors` is that of the shape, or of one mode's."""
    return name.partition("[")[0].strip() == "shape"


def as_typed(name: str) -> str:
    """A parameter's name without the marks that the graph needed, and without spaces."""
    return re.sub(r"[`\s]", "", name).replace("\N{DIVISION SLASH}", "/")
