"""The values that an accelerated life's slopes are swept over."""

from zfb.data.life import LifeData
from zfb.life.accelerated.model import _others
from zfb.models.accelerated import (
    Accelerated,
    given_slopes,
    levels_of,
    slope_priors,
    slope_settings,
)
from zfb.priors.convert import resolved


def slope_sweep(model: Accelerated, data: LifeData) -> dict[str, list[object]]:
    levels, sweep = levels_of(model, data), dict[str, list[object]]()
    priors = list(slope_priors(model, levels).values())
    for i, given in enumerate(given_slopes(model)):
        for other in _others(resolved(priors[i]), is_default=given is None):
            changed = list(slope_settings(levels, [*priors[:i], other, *priors[i + 1 :]]).items())
            name, value = changed[min(i, len(changed) - 1)]
            sweep.setdefault(name, []).append(value)
    return sweep
