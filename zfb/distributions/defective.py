"""Censored lives of a product of which only a fraction can fail: F(t) = fraction * G(t)."""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable

from zfb import logits
from zfb.data.observation import last_working
from zfb.distributions.censored import (
    as_floats,
    drawing_inputs,
    failing_at,
    for_life,
    recorded_logp,
    register,
)
from zfb.distributions.life_likelihood import (
    SymbolicLife,
    current,
    is_data,
    recorded_rows,
    summed_logp,
    symbolic,
)
from zfb.life_distribution import Distribution

_FAR = 600.0  # no defective unit lives to this W, and beyond it a gradient could overflow
_MOST = 1 - 1e-12  # so that some unit survives, and the logs stay finite


class SymbolicDefective:
    """The W of any unit, where a defective one's is `own`. It has the terms of a likelihood."""

    def __init__(self, own: SymbolicLife, fraction: Any) -> None:
        self.own, self.fraction = own, pt.minimum(fraction, _MOST)

    def failed_by(self, w: Any) -> Any:
        return -self.fraction * pt.expm1(self.own.log_survival(pt.minimum(w, _FAR)))

    def log_survival(self, w: Any) -> Any:
        return pt.log1p(-self.failed_by(w))

    def log_share_left(self, w: Any) -> Any:
        """The log of the share of the survivors that are defective."""
        left = pt.log(self.fraction) + self.own.log_survival(pt.minimum(w, _FAR))
        return left - self.log_survival(w)

    def log_hazard(self, w: Any) -> Any:
        return self.log_share_left(w) + self.own.log_hazard(pt.minimum(w, _FAR))

    def log_failing(self, w: Any, rise: Any) -> Any:
        return self.log_share_left(w - rise) + self.own.log_failing(w, rise)

    def log_gain(self, w: Any, rise: Any) -> Any:
        return logits.log_hazard(logits.from_log(self.log_failing(w, rise), pt), pt)


def _recorded(own: SymbolicLife, chance: Any, fraction: Any, *parameters: Any) -> Any:
    """What is written down of the unit at this quantile. A sound one works until it is stopped."""
    location, spread, entry, stop, inspections, _ = parameters
    w = (pt.log(pt.switch(entry > 0, entry, 1)) - location) / spread
    share = pt.switch(
        entry > 0, pt.exp(SymbolicDefective(own, fraction).log_share_left(w)), fraction
    )
    hazard = -pt.log1p(-pt.switch(chance < share, chance / share, 0.5))
    time = pt.switch(chance < share, failing_at(own, hazard, location, spread, entry), np.inf)
    return last_working(time, entry, stop, inspections, pt)


def _logp(own: SymbolicLife, value: Any, fraction: Any, *parameters: Any) -> Any:
    life: Any = SymbolicDefective(own, fraction)
    logp = recorded_logp(life, value, *parameters)
    return check_parameters(logp, fraction > 0, fraction <= 1, msg="0 < fraction <= 1")


def _support_point(own: SymbolicLife, rv: Any, size: Any, fraction: Any, *parameters: Any) -> Any:
    return pt.zeros_like(rv) + _recorded(own, fraction / 2, fraction, *parameters)


class CensoredDefectiveRV(SymbolicRandomVariable):
    extended_signature = "[rng],[size],(),(),(),(),(),(m),()->[rng],()"
    life: SymbolicLife  # of the defective units

    @classmethod
    def rv_op(cls, *given: Any, rng: Any = None, size: Any = None) -> Any:
        rng, size, parameters, inner = drawing_inputs(cls, given, rng, size)
        next_rng, chance = pt.random.uniform.make_node(rng, size, *map(as_floats, (0, 1))).outputs
        draws = _recorded(cls.life, chance, *inner)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)

    def summed_logp(self, value: Any, rng: Any, size: Any, *parameters: Any) -> Any:
        """The sum of the log density, quickly, for the data as they are now; or None."""
        fraction, location, spread, *design = parameters
        if value.ndim != 1 or not all(fraction.type.broadcastable):
            return None
        if not all(map(is_data, (value, *design))):
            return None
        life: Any = SymbolicDefective(self.life, fraction)
        rows = recorded_rows(current(value), *design)
        return None if rows is None else summed_logp(life, rows, location, spread)


register(CensoredDefectiveRV, _logp, _support_point)


@lru_cache(maxsize=64)
def _defective(own: SymbolicLife) -> Any:
    name = f"Defective{type(own.definition).__name__}"
    return for_life(own, name, PositiveContinuous, CensoredDefectiveRV)


class CensoredDefective(PositiveContinuous):
    """A unit is defective with probability `fraction`, and otherwise never fails.

    A defective one has this distribution, shape and log of the scale. The rest is as for
    `CensoredWeibull`.
    """

    @classmethod
    def dist(
        cls,
        fraction: Any,
        distribution: Distribution,
        shape_parameter: Any,
        log_scale: Any,
        *,
        entry: Any = 0.0,
        stop: Any = np.inf,
        inspections: Any = np.inf,
        count: Any = 1.0,
        **kwargs: Any,
    ) -> Any:
        own, inspections = symbolic(distribution), pt.atleast_1d(as_floats(inspections))
        spread = own.spread(as_floats(shape_parameter))
        given = fraction, log_scale, spread, entry, stop, inspections, count
        return _defective(own).dist(list(map(as_floats, given)), **kwargs)
