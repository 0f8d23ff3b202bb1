"""Zero-failure Bayes: PyMC models for reliability when a test ends with few failures or none."""

import importlib.util
import os
import sys
from types import ModuleType

# In a checkout, the models lie beside this package. Python finds the checkout before an installed
# zfb when it is started in its root, and must then take the models from the same place.
if not os.path.isdir(os.path.join(__path__[0], "models")) and os.path.isfile(
    _models := os.path.join(os.path.dirname(__path__[0]), "models", "__init__.py")
):
    _spec = importlib.util.spec_from_file_location("zfb.models", _models)
    assert _spec and _spec.loader
    sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[_spec.name])

from zfb import datasets, files, models, planning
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

files.replace_unwritable_caches()


def __getattr__(name: str) -> ModuleType:
    if name == "distributions":  # it imports PyMC, which the exact path does without
        return importlib.import_module("zfb.distributions")
    raise AttributeError(f"module 'zfb' has no attribute {name!r}")
