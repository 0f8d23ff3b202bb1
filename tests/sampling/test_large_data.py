"""Data that MCMC takes, but slowly, are announced before the wait."""

import numpy as np
import pytest

import zfb
from zfb import models


def times(count):
    return zfb.LifeData.from_table(np.linspace(100, 1000, count), 5)


def lots(count):
    return zfb.LifeData(np.full(count, 100), np.full(count, np.inf), group=np.arange(count))


def parts(count):
    return zfb.GroupData(np.zeros(count), units=30, group=[f"p{i}" for i in range(count)])


@pytest.mark.parametrize(
    "model, data, limit",
    [
        (models.TruncatedBeta(), times, 100),
        (models.BetaHierarchy(), times, 500),
        (models.PooledLifetime(), lots, 1000),
        (models.System(), parts, 400),
    ],
)
def test_only_data_past_the_limit_are_announced(model, data, limit, caplog):
    model._validate_sampling(data(limit))
    assert not caplog.text
    model._validate_sampling(data(limit + 1))
    assert f"These data have {limit + 1:,} " in caplog.text
    assert f"With more than {limit:,}, MCMC" in caplog.text
