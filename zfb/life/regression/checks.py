"""Warnings for a regression: its coefficients, its groups, and whether the data fit the model."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, gammainc

from zfb.data.ages import joined, last_seen
from zfb.errors import Notice
from zfb.formats import plural, some_of
from zfb.life import checks
from zfb.life import goodness_of_fit as gof
from zfb.life.classical import maximum_likelihood
from zfb.life.posterior import Lives, quantile
from zfb.life.regression.covariates import Numeric
from zfb.life.regression.data import Cells
from zfb.life.regression.identification import (
    between_groups,
    levels_without_failure,
    unidentified,
)
from zfb.life.regression.maximum import Held, Peak, maximum
from zfb.life.regression.posterior import Sample
from zfb.life.regression.spec import RegressionSpec
from zfb.life.shapes import MAX_LEVELS_TESTED, TEST_LEVEL, shapes_differ
from zfb.life.weighted import WeightedLives
from zfb.logits import time_from_log
from zfb.values import Array

_SPARE_GROUPS = 10  # with so many, a trend across the groups is more than their own scatter
_OUTLYING = 0.01  # for all the groups together
_STEEP = 2.0  # as a Weibull shape
_MAX_ERRORS = 1.96
_DRAWS, _ROWS_OF_DRAWS = 8, 20_000  # at most, in the test of fit


def on_coefficients(spec: RegressionSpec, medians: Mapping[str, float]) -> Iterator[Notice]:
    for own in spec.priors:
        for name, x in zip(own.coefficients, spec.cells.coefficients, strict=True):
            (variable, _), *others = x.parts
            if name in spec.fixed:
                yield checks.fixed_slope(name, medians[name])
            elif variable.name.startswith("arrhenius(") and not others and medians[name] < 0:
                yield checks.negative_slope(name, medians[name], variable.title)


def thin_slopes(spec: RegressionSpec, mode: int) -> Iterator[str]:
    """A sentence for each such stress, of those whose coefficients have the default prior."""
    cells, rows = spec.cells, spec.cells.rows.of_mode(mode)
    for name, x in zip(spec.priors[mode].coefficients, cells.coefficients, strict=True):
        (stress, _), *others = x.parts
        if isinstance(stress, Numeric) and not others and spec.is_default(x.name, mode):
            values = cells.values[stress.key][rows.cell]
            yield from checks.thin_slope(name, stress.term, values, rows.failures)


def is_steep(sample: Sample, mode: int) -> bool:
    """Whether the default of a slope weighs under a third of a failure, which is too little."""
    spread = quantile(sample.spread[:, mode], sample.weights, 0.5)
    return sample.life.steepness / spread > _STEEP


def without_failure(spec: RegressionSpec, mode: int) -> Iterator[Notice]:
    cells = spec.cells
    if empty := levels_without_failure(cells, cells.rows.of_mode(mode)):
        said = some_of([x.said(level) for x, level in empty])
        yield Notice(
            "no-failure",
            f"No unit of {said} failed{f' from {cells.modes[mode]}' * cells.has_modes}, so the "
            "data give only a lower limit on that life. Use the lower limit there. The median and "
            "the upper limit come from the prior.",
            said + cells.suffixes[mode],
        )


def on_groups(spec: RegressionSpec) -> Iterator[Notice]:
    cells, modes = spec.cells, range(len(spec.priors))
    free = [i for i, x in enumerate(cells.coefficients) if spec.is_default(x.name, 0)]
    for grouping in cells.groupings:
        name, between = grouping.name, between_groups(cells, grouping, free)
        if len(grouping.levels) < 3 and any(spec.is_default(f"{name}_sd", m) for m in modes):
            yield Notice(
                "few-groups",
                f"With fewer than three groups of {name}, the differences between them come from "
                f"the prior of {name}_sd. Set it from what you know, or add groups.",
                name,
            )
        if between.stresses and between.spare_groups < _SPARE_GROUPS:
            terms = some_of(between.stresses)
            yield Notice(
                "confounded",
                f"Each {name} was tested at one value of {terms}, so that effect cannot be "
                f"separated from the differences among {plural(len(grouping.levels), 'group')}. "
                "The limits are valid only if the groups were assigned to the levels at random. "
                f"If not, give {terms} a prior.",
                name,
            )


def on_shapes(spec: RegressionSpec) -> Iterator[Notice]:
    """One inspection shows each effect over the spread, and nothing of the spread itself."""
    rows, names = spec.cells.rows, [x.shape[0] for x in spec.priors if x.life.has_vague_shape]
    times = np.unique(np.r_[rows.start, rows.end, rows.entry])
    times = times[(times > 0) & np.isfinite(times)]
    if names and len(times) == 1 and rows.failures.any():
        yield Notice(
            "sensitive-to-prior",
            f"The units were seen only at time {times[0]:g}, which gives no information about the "
            "shape. The effects, the B-lives and the reliability at any other time depend on its "
            "default prior. Set the shape from what you know.",
            names[0],
        )


def in_use(
    cells: Cells, slopes: Array, x: Array, said: str, furthest: float, form: str
) -> list[Notice]:
    """For the conditions `x` and a time there. `slopes` has a row for each mode."""
    factors = slopes @ (x - cells.x).T  # the log of life in use over life in each cell
    is_stress = np.array([not one.is_categorical for one in cells.coefficients], dtype=bool)
    by_stresses = (slopes * is_stress) @ (x - cells.x).T
    as_used = [cells.rows.scaled(own) for own in factors]
    shortest = min(as_used, key=lambda rows: last_seen(rows).max())
    found = checks.unobserved_in_use(shortest, furthest, form)
    return [checks.harsher_use(said)] * bool(np.any(by_stresses.max(axis=1) < -1e-9)) + found


def shapes(sample: Sample, mode: int) -> list[Notice]:
    """Whether the conditions share a shape, once the groups' effects are taken out."""
    cells, rows = sample.cells, sample.cells.rows.of_mode(mode)
    moved = replace(rows, **vars(rows.scaled(sample.tested(mode)[1])))
    condition = cells.condition[rows.cell]
    failures = np.bincount(condition, rows.failures)
    fullest = np.sort(np.argsort(-failures, kind="stable")[:MAX_LEVELS_TESTED])
    fullest = fullest[failures[fullest] >= checks.FAILURES_FOR_A_SHAPE]
    parts = [WeightedLives(moved.only(condition == cell)) for cell in fullest]
    labels = [cells.said({key: x[cell] for key, x in cells.values.items()}) for cell in fullest]
    return shapes_differ(sample.life, parts, labels) if len(parts) > 1 else []


def law_misfits(spec: RegressionSpec, mode: int, peak: Peak | None) -> list[Notice]:
    """Test against a free slope and a square for each stress, as far as the data identify them."""
    if peak is None:
        return []
    cells, rows, held = spec.cells, spec.cells.rows.of_mode(mode), Held.of(spec.priors[mode])
    stresses = [
        i
        for i, x in enumerate(cells.coefficients)
        if len(x.parts) == 1 and isinstance(x.parts[0][0], Numeric)
    ]
    curved, size = copy.copy(cells), len(cells.coefficients)
    curved.x = np.c_[cells.x, (cells.x[:, stresses] - cells.centre[stresses]) ** 2]
    values, added = np.r_[held.coefficients, np.zeros(len(stresses))], []
    for column, stress in zip(
        [*stresses, *range(size, len(values) - 1)], stresses * 2, strict=True
    ):
        free: list[int] = np.flatnonzero(np.isnan(values[1:])).tolist()
        if column not in free and not unidentified(curved, rows, [*free, column]):
            values[1 + column] = np.nan
            added.append(cells.coefficients[stress].name + cells.suffixes[mode])
    other = added and maximum(spec.life.life, curved, rows, held._replace(coefficients=values))
    if not other:
        return []
    share = 1.0
    if np.isnan(held.spread):  # which is then estimated from the same few failures
        share = max(1 - (np.isnan(values).sum() + 1 - len(added) / 2) / rows.failures.sum(), 0)
    chance = chdtrc(len(added), 2 * share * max(other.log_likelihood - peak.log_likelihood, 0))
    if chance >= TEST_LEVEL:
        return []
    laws = (f"{x} = {spec.fixed[x]:g}" if x in spec.fixed else x for x in dict.fromkeys(added))
    text = (
        f"Life does not follow {' and '.join(laws)} (p = {chance:.2g}), so the answer in use may "
        "be far off. See the plot of life against stress, and try another law or an interaction."
    )
    return [Notice("stress-law-misfit", text, cells.modes[mode])]


def pulled(sample: Sample, mode: int, peak: Peak | None) -> list[Notice]:
    """Warn if the data speak against the posterior's middle, or a default overrules them."""
    if peak is None:
        return []
    spec, own, moved = sample.spec, sample.spec.priors[mode], []
    slopes = zip(own.coefficients, peak.coefficients[1:], peak.errors[1:], strict=True)
    for x, (name, best, error) in zip(spec.cells.coefficients, slopes, strict=True):
        if name in spec.free:
            low, median, high = (sample.posterior[name].quantile(q)[0] for q in (0.05, 0.5, 0.95))
            is_overruled = spec.is_default(x.name, mode) and not low <= best <= high
            # With few groups, maximum likelihood understates their scatter and so its own error.
            error = max(error, (high - low) / 3.29)
            if is_overruled or abs(best - median) > _MAX_ERRORS * error:
                moved.append(f"{name} {best:.3g} against {median:.3g}")
    # The groups' effects can make up for a prior on life that is wrong, so it is judged here.
    centre = np.r_[1, spec.cells.centre]
    middle, best = sample.coefficients[mode] @ centre, peak.coefficients @ centre
    low, median, high = (quantile(middle, sample.weights, q) for q in (0.025, 0.5, 0.975))
    if spec.cells.groupings and not low - 1e-9 <= best <= high + 1e-9:
        best, median = time_from_log(np.array([best, median]))
        moved.append(
            f"a scale{own.suffix} in the middle of the test of {best:.3g} against {median:.3g}"
        )
    if (name := own.shape[0]) in spec.free:
        best, median = sample.life.spread(peak.spread), sample.posterior[name].quantile(0.5)[0]
        spare = spec.cells.rows.of_mode(mode).failures.sum() - len(own.coefficients)
        if checks.is_shape_bent(best, median, spare - len(spec.cells.groupings)):
            moved.append(f"{name} {best:.3g} against {median:.3g}")
    text = (
        "The prior pulls the answer away from the data: maximum likelihood and the posterior "
        f"median have {', and '.join(moved)}. Check that the priors say what you know."
    )
    return [Notice("prior-pulls", text, f"slopes{own.suffix}")] * bool(moved)


def against_the_data(sample: Sample, mode: int) -> list[Notice]:
    """Whether the posterior expects the failures seen: in all, in each batch and in each group."""
    cells, (lives, factor) = sample.cells, sample.tested(mode)
    rows = cells.observed.of_mode(mode)
    new, hazard = rows.scaled(factor), checks.middle(lives, cells.rows.of_mode(mode).scaled(factor))
    found = checks.conflict_with_hazard(new, hazard)
    if len(cells.earlier.count):
        found += checks.against_earlier(
            lives, new, [(cells.earlier.of_mode(mode).scaled(factor), 1)]
        )
    gathered = rows.count * checks.hazard_gathered(new, hazard)
    for grouping in cells.groupings:
        group, size = grouping.of_cell[rows.cell], len(grouping.levels)
        seen, expected = (np.bincount(group, x, size) for x in (rows.failures, gathered))
        chances = np.where(seen > 0, gammainc(np.maximum(seen, 1), expected), 1)
        for i in np.flatnonzero(chances * size < _OUTLYING):
            name = f"{grouping.name} " * (len(cells.groupings) > 1) + grouping.levels[i]
            text = (
                f"Group {name} stands out: it had {plural(int(seen[i]), 'failure')} where the fit "
                f"expects {expected[i]:.2g}. Pooling makes its limit too high. Fit its lives "
                "alone, and find out why it differs."
            )
            found.append(Notice("group-differs", text, name))
    return found


def poor_fit(sample: Sample, mode: int, peak: Peak | None, warnings: list[Notice]) -> list[Notice]:
    """Test the lives together, with their ages moved to the conditions with the most failures.

    The groups' shrunken effects would leave too little scatter, or too much. So with groups each
    unit is split among a few draws from the posterior.
    """
    cells, rows, priors = sample.cells, sample.cells.rows.of_mode(mode), sample.spec.priors[mode]
    if not gof.has_enough(rows, 1):
        return []
    chosen = sample.thinned(int(np.clip(_ROWS_OF_DRAWS // len(rows.count), 1, _DRAWS)))
    drawn, x = sample.coefficients[mode][chosen], np.c_[np.ones(len(cells.x)), cells.x]
    location = (peak.coefficients[None] if peak and not cells.groupings else drawn) @ x.T
    fullest = np.bincount(cells.condition[rows.cell], rows.failures).argmax()
    log_factor = location[:, [fullest]] - location
    for i, grouping in enumerate(cells.groupings):
        effects = sample.effects(mode, i)[chosen]
        log_factor -= (effects - effects.mean(axis=1, keepdims=True))[:, grouping.of_cell]
    factor = np.exp(np.clip(log_factor, -300, 300))[:, rows.cell].ravel()
    split = joined([(rows, 1 / len(location))] * len(location))
    shape = priors.life.shape if isinstance(priors.life.shape, float) else None
    if peak and not cells.groupings:
        scale = float(time_from_log(location[0, fullest]))
        best: dict[str, float] | None = {"shape": sample.life.spread(peak.spread), "scale": scale}
    else:
        best = maximum_likelihood(sample.life, gof.accelerated(split, factor), shape)
    there = sample.coefficients[mode] @ x[fullest]
    conditions = [cells.said({key: values[fullest] for key, values in cells.values.items()})]
    conditions += ["a typical group"] * bool(cells.groupings)
    modes = gof.SPLIT_THE_MODE if cells.has_modes else gof.by_mode()
    return gof.poor_fit_of_life(
        Lives(sample.life, there, sample.spread[:, mode], sample.weights),
        split,
        best,
        priors.life,
        [gof.other_causes(warnings), gof.other_lives(priors.life), modes],
        if_failures_stop=gof.some_defective("the units of each condition"),
        ages=checks.ages_at(" in ".join(filter(None, conditions))) * (len(cells.x) > 1),
        acceleration=factor,
        tests=gof.testable(np.bincount(cells.rows.mode + 1, cells.rows.failures)),
        subject=cells.modes[mode],
    )


def sensitive(sample: Sample, hazards: Array, times: Array, level: float) -> list[Notice]:
    free = {name: (prior, sample.values(name)) for name, prior in sample.spec.free.items()}
    return checks.hazard_sensitivity(hazards, sample.weights, free, times, level)
