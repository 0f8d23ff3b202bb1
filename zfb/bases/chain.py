"""What the three truncated-interval models share: the chain, and the curve through it."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from zfb.bases import settings
from zfb.bases.life import USE_LIFETIME, LifeModel
from zfb.data.life import LifeData, row_name
from zfb.errors import InputError
from zfb.exact.curves import Line, WeibullCurve
from zfb.exact.plug_in_chain import PlugInChain
from zfb.priors.chain import Chain
from zfb.priors.interval_rule import IntervalRule
from zfb.results.marginals import Posterior
from zfb.results.result import Result
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    import pymc as pm

MAX_TIMES_JOINT = 1000
MAX_TIMES_JOINT_SAMPLED = 50


class ChainModel(LifeModel):
    """A model whose p_i lies in an interval set by p_(i-1). Subclasses define `_chain`."""

    _curve_kind: ClassVar[Any] = WeibullCurve
    _takes_failures: ClassVar[bool] = False
    _parameters = ("shape", "location", "scale")
    _target_accept = 0.95

    chain: str = settings.choice("plug-in", "joint")

    def graph(self, data: LifeData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from zfb.sampling import chain as graphs

        chain = self._ruled_chain(data)
        with pm.Model(coords={"time": data.time}) as model:
            if self.chain == "joint":
                x = graphs.joint(chain, data)
                if (line := self._line(data)) is not None:
                    graphs.add_curve(self._curve_kind, line, x)
            else:
                ends = PlugInChain(chain, data)  # the papers define the intervals by estimates
                x = graphs.plug_in(chain, data, ends.lower, ends.upper)
            pm.Deterministic("p", pt.sigmoid(x), dims="time")
            pm.Deterministic("R", pt.sigmoid(-x), dims="time")
        return model

    def solve(self, data: LifeData, at: tuple[float, ...]) -> dict[str, Any]:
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
            return replace(chain, intervals=bounds._intervals(data, chain.intervals.first_upper))
        return chain

    def _plugged_in(self, data: LifeData) -> PlugInChain:
        return PlugInChain(self._ruled_chain(data), data)

    def _solve_chain(self, chain: Chain, data: LifeData) -> dict[str, Any]:
        if self.chain == "plug-in":
            return PlugInChain(chain, data).posterior()
        from zfb.exact.joint_chain import JointChain

        return {"p": JointChain(chain, data)}

    def _solved_prior(self, data: LifeData, at: tuple[float, ...]) -> Posterior:
        return self._solve_chain(self._ruled_chain(data), data._emptied())

    def _chain_lines(self, interval: str) -> list[str]:
        """The end of `hierarchy`: the interval, and how rows are linked and counted."""
        if isinstance(bounds := getattr(self, "bounds", None), IntervalRule):
            interval = str(bounds)
        link = ["p: the estimate of p_(i-1)", "e_i ~ Binomial(s_i, p_i)"]
        if self.chain == "joint":
            link = ["p: the random p_(i-1)", "r_i ~ Binomial(s_i, (p_i - p) / (1 - p))"]
        return [f"interval: {interval}", *link]

    def _admit_counts(self, data: LifeData) -> None:
        if not self._takes_failures and data.failures.any():
            raise InputError(
                f"{row_name(data, np.flatnonzero(data.failures)[0])} has a failure, and "
                f"{self.name} is for tests with none. Use truncated-beta or lifetime."
            )
        if self.chain == "plug-in":
            super()._admit_counts(data)
        else:
            self._limit_times(data, MAX_TIMES_JOINT, " in a joint chain")

    def _admit_sampling(self, data: LifeData) -> None:
        super()._admit_sampling(data)
        if self.chain == "joint":
            self._limit_times(data, MAX_TIMES_JOINT_SAMPLED, " by MCMC")

    def _generative(self, design: LifeData) -> tuple[LifeModel, LifeData]:
        if self.chain == "plug-in":
            raise InputError(
                "A plug-in chain takes its intervals from the data, so it is no model of the "
                "data. Set chain=joint."
            )
        return self, design

    def _line(self, data: LifeData) -> Line | None:
        if np.count_nonzero(data.units) < 2:
            return None
        return Line(self._curve_kind.x(data.time), self._log_weights(data))

    def _curve(self, data: LifeData, tested: Table) -> Any:
        """The curve through the estimates, or a sentence on why there is none."""
        if (line := self._line(data)) is None:
            return "One row gives no curve: a line needs estimates at two times."
        p, reliability = tested["failure_probability"], tested["reliability"]
        smallest = np.minimum.reduce([p, reliability, tested["lower"]])
        for lost in np.flatnonzero(smallest < 1e-300):
            return (
                f"No curve is given, because at {row_name(data, lost).lower()} the estimate or its "
                f"limit cannot be told from 0 or 1. {USE_LIFETIME}"
            )
        hazard = np.where(p < 0.5, -np.log1p(-np.minimum(p, 0.5)), -np.log(reliability))
        heights = self._curve_kind.y(hazard)
        rise = line.slope(heights) * np.ptp(self._curve_kind.x(data.time))
        if not rise > 1e-9 * abs(heights).max():  # a flat line rises by rounding alone
            row = int(np.argmin(np.diff(hazard))) + 1
            return (
                "No curve is given, because the least-squares slope is not positive: the failure "
                f"probability does not rise at {row_name(data, row).lower()}. Choose bounds that "
                "make it rise, or use the lifetime model."
            )
        return self._curve_kind.through(line, hazard, np.maximum(-np.log(tested["lower"]), 1e-16))

    def _estimates(self, data: LifeData, posterior: Posterior, level: float, at: tuple) -> Table:
        """Tested times have the chain's own estimates, and other times the curve's."""
        tested = self._tested(data, posterior, level)
        tested["source"] = np.full(len(data.time), "test", dtype=object)
        time = np.setdiff1d(at, data.time)
        if not len(time):
            return tested
        if isinstance(curve := self._curve(data, tested), str):
            raise InputError(f"Time {time[0]:g} was not tested. {curve}")
        untested = curve.at(time, data.time, tested["lower"]) | {
            "time": time,
            "at_risk": data._at_next_tested(data.at_risk, time),
            "classical_lower": data._at_next_tested(tested["classical_lower"], time),
            "source": np.full(len(time), "curve", dtype=object),
        }
        order = np.argsort(np.r_[data.time, time])
        return {name: np.r_[values, untested[name]][order] for name, values in tested.items()}

    def _complete(self, result: Result) -> None:
        data = result.data
        tested = self._tested(data, result._posterior, result.level)
        if isinstance(curve := self._curve(data, tested), str):
            result.warnings.append(curve)
            return
        result.curve = asdict(curve)
        time = np.array(result.at) if result.at else data.time
        result._tables["curve_estimates"] = {"time": time} | curve.at(
            time, data.time, tested["lower"]
        )

    def _cautions(self, data: LifeData, posterior: Posterior, at: tuple) -> list[str]:
        cautions = super()._cautions(data, posterior, at)
        if at and at[-1] > data.time[-1]:
            cautions.append(
                f"Time {at[-1]:g} lies past the last tested time ({data.time[-1]:g}), so its "
                f"values rest on the form of the curve, whose limit ignores that. {USE_LIFETIME}"
            )
        return cautions

    def _draw(self, ax: Any, result: Result, mcmc: Result | None) -> None:
        from zfb.report.plots import reliability

        curve = None
        if result.curve:
            data, last = result.data, max((result.data.time[-1], *result.at))
            time = np.linspace(last / 200, last, 200)
            values = self._curve_kind(**result.curve).at(time, data.time, np.ones(len(data.time)))
            curve = time, values["reliability"]
        reliability(ax, result, mcmc, curve)
