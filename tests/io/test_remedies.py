"""Every flag that a message offers is followed, as typed, through `zfb read`."""

import ast
import re
import shlex
import warnings
from pathlib import Path

import pytest
from support import warned

import zfb
from zfb.models import Lifetime, PooledLifetime

CASES = Path(__file__).parent / "cases"
_SWITCH = "--inspected-once|--first-failure"
_FLAG = rf"{_SWITCH}|--(?:column|codes|decimal|dates|as-of) (?:'[^']*'|[\w=,-]*\w)"
REMEDY = re.compile(rf"(?:{_FLAG})(?: (?:{_FLAG}))*")
ARGUMENT = re.compile(
    r"\b(columns|codes|decimal|dates|inspected_once|first_failure)=(\{.*?\}|'.*?'|True)"
)
UNFILLED = re.compile("'NAME'|'MEANING'")
PLACEHOLDER = re.compile("=NAME|=MEANING|YYYY-MM-DD")


def said(outcome):
    return "; ".join(outcome.json["first_rows"])


# A file, and what its rows are after each remedy in turn.
REFUSALS = {
    "hours|5": ["1 failed at 5 hours", "1 survived to 5 hours"],
    "5|7": ["1 failed at 5; 1 failed at 7"],
    "Zeit|5": ["1 failed at 5"],
    "time,status|5,1|6,0": ["1 failed at 5; 1 survived to 6", "1 survived to 5; 1 failed at 6"],
    "Time,Censor,Frequency|5,1,2": ["2 failed at 5", "2 survived to 5"],
    "time,status|5,2|6,1": ["1 failed at 5; 1 survived to 6", "1 survived to 5; 1 failed at 6"],
    'time,status|5,F|6,"Out, pulled"': [
        "1 failed at 5; 1 survived to 6",
        "1 failed at 5; 1 failed at 6",
    ],
    "time,status|5,F|6,": ["1 failed at 5; 1 survived to 6", "1 failed at 5; 1 failed at 6"],
    "time,event,count|5,1,1|6,2,2": [
        "1 survived to 5; 2 failed at 6",
        "1 failed at 5; 2 survived to 6",
        "1 failed between 0 and 5; 2 failed between 5 and 6",
    ],
    "time,n,failed|5,3,1": ["2 survived to 5; 1 failed between 0 and 5", "3 failed at 5"],
    "time,cause|5,0|6,3": [
        "1 survived to 5; 1 failed at 6 (mode 3)",
        "1 failed at 5 (mode 0); 1 failed at 6 (mode 3)",
    ],
    "time,count,mode|5,2,eco": ["2 failed at 5 (mode eco)", "2 survived to 5"],
    "time,units,Ausfälle|5,3,0|6,1,1": [
        "3 survived to 5; 1 failed between 5 and 6",
        "3 survived to 5; 1 survived to 6",
    ],
    "time,units,|5,3,F|6,1,S": [
        "3 failed at 5; 1 survived to 6",
        "3 survived to 5; 1 survived to 6",
    ],
    "ttf,verdict|5,F|6,S": ["1 failed at 5; 1 survived to 6", "1 failed at 5; 1 failed at 6"],
    "time,status,number|5,F,3": ["3 failed at 5", "1 failed at 5"],
    "n,time,status|1,5,F|2,5,F|3,5,F|4,5,F": [
        "; ".join(["1 failed at 5"] * 4),
        "; ".join(f"{n} failed at 5" for n in (1, 2, 3, 4)),
    ],
    "hours,cycles,status|5,6,F": ["1 failed at 5 hours", "1 failed at 6 cycles"],
    "age,exit,status|5,6,F": ["1 failed at 5", "1 failed at 6"],
    "time,time,status|5,6,F": ["1 failed at 5", "1 failed at 6"],
    "time,status,event|5,S,1": ["1 failed at 5"],
    "time,status,at_risk|5,F,1": ["1 failed at 5"],
    "time,units,at_risk,failures|5,1,3,0": ["1 survived to 5"],
    "time,n,failures,censored|5,3,0,1|6,2,0,2": ["1 survived to 5; 2 survived to 6"],
    "time,units,failures,status|5,2,0,Failed": ["2 failed at 5", "2 survived to 5"],
    "time,failures,survivors|5,0,9|6,0,8": ["9 survived to 5; 8 survived to 6"],
    "time,inspected,cracked|5,1,0|6,1,1": [
        "1 survived to 5; 1 failed between 0 and 6",
        "1 survived to 5; 1 failed between 5 and 6",
    ],
    "start,time,status|2,5,F": [
        "1 failed at 5, observed from 2",
        "1 failed between 2 and 5",
        "1 failed at 5",
    ],
    "time,status,truntime|5,F,2": [
        "1 failed at 5, observed from 2",
        "1 failed between 2 and 5",
        "1 failed at 5",
    ],
    "time,units,failures,age at start|5,1,1,2": [
        "1 failed between 2 and 5, observed from 2",
        "1 failed between 2 and 5",
        "1 failed between 0 and 5",
    ],
    "start,end,initial age|3,5,2": [
        "1 failed between 3 and 5, observed from 2",
        "1 failed between 3 and 5",
    ],
    "time,upper,status|2,5,F": ["1 failed between 2 and 5", "1 failed at 2"],
    "x,c,tr|5,0,9": ["1 failed at 5"],
    "time,status,entry|5,F,Bob": ["1 failed at 5"],
    "time,status,entry|5,F,7": ["1 failed at 5"],
    "start,end,event|1,4,1|2,5,0": [
        "1 failed at 4, observed from 1; 1 survived to 5, observed from 2",
        "1 failed between 1 and 4; 1 survived to 5",
    ],
    "start,end,failures|1,4,2": ["2 failed between 1 and 4"],
    "failures,survivors|5,9": ["1 failed at 5; 1 survived to 9"],
    "failure time,censoring time|5,9": ["1 failed at 5; 1 survived to 9"],
    'time,status|"1,200",F': ["1 failed at 1200", "1 failed at 1.2"],
    "installed,removed|2024-01-01,2024-01-06": ["1 failed at 5 days", "1 survived to 5 days"],
    "installed,failure date|01/02/2024,01/03/2024": ["1 failed at 29 days", "1 failed at 1 days"],
    "installed,failure date|2024-01-01,2024-01-06|2024-01-02,": [],
    "time,status|5,0|6,1|7,2": [],
    "plant,looks,failures|A,5,0|B,6,1": [],
    "time,censored,count|5,1,1|9,0,3": [
        "1 failed at 5; 3 survived to 9",
        "1 survived to 5; 3 failed at 9",
    ],
    "id,time,status|a,5,F|a,9,S|b,9,S": [
        "1 failed at 5; 1 survived to 9",
        "1 failed at 5; 1 survived to 9; 1 survived to 9",
    ],
    "n,length,time,failures|4,10,40,0|3,20,60,0": [
        "4 survived to 10; 3 survived to 20",
        "4 survived to 40; 3 survived to 60",
    ],
    "n,stress hours,time (device hours),failures|4,3,40,0": [
        "4 survived to 3 hours",
        "1: 0 failures in 40 hours",
    ],
    "lot,time,sample size,failures|A,168,77,1|A,500,77,1": [
        "1 failed between 0 and 168 (group A); 75 survived to 500 (group A); "
        "1 failed between 168 and 500 (group A)",
        "1 failed between 0 and 168 (group A); 76 survived to 500 (group A)",
        "76 survived to 168 (group A); 1 failed between 0 and 168 (group A); "
        "76 survived to 500 (group A); 1 failed between 168 and 500 (group A)",
    ],
    "time,result|5,9/9": ["9 failed between 0 and 5", "9 survived to 5"],
    "time,result|5,9/1": [
        "8 survived to 5; 1 failed between 0 and 5",
        "9 survived to 5; 1 failed between 0 and 5",
    ],
    "time,status,truncated,Beginn|5,F,1,2|6,S,0,0": [
        "1 failed at 5, observed from 2; 1 survived to 6",
        "1 failed at 5; 1 survived to 6",
    ],
    "time,units,passed|5,9,8": ["9 survived to 5"],
    "duration,status,time in service|2,F,9": ["1 failed at 2", "1 failed at 9"],
    "installed,failure date,records from|2024-01-01,2024-01-06,2024-01-03": [
        "1 failed at 5 days, observed from 2 days",
        "1 failed at 5 days",
    ],
}
WARNINGS = {
    "time,units|5,2": ["2 survived to 5", "2 failed at 5"],
    "time,n,failures|5,3,1|6,2,0": [
        "2 survived to 5; 1 failed between 0 and 5; 2 survived to 6",
        "1 failed between 0 and 5; 2 survived to 6",
    ],
    "time,at_risk|5,2": ["2 survived to 5"],
    "read point,sample size,failures|168,100,0|500,90,0": [
        "100 survived to 168; 90 survived to 500",
        "10 survived to 168; 90 survived to 500",
    ],
    "time,sample size,failures|168,77,0|500,77,0": [
        "77 survived to 500",
        "77 survived to 168; 77 survived to 500",
    ],
    "time,units,failures|77000,77,0": ["77 survived to 77000", "1: 0 failures in 77000"],
    "total time,units,failures|5000,6,0": ["1: 0 failures in 5000", "6 survived to 5000"],
    "time,censored|9,0|9,0": [
        "1 survived to 9; 1 survived to 9",
        "1 failed at 9; 1 failed at 9",
    ],
    "lot,item,units,failures|A,pump,5,0|B,system,3,0": [
        "A: 0 failures in 5 units; B: 0 failures in 3 units",
        "pump: 0 failures in 5 units; system: 0 failures in 3 units",
    ],
    "shipped,qty,"
    + ",".join(f"2025-{month:02}" for month in range(1, 13))
    + "|2024-12,50"
    + ",1" * 12: [
        "; ".join(f"1 failed between {k} and {k + 1} months" for k in range(10)),
        "1 failed between 0 and 1 months; 49 survived to 12 months",
    ],
    "Time,Censor|5,1": ["1 survived to 5", "1 failed at 5"],
    "id,time,status|1,5,1": ["1 failed at 5", "1 survived to 5"],
    "hours,failures|5,2": ["1: 2 failures in 5 hours", "2 failed at 5 hours"],
    "time,count,failed|5,1,1|6,2,2": [
        "1 survived to 5; 2 failed at 6",
        "1 failed at 5; 2 survived to 6",
        "1 failed between 0 and 5; 2 failed between 5 and 6",
    ],
    "time,units,failures,status|5,1,1,done": ["1 failed between 0 and 5"],
    "time,status,censor flag|5,F,0|6,F,1": ["1 failed at 5; 1 failed at 6"],
    "time,status,lot|5,F,A|6,F,B": ["1 failed at 5; 1 failed at 6"],
    "time,status,volts|5,F,2|6,F,3": ["1 failed at 5 (volts 2); 1 failed at 6 (volts 3)"],
    "time,status,mode|5,F,A|6,F,B": ["1 failed at 5; 1 failed at 6"],
}


@pytest.mark.parametrize("text", [*REFUSALS, *WARNINGS])
def test_each_remedy_works(run, text):
    Path("a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    first = run("read a.csv --json")
    assert first.status == (2 if text in REFUSALS else 0)
    message = first.err if first.status else " ".join(first.json["warnings"])
    tried = {x: run("read a.csv --json", *shlex.split(x)) for x in REMEDY.findall(message)}
    # A placeholder that is pasted as it stands must not run.
    assert tried and all(tried[x].status == 2 for x in tried if PLACEHOLDER.search(x))
    followed = [outcome for flags, outcome in tried.items() if not PLACEHOLDER.search(flags)]
    assert [said(o) if o.status == 0 else o.err for o in followed] == (REFUSALS | WARNINGS)[text]
    left = [warning for outcome in followed for warning in outcome.json["warnings"]]
    assert left == [text for outcome in followed for text in warned(outcome.json, "pooled-column")]
    assert not left or (
        first.status and all("failure-modes uses it" in warning for warning in left)
    )


@pytest.mark.parametrize("text", [*REFUSALS, *WARNINGS])
def test_python_gets_the_same_remedies_as_arguments(run, text):
    Path("a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            zfb.read("a.csv")
            message = " ".join(str(warning.message) for warning in raised)
        except zfb.InputError as error:
            message = str(error)
        assert "--" not in message
        offered = [pair for pair in ARGUMENT.findall(message) if not UNFILLED.search(pair[1])]
        found = [zfb.read("a.csv", **{name: ast.literal_eval(value)}) for name, value in offered]
    first = run("read a.csv --json")
    flags = REMEDY.findall(first.err if first.status else " ".join(first.json["warnings"]))
    outcomes = [run("read a.csv", *shlex.split(x)) for x in flags if not PLACEHOLDER.search(x)]
    assert len(found) == len(outcomes)
    assert all(data.describe() in one.out for data, one in zip(found, outcomes, strict=True))


def test_a_model_says_where_the_readers_arguments_go():
    with pytest.raises(zfb.InputError, match=r"codes=\{.*Give that argument to zfb.read"):
        Lifetime().exact({"time": [40, 95], "status": [1, 2]})
    with pytest.raises(zfb.InputError, match=r"zfb.read\(\.\.\., columns=\{'group': 'NAME'\}\)"):
        PooledLifetime().exact(zfb.datasets.sun_gear())


@pytest.mark.parametrize(
    "text, given, expected",
    [
        (
            "Stunden,Stück,Ausfälle|77000,77,0",
            "--column time=Stunden --column units=Stück --column failures=Ausfälle",
            ["77 survived to 77000", "1: 0 failures in 77000"],
        ),
        (
            "time,Stück,failures|168,77,0|500,77,0",
            "--column units=Stück",
            ["77 survived to 168; 77 survived to 500", "77 survived to 500"],
        ),
        (
            "time,qty,sample size,failures|168,500,77,0|500,500,77,0",
            "--column 'units=sample size'",
            ["77 survived to 500", "77 survived to 168; 77 survived to 500"],
        ),
        (
            "time,cens,count|5,1,1|9,0,3",
            "--column censored=cens",
            ["1 failed at 5; 3 survived to 9", "1 survived to 5; 3 failed at 9"],
        ),
    ],
)
def test_naming_a_column_does_not_silence_a_doubt_about_it(run, text, given, expected):
    Path("a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    given = shlex.split(given)
    (doubt,) = run("read a.csv --json", *given).json["warnings"]
    followed = [run("read a.csv --json", *given, *shlex.split(x)) for x in REMEDY.findall(doubt)]
    assert [(said(one), one.json["warnings"]) for one in followed] == [(x, []) for x in expected]


MODELS = "lifetime|pooled-lifetime|accelerated|failure-modes|pooled-rate|pooled-binomial"
SETTINGS = {"accelerated": "--set stress=volts:power --set use=volts:1 --set exponent=2"}


@pytest.mark.parametrize("model", MODELS.split("|"))
@pytest.mark.parametrize(
    "text",
    [
        "time,status,lot,volts,mode|5,F,A,2,rust|6,F,B,3,leak|7,F,A,3,rust|9,F,B,2,leak",
        "time,status,load type|5,F,steady|6,S,steady|7,F,cyclic|9,S,cyclic",
        "plant,demands,failures|A,50,0|B,60,1",
        "plant,exposure,failures|A,50,0|B,60,1",
        "model,quantity,drive days,failures|A,50,9000,0|B,60,8000,1",
    ],
)
def test_advice_never_leads_in_a_circle_between_models(run, text, model):
    Path("a.csv").write_text(text.replace("|", "\n"))

    def follow(model, flags, route):
        assert model not in route
        outcome = run(f"fit {model} a.csv --engine exact {SETTINGS.get(model, '')}", *flags)
        assert outcome.status in (0, 2)
        advised = rf"(?:model|Use) ({MODELS})\b(?: uses it with ({REMEDY.pattern}))?"
        for other, more in re.findall(advised, outcome.err):
            follow(other, [*flags, *shlex.split(more)], [*route, model])

    follow(model, [], [])


def test_a_second_group_column_can_be_chosen(run):
    Path("a.csv").write_text("time,status,lot,plant\n5,F,A,X\n6,F,B,Y")
    chosen = "--column group=lot", "--column group=plant"
    firsts = [run(f"read a.csv --json {flags}").json["rows"][0] for flags in chosen]
    assert [row["group"] for row in firsts] == ["A", "X"]


def test_read_shows_the_layout_the_roles_the_rows_and_the_totals(run):
    lines = [
        " ".join(line.split())
        for line in run("read", CASES / "left_read_as_exact.csv").out.splitlines()
    ]
    assert {"Layout: inspections.", "lower start", "12 failed between 0 and 100"} <= set(lines)
    assert lines[-1].startswith("Totals: units 60, failures 21, exact 0, found failed 12,")
    assert run("read engine --json").json["totals"]["survivors"] == 32


@pytest.mark.parametrize(
    "text",
    [
        "Time (h),status,entry,plant,cause,Temp (C),note|5,F,1,A,rust,80,x|9,S,0,B,,90,y",
        "hours,units,failures|5,3,1|9,2,1",
        "lot,exposure (h),failures|A,5.5,1|B,9,0",
    ],
)
def test_the_clean_table_reads_back_the_same(run, text):
    Path("a.csv").write_text(text.replace("|", "\n"))
    first, again = run("read a.csv --json --csv clean.csv").json, run("read clean.csv --json").json
    for key in "rows", "totals", "time_unit":
        assert first[key] == again[key]
    assert run("read a.csv --csv a.csv").status == 2
