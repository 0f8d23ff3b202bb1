"""What a regression says of life in use, and of the effect of each term."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import cycle
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from zfb.core.answers import Findings, MainColumns, Question
from zfb.core.claims import Claim, Meaning, claims_of, of_reliability
from zfb.core.marginals import Posterior, around_the_median
from zfb.data.forms import warnings_for
from zfb.data.groups import NEW_GROUP
from zfb.data.life import LifeData
from zfb.data.units import Units
from zfb.errors import Notice
from zfb.formats import GRID_DIGITS, cell, floor_digits, safe_side, some_of
from zfb.integrate.life_distributions import standard_quantile
from zfb.life import checks
from zfb.life.classical import ObservedLives
from zfb.life.regression import checks as regression_checks
from zfb.life.regression import plots
from zfb.life.regression.data import CellRows, places
from zfb.life.regression.maximum import Held, Peak, maximum
from zfb.life.regression.posterior import Sample
from zfb.life.regression.spec import INTERCEPT, RegressionSpec
from zfb.life.spec import Questions
from zfb.life.tables import FIT_HOURS, LifeAnswers, crossed, is_in_hours, reliability_columns
from zfb.logits import time_from_log
from zfb.priors.convert import Mixture
from zfb.tables import Json, Table, from_rows, stacked
from zfb.values import Array

if TYPE_CHECKING:
    import xarray as xr

_ADD_IT = "add it to the formula"
_GIVE_A_PRIOR = "Give it a prior from what you know, or test more units at the other levels."
_AT_THE_MIDDLE = (
    "A term that is also in an interaction has this effect where the other factors are at their "
    "first level, and the other stresses in the middle of their range. An interaction's ratio is "
    "a ratio of two such ratios."
)


class RegressionAnswers(LifeAnswers):
    """The main table is of the product, under all failure modes together."""

    titles = LifeAnswers.titles | {
        "new_group_b_lives": "B-lives of a new group",
        "failure_rate": "Failure rate in FIT (per 1e9 hours), with its one-sided {level} limit",
        "modes": "Reliability if only this failure mode could occur",
        "mode_b_lives": "B-lives if only this failure mode could occur",
        "life_ratios": "How much each term multiplies life, with central {level} intervals",
    }

    def __init__(
        self, question: Question[LifeData], asked: Questions, spec: RegressionSpec
    ) -> None:
        super().__init__(question, asked, spec.fixed | spec.free)
        self.spec, self.cells = spec, (cells := spec.cells)
        self.places, self.said = places(cells, cells.use), cells.said(cells.use)
        self.conditions = f"in use ({self.said})" * bool(self.said)
        self.use = {x.title: cells.use[x.key] for x in cells.variables.values()}
        self.parameters = tuple(
            name
            for own in spec.priors
            for name in (INTERCEPT + own.suffix, *own.coefficients, *own.deviations, own.shape[0])
        )
        self.hyperparameters = {
            f"{grouping.name}_effect{own.suffix}": (sd,)
            for own in spec.priors
            for grouping, sd in zip(cells.groupings, own.deviations, strict=True)
        }
        self.mixtures = {name: x for name, x in spec.free.items() if isinstance(x, Mixture)}
        self.is_grouped = bool(cells.groupings)
        if self.is_grouped:
            self.main = MainColumns("time", "reliability", "lower", within="group")

    def units(self) -> Units:
        return self.cells.each_unit()

    def columns_used(self) -> list[str]:
        return self.cells.columns_used

    def conditions_of(self, group: str) -> str:
        own = dict(zip(self.places.names, self.places.conditions, strict=True))
        return f"in use ({self.cells.said(own.get(group, self.cells.use))})" * bool(self.said)

    def last_time(self) -> float:
        return float(self.asked.times[-1])

    def about_the_data(self) -> list[Notice]:
        return warnings_for(self.data, self.columns_used(), _ADD_IT) + self.model_warnings

    def estimates(self, posterior: Posterior) -> Table:
        """A row for each time; with groups, for each group and time, and last for a new group."""
        parts = [reliability_columns(posterior[name], self.level) for name in self._both("p")]
        return self._labels() | stacked(parts)

    def main_warnings(self, posterior: Posterior) -> list[Notice]:
        spec, cells, modes = self.spec, self.cells, range(len(self.spec.priors))
        found = checks.one_sided(cells.rows, "every effect")
        if cells.rows.failures.any():
            found += [x for m in modes for x in regression_checks.without_failure(spec, m)]
        return [
            *cells.notes,
            *found,
            *regression_checks.on_coefficients(spec, self._medians(posterior)),
            *regression_checks.on_groups(spec),
            *regression_checks.on_shapes(spec),
            *self.in_use(posterior, self.places.x[-1], self.said, self.asked.times[-1]),
        ]

    def in_use(self, posterior: Posterior, x: Array, said: str, furthest: float) -> list[Notice]:
        medians, form = self._medians(posterior), self.spec.life.life.name
        slopes = np.array(
            [[medians[name] for name in own.coefficients] for own in self.spec.priors]
        )
        return regression_checks.in_use(self.cells, slopes, x, said, furthest, form)

    def complete(self, found: Findings) -> None:
        posterior, sample = found.posterior, Sample(self.spec, found.posterior)
        table = found.tables["estimates"]
        table["upper"] = 1 - self._quantiles(posterior, "p", 1 - self.level)
        for column, probability in ("hazard", 0.5), ("hazard_upper", self.level):
            table[column] = self._quantiles(posterior, "hazard", probability)
        self._add_lives(found, table)
        if is_in_hours(self.data):
            rates = {f"fit{end}": FIT_HOURS * table[f"hazard{end}"] for end in ("", "_upper")}
            found.tables["failure_rate"] = self._labels() | rates
        if self.cells.has_modes:
            self._add_modes(found)
        found.tables["life_ratios"] = self._life_ratios(posterior)
        found.headline = self._headline(table)
        found.maximum_likelihood = self._maximum_likelihood()
        self._add_footnotes(found)

        for mode, peak in enumerate(self._peaks):
            thin = list(regression_checks.thin_slopes(self.spec, mode))
            if regression_checks.is_steep(sample, mode):
                found.warnings += [Notice("low-coverage", f"{x} {_GIVE_A_PRIOR}", x) for x in thin]
            else:
                found.note("estimates", *thin)
            found.warnings += regression_checks.shapes(sample, mode)
            found.warnings += regression_checks.law_misfits(self.spec, mode, peak)
            found.warnings += regression_checks.pulled(sample, mode, peak)
            found.warnings += regression_checks.against_the_data(sample, mode)
            found.warnings += regression_checks.poor_fit(sample, mode, peak, found.warnings)
        judged = self.asked.times if self.at else self.asked.times[:1]
        hazards = sample.at(self.places, -1).hazards(judged).sum(axis=1)
        found.warnings += regression_checks.sensitive(sample, hazards, judged, self.level)
        found.charts |= plots.charts(sample, found.tables, self.asked.times, self.level)

    def observed(self, posterior: Posterior, subject: str) -> list[ObservedLives]:
        """The units that were tested in use, and for each mode all units as if they had been."""
        cells, rows, medians = self.cells, self.cells.observed, self._medians(posterior)
        place = self.places.names.tolist().index(subject)
        for grouping, level in zip(cells.groupings, self.places.levels[:, place], strict=True):
            if level < len(grouping.levels):
                rows = rows.only(grouping.of_cell[rows.cell] == level)
        group = cells.group[rows.cell] if self.is_grouped and subject == NEW_GROUP else None
        distances = self.places.x[place] - cells.x
        is_there = np.isclose(distances, 0).all(axis=1)[rows.cell]
        if is_there.all():
            return [ObservedLives(rows, "the units", group)]
        there = None if group is None else group[is_there]
        found = [ObservedLives(rows.only(is_there), checks.TESTED_IN_USE, there)]
        for mode, own in enumerate(self.spec.priors):
            moved = rows.scaled(distances @ [medians[name] for name in own.coefficients])
            found.append(
                ObservedLives(
                    checks.surviving_others(moved, rows.mode == mode), checks.MOVED_TO_USE, group
                )
            )
        return found

    def claims(self, found: Findings, draws: "xr.Dataset", settings: Json) -> Iterator[Claim]:
        yield from super().claims(found, draws, settings)
        shares = {"lower": 1 - self.level, "median": 0.5, "upper": self.level}
        meanings = {
            "modes": of_reliability("p_mode", self.level),
            "mode_b_lives": {name: Meaning("life_mode", share) for name, share in shares.items()},
        }
        tables = {name: found.tables[name] for name in meanings if name in found.tables}
        yield from claims_of(tables, meanings, draws, self.data, self.level)
        ratios, steps = found.tables["life_ratios"], cycle(step for _, step in self._changes)
        ends = {"lower": (1 - self.level) / 2, "median": 0.5, "upper": (1 + self.level) / 2}
        for row, (name, step) in enumerate(zip(ratios["term"], steps, strict=False)):
            for column, share in ends.items() if name in draws and step else ():
                drawn = time_from_log(step * draws[name].values[..., None])
                stated, label = ratios[column][row : row + 1].astype(float), f"the ratio of {name}"
                yield Claim(f"life_ratios.{column}", [label], drawn, stated, share)

    def _both(self, name: str) -> list[str]:
        return [name, f"{name}_new"][: 1 + self.is_grouped]

    def _quantiles(self, posterior: Posterior, name: str, probability: float) -> Array:
        return np.concatenate([posterior[x].quantile(probability) for x in self._both(name)])

    def _labels(self) -> Table:
        times = self.asked.times
        return (
            crossed("group", self.places.names, "time", times)
            if self.is_grouped
            else {"time": times}
        )

    def _medians(self, posterior: Posterior) -> dict[str, float]:
        """Of the coefficients."""
        names = (name for own in self.spec.priors for name in own.coefficients)
        return {
            x: self.fixed[x] if x in self.fixed else posterior[x].quantile(0.5)[0] for x in names
        }

    def _add_lives(self, found: Findings, table: Table) -> None:
        posterior, names = found.posterior, self.places.names
        if not self.is_grouped:
            found.tables["b_lives"] = self._b_lives(posterior["life"])
            return
        is_new = table["group"] == NEW_GROUP
        found.tables |= {
            "estimates": {name: values[~is_new] for name, values in table.items()},
            "new_group": {name: values[is_new] for name, values in table.items()},
            "b_lives": self._b_lives(posterior["life"], "group", names[:-1]),
            "new_group_b_lives": self._b_lives(posterior["life_new"], "group", names[-1:]),
        }

    def _add_modes(self, found: Findings) -> None:
        posterior, names = found.posterior, np.array(self.cells.modes, dtype=object)
        columns = reliability_columns(posterior["p_mode"], self.level)
        found.tables["modes"] = crossed("mode", names, "time", self.asked.times) | columns
        found.tables["mode_b_lives"] = self._b_lives(posterior["life_mode"], "mode", names)
        if self.is_grouped:
            found.note("modes", "The modes' values are those of a new group.")

    @cached_property
    def _changes(self) -> list[tuple[str, float]]:
        """For each of a mode's life ratios: what it compares, and that step in its term."""
        changes = [
            (
                ", by ".join(x.change(level) for x, level in own.parts),
                prod(x.step for x, _ in own.parts),
            )
            for own in self.cells.coefficients
        ]
        return changes + [("one standard deviation higher", 1.0)] * len(self.cells.groupings)

    def _life_ratios(self, posterior: Posterior) -> Table:
        rows, shares = [], around_the_median((1 + self.level) / 2)
        for own in self.spec.priors:
            for name, (said, step) in zip(
                own.coefficients | own.deviations, self._changes, strict=True
            ):
                values = [
                    self.fixed[name] if name in self.fixed else posterior[name].quantile(q)[0]
                    for q in shares.values()
                ]
                rows.append((name, said, *np.sort(time_from_log(step * np.array(values)))))
        return from_rows(("term", "change", *shares), rows)

    def _headline(self, table: Table) -> str:
        time = self.asked.times[-1 if self.at else 0]
        lower, hazard = (table[name][table["time"] == time] for name in ("lower", "hazard_upper"))
        claim = self._at_least(time, lower[-1], " for a new group" * self.is_grouped)
        text = (
            f"In use ({self.said}), reliability {claim}." if self.said else f"Reliability {claim}."
        )
        if is_in_hours(self.data):
            fit = cell(FIT_HOURS * float(hazard[-1]), GRID_DIGITS, safe_side("upper"))
            text += f" The failure rate at that time is at most {fit} FIT."
        if self.is_grouped:
            worst = int(lower[:-1].argmin())
            said = f"{floor_digits(lower[worst])} ({self.places.names[worst]})"
            text += f" The lowest limit of a tested group is {said}."
        return text

    def _add_footnotes(self, found: Findings) -> None:
        if inherited := self.places.inherited:
            found.note(
                "estimates",
                f"The row of each tested group is for that group's own {some_of(inherited)}.",
            )
        if len(self.cells.earlier.count):
            found.note("estimates", "Maximum likelihood uses the new data alone.")
        if any(len(x.parts) > 1 for x in self.cells.coefficients):
            found.note("life_ratios", _AT_THE_MIDDLE)

    def _peaks_of(self, rows: CellRows) -> list[Peak | None]:
        if self.cells.has_modes and rows.has_intervals:
            return [None] * len(self.spec.priors)
        find = partial(maximum, self.spec.life.life, self.cells)
        return [find(rows.of_mode(i), Held.of(own)) for i, own in enumerate(self.spec.priors)]

    @cached_property
    def _peaks(self) -> list[Peak | None]:
        return self._peaks_of(self.cells.rows)

    @cached_property
    def _new_peaks(self) -> list[Peak | None]:
        return self._peaks_of(self.cells.observed) if len(self.cells.earlier.count) else self._peaks

    def _maximum_likelihood(self) -> dict[str, float] | None:
        """`b10` is that of the median group, in use."""
        life, found, total = self.spec.life.life, dict[str, float](), 0.0
        for own, peak in zip(self.spec.priors, self._new_peaks, strict=True):
            if peak is None:
                return None
            names = INTERCEPT + own.suffix, *own.coefficients
            found |= dict(zip(names, peak.coefficients.tolist(), strict=True))
            found |= dict.fromkeys(own.deviations, peak.sd)
            found[own.shape[0]] = self.fixed.get(own.shape[0]) or life.spread(peak.spread)
            in_use = peak.coefficients @ np.r_[1, self.places.x[-1]]
            b10 = time_from_log(in_use + peak.spread * standard_quantile(life, 0.1))
            found[f"b10{own.suffix}"], total = float(b10), total + peak.log_likelihood
        return found | {"log_likelihood": total}
