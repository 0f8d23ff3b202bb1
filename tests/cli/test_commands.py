import csv
import subprocess
import sys
from pathlib import Path

import pytest
from support import printed, warned

import zfb

LOT = "plan lot --size 100 --reliability 0.95 --confidence 0.9"
OWN_MODEL = """
from scipy import stats
import zfb

class Jeffreys(zfb.LifeModel):
    weight: float = 0.5

    def solve(self, data, at):
        survived = data.at_risk - data.failed_by
        return {"p": stats.beta(self.weight + data.failed_by, self.weight + survived)}
"""


def test_the_main_job(run):
    outcome = run("fit beta-hierarchy engine --seed 1 --save fit.nc --plot fit.png --csv tables")
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith("Read engine: 32 units, 0 failures, 9 rows, times 250 to 1850 h.")
    for expected in "0.991199", "0.972293", "0.964643", "0.930572", "exact values agree":
        assert expected in outcome.out
    assert zfb.load("fit.nc").seed == 1
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert len(Path("tables/estimates.csv").read_text().splitlines()) == 10


@pytest.mark.parametrize("engine", ["exact", "mcmc", "both"])
def test_the_json_keys(run, engine):
    Path("mine.csv").write_text("time,units\n20,4\n10,28\n")
    content = run(f"fit beta-hierarchy mine.csv --json --seed 1 --engine {engine}").json
    assert {"model", "settings", "warnings", "estimates", "curve", "parameters"} <= content.keys()
    assert len(content["warning_codes"]) == len(content["warnings"])
    first = content["estimates"][0]
    assert {"time", "at_risk", "failure_probability", "lower", "classical_lower"} <= first.keys()
    assert ([first["reliability"]] == printed("0.991199")) == (engine != "mcmc")
    assert content["parameters"]["a[10]"].keys() == {"mean", "median", "lower", "upper"}
    if engine != "exact":
        assert content["check"]["passed"] is True
        assert {"divergences", "min_ess_bulk", "max_r_hat"} <= content["check"].keys()
        assert (content["check"]["max_z"] is None) == (engine == "mcmc")


def test_a_failed_check_gives_results_and_status_3(run):
    outcome = run("fit beta-hierarchy engine --seed 1 --draws 20")
    assert outcome.status == 3
    assert "0.991199" in outcome.out
    assert warned(outcome, "check-failed")[0] in outcome.err


@pytest.mark.parametrize(
    "command, message",
    [
        ("fit beta-hierarchy engine --set c=1", "c must be greater than 1"),
        ("fit beta-hierarchy engine --set c", "NAME=VALUE"),
        ("fit beta-hierarchy engine --level 1.5", "level must lie between 0 and 1"),
        ("fit beta-hierarchy engine --level 0", "level must lie strictly"),
        ("fit beta-hierarchy engine --at -5", "at must be greater than 0"),
        ("fit beta-hierarchy engine --seed x", "seed must be"),
        ("fit beta-hierarchy engine --save none/fit.nc", "does not exist"),
        ("fit beta-hierarchy bad.csv --plot a.jpg", "name a plot .png"),
        ("fit beta-hierarchy bad.csv --plot a.png --save ./a.png", "named for two results"),
        ("report bad.csv -o a.csv --csv a.csv", "named for two results"),
        ("reproduce --csv notes.txt", "a .csv file or a folder"),
        ("sensitivity lifetime engine --require 0.9@5 --group A", "has no groups"),
        ("fit beta-hierarchy bad.csv --csv bad.csv", "it is the input file"),
        ("fit beta-hierarchy bad.csv", "bad.csv: line 2: units"),
        ("fit beta-hierarchy missing.csv", "cannot read"),
        ("fit beta-hierarchy engin", "Did you mean 'engine'"),
        ("fit beta-hierachy engine", "Did you mean 'beta-hierarchy'"),
        ("fit pooled-rate engine", "needs exposure by group"),
        ("fit beta-hierarchy", "Missing argument"),
        ("fit beta-hierarchy engine --levle 0.9", "--levle"),
        ("plan lot --size 0 --reliability 0.9 --confidence 0.9", "size must be"),
        ("plan lot --size 9 --reliability 95 --confidence 0.9", "write 95% or 0.95"),
        ("plan lot --size 9 --reliability 0.9 --confidence 1", "confidence must lie"),
        (f"{LOT} --tested 101", "more than the lot holds"),
        (f"{LOT} --tested 3 --failed 4", "more than tested"),
        (f"{LOT} --rule classical --prior Beta(1,9)", "takes no prior"),
        ("sensitivity lifetime engine --require 0.9", "needs a time"),
        ("calibrate lifetime engine --truth Weibull(shape=2)", "scale or its reliability"),
        ("compare engine --alternative a:shape=1 --alternative a:shape=2", "'a' twice"),
        ("calibrate all engine --set c=3", "Say which model"),
        ("report engine -o page.html --engine mcmc", "Unknown engine"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, command, message):
    Path("bad.csv").write_text("time,units\n5,-1\n")
    Path("notes.txt").touch()
    outcome = run(command)
    assert outcome.status == 2
    (line,) = outcome.err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    "command",
    [
        "--help",
        LOT,
        *(f"fit {name} engine --engine exact" for name in ("beta-hierarchy", "lifetime")),
    ],
)
def test_the_exact_path_imports_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "zfb", *command.split()]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "numpy" in modules
    heavy = "pymc.", "pytensor.", "arviz.", "pandas.", "matplotlib.", "openpyxl."
    heavy += "scipy.stats.", "scipy.optimize."
    assert not [name for name in modules if name.startswith(heavy)]  # a lazy one is not listed


def test_planning(run):
    content = run(
        "plan lot --size 100 --reliability 95% --confidence 90% --rule classical --json"
    ).json
    keys = "allowed_defects", "decision", "sample_size", "consumer_risk"
    assert [content[key] for key in keys] == [5, "test", 37, *printed("0.096645")]
    text = run(f"{LOT} --tested 31 --failed 1 --plot oc.svg")
    assert text.out.startswith("Test 19 more units")
    assert warned(text, "risk-too-high")[0] in text.err
    assert Path("oc.svg").exists()
    assert "Test 11 units" in run("plan binomial --reliability 0.8 --confidence 0.9").out
    pooled = run("plan binomial --reliability 0.95 --confidence 0.9 --prior simulated-lots --json")
    assert pooled.json["units"] < 45
    timed = "plan weibull --shape 1.5 --time 100 --reliability 0.9 --confidence 0.95 --test-time 48"
    assert "86 units" in run(timed).out
    assert "230.259" in run("plan exponential --mtbf 100 --confidence 0.9").out


@pytest.mark.parametrize(
    "command, expected",
    [
        ("fit lifetime engine --engine exact --set horizon=100", "is at least"),
        ("fit truncated-beta sun-gear --engine exact --level 80% --at 1200", "the scale 3203.36"),
        ("fit finite-lot lot-stages --engine exact --set size=100", "of the defects left: 1.9"),
        ("fit pooled-rate simulated-plants --engine exact", "rate of a new group"),
        ("models", "simulated-lots"),
        ("models lifetime", "shape ~ Between(0.1, 5"),
        ("shape-test weibull-18", "1.943"),
        ("sensitivity beta-hierarchy engine --sweep c=2:12:6 --require 0.85@1850", "c = 7.454"),
        ("sensitivity beta-hierarchy engine --sweep b=Beta(1,2),1 --plot s.png", "b=Beta(1,2)"),
        ("sensitivity beta-hierarchy engine --alternative flat:a=1;b=1", "flat"),
        ("calibrate all sun-gear --replications 3 --workers 1 --plot c.png", "all simulated tests"),
        ("calibrate beta-hierarchy engine --sbc --replications 60 --seed 1 --workers 1", "uniform"),
    ],
)
def test_each_command_prints_its_answer(run, command, expected):
    outcome = run(command)
    assert outcome.status == 0
    assert expected in outcome.out


@pytest.mark.parametrize("level, misses", [(0.9999, False), (0.5, True)])
def test_a_coverage_of_1_is_explained(run, level, misses):
    study = f"calibrate pooled-binomial simulated-lots --truth 0.3 --level {level} --seed 1"
    outcome = run(f"{study} --replications 20 --workers 1")
    assert outcome.status == 0
    assert ("no run missed" in outcome.out) != misses


def test_a_model_of_ones_own(run):
    Path("mine.py").write_text(OWN_MODEL)
    content = run("fit mine.py:Jeffreys engine --engine exact --set weight=1 --json").json
    assert content["estimates"][0]["reliability"] == pytest.approx(33 / 34)
    assert "weight=0.25" in run("sensitivity mine.py:Jeffreys engine").out
    truth = "Weibull(shape=[1,2],scale=9000)"
    study = run(
        f"calibrate mine.py:Jeffreys engine --truth {truth} --replications 20 --workers 2 --json"
    )
    assert {row["method"] for row in study.json["table"]} == {"Jeffreys", "classical"}


def test_users_text_stays_text(run):
    names = ["=1+2", "[red]x[/red]", r"$\nope$", "a\x1b[2Jb"]
    rows = "".join(f"{name},{9 + i},1\n" for i, name in enumerate(names))
    Path("lots.csv").write_text("lot,units,failures\n" + rows)
    outcome = run("fit pooled-binomial lots.csv --engine exact --csv out.csv --plot out.png")
    assert "[red]x[/red]" in outcome.out
    assert "\x1b" not in outcome.out
    assert list(csv.reader(Path("out.csv").read_text().splitlines()))[1][0] == "'=1+2"
    assert Path("out.png").exists()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    from zfb.files import atomic

    (target := tmp_path / "kept.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_models_own_settings_are_read_as_their_defaults_are():
    class Own(zfb.LifeModel):
        pooled: bool = True
        weights: tuple = (1.0, 2.0)
        order: int = 1

    model = Own(pooled="false", weights="3,0.5", order="2")
    assert model == Own(pooled=False, weights=(3, 0.5), order=2) == Own(**model.settings)
    with pytest.raises(zfb.InputError, match="Unknown pooled 'no'"):
        Own(pooled="no")
