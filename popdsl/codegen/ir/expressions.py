"""SymPy expressions as nodes, in floating point and without branches."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce

import sympy

from popdsl.codegen.ir.nodes import ONE, Apply, Const, Expr, Name, Var, call, joined, where
from popdsl.model.expressions import exprel, is_divisor
from popdsl.model.functions import BY_SYMPY
from popdsl.model.indices import Reduced
from popdsl.model.numeric import evaluate
from popdsl.model.series import NextRow, Past, Recorded, Series

_LARGEST_UNROLLED_POWER = 64
_OPERATORS = {sympy.And: "&", sympy.Or: "|", sympy.Not: "not", exprel: "exprel"}
_OPERATORS |= {Recorded: "recorded", NextRow: "next_row"}
# For values that have been checked: these take one instruction, but do not pass on a NaN.
_UNGUARDED = {"max": "greater", "min": "lesser"}


def lower(
    expression: sympy.Basic,
    variable: Callable[[sympy.Symbol], Expr] = lambda symbol: Var(symbol.name),
    checked: bool = False,
) -> Expr:
    return _Lowerer(variable, _UNGUARDED if checked else {}).node(expression, False)


def is_edge(node: Expr) -> bool:
    """In a comparison or a floor the last bit matters: t/10 must not become 0.1*t."""
    return isinstance(node, Apply) and node.function in ("<", "<=", ">", ">=", "==", "!=", "floor")


class _Lowerer:
    def __init__(self, variable: Callable[[sympy.Symbol], Expr], renamed: dict[str, str]) -> None:
        self._variable, self._renamed = variable, renamed

    def node(self, node: sympy.Basic, at_edge: bool) -> Expr:
        if node.is_Symbol or isinstance(node, Reduced | Series | Past):
            return self._variable(node)
        if node.is_Atom:
            return _constant(node)
        if node.is_Mul or is_divisor(node):
            return self._product(node, at_edge)
        if node.is_Pow:
            return self._power(node.base, node.exp, at_edge)
        if node.is_Piecewise:
            choice: Expr = Const(math.nan)
            for value, test in (pair.args for pair in reversed(node.args)):
                then = self.node(value, at_edge)
                choice = where(self.node(test, at_edge), then, choice)
            return choice
        if node.func is sympy.ITE:
            return self.node(node.to_nnf(simplify=False), at_edge)
        at_edge |= node.is_Relational or node.func in (sympy.floor, sympy.ceiling)
        parts = tuple(self.node(part, at_edge) for part in node.args)
        if node.is_Add:
            return Apply("+", tuple(sorted(parts, key=_is_negated)))
        if node.is_Relational:
            return Apply(node.rel_op, parts)
        if node.func is sympy.ceiling:
            return -call("floor", -parts[0])
        if node.func is sympy.sign:
            return call("where", parts[0] > 0.0, 1.0, call("where", parts[0] < 0.0, -ONE, 0.0))
        if node.func in _OPERATORS:
            return Apply(_OPERATORS[node.func], parts)
        name = BY_SYMPY[node.func].name
        if node.func in (sympy.Max, sympy.Min):
            return reduce(lambda a, b: call(self._renamed.get(name, name), a, b), parts)
        return Apply(name, parts)

    def _product(self, node: sympy.Expr, at_edge: bool) -> Expr:
        above: list[Expr] = []
        below: list[Expr] = []
        negative = False
        for factor in sympy.Mul.make_args(node):
            if factor.is_Rational:
                top, negative = abs(factor.p), negative ^ (factor.p < 0)
                if max(top, factor.q) < 1e15 and (at_edge or not _is_decimal(top, factor.q)):
                    above += [Const(float(top))] * (top != 1)
                    below += [Const(float(factor.q))] * (factor.q != 1)
                elif top != factor.q:
                    above.append(Const(abs(float(evaluate(factor, {})))))
            elif factor.is_Number and factor.is_extended_negative:
                above.append(_constant(-factor))
                negative = not negative
            elif is_divisor(factor):
                below.append(self._power(factor.base, -factor.exp, at_edge))
            else:
                above.append(self.node(factor, at_edge))
        product = joined("*", above, ONE)
        product = product / joined("*", below, ONE) if below else product
        return -product if negative else product

    def _power(self, base: sympy.Expr, exponent: sympy.Expr, at_edge: bool) -> Expr:
        lowered = self.node(base, at_edge)
        if exponent == 1:
            return lowered
        if exponent == sympy.S.Half:
            return call("sqrt", lowered)
        if exponent.is_Integer and exponent <= _LARGEST_UNROLLED_POWER:
            return call("**", lowered, Name(str(exponent)))  # no pass may look it up in a table
        return call("power", lowered, self.node(exponent, at_edge))


def _is_decimal(top: int, bottom: int) -> bool:
    return bottom == 1 or Fraction(repr(top / bottom)) == Fraction(top, bottom)


def _is_negated(node: Expr) -> bool:
    return isinstance(node, Apply) and node.function == "neg"


def _constant(node: sympy.Basic) -> Expr:
    if node in (sympy.true, sympy.false):
        return Const(bool(node))
    if node is sympy.pi:
        return Name("math.pi")
    value = float(evaluate(node, {})) if node.is_extended_real else math.nan
    return -Const(-value) if value < 0 else Const(value)
