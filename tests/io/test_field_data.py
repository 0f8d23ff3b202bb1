"""Headers by their words, results such as 0/77, warranty data, and cells that carry a unit."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import lives, printed, warned

import zfb
from zfb.data import subsets
from zfb.data.forms import has_same_outcome, warnings_for
from zfb.models import Accelerated, Lifetime, PooledLifetime

CASES = Path(__file__).parent / "cases"
INF = np.inf


@pytest.mark.parametrize(
    "name, begins",
    [
        ("frequencies.csv", "20 units, 3 failures"),
        ("rejects.csv", "122 units, 1 failure"),
        ("demands.csv", "445 units, 3 failures, 3 rows"),
        ("failure_status.csv", "4 units, 2 failures"),
        ("fails_over_size.csv", "199 units, 1 failure, 1 row, time 1000"),
        ("entry_flag_advice.csv", "12 units, 5 failures, 11 rows, times 7 to 45 years, 7 entered"),
    ],
)
def test_the_cases(name, begins):
    data = zfb.read(CASES / name)
    assert data.describe().startswith(begins)
    assert not data.warnings


@pytest.mark.parametrize(
    "header",
    [
        "Test duration (hrs),Size of sample,Number of rejects",
        "Readout,SS,Rej",
        "Stress Hours,Devices,Qty rejected",
        "hours_elapsed,unit_count,total_failures",
        "Read points,Specimens tested,Defective units",
    ],
)
def test_headers_are_matched_by_their_words(read_text, header):
    data = read_text(f"{header}|500,45,0|1000,30,1")
    assert lives(data) == {(500, INF): 45, (500, 1000): 1, (1000, INF): 29}


def test_a_count_of_rejects_is_not_overruled_by_the_lots_verdict(read_text):
    data = read_text("Hours,Sample size,Rejects,Result|1000,77,0,Pass|1000,77,1,Fail")
    assert (data.units.sum(), data.failures.sum()) == (154, 1)


@pytest.mark.parametrize("title", ["Part", "Component", "Subsystem name", "Bauteil"])
def test_the_parts_of_a_system_are_named(run, title):
    text = (CASES / "system_part_column.csv").read_text().replace("Part", title)
    Path("a.csv").write_text(text.replace("system,", "System,"))
    assert "is at least 0.898," in run("report a.csv -o page.html").out


def test_words_in_a_stress_column_are_a_group(run):
    outcome = run("report -o page.html", CASES / "report_text_as_stress.csv")
    assert "0.597 (Cyclic)" in outcome.out


@pytest.mark.parametrize(
    "title, cells",
    [
        ("Result", "0/45 1/77"),
        ("Fails/SS", "0/45 1/77"),
        ("SS/Rej", "45/0 77/1"),
        ("Pass/Total", "45/45 76/77"),
        ("Pass/Fail", "45/0 76/1"),
        ("Ergebnis", "0/45* 1/77(2)"),
    ],
)
def test_a_result_cell_holds_failures_and_units(read_text, title, cells):
    data = read_text("Hours,{}|500,{}|1000,{}".format(title, *cells.split()))
    assert lives(data) == {(500, INF): 45, (500, 1000): 1, (1000, INF): 76}


@pytest.mark.parametrize(
    "text, message",
    [
        ("Hours,Result|5,0/77|5,Jan-77", "line 3: 'Jan-77' .* changed it to a date"),
        ("Hours,Units,Result|5,80,0/77", "line 2: 'Result' gives 77 units.*delete that column"),
        ("Hours,Result|5,3/231/0", "line 2: .* Write each result as failures over units"),
        ("Lot,SS,168 h,500 h|A,77,77,76", "seem to count the units that passed"),
        ("Hours,Units,Failed (%)|5,200,2", "add a column with their number"),
        ("Time,Status|14:30:00,F|18:15:00,S", "line 2: '14:30:00' in 'Time' is not a number"),
        ("Time,Status|5 h,F|7 days,S", "line 2: '5 h' in 'Time' is not a number"),
        ("Age,Status,Left truncation|31,F,1|9,F,0", "which units entered late, but not at what"),
        ("Age,Status,Truncated,Entry age|31,F,yes,|9,F,no,2", "line 2: .* gives no age"),
        ("Ship date,Return date|45306,45538", "line 2: '45306' in 'Ship date' is not a date"),
        ("Shipped,Qty,2025-02,2025-03|2025-01,3,2,2", "line 2: more units were returned"),
        ("Shipped,Qty,2025-02,2025-03|2025-03,9,2,2", "line 2: .* returns before the shipment"),
        ("Shipped,Qty,2025-02,2025-03|2025-01,9,2,0.5", "line 2: '0.5' under '2025-03'"),
        ("Shipped,2025-02,2025-03|2025-01,2,2", "needs one column with the number of units"),
    ],
)
def test_what_cannot_be_read_is_refused(read_text, text, message):
    with pytest.raises(zfb.InputError, match=message):
        read_text(text)


@pytest.mark.parametrize("merged", ["B2:B3", "D2:D3"])
@pytest.mark.parametrize("header", ["Shipped,Qty,Feb,Mar", "Lot,SS,168 h,500 h"])
def test_a_merged_count_is_refused_in_a_wide_table_too(tmp_path, header, merged):
    book = openpyxl.Workbook()
    for row in header.split(","), ["Jan", 90, 0, 2], ["Feb", 80, 0, 1]:
        book.active.append(row)
    book.active.merge_cells(merged)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(zfb.InputError, match="row 3: .* is merged with the one above"):
        zfb.read(tmp_path / "book.xlsx")


# Warranty data


def test_ship_and_return_dates(read_text):
    data = zfb.read(CASES / "ship_return_dates.csv", as_of="2025-06-30")
    assert lives(data) == {(232, 232): 1, (322, 322): 1, (454, INF): 1, (496, INF): 1}
    assert "each return was taken as a failure" in data.notes
    claims = read_text("Sold,Returned|2024-01-01,2024-03-01|2024-01-05,2024-04-01")
    assert "Every unit here was returned" in warned(claims, "ambiguous-data")[0]


def test_a_nevada_chart_forecasts_its_returns():
    data = zfb.read(CASES / "nevada_chart.csv")
    survivors = {1: 599, 2: 448, 3: 494, 4: 392}
    returned = {(0, 1): 4, (1, 2): 5, (2, 3): 5, (3, 4): 3}
    assert lives(data) == returned | {(age, INF): n for age, n in survivors.items()}
    assert (data.time_unit, warnings_for(data)) == ("months", [])
    found = Lifetime(horizon=6).exact(data).to_dict()
    (forecast,), peak = found["forecast"], found["maximum_likelihood"]
    assert [peak["shape"], peak["scale"]] == printed("1.628 46.25")
    hazard = (np.array([[6], [0]]) + list(survivors)) / peak["scale"]
    expected = -np.expm1(np.diff(hazard ** peak["shape"], axis=0)[0]) @ list(survivors.values())
    assert forecast["survivors"] == 1933
    assert forecast["lower"] < expected < forecast["upper"]


def month(number):
    return datetime.date(2023 + number // 12, number % 12 + 1, 1)


SPELLINGS = [
    *(lambda n, form=form: f"{month(n):{form}}" for form in ("%Y-%m", "%b-%y", "%B %Y", "%b")),
    *(lambda n, form=form: f"{month(n):{form}}" for form in ("%m/%Y", "%d/%m/%Y", "%m/%d/%Y")),
    lambda n: f"Returns {month(n):%Y%m}",
    lambda n: f"Q{n % 4 + 1} {2023 + n // 4}",
    lambda n: str(datetime.date(2024, 12, 2) + datetime.timedelta(weeks=n)),
    lambda n: f"{2000 + n}",
    lambda n: f"{n + 1}",
]


@given(st.integers(0, 20), st.integers(2, 4), st.sampled_from(["", "-", "0"]), st.randoms())
def test_a_nevada_chart_in_every_spelling(read_text, first, size, filler, random):
    returns = [[random.randint(0, 9) for _ in range(size - i)] for i in range(size)]
    expected = {(size - i, INF): 100 + i - sum(row) for i, row in enumerate(returns)}
    for k in range(size):
        expected[k, k + 1] = sum(row[k] for row in returns[: size - k])
    for spelled in SPELLINGS:
        lines = [["Period shipped", "Qty", *(spelled(first + 1 + k) for k in range(size)), "Total"]]
        for i, row in enumerate(returns):
            lines.append([spelled(first + i), 100 + i, *[filler] * i, *row, sum(row)])
        lines.append(["Total", 999, *[9] * size, 99])
        data = read_text("|".join(",".join(map(str, line)) for line in lines))
        assert lives(data) == {span: n for span, n in expected.items() if n}, lines[0]


@pytest.mark.parametrize(
    "text, expected, doubt",
    [
        ("Ship month,Qty,1,2|2024-01,9,1,2|2024-02,5,1,", {(1, INF): 4, (2, INF): 6}, ""),
        ("Month,Qty,Feb,Mar,Apr|Jan,9,2,2,|Apr,5,,,", {(2, INF): 5}, ""),
        ("Month,Qty,Jan,Feb,Mar|Jan,9,1,1,2|Mar,5,,,0", {(0.5, INF): 5, (2, INF): 5}, ""),
        ("Month,Qty,Feb,Mar,Total|Jan,9,2,4,4", {(2, INF): 5}, ""),
        ("Cumulative returns|Month,Qty,Feb,Mar|Jan,9,2,4", {(2, INF): 5}, ""),
        ("Month,Qty,Feb,Mar,May|Jan,9,2,2,0", {(4, INF): 5}, "no column for 1 period"),
    ],
)
def test_other_nevada_charts(read_text, text, expected, doubt):
    data = read_text(text)
    assert lives(data) == {(0, 1): 2, (1, 2): 2} | expected
    assert [doubt in warning for warning in data.warnings] == [True] * bool(doubt)


def test_a_nevada_chart_keeps_its_groups(read_text):
    data = read_text("Plant,Shipped,Qty,2025-02,2025-03|A,2025-01,9,1,0|B,2025-01,5,0,2")
    parts = subsets.split(data, "group")
    assert [lives(parts[name]) for name in "AB"] == [
        {(0, 1): 1, (2, INF): 8},
        {(1, 2): 2, (2, INF): 3},
    ]


# Cells that carry a unit


def test_durations_in_a_workbook_are_hours():
    data = zfb.read(CASES / "duration_cells.xlsx")
    assert lives(data) == {(t, t): 1 for t in (18.5, 130.25, 412.75)} | {(600, INF): 9}
    assert data.time_unit == "h"


@pytest.mark.parametrize("title, unit, days", [("time", "days", 1), ("Age (h)", "h", 24)])
def test_timedeltas_are_days_unless_the_header_says_otherwise(title, unit, days):
    ages, entry = (pd.to_timedelta(x, unit="D") for x in ([40, 95.5], [0, 2]))
    table = pd.DataFrame({title: ages, "failed": [1, 0], f"entry ({unit})": entry})
    data = zfb.read(table)
    assert lives(data) == {(40 * days, 40 * days): 1, (95.5 * days, INF, 2 * days): 1}
    assert data.time_unit == unit


@pytest.mark.parametrize(
    "title, cells, unit",
    [
        ("Run time", "18:30:00,130:15:00", "h"),
        ("Time (h)", "18:30,130:15", "h"),
        ("Time (mm:ss)", "18:30,130:15", "min"),
        ("Time", "18 days 12:00:00,130 days 06:00:00", "days"),
        ("Duration", "18.5 hrs,130.25 hours", "hrs"),
    ],
)
def test_durations_as_text(read_text, title, cells, unit):
    data = read_text("{},Status|{},F|{},S".format(title, *cells.split(",")))
    assert (data.time.tolist(), data.time_unit) == ([18.5, 130.25], unit)


def humid(use):
    return Accelerated(stress="humidity:power", use=f"humidity:{use}")


@pytest.mark.parametrize("use", ["40", "40%", "0.4"])
def test_use_is_compared_with_percentages_as_they_are_shown(use):
    table = humid(use).exact(CASES / "percent_stress.xlsx", at=1000).summary()
    assert np.floor(1e4 * table.lower[0]) == 9728


def test_percentages_in_text_in_a_saved_fit_and_as_bare_fractions(read_text, tmp_path):
    rows = "Humidity,Hours,Units,Failures|{},500,30,9|{},500,30,2|{},900,30,3"
    shown, points, bare = (
        read_text(rows.format(*x.split())) for x in ("85% 65% 65%", "85 65 65", "0.85 0.65 0.65")
    )
    limits = [
        humid("40%").exact(data, at=1000).summary().lower[0] for data in (shown, points, bare)
    ]
    assert limits == pytest.approx([humid(40).exact(points, at=1000).summary().lower[0]] * 3)
    assert "its use is 0.4 and not 40" in warned(humid(40).exact(bare), "use-harsher")[0]
    humid(40).fit(shown, at=1000, seed=1).save(tmp_path / "fit.nc")
    assert zfb.load(tmp_path / "fit.nc").exact.summary().lower[0] == pytest.approx(limits[0])
    with pytest.raises(zfb.InputError, match="holds percentages, up to 5%"):
        humid(0.5).exact(read_text(rows.format("5%", "2%", "2%")))


def test_a_percent_sign_that_is_only_a_label_scales_nothing(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Humidity", "Hours", "Status"], [85, 5, "F"], [65, 9, "F"]:
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = '0"%"'
    book.save(tmp_path / "book.xlsx")
    data = zfb.read(tmp_path / "book.xlsx")
    assert subsets.labelled_rows(data).percentages == ()


def test_a_temperature_takes_the_scale_in_its_cells(read_text):
    data = read_text("Temp,Hours,Status|257 °F,5,F|302 °F,3,F")
    _, unit, values = subsets.stress(data, "temp")
    assert (unit, values.tolist()) == ("F", [257, 302])


# Frames

ROWS = st.tuples(st.sampled_from("AB"), st.integers(1, 4), st.integers(1, 3), st.integers(0, 1))


@given(st.lists(ROWS, min_size=1, max_size=8), st.sampled_from(["volts", "Duration", "end"]))
def test_a_frame_reads_back_as_the_same_data(rows, title):
    table = pd.DataFrame(rows, columns=["lot", "Time (h)", "units", "failures"])
    table["mode"], table[title] = table.lot.str.lower(), table.index % 2 + 10
    chosen = {"time": "Time (h)", "leaving": "units", "stress": title}
    data = zfb.read(table, columns=chosen, kind="life")
    again = zfb.read(data.to_frame())
    assert lives(again) == lives(data) and has_same_outcome(again, zfb.read(again.to_frame()))
    assert (again.time.tolist(), again.time_unit) == (data.time.tolist(), "h")
    assert again.to_frame().equals(data.to_frame())
    assert warnings_for(again) == warnings_for(data)


def test_a_frame_can_be_filtered_or_saved(tmp_path):
    data = zfb.datasets.simulated_batches()
    frame, model = data.to_frame(), PooledLifetime(shape=2)
    frame.to_csv(tmp_path / "a.csv", index=False)
    for source in frame, tmp_path / "a.csv":
        assert model.exact(source).summary().equals(model.exact(data).summary())
    name, part = next(iter(subsets.split(data, "group").items()))
    assert lives(zfb.read(frame[frame.group == name])) == lives(part)


def pooling(source):
    return warned(Lifetime(shape=2).exact(source), "pooled-column")


def test_the_pooling_warning_counts_what_a_filtered_frame_holds():
    columns = {"hours": [100, 200, 300], "failed": [1, 0, 0], "lot": ["A", "B", "C"]}
    frame = zfb.read(columns).to_frame()
    (whole,), (part,) = pooling(frame), pooling(frame[frame.group != "C"])
    assert "has 3 values" in whole
    assert part == whole.replace("has 3 values", "has 2 values")
    assert not pooling(frame[frame.group == "A"])


@pytest.mark.parametrize(
    "labelled", [lambda x: {"group": [f"lot {x}"] * 2}, lambda x: {"stresses": {"volts": [x, x]}}]
)
def test_joined_frames_warn_of_a_column_that_now_varies(labelled):
    frames = [zfb.LifeData([x, 900], [x, INF], [1, 9], **labelled(x)).to_frame() for x in (5, 30)]
    assert not pooling(frames[0])
    (warning,) = pooling(pd.concat(frames))
    assert "has 2 values" in warning
