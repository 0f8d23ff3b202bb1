"""Lives as a test sees them: censored in any way, and perhaps first met at some age."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.distribution import _support_point as pymc_support_point
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.abstract import _logprob as pymc_logp
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from zfb import logits
from zfb.data.observation import last_working, next_seen
from zfb.distributions.life_likelihood import (
    SYMBOLIC,
    SymbolicLife,
    current,
    is_data,
    pointwise_logp,
    recorded_rows,
    summed_logp,
    symbolic,
)
from zfb.errors import InputError
from zfb.life_distribution import Distribution, as_distribution


def failing_at(life: SymbolicLife, hazard: Any, location: Any, spread: Any, entry: Any) -> Any:
    """The age of a unit that fails once it has gathered `hazard` since its entry."""
    w = (pt.log(pt.switch(entry > 0, entry, 1)) - location) / spread
    before = pt.switch(entry > 0, life.log_cumulative_hazard(w), -np.inf)
    w = life.at_log_hazard(logits.log_add(before, pt.log(hazard), pt))
    return pt.maximum(pt.exp(pt.clip(location + spread * w, -700, 700)), entry)


def _recorded(
    life: SymbolicLife,
    hazard: Any,
    location: Any,
    spread: Any,
    entry: Any,
    stop: Any,
    inspections: Any,
    count: Any,
) -> Any:
    """What is written down of such a unit."""
    return last_working(
        failing_at(life, hazard, location, spread, entry), entry, stop, inspections, pt
    )


def recorded_logp(
    life: SymbolicLife,
    value: Any,
    location: Any,
    spread: Any,
    entry: Any,
    stop: Any,
    inspections: Any,
    count: Any,
) -> Any:
    end = next_seen(value, stop, inspections, pt)
    logp = pointwise_logp(life, value, end, entry, location, spread)
    logp = pt.switch((value >= entry) & (value <= stop) & (end > 0), count * logp, -np.inf)
    return check_parameters(logp, spread > 0, entry >= 0, msg="spread > 0, entry >= 0")


def _support_point(life: SymbolicLife, rv: Any, size: Any, *parameters: Any) -> Any:
    median = _recorded(life, np.log(2), *parameters)
    return median if rv_size_is_none(size) else pt.full(size, median)


def drawing_inputs(kind: Any, given: tuple[Any, ...], rng: Any, size: Any) -> tuple[Any, ...]:
    """The generator, the size and the parameters of an `rv_op`, and stand-ins for the last."""
    parameters = [pt.as_tensor(x) for x in given]
    rng, size = normalize_rng_param(rng), normalize_size_param(size)
    if rv_size_is_none(size):
        size = implicit_size_from_params(*parameters, ndims_params=kind.ndims_params)
    # One variable may stand for two parameters, so each gets a new one.
    return rng, size, parameters, [x.type() for x in parameters]


class CensoredWeibullRV(SymbolicRandomVariable):
    name = "CensoredWeibull"
    extended_signature = "[rng],[size],(),(),(),(),(m),()->[rng],()"
    _print_name = (name, rf"\operatorname{{{name}}}")
    life = SYMBOLIC["weibull"]

    @classmethod
    def rv_op(cls, *given: Any, rng: Any = None, size: Any = None) -> Any:
        rng, size, parameters, inner = drawing_inputs(cls, given, rng, size)
        next_rng, hazard = pt.random.exponential.make_node(rng, size, pt.constant(1.0)).outputs
        draws = _recorded(cls.life, hazard.astype("float64"), *inner)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)

    def summed_logp(self, value: Any, rng: Any, size: Any, *parameters: Any) -> Any:
        """The sum of the log density, quickly, for the data as they are now; or None."""
        location, spread, *design = parameters
        if value.ndim != 1 or not all(map(is_data, (value, *design))):
            return None
        rows = recorded_rows(current(value), *design)
        return None if rows is None else summed_logp(self.life, rows, location, spread)


class CensoredLogNormalRV(CensoredWeibullRV):
    name = "CensoredLogNormal"
    _print_name = (name, rf"\operatorname{{{name}}}")
    life = SYMBOLIC["lognormal"]


class CensoredExponentialRV(CensoredWeibullRV):
    name = "CensoredExponential"
    _print_name = (name, rf"\operatorname{{{name}}}")
    life = SYMBOLIC["exponential"]


def register(base_rv: type, logp: Callable, support_point: Callable) -> None:
    """Give PyMC these functions, each of which takes the operation's `life` first.

    They serve every subclass, so a model that is sent to another process keeps its density.
    """

    @pymc_logp.register(base_rv)
    def _logp_of(op: Any, values: list[Any], rng: Any, size: Any, *given: Any, **_: Any) -> Any:
        return logp(op.life, *values, *given)

    @pymc_support_point.register(base_rv)
    def _support_point_of(op: Any, rv: Any, rng: Any, size: Any, *given: Any) -> Any:
        return support_point(op.life, rv, size, *given)


register(CensoredWeibullRV, recorded_logp, _support_point)


class RecordedLife(PositiveContinuous):
    """The design of the test, for a life with log T = location + spread * W."""

    @classmethod
    def dist(
        cls,
        location: Any,
        spread: Any,
        *,
        entry: Any = 0.0,
        stop: Any = np.inf,
        inspections: Any = np.inf,
        count: Any = 1.0,
        **kwargs: Any,
    ) -> Any:
        if location is None or spread is None:
            raise InputError(f"{cls.__name__} needs each of its parameters.")
        given = location, spread, entry, stop, pt.atleast_1d(as_floats(inspections)), count
        return super().dist(list(map(as_floats, given)), **kwargs)


def as_floats(x: Any) -> Any:
    return x.astype("float64") if hasattr(x, "owner") else pt.constant(np.array(x, dtype=float))


def _either(usual: Any, to_log_terms: Any, in_log_terms: Any) -> Any:
    if usual is not None and in_log_terms is not None:
        raise InputError("Give the usual parameters or location and spread, not both.")
    return in_log_terms if usual is None else to_log_terms(as_floats(usual))


class CensoredWeibull(RecordedLife):
    """A Weibull life as a test records it: the last age at which the unit was known to work.

    That is `stop` for a survivor, and the time of failure for a unit that is observed all the
    time. For a unit that is inspected it is the last inspection passed, or else `entry`.

    Parameters
    ----------
    alpha, beta : tensor_like
        The shape and the scale, as in `pymc.Weibull`.
    location, spread : tensor_like, optional
        In their place, log(beta) and 1 / alpha.
    entry : tensor_like, default 0
        The age at which the unit came under observation, still working (left truncation).
    stop : tensor_like, default inf
        The age at which it is last seen if it has not failed. A failure must come before it.
    inspections : tensor_like, optional
        The ages at which it is inspected besides `stop`, along the last axis. Infinite ones
        are padding, and a unit with no finite one is observed all the time.
    count : tensor_like, default 1
        Units with this same record. It multiplies the log density; a draw is one unit's.
    """

    rv_type, rv_op = CensoredWeibullRV, CensoredWeibullRV.rv_op

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        alpha: Any = None,
        beta: Any = None,
        *,
        location: Any = None,
        spread: Any = None,
        **kwargs: Any,
    ) -> Any:
        location, spread = _either(beta, pt.log, location), _either(alpha, pt.reciprocal, spread)
        return super().dist(location, spread, **kwargs)


class CensoredLogNormal(RecordedLife):
    """A lognormal life as a test records it; see `CensoredWeibull`.

    Parameters
    ----------
    mu, sigma : tensor_like
        The mean and the standard deviation of log life, as in `pymc.LogNormal`.
    location, spread : tensor_like, optional
        Other names for them.
    entry, stop, inspections, count
        As for `CensoredWeibull`.
    """

    rv_type, rv_op = CensoredLogNormalRV, CensoredLogNormalRV.rv_op

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        mu: Any = None,
        sigma: Any = None,
        *,
        location: Any = None,
        spread: Any = None,
        **kwargs: Any,
    ) -> Any:
        location, spread = _either(mu, as_floats, location), _either(sigma, as_floats, spread)
        return super().dist(location, spread, **kwargs)


class CensoredExponential(RecordedLife):
    """An exponential life as a test records it; see `CensoredWeibull`.

    Parameters
    ----------
    lam : tensor_like
        The failure rate, as in `pymc.Exponential`.
    location : tensor_like, optional
        In its place, the log of mean life.
    entry, stop, inspections, count
        As for `CensoredWeibull`.
    """

    rv_type, rv_op = CensoredExponentialRV, CensoredExponentialRV.rv_op

    @classmethod
    def dist(  # type: ignore[override]
        cls, lam: Any = None, *, location: Any = None, **kwargs: Any
    ) -> Any:
        return super().dist(_either(lam, lambda x: -pt.log(x), location), 1.0, **kwargs)


class CensoredLife(RecordedLife):
    """A life of any distribution as a test records it; see `CensoredWeibull`.

    Parameters
    ----------
    distribution : str or zfb.LifeDistribution
        A name that the `lifetime` model takes, such as "loglogistic", or your own distribution.
    alpha, beta : tensor_like
        The shape and the scale, as the `lifetime` model has them.
    location, spread : tensor_like, optional
        In their place, those of log life.
    entry, stop, inspections, count
        As for `CensoredWeibull`.
    """

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        distribution: Distribution,
        alpha: Any = None,
        beta: Any = None,
        *,
        location: Any = None,
        spread: Any = None,
        **kwargs: Any,
    ) -> Any:
        distribution = as_distribution("distribution", distribution)
        life, location = symbolic(distribution), _either(beta, pt.log, location)
        if distribution == "exponential":
            if spread is not None or alpha is not None:
                raise InputError("An exponential life has no shape to set.")
            alpha = 1.0
        return _recorded_life(life).dist(location, _either(alpha, life.spread, spread), **kwargs)


@lru_cache(maxsize=64)
def _recorded_life(life: SymbolicLife) -> Any:
    name = f"Censored{type(life.definition).__name__}"
    return for_life(life, name, RecordedLife, CensoredWeibullRV)


def for_life(life: Any, name: str, base: type, base_rv: type) -> Any:
    """A distribution whose operation holds this `life`. PyMC rebuilds one from its class alone."""
    members = {"name": name, "_print_name": (name, rf"\operatorname{{{name}}}"), "life": life}
    rv_type: Any = type(f"{name}RV", (base_rv,), members)
    return type(name, (base,), {"rv_type": rv_type, "rv_op": rv_type.rv_op})
