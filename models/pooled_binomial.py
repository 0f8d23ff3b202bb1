"""Partial pooling of failure probabilities: groups share a Beta(a, b)."""

from dataclasses import field
from typing import TYPE_CHECKING

from zfb.core import settings
from zfb.core.model import SweepValues
from zfb.counts.exact import BINOMIAL
from zfb.counts.model import DEFAULT_A, PooledModel, with_other_a
from zfb.counts.queries import BinomialQueries
from zfb.counts.tables import BinomialAnswers
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.priors import hyperpriors
from zfb.priors.joint import Joint
from zfb.tables import Json

if TYPE_CHECKING:
    import pymc as pm

# Uniform in the mean a / (a + b) and in (a + b)^(-1/2): Gelman et al., Bayesian Data Analysis.
GELMAN = Joint("(a + b) ** -2.5")


class PooledBinomial(PooledModel):
    """Pass-or-fail counts of several groups, such as lots or suppliers, with partial pooling.

    The groups' failure probabilities come from one Beta(a, b) distribution. The data have the
    columns `group`, `units` and `failures`. By default a is Between(0.2, 5), and the mean
    ``a / (a + b)`` is uniform.

    Parameters
    ----------
    a, b : prior or float, optional
        Independent priors to use instead of the default. Give both or neither.
    hyperprior : Joint or "gelman", optional
        A joint density of a and b to use instead of the default. "gelman" is ``(a + b) ** -2.5``,
        which is improper, and is too optimistic when there are few failures.
    parameterization : {"generative", "marginal", "centered"}
        How MCMC samples the model. The posterior is the same in all three. "generative", the
        default, samples each failure probability with a non-centering transform. "marginal"
        integrates them out in `fit`, and draws them afterwards. "centered" uses PyMC's usual logit
        transform, and can diverge. With over 200 groups, `fit` treats "generative" as "marginal".
    previous : Result, Fit or path, optional
        An earlier fit of this model, used as the prior. Groups with the same name in both fits are
        treated as one group.
    previous_weight : float, default 1
        How much the earlier data count, from 0 (not at all) to 1 (fully).
    """

    name = "pooled-binomial"
    data_kind = "units"
    _family = BINOMIAL
    _answer_kind = BinomialAnswers
    _query_kind = BinomialQueries

    hyperprior: Joint | str | None = field(default=None, metadata=settings.joint("gelman").metadata)

    def graph(self, data: GroupData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.counts import graph as conjugate
        from zfb.counts.graph import Lomax
        from zfb.distributions import inputs, priors
        from zfb.distributions.transforms import GuidedBeta

        guide = self._sampled_under(GuidedBeta(data.failures, data.units))
        with pm.Model(coords={"group": data.group}) as model:
            n = inputs.counts("units", data.units, "group")
            k = inputs.numbers("failed", data.failures, "group")
            if self._has_default_prior:
                a = priors.variable("a", DEFAULT_A)
                b = Lomax("b", a)  # the mean a / (a + b) is uniform
            else:
                a, b = priors.pair(self._pair(data))
            alpha, beta = conjugate.beta_after(a, b, self._counts(data).earlier, len(data.group))

            p = pm.Beta("p", alpha, beta, dims="group", **guide)
            failures = pm.Binomial("failures", n, p, observed=k, dims="group")
            pm.Deterministic("R", 1 - p, dims="group")
            conjugate.draw_afterwards(pm.Beta("p_new", a, b, default_transform=GuidedBeta()))

            if self._integrates_out(data):
                conjugate.integrate_out_beta(p, failures, alpha, beta, k, n)
        return model

    def hierarchy(self, data: GroupData | None = None) -> list[str]:
        lines = hyperpriors.lines(self._pair(data))
        if self._has_default_prior:
            lines = [f"a ~ {DEFAULT_A}", "a / (a + b) ~ Uniform(0, 1)"]
        lines += self._earlier_lines(data)
        return [*lines, "p_g ~ Beta(a, b)", "failures_g ~ Binomial(units_g, p_g)"]

    def validate(self) -> None:
        super().validate()
        if (self.a is None) != (self.b is None):
            raise InputError("The default hyperprior is joint, so give both a and b, or neither.")

    def _given_pair(self, data: GroupData | None) -> hyperpriors.Pair:
        if self.a is None or self.b is None:
            return self.hyperprior if isinstance(self.hyperprior, Joint) else GELMAN
        return hyperpriors.chosen(self, self.a, self.b)

    @classmethod
    def _defaults_of_format_1(cls, given: Json, data: GroupData) -> Json:
        return {} if "a" in given else {"hyperprior": "Joint('(a + b) ** -2.5')"}

    def _default_sweep(self, data: GroupData) -> SweepValues:
        if self.a is not None:
            return {"a": ["Exponential(1)", "Between(0.1, 10)"], "b": ["Between(1, 1000)"]}
        return {"hyperprior": with_other_a()}
