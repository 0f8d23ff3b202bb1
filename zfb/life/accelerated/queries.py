"""Later questions about life in use, or under other conditions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from zfb.core.marginals import Marginals
from zfb.core.quantity import REAL, Points, Quantity
from zfb.errors import InputError, Notice
from zfb.integrate.conditional import ConditionalGrid
from zfb.integrate.grid import BaseGrid
from zfb.life import checks
from zfb.life.accelerated import checks as stress_checks
from zfb.life.accelerated.data import Levels, changed_terms
from zfb.life.accelerated.exact import moved
from zfb.life.accelerated.tables import AcceleratedAnswers
from zfb.life.exact import Parameters
from zfb.life.posterior import Lives, weighted_sample
from zfb.life.queries import OneLifeQueries
from zfb.logits import log_of, time_from_log
from zfb.values import Array

_OF_USE = ("scale", "b10", "mean_life")


@dataclass
class _Conditions:
    levels: Levels  # measured from these conditions
    distances: Array  # of each stress, from the model's own use
    grid: tuple[BaseGrid, Parameters] | None = None


class AcceleratedQueries(OneLifeQueries[AcceleratedAnswers]):
    keyword = "use"

    def place(self, subject: Any) -> _Conditions:
        """A stress that is not named keeps its value in use."""
        levels = self.answers.levels
        if subject is None:
            return _Conditions(levels, np.zeros(len(levels.terms)))
        terms = changed_terms(levels.data, levels.terms, subject)
        pairs = zip(levels.terms, terms, strict=True)
        distances = np.array([old.distance(np.array(new.use)) for old, new in pairs])
        return _Conditions(Levels(levels.data, terms, earlier=levels.earlier), distances)

    def described(self, quantity: Quantity, place: _Conditions) -> Quantity:
        notices = stress_checks.on_slopes(place.levels, self._middle_slopes, self.answers.fixed)
        harsher = [notice for notice in notices if notice.code == "use-harsher"]
        whose = f"in use ({place.levels.use})"
        return replace(quantity, whose=whose, notices=[*quantity.notices, *harsher])

    def lives_at(self, place: _Conditions) -> Lives:
        return self.lives._replace(location=self.lives.location + self._slopes @ place.distances)

    def grid_at(self, place: _Conditions) -> tuple[BaseGrid, Parameters]:
        grid, parameters = super().grid_at(place)
        if not place.distances.any():
            return grid, parameters
        if place.grid is None:
            slopes, fixed = self.answers.slopes, self.answers.fixed
            known = place.distances @ [fixed.get(name, 0) for name in slopes]
            free = place.distances[[name not in fixed for name in slopes]]
            place.grid = moved(cast(ConditionalGrid, grid), parameters, float(known), free)
        return place.grid

    def listed(self, place: _Conditions) -> Array | None:
        return None if place.distances.any() else super().listed(place)

    def unobserved(self, furthest: float, place: _Conditions) -> list[Notice]:
        form = self.answers.life.name
        return checks.unobserved_in_use(place.levels.in_use(self._middle_slopes), furthest, form)

    def about_limits(self, times: Array, place: _Conditions) -> list[Notice]:
        posterior, level = self.posterior, self.answers.level
        priors = {name: prior for name, prior in self.answers.priors.items() if name in posterior}
        return checks.prior_sensitivity(self.lives_at(place), posterior, priors, times, level)

    def parameter(self, name: str, subject: Any) -> Quantity:
        found, place = super().parameter(name, None), self.place(subject)
        if name not in _OF_USE:
            if subject is not None and name not in ("shape", *self.answers.slopes):
                known = ", ".join(x for x in _OF_USE if x in self.parameters())
                raise InputError(f"With use=, ask for one of {known}; not {name}.")
            return replace(found, support=REAL) if name in self.answers.slopes else found
        if place.distances.any():
            values, weights = weighted_sample(self.posterior, name)
            values = time_from_log(log_of(values) + self._slopes @ place.distances)
            marginals: Marginals = (
                self.drawn.like(values) if self.drawn else self.exactly(name, np.ones(1), place)
            )
            found = Quantity(marginals, points=lambda: Points(lambda _: values, weights, True))
        return self.described(found, place)

    @cached_property
    def _slopes(self) -> Array:
        return self.answers.sampled_slopes(self.posterior)

    @cached_property
    def _middle_slopes(self) -> Array:
        return self.answers.middle_slopes(self.posterior)
