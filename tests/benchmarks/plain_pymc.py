"""The engine hierarchy as printed, in plain PyMC with its defaults: the script to beat."""

import numpy as np
import pymc as pm

at_risk = np.array([32, 29, 26, 23, 20, 16, 12, 8, 4])

if __name__ == "__main__":
    with pm.Model():
        a = pm.Uniform("a", 1, 6, shape=9)
        b = pm.Uniform("b", 0, 1, shape=9)
        R = pm.Beta("R", a, b)
        pm.Binomial("survivors", at_risk, R, observed=at_risk)
        idata = pm.sample(chains=4, random_seed=1, progressbar=False)
    print(idata["posterior"]["R"].mean(("chain", "draw")).values)
