"""Text columns as factors, and the series of inspections that they mark."""

import numpy as np
import pytest

import zfb
from zfb.data import forms
from zfb.data.life import varying_stresses
from zfb.data.subsets import covariate, labelled_rows

UNITS = (
    "Serial,Hours,Status,Lot,Wafer,Coating,Volts,Temp,Built,Cause|"
    "s1,5,F,7.0,1,none,2,85 °C,2024-01-05,rust|"
    "s2,6,F,8.0,2,gold,NA,85 °C,2024-01-06,leak|"
    "s3,9,S,8.0,X,,3,105 °C,2024-01-07,"
)
SERIES = "{},Hours,Units,Failures|A,100,5,1|A,300,9,2|B,200,4,1|B,400,7,3"


def starts(data):
    rows = labelled_rows(data)
    return rows.start[np.isfinite(rows.end)].tolist()


def test_text_columns_and_the_group_are_factors(read_text):
    data = read_text(UNITS)
    for same in data, zfb.read(data.to_frame()), forms.restored(forms.stored(data), "", ""):
        assert list(labelled_rows(same).factors) == ["Lot", "Wafer", "Coating"]
        assert {x: covariate(same, x).text.tolist() for x in ("group", "wafer", "coating")} == {
            "group": ["7", "8", "8"],
            "wafer": ["1", "2", "X"],
            "coating": ["none", "gold", ""],
        }
        assert covariate(same, "volts").text.tolist() == ["2", "", "3"]
        assert covariate(same, "temp").numbers.tolist() == [85, 85, 105]
        keys = covariate(same, "lot").keys
        assert list(forms.shown(same, keys)) == ["Lot", "time", "units", "failures"]
        assert "+ C(Lot)" in forms.warnings_for(same)[0]
        assert not any("'Lot'" in text for text in forms.warnings_for(same, keys))
        assert varying_stresses(same) == ["Volts", "Temp (°C)"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("cause", "fitted separately"), ("mode", "fitted separately"), ("hours", "role time")],
)
def test_a_column_with_another_role_is_no_term(read_text, name, message):
    with pytest.raises(zfb.InputError, match=message):
        covariate(read_text(UNITS), name)


@pytest.mark.parametrize("name", ["Serial", "Unit", "Built"])
def test_a_column_that_was_left_out_can_be_the_group(read_text, name):
    text = UNITS.replace("Serial", "Unit") if name == "Unit" else UNITS
    with pytest.raises(zfb.InputError, match=f"columns={{'group': '{name}'}}"):
        covariate(read_text(text), name)
    data = read_text(text, columns={"group": name})
    assert len(set(covariate(data, name).text)) == 3
    assert covariate(data, "lot").text.tolist() == ["7", "8", "8"]


def test_text_with_very_many_values_is_left_out():
    table = {
        "hours": range(1, 2002),
        "status": ["F"] * 2001,
        "chip": [f"c{i}" for i in range(2001)],
    }
    with pytest.raises(zfb.InputError, match="over 2,000"):
        covariate(zfb.read(table), "chip")


@pytest.mark.parametrize("title", ["Lot", "Design", "Coating", "Wafer", "Wafer ID", "Operator"])
def test_a_failure_lies_after_the_inspection_before_in_its_own_series(read_text, title):
    data = read_text(SERIES.format(title))
    for same in data, zfb.read(data.to_frame()):
        assert starts(same) == [0, 100, 0, 200]
        assert same.start[same.failed].tolist() == [0, 100, 200, 300]  # where they are pooled
        assert [text.code for text in forms.warnings_for(same)] == ["pooled-column"]


@pytest.mark.parametrize(
    "text",
    [
        "Wafer,Hours,Units,Failures|1,100,5,1|1,300,9,2|2,200,4,1|2,400,7,3",
        "Wafer,Volts,Hours,Units,Failures|A,5,100,5,1|A,5,300,9,2|B,5,200,4,1|B,5,400,7,3",
        "Wafer,Hours,Status|A,100,Interval|A,300,Interval|B,200,Interval|B,400,Interval",
    ],
)
def test_a_doubtful_series_is_questioned(read_text, text):
    assert "columns={'group': 'Wafer'}" in read_text(text).warnings[0]
    assert not read_text(text, columns={"group": "none"}).warnings
    for data in (
        read_text(text, columns={"group": "Wafer"}),
        read_text(text.replace("Wafer", "Wafer group")),
    ):
        assert starts(data) == [0, 100, 0, 200] and not data.warnings


def test_who_made_each_inspection_marks_no_series(read_text):
    data = read_text("Operator,Hours,Units,Failures|A,100,5,1|B,200,4,1|A,300,9,2|B,400,7,3")
    assert starts(data) == [0, 100, 200, 300] and not forms.warnings_for(data)


def test_units_at_risk_of_a_doubtful_series_are_questioned(read_text):
    text = "Coating,Hours,At risk,Failures|A,100,9,1|A,200,5,0|B,100,8,0|B,200,4,1"
    assert "'Coating'" in read_text(text).warnings[0]
    assert read_text(text, columns={"group": "Coating"}).count.sum() == 17


def test_read_points_keep_their_factors(read_text):
    data = read_text(
        "Lot,Coating,Hours,Sample Size,Cumulative Failures|"
        "A,tin,168,77,0|A,tin,500,77,1|A,gold,168,80,0|A,gold,1000,80,2"
    )
    assert starts(data) == [168, 168]
    assert covariate(data, "coating").text.tolist() == ["tin", "tin", "gold", "gold"]


def test_a_workbook_keeps_its_factors(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ["Hours", "Status", "Wafer"], [5, "F", 7.0], [6, "F", "X"], [9, "S", None]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert covariate(zfb.read(tmp_path / "a.xlsx"), "wafer").text.tolist() == ["7", "X", ""]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "Install date,Failure date,Coating|2024-01-05,2024-03-01,tin|2024-01-06,,gold",
            {"as_of": "2024-06-30"},
            "tin gold",
        ),
        ("Failure times,Suspension times,Coating|5,9,tin|,8,gold", {}, "tin tin gold"),
        ("start,end,count,Coating|0,5,2,tin|5,9,0,zinc|5,,3,gold", {}, "tin gold"),
        ("entry,Hours,Status,Coating|3,5,F,tin|9,9,S,zinc|0,9,S,gold", {}, "tin gold"),
        ("Coating,168 h,500 h|tin,0/77,1/77|gold,0/80,0/80", {}, "tin tin gold"),
        ("Coating,Hours,Result|tin,1000,1/77|gold,1000,0/45", {}, "tin tin gold"),
        (
            "Unit ID,Hours,Status,Coating|a,5,F,tin|a,9,F,tin|a,12,S,tin|b,12,S,gold",
            {"first_failure": True},
            "tin gold",
        ),
        (
            "Coating,Month shipped,Quantity,2025-02,2025-03|"
            "tin,2025-01,100,1,0|gold,2025-01,90,0,0|gold,2025-02,80,,0",
            {},
            "tin gold tin gold",
        ),
        ("Hours,Status,Coating|5,F,1.1|6,F,1.10|8,S,1.2", {}, "1.1 1.10 1.2"),
    ],
)
def test_every_layout_keeps_each_factor_with_its_rows(read_text, text, options, expected):
    data = read_text(text, **options)
    for same in data, zfb.read(data.to_frame()), forms.emptied(data):
        assert covariate(same, "coating").text.tolist() == expected.split()


def test_numbers_are_found_below_many_empty_cells(read_text):
    data = read_text("Hours,Status,Gap|" + "5,F,|" * 101 + "6,F,3")
    assert covariate(data, "gap").numbers[-1] == 3


@pytest.mark.parametrize("title", ["Lot", "Coating", "Cause"])
@pytest.mark.parametrize("slip", ["Tin", "tin.", "\N{FULLWIDTH LATIN SMALL LETTER T}in"])
def test_two_spellings_of_one_label_are_questioned(read_text, title, slip):
    text = f"Hours,Status,{title}" + "|5,F,tin|6,F,gold" * 4
    assert not read_text(text).warnings
    (warning,) = read_text(f"{text}|7,F,{slip}").warnings
    assert repr(slip) in warning and "two values" in warning


def test_an_accent_in_two_characters_splits_no_series(read_text):
    text = SERIES.format("Lot").replace("A,100", "é,100")
    data = read_text(text.replace("A,300", "e\N{COMBINING ACUTE ACCENT},300"))
    assert starts(data) == [0, 100, 0, 200] and not data.warnings
