"""The posterior of a regression by quadrature and importance sampling, without PyMC.

One random intercept is integrated out by Gauss-Hermite quadrature. The other parameters are
sampled in the normal scores of their priors. Failure modes are independent, so each has its own
proposal.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from zfb.core.marginals import LOG_EVIDENCE
from zfb.errors import NoExactMethod
from zfb.integrate.gauss_hermite import ORDERS
from zfb.integrate.importance import Normals, adapted, quietly, weighted
from zfb.integrate.mixture import Stacked
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import (
    QuasiMonteCarlo,
    Tabulated,
    effective_size,
    sobol_scores,
)
from zfb.integrate.special import log_sum, normalised
from zfb.life.exact import Parameters
from zfb.life.likelihood import newton_maximum
from zfb.life.regression.data import CellRows, Cells, places
from zfb.life.regression.likelihood import CellLikelihood, Exposures
from zfb.life.regression.posterior import Sample
from zfb.life.regression.spec import INTERCEPT, RegressionPriors, RegressionSpec
from zfb.life.spec import Questions
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

# Each of the two sets has 2^power points: as many as the work allows, and more if they disagree.
_LEAST_POWER, _POWER, _MOST_POWER = 10, 14, 17
_WORK, _MOST_WORK = 2e8, 1e9  # points times the cost of each
_COST_OF_A_GROUP = 150  # for its effects and its rows in the tables
_MAX_GAP = 0.015  # between the two sets' cdfs, whose mean has half that error
_MAX_RULE_ERROR = 3e-3  # in the log likelihood, over the posterior
_PILOTS = 128  # the points at which a rule is tried


class _Mode:
    """One failure mode's regression, as a function of the normal scores of its priors."""

    def __init__(self, priors: RegressionPriors, cells: Cells, rows: CellRows) -> None:
        self.priors, self.cells, self.life = priors, cells, priors.life.life
        self.free = {k: dist_of(v) for k, v in priors.variables.items() if isinstance(v, Prior)}
        self.likelihood = CellLikelihood(self.life, rows, cells.group)
        self.has_data, self.order = bool(len(rows.count)), ORDERS[1] * bool(cells.groupings)
        self.ages = Exposures(*cells.reference_ages)
        self.rule_error = 0.0

    @property
    def cost(self) -> float:
        return self.likelihood.cost(self.order) + self.ages.cost + 20 * len(self.free)

    def variables(self, z: Array) -> dict[str, Array]:
        """Every parameter at these scores, the intercept included."""
        priors, scores = self.priors, dict(zip(self.free, z.T, strict=True))
        found = {
            name: self.free[name].at_score(scores[name]) if name in scores else np.full(len(z), x)
            for name, x in priors.variables.items()
        }
        blocks = self.likelihood.blocks(len(z))
        parts = [self._intercept({k: v[block] for k, v in found.items()}) for block in blocks]
        return found | {INTERCEPT + priors.suffix: np.concatenate(parts)}

    def log_likelihood(self, z: Array) -> Array:
        def of_block(location: Array, spread: Array, *sd: Array) -> Array:
            if not sd:
                return self.likelihood.plain(location, spread)
            return self.likelihood.effects(location, spread, *sd).log_integral(self.order).sum(1)

        return self._by_block(of_block, self.variables(z))

    @quietly()
    def effects(self, variables: dict[str, Array], seed: int) -> Array:
        """A draw of each group's effect at each point."""
        rng = np.random.default_rng(seed)

        def of_block(location: Array, spread: Array, sd: Array) -> Array:
            return sd * self.likelihood.effects(location, spread, sd).drawn(rng)

        return self._by_block(of_block, variables)

    @cached_property
    def proposal(self) -> Normals:
        size = len(self.free)
        proposal = Normals.one(np.zeros(size), np.eye(size))
        if not (self.has_data and size):
            return proposal
        power = min(10 + size // 6, 13)
        while power > 8 and 2**power * self.cost > _WORK / 10:
            power -= 1
        proposal = adapted(self.log_likelihood, self._laplace() or proposal, power)
        if self.order and self._raise_order(proposal):
            proposal = adapted(self.log_likelihood, proposal, power)
        return proposal

    def _laplace(self) -> Normals | None:
        def log_density(z: Array) -> Array:
            return np.nan_to_num(self.log_likelihood(z) - (z**2).sum(axis=1) / 2, nan=-1e300)

        with suppress(np.linalg.LinAlgError):
            peak = newton_maximum(log_density, np.zeros(len(self.free)), False, width=1e-3)
            if peak and np.isfinite(peak.curvatures).all():
                return Normals.one(peak.point, peak.axes / peak.curvatures.clip(0.5) @ peak.axes.T)
        return None

    def _raise_order(self, proposal: Normals) -> bool:
        """Until the next rule agrees with this one over the posterior. Says whether it had to."""
        scores = sobol_scores(len(self.free) + 1, 10)[:, :_PILOTS]
        first, values = self.order, []
        z, log_weights = weighted(self.log_likelihood, proposal, scores)
        for self.order in ORDERS:
            values.append(self.log_likelihood(z))
            if len(values) > 1:
                gaps = np.nan_to_num(np.abs(values[-1] - values[-2])).clip(0, 10)
                self.rule_error = float(normalised(log_weights) @ gaps)
                if self.rule_error < _MAX_RULE_ERROR:
                    self.order = ORDERS[len(values) - 2]
                    break
        return self.order > first

    def _by_block(self, compute: Callable[..., Array], variables: dict[str, Array]) -> Array:
        intercept, parts = variables[INTERCEPT + self.priors.suffix][:, None], []
        slopes, (spread, *sds) = self._slopes(variables), self._spreads(variables)
        for block in self.likelihood.blocks(len(intercept)):
            location = intercept[block] + slopes[block] @ self.cells.x.T
            parts.append(compute(location, spread[block], *(sd[block] for sd in sds)))
        return np.concatenate(parts)

    def _slopes(self, variables: dict[str, Array]) -> Array:
        slopes = [variables[name] for name in self.priors.coefficients]
        return np.reshape(slopes, (len(slopes), len(variables[self.priors.shape[0]]))).T

    def _spreads(self, variables: dict[str, Array]) -> list[Array]:
        """Of the lives in a group, and of the groups."""
        spread = np.clip(self.life.spread(variables[self.priors.shape[0]]), 1e-7, 1e7)
        return [x[:, None] for x in (spread, *map(variables.__getitem__, self.priors.deviations))]

    def _intercept(self, variables: dict[str, Array]) -> Array:
        priors, cells, slopes = self.priors, self.cells, self._slopes(variables)
        value = variables[priors.measure[0]]
        if priors.intercept is not None:
            return value
        if not priors.is_at_effective_age:
            of_measure = Parameters(self.life, priors.life.parameterization)
            in_use = of_measure(variables[priors.shape[0]], value)[0]
            return in_use - slopes @ cells.matrix(cells.use)[0]
        spread = np.linalg.norm(self._spreads(variables), axis=0)
        power, as_one = self.life.power / spread, np.zeros(len(cells.x), dtype=int)
        log_age = self.ages.by_group(slopes @ cells.x.T, power, as_one) / power
        return (log_age - spread * self.life.from_hazard(-np.log(value[:, None])))[:, 0]


class _Accuracy(Accuracy):
    method = "importance sampling"
    measure = "error in a posterior probability"


def posterior(spec: RegressionSpec, asked: Questions, is_prior: bool = False) -> dict[str, object]:
    """The marginals of the graph's variables. Earlier batches are part of the prior."""
    cells = spec.cells
    found, log_evidence = _parameters(spec, cells.earlier if is_prior else cells.rows)
    sample, where = Sample(spec, found), places(cells, cells.use)
    accuracy = next(iter(found.values())).accuracy

    def marginals(name: str, rows: list[tuple[int, int | None]]) -> Stacked:
        x = asked.percents if name == "life" else asked.times

        def of_row(place: int, mode: int | None) -> Tabulated:
            def values() -> Array:
                return sample.at(where, place, mode).answers(name, x)

            return Tabulated(values, sample.weights, accuracy)

        each = [of_row(*row) for row in rows]
        return Stacked(len(rows) * len(x), lambda i: each[i.start // len(x)], accuracy, len(x))

    answers: dict[str, object] = {}
    for name in "p", "hazard", "life":
        answers[name + "_new" * bool(cells.groupings)] = marginals(name, [(-1, None)])
        if cells.groupings:
            answers[name] = marginals(name, [(i, None) for i in range(len(where.names) - 1)])
        if cells.has_modes:
            answers[f"{name}_mode"] = marginals(name, [(-1, mode) for mode in sample.modes])

    def evidence() -> float:
        before = _parameters(spec, cells.earlier)[1] if len(cells.earlier.count) else 0
        return log_evidence - before

    return {**found, **answers, LOG_EVIDENCE: evidence}


@quietly()
def _parameters(spec: RegressionSpec, rows: CellRows) -> tuple[dict[str, QuasiMonteCarlo], float]:
    """Their marginals, and the log evidence."""
    cells, accuracy = spec.cells, _Accuracy()
    _require_method(cells, rows)
    modes = [_Mode(priors, cells, rows.of_mode(i)) for i, priors in enumerate(spec.priors)]
    _require_practical(modes)
    proposals = [mode.proposal for mode in modes]
    cost, power = _require_practical(modes) + _COST_OF_A_GROUP * cells.group.max(), _POWER
    power -= 2 * (not len(rows.count))  # a prior needs no weights
    while power > _LEAST_POWER and 2 ** (power + 1) * cost > _WORK:
        power -= 1
    while True:
        # Each mode takes a score for the part of its proposal, and one for a new group.
        ends = np.cumsum([len(mode.free) + 2 for mode in modes])
        scores = np.split(sobol_scores(int(ends[-1]), power), ends[:-1])
        each = [
            weighted(mode.log_likelihood, proposal, own[:-1])
            for mode, proposal, own in zip(modes, proposals, scores, strict=True)
        ]
        weights = normalised(np.sum([log_weights for _, log_weights in each], axis=0))
        points = QuasiMonteCarlo(partial(np.hstack, [z for z, _ in each]), weights, accuracy)
        # A few heavy points can leave the two sets in agreement by chance.
        gap = max(points.gap(), 0.5 / np.sqrt(effective_size(weights)))
        if gap < _MAX_GAP / 1.5 or power == _MOST_POWER or 2 ** (power + 2) * cost > _MOST_WORK:
            break
        power += 1
    accuracy.effective_size = effective_size(weights)
    errors = (gap / 2, _MAX_GAP / 2), *((mode.rule_error, 10 * _MAX_RULE_ERROR) for mode in modes)
    accuracy.misses += [(error, allowed) for error, allowed in errors if not error <= allowed]

    makers: dict[str, Callable[[], Array]] = {}
    for seed, (mode, (z, _), own) in enumerate(zip(modes, each, scores, strict=True)):
        variables, suffix = mode.variables(z), mode.priors.suffix
        makers |= {k: partial(np.asarray, v) for k, v in variables.items() if k not in spec.fixed}
        for grouping, sd in zip(cells.groupings, mode.priors.deviations, strict=True):
            makers[f"{grouping.name}_effect{suffix}"] = partial(mode.effects, variables, seed)
            makers[f"{grouping.name}_effect_new{suffix}"] = partial(
                np.multiply, variables[sd], own[-1]
            )
    log_evidence = sum(float(log_sum(x)) - np.log(len(x)) for _, x in each)
    return {k: QuasiMonteCarlo(make, weights, accuracy) for k, make in makers.items()}, log_evidence


def _require_method(cells: Cells, rows: CellRows) -> None:
    if len(cells.groupings) > 1:
        raise NoExactMethod("quadrature takes one random intercept, and the formula has more")
    if cells.has_modes and rows.has_intervals:
        raise NoExactMethod("failures within intervals tie the modes' regressions together")


def _require_practical(modes: list[_Mode]) -> float:
    """The cost of each point."""
    cost = sum(mode.cost for mode in modes)
    searching = sum(30 * len(mode.free) ** 2 * mode.cost for mode in modes)
    if max(2 ** (_LEAST_POWER + 2) * cost, searching) > _MOST_WORK:
        cells = modes[0].cells
        raise NoExactMethod(
            f"{len(cells.rows.count):,} distinct rows in {len(cells.x):,} cells are too many for "
            "importance sampling"
        )
    return cost
