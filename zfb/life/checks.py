"""Warnings for any life model: where the data say nothing, and where the prior decides."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import gammainc, gammaincc

from zfb.core.answers import conflict
from zfb.core.marginals import Posterior
from zfb.data.ages import LifeRows, WeightedRows, joined, last_seen, mean_log_failure_time, spans
from zfb.errors import Notice
from zfb.formats import cell, floor_digits, plural
from zfb.integrate.life_distributions import standard_quantile
from zfb.integrate.special import normalised
from zfb.life.likelihood import LogLikelihood, maximum
from zfb.life.posterior import Lives, hazard_through, quantile, sorted_quantile, weighted_sample
from zfb.life.stress import Term
from zfb.priors.prior import Prior, dist_of
from zfb.values import Array

MAX_SWING = 2.0  # of the failure probability at the limit
MAX_SWING_SHARE = 0.75  # of the way from its median to the limit, on a log scale
MAX_SHAPE_RATIO, MAX_SHAPE_ERRORS, FAILURES_FOR_A_SHAPE = 1.5, 1.3, 3
FAILURES_FOR_A_SLOPE = 10
MAX_LIKELIHOOD_GAP = 2.3  # the edge of a 90 % likelihood region in two parameters
MAX_BATCH_GAP = 3.3  # a likelihood-ratio test at 1 %
FAILURES_FOR_COVERAGE, OLD, FEW_REACHED = 20, 3, 0.05  # where the study found the defaults short
PAST_THE_TEST = "Check that both suit the failure mechanism, or test for longer."
NEW_DATA_ALONE = (
    "The counts include the units of previous, multiplied by previous_weight. Maximum likelihood, "
    "and any classical or confidence limit, use the new data alone."
)
TO_REGRESSION = (
    "The model life-regression takes stresses, factors, lots and modes together, under any life "
    "distribution, as in 'formula=arrhenius(celsius) + log(volts) + supplier + (1|lot)'."
)
TESTED_IN_USE = "the units that were tested under the conditions of use"
MOVED_TO_USE = "the units, with their ages converted to those in use,"
_LEAST_TOLD_FROM_ZERO = 1e-7  # a smaller failure probability is lost among a reliability's nines


def one_sided(rows: LifeRows, also: str = "the shape") -> list[Notice]:
    """`also` is what else such data leave to the prior."""
    if not rows.count[np.isfinite(rows.end)].any():
        return [
            Notice(
                "no-failure",
                "No unit failed, so the data give only a lower limit on life. Use the lower "
                f"limit. The mean, the upper limit and {also} come from the prior.",
            )
        ]
    if not len(spans(rows)[1]):
        return [
            Notice(
                "all-failed",
                "Every unit had already failed when it was first inspected, so the data give only "
                f"an upper limit on life. The mean, the lower limit and {also} come from the "
                "prior. Inspect earlier in the next test.",
            )
        ]
    return []


def unobserved(
    rows: LifeRows, furthest: float, form: str, has_mission: bool = False
) -> list[Notice]:
    """For ages before the first entry, and for a `furthest` time asked about past the last."""
    found, last = [], last_seen(rows).max()
    if (youngest := rows.entry[rows.count > 0].min()) > 0:
        found.append(
            Notice(
                "late-entry",
                f"No unit was observed before age {youngest:g}. For a new unit, the failures "
                f"before that age are estimated only from the {form} distribution"
                + (
                    ". A mission that starts at that age or later is not affected."
                    if has_mission
                    else "."
                )
                + " Add data on new units if you can.",
            )
        )
    if furthest > last:
        found.append(
            Notice(
                "extrapolation",
                f"Time {furthest:g} lies past the last tested time ({last:g}). The values at that "
                f"time depend on the {form} distribution and its shape, which the test cannot "
                f"check there. {PAST_THE_TEST}",
            )
        )
    return found


def unobserved_in_use(as_used: LifeRows, furthest: float, form: str) -> list[Notice]:
    """The same for a test under other conditions, with its ages moved to those of use."""
    notices, last = [], float(last_seen(as_used).max())
    if furthest > last:
        notices.append(
            Notice(
                "extrapolation",
                f"Time {furthest:g} lies past the longest test, which is equivalent to about "
                f"{cell(last, 3)} in use. The values at that time depend on the {form} "
                f"distribution and its shape. {PAST_THE_TEST}",
            )
        )
    if (youngest := as_used.entry.min()) > 0:
        notices.append(
            Notice(
                "late-entry",
                "No unit was observed before an age equivalent to about "
                f"{cell(float(youngest), 3)} in use. For a new unit, the failures before that age "
                f"are estimated only from the {form} distribution. Add data on new units if you "
                "can.",
            )
        )
    return notices


def fixed_slope(name: str, slope: float) -> Notice:
    text = (
        f"The limits take {name} as known to be {slope:g}, and are valid only if that value is "
        "right. Give a prior instead, so that they allow for its uncertainty."
    )
    return Notice("slope-fixed", text, name)


def negative_slope(name: str, slope: float, column: str) -> Notice:
    text = (
        f"{name} is estimated to be negative ({slope:.3g}), which means that life rises with "
        f"{column}."
    )
    return Notice("slope-negative", f"{text} Check the column and its stress law.", name)


def thin_slope(name: str, term: Term, stress: Array, failures: Array) -> list[str]:
    """A footnote. A slope is identified by the failures away from the stress that has the most."""
    values, index = np.unique(stress, return_inverse=True)
    failures = np.bincount(index, failures)
    if (telling := failures.sum() - failures.max()) >= FAILURES_FOR_A_SLOPE:
        return []
    return [
        f"The estimate of {name} depends on only {plural(round(telling), 'failure')} at levels "
        f"other than {term.said(values[failures.argmax()])}. With so few, a 90% limit in use was "
        "correct in as few as 84% of simulated tests."
    ]


def harsher_use(use: str, cause: str = "") -> Notice:
    return Notice(
        "use-harsher",
        f"Use ({use}) is harsher than every tested level, so a mechanism that the test never "
        f"triggered may act there. Check the values in use and their units.{cause}",
    )


def ages_at(conditions: str) -> str:
    return (
        f"These ages are those of {conditions}. The ages of the other units were converted to "
        "those conditions."
    )


def of_one_mode(mode: str) -> str:
    return f"the units, if only mode {mode} counts as a failure,"


def surviving_others(rows: LifeRows, is_own: Array) -> WeightedRows:
    """One mode's test at its most hopeful: a unit that failed otherwise lasted until found."""
    start, end = np.where(is_own, rows.start, last_seen(rows)), np.where(is_own, rows.end, np.inf)
    return WeightedRows(start, end, rows.count, rows.entry)


def hazard_gathered(data: LifeRows, cumulative_hazard: Callable[[Array], Array]) -> Array:
    """By a unit of each row. Its sum over the units is the number of failures expected."""
    reached, failed = cumulative_hazard(data.start), np.isfinite(data.end)
    gain = np.clip(cumulative_hazard(np.where(failed, data.end, 0)) - reached, 1e-8, 600)
    return reached - cumulative_hazard(data.entry) + failed * (1 - gain / np.expm1(gain))


def conflict_with_hazard(
    data: LifeRows, cumulative_hazard: Callable[[Array], Array]
) -> list[Notice]:
    expected = float(data.count @ hazard_gathered(data, cumulative_hazard))
    seen = int(data.count[np.isfinite(data.end)].sum())
    tail = gammaincc(seen + 1, expected) if seen <= expected else gammainc(seen, expected)
    return conflict(expected, seen, float(tail))


def is_shape_bent(likeliest: float, median: float, failures: float) -> bool:
    """Maximum likelihood's own error in the log shape is about 1 / sqrt(failures)."""
    if failures < FAILURES_FOR_A_SHAPE:
        return False
    allowed = max(MAX_SHAPE_RATIO, np.exp(MAX_SHAPE_ERRORS / np.sqrt(failures)))
    return bool(max(median / likeliest, likeliest / median) > allowed)


def pulling(lives: Lives, data: LifeRows, peak: dict[str, float] | None) -> list[Notice]:
    """Warn if the posterior's middle is far from the maximum of the likelihood."""
    if peak is None:
        return []
    life, failures = lives.life, data.count[np.isfinite(data.end)]
    centre = mean_log_failure_time(data)
    spread = quantile(lives.spread, lives.weights, 0.5)
    location = centre - spread * quantile(
        (centre - lives.location) / lives.spread, lives.weights, 0.5
    )
    here = LogLikelihood(life, data, in_full=True)(np.array([[location]]), np.array([[spread]]))
    shape, b10 = life.spread(spread), location + spread * standard_quantile(life, 0.1)
    is_bent = is_shape_bent(peak["shape"], shape, failures.sum())
    if not is_bent and peak["log_likelihood"] - here.item() < MAX_LIKELIHOOD_GAP:
        return []
    return [
        Notice(
            "prior-pulls",
            "The prior pulls the answer away from the data: maximum likelihood has shape "
            f"{peak['shape']:.3g} and B10 {peak['b10']:.4g}, and the posterior median has "
            f"{shape:.3g} and {np.exp(np.minimum(b10, 700)):.4g}. Check that the priors say what "
            "you know.",
        )
    ]


def middle(lives: Lives, data: LifeRows) -> Callable[[Array], Array]:
    """The cumulative hazard of the median spread, through its best-known median."""
    spread = quantile(lives.spread, lives.weights, 0.5)
    log_age = np.log(last_seen(data))
    pivot = normalised(log_age / spread + np.log(data.count + 1e-300)) @ log_age
    height = quantile((pivot - lives.location) / lives.spread, lives.weights, 0.5)
    return hazard_through(lives.life, spread, float(pivot), height)


def against_earlier(
    lives: Lives, data: LifeRows, earlier: Sequence[tuple[LifeRows, float]]
) -> list[Notice]:
    """Warn if the data need another scale than the earlier ones."""
    if not earlier:
        return []
    spread = quantile(lives.spread, lives.weights, 0.5)
    batches = data, joined(earlier), joined([(data, 1), *earlier])
    # Where there is no maximum, the likelihood rises towards 1.
    apart, before, together = ((maximum(lives.life, b, spread) or (0, 0, 0))[2] for b in batches)
    if apart + before - together < MAX_BATCH_GAP:
        return []
    return [previous_conflicts("life distribution")]


def previous_conflicts(shared: str) -> Notice:
    return Notice(
        "previous-conflicts",
        f"These data conflict with previous: the two batches are unlikely to have the same {shared}"
        ", and the answer mixes the two. Lower previous_weight, or leave previous out.",
    )


def falling_short(data: LifeRows, times: Array, level: float) -> list[Notice]:
    """Warn on the uneven designs where the default shape prior is known to cover too little."""
    failures, units = data.count[np.isfinite(data.end)].sum(), data.count.sum()
    if failures > min(FAILURES_FOR_COVERAGE, units / 2):
        return []
    ages, last = last_seen(data), times.max()
    typical = np.quantile(ages, 0.5, weights=data.count, method="inverted_cdf")
    is_rare = 0 < data.count @ (ages >= last) < FEW_REACHED * units
    if last > (OLD / 2 if is_rare else OLD) * typical:
        where = f"at an age, such as {last:g}, that few units reached"
    elif times.min() < typical and ages.max() > OLD * typical:
        where = "early in life when a few units are far older than the rest"
    else:
        return []
    return [
        Notice(
            "low-coverage",
            "With the default shape prior, the posterior limit may be correct in fewer than "
            f"{100 * level:g}% of tests {where}. For a decision, ask for the confidence limit "
            "with --confidence-limits, or confidence_limits=True in Python.",
        )
    ]


def prior_sensitivity(
    lives: Lives, posterior: Posterior, priors: Mapping[str, Prior], times: Array, level: float
) -> list[Notice]:
    free = {name: (prior, weighted_sample(posterior, name)[0]) for name, prior in priors.items()}
    return hazard_sensitivity(lives.cumulative_hazard(times), lives.weights, free, times, level)


def hazard_sensitivity(
    hazards: Array,
    weights: Array,
    free: Mapping[str, tuple[Prior, Array]],
    times: Array,
    level: float,
) -> list[Notice]:
    """Warn if moving one prior by its own standard deviation moves a limit far.

    Far means twofold, and also not small beside the uncertainty that the limit allows for.
    In normal scores, that move multiplies the posterior by exp(z) or exp(-z).
    """
    swings = []
    scores = {name: np.clip(dist_of(p).score(x), -40, 40) for name, (p, x) in free.items()}
    for time, unsorted in zip(times, hazards.T, strict=True):
        order = np.argsort(unsorted)
        hazard, w = unsorted[order], weights[order]
        middle, limit = (-np.expm1(-sorted_quantile(hazard, w, q)) for q in (0.5, level))
        allowed = max(MAX_SWING, (limit / max(middle, 1e-300)) ** MAX_SWING_SHARE)
        for name, z in scores.items():
            moved = (sorted_quantile(hazard, w * np.exp(s * z[order]), level) for s in (1, -1))
            least, most = sorted(-np.expm1(-h) for h in moved)
            swings.append((most / max(least, 1e-300) / allowed, name, time, least, most))
    swing, name, time, least, most = max(swings)
    if swing < 1:
        return []
    moves = f"the limit ranges from about {floor_digits(1 - most)} to {floor_digits(1 - least)}"
    if least < _LEAST_TOLD_FROM_ZERO:
        moves = f"the limit on the failure probability ranges from about {least:.2g} to {most:.2g}"
    return [
        Notice(
            "sensitive-to-prior",
            f"The limit at {time:g} is sensitive to the prior of {name}. If that prior is moved "
            f"down or up by one standard deviation, {moves}. Set the prior from what you know, "
            "and run a sensitivity study.",
            name,
        )
    ]
