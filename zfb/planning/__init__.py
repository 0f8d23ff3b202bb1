"""Demonstration tests: how much to test, and what the test really risks."""

from zfb.planning.acceptance import lot
from zfb.planning.demonstration import Plan, binomial, exponential, weibull
from zfb.planning.lot_plan import LotPlan

__all__ = ["LotPlan", "Plan", "binomial", "exponential", "lot", "weibull"]
