"""Which model leads a report, and which stand beside it."""

from collections.abc import Collection
from dataclasses import fields

from zfb.core.model import Model, bind
from zfb.data.forms import Data
from zfb.data.life import LifeData, unused
from zfb.errors import InputError
from zfb.models import BY_NAME, FailureModes

LIFE_MODELS = ["lifetime", "beta-hierarchy", "truncated-beta", "weibull-chain", "exponential-chain"]


def candidates(data: Data, settings: Collection[str], chosen: str | None) -> list[str]:
    """The names of the models, the leading one first. `settings` are the names that were set."""
    lead = chosen or _called_for(data, settings)
    if lead in ("pooled-lifetime", "failure-modes"):
        return [lead, "lifetime"]
    return [lead, *(name for name in LIFE_MODELS if name != lead and lead in LIFE_MODELS)]


def _called_for(data: Data, settings: Collection[str]) -> str:
    names = {setting.rpartition(".")[2] for setting in settings}
    if not isinstance(data, LifeData):
        if data.kind == "exposure":
            return "pooled-rate"
        return "system" if "structure" in names or "system" in data.group else "pooled-binomial"
    if names & {"stress", "use"}:
        return "accelerated"
    stresses = [title for title in unused(data) if title not in ("group", "mode")]
    called = ["accelerated"] * bool(stresses) + ["pooled-lifetime"] * ("group" in unused(data))
    called += ["failure-modes"] * ("unseen" in names or "mode" in unused(data))
    # A setting of another model shows that that one is wanted.
    lead = next((name for name in called if _takes(name, settings)), "lifetime")
    if lead == "failure-modes" and "unseen" not in names and not _has_answer(FailureModes(), data):
        return "lifetime"
    if lead == "accelerated":
        raise InputError(
            f"The units were tested at several levels of {stresses[0]!r}, so the report needs the "
            f"conditions of use. Give --set 'stress={stresses[0]}:LAW' (arrhenius, power or "
            f"linear) and --set 'use={stresses[0]}:VALUE'; or --model lifetime to pool "
            "the levels."
        )
    return lead


def _takes(model: str, settings: Collection[str]) -> bool:
    known = {field.name for field in fields(BY_NAME[model])}
    return all(setting.removeprefix(f"{model}.") in known for setting in settings)


def _has_answer(model: Model, data: LifeData) -> bool:
    """Where it has none, lifetime leads, and warns that it pools the column."""
    try:
        bind(model, data).posterior()
    except InputError:
        return False
    return True
