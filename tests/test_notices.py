"""A warning is a string with a code, and keeps that code wherever it goes."""

import ast
import copy
import json
import pickle
import re
from pathlib import Path

import pytest
from support import CODES, warned

import zfb
from zfb import advice, datasets
from zfb.models import BetaHierarchy, ExponentialChain, Lifetime

ROOT = Path(__file__).parents[1]
GEAR = datasets.sun_gear()
# The reader has to guess what Censor means, and a model of one life pools the lots.
AMBIGUOUS_FILE = "Time,Censor,Freq,Lot\n100,0,1,A\n200,1,9,A\n200,1,10,B\n"
READERS_CODES = ["ambiguous-data", "pooled-column"]
# Calls that give warnings, and codes that must be among those.
ANSWERS = {
    "result": (lambda: Lifetime().exact(datasets.engine(), at=3000), "no-failure extrapolation"),
    "fit": (lambda: BetaHierarchy().fit(datasets.engine(), seed=1, draws=20), "check-failed"),
    "sensitivity": (
        lambda: zfb.sensitivity(Lifetime(shape=2), GEAR, {"b10": ["Between(5e4, 6e4)"]}, at=5000),
        "extrapolation too-optimistic",
    ),
    "calibrate": (
        lambda: zfb.calibrate(ExponentialChain(), GEAR, replications=20, seed=1, workers=1),
        "refused",
    ),
    "compare": (
        lambda: zfb.compare({"known": Lifetime(shape=2), "free": Lifetime()}, GEAR),
        "default-priors flat-prior",
    ),
    "lot plan": (
        lambda: zfb.planning.lot(100, 0.95, 0.9, rule="classical", sampling="sequential"),
        "risk-too-high",
    ),
    "binomial plan": (
        lambda: zfb.planning.binomial(
            reliability=0.8, units=10, failures=2, consumer_risk=0.05, prior="Beta(1, 1)"
        ),
        "risk-too-high",
    ),
}


def coded(notices):
    assert all(isinstance(notice, zfb.Notice) for notice in notices)
    return [(notice.code, str(notice)) for notice in notices]


def coded_in_json(content):
    return list(zip(content["warning_codes"], content["warnings"], strict=True))


def test_a_notice_is_a_string():
    notice = zfb.Notice("no-failure", "Nothing failed.")
    assert isinstance(notice, str)
    assert notice == "Nothing failed." and notice in {"Nothing failed."}
    assert json.dumps(notice) == '"Nothing failed."'
    assert notice.code == "no-failure"


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_notice_keeps_its_code_when_pickled_or_copied(protocol):
    notice = zfb.Notice("no-failure", "Nothing failed.")
    pickled = pickle.loads(pickle.dumps(notice, protocol))
    assert coded([pickled, copy.copy(notice), copy.deepcopy(notice)]) == coded([notice] * 3)


@pytest.mark.parametrize("name", ANSWERS)
def test_the_json_and_the_raised_warnings_have_the_codes_in_order(name):
    call, expected = ANSWERS[name]
    with pytest.warns(zfb.ZfbWarning) as raised:
        answer = call()
    assert all(warned(answer, code) for code in expected.split())
    assert coded_in_json(json.loads(json.dumps(answer.to_dict()))) == coded(answer.warnings)
    ours = [one.message.args[0] for one in raised if one.category is zfb.ZfbWarning]
    assert coded(ours) == coded(answer.warnings)


def test_text_that_a_user_adds_keeps_the_codes_in_step():
    result = Lifetime().exact(datasets.engine())
    result.warnings.insert(0, "The rig was recalibrated.")
    assert coded_in_json(result.to_dict()) == [
        ("other", "The rig was recalibrated."),
        *coded(result.warnings[1:]),
    ]


def test_read_gives_the_codes_in_order(run):
    Path("a.csv").write_text(AMBIGUOUS_FILE)
    with pytest.warns(zfb.ZfbWarning) as raised, advice.on_command_line():
        zfb.read("a.csv")
    content = run("read a.csv --json").json
    assert content["warning_codes"] == READERS_CODES
    assert coded_in_json(content) == coded([one.message.args[0] for one in raised])


def test_codes_survive_saving_and_loading(tmp_path):
    (tmp_path / "a.csv").write_text(AMBIGUOUS_FILE)
    fit = BetaHierarchy().fit(tmp_path / "a.csv", seed=1, draws=20)
    assert [notice.code for notice in fit.warnings] == [*READERS_CODES, "check-failed"]
    fit.save(tmp_path / "fit.nc")
    loaded = zfb.load(tmp_path / "fit.nc")
    assert coded(loaded.warnings) == coded_in_json(loaded.to_dict()) == coded(fit.warnings)
    assert coded(loaded.data.warnings) == coded(fit.data.warnings)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/**/saved/*.nc")), ids=lambda path: path.stem
)
def test_files_saved_before_there_were_codes_open_with_them(path):
    fit = zfb.load(path)
    assert coded_in_json(fit.to_dict()) == coded(fit.warnings)
    assert {notice.code for notice in fit.warnings} <= set(CODES)
    assert bool(warned(fit, "check-failed")) == (not fit.check())


def test_a_sweep_keeps_opposite_conflicts_apart():
    """The two warnings begin with the same words, and one was once reported for both variants."""
    high, low = "Between(5e4, 6e4)", "Between(100, 120)"
    study = zfb.sensitivity(Lifetime(shape=2), GEAR, {"b10": [high, low]})
    for prior, code, side in (high, "too-optimistic", "high"), (low, "too-pessimistic", "low"):
        (alone,) = warned(Lifetime(shape=2, b10=prior).exact(GEAR), code)
        assert f"too {side}" in alone
        assert warned(study, code) == [f"b10={prior}: {alone}"]


def codes_in_the_source():
    """The first argument of each `Notice(...)`: text, a choice of texts, or a constant's name."""
    paths = [*(ROOT / "zfb").rglob("*.py"), *(ROOT / "models").glob("*.py")]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    constants = {
        ast.unparse(node.targets[0]): node.value for node in nodes if isinstance(node, ast.Assign)
    }

    def codes(node):
        if isinstance(node, ast.IfExp):
            return codes(node.body) | codes(node.orelse)
        if isinstance(node, ast.Name) and node.id.isupper():
            return codes(constants[node.id])
        if isinstance(node, ast.Attribute) and node.attr == "code":  # another notice's
            return set()
        assert isinstance(node, ast.Constant), f"write the code out: {ast.unparse(node)}"
        return {node.value}

    calls = (node for node in nodes if isinstance(node, ast.Call))
    made = (call for call in calls if re.fullmatch(r"(\w+\.)*Notice", ast.unparse(call.func)))
    return set().union(*(codes(call.args[0]) for call in made))


def test_the_manual_lists_each_code_of_the_source_once():
    assert sorted(CODES) == sorted(codes_in_the_source())
