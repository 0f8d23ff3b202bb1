"""The units of a life test, to be put through it again one by one."""

import numpy as np

from zfb.core.simulate import TrueHazard
from zfb.data.ages import LifeRows
from zfb.data.observation import MAX_UNITS_APART, last_working, next_seen, observation_scheme
from zfb.errors import InputError
from zfb.values import Array


class Units:
    """`last` is the last time of the test, and `kind` what sets its rows apart."""

    def __init__(self, rows: LifeRows, last: float, kind: str) -> None:
        if rows.count.sum() > MAX_UNITS_APART:
            raise InputError(f"A design with {kind} may have {MAX_UNITS_APART:,} units.")
        self.scheme, self.last = observation_scheme(rows), last
        self.entry = rows.entry[self.scheme.row]

    def exposure(self, life: TrueHazard) -> Array:
        """The hazard that each unit gathers if it survives."""
        return life.hazard(self._stop(True)) - life.hazard(self.entry)

    def ends(self, life: TrueHazard, gathered: Array) -> Array:
        """The age at which each has gathered so much hazard since its entry."""
        time = life.time_at(life.hazard(self.entry) + gathered)
        return np.maximum(time, np.nextafter(self.entry, np.inf))

    def seen(self, time: Array, survive: bool) -> tuple[Array, Array]:
        """For units that fail at these ages: when each was last known to work, and its stop."""
        stop = self._stop(survive)
        working = last_working(time, self.entry, stop, self.scheme.inspections)
        return stop if survive else working, stop

    def failed_by(self, working: Array, stop: Array) -> Array:
        return next_seen(working, stop, self.scheme.inspections)

    def _stop(self, survive: bool) -> Array:
        """Lives that were run to their end survive only to the last time seen."""
        return np.minimum(self.scheme.stop, self.last if survive else np.inf)
