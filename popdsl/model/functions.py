"""The language's functions. Parsing, evaluation, printing, SBML and code generation read them."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import sympy

from popdsl.model import portable

_HALF = sympy.S.Half


class Function(NamedTuple):
    """One function. Its compiled kernel is the function of the same name in `runtime/maths.py`."""

    name: str
    node: Any = None  # SymPy's class
    numpy: str = ""  # the name in NumPy
    mathml: str = ""  # the element in SBML
    latex: str = ""  # the operator; without one it is set as text
    # Whether the values at an interval's ends bound it. If not, `runtime/intervals.py` must.
    increasing: bool = False
    # "argument" if it has the sign of its argument, and "size" if it is above zero except at zero.
    sign: Literal["argument", "size", "positive", None] = None
    zero_only_at_zero: bool = False
    arguments: tuple[str, ...] = ("x",)
    variadic: bool = False  # it takes two or more arguments instead
    # Whether SymPy may simplify it on symbols, which for most is slow and gains nothing.
    simplified: bool = False
    exact: bool = False  # IEEE 754 fixes the bits of NumPy's result
    # Gives the same bits on every processor. Without one SymPy does, slowly.
    portable: Callable[..., Any] | None = None
    # In place of SymPy's own, where that loses digits.
    derivative: Callable[[sympy.Expr], sympy.Expr] | None = None
    # A shorthand has no node. This writes it out, with `call(name, ...)` for a function or `^`.
    written_out: Callable[..., sympy.Expr] | None = None


def _log10(call: Callable[..., sympy.Expr], x: sympy.Expr) -> sympy.Expr:
    natural = call("log", x)
    if x.is_Rational and 10 ** (whole := sympy.Integer(round(math.log10(x)))) == x:
        return whole
    return natural / sympy.log(10)


def _mod(call: Callable[..., sympy.Expr], a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """A sum is divided as a whole, so that its multiples of b give exactly zero."""
    inverse = call("^", b, sympy.S.NegativeOne)
    is_kept = a.is_Add and inverse.is_Rational and inverse != 1
    return a - b * call("floor", sympy.Mul(inverse, a, evaluate=not is_kept))


# fmt: off
_ROWS = (
    Function("exp", sympy.exp, "exp", "exp", r"\exp", portable=portable.exp,
             increasing=True, sign="positive", simplified=True),
    # Not `increasing`: an interval may reach below zero, where it has no value.
    Function("log", sympy.log, "log", "ln", r"\log", portable=portable.log, simplified=True),
    Function("log10", written_out=_log10),
    Function("sqrt", written_out=lambda call, x: call("^", x, _HALF), sign="size"),
    Function("abs", sympy.Abs, "abs", "abs", exact=True, sign="size"),
    Function("floor", sympy.floor, "floor", "floor", exact=True,
             increasing=True, sign="argument", simplified=True),
    Function("round", written_out=lambda call, x: call("floor", x + _HALF)),
    Function("mod", written_out=_mod, arguments=("a", "b")),
    Function("sin", sympy.sin, "sin", "sin", r"\sin", portable=portable.sin),
    Function("cos", sympy.cos, "cos", "cos", r"\cos", portable=portable.cos),
    Function("tanh", sympy.tanh, "tanh", "tanh", r"\tanh", portable=portable.tanh,
             increasing=True, sign="argument", zero_only_at_zero=True,
             derivative=lambda x: sympy.cosh(x) ** -2),
    Function("min", sympy.Min, "minimum", "min", exact=True, increasing=True, variadic=True),
    Function("max", sympy.Max, "maximum", "max", exact=True, increasing=True, variadic=True),
)
# fmt: on
FUNCTIONS: dict[str, Function] = {row.name: row for row in _ROWS}
BY_SYMPY: dict[type, Function] = {row.node: row for row in _ROWS if row.node}
