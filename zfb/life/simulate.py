"""A life test in groups or with modes, whose units are put through it again one by one."""

import math
from abc import abstractmethod

import numpy as np

from zfb.core.simulate import Design, TrueHazard, TrueLife
from zfb.data.ages import LifeRows
from zfb.data.life import LifeData
from zfb.data.observation import MAX_UNITS_APART, last_working, next_seen, observation_scheme
from zfb.errors import InputError
from zfb.life.tables import crossed
from zfb.tables import Table
from zfb.values import Array


class UnitDesign(Design):
    """It is judged for each of the `names` and for the `whole`, in the one column that it uses."""

    def __init__(
        self, data: LifeData, rows: LifeRows, at: tuple[float, ...], names: Array, whole: str
    ) -> None:
        if rows.count.sum() > MAX_UNITS_APART:
            kind = self.columns_used[0]
            raise InputError(f"A design with {kind}s may have {MAX_UNITS_APART:,} units.")
        self.last, self.names, self.whole = data.time[-1], names, whole
        self.scheme = observation_scheme(rows)
        self.entry = rows.entry[self.scheme.row]
        self.labels = np.array(at or data.time[-1:])
        self.at = tuple(self.labels.tolist())

    @property
    def rows(self) -> Table:
        return crossed(self.columns_used[0], np.append(self.names, self.whole), "time", self.labels)

    @abstractmethod
    def drawn(self, lives: Array) -> LifeData:
        """The data that go with a draw of the graph's `lives`."""

    def on_axis(self, life: TrueLife) -> TrueHazard:
        return TrueHazard(life, math.log(self.last))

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
