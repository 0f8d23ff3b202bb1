"""Yang, Zhao, Li and Wang (2015): a chain of intervals, and a two-parameter exponential curve."""

from typing import TYPE_CHECKING

import numpy as np

from zfb.chains.curves import ExponentialCurve
from zfb.chains.exact import Chain
from zfb.chains.model import ChainModel, bounds_setting
from zfb.core import settings
from zfb.core.model import SweepValues
from zfb.data.life import LifeData
from zfb.priors import hyperpriors, intervals
from zfb.priors.convert import PriorLike
from zfb.priors.intervals import IntervalRule
from zfb.values import Array

if TYPE_CHECKING:
    import pymc as pm

_FACTORS = {
    "ratio": "2 t_i / t_(i-1)",
    "narrow": "(t_i + t_(i-1)) / (2 t_(i-2))",
    "wide": "(t_i + t_(i-1)) / t_(i-2)",
}


class ExponentialChain(ChainModel):
    """Each failure probability lies between the previous one and a multiple of it.

    This is the model of Yang et al. (2015), for tests with no failure.

    Parameters
    ----------
    chain : {"plug-in", "joint"}
        With "plug-in", the default, each interval is set by the estimate of the previous failure
        probability. With "joint" it is set by that probability itself.
    bounds : {"ratio", "narrow", "wide"} or IntervalRule
        The rule for the multiple, from the paper's Tables 2, 3 and 4. The default is "ratio".
    prior : {"kernel", "two-level"}
        "kernel", the default, reproduces the paper's tables. "two-level" is the prior that the
        paper's text derives, in which the upper end is itself uniform on the interval.
    exponent : prior or float, default 2
        The prior density on each interval is proportional to ``(1 - p) ** exponent``.
    """

    name = "exponential-chain"
    _life_priors = ("bounds", "prior", "exponent")
    _curve_kind = ExponentialCurve

    bounds: str | IntervalRule = bounds_setting(*_FACTORS)
    prior: str = settings.choice("kernel", "two-level")
    exponent: PriorLike = settings.prior(2.0, low=-1)

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.chains import graph
        from zfb.distributions import TruncatedBeta, TruncatedBetaChain, priors, since_last_time
        from zfb.distributions.inputs import helper

        chain, guide = self._ruled_chain(data), self._counts(data)
        rule = chain.intervals
        with pm.Model(coords={"time": data.time}) as model:
            failed, at_risk = graph.add_counts(*guide, is_joint=self.chain == "joint")
            # The kernel (1 - p)^exponent is a Beta(1, exponent + 1), and p_1 is uniform.
            is_later = helper("is_later", data.time > data.time[0], "time")
            b = priors.variable("exponent", self.exponent, "time") * is_later + 1
            share = 1  # the part of the interval that the prior covers
            if self.prior == "two-level":
                share = pm.math.switch(is_later, pm.Uniform("end_share", 0, 1, dims="time"), 1)
            if self.chain == "joint":
                p = TruncatedBetaChain("p", 1, b, rule, data.time, share, guide=guide, dims="time")
                pm.Binomial("failures", at_risk, since_last_time(p), observed=failed, dims="time")
            else:
                lower, upper = graph.add_plug_in_intervals(chain, data)
                if self.prior == "two-level":
                    upper = lower + share * (upper - lower)
                p = TruncatedBeta("p", 1, b, lower, upper, guide=guide, dims="time")
                pm.Binomial("failures", at_risk, p, observed=failed, dims="time")
            graph.add_answers(p, self._curve_kind, self._random_line(data))
        return model

    def _counts(self, data: LifeData) -> tuple[Array, Array]:
        """The paper's plug-in chain does not update p_1, so its first row has no trials."""
        failed, at_risk = super()._counts(data)
        return failed, at_risk if self.chain == "joint" else np.r_[0, at_risk[1:]]

    def _chain(self, data: LifeData) -> Chain:
        t, factor = data.time, 2 * intervals.time_ratio(data)
        if self.bounds in ("narrow", "wide"):
            factor[2:] = (t[2:] + t[1:-1]) / t[:-2]
            factor /= 2 if self.bounds == "narrow" else 1
        lower, upper = intervals.lower_bound(data), intervals.upper_bound(data, factor)
        return Chain(
            intervals.Intervals(1 / (data.at_risk[0] + 1), lower, upper),
            hyperpriors.kernel(self.exponent),
            two_level=self.prior == "two-level",
            uniform_first=True,
        )

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        end = " up to c_i, with c_i ~ Uniform(interval)" * (self.prior == "two-level")
        return [
            "p_1 ~ Uniform(0, 1 / (s_1 + 1))",
            hyperpriors.line("exponent", self.exponent),
            f"p_i ~ (1 - p_i)^exponent on the interval{end}",
            *self._chain_lines(f"p < p_i < p {_FACTORS.get(str(self.bounds))}"),
        ]

    def _default_sweep(self, data: LifeData) -> SweepValues:
        return {"bounds": [*_FACTORS], "prior": ["kernel", "two-level"], "exponent": [0, 2, 5]}
