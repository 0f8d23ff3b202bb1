"""Warnings for failure modes with few failures or none, and for those that fit poorly."""

from zfb.core.settings import quoted
from zfb.errors import Notice
from zfb.formats import some_of
from zfb.life import goodness_of_fit as gof
from zfb.life.modes.data import ModeRows
from zfb.life.posterior import Lives
from zfb.life.spec import HAZARD, LifePriors
from zfb.values import Array

FEW_FAILURES = 10  # with fewer, a mode's own limit suffers from its small share of the prior


def unseen_modes(rows: ModeRows) -> list[Notice]:
    unseen = rows.names[rows.failures == 0]
    if not 0 < len(unseen) < len(rows.names):
        return []
    return [
        Notice(
            "unseen-mode",
            f"No unit failed from {some_of(unseen)}. For such a mode, use only the lower limit. "
            "Its mean, upper limit, shape and share of the failures come from the prior.",
        )
    ]


def sparse_modes(rows: ModeRows, is_shared: Array) -> list[str]:
    """A footnote. `is_shared` marks the modes that have a share of the default prior."""
    sparse = rows.names[is_shared & (rows.failures < FEW_FAILURES)]
    if not len(sparse) or len(rows.names) == 1:
        return []
    return [
        "The modes share one prior, so that the product's limit does not fall when more modes are "
        "named. As a result, the posterior limit of a single mode is too optimistic if it has few "
        f"failures: {some_of(sparse)}. To judge one mode, use its confidence limit, or set "
        f"{HAZARD}=Gamma(2, 1.5)."
    ]


def poor_fit(
    lives: Lives,
    rows: ModeRows,
    mode: int,
    peak: dict[str, float] | None,
    priors: LifePriors,
    warnings: list[Notice],
) -> list[Notice]:
    name = rows.names[mode]
    advice = (
        gof.other_causes(warnings),
        gof.other_lives(
            priors, lambda x: gof.setting("modes", f"{quoted(name)}: distribution={x}")
        ),
        gof.SPLIT_THE_MODE,
    )
    return gof.poor_fit_of_life(
        lives,
        rows.alone(mode),
        peak,
        priors,
        advice,
        if_failures_stop=gof.some_defective("this mode, with the others as survivors,"),
        tests=gof.testable(rows.failures),
        subject=name,
    )
