"""Every life model lists the units in one order, which leads back to the source."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import zfb
from zfb.core.answers import Question
from zfb.models import Accelerated, FailureModes, Lifetime, PooledLifetime

SAVED = Path(__file__).parents[1] / "core" / "saved"
MODELS = [
    Lifetime(),
    PooledLifetime(),
    FailureModes(unseen="spare"),
    Accelerated(stress="volts:power", use="volts:1", exponent=2),
]
# The age last seen working, the time from then to the failure, units, entry, and two labels.
ROW = st.tuples(
    st.integers(2, 4),
    st.sampled_from([0, 1, np.inf]),
    st.sampled_from([0, 1, 2, 3, 6000]),
    st.integers(0, 1),
    st.sampled_from("AB"),
    st.integers(1, 2),
)


@given(st.lists(ROW, min_size=1, max_size=10).filter(lambda rows: any(row[2] for row in rows)))
def test_each_unit_has_the_life_and_the_label_of_its_row_in_every_model(rows):
    start, width, count, entry, label, volts = map(np.array, zip(*rows, strict=True))
    end = start + width
    data = zfb.LifeData(
        start, end, count, entry=entry, group=label, mode=label, stresses={"volts": volts}
    )
    found = [model._answers(Question(data)).units() for model in MODELS]
    source = found[0].each()[1] - 1
    assert np.bincount(source, minlength=len(rows)).tolist() == count.tolist()
    for units in found:
        own, numbers = units.each()
        assert np.array_equal(numbers - 1, source)
        for name, column in {"start": start, "end": end, "entry": entry}.items():
            assert np.array_equal(getattr(units.rows, name)[own], column[source])
    _, groups, modes, levels = ((units.rows, units.label, units.each()[0]) for units in found)
    assert list(groups[0].names[groups[1][groups[2]]]) == list(label[source])
    assert list(levels[0].values[levels[1][levels[2]], 0]) == list(volts[source])
    failed = np.isfinite(end[source])
    assert list(modes[0].names[modes[1][modes[2][failed]]]) == list(label[source][failed])


@pytest.mark.heavy
@pytest.mark.parametrize("lot", ["", ",lot"])
def test_the_source_row_is_the_line_of_the_file_even_after_saving(lot, tmp_path):
    lines = ["time,status", "900,survived", "", "300,failed", "900,survived", "500,failed"]
    labels = [lot, ",A", "", ",B", ",B", ",A"] if lot else [""] * 6
    (tmp_path / "lives.csv").write_text("\n".join(map(str.__add__, lines, labels)))
    Lifetime().fit(tmp_path / "lives.csv", seed=1, draws=20).save(tmp_path / "fit.nc")
    fit = zfb.load(tmp_path / "fit.nc")
    assert fit.idata["log_likelihood"]["source_row"].values.tolist() == [4, 6, 2, 5]
    assert fit.model.build(fit.data)["source_row"].get_value().tolist() == [4, 6, 2, 5]


@pytest.mark.parametrize("name", ["lifetime", "pooled-lifetime", "accelerated", "modes"])
def test_a_fit_saved_in_another_order_opens_whole_in_the_common_one(name, tmp_path):
    fit = zfb.load(path := SAVED / f"format2-{name}.nc")
    graph = fit.model.build(fit.data, at=fit.at)
    observed = graph.rvs_to_values[graph["lives"]].eval()
    assert np.array_equal(fit.idata["observed_data"]["lives"], observed)
    for variable in set(graph.named_vars) & set(fit.idata["constant_data"].data_vars) - {"lives"}:
        assert np.allclose(fit.idata["constant_data"][variable], graph[variable].get_value())

    def by_unit(groups):
        lives, pointwise = (
            groups[group]["lives"].values for group in ("observed_data", "log_likelihood")
        )
        return np.c_[lives, pointwise.reshape(-1, len(lives)).T].tolist()

    with xr.open_datatree(path, engine="h5netcdf") as stored:
        assert sorted(by_unit(fit.idata)) == sorted(by_unit(stored))
    fit.save(tmp_path / "again.nc")
    assert by_unit(zfb.load(tmp_path / "again.nc").idata) == by_unit(fit.idata)
