"""Whether a test shows that a requirement is met, and by which limit."""

import math
from dataclasses import replace

import numpy as np

from zfb.core.confidence import Confidence
from zfb.core.model import BoundModel, Model, bind
from zfb.core.result import Result, findings
from zfb.data.forms import Data
from zfb.data.groups import NEW_GROUP, GroupData
from zfb.errors import topic_of
from zfb.formats import GRID_DIGITS, cell, floor_digits, safe_side
from zfb.studies.requirement import Focus, Requirement, with_time_of
from zfb.tables import Json, json_value
from zfb.values import Times

_ROUNDING = 1e-9  # of the hazard: data that meet a plan exactly must pass
BESIDE_THE_VERDICT = "The Bayesian answer follows. The verdict does not rest on it."
SHORTFALL_LEVEL = 0.05  # of the test that the observed survival is under the requirement


class Judge:
    """Binds a model to the question that a requirement asks, and gives the verdict on its result.

    With `all_limits`, every group or mode gets its confidence limits, however long that takes.
    """

    def __init__(
        self,
        requirement: Requirement,
        model: Model,
        data: Data,
        level: float,
        at: Times,
        all_limits: bool = False,
    ) -> None:
        self.has_life_prior = model._has_life_prior()
        at = with_time_of(requirement, model, at)
        answers = bind(model, data, level, at).answers
        main = answers.main
        is_open = main.subject and main.whole == NEW_GROUP and not requirement.group
        groups = list(data.group) if isinstance(data, GroupData) else []
        if is_open and len(groups) == 1 and not self.has_life_prior:
            requirement = replace(requirement, group=groups[0])  # one row is the product's own test
        self.requirement, self.focus = requirement, Focus(model, answers, requirement)
        is_slow = main.within and not all_limits
        self.bound: BoundModel = bind(model, data, level, at, self.focus.group if is_slow else True)

    def verdict(self, result: Result) -> "Verdict":
        return Verdict(self, result)


class Verdict:
    """Both limits are held as reliabilities, also for a model of rates."""

    def __init__(self, judge: Judge, result: Result) -> None:
        found, answers = findings(result), judge.bound.answers
        self.requirement, self.focus, self.level = judge.requirement, judge.focus, result.level
        required, focus, time = self.requirement.reliability, self.focus, self.requirement.time
        self._conditions, self._side = answers.conditions_of(focus.group), found.main.limit

        tables = [found.tables[name] for name in ("estimates", "new_group") if name in found.tables]
        columns = *found.main.labels, self._side, f"confidence_{self._side}"
        table = {name: np.concatenate([x[name] for x in tables]) for name in columns}
        row = int(np.flatnonzero(focus.rows(table))[0])
        self._limits = {
            "posterior": float(table[self._side][row]),
            "confidence": float(table[f"confidence_{self._side}"][row]),
        }
        self.probability = answers.probability_above(found.posterior, required, time or 0)[row]
        self._confidence = found.confidence[focus.group if focus.kind else ""]
        is_outlying = bool(focus.kind) and focus.group in found.outlying
        self.basis, self._why = _basis(self._confidence, is_outlying, judge.has_life_prior)
        self.limit = self._reliability(self.basis)
        self._limit_passes = self.limit >= required ** (1 + _ROUNDING)

        is_any = focus.kind != "mode" or focus.group == found.main.whole
        misfits = (topic_of(x)[1] for x in found.warnings if x.code in answers.misfits)
        self._form = answers.fitted_form
        self.fits_poorly = any(is_any or mode == focus.group for mode in misfits)
        observed = answers.observed(found.posterior, focus.group)
        seen = (lives.shortfall(required, time or 0, self.level) for lives in observed)
        self._shortfall = short = min(filter(None, seen), default=None)
        # A fit that is sound may know better than a few units, but a poor one does not.
        is_contradicted = short and (self.fits_poorly or short.chance < SHORTFALL_LEVEL)
        self.met = self._limit_passes and not is_contradicted
        self.shapes = None
        search = self._confidence.shapes_that_pass
        if search and time and self.basis == "confidence" and not (self._limit_passes or short):
            self.shapes = search(time, required)

    def to_dict(self) -> Json:
        requirement = self.requirement
        return {
            "reliability": requirement.reliability,
            "time": requirement.time,
            "group": self.focus.group if self.focus.kind else None,
            "level": self.level,
            "limit": self.limit,
            "basis": self.basis,
            "met": self.met,
            "probability": json_value(self.probability),
            "confidence_limit": json_value(self._reliability("confidence")),
            "posterior_limit": self._reliability("posterior"),
            "passing_shapes": self.shapes and list(self.shapes),
            "poor_fit": self.fits_poorly,
            "observed_survival": self._shortfall and self._shortfall.survival,
            "verdict": str(self),
        }

    @property
    def outcome(self) -> str:
        subject = f" for {self.focus.subject}" * bool(self.focus.subject)
        caveat = ""
        if self._limit_passes and (short := self._shortfall):
            caveat = (
                f", {'although' if self.met else 'because'} the observed survival of "
                f"{short.units} is only {floor_digits(short.survival)}"
            )
        elif self.met and self.fits_poorly:
            caveat = f", but the result depends on {self._form} that fits the data poorly"
        return (
            f"{'PASS' if self.met else 'FAIL'}: a {self.requirement} is "
            f"{'' if self.met else 'not '}shown{subject}{f' {self._conditions}'.rstrip()}{caveat}."
        )

    @property
    def is_qualified(self) -> bool:
        """Whether it is a PASS with a reservation."""
        return self.met and (self.fits_poorly or bool(self._shortfall))

    @property
    def reasons(self) -> str:
        confidence, level = self._confidence, f"{100 * self.level:g}%"
        limits = {basis: self._said(basis) for basis in self._limits}
        is_overruled = self._limit_passes and not self.met
        uses = "would otherwise use" if is_overruled else "uses"
        if self.basis == "confidence":
            sentences = [
                f"The verdict {uses} the {level} confidence limit{self._why}. It is "
                f"{limits['confidence']}, and is valid {confidence.scope}.",
                f"The posterior limit is {limits['posterior']}.",
            ]
        else:
            sentences = [
                f"The verdict {uses} the {level} posterior limit{self._why}. It is "
                f"{limits['posterior']}.",
                f"There is no confidence limit, because {confidence.lack}."
                if confidence.lack
                else f"The confidence limit is {limits['confidence']}, {confidence.scope}.",
            ]
        if self.probability == self.probability:
            chance = f"{np.floor(1000 * self.probability + 1e-9) / 1000:g}"
            chance = {"0": "under 0.001", "1": "over 0.999"}.get(chance, chance)
            sentences.append(f"The posterior probability that the requirement is met is {chance}.")
        if self.shapes:
            low, high = self.shapes
            setting = f"{low:g}" if low == high else f"Between({low:g}, {high:g})"
            sentences.append(
                "The verdict is FAIL only because the shape is unknown: it would pass with "
                f"shape={setting}. Set the shape only if you know it from outside this test."
            )
        return " ".join([*self._about_the_data(), *sentences])

    def _about_the_data(self) -> list[str]:
        if not (self._limit_passes and (self._shortfall or self.fits_poorly)):
            return []
        if self.met and self.fits_poorly:
            return ["Follow the advice in the warning before you rely on it."]
        if self.met:
            return [
                "Chance can explain that low survival, but the data do not show a pass without "
                "the model."
            ]
        why = (
            "the model fits the data poorly"
            if self.fits_poorly
            else ("chance cannot explain so low a value")
        )
        return [f"The observed survival does not depend on any life distribution, and {why}."]

    def __str__(self) -> str:
        return f"{self.outcome} {self.reasons}"

    def _reliability(self, basis: str) -> float:
        limit = self._limits[basis]
        return limit if self._side == "lower" else math.exp(-limit * (self.requirement.time or 0))

    def _said(self, basis: str) -> str:
        if math.isnan(limit := self._limits[basis]):
            return ""
        required = self.requirement.reliability
        reliability = self._reliability(basis)
        if required ** (1 + _ROUNDING) <= reliability < required:
            reliability = required
        said = floor_digits(reliability, beside=required)
        if self._side == "upper":
            said += f" (a rate of at most {cell(limit, GRID_DIGITS, safe_side('upper'))})"
        return said


def _basis(confidence: Confidence, is_outlying: bool, has_life_prior: bool) -> tuple[str, str]:
    """Which limit decides, and the clause that says why."""
    if is_outlying and not confidence.lack:
        return "confidence", ", because this group stands out from the others"
    if has_life_prior:
        return "posterior", ", because you gave a prior"
    if confidence.lack:
        return "posterior", ""
    if confidence.is_unpooled:
        return "posterior", ", which pools the groups"
    return "confidence", ""
