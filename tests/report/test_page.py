import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import warned

import zfb
from zfb.formats import floor_digits

SAVED = Path(__file__).parents[1] / "core" / "saved" / "format1-pymc5.nc"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
# Opens the page in a frame of each width, and reports what the browser made of it.
PROBE = """<body><pre id="out"></pre><script>
const found = [];
for (const width of [1200, 360]) {
  const frame = document.createElement("iframe");
  frame.style.width = width + "px";
  frame.onload = () => {
    const page = frame.contentDocument, root = page.documentElement;
    found.push({
      overflow: root.scrollWidth - root.clientWidth,
      drawn: [...page.images].map(image => image.naturalWidth > 0),
      title: page.querySelector("h1").textContent,
      scripts: page.scripts.length,
    });
    out.textContent = JSON.stringify(found);
  };
  frame.src = "page.html";
  document.body.append(frame);
}
</script>"""


def page():
    return html.unescape(re.sub(r'src="data:[^"]*"', "", Path("page.html").read_text()))


def test_the_answer_comes_first_and_from_the_calibrated_model(run):
    result = zfb.models.Lifetime().exact(zfb.datasets.sun_gear(), at=1200, confidence_limits=True)
    lower, limit = result.summary().loc[1, ["lower", "confidence_lower"]]
    for required, verdict in (limit - 1e-4, "PASS"), (limit + 1e-4, "FAIL"):
        assert (
            run(f"report sun-gear -o page.html --require {required}@1200 --csv tables").status == 0
        )
        answer = page().partition('id="answer"')[2].partition('id="data"')[0]
        assert verdict in answer
        assert f"<td>{floor_digits(lower)}" in answer
    sections = re.findall('<h2 id="(.*?)"', page())
    assert " ".join(sections) == "answer data models priors more sensitivity check repeat"
    assert "<b>weibull-chain</b>: Row 4 (time 2500) has a failure" in page()
    assert "zfb report sun-gear -o page.html" in page()
    assert not re.search("https?:|src=|href=", page())
    assert "beta-hierarchy" in Path("tables/lower_by_model.csv").read_text()


def test_a_mission_is_shown_and_is_no_prior_of_ones_own(run):
    outcome = run("report sun-gear -o page.html --set mission=200")
    lower = zfb.models.Lifetime(mission=200).exact(zfb.datasets.sun_gear()).table("mission").lower
    assert (
        floor_digits(lower[0]) in page().partition("over the mission")[2].partition('id="data"')[0]
    )
    assert not warned(outcome, "own-priors")
    own = run("report sun-gear -o page.html --set shape=2")
    assert warned(own, "own-priors")[0] in own.err


@pytest.mark.heavy
def test_mcmc_adds_the_check_and_the_arviz_plots(run):
    assert run("report simulated-plants -o page.html --engine both --seed 1").status == 0
    for expected in "Check passed", "<h3>Trace", "<h3>Ranks", "<h3>Energy", "seed 1":
        assert expected in page()


def test_a_saved_fit_is_rendered_with_its_failed_check(run):
    assert run("report -o page.html", SAVED).status == 3
    assert "The saved fit: beta-hierarchy" in page()
    assert "Check failed" in page()


def test_a_saved_fit_of_counts_gives_way_to_the_model_asked_for(run):
    saved = SAVED.with_name("format1-pooled-binomial.nc")
    run("report -o page.html --model finite-lot --set size=100000", saved)
    assert "From the finite-lot model" in page()
    assert "The saved fit: pooled-binomial" in page()


def test_in_a_browser_wide_and_narrow(run, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        assert not os.environ.get("ZFB_NEEDS_BROWSER")
        pytest.skip("no Chromium or Chrome is on the PATH")
    title = "<script>alert(1)</script> & $x_$"
    Path("odd.csv").write_text("Time (<i>$h_$),units\n100,20\n200,10\n")
    assert run("report odd.csv -o page.html --title", title).status == 0
    Path("probe.html").write_text(PROBE)
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root without it
    command = [browser, *flags, (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search('<pre id="out">(.*?)</pre>', dom)[1]))
    assert found == [{"overflow": 0, "drawn": [True] * 4, "title": title, "scripts": 0}] * 2


@pytest.mark.parametrize(
    "arguments, lead",
    [
        ("simulated-batches", "pooled-lifetime"),
        ("simulated-system", "system"),
        ("simulated-pumps", "failure-modes"),
        ("simulated-ovens --set stress=celsius:arrhenius --set use=celsius:40", "accelerated"),
        ("ovens.csv --model lifetime", "lifetime"),
    ],
)
def test_the_data_choose_the_leading_model(run, arguments, lead):
    Path("ovens.csv").write_text("hours,status,celsius\n90,F,125\n500,S,125\n500,S,85\n")
    assert "--set 'use=celsius:VALUE'" in run("report ovens.csv -o page.html").err
    outcome = run(f"report {arguments} -o page.html")
    assert outcome.status == 0, outcome.err
    assert f"From the {lead} model" in page()


def test_a_degradation_report_names_its_plots_and_has_no_empty_column(run):
    run("report simulated-wear -o page.html --set threshold=60 --require 0.9@3500")
    assert table_in("answer")[0][:3] == [
        "time (h)",
        "posterior lower limit",
        "classical lower limit",
    ]
    for expected in "There is no confidence limit", "<h3>Residuals</h3>", "<b>Warning:</b>":
        assert expected in page()


def table_in(section):
    table = page().partition(f'id="{section}"')[2].partition("</table>")[0]
    return [re.findall("<t[hd].*?>(.*?)</t", row) for row in table.split("<tr>")[1:]]


def test_an_accelerated_report_shows_the_stresses_and_says_what_passed(run):
    Path("ovens.csv").write_text("hours,status,n,Tj (C)\n500,S,4,125\n90,F,1,125\n500,S,7,85.125\n")
    settings = "--set stress=Tj:arrhenius --set use=Tj:40 --set activation_energy=0.7"
    outcome = run(f"report ovens.csv -o page.html --require 0.5@100 {settings}")
    assert "is shown in use (40 C)." in outcome.out
    assert table_in("data") == [
        ["Tj (C)", "time (hours)", "units", "failures"],
        ["85.125", "500", "7", "0"],
        ["125", "90", "1", "1"],
        ["125", "500", "4", "0"],
    ]


@pytest.mark.parametrize(
    "name, model, limit",
    [("lots", zfb.models.PooledBinomial, "lower"), ("plants", zfb.models.PooledRate, "upper")],
)
def test_a_report_of_counts_opens_with_the_limit_of_a_new_group(run, name, model, limit):
    exact = model().exact(zfb.datasets.SHIPPED[f"simulated-{name}"]()).table("new_group")[limit][0]
    said = re.search(
        r"at \w+ (\S+) .*for a new group", run(f"report simulated-{name} -o page.html").out
    )
    assert float(said[1]) == pytest.approx(exact, rel=0.01)  # three digits
    assert float(said[1]) <= exact if limit == "lower" else float(said[1]) >= exact
    assert table_in("answer")[0][:2] == ["group", f"posterior {limit} limit"]
    assert table_in("sensitivity")[2][0] == "hyperprior=default, a ~ Between(0.07, 1.7)"
