"""`zfb fit`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from zfb.cli import options as o
from zfb.cli import output
from zfb.cli.options import Reader, check_outputs, make_model, reads_data
from zfb.core.fit import Fit, all_tables, best
from zfb.core.model import bind
from zfb.core.result import Result, findings, lines_of, shown
from zfb.errors import InputError, Notice
from zfb.progress import is_terminal
from zfb.sampling.run import CHAINS, DRAWS, TUNE, Run
from zfb.studies.verdict import BESIDE_THE_VERDICT, Judge
from zfb.tables import Table
from zfb.values import as_choice, as_probability, as_times


@reads_data
def fit(
    model_name: o.ModelName,
    source: o.Source,
    settings: o.Settings = None,
    engine: Annotated[
        str,
        o.text(
            "exact|mcmc|both",
            "Use the exact calculation, MCMC, or both with a check that they agree.",
        ),
    ] = "both",
    level: o.Level = "0.9",
    at: o.At = None,
    require: o.Require = None,
    group: o.Group = None,
    confidence_limits: o.ConfidenceLimits = False,
    seed: o.Seed = None,
    save: Annotated[
        Path | None, o.text("FIT.nc", "Save the MCMC fit, to open with zfb.load or ArviZ.")
    ] = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
    sampler: Annotated[str, o.text("nutpie|pymc", "Which NUTS sampler to use.")] = "nutpie",
    draws: Annotated[str, o.text("N", "Draws in each chain.")] = str(DRAWS),
    tune: Annotated[str, o.text("N", "Tuning steps in each chain.")] = str(TUNE),
    chains: Annotated[str, o.text("N", "Number of chains.")] = str(CHAINS),
    target_accept: Annotated[
        o.Text,
        o.text(
            "P",
            "The sampler's target acceptance rate. Raise it towards 1 if there are divergences.",
        ),
    ] = None,
    predictive: Annotated[
        bool, Option("--predictive", help="Also save prior and posterior predictive draws.")
    ] = False,
    *,
    reader: Reader,
) -> None:
    """Fit a model to your data, and print the reliability with its limits.

    For example: zfb fit lifetime pumps.csv --require 0.95@1000
    """
    model = make_model(model_name, settings)
    as_choice("engine", engine, ("exact", "mcmc", "both"))
    asked = as_probability("level", level), as_times("at", at)
    requirement = o.requirement(require, at, group)
    if save and engine == "exact":
        raise InputError("--save stores MCMC draws; use --engine both, or --json or --csv.")
    check_outputs(source, save, csv=csv, plot=plot)
    data = reader.load(source, model.data_kind)
    output.announce(data, as_json)

    judge = Judge(requirement, model, data, *asked, confidence_limits) if requirement else None
    bound = judge.bound if judge else bind(model, data, *asked, confidence_limits)
    sampling: Any = seed, draws, tune, chains, target_accept, sampler, engine == "both"
    early: list[Result] = []

    def show_early(exact: Result) -> None:
        """Someone at a terminal need not wait for MCMC to compile."""
        if is_terminal(sys.stdout) and not as_json:
            _show(exact, all_tables(exact), exact.warnings, judge)
            output.warn(exact.warnings)
            output.say("", "That is the exact answer. MCMC now checks it.")
            early.append(exact)

    answer = (
        bound.exact() if engine == "exact" else bound.fit(Run(*sampling), predictive, show_early)
    )
    tables = all_tables(answer)
    if as_json:
        verdict = judge.verdict(best(answer)) if judge else None
        output.as_json(answer.to_dict() | {"requirement": verdict and verdict.to_dict()})
    elif early:
        _show_rest(best(answer), tables)
    else:
        _show(best(answer), tables, answer.warnings, judge)
    if isinstance(answer, Fit) and not as_json:
        output.say("", answer.check().message, f"Seed {answer.seed}.")
    if save and isinstance(answer, Fit):
        answer.save(save)
    output.write_tables(csv, tables)
    output.write_plot(plot, answer.plot)
    passed = isinstance(answer, Result) or answer.check().passed
    unsaid = [x for x in answer.warnings if not early or x not in early[0].warnings]
    if unsaid and not as_json:
        output.say("")
    output.finish(unsaid, passed and findings(best(answer)).is_accurate)


def _show(
    result: Result, tables: dict[str, Table], warnings: list[Notice], judge: Judge | None
) -> None:
    if judge:
        verdict = judge.verdict(result)
        output.say("", verdict.outcome, verdict.reasons)
        if verdict.basis != "posterior":
            output.say("", BESIDE_THE_VERDICT)
    output.say(*lines_of(shown(result, tables, warnings), result.data.time_unit))
    output.say("", f"The model ({result.model.name}) and its priors")
    output.say(*(f"  {line}" for line in result.model.hierarchy(result.data)))


def _show_rest(exact: Result, tables: dict[str, Table]) -> None:
    """Print what the draws add to the exact answer."""
    unit = exact.data.time_unit
    before = [lines_of([part], unit) for part in shown(exact, all_tables(exact), [])]
    added = [part for part in shown(exact, tables, []) if lines_of([part], unit) not in before]
    output.say(*lines_of(added, unit))
