"""`zfb sensitivity` and `zfb calibrate`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from zfb.cli import options as o
from zfb.cli import output
from zfb.errors import InputError
from zfb.studies import coverage, ranks
from zfb.studies.sweep import MAX_VARIANTS, run_sweep
from zfb.values import as_count, as_number, as_probability

_CALIBRATION_SHOWN = (
    "method time group refused true_value bias rmse mean_limit coverage coverage_se"
)


def sensitivity(
    model_name: o.ModelName,
    source: o.Source,
    settings: o.Settings = None,
    sweep: Annotated[
        o.Texts, o.text("NAME=VALUES", "A list A,B,C or a range FROM:TO:COUNT.")
    ] = None,
    grid: Annotated[bool, Option("--grid", help="Try every combination of the sweeps.")] = False,
    alternative: Annotated[o.Texts, o.text("'LABEL: NAME=VALUE; ...'", "Named settings.")] = None,
    require: o.Require = None,
    group: o.Group = None,
    engine: Annotated[str, o.text("exact|mcmc", "How to answer.")] = "exact",
    level: o.Level = "0.9",
    at: o.At = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
    sheet: o.Sheet = None,
    column: o.Column = None,
    decimal: o.Decimal = None,
) -> None:
    """Show how much the answer hangs on the prior."""
    model = o.make_model(model_name, settings)
    swept = {name: _values(name, text) for name, text in o.pairs("--sweep", sweep).items()}
    named = dict(map(_alternative, alternative or ()))
    requirement = o.requirement(require, at, group)
    o.check_outputs(source, plot, csv=csv)
    data = o.load_data(source, model.data_kind, sheet, column, decimal)
    output.announce(data, as_json)
    study = run_sweep(model, data, swept, grid, named, requirement, level, at, engine, seed)
    if as_json:
        output.as_json(study.to_dict())
    else:
        title = (
            f"{model.name}: range over {len(study._answers)} variants, at {100 * study.level:g}%"
        )
        output.show(study._ranges, title, data.time_unit)
        output.show(study._at_focus, f"Each variant beside its prior, at {study._focus_text}")
        output.say(*(["", study.verdict] if study.verdict else []))
    output.write_tables(csv, {"sensitivity": study._tidy, "ranges": study._ranges})
    output.write_plot(plot, study.plot, study._plot_size)
    output.finish(study.warnings, study._is_sound)


def _values(name: str, text: str) -> list[Any]:
    if text.count(":") == 2 and "(" not in text:
        start, stop, count = text.split(":")
        steps = as_count(f"the count in the range of {name}", count, 2, MAX_VARIANTS)
        spaced = np.linspace(as_number(name, start), as_number(name, stop), steps)
        return [float(f"{value:.12g}") for value in spaced]
    values, depth = [""], 0
    for piece in re.split(r"([(),])", text):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    return [value.strip() for value in values]


def _alternative(text: str) -> tuple[str, dict[str, str]]:
    label, colon, settings = text.partition(":")
    if not colon or "=" in label:
        raise InputError(f"--alternative takes 'LABEL: NAME=VALUE; ...', not {text!r}.")
    return label.strip(), o.pairs("--alternative", filter(str.strip, settings.split(";")))


def calibrate(
    model_names: Annotated[
        str,
        Argument(metavar="MODELS", help="Models, with commas between; all for the life tests'."),
    ],
    source: o.Source,
    settings: Annotated[
        o.Texts, o.text("[MODEL.]NAME=VALUE", "A setting or prior.", "--set")
    ] = None,
    truth: Annotated[
        o.Texts,
        o.text("TRUTH", "'Weibull(shape=[1, 2], scale=3000)', or for groups 'Beta(2, 50)'."),
    ] = None,
    replications: Annotated[
        o.Text, o.text("N", "Runs for each truth: 1000, or 500 for SBC.")
    ] = None,
    sbc: Annotated[bool, Option("--sbc", help="Run simulation-based calibration instead.")] = False,
    engine: Annotated[str, o.text("exact|mcmc", "The posterior that --sbc tests.")] = "exact",
    level: o.Level = "0.9",
    at: o.At = None,
    seed: o.Seed = None,
    workers: Annotated[o.Text, o.text("N", "Processes; by default one for each core.")] = None,
    scheduler: Annotated[o.Text, o.text("ADDRESS", "Run on this Dask scheduler.")] = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
    sheet: o.Sheet = None,
    column: o.Column = None,
    decimal: o.Decimal = None,
) -> None:
    """Repeat the test under a known truth, and measure each limit's real coverage."""
    names = o.LIFE_MODELS if model_names == "all" else model_names.split(",")
    models = o.make_models(names, settings)
    if sbc and (len(models) > 1 or truth or at):
        raise InputError("--sbc takes one model, and no --truth or --at: the prior is the truth.")
    if engine != "exact" and not sbc:
        raise InputError("Coverage is measured with the exact engine; --engine is for --sbc.")
    limit_level = as_probability("level", level)
    o.check_outputs(source, plot, csv=csv)
    data = o.load_data(source, models[0].data_kind, sheet, column, decimal)
    output.announce(data, as_json)
    how: Any = {"seed": seed, "workers": workers} | (
        {"replications": replications} if replications else {}
    )
    with _executor(scheduler) as executor:
        if sbc:
            return _finish_sbc(
                ranks.sbc(models[0], data, engine=engine, executor=executor, **how),
                as_json,
                csv,
                plot,
            )
        how |= {"level": limit_level, "at": at}
        study = coverage.calibrate(models, data, truth or None, executor=executor, **how)
    if as_json:
        output.as_json(study.to_dict())
    else:
        _show_coverage(study, data.time_unit)
    output.write_tables(csv, {"calibration": study._table})
    output.write_plot(plot, study.plot)
    output.finish(study.warnings)


def _show_coverage(study: coverage.Calibration, time_unit: str) -> None:
    table = study._table
    cases = dict.fromkeys(zip(table["truth"], table["outcomes"], table["chance"], strict=True))
    for truth, outcomes, chance in cases:
        rows = (table["truth"] == truth) & (table["outcomes"] == outcomes)
        title = f"{truth}: outcomes as they come"
        if outcomes == coverage.NO_FAILURE:
            title = (
                f"{truth}: conditioned on no failure, which has chance {chance:.3g}. No method "
                "promises its level here."
            )
        shown = {n: table[n][rows] for n in _CALIBRATION_SHOWN.split() if n in table}
        shown |= {
            n: v.round(5) for n, v in shown.items() if v.dtype.kind == "f" and n.startswith("cov")
        }
        output.show(shown, title, time_unit)
    output.say(
        "",
        f"{study.replications:,} runs each, limits at {100 * study.level:g}%, seed {study.seed}.",
    )


def _finish_sbc(check: ranks.RankCheck, as_json: bool, csv: Any, plot: Any) -> None:
    if as_json:
        output.as_json(check.to_dict())
    else:
        output.show(check._table, f"Uniformity of ranks over {check.replications:,} data sets")
        output.say("", check.message, f"Seed {check.seed}.")
    output.write_tables(csv, {"sbc": check._table})
    if plot:
        from zfb.report import plots

        plots.save(check.plot(plots.figure()), plot)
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
