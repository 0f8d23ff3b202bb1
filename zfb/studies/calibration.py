"""Measure the coverage of limits, by simulating a test design many times with known values."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from itertools import permutations, product
from typing import TYPE_CHECKING

import numpy as np

from zfb import progress
from zfb.core import style
from zfb.core.marginals import accuracy_warnings
from zfb.core.model import Model, bind
from zfb.core.simulate import Design, TrueLife
from zfb.data.forms import Data, Source, warnings_for
from zfb.data.groups import GroupData
from zfb.errors import InputError, Notice, warn
from zfb.io.reader import read_quietly
from zfb.priors.convert import PriorLike
from zfb.studies.comparison import with_labels
from zfb.studies.workers import Mapper, mapper
from zfb.tables import Json, Table, frame, public_values, records, stacked
from zfb.values import Array, Times, as_count, as_probability, as_seed, as_times

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CLASSICAL = "classical"
AS_THEY_COME, NO_FAILURE = "as they come", "no failure"
_BLOCK = 1000
Truth = TrueLife | PriorLike | str
_OUTCOMES_PER_TASK = 8
_MAX_REMEMBERED = 4000
# A method's estimates, limits and whether its quadrature fell short; or why it refused.
Answer = tuple[Array, Array, bool] | str


@dataclass(frozen=True)
class Calibration:
    """The bias and coverage of each method in simulated tests, as returned by `zfb.calibrate`.

    Attributes
    ----------
    level, seed, replications
        The values that the study used.
    refusals : dict
        For each method that refused runs, how many it refused and the first reason.
    warnings : list of Notice
        Reasons why the results may mislead.
    """

    level: float
    seed: int
    replications: int
    refusals: dict[str, Json]
    warnings: list[Notice]
    _table: Table = field(repr=False)

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each truth, kind of outcome, method, and time or group.

        ``bias``, ``rmse``, ``mean_limit`` and ``coverage`` use the runs that the method answered.
        ``overstated`` is the fraction of all runs in which the limit was too optimistic.
        Columns that end in ``_se`` are the standard errors of the simulation.
        """
        return frame(self._table)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each method's coverage, on `ax` or on a new figure."""
        from zfb.studies import plots

        ax = style.axes(ax)
        plots.coverage(ax, self.table, self.level)
        return ax

    def to_dict(self) -> Json:
        """Return everything in plain Python values."""
        return public_values(self) | {"table": records(self._table)}


def calibrate(
    models: Model | Iterable[Model] | Mapping[str, Model],
    design: Source,
    truth: Truth | Sequence[Truth] | None = None,
    *,
    replications: int = 1000,
    level: float = 0.9,
    at: Times = (),
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Calibration:
    """Measure the bias, error and real coverage of models, and of the classical limit.

    A truth is a set of true parameter values from which tests are simulated. Each truth is run
    twice: once with all outcomes, and once with only the tests that have no failure.

    Parameters
    ----------
    models : Model, or a list or dict of them
        The models to study. Each must support the exact engine.
    design : LifeData, GroupData, DataFrame or path
        The units and times, or the groups, to repeat. Its failures are not used.
    truth : optional
        For a life test, a `TrueLife` or text such as "Weibull(shape=[1, 2], scale=3000)". For
        groups, their failure probability or rate: a number, a Beta or a Gamma. For a system,
        its failure probability, or a dict of its parts'. For degradation, the path and its
        parameters, as in "Linear(median_rate=0.002, rate_sd=0.3)". A list gives a grid.
        By default, truths under which the design expects a few failures.
    replications : int, default 1000
        The number of tests to simulate for each truth.
    level : float, default 0.9
        The level of the one-sided limits.
    at : float or list of float, optional
        The times at which to check the limits. The default is the times in the design.
    seed : int, optional
        The same seed gives the same result, with any number of workers.
    workers : int, optional
        Processes to use; by default one for each core.
    executor : concurrent.futures.Executor, optional
        Run the fits on this executor instead, such as a Dask client's ``get_executor()``.

    Returns
    -------
    Calibration
    """
    named = dict(with_labels(models))
    if CLASSICAL in named:
        raise InputError(
            "A model cannot have the name 'classical', which is used for the classical limit. "
            "Give it another name."
        )
    kinds = {model.data_kind for model in named.values()}
    if len(kinds) != 1:
        raise InputError("Give life-test models, degradation models, or pooled models of one kind.")
    data, at = read_quietly(design, kind=kinds.pop()), as_times("at", at)
    if at and isinstance(data, GroupData):
        raise InputError("Counts by group have no time axis, so do not give any times with at.")
    plans = [model._design(data, at) for model in named.values()]
    for one, other in permutations(plans, 2):
        one.require_alike(other)
    plan = next((plan for plan in plans if not plan.is_basic), plans[0])
    given = truth if isinstance(truth, list | tuple) else [truth]
    truths = plan.default_truths() if truth is None else [t for g in given for t in plan.truths(g)]
    if not truths:
        raise InputError("Give at least one truth.")
    replications = as_count("replications", replications, least=1, most=10**9)
    level, seed = as_probability("level", level), as_seed(seed)

    parts, inaccurate = [], Counter[str]()
    refusals: dict[str, Json] = {}
    work = 2 * len(truths) * replications
    with mapper(workers, executor) as spread, progress.bar("Repeating the test", work) as advance:
        answers = OutcomeAnswers(partial(answer_all, named, plan, level), spread, advance)
        for (index, true), survive in product(enumerate(truths), (False, True)):
            rng = np.random.default_rng([seed, index, survive])
            tallies = {name: Tally(plan) for name in (*named, CLASSICAL)}
            _repeat(partial(plan.run, true, rng, survive), replications, answers, tallies)
            case = {
                "truth": str(true),
                "outcomes": NO_FAILURE if survive else AS_THEY_COME,
                "chance": plan.chance_of_no_failure(true) if survive else 1.0,
            }
            for name, tally in tallies.items():
                parts.append(tally.table(case | {"method": name}))
                inaccurate[name] += tally.inaccurate
                if tally.refused:
                    entry = refusals.setdefault(name, {"runs": 0, "reason": tally.reason})
                    entry["runs"] += tally.refused
    table = stacked(parts)
    warnings = warnings_for(data, plan.columns_used) + [
        Notice(
            "refused",
            f"{name} refused {entry['runs']:,} of {work:,} runs. The first reason was: "
            f"{entry['reason']}",
            name,
        )
        for name, entry in refusals.items()
    ]
    warnings += [
        Notice(
            "inaccurate",
            f"The numerical integration of {name} did not reach its tolerance in {count:,} of "
            f"{work:,} runs, so its results may be inaccurate.",
            name,
        )
        for name, count in (+inaccurate).items()
    ]
    warn(warnings)
    return Calibration(level, seed, replications, refusals, warnings, table)


def answer_all(
    models: dict[str, Model], design: Design, level: float, outcomes: list[tuple]
) -> list[list[Answer]]:
    results = []
    for outcome in outcomes:
        data = design.data_of(outcome)
        answers = [_answer(model, design, data, level) for model in models.values()]
        results.append([*answers, (*design.classical(data, level), False)])
    return results


def _answer(model: Model, design: Design, data: Data, level: float) -> Answer:
    try:
        bound = bind(model, data, level, design.at)
        posterior = bound.posterior()
        table = bound.answers.estimates(posterior)
    except InputError as error:
        return str(error)
    main, wanted = bound.answers.main, design.rows
    if main.within and main.within not in wanted:  # beside models of one life, the whole counts
        wanted = wanted | {main.within: np.full(len(design.labels), main.whole, object)}
    shared = [name for name in wanted if name in table]
    position = {key: i for i, key in enumerate(zip(*(table[n] for n in shared), strict=True))}
    rows = [position[key] for key in zip(*(wanted[n] for n in shared), strict=True)]
    return table[main.estimate][rows], table[main.limit][rows], bool(accuracy_warnings(posterior))


class OutcomeAnswers:
    """Fits each distinct outcome once. Small tests repeat a few outcomes over and over."""

    def __init__(
        self,
        answer_all: Callable[[list[tuple]], object],
        spread: Mapper,
        advance: Callable[[int], None],
    ) -> None:
        self._answer_all, self._spread, self._advance = answer_all, spread, advance
        self._known: OrderedDict[tuple, list[Answer]] = OrderedDict()

    def of(self, outcomes: list[tuple]) -> Iterator[list[Answer]]:
        repeats = Counter(outcomes)
        new = [outcome for outcome in repeats if outcome not in self._known]
        self._advance(len(outcomes) - sum(repeats[outcome] for outcome in new))
        size = min(len(new) // 16 + 1, _OUTCOMES_PER_TASK)
        tasks = [new[i : i + size] for i in range(0, len(new), size)]
        for task, results in zip(tasks, self._spread(self._answer_all, tasks), strict=True):
            self._known.update(zip(task, results, strict=True))
            self._advance(sum(repeats[outcome] for outcome in task))
        for outcome in repeats:
            self._known.move_to_end(outcome)
        while len(self._known) > _MAX_REMEMBERED:
            self._known.popitem(last=False)
        return (self._known[outcome] for outcome in outcomes)


class Tally:
    """The sums for one method under one truth."""

    def __init__(self, design: Design) -> None:
        self.design, self.runs, self.refused, self.inaccurate, self.reason = design, 0, 0, 0, ""
        self.sums = np.zeros((6, len(design.rows[design.key])))
        self.sign = -1 if design.is_rate else 1  # a rate's limit is an upper one

    def add(self, answer: Answer, true: Array) -> None:
        self.runs += 1
        if isinstance(answer, str):
            self.refused, self.reason = self.refused + 1, self.reason or answer
            return
        estimate, limit, is_inaccurate = answer
        self.inaccurate += is_inaccurate
        error = estimate - true
        self.sums += true, error, error**2, error**4, limit, self.sign * (true - limit) >= 0

    def table(self, labels: dict[str, object]) -> Table:
        answered = (self.runs - self.refused) or np.nan
        true, bias, square, fourth, limit, coverage = self.sums / answered

        def standard_error(variance: Array) -> Array:
            return np.sqrt(np.maximum(variance, 0) / answered)

        def same(value: object) -> Array:
            return np.full(len(true), value, dtype=object if isinstance(value, str) else None)

        return {name: same(value) for name, value in labels.items()} | {
            **self.design.rows,
            "runs": same(self.runs),
            "refused": same(self.refused),
            "true_value": true,
            "bias": bias,
            "bias_se": standard_error(square - bias**2),
            "rmse": np.sqrt(square),
            "rmse_se": standard_error(fourth - square**2) / (2 * np.sqrt(square) + 1e-300),
            "mean_limit": limit,
            "coverage": coverage,
            "coverage_se": standard_error(coverage * (1 - coverage)),
            "overstated": (self.runs - self.refused - self.sums[5]) / self.runs,
        }


def _repeat(
    run: Callable[[], tuple[tuple, Array]],
    times: int,
    answers: OutcomeAnswers,
    tallies: dict[str, Tally],
) -> None:
    """Simulate, answer and count, a block of runs at a time."""
    for start in range(0, times, _BLOCK):
        outcomes, truths = zip(*(run() for _ in range(min(_BLOCK, times - start))), strict=True)
        for true, by_method in zip(truths, answers.of(list(outcomes)), strict=True):
            for tally, answer in zip(tallies.values(), by_method, strict=True):
                tally.add(answer, true)
