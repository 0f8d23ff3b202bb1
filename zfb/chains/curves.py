"""The papers' weighted least-squares curves through the estimates."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from zfb.values import Array


class Line:
    """Weighted least squares of any y on fixed x, as two sets of coefficients."""

    def __init__(self, x: Array, log_weights: Array) -> None:
        # A weight that dwarfs the rest pins the line to its point; 1e30 times does that too.
        second = np.sort(log_weights)[-2]
        weights = np.exp(np.minimum(log_weights - second, 70))
        self.weights = weights / weights.sum()
        offset = x - x[weights.argmax()]
        offset -= self.weights @ offset
        self.centre = float(self.weights @ x)
        self.slope_weights = self.weights * offset / (self.weights @ offset**2)

    def slope(self, y: Array) -> float:
        return float(self.slope_weights @ (y - y[self.weights.argmax()]))


@dataclass(frozen=True)
class WeibullCurve:
    """log H = shape (log t - log scale); the lower scale keeps the shape (Liu et al., eq. 28)."""

    shape: float
    scale: float
    scale_lower: float
    parameters: ClassVar = ("shape", "scale")

    @staticmethod
    def straightened(time_or_hazard: Array) -> Array:
        return np.log(time_or_hazard)

    @staticmethod
    def from_line(slope: Any, height: Any, centre: Any, xp: Any = np) -> tuple[Any, Any]:
        return slope, xp.exp(xp.clip(centre - height / slope, -700.0, 700.0))

    @classmethod
    def through(cls, line: Line, hazard: Array, upper_hazard: Array) -> "WeibullCurve":
        slope = line.slope(np.log(hazard))
        scales = (
            cls.from_line(slope, line.weights @ np.log(h), line.centre)[1]
            for h in (hazard, upper_hazard)
        )
        return cls(slope, *map(float, scales))

    def at(self, time: Array, tested: Array, tested_lower: Array) -> dict[str, Array]:
        log_hazard, log_upper = (
            np.minimum(self.shape * (np.log(time) - np.log(scale)), 300)
            for scale in (self.scale, self.scale_lower)
        )
        return {
            **_reliability(np.exp(log_hazard)),
            "lower": np.exp(-np.exp(log_upper)),
            "hazard": self.shape / time * np.exp(log_hazard),
            "hazard_upper": self.shape / time * np.exp(log_upper),
        }


@dataclass(frozen=True)
class ExponentialCurve:
    """H = (t - location) / scale after the location, and 0 before it (Yang et al., eq. 21)."""

    location: float
    scale: float
    parameters: ClassVar = ("location", "scale")

    @staticmethod
    def straightened(time_or_hazard: Array) -> Array:
        return np.asarray(time_or_hazard)

    @staticmethod
    def from_line(slope: Any, height: Any, centre: Any, xp: Any = np) -> tuple[Any, Any]:
        return centre - height / slope, 1 / slope

    @classmethod
    def through(cls, line: Line, hazard: Array, upper_hazard: Array) -> "ExponentialCurve":
        location, scale = cls.from_line(line.slope(hazard), line.weights @ hazard, line.centre)
        return cls(float(location), float(scale))

    def at(self, time: Array, tested: Array, tested_lower: Array) -> dict[str, Array]:
        columns = _reliability(np.maximum(time - self.location, 0) / self.scale)
        # The paper has no limit, and a curve through the limits would claim certainty before
        # its location. So take the next tested time's, and the curve's rate after the last.
        following = np.minimum(np.searchsorted(tested, time), len(tested) - 1)
        lower = tested_lower[following] * np.exp(-np.maximum(time - tested[-1], 0) / self.scale)
        return columns | {
            "lower": np.minimum(lower, columns["reliability"]),
            "hazard": (time >= self.location) / self.scale,
        }


Curve = WeibullCurve | ExponentialCurve


def _reliability(hazard: Array) -> dict[str, Array]:
    return {"reliability": np.exp(-hazard), "failure_probability": -np.expm1(-hazard)}
