"""What was saved opens with the answers that it had, and opens nothing else."""

import json
import shutil
import stat
from pathlib import Path

import h5py
import numpy as np
import pytest

import zfb
from zfb.files import write_csv

SAVED = Path(__file__).parent / "saved"
ANSWERS = json.loads((SAVED / "answers.json").read_text())  # as each file's own release gave them


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAVED / "format1-pymc5.nc", tmp_path / "fit.nc"))


def assert_answers(fit, answers):
    found = fit.to_dict()
    for table, rows in answers.items():
        for row, now in zip(rows, found[table], strict=True):
            # Twice the loosest tolerance of the quadrature, since either side may use it up.
            assert {name: now[name] for name in row} == pytest.approx(row, rel=4e-3), table


@pytest.mark.parametrize("name", ANSWERS)
def test_a_saved_fit_gives_the_answers_that_it_had_and_can_be_saved_again(name, tmp_path):
    fit = zfb.load(SAVED / name)
    assert_answers(fit, ANSWERS[name])
    fit.save(tmp_path / "again.nc")
    assert_answers(zfb.load(tmp_path / "again.nc"), ANSWERS[name])


def test_every_saved_file_has_its_answers():
    assert {path.name for path in SAVED.glob("*.nc")} == set(ANSWERS)


@pytest.mark.parametrize("how", ["storage", "link", "virtual"])
def test_a_file_that_points_to_another_is_refused(path, how):
    other = path.with_name("other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = np.zeros(4)
    with h5py.File(path, "r+") as file:
        if how == "storage":
            file["posterior"].create_dataset("x", (4,), "u1", external=[(str(other), 0, 4)])
        elif how == "link":
            file["posterior/x"] = h5py.ExternalLink(str(other), "x")
        else:
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(str(other), "x", (4,))
            file["posterior"].create_virtual_dataset("x", layout)
    with pytest.raises(zfb.InputError, match="'posterior/x' in it points to other data"):
        zfb.load(path)


@pytest.mark.parametrize("group", ["posterior", "sample_stats", "constant_data"])
def test_a_missing_group_is_named(path, group):
    with h5py.File(path, "r+") as file:
        del file[group]
    with pytest.raises(zfb.InputError, match=f"no {group} group"):
        zfb.load(path)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_that_is_written_over_keeps_its_mode(path, mode):
    path.chmod(mode)
    zfb.load(path).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    write_csv(path, {"a": [1]})
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_new_file_gets_the_usual_mode(tmp_path):
    write_csv(tmp_path / "ours.csv", {"a": [1]})
    (tmp_path / "usual.csv").write_text("")
    assert len({path.stat().st_mode for path in tmp_path.iterdir()}) == 1
