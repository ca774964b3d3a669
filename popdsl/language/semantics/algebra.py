"""SymPy nodes built quickly, of real and finite values, and of kinds that popdsl can evaluate.

Left to itself SymPy takes complex roots, keeps every digit of 1e300^4000, and spends seconds
trying to order the arguments of a Max.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import sympy

from popdsl.language import size_limits
from popdsl.model import expressions
from popdsl.model.functions import FUNCTIONS
from popdsl.model.numeric import evaluate

_MOST_EXACT_BITS = 4096
_FINEST_EXACT_ROOT = 100
_HIGHEST_EXPANDED_POWER = 32
_NOT_REAL = (sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo)


@dataclass
class Undefined(Exception):
    """An operation with no finite real value. The caller knows the place."""

    code: str
    message: str
    hint: str


def _out_of_range() -> Undefined:
    message = "this number is beyond the limits of floating point, 1e-308 to 1e308"
    return Undefined("E124", message, "check its exponent, or change the units")


def not_real() -> Undefined:
    hint = "look for a log of zero, a log or root of a negative, or zero to a negative power"
    return Undefined("E210", "this has no finite real value", hint)


def number(text: str) -> sympy.Rational:
    """A literal, as the exact decimal that was typed."""
    if len(text) > size_limits.NUMBER_LENGTH:
        message = f"this number is longer than the limit of {size_limits.NUMBER_LENGTH} characters"
        raise Undefined("E124", message, "17 significant digits are all that count")
    if not text.lower().partition("e")[0].strip("+-0."):
        return sympy.S.Zero
    if not 0 < abs(float(text)) < math.inf:
        raise _out_of_range()
    return sympy.Rational(*Decimal(text).as_integer_ratio())


def checked(value: sympy.Expr) -> sympy.Expr:
    """The value, if it is a constant that a float can hold or its coefficient is one."""
    coefficient = value.as_coeff_Mul()[0]
    is_small = coefficient.is_Rational and _bits(coefficient) < 1000
    if not is_small and not 0 < abs(float(coefficient)) < math.inf:
        raise _out_of_range()
    if not value.is_Rational and value.is_number:
        require_finite(float(evaluate(value, {})))
    return value


def require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise not_real() if math.isnan(value) else _out_of_range()


def add(terms: Sequence[sympy.Expr]) -> sympy.Expr:
    denominators = {term.as_coeff_Mul(rational=True)[0].q for term in terms}
    if sum(map(int.bit_length, denominators)) > 16 * _MOST_EXACT_BITS:
        terms = [_rounded(term) for term in terms]
    return checked(expressions.plus(*terms))


def multiply(factors: Sequence[sympy.Expr], negative: bool = False) -> sympy.Expr:
    is_one_number = sum(factor.is_Rational or factor.is_Mul for factor in factors) <= 1
    if is_one_number and (plain := expressions.plain_product(factors, negative)) is not None:
        return plain
    if sum(_bits(factor.as_coeff_Mul(rational=True)[0]) for factor in factors) > _MOST_EXACT_BITS:
        factors = [_rounded(factor) for factor in factors]
    product = checked(sympy.Mul(*factors))
    return -product if negative else product


def _bits(rational: sympy.Rational) -> int:
    return rational.p.bit_length() + rational.q.bit_length() - 2


def _rounded(value: sympy.Expr) -> sympy.Expr:
    coefficient, rest = value.as_coeff_Mul()
    return sympy.Float(coefficient, 30) * rest


def reciprocal(divisor: sympy.Expr) -> sympy.Expr:
    if divisor.is_Number and divisor.is_zero:
        raise Undefined("E210", "this divides by zero", "divide by something other than zero")
    return real(sympy.Pow(divisor, -1))


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if base.is_number and exponent.is_number:
        rough = float(evaluate(sympy.Pow(base, exponent, evaluate=False), {}))
        require_finite(math.nan if base == 0 and math.isinf(rough) else rough)
        if exponent.is_Rational and exponent.q > _FINEST_EXACT_ROOT:
            return expressions.exact(rough)
    elif exponent.is_Rational and base.is_Mul:
        # Exact, 12^0.987654321 has a billion digits; and (N/K)^200 as N^200/K^200 overflows.
        has_coefficient = any(factor.is_number and factor != -1 for factor in base.args)
        is_fine_root = has_coefficient and exponent.q > _FINEST_EXACT_ROOT
        if is_fine_root or abs(exponent) > _HIGHEST_EXPANDED_POWER:
            return _rounded_power(base, sympy.Float(exponent, 17))
    try:
        return checked(real(expressions.power(base, exponent)))
    except OverflowError:
        raise _out_of_range() from None


def _rounded_power(base: sympy.Expr, exponent: sympy.Float) -> sympy.Expr:
    try:
        return checked(real(sympy.Pow(base, exponent)))
    except Undefined as error:
        if error.code == "E124":
            error.hint = "the number inside the brackets is raised on its own; make it a `param`"
        raise


def real(value: sympy.Expr) -> sympy.Expr:
    if value.has(*_NOT_REAL):
        raise not_real()
    return value


def call(name: str, *arguments: sympy.Expr) -> sympy.Expr:
    """One of the language's functions, or `^`."""
    if name == "^":
        return power(*arguments)
    function = FUNCTIONS[name]
    if function.written_out:
        return function.written_out(call, *arguments)
    held = function.node(*arguments, evaluate=False)
    if not all(argument.is_number for argument in arguments):
        return held
    rough = float(evaluate(held, {}))
    if function.variadic:  # it picks one of them
        return next(argument for argument in arguments if evaluate(argument, {}) == rough)
    require_finite(math.nan if rough == -math.inf else rough)
    (argument,) = arguments
    if function.node is sympy.floor and not argument.is_Rational:
        return sympy.Integer(int(rough))
    return real(function.node(argument)) if argument.count(sympy.Function) < 4 else held
