"""The cross-check of MCMC against the exact answer, with the sampler's diagnostics.

Gaps are in Monte Carlo standard errors, and draws come as arrays (chain, draw, element).
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc, ndtri

from zfb import markup
from zfb.core.claims import Claim, element_names, flat
from zfb.core.marginals import LOG_EVIDENCE, Marginals, Posterior
from zfb.errors import InputError, Notice
from zfb.formats import Section, plural
from zfb.sampling.diagnostics import ess_bulk_and_r_hat, ess_mean
from zfb.tables import Json, Table, frame, from_rows, public_values
from zfb.values import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FALSE_ALARM_RATE = 0.001  # for all the comparisons of a fit together
MAX_R_HAT = 1.01
MIN_ESS = 400
_COLUMNS = ("quantity", "statistic", "exact", "mcmc", "z")
_ADVICE = {
    "exact": "the two calculations disagree, so do not use either result",
    "printed": "a table does not agree with the draws, so do not use it",
}
Row = tuple[str, str, float, float, float]
_MAX_VALUES = 1_000_000


@dataclass(frozen=True, repr=False)
class Check:
    """The outcome of checking a fit. It counts as true if the check passed.

    Attributes
    ----------
    passed : bool
        Whether the draws agree with the exact answer and the diagnostics are good.
    message : str
        What was found, and what to do.
    max_z, z_limit : float or None
        The largest difference between MCMC and the exact values, in Monte Carlo standard errors,
        and the largest that is allowed. None if there was no exact answer to compare with.
    divergences : int
        The number of divergent transitions.
    min_ess_bulk, max_r_hat : float
        The lowest bulk effective sample size and the highest R-hat of any variable.
    """

    passed: bool
    message: str
    max_z: float | None
    z_limit: float | None
    divergences: int
    min_ess_bulk: float
    max_r_hat: float
    _table: Table = field(repr=False, compare=False)

    @property
    def table(self) -> "pd.DataFrame":
        """Each comparison: the quantity, the statistic, both values and their difference `z`."""
        return frame(self._table)

    def to_dict(self) -> Json:
        """Return the verdict and its figures in plain Python values."""
        return public_values(self)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self.message

    def _repr_html_(self) -> str:
        worst = np.argsort(-np.abs(self._table["z"].astype(float)))[:5]
        table = Section("The largest differences", {k: v[worst] for k, v in self._table.items()}, 4)
        return markup.card(self.message, [table] * bool(len(worst)))


def comparisons(check: Check) -> Table:
    return check._table  # noqa: SLF001


def failure_of(check: Check) -> list[Notice]:
    """The warning of a check that failed. Each has causes of its own, so none is like another."""
    return [] if check.passed else [Notice("check-failed", check.message, check.message)]


def cross_check(
    draws: "xr.Dataset",
    divergences: int,
    exact: Posterior,
    probabilities: tuple[float, ...],
    printed: Iterable[Claim] = (),
) -> Check:
    """Compare each variable that is in both `draws` and `exact`, and then what is printed."""
    rows: list[Row] = []
    for name in exact:
        if name in draws and name != "R":  # R = 1 - p would repeat every comparison
            rows += _compare(draws[name], exact[name], probabilities)
    compared = {row[:2]: row[2] for row in rows}
    rows += [row for claim in printed for row in _audit(claim, compared)]
    table = from_rows(_COLUMNS, rows)
    ess, r_hat = _diagnostics(draws)
    # An exact side that samples has an error of its own, which adds to that of the draws.
    sizes = [m.accuracy.effective_size for m in exact.values() if hasattr(m, "accuracy")]
    if (size := min(sizes, default=np.inf)) < np.inf:
        table["z"] = table["z"] / np.sqrt(1 + draws.sizes["chain"] * draws.sizes["draw"] / size)

    problems = sampler_problems(divergences, ess, r_hat)
    max_z = z_limit = None
    verdict = "No exact answer was compared, so the fit is not cross-checked."
    if rows:
        limit, worst = limit_of_z(len(rows)), int(np.argmax(np.abs(table["z"])))
        gap = float(abs(table["z"][worst]))
        table["passed"] = np.abs(table["z"]) <= limit
        if compared:
            max_z, z_limit = gap, limit
            verdict = (
                f"MCMC and the exact values agree: the largest of {len(rows)} differences is "
                f"{gap:.1f} Monte Carlo standard errors (limit {limit:.1f})."
            )
        if not gap <= limit:
            side = "exact" if worst < len(compared) else "printed"
            advice = "" if problems else f" ({_ADVICE[side]})"
            problems.append(
                f"MCMC and the {side} {table['statistic'][worst]} of {table['quantity'][worst]} "
                f"differ by {gap:.1f} standard errors, over the limit of {limit:.1f}{advice}"
            )
    message = f"Check passed. {verdict} No divergences, R-hat {r_hat:.3f}, bulk ESS {ess:,.0f}."
    if problems:
        message = f"Check failed: {'; '.join(problems)}."
    return Check(not problems, message, max_z, z_limit, divergences, ess, r_hat, table)


def count_divergences(statistics: "xr.Dataset") -> int:
    return int(statistics["diverging"].sum()) if "diverging" in statistics else 0


def sampler_problems(divergences: int, ess: float, r_hat: float) -> list[str]:
    problems = []
    if divergences:
        problems.append(
            f"the sampler had {plural(divergences, 'divergence')}, so the draws may be biased "
            "(use the default parameterization, or raise target_accept)"
        )
    if not r_hat <= MAX_R_HAT:
        problems.append(f"R-hat reaches {r_hat:.3f} (tune for longer, and take more draws)")
    if not ess >= MIN_ESS:
        problems.append(f"bulk ESS falls to {ess:.0f}, under {MIN_ESS} (take more draws)")
    return problems


def limit_of_z(count: int) -> float:
    """Bonferroni's."""
    return float(-ndtri(FALSE_ALARM_RATE / 2 / count))


def _compare(
    variable: "xr.DataArray", exact: Marginals, probabilities: tuple[float, ...]
) -> list[Row]:
    values, names, rows = flat(variable), element_names(variable), []
    for probability in (None, *probabilities):
        stated = exact.mean if probability is None else exact.quantile(probability)
        shares = np.full(len(stated), probability or 0)
        if probability and values.dtype.kind != "f":
            shares = exact.cdf(stated)
        for block in blocks(values):
            drawn, value = values[..., block], stated[block]
            if probability is None:
                z, usable = mean_gaps(drawn.astype(float), value)
                if (deviation := getattr(exact, "deviation", None)) is not None:
                    # Draws that happen to miss a rare, far tail understate their own error.
                    with np.errstate(all="ignore"):
                        z *= np.fmin(drawn.std(axis=(0, 1)) / deviation[block], 1)
            else:
                z, usable = share_gaps(drawn <= value, shares[block]), shares[block] < 1
            if probability and values.dtype.kind == "f":
                # Where float64 rounds a limit to 0 or to 1, the draws tie with it.
                usable &= (np.abs(value) > 1e-290) & (np.abs(value - 1) > 1e-13)
                usable &= np.ptp(drawn, axis=(0, 1)) > 1e-12 * np.abs(value)
            own, statistic = _of_draws(drawn, probability), _statistic(probability)
            found = zip(names[block], value, own, z, usable, strict=True)
            rows += [(n, statistic, float(v), own, gap) for n, v, own, gap, ok in found if ok]
    return rows


def _audit(claim: Claim, compared: dict[tuple[str, str], float]) -> list[Row]:
    """Judge the printed values that are neither compared already nor the draws' own."""
    statistic, stated, rows = _statistic(claim.probability), claim.values, []
    # A reliability has lost the last digits of its failure probability.
    rounding = 1e-11 * np.abs(stated) + (1e-290 if "parameters" in claim.source else 3e-16)
    known = np.array([compared.get((name, statistic), np.nan) for name in claim.names])
    is_new = np.isfinite(stated) & ~(abs(stated - known) <= rounding)
    for block in blocks(claim.draws):
        index = block.start + np.flatnonzero(is_new[block])
        own = _of_draws(claim.draws[..., index], claim.probability) if len(index) else stated[:0]
        differs = ~(abs(stated[index] - own) <= rounding[index])
        if not differs.any():
            continue
        index, own = index[differs], own[differs]
        if claim.probability is None:
            drawn = claim.draws[..., index].astype(float)
            z, usable = mean_gaps(drawn, stated[index], claim.is_probability)
        else:
            drawn = claim.draws[..., index]
            z = quantile_gaps(drawn, stated[index], claim.probability, rounding[index])
            usable = np.isfinite(z)
        rows += [
            (f"{claim.names[i]} in {claim.source}", statistic, float(stated[i]), value, gap)
            for i, value, gap in zip(index[usable], own[usable], z[usable], strict=True)
        ]
    return rows


def _of_draws(values: Array, probability: float | None) -> Array:
    pooled = values.reshape(-1, values.shape[-1])
    return pooled.mean(axis=0) if probability is None else np.quantile(pooled, probability, axis=0)


def _statistic(probability: float | None) -> str:
    return "mean" if probability is None else f"{100 * probability:g}% quantile"


def _diagnostics(draws: "xr.Dataset") -> tuple[float, float]:
    variables = dict(draws.data_vars)
    if {"p", "R"} <= variables.keys() and np.array_equal(draws["R"].values, 1 - draws["p"].values):
        del variables["R"]  # it has the ranks of p, reversed
    found = np.array([worst_diagnostics(flat(v)) for v in variables.values()])
    ess, r_hat = float(found[:, 0].min()), float(found[:, 1].max())
    return (0.0, np.inf) if np.isinf(ess) else (ess, r_hat)  # nothing moved at all


def check_users_draws(idata: object, exact: Posterior, probabilities: tuple[float, ...]) -> Check:
    from zfb.sampling.compat import groups_of

    groups = groups_of(idata) if hasattr(idata, "posterior") else {}
    if "posterior" not in groups:
        raise InputError("Give what pm.sample returned: draws with a posterior group.")
    draws = groups["posterior"].transpose("chain", "draw", ...)
    if draws.sizes["chain"] < 2 or draws.sizes["draw"] < 10:
        raise InputError("The check needs at least two chains, of at least ten draws each.")
    if "R" in draws and "p" not in draws:
        draws = draws.assign(p=1 - draws["R"])
    known = [name for name in exact if name not in (LOG_EVIDENCE, "R")]
    shared = [name for name in known if name in draws]
    if not shared:
        raise InputError(f"The draws have none of this model's variables: {', '.join(known)}.")
    for name in shared:
        theirs, ours = flat(draws[name]).shape[-1], len(exact[name].mean)
        if theirs != ours:
            raise InputError(f"{name} has {theirs} values in the draws, but {ours} in this result.")

    is_recorded = "diverging" in groups.get("sample_stats", ())
    divergences = count_divergences(groups["sample_stats"]) if is_recorded else 0
    check = cross_check(draws, divergences, exact, probabilities)
    message = f"{check.message} Compared: {', '.join(shared)}."
    if not is_recorded:
        message = message.replace("No divergences,", "Divergences were not recorded;")
    return replace(check, message=message)


def mean_gaps(values: Array, stated: Array, is_probability: bool = False) -> tuple[Array, Array]:
    """Gaps of the means, and whether each can be judged.

    Draws too skewed for a standard error can still show that a mean is too low, since it is at
    least the mean of the draws with their tail capped. The mean of a probability is likewise at
    most that with the tail raised to 1.
    """
    z, usable = _two_sided(values, stated)
    skewed = np.flatnonzero(~usable & np.isfinite(stated))
    if len(skewed):
        tailed = values[..., skewed]
        capped = np.minimum(tailed, np.quantile(tailed, 0.95, axis=(0, 1)))
        z[skewed], usable[skewed] = _two_sided(capped, stated[skewed])
        z[skewed] = np.maximum(z[skewed], 0)
        if is_probability:
            above, can_judge = _two_sided(np.where(tailed > capped, 1.0, tailed), stated[skewed])
            is_high = can_judge & (above < 0)
            z[skewed[is_high]], usable[skewed[is_high]] = above[is_high], True
    return z, usable


def _two_sided(values: Array, stated: Array) -> tuple[Array, Array]:
    size = np.fmax(np.abs(values).max(axis=(0, 1)), 1e-100 * np.abs(stated)) + 1e-300
    values, stated = values / size, stated / size
    centred = values - values.mean(axis=(0, 1))
    spread = np.maximum(centred.std(axis=(0, 1)), 1e-13)
    ess = ess_mean(values)
    t = (values.mean(axis=(0, 1)) - stated) / spread * np.sqrt(ess)
    # Failure probabilities are very skewed. Hall's (1992) transformation takes the skewness
    # out of t, and Cochran's rule (n > 25 G^2) says when even that will not do.
    centred /= spread
    skew = (centred * centred * centred).mean(axis=(0, 1)) / np.sqrt(ess)
    near = np.clip(t, -6, 6)
    z = t + skew * (2 * near**2 + 1) / 6 + skew**2 * near**3 / 27
    return z, np.isfinite(z) & (np.abs(skew) < 0.2)


def share_gaps(is_below: Array, expected: Array) -> Array:
    """Gaps of quantiles: the share of draws below the stated one is binomial in the ESS."""
    share = is_below.mean(axis=(0, 1))
    total = is_below.shape[0] * is_below.shape[1]
    ess = np.where(share % 1 == 0, total, ess_mean(is_below))
    below, above = share * ess + 0.5, (1 - share) * ess + 0.5
    fewer, more = betainc(above, below, 1 - expected), betainc(below, above, expected)
    # Fewer draws below the stated quantile means that MCMC's own lies above it.
    return np.where(fewer < more, -1, 1) * ndtri(np.clip(np.minimum(fewer, more), 1e-300, 0.5))


def quantile_gaps(values: Array, stated: Array, probability: float, rounding: Array) -> Array:
    """The same where draws may tie with the stated value, as counts do."""
    through, below = values <= stated + rounding, values < stated - rounding
    too_low = through.mean(axis=(0, 1)) < probability
    too_high = below.mean(axis=(0, 1)) > probability
    z = share_gaps(np.where(too_low, through, below), np.full(len(stated), probability))
    return z * (too_low | too_high)


def worst_diagnostics(values: Array) -> tuple[float, float]:
    """The least bulk ESS and the greatest R-hat."""
    # A reliability that is 1 in nearly every draw has no R-hat, and needs none. A variable that
    # is 0 in one chain and 1 in another needs one.
    saturated = np.maximum(*((values == end).mean(axis=(0, 1)) for end in (0, 1))) > 0.99
    moves = ~saturated & (values != values[0, 0]).any(axis=(0, 1))
    if not moves.any():
        return np.inf, 0.0
    ess, r_hat = ess_bulk_and_r_hat(values if moves.all() else values[..., moves])
    return float(ess.min()), float(r_hat.max())


def blocks(values: Array) -> list[slice]:
    """Elements to take at a time, so that memory stays bounded."""
    step = _MAX_VALUES // (values.shape[0] * values.shape[1]) + 1
    return [slice(start, start + step) for start in range(0, values.shape[-1], step)]
