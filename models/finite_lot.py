"""Jeon and Ahn (2018): the defects left in a finite lot after samples without replacement."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zfb.bases import settings
from zfb.bases.model import MainColumns, Model
from zfb.data.groups import GroupData
from zfb.errors import InputError
from zfb.exact.beta_binomial import lot_posterior
from zfb.exact.hyper import Hyperprior, require_proper
from zfb.planning.rules import allowed_defects
from zfb.priors import hyperpriors
from zfb.priors.joint import Joint
from zfb.results.marginals import Posterior
from zfb.results.result import Result
from zfb.tables import Table

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes


class FiniteLot(Model):
    """The defect rate is Beta(a, b), the lot binomial, and each sample hypergeometric.

    The data are `units` and `failures`, with one row for each stage of sampling.

    Parameters
    ----------
    size : int
        Units in the lot, the tested ones included. It has no default.
    reliability : float, optional
        The required share of good units. It sets the defects allowed, X_0, and asks for
        P(X <= X_0).
    a, b : prior or float, default 1
    hyperprior : Joint, optional
        A joint density for the two instead.
    parameterization : {"marginal", "explicit"}
        "explicit" samples the lot's defects X under the hypergeometric likelihood, so it tests
        the conjugacy that "marginal" uses. It mixes well only if much of the lot was tested.
    """

    name = "finite-lot"
    data_kind = "units"
    _main = MainColumns("size", "reliability", "lower")
    _parameters = ("q", "defects_left", "a", "b")

    size: Any = settings.count(None, least=1)
    reliability: Any = settings.probability(None)
    a: Any = settings.prior(1.0)
    b: Any = settings.prior(1.0)
    hyperprior: Any = settings.joint()
    parameterization: str = settings.choice("marginal", "explicit")

    def graph(self, data: GroupData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm

        from zfb.sampling import conjugate, counts, inputs, priors

        tested, failed = data.units.sum(), data.failures.sum()
        with pm.Model(coords={"stage": data.group}) as model:
            N = inputs.counts("size", self.size)
            a, b = priors.pair(self._pair())
            if self.parameterization == "marginal":
                n, k = inputs.counts("units", tested), inputs.numbers("failed", failed)
                k = counts.beta_binomial("failures", n, a, b, observed=k)
                q = conjugate.beta_draw("q", a + k, b + (n - k))
                conjugate.binomial_draw("defects_left", N - n, q)
            else:
                n = inputs.counts("units", data.units, "stage")
                k = inputs.counts("failed", data.failures, "stage")
                q = pm.Beta("q", a, b)
                # PyMC's own start, the prior mean, can be a lot that the samples rule out.
                start = failed + (self.size - tested) * (failed + 1) // (tested + 2)
                X = pm.Binomial("defects", N, q, initval=start)
                lot, in_lot = N - (n.cumsum() - n), X - (k.cumsum() - k)  # before each stage
                k = pm.HyperGeometric("failures", lot, in_lot, n, observed=k, dims="stage")
                pm.Deterministic("defects_left", X - k.sum())
        return model

    def solve(self, data: GroupData, at: tuple[float, ...]) -> dict[str, Any]:
        tested, failed = int(data.units.sum()), int(data.failures.sum())
        hyperprior = Hyperprior(self._pair())
        return lot_posterior(hyperprior, self.size - tested, tested, failed)

    def hierarchy(self, data: Any = None) -> list[str]:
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

    def _admit(self, data: GroupData) -> None:
        if self.size is None:
            raise InputError("finite-lot needs the number of units in the lot: set size.")
        if data.units.sum() > self.size:
            raise InputError(
                f"{data.units.sum()} units were tested, but the lot holds {self.size}."
            )

    def _admit_predicting(self, data: GroupData) -> None:
        if self.parameterization == "explicit" and len(data.group) > 1:
            raise InputError(
                "In the explicit form each stage is conditional on those seen before it, so it "
                "cannot simulate several stages. Use parameterization=marginal."
            )

    def _checked_probabilities(self, level: float) -> tuple[float, ...]:
        return 0.01, *np.arange(1, 10) / 10, 0.99  # the whole distribution

    def _estimates(self, data: GroupData, posterior: Posterior, level: float, at: tuple) -> Table:
        left, failed = posterior["defects_left"], data.failures.sum()
        return {
            "size": np.array([self.size]),
            "units": np.array([data.units.sum()]),
            "failures": np.array([failed]),
            "reliability": 1 - (failed + left.mean) / self.size,
            "failure_probability": (failed + left.mean) / self.size,
            # One division, so that 93 of 100 equals a requirement of 0.93; 1 - 7 / 100 is less.
            "lower": (self.size - failed - left.quantile(level)) / self.size,
        }

    def _prior_estimates(self, data: GroupData, prior: Posterior, level: float, at: tuple) -> Table:
        return self._estimates(data._emptied(), prior, level, at)

    def _complete(self, result: Result) -> None:
        left: Any = result._posterior["defects_left"]
        result.quantities["defects_left_mean"] = float(left.mean[0])
        result.quantities["defects_left_variance"] = float(left.variance[0])
        if self.reliability:
            allowed = allowed_defects(self.size, self.reliability)
            chance = float(left.cdf(np.array([allowed - result.data.failures.sum()]))[0])
            result.quantities |= {"allowed_defects": allowed, "probability_acceptable": chance}
        ends = left.quantile(0.001)[0], left.quantile(0.999)[0]
        counts = np.unique(np.linspace(*ends, 30).astype(int))
        cumulative = np.array([left.cdf(np.array([x]))[0] for x in counts])
        result._tables["distribution"] = {"defects_left": counts, "cumulative": cumulative}

    def _draw(self, ax: "Axes", result: Result, mcmc: Result | None) -> None:
        from zfb.report.plots import defects_left

        defects_left(ax, result, mcmc)

    def _default_sweep(self, data: Any) -> dict[str, list[Any]]:
        if self.hyperprior is not None:
            return {"hyperprior": [None]}
        return {"a": [0.5, 1, 2], "b": [0.5, 1, 5, 20]}

    def _generative(self, design: GroupData) -> tuple[Model, GroupData]:
        return self, GroupData([0], units=[design.units.sum()])
