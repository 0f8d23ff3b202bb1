"""Life distributions as a user would write them, each with its twin in SciPy."""

from dataclasses import dataclass

from scipy import stats

import zfb


class Frechet(zfb.LifeDistribution):
    def log_density(self, w, xp):
        return -w - xp.exp(-w)

    def log_survival(self, w, xp):
        return xp.log1mexp(-xp.exp(-w))

    def quantile(self, p, xp):
        return -xp.log(-xp.log(p))


class PlainFrechet(Frechet):
    """It loses its digits in both tails."""

    def log_survival(self, w, xp):
        return xp.log(1 - xp.exp(-xp.exp(-w)))


@dataclass(frozen=True)
class Burr(zfb.LifeDistribution):
    k: float = 2.0

    def log_density(self, w, xp):
        return xp.log(self.k) + w - (self.k + 1) * xp.softplus(w)

    def log_survival(self, w, xp):
        return -self.k * xp.softplus(w)

    def quantile(self, p, xp):
        return xp.log(xp.expm1(-xp.log1p(-p) / self.k))


TWINS = {
    "loglogistic": stats.fisk,
    Frechet(): stats.invweibull,
    PlainFrechet(): stats.invweibull,
    Burr(3.0): lambda shape, scale: stats.burr12(shape, 3.0, scale=scale),
}
