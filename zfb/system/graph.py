"""The pieces of a PyMC model of a system: its parts' priors, and the logs of probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zfb import logits
from zfb.distributions import priors
from zfb.distributions.inputs import helper
from zfb.distributions.transforms import GuidedGamma
from zfb.priors.prior import Prior
from zfb.system.priors import PartPrior, Share
from zfb.system.structure import Block, combined, of_parallel, of_series, of_vote
from zfb.values import Array

_NEARLY_ONE = 1 - 1e-6
_TERMS_IN_A_BLOCK, _TERMS_IN_A_STAGE = 4, 60  # by the time that each takes to compile


def log_reliabilities(
    given: Mapping[str, PartPrior], counts: Mapping[str, tuple[float, float]]
) -> Any:
    """Add the parts' variables, and return each log R. `counts` affect only the transform."""
    model = pm.modelcontext(None)
    shares = {name: prior for name, prior in given.items() if isinstance(prior, Share)}
    order, pieces = list(shares), []
    if shares:
        model.add_coord("default_part", order)
        share = helper("share", [prior.share for prior in shares.values()], "default_part")
        copies = helper("copies", [prior.copies for prior in shares.values()], "default_part")
        failed, tested = np.array([counts[name] for name in shares]).T
        transform = GuidedGamma(failed, tested - failed / 2)
        hazard = pm.Gamma(
            "part_hazard", share, copies, default_transform=transform, dims="default_part"
        )
        pieces.append(-hazard)

    alike: dict[Prior, list[str]] = {}
    for name, prior in given.items():
        if isinstance(prior, Prior):
            alike.setdefault(prior, []).append(name)
    for number, (prior, names) in enumerate(alike.items(), start=1):
        model.add_coord(f"part_{number}", names)
        pieces.append(pt.log(priors.variable(f"R_{number}", prior, dims=f"part_{number}")))
        order += names
    joined = pt.concatenate(pieces)
    return joined if order == list(given) else joined[[order.index(name) for name in given]]


def logs_of(p: Any) -> tuple[Any, Any]:
    """log p and log R."""
    held = pt.clip(p, *logits.HELD)
    return pt.log(held), pt.log1p(-held)


def logs_of_system(
    structure: Block, column: Mapping[str, int], log_p: Any, log_r: Any
) -> tuple[Any, Any]:
    """The system's log p and log R, by whichever graph is the quicker to compile."""
    if sum(map(_terms, structure.blocks())) <= _TERMS_IN_A_STAGE * len(_stages(structure)):
        return combined(structure, column, log_p, log_r, pt)
    return _in_stages(structure, column, log_p, log_r)


def _terms(block: Block) -> int:
    """A measure of what a block adds to the graph that `combined` makes."""
    if block.is_series or block.is_parallel:
        return _TERMS_IN_A_BLOCK
    size = len(block.children)
    return _TERMS_IN_A_BLOCK + size * min(block.needed, size - block.needed + 1)


def _in_stages(
    structure: Block, column: Mapping[str, int], log_p: Any, log_r: Any
) -> tuple[Any, Any]:
    """Like blocks are the rows of a matrix, so that the graph does not grow with their number."""
    position: dict[Block | str, int] = dict(column.items())
    for (_, kind, width), blocks in _stages(structure):
        index = np.full((len(blocks), width or max(len(b.children) for b in blocks)), len(position))
        for row, block in zip(index, blocks, strict=True):
            row[: len(block.children)] = [position[child] for child in block.children]
        if kind == "series":
            p, r = of_series(_gathered(log_r, index, 0).sum(axis=1), pt)
        elif kind == "parallel":
            p, r = of_parallel(_gathered(log_p, index, 0).sum(axis=1), pt)
        else:  # a row is filled up with parts that never work
            exactly = _working(
                _gathered(pt.exp(log_p), index, 1), _gathered(pt.exp(log_r), index, 0), width
            )
            is_enough = np.arange(width + 1) >= np.array([[block.needed] for block in blocks])
            p, r = of_vote(
                (exactly * ~is_enough).sum(axis=1), (exactly * is_enough).sum(axis=1), pt
            )
        position |= {block: i for i, block in enumerate(blocks, len(position))}
        log_p, log_r = pt.concatenate([log_p, p]), pt.concatenate([log_r, r])
    return p[0], r[0]


def _stages(structure: Block) -> Sequence[tuple[tuple[int, str, int], list[Block]]]:
    """The distinct blocks by height, kind and the width of a vote, each after those within it."""
    height: dict[Block | str, int] = {}
    stages: dict[tuple[int, str, int], list[Block]] = {}
    for block in dict.fromkeys(reversed(list(structure.blocks()))):
        height[block] = 1 + max(height.get(child, 0) for child in block.children)
        if block.is_series or block.is_parallel:
            kind, width = "series" if block.is_series else "parallel", 0
        else:
            kind, width = "k_of_n", 2 ** (len(block.children) - 1).bit_length()
        stages.setdefault((height[block], kind, width), []).append(block)
    return sorted(stages.items())


def _gathered(values: Any, index: Array, filler: float) -> Any:
    """A matrix of the values, in which an index after the last stands for the filler."""
    return pt.concatenate([values, np.array([filler], float)])[index.ravel()].reshape(index.shape)


def _working(p: Any, r: Any, width: int) -> Any:
    """For each row, the chances that exactly 0, 1, ... `width` work, which is a power of 2.

    Neighbours are convolved in pairs. No term is negative, so a tiny chance keeps its digits.
    """
    exactly, size = pt.stack([p.ravel(), r.ravel()], axis=1), 2
    while size <= width:
        pairs = exactly.reshape((-1, 2, size))
        products = (pairs[:, 0, :, None] * pairs[:, 1, None, :]).reshape((-1, size * size))
        totals = np.add.outer(np.arange(size), np.arange(size)).ravel()
        size = 2 * size - 1
        exactly = products @ np.eye(size)[totals]
    return exactly


def logit_of_system(p: Any, log_r: Any) -> Any:
    """Many parts in series can put p too near 1 for its digits, and then `log_r` stands in."""
    from_p = pt.log1p(-pt.minimum(p, _NEARLY_ONE))
    return logs_of(p)[0] - pt.switch(p > _NEARLY_ONE, pt.minimum(log_r, from_p), from_p)
