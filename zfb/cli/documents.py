"""`zfb report` and `zfb reproduce`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from zfb.bases.model import Model
from zfb.cli import options as o
from zfb.cli import output
from zfb.errors import InputError
from zfb.files import atomic, make_folder
from zfb.results.result import records
from zfb.results.store import is_saved_fit, load
from zfb.values import as_choice, as_probability, as_seed, as_times

# The first of each is the one that the calibration study supports, and leads the page.
_CANDIDATES = {"life": o.LIFE_MODELS, "units": ["pooled-binomial"], "exposure": ["pooled-rate"]}
Engine = Annotated[str, o.text("exact|both", "both adds MCMC and its cross-check.")]


def report(
    source: Annotated[str, typer.Argument(metavar="DATA", help="As for fit, or a saved fit.")],
    page: Annotated[Path, o.text("PAGE.html", "The page to write.", "-o", "--output")],
    settings: Annotated[
        o.Texts,
        o.text("[MODEL.]NAME=VALUE", "A setting, by default of the leading model.", "--set"),
    ] = None,
    at: o.At = None,
    require: o.Require = None,
    group: o.Group = None,
    level: Annotated[o.Text, o.text("P", "Probability for the limits.  [default: 0.9]")] = None,
    engine: Engine = "exact",
    seed: o.Seed = None,
    title: Annotated[o.Text, o.text("TEXT", "The title of the page.")] = None,
    csv: o.Csv = None,
    sheet: o.Sheet = None,
    column: o.Column = None,
    decimal: o.Decimal = None,
) -> None:
    """Write one self-contained page, with the answer first."""
    from zfb.report.analysis import Analysis
    from zfb.report.page import render

    sampled = as_choice("engine", engine, ("exact", "both")) == "both"
    requirement = o.requirement(require, at, group)
    o.check_outputs(source, page, csv=csv)
    saved = load(source) if is_saved_fit(source) else None
    data = saved.data if saved else o.load_data(source, None, sheet, column, decimal)
    limit_level = as_probability("level", level or (saved.level if saved else 0.9))
    times = as_times("at", at or (saved.at if saved else ()))
    output.announce(data, False)

    names = _CANDIDATES[getattr(data, "measure", "life")]
    qualified = [s if "." in s.partition("=")[0] else f"{names[0]}.{s}" for s in settings or ()]
    models: list[Model] = o.make_models(names, qualified)
    if saved and (saved.model.name == names[0] or saved.model.data_kind != "life"):
        if any(setting.startswith(f"{names[0]}.") for setting in qualified):
            raise InputError("A saved fit keeps its settings; fit again to change them.")
        models[0] = saved.model
    used_seed = as_seed(seed) if sampled else None
    analysis = Analysis(models, data, limit_level, times, requirement, used_seed, saved)
    command = ["zfb", *sys.argv[1:]] + ["--seed", str(used_seed)] * (sampled and seed is None)
    text = render(analysis, title or f"Reliability report: {data.name}", shlex.join(command))
    with atomic(page) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    output.write_tables(csv, analysis.tables())
    output.say(*filter(None, (analysis.verdict, analysis.lead.result._headline, f"Wrote {page}.")))
    output.finish(analysis.warnings, analysis.is_sound)


def reproduce(
    paper: Annotated[o.Text, typer.Argument(metavar="[PAPER]", help="Its model's name.")] = None,
    folder: Annotated[
        Path | None, o.text("DIR", "Draw the figures here.", "-o", "--output")
    ] = None,
    engine: Engine = "exact",
    seed: o.Seed = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
) -> None:
    """Recompute every table of the five papers, and judge each printed cell."""
    from zfb.studies import reproduction

    papers = (
        [as_choice("paper", paper, reproduction.PAPERS)] if paper else list(reproduction.PAPERS)
    )
    sampled = as_choice("engine", engine, ("exact", "both")) == "both"
    o.check_outputs(None, csv=csv)
    if folder:
        make_folder(folder)
    used_seed = as_seed(seed) if sampled else None
    table = reproduction.reproduce(papers, used_seed)
    counts = {
        verdict: int((table["verdict"] == verdict).sum()) for verdict in reproduction.VERDICTS
    }
    if as_json:
        output.as_json({"cells": records(table), "counts": counts, "seed": used_seed})
    else:
        _show_cells(table, reproduction.PAPERS)
        summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        output.say(
            "", f"{len(table['verdict'])} cells: {summary}." + f" Seed {used_seed}." * sampled
        )
    output.write_tables(csv, {"reproduction": table})
    if folder:
        from zfb.report.paper_figures import draw_all

        output.tell(f"Wrote {draw_all(papers, folder)} figures to {folder}.")
    differing = counts[reproduction.DIFFERS]
    output.finish(
        [f"{differing} cells differ, with no recorded misprint."] * bool(differing), not differing
    )


def _show_cells(table: Any, papers: dict[str, str]) -> None:
    for paper, name in dict.fromkeys(zip(table["paper"], table["table"], strict=True)):
        rows = (table["paper"] == paper) & (table["table"] == name)
        reasons = list(dict.fromkeys(filter(None, table["reason"][rows])))
        shown = {
            n: table[n][rows]
            for n in ("cell", "printed", "computed", "mcmc", "verdict")
            if n in table
        }
        shown["computed"] = np.array([f"{value:.8g}" for value in shown["computed"]], dtype=object)
        marks = [f" [{reasons.index(r) + 1}]" if r else "" for r in table["reason"][rows]]
        shown["verdict"] = shown["verdict"] + np.array(marks, dtype=object)
        output.show(shown, f"{papers[paper]}, {name}")
        output.say(*(f"[{i}] {reason}" for i, reason in enumerate(reasons, 1)))
