"""Degradation data: measurements that were repeated on each unit."""

import numpy as np

from zfb.data.degradation import ROLES, DegradationData
from zfb.io.columns import Columns


def read(columns: Columns, name: str) -> DegradationData:
    for role in ROLES:
        if found := [p for p in range(columns.width) if columns.title_at(p) == role]:
            columns.assign(role, found)
    columns.cells("unit")
    time, value = columns.numbers("time"), columns.numbers("value", np.nan)
    stresses = {}
    for position in columns.ignored():
        if np.isfinite(numbers := columns.loose_numbers(position)).any():
            stresses[columns.title_at(position)], columns.used[position] = numbers, "stress"
    unit = columns.time_unit("time")
    return DegradationData(
        columns.labels("unit"), time, value, stresses=stresses, time_unit=unit, name=name
    )
