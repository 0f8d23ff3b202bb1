"""Partial pooling of Weibull lives: groups share a shape, and their rates a Gamma(a, b)."""

from typing import TYPE_CHECKING, cast

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Solved
from zfb.core.previous import (
    Updatable,
    counted_twice,
    earlier_batches,
    earlier_lines,
    refuse_prior_draws,
)
from zfb.counts.model import DEFAULT_A
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.data.subsets import labelled_rows, labels
from zfb.errors import InputError, NoExactMethod, Notice
from zfb.integrate.axes import Axis
from zfb.life.model import SummaryModel, limit_rows
from zfb.life.pooled import exact
from zfb.life.pooled.data import GroupedLives, grouped
from zfb.life.pooled.quadrature import LifePool, Priors
from zfb.life.pooled.tables import PooledLifetimeAnswers
from zfb.life.spec import (
    EFFECTIVE,
    Age,
    Parameterization,
    age_in_words,
    as_reference_time,
    longest_survived,
    spans_of,
    suits_flat_prior,
)
from zfb.models import lifetime
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike, resolved
from zfb.priors.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

# The lifetime model's Beta(1, 2) would buy little coverage, and halve a new group's limit.
UNIFORM = Prior("Beta", 1, 1)
MAX_GROUPS = 2000
MAX_ROWS_SAMPLED = 200_000
ROWS_INTEGRATED = 5000


class PooledLifetime(SummaryModel, Updatable):
    """Lots or plants whose Weibull lives share a shape, and whose rates share a Gamma(a, rate b).

    The data are lives of any censoring, with a `group` column. A group's rate is its cumulative
    hazard at the reference time: by default the effective age, (mean of age^shape)^(1 / shape).

    Parameters
    ----------
    shape : prior or float, optional
        The Weibull shape; by default as in `Lifetime`.
    a : prior or float, optional
        The rates' coefficient of variation is 1 / sqrt(a); by default a is Between(0.2, 5).
    reliability : prior, optional
        That of a group with the mean rate, exp(-a / b). By default it is uniform; with a known
        shape the prior is nearly flat in the mean rate.
    b : prior or float, optional
        In place of `reliability`.
    reference_time : float or "effective", optional
        For a `reliability` of your own, by default the longest time that a unit survived. For `b`
        with a known shape it is 1, so that with shape 1 the rates are those of `PooledRate`.
    shape_spread : prior or float, optional
        Gives each group a shape of its own, whose log has this standard deviation. MCMC only.
    times : list of float, optional
        The times in the tables, besides those of `at`; by default four of the tested ones.
    b_lives : list of float, default (1, 10, 50)
        The percentages for the tables of B-lives.
    previous : Result, Fit or path, optional
        An earlier fit of this model, as the prior. A group of the same name continues.
    previous_weight : float, default 1
        From 0 to 1: how much the earlier lives count.
    """

    name = "pooled-lifetime"
    _prior_settings = ("shape", "a", "reliability", "b", "reference_time", "shape_spread")

    shape: PriorLike | None = settings.prior()
    a: PriorLike | None = settings.prior()
    reliability: PriorLike | None = settings.prior(high=1)
    b: PriorLike | None = settings.prior()
    reference_time: float | str | None = settings.setting(None, as_reference_time)
    shape_spread: PriorLike | None = settings.prior()

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.counts import graph as conjugate
        from zfb.distributions import priors
        from zfb.distributions.transforms import GuidedGamma
        from zfb.life import graph as lives
        from zfb.life.pooled import graph as grouped_lives

        rows, asked, given = self._lives(data), self._questions(data, at), self._priors(data)
        parameterization = Parameterization(
            "reliability", spans=spans_of(self._reference_age(data), rows)
        )
        guide = GuidedGamma(*exact.likely_counts(rows, given["shape"], parameterization))
        coords = {"group": rows.names, "time": asked.times, "percent": asked.percents}
        with pm.Model(coords=coords) as model:
            # What the groups share.
            shape, a = priors.variable("shape", given["shape"]), priors.variable("a", given["a"])
            if "b" in given:
                b = priors.variable("b", given["b"])
            else:
                b = a / -pm.math.log(priors.variable("reliability", given["reliability"]))
            # Each group's cumulative hazard is rate * (t / reference time) ** shape.
            rate = pm.Gamma("rate", a, b, dims="group", default_transform=guide)
            rate_new = pm.Gamma("rate_new", a, b, default_transform=GuidedGamma())
            conjugate.draw_afterwards(rate_new)
            shapes = shape_new = shape
            if "shape_spread" in given:
                spread = priors.variable("shape_spread", given["shape_spread"])
                shapes, shape_new = grouped_lives.own_shapes(shape, spread)
            # The data: CensoredWeibull("lives", shapes[group], scales[group], stop=...).
            log_age = lives.log_reference_age(parameterization, 1 / shape)
            seen = grouped_lives.observe(rate, shapes, log_age, self._lives(data, earlier=False))
            grouped_lives.recall(rate, shapes, log_age, self._lives(data, new=False))
            grouped_lives.add_answers(rate, shapes, log_age, asked)
            grouped_lives.add_answers(rate_new, shape_new, log_age, asked, "_new")
            if self._is_integrated(rows):
                grouped_lives.integrate_out(rate, seen, a, b, shape, log_age, rows)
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
        names = {"reliability": "exp(-a / b)"}
        lines = [hyperpriors.line(names.get(k, k), v) for k, v in self._given(data).items()]
        shape = "shape" if self.shape_spread is None else "shape_g"
        if self.shape_spread is not None:
            lines.append("shape_g ~ LogNormal(log(shape), shape_spread)")
        return [
            *lines,
            *earlier_lines(self),
            "rate_g ~ Gamma(a, b)",
            f"R_g(t) = exp(-rate_g (t / {age_in_words(self._reference_age(data))})^{shape}), "
            "censored as observed",
        ]

    def validate(self) -> None:
        if self.b is not None and self.reliability is not None:
            raise InputError("reliability and b each set the length of life; give only one.")
        if isinstance(self.reliability, float):
            raise InputError("reliability is what the test measures, so give it a prior.")
        if self.b is not None and self.reference_time is None and not isinstance(self.shape, float):
            raise InputError(
                "With an unknown shape, b needs a reference_time: the age at which a group's "
                "cumulative hazard is its rate."
            )
        super().validate()

    def _given(self, data: LifeData | None) -> dict[str, PriorLike]:
        """Each prior, defaults included, under the name of its variable."""
        shape = lifetime.DEFAULT_SHAPES["weibull"] if self.shape is None else self.shape
        given = {"shape": shape, "a": DEFAULT_A if self.a is None else self.a}
        if self.b is not None:
            given["b"] = self.b
        elif self.reliability is not None:
            given["reliability"] = self.reliability
        else:  # with a known shape, flat in the mean rate, as in lifetime and pooled-rate
            is_flat = isinstance(shape, float) and suits_flat_prior(
                self._reference_age(data), None if data is None else self._lives(data)
            )
            given["reliability"] = lifetime.KNOWN_SHAPE_RELIABILITY if is_flat else UNIFORM
        return given | ({} if self.shape_spread is None else {"shape_spread": self.shape_spread})

    def _priors(self, data: LifeData) -> dict[str, Prior | float]:
        given = self._given(data).items()
        return {name: resolved(p, is_probability=name == "reliability") for name, p in given}

    def _reference_age(self, data: LifeData | None) -> Age:
        if self.reference_time is not None:
            return self.reference_time
        if self.reliability is None:
            return EFFECTIVE if self.b is None else 1.0
        return None if data is None else longest_survived(self._lives(data))

    def _is_integrated(self, rows: GroupedLives) -> bool:
        """With many rows each step is dear, and the three shared parameters need far fewer."""
        is_conjugate = self.shape_spread is None and not (self.previous or len(rows.found.count))
        return is_conjugate and len(rows.count) >= ROWS_INTEGRATED

    def _lives(self, data: LifeData, new: bool = True, earlier: bool = True) -> GroupedLives:
        """Whichever rows are taken, the groups are those of both."""
        before = earlier_batches(self, data)
        weighted = [(cast(LifeData, old), weight if earlier else 0) for old, weight in before]
        return grouped([(data, int(new)), *weighted])

    def _pool(self, data: LifeData, observed: GroupedLives, basis: GroupedLives) -> LifePool:
        if self.shape_spread is not None:
            raise NoExactMethod("each group has a shape of its own")
        time, (shape, a, third) = self._reference_age(data), map(Axis, self._priors(data).values())
        age = None if time == EFFECTIVE else cast(float, time)
        return LifePool(Priors(shape, a, third, self.b is not None, age), observed, basis)

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        pool = self._pool(data, self._lives(data, new=False), self._lives(data))
        return exact.posterior(pool, self._questions(data, at))

    def _defaults(self, data: LifeData) -> dict[str, object]:
        return {**self._given(data), "reference_time": self._reference_age(data)}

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
        limit_rows(self.name, len(self._lives(data).count), MAX_ROWS_SAMPLED)

    def _validate_simulation(self, data: LifeData) -> None:
        refuse_prior_draws(self)
        super()._validate_simulation(data)

    def _warnings(self, data: LifeData) -> list[Notice]:
        return counted_twice(self, data)

    def _target_accept_for(self, data: LifeData) -> float:
        # The groups' own shapes make a funnel with their spread, which needs short steps.
        return self._target_accept if self.shape_spread is None else 0.99

    def _answers(self, question: Question[LifeData]) -> PooledLifetimeAnswers:
        data, rows = question.data, self._lives(question.data)
        fixed = {name: p for name, p in self._priors(data).items() if isinstance(p, float)}
        asked, observed = self._questions(data, question.at), self._lives(data, earlier=False)
        return PooledLifetimeAnswers(question, fixed, rows, observed, asked)


def held_still(model: PooledLifetime, design: LifeData) -> PooledLifetime:
    """The model with a prior and times that do not move with simulated data."""
    age = model._reference_age(design)  # noqa: SLF001
    if not isinstance(age, float):
        age = longest_survived(design)
    return model.replace(reference_time=age, times=model.times or (design.time[-1],))
