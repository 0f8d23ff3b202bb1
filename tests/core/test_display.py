"""Numbers show the digits that are known, on the safe side; and users' text stays text."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from test_layout import CASES

import zfb
from zfb import datasets, models
from zfb.data import forms
from zfb.formats import cells


def read_back(column, value, digits):
    return float(cells(column, np.array([value]), digits)[0].replace(",", ""))


@given(st.floats(1e-30, 1) | st.floats(1, 1e30), st.sampled_from([3, 6]))
def test_limits_are_rounded_outwards_and_not_far(value, digits):
    lower, upper = (read_back(column, value, digits) for column in ("lower", "hazard_upper"))
    assert value * 0.99 <= lower <= value * (1 + 1e-14)
    assert value * 1.01 >= upper >= value * (1 - 1e-14)


@given(st.floats(1e-12, 0.5), st.sampled_from([3, 6]))
def test_a_reliability_near_one_keeps_its_failure_probability(p, digits):
    assert 1 - read_back("reliability", 1 - p, digits) == pytest.approx(p, rel=0.006)


def test_a_limit_that_is_a_round_number_stays_one():
    assert cells("lower", np.array([93 / 100, 1 - 7 / 100]), 3) == ["0.9300"] * 2


def test_no_more_digits_than_are_known():
    assert cells("median", np.array([8.95328e8, 3501.369, 1.23456]), 3) == [
        "8.95e+08",
        "3,500",
        "1.23",
    ]


def test_a_result_shows_what_was_asked():
    result = models.Lifetime(mission=200, horizon=500).exact(datasets.sun_gear())
    for shown in repr(result), result._repr_html_():
        assert "over the mission" in shown
        assert "among the survivors" in shown
        assert "past the last tested time" in shown


def shown_table(text, title):
    """The headers of the table under this title, and the cells of its rows."""
    block = next(block for block in text.split("\n\n") if block.startswith(title))
    lines = [line for line in block.splitlines()[1:] if not line.startswith("Note:")]
    rule = next(i for i, line in enumerate(lines) if set(line) == {"-", " "})
    spans = [dashes.span() for dashes in re.finditer("-+", lines[rule])]
    cut = [[line[start:end].strip() for start, end in spans] for line in lines]
    return [" ".join(words).strip() for words in zip(*cut[:rule], strict=True)], cut[rule + 1 :]


@pytest.mark.parametrize("name", models.BY_NAME)
def test_every_model_leads_with_its_answer_and_ends_with_its_warnings(name):
    settings, data = CASES[name]
    result = models.BY_NAME[name](**settings).exact(data)
    _, answer, *rest = repr(result).split("\n\n")
    assert re.search("is at least|is at most|lower limit of", answer) and "\n" not in answer
    assert rest[0].startswith("Read the warnings") == bool(result.warnings)
    assert rest[len(rest) - len(result.warnings) :] == [f"Warning: {x}" for x in result.warnings]
    headers, _ = shown_table(repr(result), ("Reliability, with", "Failure rate, with"))
    assert any(header.endswith(" limit") for header in headers)
    assert not {"lower", "upper", "any shape lower"} & set(headers)


def test_with_no_failure_the_priors_own_figures_are_left_out_of_the_display_only():
    result = models.Lifetime().exact(datasets.engine())
    text = repr(result)
    headers, rows = shown_table(text, "Reliability, with")
    limits = [f"{kind} lower limit" for kind in ("posterior", "classical", "worst-shape")]
    assert headers == ["time (h)", "units at risk", *limits]
    columns = result.summary()[["lower", "classical_lower", "any_shape_lower"]]
    assert np.array(rows, dtype=float)[:, 2:] == pytest.approx(columns.values, abs=1e-3)
    assert shown_table(text, "B-lives")[0] == ["percent failed", "lower limit"]
    for shown in text, result._repr_html_():
        assert "Parameters, with" not in shown and "e+" not in shown
        assert "They are left out here. To see them, use summary(), table()" in shown
    assert result.parameters.upper["scale"] > 1e11
    assert {"reliability", "upper", "hazard"} <= result.to_dict()["estimates"][0].keys()


def test_the_command_says_how_to_see_what_it_leaves_out(run):
    outcome = run("fit lifetime engine --engine exact --csv tables")
    _, answer, pointer, *_ = outcome.out.split("\n\n")
    assert answer.startswith("Reliability at 1850 h is at least") and "warnings" in pointer
    assert "To see them, use --csv FOLDER." in outcome.out
    assert outcome.err.startswith("Warning: No unit failed")
    assert "scale," in Path("tables/parameters.csv").read_text()


def test_with_no_failure_the_limit_that_the_data_set_is_kept():
    plants = models.PooledRate().exact(zfb.GroupData([0, 0, 0], exposure=[900, 800, 700]))
    headers, _ = shown_table(repr(plants), "Failure rate, with")
    assert headers[3:] == ["posterior upper limit", "classical upper limit"]
    fleet = models.Lifetime(horizon=500).exact(datasets.engine())
    assert shown_table(repr(fleet), "Failures to expect")[0][2:] == ["upper limit"]


def test_one_failure_hides_only_the_limits_that_have_almost_no_bound():
    result = models.Lifetime().exact(datasets.sun_gear())
    headers, rows = shown_table(repr(result), "Parameters")
    assert headers[-1] == "upper limit"
    assert [row[0] for row in rows if row[-1] == "-"] == ["scale", "mean_life"]
    assert not [row for row in rows if "-" in row[2:4]]
    assert "shown as a dash" in repr(result)
    informed = models.Lifetime(shape="Between(1.5, 4)").exact(datasets.sun_gear())
    assert "shown as a dash" not in repr(informed) and "left out" not in repr(informed)


def test_a_mode_that_never_occurred_shows_its_lower_limits_alone():
    result = models.FailureModes(unseen="rust", shape=2).exact(datasets.simulated_pumps())
    headers, rows = shown_table(repr(result), "B-lives")
    assert headers[2:] == ["lower limit", "median", "upper limit"]
    for mode, _, *cells_of_row in rows:
        assert [x == "-" for x in cells_of_row] == [False, mode == "rust", mode == "rust"]
    assert result.table("b_lives").notna().all(axis=None)


def test_users_text_stays_text_in_jupyter():
    odd = "<img src=x>"
    data = zfb.GroupData([1, 0, 2], exposure=[9, 8, 7], group=[odd, "b", "c"], name=odd)
    for shown in data, models.PooledRate().exact(data):
        assert "<img" not in shown._repr_html_()
        assert "&lt;img src=x&gt;" in shown._repr_html_()
    assert "p &lt; p_i" in models.ExponentialChain()._repr_html_()


def test_help_gives_whole_sentences(run):
    for command in "--help", "plan --help":
        assert "...\n" not in run(command).out.partition("Commands:")[2]


def test_the_prior_plot_shows_the_prior():
    model, data = models.BetaHierarchy(a=3, b=2), datasets.engine()
    ax = model.plot_prior(data)
    (mean,) = ax.lines
    assert mean.get_ydata() == pytest.approx(0.6)
    ends = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [ends.min(), ends.max()] == pytest.approx(stats.beta(3, 2).ppf([0.1, 0.9]))
    result = model.exact(data)
    lines = {line.get_label(): line.get_ydata() for line in result.plot(prior=True).lines}
    assert lines["posterior mean"] == pytest.approx(result.summary().reliability)


@pytest.mark.parametrize(
    "model, data",
    [
        (models.Lifetime(), datasets.sun_gear()),
        (models.TruncatedBeta(), datasets.sun_gear()),
        (models.PooledRate(), datasets.simulated_plants()),
        (models.FiniteLot(size=100), datasets.lot_stages()),
    ],
    ids=lambda value: value.name,
)
def test_each_kind_of_result_draws_prior_over_posterior(model, data):
    prior, posterior = (line.get_ydata() for line in model.exact(data).plot(prior=True).lines)
    assert not np.allclose(prior, posterior)


def test_a_sweep_of_a_lots_size_blames_the_size():
    model, required = models.FiniteLot(size=55), zfb.Requirement(0.95)
    study = zfb.sensitivity(model, datasets.lot_stages(), {"size": [1000]}, requirement=required)
    assert "is sensitive to the size of the lot." in study.verdict
    assert study.ranges["size"].tolist() == ["any"]


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 3), st.booleans()), min_size=1))
def test_lives_by_group_are_shown_with_every_unit_in_its_group(units):
    group, time, failed = zip(*units, strict=True)
    end = [t if f else float("inf") for t, f in zip(time, failed, strict=True)]
    table = forms.shown(zfb.LifeData(time, end, group=group), ["group"])
    expected = [
        (g, t, units.count((g, t, True)) + units.count((g, t, False)), units.count((g, t, True)))
        for g, t in sorted({unit[:2] for unit in units})
    ]
    assert list(zip(*table.values(), strict=True)) == expected


def test_jupyter_shows_the_modes_of_data():
    assert "<td>bearing</td>" in datasets.simulated_pumps()._repr_html_()
