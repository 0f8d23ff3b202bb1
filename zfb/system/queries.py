"""Later questions to a system: its reliability, and each part's."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import SHARE, Quantity, quantity_of
from zfb.core.queries import Queries, position
from zfb.integrate.mixture import Betas, MixturePosterior
from zfb.integrate.quadrature import Accuracy
from zfb.system.structure import SYSTEM, is_system
from zfb.system.tables import SystemAnswers, judged_alone
from zfb.values import Array


class SystemQueries(Queries[SystemAnswers]):
    keyword = "group"

    def reliability(self, subject: Any) -> Quantity:
        assembly = self.answers.assembly
        if subject is None or is_system(str(subject)):
            return Quantity(self.posterior["p"], SHARE, "of the system")
        names = [SYSTEM, *assembly.tests]
        i = position("part", subject, names)
        part = quantity_of(self.posterior["p_part"], len(assembly.tests), support=SHARE)
        part, (alone, a, b) = part.chosen([i - 1]), judged_alone(assembly)
        if alone[i]:  # as in the table
            part = replace(part, marginals=_as_beta(part.marginals, a[i : i + 1], b[i : i + 1]))
        # Only tests of the whole tie the parts together.
        rows = None if assembly.whole[1] else np.array([i])
        return replace(part, whose=f"of part {names[i]}", rows=rows)

    def parameters(self) -> dict[str, list[str]]:
        return {}


def _as_beta(part: Marginals, a: Array, b: Array) -> Marginals:
    """Draws keep their ranks, and so their chains and their ties to the other parts."""
    if isinstance(part, Draws):
        ranks = part.values[:, 0].argsort().argsort()
        return part.like(betaincinv(a, b, (ranks + 0.5) / len(ranks)))
    one = np.ones((1, 1)), Betas(a[:, None], b[:, None])
    return MixturePosterior(lambda _: one, [0], Accuracy())
