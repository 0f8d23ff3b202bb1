import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zfb
from zfb.io.sheet import MAX_ROWS

TABLE = {"time": [250.5, 850, 1850], "units": [3, 1200, 4], "failures": [0, 1, 0]}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        path = tmp_path / "test.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return zfb.read(path, **options)

    return read


def table_of(data):
    return {name: getattr(data, name).tolist() for name in TABLE}


@pytest.mark.parametrize(
    "text",
    [
        "time,units,failures\n250.5,3,0\n850,1200,1\n1850,4,0",
        "Time (h);Qty;Failures\r\n250,5;3;0\r\n850;1.200;1\r\n1.850;4;0\r\n",
        'sep=,\nHOURS,n,r\n250.5,3.0,0\n850,"1,200",1\n"1,850",4,0\n',
        "failures\tnote\ttime\tunits\n0\tré\t250.5\t3\n1\t\t850\t1 200\n0\tx\t1850\t4\n",
        "Rig 4, été\n\n,time , units,,failures\n, 1850 ,4,,0\n,,,,\n,250.5,3,,0\n,850,1200,,1\n",
        "time,units,failures\n850,1000,1\n1850,4,0\n250.5,3,0\n850,200,0\n",
        "time,at_risk,failures\n250.5,1207,0\n850,1204,1\n1850,4,0\n2000,0,0\n",
        "Table 3\ni,1,2,3\nt_i,250.5,850,1850\nn_i,3,1200,4\nr_i,0,1,0\ns_i,1207,1204,4\n",
        "Censored time t_i\t250.5\t850\t1850\nSamples n_i\t3\t1200\t4\nSummary e_i\t0\t1\t1\n",
        "time,units,failed\nh,-,-\n250.5,3,0\n850,1200,1\n1850,4,0\n",
        "time,units,failures\n250.5,3,0\ntime,units,failures\n850,1200,1\n1850,4,0\n",
        "time,status,count\n250.5,S,3\n850,F,1\n850,s,1199\n1850,Suspended,4\n",
        "age,event,qty\n250.5,0,3\n850,1,1\n850,0,1199\n1850,0,4\n",
        "time,failed,count\n250.5,0,3\n850,1,1\n850,0,1199\n1850,0,4\n",
        "time,censored,quantity\n250.5,1,3\n850,0,1\n850,TRUE,1199\n1850,yes,4\n",
        "start,end,count\n250.5,,3\n250.5,850,1\n850,,1199\n1850,,4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(read, text, encoding):
    assert table_of(read(text, encoding)) == TABLE


@pytest.mark.parametrize(
    "header, unit",
    [("Time (h)", "h"), ("cycles", "cycles"), ("time", ""), ("Time (lab units)", "lab units")],
)
def test_the_unit_of_time_is_kept(read, header, unit):
    assert read(f"{header},units\n5,1").time_unit == unit


@pytest.mark.parametrize(
    "name, encoding", [("Müller & Söhne", "cp1252"), ("Завод Северный", "cp1251")]
)
def test_names_survive_a_legacy_code_page(read, name, encoding):
    assert read(f"group,units,failures\n{name},5,1\n", encoding).group.tolist() == [name]


def test_a_data_row_is_never_taken_for_the_header(read):
    data = read("time,status,unit\n100,Failed,hours\n200,Censored,hours\n")
    assert data.time.tolist() == [100, 200]


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "empty"),
        ("time,units\n", "no rows"),
        ("time,units\n5,1\n6,-1", "line 3: units must be a whole number"),
        ("time,units\n5,2.5", "line 2: units must be a whole number"),
        ("time,units\n0,2", "line 2: time must be positive"),
        ("time,units\ninf,2", "line 2: time must be positive and finite"),
        ("time,units\nnan,2", "line 2: 'nan' in 'time' is not a number"),
        ("time,units,failures\n5,2,3", r"line 2: more failures \(3\) than units"),
        ("time,at_risk\n5,2\n6,3", "line 3: at_risk rises"),
        ("time,units\n5,0", "from 1 to 1e12 units"),
        (
            'time,units\n"1,200",3',
            "line 2: '1,200' in 'time' could be 1200 or 1.2.*decimal='point'",
        ),
        ("time;units\n1.200;3", "could be 1.2 or 1200"),
        ("time,units\n1,200,3", "line 2: 3 cells under a header of 2"),
        ("time;units\n1,5;3\n2.5;3", "Write all numbers one way"),
        ("time,status\n5,1\n6,0", "'status'.*columns={'failed': 'status'}"),
        ("time,n,failed\n5,3,1", "could be one failure"),
        ("time,units,at_risk\n5,1,3\n6,1,1", "line 2: at_risk is 3, but the units"),
        ("time,units\n5,1\nTotal,1", "line 3: 'Total' looks like a totals row"),
        ("time,units,note\n5,1,\n6,1,\n6,2,Total", "line 4: 'Total' looks like a totals row"),
        ("time,units\n5,1\n7,2\n8,1\n20,4", "line 5: time and units are the sums"),
        ("lot,units,failures\nA,5,1\nTotal,5,1", "totals row"),
        ("time,units,failures\n5,1,\n", "line 2: the cell in 'failures' is empty"),
        ("time,units,Ausfälle\n5,3,0\n6,3,1", "'Ausfälle'.* may hold failures"),
        ("time,units,verdict\n5,3,F\n6,3,S", "'verdict'.* may hold failures"),
        ("time,status,number\n5,F,3", "'number' may count the units"),
        ("hours,cycles,units\n5,6,1", "more than one column could be time"),
        ("time,n,failures,censored\n5,10,1,2\n6,7,1,6", "not the failures plus the censored"),
        ('time,units,note\n5,1,"open\n6,1,x\n7,1,y', "line 2: a quotation mark"),
        ("start,end\n5,4", r"line 2: end \(4\) is before start"),
        ("a,b\n1,2", "no header names the columns"),
    ],
)
def test_what_is_wrong_or_open_is_refused_with_its_place(read, text, message):
    with pytest.raises(zfb.InputError, match=message):
        read(text)


def test_options_settle_what_is_open(read):
    assert read('time,units\n"1,200",3', decimal="point").time.tolist() == [1200]
    assert read('time,units\n"1,200",3', decimal="comma").time.tolist() == [1.2]
    for role, failures in ("failed", [1, 0]), ("censored", [0, 1]):
        assert read("time,status\n5,1\n6,0", columns={role: "status"}).failures.tolist() == failures
    named = read("Laufzeit,Stück\n5,2", columns={"time": "laufzeit", "count": "Stück"})
    assert named.units.tolist() == [2]


def test_left_and_right_censoring(read):
    data = read("time,category\n5,Left\n6,Right\n7,Failed")
    assert (data.start.tolist(), data.end.tolist()) == ([0, 6, 7], [5, np.inf, 7])


def test_workbooks_frames_and_standard_input(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("Results")
    for row in [
        ["Title"],
        [],
        [None, *TABLE],
        *([None, *r] for r in zip(*TABLE.values(), strict=True)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert table_of(zfb.read(tmp_path / "book.xlsx", sheet="Results")) == TABLE
    found = zfb.read(tmp_path / "book.xlsx")
    assert table_of(found) == TABLE
    assert found.notes == ("sheet 'Results' of 2, the only one with a table",)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(zfb.InputError, match="sheet= chooses"):
        zfb.read(tmp_path / "book.xlsx")
    frame = pd.DataFrame(TABLE)
    for source in frame, frame.set_index("time"), TABLE, zfb.read(frame).to_frame():
        assert table_of(zfb.read(source)) == TABLE
    piped = io.TextIOWrapper(io.BytesIO(frame.to_csv().encode()))
    monkeypatch.setattr(sys, "stdin", piped)
    assert table_of(zfb.read("-")) == TABLE


def test_a_workbook_that_unpacks_to_too_much_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2**25)
    with pytest.raises(zfb.InputError, match="unpacks to 32 MB"):
        zfb.read(tmp_path / "bomb.xlsx")


def test_too_many_rows_are_refused_with_a_way_forward(read):
    with pytest.raises(zfb.InputError, match="count column"):
        read("time,status\n" + "1,F\n" * (MAX_ROWS + 1))


WORDS = (
    "time units failures status at_risk start end group exposure failed count F S 0 1 2.5 -1 1e400"
)
PIECES = st.sampled_from([*WORDS.split(), *',,,,;\t\n\n\n" ', "1,200", "٣", "\0", "Total", "(h)"])
HEADS = st.sampled_from(
    [
        *("", "time,units\n", "time,status\n", "start,end\n", "lot,units,failed\n"),
        *("hours,result\n5,0/7\n", "ss,168 h,500 h\n", "n,device hours,rejects\n"),
        *("id,time,censored\n", "shipped,qty,Feb,Mar\nJan,"),
    ]
)


@settings(max_examples=500)
@given(
    st.one_of(
        st.binary(max_size=60),
        st.binary(max_size=60).map(b"PK\x03\x04".__add__),
        st.builds(lambda head, rest: (head + "".join(rest)).encode(), HEADS, st.lists(PIECES)),
    )
)
def test_no_bytes_give_a_traceback(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        assert zfb.read(path).describe()
    except zfb.InputError as error:
        assert "\n" not in str(error)


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 9), st.integers(0, 1)), min_size=1))
def test_order_and_repeats_do_not_matter(rows):
    data = zfb.LifeData.from_table(*zip(*rows, strict=True))
    merged = pd.DataFrame(rows, columns=list(TABLE)).groupby("time", as_index=False).sum()
    assert table_of(data) == merged.to_dict("list")
