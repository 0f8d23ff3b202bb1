"""The log likelihood of all the readings together, in the form that is quickest to sample.

On a linear path each unit's own straight line is sufficient. The other paths take one compiled loop
for the sum of squares and its gradient, where the graph would take many passes.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from zfb.degradation.readings import UnitFits
from zfb.degradation.spec import DegradationSpec
from zfb.distributions.inputs import hidden
from zfb.distributions.kernels import compiled
from zfb.sampling.power_sums import quick_exp
from zfb.values import Array


def summed_logp(spec: DegradationSpec, change: Any, start: Any, power: Any, error_sd: Any) -> Any:
    """`change` has the sign of the path's direction."""
    readings = spec.readings
    if spec.path.form == "linear":
        squares = _about_lines(spec, change, start)
    else:
        ages, index = readings.distinct_ages
        squares = _Squares(spec.path.is_exponential)(
            change,
            start + pt.zeros_like(change),
            pt.as_tensor(power).astype("float64")[None],
            hidden("ages", ages),
            hidden("age_index", index).astype("uint32"),
            hidden("values", readings.value),
            hidden("ends", readings.last + 1).astype("uint32"),
        )[0]
    count = hidden("readings", len(readings.value))
    return -squares / (2 * error_sd**2) - count * (pt.log(error_sd) + np.log(2 * np.pi) / 2)


def _about_lines(spec: DegradationSpec, change: Any, start: Any) -> Any:
    readings = spec.readings
    line = UnitFits(readings, spec.path, 1.0, None)
    age, level = (readings.total(x) / readings.counts for x in (readings.age, readings.value))
    off_level = hidden("level", level) - start - change * hidden("mean_age", age)
    off_slope = change - hidden("slope", spec.path.sign * line.change)
    apart = hidden("counts", readings.counts) * off_level**2
    apart += hidden("spread", line.change_weight**2) * off_slope**2
    return hidden("squares", line.squares) + apart.sum()


# Each loop gives the sum, and then its derivatives by the power, the changes and the starts.


@compiled
def _power_loop(
    change: Array, start: Array, power: Array, ages: Array, index: Array, values: Array, ends: Array
) -> Array:
    units, x = len(change), ages ** power[0]
    bend, found, first = x * np.log(np.maximum(ages, 1e-300)), np.zeros(2 + 2 * units), np.uint32(0)
    for unit in range(units):
        squares = total = by_change = by_power = 0.0
        own, begun = change[unit], start[unit]
        for i in range(first, ends[unit]):
            gap = begun - values[i] + own * x[index[i]]
            squares += gap * gap
            total += gap
            by_change += gap * x[index[i]]
            by_power += gap * bend[index[i]]
        found[0] += squares
        found[1] += 2 * own * by_power
        found[2 + unit], found[2 + units + unit], first = 2 * by_change, 2 * total, ends[unit]
    return found


@compiled
def _exponential_loop(
    change: Array, start: Array, power: Array, ages: Array, index: Array, values: Array, ends: Array
) -> Array:
    units = len(change)
    found, first = np.zeros(2 + 2 * units), np.uint32(0)
    for unit in range(units):
        squares = by_start = by_change = 0.0
        own, begun = change[unit], start[unit]
        top = max(own, 0.0)  # the quick exponential takes no positive number
        most = np.exp(top)
        for i in range(first, ends[unit]):
            factor = most * quick_exp(own * ages[index[i]] - top)
            gap = begun * factor - values[i]
            squares += gap * gap
            by_start += gap * factor
            by_change += gap * factor * ages[index[i]]
        found[0] += squares
        found[2 + unit], found[2 + units + unit] = 2 * begun * by_change, 2 * by_start
        first = ends[unit]
    return found


class _Squares(Op):
    """Only its first element may be used, since the others have no gradient."""

    __props__ = ("is_exponential",)

    def __init__(self, is_exponential: bool) -> None:
        self.is_exponential = is_exponential

    @property
    def loop(self) -> Any:
        return _exponential_loop if self.is_exponential else _power_loop

    def make_node(self, *vectors: Any) -> Apply:
        return Apply(self, vectors, [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[Any]) -> None:
        outputs[0][0] = self.loop(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True]] * 3 + [[False]] * 4

    def pullback(self, inputs: Any, outputs: list[Any], gradients: list[Any]) -> list[Any]:
        found, units = gradients[0][0] * outputs[0], inputs[0].shape[0]
        parts = found[2 : 2 + units], found[2 + units :], found[1:2]
        shaped = [
            pt.specify_shape(x, own.type.shape) for x, own in zip(parts, inputs, strict=False)
        ]
        return shaped + [pytensor.gradient.disconnected_type() for _ in inputs[3:]]

    def L_op(self, *arguments: Any) -> list[Any]:  # its name before PyTensor 3
        return self.pullback(*arguments)


@register_funcify_default_op_cache_key(_Squares)
def _for_numba(op: _Squares, **options: Any) -> tuple[Any, int]:
    return op.loop, zlib.crc32(Path(__file__).read_bytes())  # renews PyTensor's cache on disk
