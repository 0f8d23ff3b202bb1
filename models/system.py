"""A system of parts in series, in parallel and k of n, from pass-or-fail tests."""

from collections.abc import Set
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from zfb.core import settings
from zfb.core.answers import Question
from zfb.core.marginals import LOG_EVIDENCE
from zfb.core.model import Model, Solved, SweepValues
from zfb.core.simulate import Design
from zfb.data.groups import GroupData
from zfb.errors import InputError, unknown
from zfb.formats import some_of
from zfb.progress import say_if_slow
from zfb.system.exact import Assembly, tests_of
from zfb.system.model import part_prior, part_priors
from zfb.system.priors import SHARE_RULES, PartPrior, PartPriors, Share
from zfb.system.queries import SystemQueries
from zfb.system.simulate import SystemDesign
from zfb.system.structure import (
    SYSTEM,
    Block,
    as_structure,
    is_system,
    structure_for,
)
from zfb.system.tables import SystemAnswers

if TYPE_CHECKING:
    import pymc as pm

PARTS_SAMPLED_QUICKLY = 400


class System(Model[GroupData]):
    """The reliability of a system, from pass-or-fail tests of its parts and of the whole.

    The data have the columns `group`, `units` and `failures`. There is a row for each part, and a
    row named "system" if the whole system was tested. By default, the priors of the parts of a
    series together give that series a uniform prior.

    Parameters
    ----------
    structure : str, optional
        Such as "series(pump, parallel(a, b), k_of_n(2, x, y, z))". By default all the parts are in
        series. If a part is named several times, its copies have the same reliability and fail
        independently.
    parts : dict or str, optional
        Priors on the reliability of some parts, as in "pump: Beta(9, 1); valve: lots.nc". Each can
        be any prior, or a fit of `PooledBinomial`.
    prior : prior, Fit or Result, optional
        The prior of each of the other parts, to use instead of the default.
    shares : {"least-tested", "equal"}
        The uniform prior of a series counts as one failure. This setting says whether that failure
        is given to the least tested parts (the default), or is divided equally among the parts.
    """

    name = "system"
    data_kind = "units"
    _query_kind = SystemQueries
    _target_accept = 0.95
    _conditions = {"structure": "the structure"}
    _life_priors = ("parts", "prior")

    structure: Block | None = settings.setting(None, as_structure)
    parts: PartPriors | None = settings.setting(None, part_priors)
    prior: PartPrior | None = settings.setting(None, part_prior)
    shares: str = settings.choice(*SHARE_RULES)

    def graph(self, data: GroupData, at: tuple[float, ...]) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from zfb.distributions import inputs
        from zfb.system import graph as parts

        built = assembly(self, data)
        column = {name: i for i, name in enumerate(built.tests)}
        coords = {"part": list(column), "group": [SYSTEM], "tested": data.group}
        with pm.Model(coords=coords) as model:
            # Each part has its prior: by default, -log R ~ Gamma(share, copies).
            p_part = -pt.expm1(parts.log_reliabilities(built.priors, built.guides()))
            log_p, log_r = parts.logs_of(pm.Deterministic("p_part", p_part, dims="part"))

            # The structure gives the system's failure probability from those of the parts.
            system_log_p, system_log_r = parts.logs_of_system(built.structure, column, log_p, log_r)
            p = pm.Deterministic("p", pt.exp(system_log_p)[None], dims="group")

            # Each row of the data tests a part, or the whole.
            row = [column.get(name, len(column)) for name in data.group]
            logit = pt.concatenate([log_p - log_r, parts.logit_of_system(p, system_log_r)])[row]
            units = inputs.counts("units", data.units, "tested")
            failed = inputs.numbers("failed", data.failures, "tested")
            pm.Binomial("failures", units, logit_p=logit, observed=failed, dims="tested")
        return model

    def solve(self, data: GroupData, at: tuple[float, ...]) -> Solved:
        built = assembly(self, data)
        return built.posterior() | {LOG_EVIDENCE: partial(built.log_evidence, data)}

    def hierarchy(self, data: GroupData | None = None) -> list[str]:
        given = dict(self.parts.pairs if self.parts else ())
        alike: dict[PartPrior, list[str]] = {}
        for name, prior in (given if data is None else assembly(self, data).priors).items():
            alike.setdefault(prior, []).append(name)
        lines = [_line(some_of(names), prior) for prior, names in alike.items()]
        if data is None:
            default = "-log R[part] ~ Gamma(share, copies), the shares of a series adding up to 1"
            lines.append(_line("part", self.prior) if self.prior else default)
        return [
            *lines,
            f"R[system] = {self.structure or 'series of all the parts'}",
            "failures_g ~ Binomial(units_g, 1 - R[g])",
        ]

    def validate(self) -> None:
        if self.prior is not None:
            self._refuse_unused("with a prior for every part", "shares")

    def _validate_data(self, data: GroupData) -> None:
        assembly(self, data)

    def _validate_sampling(self, data: GroupData) -> None:
        say_if_slow(len(assembly(self, data).priors), PARTS_SAMPLED_QUICKLY, "parts")

    def _answers(self, question: Question[GroupData]) -> SystemAnswers:
        return SystemAnswers(question, assembly(self, question.data))

    def _solve_prior(self, data: GroupData, at: tuple[float, ...]) -> Solved:
        return assembly(self, data).untested().posterior()

    def _defaults(self, data: GroupData) -> dict[str, object]:
        return {} if self.prior else {"parts": assembly(self, data).priors}

    def _default_sweep(self, data: GroupData) -> SweepValues:
        # Each of the first two puts the defaults in place of the user's own priors.
        priors: list[object] = [None, "Beta(1, 1)", "Beta(0.5, 0.5)"]
        return {"parts": [None], "prior": priors, "shares": list(SHARE_RULES)}

    def _design(self, data: GroupData, at: tuple[float, ...]) -> Design:
        return SystemDesign(data, self.structure)

    @classmethod
    def _suits(cls, data: GroupData, settings: Set[str]) -> bool:
        return "structure" in settings or any(map(is_system, data.group))


@lru_cache(maxsize=2)  # so that the answers and the posterior share one solution
def assembly(model: System, data: GroupData) -> Assembly:
    structure, (tests, whole) = structure_for(model.structure, data), tests_of(data)
    given = dict.fromkeys(tests, model.prior) if model.prior else {}
    for name, prior in model.parts.pairs if model.parts else ():
        if name not in tests:
            raise InputError(f"In parts: {unknown('part', name, tests)}")
        given[name] = prior
    built = Assembly(structure, tests, whole, given, model.shares)
    # A saved fit spells out its default shares, which are still to be treated as defaults.
    bare = replace(built, given={k: v for k, v in given.items() if not isinstance(v, Share)})
    return bare if bare.priors == built.priors else built


def _line(names: str, prior: PartPrior) -> str:
    if isinstance(prior, Share):
        return f"-log R[{names}] ~ Gamma({prior.share:.4g}, {prior.copies:g})"
    return f"R[{names}] ~ {prior}"
