"""Expressions evaluated over NumPy arrays in IEEE arithmetic, with no source text in between."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from popdsl.model import portable
from popdsl.model.expressions import exprel, is_divisor
from popdsl.model.functions import BY_SYMPY
from popdsl.model.indices import Reduced
from popdsl.model.series import Past, Recorded


def _exprel(rate: Any, _exponential: Any) -> Any:
    return np.where(rate == 0, 1.0, np.expm1(rate) / rate)


def _erfc(x: Any) -> Any:
    from scipy import special

    return special.erfc(x)


_FOLDED: dict[type, Callable[..., Any]] = {
    sympy.Add: np.add,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
} | {node: getattr(np, row.numpy) for node, row in BY_SYMPY.items() if row.variadic}

_APPLIED: dict[type, Any] = {
    sympy.Pow: np.power,
    sympy.sign: np.sign,
    sympy.ceiling: np.ceil,
    sympy.Heaviside: np.heaviside,
    sympy.Not: np.logical_not,
    sympy.ITE: np.where,
    sympy.Eq: np.equal,
    sympy.Ne: np.not_equal,
    sympy.Lt: np.less,
    sympy.Le: np.less_equal,
    sympy.Gt: np.greater,
    sympy.Ge: np.greater_equal,
    sympy.erfc: _erfc,
    exprel: _exprel,
} | {node: getattr(np, row.numpy) for node, row in BY_SYMPY.items()}
_PORTABLE = _APPLIED | {sympy.Pow: portable.power}
_PORTABLE |= {
    node: row.portable or portable.by_sympy(node) for node, row in BY_SYMPY.items() if not row.exact
}
# IEEE 754 fixes the bits of these powers.
_PLAIN_POWERS: dict[float, Callable[..., Any]] = {1: np.positive, 2: np.square, 0.5: np.sqrt}

Values = Mapping[sympy.Symbol, Any]


def evaluate(expression: sympy.Basic, values: Values) -> Any:
    """The value at `values`, which broadcast. Undefined results are NaN or infinite.

    What a spec can write has the same bits on every processor, alone or in an array.
    """
    return _Evaluation(values, _PORTABLE).of(expression)


def evaluate_quickly(expression: sympy.Basic, values: Values) -> Any:
    """The same with NumPy's own functions, whose last bit depends on the processor."""
    return _Evaluation(values, _APPLIED).of(expression)


class _Evaluation:
    def __init__(self, values: Values, functions: Mapping[type, Callable[..., Any]]) -> None:
        self._values, self._functions = values, functions
        self._chosen: dict[int, Any] = {}  # by identity: a `let` may be used thousands of times

    def of(self, expression: sympy.Basic) -> Any:
        if expression.is_Atom:
            return self._value(expression)
        with np.errstate(all="ignore"):
            return self._value(expression)

    def _value(self, node: sympy.Basic) -> Any:
        if node.is_Symbol or isinstance(node, Reduced | Past):  # the caller supplies these
            return np.asarray(self._values[node], dtype=float)[()]
        if node is sympy.true or node is sympy.false:
            return np.bool_(bool(node))
        if node.is_Rational and node.p.bit_length() < node.q.bit_length() + 1000:
            return np.float64(node.p / node.q)
        if node.is_Atom:
            return np.float64(float(node) if node.is_extended_real else np.nan)
        if isinstance(node, Recorded):
            return node.args[0].at(*map(self._value, node.args[1:]))
        if node.is_Mul:
            return self._quotient(node)
        if node.is_Pow and node.exp.is_Rational:
            return self._power(node.base, self._value(node.exp))
        if node.is_Piecewise:
            if id(node) not in self._chosen:
                conditions = [self._value(condition) for _, condition in node.args]
                choices = [self._value(choice) for choice, _ in node.args]
                self._chosen[id(node)] = np.select(conditions, choices, np.nan)[()]
            return self._chosen[id(node)]
        arguments = [self._value(argument) for argument in node.args]
        if node.func in _FOLDED:
            return reduce(_FOLDED[node.func], arguments)
        return self._functions[node.func](*arguments)

    def _power(self, base: sympy.Expr, exponent: float) -> Any:
        value = self._value(base)
        if exponent == -1:
            return 1 / value
        if plain := _PLAIN_POWERS.get(exponent):
            return plain(value)
        return self._functions[sympy.Pow](value, exponent)

    def _quotient(self, product: sympy.Mul) -> Any:
        """Divides once, so that N/K is exactly 1 at N = K."""
        above, below = np.float64(1), np.float64(1)
        for factor in product.args:
            if is_divisor(factor):
                below = below * self._power(factor.base, float(-factor.exp))
            elif factor.is_Rational and max(abs(factor.p), factor.q) < 2**53:
                above, below = above * factor.p, below * factor.q
            else:
                above = above * self._value(factor)
        return above / below
