"""Every method's estimates and limits for the simulated outcomes of a design."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator

import numpy as np

from zfb.answers.marginals import accuracy_warnings
from zfb.data.forms import Data
from zfb.errors import InputError
from zfb.model.base import Model, pose
from zfb.studies.design_choice import Design, judged_rows
from zfb.studies.workers import Mapper
from zfb.values import Array

_OUTCOMES_PER_TASK = 8
_MAX_REMEMBERED = 4000
# A method's estimates, limits and whether its quadrature fell short; or why it refused.
Answer = tuple[Array, Array, bool] | str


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
        problem = pose(model, data, level, design.at)
        posterior = problem.posterior()
        table = problem.answers.estimates(posterior)
    except InputError as error:
        return str(error)
    main, wanted = problem.answers.main, judged_rows(design)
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
