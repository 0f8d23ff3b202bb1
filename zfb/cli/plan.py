"""`zfb plan`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from zfb import datasets, planning
from zfb.cli import options as o
from zfb.cli import output
from zfb.cli.options import Reader, check_outputs
from zfb.core.load import load
from zfb.core.store import is_saved_fit
from zfb.models import GENERAL
from zfb.planning.acceptance import characteristic, decisions
from zfb.planning.risks import PlanPrior
from zfb.tables import Table, records

MAX_DECISIONS_SHOWN = 1000

app = typer.Typer(help="Plan a demonstration test.", rich_markup_mode=None)

Reliability = Annotated[o.Text, o.text("R", "The reliability to show, as 0.95 or 95%.")]
Confidence = Annotated[o.Text, o.text("C", "The confidence level, as 0.9 or 90%.")]
Units = Annotated[o.Text, o.text("N", "Units to test.")]
Failures = Annotated[
    o.Text, o.text("K", "Failures allowed. The default is 0, unless every other quantity is given.")
]
Truth = Annotated[o.Text, o.text("R", "Give the chance of passing at this true reliability.")]
ConsumerRisk = Annotated[
    o.Text,
    o.text(
        "P",
        "The highest probability that a product that passes is bad. Give it instead of "
        "--confidence.",
    ),
]
ProducerRisk = Annotated[
    o.Text, o.text("Q", "The highest allowed risk of rejecting an acceptable product.")
]
Acceptable = Annotated[
    o.Text, o.text("R", "The reliability that is acceptable, for the producer's risk.")
]


def _prior(text: o.Text, kind: str) -> PlanPrior | None:
    """A distribution as it is; a saved fit, or a fit to data of this kind, as its posterior."""
    if text is None or not (os.path.isfile(text) or text in datasets.SHIPPED):
        return text
    fit = load(text) if is_saved_fit(text) else GENERAL[kind]().exact(Reader().load(text, kind))
    output.warn(fit.warnings)
    return fit


@app.command()
def lot(
    size: Annotated[str, o.text("N", "Units in the lot.")],
    reliability: Annotated[str, o.text("R", "The share that must be good, as 0.95 or 95%.")],
    confidence: Annotated[str, o.text("C", "The confidence of each stage.")],
    rule: Annotated[str, o.text("RULE", "beta-binomial, classical or uniform.")] = "beta-binomial",
    sampling: Annotated[
        str, o.text("lot|sequential", "With sequential, a sample stops at its first defect.")
    ] = "lot",
    tested: Annotated[str, o.text("N", "Units tested so far.")] = "0",
    failed: Annotated[str, o.text("K", "Defects found so far.")] = "0",
    last_defect: Annotated[
        o.Text, o.text("N", "Units tested when the latest defect was found.")
    ] = None,
    prior: Annotated[
        o.Text, o.text("PRIOR", "Beta(a, b) on the defect rate, or a file of earlier lots.")
    ] = None,
    max_risk: Annotated[
        o.Text, o.text("P", "The highest allowed consumer's risk, over all stages together.")
    ] = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    plot: o.Plot = None,
) -> None:
    """Decide whether to accept a lot, reject it or test more units."""
    given = {k: v for k, v in locals().items() if k not in ("prior", "as_json", "csv", "plot")}
    check_outputs(prior, csv=csv, plot=plot)
    plan = planning.lot(prior=_prior(prior, "units"), **given)
    tables = {}
    if plan.consumer_risk is not None or csv or plot:
        tables = {
            "decision_table": decisions(plan),
            "operating_characteristic": characteristic(plan),
        }
        if (rows := len(tables["decision_table"]["defects"])) > MAX_DECISIONS_SHOWN and not csv:
            plan.notes.append(f"The decision table has {rows:,} rows; write it with --csv.")
    shown = {k: t for k, t in tables.items() if len(t["defects"]) <= MAX_DECISIONS_SHOWN}
    if as_json:
        output.as_json(plan.to_dict() | {name: records(table) for name, table in shown.items()})
    else:
        _show_lot(plan, shown)
    output.write_tables(csv, tables)
    output.write_plot(plot, plan.plot)
    output.finish(plan.warnings)


def _show_lot(plan: planning.LotPlan, tables: dict[str, Table]) -> None:
    output.say(
        str(plan),
        f"The lot of {plan.size:,} may have up to {plan.allowed_defects:,} defective units. The "
        f"plan uses the {plan.rule} rule and {plan.sampling} sampling."
        + f" Prior: {plan.prior}."
        * bool(plan.prior),
    )
    if "decision_table" in tables:
        where = "at a unit" if plan.sampling == "sequential" else "in a sample that ended at a unit"
        output.show(
            tables["decision_table"],
            f"Find the row for your number of defects, with the latest found {where} in its "
            "range. Keep testing until the total under 'accept at'. Reject at defect number "
            f"{plan.allowed_defects + 1}.",
        )
    if "operating_characteristic" in tables:
        output.show(
            tables["operating_characteristic"],
            "The outcome of the whole procedure, by the true number of defects",
        )
        output.say(
            "",
            f"Consumer's risk {plan.consumer_risk:.6g} (accepting a lot with one defect too many); "
            f"producer's risk {plan.producer_risk:g} (only a lot proved bad is rejected).",
        )
    output.say(*plan.notes)


@app.command()
def binomial(
    reliability: Reliability = None,
    confidence: Confidence = None,
    units: Units = None,
    failures: Failures = None,
    prior: Annotated[
        o.Text, o.text("PRIOR", "A prior on reliability, or a file of earlier counts.")
    ] = None,
    true_reliability: Truth = None,
    as_json: o.Json = False,
    consumer_risk: ConsumerRisk = None,
    producer_risk: ProducerRisk = None,
    acceptable: Acceptable = None,
    plot: o.Plot = None,
) -> None:
    """Plan a pass-or-fail test. The quantity that you leave out is calculated."""
    _run(planning.binomial, "units", **locals())


@app.command()
def weibull(
    *,
    shape: Annotated[o.Text, o.text("M", "The Weibull shape, unless --prior is a fit.")] = None,
    time: Annotated[str, o.text("T", "The time at which the reliability is required.")],
    reliability: Reliability = None,
    confidence: Confidence = None,
    units: Units = None,
    test_time: Annotated[o.Text, o.text("T", "How long each unit is tested.")] = None,
    failures: Failures = None,
    prior: Annotated[
        o.Text, o.text("PRIOR", "A prior on -log(reliability), a lifetime fit, or life data.")
    ] = None,
    true_reliability: Truth = None,
    as_json: o.Json = False,
    consumer_risk: ConsumerRisk = None,
    producer_risk: ProducerRisk = None,
    acceptable: Acceptable = None,
    plot: o.Plot = None,
) -> None:
    """Plan a Weibull life test. The quantity that you leave out is calculated."""
    _run(planning.weibull, "life", **locals())


@app.command()
def exponential(
    mtbf: Annotated[o.Text, o.text("T", "The mean time between failures to show.")] = None,
    reliability: Reliability = None,
    time: Annotated[o.Text, o.text("T", "The time at which the reliability is required.")] = None,
    confidence: Confidence = None,
    total_time: Annotated[o.Text, o.text("T", "Time on test, summed over the units.")] = None,
    failures: Failures = None,
    prior: Annotated[
        o.Text, o.text("PRIOR", "A prior on the failure rate, or a file of earlier counts.")
    ] = None,
    true_reliability: Truth = None,
    true_mtbf: Annotated[o.Text, o.text("T", "Give the chance of passing at this MTBF.")] = None,
    as_json: o.Json = False,
    consumer_risk: ConsumerRisk = None,
    producer_risk: ProducerRisk = None,
    acceptable: Annotated[
        o.Text,
        o.text(
            "X",
            "The MTBF that is acceptable, for the producer's risk. With --reliability, give a "
            "reliability.",
        ),
    ] = None,
    plot: o.Plot = None,
) -> None:
    """Plan a test of a constant failure rate. The quantity that you leave out is calculated."""
    _run(planning.exponential, "exposure", **locals())


def _run(
    make: Callable[..., planning.Plan],
    kind: str,
    prior: o.Text,
    as_json: bool,
    plot: Path | None,
    **given: o.Text,
) -> None:
    check_outputs(prior, plot=plot)
    plan = make(prior=_prior(prior, kind), **given)
    if as_json:
        output.as_json(plan.to_dict())
    else:
        _show(plan)
    output.write_plot(plot, plan.plot)
    output.finish(plan.warnings)


def _show(plan: planning.Plan) -> None:
    output.say(str(plan))
    if plan.prior:
        output.say(f"Prior: {plan.prior}.")
    if plan.pass_probability is not None:
        output.say(f"At the stated truth, the chance of passing is {plan.pass_probability:.6g}.")
    if plan.assurance is not None:
        output.say(
            f"Consumer's risk {plan.consumer_risk:.6g} (that a product that passes is bad); "
            f"producer's risk {plan.producer_risk:.6g} (that one that fails is acceptable).",
            f"The prior chance of passing is {plan.assurance:.6g}.",
        )
    elif plan.producer_risk is not None:
        output.say(
            f"Consumer's risk {plan.consumer_risk:.6g} (of passing at the requirement); "
            f"producer's risk {plan.producer_risk:.6g} (of failing at the acceptable level)."
        )
    output.say(*plan.notes)
    if plan.classical:
        output.say(f"With no prior: {plan.classical}")
