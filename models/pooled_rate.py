"""Partial pooling of failure rates: groups share a Gamma(a, b)."""

from typing import TYPE_CHECKING

from zfb.core.model import SweepValues
from zfb.core.settings import described
from zfb.counts.exact import RATE
from zfb.counts.model import DEFAULT_A, PooledModel, flat_in_mean, with_other_a
from zfb.counts.queries import RateQueries
from zfb.counts.tables import RateAnswers
from zfb.data.groups import GroupData
from zfb.priors import hyperpriors
from zfb.priors.prior import Between
from zfb.tables import Json

if TYPE_CHECKING:
    import pymc as pm

# The default prior of the mean rate is nearly flat up to this many failures in the mean exposure.
FLAT_UP_TO = 100
# The priors of a and of b when the user gives only the other one.
LONE_A = "Exponential(lam=1)"  # as text, since making this prior would import scipy.stats
B_SPREAD = 300


class PooledRate(PooledModel):
    """Failures and exposure of several groups, such as plants, with partial pooling.

    The groups' failure rates come from one Gamma distribution with shape a and rate b. The data
    have the columns `group`, `exposure` and `failures`. By default a is Between(0.2, 5). The
    default prior of the mean rate ``a / b`` is nearly flat, up to the rate that would give 100
    failures in the groups' mean exposure.

    Parameters
    ----------
    a, b : prior or float, optional
        Independent priors to use instead of the default. The unit of b is that of the exposure. If
        you give only b, a is Exponential(1). If you give only a, b is within a factor of 300 of the
        mean exposure with 95% probability.
    hyperprior : Joint, optional
        A joint density of a and b to use instead of the default.
    parameterization : {"generative", "marginal", "centered"}
        How MCMC samples the model. The posterior is the same in all three. "generative", the
        default, samples each failure rate with a non-centering transform. "marginal"
        integrates them out in `fit`, and draws them afterwards. "centered" uses PyMC's usual log
        transform, and can diverge. With over 200 groups, `fit` treats "generative" as "marginal".
    previous : Result, Fit or path, optional
        An earlier fit of this model, used as the prior. Groups with the same name in both fits are
        treated as one group.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
    """

    name = "pooled-rate"
    data_kind = "exposure"
    _family = RATE
    _answer_kind = RateAnswers
    _query_kind = RateQueries

    def graph(self, data: GroupData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.counts import graph as conjugate
        from zfb.counts.graph import Lomax
        from zfb.distributions import inputs, priors
        from zfb.distributions.transforms import GuidedGamma

        guide = self._sampled_under(GuidedGamma(data.failures, data.exposure))
        with pm.Model(coords={"group": data.group}) as model:
            t = inputs.numbers("exposure", data.exposure, "group")
            k = inputs.numbers("failed", data.failures, "group")
            if self._has_default_prior:
                a = priors.variable("a", DEFAULT_A)
                b = Lomax("b", a * inputs.helper("b_scale", self._b_scale(data)))
            else:
                a, b = priors.pair(self._pair(data))
            alpha, beta = conjugate.gamma_after(a, b, self._counts(data).earlier, len(data.group))

            rate = pm.Gamma("rate", alpha, beta, dims="group", **guide)
            failures = pm.Poisson("failures", rate * t, observed=k, dims="group")
            conjugate.draw_afterwards(pm.Gamma("rate_new", a, b, default_transform=GuidedGamma()))

            if self._integrates_out(data):
                conjugate.integrate_out_gamma(rate, failures, alpha, beta, k, t)
        return model

    def hierarchy(self, data: GroupData | None = None) -> list[str]:
        lines = hyperpriors.lines(self._pair(data))
        if self._has_default_prior:
            scale = f"{1 / self._b_scale(data):.4g}" if data else f"{FLAT_UP_TO} / mean exposure"
            lines = [f"a ~ {DEFAULT_A}", f"a / b ~ Lomax(shape=1, scale={scale})"]
        elif data is None and self.b is None and self.hyperprior is None:
            lines[1] = f"b ~ Between(mean exposure / {B_SPREAD}, mean exposure * {B_SPREAD})"
        lines += self._earlier_lines(data)
        return [*lines, "rate_g ~ Gamma(a, b)", "failures_g ~ Poisson(rate_g exposure_g)"]

    def _given_pair(self, data: GroupData | None) -> hyperpriors.Pair:
        mean = self._mean_exposure(data)
        return hyperpriors.chosen(self, LONE_A, Between(mean / B_SPREAD, mean * B_SPREAD))

    def _b_scale(self, data: GroupData | None) -> float:
        return self._mean_exposure(data) / FLAT_UP_TO

    def _mean_exposure(self, data: GroupData | None) -> float:
        return 1.0 if data is None else float(self._counts(data).total[1].mean())

    @classmethod
    def _defaults_of_format_1(cls, given: Json, data: GroupData) -> Json:
        return {} if "hyperprior" in given else {"a": "Exponential(1)", "b": _around(data, 300)}

    def _default_sweep(self, data: GroupData) -> SweepValues:
        if self.hyperprior is not None:
            return {"hyperprior": [None]}
        if self._has_default_prior:
            scale = float(data.exposure.mean()) / FLAT_UP_TO
            label = f"flat up to {FLAT_UP_TO / 10:g} failures"
            lower = described(flat_in_mean(DEFAULT_A, 10 * scale), label)
            return {"hyperprior": [*with_other_a(scale), lower]}
        b: list[object] = [str(_around(data, spread)) for spread in (10, 10_000)]
        return {"a": ["Exponential(3)", "Exponential(0.1)", "Between(0.1, 100)"], "b": b}


def _around(data: GroupData, spread: float) -> Between:
    return Between(data.exposure.mean() / spread, data.exposure.mean() * spread)
