"""What the three truncated-interval models share: the chain, and the curve through it."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from zfb.chains.curves import Curve, Line, WeibullCurve
from zfb.chains.exact import Chain, PlugInChain
from zfb.chains.exact_joint import JointChain
from zfb.chains.tables import ChainAnswers, ChainQueries
from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.life_model import LifeModel
from zfb.core.model import Solved
from zfb.core.settings import setting
from zfb.data.forms import emptied
from zfb.data.life import LifeData, row_name
from zfb.errors import InputError
from zfb.formats import GRID_DIGITS
from zfb.integrate.special import log_choose
from zfb.priors.convert import call, parse_call
from zfb.priors.intervals import IntervalRule, intervals_of
from zfb.values import Array, as_choice

MAX_TIMES_JOINT = 1000
MAX_TIMES_JOINT_SAMPLED = 50


class ChainModel(LifeModel):
    """A model whose p_i lies in an interval set by p_(i-1). Subclasses add `graph`, `_chain`."""

    _curve_kind: ClassVar[type[Curve]] = WeibullCurve
    _takes_failures: ClassVar[bool] = False
    _answer_kind: ClassVar[type[ChainAnswers]] = ChainAnswers
    _query_kind = ChainQueries
    _target_accept = 0.95
    _times_sampled_quickly = 100

    chain: str = settings.choice("plug-in", "joint")

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._solve_chain(self._ruled_chain(data), data)

    def _chain(self, data: LifeData) -> Chain:
        raise NotImplementedError

    def _log_weights(self, data: LifeData) -> Array:
        """The least-squares weights n_i t_i."""
        with np.errstate(divide="ignore"):
            return np.log(data.units * data.time)

    def _ruled_chain(self, data: LifeData) -> Chain:
        chain, bounds = self._chain(data), getattr(self, "bounds", None)
        if isinstance(bounds, IntervalRule):
            return replace(chain, intervals=intervals_of(bounds, data, chain.intervals.first_upper))
        return chain

    def _solve_chain(self, chain: Chain, data: LifeData) -> Solved:
        exact: PlugInChain | JointChain
        if self.chain == "plug-in":
            exact = PlugInChain(chain, data)
            posterior = exact.posterior()
        else:
            posterior = {"p": (exact := JointChain(chain, data))}
        if not chain.hierarchical:
            return posterior
        failed, at_risk = self._counts(data)

        def log_evidence() -> float:
            return exact.log_evidence() + float(log_choose(at_risk, failed).sum())

        return posterior | {"log_evidence": log_evidence}

    def _solve_prior(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        return self._solve_chain(self._ruled_chain(data), emptied(data))

    def _chain_lines(self, interval: str) -> list[str]:
        """The end of `hierarchy`: the interval, and how rows are linked and counted."""
        if isinstance(bounds := getattr(self, "bounds", None), IntervalRule):
            interval = str(bounds)
        link = ["p: the estimate of p_(i-1)", "e_i ~ Binomial(s_i, p_i)"]
        if self.chain == "joint":
            link = ["p: the random p_(i-1)", "r_i ~ Binomial(s_i, (p_i - p) / (1 - p))"]
        return [f"interval: {interval}", *link]

    def _validate_counts(self, data: LifeData) -> None:
        if not self._takes_failures and data.failures.any():
            raise InputError(
                f"{row_name(data, np.flatnonzero(data.failures)[0])} has a failure, and "
                f"{self.name} is for tests with none. Use truncated-beta or lifetime."
            )
        if self.chain == "plug-in":
            super()._validate_counts(data)
        else:
            self._limit_times(data, MAX_TIMES_JOINT, " in a joint chain")

    def _validate_sampling(self, data: LifeData) -> None:
        if self.chain == "joint":
            self._limit_times(data, MAX_TIMES_JOINT_SAMPLED, " by MCMC")
        super()._validate_sampling(data)

    def _line(self, data: LifeData) -> Line | None:
        if np.count_nonzero(data.units) < 2:
            return None
        return Line(self._curve_kind.straightened(data.time), self._log_weights(data))

    def _random_line(self, data: LifeData) -> Line | None:
        """Only the draws of a joint chain each have a curve through them."""
        return self._line(data) if self.chain == "joint" else None

    def _answers(self, question: Question[LifeData]) -> ChainAnswers:
        answers = self._answer_kind(question, self._curve_kind, self._line(question.data))
        if self.chain == "joint":
            answers.digits = GRID_DIGITS
        return answers

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        if self.chain == "plug-in":
            raise InputError(
                "A plug-in chain takes its intervals from the data, so it is no model of the "
                "data. Set chain=joint."
            )
        return self, design

    def _likelihood_of(self, form: str = "") -> str:
        return super()._likelihood_of(self.chain)

    def _counts(self, data: LifeData) -> tuple[Array, Array]:
        """The failures in each row of the likelihood, and its trials."""
        return data.failures if self.chain == "joint" else data.failed_by, data.at_risk


def bounds_setting(*names: str) -> Any:
    """The setting `bounds`: one of the paper's rules by name, or an `IntervalRule`."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith("IntervalRule("):
            value = call(IntervalRule, value, *parse_call(value)[1:])
        if isinstance(value, IntervalRule):
            return value
        return as_choice(name, value, [*names, "IntervalRule(...)"])

    return setting(names[0], check)
