"""The settings `a`, `b` and `hyperprior`, which several models share."""

from typing import Protocol

from zfb.priors.convert import Checked, PriorLike, converted, resolved
from zfb.priors.joint import Joint
from zfb.priors.prior import Prior, shifted

Pair = Joint | tuple[Checked, Checked]


class HasPair(Protocol):
    @property
    def a(self) -> PriorLike | None: ...
    @property
    def b(self) -> PriorLike | None: ...
    @property
    def hyperprior(self) -> Joint | str | None: ...


def chosen(model: HasPair, a: PriorLike, b: PriorLike) -> Pair:
    """The model's joint density, or its priors on a and b with these as the defaults."""
    if isinstance(model.hyperprior, Joint):
        return model.hyperprior
    a = a if model.a is None else model.a
    b = b if model.b is None else model.b
    return converted(a), converted(b)


def kernel(exponent: PriorLike) -> Pair:
    """The prior (1 - p)^exponent is Beta(1, exponent + 1)."""
    prior = resolved(exponent)
    return 1.0, shifted(prior, 1) if isinstance(prior, Prior) else prior + 1


def is_fixed(pair: Pair) -> bool:
    return not isinstance(pair, Joint) and all(isinstance(part, float) for part in pair)


def lines(pair: Pair, suffix: str = "") -> list[str]:
    if isinstance(pair, Joint):
        return [f"(a{suffix}, b{suffix}) ~ {pair}"]
    return [line(name + suffix, part) for name, part in zip("ab", pair, strict=True)]


def line(name: str, prior: PriorLike) -> str:
    return f"{name} = {prior:g}" if isinstance(prior, float) else f"{name} ~ {prior}"
