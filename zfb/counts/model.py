"""What the two partial-pooling models share."""

import math
from collections.abc import Iterator
from functools import partial
from typing import ClassVar, cast

import numpy as np
from scipy.special import ndtri

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Solved, bind
from zfb.core.previous import Batch, Updatable, earlier_batches, earlier_lines
from zfb.core.settings import described
from zfb.counts.exact import ConjugateFamily, GroupCounts, Pool
from zfb.counts.tables import PooledAnswers
from zfb.data.groups import GroupData, sizes
from zfb.errors import InputError
from zfb.integrate.axes import Hyperprior
from zfb.integrate.hazards import BetaMixture, GammaMixture
from zfb.integrate.mixture import Betas, Gammas, MixturePosterior
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike
from zfb.priors.joint import Joint
from zfb.priors.prior import Between
from zfb.values import Array

MAX_GROUPS = 20_000
MAX_GROUPS_SAMPLED = 2000
MAX_GROUPS_IN_NUTS = 200  # with a dimension for each, thousands take many minutes
MAX_GROUPS_REFITTED = 200  # under other priors, to see whether the limits are sensitive
_NEW_GROUP_REFINEMENT = 3
# The groups' coefficient of variation is about 1 / sqrt(a). See docs/coverage-pooled.md.
DEFAULT_A = Between(0.2, 5)
RIVALS_OF_A = Between(0.07, 1.7), Between(0.6, 15)


def flat_in_mean(a: Between, b_scale: float = 1.0) -> Joint:
    """The density under which a has this prior, and b given a is Lomax with scale a * b_scale."""
    middle, deviation = math.sqrt(a.low * a.high), math.log(a.high / a.low) / 2 / ndtri(0.975)
    log_a = "log(a)" if middle == 1 else f"log(a / {middle:.10g})"
    scaled_b = "b" if b_scale == 1 else f"b / {b_scale:.10g}"
    return Joint(f"exp(-{log_a} ** 2 / {2 * deviation**2:.10g}) / (a + {scaled_b}) ** 2")


def with_other_a(b_scale: float = 1.0) -> list[object]:
    """The default hyperprior with other priors on a, for a sweep."""
    return [
        described(flat_in_mean(a, b_scale), f"default, a ~ Between({a.low:g}, {a.high:g})")
        for a in (*RIVALS_OF_A, Between(3, 300))
    ]


class PooledModel(Updatable[GroupData]):
    """Groups whose failure probabilities or rates come from one distribution, set by (a, b)."""

    _family: ClassVar[ConjugateFamily]
    _answer_kind: ClassVar[type[PooledAnswers]]
    _prior_settings = ("a", "b", "hyperprior")
    _life_priors = (*_prior_settings, "previous")

    a: PriorLike | None = settings.prior()
    b: PriorLike | None = settings.prior()
    hyperprior: Joint | str | None = settings.joint()
    parameterization: str = settings.choice("generative", "marginal", "centered")

    def solve(self, data: GroupData, at: tuple[float, ...]) -> Solved:
        return self._pool(data).posterior()

    def validate(self) -> None:
        if self.hyperprior is not None:
            self._refuse_unused("with a joint hyperprior", "a", "b")

    @property
    def _has_default_prior(self) -> bool:
        return self.a is None and self.b is None and self.hyperprior is None

    def _pair(self, data: GroupData | None) -> hyperpriors.Pair:
        if self._has_default_prior:
            return flat_in_mean(DEFAULT_A, self._b_scale(data))
        return self._given_pair(data)

    def _given_pair(self, data: GroupData | None) -> hyperpriors.Pair:
        raise NotImplementedError

    def _b_scale(self, data: GroupData | None) -> float:
        """The default prior's median of b / a."""
        return 1.0

    def _defaults(self, data: GroupData) -> dict[str, object]:
        pair = self._pair(data)
        return {"hyperprior": pair} if isinstance(pair, Joint) else {"a": pair[0], "b": pair[1]}

    def _solve_prior(self, data: GroupData, at: tuple[float, ...]) -> Solved:
        counts = self._counts(data)
        before = GroupCounts(0 * counts.new, counts.earlier)
        return Pool(self._family, Hyperprior(self._pair(data)), before).posterior()

    def _pool(self, data: GroupData) -> Pool:
        return Pool(self._family, Hyperprior(self._pair(data)), self._counts(data))

    def _counts(self, data: GroupData) -> GroupCounts:
        return gathered(data, earlier_batches(self, data))

    def _earlier_lines(self, data: GroupData | None) -> list[str]:
        lines = earlier_lines(self)
        if lines and data is not None:
            continued = int((self._counts(data).earlier[1, : len(data.group)] > 0).sum())
            why = "have no names" if has_default_names(data) else "have new names"
            lines.append(
                f"{continued} of these groups continue earlier ones of the same name"
                if continued
                else f"these groups {why}, so none continues an earlier one"
            )
        return lines

    def _integrates_out(self, data: GroupData) -> bool:
        is_large = len(data.group) > MAX_GROUPS_IN_NUTS
        return (
            self.parameterization == "marginal" or is_large and self.parameterization != "centered"
        )

    def _sampled_under(self, guide: object) -> dict[str, object]:
        """The options of the groups' variable; the centered form keeps PyMC's own transform."""
        return {} if self.parameterization == "centered" else {"default_transform": guide}

    def _is_improper(self, data: GroupData) -> bool:
        pair = self._pair(data)
        return isinstance(pair, Joint) and not Hyperprior(pair).is_proper()

    def _validate_data(self, data: GroupData) -> None:
        self._limit_groups(data, MAX_GROUPS, ". Merge small groups")
        failed, size = self._counts(data).total
        is_mixed = (failed > 0) & ((failed < size) | (data.kind != "units"))
        if not is_mixed.any() and self._is_improper(data):
            seen = "has both failures and survivors" if failed.any() else "has failed"
            raise InputError(
                f"No group {seen}, and the hyperprior {self._pair(data)} is improper, so the "
                "posterior is improper too. Leave the hyperprior at its default, or give a and b "
                "proper priors from what you know of the product."
            )

    def _validate_sampling(self, data: GroupData) -> None:
        self._limit_groups(data, MAX_GROUPS_SAMPLED, " by MCMC. Use the exact engine")
        if self._is_improper(data):
            self.solve(data, ())  # refuses an improper posterior, which MCMC would not notice

    def _validate_simulation(self, data: GroupData) -> None:
        super()._validate_simulation(data)
        if self._is_improper(data):
            raise InputError(
                "An improper hyperprior cannot simulate data. Give a and b proper priors."
            )

    def _limit_groups(self, data: GroupData, most: int, remedy: str) -> None:
        if len(data.group) > most:
            raise InputError(f"{self.name} takes at most {most:,} groups{remedy}.")

    def _answers(self, question: Question[GroupData]) -> PooledAnswers:
        fixed = {name: value for name in "ab" if isinstance(value := getattr(self, name), float)}
        data, rivals = question.data, partial(self._rival_limits, question)
        failed = self._counts(data).total[0]
        return self._answer_kind(question, fixed, failed, rivals, partial(self._pool, data))

    def _new_group(self, data: GroupData) -> BetaMixture | GammaMixture:
        """The mixture as it is: one Beta or Gamma with its moments would have a thinner tail."""
        mixture = bind(self, data).posterior()[f"{self._family.variable}_new"]
        assert isinstance(mixture, MixturePosterior)
        weights, parts = mixture.components(mixture.refinements[_NEW_GROUP_REFINEMENT])
        if isinstance(parts, Betas):
            return BetaMixture(weights[0] / weights.sum(), parts.a[0], parts.b[0])
        assert isinstance(parts, Gammas)
        return GammaMixture(weights[0] / weights.sum(), parts.a[0], np.exp(parts.log_b[0]))

    def _rival_limits(self, question: Question[GroupData]) -> Iterator[tuple[str, Array]]:
        """Upper limits of the groups and of a new one, under other reasonable priors."""
        data, rivals = question.data, {"the default prior": DEFAULT_A}
        counts = self._counts(data)
        if len(counts.total.T) > MAX_GROUPS_REFITTED or hyperpriors.is_fixed(self._pair(data)):
            return
        if self._pair(data) == flat_in_mean(DEFAULT_A, self._b_scale(data)):
            rivals = {f"a ~ Between({a.low:g}, {a.high:g})": a for a in RIVALS_OF_A}
        for name, a in rivals.items():
            pool = Pool(self._family, Hyperprior(flat_in_mean(a, self._b_scale(data))), counts)
            limits = [part.quantile(question.level) for part in (pool.groups, pool.new_group)]
            yield name, np.concatenate(limits)


def has_default_names(data: GroupData) -> bool:
    return data.group.tolist() == [str(i + 1) for i in range(len(data.group))]


def gathered(data: GroupData, earlier: list[Batch]) -> GroupCounts:
    """Groups of one name are one group, unless in both batches the names are only row numbers."""
    new = np.array([data.failures, sizes(data)], dtype=float)
    if not earlier:
        return GroupCounts(new, 0 * new)
    columns: list[list[float]] = []
    known: dict[str, tuple[int, bool]] = {}  # each name's column, and whether it is a row number
    for source, weight in [Batch(data, 0.0), *reversed(earlier)]:
        batch = cast(GroupData, source)
        is_numbered = has_default_names(batch)
        for name, failed, size in zip(batch.group, batch.failures, sizes(batch), strict=True):
            if name not in known or is_numbered and known[name][1]:
                known[name] = len(columns), is_numbered
                columns.append([0.0, 0.0])
            column = known[name][0]
            known[name] = column, is_numbered or known[name][1]
            columns[column][0] += weight * failed
            columns[column][1] += weight * size
    return GroupCounts(new, np.array(columns).T)
