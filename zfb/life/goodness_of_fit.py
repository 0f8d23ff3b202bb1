"""Whether a fitted life distribution agrees with the failures that were seen at each age.

The ages are cut into bands, and the fitted hazard gets a free factor in each. That gives the
life-table form of the Kaplan-Meier or Turnbull estimate. A likelihood-ratio test compares it with
the factors that a change of the parameters would give, as in the chi-square tests of Akritas (1988)
and Hjort (1990). The likelihood is that of the test's own censoring, so nothing is simulated.
"""

import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, kl_div

from zfb.advice import either
from zfb.data.ages import LifeRows, WeightedRows, mean_log_failure_time
from zfb.errors import Notice
from zfb.formats import cell
from zfb.integrate.life_distributions import EXPONENTIAL, NumericLife
from zfb.life.posterior import Lives, quantile
from zfb.life.spec import LifePriors
from zfb.values import Array

Hazard = Callable[[Array, Array], Array]  # the cumulative hazard, from parameters and ages

LEVEL = 0.02  # shared between a test for any misfit and a test for a smooth one
TOLERANCE = 0.05  # a band's hazard may be off by about this share, however many units there are
FREE_THE_SHAPE = "The shape may be wrong, so give it a prior or leave it out."
SPLIT_THE_MODE = "If this mode has several causes, give each a name of its own."
_FAILURES_IN_A_BAND, _MAX_EVEN_BANDS = 3, 8
_NEGLIGIBLE = 0.01  # as a share of the failures in a band
_STEP = 1e-4  # of a parameter, for the derivatives
_MAX_HAZARD = 1e12
_DISTRIBUTIONS = "weibull", "lognormal", "loglogistic"
_CAUSES = {  # other warnings that can explain this one
    "pooled-column": "a column that the model ignores",
    "previous-conflicts": "the conflict with previous",
    "stress-law-misfit": "the stress law",
    "shapes-differ": "the difference in shapes",
}


def has_enough(rows: LifeRows, parameters: int) -> bool:
    """Whether there are failures enough to test a life with so many estimated parameters."""
    return bool(rows.count @ np.isfinite(rows.end) >= _least_failures(parameters))


def testable(failures: Array) -> int:
    """How many of the lives with these numbers of failures may be tested."""
    return int(np.count_nonzero(failures >= _least_failures(1)))


def _least_failures(parameters: int) -> int:
    return 2 * (parameters + 2)


def poor_fit(
    rows: LifeRows,
    hazard: Hazard,
    fitted: Array,
    name: str,
    advice: Sequence[str],
    *,
    if_failures_stop: str = "",
    ages: str = "",
    acceleration: Array | float = 1.0,
    frailty: Array | float = 1.0,
    tests: int = 1,
    subject: str = "",
) -> list[Notice]:
    """The warning `poor-fit`, if the data contradict the fitted life.

    Parameters
    ----------
    rows : LifeRows
    hazard : callable
        `hazard(parameters, ages)` is the cumulative hazard at each of some positive ages.
    fitted : array
        The estimated parameters, without any that were given a number. Put them on scales with no
        bounds and a natural step near 1, such as logs and logits. Maximum likelihood is best, but
        the middle of the posterior will do, since the test adjusts them.
    name : str
        The subject of the first sentence, such as "The weibull distribution".
    advice : list of str
        Whole sentences that say what to try.
    if_failures_stop : str
        A sentence that goes before those, if the failures die away while many units survive.
    ages : str
        A sentence that says what the ages are, if they are not those in the data.
    acceleration, frailty : float or array
        For each row, the factor on its ages and the factor on its hazard.
    tests : int
        The number of such tests in one fit, which share the level.
    subject : str
        The failure mode, if the life is that of one.
    """
    if not has_enough(rows, len(fitted)):
        return []
    found = []
    for reading in _readings(rows):
        moved = accelerated(reading, acceleration)
        with np.errstate(all="ignore"):
            misfit = _misfit(moved, frailty, hazard, np.asarray(fitted, float), LEVEL / tests)
        if misfit is None:
            return []
        found.append(misfit)
    misfit = max(found, key=lambda x: x.chance)
    chance = f"p = {misfit.chance:.1g}" if misfit.chance > 1e-6 else "p < 1e-06"
    sentences = [
        f"{name} fits the data poorly ({chance}), so the limits may be wrong.",
        *misfit.in_words(),
        ages,
        if_failures_stop * misfit.has_levelled_off,
        *advice,
    ]
    return [Notice("poor-fit", " ".join(filter(None, sentences)), subject)]


def poor_fit_of_life(
    lives: Lives,
    rows: LifeRows,
    peak: dict[str, float] | None,
    priors: LifePriors,
    advice: Sequence[str],
    **options: Any,
) -> list[Notice]:
    """`poor_fit` for a life with a location and a spread, at its maximum likelihood `peak`.

    Where there is none, the prior alone keeps the shape finite, so the posterior's is tested.
    """
    life, is_free = lives.life, not isinstance(priors.shape, float)
    if not has_enough(rows, 1 + is_free):
        return []
    if not is_free:  # a lower shape would explain it too
        options["if_failures_stop"] = ""
    centre = mean_log_failure_time(accelerated(rows, options.get("acceleration", 1.0)))
    if peak and 1e-300 < peak["scale"] < 1e300:
        spread = life.spread(peak["shape"])
        height = (centre - np.log(peak["scale"])) / spread
    else:
        spread, is_free = quantile(lives.spread, lives.weights, 0.5), False
        height = quantile((centre - lives.location) / lives.spread, lives.weights, 0.5)

    def hazard(x: Array, ages: Array) -> Array:
        w = x[0] + (np.log(ages) - centre) / (np.exp(x[1]) if is_free else spread)
        return np.exp(life.log_cumulative_hazard(w))

    fitted = np.array([height, np.log(spread)][: 1 + is_free])
    name = named(life, priors.shape, options.get("subject", ""))
    return poor_fit(rows, hazard, fitted, name, advice, **options)


def accelerated(rows: LifeRows, factor: Array | float) -> LifeRows:
    if np.all(factor == 1):
        return rows
    return WeightedRows(rows.start * factor, rows.end * factor, rows.count, rows.entry * factor)


def named(life: NumericLife, shape: object, mode: str = "") -> str:
    is_fixed = isinstance(shape, float) and life is not EXPONENTIAL
    given = f" with shape {shape:g}" if is_fixed else ""
    return f"The {life.name} distribution{given}" + f" of mode {mode}" * bool(mode)


def setting(name: str, value: str) -> str:
    """As the user would give it."""
    return either(f"--set {shlex.quote(f'{name}={value}')}", f"{name}={value!r}")


def _distribution(name: str) -> str:
    return setting("distribution", name)


def other_lives(priors: LifePriors, written: Callable[[str], str] = _distribution) -> str:
    """The advice on the distribution. `written` gives the setting that chooses one."""
    if priors.life is EXPONENTIAL:
        return f"The hazard may not be constant, so try {written('weibull')}."
    if isinstance(priors.shape, float):
        return FREE_THE_SHAPE
    others = [written(name) for name in _DISTRIBUTIONS if name != priors.life.name]
    caution = "" if priors.has_vague_shape else " Leave out your prior on the shape when you do."
    return f"Try another distribution, with {' or '.join(others)}.{caution}"


def some_defective(data: str = "") -> str:
    """The advice if the failures stop. Another model names the `data` to give `lifetime`."""
    how = setting("defective_fraction", "Beta(1, 1)")
    how = f"fit {data} with the model lifetime and {how}" if data else f"use {how}"
    return f"The failures become rarer with age, so perhaps only some units can fail: {how}."


def by_mode(model: str = "") -> str:
    """The advice on failure modes, with the model that takes them if this one does not."""
    then = f", and use the model {model}" * bool(model)
    return f"If units fail in several ways, name them in a mode column{then}."


def other_causes(warnings: Iterable[Notice]) -> str:
    codes = {notice.code for notice in warnings}
    causes = " or ".join(words for code, words in _CAUSES.items() if code in codes)
    return f"The cause may be {causes}, so deal with that first." * bool(causes)


def _readings(rows: LifeRows) -> Iterator[LifeRows]:
    """Tied times were rounded, either to the nearest step or up to the next readout."""
    timed = (rows.start == rows.end) & (rows.count > 0)
    times, index = _distinct(rows.end[timed])
    ties = np.bincount(index, rows.count[timed])
    # A few ties cannot sway a band of very many failures. The bands shrink towards both ends.
    ranks, total = ties.cumsum(), ties.sum()
    band = np.minimum(np.minimum(ranks, total - ranks), total / _MAX_EVEN_BANDS)
    is_tied = ties > 1 + _NEGLIGIBLE * band + 1e-9
    if not is_tied.any():
        yield rows
        return
    is_rounded = np.convolve(is_tied, np.ones(3))[1:-1][index] > 0  # ties and their neighbours
    timed[timed], index = is_rounded, index[is_rounded]
    gaps, stop = np.diff(times, prepend=0), rows.start[np.isinf(rows.end)].max(initial=0)
    middles = np.r_[times - gaps / 2, times[-1] + gaps[-1] / 2]
    if stop >= times[-1]:  # no failure was seen after the end of the test
        middles[-1] = min(middles[-1], stop)
    if len(times) > 1:  # the first step is as wide as the next, and takes in 0 if it is near
        middles[0] = (times[0] - gaps[1] / 2) * (times[0] > 1.5 * gaps[1])
    for bounds in middles, np.r_[0, times]:
        start, end = rows.start.copy(), rows.end.copy()
        start[timed], end[timed] = np.maximum(bounds[index], rows.entry[timed]), bounds[index + 1]
        yield WeightedRows(start, end, rows.count, rows.entry)


def _distinct(ages: Array) -> tuple[Array, Array]:
    """With the index of each age. `return_index` brings a sort that is quick on sorted runs."""
    values, _, index = np.unique(ages, return_index=True, return_inverse=True)
    return values, index


class _Misfit(NamedTuple):
    """The failures that were `seen` and `expected` in the bands between the `edges`."""

    chance: float
    edges: Array
    seen: Array
    expected: Array
    shares: Array  # that had failed by the end of each band: as seen, and as fitted

    @property
    def has_levelled_off(self) -> bool:
        return bool(self.seen[-1] < self.expected[-1] / 2 and self.shares[0, -1] < 0.9)

    def in_words(self) -> Iterator[str]:
        """The runs of bands with the greatest excess and the greatest lack of failures."""
        is_over = self.seen > self.expected
        firsts = np.flatnonzero(np.r_[True, np.diff(is_over)])
        seen, expected = (np.add.reduceat(x, firsts) for x in (self.seen, self.expected))
        digits = max(3, 2 - int(np.log10((1 - self.edges[:-1] / self.edges[1:]).min())))
        ages = [cell(float(x), digits) for x in self.edges]
        ends = [ages[i] for i in (*firsts, -1)]
        gaps = np.sign(seen - expected) * _deviances(seen, expected)
        for i in sorted({gaps.argmin(), gaps.argmax()}):
            yield (
                f"From age {ends[i]} to {ends[i + 1]} the fit expects {_count(expected[i])} "
                f"failures, and the data have {_count(np.round(seen[i]))}."
            )
        if self.edges[0] == 0:  # or the share that failed earlier is unknown
            i = _deviances(self.seen.cumsum(), self.expected.cumsum()).argmax()
            observed, fitted = (cell(float(100 * x), 2) for x in self.shares[:, i])
            yield f"By age {ages[i + 1]} about {observed}% had failed, but the fit gives {fitted}%."


def _count(x: float) -> str:
    return f"{x:,.0f}" if x >= 10 else f"{x:.2g}"


def _deviances(seen: Array, expected: Array) -> Array:
    """Those of Poisson counts, discounted where so many fail that a trivial gap would show."""
    return 2 * kl_div(seen, expected) / (1 + TOLERANCE**2 * expected)


def _misfit(
    rows: LifeRows, frailty: Array | float, hazard: Hazard, fitted: Array, level: float
) -> _Misfit | None:
    bands = _Bands(rows, frailty, partial(_from_birth, hazard), fitted)
    size = len(bands.expected)
    if size < 2 or not np.isfinite(bands.slopes).all():
        return None
    root = np.sqrt(bands.expected)[:, None]

    def basis(columns: Array) -> Array:
        vectors, values, _ = np.linalg.svd(root * columns, full_matrices=False)
        return vectors[:, values > 1e-7 * values.max(initial=0)] / root

    # A smooth misfit is a trend in the hazard if the shape is fixed, and else a bend.
    rank = (bands.expected.cumsum() - bands.expected / 2) / bands.expected.sum()
    own = basis(bands.slopes)
    smooth = basis(np.c_[own, (2 * rank - 1) ** own.shape[1]])
    if own.shape[1] >= size:
        return None
    null, least = bands.maximum(own, np.zeros(size))
    guess = np.log((bands.failures(np.zeros(size)) + 1e-3) / bands.expected)
    free, most = bands.maximum(np.eye(size), guess)
    expected = bands.expected * np.exp(null)

    def chance(log_factors: Array, log_likelihood: float, spare: int) -> float:
        other = bands.expected * np.exp(log_factors)
        discount = _deviances(other, expected).sum() / (2 * kl_div(other, expected).sum() + 1e-99)
        williams = 1 + (size + 1) / (6 * expected.sum())  # his correction for small counts
        return chdtrc(spare, 2 * max(log_likelihood - least, 0) * discount / williams)

    least_chance = chance(free, most, size - own.shape[1])
    if own.shape[1] < smooth.shape[1] < size:
        least_chance = 2 * min(least_chance, chance(*bands.maximum(smooth, null), 1))
    if not least_chance < level:
        return None
    seen = bands.failures(free)
    observed = bands.gains * np.exp(free) * (seen > 0.05)  # a factor only creeps towards 0
    shares = -np.expm1(-np.cumsum([observed, bands.gains], axis=1))
    return _Misfit(least_chance, bands.edges, seen, bands.expected, shares)


def _from_birth(hazard: Hazard, parameters: Array, ages: Array) -> Array:
    return np.minimum(hazard(parameters, np.maximum(ages, 1e-300)), _MAX_HAZARD) * (ages > 0)


class _Bands:
    """The likelihood of the data, if the fitted hazard is multiplied by a factor in each band.

    Attributes
    ----------
    edges, gains : array
        The ages between the bands, and the hazard that one unit gathers in each band.
    expected : array
        The failures that the fit expects in each band, among the units that were at risk.
    slopes : array (bands, parameters)
        The derivatives of the logs of those.
    """

    def __init__(
        self, rows: LifeRows, frailty: Array | float, hazard: Hazard, fitted: Array
    ) -> None:
        kept = slice(None) if rows.count.all() else rows.count > 0  # a slice makes no copy
        start, end, entry, count = (x[kept] for x in (rows.start, rows.end, rows.entry, rows.count))
        frailty = np.broadcast_to(frailty, rows.count.shape)[kept]
        timed, found, weight = start == end, (start < end) & np.isfinite(end), count * frailty
        entry = entry if entry.any() else entry[:1]
        ages, index = _distinct(np.concatenate([entry, start, end[found]]))
        came, left, last = np.split(index, [len(entry), len(entry) + len(start)])
        first, heights = left[found], hazard(fitted, ages)

        def between(low: Array, high: Array, units: Array) -> Array:
            """The units that span each step from one age to the next."""
            changes = np.bincount(high, units, len(ages)) - np.bincount(low, units, len(ages))
            return np.maximum(changes[:0:-1].cumsum()[::-1], 0)

        at_risk = working = between(np.broadcast_to(came, left.shape), left, weight)
        is_spanned, ends = np.zeros(len(working), bool), last
        if len(last):  # a unit that failed within an interval was at risk for a share of it
            gain = np.maximum(frailty[found] * (heights[last] - heights[first]), 1e-6)
            share = 1 / gain - 1 / np.expm1(gain)
            at_risk = working + between(first, last, weight[found] * share)
            is_spanned = between(first, last, np.ones(len(first))) > 0
            ends = np.flatnonzero(np.bincount(np.r_[first, last]))
        so_far = np.r_[0, np.cumsum(at_risk * np.diff(heights))]
        shares = _shares(count[timed | found].sum(), len(fitted))
        edges = _edges(ages, so_far, shares, is_spanned, ends)

        step = np.minimum(np.searchsorted(ages, edges, "right"), len(working)) - 1

        def gathered(units: Array, heights: Array, at_edges: Array) -> Array:
            rises = np.diff(heights)
            whole = [units[a:b] @ rises[a:b] for a, b in pairwise(step)]
            return whole + np.diff(units[step] * (at_edges - heights[step]))

        at_edges = hazard(fitted, edges)
        self.edges, self.gains = edges, np.diff(at_edges)
        self.expected = np.maximum(gathered(at_risk, heights, at_edges), 1e-300)
        moved = fitted + _STEP * np.eye(len(fitted))
        others = [gathered(at_risk, hazard(x, ages), hazard(x, edges)) for x in moved]
        self.slopes = np.log(np.reshape(others, (-1, len(edges) - 1)) / self.expected).T / _STEP

        self._survived = gathered(working, heights, at_edges)
        band = np.searchsorted(edges[1:-1], end[timed])
        self._timed = np.bincount(band, count[timed], len(edges) - 1)
        reached = np.clip(at_edges[:, None], heights[first], heights[last])
        self._within = (np.diff(reached, axis=0) * frailty[found]).T
        self._found = count[found]

    def failures(self, log_factors: Array) -> Array:
        """Those of each band. An interval shares its own among its bands, by their hazards."""
        factors = np.exp(log_factors)
        gain = self._within @ factors + 1e-300
        return self._timed + (self._found / gain) @ self._within * factors

    def log_likelihood(self, log_factors: Array) -> float:
        factors = np.exp(log_factors)
        failing = np.log(-np.expm1(-(self._within @ factors) - 1e-300))
        return self._timed @ log_factors - self._survived @ factors + self._found @ failing

    def maximum(self, basis: Array, point: Array) -> tuple[Array, float]:
        """The best log factors and their log likelihood, by Newton's method along these columns."""
        height = self.log_likelihood(point)
        for _ in range(30):
            factors = np.exp(point)
            gain = np.clip(self._within @ factors, 1e-100, 300)
            odds = 1 / np.expm1(gain)
            excess = (self._survived - (self._found * odds) @ self._within) * factors
            bend = (self._within.T * (self._found * odds * (1 + odds))) @ self._within
            bend = bend * np.outer(factors, factors) + np.diag(np.abs(excess) + 1e-6)
            gradient = (self._timed - excess) @ basis
            solution = np.linalg.lstsq(basis.T @ bend @ basis, gradient)[0]
            if not gradient @ solution > 0.01:
                break
            step = basis @ solution
            step /= max(1, np.abs(step).max() / 4)
            for _ in range(8):
                if (tried := self.log_likelihood(point + step)) > height:
                    break
                step /= 3
            else:
                break
            point, height = point + step, tried
        return point, height


def _shares(failures: float, parameters: int) -> Array:
    """Those of the expected failures at which bands end: even, and finer in both tails."""
    even = max(min(int(failures / _FAILURES_IN_A_BAND), _MAX_EVEN_BANDS), parameters + 2)
    tail = 0.25 ** np.arange(1, 6) / even
    tail = tail[tail * failures >= _FAILURES_IN_A_BAND]
    return np.concatenate([tail[::-1], np.arange(1, even) / even, 1 - tail])


def _edges(ages: Array, so_far: Array, shares: Array, is_spanned: Array, ends: Array) -> Array:
    """The ages by which these shares of the failures are expected, with the first and the last.

    One that falls within a failure's interval moves to the nearest of the intervals' `ends`.
    """
    targets, known = shares * so_far[-1], int(ages[0] == 0)
    edges = np.exp(np.interp(targets, so_far[known:], np.log(ages[known:])))
    if len(ends):
        step = np.clip(np.searchsorted(so_far, targets) - 1, 0, len(is_spanned) - 1)
        middles = (so_far[ends[1:]] + so_far[ends[:-1]]) / 2
        nearest = ends[np.searchsorted(middles, targets)]
        edges = np.where(is_spanned[step], ages[nearest], edges)
        targets = np.where(is_spanned[step], so_far[nearest], targets)
    kept, reached = [ages[0]], 0.0
    for edge, target in zip(edges, targets, strict=True):
        if kept[-1] * (1 + 1e-9) < edge < ages[-1] and reached + 0.5 < target < so_far[-1] - 0.5:
            kept.append(edge)
            reached = target
    return np.array([*kept, ages[-1]])
