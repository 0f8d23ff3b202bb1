"""What several test files share."""

from decimal import Decimal

import pytest


def printed(text):
    """The numbers in `text`, each good to half a unit in its last digit."""
    return [
        pytest.approx(float(word), abs=0.5001 * 10.0 ** Decimal(word).as_tuple().exponent)
        for word in text.split()
    ]


def failure_probabilities(result):
    return result.summary().failure_probability.tolist()


def assert_clean(fit, ess=1000):
    check = fit.check()
    assert check.passed, check.message
    assert check.max_z is not None
    assert check.divergences == 0
    assert check.max_r_hat <= 1.01
    assert check.min_ess_bulk >= ess
