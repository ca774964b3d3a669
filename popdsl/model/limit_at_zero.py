"""The limit of one expression as some sizes approach zero, through min, max and if."""

from collections.abc import Sequence

import sympy
from sympy.core.relational import Relational

_BRANCHING = (sympy.Min, sympy.Max, sympy.Abs, sympy.Piecewise)


def limit_at_zero(expression: sympy.Expr, lost: Sequence[sympy.Symbol]) -> sympy.Expr | None:
    """The limit as `lost` fall to zero, if it is the same on every path tried. Needs a Budget."""
    small = sympy.Dummy(positive=True)
    weights = [sympy.S.One, *(sympy.Dummy(positive=True) for _ in lost[1:])]
    ray = {size: weight * small for size, weight in zip(lost, weights, strict=True)}
    limit = _limit(expression.xreplace(ray), small)
    if limit.has(*weights[1:]):
        limit = sympy.simplify(limit)
    if limit.has(sympy.nan, sympy.zoo, sympy.Limit, sympy.AccumBounds, small, *weights[1:]):
        return None
    for first in lost if len(lost) > 1 else ():
        for speed in (2, 7):
            other = _limit(expression.xreplace(ray | {first: small**speed}), small)
            if other != limit and sympy.simplify(other - limit) != 0:
                return None
    return limit


def _limit(expression: sympy.Expr, small: sympy.Symbol) -> sympy.Expr:
    """SymPy's limits of min, max and if are unreliable, so settle their branches first."""
    for node in sympy.postorder_traversal(expression):
        if isinstance(node, _BRANCHING) and node.has(small):
            branches = []
            for value, condition in _branches(node):
                settled = {r: _eventually(r, small) for r in condition.atoms(Relational)}
                if (holds := condition.xreplace(settled)) != sympy.false:
                    branches.append((_limit(expression.xreplace({node: value}), small), holds))
                if holds == sympy.true:
                    break
            return sympy.Piecewise(*branches)
    return sympy.limit(expression, small, 0, "+")


def _branches(node: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Basic]]:
    if node.is_Piecewise:
        return [tuple(pair) for pair in node.args]
    options = (node.args[0], -node.args[0]) if node.func is sympy.Abs else node.args
    beats = sympy.Le if node.func is sympy.Min else sympy.Ge
    return [
        (option, sympy.And(*(beats(option, later) for later in options[place + 1 :])))
        for place, option in enumerate(options)
    ]


def _eventually(relation: Relational, small: sympy.Symbol) -> sympy.Basic:
    """Whether the relation holds once `small` is small enough."""
    leading, _ = (relation.lhs - relation.rhs).leadterm(small)
    return relation.func(leading, 0)
