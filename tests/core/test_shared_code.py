"""What both engines share, and the cross-check cannot see, is held to values worked out by hand."""

import re

import numpy as np
import pytest
from scipy import stats

from zfb import GroupData, LifeData, datasets, models
from zfb.core.result import findings
from zfb.models import Accelerated, Lifetime, System


@pytest.mark.parametrize(
    ("scale", "tested", "use"), [("C", 125, 55), ("K", 398.15, 328.15), ("F", 257, 131)]
)
def test_the_arrhenius_factor_on_each_scale_of_temperature(scale, tested, use):
    data = LifeData([1000], [np.inf], [77], stresses={f"T ({scale})": [tested]})
    model = Accelerated(stress="T:arrhenius", use=f"T:{use}", activation_energy=0.7, shape=1)
    # exp(0.7 * 11604.518 * 70 / (328.15 * 398.15)); an offset of 273 would give 77.94.
    assert model.exact(data).table("acceleration").factor[0] == pytest.approx(77.6454, abs=1e-4)


@pytest.mark.parametrize(("needed", "reliability"), [(1, 1 - 0.024), (2, 0.788), (3, 0.336)])
def test_k_of_n_needs_k_parts_to_work(needed, reliability):
    # Parts of 0.8, 0.7 and 0.6. Exactly two work with 0.224 + 0.144 + 0.084, and all with 0.336.
    data = GroupData([1, 2, 3], units=[8, 8, 8], group=["a", "b", "c"])
    model = System(structure=f"k_of_n({needed}, a, b, c)", prior="Beta(1, 1)")
    assert model.exact(data).summary().reliability[0] == pytest.approx(reliability, abs=5e-4)


@pytest.mark.parametrize(("prior", "successes"), [(None, 1), ("Beta(1, 1)", 1), ("Beta(9, 1)", 9)])
def test_a_parts_row_is_its_own_beta_posterior(prior, successes):
    data = GroupData([2, 0], units=[30, 50], group=["a", "b"])
    parts = System(prior=prior).exact(data).summary().iloc[1:]
    posterior = stats.beta(np.array([28, 50]) + successes, [3, 1])
    assert parts.lower.tolist() == pytest.approx(posterior.ppf(0.1), abs=1e-4)
    assert parts.reliability.tolist() == pytest.approx(posterior.mean(), abs=1e-4)
    assert parts.classical_lower.tolist() == pytest.approx(stats.beta([28, 50], [3, 1]).ppf(0.1))


def test_a_mission_starts_at_the_age():
    model = Lifetime(shape=2, reliability="Beta(1, 1)", age=600, mission=200)
    row = model.exact(LifeData([1000], [np.inf], [9])).table("mission").iloc[0]
    # R(1000) is Beta(10, 1), and the mission takes 0.8^2 - 0.6^2 of that hazard.
    assert (row.age, row.mission) == (600, 200)
    assert row.lower == pytest.approx(0.1 ** (0.28 / 10), abs=1e-4)


def last(table, column="lower"):
    return lambda result: result.table(table)[column].iloc[-1]


def least(column="lower", time=None):
    def value(result):
        table = result.summary()
        values = table[column][table.time == time] if time else table[column]
        return values.min() if column == "lower" else values.max()

    return value


def at(time, table="estimates", column="lower"):
    return lambda result: result.table(table).query(f"time == {time}")[column].iloc[-1]


OVENS = {"stress": "celsius:arrhenius", "use": "celsius:40"}
# For each model with a headline: the words before each figure, and the cell that it must be.
HEADLINES = {
    "accelerated": (
        OVENS,
        datasets.simulated_ovens(),
        [2000, 9000],
        {"is at least": at(9000), "at most": at(9000, "failure_rate", "fit_upper")},
    ),
    "failure-modes": ({}, datasets.simulated_pumps(), [300, 700], {"is at least": at(700)}),
    "lifetime": (
        {},
        datasets.sun_gear(),
        [300, 700],
        {"is at least": at(700), "to 5:": at(700, column="any_shape_lower")},
    ),
    "pooled-binomial": (
        {},
        datasets.simulated_lots(),
        (),
        {"is at least": last("new_group"), "tested group is": least()},
    ),
    "pooled-lifetime": (
        {"shape": 2},
        datasets.simulated_batches(),
        [300, 700],
        {"is at least": at(700, "new_group"), "tested group is": least(time=700)},
    ),
    "pooled-rate": (
        {},
        datasets.simulated_plants(),
        (),
        {"is at most": last("new_group", "upper"), "tested group is": least("upper")},
    ),
    "system": (
        {},
        datasets.simulated_system(),
        (),
        {"is at least": lambda result: result.summary().lower[0]},
    ),
    "beta-hierarchy": (
        {},
        datasets.engine(),
        [300, 700],
        {
            "estimated as": at(700, column="reliability"),
            "lower limit of": at(700),
            "no prior:": at(700, column="classical_lower"),
        },
    ),
    "finite-lot": (
        {"size": 100, "reliability": 0.96},
        datasets.lot_stages(),
        (),
        {
            "is at least": last("estimates"),
            "with probability": lambda result: result.quantities["probability_acceptable"],
        },
    ),
}


@pytest.mark.parametrize("name", HEADLINES)
def test_each_figure_of_a_headline_is_the_one_in_the_table(name):
    settings, data, times, figures = HEADLINES[name]
    result = models.BY_NAME[name](**settings).exact(data, at=times)
    for words, value in figures.items():
        text = re.search(rf"{words} (\d[\d,]*(\.\d+)?(e-\d+)?)", findings(result).headline)[1]
        said, true = float(text.replace(",", "")), value(result)
        # Three digits, of a reliability's complement where that is the smaller.
        assert abs(said - true) <= 0.01 * min(true, abs(1 - true)), words
