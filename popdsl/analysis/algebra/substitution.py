"""Substitution that divides by zero as the simulator does."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from popdsl.model.expressions import rebuilt, substitute


def bind(expression: sympy.Expr, values: Mapping[Any, Any]) -> sympy.Expr:
    """The expression with `values` put in. 1/0 is infinity, and what is undefined is NaN."""
    return substitute(expression, values, _as_in_floats)


def _as_in_floats(node: sympy.Basic, arguments: Sequence[sympy.Expr]) -> sympy.Basic:
    undefined = sympy.false if node.is_Relational else sympy.nan
    if any(argument is sympy.nan for argument in arguments):
        return undefined
    if node.func is sympy.log and arguments[0] == 0:
        return -sympy.oo
    if node.func in (sympy.log, sympy.exp) and not arguments[0].is_number:
        return node.func(*arguments, evaluate=False)
    try:
        result = rebuilt(node, arguments)
    except OverflowError:
        return sympy.oo
    except (TypeError, ValueError):  # a comparison with a number that is not real
        return undefined
    return sympy.oo if node.is_Pow and result is sympy.zoo else result
