"""`zfb sensitivity`, `zfb compare`, `zfb calibrate` and `zfb shape-test`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from zfb.cli import options as o
from zfb.cli import output
from zfb.cli.options import Reader, check_outputs, make_model, make_models, reads_data
from zfb.core import style
from zfb.core.result import lines_of
from zfb.data.forms import warnings_for
from zfb.errors import InputError
from zfb.formats import GRID_DIGITS
from zfb.models import SIDE_BY_SIDE
from zfb.studies import calibration, gini, ranks
from zfb.studies.comparison import alternatives, as_comparison, weighed
from zfb.studies.sensitivity import Sensitivity, run_sweep
from zfb.studies.variants import MAX_VARIANTS
from zfb.tables import columns
from zfb.values import as_count, as_number, as_probability, as_times

_CALIBRATION_SHOWN = (
    "method group mode time refused true_value bias rmse mean_limit coverage coverage_se"
)


@reads_data
def sensitivity(
    model_name: o.ModelName,
    source: o.Source,
    settings: o.Settings = None,
    sweep: Annotated[
        o.Texts,
        o.text(
            "NAME=VALUES", "The values to try for a setting: a list A,B,C or a range FROM:TO:COUNT."
        ),
    ] = None,
    grid: Annotated[bool, Option("--grid", help="Try every combination of the sweeps.")] = False,
    alternative: o.Alternatives = None,
    require: o.Require = None,
    group: o.Group = None,
    engine: Annotated[str, o.text("exact|mcmc", "Use the exact calculation or MCMC.")] = "exact",
    level: o.Level = "0.9",
    at: o.At = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
    *,
    reader: Reader,
) -> None:
    """Show how sensitive the answer is to the prior."""
    model = make_model(model_name, settings)
    swept = {name: _values(name, text) for name, text in o.pairs("--sweep", sweep).items()}
    named = o.alternatives(alternative)
    requirement = o.requirement(require, at, group)
    limit_level, times = as_probability("level", level), as_times("at", at)
    check_outputs(source, csv=csv, plot=plot)
    data = reader.load(source, model.data_kind)
    output.announce(data, as_json)
    study = run_sweep(
        model, data, swept, grid, named, requirement, limit_level, times, engine, seed
    )
    if as_json:
        output.as_json(Sensitivity(study).to_dict())
    else:
        title = f"{model.name}: lowest and highest values among {len(study.variants)} variants"
        title += f", with {100 * limit_level:g}% limits"
        output.show(study.ranges, title, data.time_unit, study.digits)
        title = f"Each variant, and what its prior alone gives, for {study.focus}"
        output.show(study.at_focus, title, digits=study.digits)
        output.say(*(["", study.verdict] if study.verdict else []))
        if study.run:
            output.say(f"Seed {study.run.seed}.")
    output.write_tables(csv, {"sensitivity": study.tidy, "ranges": study.ranges})
    output.write_plot(plot, study.plot, study.plot_size)
    output.finish(study.warnings, study.is_sound)


def _values(name: str, text: str) -> list[Any]:
    if text.count(":") == 2 and "(" not in text:
        start, stop, count = text.split(":")
        steps = as_count(f"the count in the range of {name}", count, 2, MAX_VARIANTS)
        spaced = np.linspace(as_number(name, start), as_number(name, stop), steps)
        return [float(f"{value:.12g}") for value in spaced]
    values, depth = [""], 0
    for piece in re.split(r"([][(){},])", text):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    return [value.strip() for value in values]


@reads_data
def compare(
    source: o.Source,
    model_name: Annotated[
        o.Text,
        o.text(
            "MODEL",
            "The model to vary. The default is lifetime, or degradation if a threshold is set.",
            "--model",
        ),
    ] = None,
    settings: o.Settings = None,
    alternative: o.Alternatives = None,
    level: o.Level = "0.9",
    at: o.At = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
    *,
    reader: Reader,
) -> None:
    """Compare how well life distributions, degradation paths or your own variants fit."""
    if model_name is None:
        has_threshold = any(name.endswith("threshold") for name in o.pairs("--set", settings))
        model_name = "degradation" if has_threshold else "lifetime"
    model = make_model(model_name, settings)
    models = {
        label: model.replace(**changes) for label, changes in o.alternatives(alternative).items()
    }
    if len(models or model._alternatives()) < 2:
        raise InputError("Give two or more models, each as --alternative 'LABEL: NAME=VALUE; ...'.")
    limit_level, times = as_probability("level", level), as_times("at", at)
    check_outputs(source, csv=csv, plot=plot)
    data = reader.load(source, model.data_kind)
    output.announce(data, as_json)
    found = weighed(models or alternatives(model, data), data, limit_level, times)
    if as_json:
        output.as_json(as_comparison(found).to_dict())
    else:
        output.say(*lines_of(found.parts(), data.time_unit))
    output.write_tables(csv, {"comparison": found.models, "limits": found.limits})
    output.write_plot(plot, found.plot)
    output.finish(found.warnings, found.is_sound)


@reads_data
def calibrate(
    model_names: Annotated[
        str,
        Argument(
            metavar="MODELS",
            help="Models separated by commas, or 'all' for the five plain life-test models.",
        ),
    ],
    source: o.Source,
    settings: Annotated[
        o.Texts, o.text("[MODEL.]NAME=VALUE", "A setting or prior.", "--set")
    ] = None,
    truth: Annotated[
        o.Texts,
        o.text(
            "TRUTH",
            "The true distribution, such as 'Weibull(shape=[1, 2], scale=3000)', or for groups "
            "'Beta(2, 50)'.",
        ),
    ] = None,
    replications: Annotated[
        o.Text,
        o.text("N", "Simulated tests for each truth. The default is 1000, or 500 with --sbc."),
    ] = None,
    sbc: Annotated[bool, Option("--sbc", help="Run simulation-based calibration instead.")] = False,
    engine: Annotated[str, o.text("exact|mcmc", "The engine that --sbc tests.")] = "exact",
    level: o.Level = "0.9",
    at: o.At = None,
    seed: o.Seed = None,
    workers: Annotated[
        o.Text, o.text("N", "The number of processes. The default is one for each core.")
    ] = None,
    scheduler: Annotated[o.Text, o.text("ADDRESS", "Run on this Dask scheduler.")] = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
    *,
    reader: Reader,
) -> None:
    """Simulate your test many times, and measure how often each limit is correct."""
    names = [x.name for x in SIDE_BY_SIDE] if model_names == "all" else model_names.split(",")
    models = make_models(names, settings)
    if sbc and (len(models) > 1 or truth or at):
        raise InputError("--sbc takes one model, and no --truth or --at: the prior is the truth.")
    if engine != "exact" and not sbc:
        raise InputError("Coverage is measured with the exact engine; --engine is for --sbc.")
    limit_level = as_probability("level", level)
    check_outputs(source, csv=csv, plot=plot)
    data = reader.load(source, models[0].data_kind)
    output.announce(data, as_json)
    how: Any = {"seed": seed, "workers": workers}
    if replications:
        how["replications"] = replications
    with _executor(scheduler) as executor:
        if sbc:
            check = ranks.sbc(models[0], data, engine=engine, executor=executor, **how)
            return _finish_sbc(check, as_json, csv, plot)
        how |= {"level": limit_level, "at": at}
        study = calibration.calibrate(models, data, truth or None, executor=executor, **how)
    if as_json:
        output.as_json(study.to_dict())
    else:
        _show_coverage(study, data.time_unit)
    output.write_tables(csv, {"calibration": columns(study.table)})
    output.write_plot(plot, study.plot)
    output.finish(study.warnings)


def _show_coverage(study: calibration.Calibration, time_unit: str) -> None:
    table = columns(study.table)
    cases = dict.fromkeys(zip(table["truth"], table["outcomes"], table["chance"], strict=True))
    for truth, outcomes, chance in cases:
        rows = (table["truth"] == truth) & (table["outcomes"] == outcomes)
        title = f"{truth}: all simulated tests (outcomes as they come)"
        if outcomes == calibration.NO_FAILURE:
            title = (
                f"{truth}: only the tests with no failure (probability {chance:.3g}). No method "
                "guarantees its level for these alone."
            )
        shown = {n: table[n][rows] for n in _CALIBRATION_SHOWN.split() if n in table}
        output.show(shown, title, time_unit, GRID_DIGITS)
    output.say(
        "",
        f"{study.replications:,} runs each, limits at {100 * study.level:g}%, seed {study.seed}.",
        "Coverage and errors count only the runs for which the method gave an answer.",
    )
    if (table["coverage"][table["outcomes"] != calibration.NO_FAILURE] == 1).any():
        output.say(
            "A coverage of 1 with a standard error of 0 means only that no run missed. After n "
            "such runs, the true coverage may still be as low as about 1 - 3/n."
        )


def _finish_sbc(check: ranks.RankCheck, as_json: bool, csv: Path | None, plot: Path | None) -> None:
    if as_json:
        output.as_json(check.to_dict())
    else:
        output.show(
            columns(check.table), f"Uniformity of ranks over {check.replications:,} data sets"
        )
        output.say("", check.message, f"Seed {check.seed}.")
    output.write_tables(csv, {"sbc": columns(check.table)})
    if plot:
        style.save(check.plot(style.figure()), plot)
    output.finish([check.message] * (not check.passed), check.passed)


@contextmanager
def _executor(scheduler: o.Text) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=10)
    except ImportError:
        raise InputError("--scheduler needs Dask: install zfb with its dask extra.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


@reads_data
def shape_test(
    source: o.Source,
    shape: Annotated[
        o.Text, o.text("M", "The shape to test. The default is the one that fits best.")
    ] = None,
    as_json: o.Json = False,
    *,
    reader: Reader,
) -> None:
    """Test a Weibull shape with the Gini statistic.

    The result has no meaning if the times were chosen when the test was planned.
    """
    data = reader.load(source, "life")
    output.announce(data, as_json)
    given: Any = shape
    test = gini.shape_test(data, given)
    if as_json:
        output.as_json(asdict(test))
    else:
        output.say(
            f"Shape {test.shape:.5g}: G = {test.statistic:.4f}, two-sided p-value "
            f"{test.p_value:.4g}. The best shape is {test.best_shape:.5g}."
        )
    output.warn([*warnings_for(data), test.caution])
