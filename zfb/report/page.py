"""The report as one HTML page that needs no network."""

import base64
import io
import math
import platform
from collections.abc import Callable
from datetime import date
from functools import partial
from importlib.resources import files

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zfb import formats, markup
from zfb.core import display, style
from zfb.core.fit import Fit, sampled, side_by_side
from zfb.core.result import findings, plot_chart, sections
from zfb.data.forms import shown
from zfb.report.analysis import Analysis
from zfb.studies.verdict import BESIDE_THE_VERDICT
from zfb.tables import Table
from zfb.version import versions

MAX_ROWS_SHOWN = 200
_PLOT_TITLES = {
    "probability": "Probability plot",
    "reliability": "Reliability against time",
    "survivors": "Share of the survivors that are defective",
    "effects": "The effect of each term",
    "stress": "Life against stress",
}


def render(analysis: Analysis, title: str, command: str) -> str:
    lead, unit, saved = analysis.lead.result, analysis.data.time_unit, analysis.saved
    fits = [entry.fit for entry in analysis.entries if entry.fit]
    inspected = analysis.saved.fit if analysis.saved else analysis.lead.fit
    made_with = {"Python": platform.python_version()} | versions()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        table=lambda table, digits=analysis.found.digits, kind="": _laid_out(
            table, digits, kind, unit
        ),
        data_as_read=shown(analysis.data, analysis.columns_used),
        answer=_answer(analysis),
        variants=display.Explained("", analysis.sensitivity.at_focus, analysis.found.digits),
        plot_titles=_PLOT_TITLES,
        saved_table=saved
        and saved.fit
        and display.section(findings(saved.result), "estimates", side_by_side(saved.fit)),
        laid_out=lambda part: Markup(markup.table(part, unit, MAX_ROWS_SHOWN)),
        title=title,
        command=command,
        today=date.today().isoformat(),
        analysis=analysis,
        lead=lead,
        beside_the_verdict=BESIDE_THE_VERDICT,
        level=f"{100 * analysis.level:g}%",
        answer_plot=_image((analysis.lead.fit or lead).plot),
        further_plots={
            name: _image(partial(plot_chart, lead, name))
            for name, chart in analysis.found.charts.items()
            if name != "prior" and chart is not analysis.found.charts["main"]
        },
        sections=sections(lead, analysis.found.tables),
        remarks=display.single_figures(analysis.found),
        distributions_plot=analysis.distributions and _image(analysis.distributions.plot),
        saved_plot=analysis.saved and inspected and _image(inspected.plot),
        sweep_plot=_image(analysis.sensitivity.plot, analysis.sensitivity.plot_size),
        diagnostics=_diagnostics(inspected) if inspected else {},
        inspected=inspected,
        made_with=made_with,
        sampled_with=sampled(fits[-1]).made_with if fits else {},
        seeds=sorted({fit.seed for fit in fits}),
    )


def _answer(analysis: Analysis) -> display.Explained | None:
    """The limit comes first, because a narrow screen shows only the first few columns."""
    found, table = analysis.found, analysis.answer()
    first = *found.main.labels, f"confidence_{found.main.limit}", found.main.limit
    table = {name: table[name] for name in (*first, *table) if name in table}
    part = display.section(found, "estimates", table)
    return part and part._replace(
        footnotes=[*part.footnotes, *found.footnotes.get("new_group", ())]
    )


def _laid_out(table: Table, digits: int, kind: str, unit: str) -> Markup:
    """`kind` names the format of columns whose headings are labels, not column names."""
    table = formats.readable(table)
    return Markup(markup.table(formats.Section("", table, digits, kind), unit, MAX_ROWS_SHOWN))


def _image(draw: Callable[[Axes], object], size: tuple[float, float] = style.SIZE) -> str:
    figure = style.figure(size)
    draw(figure.add_subplot())
    return _encoded(figure)


def _encoded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _diagnostics(fit: Fit) -> dict[str, str]:
    """ArviZ's plots for the parameters, and for the last row's failure probability."""
    matplotlib.use("agg")  # ArviZ draws through pyplot, and a report needs no screen
    import matplotlib.pyplot as plt

    from zfb.sampling.compat import diagnostic_figures

    posterior, found = sampled(fit).groups["posterior"], findings(fit.mcmc)
    parameters = found.tables["parameters"]["parameter"]
    listed = (name if name in posterior else name.partition("[")[0] for name in parameters)
    wanted = [name for name in dict.fromkeys((*listed, "p")) if name in posterior]
    # A parameter with no mean has a trace of nothing but a few spikes.
    names = [n for n in wanted if not math.isnan(found.posterior[n].mean[-1])][:3] or wanted[:1]
    rows = {dim for name in names for dim in posterior[name].dims[2:]}
    coords = {str(dim): posterior[dim].values[-1:] for dim in rows}
    with matplotlib.rc_context({"text.parse_math": False, "figure.constrained_layout.use": True}):
        figures = diagnostic_figures(fit.idata, names, coords)
        for figure in figures.values():
            style.choose_fonts(figure)
        images = {title: _encoded(figure) for title, figure in figures.items()}
    for figure in figures.values():
        plt.close(figure)
    return images
