import numpy as np
import pytest

import zfb
from zfb.data import forms

READINGS = {"unit": ["b", "a", "b", "a"], "time": [2, 1, 1, 2], "value": [0.4, 0.1, 0.2, 0.3]}


@pytest.fixture
def data():
    stresses = {"Field (V/m)": [5, 9, 5, 9], "humidity": [40] * 4}
    labels = {"time_unit": "h", "value_name": "wear", "name": "rig"}
    return zfb.DegradationData(**READINGS, stresses=stresses, **labels)


def test_readings_are_sorted_by_unit_and_time(data):
    assert data.units.tolist() == ["b", "a"]
    assert data.index.tolist() == [0, 0, 1, 1]
    assert data.value.tolist() == [0.2, 0.4, 0.1, 0.3]
    assert data.stresses["Field (V/m)"].tolist() == [5, 5, 9, 9]


def test_missing_and_repeated_readings_are_left_out():
    data = zfb.DegradationData(["a", "a", "a", "b"], [1, 1, 2, 1], [3, 3, np.nan, np.nan])
    assert data.describe() == "1 unit, 1 reading, times 1 to 1"


@pytest.mark.parametrize(
    "change, message",
    [
        ({"time": [1, 1, 1, 2]}, "Row 3: unit 'b' has two different readings at time 1"),
        ({"time": [2, -1, 1, 2]}, "Row 2: the time of a reading"),
        ({"value": [1, 2, 3, np.inf]}, "Row 4: a reading must be finite"),
        ({"unit": ["b", "", "b", "a"]}, "Row 2: the reading has no unit"),
        ({"value": [np.nan] * 4}, "no reading after time 0"),
        ({"stresses": {"time": [1] * 4}}, "A stress cannot be called 'time'"),
    ],
)
def test_bad_readings_are_refused(change, message):
    with pytest.raises(zfb.InputError, match=message):
        zfb.DegradationData(**READINGS | change)


def test_stored_data_are_restored(data):
    data.warnings = (zfb.Notice(forms.AMBIGUOUS, "Check it."),)
    arrays = forms.stored(data)
    assert all(name.isidentifier() for name in arrays)
    again = forms.restored(arrays, data.name, data.time_unit)
    assert again.to_frame().equals(data.to_frame())
    assert (repr(again), again.value_name, again.warnings) == (repr(data), "wear", data.warnings)


def test_the_frame_is_read_back(data):
    with pytest.warns(zfb.ZfbWarning, match="Field"):
        assert zfb.read(data.to_frame()).to_frame().equals(data.to_frame())


def test_the_outcome_is_the_readings(data):
    assert forms.has_same_outcome(data, zfb.DegradationData(**READINGS | {"unit": [1, 2, 1, 2]}))
    assert not forms.has_same_outcome(data, zfb.DegradationData(**READINGS | {"value": [1] * 4}))
    assert not forms.has_same_outcome(data, zfb.LifeData([1], [1], [1]))


def test_emptied_data_keep_their_design(data):
    empty = forms.emptied(data)
    assert np.isnan(empty.value).all() and np.isfinite(data.value).all()
    assert empty.time.tolist() == data.time.tolist()


def test_a_stress_that_is_pooled_gives_a_warning(data):
    (warning,) = forms.warnings_for(data)
    assert warning.code == "pooled-column" and "'Field (V/m)' has 2 values" in warning
    assert not forms.warnings_for(data, ["Field (V/m)"])
