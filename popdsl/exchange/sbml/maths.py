"""libsbml's MathML trees as Terms, with function definitions written out."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import islice, pairwise
from typing import Any

from popdsl.exchange.sbml.reading import Document, libsbml
from popdsl.exchange.sbml.terms import ONE, TIME, ZERO, Term, number, term, walk
from popdsl.model.functions import BY_SYMPY

_MOST_TERMS = 100_000
_AVOGADRO = 6.02214179e23  # the value that SBML level 3 fixes
_PI, _TWO = number(math.pi), number(2)


def _negative(x: Term) -> Term:
    return term("negative", x)


def _hyperbolic(operator: str) -> Callable[[Term], Term]:
    return lambda x: term("/", term(operator, term("exp", x), term("exp", _negative(x))), _TWO)


def _ceiling(x: Term) -> Term:
    return _negative(term("floor", _negative(x)))


def _quotient(x: Term, y: Term) -> Term:
    ratio = term("/", x, y)
    return term("if", term("<", ratio, ZERO), _ceiling(ratio), term("floor", ratio))


def _inverse_hyperbolic(operator: str) -> Callable[[Term], Term]:
    return lambda x: term(
        "log", term("+", x, term("sqrt", term(operator, term("^", x, _TWO), ONE)))
    )


def _piecewise(*parts: Term) -> Term:
    """Where no piece applies SBML leaves the value undefined; simulators take zero."""
    result = parts[-1] if len(parts) % 2 else ZERO
    for value, test in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = term("if", test, value, result)
    return result


def _joined(kind: str, empty: Term) -> Callable[..., Term]:
    def join(*parts: Term) -> Term:
        if parts and parts[0].kind == kind:
            parts = (*parts[0].parts, *parts[1:])
        return term(kind, *parts) if len(parts) > 1 else (*parts, empty)[0]

    return join


def _chain(relation: str) -> Callable[..., Term]:
    return lambda *parts: _joined("and", ONE)(*(term(relation, *pair) for pair in pairwise(parts)))


def _unary(kind: str) -> Callable[[Term], Term]:
    return lambda x: term(kind, x)


def _reciprocal(function: Callable[[Term], Term]) -> Callable[[Term], Term]:
    return lambda x: term("/", ONE, function(x))


_FORMS: dict[str, Callable[..., Term]] = {
    "PLUS": _joined("+", ZERO),
    "TIMES": _joined("*", ONE),
    "MINUS": lambda x, y=None: _negative(x) if y is None else term("-", x, y),
    "DIVIDE": lambda x, y: term("/", x, y),
    "POWER": lambda x, y: term("^", x, y),
    "NAME_TIME": lambda: TIME,
    "NAME_AVOGADRO": lambda: number(_AVOGADRO),
    "CONSTANT_E": lambda: term("exp", ONE),
    "CONSTANT_PI": lambda: _PI,
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "LOGICAL_AND": _joined("and", ONE),
    "LOGICAL_OR": _joined("or", ZERO),
    "LOGICAL_NOT": _unary("not"),
    "LOGICAL_IMPLIES": lambda x, y: term("or", term("not", x), y),
    "LOGICAL_XOR": lambda *parts: reduce(
        lambda x, y: term("and", term("or", x, y), term("not", term("and", x, y))), parts or [ZERO]
    ),
    "RELATIONAL_EQ": _chain("=="),
    "RELATIONAL_NEQ": _chain("!="),
    "RELATIONAL_LT": _chain("<"),
    "RELATIONAL_LEQ": _chain("<="),
    "RELATIONAL_GT": _chain(">"),
    "RELATIONAL_GEQ": _chain(">="),
}
_FUNCTIONS: dict[str, Any] = {
    "POWER": _FORMS["POWER"],
    "LOG": lambda base, x: (
        term("log10", x) if base == number(10) else term("/", term("log", x), term("log", base))
    ),
    "ROOT": lambda n, x: term("sqrt", x) if n == _TWO else term("^", x, term("/", ONE, n)),
    "CEILING": _ceiling,
    "DELAY": lambda x, lag: term("delay", x, lag),
    "PIECEWISE": _piecewise,
    "QUOTIENT": _quotient,
    "REM": lambda x, y: term("-", x, term("*", y, _quotient(x, y))),
    "TAN": lambda x: term("/", term("sin", x), term("cos", x)),
    "COT": lambda x: term("/", term("cos", x), term("sin", x)),
    "SEC": _reciprocal(_unary("cos")),
    "CSC": _reciprocal(_unary("sin")),
    "SINH": _hyperbolic("-"),
    "COSH": _hyperbolic("+"),
    "SECH": _reciprocal(_hyperbolic("+")),
    "CSCH": _reciprocal(_hyperbolic("-")),
    "COTH": _reciprocal(_unary("tanh")),
    "ARCSINH": _inverse_hyperbolic("+"),
    "ARCCOSH": _inverse_hyperbolic("-"),
} | {
    row.mathml.upper(): _joined(row.name, ZERO) if row.variadic else _unary(row.name)
    for row in BY_SYMPY.values()
}
_BY_TYPE = {getattr(libsbml, f"AST_{kind}"): form for kind, form in _FORMS.items()}
_BY_TYPE |= {getattr(libsbml, f"AST_FUNCTION_{kind}"): form for kind, form in _FUNCTIONS.items()}
_SYMBOLS = {libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


def read_maths(
    document: Document, element: Any, owner: str, meaning: Callable[[str], Term | None]
) -> Term:
    """The element's formula. A fault is reported against `owner`, and read as 1 to go on."""
    visits = 0

    def refuse(what: str, hint: str = "rewrite the formula without it") -> Term:
        document.refuse(f"{what} in {owner}", hint, element)
        return ONE

    def invalid(why: str) -> Term:
        document.invalid(f"{owner} {why}", element)
        return ONE

    def visit(node: Any, arguments: Mapping[str, Term]) -> Term:
        nonlocal visits
        if (visits := visits + 1) > _MOST_TERMS:
            raise RecursionError
        kind, called = node.getType(), node.getName()
        if kind == libsbml.AST_NAME:
            found = arguments.get(called) or meaning(called)
            return found or invalid(f"uses `{called}`, which is not declared")
        if node.isNumber():
            return constant(node)
        parts = [visit(child, arguments) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return call(called, parts)
        if kind not in _BY_TYPE:
            return refuse(f"the function `{_SYMBOLS.get(kind, called)}`")
        try:
            return _BY_TYPE[kind](*parts)
        except TypeError:
            return invalid(f"gives `{called or node.getCharacter()}` {len(parts)} arguments")

    def constant(node: Any) -> Term:
        if node.isRational():
            return term("/", number(node.getNumerator()), number(node.getDenominator()))
        value = node.getValue()
        if not math.isfinite(value):
            return refuse(f"the number `{value}`", "use a finite number")
        if node.getType() == libsbml.AST_REAL_E:  # libsbml's own product is off in the last digit
            value = float(f"{node.getMantissa():.17f}e{node.getExponent()}")
        return number(value)

    def call(called: str, parts: list[Term]) -> Term:
        function = document.model.getFunctionDefinition(called)
        if function is None or function.getBody() is None:
            return refuse(f"the function `{called}`, which has no definition,", "define it")
        formal = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(formal) != len(parts):
            return invalid(f"gives `{called}` {len(parts)} arguments, not {len(formal)}")
        if called in document.random_functions:
            return refuse(f"the random function `{called}`")
        return visit(function.getBody(), dict(zip(formal, parts, strict=True)))

    if element.getMath() is None:
        return refuse("the missing formula", "give it one")
    try:
        result = visit(element.getMath(), {})
        if next(islice(walk(result), _MOST_TERMS, None), None) is None:
            return result
    except RecursionError:
        pass
    hint = "look for a function that calls itself, or name parts of it with assignment rules"
    return refuse(f"a formula without end, or of over {_MOST_TERMS:,} terms,", hint)


def _operands(node: Any) -> list[Any]:
    """libsbml nests a long sum or product to the left, one level for each term."""
    later: list[Any] = []
    kind = node.getType()
    while True:
        children = [node.getChild(index) for index in range(node.getNumChildren())]
        is_long = kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and children
        if not is_long or children[0].getType() != kind:
            return children + later
        node, later = children[0], children[1:] + later
