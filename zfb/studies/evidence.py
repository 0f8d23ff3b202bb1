"""Weigh several models by their evidence and by LOO, and average their limits."""

from functools import reduce

import numpy as np

from zfb.core.answers import Answers
from zfb.core.marginals import LOG_EVIDENCE, Marginals
from zfb.core.model import Model
from zfb.core.result import Result, findings, origin
from zfb.data.degradation import DegradationData
from zfb.data.forms import Data
from zfb.data.groups import GroupData
from zfb.data.life import LifeData, pools_inspections
from zfb.data.subsets import labelled_rows
from zfb.errors import InputError, Notice, attributed
from zfb.integrate.special import normalised
from zfb.tables import Table
from zfb.values import Array

# Kass and Raftery (1995): a Bayes factor under 3 is barely worth a mention, and over 20 strong.
WORTH_A_MENTION, STRONG = 3, 20
AVERAGED = "averaged"


def require_one_likelihood(models: dict[str, Model], data: dict[str, Data]) -> None:
    kinds = {label: model._likelihood_on(data[label]) for label, model in models.items()}
    first = next(iter(kinds))
    for label in (label for label in kinds if kinds[label] != kinds[first]):
        raise InputError(
            f"{first} has a likelihood of {kinds[first]}, and {label} of {kinds[label]}. Those "
            "are different data, so the evidence of the two models cannot be compared."
        )


def require_one_question(answers: dict[str, Answers]) -> None:
    """The models must read the same lives from the data, and answer for the same conditions."""
    failures = {own.failure: label for label, own in answers.items()}
    if len(failures) > 1:
        listed = ", and ".join(f"{failure} for {label}" for failure, label in failures.items())
        raise InputError(
            f"A failure is {listed}, so their limits cannot be compared. Give all models the same "
            "definition of failure."
        )
    stated: dict[str, tuple[str, float | str]] = {}
    for label, own in answers.items():
        for title, value in own.use.items():
            first, theirs = stated.setdefault(title, (label, value))
            if _said(value) != _said(theirs):
                raise InputError(
                    f"{first} answers for {title} at {_said(theirs)}, and {label} at "
                    f"{_said(value)}, so their limits cannot be compared. Give both the same use "
                    "setting."
                )
    # One that leaves out a column says that it has no effect, and so holds at any value of it.
    if all(len(own.use) < len(stated) for own in answers.values()) and stated:
        said = (f"{label} for {title} at {_said(x)}" for title, (label, x) in stated.items())
        raise InputError(
            f"The models answer for different conditions of use: {', '.join(said)}. To compare "
            "them, add a model that uses all of those columns."
        )
    pooling = [label for label, own in answers.items() if not own.columns_used()]
    for label, own in answers.items():
        if pooling and own.columns_used() and _pools_inspections(own.data):
            raise InputError(
                f"{label} assumes that a failure happened after the last inspection of its own "
                f"{' and '.join(own.columns_used())}. {pooling[0]} assumes that it happened after "
                "the last inspection in the whole table. Those are different data. Give each "
                "failure's interval, as start and end."
            )


def _said(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.9g}"


def _pools_inspections(data: Data) -> bool:
    return isinstance(data, LifeData) and pools_inspections(data, labelled_rows(data))


def weigh(results: dict[str, Result]) -> Table:
    for label in (label for label in results if LOG_EVIDENCE not in results[label].quantities):
        raise InputError(
            f"{label} has no evidence (marginal likelihood): its prior is improper, or it has no "
            "likelihood."
        )
    logs = np.array([result.quantities[LOG_EVIDENCE] for result in results.values()])
    table = {
        "model": np.array(list(results), object),
        LOG_EVIDENCE: logs,
        "weight": normalised(logs),
    }
    return table | _loo(list(results.values()))


def _loo(results: list[Result]) -> Table:
    """Leave out one unit at a time; NaN unless every model's exact side can."""
    names = "elpd_loo", "elpd_difference", "difference_se", "loo_weight"
    data, marginals = results[0].data, [findings(result).posterior.get("p") for result in results]
    methods = [method for p in marginals if (method := getattr(p, "loo", None))]
    if len(methods) < len(results) or isinstance(data, GroupData):
        return {name: np.full(len(results), np.nan) for name in names}
    by_row: Array = np.array([method() for method in methods])
    count = data.count.astype(float) if isinstance(data, LifeData) else np.ones(by_row.shape[1])
    by_row, count = by_row[:, count > 0], count[count > 0]
    total = by_row @ count
    gaps = by_row - by_row[total.argmax()]
    errors = np.sqrt((gaps - (gaps @ count / count.sum())[:, None]) ** 2 @ count)
    return dict(zip(names, (total, gaps @ count, errors, normalised(total)), strict=True))


def verdict(table: Table, data: Data) -> str:
    if not isinstance(data, DegradationData) and not data.failures.any():
        return (
            "With no failure, the data cannot tell these models apart, and the weights only "
            "compare their priors. Use the most conservative limit."
        )
    best, second = np.argsort(-table[LOG_EVIDENCE])[:2]
    log_factor = table[LOG_EVIDENCE][best] - table[LOG_EVIDENCE][second]
    factor = f"{np.exp(log_factor):.3g}" if log_factor < np.log(1000) else "over 1,000"
    leader, rival = table["model"][[best, second]]
    if log_factor < np.log(WORTH_A_MENTION):
        return (
            f"The data cannot tell {leader} from {rival}: the Bayes factor is only {factor}. Use "
            "the averaged limit."
        )
    how = "strongly favour" if log_factor > np.log(STRONG) else "favour"
    sentence = f"The data {how} {leader}, by a Bayes factor of {factor} over {rival}."
    gap, error = table["elpd_difference"], table["difference_se"]
    if gap[best] < 0 or -gap[second] < 2 * error[second]:
        sentence += (
            " Leave-one-out cross-validation (LOO), which depends less on the priors, does not "
            "confirm it."
        )
    return sentence


def warnings_of(results: dict[str, Result]) -> list[Notice]:
    said: dict[Notice, list[str]] = {}
    for label, result in results.items():
        for warning in result.warnings:
            said.setdefault(warning, []).append(label)
    warnings = [
        warning if len(labels) == len(results) else attributed(", ".join(labels), warning)
        for warning, labels in said.items()
    ]
    if left := [label for label, result in results.items() if _has_default_prior(result)]:
        warnings.append(
            Notice(
                "default-priors",
                f"The Bayes factors depend on the default priors of {', '.join(left)}. Those "
                "priors are designed to give conservative limits, not to compare models. A wider "
                "prior lowers a model's evidence, whatever the data are. Give the models priors "
                "of your own.",
            )
        )
    flat = [label for label, result in results.items() if result.model._has_flat_prior()]
    if 0 < len(flat) < len(results):
        warnings.append(
            Notice(
                "flat-prior",
                f"With a known shape, the default prior of {', '.join(flat)} is nearly flat, "
                "which makes its evidence very low. Give every model the same prior on "
                "reliability.",
            )
        )
    return warnings


def _has_default_prior(result: Result) -> bool:
    given, in_full = origin(result).settings, origin(result).settings_in_full
    left = {name for name in in_full if in_full[name] != given.get(name)}
    # The reference time is no prior, and neither is a shape that the distribution fixes.
    fixed = {"shape"} if isinstance(in_full.get("shape"), float) else set()
    return bool(left - fixed - {"reference_time"})


def averaged_limits(results: dict[str, Result], weights: Array) -> Table:
    first = next(iter(results.values()))
    wholes = {label: _Whole(result) for label, result in results.items()}
    shared = reduce(np.intersect1d, (whole.labels for whole in wholes.values()))
    if not len(shared):
        raise InputError("The models' tables have no time in common. Ask for one with at.")
    for whole in wholes.values():
        whole.keep(shared)
    main, parts = findings(first).main, [(w.marginals, w.rows) for w in wholes.values()]
    table = {main.label: shared} | {label: whole.limits for label, whole in wholes.items()}
    if not (known := [(m, rows) for m, rows in parts if m]) or len(known) < len(parts):
        return table | {AVERAGED: np.full(len(shared), np.nan)}
    upper = _mixed_quantile(known, weights, first.level)
    return table | {AVERAGED: upper if main.limit == "upper" else 1 - upper}


class _Whole:
    """The rows of a result that are about the product as a whole, or about a new group."""

    def __init__(self, result: Result) -> None:
        found = findings(result)
        main, is_new = found.main, "new_group" in found.tables
        table = found.tables["new_group" if is_new else "estimates"]
        name = ("rate" if main.estimate == "rate" else "p") + "_new" * is_new
        kind = main.within or main.label
        is_whole = table[kind] == main.whole if kind in table else np.array([True])
        self.rows = np.flatnonzero(is_whole) if is_whole.any() else np.arange(len(is_whole))
        self.labels = table.get(main.label, np.array([main.whole], object))[self.rows]
        self.limits = table[main.limit][self.rows]
        marginals = found.posterior.get(name)
        has_each_row = marginals is not None and len(marginals.mean) == len(table[main.limit])
        self.marginals: Marginals | None = marginals if has_each_row else None

    def keep(self, labels: Array) -> None:
        kept = np.isin(self.labels, labels)
        self.rows, self.labels, self.limits = self.rows[kept], self.labels[kept], self.limits[kept]


def _mixed_quantile(parts: list[tuple[Marginals, Array]], weights: Array, level: float) -> Array:
    """By bisection between the parts' own quantiles, from the safe side."""
    own = [marginals.quantile(level) for marginals, _ in parts]
    ends = np.log(np.maximum([q[rows] for q, (_, rows) in zip(own, parts, strict=True)], 1e-300))
    low, high = ends.min(axis=0), ends.max(axis=0)
    while (high - low).max() > 1e-4:
        middle, share = (low + high) / 2, np.zeros(len(low))
        for weight, values, (marginals, rows) in zip(weights, own, parts, strict=True):
            at = values.copy()
            at[rows] = np.exp(middle)
            share += weight * marginals.cdf(at)[rows]
        low, high = np.where(share < level, middle, low), np.where(share < level, high, middle)
    return np.exp(high)
