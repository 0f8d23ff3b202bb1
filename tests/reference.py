"""Writes docs/python.md from the source. Run it as a script."""

import ast
import dataclasses
import inspect
import textwrap
from pathlib import Path

import zfb
from zfb.studies.calibration import Calibration
from zfb.studies.comparison import Comparison
from zfb.studies.gini import ShapeTest
from zfb.studies.ranks import RankCheck
from zfb.studies.sensitivity import Sensitivity

PAGE = Path(__file__).parents[1] / "docs" / "python.md"
RETURNED = (Comparison, Sensitivity, Calibration, RankCheck, ShapeTest)
MADE_BY_ZFB = {"Result", "Fit", "Estimate", "Check", "Plan", "LotPlan", "Model", "LifeModel"}
NOT_CALLED = {
    "__version__": "The version, as text.",
    "PriorLike": "The type of any [prior](priors.md).",
}
INTRODUCTION = """# Python reference

These names, with their arguments and the attributes that have no underscore, are the public
surface, and keep working in later releases. [One file](../tests/surface.txt) lists them with the
flags and JSON keys. Anything else, such as `zfb.exact`, may change. This page is made from the
source by `python tests/reference.py`.

Tables are DataFrames. A plot returns its Matplotlib axes, and takes yours as `ax`. In a signature,
`Source` is data, a path, a DataFrame or a dict of columns; `PriorLike` is any [prior](priors.md);
`Times` is a number or several; and `Json` is a dict of plain values.
"""


def definition(value):
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def called(name, arguments, returns=""):
    line = f"{name}({', '.join(arguments)}){returns}"
    if len(line) <= 100:
        return line
    return "\n".join([f"{name}(", *(f"    {argument}," for argument in arguments), f"){returns}"])


def written(node):
    return ast.unparse(node).replace("'", "")


def function_signature(name, function):
    node, arguments = definition(function), []
    given = node.args
    annotated = [*given.posonlyargs, *given.args, given.vararg, *given.kwonlyargs, given.kwarg]
    kinds = {a.arg: written(a.annotation) for a in annotated if a and a.annotation}
    for p in inspect.signature(function).parameters.values():
        if p.kind == p.KEYWORD_ONLY and not any(a.startswith("*") for a in arguments):
            arguments.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        default = "" if p.default is p.empty else f" = {p.default!r}"
        if p.name in kinds:
            arguments.append(f"{stars}{p.name}: {kinds[p.name]}{default}")
    is_maker = node.name in ("__init__", "__new__")
    return called(name, arguments, "" if is_maker else f" -> {written(node.returns)}")


def class_signature(name, cls):
    if cls.__name__ in MADE_BY_ZFB or cls in RETURNED or issubclass(cls, Exception | str):
        return name
    if cls.__init__ is object.__init__:
        return f"{name}()"
    if not (dataclasses.is_dataclass(cls) and cls.__dataclass_params__.init):
        return function_signature(name, cls.__init__)
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("zfb")]
    lines = (n for base in ours for n in definition(base).body if isinstance(n, ast.AnnAssign))
    kinds = {line.target.id: written(line.annotation) for line in lines}
    arguments = [
        f"{f.name}: {kinds[f.name]}"
        + ("" if f.default is dataclasses.MISSING else f" = {f.default!r}")
        for f in dataclasses.fields(cls)
    ]
    return called(name, ["*"] * issubclass(cls, zfb.Model) + arguments)


def entry(level, name, signature, value):
    text = f"{signature}\n\n{textwrap.indent(inspect.getdoc(value) or '', '    ')}"
    return f"{'#' * level} {name}\n\n```text\n{text.rstrip()}\n```\n"


def entries(name, value):
    short = name.rpartition(".")[2]
    if not inspect.isclass(value):
        yield entry(3, name, function_signature(short, value), value)
        return
    if name.startswith("zfb.distributions."):
        maker = (f"{short}.dist", value.dist) if hasattr(value, "dist") else (short, value.__init__)
        yield entry(3, name, function_signature(*maker), value)
        return
    yield entry(3, name, class_signature(short, value), value)
    is_shipped_model = name.startswith("zfb.models.") or value is zfb.LifeModel
    for member in () if is_shipped_model or issubclass(value, Exception | str) else dir(value):
        found, path = getattr(value, member), f"{short}.{member}"
        if member.startswith("_"):
            continue
        if inspect.isroutine(found) and callable(found):
            yield entry(4, path, function_signature(path, found), found)
        elif hasattr(found, "__get__") and found.__doc__:
            yield entry(4, path, path, found)


def page():
    parts = [INTRODUCTION]
    for module in zfb, zfb.models, zfb.planning, zfb.distributions, zfb.datasets:
        parts.append(f"## {module.__name__}\n")
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                parts += entries(f"{module.__name__}.{name}", value)
            elif not inspect.ismodule(value):
                parts.append(f"### zfb.{name}\n\n{NOT_CALLED[name]}\n")
    parts.append("## What the studies return\n")
    parts += [part for cls in RETURNED for part in entries(cls.__name__, cls)]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page())
