"""What the parameters at each point of a posterior give, from either engine."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from zfb.degradation.paths import Population
from zfb.degradation.readings import UnitFits
from zfb.degradation.spec import DegradationSpec
from zfb.logits import log_of, time_from_log
from zfb.values import Array

ON_LIFE = "_on_life"  # ends the name of a slope of log life, where that differs from the rate's


class Sample:
    """The parameters that have a prior or a number, at each draw or weighted point."""

    def __init__(self, spec: DegradationSpec, values: Mapping[str, Array], weights: Array) -> None:
        self.spec, self.values, self.weights = spec, dict(values), weights
        ones = np.ones(len(weights))
        self.power, self.start_sd = values.get("power", ones), values.get("start_sd", 0 * ones)
        self.start_mean = values.get("start_mean", spec.usual_start * ones)
        self.rate_sd, self.error_sd = values["rate_sd"], values["error_sd"]
        self.slopes = np.reshape([values[x] for x in spec.slopes], (-1, len(weights))).T
        self._log_length = self.power * np.log(spec.path.length)
        if "median_rate" in values:
            self._in_use = log_of(values["median_rate"]) + self._log_length
        else:
            self._in_use = log_of(values["median_change"]) + self.slopes @ spec.middle

    @classmethod
    def of(cls, spec: DegradationSpec, posterior: Mapping[str, Any]) -> Self:
        weights = posterior["median_change"].weighted_sample()[1]
        values = {
            name: np.full(len(weights), x) if isinstance(x, float) else posterior[name].values[:, 0]
            for name, x in spec.priors.items()
        }
        return cls(spec, values, weights)

    def chosen(self, points: Array | slice) -> Self:
        values = {name: x[points] for name, x in self.values.items()}
        return type(self)(self.spec, values, self.weights[points])

    def thinned(self, size: int) -> Array:
        """The indices of so many equally likely points."""
        return np.searchsorted(self.weights.cumsum(), (np.arange(size) + 0.5) / size)

    def median(self, values: Array) -> Array:
        return np.median(values[self.thinned(2000)], axis=0)

    @cached_property
    def fits(self) -> UnitFits:
        """Each unit's least-squares path, at the median power."""
        return self.spec.fits_at(float(self.median(self.power)))

    def log_change(self, distances: Array) -> Array:
        """Of the median unit at each row of distances from use: an array (points, rows)."""
        return self._in_use[:, None] - self.slopes @ distances.T

    def population(self, distance: Array | None = None) -> Population:
        """By default in use."""
        spec = self.spec
        log_change = self._in_use if distance is None else self.log_change(distance[None])[:, 0]
        spreads = self.rate_sd, self.power, self.start_mean, self.start_sd
        return Population(spec.path, spec.rates, log_change, *spreads)

    def rate(self, log_change: Array) -> Array:
        """From an array (points, ...)."""
        return time_from_log((log_change.T - self._log_length).T)

    def derived(self) -> dict[str, Array]:
        """The parameters that follow from the others."""
        found = {
            "median_rate": self.rate(self._in_use),
            "median_change": time_from_log(self._in_use - self.slopes @ self.spec.middle),
        }
        if "power" in self.values:
            found |= {name + ON_LIFE: self.values[name] / self.power for name in self.spec.slopes}
        return {name: x for name, x in found.items() if name not in self.values}

    def remaining_life(self, log_change: Array, start: Array | float) -> Array:
        """Of each unit after its last reading, at its own stress."""
        path, readings = self.spec.path, self.spec.readings
        life = path.life(path.log_needed(start) - log_change, self.power[:, None])
        return np.maximum(life - readings.time[readings.last], 0)
