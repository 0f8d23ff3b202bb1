"""Each layout, read as its makers mean it."""

import datetime
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import lives, warned

import zfb
from zfb.data import forms, subsets

CASES = Path(__file__).parent / "cases"
INF = np.inf


@pytest.mark.parametrize(
    "name, options, expected",
    [
        (
            "left_read_as_exact.csv",
            {},
            {(0, 100): 12, (100, 200): 4, (200, 400): 5, (400, INF): 39},
        ),
        (
            "interval_status_as_exact.csv",
            {},
            {(0, 200): 3, (200, 400): 2, (400, 800): 2, (800, INF): 23},
        ),
        (
            "ttf_read_as_survivors.csv",
            {},
            {(t, t): n for t, n in [(120, 2), (180, 5), (260, 7), (340, 4), (410, 2)]},
        ),
        (
            "event_code_as_count.csv",
            {"codes": {1: "failed", 2: "censored"}},
            {(150, 150): 1, (420, 420): 1, (610, 610): 1, (800, INF): 5, (1000, INF): 12},
        ),
        ("merged_end.xlsx", {}, {(0, 300): 1, (100, 300): 3, (200, 300): 4, (300, INF): 20}),
        ("split_on_spaces.csv", {}, {(120, 120): 1, (180, 180): 1, (260, INF): 1, (340, INF): 1}),
        ("minitab_star.csv", {}, {(0, 500): 2, (500, 1000): 3, (1000, INF): 25}),
        ("weibullpp_headers.csv", {}, {(120, 120): 1, (340, 340): 2, (500, INF): 6}),
        ("surpyval_xcn.csv", {}, {(0, 90): 2, (150, 150): 1, (310, 310): 1, (400, INF): 16}),
        ("side_by_side.csv", {}, {(130, 130): 1, (260, 260): 1, (200, INF): 1, (450, INF): 3}),
        (
            "r_status_1_2.csv",
            {"codes": "1=censored,2=failed"},
            {(210, 210): 1, (480, 480): 1, (600, INF): 2},
        ),
        (
            "bare_failure_times.csv",
            {"columns": {"failure_time": "hours"}},
            {(t, t): 1 for t in (410, 520, 660, 700, 930)},
        ),
        ("survivor_at_zero.csv", {}, {(120, 120): 1, (300, 300): 1, (500, INF): 1}),
        (
            "inspected_once.csv",
            {"inspected_once": True},
            {
                (0, 900): 2,
                (0, 1600): 5,
                (0, 2500): 7,
                (400, INF): 30,
                (900, INF): 23,
                (1600, INF): 15,
                (2500, INF): 5,
            },
        ),
        (
            "dates.csv",
            {"as_of": datetime.date(2025, 6, 15)},
            {(420, 420): 1, (585, 585): 1, (865, INF): 1, (731, INF): 1},
        ),
    ],
)
def test_the_cases(name, options, expected):
    data = zfb.read(CASES / name, **options)
    assert lives(data) == expected
    assert not forms.warnings_for(data)
    if options:
        with pytest.raises(zfb.InputError):
            zfb.read(CASES / name)


@pytest.mark.parametrize(
    "name, note",
    [
        ("interval_status_as_exact.csv", "each interval starts at the previous inspection"),
        ("survivor_at_zero.csv", "dropped 1 survivor last seen at time 0"),
    ],
)
def test_what_was_assumed_is_noted(name, note):
    assert zfb.read(CASES / name).notes == (note,)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("Time Failed (hr)|410,5|520", {(410.5, 410.5): 1, (520, 520): 1}),
        ("Rig 4|failure times|5|5", {(5, 5): 2}),
        ("Cycles to failure|5", {(5, 5): 1}),
        ("Time to failure,failures|5,2", {(5, 5): 2}),
        ("Number in State,State End Time|2,5", {(5, 5): 2}),
        ("failure times,suspensions|5,7|,8", {(5, 5): 1, (7, INF): 1, (8, INF): 1}),
        ("failure time,censoring time|5,|,8", {(5, 5): 1, (8, INF): 1}),
        ("time units failures|5 3 1", {(0, 5): 1, (5, INF): 2}),
        ("time,status|5,Right Censored|6,Left Censored", {(5, INF): 1, (0, 6): 1}),
        ("time,event|5,T|6,F", {(5, 5): 1, (6, INF): 1}),
        ("time,event,status|5,1,Left|6,0,S", {(0, 5): 1, (6, INF): 1}),
        ("time,failed,survived|5,2,3|9,0,4", {(0, 5): 2, (5, INF): 3, (9, INF): 4}),
        ("time,units,failures|0,9,0|5,3,1", {(0, 5): 1, (5, INF): 2}),
        (
            "from,to,units,failures|0,5,3,1|5,9,2,1",
            {(0, 5): 1, (5, 9): 1, (5, INF): 2, (9, INF): 1},
        ),
        ("time,units,failures,entry|5,1,0,0|9,3,1,7", {(5, INF): 1, (7, 9, 7): 1, (9, INF, 7): 2}),
        ("time,status,entry|5,Left,2|9,S,9", {(2, 5, 2): 1}),
        (
            "time,time2,status|5,NA,0|6,NA,1|7,NA,2|7,9,3",
            {(5, INF): 1, (6, 6): 1, (0, 7): 1, (7, 9): 1},
        ),
        (
            "time,n.risk,n.event,n.censor|5,4,1,1|9,2,1,1",
            {(5, 5): 1, (5, INF): 1, (9, 9): 1, (9, INF): 1},
        ),
        (
            "lot,time,at_risk,failures|A,5,4,1|A,9,2,0|B,5,3,0",
            {(0, 5): 1, (5, INF): 4, (9, INF): 2},
        ),
        (
            "lot,time,units,cumulative failures|A,5,4,1|A,9,2,1|B,5,3,0",
            {(0, 5): 1, (5, INF): 6, (9, INF): 2},
        ),
        ("start,end,status|1 Jan 2024,31 Jan 2024 12:00,F", {(30.5, 30.5): 1}),
        ("installed,failure date|13/01/2024,01/02/2024", {(19, 19): 1}),
        (
            "installed,failure date,removed|2024-01-01,,2024-01-09|2024-01-01,2024-01-01,",
            {(8, INF): 1, (0, 1): 1},
        ),
        ("installed,entry,removed,status|2024-01-01,2024-01-04,2024-01-09,F", {(8, 8, 3): 1}),
        ("time,status,mode|5,F,C|6,S,", {(5, 5): 1, (6, INF): 1}),
        ("start,end,mode|5,5,rust|6,6,Censored|7,,", {(5, 5): 1, (6, INF): 1, (7, INF): 1}),
        ("time,status,Inspected,Initial resistance|5,F,2024-01-01,2", {(5, 5): 1}),
        ("start,end,mileage,observed,Installed|1,5,900,2024-01-02,2024-01-01", {(1, 5): 1}),
        ("futime,fustat,age|5,1,70", {(5, 5): 1}),
        ("time,status,failure mode,failure cause|5,F,leak,rust", {(5, 5): 1}),
        ("failures,right censored|5,|6,", {(5, 5): 1, (6, 6): 1}),
        ("```|start,end|-,-|1,2|```", {(1, 2): 1}),
        ("installed,time,status|2024-01-01,5,F", {(5, 5): 1}),
    ],
)
def test_other_ways_to_write_lives(read_text, text, expected):
    assert lives(read_text(text)) == expected


@pytest.mark.parametrize(
    "text, message",
    [
        ("start,end,status|2,5,Left", "line 2: the status disagrees"),
        ("start,end,status|5,5,Interval", "line 2: the status disagrees"),
        ("start,end,status|2,5,Exact", "line 2: the status disagrees"),
        ("start,end,status|2,,Failed", "only a survivor has an empty end"),
        ("start,end|1,2|*,*", "line 3: there is no start and no end"),
        ("start,end|2,#N/A", "line 2: '#N/A' in 'end' is not a number"),
        ("failure times|2|#REF!", "line 3: '#REF!'"),
        ("time,status|5,S|0,F", "line 3: time must be positive"),
        ("time,status,entry|9,S,0|5,F,6", "line 3: entry .6. must be before"),
        ("time (h),status,entry (days)|9,S,1", "different units"),
        ("time,status,mode|5,F,Suspended", "disagree"),
        ("t,n,e|5,3,0|6,3,1", "'e'.* may hold failures"),
        ("ttf,note|5,|6,did not fail", "'note' may say which units failed"),
        ("event_at,observed,censored,entrance|0,0,0,1|5,1,1,1", "entered late"),
        ("failure time,at_risk|5,3", "nothing says how many failed"),
        ("installed,removed,status|2024-02-01,2024-01-01,F", "line 2: the end date is before"),
        ("installed,removed,status|2024-02-01,,F", "line 2: a unit that failed has no date"),
        ("installed,removed,status|2024-02-01,2024-02-30,F", "'2024-02-30' .* is not a date"),
        ("installed,failure date|13/01/2024,01/14/2024", "is not a date like the rest"),
    ],
)
def test_contradictions_are_refused(read_text, text, message):
    with pytest.raises(zfb.InputError, match=message):
        read_text(text)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"codes": "7=failed"}, "codes= does not apply"),
        ({"codes": "1"}, "takes pairs"),
        ({"codes": {1: "gone"}}, "Unknown meaning"),
        ({"codes": "1=failed,1.0=censored"}, "two meanings"),
        ({"as_of": "2024-01-01"}, "as_of= does not apply"),
        ({"inspected_once": True}, "inspected_once= does not apply"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"columns": {"start": "end", "end": "End"}}, "two roles"),
    ],
)
def test_no_option_is_dropped_in_silence(read_text, options, message):
    with pytest.raises(zfb.InputError, match=message):
        read_text("start,end|1,2", **options)


def test_leaving_a_status_out_keeps_the_failures(read_text):
    data = read_text("time,units,failures,status|5,3,1,done", columns={"status": "none"})
    assert data.failures.tolist() == [1]


@pytest.mark.parametrize(
    "title, values, model",
    [
        ("Plant", "AAB", "pooled-lifetime"),
        ("Supplier name", "AAB", "pooled-lifetime"),
        ("operator", "AAABBB", "pooled-lifetime"),
        ("Failure Cause", "ABB", "failure-modes"),
        ("T (°C)", "122", "accelerated"),
        ("Voltage", "123", "accelerated"),
        ("ratio", "222777", "accelerated"),
        ("Plant", "AAA", None),
        ("Serial", "234567", None),
        ("Note", "AAABBB", None),
    ],
)
def test_a_column_that_varies_names_the_model_that_uses_it(read_text, title, values, model):
    text = f"hours,status,{title}|" + "|".join(f"5,F,{value}" for value in values)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        data = read_text(text)
        zfb.read(data)
    assert len(raised) == bool(model)
    assert [model in text for text in warned(raised, "pooled-column")] == [True] * bool(model)
    assert data.count.tolist() == [len(values)]


def test_labels_keep_their_lines_and_each_group_its_own_inspections(read_text):
    data = read_text("time,units,failures,lot,Temp [K]||5,2,1,A,300|7,2,1,B,hot|9,2,1,A,300")
    assert lives(subsets.split(data, "group")["A"]) == {
        (0, 5): 1,
        (5, 9): 1,
        (5, INF): 1,
        (9, INF): 1,
    }
    with pytest.raises(zfb.InputError, match=r"test.csv: line 4: the cell in 'Temp \[K\]'"):
        subsets.stress(data, "temp")
    accented = zfb.read({"time": [5, 6], "status": ["F", "S"], "lot": ["K\u00f6ln", "Ko\u0308ln"]})
    assert list(subsets.split(accented, "group")) == ["K\u00f6ln"]
    with pytest.raises(zfb.InputError, match="line 3: the group is empty"):
        subsets.split(read_text("time,status,lot|5,F,A|6,S,"), "group")


@pytest.mark.parametrize(
    "name, encoding", [("Цех", "cp1251"), ("東京", "cp932"), ("甲", "gb18030")]
)
def test_an_encoding_settles_short_labels(tmp_path, name, encoding):
    (tmp_path / "lots.csv").write_bytes(f"lot,units,failures\n{name},5,1".encode(encoding))
    assert zfb.read(tmp_path / "lots.csv", encoding=encoding).group.tolist() == [name]
    with pytest.raises(zfb.InputError, match="line 2 is not utf-8"):
        zfb.read(tmp_path / "lots.csv", encoding="utf-8")


# One data set in every layout. Each layout writes the kinds of row that it can hold.
DAY_ONE = datetime.date(2020, 1, 13)


def pick(row, exact, right, left=None, interval=None):
    return {"exact": exact, "right": right, "left": left, "interval": interval}[row.kind]


def day(age):
    return DAY_ONE + datetime.timedelta(int(age))


# header: (kinds of row, whether it has counts, the cells of a row)
TWO, THREE, FOUR = (("exact", "right", "left", "interval")[:n] for n in (2, 3, 4))
LAYOUTS = {
    "State F or S,Time to F or S (hr)": (TWO, lambda r: [pick(r, "F", "S"), r.time]),
    "Number in State,Last Inspected,State F or S,State End Time": (
        FOUR,
        lambda r: [r.n, r.start, pick(r, *"FSFF"), r.time],
    ),
    "Months,Censor,Frequency": (TWO, lambda r: [r.time, pick(r, "F", "C"), r.n]),
    "Start,End,Frequency": (
        FOUR,
        lambda r: [r.start or "*", pick(r, r.time, "*", r.time, r.time), r.n],
    ),
    "Time,Censor,Freq": (TWO, lambda r: [r.time, pick(r, 0, 1), r.n]),
    "Start Time,End Time,Count": (
        FOUR,
        lambda r: [r.start or "", pick(r, r.time, "", r.time, r.time), r.n],
    ),
    "rownames,time,status": (TWO, lambda r: [r.Index, r.time, pick(r, 1, 0)]),
    "time1,time2": (FOUR, lambda r: [r.start or "NA", pick(r, r.time, "NA", r.time, r.time)]),
    "tstart,tstop,event": (TWO, lambda r: [r.entry, r.time, pick(r, "TRUE", "FALSE")]),
    "T,E": (TWO, lambda r: [r.time, pick(r, 1, 0)]),
    "duration,observed,entry,weights": (TWO, lambda r: [r.time, pick(r, 1, 0), r.entry, r.n]),
    "lower_bound,upper_bound": (FOUR, lambda r: [r.start, r.end]),
    "event_at,removed,observed,censored": (
        TWO,
        lambda r: [r.time, r.n, pick(r, r.n, 0), pick(r, 0, r.n)],
    ),
    "event time,censoring code,number of events": (TWO, lambda r: [r.time, pick(r, "F", "C"), r.n]),
    "failures,right censored": (TWO, lambda r: pick(r, [r.time, ""], ["", r.time])),
    "failures,number of failures,right censored,number of right censored": (
        TWO,
        lambda r: pick(r, [r.time, r.n, "", ""], ["", "", r.time, r.n]),
    ),
    "x,c,n": (THREE, lambda r: [r.time, pick(r, 0, 1, -1), r.n]),
    "x,c,n,tl,tr": (TWO, lambda r: [r.time, pick(r, 0, 1), r.n, r.entry or "-inf", "inf"]),
    "xl,xr,c,n": (FOUR, lambda r: [r.start or r.time, r.time, pick(r, 0, 1, -1, 2), r.n]),
    "hours,event,count": (THREE, lambda r: [r.time, pick(r, "Failed", "Censored", "Left"), r.n]),
    "lower,upper,event,count": (
        FOUR,
        lambda r: [r.start or r.time, r.time, pick(r, "Failure", "Right", "Left", "Interval"), r.n],
    ),
    "kilocycles,mode": (TWO, lambda r: [r.time, pick(r, "Surge", "Suspended")]),
    "Time to failure,Qty": (("exact",), lambda r: [r.time, r.n]),
    "Installed,Removed,Status,Qty": (
        TWO,
        lambda r: [
            f"{DAY_ONE:%d/%m/%Y}",
            f"{day(r.time):%d/%m/%Y}",
            pick(r, "Failed", "Running"),
            r.n,
        ],
    ),
}
COUNTS = {
    "Number in State",
    "Frequency",
    "Freq",
    "Count",
    "count",
    "weights",
    "removed",
    "n",
    "Qty",
    "number of events",
    "number of failures",
}
ROWS = st.tuples(st.sampled_from(FOUR), st.integers(1, 40), st.integers(1, 40), st.integers(1, 3))


@settings(max_examples=15)
@given(st.lists(ROWS, max_size=8))
def test_one_data_set_in_every_layout(read_text, drawn):
    drawn = [*drawn, ("exact", 3, 1, 1), ("right", 9, 2, 1)]
    table = pd.DataFrame(drawn, columns=["kind", "before", "gap", "n"])
    table["time"] = table.before + table.gap
    kinds = [table.kind == "left", table.kind == "interval"]
    table["start"] = np.select(kinds, [0, table.before], table.time)
    table["end"] = np.where(table.kind == "right", INF, table.time)
    for header, (held, write) in LAYOUTS.items():
        titles = set(header.split(","))
        table["entry"] = (table.before - 1) * bool(titles & {"entry", "tl", "tstart"})
        lines, expected = [header], Counter()
        for row in table[table.kind.isin(held)].itertuples():
            lines += [",".join(map(str, write(row)))] * (1 if titles & COUNTS else row.n)
            expected[(row.start, row.end, row.entry)[: 2 + bool(row.entry)]] += row.n
        data = read_text("|".join(lines))
        assert lives(data) == expected, header
    assert lives(zfb.read(data.to_frame())) == expected
