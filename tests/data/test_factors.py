import re
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import zfb
from zfb.data import forms
from zfb.data.subsets import covariate, labelled_rows

INF = np.inf
TITLES = st.sampled_from(["lot", "a/b (c)", "count", "entry", "volts", "time", "factor0", "Ü"])
CELLS = st.lists(st.sampled_from(["A", "é", "NA", 7, 7.0, 2.5, None]), min_size=3, max_size=3)


def three_units(**columns):
    return zfb.LifeData([5, 5, 9], [5, 5, INF], **columns)


def factors_of(data):
    return {title: text.tolist() for title, text in labelled_rows(data).factors.items()}


@seed(1)
@settings(max_examples=25, deadline=None)
@given(st.dictionaries(TITLES, CELLS, min_size=1, max_size=3))
def test_factors_survive_every_form(factors):
    data = three_units(factors=factors, stresses={"volts": [1, 2, 2]}, group=["x", "y", "x"])
    arrays = forms.stored(data)
    assert all(name.isidentifier() and name.isascii() for name in arrays)
    for again in forms.restored(arrays, "", ""), zfb.read(data.to_frame()), forms.emptied(data):
        assert factors_of(again) == factors_of(data)
        assert forms.warnings_for(again) == forms.warnings_for(data)
    assert len(forms.shown(data, list(factors))) == len(factors) + 3


def test_a_covariate_has_numbers_and_text():
    data = three_units(
        stresses={"Temp (C)": [85, 7.5, np.nan]},
        factors={"lot": [7.0, "X", None], "maker": ["A", "B", "A"]},
        group=[1, 2, 2],
    )
    temp, lot, maker, group = (covariate(data, x) for x in ("temp", "LOT", "maker", "group"))
    assert (temp.title, temp.text.tolist()) == ("Temp (C)", ["85", "7.5", ""])
    assert lot.text.tolist() == ["7", "X", ""]
    np.testing.assert_equal(lot.numbers, [7, np.nan, np.nan])
    assert maker.numbers is None
    assert (group.numbers.tolist(), group.keys) == ([1, 2, 2], ("group",))
    assert not forms.warnings_for(data, temp.keys + lot.keys + maker.keys + group.keys)
    with pytest.raises(zfb.InputError, match=r"Did you mean 'maker'\? Choose from: Temp"):
        covariate(data, "makr")


def test_a_factor_cannot_take_the_name_of_a_role():
    with pytest.raises(zfb.InputError, match="Give it as group="):
        three_units(factors={"group": [1, 2, 3]})


LEVELS = [1, 2, 2]
TWO = {"a": LEVELS, "b": LEVELS}


@pytest.mark.parametrize(
    ("columns", "using", "advice"),
    [
        ({"group": LEVELS}, [], "pooled-lifetime uses it"),
        ({"factors": {"lot": LEVELS}}, [], "life-regression takes all"),
        ({"stresses": TWO}, [], "accelerated uses it"),
        ({"stresses": TWO}, ["a"], "Also name it"),
        ({"stresses": TWO | {"c": LEVELS}}, [], "life-regression takes all"),
        ({"stresses": TWO, "group": LEVELS}, ["a", "b"], "life-regression takes all"),
        ({"stresses": TWO, "group": LEVELS}, ["group"], "life-regression takes all"),
        (
            {"stresses": TWO, "mode": LEVELS},
            ["a", "b"],
            "life-regression fits each mode separately",
        ),
        ({"factors": TWO}, [], "life-regression takes all"),
    ],
)
def test_the_advice_names_a_model_that_takes_every_column(columns, using, advice):
    data = three_units(**columns)
    found = forms.warnings_for(data, using)
    assert found and all(advice in text and text.code == "pooled-column" for text in found)
    for text in forms.warnings_for(data, using, "add it"):
        assert text.endswith("distribution. Add it.") != text.startswith("'mode'")


def test_the_simulated_capacitors_have_four_units_in_each_cell():
    data = zfb.datasets.simulated_capacitors()
    table = forms.shown(data, ["celsius", "volts", "supplier", "lot"])
    cells = zip(*(table[x] for x in ("celsius", "volts", "supplier", "lot")), strict=True)
    units = Counter(np.repeat([*map(str, cells)], table["units"]))
    assert list(units.values()) == [4] * 36
    assert 0.4 < data.failures.sum() / 144 < 0.5


def test_the_missing_value_of_pandas_is_no_level():
    data = three_units(factors={"lot": pd.array(["A", None, "B"], dtype="string")})
    assert factors_of(data) == {"lot": ["A", "", "B"]}


def six_units(**columns):
    return zfb.LifeData(range(1, 7), range(1, 7), **columns)


HOT, ODD, PAIRS = [85, 85, 85, 125, 125, 125], [1, 2] * 3, [*"aabbcc"]


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        (
            {"stresses": {"Temp (C)": HOT, "volts": ODD, "bias": [0, 0, 1, 0, 1, 1]}},
            "'arrhenius(`Temp (C)`) + log(volts) + bias', use='`Temp (C)`:85,volts:1,bias:0'.",
        ),
        ({"stresses": {"temp": [300, 400] * 3}, "group": PAIRS}, "'temp + group', use='temp:300,"),
        ({"factors": {"lot": PAIRS, "rig": ODD}}, "'C(rig) + (1|lot)', use='rig:1'."),
        ({"factors": {"lot": PAIRS}}, "'(1|lot)'."),
        ({"factors": {"maker": ["a, b", "c"] * 3}}, "'maker', use='maker:`a, b`'."),
    ],
)
def test_the_first_warning_offers_a_formula(columns, settings):
    first, *others = forms.warnings_for(six_units(**columns))
    assert f"Start from formula={settings}" in first
    assert not any("Start from" in text for text in others)


def test_the_formula_leaves_out_what_the_model_would_refuse():
    data = six_units(
        stresses={"celsius": HOT, "kelvin": np.add(HOT, 273.15), "volts": [np.nan, *ODD[1:]]},
        factors={"lot": PAIRS, "batch": [*"xxyyzz"]},
    )
    first = forms.warnings_for(data)[0]
    assert "'arrhenius(celsius) + (1|lot)'" in first
    assert "leaves out 'volts', 'kelvin', 'batch'" in first


@pytest.mark.parametrize(
    "model", ["lifetime", "accelerated --set stress=Temp:arrhenius --set use=Temp:40"]
)
def test_the_offered_formula_can_be_pasted(run, model):
    rng = np.random.default_rng(1)
    cells = [
        f'{celsius},{humidity}%,"{maker}"'
        for celsius in (85, 125)
        for humidity in (60, 85)
        for maker in ("O'Neil, Inc", "Zed")
    ]
    lines = [f"{1000 * rng.weibull(2):.1f},F,{cell}" for cell in cells * 4]
    Path("a.csv").write_text("\n".join(["Hours,Status,Temp (C),RH,Made by", *lines]))
    warning = run(f"fit {model} a.csv --engine exact").err
    flags = shlex.split(re.search(r"Start from (.*?)\. Check", warning)[1])
    outcome = run("fit life-regression a.csv --engine exact --json", *flags)
    assert outcome.status == 0 and "pooled-column" not in outcome.json["warning_codes"]
