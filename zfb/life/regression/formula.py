"""The terms of a regression formula.

A formula is user text, and is stored in saved fits. `formulae` only parses it here. Nothing in it
is evaluated or looked up, so it can call no function but those of `FUNCTIONS`.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from zfb.errors import InputError, unknown
from zfb.life.stress import SCALES

T = TypeVar("T")
FUNCTIONS = ("arrhenius", "log", "C")
EXAMPLE = "arrhenius(celsius) + log(volts) + supplier + (1|lot)"
MAX_COEFFICIENTS, MAX_GROUPINGS = 30, 4
_MAX_CHARACTERS, _MAX_PRODUCTS = 2000, 8  # each product can double the number of terms


class Variable(NamedTuple):
    """A column, or a function of one. `option` is a scale of temperature or a reference level."""

    column: str
    function: str = ""
    option: str = ""

    @property
    def name(self) -> str:
        return self.column if self.function in ("", "C") else f"{self.function}({self.column})"


class Formula(NamedTuple):
    """Each term is a product of variables, and each grouping a combination of columns."""

    terms: tuple[tuple[Variable, ...], ...]
    groupings: tuple[tuple[str, ...], ...]

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))


def as_formula(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, such as '{EXAMPLE}'.")
    parse(text := value.strip())
    return text


def quoted(column: str) -> str:
    """The column's name as a formula needs it."""
    return column if column.isidentifier() and column[0] != "_" else f"`{column}`"


@lru_cache(maxsize=32)
def parse(text: str) -> Formula:
    description = _described(text)
    if description.response is not None:
        raise InputError(
            "The formula takes only what follows the ~, since the data say which column holds "
            f"the lives. Write it like '{EXAMPLE}'."
        )
    products = [term for term in description.common_terms if hasattr(term, "components")]
    if not any(type(term).__name__ == "Intercept" for term in description.common_terms):
        raise InputError("The formula needs its intercept. Leave out the 0 or the -1.")
    terms = _distinct(map(_variables, products))
    groupings = _distinct(map(_grouping, description.group_terms))
    if len(terms) > MAX_COEFFICIENTS or len(groupings) > MAX_GROUPINGS:
        raise InputError(
            f"A formula may have {MAX_COEFFICIENTS} terms and {MAX_GROUPINGS} random intercepts, "
            f"and this one has {len(terms):,} and {len(groupings):,}."
        )
    formula = Formula(tuple(sorted(terms, key=len)), tuple(groupings))
    names = [variable.name for variable in formula.variables]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"The formula writes {name} in two ways. Write it the same each time.")
    return formula


def _distinct(products: Iterable[tuple[T, ...]]) -> list[tuple[T, ...]]:
    """a:b is b:a."""
    found: dict[frozenset[T], tuple[T, ...]] = {}
    for product in products:
        found.setdefault(frozenset(product), product)
    return list(found.values())


def _described(text: str) -> Any:
    """As `formulae.model_description`, which would drop what follows a missing operator."""
    from formulae.parser import Parser
    from formulae.resolver import Resolver
    from formulae.scanner import Scanner
    from formulae.terms import Model

    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"A formula may have {_MAX_CHARACTERS:,} characters.")
    advice = f"Write it like '{EXAMPLE}', with backticks around a name such as `Temp (C)`."
    unreadable = InputError(f"Cannot read the formula {text[:80]!r}. {advice}")
    if not text or text.count("`") % 2:
        raise unreadable
    try:
        parser = Parser(tokens := Scanner(text.removeprefix("~")).scan())
        kinds, tree = [token.kind for token in tokens], parser.parse()
    except Exception:  # formulae raises errors of many kinds
        raise unreadable from None
    if not parser.at_end():
        rest = parser.peek().lexeme
        raise InputError(f"The formula lacks an operator such as + before {rest!r}. {advice}")
    if "STAR_STAR" in kinds or "LEFT_BRACKET" in kinds:
        raise InputError("A formula takes no ** and no [...]. Write interactions as a*b or a:b.")
    crossings = kinds.count("STAR") + sum(
        "RIGHT_PAREN" in kinds[i - 1 : i] and kinds[i + 1] == "LEFT_PAREN"
        for i, kind in enumerate(kinds)
        if kind in ("COLON", "SLASH")
    )
    if crossings > _MAX_PRODUCTS:
        raise InputError(f"A formula may have {_MAX_PRODUCTS} products such as a*b.")
    try:
        found = Resolver(tree).resolve()
    except Exception:
        raise unreadable from None
    return found if isinstance(found, Model) else Model(found)


def _variables(term: Any) -> tuple[Variable, ...]:
    return tuple(map(_variable, term.components))


def _variable(component: Any) -> Variable:
    if not hasattr(component, "call"):
        if not isinstance(component.name, str):
            raise InputError(f"The formula has the number {component.name} in place of a column.")
        return Variable(component.name)
    call = component.call
    if call.callee not in FUNCTIONS:
        raise InputError(
            f"{unknown('function', call.callee, FUNCTIONS)} For any other, add a column to the "
            "data. Put backticks around a column's name that has brackets."
        )
    kinds = [type(argument).__name__ for argument in call.args]
    allowed = [[], *([["LazyVariable"], ["LazyValue"]] * (call.callee != "log"))]
    if call.kwargs or kinds[:1] != ["LazyVariable"] or kinds[1:] not in allowed:
        further = {"arrhenius": " and perhaps its scale", "C": " and perhaps its reference level"}
        raise InputError(
            f"Cannot read {component.name}: {call.callee}() takes the name of one column"
            f"{further.get(call.callee, '')}."
        )
    column, *rest = (str(x.name if hasattr(x, "name") else x.value) for x in call.args)
    option = "".join(rest).upper() if call.callee == "arrhenius" else "".join(rest)
    if call.callee == "arrhenius" and option not in ("", *SCALES):
        raise InputError(f"The scale in {component.name} must be C, K or F.")
    return Variable(column, call.callee, option)


def _grouping(term: Any) -> tuple[str, ...]:
    if type(term.expr).__name__ != "Intercept":
        raise InputError(
            f"({term.name}) is a random slope. Only random intercepts such as (1|lot) are fitted."
        )
    variables = _variables(term.factor) if hasattr(term.factor, "components") else ()
    if not variables or any(variable.function not in ("", "C") for variable in variables):
        raise InputError(f"({term.name}) must name a column after the bar, as (1|lot) does.")
    return tuple(variable.column for variable in variables)
