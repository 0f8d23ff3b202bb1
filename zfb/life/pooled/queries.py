"""Later questions about each group's life, and about a new group's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from zfb.core.marginals import Draws, Marginals
from zfb.core.quantity import Points, Quantity, quantity_of
from zfb.core.queries import SAMPLE_SIZE, evenly_chosen, position
from zfb.data.groups import NEW_GROUP
from zfb.errors import InputError, Notice
from zfb.integrate.life_distributions import WEIBULL, standard_quantile
from zfb.life import checks
from zfb.life.pooled import exact
from zfb.life.pooled.quadrature import LifePool
from zfb.life.pooled.tables import PooledLifetimeAnswers
from zfb.life.posterior import Lives, values_of
from zfb.life.queries import AS_B_LIVES, LifeQueries
from zfb.life.spec import Questions
from zfb.logits import log_of
from zfb.values import Array

_SAMPLED_REFINEMENT = 1


class PooledLifetimeQueries(LifeQueries[PooledLifetimeAnswers]):
    """A place is the index of a group. A new group's comes after them."""

    keyword = "group"

    def place(self, subject: Any) -> int:
        return position("group", NEW_GROUP if subject is None else subject, self.answers.names)

    def described(self, quantity: Quantity, place: int) -> Quantity:
        name = self.answers.names[place]
        whose = "of a new group" if name == NEW_GROUP else f"of group {name}"
        return replace(quantity, whose=whose, group=name)

    def at_points(self, name: str, x: Array, place: int) -> Array:
        """The graph keeps no scale, so the first of the group's B-lives places its life."""
        life, first = self._own("life", place)[:, 0], self.answers.asked.percents[0]
        spread = 1 / self._shapes(place)
        with np.errstate(divide="ignore"):
            location = log_of(life) - spread * standard_quantile(WEIBULL, first / 100)
        return Lives(WEIBULL, location, spread, np.ones(len(life))).answers(name, x)

    def exactly(self, name: str, x: Array, place: int) -> Marginals:
        line = self._line(name, x)
        return exact.of_groups(self._pool, "b_life" if name == "life" else name, line, place)

    def points(self, name: str, x: Array, place: int) -> Points:
        """Given the shape, a and b the groups are independent, and all are drawn at the same."""
        nodes = self._pool.nodes(_SAMPLED_REFINEMENT)
        chosen = evenly_chosen(nodes.weights.ravel())
        k, log_rate = chosen // nodes.weights[0].size, self._pool.drawn(nodes, chosen, place)
        offset, slope = self._line(name, x)(nodes.shape, nodes.log_age)

        def values(i: int) -> Array:
            value = np.exp(np.minimum(offset[i, k] + slope[k] * log_rate, 700))
            return -np.expm1(-value) if name == "p" else value

        return Points(values, np.full(SAMPLE_SIZE, 1 / SAMPLE_SIZE))

    def listed(self, place: int) -> Array:
        return self._own("p", place)

    def unobserved(self, furthest: float, place: int) -> list[Notice]:
        return checks.unobserved(self.answers.lives, furthest, "Weibull")

    def parameter(self, name: str, subject: Any) -> Quantity:
        place = self.place(subject)
        if name in AS_B_LIVES:
            return replace(self.b_life(np.array([AS_B_LIVES[name]]), subject), notices=())
        if name == "rate" and self.drawn:
            return self.described(quantity_of(self.drawn.like(self._own(name, place))), place)
        if name == "rate":
            asked = name, np.ones(1), place
            found = Quantity(self.exactly(*asked), points=lambda: self.points(*asked))
            return self.described(found, place)
        if subject is not None and name == "shape" and self.drawn and "shape_new" in self.posterior:
            return self.described(quantity_of(self.drawn.like(self._shapes(place))), place)
        if subject is not None and name != "shape" and name in self.parameters():
            raise InputError(f"All groups share {name}. Leave group= out.")
        return super().parameter(name, None)

    def parameters(self) -> Mapping[str, Sequence[str]]:
        derived = filter(self.posterior.__contains__, ("b", "reference_time"))
        return dict.fromkeys((*self.answers.parameters, *derived, "rate", *AS_B_LIVES), ())

    @property
    def _pool(self) -> LifePool:
        return cast(exact.PoolMarginals, self.posterior["p"]).pool

    def _line(self, name: str, x: Array) -> exact.Linear:
        times, percents = (np.ones(1), x) if name == "life" else (x, np.ones(1))
        return exact.linear_forms(self._pool, Questions(times, percents))[name]

    def _own(self, name: str, place: int) -> Array:
        """The draws of one group's variable."""
        groups = len(self.answers.lives.names)
        values = cast(Draws, self.posterior[name + "_new" * (place == groups)]).values
        return values if place == groups else values.reshape(len(values), groups, -1)[:, place]

    def _shapes(self, place: int) -> Array:
        if "group_shape" not in self.posterior:
            return values_of(self.posterior, self.answers.fixed, "shape")
        drawn = (cast(Draws, self.posterior[name]).values for name in ("group_shape", "shape_new"))
        return np.hstack(list(drawn))[:, place]
