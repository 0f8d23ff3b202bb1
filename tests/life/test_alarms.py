"""Warnings are given where the answer may mislead, and not on healthy data of the same kind."""

import re

import numpy as np
import pytest
from support import warned

from zfb import LifeData
from zfb.models import Accelerated, Lifetime

HEAT = Accelerated(stress="celsius:arrhenius:C", use="celsius:55")
CELSIUS = 80.0 + 3 * np.arange(30)


def one_unit_at_each_level(seed, bend=0.0):
    inverse = 11604.5 / (CELSIUS + 273.15)
    inverse -= inverse.mean()
    lives = 300 * np.exp(0.7 * inverse - bend * inverse**2)
    lives *= np.random.default_rng(seed).weibull(1.5, 30)
    ends = np.where(lives < 2000, lives, np.inf)
    return LifeData(np.minimum(lives, 2000), ends, stresses={"celsius": CELSIUS})


def test_one_unit_at_each_level_is_no_evidence_against_the_law():
    alarms = [warned(HEAT.exact(one_unit_at_each_level(i)), "stress-law-misfit") for i in range(8)]
    assert sum(map(bool, alarms)) <= 2  # a test at 5 % gives more once in 170 times


def test_a_curved_law_is_found_with_one_unit_at_each_level():
    assert warned(HEAT.exact(one_unit_at_each_level(0, bend=0.4)), "stress-law-misfit")


def test_a_default_that_pulls_two_confounded_slopes_is_named():
    cells = {  # invented: celsius and volts, then the failures and the survivors
        (85, 60): ([94, 366, 661, 731, 978], 10),
        (105, 36): ([211, 261, 568, 695], 21),
        (105, 42): ([63, 298, 354, 639, 820], 10),
        (130, 24): ([24, 240, 459, 572, 719, 893, 921], 13),
    }
    rows = [(*cell, time, time, 1) for cell, (times, _) in cells.items() for time in times]
    rows += [(*cell, 1000, np.inf, units) for cell, (_, units) in cells.items()]
    celsius, volts, *lives = np.array(rows).T
    data = LifeData(*lives, stresses={"celsius": celsius, "volts": volts})
    model = Accelerated(stress="celsius:arrhenius:C,volts:power", use="celsius:55,volts:12")
    (warning,) = warned(model.exact(data, at=1000), "prior-pulls")
    assert "1.24" in warning
    assert "4.74" in warning


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_a_complete_sample_has_no_warning(distribution):
    lives = 1000 * np.sqrt(-np.log((np.arange(10) + 0.5) / 10))
    assert not Lifetime(distribution=distribution).exact(LifeData(lives, lives), at=500).warnings


def test_a_few_old_units_are_warned_of_until_the_confidence_limit_is_given():
    data = LifeData(
        [637, 717, 731, 1000, 3000], [637, 717, 731, np.inf, np.inf], [1, 1, 1, 4997, 20]
    )
    assert "--confidence-limits" in warned(Lifetime().exact(data, at=3000), "low-coverage")[0]
    assert not warned(Lifetime().exact(data, at=3000, confidence_limits=True), "low-coverage")


@pytest.mark.parametrize("units", [10**4, 10**6, 10**9])
def test_the_two_ends_of_a_swing_are_printed_apart(units):
    model = Lifetime(shape="Between(1, 4)")
    (warning,) = warned(
        model.exact(LifeData([1000], [np.inf], [units]), at=100), "sensitive-to-prior"
    )
    low, high = map(float, re.search(r"from about (\S+) to (\S+)\. ", warning).groups())
    assert 0 < low < high < 1
