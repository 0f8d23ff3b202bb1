"""What `previous` does in every model that takes it."""

from itertools import permutations

import pytest
from support import warned

import zfb
from zfb import datasets
from zfb.models import Lifetime, PooledBinomial, PooledLifetime, PooledRate

CASES = {
    Lifetime: ({"shape": 2}, datasets.simulated_batches()),
    PooledLifetime: ({"shape": 2}, datasets.simulated_batches()),
    PooledBinomial: ({}, datasets.simulated_lots()),
    PooledRate: ({}, datasets.simulated_plants()),
}
OTHER = {
    "life": zfb.LifeData([900], [float("inf")], 5, group=["A"]),
    "units": zfb.GroupData([0], units=[5]),
    "exposure": zfb.GroupData([0], exposure=[5]),
}


@pytest.fixture(scope="module")
def earlier():
    return {kind: kind(**settings).exact(data) for kind, (settings, data) in CASES.items()}


def is_said(answer):
    return bool(warned(answer, "counted-twice"))


@pytest.mark.parametrize("kind", CASES)
def test_data_that_are_counted_twice_get_a_warning(kind, earlier):
    model, data = kind(previous=earlier[kind]), earlier[kind].data
    assert is_said(model.exact(data))
    assert is_said(zfb.sensitivity(model, data, {"previous_weight": [0.5]}))
    assert not is_said(model.exact(OTHER[data.kind]))
    assert not is_said(model.replace(previous_weight=0).exact(data))


@pytest.mark.parametrize("kind, other", list(permutations(CASES, 2)))
def test_a_fit_of_another_model_is_refused(kind, other, earlier):
    with pytest.raises(zfb.InputError, match=f"earlier {kind.name} fit, not one of {other.name}"):
        kind(previous=earlier[other])
