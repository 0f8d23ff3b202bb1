"""Exact posteriors of the models of counts: pooled groups, the Beta hierarchy and a finite lot."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from scipy.special import betainc, betaincinv, gammaln, xlogy

from zfb.errors import Notice
from zfb.integrate.axes import GAUSS_SIZES, HyperMarginals, Hyperprior, Rule
from zfb.integrate.beta_binomial import beta_variance, cdf, log_mixed_evidence
from zfb.integrate.grid import GRID_TOLERANCE, SIZES, Grid, Outer, sum_over_rows
from zfb.integrate.mixture import Betas, Components, Gammas, MixturePosterior, Stacked
from zfb.integrate.quadrature import TOLERANCE, Accuracy, smallest_count
from zfb.integrate.special import log_beta_ratio, log_choose, log_gamma_ratio, normalised
from zfb.priors.hyperpriors import Pair
from zfb.values import Array

_MIXING_SIZES = tuple((n, n) for n in (17, 25, 37, 55, 83, 125))
_MARGINAL_SIZES = tuple((outer, 17 + 6 * level) for level, (outer, _) in enumerate(SIZES))
_OUTLYING_LEVEL, _MOST_SUSPECTS = 0.1, 50


@dataclass(frozen=True)
class ConjugateFamily:
    """A conjugate pair. Its functions take (a, b), then a group's failures and its size."""

    variable: str
    updated: Callable[[Array, Array, Array, Array], Components]
    log_evidence: Callable[[Array, Array, Array, Array], Array]
    log_constant: Callable[[Array, Array], Array]  # the factor that `log_evidence` leaves out
    at_least: Callable[[Array, Array, int, float], Array]  # the chance of so many failures, or more


BINOMIAL = ConjugateFamily(
    "p",
    lambda a, b, k, n: Betas(a + k, b + (n - k)),
    lambda a, b, k, n: log_beta_ratio(a, b, k, n - k),
    lambda k, n: log_choose(n, k),
    lambda a, b, k, n: 1 - cdf(k - 1, round(n), a, b),
)
RATE = ConjugateFamily(
    "rate",
    lambda a, b, k, t: Gammas(a + k, b + t),
    log_gamma_ratio,
    lambda k, t: xlogy(k, t) - gammaln(k + 1),
    lambda a, b, k, t: betainc(k, a, t / (b + t)),
)


@dataclass(frozen=True)
class GroupCounts:
    """Failures and sizes, in two rows. The groups of `new` are the first columns of `earlier`."""

    new: Array
    earlier: Array

    @cached_property
    def total(self) -> Array:
        return self.earlier + np.pad(self.new, ((0, 0), (0, len(self.earlier.T) - len(self.new.T))))


class Pool:
    """The posterior of (a, b) on a grid, and each group's as a mixture over that grid."""

    def __init__(
        self, family: ConjugateFamily, hyperprior: Hyperprior, counts: GroupCounts
    ) -> None:
        self.family, self.hyperprior, self.counts = family, hyperprior, counts
        self._log_density = self._given(counts.total)
        self._grid = Grid(hyperprior.axes[0], hyperprior.axes[1], self._log_density)
        self._mixing: dict[tuple[int, int], tuple[Array, Array, Array]] = {}

    def posterior(self) -> dict[str, object]:
        name, (a_axis, b_axis) = self.family.variable, self.hyperprior.axes
        found: dict[str, object] = {name: self.groups, f"{name}_new": self.new_group}
        if not a_axis.is_fixed:
            found["a"] = Outer(self._grid, _MARGINAL_SIZES)
        if not b_axis.is_fixed:  # along a narrow ridge, only an outer one has a smooth marginal
            swapped = Grid(b_axis, a_axis, lambda b, a: self._log_density(a, b))
            found["b"] = Outer(swapped, _MARGINAL_SIZES)
        if self.hyperprior.is_proper():
            found["log_evidence"] = self.log_evidence
        return found

    @cached_property
    def groups(self) -> Stacked:
        shown = self.counts.total[:, : len(self.counts.new.T)]
        accuracy = self._grid.accuracy
        return Stacked(len(shown.T), lambda rows: self._mixture(*shown[:, rows]), accuracy)

    @cached_property
    def new_group(self) -> MixturePosterior:
        return self._mixture(np.zeros(1), np.zeros(1))

    def log_evidence(self) -> float:
        total = self._grid.log_evidence() + self.family.log_constant(*self.counts.new).sum()
        if self.hyperprior.joint or self.counts.earlier.any():  # a prior up to its own integral
            prior = Grid(*self._grid.axes, self._given(self.counts.earlier))
            prior.accuracy = self._grid.accuracy
            total -= prior.log_evidence()
        return float(total)

    def outlying(self) -> dict[int, float]:
        """The groups with too many failures for what the others predict, each with that chance.

        The tests of all groups share one level. Half of it goes mainly to the small groups, whose
        limits depend the most on the others.
        """
        failed, size = self.counts.total[:, : len(self.counts.new.T)]
        if np.count_nonzero(self.counts.total[1]) < 2:
            return {}
        smallness = np.where(size > 0, 1 / np.maximum(size, 1e-200), 0)
        allowed = _OUTLYING_LEVEL * (1 / len(size) + smallness / (smallness.sum() or 1)) / 2
        nodes = self._grid.nodes(_MIXING_SIZES[1])
        kept = nodes.weights > 1e-200
        weights, b = nodes.weights[kept], nodes.inner[kept]
        a = np.broadcast_to(nodes.outer, kept.shape)[kept]
        counts, likeliest, found = failed.round().astype(int), weights.argmax(), {}
        roughly = betainc(np.maximum(counts, 1), a[likeliest], size / (b[likeliest] + size))
        suspects = np.argsort(np.where(counts > 0, roughly / allowed, np.inf), kind="stable")
        for i in suspects[:_MOST_SUSPECTS]:
            if counts[i]:
                own = self.family.log_evidence(a, b, failed[i], size[i])
                tails = self.family.at_least(a, b, counts[i], size[i])
                if (chance := normalised(np.log(weights) - own) @ tails) < allowed[i]:
                    found[int(i)] = float(chance)
        return found

    def _given(self, counts: Array) -> Callable[[Array, Array], Array]:
        """The log density of (a, b) after these counts, over the axes' own priors."""
        (failed, size), repeats = np.unique(counts, axis=1, return_counts=True)

        def log_density(a: Array, b: Array) -> Array:
            def terms(rows: slice) -> Array:
                ends = a[..., None], b[..., None]
                return self.family.log_evidence(*ends, failed[rows], size[rows])

            nodes = 4 * max(a.size, b.size)
            return sum_over_rows(terms, repeats, nodes) + self.hyperprior.log_coupling(a, b)

        return log_density

    def _mixture(self, failed: Array, size: Array) -> MixturePosterior:
        def components(refinement: tuple[int, int]) -> tuple[Array, Components]:
            if refinement not in self._mixing:
                nodes = self._grid.nodes(refinement)
                kept = nodes.weights > 1e-11
                a = np.broadcast_to(nodes.outer, kept.shape)
                self._mixing[refinement] = nodes.weights[kept][None], a[kept], nodes.inner[kept]
            weights, a, b = self._mixing[refinement]
            return weights, self.family.updated(a, b, failed[:, None], size[:, None])

        return MixturePosterior(components, _MIXING_SIZES, self._grid.accuracy, GRID_TOLERANCE)


def hierarchy_posterior(
    hyperprior: Hyperprior, failures: Array, trials: Array, hierarchical: bool
) -> dict[str, object]:
    """Marginals of p = 1 - R, a and b in each row. E-Bayes leaves (a, b) at their prior."""
    accuracy = Accuracy()
    failed, survived = failures[:, None], (trials - failures)[:, None]

    def log_evidence(rows: slice, rule: Rule) -> Array:
        if hierarchical:
            a, b = rule.values
            return log_beta_ratio(a, b, survived[rows], failed[rows])
        return np.zeros(failed[rows].shape)

    def mixture(rows: slice) -> MixturePosterior:
        def components(refinement: int) -> tuple[Array, Betas]:
            rule = hyperprior.rule(refinement)
            weights = normalised(rule.log_weights + log_evidence(rows, rule))
            accuracy.require_contained(weights[:, rule.outermost].sum(axis=1).max(), TOLERANCE)
            a, b = rule.values
            return weights, Betas(b + failed[rows], a + survived[rows])

        return MixturePosterior(components, hyperprior.refinements, accuracy)

    def hyper(index: int) -> Stacked:
        def make(rows: slice) -> HyperMarginals:
            return HyperMarginals(hyperprior, index, lambda r: log_evidence(rows, r), accuracy)

        return Stacked(len(trials), make, accuracy)

    def evidence() -> float:
        parts = (partial(log_evidence, rows) for rows in p.blocks)
        mixed = sum(log_mixed_evidence(hyperprior, part, accuracy) for part in parts)
        return mixed + float(log_choose(trials, failures).sum())

    p = Stacked(len(trials), mixture, accuracy)
    free = {name: hyper(index) for name, index in hyperprior.free.items()}
    return {"p": p, **free, **({"log_evidence": evidence} if hierarchical else {})}


@lru_cache(maxsize=1)  # a fit asks twice, for its exact table and for MCMC's
def m_bayes_lower(
    pair: Pair, counts: tuple[tuple[int, int], ...], level: float
) -> tuple[Array, Notice | None]:
    """Theorem 3: the limit for fixed (a, b), averaged over the hyperprior.

    Gives it for each (failures, trials), and the quadrature's warning if there is one.
    """
    hyperprior, accuracy = Hyperprior(pair), Accuracy()

    @cache
    def nodes(refinement: int | tuple[int, int]) -> tuple[Array, ...]:
        if isinstance(refinement, int):
            rule = hyperprior.rule(refinement)
        else:
            rule = hyperprior.gauss_rule(*refinement)
        weights = normalised(rule.log_weights)
        return tuple(values[weights > 1e-13] for values in (weights, *rule.values))

    def upper(failed: int, survived: int, refinement: int | tuple[int, int]) -> Array:
        weights, a, b = nodes(refinement)
        return weights @ betaincinv(b + failed, a + survived, level)

    # The limit goes like level^(1 / b) near b = 0, so b needs many more nodes than a.
    refinements: list[int | tuple[int, int]] = list(hyperprior.refinements)
    if all(axis.suits_gauss for axis in hyperprior.axes):
        refinements[: len(GAUSS_SIZES)] = [(6, 32), (9, 48), (14, 72)]
    limits = [accuracy.refine(partial(upper, e, s - e), refinements, TOLERANCE) for e, s in counts]
    return 1 - np.array(limits), accuracy.warning()


def e_bayes_closed_form(at_risk: int, c: float, hyperprior: str) -> float:
    """The E-Bayes failure probability after no failure, by Appendix A of the paper.

    Its terms grow like s^3 log s while the answer falls like 1 / s, so float64 has nothing
    left by s = 1e5. Decimal arithmetic with digits to spare makes the same formula stable.
    """
    with localcontext(prec=110):
        s, top = Decimal(int(at_risk)), Decimal(c)

        def q(power: int, shift: int) -> Decimal:
            high, low = (
                x**power * (x.ln() - Decimal(1) / power) for x in (s + top + shift, s + 1 + shift)
            )
            return high - low

        q1, q2, q3, q4, q5 = q(2, 1), q(1, 1), q(3, 1), q(2, 0), q(3, 0)
        if hyperprior == "decreasing":
            g1 = (s + top + 2) * q1 / 2 - (s + top + 1) * q2 - q3 / 3
            g2 = (s + top) * q4 / 2 - q5 / 3
            reliability = 2 * (g1 - g2) / (top - 1) ** 2
        elif hyperprior == "uniform":
            reliability = (q1 / 2 - q2 - q4 / 2) / (top - 1)
        else:
            g5 = -(s + 2) * q1 / 2 + (s + 1) * q2 + q3 / 3
            g6 = q5 / 3 - s * q4 / 2
            reliability = 2 * (g5 - g6) / (top**2 - 1)
        return float(1 - reliability)


def lot_posterior(
    hyperprior: Hyperprior, size: int, units: Array, failures: Array
) -> dict[str, object]:
    """Marginals of the defects left in a lot, of its defect rate q, and of a and b."""
    accuracy, tested, failed = Accuracy(), int(units.sum()), int(failures.sum())

    def log_evidence(rule: Rule) -> Array:
        a, b = rule.values
        return log_beta_ratio(a, b, failed, tested - failed)[None]

    def components(refinement: int) -> tuple[Array, Betas]:
        rule = hyperprior.rule(refinement)
        weights = normalised(rule.log_weights + log_evidence(rule))[0]
        accuracy.require_contained(weights @ rule.outermost, TOLERANCE)
        kept = weights > 1e-14
        a, b = (values[None, kept] for values in rule.values)
        return weights[None, kept], Betas(a + failed, b + (tested - failed))

    q = MixturePosterior(components, hyperprior.refinements, accuracy)
    hyper = {
        name: HyperMarginals(hyperprior, index, log_evidence, accuracy)
        for name, index in hyperprior.free.items()
    }

    def evidence() -> float:  # of each stage's count, so that it compares with pooled-binomial's
        ways = float(log_choose(units, failures).sum())
        return ways + log_mixed_evidence(hyperprior, log_evidence, accuracy)

    left = _DefectsLeft(q, size - tested)
    return {"q": q, "defects_left": left, "log_evidence": evidence, **hyper}


class _DefectsLeft:
    def __init__(self, q: MixturePosterior, untested: int) -> None:
        self._q, self._untested = q, untested

    @property
    def mean(self) -> Array:
        return self._untested * self._q.mean

    @cached_property
    def variance(self) -> Array:
        def variance(weights: Array, q: Betas) -> Array:
            n = self._untested
            within = n * beta_variance(q.a, q.b) * (q.a + q.b + n)  # equation A12
            return (weights * (within + (n * q.a / (q.a + q.b) - self.mean) ** 2)).sum(axis=1)

        return self._q.refine(variance)

    def cdf(self, value: Array) -> Array:
        x = int(np.floor(value).item())
        mixed = self._q.refine(
            lambda w, q: w @ cdf(x, self._untested, q.a[0], q.b[0]), absolute=True
        )
        return np.clip(mixed, 0, 1)

    def quantile(self, probability: float) -> Array:
        def reaches(x: int) -> bool:
            return self.cdf(np.array(x))[0] >= probability - 1e-12

        return np.array([smallest_count(reaches, 0, self._untested)])
