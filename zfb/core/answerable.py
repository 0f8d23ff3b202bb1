"""The questions that users put to a result or a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zfb.core.estimate import Asked, Estimate, Source, as_array
from zfb.core.quantity import ZERO, Quantity
from zfb.core.queries import Queries
from zfb.data.life import LifeData
from zfb.errors import InputError, Notice, warn
from zfb.values import Array, as_number, require_type

Use = Mapping[str, float | str] | float | str
_REPEATED = ("check-failed", "group-differs")  # raised again with each estimate that they spoil
_TAKEN_BY = {
    "group": "the pooled models, life-regression and system",
    "mode": "failure-modes and life-regression",
    "use": "accelerated, life-regression and degradation",
}


class Answerable:
    """The questions that a result and a fit both take."""

    def reliability(
        self,
        time: ArrayLike | None = None,
        *,
        group: str | None = None,
        mode: str | None = None,
        use: Use | None = None,
    ) -> Estimate:
        """Estimate the reliability at any time, with no new fit.

        Parameters
        ----------
        time : float or list of float
            Leave it out for a model of pass-or-fail tests, which has no time axis.
        group : str, optional
            A group of a pooled model or a regression, or a part of a system. By default it is a
            new group, or the whole system.
        mode : str, optional
            A failure mode acting alone. By default all modes act together.
        use : dict, optional
            Other conditions of use, for a model that has them, as in ``{"celsius": 60}``.

        Returns
        -------
        Estimate
        """
        source = self._source()
        queries, subject = source.queries, _subject(source, group=group, mode=mode, use=use)
        if time is None:
            asked, quantity = (
                Asked("reliability", source, is_reliability=True),
                queries.reliability(subject),
            )
        else:
            times = as_array("time", time, _as_time)
            quantity = _at_times(source, times.ravel(), subject)
            asked = Asked("reliability", source, "time", times, is_reliability=True)
        estimate = Estimate(asked, quantity)
        warn(_news(estimate, source))
        return estimate

    def b_life(
        self,
        percent: ArrayLike,
        *,
        group: str | None = None,
        mode: str | None = None,
        use: Use | None = None,
    ) -> Estimate:
        """Estimate the time by which a given percentage of the units fails.

        Parameters
        ----------
        percent : float or list of float
            For example, 10 gives the B10 life and 0.1 the time by which one in 1,000 fails.
        group, mode, use
            As for `reliability`.

        Returns
        -------
        Estimate
        """
        source, percents = self._source(), as_array("percent", percent, _as_percent)
        distinct, index = np.unique(percents.ravel(), return_inverse=True)
        subject = _subject(source, group=group, mode=mode, use=use)

        def ask(queries: Queries[Any]) -> Quantity:
            return queries.b_life(distinct, subject).chosen(index)

        asked = Asked("b_life", source, "percent", percents, again=ask)
        estimate = Estimate(asked, ask(source.queries))
        warn(_news(estimate, source))
        return estimate

    def parameter(
        self,
        name: str,
        *,
        group: str | None = None,
        mode: str | None = None,
        use: Use | None = None,
    ) -> Estimate:
        """Estimate one of the model's parameters.

        Parameters
        ----------
        name : str
            As in the table `parameters`, such as "shape"; or a group's "rate" or "p".
        group, mode, use
            As for `reliability`.

        Returns
        -------
        Estimate
        """
        require_type("name", name, str, '"shape"')
        source = self._source()
        subject = _subject(source, group=group, mode=mode, use=use)

        def ask(queries: Queries[Any]) -> Quantity:
            return queries.parameter(name, subject)

        estimate = Estimate(Asked(name, source, again=ask), ask(source.queries))
        warn(_news(estimate, source))
        return estimate

    def _source(self) -> Source:
        raise NotImplementedError


def source_of(answerable: Answerable) -> Source:
    return answerable._source()  # noqa: SLF001


def _subject(source: Source, **given: object) -> object:
    queries = source.queries
    if queries.keywords:
        return {keyword: given[keyword] for keyword in queries.keywords}
    for keyword, value in given.items():
        if value is not None and keyword != queries.keyword:
            own = f" It takes {queries.keyword}=." * bool(queries.keyword)
            raise InputError(
                f"{queries.name} takes no {keyword}=, which is for {_TAKEN_BY[keyword]}.{own}"
            )
    return given.get(queries.keyword)


def _at_times(source: Source, times: Array, subject: object) -> Quantity:
    """In any order, with repeats, and at time 0, when nothing has failed."""
    positive, data = np.unique(times[times > 0]), source.question.data
    if len(positive):
        quantity = source.queries.reliability_at(positive, subject)
    else:
        tested = data.time[:1] if isinstance(data, LifeData) else np.ones(1)
        quantity = replace(source.queries.reliability_at(tested, subject), notices=())
    return quantity.chosen(np.where(times > 0, positive.searchsorted(times), ZERO))


def _news(estimate: Estimate, source: Source) -> list[Notice]:
    return [x for x in estimate.warnings if x not in source.warnings or x.code in _REPEATED]


def _as_time(name: str, value: object) -> float:
    if (time := as_number(name, value)) < 0:
        raise InputError(f"{name} cannot be negative, as {time:g} is.")
    return time


def _as_percent(name: str, value: object) -> float:
    percent = as_number(name, value.strip().removesuffix("%") if isinstance(value, str) else value)
    if not 0 < percent < 100:
        raise InputError(f"{name} must lie between 0 and 100, as 10 does for B10; not {percent:g}.")
    return percent
