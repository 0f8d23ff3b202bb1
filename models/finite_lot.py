"""Jeon and Ahn (2018): the defects left in a finite lot after samples without replacement."""

from typing import TYPE_CHECKING, Self

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.model import Model, Solved, SweepValues
from zfb.core.simulate import Design
from zfb.counts.exact import lot_posterior
from zfb.counts.queries import LotQueries
from zfb.counts.tables import LotAnswers
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.integrate.axes import Hyperprior, require_proper
from zfb.priors import hyperpriors
from zfb.priors.convert import PriorLike
from zfb.priors.joint import Joint

if TYPE_CHECKING:
    import pymc as pm


class FiniteLot(Model[GroupData]):
    """The number of defective units left in a lot, after sampling without replacement.

    This is the model of Jeon and Ahn (2018). The defect rate is Beta(a, b), the number of defects
    in the lot is binomial, and each sample is hypergeometric. The data have the columns `units`
    and `failures`, with one row for each stage of sampling.

    Parameters
    ----------
    size : int
        The number of units in the lot, including the tested ones. You must give it.
    reliability : float, optional
        The required share of good units. The result then gives the number of defects that this
        allows, and the probability that the lot has no more.
    a, b : prior or float, default 1
        The parameters of the Beta distribution of the defect rate.
    hyperprior : Joint, optional
        A joint density of a and b, to use instead of separate priors.
    parameterization : {"marginal", "explicit"}
        How MCMC samples the model. "marginal", the default, sums out the number of defects in the
        lot. "explicit" samples that number with the hypergeometric likelihood, which checks the
        algebra of "marginal". It mixes well only if much of the lot was tested.
    """

    name = "finite-lot"
    data_kind = "units"
    _query_kind = LotQueries
    _conditions = {"size": "the size of the lot"}
    _life_priors = ("a", "b", "hyperprior")

    size: int = settings.count(None, least=1)
    reliability: float | None = settings.probability(None)
    a: PriorLike = settings.prior(1.0)
    b: PriorLike = settings.prior(1.0)
    hyperprior: Joint | None = settings.joint()
    parameterization: str = settings.choice("marginal", "explicit")

    def graph(self, data: GroupData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.counts import graph as conjugate
        from zfb.counts.graph import StartedBinomial
        from zfb.distributions import inputs, priors
        from zfb.distributions.transforms import GuidedBeta

        tested, failed = data.units.sum(), data.failures.sum()
        with pm.Model(coords={"stage": data.group}) as model:
            N = inputs.counts("size", self.size)
            a, b = priors.pair(self._pair())
            if self.parameterization == "marginal":
                n, k = inputs.counts("units", tested), inputs.numbers("failed", failed)
                q = pm.Beta("q", a, b, default_transform=GuidedBeta(failed, tested))
                # With X summed out, the tested and the untested units are two binomial samples.
                pm.Binomial("failures", n, q, observed=k)
                conjugate.draw_afterwards(pm.Binomial("defects_left", N - n, q))
            else:
                n = inputs.counts("units", data.units, "stage")
                k = inputs.counts("failed", data.failures, "stage")
                q = pm.Beta("q", a, b)
                # PyMC's own start, the prior mean, can be a lot that the samples rule out.
                start = failed + (self.size - tested) * (failed + 1) // (tested + 2)
                X = StartedBinomial("defects", N, q, start)
                lot, in_lot = N - (n.cumsum() - n), X - (k.cumsum() - k)  # before each stage
                pm.HyperGeometric("failures", lot, in_lot, n, observed=k, dims="stage")
                pm.Deterministic("defects_left", X - k.sum())
        return model

    def solve(self, data: GroupData, at: tuple[float, ...]) -> Solved:
        return lot_posterior(Hyperprior(self._pair()), self.size, data.units, data.failures)

    def hierarchy(self, data: GroupData | None = None) -> list[str]:
        return [
            *hyperpriors.lines(self._pair()),
            "q ~ Beta(a, b)",
            f"X ~ Binomial({self.size or 'size'}, q)",
            "failures_j ~ HyperGeometric(units left, defects left, units_j)",
        ]

    def validate(self) -> None:
        if isinstance(self.hyperprior, Joint):
            self._refuse_unused("with a joint hyperprior", "a", "b")
            require_proper(self.hyperprior)

    def _pair(self) -> hyperpriors.Pair:
        return hyperpriors.chosen(self, 1.0, 1.0)

    def _validate_data(self, data: GroupData) -> None:
        if self.size is None:
            raise InputError("finite-lot needs the number of units in the lot: set size.")
        if data.units.sum() > self.size:
            raise InputError(
                f"{data.units.sum()} units were tested, but the lot holds {self.size}."
            )

    def _validate_simulation(self, data: GroupData) -> None:
        if self.parameterization == "explicit" and len(data.group) > 1:
            raise InputError(
                "In the explicit form each stage is conditional on those seen before it, so it "
                "cannot simulate several stages. Use parameterization=marginal."
            )

    def _answers(self, question: Question[GroupData]) -> LotAnswers:
        return LotAnswers(question, self.size, self.reliability)

    def _default_sweep(self, data: GroupData) -> SweepValues:
        if self.hyperprior is not None:
            return {"hyperprior": [None]}
        return {"a": [0.5, 1, 2], "b": [0.5, 1, 5, 20]}

    def _design(self, data: GroupData, at: tuple[float, ...]) -> Design:
        raise InputError("Give life-test models, or pooled models of one kind.")

    def _generative(self, design: GroupData) -> tuple[Self, GroupData]:
        return self.replace(parameterization="marginal"), GroupData([0], units=[design.units.sum()])

    def _likelihood_of(self, form: str = "") -> str:
        return super()._likelihood_of("explicit" if self.parameterization == "explicit" else "")
