"""The settings and the size limits that the models with a life distribution share."""

import math
from typing import Any, ClassVar, Self, cast

import numpy as np

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.life_model import LifeModel
from zfb.core.model import Model, SweepValues
from zfb.core.previous import Updatable, earlier_batches
from zfb.data.ages import LifeRows, joined
from zfb.data.forms import POOLED
from zfb.data.life import LifeData
from zfb.data.observation import MAX_UNITS_APART
from zfb.errors import InputError, Notice
from zfb.integrate.life_distributions import DISTRIBUTIONS, EXPONENTIAL
from zfb.life.checks import TO_REGRESSION
from zfb.life.simulate import UnitDesign
from zfb.life.spec import EFFECTIVE, SCALE_PARAMETERS, LifeSpec, Questions
from zfb.life.tables import LifeAnswers
from zfb.life.weighted import Batches, changed_columns
from zfb.life_distribution import Distribution
from zfb.priors.convert import PriorLike
from zfb.tables import Table

MAX_TIMES_LISTED = 30
TIMES_LISTED_OF_MANY = 12
TIMES_SUMMARISED = 4
FAILURES_FOR_LONG_STEPS = 20  # with fewer, the likelihood falls steeply on one side
FAILURES_FOR_MORE_FORMS = 5  # with fewer, the data cannot tell them from the usual three
MAX_INTERVALS = 200_000  # at worst, each costs a pass at every node of the grid
# Anywhere but at the effective age, that steep side bends with the shape, and needs short steps.
SHORT_STEPS = 0.9999
MEASURED = (*SCALE_PARAMETERS, "cumulative_hazard")  # none of these can be given as a number
EACH_LIFE = "each unit's life"  # what a likelihood is of, for `compare`
EACH_LIFE_AND_MODE = "each unit's life and failure mode"


class ParametricModel(LifeModel):
    """A model with a life distribution. A subclass states it, with its priors, in `_spec`."""

    _target_accept = 0.95
    _max_rows_sampled: ClassVar[int] = 100_000
    _beyond: ClassVar[tuple[str, ...]] = ()  # settings that only a regression has

    def __new__(cls, *values: object, **given: object) -> Self:
        for name in (x for x in cls._beyond if x in given and not cls._takes([x])):
            raise InputError(f"{cls.name} has no setting {name!r}. {TO_REGRESSION}")
        return super().__new__(cls, *values, **given)

    @property
    def _spec(self) -> LifeSpec:
        raise NotImplementedError

    def validate(self) -> None:
        spec = self._spec
        if isinstance(spec.scale, float) and spec.measure in MEASURED:
            raise InputError(
                f"{spec.measure} is what the test measures, so give it a prior, not a number."
            )
        if spec.life is EXPONENTIAL and spec.shape != 1:
            self._refuse_unused("on an exponential life, whose shape is 1", "shape")
        if spec.measure == "mean_life" and not spec.life.has_mean:
            raise InputError(
                f"The mean of a {spec.life.name} life may be infinite, so zfb does not use it. "
                "Put the prior on b10 or scale."
            )
        if not spec.has_reference_time:
            self._refuse_unused(f"with a prior on {spec.measure}", "reference_time")

    def _batches(self, data: LifeData | None = None) -> Batches:
        """The earlier data that count, if the model takes `previous`."""
        return cast(Batches, earlier_batches(self, data)) if isinstance(self, Updatable) else ()

    def _take_over_use(self, earlier: object, is_same: bool) -> None:
        """For a model with conditions of use. Its `previous` was fitted for those of `earlier`."""
        # The reliability at the effective age is the same under any conditions.
        if is_same:
            object.__setattr__(self, "use", earlier)
        elif not self._spec.is_at_effective_age:
            raise InputError(
                f"previous has a prior on life in use at {earlier}, so leave use out. For other "
                "conditions, ask the result: reliability(time, use=...)."
            )

    def _all_rows(self, data: LifeData) -> LifeRows:
        """Those on which a prior that follows the data is placed."""
        return joined([(data, 1), *batches]) if (batches := self._batches(data)) else data

    def _warnings(self, data: LifeData) -> list[Notice]:
        """The reader cannot see a column that varies only from batch to batch."""
        changed = changed_columns(data, self._batches(data))
        used = self._answers(Question(data)).columns_used() if changed else ()
        text = (
            "{!r} has other values in previous than in these data, and the model takes no account "
            "of it. If it affects life, lower previous_weight, or fit every batch with "
            "life-regression."
        )
        pooled = [Notice(POOLED, text.format(x), x) for x in changed if x not in used]
        return super()._warnings(data) + pooled

    def _has_life_prior(self) -> bool:
        return self._spec.scale is not None or bool(self._batches())

    def _alternatives(self) -> dict[str, Model]:
        if "distribution" not in self.__dataclass_fields__:
            return {}
        return self._each_under(*DISTRIBUTIONS, vars(self)["distribution"])

    def _further_alternatives(self, data: LifeData) -> dict[str, Model]:
        is_enough = data.failures.sum() >= FAILURES_FOR_MORE_FORMS
        return (
            self._each_under("loglogistic") if is_enough and self._takes(["distribution"]) else {}
        )

    def _each_under(self, *distributions: Distribution) -> dict[str, Model]:
        return {str(x): self._under(x)._for_comparison() for x in distributions}  # noqa: SLF001

    def _under(self, distribution: Distribution) -> Self:
        """The model with this distribution. Another one's shape gets its default prior."""
        is_own = distribution == vars(self)["distribution"]
        return self if is_own else self.replace(distribution=distribution, shape=None)

    def _for_comparison(self) -> Self:
        """A flat prior would lose to the others whatever the data."""
        return self._without_flat_prior() if self._has_flat_prior() else self

    def _has_flat_prior(self) -> bool:
        return self._spec.scale is None and self._spec.can_be_flat(None)

    def _without_flat_prior(self) -> Self:
        """The model with the default prior of an unknown shape, though its shape is known."""
        return self.replace(reliability=self._spec.default_reliability, reference_time=EFFECTIVE)

    def _way_to_constant_hazard(self) -> str | None:
        return None if self._spec.has_constant_hazard else "Set distribution=exponential"

    def _rows_sampled(self, data: LifeData) -> int:
        return len(data.count)

    def _validate_sampling(self, data: LifeData) -> None:
        if self._rows_sampled(data) > self._max_rows_sampled:
            raise InputError(
                f"{self.name} takes at most {self._max_rows_sampled:,} distinct rows by MCMC. "
                "Use the exact engine, or round the times to fewer digits."
            )

    def _validate_simulation(self, data: LifeData) -> None:
        super()._validate_simulation(data)
        if data.count.sum() > MAX_UNITS_APART:
            raise InputError(f"{self.name} simulates at most {MAX_UNITS_APART:,} units.")

    def _shape_sweep(self) -> SweepValues:
        """Other shapes and, unless the shape is the user's own, the other distributions."""
        spec = self._spec
        sweep: SweepValues = {"shape": list(spec.life.swept_shapes)}
        if spec.shape is None:
            sweep["distribution"] = list(DISTRIBUTIONS)
        return {name: values for name, values in sweep.items() if values}


class OneLifeModel(ParametricModel):
    """A model whose answers are about one life distribution."""

    distribution: Distribution
    shape: PriorLike | None
    b_lives: tuple[float, ...] = settings.b_lives()
    mission: float | None = settings.number(None)
    age: float = settings.number(0.0, above=-math.inf)

    def validate(self) -> None:
        if self.age < 0:
            raise InputError(f"age cannot be negative, as {self.age:g} is.")
        if self.mission is None:
            self._refuse_unused("without mission", "age")
        super().validate()

    def _life_line(self) -> str:
        """The last line of `hierarchy`."""
        return f"life ~ {self._spec.life.name.capitalize()}(shape, scale), censored as observed"

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        times = data.time
        if len(times) > MAX_TIMES_LISTED:
            times = times[np.linspace(0, len(times) - 1, TIMES_LISTED_OF_MANY).astype(int)]
        mission = (self.age, self.mission) if self.mission else None
        return Questions(np.union1d(times, at), np.array(self.b_lives), mission)

    def _validate_data(self, data: LifeData) -> None:
        if np.sum(data.failed & (data.start < data.end)) > MAX_INTERVALS:
            raise InputError(
                f"{self.name} takes at most {MAX_INTERVALS:,} distinct intervals. Round the "
                "times to fewer digits."
            )

    def _target_accept_for(self, data: LifeData) -> float:
        return 0.8 if data.failures.sum() >= FAILURES_FOR_LONG_STEPS else self._target_accept

    def _default_sweep(self, data: LifeData) -> SweepValues:
        return self._spec.scale_sweep() | self._shape_sweep()


def _as_times(name: str, value: Any) -> tuple[float, ...] | None:
    return settings.as_numbers(name, value) or None


class SeveralLivesModel(ParametricModel):
    """A model with a life for each group or mode. Few times are listed, since each has a row."""

    _shown_beside: ClassVar[tuple[str, ...]] = ("lifetime",)

    times: tuple[float, ...] | None = settings.setting(None, _as_times)
    b_lives: tuple[float, ...] = settings.b_lives()

    def _questions(self, data: LifeData, at: tuple[float, ...]) -> Questions:
        shares = np.arange(1, TIMES_SUMMARISED + 1) / TIMES_SUMMARISED
        listed = self.times or data.time[np.ceil(len(data.time) * shares).astype(int) - 1]
        return Questions(np.union1d(listed, at), np.array(self.b_lives))

    def _replicate(self, design: LifeData, draw: Table, rng: np.random.Generator) -> LifeData:
        units = cast(LifeAnswers, self._answers(Question(design))).units()
        by_row = draw["lives"][np.argsort(units.scheme.row, kind="stable")]
        return cast(UnitDesign, self._design(design, ())).drawn(by_row)
