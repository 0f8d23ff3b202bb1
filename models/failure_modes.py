"""Independent failure modes that compete: a unit fails from whichever comes first."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, cast

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues, bind
from zfb.core.previous import Updatable, earlier_lines
from zfb.core.settings import by_name, quoted
from zfb.data.ages import LifeRows
from zfb.data.life import LifeData, unused
from zfb.errors import InputError, unknown
from zfb.integrate.life_distributions import numeric
from zfb.life.model import (
    EACH_LIFE_AND_MODE,
    FAILURES_FOR_LONG_STEPS,
    SHORT_STEPS,
    SeveralLivesModel,
)
from zfb.life.modes import exact
from zfb.life.modes.data import ALL, ModeBatches, ModeRows, as_names, mode_rows, named_in, names_in
from zfb.life.modes.queries import ModeQueries
from zfb.life.modes.simulate import ModeDesign
from zfb.life.modes.tables import ModeAnswers
from zfb.life.spec import EFFECTIVE, HAZARD, LifePriors, LifeSpec, as_reference_time
from zfb.life.weighted import Batches
from zfb.life_distribution import Distribution
from zfb.models.lifetime import PRIOR_SETTINGS, Lifetime
from zfb.priors.convert import PriorLike, as_prior, keywords_as_text
from zfb.priors.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

_FAILURES_AT_EFFECTIVE_AGE = 7  # of each mode; from here on, target_accept can be lower
SHARED = "Gamma(2 / modes, 1.5)"  # the default of unknown shapes, which may be asked for by name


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


def _as_hazard(name: str, value: object) -> PriorLike:
    is_shared = isinstance(value, str) and value.replace(" ", "") == SHARED.replace(" ", "")
    return SHARED if is_shared else as_prior(name, value, 0, math.inf)


class FailureModes(SeveralLivesModel, Updatable[LifeData]):
    """Independent failure modes that compete. A unit fails from whichever mode comes first.

    The data are lives with any kind of censoring. A `mode` column names the cause of each failure.

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "exponential", "loglogistic"} or LifeDistribution
        The life distribution. The default is "weibull".
    shape : prior or float, optional
        As for `Lifetime`. Each mode has its own shape, and all the shapes have this prior.
    cumulative_hazard : prior, optional
        The prior on each mode's cumulative hazard at `reference_time`. By default, the prior of
        `Lifetime` is divided among the modes, so that the prior of the product does not depend on
        the number of modes. With known shapes that default is nearly flat. To get the default for
        unknown shapes instead, give the text "Gamma(2 / modes, 1.5)".
    reference_time : float or "effective", optional
        The time that `cumulative_hazard` refers to. The default is the effective age, as for
        `Lifetime`.
    modes : dict or str, optional
        Priors for individual modes. Give a `Lifetime` for each, or its settings as text, as in
        "wear: shape=Between(2, 5), b10=Between(900, 4000); shock: distribution=exponential". For
        that mode they replace `distribution` and `shape`. They also replace `cumulative_hazard`
        if they include a prior on the length of life.
    unseen : list of str, optional
        Modes to include even if no unit has failed from them.
    times : list of float, optional
        The times in the tables, in addition to `at`. The default is four of the tested times.
    b_lives : list of float, default (1, 10, 50)
        The percentages of failed units for which B-lives are given.
    previous : Result, Fit or path, optional
        An earlier fit of this model, used as the prior. Modes with the same name in both fits are
        treated as one mode.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
    """

    name = "failure-modes"
    _query_kind = ModeQueries
    _beyond = ("formula", "stress", "use")
    _conditions = {**SeveralLivesModel._conditions, "unseen": "the unseen modes"}
    _outcome_labels = ("mode",)
    _prior_settings = ("distribution", "shape", HAZARD, "reference_time", "modes")

    distribution: Distribution = settings.distribution()
    shape: PriorLike | None = settings.prior()
    cumulative_hazard: PriorLike | None = settings.setting(None, _as_hazard)
    reference_time: float | str | None = settings.setting(None, as_reference_time)
    modes: Mapping[str, Lifetime | str] | str | None = settings.setting(None, _as_own_priors)
    unseen: Sequence[str] | None = settings.setting(None, as_names)

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.distributions import priors
        from zfb.distributions.competing import FirstOfModes
        from zfb.life import graph
        from zfb.life.modes.graph import add_mode_answers, for_each

        rows, before, _ = self._mode_batches(data)
        modes, asked = self._priors(data), self._questions(data, at)
        distributions = [mode.life.definition for mode in modes]  # such as Weibull and lognormal
        coords = {"mode": rows.names, "mode_or_all": [*rows.names, ALL]}
        with pm.Model(coords=coords | asked.coords) as model:
            # Each mode has priors on its shape and scale. If all are alike, they are vectors.
            shapes, log_scales, dims = [], [], None if self.modes else "mode"
            for mode in modes if self.modes else modes[:1]:
                shape_name, measure_name = mode.variables
                shapes.append(priors.variable(shape_name, mode.shape, dims))
                measure = priors.variable(measure_name, mode.scale, dims, mode.boundary)
                log_scales.append(graph.log_scale_from(mode, shapes[-1], measure))
            shape, location = for_each(shapes, len(modes)), for_each(log_scales, len(modes))
            graph.named("shape", shape, "mode")
            scale = pm.Deterministic("scale", graph.time_from_log(location), dims="mode")
            log_scale = graph.log_of(scale)
            graph.add_previous_modes(distributions, shape, log_scale, before, before.mode)

            # The data: the time and the mode of whichever life ends first, censored as observed.
            observed = graph.add_mode_data(rows.each_unit(data), rows.mode)
            FirstOfModes("lives", distributions, shape, log_scale, **observed)

            add_mode_answers(distributions, shape, log_scale, asked, asked.judged_time(data, at))
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._posterior(data, at, self._rows(data))

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        shared = "Gamma(failures / modes, rate), so that the modes share the lifetime default"
        hazard = self._hazard_prior(data) if data else self.cumulative_hazard or shared
        specs, rows = self._own, None if data is None else self._all_rows(data)
        if data is None or not specs.keys() >= set(self._rows(data).names):
            specs["each other mode" if specs else "each mode"] = self._spec
        lines = [
            ", ".join(
                [spec.life.name.capitalize(), *self._with_hazard(spec, hazard).hierarchy(rows)]
            )
            for spec in specs.values()
        ]
        return [
            *map(": ".join, zip(specs, lines, strict=True)),
            *earlier_lines(self),
            "life = the shortest of the modes' lives, censored as observed",
        ]

    def _take_over(self, model: Model) -> None:
        super()._take_over(model)
        both = self._as_checked("unseen"), cast(str | None, cast(FailureModes, model).unseen)
        object.__setattr__(self, "unseen", [name for text in both for name in names_in(text)])

    @property
    def _spec(self) -> LifeSpec:
        """The life of a mode with no priors of its own."""
        life, age = numeric(self.distribution), self.reference_time or EFFECTIVE
        hazard = None if self.cumulative_hazard == SHARED else self.cumulative_hazard
        return LifeSpec(life, self.shape, HAZARD, hazard, age)

    @property
    def _own_lives(self) -> dict[str, Lifetime]:
        return dict(cast(OwnPriors, self.modes).pairs) if self.modes else {}

    @property
    def _own(self) -> dict[str, LifeSpec]:
        return {name: life._spec for name, life in self._own_lives.items()}  # noqa: SLF001

    def _mode_batches(self, data: LifeData) -> ModeBatches:
        return mode_rows(data, cast(str | None, self.unseen), tuple(self._batches(data)))

    def _rows(self, data: LifeData) -> ModeRows:
        """The rows of the new data and of all earlier batches."""
        return self._mode_batches(data).seen

    def _specs(self, data: LifeData) -> list[LifeSpec]:
        own, names = self._own, self._rows(data).names
        for name in own.keys() - set(names):
            raise InputError(
                f"In modes: {unknown('mode', name, names)} A mode that no unit failed from must "
                "be named in unseen too."
            )
        return [own.get(name, self._spec) for name in names]

    def _with_hazard(self, spec: LifeSpec, hazard: PriorLike) -> LifeSpec:
        """A mode with no prior on its scale gets the one on the cumulative hazard."""
        if spec.scale is not None:
            return spec
        return replace(self._spec, life=spec.life, shape=spec.shape, scale=hazard)

    def _hazard_prior(self, data: LifeData) -> PriorLike:
        return self._spec.scale or self._shared_hazard(data)

    def _shared_hazard(self, data: LifeData) -> Prior:
        """Each mode's part of the lifetime model's default, worth one failure or two.

        Hazards add, and so do the shape parameters of Gammas. So the product's prior is the same
        however many modes there are. Near zero hazard, Gamma(2, 1.5) is Beta(1, 2) on reliability.
        """
        specs = self._specs(data)
        failures, rate = (1, 0.02) if self._shares_flat(specs, self._all_rows(data)) else (2, 1.5)
        return Prior("Gamma", float(f"{failures / len(specs):.6g}"), rate)

    def _shares_flat(self, specs: list[LifeSpec], rows: LifeRows | None) -> bool:
        """Whether the default that these modes share is the flat one."""
        shared = (replace(self._spec, life=spec.life, shape=spec.shape) for spec in specs)
        return self.cumulative_hazard != SHARED and all(x.can_be_flat(rows) for x in shared)

    def _priors(self, data: LifeData) -> list[LifePriors]:
        hazard, rows = self._hazard_prior(data), self._all_rows(data)
        return [
            self._with_hazard(spec, hazard).priors(rows, suffix=f"_{i}" if self.modes else "")
            for i, spec in enumerate(self._specs(data), 1)
        ]

    def _posterior(self, data: LifeData, at: tuple[float, ...], rows: ModeRows) -> Solved:
        asked, before = self._questions(data, at), self._mode_batches(data).before
        return exact.posterior(self._priors(data), rows, asked, asked.judged_time(data, at), before)

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        new, before, _ = self._mode_batches(data)
        rows = before if len(before.count) else replace(new, count=0 * new.count)
        return self._posterior(data, at, rows)

    def _answers(self, question: Question[LifeData]) -> ModeAnswers:
        data, asked = question.data, self._questions(question.data, question.at)
        is_default = self._hazard_prior(data) == self._shared_hazard(data)
        batches = self._mode_batches(data)
        return ModeAnswers(question, asked, batches, self._priors(data), is_default)

    def _defaults(self, data: LifeData) -> dict[str, object]:
        own = {k: x.replace(shape=self._own[k].shape_prior) for k, x in self._own_lives.items()}
        usual = {"shape": self._spec.shape_prior, HAZARD: self._hazard_prior(data)}
        return usual | {"modes": own or None}

    def _has_life_prior(self) -> bool:
        return super()._has_life_prior() or any(x.scale is not None for x in self._own.values())

    def _validate_data(self, data: LifeData) -> None:
        self._specs(data)

    def _way_to_constant_hazard(self) -> str | None:
        if all(spec.has_constant_hazard for spec in self._own.values()):
            return super()._way_to_constant_hazard()
        return "Set distribution=exponential, for each mode with priors of its own too"

    def _rows_sampled(self, data: LifeData) -> int:
        return len(self._rows(data).count)

    def _target_accept_for(self, data: LifeData) -> float:
        fewest = self._rows(data).failures.min()
        if all(spec.is_at_effective_age for spec in (self._spec, *self._own.values())):
            return self._target_accept if fewest < _FAILURES_AT_EFFECTIVE_AGE else 0.8
        return SHORT_STEPS if fewest < FAILURES_FOR_LONG_STEPS else 0.8

    def _default_sweep(self, data: LifeData) -> SweepValues:
        # Priors worth half a failure in all, one failure for each mode, and two for each mode.
        half = f"Gamma({0.5 / len(self._rows(data).names):.3g}, 1)"
        sweep = self._shape_sweep()
        sweep[HAZARD] = [half, "Gamma(1, 1)", "Gamma(2, 1.5)"]
        if self.modes:
            sweep["modes"] = [None]
        # At weight 0 a mode of the earlier data alone has no rows, which each variant must have.
        if self.previous and named_in(self._batches()) - self._named([(data, 1)]):
            return sweep | {"previous_weight": [0.1, 0.5]}
        return sweep | self._weight_sweep()

    def _named(self, batches: Batches) -> set[str]:
        """The modes of these data, and the unseen ones."""
        return named_in(batches) | set(names_in(cast(str | None, self.unseen)))

    def _design(self, data: LifeData, at: tuple[float, ...]) -> ModeDesign:
        return ModeDesign(data, self._mode_batches(data).new, at)

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        own = self._own_lives
        for name, life in own.items():
            if life.reliability is not None:
                own[name] = life.replace(reference_time=self._own[name].fixed_age(design))
        age, times = self._spec.fixed_age(design), self.times or design.time[-1:]
        return self.replace(reference_time=age, modes=own or None, times=times), design

    def _likelihood_of(self, form: str = "") -> str:
        return EACH_LIFE_AND_MODE

    def _alternatives(self) -> dict[str, Model]:
        """Modes with priors of their own may mix the distributions, which makes one model more."""
        lives = super()._alternatives()
        if len({spec.life for spec in (self._spec, *self._own.values())}) > 1:
            return {"as given": self._for_comparison()} | lives
        return lives

    def _under(self, distribution: Distribution) -> Self:
        own = {k: x._under(distribution) for k, x in self._own_lives.items()}  # noqa: SLF001
        return super()._under(distribution).replace(modes=own or None)

    def _for_comparison(self) -> Self:
        # If every mode has priors of its own, only the data show whether the default is flat.
        is_open = self.modes and self.cumulative_hazard is None
        return self._without_flat_prior() if is_open else super()._for_comparison()

    def _has_flat_prior(self) -> bool:
        specs = [self._spec, *self._own.values()]
        return self.cumulative_hazard is None and self._shares_flat(specs, None)

    def _without_flat_prior(self) -> Self:
        return self.replace(cumulative_hazard=SHARED)

    def _with_default_priors(self) -> Self:
        # The earlier modes are kept, since the new data may name none.
        return super()._with_default_priors().replace(unseen=self._named(self._batches()))

    @classmethod
    def _suits(cls, data: LifeData, settings: Set[str]) -> bool:
        if "previous" in settings and "unseen" not in settings:
            return False  # it may be any model's
        if not (("unseen" in settings or "mode" in unused(data)) and cls._takes(settings)):
            return False
        try:
            return "unseen" in settings or bool(bind(cls(), data).posterior())
        except InputError:  # then the general model leads, and warns that it pools the modes
            return False
