"""The models, one to a file."""

from zfb.core.model import Model
from zfb.models.accelerated import Accelerated
from zfb.models.beta_hierarchy import BetaHierarchy
from zfb.models.degradation import Degradation
from zfb.models.exponential_chain import ExponentialChain
from zfb.models.failure_modes import FailureModes
from zfb.models.finite_lot import FiniteLot
from zfb.models.life_regression import LifeRegression
from zfb.models.lifetime import Lifetime
from zfb.models.pooled_binomial import PooledBinomial
from zfb.models.pooled_lifetime import PooledLifetime
from zfb.models.pooled_rate import PooledRate
from zfb.models.system import System
from zfb.models.truncated_beta import TruncatedBeta
from zfb.models.weibull_chain import WeibullChain

__all__ = [
    "Accelerated",
    "BetaHierarchy",
    "Degradation",
    "ExponentialChain",
    "FailureModes",
    "FiniteLot",
    "LifeRegression",
    "Lifetime",
    "PooledBinomial",
    "PooledLifetime",
    "PooledRate",
    "System",
    "TruncatedBeta",
    "WeibullChain",
]

BY_NAME: dict[str, type[Model]] = {globals()[name].name: globals()[name] for name in __all__}
# For each kind of data, the model that takes any data of that kind.
GENERAL: dict[str, type[Model]] = {
    "life": Lifetime,
    "units": PooledBinomial,
    "exposure": PooledRate,
    "degradation": Degradation,
}
# A report leads with the first of these that suits the data, or else with the general model.
SPECIALISED: list[type[Model]] = [LifeRegression, Accelerated, PooledLifetime, FailureModes, System]
# The models of a plain life test. A report shows them side by side.
SIDE_BY_SIDE: list[type[Model]] = [
    Lifetime,
    BetaHierarchy,
    TruncatedBeta,
    WeibullChain,
    ExponentialChain,
]
