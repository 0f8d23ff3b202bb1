"""Demonstration tests: how much to test, and what the test really risks."""

from zfb.planning.acceptance import LotPlan, lot
from zfb.planning.demonstration import binomial, exponential, weibull
from zfb.planning.plan import Plan

__all__ = ["LotPlan", "Plan", "binomial", "exponential", "lot", "weibull"]
