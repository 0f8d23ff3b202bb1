"""Later questions about any group and any failure mode, under any conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import REAL, Points, Quantity
from zfb.core.queries import position
from zfb.data.groups import NEW_GROUP
from zfb.errors import InputError, Notice, unknown
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.life.queries import AS_B_LIVES, LifeQueries, columns
from zfb.life.regression import checks
from zfb.life.regression.covariates import by_title, in_use
from zfb.life.regression.data import Places, places
from zfb.life.regression.posterior import FirstLives, Sample
from zfb.life.regression.settings import as_use, entries
from zfb.life.regression.spec import as_typed
from zfb.life.regression.tables import RegressionAnswers
from zfb.values import Array


class _Place(NamedTuple):
    places: Places
    group: int  # among the places; the last is a new group
    mode: int | None
    said: str
    is_listed: bool  # whether the graph has its answers


class RegressionQueries(LifeQueries[RegressionAnswers]):
    """A subject has the user's group, mode and use, any of which may be None."""

    keywords = ("group", "mode", "use")
    about_listed_times = ("extrapolation", "sensitive-to-prior")

    def place(self, subject: Any) -> _Place:
        """A column that is not named keeps its value in use."""
        cells, where, said = self.answers.cells, self.answers.places, self.answers.said
        group, mode, use = (subject.get(name) if subject else None for name in self.keywords)
        if use is not None:
            changed = self._conditions(use)
            where, said = (
                places(cells, cells.use | changed, list(changed)),
                cells.said(cells.use | changed),
            )
        if group is not None and not cells.groupings:
            raise InputError(
                "The formula has no random intercept such as (1|lot), so there are no groups."
            )
        if mode is not None and not cells.has_modes:
            raise InputError("The data have fewer than two failure modes. Leave mode= out.")
        index = position("group", NEW_GROUP if group is None else group, where.names)
        mode = None if mode is None else position("mode", mode, cells.modes)
        if index < len(where.names) - 1:
            said = cells.said(where.conditions[index])
        return _Place(where, index, mode, said, use is None and mode is None)

    def described(self, quantity: Quantity, place: _Place) -> Quantity:
        name, cells = place.places.names[place.group], self.answers.cells
        words = [
            "" if place.mode is None else f"of mode {cells.modes[place.mode]}",
            ("of a new group" if name == NEW_GROUP else f"of group {name}") * bool(cells.groupings),
            f"in use ({place.said})" * bool(place.said),
        ]
        return replace(
            quantity, whose=" ".join(filter(None, words)), group=name * bool(cells.groupings)
        )

    def at_points(self, name: str, x: Array, place: _Place) -> Array:
        return self._lives(place).answers(name, x)

    def exactly(self, name: str, x: Array, place: _Place) -> Marginals:
        accuracy = cast(QuasiMonteCarlo, self.posterior["p"]).accuracy
        return QuasiMonteCarlo(
            lambda: self.at_points(name, x, place), self._sample.weights, accuracy
        )

    def points(self, name: str, x: Array, place: _Place) -> Points:
        return Points(columns(self.at_points, name, x, place), self._sample.weights)

    def listed(self, place: _Place) -> Array | None:
        groups = len(place.places.names) - 1
        if not place.is_listed:
            return None
        values = cast(Draws, self.posterior["p_new" if groups == place.group > 0 else "p"]).values
        return (
            values
            if place.group == groups
            else values.reshape(len(values), groups, -1)[:, place.group]
        )

    def unobserved(self, furthest: float, place: _Place) -> list[Notice]:
        return self.answers.in_use(
            self.posterior, place.places.x[place.group], place.said, furthest
        )

    def about_limits(self, times: Array, place: _Place) -> list[Notice]:
        hazards = self._lives(place).hazards(times).sum(axis=1)
        return checks.sensitive(self._sample, hazards, times, self.answers.level)

    def parameter(self, name: str, subject: Any) -> Quantity:
        if name in self._as_b_lives:
            return replace(self.b_life(np.array([self._as_b_lives[name]]), subject), notices=())
        place, cells, known = self.place(subject), self.answers.cells, self.parameters()
        name += "" if place.mode is None else cells.suffixes[place.mode]
        name = next((x for x in known if as_typed(x) == as_typed(name) and name not in known), name)
        if name not in known:
            if name + cells.suffixes[0] in known:
                raise InputError(f"Each failure mode has its own {name}. Name one with mode=.")
            raise unknown("parameter", name, known)
        if subject["group"] is not None:
            raise InputError(f"All groups share {name}. Leave group= out.")
        return replace(super().parameter(name, None), support=REAL)

    def parameters(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys(
            (*self.answers.parameters, *self.answers.priors, *self._as_b_lives), ()
        )

    @property
    def _as_b_lives(self) -> Mapping[str, float]:
        """The scale is the life at which W is 0."""
        failed = -np.expm1(self._sample.life.log_survival(np.array(0.0)))
        return AS_B_LIVES | {"scale": 100 * float(failed)}

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self.answers.spec, self.posterior)

    def _lives(self, place: _Place) -> FirstLives:
        return self._sample.at(place.places, place.group, place.mode)

    def _conditions(self, use: Any) -> dict[str, Any]:
        cells = self.answers.cells
        titles = list(dict.fromkeys(x.title for x in cells.variables.values()))
        if len(titles) == 1 and not isinstance(use, Mapping) and ":" not in str(use):
            use = {titles[0]: use}
        given = by_title(cells.data, entries("use", as_use("use", use) or {}))
        for title in (title for title in given if title not in titles):
            raise InputError(
                f"The formula has no stress or factor {title!r}, so use cannot set it."
            )
        return in_use(cells.variables.values(), given)
