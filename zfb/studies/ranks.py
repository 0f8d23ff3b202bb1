"""Simulation-based calibration: check a posterior on data simulated from the model's prior."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from zfb import progress
from zfb.core.claims import element_names
from zfb.core.marginals import Marginals
from zfb.core.model import Model, bind
from zfb.core.result import findings
from zfb.data.forms import Data, Source
from zfb.errors import InputError
from zfb.sampling.run import Run
from zfb.studies.workers import mapper
from zfb.tables import Json, Table, frame, from_rows, public_values, records
from zfb.values import Array, as_choice, as_count, as_seed, require_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FALSE_ALARM_RATE = 0.001  # for all the quantities together
_BLOCK = 500
_UNDERFLOW = 1e-300


@dataclass(frozen=True)
class RankCheck:
    """The result of simulation-based calibration, as returned by `zfb.sbc`.

    Attributes
    ----------
    passed : bool
        Whether the ranks are uniform. The object itself is true if they are.
    message : str
        The result in words.
    replications, refused : int
        The number of simulated data sets, and how many of them the model refused.
    seed : int
        The seed that repeats this result.
    """

    passed: bool
    message: str
    replications: int
    refused: int
    seed: int
    _counts: dict[str, Array] = field(repr=False)
    _table: Table = field(repr=False)

    @property
    def table(self) -> "pd.DataFrame":
        """For each quantity, the chi-square test that its ranks are uniform."""
        return frame(self._table)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Plot the rank histograms of the first twelve quantities."""
        import matplotlib.pyplot as plt

        from zfb.studies import plots

        figure = figure or plt.figure(layout="constrained")
        plots.ranks(figure, self._counts)
        return figure

    def to_dict(self) -> Json:
        """Return everything in plain Python values."""
        return public_values(self) | {"table": records(self._table)}

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self.message


def sbc(
    model: Model,
    design: Source,
    *,
    replications: int = 500,
    generator: Model | None = None,
    engine: str = "exact",
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> RankCheck:
    """Check a model's posterior by simulation-based calibration.

    This draws parameters and data from the model's PyMC prior, and fits each data set. If the
    posterior is correct, the ranks of the true parameters in it are uniform.

    Parameters
    ----------
    model : Model
        A model that can simulate data. E-Bayes, plug-in chains and improper priors cannot.
    design, seed, workers, executor
        As for `calibrate`.
    replications : int, default 500
        The number of data sets to simulate.
    generator : Model, optional
        Simulate from this model instead, to see whether the check detects a wrong model.
    engine : {"exact", "mcmc"}
        The posterior to test.

    Returns
    -------
    RankCheck
    """
    generator = generator or model
    require_type("model", model, Model, "Lifetime()")
    require_type("generator", generator, Model, "Lifetime()")
    data = bind(model, design).data
    source, _ = generator._generative(bind(generator, data).data)
    model, data = model._generative(data)
    for maker in source, model:
        maker._validate_simulation(bind(maker, data).data)
    replications = as_count("replications", replications, least=50, most=10**7)
    seed, engine = as_seed(seed), as_choice("engine", engine, ("exact", "mcmc"))
    from zfb.sampling.sample import draw_prior

    graph, bins = source.build(data), 20 if replications >= 400 else 10
    counts: dict[str, Array] = {}
    refused, reason = 0, ""
    with mapper(workers, executor) as spread, progress.bar("Refitting", replications) as advance:
        for start in range(0, replications, _BLOCK):
            groups = draw_prior(graph, min(_BLOCK, replications - start), [seed, start])
            drawn = {k: v for group in groups.values() for k, v in group.data_vars.items()}
            names = {name: element_names(variable) for name, variable in drawn.items()}
            tasks = (
                ({name: v.values[0, i] for name, v in drawn.items()}, [seed, start + i, 1])
                for i in range(groups["prior"].sizes["draw"])
            )
            for ranks in spread(partial(_ranks, model, data, engine), tasks):
                advance(1)
                if isinstance(ranks, str):
                    refused, reason = refused + 1, reason or ranks
                    continue
                for name, values in ranks.items():
                    for label, rank in zip(names[name], values, strict=True):
                        histogram = counts.setdefault(label, np.zeros(bins, dtype=int))
                        histogram[min(int(rank * bins), bins - 1)] += 1
    if replications - refused < 5 * bins:
        raise InputError(f"Too few data sets were left to test; {refused} were refused. {reason}")
    return _verdict(counts, replications, refused, reason, seed)


def _ranks(model: Model, design: Data, engine: str, task: tuple) -> dict[str, Array] | str:
    truth, seed = task
    rng = np.random.default_rng(seed)
    data = model._replicate(design, truth, rng)
    try:
        bound = bind(model, data)
        if engine == "exact":
            posterior = bound.posterior()
        else:
            run = Run(rng.integers(2**31), draws=500, tune=400, chains=2, exact=False)
            posterior = findings(bound.fit(run).mcmc).posterior
        shared = [name for name in posterior if name in truth and name != "R"]
        return {name: rank(posterior[name], np.ravel(truth[name]), rng) for name in shared}
    except InputError as error:
        return str(error)


def rank(marginals: Marginals, truth: Array, rng: np.random.Generator) -> Array:
    """The posterior probability below the truth, with a random share of any that ties with it."""
    if truth.dtype.kind == "f":
        is_tiny = (truth >= 0) & (truth <= _UNDERFLOW)  # a slope may be truly negative
        below = marginals.cdf(np.where(is_tiny, _UNDERFLOW, np.nextafter(truth, -np.inf)))
        below = np.where(is_tiny, 0, below)
        through = marginals.cdf(np.where(is_tiny, _UNDERFLOW, truth))
    else:
        below, through = marginals.cdf(truth - 1), marginals.cdf(truth)
    return np.clip(below + rng.random(len(truth)) * (through - below), 0, 1)


def _verdict(
    counts: dict[str, Array], runs: int, refused: int, reason: str, seed: int
) -> RankCheck:
    rows = []
    for name, histogram in counts.items():
        statistic = float(((histogram - histogram.mean()) ** 2).sum() / histogram.mean())
        p_value = float(chdtrc(len(histogram) - 1, statistic))
        rows.append((name, statistic, p_value, p_value >= FALSE_ALARM_RATE / len(counts)))
    name, _, p_value, passed = min(rows, key=lambda row: row[2])
    message = (
        f"The ranks are {'' if passed else 'not '}uniform: over {len(rows)} quantities, the "
        f"smallest p-value is {p_value:.2g}, for {name}. The check fails below "
        f"{FALSE_ALARM_RATE / len(rows):.2g}."
    )
    if not passed:
        message += " The posterior does not match the process that made the data."
    if refused:
        message += (
            f" The model refused {refused} of {runs} data sets, so this result covers only the "
            f"others. The first reason was: {reason}"
        )
    table = from_rows(("quantity", "chi_square", "p_value", "passed"), rows)
    return RankCheck(passed, message, runs, refused, seed, counts, table)
