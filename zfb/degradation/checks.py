"""Where a degradation model's answers may mislead."""

import math

import numpy as np
from scipy.special import chdtri, fdtrc, stdtr

from zfb.degradation.exact import log_likelihood_by_unit
from zfb.degradation.posterior import Sample
from zfb.degradation.readings import UnitFits
from zfb.degradation.spec import VARIES, DegradationSpec
from zfb.errors import Notice
from zfb.formats import plural, with_unit
from zfb.life.checks import fixed_slope, harsher_use, negative_slope
from zfb.values import Array

MISFITS = (
    "start-contradicted",
    "curved-residuals",
    "autocorrelated",
    "fast-units",
    "stress-law-misfit",
    "prior-pulls",
)
LEAST_UNITS = 5
_LEVEL = 0.005  # of each test of the residuals
_SAMPLES = 2000  # that are simulated for the test of skewness
_STRONG = 0.4  # as an autocorrelation
_FAR = 4  # times as long as it was tested, for the unit that is nearest to failing


def about_residuals(sample: Sample) -> list[Notice]:
    """A wrong start and a wrong form look alike, so only the one that explains more is named."""
    spec = sample.spec
    fits = sample.fits
    if at_zero := _start_at_zero(spec, fits):
        return at_zero
    log_age = np.log(np.maximum(spec.readings.age, 1e-300))
    bend = fits.by_change * fits.moved / np.maximum(fits.x, 1e-300)
    by_power = bend * log_age
    known = [by_power] * ("power" in sample.values and bool(np.ptp(sample.power)))
    further = by_power * log_age if known else by_power
    curved = _gain(fits, further, known)
    offset = 0.0
    if spec.start is not None and spec.readings.at_zero is None:
        offset = _gain(fits, fits.by_start, known)
    if offset > curved:
        return [_wrong_start(spec, "Each unit's own readings point to another starting value")]
    if curved:
        others = ["path=power"] * (spec.path.form != "power")
        if not spec.path.is_exponential and min(spec.usual_start, spec.path.threshold) > 0:
            others.append("path=exponential")
        others += [f"start={VARIES}"] * (spec.start is not None)
        remedy = f" Try {' or '.join(others)}." * bool(others)
        text = (
            f"The readings curve away from the {spec.path.form} paths, so the times at which they "
            f"reach the threshold may be far off. Look at the plot of the residuals.{remedy} If "
            "the early readings are from a running-in period, leave them out and let the start "
            "vary."
        )
        return [Notice("curved-residuals", text)]
    return _autocorrelated(fits)


def _start_at_zero(spec: DegradationSpec, fits: UnitFits) -> list[Notice]:
    """Readings at time 0 test a known start directly."""
    readings, start = spec.readings, spec.start
    if start is None or readings.at_zero == start:
        return []
    if readings.at_zero is not None:
        return [_wrong_start(spec, f"Every reading at time 0 is {readings.at_zero:g}")]
    gaps, free = (
        readings.value[readings.time == 0] - start,
        UnitFits(readings, spec.path, fits.power, None),
    )
    if not (len(gaps) and free.freedom):
        return []
    ratio = np.mean(gaps**2) / (free.squares / free.freedom + 1e-300)
    if fdtrc(len(gaps), free.freedom, ratio) > _LEVEL:
        return []
    ends = f"{start + gaps.min():.6g} to {start + gaps.max():.6g}"
    return [_wrong_start(spec, f"The readings at time 0 go from {ends}")]


def _wrong_start(spec: DegradationSpec, evidence: str) -> Notice:
    text = (
        f"The data contradict a start of {spec.start:g}, so the answers may be far off. "
        f"{evidence}. Set start={VARIES}, or set start to the right number."
    )
    return Notice("start-contradicted", text)


def _gain(fits: UnitFits, column: Array, known: list[Array]) -> float:
    """The fall in the sum of squares from one more column for all units; 0 if chance explains it.

    The errors of one unit may be correlated, so the units must also agree with each other.
    """
    readings, x, residuals = fits.readings, fits.unexplained(column), fits.residuals
    whole = x @ x
    for other in map(fits.unexplained, known):
        x, residuals = (v - other * (other @ v) / (other @ other + 1e-300) for v in (x, residuals))
    freedom = fits.freedom - len(known) - 1
    if freedom < 1 or x @ x <= 1e-16 * whole:
        return 0.0
    slope = x @ residuals / (x @ x)
    gain, left = slope**2 * (x @ x), residuals - slope * x
    if 2 * stdtr(freedom, -math.sqrt(gain * freedom / (left @ left + 1e-300))) > _LEVEL:
        return 0.0
    # Weighted by its own size, one fast unit would outweigh the rest, and no test could reject.
    own = readings.total(readings.unit_length(x)[0] * residuals)
    if (units := len(own := own[readings.total(x * x) > 0])) >= LEAST_UNITS:
        t = abs(own.mean()) * math.sqrt(units) / (own.std(ddof=1) + 1e-300)
        if 2 * stdtr(units - 1, -t) > 4 * _LEVEL:
            return 0.0
    return float(gain)


def _autocorrelated(fits: UnitFits) -> list[Notice]:
    readings, residuals = fits.readings, fits.residuals
    has_room = (readings.counts - fits.parameters >= 3)[readings.unit]
    is_pair = (np.diff(readings.unit) == 0) & has_room[1:]
    if not is_pair.any():
        return []
    one, other = residuals[:-1][is_pair], residuals[1:][is_pair]
    seen = one @ other / math.sqrt((one @ one) * (other @ other) + 1e-300)
    # Fitting a path leaves independent errors with a negative correlation of about this.
    beyond = seen + np.mean((fits.parameters / readings.counts)[readings.unit[1:]][is_pair])
    if beyond < _STRONG or beyond * math.sqrt(len(one)) < 3:
        return []
    remedy = f"Try start={VARIES} or another path" if not fits.has_starts else "Try another path"
    text = (
        f"Successive residuals of a unit are correlated ({seen:.2f}), and the model takes them as "
        f"independent. The intervals of the remaining lives are then too narrow, and the other "
        f"answers may be off too. {remedy}. If that does not help, fit only every second or third "
        "reading, and see whether the answer changes."
    )
    return [Notice("autocorrelated", text)]


def about_the_rates(spec: DegradationSpec) -> list[Notice]:
    """From the units' own estimates, where those are good enough to take the logs of."""
    changes = spec.guides[0]
    if np.quantile(changes.estimate / changes.error, 0.1) < 3:
        return []
    logs = np.log(np.maximum(changes.estimate, changes.error))
    levels, level = np.unique(spec.distances, axis=0, return_inverse=True)
    known = [x if isinstance(x, float) else 0.0 for x in spec.slopes.values()]
    is_free = [not isinstance(x, float) for x in spec.slopes.values()]
    logs, x = logs + spec.distances @ known, np.c_[np.ones(len(logs)), spec.distances[:, is_free]]
    residuals = logs - x @ np.linalg.lstsq(x, logs, rcond=None)[0]

    means = (np.bincount(level.ravel(), residuals) / np.bincount(level.ravel()))[level.ravel()]
    between, within = len(levels) - x.shape[1], len(logs) - len(levels)
    if between > 0 and within > 0:
        ratio = (means @ means / between) / (np.sum((residuals - means) ** 2) / within + 1e-300)
        if fdtrc(between, within, ratio) < _LEVEL:
            text = (
                "The rates at the tested levels do not follow the stress law, so the answers in "
                "use may be far off. Check the law and any slope that you fixed. If a second "
                "mechanism acts at the harshest level, leave that level out."
            )
            return [Notice("stress-law-misfit", text)]

    if len(logs) - x.shape[1] < LEAST_UNITS or not np.ptp(residuals):
        return []
    scores = np.random.default_rng(0).standard_normal((_SAMPLES, len(logs)))
    drawn = spec.rates.at_score(scores)
    drawn -= drawn @ np.linalg.pinv(x).T @ x.T
    if np.mean(_skewness(drawn) >= _skewness(residuals)) > _LEVEL:
        return []
    fastest = spec.readings.units[residuals.argmax()]
    remedy = " Try distribution=weibull." * (spec.given.distribution != "weibull")
    text = (
        f"Some units, such as {fastest!r}, degrade faster than the {spec.given.distribution} "
        f"distribution allows, so the reliability may be too high.{remedy} If they have a defect "
        "of their own, rely only on the classical limit."
    )
    return [Notice("fast-units", text)]


def _skewness(residuals: Array) -> Array:
    squares = residuals**2
    return (squares * residuals).mean(axis=-1) / squares.mean(axis=-1) ** 1.5


def about_the_priors(sample: Sample) -> list[Notice]:
    """A likelihood-ratio test of the user's numbers and priors, against the units' own fits.

    Those fits are short of the maximum, so the test errs towards silence.
    """
    spec, fits = sample.spec, sample.spec.fits
    given = [x for x in spec.given.names if x not in spec.defaults or not spec.has_default(x)]
    if not given:
        return []
    own = {name: spec.first_estimates[name] for name in sample.values}
    if fits.freedom > 1:
        own["error_sd"] = max(own["error_sd"], math.sqrt(fits.squares / fits.freedom))
    fitted = {name: float(sample.median(x)) for name, x in sample.values.items()}
    if len(spec.readings.units) - len(spec.slopes) < LEAST_UNITS:  # they can be alike by chance
        own |= {x: max(own[x], fitted[x]) for x in own.keys() & {"rate_sd", "start_sd"}}
    points = [own, fitted, *(own | {name: fitted[name]} for name in given)]
    values = {name: np.array([point[name] for point in points]) for name in own}
    heights = log_likelihood_by_unit(Sample(spec, values, np.ones(len(points)))).sum(axis=1)
    if not 2 * (heights[0] - heights[1]) > chdtri(len(own), _LEVEL):
        return []
    name = given[heights[2:].argmin()]
    text = (
        f"The readings contradict your setting of {name}, so the answers may be far off. They "
        f"suggest about {own[name]:.3g}, and the fit has {fitted[name]:.3g}. Check the value and "
        "its unit, or leave the setting out."
    )
    return [Notice("prior-pulls", text)]


def about_the_test(sample: Sample) -> list[Notice]:
    spec, readings, warnings = sample.spec, sample.spec.readings, []
    free_slopes = sum(not isinstance(x, float) for x in spec.slopes.values())
    if len(readings.units) - free_slopes < LEAST_UNITS and spec.has_default("rate_sd"):
        text = (
            "The spread of the rates between units sets the reliability, and "
            f"{plural(len(readings.units), 'unit')} cannot show it, so the answers depend on the "
            "default prior of rate_sd. Test more units, or give rate_sd a prior from a similar "
            "product."
        )
        warnings.append(Notice("few-units", text))
    if not spec.fits.freedom and spec.has_default("error_sd"):
        text = (
            "No unit has enough readings to separate the measurement error from the differences "
            "between units, so the answers depend on the priors. Give error_sd a number or a "
            "prior, from a study of the gauge."
        )
        warnings.append(Notice("few-readings", text))
    if spec.trend(spec.start) < 0.95:
        text = (
            "The readings show no clear movement towards the threshold. They give only an upper "
            "limit on the rates, so the lower limits can be used if the form of the path is "
            "right, but the estimates and the upper limits come from the priors."
        )
        return [*warnings, Notice("no-trend", text)]
    fits, path = sample.fits, spec.path
    share = fits.moved[readings.last] / np.maximum(path.needed(fits.start), 1e-100)
    if share.max() < _FAR**-fits.power:
        gone = f"{100 * max(share.max(), 0):.2g}% of the way"
        text = (
            f"The threshold lies far beyond anything observed: no unit has gone more than {gone} "
            "there. B-lives, remaining lives and any reliability after "
            f"{with_unit(path.length, spec.data.time_unit)} assume that the path keeps its "
            f"{path.form} form. Compare the paths, or test for longer."
        )
        warnings.append(Notice("far-threshold", text))
    return warnings


def about_stress(sample: Sample, distance: Array, said: str) -> list[Notice]:
    """For the answers at this distance from use."""
    spec, slopes, warnings = sample.spec, sample.median(sample.slopes), []
    for term, slope in zip(spec.terms, slopes, strict=True):
        if isinstance(spec.slopes[term.parameter], float):
            warnings.append(fixed_slope(term.parameter, slope))
        elif slope < 0 and term.law != "linear":
            warnings.append(negative_slope(term.parameter, slope, term.name))
    if spec.terms and ((spec.distances - distance) @ slopes > 1e-9).all():
        warnings.append(harsher_use(said))
    return warnings
