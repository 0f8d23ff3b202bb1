"""Other people's files, read as they are, give the published estimates."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import zfb
from zfb.data import subsets
from zfb.data.life import unused


def weibull_estimates(data):
    exact, count = data.start == data.end, data.count

    def misfit(logs):
        life = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        spans = life.sf(data.start[~exact]) - life.sf(data.end[~exact])
        seen = count[exact] @ life.logpdf(data.end[exact]) + count[~exact] @ np.log(spans)
        return count @ life.logsf(data.entry) - seen

    guess = [0, np.log(data.time[-1])]
    return np.exp(optimize.minimize(misfit, guess, method="Nelder-Mead", tol=1e-8).x)


@pytest.mark.parametrize(
    "name, shape, scale",
    [
        ("transformers", 3.465972, 81.4432),
        ("shockabsorber", 3.160470, 27718.7),
        ("heatexchanger", 1.345515, 23.6199),
    ],
)
def test_maximum_likelihood(outside, name, shape, scale):
    found = weibull_estimates(zfb.read(outside / f"{name}.csv"))
    assert found == pytest.approx([shape, scale], rel=3e-6)


def test_late_entry_changes_the_estimate():
    shape, scale = weibull_estimates(zfb.read(Path(__file__).parent / "cases/entry_ignored.csv"))
    assert shape == pytest.approx(1.35, abs=0.005)
    assert stats.weibull_min.ppf(0.1, shape, scale=scale) == pytest.approx(8.7, abs=0.05)


@pytest.mark.parametrize(
    "name, columns, begins, varying",
    [
        ("bearingcage", {}, "1,703 units, 6 failures", []),
        ("bearings_by_tester", {}, "100 units, 100 failures", ["group"]),
        ("capacitor", {}, "64 units, 32 failures", ["temperature", "voltage"]),
        ("devicea", {}, "165 units, 33 failures", ["celsius"]),
        ("deviceg", {}, "30 units, 22 failures", ["mode"]),
        ("heatexchanger", {}, "300 units, 11 failures", ["group"]),
        ("imotor", {}, "40 units, 17 failures", ["temp"]),
        ("mylarsub", {"failure_time": "minutes"}, "36 units, 36 failures", ["ratio"]),
        ("pumps", {}, "exposure 350.24 thousand hours, 75 failures", []),
        ("rat_tumours", {"units": "rats", "failures": "tumours"}, "1,739 units, 267 failures", []),
        ("shockabsorber", {}, "38 units, 11 failures", ["mode"]),
        ("transformers", {}, "1,650 units, 318 failures", []),
    ],
)
def test_each_file_is_read(outside, name, columns, begins, varying):
    data = zfb.read(outside / f"{name}.csv", columns=columns)
    assert data.describe().startswith(begins)
    assert list(unused(data) if data.kind == "life" else ()) == varying


def test_their_labels_are_kept(outside):
    modes = subsets.split(zfb.read(outside / "deviceg.csv"), "mode")
    assert {mode: part.count.sum() for mode, part in modes.items()} == {
        "Wearout": 7,
        "Surge": 15,
        "": 8,
    }
    _, unit, values = subsets.stress(zfb.read(outside / "devicea.csv"), "celsius")
    assert (unit, set(values)) == ("C", {10, 40, 60, 80})
