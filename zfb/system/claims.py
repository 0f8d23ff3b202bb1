"""What the table of a system claims about the draws. See `zfb.core.claims`."""

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.claims import Claim
from zfb.data.groups import GroupData
from zfb.system.structure import Block
from zfb.tables import Table
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr


def system_claims(
    table: Table,
    draws: "xr.Dataset",
    data: GroupData,
    structure: Block,
    alone: Collection[str],
    level: float,
) -> Iterator[Claim]:
    """The system is put together afresh from its parts. Those judged `alone` are drawn afresh."""
    names = draws["part"].values.tolist()
    parts = dict(zip(names, np.moveaxis(draws["p_part"].values, -1, 0), strict=True))
    whole, rng = _failing(structure, parts), np.random.default_rng(0)
    for name in alone:
        failed, tested = (x[data.group == name].sum() for x in (data.failures, data.units))
        parts[name] = rng.beta(failed + 1, tested - failed + 1, whole.shape)
    p = np.stack([parts.get(name, whole) for name in table["group"]], axis=-1)
    rows = [f"the row of {name}" for name in table["group"]]
    yield Claim("estimates.lower", rows, p, 1 - table["lower"], level, True)
    yield Claim("estimates.reliability", rows, p, 1 - table["reliability"], None, True)
    yield Claim("estimates.failure_probability", rows, p, table["failure_probability"], None, True)


def _failing(block: Block | str, parts: Mapping[str, Array]) -> Array:
    """The chance that more children fail than the block can spare."""
    if isinstance(block, str):
        return parts[block]
    children = [_failing(child, parts) for child in block.children]
    # The chance of each count of failures; the last stands for that many or more.
    counts = np.zeros((len(children) - block.needed + 2, *children[0].shape))
    counts[0] = 1
    for p in children:
        moved = counts[:-1] * p
        counts[:-1] -= moved
        counts[1:] += moved
    return counts[-1]
