"""A comparison that holds a draw, solved for that draw."""

from collections.abc import Callable, Iterator

import sympy
from sympy.logic.boolalg import Boolean

from popdsl.model.expressions import choice, substitute

_ZERO, _ONE = sympy.S.Zero, sympy.S.One

# The condition that the draw is above a threshold: strictly, or else at it too.
Exceeds = Callable[[sympy.Expr, bool], Boolean]


class NoAverage(Exception):
    """The cases of a condition, or their chances, have no formula. The argument says why."""


def parts_with(node: sympy.Basic, name: sympy.Symbol) -> Iterator[sympy.Basic]:
    """Each distinct part that holds the symbol, after its own parts."""
    holds: dict[sympy.Basic, bool] = {}

    def visit(part: sympy.Basic) -> bool:
        if part not in holds:
            holds[part] = sum(map(visit, part.args)) > 0 or part == name
        return holds[part]

    visit(node)
    return (part for part, has_it in holds.items() if has_it)


def innermost_comparison(node: sympy.Basic, name: sympy.Symbol) -> Boolean | None:
    return next((part for part in parts_with(node, name) if part.is_Relational), None)


def slope_in(node: sympy.Expr, name: sympy.Symbol) -> sympy.Expr | None:
    """The coefficient of the symbol, or None unless the expression is a straight line in it."""
    if not node.has(name):
        return _ZERO
    if node == name:
        return _ONE
    if node.is_Mul:
        factor, rest = node.as_independent(name, as_Add=False)
        slope = None if rest.is_Mul else slope_in(rest, name)
        return None if slope is None else factor * slope
    if node.is_Add:
        slopes = [slope_in(term, name) for term in node.args]
        return None if None in slopes else sympy.Add(*slopes)
    if node.is_Piecewise and not any(arm.cond.has(name) for arm in node.args):
        slopes = [slope_in(arm.expr, name) for arm in node.args]
        return None if None in slopes else choice(slopes, [arm.cond for arm in node.args])
    return None


def compared(relation: type, left: sympy.Expr, right: sympy.Expr = _ZERO) -> Boolean:
    return relation(left, right, evaluate=bool(left.is_number and right.is_number))


def extreme(function: type, *values: sympy.Expr) -> sympy.Expr:
    """A Min or a Max, without SymPy's slow attempts to order symbols."""
    is_known = len(values) == 1 or all(value.is_number for value in values)
    return function(*values, evaluate=is_known)


def solved(comparison: Boolean, name: sympy.Symbol, exceeds: Exceeds) -> Boolean:
    """The same condition, with the draw only in what `exceeds` returns."""
    gap, solver = comparison.lhs - comparison.rhs, _Solver(name, exceeds)
    if comparison.func in (sympy.Eq, sympy.Ne):
        equal = solver.above(gap, _ZERO, False) & solver.below(gap, _ZERO, False)
        return equal if comparison.func is sympy.Eq else ~equal
    side = solver.above if comparison.func in (sympy.Gt, sympy.Ge) else solver.below
    return side(gap, _ZERO, comparison.func in (sympy.Gt, sympy.Lt))


class _Solver:
    """Undoes one operation at a time. A threshold stays finite even where it does not apply."""

    def __init__(self, name: sympy.Symbol, exceeds: Exceeds) -> None:
        self._name, self._exceeds = name, exceeds

    def below(self, node: sympy.Expr, level: sympy.Expr, strictly: bool) -> Boolean:
        return ~self.above(node, level, not strictly)

    def above(self, node: sympy.Expr, level: sympy.Expr, strictly: bool) -> Boolean:
        name = self._name
        if not node.has(name):
            return compared(sympy.Gt if strictly else sympy.Ge, node, level)
        if node == name:
            return self._exceeds(level, strictly)
        if node.is_Piecewise:
            holds = sympy.false
            for value, test in (arm.args for arm in reversed(node.args)):
                holds = (test & self.above(value, level, strictly)) | (~test & holds)
            return holds
        if (slope := slope_in(node, name)) is not None:
            return self._scaled(slope, name, level - substitute(node, {name: _ZERO}), strictly)
        if node.is_Add or node.is_Mul:
            free, rest = node.as_independent(name, as_Add=node.is_Add)
            if rest.func is not node.func:
                if node.is_Add:
                    return self.above(rest, level - free, strictly)
                return self._scaled(free, rest, level, strictly)
        elif node.func in (sympy.Max, sympy.Min, sympy.Abs):
            sides = (node.args[0], -node.args[0]) if node.func is sympy.Abs else node.args
            join = sympy.And if node.func is sympy.Min else sympy.Or
            return join(*(self.above(side, level, strictly) for side in sides))
        elif node.func is sympy.floor:
            least = sympy.floor(level) + 1 if strictly else -sympy.floor(-level)
            return self.above(node.args[0], least, False)
        elif node.func is sympy.log:
            return self.above(node.args[0], sympy.exp(level), strictly)
        elif node.func is sympy.exp:
            inner = self.above(node.args[0], sympy.log(positive(level)), strictly)
            return compared(sympy.Le, level) | inner
        elif node.is_Pow and node.exp in (2, sympy.S.Half):
            base = sympy.Abs(node.base, evaluate=False) if node.exp == 2 else node.base
            undone = sympy.Max(level, 0, evaluate=level.is_number) ** (1 / node.exp)
            return compared(sympy.Lt, level) | self.above(base, undone, strictly)
        raise NoAverage("the comparison cannot be solved for it")

    def _scaled(
        self, factor: sympy.Expr, node: sympy.Expr, level: sympy.Expr, strictly: bool
    ) -> Boolean:
        """factor*node > level."""
        is_zero = compared(sympy.Eq, factor)
        level_of_node = level / choice([_ONE, factor], [is_zero, sympy.true])
        sides = ((compared(sympy.Gt, factor), self.above), (compared(sympy.Lt, factor), self.below))
        signed = (sign & side(node, level_of_node, strictly) for sign, side in sides)
        return sympy.Or(is_zero & self.above(_ZERO, level, strictly), *signed)


def positive(level: sympy.Expr) -> sympy.Expr:
    """The level where it is above zero, and elsewhere 1, so that it has a logarithm."""
    return choice([level, _ONE], [compared(sympy.Gt, level), sympy.true])
