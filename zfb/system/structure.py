"""How parts make a system: series, parallel and k-of-n blocks, read from text.

A probability travels as log p and log R, so that neither loses its digits near 0 or near 1.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from zfb import advice
from zfb.core.settings import QUOTED, quoted, unquoted
from zfb.data.groups import GroupData
from zfb.errors import InputError, unknown
from zfb.logits import NUMPY

SYSTEM = "system"
MAX_DEPTH = 20
MAX_PLACES = 1000
MAX_VOTERS = 50  # in a k-of-n block
_TOKEN = re.compile(rf"\s*({QUOTED}|[(),]|[^(),]+)")
_KINDS = ("series", "parallel", "k_of_n")
_TINY, _LEAST = 1e-200, -690.0


@dataclass(frozen=True, repr=False)
class Block:
    """Works if at least `needed` of its children do. A child is a block, or a part's name."""

    needed: int
    children: tuple["Block | str", ...]

    @property
    def is_series(self) -> bool:
        return self.needed == len(self.children)

    @property
    def is_parallel(self) -> bool:
        return self.needed == 1 and not self.is_series

    @cached_property
    def places(self) -> Counter[str]:
        """How many times each part is used."""
        return Counter(c for block in self.blocks() for c in block.children if isinstance(c, str))

    @property
    def has_redundancy(self) -> bool:
        return not all(block.is_series for block in self.blocks())

    def blocks(self) -> Iterator["Block"]:
        """This block, and all within it."""
        yield self
        for child in self.children:
            if isinstance(child, Block):
                yield from child.blocks()

    def __repr__(self) -> str:
        listed = ", ".join(quoted(c) if isinstance(c, str) else repr(c) for c in self.children)
        if self.is_series or self.is_parallel:
            return f"{'series' if self.is_series else 'parallel'}({listed})"
        return f"k_of_n({self.needed}, {listed})"


def is_system(group: str) -> bool:
    return group.strip().lower() == SYSTEM


def as_structure(name: str, text: object) -> Block:
    """Read "series(a, parallel(b, c), k_of_n(2, x, y, z))". Nothing is evaluated."""
    if isinstance(text, Block):
        return text
    if not isinstance(text, str):
        raise InputError(f"{name} must be text such as 'series(a, parallel(b, c))'.")
    reader = _Reader(text.strip())
    top = reader.child(depth=1)
    if reader.next:
        reader.expected("nothing more")
    return top if isinstance(top, Block) else Block(1, (top,))


def structure_for(given: Block | None, data: GroupData) -> Block:
    """The structure, once it is known to fit the data; by default all their parts in series."""
    parts = [group for group in data.group if not is_system(group)]
    if not parts:
        raise InputError("The data hold only the system. Add a row for each part, tested or not.")
    if len(parts) > MAX_PLACES:
        raise InputError(f"A system may have {MAX_PLACES:,} parts at most.")
    if given is None:
        return Block(len(parts), tuple(parts))
    for name in given.places:
        if name not in parts:
            is_unnamed = all(part.isdigit() for part in parts)
            hint = f" Name the column of parts with {advice.columns({'group': 'NAME'})}."
            raise InputError(f"In the structure: {unknown('part', name, parts)}{hint * is_unnamed}")
    for name in parts:
        if name not in given.places:
            raise InputError(f"The structure does not use {name!r}. Add it, or drop its row.")
    return given


class _Reader:
    def __init__(self, text: str) -> None:
        self.tokens, self.places = _TOKEN.finditer(text), 0
        self.next, self.position = "", 0
        self.take()

    def take(self) -> str:
        taken, match = self.next, next(self.tokens, None)
        self.next, self.position = (match[1].strip(), match.start(1) + 1) if match else ("", 0)
        return taken

    def expected(self, what: str) -> NoReturn:
        found = f"{self.next[:40]!r} at character {self.position}" if self.next else "its end"
        raise InputError(f"Cannot read the structure: expected {what}, and found {found}.")

    def child(self, depth: int) -> Block | str:
        if self.next in ("", "(", ")", ","):
            self.expected("a part or a block")
        word = self.take()
        if self.next == "(":
            return self.block(word, depth)
        self.places += 1
        if self.places > MAX_PLACES:
            raise InputError(f"A structure may have {MAX_PLACES:,} places for parts at most.")
        if is_system(unquoted(word)):
            raise InputError(f"{SYSTEM!r} is the whole, so it cannot be a part of the structure.")
        return unquoted(word)

    def block(self, kind: str, depth: int) -> Block | str:
        if kind not in _KINDS:
            raise unknown("block", kind[:40], _KINDS)
        if depth > MAX_DEPTH:
            raise InputError(f"The structure is nested more than {MAX_DEPTH} blocks deep.")
        self.take()
        needed = self.count() if kind == "k_of_n" else 1
        children = [self.child(depth + 1)]
        while self.next == ",":
            self.take()
            children.append(self.child(depth + 1))
        if self.next != ")":
            self.expected("',' or ')'")
        self.take()
        if needed > len(children):
            raise InputError(f"k_of_n({needed}, ...) has only {len(children)} to choose from.")
        if 1 < needed < len(children) > MAX_VOTERS:
            raise InputError(f"k_of_n may choose from {MAX_VOTERS} at most.")
        return _flattened(Block(len(children) if kind == "series" else needed, tuple(children)))

    def count(self) -> int:
        if not re.fullmatch("[1-9][0-9]{0,5}", self.next):
            self.expected("the number needed, as in k_of_n(2, a, b, c)")
        needed = int(self.take())
        if self.next != ",":
            self.expected("','")
        self.take()
        return needed


def _flattened(block: Block) -> Block | str:
    """A series within a series is one series, so that how it is written changes no answer."""
    children: list[Block | str] = []
    for child in block.children:
        if isinstance(child, Block) and (
            child.is_series and block.is_series or child.is_parallel and block.is_parallel
        ):
            children += child.children
        else:
            children.append(child)
    if len(children) == 1:
        return children[0]
    return Block(len(children) if block.is_series else block.needed, tuple(children))


def combined(
    block: Block, column: Mapping[str, int], log_p: Any, log_r: Any, xp: Any = NUMPY
) -> tuple[Any, Any]:
    """The block's log p and log R. Each part has its `column` on the last axis of the arrays."""
    parts = [column[child] for child in block.children if isinstance(child, str)]
    inner = [combined(c, column, log_p, log_r, xp) for c in block.children if isinstance(c, Block)]
    if block.is_series:  # all must work
        total = sum((r for _, r in inner), log_r[..., parts].sum(axis=-1) if parts else 0)
        return of_series(total, xp)
    if block.is_parallel:  # all must fail
        total = sum((p for p, _ in inner), log_p[..., parts].sum(axis=-1) if parts else 0)
        return of_parallel(total, xp)
    pairs = [(log_p[..., i], log_r[..., i]) for i in parts] + inner
    return of_vote(*_vote(block.needed, [(xp.exp(p), xp.exp(r)) for p, r in pairs]), xp)


def of_series(log_r: Any, xp: Any = NUMPY) -> tuple[Any, Any]:
    """log p and log R, from the sum of the children's log R."""
    return complement(log_r, xp), log_r


def of_parallel(log_p: Any, xp: Any = NUMPY) -> tuple[Any, Any]:
    """log p and log R, from the sum of the children's log p."""
    held = xp.maximum(log_p, _LEAST)
    return held, complement(held, xp)


def of_vote(fails: Any, works: Any, xp: Any = NUMPY) -> tuple[Any, Any]:
    """log p and log R, from p and R."""
    return _log_share(fails, works, xp), _log_share(works, fails, xp)


def complement(log: Any, xp: Any = NUMPY) -> Any:
    return xp.log1mexp(xp.minimum(log, -_TINY))


def _vote(needed: int, chances: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The chances that fewer than `needed` work, and that enough do."""
    fatal = len(chances) - needed + 1
    if fatal < needed:  # counting failures is the shorter way
        works, fails = _vote(fatal, [(r, p) for p, r in chances])
        return fails, works
    exactly, enough = [1.0] + [0.0] * (needed - 1), 0.0
    for p, r in chances:
        enough += exactly[-1] * r
        exactly = [
            same * p + fewer * r for same, fewer in zip(exactly, [0.0, *exactly], strict=False)
        ]
    return sum(exactly), enough


def _log_share(part: Any, rest: Any, xp: Any) -> Any:
    direct = xp.log(xp.maximum(part, _TINY))
    return xp.where(part < 0.5, direct, xp.log1p(-xp.minimum(rest, 0.75)))
