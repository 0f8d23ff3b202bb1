"""The pieces of a PyMC model of a system: its parts' priors, and the logs of probabilities."""

from collections.abc import Mapping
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

_NEARLY_ONE = 1 - 1e-6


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


def logit_of_system(p: Any, log_r: Any) -> Any:
    """Many parts in series can put p too near 1 for its digits, and then `log_r` stands in."""
    from_p = pt.log1p(-pt.minimum(p, _NEARLY_ONE))
    return logs_of(p)[0] - pt.switch(p > _NEARLY_ONE, pt.minimum(log_r, from_p), from_p)
