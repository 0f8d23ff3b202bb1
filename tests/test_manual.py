"""Every example in the README, the docs, the docstrings and the notebooks runs as shown."""

import doctest
import importlib
import inspect
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pymc  # noqa: F401  PyMC 6 keeps the stderr of its import, which must outlive any one test
import pytest
from scipy import stats
from support import printed

import zfb
from zfb import models

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|console|csv)(?: title=(\S+))?\n(.*?)^```", re.M | re.S)
FIGURE = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
# The pages tell the reader to expect these two.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
@pytest.mark.filterwarnings("ignore:Intervention expression references")
def test_examples_run_and_print_what_is_shown(page, run):
    names = {"__name__": "example"}
    for kind, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(text)
        elif kind == "python":
            exec(compile(text, str(page), "exec"), names)
        for command, shown in examples(text) if kind == "console" else ():
            lines = output_of(run, command, is_shown=bool(shown))
            assert not missing(shown, lines), (command, lines)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def examples(block):
    for example in block.split("$ zfb ")[1:]:
        command, *shown = example.replace("\\\n", " ").splitlines()
        yield shlex.split(command), [line for line in shown if line.strip() not in ("", "...")]


def output_of(run, command, is_shown):
    """The words of each printed line. A figure that comes from draws is replaced by its range."""
    is_sampled = is_shown and command[0] == "fit" and "--seed" in command
    outcome = run("", *command, *["--save", "shown.nc"] * is_sampled)
    assert outcome.status == 0, outcome.err
    text = (outcome.out + outcome.err).splitlines()
    lines = [line.split() for line in text]
    if is_sampled:
        fit = zfb.load("shown.nc")
        for row, word, allowed in (*mcmc_columns(text, fit), *diagnostics(lines, fit)):
            assert allowed == lines[row][word]
            lines[row][word] = allowed
    return lines


def missing(shown, lines):
    """The first line that was not printed, or not in this order."""
    rest = iter(lines)
    return next((line for line in shown if line.split() not in rest), None)


@dataclass(eq=False)
class Range:
    """Equal to any figure that a value between these ends could be printed as."""

    low: float
    high: float
    places: int = 0  # the fewest that are printed, so that a shorter figure gains no room

    def __eq__(self, word):
        if not FIGURE.fullmatch(figure := word.rstrip(".,")):
            return False
        places = len(figure.partition(".")[2])
        # Limits are rounded down, so a whole unit of the last digit may be lost.
        rounding = 10.0 ** -max(places, self.places)
        return self.low - rounding < float(figure.replace(",", "")) < self.high + rounding


def mcmc_columns(text, fit, batches=40):
    """Each cell under "(MCMC)" may lie as far from the exact value as the cross-check allows."""
    heading = next(i for i, line in enumerate(text) if "(MCMC)" in line)
    columns = [dashes.span() for dashes in re.finditer("-+", text[heading + 1])]
    exact = fit.exact.summary()
    # The standard errors are by batch means, which allow for autocorrelation.
    drawn = 1 - fit.idata["posterior"]["p"].values.reshape(batches, -1, len(exact))
    by_batch = {"reliability": drawn.mean(1), "lower": np.quantile(drawn, 1 - fit.level, axis=1)}
    for word, (start, end) in enumerate(columns):
        if text[heading][start:end].strip() == "(MCMC)":
            name = text[heading - 1][start:end].strip()
            errors = fit.check().z_limit * stats.sem(by_batch[name])
            for row, (value, error) in enumerate(zip(exact[name], errors, strict=True)):
                yield heading + 2 + row, word, Range(value - error, value + error, places=3)


def diagnostics(lines, fit, lags=10):
    """The ranges of the largest gap, of R-hat and of the ESS, in the line of the verdict."""
    check, draws = fit.check(), fit.idata["posterior"]["p"][..., 0].size
    row = next(i for i, words in enumerate(lines) if words[:2] == ["Check", "passed."])
    # Each row of the table gives at least one independent gap. All are under this once in 1,000.
    least = stats.halfnorm.ppf(0.001 ** (1 / len(fit.summary())))
    yield row, lines[row].index("is") + 1, Range(least, check.z_limit, places=1)
    yield row, lines[row].index("R-hat") + 1, Range(1, 1.01, places=3)  # as in any passed check
    # An ESS that sums autocorrelations over `lags` has the relative variance below, and the
    # manual's run and this one each have that error.
    variance = 2 * (2 * lags + 1) / draws
    factor = np.exp(check.z_limit * np.sqrt(2 * variance))
    ess = check.min_ess_bulk
    yield row, lines[row].index("ESS") + 1, Range(ess / factor, ess * factor)


def test_a_change_to_any_figure_of_the_readmes_example_is_seen(run):
    block = next(text for kind, _, text in BLOCK.findall(PAGES[0].read_text()) if kind == "console")
    ((command, shown),) = examples(block)
    lines = output_of(run, command, is_shown=True)
    assert not missing(shown, lines)
    figures = [(row, found) for row, line in enumerate(shown) for found in FIGURE.finditer(line)]
    assert len(figures) >= 25

    def is_seen(row, found, value):
        line, places = shown[row], len(found[0].partition(".")[2])
        figure = f"{value:{',' * (',' in found[0])}.{places}f}"
        changed = line[: found.start()] + figure + line[found.end() :]
        return missing([*shown[:row], changed, *shown[row + 1 :]], lines) == changed

    from_draws = 0
    for row, found in figures:
        value = float(found[0].replace(",", ""))
        last_digit = 10.0 ** -len(found[0].partition(".")[2])
        assert not is_seen(row, found, value)
        assert is_seen(row, found, value / 8 if value else 8), found
        assert is_seen(row, found, 2 * value + last_digit), found
        before = shown[row][: found.start()].split()
        is_mcmc = shown[row].split()[0].isdigit() and len(before) in (3, 5)
        if is_mcmc:
            assert is_seen(row, found, value - 0.03), found
        if is_mcmc or before[-1:] in (["is"], ["R-hat"], ["ESS"]):
            from_draws += 1
        else:
            assert is_seen(row, found, value + last_digit), found
            assert is_seen(row, found, value - last_digit), found
    assert from_draws == 7


def engine_row(**settings):
    return models.BetaHierarchy(**settings).exact(zfb.datasets.engine()).summary().iloc[0]


def burn_in_limits():
    data = zfb.LifeData([2000], [np.inf], 360, stresses={"Tj (C)": [125]}, time_unit="h")
    settings = {"stress": "Tj:arrhenius", "use": "Tj:25", "distribution": "exponential"}
    model = models.Accelerated(**settings, activation_energy="Normal(0.4, 0.1)")
    return model.exact(data, level=0.6).table("failure_rate").iloc[0]


def clean_lot(**settings):
    data = zfb.GroupData([1, 0, 0, 0, 0], units=[200] * 5)
    return models.PooledBinomial(**settings).exact(data).summary().lower[1]


def last_p(**settings):
    table = models.ExponentialChain(**settings).exact(zfb.datasets.valve()).summary()
    return table.failure_probability.iloc[-1]


# Figures that the text quotes beside an example. Each {} stands for one.
QUOTED = [
    ("beta-hierarchy", "# about {}", lambda: 1000 * engine_row().failure_probability),
    ("beta-hierarchy", "E-Bayes gives {},", lambda: engine_row(method="e-bayes").reliability),
    ("beta-hierarchy", "and the hierarchy {}.", lambda: engine_row().reliability),
    ("beta-hierarchy", "own quantile | {} |", lambda: engine_row().lower),
    ("beta-hierarchy", "of any posterior | {} |", lambda: engine_row().m_bayes_lower),
    ("beta-hierarchy", "Clopper-Pearson | {} |", lambda: engine_row().classical_lower),
    ("accelerated", "at 60 % it is {} against", lambda: burn_in_limits().fit_upper),
    ("accelerated", "against {}. Set", lambda: burn_in_limits().classical_fit_upper),
    ("pooled-binomial", "a clean lot is {},", lambda: clean_lot(hyperprior="gelman")),
    ("pooled-binomial", "where the default's is {}.", clean_lot),
    ("exponential-chain", "The last p is {} by", last_p),
]


@pytest.mark.parametrize("page, passage, compute", QUOTED, ids=[row[1] for row in QUOTED])
def test_figures_quoted_beside_the_examples(page, passage, compute):
    text = " ".join((ROOT / "docs" / "models" / f"{page}.md").read_text().split())
    (figure,) = re.findall(f"({FIGURE.pattern})".join(map(re.escape, passage.split("{}"))), text)
    assert [compute()] == printed(figure)


@pytest.mark.parametrize("documented", [zfb.Prior, zfb.Joint, zfb.IntervalRule])
def test_docstring_examples(documented):
    example = doctest.DocTestParser().get_doctest(documented.__doc__, vars(zfb).copy(), "", "", 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 1)


@pytest.mark.parametrize(
    "module", ["zfb", "zfb.models", "zfb.planning", "zfb.distributions", "zfb.datasets"]
)
def test_every_public_name_is_in_the_reference(module):
    page = (ROOT / "docs" / "api.md").read_text()
    blocks = re.findall(rf"currentmodule:: {re.escape(module)}\n(.*?)```", page, re.S)
    listed = set(re.findall(r"^   (\w+)$", "".join(blocks), re.M))
    imported = importlib.import_module(module)
    public = {name: getattr(imported, name) for name in imported.__all__}
    documented = {k for k, v in public.items() if inspect.isclass(v) or inspect.isroutine(v)}
    assert listed == documented
    for name in public.keys() - documented:
        assert re.search(rf"(`|:: ){module}\.{name}\b", page), name


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_afresh(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    nbclient.execute(notebook, cwd=str(tmp_path))
