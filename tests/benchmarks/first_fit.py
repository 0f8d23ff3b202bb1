"""One fit of a small data set, by zfb or by a plain PyMC script with nutpie.

`python first_fit.py CASE zfb` or `... CASE plain` is what `run.py first_fits` times. A plain script
has the same hierarchy, and only samples. zfb also works out its exact answer and its checks.
"""

import sys
from types import SimpleNamespace

import hand_written
import numpy as np
import pymc as pm

from zfb import IntervalRule, datasets, models
from zfb.data.life import labelled

ENGINE, GEAR = datasets.engine(), datasets.sun_gear()
NO_QUESTIONS = dict.fromkeys(["time", "percent"], SimpleNamespace(values=None))
STRUCTURE = "series(pump, parallel(a, b), k_of_n(2, x, y, z))"


def beta_hierarchy():
    with pm.Model() as plain:
        a, b = pm.Uniform("a", 1, 6, shape=9), pm.Uniform("b", 0, 1, shape=9)
        pm.Binomial("failures", ENGINE.at_risk, pm.Beta("p", b, a), observed=0 * ENGINE.at_risk)
    return plain


def plug_in_chain():
    """With the ends of the intervals taken as known."""
    lower, failed = np.linspace(0.001, 0.03, len(GEAR.time)), GEAR.failed_by
    with pm.Model() as plain:
        a, b = pm.Uniform("a", 0, 1, shape=len(lower)), pm.Uniform("b", 1, 5, shape=len(lower))
        p = pm.Truncated("p", pm.Beta.dist(a, b), lower=lower, upper=1 - 1e-9)
        pm.Binomial("failures", GEAR.at_risk, p, observed=failed)
    return plain


def kernel_chain(is_joint):
    """A Beta(1, 3) on each interval, in closed form."""
    ratio, count = ENGINE.time[1:] / ENGINE.time[:-1], len(ENGINE.time)
    with pm.Model() as plain:
        share = pm.Uniform("share", shape=count)

        def quantile(u, low, high):
            return 1 - ((1 - u) * (1 - low) ** 3 + u * (1 - high) ** 3) ** (1 / 3)

        if is_joint:
            p = [quantile(share[0], 0, 0.02)]
            for i, r in enumerate(ratio, 1):
                p.append(quantile(share[i], 1 - (1 - p[-1]) ** r, p[-1] + 0.1))
            p = pm.math.stack(p)
        else:
            p = quantile(share, low := np.linspace(0, 0.1, count), low + 0.1)
        pm.Binomial("failures", ENGINE.at_risk, pm.Deterministic("p", p), observed=np.zeros(count))
    return plain


def finite_lot():
    lot = datasets.lot_stages()
    with pm.Model() as plain:
        pm.Binomial("failures", lot.units.sum(), pm.Beta("q", 1, 1), observed=lot.failures.sum())
    return plain


def pooled_binomial():
    lots = datasets.simulated_lots()
    with pm.Model() as plain:
        a, b = pm.Exponential("a", 0.2), pm.Exponential("b", 0.01)
        p = pm.Beta("p", a, b, shape=len(lots.group))
        pm.Binomial("failures", lots.units, p, observed=lots.failures)
    return plain


def pooled_rate():
    plants = datasets.simulated_plants()
    with pm.Model() as plain:
        a, b = pm.Exponential("a", 1), pm.LogNormal("b", np.log(plants.exposure.mean()), 2)
        rate = pm.Gamma("rate", a, b, shape=len(plants.group))
        pm.Poisson("failures", rate * plants.exposure, observed=plants.failures)
    return plain


def system():
    tests = datasets.simulated_system()
    with pm.Model() as plain:
        p = pm.Beta("p", 0.5, 5, shape=6)
        x, y, z = 1 - p[3], 1 - p[4], 1 - p[5]
        R = (1 - p[0]) * (1 - p[1] * p[2]) * (x * y + x * z + y * z - 2 * x * y * z)
        pm.Binomial("parts", tests.units[:6], p, observed=tests.failures[:6])
        pm.Binomial("whole", tests.units[6], 1 - R, observed=tests.failures[6])
    return plain


def cases():
    """Each name, with zfb's model and data, and a function that writes the plain model."""
    import accelerated_speed
    import degradation_speed
    import regression_speed

    batches, pumps = datasets.simulated_batches(), datasets.simulated_pumps()
    ovens, lots = datasets.simulated_ovens(), regression_speed.simulated(8, 20)
    groups = {"group": SimpleNamespace(values=[str(i) for i in range(8)])}
    wear = degradation_speed.simulated("linear", 15, 16)
    return {
        "lifetime": (
            models.Lifetime(),
            GEAR,
            lambda: hand_written.weibull(GEAR.start, GEAR.failed, None, None)[0],
        ),
        "pooled-lifetime": (
            models.PooledLifetime(),
            batches,
            lambda: hand_written.pooled_weibull(labelled(batches), 3000, None, None)[0],
        ),
        "accelerated": (
            models.Accelerated(stress="celsius:arrhenius", use="celsius:40"),
            ovens,
            lambda: accelerated_speed.by_hand(ovens, NO_QUESTIONS)[0],
        ),
        "failure-modes": (
            models.FailureModes(),
            pumps,
            lambda: hand_written.failure_modes(labelled(pumps), 2000, None, None)[0],
        ),
        "life-regression": (
            regression_speed.LOTS,
            lots,
            lambda: regression_speed.by_hand(lots, False, NO_QUESTIONS | groups)[0],
        ),
        "degradation": (
            models.Degradation(threshold=10),
            wear,
            lambda: degradation_speed.by_hand(wear, False, True, NO_QUESTIONS)[0],
        ),
        "beta-hierarchy": (models.BetaHierarchy(), ENGINE, beta_hierarchy),
        "truncated-beta": (models.TruncatedBeta(method="hierarchical"), GEAR, plug_in_chain),
        "weibull-chain": (models.WeibullChain(), ENGINE, lambda: kernel_chain(False)),
        "exponential-chain": (models.ExponentialChain(), ENGINE, lambda: kernel_chain(False)),
        "joint-chain": (models.WeibullChain(chain="joint"), ENGINE, lambda: kernel_chain(True)),
        "joint-chain-own-rule": (
            models.WeibullChain(chain="joint", bounds=IntervalRule("p", "p * (t / t_prev) ** 2")),
            ENGINE,
            lambda: kernel_chain(True),
        ),
        "finite-lot": (models.FiniteLot(size=100), datasets.lot_stages(), finite_lot),
        "pooled-binomial": (models.PooledBinomial(), datasets.simulated_lots(), pooled_binomial),
        "pooled-rate": (models.PooledRate(), datasets.simulated_plants(), pooled_rate),
        "system": (models.System(structure=STRUCTURE), datasets.simulated_system(), system),
    }


if __name__ == "__main__":
    model, data, write = cases()[sys.argv[1]]
    if sys.argv[2] == "zfb":
        assert model.fit(data, seed=1).check()
    else:
        from zfb.sampling.run import CHAINS, DRAWS, TUNE

        options = {"tune": TUNE, "chains": CHAINS, "random_seed": 1, "progressbar": False}
        pm.sample(DRAWS, model=write(), nuts_sampler="nutpie", **options)
