"""The priors of a life in which only a defective fraction can fail."""

from dataclasses import dataclass, replace

import numpy as np

from zfb.data.ages import LifeRows, mean_log_failure_time
from zfb.life.spec import EFFECTIVE, Age, LifePriors, LifeSpec
from zfb.priors.prior import Prior

FRACTION, SHARE_LEFT = "defective_fraction", "defective_share"
ANY_FRACTION = "Beta(1, 1)"
RIDGE_STEPS = 0.99  # target_accept, where the fraction and the scale may trade along a bent ridge
FAILURES_FOR_A_FRACTION = 10  # with fewer, `compare` does not try one


@dataclass(frozen=True)
class DefectiveSpec(LifeSpec):
    """The life of the defective units.

    The usual effective age lies near the end of the test. By then the defective units may all
    have failed long ago, which a prior on their reliability there would all but rule out. So here
    it is the geometric mean of the ages at failure. About half of the defective units have failed
    by then if the failures have levelled off, and any smaller share if they have not.
    """

    default_reliability: Prior = Prior("Beta", 1, 1)

    @property
    def has_constant_hazard(self) -> bool:
        return False

    def reference_age(self, rows: LifeRows | None) -> Age:
        age = super().reference_age(rows)
        if age != EFFECTIVE or rows is None:
            return age
        if not rows.count[np.isfinite(rows.end)].any():
            return float(rows.start.max())
        return float(np.exp(mean_log_failure_time(rows)))

    def can_be_flat(self, rows: LifeRows | None) -> bool:
        return False

    def priors(self, rows: LifeRows, suffix: str = "") -> LifePriors:
        """Survivors do not rule out short lives here, so the likelihood has no boundary."""
        return replace(super().priors(rows, suffix), boundary=None)
