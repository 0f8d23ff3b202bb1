"""What the priors claim before any data, for any model with an exact side."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from zfb.answers.base import WHOLES, Answers
from zfb.answers.charts import PriorChart
from zfb.answers.marginals import Posterior
from zfb.answers.one_life import OneLifeAnswers
from zfb.data.forms import Data
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.tables import Table

# From a level and times, to the answers there and a function that gives the prior or posterior.
Asked = tuple[Answers[Data], Callable[[], Posterior]]
Ask = Callable[[float, tuple[float, ...]], Asked]


def prior_chart(asked: Answers[Data], prior: Ask, posterior: Ask | None) -> PriorChart:
    def chart(at: tuple[float, ...]) -> PriorChart:
        bands = {"prior": _band(prior, asked.level, at, is_prior=True)}
        if posterior:
            bands["posterior"] = _band(posterior, asked.level, at, is_prior=False)
        main = asked.main
        return PriorChart(bands, main.label, main.estimate, WHOLES[main.whole] * bool(main.within))

    if isinstance(asked.data, LifeData):
        times = asked.asked.times if isinstance(asked, OneLifeAnswers) else asked.data.time
        last = max((times[-1], *asked.at))
        with suppress(InputError):  # not every model answers between the tested times
            return chart(tuple(np.linspace(last / 25, last, 25)))
    return chart(asked.at)


def _band(ask: Ask, level: float, at: tuple[float, ...], is_prior: bool) -> Table:
    """The main table gives one limit, and the same at 1 - level gives the other."""
    (answers, solve), (opposite, _) = ask(level, at), ask(1 - level, at)
    solved, main = solve(), answers.main
    near, far = (
        (a.prior_estimates if is_prior else a.estimates)(solved) for a in (answers, opposite)
    )
    rows = near["source"] == "test" if "source" in near else np.full(len(near[main.limit]), True)
    if main.within:
        rows &= near[main.within] == main.whole
    band = near[main.label], near[main.estimate], near[main.limit], far[main.limit]
    return {k: v[rows] for k, v in zip(("label", "mean", "near", "far"), band, strict=True)}
