"""Conditions and choices, built without SymPy's slow attempts to decide or simplify them."""

import math
from collections.abc import Sequence

import sympy
from sympy.logic.boolalg import Boolean

from popdsl.language import size_limits
from popdsl.language.semantics.algebra import Undefined, not_real, real
from popdsl.model.expressions import substitute
from popdsl.model.numeric import evaluate


def compare(relation: type, left: sympy.Expr, right: sympy.Expr) -> Boolean:
    held = relation(left, right, evaluate=False)
    if left.is_number and right.is_number:
        return sympy.true if evaluate(held, {}) else sympy.false
    return held


def negate(condition: Boolean) -> Boolean:
    return sympy.Not(condition, evaluate=condition in (sympy.true, sympy.false))


def choose(branches: Sequence[tuple[sympy.Expr, Boolean]]) -> sympy.Expr:
    """The value of the first branch whose condition holds. The last condition is `true`."""
    pairs: list[tuple[sympy.Expr, Boolean]] = []
    for value, written in branches:
        condition = _without_choices(written)
        if condition is not sympy.false:
            pairs.append((value, condition))
        if condition is sympy.true:
            break
    return sympy.Piecewise(*pairs, evaluate=False) if len(pairs) > 1 else pairs[0][0]


def _without_choices(condition: Boolean) -> Boolean:
    """The condition with each choice inside it split into cases, as a Piecewise requires."""
    if not condition.has(sympy.Piecewise):
        return condition
    if not condition.is_Relational:
        parts = [_without_choices(part) for part in condition.args]
        return negate(*parts) if isinstance(condition, sympy.Not) else condition.func(*parts)
    choices = [node for node in sympy.preorder_traversal(condition) if node.is_Piecewise]
    count = math.prod(len(choice.args) for choice in choices)
    if count > size_limits.CASES or condition.count(sympy.Basic) * count > size_limits.CASES**2:
        message = (
            f"the choices inside this condition pass the limit of {size_limits.CASES} short cases"
        )
        hint = "name the number that it tests, as in `let richness = (A > 0) + (B > 0)`"
        raise Undefined("E122", message, hint)
    cases: list[Boolean] = []
    passed_over: list[Boolean] = []
    for value, test in (pair.args for pair in choices[0].args):
        try:
            sides = [real(substitute(side, {choices[0]: value})) for side in condition.args]
        except (TypeError, ValueError, OverflowError):  # SymPy met a complex or infinite number
            raise not_real() from None
        cases.append(
            sympy.And(*passed_over, test, _without_choices(compare(condition.func, *sides)))
        )
        passed_over.append(negate(test))
    return sympy.Or(*cases)
