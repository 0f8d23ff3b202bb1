"""Later questions to the life models: reliability at any time, and any B-life."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import POSITIVE, SHARE, Points, Quantity, quantity_of
from zfb.core.queries import Queries
from zfb.errors import InputError, Notice
from zfb.integrate.grid import BaseGrid
from zfb.integrate.mixture import Stacked
from zfb.integrate.quadrature import Accuracy
from zfb.life import exact
from zfb.life.posterior import Lives, lives_of, weighted_sample
from zfb.life.spec import Questions
from zfb.life.tables import CurveAnswers, OneLifeAnswers
from zfb.logits import time_from_log
from zfb.values import Array

A = TypeVar("A", bound=CurveAnswers[Any], covariant=True)
B = TypeVar("B", bound=OneLifeAnswers, covariant=True)
AS_B_LIVES = {"scale": -100 * np.expm1(-1), "b10": 10.0}  # as a Weibull has them
_BLOCK = 8  # times that the exact engine works on at once
_TIMES = 1e-300, 1e300


class LifeQueries(Queries[A]):
    """A subclass gives `place`, from the user's subject; and for each place, the rest."""

    about_listed_times: ClassVar[tuple[str, ...]] = (
        "extrapolation",
        "low-coverage",
        "sensitive-to-prior",
    )

    def place(self, subject: Any) -> Any:
        return subject

    def described(self, quantity: Quantity, place: Any) -> Quantity:
        return quantity

    def at_points(self, name: str, x: Array, place: Any) -> Array:
        """`p` at times x or `life` at percents x: an array (points or draws, x)."""
        raise NotImplementedError

    def exactly(self, name: str, x: Array, place: Any) -> Marginals:
        raise NotImplementedError

    def points(self, name: str, x: Array, place: Any) -> Points:
        """Those of an exact result."""
        raise NotImplementedError

    def listed(self, place: Any) -> Array | None:
        """The draws of p at the times of the tables, if the graph has them."""
        raise NotImplementedError

    def unobserved(self, furthest: float, place: Any) -> list[Notice]:
        raise NotImplementedError

    def about_limits(self, times: Array, place: Any) -> list[Notice]:
        """Where the prior decides the limits at these times."""
        return []

    def reliability_at(self, times: Array, subject: Any) -> Quantity:
        place, listed = self.place(subject), self.answers.asked.times
        stored = self.listed(place) if self._is_own_graph else None
        if self.drawn and stored is not None and np.isin(times, listed).all():
            found = quantity_of(
                self.drawn.like(stored[:, listed.searchsorted(times)]), support=SHARE
            )
            notices = self.unobserved(times[-1], place)
        else:
            found, notices = self._quantity("p", times, place), self._about_times(times, place)
        return self.described(replace(found, notices=notices), place)

    def b_life(self, percents: Array, subject: Any) -> Quantity:
        found = self._quantity("life", percents, place := self.place(subject))
        ends = np.unique(percents[[0, -1]])
        outer = found if len(ends) == len(percents) else self._quantity("life", ends, place)
        limits = outer.marginals.quantile(1 - self.answers.level).clip(*_TIMES)
        notices = []
        for percent, limit in zip(ends, limits, strict=True):
            # At this time reliability's limit reaches the percent, so the two share their warnings.
            time = float(f"{limit:.3g}")
            said = f"The lower limit of B{percent:g} is about {time:g}."
            notices += [
                Notice(x.code, f"{said} {x}") if x.code in self.about_listed_times else x
                for x in self._about_times(np.array([time]), place)
            ]
        return self.described(replace(found, notices=notices), place)

    @property
    def drawn(self) -> Draws | None:
        p = self.posterior["p"]
        return p if isinstance(p, Draws) else None

    def _about_times(self, times: Array, place: Any) -> list[Notice]:
        on_limits = self.about_limits(np.unique(times[[0, -1]]), place)
        return [*self.unobserved(times[-1], place), *map(_with_its_time, on_limits)]

    def _quantity(self, name: str, x: Array, place: Any) -> Quantity:
        support = SHARE if name == "p" else POSITIVE
        if self._is_own_graph:
            raise InputError(
                f"The PyMC model of {self.name} has a life distribution of its own, so it answers "
                "only at the times in its tables. Fit it again, with at= for further times."
            )
        if self.drawn:
            return quantity_of(self.drawn.like(self.at_points(name, x, place)), support=support)
        accuracy = getattr(self.posterior["p"], "accuracy", Accuracy())
        marginals = Stacked(
            len(x), lambda i: self.exactly(name, x[i], place), accuracy, _BLOCK, len(x) <= _BLOCK
        )
        return Quantity(marginals, support, points=lambda: self.points(name, x, place), size=len(x))

    @cached_property
    def _is_own_graph(self) -> bool:
        """Whether a user's graph gives a p that does not follow from its shape and scale."""
        if not self.drawn:
            return False
        place = self.place(None)
        gaps = self.at_points("p", self.answers.asked.times, place) - self.listed(place)
        return bool(np.mean(np.abs(gaps).max(axis=1) > 1e-6) > 0.01)


class OneLifeQueries(LifeQueries[B]):
    @cached_property
    def lives(self) -> Lives:
        answers = self.answers
        return lives_of(answers.life, self.posterior, answers.fixed, answers.asked.times[0])

    def lives_at(self, place: Any) -> Lives:
        return self.lives

    def grid_at(self, place: Any) -> tuple[BaseGrid, exact.Parameters]:
        p = cast(exact.FailureProbability, self.posterior["p"])
        return p.grid, p.parameters

    def at_points(self, name: str, x: Array, place: Any) -> Array:
        return self.lives_at(place).answers(name, x)

    def exactly(self, name: str, x: Array, place: Any) -> Marginals:
        times, percents = (x, np.ones(1)) if name == "p" else (np.ones(1), x)
        life, data, asked = self.answers.life, self.answers.data, Questions(times, percents)
        return cast(Marginals, exact.marginals(life, *self.grid_at(place), data, asked)[name])

    def points(self, name: str, x: Array, place: Any) -> Points:
        return Points(columns(self.at_points, name, x, place), self.lives.weights, is_grid=True)

    def listed(self, place: Any) -> Array | None:
        return cast(Draws, self.posterior["p"]).values

    def parameters(self) -> Mapping[str, Sequence[str]]:
        others = (*self.answers.priors, "mission_p", "expected_failures")
        has_mean = self.answers.life.has_mean
        known = (*filter(self.posterior.__contains__, others), *["mean_life"] * has_mean)
        return {**super().parameters(), **dict.fromkeys(known, ())}

    def variable(self, name: str, size: int = 0) -> Quantity:
        if self.drawn and name not in self.posterior:  # format 1 kept no draws of the mean life
            life, location, spread, _ = self.lives
            return quantity_of(self.drawn.like(time_from_log(location + life.log_mean(spread))))
        found = super().variable(name, 1)
        return replace(found, points=lambda: self._points_of(name))

    def _points_of(self, name: str) -> Points:
        values, weights = weighted_sample(self.posterior, name)
        return Points(lambda _: values, weights, is_grid=True)


def columns(
    at_points: Callable[[str, Array, Any], Array], name: str, x: Array, place: Any
) -> Callable[[int], Array]:
    """One x at a time, since an exact result has very many points."""
    return lambda i: at_points(name, x[i : i + 1], place)[:, 0]


def _with_its_time(notice: Notice) -> Notice:
    if notice.code != "low-coverage":
        return notice
    return Notice(notice.code, f"{notice} Add at= for the time, and read that limit in the table.")
