"""Values and exact derivatives of expressions, in many-digit decimal arithmetic.

Derivatives are carried along with the values, so no expression is ever differentiated. As in
floating point, what is undefined is NaN or infinite, and nothing raises.
"""

import decimal
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import sympy

from popdsl.model.functions import BY_SYMPY, Function

DIGITS = 70
ZERO, ONE, NAN = Decimal(0), Decimal(1), Decimal("NaN")
# Terms that agree to this relative size are equal: roots are known far better, floats worse.
NEGLIGIBLE = Decimal("1e-17")
_NEAR_ONE = Decimal("1e-6")
_FLAT_TAIL = Decimal(100)  # of erfc, which no float can tell from its limits beyond this
_LOG_STEP = math.log1p(_NEAR_ONE)

_RELATIONS: dict[type, Callable[[Decimal, Decimal], bool]] = {
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
}


class Jet(NamedTuple):
    """A value, and its derivative by the position of each size that it depends on."""

    value: Decimal
    gradient: Mapping[int, Decimal]


def digits(count: int = DIGITS) -> AbstractContextManager[decimal.Context]:
    return decimal.localcontext(decimal.Context(prec=count, traps=[], Emin=-(10**8), Emax=10**8))


def to_decimal(number: sympy.Expr) -> Decimal:
    if number.is_Rational:
        return Decimal(number.p) / number.q
    return _irrational(number, decimal.getcontext().prec)


@lru_cache(maxsize=1024)
def _irrational(number: sympy.Expr, precision: int) -> Decimal:
    value = number.evalf(precision)
    if value.is_Number:
        return (
            decimal.getcontext().create_decimal(str(value))
            if value.is_finite
            else Decimal(float(value))
        )
    return NAN


def _remembered(function: Callable[[Decimal], Decimal], x: Decimal) -> Decimal:
    """exp and log are slow in many digits, and a sweep asks for the same ones at each point."""
    return _to_precision(function, x, decimal.getcontext().prec)


@lru_cache(maxsize=1024)
def _to_precision(function: Callable[[Decimal], Decimal], x: Decimal, precision: int) -> Decimal:
    with digits(precision):
        return function(x)


def _log(x: Decimal) -> Decimal:
    """Decimal's own is slow, so this divides by a power of a constant, and sums a series near 1."""
    if not (x.is_finite() and x > 0 and abs(x.adjusted()) < 300):
        return x.ln()
    precision = decimal.getcontext().prec
    rough = ZERO if abs(x - 1) < _NEAR_ONE else Decimal(round(math.log(x) / _LOG_STEP))
    with digits(precision + 20):
        rest = x / (1 + _NEAR_ONE) ** rough
        term = total = (rest - 1) / (rest + 1)
        square, odd, last = term * term, 1, ZERO
        while total != last:
            term, odd, last = term * square, odd + 2, total
            total += term / odd
        total = 2 * total + rough * _remembered(Decimal.ln, 1 + _NEAR_ONE)
    return +total


def _by_sympy(function: Function, x: Decimal) -> tuple[Decimal, Decimal]:
    """The value and the derivative. What is beyond the range of a float counts as infinite."""
    context = decimal.getcontext()
    at = sympy.Float(str(x), context.prec) if math.isfinite(x) else sympy.Float(float(x))
    held = function.node(at, evaluate=False)
    slope = function.derivative(at) if function.derivative else held.fdiff()
    return to_decimal(function.node(at)), to_decimal(slope)


class Point:
    """Evaluates expressions at one state. Use it inside `digits`.

    With `settle`, a sum whose terms cancel is exactly zero, and `on_edge` records whether some
    min, max, abs, floor or comparison was at the very point where it switches.
    """

    def __init__(
        self, sizes: Sequence[sympy.Symbol], state: Sequence[Decimal], settle: bool = False
    ) -> None:
        self._known = {size: Jet(state[i], {i: ONE}) for i, size in enumerate(sizes)}
        self._settle = settle
        self.on_edge = False

    def jet(self, node: sympy.Expr) -> Jet:
        if (known := self._known.get(node)) is None:
            known = self._known[node] = self._compute(node)
        return known

    def _compute(self, node: sympy.Expr) -> Jet:
        if not node.args:
            return Jet(to_decimal(node), {})
        if node.is_Piecewise:
            chosen = next((value for value, test in node.args if self._holds(test)), sympy.nan)
            return self.jet(chosen)
        parts = [self.jet(argument) for argument in node.args]
        if node.is_Add:
            return self._sum(parts)
        if node.is_Mul:
            product = parts[0]
            for part in parts[1:]:
                value = product.value * part.value
                product = self._chain(value, (product, part.value), (part, product.value))
            return product
        if node.is_Pow:
            return self._power(*parts)
        if node.func in (sympy.Min, sympy.Max):
            return self._extreme(parts, min if node.func is sympy.Min else max)
        value, slope = self._function(node.func, parts[0])
        return self._chain(value, (parts[0], slope))

    def _add(self, terms: Sequence[Decimal]) -> Decimal:
        total = sum(terms, ZERO)
        return ZERO if self._settle and abs(total) < NEGLIGIBLE * max(map(abs, terms)) else total

    def _chain(self, value: Decimal, *links: tuple[Jet, Decimal]) -> Jet:
        terms: dict[int, list[Decimal]] = {}
        for inner, outer_slope in links:
            for place, slope in inner.gradient.items():
                terms.setdefault(place, []).append(outer_slope * slope)
        return Jet(value, {i: t[0] if len(t) == 1 else self._add(t) for i, t in terms.items()})

    def _sum(self, parts: list[Jet]) -> Jet:
        total = self._add([part.value for part in parts])
        return self._chain(total, *((part, ONE) for part in parts))

    def _power(self, base: Jet, exponent: Jet) -> Jet:
        value = base.value**exponent.value if exponent.value else ONE
        if base.value and base.value.is_finite():
            slope = exponent.value * value / base.value
        else:
            slope = exponent.value * base.value ** (exponent.value - 1)
        by_exponent = value * base.value.ln() if exponent.gradient else ZERO
        return self._chain(value, (base, slope), (exponent, by_exponent))

    def _extreme(self, parts: list[Jet], choose: Callable[..., Jet]) -> Jet:
        if any(part.value.is_nan() for part in parts):
            return self._chain(NAN, *((part, NAN) for part in parts))
        chosen = choose(parts, key=lambda part: part.value)
        for part in parts:
            if part is not chosen:
                self._ties(part, chosen)
        return chosen

    def _function(self, function: type, argument: Jet) -> tuple[Decimal, Decimal]:
        """The value and the slope."""
        x = argument.value
        if function is sympy.exp:
            return (value := _remembered(Decimal.exp, x)), value
        if function is sympy.log:
            return (_remembered(_log, x) if self._add([x, -ONE]) else ZERO), 1 / x
        if function is sympy.erfc and not x.is_nan():
            x = x.max(-_FLAT_TAIL).min(_FLAT_TAIL)
            value = to_decimal(sympy.erfc(sympy.Float(str(x), decimal.getcontext().prec)))
            return value, -2 * (-x * x).exp() / to_decimal(sympy.sqrt(sympy.pi))
        if function is sympy.tanh:  # SymPy takes seconds over its derivative far out
            decay = (-2 * abs(x)).exp()
            return ((1 - decay) / (1 + decay)).copy_sign(x), 4 * decay / (1 + decay) ** 2
        if function in (sympy.Abs, sympy.sign):
            self._ties(argument, Jet(ZERO, {}))
            return (abs(x), x.compare(0)) if function is sympy.Abs else (x.compare(0), ZERO)
        if function in (sympy.floor, sympy.ceiling):
            whole = x.to_integral_value()
            way = decimal.ROUND_FLOOR if function is sympy.floor else decimal.ROUND_CEILING
            return whole if self._ties(argument, Jet(whole, {})) else x.to_integral_value(way), ZERO
        if function in (sympy.sin, sympy.cos) and abs(x) < 10**30:
            angle = sympy.Float(str(x), decimal.getcontext().prec)
            sine, cosine = (self._wave(wave(angle), x) for wave in (sympy.sin, sympy.cos))
            return (sine, cosine) if function is sympy.sin else (cosine, -sine)
        if function in BY_SYMPY and function not in (sympy.sin, sympy.cos) and not x.is_nan():
            return _by_sympy(BY_SYMPY[function], x)
        return NAN, NAN

    def _wave(self, height: sympy.Expr, angle: Decimal) -> Decimal:
        value = to_decimal(height)
        return ZERO if self._settle and abs(value) < NEGLIGIBLE * abs(angle) else value

    def _holds(self, test: sympy.Basic) -> bool:
        if test.is_Relational:
            left, right = self.jet(test.lhs), self.jet(test.rhs)
            other = left if self._ties(left, right) else right
            return _RELATIONS[test.func](left.value, other.value)
        truths = [self._holds(argument) for argument in test.args]
        if test.func is sympy.ITE:
            return truths[1] if truths[0] else truths[2]
        if test.func is sympy.Not:
            return not truths[0]
        if test.func in (sympy.And, sympy.Or):
            return all(truths) if test.func is sympy.And else any(truths)
        return bool(test)

    def _ties(self, one: Jet, other: Jet) -> bool:
        tied = self._add([one.value, -other.value]) == 0
        self.on_edge |= tied and bool(one.gradient or other.gradient)
        return tied
