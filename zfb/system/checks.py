"""Warnings for a system whose answer rests on the priors of its parts."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

from scipy.special import betainc, betaincinv

from zfb.core.marginals import Counts
from zfb.errors import InputError, Notice
from zfb.formats import cell, floor_digits
from zfb.integrate.quadrature import smallest_count
from zfb.system.exact import Assembly
from zfb.system.priors import SHARE_RULES, Share

_MOST_MISSES = 1.28  # times what the level allows: a coverage of 0.872, at 90%
_DRIVES = 1.5  # the factor by which a prior must move the limit of the failure probability


def upper_limit(assembly: Assembly, level: float) -> float | None:
    """The exact limit of the system's failure probability, where there is one."""
    with suppress(InputError):
        return float(cast(Counts, assembly.posterior()["p"]).quantile(level)[0])
    return None


def on_priors(assembly: Assembly, prior_mean: float, level: float) -> list[Notice]:
    notices = []
    implied = f"they give the system a prior mean of {cell(prior_mean, 3)}"
    shared = {n: prior for n, prior in assembly.priors.items() if isinstance(prior, Share)}
    if assembly.given or assembly.rule != SHARE_RULES[0]:
        default = replace(assembly, given={}, rule=SHARE_RULES[0])
        own, usual = upper_limit(assembly, level), upper_limit(default, level)
        if own is None or usual is None:
            notices.append(
                Notice(
                    "priors-may-decide",
                    f"The parts' priors may strongly affect the answer: {implied}. Compare it "
                    "with the answer under the default priors.",
                )
            )
        elif not usual / _DRIVES <= own <= usual * _DRIVES:
            notices.append(
                Notice(
                    "priors-decide",
                    f"The parts' priors strongly affect the answer: {implied}. The limit is "
                    f"{floor_digits(1 - own)} with them, and {floor_digits(1 - usual)} with the "
                    "defaults. Check that the priors say what you know.",
                )
            )
    notices += _too_few_tests(assembly, shared, level)
    assumed = sum(prior.share for prior in shared.values())
    seen = sum(failed for failed, _ in assembly.tests.values())
    if prior_mean < 0.2 and assumed > max(seen, 2):
        notices.append(
            Notice(
                "redundancy-pessimistic",
                f"The default priors strongly affect the answer: {implied}, because they count "
                f"one failure for each redundant branch ({assumed:.0f} in all). The limit is "
                "therefore conservative. If it is too low to be of use, give the parts priors of "
                "your own.",
            )
        )
    return notices


def _too_few_tests(assembly: Assembly, shared: dict[str, Share], level: float) -> list[Notice]:
    """A uniform prior is also worth one success, which tells in a small test or a bad part."""
    coverage = {}
    is_series = not assembly.structure.has_redundancy
    seen, whole = assembly.whole if is_series else (0, 0)
    sets = {name: assembly.tests[name][1] / x.copies + whole for name, x in shared.items()}
    upper = upper_limit(assembly, level) if is_series else None
    for name in sorted(sets, key=sets.__getitem__)[: 1 if upper else None]:
        failed = assembly.tests[name][0] + seen
        if upper:  # the failures that would give the system's limit, if all were this part's
            failed = _failures_for(upper, sets[name], level)
        if is_series or not assembly.whole[1] or assembly.tests[name][1]:
            coverage[name] = _uniform_coverage(failed, sets[name], level)
    name = min(coverage, key=coverage.__getitem__, default="")
    if not coverage or 1 - coverage[name] <= _MOST_MISSES * (1 - level):
        return []
    return [
        Notice(
            "low-coverage",
            f"Part {name!r} has so few tests, for the failures seen, that the prior has a large "
            "effect. Limits like this one may be correct in as few as "
            f"{100 * coverage[name]:.0f}% of tests. Test it more, or use the classical limit.",
            name,
        )
    ]


def _uniform_coverage(failed: int, tested: float, level: float) -> float:
    """That of one binomial's limit under a uniform prior, when the truth is just past it."""
    if failed >= tested:
        return 0.0
    upper = betaincinv(failed + 1, tested - failed + 1, level)
    return float(betainc(failed + 1, tested - failed, upper))


def _failures_for(upper: float, tested: float, level: float) -> int:
    def is_past(failed: int) -> bool:
        return betaincinv(failed + 1, tested - failed + 1, level) > 1.02 * upper

    return max(smallest_count(is_past, 0, int(tested) + 1) - 1, 0)
