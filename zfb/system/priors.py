"""The priors of a system's parts, and the default that leaves the system's own prior uniform."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from zfb.core.settings import quoted
from zfb.formats import short
from zfb.priors.prior import Prior
from zfb.system.structure import Block
from zfb.values import as_number

SHARE_RULES = ("least-tested", "equal")
_SPREAD = 0.01  # goes to all the parts alike, so that none is taken to be perfect


@dataclass(frozen=True, repr=False)
class Share:
    """-log R ~ Gamma(share, rate copies). A series whose shares add up to 1 has a uniform R."""

    share: float
    copies: float = 1.0

    def __post_init__(self) -> None:
        self.__dict__["share"] = as_number("share of Share", self.share, above=1e-6, most=1)
        self.__dict__["copies"] = as_number("copies of Share", self.copies, above=0)

    def __repr__(self) -> str:
        return f"Share({short(self.share)}{f', {short(self.copies)}' * (self.copies != 1)})"


PartPrior = Prior | Share


@dataclass(frozen=True, repr=False)
class PartPriors:
    """The setting `parts`."""

    pairs: tuple[tuple[str, PartPrior], ...]

    def __repr__(self) -> str:
        return "; ".join(f"{quoted(name)}: {prior!r}" for name, prior in self.pairs)


def shares(
    structure: Block, tests: Mapping[str, float], rule: str = SHARE_RULES[0]
) -> dict[str, Share]:
    """The default priors of the parts in `tests`, which holds the units tested of each.

    A uniform prior is worth one failure, and the parts of each series share one. A limit must
    allow for the worst that the tests leave open: that all the unreliability is in the part tested
    least. So that part takes the failure. A redundant part has a uniform prior to itself.
    """
    found: dict[str, Share] = {}
    for block in structure.blocks():
        copies = Counter(c for c in block.children if isinstance(c, str) and c in tests)
        sets = {name: tests[name] / count for name, count in copies.items()}
        fewest = min(sets.values(), default=0)
        takers = {name for name in sets if rule == "equal" or sets[name] == fewest}
        for name, count in copies.items():
            share = (1 - _SPREAD) * (name in takers) / len(takers) + _SPREAD / len(copies)
            here = Share(float(f"{share:.12g}"), count) if block.is_series else Share(1)
            found[name] = max(found.get(name, here), here, key=lambda s: (s.share, -s.copies))
    return found
