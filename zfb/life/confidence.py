"""The lower confidence limit of reliability, for any shape in a range. It uses no prior."""

import math
from functools import cache, cached_property

import numpy as np

from zfb.core.classical import clopper_pearson_lower
from zfb.core.confidence import Confidence
from zfb.data.ages import LifeRows, last_seen, spans
from zfb.integrate.life_distributions import EXPONENTIAL, WEIBULL, NumericLife, Weibull
from zfb.life.calibrated import BATCH, RUNS, Profile, calibrated_upper
from zfb.life.classical import weibayes_lower
from zfb.life.likelihood import Exposure, LogLikelihood
from zfb.priors.convert import resolved
from zfb.priors.prior import Prior
from zfb.values import Array

Range = tuple[float, float]
_MAX_UNTIMED = 0.05  # the share of the exposure that Weibayes may lose within intervals
_FAILURES_TO_WIDEN, _WIDEST = 5, (1e-4, 1e3)  # of the spreads
# Drops of the log likelihood: a one-sided test at 5 %, a 95 % interval, and a 99.9 % interval.
_AGAINST, _SUPPORTED, _POSSIBLE = 1.35, 1.92, 5.4
_HIGHEST = 1 - 1e-15
_DIGITS, _PRECISION = 3, 1e-3  # of a shape that is suggested


def central_range(prior: Prior | float) -> Range:
    """The central 95 % of a prior, which are the two ends of a `Between`."""
    if isinstance(prior, float):
        return prior, prior
    low, high = (float(f"{end:.9g}") for end in prior.quantile(np.array([0.025, 0.975])))
    return low, high


def in_words(name: str, ends: Range) -> str:
    low, high = ends
    return f"{name} {low:.4g}" if low == high else f"any {name} from {low:.4g} to {high:.4g}"


class ConfidenceLimit:
    """The limit for one set of lives. Of the prior on the `shape`, only its range is used."""

    def __init__(
        self, life: NumericLife, shape: Prior | float, rows: LifeRows, level: float
    ) -> None:
        self.life, self.rows, self.level = life, rows, level
        self._given = central_range(shape)
        self._is_default = isinstance(shape, Prior) and shape == resolved(life.default_shape)
        self._failed = np.isfinite(rows.end) & (rows.count > 0)
        self._failures = rows.count[self._failed].sum()
        self._has_worked = len(spans(rows)[1]) > 0

    @cached_property
    def shapes(self) -> Range:
        """Nobody chose the default range, so it grows to take in what the failures point to."""
        if not (self._is_default and self._failures >= _FAILURES_TO_WIDEN and self._has_worked):
            return self._given
        best = self._profile.highest(*self._spreads(self._given))
        if self._profile.highest(*_WIDEST) - best < _AGAINST:
            return self._given
        possible = self.life.spread(self._profile.spreads_within(_POSSIBLE, *_WIDEST))
        low, high = min(possible.min(), self._given[0]), max(possible.max(), self._given[1])
        return _rounded(low, up=False), _rounded(high, up=True)

    @property
    def scope(self) -> str:
        """For which lives the limit holds, as the end of a sentence."""
        if self.life is EXPONENTIAL:
            return "for an exponential life"
        name = "Weibull" if self.life is WEIBULL else self.life.name
        return f"for a {name} life with {in_words('shape', self.shapes)}"

    def at(self, times: Array) -> Confidence:
        return Confidence(self.lower(times), self.scope, shapes_that_pass=self.shapes_that_pass)

    def lower(self, times: Array, shapes: Range | None = None, runs: int = RUNS) -> Array:
        """The limit at each time. It is never rounded up to 1, which no test can show."""
        return np.minimum(self._lower(times, shapes or self.shapes, runs), _HIGHEST)

    def _lower(self, times: Array, shapes: Range, runs: int) -> Array:
        """By the first method that applies."""
        life, rows, (low, high) = self.life, self.rows, shapes
        spreads = self._spreads((low, high))
        if not self._has_worked:
            return np.zeros(len(times))
        if low == high and self._suits_weibayes(low):
            return weibayes_lower(rows, low, times, self.level)
        if self._common_stop:
            best, worst = self._planned(times, spreads)
            if not self._failures or (best == worst).all():
                w = worst
            else:  # the times of the failures say which shapes are plausible
                w = np.clip(self._calibrated(times, spreads, runs), best, worst)
        elif self._failures:
            w = self._calibrated(times, spreads, runs)
        else:
            w = self._with_no_failure(times, spreads)
        return np.exp(life.log_survival(w))

    def shapes_that_pass(self, time: float, reliability: float) -> Range | None:
        """A range of shapes with a high enough limit. The data must support some of them.

        The search makes do with one batch of simulated tests. Its result is checked with all.
        """
        from scipy.optimize import brentq

        @cache
        def excess(low: float, high: float, runs: int = BATCH) -> float:
            lower = self.lower(np.array([time]), (low, high), runs)[0]
            return math.log(-math.log(reliability)) - math.log(-math.log(_inside(lower)))

        def boundary(passing: float, failing: float) -> float:
            root = brentq(lambda shape: excess(shape, shape), passing, failing, rtol=_PRECISION)
            return root * (1 + _PRECISION * np.sign(passing - failing))

        if self.shapes[0] == self.shapes[1] or not self._has_worked:
            return None
        supported = np.geomspace(*self._supported, 7)
        shapes = np.union1d(supported, self.shapes)
        found = np.array([excess(shape, shape) for shape in shapes])
        best = int(np.where(np.isin(shapes, supported), found, -np.inf).argmax())
        if found[best] < 0:
            return None
        ends = []
        for step in -1, 1:
            i = best
            while 0 <= i + step < len(shapes) and found[i + step] >= 0:
                i += step
            is_last = not 0 <= i + step < len(shapes)
            ends.append(shapes[i] if is_last else boundary(shapes[i], shapes[i + step]))
        # With failures, a range can ask for a little more than each of its shapes does.
        for share in 1, 0.9, 0.7, 0.4, 0:
            low, high = shapes[best] * (np.array(ends) / shapes[best]) ** share
            low, high = sorted((_rounded(low, up=True), _rounded(high, up=False)))
            if excess(low, high, RUNS) >= 0:
                return low, high
        return None

    def _spreads(self, shapes: Range) -> Range:
        low, high = sorted(map(self.life.spread, shapes))
        return low, high

    @cached_property
    def _profile(self) -> Profile:
        return Profile(self.life, self.rows)

    @property
    def _supported(self) -> Range:
        if not self._failures:
            return self.shapes
        spreads = self._profile.spreads_within(_SUPPORTED, *self._spreads(self.shapes))
        shapes = self.life.spread(spreads)
        return shapes.min(), shapes.max()

    @cached_property
    def _common_stop(self) -> float | None:
        """The age at which the test ended, if every unit ran from new until then or failed."""
        rows, present = self.rows, self.rows.count > 0
        stops, last = rows.start[present & ~self._failed], last_seen(rows)[present].max()
        is_common = len(stops) and stops.min() == last and not rows.entry[present].any()
        return float(last) if is_common else None

    def _suits_weibayes(self, shape: float) -> bool:
        """At a common stop the plans count failures, except that of an exponential life."""
        rows, is_timed = self.rows, (self.rows.start == self.rows.end)[self._failed].all()
        if not isinstance(self.life, Weibull):
            return False
        if self._common_stop:
            return bool(is_timed) and self.life is EXPONENTIAL
        least, most = (
            Exposure(*ages).log_total(np.array(shape))
            for ages in (spans(rows), (rows.entry, last_seen(rows), rows.count))
        )
        return bool(most - least < _MAX_UNTIMED)

    def _planned(self, times: Array, spreads: Range) -> tuple[Array, Array]:
        """The Clopper-Pearson limit at the stop, carried to other ages by each extreme shape."""
        assert self._common_stop
        lower = clopper_pearson_lower(self._failures, self.rows.count.sum(), self.level)
        rises = np.log(times / self._common_stop) / np.array(spreads)[:, None]
        w = self.life.from_hazard(-math.log(_inside(float(lower)))) + rises
        return w.min(axis=0), w.max(axis=0)

    def _calibrated(self, times: Array, spreads: Range, runs: int) -> Array:
        return calibrated_upper(self._profile, self.rows, spreads, times, self.level, runs)

    def _with_no_failure(self, times: Array, spreads: Range) -> Array:
        """The worst life under which every unit survives with probability 1 - level."""
        likelihood, oldest = LogLikelihood(self.life, self.rows), np.log(spans(self.rows)[1].max())
        spread = np.geomspace(*spreads, 129 if spreads[0] < spreads[1] else 1)[:, None]
        height = 0 * spread  # W at the oldest age
        for step in 64 * 0.5 ** np.arange(46):
            is_low = likelihood(oldest - spread * height, spread) > math.log1p(-self.level)
            height += np.where(is_low, step, -step)
        return (np.where(height > 127, np.inf, height) + (np.log(times) - oldest) / spread).max(0)


def _inside(reliability: float) -> float:
    return min(max(reliability, 1e-300), _HIGHEST)


def _rounded(shape: float, up: bool) -> float:
    unit = 10.0 ** (math.floor(math.log10(shape)) + 1 - _DIGITS)
    steps = round(shape / unit, 6)
    return float(f"{(math.ceil(steps) if up else math.floor(steps)) * unit:.{_DIGITS}g}")
