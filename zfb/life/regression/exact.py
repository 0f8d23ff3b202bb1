"""The posterior of a regression by quadrature and importance sampling, without PyMC.

It takes one random intercept. Failure modes are independent, so each has its own proposal.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from zfb.core.marginals import LOG_EVIDENCE
from zfb.errors import NoExactMethod
from zfb.integrate.gauss_hermite import ORDERS
from zfb.integrate.importance import quietly
from zfb.integrate.mixture import Stacked
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo, Tabulated
from zfb.life.exact import Parameters
from zfb.life.importance import MarginalLikelihood, is_practical, weighted_points
from zfb.life.regression.data import CellRows, Cells, places
from zfb.life.regression.likelihood import CellLikelihood, Exposures
from zfb.life.regression.posterior import Sample
from zfb.life.regression.spec import INTERCEPT, RegressionPriors, RegressionSpec
from zfb.life.spec import Questions
from zfb.values import Array

_POWER = 14  # of the number of points
_COST_OF_A_GROUP = 150  # for its effects and its rows in the tables


class _Mode(MarginalLikelihood):
    """One failure mode's regression, as a function of the normal scores of its priors."""

    def __init__(self, priors: RegressionPriors, cells: Cells, rows: CellRows) -> None:
        super().__init__(priors.variables, bool(len(rows.count)), ORDERS[1] * bool(cells.groupings))
        self.priors, self.cells, self.life = priors, cells, priors.life.life
        self.likelihood = CellLikelihood(self.life, rows, cells.group)
        self.ages = Exposures(*cells.reference_ages)

    @property
    def cost(self) -> float:
        return self.likelihood.cost(self.order) + self.ages.cost + 20 * len(self.free)

    def variables(self, z: Array) -> dict[str, Array]:
        """Every parameter at these scores, the intercept included."""
        found, blocks = self.at_scores(z), self.likelihood.blocks(len(z))
        parts = [self._intercept({k: v[block] for k, v in found.items()}) for block in blocks]
        return found | {INTERCEPT + self.priors.suffix: np.concatenate(parts)}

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
    cells = spec.cells
    _require_method(cells, rows)
    modes = [_Mode(priors, cells, rows.of_mode(i)) for i, priors in enumerate(spec.priors)]
    _require_practical(modes)
    _require_practical([mode for mode in modes if mode.proposal])  # its rule may have grown
    power = _POWER - 2 * (not len(rows.count))  # a prior needs no weights
    scores, spare, weights, accuracy, log_evidence = weighted_points(
        modes, power, _COST_OF_A_GROUP * cells.group.max()
    )

    makers: dict[str, Callable[[], Array]] = {}
    for seed, (mode, z, new) in enumerate(zip(modes, scores, spare, strict=True)):
        variables, suffix = mode.variables(z), mode.priors.suffix
        makers |= {k: partial(np.asarray, v) for k, v in variables.items() if k not in spec.fixed}
        for grouping, sd in zip(cells.groupings, mode.priors.deviations, strict=True):
            makers[f"{grouping.name}_effect{suffix}"] = partial(mode.effects, variables, seed)
            makers[f"{grouping.name}_effect_new{suffix}"] = partial(np.multiply, variables[sd], new)
    return {k: QuasiMonteCarlo(make, weights, accuracy) for k, make in makers.items()}, log_evidence


def _require_method(cells: Cells, rows: CellRows) -> None:
    if len(cells.groupings) > 1:
        raise NoExactMethod("quadrature takes one random intercept, and the formula has more")
    if cells.has_modes and rows.has_intervals:
        raise NoExactMethod("with failures in intervals, the modes cannot be integrated separately")


def _require_practical(modes: list[_Mode]) -> None:
    if not is_practical(modes):
        cells = modes[0].cells
        raise NoExactMethod(
            f"{len(cells.rows.count):,} distinct rows in {len(cells.x):,} cells are too many for "
            "importance sampling"
        )
