"""Partial pooling of Weibull lives: groups share a shape, and their rates a Gamma(a, b)."""

from collections.abc import Set
from typing import TYPE_CHECKING, Self, cast

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues
from zfb.core.previous import Updatable, earlier_lines
from zfb.counts.model import DEFAULT_A, RIVALS_OF_A
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData, unused
from zfb.data.subsets import labelled_rows, labels
from zfb.errors import InputError, NoExactMethod
from zfb.integrate.axes import Axis
from zfb.integrate.life_distributions import WEIBULL
from zfb.life.model import EACH_LIFE, SeveralLivesModel
from zfb.life.pooled import exact
from zfb.life.pooled.data import GroupedLives, grouped
from zfb.life.pooled.quadrature import LifePool, Priors
from zfb.life.pooled.queries import PooledLifetimeQueries
from zfb.life.pooled.simulate import GroupedLifeDesign
from zfb.life.pooled.tables import PooledLifetimeAnswers
from zfb.life.spec import EFFECTIVE, LifeSpec, as_reference_time, given_scale
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.prior import Prior
from zfb.progress import say_if_slow

if TYPE_CHECKING:
    import pymc as pm

# The lifetime model's default, Beta(1, 2), would add little coverage here, and would halve the
# limit of a new group.
UNIFORM = Prior("Beta", 1, 1)
MAX_GROUPS, GROUPS_SAMPLED_QUICKLY = 2000, 1000
ROWS_INTEGRATED = 5000


class PooledLifetime(SeveralLivesModel, Updatable[LifeData]):
    """Weibull lives of several groups, such as lots or plants, with partial pooling.

    The groups share one shape, and their rates come from one Gamma distribution with shape a and
    rate b. A group's rate is its cumulative hazard at the reference time. The data are lives with
    any kind of censoring, and a `group` column.

    Parameters
    ----------
    shape : prior or float, optional
        The Weibull shape. The default is that of `Lifetime`.
    a : prior or float, optional
        How alike the groups are: the coefficient of variation of their rates is ``1 / sqrt(a)``.
        The default is Between(0.2, 5).
    reliability : prior, optional
        The reliability of a group with the mean rate, which is ``exp(-a / b)``. The default is
        uniform. With a known shape, the default is nearly flat in the mean rate instead.
    b : prior or float, optional
        The rate parameter of the Gamma distribution. Give it instead of `reliability`.
    reference_time : float or "effective", optional
        The default is the effective age, as for `Lifetime`. If you give `reliability`, it is the
        longest time that a unit survived. If you give `b` and a known shape, it is 1, so that with
        shape 1 the rates are those of `PooledRate`.
    shape_spread : prior or float, optional
        Gives each group its own shape. This is the standard deviation of the log shapes. The model
        then has no exact answer, and needs MCMC.
    times : list of float, optional
        The times in the tables, in addition to `at`. The default is four of the tested times.
    b_lives : list of float, default (1, 10, 50)
        The percentages of failed units for which B-lives are given.
    previous : Result, Fit or path, optional
        An earlier fit of this model, used as the prior. Groups with the same name in both fits are
        treated as one group.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
    """

    name = "pooled-lifetime"
    _query_kind = PooledLifetimeQueries
    _beyond = ("formula", "stress", "use", "distribution")
    _prior_settings = ("shape", "a", "reliability", "b", "reference_time", "shape_spread")
    _target_accept = 0.9
    _max_rows_sampled = 200_000

    shape: PriorLike | None = settings.prior()
    a: PriorLike | None = settings.prior()
    reliability: PriorLike | None = settings.prior(high=1)
    b: PriorLike | None = settings.prior()
    reference_time: float | str | None = settings.setting(None, as_reference_time)
    shape_spread: PriorLike | None = settings.prior()

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.counts.graph import draw_afterwards
        from zfb.distributions import CensoredWeibull, GuidedGamma, priors
        from zfb.life import graph
        from zfb.life.pooled import graph as pooled

        rows, units = self._lives(data), self._lives(data, earlier=False).each_unit(data)
        given, asked = self._priors(data), self._questions(data, at)
        reference = self._spec.parameterization(rows)
        guide = GuidedGamma(*exact.likely_counts(rows, given["shape"], reference))
        with pm.Model(coords={"group": rows.names} | asked.coords) as model:
            # The priors of the parameters that the groups share.
            shape, a = priors.variable("shape", given["shape"]), priors.variable("a", given["a"])
            if "b" in given:
                b = priors.variable("b", given["b"])
            else:
                reliability = priors.variable("reliability", given["reliability"])
                b = pm.Deterministic("b", a / -pm.math.log(reliability))

            # Each group's cumulative hazard is rate * (t / reference time) ** shape.
            rate = pm.Gamma("rate", a, b, dims="group", default_transform=guide)
            rate_new = pm.Gamma("rate_new", a, b, default_transform=GuidedGamma())
            draw_afterwards(rate_new)
            shapes = shape_new = shape
            if "shape_spread" in given:
                spread = priors.variable("shape_spread", given["shape_spread"])
                shapes, shape_new = pooled.add_own_shapes(shape, spread)
            log_age = pooled.add_reference_time(reference, shape)
            log_scale = pooled.log_scale_from(rate, shapes, log_age)
            pooled.add_previous(shapes, log_scale, self._lives(data, new=False))

            # The data: each unit's life in its group, censored as it was observed.
            observed, group = graph.add_data(units), graph.add_index(units)
            alpha = pooled.of_groups(shapes, group)
            lives = CensoredWeibull("lives", alpha=alpha, location=log_scale[group], **observed)

            graph.add_answers("weibull", shapes, log_scale, asked)
            log_scale_new = pooled.log_scale_from(rate_new, shape_new, log_age)
            graph.add_answers("weibull", shape_new, log_scale_new, asked, "_new")
            if self._is_integrated(rows):
                pooled.integrate_out(rate, lives, a, b, shape, log_age, rows)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        rows = self._lives(data)
        pool = self._pool(data, rows, rows)

        def log_evidence() -> float:
            earlier = self._lives(data, new=False)
            known = (
                exact.log_evidence(self._pool(data, earlier, rows)) if earlier.count.any() else 0
            )
            return exact.log_evidence(pool) - known

        return exact.posterior(pool, self._questions(data, at)) | {"log_evidence": log_evidence}

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        rows, names = None if data is None else self._lives(data), {"reliability": "exp(-a / b)"}
        lines = [hyperpriors.line(names.get(k, k), v) for k, v in self._given(rows).items()]
        shape = "shape" if self.shape_spread is None else "shape_g"
        if self.shape_spread is not None:
            lines.append("shape_g ~ LogNormal(log(shape), shape_spread)")
        return [
            *lines,
            *earlier_lines(self),
            "rate_g ~ Gamma(a, b)",
            f"R_g(t) = exp(-rate_g (t / {self._spec.age_in_words(rows)})^{shape}), "
            "censored as observed",
        ]

    def validate(self) -> None:
        super().validate()
        if self.b is not None and self.reference_time is None and not self._spec.is_shape_known:
            raise InputError(
                "With an unknown shape, b needs a reference_time: the age at which a group's "
                "cumulative hazard is its rate."
            )

    @property
    def _spec(self) -> LifeSpec:
        """The life of a group with the mean rate."""
        measure, scale = given_scale(self, ("reliability", "b"))
        age = self.reference_time or (1.0 if measure == "b" else None)
        return LifeSpec(WEIBULL, self.shape, measure, scale, age, default_reliability=UNIFORM)

    def _given(self, rows: GroupedLives | None) -> dict[str, PriorLike]:
        """Each prior, defaults included, under the name of its variable."""
        shape, scale = self._spec.in_full(rows).items()
        given = dict([shape, ("a", DEFAULT_A if self.a is None else self.a), scale])
        return given | ({} if self.shape_spread is None else {"shape_spread": self.shape_spread})

    def _priors(self, data: LifeData) -> dict[str, Prior | float]:
        given = self._given(self._lives(data)).items()
        return {name: resolved(p, is_probability=name == "reliability") for name, p in given}

    def _is_integrated(self, rows: GroupedLives) -> bool:
        """Whether to integrate out the rates. That saves steps, which many rows make costly."""
        is_conjugate = self.shape_spread is None and not (self.previous or len(rows.found.count))
        return is_conjugate and len(rows.count) >= ROWS_INTEGRATED

    def _lives(self, data: LifeData, new: bool = True, earlier: bool = True) -> GroupedLives:
        """The new rows, the earlier rows or both. The groups are always those of both."""
        weighted = [(old, weight if earlier else 0) for old, weight in self._batches(data)]
        return grouped([(data, int(new)), *weighted])

    def _pool(self, data: LifeData, observed: GroupedLives, basis: GroupedLives) -> LifePool:
        if self.shape_spread is not None:
            raise NoExactMethod("each group has a shape of its own")
        shape, a, third = map(Axis, self._priors(data).values())
        time = self._spec.reference_age(basis)
        age = None if time == EFFECTIVE else cast(float, time)
        return LifePool(Priors(shape, a, third, self.b is not None, age), observed, basis)

    def _answers(self, question: Question[LifeData]) -> PooledLifetimeAnswers:
        data = question.data
        asked, observed = self._questions(data, question.at), self._lives(data, earlier=False)
        return PooledLifetimeAnswers(
            question, asked, observed, self._priors(data), self._lives(data)
        )

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        pool = self._pool(data, self._lives(data, new=False), self._lives(data))
        return exact.posterior(pool, self._questions(data, at))

    def _defaults(self, data: LifeData) -> dict[str, object]:
        rows = self._lives(data)
        return {**self._given(rows), "reference_time": self._spec.reference_age(rows)}

    def _way_to_constant_hazard(self) -> str | None:
        if self.shape_spread is not None:
            return "Set shape=1 with no shape_spread"
        return None if self._spec.has_constant_hazard else "Set shape=1"

    def _validate_data(self, data: LifeData) -> None:
        names = labels(data, "group")
        problem = f"a group cannot be called {NEW_GROUP}. Rename it."
        labelled_rows(data).require(names != NEW_GROUP, problem)
        if (count := len(set(names))) > MAX_GROUPS:
            raise InputError(
                f"{self.name} takes at most {MAX_GROUPS:,} groups, and these data have {count:,}. "
                "Merge small groups, and check that the group column holds no serial numbers."
            )

    def _validate_sampling(self, data: LifeData) -> None:
        super()._validate_sampling(data)
        say_if_slow(len(self._lives(data).names), GROUPS_SAMPLED_QUICKLY, "groups")

    def _rows_sampled(self, data: LifeData) -> int:
        return len(self._lives(data).count)

    def _target_accept_for(self, data: LifeData) -> float:
        # The groups' own shapes make a funnel with their spread, which needs short steps.
        return self._target_accept if self.shape_spread is None else 0.99

    def _default_sweep(self, data: LifeData) -> SweepValues:
        if self.previous:
            return self._weight_sweep()
        sweep: SweepValues = {"a": [f"Between({a.low:g}, {a.high:g})" for a in RIVALS_OF_A]}
        sweep["shape"] = list(WEIBULL.swept_shapes)
        if self.b is None:
            sweep["reliability"] = ["Beta(1, 2)", "Beta(4, 1)"]
        return sweep

    def _design(self, data: LifeData, at: tuple[float, ...]) -> GroupedLifeDesign:
        return GroupedLifeDesign(data, at)

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        age, times = self._spec.fixed_age(self._lives(design)), self.times or design.time[-1:]
        return self.replace(reference_time=age, times=times), design

    def _likelihood_of(self, form: str = "") -> str:
        return EACH_LIFE

    def _alternatives(self) -> dict[str, Model]:
        """A Weibull against a constant hazard."""
        if self.b is not None and self.reference_time is None:
            return {}  # b is then in a unit that depends on the shape
        weibull = self.replace(shape=None) if self.shape == 1 else self
        lives = {"weibull": weibull, "exponential": self.replace(shape=1, shape_spread=None)}
        return {name: life._for_comparison() for name, life in lives.items()}  # noqa: SLF001

    @classmethod
    def _suits(cls, data: LifeData, settings: Set[str]) -> bool:
        return "group" in unused(data) and cls._takes(settings)
