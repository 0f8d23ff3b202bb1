import pytest

from zfb.papers import reproduction


def test_every_cell_agrees_or_is_a_recorded_misprint(run, tmp_path):
    outcome = run("reproduce --json -o figures")
    cells = outcome.json["cells"]
    assert outcome.status == 0
    assert outcome.json["counts"]["DIFFERS"] == 0
    assert sum(c["paper"] == "beta-hierarchy" and c["table"] != "Table 3" for c in cells) == 423
    assert {cell["paper"] for cell in cells} == set(reproduction.PAPERS)
    assert all(cell["reason"] for cell in cells if cell["verdict"] == "misprint")
    assert len(list((tmp_path / "figures").glob("*.png"))) == 18


@pytest.mark.parametrize("reason, change", [("", {"printed": "36"}), ("short", {"right": "15"})])
def test_a_difference_fails_the_run_even_in_a_recorded_misprint(run, monkeypatch, reason, change):
    cells = reproduction.published()
    next(c for c in cells if c["paper"] == "finite-lot" and c["reason"] == reason).update(change)
    monkeypatch.setattr(reproduction, "published", lambda: cells)
    outcome = run("reproduce finite-lot")
    assert outcome.status == 3
    assert "1 DIFFERS" in outcome.out


@pytest.mark.slow
def test_mcmc_agrees_with_every_table_of_the_chains(run):
    for paper in "exponential-chain", "weibull-chain", "truncated-beta":
        outcome = run(f"reproduce {paper} --engine both --seed 1 --json")
        assert outcome.status == 0
        assert any(cell["mcmc"] for cell in outcome.json["cells"])
