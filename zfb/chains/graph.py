"""The parts of a chain's PyMC model that are not the papers' own."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zfb import logits
from zfb.chains.curves import Curve, Line, WeibullCurve
from zfb.chains.exact import Chain, PlugInChain
from zfb.data.life import LifeData
from zfb.distributions.inputs import counts, helper, numbers
from zfb.values import Array


def add_counts(failed: Array, at_risk: Array, is_joint: bool) -> tuple[Any, Any]:
    name = "newly_failed" if is_joint else "failed_by"
    return numbers(name, failed, "time"), counts("at_risk", at_risk, "time")


def add_plug_in_intervals(chain: Chain, data: LifeData) -> tuple[Any, Any]:
    """The rule applied to the reported estimates, which the cross-check holds to the draws."""
    exact = PlugInChain(chain, data).posterior()
    p, reliability = (np.maximum(exact[name].mean, 1e-300) for name in "pR")
    before = np.roll(np.log(p) - np.log(reliability), 1)
    lower, upper = np.transpose([chain.intervals.at(*row) for row in enumerate(before)])
    # Held as logits, since an interval can lie too near 1 for a probability to tell.
    ends = helper("logit_lower", lower, "time"), helper("logit_upper", upper, "time")
    return pt.sigmoid(ends[0]), pt.sigmoid(ends[1])


def add_answers(p: Any, kind: type[Curve], line: Line | None) -> None:
    """Add R and, given a `line`, the least-squares curve through each draw."""
    pm.Deterministic("R", 1 - p, dims="time")
    if line is None:
        return
    hazard = -pt.log1p(-pt.clip(p, *logits.HELD))
    heights = pt.log(hazard) if kind is WeibullCurve else hazard
    slope = pt.maximum((heights * line.slope_weights).sum(), 1e-300)
    values = kind.from_line(slope, (heights * line.weights).sum(), line.centre, pt)
    for name, value in zip(kind.parameters, values, strict=True):
        pm.Deterministic(name, value)
