"""Jiang and Feng (2024): reliability is Beta(a, b), with a hyperprior on (a, b)."""

from functools import partial
from typing import TYPE_CHECKING, Self

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.life_model import LifeModel
from zfb.core.model import Solved, SweepValues
from zfb.counts import exact
from zfb.counts.tables import HierarchyAnswers
from zfb.data.life import LifeData
from zfb.integrate.axes import Hyperprior, require_proper
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike
from zfb.priors.joint import Joint
from zfb.priors.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

HYPERPRIORS = ("uniform", "decreasing", "increasing")
PAPER_B = Prior("Uniform", 0, 1)


class BetaHierarchy(LifeModel):
    """The reliability at each tested time is Beta(a, b), with a hyperprior on a and b.

    This is the model of Jiang and Feng (2024). Each time is estimated separately, from the failures
    so far and the units at risk.

    Parameters
    ----------
    c : float, default 6
        The upper end of the prior of a, which lies between 1 and c.
    hyperprior : {"uniform", "decreasing", "increasing"} or Joint
        The density of a, from the paper's equations 4, 3 and 5. The default is "uniform". In all
        three, b is uniform on (0, 1).
    a, b : prior or float, optional
        A prior to use instead of the paper's prior on that hyperparameter.
    method : {"hierarchical", "e-bayes"}
        With "hierarchical", the default, the data update a and b. With "e-bayes", a and b keep
        their prior.
    parameterization : {"generative", "marginal", "centered"}
        How MCMC samples the model. The posterior is the same in all three. "generative", the
        default, samples the failure probability with a non-centering transform. "marginal"
        integrates it out in `fit`, and draws it afterwards. "centered" samples the reliability as
        the paper writes it. That form diverges, and is meant for teaching.
    """

    name = "beta-hierarchy"
    _life_priors = ("c", "hyperprior", "a", "b")

    c: float = settings.number(6.0, above=1, most=1e12)
    hyperprior: str | Joint = settings.joint(*HYPERPRIORS)
    a: PriorLike | None = settings.prior()
    b: PriorLike | None = settings.prior()
    method: str = settings.choice("hierarchical", "e-bayes")
    parameterization: str = settings.choice("generative", "marginal", "centered")

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.counts import graph as conjugate
        from zfb.distributions import inputs, priors
        from zfb.distributions.transforms import GuidedBeta

        if self._is_e_bayes:
            return self._e_bayes_graph(data)
        with pm.Model(coords={"time": data.time}) as model:
            s = inputs.counts("at_risk", data.at_risk, "time")
            e = inputs.numbers("failed_by", data.failed_by, "time")
            a, b = priors.pair(self._pair(), "time")

            if self.parameterization == "centered":
                p = pm.Deterministic("p", 1 - pm.Beta("R", a, b, dims="time"), dims="time")
            else:  # The same model in terms of p = 1 - R, since R is often too near 1 for float64.
                guide = GuidedBeta(data.failed_by, data.at_risk)
                p = pm.Beta("p", b, a, dims="time", default_transform=guide)
                pm.Deterministic("R", 1 - p, dims="time")
            failures = pm.Binomial("failures", s, p, observed=e, dims="time")

            if self.parameterization == "marginal":
                conjugate.integrate_out_beta(p, failures, b, a, e, s)
        return model

    def _e_bayes_graph(self, data: LifeData) -> "pm.Model":
        """E-Bayes averages the posterior of p for fixed (a, b) over the prior of (a, b).

        The counts are parameters of p, and nothing is observed. With no likelihood there is no
        predictive check, LOO or evidence, and "prior" draws of p are already the estimate.
        """
        import pymc as pm

        from zfb.counts import graph as conjugate
        from zfb.distributions import inputs, priors
        from zfb.distributions.transforms import GuidedBeta

        with pm.Model(coords={"time": data.time}) as model:
            s = inputs.counts("at_risk", data.at_risk, "time")
            e = inputs.numbers("failed_by", data.failed_by, "time")
            a, b = priors.pair(self._pair(), "time")

            if self.parameterization == "centered":
                pm.Deterministic("p", 1 - pm.Beta("R", a + s - e, b + e, dims="time"), dims="time")
            else:
                p = pm.Beta("p", b + e, a + s - e, dims="time", default_transform=GuidedBeta())
                pm.Deterministic("R", 1 - p, dims="time")
                if self.parameterization == "marginal":
                    conjugate.draw_afterwards(p)
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> Solved:
        hyperprior = Hyperprior(self._pair())
        hierarchical = self.method == "hierarchical"
        return exact.hierarchy_posterior(hyperprior, data.failed_by, data.at_risk, hierarchical)

    def hierarchy(self, data: LifeData | None = None) -> list[str]:
        form = f"{self.parameterization} form"
        if self._is_e_bayes:
            rest = [
                "R_i ~ Beta(a_i + s_i - e_i, b_i + e_i)",
                f"e-bayes: the data do not update (a_i, b_i); {form}",
                "no likelihood, so no predictive check, LOO or evidence",
            ]
        else:
            rest = [
                "R_i ~ Beta(a_i, b_i)",
                "e_i ~ Binomial(s_i, 1 - R_i)",
                f"hierarchical: the data update (a_i, b_i); {form}",
            ]
        return hyperpriors.lines(self._pair(), "_i") + rest

    def validate(self) -> None:
        if isinstance(self.hyperprior, Joint):
            self._refuse_unused("with a joint hyperprior", "a", "b", "c")
            require_proper(self.hyperprior)
        elif self.a is not None:
            self._refuse_unused("once a has a prior of its own", "c", "hyperprior")

    def _pair(self) -> hyperpriors.Pair:
        if self.hyperprior == "decreasing":  # density 2 (c - a) / (c - 1)^2
            a = Prior("Beta", 1, 2, shift=1, stretch=self.c - 1)
        elif self.hyperprior == "increasing":  # density 2 a / (c^2 - 1)
            a = Prior("Beta", 2, 1, stretch=self.c, lower=1)
        else:
            a = Prior("Uniform", 1, self.c)
        return hyperpriors.chosen(self, a, PAPER_B)

    def _defaults(self, data: LifeData) -> dict[str, object]:
        # `c` and `hyperprior` spell out the paper's prior on a, and cannot stand beside another.
        pair = self._pair()
        return {} if isinstance(pair, Joint) else {"b": pair[1]}

    @property
    def _is_e_bayes(self) -> bool:
        return self.method == "e-bayes"

    def _target_accept_for(self, data: LifeData) -> float:
        # With no failure the posterior is near the prior, in which NUTS can take long steps.
        is_tame = self.parameterization != "centered" and not data.failures.any()
        is_tame &= type(self).graph is BetaHierarchy.graph  # a subclass may add other data
        return 0.8 if is_tame else self._target_accept

    def _answers(self, question: Question[LifeData]) -> HierarchyAnswers:
        closed_form = partial(exact.e_bayes_closed_form, c=self.c, hyperprior=str(self.hyperprior))
        as_printed = self.hyperprior in HYPERPRIORS and self.a is None and self.b in (None, PAPER_B)
        applies = self._is_e_bayes and as_printed
        return HierarchyAnswers(question, self._pair(), closed_form if applies else None)

    def _default_sweep(self, data: LifeData) -> SweepValues:
        sweep: SweepValues = {"method": ["hierarchical", "e-bayes"]}
        if self.hyperprior in HYPERPRIORS:
            if self.a is None:
                sweep |= {"c": [2, 4, 6, 8, 12], "hyperprior": list(HYPERPRIORS)}
            sweep["b"] = ["Beta(1, 2)", "Beta(2, 1)", 1]
        return sweep

    def _generative(self, design: LifeData) -> tuple[Self, LifeData]:
        # The same units count in several rows, so only a single row can be simulated.
        return self, LifeData.from_table(design.time[:1], design.at_risk[:1])
