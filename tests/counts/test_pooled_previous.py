import numpy as np
import pytest
from support import assert_clean, warned

import zfb
from zfb import GroupData
from zfb.core.model import bind
from zfb.integrate.grid import GRID_TOLERANCE
from zfb.models import PooledBinomial, PooledRate

pytestmark = pytest.mark.parametrize("model", [PooledBinomial, PooledRate])


def groups(model, failures, size, names=None):
    return GroupData(failures, group=names, **{model.data_kind: size})


def answers(result, rows=slice(None)):
    limit = "lower" if result.data.kind == "units" else "upper"
    limits = np.r_[result.summary()[limit][rows], result.table("new_group")[limit]]
    return np.r_[1 - limits if limit == "lower" else limits, result.parameters["median"]]


def same(expected):
    return pytest.approx(expected, rel=GRID_TOLERANCE)


def test_batches_in_turn_equal_them_together(model):
    first = model().exact(groups(model, [0, 4], [30, 90]))
    second = model(previous=first).exact(groups(model, [2], [50]))
    third = model(previous=second).exact(groups(model, [0, 0], [400, 20]))
    together = model().exact(groups(model, [0, 4, 2, 0, 0], [30, 90, 50, 400, 20]))
    assert answers(third) == same(answers(together, slice(3, None)))
    assert "have no names, so none continues" in " ".join(third.to_dict()["hierarchy"])
    assert not warned(third, "no-failure", "few-groups")


def test_a_group_of_the_same_name_continues(model):
    priors = {"a": "Exponential(1)", "b": "Between(5, 500)"}
    first = model(**priors).exact(groups(model, [0, 4], [30, 90], "AB"))
    data = groups(model, [0, 1], [60, 10], "BC")
    second = model(previous=first).exact(data)
    together = model(**priors).exact(groups(model, [0, 4, 1], [30, 150, 10], "ABC"))
    assert answers(second) == same(answers(together, slice(1, None)))
    assert "1 of these groups continue" in " ".join(second.to_dict()["hierarchy"])
    variable = "p" if model is PooledBinomial else "rate"
    old = bind(first.model, first.data).posterior()
    expected = np.r_[old[variable].mean[1], old[f"{variable}_new"].mean]
    assert bind(second.model, data).prior()[variable].mean == same(expected)


def test_the_evidence_is_of_the_new_counts_given_the_earlier(model):
    priors = {"hyperprior": "Joint('1 / (a + b)', a=(0.5, 4), b=(5, 200))"}
    first = model(**priors).exact(groups(model, [0, 4], [30, 90]))
    second = model(previous=first).exact(groups(model, [2], [50]))
    together = model(**priors).exact(groups(model, [0, 4, 2], [30, 90, 50]))
    one, two, both = (r.quantities["log_evidence"] for r in (first, second, together))
    assert one + two == pytest.approx(both, abs=GRID_TOLERANCE)


def test_the_weight_discounts_the_earlier_counts(model):
    first, data = model().exact(groups(model, [2, 4], [30, 90])), groups(model, [1], [60])
    halved = model().exact(groups(model, [1, 2, 1], [15, 45, 60]))
    half, none = (model(previous=first, previous_weight=w).exact(data) for w in (0.5, 0))
    assert answers(half) == same(answers(halved, slice(2, None)))
    assert answers(none) == same(answers(model().exact(data)))
    with pytest.raises(zfb.InputError, match="cannot simulate"):
        half.model.fit(data, predictive=True)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["generative", "marginal"])
def test_it_samples_and_is_saved(model, form, tmp_path):
    first = model().exact(groups(model, [0, 5, 1], [30, 90, 55], "ABC"))
    updated = model(previous=first, previous_weight=0.7, parameterization=form)
    fit = updated.fit(groups(model, [0, 1], [60, 10], "BD"), seed=1)
    assert_clean(fit)
    assert not fit.check(against=model())
    fit.save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
