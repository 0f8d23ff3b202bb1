"""Jiang, Xing, Jia and Guo (2015): a chain of intervals that follow from a Weibull shape."""

from typing import TYPE_CHECKING

from zfb.chains.exact import Chain
from zfb.chains.model import ChainModel, bounds_setting
from zfb.chains.tables import AnswersWithBaseline
from zfb.core import settings
from zfb.core.model import SweepValues
from zfb.data.life import LifeData
from zfb.priors import hyperpriors, intervals
from zfb.priors.convert import PriorLike
from zfb.priors.intervals import IntervalRule

if TYPE_CHECKING:
    import pymc as pm

# The paper's round figure for 1 / (1 - ln 2) = 3.2589, past which the cdf bends upwards all
# the way to the median.
STEEP_SHAPE = 3.3


class WeibullChain(ChainModel):
    """Each failure probability lies in an interval that follows from the Weibull shape.

    This is the model of Jiang et al. (2015), for tests with no failure.

    Parameters
    ----------
    chain : {"plug-in", "joint"}
        With "plug-in", the default, each interval is set by the estimate of the previous failure
        probability. With "joint" it is set by that probability itself.
    shape : float, default 2
        The Weibull shape. It only selects one of three rules for the intervals: one for shapes up
        to 1, one for shapes under 3.3, and one for the rest.
    p_upper : float, default 0.25
        The upper bound of the first failure probability.
    p_con : float, default 0.1
        For shapes above 1, the largest rise in failure probability from one time to the next.
    first_bound : {"fixed", "scaled"}
        With "fixed", the default, the first bound is `p_upper`. With "scaled" it is multiplied by
        the first tested time over the last, as in the paper's equation 9.
    exponent : prior or float, default 2
        The prior density on each interval is proportional to ``(1 - p) ** exponent``.
    bounds : "shape" or IntervalRule
        A rule of your own for the intervals. By default the shape selects the rule.
    """

    name = "weibull-chain"
    _life_priors = ("p_upper", "p_con", "first_bound", "exponent", "bounds")
    _answer_kind = AnswersWithBaseline

    shape: float = settings.number(2.0)
    p_upper: float = settings.probability(0.25, up_to_one=True)
    p_con: float = settings.probability(0.1, up_to_one=True)
    first_bound: str = settings.choice("fixed", "scaled")
    exponent: PriorLike = settings.prior(2.0, low=-1)
    bounds: str | IntervalRule = bounds_setting("shape")

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.chains import graph
        from zfb.distributions import TruncatedBeta, TruncatedBetaChain, priors, since_last_time

        chain, guide = self._ruled_chain(data), self._counts(data)
        rule = chain.intervals
        with pm.Model(coords={"time": data.time}) as model:
            failed, at_risk = graph.add_counts(*guide, is_joint=self.chain == "joint")
            # The kernel (1 - p)^exponent is a Beta(1, exponent + 1).
            b = priors.variable("exponent", self.exponent, "time") + 1
            if self.chain == "joint":
                p = TruncatedBetaChain("p", 1, b, rule, data.time, guide=guide, dims="time")
                pm.Binomial("failures", at_risk, since_last_time(p), observed=failed, dims="time")
            else:
                lower, upper = graph.add_plug_in_intervals(chain, data)
                p = TruncatedBeta("p", 1, b, lower, upper, guide=guide, dims="time")
                pm.Binomial("failures", at_risk, p, observed=failed, dims="time")
            graph.add_answers(p, self._curve_kind, self._random_line(data))
        return model

    def _chain(self, data: LifeData) -> Chain:
        ratio = intervals.time_ratio(data)
        step = intervals.upper_bound(data, step=self.p_con)
        if self.shape <= 1:  # equation 20
            lower, upper = intervals.lower_bound(data), intervals.upper_bound(data, factor=ratio)
        elif self.shape < STEEP_SHAPE:
            lower, upper = intervals.lower_bound(data, hazard_factor=ratio), step
        else:
            lower, upper = intervals.lower_bound(data, factor=ratio), step
        scaling = data.time[0] / data.time[-1] if self.first_bound == "scaled" else 1
        remedy = (
            "Set first_bound=scaled, a smaller p_upper, a larger p_con or chain=joint, "
            "or use the lifetime model."
        )
        rule = intervals.Intervals(self.p_upper * scaling, lower, upper, remedy)
        return Chain(rule, hyperpriors.kernel(self.exponent))

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        lower = "1 - (1 - p)^(t_i / t_(i-1))" if self.shape < STEEP_SHAPE else "p t_i / t_(i-1)"
        rule = f"{lower} < p_i < p + {self.p_con:g}"
        if self.shape <= 1:
            rule = "p < p_i < p t_i / t_(i-1)"
        return [
            hyperpriors.line("exponent", self.exponent),
            "p_i ~ (1 - p_i)^exponent on the interval",
            f"p_1 < {self.p_upper:g}" + " t_1 / t_k" * (self.first_bound == "scaled"),
            *self._chain_lines(f"{rule}, for shape {self.shape:g}"),
        ]

    def validate(self) -> None:
        if self.bounds != "shape":
            self._refuse_unused("with a rule of your own", "shape", "p_con")

    def _default_sweep(self, data: LifeData) -> SweepValues:
        sweep: SweepValues = {"p_upper": [0.1, 0.25, 0.5], "exponent": [0, 2, 5]}
        if self.bounds == "shape":
            sweep["shape"] = [0.8, 2, 4]
            if self.shape > 1:
                sweep["p_con"] = [0.05, 0.1, 0.2]
        return sweep
