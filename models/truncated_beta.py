"""Liu, Zhang, Jin and Pan (2022): a Beta(a, b) with a hyperprior, truncated to intervals."""

from typing import TYPE_CHECKING

import numpy as np

from zfb.chains.exact import Chain
from zfb.chains.model import ChainModel, bounds_setting
from zfb.core import settings
from zfb.core.model import SweepValues
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.integrate.axes import require_proper
from zfb.priors import hyperpriors, intervals
from zfb.priors.convert import PriorLike
from zfb.priors.intervals import IntervalRule
from zfb.priors.joint import Joint
from zfb.priors.prior import Prior
from zfb.tables import Json
from zfb.values import Array, as_choice

if TYPE_CHECKING:
    import pymc as pm

METHODS = ("e-bayes", "hierarchical")


class TruncatedBeta(ChainModel):
    """Each failure probability is Beta(a, b), truncated to an interval set by the previous one.

    This is the model of Liu et al. (2022), for tests with few failures or none.

    Parameters
    ----------
    chain : {"plug-in", "joint"}
        With "plug-in", the default, each interval is set by the estimate of the previous failure
        probability. With "joint" it is set by that probability itself.
    method : {"e-bayes", "hierarchical"}
        With "e-bayes", the default, a and b keep their prior. With "hierarchical", the data update
        them. A joint chain is always "hierarchical".
    c : float, default 5
        By default b is uniform on (1, c), and a is uniform on (0, 1).
    a, b : prior or float, optional
        A prior to use instead of the paper's prior on that hyperparameter.
    hyperprior : Joint, optional
        A joint density of a and b to use instead of both priors.
    shape : float, default 2
        The Weibull shape. It only selects the rule for the intervals, by whether it is above 1.
    p_lim : float, default 1
        The upper bound of the first failure probability.
    p_upp : float, default 1
        For shapes above 1, the upper bound of the later failure probabilities.
    bounds : {"shape", "none"} or IntervalRule
        The rule for the intervals. By default the shape selects it. With "none", every failure
        probability can lie anywhere from 0 to 1.
    """

    name = "truncated-beta"
    _life_priors = ("c", "a", "b", "hyperprior", "p_lim", "p_upp", "bounds")
    _takes_failures = True

    method: str | None = settings.setting(None, lambda name, value: as_choice(name, value, METHODS))
    c: float = settings.number(5.0, above=1, most=1e12)
    a: PriorLike | None = settings.prior()
    b: PriorLike | None = settings.prior()
    hyperprior: Joint | None = settings.joint()
    shape: float = settings.number(2.0)
    p_lim: float = settings.probability(1.0, up_to_one=True)
    p_upp: float = settings.probability(1.0, up_to_one=True)
    bounds: str | IntervalRule = bounds_setting("shape", "none")

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.chains import graph
        from zfb.distributions import TruncatedBeta, TruncatedBetaChain, priors, since_last_time

        chain, guide = self._ruled_chain(data), self._counts(data)
        rule = chain.intervals
        with pm.Model(coords={"time": data.time}) as model:
            failed, at_risk = graph.add_counts(*guide, is_joint=self.chain == "joint")
            a, b = priors.pair(self._pair(), "time")
            if self.chain == "joint":
                p = TruncatedBetaChain("p", a, b, rule, data.time, guide=guide, dims="time")
                pm.Binomial("failures", at_risk, since_last_time(p), observed=failed, dims="time")
            elif self._method() == "hierarchical":
                lower, upper = graph.add_plug_in_intervals(chain, data)
                p = TruncatedBeta("p", a, b, lower, upper, guide=guide, dims="time")
                pm.Binomial("failures", at_risk, p, observed=failed, dims="time")
            else:
                # E-Bayes has no likelihood: p is its posterior given (a, b), which keep their
                # prior. So there is no prior predictive, LOO or evidence, and no data to predict.
                lower, upper = graph.add_plug_in_intervals(chain, data)
                p = TruncatedBeta("p", a + failed, b + at_risk - failed, lower, upper, dims="time")
            graph.add_answers(p, self._curve_kind, self._random_line(data))
        return model

    def _chain(self, data: LifeData) -> Chain:
        ratio = intervals.time_ratio(data)
        ceiling = intervals.upper_bound(data, factor=0, step=self.p_upp)
        if self.bounds == "none":
            lower, upper = intervals.lower_bound(data, factor=0), ceiling
        elif self.shape <= 1:  # equation 19
            lower, upper = intervals.lower_bound(data), intervals.upper_bound(data, factor=ratio)
        else:
            lower, upper = intervals.lower_bound(data, hazard_factor=ratio), ceiling
        remedy = "Raise p_upp, lower p_lim, set chain=joint, or use the lifetime model."
        rule = intervals.Intervals(self.p_lim, lower, upper, remedy)
        return Chain(rule, self._pair(), hierarchical=not self._is_e_bayes)

    def _pair(self) -> hyperpriors.Pair:
        return hyperpriors.chosen(self, Prior("Uniform", 0, 1), Prior("Uniform", 1, self.c))

    def _defaults(self, data: LifeData) -> dict[str, object]:
        if isinstance(pair := self._pair(), Joint):
            return {}
        return {"a": pair[0], "b": pair[1], "c": type(self).c}  # b's prior already includes c

    def _log_weights(self, data: LifeData) -> Array:
        """n_i^(r_i + 1) t_i (equation 21), which overflows unless it is taken in logs."""
        with np.errstate(divide="ignore"):
            return (data.failures + 1) * np.log(data.units) + np.log(data.time)

    def _method(self) -> str:
        return self.method or ("hierarchical" if self.chain == "joint" else "e-bayes")

    @property
    def _is_e_bayes(self) -> bool:
        return self._method() == "e-bayes"

    @property
    def settings(self) -> Json:
        return super().settings | {"method": self._method()}

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        rule = f"1 - (1 - p)^(t_i / t_(i-1)) < p_i < {self.p_upp:g}"
        if self.shape <= 1:
            rule = "p < p_i < p t_i / t_(i-1)"
        rule = "0 < p_i < 1" if self.bounds == "none" else f"{rule}, for shape {self.shape:g}"
        return [
            *hyperpriors.lines(self._pair(), "_i"),
            f"p_i ~ Beta(a_i, b_i) on the interval, by the {self._method()} method",
            f"p_1 < {self.p_lim:g}",
            *self._chain_lines(rule),
        ]

    def validate(self) -> None:
        if self.chain == "joint" and self.method == "e-bayes":
            raise InputError("A joint chain is always hierarchical; leave method=e-bayes out.")
        if self.chain == "joint" and self.bounds == "none":
            raise InputError("A joint chain needs p to rise with time, so bounds cannot be none.")
        if isinstance(self.hyperprior, Joint):
            self._refuse_unused("with a joint hyperprior", "a", "b", "c")
            require_proper(self.hyperprior)
        elif self.b is not None:
            self._refuse_unused("once b has a prior of its own", "c")
        if self.bounds != "shape":
            unused = ["shape", "p_upp"] + ["p_lim"] * (self.bounds == "none")
            self._refuse_unused(f"with bounds={self.bounds}", *unused)

    def _default_sweep(self, data: LifeData) -> SweepValues:
        sweep: SweepValues = {}
        if self.hyperprior is None and self.b is None:
            sweep["c"] = [2, 3, 5, 8]
        if self.chain == "plug-in":
            sweep["method"] = list(METHODS)
        if self.bounds == "shape":
            sweep["shape"] = [0.8, 2]
        return sweep or {"p_lim": [0.1, 0.5, 1]}
