"""Later questions about each failure mode, and about all of them together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import Points, Quantity
from zfb.core.queries import position
from zfb.errors import Notice
from zfb.formats import with_unit
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.life import checks
from zfb.life.competing import Competing
from zfb.life.modes.data import ALL
from zfb.life.modes.tables import ModeAnswers
from zfb.life.queries import LifeQueries, columns
from zfb.logits import time_from_log
from zfb.values import Array


class ModeQueries(LifeQueries[ModeAnswers]):
    """A place is the index of a mode. The product's comes after them."""

    keyword = "mode"

    def place(self, subject: Any) -> int:
        return position("mode", ALL if subject is None else subject, self.answers.names)

    def described(self, quantity: Quantity, place: int) -> Quantity:
        name = self.answers.names[place]
        return replace(quantity, whose="with all modes" if name == ALL else f"of mode {name} alone")

    def at_points(self, name: str, x: Array, place: int) -> Array:
        if name == "p":
            return -np.expm1(-self._hazard(x, place))
        modes = self._acting(place)
        alone = len(modes.lives) == 1
        return time_from_log(modes.log_lives(x)[:, 0] if alone else modes.log_first_lives(x))

    def exactly(self, name: str, x: Array, place: int) -> Marginals:
        p = cast(QuasiMonteCarlo, self.posterior["p"])
        return QuasiMonteCarlo(partial(self.at_points, name, x, place), p.weights, p.accuracy)

    def points(self, name: str, x: Array, place: int) -> Points:
        return Points(columns(self.at_points, name, x, place), self._sample[1])

    def listed(self, place: int) -> Array:
        return np.split(cast(Draws, self.posterior["p"]).values, len(self.answers.names), 1)[place]

    def unobserved(self, furthest: float, place: int) -> list[Notice]:
        return checks.unobserved(self.answers.rows, furthest, "assumed")

    def about_limits(self, times: Array, place: int) -> list[Notice]:
        answers, name = self.answers, self.answers.names[place]
        free = {
            label: (prior, values)
            for label, prior, values in answers.free(self.posterior)
            if name == ALL or label.endswith(f"[{name}]")
        }
        hazard, weights = self._hazard(times, place), self._sample[1]
        found = checks.hazard_sensitivity(hazard, weights, free, times, answers.level)
        if any(mode.has_vague_shape for mode in answers.modes):
            found += checks.falling_short(answers.rows, times, answers.level)
        return found

    def parameter(self, name: str, subject: Any) -> Quantity:
        found = super().parameter(name, subject)
        whose = [] if subject is None else [f"of mode {subject}"]
        if name.startswith("share"):
            when = with_unit(self.answers.judged, self.answers.data.time_unit)
            whose.append(f"in the failures by {when}")
        return replace(found, whose=" ".join(whose))

    def parameters(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys((*self.answers.parameters, "share"), self.answers.parameter_labels())

    @cached_property
    def _sample(self) -> tuple[Competing, Array]:
        return self.answers.sample(self.posterior)

    def _acting(self, place: int) -> Competing:
        modes = self._sample[0]
        own = slice(None) if place == len(modes.lives) else slice(place, place + 1)
        return Competing(modes.lives[own], modes.location[:, own], modes.spread[:, own])

    def _hazard(self, times: Array, place: int) -> Array:
        modes = self._acting(place)
        return sum((modes.hazard(m, np.log(times)) for m in range(len(modes.lives))), np.zeros(()))
