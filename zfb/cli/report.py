"""`zfb report`."""

import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from zfb.cli import options as o
from zfb.cli import output
from zfb.cli.options import Reader, check_outputs, make_models, reads_data
from zfb.core.answers import Question
from zfb.core.load import load
from zfb.core.store import is_saved_fit
from zfb.errors import InputError, NoExactMethod
from zfb.files import atomic
from zfb.models import BY_NAME, SIDE_BY_SIDE
from zfb.values import as_choice, as_probability, as_seed, as_times


@reads_data
def report(
    source: Annotated[
        str,
        typer.Argument(
            metavar="DATA", help="A CSV, TSV or xlsx file, an example data set, or a saved fit."
        ),
    ],
    page: Annotated[Path, o.text("PAGE.html", "The page to write.", "-o", "--output")],
    settings: Annotated[
        o.Texts,
        o.text(
            "[MODEL.]NAME=VALUE",
            "Give a model a setting or a prior. Without MODEL, it is for the main model.",
            "--set",
        ),
    ] = None,
    at: o.At = None,
    require: o.Require = None,
    group: o.Group = None,
    confidence_limits: o.ConfidenceLimits = False,
    level: Annotated[
        o.Text, o.text("P", "The level of the one-sided limits.  [default: 0.9]")
    ] = None,
    engine: o.ExactOrBoth = "exact",
    seed: o.Seed = None,
    title: Annotated[o.Text, o.text("TEXT", "The title of the page.")] = None,
    csv: o.Csv = None,
    model: Annotated[
        o.Text,
        o.text("NAME", "The main model. By default it is chosen from the columns of the data."),
    ] = None,
    *,
    reader: Reader,
) -> None:
    """Write a report as one HTML file."""
    from zfb.report.analysis import Analysis, candidates
    from zfb.report.page import render

    sampled = as_choice("engine", engine, ("exact", "both")) == "both"
    requirement = o.requirement(require, at, group)
    check_outputs(source, page, csv=csv)
    given = o.pairs("--set", settings)  # it may define a saved fit's own distribution
    saved = load(source) if is_saved_fit(source) else None
    kind = BY_NAME[as_choice("model", model, BY_NAME)].data_kind if model else None
    data = saved.data if saved else reader.load(source, kind, finds_group=not model)
    limit_level = as_probability("level", level or (saved.level if saved else 0.9))
    times = as_times("at", at or (saved.at if saved else ()))
    output.announce(data, False)

    if saved and not model and type(saved.model) not in SIDE_BY_SIDE[1:]:
        model = saved.model.name if saved.model.name in BY_NAME else None
    names = candidates(data, given, model)
    qualified = [s if "." in s.partition("=")[0] else f"{names[0]}.{s}" for s in settings or ()]
    if saved and (saved.model.name == names[0] or saved.model.data_kind != "life" and not model):
        own = [setting for setting in qualified if setting.startswith(f"{names[0]}.")]
        qualified = [setting for setting in qualified if setting not in own]
        again = {name.partition(".")[2]: x for name, x in o.pairs("--set", own).items()}
        if again and saved.model.replace(**again).settings != saved.model.settings:
            raise InputError("A saved fit keeps its settings; fit again to change them.")
        models = [saved.model, *make_models(names[1:], qualified)]
    else:
        models = make_models(names, qualified)
    used_seed = as_seed(seed) if sampled else None
    asked = Question(data, limit_level, times, confidence_limits)
    try:
        analysis = Analysis(models, asked, requirement, used_seed, saved)
    except NoExactMethod as lack:
        output.say(f"There is no exact answer, because {lack.reason}. The report uses MCMC.")
        sampled, used_seed = True, as_seed(seed)
        analysis = Analysis(models, asked, requirement, used_seed, saved)
    command = ["zfb", *sys.argv[1:]] + ["--seed", str(used_seed)] * (sampled and seed is None)
    typed = _for_windows(command) if sys.platform == "win32" else shlex.join(command)
    with output.drawing():
        text = render(analysis, title or f"Reliability report: {data.name}", typed)
    with atomic(page) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    output.write_tables(csv, analysis.tables())
    if verdict := analysis.verdict:
        output.say(verdict.outcome, verdict.reasons)
    output.say(*filter(None, (analysis.found.headline, f"Wrote {page}.")))
    output.finish(analysis.warnings, analysis.is_sound)


def _for_windows(words: list[str]) -> str:
    """Quote a command for both cmd and PowerShell, or where no quoting suits both, for the latter.

    `subprocess.list2cmdline` quotes for no shell, and would leave the bar of `(1|lot)` bare.
    """
    # One shell or the other acts on these even between double quotes.
    is_portable = not any(re.search(r'["$%`]|\s.*\\$', word) for word in words)

    def quoted(word: str) -> str:
        if re.fullmatch(r"--?[a-z-]+|[\w./\\][\w./\\:=-]*", word):
            return word
        return f'"{word}"' if is_portable else "'" + word.replace("'", "''") + "'"

    return " ".join(map(quoted, words)) + "  # in PowerShell" * (not is_portable)
