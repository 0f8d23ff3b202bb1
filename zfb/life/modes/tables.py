"""The answers of competing failure modes: each mode, the product, and a mode designed out."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from zfb.core.answers import Findings, MainColumns, Question
from zfb.core.classical import distribution_free_lower
from zfb.core.confidence import ANY_LIFE, Confidence
from zfb.core.marginals import Draws, Posterior
from zfb.data.life import LifeData
from zfb.data.units import Units
from zfb.errors import Notice, attributed
from zfb.integrate.axes import part_weights
from zfb.integrate.life_distributions import Weibull
from zfb.integrate.quadrature import Accuracy
from zfb.integrate.quasi_monte_carlo import QuasiMonteCarlo
from zfb.life import checks
from zfb.life.classical import (
    ObservedLives,
    has_weibayes,
    maximum_likelihood,
    scale_measures,
    weibayes_lower,
)
from zfb.life.competing import Competing
from zfb.life.confidence import ConfidenceLimit
from zfb.life.modes.checks import poor_fit, sparse_modes, unseen_modes
from zfb.life.modes.data import ALL, ModeBatches
from zfb.life.modes.exact import maximum_of_modes
from zfb.life.modes.plots import ModeSample
from zfb.life.posterior import Lives
from zfb.life.spec import HAZARD, LifePriors, Questions
from zfb.life.tables import LifeAnswers, crossed, reliability_columns
from zfb.life.weighted import WeightedLives
from zfb.logits import log_of
from zfb.priors.convert import Mixture
from zfb.priors.prior import Prior
from zfb.tables import Table, stacked
from zfb.values import Array


class ModeAnswers(LifeAnswers):
    """`has_default_hazard` is whether the prior on the cumulative hazard is the shared default.

    Earlier batches are in `rows`. What uses no prior is worked out from the `new` ones.
    """

    main = MainColumns(
        "time",
        "reliability",
        "lower",
        within="mode",
        whole=ALL,
        whole_in_words="all modes together",
    )
    parameters = ("shape", "scale", "b10")
    titles = LifeAnswers.titles | {
        "shares": "Each mode's share of the failures by this time, with one-sided {level} limits",
        "designed_out": "Reliability if this mode is designed out and the other modes remain",
    }

    def __init__(
        self,
        question: Question[LifeData],
        asked: Questions,
        batches: ModeBatches,
        modes: Sequence[LifePriors],
        has_default_hazard: bool,
    ) -> None:
        super().__init__(question, asked, {} if modes[0].suffix else modes[0].variables)
        self.new, self.before, self.rows = batches
        self.modes, self.has_default_hazard = modes, has_default_hazard
        self.names, self.lives = np.append(self.rows.names, ALL), [mode.life for mode in modes]
        self.judged = asked.judged_time(self.data, self.at)  # of the headline and the shares

    def units(self) -> Units:
        return self.new.each_unit(self.data)

    def columns_used(self) -> list[str]:
        return ["mode"]

    def parameter_labels(self) -> list[str]:
        return self.rows.names.tolist()

    def estimates(self, posterior: Posterior) -> Table:
        """A row for each mode and time, and after them those of the product."""
        failures, times = self.rows.failures, self.asked.times
        counts = {"failures": np.r_[failures, failures.sum()].repeat(len(times))}
        return (
            crossed("mode", self.names, "time", times)
            | counts
            | reliability_columns(posterior["p"], self.level)
        )

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        rows = self.rows
        return [
            *checks.one_sided(rows, "each shape"),
            *checks.unobserved(rows, self.asked.times[-1], "assumed"),
            *unseen_modes(rows),
        ]

    def complete(self, found: Findings) -> None:
        posterior, level, rows, times = found.posterior, self.level, self.rows, self.asked.times
        modes, weights = self.sample(posterior)
        table, life, share = found.tables["estimates"], posterior["life"], posterior["share"]
        table["upper"] = 1 - posterior["p"].quantile(1 - level)
        table["classical_lower"] = self._classical_lower(posterior)
        if any(isinstance(x.life, Weibull) and isinstance(x.shape, Prior) for x in self.modes):
            found.note(
                "estimates",
                "The classical limit of a mode takes its estimated shape as known. It ignores the "
                "uncertainty in the shape, so it may be too high.",
            )
        is_shared = np.array([mode.parameterization.name == HAZARD for mode in self.modes])
        found.note("estimates", *sparse_modes(rows, is_shared & self.has_default_hazard))
        if len(self.before.count):
            found.note("estimates", checks.NEW_DATA_ALONE)
        found.tables["shares"] = {
            "mode": rows.names,
            "time": np.full(len(rows.names), self.judged),
            "failures": rows.failures,
            "share": share.mean,
            "share_lower": share.quantile(1 - level),
            "share_upper": share.quantile(level),
        }
        if "p_without" in posterior:
            without = reliability_columns(posterior["p_without"], level)
            del without["failure_probability"]
            found.tables["designed_out"] = crossed("mode", rows.names, "time", times) | without
        found.tables["b_lives"] = self._b_lives(life, "mode", self.names)
        found.maximum_likelihood = self._maximum_likelihood()
        found.warnings += self._about_priors(posterior, modes, weights, found.warnings)
        found.headline = self._headline(table, found.tables["shares"]["share"])
        sample = ModeSample(modes, weights, rows, level)
        found.charts["main"] = partial(sample.reliability, times, table)
        found.charts["probability"] = partial(sample.probability, self._all_lives)

    def confidence(self, subject: str, rows: Table) -> Confidence:
        time, data = rows["time"], self.data
        if subject == ALL and len(self.modes) > 1:
            stops = data.start[~data.failed & (data.count > 0)]
            if not len(stops) or stops.min() < time.max() or data.entry.any():
                return Confidence(lack="some units were not observed from new until the last time")
            return Confidence(distribution_free_lower(data, time, self.level), ANY_LIFE)
        if len(self.modes) > 1 and (data.failed & (data.start < data.end)).any():
            return Confidence(lack="inspections do not show how long a unit survived other modes")
        m = 0 if subject == ALL else self.rows.names.tolist().index(subject)
        mode = self.modes[m]
        return ConfidenceLimit(mode.life, mode.shape, self.new.alone(m), self.level).at(time)

    def observed(self, posterior: Posterior, subject: str) -> list[ObservedLives]:
        if subject == ALL:
            return [ObservedLives(self.data)]
        is_own = self.new.mode == self.rows.names.tolist().index(subject)
        return [
            ObservedLives(checks.surviving_others(self.new, is_own), checks.of_one_mode(subject))
        ]

    def sample(self, posterior: Posterior) -> tuple[Competing, Array]:
        scale = cast(QuasiMonteCarlo | Draws, posterior["scale"])
        weights = getattr(scale, "weights", np.full(len(scale.values), 1 / len(scale.values)))
        shape = self.fixed.get("shape") or cast(QuasiMonteCarlo, posterior["shape"]).values
        shapes = np.broadcast_to(shape, scale.values.shape).T
        spread = np.transpose([life.spread(x) for life, x in zip(self.lives, shapes, strict=True)])
        return Competing(self.lives, log_of(scale.values), spread), weights

    def free(self, posterior: Posterior) -> list[tuple[str, Prior, Array]]:
        """For each prior that is no number: its label, itself and its values."""
        found = []
        for m, prior in enumerate(self.modes):
            for name, given in prior.variables.items():
                if not isinstance(given, float):
                    values = cast(QuasiMonteCarlo, posterior[name]).values[
                        :, 0 if prior.suffix else m
                    ]
                    label = f"{name.removesuffix(prior.suffix)}[{self.names[m]}]"
                    found.append((label, given, values))
        return found

    def _weigh_parts(self, found: Findings) -> None:
        weights, accuracy = self.sample(found.posterior)[1], Accuracy()
        tables = [
            part_weights(prior, QuasiMonteCarlo(values.copy, weights, accuracy), [label])
            for label, prior, values in self.free(found.posterior)
            if isinstance(prior, Mixture)
        ]
        if tables:
            found.tables["mixture_weights"] = stacked(tables)

    def _classical_lower(self, posterior: Posterior) -> Array:
        """Weibayes for each Weibull mode at its median shape; Clopper-Pearson for the product."""
        times, limits = self.asked.times, []
        shapes = np.zeros(len(self.lives)) + (
            self.fixed.get("shape") or posterior["shape"].quantile(0.5)
        )
        for m, (life, shape) in enumerate(zip(self.lives, shapes, strict=True)):
            alone = self.new.alone(m)
            if has_weibayes(life, alone):
                limits.append(weibayes_lower(alone, shape, times, self.level))
            else:
                limits.append(np.nan * times)
        return np.concatenate([*limits, distribution_free_lower(self.data, times, self.level)])

    @property
    def _all_lives(self) -> LifeData:
        return WeightedLives(self.rows) if len(self.before.count) else self.data

    def _known_shapes(self) -> list[float | None]:
        return [p.shape if isinstance(p.shape, float) else None for p in self.modes]

    def _maximum_likelihood(self) -> dict[str, float] | None:
        pairs = zip(self.lives, self._known_shapes(), strict=True)
        spreads = [shape and life.spread(shape) for life, shape in pairs]
        if not (found := maximum_of_modes(self.lives, self.new, spreads)):
            return None
        estimates = dict(self.fixed)
        for m, (location, spread) in found[0].items():
            life, name = self.lives[m], self.names[m]
            lengths = scale_measures(life, location, spread)
            estimates |= {} if self.fixed else {f"shape[{name}]": life.spread(spread)}
            estimates |= {f"{key}[{name}]": lengths[key] for key in ("scale", "b10")}
        return estimates | {"log_likelihood": found[1]}

    def _about_priors(
        self, posterior: Posterior, modes: Competing, weights: Array, warnings: list[Notice]
    ) -> list[Notice]:
        """And about each mode's fit, for which the `warnings` so far may name a cause."""
        found, judged = [], np.array(self.at or [self.judged])
        for m, (life, shape) in enumerate(zip(self.lives, self._known_shapes(), strict=True)):
            alone, own = (
                self.rows.alone(m),
                Lives(life, modes.location[:, m], modes.spread[:, m], weights),
            )
            peak = maximum_likelihood(life, alone, shape)
            said = checks.pulling(own, alone, peak)
            new = self.new.alone(m)
            said += checks.conflict_with_hazard(new, checks.middle(own, new))
            if len(self.before.count):
                said += checks.against_earlier(own, new, [(self.before.alone(m), 1)])
            found += [attributed(f"Mode {self.names[m]}", warning) for warning in said]
            found += poor_fit(own, self.rows, m, peak, self.modes[m], [*warnings, *said])
        free = {label: (prior, values) for label, prior, values in self.free(posterior)}
        found += checks.hazard_sensitivity(
            modes.hazards(judged).sum(axis=1), weights, free, judged, self.level
        )
        if any(mode.has_vague_shape for mode in self.modes):
            found += checks.falling_short(self.rows, judged, self.level)
        return found

    def _headline(self, table: Table, shares: Array) -> str:
        lower = table["lower"][(table["mode"] == ALL) & (table["time"] == self.judged)][0]
        sentence = f"Reliability {self._at_least(self.judged, lower, ' with all modes together')}."
        if len(shares) == 1 or not self.rows.failures.any():
            return sentence
        worst, share = self.names[np.argmax(shares)], shares.max()
        return f"{sentence} The mode {worst} causes about {share:.0%} of the failures up to then."
