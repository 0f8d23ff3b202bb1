import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

import zfb

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def read(tmp_path):
    def read(rows, merges=(), hidden=(), stored=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merges:
            book.active.merge_cells(cells)
        for number in hidden:
            book.active.row_dimensions[number].hidden = True
        book.save(tmp_path / "raw.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "raw.xlsx") as raw,
            zipfile.ZipFile(tmp_path / "a.xlsx", "w") as saved,
        ):
            for name in raw.namelist():  # as a program that calculates would save it
                value = b"" if stored is None else b"<v>%d</v>" % stored
                saved.writestr(name, re.sub(rb"<v ?/>|<v></v>", value, raw.read(name)))
        return zfb.read(tmp_path / "a.xlsx")

    return read


@pytest.mark.parametrize("name, cell", [("formula_end.xlsx", "B2"), ("formula_row.xlsx", "A4")])
def test_a_formula_with_no_value_is_refused(name, cell):
    with pytest.raises(zfb.InputError, match=f"cell {cell} is a formula.*save it"):
        zfb.read(CASES / name)


def test_a_formula_is_read_once_it_has_been_calculated(read):
    rows = [["time", "units", "failures"], [5, 3, "=1+1"]]
    assert read(rows, stored=2).failures.tolist() == [2]
    with pytest.raises(zfb.InputError, match="cell C2 is a formula"):
        read(rows, stored=0)  # a stand-in: the workbook asks to be calculated on loading


def test_faults_matter_only_in_the_columns_that_are_used(read):
    assert read([["time", "status", "note"], [5, "F", "=1"], [6, "S", "#N/A"]]).units.sum() == 2
    with pytest.raises(zfb.InputError, match="cell C2 is a formula"):
        read([["time", "units", "cracked"], [5, 3, "=1"]])
    with pytest.raises(zfb.InputError, match="'start' may be the age"):
        read([["time", "status", "start"], [5, "F", "=1"]])
    with pytest.raises(zfb.InputError, match="cell B3 holds the error #DIV/0!"):
        read([["start", "end"], [1, 2], [1, "#DIV/0!"]])


def test_merged_cells(read):
    rows = [["Rig 4"], ["time", "status", "count"], [5, "F", 2], [6, None, 3]]
    assert read(rows, ["A1:C1", "B3:B4"]).failures.tolist() == [2, 3]
    assert read(rows[:3], ["A3:A4", "B3:B4", "C3:C4"]).failures.tolist() == [2]
    with pytest.raises(zfb.InputError, match="row 4: the cell in 'count' is merged"):
        read(rows, ["B3:B4", "C3:C4"])
    with pytest.raises(zfb.InputError, match="cell A2 is merged across columns"):
        read([["start", "end"], [5]], ["A2:B2"])


def test_hidden_rows_are_counted_with_a_note(read):
    data = read([["time", "status"], [5, "F"], [6, "S"]], hidden=[2, 9])
    assert (data.failures.sum(), data.notes) == (1, ("counted 1 hidden row",))
