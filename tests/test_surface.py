"""What programs may rely on: names, arguments, defaults, flags and JSON keys.

`surface.txt` lists it, so that no change to it goes unseen. Once released, it may only grow.
Run this file as a script to write the list anew.
"""

import dataclasses
import inspect
import re
import warnings
from pathlib import Path

import typer

import zfb
from zfb import datasets, models, planning
from zfb.cli.main import app
from zfb.distributions.censored import RecordedLife

LISTED = Path(__file__).with_name("surface.txt")
GEAR, LOTS = datasets.sun_gear(), datasets.simulated_lots()
KEYED_BY_THE_USER = ("settings", "refusals")


def returned():
    """An object of each class that only zfb makes, with a result of each model."""
    hierarchy = models.BetaHierarchy()
    fit = zfb.load(Path(__file__).parent / "core" / "saved" / "format1-pymc5.nc")
    required = zfb.Requirement(0.85, 1850)
    return [
        fit,
        fit.check(),
        fit.reliability(200),
        hierarchy.replace(method="e-bayes").exact(datasets.engine()),
        models.ExponentialChain().exact(datasets.valve()),
        models.WeibullChain().exact(datasets.weibull_18()),
        models.TruncatedBeta().exact(GEAR),
        models.FiniteLot(size=100, reliability=0.95).exact(datasets.lot_stages()),
        models.Lifetime(mission=10, horizon=10).exact(GEAR),
        models.PooledBinomial().exact(LOTS),
        models.PooledRate().exact(datasets.simulated_plants()),
        models.Accelerated(stress="celsius:arrhenius", use="celsius:40").exact(
            datasets.simulated_ovens()
        ),
        models.PooledLifetime().exact(datasets.simulated_batches()),
        models.FailureModes().exact(datasets.simulated_pumps()),
        models.System().exact(datasets.simulated_system()),
        planning.lot(100, 0.95, 0.9),
        planning.binomial(reliability=0.9, confidence=0.9),
        zfb.shape_test(GEAR),
        zfb.compare(None, GEAR),
        zfb.sensitivity(hierarchy, datasets.engine(), {"c": [12]}, requirement=required),
        zfb.calibrate(hierarchy, GEAR, replications=1, seed=1, workers=1),
        zfb.sbc(hierarchy, GEAR, replications=50, seed=1, workers=1),
    ]


def signature(name, function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def members(cls, example=None):
    names = set(dir(example or cls)) - set(dir(zfb.Model) if cls is zfb.LifeModel else ())
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    names = sorted(name for name in names if not name.startswith("_"))
    methods = [name for name in names if callable(getattr(cls, name, None))]
    if attributes := [name for name in names if name not in methods]:
        yield f"{cls.__name__} has {' '.join(attributes)}"
    yield from (signature(f"{cls.__name__}.{name}", getattr(cls, name)) for name in methods)


def keys(path, content):
    content = content[0] if isinstance(content, list) and content else content
    if isinstance(content, dict) and content:
        named = {re.sub(r"\[.*\]", "[]", key): value for key, value in content.items()}
        yield f"{path}: {' '.join(sorted(named))}"
        for key in sorted(named.keys() - set(KEYED_BY_THE_USER)):
            yield from keys(f"{path}.{'*' if path.endswith('parameters') else key}", named[key])


def flags(name, command):
    yield " ".join([name, *(flag for p in command.params for flag in p.opts if flag[0] == "-")])
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def surface():
    objects = returned()
    examples = {type(example): example for example in (GEAR, LOTS, *objects)}
    for module in zfb, models, planning, datasets:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_class = inspect.isclass(value) and not issubclass(value, Exception | str)
            if inspect.isfunction(value) or (is_class and value not in map(type, objects)):
                yield signature(path, value)
            else:
                yield path
            if is_class and module is not models:
                yield from members(value, examples.get(value))
    added = set(dir(zfb.Notice("code", "text"))) - set(dir(str))
    yield f"Notice has {' '.join(sorted(name for name in added if name[0] != '_'))}"
    for name in zfb.distributions.__all__:
        value = getattr(zfb.distributions, name)
        yield signature(f"zfb.distributions.{name}", getattr(value, "dist", value))
    yield signature("the censored lives also take ", RecordedLife.dist)
    for example in objects:
        yield from members(type(example), example)
        if hasattr(example, "to_dict"):
            content = example.to_dict()
            yield from keys(
                f"JSON {type(example).__name__} {content.get('model', '')}".strip(), content
            )
    yield from flags("$ zfb", typer.main.get_command(app))


def test_the_surface_is_the_one_listed():
    assert list(dict.fromkeys(surface())) == LISTED.read_text().splitlines()


if __name__ == "__main__":
    warnings.simplefilter("ignore", zfb.ZfbWarning)
    LISTED.write_text("\n".join(dict.fromkeys(surface())) + "\n")
