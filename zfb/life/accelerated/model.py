"""The settings of an accelerated life: the stresses, their values in use, and their slopes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from zfb.data.life import LifeData
from zfb.data.subsets import labelled_rows
from zfb.errors import InputError
from zfb.formats import plural, short
from zfb.life.accelerated.data import Levels, laws, pairs, uses
from zfb.priors.convert import Checked, as_prior
from zfb.priors.prior import Prior

# The scale of the default's logistic, as a change of log life across the tested levels. Its tails
# pull a slope towards 0 as about one failure would, which pays for the luck of a mild level's few.
DEFAULT_CHANGE = 1.5


@dataclass(frozen=True, repr=False)
class ByStress:
    """Priors for two stresses that have one law."""

    priors: tuple[tuple[str, Checked], ...]

    def __repr__(self) -> str:
        return ",".join(f"{name}:{prior}" for name, prior in self.priors)


def as_stress(_: str, value: object) -> str:
    return ",".join(":".join(filter(None, (name, *law))) for name, law in laws(value).items())


def as_use(_: str, value: object) -> str:
    return ",".join(f"{name}:{short(x)}{scale}" for name, (x, scale) in uses(value).items())


def as_slope(name: str, value: object) -> Checked | ByStress:
    """A number or a prior of either sign; or one for each stress, by name."""
    if isinstance(value, ByStress):
        return value
    is_named = isinstance(value, str) and ":" in value and "{" not in value.partition(":")[0]
    if not (is_named or isinstance(value, Mapping)):
        return as_prior(name, value, -math.inf)
    given = pairs(name, value, "volts:Normal(-0.1, 0.05),load:-2").items()
    return ByStress(tuple((key, as_prior(f"{name}[{key}]", x, -math.inf)) for key, x in given))


def ask_for_stress(data: LifeData) -> InputError:
    titles = list(labelled_rows(data).stresses)
    if not titles:
        return InputError("The data have no column that could be a stress. Use lifetime.")
    return InputError(
        f"Which column is the stress, and by which law? Set it as in stress={titles[0]}:LAW, with "
        f"arrhenius, power or linear. The data have: {', '.join(titles)}."
    )


def with_defaults(levels: Levels, given: list[Checked | None]) -> list[Checked]:
    """A slope with no prior gets a vague one, but only where the data can overrule it."""
    missing = [i for i, prior in enumerate(given) if prior is None]
    if not levels.identifies(missing):
        raise _ask_for_prior(levels, missing)
    return [
        _vague(np.ptp(x)) if prior is None else prior
        for prior, x in zip(given, levels.distances.T, strict=True)
    ]


def at_default(levels: Levels, priors: Mapping[str, object]) -> list[int]:
    """The stresses whose slope has the default prior, be it spelled out as in a saved fit."""
    ranges = enumerate(np.ptp(levels.distances, axis=0))
    return [i for i, x in ranges if x and str(priors[levels.terms[i].parameter]) == str(_vague(x))]


def _vague(tested_range: float) -> Prior:
    return Prior("Logistic", 0, float(f"{DEFAULT_CHANGE / tested_range:.2g}"))


def _ask_for_prior(levels: Levels, missing: list[int]) -> InputError:
    alone = [i for i in missing if not levels.identifies([i])]
    index = (alone or missing)[0]
    term, located = levels.terms[index], levels.values[levels.is_located, index]
    if not alone:
        reason = "the two stresses change together over the levels that have failures"
    elif np.ptp(levels.values[:, index]) == 0:
        reason = f"every unit was tested at {term.said(levels.values[0, index])}"
    elif not levels.failures.any():
        reason = "no unit failed"
    elif len(np.unique(levels.values[levels.failures > 0, index])) == 1:
        reason = f"all failures are at {term.said(levels.values[levels.failures > 0, index][0])}"
    else:
        count = plural(len(np.unique(located)), "level")
        reason = f"at all but {count} of {term.name}, none failed or all were found failed"
    setting, _, label = term.parameter.partition("[")
    named = f"{term.name}:" * bool(label)
    form = "Normal(MEAN, SD)" if term.law == "linear" else "Between(LOW, HIGH)"
    return InputError(
        f"The data do not identify {term.parameter}, because {reason}; so life in use would rest "
        f"on a default. Give {setting} a number or a prior from what you know of the mechanism, "
        f"in the form '{setting}={named}{form}'."
    )


def _others(prior: float | Prior, is_default: bool) -> list[Checked]:
    """A number is put in doubt, a prior is pinned at its middle and ends, a default is resized."""
    if isinstance(prior, float):
        uncertain = [Prior("Normal", prior, _rounded(abs(prior) / 5))] if prior else []
        return [_rounded(0.75 * prior), _rounded(1.25 * prior), *uncertain]
    if is_default:
        return [Prior("Logistic", 0, _rounded(prior.parameters["s"] * x)) for x in (0.5, 5)]
    return list(map(_rounded, prior.quantile(np.array([0.05, 0.5, 0.95]))))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
