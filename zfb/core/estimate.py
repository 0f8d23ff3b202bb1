"""The answer to a question that is put to a result or a fit, and the comparison of two."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from zfb import markup
from zfb.core.answers import Question
from zfb.core.marginals import Draws
from zfb.core.plots import EstimateChart
from zfb.core.quantity import Quantity, exceeding_independently, exceeding_jointly
from zfb.core.queries import Queries
from zfb.core.style import Caption, axes
from zfb.data.forms import Data, has_same_outcome
from zfb.errors import InputError, Notice, topic_of, warn
from zfb.formats import GRID_DIGITS, Section, short, table_lines, with_unit
from zfb.integrate.quadrature import Accuracy
from zfb.logits import LARGEST_MEAN
from zfb.tables import Table
from zfb.values import Array, as_number, as_probability, require_type

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

MAX_ASKED = 1000  # times or percents in one question
FEWEST_IN_A_TAIL = 10  # draws
_MOST_TIES = 0.005
_LENGTHS = ("b_life", "scale", "location", "b10", "mean_life", "reference_time")


@dataclass(frozen=True)
class Source:
    """The result or fit that is asked."""

    title: str
    question: Question[Data]
    queries: Queries[Any]
    warnings: list[Notice]
    exact: Queries[Any] | None = None  # beside a fit's draws


@dataclass(frozen=True)
class Asked:
    name: str  # of the method, or of the parameter
    source: Source
    dim: str = ""  # time or percent
    values: Array | None = None  # along it; with no dimension if one number was given
    is_reliability: bool = False
    again: Callable[[Queries[Any]], Quantity] | None = None  # puts it to another engine

    @property
    def is_length(self) -> bool:
        """Whether it is in the data's unit of time."""
        return self.name.partition("[")[0] in _LENGTHS

    @property
    def is_scalar(self) -> bool:
        return self.values is None or not self.values.ndim


class Estimate:
    """The posterior of a reliability, a B-life or a parameter. Made by a result or a fit.

    If it was asked for at several times or percents, each method returns an array with a value
    for each, in their order. Otherwise it returns a float.

    Attributes
    ----------
    engine : {"exact", "mcmc"}
        An estimate from a `Fit` is calculated from the draws. For an exact one, use `Fit.exact`.
    warnings : list of Notice
        The warnings of the result or fit that apply to this estimate, and any of its own.
    """

    def __init__(self, asked: Asked, quantity: Quantity) -> None:
        self._asked, self._quantity = asked, quantity
        self.engine = "mcmc" if isinstance(quantity.marginals, Draws) else "exact"
        has_own_times = asked.is_reliability or asked.dim == "percent"
        stale = asked.source.queries.about_listed_times if has_own_times else ("extrapolation",)
        kept = [
            notice
            for notice in asked.source.warnings
            if notice.code not in stale
            and (notice.code != "group-differs" or topic_of(notice)[1] == quantity.group)
        ]
        self.warnings = list(dict.fromkeys([*kept, *quantity.notices]))

    def mean(self) -> Any:
        """Return the posterior mean. It is NaN, with a warning, if extreme values dominate it."""
        with self._watching() as notices:
            mean = self._mean()
            if np.isnan(mean).any():
                text = f"{self._words} has no mean, because rare extreme values would dominate it."
                notices.append(Notice("no-mean", f"{text} Use the median, quantile(0.5)."))
        warn(notices)
        return self._shaped(mean)

    def quantile(self, q: ArrayLike) -> Any:
        """Return the posterior quantile: the quantity is below this value with probability `q`.

        It is NaN where there is none, as for a B-life beyond the defective fraction.

        Parameters
        ----------
        q : float or list of float
            For example, 0.1 gives the one-sided 90% lower limit. A list adds a first axis.
        """
        shares = as_array("q", q, as_probability)
        with self._watching() as notices:
            found = np.array([self._quantile(share) for share in shares.flat])
            marginals, tail = self._quantity.marginals, np.minimum(shares, 1 - shares).min()
            if isinstance(marginals, Draws) and tail * len(marginals.values) < FEWEST_IN_A_TAIL:
                text = (
                    f"Fewer than {FEWEST_IN_A_TAIL} of the {len(marginals.values):,} draws lie "
                    f"beyond a tail of {tail:.3g}, so that quantile is imprecise. Use fit.exact, "
                    "or take more draws."
                )
                notices.append(Notice("few-draws", text))
        warn(notices)
        return self._shaped(found.reshape(*shares.shape, -1))

    def probability_above(self, x: ArrayLike) -> Any:
        """Return the posterior probability that the quantity is greater than `x`.

        Parameters
        ----------
        x : float or list of float
            A list adds a first axis.
        """
        values = as_array("x", x, _as_reliability if self._asked.is_reliability else as_number)
        with self._watching() as notices:
            found = np.array([self._above(value) for value in values.flat])
        warn(notices)
        return self._shaped(found.reshape(*values.shape, -1))

    @property
    def draws(self) -> "xr.DataArray | None":
        """The draws, by chain, draw and any time or percent; None for an exact estimate."""
        asked, drawn = self._asked, self._quantity.marginals
        if not isinstance(drawn, Draws):
            return None
        import xarray as xr

        values = np.array(self._flipped(drawn.values)).reshape(*drawn.runs, -1)
        coords = {"chain": np.arange(drawn.runs[0]), "draw": np.arange(drawn.runs[1])}
        if asked.is_scalar:
            return xr.DataArray(values[..., 0], coords, list(coords), asked.name)
        coords[asked.dim] = np.array(asked.values)
        return xr.DataArray(values, coords, list(coords), asked.name)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the probability of exceeding each value. For several times, plot the limits."""
        asked, question = self._asked, self._asked.source.question
        with self._watching() as notices:
            limits = self._limits()
            lower = float(limits["lower"][0])
            if np.isnan(limits["lower"]).all():
                raise InputError(f"{self._words} does not exist, so there is nothing to plot.")
            if self._quantity.size > 1:
                curve = {asked.dim: np.array(asked.values)} | limits
                least, most = np.nanmin(limits["lower"]), np.nanmax(list(limits.values()))
                is_log = asked.is_length and most > 100 * least > 0
            else:
                low, high = (float(self._quantile(share)[0]) for share in (0.01, 0.99))
                high = 100 * lower if np.isnan(high) else high
                high = float(np.fmin(high, 1e6 * np.maximum(abs(self._quantile(0.5)[0]), 1)))
                if low == high:  # a step, at a value that is certain
                    low, high = low - abs(low) / 20, high + abs(high) / 20 + 1e-9
                is_log = high > 20 * low > 0 and not asked.is_reliability
                values = (np.geomspace if is_log else np.linspace)(low, high, 80)
                curve = {"value": values, "above": np.concatenate(list(map(self._above, values)))}
            chart = EstimateChart(curve, self._words, lower, is_log)
        warn(notices)
        caption = Caption(asked.source.title, self.engine, question.level, question.data.time_unit)
        chart.draw(ax := axes(ax), caption)
        return ax

    def __repr__(self) -> str:
        lines = table_lines(self._section(), self._asked.source.question.data.time_unit)
        return "\n".join([self._title, *lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        time_unit = self._asked.source.question.data.time_unit
        return markup.card(self._title, [self._section()], self.warnings, time_unit)

    @property
    def _words(self) -> str:
        asked, unit = self._asked, self._asked.source.question.data.time_unit
        name = "Reliability" if asked.is_reliability else asked.name.replace("b_life", "B-life")
        when = ""
        if asked.values is not None and asked.values.size == 1:
            value = asked.values.item()
            when = f"at {with_unit(value, unit)}" * (asked.dim == "time")
            name = f"B{short(value)} life" if asked.dim == "percent" else name
        in_unit = f"({unit})" if unit and asked.is_length else ""
        return " ".join(filter(None, (name, self._quantity.whose, when, in_unit)))

    @property
    def _title(self) -> str:
        return f"{self._words}, from {self._asked.source.title}"

    def _section(self) -> Section:
        asked, level = self._asked, self._asked.source.question.level
        table = {} if asked.is_scalar else {asked.dim: np.array(asked.values)}
        with self._watching():
            table |= self._limits() | {"mean": self._mean()}
        if self._asked.is_reliability:
            del table["median"]
            table["reliability"], table["upper"] = table.pop("mean"), table.pop("upper")
        engine = "Exact" if self.engine == "exact" else "MCMC"
        return Section(
            f"{engine} values, with one-sided {100 * level:g}% limits", table, GRID_DIGITS
        )

    def _limits(self) -> Table:
        level = self._asked.source.question.level
        shares = {"lower": 1 - level, "median": 0.5, "upper": level}
        return {name: self._quantile(share) for name, share in shares.items()}

    def _mean(self) -> Array:
        mean = np.asarray(self._quantity.marginals.mean, dtype=float)
        again, exact = self._asked.again, self._asked.source.exact
        if again and exact:  # the draws can miss a tail that the quadrature sees
            with suppress(InputError):
                mean = np.where(again(exact).marginals.mean < LARGEST_MEAN, mean, np.nan)
        return self._flipped(np.where(mean < LARGEST_MEAN, mean, np.nan))

    def _quantile(self, share: float) -> Array:
        share = 1 - share if self._asked.is_reliability else share
        found = self._quantity.marginals.quantile(share)
        return self._flipped(np.where(np.isinf(found), np.nan, found))  # a B-life never reached

    def _above(self, value: float) -> Array:
        quantity = self._quantity
        if self._asked.is_reliability:
            return quantity.under(np.full(quantity.size, 1 - value))
        return 1 - quantity.at_most(np.full(quantity.size, value))

    def _flipped(self, values: Array) -> Array:
        """From a failure probability to a reliability. 93 of 100 is 0.93, and 1 - 0.07 is less."""
        if not self._asked.is_reliability:
            return values
        reliability = np.clip(1 - values, 0, 1)
        return reliability.round(15) if self._quantity.step else reliability

    def _shaped(self, values: Array) -> Any:
        shaped = np.array(values[..., 0] if self._asked.is_scalar else values, dtype=float)
        return shaped if shaped.ndim else float(shaped)

    @contextmanager
    def _watching(self) -> Iterator[list[Notice]]:
        with _watched(self) as notices:
            yield notices
        self.warnings += [notice for notice in notices if notice not in self.warnings]


def probability_better(a: Estimate, b: Estimate) -> Any:
    """Return the posterior probability that estimate `a` is greater than estimate `b`.

    Estimates from one fit or result are compared under its joint posterior, since pooled groups
    are correlated. Estimates from separate fits are treated as independent. That suits separate
    tests of separate products, and not two fits of the same data.

    Greater is better for a reliability or a life. For a failure rate it is worse.

    Parameters
    ----------
    a, b : Estimate
        If both have several times, they are compared time by time.

    Returns
    -------
    float or numpy.ndarray
    """
    for name, estimate in ("a", a), ("b", b):
        require_type(name, estimate, Estimate, "fit.reliability(5000)")
    (asked, one), (other_asked, other) = _parts(a), _parts(b)
    if asked.is_reliability != other_asked.is_reliability:
        raise InputError("A reliability can be compared only with another reliability.")
    if asked.is_length != other_asked.is_length:
        raise InputError("A length of life can be compared only with another length of life.")
    if len({one.size, other.size} - {1}) > 1:
        raise InputError(
            f"a has {one.size} values and b has {other.size}. Ask both at as many times, or one "
            "of them at a single time."
        )
    size = max(one.size, other.size)
    pair = [x if x.size == size else x.chosen([0] * size) for x in (one, other)]
    pair = pair[::-1] if asked.is_reliability else pair  # they hold failure probabilities
    with _watched(a) as notices, _watched(b) as others:
        if asked.source.question is not other_asked.source.question:
            greater, equal = exceeding_independently(*pair)
            notices += _about_separate_fits(a, b)
        elif a.engine != b.engine:
            raise InputError("Take both estimates from the fit, or both from fit.exact.")
        elif joint := exceeding_jointly(*pair):
            greater, equal = joint
        else:
            raise InputError(
                "These two are correlated, and the exact result does not hold their joint "
                "posterior. Take both from a fit, made with model.fit(data)."
            )
    if equal.max() > _MOST_TIES and not (one.step and other.step):
        text = (
            f"With probability {equal.max():.2g}, the two are equal or too close to tell apart, "
            "which counts as not better. Check that they differ, and ask at a time when units "
            "may both fail and survive."
        )
        notices.append(Notice("ties", text))
    warn(dict.fromkeys(notices + others))
    greater = np.clip(greater, 0, 1)
    return float(greater[0]) if asked.is_scalar and other_asked.is_scalar else greater


def _about_separate_fits(a: Estimate, b: Estimate) -> Iterator[Notice]:
    (asked, one), (other_asked, other) = _parts(a), _parts(b)
    ours, theirs = asked.source.question.data, other_asked.source.question.data
    # Two designs may well pass the same test, and are then asked the same.
    is_same_question = (asked.name, one.whose) == (other_asked.name, other.whose)
    is_same_question &= np.array_equal(np.asarray(asked.values), np.asarray(other_asked.values))
    is_same_question &= asked.source.queries.name == other_asked.source.queries.name
    if not is_same_question and has_same_outcome(ours, theirs):
        yield Notice(
            "same-data",
            "The two estimates come from separate fits, and were treated as independent, but "
            "their data are the same. If the data are from one test, take both estimates from one "
            "fit.",
        )
    shorter, longer = sorted((ours.time_unit.lower(), theirs.time_unit.lower()), key=len)
    if not longer.startswith(shorter) and (asked.is_length or asked.dim == "time"):
        yield Notice(
            "units-differ",
            f"One estimate has its times in {ours.time_unit} and the other in {theirs.time_unit}, "
            "and neither was converted. Give both data the same unit of time.",
        )


def as_array(name: str, given: object, check: Callable[[str, object], float]) -> Array:
    """One number, or a list of them in its own order."""
    is_list = np.iterable(given) and not isinstance(given, str | bytes | Mapping)
    listed = list(islice(cast(Iterable[object], given), MAX_ASKED + 1)) if is_list else [given]
    if not 0 < len(listed) <= MAX_ASKED:
        raise InputError(f"{name} must be one number, or a list of 1 to {MAX_ASKED:,} numbers.")
    return np.array([check(name, value) for value in listed]).reshape((-1,) * is_list)


def _as_reliability(name: str, value: object) -> float:
    if isinstance(value, str) or 1 < (number := as_number(name, value)) < 100:
        return as_probability(name, value)  # which knows percentages
    if not 0 <= number <= 1:
        raise InputError(f"{name} is a reliability, so it must lie from 0 to 1, not {number:g}.")
    return number


def _parts(estimate: Estimate) -> tuple[Asked, Quantity]:
    return estimate._asked, estimate._quantity  # noqa: SLF001


@contextmanager
def _watched(estimate: Estimate) -> Iterator[list[Notice]]:
    """Gather the warnings of one step, among them any tolerance that it missed."""
    misses = getattr(_parts(estimate)[1].marginals, "accuracy", Accuracy()).misses
    notices, known, step = list[Notice](), len(misses), Accuracy()
    yield notices
    step.misses = misses[known:]
    notices += filter(None, [step.warning()])
