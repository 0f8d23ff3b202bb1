"""Data that need more than a life model offers are sent to `life-regression`."""

import numpy as np
import pytest

import zfb
from zfb.models import Accelerated, FailureModes, PooledLifetime

SUPPLIED = zfb.LifeData([5, 9], [5, np.inf], factors={"supplier": ["A", "B"]})


def test_a_third_stress_gets_its_formula():
    formula = r"'formula=arrhenius\(`Tj \(x\)`, K\) \+ log\(volts\) \+ load'"
    with pytest.raises(zfb.InputError, match=f"life-regression .* {formula}"):
        Accelerated(stress="Tj (x):arrhenius:K,volts:power,load:linear")


@pytest.mark.parametrize(
    "kind, setting",
    [(Accelerated, "formula"), (FailureModes, "stress"), (PooledLifetime, "distribution")],
)
def test_a_setting_that_the_model_lacks(kind, setting):
    with pytest.raises(zfb.InputError, match=f"no setting '{setting}'. The model life-regression"):
        kind(**{setting: "x"})


@pytest.mark.parametrize("settings", [{}, {"stress": "supplier:linear", "use": "supplier:1"}])
def test_categories_are_no_stress(settings):
    with pytest.raises(zfb.InputError, match="life-regression"):
        Accelerated(**settings).exact(SUPPLIED)


def test_a_report_on_stresses_and_lots(run):
    rows = "".join(f"{100 * t},5,1,{t},{lot}\n" for t in (80, 120) for lot in "AB")
    with open("test.csv", "w") as file:
        file.write(f"hours,units,failures,celsius,lot\n{rows}")
    assert "life-regression" in run("report test.csv -o page.html").err
