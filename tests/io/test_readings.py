"""Degradation data in their three layouts, and the tables that only resemble them."""

import io
import json
import string
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zfb
from zfb.data.forms import has_same_outcome
from zfb.models import Lifetime

READINGS = [("A", 0, 0), ("A", 250, 0.5), ("A", 500, 1.5), ("B", 0, 0), ("B", 500, -2)]
LONG = "A,0,0|A,250,0.5|A,500,1.5|B,0,0|B,500,-2"
BY_UNIT = "0,0,0|250,0.5,|500,1.5,-2"
BY_TIME = "A,0,0.5,1.5|B,0,NA,-2"


def readings_of(data):
    return list(zip(data.unit, data.time, data.value, strict=True))


def with_column(rows, cell):
    return "|".join(f"{row},{cell}" for row in rows.split("|"))


@pytest.mark.parametrize(
    "text, time_unit, value_name",
    [
        (f"unit,time,value|{LONG}", "", ""),
        (f"Specimen,Cycles,Crack length (mm)|{LONG}", "cycles", "Crack length (mm)"),
        (f"Test time,4000|Serial No,Age,Wear|-,h,mm|{LONG}|B,500,-2", "h", "Wear (mm)"),
        (f"sample,hours,drift,unit|{with_column(LONG, 'mm')}", "hours", "drift"),
        ("unit,time,loss|A,0 h,0%|A,250 h,0.5%|A,500 h,1.5%|B,0 h,0%|B,500 h,-2%", "h", "loss (%)"),
        (f"Time (h),A,B|{BY_UNIT}", "h", ""),
        (f"hours,A (mV),B (mV),Mean|{with_column(BY_UNIT, 7)}", "hours", "mV"),
        (f"unit,0,250,500|{BY_TIME}", "", ""),
        (f"hours,0,250,500|{BY_TIME}", "hours", ""),
        (f"Widget,0 h,250 h,500 h|{BY_TIME}", "h", ""),
        (f"DUT,t=0,t=250,t=500|{BY_TIME}", "", ""),
        (f"ID,Wear at day 0,Wear at day 250,Wear at day 500|{BY_TIME}", "day", ""),
        (f"unit,0,2.50E+02,5e2|{BY_TIME}", "", ""),
        ("unit;0;250;500|A;0;0,5;1,5|B;0;;-2", "", ""),
    ],
)
@pytest.mark.parametrize("kind", [None, "degradation"])
def test_each_layout_gives_the_same_readings(read_text, text, time_unit, value_name, kind):
    data = read_text(text, kind=kind)
    assert readings_of(data) == READINGS
    assert (data.time_unit, data.value_name, data.warnings) == (time_unit, value_name, ())


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from([",", ";", "\t"]))
def test_long_and_wide_tables_agree(read_text, draw, delimiter):
    times = sorted(draw.draw(st.sets(st.floats(0.25, 1e6), min_size=2, max_size=5)))
    reading = st.floats(-1e9, 1e9)
    path = st.tuples(reading, *[st.none() | reading] * (len(times) - 1))
    paths = {f"U{i}": x for i, x in enumerate(draw.draw(st.lists(path, min_size=2, max_size=5)))}
    long = [(unit, *pair) for unit, x in paths.items() for pair in zip(times, x, strict=True)]
    by_time = [("unit", *times), *((unit, *x) for unit, x in paths.items())]
    by_unit = [("time", *paths), *zip(times, *paths.values(), strict=True)]
    for table in [("unit", "time", "value"), *long], by_time, by_unit:
        lines = (delimiter.join("" if x is None else str(x) for x in row) for row in table)
        data = read_text("|".join(lines), kind="degradation", decimal="point")
        assert readings_of(data) == [row for row in long if row[2] is not None]


@pytest.mark.parametrize(
    "text, columns",
    [
        (f"Probe,Stunden,Abrieb|{LONG}", {"unit": "Probe", "time": "Stunden", "value": "Abrieb"}),
        (LONG, {"unit": "column 1", "time": "column 2", "value": "column 3"}),
        (f"Stunden,A,B|{BY_UNIT}", {"time": "Stunden"}),
        (f"Probe,0,250,500|{BY_TIME}", {"unit": "Probe"}),
        (f",0,250,500|{BY_TIME}", {"unit": "column 1"}),
        (f"unit,hours,wear,failed|{with_column(LONG, 0)}", {"value": "wear"}),
    ],
)
def test_columns_can_be_named(read_text, text, columns):
    assert readings_of(read_text(text, columns=columns)) == READINGS


@pytest.mark.parametrize(
    "text",
    [
        "unit,Temp (C),RH,hours,drift|1,85,60%,5,1|1,85,60%,9,2|2,125,60%,4,3",
        "unit,Temp (C),RH,4,5,9|1,85,60%,,1,2|2,125,60%,3,,",
    ],
)
def test_other_numbers_are_stresses(read_text, text):
    with pytest.warns(zfb.ZfbWarning, match=r"'Temp \(C\)' has 2 values"):
        stresses = {title: x.tolist() for title, x in read_text(text).stresses.items()}
    assert stresses == {"Temp (C)": [85, 85, 125], "RH (%)": [60] * 3}
    assert not read_text(text, columns={"stress": "none"}).stresses


@pytest.mark.parametrize(
    "text, message",
    [
        (f"unit,time,value|{LONG}|A,250,0.6", "line 7: unit 'A' has two different readings"),
        (f"hours,A,B|{BY_UNIT}|500,1.5,3", "line 5: under 'B', unit 'B' has two different"),
        (f"unit,0,250,500|{BY_TIME}|A,,0.6,", "line 4: under '250', unit 'A' has two different"),
        (f"hours,A,B|{BY_UNIT}|750,2,open", "line 5: 'open' in 'B' is not a number"),
        (f"hours,A,B|{BY_UNIT}|,2,3", "line 5: the reading has no 'hours'"),
        (f"unit,0,250,500|{BY_TIME}|Mean,0,1,2", "line 4: 'Mean' in 'unit' looks like a summary"),
        (f"unit,0,25O,500|{BY_TIME}", "'25O' stands among the times"),
        (f"unit,0,250,5OO|{BY_TIME}", "'5OO' stands among the times"),
        (f"unit,Initial,250,500|{BY_TIME}", "'Initial' seems to hold readings"),
        (f"unit,0 h,12 h,2 days|{BY_TIME}", "Use one unit"),
        ("unit;500;1,000|A;1;2|B;2;3", "'1,000' in 'the header' could be 1000 or 1"),
        ("hours,0,250,500|1,0,1,2|2,0,2,3", "could be the times or the units"),
        ("unit,1,2,3|0,0,0,0|250,1,2,3|500,2,3,4", "could be the times or the units"),
        ("unit,hours,wear,depth|1,5,1,2|1,9,2,3|2,5,1,1", "more than one column could be value"),
        ("unit,hours,cycles,wear|1,5,1,2|1,9,2,3|2,5,1,1", "more than one column could be time"),
    ],
)
@pytest.mark.parametrize("kind", [None, "degradation"])
def test_what_is_wrong_or_open_is_refused(read_text, text, message, kind):
    with pytest.raises(zfb.InputError, match=message):
        read_text(text, kind=kind)


@pytest.mark.parametrize(
    "text, kind, message, columns",
    [
        (f"unit,hours,Vth|{LONG}", None, "'Vth' was read as measurements", {"value": "Vth"}),
        (f"widget,hours,drift|{LONG}", None, "'widget' was read as names", {"unit": "widget"}),
        (f"Probe,0,250,500|{BY_TIME}", None, "numbers beside it as times", {"unit": "Probe"}),
        (f"hours,red,green|{BY_UNIT}", "degradation", "name of a unit", {"unit": "none"}),
        ("unit,lot,5,9|A,1,1,2|B,2,1,3", None, "'lot' has 2 values", {"group": "none"}),
        ("unit,temp,t,wear|1,85,5,1|1,125,9,2|1,125,10,3", None, "changes", {"stress": "none"}),
    ],
)
def test_a_guess_gives_a_warning_until_it_is_confirmed(read_text, text, kind, message, columns):
    with pytest.warns(zfb.ZfbWarning, match=message):
        guessed = read_text(text, kind=kind)
    confirmed = read_text(text, kind=kind, columns=columns)
    assert has_same_outcome(guessed, confirmed) and not confirmed.warnings


@pytest.mark.parametrize(
    "text",
    [
        f"unit,time,value|{LONG}",
        f"unit,hours,Vth|{LONG}",
        f"hours,A,B|{BY_UNIT}",
        f"unit,0,250,500|{BY_TIME}",
        f"unit,hours,wear,status|{with_column(LONG, 'Running')}",
    ],
)
@pytest.mark.parametrize("kind", ["life", "units", "exposure"])
def test_other_models_point_to_degradation(read_text, text, kind):
    with pytest.raises(zfb.InputError, match="the model degradation"):
        read_text(text, kind=kind)


def test_a_life_model_refuses_the_data_themselves(read_text):
    with pytest.raises(zfb.InputError, match="the model degradation"):
        Lifetime().exact(read_text(f"unit,time,value|{LONG}"))


@pytest.mark.parametrize("header", ["resistor,hours,Vth,failed", "widget,hours,drift,failed"])
def test_readings_that_pass_for_lives_give_a_warning(read_text, header):
    text = f"{header}|a,5,0.1,0|a,9,0.2,0|b,5,0.3,0|b,9,0.4,0"
    with pytest.warns(zfb.ZfbWarning, match="seems to be measured repeatedly"):
        assert read_text(text).kind == "life"
    assert not read_text(text, columns={"unit": "none"}).warnings


def wide(header, flat):
    """Whole readings that rise with time, but for the column `flat`, which has only 0 and 1."""
    titles = header.split(",")
    rows = (
        [250 * (i + 1), *(i // 3 if x == flat else (i + 1) * (p + 2) for p, x in enumerate(titles))]
        for i in range(6)
    )
    return "|".join([f"hours,{header}", *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    "header, flat, kind",
    [
        ("A,B,C,D,E", "E", None),
        ("A,B,C,D,E", "E", "life"),
        ("A,B,C,D,E", "E", "exposure"),
        ("d (mm),e (mm),f (mm)", "e (mm)", "life"),
        ("A,B,E", "E", "life"),
        ("E,D,C,B,A", "E", "life"),
        ("M,N,O,P,Q,R", "R", "life"),
    ],
)
def test_a_unit_whose_letter_is_short_for_a_role_gives_a_warning(read_text, header, flat, kind):
    text = wide(header, flat)
    with pytest.warns(zfb.ZfbWarning, match="named by letters too.*the model degradation"):
        read_text(text, kind=kind)
    assert not read_text(text, kind=kind, columns={"unit": "none"}).warnings
    readings = read_text(text, kind="degradation")
    assert list(dict.fromkeys(readings.unit)) == [title[0] for title in header.split(",")]


@pytest.mark.parametrize("header", ["U1,U2,failed", "B,D,A,E", "A,E", "red,green,event"])
def test_columns_that_follow_the_time_beside_a_status_give_a_warning(read_text, header):
    text = wide(header, header.split(",")[-1])
    with pytest.warns(zfb.ZfbWarning, match="changes steadily with time"):
        assert read_text(text).kind == "life"
    assert not read_text(text, columns={"unit": "none"}).warnings


@pytest.mark.parametrize(
    "text",
    [
        "T,E,x1,x2|100,1,3,8|200,0,9,1|300,1,1,7|400,1,7,9|500,0,4,2|600,1,5,4",
        "hours,failed,rank,cost|100,1,1,8|200,0,2,9|300,1,3,11|400,1,4,12|500,0,5,15",
        "hours,E,p,q|112,1,1,8|260,0,7,2|301,1,3,11|475,1,9,1|530,0,5,5",
    ],
)
def test_lives_with_other_numbers_are_not_questioned(read_text, text):
    assert not read_text(text).warnings


@pytest.mark.parametrize("stem", ["", "Unit "])
@pytest.mark.parametrize("kind", [None, "degradation"])
def test_every_letter_can_name_a_unit(read_text, stem, kind):
    units = [stem + letter for letter in string.ascii_uppercase]
    data = read_text(wide(",".join(units), f"{stem}E"), kind=kind)
    assert (list(dict.fromkeys(data.unit)), data.warnings) == (units, ())


@pytest.mark.parametrize(
    "text",
    [
        "time,units,failures|100,5,1|200,5,0",
        "serial,hours,status,wear|1,10,F,0.5|2,20,S,0.2",
        "serial,hours,event,cost|1,10,1,5.5|1,20,0,7.5|2,5,0,1",
        "unit,cycles to failure,length|1,10,5|2,20,7",
        "group,units,failures|a,5,1|b,4,0",
        "time,units,Ausfälle|5,3,0|6,3,1",
        "time,100,200|units,5,5|failures,0,1",
        "Device,Sample size,168 h,500 h|A,77,0,1|B,77,0,0",
    ],
)
def test_a_life_table_is_not_taken_for_readings(read_text, text):
    with pytest.raises(zfb.InputError, match="suggests life data or counts"):
        read_text(text, kind="degradation")


def test_a_time_in_the_header_may_have_a_thousands_separator(read_text):
    assert read_text("unit;0,5;1\u00a0500|A;1,5;2").time.tolist() == [0.5, 1500]


def test_a_workbook_keeps_percentages_as_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("Drift")
    for row in ["Unit", 0, 250, 500], ["A", 0, 0.005, 0.015], ["B", 0, None, -0.02]:
        sheet.append(row)
    for row in sheet["B2:D3"]:
        for cell in row:
            cell.number_format = "0.0%"
    book.save(tmp_path / "drift.xlsx")
    data = zfb.read(tmp_path / "drift.xlsx")
    assert (readings_of(data), data.value_name) == (READINGS, "%")


def test_standard_input_is_read_once(monkeypatch):
    text = f"hours,A,B|{BY_UNIT}".replace("|", "\n")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert readings_of(zfb.read("-")) == READINGS


def test_the_command_describes_the_file(tmp_path, capsys):
    from zfb.advice import on_command_line
    from zfb.cli.main import app

    path, clean = tmp_path / "wear.csv", tmp_path / "clean.csv"
    path.write_text(f"unit,hours,wear|{LONG}".replace("|", "\n"))
    with on_command_line():
        app(["read", str(path), "--csv", str(clean)], standalone_mode=False)
        text = capsys.readouterr().out
        app(["read", str(path), "--json"], standalone_mode=False)
    assert "unit A at 250 hours: wear 0.5" in text and "zfb fit degradation" in text
    described = json.loads(capsys.readouterr().out)
    assert (described["model"], described["value_name"]) == ("degradation", "wear")
    assert described["totals"] == {"units": 2, "readings": 5}
    again = zfb.read(clean)
    assert (readings_of(again), again.time_unit) == (READINGS, "hours")


def test_public_files_are_read_as_they_are(outside):
    lasers = zfb.read(outside / "gaas_laser.csv")
    assert lasers.describe() == "15 units, 255 readings, times 0 to 4000 hours"
    with pytest.warns(zfb.ZfbWarning, match="'celsius' has 3 values"):
        resistors = zfb.read(outside / "carbon_resistor.csv")
    assert resistors.describe() == "29 units, 116 readings, times 0.452 to 8.084 hours"
    assert np.unique(resistors.stresses["celsius"]).tolist() == [83, 133, 173]
