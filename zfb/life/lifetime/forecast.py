"""How many of the survivors will fail: a sum of unlike binomials, mixed over the posterior."""

import numpy as np
from scipy.special import ndtr

from zfb.data.ages import condensed
from zfb.data.life import LifeData
from zfb.integrate.life_distributions import hazard_exp, log_gain_after
from zfb.integrate.quadrature import smallest_count
from zfb.life.posterior import Lives
from zfb.tables import Table, from_rows
from zfb.values import Array

_WINDOW = 64  # counts around the mean that are worked out
_MAX_VARIANCE = 25  # of a count that fits in the window


def forecast(lives: Lives, data: LifeData, horizon: float, level: float) -> Table:
    lives, survivors = lives.chosen(lives.weights > 1e-10), int(data.count[~data.failed].sum())
    log_age, units = condensed(np.log(data.start[~data.failed]), data.count[~data.failed])
    at = lives.location[:, None], lives.spread[:, None]
    p = -np.expm1(-hazard_exp(log_gain_after(lives.life, np.exp(log_age), horizon, *at)))
    count = PoissonBinomial(units, p)

    def limit(probability: float) -> int:
        return smallest_count(
            lambda k: float(lives.weights @ count.cdf(k)) >= probability, 0, survivors
        )

    row = horizon, survivors, lives.weights @ count.mean, limit(1 - level), limit(level)
    return from_rows(("horizon", "survivors", "expected_failures", "lower", "upper"), [row])


class PoissonBinomial:
    """For each row of p, the total of Binomial(units, p) over its columns.

    A narrow count is found exactly from its characteristic function. A wide one is normal with
    a correction for skewness, which is good to 0.001.
    """

    def __init__(self, units: Array, p: Array) -> None:
        both = p * (1 - p)
        self.mean, self.sd = p @ units, np.sqrt(both @ units) + 1e-50
        self.skewness = (both * (1 - 2 * p)) @ units / self.sd**3
        self.is_narrow = self.sd**2 < _MAX_VARIANCE
        p, both = p[self.is_narrow], both[self.is_narrow]
        self.first = np.maximum(np.round(self.mean[self.is_narrow]) - _WINDOW // 2, 0)

        def characteristic(t: float) -> Array:
            with np.errstate(divide="ignore"):
                log_size = np.log1p(-2 * both * (1 - np.cos(t))) @ units / 2
            angle = np.arctan2(p * np.sin(t), 1 - p + p * np.cos(t)) @ units
            return np.exp(log_size) * np.exp(1j * (t * self.first - angle))

        spectrum = [characteristic(t) for t in np.linspace(0, np.pi, _WINDOW // 2 + 1)]
        self.cumulative = np.fft.irfft(np.transpose(spectrum)).cumsum(axis=1)

    def cdf(self, k: int) -> Array:
        z = np.clip((k + 0.5 - self.mean) / self.sd, -30, 30)
        cdf = ndtr(z) + self.skewness * (1 - z**2) * np.exp(-(z**2) / 2) / np.sqrt(72 * np.pi)
        place = np.clip(k - self.first, 0, _WINDOW - 1).astype(int)
        cdf[self.is_narrow] = self.cumulative[np.arange(len(place)), place] * (k >= self.first)
        return cdf
