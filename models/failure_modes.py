"""Independent failure modes that compete: a unit fails of whichever comes first."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Solved
from zfb.core.settings import QUOTED, by_name, quoted, unquoted
from zfb.data.life import LifeData
from zfb.errors import InputError, unknown
from zfb.formats import printable
from zfb.integrate.life_distributions import DISTRIBUTIONS
from zfb.life.model import SummaryModel, has_many_failures, limit_rows
from zfb.life.modes import exact
from zfb.life.modes.data import ALL, ModeRows, by_mode
from zfb.life.modes.model import HAZARD, shared_hazard
from zfb.life.modes.tables import ModeAnswers
from zfb.life.spec import (
    EFFECTIVE,
    ModePrior,
    age_in_words,
    as_reference_time,
    judged_time,
    suits_flat_prior,
)
from zfb.models import lifetime
from zfb.models.lifetime import PRIOR_SETTINGS, SCALE_PARAMETERS, Lifetime
from zfb.priors.convert import PriorLike, keywords_as_text, resolved
from zfb.priors.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

_FAILURES_FOR_LONG_STEPS = 7


@dataclass(frozen=True, repr=False)
class OwnPriors:
    """The setting `modes`."""

    pairs: tuple[tuple[str, Lifetime], ...]

    def __repr__(self) -> str:
        def text(life: Lifetime) -> str:
            usual = Lifetime().settings | {"distribution": None}
            return ", ".join(f"{k}={v}" for k, v in life.settings.items() if v != usual[k])

        return "; ".join(f"{quoted(name)}: {text(life)}" for name, life in self.pairs)


def _as_own_priors(name: str, value: object) -> OwnPriors:
    if isinstance(value, OwnPriors):
        return value
    example = "wear: shape=Between(2, 5); shock: distribution=exponential"
    given = by_name(name, value, example, "mode")
    return OwnPriors(tuple((mode, _as_life(mode, given[mode])) for mode in sorted(given)))


def _as_life(mode: str, given: object) -> Lifetime:
    try:
        life = Lifetime().replace(**keywords_as_text(given)) if isinstance(given, str) else given
        if not isinstance(life, Lifetime):
            raise InputError("give a Lifetime, or its settings as text.")
        if life != Lifetime(**{key: getattr(life, key) for key in PRIOR_SETTINGS}):
            raise InputError(f"a mode takes only {', '.join(PRIOR_SETTINGS)}.")
        if life.reference_time and life.reliability is None:
            raise InputError("its reference_time needs a prior on its reliability.")
    except InputError as error:
        raise InputError(f"Mode {mode}: {error}") from None
    return life


def _names(text: str | None) -> list[str]:
    words = re.findall(rf"\s*({QUOTED}|[^,]+)", text or "")
    return [name for word in words if (name := unquoted(word.strip()))]


def _as_names(name: str, value: Any) -> str | None:
    names = _names(value) if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or ALL in names or "" in names:
        raise InputError(f"{name} takes names of modes, other than {ALL}, as in 'wear, rust'.")
    return ", ".join(quoted(mode) for mode in sorted(map(printable, set(names)))) or None


class FailureModes(SummaryModel):
    """Independent failure modes, each with a life of its own, of which the first ends the unit.

    The data are lives of any censoring, with a `mode` column that names each failure's.

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "exponential"}
    shape : prior or float, optional
        As in `Lifetime`. Each mode has a shape of its own, with this prior.
    cumulative_hazard : prior, optional
        Each mode's, at `reference_time`. By default the modes share the default prior of
        `Lifetime`, so that the product's prior does not depend on their number.
    reference_time : float or "effective", optional
        By default the effective age, (mean of age^shape)^(1 / shape).
    modes : dict or str, optional
        A `Lifetime` for some of the modes, or its settings as in "wear: shape=Between(2, 5),
        b10=Between(900, 4000); shock: distribution=exponential". It stands in place of
        `distribution` and `shape`, and of `cumulative_hazard` if it sets the length of life.
    unseen : list of str, optional
        Modes to allow for, though no unit may have failed of them.
    times : list of float, optional
        The times in the tables, besides those of `at`; by default four of the tested ones.
    b_lives : list of float, default (1, 10, 50)
        The percentages for the table of B-lives.
    """

    name = "failure-modes"
    _target_accept = 0.95

    distribution: str = settings.choice(*DISTRIBUTIONS)
    shape: PriorLike | None = settings.prior()
    cumulative_hazard: PriorLike | None = settings.prior()
    reference_time: float | str | None = settings.setting(None, as_reference_time)
    modes: Mapping[str, Lifetime | str] | str | None = settings.setting(None, _as_own_priors)
    unseen: Sequence[str] | None = settings.setting(None, _as_names)

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.distributions import priors
        from zfb.life import graph as lives
        from zfb.life.modes import graph as modes

        rows, asked, given = mode_rows(self, data), self._questions(data, at), self._priors(data)
        is_lognormal = [prior.distribution == "lognormal" for prior in given]
        coords = {"mode": rows.names, "mode_or_all": [*rows.names, ALL]}
        with pm.Model(coords=coords | {"time": asked.times, "percent": asked.percents}) as model:
            # Each mode has the priors of a lifetime model. If all are alike, they are vectors.
            each, dims = [], None if self.modes else "mode"
            for prior in given if self.modes else given[:1]:
                life = lives.DISTRIBUTIONS[prior.distribution]
                names = list(prior.variables)
                shape = priors.variable(names[0], prior.shape, dims)
                length = priors.variable(
                    names[1], prior.length, dims, prior.parameterization.boundary
                )
                spread = life.spread(shape)
                location = lives.location(
                    life, prior.parameterization, length, spread, prior.suffix
                )
                each.append((shape, spread, location))
            shape, spread, location = (
                modes.for_each(x, len(given)) for x in zip(*each, strict=True)
            )
            lives.named("shape", shape, "mode")
            scale = pm.Deterministic("scale", lives.time_from_log(location), dims="mode")
            # The data: FirstOfModes("lives", ...), the time and the mode of the first to end.
            modes.observe(lives.log_of(scale), spread, is_lognormal, rows)
            modes.add_answers(
                lives.log_of(scale), spread, is_lognormal, asked, judged_time(data, asked, at)
            )
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, mode_rows(self, data))

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        shared = "Gamma(failures / modes, rate), so that the modes share the lifetime default"
        hazard = self._hazard_prior(data) if data else self.cumulative_hazard or shared
        age = age_in_words(self.reference_time or EFFECTIVE)
        own = _own(self)
        if data is None or not own.keys() >= set(mode_rows(self, data).names):
            own["each other mode" if own else "each mode"] = self._usual()
        lines = []
        for name, life in own.items():
            shape, length = life.hierarchy(data)[:2]
            length = length if _sets_length(life) else f"H({age}) ~ {hazard}"
            lines.append(f"{name}: {life.distribution.capitalize()}, {shape}, {length}")
        return [*lines, "life = the least of the modes' lives, censored as observed"]

    def validate(self) -> None:
        super().validate()
        self._usual()
        if isinstance(self.cumulative_hazard, float):
            raise InputError(f"{HAZARD} is what the test measures, so give it a prior.")

    def _usual(self) -> Lifetime:
        return Lifetime(distribution=self.distribution, shape=self.shape)

    def _lives(self, data: LifeData) -> list[Lifetime]:
        own, names = _own(self), mode_rows(self, data).names
        for name in own.keys() - set(names):
            raise InputError(
                f"In modes: {unknown('mode', name, names)} A mode that no unit failed of must be "
                "named in unseen too."
            )
        return [own.get(name) or self._usual() for name in names]

    def _hazard_prior(self, data: LifeData) -> PriorLike:
        return self.cumulative_hazard or self._shared_hazard(data)

    def _shared_hazard(self, data: LifeData) -> Prior:
        lives = self._lives(data)
        is_flat = all(isinstance(lifetime.shape_prior(life), float) for life in lives)
        is_flat &= suits_flat_prior(self.reference_time or EFFECTIVE, data)
        return shared_hazard(len(lives), is_flat)

    def _priors(self, data: LifeData) -> list[ModePrior]:
        found = []
        for i, life in enumerate(self._lives(data), 1):
            name, length = lifetime.anchor_prior(life, data)
            if not _sets_length(life):
                life = life.replace(reference_time=self.reference_time)
                name, length = HAZARD, self._hazard_prior(data)
            parameterization = replace(lifetime.anchor_of(life, data), name=name)
            priors = resolved(lifetime.shape_prior(life)), resolved(length, name == "reliability")
            suffix = f"_{i}" if self.modes else ""
            found.append(
                ModePrior(
                    life.distribution, priors[0], parameterization, cast(Prior, priors[1]), suffix
                )
            )
        return found

    def _posterior(self, data: LifeData, at: tuple[float, ...], rows: ModeRows) -> Solved:
        asked = self._questions(data, at)
        return exact.posterior(self._priors(data), rows, asked, judged_time(data, asked, at))

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        rows = mode_rows(self, data)
        return self._posterior(data, at, replace(rows, count=0 * rows.count))

    def _defaults(self, data: LifeData) -> dict[str, object]:
        in_full = {
            k: life.replace(shape=lifetime.shape_prior(life)) for k, life in _own(self).items()
        }
        usual = {"shape": lifetime.shape_prior(self._usual()), HAZARD: self._hazard_prior(data)}
        return usual | {"modes": in_full or None}

    def _validate_data(self, data: LifeData) -> None:
        self._lives(data)

    def _validate_sampling(self, data: LifeData) -> None:
        limit_rows(self.name, len(mode_rows(self, data).count))

    def _target_accept_for(self, data: LifeData) -> float:
        fewest = mode_rows(self, data).failures.min()
        is_effective = all(map(lifetime.is_at_effective_age, _own(self).values()))
        if is_effective and self.reference_time in (None, EFFECTIVE):
            return self._target_accept if fewest < _FAILURES_FOR_LONG_STEPS else 0.8
        return 0.8 if has_many_failures(fewest) else lifetime.SHORT_STEPS

    def _answers(self, question: Question[LifeData]) -> ModeAnswers:
        data, asked = question.data, self._questions(question.data, question.at)
        is_default = {
            HAZARD: self._hazard_prior(data) == self._shared_hazard(data),
            "shape": any(lifetime.has_vague_shape(life) for life in self._lives(data)),
        }
        rows, judged = mode_rows(self, data), judged_time(data, asked, question.at)
        return ModeAnswers(question, rows, self._priors(data), asked, judged, is_default)


def mode_rows(model: FailureModes, data: LifeData) -> ModeRows:
    return _cached_rows(data, cast(str | None, model.unseen))


@lru_cache(maxsize=2)
def _cached_rows(data: LifeData, unseen: str | None) -> ModeRows:
    return by_mode(data, _names(unseen))


def _own(model: FailureModes) -> dict[str, Lifetime]:
    return dict(cast(OwnPriors, model.modes).pairs) if model.modes else {}


def _sets_length(life: Lifetime) -> bool:
    return any(getattr(life, name) is not None for name in SCALE_PARAMETERS)


def held_still(model: FailureModes, design: LifeData) -> FailureModes:
    """The model with priors and times that do not move with simulated data."""
    own = _own(model)
    for name, life in own.items():
        if life.reliability is not None:
            own[name] = life.replace(reference_time=lifetime.reference_time(life, design))
    age = lifetime.reference_time(Lifetime(reference_time=model.reference_time), design)
    return model.replace(
        reference_time=age, modes=own or None, times=model.times or design.time[-1:]
    )
