"""A chain of truncated Betas, in which each interval follows the probability before."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import convert_shape
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import rvs_in_graph
from scipy.special import expit

from zfb import logits
from zfb.data.life import LifeData
from zfb.distributions import inputs
from zfb.distributions.interval_transform import chain_to_intervals, to_interval
from zfb.distributions.truncated_beta import (
    Guide,
    IntervalRV,
    IntervalTransform,
    draw,
    log_stretch,
    logit_of,
    logp,
)
from zfb.errors import InputError
from zfb.logits import NUMPY, ONE
from zfb.priors.intervals import IntervalRule, Intervals, intervals_of, to_logit
from zfb.values import Array


def since_last_time(p: Any) -> Any:
    """Return (p_i - p_(i-1)) / (1 - p_(i-1)): the chance of failing in each interval, once in it.

    With it and the units at risk, a `pm.Binomial` counts each unit once.

    Parameters
    ----------
    p : tensor
        The probability of failing by each time, which must not fall along the last axis.
    """
    hazard = -pt.log1p(-p)
    before = pt.switch(pt.arange(hazard.shape[-1]) > 0, _before(hazard), 0.0)
    rise = pt.maximum(hazard - pt.minimum(before, ONE), 1e-300)
    return pt.sigmoid(rise + pt.log1mexp(-rise))  # as a sigmoid, whose logs PyMC keeps stable


def _upper_end(low: Any, high: Any, share: Any, xp: Any = pt) -> Any:
    return logits.between(low, high, xp.log(share), xp.log(xp.maximum(1 - share, 1e-300)), xp)


class _ChainTransform(IntervalTransform):
    """The chain's rule, and its interval transform. The parameters are a, b and the share.

    Values that would leave a later interval empty have no weight, so the transform stops at the
    ceilings. If the sampler could reach such a value, it would diverge there.
    """

    def __init__(
        self, rule: Intervals, data: LifeData, guide: Guide, has_share: bool, is_fixed: bool
    ) -> None:
        super().__init__(guide)
        self.rule, self.ceilings = rule, rule.ceilings(data)
        self.has_share, self.is_fixed = has_share, is_fixed
        is_first = data.time == data.time[0]
        columns: tuple[Array, ...] = is_first, to_logit(rule.first_upper) * is_first, self.ceilings
        columns += rule.lower.values + rule.upper.values
        self.rows = [inputs.hidden(f"rule_{i}", column) for i, column in enumerate(columns)]

    def logit(self, value: Any, *parameters: Any) -> Any:
        a, b, share = parameters
        columns = [value, a + self.failed, b + self.survived, share, *self.rows]
        if self.rule.has_papers_form:
            return chain_to_intervals(*columns)

        # A user's formula exists only as a graph, so it needs a scan, which compiles slowly.
        def step(row: Any, before: Any) -> Any:
            w, a, b, *rest = (row[i] for i in range(len(columns)))
            low, high, ceiling = self.ends(before, *rest)
            return to_interval(w, a, b, low, pt.minimum(high, ceiling))

        # One array, since every further sequence adds seconds of shape arithmetic to compile.
        rows = pt.moveaxis(pt.stack(pt.broadcast_arrays(*columns)), -1, 0)
        start = pt.zeros_like(rows[0, 0])
        return pt.moveaxis(pytensor.scan(step, rows, start, return_updates=False), 0, -1)

    def approximation(self, x: Any, *parameters: Any) -> tuple[Any, ...]:
        a, b, share = parameters
        low, high, ceiling = self.ends(_before(x), share, *self.rows)
        return a + self.failed, b + self.survived, low, pt.minimum(high, ceiling)

    def total(self, terms: Any) -> Any:
        return terms.sum(axis=-1)

    def ends(self, before: Any, share: Any, *row: Any) -> tuple[Any, Any, Any]:
        """The lower end, the upper end, and the highest that the transform may go."""
        is_first, first_upper, ceiling, *values = row
        lower, upper = self.rule.lower, self.rule.upper
        before = pt.switch(is_first, 0.0, before)
        low = lower.function(before, *values[: len(lower.values)], pt)
        low = pt.switch(is_first, -ONE, pt.switch(low < before, before, low))
        high = upper.function(before, *values[len(lower.values) :], pt)
        high = pt.switch(is_first, first_upper, high)
        return low, _upper_end(low, high, share) if self.has_share else high, ceiling

    def draw(self, rng: np.random.Generator, a: Array, b: Array, share: Array) -> list[float]:
        # Rejecting a chain ought to redraw any random parents as well, which cannot be done here.
        for _ in range(100_000 if self.is_fixed else 1):
            x = [-ONE]
            for row, ceiling in enumerate(self.ceilings):
                low, high = self.rule.at(row, x[-1], ordered=True)
                high = _upper_end(low, high, share[row], NUMPY) if share[row] < 1 else high
                if row == 0 and self.is_fixed:  # a bound common to all chains needs no rejection
                    high = min(high, ceiling)
                if low > high:
                    break
                x.append(float(draw(rng, a[row], b[row], low, high)))
                if x[-1] > ceiling + 1e-6:
                    break
            else:
                return x[1:]
        raise InputError(
            "The prior of this joint chain cannot be drawn from directly, because its rule can "
            "leave an interval empty. Fit it without predictive draws."
        )


def _before(x: Any) -> Any:
    """The value before each one; the first stays. Joining two slices is slow to compile."""
    return x[..., pt.maximum(pt.arange(x.shape[-1]) - 1, 0)]


class TruncatedBetaChainRV(IntervalRV):
    name, signature = "TruncatedBetaChain", "(n),(n),(n)->(n)"
    transform: _ChainTransform

    def rng_fn(
        self, rng: np.random.Generator, a: Array, b: Array, share: Array, size: Any
    ) -> Array:
        a = a if size is None else np.broadcast_to(a, (*size, a.shape[-1]))
        arrays = np.broadcast_arrays(a, b, share)
        chains = zip(*(x.reshape(-1, x.shape[-1]) for x in arrays), strict=True)
        return expit([self.transform.draw(rng, *rows) for rows in chains]).reshape(arrays[0].shape)


@_logprob.register(TruncatedBetaChainRV)
def _chain_logp(op: TruncatedBetaChainRV, values: list[Any], *inputs: Any, **_: object) -> Any:
    transform, x, (a, b, share) = op.transform, logit_of(values[0]), inputs[2:]
    low, high, _ceiling = transform.ends(_before(x), share, *transform.rows)
    density = transform.total(logp(x, a, b, low, high))
    message = "alpha > 0, beta > 0, 0 < share <= 1"
    checked = check_parameters(density, a > 0, b > 0, share > 0, share <= 1, msg=message)
    return checked - transform.total(log_stretch(x))


class TruncatedBetaChain(Continuous):
    """Increasing p_i, each a Beta(alpha_i, beta_i) truncated to an interval set by p_(i-1).

    A chain that would leave a later interval empty has no weight. The density is not scaled up
    for that loss, which is a constant and does not affect a posterior.

    Parameters
    ----------
    alpha, beta : tensor_like of float
        The shapes: one for each time, or one for all.
    rule : IntervalRule
        The intervals. The first is (0, 1) unless the rule has a `first_upper`.
    time : array_like of float
        The times, in increasing order.
    share : tensor_like of float, default 1
        The part of each interval, from its lower end, that p_i may lie in.
    guide : (failures, trials), optional
        Numbers, not tensors: the failures in each interval, and the units that reach it. They
        help the sampler to mix, and do not change the distribution.
    """

    rv_type, rv_op = TruncatedBetaChainRV, TruncatedBetaChainRV.rv_op

    @classmethod
    def dist(
        cls,
        alpha: Any,
        beta: Any,
        rule: IntervalRule | Intervals,
        time: ArrayLike,
        share: Any = 1,
        *,
        guide: Guide = None,
        **options: Any,
    ) -> Any:
        """Return the distribution as a tensor that belongs to no model."""
        data = LifeData.from_table(np.asarray(time), 1)
        if not np.array_equal(data.time, time):
            raise InputError("The times of a chain must be in increasing order, each given once.")
        if not isinstance(rule, IntervalRule | Intervals):
            raise InputError(f"The rule of a chain must be a zfb.IntervalRule, not {rule!r}.")
        # The length is the model's own, where it has one, so that another needs no compilation.
        shape = convert_shape(options.get("shape")) or [len(data.time)]
        ones = pt.ones([shape[-1]], dtype="float64")
        if (length := len(ones.eval(mode="FAST_COMPILE"))) != len(data.time):
            raise InputError(f"The chain has {length} values, but {len(data.time)} times.")
        parameters = [ones * x for x in (alpha, beta, share)]
        has_share, is_fixed = not (np.isscalar(share) and share == 1), not rvs_in_graph(parameters)
        intervals = intervals_of(rule, data) if isinstance(rule, IntervalRule) else rule
        transform = _ChainTransform(intervals, data, guide, has_share, is_fixed)
        return super().dist(parameters, transform=transform, **options)
