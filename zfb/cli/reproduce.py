"""`zfb reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from zfb.cli import options as o
from zfb.cli import output
from zfb.cli.options import check_outputs
from zfb.files import make_folder
from zfb.tables import records
from zfb.values import as_choice, as_seed


def reproduce(
    paper: Annotated[
        o.Text,
        typer.Argument(
            metavar="[PAPER]", help="The name of the paper's model. The default is all five papers."
        ),
    ] = None,
    folder: Annotated[
        Path | None, o.text("DIR", "Draw the papers' figures in this folder.", "-o", "--output")
    ] = None,
    engine: o.ExactOrBoth = "exact",
    seed: o.Seed = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
) -> None:
    """Recompute the tables of the five papers, and compare them with the printed values."""
    from zfb.papers import reproduction

    papers = (
        [as_choice("paper", paper, reproduction.PAPERS)] if paper else list(reproduction.PAPERS)
    )
    sampled = as_choice("engine", engine, ("exact", "both")) == "both"
    check_outputs(None, csv=csv)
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
        from zfb.papers.figures import draw_all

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
