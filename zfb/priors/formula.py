"""Arithmetic written by a user, kept as text: it can be saved, and run in NumPy or PyTensor."""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from zfb.errors import InputError, unknown

MAX_LENGTH = 500
# Each has this name in both libraries; the number is how many arguments it takes.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "log1p", "expm1", "sqrt", "abs"), 1),
    **dict.fromkeys(("minimum", "maximum"), 2),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda x: x,
}
_ALLOWED = f"numbers, + - * / ** and {', '.join(FUNCTIONS)}"


def syntax_tree(text: str, longest: int = 3 * MAX_LENGTH) -> ast.expr:
    """Parse text without running any of it."""
    if len(text) > longest:
        raise InputError(f"{text[:30]!r}... is too long.")
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"Cannot read {text!r}: check its brackets and commas.") from None


@dataclass(frozen=True)
class Formula:
    text: str
    variables: tuple[str, ...]

    @classmethod
    def of(cls, source: object, *variables: str) -> "Formula":
        """Make a formula from text, a number, or a Python function of the variables."""
        if isinstance(source, Formula):
            return source
        if callable(source):
            try:
                source = source(*map(_Symbol, variables))
            except (TypeError, AttributeError) as error:
                raise InputError(
                    f"A function of ({', '.join(variables)}) may use only {_ALLOWED}, "
                    f"from NumPy ({error})."
                ) from None
        text = str(source)
        if len(text) > MAX_LENGTH:
            raise InputError(f"A formula may have {MAX_LENGTH} characters at most.")
        try:
            formula = cls(ast.unparse(syntax_tree(text)), variables)
            formula(*np.ones(len(variables)))
        except (RecursionError, OverflowError):
            raise InputError(f"The formula {text[:30]!r}... is too large.") from None
        return formula

    def __call__(self, *values: Any, library: Any = np) -> Any:
        names = dict(zip(self.variables, values, strict=True))
        with np.errstate(all="ignore"):  # callers check the result
            return self._value(syntax_tree(self.text), names, library)

    def _value(self, node: ast.expr, names: dict[str, Any], library: Any) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, names, library)

        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(name):
                if name not in names:
                    raise unknown("variable", name, names)
                return names[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.Call(ast.Name(name), arguments, []) if FUNCTIONS.get(name) == len(arguments):
                return getattr(library, name)(*map(value, arguments))
        raise InputError(f"{ast.unparse(node)!r} is not allowed in a formula; use {_ALLOWED}.")


class _Symbol(NDArrayOperatorsMixin):
    """Stands in for a number, and writes down what a Python function does to it."""

    _TEMPLATES = {
        "add": "({} + {})",
        "subtract": "({} - {})",
        "multiply": "({} * {})",
        "divide": "({} / {})",
        "power": "({} ** {})",
        "negative": "(-{})",
        "absolute": "abs({})",
        **{name: f"{name}({', '.join(['{}'] * n)})" for name, n in FUNCTIONS.items()},
    }

    def __init__(self, text: str) -> None:
        self.text = text

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc.__name__ not in self._TEMPLATES:
            raise TypeError(f"{ufunc.__name__} is not one of them")
        parts = (f"({float(x)!r})" if isinstance(x, Real) else x for x in inputs)
        return _Symbol(self._TEMPLATES[ufunc.__name__].format(*parts))

    def __bool__(self) -> bool:
        raise TypeError("a comparison or an if on a variable is not one of them")

    def __str__(self) -> str:
        return self.text
