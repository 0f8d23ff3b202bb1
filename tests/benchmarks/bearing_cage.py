"""The bearing cage posterior, with its intervals, against surpyval's."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import zfb


def compare(in_turn, report):
    if "ZFB_OUTSIDE_DATA" not in os.environ or not find_spec("surpyval"):
        print("| Bearing cage | skipped: needs ZFB_OUTSIDE_DATA and the bench extra |")
        return
    import surpyval

    data = zfb.read(Path(os.environ["ZFB_OUTSIDE_DATA"]) / "bearingcage.csv")
    shape, b10 = (1.5, 3, 0.99), (1000, 50_000, 0.99)
    model = zfb.models.Lifetime(shape=zfb.Between(*shape), b10=zfb.Between(*b10))

    def ours():
        posterior = model.solve(data, ())
        return [posterior[name].quantile(q)[0] for name in ("shape", "b10") for q in (0.025, 0.975)]

    def theirs():
        between = surpyval.prior.between
        prior = surpyval.prior.on_quantities(
            surpyval.Weibull, beta=between(*shape), B10=between(*b10)
        )
        fit = surpyval.Weibull.fit_bayes(data.start, 1 * ~data.failed, data.count, priors=prior)
        return np.r_[np.ravel(fit.param_cri("beta")), np.ravel(fit.quantile_cri(0.1))]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-3)
    baseline, alone, whole = in_turn(theirs, ours, lambda: model.exact(data), repeats=20)
    report("Bearing cage posterior and intervals, surpyval over ours", baseline, alone)
    report("The same, with all of `exact()`'s tables on our side", baseline, whole)
