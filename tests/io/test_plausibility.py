"""Data that make no sense as read are questioned, and files that only resemble them are not."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import lives, printed, warned

import zfb
from zfb.data.forms import warnings_for
from zfb.io.separation import Lives, Separation
from zfb.models import Accelerated, FailureModes, Lifetime, PooledLifetime, PooledRate

CASES = Path(__file__).parent / "cases"
INF = np.inf
EXPONENTIAL = Lifetime(distribution="exponential")


def lower(model, data, at):
    return model.exact(data, at=at).summary().set_index("time").lower[at]


def rounded_down(value, places):
    return np.floor(value * 10**places) / 10**places


# Totals over the units

HTOL = "Tj (C),Sample Size,{}|125,77,{}77000,0|125,80,{}40000,0|125,45,{}90000,0"


@pytest.mark.parametrize(
    "title", ["Time (device hours)", "Hours (total)", "Test hours (cumulative)", "Device Hours"]
)
@pytest.mark.parametrize("has_ages", [True, False])
def test_device_hours_give_the_chi_square_limit(read_text, title, has_ages):
    header = "Read Point (h)," * has_ages + f"{title},Failures"
    data = read_text(HTOL.format(header, *(f"{t}," * has_ages for t in (1000, 500, 2000))))
    assert lives(data) == {(500, INF): 80, (1000, INF): 77, (2000, INF): 45}
    assert not warnings_for(data)
    settings = {"stress": "Tj:arrhenius", "use": "Tj:55", "activation_energy": 0.7}
    result = Accelerated(distribution="exponential", **settings).exact(data, level=0.6)
    factor = np.exp(0.7 / 8.617333262e-5 * (1 / 328.15 - 1 / 398.15))
    expected = 1e9 * stats.chi2.ppf(0.6, 2) / 2 / (207_000 * factor)
    assert [expected] == printed("57.0")
    rates = result.to_dict()["failure_rate"]
    assert rates[0]["classical_fit_upper"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "header", ["Quantity,Days (total)", "Drive Count,Drive Days", "Quantity,Days （total）"]
)
def test_a_fleets_days_are_exposure(read_text, header):
    text = f"{header},Failures|1200,410000,14|800,265000,6|2500,880000,31"
    groups = read_text(text)
    assert (groups.exposure.sum(), groups.failures.sum()) == (1_555_000, 51)
    expected = np.exp(-365 * stats.chi2.ppf(0.9, 104) / 2 / 1_555_000)
    table = EXPONENTIAL.exact(read_text(text, kind="life"), at=365).summary()
    assert table.set_index("time").classical_lower[365] == pytest.approx(expected)


@pytest.mark.parametrize(
    "model, settings",
    [
        (Lifetime, {"distribution": "exponential"}),
        (PooledLifetime, {"shape": 1}),
        (FailureModes, {"distribution": "exponential"}),
    ],
)
def test_mean_ages_serve_only_a_constant_failure_rate(read_text, model, settings):
    text = "lot,units,device hours,failures,mode|A,9,900,1,leak|B,8,700,2,rust"
    data = read_text(text, kind="life")
    ((name, value),) = settings.items()
    with pytest.raises(zfb.InputError, match=f"own ages unknown.*Set {name}={value}"):
        model().exact(data)
    assert model(**settings).exact(data).data is data


def test_mean_ages_stay_marked_in_a_frame_a_clean_table_and_a_saved_fit(run):
    Path("a.csv").write_text("Temp,units,device hours,failures\n85,9,900,1\n85,8,700,2")
    data = zfb.read("a.csv")
    assert run("read a.csv --csv clean.csv").status == 0
    EXPONENTIAL.fit(data, seed=1).save("fit.nc")
    for source in data.to_frame(), "clean.csv", zfb.load("fit.nc").data:
        assert lives(zfb.read(source, kind="life")) == lives(data)
        with pytest.raises(zfb.InputError, match="own ages unknown"):
            Lifetime().exact(source)


def test_pooled_rate_does_not_take_an_age_for_the_total(read_text):
    text = "lot,hours,units,failures|A,1000,77,0|B,500,80,1"
    assert "may be the age of each unit" in read_text(text, kind="exposure").warnings[0]
    assert read_text(text, kind="exposure", columns={"age": "hours"}).exposure.sum() == 117_000
    assert PooledRate().exact(CASES / "device_hours.csv").data.exposure.sum() == 207_000


@pytest.mark.parametrize(
    "text, columns, total, unit",
    [
        ("Year,Drive Count,Drive Days,Failures|2021,42,14000,4|2022,38,13000,5", {}, 27e3, "days"),
        ("Year,Devices,Million device hours,Failures|2021,4200,4.5,1", {}, 4.5, "million hours"),
        ("Type,Devices,Hours,Failures|a,400,350000,2|b,120,100000,1", {}, 450e3, "hours"),
        ("Month,Units,Hours,Failures|1,100,72000,1", {"exposure": "Hours"}, 72e3, "hours"),
    ],
)
def test_other_fleet_tables(read_text, text, columns, total, unit):
    data = read_text(text, columns=columns)
    assert (data.exposure.sum(), data.time_unit, data.warnings) == (total, unit, ())


# Read points


def test_one_sample_read_three_times_counts_once():
    path = CASES / "htol_readpoints.csv"
    assert rounded_down(lower(EXPONENTIAL, path, 1000), 4) == 0.9705
    assert zfb.read(path, kind="units").units.tolist() == [77]


@st.composite
def lots(draw):
    """For each lot, its size and its new failures at each read point that it reached."""
    failures = st.lists(st.integers(0, 3), min_size=2, max_size=4)
    return draw(
        st.lists(st.tuples(st.sampled_from([45, 77, 231]), failures), min_size=1, max_size=3)
    )


@given(lots(), st.booleans(), st.booleans(), st.sampled_from(["long", "ratio", "wide"]))
def test_read_points_in_every_form(read_text, drawn, is_cumulative, falls, form):
    times, expected, rows = [168, 500, 1000, 2000], {}, []
    title = "Cumulative failures" if is_cumulative else "New failures"
    for lot, (size, new) in enumerate(drawn):
        shown = np.cumsum(new) if is_cumulative else new
        sizes = size - falls * np.r_[0, np.cumsum(new)]
        readings = list(zip(times, sizes, shown, strict=False))
        if form == "wide":
            rows.append(f"L{lot},{size}," + ",".join(map(str, shown)))
        else:
            cells = "{2}/{1}" if form == "ratio" else "{1},{2}"
            rows += [f"L{lot},{{0}},{cells}".format(*reading) for reading in readings]
        spans = [
            *zip([0, *times], times, new, strict=False),
            (readings[-1][0], INF, size - sum(new)),
        ]
        for start, end, n in spans:
            expected[start, end] = expected.get((start, end), 0) + n
    header, columns = f"Lot,Hours,Sample size,{title}", {}
    if form != "long":
        header = "Lot,Hours,Result" if form == "ratio" else "Lot,SS,168 h,500 h,1000 h,2000 h"
        columns = {"failed_by" if is_cumulative else "new_failures": "Failures"}
    data = read_text("|".join([header, *rows]), columns=columns)
    assert lives(data) == {span: n for span, n in expected.items() if n}
    assert not data.warnings


@pytest.mark.parametrize(
    "text, units, failures",
    [
        ("Lot,Hours,SS,Rejects|A,168,77,0|,500,77,1|,1000,77,0|B,168,77,0|,500,77,0", 154, 1),
        ("Lot,Hours,SS,Rejects,Finding|A,168,77,0,|A,500,77,0,|A,1000,77,1,leak", 77, 1),
        ("Lot,SS,Device hours,Rejects|A,77,77000,1|B,80,41000,0", 157, 1),
        ("Lot,Hours,Devices,Pass,Fail|A,168,77,77,0|A,500,77,76,1|A,1000,76,76,0", 77, 1),
        ("Lot,Hours,Tested,Failures,Survivors|A,168,77,0,77|A,500,77,1,76", 77, 1),
        ("Lot,Test point (h),Quantity,Failures to date|A,100,25,0|A,300,25,2|A,600,25,5", 25, 5),
        ("Lot,Hours,Sample size,Result|A,168,77,Pass|A,500,77,Pass", 77, 0),
        ("Wafer lot,Stress hours,Devices,Failed|A,168,231,0|A,500,231,0|B,168,77,0", 308, 0),
        ("Lot,Hours,Sample size,Failures|A,168,77,1|A,500,76,1|A,1000,75,1", 77, 3),
        ("Lot,Hours,Sample size,Failures|A,168,77,1|A,500,76,1|A,1000,76,2", 77, 2),
        ("Lot,Temp,Hours,SS,Fails|A,125,168,77,0|A,125,500,77,0|A,150,1000,77,2", 154, 2),
        ("Lot,SS,Device hours,Rejects|A,77,12936,0|A,77,38500,0|A,77,77000,1", 77, 1),
    ],
)
def test_other_read_point_tables(read_text, text, units, failures):
    data = read_text(text, kind="life")
    assert (data.units.sum(), data.failures.sum(), data.warnings) == (units, failures, ())


# Inverted flags


def test_an_inverted_flag_is_refused_and_its_remedy_is_right():
    path = CASES / "censored_1_is_failure.csv"
    with pytest.raises(zfb.InputError, match="'Censored' is probably inverted"):
        zfb.read(path)
    data = zfb.read(path, codes="1=failed,0=censored")
    assert rounded_down(lower(Lifetime(), data, 500), 3) == 0.759


def test_inverted_flags_are_seen_with_several_stops(read_text):
    by_stress = "temp,time,censored,count|85,900,1,1|85,2000,0,4|125,90,1,1|125,500,0,3|150,9,1,1"
    with pytest.raises(zfb.InputError, match="probably inverted"):
        read_text(by_stress)
    for odd_row in "750,1,1", "300,0,1":
        near = read_text(f"hours,censored,count|120,1,1|480,1,2|{odd_row}|750,0,44")
        assert "probably inverted" in warned(near, "ambiguous-data")[0]
    staggered = read_text("time,event,count|120,0,1|310,0,1|500,1,5|740,0,1|1000,1,5")
    assert "probably inverted" in warned(staggered, "ambiguous-data")[0]


# Repair histories


def test_a_repair_history_gives_times_to_first_failure():
    path = CASES / "repairs_same_unit.csv"
    with pytest.raises(zfb.InputError, match="does not model repairs.*first_failure=True"):
        zfb.read(path)
    data = zfb.read(path, first_failure=True)
    assert lives(data) == {(t, t): 1 for t in (290, 410, 760, 1240)} | {(2000, INF): 1}
    assert rounded_down(lower(Lifetime(), data, 1000), 3) == 0.227


@given(st.lists(st.sets(st.integers(1, 99), max_size=3), min_size=1, max_size=5), st.randoms())
def test_first_failures_do_not_depend_on_the_order_of_rows(histories, random):
    rows = [(f"P{i}", t, "F") for i, times in enumerate(histories) for t in times]
    rows += [(f"P{i}", 100, "S") for i in range(len(histories))]
    random.shuffle(rows)
    table = dict(zip(("Serial", "Hours", "Status"), zip(*rows, strict=True), strict=True))
    firsts = [(min(times),) * 2 if times else (100, INF) for times in histories]
    assert lives(zfb.read(table, first_failure=True)) == {x: firsts.count(x) for x in firsts}


def test_other_histories_are_seen(read_text):
    claims = "Serial,Ship date,Return date|A,2024-01-01,2024-03-01|A,2024-01-01,2024-06-01"
    for text in claims, "Asset,Hours,Status|a,100,Running|a,200,Running|b,200,Running":
        with pytest.raises(zfb.InputError, match="several rows with rising ages"):
            read_text(text)
    oiled = "Unit ID,Hours,Status,Oil temp|a,100,F,61|a,300,F,72|a,500,S,66|b,500,S,70"
    assert lives(read_text(oiled, first_failure=True)) == {(100, 100): 1, (500, INF): 1}
    again = "Serial,Installed,Removed,Status|A,2022-01-01,2022-06-01,F|A,2022-06-05,2023-02-01,F"
    assert read_text(again).failures.sum() == 2
    with pytest.raises(zfb.InputError, match="cannot tell which came first"):
        read_text(again, first_failure=True)
    pumps = "Pump,Hours,Status|a,100,F|a,300,S|b,300,S|c,70,F|c,90,F|c,300,S"
    assert "'a' in 'Pump'" in warned(read_text(pumps), "ambiguous-data")[0]
    assert read_text(pumps, first_failure=True).describe().startswith("3 units, 2 failures")


# Columns that separate lives


@pytest.mark.parametrize("title", ["Vgs", "Ta", "Tcase", "Bias", "Level"])
def test_a_stress_of_any_name_is_found(read_text, title):
    text = (CASES / "stress_ignored.csv").read_text().replace("Vgs", title)
    (warning,) = warnings_for(read_text(text))
    assert warning.startswith(f"{title!r} separates") and "accelerated uses it" in warning


def test_words_that_separate_lives_are_a_group(read_text):
    (warning,) = warnings_for(read_text("Coating,Hours,Units,Failures|A,500,50,0|B,500,50,30"))
    assert "pooled-lifetime uses it with columns={'group': 'Coating'}" in warning


def test_the_test_of_separation_is_coxs():
    """Just past the threshold and just short of it, by a partial likelihood written out here."""
    rng = np.random.default_rng(1)
    x = np.repeat([0.0, 1.0], 15)
    age, entry = 1 + rng.exponential(np.exp(-3 * x)), rng.uniform(0, 1.1, 30)
    entry, failed = np.where(entry < age, entry, 0), rng.random(30) < 0.8

    def misfit(b):
        risks = [np.exp(b * x)[(entry < t) & (t <= age)].sum() for t in age[failed]]
        return np.log(risks).sum() - b * x[failed].sum()

    ratio = 2 * (misfit(0) - optimize.minimize_scalar(misfit).fun)
    test = Separation(Lives(np.arange(30), age, failed, np.ones(30), entry), 1)
    for share, is_clear in (0.95, True), (1.01, False):  # the coefficient is tried on a grid
        test.threshold = stats.chi2.sf(share * ratio, 1)
        assert test.by_number(x[test.row]) is is_clear


def test_columns_with_no_effect_are_seldom_named():
    rng, runs = np.random.default_rng(2), 200

    def is_named():
        life = rng.weibull(2, 40)
        spare = {name: rng.normal(size=40) for name in ("gain", "offset")}
        return bool(warnings_for(zfb.read({"time": life.clip(0, 1), "failed": life < 1} | spare)))

    assert sum(is_named() for _ in range(runs)) <= stats.binom.ppf(0.999, runs, 0.005)


# Look-alikes


@pytest.mark.parametrize(
    "text, units, failures, longest",
    [
        ("Hours (total),Status|410,F|900,S", 2, 1, 900),
        ("Hours (total),Units,Failures|1000,77,0", 77, 0, 1000),
        ("Unit hours,Status,Count|500,F,1|1000,S,20", 21, 1, 1000),
        ("Cumulative hours,Units,Failures|100,5,0|200,5,0|300,6,1", 16, 1, 300),
        ("Temp,Hours,Units,Failures|125,1000,8,0", 8, 0, 1000),
        ("Lot,Hours,Sample Size,Failures|A,168,77,0|B,500,77,0|C,1000,77,0", 231, 0, 1000),
        ("Test,Hours,Sample Size,Failures|HTOL,168,77,0|THB,1000,77,0", 154, 0, 1000),
        ("Date code,Hours,Sample size,Failures|2214,168,77,0|2231,500,77,0", 154, 0, 500),
        ("Age (years),Sample size,Failures|5,20,0|10,20,1|15,20,1|20,20,3", 80, 5, 20),
        ("Total miles,Status,Count|12000,F,1|36000,S,40|24000,F,2", 43, 3, 36000),
        ("time,units,failures|100,20,0|200,20,1|300,20,0", 60, 1, 300),
        ("lot,time,units,failures|A,100,5,0|A,200,5,0", 10, 0, 200),
        ("lot,time,status,count|A,168,S,77|A,500,S,77", 154, 0, 500),
        ("time,censored|3,0|5,1|9,0", 3, 2, 9),
        ("time,status,count|3,Censored,1|9,Failed,5", 6, 5, 9),
        ("time,censored,count|3,1,1|9,0,4|9,1,6", 11, 4, 9),
        ("Time,Unit,Status|95,h,F|210,h,F|500,h,S", 3, 2, 500),
        ("Lot,Unit,Hours,Status|A,1,5,F|A,2,6,F|B,1,7,F|B,2,9,S", 4, 3, 9),
        ("Unit,Vgs,Hours,Status|1,20,900,F|2,20,950,S|1,30,200,F|2,30,300,F", 4, 3, 950),
        ("Unit ID,Hours,Status|a,400,F|a,100,F|a,300,F|a,50,S", 4, 3, 400),
        ("id,start,stop,event|1,0,5,0|1,5,9,1|2,0,7,0", 3, 1, 9),
        ("Hours,Mileage,Status|5,900,F|7,800,S", 2, 1, 7),
        ("Hours,Status,Parts,Demands|5,F,3,40|7,S,2,50", 2, 1, 7),
        ("Part,Hours,Status|a,100,F|b,300,S", 2, 1, 300),
        ("Age,Status,entry|31,F,1|9,F,0|40,S,1", 3, 2, 40),
        ("Hours,Units,Failures,Date code,Conditions|9,5,1,12/23,85/85", 5, 1, 9),
        ("t,100,200|units,3,4|failures,0,1", 7, 1, 200),
    ],
)
def test_a_file_that_only_resembles_a_fault_passes(read_text, text, units, failures, longest):
    data = read_text(text, columns={"group": "none", "stress": "none"} if "Vgs" in text else {})
    assert (data.units.sum(), data.failures.sum(), data.time[-1]) == (units, failures, longest)
    assert not data.warnings


@pytest.mark.parametrize("title", ["Specimen", "Position", "Odometer", "Repair cost"])
def test_what_follows_from_the_life_is_no_stress(title):
    hours = np.r_[np.arange(10, 200, 10), [200] * 11]
    spare = {
        "Specimen": np.arange(1, 31),
        "Position": 100 - 2 * np.arange(30),
        "Odometer": 37 * hours + np.arange(30) % 7 * 300,
        "Repair cost": (900 - 3 * hours) * (hours < 200),
    }
    assert not warnings_for(zfb.read({"time": hours, "failed": hours < 200, title: spare[title]}))
