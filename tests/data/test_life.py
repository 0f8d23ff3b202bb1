import numpy as np
import pytest
from support import warned

import zfb
from zfb.data import forms, subsets

INF = np.inf


@pytest.fixture
def labelled():
    data = zfb.LifeData(
        [5, 5, 9, 9],
        [5, 5, INF, INF],
        [1, 2, 3, 4],
        group=["B", "A", "B", "A"],
        mode=["wear", "surge", "none", None],
        stresses={"Temp (°F)": [70, 90, 70, 90], "volts": [1, 2, np.nan, 2]},
    )
    data.warnings, data._unused = ("doubt",), {"group": "pooled", "volts": "stressed"}
    return data


def test_late_entry_keeps_rows_apart_and_out_of_the_risk_set():
    data = zfb.LifeData(
        [4, 9, 9, 9, 0], [4, INF, INF, INF, 7], [1, 2, 3, 4, 1], entry=[0, 4, 0, 4, 5]
    )
    assert data.entry.tolist() == [0, 5, 0, 4]
    assert data.start.tolist() == [4, 5, 9, 9]
    assert data.count.tolist() == [1, 1, 3, 6]
    assert data.at_risk.tolist() == [4, 10, 9]
    assert data.describe().endswith("7 entered late")
    assert forms.restored(forms.stored(data), "", "").entry.tolist() == [0, 5, 0, 4]
    assert forms.shown(data)["entered"].tolist() == [4, 7, 0]
    assert not forms.emptied(data).at_risk.any()


def test_data_with_no_late_entry_do_not_show_it():
    data = zfb.LifeData([4], [4])
    assert list(forms.stored(data)) == list(data.to_frame()) == ["start", "end", "count"]


@pytest.mark.parametrize("entry", [-1, np.nan, 5, 6])
def test_an_entry_must_precede_what_was_seen(entry):
    with pytest.raises(zfb.InputError, match="Row 1: entry"):
        zfb.LifeData([4], [6], entry=entry)


@pytest.mark.parametrize("is_restored", [False, True])
def test_labels_stay_beside_the_merged_rows(labelled, is_restored):
    data = forms.restored(forms.stored(labelled), "", "") if is_restored else labelled
    assert data.count.tolist() == [3, 7]
    groups, modes = (subsets.split(data, role) for role in ("group", "mode"))
    assert [(k, v.count.tolist()) for k, v in groups.items()] == [("B", [1, 3]), ("A", [2, 4])]
    assert {k: v.count.sum() for k, v in modes.items()} == {"wear": 1, "surge": 2, "": 7}
    title, unit, values = subsets.stress(data, "temp")
    assert (title, unit, values.tolist()) == ("Temp (°F)", "F", [70, 90, 70, 90])
    with pytest.raises(zfb.InputError, match="Row 3: the cell in 'volts'"):
        subsets.stress(data, "volts")
    assert forms.warnings_for(data, using=["group"]) == ["doubt", "stressed"]


def test_emptied_data_keep_their_groups(labelled):
    groups = subsets.split(forms.emptied(labelled), "group")
    assert {name: part.units.sum() for name, part in groups.items()} == {"A": 0, "B": 0}


def test_groups_and_stresses_given_in_python_are_not_pooled_in_silence():
    for data, model in (
        (zfb.datasets.simulated_batches(), "pooled-lifetime"),
        (zfb.datasets.simulated_ovens(), "accelerated"),
    ):
        (warning,) = warned(zfb.models.Lifetime().exact(data), "pooled-column")
        assert f"The model {model} uses it" in warning
