"""Zero-failure Bayes: PyMC models for reliability when a test ends with few failures or none."""

import importlib
from types import ModuleType

from zfb import datasets, models, planning
from zfb.core.cross_check import Check
from zfb.core.estimate import Estimate, probability_better
from zfb.core.fit import Fit
from zfb.core.life_model import LifeModel
from zfb.core.load import load
from zfb.core.model import Model
from zfb.core.result import Result
from zfb.core.simulate import TrueLife
from zfb.data.degradation import DegradationData
from zfb.data.groups import GroupData
from zfb.data.life import LifeData
from zfb.errors import InputError, Notice, ZfbWarning
from zfb.io.reader import read
from zfb.life_distribution import LifeDistribution
from zfb.priors.convert import Mixture, PriorLike
from zfb.priors.intervals import IntervalRule
from zfb.priors.joint import Joint
from zfb.priors.prior import Between, Prior
from zfb.priors.quantiles import Quantiles
from zfb.studies.calibration import calibrate
from zfb.studies.comparison import compare
from zfb.studies.gini import shape_test
from zfb.studies.ranks import sbc
from zfb.studies.requirement import Requirement
from zfb.studies.sensitivity import sensitivity
from zfb.version import __version__

__all__ = [
    "Between",
    "Check",
    "DegradationData",
    "Estimate",
    "Fit",
    "GroupData",
    "InputError",
    "IntervalRule",
    "Joint",
    "LifeData",
    "LifeDistribution",
    "LifeModel",
    "Mixture",
    "Model",
    "Notice",
    "Prior",
    "PriorLike",
    "Quantiles",
    "Requirement",
    "Result",
    "TrueLife",
    "ZfbWarning",
    "__version__",
    "calibrate",
    "compare",
    "datasets",
    "load",
    "models",
    "planning",
    "probability_better",
    "read",
    "sbc",
    "sensitivity",
    "shape_test",
]


def __getattr__(name: str) -> ModuleType:
    if name == "distributions":  # it imports PyMC, which the exact path does without
        return importlib.import_module("zfb.distributions")
    raise AttributeError(f"module 'zfb' has no attribute {name!r}")
