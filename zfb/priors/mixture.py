"""The public mixture prior, and its distribution."""

from zfb.priors.convert import Mixture
from zfb.priors.mixed import MixtureDistribution

__all__ = ["Mixture", "MixtureDistribution"]
