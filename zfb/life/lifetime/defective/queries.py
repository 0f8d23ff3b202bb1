"""Later questions about a life with a defective fraction."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from zfb.core.marginals import Marginals
from zfb.core.quantity import Points, Quantity
from zfb.errors import InputError, Notice
from zfb.life import checks
from zfb.life.lifetime.defective.checks import chance_of_reaching, missing_b_lives
from zfb.life.lifetime.defective.model import FRACTION
from zfb.life.lifetime.defective.posterior import DefectiveLives, at_the_points
from zfb.life.lifetime.defective.tables import DefectiveAnswers
from zfb.life.queries import LifeQueries, columns
from zfb.values import Array


class DefectiveQueries(LifeQueries[DefectiveAnswers]):
    @cached_property
    def lives(self) -> DefectiveLives:
        return self.answers.lives(self.posterior)

    def at_points(self, name: str, x: Array, place: None) -> Array:
        return self.lives.answers(name, x)

    def exactly(self, name: str, x: Array, place: None) -> Marginals:
        return at_the_points(self.posterior, self.lives.answers(name, x))

    def points(self, name: str, x: Array, place: None) -> Points:
        return Points(columns(self.at_points, name, x, place), self.lives.weights)

    def listed(self, place: None) -> Array | None:
        return self.drawn.values if self.drawn else None

    def unobserved(self, furthest: float, place: None) -> list[Notice]:
        answers = self.answers
        return checks.unobserved(answers.seen, furthest, answers.life.name, has_mission=True)

    def about_limits(self, times: Array, place: None) -> list[Notice]:
        answers = self.answers
        return checks.prior_sensitivity(
            self.lives, self.posterior, answers.priors, times, answers.level
        )

    def b_life(self, percents: Array, subject: None) -> Quantity:
        found = self._quantity("life", percents, None)
        chances = chance_of_reaching(self.lives, percents)
        if self.drawn:
            found = replace(found, marginals=self.exactly("life", percents, None))
        has_limit = percents[np.isfinite(found.marginals.quantile(1 - self.answers.level))]
        notices = super().b_life(has_limit, subject).notices if len(has_limit) else ()
        missing = [Notice("no-b-life", text) for text in missing_b_lives(percents, chances)]
        return replace(found, notices=[*missing, *notices])

    def parameter(self, name: str, subject: None) -> Quantity:
        if name == "mean_life":
            raise InputError(f"With {FRACTION} some units never fail, so there is no mean life.")
        if name == "b10":
            raise InputError(f"With {FRACTION} B10 may not exist. Ask for it with b_life(10).")
        return super().parameter(name, subject)

    def parameters(self) -> Mapping[str, Sequence[str]]:
        others = (*self.answers.priors, "mission_p", "expected_failures")
        known = (*self.answers.parameters, *filter(self.posterior.__contains__, others))
        return dict.fromkeys(known, ())
