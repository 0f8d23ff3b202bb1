"""Later questions to a degradation model, under any conditions of use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import POSITIVE, REAL, Points, Quantity, quantity_of
from zfb.degradation import checks
from zfb.degradation.posterior import Sample
from zfb.degradation.tables import DegradationAnswers
from zfb.errors import InputError, Notice
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.life.accelerated.data import changed_terms
from zfb.life.queries import LifeQueries, columns
from zfb.values import Array

_OF_UNITS = ("remaining_life", "rate", "start")


class _Place(NamedTuple):
    distance: Array
    said: str


class DegradationQueries(LifeQueries[DegradationAnswers]):
    keyword = "use"

    def place(self, subject: Any) -> _Place:
        spec = self.answers.spec
        if subject is None:
            return _Place(0 * spec.middle, self.answers.said)
        if not spec.terms:
            raise InputError("This fit has no stress, so it takes no use=.")
        changed = changed_terms(spec.by_unit, spec.terms, subject)
        spec.require_percent_sign([x for x in changed if x not in spec.terms], subject)
        pairs = zip(spec.terms, changed, strict=True)
        distance = np.array([own.distance(np.array(new.use)) for own, new in pairs])
        return _Place(distance, spec.said(term.use for term in changed))

    def described(self, quantity: Quantity, place: _Place) -> Quantity:
        return replace(quantity, whose=f"in use ({place.said})" * bool(place.said))

    def at_points(self, name: str, x: Array, place: _Place) -> Array:
        return self._sample.population(place.distance).answers(name, x)

    def exactly(self, name: str, x: Array, place: _Place) -> Marginals:
        return self._marginals(self.at_points(name, x, place))

    def points(self, name: str, x: Array, place: _Place) -> Points:
        return Points(columns(self.at_points, name, x, place), self._sample.weights)

    def listed(self, place: _Place) -> Array | None:
        return None if place.distance.any() else cast(Draws, self.posterior["p"]).values

    def unobserved(self, furthest: float, place: _Place) -> list[Notice]:
        return checks.about_stress(self._sample, place.distance, place.said)

    def parameters(self) -> Mapping[str, Sequence[str]]:
        units = list(self.answers.spec.readings.units)
        of_units = {name: units for name in _OF_UNITS if name in self.posterior}
        return dict.fromkeys((*self.answers.parameters, "b10"), ()) | of_units

    def parameter(self, name: str, subject: Any) -> Quantity:
        """Only the median rate and B10 depend on the conditions of use."""
        place, sample = self.place(subject), self._sample
        if name == "b10":
            return replace(self.b_life(np.array([10.0]), subject), notices=())
        if name == "median_rate":
            rate = sample.rate(sample.population(place.distance).log_change)
            return self.described(quantity_of(self._marginals(rate), 1), place)
        is_of_unit = name.partition("[")[0] in _OF_UNITS
        if is_of_unit and subject is not None:
            raise InputError(f"{name} is at the unit's own stress. Leave use= out.")
        is_positive = is_of_unit and not name.startswith("start")
        return replace(super().parameter(name, None), support=POSITIVE if is_positive else REAL)

    def _marginals(self, values: Array) -> Marginals:
        if self.drawn:
            return self.drawn.like(values)
        accuracy = cast(QuasiMonteCarlo, self.posterior["p"]).accuracy
        return QuasiMonteCarlo(lambda: values, self._sample.weights, accuracy)

    @cached_property
    def _sample(self) -> Sample:
        return Sample.of(self.answers.spec, self.posterior)
